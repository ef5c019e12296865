"""Growth straight from a life table, with no matrix."""

from typing import Literal

import numpy as np
import xarray as xr

from xr_demog.analysis.individuals.life_history import GENERATION_TIME, NET_REPRODUCTIVE_RATE
from xr_demog.analysis.long_run import GROWTH_RATE, LAMBDA
from xr_demog.constructors import parameters
from xr_demog.kernels import Floats
from xr_demog.kernels.individuals import renewal
from xr_demog.model import units
from xr_demog.model.door import Output, labelled
from xr_demog.model.errors import DemogError, check_choice, listing
from xr_demog.model.find import Data
from xr_demog.model.labels import indexed, map_cells
from xr_demog.model.names import AGE, INTERVAL
from xr_demog.model.running.mapping import chunks_of
from xr_demog.model.running.threads import progress_bar

_COLUMNS = "survivorship", "maternity"


def euler_lotka(
    obj: Data, *, method: Literal["discrete", "continuous"] = "discrete", progress: bool = False
) -> xr.Dataset:
    """Solve the Euler-Lotka equation for ``survivorship`` l and ``maternity`` m on dim ``age``.

    Parameters
    ----------
    method
        ``"discrete"`` solves Σ l(x) m(x) λ⁻ˣ = 1. The ages are evenly spaced, x counts those steps, and m is
        the births at each age.

        ``"continuous"`` solves ∫ e⁻ʳˣ l(x) m(x) dx = 1 up to the last row, with l m straight between rows. The
        ages may be uneven, and a step is one unit of age. m is the birth rate at each exact age, not from it
        to the next as in `birth_flow`.

        A rate with units is converted to steps. Ages without units beside an ``interval`` are a step apart.

    Returns
    -------
    xarray.Dataset
        Times are in the unit of ``age``, or in steps if it has none. Without births λ is 0, and what
        depends on λ is NaN.

        - ``lambda_`` per step, and ``growth_rate`` r.
        - ``net_reproductive_rate``: R₀ = Σ l m. ``generation_time``: ln R₀ / r, or its limit at r = 0.
        - ``life_expectancy`` at birth: Σ l, or ∫ l dx.
        - ``stable_age``: in proportion to l λ⁻ˣ; it sums, or integrates, to 1.
        - ``reproductive_value``: Fisher's (λˣ / l(x)) Σ l m λ⁻ʸ over y ≥ x; NaN where l is 0.
    """
    check_choice("method", method, ("discrete", "continuous"))
    if not isinstance(obj, xr.Dataset) or not all(name in obj.variables for name in _COLUMNS):
        found = listing(obj.data_vars) if isinstance(obj, xr.Dataset) else f"a {type(obj).__name__}"
        raise DemogError(f"euler_lotka takes a Dataset with {listing(_COLUMNS)} on the dim {AGE!r}, but got: {found}.")
    obj = indexed(obj)
    parameters.check_not_derived(obj)
    given, ages = parameters.read_life_table(**{name: obj[name] for name in _COLUMNS})
    continuous = method == "continuous"
    # Ages without units beside an interval can only count its steps, whatever their spacing.
    by_row = not continuous or (not ages.attrs and parameters.step_of(given) is not None)
    spacing = parameters.age_step(ages) if by_row else 1.0
    step = parameters.table_step(spacing, ages, {} if continuous and ages.attrs else given)
    steps = np.arange(ages.size, dtype=np.float64) if by_row else ages.to_numpy().astype(np.float64)

    show = progress and chunks_of(given.values()) is None

    def kernel(survivorship: Floats, maternity: Floats) -> tuple[Floats, ...]:
        with progress_bar(1, show) as move_to:
            results = renewal.solve(survivorship, maternity, steps, continuous, move_to)
        return np.exp(results[0]), *results

    outputs = [
        LAMBDA,
        GROWTH_RATE,
        NET_REPRODUCTIVE_RATE,
        GENERATION_TIME,
        Output("life_expectancy", "life expectancy at birth", time=1),
        Output("stable_age", "stable age distribution", (AGE,), time=-1 if continuous else 0),
        Output("reproductive_value", "Fisher's reproductive value", (AGE,)),
    ]
    columns = [given["survivorship"], parameters.births(given["maternity"], "maternity", step)]
    arrays = map_cells(kernel, columns, [AGE], [dict.fromkeys(output.dims, ages.size) for output in outputs])
    results = {}
    for output, array in zip(outputs, arrays, strict=True):
        unit = "1"
        if step is not None and output.time:
            array, unit = array * step.variable**output.time, units.power(step.attrs["units"], output.time)
        results[output.name] = labelled(array, output.name, output.long_name, unit)
    result = xr.Dataset(results).assign_coords({AGE: ages.variable})
    return result if step is None else result.assign_coords({INTERVAL: step.variable})
