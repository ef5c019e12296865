"""Each way to a root or a vector with no other to fall back on, and the rare cases of what is built on them."""

import numpy as np
import pytest
from scipy import linalg

from tests.support import NAN, close, lapack
from xr_demog.numerics.eigen import (
    class_roots,
    elimination,
    first_order,
    modes,
    perron,
    perron_block,
    perron_dense,
    perturbation,
    qr_block,
    spectrum,
)
from xr_demog.numerics.entries.bands import Table
from xr_demog.numerics.jit.decorators import as_contiguous

PAIR = np.array([[0.2, 2], [0.4, 0]])  # Its eigenvalues are 1 and -0.8.
TRIPLE = np.array([[0.1, 0.3, 2.6], [0.5, 0.2, 0], [0, 0.6, 0.3]])


@pytest.fixture(autouse=True)
def quiet():
    """NaN and inf are results here, and the callers of these functions silence NumPy too."""
    with np.errstate(all="ignore"):
        yield


def in_a_row(*blocks):
    """Classes of which each leads to the next."""
    a = linalg.block_diag(*blocks)
    for first in np.cumsum([len(np.atleast_2d(block)) for block in blocks])[:-1]:
        a[first, first - 1] = 0.15
    return a


def loop(*arrows):
    return np.roll(np.diag(np.array(arrows, float)), 1, axis=0)


def as_table(a, entries):
    return Table(a.shape[1], np.array(entries), np.vstack([a.reshape(len(a), -1).T[entries], np.zeros(len(a))]))


def by_blocks(a):
    a, found = as_contiguous(a), (np.empty(len(a)), np.empty(a.shape[:2]), np.empty(a.shape[:2]))
    perron_block.solve_blocks(a, elimination.block_plan(a), *found)
    return found


SOLVERS = {
    "blocks": by_blocks,
    "one by one": lambda a: perron._one_by_one(as_contiguous(a), True)[0],
    "balanced": lambda a: perron._balanced(as_contiguous(a), True)[0],
}
LIFE_CYCLES = {
    "a pair": PAIR,
    "a long loop": loop(0.02, 0.9, 0.5, 30, 0.7),
    "the first class leads": in_a_row(TRIPLE, PAIR, 0.4),
    "the middle class leads": in_a_row(0.4, 1.3 * PAIR, TRIPLE),
    "a single stage leads": in_a_row(TRIPLE, PAIR, 1.7),
    "two large classes": in_a_row(0.99 * TRIPLE, TRIPLE.T, 0.5 * TRIPLE),
    "lower classes tie": in_a_row(PAIR, TRIPLE, PAIR),
}


@pytest.mark.parametrize("name", LIFE_CYCLES)
@pytest.mark.parametrize("solver", SOLVERS)
def test_each_solver_answers_ordinary_life_cycles_itself_on_any_scale(solver, name):
    a, units = LIFE_CYCLES[name], np.array([1, 1e-40, 1e40])
    root, w, v = SOLVERS[solver](units[:, None, None] * a)
    expected = lapack(a)
    close(root, units * expected[0], rtol=1e-13)
    close([w, v], [[expected[1]] * 3, [expected[2]] * 3], atol=1e-12)


@pytest.mark.parametrize("solver", SOLVERS)
def test_each_solver_gives_a_root_without_vectors_for_a_tie_or_a_life_without_loops(solver):
    a = np.array([in_a_row(PAIR, 1), in_a_row(1, PAIR), in_a_row(0.5, 0.2, 0.5), in_a_row(0, 0, 0)], float)
    root, w, v = SOLVERS[solver](a)
    close(root, [1, 1, 0.5, 0])
    assert np.isnan([w, v]).all()


@pytest.mark.parametrize("unit", [1e-305, 1e-160, 1e160, 1e307])
def test_a_pair_whose_squares_leave_float64_keeps_its_root_and_vectors(unit):
    close(np.hstack([x[0] for x in perron.solve(unit * PAIR[None])]), [unit, 5 / 7, 2 / 7, 7 / 9, 14 / 9])


def test_balancing_finds_the_strongest_loop_and_brings_its_entries_to_1():
    a = loop(2.0**40, 2.0**-7, 2.0**-18) + np.diag([8, 0, 0.5])
    level, stage = perron.balancing_powers(a)
    assert level == 5
    close(a * 2.0 ** (stage - stage[:, None] - level), loop(1, 1, 1) + np.diag([1 / 4, 0, 1 / 64]))


