"""Density with demographic chance, against a model that follows each individual."""

import numpy as np
import pytest
import xarray as xr
from scipy import stats

import xr_demog as xd
from tests.density.models import by_stage
from tests.support import NAN, close, no_compute
from xr_demog.analysis.simulation import recorders
from xr_demog.density import ceiling, ricker

U = np.array([[0.1, 0.05, 0], [0.35, 0.3, 0.1], [0.05, 0.3, 0.6]])
F = np.array([[0, 0.4, 1.3], [0, 0, 0.15], [0, 0, 0]])
QUALITY, WEIGHTS, START, STEPS = np.array([1.6, 0.4]), np.array([0, 1, 2.5]), [3, 2, 2], 12
MODEL = xd.from_matrices(U=U, F=F)
MODEL["F"] = MODEL["F"] * xr.DataArray(QUALITY, dims="year")
CHANCE = {"dim": "year", "steps": STEPS, "demographic": True, "seed": 5}


def individuals(random, on_survival=0.0, on_births=0.0, capacity=(np.inf, np.inf)):
    alive, counts = np.repeat([0, 1, 2], START), [START]
    for year in random.integers(2, size=STEPS):
        chances = np.cumsum(U * np.exp(-on_survival * len(alive)), axis=0)
        fates = (random.random(len(alive)) >= chances[:, alive]).sum(axis=0)
        born = random.poisson(QUALITY[year] * F[:, alive] * np.exp(-on_births * len(alive))).sum(axis=1)
        alive = random.permutation(np.concatenate([fates[fates < 3], np.repeat([0, 1, 2], born)]))
        alive = alive[(WEIGHTS[alive] == 0) | (np.cumsum(WEIGHTS[alive]) <= capacity[year])]
        counts.append(np.bincount(alive, minlength=3))
    return counts


def crowded(N, quality):
    return xr.Dataset(
        {"U": MODEL["U"] * np.exp(-0.01 * N), "F": MODEL["F"].isel(year=0) / 1.6 * quality * np.exp(-0.08 * N)}
    )


CASES = {
    "ceiling": ({"capacity": (9, 6.5)}, {"density": ceiling(xr.DataArray([9, 6.5], dims="year"), weights=WEIGHTS)}),
    "ricker": ({"on_survival": 0.01, "on_births": 0.08}, {"density": [ricker(0.01, on="U"), ricker(0.08, on="F")]}),
    "function": ({"on_survival": 0.03, "on_births": 0.03}, {"density": lambda n: np.exp(-0.03 * n)}),
    "feedback": ({"on_survival": 0.01, "on_births": 0.08}, {"feedback": {"N": 1}, "constructor": crowded}),
}


@pytest.mark.parametrize("case", CASES)
def test_means_and_risks_are_those_of_individuals(case):
    (plain, options), random = CASES[case], np.random.default_rng(1)
    model = xr.Dataset({"quality": ("year", QUALITY)}).demog.build(crowded, N=0)
    expected = np.array([individuals(random, **plain) for _ in range(2500)])
    found = model.demog.simulate(START, replicates=10_000, **CHANCE, **options).values
    assert (found % 1 == 0).all()
    for power in 1, 2:
        error = np.sqrt(1.25 / 2500) * (found**power).std(axis=0)
        assert (np.abs((found**power).mean(axis=0) - (expected**power).mean(axis=0)) <= 4 * error).all()
    risk = model.demog.quasi_extinction(START, threshold=1, replicates=10_000, **CHANCE, **options).probability
    close(risk, np.logical_or.accumulate(found.sum(axis=2) <= 1, axis=1).mean(axis=0))
    share = np.logical_or.accumulate(expected.sum(axis=2) <= 1, axis=1).mean(axis=0)
    assert 0.1 < share[-1] < 0.9
    assert (np.abs(risk - share) <= 4 * np.sqrt(1.25 * risk * (1 - risk) / 2500)).all()


