"""Which results and matrices are taken to move in jumps, and which are merely level."""

import numpy as np
import pytest
import xarray as xr

import xr_demog as xd
from tests.support import NAN, close


def plant(s, x):
    """Adults survive with s + x / 10000, so `x` hardly matters."""
    adult = xd.from_matrices(U=[[0, 0], [0, 1]], F=np.zeros((2, 2)))["U"]
    model = xd.from_matrices(U=[[0.1, 0], [0.5, 0]], F=[[0, 0.2], [0, 0]])
    return model.assign(U=model["U"] + adult * (s + x / 10_000))


BUILT = xr.Dataset().demog.build(plant, s=0.95, x=1.0)


def slope(ds, of, wrt="x"):
    return ds.demog.sensitivity(of=of, wrt=wrt, constructor=plant)


def jumps():
    return pytest.warns(xd.DemogWarning, match="moves in jumps")


def test_jumps_are_found_though_the_parameter_is_too_weak_to_reach_one():
    with jumps():
        assert slope(BUILT, "longevity").isnull().all()


def test_jumps_are_found_though_a_much_higher_survival_is_impossible():
    def count(m):
        if (m["U"].sum("stage_to") > 1).any():
            raise ValueError("more survive than there are")
        return np.floor(100 * m.demog.lambda_())

    with jumps():
        close(slope(BUILT, count), NAN)


@pytest.mark.parametrize("x", [0.0, 3.0, -3.0])
def test_jumps_are_found_in_a_function_of_the_parameter_alone(x):
    with jumps():
        close(slope(xr.Dataset().demog.build(plant, s=0.5, x=x), lambda m: np.floor(20 * m["x"] + 0.5)), NAN)


def test_three_levels_are_jumps_and_two_are_a_floor_and_a_ceiling():
    def stairs(*edges):
        return lambda m: 1e7 + 100.0 * sum(m["x"] > edge for edge in edges)

    for edges in (0.8, 1.2), (0.97, 0.995), (1.005, 1.03), (1.03, 1.2), (0.8, 0.97):
        with jumps():
            close(slope(BUILT, stairs(*edges)), NAN)
    for edges in (1.2,), (0.8,), (0.7, 1.2), (0.8, 1.3):
        close(slope(BUILT, stairs(*edges)), 0)


def test_levels_that_differ_by_rounding_are_one():
    close(slope(BUILT, lambda m: 1e3 + 1e-6 * np.floor(20 * m["x"] + 0.5)), 0)


def test_a_level_stretch_of_a_smooth_result_has_the_slope_0():
    close(slope(BUILT, lambda m: m["x"].clip(min=1.005) ** 2), 0)


def test_only_the_results_that_jump_lose_their_slope():
    def three(m):
        return xr.concat([np.floor(20 * m["x"] + 0.5), m["x"] ** 3, 0 * m["x"] + 7], "kind")

    ds = xr.Dataset({"x": ("site", [1.0, 2])}).demog.build(plant, s=0.5)
    with jumps():
        close(slope(ds, three).transpose("kind", "site"), [[NAN, NAN], [3, 12], [0, 0]], 1e-7)


@pytest.mark.parametrize("scale", [1e-12, 1, 1e12])
def test_results_of_0_beside_others_have_their_slopes_in_any_unit(scale):
    def three(m):
        return scale * xr.concat([np.log(m["x"]), np.exp(2 * m["x"]), NAN * m["x"]], "kind")

    close(slope(BUILT, three), scale * np.array([1, 2 * np.e**2, NAN]), 1e-7)


def test_an_ltre_finds_a_jump_in_a_model_with_an_absent_stage():
    a = xd.from_matrices([[0.1, 2, NAN], [0.5, 0.7, NAN], [NAN, NAN, NAN]])["A"]

    def switched(x):
        return xr.Dataset({"A": a * xr.where(x > 12, 1, 0.9)})

    ds = xr.Dataset({"x": ("site", [5.1, 15.1])}).demog.build(switched)
    with pytest.warns(xd.DemogWarning, match="jumps as 'x' changes"):
        found = ds.demog.ltre(dim="site", reference=0, wrt="x", method="exact", constructor=switched)
    close(found["contribution"], [0, NAN])
