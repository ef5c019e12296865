"""The long run of a landscape in which all dispersers arrive in one stage, and movement is the same both ways.

Let S be a cell's matrix for those who stay, m its dispersers for each individual, and e the stage that they arrive in.
One arrival leads to the numbers y = (λ − S)⁻¹ e, discounted by λ, and so to r = m·y dispersers. The arrivals x then
satisfy x = K r x. That has one unknown for each cell and can be made symmetric, so Lanczos's method solves it in far
fewer and cheaper steps than the whole landscape's matrix needs. Newton's method finds the λ at which its root is 1.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from xr_demog.numerics import Floats
from xr_demog.numerics.eigen import perron

_NEWTON_STEPS = 15
_BASIS, _RESTARTS = 20, 300


class DispersingCells(NamedTuple):
    """The cells of a landscape, with zeros for absent stages."""

    staying: Floats  # S, as (cells, n, n)
    leaving: Floats  # m, as (cells, n)
    stage: int
    move: Callable[[Floats], Floats]  # K: from the dispersers of each cell to the arrivals
    weight: Floats  # positive numbers by which, with luck, K is a symmetric matrix times diag(weight)


def solve(cells: DispersingCells) -> tuple[float, Floats, Floats] | None:
    """λ, and w and v as (cells, n) and unscaled; None if this method does not apply, or leaves any doubt."""
    staying, leaving, stage, move, weight = cells
    random, arrival = np.random.default_rng(0), np.eye(staying.shape[1])[stage]
    one, other = random.random((2, len(weight)))
    if not (weight > 0).all() or not abs(one @ move(other / weight) / (other @ move(one / weight)) - 1) < 1e-12:
        return None
    # The root is above that of those who stay. If all dispersers came back to their cell, it would be near the start.
    pole = float(perron.root(staying).max())
    root = float(
        perron.root(staying + arrival[:, None] * (leaving * move(np.ones(len(weight)))[:, None])[:, None]).max()
    )
    vector, tolerance = np.ones(len(weight)), 1e-3
    for _ in range(_NEWTON_STEPS):
        if not root > pole * (1 + 1e-6):
            return None
        resolvent = np.linalg.inv(root * np.eye(len(arrival)) - staying).clip(0)
        y, z = resolvent[:, :, stage], np.einsum("ci,cij->cj", leaving, resolvent)
        scale = np.sqrt(z[:, stage] * weight)

        def product(x: Floats, scale: Floats = scale) -> Floats:
            return scale * move(scale * x.ravel() / weight)

        value, vector = _lanczos(product, vector, tolerance)
        if not value > 0:
            return None
        slope = vector**2 @ np.divide((y * z).sum(axis=1), z[:, stage], out=np.zeros(len(z)), where=z[:, stage] > 0)
        change = float(np.log(value) / slope)
        if abs(change) <= 1e-13 * root and not tolerance:
            break
        root = max(root + change, pole + (root - pole) / 8)
        tolerance = 0 if abs(change) < 1e-3 * root else tolerance
    else:
        return None
    # Separate patches that share the root give a vector that depends on the start.
    again = _lanczos(product, vector * random.lognormal(size=len(vector)) + 1e-3 * vector.max(), 1e-11)[1]
    if not np.abs(again - vector).sum() <= 1e-6 * vector.sum():
        return None
    arrivals = move(scale * vector / weight)
    return root + change, arrivals[:, None] * y, (arrivals * weight)[:, None] * z


def _lanczos(product: Callable[[Floats], Floats], start: Floats, tolerance: float) -> tuple[float, Floats]:
    """The largest eigenvalue of a symmetric matrix that is not negative, and its vector of length 1; or NaN."""
    from scipy.sparse.linalg import ArpackError, LinearOperator, eigsh

    operator = LinearOperator((len(start), len(start)), product, dtype=np.float64)
    try:
        values, vectors = eigsh(
            operator, 1, which="LA", v0=start, ncv=_BASIS, maxiter=_RESTARTS, tol=tolerance or 1e-14
        )
    except ArpackError:
        return np.nan, np.full(len(start), np.nan)
    return float(values[0]), np.abs(vectors[:, 0])
