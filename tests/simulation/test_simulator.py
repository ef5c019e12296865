"""The loop, its shortcuts, and what a new process can rely on."""

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import xr_demog as xd
from tests.simulation.reference import START, by, plants, trajectory
from xr_demog.analysis.simulation import runner, shortcut
from xr_demog.analysis.simulation.processes import process_classes
from xr_demog.analysis.simulation.processes.base import Process
from xr_demog.analysis.simulation.processes.transition import Transition
from xr_demog.analysis.simulation.simulator import Simulator


def by_shortcut_and_by_loop(monkeypatch, call):
    with monkeypatch.context() as patch:
        patch.setattr(runner, "Simulator", None)
        quick = call()
    monkeypatch.setattr(shortcut, "covers", lambda *_: False)
    return quick, call()


CHAIN = xr.DataArray([[0.8, 0.4], [0.2, 0.6]], dims=("weather_to", "weather_from"))


@pytest.mark.parametrize(
    ("function", "options"),
    [
        ("project", {"steps": 6}),
        ("project", {"along": "year", "at": [1, 3]}),
        ("project", {"cycle": "year", "steps": 7}),
        ("simulate", {"dim": ["year", "weather"], "steps": 6, "seed": 1, "shared": False}),
        ("simulate", {"dim": "weather", "along": "year", "transition": CHAIN, "first": 2001, "seed": 2}),
        ("quasi_extinction", {"dim": "weather", "cycle": "year", "steps": 7, "threshold": 45, "seed": 3}),
        ("quasi_extinction", {"dim": "year", "steps": 7, "threshold": 40, "stage_weights": [0, 1, 3], "seed": 4}),
    ],
)
def test_the_shortcut_gives_what_the_loop_gives(monkeypatch, function, options):
    model = plants(site=3, weather=2, year=3) * 0.9
    model = model.where((model["site"] != 2002) | (model["year"] != 2001))
    quick, general = by_shortcut_and_by_loop(monkeypatch, lambda: getattr(xd, function)(model, START, **options))
    assert len(np.unique(quick["probability"] if function == "quasi_extinction" else quick)) > 3
    xr.testing.assert_allclose(quick, general, rtol=1e-12)


def test_the_shortcut_and_the_loop_draw_individuals_from_one_distribution(monkeypatch):
    model, count = plants(), 20_000
    u, f = model["U"].to_numpy(), model["F"].to_numpy()
    mean, covariance = (u + f) @ START, np.diag((u + f) @ START) - (u * START) @ u.T
    error = np.sqrt((np.outer(covariance.diagonal(), covariance.diagonal()) + covariance**2) / count)
    options = {"at": [1], "replicates": count, "demographic": True, "seed": 1}
    for runs in by_shortcut_and_by_loop(monkeypatch, lambda: model.demog.simulate(START, **options).squeeze("step")):
        assert (abs(runs.mean("replicate") - mean) < 4 * np.sqrt(covariance.diagonal() / count)).all()
        assert (abs(np.cov(runs.T) - covariance) < 4 * error).all()


def test_cells_that_run_in_separate_blocks_equal_a_plain_loop(monkeypatch):
    model, blocks, split = plants(site=60_000), [], Simulator._blocks
    monkeypatch.setattr(Simulator, "_blocks", lambda self: blocks.extend(split(self)) or blocks)
    capacity = np.linspace(40, 200, 60_000)
    rules = [xd.density.ricker(0.004, on="F"), xd.density.ceiling(by(model, "site", capacity))]
    result = model.demog.project(START, at=[4], density=rules)
    n = np.tile(START, (60_000, 1))
    for _ in range(4):
        a = model["U"].to_numpy() + np.exp(-0.004 * n.sum(axis=1))[:, None, None] * model["F"].to_numpy()
        n = np.einsum("cij,cj->ci", a, n)
        n *= np.minimum(1, capacity / n.sum(axis=1))[:, None]
    assert len(blocks) > 1
    assert_allclose(result.squeeze("step"), n, rtol=1e-12)


