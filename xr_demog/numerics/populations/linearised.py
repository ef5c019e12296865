"""A step under density rules and ceilings, with its Jacobian; and a step of Newton's method towards an equilibrium."""

import math
from typing import NamedTuple

import numpy as np

from xr_demog.numerics import Bools, Floats, Ints
from xr_demog.numerics.jit.decorators import compiled, internal
from xr_demog.numerics.jit.lanes import Pointer, numbers_of, offset
from xr_demog.numerics.populations.ceilings import Ceilings
from xr_demog.numerics.populations.step import DensityFactors, factor
from xr_demog.numerics.populations.transitions import COLUMN, GROUP, TARGET, SparseTransitions

MOVING, CONVERGED, DIVERGED = range(3)

_NEGLIGIBLE = 1e-250  # of the largest stage: anything smaller has too few digits left to solve for
_LARGEST_STEP = 1.5  # change of ln N in one step
_UNREGULATED = 1e10  # d ln n / d ln λ beyond which density does not regulate n; N → ∞ would pass for a root otherwise


class FeedbackSlopes(NamedTuple):
    """The derivatives of the next numbers by feedback values θ, and of θ by n. Both are (θ, stages, cells)."""

    effect: Floats
    gradient: Floats


class Linearisation(NamedTuple):
    """The matrices and Jacobians of some cells at their present numbers, for the stages that they have."""

    cells: Ints
    stages: Ints
    matrix: Floats  # including all density effects, so that the next numbers are matrix · n
    jacobian: Floats


def linearise(
    transitions: SparseTransitions,
    wanted: Bools,
    numbers: Floats,
    density: DensityFactors,
    ceilings: Ceilings,
    feedback: FeedbackSlopes,
) -> Linearisation:
    """Linearise the `wanted` cells of `transitions` whose matrices are known."""
    places = np.flatnonzero(wanted[transitions.cells] & transitions.known[0])
    matrix, jacobian = np.empty((2, len(places), len(transitions.stages), len(transitions.stages)))
    _linearise(transitions, places, numbers, density, ceilings, feedback, matrix, jacobian)
    return Linearisation(transitions.cells[places], transitions.stages, matrix, jacobian)


@compiled
def _linearise(
    transitions: SparseTransitions,
    places: Ints,
    numbers: Floats,
    density: DensityFactors,
    ceilings: Ceilings,
    feedback: FeedbackSlopes,
    a: Floats,
    jacobian: Floats,
) -> None:
    stages, entries, groups, values = transitions.stages, transitions.entries, transitions.groups, transitions.values
    (ricker, pressure, scale), (capacity, weights), (effect, by_stage) = density, ceilings, feedback
    n, rules = len(stages), len(ricker)
    x, y, gradient, factors = np.empty(n), np.empty(n), np.empty(n), np.empty(len(groups))
    slopes, carried = np.empty((rules, n)), np.empty((len(groups), n))  # slopes: of the logarithms of the factors
    for c, place in enumerate(places):
        cell = transitions.cells[place]
        own = cell * (pressure.shape[2] > 1)
        matrix, derivative = offset(numbers_of(a), c * n * n), offset(numbers_of(jacobian), c * n * n)
        for e in range(n * n):
            matrix[e] = derivative[e] = 0.0
        for j in range(n):
            x[j], y[j] = numbers[stages[j], cell], 0.0
        for group in range(len(groups)):
            factors[group] = 1.0
            for i in range(n):
                carried[group, i] = 0.0
        for rule in range(rules):
            crowd = 0.0
            for j in range(n):
                slopes[rule, j] = pressure[rule, stages[j], own]
                crowd += slopes[rule, j] * x[j]
            reduced = factor(ricker[rule], crowd)
            for j in range(n):
                slopes[rule, j] *= -1.0 if ricker[rule] else -reduced
            for group in range(len(groups)):
                factors[group] *= reduced if groups[group, rule] else 1.0
        rates, scaled = offset(numbers_of(values), place), len(scale) > 0
        for e in range(len(entries)):
            i, j, group = entries[e, TARGET], entries[e, COLUMN], entries[e, GROUP]
            flow = rates[e * values.shape[2]] * numbers_of(factors)[group]
            if scaled:
                flow *= scale[stages[i], cell * (scale.shape[1] > 1)]
            derivative[i * n + j] = matrix[i * n + j] = matrix[i * n + j] + flow
            numbers_of(carried)[group * n + i] += flow * numbers_of(x)[j]
        for group in range(len(groups)):
            for i in range(n):
                arrived = carried[group, i]
                y[i] += arrived
                for rule in range(rules if arrived != 0 else 0):
                    for j in range(n if groups[group, rule] else 0):
                        derivative[i * n + j] += arrived * slopes[rule, j]
        for k in range(len(effect)):
            for i in range(n):
                for j in range(n):
                    derivative[i * n + j] += effect[k, stages[i], cell] * by_stage[k, stages[j], cell]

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


