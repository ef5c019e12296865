"""The stochastic growth rate and its derivatives, with ``random=`` and ``feedback=``."""

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import xr_demog as xd
from tests.support import lapack, no_compute
from tests.viability.models import FERTILITY, GAMMA, SIGMA, WEATHER, diagonal, herd, parts
from xr_demog.analysis.stochastic import drawn_sequence

ANNUAL = xr.Dataset().demog.build("leslie", survival=[0], fertility=[1.0])


@pytest.mark.parametrize("rho", [0, 0.6])
def test_one_lognormal_stage_has_the_known_rate_and_error(rho):
    weather = xd.random.joint({"fertility": xd.random.lognormal(cv=0.3)}, autocorrelation=rho)
    found = ANNUAL.demog.stochastic_growth(random=weather, steps=40_000, seed=1)
    error = np.sqrt(np.log(1.09) * (1 + rho) / (1 - rho) / 40_000)
    assert abs(found["log_lambda"] + 0.043089) < 4 * error
    assert found["standard_error"] == pytest.approx(error, rel=0.3)


def test_growth_agrees_with_a_plain_loop_over_years_and_rates():
    random, steps = np.random.default_rng(1), 40_000
    mean = SIGMA * random.choice([1, 0.9], (steps, 1), p=[0.25, 0.75])
    size, s = mean * (1 - mean) / 0.08**2 - 1, np.sqrt(np.log(1.16))
    sigma, fertility = (
        random.beta(mean * size, (1 - mean) * size),
        FERTILITY * random.lognormal(-(s**2) / 2, s, (steps, 3)),
    )
    n, logs = np.ones(3), []
    for a in sum(parts(sigma, GAMMA, fertility)):
        n = a @ (n / n.sum())
        logs.append(np.log(n.sum()))
    found = herd(year=2).demog.stochastic_growth("year", weights=[1, 3], random=WEATHER, steps=steps, seed=1)
    assert abs(found["log_lambda"] - np.mean(logs)) < 4 * np.sqrt(2) * found["standard_error"] < 0.005


def test_the_class_that_grows_fastest_counts_though_another_booms_at_first():
    model = xr.Dataset({"x": ("stage", [0.0, -3.0, 0.4])}).demog.build(diagonal)
    options = {"constructor": diagonal, "steps": 3000, "seed": 1}
    found = model.demog.stochastic_growth(random={"x": xd.random.normal(sd=[2, 0, 0])}, **options)
    assert found["log_lambda"] == pytest.approx(0.4, abs=1e-3)


def test_without_variation_the_derivatives_are_those_of_lambda():
    root, w, v = lapack(a := sum(parts(SIGMA, GAMMA, FERTILITY)))
    options = {"random": {"sigma": xd.random.beta(sd=0)}, "steps": 1000, "seed": 1}
    assert_allclose(herd().demog.stochastic_growth(**options)["log_lambda"], np.log(root))
    assert_allclose(herd().demog.stochastic_sensitivity(**options), np.outer(v, w) / root)
    found = herd().demog.stochastic_elasticity(**options)
    assert_allclose(found["mean"], np.outer(v, w) * a / root)
    assert_allclose(found["variability"], 0, atol=1e-12)


SHIFTED = {"fertility": xd.random.normal(sd=[0, 0.05, 0.2]), "sigma": xd.random.beta(sd=0.08)}


@pytest.mark.parametrize("name", ["fertility", "gamma"])
def test_the_sensitivity_to_a_parameter_is_the_slope_of_growth_under_the_same_weather(name):
    model, options = herd(year=2), {"dim": "year", "random": SHIFTED, "steps": 4000, "seed": 1}
    found = model.demog.stochastic_sensitivity(wrt=name, **options).sel(stage="subadult")
    nudged = model[name] + xr.DataArray([[0, -1e-4, 0], [0, 1e-4, 0]], dims=["side", "stage"])
    growth = model.assign({name: nudged}).demog.build("size_based").demog.stochastic_growth(**options)
    assert_allclose(found, growth["log_lambda"].diff("side") / 2e-4, rtol=2e-3)


def test_elasticities_to_the_mean_and_the_variability_of_one_lognormal_stage():
    options = {"random": {"fertility": xd.random.lognormal(cv=0.5)}, "steps": 40_000, "seed": 1}
    for found in (ANNUAL.demog.stochastic_elasticity(wrt=wrt, **options) for wrt in (None, "fertility", ["fertility"])):
        assert_allclose([found[k].item() for k in ("total", "mean", "variability")], [1, 1.25, -0.25], atol=0.01)


