"""The derivatives of growth through random environments, against plain loops over the same draws."""

import numpy as np
import pytest

from tests.support import NAN, close, lapack
from xr_demog.numerics.dynamics import random_slopes, sequences
from xr_demog.numerics.jit import progress

MOVES = np.array([[0.5, 0.3, 0.2], [0.1, 0.6, 0.3], [0.4, 0.1, 0.5]])
OTHER_MOVES = np.array([[0.1, 0.2, 0.7], [0.6, 0.3, 0.1], [0.3, 0.1, 0.6]])


@pytest.fixture(autouse=True)
def quiet():
    """NaN and inf are results here, and the callers of these functions silence NumPy too."""
    with np.errstate(all="ignore"):
        yield


def matrices(seed=0):
    """Two cells and three environments. The stages mix slowly, so that the ends of a run matter."""
    random = np.random.default_rng(seed)
    return random.random((2, 3, 4, 4)) * (np.eye(4, k=1) == 0) / 10 + np.eye(4) * random.uniform(0.7, 1.2, (2, 3, 4, 1))


def chain_of(law, cells=1):
    law = np.array([law] * cells, float)
    return sequences.chain(np.ones(law.shape[:2], bool), np.arange(5, 5 + cells, dtype=np.uint64), law)


def met(moves, cell, length):
    """The environments of one cell of `chain_of`."""
    chances, found = lapack(moves.T)[1], []
    for t in range(length):
        found.append(np.searchsorted(chances.cumsum(), sequences.uniforms(np.array([5 + cell], np.uint64), t)[0]))
        chances = moves[found[-1]]
    return np.array(found)


def mean_of(a, moves):
    return np.average(a, axis=0, weights=lapack(moves.T)[1])


def slopes_along(run, start, end):
    """The derivative of ln(end · A(T) ⋯ A(1) start) by the matrix of each step."""
    w, v = [start], [end]
    for early, late in zip(run, run[::-1], strict=True):
        w.append(early @ w[-1] / w[-1].sum())
        v.append(v[-1] @ late / v[-1].sum())
    return np.array([np.outer(y, x) / (y @ a @ x) for a, x, y in zip(run, w, v[-2::-1], strict=False)])


@pytest.mark.parametrize("steps", [7, 43, 999, 1000, 1013])
def test_slopes_are_summed_by_environment_between_two_margins_and_their_noise_is_that_of_ten_batches(steps, counter):
    a, margin = matrices(), steps // 10
    slopes, frequency, noise = random_slopes.by_environment(a, chain_of(MOVES, 2), steps)
    for cell in range(2):
        drawn, counted = met(MOVES, cell, steps + 2 * margin), slice(margin, margin + steps)
        each = slopes_along(a[cell, drawn], *lapack(mean_of(a[cell], MOVES))[1:])[counted]
        close(slopes[cell], [each[drawn[counted] == e].sum(axis=0) / steps for e in range(3)])
        close(frequency[cell], np.bincount(drawn[counted], minlength=3) / steps)
        if steps < 1000:
            assert noise[cell] == 0
        else:
            batches = each[steps % 10 :].reshape(10, -1, 4, 4).mean(axis=1)
            close(noise[cell], batches.std(axis=0, ddof=1).max() / np.sqrt(10) / batches.mean(axis=0).max())
    close(counter[progress.DONE], 2 * 2)


def test_elasticities_split_into_those_to_the_run_s_own_mean_and_to_the_departures_from_it(counter):
    a = matrices()
    found = np.array(random_slopes.elasticities(a, chain_of(MOVES, 2), 43))
    for cell in range(2):
        run = a[cell, met(MOVES, cell, 51)]
        each, run = slopes_along(run, lapack(mean_of(a[cell], MOVES))[1], np.ones(4))[4:47], run[4:47]
        parts = run, run.mean(axis=0), run - run.mean(axis=0)
        close(found[:, cell], [(each * part).mean(axis=0) for part in parts], atol=1e-14)
    close(counter[progress.DONE], 2)


def test_contributions_blend_two_runs_that_each_follow_their_own_chain():
    a, base = matrices(), 0.8 * matrices(1)
    found = random_slopes.contributions(a, chain_of(MOVES, 2), base, chain_of(OTHER_MOVES, 2), 43)
    for cell in range(2):
        run, base_run = a[cell, met(MOVES, cell, 51)], base[cell, met(OTHER_MOVES, cell, 51)]
        mean, base_mean = mean_of(a[cell], MOVES), mean_of(base[cell], OTHER_MOVES)
        change, by_mean, by_variability = (run - base_run)[4:47], 0, 0
        for blend, weight in (0.5 - 0.15**0.5, 5 / 18), (0.5, 8 / 18), (0.5 + 0.15**0.5, 5 / 18):
            start = lapack(base_mean + blend * (mean - base_mean))[1]
            each = slopes_along(base_run + blend * (run - base_run), start, np.ones(4))[4:47]
            by_mean += weight * each.mean(axis=0) * (mean - base_mean)
            by_variability += weight * (each * (change - change.mean(axis=0))).mean(axis=0)
        close([part[cell] for part in found[:3]], [by_mean + by_variability, by_mean, by_variability], atol=1e-14)

        def growth(run, mean):
            early, late = (np.linalg.multi_dot([*run[:t][::-1], lapack(mean)[1]]).sum() for t in (4, 47))
            return np.log(late / early) / 43

        close(found[3][cell], growth(run, mean) - growth(base_run, base_mean) - np.sum(by_mean + by_variability))


