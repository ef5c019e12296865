"""The decorators that compile the numerical functions with numba."""

import contextlib
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numpy.typing import NDArray

from xr_demog.numerics import Floats
from xr_demog.numerics.jit.cache import Cache

if numba.config.DISABLE_JIT:
    raise RuntimeError(
        "xr-demog cannot run with NUMBA_DISABLE_JIT set, since its kernels use vector instructions that exist only "
        "in compiled code. Unset that environment variable, and start Python again."
    )

Function = TypeVar("Function", bound=Callable[..., Any])

# Compiled functions are serial, because numba's own parallel layer aborts under dask's threads on some platforms.
# They take no fast-math flag that assumes NaN or inf away.
_OPTIONS: dict[str, Any] = {
    "nogil": True,
    "error_model": "numpy",
    "no_cfunc_wrapper": True,
}


def _compiler(*, entry: bool, reorder: bool) -> Callable[[Function], Function]:
    options = _OPTIONS | {
        "no_cpython_wrapper": not entry,
        "fastmath": {"contract", "reassoc"} if reorder else {"contract"},
    }

    def decorate(function: Function) -> Function:
        dispatcher = numba.njit(**options)(function)
        if entry:
            with contextlib.suppress(RuntimeError):  # nowhere to write
                dispatcher._cache = Cache(function)
        return cast(Function, dispatcher)

    return decorate


# `compiled` functions are called from Python: they compile on first use, and are kept on disk where that is
# writable. `internal` ones are called from those. Either may be left free to reorder its sums, to vectorise them.
compiled, internal = _compiler(entry=True, reorder=False), _compiler(entry=False, reorder=False)
compiled_summing, internal_summing = _compiler(entry=True, reorder=True), _compiler(entry=False, reorder=True)


def as_contiguous(array: NDArray[Any]) -> Floats:
    """A contiguous, read-only view in float64: one compiled version serves all, and none can change the data."""
    view = np.ascontiguousarray(array, dtype=np.float64).view()
    view.flags.writeable = False
    return view


def thread_count() -> int:
    """The cores available to this process, or ``NUMBA_NUM_THREADS`` where that is set."""
    return int(numba.config.NUMBA_NUM_THREADS)
