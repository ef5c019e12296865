"""Moving whole individuals over a grid, each independently."""

from typing import Any

import numpy as np

from xr_demog.numerics import Floats
from xr_demog.numerics.dynamics.sequences import Words
from xr_demog.numerics.jit.decorators import compiled
from xr_demog.numerics.populations.draws import Substream, binomial, kernel_arguments, poisson, reseed
from xr_demog.numerics.space.convolution import Convolution
from xr_demog.numerics.space.stencils import Stencil


def scatter(
    way: Convolution, waiting: Floats, chance: Floats, result: Floats, substream: Substream, edges: Any
) -> None:
    """Move individuals on (fields, rows, columns). Each leaves with its cell's `chance`, or else stays `waiting`.

    `edges` is None, or if nobody is to be lost, the flags of the habitat and each cell's chance of landing in it.
    """
    _scatter(way.stencil, way.running_sums, waiting, chance, result, edges, *kernel_arguments(substream))


@compiled
def _scatter(
    stencil: Stencil,
    sums: Floats,
    waiting: Floats,
    chance: Floats,
    result: Floats,
    edges: Any,
    generator: Any,
    state: Words,
    streams: Words,
    draw_index: int,
) -> None:
    """A multinomial over the rows and then within each, nearest first, so that it mostly ends after a few cells.

    Only cells of the grid take part, and whoever is left over is lost. Offsets that lead off a grid on the sphere may
    come round to cells on it, and would count those twice.
    """
    table, lengths, scale, wraps = stencil
    _, rows, columns = waiting.shape
    for population in range(waiting.size):
        field, y, x = population // (rows * columns), population // columns % rows, population % columns
        if waiting[field, y, x] == 0:
            continue
        reseed(state, streams[population], draw_index)
        left, undecided = binomial(generator, waiting[field, y, x], chance[field, y, x]), 1.0
        waiting[field, y, x] -= left
        if edges is not None:
            undecided = edges[1][field, y, x]
        last = table.shape[2] - 1
        west, east = (last, last) if wraps else (min(x, last), min(columns - 1 - x, last))
        for turn in range(2 * table.shape[1] - 1):
            d = (turn + 1) // 2
            row = y + d if turn % 2 else y - d
            if left == 0:
                break
            if not 0 <= row < rows:
                continue
            own = min(y, row) * (len(table) > 1)
            rest = sums[own, d, west] + sums[own, d, east] - table[own, d, 0]
            if edges is not None:
                rest = 0.0
                for j in range(-min(west, lengths[own, d]), min(east, lengths[own, d]) + 1):
                    rest += table[own, d, abs(j)] * edges[0][field, row, (x + j) % columns]
            count = np.rint(binomial(generator, left, rest * scale[y] / max(undecided, 1e-300)))
            left, undecided = left - count, undecided - rest * scale[y]
            for place in range(2 * lengths[own, d] - 1):
                j = (place + 1) // 2
                column = x + j if place % 2 else x - j
                if count == 0:
                    break
                if not (wraps or 0 <= column < columns):
                    continue
                if edges is not None and not edges[0][field, row, column % columns]:
                    continue
                landed = np.rint(binomial(generator, count, table[own, d, j] / max(rest, 1e-300)))
                count, rest = count - landed, rest - table[own, d, j]
                result[field, row, column % columns] += landed
            left += count if edges is not None else 0
        if edges is not None:  # Whoever rounding has left over stays, as does one with no habitat in reach.
            result[field, y, x] += left


def add_births(expected: Floats, result: Floats, substream: Substream) -> None:
    """Add a Poisson number to each population. Poisson births, each moved on its own, arrive as Poisson numbers."""
    _add_births(expected, result, *kernel_arguments(substream))


@compiled
def _add_births(
    expected: Floats, result: Floats, generator: Any, state: Words, streams: Words, draw_index: int
) -> None:
    for population in range(len(expected)):
        if expected[population] > 0:
            reseed(state, streams[population], draw_index)
            result[population] += poisson(generator, expected[population])