def test_a_table_of_entries_hands_only_its_hard_cells_to_the_other_solvers():
    a = np.array([loop(2, 4, 1), loop(NAN, 1, 1), 1e-300 * loop(3, 9, 1), loop(np.inf, 1, 1), loop(1, 0.5, 0.25)])
    found = perron.solve(as_table(a, [2, 3, 7]))
    close(found.root, [2, NAN, 3e-300, NAN, 0.5])
    close(found.w, [[0.25, 0.25, 0.5], [NAN] * 3, [0.2, 0.2, 0.6], [NAN] * 3, [0.2, 0.4, 0.4]])


def test_a_plan_of_elimination_covers_the_last_cell_and_the_entries_that_fill_in():
    a = np.zeros((100, 4, 4))
    a[0, 1, 3] = a[99, 3, 0] = a[40, 2, 1] = 1
    plan = elimination.block_plan(as_contiguous(a))
    assert plan.entry.tolist() == [0, 4, 5, 7, 9, 10, 12, 15]  # 4 is the path from stage 0 through 3 to 1
    assert (plan.start[:5].tolist(), plan.diagonal[:4].tolist()) == ([0, 1, 4, 6, 8], [0, 2, 5, 7])


def test_the_dense_solver_goes_on_after_scattered_failures_and_stops_after_four_in_a_row():
    a, fails = np.random.default_rng(0).random((14, 33, 33)), [0, 2, 3, 4, 6, 8, 9, 10, 11]
    a[fails, 5] = 0
    expected = np.array([lapack(matrix)[0] for matrix in a])
    expected[[*fails, 12, 13]] = NAN
    root = np.empty(14)
    perron_dense.solve_dense(as_contiguous(a), root, np.empty((14, 0)), np.empty((14, 0)))
    close(root, expected, rtol=1e-13)


def test_the_dense_solver_gives_no_vectors_where_two_classes_do_not_meet():
    block = np.random.default_rng(0).random((17, 17))
    root, w, v = np.empty(1), np.empty((1, 34)), np.empty((1, 34))
    perron_dense.solve_dense(as_contiguous(linalg.block_diag(block, block)[None]), root, w, v)
    assert np.isnan([w, v]).all()


@pytest.mark.parametrize(
    ("scale", "reference", "expected"),
    [
        ("sum", None, [[0.25, 0.75, 0], [0, 0.2, 0.8]]),
        ("first", None, [[1, 3, 0], [NAN] * 3]),
        ("first", np.eye(3)[[2, 1]], [[NAN] * 3, [0, 1, 4]]),
    ],
)
def test_reproductive_values_cannot_be_relative_to_a_stage_that_has_none(scale, reference, expected):
    found = perron.Perron(np.ones(2), np.full((2, 3), 1 / 3), np.array([[0.75, 2.25, 0], [0, 0.6, 2.4]]))
    close(found.rescaled_v(scale, reference), expected)


def test_classes_are_numbered_by_their_first_stage_and_each_has_its_own_root():
    order = [2, 0, 4, 1, 3]
    first = in_a_row(PAIR, 0.3, 0.5 * PAIR)[np.ix_(order, order)]
    second = linalg.block_diag(loop(1, 2, 4), in_a_row(2 - 1e-13, 2 - 1e-9))
    number, roots, highest, closed = class_roots.by_stage(np.array([first, second]))
    assert number.tolist() == [[0, 1, 2, 1, 2], [0, 0, 0, 1, 2]]
    close(roots, [[0.3, 1, 0.5, 1, 0.5], [2, 2, 2, 2, 2]])
    assert highest.tolist() == [[0, 1, 0, 1, 0], [1, 1, 1, 1, 0]]
    assert closed.tolist() == [[0, 0, 1, 0, 1], [1, 1, 1, 0, 1]]


@pytest.mark.parametrize(
    ("a", "expected"),  # irreducible, primitive, period, ergodic, simple root, Leslie
    [
        (TRIPLE, [1, 1, 1, 1, 1, 0]),
        (loop(1, 2, 3), [1, 0, 3, 1, 1, 1]),
        (loop(1, 2, 3) + np.diag([0, 0, 0.5]), [1, 1, 1, 1, 1, 1]),
        (in_a_row(PAIR, 0.3), [0, 0, 1, 0, 1, 1]),
        (in_a_row(0.3, loop(1, 2)), [0, 0, 2, 1, 1, 0]),
        (in_a_row(loop(1, 1), loop(1, 1, 1), loop(0.5, 0.5, 0.5, 0.5)), [0, 0, 6, 0, 0, 0]),
        (np.diag([0.5, 0.5], -1), [0, 0, 0, 0, 0, 1]),
    ],
)
def test_the_structure_of_a_life_cycle_is_read_from_its_leading_classes(a, expected):
    assert np.hstack(spectrum.structure(a[None])).tolist() == expected


