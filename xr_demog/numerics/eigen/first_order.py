"""The change in λ or another result, to first order, caused by a small change in the parts of a matrix."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from xr_demog.numerics import Floats, Ints
from xr_demog.numerics.eigen import perron
from xr_demog.numerics.entries.bands import Table, dense
from xr_demog.numerics.jit.decorators import as_contiguous, compiled_summing

_JUMP = 1e-3  # an entry that grows from 0 to this under a short step has jumped


def change(v: Floats, w: Floats, before: Sequence[Any], after: Sequence[Any]) -> Floats:
    """Σ vᵢ (after − before)ᵢⱼ wⱼ over all parts; None stands for no change.

    The parts are all matrices or all tables. v and w are NaN in absent stages.
    Entries are subtracted first, so the rounding is that of the entries which move, not that of λ.
    """
    total, opened = np.zeros(len(v)), np.zeros(len(v), np.int64)
    v, w = as_contiguous(v), as_contiguous(w)
    if isinstance(before[0], Table):
        pairs = [(old, new) for old, new in zip(before, after, strict=True) if new is not None]
        if v.all() and w.all() and all(np.array_equal(old.entries, new.entries) for old, new in pairs):
            for old, new in pairs:
                _add_tables(as_contiguous(v.T), as_contiguous(w.T), old.entries, old.values, new.values, total)
            return total
        before, after = [dense(old) for old in before], [None if new is None else dense(new) for new in after]
    for old, new in zip(before, after, strict=True):
        if new is not None:
            old, new = (as_contiguous(part if part.strides[0] else part[:1]) for part in (old, new))
            _add(v, w, old, new, total, opened)
    # New entries that count for nothing alone can close a loop together, as when a life table grows a row.
    if (cells := np.flatnonzero((opened > 1) & ~np.isnan(total))).size:
        present = ~np.isnan(v[cells, :, None] * w[cells, None, :])
        start = np.where(present, sum(part[cells] for part in before), 0)
        end = np.where(
            present, sum((old if new is None else new)[cells] for old, new in zip(before, after, strict=True)), 0
        )
        closing = ((start == 0) & (end > 0) & (v[cells, :, None] * w[cells, None, :] == 0)).sum(axis=(1, 2)) > 1
        total[cells[closing]] = (
            perron.root(np.maximum(end[closing], 0)) - perron.root(start[closing]) if closing.any() else 0
        )
    return total


def weighted_change(gradient: Floats, before: Sequence[Floats], after: Sequence[Floats | None]) -> Floats:
    """`change` for a result whose derivative by each entry is `gradient`."""
    start = sum(before[1:], before[0])
    moved = sum((new - old for old, new in zip(before, after, strict=True) if new is not None), np.zeros(start.shape))
    total = np.where(np.isnan(start) | (moved == 0), 0, gradient * moved).sum(axis=(1, 2))
    # The gradient cannot tell the effect of a new loop, which is of first order if one of its entries jumps.
    opened = np.where((start == 0) & (gradient == 0), moved, 0)
    return np.where(((opened > 0).sum(axis=(1, 2)) > 1) & (opened.max(axis=(1, 2)) > _JUMP), np.nan, total)


@compiled_summing
def _add(v: Floats, w: Floats, old: Floats, new: Floats, total: Floats, opened: Ints) -> None:
    n = v.shape[1]
    for cell in range(len(v)):
        a, b = min(cell, len(old) - 1), min(cell, len(new) - 1)
        usual, found = True, 0.0
        for i in range(n):
            usual &= (v[cell, i] > 0) & (w[cell, i] > 0)
        for i in range(n):
            row = 0.0
            if usual:
                for j in range(n):
                    row += (new[b, i, j] - old[a, i, j]) * w[cell, j]
            elif np.isnan(v[cell, i]):
                continue
            else:
                for j in range(n):
                    if not np.isnan(w[cell, j]):
                        row += (new[b, i, j] - old[a, i, j]) * w[cell, j]
                        opened[cell] += (v[cell, i] * w[cell, j] == 0) & (old[a, i, j] == 0) & (new[b, i, j] > 0)
            found += v[cell, i] * row
        total[cell] += found


@compiled_summing
def _add_tables(v: Floats, w: Floats, entries: Ints, old: Floats, new: Floats, total: Floats) -> None:
    """The vectors have a row for each stage."""
    for row in range(len(entries)):
        i, j = divmod(entries[row], len(v))
        for cell in range(len(total)):
            total[cell] += v[i, cell] * (new[row, cell] - old[row, cell]) * w[j, cell]
