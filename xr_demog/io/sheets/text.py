"""The table in a text file, in any encoding and with any separator."""

import codecs
import csv
import itertools
import re
import statistics
from collections.abc import Iterator

from xr_demog.io.sheets import comments, limits
from xr_demog.io.sheets.pages import BATCH, Page, Recognise, find_header, table_under
from xr_demog.io.sheets.sheet import Sheet
from xr_demog.model.errors import DemogError, listing, warn

_SEPARATORS = "\t", ";", ",", "|", " "  # the last stands for any run of spaces and tabs
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_HINT = re.compile(r'"?sep=."?\W*+$')
_BLOCK = 2**20  # characters that are split into lines at once


def decode(content: bytes | str, encoding: str | None) -> str:
    """The text, with a line feed at the end of each line."""
    text = (content if isinstance(content, str) else _decode(content, encoding)).rstrip("\0").lstrip("\ufeff")
    if "\0" in text:
        raise DemogError("This is neither a text file nor an Excel workbook. If it is compressed, unpack it first.")
    limits.check("The file", max(text.count("\n"), text.count("\r") // 2), limits.MAX_ROWS, "rows")
    if "\r\r\n" in text:
        text = re.sub(r"\r(?<!\r\r)\r*+\n", "\n", text)
    text = text.replace("\r\n", "\n").replace("\r", "\n")
    limits.check("The file", text.count("\n"), limits.MAX_ROWS, "rows")
    return text


def _decode(content: bytes, encoding: str | None) -> str:
    marked = next((name for mark, name in _MARKS.items() if content.startswith(mark)), None)
    encoding = marked or encoding
    zeros = content[0:2000:2].count(0), content[1:2000:2].count(0)
    if encoding is None and max(zeros) > len(content[:2000]) / 4:  # UTF-16 with no mark
        encoding = "utf-16-be" if zeros[0] > zeros[1] else "utf-16-le"
    try:
        return content.decode(encoding or "utf-8")
    except (ValueError, LookupError) as error:
        if encoding is not None:
            fix = "Its byte-order mark names that encoding, so it is damaged: save it again." if marked else ""
            raise DemogError(
                f"The file cannot be read as {encoding}: {error}. {fix or 'Name the right one with encoding=.'}"
            ) from error
        start = max(0, getattr(error, "start", 0) - _BLOCK // 2)
    if b"\0" in content.rstrip(b"\0"):
        return content.decode("latin-1")  # not text at all, as the caller will find
    # Byte by byte, since a few words pasted into a UTF-8 file must not spoil the rest.
    western = {0xDC00 + byte: bytes([byte]).decode("cp1252", "replace") for byte in range(128, 256)}
    sample = content[start : start + _BLOCK].decode("utf-8", "surrogateescape").translate(western)
    words = dict.fromkeys(word[:40] for word in re.findall(r"[^\s,;\"|]+", sample) if not word.isascii())
    warn(
        f"The file is not UTF-8, so it was read as Western Windows text (cp1252): {listing(words, 4)}. If "
        "that looks wrong, name its code page with encoding=."
    )
    return re.sub("[\udc80-\udcff]+", lambda run: run[0].translate(western), content.decode("utf-8", "surrogateescape"))


def start_of(text: str) -> list[str]:
    """The first lines that are not comments, to show in an error."""
    lines = (line[:80] for line in _lines(text) if line.strip() and not comments.START.match(line))
    return list(itertools.islice(lines, 2))


def find_table(text: str, recognise: Recognise) -> Sheet | None:
    """The table under the first header that some separator reveals."""
    failure = None
    for separator in _SEPARATORS:
        own = text.replace("\t", " ") if separator == " " else text
        if own.find(separator, own.find("\n", own.find(separator) + 1) + 1 or len(own)) < 0:  # not on two lines
            continue
        try:
            if (found := _Splitter(own, separator).table(recognise)) is not None:
                return found
        except DemogError as error:
            failure = failure or error
    if failure:
        raise failure
    return None


def _lines(text: str) -> Iterator[str]:
    start = 0
    while start < len(text):
        end = text.find("\n", start + _BLOCK)
        end = len(text) if end < 0 else end
        last = max(start, text.rfind("\n", start, end) + 1)  # no other line of the block can be longer than it
        if end - last > limits.MAX_LINE:
            number = text.count("\n", 0, last) + 1
            limits.check(f"Line {number}", end - last, limits.MAX_LINE, "characters", "Shorten it, or remove it.")
        yield from text[start:end].split("\n")
        start = end + 1


class _Splitter:
    """The cells of a text, under one separator."""

    def __init__(self, text: str, separator: str) -> None:
        self.text, self.separator = text, separator
        self.hashed: list[comments.Line] = []
        self.spanning: dict[int, int] = {}  # for a row on several lines, the cells on the shorter of its first and last
        self.lengths: list[int] = []  # of the first rows with several cells

    def table(self, recognise: Recognise) -> Sheet | None:
        page = self.page()
        doubtful = comments.take_named(self.hashed, page)
        if len(self.lengths) + len(self.hashed) < 2 or not self.lengths:
            return None
        grid = page.grid()
        if (header := find_header(grid, recognise, even_last=bool(doubtful))) is None:
            return None
        if doubtful and (rows := comments.rows_among(doubtful, grid, header)):
            comments.add(rows, page)
            grid = page.grid()
        usual = statistics.median_low(self.lengths)
        if swallowing := [number for number, cells in self.spanning.items() if cells >= usual]:
            warn(
                f"A quoted cell in row {listing(swallowing)} runs over lines that look like rows of their own, which "
                "were read as part of it. If a quotation mark is left open there, close it or remove it."
            )
        return table_under(grid, header, self.separator)

    def page(self) -> Page:
        if self.separator != " ":
            limits.check("The file", self.text.count(self.separator), limits.MAX_CELLS, "cells")
        page, rows, total = Page(), self.rows(), 0
        while True:
            numbers, batch, size = [], [], 0
            for number, cells in rows:
                numbers.append(number)
                batch.append(cells)
                if (size := size + len(cells)) > BATCH:
                    break
            if not batch:
                return page
            limits.check("The file", total := total + size, limits.MAX_CELLS, "cells")
            if len(self.lengths) < 1000:
                self.lengths += [len(cells) for cells in batch if len(cells) > 1]
            page.add_rows(numbers, batch)

    def rows(self) -> Iterator[tuple[int, tuple[str, ...]]]:
        """The rows by number. Lines that start with # are set aside, since a comment may leave a quote open."""
        separator, spaced = self.separator, self.separator == " "
        lines = map(str.strip, _lines(self.text)) if spaced else _lines(self.text)
        for number, line in enumerate(lines, 1):
            if not line or ("sep=" in line and _HINT.match(line)):
                continue
            if "#" in line and comments.START.match(line):
                if separator in line and len(line) <= limits.MAX_CELL:
                    self.hashed.append(comments.Line(number, line, self.split(iter([line]))))
                    continue
                if separator not in line or line.lstrip().startswith(("# ", "##")):
                    continue
            if '"' in line:
                cells = self.quoted(number, line, lines)
            else:
                cells = [cell for cell in line.split(" ") if cell] if spaced else line.split(separator)
            if len(cells) > limits.MAX_COLUMNS:
                limits.check(f"Row {number}", len(cells), limits.MAX_COLUMNS, "columns")
            yield number, tuple(cells)  # the garbage collector soon stops tracking a tuple of text

    def split(self, lines: Iterator[str]) -> list[str]:
        """The cells of one row, which takes as many lines as its quotation marks ask for."""
        return next(csv.reader(lines, delimiter=self.separator, skipinitialspace=True))

    def quoted(self, number: int, line: str, rest: Iterator[str]) -> list[str]:
        last: list[str] = []

        def lines() -> Iterator[str]:
            yield line + "\n"
            for more in rest:
                last[:] = [more]
                yield more + "\n"
            raise csv.Error("the file ends within it")

        try:
            cells = self.split(lines())
        except csv.Error as error:
            raise DemogError(
                f"Row {number} cannot be split into cells. Is a quotation mark left open? Close it, or shorten the "
                f"cell: {error}."
            ) from error
        if last:
            self.spanning[number] = min(end.count(self.separator) for end in (line, *last)) + 1
        return cells
