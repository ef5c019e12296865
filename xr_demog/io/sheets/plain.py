"""A quick way through the bulk of a large text file: runs of lines that pandas splits just as `text` would."""

import io

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from xr_demog.io.sheets import limits

_QUOTE, _LINE_END = ord('"'), ord("\n")
_MAX_RAGGED = 4  # cells in the rectangle that the lines are padded to, for each that they have


def cells_of(lines: str, separator: str) -> NDArray[np.object_] | None:
    """The cells, with a row for each line. None if there may be comments, or quotation marks of an unusual kind."""
    spaced = separator == " "
    if "\n#" in lines or "sep=" in lines or lines.startswith(("#", "\ufeff")) or (spaced and not lines.isascii()):
        return None
    if "#" in lines and any(line.lstrip().lstrip('"').startswith("#") for line in lines.split("\n")):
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
    return table.to_numpy()[1:] if len(table) == len(widths) + 1 else None
