"""Rules of density and their equilibria, against plain loops."""

import numpy as np
import pytest

import xr_demog as xd
from tests.values.plain import MODEL, N0, STAGES, C, F, U, by_stage, by_year, check, covers, each, slopes

CROWDS, COUNTS = np.array([0.1, 0.4, 1, 2, 1.5]), np.array([0, 1, 0.5, 2, 1.0])
STRENGTH, CAPACITY = np.array([0.004, 0.001, 0.009]), np.array([60.0, 14, 45])
ENTRIES = [("juvenile", "seedling"), ("juvenile", "flowering")]
CHOSEN = np.array([[(to, origin) in ENTRIES for origin in STAGES] for to in STAGES])
RULES = [
    xd.density.ricker(by_year(STRENGTH), on="F", weights=by_stage(CROWDS)),
    xd.density.beverton_holt(0.003, on=ENTRIES),
    xd.density.beverton_holt(0.002, on=["U", "C"], weights={"old": 3}),
    xd.density.ceiling(by_year(CAPACITY), weights=by_stage(COUNTS)),
]


def step(n, u, f, c, strength, capacity):
    a = (u + c) / (1 + 0.006 * n[4]) + f * np.exp(-strength * CROWDS @ n)
    n = np.where(CHOSEN, a / (1 + 0.003 * n.sum()), a) @ n
    return np.where(COUNTS > 0, n * min(1, capacity / (COUNTS @ n)), n)


def run(years):
    states = [N0]
    for year in years:
        states.append(step(states[-1], *year))
    return np.array(states)


@covers("project", "abundance")
@pytest.mark.parametrize("lazy", [False, True])
def test_project_under_rules(lazy):
    model, years = MODEL.chunk(year=1) if lazy else MODEL, list(zip(U, F, C, STRENGTH, CAPACITY, strict=True))
    constant = model.demog.project(by_stage(N0), steps=9, density=RULES)
    check(constant, [run([year] * 9) for year in years], "year step stage")
    assert np.isclose(COUNTS @ run(years[:1] * 9)[-1], CAPACITY[0])
    check(model.demog.project(by_stage(N0), along="year", density=RULES), run(years), "step stage")


@covers("equilibrium", "abundance", "total", "jacobian_radius", "stable")
@pytest.mark.parametrize("scale", [1, 100], ids=["at the ceiling", "below it"])
def test_equilibrium(scale):
    def settle(*year):
        n = run([year] * 1500)[-1]
        return *n, np.abs(np.linalg.eigvals(slopes(lambda n: step(n, *year), n))).max()

    rules = [*RULES[:3], xd.density.ceiling(by_year(scale * CAPACITY), weights=by_stage(COUNTS))]
    found, expected = MODEL.demog.equilibrium(density=rules), each(settle, U, F, C, STRENGTH, scale * CAPACITY)
    assert (expected[:, :5].sum(axis=1) > 1).tolist() == [True, False, True]
    expected[1, 5] = np.linalg.eigvals(U[1] + F[1] + C[1]).real.max()
    check(found["abundance"], expected[:, :5], "year stage")
    check(found["total"], expected[:, :5].sum(axis=1))
    check(found["jacobian_radius"], expected[:, 5], rtol=1e-7)
    check(found["stable"], [True] * 3)
