"""Slopes by finite differences, against derivatives that are known in closed form."""

import numpy as np
import pytest

from tests.support import NAN, close
from xr_demog.numerics import differences, stencils

PLACES = np.array([-37.0, -1.2, -1e-7, 0, 1e-7, 0.003, 0.4, 1 - 1e-7, 1, 1 + 1e-7, 2.5, 900])


def derivative(function, at, *, flat=False, **options):
    """The slope, whether it is rough, and all the points at which the function was called."""
    at, called = np.array(at, float, ndmin=1), []

    def change(points):
        called.append(points)
        return function(points) - function(at)

    with np.errstate(all="ignore"):
        found = differences.derivative(change, at, np.abs(function(at)), np.full(at.shape, flat), **options)
    return *found, np.array(called)


def in_float32(function):
    return lambda x: function(x).astype(np.float32).astype(float)


def assert_within_bounds(at, points):
    assert ((points >= 0) == (at >= 0)).all()
    assert (points[:, at <= 1] <= 1).all()


def test_the_first_step_is_a_power_of_two_that_grows_with_numbers_above_one():
    found = differences.first_step(np.array([0, 1e-9, 1.9, 2, -5, 1000, NAN]))
    assert (found * 2**17).tolist() == [1, 1, 1, 2, 4, 512, 1]


@pytest.mark.parametrize(
    ("at", "allowed", "refused"),
    [(0, [0, 1], [-1e-9, 1.1]), (1, [0, 1], [-1, 1.1]), (1.1, [0, 9], [-1]), (-1, [-9], [0]), (np.inf, [], [1])],
)
def test_a_move_keeps_a_probability_possible_and_a_number_on_its_side_of_zero(at, allowed, refused):
    found = differences.within_bounds(np.array(at), np.array(allowed + refused))
    assert found.tolist() == [True] * len(allowed) + [False] * len(refused)


def test_three_changes_give_the_slope_and_the_bend_of_a_cubic():
    offsets = [np.array([0.3, -0.2]), np.array([0.7, 0.5]), np.array([1.9, -1.1])]
    slope, bend = differences.estimate(offsets, [2.5 * x - 1.3 * x**2 - 0.7 * x**3 for x in offsets])
    close(slope, 2.5, rtol=1e-13)
    close(bend, 6 * 0.7 * offsets[0] ** 2, rtol=1e-13)


@pytest.mark.parametrize("unit", [1e-30, 1, 1e30])
@pytest.mark.parametrize("solved", [False, True])
def test_a_smooth_function_has_its_slope_without_a_step_out_of_bounds(unit, solved):
    slope, rough, called = derivative(lambda x: unit * np.arcsinh(x + 0.3), PLACES, solved=solved)
    close(slope, unit / np.hypot(1, PLACES + 0.3), rtol=1e-8)
    assert not rough.any()
    assert_within_bounds(PLACES, called)


def test_an_easy_function_is_called_three_times_on_each_side():
    assert len(derivative(np.exp, [-2, 0, 0.4, 1, 3])[2]) == 6


def test_the_steps_shrink_for_a_function_that_bends_on_a_small_scale():
    at = np.array([1e-3, 1e-6, 1e-9, 1e-12])
    slope, rough, _ = derivative(np.sqrt, at)
    close(slope, 0.5 / np.sqrt(at), rtol=1e-7)
    assert not rough.any()


@pytest.mark.parametrize("turn", [2, 1e-3])
@pytest.mark.parametrize("corner", [-3, 0.4, 50])
def test_a_kink_has_no_slope_but_a_point_beside_it_has(corner, turn):
    at = corner * (1 + np.array([-1e-3, -1e-6, 0, 1e-6, 1e-3]))
    slope, rough, _ = derivative(lambda x: 1 + 0.7 * x + turn * np.maximum(x - corner, 0), at)
    close(slope, np.where(at == corner, NAN, 0.7 + turn * (at > corner)), rtol=1e-6)
    assert not rough.any()


def test_a_function_that_ends_at_the_point_has_the_slope_of_its_one_side():
    slope, rough, _ = derivative(lambda x: np.where([1, -1] * (x - 0.4) >= 0, np.exp(x), NAN), [0.4, 0.4])
    close(slope, np.exp(0.4), rtol=1e-8)
    assert not rough.any()


def test_the_slope_is_zero_at_infinity_and_unknown_where_the_value_is():
    slope, rough, _ = derivative(np.arctan, [np.inf, -np.inf, NAN, 2])
    close(slope, [0, 0, NAN, 0.2])
    assert not rough.any()


@pytest.mark.parametrize("flat", [False, True])
def test_a_constant_has_a_slope_of_zero_and_is_not_rough(flat):
    slope, rough, called = derivative(lambda x: 3 + 0 * x, PLACES, flat=flat)
    assert not slope.any()
    assert not rough.any()
    assert len(called) == (2 if flat else 8)


