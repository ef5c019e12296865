"""An array of matrices that writes its cells out only when someone asks for their numbers.

To xarray it is a variable that is not loaded yet. To a user it must be a NumPy array, whose slices are views
that can be edited. So all views share one `_Store`, with room for every cell. That room costs no memory until a
cell is written to it, and from then on it, not the function, says what the cell holds.
"""

import contextlib
import functools
import gc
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
from xarray.core import indexing

from xr_demog.kernels.entries.bands import Band
from xr_demog.model.errors import DemogError
from xr_demog.model.limits import check_size
from xr_demog.model.running import cutting

Array: TypeAlias = NDArray[Any]
Pick: TypeAlias = int | range

_WHOLE = slice(None)
_NumpyArray: Any = indexing.NumpyIndexingAdapter


class Banded(ABC):
    """A function from rates to matrices that can also give their bands, which spares the analyses of λ the zeros."""

    @abstractmethod
    def bands(self, *rates: Array) -> list[Band] | None:
        """None if some cell has absent stages."""


@dataclass(frozen=True)
class Maker:
    """A user's function from rates to matrices, with its result checked."""

    function: Callable[..., Any]
    n: int
    witness: tuple[list[Array], Array] | None = field(default=None, compare=False)  # some rates, and what they gave

    @functools.cached_property
    def adds(self) -> bool:
        """Whether the function can add its matrices to others."""
        with contextlib.suppress(TypeError, ValueError):  # it has no signature
            return "add_to" in inspect.signature(self.function).parameters
        return False

    def verify(self) -> None:
        """Refuse a function that has changed, through something that `snapshot` could not copy."""
        if self.witness and not np.allclose(self(*self.witness[0]), self.witness[1], 1e-12, 0, equal_nan=True):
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


@dataclass(frozen=True)
class _Overlay:
    """A maker with two more rates: whether a cell has been written out, and so perhaps edited; and what it holds."""

    maker: "Maker | _Overlay"

    def verify(self) -> None:
        self.maker.verify()

    def __call__(self, written: Array, matrices: Array, *rates: Array) -> Array:
        made = self.maker(*rates)
        return np.where(written[:, None, None], matrices, made) if written.any() else made


class Assembly(NamedTuple):
    """Matrices as a function of rates. Each rate has an axis for every batch axis, of length 1 if it is shared."""

    maker: Maker | _Overlay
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

    def picked(self, picks: Sequence[Pick | Array]) -> "Assembly":
        """Some places along each batch axis; a single one drops its axis."""
        rates = list(self.rates)
        for axis, pick in reversed(list(enumerate(picks))):
            shared = 0 if isinstance(pick, int) else _WHOLE
            keys = [shared if rate.shape[axis] == 1 != self.batch[axis] else _key(pick) for rate in rates]
            rates = [rate[(*[_WHOLE] * axis, key, ...)] for rate, key in zip(rates, keys, strict=True)]
        return self._replace(rates=rates, batch=tuple(len(pick) for pick in picks if not isinstance(pick, int)))


def _key(pick: Pick | Array) -> Any:
    if not isinstance(pick, range):
        return pick
    return slice(pick.start, None if pick.stop < 0 else pick.stop, pick.step) if pick else slice(0, 0)


class _Store:
    def __init__(self, assembly: Assembly) -> None:
        self.assembly, self.shape = assembly, (*assembly.batch, assembly.n, assembly.n)
        self.room: Array | None = None
        self.written = np.zeros((), np.bool_)  # by cell, once there is room
        self.lent: list[OnDemand] = []  # the views that dask reads from
        self.complete, self.lock = False, threading.Lock()

    def current(self, picks: Sequence[Pick | Array]) -> Assembly:
        """How to make some cells as they are now, edits included."""
        old = self.assembly
        if self.room is not None and self.written[np.ix_(*(np.array(pick, np.intp, ndmin=1) for pick in picks))].any():
            old = old._replace(maker=_Overlay(old.maker), rates=[self.written, self.room, *old.rates])
        return old.picked(picks)

    def view(self, picks: Sequence[Pick]) -> Array:
        """Some entries, with their cells written out."""
        while self.lent:
            self.lent.pop().recall()
        cells, key = picks[:-2], (*map(_key, picks), ...)
        with self.lock:
            if self.room is None:
                if math.prod(len(pick) for pick in cells if isinstance(pick, range)) == math.prod(self.shape[:-2]):
                    self.room, self.complete = self.assembly.evaluate(), True
                elif (room := _untouched_memory(self.shape)) is not None:
                    self.room, self.written = room, np.zeros(self.shape[:-2], np.bool_)
                else:  # the system will not even promise the room, so an edit could not be kept
                    made = self.assembly.picked(cells).evaluate()
                    made.flags.writeable = False
                    return made[(..., *key[-3:-1])]
            if not self.complete and not (written := self.written[(*key[:-3], ...)]).all():
                self.assembly.picked(cells).write(self.room[(*key[:-3], ...)], ~written)
                written[...] = True
                self.complete = bool(self.written.all())
            return self.room[key]


def _untouched_memory(shape: tuple[int, ...]) -> Array | None:
    with contextlib.suppress(OSError, OverflowError):
        options: dict[str, Any] = {"flags": mmap.MAP_PRIVATE} if hasattr(mmap, "MAP_PRIVATE") else {}
        return np.frombuffer(mmap.mmap(-1, 8 * math.prod(shape), **options)).reshape(shape)
    return None


