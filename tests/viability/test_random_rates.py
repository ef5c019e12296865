"""``random=`` in the simulator."""

import dask
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal
from scipy import linalg, special, stats

import xr_demog as xd
from tests.support import no_compute
from tests.viability.models import (
    FERTILITY,
    GAMMA,
    SIGMA,
    STAGES,
    START,
    WEATHER,
    diagonal,
    drawn_values,
    herd,
    parts,
    within_four_errors,
)

STANDARD = xd.random.normal(sd=1)


def probe(n=3, **variables):
    return xr.Dataset({"x": ("stage", np.zeros(n)), **variables}).demog.build(diagonal)


@pytest.mark.parametrize("rho", [0, 0.5, -0.6])
def test_one_lognormal_stage_has_the_known_mean_and_variance(rho):
    annual = xr.Dataset().demog.build("leslie", survival=[0], fertility=[1.0])
    weather = xd.random.joint({"fertility": xd.random.lognormal(cv=0.3)}, autocorrelation=rho)
    logs = np.log(annual.demog.simulate([1], at=[10], random=weather, replicates=40_000, seed=1)).to_numpy().ravel()
    variance = np.log(1.09) * (10 + 2 * sum((10 - k) * rho**k for k in range(1, 10)))
    assert rho != 0.5 or variance == pytest.approx(2.24095, abs=1e-5)
    assert within_four_errors(logs, -0.43089)
    assert within_four_errors((logs + 0.43089) ** 2, variance)


MATRIX = np.array([[1, 0.6, -0.3], [0.6, 1, 0.1], [-0.3, 0.1, 1]])


@pytest.mark.parametrize("correlation", [0, 0.4, -0.3, 1, MATRIX])
def test_scores_have_the_correlations_from_the_first_step_on(correlation):
    weather = xd.random.joint({"x": STANDARD}, correlation=correlation, autocorrelation=0.7)
    z = drawn_values(probe(), weather, steps=3, replicates=20_000).to_numpy().reshape(20_000, -1)
    within = correlation if np.ndim(correlation) else np.where(np.eye(3), 1, correlation)
    expected = np.kron(0.7 ** abs(np.subtract.outer(range(3), range(3))), within)
    assert within_four_errors(z, 0)
    assert within_four_errors(z[:, :, None] * z[:, None, :], expected)


def test_a_matrix_of_correlations_runs_over_the_elements_in_the_order_of_the_mapping():
    model, first = probe(2, y=0.0), xd.random.normal(sd=[1, 0])
    weather = xd.random.joint({"y": STANDARD, "x": first}, correlation=MATRIX)
    values = drawn_values(model, weather, steps=1, replicates=20_000).squeeze("step").to_numpy()
    assert within_four_errors((values[:, 0] - values[:, 1]) * values[:, 1], 0.6)


def test_each_replicate_is_a_projection_with_the_quantiles_of_its_scores():
    options = {"steps": 4, "replicates": 5, "seed": 3}

    def renamed(sigma, fertility):
        return diagonal(sigma, fertility)

    scores = xr.Dataset(dict.fromkeys(WEATHER, ("stage", np.zeros(3)))).demog.build(renamed)
    z = {name: drawn_values(scores, {name: STANDARD}, constructor=renamed, **options).to_numpy() for name in WEATHER}
    size, s = SIGMA * (1 - SIGMA) / 0.08**2 - 1, np.sqrt(np.log(1.16))
    sigma = stats.beta.ppf(special.ndtr(z["sigma"]), SIGMA * size, (1 - SIGMA) * size)
    a = sum(parts(sigma, GAMMA, FERTILITY * np.exp(s * z["fertility"] - s**2 / 2)))
    expected = [np.linalg.multi_dot([*own[::-1], START]) for own in a]
    assert_allclose(herd().demog.simulate(START, random=WEATHER, **options).sel(step=4), expected, rtol=1e-5)


