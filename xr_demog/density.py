"""Rules of density dependence, for ``density=`` in `project`, `equilibrium` and the analyses that simulate.

A rule looks at the size of the population, N = Σ weights · n. A list of rules applies them all, and factors on the
same entry multiply. For any other form of density dependence, see ``feedback=`` in `project`.

A strength or a capacity is a number or a DataArray. It may vary over batch dims, so that a range of values is one
call; along the sequence or the environments that are named by ``along=`` or ``dim=``, so that it follows the climate;
and along ``step``. If it has units, they are converted to those of N.
"""

from typing import Any

from xr_demog.analysis.density_rules import Rule

__all__ = ["beverton_holt", "ceiling", "ricker"]


def ricker(strength: Any, *, on: Any = "A", weights: Any = None) -> Rule:
    """Multiply entries by exp(−cN), where N is the size at the start of the step (Ricker 1954).

    Crowding then overcompensates: a fast-growing population overshoots its equilibrium, and may cycle or be chaotic.

    Parameters
    ----------
    strength
        c, which is 0 or more.
    on
        The entries that crowding reduces: the whole matrix ``"A"``; one of its parts ``"U"``, ``"F"`` and ``"C"``, or a
        list of those; or a list of (to, from) pairs of stages, or a mask as for `split`.
    weights
        How much an individual of each stage crowds the others: a list in the stage order, a mapping by label (stages
        left out are 0) or a DataArray on ``stage`` or ``stage_from``. By default 1 for all.

    Examples
    --------
    >>> annual = xd.from_matrices(U=[[0.0]], F=[[np.exp(1.5)]])
    >>> float(annual.demog.equilibrium(density=xd.density.ricker(0.01)).total.round(6))
    150.0
    """
    return Rule.checked("ricker", strength, on, weights)


def beverton_holt(strength: Any, *, on: Any = "A", weights: Any = None) -> Rule:
    """Multiply entries by 1 / (1 + cN), where N is the size at the start of the step (Beverton and Holt 1957).

    Crowding then compensates: recruitment levels off, as when there are only so many safe sites. The arguments are as
    for `ricker`.

    Examples
    --------
    >>> model = xd.from_matrices(U=[[0, 0, 0], [0.5, 0, 0], [0, 0.3, 0.5]], F=[[0, 1, 5], [0, 0, 0], [0, 0, 0]])
    >>> model.demog.equilibrium(density=xd.density.beverton_holt(0.01, on="F")).abundance.round(2).values
    array([55.56, 27.78, 16.67])
    """
    return Rule.checked("beverton_holt", strength, on, weights)


def ceiling(capacity: Any, *, weights: Any = None) -> Rule:
    """After each step, and after any dispersal, cut a population that is above its carrying capacity down to it.

    The stages with a positive weight are all scaled by one factor, and the others are left alone. Under demographic
    chance, individuals of those stages are removed at random until the rest fit. This is the usual form in population
    viability analysis (Morris and Doak 2002).

    Parameters
    ----------
    capacity
        The largest N; inf for no limit. One that varies in time limits the numbers that the step at that time leads to.
    weights
        What an individual of each stage adds to N, as for `ricker`.

    Examples
    --------
    >>> doubling = xd.from_matrices(U=[[0.5]], F=[[1.5]])
    >>> doubling.demog.project([10], steps=4, density=xd.density.ceiling(50)).sum("stage").values
    array([10., 20., 40., 50., 50.])
    """
    return Rule.checked("ceiling", capacity, "A", weights)
