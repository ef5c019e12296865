"""From a file as people save it to a sheet of trimmed cells with a header."""

import codecs
import csv
import io
import os
import re
import unicodedata
import zipfile
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Any, TypeAlias

import numpy as np
import pandas as pd

from xr_demog.model.errors import DemogError, listing, require, unknown, warn

Source: TypeAlias = str | os.PathLike[str] | IO[Any] | pd.DataFrame

_HEADER_WITHIN = 60  # rows that are not empty
_SEPARATORS = "\t", ";", ",", "|", r"\s+"
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\u200e\u200f\u2060\u00ad\x1a"))


@dataclass(frozen=True)
class Sheet:
    """A table. The index of `body` holds the row numbers that a user sees, and its columns count from 0."""

    header: list[str]
    body: pd.DataFrame
    from_file: bool = True
    separator: str | None = None
    above: str = ""  # the row just before the header


def clean(cell: Any) -> Any:
    """Text without stray or invisible spaces, and "" for an empty cell."""
    if isinstance(cell, str):
        return (
            cell.strip()
            if cell.isascii() and cell.isprintable() and "  " not in cell
            else " ".join(unicodedata.normalize("NFC", cell).translate(_INVISIBLE).split())
        )
    return "" if pd.isna(cell) else cell


def as_text(cell: Any) -> str:
    """A cell as text, whole numbers without a decimal point."""
    return str(int(cell)) if isinstance(cell, float) and cell.is_integer() else str(clean(cell))


def simplified(name: str) -> str:
    """A name without case, spaces or punctuation."""
    return re.sub(r"[\W_]", "", name.casefold())


def open_sheet(
    source: Source, recognise: Callable[[Sheet], bool], wanted: str, *, sheet: str | int | None, encoding: str | None
) -> Sheet:
    """The table in `source`, under the first header that `recognise` accepts. `wanted` describes such a header."""
    if isinstance(source, pd.DataFrame):
        candidates = [_from_frame(source)]
        found, start = [c for c in candidates if recognise(c)], candidates[0].header
    else:
        content = source.read() if hasattr(source, "read") else Path(source).expanduser().read_bytes()
        if isinstance(content, bytes) and content.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
            found, start = _from_workbook(content, recognise, sheet)
        else:
            found, start = _from_text(content if isinstance(content, str) else _decode(content, encoding), recognise)
    if not found:
        raise DemogError(f"Found no table with {wanted}. It starts with: {listing(start) if start else 'nothing'}.")
    return found[0]


def _from_frame(frame: pd.DataFrame) -> Sheet:
    counts_rows = (
        frame.index.names == [None] and frame.index.dtype.kind in "iu" and set(frame.index) != set(frame.columns)
    )
    header = [as_text(name) for name in frame.columns]
    body = frame.set_axis(range(len(header)), axis=1).reset_index(drop=counts_rows, allow_duplicates=True)
    if not counts_rows:
        header = [as_text(name) for name in frame.index.names] + header
    body = body.set_axis(range(len(header)), axis=1).set_axis(
        frame.index if counts_rows and frame.index.is_unique else body.index
    )
    return Sheet(header, _tidy(body, keep_columns=True), from_file=False)


def _from_workbook(
    content: bytes, recognise: Callable[[Sheet], bool], sheet: str | int | None
) -> tuple[list[Sheet], list[str]]:
    require("openpyxl" if content.startswith(b"PK") else "xlrd", extra="io", purpose="Reading an Excel file")
    try:
        grids = pd.read_excel(io.BytesIO(content), sheet_name=None, header=None, dtype=object, keep_default_na=False)
    except (zipfile.BadZipFile, ValueError, KeyError, OSError) as error:
        raise DemogError(f"This is not an Excel workbook that can be read: {error}") from error
    if sheet is not None:
        name = list(grids)[sheet] if isinstance(sheet, int) and 0 <= sheet < len(grids) else sheet
        if name not in grids:
            raise unknown("sheet", sheet, grids)
        grids = {name: grids[name]}
    grids = {name: _tidy(grid.set_axis(grid.index + 1)) for name, grid in grids.items()}
    found = {name: table for name, grid in grids.items() for table in _under_header(grid, recognise, None)}
    if len(found) > 1:
        raise DemogError(f"Several sheets hold a table: {listing(found)}. Choose one with sheet=.")
    return list(found.values()), [as_text(cell) for grid in grids.values() for cell in grid.head(1).to_numpy().flat]


