"""How large a result and how long a run may be. Past these, a call is refused before any work starts."""

import contextlib
import os
import sys
from pathlib import Path

from xr_demog.model.errors import DemogError, check_count

MAX_STEPS = 10**11  # for one cell, over all its replicates: an hour or more of work
MAX_LENGTH = 10**8  # of a dim that an analysis makes: steps, ages, replicates or draws

_UNKNOWN_MEMORY = 2**38  # bytes, where the system does not tell
SMALLER = "Ask for less, select fewer cells, or make the model lazy with .chunk() and save the result piece by piece."


def memory() -> int:
    """The bytes that this process may use: the machine's memory, or any lower limit on its container or itself."""
    if sys.platform == "win32":
        return _UNKNOWN_MEMORY
    import resource

    limits = [os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"), resource.getrlimit(resource.RLIMIT_AS)[0]]
    for path in "/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes":
        with contextlib.suppress(OSError, ValueError):
            limits.append(int(Path(path).read_text()))
    return min(limit for limit in limits if limit > 0)


def check_size(what: str, size: int, fix: str) -> None:
    """Refuse to make something of `size` bytes that cannot fit in memory."""
    if size > 2**26 and size > (limit := memory()):
        raise DemogError(
            f"{what} would take {size / 1e9:,.1f} GB, past the limit of {limit / 1e9:,.1f} GB, which is the memory "
            f"that this process may use. {fix}"
        )


def check_length(what: str, value: object, minimum: int = 1, limit: int = MAX_LENGTH) -> int:
    """`check_count`, with an upper limit too."""
    count = check_count(what, value, minimum)
    if count > limit:
        raise DemogError(f"{what} is past the limit of {limit:,}. Ask for fewer.")
    return count