@pytest.mark.parametrize("size", [10, 10**9])
def test_thinning_is_a_draw_without_replacement(size):
    still = xd.from_matrices(U=np.eye(3), F=np.zeros((3, 3)))
    rule = ceiling(0.3 * size + 0.05, weights=[0.1, 0, 0.1])
    found = still.demog.simulate(
        [2 * size, 7, 6 * size], steps=1, demographic=True, density=rule, replicates=4000, seed=1
    )
    kept = found.values[:, 1]
    assert (kept[:, 1] == 7).all()
    assert (kept[:, 0] + kept[:, 2] == 3 * size).all()
    variance = 3 * size * 0.25 * 0.75 * 5 * size / (8 * size - 1)
    assert abs(kept[:, 0].mean() - 0.75 * size) < 4 * np.sqrt(variance / 4000)
    assert stats.chi2(3999).ppf(1e-4) < 3999 * kept[:, 0].var(ddof=1) / variance < stats.chi2(3999).isf(1e-4)


def test_a_rule_of_no_strength_leaves_the_drawn_environments_as_they_are():
    chain = xr.DataArray([[0.9, 0.3], [0.1, 0.7]], dims=["year_to", "year_from"])
    for law in {}, {"weights": [1, 4]}, {"transition": chain}:
        options = {"dim": "year", "steps": 8, "seed": 3, **law}
        expected = MODEL.demog.simulate(START, **options)
        xr.testing.assert_allclose(MODEL.demog.simulate(START, density=ricker(0), **options), expected, rtol=1e-12)


def test_seeded_results_do_not_depend_on_chunks_or_groups_of_replicates(monkeypatch):
    capacity = xr.DataArray([6, 6, NAN, 30, 12], dims="site")
    options = {"threshold": 2, "replicates": 300, **CHANCE}
    expected = MODEL.demog.quasi_extinction(START, density=ceiling(capacity), **options)
    assert expected.probability.isnull().all("step").values.tolist() == [False, False, True, False, False]
    assert (expected.probability[0] != expected.probability[1]).any()
    with no_compute():
        lazy = MODEL.chunk().demog.quasi_extinction(START, density=ceiling(capacity.chunk(2)), **options)
    monkeypatch.setattr(recorders, "_NUMBERS_AT_ONCE", 200)
    xr.testing.assert_identical(lazy.compute(), expected)


def test_a_gap_or_a_survival_above_one_makes_the_whole_cell_unknown():
    factor = xr.DataArray([[1, 1], [1, NAN], [1, 1.6]], dims=["site", "year"])
    found = MODEL.assign(U=MODEL["U"] * factor).demog.simulate(
        START, along="year", demographic=True, density=ceiling(50)
    )
    assert found[0].notnull().all()
    assert found[1:].isnull().all()


def test_only_the_capacity_is_left_to_chance():
    capacity = xr.DataArray([5.0, 50], {"weather": ["dry", "wet"]})
    boom = xd.from_matrices(A=[[100.0]])
    found = boom.demog.simulate(
        by_stage([0], 1),
        dim="weather",
        weights={"dry": 1, "wet": 3},
        steps=3,
        replicates=3000,
        density=ceiling(capacity),
        seed=1,
    )
    close(np.unique(found.round(9)), [1, 5, 50])
    assert abs((found[:, 1:] < 6).mean() - 0.25) < 4 * np.sqrt(0.25 * 0.75 / 9000)


def test_thinning_has_its_own_random_numbers():
    model, limit = xd.from_matrices(U=np.diag([0.5, 1, 1]), F=np.zeros((3, 3))), ceiling(100, weights=[0, 1, 1])
    found = model.demog.simulate([100] * 3, steps=1, replicates=2000, demographic=True, density=limit, seed=1)
    assert abs(np.corrcoef(found[:, 1, 0], found[:, 1, 1])[0, 1]) < 4 / np.sqrt(2000)


@pytest.mark.parametrize("seed", range(4))
def test_a_gap_in_a_parameter_counts_if_its_year_can_be_drawn_whatever_the_seed(seed):
    capacity = xr.DataArray([[5, 5, 5], [5, 5, NAN]], dims=["site", "year"])
    boom, options = xd.from_matrices(A=[[100.0]]), {"dim": "year", "steps": 1, "replicates": 2, "seed": seed}
    options["density"] = ceiling(capacity)
    close(boom.demog.simulate([1], weights=[1, 1, 0.01], **options)[:, 0, 1, 0], [5, NAN])
    close(boom.demog.simulate([1], weights=[1, 1, 0], **options)[:, 0, 1, 0], [5, 5])
    close(boom.demog.quasi_extinction([9], threshold=6, first=0, **options).probability[:, 1], [1, NAN])