def _decode(content: bytes, encoding: str | None) -> str:
    encoding = next((name for mark, name in _MARKS.items() if content.startswith(mark)), encoding)
    zeros = content[0:2000:2].count(0), content[1:2000:2].count(0)
    if encoding is None and max(zeros) > len(content[:2000]) / 4:  # UTF-16 with no mark
        encoding = "utf-16-be" if zeros[0] > zeros[1] else "utf-16-le"
    try:
        text = content.decode(encoding or "utf-8")
    except (UnicodeDecodeError, LookupError) as error:
        if encoding is not None:
            raise DemogError(f"The file cannot be read as {encoding}: {error}. Correct encoding=.") from error
        # Byte by byte, since a few words pasted into a UTF-8 file must not spoil the rest.
        escaped = content.decode("utf-8", "surrogateescape")
        text = escaped.translate({0xDC00 + byte: bytes([byte]).decode("cp1252", "replace") for byte in range(128, 256)})
        if "\0" not in text:
            words = dict.fromkeys(word for word in re.findall(r"[^\s,;\"|]+", text) if not word.isascii())
            warn(
                f"The file is not UTF-8, so it was read as Western Windows text (cp1252): {listing(words, 4)}. If "
                "that looks wrong, name its code page with encoding=."
            )
    if "\0" in text.rstrip("\0"):
        raise DemogError("This is neither a text file nor an Excel workbook. If it is compressed, unpack it first.")
    return text.rstrip("\0")


def _from_text(text: str, recognise: Callable[[Sheet], bool]) -> tuple[list[Sheet], list[str]]:
    lines = re.split(r"\r*\n|\r", text.lstrip("\ufeff"))
    # A comment may hold any separator or quote; blanking it keeps the row numbers.
    lines = ["" if re.match(r'\s*"?#(?!N/A|[,;\t"])|"?sep=."?\W*$', line) else line for line in lines]
    failure = None
    for separator in _SEPARATORS:
        counts = [len(line.split(None if separator == r"\s+" else separator)) for line in lines]
        if sum(count > 1 for count in counts) < 2:
            continue
        try:
            grid = pd.read_csv(
                io.StringIO("\n".join(line.strip() for line in lines) if separator == r"\s+" else "\n".join(lines)),
                sep=separator,
                header=None,
                names=range(max(counts) + 1),
                index_col=False,
                dtype=object,
                na_filter=False,
                skip_blank_lines=False,
                skipinitialspace=True,
            )
        except (pd.errors.ParserError, csv.Error) as error:
            failure = failure or error
            continue
        if found := list(_under_header(_tidy(grid.set_axis(grid.index + 1)), recognise, separator)):
            return found, []
    if failure:
        raise DemogError(f"The file cannot be split into cells. Is a quotation mark left open? {failure}") from failure
    return [], [line[:80] for line in lines if line.strip()][:2]


def _tidy(grid: pd.DataFrame, *, keep_columns: bool = False) -> pd.DataFrame:
    """Clean each distinct cell once, and drop the rows and columns that are empty."""
    columns: dict[int, Any] = {}
    filled = np.zeros(len(grid), np.bool_)
    for _, column in grid.items():
        if column.dtype.kind in "iufbmM" or isinstance(column.dtype, pd.CategoricalDtype):
            used = column.notna().to_numpy()
        else:
            codes, cells = pd.factorize(column.to_numpy(object), use_na_sentinel=False)
            cleaned = np.array([clean(cell) for cell in cells] + [None], dtype=object)[:-1]
            column, used = pd.Series(cleaned[codes], grid.index, object), (cleaned != "")[codes]
        filled |= used
        if keep_columns or used.any():
            columns[len(columns)] = column
    return pd.DataFrame(columns, grid.index)[filled]


def _under_header(grid: pd.DataFrame, recognise: Callable[[Sheet], bool], separator: str | None) -> Iterator[Sheet]:
    for row in range(min(len(grid) - 1, _HEADER_WITHIN)):
        header = [as_text(cell) for cell in grid.iloc[row]]
        if recognise(sheet := Sheet(header, grid.iloc[row + 1 :], True, separator)):
            # Title rows may have been the only thing in some columns.
            used = [i for i, name in enumerate(header) if name or (sheet.body[i] != "").any()]
            body = sheet.body[used].set_axis(range(len(used)), axis=1)
            above = " ".join(map(as_text, grid.iloc[row - 1])).strip() if row else ""
            yield Sheet([header[i] for i in used], body, True, separator, above)
            return
