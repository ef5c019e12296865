"""Replicate futures of a population, and the risk that it falls too low."""

from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from xr_demog.analysis.chance.environments import Chance, Draws
from xr_demog.analysis.chance.joining import Dims
from xr_demog.analysis.density import rules
from xr_demog.analysis.density.rules import Density
from xr_demog.analysis.dynamics.projection import starting_numbers
from xr_demog.analysis.dynamics.timeline import Timeline
from xr_demog.analysis.populations import runs
from xr_demog.analysis.populations.course import Course
from xr_demog.analysis.populations.forces import Forces, Options
from xr_demog.analysis.space.kernel import Dispersal
from xr_demog.constructors.registry import Constructor
from xr_demog.kernels import Floats
from xr_demog.model import convert, durations, units
from xr_demog.model.door import Output, labelled
from xr_demog.model.errors import DemogError, listing
from xr_demog.model.find import NEGATIVE_OR_INFINITE, Data, Field, Matrices, Model, is_negative_or_infinite
from xr_demog.model.labels import after, caution, refuse
from xr_demog.model.limits import MAX_LENGTH, MAX_STEPS, check_length
from xr_demog.model.names import INTERVAL, REPLICATE, STAGE, STEP
from xr_demog.model.whole import whole


def simulate(
    obj: Data,
    n0: Any,
    *,
    dim: Dims = None,
    along: Hashable | None = None,
    steps: int | None = None,
    replicates: int = 100,
    demographic: bool = False,
    density: Density | None = None,
    feedback: Mapping[str, Any] | None = None,
    constructor: str | Constructor | None = None,
    dispersal: Dispersal | None = None,
    space: Hashable | Sequence[Hashable] = None,
    weights: Any = None,
    transition: xr.DataArray | None = None,
    first: Any = None,
    seed: int | None = None,
    shared: bool = True,
    progress: bool = False,
) -> xr.DataArray:
    """Project replicate populations, n(t+1) = Aₜ n(t), with environmental or demographic stochasticity.

    Parameters
    ----------
    n0, along, steps
        As for `project`, except that a cell with any gap in the sequence is wholly NaN.
    dim
        A dim of environments to draw from at each step, or a list of such dims, in place of `along`.
    replicates
        The number of populations in each cell.
    demographic
        Whether to add demographic stochasticity: multinomial fates from U, and Poisson births from F + C.
        `n0` must then be whole numbers, and a cell with a survival above 1 is NaN. These draws are never
        shared between cells. Numbers above 1e15 follow their expectation.
    density, feedback, constructor, dispersal, space
        As for `project`. Their parameters may also vary along `dim`, and are then drawn with the matrices. Functions
        see the dim ``replicate`` too, and must not sum over it. Under demographic chance, density lowers each
        individual's chances and expected offspring, and each individual disperses on its own.
    weights, transition, first, seed, shared, progress
        As for `stochastic_growth`. Without `first`, a Markov chain starts from its stationary distribution.

    Returns
    -------
    xarray.DataArray
        On the batch dims, ``replicate``, ``step`` (from 0) and ``stage``, in the units of `n0`.

    References
    ----------
    Caswell (2001), Matrix Population Models, 2nd edition, chapters 14 and 15.

    Examples
    --------
    >>> plants = xd.examples.synthetic().sel(species="early", site="ridge")
    >>> runs = plants.demog.simulate([100, 40, 20], dim="year", steps=10, replicates=1000, seed=1)
    >>> runs.sum("stage").sel(step=10).quantile([0.05, 0.5, 0.95]).round().values
    array([18., 27., 41.])
    """
    options = Options(density, feedback, constructor, dispersal, space)
    model = options.model(Model(obj, progress), along if dim is None else dim)
    start = starting_numbers(model, n0)
    chance = Chance(model, dim, weights, transition, seed, shared, first)
    result = _run(chance, Timeline(model, steps, along), start, [], replicates, demographic, options)
    return labelled(result, "abundance", "simulated abundance", units.portable(units.stated(start.array)))


