"""The order of the populations in the simulator's flat arrays."""

import math
from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from xr_demog.model import direct
from xr_demog.model.chunks import Chunk
from xr_demog.model.errors import DemogError, listing
from xr_demog.model.labels import align_to, index_of
from xr_demog.model.names import REPLICATE
from xr_demog.model.running.mapping import Variable
from xr_demog.numerics import Floats


class PopulationIndex:
    """Converts labelled values to flat arrays and back. Replicates vary slowest, and the dims of a grid fastest."""

    def __init__(self, chunk: Chunk, space: Sequence[Hashable], replicates: range | None) -> None:
        self.batch = {dim: chunk.sizes[dim] for dim in [*(dim for dim in chunk.sizes if dim not in space), *space]}
        self.sizes = self.batch if replicates is None else {REPLICATE: len(replicates), **self.batch}
        self.count, self.replicates = math.prod(self.sizes.values()), replicates or range(1)
        own = direct.coords_of(chunk.model.dataset)
        coords = {
            name: coord for name, coord in own.variables.items() if coord.ndim and set(coord.dims) <= {*self.batch}
        }
        indexes = {name: index for name, index in own.indexes.items() if name in coords}
        self.zeros = direct.array(self.variable(np.broadcast_to(0.0, self.count)), direct.Coords(coords, indexes))
        if replicates is not None:
            self.zeros = self.zeros.assign_coords({REPLICATE: np.array(replicates)})

    def flat(self, variable: Variable, core: Sequence[Hashable] = (), *, full: bool = False) -> NDArray[Any]:
        """As (*core, populations). Unless it is to be `full`, there is one value for all if it does not vary."""
        own = {dim: variable.sizes[dim] for dim in core}
        if not full and variable.ndim == len(own):
            return np.array(variable.transpose(*core).data, order="C")[..., None]
        sizes = own | self.sizes
        variable = variable if [*variable.sizes.items()] == [*sizes.items()] else variable.set_dims(sizes)
        return np.array(variable.data, order="C").reshape(*own.values(), self.count)

    def variable(self, values: NDArray[Any], core: Sequence[Hashable] = ()) -> Variable:
        """Undo `flat`, for values of every population."""
        return xr.Variable([*core, *self.sizes], values.reshape((*values.shape[:-1], *self.sizes.values())))

    def labelled(self, values: NDArray[Any], like: xr.DataArray | None = None) -> xr.DataArray:
        """For a user's function. Any axes before the last are the dims of `like`, and go last."""
        own = direct.coords_of(self.zeros)
        if like is None:
            return direct.array(self.variable(values), own)
        others, variable = direct.coords_of(like), self.variable(values, like.dims).transpose(*self.sizes, ...)
        return direct.array(
            variable, direct.Coords({**others.variables, **own.variables}, {**others.indexes, **own.indexes})
        )

    def aligned(self, array: xr.DataArray, name: str, besides: Sequence[Hashable]) -> xr.DataArray:
        """What a user's function returns, in the order of the cells. It may have some other dims `besides`."""
        if stray := [dim for dim in array.dims if dim not in self.sizes and dim not in besides]:
            raise DemogError(f"{name} has the dim {listing(stray)}, which it did not have at first.")
        for dim in array.dims:
            if dim in self.sizes:
                unwanted = dim in direct.coords_of(array).variables and not direct.has_index(self.zeros, dim)
                bare = array.drop_vars([dim]) if unwanted else array
                array = align_to(bare, dim, index_of(self.zeros, dim), name, subset=True)
        return array


def stacked(arrays: list[Floats], *shape: int) -> Floats:
    """Flat arrays along a new first axis. Some may have one value for all. `shape` serves if there are none."""
    return np.stack(np.broadcast_arrays(*arrays)) if arrays else np.empty((0, *shape))
