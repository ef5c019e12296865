"""Where a matrix on a page starts and ends, and which labels and title are its own."""

import numpy as np
import pytest

import xr_demog as xd
from tests.io.small_tables import cases, written
from tests.support import NAN, close
from xr_demog.io.sheets.pages import Page
from xr_demog.io.sheets.sheet import PageGrid
from xr_demog.io.tables import bare, blocks, literals, stage_labels

TWO, THREE = "0,2|.5,.7", "0,2,4|.5,.1,0|0,.3,.7"
LABELLED, NUMBERED = ",a,b|a,0,2|b,.5,.7", ",1,2|1,0,2|2,.5,.7"
YEARS = "2001,0,2|2001,.5,.7|2002,0,3|2002,.4,.6"


def search(text):
    page = Page()
    for number, line in enumerate(text.split("|"), 1):
        page.add(number, 0, line.split(","))
    return blocks.search(PageGrid(page.grid()))


@cases(
    ("text", "expected"),
    {
        "a header one cell short": ("a,b|a,0,2|b,.5,.7", LABELLED),
        "a short header of three": ("a,b,c|a,0,2,4|b,.5,.1,0|c,0,.3,.7", ",a,b,c|a,0,2,4|b,.5,.1,0|c,0,.3,.7"),
        "one number among words": (",a,b|a,x,y|b,z,.5", ",a,b|a,x,y|b,z,.5"),
        "a column that touches": (",a,b,c|a,0,2,9|b,.5,.7,8", ",a,b,c|a,0,2,9|b,.5,.7,8"),
        "a column apart": (",a,b,,c|a,0,2,,9|b,.5,.7,,8", LABELLED),
        "a column of words": (",a,b,c|a,0,2,x|b,.5,.7,y", LABELLED),
        "a column whose label recurs": (",a,b,a|a,0,2,9|b,.5,.7,8", LABELLED),
        "a column with no label": (",a,b,|a,0,2,9|b,.5,.7,8", LABELLED),
        "a column apart with a row": (",a,b,,c|a,0,2,,9|b,.5,.7,,0|c,0,.1,,.2", ",a,b,c|a,0,2,9|b,.5,.7,0|c,0,.1,.2"),
        "columns all equally apart": (",,a,,b,,c|a,,0,,2,,9|b,,.5,,.7,,8", ",a,b,c|a,0,2,9|b,.5,.7,8"),
        "a row that touches": (f"{LABELLED}|c,.1,.2", f"{LABELLED}|c,.1,.2"),
        "a row apart": (f"{LABELLED}||c,.1,.2", LABELLED),
        "a row half filled": (f"{LABELLED}|c,.1,", LABELLED),
        "a row with no label": (f"{LABELLED}|,.1,.2", LABELLED),
        "a half filled row of a known stage": (f"{LABELLED}|a,.1,", f"{LABELLED}|a,.1,"),
        "a row apart with a column": (",a,b,c|a,0,2,9|b,.5,.7,0||c,0,,", ",a,b,c|a,0,2,9|b,.5,.7,0|c,0,,"),
        "rows all equally apart": (",a,b||a,0,2||b,.5,.7||c,.1,.2", f"{LABELLED}|c,.1,.2"),
        "a header two rows up": (f"a,b||{TWO}", LABELLED),
        "a header three rows up": (f"a,b|||{TWO}", NUMBERED),
        "labels at the side": ("a,0,2|b,.5,.7", LABELLED),
        "words apart at the side": ("a,,0,2|b,,.5,.7", NUMBERED),
        "one word twice at the side": ("a,0,2|a,.5,.7", NUMBERED),
        "labels on the right": ("a,b,|.5,.7,b|0,2,a", ",a,b|b,.5,.7|a,0,2"),
        "other words on the right": ("a,b,|0,2,b|.5,.7,z", LABELLED),
        "numbers from 0 on top": ("0,1|.1,3|.5,.7", ",0,1|0,.1,3|1,.5,.7"),
        "numbers from 2 at the side": ("2,0,3|3,.5,.7", ",2,3|2,0,3|3,.5,.7"),
        "a row headed as totals": (",0,2|,.5,.7|Total,9,9", NUMBERED),
        "a column headed as totals": (",,Total|0,2,9|.5,.7,9", NUMBERED),
        "empty columns within": ("0,,2|.5,,.7", NUMBERED),
        "a diagonal of blanks": (",2|.5,", ",1,2|1,,2|2,.5,"),
    },
)
def test_the_extent_of_a_block(text, expected):
    assert [written(block.sheet) for block in search(text).blocks] == [expected]


@cases(
    "text",
    {
        "words under labels": ",a,b|a,x,y|b,z,w",
        "the heading of another layout": "age,n|0,1|1,.5",
        "one row": "0,2,.5,.7",
        "a first column that counts": "1,.1|2,.2|3,.3|4,.4",
        "a stack of counts": "10,20|30,45|50,60|70,85",
        "a stack of rates and counts": f"{TWO}|50,60|70,85",
        "counts with a blank": "10,|30,45",
        "years under a header": f"year,a,b|{YEARS}",
        "years beside counts": "2001,10,20|2001,30,45|2002,0,3|2002,.4,.6",
    },
)
def test_a_page_with_no_matrix(text):
    assert search(text).blocks == []


