"""Harvests, releases, catastrophes and a user's own events."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import xr_demog as xd
from tests.support import no_compute
from tests.viability.models import FERTILITY, GAMMA, SIGMA, STAGES, START, WEATHER, herd, parts, within_four_errors
from xr_demog.events import catastrophe, harvest, release

A = sum(parts(SIGMA, GAMMA, FERTILITY))
STILL = xd.from_matrices(U=np.eye(3), F=np.zeros((3, 3)), stages=STAGES)


def projected(after, steps=5):
    states = [np.array(START, float)]
    for step in range(1, steps + 1):
        states.append(after(A @ states[-1], step))
    return np.array(states)


def taken(n, amount, stages=(1, 1, 1)):
    return n - n * stages * amount(n @ stages) / (n @ stages)


def test_a_quota_takes_a_growing_population_to_zero():
    numbers = xd.from_matrices(A=[[1.1]]).demog.project([100], steps=14, events=[harvest(15)]).squeeze("stage")
    assert_allclose(numbers[:4], [100, 95, 89.5, 83.45])
    assert numbers[11] > 0
    assert (numbers[12:] == 0).all()


ON_STEP = xr.DataArray([9.0, 1, 2, 3, 4, 5], {"step": [0, 5, 4, 3, 2, 1]})


@pytest.mark.parametrize(
    ("events", "after"),
    [
        (harvest(6), lambda n, _: taken(n, lambda _: 6)),
        (harvest(9, stages="adult", above=22), lambda n, _: taken(n, lambda x: min(9, max(x - 22, 0)), (0, 0, 1))),
        (harvest(share=0.3, stages=STAGES[1:], above=40), lambda n, _: taken(n, lambda x: 0.3 * (x - 40), (0, 1, 1))),
        (
            harvest(4, stages=xr.DataArray([False, True, True], {"stage": STAGES[::-1]})),
            lambda n, _: taken(n, lambda _: 4, (1, 1, 0)),
        ),
        (harvest(ON_STEP), lambda n, step: taken(n, lambda _: 6 - step)),
        (harvest(xr.DataArray([5, 4, 3, 2, 1], dims="step")), lambda n, step: taken(n, lambda _: 6 - step)),
        (release({"subadult": 7}, when=range(2, 99, 3)), lambda n, step: n + np.array([0, 7, 0]) * (step % 3 == 2)),
        (release([1, 2, 3], when=ON_STEP == 2), lambda n, step: n + np.array([1, 2, 3]) * (step == 4)),
        (release([1, 2, 3], when=[]), lambda n, _: n),
        (catastrophe(1, survival=[0.1, 0.5, 1], when=3), lambda n, step: n * ([0.1, 0.5, 1] if step == 3 else 1)),
        ([release([9, 0, 0]), harvest(share=0.5)], lambda n, _: (n + np.array([9, 0, 0])) / 2),
        ([harvest(share=0.5), release([9, 0, 0])], lambda n, _: n / 2 + [9, 0, 0]),
        (lambda n, step: (n / step).isel(stage=[2, 0, 1]), lambda n, step: n / step),
    ],
)
def test_a_projection_with_events_equals_a_plain_loop(events, after):
    assert_allclose(herd().demog.project(START, steps=5, events=events), projected(after), rtol=1e-12)


def test_events_follow_the_ceiling():
    found = herd().demog.project(START, steps=5, density=xd.density.ceiling(60), events=[release([5, 0, 0])])
    assert_allclose(found, projected(lambda n, _: n * 60 / n.sum() + [5, 0, 0]), rtol=1e-12)


def test_flags_on_the_years_mark_the_steps_that_use_those_years():
    years = xr.DataArray([False, True, False], {"year": [2030, 2031, 2032]})
    found = herd().demog.project(START, along="year", events=[release([4, 0, 0], when=years)])
    assert_allclose(found, projected(lambda n, step: n + np.array([4, 0, 0]) * (step == 2), 3), rtol=1e-12)


def test_a_quota_is_converted_to_the_units_of_the_numbers():
    start = xr.DataArray(START, dims="stage", attrs={"units": "1/ha"})
    found = herd().demog.project(start, steps=5, events=[harvest(xr.DataArray(600, attrs={"units": "1/km**2"}))])
    assert_allclose(found, projected(lambda n, _: taken(n, lambda _: 6)), rtol=1e-12)


def test_whole_individuals_are_harvested_without_replacement():
    runs = STILL.demog.simulate(
        [6, 3, 50], at=[1], demographic=True, events=[harvest(5, stages=STAGES[:2])], replicates=20_000, seed=1
    ).squeeze("step")
    assert (runs.sum("stage") == 54).all()
    assert (runs.sel(stage="adult") == 50).all()
    young = 6 - runs.sel(stage="young").to_numpy()
    assert within_four_errors(young[:, None] == np.arange(6), stats.hypergeom.pmf(np.arange(6), 9, 6, 5))


def test_a_share_of_whole_individuals_is_rounded_without_bias_and_leaves_the_reserve():
    events = [harvest(share=xr.DataArray([0.3, 1], dims="plan"), above=1.5)]
    runs = STILL.demog.simulate([6, 3, 0], at=[1], demographic=True, events=events, replicates=20_000, seed=1)
    left = runs.sum("stage").squeeze("step")
    assert np.unique(left[0]).tolist() == [6, 7]
    assert within_four_errors(left[0], 9 - 0.3 * 7)
    assert (left[1] == 2).all()


def test_catastrophes_lower_the_mean_as_expected():
    runs = xd.from_matrices(A=[[1.05]]).demog.simulate(
        [100], steps=20, events=[catastrophe(0.1, survival=0.5)], replicates=20_000, seed=1
    )
    assert within_four_errors(runs.squeeze("stage"), 100 * 0.9975 ** np.arange(21))


@pytest.mark.parametrize(
    ("survival", "mean", "square"),
    [
        (xd.random.beta(mean=[0.2, 0.6, 1], sd=0.1), [0.2, 0.6, 1], [0.05, 0.37, 1]),
        (stats.uniform(0.2, 0.6), 0.5, 0.28),
        (xd.random.choice([0.1, [0.3, 0.5, 0.9]], weights=[1, 3]), [0.25, 0.4, 0.7], [0.07, 0.19, 0.61]),
    ],
)
def test_the_severity_of_a_strike_is_drawn_apart_from_whether_it_comes(survival, mean, square):
    runs = STILL.demog.simulate(
        [1, 1, 1], at=[1], events=[catastrophe(0.3, survival=survival)], replicates=30_000, seed=1
    )
    left = runs.squeeze("step").to_numpy()
    struck = left[:, 0] < 1
    assert within_four_errors(struck, 0.3)
    assert within_four_errors(left[struck], mean)
    assert within_four_errors(left[struck] ** 2, square)


def test_each_individual_survives_a_catastrophe_on_its_own():
    events = [catastrophe(1, survival={"young": 0.2, "subadult": 0.5, "adult": 1})]
    runs = STILL.demog.simulate([10, 8, 3], at=[1], demographic=True, events=events, replicates=20_000, seed=1)
    off = runs.squeeze("step").to_numpy() - [2, 4, 3]
    assert within_four_errors(off, 0)
    assert within_four_errors(off[:, :, None] * off[:, None, :], np.diag([1.6, 2, 0]))


@pytest.mark.parametrize("shared", [True, False])
def test_cells_are_struck_together_or_apart_and_two_catastrophes_apart(shared):
    events = [catastrophe(0.5, survival=[0, 1, 1]), catastrophe(0.5, survival=[1, 0, 1])]
    model = STILL.expand_dims(site=2)
    runs = model.demog.simulate([1, 1, 1], at=[1], events=events, shared=shared, replicates=4000, seed=1)[:, :, 0]
    assert within_four_errors(runs[0, :, 0] * runs[1, :, 0], 0.5 if shared else 0.25)
    assert within_four_errors(runs[0, :, 0] * runs[0, :, 1], 0.25)


@pytest.mark.parametrize("shared", [True, False])
def test_each_scenario_equals_a_run_of_its_own_and_events_leave_the_weather_alone(shared):
    model, flood = herd(site=2, year=3), catastrophe(0.3, survival=0.7)
    options = {"dim": "year", "steps": 6, "random": WEATHER, "demographic": True, "shared": shared, "seed": 2}
    quota = xr.DataArray([0, 5], {"plan": ["none", "hunt"]})
    with no_compute():
        lazy = model.chunk(site=1).demog.simulate(START, events=[harvest(quota.chunk(plan=1)), flood], **options)
    plans = model.demog.simulate(START, events=[harvest(quota), flood], **options)
    xr.testing.assert_identical(lazy.compute(), plans)
    assert_array_equal(plans.sel(plan="none"), model.demog.simulate(START, events=[flood], **options))
    assert_array_equal(plans.sel(plan="hunt"), model.demog.simulate(START, events=[harvest(5), flood], **options))


@pytest.mark.parametrize("shared", [True, False])
def test_an_event_leaves_the_years_that_are_drawn_as_they_were(shared):
    model, options = herd(site=2, year=3), {"dim": "year", "steps": 6, "shared": shared, "seed": 2}
    halved = model.demog.simulate(START, events=[harvest(share=xr.DataArray([0.5, 0.5], dims="plan"))], **options)
    plain = model.demog.simulate(START, **options)
    assert_allclose(*xr.broadcast(halved * 2.0 ** halved["step"], plain), rtol=1e-12)


def test_a_function_may_bring_scenarios_and_act_on_each_replicate():
    limit = xr.DataArray([70.0, 90.0], dims="plan")

    def cull(numbers, step):
        return numbers * (limit / numbers.sum("stage")).clip(max=1)

    options = {"steps": 6, "random": WEATHER, "shared": False, "seed": 1}
    found = herd(site=2).demog.simulate(START, events=[cull], **options).isel(plan=1)
    assert_allclose(found, herd(site=2).demog.simulate(START, density=xd.density.ceiling(90), **options), rtol=1e-12)


def test_an_unknown_quota_makes_its_cell_unknown_and_is_warned_of_on_a_map():
    model, quota = herd(site=3), xr.DataArray([1, np.nan, 2], dims="site")
    found = model.demog.project(START, steps=2, events=[harvest(quota)])
    assert found.notnull().all(["step", "stage"]).to_numpy().tolist() == [True, False, True]
    with pytest.warns(xd.DemogWarning, match="1 of the cells in space become unknown"):
        model.demog.viability(START, threshold=1, steps=2, events=[harvest(quota)], space="site", replicates=3)


def test_an_event_that_never_happens_is_warned_of():
    with pytest.warns(xd.DemogWarning, match="never happens"):
        herd(year=3).demog.project(START, along="year", events=[harvest(3, when=[2001])])


@pytest.mark.parametrize(
    ("event", "message"),
    [
        (lambda: harvest(-1), "number is -1"),
        (lambda: harvest(share=1.5), "share is 1.5"),
        (lambda: harvest(1, share=0.5), "not both"),
        (lambda: harvest(), "either a number"),
        (lambda: harvest(1, above=-2), "above is -2"),
        (lambda: harvest([1, 2, 3]), "all the chosen stages together"),
        (lambda: harvest(1, stages=["adults"]), "Did you mean 'adult'"),
        (lambda: harvest(1, stages=[]), "stages must be"),
        (lambda: harvest(1, when=[0]), "1 is the first"),
        (lambda: harvest(1, when=[True, False]), "when must be"),
        (lambda: harvest(xr.DataArray([1, 2], {"step": [0, 1]})), "needs the steps from 1 to 2"),
        (lambda: harvest, "Call the event"),
        (lambda: 5, "must be a list of events"),
        (lambda: release([1.5, 0, 0]), "whole individuals"),
        (lambda: release({"adult": -1}), "numbers is -1"),
        (lambda: catastrophe(2, survival=0.5), "probability is 2"),
        (lambda: catastrophe(0.1, survival=1.5), "survival of the catastrophe is 1.5"),
        (lambda: catastrophe(0.1, survival={"young": 0.5}), "left out"),
        (lambda: catastrophe(0.1, survival=xd.random.normal(mean=0.5, sd=0.1)), r"outside \[0, 1\]"),
        (lambda: catastrophe(0.1, survival=stats.uniform(0.5, 0.8)), r"outside \[0, 1\]"),
        (lambda: catastrophe(0.1, survival=xd.random.beta(sd=0.1)), "mean="),
        (lambda: lambda n: n, "the two arguments"),
        (lambda: lambda n, step: None, "must return the new numbers"),
        (lambda: lambda n, step: n - 50, "At step 1, .* not negative"),
        (lambda: lambda n, step: n / 2, "whole individuals"),
        (lambda: lambda n, step: n * int(n.sum() < 500), "one replicate act on another"),
    ],
)
def test_impossible_events_are_refused_by_name(event, message):
    with pytest.raises(xd.DemogError, match=message):
        herd().demog.simulate(START, steps=2, demographic=True, events=[event()], seed=1)


def test_a_projection_takes_no_chance_of_a_catastrophe():
    with pytest.raises(xd.DemogError, match="Use simulate"):
        herd().demog.project(START, steps=2, events=[catastrophe(0.1, survival=0.5)])


def test_nobody_is_released_into_an_absent_stage():
    model = xd.concat([STILL, STILL.isel(stage_to=[0, 1], stage_from=[0, 1])], "site")
    found = model.demog.viability([1, 1, 1], threshold=1, at=[1], events=[release([1, 2, 50])], replicates=1)
    assert found["mean_size"].to_numpy().ravel().tolist() == [56, 5]


def test_a_function_may_draw_its_own_numbers_for_the_replicates():
    random = np.random.default_rng(0)

    def flood(numbers, step):
        return numbers * xr.DataArray(random.random(numbers.sizes["replicate"]), dims="replicate")

    runs = STILL.demog.simulate([1, 1, 1], at=[2], events=[flood], replicates=3000)
    assert within_four_errors(runs.squeeze("step"), 0.25)


def test_flags_for_the_start_alone_are_warned_of():
    steps = xr.DataArray(np.arange(4), {"step": np.arange(4)})
    with pytest.warns(xd.DemogWarning, match="only at step 0"):
        herd().demog.project(START, steps=3, events=[harvest(3, when=steps == 0)])
    even = herd().demog.project(START, steps=3, events=[harvest(3, when=steps % 2 == 0)])
    xr.testing.assert_identical(even, herd().demog.project(START, steps=3, events=[harvest(3, when=[2])]))


def test_a_column_of_flags_marks_the_steps_that_its_index_names():
    flags = pd.Series([False, False, True, False, True, False], pd.RangeIndex(6, name="step"))
    found = herd().demog.project(START, steps=5, events=harvest(10, when=flags))
    assert_allclose(found, projected(lambda n, step: taken(n, lambda _: 10 * (step in (2, 4)))))


def test_a_function_without_a_signature_is_an_event_too():
    class Halve:
        """As a compiled function does, this hides its signature."""

        @property
        def __signature__(self):
            raise ValueError("no signature found")

        def __call__(self, numbers, step):
            return numbers / 2

    assert_allclose(herd().demog.project(START, steps=5, events=Halve()), projected(lambda n, _: n / 2))


def test_an_event_shows_its_numbers_and_the_dims_of_its_arrays():
    assert repr(harvest(12, stages="adult", when=[2, 4])) == "harvest(number=12, stages='adult', above=0, when=(2, 4))"
    assert repr(harvest(share=xr.DataArray([0.1, 0.2], dims="plan"))) == "harvest(share=by 'plan', above=0)"


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: harvest(1, when=xr.DataArray([True, False, True], dims="stage")), "when cannot vary along 'stage'"),
        (
            lambda: catastrophe(1, survival=xd.random.beta(mean=0.5, sd=0.1)),
            "A distribution is given.*nothing to chance",
        ),
        (lambda: catastrophe(1, survival=None), "catastrophe needs survival="),
    ],
)
def test_events_that_a_projection_cannot_apply_are_refused(make, message):
    with pytest.raises(xd.DemogError, match=message):
        herd().demog.project(START, steps=2, events=make())


def test_a_label_taken_from_a_coord_names_the_stage_of_an_event():
    event = harvest(4, stages=herd()["stage_from"][2])
    found = herd().demog.project(START, steps=5, events=event)
    assert_allclose(found, projected(lambda n, _: taken(n, lambda _: 4, (0, 0, 1))))
    assert repr(event) == "harvest(number=4, stages='adult', above=0)"
