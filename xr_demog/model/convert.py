"""Convert user input of any type to plain numbers. Every argument is converted here, so that no meaning is lost.

A mask or a missing value becomes NaN, packing is undone, and units move to ``attrs["units"]``.
"""

import datetime
import numbers
import sys
from collections.abc import Hashable, Iterable, Mapping, Sequence, Set
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xr_demog.model import direct, units
from xr_demog.model.errors import DemogError, listing
from xr_demog.model.labels import align_together, indexed, is_labelled
from xr_demog.model.limits import check_size

_PACKING = frozenset(["scale_factor", "add_offset", "_FillValue", "missing_value", "_Unsigned"])
_PLAIN = frozenset([float, int, bool, np.float64, np.float32, np.int64, np.int32, np.bool_])
_TIME_UNITS = {"Y": "year", "M": "month"}  # NumPy does not convert these to days


def as_array(value: Any, name: str, dims: Sequence[Hashable] = (), *, numbers_only: bool = True) -> xr.DataArray:
    """Real numbers from anything. The axes of an unlabelled array take the last of `dims`, as a Series does.

    Without `dims`, a Series runs along the dim that its index is named for.
    """
    if not dims and isinstance(value, pd.Series) and value.index.name is not None:
        dims = [value.index.name]
    if isinstance(value, xr.Variable):
        value = xr.DataArray(value)
    if isinstance(value, xr.DataArray):
        return numeric(without_quantity(value, name), name)
    data, unit = _unwrap(value, name)
    if data.ndim > len(dims):
        found = f"shape {data.shape}" if dims else "several values"
        raise DemogError(f"{name} has {found}. Pass a DataArray, so that its dims have names.")
    dims = list(dims)[len(dims) - data.ndim :]
    coords = {dims[0]: value.index.to_numpy()} if isinstance(value, pd.Series) and is_labelled(value.index) else {}
    array = direct.array(xr.Variable(dims, data, {"units": unit} if unit else {}))
    array = array.assign_coords(coords) if coords else array
    return numeric(array, name) if numbers_only else array


def as_array_along(value: Any, dim: Hashable, name: str) -> xr.DataArray | None:
    """`as_array`; None if the result would lack `dim`."""
    array = as_array(value, name, [dim])
    return array if dim in array.dims else None


def numeric(array: xr.DataArray, name: str) -> xr.DataArray:
    """Refuse anything but real numbers."""
    if array.dtype.kind not in "biuf":
        raise DemogError(f"{name} must hold real numbers, but its dtype is {array.dtype}. Convert it with astype.")
    return array


def without_quantity(array: xr.DataArray, name: str) -> xr.DataArray:
    """The DataArray with NumPy or dask data, and an index for its labels. Text and dates stay as they are."""
    array = decoded(indexed(array))
    data = direct.stored(array.variable)  # `.data` would read a variable that is still on disk
    wrapped = units.is_quantity(data) or not isinstance(array.dtype, np.dtype) or hasattr(data, "todense")
    if not wrapped and (array.dtype.kind not in "mO" or (array.dtype.kind == "O" and array.chunks is not None)):
        return array
    data, unit = _unwrap(array.data, name)
    return with_data(array, data, array.attrs | ({"units": unit} if unit else {}))


def decoded(array: xr.DataArray) -> xr.DataArray:
    """The values that a variable stands for, if it was opened without decoding or has masked chunks."""
    if isinstance(getattr(direct.stored(array.variable), "_meta", None), np.ma.MaskedArray):
        array = with_data(array, array.data.map_blocks(_filled, meta=np.empty((0,) * array.ndim)), array.attrs)
    if _PACKING.isdisjoint(array.attrs) or array.dtype.kind not in "iuf" or units.holds_quantity(array):
        return array
    variable = _unpacked(array.variable)
    return with_data(array, variable.data, variable.attrs)


def like(original: xr.DataArray, numbers: xr.DataArray) -> xr.DataArray:
    """Numbers in the units of ``without_quantity(original)``, given the original's attrs and any quantity type."""
    if units.holds_quantity(original):
        quantity = type(original.data)(numbers.data, units.magnitude(original.data)[1])
        return with_data(numbers, quantity, original.attrs)
    return with_data(numbers, numbers.data, original.attrs | ({"units": "day"} if original.dtype.kind == "m" else {}))


def pure_number(array: xr.DataArray, name: str) -> xr.DataArray:
    """The entries of a matrix, which have no units.

    Arithmetic in xarray copies attrs, so a matrix computed from a temperature may still say "degC".
    Such attrs are ignored, except those that would change the numbers if they were meant.
    """
    values = as_array(array, name)
    if (scale := units.factor(units.stated(values), "1")) == 1:
        return values
    meant = units.holds_quantity(array) or units.stated(values) != units.stated(array)
    if not meant and (scale is None or isinstance(array.attrs["units"], units.InheritedUnits)):
        return values
    if scale is None or not meant:
        fix = "Convert it" if scale is None else f"If they are meant, multiply it by {scale:g}"
        raise DemogError(
            f"{name} holds pure numbers for each step, but has units {units.stated(values)!r}. {fix}, and set its "
            "units to '1'."
        )
    return (values * scale).assign_attrs(units="1")


