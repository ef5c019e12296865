"""Lives that never end, never breed or end early, and the processes of a life, against values worked by hand."""

import numpy as np
import pytest
from scipy import integrate

from tests.support import NAN, close, lapack
from xr_demog.numerics.individuals import (
    age_density,
    entropy,
    life_tables,
    lifetime_sums,
    processes,
    renewal,
    sampling,
    traits,
)

INF = np.inf
# Survivors of the first stage have one fate, those of the second two, of the third three; the last has none.
U = np.array([[0, 0, 0, 0], [0.4, 0.3, 0.1, 0], [0, 0.2, 0.45, 0], [0, 0, 0.25, 0]])
F = np.array([[0, 0.2, 1.6, 3], [0, 0, 0.4, 0.5], [0, 0, 0, 0], [0, 0, 0, 0]])
C = np.array([[0, 0, 0, 0], [0, 0.05, 0.2, 0], [0, 0, 0.1, 0], [0, 0, 0, 0]])


@pytest.fixture(autouse=True)
def quiet():
    """NaN and inf are results here, and the callers of these functions silence NumPy too."""
    with np.errstate(all="ignore"):
        yield


def cell(*arguments):
    """The arguments with each list or array as that of a single cell."""
    return [np.array([x], float) if isinstance(x, list | np.ndarray) else x for x in arguments]


def elasticity_along(change):
    return (lapack(U + F + C + 1e-6 * change)[0] - lapack(U + F + C - 1e-6 * change)[0]) / 2e-6 / lapack(U + F + C)[0]


def test_fates_are_shares_of_the_survivors_and_offspring_are_counted_for_each():
    expected = [[0.4, 0.5, 0.8, 0], [1, 0.4, 5 / 16, NAN], [0, 0.6, 9 / 16, NAN], [0, 0, 1 / 8, NAN]]
    close(np.vstack(processes.fates(U[None])), expected)
    close(processes.per_survivor(U[None], F[None]), [[0, 0.4, 2.5, 3.5]])


def test_the_elasticity_to_a_kind_of_transition_is_that_of_scaling_its_entries():
    changes = np.diag(np.diag(U)), np.triu(U, 1), np.tril(U, -1), F, C
    close(processes.elasticities(*cell(U, F, C, "transition"))[0], [elasticity_along(x) for x in changes], atol=1e-8)


def test_growth_and_shrinkage_cost_stasis_in_the_stages_that_have_a_choice():
    moves = np.tril(U, -1) * [0, 1, 1, 0], np.triu(U, 1)
    changes = (U + F + C) * [1, 1, 1, 0], *(move - np.diag(move.sum(axis=0)) for move in moves), F, C
    close(processes.elasticities(*cell(U, F, C, "vital_rate"))[0], [elasticity_along(x) for x in changes], atol=1e-8)


@pytest.mark.parametrize("kind", ["transition", "vital_rate"])
def test_only_a_cell_whose_classes_tie_has_no_elasticities_to_processes(kind):
    u = np.array([np.diag([0.5, 0.5]), np.diag([0.2, 0.5])])
    close(processes.elasticities(u, 0 * u, 0 * u, kind), [[NAN] * 5, [1, 0, 0, 0, 0]])


