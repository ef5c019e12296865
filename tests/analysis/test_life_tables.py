"""Life tables that come as survivorship by age, with no matrix."""

import numpy as np
import pytest
import xarray as xr
from scipy.optimize import brentq

import xr_demog as xd
from tests.support import NAN, close, no_compute


def table(survivorship, ages, maternity=None, **attrs):
    columns = {"survivorship": survivorship} | ({} if maternity is None else {"maternity": maternity})
    return xr.Dataset({name: ("age", values) for name, values in columns.items()}, {"age": ("age", ages, attrs)})


def test_an_abridged_table_on_any_radix(tmp_path):
    found = table([1000, 800, 400, 100], [0, 1, 5, 10], units="yr").demog.life_table()
    expected = {
        "survivorship": ([1, 0.8, 0.4, 0.1], "1"),
        "survival": ([0.8, 0.5, 0.25, 0], "1"),
        "hazard": ([np.log(1.25), np.log(2) / 4, np.log(4) / 5, np.inf], "1/year"),
        "life_expectancy": ([6.7, 5.7 / 0.8, 6.25, 5], "year"),
        "mortality": ([0.2, 0.5, 0.75, 1], "1"),
        "deaths": ([0.2, 0.4, 0.3, 0.1], "1"),
        "time_lived": ([0.9, 2.4, 1.25, 0.25], "year"),
        "time_ahead": ([4.8, 3.9, 1.5, 0.25], "year"),
        "complete_life_expectancy": ([4.8, 4.875, 3.75, 2.5], "year"),
    }
    assert list(found) == list(expected)
    for name, (values, units) in expected.items():
        close(found[name], values)
        assert found[name].units == units
    found.to_netcdf(tmp_path / "table.nc")
    xr.testing.assert_identical(xr.load_dataset(tmp_path / "table.nc"), found)


def test_survivorship_alone_gives_the_table_of_its_leslie_matrix():
    model = xd.constructors.leslie([0.5, 0.3, 0.8, 0], [0, 1, 5, 1]).assign_coords(interval="2 years")
    expected = model.demog.life_table(max_age=12).drop_vars(["maternity", "interval"])
    alive = xr.DataArray([200, 100, 30, 24, 0, 0, 0], {"age": ("age", 2 * np.arange(7), {"units": "year"})})
    xr.testing.assert_allclose(alive.demog.life_table(), expected)
    xr.testing.assert_allclose(alive.demog.life_table(max_age="48 months"), expected.isel(age=slice(3)))
    counted = alive.assign_coords(age=np.arange(7), interval="2 years").demog.life_table()
    xr.testing.assert_allclose(counted.assign_coords(age=expected["age"]).drop_vars("interval"), expected)


def test_padded_and_missing_tables_lazily():
    rows = [[1, 0.5, 0.2], [1, 0.5, NAN], [1, NAN, 0.2], [NAN] * 3]
    ds = xr.concat([table(row, [0, 1, 3]) for row in rows], "species")
    with no_compute():
        found = ds.chunk(species=1, age=2).demog.life_table()
    close(found["time_ahead"], [[1.65, 0.9, 0.2], [1, 0.25, NAN], [NAN] * 3, [NAN] * 3])
    close(found["mortality"], [[0.5, 0.6, 1], [0.5, 1, NAN], [NAN] * 3, [NAN] * 3])
    breeding_last = table([1, 0.5, NAN], [0, 1, 2], [0, 1, 2]).demog.life_table()
    assert breeding_last["mortality"].isnull().all()


def test_a_later_table_keeps_its_scale_and_its_births():
    ds = table([0.4, 0.2, 0.1], [1, 2, 3], [1, 3, 2.0], units="year")
    found = ds.demog.life_table()
    close(found["deaths"], [0.2, 0.1, 0.1])
    xr.testing.assert_identical(found.demog.euler_lotka(), ds.demog.euler_lotka())
    percent = (100 * ds["survivorship"]).assign_attrs(units="percent")
    close(percent.demog.life_table()["deaths"], [0.2, 0.1, 0.1])


def test_offspring_counted_a_step_later_do_not_become_births():
    derived = xd.constructors.leslie([0.5, 0.3, 0], [0, 1, 5]).demog.life_table()
    with pytest.raises(xd.DemogError, match="a step later"):
        derived.demog.life_table().demog.euler_lotka()
    with pytest.warns(xd.DemogWarning, match="a step later"):
        derived.drop_attrs().demog.life_table()


