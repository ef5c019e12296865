"""The public functions. Each hands all its arguments to the simulator, and names the result."""

from collections.abc import Hashable, Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import xarray as xr

from xr_demog.analysis.density_rules import Rules
from xr_demog.analysis.environments.joint import Random
from xr_demog.analysis.environments.sampler import Dims
from xr_demog.analysis.simulation.births import Births
from xr_demog.analysis.simulation.event import EventList
from xr_demog.analysis.simulation.options import Options
from xr_demog.analysis.space.kernel import Kernels
from xr_demog.constructors.registry import Constructor
from xr_demog.model import units
from xr_demog.model.apply import labelled
from xr_demog.model.errors import DemogError
from xr_demog.model.find import Data

if TYPE_CHECKING:
    from xr_demog.analysis.simulation.inputs import SimulationInputs


def project(
    obj: Data,
    n0: Any,
    *,
    steps: int | None = None,
    along: Hashable | None = None,
    cycle: Hashable | None = None,
    at: Iterable[int] | None = None,
    density: Rules | None = None,
    feedback: Mapping[str, Any] | None = None,
    constructor: str | Constructor | None = None,
    dispersal: Kernels | None = None,
    space: Hashable | Sequence[Hashable] = None,
    events: EventList | None = None,
    progress: bool = False,
) -> xr.DataArray:
    """Project a population: n(t+1) = A n(t).

    Parameters
    ----------
    n0
        The numbers at step 0: a list in the stage order, a mapping by label (stages left out are 0), or a
        DataArray on ``stage``, which may have batch dims of its own. Absent stages are ignored, and a list may stop
        short of them. For COMPADRE, a mapping may use the authors' names for the stages.
    steps
        How many steps to take; by default all that there are along `along`, or else up to the last in `at`.
    along
        A dim whose matrices are applied in turn. Its labels become a coord on ``step``, each at the state
        that its matrix acts on; the last state gets the next label where that can be told. An ``interval``
        that varies along it becomes a coord on ``step`` too. Numbers are NaN from the first missing matrix on.
    cycle
        In place of `along`: a dim whose matrices are applied in turn, again and again, as those of the seasons are.
        Its labels and intervals repeat along ``step``.
    at
        The steps to keep, as a list or a range; by default all. The others take no memory. The result has them in
        rising order.
    density
        A rule of `xr_demog.density`, a function, or a list of those, which all apply.

        A function f of the total size N scales the vector: n(t+1) = f(N(t)) A n(t). It gets N as a
        DataArray over all batch dims, so clones share one regulation with
        ``lambda N: 1 / (1 + c * N.sum("clone"))``. If its result has the dim ``stage``, each stage arrived at
        gets its own factor; if it has `along` or ``step``, each step does. Any other dim that it adds is a
        batch dim. For lazy input, all cells are then regulated in one task.
    feedback
        For a model made by `build`: parameters of its constructor that follow from the numbers at the start of each
        step, when the model is built anew. Each maps to weights by stage, given as `n0` is, for a weighted sum; to 1
        for the total, as in ``{"N": 1}``; or to a function, such as ``lambda n: n.sel(stage="male") / n.sum("stage")``.
        A function gets the numbers on ``stage`` and all batch dims, with 0 for absent stages, and may join cells as one
        in `density` may. Where a rate is 0/0 because some stages are empty, those count as equally and vanishingly
        rare.
    constructor
        For `feedback` or ``random=``, if the Dataset's record of its constructor is lost or names a function that is
        not registered.
    dispersal
        A kernel of `xr_demog.dispersal`, rates `xr_demog.dispersal.between` patches, or a list of those. In each step,
        individuals first survive, grow and breed by the matrix of the cell that they are in, and then those of the
        kernel's entries move. By default, whoever leaves the grid or lands in a missing cell is lost. Numbers are for
        the whole of a cell, not for each unit of its area.
    space
        The dim of the patches, or the one or two dims of the grid, as in ``("lat", "lon")``. A grid's coords must be
        evenly spaced, with ``units`` of length or of degrees north and east, or with a CRS as a GeoTIFF has. In
        degrees, distances are on the sphere, cells have their true areas, and a full circle of longitude is closed. A
        projection that distorts distances by over 5% is corrected for, or else refused.
    events
        A list of harvests, releases and other events of `xr_demog.events`, or functions. They act at the end of each
        step, in their order.

    Returns
    -------
    xarray.DataArray
        On the batch dims, ``step`` (from 0) and ``stage``, in the units of `n0`.

    References
    ----------
    Caswell (2001), Matrix Population Models, 2nd edition, chapter 2.

    Examples
    --------
    >>> whales = xd.examples.killer_whale()
    >>> whales.demog.project([10, 60, 110, 70], steps=50).sum("stage").sel(step=[0, 50]).round().values
    array([250., 980.])
    """
    return _abundance(Options(**locals()), "projected abundance", random=False)


