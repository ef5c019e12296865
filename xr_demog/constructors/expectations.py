"""The units that a constructor is written in."""

import functools
import inspect
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numpy as np
import xarray as xr

from xr_demog.constructors import parameters
from xr_demog.model import convert, units
from xr_demog.model.errors import DemogError, unknown, warn
from xr_demog.model.labels import Outside

Function = TypeVar("Function", bound=Callable[..., Any])

_HABITABLE_RANGE = -120.0, 150.0  # °C: wider than any habitat, and narrow enough to tell it from kelvin
_EXPECTED = "demog_expected_units"  # an attribute of a decorated function


def expects(**wanted: str) -> Callable[[Function], Function]:
    """State the units of a constructor's parameters, as in ``@xd.expects(tas="degC", pr="mm/day")``.

    Each is converted from the units that it has before the constructor sees it, with a mass of water for each area
    taken as a depth. Units that do not convert are refused, and so is a temperature that cannot be in its stated
    units. A parameter without units is passed as it is, with a warning. Derivatives are per unit of the variable as
    you hold it. For an anomaly of temperature, expect ``"delta_degC"``.
    """
    for name, unit in wanted.items():
        if not isinstance(unit, str) or not units.is_known(unit):
            raise DemogError(
                f"The units {unit!r} of {name} are unknown. Write them as for pint or CF, such as 'mm/day'."
            )

    def decorate(function: Function) -> Function:
        signature = inspect.signature(function)
        for name in wanted:
            if name not in signature.parameters:
                raise unknown("parameter in expects:", name, signature.parameters)

        @functools.wraps(function)
        def converting(*args: Any, **kwargs: Any) -> Any:
            bound = signature.bind(*args, **kwargs)
            given = {name: value for name in wanted if (value := bound.arguments.get(name)) is not None}
            converted = {name: _converted(value, name, wanted[name]) for name, value in given.items()}
            bound.arguments.update(converted)
            with parameters.lenient(inputs={**parameters.inputs(), **converted}, screened=True):
                return function(*bound.args, **bound.kwargs)

        vars(converting)[_EXPECTED] = expected_units(function) | wanted
        return cast(Function, converting)

    return decorate


def expected_units(function: Callable[..., Any]) -> dict[str, str]:
    """The units that `expects` has stated for a function, or for the one inside a partial."""
    return dict(getattr(getattr(function, "func", function), _EXPECTED, {}))


def _converted(value: Any, name: str, unit: str) -> xr.DataArray:
    array = convert.as_array(parameters.as_arrays({name: value})[name], name).astype(np.float64, copy=False)
    array = parameters.screened(array, name)
    if not (stated := str(array.attrs.get("units", "")).strip()):
        if units.factor(unit, "1") != 1:
            warn(f"{name} has no units, so it is taken to be in {unit!r}. Say so with .assign_attrs(units={unit!r}).")
        stated = unit
    if "difference" in str(array.attrs.get("units_metadata")) and units.is_absolute_temperature(stated):
        stated = "delta_degF" if units.conversion(stated, "delta_degF") == (1, 0) else "delta_degC"
    if (found := units.conversion(stated, unit)) is None:
        raise DemogError(
            f"{name} has the units {stated!r}, which do not convert to the {unit!r} that the constructor expects."
        )
    if units.is_absolute_temperature(unit):
        scale, offset = units.conversion("degC", stated) or (1, 0)
        reason = (
            f"In {stated!r}, no population lives at that temperature. If it was converted, or is an anomaly, its units "
            "were left behind: correct them with .assign_attrs(units=...)."
        )
        array = parameters.limit(array, Outside(*(scale * limit + offset for limit in _HABITABLE_RANGE)), name, reason)
    mark = units.InheritedUnits(unit)
    mark.source = name
    return (array if found == (1, 0) else array * found[0] + found[1]).assign_attrs(array.attrs, units=mark)
