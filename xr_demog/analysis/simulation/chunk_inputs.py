"""The inputs for the populations of one chunk, in memory and as flat arrays."""

from collections import Counter

import numpy as np
import xarray as xr

from xr_demog.analysis.simulation.births import Births
from xr_demog.analysis.simulation.environment import EnvironmentSequence, TimeStep
from xr_demog.analysis.simulation.inputs import RunSettings
from xr_demog.analysis.simulation.matrices import MatrixCache, MatrixLoader
from xr_demog.analysis.simulation.populations import PopulationIndex
from xr_demog.analysis.simulation.streams import keyed
from xr_demog.model.chunks import Chunk
from xr_demog.model.names import REPLICATE, STAGE
from xr_demog.model.running.mapping import Variable
from xr_demog.numerics import Bools, Floats
from xr_demog.numerics.dynamics import sequences
from xr_demog.numerics.populations import transitions
from xr_demog.numerics.populations.transitions import TransitionIndex


class ChunkInputs:
    """The matrices and parameters of some replicates in the cells of a chunk, and which of them are missing.

    Attributes
    ----------
    present
        (stages, populations): the stages that each population has.
    habitat
        The populations that have a matrix and all parameters at some step. The others are missing cells, such as sea.
    known
        Those of them that cannot draw an environment with a gap.
    """

    def __init__(self, chunk: Chunk, settings: RunSettings, replicates: range | None, cache_bytes: int | None) -> None:
        self.chunk, self.settings, time = chunk, settings, settings.time
        self.index = PopulationIndex(chunk, settings.space, replicates)
        self.environments = EnvironmentSequence(time, self.index, chunk.fields)
        self.first_step = self.environments.step(0)
        self.tally: Counter[str] = Counter()  # of what the processes warn about in `Process.report`

        draws = [_kind_of_draw(part, settings.births) for part in settings.parts]
        self.transitions = TransitionIndex(draws, settings.regulated, settings.dispersed)
        self.loader = MatrixLoader(chunk.model, self.index, time, self.transitions)
        self.matrices = MatrixCache(
            self.loader, settings.parts, self.first_step, 0 if settings.rebuilt else cache_bytes
        )
        self.present = np.tile(self.matrices.present, len(self.index.replicates))

        self.varying = [name for name in settings.parameters if {*chunk.fields[name].dims} & {*time.dims}]
        self._constant: dict[str, Floats] = {}
        self.habitat, gaps = self.present.any(axis=0), ~self.environments.defined()
        for name in settings.parameters:
            if (missing := chunk.fields[name].isnull()).any():
                over = [dim for dim in missing.dims if dim in time.dims]
                always = self._in_a_present_stage(missing.all(over))
                if name in settings.event_fields:  # a quota that is NaN is a gap, and no sign of sea
                    gaps = gaps | always
                else:
                    self.habitat &= ~always
                if {*over} & {*time.drawn}:
                    reached = missing.isel({time.sequence: slice(time.steps or 1)}, missing_dims="ignore")
                    met = reached & self.environments.possible()
                    gaps = gaps | self._in_a_present_stage(met.any([dim for dim in met.dims if dim in time.dims]))
        self.known = self.habitat & ~gaps

    def _in_a_present_stage(self, flags: xr.Variable) -> Bools:
        return np.asarray((self.index.flat(flags, [STAGE] if STAGE in flags.dims else []) & self.present).any(axis=0))

    def values(self, name: str, step: TimeStep) -> Floats:
        """A field at one step, as (populations) or (stages, populations). One value may stand for all populations."""
        if name in self._constant:
            return self._constant[name]
        variable = step.select(field := self.chunk.fields[name])
        values = self.index.flat(variable, [STAGE] if STAGE in variable.dims else [])
        if STAGE in variable.dims and np.isnan(values).any():
            values = np.where(self.present, values, 0)
        if variable is field:
            self._constant[name] = values
        return values

    def still_known(self, known: Bools, step: TimeStep) -> Bools:
        """`known`, less the populations with a gap in a parameter at this step."""
        for name in self.varying:
            known = known & ~np.isnan(np.atleast_2d(self.values(name, step))).any(axis=0)
        return known

    def starting_numbers(self) -> tuple[Floats, Bools]:
        """The numbers at step 0, and whether they are known."""
        numbers = np.where(self.present, self.index.flat(self.chunk.fields["n0"], [STAGE]), 0)
        known = self.known & ~np.isnan(numbers).any(axis=0)
        return np.where(known, numbers, 0), known

    def demographic_streams(self) -> sequences.Words:
        """A random stream for each population."""
        streams = self.index.flat(self.chunk.fields["demographic streams"], full=True)
        sequences.branch(streams, self.index.flat(xr.Variable(REPLICATE, np.array(self.index.replicates)), full=True))
        return streams

    def weather_streams(self, name: str) -> Variable:
        """Streams of a process's own, for each replicate; and for each cell, unless the cells share their weather."""
        cells, replicates = self.chunk.fields["environment streams"], np.array(self.index.replicates)
        streams = keyed(cells.data.ravel()[:1].reshape(()) if self.settings.shared else cells.data, name)
        by_replicate = sequences.branched(streams, replicates.reshape(-1, *[1] * streams.ndim))
        return xr.Variable([REPLICATE, *cells.dims[: streams.ndim]], by_replicate)


def _kind_of_draw(part: str, births: Births | None) -> int:
    if births is None or part == "U":
        return transitions.FATES
    if births.poisson or part != "F":
        return transitions.POISSON_BIRTHS
    return transitions.LITTERS if births.at_most is None else transitions.BINOMIAL_LITTERS
