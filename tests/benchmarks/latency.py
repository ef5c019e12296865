"""How long the first answer takes."""

import os
import tempfile

from tests.benchmarks.harness import in_new_process, row, seconds, table

CODE = """
    import timeit
    start = time.perf_counter()
    import xarray
    before = time.perf_counter()
    import xr_demog as xd
    imported = time.perf_counter()
    ds = xd.examples.teasel()
    assert abs(ds.demog.lambda_() - 1.884181) < 1e-6
    first = time.perf_counter()
    print(before - start, imported - before, first - imported, min(timeit.repeat(ds.demog.lambda_, number=50)) / 50)
"""


def run():
    with tempfile.TemporaryDirectory() as cache:
        environment = os.environ | {"NUMBA_CACHE_DIR": cache, "PYTHONDONTWRITEBYTECODE": ""}  # pip compiles on install
        cold, *later = (in_new_process(CODE, environment) for _ in range(4))
    xarray, own, first, warm = map(min, zip(*later, strict=True))
    table("Latency", "step", "time")
    row("`import xarray`", seconds(xarray))
    row("`import xr_demog`, on top", seconds(own))
    row("making a model and its first `lambda_`, after installing", seconds(cold[2]))
    row("the same in a later process", seconds(first))
    row("a warm `lambda_` on one matrix", seconds(warm))
