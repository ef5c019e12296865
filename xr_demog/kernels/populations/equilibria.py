"""The search for an equilibrium n = A(n) n, in all cells at once. Numbers are (stages, cells).

Newton's method settles every answer. The rest is there to give it a start: from the rules themselves, or, where
density acts in a way that is not known, from a search along the population's size for λ(A(n)) = 1. Where
it does not converge from there, a slowed-down projection brings it closer.
"""

import functools
import itertools
from collections.abc import Callable
from typing import NamedTuple, Protocol

import numpy as np

from xr_demog.kernels import Bools, Floats
from xr_demog.kernels.eigen import perron
from xr_demog.kernels.eigen.radius import spectral_radius
from xr_demog.kernels.populations.ceilings import Ceilings
from xr_demog.kernels.populations.linearised import MOVING, SETTLED, Linear, correct
from xr_demog.kernels.populations.step import Crowding
from xr_demog.kernels.roots import climb

_CORRECTIONS = 60
_NEUTRAL = 1e-9  # ln λ up to this is no growth
_RARE = 1e-12  # the size that stands for none, where the model may be 0/0 at 0
_UPWARDS = _RARE * 4.0 ** np.arange(51)  # up to 1e18
_OUTWARDS = np.concatenate([[1, 1.05, 1.15, 1.4, 2], 4.0 ** np.arange(1, 36)])  # from the user's start
_CLOSELY = 2 ** (np.arange(-6, 47) / 2)  # from 0.1 to 1e7, for growth that shows at none of the other sizes
_PACES = ((0.5, 30), (0.1, 150))  # the share of a step that a slowed-down projection takes, and how many times


class System(Protocol):
    """A model with all that density does to it."""

    def visit(self, numbers: Floats, wanted: Bools, function: Callable[[Linear], None], *, slopes: bool) -> None:
        """Call the function on the `wanted` cells whose model is valid there. Jacobians need `slopes`."""


class Found(NamedTuple):
    """NaN where there is none."""

    numbers: Floats
    radius: Floats
    saddle: Bools  # the numbers move steadily away from it, as they do from the border between two others


def under_rules(system: System, known: Bools, start: Floats | None, crowding: Crowding, ceilings: Ceilings) -> Found:
    """Rules only ever reduce entries, so a population that declines when rare declines at any size."""
    rare, shares = _growth(system, np.zeros((crowding.pressure.shape[1], len(known))), known)
    growing, numbers = rare > _NEUTRAL, np.full(shares.shape, np.nan)
    if start is not None:
        numbers = _newton(system, start, growing & start.any(axis=0))
    sizes = [
        (rare if ricker else np.expm1(rare)) / (pressure * shares).sum(axis=0)
        for ricker, pressure in zip(crowding.ricker, crowding.pressure, strict=True)
    ] + [capacity / (weights * shares).sum(axis=0) for capacity, weights in zip(*ceilings, strict=True)]
    size = np.fmin.reduce(np.where(np.array(sizes) > 0, sizes, np.inf), axis=0)
    left, guess = growing & np.isnan(numbers[0]), shares * np.where(size < np.inf, size, 1)
    numbers = np.where(left, _newton(system, guess, left), numbers)
    if (again := left & np.isnan(numbers[0])).any():
        numbers = np.where(again, _sweep(system, shares, _UPWARDS[:, None], again, falling=True).numbers, numbers)
    extinct = known & ((rare <= _NEUTRAL) | _empty(start))
    found = _finished(system, _with_invaders(system, numbers, left), extinct, rare)
    if not (passed := left & found.saddle).any():  # else Newton's method went past the one that growth leads to
        return found
    nearer = _with_invaders(system, _approach(system, guess / 10, passed), passed)
    return _finished(system, np.where(np.isnan(nearer[0]), found.numbers, nearer), extinct, rare)


def under_feedback(system: System, known: Bools, present: Bools, start: Floats | None) -> Found:
    """Without a start, the first size at which growth turns to decline. With one, the equilibrium nearest to it."""
    even = present / present.sum(axis=0)
    rare, shares = _settled_growth(system, even, np.full(len(known), _RARE), known)
    if start is None:
        numbers, declines = _sweep(system, shares, _UPWARDS[:, None], known, falling=True)
        if (unseen := known & np.isnan(numbers[0]) & (declines | np.isnan(rare))).any():
            numbers = np.where(unseen, _sweep(system, shares, _CLOSELY[:, None], unseen, falling=True).numbers, numbers)
        return _finished(system, _with_invaders(system, numbers, known), declines & np.isnan(numbers[0]), rare)

    size = start.sum(axis=0)
    wanted = known & (size > 0)
    shares = _settled_growth(system, start / size, size, wanted)[1]
    above, below = (_sweep(system, shares, size * _OUTWARDS[:, None] ** way, wanted, falling=False) for way in (1, -1))
    found = np.array([_newton(system, start, wanted), below.numbers, above.numbers])
    if (unseen := below.declines & np.isnan(found).all(axis=(0, 1))).any():
        found[0] = np.where(unseen, _sweep(system, shares, _CLOSELY[:, None], unseen, falling=True).numbers, found[0])
    distance = np.abs(found - start).sum(axis=1) / (found + start).sum(axis=1)
    numbers = np.take_along_axis(found, np.nan_to_num(distance, nan=np.inf).argmin(axis=0)[None, None], axis=0)[0]
    lowest = np.fmin.reduce(found.sum(axis=1), axis=0)
    return _finished(system, numbers, known & (below.declines & ~(lowest < 2 * size) | _empty(start)), rare)


