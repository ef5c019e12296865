"""Life table response experiments, by entry and by parameter, from finite differences of LAPACK's λ."""

import numpy as np
import pytest
import xarray as xr

from tests.values.plain import (
    GARDEN,
    MODEL,
    RAIN,
    VIGOUR,
    A,
    N,
    by_year,
    check,
    covers,
    each,
    garden,
    garden_parts,
    integral,
    model,
    root,
    shuffled_model,
    slopes,
    varied,
)

RESULT = "contribution", "residual"
NUDGED = {"rtol": 1e-6, "atol": 1e-7}
MANY_YEARS = [2004, 2001, 2006, 2003, 2002, 2005]
MANY = varied(3, [0.9, 1.3, 0.3, 0.6, 1.1, 0.45])


def difference(growth, x, start, method):
    def slope(t):
        return slopes(growth, start + t * (x - start))

    parts = (x - start) * (slope(0.5) if method == "fixed" else integral(slope, points=10))
    return parts, growth(x) - growth(start) - parts.sum()


def differences(growth, xs, starts, method):
    pairs = zip(xs, np.broadcast_to(starts, xs.shape), strict=True)
    return map(np.array, zip(*(difference(growth, x, start, method) for x, start in pairs), strict=True))


def variance(growth, xs):
    s = slopes(growth, xs.mean(axis=0)).ravel()
    parts = (np.cov(xs.reshape(len(xs), -1), rowvar=False) * np.outer(s, s)).sum(axis=1)
    return parts.reshape(xs.shape[1:]), each(growth, xs).var(ddof=1) - parts.sum()


def trend(growth, xs, covariate):
    parts = np.polyfit(covariate, xs.reshape(len(xs), -1), 1)[0].reshape(xs.shape[1:]) * slopes(growth, xs.mean(axis=0))
    return parts, np.polyfit(covariate, each(growth, xs), 1)[0] - parts.sum()


@covers("ltre", *RESULT, method=["fixed", "exact"])
@pytest.mark.parametrize("method", ["fixed", "exact"])
@pytest.mark.parametrize("against", ["one matrix", "a matrix for each year", "a label", "the mean"])
def test_difference(method, against):
    other = varied(2, [0.6, 1.1, 0.4])
    arguments, start = {
        "one matrix": ({"reference": shuffled_model(*(part[0] for part in other))}, sum(other)[0]),
        "a matrix for each year": ({"reference": shuffled_model(*other)}, sum(other)),
        "a label": ({"reference": 2001, "dim": "year"}, A[1]),
        "the mean": ({"dim": "year"}, A.mean(axis=0)),
    }[against]
    result, (parts, residual) = MODEL.demog.ltre(method=method, **arguments), differences(root, A, start, method)
    check(result["contribution"], parts, "year entry", **NUDGED)
    check(result["residual"], residual, **NUDGED)


@covers("ltre", *RESULT, method=["random"])
@pytest.mark.parametrize("lost", [[], [2]], ids=["complete", "a matrix missing"])
def test_variance(lost):
    u, f, c = (part.copy() for part in MANY)
    u[lost] = np.nan
    result = model(u, f, c, MANY_YEARS).demog.ltre(dim="year", method="random")
    parts, residual = variance(root, np.delete(sum(MANY), lost, axis=0))
    check(result["contribution"], parts, "entry", **NUDGED)
    check(result["residual"], residual, "", **NUDGED)


@covers("ltre", *RESULT, method=["regression"])
@pytest.mark.parametrize(
    ("no_matrix", "no_covariate"),
    [([], []), ([], [2, 5]), ([1], [2])],
    ids=["complete", "covariates missing", "one of each missing"],
)
def test_regression(no_matrix, no_covariate):
    u, f, c = (part.copy() for part in MANY)
    snow = np.array([1.2, 0.3, 2.9, 1.6, 0.8, 2.1])
    u[no_matrix], snow[no_covariate] = np.nan, np.nan
    covariate = xr.DataArray(snow, {"year": MANY_YEARS}, "year", attrs={"units": "meter"}).roll(
        year=2, roll_coords=True
    )
    result = model(u, f, c, MANY_YEARS).demog.ltre(dim="year", covariate=covariate, method="regression")
    parts, residual = trend(root, *(np.delete(x, no_matrix + no_covariate, axis=0) for x in (sum(MANY), snow)))
    check(result["contribution"], parts, "entry", "1/meter", **NUDGED)
    check(result["residual"], residual, "", "1/meter", **NUDGED)


@covers("ltre", *RESULT)
@pytest.mark.parametrize("method", ["fixed", "exact", "random", "regression"])
def test_by_parameter(method):
    def growth(x):
        return root(sum(garden_parts(x[:N], 100 * x[N])))

    xs, snow = np.column_stack([VIGOUR, RAIN / 100]), [0.3, 2.9, 1.1]
    arguments, dims, units = {"dim": "year", "method": method, "constructor": garden}, "", "1"
    if method == "random":
        parts, residual = variance(growth, xs)
    elif method == "regression":
        parts, residual = trend(growth, xs, snow)
        arguments["covariate"], units = by_year(snow, units="meter"), "1/meter"
    else:
        parts, residual = differences(growth, xs, xs[1], method)
        arguments["reference"], dims = 2001, "year"
    ds, names = GARDEN.demog.build(garden), ["rain", "vigour"]
    result, expected = ds.demog.ltre(wrt=names, **arguments), np.stack([parts[..., N], parts[..., :N].sum(axis=-1)], -1)
    check(result["contribution"], expected, f"{dims} parameter", units, parameter=names, **NUDGED)
    check(result["residual"], residual, dims, units, **NUDGED)
    if method in ("fixed", "regression"):  # one parameter keeps its own dims, and the other joins the residual
        alone = ds.demog.ltre(wrt="vigour", **arguments)
        check(alone["contribution"], parts[..., :N], f"{dims} stage", units, **NUDGED)
        check(alone["residual"], residual + parts[..., N], dims, units, **NUDGED)
