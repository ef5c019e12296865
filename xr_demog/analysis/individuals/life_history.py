"""An individual's life: how long, how fruitful, how soon mature.

These use the parts ``U``, ``F`` and ``C`` alone, never ``A``, and only those that they need.
"""

import numbers
from collections.abc import Sequence
from typing import Any, Literal

import numpy as np
import xarray as xr

from xr_demog.analysis.individuals.cohorts import cohort
from xr_demog.constructors.parameters import COUNTED_LATER
from xr_demog.kernels import Floats
from xr_demog.model import durations
from xr_demog.model.door import Output, apply, apply_one
from xr_demog.model.errors import DemogError, check_choice, show
from xr_demog.model.find import Data, Model
from xr_demog.model.limits import check_length
from xr_demog.model.names import AGE, ENTRY, STAGE
from xr_demog.model.running.mapping import Variable

_MAX_AGE = 10**6  # steps

LIFE_EXPECTANCY = Output("life_expectancy", "remaining life expectancy", (STAGE,), time=1)
NET_REPRODUCTIVE_RATE = Output("net_reproductive_rate", "net reproductive rate")
GENERATION_TIME = Output("generation_time", "generation time", time=1)
_MATURITY = [
    Output("maturity_probability", "probability of reaching a stage that reproduces", (STAGE,)),
    Output("age_at_maturity", "mean time to maturity of those that mature", (STAGE,), time=1),
]


def fundamental_matrix(obj: Data, *, progress: bool = False) -> xr.DataArray:
    """N = (I − U)⁻¹: the time that an individual in ``stage_from`` can expect to spend in ``stage_to``.

    It includes the present step, and is in the unit of ``interval``, or in steps. An entry is inf where
    the way leads through a class of U with a spectral radius of 1 or more (to 1e-12).
    """
    from xr_demog.kernels.individuals import lifetime_sums

    model = Model(obj, progress)
    output = Output("fundamental_matrix", "expected time in each stage", ENTRY, time=1)
    return apply_one(model, lifetime_sums.fundamental, [model.survival], output)


def life_expectancy(obj: Data, *, progress: bool = False) -> xr.DataArray:
    """The mean remaining life in each ``stage``: the column sums of `fundamental_matrix`.

    It counts the present step in full, and is in the unit of ``interval``, or in steps. It is inf for a
    stage that can reach an immortal class; other stages keep their finite values.
    """
    from xr_demog.kernels.individuals import lifetime_sums

    model = Model(obj, progress)
    return apply_one(model, lifetime_sums.expectancy, [model.survival], LIFE_EXPECTANCY)


def lifespan_variance(obj: Data, *, progress: bool = False) -> xr.DataArray:
    """The variance of the remaining life in each ``stage``: 1ᵀ(2N² − N) less the square of the mean.

    It is in the square of the unit of ``interval``, or of steps. It is inf where `life_expectancy` is,
    and NaN where a survival above 1 makes the formula negative.
    """
    from xr_demog.kernels.individuals import traits

    model = Model(obj, progress)
    output = Output("lifespan_variance", "variance of the remaining life", (STAGE,), time=2)
    return apply_one(model, traits.lifespan_variance, [model.survival], output)


def longevity(obj: Data, *, start: Any = None, threshold: float = 0.01, progress: bool = False) -> xr.DataArray:
    """The first age x at which survivorship, l(x) = 1ᵀUˣe, is at most `threshold`.

    It is in the unit of ``interval``, or in steps; inf if that never happens, and NaN where the start
    is absent.

    Parameters
    ----------
    start
        The cohort e: a stage, a distribution over stages, or ``"newborn"`` for the offspring of the stable
        population, (F + C) w, unless a stage has that name. By default it is the first stage present, with a
        warning where more newborns start in another.
    threshold
        A share of the cohort, between 0 and 1.
    """
    from xr_demog.kernels.individuals import traits

    if not isinstance(threshold, numbers.Real) or not 0 < float(threshold) < 1:
        raise DemogError(f"threshold is a share of the cohort, above 0 and below 1, not {show(threshold)}.")

    def kernel(u: Floats, start: Floats) -> Floats:
        return traits.longevity(u, traits.cohort(u, start), float(threshold))

    model = Model(obj, progress)
    output = Output("longevity", f"age at which survivorship falls to {threshold:g}", time=1)
    return apply_one(model, kernel, [model.survival, cohort(model, start)], output, work=100 * len(model.stages) ** 2)


