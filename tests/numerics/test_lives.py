"""Sums over a life and the renewal equation, against inverses, long sums and quadrature."""

import numpy as np
import pytest
from scipy import integrate, optimize

from tests.support import NAN, close, lapack
from xr_demog.numerics.individuals import age_density, entropy, life_tables, lifetime_sums, renewal, sampling, traits

U = np.array([[0.1, 0.05, 0, 0], [0.4, 0.3, 0.1, 0], [0.05, 0.3, 0.4, 0.1], [0, 0.1, 0.35, 0.6]])
R = np.array([[0, 0, 0.9, 2.1], [0, 0, 0.4, 0.1], [0, 0, 0, 0], [0, 0, 0, 0]])
START = np.array([0.7, 0.3, 0, 0])
COHORT = np.array([np.linalg.matrix_power(U, age) @ START for age in range(400)])
ALIVE = COHORT.sum(axis=1)


@pytest.fixture(autouse=True)
def quiet():
    """NaN and inf are results here, and the callers of these functions silence NumPy too."""
    with np.errstate(all="ignore"):
        yield


def of_one(function, *arguments):
    return function(*(x[None] if isinstance(x, np.ndarray) else x for x in arguments))[0]


@pytest.mark.parametrize(("cells", "n"), [(37, 5), (1, 1), (2, 70)])
def test_lifetime_rewards_are_a_product_with_the_inverse(cells, n, monkeypatch):
    random = np.random.default_rng(0)
    u, rewards = random.random((cells, n, n)) * (random.random((n, n)) < 0.7) / n, random.random((cells, 2, n))
    if n < 10:
        monkeypatch.delattr(lifetime_sums, "_closure")  # Small ones need no help from the slow way.
    close(lifetime_sums.accumulate(rewards, u), rewards @ np.linalg.inv(np.eye(n) - u), rtol=1e-12)


@pytest.mark.parametrize("stay", [0.1, 0.3, 0.7, 0.9])
def test_only_paths_through_an_immortal_class_are_endless(stay):
    u = np.array([[0.5, 0, 0, 0], [0.2, stay, 0.6, 0], [0, 1 - stay, 0.4, 0], [0.1, 0, 0, 0.75]])
    inf = np.inf
    close(of_one(lifetime_sums.fundamental, u), [[2, 0, 0, 0], [inf, inf, inf, 0], [inf, inf, inf, 0], [0.8, 0, 0, 4]])
    close(of_one(lifetime_sums.total, np.array([1.0, 0, 0, 2]), u), [3.6, 0, 0, 8])


def test_a_life_of_a_billion_steps_is_still_finite():
    close(of_one(lifetime_sums.expectancy, np.array([[1 - 2.0**-34]])), 2.0**34)


def test_the_traits_of_a_cohort_are_sums_over_its_ages():
    steps, deaths, births = np.arange(1, 400), -np.diff(ALIVE), (COHORT @ R.sum(axis=0))[:-1]
    close(of_one(traits.life_expectancy, U, START), steps @ deaths)
    close(of_one(traits.lifespan_variance, U, START), steps**2 @ deaths - (steps @ deaths) ** 2)
    close(of_one(traits.time_in_stages, U, START), COHORT.sum(axis=0))
    close(of_one(traits.net_reproductive_rate, U, R, START), births.sum())
    close(of_one(traits.age_at_births, U, R, START), steps @ births / births.sum())
    arrivals = np.array([np.linalg.matrix_power(U * [1, 1, 0, 0], age) @ START for age in range(399)]) * [0, 0, 1, 1]
    close(of_one(traits.maturity_probability, U, R, START), arrivals.sum())
    close(of_one(traits.age_at_maturity, U, R, START), (steps @ arrivals).sum() / arrivals.sum())
    close(of_one(traits.first_breeding_stage, U, R, START), arrivals.sum(axis=0) / arrivals.sum())


@pytest.mark.parametrize("steps", [1, 2, 1999, 2000, 2001, 2002, 4048, 4049, 123_456_789])
def test_longevity_is_the_first_step_at_or_below_the_threshold(steps):
    u = np.array([[0.01 ** (1 / (steps - 0.5))]])
    assert of_one(traits.longevity, u, np.ones(1), 0.01) == steps


def test_entropies_follow_their_definitions():
    ahead = ALIVE[::-1].cumsum()[::-1]
    close(of_one(entropy.keyfitz, U, START), (1 - ALIVE[1:] / ALIVE[:-1]) @ ahead[:-1] / ahead[0], rtol=1e-11)
    expected = np.linalg.inv(np.eye(4) - U).sum(axis=0)
    close(of_one(entropy.keyfitz_by_stage, U, START), COHORT.sum(axis=0) * (1 - U.sum(axis=0)) @ expected / ahead[0])
    root, w, v = lapack(U + R)
    back = np.array([U, R]) * w / (root * w[:, None])  # the chance of each arrow, for a line that is followed backwards
    flows = (v * w)[:, None] * back
    close(of_one(entropy.demetrius, U, R), -flows[back > 0] @ np.log(back[back > 0]) / flows[1].sum())


