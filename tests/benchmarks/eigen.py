"""λ and elasticities through the accessor, against batched numpy.linalg and matpopmod in a loop."""

import warnings

import matpopmod
import numpy as np
from numpy.testing import assert_allclose

import xr_demog as xd
from tests.benchmarks import harness
from tests.benchmarks.harness import numpy_lambda, ratio, row, seconds, table, timed
from tests.support import padded

MODELS = {
    "size-based, 3 stages": lambda: harness.size_based(2_000_000, 3),
    "size-based, 6 stages": lambda: harness.size_based(1_000_000, 6),
    "size-based, 12 stages": lambda: harness.size_based(200_000, 12),
    "3 stages, one post-reproductive": lambda: harness.size_based(2_000_000, 3, True),
    "6 stages, one post-reproductive": lambda: harness.size_based(1_000_000, 6, True),
    "12 stages, one post-reproductive": lambda: harness.size_based(200_000, 12, True),
    "Leslie, 50 ages": lambda: harness.leslie(10_000, 50),
    "dense, 20 stages": lambda: harness.dense(40_000, 20),
    "integral projection, 100 stages": lambda: harness.integral_projection(600, 100),
    "integral projection, 1,000 stages": lambda: harness.integral_projection(1, 1000),
}


def numpy_elasticity(a):
    (values, w), (others, v) = np.linalg.eig(a), np.linalg.eig(a.swapaxes(-1, -2))
    w, v = (np.take_along_axis(x, k.real.argmax(-1)[..., None, None], -1).real for x, k in ((w, values), (v, others)))
    return a * v * w.swapaxes(-1, -2) / ((v * w).sum(axis=(-2, -1)) * values.real.max(axis=-1))[..., None, None]


def floor(ds, shape):
    """Read the input once and write an output, on one thread."""
    for part in ds.values():
        part.values.max()
    return np.full(shape, 1.0)


def loop_time(a, attribute, expected):
    """Time per cell, from a sample of cells."""
    sample = a[: max(1, 2000 // a.shape[1] ** 2 * 4)]
    with warnings.catch_warnings(action="ignore"):
        time, found = timed(lambda: [getattr(matpopmod.MPM(A=matrix), attribute) for matrix in sample], 1)
    known = np.isfinite(found)  # it declines some reducible models
    assert_allclose(np.array(found)[known], expected[: len(sample)][known], rtol=1e-6, atol=1e-8)
    return time / len(sample)


def run():
    rows = {"lambda_": [], "elasticity": []}
    for name, make in MODELS.items():
        ds = make()
        a = ds.demog.matrix().values
        for analysis, baseline, attribute in (
            ("lambda_", numpy_lambda, "lmbd"),
            ("elasticity", numpy_elasticity, "elasticities"),
        ):
            ours, found = timed(getattr(ds.demog, analysis))
            theirs, expected = timed(lambda: baseline(a), 1 if len(a) > 1 else 2)
            assert_allclose(found, expected, rtol=1e-10, atol=1e-9 if analysis == "elasticity" else 0)
            loop = ratio(loop_time(a, attribute, expected) * len(a) / ours) if a.shape[1] <= 100 else "–"
            least = timed(lambda: floor(ds, found.shape))[0]
            rows[analysis].append(
                [name, f"{len(a):,}", seconds(ours), seconds(theirs), ratio(theirs / ours), loop, seconds(least)]
            )
    if harness.DATA.is_dir():
        compadre(rows)
    for analysis, lines in rows.items():
        table(analysis, "model", "cells", "xr-demog", "NumPy", "against NumPy", "against matpopmod", "floor")
        for line in lines:
            row(*line)


def compadre(rows):
    file = np.load(harness.DATA / "compadre" / "matrices.npz")
    sizes, root, gap = file["n_stages"], file["lambda_"], file["gap"]
    ds = xd.from_matrices(padded(sizes, file["A"]), dims="model")
    each = {cell: np.array(ds["A"].values[cell, :n, :n]) for cell, n in enumerate(sizes) if np.isfinite(root[cell])}
    for analysis, baseline in ("lambda_", numpy_lambda), ("elasticity", numpy_elasticity):
        ours, found = timed(getattr(ds.demog, analysis))
        with np.errstate(all="ignore"):
            theirs, expected = timed(lambda: {cell: baseline(a) for cell, a in each.items()}, 3)
        for cell, value in expected.items():
            if gap[cell] > 1e-4 and root[cell] > 0:
                assert_allclose(found.values[cell][(slice(sizes[cell]),) * value.ndim], value, rtol=1e-6, atol=1e-6)
        least = seconds(timed(lambda: floor(ds, found.shape))[0])
        rows[analysis].append(
            [
                "COMPADRE (NumPy loops, unpadded)",
                f"{len(sizes):,}",
                seconds(ours),
                seconds(theirs),
                ratio(theirs / ours),
                "–",
                least,
            ]
        )
