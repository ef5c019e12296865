"""Building the matrices anew at each step, from the parameters that are fed back or drawn."""

import contextlib
from collections.abc import Hashable, Iterator, Mapping
from typing import Any

import numpy as np
import xarray as xr

from xr_demog.analysis.simulation.chunk_inputs import ChunkInputs
from xr_demog.analysis.simulation.environment import TimeStep
from xr_demog.analysis.simulation.feedback import Feedback, FeedbackValue
from xr_demog.analysis.simulation.matrices import Parts, in_order_at, parts_of
from xr_demog.constructors import parameters
from xr_demog.constructors.recipe import Recipe
from xr_demog.model import convert, direct, units
from xr_demog.model.apply import Output, apply
from xr_demog.model.errors import DemogError, listing, quiet
from xr_demog.model.find import Field, Matrices, Model
from xr_demog.model.labels import describe, index_of
from xr_demog.model.names import ENTRY, REPLICATE
from xr_demog.numerics import Floats

# Values to try the constructor with. A term such as N × anomaly does not show at the N = 0 that a model is built with.
_TRIALS = (0.5, 30.0, 1e3, 1e5)
_LARGEST_REUSED = 31 * 2**20  # bytes
_GROUPS = 8  # of times, each of which costs one call of the constructor


class MatrixBuilder:
    """Calls the constructor for the populations of one chunk. It first checks that this made the stored matrices."""

    def __init__(self, inputs: ChunkInputs, recipe: Recipe, feedback: Feedback | None) -> None:
        chunk, model, names = inputs.chunk, inputs.chunk.model, inputs.settings.parts
        self.model, self.recipe, self.sources, self.names = model, recipe, feedback.sources if feedback else {}, names
        self.draws_checked = False
        # The C library returns freed memory to the system, which is slow to provide it again at each step, unless it
        # has seen a block of about that size freed. So one is made and dropped, without being touched.
        np.empty(min(64 * inputs.present.size, _LARGEST_REUSED), np.uint8)
        self.index, self.time = inputs.index, inputs.settings.time
        self.arguments = recipe.inputs(model.dataset)
        self.by_step: bool | None = None if self.time.labels else True  # whether it can be given one time alone
        tolerance = 1e-6 if any(v.dtype == np.float32 for v in model.dataset.variables.values()) else 1e-9
        try:
            stale = _differ(model, parts_of(model, names), self._run(self.arguments), tolerance)
        except DemogError as error:
            message = f"The {recipe.constructor} no longer gives this model's matrices. {error}"
            raise DemogError(message) from error
        if stale:
            raise DemogError(
                f"The matrices are not what the {recipe.constructor} makes of the stored parameters. One or the other "
                "was changed after build (by a mean or a selection, say), or the constructor mixes cells of different "
                "chunks. Building it anew at each step would give another model, so build again from the parameters "
                "that you mean."
            )
        if mixed := [dim for dim in chunk.split if self.mixes(dim)]:
            raise DemogError(
                f"The {recipe.constructor} mixes cells along {listing(mixed)}, as a sum or "
                f"an anomaly does. Chunks cannot do that. Use .chunk({dict.fromkeys(mixed, -1)}), or load the "
                "model first."
            )

    def __call__(
        self, feedback: Mapping[str, FeedbackValue], step: TimeStep, drawn: Mapping[str, xr.DataArray] | None = None
    ) -> Parts:
        """The matrices of a step for these values. They may still run along the dims of the random environments."""
        arguments = self.arguments_at(feedback, step, drawn or {})
        parts = self._run(arguments)
        if drawn and not self.draws_checked:
            self.draws_checked = True
            self._check_replicates_apart(arguments, parts)
        return parts if self.by_step else in_order_at(step, parts)

    def arguments_at(
        self, feedback: Mapping[str, FeedbackValue], step: TimeStep, drawn: Mapping[str, xr.DataArray]
    ) -> dict[str, xr.DataArray]:
        """What the constructor gets at a step."""
        values = {
            name: self._as_argument(name, self.index.labelled(value.values, value.like).rename(name))
            for name, value in feedback.items()
        }
        if self.by_step is None:
            self.by_step = self._takes_each_time_alone(values)
        arguments = (
            {name: step.select(value) for name, value in self.arguments.items()} if self.by_step else self.arguments
        )
        for name, value in drawn.items():
            stored = arguments.get(name)
            if stored is not None and (times := [dim for dim in stored.dims if dim in self.time.labels]):
                raise DemogError(
                    f"The {self.recipe.constructor} looks along {listing(times)}, as for a lag or an anomaly, so it "
                    f"needs {name} at all times, but that is drawn for one step at a time. Work out the lags "
                    "beforehand, or draw a parameter of its own that is added to the others."
                )
            values[name] = value if stored is None else _like_stored(stored, value)
        return arguments | values

    def _check_replicates_apart(self, arguments: Mapping[str, xr.DataArray], together: Parts) -> None:
        first = {REPLICATE: slice(1)}
        with quiet():
            built = self.recipe.run({k: v.isel(first, missing_dims="ignore") for k, v in arguments.items()})
        expected = [
            {k: built.align(a.isel(first, missing_dims="ignore"), k) for k, a in part.items()} for part in together
        ]
        if _differ(built, expected, parts_of(built, self.names), 1e-9):
            raise DemogError(
                f"The {self.recipe.constructor} mixes the replicates, as .sum() or .mean() over all dims does. Name "
                "the dims in it, as in .sum('stage')."
            )

    def refused_values(
        self, feedback: Mapping[str, FeedbackValue], step: TimeStep, drawn: Mapping[str, xr.DataArray]
    ) -> str:
        """The drawn values of one population for which the constructor fails, found by halving; "" if there is none."""

        def fails(places: Mapping[Hashable, slice]) -> bool:
            try:
                with quiet():
                    built = self.recipe.run({k: v.isel(places, missing_dims="ignore") for k, v in arguments.items()})
                    apply(built, lambda a: a[:, 0, 0], [Matrices(built.summands)], [Output("", "")])
            except Exception:
                return True
            return False

        try:
            arguments = self.arguments_at(feedback, step, drawn)
        except DemogError:
            return ""
        places = {dim: slice(0, n) for dim, n in self.index.sizes.items() if any(dim in v.dims for v in drawn.values())}
        for dim, place in places.items():
            while place.stop - place.start > 1:
                half = slice(place.start, (place.start + place.stop) // 2)
                places[dim] = place = half if fails(places | {dim: half}) else slice(half.stop, place.stop)
        if not fails(places):
            return ""
        first = {dim: place.start for dim, place in places.items()}
        values = {name: value.isel(first, missing_dims="ignore").to_numpy() for name, value in drawn.items()}
        shown = [
            f"{name}={np.array2string(x, precision=4, separator=', ', threshold=12)}" for name, x in values.items()
        ]
        cell = {dim: index_of(self.index.zeros, dim)[at] for dim, at in first.items() if dim != REPLICATE}
        return ", ".join(shown) + describe(cell, cell.values())

    def _as_argument(self, name: str, value: xr.DataArray) -> xr.DataArray:
        """The value in the form of the stored parameter. If that has no units, it gets those of the numbers."""
        value = convert.like(self.arguments[name], value) if name in self.arguments else value
        bare = "units" not in value.attrs and not units.holds_quantity(value)
        return value.assign_attrs(units=unit) if bare and (unit := self.sources[name].units) != "1" else value

    def _trials(self) -> Iterator[dict[str, xr.DataArray]]:
        """All the inputs, with those that are fed back set to each of a range of values."""
        zeros = self.index.zeros.isel({dim: 0 for dim in self.index.sizes if dim not in self.index.batch}, drop=True)
        for size in _TRIALS:
            values = {}
            for name, source in self.sources.items():
                stored = self.arguments.get(name, zeros)
                own = {dim: index_of(stored, dim) for dim in source.own if dim in stored.dims}
                values[name] = self._as_argument(name, (zeros + size).expand_dims(own).rename(name))
            yield self.arguments | values

    def _takes_each_time_alone(self, values: dict[str, xr.DataArray]) -> bool:
        """A constructor that takes lags or anomalies must see all the times at every step, which is slower."""
        first = {dim: 0 for dim in self.index.sizes if dim not in self.index.batch}
        given = self.arguments | {name: value.isel(first, drop=True) for name, value in values.items()}
        try:
            if not self._same_alone(given, in_groups=True):
                return False
        except Exception:  # it needs the dim, or else fails again when it is called in earnest
            return False
        for trial in self._trials():
            with contextlib.suppress(Exception), parameters.lenient(beyond_limits=True):  # it may refuse such a value
                if not self._same_alone(trial, in_groups=False):
                    return False
        return True

    def _same_alone(self, given: dict[str, xr.DataArray], *, in_groups: bool) -> bool:
        """Whether the first, middle and last time each get the same matrices alone as among all the others.

        With `in_groups`, all the other times are tried too: in a few random groups, where they lack their neighbours.
        """
        sizes = {dim: len(labels) for dim, labels in self.time.labels.items()}
        selections: list[dict[Hashable, Any]] = [
            {dim: round(share * (size - 1)) for dim, size in sizes.items()} for share in (0, 0.5, 1)
        ]
        for dim, size in sizes.items() if in_groups else ():
            shuffled = np.random.default_rng(0).permutation(size)
            selections += [{dim: np.sort(group)} for group in np.array_split(shuffled, min(size, _GROUPS))]
        together = self._run(given)
        for number, selection in enumerate(selections):
            with quiet():
                built = self.recipe.run({k: v.isel(selection, missing_dims="ignore") for k, v in given.items()})
            if number < 3 and built.dims & {*sizes}:
                return False
            expected = [
                {k: built.align(a.isel(selection, missing_dims="ignore", drop=True), k) for k, a in part.items()}
                for part in together
            ]
            if _differ(built, expected, parts_of(built, self.names), 1e-12):
                return False
        return True

    def mixes(self, dim: Hashable) -> bool:
        """Whether the matrices at a few places along a dim change when those places get neighbours."""
        places = np.unique(np.linspace(0, self.index.batch[dim] - 1, 4).astype(int))
        for trial in self._trials():
            with contextlib.suppress(Exception), parameters.lenient(beyond_limits=True), quiet():
                few = {name: value.isel({dim: places}, missing_dims="ignore") for name, value in trial.items()}
                more = {name: _with_neighbours(v, dim) if dim in v.dims else v for name, v in few.items()}
                alone, among = (self.recipe.run(inputs).variables for inputs in (few, more))
                for name, array in alone.items():
                    other = among[name].variable.isel({dim: slice(len(places))}, missing_dims="ignore")
                    if _unlike(array.to_numpy(), other.transpose(*array.dims).to_numpy(), 1e-9).any():
                        return True
        return False

    def _run(self, inputs: Mapping[str, xr.DataArray]) -> Parts:
        recipe = self.recipe
        with quiet():  # about values that the user never gave, again at every step
            built = recipe.run(inputs)
        if lacking := [name for name in self.names if name != "A" and name not in built.variables]:
            raise DemogError(f"This analysis needs {listing(lacking)}, but it returns only {listing(built.variables)}.")
        name, besides = f"The result of the {recipe.constructor}", [*ENTRY, *self.time.labels]
        return [
            {
                key: self.index.aligned(self.model.align(array.reset_coords(drop=True), name), name, besides)
                for key, array in part.items()
            }
            for part in parts_of(built, self.names)
        ]


def _like_stored(stored: xr.DataArray, value: xr.DataArray) -> xr.DataArray:
    """A drawn value with the units, attrs and further coords of the parameter that it stands for."""
    own, new = direct.coords_of(stored), direct.coords_of(value)
    kept = {name: coord for name, coord in own.variables.items() if {*coord.dims} <= {*value.dims}}
    indexes = {name: index for name, index in own.indexes.items() if name in kept}
    coords = direct.Coords(kept | dict(new.variables), indexes | dict(new.indexes))
    return convert.like(stored, direct.array(value.variable, coords, stored.name))


def _differ(model: Model, one: Parts, other: Parts, tolerance: float) -> bool:
    """Whether the other differs from the one in any entry that the one knows. Both are aligned with the model."""
    parts = [part for pair in zip(one, other, strict=True) for part in pair]
    counts = [len(part) for part in parts]

    def compare(*arrays: Floats) -> Any:
        rest = iter(arrays)
        sums = [np.sum([next(rest) for _ in range(count)], axis=0, dtype=np.float64) for count in counts]
        return np.any([_unlike(a, b, tolerance) for a, b in zip(sums[::2], sums[1::2], strict=True)], (0, 2, 3))

    fields = [Field(array, ENTRY) for part in parts for array in part.values()]
    return bool(apply(model, compare, fields, [Output("differs", "", fill=False)])["differs"].any())


def _unlike(a: Any, b: Any, tolerance: float) -> Any:
    return ~np.isnan(a) & (a != b) & ~(np.abs(a - b) <= tolerance * np.abs(a) + 1e-15)


def _with_neighbours(array: xr.DataArray, dim: Hashable) -> xr.DataArray:
    """Twice as long along `dim`, with slightly other numbers in the second half."""
    doubled = array.isel({dim: np.tile(np.arange(array.sizes[dim]), 2)})
    if array.dtype.kind not in "fi" or units.holds_quantity(array):
        return doubled
    second = xr.Variable([dim], np.repeat([0, 1], array.sizes[dim]))
    change = second if array.dtype.kind == "i" else 1e-3 * second * (abs(doubled.variable) + 1e-3)
    return doubled.copy(data=(doubled.variable + change).data)
