"""Matrices that are mostly zeros, described by a few bands of entries."""

from typing import NamedTuple

import numpy as np

from xr_demog.numerics import Floats, Ints

_ONE = np.ones((1, 1))


class Band(NamedTuple):
    """Some entries of each cell's matrix, with the values a·b, or a·(1 − b). a and b broadcast to (cells, entries)."""

    entries: Ints  # places in the flattened matrix
    a: Floats
    b: Floats = _ONE
    complement: bool = False  # b is then a share, of which any excess over 1 is rounding


class Table(NamedTuple):
    """A row for each entry that may be other than 0, and a column for each cell. A last row holds zeros."""

    n: int
    entries: Ints
    values: Floats

    @property
    def shape(self) -> tuple[int, int, int]:
        """The shape of the matrices."""
        return self.values.shape[1], self.n, self.n


def dense(a: Floats | Table, cells: Ints | slice = slice(None)) -> Floats:
    """Some matrices as (cells, n, n)."""
    if not isinstance(a, Table):
        return a[cells]
    chosen = a.values[:-1, cells].T
    flat = np.zeros((len(chosen), a.n**2))
    flat[:, a.entries] = chosen
    return flat.reshape(-1, a.n, a.n)
