"""An individual's life, from following cohorts step by step; and growth from a life table."""

import itertools

import numpy as np
import pytest
import xarray as xr

from tests.values.plain import (
    EYE,
    MODEL,
    STEP,
    A,
    N,
    R,
    U,
    by_stage,
    check,
    course,
    covers,
    each,
    integral,
    right,
    root,
    solve,
)

AGES = np.arange(250)  # by then less than 1e-20 of any cohort is left
ALIVE = each(lambda u: course([u] * AGES[-1], EYE), U)  # year, age, stage now, stage at the start
SURVIVORSHIP = ALIVE.sum(axis=2)
BIRTHS = R[:, None] @ ALIVE
MIXED = np.array([0.5, 0.1, 0.25, 0, 0.15])
STARTS = {"default": (None, EYE[0]), "label": ("runner", EYE[2]), "mixed": (by_stage(MIXED), MIXED)}


@covers("fundamental_matrix")
def test_fundamental_matrix():
    check(MODEL.demog.fundamental_matrix(), STEP * ALIVE.sum(axis=1), "year entry", "year")


@covers("life_expectancy")
@covers("lifespan_variance")
def test_mean_and_variance_of_the_lifespan():
    deaths, spans = -np.diff(SURVIVORSHIP, axis=1), STEP * AGES[1:, None]
    mean = (deaths * spans).sum(axis=1)
    check(MODEL.demog.life_expectancy(), mean, "year stage", "year")
    check(MODEL.demog.lifespan_variance(), (deaths * (spans - mean[:, None]) ** 2).sum(axis=1), "year stage", "year**2")


@covers("longevity")
@pytest.mark.parametrize("start", STARTS)
def test_longevity(start):
    given, cohort = STARTS[start]
    for options, threshold in ({}, 0.01), ({"threshold": 0.3}, 0.3), ({"threshold": 1e-7}, 1e-7):
        expected = STEP * (SURVIVORSHIP @ cohort <= threshold).argmax(axis=1)
        check(MODEL.demog.longevity(start=given, **options), expected, units="year")


@covers("next_generation_matrix")
def test_next_generation_matrix():
    check(MODEL.demog.next_generation_matrix(), BIRTHS.sum(axis=1), "year entry")


@covers("net_reproductive_rate")
def test_net_reproductive_rate():
    """R₀ is what reproduction must be divided by for the population to stay as it is."""
    check(MODEL.demog.net_reproductive_rate(), each(lambda u, r: solve(lambda x: root(u + r / x) - 1, 0.01, 50), U, R))


def time_to_grow_by_r0(a, births):
    return np.log(root(births.sum(axis=0))) / np.log(root(a))


def age_of_parents(a, births):
    """The slope of Euler and Lotka's equation for several kinds of newborn, by a complex step in ln λ."""
    discount = (root(a) * np.exp(1e-20j)) ** -(AGES + 1.0)
    kernel = np.einsum("x,xij->ij", discount, births)
    v, w = right(kernel.real.T), right(kernel.real)
    return -(v @ kernel.imag @ w) / (v @ w) / 1e-20


def age_of_a_cohort_at_its_births(a, births):
    return np.average(AGES + 1, weights=births.sum(axis=1) @ right(births.sum(axis=0)))


GENERATIONS = {"r0": time_to_grow_by_r0, "age_difference": age_of_parents, "cohort": age_of_a_cohort_at_its_births}


@covers("generation_time", method=GENERATIONS)
@pytest.mark.parametrize("method", GENERATIONS)
def test_generation_time(method):
    check(MODEL.demog.generation_time(method=method), STEP * each(GENERATIONS[method], A, BIRTHS), units="year")


@covers("maturity_probability")
@covers("age_at_maturity")
def test_maturity():
    mature = R[0].any(axis=0)
    arrivals = each(lambda u: course([u * ~mature] * AGES[-1], EYE)[:, mature].sum(axis=1), U)
    chance = arrivals.sum(axis=1)
    check(MODEL.demog.maturity_probability(), chance, "year stage")
    check(MODEL.demog.age_at_maturity(), STEP * ((AGES + 1) @ arrivals) / chance, "year stage", "year")


