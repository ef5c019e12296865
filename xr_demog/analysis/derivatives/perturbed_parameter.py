"""Finite differences by a parameter, which is perturbed in every batch cell at once.

This chooses the points and turns the changes into slopes, for any result. The caller says how its result changes.
"""

import contextlib
import itertools
import math
from collections.abc import Callable, Hashable, Iterable, Iterator
from typing import Any, TypeAlias

import numpy as np
import xarray as xr

from xr_demog.constructors import parameters
from xr_demog.model import convert
from xr_demog.model.errors import DemogError, warn
from xr_demog.model.running.mapping import laid_out
from xr_demog.model.running.threads import progress_bar
from xr_demog.numerics import Bools, Floats, differences

Element: TypeAlias = Any  # the index of one place along a parameter's own dims, in every cell
Change: TypeAlias = Callable[[xr.DataArray, Bools], Floats]

MANY_CELLS = 1000  # With this many cells, a few patterns or the differences themselves reveal any mixing of cells.


@contextlib.contextmanager
def relaxed_limits() -> Iterator[None]:
    """Let perturbed values pass the limits of the built-in constructors, and silence numpy's warnings."""
    with parameters.lenient(beyond_limits=True), np.errstate(all="ignore"):
        yield


@contextlib.contextmanager
def progress_counter(values: Iterable[xr.DataArray], batch: list[Hashable], show: bool) -> Iterator[Callable[[], Any]]:
    """A function that moves a progress bar. Call it after setting up, and after each element of each parameter."""
    elements = sum(math.prod(size for dim, size in value.sizes.items() if dim not in batch) for value in values)
    done = itertools.count(1)
    with progress_bar(1 + elements, show) as move_to:
        yield lambda: move_to(next(done))


class PerturbedParameter:
    """A parameter in memory. `numbers` has an axis for each batch dim, then for each other (`own`) dim, like stage."""

    def __init__(self, value: xr.DataArray, name: str, batch: list[Hashable]) -> None:
        self.value, self.name, self.batch = value, name, batch
        self.own = [dim for dim in value.dims if dim not in batch]
        self.numbers = np.asarray(laid_out(convert.without_quantity(value, name).variable, batch, self.own), np.float64)
        self.cells, self.shape = self.numbers.shape[: len(batch)], self.numbers.shape[len(batch) :]
        self.varying = [dim for dim in batch if dim in value.dims]

    def with_numbers(self, numbers: Floats) -> xr.DataArray:
        """The parameter as the user gave it, with other numbers."""
        value, dims = self.value, [*self.batch, *self.own]
        data = xr.Variable(dims, numbers).isel({d: 0 for d in dims if d not in value.dims}).transpose(*value.dims).data
        return convert.like(value, value.copy(deep=False, data=data))

    def moved(self, element: Element, points: Floats) -> xr.DataArray:
        """The parameter with one element along its own dims at other `points`, one for each cell."""
        numbers = self.numbers.copy() if self.own else points
        numbers[element] = points
        return self.with_numbers(numbers)

    def wanted(self, zeros: bool) -> Bools:
        """The values to take a slope at: those that are known and, unless `zeros`, not 0."""
        return np.asarray(~np.isnan(self.numbers) & (zeros | (self.numbers != 0)))

    def mixes_cells(self, disturbs: Callable[[xr.DataArray, Bools], bool], *, every_pair: bool = False) -> bool:
        """Whether perturbing some cells changes others, as ``disturbs(parameter, unperturbed cells)`` judges.

        With `every_pair`, each of a few cells is perturbed at least once while any given other cell is not.
        """
        numbers, cells, count = self.numbers, self.cells, math.prod(self.cells)
        if count == 1:
            return False
        random = np.random.default_rng(0)
        step = 10 * differences.first_step(numbers) * random.uniform(0.5, 1, numbers.shape)
        moved = np.where(differences.within_bounds(numbers, numbers + step), numbers + step, numbers - step)
        patterns = [np.indices(cells).sum(axis=0) % 2 == 0, *(random.random((2, *cells)) < 0.5)]
        if every_pair and count < MANY_CELLS:
            patterns = [np.arange(count).reshape(cells) >> bit & 1 == 0 for bit in range((count - 1).bit_length())]
        for chosen in *patterns, *(~pattern for pattern in patterns):
            where = chosen.reshape(cells + (1,) * len(self.own))
            try:
                mixed = disturbs(self.with_numbers(np.where(where, moved, numbers)), ~chosen)
            except Exception:  # The step crossed a limit that the constructor sets, so try the other direction.
                back = np.where(differences.within_bounds(numbers, numbers - step), numbers - step, numbers)
                mixed = disturbs(self.with_numbers(np.where(where, back, numbers)), ~chosen)
            if mixed:
                return True
        return False

    def slopes(
        self,
        change: Change,
        size: Floats,
        source: str,
        advance: Callable[[], Any] = lambda: None,
        first_try: Callable[[Element], Floats | float] = lambda element: np.nan,
        zeros: bool = True,
        **options: bool,
    ) -> Floats:
        """The derivatives of a result, on the axes of `size` and then the parameter's own. NaN where not `wanted`.

        `size` is the magnitude of the result, with the batch axes last. ``change(parameter, where)`` is how far the
        result moves in some of those places, and `source` names what computes it. `first_try` may give an element's
        slopes more cheaply; where they are NaN or 0, the step and the side are chosen cell by cell, with the `options`
        of `differences.derivative`. `advance` is called after each element.
        """
        result, wanted = np.empty(size.shape + self.shape), self.wanted(zeros)
        for element in ((..., *index) for index in np.ndindex(self.shape)):
            found = result[element]
            found[...] = first_try(element)
            if (left := ~(np.abs(found) > 0) & np.isfinite(size) & wanted[element]).any():
                flat = found[left] == 0
                found[left] = self._adaptive_slopes(element, left, change, source, size[left], flat, **options)
            advance()
        return result

    def _adaptive_slopes(
        self, element: Element, left: Bools, change: Change, source: str, size: Floats, flat: Bools, **options: bool
    ) -> Floats:
        """The slopes by one element where `left` is true, with an error if none can be had and a warning if rough."""
        failures: list[Exception] = []
        at = self.numbers[element]
        places = np.broadcast_to(np.arange(at.size).reshape(at.shape), left.shape)[left]
        start = at.reshape(-1)[places]

        def at_points(points: Floats) -> Floats:
            """The change at `points`. Results that share a parameter value ask for the same point, or for no move."""
            if not (asking := points != start).any():
                return np.zeros(len(points))
            moved = np.array(at, order="C")
            moved.reshape(-1)[places[asking]] = points[asking]
            try:
                found = change(self.moved(element, moved), left)
            except Exception as error:  # The point is past a limit of the function, but the other side may work.
                failures.append(error)
                return np.full(len(points), np.nan)
            return np.where(np.isinf(found), np.nan, found)  # A step can make a stage immortal, for example.

        slope, rough = differences.derivative(at_points, start, size, flat, **options)
        if failures and (np.isnan(slope) & np.isfinite(start)).any():
            message = f"The {source} fails when {self.name!r} is nudged, on both sides: {failures[0]}"
            raise DemogError(message) from failures[0]
        if rough.any():
            warn(
                f"The {source} rounds {self.name!r} or what it makes of it, as float32 does. The derivative is "
                "good to about three digits, or is 0 where the rounding is coarse. Let it work in float64 throughout."
            )
        return slope
