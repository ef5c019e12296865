"""Which records of a census follow each other, and what a row with no stage says."""

import io

import pytest

import xr_demog as xd
from tests.support import close

pytestmark = pytest.mark.filterwarnings("ignore:.*records lack a stage")


def census(*rows, header="id,time,stage", **options):
    return xd.from_census(io.StringIO("\n".join([header, *rows])), id="id", time="time", **options)


@pytest.mark.parametrize(
    "times",
    [
        ("day5", "day45", "day85"),
        ("day49", "day50", "day51"),
        ("day20", "day45", "day70"),
        ("day100", "day140", "day180"),
        ("y99", "y00", "y01"),
        ("t8", "t9", "t10"),
        ("1998-99", "1999-00", "2000-01"),
        ("1998/1999", "1999/2000", "2000/2001"),
        ("2001-02", "2001-03", "2001-04"),
    ],
    ids=" ".join,
)
def test_labels_run_in_the_order_of_their_numbers_and_only_two_digits_far_apart_pass_a_century(times):
    first, second, third = times
    rows = [f"1,{third},dead", f"1,{second},big", f"1,{first},small", f"2,{second},big", f"2,{third},big"]
    close(census(*rows, stages=["small", "big"])["U"], [[0, 0], [1, 0.5]])


@pytest.mark.parametrize("times", [("t1", "t01"), ("t1", "u2"), ("1st", "2nd"), ("t1", "last")], ids=" ".join)
def test_labels_that_differ_in_more_or_less_than_a_number_are_refused(times):
    with pytest.raises(xd.DemogError, match=r"The order of .* in 'time' is unclear"):
        census(f"1,{times[0]},big", f"1,{times[1]},dead")


def test_one_that_is_alive_with_no_stage_has_survived_and_shares_the_fates_of_the_other_survivors():
    rows = ["1,1,big,1", "1,2,big,1", "2,1,big,1", "2,2,,1", "3,1,big,1", "3,2,,0"]
    close(census(*rows, header="id,time,stage,alive", alive="alive")["U"], [[2 / 3]])


def test_a_death_is_taken_back_if_the_individual_is_later_alive_even_with_no_stage():
    rows = ["1,1,big,1", "1,2,big,1", "2,1,big,1", "2,2,,0", "2,3,,1", "3,1,big,1", "3,2,,0"]
    with pytest.warns(xd.DemogWarning, match="Row 5 is recorded as dead but is alive later"):
        ds = census(*rows, header="id,time,stage,alive", alive="alive")
    close(ds["U"], [[1 / 2]])


@pytest.mark.parametrize("text", ["stage,fate\n", "Stage;Fate;Site", ""])
def test_a_header_with_no_rows_is_refused_for_its_lack_of_records(text):
    with pytest.raises(xd.DemogError, match=r"no records\. A census needs a header with 'stage', 'fate', and rows"):
        xd.from_census(io.StringIO(text))


def test_rows_under_other_headings_are_refused_with_those_headings():
    with pytest.raises(xd.DemogError, match=r"with the columns 'stage', 'fate', only 'now', 'then'\. Name others"):
        xd.from_census(io.StringIO("now,then\nstage,dead\n"))
