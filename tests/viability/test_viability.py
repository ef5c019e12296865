"""`viability` against the trajectories that it summarises, and against a plain model of individuals."""

import tracemalloc

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from scipy import special, stats

import xr_demog as xd
from tests.support import no_compute
from tests.viability.models import FERTILITY, GAMMA, SIGMA, START, WEATHER, herd
from xr_demog.analysis.simulation import recorders, runner

WEIGHTS = xr.DataArray([0, 0.5, 1], dims="stage")
PLANS = xd.events.harvest(xr.DataArray([0, 6], {"plan": ["none", "hunt"]}), stages="adult", when=range(2, 99))


def summaries(runs, threshold, quantiles, space=()):
    local = (runs * WEIGHTS).sum("stage", skipna=False)
    size = local.sum(space, min_count=1) if space else local
    fallen = ((size <= threshold).cumsum("step") > 0).where(size.notnull()).mean("replicate")
    found = {
        "probability": fallen,
        "mean_size": size.mean("replicate"),
        "size": size.quantile(quantiles, "replicate", skipna=False),
        "expected_minimum": size.min("step").mean("replicate"),
        "median_time": (fallen < 0.5).sum("step").where(fallen[..., -1] >= 0.5, np.inf).where(fallen[..., 0] >= 0),
    }
    if space:
        found |= {"occupancy": (local >= 1).where(local >= 0).mean("replicate"), "local_size": local.mean("replicate")}
    return found


def check(found, expected):
    for name, values in expected.items():
        wanted = values.sel(step=found["step"]) if "step" in values.dims else values
        assert_allclose(found[name], wanted.transpose(*found[name].dims), rtol=1e-12, err_msg=name)


@pytest.mark.parametrize("way", ["at once", "in parts", "lazily"])
@pytest.mark.parametrize("at", [None, [0, 3, 12]])
def test_the_summaries_are_those_of_the_trajectories(monkeypatch, way, at):
    model = herd(site=4, year=2)
    model = model.where(model["site"] != 2001)
    options = {"dim": "year", "steps": 12, "random": WEATHER, "events": [PLANS], "replicates": 40, "seed": 1}
    options |= {"demographic": True, "shared": False}
    expected = summaries(model.demog.simulate(START, **options), 20, [0.1, 0.5, 1])
    if way == "in parts":
        monkeypatch.setattr(runner, "_NUMBERS_IN_A_PART", 400)
    with no_compute():
        found = (model.chunk(site=3) if way == "lazily" else model).demog.viability(
            START, threshold=20, stage_weights=WEIGHTS, quantiles=[0.1, 0.5, 1], at=at, **options
        )
    assert len(np.unique(expected["median_time"])) > 3
    check(found.compute(), expected)


@pytest.mark.parametrize("numbers_at_once", [50, 2**22])
def test_with_space_the_size_is_that_of_all_the_places(monkeypatch, numbers_at_once):
    monkeypatch.setattr(recorders, "_NUMBERS_AT_ONCE", numbers_at_once)
    model = herd(site=4)
    model = model.where(model["site"] != 2001)
    options = {"steps": 9, "random": WEATHER, "events": [PLANS], "demographic": True, "replicates": 15, "seed": 1}
    with pytest.warns(xd.DemogWarning, match="patches have individuals in n0"):
        found = model.demog.viability([3, 2, 2], threshold=6, stage_weights=WEIGHTS, space="site", **options)
    check(found, summaries(model.demog.simulate([3, 2, 2], **options), 6, [0.05, 0.5, 0.95], ["site"]))
    assert 0 < found["occupancy"].sel(plan="hunt").mean() < 0.9


def test_cells_that_the_constructor_mixes_are_not_run_apart(monkeypatch):
    def relative(sigma, fertility):
        return xd.constructors.size_based(sigma * 0.8 / sigma.mean("site").max("stage"), GAMMA, fertility)

    model = herd(site=6)[["sigma", "fertility"]].demog.build(relative)
    options = {"steps": 3, "random": {"fertility": WEATHER["fertility"]}, "constructor": relative, "seed": 1}
    whole = model.demog.viability(START, threshold=1, **options)
    monkeypatch.setattr(runner, "_NUMBERS_IN_A_PART", 400)
    xr.testing.assert_allclose(model.demog.viability(START, threshold=1, **options), whole)


def test_the_harvest_is_what_was_taken_and_times_and_sizes_have_units(tmp_path):
    model = xd.from_matrices(A=[[1.1]], interval="6 months")
    start = xr.DataArray([100.0], dims="stage", attrs={"units": "1/ha"})
    events = [xd.events.harvest(10), xd.events.harvest(5)]
    found = model.demog.viability(start, threshold=0, steps=14, events=events, replicates=2)
    left = 150 - 50 * 1.1**11
    assert_allclose(found["harvest"], [0, *[15] * 11, 1.1 * left, 0, 0])
    assert (float(found["median_time"]), found["median_time"].units) == (72, "month")
    assert [found[name].units for name in ("mean_size", "harvest", "probability")] == ["1/ha", "1/ha", "1"]
    found.to_netcdf(tmp_path / "found.nc")
    xr.testing.assert_identical(xr.load_dataset(tmp_path / "found.nc"), found)