@pytest.mark.parametrize(
    ("function", "arguments", "expected"),
    [
        (lifetime_sums.product, ([[INF, 2], [0, 3]], [[0, 1], [5, 7]]), [[10, INF], [15, 21]]),
        (lifetime_sums.product, ([[0, 2], [1, 3]], [[INF, 1], [5, 7]]), [[10, 14], [INF, 22]]),
        (lifetime_sums.dot, ([INF, 0, 2], [0, INF, 3]), 6),
        (lifetime_sums.total, ([INF, 3], [[0.5, 0], [0.2, 0.25]]), [INF, 4]),
        (lifetime_sums.expectancy, ([[0.5, 0], [0, 1.5]],), [2, INF]),
        (lifetime_sums.expectancy, ([[0.2, 0.9], [0.9, 0.3]],), [INF, INF]),
        (lifetime_sums.above_one, ([[0.6, 0.3, 0], [0.4 + 1e-7, 0.7 + 1e-6, 0.9], [0, 0, 0]],), [False, True, False]),
        (traits.cohort, ([[0, 0], [0, 0]], [6, 2]), [0.75, 0.25]),
        (traits.newborns, ([[0.5, 0], [0, 0.5]], [[3, 6], [1, 2]]), [0.75, 0.25]),
        (traits.newborns, ([[0.2, 0], [0.4, 0.5]], [[0.8, 0], [0, 0.1]]), [8 / 9, 1 / 9]),  # w is even
        (traits.lifespan_variance, ([[0.75, 0], [0, 1]],), [12, INF]),
        (traits.lifespan_variance, ([[0.75, 0], [0, 1]], [1, 0]), 12),
        (traits.lifespan_variance, ([[0, 0], [1 + 1e-7, 0]],), [0, 0]),
        (traits.lifespan_variance, ([[0, 0], [1.1, 0]],), [NAN, 0]),
        (traits.offspring, ([[0.5, 0], [0.2, 0.6]], [[0, 3], [0, 1]], [0.25, 0.75]), [6.375, 2.125]),
        (traits.longevity, ([[0.1]], [1], 0.001), 3),
        (traits.longevity, ([[0]], [1], 0.0), 1),
        (traits.longevity, ([[1]], [1], 0.01), INF),
        (traits.longevity, ([[3]], [1], 0.01), INF),
        (traits.longevity, ([[0.5]], [NAN], 0.01), NAN),
        (traits.longevity, ([[0.999, 0], [0, 9]], [1, 0], 0.01), 4603),  # ln 0.01 / ln 0.999 is 4602.9
        (traits.net_reproductive_rate, ([[0.5, 0], [0.2, 1]], [[0.7, 2], [0, 0]]), INF),
        (traits.net_reproductive_rate, ([[0.5, 0], [0, 1]], [[0.7, 2], [0, 0]]), 1.4),  # None become immortal.
        (traits.generation_time, ([[0.5, 0], [0.2, 1]], [[0.7, 2], [0, 0]], "cohort"), NAN),
        (traits.generation_time, ([[0.75, 0], [0, 1]], [[0.7, 2], [0, 0]], "cohort"), 4),
        (traits.generation_time, ([[0.75]], [[0.25]], "r0"), 4),
        (traits.generation_time, ([[0.75]], [[0.05]], "r0"), np.log(0.2) / np.log(0.8)),
        (traits.generation_time, ([[0.75]], [[0.05]], "age_difference"), 16),
        (traits.generation_time, ([[0.75]], [[0]], "r0"), NAN),
        (traits.generation_time, ([[0.75]], [[0]], "age_difference"), NAN),
        (traits.generation_time, ([[0.5, 0], [0, 1.5]], [[0.2, 0], [0, 0]], "r0"), NAN),
        (traits.maturity_probability, ([[0.5, 0], [0.5 + 1e-7, 0]], [[0, 2], [0, 0]]), [1, 1]),
        (traits.maturity_probability, ([[0.5, 0], [0.6, 0]], [[0, 2], [0, 0]]), [NAN, 1]),
        (traits.first_breeding_stage, ([[1, 0, 0], [0.1, 0, 0], [0, 0, 0]], np.eye(3) * [0, 1, 1], [1, 0, 1]), NAN),
        (entropy.keyfitz, ([[0.7, 0], [0, 1]], [1, 0]), 1),
        (entropy.keyfitz, ([[0.7, 0], [0.1, 1]], [1, 0]), NAN),
        (entropy.keyfitz, ([[0, 0], [1.1, 0]], [1, 0]), NAN),
        (entropy.keyfitz, ([[0, 0], [1 + 1e-7, 0]], [1, 0]), (1 + 1e-7) / (2 + 1e-7)),
        (entropy.keyfitz_by_stage, ([[0, 0], [1.1, 0.5]], [1, 0]), NAN),
        (entropy.keyfitz_by_stage, ([[0, 0], [1.1, 0.5]], [0, 1]), 1),
        (entropy.demetrius, ([[0.5]], [[0]]), NAN),
        (entropy.demetrius, ([[0.6]], [[0.2]]), -3 * np.log(0.75) - np.log(0.25)),
    ],
    ids=lambda x: getattr(x, "__name__", ""),
)
def test_a_trait_of_a_small_life_cycle_is_that_worked_by_hand(function, arguments, expected):
    close(1.0 * function(*cell(*arguments))[0], 1.0 * np.array(expected), rtol=1e-11)


def test_cells_with_short_long_and_endless_lives_each_get_their_own_answer():
    u = np.array([0.5, 0.9999, 1, 0.9, 0.999])[:, None, None]
    close(traits.longevity(u, np.ones((5, 1)), 0.01), [7, 46050, INF, 44, 4603])
    close(traits.net_reproductive_rate(u, np.arange(1.0, 6)[:, None, None]), [2, 20000, INF, 40, 5000])


