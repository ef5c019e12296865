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
_BASIS, _RESTARTS, _DEGREE = 14, 300, 5
_ROUGH, _FINE = 1e-3, 1e-14  # tolerances, far from the root and near it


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
    vector, tolerance = np.ones(len(weight)), _ROUGH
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
        if abs(change) <= 1e-13 * root and tolerance == _FINE:
            break
        root = max(root + change, pole + (root - pole) / 8)
        tolerance = _FINE if abs(change) < 1e-3 * root else tolerance
    else:
        return None
    # Separate patches that share the root give a vector that depends on the start. This start favours one patch.
    again = np.full(len(vector), 1 / vector.sum())
    again[vector.argmax()] += 1 / vector.max()
    for tolerance in 1e-6, 1e-8, 1e-11:
        again = _lanczos(product, again, tolerance, value)[1]
        if np.abs(again - vector).sum() <= 0.01 * vector.sum():
            break
    else:
        return None
    arrivals = move(scale * vector / weight)
    return root + change, arrivals[:, None] * y, (arrivals * weight)[:, None] * z


def _lanczos(
    product: Callable[[Floats], Floats], start: Floats, tolerance: float, known: float = 0
) -> tuple[float, Floats]:
    """The largest eigenvalue of a symmetric matrix that is not negative, and its vector of length 1; or NaN.

    ARPACK's own work in a step is more than that of a product. So it gets a Chebyshev polynomial of the matrix, which
    has the same leading vector, and needs as many times fewer steps as its degree. That is best if the eigenvalue is
    nearly `known`.
    """
    from scipy.sparse.linalg import ArpackError, LinearOperator, eigsh

    image = product(start := start / np.linalg.norm(start))
    lower = float(start @ image)  # The eigenvalue is at least this.
    if not lower > 0 or np.linalg.norm(image - lower * start) <= tolerance * lower:
        return lower, start
    lower = max(lower, known)

    def polynomial(x: Floats) -> Floats:
        before, now = x.ravel(), product(x) / (0.98 * lower)
        for _ in range(_DEGREE - 1):
            before, now = now, product(now) * (2 / (0.98 * lower)) - before
        return now

    operator = LinearOperator((len(start), len(start)), polynomial, dtype=np.float64)
    try:
        vectors = eigsh(operator, 1, which="LA", v0=start, ncv=_BASIS, maxiter=_RESTARTS, tol=_DEGREE * tolerance)[1]
    except ArpackError:
        return np.nan, np.full(len(start), np.nan)
    vector = np.abs(vectors[:, 0])
    return float(vector @ product(vector)), vector
