"""What one cell means as a number or a label, with a row for each condition that decides it."""

import decimal

import numpy as np
import pandas as pd
import pytest

import xr_demog as xd
from tests.support import NAN, close
from xr_demog.io.sheets import cells, frames, labels
from xr_demog.io.sheets.sheet import Sheet, clean


def sheet_of(*columns, **options):
    """The columns p, q and r of a file, whose rows start at 2."""
    body = pd.DataFrame(dict(enumerate(columns)), range(2, 2 + len(columns[0])), dtype=object)
    return Sheet(list("pqr"[: len(columns)]), body, **options)


@pytest.mark.parametrize(
    ("texts", "mark", "separator", "expected"),
    [
        (["1,234.5"], None, "\t", [1234.5]),
        (["1.234,5"], None, "\t", [1234.5]),
        (["1.234"], None, ",", [1.234]),
        (["1.234", "0.5"], None, ";", [1.234, 0.5]),
        (["1.234", "0,5"], None, ";", [1234, 0.5]),
        (["1,234"], ".", ";", [1234]),
        (["1,234"], ",", ";", [1.234]),
        (["0,234"], None, ";", [0.234]),
        (["1 234"], None, ";", [1234]),
        (["1'234"], None, ";", [1234]),
        (["−2"], None, ";", [-2]),
        (["12 %", "12,5%", "3"], None, ";", [0.12, 0.125, 3]),
        (["–", "N/A", None, decimal.Decimal("0.25")], None, ";", [NAN, NAN, NAN, 0.25]),
    ],
)
def test_numbers_in_each_notation(texts, mark, separator, expected):
    close(cells.numbers(sheet_of(texts, separator=separator), [0], mark)[:, 0], expected)


@pytest.mark.parametrize(
    ("texts", "mark", "separator", "message"),
    [
        (["2", "1,234"], None, "\t", "'1,234' in row 3, column 'q' may have decimals or thousands"),
        (["1.234", "2"], None, ";", "'1.234' in row 2, column 'q' may have decimals or thousands"),
        (["2", "1,234%"], None, "\t", "may have decimals or thousands"),
        (["0,5", "0.5"], None, ";", "marks: '0.5' in row 3, column 'q', and '0,5' in row 2"),
        (["2", "12,34"], ".", ";", "'12,34' in row 3, column 'q' is not a number"),
        (["2", "1 23"], None, ";", r"'1 23' in row 3, .* if it is unknown\.$"),
        (["2", True], None, ";", "True in row 3, column 'q' is not a number. Did a spreadsheet"),
    ],
)
def test_a_cell_that_is_no_sure_number_is_named_by_row_and_column(texts, mark, separator, message):
    with pytest.raises(xd.DemogError, match=message):
        cells.numbers(sheet_of(["7", "8"], texts, separator=separator), [0, 1], mark)


@pytest.mark.parametrize(
    ("texts", "mark", "separator", "expected"),
    [
        (["1.250", "2"], None, ",", [1.25, 2]),
        (["1.250", "2"], None, ";", None),
        (["1.250", "2"], ".", ";", [1.25, 2]),
        (["1.25", "2"], ",", "\t", None),
        (["1.250", "-0.125"], None, ";", [1.25, -0.125]),
        (["1.250", "2.5"], None, ";", [1.25, 2.5]),
        (["1.250", "2.1250"], None, ";", [1.25, 2.125]),
        (["1,250", "2"], None, "\t", None),
        (["1,250", "2"], ",", "\t", [1.25, 2]),
        (["1,5", "2"], None, ";", [1.5, 2]),
        (["1,5", "2.5"], None, ";", None),
        (["1", "2e3"], ",", ";", [1, 2000]),
        (["1", ""], None, ",", [1, NAN]),
        (["NA", "1", "NA"], None, ",", [NAN, 1, NAN]),
        (["1", "1_000"], None, ",", None),
        (["1", "-"], None, ",", None),
        (["1", 2.0], None, ",", None),
    ],
)
def test_cells_are_converted_at_once_only_if_the_decimal_mark_is_sure(texts, mark, separator, expected):
    found = cells._plain_numbers(np.array(texts, object), mark, separator)
    assert (found is None) == (expected is None)
    if expected is not None:
        close(found, expected)


def test_only_the_first_column_may_hold_an_error_when_reading_is_lenient():
    sheet = sheet_of(["1", "#DIV/0!", "#N/A"], ["4", "5", "6"])
    with pytest.warns(xd.DemogWarning, match="column 'p' has an error .* in row 3, which"):
        close(cells.numbers(sheet, [0, 1], None, lenient=True), [[1, 4], [NAN, 5], [NAN, 6]])
    with pytest.raises(xd.DemogError, match="in row 3, column 'p' holds the error #DIV/0!"):
        cells.numbers(sheet, [1, 0], None, lenient=True)


@pytest.mark.parametrize(("count", "ending"), [(5, r"'q'\. If"), (7, r"'q' and 2 more\. If")])
def test_five_blank_cells_are_named_and_the_rest_counted(count, ending):
    with pytest.warns(xd.DemogWarning, match=rf"NaN: row 3, column 'q'; .* row 7, column {ending}"):
        cells.warn_of_blanks(sheet_of([""] * (count + 1), ["NA"] + ["-"] * count), [1])


