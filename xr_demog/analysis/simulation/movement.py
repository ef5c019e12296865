"""How those who leave a place are shared among the others: by a kernel on a grid, or along links between patches."""

from abc import ABC, abstractmethod
from collections.abc import Hashable
from typing import Any

import numpy as np
import xarray as xr

from xr_demog.analysis.simulation.chunk_inputs import ChunkInputs
from xr_demog.analysis.simulation.environment import TimeStep
from xr_demog.analysis.simulation.inputs import SimulationInputs
from xr_demog.analysis.space import grid
from xr_demog.analysis.space.kernel import Kernel
from xr_demog.analysis.space.network import LINK, Network
from xr_demog.analysis.space.place_matrices import SOURCE
from xr_demog.model.errors import DemogError, listing
from xr_demog.model.find import Field
from xr_demog.model.labels import depending_on, warn_if_any
from xr_demog.model.running import threads
from xr_demog.model.running.mapping import laid_out
from xr_demog.numerics import Bools, Floats
from xr_demog.numerics.jit.decorators import as_contiguous
from xr_demog.numerics.populations.draws import Substream
from xr_demog.numerics.space import individuals, links


class Movement(ABC):
    """One item of ``dispersal=``. Like a process, it is copied for each chunk.

    Numbers are flat over the populations. `habitat` marks those in which a disperser can settle.
    """

    share: str  # the name of the field with the share that moves

    @abstractmethod
    def check(self, inputs: SimulationInputs) -> None:
        """Read the places, once the batch dims are known."""

    @abstractmethod
    def start(self, inputs: ChunkInputs) -> None:
        """Prepare for the populations of one chunk."""

    @abstractmethod
    def add(self, leaving: Floats, arrived: Floats, habitat: Bools, step: TimeStep, *, signed: bool) -> None:
        """Add the expected arrivals. `signed` numbers may be negative, and need not keep their relative precision."""

    @abstractmethod
    def scatter(
        self, waiting: Floats, chance: Floats, arrived: Floats, habitat: Bools, step: TimeStep, draws: Substream
    ) -> None:
        """Move whole individuals, each of whom leaves with its population's `chance`, or else stays `waiting`."""

    @abstractmethod
    def mean_at_destination(self, values: Floats, habitat: Bools, step: TimeStep) -> Floats:
        """The transpose of `add`: the mean of `values` over where a disperser from each place lands."""

    @abstractmethod
    def source_weights(self, shares: Floats, habitat: Bools) -> Floats:
        """A factor for each place, such that the chances of moving, over that of their source, may be symmetric."""


class GridMovement(Movement):
    """By a kernel, whose mean distance may differ from map to map."""

    def __init__(self, inputs: SimulationInputs, kernel: Kernel) -> None:
        self.profile, self.redistributes, self.what = kernel.profile, kernel.edges == "redistribute", kernel.length.name
        self.share = inputs.add_parameter(kernel.share.rename("share"))
        self.length = inputs.add_parameter(kernel.length_in("m"))

    def check(self, inputs: SimulationInputs) -> None:
        self.grid, length = inputs.grid, inputs.fields[self.length].array
        inputs.space = self.grid.dims
        grid.check_numbers(self.grid.latitude is not None, inputs.units)
        if stray := [dim for dim in length.dims if dim in (*self.grid.dims, *inputs.time.dims)]:
            raise DemogError(
                f"The {self.what} distance of a kernel cannot vary along {listing(stray)}. Give a list of kernels, "
                "whose share= may vary from place to place and in time."
            )
        message = (
            f"The mean dispersal distance is under half a cell, whose side is {self.grid.widest / 1000:.3g} km. "
            "Whoever crosses into a cell counts as spread over all of it, so the grid, and not the kernel, sets the "
            "speed of spread. Use a finer grid, or wave_speed, which needs none."
        )
        short = length * self.profile.mean(len(self.grid.dims)) < self.grid.widest / 2 * (1 - 1e-9)
        inputs.fields[self.length] = Field(depending_on(length, warn_if_any(short, lambda _: message)))

    def start(self, inputs: ChunkInputs) -> None:
        self.shape, length = (-1, *self.grid.shape), inputs.values(self.length, inputs.first_step)
        by_map = length if len(length) == 1 else length.reshape(self.shape)[:, 0, 0]
        found = [(float(value), by_map == value) for value in np.unique(by_map[~np.isnan(by_map)])]
        # A convolution for each mean distance, with the maps that have that distance.
        self.convolutions: list[tuple[Any, Any]] = [
            (grid.convolution(self.grid, self.profile, v), slice(None) if maps.all() else maps) for v, maps in found
        ]
        self.latest: tuple[Bools, Floats] | None = None

    def _convolve(self, fields: Floats, result: Floats, **options: bool) -> Floats:
        for convolution, maps in self.convolutions:
            target = result.reshape(self.shape)[maps]
            convolution.add(fields.reshape(self.shape)[maps], target, threads.run_all, threads.available(), **options)
            if not isinstance(maps, slice):
                result.reshape(self.shape)[maps] = target
        return result

    def _settling(self, habitat: Bools) -> Floats:
        """The chance that a disperser from each cell lands in habitat."""
        if self.latest is None or not np.array_equal(self.latest[0], habitat):
            self.latest = (
                habitat.copy(),
                self._convolve(habitat.astype(np.float64), np.zeros(len(habitat)), backwards=True),
            )
        return self.latest[1]

    def add(self, leaving: Floats, arrived: Floats, habitat: Bools, step: TimeStep, *, signed: bool) -> None:
        if self.redistributes:
            settling = self._settling(habitat)
            arrived += np.where(settling > 0, 0, leaving)  # With no habitat in reach, they stay.
            leaving = np.where(settling > 0, leaving / settling, 0)
        self._convolve(leaving, arrived, signed=signed)

    def scatter(
        self, waiting: Floats, chance: Floats, arrived: Floats, habitat: Bools, step: TimeStep, draws: Substream
    ) -> None:
        settling = self._settling(habitat) if self.redistributes else chance
        for convolution, maps in self.convolutions:
            own, chances, target, streams, *edges = (
                x.reshape(self.shape)[maps] for x in (waiting, chance, arrived, draws.streams, habitat, settling)
            )
            substream = Substream(streams.ravel(), draws.draw_index)
            individuals.scatter(
                convolution, own, chances, target, substream, tuple(edges) if self.redistributes else None
            )
            waiting.reshape(self.shape)[maps], arrived.reshape(self.shape)[maps] = own, target

    def mean_at_destination(self, values: Floats, habitat: Bools, step: TimeStep) -> Floats:
        mean = self._convolve(values, np.zeros(values.shape), backwards=True, signed=True)
        return (
            np.where((settling := self._settling(habitat)) > 0, mean / settling, values) if self.redistributes else mean
        )

    def source_weights(self, shares: Floats, habitat: Bools) -> Floats:
        weights: Floats = shares * np.repeat(self.convolutions[0][0].stencil.scale, self.grid.shape[1])
        return weights / self._settling(habitat) if self.redistributes else weights


