"""Random vital rates, for ``random=`` in `simulate`, `quasi_extinction`, `viability` and the stochastic analyses.

``random={"sigma": beta(sd=0.05), "fertility": lognormal(cv=0.3)}`` draws those parameters of the model's constructor
afresh for each step and replicate, and builds the matrices from them. The keys may instead be ``"A"``, ``"U"``, ``"F"``
or ``"C"``: each entry of that matrix that is not 0 is then drawn.

Each element of a parameter, such as its value for one stage, has a standard normal score z. Its value is the quantile
of its distribution at Φ(z), which ``distribution.from_normal(z)`` gives too. `joint` correlates the scores.

Without ``mean=``, the mean is the model's own value, so it may follow the climate. Any argument may be a list or a
mapping by stage, or a DataArray that varies by stage, by cell or in time. A frozen distribution of `scipy.stats` works
too. An argument with units is converted to those of the parameter, and a plain number is in those. A NaN makes the
result NaN, unless it is the sd or cv of a mean that is never varied.
"""

from collections.abc import Mapping
from typing import Any, Literal

from xr_demog.analysis.environments.distributions import Choice, Distribution, MomentDistribution, read_argument
from xr_demog.analysis.environments.joint import Joint
from xr_demog.analysis.simulation.births import Births
from xr_demog.model import convert
from xr_demog.model.labels import Outside, refuse

__all__ = ["bernoulli", "beta", "births", "choice", "gamma", "joint", "lognormal", "normal"]


def beta(*, mean: Any = None, sd: Any = None, cv: Any = None) -> Distribution:
    """For a probability, such as survival. Its shapes are mk and (1 − m)k, with k = m(1 − m)/sd² − 1.

    The quantiles come from tables, and differ from SciPy's by less than 1e-6 of the value, or of 1 less the value if
    that is smaller. This holds in the tails too.

    Parameters
    ----------
    mean
        m. By default the model's own value. A mean of 0 or 1 is never varied.
    sd, cv
        The standard deviation, or that over the mean; give one. It must be below √(m(1 − m)).

    Examples
    --------
    >>> xd.random.beta(mean=0.9, sd=0.05).from_normal([-2, 0, 2]).round(3)
    array([0.78 , 0.908, 0.975])
    """
    return MomentDistribution("beta", mean, sd, cv)


def lognormal(*, mean: Any = None, sd: Any = None, cv: Any = None) -> Distribution:
    """For a positive rate, such as fertility. Its logarithm has the variance σ² = ln(1 + cv²) and the mean ln m − σ²/2.

    The arguments are as for `beta`: they describe the rate, not its logarithm. A mean of 0 is never varied.
    """
    return MomentDistribution("lognormal", mean, sd, cv)


def gamma(*, mean: Any = None, sd: Any = None, cv: Any = None) -> Distribution:
    """For a positive rate, with more very low values than `lognormal` has. Its shape is 1/cv².

    The arguments and the accuracy are as for `beta`. A mean of 0 is never varied.
    """
    return MomentDistribution("gamma", mean, sd, cv)


def normal(*, mean: Any = None, sd: Any = None, cv: Any = None) -> Distribution:
    """For a quantity with no bounds, such as a temperature or a year effect in a regression.

    The arguments are as for `beta`.
    """
    return MomentDistribution("normal", mean, sd, cv)


def bernoulli(p: Any) -> Distribution:
    """1 with the probability `p` and otherwise 0, as for whether there is a fire."""
    chance = refuse(convert.pure_number(read_argument(p, "p"), "p"), Outside(0, 1), "p", "A chance lies in [0, 1].")
    return Choice("bernoulli", [0, 1], [1 - chance, chance])


def choice(values: Any, *, weights: Any = None) -> Distribution:
    """One of some values. A higher score gives a higher value.

    Each element chooses on its own. To draw all the rates of one past year together, use ``dim=`` instead.

    Parameters
    ----------
    values
        A list, whose items may be DataArrays; or a DataArray with one dim.
    weights
        How likely each is, in proportion, given in the same way. By default all are equally likely.

    Examples
    --------
    >>> xd.random.choice([5, 0, 2], weights=[1, 2, 1]).from_normal([-1, 0.5, 1])
    array([0., 2., 5.])
    """
    return Choice("choice", values, weights)


def joint(
    mapping: Mapping[str, Any], *, correlation: Any = 0, autocorrelation: float = 0, between: Any = None
) -> Joint:
    """Random rates whose scores are correlated with one another, from step to step, and between places.

    The scores follow z(t+1) = ρ z(t) + √(1 − ρ²) ε, where ε has the `correlation`. They are stationary from the start.
    The rates keep their distributions, and their own correlations are a little weaker than those of the scores if
    those distributions are skewed (Morris and Doak 2002, chapter 8).

    Parameters
    ----------
    mapping
        A distribution for each parameter or matrix, as ``random=`` takes it.
    correlation
        One number for all pairs of elements, or a matrix with a row for each element, in the order of the mapping.
        The elements of a parameter are in the order of its own dims. Those of a matrix are the entries that are not 0
        in some cell, row by row. A table is matched by label if its labels name the elements: by their keys, by
        their stages, or by (key, stage) pairs. A matrix that is not positive semidefinite is repaired, with a warning:
        its negative eigenvalues are set to 0, and its diagonal is scaled back to 1.
    autocorrelation
        ρ, from −1 to 1.
    between
        The correlation of an element's scores between two places. It takes the place of ``shared=`` for the
        dims of the places. It is a matrix on dims such as ``patch_to`` and ``patch_from``; or, with ``space=``, a
        length L such as ``"50 km"``, for exp(−distance / L). Time and memory grow with the square of the places.
        For two different elements, it is multiplied by their `correlation`.

    Examples
    --------
    >>> annual = xr.Dataset().demog.build("leslie", survival=[0], fertility=[1.0])
    >>> weather = xd.random.joint({"fertility": xd.random.lognormal(cv=0.3)}, autocorrelation=0.5)
    >>> runs = annual.demog.simulate([1], at=[10], random=weather, replicates=20_000, seed=1)
    >>> float(np.log(runs).var().round(1))
    2.2
    """
    return Joint.checked(mapping, correlation, autocorrelation, between)


def births(
    *, census: Literal["pre", "post"] | None = None, at_most: int | None = None, dispersion: float | None = None
) -> Births:
    """Demographic stochasticity with a choice of who breeds and how litters vary, for ``demographic=``.

    It applies to F, and leaves the expected numbers as they are. Clonal offspring (C) stay Poisson.

    Parameters
    ----------
    census
        With ``"pre"``, every individual at the start of the step breeds. With ``"post"``, only the survivors do, and
        each has Fᵢⱼ / sⱼ young on average, where sⱼ is the sum of column j of U. In a stage with no survivors, all
        breed. The default is ``"post"`` for a model that `birth_pulse` made with that census, and else ``"pre"``.
    at_most
        Makes each litter binomial, with this many trials. A mean litter above it is an error.
    dispersion
        Makes each litter negative binomial, with the variance m + m² / dispersion for the mean m.

    Examples
    --------
    >>> birds = xd.from_matrices(U=[[0, 0], [0.5, 0]], F=[[1.2, 0], [0, 0]])
    >>> options = {"threshold": 0, "steps": 30, "replicates": 20_000, "seed": 1}
    >>> risk = birds.demog.quasi_extinction([5, 0], demographic=xd.random.births(census="post"), **options)
    >>> float(risk.probability[-1].round(1))
    0.4
    """
    return Births(census, at_most, dispersion)
