"""One step under density rules and ceilings, its Jacobian and Newton's step, against plain NumPy."""

import numpy as np
import pytest
from scipy import stats

import xr_demog as xd
from tests.support import NAN, close
from xr_demog.numerics.populations import ceilings, equilibria, linearised, losses, step
from xr_demog.numerics.populations.draws import Substream
from xr_demog.numerics.populations.linearised import CONVERGED, DIVERGED, MOVING
from xr_demog.numerics.populations.transitions import FATES, POISSON_BIRTHS, TransitionIndex

STAGES = np.array([0, 1, 3])  # of four


def substream(count):
    return Substream(np.arange(count, dtype=np.uint64), 1)


class Regulated:
    """Cells that lack a stage, with a Ricker and a Beverton-Holt rule that each act on some of the entries."""

    def __init__(self, populations, cells, *, shared):
        random, width = np.random.default_rng(0), 1 if shared else populations
        self.parts = random.random((2, len(cells), 3, 3)) * (random.random((2, 1, 3, 3)) < 0.8)
        self.parts[0] /= 3
        self.acts = random.random((2, 2, 4, 4)) < 0.5
        index = TransitionIndex([FATES, POISSON_BIRTHS], self.acts, np.zeros((0, 2, 4, 4), bool))
        self.transitions = index.pack(cells, STAGES, list(self.parts))
        self.density = step.DensityFactors(
            np.array([True, False]), random.random((2, 4, width)) / 40, random.uniform(0.5, 1, (4, width))
        )
        self.numbers = random.integers(1, 20, (4, populations)) * np.isin(range(4), STAGES)[:, None].astype(float)

    def matrix(self, place, population, x):
        own = min(population, self.density.scale.shape[1] - 1)
        crowds = x @ self.density.pressure[:, STAGES, own].T
        ricker, beverton_holt = self.acts[:, :, STAGES][..., STAGES]
        factors = np.where(ricker, np.exp(-crowds[0]), 1) / np.where(beverton_holt, 1 + crowds[1], 1)
        return self.density.scale[STAGES, own, None] * (self.parts[:, place] * factors).sum(axis=0)

    def advanced(self, replicates, draws=None):
        count = self.numbers.shape[1]
        now, then = (
            step.Abundance(self.numbers, np.ones(count, bool)),
            step.Abundance(0 * self.numbers, np.zeros(count, bool)),
        )
        nobody = step.Dispersers(np.empty((0, 1)), np.empty(0, bool))
        step.advance(self.transitions, replicates, np.zeros(1, np.int64), self.density, now, then, nobody, draws)
        return then


@pytest.mark.parametrize("shared", [False, True])
@pytest.mark.parametrize(
    ("stride", "cells", "replicates"), [(5, [1, 2, 4], 7), (730, range(3, 728), 1), (730, range(1, 730, 2), 2)]
)
def test_a_step_multiplies_each_population_of_a_group_by_its_regulated_matrix(stride, cells, replicates, shared):
    model = Regulated(stride * replicates, np.array(cells), shared=shared)
    expected = 0 * model.numbers
    for replicate, place in np.ndindex(replicates, len(cells)):
        population = replicate * stride + cells[place]
        x = model.numbers[STAGES, population]
        expected[STAGES, population] = model.matrix(place, population, x) @ x
    then = model.advanced(replicates)
    close(then.numbers, expected, rtol=1e-13)
    assert (then.known == expected.any(axis=0)).all()


def test_a_step_of_whole_individuals_has_the_regulated_mean():
    model = Regulated(2 * 5001, np.arange(2), shared=True)
    model.numbers[:] = model.numbers[:, :1]
    x, found = model.numbers[STAGES, 0], model.advanced(5001, substream(2 * 5001)).numbers[STAGES]
    assert (found == found.round()).all()
    for cell in range(2):
        expected = model.matrix(cell, cell, x) @ x
        assert (np.abs(found[:, cell::2].mean(axis=1) - expected) < 4 * np.sqrt(expected / 5001)).all()


