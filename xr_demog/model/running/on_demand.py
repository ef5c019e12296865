"""An array of matrices that computes ("writes out") a cell only when its numbers are asked for.

To a user it must be a NumPy array, whose slices are views that can be edited. So all views share one `_Store`, with
a buffer for every cell. The buffer takes no memory until a cell is written to it; from then on it, not the function,
says what the cell holds. Nothing here knows xarray, which reaches the array through NumPy's protocols.
"""

import contextlib
import copy
import functools
import inspect
import math
import mmap
import threading
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple, TypeAlias
from uuid import uuid4

import numpy as np
from numpy.typing import NDArray

from xr_demog.model.errors import DemogError
from xr_demog.model.limits import check_size
from xr_demog.model.running import cutting
from xr_demog.numerics.entries.bands import Band

Array: TypeAlias = NDArray[Any]
Pick: TypeAlias = int | range

_WHOLE = slice(None)


class Banded(ABC):
    """A function from rates to matrices that can also give their bands, so that analyses of λ can skip the zeros."""

    @abstractmethod
    def bands(self, *rates: Array) -> list[Band] | None:
        """None if some cell has absent stages."""


@dataclass(frozen=True)
class MatrixFunction:
    """A user's function from rates to matrices, with its result checked."""

    function: Callable[..., Any]
    n: int
    reference: tuple[list[Array], Array] | None = field(default=None, compare=False)  # sample rates and their matrices

    @functools.cached_property
    def adds(self) -> bool:
        """Whether the function can add its matrices to others."""
        with contextlib.suppress(TypeError, ValueError):  # it has no signature
            return "add_to" in inspect.signature(self.function).parameters
        return False

    def verify(self) -> None:
        """Refuse a function that has changed, through something that `snapshot` could not copy."""
        if self.reference and not np.allclose(self(*self.reference[0]), self.reference[1], 1e-12, 0, equal_nan=True):
            raise DemogError(
                "The function given to assemble no longer gives the matrices that it gave then: something that it "
                "refers to has changed, such as an attribute of a class or module. Pass that as a rate instead."
            )

    def __call__(self, *rates: Array, **options: Array) -> Array:
        """(cells, n, n) in float64, from rates with a leading axis of cells; and ``add_to=``, if it `adds`."""
        views = [rate.view() for rate in rates]
        for view in views:
            view.flags.writeable = False
        with np.errstate(all="ignore"):  # NaN marks missing cells
            made = self.function(*views, **options)
        made = np.ma.filled(made.astype(np.float64), np.nan) if np.ma.isMA(made) else np.asarray(made)
        if made.shape != (wanted := (len(rates[0]), self.n, self.n)) or made.dtype.kind not in "biuf":
            raise DemogError(
                f"The function given to assemble must return real numbers of shape (cells, stages, stages), here "
                f"{wanted}, but returned {made.dtype} of shape {made.shape}."
            )
        return made.astype(np.float64, copy=False)


@dataclass(frozen=True, eq=False)
class _Overlay:
    """A `MatrixFunction`, but for the cells that were written out and may be edited, where stored matrices stand.

    Its first rate is the place of each cell in `matrices`, or -1.
    """

    maker: "MatrixFunction | _Overlay"
    matrices: Array

    def verify(self) -> None:
        self.maker.verify()

    def __call__(self, places: Array, *rates: Array) -> Array:
        made, written = self.maker(*rates), places >= 0
        return np.where(written[:, None, None], self.matrices[places], made) if written.any() else made


