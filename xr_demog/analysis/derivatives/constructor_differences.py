"""The derivatives of λ by a constructor's parameters, from finite differences of its matrices, in memory."""

import functools
from collections.abc import Callable, Hashable, Sequence
from typing import Any

import numpy as np
import xarray as xr

from xr_demog.analysis.derivatives.perturbed_parameter import MANY_CELLS, Element, PerturbedParameter
from xr_demog.constructors.recipe import Recipe
from xr_demog.model.apply import Output, apply, apply_one
from xr_demog.model.assembly import known_to_be_equal
from xr_demog.model.errors import DemogError, listing, quiet
from xr_demog.model.find import Field, Inputs, Matrices, Model
from xr_demog.model.labels import describe
from xr_demog.model.names import ENTRY, STAGE
from xr_demog.model.projection_matrix import projection_matrix
from xr_demog.model.running.mapping import Variable, laid_out
from xr_demog.numerics import Bools, Floats

PartArrays = dict[str, xr.DataArray]


def _magnitude(a: Floats, gradient: Floats) -> Floats:
    """Σ |gradient| a, which scales the rounding error of the entries. It is NaN where the result has no derivative."""
    total = np.where(a > 0, np.abs(gradient) * a, 0).sum(axis=(1, 2))
    return np.where(np.isnan(gradient).all(axis=(1, 2)), np.nan, np.where(total == 0, 1, total))


def _one_if_known(vectors: Floats, axis: int) -> Floats:
    return np.where(functools.reduce(np.logical_or, np.moveaxis(np.isfinite(vectors), axis, 0)), 1.0, np.nan)


