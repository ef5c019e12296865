import numpy as np
import pytest

from tests.support import close, lapack
from xr_demog.numerics.eigen import perron, perron_dense


def integral_projections(n, sd, slope, cells=5):
    random, z = np.random.default_rng(n), np.linspace(-1, 8, n)
    grown = np.exp(-0.5 * ((z[:, None] - 4 * (1 - slope) - slope * z - random.normal(0, 0.1, (cells, 1, 1))) / sd) ** 2)
    born = np.exp(-0.5 * ((z[:, None] - 1) / 0.4) ** 2 - 4 + 0.5 * z + random.normal(0, 1, (cells, 1, 1)))
    return grown / grown.sum(axis=1, keepdims=True) / (1 + np.exp(0.5 - 0.6 * z)), born


def biennials():
    u, f = integral_projections(41, 0.5, 0.7)
    return np.block([[0 * u, f], [u, 0 * u]])


@pytest.mark.parametrize(
    "a",
    [
        sum(integral_projections(100, 0.5, 0.75)),
        sum(integral_projections(77, 0.2, 0.95)),
        biennials(),
        np.random.default_rng(0).random((3, 35, 35)),
        1e-100 * np.random.default_rng(0).random((1, 70, 70)),
    ],
    ids=["fast", "slow", "periodic", "random", "tiny"],
)
def test_the_dense_solver_proves_these_itself_down_to_the_smallest_entry(a):
    root, w, v = np.empty(len(a)), np.empty(a.shape[:2]), np.empty(a.shape[:2])
    perron_dense.solve_dense(a, root, w, v)
    for cell, matrix in enumerate(a):
        expected = lapack(matrix)
        close(root[cell], expected[0], rtol=1e-13)
        close([w[cell], v[cell]], expected[1:], atol=1e-10)  # LAPACK is no better; the next line is
        close([matrix @ w[cell], v[cell] @ matrix], root[cell] * np.array([w[cell], v[cell]]), rtol=1e-13)


@pytest.mark.parametrize("link", [0, 1e-30])
def test_two_dense_classes_with_one_root_have_no_vectors(link):
    block = sum(integral_projections(40, 0.5, 0.75))[0]
    found = perron.solve(np.block([[block, link * block], [link * block, block]])[None])
    close(found.root, lapack(block)[0], rtol=1e-13)
    assert np.isnan(found.w).all()


def test_dense_cells_that_it_cannot_prove_go_to_the_other_solver():
    a = sum(integral_projections(70, 0.5, 0.75, cells=9))
    a[1, :3], a[3:8, :, -1] = 0, 0
    found = perron.solve(a)
    for cell, matrix in enumerate(a):
        close(np.hstack([part[cell] for part in found]), np.hstack(lapack(matrix)), atol=1e-12)
    assert not found.w[1, :3].any()
