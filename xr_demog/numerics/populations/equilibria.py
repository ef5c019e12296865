"""The search for an equilibrium n = A(n) n, in all cells at once. Numbers are (stages, cells).

At an equilibrium, the dominant eigenvalue λ of A(n) is 1 and n is its eigenvector. So the search brackets the size at
which λ = 1 for a fixed stage structure, takes the eigenvector there as the structure, and brackets the size again.
Where one weighted total does the crowding, that is the equilibrium. Otherwise it is a start for Newton's method,
which also checks every answer.
"""

from collections.abc import Callable
from typing import NamedTuple, Protocol

import numpy as np

from xr_demog.numerics import Bools, Floats
from xr_demog.numerics.eigen import perron
from xr_demog.numerics.eigen.radius import spectral_radius
from xr_demog.numerics.populations.ceilings import Ceilings
from xr_demog.numerics.populations.linearised import CONVERGED, MOVING, Linearisation, newton_step
from xr_demog.numerics.populations.step import DensityFactors
from xr_demog.numerics.roots import Crossing, first_crossing

_NEUTRAL = 1e-9  # ln λ up to this is no growth
_RARE = 1e-12  # the size that stands for 0, at which a model may be 0/0
_EXTREME_SIZES = np.array([[1e-100], [1e150]])  # at which rules have no effect, and their full effect
_ALL_SIZES = _RARE * 4.0 ** np.arange(51)[:, None]  # up to 1e18
_USUAL_SIZES = 2 ** (np.arange(-6, 47)[:, None] / 2)  # from 0.1 to 1e7, more closely spaced
_MULTIPLES = np.concatenate([[1, 1.05, 1.15, 1.4, 2], 4.0 ** np.arange(1, 36)])[:, None]  # of the user's start
_RETRIES = ((1.0, 100), (0.3, 60), (0.0, 40), (3.0, 300))  # the damping of Newton's method, and its steps


class RegulatedModel(Protocol):
    """A density-dependent model that can be linearised at given numbers."""

    totals: int  # how many values of the population act on the matrix

    def visit(self, numbers: Floats, wanted: Bools, function: Callable[[Linearisation], None], *, slopes: bool) -> None:
        """Call the function on the `wanted` cells whose model is valid there. Jacobians need `slopes`."""


class Equilibria(NamedTuple):
    """The numbers and the spectral radius of the Jacobian are NaN where there is none, or where the search `failed`."""

    numbers: Floats
    radius: Floats
    failed: Bools


def under_rules(
    model: RegulatedModel,
    known: Bools,
    present: Bools,
    start: Floats | None,
    density: DensityFactors,
    ceilings: Ceilings,
) -> Equilibria:
    """Equilibria under density rules. These only reduce entries, so a decline when rare is a decline at any size.

    Most cells need no brackets, since Newton's method converges from the size at which a rule on all entries would
    stop the growth.
    """
    rare, shares = _growth(model, np.zeros(present.shape), known)
    extinct = known & ((rare <= _NEUTRAL) | _is_empty(start))
    left, numbers = known & ~extinct, np.full(shares.shape, np.nan)
    if start is not None:
        numbers = _newton(model, start, left)
        left &= np.isnan(numbers[0])
    sizes = [
        (rare if ricker else np.expm1(rare)) / (pressure * shares).sum(axis=0)
        for ricker, pressure in zip(density.ricker, density.pressure, strict=True)
    ] + [capacity / (weights * shares).sum(axis=0) for capacity, weights in zip(*ceilings, strict=True)]
    size = np.fmin.reduce(np.where(np.array(sizes) > 0, sizes, np.inf), axis=0)
    numbers = _after_invasions(model, _or_else(numbers, _newton(model, shares * size, left & (size < np.inf))), left)
    radius, repelling = _stability(model, numbers, known)
    if (left := left & (np.isnan(numbers[0]) | repelling)).any():
        found, left, _ = _search_classes(model, shares, present, _EXTREME_SIZES, left)
        numbers = _or_else(found, numbers)
        radius = np.where(np.isnan(found[0]), radius, _stability(model, found, known)[0])
    return _result(numbers, radius, left, extinct, rare)