def next_generation_matrix(obj: Data, *, progress: bool = False) -> xr.DataArray:
    """RN, with R = F + C: the offspring in ``stage_to`` over the life of an individual in ``stage_from``.

    Its entries are pure numbers, inf where a stage that reproduces is occupied for ever.
    """
    from xr_demog.kernels.individuals import lifetime_sums

    model = Model(obj, progress)
    output = Output("next_generation_matrix", "expected lifetime offspring", ENTRY)
    return apply_one(model, lifetime_sums.accumulate, [model.reproduction, model.survival], output)


def net_reproductive_rate(obj: Data, *, progress: bool = False) -> xr.DataArray:
    """R₀, the factor of growth from one generation to the next: the Perron root of `next_generation_matrix`.

    It is a pure number; 0 without reproduction, and inf if offspring can come to reproduce for ever.
    R₀ − 1 has the sign of λ − 1, unless some class is immortal.
    """
    from xr_demog.kernels.individuals import traits

    model = Model(obj, progress)
    inputs = [model.survival, model.reproduction]
    return apply_one(model, traits.net_reproductive_rate, inputs, NET_REPRODUCTIVE_RATE)


def generation_time(
    obj: Data, *, method: Literal["r0", "age_difference", "cohort"] = "r0", progress: bool = False
) -> xr.DataArray:
    """The length of a generation, in the unit of ``interval``, or in steps.

    It is NaN where nothing reproduces, where a vector that the method needs is undefined, and where an
    immortal class gives ln R₀ and ln λ opposite signs.

    Parameters
    ----------
    method
        ``"r0"``: ln R₀ / ln λ, the time to grow by R₀; at λ = 1 its limit, which is the next one.
        ``"age_difference"``: λ v·w / vᵀRw, the mean age of parents in a stable population.
        ``"cohort"``: 1ᵀRN²b / 1ᵀRNb, the mean age at which a cohort b, the Perron vector of RN, gives birth.
    """
    from xr_demog.kernels.individuals import traits

    check_choice("method", method, ("r0", "age_difference", "cohort"))
    model = Model(obj, progress)
    inputs = [model.survival, model.reproduction]
    return apply_one(model, lambda u, r: traits.generation_time(u, r, method), inputs, GENERATION_TIME)


def _maturity(obj: Data, *, progress: bool = False) -> xr.Dataset:
    from xr_demog.kernels.individuals import traits

    model = Model(obj, progress)
    return apply(model, traits.maturity, [model.survival, model.reproduction], _MATURITY)


def maturity_probability(obj: Data, *, progress: bool = False) -> xr.DataArray:
    """The probability, from each ``stage``, of ever being in a stage whose column of F + C is not zero.

    It is 1 in those stages, and NaN where a survival above 1 would make it exceed 1.
    """
    return _maturity(obj, progress=progress)["maturity_probability"]


def age_at_maturity(obj: Data, *, progress: bool = False) -> xr.DataArray:
    """The mean time from each ``stage`` to the first stage that reproduces, for those that get there.

    The starting step counts as 1, so a mature stage has one step. It is in the unit of ``interval``, or
    in steps, and NaN where nobody matures.
    """
    return _maturity(obj, progress=progress)["age_at_maturity"]


def life_table(
    obj: Data, *, start: Any = None, max_age: float | durations.Duration | None = None, progress: bool = False
) -> xr.Dataset:
    """The fate of a cohort by age, whatever stages it passes through.

    Parameters
    ----------
    start
        As for `longevity`.
    max_age
        The last age, as a length of time or in the unit of ``age``. By default 100 steps.

    Returns
    -------
    xarray.Dataset
        On ``age``, which is in the unit of ``interval``; it counts steps if that is not given or varies.

        - ``survivorship``: l(x) = 1ᵀUˣe, with l(0) = 1.
        - ``survival``: l(x+1) / l(x); 0 once nobody is left.
        - ``hazard``: −ln(survival) per unit of time; NaN once nobody is left.
        - ``life_expectancy``: the remaining life, the present step included; NaN once nobody is left.
        - ``maternity``, if the model has reproduction: 1ᵀRUˣe / l(x), the offspring counted at the next
          census; 0 once nobody is left. They are born a step after age x, so Σ l(x) m(x) λ⁻⁽ˣ⁺¹⁾ = 1 for a
          cohort of newborns. `euler_lotka` and the life-table constructors need births at each age, and refuse it.
    """
    from xr_demog.kernels.individuals import traits

    model = Model(obj, progress)
    ages, first = _ages(model, max_age), cohort(model, start)
    rows = len(ages)
    work = rows * len(model.stages) ** 2

    def survival(u: Floats, start: Floats) -> Sequence[Floats]:
        return traits.life_table(u, traits.cohort(u, start), rows)

    def maternity(u: Floats, r: Floats, start: Floats) -> Floats:
        return traits.follow(u, traits.cohort(u, start), r.sum(axis=1), rows)[1]

    outputs = [
        Output("survivorship", "share of the cohort still alive", (AGE,)),
        Output("survival", "probability of surviving the next step", (AGE,)),
        Output("hazard", "mortality hazard", (AGE,), time=-1),
        Output(LIFE_EXPECTANCY.name, LIFE_EXPECTANCY.long_name, (AGE,), time=1),
    ]
    table = apply(model, survival, [model.survival, first], outputs, coords={AGE: ages}, work=work)
    if model.has_split:
        outputs = [Output("maternity", COUNTED_LATER, (AGE,))]
        table.update(
            apply(model, maternity, [model.survival, model.reproduction, first], outputs, coords={AGE: ages}, work=work)
        )
    return table