@pytest.mark.parametrize("function", [xd.stochastic_growth, xd.stochastic_sensitivity, xd.stochastic_elasticity])
def test_results_do_not_depend_on_blocks_or_chunks_and_gaps_stay(monkeypatch, function):
    model = herd(site=3, year=2)
    model = model.where(model["site"] != 2001)
    options = {"random": xd.random.joint(WEATHER, autocorrelation=0.8), "steps": 300, "shared": False, "seed": 1}
    expected = function(model, "year", **options)
    monkeypatch.setattr(drawn_sequence, "_LONGEST_BLOCK", 47)
    with no_compute():
        lazy = function(model.chunk(site=2), "year", **options)
    xr.testing.assert_allclose(lazy.compute(), expected, rtol=1e-9, atol=1e-13)
    known = (expected if isinstance(expected, xr.DataArray) else expected.to_dataarray()).notnull()
    assert (known == (model["site"] != 2001)).all()


SEXES = xd.from_matrices(U=[[0, 0, 0], [0.25, 0.8, 0], [0.25, 0, 0.5]], F=[[0, 6, 0], [0, 0, 0], [0, 0, 0]])


def mating(females, males, year=1.0):
    return SEXES.assign(F=SEXES["F"] * males / (females + males)) * year


def test_two_sexes_grow_at_their_known_rate():
    model = xr.Dataset().demog.build(mating, females=1, males=1)
    options = {"feedback": {"females": {1: 1}, "males": {2: 1}}, "constructor": mating, "seed": 1}
    assert_allclose(model.demog.stochastic_growth(steps=400, **options)["log_lambda"], np.log(1.25), rtol=1e-6)
    found = model.demog.stochastic_growth(random={"year": xd.random.lognormal(cv=0.3)}, steps=2000, **options)
    assert abs(found["log_lambda"] - np.log(1.25) + 0.043089) < 4 * np.sqrt(np.log(1.09) / 2000)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"feedback": {"males": {2: 1}}}, "frequencies alone"),
        ({"random": {"year": xd.random.gamma(cv=0.1)}, "method": "tuljapurkar"}, "cannot use random="),
        ({"random": xd.random.joint({"year": xd.random.gamma(cv=0.1)}, autocorrelation=1)}, "first draw for ever"),
        ({"constructor": None}, "Name the environments with dim="),
    ],
)
def test_what_has_no_one_rate_is_refused(options, message):
    model = xr.Dataset().demog.build(mating, females=1, males=1)
    with pytest.raises(xd.DemogError, match=message):
        model.demog.stochastic_growth(**{"constructor": mating} | options)


def test_a_parameter_has_no_slope_if_entries_are_drawn_or_years_are_mixed():
    with pytest.raises(xd.DemogError, match="no parameter of a constructor sets them"):
        herd().demog.stochastic_elasticity(random={"F": xd.random.gamma(cv=0.1)}, wrt="sigma", steps=20)

    def anomalies(x, y):
        return diagonal(x - x.mean("year"), y)

    model = xr.Dataset({"x": (("year", "stage"), [[0.1], [0.3], [0.8]]), "y": 0.1}).demog.build(anomalies)
    with pytest.raises(xd.DemogError, match="needs a constructor that treats each environment on its own"):
        model.demog.stochastic_elasticity(
            "year", random={"y": xd.random.normal(sd=0.1)}, wrt="y", steps=20, constructor=anomalies
        )


def test_a_model_that_fails_for_other_numbers_has_no_one_rate():
    def crowded(N):
        return xd.constructors.leslie([0], (1 + 0 * N).where(abs(N - 1) < 1e-6, -1).expand_dims(stage=[0]))

    with pytest.raises(xd.DemogError, match="depends on frequencies alone"):
        xr.Dataset().demog.build(crowded, N=1.0).demog.stochastic_growth(
            feedback={"N": 1}, steps=20, constructor=crowded
        )


def test_a_stage_that_one_cell_lacks_is_left_out_of_its_growth_and_derivatives():
    def scaled(rates, k):
        return xr.Dataset({"A": k * rates})

    a = sum(parts(SIGMA, GAMMA, FERTILITY))
    rates = xd.from_matrices([a, np.pad(a[:2, :2], (0, 1), constant_values=np.nan)], dims="site")["A"]
    model = xr.Dataset({"rates": rates}).demog.build(scaled, k=1.0)
    options = {"random": {"k": xd.random.lognormal(sd=0)}, "constructor": scaled, "steps": 1000, "seed": 1}
    root, w, v = lapack(a[:2, :2])
    assert_allclose(model.demog.stochastic_growth(**options)["log_lambda"], np.log([lapack(a)[0], root]))
    found = model.demog.stochastic_sensitivity(**options).isel(site=1)
    assert_allclose(found, np.pad(np.outer(v, w) / root, (0, 1), constant_values=np.nan))
