"""Translocation between places."""

import math
from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from xr_demog.analysis.simulation.chunk_inputs import ChunkInputs
from xr_demog.analysis.simulation.environment import TimeStep
from xr_demog.analysis.simulation.inputs import SimulationInputs
from xr_demog.analysis.simulation.processes.events.harvest import Harvest
from xr_demog.analysis.simulation.state import PopulationState
from xr_demog.analysis.space import grid
from xr_demog.model.errors import DemogError, listing, show
from xr_demog.model.labels import index_of, position
from xr_demog.numerics import Bools
from xr_demog.numerics.populations.losses import survivors


class Move(Harvest):
    """Takes individuals from some places as a harvest does, and adds those who survive to another."""

    substreams = 3
    joins_cells = True

    def read_arguments(self, inputs: SimulationInputs, arguments: Mapping[str, Any]) -> None:
        if not inputs.options.has("space"):
            raise DemogError("move needs space=, the dim of the places, as in space='patch'.")
        cells = inputs.cells
        space = grid.named(inputs.options.space, cells)
        grid.check_numbers(True, inputs.units)
        super().read_arguments(inputs, arguments)
        self.survival = self.add(inputs, arguments["survival"])
        self.source, self.target = (
            self.add(inputs, _places(arguments.get(name), name, cells, space)) for name in ("source", "target")
        )

    def start(self, inputs: ChunkInputs) -> None:
        super().start(inputs)
        grid.check_interval(inputs.settings.space, inputs.chunk.model)
        self.area = math.prod(inputs.chunk.sizes[dim] for dim in inputs.settings.space)

    def act(self, state: PopulationState, step: TimeStep, active: Bools) -> None:
        values, before = self.inputs.values, state.numbers.copy()
        self.remove(state, step, active & (values(self.source, step) > 0))
        taken = np.where(before > state.numbers, before - state.numbers, 0)
        alive = survivors(taken, values(self.survival, step), state.draws(self, step.number, 2))
        by_map = alive.reshape(len(alive), -1, self.area).sum(axis=2)
        arrived = np.where(state.known & (values(self.target, step) > 0), np.repeat(by_map, self.area, axis=1), 0)
        if ((arrived > 0) & ~self.inputs.present).any():
            raise DemogError("move takes individuals to a place that lacks their stage. Choose others with stages=.")
        state.numbers += arrived


def _places(given: Any, name: str, cells: xr.DataArray, space: Sequence[Hashable]) -> xr.DataArray:
    """1 at the places that a mapping names. A source may have a list of labels; a DataArray of them gives scenarios."""
    if not isinstance(given, Mapping) or set(given) != set(space):
        example = {dim: index_of(cells, dim).tolist()[0] for dim in space}
        raise DemogError(f"{name} must give a label for {listing(space)}, as in {name}={example}, not {show(given)}.")
    found = xr.DataArray(1.0, name=name)
    for dim, labels in given.items():
        index, several = index_of(cells, dim), isinstance(labels, list | range | np.ndarray)
        if (several and name == "target") or {*getattr(labels, "dims", ())} & {*space}:
            raise DemogError(
                f"The {name} has several labels along {dim!r}. A move has one target, and a list for several sources."
            )
        flat = labels.to_numpy().ravel() if isinstance(labels, xr.DataArray) else labels if several else [labels]
        chosen = [position(index, label, f"{dim} in {name}:") for label in flat]
        along = xr.DataArray(
            np.arange(len(index)),
            {dim: cells[dim].variable} if index.nlevels == 1 and dim in cells.coords else {},
            [dim],
        )
        if isinstance(labels, xr.DataArray):
            found = found * (along == labels.reset_coords(drop=True).copy(data=np.reshape(chosen, labels.shape)))
        else:
            found = found * along.isin(chosen)
    return found.rename(name)
