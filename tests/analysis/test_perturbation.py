import functools

import numpy as np
import pandas as pd
import pint_xarray  # noqa: F401
import pytest
import xarray as xr
from hypothesis import given

import xr_demog as xd
from tests.support import (
    DEFECTIVE,
    ENTRY,
    LESLIE,
    NAN,
    PERIODIC,
    POST_REPRODUCTIVE,
    close,
    lapack,
    models,
    no_compute,
    peer_answers,
    random_parts,
    seeds,
)


def differences(function, a, step=1e-6):
    """Central differences of a function of LAPACK's λ, w and v, with the entry on the last two axes."""
    units = np.eye(a.size).reshape(-1, *a.shape) * step
    slopes = np.array([(function(*lapack(a + unit)) - function(*lapack(a - unit))) / (2 * step) for unit in units])
    return np.moveaxis(slopes, 0, -1).reshape(*slopes.shape[1:], *a.shape)


def check_derivatives(a):
    ds, check = xd.from_matrices(a), functools.partial(close, rtol=1e-5, atol=1e-6)
    check(ds.demog.stable_stage_sensitivity(), differences(lambda _, w, v: w, a))
    for scale, function in (
        ("first", lambda _, w, v: v / v[0]),
        ("dot", lambda _, w, v: v),
        ("sum", lambda _, w, v: v / v.sum()),
    ):
        check(ds.demog.reproductive_value_sensitivity(scale=scale), differences(function, a))
    check(ds.demog.second_derivative((0, len(a) - 1)), differences(lambda _, w, v: v[0] * w[-1], a))


@given(models)
def test_derivatives_agree_with_finite_differences(ds):
    check_derivatives(ds.demog.matrix().values)


@pytest.mark.parametrize("matrix", [DEFECTIVE, PERIODIC, POST_REPRODUCTIVE])
def test_also_on_awkward_matrices(matrix):
    check_derivatives(np.array(matrix, float))


def test_reproductive_value_sensitivity_relative_to_a_stage():
    found = xd.from_matrices(LESLIE).demog.reproductive_value_sensitivity(relative_to=1)
    close(found, differences(lambda _, w, v: v / v[1], np.array(LESLIE)), atol=1e-7)


def test_transfer_function():
    found = xd.from_matrices([[0, 2], [0.5, 0]]).demog.transfer_function((1, 0), delta=[-0.6, -0.5, 0, 1.5])
    close(found.sel(delta=[-0.6, -0.5, 0, 1.5]), [NAN, 0, 1, 2])


def test_hudsonia_ltre_agrees_with_popbio(data):
    found = xd.read_table(data / "hudsonia.csv").demog.ltre(reference=1985, dim="year").sel(year=1986)
    close(found["contribution"], peer_answers(data)["hudsonia"]["ltre_1986_against_1985"], atol=1e-14)


@given(seeds)
def test_fixed_and_exact(seed):
    a, b = sum(random_parts(seed, 4, (2,)))
    ds, reference, change = (
        xd.from_matrices(a),
        xd.from_matrices(b).isel(stage_from=[3, 1, 2, 0]),
        lapack(a)[0] - lapack(b)[0],
    )
    fixed, exact = (ds.demog.ltre(reference=reference, method=method) for method in ("fixed", "exact"))
    _, w, v = lapack((a + b) / 2)
    close(fixed["contribution"], (a - b) * np.outer(v, w), atol=1e-13)
    close([fixed["contribution"].sum() + fixed["residual"], exact["contribution"].sum()], change, atol=1e-11)


@pytest.mark.parametrize(
    ("start", "end", "expected"),
    [
        ([[0, 2], [0, 0]], [[0, 2], [0.5, 0]], [[0, 0], [1, 0]]),  # λ rises as a square root
        ([[0, 2], [0.5, 0]], [[0, 2], [0, 0]], [[0, 0], [-1, 0]]),
        ([[1, 0], [1, 0.2]], [[0.4, 0], [1, 1.3]], [[-0.6 * 8 / 17, 0], [0, 1.1 * 9 / 17]]),  # the lead changes
        ([[1, 0], [1, 1]], [[2, 0], [1, 2]], [[NAN] * 2] * 2),  # a tie all the way
    ],
)
def test_exact_on_hard_paths(start, end, expected):
    found = xd.from_matrices(end).demog.ltre(reference=xd.from_matrices(start), method="exact")
    close(found["contribution"], expected, atol=1e-9)


def test_random_and_regression_leave_out_missing_years():
    a, rain = sum(random_parts(2, 3, (6,))), np.array([3.0, 1, 4, 1, 5, 9])
    ds = xd.from_matrices([*a, np.full((3, 3), NAN)], dims="year")
    _, w, v = lapack(a.mean(axis=0))
    slopes, roots = np.outer(v, w).ravel(), [lapack(matrix)[0] for matrix in a]
    random = ds.demog.ltre(dim="year")
    close(random["contribution"].values.ravel(), np.cov(a.reshape(6, 9).T) @ slopes * slopes, atol=1e-14)
    close(random["contribution"].sum() + random["residual"], np.var(roots, ddof=1))
    line = ds.demog.ltre(dim="year", covariate=xr.DataArray([*rain, 2], dims="year", attrs={"units": "mm"}))
    close(line["contribution"].values.ravel(), np.polyfit(rain, a.reshape(6, 9), 1)[0] * slopes, atol=1e-14)
    close(line["contribution"].sum() + line["residual"], np.polyfit(rain, roots, 1)[0])
    assert line["contribution"].attrs["units"] == "1/millimeter"
    against_mean = ds.demog.ltre(dim="year", method="exact")["contribution"].sum(ENTRY, skipna=False)
    close(against_mean, [*(roots - lapack(a.mean(axis=0))[0]), NAN])


