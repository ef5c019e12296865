"""How a long compiled loop tells how far it is, and learns that it should stop. It cannot call back into Python."""

import contextlib
import sys
import threading

import numpy as np

from xr_demog.kernels import Floats

DONE = 0  # the loop adds 1 here for each pass over a cell
STOP = 1  # and returns, with any result, once this is set

_own = threading.local()
_shared = np.zeros(2)  # for threads that are not ours, such as dask's


def _stop_if_interrupted() -> None:
    if isinstance(getattr(sys, "last_value", None), KeyboardInterrupt):
        _shared[STOP] = 1


# Python waits for dask's threads before it exits, even after Ctrl-C, and the hooks of `atexit` come too late.
with contextlib.suppress(AttributeError, RuntimeError):
    threading._register_atexit(_stop_if_interrupted)  # type: ignore[attr-defined]


def current() -> Floats:
    """The meter of this thread."""
    return getattr(_own, "meter", _shared)


def attach(meter: Floats) -> None:
    """Give this thread a meter of its own."""
    _own.meter = meter
