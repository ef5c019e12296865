import contextlib
import datetime
import io
import struct
import sys
import warnings
import zipfile
from pathlib import Path

import numpy as np
import openpyxl
import pytest
import xlrd

import xr_demog as xd
from tests.support import NAN, close
from xr_demog.io import limits

# Written by xlwt. Its sheets hold `square` of 12 ("plain", and "far" with a cell at IV65536), #N/A ("na"), #DIV/0!
# ("error"), =3*4 ("formula"), TRUE ("boolean") and a date ("date"); and MERGED with A2:A3 merged ("merged").
XLS = Path(__file__).with_name("cells.xls")
MERGED = [["site", "from", "to", "value"], ["bog", "a", "b", 0.5], [None, "b", "a", 8], ["heath", "a", "a", 0.9]]
SHEET = "xl/worksheets/sheet1.xml"


def square(cell):
    return [["stage", "seed", "adult"], ["seed", 1, cell], ["adult", 0.1, 0.5]]


def xlsx(rows, merge=(), change=lambda sheet: None):
    book, file = openpyxl.Workbook(), io.BytesIO()
    for row in rows:
        book.active.append(row)
    for area in merge:
        book.active.merge_cells(area)
    change(book.active)
    book.save(file)
    return io.BytesIO(file.getvalue())


def edited(file, part, change, compression=zipfile.ZIP_DEFLATED):
    result = io.BytesIO()
    with zipfile.ZipFile(file) as old, zipfile.ZipFile(result, "w", compression) as new:
        for name in old.namelist():
            new.writestr(name, change(old.read(name)) if name == part else old.read(name))
    return io.BytesIO(result.getvalue())


def with_cell(xml):
    """The square matrix with this XML for its top right cell."""
    return edited(xlsx(square(77)), SHEET, lambda old: old.replace(b'<c r="C2" t="n"><v>77</v></c>', xml))


TABLES = {
    "square": square,
    "square label": lambda x: [["stage", "seed", x], ["seed", 1, 2], [x, 0.1, 0.5]],
    "long": lambda x: [["from", "to", "value"], ["a", "b", x], ["b", "a", 2]],
    "long stage": lambda x: [["from", "to", "value"], ["a", x, 1], ["b", "a", 2]],
    "wide": lambda x: [["a11", "a12", "a21", "a22"], [0, x, 0.5, 0]],
    "wide label": lambda x: [["site", "a11", "a12", "a21", "a22"], ["bog", 0, 1, 0.5, 0], [x, 0, 1, 0.5, 0]],
    "wide heading": lambda x: [[x, "a11", "a12", "a21", "a22"], ["bog", 0, 1, 0.5, 0]],
    "whole row": lambda x: [["from", "to", "value"], ["a", "a", 1], [x, x, x]],
    "life": lambda x: [["age", "lx", "mx"], [0, 1, 0], [1, 0.5, x]],
}
FAULTS = [("#DIV/0!", "holds the error #DIV/0!"), ("#REF!", "holds the error #REF!"), ("=3*4", "no stored value")]


@pytest.mark.parametrize(("cell", "message"), FAULTS)
@pytest.mark.parametrize("table", TABLES)
def test_errors_and_uncomputed_formulas_are_refused(table, cell, message):
    with pytest.raises(xd.DemogError, match=message):
        xd.read_table(xlsx(TABLES[table](cell)))


@pytest.mark.parametrize(("cell", "message"), FAULTS)
@pytest.mark.parametrize("column", range(4))
def test_in_a_census_too(column, cell, message):
    rows = [["site", "stage", "fate", "young"], ["bog", "a", "dead", 1], ["bog", "a", "a", 1]]
    rows[2][column] = cell
    with pytest.raises(xd.DemogError, match=message):
        xd.from_census(xlsx(rows), by="site", offspring="young")
    if column in (0, 3):
        close(xd.from_census(xlsx(rows))["U"], [[0.5]])


def test_not_available_is_missing():
    close(xd.read_table(xlsx(square("#N/A")))["A"], [[1, NAN], [0.1, 0.5]])
    with pytest.raises(xd.DemogError, match="row 3, column 'site' holds the error #N/A"):
        xd.read_table(xlsx(TABLES["wide label"]("#N/A")))


def test_an_error_beside_a_life_table_is_missing():
    with pytest.warns(xd.DemogWarning, match="'qx' has an error.*row 3"):
        ds = xd.read_table(xlsx([["age", "lx", "mx", "qx"], [0, 1, 0, 0.5], [1, 0.5, 4, "#DIV/0!"]]))
    close([ds["qx"], ds["maternity"]], [[0.5, NAN], [0, 4]])


