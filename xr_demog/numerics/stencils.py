"""A finite-difference slope from three points near each cell's value, for where a function is clearly smooth.

Each cell takes its points in an order of its own, and spaced by its own value. So if the function of one cell depends
on the points of others, its three changes do not lie on a smooth curve, and it gets no slope here.
"""

from collections.abc import Sequence

import numpy as np

from xr_demog.numerics import Floats
from xr_demog.numerics.differences import GOAL, NOISE, SPACING
from xr_demog.numerics.jit.decorators import as_contiguous, compiled

_STEP = 2.0**-18
_SMOOTH = 3e-7  # the relative third difference, and so the most that a hidden kink can add to the error
_SMALL = 2.0**-6  # if all the values are below this, their unit is large, and the steps shrink with them


def points(at: Floats) -> Floats:
    """Three arrays of points near `at`. They keep a possible probability in [0, 1], and any number on its side of 0."""
    flat = as_contiguous(at).reshape(-1)
    top = max(np.fmax.reduce(flat, initial=0), -np.fmin.reduce(flat, initial=0))
    result = np.empty((3, flat.size))
    _points(flat, float(top) if 0 < top < _SMALL else 1.0, result)
    return result.reshape(3, *np.shape(at))


@compiled
def _points(at: Floats, unit: float, result: Floats) -> None:
    state = np.uint64(0)
    for cell in range(len(at)):
        x = at[cell]
        step = _STEP * max(abs(x), unit) if abs(x) < np.inf else 0.0
        own = np.float64((np.float64(x).view(np.uint64) * np.uint64(0x9E3779B97F4A7C15)) >> np.uint64(48)) / 2**16
        one, two, three = SPACING[0] * step, (SPACING[1] - 0.25 * own) * step, -step
        if 0 <= x < step:
            three = SPACING[2] * step
        elif x - step < 0 <= x + two or x <= 1 < x + two:
            one, two, three = -one, -two, -SPACING[2] * step
        state = state * np.uint64(6364136223846793005) + np.uint64(1442695040888963407)  # Knuth's generator
        first, turn = np.int64((state >> np.uint64(33)) % np.uint64(3)), 1 + np.int64(state >> np.uint64(63))
        result[first, cell] = x + one
        result[(first + turn) % 3, cell] = x + two
        result[(first + 2 * turn) % 3, cell] = x + three


def slope(at: Floats, points: Sequence[Floats], changes: Sequence[Floats], size: Floats) -> Floats:
    """From the function's changes at the points; NaN if in doubt. `size` is its magnitude, which sets the noise."""
    result = np.empty(len(at))
    _slope(
        as_contiguous(at),
        as_contiguous(np.array(points)),
        as_contiguous(np.array(changes)),
        as_contiguous(size),
        result,
    )
    return result


@compiled
def _slope(at: Floats, points: Floats, changes: Floats, size: Floats, result: Floats) -> None:
    for cell in range(len(at)):
        x = at[cell]
        a, b, c = points[0, cell] - x, points[1, cell] - x, points[2, cell] - x
        p, q, r = changes[0, cell] / a, changes[1, cell] / b, changes[2, cell] / c
        first = (q - p) / (b - a)
        second = ((r - q) / (c - b) - first) / (c - a)
        found, step = p - a * first + a * b * second, min(abs(a), abs(b), abs(c))
        noise = NOISE * size[cell] / step
        smooth = 6 * abs(second) * step * step <= _SMOOTH * abs(found) + noise
        audible = noise <= GOAL * (abs(found) + size[cell] / max(abs(x), 1))
        result[cell] = found if smooth and (audible or found == 0) else np.nan