def test_means_and_deviations_follow_cells_years_and_environments_by_label():
    x = xr.DataArray(np.arange(24.0).reshape(2, 3, 2, 2) / 10, dims=["site", "year", "rain", "stage"])
    model = xr.Dataset({"x": x}, {"site": ["a", "b"], "year": [1, 2, 3], "rain": ["wet", "dry"]}).demog.build(diagonal)
    sd = xr.DataArray([[1, 2, 3], [0, 0.5, 4]], {"site": ["b", "a"], "year": [3, 1, 2]})
    options = {"along": "year", "dim": "rain", "replicates": 30}
    means = drawn_values(model, {"x": xd.random.normal(sd=0)}, **options)
    z = drawn_values(probe(2), {"x": STANDARD}, steps=3, replicates=30)
    found = drawn_values(model, {"x": xd.random.normal(sd=sd)}, **options)
    assert_allclose(means, np.log(model.demog.simulate([1, 1], seed=1, **options)).diff("step"), atol=1e-12)
    scale = xr.DataArray([[0.5, 4, 0], [2, 3, 1]], dims=["site", "step"])
    assert_allclose(found, means + scale * z, atol=1e-11)


@pytest.mark.parametrize("shared", [True, False])
def test_cells_share_their_scores_or_not(shared):
    model = xr.Dataset({"x": (("site", "stage"), np.zeros((2, 1)))}).demog.build(diagonal)
    z = drawn_values(model, {"x": STANDARD}, steps=2, replicates=5000, shared=shared).to_numpy().reshape(2, -1)
    assert within_four_errors(z[0] * z[1], 1 if shared else 0)


def test_a_list_or_a_mapping_runs_along_the_stages_and_gives_a_scalar_a_draw_for_each():
    model = xr.Dataset({"x": ("stage", np.zeros(3)), "y": 0.5}, {"stage": STAGES}).demog.build(diagonal)
    by_label = {"y": xd.random.normal(sd={"adult": 3, "young": 0, "subadult": 1})}
    found = drawn_values(model, by_label, steps=1, replicates=4000).squeeze("step")
    assert_array_equal(
        found, drawn_values(model, {"y": xd.random.normal(sd=[0, 1, 3])}, steps=1, replicates=4000)[:, 0]
    )
    centred = found.to_numpy() - 0.5
    assert within_four_errors(centred[:, :, None] * centred[:, None, :], np.diag([0, 1, 9]))


def test_a_default_of_the_constructor_is_the_mean_and_scipy_gives_its_own():
    z = drawn_values(probe(1), {"y": STANDARD}, steps=2, replicates=50)
    found = drawn_values(probe(1), {"y": stats.triang(0.3, loc=-1, scale=3)}, steps=2, replicates=50)
    assert_allclose(found, stats.triang.ppf(special.ndtr(z), 0.3, -1, 3), atol=1e-9)


def test_a_flag_stays_a_flag_and_units_are_kept():
    @xd.expects(tas="degC")
    def burnt(x, fire, tas):
        return diagonal(x + ~fire, 0.1 * tas.drop_attrs())

    tas = xr.DataArray(283.15, attrs={"units": "K"})
    model = xr.Dataset({"x": ("stage", [0.0]), "fire": False, "tas": tas}).demog.build(burnt)
    warm = xd.random.normal(mean=xr.DataArray(20.0, attrs={"units": "degC"}), sd=0)
    found = drawn_values(
        model, {"fire": xd.random.bernoulli(0.2), "tas": warm}, constructor=burnt, steps=1, replicates=4000
    )
    assert np.unique(found.round(9)).tolist() == [2, 3]
    assert within_four_errors(found.to_numpy().ravel(), 2.8)


def test_entries_that_are_not_zero_are_drawn_and_correlated_row_by_row():
    u, f = parts(SIGMA, GAMMA, FERTILITY)
    model = xd.from_matrices(U=u, F=f + np.diag([0, 0, 0.2]))
    weather = xd.random.joint({"F": xd.random.normal(cv=0.1)}, correlation=MATRIX)
    starts = xr.DataArray(np.eye(3), dims=["stage_from_start", "stage"])
    runs = model.demog.simulate(starts, at=[1], random=weather, replicates=20_000, seed=1).squeeze("step")
    births = runs.transpose("replicate", "stage", ...).to_numpy() - u
    drawn = model["F"].to_numpy() > 0
    assert_allclose(births[:, ~drawn], 0, atol=1e-15)
    z = (births[:, drawn] / model["F"].to_numpy()[drawn] - 1) / 0.1
    assert within_four_errors(z[:, :, None] * z[:, None, :], MATRIX)


