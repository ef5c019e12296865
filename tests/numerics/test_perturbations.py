"""Derivatives of eigenvalues and their vectors, against differences of LAPACK's answers."""

import numpy as np
import pytest
from scipy import integrate

from tests.support import NAN, close, lapack
from xr_demog.numerics.eigen import first_order, perron, perturbation

A = np.array([[0.1, 0.3, 2.6, 4], [0.5, 0.2, 0.05, 0.02], [0.03, 0.6, 0.3, 0.1], [0.01, 0.04, 0.4, 0.7]])


@pytest.fixture(autouse=True)
def quiet():
    """NaN and inf are results here, and the callers of these functions silence NumPy too."""
    with np.errstate(all="ignore"):
        yield


def by_differences(function):
    """The derivative at A by each entry, on the last two axes."""
    slopes = [(function(A + step) - function(A - step)) / 2e-6 for step in 1e-6 * np.eye(16).reshape(16, 4, 4)]
    return np.moveaxis(slopes, 0, -1).reshape(*np.shape(slopes)[1:], 4, 4)


def mode_of(a, mode):
    values, right = np.linalg.eig(a)
    k = np.lexsort([-values.imag, -np.abs(values).round(9)])[mode]
    w = right[:, k] / right[np.abs(right[:, k]).argmax(), k]
    w /= np.abs(w).sum()
    v = np.linalg.inv(right)[k]
    return values[k], w, v / (v @ w)


def sensitivity(a):
    _, w, v = lapack(a)
    return np.outer(v, w)


@pytest.mark.parametrize("mode", range(4))
def test_each_mode_moves_as_its_derivatives_say(mode):
    close(perturbation.eigenvalue_sensitivity(A[None], mode)[0], by_differences(lambda a: mode_of(a, mode)[0]), 0, 1e-7)
    close(
        perturbation.stable_stage_sensitivity(A[None], mode)[0], by_differences(lambda a: mode_of(a, mode)[1]), 0, 1e-7
    )


@pytest.mark.parametrize("mode", range(4))
@pytest.mark.parametrize(
    ("scale", "reference", "fixed"),
    [
        ("dot", [], None),
        ("sum", [], [1, 1, 1, 1]),
        ("first", [], [1, 0, 0, 0]),
        ("first", [np.eye(4)[2:3]], [0, 0, 1, 0]),
    ],
)
def test_the_left_vector_moves_as_its_derivative_says_on_each_scale(scale, reference, fixed, mode):
    def scaled(a):
        v = mode_of(a, mode)[2]
        return v if fixed is None else v / (v @ fixed)

    found = perturbation.reproductive_value_sensitivity(A[None], mode, scale, *reference)
    close(found[0], by_differences(scaled), rtol=1e-6, atol=1e-7)


def test_the_group_inverse_keeps_its_digits_when_stages_have_very_different_units():
    units, (root, w, v) = np.array([1e12, 1e4, 1, 1e-6]), lapack(A)
    a = (A * units[:, None] / units)[None]
    expected = np.linalg.inv(root * np.eye(4) - A + np.outer(w, v)) - np.outer(w, v)
    close(perturbation.group_inverse(a, perron.solve(a))[0], expected * units[:, None] / units, rtol=1e-11)


def test_second_derivatives_and_the_transfer_function_are_those_of_the_marked_entry():
    a, row, column = np.array([A] * 3), np.eye(4)[[1, 1, 1]], np.eye(4)[[2, 2, 2]] * [[1], [1], [0]]
    found = perturbation.second_derivative(a, row, column)
    close(found[0], by_differences(sensitivity)[1, 2], atol=1e-7)
    assert np.isnan(found[2]).all()
    found = perturbation.transfer_function(a, row, column, np.array([-0.05, -0.051, 0.1]))
    close(found, [lapack(A - 0.05 * np.outer(row[0], column[0]))[0], NAN, NAN])


def test_contributions_along_a_path_are_integrals_of_the_sensitivity(monkeypatch):
    monkeypatch.setattr(perturbation, "_HALVINGS", 8)  # which is ample for a smooth path
    other = A.T[::-1] * 0.6
    mean = integrate.quad_vec(lambda t: sensitivity(other + t * (A - other)), 0, 1, epsrel=1e-12)[0]
    found = perturbation.path_contributions(np.array([A, other]), np.array([other, A]))
    close(found, [(A - other) * mean, (other - A) * mean], rtol=1e-10)


def test_contributions_pass_from_one_class_to_another_where_their_roots_cross():
    found = perturbation.path_contributions(np.diag([0.2, 1.1])[None], np.diag([0.9, 0.5])[None])
    close(found[0], np.diag([-0.7 * 4 / 13, 0.6 * 9 / 13]), atol=1e-8)


def test_contributions_are_undefined_where_two_classes_tie_all_the_way():
    assert np.isnan(perturbation.path_contributions(0.9 * np.eye(2)[None], 0.5 * np.eye(2)[None])).all()


@pytest.mark.parametrize("cells", [2, 7])
def test_the_first_order_change_sums_over_parts_and_leaves_out_absent_stages(cells):
    random = np.random.default_rng(0)
    (v, w), (u, f, new_u, new_f) = random.random((2, cells, 4)), random.random((4, cells, 4, 4))
    f = np.broadcast_to(f[0], f.shape)
    v[0, 1] = w[0, 1] = u[0, 1] = u[0, :, 1] = NAN
    w[1, 2] = 0
    expected = np.nansum(v[:, :, None] * (new_u - u + new_f - f) * w[:, None, :], axis=(1, 2))
    close(first_order.change(v, w, [u, f, f], [new_u, new_f, None]), expected, rtol=1e-12)
    gradient = v[:, :, None] * w[:, None, :]
    close(first_order.weighted_change(gradient, [u, f, f], [new_u, new_f, None]), expected, rtol=1e-12)


def test_two_new_entries_that_close_a_loop_change_the_root_together():
    before, after = np.array([[[0.8, 0], [0, 0]]]), np.array([[[0.8, 3], [1e-6, 0]]])
    first = np.array([[1.0, 0]])
    close(first_order.change(first, first, [before], [after]), np.sqrt(0.16 + 3e-6) - 0.4, rtol=1e-8)
    gradient = np.array([[[1.0, 0], [0, 0]]])
    assert np.isnan(first_order.weighted_change(gradient, [before], [after])).all()
    assert first_order.weighted_change(gradient, [before], [np.triu(after)]) == 0
