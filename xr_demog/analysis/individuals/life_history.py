"""Life-history traits: lifespan, lifetime reproduction and age at maturity.

These use the parts ``U``, ``F`` and ``C`` alone, never ``A``, and only those that they need.
"""

import functools
import numbers
from typing import Any, Literal

import xarray as xr

from xr_demog.analysis.individuals.cohorts import cohort, first_breeding, of_cohort, trait
from xr_demog.model.apply import Output, apply_one
from xr_demog.model.errors import DemogError, check_choice, show
from xr_demog.model.find import Data, Model
from xr_demog.model.names import ENTRY, STAGE

LIFE_EXPECTANCY = Output("life_expectancy", "remaining life expectancy", (STAGE,), time=1)
NET_REPRODUCTIVE_RATE = Output("net_reproductive_rate", "net reproductive rate")
GENERATION_TIME = Output("generation_time", "generation time", time=1)


def fundamental_matrix(obj: Data, *, start: Any = None, progress: bool = False) -> xr.DataArray:
    """N = (I − U)⁻¹: the time that an individual in ``stage_from`` can expect to spend in ``stage_to``.

    It includes the present step, and is in the unit of ``interval``, or in steps. An entry is inf where the way
    leads through stages whose numbers never fall: their block of U has an eigenvalue of 1 or more (to 1e-12).

    With `start`, a cohort p as for `life_expectancy`, it is Np: the time that a member spends in each ``stage``.

    References
    ----------
    Caswell (2001), Matrix Population Models, 2nd edition, chapter 5.

    Examples
    --------
    >>> whales = xd.examples.killer_whale()
    >>> whales.demog.fundamental_matrix().sel(stage_from="yearling").round(1).values
    array([ 1. , 11. , 17.4, 40. ])
    """
    from xr_demog.numerics.individuals import traits

    model = Model(obj, progress)
    output = Output("fundamental_matrix", "expected time in each stage", ENTRY, time=1)
    return trait(model, traits.time_in_stages, [model.survival], start, output)


def life_expectancy(obj: Data, *, start: Any = None, progress: bool = False) -> xr.DataArray:
    """The mean remaining life in each ``stage``: the column sums of `fundamental_matrix`.

    It counts the present step in full, and is in the unit of ``interval``, or in steps. It is inf for a stage that
    leads to stages that nobody ever leaves or dies in; other stages keep their finite values.

    Parameters
    ----------
    start
        A cohort. The result is then the mean over its members, with no dim ``stage``. It is one of:

        - A stage. In COMPADRE or COMADRE this may be the name that the authors gave it, in the coord
          ``MatrixClassAuthor``. The result is NaN for a model with no stage of that name, or with several.
        - Numbers or shares by stage: a list, a DataArray, or a mapping from stages or the authors' names.
        - ``"newborn"``: the offspring of the stable population, (F + C) w.
        - ``"first_breeding"``: individuals in the step in which they first breed, as `first_breeding_stage` gives them.

        A stage that is labelled with one of those two words is taken for that stage. The result is NaN where
        the cohort does not exist, as when its stage is absent or nobody matures.

    References
    ----------
    - Cochran and Ellner (1992), Ecological Monographs 62: 345.
    - Caswell (2001), Matrix Population Models, 2nd edition, chapter 5.

    Examples
    --------
    >>> whales = xd.examples.killer_whale()
    >>> whales.demog.life_expectancy().round(1).values
    array([69.4, 70. , 70.9, 51. ])
    """
    from xr_demog.numerics.individuals import traits

    model = Model(obj, progress)
    return trait(model, traits.life_expectancy, [model.survival], start, LIFE_EXPECTANCY)


def lifespan_variance(obj: Data, *, start: Any = None, progress: bool = False) -> xr.DataArray:
    """The variance of the remaining life in each ``stage``: 1ᵀ(2N² − N) less the square of the mean.

    N is the `fundamental_matrix`. The result is in the square of the unit of ``interval``, or of steps. It is inf
    where `life_expectancy` is, and NaN where a survival above 1 makes the formula negative.

    With `start`, a cohort p as for `life_expectancy`, it is 1ᵀ(2N² − N)p less the square of the cohort's mean.
    That is more than the mean of the stages' variances, since the stages also differ in their means.

    References
    ----------
    Caswell (2001), Matrix Population Models, 2nd edition, chapter 5.

    Examples
    --------
    >>> whales = xd.examples.killer_whale()
    >>> (whales.demog.lifespan_variance() ** 0.5).round(1).values  # the standard deviation
    array([57.8, 57.5, 54.7, 50.5])
    """
    from xr_demog.numerics.individuals import traits

    model = Model(obj, progress)
    output = Output("lifespan_variance", "variance of the remaining life", (STAGE,), time=2)
    return trait(model, traits.lifespan_variance, [model.survival], start, output)


