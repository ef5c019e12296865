"""Deaths outside the matrix, as in a catastrophe."""

from typing import Any

import numpy as np

from xr_demog.numerics import Floats
from xr_demog.numerics.dynamics.sequences import Words
from xr_demog.numerics.jit.decorators import as_contiguous, compiled
from xr_demog.numerics.populations.draws import Substream, binomial, kernel_arguments, reseed


def survivors(numbers: Floats, chance: Floats, substream: Substream | None) -> Floats:
    """Those of (stages, populations) that survive, each with a chance that broadcasts. Whole ones need a substream."""
    if substream is None:
        return np.where(chance > 0, numbers * chance, 0)
    left = np.array(numbers, order="C")
    _draw_survivors(left, as_contiguous(np.broadcast_to(chance, left.shape)), *kernel_arguments(substream))
    return left


@compiled
def _draw_survivors(numbers: Floats, chance: Floats, generator: Any, state: Words, streams: Words, index: int) -> None:
    for population in range(numbers.shape[1]):
        seeded = False
        for stage in range(len(numbers)):
            if chance[stage, population] != 1 and numbers[stage, population] > 0:
                if not seeded:
                    reseed(state, streams[population], index)
                    seeded = True
                numbers[stage, population] = binomial(generator, numbers[stage, population], chance[stage, population])
