"""Kernels, fronts and landscapes at poles, gaps and extremes, against quadrature and matrices written out."""

import numpy as np
import pytest
from scipy import special

from tests.support import NAN, close, lapack
from xr_demog.numerics.jit.decorators import as_contiguous
from xr_demog.numerics.populations.draws import Substream
from xr_demog.numerics.populations.transitions import FATES, POISSON_BIRTHS, TransitionIndex
from xr_demog.numerics.space import custom, fronts, individuals, links, matrix_free_eigen, profiles, stencils
from xr_demog.numerics.space.convolution import Convolution

EXPONENTIAL, GAUSSIAN, STUDENT = profiles.ExponentialProfile(), profiles.GaussianProfile(), profiles.StudentProfile(2.0)


@pytest.fixture(autouse=True)
def quiet():
    """NaN and inf are results here, and the callers of these functions silence NumPy too."""
    with np.errstate(all="ignore"):
        yield


def in_turn(function, tasks):
    for task in tasks:
        function(task)


def chances_on_a_globe(profile, radius, rows, columns):
    """From each row's first cell to all cells, as (row from, row to, column to), by Gauss's rule in both cells."""
    nodes, weights = np.polynomial.legendre.leggauss(8)
    row, column, down, across = np.ix_(range(rows), range(columns), (nodes + 1) / 2, (nodes + 1) / 2)
    north, east = np.broadcast_arrays((row + down) * np.pi / rows - np.pi / 2, (column + across) * 2 * np.pi / columns)
    points = np.stack([np.cos(north) * np.cos(east), np.cos(north) * np.sin(east), np.sin(north)], axis=-1)
    points, areas = points.reshape(rows, columns, -1, 3), (np.cos(north) * np.outer(weights, weights))
    areas = areas.reshape(rows, columns, -1)
    distances = radius * np.arccos(np.einsum("apx,bjqx->apbjq", points[:, 0], points).clip(-1, 1))
    flows = np.einsum("ap,apbjq,bjq->abj", areas[:, 0], profile.density(distances, 2), areas)
    return flows / flows.sum(axis=(1, 2), keepdims=True)


@pytest.mark.parametrize("profile", [GAUSSIAN, STUDENT], ids=["thin tail", "fat tail"])
@pytest.mark.parametrize(("around", "columns"), [(10, 10), (9, 9), (10, 9)], ids=["even", "odd", "with a gap"])
def test_movers_cross_the_poles_the_far_side_of_the_globe_and_a_gap_between_the_map_s_edges(profile, around, columns):
    steps = np.pi / 6, 2 * np.pi / around
    table, _, scale, wraps = stencils.sphere(profile, 3.0, -5 * np.pi / 12, steps, (6, columns), in_turn)
    assert wraps == (around == columns)
    found = np.zeros((6, 6, columns))
    for source, row in np.ndindex(6, 6):
        for j in range(1 - table.shape[2] if wraps else 0, table.shape[2]):
            found[source, row, j % columns] += table[min(source, row), abs(source - row), abs(j)] * scale[source]
    close(found, chances_on_a_globe(profile, 3.0, 6, around)[:, :, :columns], rtol=3e-3, atol=1e-7)
    if wraps:
        close(found.sum(axis=(1, 2)), 1, rtol=1e-13)


def test_a_stencil_that_holds_all_of_a_kernel_sums_to_one_and_its_rows_end_at_the_reach():
    # The reach is 6.85, and the nearest corners of cells that are (3, 3) apart are at a distance of 7.21.
    table, lengths, *_ = stencils.flat(GAUSSIAN, (2.0, 3.0), (9, 8))
    close(np.pad(table[0], [(4, 0), (3, 0)], "reflect").sum(), 1, rtol=1e-14)
    assert lengths.tolist() == [[4, 4, 4, 3, 3]]


@pytest.mark.parametrize(("rows", "stride"), [(40, 1), (35, 3), (36, 3), (62, 5)])
def test_rows_between_those_that_are_integrated_are_exact_if_their_logarithm_is_a_quintic(rows, stride):
    def from_row(row, offsets):
        return np.exp(-((row / 40 - 0.3) ** 5) * np.arange(1, offsets + 1)[:, None] - [0, 0.7])

    table, needed = np.zeros((rows, 30, 2)), np.minimum(30, rows - np.arange(rows))
    stencils._fill_by_interpolation(table, from_row, needed, stride, in_turn)
    close(table, [np.pad(from_row(row, own), [(0, 30 - own), (0, 0)]) for row, own in enumerate(needed)])


