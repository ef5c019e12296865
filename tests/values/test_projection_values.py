"""Numbers over time, from multiplying step by step."""

import numpy as np
import pytest

from tests.values.plain import (
    C0,
    EYE,
    F0,
    MODEL,
    N0,
    STEP,
    U0,
    YEARS,
    A,
    N,
    by_stage,
    check,
    course,
    covers,
    each,
    model,
    root,
    spectrum,
)

LONG = 400  # steps, after which no transient is left


@covers("project", "abundance")
def test_project():
    result = MODEL.demog.project(by_stage(N0, units="1/hectare"), steps=6)
    check(result, [course([a] * 6, N0) for a in A], "year step stage", "1/hectare", step=range(7))


@covers("project", "abundance")
def test_project_from_a_mapping():
    result = MODEL.demog.project({"old": 3, "juvenile": 8}, steps=2)
    check(result, [course([a] * 2, 3 * EYE[4] + 8 * EYE[1]) for a in A], "year step stage")


@covers("project", "abundance")
def test_project_along_a_sequence():
    result = MODEL.demog.project(by_stage(N0), along="year")
    check(result, course(A, N0), "step stage", step=range(4))
    assert list(result["year"].values[:3]) == YEARS


@covers("project", "abundance")
def test_project_with_density():
    def factor(total):
        return 1 / (1 + 0.02 * total)

    def regulated(matrices):
        states = [N0]
        for a in matrices:
            states.append(factor(states[-1].sum()) * a @ states[-1])
        return states

    constant = MODEL.demog.project(by_stage(N0), steps=5, density=factor)
    check(constant, [regulated([a] * 5) for a in A], "year step stage")
    check(MODEL.demog.project(by_stage(N0), along="year", density=factor), regulated(A), "step stage")


@covers("modes", "eigenvalue", "eigenvector", "coefficient")
def test_modes():
    def scaled(vector):
        largest = vector[abs(vector).argmax()]
        return vector / largest / abs(vector / largest).sum()

    vectors = np.array([each(scaled, spectrum(a)[1]) for a in A])
    result = MODEL.demog.modes(by_stage(N0))
    check(result["eigenvalue"], [spectrum(a)[0] for a in A], "year mode", mode=range(N))
    check(result["eigenvector"], vectors, "year mode stage")
    check(result["coefficient"], [np.linalg.solve(w.T, N0) for w in vectors], "year mode")


INDICES = "reactivity inertia max_amplification max_attenuation keyfitz_delta cohen_d1 convergence_time"


@covers("transients", *INDICES.split())
@pytest.mark.parametrize("n0", [N0, 9 * EYE[0], 9 * EYE[3]], ids=["mixed", "seedlings", "flowering"])
def test_transients(n0):
    states = each(lambda a: course([a / root(a)] * LONG, n0 / n0.sum()), A)
    sizes, limit = states.sum(axis=2), states[:, -1]
    unsettled = abs(sizes[:, 1:] / sizes[:, :-1] - 1) > 0.01
    steps = np.array([np.flatnonzero(flags)[-1] + 1 for flags in unsettled])
    result = MODEL.demog.transients(n0=by_stage(n0))
    check(result["reactivity"], sizes[:, 1])
    check(result["inertia"], sizes[:, -1])
    check(result["max_amplification"], sizes.max(axis=1))
    check(result["max_attenuation"], sizes.min(axis=1))
    check(result["keyfitz_delta"], abs(states[:, 0] - limit / sizes[:, -1:]).sum(axis=1) / 2)
    check(result["cohen_d1"], abs((states - limit[:, None]).sum(axis=1)).sum(axis=1), rtol=1e-8)
    check(result["convergence_time"], STEP * steps, units="year")


@covers(
    "transients", *(f"{name}_{side}" for name in ("reactivity", "inertia", "kreiss") for side in ("upper", "lower"))
)
def test_transient_bounds():
    """In the second model a boom fades, and in the third a slump: their Kreiss bounds are not those of inertia."""
    u = np.array([U0, U0 * [0.1, 1, 0.1, 0.1, 0.1], np.diag([0.05, 0.8, 0.8, 0.1], -1) + np.diag(0.9 * EYE[4])])
    f = np.array([F0, F0 * [1, 1, 1, 0.1, 5], 0.02 * F0])
    c = np.array([C0, C0, 25 * np.outer(EYE[4], EYE[3])])
    scaled = each(lambda a: a / root(a), u + f + c)
    sizes = each(lambda a: course([a] * LONG, EYE).sum(axis=1), scaled)
    r = 1 + np.geomspace(1e-8, 1e4, 6000)[:, None, None]
    discounted = each(lambda a: ((r - 1) * np.linalg.inv(r * EYE - a)).sum(axis=1), scaled)
    result = model(u, f, c).demog.transients()
    for side, extreme in ("upper", np.max), ("lower", np.min):
        kreiss, inertia = extreme(discounted, axis=(1, 2)), extreme(sizes[:, -1], axis=1)
        assert abs(kreiss / inertia - 1).max() > 0.01
        check(result[f"reactivity_{side}"], extreme(sizes[:, 1], axis=1))
        check(result[f"inertia_{side}"], inertia)
        check(result[f"kreiss_{side}"], kreiss, rtol=1e-5)
