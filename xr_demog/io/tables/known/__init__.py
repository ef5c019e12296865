"""The layouts that `read_table` knows, a file for each. To add one, write its file and list it here."""

from typing import Protocol

import xarray as xr

from xr_demog.io.sheets.sheet import Score, Sheet
from xr_demog.io.tables.headings import ColumnNames, HeadingPatterns
from xr_demog.io.tables.known import across, bracketed, keyed, life_table, long, square, stage_rates, wide
from xr_demog.io.tables.request import ReadOptions


class TableFormat(Protocol):
    """The names that the module of each table layout must define."""

    NAME: str
    ROLES: HeadingPatterns  # the roles that columns= can name

    def score(self, sheet: Sheet, named: ColumnNames) -> Score:
        """How well the table fits this layout. It is called for many candidate header rows, so it must be quick."""

    def lacks(self, sheet: Sheet, named: ColumnNames) -> tuple[float, str]:
        """For a table that does not fit: how near it comes, from 0 to 1, and what it lacks."""

    def read(self, sheet: Sheet, request: ReadOptions) -> xr.Dataset:
        """The model or the rates."""


LAYOUTS: tuple[TableFormat, ...] = square, keyed, long, wide, bracketed, life_table, across, stage_rates
