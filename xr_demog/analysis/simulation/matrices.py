"""The matrices of a step, as their nonzero entries, a slab of cells at a time."""

import itertools
import math
from collections.abc import Callable, Hashable, Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from xr_demog.analysis.simulation.environment import TimeDims, TimeStep
from xr_demog.analysis.simulation.populations import PopulationIndex
from xr_demog.model import direct
from xr_demog.model.apply import Output, apply
from xr_demog.model.find import Field, Matrices, Model, repeated_along
from xr_demog.model.names import ENTRY, REPLICATE, STAGE
from xr_demog.model.projection_matrix import projection_matrix
from xr_demog.model.running import threads
from xr_demog.numerics import Bools, Floats, Ints
from xr_demog.numerics.entries.bands import Table
from xr_demog.numerics.populations.transitions import SparseTransitions, TransitionIndex

# Gets the entries of a slab, the number of replicates that share them, and each population's environment.
Visitor = Callable[[SparseTransitions, int, Ints], None]
Parts = Sequence[Mapping[str, xr.DataArray]]  # for each part of the matrix, the arrays that add up to it

CACHE_BYTES = 2**28  # Entries that take more than this are not kept from step to step.
_ONE_ENVIRONMENT = np.zeros(1, np.int64)


def parts_of(model: Model, names: Sequence[str]) -> Parts:
    """The named parts, or for ``["A"]`` the whole matrix."""
    return [model.summands] if list(names) == ["A"] else [{name: model.variables[name]} for name in names]


def in_order_at(step: TimeStep, parts: Parts) -> Parts:
    """The matrices at a step's position along any sequence, still with all the environments that may be drawn."""
    return [{name: step.select(array, drawn=False) for name, array in part.items()} for part in parts]


def _dims_of(parts: Parts) -> set[Hashable]:
    return {dim for part in parts for array in part.values() for dim in array.dims}


class MatrixLoader:
    """Checks labelled matrices, makes those that are on demand, sets missing cells aside and packs the rest."""

    def __init__(self, model: Model, index: PopulationIndex, time: TimeDims, transitions: TransitionIndex) -> None:
        self.model, self.index, self.time, self.transitions = model, index, time, transitions

    def visit(
        self,
        parts: Parts,
        step: TimeStep,
        visitor: Visitor,
        only: Bools | None = None,
        present: Bools | None = None,
        *,
        bands: bool = False,
    ) -> None:
        """Call the visitor, from several threads, on all the cells that have matrices or on `only` some.

        If the stages that are `present` in each cell are given, an invalid matrix counts as missing, and is no error.
        With `bands`, matrices that a constructor gives as bands are not written out, and missing cells come too.
        """
        dims = _dims_of(parts)
        sizes = self.index.sizes if REPLICATE in dims else self.index.batch
        shape, over = tuple(sizes.values()), self.time_sizes(parts)
        replicates, environment = self.index.count // math.prod(shape), self.environment(step, over)
        inputs: list[Matrices | Field] = [
            Field(direct.array(xr.Variable(list(sizes), np.arange(math.prod(shape)).reshape(shape)))),
            Field(direct.array(xr.Variable(STAGE, np.arange(len(self.model.stages)))), (STAGE,)),
        ]
        for part in parts:
            if present is not None:
                inputs += [Field(array, ENTRY) for array in part.values()]
            elif self.time_sizes([part]):
                inputs.append(
                    Matrices({name: repeated_along(array, over) for name, array in part.items()}, tuple(over))
                )
            else:
                inputs.append(Matrices(part))

        def pack(cells: Ints, stages: Ints, *given: Any) -> Floats:
            if isinstance(given[0], Table):
                visitor(self.transitions.pack_tables(cells, given), replicates, environment)
                return np.zeros(len(cells))
            arrays = given if present is None else _blank_if_invalid(given, parts, present[:, cells])
            visitor(self.transitions.pack(cells, stages[0], arrays), replicates, environment)
            return np.zeros(len(cells))

        mask = None if only is None or only.all() else xr.Variable(list(sizes), only.reshape(shape))
        apply(self.model, pack, inputs, [Output("", "")], only=mask, tables=bands and not over)

    def time_sizes(self, parts: Parts) -> dict[Hashable, int]:
        """The time dims that any of the parts has, with their sizes."""
        dims = _dims_of(parts)
        return {dim: len(labels) for dim, labels in self.time.labels.items() if dim in dims}

    def environment(self, step: TimeStep, sizes: Mapping[Hashable, int]) -> Ints:
        """The position of each population's matrix among all combinations of these time dims."""
        if not sizes:
            return _ONE_ENVIRONMENT
        position, positions = 0, step.in_order | step.drawn
        for dim, size in sizes.items():
            position = position * size + positions[dim]
        return self.index.flat(position) if isinstance(position, xr.Variable) else np.array([position])


