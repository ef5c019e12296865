"""A population as a sum of eigenvectors."""

from typing import Any

import numpy as np

from xr_demog.kernels import Bools, Complex, Floats
from xr_demog.kernels.eigen.spectrum import mode_order

_REPEATED = 1e-7  # eigenvalues this close, relative to the root, may be one that rounding has split
_SCATTERED = 1e-3  # and how far rounding may scatter one that is repeated up to five times
_BESIDE = 1e-11  # the shift of inverse iteration
_CANCELLING = 1e6  # Σ|vᵢwᵢ| / |v·w|, beyond which modes cancel hugely on any scale of the stages


def split(a: Floats, start: Floats) -> tuple[Complex, Complex, Complex]:
    """Eigenvalues, the coefficients of `start`, and eigenvectors as (cells, mode, stage); NaN for defective modes."""
    values, right = _eigenvectors(a)
    identity = np.eye(a.shape[1])
    close = np.abs(values[:, :, None] - values[:, None, :]) <= _REPEATED * np.abs(values[:, :1, None])
    condition = np.nan_to_num(np.linalg.cond(right).real, nan=np.inf)
    defective = ((close.sum(axis=(1, 2)) > len(identity)) & (condition > _CANCELLING)) | (
        np.linalg.slogdet(right)[0] == 0
    )
    left: Any = np.linalg.inv(np.where(defective[:, None, None], identity, right)).transpose(0, 2, 1)
    sound = np.ones(values.shape, np.bool_)
    if (cells := np.flatnonzero(defective | ~_is_distinct(left, right).all(axis=1))).size:
        left[cells], sound[cells] = _mode_by_mode(a[cells], values[cells], right[cells])
    blank = np.where(sound, 1, complex(np.nan, np.nan))
    return values, np.einsum("cki,ci->ck", left, start) * blank, right * blank[:, :, None]


def _eigenvectors(a: Floats) -> tuple[Complex, Complex]:
    """In `mode_order`, a vector in each row, whose moduli sum to 1 and whose largest entry is positive."""
    values, columns = (part.astype(np.complex128) for part in np.linalg.eig(a))
    order = mode_order(values)
    vectors = np.take_along_axis(columns.transpose(0, 2, 1), order[:, :, None], 1)
    largest = np.take_along_axis(vectors, np.abs(vectors).argmax(axis=2)[:, :, None], 2)
    vectors *= np.abs(largest) / largest / np.abs(vectors).sum(axis=2, keepdims=True)
    return np.take_along_axis(values, order, 1), vectors


def _is_distinct(left: Complex, right: Complex) -> Bools:
    return np.asarray(np.abs(left * right).sum(axis=2) < _CANCELLING)


def _mode_by_mode(a: Floats, values: Complex, right: Complex) -> tuple[Complex, Bools]:
    """Left vectors with v·w = 1, for matrices whose right vectors are no basis; and the modes that have one."""
    identity, scale = np.eye(a.shape[1]), np.abs(values[:, :1])
    near = np.abs(values[:, :, None] - values[:, None, :]) <= _SCATTERED * scale[:, :, None]
    gram, left, sound = right.conj() @ right.transpose(0, 2, 1), np.zeros_like(right), np.empty(values.shape, np.bool_)
    for mode in range(len(identity)):
        # A defective eigenvalue has fewer directions than it has repeats.
        among = np.where(near[:, mode, :, None] & near[:, mode, None, :], gram, identity)
        sound[:, mode] = (np.linalg.eigvalsh(among)[:, 0] > _CANCELLING**-2) & (scale[:, 0] > 0)
        shifted = (a - (values[:, mode] + _BESIDE * scale[:, 0])[:, None, None] * identity).transpose(0, 2, 1)
        vector = right[:, mode].conj()
        for _ in range(3):  # inverse iteration
            vector = _solved(shifted, vector[:, :, None], sound[:, mode])[:, :, 0]
            vector /= np.abs(vector).max(axis=1, keepdims=True)
        left[:, mode] = vector
    sound &= np.isfinite(left).all(axis=2)
    left[~sound] = 0
    overlap = np.where(sound[:, :, None] & sound[:, None, :], left @ right.transpose(0, 2, 1), identity)
    left = _solved(overlap, left, np.ones(len(a), np.bool_))
    return left, sound & _is_distinct(left, right)


def _solved(a: Any, b: Complex, wanted: Bools) -> Complex:
    """a⁻¹b; NaN where it is not wanted or does not exist."""
    usable = (wanted & np.isfinite(b).all(axis=(1, 2)) & (np.linalg.slogdet(a)[0] != 0))[:, None, None]
    return np.where(usable, np.linalg.solve(np.where(usable, a, np.eye(a.shape[1])), np.where(usable, b, 0)), np.nan)
