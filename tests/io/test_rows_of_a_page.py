"""Which lines of a text file or worksheet are the header, rows and comments."""

import datetime
import io

import openpyxl
import pandas as pd
import pytest

import xr_demog as xd
from xr_demog.io import limits
from xr_demog.io.sheets import bulk, comments, pages, text, workbooks
from xr_demog.io.sheets.sheet import UNCOMPUTED, PageGrid, Score
from xr_demog.io.sheets.xlsx import Xlsx


def grid_of(*lines):
    return pd.DataFrame([line.split(",") for line in lines], range(1, len(lines) + 1), dtype=object)


def page_of(*lines):
    page = pages.Page()
    for number, line in enumerate(lines, 1):
        page.add(number, 0, line.split(","))
    return page


def hash_line(line, number=9):
    return comments.HashLine(number, line, line.replace('"', "").split(","))


def has_stage(sheet):
    return Score.SURE if "stage" in sheet.names else Score.NONE


@pytest.mark.parametrize(
    ("body", "line", "expected"),
    [
        ("a,b,1,2", "b,a,7,NA", True),
        ("a,b,1,2", "x,y,7,8", True),
        ("a,b,1,2", "x,y,z,8", False),
        ("a,b,1,2", "a,b,7,", False),
        ("a,b,1,2", "1,2,a,b", False),
        ("a,1", "a,7", True),
        ("a,1", "Year,2001", False),
        ("a,", "a,", False),
    ],
)
def test_a_whole_row_is_as_full_as_the_others_and_half_like_them(body, line, expected):
    assert pages.RowPattern(grid_of(body)).is_whole_row(dict(enumerate(line.split(",")))) == expected


def test_a_column_is_numeric_if_more_than_half_of_its_filled_cells_are():
    usual = pages.RowPattern(grid_of("1,1,1", "2,2,", "3,b,", "a,c,"))
    assert (usual.numeric, usual.labels, usual.filled) == ({0, 2}, {"1", "2", "b", "c"}, 2)


@pytest.mark.parametrize(
    ("first", "rows", "quoted", "expected"),
    [
        ("p", ["a,1,2", "b,3,4"], False, True),
        ("", ["a,1,2", "b,3,4"], True, False),
        ("p", ["a,1,2", "b,3,"], True, False),
        ("p", ["a,1,2", ",3,4"], True, False),
        ("p", ["a,1,2", "a,3,4"], True, False),
        ("p", ["a,,2", "b,3,4", "a note,,"], False, True),
        ("p", ["a note,,"], True, False),
        ("p", ["0,1,2", "1,3,4"], False, False),
        ("p", ["0,1,2", "1,3,4"], True, True),
        ("p", ["1,big,seen", "2,big,lost"], False, False),
        ("p", ["1,big,big", "2,big,dead"], False, True),
    ],
)
def test_rows_have_names_as_r_writes_them(first, rows, quoted, expected):
    assert pages._has_row_names([first, "q", ""], grid_of(*rows), quoted) == expected


@pytest.mark.parametrize(
    ("header", "sides", "separator", "quoted", "doubts"),
    [
        ("p", "ab", ",", False, 1),
        ("p", "ab", ",", True, 0),
        ("p", "12", "\t", False, 0),
        ("p", "12", ",", False, 1),
        ("p", "23", " ", False, 1),
        ("X2", "23", ",", False, 0),
    ],
)
def test_a_header_that_is_one_name_short_is_doubted_unless_r_wrote_it(header, sides, separator, quoted, doubts):
    page = PageGrid(grid_of(f"{header},q,", f"{sides[0]},5,6", f"{sides[1]},7,8"), separator)
    sheet = pages.table_under(page, 1, 2, quoted)
    assert sheet.header == ["", header, "q"]
    assert len(sheet.warnings) == doubts


def test_a_column_that_only_a_title_fills_is_dropped_and_one_without_a_heading_is_kept():
    grid = grid_of("Title,,,", "wet,,,year", ",stage,,note", ",a,1,", ",b,,")
    sheet = pages.table_under(PageGrid(grid, valueless={2: [5]}), 3)
    assert (sheet.header, sheet.places, sheet.valueless) == (["stage", "", "note"], [1, 2, 3], {1: [5]})
    assert sheet.above.split() == ["wet", "year"]


