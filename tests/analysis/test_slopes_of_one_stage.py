"""Derivatives and LTREs of models whose λ has a closed form, and the small steps that lead to them."""

import itertools

import numpy as np
import pytest
import xarray as xr

import xr_demog as xd
from tests.support import NAN, close, lapack
from xr_demog.analysis.derivatives import constructor_differences, ltre_terms
from xr_demog.analysis.derivatives.perturbed_parameter import PerturbedParameter


def annual(rate):
    return xd.from_matrices(rate.expand_dims(stage_to=1, stage_from=1))


def product(seeds, share):
    return annual(seeds * share**2)


def by_site(**values):
    return xr.Dataset({name: ("site", np.array(own, float)) for name, own in values.items()})


@pytest.mark.parametrize(
    ("method", "parts"),
    [
        ("fixed", [4 * 0.5**2, 0.6 * 2 * 5 * 0.5]),  # at the midpoint
        ("exact", [4 * (0.5**2 + 0.03), 0.6 * 2 * (5 * 0.5 + 0.2)]),  # with the variance and covariance on the path
    ],
)
def test_a_difference_is_divided_at_the_midpoint_or_along_the_path(method, parts):
    model = by_site(seeds=[3, 7], share=[0.2, 0.8]).demog.build(product)
    found = model.demog.ltre(reference=0, dim="site", method=method, wrt=["seeds", "share"], constructor=product)
    close(found["contribution"][1], parts, rtol=1e-7)
    close(found["residual"][1], 7 * 0.64 - 3 * 0.04 - sum(parts), atol=1e-7)


def test_a_variance_by_parameter_counts_the_covariance_and_leaves_the_rest():
    seeds, share = np.array([3, 7, 4, NAN]), np.array([0.2, 0.8, 0.65, 0.1])
    model = by_site(seeds=seeds, share=share).demog.build(product)
    found = model.demog.ltre(dim="site", wrt=["seeds", "share"], constructor=product)
    slopes = np.array([0.55**2, 2 * 14 / 3 * 0.55])
    parts = slopes * (np.cov(seeds[:3], share[:3]) @ slopes)
    close(found["contribution"], parts, rtol=1e-7)
    close(found["residual"], np.nanvar(seeds * share**2, ddof=1) - parts.sum(), atol=1e-7)


def test_a_regression_needs_a_covariate_that_varies_among_the_years_that_are_known():
    rates = xr.DataArray([[1, 2, NAN, 9], [1, 2, 5, 9], [NAN, NAN, 5, 9]], dims=["site", "year"])
    found = annual(rates).demog.ltre(dim="year", covariate=[-3, -3, -1, NAN])
    close(found["contribution"].squeeze(), [NAN, 1.75, NAN])


def test_a_variance_needs_two_years():
    rates = xr.DataArray([[1, 4, NAN], [NAN, 2, NAN], [NAN] * 3], dims=["site", "year"])
    close(annual(rates).demog.ltre(dim="year")["contribution"].squeeze(), [4.5, NAN, NAN])


def compared(function):
    def constructor(x):
        return annual(function(x))

    model = by_site(x=[0, 1]).demog.build(constructor)
    return model.demog.ltre(reference=0, dim="site", wrt="x", constructor=constructor)["contribution"]


@pytest.mark.parametrize("threshold", [0.07, 0.3, 0.55, 0.93])
def test_a_jump_on_a_slope_is_found_wherever_it_lies(threshold):
    with pytest.warns(xd.DemogWarning, match="In 1 cell, the matrix jumps as 'x' changes"):
        close(compared(lambda x: 1 + x + (x > threshold)), [0, NAN])


def test_a_jump_is_found_between_ends_that_agree():
    with pytest.warns(xd.DemogWarning, match="In 1 cell, the matrix jumps"):
        close(compared(lambda x: 1.0 + (abs(x - 0.45) < 0.2)), [0, NAN])


@pytest.mark.parametrize(
    ("function", "slope"),
    [(lambda x: 2 + np.tanh(200 * (x - 0.5)), 200), (lambda x: 1 + x + 0.02 * (x > 0.7), 1)],
    ids=["steep", "a small step"],
)
def test_a_steep_rise_or_a_small_step_is_no_jump(function, slope):
    close(compared(function), [0, slope], rtol=1e-4)


def test_a_lazy_flag_is_the_same_in_both_models_only_if_it_is_one_array():
    flag = xr.DataArray([True, False], dims="site").chunk()
    assert not ltre_terms._varies(flag, flag.copy(deep=False), "year")
    assert ltre_terms._varies(flag, ~flag, "year")
    assert ltre_terms._varies(flag, flag.rename(site="plot"), "year")
    assert ltre_terms._varies(flag.compute(), ~flag, "year")
    assert ltre_terms._varies(flag, flag, "site")