def quasi_extinction(
    obj: Data,
    n0: Any,
    *,
    threshold: float | xr.DataArray,
    stage_weights: Any = None,
    dim: Dims = None,
    along: Hashable | None = None,
    steps: int | None = None,
    replicates: int = 1000,
    demographic: bool = False,
    density: Density | None = None,
    feedback: Mapping[str, Any] | None = None,
    constructor: str | Constructor | None = None,
    dispersal: Dispersal | None = None,
    space: Hashable | Sequence[Hashable] = None,
    weights: Any = None,
    transition: xr.DataArray | None = None,
    first: Any = None,
    seed: int | None = None,
    shared: bool = True,
    progress: bool = False,
) -> xr.Dataset:
    """The probability that a population's size has been at or below a threshold by each step.

    It runs `simulate` without storing the trajectories, and shares its other arguments and undefined cases. Start
    from the numbers `n0`, and either draw years at random (``dim="year", steps=50``) or take them in order
    (``along="year"``). ``demographic=True`` adds demographic stochasticity, and
    ``density=xd.density.ceiling(500)`` a carrying capacity.

    Parameters
    ----------
    threshold
        A size, which may vary over batch dims. If it has units, it is converted to those of `n0`.
    stage_weights
        What an individual of each stage adds to the size, given as `n0` is. By default 1.
    space
        With it, the size is the sum over the grid, and the risk is that of the whole landscape.

    Returns
    -------
    xarray.Dataset
        The cumulative ``probability`` p on ``step`` (from 0), and its ``standard_error``,
        √(p (1 − p) / replicates). Both have units "1".

    References
    ----------
    Morris and Doak (2002), Quantitative Conservation Biology.

    Examples
    --------
    >>> plants = xd.examples.synthetic().sel(species="early", site="ridge")
    >>> risk = plants.demog.quasi_extinction([100, 40, 20], dim="year", threshold=20, steps=20, seed=1)
    >>> risk.probability.sel(step=[10, 15, 20]).round(1).values
    array([0.1, 0.9, 1. ])
    """
    options = Options(density, feedback, constructor, dispersal, space)
    model = options.model(Model(obj, progress), along if dim is None else dim)
    start, chance = starting_numbers(model, n0), Chance(model, dim, weights, transition, seed, shared, first)
    watch = _watch(model, start, threshold, np.ones(len(model.stages)) if stage_weights is None else stage_weights)
    risk = _run(chance, Timeline(model, steps, along), start, watch, replicates, demographic, options)
    error = (risk * (1 - risk) / replicates) ** 0.5
    return xr.Dataset(
        {
            "probability": labelled(risk, "probability", "cumulative probability of quasi-extinction"),
            "standard_error": labelled(error, "standard_error", "standard error of the probability"),
        }
    )


def _watch(model: Model, start: Field, threshold: Any, stage_weights: Any) -> list[Field]:
    """The weights of the stages, and the threshold on their sum in its units."""
    level = model.align(convert.as_array(threshold, "threshold"), "threshold").rename("threshold")
    counted = model.along(stage_weights, STAGE, "stage_weights")
    if units.stated(level) != "1":  # a plain number is in the units of the size already
        size = rules.size_units(units.stated(start.array), counted)
        if (scale := units.factor(units.stated(level), size)) is None:
            raise DemogError(f"threshold has units {units.stated(level)!r}, but the size that it bounds has {size!r}.")
        level = level * scale
    return [Field(counted, (STAGE,)), Field(refuse(level, is_negative_or_infinite, "threshold", NEGATIVE_OR_INFINITE))]


