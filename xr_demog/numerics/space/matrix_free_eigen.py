"""The Perron root and vectors of a matrix that is known only by its products with vectors."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from xr_demog.numerics import Bools, Floats, Ints
from xr_demog.numerics.eigen import perron
from xr_demog.numerics.jit.decorators import compiled
from xr_demog.numerics.populations.transitions import COLUMN, TARGET, SparseTransitions

Product = Callable[[Floats], Floats]

_DENSE = 60  # rows, up to which the matrix is written out, since Arnoldi's method needs room
_BASIS = 30
_RESTARTS = 20_000
_TIE = 1e-11  # between roots that Arnoldi's method finds


class ImplicitMatrix(NamedTuple):
    """A matrix with a row for each stage of each cell, given by its products with vectors."""

    product: Product
    transposed: Product
    stages: Ints  # of each row
    bound: Floats  # (n, n): the largest that each entry is in any cell

    def submatrix(self, rows: Bools) -> "ImplicitMatrix":
        """The block of some rows and the same columns."""

        def block(product: Product) -> Product:
            def restricted(vector: Floats) -> Floats:
                padded = np.zeros(len(rows))
                padded[rows] = vector.ravel()
                return product(padded)[rows]

            return restricted

        kept = np.isin(np.arange(len(self.bound)), self.stages[rows])
        return ImplicitMatrix(
            block(self.product), block(self.transposed), self.stages[rows], self.bound * np.outer(kept, kept)
        )


class DominantEigen(NamedTuple):
    """λ, w (sum 1) and v (v·w = 1). The vectors are NaN if they are not unique."""

    root: float
    w: Floats
    v: Floats
    converged: bool = True  # if not, what is NaN may well exist


def solve(matrix: ImplicitMatrix) -> DominantEigen:
    """The dominant eigenvalue and its vectors, by Arnoldi's method unless the matrix is small."""
    size = len(matrix.stages)
    unknown = np.full(size, np.nan)
    if size <= _DENSE:
        return _solve_dense(matrix) if size else DominantEigen(np.nan, unknown, unknown)
    if _is_nilpotent(matrix.product, size):
        return DominantEigen(0.0, unknown, unknown)
    known, shared = _root_by_classes(matrix)
    if shared:
        return DominantEigen(known, unknown, unknown)
    right, left = (_stage_units(bound)[matrix.stages] for bound in (matrix.bound, matrix.bound.T))
    root, w = _arnoldi(matrix.product, right, np.ones(size))
    if np.isnan(root):
        return DominantEigen(known, unknown, unknown, False)
    # Separate patches that share the root give a vector that depends on the start.
    again = _arnoldi(matrix.product, right, w * np.random.default_rng(0).lognormal(size=size) + 1e-3 / size)[1]
    other, v = _arnoldi(matrix.transposed, left, w + 1e-3 / size)
    if not abs(other - root) <= 1e-7 * root:
        return DominantEigen(known, unknown, unknown, False)
    difference, w, v = np.abs(again - w).sum(), w * right / (w @ right), v * left
    # Where one part leads to another with the same root, v and w hardly overlap.
    if not difference <= 1e-6 or not v @ w > 1e-6 * _most_overlap(matrix.stages, w, v):
        return DominantEigen(root, unknown, unknown, not np.isnan(difference))
    return DominantEigen(root, w, v / (v @ w))


def _most_overlap(stages: Ints, w: Floats, v: Floats) -> float:
    """What v·w would be if both had the same map in each stage."""
    return float(np.sqrt(np.bincount(stages, w**2) * np.bincount(stages, v**2)).sum())


def _solve_dense(matrix: ImplicitMatrix) -> DominantEigen:
    found = perron.solve(np.array([matrix.product(column) for column in np.eye(len(matrix.stages))]).T[None])
    return DominantEigen(float(found.root[0]), found.w[0], found.v[0])


def _is_nilpotent(product: Product, size: int) -> bool:
    """Whether some power of the matrix is 0. The stages that can still be reached get fewer, or never do again."""
    reached = np.ones(size, np.bool_)
    while (later := product(reached.astype(np.float64)) > 0).sum() < reached.sum():
        reached = later
    return not reached.any()


