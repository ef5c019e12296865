"""Size limits for tables. The limits for R files are in `r_format`, and those for results in `model.limits`."""

from xr_demog.model.errors import DemogError

MAX_BYTES = 2**29  # of a file, and of what is unpacked from a workbook
MAX_ROWS = 10**7
MAX_COLUMNS = 2**16
MAX_CELLS = 10**8
MAX_SCATTERED_CELLS = 10**7  # rows × columns, where less than MIN_FILL of the cells hold anything
MIN_FILL = 0.05
MAX_GRID = 5 * 10**7  # numbers on the dims made from a table, where less than MIN_GRID_FILL of them are given
MIN_GRID_FILL = 0.01
MAX_LINE = 2**22  # characters
MAX_CELL = 2**17  # characters; the csv module's limit too
MAX_SHEETS = 1000  # that are searched for a table
MAX_SHEET_TAGS = 5 * 10**7  # of XML, in all the sheets that are read; a cell takes about four
MAX_TEXT_TAGS = 10**7  # in a workbook's list of distinct texts
MAX_OTHER_TAGS = 10**6  # in any other part, which openpyxl holds as a tree
MAX_XLS_CELLS = 3 * 10**7  # in all the sheets that are read, up to the last cell of each row
MAX_MATRICES = 10**6  # in one array of an R or MATLAB file
MAX_DIMS = 60  # NumPy allows 64 axes, and stages and draws take three
MAX_RESAMPLED = 10**10  # records × draws

SPLIT = "Remove what is not part of the table, or read it in parts and join them with xarray.concat."


def check(what: str, count: int, limit: int, unit: str, fix: str = SPLIT) -> None:
    """Refuse a `count` past its `limit`."""
    if count > limit:
        raise DemogError(f"{what} has more than the limit of {limit:,} {unit}. {fix}")


def check_shape(rows: int, columns: int) -> None:
    """Refuse a table with too many rows, columns or cells."""
    check("The table", rows, MAX_ROWS, "rows")
    check("The table", columns, MAX_COLUMNS, "columns")
    check(f"The table of {rows:,} rows and {columns:,} columns", rows * columns, MAX_CELLS, "cells")
