"""Litters, routes and gaps in one step, against the moments of their distributions and numbers worked by hand."""

import numpy as np
import pytest

from tests.support import NAN, close
from xr_demog.numerics.entries.bands import Table
from xr_demog.numerics.populations import ceilings, draws, losses, step
from xr_demog.numerics.populations.litters import Litters
from xr_demog.numerics.populations.transitions import (
    BINOMIAL_LITTERS,
    COLUMN,
    FATES,
    KIND,
    LITTERS,
    POISSON_BIRTHS,
    TARGET,
    TransitionIndex,
)

INF = np.inf

# Two kinds of young, and then two kinds of mother.
U, F = np.zeros((2, 4, 4))
U[2:, 2:], F[:2, 2:] = [[0.2, 0], [0.3, 0.8]], [[0.3, 1.2], [0.6, 0.4]]
MOTHERS, SURVIVAL = np.array([0, 0, 7.0, 4]), np.array([0.5, 0.8])


def substream(count):
    return draws.Substream(np.arange(count, dtype=np.uint64), 3)


def litters_of(survivors_only=False, at_most=INF, dispersion=INF):
    return Litters(survivors_only, float(at_most), float(dispersion), np.zeros(1, bool))


def stepped(u, f, x, count=1, *, litters=None, whole=False, moving=None, pressure=None, scale=None, **state):
    """The next numbers of the replicates of one cell, which of them are known, and the dispersers.

    A Beverton-Holt rule with this `pressure` acts on births, and so does a kernel on the rows that are `moving`.
    """
    n = len(x)
    kind = POISSON_BIRTHS if litters is None else LITTERS if litters.at_most == INF else BINOMIAL_LITTERS
    regulated, dispersed = np.zeros((2, 1, 2, n, n), bool)
    regulated[0, 1], dispersed[0, 1, moving or []] = True, True
    index = TransitionIndex([FATES, kind], regulated, dispersed)
    transitions = index.pack(np.arange(1), np.arange(n), [np.array(part, float)[None] for part in (u, f)])
    density = step.DensityFactors(
        np.zeros(1, bool),
        np.array(np.zeros(n) if pressure is None else pressure, float).reshape(1, n, -1),
        np.empty((0, 1)) if scale is None else np.array(scale, float).reshape(n, -1),
    )
    numbers = np.array(x, float)[:, None].repeat(count, axis=1)
    now = step.Abundance(numbers, np.array(state.get("known", [True] * count)))
    then = step.Abundance(np.zeros((n, count)), np.zeros(count, bool))
    dispersers = step.Dispersers(np.zeros((len(index.routes), count)), np.zeros(len(index.routes), bool))
    environment, random = np.array(state.get("environment", [0])), substream(count) if whole or litters else None
    step.advance(transitions, count, environment, density, now, then, dispersers, random, litters)
    return *then, dispersers


@pytest.mark.parametrize("survivors_only", [False, True])
@pytest.mark.parametrize(("at_most", "dispersion"), [(INF, INF), (INF, 2.5), (3, INF)])
def test_litters_have_the_mean_and_covariance_of_their_distribution(survivors_only, at_most, dispersion):
    litters = litters_of(survivors_only, at_most, dispersion)
    found, known, _ = stepped(U, F, MOTHERS, 40_001, litters=litters)
    among_young, with_survivors = np.zeros((2, 2)), np.zeros(2)
    for count, births, breeds in zip(MOTHERS[2:], F[:2, 2:].T, SURVIVAL**survivors_only, strict=True):
        mean = births / breeds
        among_young += count * breeds * (np.diag(mean) + np.outer(mean, mean) * (1 / dispersion - 1 / at_most))
        among_young += count * breeds * (1 - breeds) * np.outer(mean, mean)
        with_survivors += count * breeds * (1 - breeds) * mean
    covariance = np.cov([found[0], found[1], found[2] + found[3]])
    close(found.mean(axis=1), (U + F) @ MOTHERS, rtol=0.015)
    close(covariance[:2, :2], among_young, rtol=0.03, atol=0.15)
    close(covariance[2, :2], with_survivors, atol=0.1)
    assert (found == found.round()).all()
    assert known.all()
    assert not litters.too_large[0]


def test_full_litters_come_from_exactly_the_mothers_that_survive():
    full = F * [1, 1, 3 * 0.5 / 0.9, 3 * 0.8 / 1.6]
    found = stepped(U, full, MOTHERS, 70, litters=litters_of(True, at_most=3))[0]
    assert (found[0] + found[1] == 3 * (found[2] + found[3])).all()
    assert found[0].std() > 0


