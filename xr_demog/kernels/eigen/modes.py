"""A population as a sum of eigenvectors."""

from typing import Any

import numpy as np

from xr_demog.kernels import Bools, Complex, Floats
from xr_demog.kernels.eigen.spectrum import mode_order

_REPEATED = 1e-7  # eigenvalues this close, relative to the root, may be one that rounding has split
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
        left[cells], sound[cells] = _mode_by_mode(a[cells], values[cells], right[cells], close[cells])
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


def _mode_by_mode(a: Floats, values: Complex, right: Complex, close: Bools) -> tuple[Complex, Bools]:
    """Left vectors with v·w = 1, for matrices whose right vectors are no basis; and the modes that have one."""
    others, left = _eigenvectors(a.transpose(0, 2, 1))
    size = np.abs(left * right).sum(axis=2, keepdims=True)
    left /= np.where(size > 0, size, 1)
    # Left and right vectors of different eigenvalues are orthogonal, so only equal ones need sorting out.
    overlap = np.where(close, left @ right.transpose(0, 2, 1), 0)
    overlap[np.abs(overlap) < 1 / _CANCELLING] = 0
    left = np.where(close, np.linalg.pinv(overlap, rtol=1e-12), 0) @ left
    dual = np.abs(np.where(close, left @ right.transpose(0, 2, 1), 0) - np.eye(a.shape[1])).max(axis=2) < 1e-8
    sound = dual & _is_distinct(left, right) & (np.abs(others - values) <= _REPEATED * np.abs(values[:, :1]))
    return left, ~(close & ~sound[:, None, :]).any(axis=2)
