"""The chance of moving from one cell of a grid to another: a dispersal kernel, integrated over both cells.

Two points, each anywhere in its cell, are apart along an axis by a distance with a triangular distribution. So the
integral over both cells is one over that distance, and a node between i and i + 1 cells counts towards both offsets.
Lengths are in units of the kernel's own.
"""

import itertools
import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from xr_demog.numerics import Floats, Ints
from xr_demog.numerics.space import haversines
from xr_demog.numerics.space.profiles import Profile, gauss, halvings

_BEYOND = 64  # cells past the grid that are worked out too, if the stencil can then be made to sum to exactly 1
_SMOOTH = 0.03  # of the distance to the pole: rows so far apart give those between them to about nine digits

RunAll = Callable[[Callable[[Any], None], Sequence[Any]], None]  # runs a function on each task, perhaps on threads


class Stencil(NamedTuple):
    """From a cell in row a to one in row b, j columns away: ``table[min(a, b), abs(a - b), j] * scale[a]``.

    On a line or a plane all rows are alike, and the table has one for all.
    """

    table: Floats
    lengths: Ints  # of each of the table's rows, up to its last entry that is not 0
    scale: Floats
    wraps: bool  # whether the columns close a circle


class _Axis(NamedTuple):
    """A rule for integrals over the distance along one axis."""

    nodes: Floats
    weights: Floats
    cell: Ints  # the whole cells in each node
    rest: Floats  # and the fraction of a cell that is left
    offsets: int

    def up_to(self, offsets: int) -> "_Axis":
        """The rule for fewer offsets."""
        kept = self.cell < offsets
        return _Axis(self.nodes[kept], self.weights[kept], self.cell[kept], self.rest[kept], min(offsets, self.offsets))

    def by_offset(self, values: Floats) -> Floats:
        """Integrate over the last axis, for each offset from 0."""
        firsts, weighted = np.flatnonzero(np.diff(self.cell, prepend=-1)), values * self.weights
        result = np.zeros((*values.shape[:-1], self.offsets + 1))
        result[..., : len(firsts)] = np.add.reduceat(weighted * (1 - self.rest), firsts, axis=-1)
        result[..., 1 : len(firsts) + 1] += np.add.reduceat(weighted * self.rest, firsts, axis=-1)
        result[..., 0] *= 2  # from both sides
        return result[..., :-1]