def longevity(obj: Data, *, start: Any = None, threshold: float = 0.01, progress: bool = False) -> xr.DataArray:
    """The first age x at which survivorship, l(x) = 1ᵀUˣe, is at most `threshold`.

    It is in the unit of ``interval``, or in steps; inf if that never happens, and NaN where the start
    is absent.

    Parameters
    ----------
    start
        The cohort e, as for `life_expectancy`: a stage, shares by stage, ``"newborn"`` or ``"first_breeding"``.
        By default it is the first stage present, with a warning where more newborns start in another.
    threshold
        A share of the cohort, between 0 and 1.

    References
    ----------
    Cochran and Ellner (1992), Ecological Monographs 62: 345.

    Examples
    --------
    >>> float(xd.examples.teasel().demog.longevity(threshold=0.01))
    5.0
    """
    from xr_demog.numerics.individuals import traits

    if not isinstance(threshold, numbers.Real) or not 0 < float(threshold) < 1:
        raise DemogError(f"threshold is a share of the cohort, above 0 and below 1, not {show(threshold)}.")

    model, kernel = Model(obj, progress), functools.partial(traits.longevity, threshold=float(threshold))
    output = Output("longevity", f"age at which survivorship falls to {threshold:g}", time=1)
    return of_cohort(model, kernel, [model.survival, cohort(model, start)], output, work=100 * len(model.stages) ** 2)


def next_generation_matrix(obj: Data, *, start: Any = None, progress: bool = False) -> xr.DataArray:
    """RN, with R = F + C: the offspring in ``stage_to`` over the life of an individual in ``stage_from``.

    Its entries are pure numbers, inf where a stage that reproduces is occupied for ever.

    With `start`, a cohort p as for `life_expectancy`, it is RNp: a member's offspring in each ``stage``.

    References
    ----------
    Cushing and Zhou (1994), Natural Resource Modeling 8: 297.

    Examples
    --------
    >>> whales = xd.examples.killer_whale()
    >>> whales.demog.next_generation_matrix().sel(stage_to="yearling").round(2).values
    array([2.01, 2.06, 2.43, 0.  ])
    """
    from xr_demog.numerics.individuals import traits

    model = Model(obj, progress)
    output = Output("next_generation_matrix", "expected lifetime offspring", ENTRY)
    return trait(model, traits.offspring, [model.survival, model.reproduction], start, output)


def net_reproductive_rate(obj: Data, *, start: Any = None, progress: bool = False) -> xr.DataArray:
    """R₀, the factor of growth from one generation to the next.

    It is the dominant eigenvalue of `next_generation_matrix`, RN, where R = F + C and N = (I − U)⁻¹.
    It is a pure number; 0 without reproduction, and inf if offspring can come to reproduce for ever.
    R₀ − 1 has the sign of λ − 1, unless there are stages that nobody ever leaves or dies in.

    With `start`, a cohort p as for `life_expectancy`, it is 1ᵀRNp: all the offspring, of whatever stage, that a
    member can expect in the rest of its life. That equals R₀ if all offspring start in one stage, and the cohort
    does too. For other cohorts it need not say whether the population grows.

    References
    ----------
    Cushing and Zhou (1994), Natural Resource Modeling 8: 297.

    Examples
    --------
    >>> whales = xd.examples.killer_whale()
    >>> float(whales.demog.net_reproductive_rate().round(2))
    2.01
    """
    from xr_demog.numerics.individuals import traits

    model = Model(obj, progress)
    inputs = [model.survival, model.reproduction]
    return trait(model, traits.net_reproductive_rate, inputs, start, NET_REPRODUCTIVE_RATE)


def generation_time(
    obj: Data,
    *,
    method: Literal["r0", "age_difference", "cohort"] = "r0",
    start: Any = None,
    progress: bool = False,
) -> xr.DataArray:
    """The length of a generation, in the unit of ``interval``, or in steps.

    It is NaN where nothing reproduces, where a vector that the method needs is undefined, and where stages
    that nobody dies in give ln R₀ and ln λ opposite signs.

    Below, R = F + C, N is the `fundamental_matrix`, w the `stable_stage` and v the `reproductive_value`.

    Parameters
    ----------
    method
        ``"r0"``: ln R₀ / ln λ, the time to grow by R₀; at λ = 1 its limit, which is the next one.
        ``"age_difference"``: λ v·w / vᵀRw, the mean age of parents in a stable population.
        ``"cohort"``: 1ᵀRN²b / 1ᵀRNb, the mean age at which a cohort of newborns gives birth. Their stages, b, are
        the dominant eigenvector of RN.
    start
        For ``"cohort"``, a cohort to follow in place of b, as for `life_expectancy`; its age is counted from
        there. The other two methods describe the whole population, and refuse it.

    References
    ----------
    - Caswell (2001), Matrix Population Models, 2nd edition, chapter 5.
    - Bienvenu and Legendre (2015), The American Naturalist 185: 834.

    Examples
    --------
    >>> whales = xd.examples.killer_whale()
    >>> [float(whales.demog.generation_time(method=m).round(1)) for m in ("r0", "age_difference", "cohort")]
    [27.9, 23.7, 33.2]
    """
    from xr_demog.numerics.individuals import traits

    check_choice("method", method, ("r0", "age_difference", "cohort"))
    model = Model(obj, progress)
    inputs = [model.survival, model.reproduction]
    if start is None:
        return apply_one(model, lambda u, r: traits.generation_time(u, r, method), inputs, GENERATION_TIME)
    if method != "cohort":
        raise DemogError(
            f"The generation time of method={method!r} belongs to the whole population, so start= does not apply. "
            "For the mean age at which that cohort gives birth, add method='cohort'."
        )
    return trait(model, traits.age_at_births, inputs, start, GENERATION_TIME)