def unitless(array: xr.DataArray, name: str) -> xr.DataArray:
    """A result of `as_array` whose units are known to be intended, as pure numbers."""
    if (scale := units.factor(units.stated(array), "1")) is None:
        raise DemogError(f"{name} holds pure numbers for each step, but has units {units.stated(array)!r}.")
    return array if scale == 1 else (array * scale).assign_attrs(units="1")


def in_one_unit(arrays: Sequence[Any], stated: Sequence[str | None], name: str) -> tuple[list[Any], str | None]:
    """The arrays in the first unit that any states. A bare number is a pure one, unless it is 0 or NaN."""
    unit = next(filter(None, stated), None)
    if unit is None:
        return list(arrays), None
    converted = []
    for array, own in zip(arrays, stated, strict=True):
        scale = units.factor(own or "1", unit)
        if own is None and not hasattr(array, "dask") and not np.nan_to_num(array).any():
            scale = 1.0
        elif scale is None or (own != unit and units.is_temperature(unit)):
            found = listing(dict.fromkeys(own or "none" for own in stated))
            raise DemogError(f"The values of {name} have different units: {found}. Give them all in one.")
        converted.append(array if scale == 1 else array * scale)
    return converted, unit


def stacked(items: Mapping[str, xr.DataArray], dim: Hashable, name: str) -> xr.DataArray:
    """Results of `as_array` along a new `dim`, in one unit and with no coords but labels. Errors name the keys."""
    bare = [array.reset_coords(drop=True) for array in align_together(items).values()]
    if any(dim in array.dims for array in bare):
        raise DemogError(f"{name} has several values for one {dim}.")
    bare, unit = in_one_unit(bare, [array.attrs.get("units") for array in bare], name)
    return xr.concat(xr.broadcast(*bare), dim).assign_attrs(units=unit or "1")


def in_order(labels: Iterable[Any], name: str) -> list[Any]:
    """Labels whose order matters, as a list."""
    if isinstance(labels, str | bytes | set | frozenset) or not isinstance(labels, Iterable):
        raise DemogError(f"{name} must be a list of labels in order, not a {type(labels).__name__}.")
    return list(labels.to_numpy() if isinstance(labels, xr.DataArray) else labels)


def with_data(array: xr.DataArray, data: Any, attrs: Mapping[Any, Any]) -> xr.DataArray:
    """The array with other numbers and attrs, and without the encoding that fitted the old ones."""
    return direct.array(xr.Variable(array.dims, data, attrs), direct.coords_of(array), array.name)


def _unpacked(variable: Any) -> Any:
    options: dict[str, Any] = dict.fromkeys(["decode_times", "decode_timedelta", "decode_coords"], False)
    bare = xr.Variable(variable.dims, variable.data, variable.attrs)
    return xr.decode_cf(xr.Dataset({"_packed": bare}), **options).variables["_packed"]


def _filled(array: Any) -> Any:
    return np.ma.filled(array.astype(np.float64), np.nan)


def _unwrap(value: Any, name: str) -> tuple[Any, str | None]:
    """A NumPy or dask array, and its units if the value had any."""
    unit: str | None
    array: Any
    if units.is_quantity(value):
        magnitude, unit = units.magnitude(value)
        return _unwrap(magnitude, name)[0], unit
    if isinstance(value, xr.DataArray | xr.Variable):
        array = without_quantity(xr.DataArray(value), name)
        unit = array.attrs.get("units")
        inherited = isinstance(unit, units.InheritedUnits) or (unit is not None and units.is_temperature(str(unit)))
        return array.data, None if inherited else unit
    if isinstance(value, pd.DataFrame):
        columns, unit = _stack([column for _, column in value.items()], name)
        return columns.T, unit
    if isinstance(value, pd.Series | pd.Index | pd.api.extensions.ExtensionArray):
        return _from_pandas(getattr(value, "array", value), name)
    if isinstance(value, np.ndarray | np.generic):
        return _from_numpy(value, name)
    if isinstance(value, datetime.timedelta):
        return np.asarray(value / datetime.timedelta(days=1)), "day"
    if value is None or value is pd.NA or value is pd.NaT:
        return np.asarray(np.nan), None
    if isinstance(value, numbers.Number | str | bytes | datetime.date):
        array = np.asarray(value)
        return array.astype(np.float64) if array.dtype.kind == "O" and isinstance(
            value, numbers.Number
        ) else array, None
    if hasattr(value, "dask"):
        return _unwrap(xr.DataArray(value), name)
    if hasattr(value, "shape") or hasattr(value, "__array__"):
        return _from_other_array(value, name)
    if isinstance(value, Iterable) and not isinstance(value, Set | Mapping):
        return _stack(list(value), name)
    raise DemogError(f"{name} must be a number, a list of numbers or a DataArray, not a {type(value).__name__}.")


