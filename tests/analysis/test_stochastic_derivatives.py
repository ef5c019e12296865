"""Derivatives of the stochastic growth rate, against differences of it under one seed and against closed forms."""

import math

import numpy as np
import pytest
import xarray as xr

import xr_demog as xd
from tests.support import AWKWARD, ENTRY, NAN, close, lapack, no_compute
from tests.values.plain import GARDEN, LAWS, MODEL, garden
from xr_demog.analysis.stochastic.growth import stochastic_sensitivity

# The two differ only in the first and last few steps of a run, so by a few parts in `steps`.
RUN = {"steps": 50_000, "seed": 3} | LAWS["markov"][0]
EDGES = {"rtol": 2e-4, "atol": 2e-5}
BUILT = GARDEN.demog.build(garden)


def difference(model_at, h=1e-6):
    up, down = (model_at(x).demog.stochastic_growth("year", **RUN)["log_lambda"] for x in (h, 0))
    return (up - down) / h


def unit(like, dims):
    """1 at each place along `dims` in turn, on the dims of the same names that end in "_at"."""
    factors = [xr.DataArray(np.eye(like.sizes[d]), {d: like[d].values, f"{d}_at": like[d].values}) for d in dims]
    return math.prod(factors)


def agree(found, expected, **tolerance):
    expected = expected.rename({dim: dim.removesuffix("_at") for dim in expected.dims})
    xr.testing.assert_allclose(found, expected.reindex_like(found).transpose(*found.dims), **(tolerance or EDGES))


def test_by_entry_zeros_included():
    expected = difference(lambda h: MODEL.assign(F=MODEL["F"] + h * unit(MODEL, ENTRY)))
    agree(stochastic_sensitivity(MODEL, "year", **RUN), expected)


@pytest.mark.parametrize("name", ["vigour", "rain"])
def test_by_parameter_through_its_mean_and_its_variability(name):
    value, options = GARDEN[name], {"wrt": name, "constructor": garden} | RUN
    one = unit(value, ["stage"]) if "stage" in value.dims else 1

    def moved(way):
        return difference(lambda h: GARDEN.assign({name: value + h * one * way}).demog.build(garden))

    # The run's mean of a value is the log growth of one stage that grows by its exponential.
    scalar = np.exp(value / 100).expand_dims(ENTRY).rename({"stage": "own"} if "stage" in value.dims else {})
    mean = 100 * scalar.demog.stochastic_growth("year", **RUN)["log_lambda"]
    mean = mean.rename(own="stage") if "own" in mean.dims else mean
    agree(stochastic_sensitivity(BUILT, "year", **options), moved(1), rtol=2e-4)
    found = BUILT.demog.stochastic_elasticity("year", **options)
    for part, way in ("total", value), ("mean", mean), ("variability", value - mean):
        agree(found[part], moved(way))
        assert found[part].attrs["units"] == "1"


def annual(a, b, x):
    return xd.from_matrices(np.exp(a + b * x).expand_dims(ENTRY))


CLIMATE = xr.Dataset({"x": ("year", [1.0, 5, 2], {"units": "degC"}), "b": ("site", [0.3, -0.2])})
ANNUAL, MAKER = CLIMATE.demog.build(annual, a=0.1), {"constructor": annual, "seed": 1}


def test_one_stage_that_is_exponential_in_the_climate():
    found = stochastic_sensitivity(ANNUAL, "year", wrt=["x", "a"], **MAKER)
    close(found["x"], [0.3, -0.2], rtol=1e-7)
    close(found["a"], [1, 1], rtol=1e-7)
    assert found["x"].attrs["units"] == "1/delta_degree_Celsius"
    scaled = ANNUAL.demog.stochastic_elasticity("year", wrt=["x", "a", "b"], **MAKER)
    close(scaled["variability"], np.zeros((2, 3)), atol=1e-8)
    growth = ANNUAL.demog.stochastic_growth("year", seed=1)["log_lambda"]
    close(scaled["mean"].sel(parameter=["x", "b", "a"]).T, [growth - 0.1, growth - 0.1, [0.1, 0.1]], rtol=1e-7)


