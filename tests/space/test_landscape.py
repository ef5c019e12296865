"""The growth of a landscape whose matrix is too large to write out: periodic, dying, and in islands."""

import numpy as np
import pytest
import xarray as xr

import xr_demog as xd
from tests.space import brute
from tests.support import NAN, close
from tests.values import plain
from xr_demog.dispersal import from_function, gaussian
from xr_demog.numerics.space import renewal_eigen

X = xr.DataArray(np.arange(90.0), dims="x", attrs={"units": "km"})


def biennial(seeds):
    model = xd.from_matrices(U=[[0, 0], [0.5, 0]], F=[[0, 1], [0, 0]])
    return model.assign(F=model["F"] * xr.DataArray(seeds, {"x": X}))


def test_a_biennial_keeps_the_stable_map_and_grows_by_lambda():
    model, options = biennial(4 * np.exp(-(((X.values - 30) / 20) ** 2))), {"dispersal": gaussian("2 km"), "space": "x"}
    found = model.demog.landscape(**options)
    later = model.demog.project(found.stable_stage, steps=1, **options).isel(step=1)
    close(later, found.lambda_ * found.stable_stage, 0, 1e-12)
    worth = (model.demog.project([3, 1], steps=5, **options) * found.reproductive_value).sum(["x", "stage"])
    close(worth[1:].values / worth[:-1].values, found.lambda_)
    assert 1.3 < found.lambda_ < 2**0.5
    assert found.stable_stage.min() >= 0


def test_islands_that_share_the_root_have_no_one_map_and_a_better_one_takes_all():
    kernel, island = from_function(lambda r: 1, "2 km"), [3.0] * 40
    alone = biennial([*island, *[NAN] * 50]).demog.landscape(kernel, space="x")
    twins = biennial([*island, *[NAN] * 10, *island]).demog.landscape(kernel, space="x")
    close(twins.lambda_, alone.lambda_)
    assert twins.stable_stage.isnull().all()
    unequal = biennial([*island, *[NAN] * 10, *[2.9] * 40]).demog.landscape(kernel, space="x")
    close(unequal.elasticity.fillna(0), alone.elasticity.fillna(0), 0, 1e-10)


def test_a_landscape_without_births_or_without_cells():
    for seeds, root in (0.0, 0), (NAN, NAN):
        found = biennial([seeds] * 90).demog.landscape(gaussian("2 km"), space="x")
        close(found.lambda_, root)
        assert found.elasticity.isnull().all()


def plant(u, f, quality):
    model = xd.from_matrices(U=u, F=f)
    return model.assign(F=model["F"] * xr.DataArray(quality, {"x": X}))


QUALITY, SEEDS = np.random.default_rng(3).uniform(0.2, 1.2, 90), {"dispersal": gaussian("1 km"), "space": "x"}
U, F = np.array([[0.1, 0, 0], [0.1, 0.6, 0], [0, 0.2, 0.9]]), np.array([[0, 0.5, 3], [0, 0, 0], [0, 0, 0]])


def dense(u, f):
    """The matrix of `plant`, for the kernel of `SEEDS`."""
    places, weights = brute.points(X.values, 1, 8)
    chances = brute.normalised(brute.gaussian(1, 1), 1)(places[:, None] - places) * np.outer(weights, weights)
    seeds = QUALITY[:, None, None] * f
    return brute.whole_matrix(u + 0 * seeds, seeds, chances.reshape(90, 8, 90, 8).sum(axis=(1, 3)))


@pytest.mark.parametrize(("seeds", "factor"), [(1e7, 1), (1e-9, 1), (1, 1e-30)])
def test_the_unit_that_seeds_are_counted_in_changes_nothing(seeds, factor):
    unit, whole = np.array([seeds, 1, 1]), dense(U, F)
    found = plant(*(factor * part * unit[:, None] / unit for part in (U, F)), QUALITY).demog.landscape(**SEEDS)
    w, v = (plain.right(a).reshape(90, 3) for a in (whole, whole.T))
    close(found.lambda_, factor * plain.root(whole), 1e-9)
    close(found.stable_stage * (w * unit).sum() / unit, w, 0, 1e-9)
    close(found.reproductive_value * unit / (w * unit).sum(), v / (v * w).sum(), 0, 1e-7)


@pytest.mark.parametrize("stages", [2, 3])
def test_stages_that_share_the_root_give_it_without_maps(stages):
    u = 0.5 * np.eye(stages) + 0.3 * np.eye(stages, k=-1)
    found = plant(u, 0 * u, QUALITY)
    found = found.assign(U=found["U"] * xr.DataArray(QUALITY, {"x": X})).demog.landscape(**SEEDS)
    close(found.lambda_, 0.5 * QUALITY.max())
    assert found.reproductive_value.isnull().all()


def test_a_stage_past_breeding_has_no_value():
    u, f = np.array([[0, 0, 0], [0.5, 0.6, 0], [0, 0.2, 0.9]]), np.array([[0, 2, 0], [0, 0, 0], [0, 0, 0]])
    found, whole = plant(u, f, QUALITY).demog.landscape(**SEEDS), dense(u, f)
    close(found.lambda_, plain.root(whole), 1e-9)
    close(found.stable_stage, plain.right(whole).reshape(90, 3), 0, 1e-9)
    close(found.reproductive_value.isel(stage=2), 0, 0, 1e-9)


def test_an_absent_stage_is_left_out():
    padded = plant(*(np.pad(part, (0, 1), constant_values=NAN) for part in (U, F)), QUALITY)
    found, whole = padded.demog.landscape(**SEEDS), dense(U, F)
    vw = (plain.right(whole) * plain.right(whole.T)).reshape(90, 3)
    close(found.elasticity, vw.sum(axis=1) / vw.sum(), 0, 1e-9)
    assert found.stable_stage.isel(stage=3).isnull().all()


def test_a_search_that_does_not_settle_says_so(monkeypatch):
    monkeypatch.setattr("xr_demog.numerics.space.matrix_free_eigen._RESTARTS", 1)
    with pytest.warns(xd.DemogWarning, match="did not settle in 1 of"):
        found = plant(U, F, np.ones(90)).demog.landscape(**SEEDS)
    assert found.elasticity.isnull().all()


@pytest.mark.parametrize("wrong", [1, 2], ids=["stable stage", "reproductive value"])
def test_a_quick_answer_with_one_wrong_vector_is_not_believed(monkeypatch, wrong):
    solve, answers = renewal_eigen.solve, []

    def spoilt(cells):
        answers.append(found := list(solve(cells)))
        found[wrong] = found[wrong] * [1, 1, 1.001]
        return found

    monkeypatch.setattr(renewal_eigen, "solve", spoilt)
    monkeypatch.setattr("xr_demog.analysis.landscape._FEW_CELLS", 0)
    found, whole = plant(U, F, QUALITY).demog.landscape(**SEEDS), dense(U, F)
    w, v = found.stable_stage.values.ravel(), found.reproductive_value.values.ravel()
    assert answers
    close(whole @ w, float(found.lambda_) * w, 0, 1e-9)
    close(v @ whole, float(found.lambda_) * v, 0, 1e-7)
