"""Chains of environments, and runs of reducible, periodic or incomplete matrices, against numbers worked by hand."""

import numpy as np
import pytest

from tests.support import NAN, close, lapack
from xr_demog.numerics.dynamics import cycles, linear_runs, products, random_growth, sequences, trajectories
from xr_demog.numerics.dynamics.linear_runs import RunSteps

BRIEF = 2.0**-60  # the share of an environment that is met only early in a run


@pytest.fixture(autouse=True)
def quiet():
    """NaN and inf are results here, and the callers of these functions silence NumPy too."""
    with np.errstate(all="ignore"):
        yield


def chain_of(law, first=None, missing=(), cells=1, **options):
    known = np.array([~np.isin(np.arange(len(law)), missing)] * cells)
    law, first = (None if x is None else np.array([x] * cells, float) for x in (law, first))
    return sequences.chain(known, np.arange(cells, dtype=np.uint64), law, first, **options)


ENTERED = [[0, 1, 0, 0], [0, 0.7, 0.3, 0], [0, 0.6, 0.4, 0], [0, 0, 0, 1]]  # The last is out of reach of the others.
FORKED = [[0.2, 0.2, 0.6, 0], [0, 1, 0, 0], [0, 0, 0, 1], [0, 0, 1, 0]]  # The last two alternate.


@pytest.mark.parametrize(
    ("law", "options", "shares", "start"),
    [
        ([2, 5, 6], {"missing": [1]}, [0.25, 0, 0.75], [0.25, 0, 0.75]),
        ([1, 2, 5], {"first": [9, 0, 1]}, [1 / 8, 2 / 8, 5 / 8], [1 / 6, 0, 5 / 6]),
        ([0, 0, 3], {"first": [1, 4, 0]}, [BRIEF, BRIEF, 1], [0.2, 0.8, 0]),
        ([0, 1, 3], {"first": [1, 4, 0]}, [0, 0.25, 0.75], [0, 1, 0]),
        (ENTERED, {"first": [1, 0, 0, 0], "missing": [3]}, [BRIEF, 2 / 3, 1 / 3, 0], [1, 0, 0, 0]),
        (ENTERED, {"first": [0, 1, 5, 0], "missing": [0]}, [0, 2 / 3, 1 / 3, 0], [0, 2 / 3, 1 / 3, 0]),
        (FORKED, {"first": [3, 0, 0, 0], "forks": True}, [BRIEF, 0.25, 0.375, 0.375], [1, 0, 0, 0]),
    ],
)
def test_a_chain_has_the_long_run_shares_and_the_first_draw_of_the_environments_in_reach(law, options, shares, start):
    found = chain_of(law, **options)
    close(found.shares, [shares])
    close(found.thresholds[0, 0], np.cumsum(start))


@pytest.mark.parametrize(
    ("law", "options"),
    [
        ([1, 2, 5], {"first": [0, 1, 0], "missing": [1]}),
        ([0, 2], {"missing": [1]}),
        (ENTERED, {}),
        (ENTERED, {"first": [1, 0, 0, 0], "missing": [2]}),
        (FORKED, {"first": [1, 0, 0, 0]}),
        (FORKED, {"first": [1, 1, 0, 0], "forks": True}),
    ],
)
def test_a_chain_has_no_shares_if_it_meets_a_gap_or_nothing_decides_where_it_ends(law, options):
    assert np.isnan(chain_of(law, **options).shares).all()


@pytest.mark.parametrize(("steps", "spoilt"), [(0, [0]), (1, [0]), (2, [0, 2]), (3, [0, 2, 3])])
def test_a_faulty_environment_spoils_a_chain_only_if_it_can_be_drawn_in_time(steps, spoilt):
    faulty = np.zeros((4, 3, 3), bool)  # cells, steps of a trend, environments
    faulty[0, 0, 2] = faulty[1, :, 1] = faulty[2, 1, 0] = faulty[3, 2, 2] = True
    found = chain_of([1, 0, 3], cells=4).undefined_if_met(faulty.reshape(4, 9), steps)
    gaps = np.where(np.isin(range(4), spoilt), NAN, 1)[:, None]
    close([found.shares, found.thresholds[:, 0]], [gaps * [0.25, 0, 0.75], gaps * [0.25, 0.25, 1]])


