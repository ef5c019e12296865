"""The small rules for labels, units and lengths of time, with a row for each condition that decides one."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from dateutil.relativedelta import relativedelta

import xr_demog as xd
from tests.support import NAN, close
from xr_demog.model import convert, durations, errors, join, labels, life_stages, stage_values, units


@pytest.mark.parametrize(
    ("index", "expected"),
    [
        (pd.RangeIndex(3), False),
        (pd.RangeIndex(1, 4), True),
        (pd.RangeIndex(0, 6, 2), True),
        (pd.RangeIndex(3, name="age"), True),
        (pd.Index([0, 1, 2]), True),
    ],
)
def test_only_the_default_index_holds_no_labels(index, expected):
    assert labels.is_labelled(index) == expected


@pytest.mark.parametrize(
    ("own", "wanted", "expected"),
    [("ba", "ab", True), ("ac", "ab", False), ("aba", "ab", False), ([1, 2], [1, 2], False)],
)
def test_a_dim_has_the_labels_only_if_they_are_the_same_words(own, wanted, expected):
    array = xr.DataArray(np.zeros(len(own)), {"x": list(own)})
    assert labels.has_labels(array, "x", pd.Index(list(wanted))) == expected


@pytest.mark.parametrize(
    ("values", "expected"),
    [
        ([-999, 3, NAN, -999], [1, 0, 0, 1]),
        ([-9999, 3, 65535], [1, 0, 1]),
        ([-999, -995, 3], [0, 0, 0]),
        ([-999, -980, 3], [1, 0, 0]),
        ([-2000, -999, 3], [0, 0, 0]),
        ([-998, 999], [0, 0]),
        ([-1e20, 3, 1e19], [1, 0, 0]),
        ([3, np.inf], [0, 0]),
    ],
)
def test_a_fill_value_is_a_usual_code_that_stands_alone_at_an_end(values, expected):
    assert np.broadcast_to(labels.is_fill_value(np.array(values, float)), len(values)).tolist() == expected


@pytest.mark.parametrize("value", [-0.5, 1.5])
def test_one_value_outside_a_range_is_found_in_a_large_array_with_gaps(value):
    values = xr.DataArray(np.linspace(0, 1, 1200).reshape(30, 40), {"y": 100 + np.arange(30)}, ("y", "x"))
    values[0, 1], values[7, 9] = NAN, value
    with pytest.raises(xd.DemogError, match=f"survival is {value} at site='fen', y=107, x=9. Mend it."):
        labels.refuse(values.assign_coords(site="fen", interval=1), labels.Outside(0, 1), "survival", "Mend it.")


@pytest.mark.parametrize(("flags", "words"), [([False, True], "^1 cell$"), ([True, False, True], "^2 cells$")])
def test_a_warning_counts_its_cells(flags, words):
    with pytest.warns(xd.DemogWarning, match=words):
        labels.warn_if_any(xr.DataArray(flags), str)


def test_labels_that_do_not_match_are_listed_on_the_right_side():
    array = xr.DataArray([1, 2, 3], {"site": ["c", "a", "b"]})
    close(labels.align_to(array, "site", pd.Index(["b", "c"]), "x", subset=True), [3, 1])
    with pytest.raises(xd.DemogError, match=r"It lacks: none\. It has besides: 'a'\."):
        labels.align_to(array, "site", pd.Index(["b", "c"]), "x")
    with pytest.raises(xd.DemogError, match=r"It lacks: 'd'\. It has besides: 'c', 'a'\."):
        labels.align_to(array, "site", pd.Index(["b", "d"]), "x", subset=True)


@pytest.mark.parametrize(("count", "expected"), [(0, "none"), (3, "0, 1, 2"), (5, "0, 1, 2 and 2 more")])
def test_a_list_in_a_message_counts_what_it_leaves_out(count, expected):
    assert errors.listing(range(count), 3) == expected


@pytest.mark.parametrize(
    ("orders", "rising", "expected"),
    [
        ([[3, 4], [1, 2]], True, [1, 2, 3, 4]),
        ([[3, 4], [1, 2]], False, [3, 4, 1, 2]),
        ([[3, 4], [2, 1]], True, [3, 4, 2, 1]),
        ([["c", "d"], ["a", "b"]], True, ["c", "d", "a", "b"]),
        ([["a", "c"], ["c", "a"], ["a", "b", "c"]], False, ["a", "b", "c"]),
    ],
)
def test_joined_labels_are_sorted_only_if_all_are_rising_numbers(orders, rising, expected):
    assert list(join._merged(list(map(pd.Index, orders)), rising=rising)) == expected


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("0.01", (0.01, "1")),
        ("1e3 m-2", (1000, "m-2")),
        ("10 * day", (10, "day")),
        ("100/year", (100, "1/year")),
        ("1/year", (1, "1/year")),
        ("0 m", (1, "0 m")),
        ("-2 m", (1, "-2 m")),
    ],
)
def test_only_a_positive_number_other_than_one_is_split_from_units(text, expected):
    assert units.without_scale(text) == expected


@pytest.mark.parametrize(
    ("source", "target", "expected"),
    [
        ("degC", "0.1 K", (10, 2731.5)),
        ("0.1 degC", "degF", (0.18, 32)),
        ("degF", "delta_degC", (5 / 9, 0)),
        ("delta_degC", "degC", None),
        ("kg m-2 s-1", "10 mm/day", (8640, 0)),
        ("cm", "kg m-2", (10, 0)),
        ("kg m-3", "1", None),
        ("kg", "m**3", None),
    ],
)
def test_the_factor_and_offset_between_units(source, target, expected):
    assert units.conversion(source, target) == (expected and pytest.approx(expected))


@pytest.mark.parametrize(
    ("text", "exponent", "expected"),
    [("1", 2, "1"), ("day", 0, "1"), ("m/s", 1, "m/s"), ("m/s", -1, "1/(m/s)"), ("day", 2, "day**2")],
)
def test_powers_of_units(text, exponent, expected):
    assert units.power(text, exponent) == expected


@pytest.mark.parametrize(
    ("values", "stated", "expected"),
    [
        ([2, 30], ["m", "cm"], [2, 0.3]),
        ([0, 2, NAN], [None, "m", None], [0, 2, NAN]),
        ([0.5, 20], [None, "percent"], [50, 20]),
        ([3, 4], ["degC", "degC"], [3, 4]),
        ([1, 2], [None, "m"], None),
        ([2, 0], ["m", "day"], None),
        ([3, 280], ["degC", "K"], None),
    ],
)
def test_values_take_the_first_unit_and_only_zero_or_nan_fits_any(values, stated, expected):
    if expected is None:
        with pytest.raises(xd.DemogError, match="different units"):
            convert.in_one_unit(values, stated, "x")
    else:
        close(convert.in_one_unit(values, stated, "x")[0], expected)


@pytest.mark.parametrize(
    ("value", "number", "unit"),
    [
        ("3/4 year", 0.75, "year"),
        (b"P2W", 2, "week"),
        (pd.offsets.Hour(36), 1.5, "day"),
        (pd.offsets.QuarterEnd(2), 6, "month"),
        (pd.DateOffset(n=2, years=1, months=3), 2.5, "year"),
        (pd.DateOffset(weeks=2, days=7), 3, "week"),
        (relativedelta(weeks=2, days=1), 15, "day"),
        (xr.DataArray(3, attrs={"units": "10 day"}), 30, "day"),
        (xr.DataArray([" ", "2 weeks", "7 days"]), [NAN, 2, 1], "week"),
    ],
)
def test_lengths_of_time_whose_factors_are_not_one(value, number, unit):
    found = durations.duration(value)
    close(found, number)
    assert found.attrs["units"] == unit


@pytest.mark.parametrize(
    ("given", "expected"),
    [([1, 2.5], True), (np.ones(2), True), ([1, 2, 3], False), (np.ones((2, 1)), False), ([1, "a"], False), (2, False)],
)
def test_a_short_list_has_fewer_plain_numbers_than_there_are_stages(given, expected):
    assert stage_values._is_short_list(given, 3) == expected


@pytest.mark.parametrize(
    ("given", "first_only", "expected"),
    [
        ([5, 7], False, {"egg 2": 5, "egg 1": 5, "old": 7, "older": 7}),
        ([5, 7], True, {"egg 1": 5, "old": 7}),
        (pd.Series([5, 7]), True, {"egg 1": 5, "old": 7}),
        (pd.Series({"adult": 7, "egg": 5}), True, {"egg 1": 5, "old": 7}),
        ({"egg 2": 3, "adult": 7}, True, {"egg 2": 3, "old": 7}),
        ([1, 2, 3, 4], True, [1, 2, 3, 4]),
        (xr.DataArray([7, 5], {"stage": ["adult", "egg"]}), True, [0, 5, 7, 0]),
        (xr.DataArray([5, 7], dims="stage"), False, [5, 5, 7, 7]),
    ],
)
def test_a_life_stage_starts_at_its_substage_1_or_else_at_the_first_listed(given, first_only, expected):
    ds = xr.Dataset(coords={"life_stage": ("stage_from", ["egg", "egg", "adult", "adult"])})
    found = life_stages.by_substage(ds, pd.Index(["egg 2", "egg 1", "old", "older"]), given, first_only=first_only)
    assert (found.values.tolist() if isinstance(found, xr.DataArray) else found) == expected


def test_an_error_names_each_unit_among_the_values():
    with pytest.raises(xd.DemogError, match="different units: 'kg', 'none', 'm'"):
        convert.in_one_unit([np.ones(1)] * 3, ["kg", None, "m"], "weights")