class NetworkMovement(Movement):
    """Along the links of `xr_demog.dispersal.between`, whose chances may differ from map to map and in time."""

    def __init__(self, inputs: SimulationInputs, network: Network) -> None:
        space = inputs.options.space
        self.dim: Hashable = space[0] if isinstance(space, list | tuple) and len(space) == 1 else space
        if self.dim is None or isinstance(self.dim, list | tuple):
            example = network.places.dim or "patch"
            raise DemogError(f"between needs space= to name the one dim of the places, as in space={example!r}.")
        cells, labels = inputs.cells, network.places.labels
        if self.dim not in cells.dims and network.places.dim == self.dim:  # all the patches are alike
            cells = xr.DataArray(np.zeros(network.places.size), dims=[self.dim], name="rates")
            cells = cells if labels is None else cells.assign_coords({self.dim: labels.to_numpy()})
            inputs.add_field(cells)
        grid.named(self.dim, cells)
        positions = network.places.positions(cells, self.dim, "rates")
        self.share = inputs.add_parameter(
            network.share.isel({SOURCE: np.argsort(positions)}).rename({SOURCE: self.dim})
        )
        order = np.lexsort([positions[network.targets], positions[network.sources]])
        self.targets, self.sources = positions[network.targets][order], positions[network.sources][order]
        self.starts = np.searchsorted(self.sources, np.arange(len(positions) + 1))
        self.along_links = f"{LINK} ({len(inputs.fields)})"
        chances = network.chances.isel({LINK: order}).rename({LINK: self.along_links})
        self.chances = inputs.add_field(chances, self.along_links) if len(order) else None

    def check(self, inputs: SimulationInputs) -> None:
        inputs.space = [self.dim]
        grid.check_numbers(True, inputs.units)

    def start(self, inputs: ChunkInputs) -> None:
        self.inputs, self.shape = inputs, (-1, len(self.starts) - 1)
        self.constant: links.Links | None = None

    def _links(self, step: TimeStep) -> links.Links:
        if self.constant is not None:
            return self.constant
        field = self.inputs.chunk.fields.get(str(self.chances), xr.Variable(self.along_links, np.zeros(0)))
        # Where each patch draws its own environment, a link has that of its source.
        of_source = {self.dim: xr.Variable(self.along_links, self.sources)}
        at = step.in_order | {dim: own.isel(of_source, missing_dims="ignore") for dim, own in step.drawn.items()}
        at = {dim: position for dim, position in at.items() if dim in field.dims}
        every = {self.along_links: xr.Variable(self.along_links, np.arange(len(self.targets)))}
        selected = field.isel(at | every) if at else field
        maps = {dim: size for dim, size in self.inputs.index.sizes.items() if dim != self.dim}
        chances = laid_out(selected, list(maps), [self.along_links])
        chances = np.broadcast_to(chances, (*maps.values(), len(self.targets))) if selected.ndim > 1 else chances
        count = int(np.prod(chances.shape[:-1]))
        found = links.Links(self.starts, self.targets, as_contiguous(chances.reshape(count, len(self.targets))))
        self.constant = None if at else found
        return found

    def add(self, leaving: Floats, arrived: Floats, habitat: Bools, step: TimeStep, *, signed: bool) -> None:
        links.add(self._links(step), leaving.reshape(self.shape), arrived.reshape(self.shape), False)

    def scatter(
        self, waiting: Floats, chance: Floats, arrived: Floats, habitat: Bools, step: TimeStep, draws: Substream
    ) -> None:
        own, chances, target = (x.reshape(self.shape) for x in (waiting, chance, arrived))
        links.scatter(self._links(step), own, chances, target, draws)

    def mean_at_destination(self, values: Floats, habitat: Bools, step: TimeStep) -> Floats:
        mean = np.zeros(values.shape)
        links.add(self._links(step), values.reshape(self.shape), mean.reshape(self.shape), True)
        return mean

    def source_weights(self, shares: Floats, habitat: Bools) -> Floats:
        return np.ones(len(habitat))
