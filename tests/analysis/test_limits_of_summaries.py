"""Means, samples, products and Red List categories on each side of the limits that they set."""

import contextlib

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import xr_demog as xd
from tests.support import NAN, close
from xr_demog.analysis import density_rules
from xr_demog.model import units


def annuals(rates, dim, **coords):
    return xd.from_matrices(np.array(rates, float)[:, None, None], dims=dim).assign_coords(coords)


def warns(message):
    return pytest.warns(xd.DemogWarning, match=message) if message else contextlib.nullcontext()


@pytest.mark.parametrize("lazy", [False, True])
def test_the_interval_of_each_group_has_the_weights_of_its_known_matrices(lazy):
    coords = {"kind": ("site", list("babab")), "interval": ("site", [30, 10, 32, 11, 90], {"units": "day"})}
    model = annuals([1, 2, 5, 7, NAN], "site", **coords)
    found = (model.chunk(site=2) if lazy else model).demog.average("kind", weights=[1, 4, 3, 1, 9])
    close(found["A"].squeeze(), [4, 3])
    close(found["interval"], [31.5, 10.2])


@pytest.mark.parametrize(("longer", "mean"), [(110.9, 2), (111.1, NAN)])
def test_steps_have_a_mean_until_one_is_eleven_percent_longer(longer, mean):
    model = annuals([1, 3], "year", interval=("year", [100, longer], {"units": "day"}))
    with warns(np.isnan(mean) and "In 1 cell of the result, the matrices differ in their interval"):
        close(model.demog.average("year")["A"].squeeze(), mean)


def test_a_cell_whose_known_matrices_have_no_weight_has_no_mean():
    rates = np.array([[1, 2, 6], [NAN, NAN, 6], [NAN, 3, 6]])
    found = xd.from_matrices(rates[..., None, None], dims=["site", "year"]).demog.average("year", weights=[3, 1, 0])
    close(found["A"].squeeze(), [1.25, NAN, 3])


def test_unlabelled_matrices_are_counted_and_leave_the_coords_of_the_groups_alone():
    coords = {"kind": ("site", ["", "b", "a", "", "b"]), "height": ("site", [9, 4, 5, 8, 4])}
    with pytest.warns(xd.DemogWarning, match="2 of the 5 along 'site' have no 'kind'"):
        found = annuals([50, 1, 7, 60, 2], "site", **coords).demog.average("kind")
    close(found["A"].squeeze(), [1.5, 7])
    close(found["height"], [4, 5])


def test_columns_above_one_are_counted_on_each_side_of_what_rounding_explains():
    u = np.array([[[0.5, 0], [rest, 0.3]] for rest in (0.5, 0.51, 0.52, 0.521)])
    with pytest.warns(xd.DemogWarning) as caught:
        found = xd.from_matrices(U=u, F=0 * u, dims="site").demog.resample(50, draws=3, seed=1)
    said = sorted(str(warning.message) for warning in caught)
    assert said[0].startswith("In 1 cell, a column of U sums to more than 1.02")
    assert said[1].startswith("In 2 cells, a column of U sums to a little more than 1")
    close(found["U"].isel(stage_from=0).sum("stage_to", skipna=False), [[1] * 3] * 3 + [[NAN] * 3])


@pytest.mark.parametrize(
    ("lengths", "short"),
    [
        ([4, 5, 7, 4], None),
        ([3, 5, 7, 4], "0"),
        ([4, 7, 5, 3], "3"),
        ([5, 2, 5], None),
        ([3, 5, 5], "0"),
        ([5, 4], None),
        ([5, 3], "1"),
    ],
)
def test_an_outer_group_may_be_one_step_shorter_than_the_inner_ones(lengths, short):
    model = annuals([2] * sum(lengths), "day", brood=("day", np.repeat(np.arange(len(lengths)), lengths)))
    with warns(short and f"The steps of brood {short} are incomplete"):
        close(model.demog.periodic_product("day", by="brood")["A"].squeeze(), 2.0 ** np.array(lengths))


@pytest.mark.parametrize(("days", "stated"), [(8, None), (6, None), (8.2, "8.2"), (5.8, "5.8")])
def test_weekly_dates_may_differ_from_the_interval_by_fifteen_percent(days, stated):
    dates = pd.date_range("2001-01-01", periods=4, freq="7D")
    model = annuals([2, 3, 5, 7], "time", time=dates, brood=("time", [0, 0, 1, 1]), interval=f"{days} days")
    with warns(stated and f"are 7 days apart, but the interval of a step is {stated} days"):
        close(model.demog.periodic_product("time", by="brood")["A"].squeeze(), [6, 35])


