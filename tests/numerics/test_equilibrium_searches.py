"""The searches for an equilibrium, on small models in plain NumPy whose equilibria have a closed form."""

import numpy as np
import pytest
from scipy import optimize

from tests.support import NAN, close, lapack
from xr_demog.numerics.populations import equilibria
from xr_demog.numerics.populations.ceilings import Ceilings
from xr_demog.numerics.populations.linearised import Linearisation
from xr_demog.numerics.populations.step import DensityFactors


@pytest.fixture(autouse=True)
def quiet():
    """NaN and inf are results here, and the callers of these functions silence NumPy too."""
    with np.errstate(all="ignore"):
        yield


class MatrixFunctions:
    """A function for each cell, from its numbers to its matrix. Jacobians come from complex steps."""

    def __init__(self, *functions, totals=1):
        self.functions, self.totals, self.visited = functions, totals, []

    def visit(self, numbers, wanted, function, *, slopes):
        n = len(numbers)
        for cell in np.flatnonzero(wanted):
            x, own = numbers[:, cell], self.functions[cell]
            self.visited.append(x.copy())
            a, jacobian = np.array(own(x), float).reshape(1, n, n), np.zeros((1, n, n))
            if not (np.isfinite(a) & (a >= 0)).all():
                continue
            for j, moved in enumerate(x + 1e-30j * np.eye(n) if slopes else []):
                jacobian[0, :, j] = (np.reshape(own(moved), (n, n)) @ moved).imag * 1e30
            function(Linearisation(np.array([cell]), np.arange(n), a, jacobian))


def columns(*cells):
    return np.array(np.transpose(cells), float, order="C")


def everywhere(*shape):
    return np.ones(shape, bool)


def under_feedback(function, start=None, n=1):
    given = None if start is None else columns(np.atleast_1d(start))
    found = equilibria.under_feedback(MatrixFunctions(function), everywhere(1), everywhere(n, 1), given)
    return found.numbers[:, 0], found.radius[0], found.failed[0]


def balanced_at(sizes, swing):
    """A growth rate that is 1 + swing when rare, and crosses 1 at each of the sizes."""
    return lambda x: 1 + swing * np.prod([(size - x.sum()) / (size + x.sum()) for size in sizes])


def slope_at(size, sizes, swing):
    """The derivative of the next number at one of those sizes."""
    return 1 - swing / 2 * np.prod([(other - size) / (other + size) for other in sizes if other != size])


@pytest.mark.parametrize(
    ("start", "expected"), [(None, 10), (0.01, 10), (30, 10), (33, 100), (300, 100), (330, 1000), (1e7, 1000)]
)
def test_of_three_equilibria_the_search_takes_the_first_or_the_nearest_to_the_start_by_ratio(start, expected):
    sizes = 10, 100, 1000
    numbers, radius, failed = under_feedback(balanced_at(sizes, 0.4), start)
    close([*numbers, radius], [expected, slope_at(expected, sizes, 0.4)])
    assert not failed


@pytest.mark.parametrize(("start", "expected"), [(None, 300), (0, 0), (9, 0), (11, 20), (70, 20), (85, 300)])
def test_a_start_below_half_of_an_allee_threshold_ends_in_extinction(start, expected):
    numbers, radius, failed = under_feedback(balanced_at((20, 300), -0.4), start)
    close([*numbers, radius], [expected, slope_at(expected, (20, 300), -0.4) if expected else 0.6])
    assert not failed


def test_a_threshold_with_no_limit_above_it_is_the_equilibrium():
    close(np.hstack(under_feedback(balanced_at([20], -0.4))), [20, 1.2, False])


def test_an_empty_start_stays_empty_though_the_population_could_grow():
    close(np.hstack(under_feedback(balanced_at([20], 0.4), 0)), [0, 1.4, False])


@pytest.mark.parametrize("start", [None, 35.0])
def test_cells_that_settle_decline_grow_for_ever_or_are_unknown_do_not_affect_each_other(start):
    settles = balanced_at([50], 0.4)
    model = MatrixFunctions(lambda x: 0.7 * settles(x), settles, lambda x: 2 * settles(x), settles)
    given = None if start is None else np.full((1, 4), start)
    found = equilibria.under_feedback(model, np.arange(4) < 3, everywhere(1, 4), given)
    close([found.numbers[0], found.radius], [[0, 50, NAN, NAN], [0.98, 0.8, NAN, NAN]])
    assert not found.failed.any()