class Cull(Process):
    def read(self, inputs):
        self.share = inputs.add_parameter(xr.DataArray([0.1, 0.4], {"site": [2001, 2000]}, name="share"))
        return True

    def apply(self, state, step):
        state.numbers *= 1 - self.inputs.values(self.share, step)


@pytest.mark.parametrize("lazy", [False, True])
def test_a_new_process_needs_only_its_place_in_the_step(monkeypatch, lazy):
    monkeypatch.setattr(runner, "process_classes", lambda: [*process_classes(), Cull])
    model = plants(site=2)
    result = (model.chunk(site=1) if lazy else model).demog.project(START, steps=4)
    for site, left in enumerate([0.6, 0.9]):
        assert_allclose(result.isel(site=site), trajectory(model * left, [{"site": site}] * 4), rtol=1e-12)


def test_a_new_process_shifts_no_random_numbers(monkeypatch):
    seen = []

    class Idle(Process):
        substreams = 2

        def apply(self, state, step):
            seen.extend(state.draws(self, step.number, k) for k in range(2))
            seen.append(state.draws(Transition(), step.number))

    model = plants(year=3)
    options = {"dim": "year", "steps": 5, "demographic": True, "density": xd.density.ceiling(70), "seed": 1}
    before = model.demog.simulate(START, **options)
    monkeypatch.setattr(runner, "process_classes", lambda: [Idle, *process_classes()])
    assert_array_equal(model.demog.simulate(START, **options), before)
    assert len({(draws.streams[0], draws.draw_index) for draws in seen}) == 3 * 5


def test_feedback_builds_no_more_often_for_more_environments():
    calls = []

    def crowded(N, weather):
        calls.append(1)
        survival, fertility = xr.DataArray([0.5, 0.7], dims="stage"), xr.DataArray([0, 1.0], dims="stage")
        return xd.constructors.leslie(survival=survival / (1 + 0.001 * N), fertility=fertility * np.exp(weather))

    model = xr.Dataset().demog.build(crowded, N=0, weather=xr.DataArray(np.linspace(-0.3, 0.3, 1000), dims="year"))
    model.demog.simulate([10, 10], dim="year", steps=5, feedback={"N": 1}, constructor=crowded, seed=1)
    assert 5 <= len(calls) < 100


def test_feedback_keeps_the_lag_of_a_constructor_that_looks_at_other_years():
    def lagged(N, rain):
        survival, fertility = xr.DataArray([0.5, 0.7], dims="stage"), xr.DataArray([0, 1.0], dims="stage")
        return xd.constructors.leslie(survival=survival / (1 + 0.01 * N), fertility=fertility * rain.roll(year=1))

    rain, n = [0.5, 2, 1, 3], np.array([10.0, 20])
    model = xr.Dataset().demog.build(lagged, N=0, rain=xr.DataArray(rain, dims="year"))
    result = model.demog.project(n, along="year", feedback={"N": 1}, constructor=lagged)
    for last_year in np.roll(rain, 1):
        n = np.array([last_year * n[1], (0.5 * n[0] + 0.7 * n[1]) / (1 + 0.01 * n.sum())])
    assert_allclose(result.isel(step=-1), n, rtol=1e-12)


@pytest.mark.parametrize("year", [2000, 2001])
@pytest.mark.parametrize("gap_in", ["matrices", "capacity"])
def test_a_cell_that_a_gap_takes_out_of_a_map_is_warned_of(year, gap_in):
    model = plants(x=5, year=3)
    model["x"].attrs["units"] = "km"
    whole = (model["x"] != 2002) | (model["year"] != year)
    model, rule = (
        (model.where(whole), None)
        if gap_in == "matrices"
        else (model, xd.density.ceiling(xr.where(whole, 99, np.nan).drop_attrs(deep=False)))
    )
    with pytest.warns(xd.DemogWarning, match="1 of the cells in space become unknown"):
        model.demog.project(START, along="year", density=rule, dispersal=xd.dispersal.gaussian("1 km"), space="x")
