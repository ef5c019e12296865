"""A life table on its side: a column for each age, and a row for each of lx, mx and the like."""

import pandas as pd
import xarray as xr

from xr_demog.io.sheets.sheet import Score, Sheet, as_text
from xr_demog.io.tables.ages import is_age
from xr_demog.io.tables.headings import ColumnNames
from xr_demog.io.tables.known import life_table
from xr_demog.io.tables.request import ReadOptions

NAME = "a life table with a column for each age"
ROLES = life_table.ROLES

_MAX_ROWS = 30


def _transposed(sheet: Sheet) -> Sheet:
    body = pd.DataFrame([sheet.header, *sheet.body.to_numpy(object)], dtype=object).T
    return Sheet([as_text(name) for name in body.iloc[0]], body.iloc[1:], sheet.from_file, sheet.separator)


def score(sheet: Sheet, named: ColumnNames) -> Score:
    """A table fits if it has ages in the header, and the headings of a life table in the first column."""
    fits = len(sheet.header) > 2 and 0 < len(sheet.body) <= _MAX_ROWS and not is_age(sheet.header[0])
    if not (fits and all(map(is_age, sheet.header[1:]))):
        return Score.NONE
    return min(life_table.score(_transposed(sheet), named), Score.LIKELY)


def lacks(sheet: Sheet, named: ColumnNames) -> tuple[float, str]:
    """Never suggest this layout as a near miss."""
    return 0, ""


def read(sheet: Sheet, request: ReadOptions) -> xr.Dataset:
    """As for a life table with a row for each age."""
    return life_table.read(_transposed(sheet), request)
