"""Random vital rates, from parameters to `viability`, against a vectorised loop of NumPy and SciPy."""

import numpy as np
import xarray as xr
from scipy import special, stats

import xr_demog as xd
from tests.benchmarks.harness import Comparison, memory, peak_megabytes, timed

SITES, REPLICATES, STEPS, THRESHOLD = 20, 1000, 50, 30
START, FERTILITY, SD = [40, 30, 30], np.array([0, 0.3, 0.9]), 0.05
MEANS = np.outer(np.linspace(0.85, 1.05, SITES), [0.5, 0.7, 0.85, 0.5, 0.3, 0.2])  # three survivals, three growths
CORRELATION = 0.6 * np.eye(6) + 0.4


def ours(shared=True, steps=STEPS):
    rates = xr.Dataset({"sigma": (("site", "stage"), MEANS[:, :3]), "gamma": (("site", "stage"), MEANS[:, 3:])})
    weather = xd.random.joint(dict.fromkeys(rates, xd.random.beta(sd=SD)), correlation=CORRELATION)
    options = {"threshold": THRESHOLD, "steps": steps, "replicates": REPLICATES, "shared": shared, "seed": 1}
    found = rates.demog.build("size_based", fertility=FERTILITY).demog.viability(START, random=weather, **options)
    return found["probability"].to_numpy()


def plain(shared=True):
    random, root, size = np.random.default_rng(1), np.linalg.cholesky(CORRELATION), MEANS * (1 - MEANS) / SD**2 - 1
    n, lowest = np.tile(np.array(START, float), (REPLICATES, SITES, 1)), np.full((REPLICATES, SITES), sum(START))
    risks, summaries = [np.zeros(SITES)], []
    for _ in range(STEPS):
        scores = random.normal(size=(REPLICATES, 1 if shared else SITES, 6)) @ root.T
        rates = stats.beta.ppf(special.ndtr(scores), MEANS * size, (1 - MEANS) * size)
        born, n = n @ FERTILITY, n * rates[..., :3]
        grown = n[..., :2] * rates[..., 3:5]
        n[..., :2] -= grown
        n += np.concatenate([born[..., None], grown], axis=-1)
        total = n.sum(axis=-1)
        lowest = np.minimum(lowest, total)
        risks.append((lowest <= THRESHOLD).mean(axis=0))
        summaries.append((total.mean(axis=0), np.quantile(total, [0.05, 0.5, 0.95], axis=0)))
    return np.transpose(risks)


def run():
    names = {
        True: f"`viability`, six correlated beta rates, {SITES} sites × {REPLICATES:,} replicates × {STEPS} steps",
        False: "the same, drawn for each site",
    }
    for shared, name in names.items():
        (time, risk), (plain_time, expected) = timed(lambda: ours(shared), 3), timed(lambda: plain(shared), 1)
        assert np.abs(risk - expected).max() < 5 * np.sqrt(0.5 / REPLICATES)
        yield Comparison(name, time, "SciPy's `beta.ppf`", plain_time)
    long, short = (peak_megabytes(lambda: ours(steps=steps)) for steps in (10 * STEPS, STEPS))
    yield memory(f"{10 * STEPS} steps", long, f"{STEPS} steps", short)
