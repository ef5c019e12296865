"""Survival, growth and births: one application of each population's matrix."""

import contextlib
import copy
import functools
from collections.abc import Iterator, Mapping

import numpy as np
import xarray as xr

from xr_demog.analysis.simulation.births import TOO_MANY_YOUNG
from xr_demog.analysis.simulation.chunk_inputs import ChunkInputs
from xr_demog.analysis.simulation.environment import TimeStep
from xr_demog.analysis.simulation.feedback import Feedback, FeedbackValue
from xr_demog.analysis.simulation.inputs import SimulationInputs
from xr_demog.analysis.simulation.matrices import Parts, Visitor
from xr_demog.analysis.simulation.processes.base import Process
from xr_demog.analysis.simulation.rebuilding import MatrixBuilder
from xr_demog.analysis.simulation.state import ALL, PopulationState
from xr_demog.analysis.simulation.user_functions import NEARLY_ZERO
from xr_demog.model.errors import DemogError
from xr_demog.numerics import Bools, Floats, Ints
from xr_demog.numerics.populations.litters import Litters
from xr_demog.numerics.populations.step import Abundance, Dispersers, advance
from xr_demog.numerics.populations.transitions import SparseTransitions


class Transition(Process):
    """Multiplies the numbers by the stored matrices, or by those that ``feedback=`` and ``random=`` make for the step.

    Under demographic stochasticity, fates are multinomial, and births are as ``demographic=`` says. Those who disperse
    are set aside in ``state.dispersers``.
    """

    substreams = 1

    def read(self, inputs: SimulationInputs) -> bool:
        self.feedback = Feedback(inputs) if inputs.options.has("feedback") else None
        self.blockwise = not inputs.rebuilt
        return True

    def check(self, inputs: SimulationInputs) -> None:
        if self.feedback is not None:
            self.feedback.check(inputs)
        self.recipe = inputs.recipe.snapshot() if inputs.recipe and inputs.is_lazy else inputs.recipe

    def start(self, inputs: ChunkInputs) -> None:
        super().start(inputs)
        self.builder = MatrixBuilder(inputs, self.recipe, self.feedback) if self.recipe else None
        self.no_stage_is_absent = bool((inputs.matrices.present == inputs.matrices.has_matrices).all())
        self.blocks, self.litters = inputs.matrices.blocks(), None
        if (births := inputs.settings.births) is not None and not births.poisson:
            limits = (float(limit or np.inf) for limit in (births.at_most, births.dispersion))
            self.litters = Litters(births.census == "post", next(limits), next(limits), np.zeros(1, np.bool_))

    def apply(self, state: PopulationState, step: TimeStep) -> None:
        inputs, known = self.inputs, state.known
        if routes := len(inputs.transitions.routes):
            state.dispersers = Dispersers(np.zeros((routes, inputs.index.count)), np.zeros(routes, np.bool_))
        if len(state.density.scale) and np.isnan(state.density.scale).any():
            known = known & ~(np.isnan(state.density.scale) & inputs.present).any(axis=0)
        draws, cached = state.draws(self, step.number), inputs.matrices.slabs is not None

        def multiply(
            slab: SparseTransitions, replicates: int, environment: Ints, into: PopulationState = state
        ) -> None:
            before = Abundance(state.numbers, known if cached else self._with_the_same_stages(slab, known))
            results = into.following, into.dispersers
            advance(slab, replicates, environment, state.density, before, *results, draws, self.litters)

        if state.block is not ALL:
            multiply(self.blocks[state.block.start], 1, inputs.loader.environment(step, inputs.matrices.sizes))
        elif self.feedback is not None:
            # A sex ratio is 0/0 without adults. Where that makes the matrix NaN, empty stages count as very rare.
            seen = np.where(inputs.present & ~state.numbers.any(axis=0), NEARLY_ZERO, state.numbers)
            self._rebuild(seen, state, step, multiply)
            if (empty := known & ~state.following.known & inputs.present & (seen == 0)).any():
                self._rebuild(np.where(empty, NEARLY_ZERO, seen), state, step, multiply)
        elif state.drawn:
            self._rebuild(state.numbers, state, step, multiply)
        else:
            inputs.matrices.visit(step, multiply)
        if self.litters is not None and self.litters.too_large[0]:
            raise DemogError(
                f"At step {step.number}, a mean litter is above {self.litters.at_most:g}. {TOO_MANY_YOUNG}"
            )
        if state.drawn and (lost := known & ~state.following.known).any():  # by a draw, or by a gap in the data?
            trial = PopulationState.of(state.numbers, known)
            trial.dispersers = copy.deepcopy(state.dispersers)
            inputs.matrices.visit(step, functools.partial(multiply, into=trial))
            inputs.tally["lost to a draw"] += int((lost & trial.following.known).sum())
        state.numbers, state.known = state.following

    def matrices(
        self, feedback: Mapping[str, FeedbackValue], drawn: Mapping[str, xr.DataArray], step: TimeStep
    ) -> Parts:
        """The matrices of a step, for the values that are fed back and those that are drawn."""
        if self.builder is not None:
            return self.builder(feedback, step, drawn)
        model = self.inputs.chunk.model
        names = self.inputs.settings.parts
        return [{name: drawn[name] if name in drawn else step.select(model.variables[name])} for name in names]

    def _rebuild(self, numbers: Floats, state: PopulationState, step: TimeStep, visitor: Visitor) -> None:
        values = self.feedback.values(self.inputs, numbers, state.known, step) if self.feedback else {}
        with self.explaining_errors(values, state.drawn, step, f"At step {step.number}"):
            self.inputs.loader.visit(self.matrices(values, state.drawn, step), step, visitor, bands=True)

    @contextlib.contextmanager
    def explaining_errors(
        self, feedback: Mapping[str, FeedbackValue], drawn: Mapping[str, xr.DataArray], step: TimeStep, when: str
    ) -> Iterator[None]:
        """Add to an error when it came, and the drawn values that the constructor refuses."""
        try:
            yield
        except Exception as error:
            refused = self.builder.refused_values(feedback, step, drawn) if drawn and self.builder else ""
            if not refused and not isinstance(error, DemogError):
                raise
            causes = ["the numbers fed back"] * bool(feedback) + [f"the drawn {refused or 'values'}"] * bool(drawn)
            cause = error if isinstance(error, DemogError) else repr(error)
            raise DemogError(f"{when}, with {' and '.join(causes)}: {cause}") from error

    def _with_the_same_stages(self, slab: SparseTransitions, known: Bools) -> Bools:
        """`known`, less the cells whose matrix has other stages than it had at first."""
        if self.no_stage_is_absent and len(slab.stages) == len(self.inputs.present):
            return known
        present, stages = self.inputs.present[:, slab.cells], np.zeros((len(self.inputs.present), 1), np.bool_)
        stages[slab.stages] = True
        if not (changed := (present != stages).any(axis=0) & present.any(axis=0)).any():
            return known
        known, cells = known.copy(), self.inputs.matrices.present.shape[1]
        known.reshape(-1, cells)[:, slab.cells[changed] % cells] = False
        return known
