"""From climate to λ and its derivative, against a few lines of plain NumPy."""

import numpy as np
import xarray as xr
from numpy.testing import assert_allclose
from scipy.special import expit

import xr_demog as xd
from tests.benchmarks.harness import Comparison, memory_of_matrices, numpy_lambda, peak_megabytes, timed

RATES = {"sigma0": np.linspace(0.5, 0.95, 6), "gamma": np.r_[np.full(5, 0.3), 0], "fertility": np.linspace(0, 3, 6)}

REGRESSIONS = {
    "survival": [-0.5, 0.6, 0.3],
    "growth": [1, 0.75, 0.05],
    "fecundity": [-3, 0.5, 0.2],
    "recruit_size": [1, 0, 0],
}
IPM = {"growth_sd": 0.5, "recruit_sd": 0.4, "lower": -1, "upper": 8, "mesh": 100}


def warming(tas, sigma0, gamma, fertility):
    return xd.constructors.size_based(sigma0 * expit(3 - 0.2 * tas), gamma, fertility)


def numpy_stages(tas):
    sigma, i = RATES["sigma0"] * expit(3 - 0.2 * tas)[:, None], np.arange(6)
    a = np.zeros((len(tas), 6, 6))
    a[:, i, i], a[:, i[1:], i[:-1]] = sigma * (1 - RATES["gamma"]), (sigma * RATES["gamma"])[:, :-1]
    a[:, 0] += RATES["fertility"]
    return numpy_lambda(a)


def power_iteration(a):
    x, before = np.full(len(a), 1 / len(a)), 0
    while True:
        x = a @ x
        x /= (root := x.sum())
        if abs(root - before) < 1e-13 * root:
            return root
        before = root


def numpy_ipms(climates):
    z = -1 + (np.arange(100) + 0.5) * 0.09
    born = np.exp(-0.5 * ((z - 1) / 0.4) ** 2)
    born /= born.sum()
    roots = []
    for x in climates:
        grown = np.exp(-0.5 * ((z[:, None] - (1 + 0.75 * z + 0.05 * x)) / 0.5) ** 2)
        u = grown * (expit(-0.5 + 0.6 * z + 0.3 * x) / grown.sum(axis=0))
        roots.append(power_iteration(u + np.outer(born, np.exp(-3 + 0.5 * z + 0.2 * x))))
    return np.array(roots)


def stages():
    tas = np.random.default_rng(0).normal(10, 5, 2_000_000)
    climate, name = xr.Dataset({"tas": ("cell", tas)}), "2,000,000 temperatures → six stages → λ"

    def job():
        return climate.demog.build(warming, **RATES).demog.lambda_()

    (ours, found), (theirs, expected) = timed(job), timed(lambda: numpy_stages(tas), 1)
    assert_allclose(found, expected, rtol=1e-12)
    yield Comparison(name, ours, "NumPy", theirs)
    yield memory_of_matrices("the same", peak_megabytes(job), len(tas), 6)

    fewer, tas = climate.isel(cell=slice(200_000)), tas[:200_000]
    ours, found = timed(
        lambda: fewer.demog.build(warming, **RATES).demog.sensitivity(wrt="tas", constructor=warming), 3
    )
    theirs, expected = timed(lambda: (numpy_stages(tas + 1e-4) - numpy_stages(tas - 1e-4)) / 2e-4, 1)
    assert_allclose(found, expected, rtol=1e-6)
    yield Comparison("200,000 temperatures → dλ/dT", ours, "NumPy's λ, twice", theirs)


def integral_projections():
    climates = np.random.default_rng(0).normal(size=4000)
    variables = {name: ("term", values) for name, values in REGRESSIONS.items()}
    ds = xr.Dataset(variables | {"climate": (("covariate", "cell"), climates[None])})
    ds = ds.assign_coords(term=["intercept", "size", "x"], covariate=["x"])
    ours, found = timed(lambda: ds.demog.build("ipm", **IPM).demog.lambda_())
    theirs, expected = timed(lambda: numpy_ipms(climates), 1)
    assert_allclose(found, expected, rtol=1e-9)
    yield Comparison("4,000 climates → IPM of 100 classes → λ", ours, "power iteration", theirs)

    slope, found = timed(lambda: ds.demog.build("ipm", **IPM).demog.sensitivity(wrt="climate"), 2)
    expected = (numpy_ipms(climates[:50] + 1e-3) - numpy_ipms(climates[:50] - 1e-3)) / 2e-3
    assert_allclose(found[:50, 0], expected, rtol=1e-5)
    yield Comparison("the same → dλ/dclimate", slope, "our λ", ours)


def run():
    yield from stages()
    yield from integral_projections()