def test_drawn_columns_of_u_above_one_are_scaled_down_with_a_warning():
    model = xd.from_matrices(U=[[0.5, 0], [0.5, 0.2]], F=[[0, 1], [0, 0]])
    with pytest.warns(xd.DemogWarning, match=r"In 2[456]% of the columns"):
        runs = model.demog.simulate([1, 0], at=[1], random={"U": xd.random.beta(sd=0.1)}, replicates=8000, seed=1)
    survival = runs.sum("stage")
    assert survival.max() == pytest.approx(1)
    assert within_four_errors(survival.to_numpy().ravel() > 1 - 1e-12, 0.5)


def test_padded_stages_stay_absent_and_an_unknown_sd_makes_the_cell_unknown():
    x = xr.DataArray([[0.5, 0.5], [0.5, np.nan], [0.5, 0.5]], dims=["site", "stage"])
    model = xr.Dataset({"survival": x, "fertility": x}).demog.build("leslie")
    sd = xr.DataArray([[0.1, 0.1], [0.1, np.nan], [0.1, np.nan]], dims=["site", "stage"])
    runs = model.demog.simulate([5, 5], at=[2], random={"survival": xd.random.beta(mean=0.4, sd=sd)}, seed=1)
    assert runs.notnull().all(["replicate", "step"]).to_numpy().tolist() == [[1, 1], [1, 0], [0, 0]]


def crowded(sigma, fertility, N):
    return xd.constructors.size_based(sigma, GAMMA, fertility / (1 + 0.01 * N))


def test_feedback_with_random_rates_equals_the_same_rule():
    model = herd(site=2)[["sigma", "fertility"]].demog.build(crowded, N=0)
    options = {"steps": 6, "random": WEATHER, "constructor": crowded, "replicates": 7, "seed": 1}
    by_rule = model.demog.simulate(START, density=xd.density.beverton_holt(0.01, on="F"), **options)
    assert_allclose(model.demog.simulate(START, feedback={"N": 1}, **options), by_rule, rtol=1e-12)


@pytest.mark.parametrize("shared", [True, False])
@pytest.mark.parametrize("rates", [WEATHER, {"F": xd.random.gamma(cv=0.3)}])
def test_a_seed_gives_the_same_for_any_chunks_and_scheduler(shared, rates):
    model, weather = herd(site=3, year=2), xd.random.joint(rates, correlation=-0.1, autocorrelation=0.3)
    events = [xd.events.catastrophe(0.3, survival=xd.random.beta(mean=0.6, sd=0.1)), xd.events.harvest(share=0.1)]
    options = {"dim": "year", "steps": 5, "random": weather, "events": events, "demographic": True, "replicates": 9}
    expected = model.demog.simulate(START, shared=shared, seed=4, **options)
    for size, scheduler in (1, "threads"), (2, "synchronous"):
        with no_compute():
            lazy = model.chunk(site=size).demog.simulate(START, shared=shared, seed=4, **options)
        with dask.config.set(scheduler=scheduler):
            xr.testing.assert_identical(lazy.compute(), expected)


