"""Totals, units and notes at the edges of a table, and the rows that only resemble them."""

import numpy as np
import pytest

import xr_demog as xd
from tests.io.advice import WET, lines, read
from tests.support import NAN, close

WIDE = "site,a11,a12,a21,a22\n{}bog,0,8,.5,0\nfen,0,2,.25,0\n{}"


@pytest.mark.parametrize(
    "matrix",
    [
        [[0.1, 2, 5], [0.4, 0.25, 0], [0.5, 2.25, 5]],  # The last row adds up, but not the last column.
        [[0.1, 2, 2.1], [0.4, 0.25, 0.65], [0.2, 0.5, 0.7]],  # and the other way round
        [[0.25, 0.25], [0.25, 0.25]],  # Both do, but would leave one stage.
        [[0, 0.5, 0.5], [0, 0.25, 0.25], [0, 0.75, 0.75]],  # Both do, but a total is 0.
        [[0.1, 2, 2.1], [0.4, 0.25, 0.65], [0.5, 2.25, 2.8]],  # One sum is off by more than rounding.
    ],
)
def test_a_bare_matrix_whose_edges_are_nearly_totals(matrix):
    close(read(lines(matrix))["A"], matrix)


def test_totals_of_a_bare_matrix_may_be_rounded():
    with pytest.warns(xd.DemogWarning, match="totals"):
        close(read(".104,2,2.1\n.4,.25,.65\n.5,2.25,2.75\n")["A"], [[0.104, 2], [0.4, 0.25]])


@pytest.mark.parametrize(
    "numbers",
    [
        np.c_[WET, [90, 40, 1]],  # Numbers of individuals are all above 1.
        np.c_[WET.T, [90, 40, 20]],  # Births are in the top row alone.
        np.c_[np.ceil(WET), [90, 40, 20]],  # Rates are not all whole.
        np.c_[WET, [90, 40, 20], [70, 30, 10]],
    ],
)
def test_numbers_that_are_nearly_a_matrix_with_a_vector(numbers):
    with pytest.raises(xd.DemogError, match="Found no table"):
        read(lines(numbers))


@pytest.mark.parametrize("first", [[2, 3, 4], [0, 0.5, 1.5], [0, 1, 1], [1, 2.5, 4]])
def test_a_first_column_that_nearly_counts(first):
    matrix = np.c_[first, WET[:, 1:]]
    close(read("a,b,c\n" + lines(matrix))["A"], matrix)


def test_two_stages_are_too_few_to_count():
    close(read("0,2.5\n1,0.25\n")["A"], [[0, 2.5], [1, 0.25]])


@pytest.mark.parametrize(
    ("last", "births"),
    [("0,10.05,.75,0", [8, 2]), ("0,10.2,.75,0", [8, 2, 10.2]), ("NA,10,NA,NA", [8, 2]), ("0,10,.8,0", [8, 2, 10])],
)
def test_a_last_row_called_total_goes_only_if_it_adds_up(last, births):
    close(read(WIDE.format("", f"Total,{last}\n"))["A"][:, 0, 1], births)


def test_a_last_row_that_adds_up_stays_unless_it_is_called_total():
    close(read(WIDE.format("", "moor,0,10,.75,0\n"))["A"][:, 0, 1], [8, 2, 10])
    close(read("site,a11,a12,a21,a22\nbog,0,8,.5,0\nTotal,0,8,.5,0\n")["A"][:, 0, 1], [8, 8])


def test_a_first_row_that_is_nearly_one_of_units():
    close(read(WIDE.format("(moor),NA,3,NA,NA\n", ""))["A"][:, 0, 1], [3, 8, 2])
    close(read(WIDE.format("moor,NA,NA,NA,NA\n", ""))["A"][:, 0, 1], [NAN, 8, 2])
    for row in "moor,NA,lost,NA,NA", "moor,NA,c. 3,c. 0.5,NA", "moor,1,lost,lost,NA":
        with pytest.raises(xd.DemogError, match="row 2, column 'a12' is not a number"):
            read(WIDE.format(row + "\n", ""))
    close(read(WIDE.format("name,stays,breeds,NA,NA\n", ""))["A"][:, 0, 1], [8, 2])


def test_a_note_must_be_longer_than_labels_that_read_as_notes():
    text = "site,a11,a12,a21,a22\nSt. Ann's bog,0,8,.5,0\n"
    with pytest.warns(xd.DemogWarning, match="Row 3 holds only 'Old mill fen'"):
        close(read(text + "Old mill fen\n")["A"][:, 0, 1], [8])
    close(read(text + "All counted in June\n")["A"][:, 0, 1], [8])
