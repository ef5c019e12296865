"""The dominant eigenvalue of a matrix that is known by its products, against the same matrix written out."""

import numpy as np
import pytest

from tests.support import close, lapack
from xr_demog.numerics.space import matrix_free_eigen, renewal_eigen

CYCLE = np.array([[0.1, 0, 3], [0.4, 0.3, 0], [0, 0.5, 0.8]])


def on_a_map(a, cells, seed=0):
    """Rows go by stage and then by cell. The cells differ in quality, and all stages move between them."""
    random = np.random.default_rng(seed)
    moves = random.random((cells, cells)) ** 4
    return np.kron(a, moves / moves.sum(axis=0) * random.uniform(0.5, 1, cells))


def implicit(whole, bound):
    stages = np.arange(len(bound)).repeat(len(whole) // len(bound))
    return matrix_free_eigen.ImplicitMatrix(lambda x: whole @ x, lambda x: x @ whole, stages, np.array(bound, float))


@np.errstate(all="ignore")
def solve(whole, bound):
    return matrix_free_eigen.solve(implicit(whole, bound))


LIFE_CYCLES = {
    "primitive": CYCLE,
    "periodic": [[0, 0, 6], [0.4, 0, 0], [0, 0.5, 0]],
    "a stage that nothing leads to": [[0, 0, 0], [0.4, 0.3, 2], [0.1, 0.5, 0.8]],
    "a stage that leads nowhere": [[0.3, 2, 0], [0.4, 0.6, 0], [0, 0.3, 0]],
    "two classes": [[0.3, 2, 0], [0.4, 0.6, 0], [0, 0.3, 0.7]],
    "a better class downstream": [[0.3, 0.2, 0], [0.4, 0.6, 0], [0, 0.3, 0.95]],
}


@pytest.mark.parametrize("cells", [7, 23, 67])
@pytest.mark.parametrize("name", LIFE_CYCLES)
def test_the_root_and_vectors_are_those_of_the_whole_matrix(name, cells):
    whole = on_a_map(LIFE_CYCLES[name], cells)
    found = solve(whole, LIFE_CYCLES[name])
    assert found.converged
    close(found.root, np.abs(np.linalg.eigvals(whole)).max(), rtol=1e-12)
    close([whole @ found.w, found.v @ whole], found.root * np.array([found.w, found.v]), atol=1e-11)
    close([found.w.sum(), found.v @ found.w], 1, rtol=1e-13)


@pytest.mark.parametrize("factor", [1e-25, 1, 1e25])
def test_a_few_adults_keep_their_digits_beside_vast_numbers_of_seeds(factor):
    units = np.array([1e14, 1e5, 1])
    a, each = factor * CYCLE * units[:, None] / units, units.repeat(25)
    root, w, v = lapack(on_a_map(CYCLE, 25))
    found = solve(on_a_map(a, 25), a)
    close(found.root, factor * root, rtol=1e-12)
    close([found.w, found.v], [w * each / (w @ each), v / each * (w @ each)], rtol=1e-10)


def test_a_cohort_that_only_ages_has_a_root_of_zero_and_no_vectors():
    a = np.diag([0.5, 0.7], -1)
    found = solve(on_a_map(a, 25), a)
    assert (found.root, found.converged) == (0, True)
    assert np.isnan([found.w, found.v]).all()


@pytest.mark.parametrize("cells", [35, 65])
@pytest.mark.parametrize("link", [0, 0.2])
def test_two_stages_that_share_the_root_leave_no_vectors(link, cells):
    a = [[0.7, 0], [link, 0.7]]
    found = solve(on_a_map(a, cells), a)
    close(found.root, lapack(on_a_map([[0.7]], cells))[0], rtol=1e-12)
    assert found.converged
    assert np.isnan([found.w, found.v]).all()


@pytest.mark.parametrize("second", [1, 0.99])
def test_separate_islands_have_vectors_only_if_one_is_better(second):
    island = on_a_map([[1.0]], 15)
    found = solve(np.kron(CYCLE, np.kron(np.diag([1, second]), island)), CYCLE)
    root, w, _ = lapack(np.kron(CYCLE, island))
    close(found.root, root, rtol=1e-12)
    assert found.converged
    expected = np.pad(w.reshape(3, 15), [(0, 0), (0, 15)]).ravel()
    close(found.w, expected * (np.nan if second == 1 else 1), atol=1e-11)


def test_a_submatrix_multiplies_as_the_block_of_its_rows_and_columns():
    whole, rows, x = on_a_map(CYCLE, 3), np.isin(np.arange(9), [0, 2, 7]), np.array([0.3, 1.1, 2])
    block = implicit(whole, CYCLE).submatrix(rows)
    close([block.product(x), block.transposed(x)], [whole[rows][:, rows] @ x, x @ whole[rows][:, rows]])
    assert block.stages.tolist() == [0, 0, 2]
    assert block.bound.tolist() == [[0.1, 0, 3], [0, 0, 0], [0, 0, 0.8]]


def test_two_like_islands_of_very_many_cells_leave_no_vectors():
    quality = np.linspace(0.2, 0.6, 15000)

    def product(x):
        return (quality * x.reshape(2, -1) + x.reshape(2, -1).mean(axis=1, keepdims=True)).ravel()

    matrix = matrix_free_eigen.ImplicitMatrix(product, product, np.zeros(30000, np.int64), np.array([[1.6]]))
    found = matrix_free_eigen.solve(matrix)
    close(np.mean(1 / (found.root - quality)), 1, rtol=1e-12)
    assert np.isnan([found.w, found.v]).all()


def dispersing_cells(islands=1):
    """All dispersers arrive in the second stage. Also the matrix of the landscape, whose rows go by cell."""
    random, places = np.random.default_rng(0), np.arange(40)
    staying, leaving = CYCLE * random.uniform(0.3, 0.6, (40, 3, 3)), random.random((40, 3)) * [0, 1, 3]
    leaving[7], weight = 0, random.uniform(0.5, 1, 40)
    moves = np.kron(np.eye(islands), np.exp(-np.abs(places - places[:, None]) / 4) / 8 * weight)
    staying, leaving, weight = (np.concatenate([x] * islands) for x in (staying, leaving, weight))
    whole = np.einsum("ab,bij->aibj", np.eye(len(moves)), staying)
    whole[:, 1] += moves[:, :, None] * leaving
    return renewal_eigen.DispersingCells(staying, leaving, 1, moves.dot, weight), whole.reshape(3 * len(moves), -1)


def test_the_renewal_equation_of_arrivals_gives_the_root_and_vectors_of_the_landscape():
    cells, whole = dispersing_cells()
    (root, w, v), expected = renewal_eigen.solve(cells), lapack(whole)
    close(root, expected[0], rtol=1e-13)
    close([w.ravel() / w.sum(), v.ravel() * w.sum() / (v * w).sum()], expected[1:], rtol=1e-9, atol=1e-13)


def test_the_renewal_equation_declines_one_way_movement_like_islands_and_cells_that_nobody_leaves():
    cells, _ = dispersing_cells()
    assert renewal_eigen.solve(cells._replace(weight=np.ones(40))) is None
    assert renewal_eigen.solve(cells._replace(leaving=0 * cells.leaving)) is None
    assert renewal_eigen.solve(dispersing_cells(islands=2)[0]) is None
