"""The options of `read_table`, and the dims that follow from them."""

import functools
import math
from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from xr_demog.io.sheets.labels import Labels
from xr_demog.io.sheets.sheet import Sheet
from xr_demog.io.sources import names
from xr_demog.io.tables import records
from xr_demog.io.tables.headings import ColumnNames
from xr_demog.model.errors import DemogError, listing
from xr_demog.model.names import ENTRY, INTERVAL, MATRICES, STAGE

_RESERVED = STAGE, INTERVAL, *ENTRY, *MATRICES, "survivorship", "maternity"


def columns_in(value: Any) -> list[Hashable]:
    """The columns that columns= gives one role."""
    return [] if value is None else names("columns", value.values() if isinstance(value, Mapping) else value)


@dataclass(frozen=True)
class ReadOptions:
    """The validated options of `read_table`. `named` is its option columns=, and `across` the dim of its lists."""

    named: ColumnNames
    dims: list[Hashable] | None
    stages: list[Hashable] | None
    rows: str | None
    decimal: str | None
    where: Mapping[Hashable, Any]
    ages: Any  # a list, "rows" or None
    across: Hashable = None
    # Once where= is applied: the table with all its rows, and for each condition the rows that meet it.
    unfiltered: tuple[Sheet, list[NDArray[np.bool_]]] | None = None

    @functools.cached_property
    def headings(self) -> list[str]:
        """The headings that the options name, which a table must have."""
        named = [*self.where, *(name for value in self.named.values() for name in columns_in(value))]
        return [name for name in named if isinstance(name, str)]

    @property
    def reshapes(self) -> bool:
        """Whether the options do more than name headings, so that the table has a layout only once they are applied."""
        by_heading = all(isinstance(value, str | None) for value in self.named.values())
        return bool(self.where or self.ages is not None or not by_heading)

    def grid(
        self,
        sheet: Sheet,
        used: Iterable[int],
        keys: Mapping[str, Labels],
        arrays: int = 1,
        each: int = 1,
        extras: dict[Hashable, int] | None = None,
    ) -> records.RecordIndex:
        """The place of each row on the dims of the columns not in `used`, and then on `keys`, such as its age.

        There must be room for so many `arrays`, in which a row has `each` values. Numeric columns about single rows
        go to `extras`, if given.
        """
        columns: dict[Hashable, int] = {str(name): sheet.find_column(name) for name in self.dims or ()}
        codes = [own for own, _ in keys.values()]
        # If dims= only names the dim of a list in columns=, other columns may still be needed to tell the rows apart.
        alone = [pd.factorize(sheet.body[columns[str(self.across)]])[0], *codes] if self.dims == [self.across] else []
        if self.dims is None or (alone and records.joint(alone, len(sheet.body))[1] < len(sheet.body)):
            columns = records.dims_among(sheet, used, codes, extras)
        if reserved := [name for name in columns if name in _RESERVED]:
            raise DemogError(f"The column {listing(reserved)} cannot be a dim, since models use that name. Rename it.")
        grid = records.grid_of(sheet, columns, "dims" if self.dims is None else None, codes)
        if self.dims is None:
            grid.warn_of_redundant_dims()
        grid.check_size(each * math.prod(len(labels) for _, labels in keys.values()), arrays + len(extras or ()))
        for name, key in keys.items():
            grid = grid.with_dim(name, *key)
        grid.check_unique()
        return grid