def test_a_function_in_float32_has_the_slope_of_its_trend_without_a_step_out_of_bounds():
    at = np.array([-3, -0.05, -1e-4, 0, 1e-4, 0.05, 0.1, 0.4, 0.9, 0.97, 1, 1.01, 7])
    slope, _, called = derivative(in_float32(lambda x: np.exp(0.8 * x)), at)
    close(slope, 0.8 * np.exp(0.8 * at), rtol=1e-3)
    assert_within_bounds(at, called)


def test_a_staircase_has_the_slope_of_its_trend_only_if_it_may_be_rounded():
    def stairs(x):
        return 1 + 0.3 * np.round(x * 2**12) / 2**12

    at = [-2, 0, 0.5, 1, 3]
    for flat in False, True:
        slope, rough, _ = derivative(stairs, at, flat=flat)
        close(slope, 0.3)
        assert rough.all()
    slope, rough, _ = derivative(stairs, at, may_round=False)
    assert not slope.any()
    assert not rough.any()


def test_a_few_jumps_that_happen_to_line_up_are_not_taken_for_the_trend():
    rise = np.geomspace(3e-6, 1e-2, 400)
    slope, rough, _ = derivative(in_float32(lambda x: 1 + rise * (x - 0.5)), np.full(400, 0.5), flat=True)
    close(slope[slope != 0], rise[slope != 0], rtol=1e-2)
    assert slope[rise > 2e-3].all()
    assert rough[rise > 5e-5].all()


def test_a_solved_function_may_be_noisy_from_the_twelfth_digit():
    at = np.linspace(0.1, 3, 30)
    slope, rough, _ = derivative(lambda x: np.exp(x) * (1 + 1e-12 * np.sin(1e9 * x)), at, solved=True)
    close(slope, np.exp(at), rtol=1e-7)
    assert not rough.any()


def three_point_slope(function, at):
    points = stencils.points(at)
    return stencils.slope(at, points, [function(x) - function(at) for x in points], np.abs(function(at)))


def test_three_points_are_near_and_distinct_and_within_bounds():
    at = np.concatenate([PLACES, np.linspace(-2e-5, 2e-5, 201), 1 + np.linspace(-2e-5, 2e-5, 201)])
    points = stencils.points(at)
    assert_within_bounds(at, points)
    steps = (points - at) / np.maximum(np.abs(at), 1) * 2**18
    assert (np.abs(steps) < 3).all()
    assert (np.diff(np.sort([0 * at, *steps], axis=0), axis=0) > 0.8).all()


@pytest.mark.parametrize(("top", "unit"), [(1e-9, 1e-9), (-1e-3, 1e-3), (0.02, 1), (0, 1)])
def test_the_points_come_closer_where_all_the_values_are_small(top, unit):
    at = np.array([[top, top / 3], [0, NAN]])
    close(np.abs(stencils.points(at) - at).min(axis=0), unit * 2.0**-18 + 0 * at, rtol=0.02)


def test_cells_take_their_points_in_all_six_orders():
    orders, counts = np.unique(stencils.points(np.full(600, 0.4)).argsort(axis=0), axis=1, return_counts=True)
    assert orders.shape[1] == 6
    assert counts.min() > 60


def test_three_points_give_the_slope_of_a_smooth_function():
    close(three_point_slope(lambda x: np.arcsinh(x + 0.3), PLACES), 1 / np.hypot(1, PLACES + 0.3), rtol=1e-8)
    close(three_point_slope(lambda x: np.exp(30 * x), PLACES[1:-1]), 30 * np.exp(30 * PLACES[1:-1]), rtol=1e-8)
    assert not three_point_slope(lambda x: 2 + 0 * x, PLACES).any()


def test_three_points_give_no_slope_on_a_kink_or_where_cells_depend_on_each_other():
    at = np.linspace(0.1, 0.9, 50)
    assert np.isnan(three_point_slope(lambda x: x + 1e-4 * np.abs(x - at), at)).all()
    assert np.isnan(three_point_slope(lambda x: x + x.mean(), at)).all()


def test_three_points_give_no_slope_that_is_lost_in_rounding():
    assert np.isnan(three_point_slope(lambda x: 1 + x, np.array([1e-9, 3e-9]))).all()


@pytest.mark.parametrize("power", [1.1, 1.2, 1.4])
def test_a_slope_at_zero_that_shows_only_below_the_noise_is_not_guessed(power):
    slope = derivative(lambda x: 1 + x**power, 0, may_round=False)[0]
    assert not abs(slope) > 1e-5  # It is 0, or else unknown.
