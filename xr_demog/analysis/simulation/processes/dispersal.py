"""Dispersal over a grid, or between patches."""

import copy
from collections.abc import Sequence

import numpy as np

from xr_demog.analysis.simulation.chunk_inputs import ChunkInputs
from xr_demog.analysis.simulation.environment import TimeStep
from xr_demog.analysis.simulation.inputs import SimulationInputs
from xr_demog.analysis.simulation.movement import GridMovement, Movement, NetworkMovement
from xr_demog.analysis.simulation.processes.base import Process
from xr_demog.analysis.simulation.state import PopulationState
from xr_demog.analysis.space import grid
from xr_demog.analysis.space.kernel import Kernel, check_mixture
from xr_demog.model import entries
from xr_demog.model.errors import DemogError
from xr_demog.numerics import Bools, Floats
from xr_demog.numerics.populations.draws import Substream
from xr_demog.numerics.populations.transitions import Route
from xr_demog.numerics.space import individuals


class Dispersal(Process):
    """Moves ``state.dispersers`` as ``dispersal=`` says, and adds them to the places where they land.

    Each row of numbers holds one map after another, for the replicates and any other batch dims.
    """

    joins_cells = True

    def read(self, inputs: SimulationInputs) -> bool:
        self.movements: list[Movement] = []
        for one in inputs.kernels:
            inputs.dispersed.append(entries.target(inputs.model, one.on))
            self.movements.append(
                GridMovement(inputs, one) if isinstance(one, Kernel) else NetworkMovement(inputs, one)
            )
        return bool(inputs.kernels)

    def check(self, inputs: SimulationInputs) -> None:
        for movement in self.movements:
            movement.check(inputs)

    def start(self, inputs: ChunkInputs) -> None:
        super().start(inputs)
        grid.check_interval(inputs.settings.space, inputs.chunk.model)
        self.routes, self.movements = inputs.transitions.routes, [copy.copy(one) for one in self.movements]
        self.substreams = len(self.routes) * len(self.movements)
        for movement in self.movements:
            movement.start(inputs)

    def apply(self, state: PopulationState, step: TimeStep) -> None:
        shares = self.shares(step)
        for number in np.flatnonzero(state.dispersers.taken).tolist():
            route = self.routes[number]
            leaving, arrived = state.dispersers.numbers[number], state.numbers[route.stage]
            habitat, draws = (
                state.known & self.inputs.present[route.stage],
                state.draws(self, step.number, number * len(shares)),
            )
            if draws is not None and not route.births:
                self._add_individuals(route, leaving, shares, arrived, habitat, step, draws)
            else:
                expected = arrived if draws is None else np.zeros(leaving.shape)
                if (share := staying(route, shares)).any():
                    expected += share * leaving
                self.add_movers(route, leaving, shares, expected, habitat, step, signed=state.signed)
                if draws is not None:
                    individuals.add_births(expected, arrived, draws)
            if not habitat.all():
                linked = any(isinstance(movement, NetworkMovement) for movement in self.movements)
                if linked and not state.signed and (arrived[state.known & ~habitat] > 0).any():
                    raise DemogError(
                        "between takes individuals to a patch that lacks their stage. Give that patch the stage, or "
                        "choose those who move with on=."
                    )
                arrived[~habitat] = 0

    def shares(self, step: TimeStep) -> list[Floats]:
        """The share of the dispersers that takes each item of ``dispersal=``."""
        return [np.nan_to_num(self.inputs.values(movement.share, step)) for movement in self.movements]

    def mean_at_destination(self, route: Route, values: Floats, shares: Sequence[Floats], step: TimeStep) -> Floats:
        """The mean of `values` over where a disperser from each cell lands: the transposed step."""
        result, habitat = staying(route, shares) * values, self.inputs.known & self.inputs.present[route.stage]
        for kernel in route.kernels:
            result += shares[kernel] * self.movements[kernel].mean_at_destination(values, habitat, step)
        return result

    def add_movers(
        self,
        route: Route,
        dispersers: Floats,
        shares: Sequence[Floats],
        arrived: Floats,
        habitat: Bools,
        step: TimeStep,
        *,
        signed: bool,
    ) -> None:
        """Add to `arrived` the expected numbers of those who take any of the route's kernels."""
        for kernel in route.kernels:
            share = shares[kernel]
            leaving = dispersers if len(share) == 1 and share[0] == 1 else np.where(share > 0, dispersers * share, 0)
            self.movements[kernel].add(leaving, arrived, habitat, step, signed=signed)

    def _add_individuals(
        self,
        route: Route,
        dispersers: Floats,
        shares: Sequence[Floats],
        arrived: Floats,
        habitat: Bools,
        step: TimeStep,
        draws: Substream,
    ) -> None:
        """Add whole individuals to `arrived`. This uses one random substream for each dispersal kernel."""
        staying(route, shares)
        undecided = np.ones(len(dispersers))
        for turn, kernel in enumerate(route.kernels):
            chance, undecided = shares[kernel] / np.maximum(undecided, 1e-300), undecided - shares[kernel]
            own = Substream(draws.streams, draws.draw_index + turn)
            self.movements[kernel].scatter(dispersers, chance, arrived, habitat, step, own)
        arrived += dispersers


def staying(route: Route, shares: Sequence[Floats]) -> Floats:
    """The share that takes none of the route's kernels. Shares that add up to more than 1 are refused."""
    check_mixture(total := sum((shares[kernel] for kernel in route.kernels), np.zeros(1)))
    return np.maximum(1 - total, 0)