@pytest.mark.parametrize("shared", [False, True])
@pytest.mark.parametrize("limits", [[], [1e9], [0.7], [1.3, 0.4], [0.0]])
def test_the_jacobian_is_the_derivative_of_the_whole_step(limits, shared):
    random, cells, width = np.random.default_rng(1), np.array([0, 2, 3, 4]), 1 if shared else 5
    model = Regulated(5, cells, shared=shared)
    capacity = np.outer(limits, random.uniform(1, 2, width))
    weights = random.uniform(0.5, 2, (len(limits), 4, width))
    weights[:1, 1] = 0
    feedback = linearised.FeedbackSlopes(*random.normal(0, 0.3, (2, 2, 4, 5)))

    def stepped(place, cell, x):
        a, own = model.matrix(place, cell, x), cell % width
        values = feedback.gradient[:, STAGES, cell] @ (x - model.numbers[STAGES, cell])
        y = a @ x + values @ feedback.effect[:, STAGES, cell]
        for limit, weight in zip(capacity[:, own], weights[:, STAGES, own], strict=True):
            kept = np.where((weight > 0) & ((weight @ y).real > limit), limit / (weight @ y), 1)
            a, y = kept[:, None] * a, kept * y
        return a, y

    wanted, rules = np.arange(5) != 2, ceilings.Ceilings(capacity, weights)
    found = linearised.linearise(model.transitions, wanted, model.numbers, model.density, rules, feedback)
    assert found.cells.tolist() == [0, 3, 4]
    for row, place in enumerate([0, 2, 3]):
        x = model.numbers[STAGES, cells[place]]
        close(found.matrix[row], stepped(place, cells[place], x)[0], rtol=1e-13)
        by_complex_steps = [stepped(place, cells[place], x + 1e-30j * one)[1].imag * 1e30 for one in np.eye(3)]
        close(found.jacobian[row].T, by_complex_steps, atol=1e-14)


def newton(a, jacobian, x, damping=0.0):
    """The numbers after the step, and the status, of the second of two cells, whose first stage is absent."""
    numbers, status = np.pad(np.array(x, float)[:, None], [(1, 0), (1, 0)]), np.full(2, -1)
    matrices = np.array([[a], [jacobian]], float)
    linear = linearised.Linearisation(np.array([1]), np.arange(1, len(x) + 1), *matrices)
    linearised.newton_step(linear, numbers, status, damping)
    assert not numbers[0].any()
    assert status[0] == -1
    return numbers[1:, 1], status[1]


@pytest.mark.parametrize("damping", [0.0, 0.7])
@pytest.mark.parametrize("seed", range(6))
def test_a_step_of_newton_s_method_solves_the_linear_equations_in_logarithms(seed, damping):
    random = np.random.default_rng(seed)
    x, a, jacobian = random.uniform(5, 20, 5), random.uniform(0.18, 0.22, (5, 5)), random.normal(0, 2, (5, 5))
    gap = np.log(a @ x / x)
    system = np.eye(5) * (1 + damping * np.abs(gap).max()) - jacobian * x / (a @ x)[:, None]
    found, status = newton(a, jacobian, x, damping)
    close(found, x * np.exp(np.linalg.solve(system, gap)), rtol=1e-10)
    assert status == MOVING


@pytest.mark.parametrize("growth", [3, 0.2])
def test_a_long_step_is_cut_short(growth):
    a = growth * np.array([[0.5, 0.25], [1, 0.5]])
    found, status = newton(a, 0.99 * a, [10, 20])
    close(found, np.array([10, 20]) * np.exp(1.5 * np.sign(growth - 1)))
    assert status == MOVING


@pytest.mark.parametrize(("slope", "expected"), [(0.6, CONVERGED), (1 - 1e-8, CONVERGED), (1, DIVERGED)])
def test_steady_numbers_are_an_equilibrium_only_if_density_holds_them_there(slope, expected):
    a = np.array([[0.5, 0.25], [1, 0.5]])
    found, status = newton(a, slope * a, [8, 16])
    assert (found.tolist(), status) == ([8, 16], expected)


@pytest.mark.parametrize(("gap", "expected"), [(1e-11, CONVERGED), (1e-9, MOVING)])
def test_an_equilibrium_is_steady_to_ten_digits(gap, expected):
    found, status = newton([[1 + gap]], [[-1]], [8])
    close(found, 8 * (1 + gap / 2), rtol=1e-14)
    assert status == expected


@pytest.mark.parametrize(("inflow", "expected"), [(0, CONVERGED), (0.25, MOVING)])
def test_an_empty_stage_takes_its_next_number(inflow, expected):
    found, status = newton([[1, 0], [inflow, 0.5]], [[0.5, 0], [inflow, 0.5]], [8, 0])
    assert (found.tolist(), status) == ([8, 8 * inflow], expected)


