"""Derivatives by finite differences, with the step and the side chosen for each cell."""

from collections.abc import Callable

import numpy as np

from xr_demog.kernels import Bools, Floats

_FIRST_STEP = 2.0**-17
_SHRINK = 8.0
_STEPS = 16
_NOISE = 100 * 2.0**-52  # of a difference, relative to the function's value
_SMOOTH = 2e-8  # the relative third difference up to which a side counts as free of kinks
_GOAL = 1e-6  # the most noise to allow, relative to the slope or to size / |at|; the noise is overstated


def first_step(at: Floats) -> Floats:
    """A power of two, so that the points are exact."""
    return np.exp2(np.floor(np.log2(np.fmax(np.abs(at), 1)))) * _FIRST_STEP


def within_bounds(at: Floats, moved: Floats) -> Bools:
    """Whether a move keeps a possible probability in [0, 1], and any other number on its side of 0."""
    return np.asarray(((moved >= 0) == (at >= 0)) & ((moved <= 1) | (at > 1)) & np.isfinite(at))


def derivative(change: Callable[[Floats], Floats], at: Floats, size: Floats) -> Floats:
    """The slope of a function at `at`; NaN where it has none, as on a kink, and 0 at infinity.

    ``change(points)`` is the function's value at `points` less that at `at`, NaN where there is none.
    `size` is the magnitude of the function, which sets the noise; NaN marks a cell to leave out.
    """
    slope, step = np.array(np.where(np.isinf(at), 0 * size, np.nan)), first_step(at)
    open_ = np.isfinite(size) & np.isfinite(at)
    for _ in range(_STEPS):
        if not open_.any():
            break
        noise = _NOISE * size / step
        (up, up_bend), (down, down_bend) = (_one_side(change, at, sign * step) for sign in (1, -1))
        apart = np.abs(up - down)
        # The estimates are better than their bends suggest, so two that agree may bend more.
        allowed = np.where(apart <= _SMOOTH * np.abs(up), _SMOOTH**0.5, _SMOOTH)
        up_smooth, down_smooth = up_bend <= allowed * np.abs(up) + noise, down_bend <= allowed * np.abs(down) + noise
        found = np.where(up_smooth, np.where(down_smooth, (up + down) / 2, up), down)
        kink = up_smooth & down_smooth & (apart > 10 * (_SMOOTH * np.abs(found) + noise))
        audible = noise <= _GOAL * (np.abs(found) + size / np.where(at == 0, 1, np.abs(at)))
        done = open_ & (up_smooth | down_smooth) & ~kink & audible
        slope[done] = found[done]
        step = step / _SHRINK
        open_ &= ~done & (step > np.abs(at) * _NOISE / _GOAL)
    return slope


def _one_side(change: Callable[[Floats], Floats], at: Floats, step: Floats) -> tuple[Floats, Floats]:
    """A third-order estimate from three points on one side, and their third difference; NaN if out of bounds."""
    allowed = within_bounds(at, at + 3 * step)
    one, two, three = (change(np.where(allowed, at + k * step, at)) for k in (1, 2, 3))
    step = np.where(allowed, step, np.nan)
    return (18 * one - 9 * two + 2 * three) / (6 * step), np.abs((three - 3 * two + 3 * one) / step)
