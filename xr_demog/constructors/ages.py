"""The ages of a life table, and the row for age 0 that many tables leave out."""

import numpy as np
import xarray as xr

from xr_demog.constructors import parameters
from xr_demog.model import convert, units
from xr_demog.model.errors import DemogError, listing
from xr_demog.model.labels import depending_on, refuse, warn_if_any
from xr_demog.model.names import AGE, FROM_FIRST_AGE, INTERVAL


def ages_of(column: xr.DataArray) -> xr.DataArray:
    """The ages of a column as numbers, with a unit of time if they have one."""
    ages = convert.as_array(xr.DataArray(column[AGE].variable.to_base_variable()), AGE)
    unit = {} if units.stated(ages) == "1" else {"units": units.time_unit(units.stated(ages), AGE)}
    return xr.DataArray(ages.to_numpy(), dims=AGE, attrs=unit)


def from_birth(columns: dict[str, xr.DataArray], *, continuous: bool = False) -> dict[str, xr.DataArray]:
    """Add a row for age 0, with survivorship 1 and maternity 0, if the table starts one row later."""
    if any(column.sizes.get(AGE, 0) < 2 for column in columns.values()):
        return columns
    ages = ages_of(columns["survivorship"])
    first, second = ages.to_numpy()[:2].astype(np.float64)
    if not 0 < first < second:
        return columns
    rows_missing = first / (second - first)
    if rows_missing > 1 + 1e-6 or (rows_missing < 1 - 1e-6 and not continuous):
        raise DemogError(
            f"The ages must start at 0, or one row later, but are: {listing(ages.to_numpy())}. Add the rows from "
            "age 0, with a maternity of 0."
        )
    alive, births = (convert.as_array(column, name) for name, column in columns.items())
    alive = parameters.fraction(alive, "survivorship").assign_attrs(units="1")
    reason = (
        "The table has no row for age 0, so survivorship must be the share of newborns that is still alive. Divide "
        "it by the number born, or add a row for age 0."
    )
    at_first = alive.isel({AGE: [0]})
    alive = depending_on(
        alive, refuse(at_first, lambda x: x > 1 + parameters.ROUNDING, "survivorship", reason).isel({AGE: 0})
    )
    doubt = (
        f"survivorship is 1 at the first age, {first:g}, which is taken to mean that no newborn dies before then. If "
        f"that row holds the newborns, subtract {first:g} from the ages. If not, add a row for age 0 to say so."
    )
    all_alive = abs(at_first.isel({AGE: 0}, drop=True) - 1) <= parameters.ROUNDING
    if columns["survivorship"].attrs.get("long_name") != FROM_FIRST_AGE:
        alive = depending_on(alive, warn_if_any(all_alive, lambda cells: f"In {cells}, {doubt}"))
    labels = {AGE: (AGE, np.insert(ages.to_numpy(), 0, 0), ages.attrs)}
    completed = {}
    for name, column, value in zip(columns, (alive, births), (1.0, 0.0), strict=True):
        column = column.drop_vars([key for key, c in column.coords.items() if AGE in c.dims and key != INTERVAL])
        padded = column.astype(np.float64).pad({AGE: (1, 0)}, constant_values=value)
        completed[name] = padded.assign_coords(labels).assign_attrs(column.attrs)
    # A cell that is all NaN stays all NaN.
    known = alive.notnull().any(AGE).variable
    return {name: column.where(known).assign_attrs(column.attrs) for name, column in completed.items()}
