"""Moving numbers over a grid by a stencil, keeping relative precision even at the thin edge of a population.

A Fourier transform leaves noise of 1e-16 of the densest cell in all cells, where a growing population would multiply
it. So the sums are direct, and of numbers that are not negative. A transform is used only for a wide
stencil, and only in rows where its noise is shown not to matter.
"""

import functools
import math

import numpy as np

from xr_demog.numerics import Floats, Ints
from xr_demog.numerics.jit.decorators import compiled
from xr_demog.numerics.jit.lanes import WIDTH, anywhere, lanes_of, load, numbers_of, offset, same, scalars, workspace
from xr_demog.numerics.space.stencils import RunAll, Stencil

_NEAR = 32  # cells to each side that are summed directly, so that a fat tail is not lost in the noise of its peak
_WIDE = 28**2  # entries of a stencil, from which a transform is faster on a map that is occupied throughout
_VAST = 100**2  # and from which it is worth trying on any map
_CLEAR = 1e7 * np.finfo(np.float64).eps  # of the norms' product: a sum above this has seven digits clear of noise
_TASK = 2e7  # operations
_BAND = 2 * WIDTH  # sideways offsets at a time
_PAD = 2 * _BAND // WIDTH  # runs of zeros at each end of their sums
_NOBODY = 1e-290  # smaller numbers have lost digits, and are slow


