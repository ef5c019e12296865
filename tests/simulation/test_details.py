"""Corners of the simulator: the intervals of a cycle, gaps that few replicates meet, and independent draws."""

import numpy as np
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
