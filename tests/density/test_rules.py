"""Rules in a projection: their parameters, units, gaps and errors."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import xr_demog as xd
from tests.support import ENTRY, NAN, close, no_compute, random_parts
from xr_demog.analysis.simulation import matrices
from xr_demog.density import beverton_holt, ceiling, ricker

U, F = random_parts(3, 3)
F = 4 * F
MODEL = xd.from_matrices(U=U, F=F, stages=["p", "q", "r"])
START = np.array([30.0, 5, 12])


def plain(steps, strength=0.0, capacity=np.inf, u=U, f=F):
    states = [START]
    for _, c, k, own_u, own_f in zip(
        range(steps),
        *(np.broadcast_to(x, steps) for x in (strength, capacity)),
        *(np.broadcast_to(x, (steps, 3, 3)) for x in (u, f)),
        strict=True,
    ):
        n = (own_u + own_f * np.exp(-c * states[-1].sum())) @ states[-1]
        states.append(n * min(1, k / n.sum()))
    return np.array(states)


def test_a_range_of_strengths_is_one_call_and_many_cells_fill_several_blocks():
    strengths = xr.DataArray(np.linspace(0, 0.05, 300), dims="c").assign_coords(c=lambda x: x)
    found = MODEL.demog.project(START, steps=6, density=ricker(strengths, on="F"))
    assert found.dims == ("c", "step", "stage")
    close(found["c"], strengths)
    close(found, [plain(6, c) for c in strengths.values])


@pytest.mark.parametrize("dim", ["year", "step"])
def test_a_capacity_changes_in_time_while_the_matrix_does_not(dim):
    labels = np.arange(4) + (2001 if dim == "year" else 0)
    capacity = xr.DataArray([70.0, 20, 500, 40], {dim: labels})
    time = {"along": "year"} if dim == "year" else {"steps": 4}
    found = MODEL.demog.project(START, density=ceiling(capacity if dim == "year" else capacity[::-1]), **time)
    close(found, plain(4, capacity=capacity))
    close(found[dim], [*labels, labels[-1] + 1])


def test_a_series_runs_along_the_dim_that_its_index_names():
    capacity = pd.Series([70.0, 20], pd.Index([2001, 2002], name="year"))
    close(MODEL.demog.project(START, along="year", density=ceiling(capacity)), plain(2, capacity=capacity))


@pytest.mark.parametrize("budget", [2**28, 0], ids=["kept", "made at each step"])
def test_one_part_changes_along_the_sequence_and_a_gap_ends_it(budget, monkeypatch):
    monkeypatch.setattr(matrices, "CACHE_BYTES", budget)
    quality = xr.DataArray([[1, 0.5, 2, 1], [1, 0.5, NAN, 1], [NAN] * 4], dims=["site", "year"])
    model = MODEL.assign(F=MODEL["F"] * quality)
    found = model.demog.project(START, along="year", density=ricker(0.01, on="F"))
    expected = plain(4, 0.01, f=quality.values[0, :, None, None] * F)
    close(found, [expected, np.where(np.arange(5)[:, None] > 2, NAN, expected), NAN * expected])
    constant = model.isel(year=2).demog.project(START, steps=3, density=ricker(0.01, on="F"))
    close(constant, [plain(3, 0.01, f=2 * F), NAN * expected[:4], NAN * expected[:4]])


def test_an_unknown_parameter_or_start_makes_its_cell_alone_unknown():
    some = xr.DataArray([1, NAN], dims="site")
    expected = [plain(3, 0.01, 50), np.full((4, 3), NAN)]
    for strength, capacity, start in (some, 1, 1), (1, some, 1), (1, 1, some):
        rules = [ricker(0.01 * strength, on="F"), ceiling(50 * capacity)]
        close(MODEL.demog.project(start * xr.DataArray(START, dims="stage"), steps=3, density=rules), expected)


def test_an_absent_stage_does_not_crowd_whatever_is_given_for_it():
    both = xd.concat({"all": MODEL, "few": MODEL.sel(stage_to=["p", "r"], stage_from=["p", "r"])}, "kind")
    weights = xr.DataArray([[1, 1, 1], [1, NAN, 1]], dims=["kind", "stage"])
    found = both.demog.project(
        START, steps=1, density=[beverton_holt(0.1, weights=weights), ceiling(1e9, weights=weights)]
    )
    close(found.sel(kind="few", step=1)[::2], (U + F)[::2, ::2] @ START[::2] / (1 + 4.2))
    assert found.sel(kind="few", stage="q").isnull().all()


def test_a_stage_that_vanishes_on_the_way_makes_the_rest_unknown(monkeypatch):
    monkeypatch.setattr(matrices, "CACHE_BYTES", 0)
    years = xd.concat([MODEL, MODEL.sel(stage_to=["p", "r"], stage_from=["p", "r"])], "year")
    found = years.demog.project(START, along="year", density=ceiling(np.inf))
    close(found, [*plain(1), [NAN] * 3])


def test_units_of_parameters_are_converted_to_those_of_the_size():
    start = xr.DataArray(START, dims="stage", attrs={"units": "1/m**2"})
    rules = [
        ricker(xr.DataArray(1e-6, attrs={"units": "ha"}), on="F"),
        ceiling(xr.DataArray(5e5, attrs={"units": "1/ha"})),
    ]
    found = MODEL.demog.project(start, steps=5, density=rules)
    close(found, plain(5, 0.01, 50))
    assert found.units == "1/m**2"
    biomass = ceiling(
        xr.DataArray(0.1, attrs={"units": "t"}), weights=xr.DataArray([2.0] * 3, dims="stage", attrs={"units": "kg"})
    )
    close(MODEL.demog.project(START, steps=5, density=biomass), plain(5, capacity=50))
    warm = ceiling(xr.DataArray(50.0, attrs={"units": "degC"}))  # handed on by arithmetic
    close(MODEL.demog.project(START, steps=5, density=warm), plain(5, capacity=50))
    at_rest = MODEL.demog.equilibrium(density=rules[1]).total
    assert (float(at_rest), at_rest.units) == (pytest.approx(5e5), "1/hectare")


def test_rules_and_a_function_apply_together():
    by_stage = xr.DataArray([0.01, 0.002, 0.03], {"stage": ["r", "p", "q"]})
    found = MODEL.demog.project(
        START, steps=1, density=[ricker(0.01, on="F"), lambda n: 1 / (1 + by_stage * n), lambda n: 0.9]
    )
    close(found[1], 0.9 * plain(1, 0.01)[1] / (1 + np.array([0.002, 0.03, 0.01]) * START.sum()))


def test_a_mask_chooses_entries_and_a_rule_keeps_its_own_copy():
    strength, mask = xr.DataArray(0.01), xr.DataArray(np.array([True, False, False]), dims="stage_to")
    rule = ricker(strength, on=mask)
    strength[...], mask[...] = 5, True
    close(MODEL.demog.project(START, steps=1, density=rule)[1], (U + F) @ START * [np.exp(-0.47), 1, 1])
    assert repr(ricker(0.01, on="F")) == "ricker(0.01, on='F')"


def test_lazy_parameters_make_a_lazy_result_in_their_chunks():
    capacity = xr.DataArray([20.0, 50, 90, 200], dims="site").chunk(2)
    with no_compute():
        found = MODEL.demog.project(START, steps=4, density=ceiling(capacity))
    assert found.chunksizes["site"] == (2, 2)
    close(found, [plain(4, capacity=k) for k in capacity.values])


def test_an_empty_list_is_no_density_and_no_steps_is_the_start():
    xr.testing.assert_identical(MODEL.demog.project(START, steps=3, density=[]), MODEL.demog.project(START, steps=3))
    close(MODEL.demog.project(START, steps=0, density=ceiling(1)), [START])


@pytest.mark.parametrize(
    ("density", "message"),
    [
        (lambda: ricker(-0.1), "Allee"),
        (lambda: ricker(None), "None"),
        (lambda: ricker([0.1, 0.2]), "DataArray"),
        (lambda: ceiling(-1), "negative"),
        (lambda: ceiling("100 /ha"), "attrs="),
        (lambda: ceiling(9, weights="q"), "write {'q': 1}"),
        (lambda: ricker(0.1, weights=["q", "r"]), "write {'q': 1, 'r': 1}"),
        (lambda: ricker(xr.DataArray([1, 2, 3], dims="stage")), "weights="),
        (lambda: ricker(0.1, on="f"), "Choose from: 'A'"),
        (lambda: ricker(0.1, on="C"), "only 'U', 'F'"),
        (lambda: ricker(0.1, on=[]), "no entry"),
        (lambda: ricker(0.1, on=[("p", "z")]), "Unknown stage 'z'"),
        (lambda: ricker(0.1, on=xr.DataArray(np.ones((2, 3, 3), bool), dims=["site", *ENTRY])), "every cell"),
        (lambda: ricker(0.1, weights=[1, 2]), "needs 3"),
        (lambda: ricker(0.1, weights=[1, -2, 1]), "not negative"),
        (lambda: ceiling(xr.DataArray(5, attrs={"units": "mm"})), "drop_attrs"),
        (lambda: ceiling(xr.DataArray([5], dims="step")), "steps from 0 to 1"),
        (lambda: ricker, "Call the rule"),
        (lambda: 0.5, "must be a rule"),
        (lambda: [ricker(0.1), "ceiling"], "must be a rule"),
    ],
)
def test_unfit_rules_are_refused(density, message):
    with pytest.raises(xd.DemogError, match=message):
        MODEL.demog.project(START, steps=2, density=density())


@pytest.mark.parametrize("analysis", ["project", "with a rule", "simulate"])
@pytest.mark.parametrize(
    ("value", "message"),
    [
        (None, "is None"),
        ("0.5", "is a str"),
        ({"p": 1}, "is a dict"),
        (xr.Dataset(), "is a Dataset"),
        (np.exp, "is a ufunc"),
        ([1, 2, 3, 4], r"shape \(4,\)"),
        (1j, "real numbers"),
        (-0.5, "negative"),
        (np.inf, "finite"),
        (xr.DataArray([1, 2], dims="stage"), "needs 3"),
    ],
)
def test_a_function_that_returns_something_unfit_is_refused(analysis, value, message):
    calls = {
        "project": lambda f: MODEL.demog.project(START, steps=2, density=f),
        "with a rule": lambda f: MODEL.demog.project(START, steps=2, density=[f, ceiling(5)]),
        "simulate": lambda f: MODEL.demog.simulate(START, steps=2, density=f, demographic=True),
    }
    with pytest.raises(xd.DemogError, match=f"the result of density.*{message}"):
        calls[analysis](lambda n: value)


def test_weights_may_come_from_the_columns_of_a_matrix():
    births = MODEL["F"].sum("stage_to").isel(stage_from=[2, 0, 1])
    found = MODEL.demog.project(START, steps=1, density=ricker(0.01, weights=births))
    close(found[1], np.exp(-0.01 * F.sum(axis=0) @ START) * (U + F) @ START)


def test_two_stages_that_are_named_like_matrices_are_an_entry():
    model = xd.from_matrices(U=U, F=F, stages=["F", "A", "C"])
    a = U + F
    a[0, 1] /= 1 + 0.1 * START.sum()
    assert a[0, 1] > 0
    close(model.demog.project(START, steps=1, density=beverton_holt(0.1, on=("F", "A")))[1], a @ START)


@pytest.mark.parametrize(("stated", "implied"), [("kg", "1"), ("kg/ha", "1/hectare")])
def test_a_capacity_in_kilograms_of_individuals_in_grams_counts_individuals(stated, implied):
    grams = xr.DataArray([20.0] * 3, dims="stage", attrs={"units": "g"})
    total = MODEL.demog.equilibrium(density=ceiling(xr.DataArray(3.0, attrs={"units": stated}), weights=grams)).total
    assert (float(total), total.units) == (pytest.approx(150), implied)


def test_the_ricker_factor_is_right_to_the_last_digits():
    crowd = np.concatenate([[0, 1e-300, 1e-17], np.random.default_rng(1).uniform(0, 700, 2000), [800, 1e300]])
    found = xd.from_matrices(A=[[1.0]]).demog.project([1], steps=1, density=ricker(xr.DataArray(crowd, dims="c")))
    close(found[:, 1, 0], np.exp(-crowd), 5e-16)


def test_many_cells_run_ahead_of_one_another_to_the_same_numbers():
    quality = np.random.default_rng(1).uniform(0.2, 2, (30_000, 3))
    quality[5, 1] = quality[-9] = NAN
    model = MODEL.assign(F=MODEL["F"] * xr.DataArray(quality, dims=["site", "year"]))
    found = model.demog.project(START, along="year", density=[ricker(0.01, on="F"), ceiling(70)])
    for site in 0, 17_123, -1:
        close(found[site], plain(3, 0.01, 70, f=quality[site, :, None, None] * F))
    assert found[[5, -9]].isnull().all("stage").values.tolist() == [[False, False, True, True], [True] * 4]
    assert found.isnull().sum() == 18
