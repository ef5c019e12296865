"""The quantiles of beta and gamma distributions at standard normal scores, from tables of polynomials.

On the scale y = logit x (beta) or y = ln x (gamma), the standardised quantile t = (y − ln(a/b)) / √(1/a + 1/b) is a
smooth function of the score z and of the logarithms of the shapes a and b. So one table serves all distributions whose
shapes are within a factor of √e. Each table is fitted to SciPy's quantiles when it is first needed, and checked against
them between its nodes. Where it fails that check, and for scores beyond ±8, SciPy's own quantile is used.
"""

import functools
import itertools
import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from xr_demog.numerics import Floats, Ints
from xr_demog.numerics.exponential import exp_negative
from xr_demog.numerics.jit.decorators import as_contiguous, compiled, internal
from xr_demog.numerics.jit.lanes import Pointer, numbers_of, offset

TOLERANCE = 1e-6  # of y, and so relative to x and to 1 − x

_SHAPE_NODES, _SCORE_NODES = 7, 8  # along each shape, and in each piece of the scores
_PIECES, _REACH = 16, 8.0  # the pieces divide the scores from -8 to 8 evenly
_LOWEST, _WIDTH = -4.0, 0.5  # the logarithm of the least shape that has a table, and the range of one table
_TABLES = 96  # along each shape
_NEARLY_NORMAL = 1e8  # for larger shapes, a normal distribution is within the tolerance
_SETS = 32  # the distributions that are taken at a time
_PER_TASK = 2**16  # values

RunAll = Callable[[Callable[[Any], None], Sequence[Any]], None]


def beta(z: Floats, mean: Floats, sd: Floats, run_all: RunAll) -> Floats:
    """The beta distribution of this mean and standard deviation. The three arrays broadcast."""
    size = mean * (1 - mean) / sd**2 - 1
    a, b = mean * size, (1 - mean) * size
    return _quantiles(z, mean, np.where((mean <= 0) | (mean >= 1), 0 * sd, sd), a, b, run_all, logistic=True)


def gamma(z: Floats, mean: Floats, sd: Floats, run_all: RunAll) -> Floats:
    """The gamma distribution of this mean and standard deviation."""
    shape = (mean / sd) ** 2
    return _quantiles(z, mean, np.where(mean <= 0, 0 * sd, sd), shape, shape / mean, run_all, logistic=False)


class _Distributions(NamedTuple):
    """Flat arrays with a value for each distribution. Its quantile is at y = centre + scale · t."""

    table: Ints  # -1 if it has none
    along_a: Floats  # the place of a shape within its table, from -1 to 1
    along_b: Floats
    centre: Floats
    scale: Floats
    score: Ints  # the column of the scores that it uses