@pytest.mark.parametrize("shape", [(2,), (3,), (5,), (2, 4), (3, 3)])
def test_each_cell_is_moved_while_each_other_is_watched(shape):
    value = xr.DataArray(np.full(shape, 0.4))
    pairs = set()

    def disturbs(moved, others):
        assert (others == (moved.to_numpy() == 0.4)).all()
        pairs.update(itertools.product(np.flatnonzero(~others), np.flatnonzero(others)))
        return False

    assert not PerturbedParameter(value, "x", list(value.dims)).mixes_cells(disturbs, every_pair=True)
    assert pairs == set(itertools.permutations(range(value.size), 2))


def test_the_search_for_mixing_steps_down_from_a_limit():
    value = xr.DataArray([0.4, 0.4], dims="site")

    def disturbs(moved, others):
        if (moved > 0.4).any():
            raise ValueError("too high")
        return bool((others == (moved.to_numpy() == 0.4)).all())

    assert PerturbedParameter(value, "x", ["site"]).mixes_cells(disturbs)


def test_the_size_of_a_result_passes_over_entries_of_zero():
    a = np.tile([[0, 2.0], [0.5, 0]], (3, 1, 1))
    gradient = np.array([[[NAN, -3], [4, np.inf]], [[1, 0], [0, 1]], [[NAN] * 2] * 2])
    with np.errstate(invalid="ignore"):
        close(constructor_differences._magnitude(a, gradient), [8, 1, NAN])


def test_a_stale_entry_is_named_with_both_its_values():
    model = by_site(seeds=[3, 8, 5], share=[0.2, 0.5, 0.1]).assign_coords(site=list("abc")).demog.build(product)
    edited = model.assign(A=model["A"].copy(data=np.reshape([0.12, 2.0001, 0.05], (3, 1, 1))))
    with pytest.raises(xd.DemogError, match=r"site='b'.* is 2\.0001, not 2\."):
        edited.demog.sensitivity(wrt="seeds", constructor=product)


@pytest.mark.parametrize("part", ["U", "F"])
def test_the_derivatives_of_the_growth_rate_by_a_part_are_per_unit_of_time(part):
    parts = {"U": np.array([[0.1, 0], [0.4, 0.7]]), "F": np.array([[0.2, 3], [0, 0]])}
    root, w, v = lapack(sum(parts.values()))
    model, slope = xd.from_matrices(**parts, interval="4 years"), np.outer(v, w) / root
    close(model.demog.sensitivity(of="growth_rate", wrt=part), slope / 4)
    close(model.demog.elasticity(of="growth_rate", wrt=part), slope * parts[part] / np.log(root))


def test_a_growth_rate_of_zero_has_no_elasticity():
    model = annual(xr.DataArray([1, 0.5], dims="site"))
    close(model.demog.elasticity(of="growth_rate").squeeze(), [NAN, 1 / np.log(0.5)])


def test_a_negative_result_and_a_negative_parameter_keep_their_signs_in_an_elasticity():
    model = by_site(seeds=[3, 8], share=[-0.2, 0.5]).demog.build(product)
    found = model.demog.elasticity(of=lambda m: m.demog.lambda_() - 5, wrt="share", constructor=product)
    close(found, [2 * 0.12 / (0.12 - 5), 2 * 2 / (2 - 5)], rtol=1e-6)


def test_a_name_that_is_taken_twice_gets_the_suffix_twice():
    def total(m):
        return m.demog.lambda_().sum().expand_dims(site=["all"], site_wrt=["any"])

    model = by_site(seeds=[3, 8], share=[0.2, 0.5]).demog.build(product)
    found = model.demog.sensitivity(of=total, wrt="seeds", constructor=product)
    assert found.dims == ("site", "site_wrt", "site_wrt_wrt")
    close(found[0, 0], [0.04, 0.25], rtol=1e-6)


def test_each_season_of_a_cycle_has_the_product_of_the_others_as_its_slope():
    model = by_site(seeds=[3, 8, 5], share=[0.2, 0.5, 0.4]).rename(site="season").demog.build(product)
    options = {"cycle": "season", "wrt": "seeds", "constructor": product}
    close(model.demog.sensitivity(**options), 0.12 * 2 * 0.8 / np.array([3, 8, 5]), rtol=1e-7)
    close(model.demog.elasticity(**options | {"wrt": "share"}), [2, 2, 2], rtol=1e-7)


def test_a_tiny_part_of_a_result_has_its_slope_beside_a_large_one():
    def both(model):
        root = model.demog.lambda_()
        return xr.concat([root, 1e-20 * np.sin(3e3 * root)], "part")

    model = by_site(seeds=[3.0], share=[0.5]).demog.build(product)
    found = model.demog.sensitivity(of=both, wrt="seeds", constructor=product).squeeze()
    close(found / [1, 1e-20], [0.25, 750 * np.cos(2250)], rtol=1e-5)
