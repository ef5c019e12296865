"""Matrices from records of individuals."""

import dataclasses
import math
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from typing import Any, Literal

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from xr_demog.io.sheets import cells, limits
from xr_demog.io.sheets.sheet import Sheet, as_text, simplified
from xr_demog.io.sheets.sources import Source, names, one_name, open_sheet
from xr_demog.io.tables import records as tables
from xr_demog.model import durations
from xr_demog.model.errors import DemogError, check_choice, check_count, listing, warn
from xr_demog.model.labels import position
from xr_demog.model.limits import MAX_LENGTH, check_size
from xr_demog.model.make import from_matrices
from xr_demog.model.names import DRAW, ENTRY, INTERVAL, STAGE, STAGE_DIMS
from xr_demog.model.running.threads import progress_bar

_SAMPLE_SIZE = "sample_size"
_BATCH = 2**18  # records, or entries, in the draws that are made at once


def from_census(
    records: Source,
    *,
    stage: Hashable = "stage",
    fate: Hashable = "fate",
    dead: Hashable | list[Hashable] = "dead",
    offspring: Hashable | Mapping[Any, Hashable] | None = None,
    by: str | Sequence[Hashable] | None = None,
    stages: Iterable[Hashable] | None = None,
    bootstrap: int | None = None,
    seed: int | None = None,
    interval: durations.Duration | None = None,
    sheet: str | int | None = None,
    encoding: str | None = None,
    decimal: Literal[".", ","] | None = None,
    progress: bool = False,
) -> xr.Dataset:
    """Estimate U and F from a record for each individual and step.

    Uᵢⱼ is the share of the individuals in stage j whose fate was i, and Fᵢⱼ their mean number of offspring
    in i. A stage with no individuals has an unknown (NaN) column. A record with no stage, fate or count
    is left out of what needs it, with a warning.

    Parameters
    ----------
    records
        A DataFrame, or a file as for `read_table`.
    stage, fate
        The columns with the stage at this census, and the stage at the next or a label of death.
    dead
        That label, or a list of them.
    offspring
        The column that counts an individual's offspring alive at the next census, which start in the
        first stage; or a mapping from stages to such columns. Without it there is no ``F``.
    by
        The columns that become dims, such as site and year.
    stages
        The stage order. By default that of an ordered categorical or of rising numbers, else that of
        first appearance; since that is arbitrary, a single `offspring` column then needs it.
    bootstrap, seed, progress
        A number of resamplings of the records within each cell and stage, which become the dim ``draw``.
        A confidence interval for any analysis is then ``.quantile([0.025, 0.975], dim="draw")``.
    interval, sheet, encoding, decimal
        As for `read_table`.

    Returns
    -------
    xarray.Dataset
        ``U``, ``F``, and by ``stage`` the ``sample_size`` of known fates.
    """
    stage, fate = one_name("stage", stage), one_name("fate", fate)
    deaths, by = names("dead", dead), [] if by is None else names("by", by)
    stages = None if stages is None else names("stages", stages)
    for column in offspring.values() if isinstance(offspring, Mapping) else [offspring]:
        one_name("offspring, which may also map stages to columns,", column)
    check_choice("decimal", "." if decimal is None else decimal, (".", ","))
    draws = 1 if bootstrap is None else check_count("bootstrap", bootstrap)
    if draws > MAX_LENGTH:
        raise DemogError(f"bootstrap is past the limit of {MAX_LENGTH:,} draws. A few thousand are enough.")

    def recognise(found: Sheet) -> bool:
        return {simplified(as_text(name)) for name in (stage, fate)} <= set(found.names)

    wanted = f"the columns {stage!r} and {fate!r}. Name others with stage= and fate="
    table = tables.without_notes(open_sheet(records, recognise, wanted, sheet=sheet, encoding=encoding))
    ends = [tables.find_column(table, name) for name in (stage, fate)]
    table = tables.without_headers(table, ends[0])
    start, end, order, ordered = _transitions(table.body[ends[0]], table.body[ends[1]], deaths, stages)
    n = len(order)
    cells.check_stages(n, len(start), [table.header[i] for i in ends])
    if offspring is not None and not isinstance(offspring, Mapping):
        if not ordered and n > 1:
            raise DemogError(
                f"Which stage do offspring start in? Give the order of {listing(order)} with stages=, newborns first, "
                f"or pass offspring={{stage: {offspring!r}}}."
            )
        offspring = {order[0]: offspring}
    born_in = [position(order, label, "stage in offspring") for label in offspring or {}]
    counts = _counts(table, list((offspring or {}).values()), decimal)
    if gaps := np.count_nonzero((start < 0) | (end < 0) | np.isnan(counts).any(axis=1)):
        warn(f"{gaps} of {len(start)} records lack a stage, a fate or a count, and were left out of what needs it.")

    kept = np.flatnonzero(start >= 0)
    table = dataclasses.replace(table, body=table.body.iloc[kept])
    grid = tables.grid_of(table, {name: tables.find_column(table, name) for name in by})
    own = *STAGE_DIMS, "U", "F", _SAMPLE_SIZE, *[INTERVAL] * (interval is not None), *[DRAW] * (bootstrap is not None)
    if taken := [name for name in grid.coords if name in own]:
        raise DemogError(f"by= cannot have {listing(taken)}, since the result uses that dim itself. Rename the column.")
    grid.check_size(n * n, 2, "Use fewer stages, or fewer columns in by=.")
    groups = _Groups(grid.flat() * n + start[kept], end[kept], counts[kept], born_in, (*grid.shape, n))
    if bootstrap is None:
        u, f = (matrices[..., 0, :, :] for matrices in groups.estimate(np.arange(len(kept))[None]))
    else:
        fewer = "Ask for fewer draws with bootstrap=."
        limits.check(
            f"A bootstrap of {len(kept):,} records", draws * len(kept), limits.MAX_RESAMPLED, "records × draws", fewer
        )
        check_size(f"{draws:,} draws", 8 * draws * (4 * math.prod(groups.shape) * n + 1), fewer)
        random = np.random.default_rng(None if seed is None else check_count("seed", seed, 0))
        with progress_bar(draws, progress) as move_to:
            u, f = groups.bootstrap(draws, random, move_to)
    dims = ENTRY if bootstrap is None else (DRAW, *ENTRY)
    ds = from_matrices(
        U=grid.wrap(u, dims),
        F=grid.wrap(f, dims) if born_in else None,
        stages=order,
        coords={} if bootstrap is None else {DRAW: np.arange(u.shape[-3])},
        interval=interval,
    )
    sizes = np.bincount(groups.group[groups.end >= 0], minlength=math.prod(groups.shape)).reshape(groups.shape)
    ds[_SAMPLE_SIZE] = grid.wrap(sizes, [STAGE]).assign_attrs(long_name="individuals of known fate", units="1")
    return ds.assign_coords({STAGE: order.to_numpy()})


