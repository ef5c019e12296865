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
