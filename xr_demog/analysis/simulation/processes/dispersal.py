"""Dispersal over a grid."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from xr_demog.analysis.simulation.chunk_inputs import ChunkInputs
from xr_demog.analysis.simulation.environment import TimeStep
from xr_demog.analysis.simulation.inputs import SimulationInputs
from xr_demog.analysis.simulation.processes.base import Process
from xr_demog.analysis.simulation.state import PopulationState
from xr_demog.analysis.space import grid
from xr_demog.analysis.space.kernel import check_mixture
from xr_demog.model import entries
from xr_demog.model.errors import DemogError, listing
from xr_demog.model.find import Field
from xr_demog.model.labels import depending_on, warn_if_any
from xr_demog.model.running import threads
from xr_demog.numerics import Floats
from xr_demog.numerics.populations.draws import Substream
from xr_demog.numerics.populations.transitions import Route


class Dispersal(Process):
    """Moves ``state.dispersers`` by the kernels of ``dispersal=``, and adds them to the cells where they land.

    Each row of numbers holds one map after another, for the replicates and any other batch dims.
    """

    joins_cells = True

    def read(self, inputs: SimulationInputs) -> bool:
        self.profiles = [one.profile for one in inputs.kernels]
        self.share_fields, self.length_fields = [], []
        for one in inputs.kernels:
            inputs.dispersed.append(entries.target(inputs.model, one.on))
            self.share_fields.append(inputs.add_parameter(one.share.rename("share")))
            self.length_fields.append(inputs.add_parameter(one.length_in("m")))
        return bool(inputs.kernels)

    def check(self, inputs: SimulationInputs) -> None:
        cells = inputs.zeros.isel(stage=0, drop=True)
        self.grid = grid.read(grid.named(inputs.options.space, cells), cells)
        inputs.space = self.grid.dims
        grid.check_numbers(self.grid, inputs.units)
        message = (
            f"The mean dispersal distance is under half a cell, whose side is {self.grid.widest / 1000:.3g} km. "
            "Whoever crosses into a cell counts as spread over all of it, so the grid, and not the kernel, sets the "
            "speed of spread. Use a finer grid, or wave_speed, which needs none."
        )
        for name, one in zip(self.length_fields, inputs.kernels, strict=True):
            length = inputs.fields[name].array
            if stray := [dim for dim in length.dims if dim in (*self.grid.dims, *inputs.time.dims)]:
                raise DemogError(
                    f"The {one.length.name} distance of a kernel cannot vary along {listing(stray)}. Give a list of "
                    "kernels, whose share= may vary from place to place and in time."
                )
            short = length * one.profile.mean(len(self.grid.dims)) < self.grid.widest / 2 * (1 - 1e-9)
            inputs.fields[name] = Field(depending_on(length, warn_if_any(short, lambda _: message)))

    def start(self, inputs: ChunkInputs) -> None:
        super().start(inputs)
        grid.check_interval(self.grid, inputs.chunk.model)
        self.shape, self.routes = (-1, *self.grid.shape), inputs.transitions.routes
        self.substreams = len(self.routes) * len(self.profiles)
        # For each kernel, a convolution for each of its mean distances, with the maps that have that distance.
        self.convolutions: list[list[tuple[Any, Any]]] = []
        for profile, name in zip(self.profiles, self.length_fields, strict=True):
            length = inputs.values(name, inputs.first_step)
            by_map = length if len(length) == 1 else length.reshape(self.shape)[:, 0, 0]
            found = [(float(value), by_map == value) for value in np.unique(by_map[~np.isnan(by_map)])]
            self.convolutions.append(
                [(grid.convolution(self.grid, profile, v), slice(None) if maps.all() else maps) for v, maps in found]
            )

    def apply(self, state: PopulationState, step: TimeStep) -> None:
        shares = self.shares(step)
        for number in np.flatnonzero(state.dispersers.taken).tolist():
            route = self.routes[number]
            leaving, arrived = state.dispersers.numbers[number], state.numbers[route.stage]
            if (draws := state.draws(self, step.number, number * len(shares))) is None:
                self._add_expected(route, leaving, shares, arrived, signed=state.signed)
            else:
                self._add_individuals(route, leaving, shares, arrived, draws)
            if not (habitable := state.known & self.inputs.present[route.stage]).all():
                arrived[~habitable] = 0

    def shares(self, step: TimeStep) -> list[Floats]:
        """The share of the dispersers that takes each kernel."""
        return [np.nan_to_num(self.inputs.values(name, step)) for name in self.share_fields]

    def mean_at_destination(self, route: Route, values: Floats, shares: Sequence[Floats]) -> Floats:
        """The mean of `values` over where a disperser from each cell lands: the transposed step, for one map."""
        result = _staying(route, shares) * values
        for kernel in route.kernels:
            ((convolution, _),), mean = self.convolutions[kernel], np.zeros(values.shape)
            maps = values.reshape(self.shape), mean.reshape(self.shape)
            convolution.add(*maps, threads.run_all, threads.available(), backwards=True, signed=True)
            result += shares[kernel] * mean
        return result

    def _add_expected(
        self, route: Route, dispersers: Floats, shares: Sequence[Floats], arrived: Floats, *, signed: bool = False
    ) -> None:
        """Add the expected numbers to `arrived`, those who stay in their cell included."""
        if (staying := _staying(route, shares)).any():
            arrived += staying * dispersers
        for kernel in route.kernels:
            share = shares[kernel]
            leaving = (dispersers if len(share) == 1 and share[0] == 1 else dispersers * share).reshape(self.shape)
            for convolution, maps in self.convolutions[kernel]:
                target = arrived.reshape(self.shape)[maps]
                convolution.add(leaving[maps], target, threads.run_all, threads.available(), signed=signed)
                if not isinstance(maps, slice):
                    arrived.reshape(self.shape)[maps] = target

    def _add_individuals(
        self, route: Route, dispersers: Floats, shares: Sequence[Floats], arrived: Floats, draws: Substream
    ) -> None:
        """Add whole individuals to `arrived`. This uses one random substream for each dispersal kernel."""
        from xr_demog.numerics.space import individuals

        if route.births:
            expected = np.zeros(dispersers.shape)
            self._add_expected(route, dispersers, shares, expected)
            individuals.add_births(expected, arrived, draws)
            return
        _staying(route, shares)
        undecided = np.ones(len(dispersers))
        for turn, kernel in enumerate(route.kernels):
            chance, undecided = shares[kernel] / np.maximum(undecided, 1e-300), undecided - shares[kernel]
            for convolution, maps in self.convolutions[kernel]:
                waiting, chances, target, streams = (
                    x.reshape(self.shape)[maps] for x in (dispersers, chance, arrived, draws.streams)
                )
                individuals.scatter(
                    convolution, waiting, chances, target, Substream(streams.ravel(), draws.draw_index + turn)
                )
                dispersers.reshape(self.shape)[maps], arrived.reshape(self.shape)[maps] = waiting, target
        arrived += dispersers


def _staying(route: Route, shares: Sequence[Floats]) -> Floats:
    """The share that takes none of the route's kernels. Shares that add up to more than 1 are refused."""
    check_mixture(total := sum((shares[kernel] for kernel in route.kernels), np.zeros(1)))
    return np.maximum(1 - total, 0)
