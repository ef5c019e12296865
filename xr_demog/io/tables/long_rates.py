"""Turn a table with a row for each rate of each stage into one with a column for each rate."""

import dataclasses
import re
from collections.abc import Hashable

import numpy as np
import pandas as pd

from xr_demog.io.sheets import cells
from xr_demog.io.sheets.labels import labels_in, merged, stages_in
from xr_demog.io.sheets.sheet import Sheet, as_text
from xr_demog.io.tables import headings, margins, records
from xr_demog.io.tables.headings import DEVIATION, ColumnNames, HeadingPatterns
from xr_demog.io.tables.known import stage_rates
from xr_demog.io.tables.request import ReadOptions
from xr_demog.io.tables.reshaping import with_rows_where
from xr_demog.model.errors import DemogError, listing, warn
from xr_demog.model.names import STAGE

ROLES = HeadingPatterns(
    {
        "rate": "(vital)?rate(name)?|param(eter)?|variable",
        STAGE: stage_rates.ROLES.usual[STAGE],
        "value": "(mean|average|avg|value|estimate)(percent)?",
        "sd": f"({DEVIATION})(percent)?",
    }
)
# These columns describe an estimate, so they never tell repeated rows apart.
_DETAIL = re.compile(rf"{DEVIATION}|se|(std?|standard)err(or)?|cv|var(iance)?|n|(lower|upper|[lu]c[il]|ci)\w*|units?")


def rates_in(sheet: Sheet, request: ReadOptions) -> list[str]:
    """The simplified names in the column of rates, or none if the table is not in this form."""
    if request.ages is not None or not all(isinstance(title, str | None) for title in request.named.values()):
        return []
    has = ROLES.match(sheet, request.named)
    if not has.keys() >= {"rate", STAGE}:
        return []
    rates = Sheet([as_text(cell) for i in has["rate"] for cell in sheet.body[i].unique()], pd.DataFrame())
    return rates.names if stage_rates.ROLES.match(rates, request.named).keys() - {STAGE} else []


def pivoted(sheet: Sheet, request: ReadOptions) -> tuple[Sheet, ReadOptions]:
    """The wide table, whose rows go by their labels in messages, and the options that are left to apply to it."""
    found = ROLES.find(sheet, ROLES.usual, request.named)
    if "value" not in found:
        option = request.named.option(value="...")
        raise DemogError(f"There is no column of the rates' values among {listing(sheet.header)}. Complete {option}.")
    rate, stage = found["rate"], found[STAGE]
    sheet = margins.without_totals(with_rows_where(margins.trimmed(sheet), request.where), [stage], [], request.decimal)
    codes, rates = merged(labels_in(sheet.body[rate], sheet.header[rate], sort=False), "rates", None)
    stages = stages_in(sheet.body[stage], sheet.header[stage], request.stages)
    used = [*found.values(), *(i for i, name in enumerate(sheet.names) if _DETAIL.fullmatch(name))]
    # A column with a new number in most rows cannot label whole tables of rates.
    varied = [i for i in range(len(sheet.header)) if i not in used and 2 * sheet.body[i].nunique() > len(codes)]
    extras: dict[Hashable, int] = {sheet.header[i]: i for i in varied if cells.holds_numbers(sheet.body[i])}
    keys = {sheet.header[rate]: (codes, rates), STAGE: stages}
    grid = request.grid(sheet, [*used, *extras.values()], keys, extras=extras)
    if extras and request.dims is None:
        warn(f"The numbers in {listing(extras)} were left out. Confirm that with dims={list(grid.coords)[:-2]}.")
    if request.stages is None and any((np.diff(pd.unique(stages[0][codes == k])) < 0).any() for k in range(len(rates))):
        warn(f"The rates list the stages in different orders, so {listing(stages[1])} was taken. Set it with stages=.")
    kept = [*(sheet.find_column(name) for name in list(grid.coords)[:-2]), stage]
    rows = pd.factorize(records.joint([*grid.codes[:-2], stages[0]], len(codes))[0])[0]
    body = sheet.body[kept].iloc[np.unique(rows, return_index=True)[1]].set_axis(range(len(kept)), axis=1)
    body.index = pd.Index([" / ".join(map(as_text, row)) for row in body.to_numpy(object)])
    header, units = [sheet.header[i] for i in kept], {}
    for role in [role for role in ("value", "sd") if role in found]:
        values = cells.own_cells(sheet, [found[role]])[:, 0]
        scaled = [headings.with_unit(sheet, found[role])] * (headings.scale_of(sheet, found[role]) != 1)
        for k, name in enumerate(map(as_text, rates)):
            column = np.full(len(body), "", object)
            column[rows[codes == k]] = values[codes == k]
            body[len(header)], units[len(header)] = column, " ".join([*scaled, *_unit(sheet, codes == k, name)])
            header.append(name if role == "value" else f"{name} SD")
    wide = Sheet(
        header, body, sheet.from_file, sheet.separator, "", {}, None, (), sheet.warnings, units, sheet.is_frame
    )
    named = {role: title for role, title in request.named.items() if role == STAGE or role not in ROLES.usual}
    where = {name: value for name, value in request.where.items() if sheet.find_column(name) in kept}
    return wide, dataclasses.replace(request, named=ColumnNames(named, request.named.given), where=where)


def _unit(sheet: Sheet, rows: np.ndarray, rate: str) -> set[str]:
    """What a column of units says in the rows of one rate, if there is one."""
    columns = [i for i, name in enumerate(sheet.names) if name in ("unit", "units")]
    found = set(map(as_text, sheet.body[columns].to_numpy(object)[rows].flat)) - {""}
    if len(found) > 1:
        raise DemogError(f"The rate {rate!r} has the units {listing(sorted(found))}. Give it in one unit.")
    return found
