"""Populations that go through a run of matrices, against plain loops and products."""

import functools
import itertools

import numpy as np
import pytest

from tests.support import NAN, close, lapack
from xr_demog.numerics.dynamics import (
    cycles,
    linear_blocks,
    linear_runs,
    products,
    random_growth,
    random_slopes,
    sequences,
    trajectories,
)
from xr_demog.numerics.dynamics.linear_runs import RunSteps
from xr_demog.numerics.jit import progress


@pytest.fixture(autouse=True)
def quiet():
    """NaN and inf are results here, and the callers of these functions silence NumPy too."""
    with np.errstate(all="ignore"):
        yield


@pytest.fixture
def counter(monkeypatch):
    monkeypatch.setattr(progress, "current", lambda: own)
    own = np.zeros(2)
    return own


@pytest.fixture(params=["in blocks", "one by one"])
def either_loop(request, monkeypatch):
    monkeypatch.setattr(linear_blocks, "_FEWEST", 1 if request.param == "in blocks" else np.inf)


def matrices(*shape, n=3):
    random = np.random.default_rng(0)
    return random.random((*shape, n, n)) * (np.eye(n, k=1) == 0) * 2.5 / n * random.uniform(0.5, 1.5, (*shape, 1, 1))


def splitmix(seed, place):
    """Steele, Lea and Flood's SplitMix64, in whole numbers of any length."""
    z = (int(seed) + (place + 1) * 0x9E3779B97F4A7C15) % 2**64
    z = (z ^ z >> 30) * 0xBF58476D1CE4E5B9 % 2**64
    z = (z ^ z >> 27) * 0x94D049BB133111EB % 2**64
    return z ^ z >> 31


MOVES = np.array([[0.7, 0.3], [0.6, 0.4]])


def markov(cells):
    streams = np.arange(cells, dtype=np.uint64) // np.uint64(2)
    return sequences.chain(np.ones((cells, 2), bool), streams, np.tile(MOVES, (cells, 1, 1)))


def drawn(stream, places):
    """The environments of `markov`, whose long-run shares are 2/3 and 1/3."""
    chance = 2 / 3
    for place in places:
        environment = int(splitmix(stream, place) / 2**64 >= chance)
        chance = MOVES[environment, 0]
        yield environment


def course(start, run):
    return np.array(list(itertools.accumulate(run, lambda x, a: a @ x, initial=start)))