def _ages(model: Model, max_age: Any) -> Variable:
    step, unit = 1.0, "1"
    if model.interval is not None and model.interval.ndim == 0 and not np.isnan(float(model.interval)):
        step, unit = float(model.interval), model.interval.attrs["units"]
    if max_age is None:
        max_age = 100 * step
    elif isinstance(max_age, np.timedelta64) or not isinstance(max_age, numbers.Real):
        if unit == "1":
            raise DemogError("max_age must be a number of steps, since the model has no single interval.")
        if (length := durations.duration(max_age, "max_age")).size != 1:
            raise DemogError("max_age must be one length of time, since all cells share the dim of ages.")
        max_age = durations.convert_time(length, unit).to_numpy().item()
    if not 0 <= max_age < np.inf:
        raise DemogError(f"max_age must be finite and not negative, not {show(max_age)}.")
    last = int(min(max_age, 1e200) / step + 1e-9)
    steps = np.arange(check_length("max_age, in steps,", last, 0, _MAX_AGE) + 1)
    return xr.Variable(AGE, steps if step == 1 else steps * step, {"long_name": "age", "units": unit})


def entropy(
    obj: Data,
    *,
    kind: Literal["keyfitz", "keyfitz_by_stage", "demetrius"] = "keyfitz",
    start: Any = None,
    progress: bool = False,
) -> xr.DataArray:
    """How widely deaths or births are spread over a life. All kinds are pure numbers, with no age cut off.

    Parameters
    ----------
    kind
        ``"keyfitz"``: Σₓ q(x) T(x) / T(0), from the survivorship curve l, where q(x) = 1 − l(x+1) / l(x) and
        T(x) is the sum of l from age x on. It is 1 for constant mortality, less if mortality rises with age
        and more if it falls. It needs only U, and is NaN if l ever rises or the cohort never dies.

        ``"keyfitz_by_stage"``: Σⱼ dⱼ ηⱼ / η, where dⱼ is the share of the cohort that dies in stage j, ηⱼ the
        life expectancy there and η that at the start. It equals the first for age classes only, and is NaN
        if the cohort meets a survival above 1 or never dies.

        ``"demetrius"``: −T Σ eᵢⱼ ln(eᵢⱼ / Σₖ eᵢₖ), over the elasticities e of the entries of U and of R,
        with T the ``"age_difference"`` generation time in steps. For age classes that is −Σ φ ln φ, φ being
        the share of births that parents of each age have in a stable population: 0 if all breed at one
        age. It is NaN where T is.
    start
        For the first two, as for `longevity`.
    """
    from xr_demog.kernels.individuals import entropy, traits

    names = {
        "keyfitz": "Keyfitz entropy",
        "keyfitz_by_stage": "Keyfitz entropy by stage",
        "demetrius": "Demetrius entropy",
    }
    check_choice("kind", kind, names)
    model, output = Model(obj, progress), Output("entropy", names[kind])
    if kind == "demetrius":
        if start is not None:
            raise DemogError("start= does not apply to Demetrius' entropy, which is that of the stable population.")
        return apply_one(model, entropy.demetrius, [model.survival, model.reproduction], output)

    def kernel(u: Floats, start: Floats) -> Floats:
        return (entropy.keyfitz if kind == "keyfitz" else entropy.keyfitz_by_stage)(u, traits.cohort(u, start))

    return apply_one(model, kernel, [model.survival, cohort(model, start)], output, work=300 * len(model.stages) ** 2)