def maturity_probability(obj: Data, *, start: Any = None, progress: bool = False) -> xr.DataArray:
    """The probability, from each ``stage``, of ever being in a stage whose column of F + C is not zero.

    It is 1 in those stages, and NaN where a survival above 1 would make it exceed 1. With `start`, a cohort as
    for `life_expectancy`, it is the share of that cohort which matures.

    References
    ----------
    Caswell (2001), Matrix Population Models, 2nd edition, chapter 5.

    Examples
    --------
    >>> teasel = xd.examples.teasel()
    >>> teasel.demog.maturity_probability().round(3).values
    array([0.033, 0.011, 0.001, 0.085, 0.32 , 0.9  , 1.   ])
    """
    from xr_demog.numerics.individuals import traits

    model = Model(obj, progress)
    output = Output("maturity_probability", "probability of reaching a stage that reproduces", (STAGE,))
    return trait(model, traits.maturity_probability, [model.survival, model.reproduction], start, output)


def age_at_maturity(obj: Data, *, start: Any = None, progress: bool = False) -> xr.DataArray:
    """The mean time from each ``stage`` to the first stage that reproduces, for those that get there.

    The starting step counts as 1, so a mature stage has one step. It is in the unit of ``interval``, or
    in steps, and NaN where nobody matures.

    With `start`, a cohort as for `life_expectancy`, it is the mean over the members that mature, so a stage
    counts by its share times its `maturity_probability`.

    References
    ----------
    Cochran and Ellner (1992), Ecological Monographs 62: 345.

    Examples
    --------
    >>> float(xd.examples.teasel().demog.age_at_maturity(start="seed").round(1))
    4.5
    """
    from xr_demog.numerics.individuals import traits

    model = Model(obj, progress)
    output = Output("age_at_maturity", "mean time to maturity of those that mature", (STAGE,), time=1)
    return trait(model, traits.age_at_maturity, [model.survival, model.reproduction], start, output)


def first_breeding_stage(obj: Data, *, start: Any = None, progress: bool = False) -> xr.DataArray:
    """Of the members of a cohort that mature, the share that first breeds in each ``stage``.

    A stage breeds if its column of F + C is not zero. With U′ as U without the columns of those stages, the
    shares are their entries of (I − U′)⁻¹p, scaled to sum to 1 (Caswell 2001, Matrix Population Models,
    section 5.3). They are pure numbers: 0 in the other stages, and NaN in all where nobody matures.

    Parameters
    ----------
    start
        The cohort p, as for `longevity`: by default the first stage present.

    Examples
    --------
    >>> import xr_demog as xd
    >>> survival = [[0, 0, 0], [0.3, 0.5, 0], [0.1, 0.2, 0.8]]
    >>> plant = xd.from_matrices(U=survival, F=[[0, 1, 4], [0, 0, 0], [0, 0, 0]])
    >>> plant.demog.first_breeding_stage().round(2).values
    array([0.  , 0.75, 0.25])
    """
    model = Model(obj, progress)
    return first_breeding(model, cohort(model, start))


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

        ``"demetrius"``: −T Σ eᵢⱼ ln(eᵢⱼ / Σₖ eᵢₖ), over the elasticities e of the entries of U and of F + C,
        with T the ``"age_difference"`` generation time in steps. For age classes that is −Σ φ ln φ, φ being
        the share of births that parents of each age have in a stable population: 0 if all breed at one
        age. It is NaN where T is.
    start
        For the first two, as for `longevity`.

    References
    ----------
    - Keyfitz (1977), Demography 14: 411.
    - Demetrius (1974), Proceedings of the National Academy of Sciences 71: 4645.

    Examples
    --------
    >>> constant_mortality = xd.from_matrices(U=[[0.8]], F=[[0.3]])
    >>> float(constant_mortality.demog.entropy().round(3))
    1.0
    """
    from xr_demog.numerics.individuals import entropy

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
    kernel = entropy.keyfitz if kind == "keyfitz" else entropy.keyfitz_by_stage
    return of_cohort(model, kernel, [model.survival, cohort(model, start)], output, work=300 * len(model.stages) ** 2)