def test_a_rare_stage_that_declines_with_no_inflow_is_emptied():
    found, status = newton([[1, 0], [0, 0.5]], [[0.5, 0], [0, 0.5]], [8, 1e-30])
    assert (found.tolist(), status) == ([8, 0], MOVING)


@pytest.mark.parametrize(("a", "jacobian", "x"), [(0, 0, 8), (2, 1, 1e200), (2, NAN, 8)])
def test_a_search_that_ends_in_nothing_or_in_overflow_has_diverged(a, jacobian, x):
    found, status = newton([[a]], [[jacobian]], [x])
    assert (found.tolist(), status) == ([x], DIVERGED)


@pytest.mark.parametrize("own_weights", [False, True])
@pytest.mark.parametrize("own_capacity", [False, True])
def test_ceilings_scale_the_stages_that_they_count_in_the_populations_chosen(own_capacity, own_weights):
    random = np.random.default_rng(0)
    numbers, capacity = random.uniform(0, 9, (3, 1100)), random.uniform(5, 12, (2, 1100 if own_capacity else 1))
    weights = random.uniform(0.5, 2, (2, 3, 1100 if own_weights else 1))
    weights[0, 1] = weights[1, 2] = 0
    expected = numbers.copy()
    for limit, weight in zip(capacity, weights, strict=True):
        expected[:, 7:1090] *= np.where(weight > 0, np.minimum(limit / (weight * expected).sum(axis=0), 1), 1)[
            :, 7:1090
        ]
    ceilings.cap(numbers, ceilings.Ceilings(capacity, weights), range(7, 1090), None)
    close(numbers, expected, rtol=1e-14)


def thinned(numbers, capacity, weights, count):
    numbers = np.array(numbers, float)[:, None].repeat(count, axis=1)
    rule = ceilings.Ceilings(np.full((1, 1), float(capacity)), np.array(weights, float).reshape(1, -1, 1))
    ceilings.cap(numbers, rule, range(count), substream(count))
    return numbers


def test_thinning_draws_those_who_stay_without_replacement():
    found = thinned([12, 5, 30], 9.5, [1, 0, 1], 5003)
    assert (found[0] + found[2] == 9).all()
    assert (found[1] == 5).all()
    close(np.bincount(found[0].astype(int), minlength=10) / 5003, stats.hypergeom.pmf(range(10), 42, 12, 9), atol=0.02)


def test_thinning_keeps_the_longest_run_that_fits_of_a_random_order():
    # The heavy one comes first, second or third among two light ones.
    kinds, counts = np.unique(thinned([2, 1], 3, [1, 3], 5003), axis=1, return_counts=True)
    assert kinds.T.tolist() == [[0, 1], [1, 0], [2, 0]]
    close(counts / 5003, 1 / 3, atol=0.025)


def test_thinning_at_the_extremes():
    assert (thinned([25], 1, [0.1], 3) == 10).all()
    assert not thinned([25, 3], 0, [1, 2], 3).any()
    assert thinned([2.0**60, 3 * 2.0**60], 10, [1, 1], 1).tolist() == [[2], [7]]


def test_each_stage_survives_a_loss_with_its_own_chance_and_independently():
    numbers, chance = np.full((4, 4000), 20.0), np.array([[0.3], [1], [0], [0.8]])
    found = losses.survivors(numbers, chance, substream(4000))
    close(found.mean(axis=1), [6, 20, 0, 16], rtol=0.02)
    close(np.cov(found), np.diag([4.2, 0, 0, 3.2]), atol=0.3)
    close(losses.survivors(numbers, chance, None), [[6], [20], [0], [16]] * np.ones(4000))


@pytest.mark.parametrize("rule", ["ricker", "beverton_holt"])
def test_newton_s_method_finds_the_equilibrium_under_a_rule_with_no_search(rule, monkeypatch):
    monkeypatch.delattr(equilibria, "_search_classes")
    fertility = np.array([1.1, 3, 8])
    ds = xd.from_matrices(U=np.full((3, 1, 1), 0.6), F=fertility[:, None, None], dims="cell")
    found = ds.demog.equilibrium(density=getattr(xd.density, rule)(0.002, on="F"))
    excess = fertility / 0.4
    close(found["abundance"].squeeze(), (np.log(excess) if rule == "ricker" else excess - 1) / 0.002)