@pytest.mark.parametrize(
    ("lines", "even_last", "expected"),
    [
        (["weak,x", "weak,y", "a,b"], False, (Score.WEAK, 1)),
        (["weak,x", "likely,y", "a,b"], False, (Score.LIKELY, 2)),
        (["weak,x", "likely,1", "a,b"], False, (Score.WEAK, 1)),
        (["weak,x,y", ",likely,1", "a,b,c"], False, (Score.LIKELY, 2)),
        (["a,x", "likely,1", "a,b"], False, (Score.LIKELY, 2)),
        (["a,x", "likely,y"], False, (Score.NONE, 0)),
        (["a,x", "likely,y"], True, (Score.LIKELY, 2)),
    ],
)
def test_the_header_is_the_first_best_row_that_is_not_data_of_an_earlier_one(lines, even_last, expected):
    def recognise(sheet):
        return max((score for score in Score if score.name.lower() in sheet.names), default=Score.NONE)

    assert pages.find_header(PageGrid(grid_of(*lines)), recognise, even_last=even_last) == expected


@pytest.mark.parametrize(
    ("line", "expected"),
    [
        ("# x,b,word", True),
        ("# x,new,word,7", False),
        ("#x,new,7", True),
        ("#x,new,word", False),
        ("#x,new,", True),
        ("#x,new", False),
        ("# x,new,", False),
        ("#x, new,", False),
        ('"# x",new,', True),
        ("#x,,", False),
    ],
)
def test_a_line_after_a_hash_looks_like_a_row_by_its_cells_or_by_its_shape(line, expected):
    assert comments._looks_like_row(hash_line(line), pages.RowPattern(grid_of("a,b,1")), 3) == expected


@pytest.mark.parametrize(
    ("heading", "first", "is_data"),
    [
        ("tag", "#7", True),
        ("size", "#7", False),
        ("size", "#x", True),
        ("tag", "# 7", False),
        ("tag", "#2", False),
        ("tag", "#big", False),
    ],
)
def test_a_row_after_a_hash_is_data_unless_it_seems_to_be_commented_out(heading, first, is_data):
    line, grid = hash_line(f"{first},big"), grid_of(f"{heading},stage", "1,big", "2,big")
    with pytest.warns(xd.DemogWarning, match="Row 9 .* " + ("read as data" if is_data else "skipped")):
        assert comments.rows_among([line], grid, 1) == [line] * is_data


@pytest.mark.parametrize(
    ("line", "added", "doubtful"),
    [
        ("#1,x", True, False),
        ("#2,#2", True, False),
        ("#REF!,x", True, False),
        ("#2,x", False, True),
        ("#2,", False, False),
        ("## 2,x", False, False),
        ("#,#", False, False),
    ],
)
def test_a_first_cell_with_a_hash_is_a_label_if_it_occurs_elsewhere(line, added, doubtful):
    page = page_of("a,#1")
    assert len(comments.add_known_rows([hash_line(line)], page)) == doubtful
    assert list(page.grid().index) == [1] + [9] * added


@pytest.mark.parametrize(
    ("start", "expected"),
    [
        ("0,5\n0,25\n1,0", True),
        ("0,5\n1,25", False),
        ("0,5\n0,25\n2,5", False),
        ("a;b\n0,5;2", True),
        ("0,5\t2\n0,5 2", False),
        ("0,5,2;x", False),
        ("[0,5;2,1]", False),
    ],
)
def test_commas_are_decimal_marks_only_if_all_could_be(start, expected):
    assert text._has_decimal_commas(start) == expected


@pytest.mark.parametrize("encoding", ["utf-16-le", "utf-16-be", "utf-16", "utf-32", "utf-8-sig"])
def test_wide_encodings_are_found_with_or_without_a_mark(encoding):
    assert text.decode("stage,fate\r\nœuf,dead\r".encode(encoding), None) == "stage,fate\nœuf,dead\n"


def test_a_word_in_another_encoding_does_not_spoil_the_rest():
    with pytest.warns(xd.DemogWarning, match=r"\(cp1252\): 'Dvořák', 'œuf'\."):
        assert text.decode("a,Dvořák,".encode() + "œuf".encode("cp1252"), None) == "a,Dvořák,œuf"


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        ("'stage','note'\n'a, b','Ann''s'\n", ["a, b", "Ann's"]),
        ("'stage','note'\n'Ann's','5\" tall'\n", ["Ann's", '5" tall']),
        ("stage,note\n'a',b\n", ["'a'", "b"]),
        ("stage\xa0note\na\xa0b\n", ["a", "b"]),
        ("stage \t note\n  a\tb\n", ["a", "b"]),
        ("sep=|\nstage|note\na;c|b\n", ["a;c", "b"]),
        ("stage\nbig tree\n", ["big tree"]),
    ],
)
def test_separators_and_quotes_are_found_from_the_text(content, expected):
    assert text.find_table(content, has_stage).body.to_numpy().tolist() == [expected]