def test_a_cohort_that_dies_out_has_no_rates_at_later_ages():
    found = np.vstack(life_tables.of_cohort(*cell([[0, 0], [0.4, 0]], [1, 0]), 4))
    close(found[:, 0], [1, 0.4, -np.log(0.4), 1.4, 0.6, 0.6, 0.7, 0.9, 0.9])
    close(found[:, 1], [0.4, 0, INF, 1, 1, 0.4, 0.2, 0.2, 0.5])
    close(found[:, 2:].T, [[0, 0, NAN, NAN, NAN, 0, 0, 0, NAN]] * 2)


@pytest.mark.parametrize(
    ("survival", "risk"), [(1 - 1e-13, 0), (1 + 1e-7, 0), (1 - 2.0**-30, 2.0**-30), (1 + 1e-6, NAN)]
)
def test_survival_within_rounding_of_1_carries_no_risk_and_more_than_that_has_none_defined(survival, risk):
    close(life_tables.of_cohort(*cell([[0, 0], [survival, 0]], [1, 0]), 2)[4], [[risk, 1]])


def test_an_immortal_stage_counts_only_once_the_cohort_can_reach_it():
    survival, mean = life_tables.follow(*cell([[0, 0, 0], [0.4, 0.5, 0], [0, 0.25, 1]], [1, 0, 0], [2, 3, INF]), 3)
    close([survival[0], mean[0]], [[0.4, 0.75, 5 / 6], [2, 3, INF]])


def test_an_unknown_cohort_has_an_unknown_life_table_even_if_nobody_survives():
    assert np.isnan(life_tables.of_cohort(np.zeros((1, 2, 2)), np.full((1, 2), NAN), 3)).all()


def test_a_life_table_that_starts_after_birth_keeps_its_survivorship():
    found = life_tables.of_survivorship(np.array([0.8, 0.2, 0]), np.array([1.0, 3, 6]))
    close(found[0], [0.8, 0.2, 0])
    close(found[3], [2.75, 3, NAN])
    close(found[7], [1.3, 0.3, 0])


def test_a_gap_in_survivorship_is_no_padding_if_another_column_goes_on():
    alive, beside = np.array([1, 0.5, NAN]), np.array([[0, 1, NAN], [0, 1, 2]])
    close(life_tables.of_survivorship(alive, np.arange(3.0), beside)[1], [[0.5, 0, NAN], [NAN] * 3])


@pytest.mark.parametrize("z", [-300, -41, -39, -0.011, -0.009, 0, 0.009, 0.011, 2, 300])
def test_the_weight_of_the_end_of_a_straight_piece_is_its_integral(z):
    expected = integrate.quad(lambda t: (1 - t) * np.exp(-z * t), 0, 1, epsabs=0, epsrel=1e-13)[0]
    close(renewal._log_ramp(np.array(float(z))), np.log(expected), rtol=2e-13)


@pytest.mark.parametrize(
    ("maternity", "continuous", "r"),
    [
        ([0, 0, 0], False, -INF),
        ([0, 0, 0], True, -INF),
        ([0.4, 0, 0], False, -INF),
        ([1, 2, 0], False, INF),
        ([1.5, 0, 0], False, INF),
        ([0.75, 2, 0], False, np.log(4) / 2),
        ([0, 0, 5e-200], False, np.log(1e-200) / 5),
        ([1.5, NAN, 1], False, NAN),
        ([0, NAN, 1], True, NAN),
    ],
)
def test_lotka_s_rate_is_infinite_without_later_births_or_if_newborns_replace_themselves(maternity, continuous, r):
    found = renewal.solve(*cell([1, 0.5, 0.2], maternity), np.array([0, 2, 5.0]), continuous)
    close(found[0], r)
    assert np.isfinite(np.hstack([found[2], found[4][0], found[5][0]])).tolist() == [np.isfinite(r)] * 7


def test_births_far_faster_than_the_rows_of_a_table_give_the_birth_rate_itself():
    close(renewal.solve(*cell([1, 1, 1], [1e5, 1e5, 1e5]), np.arange(3.0), True)[0], 1e5)


def test_an_age_that_nobody_reaches_has_no_value_and_padding_has_no_share_either():
    found = renewal.solve(*cell([8, 4, 0, NAN], [0, 4, NAN, NAN]), np.arange(4.0), False)
    close(np.hstack(found[:4]), [np.log(2), 2, 1, 1.5])
    close(np.vstack(found[4:]), [[0.8, 0.2, 0, NAN], [1, 4, NAN, NAN]])


