"""U and F from transitions, and their bootstrap."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from xr_demog.io.tables.records import joint

UNKNOWN, SURVIVED = -1, -2  # fates beside the stages 0 to n − 1 and death, n. A survivor's new stage may be unknown.

_BATCH = 2**18  # records, or entries, in the draws that are made at once
_SIGNIFICANCE = 0.01


class _Strata:
    """Sets of records that can replace one another in a bootstrap: those that agree in all the `codes`."""

    def __init__(self, *codes: NDArray[Any]) -> None:
        pools, _ = joint([code.astype(np.int64) for code in codes], len(codes[0]))
        self.members, sizes = np.argsort(pools, kind="stable"), np.bincount(pools)
        self.first, self.size = (np.cumsum(sizes) - sizes)[pools], sizes[pools]

    def draw(self, random: np.random.Generator, records: NDArray[np.int64]) -> NDArray[np.int64]:
        """For each of these records, a random one of its stratum."""
        return np.asarray(self.members[self.first[records] + random.integers(self.size[records])])


class RecordGroups:
    """Census records, grouped by their starting stage and by their combination of the by= columns."""

    def __init__(
        self,
        group: NDArray[np.int64],
        end: NDArray[np.int64],
        counts: NDArray[np.float64],
        born_in: list[int],
        shape: tuple[int, ...],
    ) -> None:
        self.group, self.end, self.counts, self.born_in, self.shape = group, end, counts, born_in, shape
        self.known = [end != UNKNOWN, *~np.isnan(counts).T]  # which records have a fate, and which have each count
        placed = (end >= 0) & (end < shape[-1])
        cells = math.prod(shape)
        self.arrivals = np.bincount((group * shape[-1] + end)[placed], minlength=cells * shape[-1]).reshape(cells, -1)

    def gaps_are_informative(self) -> bool:
        """Whether survival, fate or a count depends significantly on which of a record's values are missing (its gaps).

        In each group, the sum of squares between the patterns of gaps, over the variance, is about χ².
        """
        from scipy.special import chdtrc

        patterns, _ = joint([self.group, *(known * 1 for known in self.known)], len(self.group))
        outcomes = [(self.end == self.shape[-1], self.known[0]), (self.end, self.end >= 0)]
        for values, known in outcomes + list(zip(self.counts.T, self.known[1:], strict=True)):
            table = pd.DataFrame({"x": values * 1.0, "group": self.group, "pattern": patterns})[known]
            groups = table.groupby("group")["x"]
            scores = ((table["x"] - groups.transform("mean")) / groups.transform("std").replace(0, np.nan)).dropna()
            within = scores.groupby(table["pattern"].loc[scores.index])
            freedom = within.ngroups - table["group"].loc[scores.index].nunique()
            if freedom and chdtrc(freedom, (within.sum() ** 2 / within.size()).sum()) < _SIGNIFICANCE:
                return True
        return False

    def bootstrap(
        self, draws: int, random: np.random.Generator, move_to: Callable[[float], Any]
    ) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
        """U and F for each draw, which replaces every record by a random one of its group with the same gaps.

        That keeps each sample size fixed, and is right where gaps fall at random. But if the dead have no count, say,
        it would fix the number of deaths. So where gaps depend on outcomes, any record of the group may be drawn, and
        only a fate or a count that it lacks is drawn again, from the records that have one.
        """
        n, records = self.shape[-1], len(self.group)
        u, f = (np.empty((*self.shape[:-1], draws, n, n)) for _ in range(2))
        strata = _Strata(self.group, *([np.any(self.known, axis=0)] if self.gaps_are_informative() else self.known))
        complete = [_Strata(self.group, known) for known in self.known]
        step = max(1, _BATCH // max(records, math.prod(self.shape) * n))
        for first in range(0, draws, step):
            move_to(first)
            slots = np.broadcast_to(np.arange(records), (min(step, draws - first), records))
            drawn, chosen = strata.draw(random, slots), []
            for known, pools in zip(self.known, complete, strict=True):
                own = np.where(known, drawn, slots)
                if (again := known & ~known[own]).any():
                    own[again] = pools.draw(random, slots[again])
                chosen.append(own)
            batch = np.s_[..., first : first + step, :, :]
            u[batch], f[batch] = self.estimate(chosen)
        return u, f

    def estimate(
        self, chosen: list[NDArray[np.int64]] | None = None
    ) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
        """U and F on (..., draw, to, from), from the records chosen in each draw for the fate and for each count."""
        chosen = chosen or [np.arange(len(self.group))[None]] * len(self.known)
        n, draws, each = self.shape[-1], len(chosen[0]), math.prod(self.shape)
        size = draws * each
        group, end = (self.group + each * np.arange(draws)[:, None]).ravel(), self.end[chosen[0].ravel()]
        fates = np.bincount((group * (n + 1) + end)[end >= 0], minlength=size * (n + 1)).reshape(size, n + 1) * 1.0
        births = np.where(np.bincount(group, minlength=size)[:, None] > 0, np.zeros(n), np.nan)
        with np.errstate(invalid="ignore"):
            if (unplaced := np.bincount(group[end == SURVIVED], minlength=size)[:, None]).any():
                # Survivors of unknown stage are shared out like the others in the draw, or else in the whole sample.
                others = np.where(
                    fates[:, :n].any(axis=1, keepdims=True), fates[:, :n], np.tile(self.arrivals, (draws, 1))
                )
                fates[:, :n] += np.where(unplaced > 0, unplaced * others / others.sum(axis=1, keepdims=True), 0)
            survival = fates[:, :n] / fates.sum(axis=1, keepdims=True)
            for stage, column, records in zip(self.born_in, self.counts.T, chosen[1:], strict=True):
                counts = column[records.ravel()]
                known = ~np.isnan(counts)
                births[:, stage] = np.bincount(group[known], counts[known], size) / np.bincount(
                    group[known], minlength=size
                )
        u, f = (np.moveaxis(x.reshape(draws, *self.shape, n), 0, -3).swapaxes(-1, -2) for x in (survival, births))
        return u, f