def simulate(
    obj: Data,
    n0: Any,
    *,
    dim: Dims = None,
    along: Hashable | None = None,
    cycle: Hashable | None = None,
    steps: int | None = None,
    at: Iterable[int] | None = None,
    replicates: int = 100,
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
) -> xr.DataArray:
    """Project replicate populations, n(t+1) = Aₜ n(t), with environmental or demographic stochasticity.

    Parameters
    ----------
    n0, along, cycle, steps, at
        As for `project`, except that a cell with any gap in the sequence is wholly NaN.
    dim
        A dim of environments to draw from at each step, or a list of such dims. With `along` or `cycle` too,
        that dim is a trend, taken in order, and the environment is drawn within each of its steps. An environment
        that a cell lacks all along the trend is left out there; if it is missing at only some steps, the cell is NaN.
    replicates
        The number of populations in each cell.
    random
        Distributions of `xr_demog.random` for parameters of the model's constructor, or for the entries of its
        matrices, which are drawn afresh for each step and replicate. `shared` says whether cells share their scores.
    demographic
        Whether to add demographic stochasticity: multinomial fates from U, and Poisson births from F + C. In a model
        that `birth_pulse` made with a post-breeding census, only survivors breed. `xr_demog.random.births` sets the
        census and the kind of litter. `n0` must be whole numbers, and a cell with a survival above 1 is NaN. These
        draws are not shared between cells, save for the scenarios of an event. Numbers above 1e15 follow their
        expectation.
    density, feedback, constructor, dispersal, space, events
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
    return _abundance(Options(**locals()), "simulated abundance", random=True)


def quasi_extinction(
    obj: Data,
    n0: Any,
    *,
    threshold: float | xr.DataArray,
    stage_weights: Any = None,
    dim: Dims = None,
    along: Hashable | None = None,
    cycle: Hashable | None = None,
    steps: int | None = None,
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
    """The probability that a population's size has been at or below a threshold by each step.

    It runs `simulate` without storing the trajectories, and shares its other arguments and undefined cases. Start
    from the numbers `n0`, and draw years at random (``dim="year", steps=50``), take them in order (``along="year"``),
    or draw the weather within a trend (``along="year", dim="weather"``). ``demographic=True`` adds demographic
    stochasticity, and ``density=xd.density.ceiling(500)`` a carrying capacity.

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
    options = Options(**locals())
    from xr_demog.analysis.simulation import recorders, runner  # these import numba

    inputs = random_inputs(options)
    return with_standard_error(runner.run(inputs, recorders.RiskRecorder(inputs))["probability"], replicates)


def random_inputs(options: Options) -> "SimulationInputs":
    """The inputs of a run with replicates, in which something must differ from one to the next."""
    from xr_demog.analysis.simulation.inputs import SimulationInputs  # it imports numba

    inputs = SimulationInputs(options, random=True)
    if not (inputs.time.labels or inputs.births or inputs.random or inputs.events):
        raise DemogError(
            "Nothing is left to chance. Name the environments with dim=, give random= rates, or pass demographic=True."
        )
    return inputs


def with_standard_error(risk: xr.DataArray, replicates: int) -> xr.Dataset:
    """The share of the replicates that have fallen to the threshold, and its standard error."""
    error = (risk * (1 - risk) / replicates) ** 0.5
    return xr.Dataset(
        {
            "probability": labelled(risk, "probability", "cumulative probability of quasi-extinction"),
            "standard_error": labelled(error, "standard_error", "standard error of the probability"),
        }
    )


def _abundance(options: Options, long_name: str, *, random: bool) -> xr.DataArray:
    from xr_demog.analysis.simulation import inputs, recorders, runner  # these import numba

    given = random_inputs(options) if random else inputs.SimulationInputs(options)
    result = runner.run(given, recorders.AbundanceRecorder(given))["abundance"]
    return labelled(result, "abundance", long_name, units.portable(given.units))