def _axis(profile: Profile, ndim: int, width: float, offsets: int, *, end: float, finest: float, detail: int) -> _Axis:
    """For cells of some width, up to the distance `end`. A profile that is not smooth gets `detail` panels."""
    edges = np.minimum(width * np.arange(min(offsets, math.ceil(end / width)) + 1), end)
    first = halvings(edges[1], min(finest, 1) * (1e-4 if profile.smooth else 1e-7))
    if profile.smooth:
        steepness = np.abs(np.diff(np.log(profile.density(edges[1:], ndim) + 1e-300)))
        for_peak = 11.5 / np.log(4 * np.arange(1, len(edges) - 1) + 2)
        orders = np.minimum(np.ceil(np.maximum(for_peak, 2.5 + 2.2 * np.sqrt(steepness))), 16).astype(int)
        starts = [*np.flatnonzero(np.diff(orders, prepend=0)), len(orders)]
        rules = [
            gauss(first, 8),
            *(gauss(edges[a + 1 : b + 2], orders[a]) for a, b in itertools.pairwise(starts)),
        ]
    else:
        # Steps and rings may lie at any distance, however far inside the reach.
        evenly, by_ratio = np.linspace(0, end, detail + 1), np.geomspace(min(profile.core, end), end, detail)
        panels = np.unique(np.concatenate([first, edges, evenly, by_ratio[np.gradient(by_ratio) < evenly[1] / 2]]))
        rules = [gauss(panels[panels <= edges[-1]], 4)]
    nodes, weights = map(np.concatenate, zip(*rules, strict=True))
    cell = np.minimum(nodes // width, len(edges) - 2).astype(np.int64)
    return _Axis(nodes, weights, cell, nodes / width - cell, offsets)


def _offsets(reach: float, width: float, cells: int) -> tuple[int, bool]:
    """How many offsets to work out, and whether they hold all of the kernel."""
    needed = math.ceil(reach / width) + 1
    return (needed, True) if needed <= max(cells, _BEYOND) else (cells, False)


def _both_ways(values: Floats) -> Floats:
    """The sum over offsets to either side, along the last axis."""
    return np.asarray(2 * values.sum(axis=-1) - values[..., 0])


def _stencil(table: Floats, scale: Floats, wraps: bool = False) -> Stencil:
    used = table > 0
    lengths = np.where(used.any(axis=2), table.shape[2] - used[:, :, ::-1].argmax(axis=2), 0)
    return Stencil(np.ascontiguousarray(table), lengths, scale, wraps)


def flat(profile: Profile, widths: tuple[float, ...], cells: tuple[int, ...]) -> Stencil:
    """On a line, which is one row, or on a plane."""
    ndim, reach = len(widths), profile.reach(len(widths))
    counts, whole = zip(*(_offsets(reach, width, n) for width, n in zip(widths, cells, strict=True)), strict=True)
    *down, across = (
        _axis(profile, ndim, width, count, end=reach, finest=min(widths), detail=400 if ndim == 2 else 4000)
        for width, count in zip(widths, counts, strict=True)
    )
    if down:
        pieces = np.array_split(down[0].nodes, len(down[0].nodes) * len(across.nodes) // 2**18 + 1)
        rows = [across.by_offset(_density(profile, np.hypot(y[:, None], across.nodes), 2)) for y in pieces]
        table = down[0].by_offset(np.concatenate(rows).T).T
    else:
        table = across.by_offset(profile.density(across.nodes, 1))[None]
    total = float(_both_ways(_both_ways(table)))
    table /= total if all(whole) else max(total, 1)
    return _stencil(table[None, : cells[0] if down else 1, : cells[-1]], np.ones(cells[0] if down else 1))


def _density(profile: Profile, r: Floats, ndim: int) -> Floats:
    return np.where(r <= profile.reach(ndim), profile.density(r, ndim), 0)


def sphere(
    profile: Profile,
    radius: float,
    first: float,
    steps: tuple[float, float],
    cells: tuple[int, ...],
    run_all: RunAll,
) -> Stencil:
    """On rows of latitude from `first`, and columns of longitude. Angles are in radians.

    The kernel is a density for each unit of area by distance along the great circle, scaled to sum to 1 on the sphere.
    """
    first, height, width = math.copysign(1, steps[0]) * first, abs(steps[0]), abs(steps[1])
    (rows, columns), reach = cells, min(profile.reach(2) / radius, math.pi)
    wraps = math.isclose(columns * width, 2 * math.pi)
    count, whole = _offsets(reach, height, rows)
    more = count - 1 if whole else 0  # rows to either side of the grid, as far as the poles
    south = first - height / 2 + height * np.arange(-more, rows)
    down = _axis(profile, 2, radius * height, count, end=radius * reach, finest=radius * min(height, width), detail=48)

    spans, complete = [], np.full(len(south), whole)
    for row, edge in enumerate(south):
        nearest_pole = min(max(abs(edge), abs(edge + height + min(reach, count * height))), math.pi / 2)
        around = 2 * math.asin(min(math.sin(reach / 2) / max(math.cos(nearest_pole), 1e-12), 1))
        offsets, all_around = _offsets(around, width, math.ceil(columns / 2) + 1 if wraps else columns)
        if not wraps and columns * width + around > 2 * math.pi:  # the shorter way may be across the gap
            offsets, all_around, around = columns, False, columns * width
        complete[row] &= wraps or (all_around and (offsets + 1) * width < math.pi)
        spans.append((offsets, around))
    table = np.zeros((len(south), count, max(spans)[0]))

    if profile.has_fat_tail:
        densities = haversines.tabulated(profile, radius)

        def from_row(row: int, offsets: int) -> Floats:
            edge = south[0] + row * height
            return _from_row(profile, densities, radius, edge, height, width, down.up_to(offsets), *max(spans))

        # Offsets that lead off the grid are needed only for a sum of exactly 1.
        needed = np.minimum(count, len(south) + more - np.arange(len(south)))
        to_pole = math.pi / 2 - max(abs(south[0]), abs(south[-1] + (1 + more) * height))
        _fill_by_interpolation(table, from_row, needed, int(min(_SMOOTH * to_pole / height, 12)), run_all)
    else:
        for row, edge in enumerate(south):
            table[row, :, : spans[row][0]] = _from_row(profile, None, radius, edge, height, width, down, *spans[row])

    distances, masses = profile.rings(radius * reach)
    mass = masses @ np.sinc(distances / radius / math.pi)  # a ring on the sphere is shorter than on a plane
    edges = np.clip(first - height / 2 + height * np.arange(rows + 1), -math.pi / 2, math.pi / 2)
    once = (
        None if wraps else max(math.floor(math.pi / width + 0.5), 1)
    )  # offsets past halfway round are met from both sides
    expected, sums = mass * np.diff(np.sin(edges)) / radius, _both_ways(table[:, :, :once])
    totals = sums.sum(axis=1)
    for offset in range(1, count):
        totals[offset:] += sums[:-offset, offset]
    exact = np.array([complete[max(row - count + 1, 0) : row + 1].all() for row in range(more, len(south))])
    scale = 1 / np.where(exact, totals[more:], np.maximum(totals[more:], expected))
    return _stencil(table[more:, :rows, : None if wraps else columns], scale, wraps)


def _fill_by_interpolation(
    table: Floats, from_row: Callable[[int, int], Floats], needed: Ints, stride: int, run_all: RunAll
) -> None:
    """Integrate for one row in `stride`, and interpolate the logarithms for the others from the six nearest of those.

    ``from_row(row, offsets)`` gives a row of the table, which may lie outside it. Each needs `needed` offsets.
    """
    if stride < 2 or len(table) < 12 * stride:
        run_all(lambda row: np.copyto(table[row, : needed[row]], from_row(row, int(needed[row]))), range(len(table)))
        return
    around, nodes = np.arange(-2, 4), np.arange(-2, (len(table) - 1) // stride + 4) * stride
    logs = np.zeros((len(nodes), *table.shape[1:]))
    weights = np.vander(np.arange(stride) / stride, len(around)) @ np.linalg.inv(np.vander(around))

    def integrate(node: int) -> None:
        offsets = needed[max(nodes[node] - 3 * stride, 0)]
        logs[node, :offsets] = np.log(np.maximum(from_row(int(nodes[node]), int(offsets)), 1e-300))

    def interpolate(row: int) -> None:
        first, own = row // stride, table[row, : needed[row]]
        np.einsum("k,kdj->dj", weights[row % stride], logs[first : first + len(around), : needed[row]], out=own)
        np.exp(own, out=own)

    run_all(integrate, range(len(nodes)))
    run_all(interpolate, range(len(table)))


def _from_row(
    profile: Profile,
    densities: Floats | None,
    radius: float,
    edge: float,
    height: float,
    width: float,
    down: _Axis,
    offsets: int,
    around: float,
) -> Floats:
    """∫∫∫ k cos φ₁ cos φ₂ from the row above `edge` to those north of it, as (rows, columns)."""
    result, pole = np.zeros((down.offsets + 1, offsets)), math.pi / 2
    if not -pole < edge + height or edge >= pole:
        return result[:-1]
    parallel = radius * math.cos((max(edge, -pole) + min(edge + height, pole)) / 2)  # the length of a radian there
    across = _axis(profile, 2, parallel * width, offsets, end=parallel * around, finest=radius * height, detail=48)
    sideways = np.sin(across.nodes / parallel / 2) ** 2
    bend = height * radius / parallel
    points, weights = gauss(np.array([0.0, 1.0]), 2 if bend < 0.02 else 4 if bend < 0.1 else 8)
    apart, split = down.nodes / radius, edge + height * (1 - down.rest)
    ends = np.full(len(split), edge), split, np.full(len(split), edge + height)
    north, by_node = np.sin(apart / 2) ** 2, np.zeros((len(result), len(sideways)))
    for beyond, (low, high) in enumerate(itertools.pairwise(ends)):
        low = np.maximum(low, -pole)
        span = np.maximum(np.minimum(high, pole - apart) - low, 0)
        for point, weight in zip(points, weights, strict=True):
            cosines = np.abs(np.cos(low + point * span) * np.cos(low + point * span + apart))
            share, rows = weight * span * cosines * down.weights / parallel, down.cell + beyond
            if densities is not None and (north + cosines * sideways.max()).max() <= haversines.LARGEST:
                haversines.add_densities(densities, north, cosines, sideways, share, rows, by_node)
                continue
            haversine = north[:, None] + cosines[:, None] * sideways
            r = 2 * radius * np.arcsin(np.sqrt(np.minimum(haversine, 1)))
            density = _density(profile, r, 2) if densities is None else profile.density(r, 2)
            np.add.at(result, rows, share[:, None] * across.by_offset(density))
    result += 0 if densities is None else across.by_offset(by_node)
    result[0] *= 2  # within the row, both north and south
    return result[:-1]