def test_a_merged_cell_is_missing_and_not_blank():
    sheet = sheet_of(["1", "2", "3"], ["", "", "6"], valueless={1: [3, 4]})
    assert cells.blanks(sheet, [1, 0]).tolist() == [[True, False], [False, False], [False, False]]
    with pytest.warns(xd.DemogWarning, match="2 cells are merged .* the first in row 3, column 'q'"):
        assert cells.own_cells(sheet, [1, 0]).tolist() == [["", "1"], ["NA", "2"], ["NA", "3"]]
    assert not cells.blanks(sheet_of([""], from_file=False), [0]).any()


def test_notes_on_columns_follow_them_when_one_is_dropped():
    notes = {"valueless": {0: [2], 2: [3]}, "places": [4, 6, 9], "units": {0: "day", 1: "year"}}
    rest = sheet_of([1, 2], [3, 4], [5, 6], **notes).without_columns([0])
    assert (rest.header, rest.valueless, rest.places, rest.units) == (["q", "r"], {1: [3]}, [6, 9], {0: "year"})


def test_a_column_is_found_by_its_exact_name_first_and_never_by_punctuation_alone():
    sheet = Sheet(["Lx", "lx", "Birth rate", "%"], pd.DataFrame())
    assert [sheet.find_column(name) for name in ("lx", "Lx", "birth_rate", "%")] == [1, 0, 2, 3]
    with pytest.raises(xd.DemogError, match="Unknown column '#'"):
        sheet.find_column("#")


@pytest.mark.parametrize(("cell", "expected"), [("a  b", "a b"), ("a\tb", "a b"), ("e\u0301", "é"), ("a\u200bb", "ab")])
def test_each_kind_of_stray_character_is_cleaned(cell, expected):
    assert clean(cell) == expected


@pytest.mark.parametrize(
    ("index", "columns", "is_column"),
    [
        (pd.Index([3, 8]), ["a", "b"], False),
        (pd.Index([3, 8], name="age"), ["a", "b"], True),
        (pd.Index([3.0, 8.0]), ["a", "b"], True),
        (pd.Index([8, 3]), [3, 8], True),
        (pd.Index([3, 8, 3, 8]), [3, 8], True),
        (pd.Index([3, 9]), [3, 8], False),
        (pd.Index([3, 8]), [3, 8, 9], False),
    ],
)
def test_an_index_becomes_a_column_unless_it_only_counts_rows(index, columns, is_column):
    sheet = frames.table_of(pd.DataFrame(0.5, index, columns))
    assert sheet.header == [index.name or ""] * is_column + list(map(str, columns))
    assert sheet.has_index == is_column


def test_rows_keep_their_numbers_unless_those_repeat_and_units_move_past_an_index():
    assert list(frames.table_of(pd.DataFrame({"a": [1, NAN, 3]}, [5, 7, 9])).body.index) == [5, 9]
    assert list(frames.table_of(pd.DataFrame({"a": [1, NAN, 3]}, [5, 7, 5])).body.index) == [0, 2]
    frame = pd.DataFrame({"a": [1], "b": [2]}, pd.MultiIndex.from_tuples([("x", "y")]))
    frame.attrs[frames.UNITS] = {1: "days"}
    assert frames.table_of(frame).units == {3: "days"}
    assert not frames.table_of(frame).has_index


@pytest.mark.parametrize(
    ("texts", "expected"),
    [
        (["0", "−2", "+3", "4,00"], [0, -2, 3, 4]),
        (["007", "8"], ["007", "8"]),
        (["1,5", "2", "1,5"], [1.5, 2.0, 1.5]),
        (["1.1", "1.10"], ["1.1", "1.10"]),
        (["01.5", "2"], ["01.5", "2"]),
        (["1234567890123456"], ["1234567890123456"]),
        (["2001-06-30", "2001-07-01 08:15"], [pd.Timestamp(2001, 6, 30), pd.Timestamp(2001, 7, 1, 8, 15)]),
        (["2001-06-30", "2001-06-31"], ["2001-06-30", "2001-06-31"]),
    ],
)
def test_labels_are_numbers_or_dates_only_if_nothing_is_lost(texts, expected):
    assert [(type(x), x) for x in labels.typed(texts).tolist()] == [(type(x), x) for x in expected]


@pytest.mark.parametrize(
    ("texts", "expected"),
    [
        (["03/06/2001"], ["2001-06-03", "2001-03-06"]),
        (["06/06/2001"], ["2001-06-06"]),
        (["13/06/2001 7:05:09"], ["2001-06-13 07:05:09"]),
        (["13/06/2001", "spring"], []),
        (["13/06/2001", "06/13/2001"], []),
    ],
)
def test_each_way_to_read_dates_is_given_once(texts, expected):
    assert [dates[0] for dates in labels.dates_in(texts)] == list(map(pd.Timestamp, expected))


@pytest.mark.parametrize(
    ("label", "expected"),
    [("Big Tree", "big tree"), ("Big tree", "big tree"), ("BIG.", "big"), ("AB", "AB"), ("A12", "A12"), ("aBc", "aBc")],
)
def test_only_words_lose_their_case(label, expected):
    assert labels.folded(label) == expected


def test_a_stage_that_was_given_matches_exactly_before_it_matches_in_another_case():
    codes, _ = labels.stages_in(pd.Series(["adult", "Adult", "Egg"]), "stage", ["egg", "Adult", "adult"])
    assert codes.tolist() == [2, 1, 0]


def test_stages_are_too_many_only_if_their_matrix_is_both_huge_and_nearly_empty():
    assert labels.check_stages(7_071, 1, ["id"]) is None
    assert labels.check_stages(10_000, 1_000_001, ["id"]) is None
    with pytest.raises(xd.DemogError, match="10,000 stages in 999,999 rows"):
        labels.check_stages(10_000, 999_999, ["id"])