@pytest.mark.parametrize(("shortest", "edges"), [(0.7, [0, 0.375, 0.75, 1.5, 3]), (1.5, [0, 1.5, 3]), (20, [0, 3])])
def test_panels_halve_towards_zero_until_one_is_short_enough(shortest, edges):
    assert profiles.halvings(3, shortest).tolist() == edges


@pytest.mark.parametrize("end", [1e-3, 0.8, 30])
def test_the_rings_of_a_kernel_hold_the_share_that_lands_within_their_end(end):
    close(EXPONENTIAL.rings(end)[1].sum(), special.gammainc(2, 2 * end))
    close(GAUSSIAN.rings(end)[1].sum(), -np.expm1(-np.pi / 4 * end**2))


def test_only_low_powers_are_fat_tails_but_no_power_has_moments():
    kernels = EXPONENTIAL, GAUSSIAN, profiles.StudentProfile(8), profiles.StudentProfile(8.1)
    assert [kernel.has_fat_tail for kernel in kernels] == [False, False, True, False]
    assert [kernel.moment_limit(2) for kernel in kernels] == [2, np.inf, 0, 0]
    assert kernels[3].log_moment(np.array([0, 1e-9]), 2).tolist() == [0, np.inf]


def test_a_user_s_kernel_in_a_ring_has_the_means_and_shares_of_that_ring():
    ring = custom.CustomProfile(lambda r: 2.0 * ((r > 0.313) & (r < 0.627)))
    area = 0.627**2 - 0.313**2
    close([ring.reach(1), ring.mean(1), ring.mean(2)], [0.627, 0.47, 2 / 3 * (0.627**3 - 0.313**3) / area], rtol=1e-8)
    close(ring.density(np.array([0.3, 0.5, 0.7]), 1), [0, 1 / (2 * 0.314), 0], rtol=1e-8)
    close(ring.rings(0.5)[1].sum(), (0.5**2 - 0.313**2) / area, rtol=1e-8)
    close(ring.core, np.sqrt(0.313**2 + 0.01 * area), atol=2e-3)


@pytest.mark.parametrize(
    ("profile", "ndim", "limit"), [(EXPONENTIAL, 1, 1), (EXPONENTIAL, 2, 2), (GAUSSIAN, 2, np.inf)]
)
def test_movers_that_never_breed_set_a_front_s_speed_only_by_their_tail(profile, ndim, limit):
    a = np.array([[[1.5, 0], [0.4, 0.2]]])
    speed, failed = fronts.wave_speed(a, [fronts.DispersedPart(profile, np.array([3.0]), a * [[0, 0], [1, 0]])], ndim)
    close(speed, np.log(1.5) * 3 / limit)
    assert not failed.any()


def test_a_front_needs_growth_beyond_rounding_and_then_has_the_speed_of_diffusion():
    growth = np.array([1, 1 + 1e-13, 1.001, 1e150])
    a = growth[:, None, None]
    speed, failed = fronts.wave_speed(a, [fronts.DispersedPart(GAUSSIAN, np.full(4, 3.0), a)], 2)
    close(speed, 3 * np.sqrt(2 * 2 / np.pi * np.log(growth)) * [NAN, NAN, 1, 1])
    assert not failed.any()


def test_growth_under_moments_too_large_to_write_out_is_that_of_the_heaviest_loop():
    # All three cells have one loop of three, in which a quarter of one entry and all of another move.
    a = np.array([[[0, 0, 8], [0.5, 0, 0], [0, 0.3, 0]]] * 3)
    flows, moments = [a * [0, 0, 0.25], a * [1, 0, 0]], np.array([[2.0, 900, 1], [3, 5000, 231]])
    expected = (np.log(1.2) + np.logaddexp(np.log(0.75), np.log(0.25) + moments[0]) + moments[1]) / 3
    close(fronts._log_growth(a, flows, moments[:, :, None, None]), expected, rtol=1e-12)


def test_a_matrix_is_rescaled_by_the_heaviest_mean_around_a_loop_and_keeps_its_root():
    logs = np.array([[[1.0, 9, -np.inf], [-3, -np.inf, 2], [-4, 0.5, 2.5]]])  # The loop of the first two has 3.
    mean, scaled = fronts._rescaled(logs)
    close([mean[0], scaled.max()], [3, 1])
    close(lapack(scaled[0])[0] * np.exp(3), lapack(np.exp(logs[0]))[0])


