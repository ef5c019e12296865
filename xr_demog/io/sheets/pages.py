"""From the cells of a text file or a worksheet, wherever they stand, to the table under its header."""

import itertools
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from xr_demog.io.sheets import limits
from xr_demog.io.sheets.sheet import Sheet, as_text, clean, is_number
from xr_demog.model.errors import listing, warn

Recognise: TypeAlias = Callable[[Sheet], bool]

BATCH = 2**18  # cells that a reader gathers before it adds them to a page

_HEADER_WITHIN = 60  # rows that are not empty
_SAMPLE = 200  # rows that show what a table's rows look like


class Page:
    """The cells that hold something. Empty ones take no room, so a far-away cell costs no more than a near one."""

    def __init__(self) -> None:
        self._rows: list[NDArray[np.int32]] = [np.empty(0, np.int32)]
        self._columns: list[NDArray[np.int32]] = [np.empty(0, np.int32)]
        self._values: list[NDArray[np.object_]] = [np.empty(0, object)]

    def add(self, rows: ArrayLike, columns: ArrayLike, values: Iterable[Any]) -> None:
        """Add cells, each distinct one cleaned once. Rows count from 1, and columns from 0."""
        rows, columns = np.asarray(rows, np.int32), np.asarray(columns, np.int32)
        codes, cells = pd.factorize(np.fromiter(values, object, len(rows)), use_na_sentinel=False)
        for code, cell in enumerate(cells):
            if isinstance(cell, str) and len(cell) > limits.MAX_CELL:
                place = f"A cell in row {rows[(codes == code).argmax()]}"
                limits.check(place, len(cell), limits.MAX_CELL, "characters", "Shorten it.")
        cleaned = np.fromiter(map(clean, cells), object, len(cells))
        used = (cleaned != "")[codes]
        self._rows.append(rows[used])
        self._columns.append(columns[used])
        self._values.append(cleaned[codes[used]])

    def add_rows(self, numbers: Sequence[int], rows: Sequence[Sequence[str]]) -> None:
        """Add whole rows of any length."""
        lengths = np.fromiter(map(len, rows), np.int64, len(rows))
        columns = np.arange(lengths.sum()) - np.repeat(np.cumsum(lengths) - lengths, lengths)
        self.add(np.repeat(numbers, lengths), columns, itertools.chain.from_iterable(rows))

    def among(self, texts: set[str]) -> set[str]:
        """Those of `texts` that some cell holds."""
        return texts.intersection(itertools.chain.from_iterable(self._values)) if texts else set()

    def grid(self) -> pd.DataFrame:
        """The rows and columns that hold something, labelled by their places on the page."""
        rows, columns = (np.unique(np.concatenate(list(map(pd.unique, part)))) for part in (self._rows, self._columns))
        limits.check_shape(len(rows), len(columns))
        if sum(map(len, self._values)) < limits.MIN_FILL * (size := len(rows) * len(columns)):
            what = f"The nearly empty table of {len(rows):,} rows and {len(columns):,} columns"
            limits.check(what, size, limits.MAX_SCATTERED_CELLS, "cells")
        cells = np.full((len(columns), len(rows)), "", object)
        for i, j, values in zip(self._rows, self._columns, self._values, strict=True):
            cells[columns.searchsorted(j), rows.searchsorted(i)] = values
        return pd.DataFrame(cells.T, rows.astype(np.int64), columns.astype(np.int64), dtype=object, copy=False)


class Worksheet(NamedTuple):
    """A sheet of a workbook."""

    page: Page
    merged: list[tuple[int, int, int, int]]  # first and last row, first and last column
    resultless: list[tuple[int, int]]  # cells that may be blank, or formulas that were never computed


def find_header(grid: pd.DataFrame, recognise: Recognise, *, even_last: bool = False) -> int | None:
    """The number of the first row that `recognise` accepts as a header."""
    plain = grid.set_axis(range(grid.shape[1]), axis=1)
    for row, cells in enumerate(grid.to_numpy()[: min(len(grid) - (not even_last), _HEADER_WITHIN)]):
        if recognise(Sheet([as_text(cell) for cell in cells], plain.iloc[row + 1 :])):
            return int(grid.index[row])
    return None


def table_under(
    grid: pd.DataFrame, number: int, separator: str | None = None, valueless: Mapping[int, list[int]] | None = None
) -> Sheet:
    """The table whose header is in the row of this number. It warns of data above that row."""
    row, cells = int(grid.index.searchsorted(number)), grid.to_numpy()
    header = [as_text(cell) for cell in cells[row]]
    if row:
        usual = Usual(grid.iloc[row + 1 :])
        if lost := [
            grid.index[i] for i in range(row) if usual.is_whole_row(dict(zip(grid.columns, cells[i], strict=True)))
        ]:
            warn(
                f"Row {listing(lost)} looks like data, but stands above the header in row {number} and was left out. "
                "Move it below the header, or remove it."
            )
    # Title rows may have been the only thing in some columns.
    used = [i for i, name in enumerate(header) if name or (cells[row + 1 :, i] != "").any()]
    body = grid.iloc[row + 1 :] if len(used) == len(header) else grid.iloc[row + 1 :, used]
    above = " ".join(map(as_text, cells[row - 1])).strip() if row else ""
    gaps = {
        i: valueless[column] for i, column in enumerate(map(int, body.columns)) if valueless and column in valueless
    }
    return Sheet([header[i] for i in used], body.set_axis(range(len(used)), axis=1), True, separator, above, gaps)


class Usual:
    """What the rows of a table look like, to tell one more of them from a title or a comment."""

    def __init__(self, body: pd.DataFrame) -> None:
        sample = body.to_numpy()[:: len(body) // _SAMPLE + 1]
        self.filled = int(np.median((sample != "").sum(axis=1))) if len(sample) else 0
        self.numeric: set[int] = set()
        self.labels: set[str] = set()
        for column, cells in zip(map(int, body.columns), sample.T, strict=True):
            cells = cells[cells != ""]
            if 2 * sum(map(is_number, cells[:9])) > len(cells[:9]):
                self.numeric.add(column)
            else:
                self.labels.update(map(as_text, cells))

    def fits(self, column: int, cell: Any) -> bool:
        """Whether a cell is a number where numbers stand, or a label that the table has."""
        return is_number(cell) or cell == "NA" if column in self.numeric else as_text(cell) in self.labels

    def is_whole_row(self, cells: Mapping[Any, Any]) -> bool:
        """Whether cells, by column, are about as many as in a row, and most are like those of their columns."""
        fits = [self.fits(column, cell) for column, cell in cells.items() if cell != ""]
        return len(fits) >= max(2, self.filled) and 2 * sum(fits) >= len(fits) + (len(fits) == 2)
