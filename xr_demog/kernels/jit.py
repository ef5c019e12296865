"""How every kernel is compiled."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numpy.typing import NDArray

from xr_demog.kernels import Floats

Function = TypeVar("Function", bound=Callable[..., Any])

# Kernels are serial, because numba's own parallel layer aborts under dask's threads on some platforms.
# Of the fast-math flags, only the fused multiply-add is safe for NaN and inf.
_OPTIONS: dict[str, Any] = {
    "nogil": True,
    "error_model": "numpy",
    "fastmath": {"contract"},
    "no_cfunc_wrapper": True,
}


def compiled(function: Function) -> Function:
    """Compile on first use, and keep the machine code on disk where there is a writable place."""
    try:
        return cast(Function, numba.njit(cache=True, **_OPTIONS)(function))
    except RuntimeError:  # numba found nowhere to write
        return cast(Function, numba.njit(**_OPTIONS)(function))


def internal(function: Function) -> Function:
    """Compile a function that only other compiled functions call."""
    return cast(Function, numba.njit(no_cpython_wrapper=True, **_OPTIONS)(function))


def summing(function: Function) -> Function:
    """Like `internal`, and free to add in any order, so that its sums vectorise."""
    options = _OPTIONS | {"fastmath": {"contract", "reassoc"}}
    return cast(Function, numba.njit(no_cpython_wrapper=True, **options)(function))


def plain(array: NDArray[Any]) -> Floats:
    """The array as contiguous, writable float64: any other kind would compile a kernel anew."""
    array = np.ascontiguousarray(array, dtype=np.float64)
    return array if array.flags.writeable else array.copy()


def thread_count() -> int:
    """The cores available to this process, or ``NUMBA_NUM_THREADS`` where that is set."""
    return int(numba.config.NUMBA_NUM_THREADS)