def _root_by_classes(matrix: ImplicitMatrix) -> tuple[float, bool]:
    """If the life cycle has several classes of stages, the largest of their roots and whether two share it; else NaN.

    Arnoldi's method cannot find a root that two classes share, when one of them leads to the other.
    """
    from scipy.sparse.csgraph import connected_components

    count, labels = connected_components(matrix.bound > 0, connection="strong")
    limits = np.array([perron.root(matrix.bound[np.ix_(labels == k, labels == k)][None])[0] for k in range(count)])
    if np.count_nonzero(limits) < 2:
        return np.nan, False
    roots = [0.0]
    for number in np.argsort(-limits)[: np.count_nonzero(limits)]:
        if limits[number] >= np.max(roots) * (1 - _TIE):
            roots.append(_root(matrix.submatrix(labels[matrix.stages] == number)))
    second, first = np.sort(roots)[-2:]
    return float(first), bool(second >= first * (1 - _TIE))


def _root(matrix: ImplicitMatrix) -> float:
    size = len(matrix.stages)
    if _is_nilpotent(matrix.product, size):
        return 0.0
    if size <= _DENSE:
        return _solve_dense(matrix).root
    return _arnoldi(matrix.product, _stage_units(matrix.bound)[matrix.stages], np.ones(size))[0]


def _stage_units(bound: Floats) -> Floats:
    """A unit for each stage, in which no row sums to much more than the root.

    Without it, the few adults would lose their digits to rounding beside millions of seeds.
    """
    shrunk, scale = bound / (1.2 * perron.root(bound[None])[0]), np.ones(len(bound))
    for _ in range(len(bound) + 100):
        scale = np.minimum(1 + shrunk @ scale, 1e100)
    return scale


def _arnoldi(product: Product, scale: Floats, start: Floats) -> tuple[float, Floats]:
    """The eigenvalue of largest real part and its vector, once that is seen not to be negative.

    The start and the vector are in units of `scale`, in which the vector sums to 1.
    """
    from scipy.sparse.linalg import ArpackError, LinearOperator, eigs

    unit = scale * (typical := float((product(scale) / scale).max()))  # ARPACK's tolerance has an absolute floor

    def scaled(vector: Floats) -> Floats:
        return product(vector.ravel() * scale) / unit

    operator = LinearOperator((len(start), len(start)), scaled, dtype=np.float64)
    try:
        values, vectors = eigs(operator, 1, which="LR", v0=start, ncv=_BASIS, maxiter=_RESTARTS, tol=1e-14)
    except ArpackError:
        return np.nan, np.full(len(start), np.nan)
    root, vector = float(values[0].real), np.abs(vectors[:, 0])
    vector = scaled(vector / vector.sum())  # which also makes the stages that nothing leads to exactly 0
    vector /= vector.sum()
    if not np.abs(scaled(vector) - root * vector).sum() <= 1e-8 * root:
        return np.nan, np.full(len(start), np.nan)
    return root * typical, vector


def largest_entries(transitions: SparseTransitions, known: Bools, n: int) -> Floats:
    """The largest that each entry is among the known cells of a group, or a little more where it has several parts."""
    result, at = (
        np.zeros((n, n)),
        (transitions.arrivals[transitions.entries[:, TARGET]], transitions.stages[transitions.entries[:, COLUMN]]),
    )
    np.add.at(result, at, transitions.values[0].max(axis=1, initial=0, where=known[transitions.cells]))
    return result


@compiled
def add_transposed_product(transitions: SparseTransitions, staying: Floats, moving: Floats, result: Floats) -> None:
    """Add Aᵀv to `result`, where v is `staying` for each stage, and `moving` for each route of dispersal."""
    cells, stages, entries, n = transitions.cells, transitions.stages, transitions.entries, len(transitions.stages)
    for e in range(len(entries)):
        target, column = entries[e, TARGET], stages[entries[e, COLUMN]]
        value = staying[stages[target]] if target < n else moving[transitions.routes[target - n]]
        for place, cell in enumerate(cells):
            result[column, cell] += transitions.values[0, e, place] * value[cell]
