"""Corners of the simulator: the intervals of a cycle, gaps that few replicates meet, and independent draws."""

import numpy as np
import pytest
import xarray as xr

import xr_demog as xd
from tests.simulation.reference import START, by, plants


def test_intervals_repeat_with_a_cycle():
    model = plants(season=3)
    model = model.assign_coords(interval=by(model, "season", [1.0, 2.0, 9.0]).assign_attrs(units="month"))
    result = model.demog.project(START, cycle="season", at=[0, 2, 3, 7])
    assert result["interval"].to_numpy().tolist() == [1, 9, 1, 2]


def test_a_gap_that_only_some_replicates_meet_makes_the_whole_cell_unknown():
    model = plants(site=2, weather=2)
    factor = xr.DataArray([[1, 1], [1, np.nan]], dims=["site", "weather"])
    runs = model.demog.simulate(START, dim="weather", steps=1, replicates=40, density=lambda _: factor, seed=1)
    assert runs.isel(site=0).notnull().all()
    assert runs.isel(site=1).isnull().all()


def test_stages_disperse_independently():
    x = xr.DataArray(np.arange(21.0), dims="x", attrs={"units": "km"})
    model = xd.from_matrices(U=np.eye(2), F=np.zeros((2, 2))).expand_dims(x=21).assign_coords(x=x)
    start = xr.DataArray(np.outer(np.arange(21) == 10, [1, 1]), dims=["x", "stage"])
    kernel = xd.dispersal.gaussian("2 km", on="U")
    runs = model.demog.simulate(start, at=[1], replicates=1000, demographic=True, dispersal=kernel, space="x", seed=1)
    places = runs.sel(step=1).argmax("x").transpose("stage", "replicate")
    assert abs(np.corrcoef(places)[0, 1]) < 0.15  # the standard error is 1 / √1000


@pytest.mark.parametrize("density", [None, xd.density.ceiling(500)])
def test_a_survival_above_one_makes_a_cell_unknown_even_if_it_is_not_drawn(density):
    model = plants(site=2, weather=2)
    model["U"] = model["U"] * xr.DataArray([[1, 1], [1, 9]], dims=["site", "weather"])
    options = {"dim": "weather", "weights": [1, 1e-9], "steps": 2, "replicates": 3, "demographic": True, "seed": 1}
    runs = model.demog.simulate(START, density=density, **options)
    assert runs.isel(site=0).notnull().all()
    assert runs.isel(site=1).isnull().all()


@pytest.mark.parametrize("cache_bytes", [0, 2**28])
def test_a_stage_that_only_the_first_year_lacks_makes_a_cell_unknown(monkeypatch, cache_bytes):
    monkeypatch.setattr("xr_demog.analysis.simulation.matrices.CACHE_BYTES", cache_bytes)
    model = plants(site=2, year=3)
    last = (model["stage_to"] == 2) | (model["stage_from"] == 2)
    model = model.where(~(last & (model["site"] == 2001) & (model["year"] == 2000)))
    numbers = model.demog.project(START, along="year", density=xd.density.ceiling(500))
    assert numbers.isel(site=0).notnull().all()
    assert numbers.isel(site=1).isnull().all()


def test_text_is_no_answer_to_demographic():
    with pytest.raises(xd.DemogError, match="True or False"):
        plants().demog.simulate(START, steps=1, demographic="no")
