"""Births that are drawn for the mothers of each stage, where one Poisson number for all will not do."""

from typing import Any, NamedTuple

import numpy as np

from xr_demog.numerics import Bools, Floats, Ints
from xr_demog.numerics.jit.decorators import internal
from xr_demog.numerics.populations.draws import binomial, poisson
from xr_demog.numerics.populations.transitions import BINOMIAL_LITTERS, COLUMN, KIND, LITTERS, TARGET
from xr_demog.numerics.tolerances import MAX_COUNT, STORED


class Litters(NamedTuple):
    """Who breeds, and how the size of a litter varies."""

    survivors_only: bool
    at_most: float  # the trials of a binomial litter; inf for other litters
    dispersion: float  # of a negative binomial litter; inf for other litters
    too_large: Bools  # has one flag, which is set if a mean litter is above `at_most`


@internal
def add_litters(
    generator: Any, litters: Litters, entries: Ints, rates: Floats, stages: Floats, young: Floats, population: int
) -> None:
    """Add the births of one population to its column of `young`, which has a row for each target.

    `rates` has the value of each entry. `stages` is (4, n): the individuals before the step, those of them that have
    died, their chance of surviving, and room for work. It is overwritten. Young that are yet to disperse are left as
    an expected number, unless litters are binomial: a gamma-distributed mean is all that they have in common.
    """
    n, bounded = stages.shape[1], litters.at_most < np.inf
    for j in range(n):
        mothers, survival = stages[0, j], 1.0
        if litters.survivors_only and stages[2, j] > 0:
            mothers, survival = mothers - stages[1, j], stages[2, j]
        if litters.dispersion < np.inf and 0 < mothers <= MAX_COUNT:
            mothers = generator.standard_gamma(mothers * litters.dispersion) / litters.dispersion
        stages[0, j], stages[2, j], stages[3, j] = mothers * litters.at_most if bounded else mothers, survival, 1.0
    for e in range(len(entries)):
        i, j = entries[e, TARGET], entries[e, COLUMN]
        if entries[e, KIND] == BINOMIAL_LITTERS:
            chance = rates[e] / stages[2, j] / litters.at_most
            born = binomial(generator, stages[0, j], chance / max(stages[3, j], chance))
            young[i, population] += born
            stages[0, j], stages[3, j] = stages[0, j] - born, stages[3, j] - chance
            if stages[3, j] < -STORED:
                litters.too_large[0] = True
        elif entries[e, KIND] == LITTERS and rates[e] != 0:
            expected = rates[e] / stages[2, j] * stages[0, j]
            young[i, population] += poisson(generator, expected) if i < n else expected
