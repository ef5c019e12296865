"""Calling the user's functions of the numbers: those of ``feedback=``, the constructor, and those of ``density=``."""

import functools
import operator
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import xarray as xr

from xr_demog.analysis.density import factors
from xr_demog.analysis.density.builder import Builder
from xr_demog.analysis.populations.cells import Cells
from xr_demog.analysis.populations.course import Moment
from xr_demog.analysis.populations.forces import Plan
from xr_demog.analysis.populations.matrices import Parts
from xr_demog.kernels import Bools, Floats
from xr_demog.model.chunks import Chunk
from xr_demog.model.names import STAGE

TOTAL = "the total"  # no parameter can have this name


class Cause(NamedTuple):
    """A value that follows from the numbers and acts on the next step."""

    values: Floats  # (*own dims, populations)
    like: xr.DataArray | None = None  # has those dims
    weights: Floats | None = None  # (stages, populations), if it is a sum


Causes = dict[str, Cause]


class Responses:
    """From numbers to their causes, and from those to matrices and factors."""

    def __init__(self, chunk: Chunk, plan: Plan, cells: Cells, weights: Callable[[str, Moment], Floats]) -> None:
        self.plan, self.cells, self.weights, self.stages = plan, cells, weights, chunk.model.stages
        self.build = plan.feedback and Builder(chunk, plan.feedback, cells, plan.course, plan.parts)

    def causes(self, numbers: Floats, known: Bools, moment: Moment) -> Causes:
        """Functions see NaN for the populations that are not known."""
        numbers, found = np.where(known, numbers, np.nan), {}
        for name, (function, _, scale, _) in self.plan.feedback.sources.items() if self.plan.feedback else ():
            if function is None:
                weights = scale * self.weights(f"weights of {name}", moment)
                found[name] = Cause((weights * numbers).sum(axis=0), weights=weights)
            else:
                found[name] = self.from_function(name, numbers, moment)
        if self.plan.factors:
            found[TOTAL] = Cause(numbers.sum(axis=0), weights=np.ones((len(numbers), 1)))
        return found

    def from_function(self, name: str, numbers: Floats, moment: Moment) -> Cause:
        """The value of one parameter that a function gives."""
        assert self.plan.feedback is not None
        (function, own, *_), course = self.plan.feedback.sources[name], self.plan.course
        what = f"feedback[{name!r}]"
        assert function is not None
        given = self.cells.labelled(numbers.copy(), self.plan.stages).assign_attrs(self.plan.stages.attrs)
        value = factors.numbers_from(function(given), what, self.cells.blank, {STAGE: self.stages, **course.over})
        value = moment.of(self.cells.aligned(course.ordered(value, what), what, [*own, *course.dims]))
        dims = [dim for dim in value.dims if dim not in self.cells.sizes]
        like = value.isel({dim: 0 for dim in value.dims if dim not in dims}, drop=True) if dims else None
        return Cause(self.cells.flat(value.variable, dims, full=True).astype(np.float64), like)

    def matrices(self, causes: Causes, moment: Moment) -> Parts | None:
        """None if they are the stored ones."""
        values = {
            name: self.cells.labelled(c.values, c.like).rename(name) for name, c in causes.items() if name != TOTAL
        }
        return self.build(values, moment) if self.build else None

    def scale(self, causes: Causes, moment: Moment, *, checked: bool = True) -> Floats:
        """The factor on each stage arrived in, as (stages or 0, populations). Unless `checked`, an unfit one is NaN."""
        if not self.plan.factors:
            return np.empty((0, 1))
        size, found = self.cells.labelled(causes[TOTAL].values.copy()), []
        for factor in self.plan.factors:
            value = moment.of(self.cells.aligned(factor(size), factors.NAME, [STAGE, *self.plan.course.dims]))
            value = (
                factors.checked(value, size, moment.step) if checked else value.where((value >= 0) & (value < np.inf))
            )
            found.append(value.variable * xr.Variable(STAGE, np.ones(len(self.stages))))
        return self.cells.flat(functools.reduce(operator.mul, found), [STAGE]).astype(np.float64)
