"""The length of a step is never lost or mixed without a word."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import xr_demog as xd
from tests.support import NAN, close, lapack, no_compute, random_parts

U, F = random_parts(5, 3)
F[0] += 9
LIFE = np.linalg.inv(np.eye(3) - U).sum(axis=0)


def years(*lengths):
    return xr.DataArray(np.array(lengths, float), dims="year", attrs={"units": "year"})


def spans(*lengths, labels=None):
    """Steps of these lengths, through which one population grows steadily."""
    a = [np.linalg.matrix_power(U + F, length) for length in lengths]
    return xd.from_matrices(a, dims="year", coords={} if labels is None else {"year": labels}, interval=years(*lengths))


def varying():
    return xd.from_matrices(U=[U] * 3, F=F, dims="year", interval=years(5, 5, 1))


SOURCES = {
    "from_matrices": varying,
    "concat": lambda: xd.concat([varying().isel(year=i) for i in range(3)], "year"),
    "collapse": lambda: varying().demog.collapse([[0], [1], [2]]),
    "periodic_product": lambda: varying().expand_dims(season=1).demog.periodic_product("season"),
    "build": lambda: varying().demog.build(lambda U, F: xd.from_matrices(U=U, F=F)),
}


@pytest.mark.parametrize("source", SOURCES)
def test_a_mean_that_drops_the_interval_is_noticed(source, tmp_path):
    SOURCES[source]().to_netcdf(tmp_path / "model.nc")
    mean = xr.load_dataset(tmp_path / "model.nc").isel(year=[0, 1]).mean("year")
    for lost in mean, xd.from_matrices(U=mean["U"], F=mean["F"]):
        with pytest.warns(xd.DemogWarning, match=r"lost its interval.*assign_coords.*drop_attrs"):
            lost.demog.life_expectancy()
    close(mean.demog.lambda_(), lapack(U + F)[0])
    close(mean.assign_coords(interval="5 years").demog.life_expectancy(), 5 * LIFE)
    close(mean.drop_attrs().demog.life_expectancy(), LIFE)


@pytest.mark.parametrize("lazy", [False, True])
def test_growth_through_unequal_steps_comes_with_the_mean_step(lazy):
    ds, rate = spans(1, 5, 3), np.log(lapack(U + F)[0])
    with no_compute():
        found = (ds.chunk() if lazy else ds).demog.stochastic_growth("year", method="sequence")
    close([found["interval"], found["log_lambda"]], [3, 3 * rate])
    drawn = ds.demog.stochastic_growth("year", weights=[3, 1, 0], steps=100_000, seed=1)
    close(drawn["interval"], 2)
    close(drawn["log_lambda"], 2 * rate, rtol=4 * 3**0.5 / 2 / 100_000**0.5)
    gappy = ds.where(ds["interval"] < 5).demog.stochastic_growth("year", method="tuljapurkar")
    assert (gappy["interval"].item(), gappy["interval"].units) == (2, "year")


@pytest.mark.parametrize("lazy", [False, True])
@pytest.mark.parametrize(
    ("lengths", "labels", "last"),
    [
        ((1, 5), [2000, 2001], 2006),
        ((1, 5, 2), [2000, 2001, 2006], 2008),
        ((1, 5, 2), [1, 2, 3], NAN),
        ((5, 5, 5), [1, 2, 3], 4),
        ((1, 1), np.array([1, 0], np.uint8), -1),
        ((4, 8), pd.to_datetime(["2001", "2005"]), np.datetime64("2013")),
        ((1, 5, 2), pd.to_datetime(["2001", "2002", "2003"]), np.datetime64("NaT", "ns")),
        ((1, 1, 1), pd.to_datetime(["2001", "2002", "2007"]), np.datetime64("NaT", "ns")),
        ((1, 1, 1), [2001, 2002, 2007], NAN),
    ],
)
def test_the_last_state_is_dated_by_the_last_step(lengths, labels, last, lazy):
    ds = spans(*lengths, labels=labels)
    with no_compute():
        found = (ds.chunk() if lazy else ds).demog.project([1, 1, 1], along="year")
    np.testing.assert_equal(found["year"].values[-1], last)
    close(found["interval"], [*lengths, NAN])


def test_replicates_that_draw_unequal_steps_are_warned_of():
    options = {"dim": "year", "steps": 2, "threshold": 1}
    with pytest.warns(xd.DemogWarning, match="same step at different times"):
        spans(1, 5).demog.quasi_extinction([1, 1, 1], **options)
    assert spans(2, 2).demog.quasi_extinction([1, 1, 1], **options)["interval"] == 2


def test_models_of_other_years_and_other_steps_are_not_compared():
    with pytest.raises(xd.DemogError, match="different lengths"):
        spans(1, 1, labels=[1, 2]).demog.stochastic_ltre("year", reference=spans(5, 5, labels=[3, 4]), steps=10)


def test_a_lazy_interval_is_checked_against_the_ages():
    table = xd.examples.life_table().expand_dims(year=2).assign_coords(interval=years(1, 2).chunk())
    with no_compute():
        result = table.demog.euler_lotka()
    with pytest.raises(xd.DemogError, match="ages are 1 apart"):
        result.compute()


def test_mean_steps_are_compared_under_the_weights():
    with pytest.raises(xd.DemogError, match="different lengths"):
        spans(3, 3).demog.stochastic_ltre("year", reference=spans(1, 5), weights=[3, 1], steps=10)


def test_a_time_that_is_unknown_only_for_its_interval_is_pointed_out():
    models = xd.examples.killer_whale()[["U", "F"]].drop_vars("interval", errors="ignore")
    models = models * xr.DataArray([1, 1, np.nan], dims="model")
    models = models.assign_coords(interval=("model", [2, np.nan, np.nan], {"units": "year"}))
    with pytest.warns(xd.DemogWarning, match="In 1 cell, the result is NaN only because the interval is unknown"):
        years = models.demog.life_expectancy()
    steps = models.drop_vars("interval").drop_attrs().demog.life_expectancy()
    close(years, [2 * steps[1], np.nan * steps[1], steps[2]])


ROOT = lapack(U + F)[0]
YEARS = {"3 months": 0.25, "1 month": 1 / 12, "1 year": 1, "3 years": 3, "1 week": 7 / 365.25}


def stepping(interval):
    return xd.from_matrices(U=U, F=F, interval=interval)


MAKERS = {
    "from_matrices": stepping,
    "matrix": lambda step: stepping(step).demog.matrix().to_dataset(),
    "split": lambda step: xd.from_matrices(U + F, interval=step).demog.split(fertility=[(0, 2)]),
    "collapse": lambda step: stepping(step).demog.collapse([[0], [1, 2]]),
    "average": lambda step: stepping(step).expand_dims(site=2).demog.average("site"),
    "periodic_product": lambda step: stepping(step).expand_dims(season=1).demog.periodic_product("season"),
    "build": lambda step: stepping(step).demog.build(lambda U, F: xd.from_matrices(U=U, F=F)),
}


@pytest.mark.parametrize("maker", MAKERS)
@pytest.mark.parametrize("steps", [["3 months", "1 year"], ["1 month", "1 year", "1 week"], ["3 years", "3 months"]])
def test_xarray_joins_intervals_in_different_units(steps, maker):
    joined, expected = xr.concat(map(MAKERS[maker], steps), "study"), ROOT ** (1 / np.array([YEARS[s] for s in steps]))
    close(joined.demog.lambda_(per="year"), expected)
    close(joined.isel(study=1).demog.lambda_(per="year"), expected[1])
    close(xd.from_matrices(joined.demog.matrix()).demog.lambda_(per="year"), expected)


@pytest.mark.parametrize("chunks", [None, {"study": 1}])
def test_joined_intervals_are_saved_and_read_lazily(chunks, tmp_path):
    xr.concat([stepping("1 month"), stepping("1 year")], "study").to_netcdf(tmp_path / "model.nc")
    with xr.open_dataset(tmp_path / "model.nc", chunks=chunks) as ds:
        with no_compute():
            life = ds.demog.life_expectancy()
            again = xd.from_matrices(U=ds["U"], F=ds["F"]).demog.life_expectancy()
        close([life, again], [[LIFE, 12 * LIFE]] * 2)
        assert life.units == "month"
        assert set(life.coords) == {"stage", "interval"}


def test_varying_intervals_are_joined_along_their_dim():
    months = xd.from_matrices(U=[U] * 2, F=F, dims="year", interval=years(6, 18).assign_attrs(units="month"))
    joined = xr.concat([varying(), months], "year", "all", "different", "equals")
    close(joined.demog.life_expectancy(), np.outer([5, 5, 1, 0.5, 1.5], LIFE))
    close(xd.from_matrices(U=U, F=F, interval=joined["interval"]).demog.life_expectancy().isel(year=-1), 1.5 * LIFE)


def test_an_interval_that_is_given_again_holds():
    ds = stepping("3 months")
    assert (ds["interval"].item(), ds["interval"].units) == (3, "month")
    for step, length, unit in [
        (((), 3, {"units": "year"}), 3, "year"),
        (ds["interval"].assign_attrs(units="day"), 3, "day"),
        (ds["interval"].copy(data=6), 6, "month"),
        (stepping("3 years")["interval"], 3, "year"),
        ("2 weeks", 2, "week"),
    ]:
        life = ds.assign_coords(interval=step).demog.life_expectancy()
        close(life, length * LIFE)
        assert life.units == unit
    close(ds.drop_vars("interval").demog.life_expectancy(), LIFE)
    changed = ds.assign_coords(interval=((), 2, {"units": "year"}))
    with pytest.raises(xd.DemogError, match="units are unclear"):
        xr.concat([stepping("1 year"), changed], "study").demog.life_expectancy()


def test_arithmetic_and_merging_of_different_steps_are_noticed():
    close(((stepping("3 months") + stepping("3 months")) / 2).demog.life_expectancy(), 3 * LIFE)
    with pytest.warns(xd.DemogWarning, match="lost its interval"):
        ((stepping("3 months") + stepping("1 year")) / 2).demog.life_expectancy()
    with pytest.warns(xd.DemogWarning, match="lost its interval"):
        xr.concat([stepping("1 year"), stepping("3 years")], "study").mean("study").demog.life_expectancy()
    with pytest.warns(xd.DemogWarning, match="different units"):
        ((stepping("1 month") + stepping("1 year")) / 2).demog.lambda_()
    with pytest.raises(xr.MergeError, match="interval"):
        xr.merge([stepping("1 month")["U"], stepping("1 year")["F"]], compat="no_conflicts")


@pytest.mark.parametrize("lengths", [(1, 1, 1), (1, 2, 1)])
def test_the_state_after_named_steps_has_a_blank_name(lengths):
    found = spans(*lengths, labels=["wet", "dry", "hot"]).demog.project([1, 2, 3], along="year")
    assert found["year"].values.tolist() == ["wet", "dry", "hot", ""]


@pytest.mark.parametrize(("days", "last"), [([3], 3), ([3, 8], 13), ([1, 3, 8], 13)])
def test_uneven_dates_of_a_model_calendar_end_with_their_last_gap_again(days, last):
    dates = xr.date_range("2001-02-20", periods=20, calendar="noleap", use_cftime=True)
    ds = xd.from_matrices([U + F] * len(days), dims="time").assign_coords(time=dates[days])
    assert list(ds.demog.project([1, 2, 3], along="time")["time"].values) == list(dates[[*days, last]])


def test_environments_of_one_step_cannot_differ_in_length_as_the_steps_do():
    interval = xr.DataArray([[1.0, 2], [2, 3]], dims=["year", "weather"], attrs={"units": "year"})
    ds = xd.from_matrices([[U + F] * 2] * 2, dims=["year", "weather"], interval=interval)
    with pytest.raises(xd.DemogError, match="interval varies along both 'year' and 'weather'"):
        ds.demog.simulate([1, 2, 3], along="year", dim="weather")


def test_equal_steps_have_exactly_their_length_as_their_mean_beside_one_that_is_never_drawn():
    lengths = np.arange(1, 31) / 10
    interval = xr.DataArray([[one] * 3 + [1e6] for one in lengths], dims=["site", "year"], attrs={"units": "year"})
    ds = xd.from_matrices([[U + F] * 4] * 30, dims=["site", "year"], interval=interval)
    found = ds.demog.stochastic_growth("year", weights=[1, 2, 4, 0], steps=9, seed=1)
    close(found["interval"], lengths, 0)


def test_the_mean_step_is_that_of_the_environments_that_each_cell_draws():
    interval = xr.DataArray([1.0, 2, 7], dims="year", attrs={"units": "month"})
    ds = xd.from_matrices([[U + F] * 3, [U + F, U + F, NAN * U]], dims=["site", "year"], interval=interval)
    found = ds.demog.stochastic_growth("year", weights=[1, 3, 4], steps=9, seed=1)["interval"]
    close(found, [(1 + 6 + 28) / 8, (1 + 6) / 4])
    assert found.units == "month"


@pytest.mark.parametrize(("near", "far"), [("365 days", "364 days"), ("365.5 days", "366 days")])
def test_steps_within_a_thousandth_of_each_other_are_compared(near, far):
    def compared(interval):
        reference = xd.from_matrices(U + 0.99 * F, interval=interval)
        return xd.from_matrices(U + F, interval="1 year").demog.ltre(reference=reference)

    found = compared(near)
    close(found["contribution"].sum() + found["residual"], lapack(U + F)[0] - lapack(U + 0.99 * F)[0])
    with pytest.raises(xd.DemogError, match=r"difference in interval \(year\)"):
        compared(far)


def test_a_cell_without_an_interval_does_not_hide_that_the_others_differ():
    def compared(*lengths):
        interval = xr.DataArray(list(lengths), dims="site", attrs={"units": "year"})
        return xd.from_matrices([U + F, U + 0.9 * F, U + 0.8 * F], dims="site", interval=interval).demog.ltre(
            dim="site"
        )

    assert compared(2, NAN, 2)["contribution"].notnull().all()
    with pytest.raises(xd.DemogError, match="different lengths"):
        compared(2, NAN, 3)
