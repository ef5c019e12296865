"""Reading and checking the parameters of the built-in constructors."""

import contextlib
import contextvars
from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xr_demog.model import convert, direct, durations, units
from xr_demog.model.direct import Labelled
from xr_demog.model.errors import DemogError, listing, warn
from xr_demog.model.find import NEGATIVE_OR_INFINITE, is_negative_or_infinite
from xr_demog.model.labels import Outside, align_together, depending_on, indexed, is_fill_value, refuse
from xr_demog.model.names import AGE, ENTRY, INTERVAL, STAGE
from xr_demog.model.running.mapping import is_lazy
from xr_demog.numerics.tolerances import STORED

_TIME_UNITS = {"fertility": "1/day", "maternity": "1/day", "duration": "day"}
_TIME_UNITS |= dict.fromkeys(["rate", "mortality", "births", "transitions"], "1/day")
ROUNDING = STORED  # how far past a limit arithmetic, or storage as float32, may have carried a valid value

COUNTED_LATER = "offspring per survivor, counted at the next census"  # the long_name of `life_table`'s maternity
_FROM_A_MATRIX = (
    "The maternity from life_table() counts the offspring alive a step later, not the births at each age, so it "
    "would give another λ. Analyse the matrix itself, as with ds.demog.lambda_(). If you have turned it into births "
    "at each age, say so: table.maternity.attrs['long_name'] = 'births'."
)


@dataclass(frozen=True)
class _Leniency:
    beyond_limits: bool = False  # Skip the range checks, since a finite difference steps just past a limit.
    screened: bool = False  # The parameters have already been searched for fill values.
    inputs: Mapping[str, xr.DataArray] = field(default_factory=dict)  # Those of the user's constructor.


_LENIENCY = contextvars.ContextVar("leniency", default=_Leniency())  # noqa: B039 (frozen)


@contextlib.contextmanager
def lenient(**allowed: Any) -> Iterator[None]:
    """Relax the checks of the built-in constructors called in this context; see `_Leniency`."""
    token = _LENIENCY.set(replace(_LENIENCY.get(), **allowed))
    try:
        yield
    finally:
        _LENIENCY.reset(token)


def inputs() -> Mapping[str, xr.DataArray]:
    """The parameters of the constructor that is running."""
    return _LENIENCY.get().inputs


def with_interval_units(obj: Labelled) -> Labelled:
    """Give an ``interval`` from the running constructor's parameters its units again, if `drop_attrs` removed them."""
    step = direct.coords_of(obj).variables.get(INTERVAL)
    if step is None or "units" in step.attrs or step.dtype.kind not in "iuf":
        return obj
    for given in (value[INTERVAL].variable for value in inputs().values() if INTERVAL in value.coords):
        if (
            given.chunks is not None
            or step.chunks is not None
            or pd.Index(step.values.flat).isin(given.values.flat).all()
        ):
            return obj.assign_coords({INTERVAL: xr.Variable(step.dims, step.data, given.attrs)})
    return obj


def limit(values: xr.DataArray, bad: Any, name: str, reason: str | Callable[[Any], str]) -> xr.DataArray:
    """Return `values`, or raise an error where `bad` holds. The check is skipped while a derivative is being taken."""
    return values if _LENIENCY.get().beyond_limits else refuse(values, bad, name, reason)


def screened(values: xr.DataArray, name: str) -> xr.DataArray:
    """Return a parameter, with a warning if it holds a fill value. That is no error, as a constructor may mask it."""
    if _LENIENCY.get().screened or values.dtype.kind not in "iuf":
        return values
    if any(str(dim).startswith(ENTRY) for dim in values.dims):  # Reading a matrix would write out all its entries.
        return values
    if units.holds_quantity(values):
        numbers = screened(values.copy(deep=False, data=values.data.magnitude), name)
        return values.copy(deep=False, data=type(values.data)(numbers.data, values.data.units))
    return refuse(values, is_fill_value, name, "", only_warn=True)


def as_arrays(values: Mapping[str, Any], stages: int | None = None) -> dict[str, xr.DataArray]:
    """Parameters as DataArrays. A list runs along ``stage``, or along ``age`` for a life table."""
    arrays = {name: _as_array(value, name) for name, value in values.items()}
    if isinstance(values.get("growth"), list | tuple | np.ndarray) and arrays["growth"].ndim:
        stages = stages or max(array.sizes.get(STAGE, 0) for array in arrays.values())
        if arrays["growth"].size == stages - 1:  # a subdiagonal, as printed
            arrays["growth"] = arrays["growth"].pad({STAGE: (0, 1)}, constant_values=0)
    return arrays


