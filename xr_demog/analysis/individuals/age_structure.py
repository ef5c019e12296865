"""A population by age through continuous time, straight from a life table."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xr_demog.analysis.individuals import schedules
from xr_demog.constructors.ages import ages_of
from xr_demog.model import convert, durations, units
from xr_demog.model.apply import Output
from xr_demog.model.errors import DemogError, listing, warn
from xr_demog.model.find import NEGATIVE_OR_INFINITE, Data, is_negative_or_infinite
from xr_demog.model.labels import (
    align_to,
    align_together,
    depending_on,
    index_of,
    map_cells,
    position,
    refuse,
    warn_if_any,
)
from xr_demog.model.limits import MAX_STEPS, check_length, check_size
from xr_demog.model.names import AGE, INTERVAL, STAGE_DIMS
from xr_demog.model.running.mapping import chunks_of
from xr_demog.model.running.threads import progress_bar
from xr_demog.numerics import Floats

_TIME = "time"


def renewal(
    obj: Data,
    n0: Any,
    *,
    until: float | durations.Duration,
    step: float | durations.Duration | None = None,
    progress: bool = False,
) -> xr.Dataset:
    """Project a population by age in continuous time, from ``survivorship`` l and ``maternity`` m on dim ``age``.

    This solves the McKendrick-von Foerster equation (Keyfitz and Caswell 2005, Applied Mathematical Demography).
    The density at age a and time t is n(a, t) = B(t − a) l(a) for those born since the start, a < t, and
    n₀(a − t) l(a) / l(a − t) for the rest. The births follow Lotka's renewal equation, B(t) = ∫ m(a) n(a, t) da.

    The table is read as by ``euler_lotka(method="continuous")``, whose growth rate and stable age distribution
    the population tends to: m is the birth rate at each exact age, l and l m run straight from row to row, and
    nobody outlives the last row. A cell with an unknown value is NaN.

    Parameters
    ----------
    n0
        The density at time 0, in individuals for each unit of age: a list with a value for each age from 0, a
        mapping by age (ages left out are 0), or a DataArray on ``age``. It too runs straight from row to row.
        To get it from the numbers in age classes, divide them by the width of the class. Individuals at ages
        that nobody reaches are left out, with a warning.
    until
        The last time, as a length of time or in the unit of ``age``.
    step
        The time between the results, likewise. By default it is the spacing of the ages, halved until there are
        256 steps or more in the table. A long step costs no accuracy: each cell is solved with 256 steps or more
        in its own span of life, and 8 between its closest ages as far as several thousand in all allow. A `step`
        shorter than those is used instead. The error then falls with its square, and the work rises with 1 / step².

    Returns
    -------
    xarray.Dataset
        On ``time``, from 0 to `until` in the unit of ``age``.

        - ``density``: n(a, t), at the ages of the table.
        - ``births``: B(t), for each unit of time.
        - ``total``: ∫ n(a, t) da.

    Examples
    --------
    >>> import xr_demog as xd
    >>> future = xd.examples.life_table().demog.renewal([10, 10, 0, 0, 0], until="3 years")
    >>> future.total.sel(time=[0, 1, 2, 3]).round().values
    array([ 15.,  50., 143., 422.])
    """
    from xr_demog.numerics.individuals import age_density

    schedule = schedules.of_births(obj, "renewal", continuous=True)
    if schedule.step is not None and schedule.step.ndim:
        raise DemogError(f"{INTERVAL} varies, but all cells share the dim {_TIME!r}. Select cells with one {INTERVAL}.")
    length, unit = (1.0, "1") if schedule.step is None else (float(schedule.step), schedule.step.attrs["units"])
    ages = schedule.steps
    end = schedules.one_length(until, "until", unit, "the ages have no units") / length
    apart = None if step is None else schedules.one_length(step, "step", unit, "the ages have no units") / length
    times, h = _times(ages, end, apart, length)

    start, stated = _starting_density(schedule, n0, unit)
    given = {"survivorship": schedule.given["survivorship"], "maternity": schedule.maternity, "n0": start * length}
    alive, births, start = align_together(given).values()
    if clash := [name for name, array in given.items() if _TIME in array.dims]:
        raise DemogError(
            f"{clash[0]} varies along {_TIME!r}, but this analysis uses that dim itself. Select one value of it; or, "
            "to get a separate result for each, rename that dim."
        )
    reason = "Newborns would replace themselves within one step. Pass a shorter step=."
    at_once = refuse(births.isel({AGE: 0}) * h, lambda x: x >= 1, "The maternity at age 0, times the step,", reason)
    start = depending_on(_with_reachable_ages(start, alive), at_once)

    eager, sizes = chunks_of([alive, births, start]) is None, {**alive.sizes, **births.sizes, **start.sizes}
    numbers = len(times) * (math.prod(sizes.values()) if eager else len(ages))
    check_size("The result", 24 * numbers, "Pass a longer step=, select fewer cells, or make them lazy with .chunk().")

    def kernel(survivorship: Floats, maternity: Floats, density: Floats) -> tuple[Floats, ...]:
        with progress_bar(1, progress and eager) as move_to:
            return age_density.solve(survivorship, maternity, density, ages, times, h, move_to)

    outputs = [
        Output("density", "individuals for each unit of age", (_TIME, AGE), time=-1),
        Output("births", "births for each unit of time", (_TIME,), time=-1),
        Output("total", "number of individuals", (_TIME,)),
    ]
    lengths: dict[Any, int] = {_TIME: len(times), AGE: len(ages)}
    arrays = map_cells(kernel, [alive, births, start], [AGE], [{d: lengths[d] for d in o.dims} for o in outputs])
    result = schedule.result(outputs, [array.drop_vars(_TIME, errors="ignore") for array in arrays])
    if stated != "1":  # the user's own, as for each hectare
        result["density"].attrs["units"] = result["births"].attrs["units"] = stated
        result["total"].attrs["units"] = stated if unit == "1" else units.portable(f"({stated}) * {unit}")
    return result.assign_coords({_TIME: (_TIME, times * length, {"long_name": "time since the start", "units": unit})})


def _times(ages: Floats, end: float, step: float | None, length: float) -> tuple[Floats, float]:
    """The times of the result, and the longest step of the solution. All count steps of this `length`."""
    from xr_demog.numerics.individuals import age_density

    step = age_density.round_step(ages) if step is None else step
    if not step > 0:
        raise DemogError("step must be above 0.")
    h, closest = min(step, age_density.working_step(ages)), float(np.diff(ages).min())
    count = check_length("until, in steps,", math.ceil(min(end / h * (1 - 1e-9), 1e200)), 0)
    pieces = check_length("The last age, in steps,", math.ceil(min(ages[-1] / h, 1e200)))
    if count * pieces > MAX_STEPS:
        fix = "a longer step= or an earlier until=" if h == step else "an earlier until="
        raise DemogError(f"{count:,} steps of time for {pieces:,} of age are too much work. Pass {fix}.")
    if h > closest / 2 and not age_density.is_even(ages):
        warn(
            f"Two ages are only {closest * length:.3g} apart, which a time step of {h * length:.3g} cannot follow. If "
            f"n0 or the table changes much between them, pass step={closest * length / age_density.IN_A_ROW:.2g}."
        )
    return np.append(step * np.arange(math.ceil(end / step * (1 - 1e-9))), end), h


def _starting_density(schedule: schedules.Schedule, n0: Any, unit: str) -> tuple[xr.DataArray, str]:
    """The density for each `unit` of age, and any other units that it has."""
    ages = pd.Index(schedule.ages.to_numpy())
    if isinstance(n0, Mapping):
        by_row = {position(ages, age, f"{AGE} in n0"): value for age, value in n0.items()}
        n0 = [by_row.get(row, 0) for row in range(len(ages))]
    start = convert.as_array_along(n0, AGE, "n0")
    if start is None or set(start.dims) & set(STAGE_DIMS):
        raise DemogError(
            f"n0 needs a value for each {AGE} ({listing(ages)}): a list, a mapping by age, or a DataArray with the "
            f"dim {AGE!r}."
        )
    if AGE in start.coords:
        own = ages_of(start)
        scale = units.factor(units.stated(own), unit) if own.attrs and schedule.ages.attrs else 1
        labels = own.to_numpy() * scale
        nearest = ages.to_numpy()[ages.get_indexer(pd.Index(labels), method="nearest")]
        start = start.assign_coords({AGE: np.where(np.isclose(labels, nearest, rtol=1e-9, atol=0), nearest, labels)})
    start = align_to(start, AGE, ages, "n0").drop_vars([AGE, INTERVAL], errors="ignore").astype(np.float64)
    for dim in set(start.dims) & set(schedule.given["survivorship"].xindexes) - {AGE}:
        start = align_to(start, dim, index_of(schedule.given["survivorship"], dim), "n0", subset=True)
    stated = units.stated(start)
    start = refuse(start, is_negative_or_infinite, "n0", NEGATIVE_OR_INFINITE)
    for target in "1", units.power(unit, -1):
        if (scale := units.factor(stated, target)) is not None:
            return start * scale, "1"
    return start, units.portable(stated)


def _with_reachable_ages(start: xr.DataArray, alive: xr.DataArray) -> xr.DataArray:
    """Return `start`, with a warning if it has individuals past the first age at which nobody is alive."""
    stray = ((start > 0) & (alive.shift({AGE: 1}) == 0)).any(AGE)
    message = "n0 has individuals at ages that, by the survivorship, nobody reaches. They are left out."
    return depending_on(start, warn_if_any(stray, lambda cells: f"In {cells}, {message}"))
