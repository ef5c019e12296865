"""Dispersal between cells by brute force: the density summed over pairs of points in both, with no use of symmetry."""

import numpy as np
from scipy import integrate

EARTH = 6371.0  # km


def normalised(shape, ndim):
    around = (lambda r: 2) if ndim == 1 else (lambda r: 2 * np.pi * r)
    total = integrate.quad(lambda r: around(r) * shape(r), 0, np.inf, epsabs=0, epsrel=1e-12)[0]
    return lambda r: shape(r) / total


def points(centres, width, order, limit=np.inf):
    """Gauss's points in each cell along one axis, and their weights."""
    nodes, weights = np.polynomial.legendre.leggauss(order)
    low, high = (np.clip(centres + side * abs(width) / 2, -limit, limit)[:, None] for side in (-1, 1))
    return (low + (high - low) * (nodes + 1) / 2).ravel(), ((high - low) * weights / 2).ravel()


def between(density, areas, rows, columns, order):
    """From values for (to y, to x, from y, from x) points to chances for (to, from) cells."""
    flows = density * areas[:, :, None, None] * areas
    flows = flows.reshape((rows, order, columns, order) * 2).sum(axis=(1, 3, 5, 7))
    return (flows / areas.reshape(rows, order, columns, order).sum(axis=(1, 3))).reshape(rows * columns, -1)


def on_plane(shape, y, x, order=8):
    (py, wy), (px, wx) = points(y, y[1] - y[0], order), points(x, x[1] - x[0], order)
    distance = np.hypot((py[:, None] - py)[:, None, :, None], (px[:, None] - px)[None, :, None, :])
    return between(normalised(shape, 2)(distance), np.outer(wy, wx), len(y), len(x), order)


def on_sphere(shape, lat, lon, order=8):
    lat, lon = np.radians(lat), np.radians(lon)
    (py, wy), (px, wx) = points(lat, lat[1] - lat[0], order, np.pi / 2), points(lon, lon[1] - lon[0], order)
    place = np.stack(
        np.broadcast_arrays(np.outer(np.cos(py), np.cos(px)), np.outer(np.cos(py), np.sin(px)), np.sin(py)[:, None]), -1
    )
    chord = np.linalg.norm(place[:, :, None, None] - place, axis=-1)
    total = integrate.quad(
        lambda r: 2 * np.pi * EARTH * np.sin(r / EARTH) * shape(r), 0, np.pi * EARTH, epsrel=1e-12, limit=200
    )[0]
    density = shape(2 * EARTH * np.arcsin(np.minimum(chord / 2, 1))) / total
    return between(density, EARTH**2 * np.outer(wy * np.cos(py), wx), len(lat), len(lon), order)


def gaussian(mean, ndim=2):
    sigma = mean / np.sqrt(np.pi / 2 if ndim == 2 else 2 / np.pi)
    return lambda r: np.exp(-(r**2) / (2 * sigma**2))


def whole_matrix(staying, moving, chances):
    """For matrices (cells, n, n), of which missing ones are NaN: a row for each stage of each cell."""
    known, n = ~np.isnan(staying + moving).any(axis=(1, 2)), staying.shape[-1]
    blocks = np.einsum("ab,bij->aibj", np.eye(len(known)), np.nan_to_num(staying))
    blocks += np.einsum("ab,bij->aibj", chances, np.nan_to_num(moving))
    return (blocks * known[:, None, None, None] * known[:, None]).reshape(len(known) * n, -1)
