"""Units: read in any common spelling, converted once, and written as text that pint parses."""

import datetime
import functools
import re
from typing import Any, Protocol, TypeAlias

import numpy as np
import pandas as pd
import xarray as xr

from xr_demog.model.errors import DemogError, show
from xr_demog.model.labels import refuse
from xr_demog.model.names import INTERVAL, interval_attrs


class Quantity(Protocol):
    """A pint quantity, of any registry."""

    @property
    def magnitude(self) -> Any: ...  # noqa: D102

    @property
    def units(self) -> Any: ...  # noqa: D102


Duration: TypeAlias = str | datetime.timedelta | np.timedelta64 | Quantity | xr.DataArray

_USUAL = {"yr": "year"} | {name + s: name for name in ("year", "month", "week", "day") for s in ("", "s")}
_NUMBER_AND_UNIT = re.compile(r"\s*([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)?\s*([A-Za-z].*?)\s*")


@functools.cache
def _registry() -> Any:
    """A registry of our own, so that pint's application registry stays as the user set it."""
    import pint

    registry: Any = pint.UnitRegistry()
    for definition in "@alias year = y", "@alias month = mo = mon", "@alias week = wk":
        registry.define(definition)
    registry.define("@alias degree_Celsius = degrees_Celsius = degrees_C = degree_C = deg_C")
    registry.define("individual = 1 = ind = birth = offspring = female = fraction = probability")
    return registry


@functools.cache
def _parse(units: str) -> Any:
    """The pint unit, from CF spellings ("yr-1") too; None if unreadable."""
    text = re.sub(r"(?<=[A-Za-z])(-?\d+)\b", r"**\1", re.sub(r"^(per |/)", "1/", units.strip()))
    for spelling in text, text.lower():
        try:
            return _registry().parse_units(spelling)
        except Exception:  # pint's parser raises errors of many unrelated types
            continue
    return None


def factor(units: str, target: str) -> float | None:
    """What to multiply a number in `units` by to get `target`; None if they measure different things."""
    if units == target:
        return 1.0
    source, goal = _parse(units), _parse(target)
    if source is None or goal is None or source.dimensionality != goal.dimensionality:
        return None
    return float(_registry().Quantity(1.0, source).m_as(goal))


def is_temperature(units: str) -> bool:
    """Whether these are units of temperature."""
    return (parsed := _parse(units)) is not None and parsed.dimensionality == _parse("K").dimensionality


def power(units: str, exponent: int) -> str:
    """The text for `units` raised to a power."""
    if units == "1" or exponent == 0:
        return "1"
    base = units if units.isidentifier() else f"({units})"
    return {1: units, -1: f"1/{base}"}.get(exponent, f"{base}**{exponent}")


def reciprocal(units: str) -> str:
    """The units of a derivative with respect to something in `units`."""
    if units == "1" or (parsed := _parse(units)) is None:
        return power(units, -1)
    # A change of temperature is a difference: pint spells that delta_degree_Celsius.
    difference = (_registry().Quantity(1.0, parsed) - _registry().Quantity(0.0, parsed)).units
    return power(format(difference, "C").replace("dimensionless", "") or "1", -1)


def is_quantity(value: object) -> bool:
    """Whether this is a pint quantity, of any registry."""
    return hasattr(type(value), "magnitude") and hasattr(type(value), "units")


def holds_quantity(array: xr.DataArray) -> bool:
    """Whether the array wraps a pint quantity."""
    return is_quantity(array.variable._data)  # `.data` would read a variable that is still on disk


def magnitude(quantity: Any) -> tuple[Any, str]:
    """The numbers and units of a quantity; units that only its own registry knows become base units."""
    if _parse(format(quantity.units, "D")) is None:
        quantity = quantity.to_base_units()
    return quantity.magnitude, format(quantity.units, "D")


def dequantify(array: xr.DataArray) -> xr.DataArray:
    """Plain numbers, with the units of a pint quantity or of timedeltas moved to ``attrs["units"]``."""
    if array.dtype.kind == "m":
        return (array / np.timedelta64(1, "D")).assign_attrs(units="day")
    if holds_quantity(array):
        numbers, units = magnitude(array.data)
        return array.copy(deep=False, data=np.asarray(numbers) if np.isscalar(numbers) else numbers).assign_attrs(
            units=units
        )
    return array


