"""The distributions, correlations and chances that environments are drawn with, at their edges."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import linalg, stats

import xr_demog as xd
from tests.support import NAN, close
from xr_demog.analysis.environments import joint, probabilities
from xr_demog.analysis.environments.distributions import read_distribution
from xr_demog.analysis.stochastic import effects
from xr_demog.model.apply import Output
from xr_demog.model.find import Model

CORRELATION = np.array([[1, 0.1, 0.2], [0.1, 1, 0.3], [0.2, 0.3, 1]])
CHAIN = xr.DataArray([[0.9, 0.4], [0.1, 0.6]], dims=["fire_to", "fire_from"])
ANY = {"rate": xd.random.normal(sd=1)}


def measured(value, unit):
    return xr.DataArray(value, attrs={"units": unit})


def test_the_cv_of_a_negative_mean_gives_a_positive_sd():
    close(xd.random.normal(mean=-4, cv=0.25).from_normal(3), -1)


@pytest.mark.parametrize(("mean", "possible", "impossible"), [(0.2, 0.39, 0.41), (0.9, 0.29, 0.31), (0.5, 0.49, 0.5)])
def test_the_sd_of_a_beta_stops_short_of_that_of_a_coin(mean, possible, impossible):
    xd.random.beta(mean=mean, sd=possible)
    with pytest.raises(xd.DemogError, match="needs an sd below"):
        xd.random.beta(mean=mean, sd=impossible)


def test_a_lognormal_of_mean_zero_stays_zero_unless_its_sd_is_unknown():
    found = xd.random.lognormal(mean=[0, 0, 3], sd=[2, NAN, 4]).from_normal(0)
    close(found, [0, NAN, 1.8])  # the median is m² / √(m² + s²)


@pytest.mark.parametrize(
    ("family", "expected"), [("beta", [0, NAN, 0, 0.1]), ("gamma", [0, NAN, NAN, 0.1]), ("normal", [NAN] * 3 + [0.1])]
)
def test_a_blank_sd_is_filled_only_for_a_mean_that_cannot_vary(family, expected):
    sd, mean = xr.DataArray([NAN, NAN, NAN, 0.1]), xr.DataArray([0, 0.5, 1, 0])
    close(getattr(xd.random, family)(sd=1).without_idle_gaps({"sd": sd}, mean)["sd"], expected)


@pytest.mark.parametrize(
    ("given", "wanted", "mean", "sd"), [("degF", "degC", 10, 5), ("degC", "degF", 122, 16.2), ("cm", "m", 0.5, 0.09)]
)
def test_a_mean_is_converted_with_the_offset_and_an_sd_without(given, wanted, mean, sd):
    found = xd.random.normal(mean=measured(50, given), sd=measured(9, given)).in_units_for("x", wanted, None)
    close([found.arguments["mean"], found.arguments["sd"]], [mean, sd])


def test_a_plain_sd_is_in_no_doubt_between_kelvin_and_celsius_but_a_plain_mean_is():
    close(xd.random.normal(sd=2).in_units_for("tas", "K", "degC").arguments["sd"], 2)
    with pytest.raises(xd.DemogError, match="The mean of tas could be in the model's 'K' or the constructor's 'degC'"):
        xd.random.normal(mean=5, sd=2).in_units_for("tas", "K", "degC")


@pytest.mark.parametrize(
    ("given", "whole"),
    [
        (xd.random.choice([3, -1]), True),
        (xd.random.choice([3, 0.5]), False),
        (stats.poisson(2), True),
        (stats.poisson(2, 0.5), False),
        (stats.rv_discrete(values=([0.5, 2], [0.3, 0.7]))(), False),
        (stats.expon(), False),
    ],
)
def test_a_distribution_is_whole_only_if_all_its_values_must_be(given, whole):
    assert read_distribution(given).whole is whole


def test_a_choice_that_varies_by_site_is_sorted_in_each():
    varying = xr.DataArray([0, 3, 9, NAN], dims="site")
    scores = xr.DataArray(stats.norm.ppf([0.1, 0.25, 0.45, 0.6, 0.9]), dims="draw")
    found = xd.random.choice([5, varying, 1], weights=[5, 2, 3]).from_normal(scores).transpose("site", "draw")
    close(found, [[0, 1, 1, 5, 5], [1, 1, 3, 5, 5], [1, 1, 5, 5, 9], [NAN] * 5])


def test_a_value_without_weight_is_not_chosen_at_any_score():
    close(xd.random.choice([1, 2, 3, 4], weights=[0, 1, 3, 0]).from_normal([-50, 50]), [2, 3])


def test_a_distribution_of_scipy_keeps_both_tails_and_its_middle():
    scores = np.array([-9, 0, 0.5, 9])
    close(read_distribution(stats.norm(3, 2)).from_normal(scores), 3 + 2 * scores)


@pytest.mark.parametrize("outside", [stats.uniform(-0.1, 0.5), stats.uniform(0.6, 0.5)], ids=["below", "above"])
def test_a_chance_may_fill_the_unit_interval_but_not_leave_it_at_either_end(outside):
    inside, outside = read_distribution(stats.uniform(0, 1)), read_distribution(outside)
    inside.as_chances(inside.arguments, "p")
    with pytest.raises(xd.DemogError, match="p is a chance"):
        outside.as_chances(outside.arguments, "p")


def test_correlations_in_a_rotated_order_are_put_in_that_of_the_rates():
    table = pd.DataFrame(CORRELATION, list("abc"), list("abc")).loc[list("cab"), list("bca")]
    close(xd.random.joint(ANY, correlation=table).matrix({name: [{name}] for name in "abc"}), CORRELATION)


def test_correlations_that_name_one_rate_twice_are_refused():
    table = pd.DataFrame(CORRELATION, ["b", "second", "a"], ["b", "second", "a"])
    with pytest.raises(xd.DemogError, match="do not each name one"):
        xd.random.joint(ANY, correlation=table).matrix({"a": [{"a"}], "b": [{"b", "second"}], "c": [{"c"}]})


def test_a_repair_states_the_eigenvalue_and_the_change():
    # Three rates can share a correlation of -1/2 at most; the least eigenvalue is 1 + 2ρ.
    with pytest.warns(xd.DemogWarning, match=r"the eigenvalue -0\.6\. .* by up to 0\.3\.$"):
        found = joint.repaired(np.where(np.eye(3), 1, -0.8), "correlation")
    close(found, np.where(np.eye(3), 1, -0.5))


def test_the_pair_that_is_not_symmetric_is_named():
    uneven = CORRELATION.copy()
    uneven[2, 1] = 0.31
    with pytest.raises(xd.DemogError, match=r"between \[1, 2\] and \[2, 1\]"):
        joint.repaired(uneven, "correlation")


def test_the_root_of_correlations_is_the_symmetric_one_even_if_they_are_singular():
    close(joint.square_root(CORRELATION), linalg.sqrtm(CORRELATION))
    close(joint.square_root(np.ones((3, 3))), np.full((3, 3), 3**-0.5))


def chances(name, weights=None, transition=None, first=None):
    model = Model(xd.from_matrices(np.ones((2, 3, 1, 1)), dims=["fire", "year"], coords={"year": [7, 8, 9]}))
    field = probabilities.read(model, {"fire": 2, "year": 3}, weights, transition, first)[name]
    return field.array.transpose(*field.core).to_numpy()


@pytest.mark.parametrize(("weights", "shares"), [(None, [1 / 3] * 3), ([1, 2, 5], [1 / 8, 2 / 8, 5 / 8])])
def test_a_dim_outside_the_chain_is_drawn_anew_whatever_came_before(weights, shares):
    expected = np.kron(CHAIN.to_numpy().T, np.tile(shares, (3, 1)))
    close(chances("transition", weights, CHAIN).reshape(6, 6), expected)


def test_weights_for_each_dim_multiply():
    close(chances("weights", {"year": [1, 2, 5], "fire": [3, 1]}), np.outer([3, 1], [1, 2, 5]) / 32)


def test_a_first_label_for_one_dim_leaves_the_other_its_total_weights():
    weights = xr.DataArray([[1, 0, 2], [3, 4, 0]], dims=["fire", "year"])
    close(chances("first", weights, first={"year": 8}), [[0, 0.3, 0], [0, 0.7, 0]])


def test_the_small_noise_rate_of_one_stage_leaves_out_a_missing_year():
    rates = np.array([0.7, NAN, 1.6, 1.3])
    found = xd.from_matrices(rates[:, None, None], dims="year").demog.stochastic_growth("year", method="tuljapurkar")
    close(found["log_lambda"], np.log(1.2) - np.nanvar(rates, ddof=1) / (2 * 1.2**2))


def effect(value, slope):
    return effects.Effects(value, slope, slope, slope, slope)


def test_a_noisy_run_is_warned_of_only_where_the_parameter_has_a_zero():
    value = xr.DataArray([[0, 1], [2, 1], [0, 0], [3, 4]], dims=["site", "stage"])
    noise = xr.DataArray([0.06, 0.9, 0.04, 0.9], dims="site")
    with pytest.warns(xd.DemogWarning, match=r"In 1 cell, the largest sensitivities .* more than 5%"):
        effects.sensitivities({"rate": effect(value, value + 1.0)}, noise)


def test_listed_elasticities_pass_over_absent_stages_but_not_over_unknown_slopes():
    value = xr.DataArray([[1, 1, NAN], [1, 1, 1], [NAN] * 3], dims=["site", "stage"])
    slope, other = value.copy(data=[[2, 3, NAN], [2, NAN, 4], [NAN] * 3]), xr.DataArray([7.0, 8, 9], dims="site")
    given = {"by stage": effect(value, slope), "plain": effect(other, other)}
    close(effects.elasticities(given, [Output("total", "")], listed=True)["total"], [[5, 7], [NAN, 8], [NAN, 9]])


@pytest.mark.parametrize(("low", "high"), [(0.01, np.inf), (-1, 1e6)], ids=["when rare", "when very common"])
def test_a_model_that_depends_on_its_numbers_only_at_an_extreme_has_no_one_rate(low, high):
    def annual(N):
        return xd.from_matrices((1.0 + ((low < N) & (high > N))).expand_dims(stage_to=1, stage_from=1))

    model = xr.Dataset({"N": 1.0}).demog.build(annual)
    with pytest.raises(xd.DemogError, match="depends on the numbers too"):
        model.demog.stochastic_growth(feedback={"N": lambda n: n.sum("stage")}, constructor=annual, steps=20)
