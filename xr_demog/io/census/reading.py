"""Find the table of census records in a file, and convert the named columns to steps between censuses."""

from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from xr_demog.io.census import states, steps
from xr_demog.io.sheets import cells
from xr_demog.io.sheets.labels import folded
from xr_demog.io.sheets.sheet import Score, Sheet, as_text, map_distinct, simplified
from xr_demog.io.sources import Source, TableSource, mapping_of, names, one_name
from xr_demog.io.tables import margins
from xr_demog.io.tables.records import joint
from xr_demog.io.tables.reshaping import with_rows_where
from xr_demog.model.errors import DemogError, listing, warn


class Columns:
    """The names of the columns. With a column for each census, `stage`, `alive` and each `offspring` have several."""

    def __init__(self, stage: Any, fate: Any, ids: Any, time: Any, alive: Any, offspring: Any, codes: Any) -> None:
        wide = not isinstance(stage, Hashable) or isinstance(stage, tuple) and len(stage) > 1  # noqa: RUF021
        stages, time = names("stage", stage) if wide else [stage], one_name("time", time)
        if wide and len(stages) < 2:
            raise DemogError("stage takes a single name, or a list with a column for each of two censuses or more.")
        if not wide and (ids is None) != (time is None):
            raise DemogError("id= and time= go together: they name the individual and the census of each row.")
        if fate is not None and (wide or time is not None):
            raise DemogError(
                "fate= is for records with a row for each step. Here fates come from the next census, so leave out "
                "either fate=, or id= and time= or the list in stage=."
            )

        def each(option: str, value: Any) -> list[Hashable]:
            if not wide:
                return [one_name(option, value)]
            if len(found := names(option, value)) not in (len(stages), len(stages) - 1):
                raise DemogError(
                    f"{option} needs a list with a column for each of the {len(stages) - 1} steps, or for each census."
                )
            return found

        births = offspring.values() if isinstance(offspring, Mapping) else [offspring] * (offspring is not None)
        self.stage, self.time = stages, time
        self.fate = None if wide or time is not None else one_name("fate", "fate" if fate is None else fate)
        self.ids = [] if ids is None else names("id", ids)
        self.alive = [] if alive is None else each("alive", alive)
        meanings = mapping_of("codes", codes)
        if meanings and (alive is None or not set(names("codes", meanings.values())) <= {True, False, None}):
            raise DemogError("codes= maps the words in the column that alive= names to True, False or None. Give both.")
        self.codes = {states.word_in(word): np.nan if x is None else float(x) for word, x in meanings.items()}
        if len({(states.word_in(word), x) for word, x in meanings.items()}) > len(self.codes):
            raise DemogError("codes= gives two meanings to words that differ only in case. Rename one in the table.")
        self.offspring = [each("offspring, which may also map stages to columns,", value) for value in births]
        # A table must have these columns to be recognised as the census.
        self.needed = stages if wide else [*stages, self.fate] if time is None else [*stages, *self.ids, time]


def table_in(
    source: TableSource, columns: Columns, sheet: str | int | None, name: str | None, encoding: str | None
) -> Sheet:
    """The records, without titles, notes, units, totals and repeats of the header."""
    needed = {simplified(as_text(column)) for column in columns.needed}

    def recognise(found: Sheet) -> Score:
        return Score.SURE if needed <= set(found.names) else Score.NONE

    opened = Source(source, recognise, sheet, name, encoding)
    if opened.objects:
        opened.take_table()
    if not opened.best():
        near = max(opened.misses, key=lambda miss: (len(needed & set(miss.names)), all(miss.header)), default=None)
        if near is None:  # A lone row is never tried as a header.
            raise DemogError(
                f"Found no records. A census needs a header with {listing(columns.needed)}, and rows below it."
            )
        found = listing(near.header, 20)
        raise DemogError(
            f"Found no table with the columns {listing(columns.needed)}, only {found}. Name others with stage= and "
            "fate=; or, for a row for each individual and census, with stage=, id= and time=; or, for a column for "
            "each census, with a list in stage=."
        )
    table = opened.only()
    table.issue_warnings()
    table = margins.trimmed(table)
    if (repeats := margins.repeats_header(table, table.find_column(columns.stage[0]))).any():
        table = table.with_rows(~repeats)
    if margins.says_total(table.body.tail(1)).any() and margins.says_total(table.body).sum() == 1:
        table = table.with_rows(slice(-1))
    if table.body.empty:
        raise DemogError("The table has no record with a stage.")
    return table


