"""Reading a life table that is analysed as it is, with no matrix."""

import numbers
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from xr_demog.constructors import parameters
from xr_demog.constructors.ages import ages_of, from_birth
from xr_demog.model import durations
from xr_demog.model.apply import Output, in_time, labelled
from xr_demog.model.errors import DemogError, listing, show
from xr_demog.model.labels import indexed
from xr_demog.model.names import AGE, INTERVAL
from xr_demog.numerics import Floats

COLUMNS = "survivorship", "maternity"


class Schedule:
    """Columns by age, with their ages counted in steps.

    A step is the spacing of the rows. If `continuous`, it is one unit of age instead, and the rows may be uneven.
    """

    def __init__(self, given: Mapping[str, xr.DataArray], ages: xr.DataArray, continuous: bool) -> None:
        self.given, self.ages = given, ages
        # Ages without units beside an interval can only count its steps, whatever their spacing.
        by_row = not continuous or (not ages.attrs and parameters.step_of(given) is not None)
        spacing = parameters.age_step(ages.copy(data=ages.data - ages.data[0])) if by_row else 1.0
        self.step = parameters.table_step(spacing, ages, {} if continuous and ages.attrs else given)
        steps = np.arange(ages.size) + float(ages[0]) / spacing if by_row else ages.to_numpy()
        self.steps: Floats = steps.astype(np.float64)

    @property
    def maternity(self) -> xr.DataArray:
        """The births for each step."""
        return parameters.births(self.given["maternity"], "maternity", self.step)

    def result(self, outputs: Sequence[Output], arrays: Sequence[xr.DataArray]) -> xr.Dataset:
        """Gather the results in a Dataset, and convert them from steps to the unit of time."""
        results = {}
        for output, array in zip(outputs, arrays, strict=True):
            timed, unit = in_time(array, self.step, output.time)
            results[output.name] = labelled(timed, output.name, output.long_name, unit)
        return xr.Dataset(results).assign_coords({AGE: self.ages.variable})

    def with_interval(self, result: xr.Dataset) -> xr.Dataset:
        """The result with the length of a step, if that is known."""
        return result if self.step is None else result.assign_coords({INTERVAL: self.step.variable})


def of_births(obj: Any, analysis: str, continuous: bool) -> Schedule:
    """Read a table of survivorship and maternity, which is made to start at age 0."""
    if not isinstance(obj, xr.Dataset) or not all(name in obj.variables for name in COLUMNS):
        found = listing(obj.data_vars) if isinstance(obj, xr.Dataset) else f"a {type(obj).__name__}"
        raise DemogError(f"{analysis} takes a Dataset with {listing(COLUMNS)} on the dim {AGE!r}, but got: {found}.")
    obj = indexed(obj)
    parameters.check_not_derived(obj)
    columns = from_birth({name: obj[name] for name in COLUMNS}, continuous=continuous)
    return Schedule(*parameters.read_life_table(**columns), continuous)


def of_survivorship(survivorship: xr.DataArray) -> Schedule:
    """Read a table of survivorship alone, which may start at any age."""
    given = parameters.read(AGE, survivorship=survivorship)
    ages = ages_of(given["survivorship"])
    values = ages.to_numpy().astype(np.float64)
    if len(values) < 2 or not values[0] >= 0 or not (np.diff(values) > 0).all() or np.isinf(values[-1]):
        raise DemogError(f"The ages must rise from 0 or more, with two at least, but are: {listing(ages.to_numpy())}.")
    alive = parameters.survivorship_curve(given["survivorship"])
    alive = alive if values[0] == 0 else parameters.fraction(alive, "survivorship")
    return Schedule({"survivorship": alive}, ages, continuous=True)


def one_length(value: Any, name: str, unit: str, why_no_unit: str) -> float:
    """A length of time that all cells share, in `unit`, which a bare number is taken to be in."""
    if isinstance(value, np.timedelta64) or not isinstance(value, numbers.Real):
        if unit == "1":
            raise DemogError(f"{name} must be a number of steps, since {why_no_unit}.")
        if (length := durations.duration(value, name)).size != 1:
            raise DemogError(f"{name} must be one length of time, since all cells share the dim that it sets.")
        value = durations.convert_time(length, unit).to_numpy().item()
    if not 0 <= value < np.inf:
        raise DemogError(f"{name} must be finite and not negative, not {show(value)}.")
    return float(min(value, 1e200))
