"""The long run of a constant matrix, and its derivatives."""

import math

import numpy as np
import pytest

import xr_demog as xd
from tests.values.plain import (
    C0,
    EYE,
    F0,
    GARDEN,
    MODEL,
    RAIN,
    STEP,
    U0,
    VIGOUR,
    A,
    N,
    check,
    covers,
    each,
    garden,
    garden_parts,
    left,
    model,
    right,
    root,
    slopes,
    spectrum,
)

ROOTS = each(root, A)
SENSITIVITIES = each(lambda a: slopes(root, a), A)
ELASTICITIES = each(lambda a: slopes(lambda x: np.log(root(a * np.exp(x))), 0 * a), A)
SCALES = ["first", "dot", "sum"]
SCALINGS = {scale: {"scale": scale} for scale in SCALES} | {"runner": {"relative_to": "runner"}}
NUDGED = {"rtol": 1e-6, "atol": 1e-8}  # central differences with a step of 1e-5


@covers("lambda_")
@pytest.mark.parametrize(("per", "years"), [(None, STEP), ("year", 1), ("4 months", 1 / 3)])
def test_lambda(per, years):
    check(MODEL.demog.lambda_(per=per), ROOTS ** (years / STEP))


@covers("growth_rate")
def test_growth_rate():
    check(MODEL.demog.growth_rate(), np.log(ROOTS) / STEP, units="1/year")


@covers("stable_stage")
def test_stable_stage():
    check(MODEL.demog.stable_stage(), each(right, A), "year stage")


@covers("reproductive_value", scale=SCALES)
@pytest.mark.parametrize("scale", SCALINGS)
def test_reproductive_value(scale):
    check(MODEL.demog.reproductive_value(**SCALINGS[scale]), [left(a, scale) for a in A], "year stage")


@covers("eigenvalues")
def test_eigenvalues():
    check(MODEL.demog.eigenvalues(), [spectrum(a)[0] for a in A], "year mode", mode=range(N))


@covers("damping_ratio")
def test_damping_ratio():
    check(MODEL.demog.damping_ratio(), ROOTS / [abs(spectrum(a)[0][1]) for a in A])


@covers("oscillation_period")
def test_oscillation_period():
    angles = np.angle([spectrum(a)[0][1] for a in A])
    assert ((angles > 0.1) & (angles < 3)).all()
    check(MODEL.demog.oscillation_period(), STEP * 2 * np.pi / angles, units="year")


@covers("summary", "lambda_", "stable_stage", "reproductive_value", "sensitivity", "elasticity")
def test_summary():
    result = MODEL.demog.summary()
    check(result["lambda_"], ROOTS)
    check(result["stable_stage"], each(right, A), "year stage")
    check(result["reproductive_value"], [left(a, "first") for a in A], "year stage")
    check(result["sensitivity"], SENSITIVITIES, "year entry", **NUDGED)
    check(result["elasticity"], ELASTICITIES, "year entry", **NUDGED)


@covers("sensitivity")
def test_sensitivity():
    check(MODEL.demog.sensitivity(), SENSITIVITIES, "year entry", **NUDGED)


@covers("elasticity")
def test_elasticity():
    check(MODEL.demog.elasticity(), ELASTICITIES, "year entry", **NUDGED)


def parameter_slopes():
    """λ, and its slopes by vigour and by rain, in each year."""
    return (
        each(lambda v, r: root(sum(garden_parts(v, r))), VIGOUR, RAIN),
        each(lambda v, r: slopes(lambda x: root(sum(garden_parts(x, r))), v), VIGOUR, RAIN),
        each(lambda v, r: slopes(lambda x: root(sum(garden_parts(v, x))), r, h=1e-2), VIGOUR, RAIN),
    )


@covers("sensitivity", "vigour", "rain")
def test_sensitivity_to_parameters():
    ds, (_, by_vigour, by_rain) = GARDEN.demog.build(garden), parameter_slopes()
    result = ds.demog.sensitivity(wrt=["rain", "vigour"], constructor=garden)
    check(result["vigour"], by_vigour, "year stage", rtol=1e-6)
    check(result["rain"], by_rain, units="1/millimeter", rtol=1e-6)
    check(ds.demog.sensitivity(wrt="vigour", constructor=garden), by_vigour, "year stage", rtol=1e-6)


@covers("elasticity", "vigour", "rain")
def test_elasticity_to_parameters():
    roots, by_vigour, by_rain = parameter_slopes()
    result = GARDEN.demog.build(garden).demog.elasticity(wrt=["rain", "vigour"], constructor=garden)
    check(result["vigour"], by_vigour * VIGOUR / roots[:, None], "year stage", rtol=1e-6)
    check(result["rain"], by_rain * RAIN / roots, rtol=1e-6)


