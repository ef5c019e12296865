"""Derivatives of any result and of any mode, against central differences of plain NumPy."""

import numpy as np
import pytest

from tests.values.plain import (
    EYE,
    GARDEN,
    MODEL,
    N0,
    RAIN,
    STAGES,
    STEP,
    VIGOUR,
    YEARS,
    A,
    C,
    F,
    R,
    U,
    check,
    course,
    covers,
    each,
    garden,
    garden_parts,
    root,
    slopes,
    spectrum,
)

BUILT, MAKER = GARDEN.demog.build(garden), {"constructor": garden}
NUDGED = {"rtol": 2e-6, "atol": 1e-8}  # central differences with a step of 1e-5
WRT = {"stage_wrt": STAGES, "year_wrt": YEARS}


def r0(u, *births):
    return root(sum(births) @ np.linalg.inv(EYE - u))


def lifetimes(u, *_):
    return STEP * np.linalg.inv(EYE - u).sum(axis=0)


def by_vigour(result):
    return each(lambda vigour, rain: slopes(lambda x: result(*garden_parts(x, rain)), vigour), VIGOUR, RAIN)


def by_rain(result):
    return each(lambda vigour, rain: slopes(lambda x: result(*garden_parts(vigour, x)), rain, 1e-3), VIGOUR, RAIN)


@pytest.mark.parametrize("lazy", [False, True])
def test_results_by_parameter(lazy):
    ds = BUILT.chunk(year=2) if lazy else BUILT
    found = ds.demog.sensitivity(wrt=["vigour", "rain"], of="life_expectancy", **MAKER).compute()
    check(found["vigour"], by_vigour(lifetimes), "year stage stage_wrt", "year", **NUDGED, **WRT)
    check(found["rain"], by_rain(lifetimes), "year stage", "year/millimeter", rtol=2e-6)
    values = each(lambda *x: r0(*garden_parts(*x)), VIGOUR, RAIN)
    found = ds.demog.elasticity(wrt=["vigour", "rain"], of=lambda m: m.demog.net_reproductive_rate(), **MAKER).compute()
    check(found["vigour"], by_vigour(r0) * VIGOUR / values[:, None], "year stage", **NUDGED)
    check(found["rain"], by_rain(r0) * RAIN / values, **NUDGED)


@pytest.mark.parametrize("lazy", [False, True])
def test_a_result_that_joins_the_years_has_a_derivative_for_the_rain_of_each(lazy):
    def numbers(rain):
        return course([sum(garden_parts(*rates)) for rates in zip(VIGOUR, rain, strict=True)], N0)

    ds = BUILT.chunk(year=1) if lazy else BUILT
    found = ds.demog.sensitivity(wrt="rain", of=lambda m: m.demog.project(N0, along="year"), **MAKER)
    expected = slopes(numbers, RAIN, 1e-3)
    check(found.compute(), expected, "step stage year_wrt", "1/millimeter", **NUDGED, step=range(4), **WRT)


@pytest.mark.parametrize("of", ["net_reproductive_rate", lambda m: m.demog.net_reproductive_rate()])
def test_a_result_that_tells_the_parts_apart_by_entry(of):
    by_survival = each(lambda u, r: slopes(lambda x: r0(x, r), u), U, R)
    by_births = each(lambda u, r: slopes(lambda x: r0(u, x), r), U, R)
    found = MODEL.demog.sensitivity(wrt=["U", "C"], of=of)
    check(found["U"], by_survival, "year entry", **NUDGED)
    check(found["C"], by_births, "year entry", **NUDGED)
    scaled = U * by_survival + (F + C) * by_births
    check(MODEL.demog.elasticity(of=of), scaled / each(r0, U, R)[:, None, None], "year entry", **NUDGED)
    check(MODEL.demog.sensitivity(of=of), scaled / np.where(A > 0, A, np.nan), "year entry", **NUDGED)


@pytest.mark.parametrize("of", ["damping_ratio", lambda m: m.demog.damping_ratio()])
def test_a_result_of_the_whole_matrix_by_entry(of):
    expected = each(lambda a: slopes(lambda x: root(x) / abs(spectrum(x)[0][1]), a), A)
    check(MODEL.demog.sensitivity(of=of), expected, "year entry", **NUDGED)


def test_a_matrix_by_entry():
    n = np.linalg.inv(EYE - U)
    labels = dict.fromkeys(["stage_to_wrt", "stage_from_wrt"], STAGES)
    found, expected = MODEL.demog.sensitivity(wrt="U", of="fundamental_matrix"), np.einsum("yik,ylj->yijkl", n, n)
    check(found, STEP * expected, "year entry stage_to_wrt stage_from_wrt", "year", **NUDGED, **labels)


def right_vector(a, mode):
    vector = spectrum(a)[1][mode]
    vector = vector / vector[abs(vector).argmax()]
    return vector / abs(vector).sum()


def left_vector(a, mode, scale):
    v = spectrum(a.T)[1][mode]
    return v / {"first": v[0], "dot": v @ right_vector(a, mode), "sum": v.sum(), "runner": v[2]}[scale]


def by_entry(result):
    return each(lambda a: slopes(result, a, 1e-6), A)


@covers("modes", "left_eigenvector")
def test_left_eigenvectors():
    expected = [[left_vector(a, mode, "dot") for mode in range(len(a))] for a in A]
    check(MODEL.demog.modes(N0)["left_eigenvector"], expected, "year mode stage", mode=range(len(EYE)))


@pytest.mark.parametrize("mode", range(len(EYE)))
def test_every_mode(mode):
    loose = {"rtol": 1e-5, "atol": 1e-6}
    check(MODEL.demog.sensitivity(mode=mode), by_entry(lambda a: spectrum(a)[0][mode]), "year entry", **loose)
    found = MODEL.demog.stable_stage_sensitivity(mode=mode)
    check(found, by_entry(lambda a: right_vector(a, mode)), "year stage entry", **loose)
    for scale in "first", "dot", "sum", "runner":
        found = MODEL.demog.reproductive_value_sensitivity(
            mode=mode, **{"relative_to" if scale in STAGES else "scale": scale}
        )
        check(found, by_entry(lambda a: left_vector(a, mode, scale)), "year stage entry", **loose)  # noqa: B023
    expected = by_vigour(lambda *parts: spectrum(sum(parts))[0][mode])
    check(BUILT.demog.sensitivity(mode=mode, wrt="vigour", **MAKER), expected, "year stage", **loose)
