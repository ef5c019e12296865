"""Out of core: synthetic climate in Zarr, through `build` and `lambda_`, to Zarr, on a local cluster."""

import contextlib
import tempfile
from pathlib import Path

import dask.array
import distributed
import numpy as np
import xarray as xr
from numpy.testing import assert_allclose
from scipy.special import expit

import xr_demog as xd
from tests.benchmarks.harness import row, seconds, table, timed
from tests.benchmarks.whole_job import RATES, numpy_stages


@contextlib.contextmanager
def local_cluster():
    options = {"n_workers": 2, "threads_per_worker": 1, "memory_limit": "1GB", "dashboard_address": "127.0.0.1:0"}
    with distributed.LocalCluster(host="127.0.0.1", **options) as cluster, distributed.Client(cluster) as client:
        yield client


def write_climate(path, shape, chunks):
    tas = dask.array.random.default_rng(0).normal(10, 5, shape, chunks=chunks).astype("float32")
    xr.Dataset({"tas": (("time", "lat", "lon"), tas)}).to_zarr(path, zarr_format=2)


def growth_map(path):
    @xd.register_constructor  # as in a notebook: the workers cannot import it
    def warming(tas, sigma0, gamma, fertility):
        return xd.constructors.size_based(sigma0 * expit(3 - 0.2 * tas), gamma, fertility)

    return xr.open_zarr(path).demog.build("warming", **RATES)


def reference(tas):
    return numpy_stages(np.ravel(tas).astype(float)).reshape(np.shape(tas))


def peak_memory():
    return (
        next(int(line.split()[1]) for line in Path("/proc/self/status").read_text().splitlines() if "VmHWM" in line)
        / 1e3
    )


def run():
    table(
        "Out of core",
        "cells",
        "chunks",
        "tasks",
        "time",
        "copying the climate alone",
        "ratio",
        "peak memory of a worker",
    )
    with tempfile.TemporaryDirectory() as folder, local_cluster() as client:
        for years in 20, 200:
            source, target = Path(folder) / f"climate{years}", Path(folder) / f"growth{years}"
            write_climate(source, (years, 500, 500), (1, 500, 500))

            def save(ds, path):
                return ds.to_zarr(path, zarr_format=2, mode="w")

            copying, _ = timed(lambda: save(xr.open_zarr(source), Path(folder) / "copy"), 2)
            ours, _ = timed(lambda: save(growth_map(source).demog.lambda_().to_dataset(), target), 2)
            growth = growth_map(source).demog.lambda_()
            sample = {"lat": slice(None, None, 100), "lon": slice(None, None, 100)}
            assert_allclose(
                xr.open_zarr(target)["lambda_"][sample],
                reference(xr.open_zarr(source)["tas"][sample].values),
                rtol=1e-12,
            )
            memory = max(client.run(peak_memory).values())
            tasks = len(growth.data.dask)
            row(
                f"{growth.size:,}",
                growth.data.npartitions,
                f"{tasks:,}",
                seconds(ours),
                seconds(copying),
                f"{ours / copying:.1f}",
                f"{memory:.0f} MB",
            )