@pytest.mark.parametrize(
    "xml",
    [
        b'<c r="C2"><f>3*4</f><v>12</v></c>',
        b"<c><v>1.2E1</v></c>",
        b'<c r="C2" t="str"><f>"12"</f><v>12</v></c>',
        b'<c r="C2" t="inlineStr"><is><r><t>1</t></r><r><t>2</t></r><rPh><t>x</t></rPh></is></c>',
    ],
)
def test_stored_values(xml):
    close(xd.read_table(with_cell(xml))["A"], [[1, 12], [0.1, 0.5]])


def test_a_stored_zero_counts_only_if_it_was_computed():
    file = with_cell(b'<c r="C2"><f>3*0</f><v>0</v></c>')
    computed = edited(file, "xl/workbook.xml", lambda xml: xml.replace(b'fullCalcOnLoad="1"', b""))
    close(xd.read_table(computed)["A"], [[1, 0], [0.1, 0.5]])
    with pytest.raises(xd.DemogError, match="row 2, column 'adult' has no stored value"):
        xd.read_table(io.BytesIO(file.getvalue()))


def test_percentages_booleans_and_dates():
    file = xlsx(square(12), change=lambda sheet: setattr(sheet["C3"], "number_format", "0%"))
    close(xd.read_table(file)["A"], [[1, 12], [0.1, 0.5]])
    for cell in True, datetime.date(2020, 1, 5), datetime.timedelta(days=2):
        with pytest.raises(xd.DemogError, match="row 2, column 'adult' is not a number"):
            xd.read_table(xlsx(square(cell)))


def test_a_merged_label_stands_in_each_row():
    for ds in xd.read_table(xlsx(MERGED, ["A2:A3"]), dims="site"), xd.read_table(XLS, sheet="merged", dims="site"):
        close(ds["A"].sel(stage_to=["a", "b"], stage_from=["a", "b"]), [[[0, 8], [0.5, 0]], [[0.9, 0], [0, 0]]])
    census = xlsx([["Plot 7"], ["stage", "fate"], ["a", "a"], [None, "dead"]], ["A1:B1", "A3:A4"])
    close(xd.from_census(census)["U"], [[0.5]])


@pytest.mark.parametrize(("area", "expected"), [("B2:C2", [[1, NAN], [0.1, 0.5]]), ("C2:C3", [[1, 12], [0.1, NAN]])])
def test_a_merged_number_stands_once(area, expected):
    with pytest.warns(xd.DemogWarning, match="1 cells are merged"):
        close(xd.read_table(xlsx(square(12), [area]))["A"], expected)


def test_the_old_format():
    close(xd.read_table(XLS, sheet=np.int64(0))["A"], [[1, 12], [0.1, 0.5]])
    close(xd.read_table(XLS, sheet="na")["A"], [[1, NAN], [0.1, 0.5]])
    with pytest.warns(xd.DemogWarning, match="formula with no result, the first in row 2, column 'adult'"):
        close(xd.read_table(XLS, sheet="formula")["A"], [[1, NAN], [0.1, 0.5]])
    for sheet, message in {"error": "#DIV/0!", "boolean": "'True'", "date": "into a date", "far": "65536"}.items():
        with pytest.raises(xd.DemogError, match=message):
            xd.read_table(XLS, sheet=sheet)


def test_a_far_away_cell_takes_no_room():
    file = xlsx([["stage", "fate"], ["a", "a"], ["a", "dead"]], change=lambda sheet: sheet.cell(2**20, 2**14, "x"))
    with pytest.warns(xd.DemogWarning, match="1 of 3 records"):
        close(xd.from_census(file)["U"], [[0.5]])


def test_scattered_cells_are_refused():
    with pytest.raises(xd.DemogError, match="nearly empty table of 4,000 rows"):
        xd.read_table(xlsx([], change=lambda sheet: [sheet.cell(i, i, 1) for i in range(1, 4001)]))


