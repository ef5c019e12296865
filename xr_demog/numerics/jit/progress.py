"""How a long compiled loop tells how far it is, and learns that it should stop. It cannot call back into Python."""

import threading

import numpy as np

from xr_demog.numerics import Floats

DONE = 0  # the loop adds 1 here for each pass over a cell
STOP = 1  # and returns, with any result, once this is set

_own = threading.local()


def current() -> Floats:
    """The meter of this thread."""
    return getattr(_own, "meter", np.zeros(2))


def attach(counter: Floats) -> None:
    """Give this thread a meter of its own."""
    _own.meter = counter
