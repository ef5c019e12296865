"""Dispersal against a loop of einsum and fftconvolve, and a published range model on its real map."""

import numpy as np
import xarray as xr
from scipy.signal import fftconvolve

import xr_demog as xd
from tests import DATA
from tests.benchmarks.harness import in_new_process, ratio, row, seconds, size_based, table, timed

STEPS = 100
KERNELS = {
    "gaussian, 2 cells": xd.dispersal.gaussian("2 km"),
    "exponential, 1 cell": xd.dispersal.exponential("1 km"),
    "exponential, 2 cells": xd.dispersal.exponential("2 km"),
    "exponential, 5 cells": xd.dispersal.exponential("5 km"),
}

GARLIC_MUSTARD = """
    import numpy as np, pandas as pd, xarray as xr, xr_demog as xd
    from xr_demog_ipm import Mesh, compose

    start, folder, size = time.perf_counter(), {folder!r}, Mesh(4, 15, 50)
    climate = xr.load_dataset(folder + "/new_england_grid.nc")[["mt.warm.month", "mp.may"]]
    climate["lat"].attrs["units"], climate["lon"].attrs["units"] = "degrees_north", "degrees_east"

    def rate(name, link):
        draws = pd.read_csv(f"{{folder}}/posterior_{{name}}.csv")
        sd = np.sqrt(draws.pop("variance").mean()) if "variance" in draws else None
        b = xd.coefficients(draws, name=name, link=link).mean("draw")
        mean = xd.predict(b, climate, size=size.z, **dict.fromkeys(["PAR", "N", "Ph.ave", "light"], 1.5))
        return mean if sd is None else (mean, sd)

    born = rate("flowering", "logit") * rate("seeds", "log")
    born = born * rate("germination", "logit") * rate("germinant_survival", "logit")
    model = compose(
        {{"rosette": size, "adult": size}},
        U={{("adult", "rosette"): size.normal(*rate("growth", "identity"), times=rate("survival", "logit"))}},
        F={{("rosette", "adult"): size.normal(*rate("recruit_size", "identity"), times=born, eviction=None)}},
    )
    land = climate["mp.may"].notnull()
    south = (land * (climate["lat"] < 41.5)).drop_attrs(deep=False) * xr.ones_like(model["stage"], float)
    options = dict(dispersal=xd.dispersal.exponential("5 km"), space=("lat", "lon"), density=xd.density.ceiling(1e6))
    numbers = model.demog.project(south, steps=50, **options)
    first, last = (int((numbers.isel(step=step).sum("stage") >= 1).sum()) for step in (0, 50))
    print(int(land.sum()), first, last, time.perf_counter() - start, megabytes())
"""


def on_a_map(side):
    ds, axis = size_based(side * side, 6), np.arange(side, dtype=float)
    parts = {name: (("y", "x", *ds[name].dims[1:]), ds[name].values.reshape(side, side, 6, 6)) for name in "UF"}
    return xr.Dataset(parts, {dim: (dim, axis, {"units": "km"}) for dim in "yx"})


def stencil_of(kernel, reach=120):
    """The chances that we use, so that the loop gives the same numbers; cut where less than 1e-12 is left out."""
    axis, start = np.arange(-reach, reach + 1.0), np.pad([[1.0]], reach)
    start = xr.DataArray(start, {dim: (dim, axis, {"units": "km"}) for dim in "yx"})
    mover = xd.from_matrices(U=[[0.0]], F=[[1.0]])
    chances = mover.demog.project({0: start}, steps=1, dispersal=kernel, space=("y", "x")).values[:, :, 1, 0]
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


def project(ds, kernel, steps):
    return ds.demog.project(np.ones(6), steps=steps, dispersal=kernel, space=("y", "x"))


def run():
    table(
        f"1,000 × 1,000 cells, 6 stages, {STEPS} steps", "kernel and mean distance", "time", "vs einsum and fftconvolve"
    )
    ds = on_a_map(1000)
    for name, kernel in KERNELS.items():
        stencil = stencil_of(kernel)
        ours, found = timed(lambda: project(ds, kernel, STEPS).isel(step=5).values.copy(), 2)
        theirs, expected = timed(lambda: plain_loop(ds["U"].values, ds["F"].values, stencil, STEPS)[5].copy(), 2)
        np.testing.assert_allclose(found, expected, rtol=1e-9)
        row(name, seconds(ours), ratio(theirs / ours))

    table("The time of a step, exponential kernel of 2 cells", "cells", "step", "for each cell")
    for side in 125, 250, 500, 1000:
        ds, kernel = on_a_map(side), KERNELS["exponential, 2 cells"]
        step = (timed(lambda: project(ds, kernel, 45), 3)[0] - timed(lambda: project(ds, kernel, 5), 3)[0]) / 40
        row(f"{side * side:,}", seconds(step), f"{1e9 * step / side**2:.0f} ns")

    if (folder := DATA / "studies" / "garlic_mustard").is_dir():
        table(
            "Garlic mustard, 100 classes, 50 years", "land cells", "occupied at first", "at last", "time", "peak memory"
        )
        *counts, taken, memory = in_new_process(GARLIC_MUSTARD.format(folder=str(folder)))
        row(*(f"{count:,.0f}" for count in counts), seconds(taken), f"{memory:,.0f} MB")
