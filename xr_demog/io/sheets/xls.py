"""The cells of a workbook in Excel's old binary format, through xlrd."""

import io
from typing import Any

from xr_demog.io import limits
from xr_demog.io.sheets.pages import Page
from xr_demog.model.errors import require


class _SingleUseLinks(dict[int, int]):
    """A table of sectors that gives each link once, or xlrd would loop for ever on a damaged short-sector chain."""

    def __getitem__(self, sector: int) -> int:
        return self.pop(sector)


class Xls:
    """A workbook whose sheets are read one at a time."""

    def __init__(self, content: bytes) -> None:
        self.xlrd = require("xlrd", extra="io", purpose="Reading an Excel file")
        log = io.StringIO()  # or xlrd prints its remarks
        document = self.xlrd.compdoc.CompDoc(content, logfile=log)
        document.SSAT = _SingleUseLinks(enumerate(document.SSAT))
        stream = document.get_named_stream("Workbook") or document.get_named_stream("Book")
        if not stream:
            raise ValueError("it holds no workbook")
        # Without formatting_info, xlrd passes over merged cells.
        self.book = self.xlrd.open_workbook(
            file_contents=stream, logfile=log, on_demand=True, ragged_rows=True, formatting_info=True
        )
        self.names: list[str] = self.book.sheet_names()
        self.cells = 0

    def read(self, number: int) -> Page:
        """One sheet."""
        sheet = self.book.sheet_by_index(number)
        self.book.unload_sheet(number)
        self.cells += sum(map(sheet.row_len, range(sheet.nrows))) + sheet.nrows
        limits.check("The workbook", self.cells, limits.MAX_XLS_CELLS, "cells")
        page = Page()
        page.merged = [(top + 1, bottom, left, right - 1) for top, bottom, left, right in sheet.merged_cells]
        for row in range(sheet.nrows):
            cells = list(zip(sheet.row_types(row), sheet.row_values(row), strict=True))
            page.add(row + 1, 0, [self._value(*cell) for cell in cells])
            # Programs that do not compute formulas store "" as their result.
            page.resultless += [(row + 1, i) for i, cell in enumerate(cells) if cell == (self.xlrd.XL_CELL_TEXT, "")]
        return page

    def _value(self, kind: int, value: Any) -> Any:
        if kind == self.xlrd.XL_CELL_ERROR:
            return self.xlrd.error_text_from_code.get(value, "#VALUE!")
        if kind == self.xlrd.XL_CELL_BOOLEAN:
            return str(bool(value))
        if kind == self.xlrd.XL_CELL_DATE:
            try:
                date = self.xlrd.xldate_as_datetime(value, self.book.datemode)
            except (OverflowError, ValueError):
                return value
            return date.time() if 0 <= value < 1 else date
        return value
