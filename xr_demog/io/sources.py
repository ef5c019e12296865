"""The table in whatever a user passes: a path, an open file or a DataFrame."""

import dataclasses
import os
from collections.abc import Collection, Hashable, Iterable
from typing import IO, Any, TypeAlias

import numpy as np
import pandas as pd
import xarray as xr

from xr_demog.io import files, limits, r_format
from xr_demog.io.objects import from_matlab, from_r, picking
from xr_demog.io.sheets import frames, text, workbooks
from xr_demog.io.sheets.pages import Recognise
from xr_demog.io.sheets.sheet import Score, Sheet
from xr_demog.model.errors import DemogError, listing, show, warn

TableSource: TypeAlias = str | os.PathLike[str] | IO[Any] | pd.DataFrame


class Source:
    """What a source holds: its tables by sheet, each under the header that scores highest; or else its objects."""

    def __init__(
        self, source: TableSource, recognise: Recognise, sheet: str | int | None, name: str | None, encoding: str | None
    ) -> None:
        self.recognise, self.name = recognise, name
        self.tables: dict[str, tuple[Score, Sheet]] = {}
        self.objects: dict[Hashable, Any] = {}  # of an R or MATLAB file
        self.misses: list[Sheet] = []  # the tables that were tried and did not fit, to show in an error
        if not isinstance(encoding, str | None):
            raise DemogError(f"encoding must be a name such as 'utf-8' or 'cp1250', not {show(encoding)}.")
        if isinstance(source, pd.DataFrame):
            self.tables[""] = self._score(table := dataclasses.replace(frames.table_of(source), is_frame=True)), table
            warn_of_unused("a DataFrame", sheet=sheet, encoding=encoding)
        elif not (isinstance(source, str | os.PathLike | bytes) or hasattr(source, "read")):
            raise DemogError(
                f"The table must be a path, an open file or a pandas DataFrame, not {type(source).__name__}."
            )
        else:
            self._open(files.content_of(source, limits.MAX_BYTES, limits.SPLIT), sheet, encoding)
        if name is not None and not self.objects:
            raise DemogError("name= chooses an object of an R or MATLAB file. For a sheet of a workbook, use sheet=.")

    def _open(self, content: bytes | str, sheet: str | int | None, encoding: str | None) -> None:
        if isinstance(content, bytes) and content.startswith(workbooks.MAGIC):
            self.tables = workbooks.find_tables(content, self._score, sheet)
            warn_of_unused("a workbook", encoding=encoding)
        elif isinstance(content, bytes) and r_format.is_r_data(content):
            self.objects = from_r.objects_of(content)
        elif isinstance(content, bytes) and from_matlab.is_matlab(content):
            self.objects = from_matlab.objects_of(content)
        elif found := text.find_table(text.decode(content, encoding), self._score):
            self.tables, self.misses = {"": (Score.SURE, found)}, []
            warn_of_unused("a text file", sheet=sheet)
        if self.objects:
            warn_of_unused("an R or MATLAB file", sheet=sheet, encoding=encoding)

    def _score(self, table: Sheet) -> Score:
        if not (score := self.recognise(table)) and table.header:
            self.misses.append(table)
        return score

    def take_table(self, objects: dict[Hashable, Any] | None = None) -> None:
        """Take the one of the objects that fits as the table. By default, the objects are those that name= allows."""
        objects = objects or (self.objects if self.name is None else dict([picking.named(self.objects, self.name)]))
        found = ((path, picking.frame_of(item)) for path, item in picking.walk(objects))
        tables = {path: frames.table_of(frame) for path, frame in found if frame is not None}
        if fitting := [path for path, table in tables.items() if self._score(table)]:
            self.tables[fitting[0]] = Score.SURE, tables[picking.only(fitting, objects)]

    def best(self) -> dict[str, Sheet]:
        """The tables that fit best."""
        top = max([Score.WEAK, *(score for score, _ in self.tables.values())])
        return {name: sheet for name, (score, sheet) in self.tables.items() if score == top}

    def only(self) -> Sheet:
        """The one table that fits best."""
        if len(best := self.best()) > 1:
            raise DemogError(f"Several sheets hold a table: {listing(best)}. Choose one with sheet=.")
        self.warn_of_others(best)
        return next(iter(best.values()))

    def warn_of_others(self, read: Collection[str]) -> None:
        """Name the sheets that hold a table, or numbers in no known layout, and are not among those `read`."""
        if others := [name for name in self.tables if name not in read]:
            warn(f"Only {listing(read)} was read, though {listing(others)} may hold a table too. Choose with sheet=.")


def warn_of_unused(what: str, **options: object) -> None:
    """Warn of each of these options that was given, since none of them applies to `what` is being read."""
    for option in (option for option, value in options.items() if value is not None):
        warn(f"{option}= was ignored, since it does not apply to {what}. Leave it out.")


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


def mapping_of(option: str, value: Any) -> dict[Any, Any]:
    """The value of an option that is a mapping."""
    try:
        return dict({} if value is None else value)
    except (TypeError, ValueError):
        raise DemogError(f"{option} must be a mapping such as a dict, not {show(value)}.") from None
