"""Reducing populations to a carrying capacity."""

from typing import Any, NamedTuple

import numpy as np

from xr_demog.numerics import Floats
from xr_demog.numerics.dynamics.sequences import Words
from xr_demog.numerics.jit.decorators import compiled, internal
from xr_demog.numerics.populations.draws import Substream, binomial, kernel_arguments, reseed
from xr_demog.numerics.tolerances import MAX_COUNT

_BLOCK = 512


class Ceilings(NamedTuple):
    """Carrying capacities in the order in which they act. The last axis may have one value for all populations."""

    capacity: Floats  # (ceilings, populations)
    weights: Floats  # (ceilings, stages, populations)


def cap(numbers: Floats, ceilings: Ceilings, populations: range, substream: Substream | None) -> None:
    """Apply the ceilings to some of the populations of (stages, populations), in place."""
    _cap(numbers, ceilings, populations.start, populations.stop, *kernel_arguments(substream))


@compiled
def _cap(
    numbers: Floats,
    ceilings: Ceilings,
    start: int,
    stop: int,
    generator: Any,
    state: Words,
    streams: Words,
    draw_index: int,
) -> None:
    (capacity, weights), n = ceilings, len(numbers)
    totals, scratch = np.empty(_BLOCK), np.empty((3, n))
    own_capacity, own_weights = capacity.shape[1] > 1, weights.shape[2] > 1
    for first in range(start, stop, _BLOCK):
        size = min(_BLOCK, stop - first)
        for k in range(len(capacity)):
            totals[:] = 0
            for j in range(n):
                x = numbers[j, first : first + size]
                for b in range(size):
                    weight = weights[k, j, (first + b) * own_weights]
                    totals[b] += weight * x[b] if weight != 0 else 0.0
            for b in range(size):
                limit = capacity[k, (first + b) * own_capacity]
                excess = totals[b] > limit
                if generator is not None and excess and totals[b] <= MAX_COUNT:
                    reseed(state, streams[first + b], draw_index + k)
                    _thin(numbers[:, first + b], weights[k, :, (first + b) * own_weights], limit, scratch, generator)
                    excess = False
                totals[b] = limit / totals[b] if excess else 1.0
            for j in range(n):
                x = numbers[j, first : first + size]
                for b in range(size):
                    if weights[k, j, (first + b) * own_weights] > 0:
                        x[b] *= totals[b]
                if generator is not None:  # Counts too large to thin at random were scaled, so round them down.
                    for b in range(size):
                        x[b] = np.floor(x[b])


@internal
def _thin(x: Floats, weights: Floats, capacity: float, scratch: Floats, generator: Any) -> None:
    """Remove individuals at random, one after another, until the rest fit.

    That is to put them in a random order and keep the longest run that fits. Its end is found by splitting those in
    doubt into an earlier and a later group, again and again, so the work hardly grows with their number.
    """
    doubtful, earlier, room = scratch[0], scratch[1], capacity * (1 + 1e-13)  # ten tenths fit in one
    for j in range(len(x)):
        doubtful[j] = x[j] if weights[j] > 0 else 0.0
        x[j] -= doubtful[j]
    while True:
        count = total = taken = 0.0
        for j in range(len(x)):
            count, total = count + doubtful[j], total + weights[j] * doubtful[j]
        if total <= room:
            x += doubtful
        if total <= room or count <= 1 or room <= 0:
            return
        chance = min(max(room / total, 0.1), 0.9)
        for j in range(len(x)):
            earlier[j] = binomial(generator, doubtful[j], chance)
            taken += weights[j] * earlier[j]
        for j in range(len(x)):
            x[j] += earlier[j] if taken <= room else 0.0
            doubtful[j] = doubtful[j] - earlier[j] if taken <= room else earlier[j]
        room -= taken if taken <= room else 0.0