def test_environments_are_reached_along_the_links_and_not_against_them():
    links = np.eye(5, k=1, dtype=bool)
    assert sequences.reachable(np.arange(5) == 1, links).tolist() == [False, True, True, True, True]


def test_the_burn_in_is_a_tenth_of_a_run_up_to_a_limit():
    assert [random_growth.burn_in(steps) for steps in (9, 139, 10**6)] == [0, 13, 2000]


def test_batches_cover_a_run_evenly_and_number_its_square_root_up_to_a_limit():
    assert random_growth.batch_edges(18).tolist() == [0, 4, 9, 13, 18]
    assert random_growth.batch_edges(256_000).tolist() == list(range(0, 256_001, 1000))


@pytest.mark.parametrize(("count", "has_error"), [(3, False), (4, True)])
def test_an_error_needs_four_batches_and_a_population_that_lasts(count, has_error):
    sums = np.array([[1.0, 3, 2, 2][:count], [1, -np.inf, 2, 2][:count]])
    mean, error = random_growth.from_batches(sums, 5 * np.arange(count + 1))
    close(mean, [0.4, -np.inf])
    assert (error > 0).tolist() == [has_error, False]


def test_a_class_with_no_single_stable_stage_starts_evenly_over_its_own_stages():
    inside = np.array([True, False, True])
    mean = np.array([np.diag([0.7, 3, 0.7]), [[0.5, 9, 0.25], [9, 9, 9], [1.5, 9, 0.25]]])
    w = lapack([[0.5, 0.25], [1.5, 0.25]])[1]
    close(random_growth.stable_start(mean, np.array([np.outer(inside, inside)] * 2)), [[0.5, 0, 0.5], [w[0], 0, w[1]]])


def test_stages_are_in_phase_if_they_are_whole_periods_apart():
    links = np.zeros((3, 5, 5), bool)
    links[0, [2, 3, 4, 1, 1], [1, 2, 2, 3, 4]] = True  # a period of three, with the last two side by side
    links[1, [1, 2, 3, 0, 0], [0, 1, 2, 3, 1]] = True  # loops of two and four
    links[2, [1, 2, 0, 0], [0, 1, 2, 1]] = True  # loops of two and three
    period, same = random_growth.phases(links)
    assert period.tolist() == [3, 2, 1]
    for found, phase in zip(same, np.array([[9, 0, 1, 2, 2], [0, 1, 0, 1, 9], [0, 0, 0, 8, 9]]), strict=True):
        assert (found == (phase[:, None] == phase)).all()


@pytest.mark.parametrize("period", [2, 3])
def test_small_noise_in_a_cycle_has_no_covariances_since_a_cohort_meets_one_rate_at_a_time(period):
    rates, shares = np.array([[0.5, 4, 0.3], [0.6, 5, 0.2], [0.3, 2, 0.4]])[:, :period], np.array([0.5, 0.3, 0.2])
    a, mean = np.roll(np.eye(period), 1, axis=0) * rates[:, None], shares @ rates
    expected = np.mean(np.log(mean) - shares @ (rates / mean - 1) ** 2 / 2)
    close(random_growth.small_noise(a[None], shares[None], False), expected)


def test_a_sample_of_one_environment_has_no_noise():
    close(random_growth.small_noise(np.array([[[[1.3]], [[NAN]]]]), np.array([[1.0, 0]]), True), np.log(1.3))