def chosen(table: Sheet, columns: Columns, where: Mapping[Hashable, Any]) -> Sheet:
    """The records that where= chooses, with a warning if it takes some censuses of an individual and not others."""
    kept = with_rows_where(table, where)
    if len(columns.stage) == 1 and columns.ids and where.keys() - {columns.time}:
        keys = table.body[[table.find_column(name) for name in (columns.time, *columns.ids)]]
        own, others = keys.loc[kept.body.index], keys.drop(kept.body.index)
        others = others[others.iloc[:, 0].isin(own.iloc[:, 0])]
        cut = pd.MultiIndex.from_frame(others.iloc[:, 1:]).isin(pd.MultiIndex.from_frame(own.iloc[:, 1:]))
        reused = pd.MultiIndex.from_frame(keys[keys.duplicated()].iloc[:, 1:])  # at one census, by several individuals
        if (cut := cut & ~pd.MultiIndex.from_frame(others.iloc[:, 1:]).isin(reused)).any():
            warn(
                f"where= left out row {listing(others.index[cut], 5)} of individuals whose other rows were kept, so "
                "they seem to be missed or dead there. For a column that changes over a life, use by= and select."
            )
    return kept


def steps_in(
    table: Sheet,
    columns: Columns,
    deaths: frozenset[str],
    by: list[Hashable],
    breaks: Any,
    stages: list[Hashable] | None,
    decimal: str | None,
) -> tuple[steps.Steps, list[Hashable] | None]:
    """One step per individual and pair of successive censuses, and the stages if their order is known."""

    def find(wanted: list[Hashable]) -> list[int]:
        return [table.find_column(name) for name in wanted]

    stage, unknown = find(columns.stage), np.full(len(table.body), np.nan)
    alive = [states.alive_in(table, column, columns.codes) for column in find(columns.alive)]
    paired = len(stage) == 1 and columns.time is None
    stage += find([columns.fate]) if paired else []
    alive = [unknown] * (len(stage) - len(alive)) + alive  # a list that is one short starts at the second census
    if by_age := columns.time is not None and len(stage) == 1 and stage == find([columns.time]):
        stage, ages = [len(table.header)], table.body[stage[0]].array
        table = table.with_column(stage[0], ages, "size in stage=")  # a copy, which may be cut into classes
    if breaks is not None:
        # With a row per census, a row marked not alive may still have a size to use: see `steps.link_sightings`.
        living = alive if len(stage) > 1 else [unknown]
        any_dead = any((flags == 0).any() for flags in alive)
        table, stages = states.in_classes(table, stage, breaks, stages, deaths, living, decimal, any_dead=any_dead)
    dtype = table.body[stage[0]].dtype
    if stages is None and isinstance(dtype, pd.CategoricalDtype) and dtype.ordered:
        stages = list(dtype.categories)
    if len(columns.stage) == 1:
        counts = states.counts_in(table, find([own[0] for own in columns.offspring]), decimal)
        if paired:
            return steps.from_fates(table, stage[0], stage[1], alive[1], counts, deaths), stages
        seen = steps.from_rows(table, find(columns.ids), find([columns.time])[0], stage[0], alive[0], counts)
    else:
        counts = np.full((len(stage), len(table.body), len(columns.offspring)), np.nan)
        for k, own in enumerate(columns.offspring):
            counts[: len(own), :, k] = states.counts_in(table, find(own), decimal).T
        counts = counts.reshape(len(stage) * len(table.body), len(columns.offspring))
        seen = steps.from_columns(table, stage, columns.time or "time", np.concatenate(alive), counts)
    return steps.link_sightings(seen, deaths, _places(seen, by), by_age=by_age), stages


def _places(seen: steps.Sightings, by: list[Hashable]) -> NDArray[np.int64]:
    """A code for each row, from the columns of `by` that never change for an individual, such as its site."""
    rows, individuals = len(seen.individual), len(np.unique(seen.individual))
    columns = (seen.table.body[seen.table.find_column(name)] for name in by)
    codes = (pd.factorize(map_distinct(folded, own, object))[0] for own in columns if not cells.is_empty(own).any())
    return joint([own for own in codes if joint([seen.individual, own], rows)[1] == individuals], rows)[0]