def test_the_transposed_product_and_largest_entries_cover_routes_and_absent_stages():
    random, cells, stages = np.random.default_rng(0), np.array([0, 2, 3]), np.array([1, 3])
    u, f = random.random((2, 3, 2, 2))
    dispersed = np.zeros((1, 2, 4, 4), bool)
    dispersed[0, 1, [0, 3]] = True  # The route into the absent first stage is not taken.
    index = TransitionIndex([FATES, POISSON_BIRTHS], np.zeros((0, 2, 4, 4), bool), dispersed)
    transitions = index.pack(cells, stages, [u, f])

    staying, moving, result, expected = random.random((4, 5)), random.random((2, 5)), np.ones((4, 5)), np.ones((4, 5))
    matrix_free_eigen.add_transposed_product(transitions, staying, moving, result)
    for place, cell in enumerate(cells):
        expected[stages, cell] += staying[stages, cell] @ u[place] + [staying[1, cell], moving[1, cell]] @ f[place]
    close(result, expected)

    largest = np.zeros((4, 4))
    largest[np.ix_(stages, stages)] = u[[0, 2]].max(axis=0) + f[[0, 2]].max(axis=0)
    close(matrix_free_eigen.largest_entries(transitions, np.arange(5) != 2, 4), largest)


def implicit(whole, bound):
    stages = np.arange(len(bound)).repeat(len(whole) // len(bound))
    return matrix_free_eigen.ImplicitMatrix(lambda x: whole @ x, lambda x: x @ whole, stages, np.array(bound, float))


def mixing(cells):
    """Moves between cells, with a root of 1."""
    moves = np.random.default_rng(0).random((cells, cells))
    return moves / moves.sum(axis=0)


@pytest.mark.parametrize("cells", [5, 61])
@pytest.mark.parametrize(
    ("roots", "bounds", "expected"),
    [
        ([0.5, 0.9, 0.3], [2, 1, 0.3], (0.9, False)),
        ([0.9, 0.3, 0.9], [2, 1, 0.9], (0.9, True)),
        ([0, 0.4, 0], [2, 1, 0], (0.4, False)),
        ([0, 0.4, 0], [0, 1, 0], (NAN, False)),
    ],
)
def test_the_root_among_classes_is_not_always_in_the_one_with_the_highest_bound(roots, bounds, expected, cells):
    onward = np.eye(3, k=-1) / 5
    matrix = implicit(np.kron(np.diag(roots) + onward, mixing(cells)), np.diag(bounds) + onward)
    close(matrix_free_eigen._root_by_classes(matrix), expected)


def test_a_root_that_the_transpose_does_not_confirm_has_not_converged():
    whole = mixing(70)
    found = matrix_free_eigen.solve(implicit(whole, [[1]])._replace(transposed=lambda x: 1.00001 * x @ whole))
    assert not found.converged
    assert np.isnan([found.root, *found.w, *found.v]).all()


def test_a_landscape_with_no_cells_has_no_root():
    found = matrix_free_eigen.solve(implicit(np.empty((0, 0)), [[1]]))
    close([found.root, found.w.size, found.converged], [NAN, 0, True])


def test_nobody_takes_a_closed_link_even_from_an_infinite_number():
    network = links.Links(np.array([0, 2, 2, 3]), np.array([1, 2, 1]), as_contiguous(np.array([[0, 0.5, 0.25]])))
    result = np.zeros((1, 3))
    links.add(network, np.array([[np.inf, 7, 8]]), result, False)
    assert result.tolist() == [[0, 2, np.inf]]


def line(*chances):
    return stencils.Stencil(np.array([[chances]], float), np.array([[len(chances)]]), np.ones(1), False)


def test_numbers_too_small_to_have_all_their_digits_do_not_move():
    result = np.zeros((1, 1, 7))
    Convolution(line(0.5, 0.25), (1, 7)).add(np.array([[[0, 4e-291, 0, 0, 0, 4e-290, 0]]]), result, in_turn, 1)
    close(result[0, 0], [0, 0, 0, 0, 1e-290, 2e-290, 1e-290])


def test_an_individual_with_no_habitat_in_reach_stays_and_others_all_find_what_there_is():
    waiting, habitat = np.array([[[9.0, 0, 0, 40, 0]]]), np.array([[[True, False, False, True, True]]])
    result, landing = np.zeros((1, 1, 5)), np.array([[[0, 0.5, 0.5, 0.5, 0.5]]])
    substream = Substream(np.arange(5, dtype=np.uint64), 2)
    way = Convolution(line(0, 0.5), (1, 5))
    individuals.scatter(way, waiting, np.ones((1, 1, 5)), result, substream, (habitat, landing))
    assert result[0, 0].tolist() == [9, 0, 0, 0, 40]
    assert not waiting.any()
