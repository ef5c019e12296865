"""Lengths of time: reading them in any form, and noticing when a model has lost its own."""

import datetime
import re
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from xr_demog.model import convert, direct, units
from xr_demog.model.direct import Labelled
from xr_demog.model.errors import DemogError, show, warn
from xr_demog.model.labels import map_cells, refuse
from xr_demog.model.names import FROM, INTERVAL, INTERVAL_TEXT, TIMED, interval_attrs
from xr_demog.model.running.mapping import is_lazy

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
        array = direct.array(xr.Variable((), parsed[0], {"units": parsed[1]}))
    else:
        array = _in_one_unit(convert.as_array(value, name))
    scale, unit = units.without_scale(array.attrs.get("units"))
    attrs = interval_attrs(units.time_unit(unit, name))
    coords = direct.coords_of(array).where(lambda key, _: key not in (INTERVAL, INTERVAL_TEXT))
    array = direct.array(xr.Variable(array.dims, array.data.astype(np.float64) * scale, attrs), coords, array.name)
    return refuse(array, lambda x: (x <= 0) | np.isinf(x), name, "A length of time must be positive and finite.")


def convert_time(array: xr.DataArray, target: str) -> xr.DataArray:
    """A result of `duration` in another unit of time."""
    numbers = array.data * units.factor(array.attrs["units"], target)
    return convert.with_data(array, numbers, array.attrs | {"units": target})


def with_interval_text(obj: Labelled) -> Labelled:
    """The model with the coord `INTERVAL_TEXT`: "3.0 month", or only the unit if the interval varies."""
    step = obj.coords.variables[INTERVAL]
    if step.dtype.kind not in "iuf" or not (unit := str(step.attrs.get("units", ""))).isalpha():
        return obj
    text = unit if step.ndim or is_lazy(step) else f"{float(step.data)} {unit}"
    obj = direct.with_coord(obj, INTERVAL_TEXT, xr.Variable((), np.array(text, object)))
    obj.coords.variables[INTERVAL].attrs[INTERVAL_TEXT] = unit
    obj.coords.variables[FROM].attrs.setdefault(TIMED, "constant")
    return obj


def without_interval_text(obj: Labelled) -> Labelled:
    """Undo `with_interval_text`, and correct an interval that xarray has joined from several units."""
    step, text = map(direct.named_variables(obj).get, (INTERVAL, INTERVAL_TEXT))
    if text is None and (step is None or INTERVAL_TEXT not in step.attrs):
        return obj
    obj = direct.with_coord(obj, INTERVAL_TEXT, None)
    labels = direct.coords_of(obj).variables.get(FROM)
    if labels is not None and labels.attrs.get(TIMED) == "constant" and not (text is not None and text.ndim):
        del labels.attrs[TIMED]  # If the interval is missing, it was dropped by name, since its text is still there.
    if step is None:
        return obj
    if text is None and labels is not None and step.attrs.get("units") in (None, step.attrs[INTERVAL_TEXT]):
        warn(
            f"This model has lost the coord {INTERVAL_TEXT!r}, as happens in arithmetic on models whose steps are in "
            f"different units, so its {INTERVAL} may be wrong. Give it again: ds.assign_coords({INTERVAL}='1 year')."
        )
    if text is not None and (text.ndim or is_lazy(text) or _unit_of(str(text.data)) != step.attrs.get("units")):
        joined = xr.DataArray(step).broadcast_like(xr.DataArray(text)).assign_coords({INTERVAL_TEXT: text})
        if (converted := _in_one_unit(joined)) is not joined:
            obj = obj.assign_coords({INTERVAL: converted.variable})
    direct.named_variables(obj)[INTERVAL].attrs.pop(INTERVAL_TEXT, None)
    return obj


def _unit_of(text: str) -> str:
    return text.rpartition(" ")[2]


def _in_one_unit(step: xr.DataArray) -> xr.DataArray:
    """The interval in its stated units, given that each number is in those of its coord `INTERVAL_TEXT`."""
    unit = step.attrs.get("units")
    if INTERVAL_TEXT not in step.coords or step.attrs.get(INTERVAL_TEXT, "") != unit or step.dtype.kind not in "iuf":
        return step  # The user has replaced the interval or its units since the text was written.

    def convert_numbers(numbers: NDArray[Any], texts: NDArray[Any]) -> NDArray[np.float64]:
        result = np.array(np.broadcast_arrays(numbers, texts)[0], np.float64)
        for text in filter(lambda text: not _is_blank(text) and _unit_of(text) != unit, set(texts.flat)):
            own, cells = _unit_of(text), np.broadcast_to(texts == text, result.shape) & ~np.isnan(result)
            if own != text and not np.allclose(result[cells], float(text.removesuffix(own)), rtol=1e-6, atol=0):
                raise DemogError(
                    f"An {INTERVAL} of {text!r} was changed and joined to others in {unit!r}, so its units are "
                    "unclear. Join the models with xd.concat, or give the interval again."
                )
            result[cells] *= units.factor(own, str(unit))
        return result

    return map_cells(convert_numbers, [step, step[INTERVAL_TEXT]], [], [{}])[0].assign_attrs(step.attrs)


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
    if not is_lazy(array.variable):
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
