"""The derivative of λ with respect to a constructor's parameters: Σ sᵢⱼ ∂aᵢⱼ/∂θ.

The sensitivities s are exact, and ∂A/∂θ comes from calling the constructor with θ nudged. All batch
cells are nudged at once, which is sound only if the constructor treats each on its own; that is tested.
"""

import dataclasses
import functools
from collections.abc import Hashable, Iterable, Sequence
from typing import Any

import numpy as np
import xarray as xr

from xr_demog.analysis.long_run import LAMBDA, SENSITIVITY
from xr_demog.constructors import parameters
from xr_demog.constructors.recipe import Recipe
from xr_demog.kernels import Floats, differences
from xr_demog.model import convert
from xr_demog.model.door import apply
from xr_demog.model.errors import DemogError, listing, unknown, warn
from xr_demog.model.find import Model
from xr_demog.model.labels import Variable, chunks_of, describe
from xr_demog.model.names import ENTRY
from xr_demog.model.running.blocks import map_datasets
from xr_demog.model.running.snapshots import snapshot
from xr_demog.model.whole import whole


def resolve(recipe: Recipe, wrt: str | Iterable[str]) -> dict[str, str]:
    """The parameter that each name in `wrt` means: its own name, or that of the variable that filled it."""
    choices = {variable: name for name, variable in recipe.variables.items()} | {
        name: name for name in recipe.variables
    }
    names: list[Any] = list(wrt) if isinstance(wrt, Iterable) and not isinstance(wrt, str) else [wrt]
    for name in names or [wrt]:
        if not isinstance(name, str) or name not in choices:
            raise unknown(f"parameter of the {recipe.offer}:", name, recipe.variables)
        if name not in recipe.variables and list(recipe.variables.values()).count(name) > 1:
            raise DemogError(
                f"The variable {name!r} fills several parameters. Name those: {listing(recipe.variables)}."
            )
    return {str(name): choices[str(name)] for name in names}


def slopes(model: Model, recipe: Recipe, names: Sequence[str]) -> tuple[xr.DataArray, dict[str, xr.DataArray]]:
    """λ, and ∂λ/∂θ for each named parameter, once the matrices are found to agree with the parameters."""
    batch = list(model.batch)
    inputs = {
        name: convert.numeric(value, name) for name, value in recipe.inputs(model.dataset).items() if name in names
    }
    ds = model.dataset[list(dict.fromkeys([*model.variables, *recipe.variables.values()]))]
    dims = {LAMBDA.name: batch} | {f"by {k}": batch + [d for d in inputs[k].dims if d not in batch] for k in names}
    task = functools.partial(_slopes_in_memory, names=list(names), batch=batch)

    if chunks_of(ds.variables.values()) is None:
        result = task(ds, recipe=recipe)
    else:
        offer = recipe.offer._replace(function=snapshot(recipe.offer.function))
        later = dataclasses.replace(recipe, offer=offer, options=snapshot(dict(recipe.options)))
        result = map_datasets(functools.partial(task, recipe=later), ds, batch, dims)
    coords = ds.coords.to_dataset()
    found = {
        name: xr.DataArray(result[name].variable, coords.drop_dims(set(coords.dims) - set(on)).coords)
        for name, on in dims.items()
    }
    return found[LAMBDA.name], {name: found[f"by {name}"] for name in names}


def plain_value(model: Model, recipe: Recipe, name: str) -> xr.DataArray:
    """A parameter as plain numbers, with its units in attrs."""
    return convert.plain(recipe.inputs(model.dataset)[name], name)


def _slopes_in_memory(ds: xr.Dataset, recipe: Recipe, names: list[str], batch: list[Hashable]) -> xr.Dataset:
    from xr_demog.kernels.eigen import perron

    def kernel(a: Floats) -> tuple[Floats, Floats]:
        found = perron.solve(a)
        return found.root, found.sensitivity()

    model = Model(ds)
    solved = apply(model, kernel, [whole(model)], [LAMBDA, SENSITIVITY])
    probe = _Probe(model, recipe, batch, solved)
    result = {LAMBDA.name: xr.Variable(batch, probe.spread(solved[LAMBDA.name].variable))}
    with parameters.lenient(beyond_limits=True), np.errstate(all="ignore"):
        for name in names:
            probe.check_independence(name)
            result[f"by {name}"] = probe.slope(name)
    return xr.Dataset(result)


