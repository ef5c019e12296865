"""Products over seasons and days, and their derivatives."""

import functools

import dask
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import xr_demog as xd
from tests.support import lapack, no_compute, random_parts
from tests.viability.models import GAMMA, parts


def product(matrices):
    return functools.reduce(lambda total, a: a @ total, matrices)


def insect(tas, eggs):
    return xd.constructors.size_based(
        0.97 - 0.0004 * (tas - 18) ** 2, xr.DataArray(GAMMA, dims="stage") * tas / 200, eggs
    )


EGGS = [0, 0.02, 0.2]


def daily(times, cells=40):
    tas = np.random.default_rng(0).uniform(5, 30, (len(times), cells))
    return xr.Dataset({"tas": (("time", "cell"), tas)}, {"time": times, "interval": "1 day"})


def plain(tas):
    return parts((0.97 - 0.0004 * (tas - 18) ** 2)[..., None], GAMMA * tas[..., None] / 200, EGGS)


@pytest.mark.parametrize("n", [3, 14])
def test_paths_count_for_their_last_part_and_gaps_spoil_only_what_they_reach(n):
    u, f = random_parts(1, n, (5, 35))
    c = random_parts(2, n, (5, 35))[1]
    f[3, 1] = u[2, 2] = np.nan
    found = xd.from_matrices(U=u, F=f, C=c, dims=["season", "site"]).demog.periodic_product("season")
    expected = {"U": product(u), "C": product(u + c) - product(u), "F": product(u + c + f) - product(u + c)}
    for name, matrices in expected.items():
        assert_allclose(found[name], matrices, rtol=1e-9, atol=1e-12)


@pytest.mark.parametrize("calendar", ["standard", "noleap", "360_day", "julian", "all_leap"])
@pytest.mark.parametrize("lazy", [False, True])
def test_each_year_of_days_gets_its_product(calendar, lazy):
    times = xr.date_range("2003-01-01", "2005-01-01", calendar=calendar, inclusive="left")
    ds = daily(times)
    ds["tas"][400, 7] = np.nan
    with no_compute():
        model = (ds.chunk(time=300, cell=25) if lazy else ds).demog.build(insect, eggs=EGGS)
        found = model.demog.periodic_product("time", by="time.year")
    assert found["year"].to_numpy().tolist() == [2003, 2004]
    for year, days in ds["tas"].groupby("time.year"):
        u, f = plain(days.to_numpy())
        own = found.sel(year=year).transpose("cell", ...)
        assert_allclose(
            own["U"], np.where(np.isnan(product(u)).any(axis=(1, 2), keepdims=True), np.nan, product(u)), rtol=1e-11
        )
        assert_allclose((own["U"] + own["F"]).drop_isel(cell=7), np.delete(product(u + f), 7, 0), rtol=1e-11)
        assert (float(own["interval"]), own["interval"].units) == (len(days), "day")


def test_lazy_groups_are_made_from_their_rates_without_writing_out_the_days(monkeypatch):
    model = daily(pd.date_range("2003", "2004-12-31")).chunk(time=365).demog.build(insect, eggs=EGGS)
    monkeypatch.setattr("xr_demog.model.assembly._Task.__call__", None)
    with dask.config.set(scheduler="synchronous"):
        assert model.demog.periodic_product("time", by="time.year").demog.lambda_().notnull().all()


@pytest.mark.parametrize(
    ("start", "end", "frequency", "message"),
    [
        ("2003-01-02", "2004-12-31", "D", "year 2003 are incomplete"),
        ("2003-01-01 12:00", "2004-12-30 12:00", "D", "year 2004 are incomplete"),
        ("2003-02", "2004-11", "MS", "year 2003, 2004 are incomplete"),
        ("2003-01", "2004-12", "MS", None),
        ("2003-01", "2004-12-31", "ME", None),
    ],
)
def test_an_incomplete_first_or_last_group_is_warned_of(start, end, frequency, message):
    model = daily(pd.date_range(start, end, freq=frequency), 1).demog.build(insect, eggs=EGGS)
    model = model if frequency == "D" else model.assign_coords(interval="1 month")
    if message is None:
        assert model.demog.periodic_product("time", by="time.year").sizes["year"] == 2
    else:
        with pytest.warns(xd.DemogWarning, match=message):
            model.demog.periodic_product("time", by="time.year")


