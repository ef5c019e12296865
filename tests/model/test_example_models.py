"""The examples are what their docstrings say, and a model describes itself."""

import numpy as np
import pytest
import xarray as xr
from scipy.special import logit

import xr_demog as xd
from tests.support import LESLIE, close, no_compute


@pytest.mark.parametrize(
    ("example", "stages", "root", "births"),
    [
        (xd.examples.teasel, 7, 1.8842, {(0, 6): 431}),
        (xd.examples.killer_whale, 4, 1.0254, {(0, 1): 0.0043, (0, 2): 0.1132}),
    ],
)
def test_the_published_models_have_their_stages_births_and_growth(example, stages, root, births):
    ds = example()
    u, f = ds["U"].values, ds["F"].values
    assert u.shape == (stages, stages)
    close(np.linalg.eigvals(u + f).real.max(), root, 5e-5)
    assert {at: value for at, value in np.ndenumerate(f) if value} == births
    assert (u.sum(axis=0) < 1).all()
    assert not np.triu(u, 1).any()
    assert (float(ds["interval"]), ds["interval"].attrs["units"]) == (1, "year")


def test_the_life_table_runs_from_birth_to_four_years():
    table = xd.examples.life_table()
    close([table["age"], table["survivorship"], table["maternity"]], [range(5), [1, 0.8, 0.5, 0.1, 0], [0, 2, 6, 3, 0]])
    assert table["age"].attrs["units"] == "year"


def test_the_synthetic_plants_survive_and_breed_by_the_quality_of_a_site_and_year():
    ds = xd.examples.synthetic()
    assert dict(ds["U"].sizes) == {"species": 2, "site": 3, "year": 10, "stage_to": 3, "stage_from": 3}
    close(ds["year"], range(2011, 2021))
    u, f = ds["U"].values, ds["F"].values
    quality = np.log(f[..., 0, 2] / 1.3)
    close(f / f[..., :1, 2:], np.broadcast_to([[0, 0.2 / 1.3, 1], [0, 0, 0], [0, 0, 0]], f.shape))
    close(logit(u.sum(axis=-2)), np.add.outer(quality, [-0.6, 0.7, 1.8]))
    fates = [[[0.4, 0, 0], [0.6, 0.6, 0], [0, 0.4, 1]], [[0.6, 0, 0], [0.4, 0.8, 0], [0, 0.2, 1]]]
    close(u / u.sum(axis=-2, keepdims=True), np.broadcast_to(np.array(fates)[:, None, None], u.shape))
    close(quality.mean(axis=(0, 2)), [0.3, 0, -0.4], atol=0.15)
    close(quality.std(axis=(0, 2)).mean(), 0.3, 0.2)


def test_the_climate_is_monthly_on_a_grid_with_sea_to_the_south_west():
    grid = xd.examples.climate_grid()
    assert dict(grid["tas"].sizes) == dict(grid["pr"].sizes) == {"time": 720, "lat": 12, "lon": 16}
    assert grid["time"][[0, 1, -1]].dt.strftime("%F").values.tolist() == ["1991-01-01", "1991-02-01", "2050-12-01"]
    close([grid["lat"][[0, -1]], grid["lon"][[0, -1]]], [[44, 49.5], [5, 12.5]])
    assert (grid["tas"].attrs["units"], grid["pr"].attrs["units"]) == ("degC", "mm")
    sea = grid["tas"][0].isnull()
    assert (grid.isnull().to_dataarray() == sea).all()
    assert sea.sum("lon").values.tolist() == [9, 7, 5, 4, 2, 0, 0, 0, 0, 0, 0, 0]
    assert sea[0, :9].all()


def test_the_climate_warms_and_has_seasons_a_cool_north_and_cold_wet_mountains():
    grid = xd.examples.climate_grid()
    monthly = grid["tas"].mean(["lat", "lon"]).values.reshape(60, 12)
    close(10 * np.polyfit(range(60), monthly.mean(axis=1), 1)[0], 0.4, atol=0.15)
    close(monthly.mean(axis=0) - monthly.mean(), -8 * np.cos(np.pi * np.arange(12) / 6), atol=0.5)
    usual = grid.mean("time")
    peak, south, north = (usual.sel(lat=lat, lon=lon) for lat, lon in [(47, 9), (44, 12.5), (49.5, 5)])
    close([place["pr"] for place in (peak, south, north)], [110, 60, 60], 0.05)
    close([place["tas"] for place in (peak, south, north)], [4.2, 11.7, 8.95], atol=0.4)
    close(usual["pr"].sel(lon=12.5).idxmax("lat"), 48)  # the range runs to the north-east


@pytest.mark.parametrize("example", [xd.examples.synthetic, xd.examples.climate_grid])
def test_synthetic_data_follow_their_seed(example):
    assert example().identical(example(seed=0))
    assert not example().equals(example(seed=1))


def test_the_accessor_says_what_the_interval_is_without_computing_it():
    def interval(ds):
        with no_compute():
            return repr(ds.demog).splitlines()[-1].removeprefix("  interval").strip()

    steps = xr.DataArray([2.0, 3], dims="site", attrs={"units": "day"})
    ds = xd.from_matrices([LESLIE] * 2, dims="site", interval=steps)
    assert interval(ds) == interval(ds.chunk()) == "in day, by 'site'"
    assert interval(ds.isel(site=1)) == "3 day"
    assert interval(ds.chunk().isel(site=1)) == "in day"
    assert interval(xd.from_matrices(LESLIE)) == "not given; times are counted in steps"


def test_the_rain_of_each_cell_scatters_about_that_of_its_month_with_a_gamma_distribution():
    rain = xd.examples.climate_grid()["pr"]
    relative = rain / rain.mean("time")
    monthly = relative.mean(["lat", "lon"])
    own = (relative / monthly).values
    close(monthly.std(), 6**-0.5, 0.1)
    close([np.nanstd(own), np.nanmean((own - 1) ** 3) / np.nanstd(own) ** 3], [40**-0.5, 2 * 40**-0.5], 0.1)