class _Probe:
    """Calls the constructor with one parameter nudged, on data in memory."""

    def __init__(self, model: Model, recipe: Recipe, batch: list[Hashable], solved: xr.Dataset) -> None:
        self.model, self.recipe, self.batch = model, recipe, batch
        self.inputs = recipe.inputs(model.dataset)
        self.base = self.total(recipe.run(self.inputs))
        self.check_agreement()
        weights = self.spread(solved[SENSITIVITY.name].variable, *ENTRY)
        self.absent = np.isnan(weights)
        self.weights = np.where(self.absent, 0, weights)
        self.idle = (weights == 0) & (self.base == 0)
        self.size = np.where(self.absent.all(axis=(-2, -1)), np.nan, self.spread(solved[LAMBDA.name].variable))

    def spread(self, variable: Variable, *last: Hashable) -> Floats:
        """The numbers on all the batch dims, followed by `last`."""
        sizes = {dim: self.model.dataset.sizes[dim] for dim in (*self.batch, *last)}
        return np.asarray(variable.set_dims(sizes))

    def total(self, built: Model) -> Floats:
        """The whole matrix, unchecked: a nudge may take an entry just below 0."""
        parts = built.summands
        if extra := {dim for part in parts.values() for dim in part.dims} - {*self.batch, *ENTRY}:
            raise self.stale(f"the parameters vary along {listing(extra)}, and the matrices do not")
        try:
            aligned = [self.model.align(part, "the rebuilt matrix").variable for part in parts.values()]
        except DemogError as error:
            raise self.stale(str(error).rstrip(".")) from error
        return self.spread(functools.reduce(lambda a, b: a + b, aligned).astype(np.float64, copy=False), *ENTRY)

    def stale(self, detail: str) -> DemogError:
        return DemogError(
            f"The matrices are not what the {self.recipe.offer} makes of the stored parameters: {detail}. One or "
            "the other was changed after build (by a mean, say), or the constructor mixes batch cells. A "
            "derivative would be wrong; build again from the parameters that you mean."
        )

    def check_agreement(self) -> None:
        stored = self.total(self.model)
        tolerance = 1e-6 if any(v.dtype == np.float32 for v in self.model.dataset.variables.values()) else 1e-9
        differ = ~np.isnan(stored) & ~np.isclose(stored, self.base, rtol=tolerance, atol=1e-15)
        if differ.any():
            at, dims = np.unravel_index(differ.argmax(), differ.shape), [*self.batch, *ENTRY]
            place = describe(dims, [self.model.index(dim)[i] for dim, i in zip(dims, at, strict=True)])
            raise self.stale(f"the entry{place} is {stored[at]:.9g}, not {self.base[at]:.9g}")

    def layout(self, name: str) -> tuple[list[Hashable], list[Hashable], Floats]:
        """A parameter's batch dims, its own dims, and its numbers with an axis for each of the model's and its own."""
        value = convert.plain(self.inputs[name], name).variable
        own = [dim for dim in value.dims if dim not in self.batch]
        numbers = np.asarray(value.set_dims([*self.batch, *own]), np.float64)  # type: ignore[no-untyped-call]
        return [dim for dim in self.batch if dim in value.dims], own, numbers

    def nudged(self, name: str, numbers: Floats) -> Floats:
        """The change in the matrix when a parameter takes other numbers, laid out as by `layout`."""
        value = self.inputs[name]
        dims = [*self.batch, *(dim for dim in value.dims if dim not in self.batch)]
        data = xr.Variable(dims, numbers).isel({d: 0 for d in dims if d not in value.dims}).transpose(*value.dims).data
        moved = convert.like(value, value.copy(deep=False, data=data))
        return self.total(self.recipe.run(self.inputs | {name: moved})) - self.base

    def check_independence(self, name: str) -> None:
        """Nudge some cells, in several patterns, and see that the others stay as they were."""
        shared, own, numbers = self.layout(name)
        cells = numbers.shape[: len(self.batch)]
        if not shared:
            return
        random = np.random.default_rng(0)
        step = 10 * differences.first_step(numbers) * random.uniform(0.5, 1, numbers.shape)
        moved = np.where(differences.within_bounds(numbers, numbers + step), numbers + step, numbers - step)
        patterns = [np.indices(cells).sum(axis=0) % 2 == 0, *(random.random((2, *cells)) < 0.5)]
        for chosen in *patterns, *(~pattern for pattern in patterns):
            try:
                change = self.nudged(name, np.where(chosen.reshape(cells + (1,) * len(own)), moved, numbers))
            except Exception:  # the nudge crossed a limit of the constructor's own: try the other way
                back = np.where(differences.within_bounds(numbers, numbers - step), numbers - step, numbers)
                change = self.nudged(name, np.where(chosen.reshape(cells + (1,) * len(own)), back, numbers))
            if ((np.abs(change) > 1e-12 * np.abs(self.base) + 1e-15).any(axis=(-2, -1)) & ~chosen).any():
                raise DemogError(
                    f"The {self.recipe.offer} mixes batch cells: changing {name!r} in one cell along "
                    f"{listing(shared)} changes the matrix of another, so no derivative belongs to one cell. "
                    "Compute means, lags and anomalies first, and pass them as parameters."
                )

    def slope(self, name: str) -> Variable:
        _, own, numbers = self.layout(name)
        result = np.empty(self.size.shape + numbers.shape[len(self.batch) :])
        for index in np.ndindex(numbers.shape[len(self.batch) :]):
            failures: list[Exception] = []
            at: Any = (..., *index)
            change = functools.partial(self.change, name, numbers, at, failures)
            result[at], rough = differences.derivative(change, numbers[at], self.size)
            if rough.any():
                warn(
                    f"The {self.recipe.offer} rounds {name!r} or what it makes of it, as float32 does, so the "
                    "derivative is good to about three digits. For more, let it work in float64."
                )
            if failures and (np.isnan(result[at]) & np.isfinite(self.size + numbers[at])).any():
                raise DemogError(
                    f"The {self.recipe.offer} fails when {name!r} is nudged, on both sides: {failures[0]}"
                ) from failures[0]
        return xr.Variable([*self.batch, *own], result)

    def change(self, name: str, numbers: Floats, at: Any, failures: list[Exception], points: Floats) -> Floats:
        """The first-order change in λ when one element of a parameter moves to `points`."""
        from xr_demog.kernels.eigen import perron

        moved = numbers.copy()
        moved[at] = points
        try:
            change = self.nudged(name, moved)
        except Exception as error:  # past a limit of the constructor's own; the other side may serve
            failures.append(error)
            return np.full(self.size.shape, np.nan)
        change[self.absent] = 0
        result = np.array(np.einsum("...ij,...ij->...", change, self.weights))
        # New entries that count for nothing alone can close a loop together, as when a life table grows a row.
        if self.idle.any() and (opened := np.asarray((self.idle & (change > 0)).sum(axis=(-2, -1)) > 1)).any():
            before = np.where(self.absent[opened], 0, self.base[opened])
            result[opened] = perron.root(np.maximum(before + change[opened], 0)) - perron.root(before)
        return result