def like(original: xr.DataArray, numbers: xr.DataArray) -> xr.DataArray:
    """Numbers in the units of `dequantify(original)`, dressed as the original is."""
    if holds_quantity(original):
        quantity = type(original.data)(numbers.data, magnitude(original.data)[1])
        return numbers.copy(deep=False, data=quantity).drop_attrs(deep=False).assign_attrs(original.attrs)
    return numbers.drop_attrs(deep=False).assign_attrs(dequantify(original).attrs)


class HandedOn(str):
    """The units of a constructor's parameter, which xarray's arithmetic may copy to what is made from it."""

    source = ""  # the parameter


def stated(array: xr.DataArray) -> str:
    """The units in attrs; "1" if there are none."""
    return str(array.attrs.get("units", "")).strip() or "1"


def pure_number(array: xr.DataArray, name: str) -> xr.DataArray:
    """The entries of a matrix, which have no units.

    Arithmetic in xarray hands on attrs, so a matrix computed from a temperature may still say "degC".
    Such attrs are passed over, except those that would change the numbers if they were meant.
    """
    plain = dequantify(array)
    scale = factor(stated(plain), "1")
    if scale == 1 or (plain is array and (scale is None or isinstance(array.attrs["units"], HandedOn))):
        return plain
    if scale is None or plain is array:
        raise DemogError(
            f"{name} holds pure numbers for each step, but has units {stated(plain)!r}. Convert it, and set its "
            "units to '1'."
        )
    return plain * scale


def time_unit(units: object, name: str) -> str:
    """The full singular name of a unit of time, which no reader of netCDF turns into a timedelta."""
    if isinstance(units, str) and units in _USUAL:  # spares the half second that pint takes to start
        return _USUAL[units]
    if not isinstance(units, str) or factor(units, "day") is None:
        found = "no units" if units is None else f"units {show(units)}"
        raise DemogError(f"{name} needs units of time, such as 'year', 'month' or 'day', but has {found}.")
    return str(format(_parse(units), "D"))


def convert_time(array: xr.DataArray, target: str) -> xr.DataArray:
    """A result of `duration` in another unit of time."""
    scale = factor(array.attrs["units"], target)
    assert scale is not None
    return (array * scale).assign_attrs(array.attrs, units=target)


def duration(value: Any, name: str = INTERVAL) -> xr.DataArray:
    """A positive length of time as float64, with its unit in ``attrs["units"]``."""
    array = _as_time_array(value, name)
    if array.dtype.kind not in "iuf":
        raise DemogError(f"{name} must be a length of time such as '6 months', not {value!r}.")
    units = time_unit(array.attrs.get("units"), name)
    array = array.astype(np.float64).drop_vars(INTERVAL, errors="ignore")
    array = refuse(array, (array <= 0) | np.isinf(array), name, "A length of time must be positive and finite.")
    return array.drop_attrs(deep=False).assign_attrs(interval_attrs(units))


def _as_time_array(value: Any, name: str) -> xr.DataArray:
    if isinstance(value, xr.DataArray):
        if value.dtype.kind not in "OUT":
            return dequantify(value)
        each = [_as_time_array(np.nan if pd.isna(item) else item, name) for item in value.to_numpy().flat]
        units = next((time_unit(item.attrs["units"], name) for item in each if item.attrs), None)
        numbers = [convert_time(duration(item, name), str(units)) if item.notnull() else np.nan for item in each]
        return value.copy(data=np.reshape(np.array(numbers, float), value.shape)).assign_attrs(units=units)
    if isinstance(value, str) and (match := _NUMBER_AND_UNIT.fullmatch(value)):
        return xr.DataArray(float(match[1] or 1), attrs={"units": match[2]})
    if isinstance(value, np.timedelta64) and (unit := np.datetime_data(value.dtype)[0]) in "YM":
        return xr.DataArray(float(value.astype(np.int64)), attrs={"units": "year" if unit == "Y" else "month"})
    if isinstance(value, datetime.timedelta | np.timedelta64):
        return xr.DataArray(pd.Timedelta(value) / pd.Timedelta(days=1), attrs={"units": "day"})
    number, attrs = value, {}
    if is_quantity(value):
        number, attrs["units"] = magnitude(value)
    if np.ndim(number):
        raise DemogError(f"{name} has several values. Pass a DataArray, so that its dims have names.")
    return xr.DataArray(number, attrs=attrs)