def _as_array(value: Any, name: str) -> xr.DataArray:
    if isinstance(value, xr.DataArray):
        return with_interval_units(durations.without_interval_text(indexed(value)))
    dim = AGE if name in ("survivorship", "maternity") else STAGE
    if isinstance(value, Mapping):
        return _as_array(list(value.values()), name).assign_coords({dim: pd.Index(value).to_numpy()})
    arrays = [item for item in value if isinstance(item, xr.DataArray)] if isinstance(value, list | tuple) else []
    if any(item.ndim or "units" in item.attrs for item in arrays):
        return _stacked(value, dim, name)
    return convert.as_array(value, name, [dim], numbers_only=False)


def _stacked(values: Sequence[Any], dim: str, name: str) -> xr.DataArray:
    """A parameter from a number or a DataArray for each class."""
    items = {f"{name}[{k}]": rate_array(value, name, f"{name}[{k}]") for k, value in enumerate(values)}
    # Arithmetic hands the units of a temperature on to a rate, where they mean nothing.
    if not all(units.is_temperature(units.stated(item)) for item in items.values()):
        items = {k: x.drop_attrs(deep=False) if units.is_temperature(units.stated(x)) else x for k, x in items.items()}
    joined, step = convert.stacked(items, dim, name), shared_step(items)
    # The units of the items are settled, so those of the whole must not look inherited or lost.
    stated = inputs() or any("units" in item.attrs for item in items.values())
    joined.attrs = {"units": str(units.stated(joined))} if stated else {}
    coords = [pair for item in align_together(items).values() for pair in item.coords.variables.items()]
    others = {key: coord for key, coord in coords if key not in joined.coords and key not in joined.dims}
    loaded = [(k, coord) for k, coord in coords if k in others and coord.chunks is None and others[k].chunks is None]
    differing = {key for key, coord in loaded if not coord.equals(others[key])}
    joined = joined.assign_coords({key: coord for key, coord in others.items() if key not in differing})
    return joined if step is None else joined.assign_coords({INTERVAL: step.variable})


def read(dim: str, **values: Any) -> dict[str, xr.DataArray]:
    """The parameters that are given, aligned and in float64. At least one must run along `dim`."""
    arrays = as_arrays({name: value for name, value in values.items() if value is not None})
    for name, array in arrays.items():
        if stray := [d for d in (STAGE, *ENTRY) if d in array.dims and d != dim]:
            raise DemogError(f"{name} must run along {dim!r}, not {listing(stray)}. Rename that dim.")
        array = _with_intended_units(array, name)
        array = array.drop_vars([dim]) if dim not in array.dims and dim in array.coords else array
        arrays[name] = screened(_named_floats(convert.as_array(array, name), name), name)
    if not any(array.sizes.get(dim) for array in arrays.values()):
        found = listing({d: None for array in arrays.values() for d in array.dims})
        raise DemogError(f"None of {listing(arrays)} has values along a dim {dim!r}. Their dims are: {found}.")
    by_age = [name for name, array in arrays.items() if AGE in array.dims]
    if dim == STAGE and by_age and not any(STAGE in arrays[name].dims for name in by_age):
        raise DemogError(
            f"{by_age[0]} runs along {AGE!r}, but the classes of the matrix run along {STAGE!r}. If those ages are "
            f"the classes, use .rename({AGE}={STAGE!r}); if each is to have its own matrix, give the dim another name."
        )
    return align_together(arrays)


def rate_array(value: Any, parameter: str, name: str, dims: Sequence[Hashable] = ()) -> xr.DataArray:
    """One rate of a `parameter`, as `read` gives it. A list runs along the `dims`."""
    array = _as_array(value, name) if isinstance(value, xr.DataArray) else convert.as_array(value, name, dims)
    array = _with_intended_units(array, parameter)
    array = array.drop_vars([key for key in (STAGE, *ENTRY) if key in array.coords and key not in array.dims])
    return screened(_named_floats(convert.as_array(array, name), name), name)


def _named_floats(array: xr.DataArray, name: str) -> xr.DataArray:
    variable = array.variable if array.dtype == np.float64 else array.variable.astype(np.float64)
    return direct.array(variable, direct.coords_of(array), name)