def _empty(start: Floats | None) -> Bools:
    return np.asarray(start is not None and ~start.any(axis=0))


def _finished(system: System, numbers: Floats, extinct: Bools, rare: Floats) -> Found:
    """At 0 the Jacobian is the matrix of a rare population."""
    radius, saddle = np.where(extinct, np.exp(rare), np.nan), np.zeros_like(extinct)

    def measure(linear: Linear) -> None:
        radius[linear.cells] = own = spectral_radius(linear.jacobian)
        unstable = own > 1 + 1e-6
        saddle[linear.cells[unstable]] = (
            np.linalg.slogdet(np.eye(len(linear.stages)) - linear.jacobian[unstable])[0] < 0
        )

    system.visit(numbers, ~extinct & ~np.isnan(numbers[0]), measure, slopes=True)
    return Found(np.where(extinct, 0, numbers), radius, saddle)


def _growth(system: System, numbers: Floats, wanted: Bools) -> tuple[Floats, Floats]:
    """The ln λ and stable stage of the matrix at these numbers; NaN where it is not valid."""
    growth, shares = np.full(len(wanted), np.nan), np.zeros(numbers.shape)

    def measure(linear: Linear) -> None:
        root, w, _ = perron.solve(linear.matrix)
        if (tied := np.isnan(w[:, 0])).any():  # any one of the classes that share the root will do
            n = len(linear.stages)
            tilt = np.diag(np.linspace(1e-6, 2e-6, n)) * np.where(root > 0, root, 1)[tied, None, None]
            w[tied] = np.nan_to_num(perron.solve(linear.matrix[tied] + tilt).w, nan=1 / n)
        growth[linear.cells] = np.log(root)
        shares[linear.stages[:, None], linear.cells] = w.T

    system.visit(numbers, wanted, measure, slopes=False)
    return growth, shares


def _settled_growth(
    system: System, shares: Floats, size: Floats, wanted: Bools, tolerance: float = 1e-10
) -> tuple[Floats, Floats]:
    """`_growth` at one size, once the structure is the one that it leads to, as matters with two sexes."""
    growth = np.full(len(wanted), np.nan)
    for count in range(100):
        new, stable = _growth(system, shares * size, wanted)
        moving = wanted & (np.abs(new - growth) > tolerance if count else np.isfinite(new))
        growth = np.where(wanted, new, growth)
        shares = np.where(wanted & np.isfinite(new), (shares + stable) / 2 if count else stable, shares)
        if not (wanted := moving).any():
            break
    return growth, shares


def _newton(system: System, start: Floats, wanted: Bools) -> Floats:
    """The equilibria that Newton's method converges to; NaN in the other cells."""
    numbers, status = np.array(start, order="C"), np.where(wanted, MOVING, -1)
    before = numbers.copy()
    for _ in range(_CORRECTIONS):
        if not (moving := status == MOVING).any():
            break
        last, status[moving] = numbers.copy(), -2
        system.visit(last, moving, lambda linear: correct(linear, numbers, status), slopes=True)
        if (invalid := status == -2).any():  # the step went past where the model is valid: go half as far
            status[invalid] = np.where((last != before).any(axis=0), MOVING, -1)[invalid]
            numbers[:, invalid], last[:, invalid] = (last + before)[:, invalid] / 2, before[:, invalid]
        before = last
    return np.where(status == SETTLED, numbers, np.nan)


def _approach(system: System, start: Floats, wanted: Bools) -> Floats:
    """`_newton` after a projection in fractions of a step, which settles where whole steps overshoot and cycle."""
    numbers, found = start.copy(), np.full(start.shape, np.nan)

    def move(linear: Linear, pace: float) -> None:
        places = np.ix_(linear.stages, linear.cells)
        now = numbers[places]
        then = np.einsum("cij,jc->ic", linear.matrix, now)
        numbers[places] = np.where(now > 0, now * np.clip(then / now, 1e-3, 1e3) ** pace, pace * then)

    for pace, steps in _PACES:
        wanted = wanted & np.isnan(found[0])
        for _ in range(steps if wanted.any() else 0):
            system.visit(numbers.copy(), wanted, functools.partial(move, pace=pace), slopes=False)
        found = np.where(wanted, _newton(system, numbers, wanted), found)
    return found


class _Sweep(NamedTuple):
    numbers: Floats
    declines: Bools  # at every size that was tried


