"""``at=``, ``cycle=``, and ``along=`` with ``dim=``, in the shortcut and in the general loop."""

import itertools
import tracemalloc

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import xr_demog as xd
from tests.simulation.reference import START, by, plants, trajectory

capacities = pytest.mark.parametrize("capacity", [np.inf, 70.0], ids=["shortcut", "loop"])


def ceiling(capacity):
    return None if np.isinf(capacity) else xd.density.ceiling(capacity)


@capacities
@pytest.mark.parametrize("lazy", [False, True])
@pytest.mark.parametrize("at", [[5], [0], [4, 0, 3, 4], range(1, 6, 2), 2])
def test_at_keeps_the_chosen_steps_with_their_labels(capacity, lazy, at):
    model, kept = plants(site=2, year=5), np.unique(at)
    given = model.chunk(site=1) if lazy else model
    result = given.demog.project(START, along="year", at=at, density=ceiling(capacity)).sel(site=2001)
    assert_allclose(result, trajectory(model, [{"site": 1, "year": t} for t in range(5)], capacity)[kept], rtol=1e-12)
    assert_array_equal(result["step"], kept)
    assert_array_equal(result["year"], 2000 + kept)


@capacities
def test_at_leaves_the_draws_as_they_are(capacity):
    model = plants(site=2, year=4)
    options = {"dim": "year", "demographic": True, "replicates": 5, "seed": 3, "density": ceiling(capacity)}
    every = model.demog.simulate(START, steps=7, **options)
    xr.testing.assert_identical(model.demog.simulate(START, at=[2, 7], **options), every.sel(step=[2, 7]))


@capacities
def test_steps_that_are_not_kept_take_no_memory(capacity):
    model, peaks = plants(site=500), []
    for steps in 1, 10, 400:  # the first compiles
        tracemalloc.start()
        model.demog.project(START, at=[steps], density=ceiling(capacity))
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[2] - peaks[1] < 0.05 * 8 * 500 * 3 * 390


@capacities
def test_a_cycle_repeats_its_matrices_and_labels(capacity):
    model = plants(season=3)
    result = model.demog.project(START, cycle="season", steps=8, density=ceiling(capacity))
    assert_allclose(result, trajectory(model, [{"season": t % 3} for t in range(8)], capacity), rtol=1e-12)
    assert_array_equal(result["season"], 2000 + np.arange(9) % 3)


def test_a_capacity_follows_the_cycle_by_label():
    model, limits = plants(season=3), np.array([50.0, 90, 65])
    rule = xd.density.ceiling(by(model, "season", limits).isel(season=[2, 0, 1]))
    expected = trajectory(model, [{"season": t % 3} for t in range(7)], limits[np.arange(7) % 3])
    assert_allclose(model.demog.project(START, cycle="season", steps=7, density=rule), expected, rtol=1e-12)


@capacities
@pytest.mark.parametrize("order", ["along", "cycle"])
def test_weather_is_drawn_within_a_trend(capacity, order):
    model, count = plants(weather=2, year=3), 4000
    options = {order: "year", "dim": "weather", "weights": [0.3, 0.7], "density": ceiling(capacity)}
    last = model.demog.simulate(START, at=[3], replicates=count, seed=1, **options).to_numpy()[:, 0]
    met = 0
    for weather in itertools.product([0, 1], repeat=3):
        expected = trajectory(model, [{"year": t, "weather": w} for t, w in enumerate(weather)], capacity)[-1]
        found, chance = np.isclose(last, expected, rtol=1e-12).all(axis=1).sum(), np.choose(weather, [0.3, 0.7]).prod()
        assert abs(found - count * chance) < 4 * np.sqrt(count * chance * (1 - chance))
        met += found
    assert met == count


@capacities
def test_weather_that_a_cell_lacks_is_left_out_and_a_gap_is_not(capacity):
    model = plants(site=2, weather=2, year=3)
    lacking = (model["weather"] == 2001) & ((model["site"] == 2000) | (model["year"] == 2002))
    options = {"along": "year", "dim": "weather", "replicates": 4, "seed": 1, "density": ceiling(capacity)}
    runs = model.where(~lacking).demog.simulate(START, **options)
    expected = trajectory(model, [{"site": 0, "weather": 0, "year": t} for t in range(3)], capacity)
    assert_allclose(runs.sel(site=2000), [expected] * 4, rtol=1e-12)
    assert runs.sel(site=2001).isnull().all()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"at": [], "steps": 3}, "at is empty"),
        ({"at": [-1], "steps": 3}, "Each step in at"),
        ({"at": [1.5], "steps": 3}, "Each step in at"),
        ({"at": slice(0, 2), "steps": 3}, "a list or a range"),
        ({"at": np.array([1], "m8[ns]"), "steps": 3}, "a list or a range"),
        ({"at": {1: 2}, "steps": 3}, "a list or a range"),
        ({"at": [4], "along": "year"}, "ends at step 3"),
        ({"along": "year", "steps": 4}, "use cycle='year'"),
        ({"along": "year", "cycle": "year"}, "not both"),
        ({"cycle": "year"}, "steps="),
        ({"cycle": "weather", "steps": 2}, "Name it once"),
    ],
)
def test_impossible_times_are_refused(options, message):
    with pytest.raises(xd.DemogError, match=message):
        plants(weather=2, year=3).demog.simulate(START, dim="weather", **options)


def test_a_gap_in_a_capacity_after_the_last_step_does_not_matter():
    model = plants(year=3)
    rule = xd.density.ceiling(xr.DataArray([[70, 70], [70, 70], [70, np.nan]], dims=["year", "weather"]))
    runs = model.demog.simulate(START, along="year", dim="weather", steps=2, replicates=2, density=rule)
    assert_allclose(runs, [trajectory(model, [{"year": 0}, {"year": 1}], 70)] * 2, rtol=1e-12)


@pytest.mark.parametrize("through", ["density", "feedback"])
def test_a_sum_over_replicates_is_refused_even_if_it_acts_in_a_later_season_alone(through):
    model = plants(season=3, weather=2)
    crowded = by(model, "season", [0, 0, 0.01])
    options = {"density": lambda N: 1 / (1 + crowded * N.sum())}
    if through == "feedback":

        def scaled(rates, pressure):
            return xr.Dataset({"A": rates / (1 + pressure)})

        model = xr.Dataset({"rates": model["U"]}).demog.build(scaled, pressure=0)
        options = {"feedback": {"pressure": lambda n: crowded * n.sum()}, "constructor": scaled}
    with pytest.raises(xd.DemogError, match="Replicates must stay apart"):
        model.demog.simulate(START, cycle="season", dim="weather", steps=6, **options)


def test_a_start_with_its_own_replicates_is_refused_by_name():
    model = plants(weather=2)
    end = model.demog.simulate(START, dim="weather", at=[2], replicates=3).sel(step=2, drop=True)
    with pytest.raises(xd.DemogError, match="uses the dim 'replicate'"):
        model.demog.quasi_extinction(end, dim="weather", steps=2, threshold=5, density=xd.density.ceiling(70))
