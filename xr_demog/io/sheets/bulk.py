"""A fast path for large text files: pandas splits the blocks of lines on which it agrees with the `text` module."""

import io
import unicodedata

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from xr_demog.io import limits
from xr_demog.io.sheets import comments
from xr_demog.io.sheets.sheet import clean, map_distinct

_QUOTE, _LINE_END, _SPACE = b'"\n '
_PRINTABLE = bytes([_LINE_END, *range(32, 127)])
_MAX_RAGGED = 4  # the most that padding lines to one width may multiply the number of cells by


def cells_of(lines: str, separator: str) -> tuple[NDArray[np.object_], NDArray[np.bool_]] | None:
    """The clean cells, with a row for each line, and which of them hold something.

    None if there may be comments, or quotation marks of an unusual kind.
    """
    spaced = separator == " "
    if "sep=" in lines or (spaced and not lines.isascii()):
        return None
    if "#" in lines and any(map(comments.START.match, lines.split("\n"))):
        return None
    try:
        content = f"\n{lines}\n".encode()
    except UnicodeError:
        return None
    data, mark = np.frombuffer(content, np.uint8), ord(separator)
    if spaced and ((data < 32) & (data != _LINE_END)).any():
        return None
    ends, quotes = np.flatnonzero(data == _LINE_END), np.flatnonzero(data == _QUOTE)
    beside = np.concatenate([data[quotes[::2] - 1], data[quotes[1::2] + 1]])
    if (quotes.searchsorted(ends) % 2).any() or ((beside != mark) & (beside != _LINE_END)).any():
        return None
    marks = data == mark
    if spaced:
        marks[1:] &= (data[:-1] != mark) & (data[:-1] != _LINE_END)
    widths = np.diff(np.flatnonzero(marks).searchsorted(ends)) + 1
    width = int(widths.max())
    if width > limits.MAX_COLUMNS or width * len(widths) > _MAX_RAGGED * widths.sum():
        return None
    if np.diff(ends).max() > limits.MAX_CELL:
        return None
    # A first line of the full width keeps pandas from taking a column for the index.
    table = pd.read_csv(
        io.BytesIO(separator.join("x" * width).encode() + content),
        sep=r"\s+" if spaced else separator,
        header=None,
        dtype=object,
        na_filter=False,
        skip_blank_lines=False,
        skipinitialspace=True,
        low_memory=False,
    )
    if len(table) != len(widths) + 1:
        return None
    cells = table.to_numpy(copy=True)[1:]
    if not _is_clean(content, data, separator):
        for column in cells.T:
            column[:] = map_distinct(clean, column, object)
    elif not spaced and not len(quotes) and (widths == width).all():
        edges = marks | (data == _LINE_END)
        if not (edges[1:] & edges[:-1]).any():
            return cells, np.ones(cells.shape, np.bool_)
    return cells, cells.astype(np.bool_)


def _is_clean(content: bytes, data: NDArray[np.uint8], separator: str) -> bool:
    """Whether no cell can have stray spaces, invisible characters or accents apart from their letters."""
    others = content.translate(None, _PRINTABLE + separator.encode()).decode()
    if not (others.isprintable() and unicodedata.is_normalized("NFC", others)):
        return False
    if any(map(unicodedata.combining, set(others))):
        return False
    spaces = np.flatnonzero(data == _SPACE)
    if separator in " \t":  # within quotation marks, it is part of a cell
        marks = np.flatnonzero(data == ord(separator))
        within = marks[np.flatnonzero(data == _QUOTE).searchsorted(marks) % 2 == 1]
        if separator == " ":
            spaces = within
        elif len(within):
            return False
    edges = np.zeros(256, np.bool_)
    edges[[_SPACE, _QUOTE, _LINE_END, ord(separator)]] = True
    return not (edges[data[spaces - 1]] | edges[data[spaces + 1]]).any()