@covers("stable_stage_sensitivity")
def test_stable_stage_sensitivity():
    check(MODEL.demog.stable_stage_sensitivity(), [slopes(right, a) for a in A], "year stage entry", **NUDGED)


@covers("reproductive_value_sensitivity", scale=SCALES)
@pytest.mark.parametrize("scale", SCALINGS)
def test_reproductive_value_sensitivity(scale):
    expected = [slopes(lambda x: left(x, scale), a) for a in A]
    check(MODEL.demog.reproductive_value_sensitivity(**SCALINGS[scale]), expected, "year stage entry", **NUDGED)


@covers("second_derivative")
def test_second_derivative():
    nudge = 1e-4 * np.outer(EYE[3], EYE[1])
    expected = [(slopes(root, a + nudge, h=1e-4) - slopes(root, a - nudge, h=1e-4)) / 2e-4 for a in A]
    check(MODEL.demog.second_derivative(("flowering", "juvenile")), expected, "year entry", rtol=1e-5, atol=1e-6)


@covers("transfer_function")
def test_transfer_function():
    deltas, entry = [0.4, -0.1, 0.0, -0.9, 3.0], np.outer(EYE[3], EYE[1])
    expected = [[root(a + delta * entry) if a[3, 1] + delta >= 0 else np.nan for delta in deltas] for a in A]
    check(MODEL.demog.transfer_function(("flowering", "juvenile"), delta=deltas), expected, "year delta", delta=deltas)


def diagnosis(u, f, c, published):
    """From the powers of the graph, and from LAPACK."""
    present = ~(np.isnan(u).all(axis=0) & np.isnan(u).all(axis=1))
    u, f, c, a = (part[np.ix_(present, present)] for part in (u, f, c, published))
    if np.isnan(a).any():
        return {"missing": True}
    n = len(a)
    walks = [np.linalg.matrix_power(a, k) > 0 for k in range(n * n + 1)]
    reaches = np.any(walks, axis=0)
    classes = {tuple(np.flatnonzero(row)) for row in reaches & reaches.T}
    roots = {members: root(a[np.ix_(members, members)]) for members in classes}
    dominant = [members for members in classes if np.isclose(roots[members], max(roots.values()), rtol=1e-12)]
    periods = [math.gcd(*(k for k, walk in enumerate(walks) if walk[first, first])) for first, *_ in dominant]
    simple = len(dominant) == 1 and max(roots.values()) > 0
    return {
        "missing": False,
        "n_stages": n,
        "irreducible": reaches.all(),
        "primitive": walks[-1].all(),
        "period": math.lcm(*periods),
        "simple_root": simple,
        "ergodic": simple and reaches[dominant[0][0]].all(),
        "leslie": all(i in (0, j + 1) or i == j == n - 1 for i, j in np.argwhere(a)),
        "survival_above_one": u.sum(axis=0).max() > 1,
        "immortal": root(u) >= 1,
        "parts_mismatch": abs(a - u - f - c).max() > 1e-6,
    }


FLAGS = "missing n_stages irreducible primitive period simple_root ergodic leslie survival_above_one immortal"
FLAGS = [*FLAGS.split(), "parts_mismatch"]


@covers("diagnose", *FLAGS)
def test_diagnose():
    ageing, none = np.diag([0.5, 0.6, 0.7, 0.4], -1), np.zeros((N, N))
    absent, unknown = np.ones((2, N, N))
    absent[2] = absent[:, 2] = unknown[3, 1] = np.nan
    cases = {
        "plain": (U0, F0, C0),
        "leslie": (ageing, np.outer(EYE[0], [0, 1, 2, 0, 3]), none),
        "periodic": (ageing, np.outer(EYE[0], 30 * EYE[4]), none),
        "post-reproductive": (ageing, np.outer(EYE[0], 4 * EYE[2]), none),
        "first stage never reached": (np.tril(U0), none, C0),
        "repeated root": (ageing + np.diag([0.3, 0.1, 0.3, 0.2, 0]), none, none),
        "survival above one": (U0 + np.outer(EYE[1], 0.6 * EYE[0]), F0, C0),
        "immortal": (2 * U0, F0, C0),
        "absent stage": (U0 * absent, F0 * absent, C0 * absent),
        "unknown entry": (U0 * unknown, F0, C0),
        "mismatch": (U0, F0, C0),
    }
    u, f, c = np.array(list(cases.values())).swapaxes(0, 1)
    published = u + f + c
    published[-1, 1, 0] += 0.01
    ds = model(u, f, c, years=list(cases)).assign(A=model(published, f, c, years=list(cases))["U"])
    result, expected = xd.diagnose(ds), each(diagnosis, u, f, c, published)
    for name in FLAGS:
        values = [case.get(name, 0) for case in expected]
        assert len(set(values)) > 1
        check(result[name], values, year=cases)
