"""``edges="redistribute"``, and the quicker ways for fat tails on the sphere and for large landscapes."""

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import xr_demog as xd
from tests.simulation.reference import plants
from tests.space import brute
from tests.support import lapack
from tests.viability.models import within_four_errors
from xr_demog.analysis.space import grid
from xr_demog.numerics.space import matrix_free_eigen, profiles

PLANE = {"y": ("y", np.arange(4) * 3.0, {"units": "km"}), "x": ("x", np.arange(5) * 2.0, {"units": "km"})}
SPHERE = {
    "y": ("y", 50 + np.arange(4) * 9.0, {"units": "degrees_north"}),
    "x": ("x", np.arange(5) * 12.0, {"units": "degrees_east"}),
}
MAPS = {"plane": (PLANE, 3, brute.on_plane), "sphere": (SPHERE, 900, brute.on_sphere)}
LAND = np.arange(20) % 7 != 2


@pytest.mark.parametrize("name", MAPS)
def test_those_who_would_be_lost_are_shared_among_the_habitat(name):
    coords, mean, by_brute_force = MAPS[name]
    chances = by_brute_force(brute.gaussian(mean), coords["y"][1], coords["x"][1]) * LAND[:, None]
    chances /= chances.sum(axis=0)
    model = plants(y=4, x=5).assign_coords(coords).where(xr.DataArray(LAND.reshape(4, 5), dims=["y", "x"]))
    whole = brute.whole_matrix(*(model[part].to_numpy().reshape(20, 3, 3) for part in "UF"), chances)
    kernel, start = xd.dispersal.gaussian(f"{mean} km", edges="redistribute"), np.arange(60.0)
    n0 = xr.DataArray(start.reshape(4, 5, 3), dims=["y", "x", "stage"])
    found = model.demog.project(n0, at=[1], dispersal=kernel, space=("y", "x"))
    assert_allclose(found.fillna(0).to_numpy().ravel(), whole @ start, rtol=1e-7)
    root, _, v = lapack(whole)
    found = model.demog.landscape(kernel, space=("y", "x"))
    assert_allclose(found["lambda_"], root, rtol=1e-8)
    assert_allclose(found["reproductive_value"].fillna(0).to_numpy().ravel(), v, rtol=1e-6, atol=1e-12)

    walkers = xd.from_matrices(U=[[1.0]], F=[[0.0]]).where(model["U"].notnull().all(["stage_to", "stage_from"]))
    kernel, few = xd.dispersal.gaussian(f"{mean} km", on="U", edges="redistribute"), (n0[..., 0] < 12) * 5.0
    options = {"at": [1], "demographic": True, "replicates": 3000, "seed": 1}
    runs = walkers.demog.simulate({0: few}, dispersal=kernel, space=("y", "x"), **options).fillna(0)
    runs, expected = runs.to_numpy().reshape(20, -1).T, chances @ (few.to_numpy().ravel() * LAND)
    assert (runs.sum(axis=1) == 15).all()
    assert within_four_errors(runs[:, expected > 0.02], expected[expected > 0.02])


def test_an_unknown_kind_of_edge_is_refused():
    with pytest.raises(xd.DemogError, match="Choose from: 'absorb', 'redistribute'"):
        xd.dispersal.exponential("1 km", edges="reflect")


@pytest.mark.parametrize(
    ("south", "step", "shape", "mean"), [(30, 0.3, (101, 101), 60), (-20, 0.1, (150, 12), 9), (-86, 4, (44, 90), 700)]
)
def test_a_fat_tail_on_the_sphere_gives_what_plain_integrals_and_sums_give(monkeypatch, south, step, shape, mean):
    lat, lon = south + step * np.arange(shape[0]), step * np.arange(shape[1])
    coords = {"y": ("y", lat, {"units": "degrees_north"}), "x": ("x", lon, {"units": "degrees_east"})}
    start = xr.DataArray(np.random.default_rng(0).lognormal(0, 2, shape), coords)
    options = {"at": [1], "dispersal": xd.dispersal.student(f"{mean} km", 1), "space": ("y", "x")}
    found = xd.from_matrices(U=[[0]], F=[[1]]).demog.project({0: start}, **options)
    monkeypatch.setattr(profiles.StudentProfile, "has_fat_tail", False)
    monkeypatch.setattr(grid, "convolution", grid.convolution.__wrapped__)
    assert_allclose(found, xd.from_matrices(U=[[0]], F=[[1]]).demog.project({0: start}, **options), rtol=1e-8)


@pytest.mark.parametrize("units", [("km", "km"), ("degrees_north", "degrees_east")])
@pytest.mark.parametrize("edges", ["absorb", "redistribute"])
def test_a_landscape_solved_by_its_arrivals_equals_its_whole_matrix(monkeypatch, units, edges):
    coords = {
        dim: (dim, 30.0 + 2 * np.arange(n), {"units": u}) for dim, n, u in zip("yx", (15, 16), units, strict=True)
    }
    model = plants(y=15, x=16).assign_coords(coords)
    model = model.where(model["y"] + model["x"] != 70)
    share = xr.DataArray(np.linspace(0.3, 0.9, 16), dims="x")
    kernel = xd.dispersal.exponential("5 km" if units[0] == "km" else "500 km", share=share, edges=edges)
    starts = xr.DataArray(np.eye(720).reshape(720, 15, 16, 3), dims=["start", "y", "x", "stage"])
    steps = model.demog.project(starts, at=[1], dispersal=kernel, space=("y", "x")).transpose("y", "x", "stage", ...)
    root, w, v = lapack(steps.fillna(0).to_numpy().reshape(720, 720))
    monkeypatch.setattr(matrix_free_eigen, "solve", None)
    found = model.demog.landscape(kernel, space=("y", "x")).fillna(0)
    assert_allclose(found["lambda_"], root, rtol=1e-12)
    for name, expected in ("stable_stage", w), ("reproductive_value", v):
        assert_allclose(found[name].to_numpy().ravel(), expected, atol=1e-10 * expected.max())


def test_large_islands_that_share_the_root_still_have_no_one_map():
    x = xr.DataArray(np.arange(400.0), dims="x", attrs={"units": "km"})
    model = plants().expand_dims(x=400).assign_coords(x=x).where(abs(x - 199.5) > 70)
    found = model.demog.landscape(xd.dispersal.gaussian("2 km"), space="x")
    one = model.isel(x=slice(130)).demog.landscape(xd.dispersal.gaussian("2 km"), space="x")
    assert_allclose(found["lambda_"], one["lambda_"], rtol=1e-11)
    assert found["elasticity"].isnull().all()
