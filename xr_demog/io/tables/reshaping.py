"""Apply the options that say how a table is laid out: columns by position or in lists, where= and ages=."""

import dataclasses
from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from pandas.api.types import is_list_like

from xr_demog.io.sheets import cells
from xr_demog.io.sheets.labels import folded, plain_number
from xr_demog.io.sheets.sheet import Sheet, as_text, map_distinct, simplified
from xr_demog.io.sources import names
from xr_demog.io.tables import headerless, headings, margins, records
from xr_demog.io.tables.known import life_table
from xr_demog.io.tables.request import ReadOptions, columns_in
from xr_demog.model.errors import DemogError, listing, show, unknown, warn
from xr_demog.model.names import AGE


def _find(sheet: Sheet, name: Hashable) -> int:
    """The column with this heading; or, for a whole number that heads none, at this position."""
    if isinstance(name, int | np.integer) and name < 0 and str(name) not in sheet.header:
        raise DemogError(f"The positions of columns count from 0, and cannot be {name}.")
    if not (isinstance(name, int | np.integer) and 0 <= name < len(sheet.header)):
        return sheet.find_column(name)
    if str(name) not in sheet.header or sheet.header[name] == str(name):
        return int(name)
    if sheet.from_file:
        warn(f"{name} was read as the heading '{name}', and not as a position. Name the column by its heading as text.")
    return sheet.find_column(name)


def reshaped(sheet: Sheet, request: ReadOptions) -> tuple[Sheet, ReadOptions]:
    """The table with one column for each role, and the options with the headings of those columns."""
    sheet, given = margins.trimmed(headerless.with_header(sheet, request.headings)), request.named.given
    found = {role: [_find(sheet, name) for name in columns_in(value)] for role, value in given.items()}
    if len(used := [i for own in found.values() for i in own]) > len(set(used)):
        raise DemogError(f"columns={dict(given)!r} names one column twice. The columns are {listing(sheet.header)}.")
    header = [name or str(i) if i in used else name for i, name in enumerate(sheet.header)]
    whole = dataclasses.replace(sheet, header=header, around=None)
    sheet = with_rows_where(whole, request.where)
    named = {role: header[own[0]] if own else None for role, own in found.items()}
    new = [name for name in request.dims or () if simplified(as_text(name)) not in sheet.names]
    dims = None if request.dims is None else [sheet.find_column(name) for name in request.dims if name not in new]
    dims = None if new and not dims else dims  # The name for the dim of a list says nothing of the other columns.
    # A column that now has one value makes no dim, unless it is asked for.
    spent = {_find(sheet, name) for name, value in request.where.items() if not is_list_like(value)}
    spent -= {*used, *(dims or ())}
    if request.ages is not None:
        sheet, named[AGE] = _with_ages(sheet, request, found.get(AGE), dims, {*used, *spent}, new)
    if lists := {role: found[role] for role, value in given.items() if is_list_like(value)}:
        across = next(iter(new), "column")
        order = request.dims if request.dims is None or new else [*request.dims, across]
        sheet, request = _stacked(sheet, lists, given, across), dataclasses.replace(request, dims=order, across=across)
        named, spent = named | {role: role for role in lists}, spent.union(*lists.values())
    meets = [_matching(whole, name, value)[0] for name, value in request.where.items()]
    unfiltered = (whole.without_columns(spent), meets) if meets else None
    return sheet.without_columns(spent), dataclasses.replace(
        request, named=headings.ColumnNames(named, given), where={}, unfiltered=unfiltered
    )


def _matching(sheet: Sheet, name: Hashable, value: Any) -> tuple[NDArray[np.bool_], "pd.Index[str]", dict[str, Any]]:
    """The rows that meet one condition of where=; and the cells and the wanted values, as they are compared."""

    def key(cell: Any) -> str:
        return plain_number(folded(cell).removesuffix(" 00:00:00"))

    keys = pd.Index(map_distinct(key, sheet.body[_find(sheet, name)], object))
    wanted = {key(item): item for item in names("where", value)}
    if numbers := [item for text, item in wanted.items() if isinstance(item, float) and text not in keys]:
        values = pd.to_numeric(keys, errors="coerce")  # 0.5 may be written as 0.50
        keys = keys.where(~values.isin(numbers), values.astype(str))
    return keys.isin(wanted), keys, wanted


def with_rows_where(sheet: Sheet, where: Mapping[Hashable, Any]) -> Sheet:
    """The rows that have the value, or one of the values, that where= gives for each of its columns."""
    for name, value in where.items():
        column, (meets, keys, wanted) = sheet.body[_find(sheet, name)], _matching(sheet, name, value)
        for item in [item for text, item in wanted.items() if text not in keys] if wanted else [value]:
            raise unknown(f"value of {show(name)} in where=", item, map(as_text, column.unique()))
        if "" in keys and "" not in wanted:
            warn(f"Row {listing(column.index[keys == ''], 5)} is blank in {show(name)}, so where= left it out.")
        cases = {text.casefold() for text in wanted}
        if alike := [text for text in keys.unique() if text not in wanted and text.casefold() in cases]:
            warn(f"where= left out the rows with {listing(alike)} in {show(name)}. If they are meant too, list them.")
        sheet = sheet.with_rows(meets)
    return sheet


