"""The root of a monotone function, for all cells at once."""

from collections.abc import Callable

import numpy as np

from xr_demog.kernels import Bools, Floats

Report = Callable[[float], object]  # is told the share of the work that is done

_HALVINGS = 68


def bisect(
    too_low: Callable[[Floats], Bools], low: Floats, high: Floats, report: Report = lambda share: None
) -> Floats:
    """Where `too_low` turns false, for each cell, to the last digit of a bracket up to 2000 wide."""
    for halving in range(_HALVINGS):
        report(halving / _HALVINGS)
        middle = 0.5 * (low + high)
        below = too_low(middle)
        low, high = np.where(below, middle, low), np.where(below, high, middle)
    return 0.5 * (low + high)
