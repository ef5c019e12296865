"""A small version of the out-of-core benchmark, on real worker processes."""

import os
import signal

import distributed
import pytest
import xarray as xr

from tests.benchmarks.cluster import growth_map, local_cluster, reference, write_climate
from tests.support import close


@pytest.fixture(scope="module")
def client():
    with local_cluster() as client:
        yield client


@pytest.fixture(scope="module")
def climate(tmp_path_factory):
    path = tmp_path_factory.mktemp("cluster") / "climate.zarr"
    write_climate(path, (60, 10, 20), (1, 10, 20))
    return path


def test_a_constructor_from_a_notebook_runs_on_the_workers(client, climate):
    grid = growth_map(climate).isel(time=slice(3))
    tas = grid["tas"].values.astype(float)
    close(grid.demog.sensitivity(wrt="tas"), (reference(tas + 1e-4) - reference(tas - 1e-4)) / 2e-4, rtol=1e-6)
    here = grid.compute().demog.stochastic_growth("time", steps=100, seed=1, shared=False)
    xr.testing.assert_allclose(
        grid.chunk(lat=4).demog.stochastic_growth("time", steps=100, seed=1, shared=False).compute(), here
    )


def test_killing_a_worker_midway_changes_nothing(client, climate, tmp_path):
    growth = growth_map(climate).demog.lambda_()
    victim, process = next(iter(client.run(os.getpid).items()))
    started, killed = distributed.Event(), distributed.Event()

    def hold(block):
        """Stall the victim in the middle of its first chunk, until it has been killed."""
        if distributed.get_worker().address == victim:
            started.set()
        killed.wait(60)
        return block

    held = growth.copy(data=growth.data.map_blocks(hold, meta=growth.data._meta))
    writing = client.compute(held.to_dataset().to_zarr(tmp_path / "growth.zarr", zarr_format=2, compute=False))
    assert started.wait(120)
    assert not writing.done()
    os.kill(process, signal.SIGKILL)
    killed.set()
    writing.result(timeout=300)
    close(xr.open_zarr(tmp_path / "growth.zarr")["lambda_"], reference(xr.open_zarr(climate)["tas"].values), rtol=1e-12)


def test_the_graph_grows_with_the_chunks_alone(tmp_path):
    def tasks(chunks, side):
        write_climate(path := tmp_path / f"{chunks}_{side}.zarr", (chunks, side, side), (1, side, side))
        return len(growth_map(path).demog.lambda_().data.dask)

    few, more, most = tasks(4, 5), tasks(8, 5), tasks(12, 5)
    assert few == tasks(4, 200)
    assert most - more == more - few