def test_a_list_sums_over_the_dims_that_its_parameters_do_not_share():
    options = {"constructor": garden, "steps": 500, "seed": 1}
    found = BUILT.demog.stochastic_elasticity("year", wrt=["vigour", "rain"], **options)
    alone = BUILT.demog.stochastic_elasticity("year", wrt="vigour", **options).sum("stage")
    xr.testing.assert_allclose(found.sel(parameter="vigour", drop=True), alone)


def test_missing_years_and_cells_and_a_curve_of_weights():
    x = xr.DataArray([[1, 5, 2], [1, NAN, 2], [NAN] * 3], dims=("site", "year"))
    weights = xr.DataArray([[1, 1, 1], [0, 1, 0]], {"regime": ["even", "warm"]}, ("regime", "year"))
    ds = xr.Dataset({"x": x}).demog.build(annual, a=0.0, b=0.5)
    found = stochastic_sensitivity(ds, "year", wrt="b", weights=weights, **MAKER)
    growth = ds.demog.stochastic_growth("year", weights=weights, seed=1)["log_lambda"]
    xr.testing.assert_allclose(found, growth.transpose(*found.dims) / 0.5, rtol=1e-7)
    close(found.sel(regime="warm"), [5, NAN, NAN], rtol=1e-7)


@pytest.mark.parametrize("shared", [True, False])
def test_lazy_input_stays_lazy_and_chunks_do_not_matter(shared):
    def run(ds):
        options = MAKER | {"steps": 200, "shared": shared}
        found = ds.demog.stochastic_elasticity("year", wrt="x", **options)
        found["b"] = stochastic_sensitivity(ds, "year", wrt="b", **options)
        return found.assign(entries=stochastic_sensitivity(ds, "year", steps=200, seed=1, shared=shared))

    with no_compute():
        lazy = run(CLIMATE.chunk(site=1, year=2).demog.build(annual, a=0.1))
    assert all(variable.chunks for variable in lazy.values())
    xr.testing.assert_allclose(lazy.compute(), run(ANNUAL), rtol=1e-8, atol=1e-9)


def test_a_constant_environment_gives_the_sensitivities_of_log_lambda():
    """Links between the classes of a reducible life cycle count, and the undefined cases are the same."""
    ds = xd.concat(AWKWARD, "case")
    found = stochastic_sensitivity(ds.expand_dims(year=2), "year", steps=300, seed=1)
    xr.testing.assert_allclose(found, ds.demog.sensitivity() / ds.demog.lambda_(), rtol=1e-9)
    whale = xd.examples.killer_whale()
    root, w, v = lapack(whale.demog.matrix())
    close(stochastic_sensitivity(whale.expand_dims(year=1), "year"), np.outer(v, w) / root, atol=1e-12)


def test_a_link_back_from_a_slower_class():
    """That class's share is x' = a x + 0.2, whose mean is the sensitivity. It is infinite if a averages above 1."""

    def found(*a):
        ds = xd.from_matrices([[[one, 0.2], [0, 1]] for one in a], dims="year")
        return stochastic_sensitivity(ds, "year", steps=100_000, seed=1)

    close(found(0.1, 0.9), [[0, 0], [0.2 / (1 - 0.5), 1]], rtol=0.01)
    close(found(0.1, 2.5), [[0, 0], [NAN, 1]])


def test_entries_that_would_join_the_cohorts_of_a_biennial_have_no_slope():
    ds = xd.from_matrices([[[0, 2], [0.5, 0]], [[0, 8], [0.5, 0]]], dims="year")
    found = stochastic_sensitivity(ds, "year", seed=1)
    close(found.values[[0, 1, 1], [0, 1, 0]], [NAN, NAN, 1], rtol=1e-9)


def test_a_new_loop_with_an_entry_that_jumps_gives_no_false_zero():
    def opening(x, jump):
        entry = {(i, j): xr.DataArray(np.outer(np.eye(2)[i], np.eye(2)[j]), dims=ENTRY) for i, j in np.ndindex(2, 2)}
        return xd.from_matrices(entry[0, 0] + x * entry[1, 0] + xr.where(jump, x > 0, x) * entry[0, 1])

    ds = xr.Dataset({"x": ("year", [0.0, 0]), "jump": ("site", [True, False])}).demog.build(opening)
    close(stochastic_sensitivity(ds, "year", wrt="x", constructor=opening, steps=100), [NAN, 0])


