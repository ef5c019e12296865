"""Networks of patches, a fat-tailed kernel on degrees, and the long run of a uniform map."""

import numpy as np
import xarray as xr
from scipy import sparse

import xr_demog as xd
from tests.benchmarks.harness import peak_megabytes, ratio, row, seconds, size_based, table, timed
from xr_demog.analysis.space import grid

SPACE = {"space": ("y", "x")}


def uniform(side, stages, degrees=None):
    """One model in all the cells, which are of 1 km, or else of some degrees from 45° N."""
    axis = np.arange(side, dtype=float)
    coords = {dim: (dim, axis, {"units": "km"}) for dim in "yx"}
    if degrees:
        coords["y"] = "y", 45 + degrees * axis, {"units": "degrees_north"}
        coords["x"] = "x", degrees * axis, {"units": "degrees_east"}
    return size_based(1, stages).isel(cell=0, drop=True) * xr.DataArray(np.ones((side, side)), coords)


def network(patches, links=10):
    random = np.random.default_rng(0)
    sources = np.repeat(np.arange(patches), links)
    targets = (sources + random.integers(1, patches, len(sources))) % patches
    return size_based(patches, 3), sparse.coo_array((random.uniform(0, 0.05, len(sources)), (targets, sources)))


def run():
    table("Patches with 10 links each, 3 stages, 50 steps", "patches", "job", "time", "peak memory", "each link")
    for patches in 1000, 10_000:
        model, rates = network(patches)
        jobs = {"`project`": (xd.project, {"at": [50]})}
        jobs["`viability`, 20 replicates"] = xd.viability, {"threshold": 0, "at": [50], "replicates": 20}
        for name, (function, options) in jobs.items():
            options |= {"demographic": True, "seed": 1} if function is xd.viability else {}

            def job():
                moving = {"dispersal": xd.dispersal.between(rates, "A"), "space": "cell"}
                return function(model, [5, 5, 5], density=xd.density.ceiling(50), **moving, **options)

            time, peak = timed(job, 2)[0], peak_megabytes(job)
            each = f"{1e6 * time / rates.nnz:.2g} µs, {1e6 * peak / rates.nnz:,.0f} B"
            row(f"{patches:,}", name, seconds(time), f"{peak:.1f} MB", each)

    table("A `student` kernel of 2 cells on 300 × 300 cells, 20 steps with the set-up", "cells", "time", "vs the plane")
    times = []
    for degrees in None, 0.01, 0.1:
        model, kernel = uniform(300, 3, degrees), xd.dispersal.student(f"{200 * (degrees or 0.01)} km", 2)

        def job():
            grid.convolution.cache_clear()
            return model.demog.project([1, 1, 1], at=[20], dispersal=kernel, **SPACE)

        times.append(timed(job, 3)[0])
        row(f"{degrees}°" if degrees else "1 km", seconds(times[-1]), ratio(times[-1] / times[0]))

    table("`landscape` on a uniform map of 200 × 200 cells, exponential kernel of 2 cells", "stages", "time")
    for stages in 3, 6:
        model = uniform(200, stages)
        row(stages, seconds(timed(lambda: model.demog.landscape(xd.dispersal.exponential("2 km"), **SPACE), 2)[0]))
