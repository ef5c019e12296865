"""A step under density rules and ceilings, with its Jacobian; and Newton's correction towards an equilibrium."""

import math
from typing import NamedTuple

import numpy as np

from xr_demog.kernels import Bools, Floats, Ints
from xr_demog.kernels.machine.jit import compiled, internal_summing
from xr_demog.kernels.populations.ceilings import Ceilings
from xr_demog.kernels.populations.flows import COLUMN, GROUP, TARGET, Flows
from xr_demog.kernels.populations.step import Crowding, factor

MOVING, SETTLED, STUCK = range(3)

_ABSENT = 1e-250  # of the largest stage: anything smaller has too few digits left to solve for
_LONGEST = 1.5  # change of ln N in one correction
_LOOSE = 1e10  # numbers that respond this much to growth are not held by density; N → ∞ would pass for a root otherwise


class Feedback(NamedTuple):
    """What values θ(n) outside the rules add to the Jacobian: Σ effect · causeᵀ. Both are (θ, stages, cells)."""

    effect: Floats
    cause: Floats


class Linear(NamedTuple):
    """Some cells at their present numbers, in the stages that they have."""

    cells: Ints
    stages: Ints
    matrix: Floats  # with all that density does to it, so that the next numbers are matrix · n
    jacobian: Floats


def linearise(
    flows: Flows, wanted: Bools, numbers: Floats, crowding: Crowding, ceilings: Ceilings, feedback: Feedback
) -> Linear:
    """The `wanted` cells of `flows` whose matrices are known."""
    places = np.flatnonzero(wanted[flows.cells] & flows.known[0])
    matrix, jacobian = (np.zeros((len(places), len(flows.stages), len(flows.stages))) for _ in range(2))
    _linearise(flows, places, numbers, crowding, ceilings, feedback, matrix, jacobian)
    return Linear(flows.cells[places], flows.stages, matrix, jacobian)


@compiled
def _linearise(
    flows: Flows,
    places: Ints,
    numbers: Floats,
    crowding: Crowding,
    ceilings: Ceilings,
    feedback: Feedback,
    a: Floats,
    jacobian: Floats,
) -> None:
    stages, entries, groups, values = flows.stages, flows.entries, flows.groups, flows.values
    (ricker, pressure, scale), (capacity, weights), (effect, cause) = crowding, ceilings, feedback
    n, rules = len(stages), len(ricker)
    x, y, gradient, factors = np.empty(n), np.empty(n), np.empty(n), np.empty(len(groups))
    slopes, carried = np.empty(rules), np.empty((len(groups), n))
    for c, place in enumerate(places):
        cell = flows.cells[place]
        own = cell * (pressure.shape[2] > 1)
        for j in range(n):
            x[j], y[j] = numbers[stages[j], cell], 0.0
        for group in range(len(groups)):
            factors[group] = 1.0
            for i in range(n):
                carried[group, i] = 0.0
        for rule in range(rules):
            crowd = 0.0
            for j in range(n):
                crowd += pressure[rule, stages[j], own] * x[j]
            reduced = factor(ricker[rule], crowd)
            slopes[rule] = -1.0 if ricker[rule] else -reduced  # of the logarithm of the factor
            for group in range(len(groups)):
                factors[group] *= reduced if groups[group, rule] else 1.0
        for e in range(len(entries)):
            i, j, group = entries[e, TARGET], entries[e, COLUMN], entries[e, GROUP]
            flow = values[0, e, place] * factors[group]
            flow *= scale[stages[i], cell * (scale.shape[1] > 1)] if len(scale) else 1.0
            a[c, i, j] += flow
            jacobian[c, i, j] += flow
            carried[group, i] += flow * x[j]
        for i in range(n):
            for group in range(len(groups)):
                y[i] += carried[group, i]
                for rule in range(rules):
                    for j in range(n if groups[group, rule] and carried[group, i] != 0 else 0):
                        jacobian[c, i, j] += slopes[rule] * carried[group, i] * pressure[rule, stages[j], own]
            for k in range(len(effect)):
                for j in range(n):
                    jacobian[c, i, j] += effect[k, stages[i], cell] * cause[k, stages[j], cell]

        own = cell * (weights.shape[2] > 1)
        for k in range(len(capacity)):
            limit, total = capacity[k, cell * (capacity.shape[1] > 1)], 0.0
            for i in range(n):
                total += weights[k, stages[i], own] * y[i]
            if total > limit or limit == 0:
                gradient[:] = 0
                for i in range(n if limit > 0 else 0):
                    for j in range(n):
                        gradient[j] += weights[k, stages[i], own] * jacobian[c, i, j] / total
                kept = limit / total if limit > 0 else 0.0
                for i in range(n):
                    if weights[k, stages[i], own] > 0:
                        for j in range(n):
                            jacobian[c, i, j] = kept * (jacobian[c, i, j] - y[i] * gradient[j])
                            a[c, i, j] *= kept
                        y[i] *= kept


