"""The options of `read_table`, and the dims that follow from them."""

from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from xr_demog.io.sheets import cells
from xr_demog.io.sheets.sheet import Sheet
from xr_demog.io.tables import records
from xr_demog.io.tables.headings import ColumnNames
from xr_demog.model.errors import DemogError, listing
from xr_demog.model.names import ENTRY, INTERVAL, MATRICES, STAGE

_RESERVED = STAGE, INTERVAL, *ENTRY, *MATRICES, "survivorship", "maternity"


@dataclass(frozen=True)
class ReadOptions:
    """The validated options of `read_table`. `named` is its option columns=."""

    named: ColumnNames
    dims: list[Hashable] | None
    stages: list[Hashable] | None
    rows: str | None
    decimal: str | None

    def grid(
        self,
        sheet: Sheet,
        used: Iterable[int],
        keys: Sequence[NDArray[np.int64]],
        extras: dict[Hashable, int] | None = None,
    ) -> records.RecordIndex:
        """Make dims of the columns not in `used`. Numeric columns about single rows go to `extras`, if given."""
        if self.dims is not None:
            return _grid_of(sheet, {name: records.find_column(sheet, name) for name in self.dims})
        others = records.other_columns(sheet, used)
        strays = records.stray_columns(sheet, others, keys)
        apart = set(strays)
        kept = [name for name in others if name not in apart]
        for name in strays:
            if extras is None or not cells.holds_numbers(sheet.body[others[name]]):
                raise DemogError(
                    f"The column {sheet.header[others[name]]!r} belongs to single rows, as an id or a note "
                    f"does, so it is not taken for a dim. Remove it, or name the dims: dims={kept}; or, if it does "
                    f"tell matrices or tables apart, dims={[*kept, name]}."
                )
            extras[sheet.header[others[name]]] = others[name]
        grid = _grid_of(sheet, {name: others[name] for name in kept})
        grid.warn_of_redundant_dims()
        for name, labels in grid.coords.items():
            cells.warn_of_similar_labels(labels, f"labels of {name!r}", "dims")
        return grid

    def refuse_rows(self) -> None:
        """Refuse the option rows=, in a layout that has no use for it."""
        if self.rows is not None:
            raise DemogError("rows= applies to a square matrix only. To swap from and to, name them with columns=.")


def _grid_of(sheet: Sheet, columns: Mapping[Hashable, int]) -> records.RecordIndex:
    if reserved := [name for name in columns if name in _RESERVED]:
        raise DemogError(f"The column {listing(reserved)} cannot be a dim, since models use that name. Rename it.")
    return records.grid_of(sheet, columns)
