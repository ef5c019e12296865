"""Which conditions hold at a step: constant, taken in order, in a cycle, or drawn at random."""

from collections.abc import Hashable, Mapping
from typing import Any, NamedTuple, TypeVar

import numpy as np
import pandas as pd
import xarray as xr

from xr_demog.analysis.simulation.populations import PopulationIndex
from xr_demog.model.errors import DemogError
from xr_demog.model.labels import align_to, index_of
from xr_demog.model.names import REPLICATE, STEP
from xr_demog.model.running.mapping import Variable
from xr_demog.numerics import Bools
from xr_demog.numerics.dynamics import sequences

Labelled = TypeVar("Labelled", bound=Any)  # a Variable, DataArray or Dataset


class TimeStep(NamedTuple):
    """One step, with its position along each dim that the matrices or parameters change along."""

    number: int
    in_order: dict[Hashable, int]
    drawn: dict[Hashable, Variable]  # with a position for each population

    def select(self, values: Labelled, *, drawn: bool = True) -> Labelled:
        """The values that hold at this step. Without `drawn`, the dims of the random environments stay whole."""
        positions = self.in_order | self.drawn if drawn else self.in_order
        wanted = {dim: position for dim, position in positions.items() if dim in values.dims}
        return values.isel(wanted) if wanted else values  # type: ignore[no-any-return]


TIMELESS = TimeStep(0, {}, {})  # for an analysis in which nothing changes with time


class TimeDims(NamedTuple):
    """The dims along which the matrices or parameters change from step to step."""

    steps: int | None  # None where there is no time, as at an equilibrium
    sequence: Hashable | None  # the dim of ``along=`` or ``cycle=``
    drawn: list[Hashable]  # those of ``dim=``
    labels: "dict[Hashable, pd.Index[Any]]"  # of the sequence and then the drawn dims, which the matrices may have
    labelled: frozenset[Hashable]  # the dims for which the model has labels, and not just positions

    @property
    def dims(self) -> list[Hashable]:
        """All of them, ``step`` included."""
        return [*self.labels, *([] if self.steps is None else [STEP])]

    def ordered(self, array: xr.DataArray, name: str) -> xr.DataArray:
        """The array in the model's order along these dims, so that a step can take its values by position."""
        for dim, labels in self.labels.items():
            if dim in array.dims:
                bare = array if dim in self.labelled else array.drop_vars([dim], errors="ignore")
                array = align_to(bare, dim, labels, name, subset=True)
        if self.steps is not None and STEP in array.dims:
            steps = index_of(array, STEP)
            if not steps.is_unique or not len(steps) or not np.isin(np.arange(self.steps), steps).all():
                raise DemogError(f"{name} varies along {STEP!r}, so it needs the steps from 0 to {self.steps - 1}.")
            array = array.isel({STEP: steps.get_indexer(pd.RangeIndex(self.steps)) if self.steps else [0]})
            array = array.drop_vars([key for key, coord in array.coords.items() if STEP in coord.dims])
        return array


class EnvironmentSequence:
    """The conditions of the populations of one chunk, step after step.

    Where environments are drawn, `fields` holds each cell's ``environment streams``, and its cumulative
    ``environment chances`` as `Chain.thresholds` has them.
    """

    def __init__(self, time: TimeDims, index: PopulationIndex, fields: Mapping[str, Variable]) -> None:
        self.time, self.index = time, index
        if not time.drawn:
            return
        given = fields["environment chances"]
        self.chances = given.set_dims(index.batch | dict(given.sizes))
        chances = self.chances.data.reshape(-1, *self.chances.shape[-2:])
        streams, self.sizes = fields["environment streams"].set_dims(index.batch).data.ravel(), index.sizes
        valid = np.flatnonzero(~np.isnan(chances[:, 0, -1]))
        if valid.size and (chances[valid] == chances[valid[0]]).all() and (streams[valid] == streams[valid[0]]).all():
            # All cells meet the same environments, so these are drawn once for each replicate.
            self.sizes, chances, streams = {REPLICATE: len(index.replicates)}, chances[valid[:1]], streams[valid[:1]]
        self.thresholds, self.streams = np.ascontiguousarray(chances), np.tile(streams, len(index.replicates))
        sequences.branch(self.streams, np.repeat(np.array(index.replicates), len(streams)))
        self.latest, self.draws = np.full(len(self.streams), -1), 0

    def step(self, number: int) -> TimeStep:
        """The conditions that lead from the state of this number to the next. Random ones must be asked for in turn."""
        time = self.time
        in_order: dict[Hashable, int] = {} if time.steps is None else {STEP: number}
        if time.sequence is not None:
            in_order[time.sequence] = number % len(time.labels[time.sequence])
        if not time.drawn:
            return TimeStep(number, in_order, {})
        if number >= self.draws:
            self.draws = number + 1
            sequences.draw_all(self.thresholds, self.streams, self.draws, self.latest)
        shape = [len(time.labels[dim]) for dim in time.drawn]
        positions = np.unravel_index(self.latest.reshape(tuple(self.sizes.values())), shape)
        drawn = {dim: xr.Variable(list(self.sizes), own) for dim, own in zip(time.drawn, positions, strict=True)}
        return TimeStep(number, in_order, drawn)

    def defined(self) -> Bools:
        """Whether each population has probabilities to draw its environments with."""
        return ~np.isnan(self.index.flat(self.chances[..., 0, -1])) if self.time.drawn else np.ones(1, np.bool_)

    def possible(self) -> Variable:
        """Whether each environment can occur in each cell, be it drawn with this seed or not."""
        moves = np.diff(self.chances.data, prepend=0) > 0
        found = sequences.reachable(moves[..., 0, :], moves[..., 1:, :]) if moves.shape[-2] > 1 else moves[..., 0, :]
        sizes = {**self.index.batch, **{dim: len(self.time.labels[dim]) for dim in self.time.drawn}}
        return xr.Variable(list(sizes), found.reshape(tuple(sizes.values())))