def test_steps_of_unequal_length_add_up():
    interval = xr.DataArray([1.0, 2.0, 9.0], dims="season", attrs={"units": "month"})
    model = xd.from_matrices(A=np.full((3, 1, 1), 0.5), dims="season", interval=interval)
    found = model.demog.viability([64], threshold=xr.DataArray([2, 0], dims="limit"), cycle="season", at=[0, 7])
    assert found["median_time"].to_numpy().tolist() == [15, np.inf]
    assert found["elapsed"].to_numpy().tolist() == [0, 25]


def test_memory_does_not_grow_with_the_steps():
    def peak(steps):
        tracemalloc.start()
        herd().demog.viability(START, threshold=1, steps=steps, events=[PLANS], replicates=5000)
        found = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return found

    peak(2)
    assert peak(200) - peak(10) < 0.1 * 190 * 2 * 5000 * 8


def test_impossible_quantiles_are_refused():
    with pytest.raises(xd.DemogError, match=r"from 0 to 1, not 5.0, 95.0"):
        herd().demog.viability(START, threshold=1, steps=2, random=WEATHER, quantiles=[5, 95])


CORRELATION = 0.7 * np.eye(6) + 0.3
CORRELATION[2, 5] = CORRELATION[5, 2] = -0.2


def individuals(random, steps):
    """One replicate with every process on, as a list of the stages of its individuals. It yields size and harvest."""
    stages, z, root = np.repeat(np.arange(3), START), None, np.linalg.cholesky(CORRELATION)
    for step in range(1, steps + 1):
        noise = root @ random.normal(size=6)
        z = noise if z is None else 0.5 * z + np.sqrt(0.75) * noise
        mean, s = SIGMA * random.choice([1, 0.9], p=[0.75, 0.25]), np.sqrt(np.log(1.16))
        size = mean * (1 - mean) / 0.08**2 - 1
        sigma = special.betaincinv(mean * size, (1 - mean) * size, special.ndtr(z[:3]))
        fertility = FERTILITY * np.exp(s * z[3:] - s**2 / 2) / (1 + 0.004 * len(stages))
        mothers = stages[random.random(len(stages)) < sigma[stages]]
        young = random.negative_binomial(2, 2 / (2 + fertility[mothers] / sigma[mothers])).sum()
        stages = random.permutation([*(mothers + (random.random(len(mothers)) < GAMMA[mothers])), *[0] * young])[:90]
        stages = stages.astype(int)
        if random.random() < 0.15:
            stages = stages[random.random(len(stages)) < np.array([0.3, 0.6, 0.8])[stages]]
        hunted = np.flatnonzero(stages > 0)
        hunted = random.permutation(hunted)[: min(4, max(len(hunted) - 20, 0))]
        stages = np.append(np.delete(stages, hunted), np.ones(5 * (step % 4 == 0), int))
        yield WEIGHTS.to_numpy()[stages].sum(), len(hunted)


def test_every_process_at_once_agrees_with_a_model_of_individuals():
    random, count, steps = np.random.default_rng(5), 2500, 10
    sizes, taken = np.array([list(individuals(random, steps)) for _ in range(count)]).transpose(2, 0, 1)
    options = {
        "dim": "year",
        "weights": [3, 1],
        "steps": steps,
        "random": xd.random.joint(WEATHER, correlation=CORRELATION, autocorrelation=0.5),
        "demographic": xd.random.births(census="post", dispersion=2),
        "density": [xd.density.beverton_holt(0.004, on="F"), xd.density.ceiling(90)],
        "events": [
            xd.events.catastrophe(0.15, survival=[0.3, 0.6, 0.8]),
            xd.events.harvest(4, stages=["subadult", "adult"], above=20),
            xd.events.release({"subadult": 5}, when=range(4, 99, 4)),
        ],
        "replicates": 20_000,
        "seed": 1,
    }
    found = (
        herd(year=2).demog.viability(START, threshold=15, stage_weights=WEIGHTS, **options).isel(step=slice(1, None))
    )
    ours = (herd(year=2).demog.simulate(START, **options) * WEIGHTS).sum("stage")[:, 1:]
    compared = [
        (sizes, found["mean_size"]),
        ((sizes - sizes.mean(axis=0)) ** 2, ours.var("replicate")),
        (np.minimum.accumulate(sizes, axis=1)[:, 2:] <= 15, found["probability"][2:]),
        (sizes.min(axis=1).clip(max=35), found["expected_minimum"]),
        (taken[:, 1:], found["harvest"][1:]),
    ]
    assert 0.1 < found["probability"][-1] < 0.9
    for samples, value in compared:
        assert (abs(samples.mean(axis=0) - value) < 4 * stats.sem(samples) * np.sqrt(1 + count / 20_000)).all()


def test_each_threshold_is_set_against_the_same_runs():
    thresholds = xr.DataArray([60, 60, 61], dims="limit")
    found = herd().demog.viability(START, threshold=thresholds, steps=5, demographic=True, replicates=200, seed=1)
    assert (found["mean_size"] == found["mean_size"][0]).all()
    assert (found["probability"].diff("limit") >= 0).all()
