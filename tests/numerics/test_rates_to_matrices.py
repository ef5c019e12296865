"""Matrices from life tables, from rates by stage and from rates in continuous time, against their formulas."""

import math

import numpy as np
import pytest
from scipy import optimize

from tests.support import NAN, close
from xr_demog.numerics.construction import age_matrices, exponentials, padding, stage_matrices

ALIVE, MATERNITY = np.array([1, 0.7, 0.55, 0.2, 0.05]), np.array([0.3, 0.9, 2.5, 1.4, 0.6])
PRESENT = np.array([[True, True, True], [True, True, False]])


@pytest.fixture(autouse=True)
def quiet():
    """NaN and inf are results here, and the callers of these functions silence NumPy too."""
    with np.errstate(all="ignore"):
        yield


def alive_at(age):
    """Survivorship with a constant hazard between the ages of the table, and 0 past it."""
    return np.where(age > 4, 0, np.exp(np.interp(age, np.arange(5), np.log(ALIVE))))


@pytest.mark.parametrize(("newborn_rule", "newborn"), [("linear", 0.85), ("log", 0.7**0.5)])
@pytest.mark.parametrize(
    ("rule", "expected"),
    [
        ("arithmetic", [1.25 / 1.7, 0.75 / 1.25, 0.25 / 0.75, 0.05 / 0.25]),
        ("geometric", np.sqrt([0.55, 0.2 / 0.7, 0.05 / 0.55, 0])),
        ("average", np.array([0.7 + 11 / 14, 11 / 14 + 4 / 11, 4 / 11 + 1 / 4, 1 / 4]) / 2),
    ],
)
def test_a_birth_flow_follows_each_of_its_rules_on_any_radix(rule, expected, newborn_rule, newborn):
    survival, fertility, present = age_matrices.birth_flow(250 * ALIVE, MATERNITY, rule, newborn_rule)
    close(survival, expected)
    close(fertility, newborn * (MATERNITY[:-1] + expected * MATERNITY[1:]) / 2)
    assert present.tolist() == [1, 1, 1, 1]


@pytest.mark.parametrize(("rule", "first"), [("arithmetic", 1 / 3), ("geometric", 0), ("average", 1 / 4)])
def test_a_class_that_nobody_reaches_has_no_survivors_unless_a_later_row_is_unknown(rule, first):
    alive = np.array([[1, 0.5, 0, 0, 0, 0], [1, 0.5, 0, 0, NAN, 0]])
    survival, _, _ = age_matrices.birth_flow(alive, np.zeros(6), rule, "linear")
    close(survival[0], [first, 0, 0, 0, 0])
    close(survival[1, :3], [first, 0, NAN])


@pytest.mark.parametrize("rule", ["life_table", "constant_force"])
@pytest.mark.parametrize("delay", [0, 0.3, 1])
def test_a_birth_pulse_counts_the_young_that_live_to_the_census(delay, rule):
    age = np.arange(4) + delay
    survival, fertility, _ = age_matrices.birth_pulse(250 * ALIVE, MATERNITY, np.array(float(delay)), rule)
    expected = alive_at(age + 1) / alive_at(age)
    to_pulse = ALIVE[1:] / alive_at(age) if rule == "life_table" else expected ** (1 - delay)
    close(survival, expected)
    close(fertility, alive_at(delay) * to_pulse * MATERNITY[1:])


@pytest.mark.parametrize("rule", ["life_table", "constant_force"])
def test_a_class_that_nobody_reaches_keeps_its_births_only_if_counted_just_before_them(rule):
    alive, births = np.array([1, 0.4, 0, 0]), np.array([0, 2, 3, 5.0])
    _, fertility, _ = age_matrices.birth_pulse(alive, births, np.array([1.0, 0]), rule)
    close(fertility, [[0.8, 1.2, 2], [0.8, 0, 0]])


def test_an_unknown_census_leaves_the_rates_unknown_even_where_nobody_dies():
    survival, fertility, _ = age_matrices.birth_pulse(np.ones(4), np.ones(4), np.array(NAN), "life_table")
    assert np.isnan([survival, fertility]).all()


