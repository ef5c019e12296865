"""Runs that are small enough to work out by hand: their labels, summaries, events and checks."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_array_equal

import xr_demog as xd
from tests.support import NAN, close
from xr_demog.analysis.simulation import rebuilding, summaries, user_functions

UNCHANGED = {"U": xd.random.choice([1])}


def annuals(rates, dim, **coords):
    return xd.from_matrices(np.array(rates, float)[:, None, None], dims=dim).assign_coords(coords)


def lasting(stages=1):
    return xd.from_matrices(U=np.eye(stages), F=np.zeros((stages, stages)))


def dates(*texts):
    return np.array(texts, "M8[ns]")


@pytest.mark.parametrize(
    ("labels", "last"),
    [
        ([9, 6, 3], 0),
        (np.array([4, 2, 0], np.uint8), -2),
        ([0.1, 0.2, 0.3], 0.4),
        ([1, 2, 4], NAN),
        ([7], NAN),
    ],
)
def test_the_last_state_continues_labels_that_are_evenly_spaced(labels, last):
    found = annuals([2] * len(labels), "time", time=labels).demog.project([1], along="time")
    close(found["time"], [*np.array(labels, float), last])


@pytest.mark.parametrize(
    ("labels", "last"),
    [
        (dates("2001-01-01", "2001-02-01", "2001-03-01"), "2001-04-01"),
        (dates("2001-01-01", "2001-01-11"), "2001-01-21"),
        (dates("2001-01-01", "2001-01-11", "2001-01-13"), "NaT"),
    ],
)
def test_the_last_state_continues_dates_by_the_calendar(labels, last):
    found = annuals([2] * len(labels), "time", time=labels).demog.project([1], along="time")
    assert_array_equal(found["time"][-1:], dates(last))


@pytest.mark.parametrize(
    ("lengths", "last"),
    [
        ([[24, 72, 60]], 23),
        ([[24, 72, 60], [2, 6, 5]], 23),
        ([[24, 72, 60], [24, 72, 36]], NAN),
        ([[72, 24, 60]], NAN),
    ],
)
def test_the_last_label_follows_unequal_steps_only_if_the_others_do_in_every_cell(lengths, last):
    model = xd.from_matrices(np.ones((len(lengths), 3, 1, 1)), dims=["site", "time"], coords={"time": [10, 12, 18]})
    model = model.assign_coords(interval=(("site", "time"), lengths, {"units": "month"}))
    close(model.demog.project([1], along="time")["time"], [10, 12, 18, last])


def test_the_median_time_adds_up_the_steps_of_a_cycle():
    model = annuals([0.5, 0.5], "season", interval=("season", [2, 7], {"units": "month"}))
    threshold = xr.DataArray([40, 10, 0.1], dims="level")
    found = model.demog.viability([64], threshold=threshold, cycle="season", steps=4, at=[0, 4], replicates=2)
    close(found["median_time"], [2, 11, np.inf])
    close(found["elapsed"], [0, 18])


@pytest.mark.parametrize(("struck", "median"), [(1, np.inf), (2, 1), (3, 1)])
def test_the_median_time_comes_when_half_the_replicates_have_fallen(struck, median):
    def strike(numbers, step):
        return numbers * xr.where(numbers["replicate"] < struck, 0.25, 1)

    found = lasting().demog.viability([8], threshold=3, steps=2, replicates=4, events=[strike])
    close(found["median_time"], median)
    close(found["expected_minimum"], (struck * 0.5 + (4 - struck) * 8) / 4)


def test_quantiles_are_those_of_numpy_and_keep_an_infinite_size():
    sizes, shares = np.random.default_rng(1).lognormal(size=(7, 3)), np.array([0, 0.05, 0.3, 0.5, 0.95, 1])
    close(summaries._quantiles(sizes, shares), np.quantile(sizes, shares, axis=0))
    with np.errstate(invalid="ignore"):
        close(summaries._quantiles(np.array([[np.inf], [2], [np.inf]]), np.array([0, 0.75])), [[2], [np.inf]])


def test_a_patch_with_exactly_one_individual_is_occupied():
    start = xr.DataArray([[1], [0.999], [3]], dims=["patch", "stage"])
    found = lasting().demog.viability(start, threshold=0.5, at=[1], replicates=3, space="patch", random=UNCHANGED)
    close(found["occupancy"].squeeze(), [1, 0, 1])
    close(found["local_size"].squeeze(), [1, 0.999, 3])


def test_two_harvests_in_one_step_add_up_and_each_leaves_its_own_reserve():
    events = [xd.events.harvest(share=0.25, above=20), xd.events.harvest(50, above=65)]
    found = lasting().demog.viability([100], threshold=1, steps=2, replicates=3, events=events)
    close(found["harvest"], [0, 20 + 15, 11.25])
    close(found["mean_size"], [100, 65, 53.75])


def test_whole_individuals_never_dip_into_a_reserve_that_is_not_whole():
    hunt = xd.events.harvest(50, above=6.5)
    found = lasting().demog.simulate([10], at=[1], replicates=40, demographic=True, events=[hunt], seed=1)
    assert (found == 7).all()


@pytest.mark.parametrize("labels", [None, [1, 2, 3]])
def test_a_quota_by_step_starts_with_the_first_step(labels):
    quota = xr.DataArray([1, 10, 30], {} if labels is None else {"step": labels}, "step")
    close(lasting().demog.project([100], steps=3, events=[xd.events.harvest(quota)]).squeeze(), [100, 99, 89, 59])


def test_an_event_in_the_last_step_happens_and_a_later_one_is_warned_of():
    close(lasting().demog.project([9], steps=2, events=[xd.events.harvest(4, when=[2, 5])]).squeeze(), [9, 9, 5])
    close(lasting().demog.project([9], steps=0, events=[xd.events.harvest(4, when=[2])]).squeeze(), 9)
    with pytest.warns(xd.DemogWarning, match="its first step is 3, and the run ends at step 2"):
        lasting().demog.project([9], steps=2, events=[xd.events.harvest(4, when=[7, 3])])


@pytest.mark.parametrize(("flags", "sizes"), [([True, False, True], [9, 9, 5]), ([False] * 3, [9, 9, 9])])
def test_flags_are_no_slip_unless_the_start_alone_is_marked(flags, sizes):
    hunt = xd.events.harvest(4, when=xr.DataArray(flags, {"step": [0, 1, 2]}))
    close(lasting().demog.project([9], steps=2, events=[hunt]).squeeze(), sizes)


@pytest.mark.parametrize("number", [0.0, 1.0, 1.5])
def test_a_quota_outside_zero_to_one_is_not_taken_for_a_share(number):
    close(lasting().demog.project([9], at=[1], events=[xd.events.harvest(number)]).squeeze(), 9 - number)


def test_a_catastrophe_gives_each_struck_site_its_own_survival():
    survival = xr.DataArray([[0.1, 0.2], [0.3, 0.4], [0.5, 0.6]], dims=["site", "stage"])
    flood = xd.events.catastrophe(xr.DataArray([0, 1, 1], dims="site"), survival=survival)
    found = lasting(2).demog.project([10, 100], at=[1], events=[flood])
    close(found.squeeze().transpose("site", "stage"), [[10, 100], [3, 40], [5, 60]])


def test_a_move_on_a_map_goes_to_the_target_of_each_scenario():
    start = xr.DataArray(np.array([[10, 20, 30], [40, 50, 60]])[..., None], dims=["y", "x", "stage"])
    start = start.assign_coords(y=[0, 1], x=[0, 1, 2])
    target = {"y": 0, "x": xr.DataArray([2, 0], dims="plan")}
    move = xd.events.move(share=0.5, source={"y": 1, "x": [0, 2]}, target=target, survival=0.8)
    found = lasting().demog.project(start, at=[1], events=[move], space=("y", "x"))
    close(found.squeeze().transpose("plan", "y", "x"), [[[10, 20, 70], [20, 50, 30]], [[50, 20, 30], [20, 50, 30]]])


def test_the_share_of_scaled_columns_leaves_out_those_that_are_empty():
    u = np.array([[0.3, 0, 0, 0], [0.3, 0.5, 0, 0], [0, 0, 0, 0], [0, 0, 0.5, 0]])
    model = xd.from_matrices(U=u, F=0 * u)
    with pytest.warns(xd.DemogWarning, match="In 33% of the columns of U"):
        found = model.demog.simulate([10, 100, 1000, 1], at=[1], replicates=2, random={"U": xd.random.choice([0.8])})
    close(found.squeeze(), [[5, 85, 0, 800]] * 2)


def test_a_litter_after_breeding_is_that_of_the_survivors():
    model = xd.from_matrices(U=[[0, 0], [0.4, 0.5]], F=[[0.2, 1], [0, 0]])
    births = xd.random.births(census="post", at_most=2)
    found = model.demog.simulate([0, 30], at=[1], replicates=5, demographic=births, seed=1)
    close(found.isel(stage=0), 2 * found.isel(stage=1))
    with pytest.raises(xd.DemogError, match=r"The mean litter .*2\.02"):
        model.assign(F=1.01 * model["F"]).demog.simulate([0, 30], steps=1, demographic=births)


def test_cells_without_a_start_are_counted_only_in_maps_that_have_one():
    start = xr.DataArray(np.array([[5, NAN, NAN], [NAN] * 3, [NAN, 1, 2]])[..., None], dims=["map", "patch", "stage"])
    links = xd.dispersal.between(0.1 * (1 - np.eye(3)), on="U")
    with pytest.warns(xd.DemogWarning, match="n0 is NaN in 3 of the cells in space"):
        lasting().demog.simulate(start, steps=1, replicates=2, demographic=True, dispersal=links, space="patch")


def test_a_factor_may_be_infinite_only_for_a_population_that_is_empty_or_infinite():
    factor = xr.DataArray([np.inf, np.inf, 0], dims="site")
    user_functions.check_factor(factor, xr.DataArray([1e-100, np.inf, 5], dims="site"), 3)
    with pytest.raises(xd.DemogError, match=r"At step 3, .* must be finite"):
        user_functions.check_factor(factor, xr.DataArray([1e-100, 1e-20, 5], dims="site"), 3)


def test_a_series_that_fits_two_dims_needs_a_name():
    like, series = xr.DataArray([0, 0], {"site": ["a", "b"]}), pd.Series({"b": 1.0, "a": 2.0})
    others = {"stage": pd.Index(["a", "b"])}
    assert user_functions.numbers_from(series.rename_axis("site"), "f", like, others).dims == ("site",)
    with pytest.raises(xd.DemogError, match="Name its index"):
        user_functions.numbers_from(series, "f", like, others)


@pytest.mark.parametrize(
    ("stored", "rebuilt", "unlike"),
    [
        (NAN, 1, False),
        (1, NAN, True),
        (np.inf, np.inf, False),
        (1e6, 1e6 + 1e-4, False),
        (1e-3, 1e-3 + 1e-10, True),
        (0, 1e-16, False),
        (0, 1e-14, True),
    ],
)
def test_a_rebuilt_entry_is_compared_in_proportion_where_the_stored_one_is_known(stored, rebuilt, unlike):
    with np.errstate(invalid="ignore"):
        assert rebuilding._unlike(np.float64(stored), np.float64(rebuilt), 1e-9) == unlike


@pytest.mark.parametrize("values", [[0.0, -2.0, 1e5], [0, -2, 7]], ids=["floats", "integers"])
def test_trial_neighbours_differ_from_each_place_and_leave_it_as_it_is(values):
    found = rebuilding._with_neighbours(xr.DataArray(values, dims="site"), "site").to_numpy()
    assert_array_equal(found[:3], values)
    assert found.dtype == np.array(values).dtype
    assert (found[3:] > values).all()


def test_the_draw_that_a_constructor_refuses_is_named_with_its_site():
    def annual(rate):
        if (rate > 5).any():
            raise xd.DemogError("The rate is too high.")
        return xd.from_matrices(rate.expand_dims(stage_to=1, stage_from=1))

    model = xr.Dataset({"rate": ("site", [1.0] * 5)}, {"site": list("abcde")}).demog.build(annual)
    drawn = {"rate": xd.random.normal(mean=xr.DataArray([1, 2, 3, 7.5, 4], dims="site"), sd=0)}
    with pytest.raises(xd.DemogError, match=r"rate=7\.5.*site='d'"):
        model.demog.simulate([1], steps=1, replicates=3, random=drawn, constructor=annual)


def test_steps_that_are_drawn_are_warned_of_once_they_differ_by_more_than_months_do():
    model = xd.from_matrices(np.ones((3, 2, 1, 1)), dims=["site", "year"])
    model = model.assign_coords(interval=(("site", "year"), [[28, 31], [28, 32], [28, NAN]], {"units": "day"}))
    with pytest.warns(xd.DemogWarning, match="In 1 cell, the interval differs along 'year'"):
        model.demog.simulate([1], dim="year", steps=1, replicates=2)
