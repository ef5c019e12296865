"""The only module that uses private parts of xarray, and only for speed.

xarray's public constructors merge and align whatever they get, which is most of the time that a small model takes,
and ``.data`` loads what is not in memory yet. Each function here has a shortcut, and a public way that it takes
unless the shortcuts are found to work with the installed xarray.
"""

import functools
from collections.abc import Callable, Hashable, Mapping
from typing import Any, NamedTuple, TypeAlias, TypeVar

import numpy as np
import xarray as xr

Variable: TypeAlias = Any  # xarray's, which is generic in some of the releases that we support and not in others
Labelled = TypeVar("Labelled", xr.Dataset, xr.DataArray)


class Coords(NamedTuple):
    """Coordinate variables, and the indexes of those that have one."""

    variables: Mapping[Hashable, Variable]
    indexes: Mapping[Hashable, Any]

    def where(self, keep: Callable[[Hashable, Variable], Any]) -> "Coords":
        """Those for which ``keep(name, variable)`` holds."""
        kept = {name: variable for name, variable in self.variables.items() if keep(name, variable)}
        return Coords(kept, {name: index for name, index in self.indexes.items() if name in kept})

    def __or__(self, other: "Coords") -> "Coords":
        return Coords({**self.variables, **other.variables}, {**self.indexes, **other.indexes})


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


def named_variables(obj: xr.Dataset | xr.DataArray) -> Mapping[Hashable, Variable]:
    """All the variables of a Dataset, or the coords of a DataArray."""
    return obj.variables if isinstance(obj, xr.Dataset) else coords_of(obj).variables


def indexes_of(obj: xr.Dataset | xr.DataArray) -> Mapping[Hashable, Any]:
    """The object's own indexes, by the name of each coord that has one."""
    return obj._indexes if shortcuts_work() else obj.xindexes


def has_index(obj: xr.Dataset | xr.DataArray, name: Hashable) -> bool:
    """``name in obj.xindexes``."""
    return name in indexes_of(obj)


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
    # xarray turns a variable that has the name of its dim into a coord.
    quick = shortcuts_work() and not any(name in variable.dims for name, variable in variables.items())
    result = _dataset(variables, coords, attrs) if quick else xr.Dataset(variables, _public(coords), attrs)
    result.encoding = encoding
    return result


def with_coord(obj: Labelled, name: str, variable: Variable | None) -> Labelled:
    """A copy with attrs of its own and the same data, in which one coord is set, or left out if `variable` is None."""
    coords = coords_of(obj).where(lambda key, _: key != name)
    coords = coords if variable is None else coords | Coords({name: variable}, {})
    if isinstance(obj, xr.DataArray):
        return array(obj.variable.copy(deep=False), coords, obj.name)
    return dataset({k: v for k, v in obj.variables.items() if k != name and k not in coords.variables}, coords, obj)


def with_variables(ds: xr.Dataset, arrays: Mapping[Any, xr.DataArray]) -> xr.Dataset:
    """`Dataset.assign` for arrays in the Dataset's order. Where both have a coord, the Dataset's stays."""
    coords, taken, dims = coords_of(ds), {*ds.variables, *arrays}, ds.sizes
    for own in map(coords_of, arrays.values()):
        coords |= own.where(lambda name, coord: name not in taken and (coord.ndim or name not in dims))
        taken.update(coords.variables)
    variables = {name: v for name, v in ds.variables.items() if name not in coords.variables}
    return dataset(variables | {name: new.variable for name, new in arrays.items()}, coords, ds)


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
    if type(variable._data) is not np.ndarray and not isinstance(variable, xr.IndexVariable):
        return variable.copy(deep=False)  # It may cache what it reads from a file.
    twin = object.__new__(type(variable))  # The constructor would check the dims and the data again.
    twin._dims, twin._data = variable._dims, variable._data
    twin._attrs, twin._encoding = dict(variable._attrs or ()) or None, dict(variable._encoding or ()) or None
    return twin