def newton_step(linear: Linearisation, numbers: Floats, status: Ints, damping: float) -> None:
    """Take one step of Newton's method on ln(next numbers) = ln(numbers), in place, and set each cell's status.

    In logarithms the numbers stay positive, 0 is no root, and stages of any size weigh alike. A stage that is empty
    now or after the step is left out, and takes its next number.

    With `damping`, it is an implicit step of d ln n / dt = ln(next numbers / n), in which no stage changes by much more
    than 1 / damping. The steps then follow the population, and become those of Newton's method near an equilibrium.
    """
    n = len(linear.stages)
    _newton_step(linear, numbers, status, damping, np.empty((n + 2, n + 2)), np.empty(n, np.int64))


@compiled
def _newton_step(
    linear: Linearisation, numbers: Floats, status: Ints, damping: float, workspace: Floats, places: Ints
) -> None:
    cells, stages, a, jacobian = linear
    n = len(stages)
    system, unknowns, wide = numbers_of(workspace), numbers_of(places), n + 2
    x, y = offset(system, n * wide), offset(system, (n + 1) * wide)
    for c, cell in enumerate(cells):
        largest, m, residual, speed = 0.0, 0, 0.0, 0.0
        for j in range(n):
            x[j] = numbers[stages[j], cell]
            largest = max(largest, x[j])
        for i in range(n):
            total = 0.0
            for j in range(n):
                total += a[c, i, j] * x[j]
            y[i] = total
            if min(x[i], y[i]) > _NEGLIGIBLE * largest:
                unknowns[m], m = i, m + 1
            elif not max(x[i], y[i]) <= 1e-30 * largest:
                residual = np.inf
        for p in range(m):
            i = unknowns[p]
            system[p * wide + m], system[p * wide + m + 1], inverse = math.log(y[i] / x[i]), 1.0, 1 / y[i]
            for q in range(m):
                system[p * wide + q] = -numbers_of(jacobian)[(c * n + i) * n + unknowns[q]] * x[unknowns[q]] * inverse
            residual = max(residual, abs(system[p * wide + m]))
            if x[i] > 1e-8 * largest or y[i] > x[i]:  # stages that are dying out must not keep the steps short
                speed = max(speed, abs(system[p * wide + m]))
        for p in range(m):
            system[p * wide + p] += 1 + 1e-13 + damping * speed  # with 1e-13, it is regular where density has no effect
        _solve(system, wide, m)  # for the step, and for how far the numbers would move if all grew a little faster

        mean = total = length = sensitivity = 0.0
        for p in range(m):
            mean, total = mean + system[p * wide + m] * x[unknowns[p]], total + x[unknowns[p]]
            length, sensitivity = (
                max(length, abs(system[p * wide + m])),
                max(sensitivity, abs(system[p * wide + m + 1])),
            )
        mean /= total
        excess = mean - min(max(mean, -_LARGEST_STEP), _LARGEST_STEP)
        for p in range(m):
            change = system[p * wide + m] - excess
            vanishing = change < -1e3 and x[unknowns[p]] < 1e-3 * largest  # it declines, and nothing flows into it
            y[unknowns[p]] = 0.0 if vanishing else x[unknowns[p]] * math.exp(min(max(change, -10.0), 10.0))
        total = 0.0
        for i in range(n):
            total += y[i]
        status[cell] = MOVING
        if not (0 < total < 1e200 and (m == 0 or math.isfinite(mean))):
            status[cell] = DIVERGED
            continue
        if residual <= 1e-10 and (length <= 1e-9 or residual <= 1e-14):
            status[cell] = CONVERGED if sensitivity < _UNREGULATED else DIVERGED
        for i in range(n if residual > 1e-14 or length <= 1e-9 else 0):
            numbers[stages[i], cell] = y[i]


@internal
def _solve(a: Pointer, wide: int, m: int) -> None:
    """Solve `m` equations for the two columns after theirs, in place. For so few, LAPACK's call costs more."""
    for k in range(m):
        top = pivot = offset(a, k * wide)
        largest = abs(top[k])
        for i in range(k + 1, m):
            if abs(a[i * wide + k]) > largest:
                pivot, largest = offset(a, i * wide), abs(a[i * wide + k])
        for j in range(k, m + 2 if largest > abs(top[k]) else k):
            top[j], pivot[j] = pivot[j], top[j]
        top[k] = inverse = 1 / top[k]
        for i in range(k + 1, m):
            row = offset(a, i * wide)
            if row[k] != 0:
                multiple = row[k] * inverse
                for j in range(k + 1, m + 2):
                    row[j] -= multiple * top[j]
    for i in range(m - 1, -1, -1):
        row = offset(a, i * wide)
        one, other = row[m], row[m + 1]
        for j in range(i + 1, m):
            one, other = one - row[j] * a[j * wide + m], other - row[j] * a[j * wide + m + 1]
        row[m], row[m + 1] = one * row[i], other * row[i]