def _with_ages(
    sheet: Sheet,
    request: ReadOptions,
    named: list[int] | None,
    dims: list[int] | None,
    used: set[int],
    new: list[Hashable],
) -> tuple[Sheet, str]:
    """The table with a column of ages, and its heading. The ages start again for each label of the `dims`."""
    ages, roles = request.ages, life_table.ROLES.match(sheet, headings.ColumnNames({}))
    own = named or [i for i, name in enumerate(sheet.names) if name == AGE]
    own = own or [i for i in roles.get(AGE, ()) if ages == "rows" and i not in used]
    headed = bool(named or (own and sheet.header[own[0]] != "X"))  # R heads a column of row names X.
    own = own or [0] * (sheet.has_index or sheet.header[0] in ("", "Unnamed: 0"))
    index = sheet.body.index
    if ages == "rows" and own:
        values = sheet.body[own[0]].to_numpy(object)
    elif ages == "rows" and sheet.is_frame and not index.equals(pd.RangeIndex(len(index))):
        values = index.to_numpy(object)
    else:
        others = records.other_columns(sheet, used.union(own, *roles.values())) if dims is None else {}
        most = {i: len(index) / 2 if cells.holds_numbers(sheet.body[i]) else len(index) - 1 for i in others.values()}
        if parting := [name for name, i in others.items() if 1 < sheet.body[i].nunique() <= most[i]]:
            raise DemogError(
                f"The column {listing(parting)} may tell several tables apart. Pass dims={parting + new} to count the "
                "ages in each, or dims=[] if the rows are one table."
            )
        tables = [map_distinct(folded, sheet.body[i], object) for i in dims or ()]
        values = sheet.body.groupby(tables).cumcount().to_numpy() if dims else np.arange(len(index))
        if ages != "rows" and len(ages) != (count := values.max(initial=-1) + 1):
            raise DemogError(f"ages= has {len(ages)} ages for a table of {count} rows. Give one for each.")
        if len(sheet.header) == 1 and sheet.from_file and (gaps := np.diff(index) > 1).any():
            warn(f"The empty row after row {listing(index[:-1][gaps])} got no age. If its value is unknown, write NA.")
        if request.where and ages == "rows" and pd.Series(index).groupby(tables or 0 * values).diff().nunique() > 1:
            warn("where= kept unevenly spaced rows, whose ages were counted with no gaps. List the ages in ages=.")
        values = values if ages == "rows" else np.array(ages, object)[values]
    texts = list(map(as_text, values)) if ages == "rows" and not headed else []
    first = texts[0] if texts and texts[0].isdecimal() else "0"
    # The rows of a DataFrame keep their numbers when others are filtered out.
    if first != "0" and (not own or texts == [str(int(first) + k) for k in range(len(texts))]):
        warn(f"The row names were read as the ages from {first}. If they count rows, pass ages=range({len(texts)}).")
    column = own[0] if own else len(sheet.header)
    sheet = sheet.with_column(column, values)
    header = [name or AGE if i == column else name for i, name in enumerate(sheet.header)]
    return dataclasses.replace(sheet, header=header), header[column]


def _stacked(sheet: Sheet, lists: Mapping[str, list[int]], given: Mapping[str, Any], across: Hashable) -> Sheet:
    """The table with each row once for each label of the `lists`, a column for each of their roles, and the labels."""
    columns = {}
    for role, own in lists.items():
        labels = given[role] if isinstance(given[role], Mapping) else [sheet.header[i] for i in own]
        columns[role] = dict(zip(map(as_text, labels), own, strict=True))
        if len({(headings.scale_of(sheet, i), headings.per_time_of(sheet, i)) for i in own}) != 1:
            raise DemogError(f"The list for {role!r} in columns= needs one column or more, all in the same unit.")
    labels, *others = map(list, columns.values())
    if any(set(other) != set(labels) for other in others):
        raise DemogError(
            f"The columns for {listing(lists)} have different labels. Map the same labels to them in each role, as "
            "in {'male': ..., 'female': ...}."
        )
    table = sheet.with_rows(np.arange(len(sheet.body)).repeat(len(labels)))
    for role, by_label in columns.items():
        own, last = [by_label[label] for label in labels], len(table.header)
        values = cells.own_cells(margins.with_percentages(sheet, own), own).ravel()
        units = {**table.units, last: headings.with_unit(sheet, own[0])}
        table = dataclasses.replace(table.with_column(last, values, role), units=units)
    return table.with_column(len(table.header), np.tile(np.array(labels, object), len(sheet.body)), as_text(across))