def test_a_shorter_life_table_gives_a_smaller_matrix_whose_last_class_has_no_survivors():
    alive, births = np.array([[10, 6, 3, 1], [20, 8, 2, NAN]]), np.array([[0, 1, 2, 4], [0, 3, 5, NAN]])
    survival, fertility, present = age_matrices.birth_pulse(alive, births, np.ones(2), "life_table")
    close(present, PRESENT)
    close(survival[1, :2], [0.25, 0])
    u, f = age_matrices.survival_by_age(survival, present), age_matrices.births_by_age(fertility, present)
    close(u, [[[0, 0, 0], [0.5, 0, 0], [0, 1 / 3, 0]], [[0, 0, NAN], [0.25, 0, NAN], [NAN] * 3]])
    close(f, [[[0.6, 1.2, 2.4], [0, 0, 0], [0, 0, 0]], [[1.2, 2, NAN], [0, 0, NAN], [NAN] * 3]])


def test_padding_starts_after_the_last_row_that_any_column_knows():
    first = np.array([[1, NAN, NAN, NAN], [NAN, NAN, 1, NAN], [NAN] * 4, [1, 1, 1, 1]])
    second = np.array([[1, 1, NAN, NAN], [1, NAN, NAN, NAN], [NAN] * 4, [NAN] * 4])
    rows = padding.reached(first, second)
    assert (rows == (np.arange(4) < [[2], [3], [0], [4]])).all()
    assert np.argwhere(padding.is_last(rows)).tolist() == [[0, 1], [1, 2], [3, 3]]
    assert padding.reached(first[::-1]).sum(axis=1).tolist() == [4, 0, 3, 1]


@pytest.mark.parametrize(("shared", "rows"), [([1, NAN, NAN], 2), ([NAN, NAN, 1], 3)])
def test_a_column_that_all_cells_share_counts_towards_their_rows(shared, rows):
    found = padding.reached(np.array([[1, 1, NAN]] * 2), np.broadcast_to(shared, (2, 3)))
    assert (found == (np.arange(3) < rows)).all()


def test_survivors_stay_in_the_last_stage_that_their_own_cell_has():
    sigma, gamma = np.array([[0.5, 0.8, 0.9], [0.4, 0.6, NAN]]), np.array([[0.2, 0.25, 0.7], [0.75, 0.1, NAN]])
    leslie = stage_matrices.matrices(stage_matrices.leslie(PRESENT, sigma), 2, PRESENT)
    close(leslie, [[[0, 0, 0], [0.5, 0, 0], [0, 0.8, 0.9]], [[0, 0, NAN], [0.4, 0.6, NAN], [NAN] * 3]])
    by_size = stage_matrices.matrices(stage_matrices.size_based(PRESENT, sigma, gamma), 2, PRESENT)
    close(by_size, [[[0.4, 0, 0], [0.1, 0.6, 0], [0, 0.2, 0.9]], [[0.1, 0, NAN], [0.3, 0.6, NAN], [NAN] * 3]])


def test_timed_stages_pass_on_their_oldest_age():
    present, sigma, steps = np.ones(3, bool), np.array([[0.5, 0.8, 0.9]]), np.array([[2, 4, np.inf]])
    flat = stage_matrices.matrices(stage_matrices.flat_stages(present, sigma, steps), 1, present)
    close(flat[0], [[0.25, 0, 0], [0.25, 0.6, 0], [0, 0.2, 0.9]])
    timed = stage_matrices.matrices(stage_matrices.timed_stages(present, sigma, steps, math.log(0.4)), 1, present)
    close(timed[0], [[0.5 * 4 / 9, 0, 0], [0.5 * 5 / 9, 0.8 * 7 / 15, 0], [0, 0.8 * 8 / 15, 0.9]])


@pytest.mark.parametrize(("steps", "stay"), [(1, 0), (1 - 1e-8, 0), (0.8, -0.125)])
def test_a_stage_shorter_than_a_step_shows_as_a_negative_entry_unless_that_is_rounding(steps, stay):
    bands = stage_matrices.flat_stages(np.ones(2, bool), np.full((1, 2), 0.5), np.full((1, 2), float(steps)))
    close(bands[0].a, stay)


@pytest.mark.parametrize(
    ("log_x", "steps", "share"),
    [(0, 5, 0.2), (1e-18, 5, 0.2), (-np.inf, 1, 1), (-np.inf, 3, 0), (np.inf, 3, 1), (0.2, np.inf, 0), (0, np.inf, 0)],
)
def test_graduation_has_its_limits(log_x, steps, share):
    close(stage_matrices.graduation(np.array([log_x], float), np.array([steps], float)), share)


