"""The numbers of the populations, which the processes change in turn."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import xarray as xr

from xr_demog.analysis.simulation.streams import RandomStreams
from xr_demog.numerics import Bools, Floats
from xr_demog.numerics.populations.draws import Substream
from xr_demog.numerics.populations.step import Abundance, DensityFactors, Dispersers

NO_DENSITY = DensityFactors(np.empty(0, np.bool_), np.empty((0, 1, 1)), np.empty((0, 1)))
NO_DISPERSERS = Dispersers(np.empty((0, 1)), np.empty(0, np.bool_))
ALL = slice(None)


@dataclass(slots=True)
class PopulationState:
    """What one process hands to the next. A population is one replicate in one cell."""

    numbers: Floats  # (stages, populations); 0 in absent stages and in populations that are not known
    known: Bools  # (populations,); False where missing data leaves the numbers unknown
    following: Abundance  # zeros, into which the transition writes the next numbers
    streams: RandomStreams | None = None  # under demographic stochasticity, when the numbers are whole
    block: slice = field(default_factory=lambda: ALL)  # the populations to work on; see `Process.blockwise`
    signed: bool = False  # whether the numbers are any vector, as an eigensolver needs, and may be negative
    drawn: dict[str, xr.DataArray] = field(default_factory=dict)  # the random rates, for the transition
    density: DensityFactors = NO_DENSITY  # set by density dependence, for the transition
    dispersers: Dispersers = NO_DISPERSERS  # set aside by the transition, for dispersal
    harvested: Floats | None = None  # (populations,): how many the events of this step have taken

    @classmethod
    def of(cls, numbers: Floats, known: Bools, *, signed: bool = False) -> "PopulationState":
        """A state for one step without demographic stochasticity."""
        return cls(numbers, known, Abundance(np.zeros(numbers.shape), np.zeros(known.shape, np.bool_)), signed=signed)

    def draws(self, process: Any, step: int, substream: int = 0) -> Substream | None:
        """What a process draws whole individuals with; None if the numbers follow their expectation."""
        return None if self.streams is None else self.streams.of(process.name, step, substream)