@cases(
    ("text", "size"),
    {
        "an empty corner": (NUMBERED, 2),
        "a word in the corner": (f"stage{NUMBERED}", 2),
        "a year in the corner": (f"2001{NUMBERED}", 2),
        "another number in the corner": (f"5{NUMBERED}", 3),
        "numbers that fall": (",2,1|2,0,3|1,.5,.7", 3),
        "no corner": ("1,2|1,0,3|2,.5,.7", 3),
    },
)
def test_whole_numbers_are_labels_only_if_they_rise_from_a_corner(text, size):
    assert [(len(block.sheet.body), block.labelled) for block in search(text).blocks] == [(size, size == 2)]


@cases(
    ("text", "titles"),
    {
        "just above": (f"wet|{TWO}", ["wet"]),
        "two rows up": (f"wet||{TWO}", ["wet"]),
        "three rows up": (f"wet|||{TWO}", [""]),
        "with a whole number": (f"plot,7|{LABELLED}", ["plot 7"]),
        "with a fraction": (f"lambda,1.5|{LABELLED}", [""]),
        "two numbers": (f"3,7|{LABELLED}", [""]),
        "past the right edge": (f",,,wet|{LABELLED}", [""]),
        "at the side": ("wet,0,2|,.5,.7", ["wet"]),
        "above and at the side": ("dry|wet,0,2|,.5,.7", ["dry"]),
        "a label at the side": ("a,0,2|b,.5,.7", [""]),
        "before a matrix in one cell": ("wet =,[0 2; .5 .7]", ["wet"]),
        "after a matrix in one cell": ("[0 2; .5 .7],wet", [""]),
        "years at the side": (YEARS, ["2001", "2002"]),
        "years at the side, under a title": (f"Orchid|{YEARS}", ["2001", "2002"]),
    },
)
def test_the_title_of_a_block(text, titles):
    assert [block.title for block in search(text).blocks] == titles


@cases(
    ("text", "starts", "passed_over"),
    {
        "a row short": (f"{THREE}||0,1,2|.3,.4,0", [1], [5]),
        "a row too many": (f"{TWO}||.1,.2|.3,.4|.5,.9", [1], [4]),
        "counts a row short": (f"{THREE}||90,30,10|77,37,26", [1], []),
        "two rows short": (f"{TWO}||0,1,2,3|.3,.4,0,0", [1], []),
        "nearly a square of another size": (f"{TWO}||0,1,2,3|.3,.4,0,0|0,.2,.1,0", [1], []),
        "a single row": (f"{TWO}||.1,.2", [1], []),
        "bare below labelled": (f"{LABELLED}||0,3|.4,.6", [2], [5]),
        "titled below labelled": (f"{LABELLED}||dry|0,3|.4,.6", [2, 6], []),
        "row labels below labelled": (f"{LABELLED}|||x,0,3|y,.4,.6", [2, 6], []),
        "titled, of another size": (f"{LABELLED}||dry|{THREE}", [2], []),
        "titled counts": (f"{LABELLED}||census|10,20|30,45", [2], []),
        "counts alone": ("10,20|30,45", [1], []),
    },
)
def test_which_other_numbers_are_read_and_which_are_reported(text, starts, passed_over):
    found = search(text)
    assert ([block.place[0] for block in found.blocks], found.passed_over) == (starts, passed_over)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (f"|{TWO}|.5,2.7", "from row 2 on was read without its last row, taken for totals"),
        ("0,2,30|.5,.7,40", "from row 1 on was read without its last column, taken for numbers of individuals"),
        ("0,2,2|.5,.7,1.2|.5,2.7,3.2", "without its last row and column, taken for totals"),
        (f"||{TWO}|{TWO}|{TWO}", "The 6 rows of 2 numbers from row 3 on were read as 3 matrices"),
    ],
)
def test_the_first_block_carries_the_doubt(text, words):
    first, *others = search(text).blocks
    (doubt,) = first.sheet.warnings
    assert words in doubt
    assert written(first.sheet) == NUMBERED
    assert not any(block.sheet.warnings for block in others)


@pytest.mark.parametrize(
    ("text", "is_number"),
    [("1 250", True), ("12 %", True), ("0,5", True), ("#REF!", True), ("NA", True), ("1 25", False), ("1 2500", False)],
)
def test_what_may_stand_among_the_entries(text, is_number):
    assert blocks._kind(text) == (blocks._NUMBER if is_number else blocks._TEXT)