@pytest.mark.parametrize("lengths", [[10, 30, 20, 5], [5, 10, 30, 20]], ids=["starts", "ends"])
def test_dates_may_be_the_starts_or_the_ends_of_their_steps(lengths):
    dates = pd.Timestamp("2001-01-01") + pd.to_timedelta([0, 10, 40, 60], "D")
    coords = {"time": dates, "brood": ("time", [0] * 4), "interval": ("time", lengths, {"units": "day"})}
    close(annuals([2, 3, 5, 7], "time", **coords).demog.periodic_product("time", by="brood")["interval"], 65)


@pytest.mark.parametrize(("days", "message"), [([0, 1, 2, 9, 10, 11], None), ([0, 1, 2, 3, 10, 11], "missing")])
def test_dates_may_be_missing_between_groups_but_not_inside_one(days, message):
    dates = pd.Timestamp("2001-01-01") + pd.to_timedelta(days, "D")
    model = annuals([1, 2, 3, 4, 5, 6], "time", time=dates, brood=("time", [0, 0, 0, 1, 1, 1]))
    with warns(message):
        close(model.demog.periodic_product("time", by="brood")["A"].squeeze(), [6, 120])


def future(size, risk, interval):
    steps = {"step": np.arange(len(size)), "interval": interval}
    return xr.Dataset({"mean_size": ("step", size), "probability": ("step", risk)}, steps)


@pytest.mark.parametrize(
    ("fall", "category"), [(0.299, "none"), (0.3, "VU"), (0.499, "VU"), (0.5, "EN"), (0.799, "EN"), (0.8, "CR")]
)
def test_a_fall_on_a_limit_counts_though_its_horizon_lies_between_steps(fall, category):
    years = 4 * np.arange(26)
    found = xd.red_list(future(70 * (1 - fall) ** (years / 15), 0.0 * years, "4 years"), "5 years")
    close(found["reduction"], fall)
    assert found["category"].item() == category


@pytest.mark.parametrize(("before", "after", "category"), [(0.2, 0.6, "CR"), (0.19, 0.6, "EN"), (0.2, 0.59, "EN")])
def test_a_risk_is_read_three_quarters_of_the_way_between_two_steps(before, after, category):
    risk = np.array([0, 0, 0, before] + [after] * 22)  # 15 years lie between the steps at 12 and 16
    assert xd.red_list(future(np.ones(26), risk, "4 years"), "5 years")["criterion_E"].item() == category


def test_a_century_may_lack_its_leap_days_but_no_more():
    size, risk = np.ones(101), np.linspace(0, 0.1, 101)
    assert xd.red_list(future(size, risk, "365 days"), "2 years")["category"].item() == "VU"
    with pytest.raises(xd.DemogError, match=r"A horizon of the criteria.* 100"):
        xd.red_list(future(size, risk, "364 days"), "2 years")


@pytest.mark.parametrize(
    ("value", "weights", "power", "numbers"),
    [
        ("1/ha", "1", 1, "1/ha"),
        ("ha", "1", -1, "1/ha"),
        ("kg/ha", "g", 1, "1/ha"),
        ("ha/kg", "g", -1, "1/ha"),
        ("kg", "g", 1, "1"),
        ("percent", "g", 1, "1"),
        ("degC", "1", 1, "1"),
    ],
)
def test_the_units_of_a_rule_and_of_its_weights_imply_those_of_the_numbers(value, weights, power, numbers):
    value, weights = (xr.DataArray(1.0, attrs={"units": unit}) for unit in (value, weights))
    close(units.factor(density_rules.units_behind(value, weights, power), numbers), 1)


def test_a_capacity_and_a_strength_are_converted_in_opposite_directions():
    capacity = xd.density.ceiling(xr.DataArray(3.0, attrs={"units": "1/m**2"}))
    strength = xd.density.ricker(xr.DataArray(3.0, attrs={"units": "m**2"}))
    close([density_rules.per_size(rule, "1/ha") for rule in (capacity, strength)], [3e4, 3e-4])


def test_a_factor_for_a_period_is_unknown_without_its_interval_even_if_it_is_one():
    model = annuals([4, 1], "site", interval=("site", [8, NAN], {"units": "month"}))
    close(model.demog.lambda_(per="1 year"), [8, NAN])


def test_a_merged_group_takes_the_place_of_its_first_stage_and_the_stable_shares():
    w = np.array([0.5, 0.3, 0.2])
    a = np.outer(w, [1, 2, 4])
    found = xd.from_matrices(a, stages=list("abc")).demog.collapse([["c", "a"]])
    assert found["stage_from"].values.tolist() == ["c+a", "b"]
    close(found["A"], np.outer([0.7, 0.3], [(0.5 + 0.8) / 0.7, 2]))


def test_a_bypass_divides_by_the_chance_of_leaving_also_beside_a_cell_that_is_never_left():
    a = np.array([[[stay, 3], [0.2, 0.5]] for stay in (0.6, 1)])
    close(xd.from_matrices(a, dims="site").demog.bypass(0)["A"].squeeze(), [0.5 + 0.6 / 0.4, NAN])
