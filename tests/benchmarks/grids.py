"""What masks, mixed graphs, memory order and size do to `lambda_` on six stages."""

import numpy as np
import xarray as xr
from numpy.testing import assert_allclose

from tests.benchmarks.harness import numpy_lambda, peak_megabytes, ratio, row, seconds, size_based, table, timed

CELLS = 1_000_000


def checked_time(ds):
    time, found = timed(ds.demog.lambda_, 15)
    a = ds.isel(cell=slice(None, None, ds.sizes["cell"] // 5000)).demog.matrix().values
    expected = np.where(np.isnan(a).any(axis=(1, 2)), np.nan, numpy_lambda(np.nan_to_num(a)))
    assert_allclose(found[:: ds.sizes["cell"] // 5000], expected, rtol=1e-9)
    return time


def run():
    ds = size_based(CELLS, 6)
    land = np.random.default_rng(0).random(CELLS) < 0.3
    cases = {
        "uniform": lambda: ds,
        "70% masked, in runs of 500 cells": lambda: ds.where(
            xr.DataArray(np.repeat(land[: CELLS // 500], 500), dims="cell")
        ),
        "70% masked, scattered": lambda: ds.where(xr.DataArray(land, dims="cell")),
        "10% of growth and fertility rates are 0": lambda: size_based(CELLS, 6, zeros=0.1),
        "batch dim last in memory": lambda: ds.map(
            lambda v: (t := v.transpose(..., "cell")).copy(data=t.values.copy())
        ),
        "float32": lambda: ds.astype("float32"),
    }
    table("Grids", "1,000,000 cells", "time", "against uniform")
    times = {}
    for name, make in cases.items():
        times[name] = checked_time(make())
        row(name, seconds(times[name]), ratio(times[name] / times["uniform"]))

    table("Size", "cells", "time", "per cell", "memory beyond input and output")
    for cells in 100_000, 1_000_000, 10_000_000:
        ds = size_based(cells, 6)
        time = checked_time(ds)
        row(
            f"{cells:,}",
            seconds(time),
            f"{time / cells * 1e9:.0f} ns",
            f"{peak_megabytes(ds.demog.lambda_) - 8e-6 * cells:.0f} MB",
        )
