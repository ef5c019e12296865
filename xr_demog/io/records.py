"""Tables with a record in each row, whose other columns become dims."""

import itertools
import math
import re
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from xr_demog.io import cells
from xr_demog.io.sheets import Sheet, as_text, simplified
from xr_demog.model.errors import DemogError, listing, unknown, warn
from xr_demog.model.labels import describe

_USUAL_DIMS = "species", "population", "site", "plot", "treatment", "year", "season", "time"


def find_column(sheet: Sheet, name: Hashable) -> int:
    """The column with this name, or with it in another case or spacing."""
    text = as_text(name)
    found = [i for i, own in enumerate(sheet.header) if own == text]
    found = found or [i for i, own in enumerate(sheet.header) if simplified(own) == simplified(text) != ""]
    if len(found) > 1:
        raise DemogError(f"The table has {len(found)} columns named {text!r}. Rename or remove all but one.")
    if not found:
        raise unknown("column", name, filter(None, sheet.header))
    return found[0]


def without_notes(sheet: Sheet) -> Sheet:
    """Drop last rows with nothing but a new text in their first cell, such as a source."""
    end, body = len(sheet.body), sheet.body
    while end > 1 and sheet.from_file and (body.iloc[end - 1, 1:] == "").all():
        text = body.iloc[end - 1, 0]
        if cells.is_number(text) or (body[0].iloc[: end - 1] == text).any():
            break
        end -= 1
    return Sheet(sheet.header, body.iloc[:end], sheet.from_file, sheet.separator)


def joint(codes: Sequence[NDArray[np.int64]], rows: int) -> tuple[NDArray[np.int64], int]:
    """One code for each distinct combination, and their number."""
    result, count = np.zeros(rows, np.int64), 1
    for column in codes:
        combined, distinct = pd.factorize(result * (column.max(initial=0) + 1) + column)
        result, count = combined.astype(np.int64), len(distinct)
    return result, count


@dataclass(frozen=True)
class Grid:
    """The dims that columns make, and where each row belongs."""

    coords: Mapping[Hashable, "pd.Index[Any]"]
    codes: Sequence[NDArray[np.int64]]
    rows: "pd.Index[Any]"

    def with_dim(self, name: Hashable, codes: NDArray[np.int64], labels: "pd.Index[Any]") -> "Grid":
        """The grid with one more dim, at the end."""
        if name in self.coords:
            raise DemogError(f"Two columns would both become the dim {name!r}. Rename or remove one.")
        return Grid({**self.coords, name: labels}, [*self.codes, codes], self.rows)

    @property
    def shape(self) -> tuple[int, ...]:
        """The size of each dim."""
        return tuple(len(labels) for labels in self.coords.values())

    def flat(self) -> NDArray[np.int64]:
        """Each row's place in the flattened grid."""
        return (
            np.asarray(np.ravel_multi_index(self.codes, self.shape))
            if self.codes
            else np.zeros(len(self.rows), np.int64)
        )

    def check_size(self, each: int) -> None:
        """Refuse a grid that is huge and nearly empty, with `each` numbers in a cell."""
        cells.check_grid(
            zip(map(str, self.coords), self.shape, strict=True), joint(self.codes, len(self.rows))[1], each
        )

    def warn_of_twin_dims(self) -> None:
        """Warn of two dims that go hand in hand, such as a year and its rainfall."""
        for (one, a), (other, b) in itertools.combinations(zip(self.coords, self.codes, strict=True), 2):
            if 2 < joint([a, b], len(a))[1] == len(self.coords[one]) == len(self.coords[other]):
                warn(
                    f"The columns {one!r} and {other!r} match one to one, so as two dims they leave most cells "
                    "missing. Name the dims that you mean with dims=."
                )

    def check_unique(self) -> None:
        """Refuse rows that claim the same place."""
        places, count = joint(self.codes, len(self.rows))
        if count < len(places):
            first = int(pd.Index(places).duplicated().argmax())
            place = describe(
                self.coords,
                [labels[codes[first]] for labels, codes in zip(self.coords.values(), self.codes, strict=True)],
            )
            raise DemogError(
                f"The rows {listing(self.rows[places == places[first]])} are duplicates{place}. Remove all but one, "
                "or add the column that tells them apart."
            )

    def scatter(self, values: NDArray[np.float64], fill: Any = np.nan, dims: Sequence[Hashable] = ()) -> xr.DataArray:
        """Put each row's values, which have the last `dims`, in its place."""
        result = np.empty(self.shape + values.shape[1:])
        result[...] = fill
        result.reshape(-1, *values.shape[1:])[self.flat()] = values
        return self.wrap(result, dims)

    def wrap(self, values: NDArray[Any], dims: Sequence[Hashable] = ()) -> xr.DataArray:
        """Label an array whose first axes are the grid's."""
        return xr.DataArray(values, {k: labels.to_numpy() for k, labels in self.coords.items()}, [*self.coords, *dims])


