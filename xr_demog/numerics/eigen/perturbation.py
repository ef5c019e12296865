"""Derivatives of eigenvectors and of other modes, the second of λ, and its first integrated along a path."""

from typing import Any

import numpy as np

from xr_demog.numerics import Complex, Floats
from xr_demog.numerics.eigen import modes, perron

_RULES = [np.polynomial.legendre.leggauss(points) for points in (6, 9)]
_PATH_TOLERANCE = 1e-12  # relative to λ, for each piece of the path
_HALVINGS = 900  # λ can rise like a high root of the distance from an end
_ZERO = 1e-12  # an entry of a vector that is this small, relatively, may be rounding alone


def group_inverse(a: Floats, found: perron.Perron, mode: modes.Mode | None = None) -> Any:
    """The group inverse of λI − A: its inverse on all but one mode, by default the dominant. It needs no other."""
    root, (value, w, v) = found.root[:, None, None], mode or found
    scale = np.where(found.w * found.v > 0, np.sqrt(found.w) / np.sqrt(found.v), 1.0)  # balances the matrix
    similar = scale[:, None, :] / scale[:, :, None]
    projector = w[:, :, None] * v[:, None, :] * similar
    identity = np.eye(a.shape[1])
    shifted = value[:, None, None] / root * identity - a / root * similar + projector
    usable = np.isfinite(shifted).all(axis=(1, 2), keepdims=True)
    usable &= (np.linalg.slogdet(np.where(usable, shifted, identity))[0] != 0)[:, None, None]
    inverse = np.linalg.inv(np.where(usable, shifted, identity))
    return np.where(usable, (inverse - projector) / similar / root, np.nan)


def _with_inverse(a: Floats, mode: int | None) -> tuple[Any, Any, Any]:
    """The vectors w and v of a mode, and its group inverse. They are real for the dominant mode."""
    found, other = perron.solve(a), modes.one(a, mode) if mode else None
    _, w, v = other or found
    return w, v, group_inverse(a, found, other)


def _stretch(w: Any, inverse: Any) -> Any:
    """The c for each entry (i, j) with which dw = inverse[:, i] wⱼ − c w keeps the scale of w."""
    if not np.iscomplexobj(w):  # it sums to 1
        return inverse.sum(axis=1)[:, :, None] * w[:, None, :]
    # Its moduli sum to 1, and its largest entry stays real. Where it is 0, its modulus grows whichever way it moves.
    empty, cells, largest = np.abs(w) <= _ZERO, np.arange(len(w)), w.real.argmax(axis=1)
    along = np.einsum("ck,cki->ci", np.where(empty, 0, w.conj() / np.abs(w)), inverse)
    from_zero = np.einsum("ck,cki,cj->cij", 1.0 * empty, np.abs(inverse), np.abs(w))
    turn = inverse[cells, largest] / w[cells, largest, None]
    return (along[:, :, None] * w[:, None, :]).real + from_zero + 1j * (turn[:, :, None] * w[:, None, :]).imag


def eigenvalue_sensitivity(a: Floats, mode: int) -> Complex:
    """∂λ/∂aᵢⱼ for the eigenvalue of one mode."""
    _, w, v = modes.one(a, mode)
    return v[:, :, None] * w[:, None, :]


def stable_stage_sensitivity(a: Floats, mode: int | None) -> Any:
    """∂wₖ/∂aᵢⱼ as (cells, k, i, j), with w scaled as in `modes.Mode`."""
    w, _, inverse = _with_inverse(a, mode)
    result = inverse[:, :, :, None] * w[:, None, None, :]
    result -= w[:, :, None, None] * _stretch(w, inverse)[:, None]
    return result


def reproductive_value_sensitivity(a: Floats, mode: int | None, scale: str, *reference: Floats) -> Any:
    """∂vₖ/∂aᵢⱼ as (cells, k, i, j), with v scaled as by `Perron.rescaled_v`."""
    w, v, inverse = _with_inverse(a, mode)
    if scale == "dot":
        return np.einsum("ci,cjk->ckij", v, inverse) + np.einsum("ck,cij->ckij", v, _stretch(w, inverse))
    fixed = np.ones(v.shape) if scale == "sum" else reference[0] if reference else np.eye(a.shape[1])[[0] * len(a)]
    unit = (v * fixed).sum(axis=1)
    least = _ZERO * np.abs(v).max(axis=1) if mode else 0  # the zeros of the dominant vector are exact
    scaled = v / np.where(np.abs(unit) > least, unit, np.nan)[:, None]
    response = inverse - np.einsum("cjk,ck->cj", inverse, fixed)[:, :, None] * scaled[:, None, :]
    return np.einsum("ci,cjk->ckij", scaled, response)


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