def test_simulated_growth_is_that_of_the_fastest_class_and_minus_infinity_with_no_loop():
    a = np.array([np.diag([0.5, 0.9]), np.diag([1.2, 0.9]), [[0, 0], [3, 0]], np.full((2, 2), NAN)])[:, None]
    growth, error = random_growth.simulated(a, chain_of([1], cells=4), 50)
    close([growth, error], [[np.log(0.9), np.log(1.2), -np.inf, NAN], [0, 0, NAN, NAN]], atol=1e-14)


def test_two_classes_tie_for_the_lead_only_within_rounding():
    a = np.array([np.diag([1.1, 0.4, 1.1 * (1 + gap)]) for gap in (1e-14, 1e-10, -1e-10)])
    found = random_growth.leading_stages(a[:, None], a, chain_of([1], cells=3), 50)
    assert found.tolist() == [[False, False, False], [False, False, True], [True, False, False]]


def test_observed_growth_counts_the_stages_that_the_fastest_class_feeds_unless_they_lead_the_mean():
    a = np.array([[[[1.0, 0], [0.2, good]], [[1.44, 0], [0.5, bad]]] for good, bad in [(0.6, 0.3), (4, 0.05)]])
    whole = a[0, 1] @ a[0, 0] @ lapack(a[0].mean(axis=0))[1]
    close(random_growth.observed(a), [np.log(whole.sum()) / 2, np.log(1.2)])


def test_observed_growth_is_minus_infinity_after_a_year_that_nobody_survives():
    assert random_growth.observed(np.array([2.0, 0, 3]).reshape(1, 3, 1, 1)) == -np.inf


def test_a_rare_class_is_not_lost_to_underflow_but_an_empty_one_stays_empty():
    w, _ = products.forward(np.array([[np.diag([2e-90, 2, 5])]] * 4), np.array([[0.5, 0.5, 0]]))
    close(w[1:, 0], [[1e-90, 1, 0], [1e-180, 1, 0], [1e-200, 1, 0], [1e-200, 1, 0]])


@pytest.mark.parametrize("n", [2, 13])
@pytest.mark.parametrize("gap", [0, 1, 2])
def test_a_gap_in_one_part_of_a_season_leaves_the_product_of_the_parts_before_it(gap, n):
    parts = np.random.default_rng(0).random((3, 2, 2, n, n))
    parts[gap, 1, 0] = NAN
    up_to = parts.cumsum(axis=0)
    close(cycles.product(list(parts), 2), np.diff(up_to[:, :, 1] @ up_to[:, :, 0], axis=0, prepend=0))


@pytest.mark.parametrize("n", [2, 13])
def test_one_entry_of_a_product_comes_back_from_underflow_beside_ordinary_ones(n):
    a = np.array([[np.eye(n)] * 10])
    a[0, :, 1, 1], a[0, :, 0, 0] = [1e-70] * 5 + [1e70] * 4 + [3e70], 2
    close(cycles.product([a], 10)[0][0], np.diag([1024, 3, *np.ones(n - 2)]))


def test_a_cycle_with_a_gap_has_no_root_and_one_with_a_fatal_season_has_zero():
    a = np.array([[2.0, NAN], [2, 0], [2, 3]]).reshape(3, 2, 1, 1)
    close(cycles.vectors(a)[0], [NAN, 0, 6])


def test_a_cycle_swings_for_ever_unless_it_starts_at_its_stable_stage():
    a = np.array([[[0, 8], [0.5, 0]]] * 3)  # λ is 2, w is (0.8, 0.2) and v is (0.625, 2.5).
    found = trajectories.transients(a, np.array([[3.0, 0], [0, 3], [4, 1]]))
    close(found[:5], [[0.25, 4, 1], [0.625, 2.5, 1], [1, 4, 1], [0.25, 1, 1], [0.2, 0.8, 0]], atol=1e-14)
    assert found[6].tolist() == [np.inf, np.inf, 0]


