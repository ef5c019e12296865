"""What is kept of a run: the numbers at some steps, or the risk of falling to a threshold."""

import math
from abc import ABC, abstractmethod
from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
import xarray as xr

from xr_demog.analysis import density_rules
from xr_demog.analysis.simulation.chunk_inputs import ChunkInputs
from xr_demog.analysis.simulation.inputs import RunSettings, SimulationInputs
from xr_demog.analysis.simulation.state import PopulationState
from xr_demog.model import convert
from xr_demog.model.apply import Output
from xr_demog.model.chunks import Chunk
from xr_demog.model.errors import DemogError, listing, warn
from xr_demog.model.find import NEGATIVE_OR_INFINITE, Field, is_negative_or_infinite
from xr_demog.model.labels import refuse
from xr_demog.model.limits import MAX_LENGTH, MAX_STEPS, SMALLER, check_length, check_size
from xr_demog.model.names import REPLICATE, STAGE, STEP
from xr_demog.model.running.mapping import Variable
from xr_demog.numerics import Floats

_NUMBERS_AT_ONCE = 2**22  # in the state of one group of replicates


class Recorder(ABC):
    """Sees the state at every step, and keeps what the result needs. Like a process, it is copied for each chunk."""

    outputs: list[Output]
    summed_over_space: Sequence[str] = ()  # the outputs that lack the dims of ``space=``
    needs_all_replicates = False  # at once; its cells are then run a few at a time, where they can be
    keeps_all_steps = False  # whether it has `room` for every step
    max_replicates = MAX_LENGTH

    def __init__(self, inputs: SimulationInputs) -> None:
        self.steps, self.replicates = inputs.timeline.steps, None
        self.coords: dict[Hashable, Any] = {STEP: inputs.timeline.coord}
        if inputs.sampler is not None:
            self.replicates = check_length("replicates", inputs.options.replicates, limit=self.max_replicates)
            check_length("replicates × steps", self.replicates * self.steps, 0, MAX_STEPS)

    def check(self, inputs: SimulationInputs) -> None:  # noqa: B027 (a recorder need not have checks)
        """Do what needs the dims of ``space=``."""

    @abstractmethod
    def begin(self, chunk: Chunk, settings: RunSettings) -> Sequence[range | None]:
        """Make room for the result of a chunk, and return the groups of replicates that are to be run in turn."""

    @abstractmethod
    def start(self, inputs: ChunkInputs) -> None:
        """Prepare for one group of replicates."""

    def room(self, step: int) -> Floats | None:
        """Zeros for the numbers of a step, if the recorder keeps those. Writing them there saves a copy."""
        return None

    @abstractmethod
    def record(self, step: int, state: PopulationState) -> None:
        """Take note of the populations in ``state.block``."""

    @abstractmethod
    def results(self) -> dict[str, Variable]:
        """The outputs for the chunk."""


class AbundanceRecorder(Recorder):
    """Keeps the numbers in every stage, at the steps of ``at=``."""

    def __init__(self, inputs: SimulationInputs) -> None:
        super().__init__(inputs)
        self.outputs = [Output("abundance", "", (STEP, STAGE) if self.replicates is None else (REPLICATE, STEP, STAGE))]
        self.coords |= {} if self.replicates is None else {REPLICATE: np.arange(self.replicates)}
        self.kept = inputs.timeline.kept
        self.keeps_all_steps = len(self.kept) > self.steps
        self._rows = {} if self.keeps_all_steps else {step: row for row, step in enumerate(self.kept.tolist())}

    def begin(self, chunk: Chunk, settings: RunSettings) -> Sequence[range | None]:
        n, count = len(chunk.model.stages), (self.replicates or 1) * math.prod(chunk.sizes.values())
        check_size("The result", 8 * (len(self.kept) + 2) * n * count, SMALLER)
        self.numbers, self.steps_known = np.zeros((len(self.kept), n, count)), np.zeros(count, np.int64)
        return [None if self.replicates is None else range(self.replicates)]

    def start(self, inputs: ChunkInputs) -> None:
        self.index, self.present = inputs.index, inputs.present

    def room(self, step: int) -> Floats | None:
        row = step if self.keeps_all_steps else self._rows.get(step)
        return None if row is None else self.numbers[row]

    def record(self, step: int, state: PopulationState) -> None:
        self.steps_known[state.block] += state.known[state.block]
        if state.numbers.base is not self.numbers and (room := self.room(step)) is not None:
            room[:, state.block] = state.numbers[:, state.block]

    def results(self) -> dict[str, Variable]:
        known = self.steps_known
        if self.replicates is not None:  # in a simulation, a cell with any gap is wholly unknown
            complete = known.reshape(self.replicates, -1).min(axis=0) > self.steps
            known = np.tile(complete, self.replicates) * (self.steps + 1)
        if (known <= self.steps).any() or not self.present.all():
            for step, numbers in zip(self.kept, self.numbers, strict=True):
                np.copyto(numbers, np.nan, where=~self.present | (known <= step))
        return {"abundance": self.index.variable(self.numbers, [STEP, STAGE])}


