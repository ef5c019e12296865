"""Groups of cells to average: all those along some dims, or those that share a value of a coord."""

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


class Groups:
    """The cells along some dims, as one group, or by their value of the coord `name` on one of those dims.

    Groups are in order of first appearance. The methods take Variables, and do not skip NaN.
    """

    def __init__(self, model: Model, dims: list[Hashable], name: Hashable | None = None) -> None:
        self.sizes, self.name, self.pooled = {dim: model.dataset.sizes[dim] for dim in dims}, name, dims
        self.coords: dict[Hashable, Any] = {}  # the labels of the groups
        if name is None:
            return
        coord = model.dataset.variables[name]
        self.pooled = [dim for dim in dims if dim not in coord.dims]
        self.dim, values = coord.dims[0], coord.to_numpy()
        self.codes, labels = pd.factorize(pd.Series(values).mask(lambda labels: labels == ""))
        if not len(labels):
            raise DemogError(f"The coord {name!r} has no values to group by.")
        if unlabelled := np.count_nonzero(self.codes < 0):
            warn(f"{unlabelled} of the {len(values)} along {self.dim!r} have no {name!r}, and were left out.")
        self.order = np.argsort(self.codes, kind="stable")[unlabelled:]
        self.starts = np.searchsorted(self.codes[self.order], np.arange(len(labels)))
        self.coords = {name: (name, saveable(labels), coord.attrs)}

    def _broadcast(self, variable: Variable) -> Variable:
        return variable.set_dims(self.sizes | dict(variable.sizes))

    def reduce(self, variable: Variable, how: str) -> Variable:
        """The "sum", "max" or "min" over each group."""
        variable = self._broadcast(variable)
        if self.pooled:
            variable = getattr(variable, how)(self.pooled, skipna=False)
        if self.name is None:
            return variable
        axis, order, starts = variable.dims.index(self.dim), self.order, self.starts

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
        if self.name is None:
            return variable
        return variable.isel({self.name: xr.Variable(self.dim, np.maximum(self.codes, 0))})

    def common(self, variable: Variable) -> tuple[Variable, Variable]:
        """For each group, the value of its first member, and whether all the members have that value."""
        first = self._broadcast(variable).isel(dict.fromkeys(self.pooled, 0))
        if self.name is not None:
            first = first.isel({self.dim: xr.Variable(self.name, self.order[self.starts])})
        theirs = self.spread(first)
        same = (variable == theirs) | (variable.isnull() & theirs.isnull())
        return first, self.reduce(~same * 1, "sum") == 0


def groups_of(model: Model, dim: Any) -> Groups:
    """The groups that a dim, a coord, or a list of dims with one coord at most makes."""
    ds = model.dataset
    coords = [
        k for k, c in ds.coords.variables.items() if c.ndim == 1 and c.dims[0] in model.batch and k not in ds.dims
    ]
    names = list(dim) if isinstance(dim, list | tuple) else [dim]
    for name in names or [dim]:
        if isinstance(name, xr.DataArray):
            raise DemogError(
                "dim takes names, not a DataArray. To group by its values, make it a coord and name that, as in "
                "ds.assign_coords(group=values).demog.average('group')."
            )
        if not isinstance(name, Hashable) or name not in [*model.batch, *coords]:
            raise unknown("dim or coord to average over:", name, [*model.batch, *coords])
    grouped = [name for name in dict.fromkeys(names) if name in coords]
    along = list(dict.fromkeys(ds.variables[name].dims[0] for name in grouped))
    if len(along) < len(grouped):
        first, *others = (f"ds[{name!r}].compute().astype(str)" for name in grouped)
        raise DemogError(
            f"The matrices can be grouped by one coord only, not by {listing(grouped)}. Join them into one first: "
            f"ds.assign_coords(group={first}.str.cat({', '.join(others)}, sep=' ').variable).demog.average('group')."
        )
    if len(grouped) > 1:
        raise DemogError(f"The matrices can be grouped by one coord only. Average by {listing(grouped)} in turn.")
    dims = list(dict.fromkeys([*along, *(name for name in names if name not in coords)]))
    for name in dims:
        model.check_dim(name)
    return Groups(model, dims, *grouped)