def test_a_slow_and_steady_approach_has_its_limit_as_its_extreme():
    a = np.array([[[1, 0.003], [0, 0.999]], [[1, 0.0004], [0, 0.999]]])
    _, inertia, highest, lowest, *_, steps = trajectories.transients(a, np.array([[0.0, 1], [0, 1]]))
    close([inertia, highest, lowest, steps], [[3, 0.4], [3, 1], [1, 0.4], [0, 0]], rtol=1e-11)


def test_the_kreiss_bounds_are_the_extremes_of_the_resolvent_over_all_discounts():
    a = np.array([[0.1, 0, 30], [0.05, 0.2, 0], [0, 0.6, 0.3]])
    root, _, v = lapack(a)
    r = 1 + np.geomspace(1e-7, 1e5, 40_001)[:, None, None]
    sizes, sums = ((r - 1) * np.linalg.inv(r * np.eye(3) - a / root)).sum(axis=1), a.sum(axis=0) / root
    expected = [sums.max(), sums.min(), v.max(), v.min(), sizes.max(), sizes.min()]
    close(np.hstack(trajectories.transient_bounds(a[None])), expected, rtol=1e-6)


def one_stage(*cells):
    return np.array(cells, float)[:, :, None, None]


def test_a_simulation_is_not_spoilt_by_a_gap_that_it_never_meets():
    a = one_stage([2, NAN, 3, NAN, NAN, 1], [2, 1, NAN, 1, 1, 1])  # three steps of a trend with two environments
    found = linear_runs.run(a, np.ones((2, 1)), RunSteps(2, np.arange(3), 1, True), chain_of([1, 0], cells=2))
    close(found[:, 0, :, 0], [[1, 2, 6], [NAN] * 3])


def test_a_risk_is_unknown_where_the_start_the_weights_or_the_threshold_are():
    start, weights, threshold = np.where(np.eye(3, 4), NAN, [[8], [0.5], [1.5]])
    schedule = RunSteps(3, np.empty(0, np.int64), 1, True)
    found = linear_runs.run(one_stage(*[[0.5]] * 4), start[:, None], schedule, risk=(weights[:, None], threshold))
    close(found, [[NAN] * 4] * 3 + [[0, 0, 1, 1]])


@pytest.mark.parametrize(("factor", "threshold", "step"), [(1e90, 0.5, 11), (1e-90, 1e-200, 3), (1e-90, 0, 12)])
def test_a_threshold_applies_to_the_true_size_when_that_is_beyond_the_range_of_floats(factor, threshold, step):
    a, schedule = one_stage([factor] * 5 + [1 / factor] * 6), RunSteps(11, np.empty(0, np.int64), 1, True)
    found = linear_runs.run(a, np.ones((1, 1)), schedule, risk=(np.ones((1, 1)), np.array([threshold], float)))
    assert (found[0] == (np.arange(12) >= step)).all()


def test_whole_individuals_need_known_births_and_a_survival_of_at_most_one():
    births = one_stage([0], [0], [NAN]), np.arange(3, dtype=np.uint64)
    schedule = RunSteps(1, np.arange(2), 1, True)
    found = linear_runs.run(one_stage([1], [1.01], [1]), np.full((3, 1), 6.0), schedule, births=births)
    close(found[:, 0, :, 0], [[6, 6], [NAN, NAN], [NAN, NAN]])


def test_vast_numbers_that_fall_back_are_drawn_as_whole_individuals_again():
    f, schedule = one_stage([1, 1e-55, 7e-55, 1]), RunSteps(4, np.arange(5), 4000, True)
    found = linear_runs.run(0 * f, np.array([[1e110]]), schedule, births=(f, np.zeros(1, np.uint64)))[0, :, :, 0]
    close(found[:, :4], [[1e110, 1e110, 1e55, 7]] * 4000)
    close([found[:, 4].mean(), found[:, 4].var()], 7, rtol=0.08)
    assert (found[:, 4] == found[:, 4].round()).all()
