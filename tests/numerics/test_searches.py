"""Roots, peaks and the speed of a front, against closed forms and SciPy's searches."""

import itertools

import numpy as np
import pytest
from scipy import integrate, optimize, special

from tests.support import NAN, close
from xr_demog.numerics import roots
from xr_demog.numerics.space import fronts, profiles


@pytest.fixture(autouse=True)
def quiet():
    """NaN and inf are results here, and the callers of these functions silence NumPy too."""
    with np.errstate(all="ignore"):
        yield


def test_bisection_keeps_the_last_digits_in_a_wide_bracket():
    answers = np.array([-3e7, -0.2, 1e-3, 5, 1e12])
    close(roots.bisect(lambda x: x < answers, np.full(5, -1e30), np.full(5, 1e20)), answers, rtol=1e-14)


def test_each_call_of_a_golden_section_narrows_it_by_the_golden_ratio():
    peaks = np.array([-1.9, 0.3, 1, 4.99])
    search = roots.golden_section(lambda x: 3 - np.abs(x - peaks), np.full(4, -2.0), np.full(4, 5.0))
    for calls, (place, height) in enumerate(itertools.islice(search, 40), 1):
        close(place, peaks, rtol=0, atol=7 * 0.61804**calls)
        close(height, 3 - np.abs(place - peaks))


def hump(low, high):
    """Positive between the two."""
    return lambda x: np.log(x / low) * np.log(high / x)


@pytest.mark.parametrize(
    ("function", "any_direction", "place", "flags"),
    [
        (lambda x: 1 - x / 37, False, 37, "is_root falls"),
        (lambda x: x / 37 - 1, False, 37, "is_root"),
        (hump(3, 200), False, 200, "is_root falls"),
        (hump(3, 200), True, 3, "is_root"),
        (hump(20, 24), False, 24, "is_root falls"),
        (hump(20, 24), True, 20, "is_root"),
        (lambda x: -hump(20, 24)(x), False, 20, "is_root falls"),
        (lambda x: -hump(10, 13)(x), True, 10, "is_root falls"),
        (lambda x: np.where(x < 37, 1, -1), False, 37, "falls"),
        (lambda x: np.where(x < 37, 1, NAN), False, 37, "falls"),
        (lambda x: hump(20, 20)(x) - 0.1, False, 16, "never_positive"),
        (lambda x: 1e-10 / x, False, 1024, "never_positive"),
        (lambda x: x**-9, False, 1024, ""),
        (lambda x: x * NAN, False, 1, ""),
    ],
)
def test_the_first_crossing_is_found_even_between_two_points(function, any_direction, place, flags):
    points = 4.0 ** np.arange(6)[:, None]
    found = roots.first_crossing(lambda x, _: function(x), points, np.ones(1, bool), 1e-9, any_direction)
    close(found.place, place, rtol=2e-6)
    assert [name for name in found._fields[1:] if getattr(found, name)] == flags.split()


KERNELS = [profiles.ExponentialProfile(), profiles.GaussianProfile(), *map(profiles.StudentProfile, [1.5, 9.0])]


def over_space(profile, ndim, weight, start=0, end=np.inf):
    def ring(r):
        return weight(r) * profile.density(r, ndim) * (2 if ndim == 1 else 2 * np.pi * r)

    return integrate.quad(ring, start, end, epsabs=0, epsrel=1e-11)[0]


@pytest.mark.parametrize("ndim", [1, 2])
@pytest.mark.parametrize("profile", KERNELS)
def test_a_kernel_sums_to_one_has_a_mean_of_one_and_ends_where_nobody_is_left(profile, ndim):
    close([over_space(profile, ndim, np.ones_like), over_space(profile, ndim, np.abs)], 1)
    assert 3e-18 < over_space(profile, ndim, np.ones_like, profile.reach(ndim), 30 * profile.reach(ndim)) < 1.01e-16


@pytest.mark.parametrize(("ndim", "mean_over_directions"), [(1, np.cosh), (2, special.i0)])
@pytest.mark.parametrize("profile", KERNELS[:2])
def test_the_moment_generating_function_is_that_of_the_density(profile, ndim, mean_over_directions):
    expected = over_space(profile, ndim, lambda r: mean_over_directions(0.6 * r), end=100)
    close(profile.log_moment(np.array(0.6), ndim), np.log(expected))


A = np.array([[0.2, 0.4, 3], [0.5, 0.3, 0], [0, 0.4, 0.7]])


def test_a_front_moves_at_the_least_speed_of_any_wave():
    seeds, adults = A * [[0, 1, 0.7], [0, 0, 0], [0, 0, 0]], A * np.diag([0, 0, 0.5])

    def speed(s):
        moved = A + seeds * (1 / (1 - (2 * s) ** 2) - 1) + adults * np.expm1(np.pi / 4 * (3 * s) ** 2)
        return np.log(np.abs(np.linalg.eigvals(moved)).max()) / s

    factors, lengths = np.array([1, 1, 0.3, 1])[:, None, None], np.array([1, 1e6, 1, NAN])
    parts = [
        fronts.DispersedPart(KERNELS[0], 2 * lengths, factors * seeds),
        fronts.DispersedPart(KERNELS[1], 3 * lengths, factors * adults),
    ]
    found, failed = fronts.wave_speed(factors * A, parts, 1)
    least = optimize.minimize_scalar(speed, bounds=(0.01, 0.49), options={"xatol": 1e-9}).fun
    close(found, [least, 1e6 * least, NAN, NAN], rtol=1e-11)
    assert not failed.any()


@pytest.mark.parametrize("share", [1e-3, 1e-120, 1e-280])
def test_a_front_is_pulled_by_however_few_disperse(share):
    a, flows = np.array([[[0, 8.0], [0.25, 0]]]), np.array([[[0, 8.0 * share], [0, 0]]])

    def speed(s):
        return (np.log(2) + np.logaddexp(np.log1p(-share), np.log(share) + np.pi / 4 * s**2)) / 2 / s

    found, _ = fronts.wave_speed(a, [fronts.DispersedPart(KERNELS[1], np.ones(1), flows)], 1)
    close(found, optimize.minimize_scalar(speed, bounds=(0.1, 50), options={"xatol": 1e-9}).fun, rtol=1e-9)


def test_a_fat_tail_has_no_finite_speed_unless_nobody_uses_it():
    part = fronts.DispersedPart(KERNELS[2], np.ones(2), np.array([A, 0 * A]))
    assert fronts.wave_speed(np.array([A, A]), [part], 2)[0].tolist() == [np.inf, 0]
