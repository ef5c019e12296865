"""Replicate futures of a population, and the risk that it falls too low."""

from collections.abc import Hashable
from typing import Any

import numpy as np
import xarray as xr

from xr_demog.analysis.environments import Draws, Progress, law_of
from xr_demog.analysis.projection import starting_numbers
from xr_demog.analysis.timeline import Timeline
from xr_demog.kernels import Floats
from xr_demog.model import units
from xr_demog.model.door import Output, apply, labelled
from xr_demog.model.errors import DemogError, check_count
from xr_demog.model.find import NEGATIVE_OR_INFINITE, Data, Field, Inputs, Model, is_negative_or_infinite, numeric
from xr_demog.model.labels import refuse
from xr_demog.model.names import REPLICATE, STAGE, STEP
from xr_demog.model.whole import whole


def simulate(
    obj: Data,
    n0: Any,
    *,
    dim: Hashable | None = None,
    along: Hashable | None = None,
    steps: int | None = None,
    replicates: int = 100,
    demographic: bool = False,
    weights: Any = None,
    transition: xr.DataArray | None = None,
    seed: int | None = None,
    shared: bool = True,
    progress: bool = False,
) -> xr.DataArray:
    """Project replicate populations, n(t+1) = Aₜ n(t), under chance.

    Parameters
    ----------
    n0, along, steps
        As for `project`, except that a cell with any gap in the sequence is wholly NaN.
    dim
        A dim of environments to draw from at each step, in place of `along`.
    replicates
        The number of populations in each cell.
    demographic
        Whether individuals have fates of their own: multinomial from U, and Poisson births from F + C.
        `n0` must then be whole numbers, and a cell with a survival above 1 is NaN. These draws are never
        shared between cells. Numbers above 1e15 follow their expectation.
    weights, transition, seed, shared, progress
        As for `stochastic_growth`. A Markov chain starts from its stationary distribution.

    Returns
    -------
    xarray.DataArray
        On the batch dims, ``replicate``, ``step`` (from 0) and ``stage``, in the units of `n0`.
    """
    model = Model(obj)
    start = starting_numbers(model, n0)
    law = _law(model, dim, along, weights, transition, demographic)
    result = _run(
        model, start, [], dim, Timeline(model, steps, along), law, replicates, demographic, seed, shared, progress
    )
    return labelled(result, "abundance", "simulated abundance", units.stated(start.array))


def quasi_extinction(
    obj: Data,
    n0: Any,
    *,
    threshold: float | xr.DataArray,
    stage_weights: Any = None,
    dim: Hashable | None = None,
    along: Hashable | None = None,
    steps: int | None = None,
    replicates: int = 1000,
    demographic: bool = False,
    weights: Any = None,
    transition: xr.DataArray | None = None,
    seed: int | None = None,
    shared: bool = True,
    progress: bool = False,
) -> xr.Dataset:
    """The probability that a population's size has been at or below a threshold by each step.

    It runs `simulate`, whose other arguments and undefined cases it shares, and stores no trajectory.

    Parameters
    ----------
    threshold
        A size, which may vary over batch dims. If it has units, it is converted to those of `n0`.
    stage_weights
        What an individual of each stage adds to the size, given as `n0` is. By default 1.

    Returns
    -------
    xarray.Dataset
        The cumulative ``probability`` p on ``step`` (from 0), and its ``standard_error``,
        √(p (1 − p) / replicates). Both have units "1".
    """
    model = Model(obj)
    if np.ndim(threshold) and not isinstance(threshold, xr.DataArray):
        raise DemogError("threshold has several values. Pass a DataArray, so that its dims have names.")
    level = numeric(model.align(units.dequantify(xr.DataArray(threshold)), "threshold"), "threshold")
    start = starting_numbers(model, n0)
    counted = model.along(
        np.ones(len(model.stages)) if stage_weights is None else stage_weights, STAGE, "stage_weights"
    )
    if units.stated(level) != "1":  # a plain number is in the units of the size already
        size = " * ".join(f"({unit})" for unit in map(units.stated, (start.array, counted)) if unit != "1") or "1"
        if (scale := units.factor(units.stated(level), size)) is None:
            raise DemogError(f"threshold has units {units.stated(level)!r}, but the size that it bounds has {size!r}.")
        level = level * scale
    watch = [
        Field(counted, (STAGE,)),
        Field(refuse(level, is_negative_or_infinite, "threshold", NEGATIVE_OR_INFINITE)),
    ]
    law = _law(model, dim, along, weights, transition, demographic)
    risk = _run(
        model, start, watch, dim, Timeline(model, steps, along), law, replicates, demographic, seed, shared, progress
    )
    error = (risk * (1 - risk) / replicates) ** 0.5
    return xr.Dataset(
        {
            "probability": labelled(risk, "probability", "cumulative probability of quasi-extinction"),
            "standard_error": labelled(error, "standard_error", "standard error of the probability"),
        }
    )


def _law(model: Model, dim: Hashable, along: Hashable, weights: Any, transition: Any, demographic: bool) -> list[Field]:
    if dim is not None and along is not None:
        raise DemogError("Give dim= to draw environments or along= to take them in order, not both.")
    if dim is not None:
        return law_of(model, dim, weights, transition)
    if weights is not None or transition is not None:
        raise DemogError("weights= and transition= need dim=, the dim of environments to draw from.")
    if along is None and not demographic:
        raise DemogError("Nothing is left to chance. Name the environments with dim=, or pass demographic=True.")
    return []


def _run(
    model: Model,
    start: Field,
    watch: list[Field],
    dim: Hashable | None,
    timeline: Timeline,
    law: list[Field],
    replicates: int,
    demographic: bool,
    seed: int | None,
    shared: bool,
    progress: bool,
) -> xr.DataArray:
    """Every state, or with `watch` the share of replicates lost."""
    from xr_demog.kernels import replicates as kernels

    shape = check_count("replicates", replicates), timeline.steps
    matrices = [model.survival, model.reproduction] if demographic else [whole(model)]
    if (over := timeline.along if dim is None else dim) is not None:
        matrices = [model.over(over, given) for given in matrices]
    if demographic:
        reason = "Demographic chance needs whole individuals: round it."
        start = Field(refuse(start.array, lambda n: n % 1 > 0, "n0", reason), start.core)
    inputs: Inputs = *matrices, start, *watch, *law
    draws = Draws(inputs, seed, shared)
    bar, count, watching = Progress(progress, draws), len(matrices), len(watch)

    def kernel(*arrays: Any) -> Floats:
        a, *births = (m if over is not None else m[:, None] for m in arrays[:count])
        start, *rest = arrays[count:]
        watch, rest = tuple(rest[:watching]) or None, rest[watching:]
        chain = None if dim is None else draws.chain(a + 0 * births[0] if births else a, rest)
        fates = draws.streams(len(a), rest[len(rest) - len(draws.places) :], demographic=True)
        return kernels.run(a, births[0] if births else None, start, chain, fates, shape, watch, bar.counter())

    output = Output("result", "", (STEP,) if watch else (REPLICATE, STEP, STAGE))
    coords = timeline.coords | ({} if watch else {REPLICATE: np.arange(shape[0])})
    with bar.shown():
        work = shape[0] * shape[1] * len(model.stages) ** 2
        return timeline.label(apply(model, kernel, [*inputs, *draws.places], [output], coords=coords, work=work))[
            "result"
        ]
