"""Dispersal on a small map with missing cells, against one dense matrix; and wave speeds, against a plain search."""

import numpy as np
import pytest
import xarray as xr
from scipy.optimize import minimize_scalar

import xr_demog as xd
from tests.space import brute
from tests.values import plain
from tests.values.plain import MODEL, N0, STEP, C, F, N, U, by_stage, by_year, check, covers, each

GRIDS = {
    "projected": ({"y": (np.arange(4) * -3e3, "m"), "x": (np.arange(5) * 2.0, "km")}, 4),
    "sphere": ({"y": (70 - 3.0 * np.arange(4), "degrees_north"), "x": (np.arange(5) * 6.0, "degrees_east")}, 500),
    "whole globe": ({"y": (np.arange(-90, 91, 60), "degrees_north"), "x": (np.arange(5) * 72, "degrees_east")}, 3000),
}
RANDOM = np.random.default_rng(4)
QUALITY, SHARE, START = RANDOM.uniform(0.1, 1.5, (4, 5)), RANDOM.uniform(0.3, 1, (4, 5)), RANDOM.random((4, 5))
QUALITY[1, 2] = QUALITY[3, 0] = np.nan


def on_a_map(kind):
    axes, mean = GRIDS[kind]
    coords = {dim: (dim, values, {"units": unit}) for dim, (values, unit) in axes.items()}
    quality, share, start = (xr.DataArray(values, coords, ["y", "x"]) for values in (QUALITY, SHARE, START))
    model = MODEL.sel(year=2003, drop=True)
    model = model.assign(F=model["F"] * quality.T)
    labels = {dim: values for dim, (values, _) in axes.items()}
    if kind == "projected":
        chances = brute.on_plane(brute.gaussian(mean), labels["y"] / 1e3, labels["x"])
    else:
        chances = brute.on_sphere(brute.gaussian(mean), labels["y"], labels["x"], 10)
    seeds, leaving = QUALITY.reshape(-1, 1, 1) * F[0], SHARE.reshape(-1, 1, 1)
    whole = brute.whole_matrix(U[0] + C[0] + (1 - leaving) * seeds, leaving * seeds, chances)
    options = {"dispersal": xd.dispersal.gaussian(f"{mean} km", share=share), "space": ("x", "y")}
    return model, options, start * by_stage(N0), whole, labels


def as_map(vectors):
    return np.reshape(vectors, (*np.shape(vectors)[:-1], 4, 5, N)) + 0 * QUALITY[..., None]


@covers("project", "abundance")
@pytest.mark.filterwarnings("ignore:The mean dispersal distance is under half")
@pytest.mark.parametrize("kind", GRIDS)
def test_project_with_dispersal(kind):
    model, options, start, whole, labels = on_a_map(kind)
    expected = as_map(plain.course([whole] * 4, np.outer(START, N0).ravel()))
    rtol = 1e-4 if kind == "whole globe" else 1e-7
    check(model.demog.project(start, steps=4, **options), expected, "step y x stage", rtol=rtol, **labels)


@covers("landscape", "lambda_", "stable_stage", "reproductive_value", "elasticity")
@pytest.mark.parametrize("kind", ["projected", "sphere"])
def test_landscape(kind):
    model, options, _, whole, labels = on_a_map(kind)
    found, w, v = model.demog.landscape(**options), as_map(plain.right(whole)), as_map(plain.right(whole.T))
    v /= np.nansum(v * w)
    check(found["lambda_"], plain.root(whole), "", rtol=1e-8)
    check(found["stable_stage"], w, "y x stage", rtol=1e-7, **labels)
    check(found["reproductive_value"], v, "y x stage", rtol=1e-7, **labels)
    check(found["elasticity"], (v * w).sum(axis=2), "y x", rtol=1e-7, **labels)


@covers("wave_speed")
def test_wave_speed():
    means, shares = np.array([0.3, 2, 1.1]), np.array([0.7, 0.2, 0.05])
    runners = np.zeros((N, N))
    runners[2, 4] = 1

    def speed(u, f, c, mean, share):
        def at(s):
            seeds = 1 - share + share * (1 - (s * mean / 2) ** 2) ** -1.5
            a = u + f * seeds + c
            return np.log(plain.root(a + runners * a * np.expm1((0.4 * s) ** 2 / np.pi))) / s

        best = minimize_scalar(at, bounds=(1e-3, 2 / mean - 1e-9), method="bounded", options={"xatol": 1e-10})
        return best.fun / STEP if plain.root(u + f + c) > 1 else np.nan

    kernels = [
        xd.dispersal.exponential(by_year(means, units="km"), share=by_year(shares)),
        xd.dispersal.gaussian("400 m", on=[("runner", "old")]),
    ]
    check(MODEL.demog.wave_speed(kernels), each(speed, U, F, C, means, shares), units="km/year")