@compiled
def correct(linear: Linear, numbers: Floats, status: Ints) -> None:
    """Take one step of Newton's method on ln(next numbers) = ln(numbers), in place, and set each cell's status.

    In logarithms the numbers stay positive, 0 is no root, and stages of any size weigh alike. A stage that is empty
    now or after the step is left out, and takes its next number.
    """
    cells, stages, a, jacobian = linear
    n = len(stages)
    x, y, system, held = np.empty(n), np.empty(n), np.empty((n, n + 2)), np.empty(n, np.int64)
    for c, cell in enumerate(cells):
        largest, m, residual = 0.0, 0, 0.0
        for j in range(n):
            x[j] = numbers[stages[j], cell]
            largest = max(largest, x[j])
        for i in range(n):
            y[i] = 0.0
            for j in range(n):
                y[i] += a[c, i, j] * x[j]
            if min(x[i], y[i]) > _ABSENT * largest:
                held[m], m = i, m + 1
            elif not max(x[i], y[i]) <= 1e-30 * largest:
                residual = np.inf
        for p in range(m):
            i = held[p]
            system[p, m], system[p, m + 1], inverse = math.log(y[i] / x[i]), 1.0, 1 / y[i]
            for q in range(m):
                system[p, q] = -jacobian[c, i, held[q]] * x[held[q]] * inverse
            system[p, p] += 1 + 1e-13  # where density has no effect yet, this leads the way that the numbers go
            residual = max(residual, abs(system[p, m]))
        _solve(system, m)  # for the correction, and for how far the numbers would move if all grew a little faster

        mean = total = length = slack = 0.0
        for p in range(m):
            mean, total = mean + system[p, m] * x[held[p]], total + x[held[p]]
            length, slack = max(length, abs(system[p, m])), max(slack, abs(system[p, m + 1]))
        mean /= total
        excess = mean - min(max(mean, -_LONGEST), _LONGEST)
        for p in range(m):
            change = system[p, m] - excess
            vanishing = change < -1e3 and x[held[p]] < 1e-3 * largest  # it declines, and nothing flows into it
            y[held[p]] = 0.0 if vanishing else x[held[p]] * math.exp(min(max(change, -10.0), 10.0))
        total = 0.0
        for i in range(n):
            total += y[i]
        status[cell] = MOVING
        if not (0 < total < 1e200 and (m == 0 or math.isfinite(mean))):
            status[cell] = STUCK
            continue
        if residual <= 1e-10 and (length <= 1e-9 or residual <= 1e-14):
            status[cell] = SETTLED if slack < _LOOSE else STUCK
        for i in range(n if residual > 1e-14 or length <= 1e-9 else 0):
            numbers[stages[i], cell] = y[i]


@internal_summing
def _solve(a: Floats, m: int) -> None:
    """Solve `m` equations for the two columns after theirs, in place. For so few, LAPACK's call costs more."""
    for k in range(m):
        pivot = k
        for i in range(k + 1, m):
            pivot = i if abs(a[i, k]) > abs(a[pivot, k]) else pivot
        for j in range(k, m + 2 if pivot != k else k):
            a[k, j], a[pivot, j] = a[pivot, j], a[k, j]
        for i in range(k + 1, m):
            if a[i, k] != 0:
                multiple = a[i, k] / a[k, k]
                for j in range(k + 1, m + 2):
                    a[i, j] -= multiple * a[k, j]
    for i in range(m - 1, -1, -1):
        for side in m, m + 1:
            for j in range(i + 1, m):
                a[i, side] -= a[i, j] * a[j, side]
            a[i, side] /= a[i, i]
