"""λ from 3 to 1,000 stages, and the small jobs and large matrices at which we are weakest."""

import warnings

import matpopmod
import numpy as np
from numpy.testing import assert_allclose

import xr_demog as xd
from tests import DATA
from tests.benchmarks import analyses, harness
from tests.benchmarks.harness import Comparison, numpy_lambda, timed
from tests.support import padded

MODELS = {
    "500,000 × 3 stages": lambda: harness.size_based(500_000, 3),
    "50,000 × 12 stages": lambda: harness.size_based(50_000, 12),
    "3,000 Leslie matrices of 50 ages": lambda: harness.leslie(3000, 50),
    "300 IPMs of 100 classes": lambda: harness.integral_projection(300, 100),
    "one IPM of 1,000 classes": lambda: harness.integral_projection(1, 1000),
}
WEAKEST = {
    (6, 1000): ("`lambda_`", "`life_expectancy`", "`average` over 25 years"),
    (100, 50): ("`eigenvalues`", "`life_expectancy`", "`project`, 50 steps, keeping the last"),
}


def against_matpopmod():
    ds = harness.size_based(100_000, 6)
    ours, found = timed(ds.demog.lambda_)
    sample = ds.demog.matrix().values[:500]
    with warnings.catch_warnings(action="ignore"):
        theirs, expected = timed(lambda: [matpopmod.MPM(A=matrix).lmbd for matrix in sample], 1)
    assert_allclose(found[: len(sample)], expected, rtol=1e-6)
    return Comparison("`lambda_`, 100,000 × 6 stages", ours, "matpopmod†", theirs * len(found) / len(sample))


def compadre():
    file = np.load(DATA / "compadre" / "matrices.npz")
    sizes, root = file["n_stages"], file["lambda_"]
    ds = xd.from_matrices(padded(sizes, file["A"]), dims="model")
    cells = np.flatnonzero(np.isfinite(root))
    each = [np.array(ds["A"].values[cell, : sizes[cell], : sizes[cell]]) for cell in cells]
    (ours, found), (theirs, expected) = timed(ds.demog.lambda_), timed(lambda: [numpy_lambda(a) for a in each], 3)
    simple = (file["gap"][cells] > 1e-4) & (root[cells] > 0)  # LAPACK loses digits of the others.
    assert_allclose(found.values[cells][simple], np.array(expected)[simple], rtol=1e-6, atol=1e-6)
    return Comparison(f"`lambda_`, the {len(sizes):,} models of COMPADRE", ours, "NumPy, one by one", theirs)


def run():
    for name, make in MODELS.items():
        a = (ds := make()).demog.matrix().values
        (ours, found), (theirs, expected) = timed(ds.demog.lambda_), timed(lambda: numpy_lambda(a), 1)
        assert_allclose(found, expected, rtol=1e-10)
        yield Comparison(f"`lambda_`, {name}", ours, "NumPy", theirs)
    yield against_matpopmod()
    if DATA.is_dir():
        yield compadre()
    for (stages, count), names in WEAKEST.items():
        for name in names:
            ours, theirs = analyses.compare(name, analyses.Models(stages, count))
            yield Comparison(f"`{name.split('`')[1]}`, {count:,} × {stages} stages", ours, "NumPy", theirs)
