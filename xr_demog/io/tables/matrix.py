"""One matrix, written out with labels."""

import dataclasses
import re
from collections import Counter
from collections.abc import Hashable
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from xr_demog.io.sheets import cells
from xr_demog.io.sheets.labels import typed
from xr_demog.io.sheets.sheet import ERRORS, Sheet, as_text, is_number, simplified
from xr_demog.io.tables import bare, margins
from xr_demog.io.tables.request import ReadOptions
from xr_demog.io.tables.stage_labels import NON_STAGES, is_numbering, key
from xr_demog.model.errors import DemogError, listing, warn
from xr_demog.model.names import ENTRY


class NotSquareError(DemogError):
    """The rows and columns of a table do not make one matrix."""


def _first_column(sheet: Sheet) -> int:
    top = sheet.body.head(20).to_numpy(object)
    return next((i for i, column in enumerate(top.T) if any(map(as_text, column))), 0)


def has_row_labels(sheet: Sheet) -> bool:
    """Whether the first column repeats most of the header."""
    names = [name for name in sheet.header if name]
    if not names or sheet.body.empty or (len(sheet.body) == 1 and len(names) > 2 and is_number(names[-1])):
        return False
    first = _first_column(sheet)
    if sheet.header[first] and all(is_number(name) for name in names):
        return False  # a row of data
    column = {key(as_text(cell)) for cell in sheet.body[first].head(2 * len(names) + 5)} - {""}
    shared = [name for name in names if key(name) in column]
    return len(shared) >= max(min(2, len(sheet.body)), (len(names) - 1) / 2) and (
        len(names) > 1 or not sheet.header[first]
    )


def is_square(sheet: Sheet) -> bool:
    """Whether the sheet is a matrix with labels on its columns alone."""
    used = [i for i, name in enumerate(sheet.header) if name]
    if len(used) != len(sheet.body) or len(used) < 2 or any(is_number(sheet.header[i]) for i in used):
        return False
    texts = map(as_text, sheet.body[used].to_numpy(object).flat)
    return all(is_number(text) or text in ERRORS or margins.is_blank(text) for text in texts)


