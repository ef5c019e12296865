import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.sparse.csgraph import connected_components

from tests.support import close, lapack, seeds, sparse_matrices
from xr_demog.numerics.eigen import perron, perron_block, perron_single


def by_classes(a):
    """The root as the highest of LAPACK's roots for the classes, which is well conditioned."""
    count, label = connected_components(a > 0, connection="strong")
    return max(np.linalg.eigvals(a[np.ix_(label == c, label == c)]).real.max() for c in range(count))


@pytest.fixture(params=["blocks", "single"], scope="module")
def engine(request):
    with pytest.MonkeyPatch.context() as patch:
        if request.param == "single":
            patch.setattr(perron, "block_plan", lambda a: None)
        yield


@given(sparse_matrices(cells=40))
def test_any_mix_of_graphs_agrees_with_lapack(engine, a):
    found = perron.solve(a)
    for cell, matrix in enumerate(a):
        close(found.root[cell], by_classes(matrix), rtol=1e-12)
        assert np.isnan(found.w[cell]).all() == (found.root[cell] == 0)
        if found.root[cell] > 0:
            close(matrix @ found.w[cell], found.root[cell] * found.w[cell], rtol=1e-11)
            close(found.v[cell] @ matrix, found.root[cell] * found.v[cell], rtol=1e-11)
            close([found.w[cell].sum(), found.v[cell] @ found.w[cell]], 1)


@given(sparse_matrices(cells=40), st.integers(0, 39))
def test_a_cell_does_not_depend_on_its_neighbours(a, cell):
    for together, alone in zip(perron.solve(a), perron.solve(a[[cell]]), strict=True):
        close(together[cell], alone[0], rtol=1e-13)


@given(sparse_matrices(cells=5), st.integers(-150, 150))
def test_scaling_the_matrix_scales_the_root(engine, a, exponent):
    plain, scaled = perron.solve(a), perron.solve(a * 10.0**exponent)
    close(scaled.root, plain.root * 10.0**exponent, rtol=1e-13)
    close(scaled.w, plain.w)


@given(sparse_matrices(cells=3), seeds)
def test_rescaling_the_stages_leaves_the_root(engine, a, seed):
    scale = 10 ** np.random.default_rng(seed).uniform(-140, 140, a.shape[1])
    close(perron.root(a * scale[:, None] / scale), perron.root(a), rtol=1e-13)


@given(sparse_matrices())
def test_classes_agree_with_scipy(a):
    mine, theirs = perron.classes(a).label[0], connected_components(a[0] > 0, connection="strong")[1]
    assert ((mine[:, None] == mine) == (theirs[:, None] == theirs)).all()


@pytest.mark.parametrize("n", [2, 17, 64, 65, 200])
def test_a_long_uneven_loop_has_the_geometric_mean(engine, n):
    arrows = np.where(np.arange(n) < n // 2, 1e-5, 2e4)
    close(perron.root(np.roll(np.diag(arrows), 1, axis=0)[None]), np.exp(np.log(arrows).mean()), rtol=1e-12)


def test_a_stable_stage_that_underflows_does_not_spoil_the_rest():
    size = np.linspace(0, 20, 120)
    a = np.exp(-0.5 * ((size[:, None] - 0.8 * size - 1) / 0.1) ** 2)
    a = 0.9 * a / a.sum(axis=0) + 0.02 * np.outer(np.exp(-5 * (size - 1) ** 2), size)
    found = perron.solve(a[None])
    for mine, theirs in zip(found, lapack(a), strict=True):
        close(mine[0], theirs, atol=1e-12)


@pytest.mark.parametrize(("gap", "simple"), [(0, False), (1e-13, False), (1e-11, True), (1e-6, True)])
def test_classes_tie_within_1e_12(engine, gap, simple):
    loop = np.array([[0.2, 2], [0.4, 0]])
    a = np.block([[loop, np.zeros((2, 2))], [np.eye(2), loop * (1 - gap)]])
    found = perron.solve(a[None])
    close(found.root, 1, rtol=1e-14)
    assert np.isfinite(found.w).all() == simple


def test_shares_that_float64_cannot_determine_are_nan():
    found = perron.solve(np.array([[[1, link], [4 * link, 1]] for link in (1e-8, 1e-20, 1e-40)]))
    close(found.w, [[1 / 3, 2 / 3], [np.nan] * 2, [np.nan] * 2], rtol=1e-7)


def test_a_cell_that_no_method_proves_is_nan(monkeypatch):
    a = np.array([[[0.2, 2], [0.4, 0]]])
    monkeypatch.setattr(perron_block, "solve_blocks", lambda a, plan, root, w, v: root.fill(np.nan))
    close(perron.root(a), 1)
    monkeypatch.setattr(perron_single, "roots", lambda a, label, roots: (label.fill(0), roots.fill(np.nan)))
    assert all(np.isnan(part).all() for part in perron.solve(a))
