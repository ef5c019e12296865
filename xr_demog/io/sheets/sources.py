"""The table in whatever a user passes: a path, an open file or a DataFrame."""

import os
from collections.abc import Hashable, Iterable
from typing import IO, Any, TypeAlias

import numpy as np
import pandas as pd
import xarray as xr

from xr_demog.io import files
from xr_demog.io.sheets import frames, limits, text, workbooks
from xr_demog.io.sheets.pages import Recognise
from xr_demog.io.sheets.sheet import Sheet
from xr_demog.model.errors import DemogError, listing, show

Source: TypeAlias = str | os.PathLike[str] | IO[Any] | pd.DataFrame


def open_sheet(
    source: Source, recognise: Recognise, wanted: str, *, sheet: str | int | None, encoding: str | None
) -> Sheet:
    """The table in `source`, under the first header that `recognise` accepts. `wanted` describes such a header."""
    if not isinstance(encoding, str | None):
        raise DemogError(f"encoding must be a name such as 'utf-8' or 'cp1250', not {show(encoding)}.")
    found: Sheet | None
    if isinstance(source, pd.DataFrame):
        table = frames.table_of(source)
        found, start = table if recognise(table) else None, table.header
    elif not isinstance(source, str | os.PathLike | bytes) and not hasattr(source, "read"):
        raise DemogError(f"The table must be a path, an open file or a pandas DataFrame, not {type(source).__name__}.")
    else:
        content = files.content_of(source, limits.MAX_BYTES, limits.SPLIT)
        if isinstance(content, bytes) and content.startswith(workbooks.MAGIC):
            found, start = workbooks.find_table(content, recognise, sheet)
        else:
            content = text.decode(content, encoding)
            found = text.find_table(content, recognise)
            start = [] if found else text.start_of(content)
    if found is None:
        raise DemogError(f"Found no table with {wanted}. It starts with: {listing(start) if start else 'nothing'}.")
    return found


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