@pytest.mark.parametrize(
    ("limit", "value", "part", "filler"),
    [
        ("MAX_BYTES", 10**5, SHEET, b"<a/>" * 10**5),
        ("MAX_SHEET_TAGS", 1000, SHEET, b"<a/>" * 1000),
        ("MAX_OTHER_TAGS", 1000, "xl/styles.xml", b"<a/>" * 1000),
        ("MAX_CELL", 2**17, SHEET, b" " * 2**22),
        ("MAX_SHEETS", 0, SHEET, b""),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_workbook_past_a_limit(monkeypatch, limit, value, part, filler):
    monkeypatch.setattr(limits, limit, value)
    with pytest.raises(xd.DemogError, match=f"limit of {value:,}"):
        xd.read_table(edited(xlsx(square(12)), part, lambda xml: xml.replace(b"</", filler + b"</", 1)))


@pytest.mark.parametrize("part", [SHEET, "xl/workbook.xml", "xl/styles.xml", "[Content_Types].xml"])
@pytest.mark.parametrize("damage", [lambda xml: xml[:-30], lambda xml: b"", lambda xml: b"<!DOCTYPE a []>" + xml])
def test_a_damaged_part(part, damage):
    with pytest.raises(xd.DemogError, match="save it again"):
        xd.read_table(edited(xlsx(square(12)), part, damage))


def test_a_chain_of_short_sectors_that_runs_in_a_circle():
    def entry(name, kind, child, start, size):
        label = f"{name}\0".encode("utf-16-le")
        return struct.pack("<64sHBBiii36xii4x", label, len(label), kind, 1, -1, -1, child, start, size)

    def sector(*links):
        return struct.pack("<128i", *links, *[-1] * (128 - len(links)))

    header = (
        b"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1"
        + bytes(16)
        + struct.pack("<5H10x8i", 62, 3, 0xFFFE, 9, 6, 1, 1, 0, 4096, 2, 1, -2, 0)
    )
    directory = (entry("Root Entry", 5, 1, 3, 512) + entry("Workbook", 2, -1, 0, 128)).ljust(512, b"\0")
    content = header + sector(0)[:436] + sector(-3, -2, -2, -2) + directory + sector(1, 0) + bytes(512)
    with pytest.raises(xd.DemogError, match="KeyError: 0"):
        xd.read_table(io.BytesIO(content))


@pytest.mark.parametrize("content", [XLS.read_bytes(), xlsx(square(12)).getvalue()], ids=["xls", "xlsx"])
def test_a_damaged_workbook_opens_or_is_refused_clearly(content, capsys):
    random, opened = np.random.default_rng(0), 0
    for _ in range(100):
        damaged = np.frombuffer(content, np.uint8).copy()
        damaged[random.integers(len(content), size=4)] = random.integers(256, size=4)
        with contextlib.suppress(xd.DemogError), warnings.catch_warnings(action="ignore", category=xd.DemogWarning):
            opened += "A" in xd.read_table(io.BytesIO(damaged.tobytes()), sheet=0)
    assert 0 < opened < 100
    assert not capsys.readouterr().out


def test_texts_in_a_shared_list_as_excel_writes_them():
    main = "http://schemas.openxmlformats.org/spreadsheetml/2006/main"
    kind = "application/vnd.openxmlformats-officedocument.spreadsheetml.sharedStrings+xml"
    entry = f'<Override PartName="/xl/texts.xml" ContentType="{kind}"/>'.encode()
    file = edited(
        with_cell(b'<c r="C2" t="s"><v>1</v></c>'),
        "[Content_Types].xml",
        lambda xml: xml.replace(b"<Override", entry + b"<Override", 1),
    )
    with zipfile.ZipFile(file, "a") as archive:
        archive.writestr("xl/texts.xml", f'<sst xmlns="{main}"><si><t>7</t></si><si><t>12</t></si></sst>')
    close(xd.read_table(io.BytesIO(file.getvalue()))["A"], [[1, 12], [0.1, 0.5]])


def test_an_escaped_line_break_in_a_label():
    rows = [["", "seed", "old_x000D_\nplant"], ["seed", 1, 12], ["old plant", 0.1, 0.5]]
    assert list(xd.read_table(xlsx(rows))["stage_from"].values) == ["seed", "old plant"]


def test_strict_open_xml():
    def strict(xml):
        xml = xml.replace(b"schemas.openxmlformats.org/spreadsheetml/2006/", b"purl.oclc.org/ooxml/spreadsheetml/")
        return xml.replace(b"schemas.openxmlformats.org/officeDocument/2006/", b"purl.oclc.org/ooxml/officeDocument/")

    file = xlsx(square(12))
    for part in SHEET, "xl/workbook.xml", "xl/styles.xml", "xl/_rels/workbook.xml.rels", "_rels/.rels":
        file = edited(file, part, strict)
    close(xd.read_table(file)["A"], [[1, 12], [0.1, 0.5]])


@pytest.mark.parametrize("sheet", [1, -1, "Shet"])
def test_a_sheet_that_is_not_there(sheet):
    with pytest.raises(xd.DemogError, match=f"sheet.*{sheet}.*'Sheet'"):
        xd.read_table(xlsx(square(12)), sheet=sheet)


def test_a_missing_library_is_not_taken_for_damage(monkeypatch):
    monkeypatch.setitem(sys.modules, "xlrd", None)
    with pytest.raises(ImportError, match="xlrd"):
        xd.read_table(XLS)


@pytest.mark.parametrize("xml", [b'<c r="C2"/>', b'<c r="C2" t="s"><v/></c>'])
def test_a_cell_with_no_value_is_blank(xml):
    with pytest.warns(xd.DemogWarning, match="blank"):
        close(xd.read_table(with_cell(xml))["A"], [[1, 0], [0.1, 0.5]])


def test_dates_stored_as_text():
    def as_iso(sheet):
        sheet.parent.iso_dates = True

    days = [datetime.datetime(2001, 6, 3), datetime.datetime(2002, 6, 15)]
    file = xlsx([["day", "a11", "a12", "a21", "a22"], [days[1], 0, 8, 0.5, 0], [days[0], 0, 2, 0.5, 0]], change=as_iso)
    assert b't="d"' in zipfile.ZipFile(file).read(SHEET)
    ds = xd.read_table(io.BytesIO(file.getvalue()))
    assert list(ds.indexes["day"]) == days
    close(ds["A"][:, 0, 1], [2, 8])


def test_a_number_formatted_as_a_date_that_is_past_all_dates():
    file = xlsx(square(1e9), change=lambda sheet: setattr(sheet["C2"], "number_format", "yyyy-mm-dd"))
    with pytest.raises(xd.DemogError, match="row 2, column 'adult' holds the error #VALUE!"):
        xd.read_table(file)


def with_merged(rows, *areas):
    """Merged areas that keep whatever their cells hold, as some programs write them."""
    xml = "".join(f'<mergeCell ref="{area}"/>' for area in areas)
    xml = f"</sheetData><mergeCells>{xml}</mergeCells>".encode()
    return edited(xlsx(rows), SHEET, lambda old: old.replace(b"</sheetData>", xml))


@pytest.mark.parametrize("area", ["A7:B8", "E2:F3", "B3:B4", "A4:A5", "C3:C5"])
def test_a_merged_area_that_starts_at_an_empty_cell_changes_nothing(area):
    rows = [["stage", "fate", None, "note"], ["a", "a"], [], [None, None, None, "x"], ["a", "dead"], ["a", "dead"]]
    with pytest.warns(xd.DemogWarning, match="1 of 4 records"):
        close(xd.from_census(with_merged(rows, area))["U"], [[1 / 3]])


def test_merged_areas_that_overlap():
    with pytest.raises(xd.DemogError, match="merged cells overlap"):
        xd.read_table(with_merged(square(12), "A2:C3", "A2:C3"))


def test_xml_that_is_nested_too_deep():
    with pytest.raises(xd.DemogError, match="nested too deep"):
        xd.read_table(with_cell(b"<a>" * 70 + b"</a>" * 70))


def test_the_ways_that_a_workbook_may_be_compressed():
    close(xd.read_table(edited(xlsx(square(12)), None, None, zipfile.ZIP_STORED))["A"], [[1, 12], [0.1, 0.5]])
    with pytest.raises(xd.DemogError, match="not compressed as a workbook is"):
        xd.read_table(edited(xlsx(square(12)), None, None, zipfile.ZIP_BZIP2))


def test_cells_that_are_stored_in_several_batches(monkeypatch):
    monkeypatch.setattr("xr_demog.io.sheets.pages._BATCH", 3)
    close(xd.read_table(xlsx(square(12)))["A"], [[1, 12], [0.1, 0.5]])


def test_in_the_old_format_a_date_past_all_dates_is_its_number():
    def stored(number):
        return struct.pack("<i", int(number) << 2 | 2)

    day = xlrd.open_workbook(XLS).sheet_by_name("date").cell_value(1, 2)
    content = XLS.read_bytes().replace(stored(day), stored(10**8))
    close(xd.read_table(io.BytesIO(content), sheet="date")["A"], [[1, 10**8], [0.1, 0.5]])
