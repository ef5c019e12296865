"""Density rules against a batched einsum loop, and their equilibria against a loop of fsolve."""

import numpy as np
from scipy.optimize import fsolve

import xr_demog as xd
from tests.benchmarks.harness import peak_megabytes, ratio, row, seconds, size_based, table, timed

SITES, STEPS, STRENGTH, SAMPLE = 100_000, 100, 0.01, 2000
RULES = {
    "Ricker": (xd.density.ricker(STRENGTH, on="F"), lambda total: np.exp(-STRENGTH * total)),
    "Beverton-Holt": (xd.density.beverton_holt(STRENGTH, on="F"), lambda total: 1 / (1 + STRENGTH * total)),
}


def einsum_loop(u, f, factor, start):
    states = np.empty((STEPS + 1, *u.shape[:2]))
    states[0] = start
    for t, n in enumerate(states[:-1], 1):
        states[t] = np.einsum("cij,cj->ci", u, n) + factor(n.sum(axis=1))[:, None] * np.einsum("cij,cj->ci", f, n)
    return states


def fsolve_loop(u, f, factor, starts):
    return np.array(
        [
            fsolve(lambda n: (own + factor(n.sum()) * young) @ n - n, start, full_output=True)[0]
            for own, young, start in zip(u, f, starts, strict=True)
        ]
    )


def run():
    table(
        f"Density on F, {SITES:,} sites", "stages", "rule", "100 steps", "vs einsum", "equilibria", "vs fsolve", "agree"
    )
    for n in 3, 6:
        ds, start = size_based(SITES, n), np.full(n, 10.0)
        u, f = ds["U"].values, ds["F"].values
        for name, (rule, factor) in RULES.items():
            ours, found = timed(lambda: ds.demog.project(start, steps=STEPS, density=rule))
            theirs, expected = timed(lambda: einsum_loop(u, f, factor, start), 3)
            np.testing.assert_allclose(found.isel(step=10), expected[10], rtol=1e-9)
            del found, expected
            solving, found = timed(lambda: ds.demog.equilibrium(density=rule).abundance.values)
            starts = np.full((SAMPLE, n), 200 / n)
            looping, expected = timed(lambda: fsolve_loop(u[:SAMPLE], f[:SAMPLE], factor, starts), 3)
            agree = np.isclose(found[:SAMPLE], expected, rtol=1e-6, atol=1e-6).all(axis=1).mean()
            assert not np.isnan(found).any()
            speeds = seconds(ours), ratio(theirs / ours), seconds(solving), ratio(looping / SAMPLE * SITES / solving)
            row(n, name, *speeds, f"{agree:.0%}")

    table("Peak memory of quasi_extinction under a ceiling, 1,000 replicates", "steps", "MB")
    model = size_based(5, 6).rename(cell="year")
    for steps in 10, 100, 1000, 10_000:
        options = {"dim": "year", "threshold": 5, "density": xd.density.ceiling(100), "demographic": True, "seed": 1}
        model.demog.quasi_extinction(np.full(6, 5), steps=1, **options)
        row(steps, f"{peak_megabytes(lambda: model.demog.quasi_extinction(np.full(6, 5), steps=steps, **options)):.2f}")

    table("Peak memory of project, 400 steps of 20,000 six-stage models with at=[400]", "density", "MB")
    model = size_based(20_000, 6)
    for name, rule in ("none", None), ("Ricker", RULES["Ricker"][0]):
        model.demog.project(np.full(6, 5), at=[1], density=rule)
        row(name, f"{peak_megabytes(lambda: model.demog.project(np.full(6, 5), at=[400], density=rule)):.1f}")
