"""The layouts that `read_table` knows, a file for each. To add one, write its file and list it here."""

from collections.abc import Callable
from typing import NamedTuple

import xarray as xr

from xr_demog.io.sheets.sheet import Sheet
from xr_demog.io.tables.headings import ColumnNames, HeadingPatterns
from xr_demog.io.tables.known import bracketed, keyed, life_table, long, square, stage_rates, wide
from xr_demog.io.tables.request import LayoutFit, ReadOptions


class TableFormat(NamedTuple):
    """A layout of tables."""

    name: str
    fit: Callable[[Sheet, ColumnNames], LayoutFit]  # It is called for many candidate header rows, so it must be quick.
    read: Callable[[Sheet, ReadOptions], xr.Dataset]
    roles: HeadingPatterns = HeadingPatterns({})  # those that columns= can name
    takes_rows: bool = False  # whether the option rows= applies


SQUARE = TableFormat(square.NAME, square.fit, square.read, takes_rows=True)
LAYOUTS = (
    SQUARE,
    TableFormat(keyed.NAME, keyed.fit, keyed.read, takes_rows=True),
    TableFormat(long.NAME, long.fit, long.read, long.ROLES),
    TableFormat(wide.NAME, wide.fit, wide.read),
    TableFormat(bracketed.NAME, bracketed.fit, bracketed.read, bracketed.ROLES, takes_rows=True),
    TableFormat(life_table.NAME, life_table.fit, life_table.read, life_table.ROLES),
    TableFormat(life_table.NAME_ACROSS, life_table.fit_across, life_table.read_across, life_table.ROLES),
    TableFormat(stage_rates.NAME, stage_rates.fit, stage_rates.read, stage_rates.ROLES),
)
