"""The matrices and Jacobians of a density-dependent model at any numbers, for the search for an equilibrium."""

from collections.abc import Callable
from typing import Any

import numpy as np

from xr_demog.analysis.populations.course import TIMELESS
from xr_demog.analysis.populations.responses import Cause, Causes
from xr_demog.analysis.populations.stepping import Populations
from xr_demog.constructors import parameters
from xr_demog.kernels import Bools, Floats
from xr_demog.kernels.populations import step
from xr_demog.kernels.populations.flows import Flows
from xr_demog.kernels.populations.linearised import FeedbackSlopes, Linearisation, linearise
from xr_demog.kernels.populations.step import Crowding, Movers, State
from xr_demog.model.running import threads

_DIFFERENCE = 1e-5  # relative: central differences are then good to about ten digits
_HALVINGS = 6  # of the cells, to find those for which a constructor raises an error


class ChunkModel:
    """The `RegulatedModel` of `kernels.populations.equilibria`, for the cells of one chunk."""

    def __init__(self, populations: Populations) -> None:
        self.populations, self.responses = populations, populations.responses
        self.crowding, self.ceilings = populations.rules(TIMELESS)
        self.failure: Exception | None = None  # the first that the user's functions raised
        self.succeeded, self.raised = False, np.zeros_like(populations.known)  # the cells left out for such an error
        self.totals = self.rule_count = len(self.crowding.ricker) + len(self.ceilings.capacity)

    def visit(self, numbers: Floats, wanted: Bools, function: Callable[[Linearisation], None], *, slopes: bool) -> None:
        """Call the function on the wanted cells whose model is valid at these numbers."""
        threads.check_stopped()
        if not wanted.any():
            return
        numbers, feedback = np.ascontiguousarray(numbers), FeedbackSlopes(*np.empty((2, 0, 1, 1)))
        causes = None if self.responses is None else self.responses.causes(numbers, wanted, TIMELESS)
        self.totals = self.rule_count + sum(cause.values.size // len(wanted) for cause in (causes or {}).values())
        if causes is not None and slopes:
            feedback = self._feedback_slopes(numbers, wanted, causes)
            wanted = wanted & np.isfinite(feedback.effect.sum(axis=(0, 1)) + feedback.gradient.sum(axis=(0, 1)))

        def visitor(flows: Flows, some: Bools, crowding: Crowding) -> None:
            if len((linear := linearise(flows, some, numbers, crowding, self.ceilings, feedback)).cells):
                function(linear)

        self._visit_valid(causes, wanted, visitor)

    def _visit_valid(
        self, causes: Causes | None, wanted: Bools, visitor: Callable[[Flows, Bools, Crowding], None], depth: int = 0
    ) -> None:
        """Visit the cells whose matrices can be built. The search tries numbers that a model was not written for."""
        populations, crowding, parts = self.populations, self.crowding, None
        if self.responses is not None and causes is not None:
            given = {
                name: cause._replace(values=np.where(wanted, cause.values, np.nan)) for name, cause in causes.items()
            }
            try:
                with parameters.lenient(beyond_limits=True):
                    crowding = crowding._replace(scale=self.responses.scale(given, TIMELESS, checked=False))
                    parts = self.responses.matrices(given, TIMELESS)
            except Exception as error:
                self.failure = self.failure or error
                cells = np.flatnonzero(wanted)
                halves = np.array_split(cells, 2) if len(cells) > 1 and depth < _HALVINGS else []
                self.raised |= wanted & (not halves)
                for half in halves:
                    self._visit_valid(causes, np.isin(np.arange(len(wanted)), half), visitor, depth + 1)
                return
            self.succeeded = True
            wanted = wanted & ~(np.isnan(crowding.scale) & populations.present[: len(crowding.scale)]).any(axis=0)

        def visit(flows: Flows, *_: Any) -> None:
            visitor(flows, wanted, crowding)

        if parts is None:
            populations.stored.visit(TIMELESS, visit, wanted)
        else:
            populations.slabs.visit(parts, TIMELESS, visit, wanted, populations.present)

    def _next_numbers(self, numbers: Floats, wanted: Bools, causes: Causes) -> Floats:
        """The numbers after a step but before any ceiling, for these feedback values."""
        then = State(np.zeros(numbers.shape), np.zeros_like(wanted))
        no_movers = Movers(np.zeros((0, len(wanted))), np.zeros(0, np.bool_))

        def visitor(flows: Flows, some: Bools, crowding: Crowding) -> None:
            own = flows if some[flows.cells].all() else _select_cells(flows, some)
            step.advance(own, 1, np.zeros(1, np.int64), crowding, State(numbers, some), then, no_movers, None)

        self._visit_valid(causes, wanted, visitor)
        return np.where(then.known, then.numbers, np.nan)

    def _feedback_slopes(self, numbers: Floats, wanted: Bools, causes: Causes) -> FeedbackSlopes:
        effects, gradients = [], []
        for name, cause in causes.items():
            rows = cause.values.reshape(-1, len(wanted))
            gradients += list(self._gradients(name, cause, numbers, wanted))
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
                            numbers, wanted, causes | {name: cause._replace(values=moved.reshape(cause.values.shape))}
                        )
                    )
                effects.append((results[1] - results[0]) / (ends[1] - ends[0]))
        return FeedbackSlopes(np.array(effects), np.array(gradients))

    def _gradients(self, name: str, cause: Cause, numbers: Floats, wanted: Bools) -> Floats:
        """The derivative of each element of a feedback value by each stage, as (elements, stages, cells)."""
        if cause.weights is not None:
            return np.broadcast_to(cause.weights, numbers.shape)[None]
        assert self.responses is not None
        base, total = cause.values.reshape(-1, len(wanted)), numbers.sum(axis=0)

        def moved(stage: int, change: Floats) -> Floats:
            assert self.responses is not None
            trial = np.where(wanted, numbers, np.nan)
            trial[stage] += change
            return self.responses.from_function(name, trial, TIMELESS).values.reshape(base.shape)

        result = np.empty((len(base), *numbers.shape))
        for stage, own in enumerate(numbers):
            change = moved(stage, _DIFFERENCE * own) - moved(stage, -_DIFFERENCE * own)
            result[:, stage] = change / (2 * _DIFFERENCE * own)
            if (lost := wanted & ~(np.abs(change) > 1e-9 * np.abs(base))).any():  # in rounding, as for a rare stage
                step = 1e-2 * _DIFFERENCE * total
                result[:, stage] = np.where(lost, (moved(stage, step) - base) / step, result[:, stage])
        return np.where(self.populations.present, result, 0)


def _select_cells(flows: Flows, wanted: Bools) -> Flows:
    kept = wanted[flows.cells]
    return flows._replace(
        cells=flows.cells[kept],
        values=np.ascontiguousarray(flows.values[:, :, kept]),
        known=np.ascontiguousarray(flows.known[:, kept]),
    )
