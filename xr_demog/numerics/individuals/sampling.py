"""The matrices that a study would estimate from the fates and offspring of a sample of individuals."""

import numpy as np
from numpy.typing import NDArray

from xr_demog.numerics import Floats
from xr_demog.numerics.individuals import lifetime_sums
from xr_demog.numerics.jit import progress
from xr_demog.numerics.tolerances import MAX_COUNT


def estimates(part: Floats, name: str, sizes: Floats, streams: NDArray[np.uint64], draws: int) -> Floats:
    """(cells, draws, n, n) for the part "U", "F" or "C". A column that cannot be sampled is NaN."""
    known = sizes > 0
    if name == "U":
        known &= ~lifetime_sums.above_one(part)
    part, counted = part * known[:, None, :], np.where(known, sizes, 0)
    result, counter = np.empty((len(part), draws, *part.shape[1:])), progress.current()
    for cell, stream in enumerate(streams):
        if counter[progress.STOP]:
            break
        random = np.random.default_rng([int(stream), ord(name)])
        result[cell] = (_fates if name == "U" else _births)(part[cell], counted[cell], draws, random)
    result /= np.where(known, sizes, np.nan)[:, None, None, :]
    return result


def _fates(u: Floats, sizes: Floats, draws: int, random: np.random.Generator) -> NDArray[np.int64]:
    chances = np.vstack([u, np.maximum(1 - u.sum(axis=0), 0)]).T  # death is the last fate
    chances = chances / chances.sum(axis=1, keepdims=True)
    return random.multinomial(sizes.astype(np.int64), chances, (draws, len(u)))[:, :, :-1].transpose(0, 2, 1)


def _births(births: Floats, sizes: Floats, draws: int, random: np.random.Generator) -> Floats:
    expected = births * sizes
    result = np.tile(expected, (draws, 1, 1))
    drawn = (expected > 0) & (expected < MAX_COUNT)
    result[:, drawn] = random.poisson(expected[drawn], (draws, np.count_nonzero(drawn)))
    return result
