"""What `viability` keeps: the risk, and summaries of the sizes over the replicates."""

import math
from collections.abc import Sequence

import numpy as np
import xarray as xr

from xr_demog.analysis.simulation.chunk_inputs import ChunkInputs
from xr_demog.analysis.simulation.inputs import RunSettings, SimulationInputs
from xr_demog.analysis.simulation.recorders import RiskRecorder
from xr_demog.analysis.simulation.state import PopulationState
from xr_demog.model import convert
from xr_demog.model.apply import Output
from xr_demog.model.chunks import Chunk
from xr_demog.model.errors import DemogError, listing
from xr_demog.model.limits import MAX_LENGTH, SMALLER, check_size
from xr_demog.model.names import QUANTILE, STEP
from xr_demog.model.running.mapping import Variable
from xr_demog.numerics import Floats


class ViabilityRecorder(RiskRecorder):
    """Adds to the risk the mean, quantiles and minimum of the size, the harvest, and with ``space=`` the occupancy."""

    needs_all_replicates = True
    max_replicates = MAX_LENGTH

    def __init__(self, inputs: SimulationInputs) -> None:
        super().__init__(inputs)
        self.quantiles = np.atleast_1d(convert.as_array(inputs.options.quantiles, "quantiles", [QUANTILE]).data) * 1.0
        if self.quantiles.ndim > 1 or not ((self.quantiles >= 0) & (self.quantiles <= 1)).all():
            raise DemogError(f"quantiles must be a list of numbers from 0 to 1, not {listing(self.quantiles)}.")
        inputs.event_fields += ["threshold", "stage_weights"]  # so that each threshold is set against the same runs
        self.coords[QUANTILE] = self.quantiles
        self.kept = inputs.timeline.kept
        self.outputs += [
            Output("mean_size", "mean population size", (STEP,)),
            Output("size", "population size", (QUANTILE, STEP)),
            Output("expected_minimum", "expected minimum population size"),
            Output("median_time", "median time to quasi-extinction"),
        ]
        if any(event.kind == "harvest" for event in inputs.events):
            self.outputs += [
                Output("harvest", "mean number harvested", (STEP,)),
                Output("total_harvest", "mean number harvested since the start", (STEP,)),
            ]
        self.summed_over_space = [output.name for output in self.outputs]
        if inputs.options.has("space"):
            self.outputs += [
                Output("occupancy", "share of the replicates with a local size of at least 1", (STEP,)),
                Output("local_size", "mean local population size", (STEP,)),
            ]

    def begin(self, chunk: Chunk, settings: RunSettings) -> Sequence[range | None]:
        groups, (_, maps, area), rows = super().begin(chunk, settings), self.shape, len(self.kept)
        assert self.replicates is not None
        # Quantiles need all the replicates. Either those run together, or they run in groups and their sizes are
        # stored for every step. The second takes less memory on a large map.
        numbers = 4 * area * len(chunk.model.stages)
        stored = len(groups) > 1 and rows < numbers
        check_size("The replicates", 8 * self.replicates * maps * (rows if stored else numbers), SMALLER)
        self.stored = np.empty((rows, self.replicates, maps)) if stored else None
        self.rows = {step: row for row, step in enumerate(self.kept.tolist())}
        self.sums = {name: np.zeros((rows, maps)) for name in ("mean_size", "harvest", "total_harvest")}
        if settings.space:
            self.sums |= {name: np.zeros((rows, maps, area)) for name in ("occupancy", "local_size")}
        self.size, self.minima = np.empty((len(self.quantiles), rows, maps)), np.zeros(maps)
        self.places, self.places_known = {dim: chunk.sizes[dim] for dim in settings.space}, np.ones((maps, area), bool)
        return groups if stored else [range(self.replicates)]

    def start(self, inputs: ChunkInputs) -> None:
        super().start(inputs)
        self.group, self.lowest = inputs.index.replicates, np.full(self.fallen.shape, np.inf)
        self.taken = np.zeros(len(self.valid))  # so far, from this group of replicates

    def record_sizes(self, step: int, state: PopulationState, size: Floats, local: Floats) -> None:
        np.minimum(self.lowest, size, out=self.lowest)
        if step == self.steps:
            self.minima += self.lowest.sum(axis=0)
            self.places_known &= state.known.reshape(self.shape).all(axis=0)
        taken = 0 if state.harvested is None else state.harvested.reshape(self.shape).sum(axis=(0, 2))
        self.taken += taken
        if (row := self.rows.get(step)) is None:
            return
        self.sums["mean_size"][row] += size.sum(axis=0)
        self.sums["harvest"][row] += taken
        self.sums["total_harvest"][row] += self.taken
        if self.places:
            self.sums["occupancy"][row] += (local >= 1).sum(axis=0)
            self.sums["local_size"][row] += local.sum(axis=0)
        if self.stored is not None:
            self.stored[row, self.group.start : self.group.stop] = size
        if self.group.stop == self.replicates:
            self.size[:, row] = _quantiles(size if self.stored is None else self.stored[row], self.quantiles)

    def results(self) -> dict[str, Variable]:
        count = self.replicates or 1
        reached = 2 * self.lost >= count
        found = {
            "probability": self.by_map(self.lost[self.kept] / count, STEP),
            "size": self.by_map(self.size, QUANTILE, STEP),
            "expected_minimum": self.by_map(self.minima / count),
            "median_time": self.by_map(np.where(reached[-1], reached.argmax(axis=0), np.inf)),
        }
        for name, total in self.sums.items():
            if total.ndim == 2:
                found[name] = self.by_map(total / count, STEP)
            else:
                sizes = {STEP: len(total), **self.sizes, **self.places}
                means = np.where(self.places_known & self.valid[:, None], total / count, np.nan)
                found[name] = xr.Variable(list(sizes), means.reshape(tuple(sizes.values())))
        return {output.name: found[output.name] for output in self.outputs}


def _quantiles(sizes: Floats, quantiles: Floats) -> Floats:
    """As `numpy.quantile` over the first axis, but by a sort, which is several times faster and leaves inf as it is."""
    ordered = np.array(sizes.T, order="C")
    ordered.sort()
    found = np.empty((len(quantiles), len(ordered)))
    for row, place in zip(found, quantiles * (len(sizes) - 1), strict=True):
        low, high = ordered[:, math.floor(place)], ordered[:, math.ceil(place)]
        row[...] = np.where(low == high, low, low + (high - low) * (place % 1))
    return found
