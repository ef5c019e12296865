"""An asymmetric model of three stages, and a plain loop to compare the simulator with."""

import numpy as np
import xarray as xr

import xr_demog as xd

START = [30, 20, 10]


def plants(**sizes):
    """A model with other matrices at each position of these dims, which are labelled from 2000."""
    random, shape = np.random.default_rng(7), tuple(sizes.values())
    u, f = random.uniform(0.05, 0.3, (*shape, 3, 3)), np.zeros((*shape, 3, 3))
    f[..., 0, 1:] = random.uniform(0.5, 2, (*shape, 2))
    model = xd.from_matrices(U=u, F=f, dims=list(sizes))
    return model.assign_coords({dim: 2000 + np.arange(size) for dim, size in sizes.items()})


def by(model, dim, values):
    return xr.DataArray(values, {dim: model[dim]})


def trajectory(model, selections, capacity=np.inf):
    """The numbers at each step, where each selection picks one matrix by position."""
    states = [np.array(START, float)]
    for selection, limit in zip(selections, np.broadcast_to(capacity, len(selections)), strict=True):
        n = (model["U"] + model["F"]).isel(selection).to_numpy() @ states[-1]
        states.append(n * min(1, limit / n.sum()))
    return np.array(states)
