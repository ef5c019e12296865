"""Lengths of time: reading them in any form, and noticing when a model has lost its own."""

import datetime
import re
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from xr_demog.model import convert, units
from xr_demog.model.errors import DemogError, show
from xr_demog.model.labels import map_cells, refuse
from xr_demog.model.names import INTERVAL, interval_attrs

Duration: TypeAlias = str | datetime.timedelta | np.timedelta64 | units.Quantity | xr.DataArray

CALENDAR = 0.11  # how far steps may differ and still count as equal, as February and March do

_TEXT = re.compile(rf"({units.NUMBER})?(?: ?/ ?([1-9]\d*))? ?([A-Za-z].*)")
_ISO_8601 = re.compile(r"P(\d+)([YMWD])")
_CODES = {"Y": "year", "M": "month", "W": "week", "D": "day"}
_OFFSETS = {"Y": (1, "year"), "Q": (3, "month"), "M": (1, "month"), "W": (1, "week"), "D": (1, "day")}
_FIELDS = "years", "months", "weeks", "days", "hours", "minutes", "seconds", "milliseconds", "microseconds"


def duration(value: Any, name: str = INTERVAL) -> xr.DataArray:
    """A positive length of time as float64, with its unit in ``attrs["units"]``."""
    if isinstance(value, xr.DataArray) and value.dtype.kind in "OSUT":
        array = _from_items(value, name)
    elif (parsed := _parse(value, name)) is not None:
        array = xr.DataArray(parsed[0], attrs={"units": parsed[1]})
    else:
        array = convert.as_array(value, name)
    scale, unit = units.without_scale(array.attrs.get("units"))
    attrs = interval_attrs(units.time_unit(unit, name))
    array = array.astype(np.float64) if scale == 1 else array.astype(np.float64) * scale
    array = array.drop_vars(INTERVAL, errors="ignore")
    array = refuse(array, lambda x: (x <= 0) | np.isinf(x), name, "A length of time must be positive and finite.")
    array.attrs, array.encoding = attrs, {}
    return array


def convert_time(array: xr.DataArray, target: str) -> xr.DataArray:
    """A result of `duration` in another unit of time."""
    scale = units.factor(array.attrs["units"], target)
    assert scale is not None
    return (array * scale).assign_attrs(array.attrs, units=target)


def _parse(value: Any, name: str) -> tuple[float, str] | None:
    """The number and unit of a text or an offset; None for other things."""
    if isinstance(value, np.ndarray) and not value.ndim:
        value = value[()]
    if isinstance(value, bytes):
        value = value.decode(errors="replace")
    if isinstance(value, str):
        text = " ".join(value.split())
        if match := _ISO_8601.fullmatch(text):
            return float(match[1]), _CODES[match[2]]
        if match := _TEXT.fullmatch(text):
            return float(match[1] or 1) / float(match[2] or 1), match[3]
    elif isinstance(value, pd.offsets.Tick):
        return value.nanos / 86_400e9, "day"
    elif type(value) is pd.DateOffset or type(value).__name__ == "relativedelta":
        parts = {field: n for field in _FIELDS if (n := getattr(value, field, 0))}
        if type(value) is not pd.DateOffset:
            parts.pop("weeks", None)  # it counts them among its days
        if parts and not any(getattr(value, field, None) for field in ("year", "month", "day", "weekday")):  # dates
            unit = next(iter(parts))
            return getattr(value, "n", 1) * sum(n * (units.factor(f, unit) or 0) for f, n in parts.items()), unit
    elif isinstance(value, pd.offsets.BaseOffset):
        if re.fullmatch(r"(Year|Quarter|Month)(Begin|End)|Week|Day", kind := type(value).__name__):
            return value.n * _OFFSETS[kind[0]][0], _OFFSETS[kind[0]][1]
    else:
        return None
    raise DemogError(f"{name} must be a length of time such as '6 months', not {show(value)}.")


def _from_items(array: xr.DataArray, name: str) -> xr.DataArray:
    """Text or objects, in the unit of the first; in years if they are lazy, since the first is then unknown."""
    unit = "year"
    if array.chunks is None:
        first = next((item for item in array.to_numpy().flat if not _is_blank(item)), unit)
        unit = duration(_with_unit(first, array.attrs), name).attrs["units"]
    attrs = array.attrs

    def read(items: NDArray[Any]) -> NDArray[np.float64]:
        codes, distinct = pd.factorize(np.asarray(items, object).ravel())
        each = [np.nan if _is_blank(x) else convert_time(duration(_with_unit(x, attrs), name), unit) for x in distinct]
        return np.array([*each, np.nan], np.float64)[codes].reshape(np.shape(items))

    return map_cells(read, [array], [], [{}])[0].assign_attrs(units=unit)


def _is_blank(item: Any) -> bool:
    """A missing text comes back from netCDF as an empty one."""
    return not item.strip() if isinstance(item, str | bytes) else bool(pd.isna(item))


def _with_unit(item: Any, attrs: dict[Any, Any]) -> Any:
    return xr.DataArray(item, attrs=attrs) if isinstance(item, int | float | np.floating) else item