def test_mothers_that_never_survive_breed_all_the_same():
    found = stepped([[0, 0], [0, 0]], [[0, 2], [0, 0]], [3, 5], 9, litters=litters_of(True, at_most=2))[0]
    assert found.T.tolist() == [[10, 0]] * 9


@pytest.mark.parametrize(
    ("births", "survivors_only", "expected"),
    [
        ([0.5, 1.5], False, False),
        ([0.5, 1.5 + 2e-7], False, False),
        ([0.5, 1.5 + 2e-6], False, True),
        ([0.25, 0.74], True, False),
        ([0.25, 0.76], True, True),
    ],
)
def test_a_mean_litter_above_the_largest_is_flagged_unless_that_is_rounding(births, survivors_only, expected):
    litters = litters_of(survivors_only, at_most=2)
    found = stepped(np.diag([0, 0, 0.5]), np.outer([*births, 0], [0, 0, 1]), [0, 0, 6], 5, litters=litters)[0]
    assert litters.too_large[0] == expected
    assert (found[0] + found[1] <= 12).all()


@pytest.mark.parametrize("options", [{"dispersion": 1e-9}, {"at_most": 3}, {"survivors_only": True}])
def test_the_litters_of_vast_numbers_follow_their_expectation(options):
    found = stepped(U, F, 1e17 * MOTHERS, litters=litters_of(**options))[0]
    close(found[:, 0], 1e17 * (U + F) @ MOTHERS, rtol=1e-13)


@pytest.mark.parametrize("options", [{"dispersion": 2}, {"at_most": 3}])
def test_density_reduces_both_litters_and_the_survival_that_they_depend_on(options):
    scale, litters = np.array([0.9, 0.5, 0.7, 0.6]), litters_of(True, **options)
    found = stepped(U, F, MOTHERS, 20_000, litters=litters, pressure=[0, 0, 0.1, 0.05], scale=scale)[0]
    close(found.mean(axis=1), scale * ((U + F / 1.9) @ MOTHERS), rtol=0.03)


def test_young_that_will_disperse_stay_an_expected_number_for_the_mothers_that_survive():
    f = F * [0, 0, 0, 1]
    found, _, dispersers = stepped(U, f, [0, 0, 0, 9], 40, litters=litters_of(True), moving=[1])
    close(dispersers.numbers, [0.4 / 0.8 * found[3]])
    assert not found[1].any()
    assert (found[0] == found[0].round()).all()
    assert found[0].any()


def test_the_young_of_binomial_litters_disperse_as_whole_individuals():
    f = np.outer([0.5, 1.5, 0, 0], [0, 0, 1, 1])
    found, _, dispersers = stepped(U, f, MOTHERS, 40, litters=litters_of(at_most=2), moving=[1])
    assert (found[0] + dispersers.numbers[0] == 22).all()
    assert not found[1].any()


def test_dispersers_are_scaled_as_the_stage_that_they_arrive_in():
    scale = np.array([0.9, 0.5, 0.7, 0.6])
    found, _, dispersers = stepped(U, F, MOTHERS, 3, moving=[1, 3], scale=scale)
    expected = scale * ((U + F) @ MOTHERS)
    close(found.T, [expected * [1, 0, 1, 1]] * 3)
    close(dispersers.numbers.T, [[expected[1], 0]] * 3)
    assert dispersers.taken.tolist() == [True, False]


def test_each_population_meets_its_own_environment_and_is_lost_to_a_gap_in_it():
    factors = np.array([1, NAN, 0.5])[:, None, None]
    found, known, _ = stepped(U, factors * F, MOTHERS, 4, environment=[2, 1, 0, 2], known=[True, True, True, False])
    assert known.tolist() == [True, False, True, False]
    close(found.T, [(U + F / 2) @ MOTHERS, [0] * 4, (U + F) @ MOTHERS, [0] * 4])


@pytest.mark.parametrize("environment", [0, 1, 2])
def test_a_population_alone_meets_the_environment_that_is_given_for_all(environment):
    factors = np.array([1, NAN, 0.5])
    found, known, _ = stepped(U, factors[:, None, None] * F, MOTHERS, environment=[environment])
    assert known[0] == (environment != 1)
    close(found[:, 0], np.nan_to_num((U + factors[environment] * F) @ MOTHERS))


@pytest.mark.parametrize(("excess", "expected"), [(0, True), (1e-7, True), (1e-6, False)])
def test_whole_individuals_are_unknown_if_survival_is_above_one_by_more_than_rounding(excess, expected):
    found, known, _ = stepped([[0.25, 0], [0.75 + excess, 0]], np.zeros((2, 2)), [30, 2], 5, whole=True)
    assert known.tolist() == [expected] * 5
    assert found.sum(axis=0).tolist() == [30 * expected] * 5


