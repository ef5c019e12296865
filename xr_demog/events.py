"""What managers and disasters do, for ``events=`` in `project`, `simulate`, `quasi_extinction` and `viability`.

Events act at the end of a step, after any dispersal and ceilings, in the order in which they are listed.

Any number may be a DataArray. It may vary by cell, along the dim of ``along=`` or ``dim=``, or along ``step``, where
the label 1 is the first step. A new dim, such as ``plan``, becomes a batch dim. Its scenarios get the same random
numbers, and so meet the same weather and catastrophes. With ``space=``, a number is for each place.

A function ``(numbers, step)`` that returns the new numbers is an event too. It gets a DataArray on ``stage``, the batch
dims and any ``replicate``, with 0 for absent stages, and the number of the step. It must treat each replicate on its
own, and may be called more than once for a step. For lazy input, all the cells are then run in one task.
"""

from collections.abc import Hashable, Mapping
from typing import Any

from xr_demog.analysis.environments.distributions import read_distribution
from xr_demog.analysis.simulation.event import Event, amount, fraction, number_or_share

__all__ = ["catastrophe", "harvest", "move", "release"]


def harvest(number: Any = None, *, share: Any = None, stages: Any = None, above: Any = 0, when: Any = None) -> Event:
    """Remove a quota, or a share of the surplus, from some stages in proportion to their numbers.

    With N in those stages, it takes min(`number`, max(0, N − `above`)), or `share` × max(0, N − `above`). Under
    demographic stochasticity that is rounded up or down at random, so that its mean stays the same, and the
    individuals are drawn without replacement.

    Parameters
    ----------
    number, share
        The quota, or the fraction; give one.
    stages
        A stage, a list of them, or a DataArray of True and False on ``stage``. By default all.
    above
        How many of those stages are always left.
    when
        The steps whose result the event acts on, as a list or a range in which 1 is the first; by default all. Or a
        DataArray of True and False, on ``step`` or on the dim of ``along=``, ``cycle=`` or ``dim=``: the event then
        follows each step that uses a matrix marked True.

    Examples
    --------
    >>> deer = xd.from_matrices(U=[[0.8]], F=[[0.3]])
    >>> deer.demog.project([100], steps=3, events=[xd.events.harvest(15)]).sum("stage").values
    array([100.  ,  95.  ,  89.5 ,  83.45])
    """
    taken = number_or_share(number, share, "harvest")
    return Event.checked("harvest", when, **taken, stages=stages, above=amount(above, "above"))


def release(numbers: Any, *, when: Any = None) -> Event:
    """Add individuals, as from captive breeding.

    Parameters
    ----------
    numbers
        How many to add to each stage, given as ``n0`` is. They must be whole under demographic stochasticity.
    when
        As for `harvest`.

    Examples
    --------
    >>> deer = xd.from_matrices(U=[[0.4]], F=[[0.1]])
    >>> deer.demog.project([100], steps=3, events=[xd.events.release([30], when=[2])]).sum("stage").values
    array([100. ,  50. ,  55. ,  27.5])
    """
    return Event.checked("release", when, numbers=numbers)


def catastrophe(probability: Any, *, survival: Any, when: Any = None) -> Event:
    """Strike at random, and kill a share of each stage.

    Cells are struck together or apart as ``shared=`` says. Under demographic stochasticity each individual survives
    on its own. `project` leaves nothing to chance, so it takes only a probability of 0 or 1, as for a planned burn.

    Parameters
    ----------
    probability
        The chance of a strike in each step.
    survival
        The share that survives a strike: a number; one for every stage, as a list, a mapping or a DataArray; or a
        distribution of `xr_demog.random` or SciPy that lies in [0, 1]. That has one score for each strike, so a
        severe one is severe for all stages.
    when
        The steps in which it can strike, as for `harvest`.

    Examples
    --------
    >>> deer = xd.from_matrices(U=[[0.8]], F=[[0.25]])
    >>> winter = xd.events.catastrophe(0.1, survival=0.5)
    >>> runs = deer.demog.simulate([100], at=[20], events=[winter], replicates=400_000, seed=1)
    >>> float(runs.mean().round())  # 100 × 0.9975²⁰ is 95.1
    95.0
    """
    chance = fraction(probability, "probability")
    return Event.checked("catastrophe", when, probability=chance, survival=read_distribution(survival) or survival)


def move(
    number: Any = None,
    *,
    share: Any = None,
    source: Mapping[Hashable, Any],
    target: Mapping[Hashable, Any],
    stages: Any = None,
    survival: Any = 1,
    when: Any = None,
) -> Event:
    """Translocate individuals between places of ``space=``. They keep their stage, and do not count as harvested.

    Parameters
    ----------
    number, share, stages, when
        Who is taken from the source, as for `harvest`.
    source, target
        A label for each dim of ``space=``, as in ``{"patch": "north"}``. The source may have a list of labels, and the
        quota is then for each. A DataArray of labels on a dim of its own gives scenarios. Whoever is taken to a missing
        place is lost.
    survival
        The share that survives the move.

    Examples
    --------
    >>> ponds = xd.from_matrices(U=[[1.0]], F=[[0.0]]).expand_dims(pond=["a", "b"])
    >>> bucket = xd.events.move(10, source={"pond": "a"}, target={"pond": "b"}, survival=0.8)
    >>> ponds.demog.project([50], at=[2], events=[bucket], space="pond").squeeze().values
    array([30., 66.])
    """
    taken, alive = number_or_share(number, share, "move"), fraction(survival, "survival")
    return Event.checked("move", when, **taken, source=source, target=target, stages=stages, survival=alive)