def test_births_into_an_absent_stage_make_only_that_cell_unknown():
    present, fertility = PRESENT[[0, 1, 1]], np.array([[1.0, 2, 4]])
    found = stage_matrices.births(present, fertility, np.array([[0.5, 0.2, 0.3], [0.9, 0.1, 0], [0.5, 0.2, 0.3]]))
    close(found[0], np.outer([0.5, 0.2, 0.3], [1, 2, 4]))
    close(found[1], np.outer([0.9, 0.1, NAN], [1, 2, NAN]))
    assert np.isnan(found[2]).all()


def test_birth_bands_fill_each_row_that_any_cell_gives_birth_into():
    present, fertility = np.ones(3, bool), np.array([[1.0, 2, 4], [3, 0, 5]])
    shares = np.array([[1, 0, 0], [0.25, 0, 0.75]])
    found = stage_matrices.matrices(stage_matrices.birth_bands(present, fertility, shares), 2, present)
    close(found, np.einsum("ci,cj->cij", shares, fertility))


@pytest.mark.parametrize(
    ("sigma", "steps", "fertility", "root"),
    [
        ([0.5, 0.8, NAN], [1, np.inf, NAN], [0, 0.96, NAN], 1.2),  # λ (λ − 0.8) = 0.5 · 0.96
        ([0.5, 0.8, 0.9], [1, np.inf, 2], [0, 0.96, 50], 1.2),  # Nobody gets past a stage without end.
        ([0.5, 0.8, 0.9], [1, 2, np.inf], [0.1, 0, 0], 0.9),  # The old outlast those that breed.
        ([0.5, 0.8, 0.9], [1, 2, 3], [0.1, 0, 0], 0.1),
        ([0, 0.8, 0.9], [3, 2, 3], [0.3, 5, 5], 0.3),
        ([0.5, 0.8, 0.9], [1, 2, 3], [1e6, 0, 0], 1e6),
        ([0.1, 0.8, NAN], [999, 1, NAN], [0, 100, NAN], 0.1 * 1000**0.001),  # λ¹⁰⁰⁰ = 100 · 0.1⁹⁹⁹
        ([0.5, 0.8, 0.9], [1, NAN, 3], [1, 1, 1], NAN),
        ([0.5, 0.8, 0.9], [1, 2, 3], [1, 1, NAN], NAN),
    ],
)
def test_the_growth_of_timed_stages_has_its_closed_forms(sigma, steps, fertility, root):
    sigma, steps, fertility = np.array([[sigma], [steps], [fertility]], float)
    close(np.exp(stage_matrices.staged_log_growth(sigma, steps, fertility, np.eye(1, 3), ~np.isnan(sigma))), root)


def test_a_stage_may_survive_better_than_the_population_grows():
    root = optimize.brentq(lambda x: 0.01 * 0.5 * sum(0.95**k / x ** (k + 2) for k in range(6)) - 1, 0.1, 1, xtol=1e-15)
    rates = np.array([[[0.5, 0.95]], [[1, 6]], [[0, 0.01]], [[1, 0]]])
    close(stage_matrices.staged_log_growth(*rates, np.ones((1, 2), bool)), np.log(root))


def test_a_chain_of_equal_rates_spreads_a_cohort_as_poisson_s_law_does():
    rate = np.array([0.01, 3, 200])
    found = exponentials.survival(6, 3, [(j + 1 if j < 5 else -1, j, rate) for j in range(6)])
    close(found[:, :, 0].T, [np.exp(-rate) * rate**k / math.factorial(k) for k in range(6)], rtol=1e-11)
    assert not np.triu(found, 1).any()


@pytest.mark.parametrize(("death", "birth"), [(0, 0), (0.3, 1e-20), (0, 30), (40, 0.5), (1e-3, 600)])
def test_one_stage_has_the_offspring_of_a_birth_and_death_process(death, birth):
    found = exponentials.offspring(1, 1, [(-1, 0, np.array([death], float))], [(0, 0, np.array([birth], float))])
    close(found, np.exp(-death) * np.expm1(birth), rtol=1e-11)


def test_growth_beyond_float64_is_infinite_and_an_unknown_birth_rate_spoils_only_its_cell():
    flows = [(-1, 0, np.full(3, 0.5)), (-1, 1, np.full(3, 0.2))]
    found = exponentials.offspring(2, 3, flows, [(0, 0, np.array([1e4, NAN, 2]))])
    close(found[:, 0, 0], [np.inf, NAN, np.exp(1.5) - np.exp(-0.5)])
    assert np.isnan(found).sum(axis=(1, 2)).tolist() == [0, 4, 0]