@pytest.mark.parametrize("start", [None, 7, 900])
def test_a_balance_that_newton_s_method_cannot_confirm_is_a_failure_and_no_extinction(start, monkeypatch):
    monkeypatch.setattr(equilibria, "_newton", lambda model, start, *_: np.full(start.shape, NAN))
    close(np.hstack(under_feedback(balanced_at([50], 0.4), start)), [NAN, NAN, True])


def adults_crowd(x):
    return [[0.1, 6 / (1 + x[1] / 40)], [0.3, 0.5]]


@pytest.mark.parametrize("start", [None, [1, 0], [5000, 3]])
def test_an_equilibrium_has_the_structure_of_the_crowded_matrix(start):
    # Births of 1.5 replace an adult, and their derivative by the adults is 6 / 4².
    numbers, radius, failed = under_feedback(adults_crowd, start, n=2)
    close([*numbers, radius], [200, 120, lapack([[0.1, 6 / 16], [0.3, 0.5]])[0]])
    assert not failed


def test_a_stage_that_nothing_stops_is_empty_with_all_that_lead_to_it_but_not_those_that_it_feeds():
    def matrix(x):
        return [[1.5, 0.2, 0, 0], [0, 0.5, 0, 0.1], [0.3, 0, 2 / (1 + x[2] / 70), 0], [0, 0, 0, 1.3 / (1 + x[3] / 10)]]

    numbers, radius, failed = under_feedback(matrix, n=4)
    close([*numbers, radius], [0, 0, 70, 0, 1.5])
    assert not failed


def ricker(*rates):
    """Stages that do not meet. Each is steady at 5, with the slope 1 − r, and grows by exp(r) when rare."""
    return lambda x: np.diag(np.exp(np.array(rates) * (1 - x / 5)))


@pytest.mark.parametrize(
    ("rates", "numbers", "radius", "repelling"),
    [
        ([0.4], [5], 0.6, False),
        ([2.3], [5], 1.3, False),
        ([-0.3], [5], 1.3, True),
        ([0], [5], 1, False),
        ([2.6, -0.3], [5, 5], 1.6, True),
        ([2.3, -0.2], [5, 0], 1.3, False),
        ([0.4, 0.1, 0.2], [5, 0, 0], np.exp(0.2), True),
        ([0.4], [NAN], NAN, False),
    ],
)
def test_an_equilibrium_repels_if_numbers_leave_it_without_oscillating(rates, numbers, radius, repelling):
    model = MatrixFunctions(ricker(*rates), ricker(*rates))
    found = equilibria._stability(model, columns(numbers, numbers), np.array([False, True]))
    close(found[0], [NAN, radius])
    assert found[1].tolist() == [False, repelling]


@pytest.mark.parametrize("root", [1e-12, 1.2, 1e12])
def test_classes_that_share_the_root_still_give_a_stable_stage(root):
    a = root * np.diag([1, 0.5, 1])
    growth, shares = equilibria._growth(MatrixFunctions(lambda x: a), np.ones((3, 1)), everywhere(1))
    close(growth, np.log(root))
    close(np.sort(shares[:, 0]), [0, 0, 1])
    assert shares[1] == 0


def test_growth_at_a_size_is_that_of_the_structure_that_leads_to_itself():
    def matrix(x):
        return np.array([[0.2, 3 * x[0] / x.sum()], [0.5, 0.4]]) / (1 + x.sum() / 100)

    share = optimize.brentq(lambda p: lapack(matrix(np.array([p, 1 - p])))[1][0] - p, 0.1, 0.9, xtol=1e-14)
    model, start = MatrixFunctions(matrix, lambda x: NAN * matrix(x), matrix), columns(*[[0.9, 0.1]] * 3)
    growth, shares = equilibria._growth_at_size(model, start, 30.0, np.array([True, True, False]))
    close(growth, [np.log(lapack(matrix(30 * np.array([share, 1 - share])))[0]), NAN, NAN], atol=1e-8)
    close(shares.T, [[share, 1 - share], [0.9, 0.1], [0.9, 0.1]], rtol=1e-7)


def test_the_best_structure_is_the_one_at_the_size_with_the_most_growth():
    def matrix(peak):
        def at(x):
            w = np.array([0.2, 0.8] if x.sum() < 1e5 else [0.7, 0.3])
            return np.outer(w, [1, 1]) * peak / (1 + np.log(x.sum() / 2**14) ** 2 / 100)

        return at

    model = MatrixFunctions(matrix(1.1), matrix(0.99), matrix(1.1))
    grows, best = equilibria._best_structure(model, np.full((2, 3), 0.5), np.array([True, True, False]))
    assert grows.tolist() == [True, False, False]
    close(best.T, [[0.2, 0.8], [0.5, 0.5], [0.5, 0.5]], rtol=1e-8)


