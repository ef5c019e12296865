"""Dispersal with coords, kernels and starting numbers that are out of the ordinary."""

import numpy as np
import pytest
import xarray as xr

import xr_demog as xd
from tests.space.test_dispersal import DEGREES, MAP, MOVER, PLANT, SPACE, START, moved, on_grid, point
from tests.support import close
from xr_demog.dispersal import exponential, from_function, gaussian, student


def test_a_meridian_is_a_line():
    north = on_grid(point(9, 3), x=60 - np.arange(9) / 2, units=["°N"])
    flat = on_grid(point(9, 3), x=np.arange(9) * 6371 * np.pi / 360)
    close(moved(north, exponential("70 km")), moved(flat, exponential("70 km")))


def test_a_circle_is_closed_though_its_longitudes_were_rounded():
    lon = np.round(np.arange(7) * 360 / 7, 2)
    found = moved(on_grid(point((2, 7), (0, 0)), [-45, 45], lon, ["decimal degrees N", "°E"]), gaussian("6000 km"))
    close(found.sum(), 1, 1e-14)
    close(found[:, 1:], found[:, :0:-1])


@pytest.mark.parametrize("columns", [8, 11, 12])
def test_individuals_that_go_round_the_pole_are_counted_once(columns):
    start = on_grid(1e8 * point((3, columns), (2, 1)), [65, 75, 85], np.arange(columns) * 30, DEGREES)
    runs = xd.from_matrices(U=[[1.0]], F=[[0.0]]).demog.simulate(
        {0: start}, steps=1, demographic=True, replicates=1, seed=1, dispersal=exponential("900 km", on="U"), **SPACE
    )
    expected = moved(start, exponential("900 km"))
    assert (abs(runs.isel(step=1, stage=0, replicate=0) - expected) < 4.5 * np.sqrt(expected)).all()


@pytest.mark.parametrize("reach", ["3 km", "50 km", "500 km"])
@pytest.mark.parametrize("tail", [0, 1e-9])
def test_a_disc_of_seeds_is_the_same_whatever_the_reach(reach, tail):
    """The chance of staying in a square of side 1, for a step of length r < 1, is 1 − 4r/π + r²/π."""
    start = on_grid(point((3, 3), (1, 1)), np.arange(3) * 2.5, np.arange(3) * 2.5)
    found, r = moved(start, from_function(lambda r: (r < 2.3) + tail * np.exp(-r), reach)), 2.3 / 2.5
    close(found[1, 1], 1 - 8 * r / (3 * np.pi) + r**2 / (2 * np.pi), 1e-3)
    close(found.sum(), 1, 1e-3)


def test_a_function_needs_a_finite_integral():
    with pytest.raises(xd.DemogError, match=r"too steeply .* plane"):
        from_function(lambda r: r**-2, "5 km")
    from_function(lambda r: np.maximum(r, 0.5) ** -2, "5 km")
    kernel = from_function(lambda r: np.exp(-r / 3) / r, "150 km")
    close(kernel.profile.mean(2) * 150, 3)
    with pytest.raises(xd.DemogError, match=r"too steeply .* line"):
        (2 * MOVER).demog.wave_speed(kernel, ndim=1)
    with pytest.raises(xd.DemogError, match=r"too steeply .* line"):
        moved(on_grid(np.ones(3), x=np.arange(3) / 10), kernel)


def test_a_function_that_is_short_for_the_cells_warns_however_long_its_reach():
    with pytest.warns(xd.DemogWarning, match="under half a cell"):
        moved(on_grid(np.ones(3)), from_function(lambda r: np.exp(-r / 0.4), "20 km"))


@pytest.mark.parametrize("shape", [1e9, 1e15])
def test_a_student_kernel_of_large_shape_is_gaussian(shape):
    start = on_grid(point((4, 5), (1, 1)))
    close(moved(start, student("2 km", shape)), moved(start, gaussian("2 km")), 1e-7)


def test_habitat_without_starting_numbers_is_noticed():
    model, start = PLANT.assign(F=PLANT["F"] * MAP), START * (MAP * 0 + 1).where(MAP["x"] > 0)
    options = {"steps": 1, "dispersal": gaussian("1 km"), **SPACE}
    with pytest.warns(xd.DemogWarning, match="n0 is NaN in 3 of"):
        model.demog.project(start, **options)
    with pytest.warns(xd.DemogWarning, match="n0 is NaN in 3 of"):
        model.demog.quasi_extinction(start, threshold=1, demographic=True, replicates=2, **options)
    assert (model.demog.project(start.fillna(0), **options).isel(step=1, x=0, stage=0) > 0).all()
    islands = model.demog.project(start, steps=1, **SPACE)  # without dispersal, no cell spoils another
    close(islands, model.demog.project(start, steps=1))
    assert model.where(MAP["x"] > 0).demog.project(start, **options).isel(x=0).isnull().all()


def test_joined_cells_share_their_interval():
    years = xr.DataArray([1, 1, 1, 5], {"x": MAP["x"]}, attrs={"units": "year"})
    model, options = PLANT.assign(F=PLANT["F"] * MAP), {"dispersal": gaussian("1 km"), **SPACE}
    for call in (
        lambda ds: ds.demog.project(START, steps=1, **options),
        lambda ds: ds.demog.landscape(**options).lambda_,
    ):
        with pytest.raises(xd.DemogError, match="interval varies along 'x'"):
            call(model.assign_coords(interval=years))
        close(call(model.assign_coords(interval=years.clip(max=1, keep_attrs=True))), call(model))


def test_densities_are_not_moved_between_cells_of_different_areas():
    with pytest.raises(xd.DemogError, match="whole cells"):
        MOVER.demog.project(
            on_grid(np.ones((2, 2)), units=DEGREES).expand_dims(stage=1).assign_attrs(units="1/ha"),
            steps=1,
            dispersal=gaussian("90 km"),
            **SPACE,
        )


def test_the_risk_with_a_threshold_for_each_member_and_replicates_in_several_groups(monkeypatch):
    monkeypatch.setattr("xr_demog.analysis.simulation.recorders._NUMBERS_AT_ONCE", 500)
    threshold = xr.DataArray([40, 60], dims="member")
    model = PLANT.assign(F=PLANT["F"] * MAP * xr.DataArray([0.1, 0.15], dims="member"))
    options = {"steps": 6, "replicates": 30, "demographic": True, "seed": 4, "dispersal": gaussian("1 km"), **SPACE}
    low = model.demog.simulate(START, **options).sum(["y", "x", "stage"]) <= threshold
    expected = (low.cumsum("step") > 0).mean("replicate")
    assert ((expected > 0) & (expected < 1)).any("step").all()
    close(model.demog.quasi_extinction(START, threshold=threshold, **options).probability, expected)


def test_a_function_has_one_reach():
    with pytest.raises(xd.DemogError, match="reach must be one distance"):
        xd.dispersal.from_function(np.exp, xr.DataArray([1, 2], dims="species", attrs={"units": "km"}))
