"""Datasets and DataArrays from variables that are aligned already.

xarray's public constructors merge and align whatever they get, which is most of the time that a small model
takes. These go through the ones that it uses itself. Nothing else in the package does.
"""

from collections.abc import Hashable, Mapping
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from xr_demog.model.running.mapping import Variable


class Coords(NamedTuple):
    """Coordinate variables, and the indexes of those that have one."""

    variables: Mapping[Hashable, Variable]
    indexes: Mapping[Hashable, Any]


def coords_of(obj: xr.Dataset | xr.DataArray) -> Coords:
    """The object's own, not copies."""
    if isinstance(obj, xr.DataArray):
        return Coords(obj._coords, obj._indexes)
    return Coords({name: v for name, v in obj._variables.items() if name in obj._coord_names}, obj._indexes)


def has_index(obj: xr.Dataset | xr.DataArray, name: Hashable) -> bool:
    """``name in obj.xindexes``."""
    return name in obj._indexes


def array(variable: Variable, coords: Coords | None = None, name: Hashable = None) -> xr.DataArray:
    """A DataArray of this very variable."""
    variables, indexes = coords or ({}, {})
    return xr.DataArray(variable, _copies(variables), name=name, indexes=dict(indexes), fastpath=True)


def dataset(variables: Mapping[Any, Variable], coords: Coords, like: xr.Dataset | None = None) -> xr.Dataset:
    """A Dataset of these variables, with the attrs and encoding of another."""
    attrs, encoding = ({}, {}) if like is None else (dict(like.attrs), dict(like.encoding))
    everything = _copies({**variables, **coords.variables})
    return xr.Dataset._construct_direct(everything, set(coords.variables), None, attrs, dict(coords.indexes), encoding)


def with_variables(ds: xr.Dataset, arrays: Mapping[Any, xr.DataArray]) -> xr.Dataset:
    """`Dataset.assign` for arrays in the Dataset's order. Where both have a coord, the Dataset's stays."""
    coords, indexes = map(dict, coords_of(ds))
    for new in arrays.values():
        for name, coord in new._coords.items():
            if name not in ds._variables and name not in arrays and (coord.ndim or name not in ds._dims):
                coords.setdefault(name, coord)
                indexes |= {name: new._indexes[name]} if name in new._indexes and name not in indexes else {}
    variables = {name: v for name, v in ds._variables.items() if name not in coords}
    return dataset(variables | {name: new.variable for name, new in arrays.items()}, Coords(coords, indexes), ds)


def _copies(variables: Mapping[Any, Variable]) -> dict[Any, Variable]:
    """With attrs of their own, and the same data."""
    return {name: _copy(variable) for name, variable in variables.items()}


def _copy(variable: Variable) -> Variable:
    if type(variable._data) is not np.ndarray:
        return variable.copy(deep=False)
    return xr.Variable(variable.dims, variable._data, variable._attrs, variable._encoding, fastpath=True)