def valid_up_to(limit):
    return lambda x: 2 - x / 100 if x[0].real <= limit else NAN * x


def test_a_step_past_where_the_model_is_valid_is_halved_until_it_is_not():
    model = MatrixFunctions(valid_up_to(103))
    close(equilibria._newton(model, columns([40]), everywhere(1)), [[100]])
    longest = 40 * np.expm1(1.5)  # The first step is cut short to this.
    close(np.ravel(model.visited[:4]), 40 + longest * np.array([0, 1, 1 / 2, 1 / 4]))


def test_newton_s_method_gives_up_at_once_on_a_start_that_is_not_valid():
    model = MatrixFunctions(*[valid_up_to(103)] * 3)
    close(equilibria._newton(model, columns([120], [95], [95]), np.array([True, True, False])), [[NAN, 100, NAN]])
    assert np.count_nonzero(np.ravel(model.visited) == 120) == 1


def test_newton_s_method_gives_no_answer_before_it_has_converged():
    assert np.isnan(equilibria._newton(MatrixFunctions(valid_up_to(200)), columns([80]), everywhere(1), 0.0, 2))


def competitors(rates, pressure):
    """Those that are present are steady where pressure · n = rates − 1."""
    return lambda x: np.diag(np.array(rates) / (1 + np.array(pressure) @ x))


WEAK = np.array([[1, 0.2, 0.1], [0.3, 1, 0.2], [0.1, 0.4, 1]]) / 100


@pytest.mark.parametrize(
    ("rates", "expected"),
    [
        ([2, 1.2, 1.05], [100, 0, 0]),
        ([2, 1.77, 1.05], [90, 50, 0]),
        ([2, 1.9, 1.8], np.linalg.solve(WEAK, [1, 0.9, 0.8])),
        ([2, 7, 1.05], [0, 600, 0]),
    ],
)
def test_empty_stages_invade_one_after_another_for_as_long_as_any_can(rates, expected):
    model, alone = MatrixFunctions(*[competitors(rates, WEAK)] * 2), [100, 0, 0]
    close(equilibria._after_invasions(model, columns(alone, alone), np.array([True, False])).T, [expected, alone])


def under_rules(rates, pressure, start):
    """Each of two competitors has a Beverton-Holt rule of its own."""
    model, given = MatrixFunctions(competitors(rates, pressure), totals=2), start and columns(start)
    rules = DensityFactors(np.zeros(2, bool), np.array(pressure)[:, :, None], np.empty((0, 1)))
    none = Ceilings(np.empty((0, 1)), np.empty((0, 2, 1)))
    found = equilibria.under_rules(model, everywhere(1), everywhere(2, 1), given, rules, none)
    return np.hstack([found.numbers[:, 0], found.radius, found.failed])


STRONG = np.array([[1, 2], [2, 1]]) / 100


@pytest.mark.parametrize(
    ("start", "expected"),
    [
        ([80, 0], [100, 0, 2.2 / 3]),
        ([0, 80], [0, 120, 2 / 3.4]),
        ([0, 0], [0, 0, 2.2]),
        ([45, 28], [140 / 3, 80 / 3, lapack(np.eye(2) - np.diag([140 / 6, 80 / 6.6]) @ STRONG)[0]]),
    ],
)
def test_under_rules_a_start_chooses_among_the_equilibria_of_strong_competitors(start, expected):
    close(under_rules([2, 2.2], STRONG, start), [*expected, False])


def test_under_rules_with_no_start_weak_competitors_coexist():
    jacobian = np.eye(2) - np.diag([90 / 2, 50 / 1.77]) @ WEAK[:2, :2]
    close(under_rules([2, 1.77], WEAK[:2, :2], None), [90, 50, lapack(jacobian)[0], False])


@pytest.mark.parametrize(("rate", "expected"), [(0.9, 0), (1, 0), (1 + 1e-10, 0), (1 + 2.0**-13, 100 * 2.0**-13)])
def test_under_rules_a_population_that_does_not_grow_when_rare_is_extinct(rate, expected):
    close(under_rules([rate, 0.5], STRONG, None), [expected, 0, 1 / rate if expected else rate, False])
