"""The matrices and Jacobians of a density-dependent model at any numbers, for the search for an equilibrium."""

from collections.abc import Callable
from typing import Any

import numpy as np

from xr_demog.analysis.simulation.checks import check_independent
from xr_demog.analysis.simulation.environment import TIMELESS
from xr_demog.analysis.simulation.feedback import FeedbackValue
from xr_demog.analysis.simulation.processes.ceiling import Ceiling
from xr_demog.analysis.simulation.processes.density import DensityDependence
from xr_demog.analysis.simulation.processes.transition import Transition
from xr_demog.analysis.simulation.simulator import SimulationPlan, Simulator
from xr_demog.analysis.simulation.state import NO_DENSITY, NO_DISPERSERS, PopulationState
from xr_demog.constructors import parameters
from xr_demog.model.chunks import Chunk
from xr_demog.model.errors import DemogError, warn
from xr_demog.model.names import STAGE
from xr_demog.model.running import threads
from xr_demog.model.running.mapping import Variable
from xr_demog.numerics import Bools, Floats
from xr_demog.numerics.populations import equilibria, step
from xr_demog.numerics.populations.ceilings import Ceilings
from xr_demog.numerics.populations.linearised import FeedbackSlopes, Linearisation, linearise
from xr_demog.numerics.populations.step import Abundance, DensityFactors
from xr_demog.numerics.populations.transitions import SparseTransitions

_DIFFERENCE = 1e-5  # relative: central differences are then good to about ten digits
_HALVINGS = 6  # of the cells, to find those for which a constructor raises an error


_TOTAL = "the total"  # which a function in ``density=`` gets; no parameter can have this name
FeedbackValues = dict[str, FeedbackValue]


def solve(chunk: Chunk, plan: SimulationPlan) -> dict[str, Variable]:
    """The ``abundance`` at equilibrium in each cell of a chunk, its ``total``, and the Jacobian's ``radius``."""
    with threads.progress_bar(1, plan.progress), threads.stoppable():
        simulator = Simulator(chunk, plan)
        system, inputs = ChunkModel(simulator), simulator.inputs
        index, present = inputs.index, inputs.present
        start, known = inputs.starting_numbers() if "n0" in chunk.fields else (None, inputs.known)
        if not system.calls_user_code:
            numbers, radius, failed = equilibria.under_rules(
                system, known, present, start, system.density_factors, system.ceilings
            )
        else:
            fix = (
                "An equilibrium is found for each cell alone. Project them together, or make them stages of one matrix."
            )
            check_independent(
                simulator, present.astype(np.float64) if start is None else start, known, index.batch, fix
            )
            numbers, radius, failed = equilibria.under_feedback(system, known, present, start)
            if system.failure is not None and not system.succeeded:
                raise system.failure
            if (positive := numbers.sum(axis=0) > 0).any():  # the search skipped the constructor's own checks
                try:
                    simulator.step(PopulationState.of(np.where(positive, numbers, 0), positive), TIMELESS)
                except DemogError as error:
                    raise DemogError(str(error).replace("At step 0", "At the equilibrium", 1)) from error
    if count := np.count_nonzero(failed | (system.raised & np.isnan(radius))):
        warn(
            f"The search for an equilibrium failed in {count} {'cell' if count == 1 else 'cells'}, so the result is "
            "NaN there, though there may be one. Give n0= near it, such as the mean of the late steps of project."
            + (f" At some of the numbers tried, the model raised {system.failure!r}." if system.failure else "")
        )
    return {
        "abundance": index.variable(np.where(present, numbers, np.nan), [STAGE]),
        "total": index.variable(numbers.sum(axis=0)),
        "radius": index.variable(radius),
    }