def _transitions(
    now: "pd.Series[Any]", later: "pd.Series[Any]", dead: Iterable[Hashable], stages: Iterable[Hashable] | None
) -> tuple[NDArray[np.int64], NDArray[np.int64], "pd.Index[Any]", bool]:
    """Each record's stage and fate (-1 if unknown, n for death); the stages; and whether their order is meant."""
    deaths = frozenset(as_text(label).lower() for label in dead)
    deaths |= {f"{label}{mark}0" for label in deaths for mark in ".," if label.lstrip("-").isdigit()}  # 0 saved as 0.0
    died = cells.is_empty(later, deaths)
    began, arrived = ~cells.is_empty(now, cells.BLANKS | cells.UNKNOWNS | deaths), ~died & ~cells.is_empty(later)
    if not began.any():
        raise DemogError("The table has no record with a stage.")
    if stages is None and isinstance(now.dtype, pd.CategoricalDtype) and now.dtype.ordered:
        stages = now.dtype.categories
    codes, order = cells.labels(
        pd.concat([now[began].astype(object), later[arrived].astype(object)]), "stage or fate", sort=True
    )
    if stages is not None:
        codes, order = cells.reordered(codes, order, [s for s in stages if as_text(s).lower() not in deaths])
    elif only_fates := sorted(set(codes[began.sum() :]) - set(codes[: began.sum()])):
        doubt = (
            f"The fate {listing(order[only_fates])} is never a stage, so what becomes of it is unknown. If it means "
            "death, pass it as dead=; if it is a stage, list the stages with stages=."
        )
        if not died.any():
            raise DemogError(f"No fate is {listing(dead)}. {doubt}")
        warn(doubt)
    else:
        cells.warn_of_twins(order, "stages", "stages")
    start, end = np.full(len(now), -1), np.where(died, len(order), -1)
    start[began], end[arrived] = codes[: began.sum()], codes[began.sum() :]
    return start, end, order, stages is not None or order.dtype.kind in "if"


