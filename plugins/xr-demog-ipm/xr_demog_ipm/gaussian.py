"""Normal densities on a mesh, compiled: nearly all the work of making an IPM's matrix.

All the compiled code is in this one file, since numba's cache notices changes to no other.
"""

import contextlib
import math
from typing import Any

import numba
import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]

_MIN_EXPONENT = -700.0  # Below this, eˣ would lose digits and slow the processor down.
_LN2_HIGH, _LN2_LOW = 6.93147180369123816490e-01, 1.90821492927058770002e-10
_SERIES = tuple(1 / math.factorial(k) for k in range(12, -1, -1))


def _compiled(function: Any) -> Any:
    compiled = numba.njit(nogil=True, error_model="numpy", fastmath={"contract"})(function)
    with contextlib.suppress(RuntimeError):  # There may be no folder to write the cache to.
        compiled.enable_caching()
    return compiled


def add_normal(
    target: Floats, row: int, column: int, sizes: Floats, rates: list[Floats], heights: Floats | None, capped: bool
) -> None:
    """Add times · height · exp(−½ ((size − mean) / sd)²) to a block of (cells, n, n).

    The `rates` are mean, sd and times, each on (cells, columns). Without `heights`, each column is made to sum to
    its times. If it is `capped`, it sums to no more than that.
    """
    full = np.broadcast_to(np.inf if heights is None else heights, rates[0].shape)
    arrays = (np.array(rate if rate.strides[0] else rate[:1], np.float64, order="C") for rate in (*rates, full))
    _add_normal(target, row, column, sizes, *arrays, heights is None, capped or heights is None)


@_compiled
def _add_normal(
    target: Floats,
    row: int,
    column: int,
    sizes: Floats,
    means: Floats,
    sds: Floats,
    times: Floats,
    heights: Floats,
    rescale: bool,
    capped: bool,
) -> None:
    rows, columns = len(sizes), means.shape[1]
    density, (steepness, peak, total) = np.empty((rows, columns)), np.empty((3, columns))
    single, width = np.empty(rows), (sizes[-1] - sizes[0]) / (rows - 1)
    for cell in range(len(target)):
        mean, sd = means[min(cell, len(means) - 1)], sds[min(cell, len(sds) - 1)]
        amount, height = times[min(cell, len(times) - 1)], heights[min(cell, len(heights) - 1)]
        same_columns = True
        for j in range(columns):
            same_columns &= (mean[j] == mean[0]) & (sd[j] == sd[0]) & (height[j] == height[0])
            steepness[j], peak[j], total[j] = -0.5 / sd[j] ** 2, 0.0, 0.0
            if rescale:  # relative to the nearest class, so that a mean far off the mesh lands there
                nearest = sizes[0] + width * min(max(np.rint((mean[j] - sizes[0]) / width), 0.0), rows - 1.0)
                peak[j] = steepness[j] * (nearest - mean[j]) ** 2
        if same_columns:  # as for recruits, whose size is the same for all parents
            for i in range(rows):
                single[i] = steepness[0] * (sizes[i] - mean[0]) ** 2 - peak[0]
            _exponentiate(single)
            scale = min(height[0], 1 / single.sum()) if capped else height[0]
            for i in range(rows):
                line, share = target[cell, row + i, column : column + columns], single[i] * scale
                for j in range(columns):
                    line[j] += share * amount[j]
            continue
        for i in range(rows):
            line, size = density[i], sizes[i]
            for j in range(columns):
                line[j] = steepness[j] * (size - mean[j]) ** 2 - peak[j]
        _exponentiate(density.reshape(-1))
        for i in range(rows):
            for j in range(columns):
                total[j] += density[i, j]
        for j in range(columns):
            total[j] = amount[j] * (min(height[j], 1 / total[j]) if capped else height[j])
        for i in range(rows):
            line, source = target[cell, row + i, column : column + columns], density[i]
            for j in range(columns):
                line[j] += source[j] * total[j]


@_compiled
def _exponentiate(values: Floats) -> None:
    """Replace x by eˣ = 2ᵏ eʳ, to the last digit or so, in a loop that vectorises as calls of the C library do not."""
    for j in range(len(values)):
        x = values[j]
        k = np.rint((x if x > _MIN_EXPONENT else _MIN_EXPONENT) * 1.4426950408889634)
        r, series = x - k * _LN2_HIGH - k * _LN2_LOW, 0.0
        for coefficient in _SERIES:
            series = series * r + coefficient
        values[j] = 0.0 if x < _MIN_EXPONENT else series * np.int64((np.int64(k) + 1023) << 52).view(np.float64)