def first_breeders(u, cohort):
    mature = R[0].any(axis=0)
    arrivals = course([u * ~mature] * AGES[-1], cohort).sum(axis=0) * mature
    return arrivals / arrivals.sum()


@covers("first_breeding_stage")
@pytest.mark.parametrize("start", STARTS)
def test_first_breeding_stage(start):
    given, cohort = STARTS[start]
    check(MODEL.demog.first_breeding_stage(start=given), [first_breeders(u, cohort) for u in U], "year stage")


COHORTS = {
    "label": ("juvenile", [EYE[1]] * 3),
    "mixed": (by_stage(40 * MIXED), [MIXED] * 3),
    "newborn": ("newborn", each(lambda a, r: r @ right(a) / (r @ right(a)).sum(), A, R)),
    "first_breeding": ("first_breeding", [first_breeders(u, EYE[0]) for u in U]),
}


@pytest.mark.parametrize("name", COHORTS)
def test_the_traits_of_a_cohort(name):
    start, cohort = COHORTS[name]
    stages, born = (np.einsum("yxij,yj->yxi", x, cohort) for x in (ALIVE, BIRTHS))
    deaths, spans = -np.diff(stages.sum(axis=2), axis=1), STEP * AGES[1:]
    mean, demog = deaths @ spans, MODEL.demog
    check(demog.life_expectancy(start=start), mean, units="year")
    check(demog.lifespan_variance(start=start), (deaths * (spans - mean[:, None]) ** 2).sum(axis=1), units="year**2")
    check(demog.longevity(start=start), STEP * (stages.sum(axis=2) <= 0.01).argmax(axis=1), units="year")
    check(demog.life_table(start=start)["survivorship"], stages.sum(axis=2)[:, :101], "year age")
    check(demog.fundamental_matrix(start=start), STEP * stages.sum(axis=1), "year stage", "year")
    check(demog.next_generation_matrix(start=start), born.sum(axis=1), "year stage")
    check(demog.net_reproductive_rate(start=start), born.sum(axis=(1, 2)))
    ages = [np.average(STEP * (AGES + 1), weights=births.sum(axis=1)) for births in born]
    check(demog.generation_time(method="cohort", start=start), ages, units="year")

    mature = R[0].any(axis=0)
    arrivals = each(lambda u, p: course([u * ~mature] * AGES[-1], p)[:, mature].sum(axis=1), U, cohort)
    check(demog.maturity_probability(start=start), arrivals.sum(axis=1))
    check(demog.age_at_maturity(start=start), STEP * arrivals @ (AGES + 1) / arrivals.sum(axis=1), units="year")


@covers("life_table", "survivorship", "survival", "hazard", "life_expectancy", "maternity")
@covers("life_table", "mortality", "deaths", "time_lived", "time_ahead", "complete_life_expectancy")
@pytest.mark.parametrize("start", STARTS)
@pytest.mark.parametrize(("max_age", "rows"), [(None, 101), (10, 7), ("72 months", 5)])
def test_life_table(start, max_age, rows):
    given, cohort = STARTS[start]
    table, whole = MODEL.demog.life_table(start=given, max_age=max_age), SURVIVORSHIP @ cohort
    alive, later = whole[:, :rows], whole[:, 1 : rows + 1]
    remaining = np.transpose([whole[:, x:].sum(axis=1) for x in range(rows)]) / alive
    check(table["age"], STEP * np.arange(rows), "age", "year")
    check(table["survivorship"], alive, "year age", atol=0)
    check(table["survival"], later / alive, "year age")
    check(table["hazard"], np.log(alive / later) / STEP, "year age", "1/year")
    check(table["life_expectancy"], STEP * remaining, "year age", "year")
    check(table["maternity"], (BIRTHS.sum(axis=2) @ cohort)[:, :rows] / alive, "year age")
    lived = STEP * (whole[:, :-1] + whole[:, 1:]) / 2
    ahead = np.transpose([lived[:, x:].sum(axis=1) for x in range(rows)])
    check(table["mortality"], (alive - later) / alive, "year age")
    check(table["deaths"], alive - later, "year age", atol=0)
    check(table["time_lived"], lived[:, :rows], "year age", "year", atol=0)
    check(table["time_ahead"], ahead, "year age", "year", atol=0)
    check(table["complete_life_expectancy"], ahead / alive, "year age", "year")


