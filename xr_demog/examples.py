"""Small models to try things on: two published matrices, a life table, and synthetic data."""

import numpy as np
import pandas as pd
import xarray as xr

from xr_demog.model.make import from_matrices

__all__ = ["climate_grid", "killer_whale", "life_table", "synthetic", "teasel"]


def teasel() -> xr.Dataset:
    """Teasel, *Dipsacus sylvestris*, from Werner and Caswell (1977): ``U`` and ``F`` on seven stages.

    As published, seeds wait a year before they can germinate. ``bypass("seed")`` removes that delay.
    """
    stages = ["seed", "dormant_1", "dormant_2", "small", "medium", "large", "flowering"]
    survival = np.array(
        [
            [0, 0, 0, 0, 0, 0, 0],
            [0.748, 0, 0, 0, 0, 0, 0],
            [0, 0.966, 0, 0, 0, 0, 0],
            [0.008, 0.013, 0.010, 0.125, 0, 0, 0],
            [0.070, 0.007, 0, 0.125, 0.238, 0, 0],
            [0.002, 0.008, 0, 0.038, 0.245, 0.167, 0],
            [0, 0, 0, 0, 0.023, 0.750, 0],
        ]
    )
    births = np.zeros_like(survival)
    births[0, -1] = 431
    model = from_matrices(U=survival, F=births, stages=stages, interval="1 year")
    return model.assign_attrs(title="Teasel", references="Werner and Caswell (1977)")


def killer_whale() -> xr.Dataset:
    """Female killer whales, *Orcinus orca*, from Brault and Caswell (1993): ``U`` and ``F`` on four stages."""
    stages = ["yearling", "juvenile", "mature", "post_reproductive"]
    survival = [[0, 0, 0, 0], [0.9775, 0.9111, 0, 0], [0, 0.0736, 0.9534, 0], [0, 0, 0.0452, 0.9804]]
    births = np.outer([1, 0, 0, 0], [0, 0.0043, 0.1132, 0])
    model = from_matrices(U=survival, F=births, stages=stages, interval="1 year")
    return model.assign_attrs(title="Killer whale", references="Brault and Caswell (1993)")


def life_table() -> xr.Dataset:
    """A hypothetical life table for teaching: ``survivorship`` and ``maternity`` at ages 0 to 4 years.

    Maternity is the rate from each age to the next, as ``build("birth_flow")`` takes it.
    """
    return xr.Dataset(
        {
            "survivorship": ("age", [1, 0.8, 0.5, 0.1, 0], {"long_name": "survivorship", "units": "1"}),
            "maternity": ("age", [0.0, 2, 6, 3, 0], {"long_name": "daughters per female"}),
        },
        {"age": ("age", np.arange(5), {"units": "year"})},
        {"title": "A hypothetical life table"},
    )


def synthetic(*, seed: int = 0) -> xr.Dataset:
    """Synthetic ``U`` and ``F`` of a three-stage plant: 2 species × 3 sites × 10 years."""
    coords = {
        "species": ["early", "late"],
        "site": ["valley", "slope", "ridge"],
        "year": np.arange(2011, 2021),
    }
    random = np.random.default_rng(seed)
    quality = np.array([0.3, 0, -0.4])[:, None, None] + random.normal(0, 0.3, (2, 3, 10, 1))
    survives = 1 / (1 + np.exp(-(np.array([-0.6, 0.7, 1.8]) + quality)))
    grows = np.array([[0.6, 0.4, 0], [0.4, 0.2, 0]])[:, None, None, :]
    survival = np.eye(3) * (survives * (1 - grows))[..., None, :] + np.eye(3, k=-1) * (survives * grows)[..., None, :]
    births = np.outer([1, 0, 0], [0, 0.2, 1.3]) * np.exp(quality)[..., None]
    stages = ["seedling", "juvenile", "adult"]
    model = from_matrices(U=survival, F=births, stages=stages, dims=list(coords), coords=coords, interval="1 year")
    return model.assign_attrs(title="Synthetic plant populations")


def climate_grid(*, seed: int = 0) -> xr.Dataset:
    """A synthetic monthly climate for 1991 to 2050 on 12 × 16 cells, warming by 0.4 °C a decade.

    It has air temperature ``tas`` (degC) and precipitation ``pr`` (mm) on (``time``, ``lat``, ``lon``),
    and NaN in the sea cells to the south-west.
    """
    random = np.random.default_rng(seed)
    time = pd.date_range("1991-01-01", "2050-12-01", freq="MS")
    lat, lon = np.linspace(44, 49.5, 12), np.linspace(5, 12.5, 16)
    years = np.arange(len(time))[:, None, None] / 12
    north, east = lat[:, None] - 47, lon - 9
    mountains = np.exp(-((north - 0.25 * east) ** 2) / 1.5 - east**2 / 12)
    land = np.where(north + 0.6 * east > -3, 1.0, np.nan)
    shape = (len(time), len(lat), len(lon))
    weather = np.repeat(random.normal(0, 0.9, len(time) // 12), 12) + random.normal(0, 1, len(time))
    tas = 9 - 0.5 * north - 6 * mountains - 8 * np.cos(2 * np.pi * years) + 0.04 * years
    tas = tas + weather[:, None, None] + random.normal(0, 0.3, shape)
    pr = (60 + 50 * mountains) * random.gamma(6, 1 / 6, (len(time), 1, 1)) * random.gamma(40, 1 / 40, shape)
    dims = ("time", "lat", "lon")
    grid = xr.Dataset(
        {
            "tas": (dims, tas * land, {"standard_name": "air_temperature", "units": "degC"}),
            "pr": (dims, pr * land, {"long_name": "monthly precipitation", "units": "mm"}),
        },
        {
            "time": ("time", time, {"standard_name": "time", "axis": "T"}),
            "lat": ("lat", lat, {"standard_name": "latitude", "units": "degrees_north"}),
            "lon": ("lon", lon, {"standard_name": "longitude", "units": "degrees_east"}),
        },
        {"title": "Synthetic climate"},
    )
    grid["time"].encoding = {"units": "days since 1991-01-01", "calendar": "standard"}
    return grid