@pytest.mark.parametrize(
    ("a", "damping", "period"),
    [
        ([[0.7]], NAN, NAN),
        (3 * PAIR, 1.25, 2),
        ([[0.9, 0], [0.1, 0.3]], 3, np.inf),
        ([[1, 2], [3, 6]], np.inf, NAN),
        (loop(1, 1, 1) + np.eye(3), 2, 6),
        (np.diag([1, 1 - 1e-8]), 1 / (1 - 1e-8), np.inf),
    ],
)
def test_the_second_eigenvalue_sets_the_damping_and_the_period(a, damping, period):
    a = np.array([a], float)
    close([spectrum.damping_ratio(a)[0], spectrum.oscillation_period(a)[0]], [damping, period], rtol=1e-12)


@pytest.mark.parametrize("unit", [1e-30, 1e30])
def test_an_eigenvalue_within_noise_of_0_is_0_unless_it_is_the_rate_of_a_stage_on_its_own(unit):
    a = unit * in_a_row(np.outer([0.1, 0.7, 0.3], [1, 0.3, 2.3]), 1e-20)
    close(spectrum.eigenvalues(a[None])[0], [unit, unit * 1e-20, 0, 0])


@pytest.mark.parametrize("unit", [1e-9, 1e9])
@pytest.mark.parametrize(("second", "sure"), [(0.5, True), (0.99, True), (0.9999, False), (1e-4, True), (1e-9, False)])
def test_qr_vouches_for_eigenvalues_that_are_apart_from_each_other_and_from_0(second, sure, unit):
    a = unit * (second * np.eye(2) + (1 - second) * np.outer([0.3, 0.7], [1, 1]))
    values, found = qr_block.eigenvalues(a[None], np.array([unit]))
    assert found.tolist() == [sure]
    close(np.sort_complex(values[0]) / unit, [second, 1], atol=1e-14)


@pytest.mark.parametrize("unit", [1e-12, 1e12])
@pytest.mark.parametrize(("error", "fits"), [(1e-11, True), (1e-7, False)])
def test_a_left_vector_must_solve_its_equation_on_any_scale(error, fits, unit):
    left = np.array([[[1, 2], [1, -2.5 + error]]], complex) * 1e5
    assert modes._fits(unit * PAIR[None], unit * np.array([[1, -0.8 + 0j]]), left).tolist() == [[True, fits]]


@pytest.mark.parametrize(("error", "apart"), [(1e-6, True), (1e-4, False)])
def test_the_error_of_an_eigenvalue_is_weighed_against_the_gap_to_its_nearest_neighbour(error, apart):
    vectors, values = np.eye(3, dtype=complex)[None], 1e6 * np.array([[1 + error, 0.51 + error, 0.5 + 0j]])
    found = modes._stands_apart(1e6 * np.diag([1, 0.51, 0.5])[None], values, vectors, vectors)
    assert found.tolist() == [[True, apart, True]]


def test_a_singular_system_or_an_infinite_right_side_spoils_only_its_own_cell():
    a, b = np.array([np.ones((2, 2)), PAIR, PAIR]), np.array([[1, 1], [1, np.inf], [4.2, 0.4]], complex)
    close(modes._solved(a, b[:, :, None])[:, :, 0], [[NAN, NAN], [NAN, NAN], [1, 2]])


def test_a_change_between_tables_is_the_same_whether_or_not_they_list_the_same_entries():
    random = np.random.default_rng(0)
    (v, w), (old, new) = random.random((2, 5, 3)), random.random((2, 5, 3, 3)) * [[0, 1, 1], [1, 0, 0], [0, 0, 0]]
    before, expected = as_table(old, [1, 2, 3]), np.einsum("ci,cij,cj->c", v, new - old, w)
    for entries in [1, 2, 3], [1, 2, 3, 8]:
        after = as_table(new, entries)
        close(first_order.change(v, w, [before] * 3, [after, None, after]), 2 * expected, rtol=1e-12)


@pytest.mark.parametrize("form", [np.asarray, lambda a: as_table(a, [0, 1, 2])], ids=["matrices", "tables"])
@pytest.mark.parametrize(
    ("old", "new", "v", "w", "expected"),
    [
        ([[0.8, 0], [0, 0]], [[0.8, 3], [0.11, 0]], [1, 0], [1, 0], 0.3),  # λ (λ − 0.8) = 0.33
        ([[0.8, 0], [0, 0]], [[0.9, 3], [0, 0]], [1, 0], [1, 0], 0.1),
        ([[0.8, 0], [0.2, 0]], [[0.8, 3], [0.3, 0]], [1.25, 0], [0.8, 0.2], 0.75),
        ([[0.8, 2], [0, 0]], [[0.8, 3], [0.1, 0]], [1, 2.5], [1, 0], 0.25),
    ],
)
def test_a_change_stays_of_first_order_unless_two_entries_open_together(old, new, v, w, expected, form):
    found = first_order.change(
        np.array([v], float), np.array([w], float), [form(np.array([old]))], [form(np.array([new]))]
    )
    close(found, expected)


