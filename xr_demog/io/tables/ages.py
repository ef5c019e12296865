"""Ages as life tables write them: 3, 5-9, <1, 110+."""

import re
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from xr_demog.io.sheets.sheet import Sheet, as_text, is_number

_NUMBER = r"\d{1,9}+(?:[.,]\d{1,9}+)?"
_YEARS = r"(?: ?(?:years?|yrs?|y))?"
_AGE = re.compile(
    rf"(?:age ?)?(?:(?P<below><|under|less than)|(?P<least>≥|>=))? ?(?P<start>{_NUMBER}){_YEARS}"
    rf"(?: ?(?:[-–—−]|to) ?(?P<end>{_NUMBER})| ?(?P<open>\+|plus|(?:and|or|&) (?:over|older|more|above|up)))?{_YEARS}"
)


class Ages(NamedTuple):
    """A life table whose ages are plain numbers, and what their labels said besides."""

    sheet: Sheet
    open: NDArray[np.bool_]  # the rows that stand for all later ages too
    grouped: bool  # whether a label spans several ages
    in_years: bool


def _match(cell: object) -> re.Match[str] | None:
    return _AGE.fullmatch(cell.lower()) if isinstance(cell, str) and not is_number(cell) else None


def is_age(cell: object) -> bool:
    """Whether a cell is a number or a range of ages."""
    return is_number(cell) or _match(cell) is not None


def plain_ages(sheet: Sheet, column: int) -> Ages:
    """Put the age at which each class starts in place of its label."""
    codes, labels = pd.factorize(sheet.body[column], use_na_sentinel=False)
    matches = [_match(label) for label in labels]
    found = [match for match in matches if match]
    if found:
        starts = [
            as_text(label) if not match else "0" if match["below"] else match["start"]
            for label, match in zip(labels, matches, strict=True)
        ]
        sheet = sheet.with_column(column, np.array(starts, object)[codes])
    is_open = np.array([bool(match and (match["open"] or match["least"])) for match in matches], np.bool_)[codes]
    return Ages(sheet, is_open, any(match["end"] for match in found), any("y" in match[0] for match in found))