@covers("entropy", kind=["keyfitz", "keyfitz_by_stage"])
def test_keyfitz_entropies_of_newborns():
    def by_age(a, u, r):
        alive = np.sum(course([u] * 300, r @ right(a)), axis=1)
        ahead = np.cumsum(alive[::-1])[::-1]
        return (1 - alive[1:] / alive[:-1]) @ ahead[:-1] / ahead[0]

    def by_stage_at_death(a, u, r):
        visits, life = np.sum(course([u] * 300, r @ right(a)), axis=0), np.linalg.inv(EYE - u).sum(axis=0)
        return (visits * (1 - u.sum(axis=0))) @ life / visits.sum()

    check(MODEL.demog.entropy(start="newborn"), each(by_age, A, U, R))
    check(MODEL.demog.entropy(kind="keyfitz_by_stage", start="newborn"), each(by_stage_at_death, A, U, R))


@covers("entropy", kind=["demetrius"])
def test_demetrius_entropy():
    def per_step(a, u, r):
        """The entropy rate of the chain that traces an individual back, through survival or through birth."""
        w = right(a)
        back = np.array([u, r]) * w / (root(a) * w[:, None])
        visits = right(back.sum(axis=0).T)
        return -sum(visits[i] * p * np.log(p) for i in range(N) for p in back[:, i].flat if p > 0)

    check(MODEL.demog.entropy(kind="demetrius"), each(per_step, A, U, R) * each(age_of_parents, A, BIRTHS))


RENEWAL = "lambda_ growth_rate net_reproductive_rate generation_time life_expectancy stable_age reproductive_value"
L, M = np.array([1, 0.62, 0.45, 0.27, 0.11, 0.03]), np.array([0, 0.3, 1.7, 2.4, 0.9, 0.2])


def schedule(ages, maternity, **attrs):
    columns = {"survivorship": ("age", 1000 * L), "maternity": ("age", maternity, attrs)}
    return xr.Dataset(columns, {"age": ("age", ages, {"units": "year"})})


@covers("euler_lotka", *RENEWAL.split(), method=["discrete"])
def test_discrete_euler_lotka():
    ages = STEP * np.arange(len(L))
    result = schedule(ages, M).demog.euler_lotka(method="discrete")
    r = solve(lambda r: L * M @ np.exp(-r * ages) - 1, -2, 2)
    stable = L * np.exp(-r * ages)
    check(result["lambda_"], np.exp(r * STEP), "")
    check(result["growth_rate"], r, "", "1/year")
    check(result["net_reproductive_rate"], L @ M, "")
    check(result["generation_time"], np.log(L @ M) / r, "", "year")
    check(result["life_expectancy"], STEP * L.sum(), "", "year")
    check(result["stable_age"], stable / stable.sum(), "age", age=ages)
    check(result["reproductive_value"], [stable[x:] @ M[x:] / stable[x] for x in range(len(L))], "age", age=ages)


@covers("euler_lotka", *RENEWAL.split(), method=["continuous"])
def test_continuous_euler_lotka():
    ages = np.array([0, 0.5, 2, 3.25, 6, 7])
    result = schedule(ages, M / 12, units="1/month").demog.euler_lotka(method="continuous")

    def births(r, row=0):
        pieces = itertools.pairwise(ages[row:])
        return sum(integral(lambda x: np.exp(-r * x) * np.interp(x, ages, L * M), *piece) for piece in pieces)

    r = solve(lambda r: births(r) - 1, -2, 2)
    stable = L * np.exp(-r * ages)
    check(result["lambda_"], np.exp(r), "")
    check(result["growth_rate"], r, "", "1/year")
    check(result["net_reproductive_rate"], births(0), "")
    check(result["generation_time"], np.log(births(0)) / r, "", "year")
    check(result["life_expectancy"], np.trapezoid(L, ages), "", "year")
    check(result["stable_age"], stable / np.trapezoid(stable, ages), "age", "1/year", age=ages)
    check(result["reproductive_value"], [births(r, x) / stable[x] for x in range(len(L))], "age", age=ages)
