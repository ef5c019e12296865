"""What masks, mixed graphs and memory order do to `lambda_` on six stages."""

import numpy as np
import xarray as xr
from numpy.testing import assert_allclose

from tests.benchmarks.harness import Comparison, memory_of_matrices, numpy_lambda, peak_megabytes, size_based, timed

CELLS = 1_000_000


def checked_time(ds):
    time, found = timed(ds.demog.lambda_)
    a = ds.isel(cell=slice(None, None, ds.sizes["cell"] // 5000)).demog.matrix().values
    expected = np.where(np.isnan(a).any(axis=(1, 2)), np.nan, numpy_lambda(np.nan_to_num(a)))
    assert_allclose(found[:: ds.sizes["cell"] // 5000], expected, rtol=1e-9)
    return time


def run():
    ds = size_based(CELLS, 6)
    land = xr.DataArray(np.random.default_rng(0).random(CELLS) < 0.3, dims="cell")
    cases = {
        "70% masked": lambda: ds.where(land),
        "10% of the rates are 0": lambda: size_based(CELLS, 6, zeros=0.1),
        "cells last in memory": lambda: ds.map(lambda v: (t := v.transpose(..., "cell")).copy(data=t.values.copy())),
    }
    uniform = checked_time(ds)
    for name, make in cases.items():
        yield Comparison(name, checked_time(make()), "a plain grid", uniform)
    yield memory_of_matrices("a plain grid", peak_megabytes(ds.demog.lambda_), CELLS, 6)
