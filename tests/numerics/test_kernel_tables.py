"""The chances of moving from cell to cell, against plain quadrature over both cells."""

import numpy as np
import pytest
from scipy import integrate, special

from tests.support import close
from xr_demog.numerics.space import custom, profiles, stencils

GAUSSIAN = profiles.GaussianProfile()


def in_turn(function, tasks):
    for task in tasks:
        function(task)


def between_cells(second_integral, width, count):
    """From an even spread in one cell of a line: a second difference of the density's second integral."""
    return np.diff(second_integral(width * np.arange(-1, count + 1)), 2) / width


def gaussian_between_cells(variance, width, count):
    def twice(x):
        z = x / np.sqrt(variance)
        return np.sqrt(variance) * (np.exp(-(z**2) / 2) / np.sqrt(2 * np.pi) - z * special.ndtr(-z))

    return between_cells(twice, width, count)


@pytest.mark.parametrize(("width", "cells"), [(0.05, 90), (0.7, 9), (3, 4), (200, 2)])
def test_chances_on_a_line_are_those_of_the_closed_form(width, cells):
    found = stencils.flat(profiles.ExponentialProfile(), (width,), (cells,))
    expected = between_cells(lambda x: np.exp(-np.abs(x)) / 2 + np.maximum(-x, 0), width, cells)
    close(found.table, [[expected]], rtol=1e-8)
    assert found.lengths.tolist() == [[cells]]


@pytest.mark.parametrize(("widths", "cells"), [((0.3, 0.8), (7, 4)), ((2, 0.05), (3, 70))])
def test_gaussian_chances_on_a_plane_are_a_product_of_those_along_each_axis(widths, cells):
    down, across = (gaussian_between_cells(2 / np.pi, *axis) for axis in zip(widths, cells, strict=True))
    close(stencils.flat(GAUSSIAN, widths, cells).table[0], np.outer(down, across), rtol=1e-7, atol=1e-13)


def cell_on_the_sphere(latitude, longitude, height, width):
    """Points as unit vectors, and the area that each stands for."""
    nodes, weights = np.polynomial.legendre.leggauss(9)
    north, east = np.meshgrid(latitude + nodes * height / 2, longitude + nodes * width / 2)
    points = np.array([np.cos(north) * np.cos(east), np.cos(north) * np.sin(east), np.sin(north)]).reshape(3, -1)
    return points, (np.outer(weights, weights) * np.cos(north)).ravel() * abs(height) * width / 4


@pytest.mark.parametrize(
    ("profile", "radius", "first", "steps", "cells"),
    [
        (GAUSSIAN, 20, 0.6, (0.03, 0.05), (6, 5)),
        (GAUSSIAN, 20, 0.6, (-0.03, 0.05), (6, 5)),
        (GAUSSIAN, 6, -0.4, (0.1, np.pi / 20), (7, 40)),
        (profiles.StudentProfile(2.0), 20, -0.9, (0.03, 0.05), (6, 5)),
        (profiles.StudentProfile(2.0), 90, 0.3, (0.008, 0.01), (70, 5)),
    ],
    ids=["north", "south", "globe", "fat tail", "many rows"],
)
def test_chances_on_the_sphere_are_the_kernel_s_mean_over_both_cells(profile, radius, first, steps, cells):
    table, _, scale, wraps = stencils.sphere(profile, float(radius), first, steps, cells, in_turn)
    assert wraps == (cells[1] == 40)
    mass = integrate.quad(lambda x: profile.density(radius * x, 2) * 2 * np.pi * np.sin(x), 0, np.pi, points=[0.1])[0]
    last = cells[0] - 1
    for source, row, column in (0, 0, 0), (1, 1, 2), (0, 3, 1), (4, 2, 0), (last, last - 1, 3), (last - 2, last, 4):
        here, areas = cell_on_the_sphere(first + source * steps[0], 0, *steps)
        there, others = cell_on_the_sphere(first + row * steps[0], column * steps[1], *steps)
        density = profile.density(radius * np.arccos(np.minimum(here.T @ there, 1)), 2)
        found = table[min(source, row), abs(source - row), column] * scale[source]
        close(found, areas @ density @ others / areas.sum() / mass, rtol=1e-6)


@pytest.mark.parametrize("end", [0.0123, 0.37, 1])
def test_a_user_s_kernel_with_a_step_has_the_moments_of_a_disc(end):
    disc, x = custom.CustomProfile(lambda r: 3.0 * (r <= end)), np.array([0.01, 0.7, 30, 600])
    close([disc.mean(1), disc.mean(2), disc.reach(2)], np.array([1 / 2, 2 / 3, 1]) * end, rtol=1e-8)
    close(disc.density(np.array([end / 2, 1.1]), 2), [1 / np.pi / end**2, 0], rtol=1e-8)
    close(disc.log_moment(x / end, 1), np.log(np.sinh(x) / x), rtol=1e-7)
    close(disc.log_moment(x / end, 2), np.log(2 * special.i1(x) / x), rtol=1e-7)
    expected = between_cells(lambda x: np.where(x < -1, -x, np.maximum(1 - x, 0) ** 2 / 4), 0.3, 5)
    close(stencils.flat(disc, (0.3 * end,), (5,)).table, [[expected]], rtol=1e-7)


def test_a_pole_at_distance_zero_is_too_steep_on_a_line_before_it_is_on_a_plane():
    kernels = [custom.CustomProfile(lambda r, power=power: r**-power) for power in (0.5, 1, 2)]
    assert [(x.piles_up(1), x.piles_up(2)) for x in kernels] == [(False, False), (True, False), (True, True)]
