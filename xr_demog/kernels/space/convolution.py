"""Moving numbers over a grid by a stencil, so that even the thinnest edge of a population is right to its own digits.

A Fourier transform leaves noise of 1e-16 of the densest cell in all cells, where a growing population would multiply
it. So the sums are direct, and of numbers that are not negative. A transform serves only for the far part of a wide
stencil, and only in rows where its noise is shown not to matter.
"""

import functools
import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from xr_demog.kernels import Floats, Ints
from xr_demog.kernels.machine.jit import compiled
from xr_demog.kernels.machine.lanes import WIDTH, add_at, anywhere, lanes_of, numbers_of, offset, same, workspace
from xr_demog.kernels.space.stencils import Stencil

Share = Callable[[Callable[[Any], None], Sequence[Any]], None]  # runs a function on each task, perhaps on threads

_NEAR = 32  # cells to each side that are always summed directly
_WIDE = 100**2  # entries of a stencil, from which the far part is worth a transform
_CLEAR = 1e7 * np.finfo(np.float64).eps  # of the norms' product: a sum above this has seven digits clear of noise
_TASK = 2e8  # operations
_NOBODY = 1e-290  # smaller numbers have lost digits, and are slow


class Convolution:
    """One stencil, for fields of (fields, rows, columns)."""

    def __init__(self, stencil: Stencil, shape: tuple[int, int]) -> None:
        self.stencil, self.shape, table = stencil, shape, stencil.table
        self.wide = len(table) == 1 and (stencil.scale == 1).all() and table.size > _WIDE
        if self.wide:
            from scipy import fft

            inner = np.ascontiguousarray(table[:, : _NEAR + 1, : _NEAR + 1])
            self.near = stencil._replace(table=inner, lengths=np.minimum(stencil.lengths[:, : _NEAR + 1], _NEAR + 1))
            far = table[0].copy()
            far[: _NEAR + 1, : _NEAR + 1] = 0
            self.padded = [fft.next_fast_len(n + m - 1, real=True) for n, m in zip(shape, far.shape, strict=True)]
            whole, (down, across) = np.zeros(self.padded), (np.arange(1 - m, m) for m in far.shape)
            whole[np.ix_(down, across)] = far[np.ix_(abs(down), abs(across))]
            self.transform, self.norm = fft.rfft2(whole).real, float(np.linalg.norm(whole))

    @functools.cached_property
    def running_sums(self) -> Floats:
        """Along each row of the table, for moving whole individuals."""
        return self.stencil.table.cumsum(axis=2)

    def add(
        self, fields: Floats, result: Floats, share: Share, *, backwards: bool = False, signed: bool = False
    ) -> None:
        """Add what arrives in each cell to `result`; or `backwards`, the mean of a field over where its movers go.

        The fields are numbers of individuals, unless they are `signed`, and so have no digits of their own to keep.
        """
        count, (rows, columns), scale = len(fields), self.shape, self.stencil.scale
        before, after = (np.ones(rows), scale) if backwards else (scale, np.ones(rows))
        source = workspace(count * rows * math.ceil(columns / WIDTH)).reshape(count * rows, -1)
        _prepare(fields.reshape(-1, columns), before, source)

        def directly(stencil: Stencil, lines: Ints, target: Floats) -> None:
            tasks = np.array_split(
                lines, min(len(lines), int(len(lines) * columns * stencil.table[0].size / _TASK) + 1)
            )
            share(lambda some: _add(stencil, source, some, after, _room(stencil), target.reshape(-1, columns)), tasks)

        if not self.wide:
            directly(self.stencil, np.arange(count * rows), result)
            return
        from scipy import fft

        arrived = np.empty(fields.shape)

        def transformed(field: int) -> None:
            arrived[field] = fft.irfft2(fft.rfft2(fields[field], self.padded) * self.transform, self.padded)[
                :rows, :columns
            ]

        share(transformed, range(count))
        directly(self.near, np.arange(count * rows), arrived)
        noise = _CLEAR * self.norm * math.sqrt(rows * columns) * np.abs(fields).max(axis=(1, 2), keepdims=True)
        noise = np.fmin(noise, _CLEAR * self.norm * np.abs(fields).sum(axis=(1, 2), keepdims=True))
        if not signed and (doubtful := ~(arrived >= noise).all(axis=2)).any():
            arrived[doubtful] = 0
            directly(self.stencil, np.flatnonzero(doubtful), arrived)
        result += arrived


