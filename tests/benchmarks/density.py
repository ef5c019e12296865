"""Density rules against a batched einsum loop, and their equilibria against a loop of fsolve."""

import numpy as np
from scipy.optimize import fsolve

import xr_demog as xd
from tests.benchmarks.harness import Comparison, memory, peak_megabytes, size_based, timed

SITES, STEPS, STRENGTH, SAMPLE = 100_000, 100, 0.01, 2000
RULE = xd.density.ricker(STRENGTH, on="F")


def factor(total):
    return np.exp(-STRENGTH * total)


def einsum_loop(u, f, start):
    states = np.empty((STEPS + 1, *u.shape[:2]))
    states[0] = start
    for t, n in enumerate(states[:-1], 1):
        states[t] = np.einsum("cij,cj->ci", u, n) + factor(n.sum(axis=1))[:, None] * np.einsum("cij,cj->ci", f, n)
    return states


def fsolve_loop(u, f, starts):
    return np.array(
        [
            fsolve(lambda n: (own + factor(n.sum()) * young) @ n - n, start, full_output=True)[0]
            for own, young, start in zip(u, f, starts, strict=True)
        ]
    )


def run():
    ds, start = size_based(SITES, 6), np.full(6, 10.0)
    u, f = ds["U"].values, ds["F"].values
    ours, found = timed(lambda: ds.demog.project(start, steps=STEPS, density=RULE), 3)
    theirs, expected = timed(lambda: einsum_loop(u, f, start), 2)
    np.testing.assert_allclose(found.isel(step=10), expected[10], rtol=1e-9)
    yield Comparison(f"`project`, Ricker rule, {SITES:,} sites × {STEPS} steps", ours, "`einsum`", theirs)

    ours, found = timed(lambda: ds.demog.equilibrium(density=RULE).abundance.values, 3)
    theirs, expected = timed(lambda: fsolve_loop(u[:SAMPLE], f[:SAMPLE], np.full((SAMPLE, 6), 200 / 6)), 2)
    # From its one fixed start, fsolve reaches another root at a few sites.
    assert np.isclose(found[:SAMPLE], expected, rtol=1e-6, atol=1e-6).all(axis=1).mean() > 0.98
    yield Comparison("their `equilibrium`, with its stability", ours, "`fsolve`†", theirs * SITES / SAMPLE)

    long, short = (peak_megabytes(lambda: ds.demog.project(start, at=[step], density=RULE)) for step in (400, 4))
    yield memory("`project` with `at=[400]`", long, "`at=[4]`", short)