def _from_numpy(value: Any, name: str) -> tuple[Any, str | None]:
    if np.ma.isMA(value):
        masked = np.ma.getmaskarray(value)
        data, unit = _from_numpy(np.asarray(value.data), name)
        return (np.where(masked, np.nan, data) if masked.any() and data.dtype.kind in "biuf" else data), unit
    array = np.asarray(value)
    if array.dtype.kind == "m":
        code = np.datetime_data(array.dtype)[0]
        if code == "generic" and not np.isnat(array).all():
            raise DemogError(f"{name} is a timedelta with no unit. Give it one, as in np.timedelta64(30, 'D').")
        if code in _TIME_UNITS:
            return np.asarray(array / np.timedelta64(1, code)), _TIME_UNITS[code]  # type: ignore[call-overload]
        return np.asarray(array / np.timedelta64(1, "s") / 86_400), "day"
    if array.dtype.kind == "O":
        data, unit = _stack(array.ravel().tolist(), name)
        return data.reshape(array.shape + data.shape[1:]), unit
    return array, None


def _from_pandas(array: Any, name: str) -> tuple[Any, str | None]:
    if hasattr(array, "quantity"):  # of pint-pandas
        return _unwrap(array.quantity, name)
    if array.dtype.kind in "biuf" and array.isna().any():
        return array.to_numpy(np.float64, na_value=np.nan), None
    return _from_numpy(np.asarray(array), name)


def _from_other_array(value: Any, name: str) -> tuple[Any, str | None]:
    """A sparse matrix, or a variable of netCDF4, SciPy, Zarr or h5py, which may be packed."""
    sparse = sys.modules.get("scipy.sparse")
    if (sparse and sparse.issparse(value)) or hasattr(value, "todense"):
        check_size(f"The sparse matrix {name}, made dense,", 8 * int(np.prod(value.shape, dtype=object)), "")
        return np.asarray(value.todense()), None
    if hasattr(value, "ncattrs"):
        attrs = {key: value.getncattr(key) for key in value.ncattrs()}
        done = {"_FillValue", "missing_value"} if value.mask else set()
        done |= _PACKING if value.scale and value.mask else set()
        if value.scale and not value.mask and not _PACKING.isdisjoint(attrs):
            raise DemogError(f"{name} is read without its mask. Call its set_auto_mask(True).")
    else:
        attrs = dict(getattr(value, "_attributes", None) or getattr(value, "attrs", {}))
        done = set(_PACKING) if getattr(value, "maskandscale", False) else set()
    data, unit = _from_numpy(np.asanyarray(value[...] if attrs or hasattr(value, "ncattrs") else value), name)
    packing = {key: item for key, item in attrs.items() if key in _PACKING - done}
    data = data.astype(data.dtype.newbyteorder("="))  # a copy too, which outlives the file
    if packing and data.dtype.kind in "iuf":
        data = _unpacked(xr.Variable([str(axis) for axis in range(data.ndim)], data, packing)).to_numpy()
    unit = attrs.get("units", unit)
    return data, unit.decode() if isinstance(unit, bytes) else unit


def _stack(items: list[Any], name: str) -> tuple[Any, str | None]:
    """A list as one array. NumPy alone would strip its items of their masks, units and labels."""
    if set(map(type, items)) <= _PLAIN:
        array = np.array(items)
        return array.astype(np.float64) if array.dtype.kind == "O" else array, None
    labels = [_labels(item) for item in items if isinstance(item, xr.DataArray | pd.Series | pd.DataFrame)]
    if any(other != labels[0] for other in labels):
        raise DemogError(
            f"The items of {name} differ in their labels or in the order of those. Join them with xarray.concat or "
            "pandas.concat, which align them."
        )
    found = [_unwrap(item, name) for item in items]
    arrays, unit = in_one_unit([data for data, _ in found], [unit for _, unit in found], name)
    try:
        return np.stack(arrays), unit
    except (TypeError, ValueError) as error:
        varying = any(isinstance(item, xr.DataArray) and item.ndim for item in items)
        fix = ". To make matrices from rates that vary by site or year, use xd.assemble." if varying else ""
        raise DemogError(f"{name} must hold numbers, in rows of equal length: {error}{fix}") from error


def _labels(item: Any) -> list[Any]:
    if isinstance(item, xr.DataArray):
        return [(dim, item[dim].to_numpy().tolist()) for dim in item.dims]
    return [axis.tolist() for axis in item.axes]