def _room(stencil: Stencil) -> Floats:
    return workspace(2 * stencil.table.shape[1])


@compiled
def _prepare(lines: Floats, scale: Floats, source: Floats) -> None:
    for line in range(len(lines)):
        factor = scale[line % len(scale)]
        for x in range(lines.shape[1]):
            source[line, x] = lines[line, x] * factor if abs(lines[line, x]) > _NOBODY else 0.0
        source[line, lines.shape[1] :] = 0


@compiled
def _add(stencil: Stencil, source: Floats, lines: Ints, scale: Floats, room: Floats, result: Floats) -> None:
    """For a run of cells, the rows around it are first summed with the weights of each sideways offset.

    Each such sum then goes to the left and to the right. On a plane, the rows to the north and south are added first.
    """
    table, lengths, _, wraps = stencil
    rows, columns, blocks, reach = len(scale), result.shape[1], source.shape[1] // WIDTH, table.shape[2] + 3
    weights, line = np.zeros((2 * table.shape[1], reach)), np.empty(source.shape[1] + 2 * reach)
    terms, active = np.empty((len(weights), 3), np.int64), np.empty(len(weights), np.int64)
    held, given, alike = lanes_of(room), lanes_of(source), len(table) == 1
    if alike:
        weights[: table.shape[1], : table.shape[2]] = table[0]
    for target in lines:
        y, count = target % rows, 0
        for d in range(table.shape[1]):
            north, south = target + d if y + d < rows else -1, target - d if 0 < d <= y else -1
            if max(north, south) < 0:
                break
            if alike:
                terms[count, 0], terms[count, 1], terms[count, 2] = max(north, south), min(north, south), lengths[0, d]
                count += 1
                continue
            for other, own in (north, y), (south, y - d):
                if other >= 0:
                    terms[count, 0], terms[count, 1], terms[count, 2] = other, -1, lengths[own, d]
                    for j in range(min(lengths[own, d] + 3, reach)):
                        weights[count, j] = table[own, d, j] if j < lengths[own, d] else 0.0
                    count += 1

        line[:] = 0
        for block in range(blocks):
            used = longest = 0
            for term in range(count):
                values = given[terms[term, 0] * blocks + block]
                if terms[term, 1] >= 0:
                    values = values + given[terms[term, 1] * blocks + block]
                if anywhere(values):
                    held[used], active[used], longest = values, term, max(longest, terms[term, 2])
                    used += 1
            centre = offset(numbers_of(line), reach + block * WIDTH)
            for j in range(0, longest, 4):
                a = b = c = e = same(0.0)
                for k in range(used):
                    if numbers_of(terms)[3 * active[k] + 2] > j:
                        w, values = offset(numbers_of(weights), active[k] * reach + j), held[k]
                        a, b, c, e = a + values * w[0], b + values * w[1], c + values * w[2], e + values * w[3]
                if j:
                    add_at(offset(centre, -j), a)
                add_at(offset(centre, j), a)
                for step, sums in (j + 1, b), (j + 2, c), (j + 3, e):
                    add_at(offset(centre, -step), sums)
                    add_at(offset(centre, step), sums)
        if wraps:
            for x in range(len(line)):
                result[target, (x - reach) % columns] += line[x] * scale[y]
        else:
            for x in range(columns):
                result[target, x] += line[reach + x] * scale[y]
