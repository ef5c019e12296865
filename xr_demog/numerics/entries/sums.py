"""Sums of entries: the parts of matrices, checked in the same pass over memory, and products with vectors."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import as_strided
from numpy.typing import NDArray

from xr_demog.numerics import Floats
from xr_demog.numerics.jit.decorators import as_contiguous, compiled, internal
from xr_demog.numerics.jit.lanes import numbers_of, offset

_RUN = 1024  # numbers added at a time, so that their sum stays in the nearest cache
_INVALID, _GAPS = 1, 2

_Source = tuple[Floats, int]  # numbers, and the distance between the starts of their runs


def add_parts(parts: Sequence[NDArray[Any]]) -> tuple[Floats, bool, bool]:
    """The sum of up to three parts in float64; whether any entry is negative or infinite; whether any is NaN."""
    cells, size = len(parts[0]), parts[0][0].size
    tables = [part.reshape(cells, size) for part in parts]
    # Memory is read in its own order: with the cells last, as climate files have them, an entry at a time.
    by_entry = any(0 < table.strides[0] < table.strides[1] for table in tables)
    run = cells if by_entry else size * max(1, _RUN // size)
    sources = [_by_entry(table) if by_entry else _by_cell(table, run) for table in tables]
    alone = not by_entry and len(parts) == 1 and sources[0][1] > 0  # then there is nothing to copy
    total = np.empty(0 if alone else cells * size)
    sources += [(as_contiguous(total[:0]), 0)] * (3 - len(parts))
    found = _add(tuple(sources), cells * size, run, total)
    total = total.reshape(size, cells).T.copy() if by_entry else sources[0][0] if alone else total
    return total.reshape(parts[0].shape), bool(found & _INVALID), bool(found & _GAPS)


def _by_cell(table: NDArray[Any], run: int) -> _Source:
    shared = table.strides[0] == 0 and table.size > run  # one matrix for all cells: one run of it will do
    return as_contiguous(table[: run // table.shape[1]] if shared else table).reshape(-1), 0 if shared else run


def _by_entry(table: NDArray[Any]) -> _Source:
    (cells, size), (along, across) = table.shape, table.strides
    if table.dtype != np.float64 or along != 8 or across < 0 or across % 8:
        return as_contiguous(table.T).reshape(-1), cells
    return as_contiguous(as_strided(table, ((size - 1) * across // 8 + cells,), (8,))), across // 8


@compiled
def _add(sources: tuple[_Source, ...], length: int, run: int, total: Floats) -> int:
    invalid = gaps = False
    for start in range(0, length, run):
        target, count = offset(numbers_of(total), start), min(run, length - start)
        for k, (part, step) in enumerate(sources):
            source = offset(numbers_of(part), start // run * step)
            for e in range(count if part.size else 0):
                value = source[e]
                invalid |= (value < 0) | (value == np.inf)
                gaps |= value != value
                if k:
                    target[e] += value
                elif total.size:
                    target[e] = value
    return _INVALID * invalid + _GAPS * gaps


@internal
def advance(a: Floats, x: Floats, y: Floats) -> float:
    """Set y = A x, and return its sum. A zero entry carries nothing, even from an infinite stage."""
    total = 0.0
    for i in range(len(x)):
        value = 0.0
        for j in range(len(x)):
            value += a[i, j] * x[j] if a[i, j] != 0 else 0.0
        y[i] = value
        total += value
    return total