class ConstructorDifferences:
    """Differentiates λ by a model's parameters. Creating one checks that the matrices still match the parameters.

    With a `gradient`, the slopes are not those of λ, but of the result that has this derivative by each entry. The
    `vectors` v and w stand for the gradient v wᵀ.
    """

    def __init__(
        self,
        model: Model,
        recipe: Recipe,
        batch: list[Hashable],
        gradient: xr.DataArray | None = None,
        vectors: Sequence[Variable] = (),
    ) -> None:
        from xr_demog.numerics.eigen import first_order

        self.model, self.recipe, self.batch = model, recipe, batch
        self.shape = tuple(model.dataset.sizes[dim] for dim in batch)
        self.inputs = recipe.inputs(model.dataset)
        with quiet():  # `build` has already given any warnings.
            self.base = self._parts(recipe.run(self.inputs))
        solved = self._solve(vectors)
        self.root, self.size = (self._broadcast(solved[name].variable) for name in ("root", "size"))
        self.weights = [Field(solved[name].reset_coords(drop=True), (STAGE,)) for name in ("v", "w")]
        self.first_order: Callable[..., Floats] = first_order.change  # It takes weights, then old and new parts.
        self.tables = gradient is None
        if gradient is not None:
            self.weights, self.first_order = [Field(gradient, ENTRY)], first_order.weighted_change
            inputs: Inputs = [Matrices(model.summands), *self.weights]
            self.size = self._broadcast(apply_one(model, _magnitude, inputs, Output("size", "")).variable)

    def _broadcast(self, variable: Variable) -> Floats:
        return np.broadcast_to(laid_out(variable, self.batch, ()), self.shape)

    def _parts(self, built: Model) -> PartArrays:
        """The parts that sum to the matrix. They are not checked, since a perturbed entry may be just below 0."""
        if extra := {dim for part in built.summands.values() for dim in part.dims} - {*self.batch, *ENTRY}:
            raise self._mismatch_error(f"the parameters vary along {listing(extra)}, and the matrices do not")
        try:
            return {name: self.model.align(part, "the rebuilt matrix") for name, part in built.summands.items()}
        except DemogError as error:
            raise self._mismatch_error(str(error).rstrip(".")) from error

    def _mismatch_error(self, detail: str) -> DemogError:
        return DemogError(
            f"The matrices are not what the {self.recipe.constructor} makes of the stored parameters: {detail}. One or "
            "the other was changed after build (by a mean, say), or the constructor mixes batch cells. A "
            "derivative would be wrong; build again from the parameters that you mean."
        )

    def _solve(self, vectors: Sequence[Variable]) -> xr.Dataset:
        from xr_demog.numerics.eigen import perron

        stored = self.model.summands
        same = stored.keys() == self.base.keys() and not self._differing_parts(stored)
        tolerance = 1e-6 if any(v.dtype == np.float32 for v in self.model.dataset.variables.values()) else 1e-9

        def differs(a: Any, rebuilt: Any) -> Any:
            return ~np.isnan(a) & ~(np.abs(a - rebuilt) <= tolerance * np.abs(rebuilt) + 1e-15)

        def kernel(a: Floats, *rebuilt: Floats) -> tuple[Any, ...]:
            stale = differs(a, sum(rebuilt)).any(axis=(1, 2)) if rebuilt else False
            if vectors:
                return (stale,)
            root, w, v = perron.solve(a)
            return stale, root, root + 0 * w[:, 0], v, w

        outputs = [Output("root", ""), Output("size", ""), Output("v", "", (STAGE,)), Output("w", "", (STAGE,))]
        given = xr.Dataset()
        if vectors:
            v, w = (xr.Variable([STAGE if dim in ENTRY else dim for dim in one.dims], one.data) for one in vectors)
            size = v.reduce(_one_if_known, STAGE)
            outputs, given = [], xr.Dataset({"root": size, "size": size, "v": v, "w": w})
            if same:
                return given
        inputs: list[Any] = [
            projection_matrix(self.model),
            *(Field(part, ENTRY) for part in self.base.values() if not same),
        ]
        solved = apply(self.model, kernel, inputs, [Output("stale", "", fill=False), *outputs], tables=same)
        if (stale := self._broadcast(solved["stale"].variable)).any():
            cell = dict(zip(self.batch, np.unravel_index(stale.argmax(), stale.shape), strict=True))
            a, rebuilt = (
                np.sum([part.isel(cell, missing_dims="ignore").transpose(*ENTRY) for part in parts.values()], axis=0)
                for parts in (stored, self.base)
            )
            at = np.unravel_index(differs(a, rebuilt).argmax(), a.shape)
            place = cell | dict(zip(ENTRY, at, strict=True))
            where = describe(place, [self.model.index(dim)[int(i)] for dim, i in place.items()])
            raise self._mismatch_error(f"the entry{where} is {a[at]:.9g}, not {rebuilt[at]:.9g}")
        return given if vectors else solved

    def _differing_parts(self, parts: PartArrays) -> PartArrays:
        """The parts that may differ from the model's."""
        if parts.keys() != self.base.keys():
            raise self._mismatch_error(f"it gives {listing(parts)} for some values and {listing(self.base)} for others")
        return {
            name: part for name, part in parts.items() if not known_to_be_equal(part.variable, self.base[name].variable)
        }

    def _perturbed(self, name: str, value: xr.DataArray) -> PartArrays:
        """The parts that move when a parameter takes another value."""
        with quiet():  # Warnings would be about values that the user never gave.
            return self._differing_parts(self._parts(self.recipe.run(self.inputs | {name: value})))

    def _compare(
        self,
        trials: Sequence[PartArrays],
        kernel: Callable[..., Any],
        fields: Sequence[Field],
        only: Bools,
        tables: bool,
    ) -> Floats:
        """Run ``kernel(before, afters, *fields)`` in the cells `only`. In `afters`, an unchanged part is None."""
        names, count = [list(trial) for trial in trials], len(self.base)

        def unpacked(*arrays: Any) -> Any:
            rest = iter(arrays[count:])
            moved = [dict(zip(own, rest, strict=False)) for own in names]
            return kernel(arrays[:count], [[trial.get(name) for name in self.base] for trial in moved], *rest)

        inputs = [Field(part, ENTRY) for parts in (self.base, *trials) for part in parts.values()]
        cells = Field(xr.DataArray(only, dims=self.batch))  # This also gives the result every batch dim.
        output = Output("result", "")
        mask = None if only.all() else cells.array.variable
        found = apply_one(
            self.model, lambda *x: unpacked(*x[:-1]), [*inputs, *fields, cells], output, only=mask, tables=tables
        )
        return np.asarray(laid_out(found.variable, self.batch, ()))

    def _check_independence(self, parameter: PerturbedParameter) -> None:
        """Raise an error if perturbing the parameter in some cells changes the matrices of the others."""

        def kernel(before: Sequence[Floats], afters: list[list[Any]]) -> Any:
            pairs = [(old, new) for old, new in zip(before, afters[0], strict=True) if new is not None]
            return np.any([(np.abs(new - old) > 1e-12 * np.abs(old) + 1e-15).any(axis=(1, 2)) for old, new in pairs], 0)

        def disturbs(value: xr.DataArray, others: Bools) -> bool:
            trial, others = self._perturbed(parameter.name, value), np.broadcast_to(others, self.shape)
            return bool(trial and (self._compare([trial], kernel, [], others, tables=False) > 0).any())

        if parameter.mixes_cells(disturbs):
            raise DemogError(
                f"The {self.recipe.constructor} mixes batch cells: changing {parameter.name!r} in one cell along "
                f"{listing(parameter.varying)} changes the matrix of another, so no derivative belongs to one "
                "cell. Compute means, lags and anomalies first, and pass them as parameters."
            )

    def slope(self, name: str, advance: Callable[[], Any]) -> Variable:
        """∂λ/∂θ on the batch dims and the parameter's own. `advance` is called after each element along those."""
        parameter = PerturbedParameter(self.inputs[name], name, self.batch)
        check_independence = functools.cache(functools.partial(self._check_independence, parameter))
        unknown = np.isnan(parameter.numbers).all(axis=tuple(range(len(self.batch), parameter.numbers.ndim)))
        if unknown.size < MANY_CELLS or (unknown & np.isfinite(self.size)).any():  # The constructor may fill in NaN.
            check_independence()

        def first_try(element: Element) -> Floats:
            found = self._fixed_step_slope(parameter, element)
            if (np.isnan(found) & np.isfinite(self.size) & np.isfinite(parameter.numbers[element])).any():
                check_independence()  # These cells are near a kink or a limit, unless others have disturbed them.
            return found

        change, source = functools.partial(self._change, name), str(self.recipe.constructor)
        slopes = parameter.slopes(change, self.size, source, advance, first_try)
        return xr.Variable([*self.batch, *parameter.own], slopes)

    def _fixed_step_slope(self, parameter: PerturbedParameter, element: Element) -> Floats:
        """The slope from three constructor calls and one pass over the matrices. It is NaN where it is unreliable."""
        from xr_demog.numerics import stencils

        def kernel(before: Any, afters: Any, size: Floats, at: Floats, *rest: Floats) -> Floats:
            points, weights = rest[: len(afters)], rest[len(afters) :]
            return stencils.slope(at, points, [self.first_order(*weights, before, after) for after in afters], size)

        at = parameter.numbers[element]
        points = stencils.points(at)
        try:
            trials = [self._perturbed(parameter.name, parameter.moved(element, np.array(point))) for point in points]
        except Exception:  # A point is past a limit of the constructor, but a one-sided difference may work.
            return np.full(self.shape, np.nan)
        fields = [
            Field(xr.DataArray(np.broadcast_to(x, self.shape), dims=self.batch)) for x in (self.size, at, *points)
        ]
        return self._compare(trials, kernel, [*fields, *self.weights], np.asarray(np.isfinite(self.size)), self.tables)

    def _change(self, name: str, value: xr.DataArray, cells: Bools) -> Floats:
        """How far λ moves in some cells when a parameter takes another value."""
        if not (trial := self._perturbed(name, value)):
            return np.zeros(np.count_nonzero(cells))

        def kernel(before: Any, afters: Any, *weights: Floats) -> Floats:
            return self.first_order(*weights, before, afters[0])

        return np.asarray(self._compare([trial], kernel, self.weights, cells, self.tables)[cells])
