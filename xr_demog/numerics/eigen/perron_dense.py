"""The Perron root and vectors of large dense matrices, such as integral projection models, without factoring them.

Such a matrix has few eigenvalues of any size, so Arnoldi's method needs only some twenty products with a vector.
It runs on the similar matrix in which the vector found so far is all ones, so that the smallest entries come out
as accurately as the largest. That lets the Collatz-Wielandt bounds meet, which proves the root, as it does for
the other solvers. A cell without that proof is left NaN.
"""

import math

import numpy as np

from xr_demog.numerics import Floats
from xr_demog.numerics.eigen.elimination import rounding
from xr_demog.numerics.eigen.graph import find_classes
from xr_demog.numerics.jit.decorators import compiled, internal, internal_summing
from xr_demog.numerics.jit.lanes import Pointer, numbers_of, offset
from xr_demog.numerics.tolerances import TINY

_BASIS = 48  # vectors
_CYCLES = 6
_PATIENCE = 4  # failures in a row, after which the other cells are not tried
_ROUGHLY, _AGREE = 1e-9, 1e-6  # a second start solved this closely must agree this well, or two roots are near


def suits(a: Floats) -> bool:
    """Whether these matrices are large and dense, to judge by the first."""
    return len(a) > 0 and a.shape[1] >= 32 and np.count_nonzero(a[0]) > 0.2 * a[0].size


def solve_dense(a: Floats, root: Floats, w: Floats, v: Floats) -> None:
    """Fill `root`, and `w` and `v` unless they are empty. All are NaN where this method gave up."""
    n = a.shape[1]
    for array in root, w, v:
        array.fill(np.nan)
    _roots(a, np.empty((_BASIS + 3) * n + (_BASIS + 3) * (_BASIS + 1)), np.empty((3, n)), root, w, v)


@compiled
def _roots(a: Floats, memory: Floats, vectors: Floats, root: Floats, w: Floats, v: Floats) -> None:
    n, work = a.shape[1], numbers_of(memory)
    right, left, other = numbers_of(vectors), offset(numbers_of(vectors), n), offset(numbers_of(vectors), 2 * n)
    label, failures = np.empty(n, np.int64), 0
    for cell in range(len(a)):
        if failures == _PATIENCE:
            break
        if cell == 0 or failures:  # otherwise the neighbour's vectors are a good start
            for i in range(n):
                right[i] = left[i] = 1.0
        matrix, failures = offset(numbers_of(a), cell * n * n), failures + 1
        found = _root(matrix, n, n < 0, right, rounding(n), work)  # n < 0: a literal would compile it twice
        if np.isnan(found):
            continue
        if w.size:
            linked = True
            for i in range(n):
                other[i] = right[i] * (1 + math.sqrt(i / n))
                linked &= i == 0 or (a[cell, i, i - 1] > 0 and a[cell, i - 1, i] > 0)
            sound = linked or find_classes(a[cell], label) == 1
            sound = sound and not np.isnan(_root(matrix, n, n < 0, other, _ROUGHLY, work))
            sound = sound and not np.isnan(_root(matrix, n, n > 0, left, rounding(n), work))
            total = product = 0.0
            for i in range(n):
                sound &= abs(other[i] - right[i]) <= _AGREE * right[i]
                total, product = total + right[i], product + right[i] * left[i]
            if not (sound and product > TINY):
                continue
            for i in range(n):
                w[cell, i], v[cell, i] = right[i] / total, left[i] * (total / product)
        root[cell], failures = found, 0


@internal
def _root(a: Pointer, n: int, left: bool, x: Pointer, tolerance: float, work: Pointer) -> float:
    """The root, once x is its right or `left` vector, with a largest entry of 1; else NaN."""
    y = work
    for step in range(2 + _CYCLES):
        _multiply(a, n, left, x, y)
        lower, upper, top, sound = np.inf, 0.0, 0.0, True
        for i in range(n):
            sound &= (x[i] > TINY) & (y[i] > TINY) & (y[i] < np.inf)
            ratio = y[i] / x[i]
            lower, upper = min(lower, ratio), max(upper, ratio)
        if not sound:
            break
        if lower >= upper * (1 - tolerance):
            return 0.5 * lower + 0.5 * upper
        if step >= 2:  # the first two are plain steps, which find the scale of the entries
            _arnoldi(a, n, left, x, upper, 0.4 * tolerance / math.sqrt(n), work)  # all the error may be in one entry
        for i in range(n):
            top = max(top, y[i])
        for i in range(n):
            x[i] = y[i] / top
    return np.nan


