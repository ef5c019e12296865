"""Dispersal on a grid, against einsum and fftconvolve."""

import numpy as np
import xarray as xr
from scipy.signal import fftconvolve
from scipy.sparse.linalg import LinearOperator, eigs

import xr_demog as xd
from tests.benchmarks.harness import Comparison, size_based, timed
from xr_demog.analysis.space import grid

STEPS, SPACE = 30, {"space": ("y", "x")}
KERNELS = {
    f"`project`, a million occupied cells × {STEPS} steps, `gaussian` of 2 cells": xd.dispersal.gaussian("2 km"),
    "the same, `exponential` of 5 cells": xd.dispersal.exponential("5 km"),
}


def uniform(side, degrees=None):
    """One model of three stages in all the cells, which are of 1 km, or else of some degrees from 45° N."""
    axis = np.arange(side, dtype=float)
    coords = {dim: (dim, axis, {"units": "km"}) for dim in "yx"}
    if degrees:
        coords["y"] = "y", 45 + degrees * axis, {"units": "degrees_north"}
        coords["x"] = "x", degrees * axis, {"units": "degrees_east"}
    return size_based(1, 3).isel(cell=0, drop=True) * xr.DataArray(np.ones((side, side)), coords)


def on_a_map(side):
    ds, axis = size_based(side * side, 6), np.arange(side, dtype=float)
    parts = {name: (("y", "x", *ds[name].dims[1:]), ds[name].values.reshape(side, side, 6, 6)) for name in "UF"}
    return xr.Dataset(parts, {dim: (dim, axis, {"units": "km"}) for dim in "yx"})


def stencil_of(kernel, reach=120):
    """The chances that we use, so that the loop gives the same numbers; cut where less than 1e-12 is left out."""
    axis, start = np.arange(-reach, reach + 1.0), np.pad([[1.0]], reach)
    start = xr.DataArray(start, {dim: (dim, axis, {"units": "km"}) for dim in "yx"})
    mover = xd.from_matrices(U=[[0.0]], F=[[1.0]])
    chances = mover.demog.project({0: start}, steps=1, dispersal=kernel, **SPACE).values[:, :, 1, 0]
    while chances[1:-1, 1:-1].sum() > 1 - 1e-12:
        chances = chances[1:-1, 1:-1]
    return chances


def plain_loop(u, f, stencil, steps):
    """Seeds are in the first stage alone, so one row of F and one convolution will do."""
    states, seeds = np.empty((steps + 1, *u.shape[:3])), np.ascontiguousarray(f[:, :, 0])
    states[0] = 1
    for t, n in enumerate(states[:-1], 1):
        np.einsum("yxij,yxj->yxi", u, n, out=states[t])
        states[t, :, :, 0] += np.maximum(fftconvolve(np.einsum("yxj,yxj->yx", seeds, n), stencil, "same"), 0)
    return states


def plain_landscape(u, f, stencil, side):
    def step(numbers):
        numbers = numbers.reshape(side, side, 3)
        later = numbers @ u.T
        later[..., 0] += fftconvolve(numbers @ f[0], stencil, "same")
        return later.ravel()

    size = 3 * side**2
    return eigs(LinearOperator((size, size), step, dtype=float), 1, which="LR", v0=np.ones(size), tol=1e-9)[0][0].real


def fat_tail(degrees):
    model, kernel = uniform(300, degrees), xd.dispersal.student(f"{200 * (degrees or 0.01)} km", 2)

    def job():
        grid.convolution.cache_clear()
        return model.demog.project([1, 1, 1], at=[20], dispersal=kernel, **SPACE)

    return timed(job, 2)[0]


def run():
    ds = on_a_map(1000)
    for name, kernel in KERNELS.items():
        stencil = stencil_of(kernel)
        ours, found = timed(lambda: ds.demog.project(np.ones(6), steps=STEPS, dispersal=kernel, **SPACE), 2)
        theirs, expected = timed(lambda: plain_loop(ds["U"].values, ds["F"].values, stencil, STEPS), 1)
        np.testing.assert_allclose(found.isel(step=5), expected[5], rtol=1e-9)
        yield Comparison(name, ours, "`fftconvolve`", theirs)
    yield Comparison("`student` on 300 × 300 cells of 0.1°, 20 steps", fat_tail(0.1), "cells of 1 km", fat_tail(None))

    model, kernel = uniform(100), xd.dispersal.exponential("2 km")
    u, f, stencil = model["U"].isel(y=0, x=0).values, model["F"].isel(y=0, x=0).values, stencil_of(kernel)
    ours, found = timed(lambda: model.demog.landscape(kernel, **SPACE), 2)
    theirs, expected = timed(lambda: plain_landscape(u, f, stencil, 100), 1)
    np.testing.assert_allclose(found["lambda_"], expected, rtol=1e-7)
    yield Comparison("`landscape`, 100 × 100 cells", ours, "`eigs`", theirs)