def _run(
    chance: Chance,
    timeline: Timeline,
    start: Field,
    watch: list[Field],
    replicates: int,
    demographic: bool,
    options: Options,
) -> xr.DataArray:
    """Every state, or with `watch` the share of replicates lost."""
    from xr_demog.kernels.dynamics import replicates as kernels

    model, drawn = chance.model, chance.dim is not None
    if drawn and timeline.along is not None:
        raise DemogError("Give dim= to draw environments or along= to take them in order, not both.")
    over = chance.dim if drawn else timeline.along
    if over is None and not demographic:
        raise DemogError("Nothing is left to chance. Name the environments with dim=, or pass demographic=True.")
    matrices = [model.survival, model.reproduction] if demographic else [whole(model)]
    matrices = matrices if over is None else [model.over(over, given) for given in matrices]
    if demographic:
        reason = "Demographic chance needs whole individuals: round it."
        start = Field(refuse(start.array, lambda n: n % 1 > 0, "n0", reason), start.core)
    shape = (check_length("replicates", replicates, limit=MAX_STEPS if watch else MAX_LENGTH), timeline.steps)
    check_length("replicates × steps", shape[0] * shape[1], 0, MAX_STEPS)
    count = len(matrices)

    def kernel(draws: Draws, *arrays: Any) -> Floats:
        parts = [part[:, None] if over is None else part for part in arrays[:count]]
        chain = draws.chain(sum(parts[1:], parts[0])) if drawn else None
        births, watched = parts[1] if demographic else None, arrays[count + 1 :] or None
        return kernels.run(parts[0], births, arrays[count], chain, draws.fates, shape, watched)

    output = Output(runs.RESULT, "", (STEP,) if watch else (REPLICATE, STEP, STAGE))
    coords = timeline.coords | ({} if watch else {REPLICATE: np.arange(shape[0])})
    work = shape[0] * (shape[1] + 1) * len(model.stages) ** 2 * (30 if demographic else 1)
    if drawn:
        start = Field(_with_equal_steps(model, chance.dim, start.array), start.core)
    if options.given():
        dims = chance.dims if drawn or over is None else [over]
        course = Course.of(timeline.model, timeline.steps, dims, chance.environments if drawn else None)
        fields = {"n0": start} | dict(zip(("counted", "threshold"), watch, strict=False))
        forces = Forces(timeline.model, options, course, fields, units.stated(start.array), demographic=demographic)
        if watch and (stray := [dim for dim in watch[1].array.dims if dim in forces.plan.space]):
            raise DemogError(f"threshold is for the whole landscape, so it cannot vary along {listing(stray)}.")
        forces.fields |= _luck(chance, forces.cells, matrices if drawn else [])
        result = (runs.risk if watch else runs.states)(forces, coords, shape[0])
    else:
        result = chance.apply(kernel, [*matrices, start, *watch], [output], coords=coords, work=work)
    return (chance.with_step(result, matrices[0]) if drawn else timeline.label(result))[output.name]


def _luck(chance: Chance, cells: xr.DataArray, matrices: list[Matrices]) -> dict[str, Field]:
    """Each cell's streams; and for `matrices` to draw from, its `Chain.thresholds`."""
    outputs = [Output(name, "", fill=np.uint64(0)) for name in ("fates", "environments")]
    coords: dict[Hashable, Any] = {}
    if matrices:
        count = chance.model.dataset.sizes[chance.dim]
        markov = "first" in chance.law or any(len(field.core) > 1 for field in chance.law.values())
        coords = {"environment before": np.arange(count + 1 if markov else 1), "environment after": np.arange(count)}
        outputs.append(Output("laws", "", tuple(coords)))

    def kernel(draws: Draws, _: Floats, *parts: Floats) -> Any:
        laws = [draws.chain(sum(parts[1:], parts[0])).thresholds] if parts else []
        return draws.fates, draws.environments, *laws

    found = chance.apply(kernel, [Field(cells.isel({STAGE: 0}, drop=True)), *matrices], outputs, coords=coords)
    return {output.name: Field(found[output.name], output.dims) for output in outputs}


def _with_equal_steps(model: Model, dim: Hashable, start: xr.DataArray) -> xr.DataArray:
    """Pass the start on, with a warning if the environments last for different times."""
    if (step := model.interval) is None or dim not in step.dims:
        return start
    unequal = step.fillna(0).max([dim]) > (1 + durations.CALENDAR) * step.fillna(np.inf).min([dim])
    message = (
        f"the {INTERVAL} differs along {dim!r}, so replicates reach the same step at different times. The result's "
        f"{INTERVAL} is the mean. For a risk by time, draw from matrices with one {INTERVAL}."
    )
    return after(start, caution(unequal, lambda cells: f"In {cells}, {message}"))
