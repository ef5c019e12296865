"""A network of patches under a ceiling, against a loop of einsum and a sparse product."""

import numpy as np
from scipy import sparse

import xr_demog as xd
from tests.benchmarks.harness import Comparison, memory, peak_megabytes, size_based, timed

PATCHES, LINKS, STEPS, CEILING, START = 10_000, 10, 50, 50, [5.0, 5.0, 5.0]


def network(patches):
    random = np.random.default_rng(0)
    sources = np.repeat(np.arange(patches), LINKS)
    targets = (sources + random.integers(1, patches, len(sources))) % patches
    return size_based(patches, 3), sparse.coo_array((random.uniform(0, 0.05, len(sources)), (targets, sources)))


def project(model, rates):
    moving = {"dispersal": xd.dispersal.between(rates, "A"), "space": "cell"}
    return model.demog.project(START, at=[STEPS], density=xd.density.ceiling(CEILING), **moving)


def plain_loop(model, rates):
    a, numbers = model["U"].values + model["F"].values, np.tile(START, (rates.shape[0], 1))
    moves = (rates + sparse.diags_array(1 - rates.sum(axis=0))).tocsr()
    for _ in range(STEPS):
        numbers = moves @ np.einsum("pij,pj->pi", a, numbers)
        numbers *= np.minimum(1, CEILING / numbers.sum(axis=1, keepdims=True))
    return numbers


def run():
    large, small = network(PATCHES), network(PATCHES // 10)
    (ours, found), (theirs, expected) = timed(lambda: project(*large)), timed(lambda: plain_loop(*large))
    np.testing.assert_allclose(found.squeeze("step"), expected, rtol=1e-9)
    yield Comparison(f"`project`, {PATCHES:,} patches × {LINKS} links × {STEPS} steps", ours, "`scipy.sparse`", theirs)
    peaks = [peak_megabytes(lambda: project(*each)) for each in (large, small)]
    yield memory("the same", peaks[0], "a tenth of the patches", peaks[1])
