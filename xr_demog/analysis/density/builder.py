"""The model built anew at each step, from the parameters that are fed back."""

import contextlib
import dataclasses
from collections.abc import Hashable, Iterator, Mapping
from typing import Any

import numpy as np
import xarray as xr

from xr_demog.analysis.density.feedback import Feedback
from xr_demog.analysis.populations.cells import Cells
from xr_demog.analysis.populations.course import Course, Moment
from xr_demog.analysis.populations.matrices import Parts, parts_of
from xr_demog.constructors import parameters
from xr_demog.kernels import Floats
from xr_demog.model import convert, units
from xr_demog.model.chunks import Chunk
from xr_demog.model.door import Output, apply
from xr_demog.model.errors import DemogError, listing, quiet
from xr_demog.model.find import Field, Inputs
from xr_demog.model.labels import index_of
from xr_demog.model.names import ENTRY

# Values to try the constructor with. A term such as N × anomaly does not show at the N = 0 that a model is built with.
_TRIALS = (0.5, 30.0, 1e3, 1e5)


class Builder:
    """The constructor, for the cells of one chunk. It is made once the stored matrices are found to be its own."""

    def __init__(self, chunk: Chunk, feedback: Feedback, cells: Cells, course: Course, names: list[str]) -> None:
        model, (recipe, self.sources) = chunk.model, feedback
        self.model, self.recipe, self.cells, self.course, self.names = model, recipe, cells, course, names
        self.inputs = recipe.inputs(model.dataset)
        self.by_step: bool | None = None if course.over else True  # whether it can be called for one time alone
        tolerance = 1e-6 if any(v.dtype == np.float32 for v in model.dataset.variables.values()) else 1e-9
        try:
            stale = self._differ(parts_of(model, names), self._run(self.inputs), tolerance)
        except DemogError as error:
            raise DemogError(f"The {recipe.offer} no longer gives this model's matrices. {error}") from error
        if stale:
            raise DemogError(
                f"The matrices are not what the {recipe.offer} makes of the stored parameters. One or the other was "
                "changed after build (by a mean or a selection, say), or the constructor mixes cells of different "
                "chunks. feedback= would project another model; build again from the parameters that you mean."
            )
        options = {name: value for name, value in recipe.options.items() if name not in self.sources}
        self.recipe = dataclasses.replace(recipe, options=options)
        if mixed := [dim for dim in chunk.split if self._mixes(dim)]:
            raise DemogError(
                f"With the numbers fed back, the {recipe.offer} mixes cells along {listing(mixed)}, as a sum or an "
                f"anomaly does. Chunks cannot do that. Use .chunk({dict.fromkeys(mixed, -1)}), or load the model first."
            )

    def __call__(self, values: Mapping[str, xr.DataArray], moment: Moment) -> Parts:
        """The matrices for these values of the parameters. They may be those of all times, or of this one."""
        values = {name: self._dressed(name, value) for name, value in values.items()}
        if self.by_step is None:
            self.by_step = self._takes_each_time_alone(values)
        if self.by_step:
            return self._run({name: moment.of(value) for name, value in self.inputs.items()} | values)
        parts = self._run(self.inputs | values)
        return parts if self.course.drawn else _at(moment, parts)

    def _dressed(self, name: str, value: xr.DataArray) -> xr.DataArray:
        """As the stored parameter is. If that has no units, those of the numbers go with them, for `expects`."""
        value = convert.like(self.inputs[name], value) if name in self.inputs else value
        bare = "units" not in value.attrs and not units.holds_quantity(value)
        return value.assign_attrs(units=unit) if bare and (unit := self.sources[name].units) != "1" else value

    def _trials(self) -> Iterator[dict[str, xr.DataArray]]:
        """All the inputs, with those that are fed back set to each of a range of values."""
        blank = self.cells.blank.isel({dim: 0 for dim in self.cells.sizes if dim not in self.cells.batch}, drop=True)
        for size in _TRIALS:
            values = {}
            for name, source in self.sources.items():
                stored = self.inputs.get(name, blank)
                own = {dim: index_of(stored, dim) for dim in source.own if dim in stored.dims}
                values[name] = self._dressed(name, (blank + size).expand_dims(own).rename(name))
            yield self.inputs | values

    def _takes_each_time_alone(self, values: dict[str, xr.DataArray]) -> bool:
        """A constructor that takes lags or anomalies must see all the times at every step, which is slower."""
        first = {dim: 0 for dim in self.cells.sizes if dim not in self.cells.batch}
        given = self.inputs | {name: value.isel(first, drop=True) for name, value in values.items()}
        times = list(np.ndindex(*map(len, self.course.over.values())))
        try:
            if not self._same_alone(given, times):
                return False
        except Exception:  # it needs the dim, or else fails again when it is called in earnest
            return False
        for trial in self._trials():
            with contextlib.suppress(Exception), parameters.lenient(beyond_limits=True):  # it may refuse such a value
                if not self._same_alone(trial, [times[0], times[len(times) // 2], times[-1]]):
                    return False
        return True

    def _same_alone(self, given: dict[str, xr.DataArray], times: list[tuple[int, ...]]) -> bool:
        whole = self._run(given)
        for places in times:
            moment = Moment(0, dict(zip(self.course.over, places, strict=True)))
            alone = self._run({name: moment.of(value) for name, value in given.items()})
            timed = any(dim in array.dims for part in alone for array in part.values() for dim in self.course.over)
            if timed or self._differ(_at(moment, whole), alone, 1e-12):
                return False
        return True

    def _mixes(self, dim: Hashable) -> bool:
        """Whether the matrices at a few places along a dim change when those places get neighbours."""
        places = np.unique(np.linspace(0, self.cells.batch[dim] - 1, 4).astype(int))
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
        name, besides = f"The result of the {recipe.offer}", [*ENTRY, *self.course.over]
        return [
            {
                key: self.cells.aligned(self.model.align(array.reset_coords(drop=True), name), name, besides)
                for key, array in part.items()
            }
            for part in parts_of(built, self.names)
        ]

    def _differ(self, one: Parts, other: Parts, tolerance: float) -> bool:
        """Whether the other differs from the one in any entry that the one knows."""
        counts = [len(part) for pair in zip(one, other, strict=True) for part in pair]

        def kernel(*arrays: Floats) -> Any:
            rest = iter(arrays)
            sums = [np.sum([next(rest) for _ in range(count)], axis=0, dtype=np.float64) for count in counts]
            pairs = zip(sums[::2], sums[1::2], strict=True)
            return np.any([_unlike(a, b, tolerance) for a, b in pairs], (0, 2, 3))

        inputs: Inputs = [
            Field(a, ENTRY) for pair in zip(one, other, strict=True) for part in pair for a in part.values()
        ]
        return bool(apply(self.model, kernel, inputs, [Output("differs", "", fill=False)])["differs"].any())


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


def _at(moment: Moment, parts: Parts) -> Parts:
    return [{name: moment.of(array) for name, array in part.items()} for part in parts]
