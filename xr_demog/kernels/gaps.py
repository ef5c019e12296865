"""Adding and checking the parts of matrices, and telling absent stages from missing data."""

import numpy as np

from xr_demog.kernels import Bools, Floats, Ints
from xr_demog.kernels.jit import compiled, plain


def add_parts(parts: list[Floats]) -> tuple[Floats, bool, bool]:
    """The sum in float64, whether any entry is negative or infinite, and whether any is NaN."""
    total = (
        np.ascontiguousarray(parts[0], np.float64)
        if len(parts) == 1
        else np.add(parts[0], parts[1], dtype=np.float64, order="C")
    )
    for part in parts[2:]:
        total += part
    top = total.max(initial=0)
    negative = any(np.fmin.reduce(part, axis=None, initial=0) < 0 for part in parts)
    infinite = not top < np.inf and any(np.fmax.reduce(part, axis=None, initial=0) == np.inf for part in parts)
    return total, negative or infinite, bool(np.isnan(top))


def present_stages(a: Floats) -> tuple[Bools, Ints]:
    """The stages that each matrix of (..., n, n) has, and their number; none if the matrix is missing.

    A stage is absent where its whole row and column are NaN. Any other NaN makes the matrix missing.
    """
    n = a.shape[-1]
    present, count = np.zeros(a.shape[:-1], np.bool_), np.zeros(a.shape[:-2], np.int64)
    _present_stages(plain(a).reshape(-1, n * n), present.reshape(-1, n), count.reshape(-1))
    return present, count


@compiled
def _present_stages(a: Floats, present: Bools, count: Ints) -> None:
    n = present.shape[1]
    for cell in range(len(a)):
        stages = known = 0
        for i in range(n):
            stages += not np.isnan(a[cell, i * n + i])
        if not stages:
            continue
        for e in range(n * n):
            known += not np.isnan(a[cell, e])
        if known != stages * stages:
            continue
        for i in range(n):
            present[cell, i] = not np.isnan(a[cell, i * n + i])
        if stages < n:  # the right number of entries is known, but are they the right ones?
            for i in range(n):
                if present[cell, i]:
                    for j in range(n):
                        known -= present[cell, j] and not np.isnan(a[cell, i * n + j])
            if known:
                for i in range(n):
                    present[cell, i] = False
                continue
        count[cell] = stages
