"""The arrays behind a COMPADRE Dataset, which xarray reads only as far as they are used."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray
from xarray.backends import BackendArray
from xarray.core import indexing

from xr_demog.model.limits import check_size


class PaddedMatrices(BackendArray):
    """Matrices of different sizes, padded only as far as they are asked for."""

    def __init__(self, matrices: list[NDArray[np.float64] | None], size: int) -> None:
        self.sizes = np.array([0 if matrix is None else math.isqrt(matrix.size) for matrix in matrices], np.int64)
        self.starts = np.concatenate([[0], np.cumsum(self.sizes**2)])
        self.numbers = np.concatenate([np.empty(0), *(own.ravel("F") for own in matrices if own is not None)])
        self.numbers[np.isnan(self.numbers)] = np.nan  # R's NA is a signalling NaN, which raises warnings
        self.shape, self.dtype = (len(matrices), size, size), np.dtype(np.float64)

    def __getitem__(self, key: Any) -> Any:
        return indexing.explicit_indexing_adapter(key, self.shape, indexing.IndexingSupport.OUTER, self.read)

    def read(self, key: tuple[Any, ...] = np.s_[:, :, :]) -> NDArray[np.float64]:
        """The chosen models, rows and columns; by default all."""
        chosen = [np.arange(size)[part] for size, part in zip(self.shape, key, strict=True)]
        models, rows, columns = map(np.atleast_1d, chosen)
        check_size(
            f"{len(models):,} matrices padded to {len(rows):,} × {len(columns):,}",
            8 * len(models) * len(rows) * len(columns),
            "Select fewer models or stages with isel first.",
        )
        result = np.full((len(models), len(rows), len(columns)), np.nan)
        for n in np.unique(self.sizes[models]):
            where = np.flatnonzero(self.sizes[models] == n), np.flatnonzero(rows < n), np.flatnonzero(columns < n)
            start, i, j = np.ix_(self.starts[models[where[0]]], rows[where[1]], columns[where[2]])
            result[np.ix_(*where)] = self.numbers[start + j * n + i]
        return result.reshape([len(axis) for axis in chosen if np.ndim(axis)])


class Text(BackendArray):
    """A text array whose dtype gives the width of its longest item, which dask needs to choose chunks.

    The items are still stored and returned as Python strings, which take far less memory than that width.
    """

    def __init__(self, texts: NDArray[np.object_]) -> None:
        self.texts, self.shape = texts, texts.shape
        self.dtype = np.dtype(f"U{max([1, *map(len, set(texts.ravel().tolist()))])}")

    def __getitem__(self, key: Any) -> Any:
        return indexing.explicit_indexing_adapter(key, self.shape, indexing.IndexingSupport.BASIC, self._read)

    def _read(self, key: tuple[Any, ...]) -> NDArray[np.object_]:
        return np.asarray(self.texts[key], object)
