"""The tables of beta and gamma quantiles, against SciPy's distributions."""

import numpy as np
import pytest
from scipy import special, stats

from tests.support import NAN, close
from xr_demog.numerics import quantiles


def in_turn(function, tasks):
    for task in tasks:
        function(task)


@np.errstate(all="ignore")
def found(name, z, mean, sd):
    return getattr(quantiles, name)(*(np.asarray(x, float) for x in (z, mean, sd)), in_turn)


def at_scores(distribution, z):
    return np.where(z > 0, distribution.isf(special.ndtr(-z)), distribution.ppf(special.ndtr(z)))


def beta_at(z, a, b):
    return found("beta", z, *(getattr(stats.beta(a, b), moment)() for moment in ("mean", "std")))


def gamma_at(z, shape, scale):
    return found("gamma", z, shape * scale, np.sqrt(shape) * scale)


def test_ordinary_distributions_are_read_from_their_tables_alone(monkeypatch):
    random = np.random.default_rng(0)
    z, a, b = random.uniform(-7.9, 7.9, (9, 37)), random.uniform(5, 15, 37), random.uniform(25, 60, 37)
    beta_at(z, a, b), gamma_at(z, a, b)  # This fits the tables.
    monkeypatch.delattr(quantiles, "_exact")
    close(special.logit(beta_at(z, a, b)), special.logit(at_scores(stats.beta(a, b), z)), rtol=0, atol=1e-6)
    close(special.logit(beta_at(z, a[:1], b[:1])), special.logit(at_scores(stats.beta(a[0], b[0]), z)), 0, 1e-6)
    close(gamma_at(z, a, b), at_scores(stats.gamma(a, scale=b), z), rtol=1e-6)
    close(gamma_at(z, a, 1 / b), at_scores(stats.gamma(a, scale=1 / b), z), rtol=1e-6)


@pytest.mark.parametrize("shape", [0.01, 0.02, 0.3, 1, 4e4, 9e7, 2e8])
def test_gamma_quantiles_hold_for_any_shape(shape):
    z = np.array([-2.5, -0.3, 0, 1.7, 5, 8, 9.5])
    close(gamma_at(z, shape, 2.5), at_scores(stats.gamma(shape, scale=2.5), z), rtol=1e-6)


@pytest.mark.parametrize(("a", "b"), [(0.01, 3), (0.3, 0.6), (40, 0.7), (2, 1e5), (3e8, 5e8)])
def test_beta_quantiles_hold_for_any_shapes(a, b):
    z = np.array([-2.5, -0.3, 0, 1.7, 3])
    close(beta_at(z, a, b), at_scores(stats.beta(a, b), z), rtol=1e-6)
    close(1 - beta_at(z, a, b), at_scores(stats.beta(b, a), -z), rtol=1e-6)


def test_scores_beyond_the_tables_keep_their_digits_in_both_tails():
    z = np.array([-np.inf, -11, -8.001, -8, 8, 8.001, 11, np.inf, NAN])
    close(beta_at(z, 30, 9), at_scores(stats.beta(30, 9), z), rtol=1e-6)
    close(1 - beta_at(z, 30, 9), at_scores(stats.beta(9, 30), -z), rtol=1e-6)
    close(gamma_at(z, 7, 0.3), at_scores(stats.gamma(7, scale=0.3), z), rtol=1e-6)


@pytest.mark.parametrize(
    ("scores", "shapes"),
    [((3, 1, 5), (4, 1)), ((3, 4, 5), (3, 1, 1)), ((5,), (2, 3, 1)), ((), (3,)), ((4, 1), (1, 3)), ((1100, 1), (70,))],
)
def test_scores_and_distributions_broadcast(scores, shapes):
    random = np.random.default_rng(1)
    z, shape = random.normal(size=scores), random.uniform(5, 15, shapes)
    close(gamma_at(z, shape, 0.4), 0.4 * special.gammaincinv(shape, special.ndtr(z)), rtol=1e-6)


def test_a_distribution_with_no_room_to_vary_is_its_mean_and_gaps_stay_gaps():
    z = np.array([[-np.inf], [1.3], [NAN]])
    close(
        found("beta", z, [0, 1, 0.3, NAN, 0.3], [0.1, 0.1, 0, 0.1, NAN]), [[0, 1, 0.3, NAN, NAN]] * 2 + [[NAN] * 5], 0
    )
    close(found("gamma", z, [0, 3, NAN, 0], [0.1, 0, 0.1, NAN]), [[0, 3, NAN, NAN]] * 2 + [[NAN] * 4], 0)