def _with_intended_units(array: xr.DataArray, name: str) -> xr.DataArray:
    """Inside `build`, undo what a constructor's arithmetic did to units in attrs, or refuse if that is unclear."""
    inputs, stated = _LENIENCY.get().inputs, array.attrs.get("units")
    if units.holds_quantity(array):
        return array
    source = stated.source if isinstance(stated, units.InheritedUnits) and stated.source in inputs else name
    if source != name and array.data is inputs[source].data:
        return array  # a parameter, passed straight on under another name
    # The units that may be intended: those inherited from another parameter, or its own that arithmetic dropped.
    lost = stated is None and name in inputs
    doubtful = units.stated(inputs[source]) if source != name or lost else "1"
    if name in _TIME_UNITS and units.factor(doubtful, _TIME_UNITS[name]) is not None:
        raise DemogError(
            f"It is unclear whether {name} is in {doubtful!r} or counts steps, since xarray's arithmetic hands on "
            f"or drops attrs. Say which in the constructor: .assign_attrs(units={doubtful!r}), or units='1'."
        )
    return array if source == name else array.assign_attrs(units="1")


def step_of(arrays: Mapping[str, xr.DataArray]) -> xr.DataArray | None:
    """The ``interval`` that the parameters carry as a coord."""
    step = next((durations.duration(a[INTERVAL]) for a in arrays.values() if INTERVAL in a.coords), None)
    classes = STAGE if any(STAGE in array.dims for array in arrays.values()) else AGE
    if step is not None and classes in step.dims:
        raise DemogError(f"{INTERVAL} varies by {classes}, but all the classes of a model share one step.")
    return step


def shared_step(rates: Mapping[str, xr.DataArray]) -> xr.DataArray | None:
    """The ``interval`` that the rates carry, on which they must agree."""
    if (step := step_of(rates)) is None:
        return None
    for name, rate in rates.items():
        if INTERVAL in rate.coords:
            own = durations.convert_time(durations.duration(rate[INTERVAL]), step.attrs["units"])
            if not is_lazy(own.variable) and (abs(own.variable / step.variable - 1) > 1e-9).any():
                raise DemogError(f"{name} has another {INTERVAL} than the other rates, but they all share one step.")
    return step


def _check_inherited_units(values: xr.DataArray, name: str, expected: str) -> None:
    """Raise an error for unsuitable units, unless arithmetic may have copied them from a temperature or a coord."""
    stated = units.stated(values)
    of_coords = {units.stated(value[key]) for value in _LENIENCY.get().inputs.values() for key in value.coords}
    if stated not in of_coords and not units.is_temperature(stated):
        raise DemogError(
            f"{name} has units {stated!r}, but must be {expected}. If arithmetic only handed those units on, "
            "remove them with .drop_attrs()."
        )


def fraction(values: xr.DataArray, name: str) -> xr.DataArray:
    """A share, converted if it is in percent."""
    scale = units.factor(units.stated(values), "1")
    if scale is None:
        _check_inherited_units(values, name, "a probability for each step")
    elif scale != 1:
        top = values.max(STAGE) if STAGE in values.dims else values
        reason = (
            f"Its units are {units.stated(values)!r}, yet no value is above 1. Convert it to a fraction if need "
            "be, and set its units to '1'."
        )
        values = scale * limit(values, (values > 0) & (top <= 1), name, reason)
    return values


def probability(values: xr.DataArray, name: str) -> xr.DataArray:
    """A `fraction` from 0 to 1."""

    def reason_for(value: float) -> str:
        hint = " It looks like a percentage: divide by 100." if 2 <= value <= 100 else ""
        hint = " Limit it to 1, or divide by 100 if it is a percentage." if 1 < value < 2 else hint
        return f"A probability must lie in [0, 1].{hint}"

    return limit(fraction(values, name), Outside(0, 1 + ROUNDING), name, reason_for)


def in_steps(values: xr.DataArray, name: str, step: xr.DataArray | None, exponent: int) -> xr.DataArray:
    """Convert a duration (`exponent` 1) or a rate (-1) to steps. A value without units is already in steps."""
    stated = units.stated(values)
    if (scale := units.factor(stated, "1")) == 1:
        return values
    if scale is not None and units.without_scale(stated)[0] != 1:
        return values * scale
    if units.factor(stated, units.power("day", exponent)) is None:
        _check_inherited_units(
            values,
            name,
            "a length of time or a number of steps" if exponent > 0 else "a number per step or a rate such as '1/year'",
        )
        return values
    if step is None:
        raise DemogError(
            f"{name} has units {stated!r}, but the length of a step is unknown. Give the ages units, or add a "
            "coord: ds.assign_coords(interval='1 year')."
        )
    scale = units.factor(stated, units.power(step.attrs["units"], exponent))
    assert scale is not None
    return values * scale / step**exponent


