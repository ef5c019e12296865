"""Survival, growth and births: one application of each population's matrix."""

import numpy as np

from xr_demog.analysis.simulation.chunk_inputs import ChunkInputs
from xr_demog.analysis.simulation.environment import TimeStep
from xr_demog.analysis.simulation.feedback import Feedback
from xr_demog.analysis.simulation.inputs import SimulationInputs
from xr_demog.analysis.simulation.matrices import Visitor
from xr_demog.analysis.simulation.processes.base import Process
from xr_demog.analysis.simulation.rebuilding import MatrixBuilder
from xr_demog.analysis.simulation.state import ALL, PopulationState
from xr_demog.analysis.simulation.user_functions import NEARLY_ZERO
from xr_demog.model.errors import DemogError
from xr_demog.numerics import Bools, Floats, Ints
from xr_demog.numerics.populations.step import Abundance, Dispersers, advance
from xr_demog.numerics.populations.transitions import SparseTransitions


class Transition(Process):
    """Multiplies the numbers by the stored matrices, or by those that ``feedback=`` builds from the numbers.

    Under demographic stochasticity, fates are multinomial and births are Poisson. Those who disperse are set aside in
    ``state.dispersers``.
    """

    substreams = 1

    def read(self, inputs: SimulationInputs) -> bool:
        self.feedback = Feedback(inputs) if inputs.options.has("feedback") else None
        self.blockwise = self.feedback is None
        return True

    def check(self, inputs: SimulationInputs) -> None:
        if self.feedback is not None:
            self.feedback.check(inputs)

    def start(self, inputs: ChunkInputs) -> None:
        super().start(inputs)
        self.builder = MatrixBuilder(inputs, self.feedback) if self.feedback else None
        self.blocks = inputs.matrices.blocks()

    def apply(self, state: PopulationState, step: TimeStep) -> None:
        inputs, known = self.inputs, state.known
        if routes := len(inputs.transitions.routes):
            state.dispersers = Dispersers(np.zeros((routes, inputs.index.count)), np.zeros(routes, np.bool_))
        if len(state.density.scale) and np.isnan(state.density.scale).any():
            known = known & ~(np.isnan(state.density.scale) & inputs.present).any(axis=0)
        draws, cached = state.draws(self, step.number), inputs.matrices.slabs is not None

        def multiply(slab: SparseTransitions, replicates: int, environment: Ints) -> None:
            before = Abundance(state.numbers, known if cached else self._with_the_same_stages(slab, known))
            advance(slab, replicates, environment, state.density, before, state.following, state.dispersers, draws)

        if state.block is not ALL:
            multiply(self.blocks[state.block.start], 1, inputs.loader.environment(step, inputs.matrices.sizes))
        elif self.builder is None:
            inputs.matrices.visit(step, multiply)
        else:
            # A sex ratio is 0/0 without adults. Where that makes the matrix NaN, empty stages count as very rare.
            seen = np.where(inputs.present & ~state.numbers.any(axis=0), NEARLY_ZERO, state.numbers)
            self._rebuild(seen, state.known, step, multiply)
            if (empty := known & ~state.following.known & inputs.present & (seen == 0)).any():
                self._rebuild(np.where(empty, NEARLY_ZERO, seen), state.known, step, multiply)
        state.numbers, state.known = state.following

    def _rebuild(self, numbers: Floats, known: Bools, step: TimeStep, visitor: Visitor) -> None:
        assert self.feedback is not None
        assert self.builder is not None
        values = self.feedback.values(self.inputs, numbers, known, step)
        try:
            self.inputs.loader.visit(self.builder(values, step), step, visitor)
        except DemogError as error:
            raise DemogError(f"At step {step.number}, with the numbers fed back: {error}") from error

    def _with_the_same_stages(self, slab: SparseTransitions, known: Bools) -> Bools:
        """`known`, less the cells whose matrix has other stages than it had at first."""
        present, stages = self.inputs.present[:, slab.cells], np.zeros((len(self.inputs.present), 1), np.bool_)
        stages[slab.stages] = True
        if not (changed := (present != stages).any(axis=0) & present.any(axis=0)).any():
            return known
        known, cells = known.copy(), self.inputs.matrices.present.shape[1]
        known.reshape(-1, cells)[:, slab.cells[changed] % cells] = False
        return known
