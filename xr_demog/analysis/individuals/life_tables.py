"""The life table of a cohort: from a matrix, or from its survivorship alone."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from xr_demog.analysis.individuals import schedules
from xr_demog.analysis.individuals.cohorts import cohort
from xr_demog.analysis.individuals.life_history import LIFE_EXPECTANCY
from xr_demog.constructors.parameters import COUNTED_LATER, check_not_derived
from xr_demog.model import convert, durations, units
from xr_demog.model.apply import Output, apply, labelled
from xr_demog.model.errors import DemogError
from xr_demog.model.find import Data, Model
from xr_demog.model.labels import indexed, map_cells
from xr_demog.model.limits import check_length
from xr_demog.model.names import AGE, MATRICES, TO
from xr_demog.model.running.mapping import Variable, chunks_of
from xr_demog.model.running.threads import progress_bar
from xr_demog.numerics import Floats

_MAX_AGE = 10**6  # steps

_COLUMNS = [
    Output("survivorship", "share of the cohort still alive", (AGE,)),
    Output("survival", "probability of surviving the next step", (AGE,)),
    Output("hazard", "mortality hazard", (AGE,), time=-1),
    Output(LIFE_EXPECTANCY.name, LIFE_EXPECTANCY.long_name, (AGE,), time=1),
    Output("mortality", "probability of dying in the next step (qx)", (AGE,)),
    Output("deaths", "share of the cohort that dies in the next step (dx)", (AGE,)),
    Output("time_lived", "time lived by the cohort in the next step (Lx)", (AGE,), time=1),
    Output("time_ahead", "time lived by the cohort from this age on (Tx)", (AGE,), time=1),
    Output("complete_life_expectancy", "remaining life, with deaths halfway through a step (ex)", (AGE,), time=1),
]


def life_table(
    obj: Data, *, start: Any = None, max_age: float | durations.Duration | None = None, progress: bool = False
) -> xr.Dataset:
    """The fate of a cohort by age, whatever stages it passes through.

    The columns are those of Preston, Heuveline and Guillot (2001), Demography, chapter 3.

    Parameters
    ----------
    obj
        A model; or ``survivorship`` on the dim ``age``, in a Dataset with no matrices or as a DataArray.

        Such a table may have uneven ages, and a step is then the time to the next row. Nobody outlives the
        last row, which is as wide as the one before. Survivorship is divided by its value at age 0; a table
        that starts later keeps its own scale. Any ``maternity`` is passed on as it is.
    start
        For a model, as for `longevity`.
    max_age
        The last age, as a length of time or in the unit of ``age``. By default 100 steps of a model, and
        all the rows of a table. What is lived after it still counts in the life expectancies and in Tx.

    Returns
    -------
    xarray.Dataset
        On ``age``, which is in the unit of ``interval``; it counts steps if that is not given or varies.

        - ``survivorship`` (lx): l(x) = 1ᵀUˣe, with l(0) = 1.
        - ``survival`` (px): l(x+1) / l(x); 0 once nobody is left.
        - ``hazard``: −ln(survival) per unit of time; NaN once nobody is left.
        - ``life_expectancy``: the remaining life, with the step of death counted in full, as by the function
          `life_expectancy`; NaN once nobody is left.
        - ``maternity`` (mx), if the model has reproduction: 1ᵀRUˣe / l(x), the offspring counted at the next
          census; 0 once nobody is left. They are born a step after age x, so Σ l(x) m(x) λ⁻⁽ˣ⁺¹⁾ = 1 for a
          cohort of newborns. `euler_lotka` and the life-table constructors need births at each age, and refuse it.
        - ``mortality`` (qx): 1 − survival; NaN once nobody is left. ``deaths`` (dx): l(x) − l(x+1). Both are
          NaN where a survival above 1 makes l rise.
        - ``time_lived`` (Lx): (l(x) + l(x+1)) / 2, times the step. ``time_ahead`` (Tx): its sum from x on.
        - ``complete_life_expectancy`` (ex): Tx / lx, half a step less than ``life_expectancy``.

    Examples
    --------
    >>> import xarray as xr
    >>> import xr_demog as xd
    >>> alive = xr.DataArray([200, 100, 20], {"age": [0, 1, 2]})
    >>> xd.life_table(alive).time_ahead.round(2).values
    array([1.1 , 0.35, 0.05])
    """
    from xr_demog.numerics.individuals import life_tables, traits

    if isinstance(obj, xr.DataArray) and AGE in obj.dims and TO not in obj.dims:
        obj = obj.drop_vars("survivorship", errors="ignore").to_dataset(name="survivorship")
    if isinstance(obj, xr.Dataset) and "survivorship" in obj.variables and set(MATRICES).isdisjoint(obj.data_vars):
        if start is not None:
            raise DemogError("start= chooses among the stages of a matrix, but this is a table by age. Leave it out.")
        return _from_survivorship(indexed(obj), max_age, progress)

    model = Model(obj, progress)
    ages, first = _ages(model, max_age), cohort(model, start)
    rows = len(ages)
    options: dict[str, Any] = {"coords": {AGE: ages}, "work": rows * len(model.stages) ** 2}

    def survival(u: Floats, start: Floats) -> Sequence[Floats]:
        return life_tables.of_cohort(u, traits.cohort(u, start), rows)

    def maternity(u: Floats, r: Floats, start: Floats) -> Floats:
        shares = traits.cohort(u, start)
        return np.asarray(life_tables.follow(u, shares, r.sum(axis=1), rows)[1] + 0 * shares[:, :1])

    table = apply(model, survival, [model.survival, first], _COLUMNS, **options)
    if not model.has_split:
        return table
    outputs = [Output("maternity", COUNTED_LATER, (AGE,))]
    return _with_maternity(
        table, apply(model, maternity, [model.survival, model.reproduction, first], outputs, **options)
    )


def _with_maternity(table: xr.Dataset, births: xr.Dataset) -> xr.Dataset:
    names = list(table)
    table.update(births)
    return table[[*names[:4], "maternity", *names[4:]]]


def _from_survivorship(obj: xr.Dataset, max_age: Any, progress: bool) -> xr.Dataset:
    from xr_demog.numerics.individuals import life_tables

    check_not_derived(obj)  # since its maternity would come out described as births
    schedule = schedules.of_survivorship(obj["survivorship"])
    columns, steps = [schedule.given["survivorship"]], schedule.steps
    if "maternity" in obj.data_vars:
        columns.append(convert.as_array(obj["maternity"], "maternity"))
    beside = [column for column in columns[1:] if AGE in column.dims and set(column.dims) <= set(columns[0].dims)]
    bar = progress and chunks_of(columns) is None

    def kernel(alive: Floats, *others: Floats) -> Sequence[Floats]:
        with progress_bar(1, bar):
            return life_tables.of_survivorship(alive, steps, *others)

    arrays = map_cells(kernel, [columns[0], *beside], [AGE], [{AGE: len(steps)}] * len(_COLUMNS))
    table = schedule.result(_COLUMNS, arrays)
    for births in columns[1:]:
        described = labelled(births, "maternity", births.attrs.get("long_name", "births"), units.stated(births))
        table = _with_maternity(
            table, xr.Dataset({"maternity": described.variable}, births.drop_vars(AGE, errors="ignore").coords)
        )
    if max_age is None:
        return table
    last = schedules.one_length(max_age, "max_age", schedule.ages.attrs.get("units", "1"), "the ages have no units")
    wanted = schedule.ages.to_numpy() <= last * (1 + 1e-9)
    if not wanted.any():
        raise DemogError(f"max_age is before the table's first age, {float(schedule.ages[0]):g}. Pass a later one.")
    return table.isel({AGE: wanted})


def _ages(model: Model, max_age: Any) -> Variable:
    step, unit = 1.0, "1"
    if model.interval is not None and model.interval.ndim == 0 and not np.isnan(float(model.interval)):
        step, unit = float(model.interval), model.interval.attrs["units"]
    max_age = 100 * step if max_age is None else max_age
    last = int(schedules.one_length(max_age, "max_age", unit, "the model has no single interval") / step + 1e-9)
    steps = np.arange(check_length("max_age, in steps,", last, 0, _MAX_AGE) + 1)
    return xr.Variable(AGE, steps if step == 1 else steps * step, {"long_name": "age", "units": unit})