def under_feedback(model: RegulatedModel, known: Bools, present: Bools, start: Floats | None) -> Equilibria:
    """Find equilibria under feedback: the nearest to `start`, or else the first size where growth turns to decline."""
    rare, shares = _growth_at_size(model, present / present.sum(axis=0), _RARE, known)
    if start is None:
        numbers, failed, declines = _search_classes(model, shares, present, _ALL_SIZES, known)
        extinct = declines
    else:
        size = start.sum(axis=0)
        wanted = known & (size > 0)
        shares = _growth_at_size(model, start / size, size, wanted)[1]
        above, below = (_search(model, shares, present, size * _MULTIPLES**way, wanted, first=True) for way in (1, -1))
        found = np.array([_newton(model, start, wanted), below.numbers, above.numbers])
        distance = np.nan_to_num(np.abs(found - start).sum(axis=1) / (found + start).sum(axis=1), nan=np.inf)
        numbers = np.take_along_axis(found, distance.argmin(axis=0)[None, None], axis=0)[0]
        failed, declines = above.failed | below.failed, below.declines
        extinct = declines & ~(np.fmin.reduce(found.sum(axis=1), axis=0) < 2 * size) | known & _is_empty(start)
    if (unseen := (declines | failed) & np.isnan(numbers[0])).any():
        grows, shares = _best_structure(model, shares, unseen)
        closer = _search(model, shares, present, _USUAL_SIZES, grows)
        numbers, failed = _or_else(numbers, closer.numbers), failed | closer.failed
        reached = True if start is None else closer.numbers.sum(axis=0) < 2 * size
        extinct = extinct & ~closer.failed & ~(reached & ~np.isnan(closer.numbers[0]))
    return _result(numbers, _stability(model, numbers, ~extinct)[0], failed, extinct, rare)


def _is_empty(start: Floats | None) -> Bools:
    return np.asarray(start is not None and ~start.any(axis=0))


def _or_else(numbers: Floats, others: Floats) -> Floats:
    return np.where(np.isnan(numbers[0]), others, numbers)


def _result(numbers: Floats, radius: Floats, failed: Bools, extinct: Bools, rare: Floats) -> Equilibria:
    """Collect the results. For an extinct population the Jacobian is the matrix of a rare one."""
    numbers = np.where(extinct, 0, numbers)
    return Equilibria(numbers, np.where(extinct, np.exp(rare), radius), failed & np.isnan(numbers[0]))


def _stability(model: RegulatedModel, numbers: Floats, wanted: Bools) -> tuple[Floats, Bools]:
    """The spectral radius of the Jacobian, and whether the numbers move steadily away, without oscillating.

    They do so from the border between two other equilibria, and where empty stages could invade.
    """
    radius, repelling = np.full(len(wanted), np.nan), np.zeros_like(wanted)

    def measure(linear: Linearisation) -> None:
        radius[linear.cells] = own = spectral_radius(linear.jacobian)
        if (unstable := own > 1 + _NEUTRAL).any():
            saddle = np.linalg.slogdet((1 + _NEUTRAL) * np.eye(len(linear.stages)) - linear.jacobian[unstable])[0] < 0
            repelling[linear.cells[unstable]] = saddle

    model.visit(numbers, wanted & ~np.isnan(numbers[0]), measure, slopes=True)
    return radius, repelling | (_growth(model, numbers, (radius > 1) & (numbers == 0).any(axis=0))[0] > _NEUTRAL)


def _growth(model: RegulatedModel, numbers: Floats, wanted: Bools) -> tuple[Floats, Floats]:
    """The ln λ and stable stage of the matrix at these numbers; NaN and zeros where it is not valid."""
    growth, shares = np.full(len(wanted), np.nan), np.zeros(numbers.shape)

    def measure(linear: Linearisation) -> None:
        root, w, _ = perron.solve(linear.matrix)
        if (tied := np.isnan(w[:, 0])).any():  # any one of the classes that share the root will do
            n = len(linear.stages)
            tilt = np.diag(np.linspace(1e-6, 2e-6, n)) * np.where(root > 0, root, 1)[tied, None, None]
            w[tied] = np.nan_to_num(perron.solve(linear.matrix[tied] + tilt).w, nan=1 / n)
        growth[linear.cells] = np.log(root)
        shares[linear.stages[:, None], linear.cells] = w.T

    model.visit(numbers, wanted, measure, slopes=False)
    return growth, shares


