"""A counter through which a compiled loop reports progress and is told to stop, as it cannot call into Python."""

import threading

import numpy as np

from xr_demog.numerics import Floats

DONE = 0  # the loop adds 1 here for each pass over a cell
STOP = 1  # and returns, with any result, once this is set

_thread_local = threading.local()


def current() -> Floats:
    """The progress counter of this thread: an array indexed by `DONE` and `STOP`."""
    return getattr(_thread_local, "counter", np.zeros(2))


def attach(counter: Floats) -> None:
    """Give this thread a progress counter of its own."""
    _thread_local.counter = counter