@pytest.mark.parametrize(
    ("random", "options", "message"),
    [
        ({"sigma": xd.random.beta(sd=0.4)}, {}, r"sd of sigma is 0.4 at .*stage='adult'"),
        ({"fertility": xd.random.beta(sd=0.1)}, {}, "mean of fertility is 1.1"),
        ({"sigmma": STANDARD}, {}, "Did you mean 'sigma'"),
        ({"sigma": xd.random.beta(sd=[0.1, 0.1])}, {}, "needs 3"),
        ({"sigma": xd.random.beta(sd={"old": 0.1})}, {}, "do not match"),
        ({"sigma": stats.beta(-1, 2)}, {}, "a of sigma is -1"),
        (xd.random.joint(WEATHER, correlation=np.eye(2)), {}, "6 elements .* 3 of sigma, 3 of fertility"),
        (xd.random.joint({"F": STANDARD}, correlation=np.eye(9)), {}, "2 elements"),
        ({"C": STANDARD}, {}, "Unknown matrix in random"),
        ({"U": STANDARD, "fertility": STANDARD}, {}, "Draw parameters only"),
        ({"A": STANDARD}, {"demographic": True}, "must name those"),
        ({"F": xd.random.gamma(sd=[1, 1, 1])}, {}, "list of shape"),
        ({"sigma": STANDARD}, {"feedback": {"sigma": 1}}, "both random and feedback"),
        ({"sigma": xd.random.normal(sd=0.2)}, {}, r"At step 0, with the drawn sigma=\[.*\] at site=2000: sigma is"),
        ({"F": xd.random.normal(sd=1)}, {}, r"At step 0, with the drawn values: F is -"),
    ],
)
def test_impossible_rates_are_refused_by_name(random, options, message):
    with pytest.raises(xd.DemogError, match=message):
        herd(site=2).demog.simulate(START, steps=2, random=random, seed=1, **options)


def test_a_model_without_a_constructor_is_told_to_draw_entries():
    with pytest.raises(xd.DemogError, match="draw the entries of 'U', 'F'"):
        herd()[["U", "F"]].drop_attrs().demog.simulate(START, steps=2, random=WEATHER)


def test_a_constructor_that_mixes_replicates_is_refused():
    def shares(x):
        return diagonal(x / x.sum())

    model = xr.Dataset({"x": ("stage", [1.0, 2.0])}).demog.build(shares)
    with pytest.raises(xd.DemogError, match="mixes the replicates"):
        drawn_values(model, {"x": xd.random.gamma(cv=0.2)}, constructor=shares, steps=1)


def test_a_constructor_with_a_lag_keeps_it_but_cannot_have_the_lagged_parameter_drawn():
    def lagged(x, y):
        return diagonal(x.shift(year=1, fill_value=0), y)

    model = xr.Dataset({"x": (("year", "stage"), [[1.0], [2.0], [4.0]]), "y": 0.0}).demog.build(lagged)
    z = drawn_values(probe(1), {"y": STANDARD}, steps=3)
    found = drawn_values(model, {"y": STANDARD}, constructor=lagged, along="year")
    assert_allclose(found, z + xr.DataArray([0, 1, 2], dims="step"), atol=1e-12)
    with pytest.raises(xd.DemogError, match="looks along 'year'"):
        drawn_values(model, {"x": STANDARD}, constructor=lagged, along="year")


def test_a_draw_that_gives_nan_is_warned_of_and_a_gap_is_not():
    def root(x):
        return diagonal(x**0.5)

    model = xr.Dataset({"x": (("year", "stage"), [[1.0], [np.nan]])}).demog.build(root)
    assert drawn_values(model, {"x": xd.random.gamma(cv=1)}, constructor=root, along="year").isnull().all()
    with pytest.warns(xd.DemogWarning, match="gave a matrix with NaN"):
        assert drawn_values(model, {"x": STANDARD}, constructor=root, along="year", steps=1).isnull().all()


@pytest.mark.parametrize(
    ("labels", "keys"),
    [(STAGES, ["x"]), ([("x", stage) for stage in STAGES], ["x"]), (["y", *STAGES], ["y", "x"])],
)
def test_a_table_of_correlations_is_matched_by_label(labels, keys):
    model = xr.Dataset({"x": ("stage", np.zeros(3)), "y": 0.0}, {"stage": STAGES}).demog.build(diagonal)
    matrix = linalg.block_diag(1, MATRIX)[-len(labels) :, -len(labels) :]
    table = pd.DataFrame(matrix, pd.Index(labels), pd.Index(labels)).iloc[::-1, np.roll(range(len(labels)), 1)]
    weathers = [xd.random.joint(dict.fromkeys(keys, STANDARD), correlation=given) for given in (table, matrix)]
    assert_allclose(*(drawn_values(model, weather, steps=2) for weather in weathers), atol=1e-12)