def test_a_run_of_slopes_that_is_told_to_stop_makes_no_progress(counter):
    counter[progress.STOP] = 1
    random_slopes.elasticities(matrices(), chain_of(MOVES, 2), 43)
    assert counter[progress.DONE] == 0


def test_a_cell_that_dies_out_is_missing_or_has_two_leading_classes_has_no_slopes():
    a = np.array([[[[0.5, 2], [0.25, 0.5]]] * 2] * 4)
    a[0, 1], a[1, 0], a[2] = 0, NAN, np.diag([1.1, 1.1])
    slopes, frequency, noise = random_slopes.by_environment(a, chain_of([1, 1], 4), 1000)
    assert np.isnan(slopes[:3]).all()
    assert np.isnan(frequency[:3]).all()
    root, w, v = lapack(a[3, 0])
    close(slopes[3], frequency[3, :, None, None] * np.outer(v, w) / root)
    close(noise, 0, atol=1e-12)
    total = random_slopes.elasticities(a, chain_of([1, 1], 4), 1000)[0]
    assert np.isnan(total[:2]).all()
    close(total[3], np.outer(v, w) * a[3, 0] / root)


def test_an_environment_that_is_never_drawn_may_be_missing():
    a = np.array([[[[0.5]], [[NAN]], [[2]]]])
    slopes, frequency, _ = random_slopes.by_environment(a, chain_of([1, 0, 3]), 200)
    close(slopes.ravel(), frequency[0] * [2, 0, 0.5])
    close(random_slopes.elasticities(a, chain_of([1, 0, 3]), 200)[0], 1)


CYCLE = np.array([[0, 0, 9], [0.5, 0, 0], [0, 0.4, 0]])
UNLIKE = CYCLE * [1, 1, 0.3]


def test_entries_that_would_join_the_drifting_cohorts_of_a_cycle_have_no_slope():
    a = np.array([[CYCLE, UNLIKE]])
    slopes, _, noise = random_slopes.by_environment(a, chain_of([1, 1]), 1000)
    assert (np.isnan(slopes[0]) == (CYCLE == 0)).all()
    close(np.nansum(slopes * a), 1)
    assert np.isfinite(noise).all()


def test_cohorts_do_not_drift_if_all_the_matrices_that_are_met_are_multiples_of_one():
    a = np.array([[CYCLE, 0.4 * CYCLE, UNLIKE]])
    slopes, frequency, _ = random_slopes.by_environment(a, chain_of([3, 2, 0]), 200)
    root, w, v = lapack(CYCLE)
    close(slopes[0], np.multiply.outer(frequency[0] / [1, 0.4, 1], np.outer(v, w) / root))


def test_a_new_entry_between_stages_of_the_right_phases_keeps_its_slope():
    # The first two stages alternate with the last two, but the second does not lead to the third.
    a = np.array([[0, 0, 2, 3], [0, 0, 1, 0.5], [0.4, 0, 0, 0], [0.2, 0.6, 0, 0]])
    slopes = random_slopes.by_environment(np.array([[a, a * [1, 1, 0.3, 0.5]]]), chain_of([1, 1]), 200)[0]
    assert (np.isnan(slopes[0]) == np.kron(np.eye(2), np.ones((2, 2)))).all()


@pytest.mark.parametrize(("stasis", "back"), [((0.3, 0.3), 0.25 / 1.1), ((4, 0.05), NAN)])
def test_a_link_back_from_a_later_class_has_no_slope_if_its_booms_lead_the_mean(stasis, back):
    a = np.array([[[[1.1, 0], [0.2, one]] for one in stasis]])
    slopes, _, noise = random_slopes.by_environment(a, chain_of([1, 1]), 1000)
    close(slopes[0].sum(axis=0), [[1 / 1.1, back], [0, 0]])
    close(noise, 0, atol=1e-12)


def test_elasticities_belong_to_the_class_that_grows_fastest_and_not_to_the_one_with_the_best_mean():
    a = np.array([[np.diag([4, 1.1]), np.diag([0.05, 1.1])], [np.diag([4, 1.1]), np.diag([0.9, 1.1])]])
    a[:, :, 1, 0] = 0.2
    close(random_slopes.elasticities(a, chain_of([1, 1], 2), 300)[0], [np.diag([0, 1]), np.diag([1, 0])])


def test_a_cell_starts_from_the_vectors_of_its_own_mean_whatever_leads_in_the_others():
    a = np.array(
        [[[[4, 0], [0.2, 1.1]], [[0.001, 0], [0.2, 1.1]]], [[[1, 0.02], [0.1, 0.9]], [[0.8, 0.05], [0.01, 1]]]]
    )
    even = np.full((2, 2), 0.5)
    slopes = random_slopes.by_environment(a, chain_of(even, 2), 40)[0]
    drawn = met(even, 1, 48)
    each = slopes_along(a[1, drawn], *lapack(mean_of(a[1], even))[1:])[4:44]
    close(slopes[1], [each[drawn[4:44] == e].sum(axis=0) / 40 for e in range(2)])