class OnDemand(indexing.ExplicitlyIndexedNDArrayMixin):
    """A view of a store: what it picks along each of the store's axes, and the order of those that remain."""

    def __init__(self, store: _Store, picks: tuple[Pick, ...], axes: tuple[int, ...]) -> None:
        self.store, self.picks, self.axes = store, picks, axes

    @classmethod
    def of(cls, assembly: Assembly) -> "OnDemand":
        """All the matrices of an assembly, whose rates nobody else may change."""
        store = _Store(assembly)
        return cls(store, tuple(map(range, store.shape)), tuple(range(len(store.shape))))

    @property
    def shape(self) -> tuple[int, ...]:
        """As for NumPy."""
        return tuple(len(self._range(axis)) for axis in self.axes)

    @property
    def dtype(self) -> np.dtype[np.float64]:
        """As for NumPy."""
        return np.dtype(np.float64)

    def assembly(self) -> tuple[Assembly, list[int]] | None:
        """How to make these matrices, and where its axes stand here; None if they are written out, or not whole."""
        if self.store.complete or self.picks[-2:] != (range(self.store.assembly.n),) * 2:
            return None
        return self.store.current(self.picks[:-2]), [self.axes.index(axis) for axis in sorted(self.axes)]

    def get_duck_array(self) -> Array:
        """The numbers, as a view of the store."""
        return self.store.view(self.picks).transpose([sorted(self.axes).index(axis) for axis in self.axes])

    async def async_get_duck_array(self) -> Array:
        """The same, for xarray's asynchronous loading."""
        return self.get_duck_array()

    def transpose(self, order: Sequence[int]) -> "OnDemand":
        """A view with its axes in another order."""
        return OnDemand(self.store, self.picks, tuple(self.axes[axis] for axis in order))

    def __getitem__(self, key: Any) -> Any:
        picks = list(self.picks)
        for axis, part in zip(self.axes, key.tuple, strict=True):
            picks[axis] = self._range(axis)[part]
        return OnDemand(self.store, tuple(picks), tuple(a for a in self.axes if isinstance(picks[a], range)))

    def __setitem__(self, key: Any, value: Any) -> None:
        self[key].get_duck_array()[...] = value

    def _oindex_get(self, key: Any) -> Any:
        """A copy, as NumPy's would be, but of the rates."""
        if self.store.complete:
            return self._written_out().oindex[key]
        picks: list[Any] = list(self.picks)
        for axis, part in zip(self.axes, key.tuple, strict=True):
            picks[axis] = np.array(self._range(axis))[part] if np.ndim(part) else self._range(axis)[part]
        chosen = self.store.current(picks[:-2])
        if isinstance(chosen.maker, _Overlay):
            chosen = chosen._replace(rates=[*(np.array(rate) for rate in chosen.rates[:2]), *chosen.rates[2:]])
        copy, entries = (
            OnDemand.of(chosen),
            indexing.OuterIndexer((*[_WHOLE] * len(chosen.batch), *map(_key, picks[-2:]))),
        )
        plain = all(isinstance(pick, int | range) for pick in picks[-2:])
        result = copy[entries] if plain else copy._written_out().oindex[entries]
        kept = [axis for axis in self.axes if not isinstance(picks[axis], int)]
        return result.transpose([sorted(kept).index(axis) for axis in kept])

    def _vindex_get(self, key: Any) -> Any:
        """Points, such as stations on a map, for which the rest of the map is not made."""
        found = self.assembly()
        if found is None or self.axes != tuple(sorted(self.axes)) or any(np.ndim(part) for part in key.tuple[-2:]):
            return self._written_out().vindex[key]
        (whole, _), rates = found, []
        for rate in whole.rates:
            core = rate.shape[len(whole.batch) :]
            points = indexing.VectorizedIndexer((*key.tuple[:-2], *[_WHOLE] * len(core)))
            rates.append(_NumpyArray(np.broadcast_to(rate, whole.batch + core)).vindex[points])
        batch = rates[-1].shape[: rates[-1].ndim - len(core)]
        return whole._replace(rates=rates, batch=batch).evaluate()[(..., *key.tuple[-2:])]

    def _oindex_set(self, key: Any, value: Any) -> None:
        self._written_out().oindex[key] = value

    def _vindex_set(self, key: Any, value: Any) -> None:
        self._written_out().vindex[key] = value

    def _range(self, axis: int) -> range:
        pick = self.picks[axis]
        assert isinstance(pick, range)
        return pick

    def _written_out(self) -> Any:
        return _NumpyArray(self.get_duck_array())

    def _copy(self) -> Any:
        if self.store.complete:
            return np.array(self.get_duck_array())
        return self._oindex_get(indexing.OuterIndexer((_WHOLE,) * len(self.axes)))

    def __deepcopy__(self, memo: Any) -> Any:
        return self._copy()

    def __reduce__(self) -> Any:
        """As plain numbers, which any release can read, whatever has become of the function."""
        return _NumpyArray, (np.asarray(self._copy()),)

    def __dask_tokenize__(self) -> str:
        self.store.lent += [] if any(view is self for view in self.store.lent) else [self]
        return uuid4().hex  # an edit can change the content at any time

    def recall(self) -> None:
        """Give the dask arrays made from this view a copy, before it can be edited.

        Dask copies a NumPy array at once. For any other, xarray puts a wrapper between, and does not tell of it.
        """
        holders = [x for x in gc.get_referrers(self) if isinstance(x, indexing.ImplicitToExplicitIndexingAdapter)]
        frozen = self._copy() if holders else None
        for holder in holders:
            holder.array = _NumpyArray(frozen) if isinstance(frozen, np.ndarray) else frozen

    def _repr_inline_(self, width: int) -> str:
        return "made on demand"[:width]

    def __repr__(self) -> str:
        return f"<matrices made on demand, of shape {self.shape}>"