def test_labels_of_correlations_that_are_out_of_order_and_ambiguous_are_refused():
    def table(stages):
        return xd.random.joint(WEATHER, correlation=pd.DataFrame(np.eye(6), 2 * stages, 2 * stages))

    herd().demog.simulate(START, steps=1, random=table(STAGES))
    with pytest.raises(xd.DemogError, match="do not each name one"):
        herd().demog.simulate(START, steps=1, random=table(sorted(STAGES)))


@xd.expects(rain="mm")
def rained(x, rain):
    return diagonal(x, rain.drop_attrs() / 1000)


def metres(value):
    return xr.DataArray(value, attrs={"units": "m"})


@pytest.mark.filterwarnings("ignore:rain has no units")
@pytest.mark.parametrize("stored", [metres(0.6), xr.DataArray(600, attrs={"units": "mm"}), 600])
@pytest.mark.parametrize("given", [xd.random.normal(sd=metres(0.1)), stats.norm(metres(0.6), metres(0.1))])
def test_arguments_are_converted_to_the_units_of_the_parameter(stored, given):
    model = xr.Dataset({"x": ("stage", [0.0]), "rain": stored}).demog.build(rained)
    found = drawn_values(model, {"rain": given}, constructor=rained, steps=1, replicates=2000).to_numpy().ravel()
    assert within_four_errors(found, 0.6)
    assert within_four_errors((found - 0.6) ** 2, 0.01)


def test_units_that_are_in_doubt_are_refused():
    model = xr.Dataset({"x": ("stage", [0.0]), "rain": metres(0.6)}).demog.build(rained)
    with pytest.raises(xd.DemogError, match="could be in the model's 'm' or the constructor's 'mm'"):
        drawn_values(model, {"rain": xd.random.gamma(sd=100)}, constructor=rained, steps=1)
    with pytest.raises(xd.DemogError, match="has the units 'm', but the value that it is for has none"):
        drawn_values(model, {"x": xd.random.normal(sd=metres(1))}, constructor=rained, steps=1)


def test_a_mean_for_a_matrix_leaves_its_zeros_alone():
    random = {"F": xd.random.gamma(mean=2, sd=0)}
    found = herd().demog.simulate(START, steps=1, replicates=1, random=random).squeeze()[-1]
    assert_allclose(found, sum(parts(SIGMA, GAMMA, [0, 2, 2])) @ START)


@pytest.mark.parametrize(
    ("random", "message"),
    [
        (None, "Nothing is left to chance"),
        ({"F": xd.random.gamma(cv=xr.DataArray([0.1, 0.2, 0.3], dims="stage"))}, "cv of F must run along 'stage_to'"),
        (dict.fromkeys("AF", xd.random.gamma(cv=0.1)), "of 'A' or those of its parts, but not both"),
    ],
)
def test_entries_that_cannot_be_drawn_are_refused(random, message):
    with pytest.raises(xd.DemogError, match=message):
        herd().demog.simulate(START, steps=1, random=random)


def test_a_temperature_has_no_cv():
    model = probe(y=((), 12.0, {"units": "degC"}))
    with pytest.raises(xd.DemogError, match="is a temperature, whose zero is arbitrary"):
        drawn_values(model, {"y": xd.random.normal(cv=0.1)}, steps=1)


def test_a_dataarray_of_correlations_is_matched_by_its_labels():
    wanted = np.array([[1, 0.7, -0.4], [0.7, 1, 0.1], [-0.4, 0.1, 1]])
    given = xr.DataArray(wanted, {"one": STAGES, "other": STAGES}).isel(one=[2, 0, 1], other=[1, 2, 0])
    model = xr.Dataset({"x": ("stage", np.zeros(3))}, {"stage": STAGES}).demog.build(diagonal)
    z = drawn_values(model, xd.random.joint({"x": STANDARD}, correlation=given), steps=1, replicates=5000)
    z = z.squeeze("step").transpose("replicate", "stage").to_numpy()
    assert within_four_errors(z[:, :, None] * z[:, None, :], wanted)
