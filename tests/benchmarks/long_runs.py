"""Long runs in random environments, against what one would write in NumPy."""

import numpy as np
from numpy.testing import assert_allclose

import xr_demog as xd
from tests.benchmarks.harness import Comparison, memory, peak_megabytes, size_based, timed


def one_by_one(a, steps):
    numbers, total = np.ones(a.shape[-1]) / a.shape[-1], 0.0
    for year in np.random.default_rng(0).integers(len(a), size=steps):
        numbers = a[year] @ numbers
        size = numbers.sum()
        numbers, total = numbers / size, total + np.log(size)
    return total / steps


def run():
    a = size_based(10, 6).demog.matrix().values
    years = xd.from_matrices(a, dims="year").demog
    ours, found = timed(lambda: years.stochastic_growth("year", steps=500_000, seed=1)["log_lambda"], 5)
    theirs, expected = timed(lambda: one_by_one(a, 500_000), 1)
    assert_allclose(found, expected, atol=3e-3)
    yield Comparison("`stochastic_growth`, one site, 500,000 steps", ours, "a NumPy loop", theirs)

    jobs = {
        "`stochastic_growth`, 10,000,000 steps": lambda k: years.stochastic_growth("year", steps=100_000 * k),
        "`quasi_extinction`, 100,000 replicates": lambda k: years.quasi_extinction(
            np.ones(6), dim="year", threshold=1, steps=100, replicates=1000 * k
        ),
    }
    for name, job in jobs.items():
        job(1)
        yield memory(name, peak_megabytes(lambda: job(100)), "a hundredth of them", peak_megabytes(lambda: job(1)))
