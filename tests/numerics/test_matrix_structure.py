"""Classes, periods, spectral radii and exponentials of matrices, against SciPy and matrix powers."""

import math

import numpy as np
import pytest
from scipy import linalg
from scipy.sparse.csgraph import connected_components

from tests.support import NAN, close
from xr_demog.numerics.construction import exponentials, stage_matrices
from xr_demog.numerics.eigen import graph, radius
from xr_demog.numerics.jit.decorators import as_contiguous


def test_classes_and_periods_of_random_life_cycles_are_those_of_their_paths():
    a = as_contiguous(np.random.default_rng(0).random((300, 7, 7)) < 0.2)
    label = graph.labels(a)
    returns = np.array([np.linalg.matrix_power(a, k).diagonal(0, 1, 2) > 0 for k in range(1, 22)])
    by_stage = np.gcd.reduce(returns * np.arange(1, 22)[:, None, None])
    chosen = np.zeros((300, 7), bool)
    for cell, matrix in enumerate(a):
        count, expected = connected_components(matrix, connection="strong")
        assert set(label[cell]) == set(range(count))
        assert ((label[cell] == label[cell, :, None]) == (expected == expected[:, None])).all()
        chosen[cell, label[cell, by_stage[cell] > 0]] = True
    assert graph.periods(a, label, chosen).tolist() == [math.lcm(*own[own > 0]) for own in by_stage]


@pytest.mark.parametrize("n", [1, 2, 4, 5, 16, 17])
def test_the_spectral_radius_is_the_largest_modulus_of_an_eigenvalue(n):
    a = np.random.default_rng(n).normal(size=(37, n, n)) * np.geomspace(1e-200, 1e200, 37)[:, None, None]
    a[1], a[2] = np.triu(a[1], 1), -np.abs(a[2])
    expected = np.abs(np.linalg.eigvals(a)).max(axis=1)
    a[3, 0, 0], a[35, -1, -1], expected[[3, 35]] = NAN, np.inf, NAN
    close(radius.spectral_radius(a), expected, rtol=1e-11)


def test_rates_in_continuous_time_give_the_matrix_exponential():
    rates = np.random.default_rng(0).random((8, 37)) * np.geomspace(1e-3, 40, 37)
    flows = list(zip([1, 2, 0, -1, -1, -1], [0, 1, 2, 0, 1, 2], rates[:6], strict=True))
    births, (q, b) = [(0, 2, rates[6]), (1, 1, rates[7])], np.zeros((2, 37, 4, 3))  # the last row is death
    for to, source, rate in flows:
        q[:, to, source] += rate
        q[:, source, source] -= rate
    for to, source, rate in births:
        b[:, to, source] += rate
    u, whole = linalg.expm(q[:, :3]), linalg.expm((q + b)[:, :3])
    rates[3, 5] = u[5] = NAN
    close(exponentials.survival(3, 37, flows), u, rtol=1e-11)
    close(exponentials.offspring(3, 37, flows, births) + u, whole + 0 * u, rtol=1e-11)


@np.errstate(all="ignore")
def test_stages_of_fixed_length_grow_as_the_age_model_that_they_stand_for():
    sigma, steps, fertility, offspring = np.array([[0.5, 0.8, 0.9], [1, 3, 4], [0, 0.3, 2], [0.7, 0.3, 0]])
    stage = np.arange(3).repeat([1, 3, 4])
    by_age = np.diag(sigma[stage][:-1], -1)
    by_age[[0, 1, 4]] += np.outer(offspring, fertility[stage])
    values, vectors = np.linalg.eig(by_age)
    root, w = values.real.max(), vectors[:, values.real.argmax()].real
    rates = (x[None] for x in (sigma, steps, fertility, offspring, np.ones(3, bool)))
    close(stage_matrices.staged_log_growth(*rates), np.log(root), rtol=1e-12)
    close(stage_matrices.graduation(np.log(sigma / root), steps), w[[0, 3, 7]] / np.bincount(stage, w), rtol=1e-12)
