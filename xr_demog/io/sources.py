"""The table in whatever a user passes: a path, an open file or a DataFrame."""

import dataclasses
import os
from collections.abc import Hashable, Iterable
from typing import IO, Any, NamedTuple, TypeAlias

import numpy as np
import pandas as pd
import xarray as xr

from xr_demog.io import files, limits, r_format
from xr_demog.io.objects import from_matlab, from_r
from xr_demog.io.sheets import frames, text, workbooks
from xr_demog.io.sheets.pages import Recognise
from xr_demog.io.sheets.sheet import Score, Sheet
from xr_demog.model.errors import DemogError, listing, show

TableSource: TypeAlias = str | os.PathLike[str] | IO[Any] | pd.DataFrame


class Contents(NamedTuple):
    """What a source holds: tables by the name of their sheet, or else the objects of an R or MATLAB file."""

    tables: dict[str, tuple[Score, Sheet]]
    start: list[str]  # the first cells or lines, to show in an error
    objects: dict[Hashable, Any] | None = None

    def best(self) -> dict[str, Sheet]:
        """The tables that fit best."""
        top = max((score for score, _ in self.tables.values()), default=Score.NONE)
        return {name: sheet for name, (score, sheet) in self.tables.items() if score == top}

    def only(self, wanted: str) -> Sheet:
        """The one table that fits best. `wanted` describes it, in case there is none."""
        best = self.best()
        if not best:
            raise DemogError(f"Found no table with {wanted}. It starts with: {listing(self.start or ['nothing'])}.")
        if len(best) > 1:
            raise DemogError(f"Several sheets hold a table: {listing(best)}. Choose one with sheet=.")
        return next(iter(best.values()))


def open_source(
    source: TableSource, recognise: Recognise, *, sheet: str | int | None, name: str | None, encoding: str | None
) -> Contents:
    """The tables in `source`, each under the header that `recognise` scores highest; or else its objects."""
    if not isinstance(encoding, str | None):
        raise DemogError(f"encoding must be a name such as 'utf-8' or 'cp1250', not {show(encoding)}.")
    if isinstance(source, pd.DataFrame):
        opened = open_frame(source, recognise)
    elif isinstance(source, str | os.PathLike | bytes) or hasattr(source, "read"):
        opened = _open_file(files.content_of(source, limits.MAX_BYTES, limits.SPLIT), recognise, sheet, encoding)
    else:
        raise DemogError(f"The table must be a path, an open file or a pandas DataFrame, not {type(source).__name__}.")
    if name is not None and opened.objects is None:
        raise DemogError("name= chooses an object of an R or MATLAB file. For a sheet of a workbook, use sheet=.")
    return opened


def _open_file(content: bytes | str, recognise: Recognise, sheet: str | int | None, encoding: str | None) -> Contents:
    if isinstance(content, bytes):
        if content.startswith(workbooks.MAGIC):
            return Contents(*workbooks.find_tables(content, recognise, sheet))
        if r_format.is_r_data(content):
            return Contents({}, [], from_r.objects_of(content))
        if from_matlab.is_matlab(content):
            return Contents({}, [], from_matlab.objects_of(content))
    content = text.decode(content, encoding)
    found = text.find_table(content, recognise)
    return Contents({"": (Score.SURE, found)}, []) if found else Contents({}, text.start_of(content))


def open_frame(frame: pd.DataFrame, recognise: Recognise, *, keeps_case: bool = True) -> Contents:
    """`open_source` for a DataFrame."""
    table = dataclasses.replace(frames.table_of(frame), keeps_case=keeps_case)
    score = recognise(table)
    return Contents({"": (score, table)} if score else {}, table.header)


def one_name(option: str, value: Any) -> Hashable:
    """The value of an option that names one column or label."""
    try:
        hash(value)
    except TypeError:
        raise DemogError(f"{option} takes a single name or label where it has {show(value)}.") from None
    name: Hashable = value
    return name


def names(option: str, value: Any) -> list[Hashable]:
    """The value of an option that names one or several columns or labels."""
    if isinstance(value, np.ndarray | xr.DataArray):
        value = np.atleast_1d(np.asarray(value))
    several = isinstance(value, Iterable) and not isinstance(value, str | bytes)
    return [one_name(option, item) for item in (value if several else [value])]
