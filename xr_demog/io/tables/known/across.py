"""A life table on its side: a column for each age, and a row for each of lx, mx and the like."""

import pandas as pd
import xarray as xr

from xr_demog.io.sheets.sheet import Claim, Sheet, as_text
from xr_demog.io.tables.ages import is_age
from xr_demog.io.tables.headings import Named
from xr_demog.io.tables.known import life_table
from xr_demog.io.tables.request import Request

NAME = "a life table with a column for each age"
ROLES = life_table.ROLES

_MAX_ROWS = 30


def _upright(sheet: Sheet) -> Sheet:
    body = pd.DataFrame([sheet.header, *sheet.body.to_numpy(object)], dtype=object).T
    return Sheet([as_text(name) for name in body.iloc[0]], body.iloc[1:], sheet.from_file, sheet.separator)


def claim(sheet: Sheet, named: Named) -> Claim:
    """Ages in the header, and the headings of a life table in the first column."""
    fits = len(sheet.header) > 2 and 0 < len(sheet.body) <= _MAX_ROWS and not is_age(sheet.header[0])
    if not (fits and all(map(is_age, sheet.header[1:]))):
        return Claim.NONE
    return min(life_table.claim(_upright(sheet), named), Claim.LIKELY)


def lacks(sheet: Sheet, named: Named) -> tuple[float, str]:
    """Nothing comes near."""
    return 0, ""


def read(sheet: Sheet, request: Request) -> xr.Dataset:
    """As for a life table with a row for each age."""
    return life_table.read(_upright(sheet), request)
