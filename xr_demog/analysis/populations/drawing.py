"""Drawing the environments of all the populations of a chunk."""

from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
import xarray as xr

from xr_demog.analysis.populations.cells import Cells
from xr_demog.analysis.populations.course import Course
from xr_demog.kernels import Bools, Floats
from xr_demog.kernels.dynamics import sequences
from xr_demog.kernels.populations import step
from xr_demog.model.names import REPLICATE
from xr_demog.model.running.mapping import Variable


def can_occur(thresholds: Floats) -> Bools:
    """From `Chain.thresholds`, the environments that can be drawn first or be reached from those."""
    chances = np.diff(thresholds, prepend=0) > 0
    found, moves = chances[..., 0, :], chances[..., 1:, :]
    while moves.size and ((reached := (found[..., None] & moves).any(axis=-2)) & ~found).any():
        found = found | reached
    return found


class Drawing:
    """The environment of each population, step after step."""

    def __init__(self, cells: Cells, course: Course, fields: Mapping[str, Variable]) -> None:
        self.over = course.over
        self.sizes: dict[Hashable, int] = cells.sizes
        laws = fields["laws"].set_dims({**cells.batch, **fields["laws"].sizes}).transpose(*cells.batch, ...).data
        laws = laws.reshape(-1, *laws.shape[-2:])
        streams = fields["environments"].set_dims(cells.batch).data.ravel()
        valid = np.flatnonzero(~np.isnan(laws[:, 0, -1]))
        if valid.size and (laws[valid] == laws[valid[0]]).all() and (streams[valid] == streams[valid[0]]).all():
            self.sizes, laws, streams = {REPLICATE: len(cells.replicates)}, laws[valid[:1]], streams[valid[:1]]
        self.laws, self.streams = np.ascontiguousarray(laws), np.tile(streams, len(cells.replicates))
        sequences.branch(self.streams, np.repeat(np.array(cells.replicates), len(streams)))
        self.last, self.step = np.full(len(self.streams), -1), 0

    def places(self, number: int) -> dict[Hashable, Any]:
        """Along each dim of the environments, for the draw of this number, from 1. Ask for them in order."""
        if number > self.step:
            step.draw_all(self.laws, self.streams, number, self.last)
            self.step = number
        found = np.unravel_index(self.last.reshape(tuple(self.sizes.values())), tuple(map(len, self.over.values())))
        return {dim: xr.Variable(list(self.sizes), place) for dim, place in zip(self.over, found, strict=True)}
