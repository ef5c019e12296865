"""The thresholds that the kernels share."""

from xr_demog.kernels.machine.jit import internal

TIE = 1e-12  # roots this close, relatively, are the same root
STORED = 2e-7  # how far above 1 storage as float32 may carry a sum of probabilities
SETTLED = 1e-10  # the last relative change of each entry of a vector; the error left is far smaller
TINY = 1e-280  # numbers below this may have lost digits to underflow


@internal
def rounding(n: int) -> float:
    """The relative width within which rounding lets the bounds on a root of n stages meet."""
    return (n + 16) * 2.0**-52
