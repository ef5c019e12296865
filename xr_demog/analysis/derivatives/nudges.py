"""Moving a parameter a little in every cell at once, and taking slopes from what follows."""

import contextlib
import itertools
import math
from collections.abc import Callable, Hashable, Iterable, Iterator
from typing import Any, TypeAlias, TypeVar

import numpy as np
import xarray as xr

from xr_demog.constructors import parameters
from xr_demog.model import convert
from xr_demog.model.errors import DemogError, warn
from xr_demog.model.running.mapping import laid_out
from xr_demog.model.running.threads import progress_bar
from xr_demog.numerics import Bools, Floats, differences

Trial = TypeVar("Trial")
Element: TypeAlias = Any  # the index of one place along a parameter's own dims, in every cell

MANY = 1000  # cells, among which any mixing shows in a few patterns, or in the differences themselves


@contextlib.contextmanager
def nudging() -> Iterator[None]:
    """Let values step just past the limits of the built-in constructors."""
    with parameters.lenient(beyond_limits=True), np.errstate(all="ignore"):
        yield


@contextlib.contextmanager
def ticking(values: Iterable[xr.DataArray], batch: list[Hashable], show: bool) -> Iterator[Callable[[], Any]]:
    """A function that moves a progress bar. Call it after setting up, and after each element of each parameter."""
    elements = sum(math.prod(size for dim, size in value.sizes.items() if dim not in batch) for value in values)
    done = itertools.count(1)
    with progress_bar(1 + elements, show) as move_to:
        yield lambda: move_to(next(done))


class Parameter:
    """A parameter in memory. Its `numbers` have an axis for each batch dim, and then for each of its `own` dims."""

    def __init__(self, value: xr.DataArray, name: str, batch: list[Hashable]) -> None:
        self.value, self.name, self.batch = value, name, batch
        self.own = [dim for dim in value.dims if dim not in batch]
        self.numbers = np.asarray(laid_out(convert.without_quantity(value, name).variable, batch, self.own), np.float64)
        self.cells, self.shape = self.numbers.shape[: len(batch)], self.numbers.shape[len(batch) :]
        self.elements: list[Element] = [(..., *index) for index in np.ndindex(self.shape)]
        self.varying = [dim for dim in batch if dim in value.dims]

    def holding(self, numbers: Floats) -> xr.DataArray:
        """The parameter as the user gave it, with other numbers."""
        value, dims = self.value, [*self.batch, *self.own]
        data = xr.Variable(dims, numbers).isel({d: 0 for d in dims if d not in value.dims}).transpose(*value.dims).data
        return convert.like(value, value.copy(deep=False, data=data))

    def moved(self, element: Element, points: Floats) -> xr.DataArray:
        """The parameter with one element along its own dims at other `points`, one for each cell."""
        numbers = self.numbers.copy() if self.own else points
        numbers[element] = points
        return self.holding(numbers)

    def in_patterns(
        self, run: Callable[[xr.DataArray], Trial], *, every_pair: bool = False
    ) -> Iterator[tuple[Bools, Trial]]:
        """Nudge some cells and not the others, in several patterns: the cells left alone, and what `run` gives.

        With `every_pair`, each of a few cells is sure to be nudged while each other one is not.
        """
        numbers, cells, count = self.numbers, self.cells, math.prod(self.cells)
        if count == 1:
            return
        random = np.random.default_rng(0)
        step = 10 * differences.first_step(numbers) * random.uniform(0.5, 1, numbers.shape)
        moved = np.where(differences.within_bounds(numbers, numbers + step), numbers + step, numbers - step)
        patterns = [np.indices(cells).sum(axis=0) % 2 == 0, *(random.random((2, *cells)) < 0.5)]
        if every_pair and count < MANY:
            patterns = [np.arange(count).reshape(cells) >> bit & 1 == 0 for bit in range((count - 1).bit_length())]
        for chosen in *patterns, *(~pattern for pattern in patterns):
            where = chosen.reshape(cells + (1,) * len(self.own))
            try:
                trial = run(self.holding(np.where(where, moved, numbers)))
            except Exception:  # the nudge crossed a limit of the constructor's own: try the other way
                back = np.where(differences.within_bounds(numbers, numbers - step), numbers - step, numbers)
                trial = run(self.holding(np.where(where, back, numbers)))
            yield ~chosen, trial

    def with_care(
        self,
        element: Element,
        change: Callable[[xr.DataArray], Floats],
        size: Floats,
        left: Bools,
        flat: Bools,
        culprit: str,
        **options: bool,
    ) -> Floats:
        """The slopes by one element in the places that are `left`, with steps and sides chosen for each.

        ``change(parameter)`` is how far a result of magnitude `size` moves there. `size` and `left` have the batch
        axes last. `flat` and `options` are as for `differences.derivative`, and `culprit` names the function.
        """
        failures: list[Exception] = []
        at = self.numbers[element]
        places = np.broadcast_to(np.arange(at.size).reshape(at.shape), left.shape)[left]
        start = at.reshape(-1)[places]

        def at_points(points: Floats) -> Floats:
            """Places that share a value of the parameter ask for the same point, or for none."""
            if not (asking := points != start).any():
                return np.zeros(len(points))
            moved = np.array(at, order="C")
            moved.reshape(-1)[places[asking]] = points[asking]
            try:
                found = change(self.moved(element, moved))
            except Exception as error:  # past a limit of the function's own; the other side may serve
                failures.append(error)
                return np.full(len(points), np.nan)
            return np.where(np.isinf(found), np.nan, found)  # as when the nudge makes a stage immortal

        slope, rough = differences.derivative(at_points, start, size[left], flat, **options)
        if failures and (np.isnan(slope) & np.isfinite(start)).any():
            message = f"The {culprit} fails when {self.name!r} is nudged, on both sides: {failures[0]}"
            raise DemogError(message) from failures[0]
        if rough.any():
            warn(
                f"The {culprit} rounds {self.name!r} or what it makes of it, as float32 does. The derivative is "
                "good to about three digits, or is 0 where the rounding is coarse. Let it work in float64 throughout."
            )
        return slope
