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
from tests.benchmarks.harness import Comparison, memory_of_matrices, timed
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


def save(ds, path):
    return ds.to_zarr(path, zarr_format=2, mode="w")


def run():
    with tempfile.TemporaryDirectory() as folder, local_cluster() as client:
        source, target = Path(folder) / "climate", Path(folder) / "growth"
        write_climate(source, (200, 500, 500), (1, 500, 500))
        copying, _ = timed(lambda: save(xr.open_zarr(source), Path(folder) / "copy"), 1)
        ours, _ = timed(lambda: save(growth_map(source).demog.lambda_().to_dataset(), target), 1)
        sample = {"lat": slice(None, None, 100), "lon": slice(None, None, 100)}
        expected = reference(xr.open_zarr(source)["tas"][sample].values)
        assert_allclose(xr.open_zarr(target)["lambda_"][sample], expected, rtol=1e-12)
        peak = max(client.run(peak_memory).values())
    yield Comparison("50,000,000 temperatures → λ, from Zarr to Zarr", ours, "copying them", copying)
    yield memory_of_matrices("the same", peak, 50_000_000, 6)