class RiskRecorder(Recorder):
    """Counts the replicates whose weighted size, summed over any grid, has been at or below a threshold."""

    summed_over_space: Sequence[str] = ("probability",)
    max_replicates = MAX_STEPS

    def __init__(self, inputs: SimulationInputs) -> None:
        super().__init__(inputs)
        self.outputs = [Output("probability", "cumulative probability of quasi-extinction", (STEP,))]
        model, given, level = inputs.model, inputs.options.stage_weights, inputs.options.threshold
        may_empty = any(event.kind == "function" or "number" in event.arguments for event in inputs.events)
        if isinstance(level, int | float) and level == 0 and inputs.births is None and not may_empty:
            warn(
                "Without demographic=True the numbers can shrink for ever and never reach 0, so threshold=0 may hide "
                "the risk. Pass demographic=True, or a threshold above 0."
            )
        threshold = model.align(convert.as_array(level, "threshold"), "threshold").rename("threshold")
        weights = model.along(np.ones(len(model.stages)) if given is None else given, STAGE, "stage_weights")
        self.size_units = density_rules.size_units(inputs.units, weights)
        threshold = inputs.in_units_of_size(threshold, self.size_units)
        inputs.fields["stage_weights"] = Field(weights, (STAGE,))
        inputs.fields["threshold"] = Field(
            refuse(threshold, is_negative_or_infinite, "threshold", NEGATIVE_OR_INFINITE)
        )

    def check(self, inputs: SimulationInputs) -> None:
        if stray := [dim for dim in inputs.fields["threshold"].array.dims if dim in inputs.space]:
            raise DemogError(f"threshold is for the whole landscape, so it cannot vary along {listing(stray)}.")

    def begin(self, chunk: Chunk, settings: RunSettings) -> Sequence[range | None]:
        assert self.replicates is not None
        self.sizes = {dim: size for dim, size in chunk.sizes.items() if dim not in settings.space}
        maps, area = math.prod(self.sizes.values()), math.prod(chunk.sizes[dim] for dim in settings.space)
        self.shape = -1, maps, area
        self.lost, self.valid = np.zeros((self.steps + 1, maps)), np.ones(maps, np.bool_)
        groups = math.ceil(self.replicates / max(2, _NUMBERS_AT_ONCE // (len(chunk.model.stages) * maps * area)))
        return [range(group[0], group[-1] + 1) for group in np.array_split(np.arange(self.replicates), groups)]

    def start(self, inputs: ChunkInputs) -> None:
        self.weights, threshold = (inputs.values(name, inputs.first_step) for name in ("stage_weights", "threshold"))
        self.threshold = threshold if len(threshold) == 1 else threshold.reshape(self.shape)[..., 0]
        self.fallen = np.zeros((len(inputs.index.replicates), len(self.valid)), np.bool_)

    def record(self, step: int, state: PopulationState) -> None:
        local = np.einsum("sp,sp->p", np.broadcast_to(self.weights, state.numbers.shape), state.numbers)
        local = (local if state.known.all() else np.where(state.known, local, 0)).reshape(self.shape)
        size = local.sum(axis=2) if local.shape[2] > 1 else local[..., 0]
        self.fallen |= size <= self.threshold
        self.lost[step] += self.fallen.sum(axis=0)
        if step == self.steps:
            self.valid &= (state.known.reshape(self.shape).any(axis=2) & ~np.isnan(size + self.threshold)).all(axis=0)
        self.record_sizes(step, state, size, local)

    def record_sizes(self, step: int, state: PopulationState, size: Floats, local: Floats) -> None:
        """Take further note of the sizes, as (replicates, maps), and of those in each place, as (…, places)."""

    def results(self) -> dict[str, Variable]:
        return {"probability": self.by_map(self.lost / (self.replicates or 1), STEP)}

    def by_map(self, values: Floats, *dims: Hashable) -> Variable:
        """Label values whose last axis runs over the maps, and make them NaN where a map is not known."""
        shape = (*values.shape[:-1], *self.sizes.values())
        return xr.Variable([*dims, *self.sizes], np.where(self.valid, values, np.nan).reshape(shape))