def _quantiles(z: Floats, mean: Floats, sd: Floats, a: Floats, b: Floats, run_all: RunAll, *, logistic: bool) -> Floats:
    """For a gamma distribution, `b` is the rate."""
    shape = np.broadcast_shapes(z.shape, a.shape)
    z, mean, sd, a, b = (np.reshape(x, (1,) * (len(shape) - x.ndim) + x.shape) for x in (z, mean, sd, a, b))
    # The axes along which the distribution stays the same go first, so that it is set up once for all its draws.
    same = [axis for axis, size in enumerate(a.shape) if size == 1]
    order = same + [axis for axis in range(len(shape)) if axis not in same]
    own = z.transpose(order).shape[len(same) :]
    columns = np.broadcast_to(np.arange(math.prod(own)).reshape(own), a.transpose(order).shape[len(same) :]).flatten()
    scores = as_contiguous(z.transpose(order).reshape(math.prod(shape[axis] for axis in same), math.prod(own)))

    smallest = np.minimum(a, b) if logistic else a
    normal = ~((sd > 0) & (smallest < _NEARLY_NORMAL))  # constants and unknown distributions among them
    log_a, log_b = np.log(a).ravel(), np.log(b).ravel()
    u, v = (log_a - _LOWEST) / _WIDTH, (log_b - _LOWEST) / _WIDTH if logistic else np.zeros(a.size)
    tabled = ~normal.ravel() & (np.minimum(u, v) >= 0) & (np.maximum(u, v) < _TABLES)
    rows, cols = np.floor(u), np.floor(v)
    keys = np.where(tabled, rows * _TABLES + cols, -1).astype(np.int64)
    used = np.flatnonzero(np.bincount(keys + 1)[1:])
    slots = np.full(_TABLES**2 + 1, -1)
    slots[used] = np.arange(len(used))
    tables = np.array([_table(*divmod(int(key), _TABLES), logistic) for key in used])
    tables = as_contiguous(tables.reshape(-1))
    scale = np.sqrt(1 / a + logistic / b).ravel()
    sets = _Distributions(slots[keys], 2 * (u - rows) - 1, 2 * (v - cols) - 1, log_a - log_b, scale, columns)

    result, size = np.empty((len(scores), a.size)), max(_PER_TASK // max(len(scores), 1) // _SETS, 1) * _SETS
    run_all(lambda first: _evaluate(tables, sets, scores, logistic, first, size, result), range(0, a.size, size))
    result = result.reshape([shape[axis] for axis in order]).transpose(np.argsort(order))
    if normal.any():
        np.copyto(result, np.where(sd == 0, mean + 0 * np.sign(z), mean + sd * z), where=normal)
    if np.isnan(result.sum()):
        rest = np.isnan(result) & ~normal & ~np.isnan(z)
        z, a, b = (np.broadcast_to(x, shape)[rest] for x in (z, a, b))
        y = _exact(z, a, b, logistic)
        result[rest] = special.expit(y) if logistic else np.exp(y)
    return result


def _exact(z: Floats, a: Floats, b: Floats, logistic: bool) -> Floats:
    """Y by SciPy, from the nearer tail. The three arrays have one shape."""
    tail, upper, x = special.ndtr(-np.abs(z)), z > 0, np.empty(z.shape)
    if not logistic:
        x[upper], x[~upper] = special.gammainccinv(a[upper], tail[upper]), special.gammaincinv(a[~upper], tail[~upper])
        return np.asarray(np.log(x / b))
    # Above a half, it is 1 − x that a float holds closely. That is the quantile of the mirrored distribution.
    mirrored = np.where(upper, tail < special.betainc(b, a, 0.5), tail > special.betainc(a, b, 0.5))
    a, b, upper = np.where(mirrored, b, a), np.where(mirrored, a, b), upper != mirrored
    for chosen, inverse in (upper, special.betainccinv), (~upper, special.betaincinv):
        x[chosen] = inverse(a[chosen], b[chosen], tail[chosen])
    return np.asarray(np.where(mirrored, -1, 1) * special.logit(np.where(x > 2.3e-308, x, 0 * x)))


@functools.lru_cache(512)
def _table(row: int, column: int, logistic: bool) -> Floats:
    """The coefficients of t as (pieces, powers of z, powers of ln a, powers of ln b); NaN for a piece that fails."""

    def standardised(z: Floats, u: Floats, v: Floats) -> tuple[Floats, Floats]:
        middles = (np.arange(_PIECES) + 0.5) * 2 * _REACH / _PIECES - _REACH
        a = np.exp(_LOWEST + _WIDTH * (row + (u + 1) / 2))
        b = np.exp(_LOWEST + _WIDTH * (column + (v + 1) / 2)) if logistic else np.ones(1)
        z, a, b = np.broadcast_arrays(np.add.outer(middles, z * _REACH / _PIECES)[..., None, None], a[:, None], b)
        scale = np.sqrt(1 / a + logistic / b)
        return (_exact(z, a, b, logistic) - np.log(a / b)) / scale, scale

    def along_each_axis(values: Floats, matrices: Sequence[Any]) -> Floats:
        return np.asarray(np.einsum("pijk,ai,bj,ck->pabc", values, *matrices, optimize=True))

    # These nodes include both ends, so that neighbouring pieces and tables meet without a jump.
    counts = _SCORE_NODES, _SHAPE_NODES, _SHAPE_NODES
    nodes = [np.polynomial.chebyshev.chebpts2(count) for count in counts]
    between = [np.cos(np.pi * np.array([0.5, count // 2 - 0.5, count - 1.5]) / (count - 1)) for count in counts]
    with np.errstate(all="ignore"):
        values = np.broadcast_to(standardised(*nodes)[0], (_PIECES, *counts))
        table = along_each_axis(values, [np.linalg.inv(np.vander(own, increasing=True)) for own in nodes])
        powers = list(
            itertools.starmap(functools.partial(np.vander, increasing=True), zip(between, counts, strict=True))
        )
        exact, scale = standardised(*between)
        error = (np.abs(along_each_axis(table, powers) - exact) * scale).max(axis=(1, 2, 3), keepdims=True)
    return np.where(error <= TOLERANCE / 4, table, np.nan)


@compiled
def _evaluate(
    tables: Floats, sets: _Distributions, scores: Floats, logistic: bool, start: int, count: int, result: Floats
) -> None:
    """Fill `count` columns of `result`, which is (draws, distributions). It is NaN where no table holds."""
    stop, ready = min(start + count, len(sets.table)), np.empty(_PIECES * _SETS, np.bool_)
    polynomials, y = np.zeros(_PIECES * _SETS * _SCORE_NODES), np.empty(_SETS)
    for first in range(start, stop, _SETS):
        size, ready[:] = min(_SETS, stop - first), False
        table, column = sets.table[first:], sets.score[first:]
        centre, scale = offset(numbers_of(sets.centre), first), offset(numbers_of(sets.scale), first)
        for draw in range(len(scores)):
            z = offset(numbers_of(scores), draw * scores.shape[1])
            for s in range(size):
                place, t = (z[column[s]] + _REACH) * (_PIECES / 2 / _REACH), np.nan
                if 0 <= place < _PIECES and table[s] >= 0:
                    piece = np.int64(place)
                    slot, x = np.uint64(piece * _SETS + s), 2 * (place - piece) - 1
                    c = offset(numbers_of(polynomials), (piece * _SETS + s) * _SCORE_NODES)
                    if not ready[slot]:
                        ready[slot] = True
                        own = offset(numbers_of(tables), (table[s] * _PIECES + piece) * _SHAPE_NODES**2 * _SCORE_NODES)
                        _polynomial_in_z(own, sets.along_a[first + s], sets.along_b[first + s], c)
                    t = c[_SCORE_NODES - 1]
                    for k in range(_SCORE_NODES - 2, -1, -1):
                        t = t * x + c[k]
                y[s] = centre[s] + scale[s] * t
            row = offset(numbers_of(result), draw * result.shape[1] + first)
            for s in range(size):  # in a loop of its own, which runs on several numbers at once
                small = exp_negative(abs(y[s]))
                value = (small if y[s] < 0 else 1.0) / (1 + small if logistic else 1.0 if y[s] < 0 else small)
                row[s] = value if y[s] == y[s] else np.nan


@internal
def _polynomial_in_z(table: Pointer, along_a: float, along_b: float, result: Pointer) -> None:
    """The coefficients for one distribution in one piece of the scores, by Horner's rule in each shape."""
    for k in range(_SCORE_NODES):
        total = 0.0
        for i in range(_SHAPE_NODES - 1, -1, -1):
            inner, row = 0.0, offset(table, (k * _SHAPE_NODES + i) * _SHAPE_NODES)
            for j in range(_SHAPE_NODES - 1, -1, -1):
                inner = inner * along_b + row[j]
            total = total * along_a + inner
        result[k] = total