def test_blocks_hold_every_line_once_and_a_long_line_is_named_by_its_number(monkeypatch):
    monkeypatch.setattr(text, "_FIRST_BLOCK", 2)
    monkeypatch.setattr(text, "_BLOCK", 5)
    content = "ab\nc\nd\nefghijk\nl"
    monkeypatch.setattr(limits, "MAX_LINE", 7)
    assert list(text._blocks(content)) == ["ab", "c\nd\nefghijk", "l"]
    monkeypatch.setattr(limits, "MAX_LINE", 6)
    with pytest.raises(xd.DemogError, match="Line 4 has more than the limit of 6"):
        list(text._blocks(content))


def test_rows_keep_their_numbers_over_blocks_with_gaps_comments_and_open_quotes(monkeypatch):
    monkeypatch.setattr(text, "_FIRST_BLOCK", 12)
    monkeypatch.setattr(text, "_BLOCK", 6)
    lines = ["stage,n", "row2,2", "row3,3", "", "row5,", "## note", "row7,7", '"row8', "is", "long", 'too",8', "row9,9"]
    body = text.find_table("\n".join(lines), has_stage).body
    assert list(body.index) == [2, 3, 5, 7, 8, 9]
    assert list(body[0]) == ["row2", "row3", "row5", "row7", "row8 is long too", "row9"]
    assert list(body[1]) == ["2", "3", "", "7", "8", "9"]


@pytest.mark.parametrize(("cell", "expected"), [("a ", "a"), ("a  b", "a b"), ("e\u0301", "é"), ("a\u200b", "a")])
def test_one_flaw_is_enough_to_have_a_block_cleaned(cell, expected):
    assert bulk.cells_of(f"x;{cell}\ny;z", ";", 2)[0].tolist() == [["x", expected], ["y", "z"]]


@pytest.mark.parametrize(
    ("kind", "style", "stored", "formula", "stale", "expected"),
    [
        ("str", "", None, True, False, UNCOMPUTED),
        ("str", "", "", True, False, ""),
        ("n", "", "", True, False, UNCOMPUTED),
        ("n", "", "0", True, True, UNCOMPUTED),
        ("n", "", "0", True, False, 0),
        ("n", "", "0", False, True, 0),
        ("n", "", "3", True, True, 3),
        ("str", "", "0", True, True, "0"),
        ("e", "", "#NEW!", False, False, "#VALUE!"),
        ("s", "", "0", False, False, "first"),
        ("s", "", "-1", False, False, "#REF!"),
        ("n", "", "36526", False, False, 36526),
        ("n", "1", "36526", False, False, datetime.datetime(2000, 1, 1)),
        ("n", "2", "1.5", False, False, datetime.timedelta(hours=36)),
    ],
)
def test_a_cell_of_a_workbook_by_its_type_style_and_formula(kind, style, stored, formula, stale, expected):
    openpyxl.Workbook().save(file := io.BytesIO())
    book = Xlsx(file.getvalue())
    book.stale, book.texts, book.dates, book.durations = stale, ["first", "last"], {1, 2}, {2}
    assert book.value(kind, style, stored, formula) == expected


@pytest.mark.parametrize(
    ("area", "first_column", "covered"),
    [
        ((2, 3, 0, 1), ["a", "a", "b"], {0: [3], 1: [2, 3]}),
        ((2, 2, 0, 1), ["a", "", "b"], {1: [2]}),
        ((4, 9, 0, 0), ["a", "", "b"], {}),
        ((1, 3, 0, 0), ["a", "", "b"], {}),
        ((5, 6, 0, 0), ["a", "", "b"], {}),
        ((2, 3, 3, 4), ["a", "", "b"], {}),
    ],
)
def test_a_merged_area_covers_only_its_own_cells_below_the_header(area, first_column, covered):
    page = page_of("p,q,r", "a,,1", ",,2", "b,c,3")
    page.merged = [area]
    sheet = workbooks._table(page, page.grid(), 1)
    assert list(sheet.body[0]) == first_column
    assert {column: rows for column, rows in sheet.valueless.items() if rows} == covered
