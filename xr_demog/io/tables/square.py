"""One matrix, written out with labels."""

import dataclasses
import re
from collections import Counter
from typing import Any

import numpy as np
import xarray as xr

from xr_demog.io.sheets import cells
from xr_demog.io.sheets.sheet import ERRORS, Sheet, as_text, is_number, simplified
from xr_demog.model.errors import DemogError, listing, warn
from xr_demog.model.names import ENTRY


def _key(label: str) -> str:
    """A label as R's column names leave it: punctuation gone, and an X before a digit."""
    key = simplified(label)
    return key[1:] if key.startswith("x") and key[1:2].isdecimal() else key


def _first_column(sheet: Sheet) -> int:
    top = sheet.body.head(20).to_numpy(object)
    return next((i for i, column in enumerate(top.T) if any(map(as_text, column))), 0)


def has_row_labels(sheet: Sheet) -> bool:
    """Whether the first column repeats most of the header."""
    names = [name for name in sheet.header if name]
    if not names or sheet.body.empty:
        return False
    first = _first_column(sheet)
    if sheet.header[first] and all(is_number(name) for name in names):
        return False  # a row of data
    column = {_key(as_text(cell)) for cell in sheet.body[first].head(2 * len(names) + 5)} - {""}
    shared = [name for name in names if _key(name) in column]
    return len(shared) >= max(min(2, len(sheet.body)), (len(names) - 1) / 2) and (
        len(names) > 1 or not sheet.header[first]
    )


def is_square(sheet: Sheet) -> bool:
    """Whether the sheet is a matrix with labels on its rows and columns, or on its columns alone."""
    if has_row_labels(sheet):
        return True
    used = [i for i, name in enumerate(sheet.header) if name]
    if len(used) != len(sheet.body) or len(used) < 2 or any(is_number(sheet.header[i]) for i in used):
        return False
    texts = map(as_text, sheet.body[used].to_numpy(object).flat)
    return all(
        is_number(text) or text in ERRORS or text in cells.BLANKS or text.lower() in cells.UNKNOWNS for text in texts
    )


def read_square(sheet: Sheet, rows: str | None, decimal: str | None) -> xr.DataArray:
    """The matrix, with its stages in the order of the columns."""
    above = sheet.above
    names, columns = sheet.header, list(range(len(sheet.header)))
    row_labels, corner = names, ""
    counts_rows = not has_row_labels(sheet) and not names[0] and all(as_text(x).isdigit() for x in sheet.body[0])
    if counts_rows:
        row_labels, names, columns = names[1:], names[1:], columns[1:]
    elif has_row_labels(sheet) or not all(names):
        keys = {_key(name) for name in names}
        named = np.array([_key(as_text(cell)) in keys for cell in sheet.body[0]])
        named[~named] = [any(map(as_text, row[1:])) for row in sheet.body[~named].to_numpy(object)]
        body = sheet.body[named]  # without the notes below it
        row_labels = [as_text(cell) for cell in body[0]]
        # R's write.table leaves out the corner, which moves the header one cell to the left.
        shifted = not names[-1] and bool(names[0]) and _key(names[0]) in map(_key, row_labels)
        corner, names = ("", names[:-1]) if shifted else (names[0], names[1:])
        sheet, columns = dataclasses.replace(sheet, header=["", *names], body=body), columns[1:]
    for name in ERRORS.intersection([*names, *row_labels]):
        raise cells.error_cell(
            name, "in the header" if name in names else f"that labels row {sheet.body.index[row_labels.index(name)]}"
        )
    if totals := [name for name in (*names, *row_labels) if _key(name) in ("total", "totals", "sum", "sums")]:
        raise DemogError(f"The matrix has {totals[0]!r} among its stages. Remove the row and the column of totals.")
    order = _match(names, row_labels, list(sheet.body.index))

    swapped = _rows_are_from(corner, above, rows)
    values = cells.numbers(sheet, columns, decimal)
    blank = np.column_stack([cells.is_empty(sheet.body[i], cells.BLANKS) for i in columns])
    blank &= ~cells.valueless(sheet, columns)
    if sheet.from_file and blank.any() and not (values == 0).any():
        warn(
            f"The matrix writes no zeros, so its {blank.sum()} blank cells were read as 0. Write NA for an unknown one."
        )
        values[blank] = 0
    stages = cells.typed([row_labels[row] for row in order]).to_numpy()
    return xr.DataArray(values[order], dict.fromkeys(ENTRY, stages), ENTRY[::-1] if swapped else ENTRY)


def _match(names: list[str], row_labels: list[str], numbers: list[Any]) -> list[int]:
    """The row of each column's stage."""
    exact = len(set(map(_key, names))) < len(names) or set(names) == set(row_labels)
    tops, sides = (labels if exact else list(map(_key, labels)) for labels in (names, row_labels))
    across, down = Counter(tops), Counter(sides)
    if twice := [row for row, side in enumerate(sides) if down[side] > 1]:
        raise DemogError(
            f"The stage {row_labels[twice[0]]!r} has several rows: {listing(numbers[row] for row in twice)}. Keep one."
        )
    if twice_named := [name for name, top in zip(names, tops, strict=True) if across[top] > 1]:
        raise DemogError(f"The stage {twice_named[0]!r} has several columns. Keep one.")
    if set(tops) != set(sides):
        extra = [f"{row_labels[row]!r} (row {numbers[row]})" for row, side in enumerate(sides) if side not in across]
        lacking = [name for name, top in zip(names, tops, strict=True) if top not in down]
        raise DemogError(
            f"The matrix is not square: it has {len(sides)} rows and {len(tops)} columns, which must name the same "
            f"stages. Rows with no column: {', '.join(extra[:12]) or 'none'}. Columns with no row: {listing(lacking)}."
        )
    rows = {side: row for row, side in enumerate(sides)}
    return [rows[top] for top in tops]


def _rows_are_from(corner: str, above: str, rows: str | None) -> bool:
    doubts = [corner] * bool(re.match("(stage)?from", simplified(corner)))
    doubts += [above] * bool(re.fullmatch("(stage|class)?to(stage|class)?", simplified(above)))
    if rows is None and doubts:
        raise DemogError(
            f"The heading {doubts[0]!r} suggests that each row of the matrix is a stage left. Pass rows='from' if "
            "so, or rows='to' if each row is a stage arrived at, as is usual."
        )
    return rows == "from"