def _counts(table: Sheet, columns: list[Hashable], decimal: str | None) -> NDArray[np.float64]:
    counts = cells.numbers(table, [tables.find_column(table, name) for name in columns], decimal)
    for row, column in np.argwhere((counts < 0) | np.isinf(counts))[:1]:
        raise DemogError(
            f"The count {columns[column]!r} is {counts[row, column]:g} in row {table.body.index[row]}. It must be "
            "finite and not negative; write NA if it is unknown."
        )
    return counts


class _Groups:
    """The records, each in the group of its cell and stage."""

    def __init__(
        self,
        group: NDArray[np.int64],
        end: NDArray[np.int64],
        counts: NDArray[np.float64],
        born_in: list[int],
        shape: tuple[int, ...],
    ) -> None:
        self.group, self.end, self.counts, self.born_in, self.shape = group, end, counts, born_in, shape
        # Records are resampled among those with the same gaps, so that every draw has the same sample sizes.
        strata, _ = tables.joint([group, (end < 0) * 1, *(np.isnan(counts).T * 1)], len(group))
        self.by_stratum, sizes = np.argsort(strata, kind="stable"), np.bincount(strata)
        self.first, self.size = (np.cumsum(sizes) - sizes)[strata], sizes[strata]

    def bootstrap(
        self, draws: int, random: np.random.Generator, move_to: Callable[[float], Any]
    ) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
        """U and F for each draw, in which every record gives way to a random one of its stratum."""
        n, records = self.shape[-1], len(self.group)
        u, f = (np.empty((*self.shape[:-1], draws, n, n)) for _ in range(2))
        step = max(1, _BATCH // max(records, math.prod(self.shape) * n))
        for first in range(0, draws, step):
            move_to(first)
            offsets = random.integers(self.size, size=(min(step, draws - first), records))
            batch = np.s_[..., first : first + step, :, :]
            u[batch], f[batch] = self.estimate(self.by_stratum[self.first + offsets])
        return u, f

    def estimate(self, chosen: NDArray[np.int64]) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
        """U and F on (..., draw, to, from), from the records chosen in each draw."""
        n, draws, each = self.shape[-1], len(chosen), math.prod(self.shape)
        size = draws * each
        group, end = (self.group[chosen] + each * np.arange(draws)[:, None]).ravel(), self.end[chosen.ravel()]
        fates = np.bincount((group * (n + 1) + end)[end >= 0], minlength=size * (n + 1)).reshape(size, n + 1)
        births = np.where(np.bincount(group, minlength=size)[:, None] > 0, np.zeros(n), np.nan)
        with np.errstate(invalid="ignore"):
            survival = fates[:, :n] / fates.sum(axis=1, keepdims=True)
            for stage, counts in zip(self.born_in, self.counts[chosen.ravel()].T, strict=True):
                known = ~np.isnan(counts)
                births[:, stage] = np.bincount(group[known], counts[known], size) / np.bincount(
                    group[known], minlength=size
                )
        u, f = (np.moveaxis(x.reshape(draws, *self.shape, n), 0, -3).swapaxes(-1, -2) for x in (survival, births))
        return u, f
