"""A long table against pandas, and a COMPADRE release against the rdata package."""

import functools
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from numpy.testing import assert_allclose

import xr_demog as xd
from tests import DATA
from tests.benchmarks.harness import Comparison, in_new_process, memory, timed

COMPADRE = DATA / "compadre" / "COMPADRE_v.6.25.8.0.RData"


def long_table():
    levels = {"site": [f"s{i}" for i in range(2500)], "year": range(25), "to": list("abcd"), "from": list("abcd")}
    frame = pd.MultiIndex.from_product(levels.values(), names=levels).to_frame(index=False)
    frame["value"] = np.random.default_rng(0).random(len(frame)).round(6)
    with tempfile.TemporaryDirectory() as folder:
        frame.to_csv(path := Path(folder) / "long.csv", index=False)
        (ours, ds), (theirs, _) = timed(lambda: xd.read_table(path), 2), timed(lambda: pd.read_csv(path), 2)
    assert_allclose(ds["A"].values.ravel(), frame["value"])
    return Comparison(f"`read_table`, a CSV of {len(frame):,} rows", ours, "`read_csv` alone", theirs)


@functools.cache  # It takes a minute, so all the runs share one measurement.
def by_rdata():
    return in_new_process(f"""
        import numpy, rdata
        start = time.perf_counter()
        records = rdata.read_rda({str(COMPADRE)!r})["compadre"]["mat"]
        print(time.perf_counter() - start, megabytes(), sum(numpy.nansum(r["matA"]) for r in records[::100]))
    """)


def run():
    yield long_table()
    if not COMPADRE.is_file():
        return
    ours, our_peak, total = in_new_process(f"""
        import xr_demog as xd
        start = time.perf_counter()
        ds = xd.open_compadre({str(COMPADRE)!r})
        print(time.perf_counter() - start, megabytes(), float(ds["A"][::100].sum()))
    """)
    theirs, their_peak, expected = by_rdata()
    assert_allclose(total, expected)
    yield Comparison("`open_compadre`, release 6.25.8.0", ours, "rdata, timed once", theirs)
    yield memory("the same", our_peak, "rdata", their_peak)