def test_different_stages_cannot_be_compared():
    ds = xd.concat([xd.from_matrices(LESLIE), xd.from_matrices([[0, 2], [0.5, 0]])], "site")
    assert ds.demog.ltre(dim="site")["contribution"].isnull().all()
    assert ds.demog.ltre(dim="site", reference=0)["contribution"][1].isnull().all()


@pytest.mark.parametrize("lazy", [False, True])
def test_by_parameter(lazy):
    young, births = xr.DataArray([0.2, 0.3, 0.5], dims="year"), xr.DataArray([4.0, 2, 3], dims="year")

    def annual(young, births, adult):
        return xd.constructors.leslie(adult, young * births)

    ds = xr.Dataset({"young": young, "births": births, "adult": ("stage", [0.1])})
    ds = (ds.chunk(year=1) if lazy else ds).demog.build(annual)
    options = {"dim": "year", "wrt": ["young", "births", "adult"], "constructor": annual}
    for method in "fixed", "exact":
        found = ds.demog.ltre(reference=0, method=method, **options).isel(year=2)
        close(found["contribution"].sel(parameter=options["wrt"]), [0.3 * 3.5, -0.35, 0], atol=1e-8)
        close(found["residual"], 0, atol=1e-8)
    slopes = np.array([3, 1 / 3])
    close(ds.demog.ltre(**options)["contribution"][:2], np.cov(young, births) @ slopes * slopes, rtol=1e-7)
    close(ds.demog.ltre(covariate=[0, 1, 2], **options | {"wrt": "young"})["contribution"], 0.15 * 3, rtol=1e-7)


@pytest.mark.parametrize("options", [{}, {"covariate": "year"}, {"dim": "year", "reference": 2011, "method": "random"}])
def test_ltre_says_what_a_method_takes(options):
    with pytest.raises(xd.DemogError, match="takes dim="):
        xd.examples.synthetic().demog.ltre(**options)


@pytest.mark.parametrize("method", ["fixed", "exact"])
def test_the_reference_may_have_other_coords_even_lazy_ones(method):
    ds = xd.examples.synthetic().assign_coords(height=("site", [1.0, 2, 3])).chunk(site=1)
    change = ds.demog.lambda_().compute().diff("site").isel(site=0)
    with no_compute():
        by_label = ds.demog.ltre(dim="site", reference="valley", method=method).sel(site="slope")
        by_model = ds.sel(site="slope").demog.ltre(reference=ds.sel(site="valley"), method=method)
    for found in by_label, by_model:
        close(found["contribution"].sum(ENTRY) + found["residual"], change, atol=1e-12)
        assert (found["site"], found["height"]) == ("slope", 2)


def test_steps_of_different_lengths_are_not_compared():
    ds = xd.from_matrices([LESLIE] * 2, dims="site", interval=xr.DataArray(["1 year", "5 years"], dims="site"))
    for options in {"dim": "site"}, {"reference": ds.isel(site=0)}:
        with pytest.raises(xd.DemogError, match=r"difference in interval \(year\) is 4"):
            ds.demog.ltre(**options)


def test_a_series_is_aligned_by_its_index():
    ds = xd.from_matrices([[[1.0]], [[2.0]], [[3.0]]], dims="year", coords={"year": [2001, 2002, 2003]})
    close(ds.demog.ltre(dim="year", covariate=pd.Series([30, 20, 10], range(2003, 2000, -1)))["contribution"], 0.1)


def test_parameters_of_other_shapes_and_endless_stages():
    rates = xr.Dataset({"sigma": ("stage", [0.4, 0.9]), "fertility": ("stage", [0, 0.6])})
    ds, reference = (rates.demog.build("size_based", gamma=gamma) for gamma in (0.3, [0.5, 0]))
    found = ds.demog.ltre(reference=reference, wrt="gamma", method="exact")
    close(
        [*found["contribution"], found["residual"]], [ds.demog.lambda_() - reference.demog.lambda_(), 0, 0], atol=1e-8
    )
    ds, reference = (rates.demog.build("stage_duration", duration=[first, np.inf]) for first in (2, 3))
    found = ds.demog.ltre(reference=reference, wrt=["sigma", "duration"], method="exact")
    close(found["contribution"], [[0, 0], [ds.demog.lambda_() - reference.demog.lambda_(), 0]], atol=1e-8)


