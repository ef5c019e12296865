"""Stages or ages, on the last axis, of which a cell may lack the last few."""

import functools

import numpy as np

from xr_demog.numerics import Bools, Floats


def reached(*columns: Floats) -> Bools:
    """The rows up to the last one in which any column is known; the rest is padding."""
    lasts = sorted((column[..., -1] for column in columns), key=lambda last: last.strides)
    if any(not np.isnan(last if any(last.strides) else last.flat[:1]).any() for last in lasts):
        return np.ones(columns[0].shape[-1], np.bool_)  # one row of flags will do for all cells
    known: Bools = functools.reduce(np.logical_or, (~np.isnan(column) for column in columns))
    return np.asarray(known[..., ::-1].cumsum(axis=-1)[..., ::-1] > 0)


def following(values: Floats) -> Floats:
    """The next row's values, and 0 after the last."""
    return np.concatenate([values[..., 1:], np.zeros_like(values[..., :1])], axis=-1)


def is_last(present: Bools) -> Bools:
    """The last row that is present."""
    return np.asarray(present & (following(present.astype(np.float64)) == 0))


def blank_absent(matrix: Floats, present: Bools) -> Floats:
    """The matrices with NaN in the rows and columns of absent stages."""
    return matrix if present.all() else np.where(present[..., :, None] & present[..., None, :], matrix, np.nan)
