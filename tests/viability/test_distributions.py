"""The quantiles of `xd.random`, against SciPy's."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal
from scipy import special, stats

import xr_demog as xd
from tests.support import no_compute


def by_scipy(frozen, z):
    return np.where(z < 0, frozen.ppf(special.ndtr(z)), frozen.isf(special.ndtr(-z)))


@pytest.mark.parametrize(("low", "high"), [(-4.5, -3), (-2, 0), (0, 2), (4, 5), (17.5, 19)])
def test_beta_quantiles_are_within_a_millionth_of_the_nearer_end(low, high):
    random = np.random.default_rng(1)
    a, b = np.exp(random.uniform(low, high, 1500)), np.exp(random.uniform(0, 1, 1500) + max(low, -1))
    z = random.uniform(-9, 9, 1500)
    for first, second in (a, b), (b, a):
        mean = first / (first + second)
        found = xd.random.beta(mean=mean, sd=np.sqrt(mean * (1 - mean) / (first + second + 1))).from_normal(z)
        assert_allclose(found, by_scipy(stats.beta(first, second), z), rtol=1e-6, atol=1e-300)
        assert_allclose(1 - found, by_scipy(stats.beta(second, first), -z), rtol=1e-6, atol=3e-16)


def test_gamma_quantiles_are_within_a_millionth():
    random = np.random.default_rng(2)
    shape, scale, z = np.exp(random.uniform(-5, 12, 4000)), random.uniform(0.1, 50, 4000), random.uniform(-9, 9, 4000)
    found = xd.random.gamma(mean=shape * scale, cv=shape**-0.5).from_normal(z)
    assert_allclose(found, by_scipy(stats.gamma(shape, scale=scale), z), rtol=1e-6, atol=1e-300)


def test_one_distribution_for_many_scores_gives_what_each_alone_gives():
    mean = xr.DataArray(np.linspace(0.3, 0.9, 70), dims="site")
    z = xr.DataArray(np.random.default_rng(3).normal(size=(3000, 2)), dims=["draw", "pair"])
    found = xd.random.beta(mean=mean, sd=0.07).from_normal(z).transpose("draw", "pair", "site")
    size = (mean * (1 - mean) / 0.07**2 - 1).to_numpy()
    expected = by_scipy(stats.beta(mean.to_numpy() * size, (1 - mean.to_numpy()) * size), z.to_numpy()[::50, :, None])
    assert_allclose(found[::50], expected, rtol=1e-6)


@pytest.mark.parametrize("family", ["beta", "lognormal", "gamma", "normal"])
@pytest.mark.parametrize("spread", [{"sd": 0.12}, {"cv": 0.3}])
def test_each_family_has_the_mean_and_sd_asked_for(family, spread):
    z, weights = special.roots_hermitenorm(60)
    values = getattr(xd.random, family)(mean=0.4, **spread).from_normal(z)
    mean = np.average(values, weights=weights)
    assert_allclose([mean, np.average((values - mean) ** 2, weights=weights) ** 0.5], [0.4, 0.12], rtol=1e-5)


@pytest.mark.parametrize(
    ("family", "mean", "sd"),
    [("beta", 0, 0.1), ("beta", 1, 0.1), ("beta", 0.3, 0), ("gamma", 0, 1), ("gamma", 2, 0), ("lognormal", 0, 1)],
)
def test_a_mean_at_the_edge_or_no_spread_gives_the_mean(family, mean, sd):
    assert_array_equal(getattr(xd.random, family)(mean=mean, sd=sd).from_normal([-3, 0, 9]), [mean] * 3)


@pytest.mark.parametrize("family", ["beta", "lognormal", "gamma", "normal"])
def test_anything_unknown_gives_an_unknown_value(family):
    found = getattr(xd.random, family)(mean=[np.nan, 0.5, 0.5, 0.5], sd=[0.1, np.nan, 0.1, 0.1])
    assert np.isnan(found.from_normal([0, 0, np.nan, 0])).tolist() == [True, True, True, False]


def test_from_normal_aligns_by_label_and_stays_lazy():
    mean = xr.DataArray([0.2, 0.7], {"site": ["a", "b"]})
    z = xr.DataArray([1.0, -1.0], {"site": ["b", "a"]})
    with no_compute():
        found = xd.random.lognormal(mean=mean.chunk(site=1), cv=0.3).from_normal(z)
    s = np.sqrt(np.log(1.09))
    assert_allclose(found.sel(site=["a", "b"]), [0.2 * np.exp(-s - s**2 / 2), 0.7 * np.exp(s - s**2 / 2)])


def test_an_sd_is_converted_as_a_difference():
    mean = xr.DataArray(283.0, attrs={"units": "K"})
    found = xd.random.normal(mean=mean, sd=xr.DataArray(1.8, attrs={"units": "degF"})).from_normal(xr.DataArray(2.0))
    assert (float(found), found.units) == (pytest.approx(285), "K")


def test_choices_follow_their_weights_in_the_order_of_their_values():
    z = special.ndtri([0.01, 0.49, 0.51, 0.59, 0.61, 0.99])
    assert xd.random.choice([7, 1, 3, 2], weights=[4, 5, 1, 0]).from_normal(z).tolist() == [1, 1, 3, 3, 7, 7]
    years = xr.DataArray([7, 1, 3], {"year": [1, 2, 3]})
    weights = xr.DataArray([1, 5, 4], {"year": [3, 2, 1]})
    assert xd.random.choice(years, weights=weights).from_normal(z).tolist() == [1, 1, 3, 3, 7, 7]
    assert xd.random.choice(years.to_pandas(), weights=weights.to_pandas()).from_normal(z).tolist() == [
        1,
        1,
        3,
        3,
        7,
        7,
    ]
    fire = xd.random.bernoulli(xr.DataArray([0, 0.45, 1], dims="site")).from_normal(xr.DataArray(z, dims="draw"))
    assert fire.transpose("site", "draw").to_numpy().tolist() == [[0] * 6, [0, 0, 0, 1, 1, 1], [1] * 6]


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: xd.random.beta(mean=0.9, sd=0.31), "needs an sd below"),
        (lambda: xd.random.beta(mean=1.2, sd=0.1), "mean of beta is 1.2"),
        (lambda: xd.random.gamma(mean=-1, sd=0.1), "never negative"),
        (lambda: xd.random.normal(sd=-1), "sd of normal is -1"),
        (lambda: xd.random.normal(sd=1, cv=1), "one of sd= and cv="),
        (lambda: xd.random.normal(), "one of sd= and cv="),
        (lambda: xd.random.normal(sd=1).from_normal(0), "mean="),
        (lambda: xd.random.bernoulli(1.5), "p is 1.5"),
        (lambda: xd.random.choice([]), "must be a list"),
        (lambda: xd.random.choice([1, 2], weights=[1]), "2 values, but 1 weights"),
        (lambda: xd.random.choice([1, 2], weights=[0, 0]), "Some must be positive"),
        (lambda: xd.random.joint({"x": 0.1}), "must be a distribution"),
        (lambda: xd.random.joint({"x": stats.norm()}, correlation=1.2), "from -1 to 1"),
        (lambda: xd.random.joint({"x": stats.norm()}, autocorrelation=[0.1]), "one number"),
        (lambda: xd.random.joint({"x": stats.norm()}, correlation=[[1, 0.2], [0.3, 1]]), "symmetric"),
        (lambda: xd.random.joint({"x": stats.norm()}, correlation=[[0.5, 0.2], [0.2, 0.5]]), "not covariances"),
        (lambda: xd.random.joint({"x": stats.norm()}, correlation=[[1, 0.2]]), "square"),
        (lambda: xd.random.births(census="late"), "Unknown census"),
        (lambda: xd.random.births(at_most=2.5), "whole number"),
        (lambda: xd.random.births(dispersion=0), "positive"),
        (lambda: xd.random.births(at_most=2, dispersion=1), "not both"),
    ],
)
def test_impossible_arguments_are_refused(make, message):
    with pytest.raises(xd.DemogError, match=message):
        make()


def test_impossible_correlations_are_repaired_with_a_warning():
    given = np.where(np.eye(3), 1, -0.8)
    with pytest.warns(xd.DemogWarning, match="by up to 0.3"):
        joint = xd.random.joint(dict.fromkeys("abc", stats.norm()), correlation=given)
    assert_allclose(joint.correlation, np.where(np.eye(3), 1, -0.5))


def test_a_table_of_means_keeps_its_rows_and_columns_apart():
    means = pd.DataFrame([[0.1, 2], [0.5, 0.7]], ["young", "old"], ["young", "old"])
    ds = xd.from_matrices([[1, 1], [1, 1]], stages=["young", "old"])
    random = {"A": xd.random.lognormal(mean=means.iloc[::-1], sd=0)}
    assert_allclose(ds.demog.simulate([10, 3], steps=1, replicates=1, random=random).squeeze()[-1], [7, 7.1])


def test_a_distribution_shows_its_short_arguments_and_the_dims_of_the_others():
    assert repr(xd.random.beta(mean=[0.5, 0.25], sd=0.1)) == "beta(mean=[0.5, 0.25], sd=0.1)"
    assert "by" not in repr(xd.random.gamma(cv=xr.DataArray(np.ones(8), dims="site")))
    for cv in xr.DataArray(np.ones(9), dims="site"), xr.DataArray(np.ones(2), dims="site").chunk():
        with no_compute():
            assert repr(xd.random.gamma(cv=cv)) == "gamma(cv=by 'site')"
    assert repr(xd.random.normal(sd=xr.DataArray([[1, 2]], dims=["y", "x"]))) == "normal(sd=by 'y', 'x')"


def test_a_joint_distribution_shows_its_correlations():
    rates, shown = {"x": xd.random.normal(sd=[1, 2])}, "joint({'x': normal(sd=[1.0, 2.0])}, correlation="
    found = xd.random.joint(rates, correlation=0.5, autocorrelation=None)
    assert repr(found) == shown + "0.5, autocorrelation=0.0)"
    found = xd.random.joint(rates, correlation=np.eye(2), autocorrelation=0.3)
    assert repr(found) == shown + "(2, 2) matrix, autocorrelation=0.3)"


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: xd.random.normal(sd="0.1"), "sd must be a number, a list of numbers or a DataArray, not '0.1'"),
        (lambda: xd.random.bernoulli(None), "p must be a number, a list of numbers or a DataArray, not None"),
        (lambda: xd.random.joint({}), "random must map parameters"),
        (lambda: xd.random.joint([xd.random.normal(sd=1)]), "random must map parameters"),
    ],
)
def test_arguments_of_the_wrong_kind_are_refused(make, message):
    with pytest.raises(xd.DemogError, match=message):
        make()


@pytest.mark.parametrize("kind", [xd.random.normal, xd.random.lognormal, xd.random.gamma])
@pytest.mark.parametrize("spread", [{"sd": 2}, {"cv": 0.3}])
def test_an_infinite_mean_is_never_varied(kind, spread):
    assert_array_equal(kind(mean=np.inf, **spread).from_normal([-2, 0, 1.5]), np.inf)
