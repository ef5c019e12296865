"""A dim that an analysis has a use for is used, or refused; it never makes separate populations."""

import collections

import numpy as np
import pandas as pd
import pint
import pytest
import xarray as xr

import xr_demog as xd
from tests.support import NAN, close, no_compute, random_parts

STAGES, YEARS = ["young", "adult", "aged"], [2003, 2001, 2002]
A = sum(random_parts(3, 3, (2, 3)))
DS = xd.from_matrices(A, stages=STAGES, dims=["site", "year"], coords={"year": YEARS}, interval="2 years")
ONE = DS.isel(site=0, year=0, drop=True)


def by(dim, labels=None):
    return xr.DataArray([0.2, 0.3, 0.5], {dim: labels} if labels else {}, dim)


@pytest.mark.parametrize("lazy", [False, True])
@pytest.mark.parametrize("dims", [("stage",), ("year",), ("step",), ("stage", "year")], ids=str)
def test_density_by_stage_and_through_time(dims, lazy):
    labels = {"stage": STAGES, "year": YEARS, "step": [0, 1, 2]}
    crowding = xr.DataArray(np.random.default_rng(0).random([3] * len(dims)), {d: labels[d] for d in dims}, dims)
    given = crowding.isel(dict.fromkeys(dims, np.array([2, 0, 1])))
    with no_compute():
        found = (DS.chunk(site=1) if lazy else DS).demog.project(
            [3, 1, 2], along="year", density=lambda n: 1 / (1 + given * n)
        )
    assert found.dims == ("site", "step", "stage")
    assert list(found["stage"].values) == STAGES
    for site in range(2):
        n = np.array([3.0, 1, 2])
        for t in range(3):
            n = A[site, t] @ n / (1 + crowding.isel(year=t, step=t, missing_dims="ignore").values * n.sum())
            close(found[site, t + 1], n)


def test_density_by_stage_with_absent_stages_and_missing_cells():
    small = xd.from_matrices(A[0, 0, :2, :2], stages=STAGES[:2], interval="2 years")
    ds, crowding = xd.concat([ONE, small, ONE * NAN], "case"), by("stage", STAGES)
    found = ds.demog.project([3, 1, 2], steps=1, density=lambda n: 1 / (1 + crowding * n))
    expected = A[0, 0] @ [3, 1, 2] / (1 + 6 * crowding), [*(A[0, 0, :2, :2] @ [3, 1] / [1.8, 2.2]), NAN], [NAN] * 3
    close(found.sel(step=1), expected)


crowding = None


def crowded(n):
    return 1 / (1 + crowding[0] * n)


def test_a_lazy_projection_uses_the_function_as_it_was():
    global crowding
    strength, crowding, results = np.zeros(1), collections.OrderedDict(), []
    for c in 0.01, 0.1:
        strength[0] = crowding[0] = c
        functions = lambda n: 1 / (1 + c * n), lambda n: 1 / (1 + strength[0] * n), crowded  # noqa: B023
        results.append([ONE.chunk().demog.project([3, 1, 2], steps=1, density=f)[1] for f in functions])
    close(results, [[A[0, 0] @ [3, 1, 2] / (1 + 6 * c)] * 3 for c in (0.01, 0.1)])


@pytest.mark.parametrize(
    ("call", "dim"),
    [
        (lambda: ONE.demog.lambda_(per=by("stage").assign_attrs(units="year")), "stage"),
        (lambda: ONE.demog.transfer_function(("young", "aged"), delta=by("stage_to")), "stage_to"),
        (lambda: ONE.demog.project(by("stage") * by("step"), steps=2), "step"),
        (lambda: DS.demog.project(by("stage") * by("year"), along="year"), "year"),
        (lambda: ONE.demog.project([1, 1, 1], steps=2, density=lambda n: by("stage_from") / n), "stage_from"),
        (lambda: ONE.demog.project([1, 1, 1], steps=2, density=lambda n: np.ones(3)), "stage"),
        (lambda: ONE.demog.project([1, 1, 1], steps=5, density=lambda n: by("step")), "step"),
        (lambda: DS.demog.stochastic_growth("year", weights=by("year") * by("stage")), "stage"),
        (lambda: DS.demog.stochastic_growth("year", weights=by("year") * by("step")), "step"),
        (lambda: DS.demog.stochastic_growth("year", weights=by("year") * by("year_from")), "year_from"),
        (
            lambda: DS.demog.stochastic_elasticity(
                "year", transition=by("year_to") + 0 * by("year_from") * by("stage")
            ),
            "stage",
        ),
        (lambda: DS.demog.quasi_extinction([1, 1, 1], along="year", threshold=by("year")), "year"),
        (lambda: DS.demog.quasi_extinction([1, 1, 1], along="year", threshold=by("stage")), "stage"),
        (lambda: xd.constructors.leslie(by("age"), [0, 1, 5]), "age"),
        (lambda: xd.constructors.leslie(by("stage").assign_coords(interval=("stage", ["1 year"] * 3)), 1), "stage"),
        (lambda: xd.examples.life_table().assign_coords(interval=("age", ["1 year"] * 5)).demog.euler_lotka(), "age"),
    ],
)
def test_refusals(call, dim):
    with pytest.raises(xd.DemogError, match=dim):
        call()


def test_density_factors_keep_their_labels_and_units():
    ds, start = ONE.expand_dims(site=["p", "q", "r"]), np.array([3, 1, 2])
    percent = xr.DataArray(pint.UnitRegistry().Quantity([100.0, 20, 50], "percent"), {"stage": STAGES[::-1]})
    for factor in pd.Series([1, 0.2, 0.5], STAGES[::-1]), percent:
        found = ds.demog.project(start, steps=1, density=lambda n: factor)  # noqa: B023
        close(found.sel(step=1), [A[0, 0] @ start * [0.5, 0.2, 1]] * 3)
    found = ds.demog.project(start, steps=1, density=lambda n: pd.Series([1, 0.2, 0.5], ["r", "q", "p"]))
    close(found.sel(step=1), np.outer([0.5, 0.2, 1], A[0, 0] @ start))
