"""The spectral radius of matrices with entries of either sign."""

import numpy as np

from xr_demog.numerics import Floats
from xr_demog.numerics.jit.decorators import as_contiguous, compiled
from xr_demog.numerics.jit.lanes import WIDTH, lanes_of, larger, offset, same, scalars, square_root, where, workspace

_SMALL = 16  # stages, up to which squaring is faster than LAPACK
_SQUARINGS = 44


def spectral_radius(a: Floats) -> Floats:
    """The largest modulus among the eigenvalues of each of (cells, n, n); NaN for a matrix that is not finite."""
    finite, n = np.isfinite(a.reshape(len(a), a.shape[1] ** 2).sum(axis=1)), a.shape[1]
    result = np.full(len(a), np.nan)
    if n > _SMALL:
        result[finite] = np.abs(np.linalg.eigvals(a[finite])).max(axis=1)
        return result
    _by_squaring(as_contiguous(a), workspace(2 * n * n + _SQUARINGS + 1), result)
    return np.where(finite, result, np.nan)


@compiled
def _by_squaring(a: Floats, memory: Floats, result: Floats) -> None:
    """Gelfand's formula, the limit of ‖Aᵏ‖^(1/k), at k = 2⁴⁴. Each power is scaled before it is squared."""
    n = a.shape[1]
    power = lanes_of(memory)
    square, norms = offset(power, n * n), offset(power, 2 * n * n)
    for first in range(0, len(a), WIDTH):
        for lane in range(WIDTH):
            cell = min(first + lane, len(a) - 1)
            for i in range(n):
                for j in range(n):
                    scalars(power)[(i * n + j) * WIDTH + lane] = a[cell, i, j]
        for step in range(_SQUARINGS + 1):
            norm = same(0.0)
            for e in range(n * n):
                norm = larger(norm, larger(power[e], 0.0 - power[e]))
            norms[step], inverse = norm, where(norm > 1e-300, 1.0 / norm, 0.0)
            for i in range(n):
                for j in range(0, n, 3):  # three sums at once, which share their loads
                    one = two = three = same(0.0)
                    second, third = min(j + 1, n - 1), min(j + 2, n - 1)
                    for k in range(n):
                        entry, row = power[i * n + k] * inverse, offset(power, k * n)
                        one, two, three = one + entry * row[j], two + entry * row[second], three + entry * row[third]
                    row = offset(square, i * n)
                    row[j], row[second], row[third] = one * inverse, two * inverse, three * inverse
            power, square = square, power
        for step in range(_SQUARINGS, 0, -1):
            norms[step - 1] = norms[step - 1] * square_root(norms[step])
        for lane in range(min(WIDTH, len(a) - first)):
            result[first + lane] = scalars(norms)[lane]
