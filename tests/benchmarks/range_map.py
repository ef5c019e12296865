"""A published range-wide IPM of garlic mustard: the median and the 95% interval of λ over draws, for each land cell."""

import time

import numpy as np
import pandas as pd
import xarray as xr
from numpy.testing import assert_allclose
from scipy.special import expit

import xr_demog as xd
from tests import DATA
from tests.benchmarks.harness import Comparison, in_new_process, memory_of_matrices
from tests.benchmarks.whole_job import power_iteration

FOLDER = DATA / "studies" / "garlic_mustard"
DRAWS, SAMPLE, QUANTILES = 10, slice(None, None, 200), [0.025, 0.5, 0.975]
LINKS = dict.fromkeys(["survival", "flowering", "germination", "germinant_survival"], "logit")
LINKS |= {"growth": "identity", "recruit_size": "identity", "seeds": "log"}
SITE = dict.fromkeys(["PAR", "N", "Ph.ave", "light"], 1.5)


def posteriors():
    return {name: pd.read_csv(FOLDER / f"posterior_{name}.csv", nrows=DRAWS) for name in LINKS}


def land():
    grid = xr.load_dataset(FOLDER / "new_england_grid.nc")[["mt.warm.month", "mp.may"]]
    return grid.stack(cell=["lat", "lon"]).dropna("cell").reset_index("cell")


def mustard(
    warmth, rain, survival, growth, flowering, seeds, germination, germinant_survival, recruit_size, grown_sd, born_sd
):
    from xr_demog_ipm import Mesh, compose

    size = Mesh(4, 15, 50)

    def rate(b):
        return xd.predict(b, SITE | {"mt.warm.month": warmth, "mp.may": rain}, size=size.z)

    born = rate(germination) * rate(germinant_survival) * rate(flowering) * rate(seeds)
    return compose(
        {"rosette": size, "adult": size},
        U={("adult", "rosette"): size.normal(rate(growth), grown_sd, times=rate(survival))},
        F={("rosette", "adult"): size.normal(rate(recruit_size), born_sd, times=born, eviction=None)},
    )


def intervals():
    draws = posteriors()
    given = {
        name: xd.coefficients(draws[name].drop(columns="variance", errors="ignore"), name=name, link=LINKS[name])
        for name in LINKS
    }
    for key, name in ("grown_sd", "growth"), ("born_sd", "recruit_size"):
        given[key] = xr.DataArray(np.sqrt(draws[name]["variance"].to_numpy()), dims="draw")
    model = land().chunk().demog.build(mustard, warmth="mt.warm.month", rain="mp.may", **given)
    return model.demog.lambda_().compute().quantile(QUANTILES, "draw", skipna=False)


def numpy_intervals(cells):
    """By the power method on the square of the matrix, since this biennial's own powers cycle."""
    z, a = 4 + 0.22 * (np.arange(50) + 0.5), np.zeros((100, 100))
    frames = posteriors()
    rows = [{name: frame.iloc[draw].to_dict() for name, frame in frames.items()} for draw in range(DRAWS)]
    roots, start = np.empty((DRAWS, cells.sizes["cell"])), time.perf_counter()
    for cell, (warmth, rain) in enumerate(zip(cells["mt.warm.month"].values, cells["mp.may"].values, strict=True)):
        x = SITE | {
            "(Intercept)": 1,
            "size": z,
            "I(size^2)": z**2,
            "I(size^3)": z**3,
            "mt.warm.month": warmth,
            "mp.may": rain,
        }
        for draw, b in enumerate(rows):
            eta = {name: sum(value * x[term] for term, value in own.items() if term in x) for name, own in b.items()}
            grown = np.exp(-0.5 * (z[:, None] - eta["growth"]) ** 2 / b["growth"]["variance"])
            a[50:, :50] = grown * (expit(eta["survival"]) / grown.sum(axis=0))
            variance = b["recruit_size"]["variance"]
            born = 0.22 * np.exp(-0.5 * (z - eta["recruit_size"]) ** 2 / variance) / np.sqrt(2 * np.pi * variance)
            shares = expit(eta["flowering"]) * expit(eta["germination"]) * expit(eta["germinant_survival"])
            a[:50, 50:] = np.outer(born, shares * np.exp(eta["seeds"]))
            roots[draw, cell] = np.sqrt(power_iteration(a @ a))
    return np.quantile(roots, QUANTILES, axis=0), time.perf_counter() - start


def run():
    if not FOLDER.is_dir():
        return
    ours, peak, *found = in_new_process("""
        from tests.benchmarks.range_map import SAMPLE, intervals
        start = time.perf_counter()
        found = intervals()
        print(time.perf_counter() - start, megabytes(), *found.values[:, SAMPLE].ravel())
    """)
    cells = land()
    count, (expected, sample) = cells.sizes["cell"], numpy_intervals(cells.isel(cell=SAMPLE))
    assert_allclose(found, expected.ravel(), rtol=1e-9)
    name = f"garlic mustard, 100 classes, {count:,} cells × {DRAWS} draws → λ"
    yield Comparison(name, ours, "power iteration†", sample * count / expected.shape[1])
    yield memory_of_matrices("the same", peak, count * DRAWS, 100)