def test_streams_branch_and_give_numbers_by_splitmix():
    streams = np.array([0, 7, 2**64 - 1], np.uint64)
    assert sequences.branched(streams, np.array([0, 5, 2])).tolist() == list(map(splitmix, streams, [0, 5, 2]))
    assert sequences.uniforms(streams, 4).tolist() == [(splitmix(x, 4) // 2**12 + 0.5) / 2**52 for x in streams]


@pytest.mark.usefixtures("either_loop")
@pytest.mark.parametrize(("cells", "replicates"), [(1, 37), (5, 7), (35, 2)])
def test_replicates_follow_their_own_draws_and_count_as_one_pass_over_each_cell(cells, replicates, counter):
    a, start, chain = matrices(cells, 6), np.random.default_rng(1).uniform(1, 2, (cells, 3)), markov(cells)
    expected = np.empty((cells, replicates, 9, 3))
    for cell, replicate in np.ndindex(cells, replicates):
        environments = list(drawn(splitmix(chain.streams[cell], replicate), range(1, 9)))
        expected[cell, replicate] = course(start[cell], a[cell, np.arange(8) % 3 * 2 + environments])
    kept = np.array([0, 3, 8])
    close(linear_runs.run(a, start, RunSteps(8, kept, replicates, True), chain), expected[:, :, kept], rtol=1e-13)
    close(counter[progress.DONE], cells)

    weights, threshold = start[:, ::-1] * [0, 1, 1], np.linspace(4, 3, cells)
    fallen = np.logical_or.accumulate(np.einsum("crti,ci->crt", expected, weights) <= threshold[:, None, None], axis=2)
    found = linear_runs.run(a, start, RunSteps(8, kept[:0], replicates, True), chain, risk=(weights, threshold))
    close(found, fallen.mean(axis=1))
    close(counter[progress.DONE], 2 * cells)


@pytest.mark.usefixtures("either_loop")
def test_a_run_that_is_told_to_stop_makes_no_progress(counter):
    counter[progress.STOP] = 1
    linear_runs.run(matrices(9, 2), np.ones((9, 3)), RunSteps(8, np.array([8]), 1, False))
    assert counter[progress.DONE] == 0


@pytest.mark.usefixtures("either_loop")
def test_a_size_that_equals_the_threshold_counts_as_lost():
    schedule, risk = RunSteps(4, np.empty(0, np.int64), 1, True), (np.ones((2, 1)), np.array([2.0, 8]))
    found = linear_runs.run(np.full((2, 1, 1, 1), 0.5), np.full((2, 1), 8.0), schedule, risk=risk)
    assert found.tolist() == [[0, 0, 1, 1, 1], [1, 1, 1, 1, 1]]


@pytest.mark.usefixtures("either_loop")
@pytest.mark.parametrize("factor", [1e-90, 1e90])
def test_simulated_numbers_come_back_from_beyond_the_range_of_floats(factor):
    a, start, factors = matrices(1, 10), np.array([[1.0, 2, 3]]), np.repeat([factor, 1 / factor], 5)
    found = linear_runs.run(a * factors[:, None, None], start, RunSteps(10, np.array([2, 5, 10]), 1, True))
    expected = course(start[0], a[0])[[2, 5, 10]] * [[factor**2], [np.inf if factor > 1 else 0], [1]]
    close(found[0, 0], expected, rtol=1e-13)


@pytest.mark.usefixtures("either_loop")
@pytest.mark.parametrize("random", [False, True])
def test_a_gap_spoils_all_of_a_simulation_but_only_the_rest_of_a_projection(random):
    a = matrices(2, 4)
    a[1, 2] = NAN
    expected = np.array([course(np.ones(3), own) for own in a])
    expected[1] *= NAN if random else 1
    close(linear_runs.run(a, np.ones((2, 3)), RunSteps(4, np.arange(5), 1, random))[:, 0], expected)


def test_whole_individuals_have_multinomial_fates_and_poisson_births():
    u, f, x = np.array([[0.2, 0, 0], [0.5, 0.3, 0.1], [0.1, 0.7, 0.6]]), np.outer([1, 0.2, 0], [0, 0.5, 2]), [9, 4, 6]
    births, schedule = (f[None, None], np.zeros(1, np.uint64)), RunSteps(1, np.array([1]), 20000, True)
    found = linear_runs.run(u[None, None], np.array([x], float), schedule, births=births)[0, :, 0]
    close(found.mean(axis=0), (u + f) @ x, rtol=0.01)
    close(np.cov(found.T), np.diag((u + f) @ x) - u * x @ u.T, rtol=0.04, atol=0.12)
    vast = linear_runs.run(u[None, None], 1e120 * np.array([x]), RunSteps(3, np.array([3]), 1, True), births=births)
    close(vast[0, 0, 0], 1e120 * np.linalg.matrix_power(u + f, 3) @ x)


def test_structure_goes_forward_and_value_goes_backward():
    a, start, end = matrices(4, 2), np.array([[0.2, 0.3, 0.5], [1, 0, 0]]), np.array([[1.0, 2, 5], [3, 1, 0]])
    w, logs = products.forward(a, start)
    weights, first = products.backward(a, w, end)
    for cell in range(2):
        x, v = course(start[cell], a[:, cell]), course(end[cell], a[::-1, cell].swapaxes(1, 2))[::-1]
        sizes, value = x.sum(axis=1, keepdims=True), v[0] @ x[0]
        close(w[:, cell], x / sizes)
        close(logs[:, cell], np.diff(np.log(sizes[:, 0])))
        close(weights[:, cell], v[1:] * sizes[:-1] / value)
        close(first[cell], v[0] / value)


@pytest.mark.parametrize("factor", [1, 1e-130, 1e130])
@pytest.mark.parametrize(
    ("cells", "seasons", "n", "count"), [(35, 19, 3, 3), (3, 6, 13, 3), (2, 6, 12, 2), (9, 6, 2, 1)]
)
def test_each_path_through_the_seasons_counts_for_the_last_part_that_it_uses(cells, seasons, n, count, factor):
    parts = matrices(count, cells, seasons, n=n)
    factors = np.concatenate([[factor] * 3, [1 / factor] * 3, np.ones(seasons - 6)])[:, None, None]
    up_to = functools.reduce(lambda x, a: a @ x, np.moveaxis(parts.cumsum(axis=0), 2, 0))
    close(cycles.product(list(parts * factors), seasons), np.diff(up_to, axis=0, prepend=0), rtol=1e-11)


@pytest.mark.parametrize("factor", [1, 1e-90, 1e90, 1e200])
def test_the_vectors_of_each_season_are_those_of_the_cycle_that_starts_there(factor):
    a = matrices(2, 3)
    root, v, w = cycles.vectors(a * factor)
    for cell, season in np.ndindex(2, 3):
        before, after = (lapack(np.linalg.multi_dot(np.roll(a[cell], -k, axis=0)[::-1])) for k in (season, season + 1))
        close(root[cell], before[0] * np.float64(factor) ** 3)
        close(w[cell, season], before[1])
        close(v[cell, season] * factor, after[2] / (after[2] @ a[cell, season] @ before[1]))


@pytest.mark.parametrize(("n", "factor"), [(3, 1), (3, 1e-20), (13, 1e20)])
def test_stochastic_growth_is_the_mean_log_growth_after_a_burn_in(n, factor, counter):
    a, chain = matrices(3, 2, n=n), markov(3)
    growth, _ = random_growth.simulated(a * factor, chain, 130)
    for cell in range(3):
        start = lapack(np.average(a[cell], axis=0, weights=[2, 1]))[1]
        sizes = course(start, a[cell, list(drawn(chain.streams[cell], range(143)))]).sum(axis=1)
        close(growth[cell], np.log(sizes[143] / sizes[13]) / 130 + np.log(factor), rtol=1e-11)
    close(counter[progress.DONE], 3)


@pytest.mark.parametrize("memory", [-0.9, 0, 0.6, 0.95])
def test_the_error_of_batches_is_geyer_s_initial_monotone_estimate(memory):
    noise, edges = np.random.default_rng(0).normal(size=(41, 30)), 5 + np.arange(42) * 300 // 41
    sums = np.array(list(itertools.accumulate(noise, lambda x, e: memory * x + e))).T + 0.3 * np.diff(edges)
    found = random_growth.from_batches(np.array(sums, order="C"), edges)
    for cell, own in enumerate(sums):
        rest = own - own.sum() / 300 * np.diff(edges)
        lagged = np.correlate(rest, rest, "full")[40:]
        pairs = np.minimum.accumulate(lagged[:20].reshape(-1, 2).sum(axis=1))
        pairs = pairs[pairs > 0]
        variance = (2 * pairs.sum() - lagged[0]) / max(1 - (4 * len(pairs) - 1) / 41, 0.25)
        close(found[:, cell], [own.sum() / 300, np.sqrt(max(variance, lagged[0] / 2)) / 300])


def test_observed_growth_leaves_out_missing_ends_but_not_a_gap():
    a = matrices(3, 6)
    a[1, [0, 5]] = a[2, 3] = NAN
    expected = [np.log(course(lapack(x.mean(axis=0))[1], x)[-1].sum()) / len(x) for x in (a[0], a[1, 1:5])]
    close(random_growth.observed(a), [*expected, NAN])


@pytest.mark.parametrize("sample", [False, True])
def test_small_noise_takes_half_the_variance_of_the_relative_swings_off_the_log_growth(sample):
    a, shares = matrices(4), np.array([0.2, 0, 0.5, 0.3])
    root, w, v = lapack(np.average(a, axis=0, weights=shares))
    variance = shares @ (v @ a @ w / root - 1) ** 2 * (3 / 2 if sample else 1)
    a[1] = NAN
    close(random_growth.small_noise(a[None], shares[None], sample), np.log(root) - variance / 2)


def test_transients_are_those_of_a_long_projection():
    a, start = np.array([[0, 0.4, 6], [0.3, 0, 0], [0, 0.6, 0.2]]), np.array([1, 0, 3])
    root, w, v = lapack(a)
    x = course(start / 4, [a / root] * 2000)
    sizes = x.sum(axis=1)
    last = np.flatnonzero(np.abs(sizes[1:] / sizes[:-1] - 1) > 0.01)[-1] + 1
    distances = np.abs(x[0] - w).sum() / 2, np.abs((x - x[-1]).sum(axis=0)).sum()
    found = trajectories.transients(a[None], start[None])
    close(np.hstack(found), [sizes[1], v @ x[0], sizes.max(), sizes.min(), *distances, last])


def test_a_start_that_never_reaches_the_dominant_class_fades_away():
    a = np.array([[[1.25, 0], [0.3, 1.249]]])
    reactivity, inertia, highest, lowest, *_, steps = trajectories.transients(a, np.array([[0.0, 7]]))
    close(np.hstack([reactivity, inertia, highest, lowest, steps]), [1.249 / 1.25, 0, 1, 0, np.inf])


def test_a_population_that_falls_to_almost_nothing_can_still_converge():
    a = np.array([[[1.0, 0], [0, 0.5]]])
    *_, steps = trajectories.transients(a, np.array([[1e-40, 1]]))
    sizes = 1e-40 + 0.5 ** np.arange(300)
    assert steps == np.flatnonzero(sizes[1:] / sizes[:-1] < 0.99)[-1] + 1


def test_contributions_start_from_the_stable_stage_of_each_blend_however_slowly_it_mixes():
    # The columns of each matrix have one sum, so all stages have the same reproductive value.
    a, base = 1.2 * np.array([[0.99, 0.03], [0.01, 0.97]]), 0.9 * np.array([[0.96, 0.005], [0.04, 0.995]])
    chain, expected = sequences.chain(np.ones((1, 1), bool), np.zeros(1, np.uint64), None), 0
    for node, weight in zip(*np.polynomial.legendre.leggauss(3), strict=True):
        root, w, v = lapack(base + (node + 1) / 2 * (a - base))
        expected += weight / 2 * np.outer(v, w) / root * (a - base)
    total, by_mean, by_variability, residual = random_slopes.contributions(
        a[None, None], chain, base[None, None], chain, 50
    )
    close([total[0], by_mean[0], by_variability[0]], [expected, expected, 0 * a], atol=1e-14)
    close(residual, np.log(1.2 / 0.9) - expected.sum(), atol=1e-14)
