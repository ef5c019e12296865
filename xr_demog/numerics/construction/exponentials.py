"""The matrices of one step from rates in continuous time: U = exp(Q), and F = exp(Q + B) − U.

With α the fastest rate of leaving a stage, P = Q + αI has no negative entry, and exp(Q) = e^(−α) exp(P). The Taylor
series of exp(P), and the squarings that undo a scaling of the step, then add up terms that are never negative. F has a
series of its own, over the paths with a birth on them. So no entry is negative, however stiff the rates are. Only the
shift by α rounds, which leaves a relative error of about α times 1e-16.
"""

from collections.abc import Sequence

import numpy as np

from xr_demog.numerics import Floats, Ints
from xr_demog.numerics.jit.decorators import compiled, internal
from xr_demog.numerics.jit.lanes import (
    WIDTH,
    Pointer,
    lanes_of,
    load,
    numbers_of,
    offset,
    same,
    scalars,
    where,
    workspace,
)

Flow = tuple[int, int, Floats]  # the stage arrived at (-1 for death), the stage left, and the rate in each cell


def survival(n: int, cells: int, flows: Sequence[Flow]) -> Floats:
    """U, as (cells, n, n). A cell with an unknown rate is NaN."""
    return _exponential(n, cells, flows, [], False)


def offspring(n: int, cells: int, flows: Sequence[Flow], births: Sequence[Flow]) -> Floats:
    """F, which holds all the descendants that are alive at the end of the step."""
    return _exponential(n, cells, flows, births, True)


def _exponential(n: int, cells: int, flows: Sequence[Flow], births: Sequence[Flow], of_births: bool) -> Floats:
    moves = [flow for flow in flows if flow[0] >= 0]
    places = np.array([*((j, j) for j in range(n)), *(flow[:2] for flow in (*moves, *births))], np.int64)
    # A row for each entry of P and then of B, with room for a last block of cells.
    values = np.zeros((len(places), -(-cells // WIDTH) * WIDTH))
    for row, flow in enumerate((*moves, *births), n):
        values[row, :cells] = flow[2]
    for _, stage, rate in flows:
        values[stage, :cells] += rate
    unknown = np.isnan(values.sum(axis=0))
    values[:, unknown] = 0
    shift = values[:n].max(axis=0)
    values[:n] = shift - values[:n]
    norm = np.abs(shift) + np.abs(values[n + len(moves) :]).sum(axis=0)
    # A term of the series costs less than a squaring where P is sparse, so the step is then halved less often.
    halvings = np.maximum(np.frexp(norm / max(1, n * n / len(places)))[1], 0)
    scale = np.ldexp(1.0, -halvings)
    result, room = np.empty((cells, n, n)), workspace(4 * n * n + len(places))
    steps = halvings.astype(np.float64), np.exp(-shift * scale), norm * scale
    _series(places, n + len(moves), values * scale, *steps, of_births, room, result)
    if not np.isfinite(result.sum()):
        result[np.isnan(result)] = np.inf  # from inf × 0, in a growth that no float can hold
    result[unknown[:cells]] = np.nan
    return result


@compiled
def _series(
    places: Ints,
    first_birth: int,
    values: Floats,
    halvings: Floats,
    decay: Floats,
    norms: Floats,
    of_births: bool,
    room: Floats,
    result: Floats,
) -> None:
    n = result.shape[1]
    size, start = n * n, lanes_of(room)
    u, f, next_u, next_f = start, offset(start, size), offset(start, 2 * size), offset(start, 3 * size)
    rates = offset(start, 4 * size)
    for first in range(0, len(result), WIDTH):
        for e in range(len(places)):
            rates[e] = load(offset(numbers_of(values), e * values.shape[1] + first))
        for k in range(size):
            u[k], f[k] = same(1.0 if k % (n + 1) == 0 else 0.0), same(0.0)
        # Horner's rule: U ← I + P U / k, and F ← (P F + B (U + F)) / k.
        for term in range(_terms(norms[first : first + WIDTH].max(), n), 0, -1):
            for k in range(size):
                next_u[k] = same(0.0)
            for k in range(size if of_births else 0):
                next_f[k] = same(0.0)
            for i in range(n):
                next_u[i * n + i] = same(1.0)
            for e in range(len(places)):
                to, source, rate = places[e, 0] * n, places[e, 1] * n, rates[e] * (1 / term)
                for j in range(n if e < first_birth else 0):
                    next_u[to + j] += rate * u[source + j]
                for j in range(n if of_births else 0):
                    next_f[to + j] += rate * (f[source + j] if e < first_birth else f[source + j] + u[source + j])
            u, f, next_u, next_f = next_u, next_f, u, f
        factor, wanted = load(offset(numbers_of(decay), first)), load(offset(numbers_of(halvings), first))
        for k in range(size):
            u[k] = u[k] * factor
        for k in range(size if of_births else 0):
            f[k] = f[k] * factor
        for done in range(int(halvings[first : first + WIDTH].max())):
            _square(u, f, next_u, next_f, n, of_births, wanted > float(done))
            u, f, next_u, next_f = next_u, next_f, u, f
        found, target = scalars(f if of_births else u), offset(numbers_of(result), first * size)
        for cell in range(min(WIDTH, len(result) - first)):
            for k in range(size):
                target[cell * size + k] = found[k * WIDTH + cell]


@internal
def _terms(norm: float, n: int) -> int:
    """Enough for float64, and a few more, since the first terms of an entry far from the diagonal are 0."""
    count, last = 0, 1.0
    while last > 1e-16 and count < 1000:
        count += 1
        last *= norm / count
    return count + min(n - 1, 6)


@internal
def _square(u: Pointer, f: Pointer, next_u: Pointer, next_f: Pointer, n: int, of_births: bool, chosen: Pointer) -> None:
    """Two steps in one, in the chosen lanes: U U, and (U + F) F + F U."""
    for i in range(n):
        for j in range(n):
            survivors = born = same(0.0)
            for k in range(n):
                survivors = survivors + u[i * n + k] * u[k * n + j]
            for k in range(n if of_births else 0):
                born = born + (u[i * n + k] + f[i * n + k]) * f[k * n + j] + f[i * n + k] * u[k * n + j]
            next_u[i * n + j] = where(chosen, survivors, u[i * n + j])
            if of_births:
                next_f[i * n + j] = where(chosen, born, f[i * n + j])