def test_a_coord_names_groups_too_and_odd_groups_are_noticed():
    model = daily(pd.date_range("2003", "2004-12-31"), 2).demog.build(insect, eggs=EGGS)
    stretches = model.isel(time=slice(30)).assign_coords(stretch=("time", np.repeat(["c", "a", "b"], 10)))
    found = stretches.demog.periodic_product("time", by="stretch")
    assert found["stretch"].to_numpy().tolist() == ["c", "a", "b"]
    assert_allclose(found["F"].sel(stretch="a"), model.isel(time=slice(10, 20)).demog.periodic_product("time")["F"])
    with pytest.warns(xd.DemogWarning, match="stretch 'c' are incomplete"):
        stretches.isel(time=slice(3, None)).demog.periodic_product("time", by="stretch")
    with pytest.warns(xd.DemogWarning, match="dates are missing"):
        model.drop_isel(time=100).demog.periodic_product("time", by="time.year")
    for by, message in (
        ("time.month", "do not follow one another"),
        ("time.yaer", "by must name"),
        ("cell", "by must name"),
    ):
        with pytest.raises(xd.DemogError, match=message):
            model.demog.periodic_product("time", by=by)


@pytest.mark.parametrize("n", [2, 13])
@pytest.mark.parametrize("first", [2.0, 0.5])
def test_ten_years_of_days_may_leave_the_range_of_floats_on_the_way(n, first):
    a = sum(random_parts(3, n))
    a *= 1.001 / lapack(a)[0]
    swing = xr.DataArray(np.repeat([first, 1 / first], 1825), dims="day")
    assert_allclose((xd.from_matrices(a) * swing).demog.periodic_product("day").demog.lambda_(), 1.001**3650, rtol=1e-9)


def test_a_seed_bank_outlasts_a_boom_and_a_crash_beyond_the_range_of_floats():
    u, f = np.zeros((2, 3650, 2, 2))
    u[:, 0, 0], f[:, 1, 0], f[:, 1, 1] = 0.9999, 1e-3, np.repeat([3, 0.01], 1825)
    found = xd.from_matrices(U=u, F=f, dims="day").demog.periodic_product("day")
    assert_allclose(found.demog.lambda_(), 0.9999**3650, rtol=1e-11)


def test_the_derivatives_by_entries_follow_from_the_products_before_and_after():
    u, f = random_parts(4, 4, (5,))
    model, a = xd.from_matrices(U=u, F=f, dims="season"), u + f
    root, w, v = lapack(product(a))
    expected = np.array(
        [np.outer(v @ product([np.eye(4), *a[h + 1 :]]), product([np.eye(4), *a[:h]]) @ w) for h in range(5)]
    )
    assert_allclose(model.demog.sensitivity(cycle="season"), expected, rtol=1e-10)
    assert_allclose(model.chunk(season=2).demog.elasticity(cycle="season"), expected * a / root, rtol=1e-10)
    assert_allclose(model.demog.elasticity(cycle="season", wrt="F"), expected * f / root, rtol=1e-10)
    with pytest.raises(xd.DemogError, match="take the product in a function"):
        model.demog.elasticity(cycle="season", of="net_reproductive_rate")


def moth(tas, eggs):
    return xd.constructors.development(tas / xr.DataArray([60, 200, 150], dims="stage"), 0.02, eggs, substages=2)


