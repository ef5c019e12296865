"""The only module that uses private parts of xarray, and only for speed.

xarray's public constructors merge and align whatever they get, which is most of the time that a small model takes,
and ``.data`` loads what is not in memory yet. Each function here has a shortcut, and a public way that it takes
unless the shortcuts are found to work with the installed xarray.
"""

import functools
from collections.abc import Hashable, Mapping
from typing import Any, NamedTuple, TypeAlias, TypeVar

import numpy as np
import xarray as xr

Variable: TypeAlias = Any  # xarray's, which is generic in some of the releases that we support and not in others
Labelled = TypeVar("Labelled", xr.Dataset, xr.DataArray)


class Coords(NamedTuple):
    """Coordinate variables, and the indexes of those that have one."""

    variables: Mapping[Hashable, Variable]
    indexes: Mapping[Hashable, Any]


@functools.cache
def shortcuts_work() -> bool:
    """Whether the private parts are there, and give what the public interface does on a small example."""
    numbers = np.arange(2.0)
    ds = xr.Dataset({"v": ("x", numbers, {"units": "m"})}, {"x": [5, 3], "c": 1}, {"title": "t"})
    try:
        variable, coords = ds.variables["v"], _own_coords(ds["v"])
        pairs: Any = (_array(variable, coords, "v"), ds["v"]), (_dataset({"v": variable}, coords, ds.attrs), ds)
        same = all(ours.identical(public) and ours.sel(x=3).identical(public.sel(x=3)) for ours, public in pairs)
        return same and variable._data is numbers and list(map(set, _own_coords(ds))) == [{"x", "c"}, {"x"}]
    except Exception:  # there is no telling how a private part has changed
        return False


def stored(variable: Variable) -> Any:
    """The array that a variable holds. Unlike ``.data``, the shortcut neither reads a file nor makes matrices."""
    return variable._data if shortcuts_work() else variable.data


def coords_of(obj: xr.Dataset | xr.DataArray) -> Coords:
    """The object's own coords and indexes, not copies of them."""
    return _own_coords(obj) if shortcuts_work() else Coords(dict(obj.coords.variables), dict(obj.xindexes))


def has_index(obj: xr.Dataset | xr.DataArray, name: Hashable) -> bool:
    """``name in obj.xindexes``."""
    return name in (obj._indexes if shortcuts_work() else obj.xindexes)


def array(variable: Variable, coords: Coords | None = None, name: Hashable = None) -> xr.DataArray:
    """A DataArray with the data, attrs and encoding of a variable."""
    coords = coords or Coords({}, {})
    if shortcuts_work():
        return _array(variable, coords, name)
    result = xr.DataArray(variable, _public(coords), variable.dims, name)
    result.encoding = variable.encoding
    return result


def dataset(variables: Mapping[Any, Variable], coords: Coords, like: xr.Dataset | None = None) -> xr.Dataset:
    """A Dataset of these variables, with the attrs and encoding of another."""
    attrs, encoding = ({}, {}) if like is None else (like.attrs, like.encoding)
    result = _dataset(variables, coords, attrs) if shortcuts_work() else xr.Dataset(variables, _public(coords), attrs)
    result.encoding = encoding
    return result


def copy_without(obj: Labelled, name: str) -> Labelled:
    """A Dataset or DataArray with attrs of its own and the same data, less one variable."""
    coords, indexes = coords_of(obj)
    if isinstance(obj, xr.DataArray) or name in indexes:
        return obj.drop_vars(name, errors="ignore").copy(deep=False)
    variables = {key: variable for key, variable in obj.variables.items() if key != name and key not in coords}
    return dataset(variables, Coords({key: coord for key, coord in coords.items() if key != name}, indexes), obj)


def with_variables(ds: xr.Dataset, arrays: Mapping[Any, xr.DataArray]) -> xr.Dataset:
    """`Dataset.assign` for arrays in the Dataset's order. Where both have a coord, the Dataset's stays."""
    (coords, indexes), present, dims = map(dict, coords_of(ds)), ds.variables, ds.sizes
    for own in map(coords_of, arrays.values()):
        for name, coord in own.variables.items():
            if name not in present and name not in arrays and (coord.ndim or name not in dims):
                coords.setdefault(name, coord)
                indexes |= {name: own.indexes[name]} if name in own.indexes and name not in indexes else {}
    variables = {name: v for name, v in present.items() if name not in coords}
    return dataset(variables | {name: new.variable for name, new in arrays.items()}, Coords(coords, indexes), ds)


def _public(coords: Coords) -> xr.Coordinates:
    return xr.Coordinates(coords.variables, dict(coords.indexes))


def _own_coords(obj: xr.Dataset | xr.DataArray) -> Coords:
    if isinstance(obj, xr.DataArray):
        return Coords(obj._coords, obj._indexes)
    return Coords({name: v for name, v in obj._variables.items() if name in obj._coord_names}, obj._indexes)


def _array(variable: Variable, coords: Coords, name: Hashable) -> xr.DataArray:
    return xr.DataArray(variable, _copies(coords.variables), name=name, indexes=dict(coords.indexes), fastpath=True)


def _dataset(variables: Mapping[Any, Variable], coords: Coords, attrs: Mapping[Any, Any]) -> xr.Dataset:
    everything, names = _copies({**variables, **coords.variables}), set(coords.variables)
    return xr.Dataset._construct_direct(everything, names, attrs=dict(attrs), indexes=dict(coords.indexes))


def _copies(variables: Mapping[Any, Variable]) -> dict[Any, Variable]:
    """With attrs of their own, and the same data."""
    return {name: _copy(variable) for name, variable in variables.items()}


def _copy(variable: Variable) -> Variable:
    if type(variable._data) is not np.ndarray:
        return variable.copy(deep=False)
    return xr.Variable(variable.dims, variable._data, variable._attrs, variable._encoding, fastpath=True)
