"""Derivatives beyond the first of λ, and its first integrated along a path."""

import numpy as np

from xr_demog.kernels import Floats
from xr_demog.kernels.eigen import perron

_RULES = [np.polynomial.legendre.leggauss(points) for points in (6, 9)]
_PATH_TOLERANCE = 1e-12  # relative to λ, for each piece of the path
_HALVINGS = 900  # λ can rise like a high root of the distance from an end


def group_inverse(a: Floats, found: perron.Perron) -> Floats:
    """The group inverse of λI − A: its inverse on all but the dominant mode. It needs no other eigenvector."""
    root, w, v = found
    scale = np.where(w * v > 0, np.sqrt(w) / np.sqrt(v), 1.0)  # balances the matrix
    similar = scale[:, None, :] / scale[:, :, None]
    projector = w[:, :, None] * v[:, None, :] * similar
    identity = np.eye(a.shape[1])
    shifted = identity - a / root[:, None, None] * similar + projector
    usable = np.isfinite(shifted).all(axis=(1, 2), keepdims=True)
    usable &= (np.linalg.slogdet(np.where(usable, shifted, identity))[0] != 0)[:, None, None]
    inverse = np.linalg.inv(np.where(usable, shifted, identity))
    return np.where(usable, (inverse - projector) / similar / root[:, None, None], np.nan)


def stable_stage_sensitivity(a: Floats) -> Floats:
    """∂wₖ/∂aᵢⱼ as (cells, k, i, j), with w summing to 1."""
    found = perron.solve(a)
    inverse = group_inverse(a, found)
    response = inverse - found.w[:, :, None] * inverse.sum(axis=1, keepdims=True)
    return np.asarray(response[:, :, :, None] * found.w[:, None, None, :])


def reproductive_value_sensitivity(a: Floats, scale: str, *reference: Floats) -> Floats:
    """∂vₖ/∂aᵢⱼ as (cells, k, i, j), with v scaled as by `Perron.rescaled_v`."""
    found = perron.solve(a)
    inverse, (_, w, v) = group_inverse(a, found), found
    if scale == "dot":
        return np.asarray(
            np.einsum("ci,cjk->ckij", v, inverse) + np.einsum("ck,ci,cj->ckij", v, inverse.sum(axis=1), w)
        )
    fixed = np.ones_like(v) if scale == "sum" else reference[0] if reference else np.eye(a.shape[1])[:1] + 0 * v
    scaled = found.rescaled_v(scale, *reference)
    response = inverse - np.einsum("cjk,ck->cj", inverse, fixed)[:, :, None] * scaled[:, None, :]
    return np.asarray(np.einsum("ci,cjk->ckij", scaled, response))


def second_derivative(a: Floats, row: Floats, column: Floats) -> Floats:
    """∂²λ/∂aᵢⱼ∂aₖₗ for the entry (k, l) that the indicators mark; NaN if they mark none."""
    found = perron.solve(a)
    inverse, (_, w, v) = group_inverse(a, found), found
    left = np.einsum("ck,cl,cli->ci", v * row, column, inverse)
    right = np.einsum("cjk,ck,cl->cj", inverse, row, w * column)
    result = left[:, :, None] * w[:, None, :] + v[:, :, None] * right[:, None, :]
    return np.where((row.sum(axis=1) * column.sum(axis=1) > 0)[:, None, None], result, np.nan)


def transfer_function(a: Floats, row: Floats, column: Floats, delta: Floats) -> Floats:
    """λ with `delta` added to the marked entry; NaN where that makes it negative."""
    marked = row[:, :, None] * column[:, None, :]
    moved = a + delta[:, None, None] * marked
    valid = (moved >= -1e-12 * a).all(axis=(1, 2)) & marked.any(axis=(1, 2))
    return np.where(valid, perron.root(np.maximum(moved, 0)), np.nan)


def path_contributions(a: Floats, reference: Floats) -> Floats:
    """(A − reference) times the mean sensitivity on the straight path between them.

    Each half is measured from its own end, where floats are dense. A piece is halved until two
    Gauss rules agree and their sum is the change in λ.
    """
    cells = len(a)
    ends, change = np.concatenate([reference, a]), np.concatenate([a - reference, reference - a])
    tolerance = _PATH_TOLERANCE * np.tile(np.maximum(perron.root(a), perron.root(reference)), 2)
    total = np.zeros(ends.shape)
    half, start, width = np.arange(2 * cells), np.zeros(2 * cells), 0.5
    for _ in range(_HALVINGS):
        origin, direction = ends[half] + start[:, None, None] * change[half], width * change[half]
        coarse, fine = (
            sum(
                weight / 2 * perron.solve(origin + (node + 1) / 2 * direction).sensitivity()
                for node, weight in zip(*rule, strict=True)
            )
            * direction
            for rule in _RULES
        )
        rise = perron.root(origin + direction) - perron.root(origin)
        error = np.abs(fine - coarse).sum(axis=(1, 2)) + np.abs(fine.sum(axis=(1, 2)) - rise)
        # Sensitivities are undefined where two classes tie, which matters only if they do for long.
        undefined = np.isnan(error)
        lost = undefined & (np.bincount(half[undefined], minlength=2 * cells)[half] > 8)
        brief = undefined & ~lost & (width < 1e-9) & (np.abs(rise) <= 1e3 * tolerance[half])
        fine[brief], fine[lost] = 0, np.nan
        done = (error <= tolerance[half]) | brief | lost
        np.add.at(total, half[done], fine[done])
        half, start, width = half[~done], start[~done], width / 2
        if not half.size:
            break
        half, start = np.tile(half, 2), np.concatenate([start, start + width])
    return total[:cells] - total[cells:]
