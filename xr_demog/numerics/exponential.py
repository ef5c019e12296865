"""An exponential function for compiled loops."""

import math

import numpy as np

from xr_demog.numerics.jit.decorators import internal

_LN2 = 0.693145751953125, 1.4286068203094173e-06  # in two parts, the first so short that its multiples are exact
_SERIES = tuple(1 / math.factorial(k) for k in range(13, -1, -1))


@internal
def exp_negative(x: float) -> float:
    """exp(−x) for x ≥ 0, to the last digit or two. Unlike the C library's, it runs on many numbers at once."""
    halvings = np.rint((x if x < 708 else 708.0) * 1.4426950408889634)
    rest, series = (halvings * _LN2[0] - x) + halvings * _LN2[1], 0.0
    for term in _SERIES:
        series = series * rest + term
    power: float = np.int64((1023 - np.int64(halvings)) << 52).view(np.float64)
    return 0.0 if x > 708 else series * power