@pytest.mark.parametrize("count", [1, 2])
def test_an_infinite_stage_does_not_crowd_where_its_weight_is_zero(count):
    pressure = np.outer([0, 0.25], np.ones(count))
    found, known, _ = stepped(np.diag([0.5, 0]), [[0, 0], [0, 3]], [INF, 4], count, pressure=pressure)
    assert (found.T.tolist(), known.all()) == ([[INF, 6]] * count, True)


def test_a_factor_of_zero_leaves_nothing_even_of_an_infinite_stage():
    found, known, _ = stepped(np.diag([0.5, 0.25]), [[0, 0], [2, 0]], [INF, 4], pressure=[1, 0], scale=[0, 3])
    assert (found[:, 0].tolist(), known[0]) == ([0, 3], True)


def test_a_missing_factor_loses_a_population_only_if_anyone_arrives_there():
    scale = [[1, NAN, 0.5], [NAN, 1, 1]]
    found, known, _ = stepped(np.diag([0.5, 0.25]), np.zeros((2, 2)), [8, 0], 3, scale=scale)
    assert (found.T.tolist(), known.tolist()) == ([[4, 0], [0, 0], [2, 0]], [True, False, True])


def test_a_route_is_one_set_of_kernels_into_one_stage_for_births_or_for_others():
    dispersed = np.zeros((2, 3, 3, 3), bool)
    dispersed[0, :, 1] = dispersed[1, 0, 2, 0] = dispersed[:, 1, 0, 2] = True
    index = TransitionIndex([FATES, LITTERS, BINOMIAL_LITTERS], np.zeros((0, 3, 3, 3), bool), dispersed)
    routes = [(route.kernels.tolist(), route.stage, route.births) for route in index.routes]
    assert sorted(routes) == [([0], 1, False), ([0], 1, True), ([0, 1], 0, True), ([1], 2, False)]
    assert ((index.route >= 0) == dispersed.any(axis=0)).all()
    for part, row, column in np.argwhere(index.route >= 0):
        assert routes[index.route[part, row, column]] == (
            np.flatnonzero(dispersed[:, part, row, column]).tolist(),
            row,
            part == 1,
        )


def test_tables_keep_the_entries_that_any_cell_uses_and_blank_a_cell_with_a_gap():
    index = TransitionIndex([FATES, POISSON_BIRTHS], *np.zeros((2, 0, 2, 2, 2), bool))
    u = Table(2, np.array([0, 2, 3]), np.array([[0, 0, 0], [0.5, 0.4, 0], [0.1, NAN, 0.3], [0, 0, 0]]))
    f = Table(2, np.array([1]), np.array([[0, 2, 3.0], [0, 0, 0]]))
    found = index.pack_tables(np.array([4, 6, 7]), [u, f])
    assert found.entries[:, [TARGET, COLUMN, KIND]].tolist() == [[1, 0, FATES], [1, 1, FATES], [0, 1, POISSON_BIRTHS]]
    assert found.values.tolist() == [[[0.5, 0, 0], [0.1, 0, 0.3], [0, 0, 3]]]
    assert found.known.tolist() == [[True, False, True]]


@pytest.mark.parametrize(
    ("count", "chance", "expected"), [(0, 0.5, 0), (7, 0, 0), (7, NAN, 0), (7, 1, 7), (7, 1.5, 7), (4e15, 0.25, 1e15)]
)
def test_a_binomial_number_that_is_certain_or_vast_needs_no_generator(count, chance, expected):
    assert draws.binomial.py_func(None, count, chance) == expected


@pytest.mark.parametrize("expected", [0, 2e15, INF, NAN])
def test_a_poisson_number_that_is_zero_vast_or_unknown_needs_no_generator(expected):
    close(draws.poisson.py_func(None, expected), expected, rtol=0)


@np.errstate(invalid="ignore")
def test_a_certain_loss_leaves_nothing_even_of_an_infinite_stage():
    assert losses.survivors(np.array([[INF], [INF]]), np.array([[0], [0.5]]), None).tolist() == [[0], [INF]]


def test_a_ceiling_ignores_an_infinite_stage_that_it_does_not_count():
    numbers = np.array([[INF], [6], [2]])
    ceilings.cap(numbers, ceilings.Ceilings(np.array([[3.0]]), np.array([[[0.0], [1], [3]]])), range(1), None)
    assert numbers[:, 0].tolist() == [INF, 1.5, 0.5]
