"""Calling a constructor with one parameter nudged, on data in memory, and seeing how λ would move."""

import functools
import math
from collections.abc import Callable, Hashable, Sequence
from typing import Any

import numpy as np
import xarray as xr

from xr_demog.constructors.recipe import Recipe
from xr_demog.kernels import Bools, Floats, differences
from xr_demog.model import convert
from xr_demog.model.assembly import surely_equal
from xr_demog.model.door import Output, apply, apply_one
from xr_demog.model.errors import DemogError, listing, quiet, warn
from xr_demog.model.find import Field, Model
from xr_demog.model.labels import describe
from xr_demog.model.names import ENTRY, STAGE
from xr_demog.model.running.mapping import Variable, laid_out
from xr_demog.model.whole import whole

Parts = dict[str, xr.DataArray]

_MANY = 1000  # cells, among which any mixing shows in the differences themselves


class Probe:
    """A model with its constructor, λ and eigenvectors, once its matrices are found to agree with its parameters."""

    def __init__(self, model: Model, recipe: Recipe, batch: list[Hashable]) -> None:
        self.model, self.recipe, self.batch = model, recipe, batch
        self.shape = tuple(model.dataset.sizes[dim] for dim in batch)
        self.inputs = recipe.inputs(model.dataset)
        with quiet():  # `build` has said it all
            self.base = self._parts(recipe.run(self.inputs))
        solved = self._solve()
        self.root, self.size = (self._spread(solved[name].variable) for name in ("root", "size"))
        self.vectors = [Field(solved[name].reset_coords(drop=True), (STAGE,)) for name in ("v", "w")]

    def _spread(self, variable: Variable) -> Floats:
        return np.broadcast_to(laid_out(variable, self.batch, ()), self.shape)

    def _parts(self, built: Model) -> Parts:
        """What adds up to the matrix, unchecked: a nudge may take an entry just below 0."""
        if extra := {dim for part in built.summands.values() for dim in part.dims} - {*self.batch, *ENTRY}:
            raise self._stale(f"the parameters vary along {listing(extra)}, and the matrices do not")
        try:
            return {name: self.model.align(part, "the rebuilt matrix") for name, part in built.summands.items()}
        except DemogError as error:
            raise self._stale(str(error).rstrip(".")) from error

    def _stale(self, detail: str) -> DemogError:
        return DemogError(
            f"The matrices are not what the {self.recipe.offer} makes of the stored parameters: {detail}. One or "
            "the other was changed after build (by a mean, say), or the constructor mixes batch cells. A "
            "derivative would be wrong; build again from the parameters that you mean."
        )

    def _solve(self) -> xr.Dataset:
        from xr_demog.kernels.eigen import perron

        stored = self.model.summands
        same = stored.keys() == self.base.keys() and not self._moved(stored)
        tolerance = 1e-6 if any(v.dtype == np.float32 for v in self.model.dataset.variables.values()) else 1e-9

        def differs(a: Any, rebuilt: Any) -> Any:
            return ~np.isnan(a) & ~(np.abs(a - rebuilt) <= tolerance * np.abs(rebuilt) + 1e-15)

        def kernel(a: Floats, *rebuilt: Floats) -> tuple[Any, ...]:
            root, w, v = perron.solve(a)
            stale = differs(a, sum(rebuilt)).any(axis=(1, 2)) if rebuilt else False
            return root, root + 0 * w[:, 0], v, w, stale

        outputs = [Output("root", ""), Output("size", ""), Output("v", "", (STAGE,)), Output("w", "", (STAGE,))]
        inputs: list[Any] = [whole(self.model), *(Field(part, ENTRY) for part in self.base.values() if not same)]
        solved = apply(self.model, kernel, inputs, [*outputs, Output("stale", "", fill=False)], tables=same)
        if (stale := self._spread(solved["stale"].variable)).any():
            cell = dict(zip(self.batch, np.unravel_index(stale.argmax(), stale.shape), strict=True))
            a, rebuilt = (
                np.sum([part.isel(cell, missing_dims="ignore").transpose(*ENTRY) for part in parts.values()], axis=0)
                for parts in (stored, self.base)
            )
            at = np.unravel_index(differs(a, rebuilt).argmax(), a.shape)
            place = cell | dict(zip(ENTRY, at, strict=True))
            where = describe(place, [self.model.index(dim)[int(i)] for dim, i in place.items()])
            raise self._stale(f"the entry{where} is {a[at]:.9g}, not {rebuilt[at]:.9g}")
        return solved

    def _moved(self, parts: Parts) -> Parts:
        """The parts that may differ from the model's."""
        if parts.keys() != self.base.keys():
            raise self._stale(f"it gives {listing(parts)} for some values and {listing(self.base)} for others")
        return {name: part for name, part in parts.items() if not surely_equal(part.variable, self.base[name].variable)}

    def _layout(self, name: str) -> tuple[list[Hashable], Floats]:
        """A parameter's own dims, and its numbers with an axis for each batch dim and each of those."""
        value = convert.plain(self.inputs[name], name).variable
        own = [dim for dim in value.dims if dim not in self.batch]
        return own, np.asarray(laid_out(value, self.batch, own), np.float64)

    def _nudged(self, name: str, numbers: Floats) -> Parts:
        """The parts that move when a parameter takes other numbers, laid out as by `_layout`."""
        value = self.inputs[name]
        dims = [*self.batch, *(dim for dim in value.dims if dim not in self.batch)]
        data = xr.Variable(dims, numbers).isel({d: 0 for d in dims if d not in value.dims}).transpose(*value.dims).data
        moved = convert.like(value, value.copy(deep=False, data=data))
        with quiet():  # about values that the user never gave
            return self._moved(self._parts(self.recipe.run(self.inputs | {name: moved})))

    def _compare(
        self,
        trials: Sequence[Parts],
        kernel: Callable[..., Any],
        fields: Sequence[Field],
        only: Bools,
        tables: bool = True,
    ) -> Floats:
        """``kernel(before, afters, *fields)`` in some cells. A trial has None for each part that it leaves as it is."""
        names, count = [list(trial) for trial in trials], len(self.base)

        def unpacked(*arrays: Any) -> Any:
            rest = iter(arrays[count:])
            moved = [dict(zip(own, rest, strict=False)) for own in names]
            return kernel(arrays[:count], [[trial.get(name) for name in self.base] for trial in moved], *rest)

        inputs = [Field(part, ENTRY) for parts in (self.base, *trials) for part in parts.values()]
        cells = Field(xr.DataArray(only, dims=self.batch))  # which also brings every batch dim
        output = Output("result", "")
        mask = None if only.all() else cells.array.variable
        found = apply_one(
            self.model, lambda *x: unpacked(*x[:-1]), [*inputs, *fields, cells], output, only=mask, tables=tables
        )
        return np.asarray(laid_out(found.variable, self.batch, ()))

    def check_independence(self, name: str) -> None:
        """Nudge some cells, in several patterns, and see that the others stay as they were."""
        own, numbers = self._layout(name)
        cells = numbers.shape[: len(self.batch)]
        if math.prod(cells) == 1:
            return

        def disturbed(before: Sequence[Floats], afters: list[list[Any]]) -> Any:
            pairs = [(old, new) for old, new in zip(before, afters[0], strict=True) if new is not None]
            return np.any([(np.abs(new - old) > 1e-12 * np.abs(old) + 1e-15).any(axis=(1, 2)) for old, new in pairs], 0)

        random = np.random.default_rng(0)
        step = 10 * differences.first_step(numbers) * random.uniform(0.5, 1, numbers.shape)
        moved = np.where(differences.within_bounds(numbers, numbers + step), numbers + step, numbers - step)
        patterns = [np.indices(cells).sum(axis=0) % 2 == 0, *(random.random((2, *cells)) < 0.5)]
        for chosen in *patterns, *(~pattern for pattern in patterns):
            try:
                trial = self._nudged(name, np.where(chosen.reshape(cells + (1,) * len(own)), moved, numbers))
            except Exception:  # the nudge crossed a limit of the constructor's own: try the other way
                back = np.where(differences.within_bounds(numbers, numbers - step), numbers - step, numbers)
                trial = self._nudged(name, np.where(chosen.reshape(cells + (1,) * len(own)), back, numbers))
            others = np.broadcast_to(~chosen, self.shape)
            if trial and (self._compare([trial], disturbed, [], others, tables=False) > 0).any():
                shared = [dim for dim in self.batch if dim in self.inputs[name].dims]
                raise DemogError(
                    f"The {self.recipe.offer} mixes batch cells: changing {name!r} in one cell along "
                    f"{listing(shared)} changes the matrix of another, so no derivative belongs to one cell. "
                    "Compute means, lags and anomalies first, and pass them as parameters."
                )

    def slope(self, name: str, tick: Callable[[], Any]) -> Variable:
        """∂λ/∂θ on the batch dims and the parameter's own. `tick` is called after each element along those."""
        own, numbers = self._layout(name)
        result = np.empty(self.shape + numbers.shape[len(self.batch) :])
        check_independence = functools.cache(functools.partial(self.check_independence, name))
        unknown = np.isnan(numbers).all(axis=tuple(range(len(self.batch), numbers.ndim)))
        if unknown.size < _MANY or (unknown & np.isfinite(self.size)).any():  # a gap may be filled from other cells
            check_independence()
        for index in np.ndindex(numbers.shape[len(self.batch) :]):
            at: Any = (..., *index)

            def nudged(points: Floats, at: Any = at) -> Parts:
                moved = numbers.copy() if own else points
                moved[at] = points
                return self._nudged(name, moved)

            result[at] = found = self._first_try(nudged, numbers[at])
            if (left := ~(np.abs(found) > 0) & np.isfinite(self.size) & ~np.isnan(numbers[at])).any():
                if (left & np.isnan(found) & np.isfinite(numbers[at])).any():
                    check_independence()
                result[at][left] = self._with_care(name, nudged, numbers[at], left, found[left] == 0)
            tick()
        return xr.Variable([*self.batch, *own], result)

    def _first_try(self, nudged: Callable[[Floats], Parts], at: Floats) -> Floats:
        """The slope from three calls and one pass over the matrices, wherever that is beyond doubt; else NaN."""
        from xr_demog.kernels import stencils
        from xr_demog.kernels.eigen import first_order

        def kernel(before: Any, afters: Any, v: Floats, w: Floats, size: Floats, at: Floats, *points: Floats) -> Floats:
            return stencils.slope(at, points, [first_order.change(v, w, before, after) for after in afters], size)

        points = stencils.points(at)
        try:
            trials = [nudged(np.array(point)) for point in points]
        except Exception:  # past a limit of the constructor's own; one side alone may serve
            return np.full(self.shape, np.nan)
        fields = [
            Field(xr.DataArray(np.broadcast_to(x, self.shape), dims=self.batch)) for x in (self.size, at, *points)
        ]
        return self._compare(trials, kernel, [*self.vectors, *fields], np.asarray(np.isfinite(self.size)))

    def _with_care(self, name: str, nudged: Callable[[Floats], Parts], at: Floats, left: Bools, flat: Bools) -> Floats:
        """The slopes in the cells that are `left`: those near a kink or a limit, and those that seem `flat`."""
        from xr_demog.kernels.eigen import first_order

        failures: list[Exception] = []
        places = np.broadcast_to(np.arange(at.size).reshape(at.shape), self.shape)[left]

        def change(points: Floats) -> Floats:
            """Cells that share a value of the parameter always ask for the same point."""
            moved = np.array(at, order="C")
            moved.reshape(-1)[places] = points
            try:
                trial = nudged(moved)
            except Exception as error:  # past a limit of the constructor's own; the other side may serve
                failures.append(error)
                return np.full(len(points), np.nan)
            if not trial:
                return np.zeros(len(points))
            found = self._compare(
                [trial], lambda old, new, v, w: first_order.change(v, w, old, new[0]), self.vectors, left
            )
            return np.asarray(found[left])

        start = at.reshape(-1)[places]
        slope, rough = differences.derivative(change, start, self.size[left], flat)
        if failures and (np.isnan(slope) & np.isfinite(start)).any():
            message = f"The {self.recipe.offer} fails when {name!r} is nudged, on both sides: {failures[0]}"
            raise DemogError(message) from failures[0]
        if rough.any():
            warn(
                f"The {self.recipe.offer} rounds {name!r} or what it makes of it, as float32 does. The derivative is "
                "good to about three digits, or is 0 where the rounding is coarse. Let it work in float64 throughout."
            )
        return slope
