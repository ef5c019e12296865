"""The cells that are taken together: all along some dims, or those that share a value of a coord."""

from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xr_demog.model.errors import DemogError, listing, unknown, warn
from xr_demog.model.find import Model
from xr_demog.model.labels import saveable
from xr_demog.model.running.mapping import Variable

_UFUNCS = {"sum": np.add, "max": np.maximum, "min": np.minimum}


class Pool:
    """All the cells along some dims. Its methods take bare Variables, and a NaN spreads to the result."""

    def __init__(self, model: Model, dims: list[Hashable]) -> None:
        self.sizes = {dim: model.dataset.sizes[dim] for dim in dims}
        self.coords: dict[Hashable, Any] = {}  # the labels of the groups

    def whole(self, variable: Variable) -> Variable:
        """With all the dims of the members."""
        return variable.set_dims(self.sizes | dict(variable.sizes))

    def reduce(self, variable: Variable, how: str) -> Variable:
        """The "sum", "max" or "min" over each group."""
        return getattr(self.whole(variable), how)(list(self.sizes), skipna=False)

    def spread(self, variable: Variable) -> Variable:
        """For each member, the value of its group."""
        return variable

    def first(self, variable: Variable) -> Variable:
        """For each group, the value of its first member."""
        return self.whole(variable).isel(dict.fromkeys(self.sizes, 0))

    def common(self, variable: Variable) -> tuple[Variable, Variable]:
        """`first`, and whether all the members have that value."""
        first = self.first(variable)
        theirs = self.spread(first)
        same = (variable == theirs) | (variable.isnull() & theirs.isnull())
        return first, self.reduce(~same * 1, "sum") == 0


class Groups(Pool):
    """The cells along one dim, by their value of a coord. The groups are in order of first appearance."""

    def __init__(self, model: Model, name: Hashable) -> None:
        coord = model.dataset.variables[name]
        super().__init__(model, list(coord.dims))
        self.name, self.dim, values = name, coord.dims[0], coord.to_numpy()
        self.codes, labels = pd.factorize(pd.Series(values).mask(lambda labels: labels == ""))
        if not len(labels):
            raise DemogError(f"The coord {name!r} has no values to group by.")
        if unlabelled := np.count_nonzero(self.codes < 0):
            warn(f"{unlabelled} of the {len(values)} along {self.dim!r} have no {name!r}, and were left out.")
        self.order = np.argsort(self.codes, kind="stable")[unlabelled:]
        self.starts = np.searchsorted(self.codes[self.order], np.arange(len(labels)))
        self.coords = {name: (name, saveable(labels), coord.attrs)}

    def reduce(self, variable: Variable, how: str) -> Variable:
        """The "sum", "max" or "min" over each group."""
        variable, order, starts = self.whole(variable), self.order, self.starts
        axis = variable.dims.index(self.dim)

        def reduced(data: Any) -> Any:
            return _UFUNCS[how].reduceat(data.take(order, axis), starts, axis, dtype=data.dtype)

        dims = [self.name if dim == self.dim else dim for dim in variable.dims]
        if variable.chunks is None:
            return xr.Variable(dims, reduced(variable.to_numpy()))
        data = variable.data.rechunk({i: -1 if i == axis else "auto" for i in range(variable.ndim)})
        chunks = [(len(starts),) if i == axis else own for i, own in enumerate(data.chunks)]
        return xr.Variable(dims, data.map_blocks(reduced, chunks=chunks, meta=data._meta))

    def spread(self, variable: Variable) -> Variable:
        """For each member, the value of its group."""
        return variable.isel({self.name: xr.Variable(self.dim, np.maximum(self.codes, 0))})

    def first(self, variable: Variable) -> Variable:
        """For each group, the value of its first member."""
        return self.whole(variable).isel({self.dim: xr.Variable(self.name, self.order[self.starts])})


def groups_of(model: Model, dim: Any) -> Pool:
    """The groups that a dim, a list of dims or a coord makes."""
    ds = model.dataset
    coords = [
        k for k, c in ds.coords.variables.items() if c.ndim == 1 and c.dims[0] in model.batch and k not in ds.dims
    ]
    names = list(dim) if isinstance(dim, list | tuple) else [dim]
    for name in names or [dim]:
        if not isinstance(name, Hashable) or name not in [*model.batch, *coords]:
            raise unknown("dim of the matrices, or coord on one,", name, [*model.batch, *coords])
    if grouped := [name for name in names if name in coords]:
        if len(names) > 1:
            raise DemogError(
                f"A list may name dims only, but {listing(grouped)} is a coord. To group by several, join them into "
                "one first, as in ds.assign_coords(population=ds.species + ' ' + ds.site)."
            )
        model.check_dim(ds.variables[grouped[0]].dims[0])
        return Groups(model, grouped[0])
    for name in names:
        model.check_dim(name)
    return Pool(model, list(dict.fromkeys(names)))