class Convolution:
    """One stencil, for fields of (fields, rows, columns)."""

    def __init__(self, stencil: Stencil, shape: tuple[int, int], *, fat_tail: bool = False) -> None:
        self.stencil, self.shape, table = stencil, shape, stencil.table
        self.flat = len(table) == 1 and (stencil.scale == 1).all()
        self.wide = (self.flat or (fat_tail and len(table) > 1)) and table[0].size > _WIDE
        if not self.wide:
            return
        from scipy import fft

        covers = table.shape[1] == shape[0] and (stencil.wraps or table.shape[2] == shape[1])
        near = _NEAR + 1 if table[0].size > _VAST and covers else 0
        inner = np.ascontiguousarray(table[:, :near, :near])
        self.near = stencil._replace(table=inner, lengths=np.minimum(stencil.lengths[:, :near], near))
        self.padded = [fft.next_fast_len(n + m - 1, real=True) for n, m in zip(shape, table.shape[1:], strict=True)]
        down, across = (np.arange(1 - m, m) for m in table.shape[1:])
        if self.flat:
            far, whole = table[0].copy(), np.zeros(self.padded)
            far[:near, :near] = 0
            whole[np.ix_(down, across)] = far[np.ix_(abs(down), abs(across))]
            self.transform, self.norm = fft.rfft2(whole).real, float(np.linalg.norm(whole))
            return
        # On the sphere the rows differ, so the transform is along the rows alone, for each pair of them.
        self.padded[1] = length = shape[1] if stencil.wraps else self.padded[1]
        self.transform, squares = np.zeros((*table.shape[:2], length // 2 + 1)), np.zeros(shape[0])
        for row, own in enumerate(table):
            far = own[: shape[0] - row].copy()
            far[:near, :near] = 0
            sums = 2 * np.einsum("dj,dj->d", far, far)
            squares[row : row + len(far)] += sums
            squares[row] += sums[1:].sum()
            far[:, 0] /= 2  # The real part of the transform of one side is half of that of both.
            far[:, : max(far.shape[1] - length, 0)] += far[:, length:]  # which go more than once around
            self.transform[row, : len(far)] = 2 * fft.rfft(far[:, :length], length).real
        self.norm = math.sqrt(squares.max()) * float(stencil.scale.max())

    @functools.cached_property
    def running_sums(self) -> Floats:
        """Along each row of the table, for moving whole individuals."""
        return self.stencil.table.cumsum(axis=2)

    def add(
        self,
        fields: Floats,
        result: Floats,
        run_all: RunAll,
        threads: int,
        *,
        backwards: bool = False,
        signed: bool = False,
    ) -> None:
        """Add what arrives in each cell to `result`; or `backwards`, the mean of a field over where its movers go.

        The fields are numbers of individuals, unless they are `signed`, in which case relative precision is not kept.
        """
        count, (rows, columns), scale = len(fields), self.shape, self.stencil.scale
        before, after = (np.ones(rows), scale) if backwards else (scale, np.ones(rows))

        @functools.cache
        def source() -> Floats:
            prepared = workspace(count * rows * math.ceil(columns / WIDTH)).reshape(count * rows, -1)
            _prepare(fields.reshape(-1, columns), before, prepared)
            return prepared

        def directly(stencil: Stencil, lines: Ints, target: Floats) -> None:
            pieces = min(len(lines), int(len(lines) * columns * stencil.table[0].size / _TASK) + 1)
            given, flat = source(), target.reshape(-1, columns)
            run_all(
                lambda some: _add(stencil, given, some, after, _room(stencil, columns), flat),
                np.array_split(lines, pieces),
            )

        if self.wide:
            lowest, highest = fields.min(axis=2), fields.max(axis=(1, 2))[:, None]
            occupied = np.mean(lowest > 1e-9 * highest) > 0.7
        if not self.wide or not (signed or occupied or self.stencil.table[0].size > _VAST):
            directly(self.stencil, np.arange(count * rows), result)
            return
        if self.flat:
            arrived = self._transformed(fields, threads)
        else:
            arrived = self._transformed_by_row(fields * before[:, None], run_all) * after[:, None]
        if self.near.table.size:
            directly(self.near, np.arange(count * rows), arrived)
        if not signed:
            norm = np.minimum(
                math.sqrt(rows * columns) * highest, np.sqrt(highest) * np.sqrt(fields.sum(axis=(1, 2))[:, None])
            )
            if (doubtful := ~(arrived.min(axis=2) >= _CLEAR * self.norm * norm + _NOBODY)).any():
                arrived[doubtful] = 0
                directly(self.stencil, np.flatnonzero(doubtful), arrived)
        result += arrived

    def _transformed(self, fields: Floats, threads: int) -> Floats:
        """The convolution with the far part, a few fields at a time."""
        from scipy import fft

        arrived, (rows, columns), (down, across) = np.empty(fields.shape), self.shape, self.padded
        for some in np.array_split(np.arange(len(fields)), min(len(fields), len(fields) * down * across // 2**20 + 1)):
            own = slice(some[0], some[-1] + 1)
            waves = fft.fft(fft.rfft(fields[own], across, workers=threads), down, axis=1, workers=threads)
            waves *= self.transform
            waves = fft.ifft(waves, axis=1, overwrite_x=True, workers=threads)
            arrived[own] = fft.irfft(waves[:, :rows], across, workers=threads)[:, :, :columns]
        return arrived

    def _transformed_by_row(self, fields: Floats, run_all: RunAll) -> Floats:
        """`_transformed` on the sphere, without the scale of the rows."""
        from scipy import fft

        waves = fft.rfft(fields, self.padded[1])
        parts = np.stack([waves.real, waves.imag], axis=2)
        mixed = np.zeros((2, *parts.shape))  # from the even rows and from the odd ones, which two threads can share
        run_all(lambda first: _mix_rows(self.transform, parts, first, mixed[first]), range(2))
        total = mixed[0] + mixed[1]
        return np.array(fft.irfft(total[:, :, 0] + 1j * total[:, :, 1], self.padded[1])[:, :, : self.shape[1]])


@compiled
def _mix_rows(transform: Floats, waves: Floats, first: int, result: Floats) -> None:
    """Exchange the waves (fields, rows, 2, frequencies) between every second row and those north of it."""
    rows, count = waves.shape[1], waves.shape[3]
    for row in range(first, rows, 2):
        for d in range(min(transform.shape[1], rows - row)):
            factor = offset(numbers_of(transform), (row * transform.shape[1] + d) * count)
            for field in range(len(waves)):
                for part in range(2):
                    here = ((field * rows + row) * 2 + part) * count
                    for to, source in (here + 2 * d * count, here), (here, here + 2 * d * count):
                        target, given = offset(numbers_of(result), to), offset(numbers_of(waves), source)
                        for f in range(count):
                            target[f] += factor[f] * given[f]
                        if d == 0:
                            break


def _room(stencil: Stencil, columns: int) -> Floats:
    """For `_add`: the rows around a run of cells, their sums for a band of offsets, and the line that these go to."""
    (_, down, across), pitch = stencil.table.shape, math.ceil(columns / WIDTH) + 2 * _PAD + 1
    return workspace(2 * down + (_BAND + 1) * pitch + 2 * (across // WIDTH))


@compiled
def _prepare(lines: Floats, scale: Floats, source: Floats) -> None:
    for line in range(len(lines)):
        factor = scale[line % len(scale)]
        for x in range(lines.shape[1]):
            source[line, x] = lines[line, x] * factor if abs(lines[line, x]) > _NOBODY else 0.0
        source[line, lines.shape[1] :] = 0


@compiled
def _add(stencil: Stencil, source: Floats, lines: Ints, scale: Floats, room: Floats, result: Floats) -> None:
    """Convolve directly. For a run of cells, the nearby rows are first summed with each sideways offset's weights.

    Each such sum then goes to the left and to the right. On a plane, the rows to the north and south are added first.
    """
    table, lengths, _, wraps = stencil
    rows, columns, blocks, reach = len(scale), result.shape[1], source.shape[1] // WIDTH, table.shape[2] + 3
    weights, terms = np.zeros((2 * table.shape[1], reach)), np.empty((2 * table.shape[1], 3), np.int64)
    active, ends = np.empty(len(weights), np.int64), np.empty(len(weights), np.int64)
    held, given, alike = lanes_of(room), lanes_of(source), len(table) == 1
    pitch, margin = (blocks + 2 * _PAD) | 1, table.shape[2] // WIDTH + _PAD
    sums, line = offset(held, len(weights)), offset(held, len(weights) + _BAND * pitch)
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

        for block in range(blocks + 2 * margin):
            line[block] = same(0.0)
        for first in range(0, table.shape[2], _BAND):
            low, high, band = blocks, -1, min(_BAND, table.shape[2] - first)
            for block in range(blocks):
                used = 0
                for term in range(count):
                    if terms[term, 2] > first:
                        values = given[terms[term, 0] * blocks + block]
                        if terms[term, 1] >= 0:
                            values = values + given[terms[term, 1] * blocks + block]
                        if anywhere(values):
                            held[used], active[used], ends[used] = values, term * reach, terms[term, 2]
                            used += 1
                if used:
                    low, high = min(low, block), block
                for j in range(0, band if used or block > low else 0, 4):
                    a = b = c = e = same(0.0)
                    for k in range(used):
                        if ends[k] > first + j:
                            w, values = offset(numbers_of(weights), active[k] + first + j), held[k]
                            a, b, c, e = a + values * w[0], b + values * w[1], c + values * w[2], e + values * w[3]
                    place = offset(sums, j * pitch + _PAD + block)
                    place[0], place[pitch], place[2 * pitch], place[3 * pitch] = a, b, c, e
            if high < 0:
                continue
            for j in range(band):
                for gap in range(1, _PAD + 1):
                    sums[j * pitch + _PAD + low - gap] = sums[j * pitch + _PAD + high + gap] = same(0.0)
            for block in range(low - _BAND // WIDTH, high + _BAND // WIDTH + 1):
                left = right = same(0.0)
                for j in range(band):
                    centre = scalars(offset(sums, j * pitch + _PAD + block))
                    right = right + load(offset(centre, -j))
                    if first + j:
                        left = left + load(offset(centre, j))
                line[margin + block + first // WIDTH] = line[margin + block + first // WIDTH] + right
                line[margin + block - first // WIDTH] = line[margin + block - first // WIDTH] + left
        arrived = offset(scalars(line), margin * WIDTH)
        if wraps:
            for x in range(-table.shape[2], columns + table.shape[2]):
                result[target, x % columns] += arrived[x] * scale[y]
        else:
            for x in range(columns):
                result[target, x] += arrived[x] * scale[y]
