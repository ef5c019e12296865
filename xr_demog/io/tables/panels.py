"""Join tables with the same header, side by side or stacked, and add a column that tells them apart."""

import dataclasses
from collections.abc import Sequence

import numpy as np
import pandas as pd

from xr_demog.io.sheets.sheet import Sheet, as_text, is_number
from xr_demog.io.tables import margins

_DIM = "table"
_Panel = tuple[str, pd.DataFrame]  # its title, and its rows


def join_tables(sheet: Sheet, keys: Sequence[int]) -> Sheet:
    """The tables as one, or else the sheet as it is. `keys` are the columns that each table has one of."""
    width, panels = _side_by_side(sheet, keys) if len(keys) > 1 else (len(sheet.header), _stacked(sheet, keys[0]))
    if len(panels) < 2:
        return sheet
    titles = [title for title, _ in panels]
    labels = titles if all(titles) and len(set(titles)) == len(titles) else list(map(str, range(len(titles))))
    body = pd.concat([rows.set_axis(range(width), axis=1).astype(object) for _, rows in panels])
    labels, header = np.repeat(labels, [len(rows) for _, rows in panels]).tolist(), sheet.header[:width]
    # A header also recurs on each page of one long table, and in joined files that have a column such as site.
    parting = (i for i in body if body[i].nunique() == len(panels) == len(set(zip(body[i], labels, strict=True))))
    if not body[keys[0]].is_unique and (len(body) < 2 * len(panels) or next(parting, None) is None):
        body[width], header = pd.Series(labels, body.index, object), [*header, _DIM]
    return dataclasses.replace(sheet, header=header, body=body, places=(), valueless={})


def _side_by_side(sheet: Sheet, keys: Sequence[int]) -> tuple[int, list[_Panel]]:
    width = keys[1] - keys[0]
    if width < 2 or keys[0] >= width or sheet.header != sheet.header[:width] * len(keys):
        return width, []
    page, above = sheet.around, pd.Series([], dtype=object)
    if page is not None and sheet.above:
        above = page.grid.iloc[int(page.grid.index.searchsorted(sheet.body.index[0])) - 2]
    panels = []
    for start in range(0, len(sheet.header), width):
        rows = sheet.body.iloc[:, start : start + width]
        words = [as_text(above.get(place, "")) for place in sheet.places[start : start + width]]
        panels.append((" ".join(filter(None, words)), rows[rows.map(as_text).ne("").any(axis=1)]))
    return width, panels


def _stacked(sheet: Sheet, key: int) -> list[_Panel]:
    starts = np.flatnonzero(margins.repeats_header(sheet, key)).tolist()
    if not starts:
        return []
    panels, title = [], sheet.above
    for first, end in zip([-1, *starts], [*starts, len(sheet.body)], strict=True):
        rows = sheet.body.iloc[first + 1 : end]
        words = [text for text in map(as_text, rows.iloc[-1]) if text] if len(rows) else []
        # A number alone may be a year above the next table, or a last age with nothing filled in.
        titled = end < len(sheet.body) and len(words) == 1 and (not is_number(words[0]) or len(words[0]) == 4)
        panels.append((title, rows.iloc[:-1] if titled else rows))
        title = words[0] if titled else ""
    return panels