@pytest.mark.parametrize("lazy", [False, True])
def test_flags_codes_coords_and_quantities_reach_the_constructor(lazy):
    def mixed(tas, lat, burnt, soil, name):
        fertility = xr.DataArray([1.0, 2], dims="kind").isel(kind=soil) * ~burnt * (name == "oak")
        return xd.constructors.leslie([0], fertility * tas.pint.to("K").pint.dequantify().drop_attrs() / 100 + lat)

    ds = xr.Dataset({"burnt": False, "soil": 1, "name": "oak"}, {"lat": [4.0, 5.0]})
    tas = xr.DataArray([10.0, 20], dims="lat")
    ds = ds.demog.build(mixed, tas=(tas.chunk(lat=1) if lazy else tas).pint.quantify("degC"))
    found = ds.demog.ltre(dim="lat", reference=4.0, wrt=["tas", "lat"], constructor=mixed)
    close(found["contribution"], [[0, 0], [0.2, 1]], rtol=1e-7)


def test_a_mode_needs_a_simple_eigenvalue_and_enough_stages():
    twice = np.diag([2.0, 0.5, 0.5])
    cases = {"defective": DEFECTIVE, "twice": twice, "short": [[1.5]], "periodic": PERIODIC}
    ds = xd.concat({name: xd.from_matrices(a) for name, a in cases.items()}, "case")
    for analysis in xd.sensitivity, xd.stable_stage_sensitivity, xd.reproductive_value_sensitivity:
        found = analysis(ds, mode=1)
        assert found.isel(case=slice(3)).isnull().all()
        assert found.sel(case="periodic").notnull().all()
        xr.testing.assert_allclose(analysis(ds, mode=0), analysis(ds).astype(complex))
        lazy = analysis(ds.chunk(case=1), mode=1)
        assert lazy.chunks
        xr.testing.assert_allclose(lazy.compute(), found)
    # The roots of x³ = 1 all change by a third of any relative change in the loop.
    close((ds.demog.sensitivity(mode=1) * ds["A"]).sel(case="periodic")[0, 2], np.exp(2j * np.pi / 3) / 3)
    for mode, message in (3, "modes 0 to 2"), (-1, "at least 0"), ([1], "whole number"):
        with pytest.raises(xd.DemogError, match=message):
            ds.demog.sensitivity(mode=mode)


def test_the_vectors_of_a_mode_that_has_zeros_respond_to_a_rise_as_those_of_modes_do():
    a = np.array(POST_REPRODUCTIVE) + np.diag([0, 0, 0.3, 0.1])
    nudged = xd.from_matrices(a + 1e-8 * np.eye(16).reshape(4, 4, 4, 4), dims=["i", "j"])
    before, after = (xd.modes(ds, np.ones(4)) for ds in (xd.from_matrices(a), nudged))
    change = ((after - before) / 1e-8).transpose("mode", "stage", ...)
    for mode in range(4):
        close(xd.from_matrices(a).demog.stable_stage_sensitivity(mode=mode), change["eigenvector"][mode], 1e-5, 1e-5)
        found = xd.from_matrices(a).demog.reproductive_value_sensitivity(mode=mode, scale="dot")
        close(found, change["left_eigenvector"][mode], 1e-5, 1e-5)


def test_the_modes_of_large_compadre_models(compadre):
    """In a few, rounding scatters a repeated 0, whose false vectors are nearly parallel and can spoil the others."""
    sizes = compadre["n_stages"]
    flat, values = np.split(compadre["A"], np.cumsum(sizes**2)[:-1]), np.split(compadre["v"], np.cumsum(sizes)[:-1])
    for n in 10, 14, 18:
        cells = np.flatnonzero((sizes == n) & (compadre["gap"] > 1e-3) & (compadre["lambda_"] > 0))
        a, v = np.array([flat[i].reshape(n, n) for i in cells]), np.array([values[i] for i in cells])
        ds = xd.from_matrices(a, dims="model")
        found = ds.demog.modes(np.ones(n))
        close(found["coefficient"][:, 0], v.sum(axis=1), rtol=1e-7)
        left, roots = found["left_eigenvector"].values, found["eigenvalue"].values[:, :, None]
        assert not (abs(left @ a - roots * left).max(axis=2) > 1e-7 * abs(left).max(axis=2)).any()
        scaled = (ds.demog.sensitivity(mode=1) * ds["A"]).sum(ENTRY, skipna=False)
        assert scaled.count() > 0.8 * len(cells)
        close(scaled, found["eigenvalue"][:, 1].where(scaled.notnull()))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"reference": 0}, "a label needs dim= as well"),
        ({"dim": "year", "covariate": "rian"}, "covariate 'rian'"),
        ({"dim": "year", "covariate": "U"}, "must vary along 'year', and not by stage"),
        ({"dim": "year", "covariate": 3.0}, "must vary along 'year', and not by stage"),
        ({"dim": "year", "constructor": "leslie"}, "constructor= goes with wrt="),
    ],
)
def test_an_ltre_names_the_argument_that_it_cannot_use(options, message):
    u, f = random_parts(1, 3, (4,))
    with pytest.raises(xd.DemogError, match=message):
        xd.from_matrices(U=u, F=f, dims="year").demog.ltre(**options)
