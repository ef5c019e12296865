"""Population viability analysis: the figures that a decision rests on, from one run of the simulator."""

from collections.abc import Hashable, Iterable, Mapping, Sequence
from typing import Any

import xarray as xr

from xr_demog.analysis.density_rules import Rules
from xr_demog.analysis.environments.joint import Random
from xr_demog.analysis.environments.sampler import Dims
from xr_demog.analysis.simulation.api import random_inputs, with_standard_error
from xr_demog.analysis.simulation.births import Births
from xr_demog.analysis.simulation.event import EventList
from xr_demog.analysis.simulation.options import Options
from xr_demog.analysis.space.kernel import Kernels
from xr_demog.constructors.registry import Constructor
from xr_demog.model import units
from xr_demog.model.apply import labelled
from xr_demog.model.find import Data


def viability(
    obj: Data,
    n0: Any,
    *,
    threshold: float | xr.DataArray,
    stage_weights: Any = None,
    quantiles: Sequence[float] = (0.05, 0.5, 0.95),
    dim: Dims = None,
    along: Hashable | None = None,
    cycle: Hashable | None = None,
    steps: int | None = None,
    at: Iterable[int] | None = None,
    replicates: int = 1000,
    random: Random | None = None,
    demographic: bool | Births = False,
    density: Rules | None = None,
    feedback: Mapping[str, Any] | None = None,
    constructor: str | Constructor | None = None,
    dispersal: Kernels | None = None,
    space: Hashable | Sequence[Hashable] = None,
    events: EventList | None = None,
    weights: Any = None,
    transition: xr.DataArray | None = None,
    first: Any = None,
    seed: int | None = None,
    shared: bool = True,
    progress: bool = False,
) -> xr.Dataset:
    """The risk of quasi-extinction, and summaries of the population's size over many replicate futures.

    It runs `simulate` without storing the trajectories, and shares its other arguments and undefined cases. The size
    is the weighted sum over the stages, and over `space`. A replicate that has fallen to the threshold goes on, and
    still counts in the sizes.

    Parameters
    ----------
    threshold, stage_weights
        As for `quasi_extinction`.
    quantiles
        Those of the size that are wanted. They are interpolated as `numpy.quantile` does.
    at
        The steps to report. The risk, the minimum, the median time and the total harvest count all the steps.

    Returns
    -------
    xarray.Dataset
        - ``probability`` and ``standard_error``, on ``step``: as from `quasi_extinction`.
        - ``mean_size`` on ``step``, and ``size`` on ``quantile`` and ``step``.
        - ``expected_minimum``: the mean of each replicate's lowest size, the start included (McCarthy and Thompson
          2001). It still ranks plans whose risk is near 0 or 1.
        - ``median_time``: when ``probability`` first reaches 0.5, in the unit of ``interval`` or else in steps. It is
          inf if that does not happen within the run.
        - ``harvest`` and ``total_harvest``, on ``step``, if there is one among the events: the mean number taken in
          that step, and in all the steps up to it.
        - ``occupancy`` and ``local_size``, with `space`: for each place and step, the share of the replicates with a
          size of at least 1 there, and the mean size.

        If the steps differ in length, the coord ``elapsed`` has the time since the start.

    References
    ----------
    - Morris and Doak (2002), Quantitative Conservation Biology.
    - McCarthy and Thompson (2001), Animal Conservation 4: 351.

    Examples
    --------
    >>> herd = xr.Dataset().demog.build("leslie", survival=[0.6, 0.85], fertility=[0, 0.35])
    >>> weather = {"survival": xd.random.beta(sd=0.08), "fertility": xd.random.lognormal(cv=0.3)}
    >>> hunt = xd.events.harvest(xr.DataArray([0, 3, 6], dims="quota"))
    >>> found = herd.demog.viability([20, 60], threshold=20, steps=30, random=weather, events=[hunt], seed=1)
    >>> found.probability.sel(step=30).round(1).values
    array([0. , 0.1, 0.9])
    """
    options = Options(**locals())
    from xr_demog.analysis.simulation import runner, summaries  # these import numba

    inputs = random_inputs(options)
    recorder = summaries.ViabilityRecorder(inputs)
    found = inputs.timeline.with_elapsed_time(runner.run(inputs, recorder))
    stated = dict.fromkeys(["mean_size", "size", "expected_minimum", "local_size"], units.portable(recorder.size_units))
    stated["harvest"] = stated["total_harvest"] = units.portable(inputs.units)
    times, stated["median_time"] = inputs.timeline.as_time(found["median_time"])
    found["median_time"] = times
    results = [labelled(found[o.name], o.name, o.long_name, stated.get(o.name, "1")) for o in recorder.outputs]
    return xr.Dataset(
        {**with_standard_error(results[0], replicates), **{result.name: result for result in results[1:]}}
    )