def _growth_at_size(
    model: RegulatedModel, shares: Floats, size: Floats | float, wanted: Bools
) -> tuple[Floats, Floats]:
    """`_growth` at one total, once the structure is the one that it leads to, as matters with two sexes."""
    growth = np.full(len(wanted), np.nan)
    for count in range(100):
        new, stable = _growth(model, shares * size, wanted)
        moving = wanted & (np.abs(new - growth) > 1e-10 if count else np.isfinite(new))
        growth = np.where(wanted, new, growth)
        shares = np.where(wanted & np.isfinite(new), (shares + stable) / 2 if count else stable, shares)
        if not (wanted := moving).any():
            break
    return growth, shares


def _best_structure(model: RegulatedModel, shares: Floats, wanted: Bools) -> tuple[Bools, Floats]:
    """Whether there is growth at a usual size, if the structure follows the size, and the structure with the most."""
    most, best = np.full(len(wanted), _NEUTRAL), shares
    for size in _USUAL_SIZES:
        growth, stable = _growth(model, shares * size, wanted)
        most, best = np.fmax(growth, most), np.where(growth > most, shares, best)
        shares = np.where(np.isfinite(growth), (shares + stable) / 2, shares)
    return most > _NEUTRAL, best


def _newton(model: RegulatedModel, start: Floats, wanted: Bools, damping: float = 0.0, steps: int = 40) -> Floats:
    """The equilibria that Newton's method converges to; NaN in the other cells."""
    numbers, status = np.array(start, order="C"), np.where(wanted, MOVING, -1)
    before = numbers.copy()
    for _ in range(steps):
        if not (moving := status == MOVING).any():
            break
        last, status[moving] = numbers.copy(), -2
        model.visit(last, moving, lambda linear: newton_step(linear, numbers, status, damping), slopes=True)
        if (invalid := status == -2).any():  # the step went past where the model is valid: go half as far
            status[invalid] = np.where((last != before).any(axis=0), MOVING, -1)[invalid]
            numbers[:, invalid], last[:, invalid] = (last + before)[:, invalid] / 2, before[:, invalid]
        before = last
    return np.where(status == CONVERGED, numbers, np.nan)


def _after_invasions(model: RegulatedModel, numbers: Floats, wanted: Bools) -> Floats:
    """While stages that are empty at an equilibrium could grow there, the equilibrium that they lead to."""
    for _ in numbers:
        if not (wanted := wanted & (numbers == 0).any(axis=0)).any():
            break
        growth, invaders = _growth(model, numbers, wanted)
        wanted, start = growth > _NEUTRAL, (numbers + invaders * numbers.sum(axis=0)) / 2
        found = _newton(model, start, wanted)
        excluded = wanted & ~(np.where(numbers == 0, found, 0).sum(axis=0) > 0)
        found = np.where(excluded, _newton(model, start, excluded, *_RETRIES[0]), found)
        numbers, wanted = _or_else(found, numbers), ~np.isnan(found[0])
    return numbers


class _SearchResult(NamedTuple):
    numbers: Floats
    failed: Bools  # λ passes through 1, but no equilibrium was found
    declines: Bools  # at every size that was tried
    unchecked: Floats  # numbers at which the dominant stages grow however many they are; NaN in the other cells


