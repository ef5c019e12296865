"""The fast path for blocks of plain rows gives clean cells, and knows which are empty."""

import pytest

from xr_demog.io.sheets import bulk


@pytest.mark.parametrize(
    ("lines", "separator", "expected"),
    [
        ("a;b;c\nd;e;f", ";", [["a", "b", "c"], ["d", "e", "f"]]),
        ("a;;c\nd;e;", ";", [["a", "", "c"], ["d", "e", ""]]),
        ("a;b;c\nd;e", ";", [["a", "b", "c"], ["d", "e", ""]]),
        ("a;b;c\n\nd;e;f", ";", [["a", "b", "c"], ["", "", ""], ["d", "e", "f"]]),
        ('"a;b";c\nd;e;f', ";", [["a;b", "c", ""], ["d", "e", "f"]]),
        ("a ;b  b;c\nd;e\u0301; ", ";", [["a", "b b", "c"], ["d", "\u00e9", ""]]),
        ("a  b c\nd e", " ", [["a", "b", "c"], ["d", "e", ""]]),
        ('"a "\tb\tc\nd\te\tf#', "\t", [["a", "b", "c"], ["d", "e", "f#"]]),
    ],
)
def test_short_rows_are_padded_and_stray_spaces_dropped(lines, separator, expected):
    cells, filled = bulk.cells_of(lines, separator, 3)
    assert cells.tolist() == expected
    assert filled.tolist() == [[cell != "" for cell in row] for row in expected]


@pytest.mark.parametrize("lines", ["a;b;c\n# a remark", "sep=;\na;b;c", "a;b;c;d\ne;f;g", 'a;"b\nb";c', 'a;b;"c'])
def test_what_is_more_than_plain_rows_is_left_to_the_slow_path(lines):
    assert bulk.cells_of(lines, ";", 3) is None