@pytest.mark.parametrize("constructor", [insect, moth])
@pytest.mark.parametrize("lazy", [False, True])
def test_the_derivatives_by_parameters_match_differences(constructor, lazy):
    ds = daily(pd.date_range("2003", periods=30), 3).assign(eggs=("stage", EGGS))
    ds["tas"][4, 2] = np.nan

    def growth(**changed):
        return ds.assign(changed).demog.build(constructor).demog.periodic_product("time").demog.lambda_()

    model = (ds.chunk(time=12, cell=2) if lazy else ds).demog.build(constructor)
    found = model.demog.sensitivity(wrt=["tas", "eggs"], cycle="time", constructor=constructor)
    nudge = xr.DataArray(1e-3 * np.eye(30), dims=["day", "time"])
    by_day = (growth(tas=ds["tas"] + nudge) - growth(tas=ds["tas"] - nudge)) / 2e-3
    assert_allclose(found["tas"].transpose("time", "cell"), by_day.transpose("day", "cell"), rtol=1e-5)
    by_scale = (
        (np.log(growth(eggs=ds["eggs"] * 1.0001)) - np.log(growth(eggs=ds["eggs"] / 1.0001))) / 2 / np.log(1.0001)
    )
    found = model.demog.elasticity(wrt="eggs", cycle="time", constructor=constructor)
    assert_allclose(found.sum(["time", "stage"], skipna=False), by_scale, rtol=1e-5)


SPRING = pd.DataFrame([[0.3], [0.2], [0.05]], ["seed", "small", "large"], ["seed"])
SUMMER = pd.DataFrame([[0, 0.6, 0.9], [0.8, 0, 0]], ["adult", "seed"], ["seed", "small", "large"])
WINTER = pd.DataFrame([[0.7, 12]], ["seed"], ["seed", "adult"])


def test_rectangular_seasons_are_chained_by_label():
    model = xd.from_seasons({"spring": SPRING, "summer": SUMMER, "winter": WINTER})
    assert model["season"].to_numpy().tolist() == ["spring", "summer", "winter"]
    assert_allclose(model.demog.periodic_product("season").demog.lambda_(), (WINTER @ SUMMER @ SPRING).squeeze())
    assert_allclose(model.demog.elasticity(cycle="season").sum(["stage_to", "stage_from"]), 1)
    by_site = xr.DataArray(WINTER, dims=["stage_to", "stage_from"]) * xr.DataArray([1, 2], dims="site")
    found = xd.from_seasons({"summer": SUMMER, "winter": by_site, "spring": SPRING}).demog.periodic_product("season")
    assert_allclose(found.demog.lambda_(), (WINTER @ SUMMER @ SPRING).squeeze() * np.array([1, 2]))


def test_seasons_that_do_not_chain_are_named():
    with pytest.raises(xd.DemogError, match=r"season 'spring' ends with .* but 'winter', which follows it"):
        xd.from_seasons({"spring": SPRING, "winter": WINTER, "summer": SUMMER})
    with pytest.raises(xd.DemogError, match="needs labels"):
        xd.from_seasons({"spring": SPRING.to_numpy()})


def steady(times):
    matrices = np.full((len(times), 1, 1), 1.01)
    return xd.from_matrices(matrices, dims="time").assign_coords(time=times, interval="1 day")


DAYS = pd.date_range("2019", "2021-12-31")


@pytest.mark.parametrize(
    ("times", "message"),
    [
        (DAYS[(DAYS < "2020") | (DAYS >= "2020-02")], "year 2020 are incomplete"),
        (DAYS[(DAYS < "2019-12") | (DAYS >= "2020")], "year 2019 are incomplete"),
        (DAYS[::7], "7 days apart, but the interval of a step is 1 days"),
    ],
)
def test_dates_that_do_not_cover_their_years_are_warned_of(times, message):
    with pytest.warns(xd.DemogWarning, match=message):
        steady(times).demog.periodic_product("time", by="time.year")


def test_a_gap_is_warned_of_when_each_step_has_its_own_interval():
    times = DAYS[(DAYS < "2020-03") | (DAYS >= "2020-09")]
    model = steady(times).assign_coords(interval=("time", np.ones(len(times)), {"units": "day"}))
    with pytest.warns(xd.DemogWarning, match="not their interval apart"):
        model.demog.periodic_product("time", by="time.year")