def test_rising_survivorship_has_no_deaths_and_an_immortal_cohort_endless_time():
    found = xd.from_matrices(U=[[0, 0], [1.2, 0.5]]).demog.life_table(max_age=1)
    close([found["mortality"], found["deaths"]], [[NAN, 0.5], [NAN, 0.6]])
    close(xd.from_matrices(U=[[0, 0], [0.5, 1]]).demog.life_table(max_age=1)["time_ahead"], np.inf)


@pytest.mark.parametrize(
    ("ds", "options", "message"),
    [
        (table([1, 0.5], [0, 1]), {"start": 0}, "table by age"),
        (table([0.5, 0.8], [0, 1]), {}, "above its value at the age before"),
        (table([1, 0.5], [1, 0]), {}, "ages must rise"),
        (table([1, 0.5], [1, 2]), {"max_age": 0}, "before the table's first age, 1"),
        (table([1], [0]), {}, "two at least"),
        (table([1, 0.5], [0, 1]), {"max_age": "1 year"}, "the ages have no units"),
        (xr.Dataset({"survivorship": ("x", [1, 0.5])}), {}, "along a dim 'age'"),
    ],
)
def test_refusals(ds, options, message):
    with pytest.raises(xd.DemogError, match=message):
        ds.demog.life_table(**options)


@pytest.mark.parametrize("lazy", [False, True])
def test_a_first_row_that_may_hold_the_newborns_is_warned_of(lazy):
    ds = table([1, 0.5], [1, 2], [0, 8])
    with pytest.warns(xd.DemogWarning, match="In 1 cell.*subtract 1 from the ages"):
        close((ds.chunk() if lazy else ds).demog.euler_lotka()["lambda_"].compute(), 2)
    close(ds.assign_coords(age=ds["age"] - 1).demog.euler_lotka()["lambda_"], 4)


def test_max_age_keeps_a_row_that_rounding_puts_just_past_it():
    assert table([1, 0.8, 0.5, 0.2, 0.1], 0.1 * np.arange(5)).demog.life_table(max_age=0.3).sizes["age"] == 4


def test_euler_lotka_on_ages_from_one():
    alive, births = 0.4 * np.array([1, 0.6, 0.2]), np.array([0.5, 3, 4])
    root = brentq(lambda x: alive * births @ x ** -np.arange(1.0, 4) - 1, 0.1, 10, xtol=1e-14)
    found = table(alive, [1, 2, 3], births).demog.euler_lotka()
    close([found["lambda_"], found["net_reproductive_rate"]], [root, alive @ births])
    stable = np.append(1, alive) / root ** np.arange(4)
    close(found["stable_age"].sel(age=[0, 1, 2, 3]), stable / stable.sum())


@pytest.mark.parametrize("method", ["discrete", "continuous"])
def test_a_table_that_starts_a_row_late_is_the_one_with_its_newborns(method):
    whole = table([100, 40, 24, 8], [0, 5, 10, 15], [0, 0.1, 0.6, 0.8], units="year")
    whole["maternity"].attrs["units"], whole["survivorship"].attrs["units"] = "1/year", "percent"
    cells = whole.where(xr.DataArray([True, False], {"site": ["a", "b"]})).assign_coords(note=("age", list("wxyz")))
    with no_compute():
        found = cells.isel(age=slice(1, None)).chunk().demog.euler_lotka(method=method)
    xr.testing.assert_allclose(found, cells.demog.euler_lotka(method=method))


@pytest.mark.parametrize(
    ("alive", "ages", "message"),
    [
        ([400, 200, 100], [1, 2, 3], "Divide it by the number born"),
        ([0.4, 0.2, 0.1], [15, 20, 25], "Add the rows from age 0"),
        ([0.4, 0.2, 0.1], [0.5, 1.5, 2.5], "Add the rows from age 0"),
    ],
)
def test_euler_lotka_does_not_guess_the_ages_before_a_table(alive, ages, message):
    with pytest.raises(xd.DemogError, match=message):
        table(alive, ages, [1, 3, 2]).demog.euler_lotka()


def test_all_cells_share_one_max_age():
    ds = xd.from_matrices(U=[[[0.5]], [[0.7]]], F=[[1]], dims="site", interval="1 year")
    with pytest.raises(xd.DemogError, match="max_age must be one length of time"):
        ds.demog.life_table(max_age=xr.DataArray([3, 4], dims="site", attrs={"units": "year"}))