def test_refusals():
    with pytest.raises(xd.DemogError, match="goes with wrt="):
        stochastic_sensitivity(ANNUAL, "year", **MAKER)
    with pytest.raises(xd.DemogError, match="not what the constructor"):
        stochastic_sensitivity(ANNUAL.assign(A=2 * ANNUAL["A"]), "year", wrt="x", **MAKER)

    def lagged(x):
        return annual(0, 1, x - x.mean("year"))

    with pytest.raises(xd.DemogError, match="mixes batch cells"):
        CLIMATE.demog.build(lagged).demog.stochastic_elasticity("year", wrt="x", constructor=lagged)
    with pytest.raises(xd.DemogError, match="names a matrix"):
        MODEL.demog.stochastic_elasticity("year", wrt="F")


def biennial(last):
    rates = {"fertility": [[0, 2.0], [0, 8]], "survival": [[0.3, last], [0.6, last]]}
    return xr.Dataset({name: (("year", "stage"), rate) for name, rate in rates.items()}).demog.build("leslie")


def test_a_parameter_of_0_has_an_elasticity_of_0_even_with_no_slope():
    found = biennial(0).demog.stochastic_elasticity("year", wrt="survival", seed=1)
    close(found["total"], [0.5, 0], rtol=1e-7)
    close(found.isel(stage=1).to_dataarray(), [0, 0, 0])


@pytest.mark.parametrize("lazy", [False, True])
@pytest.mark.parametrize("wrt", [None, "fertility"])
def test_a_run_that_is_too_short_for_a_nearly_periodic_life_cycle_says_so(wrt, lazy):
    ds = biennial(1e-6).chunk() if lazy else biennial(1e-6)
    with pytest.warns(xd.DemogWarning, match="In 1 cell.*standard error"):
        stochastic_sensitivity(ds, "year", wrt=wrt, seed=1).compute()
    # Warnings are errors, and these have no cause for one.
    assert stochastic_sensitivity(ds, "year", wrt="survival", seed=1).notnull().all()
    assert stochastic_sensitivity(biennial(0.5), "year", wrt=wrt, seed=1).notnull().all()


@pytest.mark.parametrize("options", [{}, {"wrt": "x", "constructor": annual}])
def test_a_sensitivity_per_step_has_the_mean_length_of_a_step(options):
    ds = ANNUAL.assign_coords(interval=("year", [1.0, 2, 6], {"units": "month"}))
    close(stochastic_sensitivity(ds, "year", steps=10, **options)["interval"], [3, 3])


def test_a_list_sums_over_the_stages_that_are_present():
    def scaled(survival, k):
        return xd.constructors.leslie(survival, k + 0 * survival)

    ds = xr.Dataset({"survival": ("stage", [0.5, NAN]), "k": ("year", [1.5, 1.5])}).demog.build(scaled)
    found = ds.demog.stochastic_elasticity("year", wrt=["survival", "k"], constructor=scaled, steps=10)
    close(found["total"], [0.25, 0.75], rtol=1e-7)


def test_the_dims_of_parameters_cannot_be_used_again():
    rates = xr.Dataset({"survival": (("year", "stage"), [[0.5, 0.3], [0.4, 0.6]])})
    ds, run = rates.demog.build("leslie", fertility=[0.2, 2]), {"steps": 20, "seed": 1}
    with pytest.raises(xd.DemogError, match="uses the dim 'parameter' itself"):
        ds.expand_dims(parameter=2).demog.stochastic_elasticity("year", wrt=["survival", "fertility"], **run)

    def summed(survival, broods):
        return xd.constructors.leslie(survival, broods.sum("brood") * xr.DataArray([0, 1], dims="stage"))

    ds = rates.assign(broods=("brood", [1.5, 0.5])).demog.build(summed)
    weights = xr.DataArray([[1, 2], [3, 1]], dims=["brood", "year"])
    with pytest.raises(xd.DemogError, match="An argument varies along 'brood', as a parameter does"):
        ds.demog.stochastic_elasticity("year", wrt="survival", weights=weights, constructor=summed, **run)