def test_a_loop_closes_across_two_parts_beside_an_absent_stage_and_an_unchanged_part():
    stay, u, f, new_u, new_f = parts = np.zeros((5, 2, 3, 3))
    stay[:, 0, 0], new_u[:, 1, 0], new_f[1, 0, 1] = 0.8, 0.11, 3
    parts[..., 2, :] = parts[..., 2] = NAN
    first = np.array([[1, 0, NAN]] * 2)
    close(first_order.change(first, first, [stay, u, f], [None, new_u, new_f]), [0, 0.3])


@pytest.mark.parametrize(
    ("old", "gradient", "moved", "expected"),
    [
        ([1, 0, 0, 0], [2, 0, 0, 0], [0.1, 1e-4, 1e-4, 0], 0.2),
        ([1, 0, 0, 0], [2, 0, 0, 0], [0.1, 1e-2, 1e-4, 0], NAN),
        ([1, 0, 1, 0], [2, 0, 0, 0], [0.1, 1e-2, 1e-4, 0], 0.2),
        ([1, 0, 0, 0], [2, 0, 5, 0], [0.1, 1e-2, 1e-4, 0], 0.2005),
        ([1, 1, 1, 1], [2, np.inf, NAN, 3], [0.1, 0, 0, -0.5], -1.3),
    ],
)
def test_a_weighted_change_is_unknown_only_if_an_unseen_entry_jumps_beside_another(old, gradient, moved, expected):
    old, gradient, moved = np.array([old, gradient, moved], float).reshape(3, 1, 2, 2)
    close(first_order.weighted_change(gradient, [old], [old + moved]), expected)


@pytest.mark.parametrize("a", [in_a_row(3 * PAIR, 0.4), in_a_row(0.4, 3 * PAIR)])
def test_the_group_inverse_exists_where_a_vector_has_zeros_but_not_where_classes_tie(a):
    root, w, v = lapack(a)
    both = np.array([a, np.eye(3)])
    found = perturbation.group_inverse(both, perron.solve(both))
    close(found[0], np.linalg.inv(root * np.eye(3) - a + np.outer(w, v)) - np.outer(w, v), atol=1e-13)
    assert np.isnan(found[1]).all()


def test_a_mode_with_an_empty_stage_moves_as_it_does_when_each_entry_rises():
    def second(a):
        values, vectors = np.linalg.eig(a)
        w = vectors[:, np.abs(values - 0.6).argmin()]
        return w * np.sign(w[np.abs(w).argmax()]) / np.abs(w).sum()

    a = np.array([[1.3, 0, 0], [0.3, 0.6, 0], [0.1, 0.25, 0.2]])
    slopes = [(second(a + step) - second(a)) / 1e-7 for step in 1e-7 * np.eye(9).reshape(9, 3, 3)]
    close(perturbation.stable_stage_sensitivity(a[None], 1)[0].reshape(3, 9).T, slopes, atol=1e-5)


@pytest.mark.parametrize(("mode", "stage"), [(None, 1), (1, 2)])
def test_a_left_vector_has_no_derivative_relative_to_a_stage_in_which_it_is_0(mode, stage):
    a = np.array([[[1.3, 0, 0], [0.3, 0.6, 0], [0.1, 0.25, 0.2]]] * 2)
    found = perturbation.reproductive_value_sensitivity(a, mode, "first", np.eye(3)[[stage, 0]])
    assert np.isnan(found[0]).all()
    assert np.isfinite(found[1]).all()


def test_an_entry_that_rounding_takes_just_below_0_counts_as_0():
    row, column = np.eye(2)[[1, 1]], np.eye(2)[[0, 0]]
    close(
        perturbation.transfer_function(np.array([PAIR] * 2), row, column, -0.4 - np.array([1e-14, 1e-10])), [0.2, NAN]
    )


def test_contributions_follow_a_root_that_rises_steeply_from_0():
    found = perturbation.path_contributions(loop(0.5, 0.2, 10)[None], loop(0.5, 0, 0)[None])
    close(found[0], loop(0, 0.5, 0.5), atol=1e-9)
