"""Units: read in any common spelling, converted once, and written as text that pint parses."""

import contextlib
import functools
import re
from typing import Any, Protocol

import xarray as xr

from xr_demog.model.direct import Variable, stored
from xr_demog.model.errors import DemogError, show


class Quantity(Protocol):
    """A pint quantity, of any registry."""

    @property
    def magnitude(self) -> Any: ...  # noqa: D102

    @property
    def units(self) -> Any: ...  # noqa: D102


_USUAL = {"yr": "year"} | {name + s: name for name in ("year", "month", "week", "day") for s in ("", "s")}
NUMBER = r"[-+]?(?:\d+(?:\.\d*)?|\.\d+)(?:[eE][-+]?\d+)?"
_OWN_WORDS = re.compile(
    r"\b(y|mo|mon|wk|deg(rees?)?_\w+|ind(ividual)?|birth|offspring|female|fraction|probability)s?\b"
)


@functools.cache
def _registry() -> Any:
    """A registry of our own, so that pint's application registry stays as the user set it."""
    import pint

    registry: Any = pint.UnitRegistry()
    for definition in "@alias year = y", "@alias month = mo = mon", "@alias week = wk":
        registry.define(definition)
    registry.define("@alias degree_Celsius = degrees_Celsius = degrees_C = degree_C = deg_C = degree_celsius")
    registry.define("@alias kelvin = degrees_K = degree_K = deg_K")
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


def without_scale(units: Any) -> tuple[float, Any]:
    """The number that CF lets units start with, as in "0.01" or "1e3 m-2", and the rest."""
    match = re.fullmatch(rf"({NUMBER})(?: +\*? *(.+)|(/.+))?", units.strip()) if isinstance(units, str) else None
    if not match or float(match[1]) == 1 or float(match[1]) <= 0:
        return 1.0, units
    return float(match[1]), match[2] or "1" + (match[3] or "")


@functools.cache
def factor(units: str, target: str) -> float | None:
    """What to multiply a number in `units` by to get `target`; None if they measure different things."""
    if units == target:
        return 1.0
    (scale, units), (divisor, target) = without_scale(units), without_scale(target)
    source, goal = _parse(units), _parse(target)
    if source is None or goal is None or source.dimensionality != goal.dimensionality:
        return None
    return scale / divisor * float(_registry().Quantity(1.0, source).m_as(goal))


def portable(units: str) -> str:
    """The same units in a spelling that pint's own registry reads. Unknown ones stay, as the user's may know them."""
    if units == "1" or (parsed := _parse(units)) is None:
        return units
    with contextlib.suppress(Exception):
        if not _OWN_WORDS.search(units) and _registry().parse_units(units) == parsed:
            return units
    return _spelled(parsed)


def simplified(units: str) -> str:
    """A product or quotient of units, with what cancels left out."""
    return units if (parsed := _parse(units)) is None else _spelled(parsed)


def _spelled(parsed: Any) -> str:
    return str(format(parsed, "C")).replace("individual", "count").replace("dimensionless", "") or "1"


def is_known(units: str) -> bool:
    """Whether these units can be read."""
    return _parse(without_scale(units)[1]) is not None


def conversion(units: str, target: str) -> tuple[float, float] | None:
    """The factor and then the offset that take a number to `target`; None if none do. Water's mass is a volume too."""
    (scale, units), (divisor, target) = without_scale(units), without_scale(target)
    source, goal = _parse(units), _parse(target)
    if source is None or goal is None:
        return None
    step = _registry().Quantity(scale, source) - _registry().Quantity(0.0, source)
    if is_temperature(units) and is_temperature(target):
        degree = _registry().Quantity(divisor, goal) - _registry().Quantity(0.0, goal)
        if not is_absolute_temperature(target):
            return float((step / degree).m_as("")), 0.0
        if not is_absolute_temperature(units):
            return None
        return float((step / degree).m_as("")), float(_registry().Quantity(0.0, source).m_as(goal)) / divisor
    water = _registry().Quantity(1000.0, "kg / m**3")
    for amount in step, step / water, step * water:
        # Only a depth or its rate: a biomass for each volume is no share of water.
        depth = (amount if amount.dimensionality["[mass]"] == 0 else step).dimensionality["[length]"] == 1
        if amount.dimensionality == goal.dimensionality and (amount is step or depth):
            return float(amount.m_as(goal)) / divisor, 0.0
    return None


def is_absolute_temperature(units: str) -> bool:
    """Whether these are units of temperature, and not of a difference in it."""
    return is_temperature(units := without_scale(units)[1]) and "delta" not in str(_parse(units))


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
    return power(_spelled(difference), -1)


def is_quantity(value: object) -> bool:
    """Whether this is a pint quantity, of any registry."""
    return hasattr(type(value), "magnitude") and hasattr(type(value), "units")


def holds_quantity(array: xr.DataArray | Variable) -> bool:
    """Whether the array wraps a pint quantity. Unlike ``.data``, this reads no variable that is still on disk."""
    return is_quantity(stored(array.variable if isinstance(array, xr.DataArray) else array))


def magnitude(quantity: Any) -> tuple[Any, str]:
    """The numbers and units of a quantity; units that only its own registry knows become base units."""
    if _parse(format(quantity.units, "D")) is None:
        quantity = quantity.to_base_units()
    return quantity.magnitude, format(quantity.units, "D")


class InheritedUnits(str):
    """The units of a constructor's parameter, which xarray's arithmetic may copy to what is made from it."""

    source = ""  # the parameter


def stated(array: xr.DataArray) -> str:
    """The units in attrs; "1" if there are none."""
    return str(array.attrs.get("units", "")).strip() or "1"


def time_unit(units: object, name: str) -> str:
    """The full singular name of a unit of time, which no reader of netCDF turns into a timedelta."""
    if isinstance(units, str) and units in _USUAL:  # spares the half second that pint takes to start
        return _USUAL[units]
    if not isinstance(units, str) or _parse(units) is None or factor(units, "day") is None:
        found = "no units" if units is None else f"units {show(units)}"
        raise DemogError(f"{name} needs units of time, such as 'year', 'month' or 'day', but has {found}.")
    return str(format(_parse(units), "D"))