@internal_summing
def _arnoldi(a: Pointer, n: int, left: bool, x: Pointer, upper: float, tolerance: float, work: Pointer) -> None:
    """Replace y = A x, at the start of `work`, by a better vector than x. `upper` is above the root."""
    y, scaled, basis = work, offset(work, n), offset(work, 2 * n)
    h = offset(basis, (_BASIS + 1) * n)  # the Hessenberg matrix, over `upper`, in rows of _BASIS
    mix, slope = offset(h, (_BASIS + 1) * _BASIS), offset(h, (_BASIS + 1) * (_BASIS + 1))
    for i in range(n):
        basis[i] = 1 / math.sqrt(n)
        y[i] *= basis[i]
    value, residual, size = 1.0, 1.0, 0
    for k in range(_BASIS):
        now, new, size = offset(basis, k * n), offset(basis, (k + 1) * n), k + 1
        if k:
            for i in range(n):
                scaled[i] = x[i] * now[i]
            _multiply(a, n, left, scaled, y)
        for i in range(n):
            new[i] = y[i] / (x[i] * upper)
        # The basis loses its right angles as the residual falls, unless each vector is then cleared twice.
        for turn in range(2 * size if k == 0 or residual < 1e-5 else size):
            j = turn if turn < size else turn - size
            old, overlap = offset(basis, j * n), 0.0
            for i in range(n):
                overlap += old[i] * new[i]
            for i in range(n):
                new[i] -= overlap * old[i]
            h[j * _BASIS + k] = overlap if turn < size else overlap + h[j * _BASIS + k]
        length = 0.0
        for i in range(n):
            length += new[i] * new[i]
        h[size * _BASIS + k] = length = math.sqrt(length)
        residual = length if k == 0 else residual
        if size % 2 == 0 or size == _BASIS or not length > tolerance:
            # From above, Newton's method finds the highest; the estimate so far is off by about its residual.
            value, last = _ritz(h, size, min(1.0, value + 10 * residual), mix, slope)
            residual = length * last
            if not residual > tolerance * value:
                break
        scale = 1 / length
        for i in range(n):
            new[i] *= scale
    for i in range(n):
        scaled[i] = 0.0
    for j in range(size):
        for i in range(n):
            scaled[i] += mix[j] * basis[j * n + i]
    top = 0.0
    for i in range(n):
        top = max(top, abs(scaled[i]))
    for i in range(n):
        y[i] = x[i] * max(abs(scaled[i]) / top, 1e-15)


@internal
def _ritz(h: Pointer, size: int, value: float, mix: Pointer, slope: Pointer) -> tuple[float, float]:
    """The highest eigenvalue of h, by Newton's and Hyman's methods; its vector in `mix`, and that one's last share."""
    for _ in range(60):
        mix[size - 1], slope[size - 1] = 1.0, 0.0
        residual = change = 0.0
        for i in range(size - 1, -1, -1):
            residual, change = value * mix[i], value * slope[i] + mix[i]
            for j in range(i, size):
                residual -= h[i * _BASIS + j] * mix[j]
                change -= h[i * _BASIS + j] * slope[j]
            if i:
                scale = 1 / h[i * _BASIS + i - 1]
                mix[i - 1], slope[i - 1] = residual * scale, change * scale
        step = residual / change
        value -= step
        if not abs(step) > 1e-9 * abs(value):
            break
    length = 0.0
    for i in range(size):
        mix[i] -= step * slope[i]
        length += mix[i] * mix[i]
    return value, 1 / math.sqrt(length)


@internal_summing
def _multiply(a: Pointer, n: int, left: bool, x: Pointer, y: Pointer) -> None:
    """Set y = A x, or x A. Four rows at a time share the loads of the vector; the last four may overlap."""
    for j in range(n if left else 0):
        y[j] = 0.0
    for start in range(0, n, 4):
        i = min(start, n - 4)
        p, q, r, s = offset(a, i * n), offset(a, (i + 1) * n), offset(a, (i + 2) * n), offset(a, (i + 3) * n)
        if left:
            e, f, g, h = x[i] * (i >= start), x[i + 1] * (i + 1 >= start), x[i + 2] * (i + 2 >= start), x[i + 3]
            for j in range(n):
                y[j] += e * p[j] + f * q[j] + g * r[j] + h * s[j]
        else:
            e = f = g = h = 0.0
            for j in range(n):
                e, f, g, h = e + p[j] * x[j], f + q[j] * x[j], g + r[j] * x[j], h + s[j] * x[j]
            y[i], y[i + 1], y[i + 2], y[i + 3] = e, f, g, h
