"""Derivatives by finite differences, with the step and the side chosen for each cell."""

from collections.abc import Callable

import numpy as np

from xr_demog.kernels import Bools, Floats

_FIRST_STEP = 2.0**-17
_SHRINK = 8.0
_STEPS = 16
_NOISE = 100 * 2.0**-52  # of a difference, relative to the function's value
_SMOOTH = 2e-8  # the relative third difference up to which a side counts as free of kinks
_GOAL = 1e-7


def first_step(at: Floats) -> Floats:
    """A power of two, so that the points are exact."""
    return np.exp2(np.floor(np.log2(np.fmax(np.abs(at), 1)))) * _FIRST_STEP


def within_bounds(at: Floats, moved: Floats) -> Bools:
    """Whether a move keeps a possible probability in [0, 1], and any other number on its side of 0."""
    return np.asarray(((moved >= 0) == (at >= 0)) & ((moved <= 1) | (at > 1)) & np.isfinite(at))


def derivative(change: Callable[[Floats], Floats], at: Floats, size: Floats) -> Floats:
    """The slope of a function at `at`; NaN where it has none, as on a kink.

    ``change(points)`` is the function's value at `points` less that at `at`, NaN where there is none.
    `size` is the magnitude of the function, which sets the noise; NaN marks a cell to leave out.
    """
    slope, step = np.full(size.shape, np.nan), first_step(at)
    open_ = np.isfinite(size) & np.isfinite(at)
    for _ in range(_STEPS):
        if not open_.any():
            break
        noise = _NOISE * size / step
        (up, up_smooth), (down, down_smooth) = (_one_side(change, at, sign * step, noise) for sign in (1, -1))
        found = np.where(up_smooth, np.where(down_smooth, (up + down) / 2, up), down)
        kink = up_smooth & down_smooth & (np.abs(up - down) > 10 * (_SMOOTH * np.abs(found) + noise))
        audible = noise <= _GOAL * (np.abs(found) + size / np.where(at == 0, 1, np.abs(at)))
        done = open_ & (up_smooth | down_smooth) & ~kink & audible
        slope[done] = found[done]
        step = step / _SHRINK
        open_ &= ~done & (step > np.abs(at) * _NOISE / _GOAL)
    return slope


def _one_side(change: Callable[[Floats], Floats], at: Floats, step: Floats, noise: Floats) -> tuple[Floats, Bools]:
    """A third-order estimate from three points on one side, and whether they lie on one smooth curve."""
    allowed = within_bounds(at, at + 3 * step)
    one, two, three = (change(np.where(allowed, at + k * step, at)) for k in (1, 2, 3))
    slope = (18 * one - 9 * two + 2 * three) / (6 * step)
    return slope, allowed & (np.abs((three - 3 * two + 3 * one) / step) <= _SMOOTH * np.abs(slope) + noise)