class ChunkModel:
    """The `RegulatedModel` of `numerics.populations.equilibria`, for the cells of one chunk."""

    def __init__(self, simulator: Simulator) -> None:
        density, transition, ceiling = (
            simulator.process(DensityDependence),
            simulator.process(Transition),
            simulator.process(Ceiling),
        )
        assert transition is not None
        self.inputs, self.feedback, self.builder = simulator.inputs, transition.feedback, transition.builder
        self.scale = density.scale if density and density.functions else None
        self.calls_user_code = bool(self.feedback or self.scale)
        n = len(self.inputs.present)
        self.density_factors = (
            density.rule_factors(TIMELESS) if density else NO_DENSITY._replace(pressure=np.empty((0, n, 1)))
        )
        self.ceilings = ceiling.capacities(TIMELESS) if ceiling else Ceilings(np.empty((0, 1)), np.empty((0, n, 1)))
        self.failure: Exception | None = None  # the first that the user's functions raised
        self.succeeded, self.raised = False, np.zeros_like(self.inputs.known)  # the cells left out for such an error
        self.totals = self.rule_count = len(self.density_factors.ricker) + len(self.ceilings.capacity)

    def visit(self, numbers: Floats, wanted: Bools, function: Callable[[Linearisation], None], *, slopes: bool) -> None:
        """Call the function on the wanted cells whose model is valid at these numbers."""
        threads.check_stopped()
        if not wanted.any():
            return
        numbers, feedback = np.ascontiguousarray(numbers), FeedbackSlopes(*np.empty((2, 0, 1, 1)))
        fed_back = self._feedback_values(numbers, wanted)
        self.totals = self.rule_count + sum(value.values.size // len(wanted) for value in fed_back.values())
        if fed_back and slopes:
            feedback = self._feedback_slopes(numbers, wanted, fed_back)
            wanted = wanted & np.isfinite(feedback.effect.sum(axis=(0, 1)) + feedback.gradient.sum(axis=(0, 1)))

        def visitor(transitions: SparseTransitions, some: Bools, density_factors: DensityFactors) -> None:
            if len((linear := linearise(transitions, some, numbers, density_factors, self.ceilings, feedback)).cells):
                function(linear)

        self._visit_valid(fed_back, wanted, visitor)

    def _feedback_values(self, numbers: Floats, wanted: Bools) -> FeedbackValues:
        """All that the user's code gets at these numbers."""
        found = self.feedback.values(self.inputs, numbers, wanted, TIMELESS) if self.feedback else {}
        if self.scale:
            total = np.where(wanted, numbers.sum(axis=0), np.nan)
            found[_TOTAL] = FeedbackValue(total, weights=np.ones((len(numbers), 1)))
        return found

    def _visit_valid(
        self,
        fed_back: FeedbackValues,
        wanted: Bools,
        visitor: Callable[[SparseTransitions, Bools, DensityFactors], None],
        depth: int = 0,
    ) -> None:
        """Visit the cells whose matrices can be built. The search tries numbers that a model was not written for."""
        inputs, density_factors, parts = self.inputs, self.density_factors, None
        if fed_back:
            given = {
                name: value._replace(values=np.where(wanted, value.values, np.nan)) for name, value in fed_back.items()
            }
            try:
                with parameters.lenient(beyond_limits=True):
                    if self.scale:
                        density_factors = density_factors._replace(
                            scale=self.scale(given.pop(_TOTAL).values, TIMELESS, checked=False)
                        )
                    parts = self.builder(given, TIMELESS) if self.builder else None
            except Exception as error:
                self.failure = self.failure or error
                cells = np.flatnonzero(wanted)
                halves = np.array_split(cells, 2) if len(cells) > 1 and depth < _HALVINGS else []
                self.raised |= wanted & (not halves)
                for half in halves:
                    self._visit_valid(fed_back, np.isin(np.arange(len(wanted)), half), visitor, depth + 1)
                return
            self.succeeded = True
            wanted = wanted & ~(np.isnan(density_factors.scale) & inputs.present[: len(density_factors.scale)]).any(
                axis=0
            )

        def visit(transitions: SparseTransitions, *_: Any) -> None:
            visitor(transitions, wanted, density_factors)

        if parts is None:
            inputs.matrices.visit(TIMELESS, visit, wanted)
        else:
            inputs.loader.visit(parts, TIMELESS, visit, wanted, inputs.present)

    def _next_numbers(self, numbers: Floats, wanted: Bools, fed_back: FeedbackValues) -> Floats:
        """The numbers after a step but before any ceiling, for these feedback values."""
        then = Abundance(np.zeros(numbers.shape), np.zeros_like(wanted))

        def visitor(transitions: SparseTransitions, some: Bools, density_factors: DensityFactors) -> None:
            own = transitions if some[transitions.cells].all() else _select_cells(transitions, some)
            step.advance(
                own, 1, np.zeros(1, np.int64), density_factors, Abundance(numbers, some), then, NO_DISPERSERS, None
            )

        self._visit_valid(fed_back, wanted, visitor)
        return np.where(then.known, then.numbers, np.nan)

    def _feedback_slopes(self, numbers: Floats, wanted: Bools, fed_back: FeedbackValues) -> FeedbackSlopes:
        effects, gradients = [], []
        for name, value in fed_back.items():
            rows = value.values.reshape(-1, len(wanted))
            gradients += list(self._gradients(name, value, numbers, wanted))
            largest = np.fmax.reduce(np.abs(rows), axis=0)
            for element, row in enumerate(rows):
                difference = _DIFFERENCE * np.maximum(np.abs(row), 1e-3 * np.where(largest > 0, largest, 1))
                ends = np.where(row >= 0, np.maximum(row - difference, 0), row - difference), row + difference
                results = []
                for end in ends:
                    moved = rows.copy()
                    moved[element] = end
                    results.append(
                        self._next_numbers(
                            numbers, wanted, fed_back | {name: value._replace(values=moved.reshape(value.values.shape))}
                        )
                    )
                effects.append((results[1] - results[0]) / (ends[1] - ends[0]))
        return FeedbackSlopes(np.array(effects), np.array(gradients))

    def _gradients(self, name: str, value: FeedbackValue, numbers: Floats, wanted: Bools) -> Floats:
        """The derivative of each element of a feedback value by each stage, as (elements, stages, cells)."""
        if value.weights is not None:
            return np.broadcast_to(value.weights, numbers.shape)[None]
        assert self.feedback is not None
        base, total = value.values.reshape(-1, len(wanted)), numbers.sum(axis=0)

        def moved(stage: int, change: Floats) -> Floats:
            assert self.feedback is not None
            trial = np.where(wanted, numbers, np.nan)
            trial[stage] += change
            return self.feedback.value(name, self.inputs, trial, TIMELESS).values.reshape(base.shape)

        result = np.empty((len(base), *numbers.shape))
        for stage, own in enumerate(numbers):
            change = moved(stage, _DIFFERENCE * own) - moved(stage, -_DIFFERENCE * own)
            result[:, stage] = change / (2 * _DIFFERENCE * own)
            if (lost := wanted & ~(np.abs(change) > 1e-9 * np.abs(base))).any():  # in rounding, as for a rare stage
                step = 1e-2 * _DIFFERENCE * total
                result[:, stage] = np.where(lost, (moved(stage, step) - base) / step, result[:, stage])
        return np.where(self.inputs.present, result, 0)


def _select_cells(transitions: SparseTransitions, wanted: Bools) -> SparseTransitions:
    kept = wanted[transitions.cells]
    return transitions._replace(
        cells=transitions.cells[kept],
        values=np.ascontiguousarray(transitions.values[:, :, kept]),
        known=np.ascontiguousarray(transitions.known[:, kept]),
    )
