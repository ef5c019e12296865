"""Crossings, slopes and the exponential at their limits, against closed forms."""

import numpy as np
import pytest

from tests.support import NAN, close
from xr_demog.numerics import differences, roots
from xr_demog.numerics.exponential import exp_negative


@pytest.fixture(autouse=True)
def quiet():
    """NaN and inf are results here, and the callers of these functions silence NumPy too."""
    with np.errstate(all="ignore"):
        yield


def test_each_cell_has_its_first_crossing_along_its_own_points_whether_they_rise_or_fall():
    points, places = np.array([[1, 900, 1, 1], [4, 90, 4, 4], [16, 9, 16, 16], [64, 0.9, 64, 64]]), [2, 30, 50, 2]

    def function(x, wanted):
        return np.where(wanted, 1 - x / places, NAN)

    found = roots.first_crossing(function, points, np.arange(4) < 3, 1e-9, True)
    close(found.place[:3], places[:3], rtol=1e-6)
    assert found.is_root.tolist() == [True, True, True, False]
    assert found.falls.tolist() == [True, False, True, False]
    assert not found.never_positive.any()


@pytest.mark.parametrize("side", [1, -1])
def test_a_function_that_is_flat_up_to_a_kink_close_by_has_a_slope_of_zero(side):
    at = 0.4 - side * np.array([1e-3, 0.02, 0.3])
    slope, rough = differences.derivative(lambda x: np.maximum(side * (x - 0.4), 0), at, np.ones(3), np.zeros(3, bool))
    assert (slope.tolist(), rough.any()) == ([0, 0, 0], False)


def test_a_cell_of_unknown_size_is_left_out_of_the_differences():
    at, called = np.array([0.3, 0.6, np.inf]), []

    def change(points):
        called.append(points)
        return points**2 - at**2

    slope, rough = differences.derivative(change, at, np.array([NAN, 0.36, NAN]), np.zeros(3, bool))
    close(slope, [NAN, 1.2, NAN], rtol=1e-8)
    assert not rough.any()
    assert (np.array(called)[:, 0] == 0.3).all()


def test_the_exponential_of_compiled_loops_is_good_to_the_last_digits_and_then_zero():
    x = np.concatenate([[0, 1e-300, 708], np.geomspace(1e-3, 700, 200)])
    close([exp_negative.py_func(one) for one in x], np.exp(-x), rtol=1e-15)
    close([exp_negative.py_func(one) for one in (708.5, 1e5, NAN)], [0, 0, NAN])