def births(values: xr.DataArray, name: str, step: xr.DataArray | None) -> xr.DataArray:
    """A number of offspring for each step."""
    return in_steps(limit(values, is_negative_or_infinite, name, NEGATIVE_OR_INFINITE), name, step, -1)


def survivorship_curve(values: xr.DataArray) -> xr.DataArray:
    """Survivorship on any radix, which starts above 0 and never rises."""
    name = "survivorship"
    if units.factor(units.stated(values), "1") is None:
        _check_inherited_units(values, name, "a proportion or a number of survivors")
    values = limit(values, is_negative_or_infinite, name, NEGATIVE_OR_INFINITE)
    first = xr.DataArray(np.arange(values.sizes[AGE]) == 0, dims=AGE)
    values = limit(values, first & (values == 0), name, "It must be positive at age 0.")
    reason = "That is above its value at the age before. It is the share still alive, not the survival of each step."
    return limit(values, values > values.shift({AGE: 1}) * (1 + ROUNDING), name, reason)


def check_not_derived(ds: xr.Dataset) -> None:
    """Warn if `ds` looks like a result of `life_table` that has lost the attrs by which it would be rejected."""
    derived = {"survival", "hazard", "life_expectancy", "maternity"} <= set(ds.variables)
    if derived and "long_name" not in ds["maternity"].attrs:
        warn(f"The table has the variables of a result of life_table(). If it is one, this is wrong. {_FROM_A_MATRIX}")


def read_life_table(**values: Any) -> tuple[dict[str, xr.DataArray], xr.DataArray]:
    """The columns of a life table, and its ages as rising numbers from 0, with a unit of time if they have one."""
    arrays = read(AGE, **values)
    if getattr(values.get("maternity"), "attrs", {}).get("long_name") == COUNTED_LATER:
        raise DemogError(_FROM_A_MATRIX)
    for name in "survivorship", "maternity":
        if name not in arrays or AGE not in arrays[name].dims:
            raise DemogError(f"{name} needs a value for each age: a list, or a DataArray with the dim {AGE!r}.")
    source = next((array for array in arrays.values() if AGE in array.coords), arrays["survivorship"])
    ages = convert.as_array(xr.DataArray(source[AGE].variable.to_base_variable()), AGE)
    numbers = ages.to_numpy()
    if len(numbers) < 2 or numbers[0] != 0 or not (np.diff(numbers.astype(float)) > 0).all() or np.isinf(numbers[-1]):
        raise DemogError(f"The ages must start at 0 and rise, with two at least, but are: {listing(numbers)}.")
    unit = {} if units.stated(ages) == "1" else {"units": units.time_unit(units.stated(ages), AGE)}
    arrays["survivorship"] = survivorship_curve(arrays["survivorship"])
    return arrays, xr.DataArray(numbers, dims=AGE, attrs=unit)


def table_step(spacing: float, ages: xr.DataArray, arrays: Mapping[str, xr.DataArray]) -> xr.DataArray | None:
    """The length of a step: the spacing of ages that have units, which any ``interval`` must agree with."""
    stated = step_of(arrays)
    if not ages.attrs:
        return stated
    step = durations.duration(xr.DataArray(spacing, attrs=ages.attrs))
    if stated is not None:
        reason = f"But the ages are {spacing:g} apart in that unit. Correct one, or drop the coord {INTERVAL!r}."
        stated = durations.convert_time(stated, step.attrs["units"])
        name = f"{INTERVAL} ({step.attrs['units']})"
        step = depending_on(step, refuse(stated, lambda x: np.abs(x / spacing - 1) > 1e-3, name, reason))
    return step


def age_step(ages: xr.DataArray) -> float:
    """The spacing of evenly spaced ages."""
    numbers = ages.to_numpy().astype(np.float64)
    step = float(numbers[-1]) / (len(numbers) - 1)
    gaps = np.diff(numbers)
    if (uneven := np.flatnonzero(np.abs(gaps - gaps[0]) > 1e-6 * numbers[1:])).size:
        at = uneven[0]
        raise DemogError(
            f"The ages must be evenly spaced, but the first step is {gaps[0]:g} and the one from age "
            f"{numbers[at]:g} to {numbers[at + 1]:g} is not. Interpolate the table, or use "
            "euler_lotka(method='continuous')."
        )
    return step
