"""The nonzero entries of a group of matrices, each with the density rules and the dispersal that act on it."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from xr_demog.numerics import Bools, Floats, Ints
from xr_demog.numerics.entries.bands import Table
from xr_demog.numerics.jit.decorators import as_contiguous, compiled

TARGET, COLUMN, GROUP, KIND = range(4)  # the columns of `SparseTransitions.entries`
FATES, POISSON_BIRTHS, LITTERS, BINOMIAL_LITTERS = range(4)  # the kinds of draw under demographic stochasticity


class SparseTransitions(NamedTuple):
    """The nonzero entries of cells that have the same stages. Rows and columns count those stages alone."""

    cells: Ints
    stages: Ints
    entries: Ints  # a target is a row, or past the rows, a place in `routes`
    routes: Ints  # the numbers of those of `TransitionIndex.routes` that any entry takes
    arrivals: Ints  # the stage of each target, among all stages
    groups: Bools  # (groups, rules): which rules act on the entries of each group
    values: Floats  # (environments, entries, cells)
    known: Bools  # (environments, cells)


class Route(NamedTuple):
    """Individuals that arrive in one stage, and are set aside to be moved by the same dispersal kernels."""

    kernels: Ints
    stage: int
    births: bool  # whether they are an expected number of births, yet to be drawn


class TransitionIndex:
    """Which density rules and dispersal kernels act on each entry of each part of the matrix.

    `draws` says of each part which kind of draw its entries get. `regulated` is (rules, parts, n, n), and
    `dispersed` is (kernels, parts, n, n).
    """

    def __init__(self, draws: Sequence[int], regulated: Bools, dispersed: Bools) -> None:
        self.draws, n = np.array(draws), regulated.shape[-1]
        self.group, self.groups = _combinations(regulated)
        kind, kinds = _combinations(dispersed)
        moving = np.asarray(kinds.any(axis=1))[kind]
        keys = (kind * n + np.arange(n)[:, None]) * 2 + np.isin(self.draws, [POISSON_BIRTHS, LITTERS])[:, None, None]
        found, self.route = np.unique(keys[moving]), np.full(kind.shape, -1)
        self.route[moving] = np.searchsorted(found, keys[moving])
        self.routes = [Route(np.flatnonzero(kinds[key // 2 // n]), int(key // 2 % n), bool(key % 2)) for key in found]

    def pack(self, cells: Ints, stages: Ints, parts: Sequence[Floats]) -> SparseTransitions:
        """From parts of (cells, n, n) or (cells, environments, n, n), in which a missing matrix is wholly NaN."""
        n = len(stages)
        tables = [part.reshape(len(cells), -1, n * n) for part in parts]
        tables = [as_contiguous(table[:1] if table.strides[0] == 0 else table) for table in tables]
        known = np.ones((max(table.shape[1] for table in tables), len(cells)), np.bool_)
        used = np.zeros((len(tables), n * n), np.bool_)
        for table, own in zip(tables, used, strict=True):
            known &= ~np.isnan(table[:, :, 0].T)
            _mark(table, own)
        part, place = np.nonzero(used)
        values, ends = np.empty((len(known), len(part), len(cells))), np.searchsorted(part, range(len(tables) + 1))
        for table, first, last in zip(tables, ends, ends[1:], strict=False):
            _gather(table, np.ascontiguousarray(place[first:last]), first, values)
        return self._packed(cells, stages, part, place, values, known)

    def pack_tables(self, cells: Ints, parts: Sequence[Table]) -> SparseTransitions:
        """From a table for each part. A cell with any NaN is missing."""
        rows = [np.flatnonzero(np.fmax.reduce(table.values, axis=1) > 0) for table in parts]
        part = np.repeat(np.arange(len(parts)), [len(own) for own in rows])
        place = np.concatenate([table.entries[own] for table, own in zip(parts, rows, strict=True)])
        values = np.concatenate([table.values[own] for table, own in zip(parts, rows, strict=True)])
        known = ~np.isnan(sum(table.values.sum(axis=0) for table in parts))
        values = values if known.all() else np.where(known, values, 0)
        return self._packed(cells, np.arange(parts[0].n), part, place, values[None], known[None])

    def _packed(
        self, cells: Ints, stages: Ints, part: Ints, place: Ints, values: Floats, known: Bools
    ) -> SparseTransitions:
        n = len(stages)
        row, column = np.divmod(place, n)
        at, routes = (part, stages[row], stages[column]), np.empty(0, np.int64)
        if self.routes:
            route = self.route[at]
            routes = np.flatnonzero(np.bincount(route + 1)[1:])
            row = np.where(route < 0, row, n + np.searchsorted(routes, route))
        entries = np.stack([row, column, self.group[at], self.draws[part]], axis=1)
        arrivals = np.array([*stages, *(self.routes[route].stage for route in routes)], np.int64)
        return SparseTransitions(
            np.array(cells, np.int64), arrivals[:n], entries, routes, arrivals, self.groups, values, known
        )


def _combinations(masks: Bools) -> tuple[Ints, Bools]:
    """The number of each entry's combination of masks, and those combinations as (combinations, masks)."""
    number, found = np.zeros(masks.shape[1:], np.int64), np.ones((1, 0), np.bool_)
    for mask in masks:
        number = 2 * number + mask
        keys = np.flatnonzero(np.bincount(number.ravel()))
        number, found = np.searchsorted(keys, number), np.column_stack([found[keys // 2], keys % 2 == 1])
    return number, found


@compiled
def _mark(table: Floats, used: Bools) -> None:
    for cell in range(table.shape[0]):
        for environment in range(table.shape[1]):
            for place in range(table.shape[2]):
                used[place] |= table[cell, environment, place] > 0


@compiled
def _gather(table: Floats, places: Ints, first: int, values: Floats) -> None:
    """Copy the entries at `places` into `values`. The table may have one cell for all, or one environment."""
    cells, varies = values.shape[2], table.shape[0] > 1
    for environment in range(len(values)):
        own = min(environment, table.shape[1] - 1)
        for start in range(0, cells, 16):  # few enough rows of the table to stay in the nearest cache
            for e in range(len(places)):
                for cell in range(start, min(start + 16, cells)):
                    value = table[cell * varies, own, places[e]]
                    values[environment, first + e, cell] = value if value > 0 else 0.0