class Assembly(NamedTuple):
    """Matrices as a function of rates. Each rate has an axis for every batch axis, of length 1 if it is shared."""

    maker: MatrixFunction | _Overlay
    rates: Sequence[Any]
    batch: tuple[int, ...]
    n: int

    def write(self, target: Array, wanted: Array | None = None) -> Array:
        """Fill `target`, in all cells or in the `wanted` ones."""
        self.maker.verify()
        axes = len(self.batch)
        rates = [
            r if r.shape[:axes] == self.batch else np.broadcast_to(r, self.batch + r.shape[axes:]) for r in self.rates
        ]
        for index, cells in cutting.slabs(self.batch, max(1, cutting.SLAB_NUMBERS // self.n**2)):
            if wanted is None or wanted[index].any():
                made = self.maker(
                    *(rate[index].reshape(cells.stop - cells.start, *rate.shape[axes:]) for rate in rates)
                )
                where = True if wanted is None else wanted[index][..., None, None]
                np.copyto(target[index], made.reshape(target[index].shape), where=where)
        return target

    def evaluate(self) -> Array:
        """All the matrices, as a new array."""
        shape = (*self.batch, self.n, self.n)
        check_size("Writing out these matrices", 8 * math.prod(shape), "Select some cells first, or use .chunk().")
        return self.write(np.empty(shape))

    def picked(self, picks: Sequence[Pick]) -> "Assembly":
        """Some places along each batch axis; a single one drops its axis."""
        rates = list(self.rates)
        for axis, pick in reversed(list(enumerate(picks))):
            shared = 0 if isinstance(pick, int) else _WHOLE
            keys = [shared if rate.shape[axis] == 1 != self.batch[axis] else _key(pick) for rate in rates]
            rates = [rate[(*[_WHOLE] * axis, key, ...)] for rate, key in zip(rates, keys, strict=True)]
        return self._replace(rates=rates, batch=tuple(len(pick) for pick in picks if isinstance(pick, range)))

    def taken(self, cells: Sequence[Array], ndim: int) -> "Assembly":
        """The cells at some indices, which are an array of `ndim` axes for each batch axis."""
        first, rates = np.zeros((1,) * ndim, np.intp), []
        for rate in self.rates:
            key = (first if length == 1 else index for index, length in zip(cells, rate.shape, strict=False))
            rates.append(rate[None][(first, *key)])
        return self._replace(rates=rates, batch=np.broadcast_shapes(first.shape, *(index.shape for index in cells)))


def _key(pick: Pick) -> int | slice:
    if isinstance(pick, int):
        return pick
    return slice(pick.start, None if pick.stop < 0 else pick.stop, pick.step) if pick else slice(0, 0)


class _Store:
    def __init__(self, assembly: Assembly) -> None:
        self.assembly, self.shape = assembly, (*assembly.batch, assembly.n, assembly.n)
        self.buffer: Array | None = None
        self.written = np.zeros((), np.bool_)  # by cell, once there is a buffer
        self.complete, self.lock = False, threading.Lock()

    def current(self, cells: Sequence[Pick]) -> Assembly:
        """How to make some cells as they are now. It includes the edits so far, and later ones do not change it."""
        made, key = self.assembly.picked(cells), (*map(_key, cells), ...)
        if self.buffer is None or not (written := self.written[key]).any():
            return made
        places = np.where(written, written.cumsum().reshape(written.shape) - 1, -1)
        return made._replace(maker=_Overlay(made.maker, self.buffer[key][written]), rates=[places, *made.rates])

    def view(self, picks: Sequence[Pick]) -> Array:
        """Some entries, with their cells written out."""
        cells, key = picks[:-2], (*map(_key, picks), ...)
        with self.lock:
            if self.buffer is None:
                if math.prod(len(pick) for pick in cells if isinstance(pick, range)) == math.prod(self.shape[:-2]):
                    self.written = np.broadcast_to(True, self.shape[:-2])
                    self.buffer, self.complete = self.assembly.evaluate(), True
                elif (buffer := _untouched_memory(self.shape)) is not None:
                    self.buffer, self.written = buffer, np.zeros(self.shape[:-2], np.bool_)
                else:  # The system cannot reserve the buffer, so an edit could not be kept.
                    made = self.assembly.picked(cells).evaluate()
                    made.flags.writeable = False
                    return made[(..., *key[-3:-1])]
            if not self.complete and not (written := self.written[(*key[:-3], ...)]).all():
                self.assembly.picked(cells).write(self.buffer[(*key[:-3], ...)], ~written)
                written[...] = True
                self.complete = bool(self.written.all())
            return self.buffer[key]


def _untouched_memory(shape: tuple[int, ...]) -> Array | None:
    with contextlib.suppress(OSError, OverflowError):
        options: dict[str, Any] = {"flags": mmap.MAP_PRIVATE} if hasattr(mmap, "MAP_PRIVATE") else {}
        return np.frombuffer(mmap.mmap(-1, 8 * math.prod(shape), **options)).reshape(shape)
    return None


class OnDemand:
    """A view of a store: what it picks along each of the store's axes, and the order of those that remain.

    With ``__array_function__``, xarray holds it and indexes it as it would a NumPy array. It has no
    ``__array_ufunc__``, so xarray converts it to a real one for ``.data``, ``.load()`` and arithmetic.
    """

    dtype = np.dtype(np.float64)

    def __init__(self, store: _Store, picks: tuple[Pick, ...], axes: tuple[int, ...]) -> None:
        self.store, self.picks, self.axes = store, picks, axes
        self.ranges = {axis: pick for axis in axes if isinstance(pick := picks[axis], range)}
        self.shape, self.ndim = tuple(map(len, self.ranges.values())), len(axes)

    @classmethod
    def of(cls, assembly: Assembly) -> "OnDemand":
        """All the matrices of an assembly, whose rates nobody else may change."""
        store = _Store(assembly)
        return cls(store, tuple(map(range, store.shape)), tuple(range(len(store.shape))))

    def assembly(self) -> tuple[Assembly, list[int]] | None:
        """How to make these matrices, and where its axes stand here; None if they are written out, or not whole."""
        if self.store.complete or self.picks[-2:] != (range(self.store.assembly.n),) * 2:
            return None
        return self.store.current(self.picks[:-2]), [self.axes.index(axis) for axis in sorted(self.axes)]

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Array:
        return np.asarray(self._in_order(self.store.view(self.picks)), dtype, copy=copy)

    def __array_function__(self, function: Any, types: Any, args: Any, kwargs: dict[str, Any]) -> Any:
        return function(*_written_out(args), **{name: _written_out(value) for name, value in kwargs.items()})

    def _in_order(self, array: Any) -> Any:
        """Transpose an array whose axes are in the store's order to the order of this view."""
        return array.transpose([sorted(self.axes).index(axis) for axis in self.axes])

    def transpose(self, order: Sequence[int]) -> "OnDemand":
        """A view with its axes in another order."""
        return OnDemand(self.store, self.picks, tuple(self.axes[axis] for axis in order))

    def __getitem__(self, key: Any) -> Any:
        parts = self._parts(key)
        if parts is None or self.store.complete:
            return np.asarray(self)[key]
        if any(isinstance(part, np.ndarray) for part in parts):
            return self._taken(_index_arrays(parts, self.shape))
        picks = list(self.picks)
        for (axis, pick), part in zip(self.ranges.items(), parts, strict=True):
            picks[axis] = pick[part]
        return OnDemand(self.store, tuple(picks), tuple(a for a in self.axes if isinstance(picks[a], range)))

    def __setitem__(self, key: Any, value: Any) -> None:
        parts = self._parts(key)
        if parts is None or any(isinstance(part, np.ndarray) for part in parts):
            np.asarray(self)[key] = value
        else:  # only these cells are written out
            np.asarray(self[(*parts, ...)])[...] = value

    def _parts(self, key: Any) -> list[Any] | None:
        """A whole number, a slice or an array of whole numbers for each axis; None for any other kind of key."""
        parts = list(key) if isinstance(key, tuple) else [key]
        if parts and parts[-1] is ...:
            parts.pop()
        if len(parts) == self.ndim and all(isinstance(p, slice) or np.asarray(p).dtype.kind == "i" for p in parts):
            return [np.asarray(part) if np.ndim(part) else part for part in parts]
        return None

    def _taken(self, indices: list[Array]) -> Any:
        """A copy of the entries at some indices. Only their cells are made, and whole matrices stay on demand."""
        by_axis, ndim, n = dict(zip(self.axes, indices, strict=True)), indices[0].ndim, self.store.assembly.n
        cells = [by_axis[axis] for axis in sorted(self.axes) if axis < len(self.picks) - 2]
        chosen = self.store.current(self.picks[:-2]).taken(cells, ndim)
        rows, columns = (np.array(self.picks[a], np.intp)[by_axis.get(a, ())] for a in range(len(self.picks))[-2:])
        own = [i.shape.index(n) for i in (rows, columns) if n in i.shape and np.array_equal(i.squeeze(), range(n))]
        if len(set(own)) < 2 or any(chosen.batch[axis] != 1 for axis in own):
            return chosen.evaluate()[(*np.indices(chosen.batch, sparse=True), rows, columns)]
        whole = chosen.picked([0 if axis in own else range(size) for axis, size in enumerate(chosen.batch)])
        return OnDemand.of(whole).transpose(np.argsort([*(a for a in range(ndim) if a not in own), *own]).tolist())

    def __deepcopy__(self, memo: Any) -> Any:
        if self.store.complete:
            return np.array(self)
        cells = OnDemand.of(self.store.current(self.picks[:-2]))
        return self._in_order(cells[(*[_WHOLE] * (cells.ndim - 2), *map(_key, self.picks[-2:]))])

    def copy(self) -> "_ChunkSource":
        """Dask calls this on any array that it is given, so that later edits do not change its chunks."""
        return _ChunkSource(copy.deepcopy(self))

    def __reduce__(self) -> Any:
        """As plain numbers, which any release can read, whatever has become of the function."""
        return np.asarray, (np.asarray(copy.deepcopy(self)),)

    def __dask_tokenize__(self) -> str:
        return uuid4().hex  # an edit can change the content at any time

    def _repr_inline_(self, width: int) -> str:
        return "made on demand"[:width]

    def __repr__(self) -> str:
        return f"<matrices made on demand, of shape {self.shape}>"


class _ChunkSource:
    """Matrices for dask to read from. Each read gives a new NumPy array, which is not kept here."""

    def __init__(self, matrices: OnDemand | Array) -> None:
        self.matrices, self.shape, self.ndim, self.dtype = matrices, matrices.shape, matrices.ndim, matrices.dtype

    def __getitem__(self, key: Any) -> Array:
        return np.asarray(copy.deepcopy(self.matrices[key]))

    def __dask_tokenize__(self) -> str:
        return uuid4().hex  # a hash of the content would write it out


def _written_out(value: Any) -> Any:
    """An argument of a NumPy function, with NumPy arrays in place of those on demand."""
    if type(value) in (list, tuple):
        return type(value)(map(_written_out, value))
    return np.asarray(value) if isinstance(value, OnDemand) else value


def _index_arrays(parts: list[Any], shape: tuple[int, ...]) -> list[Array]:
    """A NumPy key with some arrays in it, as one with arrays alone, each having as many axes as the result."""
    # Each axis is indexed in turn, with stand-ins of length 1 for the other parts, so that NumPy orders the axes.
    blank = [_WHOLE if isinstance(part, slice) else np.zeros((1,) * np.ndim(part), np.intp) for part in parts]
    places = np.indices(shape, sparse=True)
    return [places[axis][(*blank[:axis], part, *blank[axis + 1 :])] for axis, part in enumerate(parts)]
