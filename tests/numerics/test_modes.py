"""Eigenvalues with their right and left vectors, against SciPy and matrices whose modes are known."""

import numpy as np
import pytest
from scipy import linalg

from tests.support import close
from xr_demog.numerics.eigen import modes


@np.errstate(all="ignore")
def split(a):
    """The eigenvalues, the coefficients of the start 1, 2, 3, …, and the vectors."""
    return [part[0] for part in modes.split(np.array([a], float), np.arange(1.0, len(a) + 1)[None])]


@np.errstate(all="ignore")
def one(a, mode):
    return [part[0] for part in modes.one(np.array([a], float), mode)]


def by_scipy(a, value):
    """The vectors of the eigenvalue that is nearest to `value`."""
    values, left, right = linalg.eig(a, left=True)
    k = np.abs(values - value).argmin()
    w = right[:, k] / right[np.abs(right[:, k]).argmax(), k]
    w /= np.abs(w).sum()
    return w, left[:, k].conj() / (left[:, k].conj() @ w)


@pytest.mark.parametrize("unit", [1e-20, 1, 1e20])
@pytest.mark.parametrize("seed", range(3))
def test_the_modes_of_a_full_matrix_are_those_of_scipy_and_add_up_to_the_start(seed, unit):
    a = unit * np.random.default_rng(seed).random((5, 5)) ** 3
    values, coefficients, right, left = split(a)
    expected = sorted(linalg.eigvals(a), key=lambda x: (-round(abs(x) / unit, 9), -x.imag))
    close(values, expected, rtol=1e-11)
    close(coefficients @ right, [1, 2, 3, 4, 5], rtol=1e-11)
    for k, value in enumerate(expected):
        close([right[k], left[k]], by_scipy(a, value), atol=1e-11)
        close(np.hstack(one(a, k)), np.hstack([value, *by_scipy(a, value)]))
    assert np.isnan(np.hstack(one(a, 5))).all()


@pytest.mark.parametrize("unit", [1e-20, 1, 1e20])
@pytest.mark.parametrize("repeats", [2, 3, 4])
def test_a_chain_of_like_stages_has_no_vectors_while_the_other_modes_keep_theirs(repeats, unit):
    a = unit * (np.diag([0.9, *[0.5] * repeats, 0.2]) + np.diag(np.linspace(0.1, 0.4, repeats + 1), -1))
    values, coefficients, right, left = split(a)
    close(values, np.diag(a))
    assert np.isnan(np.hstack([right, left, coefficients[:, None]])[1:-1]).all()
    for k in 0, -1:
        close([right[k], left[k]], by_scipy(a, a[k, k]), atol=1e-11)


@pytest.mark.parametrize("repeats", [2, 3, 4, 5])
def test_a_defective_eigenvalue_that_rounding_scatters_has_no_vectors(repeats):
    n = repeats + 1
    jordan = linalg.block_diag(41, np.eye(repeats) / 2 + np.eye(repeats, k=1) / 4)
    basis = np.eye(n) - np.arange(1.0, n + 1) / 50
    basis[:, 0] = 1
    a = basis @ jordan @ np.linalg.inv(basis)
    values, _, right, left = split(a)
    close(values, [41, *[0.5] * repeats], rtol=1e-2)
    close([right[0], left[0]], [np.ones(n) / n, n * np.linalg.inv(basis)[0]])
    assert np.isnan(right[1:]).all()


def test_a_repeated_eigenvalue_with_a_full_set_of_vectors_splits_a_start_but_is_no_single_mode():
    a = 0.3 * np.eye(3) + np.outer([1, 2, 4], [0.2, 0.1, 0.3])
    values, coefficients, right, _ = split(a)
    close(values, [1.9, 0.3, 0.3])
    close((coefficients * values**3) @ right, np.linalg.matrix_power(a, 3) @ [1, 2, 3])
    for mode in 1, 2:
        value, w, v = one(a, mode)
        close(value, 0.3)
        assert np.isnan([w, v]).all()


@pytest.mark.parametrize("unit", [1e-9, 1, 1e9])
def test_eigenvalues_that_are_close_but_distinct_keep_their_vectors(unit):
    a = unit * np.array([[0.9, 0, 0], [0.1, 0.5001, 0], [0, 0.2, 0.5]])
    for mode in 1, 2:
        close(one(a, mode)[1:], by_scipy(a, a[mode, mode]), atol=1e-9)


def test_ages_past_breeding_leave_the_other_modes_their_vectors():
    a = np.diag([0.6, 0.8, 0.7, 0.5, 0.4], -1)
    a[0, :3] = 0.2, 1.5, 2
    values, _, right, left = split(a)
    close(np.sort_complex(values[:3]), np.sort_complex(np.roots([1, -0.2, -0.9, -0.96])))
    for k in range(3):
        close([right[k], left[k]], by_scipy(a, values[k]), atol=1e-11)
    assert np.isnan(left[3:]).all()


def test_a_cohort_that_only_ages_has_no_modes():
    values, _, right, left = split(np.diag([0.6, 0.8], -1))
    assert not values.any()
    assert np.isnan([right, left]).all()


@np.errstate(all="ignore")
def test_sparse_life_cycles_have_vectors_for_each_eigenvalue_that_stands_alone():
    random = np.random.default_rng(0)
    a = random.integers(1, 10, (400, 6, 6)) / 10 * (random.random((400, 6, 6)) < 0.25)
    values, _, right, left = modes.split(a, np.ones((400, 6)))
    alone = (np.abs(values[:, :, None] - values[:, None, :]) < 0.02).sum(axis=2) == 1
    assert alone.sum() > 1000
    close((left @ a)[alone], (values[:, :, None] * left)[alone], atol=1e-7)
    close((right @ a.transpose(0, 2, 1))[alone], (values[:, :, None] * right)[alone], atol=1e-12)
    close((left * right).sum(axis=2)[alone], 1)