def test_the_entropy_of_a_very_long_life_is_summed_in_strides():
    p, q, ages = 1 - 2e-5, 1 - 5e-5, np.arange(1_200_000)
    alive, ahead = p**ages + 3 * q**ages, p**ages / (1 - p) + 3 * q**ages / (1 - q)
    expected = (1 - alive[1:] / alive[:-1]) @ ahead[:-1] / ahead[0]
    close(of_one(entropy.keyfitz, np.diag([p, q]), np.array([0.25, 0.75])), expected, rtol=1e-7)


def columns_of(alive, width):
    """The columns of a textbook life table, in which deaths fall in the middle of a row."""
    later = np.append(alive[1:], 0)
    lived = width * (alive + later) / 2
    remaining, ahead = ((x[::-1]).cumsum()[::-1] for x in (width * alive, lived))
    chance = later / alive
    return np.array(
        [
            alive,
            chance,
            -np.log(chance) / width,
            remaining / alive,
            1 - chance,
            alive - later,
            lived,
            ahead,
            ahead / alive,
        ]
    )


def test_the_life_table_of_a_cohort_counts_what_lies_past_its_last_row():
    close(np.vstack(life_tables.of_cohort(U[None], START[None], 7)), columns_of(ALIVE, 1)[:, :7])


def test_uneven_life_tables_each_end_at_their_own_last_row():
    alive, ages = np.array([[200, 150, 90, 20.0], [50, 20, 5, NAN]]), np.array([0, 1, 4, 9.0])
    found = np.array(life_tables.of_survivorship(alive, ages))
    close(found[:, 0], columns_of(alive[0] / 200, np.array([1, 3, 5, 5])))
    close(found[:, 1, :3], columns_of(alive[1, :3] / 50, np.array([1, 3, 3])))
    assert np.isnan(found[:, 1, 3]).all()


AGES, SURVIVORS, MATERNITY = (
    np.array([0, 0.5, 2, 3, 7]),
    np.array([1, 0.8, 0.5, 0.45, 0.1]),
    np.array([0.1, 0, 1, 2, 0.5]),
)


@pytest.mark.parametrize("continuous", [False, True])
@pytest.mark.parametrize("rate", [1e-9, 0.3, 1, 1.006, 1.05, 9])
def test_lotka_s_equation_is_solved_with_its_stable_ages_and_values(rate, continuous):
    def discounted(net, r, since=0.0, power=0):
        def term(age):
            return np.interp(age, AGES, net) * np.exp(-r * (age - since)) * age**power

        if not continuous:
            return term(AGES[since <= AGES]).sum()
        return integrate.quad(term, since, 7, points=AGES[since < AGES], epsabs=0, epsrel=1e-12)[0]

    net = SURVIVORS * MATERNITY * rate / discounted(SURVIVORS * MATERNITY, 0)
    r = optimize.brentq(lambda r: np.log(discounted(net, r)), -9, 9, xtol=1e-15)
    stable, total = SURVIVORS * np.exp(-r * AGES), (lambda y: integrate.trapezoid(y, AGES)) if continuous else np.sum
    found = renewal.solve(40 * SURVIVORS[None], (net / SURVIVORS)[None], AGES, continuous)
    generation = discounted(net, 0, power=1) if rate == 1 else np.log(rate) / r
    close(np.hstack(found[:4]), [r, rate, generation, total(SURVIVORS)], rtol=1e-10, atol=1e-14)
    close(found[4][0], stable / total(stable), rtol=1e-10)
    close(found[5][0], [discounted(net, r, age) for age in AGES] / SURVIVORS, rtol=1e-10)


def test_a_stable_age_density_grows_at_its_own_rate():
    ages, times, r = np.linspace(0, 6, 241), np.array([0, 0.7, 5, 13]), 0.15
    alive = np.exp(-0.05 * ages**2)
    start = alive * np.exp(-r * ages)
    maternity = (1 + ages) / integrate.simpson((1 + ages) * start, x=ages)
    density, births, total = age_density.solve(alive, maternity, start, ages, times, 0.01, lambda _: None)
    close(births, np.exp(r * times), rtol=1e-4)
    close(total, np.exp(r * times) * integrate.simpson(start, x=ages), rtol=1e-4)
    close(density, np.outer(np.exp(r * times), start), rtol=1e-4)


@pytest.mark.parametrize(("name", "part", "variance"), [("U", U, U * (1 - U)), ("F", R, R)])
def test_estimates_from_a_sample_vary_as_its_counts_do(name, part, variance):
    sizes = np.array([30, 0, 12, 50.0])
    found = sampling.estimates(part[None], name, sizes[None], np.zeros(1, np.uint64), 20000)[0]
    close(found.mean(axis=0), part * sizes / sizes, rtol=0.02)
    close(found.var(axis=0), variance * sizes / sizes**2, rtol=0.05)
