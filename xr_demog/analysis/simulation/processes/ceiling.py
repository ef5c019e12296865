"""Carrying capacities."""

from xr_demog.analysis.simulation.chunk_inputs import ChunkInputs
from xr_demog.analysis.simulation.environment import TimeStep
from xr_demog.analysis.simulation.inputs import SimulationInputs
from xr_demog.analysis.simulation.populations import stacked
from xr_demog.analysis.simulation.processes.base import Process
from xr_demog.analysis.simulation.state import ALL, PopulationState
from xr_demog.model.running import threads
from xr_demog.numerics.populations import ceilings

_PER_TASK = 2**15  # populations


class Ceiling(Process):
    """Cuts each population down to the ceilings of ``density=``, in their order."""

    blockwise = True

    def read(self, inputs: SimulationInputs) -> bool:
        self.rules = [rule for rule, _ in inputs.density_rules if rule.kind == "ceiling"]
        self.substreams = len(self.rules)
        return bool(self.rules)

    def start(self, inputs: ChunkInputs) -> None:
        super().start(inputs)
        self.first, count = self.capacities(inputs.first_step), inputs.index.count
        self.tasks = [range(start, min(start + _PER_TASK, count)) for start in range(0, count, _PER_TASK)]

    def apply(self, state: PopulationState, step: TimeStep) -> None:
        limits = self.capacities(step) if self.inputs.varying else self.first
        draws = state.draws(self, step.number)
        tasks = self.tasks if state.block is ALL else [range(state.block.start, state.block.stop)]
        threads.run_all(lambda populations: ceilings.cap(state.numbers, limits, populations, draws), tasks)

    def capacities(self, step: TimeStep) -> ceilings.Ceilings:
        """The ceilings with their parameters at a step."""
        capacity = stacked([self.inputs.values(rule.value, step) for rule in self.rules], 1)
        weights = stacked([self.inputs.values(rule.weights, step) for rule in self.rules], len(self.inputs.present), 1)
        return ceilings.Ceilings(capacity, weights)