def _search(
    model: RegulatedModel, shares: Floats, present: Bools, sizes: Floats, wanted: Bools, *, first: bool = False
) -> _SearchResult:
    """The `first` equilibrium along (sizes, cells), or else the first at which growth turns to decline."""

    def crossing(shares: Floats, wanted: Bools) -> Crossing:
        return first_crossing(lambda size, some: _growth(model, shares * size, some)[0], sizes, wanted, _NEUTRAL, first)

    even = present / present.sum(axis=0)
    mixed = 0.999 * shares + 0.001 * even  # so that no stage that does the crowding is empty
    size, crosses, falls, declines = crossing(mixed, wanted)
    growth, stable = _growth(model, mixed * size, wanted & ~declines)
    again = ~np.isnan(growth) & ~(np.abs(_growth(model, stable * size, ~np.isnan(growth))[0] - growth) < 1e-13)
    resized, crosses_again, falls_again, declines_again = crossing(stable, again)
    numbers = _newton(model, stable * np.where(crosses_again, resized, size), crosses | crosses_again)

    # With several totals, Newton's method may diverge, or end where the population would not. When it is damped it
    # follows the population more closely, from a start that has all stages.
    expected = np.where(again & (declines_again | (model.totals == 1)), crosses_again, crosses | crosses_again)
    improve = (falls | falls_again) & (not first)
    numbers = _after_invasions(model, numbers, improve)
    left = expected & (np.isnan(numbers[0]) | _stability(model, numbers, expected & improve)[1])
    balanced = crossing(even, left)
    start = np.where(balanced.is_root, even * balanced.place, mixed * size)
    for damping, steps in _RETRIES:
        found = _newton(model, start, left, damping, steps)
        left = left & (np.isnan(found[0]) | _stability(model, found, left & improve)[1])
        numbers = np.where(left, _or_else(numbers, found), _or_else(found, numbers))
    none, declines = wanted & np.isnan(numbers[0]), declines | declines_again
    unchecked = np.where(none & ~declines & ~np.where(again, crosses_again, crosses), mixed * size, np.nan)
    return _SearchResult(numbers, none & expected, none & declines, unchecked)


class _SomeStages:
    """A model in which nobody enters or leaves any stage but those that are `kept`."""

    def __init__(self, model: RegulatedModel, kept: Bools) -> None:
        self.model, self.kept, self.totals = model, kept, model.totals

    def visit(self, numbers: Floats, wanted: Bools, function: Callable[[Linearisation], None], *, slopes: bool) -> None:
        def restricted(linear: Linearisation) -> None:
            kept = self.kept[np.ix_(linear.stages, linear.cells)].T
            for matrices in linear.matrix, linear.jacobian:
                matrices *= kept[:, :, None] & kept[:, None, :]
            function(linear)

        self.model.visit(numbers, wanted, restricted, slopes=slopes)


def _search_classes(
    model: RegulatedModel, shares: Floats, present: Bools, sizes: Floats, wanted: Bools
) -> tuple[Floats, Bools, Bools]:
    """The numbers of `_search`, and where it failed or saw only decline, in a life cycle that may be reducible.

    Stages whose growth nothing stops must be empty at an equilibrium, and so must all that lead to them. The others may
    still have an equilibrium, so they are searched alone.
    """
    numbers, failed, declines, unchecked = _search(model, shares, present, sizes, wanted)
    dropped = np.zeros_like(present)

    def drop_dominant(linear: Linearisation) -> None:
        classes = perron.classes(linear.matrix)
        dropped[np.ix_(linear.stages, linear.cells)] = np.take_along_axis(classes.dominant, classes.label, 1).T

    def drop_sources(linear: Linearisation) -> None:
        places, leads = np.ix_(linear.stages, linear.cells), linear.matrix > 0
        for _ in linear.stages:
            dropped[places] |= (leads & dropped[places].T[:, :, None]).any(axis=1).T

    model.visit(unchecked, ~np.isnan(unchecked[0]), drop_dominant, slopes=False)
    model.visit(present * sizes[0], np.asarray(dropped.any(axis=0)), drop_sources, slopes=False)
    kept = present & ~dropped
    if (left := np.asarray(dropped.any(axis=0) & kept.any(axis=0))).any():
        found, missed, _ = _search_classes(_SomeStages(model, kept), kept / kept.sum(axis=0), kept, sizes, left)
        numbers, failed = _or_else(numbers, found), failed | missed
    return numbers, failed, declines
