"""The layouts that `read_table` knows, a file for each. To add one, write its file and list it here."""

from typing import Protocol

import xarray as xr

from xr_demog.io.sheets.sheet import Claim, Sheet
from xr_demog.io.tables.headings import Named, Roles
from xr_demog.io.tables.known import across, bracketed, keyed, life_table, long, square, stage_rates, wide
from xr_demog.io.tables.request import Request


class TableFormat(Protocol):
    """What the file of a layout defines."""

    NAME: str
    ROLES: Roles  # those that columns= can name

    def claim(self, sheet: Sheet, named: Named) -> Claim:
        """How well the table fits. It is asked of many rows as the header, so it must be quick."""

    def lacks(self, sheet: Sheet, named: Named) -> tuple[float, str]:
        """For a table that does not fit: how near it comes, from 0 to 1, and what it lacks."""

    def read(self, sheet: Sheet, request: Request) -> xr.Dataset:
        """The model or the rates."""


LAYOUTS: tuple[TableFormat, ...] = square, keyed, long, wide, bracketed, life_table, across, stage_rates
