"""A matrix written as text in one cell."""

import math
import re
from typing import Any

import numpy as np
from numpy.typing import NDArray

from xr_demog.io.sheets import cells
from xr_demog.io.sheets.sheet import NUMBER
from xr_demog.model.errors import DemogError

_LOOK = re.compile(r"\[[\[\s;]*+([-+−.]?\d|na\b|nan\b|inf\b)[^|]*\]", re.IGNORECASE)


def is_literal(cell: Any) -> bool:
    """Whether a cell is numbers in square brackets."""
    return isinstance(cell, str) and cell.startswith("[") and bool(_LOOK.fullmatch(cell))


def is_matrix(cell: Any) -> bool:
    """Whether a cell has enough numbers in brackets for a 2 × 2 matrix, unlike a size class such as [0, 4]."""
    return is_literal(cell) and len(re.findall(r"[^\s,;\[\]]+", cell[:200])) >= 4


def matrix_in(text: str, place: str, decimal: str | None) -> NDArray[np.float64]:
    """The matrix in ``[0 1; 0.5 0]``, in ``[[0, 1], [0.5, 0]]`` or, row after row, in ``[0 1 0.5 0]``."""
    problem = f"The text {text[:60]!r} {place} is not a square matrix"
    if not is_literal(text):
        raise DemogError(f"{problem}. Write it as in [0 1; 0.5 0], or NA if it is unknown.")
    inner = text[1:-1].replace("−", "-").strip()
    if inner.startswith("[") and inner.endswith("]"):
        inner = re.sub(r"\][\s,;]*+\[", ";", inner[1:-1])
    lines = [line.strip() for line in inner.split(";") if line.strip()]
    # Where spaces separate the entries, a comma between digits is a decimal mark.
    spaced = any(re.search(r"\w\s++[-+\w]", line) for line in lines) and not re.search(r",\s|\s,", inner)
    if decimal == "," or (spaced and decimal is None and "." not in inner):
        lines = [re.sub(r"(?<=\d),(?=\d)", ".", line) for line in lines]
    rows = [re.split(r"\s*+,\s*+|\s++", line) for line in lines]
    words = [word for row in rows for word in row]
    for word in words:
        if not NUMBER.fullmatch(word) and word.lower() not in cells.UNKNOWNS:
            raise DemogError(f"{problem}: {word[:20]!r} is no number. Correct it, or write NA if it is unknown.")
    n = math.isqrt(len(words))
    if n * n != len(words) or (len(rows) > 1 and any(len(row) != n for row in rows)):
        found = f"rows of {', '.join(str(len(row)) for row in rows[:12])}" if len(rows) > 1 else len(words)
        raise DemogError(f"{problem}: it has {found} numbers. Correct it.")
    return np.array([np.nan if word.lower() in cells.UNKNOWNS else float(word) for word in words]).reshape(n, n)
