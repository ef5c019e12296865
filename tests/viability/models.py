"""Models that the tests of random rates, events and viability share."""

import numpy as np
import xarray as xr

import xr_demog as xd

STAGES = ["young", "subadult", "adult"]
SIGMA, GAMMA, FERTILITY = np.array([0.5, 0.7, 0.85]), np.array([0.6, 0.3, 0]), np.array([0, 0.3, 1.1])
START = [30, 20, 25]
WEATHER = {"sigma": xd.random.beta(sd=0.08), "fertility": xd.random.lognormal(cv=0.4)}


def herd(**sizes):
    """A size-based model whose survival falls along each of these dims, which are labelled from 2000."""
    quality = xr.DataArray(1.0)
    for dim, size in sizes.items():
        quality = quality * xr.DataArray(np.linspace(1, 0.9, size), {dim: 2000 + np.arange(size)})
    rates = xr.Dataset({"gamma": ("stage", GAMMA), "fertility": ("stage", FERTILITY)}, {"stage": STAGES})
    return rates.assign(sigma=quality * xr.DataArray(SIGMA, dims="stage")).demog.build("size_based")


def parts(sigma, gamma, fertility):
    """U and F of that model, for rates whose last axis is the stage."""
    sigma, gamma, fertility = np.broadcast_arrays(sigma, gamma, fertility)
    u, f, i = np.zeros((*sigma.shape, 3)), np.zeros((*sigma.shape, 3)), np.arange(3)
    u[..., i, i], u[..., i[1:], i[:-1]], f[..., 0, :] = sigma * (1 - gamma), (sigma * gamma)[..., :-1], fertility
    return u, f


def diagonal(x, y=0.0):
    """Stages that never mix, and grow by exp(x + y). The logarithms of their numbers show the drawn values."""
    growth, stages = np.exp(x + y).rename(stage="stage_from"), x["stage"].to_numpy()
    return xd.from_matrices(A=growth * xr.DataArray(np.eye(len(stages)), {"stage_to": stages, "stage_from": stages}))


def drawn_values(model, random, **options):
    """x + y at each step, for a model made by `diagonal`."""
    options = {"constructor": diagonal, "seed": 1} | options
    runs = model.demog.simulate(np.ones(model.sizes["stage_from"]), random=random, **options)
    return np.log(runs).diff("step")


def within_four_errors(samples, expected):
    samples = np.asarray(samples, float)
    return (abs(samples.mean(axis=0) - expected) <= 4 * samples.std(axis=0) / np.sqrt(len(samples)) + 1e-12).all()
