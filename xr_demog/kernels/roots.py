"""The root of a monotone function, or the top of one with a single peak, for all cells at once."""

from collections.abc import Callable, Iterator

import numpy as np

from xr_demog.kernels import Bools, Floats

Report = Callable[[float], object]  # is told the share of the work that is done

_HALVINGS = 68
_GOLDEN = (5**0.5 - 1) / 2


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


def climb(function: Callable[[Floats], Floats], low: Floats, high: Floats) -> Iterator[tuple[Floats, Floats]]:
    """The highest point so far and its value, after each call of the function, by golden section."""
    inner = low + _GOLDEN * (high - low)
    best = function(inner)
    while True:
        yield inner, best
        trial = low + (1 - _GOLDEN) * (high - low)  # the ends swap so that `inner` stays nearer to `high`
        better = (value := function(trial)) > best
        low, high = np.where(better, low, high), np.where(better, inner, trial)
        inner, best = np.where(better, trial, inner), np.where(better, value, best)