def _sweep(system: System, shares: Floats, sizes: Floats, wanted: Bools, *, falling: bool) -> _Sweep:
    """The first equilibrium along (rungs, cells) of sizes.

    With `falling`, a size at which decline turns to growth is taken only if growth never turns to decline again.
    Where a model is not valid, as when a rate would be negative, it counts as declining.
    """
    rungs = np.log(np.broadcast_to(sizes, (len(sizes), len(wanted))))
    growth, looking = np.full(rungs.shape, np.nan), wanted.copy()
    crossing, nearest, kept = np.zeros(len(wanted), np.int64), np.zeros(len(wanted), np.int64), shares
    cells = np.arange(len(wanted))
    for rung in range(len(rungs)):
        growth[rung], stable = _growth(system, shares * np.exp(rungs[rung]), looking)
        grows = growth[rung] > _NEUTRAL
        crossed = looking & (grows != (growth[max(rung - 1, 0)] > _NEUTRAL))
        nearer = looking & (crossing == 0) & (np.abs(growth[rung]) < np.abs(growth[nearest, cells]))
        kept, shares = np.where(crossed | nearer, shares, kept), np.where(np.isfinite(growth[rung]), stable, shares)
        crossing[crossed], nearest[nearer] = rung, rung
        looking &= ~(crossed & ~(falling & grows))
        if not looking.any():
            break
    grows = growth[np.maximum(crossing - 1, 0), cells] > _NEUTRAL  # at the near end
    near, far = rungs[np.maximum(crossing - 1, 0), cells], rungs[crossing, cells]

    def beyond(place: Floats, wanted: Bools) -> Floats:
        """Above 0 where the sign is no longer that at the near end."""
        found = np.nan_to_num(_growth(system, kept * np.exp(place), wanted)[0], nan=-np.inf) - _NEUTRAL
        return np.where(grows, -found, found)

    # λ may pass 1 and turn back between two rungs.
    before, after = (np.clip(nearest + way, 0, len(rungs) - 1) for way in (-1, 1))
    turning = wanted & (crossing == 0) & (before < nearest) & (nearest < after)
    turning &= ~(np.abs(growth[[before, after], cells] - growth[nearest, cells]) < 1e-6).all(axis=0)  # not flat
    peak = _passing_point(beyond, rungs[before, cells], rungs[after, cells], turning)
    passed, swapped = ~np.isnan(peak), ~np.isnan(peak) & falling & ~grows
    near = np.where(swapped, peak, np.where(passed, rungs[before, cells], near))
    far = np.where(swapped, rungs[after, cells], np.where(passed, peak, far))
    grows, bracketed = grows | swapped, passed | (crossing > 0)

    numbers, left = np.full(shares.shape, np.nan), bracketed
    for halvings in (5, 20) if bracketed.any() else ():
        for _ in range(halvings):
            over = beyond(middle := (near + far) / 2, left) > 0
            near, far = np.where(over, near, middle), np.where(over, middle, far)
        size = np.exp(np.where(grows, near, far))  # the growing side is sure to be valid
        found = _newton(system, _settled_growth(system, kept, size, left, 0.1 / 2**halvings)[1] * size, left)
        numbers, place = np.where(np.isnan(found[0]), numbers, found), np.log(found.sum(axis=0))
        left = left & ~((place - near) * (place - far) <= 1e-12)  # it failed, or went to another that is close by
    if (failed := bracketed & np.isnan(numbers[0])).any():
        numbers = np.where(failed, _approach(system, kept * np.exp(np.where(grows, near, far)), failed), numbers)
    return _Sweep(numbers, wanted & ~bracketed & ~grows & ~np.isnan(growth).all(axis=0))


def _passing_point(function: Callable[[Floats, Bools], Floats], low: Floats, high: Floats, wanted: Bools) -> Floats:
    """A point where a function with one peak is above 0; NaN if there is none."""
    found, left = np.full(len(wanted), np.nan), wanted.copy()
    for point, value in itertools.islice(climb(lambda x: function(x, left), low, high), 24 if left.any() else 0):
        found = np.where(left & (value > 0), point, found)
        left[~np.isnan(found)] = False
        if not left.any():
            break
    return found


def _with_invaders(system: System, numbers: Floats, wanted: Bools) -> Floats:
    """If stages that are empty at an equilibrium could grow there, the equilibrium with them, or else of them alone."""
    for _ in range(len(numbers)):
        wanted = wanted & (numbers == 0).any(axis=0)
        if not wanted.any():
            break
        growth, shares = _growth(system, numbers, wanted)
        wanted = wanted & (growth > 1e-7)
        invaders = shares * numbers.sum(axis=0)
        found = _newton(system, (numbers + invaders) / 2, wanted)
        failed = wanted & ~(np.where(numbers == 0, found, 0).sum(axis=0) > 0)
        found = np.where(failed, _approach(system, (numbers + invaders) / 2, failed), found)
        found = np.where(np.isnan(found[0]), _newton(system, invaders, wanted & np.isnan(found[0])), found)
        wanted = wanted & ~np.isnan(found[0])
        numbers = np.where(wanted, found, numbers)
    return numbers
