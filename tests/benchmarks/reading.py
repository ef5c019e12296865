"""Long tables of growing size, and a COMPADRE release against the rdata package."""

import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from numpy.testing import assert_allclose

import xr_demog as xd
from tests import DATA
from tests.benchmarks.harness import in_new_process, peak_megabytes, ratio, row, seconds, table, timed


def run():
    table("Reading a long table", "rows", "`read_table`", "peak memory", "`pandas.read_csv` alone", "ratio")
    with tempfile.TemporaryDirectory() as folder:
        for sites in 250, 2500:
            levels = {
                "site": [f"s{i}" for i in range(sites)],
                "year": range(25),
                "to": list("abcd"),
                "from": list("abcd"),
            }
            frame = pd.MultiIndex.from_product(levels.values(), names=levels).to_frame(index=False)
            frame["value"] = np.random.default_rng(0).random(len(frame)).round(6)
            frame.to_csv(path := Path(folder) / "long.csv", index=False)
            time, ds = timed(lambda: xd.read_table(path), 2)
            assert_allclose(ds["A"].values.ravel(), frame["value"])
            memory = peak_megabytes(lambda: xd.read_table(path))
            alone = timed(lambda: pd.read_csv(path), 2)[0]
            row(f"{len(frame):,}", seconds(time), f"{memory:.0f} MB", seconds(alone), ratio(time / alone))

    if not DATA.is_dir():
        return
    path = DATA / "compadre" / "COMPADRE_v.6.25.8.0.RData"
    ours, opened, analysed, total = in_new_process(f"""
        import xr_demog as xd
        start = time.perf_counter()
        ds = xd.open_compadre({str(path)!r})
        print(time.perf_counter() - start, megabytes())
        ds.demog.lambda_()
        print(megabytes(), float(ds["A"][::100].sum()))
    """)
    theirs, memory, expected = in_new_process(f"""
        import numpy, rdata
        start = time.perf_counter()
        records = rdata.read_rda({str(path)!r})["compadre"]["mat"]
        print(time.perf_counter() - start, megabytes(), sum(numpy.nansum(r["matA"]) for r in records[::100]))
    """)
    assert_allclose(total, expected)
    table("Opening COMPADRE 6.25.8.0", "reader", "time", "peak memory of the process")
    row(
        "`open_compadre`",
        f"{seconds(ours)} ({ratio(theirs / ours)} faster)",
        f"{opened:.0f} MB; {analysed:.0f} MB with λ for all",
    )
    row("rdata", seconds(theirs), f"{memory:.0f} MB")