def test_continuous_births_stop_at_the_last_row_before_the_padding():
    found = renewal.solve(*cell([1, 0.5, NAN], [0.5, 1, NAN]), np.array([0, 2, 9.0]), True)
    close(np.hstack(found[:4]), [0, 1, 1, 1.5], atol=1e-14)
    close(np.vstack(found[4:]), [[2 / 3, 1 / 3, NAN], [1, 0, NAN]])


@pytest.mark.parametrize(
    ("ages", "round_step", "working_step"),
    [
        ([0, 5, 10, 15], 5 / 128, 5 / 128),
        ([0, 1, 5, 15], 1 / 32, 1 / 32),
        ([0, 0.1, 5, 15], 1 / 32, 1 / 128),
        ([0, 1e-6, 5, 15], 1 / 32, 1 / 1024),
        (np.arange(5) * 0.3, 0.3 / 64, 0.3 / 64),
        (np.arange(601) * 0.1, 0.1, 0.1 / 8),
    ],
)
def test_the_step_for_a_table_halves_its_rows_or_a_unit_of_time(ages, round_step, working_step):
    ages = np.array(ages, float)
    close([age_density.round_step(ages), age_density.working_step(ages)], [round_step, working_step])


def test_founders_without_births_age_and_die_out():
    ages, times = np.arange(6.0), np.array([0, 1, 2.5, 6])
    alive = np.array([40, 30, 20, 10, 0, 0.0])
    density, births, total = age_density.solve(alive, 0 * ages, alive / 5, ages, times, 1.0, lambda _: None)
    close(density, [[8, 6, 4, 2, 0, 0], [0, 6, 4, 2, 0, 0], [0, 0, 0, 2, 0, 0], [0] * 6], atol=1e-8)
    close([births, total], [[0] * 4, [16, 9, 2.25, 0]], atol=1e-7)


def test_each_age_density_ends_with_its_own_table_and_each_cell_reports_its_progress():
    ages, reported = np.arange(4.0), []
    alive, maternity, start = np.ones((2, 3, 4)), np.full((2, 3, 4), 1 / 3), np.full((2, 3, 4), 5.0)
    alive[0, 1], maternity[0, 1] = [1, 1, 1, NAN], [0.5, 0.5, 0.5, NAN]
    alive[0, 2, 1:] = maternity[0, 2, 1:] = NAN
    alive[1, 0, 1] = maternity[1, 1, 2] = start[1, 2, 3] = NAN
    density, births, total = age_density.solve(alive, maternity, start, ages, np.array([0, 4.5]), 1.0, reported.append)
    close(reported, np.arange(6) / 6)
    close(density[0, :2, 1], [[5, 5, 5, 5], [5, 5, 5, NAN]], rtol=1e-4)
    close([births[..., 1], total[..., 1]], [[[5, 5, NAN], [NAN] * 3], [[15, 10, NAN], [NAN] * 3]], rtol=1e-4)
    assert np.isnan(density.reshape(6, -1)[2:]).all()


def test_births_that_outgrow_float64_are_infinite():
    ones, times = np.ones(3), np.array([0, 200.0])
    _, births, total = age_density.solve(ones, 10 * ones, ones, np.arange(3.0), times, 1.0, lambda _: None)
    close([births, total], [[20, INF], [2, INF]])


def test_survival_above_1_cannot_be_sampled_beyond_rounding_but_births_can():
    part, sizes, streams = *cell([[0, 0.7], [1 + 1e-7, 0.7]], [9, 9]), np.zeros(1, np.uint64)
    close(sampling.estimates(part, "U", sizes, streams, 3)[0], [[[0, NAN], [1, NAN]]] * 3)
    assert np.isfinite(sampling.estimates(part, "F", sizes, streams, 3)).all()


def test_births_too_many_to_count_are_estimated_exactly_beside_others_that_vary():
    found = sampling.estimates(*cell([[3, 1e20], [0, 0]], "F", [7, 4]), np.zeros(1, np.uint64), 50)[0]
    close(found[:, 0, 1], 1e20, rtol=1e-15)
    assert 0.4 < found[:, 0, 0].std() < 0.9  # about √(3 / 7)


def test_samples_differ_by_stream_and_by_part_but_not_by_place():
    part, sizes, streams = np.array([F] * 3), np.full((3, 4), 500.0), np.array([5, 6, 5], np.uint64)
    sexual, clonal = (sampling.estimates(part, name, sizes, streams, 2) for name in "FC")
    assert (sexual[0] == sexual[2]).all()
    assert (sexual[0] != sexual[1]).any()
    assert (sexual[0] != clonal[0]).any()
