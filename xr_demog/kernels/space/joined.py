"""The Perron root and vectors of a matrix that is known only by its products with vectors."""

from collections.abc import Callable

import numpy as np

from xr_demog.kernels import Floats
from xr_demog.kernels.eigen import perron
from xr_demog.kernels.machine.jit import compiled
from xr_demog.kernels.populations.flows import COLUMN, TARGET, Flows

Product = Callable[[Floats], Floats]

_DENSE = 60  # rows, up to which the matrix is written out, since Arnoldi's method needs room
_BASIS = 30
_RESTARTS = 1000


def solve(product: Product, transposed: Product, size: int) -> tuple[float, Floats, Floats]:
    """λ, w (sum 1) and v (v·w = 1). The vectors are NaN if they are not unique, and all is NaN if nothing settles."""
    if size <= _DENSE:
        found = perron.solve(np.array([product(column) for column in np.eye(size)]).T[None])
        return float(found.root[0]), found.w[0], found.v[0]
    unknown = np.full(size, np.nan)
    if _dies_out(product, size):
        return 0.0, unknown, unknown
    root, w = _arnoldi(product, np.ones(size))
    if np.isnan(root):
        return root, unknown, unknown
    # Islands that share the root give a vector that depends on the start.
    again = _arnoldi(product, w * np.random.default_rng(0).lognormal(size=size) + 1e-3 / size)[1]
    other, v = _arnoldi(transposed, w + 1e-3 / size)
    if not abs(other - root) <= 1e-7 * root:
        return np.nan, unknown, unknown
    if not np.abs(again - w).sum() <= 1e-6 or not v @ w > 0:
        return root, unknown, unknown
    return root, w, v / (v @ w)


def _dies_out(product: Product, size: int) -> bool:
    """Whether some power of the matrix is 0. The stages that can still be reached get fewer, or never do again."""
    reached = np.ones(size, np.bool_)
    while (later := product(reached.astype(np.float64)) > 0).sum() < reached.sum():
        reached = later
    return not reached.any()


def _arnoldi(product: Product, start: Floats) -> tuple[float, Floats]:
    """The eigenvalue of largest real part, and its vector with sum 1, once that is seen not to be negative."""
    from scipy.sparse.linalg import ArpackError, LinearOperator, eigs

    operator = LinearOperator((len(start), len(start)), product, dtype=np.float64)
    try:
        values, vectors = eigs(operator, 1, which="LR", v0=start, ncv=_BASIS, maxiter=_RESTARTS, tol=1e-14)
    except ArpackError:
        return np.nan, np.full(len(start), np.nan)
    root, vector = float(values[0].real), np.abs(vectors[:, 0])
    vector = product(vector / vector.sum())  # which also makes the stages that nothing leads to exactly 0
    vector /= vector.sum()
    return (root if np.abs(product(vector) - root * vector).sum() <= 1e-8 * root else np.nan), vector


@compiled
def pull(flows: Flows, staying: Floats, moving: Floats, result: Floats) -> None:
    """Add to each stage the worth of all that it leads to, given that of each stage and of each route."""
    cells, stages, entries, n = flows.cells, flows.stages, flows.entries, len(flows.stages)
    for e in range(len(entries)):
        target, column = entries[e, TARGET], stages[entries[e, COLUMN]]
        worth = staying[stages[target]] if target < n else moving[flows.routes[target - n]]
        for place, cell in enumerate(cells):
            result[column, cell] += flows.values[0, e, place] * worth[cell]