@pytest.mark.parametrize(
    ("other", "overlaps"),
    [((0, 2, 6, 8), False), ((5, 7, 6, 8), False), ((3, 4, 1, 6), False), ((3, 4, 9, 11), False), ((4, 7, 1, 7), True)],
)
def test_rectangles_that_only_touch_do_not_overlap(other, overlaps):
    assert blocks._overlap((2, 5, 6, 9), other) == blocks._overlap(other, (2, 5, 6, 9)) == overlaps


@pytest.mark.parametrize(
    ("row", "expected"),
    [("2 3 1 .5", True), ("2 3 4 .5", False), ("2 3 .5 NA", False), ("2 .5 NA NA", True), ("1 1 1 1", True)],
)
def test_half_of_the_known_entries_must_be_probabilities(row, expected):
    assert blocks._mostly_probabilities(np.array([row.split()], object)) == expected


@cases(
    ("values", "expected"),
    {
        "two years": ([[7, 0, 2], [7, 0.5, 0], [8, 0, 3], [8, 0.4, 0]], True),
        "one year": ([[7, 0, 2], [7, 0.5, 0]], False),
        "a row over": ([[7, 0, 2], [7, 0.5, 0], [8, 0, 3], [8, 0.4, 0], [9, 0, 1]], False),
        "one stage": ([[7, 0.5], [8, 0.4]], False),
        "a change within a matrix": ([[7, 0, 2], [7, 0.5, 0], [8, 0, 3], [9, 0.4, 0]], False),
        "a fraction": ([[7, 0, 2], [7, 0.5, 0], [0.5, 0, 3], [0.5, 0.4, 0]], False),
        "one year twice": ([[7, 0, 2], [7, 0.5, 0], [7, 0, 3], [7, 0.4, 0]], False),
    },
)
def test_a_first_column_of_years(values, expected):
    assert bare.has_years(np.array(values, float)) == expected


@cases(
    ("values", "expected"),
    {
        "a row of counts": ([[0, 2], [0.5, 1], [30, 40]], (1, 0, "numbers of individuals")),
        "a column of totals": ([[0, 2, 2], [0.5, 0.7, 1.2]], (0, 1, "totals")),
        "a count of one": ([[0, 2], [0.5, 0.7], [30, 1]], (0, 0, "")),
        "a total of zero": ([[0, 2], [0, 0.7], [0, 2.7]], (0, 0, "")),
        "births below the top row": ([[0, 2], [1.5, 0.7], [30, 40]], (0, 0, "")),
        "whole numbers": ([[0, 2], [1, 0], [30, 40]], (0, 0, "")),
        "two rows of counts": ([[0, 2], [0.5, 0.7], [30, 40], [50, 60]], (0, 0, "")),
        "one stage": ([[0.5], [30]], (0, 0, "")),
        "four equal entries": ([[0.5, 0.5], [0.5, 0.5]], (0, 0, "")),
    },
)
def test_the_margins_of_bare_numbers(values, expected):
    assert bare.margins_of(np.array(values, float)) == expected


@pytest.mark.parametrize(
    ("text", "decimal", "expected"),
    [
        ("[0 1,5; 0,25 2]", None, [[0, 1.5], [0.25, 2]]),
        ("[0,1;5,2]", None, [[0, 1], [5, 2]]),
        ("[0 1,5, 2]", None, [[0, 1], [5, 2]]),
        ("[0.1 1,5 2]", None, [[0.1, 1], [5, 2]]),
        ("[0 1,5 2]", ".", [[0, 1], [5, 2]]),
        ("[0,5, 1; 5, 2,5]", ",", [[0.5, 1], [5, 2.5]]),
        ("[[0, NA], [−5, 2]]", None, [[0, NAN], [-5, 2]]),
    ],
)
def test_a_comma_in_a_matrix_as_text(text, decimal, expected):
    close(literals.matrix_in(text, "here", decimal), expected)


@pytest.mark.parametrize(
    ("text", "match"),
    [
        ("[1 2 3; 4]", "it has rows of 3, 1 numbers"),
        ("[1 2; 3 4; 5 6]", "it has rows of 2, 2, 2 numbers"),
        ("[1 2 3 4 5]", "it has 5 numbers"),
        ("[1 2; x 4]", "'x' is no number"),
    ],
)
def test_text_that_is_no_square(text, match):
    with pytest.raises(xd.DemogError, match=match):
        literals.matrix_in(text, "here", None)


@pytest.mark.parametrize(
    ("labels", "expected"),
    [
        ("V2 V3", True),
        ("[,1] [,2]", True),
        ("V3 V4", False),
        ("V1 W2", False),
        ("1 3", False),
        ("2 1", False),
        (".1 .2", False),
        (",1 ,2", False),
        ("1 2 adult", False),
        ("1", False),
    ],
)
def test_labels_that_only_count(labels, expected):
    assert stage_labels.is_numbering(labels.split()) == expected


@pytest.mark.parametrize(("label", "key"), [("X1.yr", "1yr"), ("XL", "xl"), ("a1", "a1"), ("x", "x")])
def test_only_an_x_before_a_digit_is_dropped_from_a_label(label, key):
    assert stage_labels.key(label) == key