def grid_of(sheet: Sheet, columns: Mapping[Hashable, int]) -> Grid:
    """The grid with a dim for each of these columns."""
    grid = Grid({}, [], sheet.body.index)
    for name, column in columns.items():
        grid = grid.with_dim(name, *cells.labels(sheet.body[column], sheet.header[column], sort=True))
    return grid


def other_columns(sheet: Sheet, used: Sequence[int]) -> dict[Hashable, int]:
    """The columns beyond `used`, by the name of their dim. Empty ones and row numbers are left out."""
    found: dict[Hashable, int] = {}
    for column, title in enumerate(sheet.header):
        values = sheet.body[column]
        if column in used or cells.is_empty(values, frozenset([""])).all():
            continue
        if re.fullmatch(r"|Unnamed: \d+|\.\.\.1", title):
            if values.is_unique and all(as_text(value).isdigit() for value in values):
                continue
            row = values.index[~cells.is_empty(values, frozenset([""]))][0]
            raise DemogError(f"Column {column + 1} has a value in row {row}, but no name. Name it, or remove it.")
        name = title.lower() if sheet.from_file else title
        if name in found:
            raise DemogError(f"The table has several columns named {title!r}. Rename or remove all but one.")
        found[name] = column
    return found


def stray_columns(sheet: Sheet, columns: Mapping[Hashable, int], keys: Sequence[NDArray[np.int64]]) -> list[Hashable]:
    """The columns that belong to rows rather than to whole matrices or tables, such as ids and notes.

    Such a column is not needed to tell rows apart beside their `keys` (entry or age), yet it would cut
    up what the other columns keep together; or, with no keys, would leave the grid nearly empty.
    """
    rows = len(sheet.body)
    codes = {
        name: pd.factorize(sheet.body[column], use_na_sentinel=False)[0].astype(np.int64)
        for name, column in columns.items()
    }
    sizes = {name: int(code.max()) + 1 for name, code in codes.items()}
    strays: list[Hashable] = []
    for name in sorted(codes, key=lambda name: (-sizes[name], str(name).lower() in _USUAL_DIMS, -columns[name])):
        others = [code for other, code in codes.items() if other != name and other not in strays]
        groups, count = joint(others, rows)
        if joint([groups, *keys], rows)[1] < rows:
            continue
        pieces, piece_count = joint([groups, codes[name]], rows)
        # Matrices on stages of their own, as of different species, are not cut from one.
        stages, twice = np.concatenate([*keys, np.zeros(0, np.int64)]), len(keys) * rows
        apart = (
            len(keys) == 2
            and joint([np.tile(pieces, 2), stages], twice)[1] == joint([np.tile(groups, 2), stages], twice)[1]
        )
        cuts = piece_count > count and not apart
        if cuts or (sizes[name] == rows and math.prod(int(code.max()) + 1 for code in others) > 10):
            strays.append(name)
    return strays
