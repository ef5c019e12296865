"""How far a deterministic projection strays from stable growth."""

from collections.abc import Callable

import numpy as np

from xr_demog.numerics import Floats, Ints
from xr_demog.numerics.eigen import graph, perron
from xr_demog.numerics.eigen.perturbation import group_inverse
from xr_demog.numerics.entries.sums import advance
from xr_demog.numerics.individuals import lifetime_sums
from xr_demog.numerics.jit import progress
from xr_demog.numerics.jit.decorators import as_contiguous, compiled
from xr_demog.numerics.jit.progress import STOP

_CONVERGED = 0.01  # how close to λ the growth of a converged population stays
_MAX_STEPS = 300_000  # the longest projection
_LOGITS = np.arange(-12, 14.5, 0.5)  # of 1/r, searched for the Kreiss bounds


def _standardised(a: Floats) -> tuple[Floats, perron.Perron]:
    found = perron.solve(a)
    return a / np.where(found.root > 0, found.root, np.nan)[:, None, None], found


def transients(a: Floats, start: Floats) -> tuple[Floats, ...]:
    """Reactivity, inertia, greatest and least size, Keyfitz's Δ, Cohen's D₁ and the steps to converge."""
    scaled, found = _standardised(a)
    start = start / start.sum(axis=1, keepdims=True)
    classes = perron.classes(a)
    course = np.full((3, len(a)), np.nan)
    _project(
        scaled,
        start,
        found.w,
        found.v,
        graph.periods(as_contiguous(a), classes.label, classes.dominant),
        course,
        progress.current(),
    )
    return (
        np.einsum("cij,cj->c", scaled, start),
        (found.v * start).sum(axis=1),
        course[0],
        course[1],
        np.abs(start - found.w).sum(axis=1) / 2,
        np.abs(np.einsum("cij,cj->ci", group_inverse(a, found), start)).sum(axis=1) * found.root,
        course[2],
    )


@compiled
def _project(a: Floats, start: Floats, w: Floats, v: Floats, periods: Ints, course: Floats, counter: Floats) -> None:
    """Project until the state repeats from period to period; leave NaN if that takes more than `_MAX_STEPS`."""
    n = a.shape[1]
    x, y, before = np.empty(n), np.empty(n), np.empty(n)
    for cell in range(len(a)):
        period, inertia = periods[cell], 0.0
        for i in range(n):
            x[i] = before[i] = start[cell, i]
            inertia += v[cell, i] * x[i]
        size = highest = lowest = 1.0
        unsettled = 0
        for t in range(1, 0 if np.isnan(inertia) else _MAX_STEPS):
            if counter[STOP]:
                return
            previous, size = size, advance(a[cell], x, y)
            x, y = y, x
            highest, lowest = max(highest, size), min(lowest, size)
            if not abs(size / previous - 1) <= _CONVERGED:
                unsettled = t
            if t % period:
                continue
            moved = away = 0.0
            for i in range(n):
                moved += abs(x[i] - before[i]) * (1 + v[cell, i])
                away += abs(x[i] - inertia * w[cell, i]) * (1 + v[cell, i])
                before[i] = x[i]
            repeats = moved <= 1e-15 * (n + 50) * period * (size + inertia) and (
                period > 1 or away <= 1e-6 * (size + inertia)
            )
            if repeats or away <= 1e-10 * size or (inertia == 0 and size < 1e-30):
                course[0, cell], course[1, cell] = max(highest, inertia), min(lowest, inertia)
                course[2, cell] = unsettled if inertia > 0 and unsettled <= t - period else np.inf
                break


def transient_bounds(a: Floats) -> tuple[Floats, ...]:
    """The upper and lower bounds over all starts of reactivity and inertia, and the Kreiss bounds."""
    scaled, found = _standardised(a)
    sums, known = scaled.sum(axis=1), np.nan_to_num(scaled)

    def discounted(logit: Floats) -> Floats:
        """(r − 1) 1ᵀ(rI − Â)⁻¹: the mean size over time, weighted by r⁻ᵗ."""
        discount = 1 / (1 + np.exp(-logit))
        return np.asarray(lifetime_sums.expectancy(known * discount[:, None, None]) * (1 - discount)[:, None])

    upper = _peak(lambda logit: discounted(logit).max(axis=1), len(a))
    lower = -_peak(lambda logit: -discounted(logit).min(axis=1), len(a))
    top, bottom = found.v.max(axis=1), found.v.min(axis=1)  # the limits as r falls to 1; as it grows, 1
    kreiss = np.maximum(np.maximum(upper, top), 1), np.minimum(np.minimum(lower, bottom), 1)
    return sums.max(axis=1), sums.min(axis=1), top, bottom, *kreiss


def _peak(function: Callable[[Floats], Floats], cells: int) -> Floats:
    """The highest value on the grid `_LOGITS`, refined by ever shorter steps to either side."""
    values = np.array([function(np.full(cells, logit)) for logit in _LOGITS])
    at, best = _LOGITS[values.argmax(axis=0)], values.max(axis=0)
    for step in 0.25 / 2.0 ** np.arange(14):
        for trial in at - step, at + step:
            value = function(trial)
            at, best = np.where(value > best, trial, at), np.maximum(value, best)
    return np.asarray(best)