def _blank_if_invalid(given: Sequence[Floats], parts: Parts, present: Bools) -> list[Floats]:
    """Each part with zeros for its absent stages, and wholly NaN where an entry is negative or not finite."""
    rest, found = iter(given), []
    for part in parts:
        arrays = [next(rest) for _ in part]
        if not present.all():
            arrays = [np.where(present.T[:, :, None] & present.T[:, None, :], array, 0) for array in arrays]
        valid = np.all([((array >= 0) & (array < np.inf)).all(axis=(1, 2)) for array in arrays], axis=0)
        found.append(np.where(valid[:, None, None], sum(arrays[1:], arrays[0]), np.nan))
    return found


class MatrixCache:
    """The model's own matrices. They are packed once if that takes at most `limit` bytes, and else at every step.

    Attributes
    ----------
    present
        (stages, cells): the stages of each cell. It has none if its matrices are missing at every step.
    slabs
        The packed matrices in the order of their cells, if they are kept.
    """

    def __init__(self, loader: MatrixLoader, names: Sequence[str], first: TimeStep, limit: int | None) -> None:
        self.loader, model, limit = loader, loader.model, CACHE_BYTES if limit is None else limit
        self.parts = [projection_matrix(model).parts] if list(names) == ["A"] else parts_of(model, names)
        self.sizes = loader.time_sizes(self.parts)
        cells, n = math.prod(loader.index.batch.values()), len(model.stages)
        self.present = np.zeros((n, cells), np.bool_)
        slabs: list[SparseTransitions] = []
        used: list[int] = []

        def note(slab: SparseTransitions, *_: object) -> None:
            for stage in slab.stages:
                self.present[stage, slab.cells] = slab.known.any(axis=0)
            used.append(slab.values.nbytes + slab.entries.nbytes)
            slabs.append(slab)
            if sum(used) > limit:
                slabs.clear()

        # A long sequence is never loaded whole, except for the cells whose first matrix is missing or lacks a stage.
        dense_bytes = 8 * cells * math.prod(self.sizes.values()) * len(self.parts) * n**2
        self.step_by_step = loader.time.sequence in self.sizes and dense_bytes > limit
        loader.visit(in_order_at(first, self.parts) if self.step_by_step else self.parts, first, note)
        if self.step_by_step and (incomplete := np.asarray(~self.present.all(axis=0))).any():
            self.present[:, incomplete] = False
            loader.visit(self.parts, first, note, incomplete)
        self.slabs = None if self.step_by_step or sum(used) > limit else sorted(slabs, key=lambda slab: slab.cells[0])

    @property
    def has_matrices(self) -> Bools:
        """Whether each cell has a matrix at some step."""
        return np.asarray(self.present.any(axis=0))

    def visit(self, step: TimeStep, visitor: Visitor, only: Bools | None = None) -> None:
        """As `MatrixLoader.visit`, though cells besides those in `only` may come too."""
        if self.slabs is None:
            parts = in_order_at(step, self.parts) if self.step_by_step else self.parts
            self.loader.visit(parts, step, visitor, self.has_matrices if only is None else only)
        else:
            replicates, environment = len(self.loader.index.replicates), self.loader.environment(step, self.sizes)
            threads.run_all(lambda slab: visitor(slab, replicates, environment), self.slabs)

    def blocks(self) -> dict[int, SparseTransitions]:
        """The kept slabs by their first cell, if each covers a range of cells that no other reaches into."""
        slabs = self.slabs or []
        apart = all(one.cells[-1] < other.cells[0] for one, other in itertools.pairwise(slabs))
        return {int(slab.cells[0]): slab for slab in slabs} if apart else {}