@pytest.mark.parametrize(("frequency", "steps"), [("QS", 4), ("6MS", 2), ("SMS", 24)])
def test_whole_years_of_unequal_steps_are_complete(frequency, steps):
    model = steady(pd.date_range("2019", "2022-12-31", freq=frequency)).drop_vars("interval")
    assert_allclose(model.demog.periodic_product("time", by="time.year")["A"], 1.01**steps)


def test_a_repeated_date_is_refused():
    with pytest.raises(xd.DemogError, match="do not rise"):
        steady(DAYS.insert(5, DAYS[5])).demog.periodic_product("time", by="time.year")


def test_a_cycle_with_a_step_of_unknown_length_has_an_unknown_length():
    model = steady(DAYS[:3]).assign_coords(interval=("time", [1, np.nan, 1], {"units": "day"}))
    assert np.isnan(model.demog.periodic_product("time")["interval"])


@pytest.mark.parametrize("matrix", [[[0.3, 0.6], [0.15, 0.21]], [[1, 2], [0.5, 0.7]]])
def test_a_cycle_has_elasticities_even_if_no_float_can_hold_its_growth(matrix):
    root, w, v = lapack(np.array(matrix))
    found = xd.from_matrices(np.tile(matrix, (3650, 1, 1)), dims="day").demog.elasticity(cycle="day")
    assert_allclose(found, np.broadcast_to(np.outer(v, w) * matrix / (root * v @ w), found.shape), rtol=1e-9)


def test_rectangular_seasons_keep_their_lengths():
    short = xr.DataArray([[0.6], [0.2]], {"stage_to": ["seed", "plant"], "stage_from": ["seed"]})
    long = xr.DataArray([[0.5, 6]], {"stage_to": ["seed"], "stage_from": ["seed", "plant"]})
    seasons = {"short": short.assign_coords(interval="14 days"), "long": long.assign_coords(interval="3 weeks")}
    cycle = xd.from_seasons(seasons).demog.periodic_product("season")
    assert (float(cycle["interval"]), cycle["interval"].units) == (pytest.approx(35), "day")
    with pytest.raises(xd.DemogError, match="'long' do not"):
        xd.from_seasons(seasons | {"long": long})


def test_groups_need_a_new_name_and_a_label_for_every_step():
    ds = xd.from_matrices(sum(random_parts(1, 3, (2, 4))), dims=["site", "time"])
    with pytest.raises(xd.DemogError, match="on 'site', which is a dim already"):
        ds.demog.periodic_product("time", by=xr.DataArray([1, 1, 2, 2], dims="time", name="site"))
    with pytest.raises(xd.DemogError, match="no group for some steps along 'time'"):
        ds.demog.periodic_product("time", by=xr.DataArray([1, 1, 2, np.nan], dims="time", name="year"))


def test_the_derivatives_of_a_cycle_are_by_one_matrix_at_a_time():
    u, f = random_parts(1, 3, (2,))
    with pytest.raises(xd.DemogError, match="With cycle=, wrt= names one matrix"):
        xd.from_matrices(U=u, F=f, dims="season").demog.elasticity(wrt=["U", "F"], cycle="season")


def test_the_stored_seasons_are_checked_against_their_parameters():
    survival = np.array([[0.5, 0.3], [0.8, 0.6]])
    ds = xr.Dataset({"survival": (("season", "stage"), survival)}).demog.build("leslie", fertility=[0.2, 2])
    ds = ds.assign(U=ds["U"].astype(np.float32))

    def growth(values):
        return lapack(product([np.array([[0.2, 2], own]) for own in values]))[0]

    nudges = 1e-6 * np.eye(4).reshape(4, 2, 2)
    expected = np.reshape([growth(survival + h) - growth(survival - h) for h in nudges], (2, 2)) / 2e-6
    assert_allclose(ds.demog.sensitivity(wrt="survival", cycle="season"), expected, rtol=1e-5)
    edited = ds.assign(U=ds["U"] * xr.DataArray(np.float32([1, 0.5]), dims="season"))
    with pytest.raises(xd.DemogError, match=r"season=1.* is 0\.4\d*, not 0\.8"):
        edited.demog.sensitivity(wrt="survival", cycle="season")
