"""A row for each entry: from, to, and its value."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from xr_demog.io.sheets import cells
from xr_demog.io.sheets.sheet import Score, Sheet
from xr_demog.io.tables import margins, records
from xr_demog.io.tables.headings import PART_NAMES, ColumnNames, HeadingPatterns
from xr_demog.io.tables.request import ReadOptions
from xr_demog.model.errors import DemogError, listing
from xr_demog.model.make import from_matrices
from xr_demog.model.names import ENTRY, FROM, MATRICES, TO

NAME = "a row for each entry (columns from, to, and value or U, F, C)"
ROLES = HeadingPatterns(
    {
        FROM: "(stage|class)?from|from(stage|class)|source|origin",
        TO: "(stage|class)?to|to(stage|class)|target|destination",
        **PART_NAMES,
    }
)


def score(sheet: Sheet, named: ColumnNames) -> Score:
    """A table fits if it has from and to columns, and is a sure fit if it has values too."""
    has = ROLES.present(sheet, named)
    return Score.NONE if not has >= set(ENTRY) else Score.SURE if has & set(MATRICES) else Score.LIKELY


def lacks(sheet: Sheet, named: ColumnNames) -> tuple[float, str]:
    """How near the table is to this layout, and which of the from and to columns it lacks."""
    has = ROLES.present(sheet, named)
    absent = [role for role in ENTRY if role not in has]
    share = (2 - len(absent) + 0.5 * bool(has & set(MATRICES))) / 2.5
    return share, f"a column for {' and '.join(absent)}. Name it with columns={dict.fromkeys(absent, '...')}"


def read(sheet: Sheet, request: ReadOptions) -> xr.Dataset:
    """The matrices. An entry that has no row is 0."""
    request.refuse_rows()
    ends, values = ROLES.find(sheet, ENTRY, request.named), ROLES.find(sheet, MATRICES, request.named)
    if not values:
        raise DemogError(
            f"The table has no column of values among {listing(sheet.header)}. Name it with columns={{'A': ...}}."
        )
    sheet = margins.with_percentages(margins.trimmed(sheet), values.values())
    others = set(range(len(sheet.header))) - {*ends.values(), *values.values()}
    sheet = records.with_categoricals(sheet, [list(ends.values()), *([i] for i in others if request.dims is None)])
    sheet = margins.without_totals(sheet, list(ends.values()), list(values.values()), request.decimal)
    if not (count := len(sheet.body)):
        raise DemogError("The table has no rows but its totals.")
    dims, codes, stages = _stages(sheet, ends)
    if request.stages is not None:
        codes, stages = cells.reordered(codes, stages, request.stages)
    else:
        cells.warn_of_similar_labels(stages, "stages", "stages")
    cells.check_stages(len(stages), count, [sheet.header[ends[dim]] for dim in dims])
    position = dict(zip(dims, (codes[:count], codes[count:]), strict=True))

    grid = request.grid(sheet, [*ends.values(), *values.values()], list(position.values()))
    grid.check_size(len(stages) ** 2, len(values))
    background = grid.scatter(np.zeros(count)).to_numpy()[..., None, None]
    grid = grid.with_dim(TO, position[TO], stages).with_dim(FROM, position[FROM], stages)
    grid.check_unique()
    numbers = cells.numbers(sheet, list(values.values()), request.decimal)
    parts: dict[str, Any] = {name: grid.scatter(numbers[:, k], background) for k, name in enumerate(values)}
    return from_matrices(**parts, stages=list(stages))


def _stages(sheet: Sheet, ends: Mapping[str, int]) -> tuple[list[str], NDArray[np.int64], "pd.Index[Any]"]:
    """The two stage dims, led by the one that sets the stage order; their concatenated codes; and the stages.

    The first is the left one, unless the rows are grouped by the other and its order suits a life cycle as well:
    with no more entries that skip ahead.
    """
    left = sorted(ends, key=ends.__getitem__)
    codes, stages = cells.labels(pd.concat([sheet.body[ends[dim]] for dim in left]), "from or to", sort=False)
    swapped, order = pd.factorize(np.roll(codes, len(sheet.body)))

    def measure(dims: list[str], both: NDArray[np.int64]) -> tuple[Any, Any]:
        own = dict(zip(dims, np.split(both, 2), strict=True))
        return np.count_nonzero(np.diff(own[dims[0]])), np.count_nonzero(own[TO] > own[FROM] + 1)

    (changes, skips), (other_changes, other_skips) = measure(left, codes), measure(left[::-1], swapped)
    if other_changes < changes and other_skips <= skips:
        return left[::-1], swapped, stages[order]
    return left, codes, stages
