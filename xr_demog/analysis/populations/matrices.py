"""The matrices of a step, a slab of cells at a time, as the entries that are not 0."""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from xr_demog.analysis.populations.cells import Cells
from xr_demog.analysis.populations.course import Course, Moment
from xr_demog.kernels import Bools, Floats, Ints
from xr_demog.model import direct
from xr_demog.model.door import Output, apply
from xr_demog.model.find import Field, Matrices, Model
from xr_demog.model.names import ENTRY, REPLICATE, STAGE
from xr_demog.model.running import threads
from xr_demog.model.whole import whole

if TYPE_CHECKING:
    from xr_demog.kernels.populations.flows import Flows, Layout

Visitor = Callable[["Flows", int, Ints], None]  # gets a slab, the replicates that share it, and their environments
Parts = Sequence[Mapping[str, xr.DataArray]]  # each is what adds up to one part

KEPT = 2**28  # bytes of entries that are kept from step to step. Beyond that, they are made anew each time.
_FIRST = np.zeros(1, np.int64)


class Slabs:
    """Takes matrices through the door, which checks them, makes those on demand and sets missing cells aside."""

    def __init__(self, model: Model, cells: Cells, course: Course, layout: "Layout") -> None:
        self.model, self.cells, self.course, self.layout = model, cells, course, layout

    def visit(
        self, parts: Parts, moment: Moment, visitor: Visitor, only: Bools | None = None, present: Bools | None = None
    ) -> None:
        """Call the visitor, from several threads, on all the cells that have matrices or on `only` some.

        If the stages that are `present` in each cell are given, a matrix that is not valid counts as missing.
        """
        dims = {dim for part in parts for array in part.values() for dim in array.dims}
        sizes = self.cells.sizes if REPLICATE in dims or only is not None else self.cells.batch
        repeats = self.cells.count // math.prod(sizes.values())
        over = [dim for dim in self.course.over if dim in dims]
        environment = self.environment(moment) if over else _FIRST
        numbers = xr.Variable(list(sizes), np.arange(math.prod(sizes.values())).reshape(tuple(sizes.values())))
        inputs: list[Matrices | Field] = [
            Field(direct.array(numbers)),
            Field(direct.array(xr.Variable(STAGE, np.arange(len(self.model.stages)))), (STAGE,)),
        ]
        if present is None:
            inputs += [self._sequence(part) for part in parts]
        else:
            inputs += [Field(array, ENTRY) for part in parts for array in part.values()]

        def kernel(cells: Ints, stages: Ints, *given: Floats) -> Floats:
            arrays = given if present is None else _valid(given, parts, present[:, cells])
            visitor(self.layout.pack(cells, stages[0], arrays), repeats, environment)
            return np.zeros(len(cells))

        mask = None if only is None or only.all() else self.cells.variable(only)
        apply(self.model, kernel, inputs, [Output("", "")], only=mask)

    def environment(self, moment: Moment) -> Ints:
        """The place of each population among all combinations of the environments."""
        place: Any = 0
        for dim, labels in self.course.over.items():
            place = place * len(labels) + moment.places[dim]
        return self.cells.flat(place) if isinstance(place, xr.Variable) else np.array([place])

    def _sequence(self, part: Mapping[str, xr.DataArray]) -> Matrices:
        over = [dim for dim in self.course.over if any(dim in array.dims for array in part.values())]
        if not over:
            return Matrices(part)
        dim, count = over[0], math.prod(map(len, self.course.over.values()))
        if (drawn := self.course.drawn) and len(drawn.dims) > 1:
            dim, part = drawn.dim, {name: direct.array(drawn.matrices(array.variable)) for name, array in part.items()}
        return Matrices({k: p if dim in p.dims else p.expand_dims({dim: count}) for k, p in part.items()}, dim)


def _valid(given: Sequence[Floats], parts: Parts, present: Bools) -> list[Floats]:
    """Each part with zeros for its absent stages, and wholly NaN where an entry is negative or not finite."""
    rest, found = iter(given), []
    for part in parts:
        arrays = [next(rest) for _ in part]
        if not present.all():
            arrays = [np.where(present.T[:, :, None] & present.T[:, None, :], array, 0) for array in arrays]
        sound = np.all([((array >= 0) & (array < np.inf)).all(axis=(1, 2)) for array in arrays], axis=0)
        found.append(np.where(sound[:, None, None], sum(arrays[1:], arrays[0]), np.nan))
    return found


def parts_of(model: Model, names: Sequence[str]) -> Parts:
    """The named parts, or for ``["A"]`` the whole matrix."""
    return [model.summands] if list(names) == ["A"] else [{name: model.variables[name]} for name in names]


class Stored:
    """The model's own matrices. They are kept in their packed form, if that is small enough."""

    def __init__(self, slabs: Slabs, names: Sequence[str], budget: int | None) -> None:
        self.slabs, self.budget = slabs, KEPT if budget is None else budget
        self.parts = [whole(slabs.model).parts] if list(names) == ["A"] else parts_of(slabs.model, names)
        arrays = [array for part in self.parts for array in part.values()]
        self.changes = any(dim in array.dims for array in arrays for dim in slabs.course.over)
        entries = (
            math.prod([*slabs.cells.batch.values(), *map(len, slabs.course.over.values())])
            * len(slabs.model.stages) ** 2
        )
        self.one_by_one = self.changes and not slabs.course.drawn and 8 * entries * len(self.parts) > self.budget
        self.kept: list[Flows] | None = None

    def visit(self, moment: Moment, visitor: Visitor, only: Bools | None = None) -> None:
        """As `Slabs.visit`, though cells besides those in `only` may come too."""
        if self.one_by_one:
            self.slabs.visit(
                [{k: moment.of(array) for k, array in part.items()} for part in self.parts], moment, visitor
            )
        elif self.kept is not None:
            environment = self.slabs.environment(moment) if self.changes else _FIRST
            threads.each(lambda flows: visitor(flows, len(self.slabs.cells.replicates), environment), self.kept)
        elif self.budget <= 0:
            self.slabs.visit(self.parts, moment, visitor, only)
        else:
            kept: list[Flows] = []
            spent: list[int] = []

            def keep(flows: "Flows", repeats: int, environment: Ints) -> None:
                spent.append(flows.values.nbytes + flows.entries.nbytes)
                kept.append(flows)
                if sum(spent) > self.budget:
                    kept.clear()
                visitor(flows, repeats, environment)

            self.slabs.visit(self.parts, moment, keep)
            self.kept, self.budget = (kept, self.budget) if sum(spent) <= self.budget else (None, 0)