def read(sheet: Sheet, request: ReadOptions) -> Any:
    """The matrix, with its stages in the order of the columns; or a dict of matrices, if the row labels repeat."""
    if len(sheet.body) != sum(map(bool, sheet.header)) or has_row_labels(sheet):
        sheet = margins.without_units(sheet)
    above = sheet.above
    names, columns = sheet.header, list(range(len(sheet.header)))
    row_labels, corner = names, ""
    counts_rows = not has_row_labels(sheet) and not names[0] and all(as_text(x).isdigit() for x in sheet.body[0])
    texts = len(names) > len(sheet.body) or not all(is_number(x) or margins.is_blank(as_text(x)) for x in sheet.body[0])
    if counts_rows and len(names) == len(sheet.body) + 1:
        row_labels, names, columns = names[1:], names[1:], columns[1:]
    elif has_row_labels(sheet) or not all(names) or (texts and not ERRORS.intersection(sheet.body[0])):
        keys = {key(name) for name in names}
        named = np.array([key(as_text(cell)) in keys for cell in sheet.body[0]])
        named[~named] = [any(map(as_text, row[1:])) for row in sheet.body[~named].to_numpy(object)]
        body = sheet.body[named]  # without the notes below it
        row_labels = [as_text(cell) for cell in body[0]]
        # R's write.table leaves out the corner, which moves the header one cell to the left.
        shifted = not names[-1] and bool(names[0]) and key(names[0]) in map(key, row_labels)
        corner, names = ("", names[:-1]) if shifted else (names[0], names[1:])
        sheet, columns = dataclasses.replace(sheet, header=["", *names], body=body), columns[1:]
    for name in ERRORS.intersection([*names, *row_labels]):
        raise cells.error_cell(
            name, "in the header" if name in names else f"that labels row {sheet.body.index[row_labels.index(name)]}"
        )
    if len(row_labels) != len(sheet.body):
        raise NotSquareError(f"The matrix is not square: it has {len(sheet.body)} rows and {len(names)} columns.")
    unlabelled = row_labels is names
    totals = [name for name in (*names, *row_labels) if margins.is_total(name)]
    across, down = _stages_among(names, row_labels, request.stages), _stages_among(row_labels, names, request.stages)
    sheet, columns = sheet.with_rows(np.array(down, np.intp)), [columns[i] for i in across]
    names, row_labels = _paired([names[i] for i in across], [row_labels[i] for i in down], request.stages)
    n = len(names)
    if not n:
        raise NotSquareError("The matrix has no stages.")
    repeats = len(row_labels) // n if row_labels[:n] * (len(row_labels) // n) == row_labels and row_labels else 1
    order = _match(names, row_labels[: len(row_labels) // repeats], list(sheet.body.index))

    swapped = rows_are_from(corner, above, request.rows)
    values = entries(margins.with_percentages(sheet, columns), columns, request.decimal)
    if unlabelled:
        bare.refuse_ages(values)
    if totals and not (np.nan_to_num(values, posinf=0, neginf=0) % 1).any():
        raise DemogError(
            f"The table has {totals[0]!r} beside whole numbers, so it seems to count individuals. Divide the counts by "
            "the number that started in each stage; or, if they are rates, remove the row and the column of totals."
        )
    stages = typed([re.sub(r"^\[(\d+),\]$", r"\1", row_labels[row]) for row in order]).to_numpy()
    found = [
        xr.DataArray(own[order], dict.fromkeys(ENTRY, stages), ENTRY[::-1] if swapped else ENTRY)
        for own in np.split(values, repeats)
    ]
    return found[0] if repeats == 1 else dict(enumerate(found))


def entries(sheet: Sheet, columns: list[int], decimal: str | None) -> NDArray[np.float64]:
    """The numbers. Blanks are 0 if no zeros are written, and unknown otherwise; a warning says which."""
    values, blank = cells.numbers(sheet, columns, decimal), cells.blanks(sheet, columns)
    if blank.any() and not (values == 0).any():
        warn(
            f"The matrix writes no zeros, so its {blank.sum()} blank cells were read as 0. Write NA for an unknown one."
        )
        values[blank] = 0
    else:
        cells.warn_of_blanks(sheet, columns)
    return values


def _stages_among(labels: list[str], opposite: list[str], stages: list[Hashable] | None) -> list[int]:
    """The positions of the stage labels, leaving out totals and known non-stages that are on one side only."""
    others, given = set(map(key, opposite)), {key(as_text(stage)) for stage in stages or ()}
    chosen = bool(given) and given <= others & set(map(key, labels))
    agree = 2 * len(others & set(map(key, labels))) > min(len(labels), len(opposite))
    return [
        place
        for place, label in enumerate(labels)
        if not margins.is_total(label)
        and (key(label) in others or not (chosen or (agree and NON_STAGES.fullmatch(key(label)) is not None)))
    ]


def _paired(names: list[str], row_labels: list[str], stages: list[Hashable] | None) -> tuple[list[str], list[str]]:
    """The column and row labels, paired by position if one side is just numbered or `stages` names them."""
    if len(names) != len(row_labels) or not all([*names, *row_labels]):
        return names, row_labels
    tops, sides, given = set(map(key, names)), set(map(key, row_labels)), [as_text(stage) for stage in stages or ()]
    fits = len(given) == len(names)
    if tops == sides:
        renamed = fits and names == row_labels and is_numbering(names) and tops.isdisjoint(map(key, given))
        return (given, given) if renamed and not names[0].isdigit() else (names, row_labels)
    if is_numbering(names) or is_numbering(row_labels):
        names = row_labels if is_numbering(names) and not row_labels[0].isdigit() else names
        return _paired(names, names, stages)
    return (given, given) if fits and tops.isdisjoint(sides) else (names, row_labels)


def _match(names: list[str], row_labels: list[str], numbers: list[Any]) -> list[int]:
    """The row of each column's stage."""
    exact = len(set(map(key, names))) < len(names) or set(names) == set(row_labels)
    tops, sides = (labels if exact else list(map(key, labels)) for labels in (names, row_labels))
    across, down = Counter(tops), Counter(sides)
    if twice := [row for row, side in enumerate(sides) if down[side] > 1]:
        raise NotSquareError(
            f"The stage {row_labels[twice[0]]!r} has several rows: {listing(numbers[row] for row in twice)}. Keep one."
        )
    if twice_named := [name for name, top in zip(names, tops, strict=True) if across[top] > 1]:
        raise NotSquareError(f"The stage {twice_named[0]!r} has several columns. Keep one.")
    if set(tops) != set(sides):
        extra = [f"{row_labels[row]!r} (row {numbers[row]})" for row, side in enumerate(sides) if side not in across]
        lacking = [name for name, top in zip(names, tops, strict=True) if top not in down]
        shared = [row_labels[row] for row, side in enumerate(sides) if side in across]
        if shared and bool(extra) != bool(lacking):
            fix = f" If those are no stages, leave them out with stages={typed(shared).tolist()}."
        elif not shared and len(sides) == len(tops):
            fix = f" If rows and columns are in the same order, say so with stages={row_labels}."
        else:
            fix = " Correct the labels."
        raise NotSquareError(
            f"The matrix is not square: it has {len(sides)} rows and {len(tops)} columns, which must name the same "
            f"stages. Rows with no column: {', '.join(extra[:12]) or 'none'}. Columns with no row: {listing(lacking)}."
            + fix
        )
    rows = {side: row for row, side in enumerate(sides)}
    return [rows[top] for top in tops]


def rows_are_from(corner: str, above: str, rows: str | None) -> bool:
    """Whether each row is a stage left. If the corner or the title suggests so, that needs the option rows=."""
    doubts = [corner] * bool(re.match("(stage)?from", simplified(corner)))
    doubts += [above] * bool(re.fullmatch("(stage|class)?to(stage|class)?", simplified(above)))
    if rows is None and doubts:
        raise DemogError(
            f"The heading {doubts[0]!r} suggests that each row of the matrix is a stage left. Pass rows='from' if "
            "so, or rows='to' if each row is a stage arrived at, as is usual."
        )
    return rows == "from"
