"""The rows at the edges of a table that are not data: units under the header, and totals."""

import dataclasses
import re
from collections.abc import Iterable, Sequence

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from xr_demog.io.sheets import cells
from xr_demog.io.sheets.sheet import ERRORS, Sheet, as_text, is_number
from xr_demog.io.tables import records
from xr_demog.io.tables.headings import TIME_UNIT

TOTAL = re.compile(r"\W*((grand|column|col|row|sub)\W?)?(totals?|sums?|σ|∑)\W*|all ages", re.IGNORECASE)

_UNIT = re.compile(
    rf"[(\[].*[)\]]|({TIME_UNIT})|%|‰|units?|[cm]?m[23²³]?|k?g|counts?|numbers?|proportion|probability|fraction|"
    rf"percent|individuals|(.* )?per .*|.*/ ?({TIME_UNIT}|female|ind\w*)|({TIME_UNIT})\^?[-−⁻][1¹]",
    re.IGNORECASE,
)
_SAMPLE = 50  # rows that show what a column holds


def trimmed(sheet: Sheet) -> Sheet:
    """A table of records without its row of units, and without the notes below it."""
    return without_units(records.without_notes(sheet))


def is_blank(text: str) -> bool:
    """Whether a cell is empty, or says that its value is unknown."""
    return text in cells.BLANKS or text.lower() in cells.UNKNOWNS


def without_units(sheet: Sheet) -> Sheet:
    """Set aside a first row that has units where the other rows have numbers."""
    top = [[as_text(cell) for cell in row] for row in sheet.body.head(_SAMPLE).to_numpy(object)]
    if len(top) < 2:
        return sheet
    units = {i: text for i, text in enumerate(top[0]) if not is_blank(text) and text != "1"}
    if any(is_number(text) or text in ERRORS or any(row[i] == text for row in top[1:]) for i, text in units.items()):
        return sheet
    below = [[row[i] for row in top[1:] if not is_blank(row[i])] for i in range(len(top[0]))]
    numeric = [i for i in units if 2 * sum(map(is_number, below[i])) > len(below[i])]
    known = [i for i, text in units.items() if len(text) < 80 and _UNIT.fullmatch(text)]
    worded = len(numeric) >= 2 and "1" not in top[0] and not any(re.search(r"\d", units[i]) for i in numeric)
    dashes = set(top[0]) <= cells.BLANKS and any(top[0])  # as people write "no unit"
    if not (dashes or worded or set(numeric) & set(known) or (len(known) == len(units) > 1)):
        return sheet
    return dataclasses.replace(sheet, body=sheet.body.iloc[1:], units=units)


def with_percentages(sheet: Sheet, columns: Iterable[int]) -> Sheet:
    """The table with a % on each number of those columns whose unit it is."""
    body = sheet.body
    for column in columns:
        if sheet.units.get(column, "").strip("()[]").lower() in ("%", "percent"):
            body = body.copy(deep=False)
            body[column] = body[column].map(lambda x: f"{as_text(x).removesuffix('%')}%" if is_number(x) else x)
    return dataclasses.replace(sheet, body=body)


def says_total(column: "pd.Series[str]") -> NDArray[np.bool_]:
    """The cells that hold a word such as Total."""
    codes, texts = pd.factorize(column, use_na_sentinel=False)
    return np.array([isinstance(text, str) and bool(TOTAL.fullmatch(text[:40])) for text in texts], np.bool_)[codes]


def without_totals(sheet: Sheet, keys: Sequence[int], values: Sequence[int], decimal: str | None) -> Sheet:
    """Drop the rows of totals.

    They have the word in one of the `keys`, the columns that every row needs; or elsewhere, beside a blank key; or
    they come last, and have the word beside the sums of `values`. So a sex or a site may still be called Total.
    """
    body = sheet.body
    dropped, blank = np.zeros(len(body), np.bool_), np.zeros(len(body), np.bool_)
    for key in keys:
        codes, distinct = pd.factorize(body[key], use_na_sentinel=False)
        dropped |= says_total(pd.Series(list(distinct), dtype=object))[codes]
        blank |= cells.is_empty(pd.Series(list(distinct), dtype=object))[codes]
    doubtful = blank | (np.arange(len(body)) == len(body) - 1)
    worded = np.zeros(len(body), np.bool_)
    worded[doubtful] = np.any([says_total(column) for _, column in body[doubtful].items()], axis=0)
    dropped |= worded & blank
    if len(body) > 2 and worded[-1] and not dropped[-1] and values:
        dropped[-1] = ends_with_sums(dataclasses.replace(sheet, body=body[~dropped]), values, decimal)
    return dataclasses.replace(sheet, body=body[~dropped]) if dropped.any() else sheet


def ends_with_sums(sheet: Sheet, columns: Sequence[int], decimal: str | None) -> bool:
    """Whether the last row adds up the others, as far as it is filled in and to within rounding."""
    numbers = cells.numbers(sheet, columns, decimal)
    known = np.isfinite(numbers[-1])
    return bool(np.allclose(numbers[-1, known], np.nansum(numbers[:-1, known], axis=0), rtol=0.01, atol=0.005))
