"""Matrices made on demand from the rates of each cell."""

import functools
import itertools
import math
import weakref
from collections.abc import Callable, Hashable, Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from xr_demog.model import convert, direct
from xr_demog.model.errors import DemogError, check_count
from xr_demog.model.labels import align_to, align_together, batch_coords, check_unique, index_of, self_contained
from xr_demog.model.names import ENTRY, STAGE_DIMS
from xr_demog.model.running.mapping import Variable, chunks_of, is_lazy, laid_out, map_with_labels
from xr_demog.model.running.on_demand import Assembly, Banded, MatrixFunction, OnDemand
from xr_demog.model.running.snapshots import snapshot

_SMALL = 2**16  # Up to this many entries in all, the matrices are computed at once.


def assemble(
    function: Callable[..., Any],
    *rates: Any,
    stages: Iterable[Hashable] | int | None = None,
    core_dims: Iterable[Hashable] = (),
) -> xr.DataArray:
    """Matrices from the rates of each cell, made only as an analysis needs them.

    In a constructor, call it once for survival and once for reproduction, and return ``from_matrices(U=..., F=...)``.
    A cell is one combination of the rates' labels, such as one site in one year.

    The result is an ordinary DataArray, and is lazy if a rate is. But until its numbers are asked for it takes no
    more memory than the rates, and analyses make a few matrices at a time, in the processor's cache.

    Parameters
    ----------
    function
        Takes a read-only NumPy array for each rate, with a leading axis of cells, and returns ``(cells, n, n)``.
        It must treat each cell on its own and hand on NaN, and may be called from several threads, again and
        again. So check the rates beforehand, not in here. If it has a keyword ``add_to``, it may get
        the matrices of another part there, to add its own to and return, which saves time on large ones. What it adds
        is checked, unless it has the attribute ``never_negative = True`` because it refuses negative entries itself.
    *rates
        DataArrays or numbers, which are aligned by label; a list runs along ``stage``. A rate arrives as
        ``(cells,)``, or as ``(cells, n)`` if it has one of the dims ``stage``, ``stage_to`` and ``stage_from``, or
        as ``(cells, n, n)`` with the last two. Their other dims are the batch dims. Later changes to the rates,
        or to variables that the function refers to, do not change the result; it must not depend on anything
        else that changes, such as the attributes of a class or module.
    stages
        The stage labels in order, or their number. By default those of the rates.
    core_dims
        Further dims that the function gets whole, in this order and before any stage dims.

    Returns
    -------
    xarray.DataArray
        On the batch dims, ``stage_to`` and ``stage_from``, ready for `from_matrices`.
    """
    if not callable(function) or not rates:
        raise DemogError("assemble takes a function, and then at least one rate for it.")
    named = {f"rate {number}": rate for number, rate in enumerate(rates, 1)}
    arrays = {name: convert.as_array(rate, name, STAGE_DIMS[:1]) for name, rate in named.items()}
    order = _stage_order(stages, arrays.values())
    for name, array in arrays.items():
        for dim in set(STAGE_DIMS) & set(array.dims):
            arrays[name] = align_to(arrays[name], dim, order, name)
    core = [*([core_dims] if isinstance(core_dims, str) else core_dims), *STAGE_DIMS]
    aligned = list(align_together(arrays).values())
    variable = assembled(snapshot(function), aligned, core, len(order))
    return self_contained(direct.array(variable, batch_coords(aligned, core, order)))


def _stage_order(stages: Iterable[Hashable] | int | None, arrays: Iterable[xr.DataArray]) -> "pd.Index[Any]":
    if stages is None:
        found = [(dim not in a.xindexes, index_of(a, dim)) for a in arrays for dim in STAGE_DIMS[::-1] if dim in a.dims]
        if not found:
            raise DemogError("No rate has a stage dim, so assemble needs stages=: their labels, or their number.")
        order = min(found, key=lambda pair: pair[0])[1]
    elif isinstance(stages, int | np.integer):
        order = pd.RangeIndex(check_count("stages", stages))
    else:
        order = pd.Index(convert.in_order(stages, "stages"), tupleize_cols=False)
    check_count("The number of stages", len(order))
    check_unique(order, "stages")
    return order


def assembled(
    function: Callable[..., Any], rates: Sequence[xr.DataArray], core: Sequence[Hashable], n: int
) -> Variable:
    """`assemble` for rates that are aligned numbers, and a function that will not change."""
    maker, variables = MatrixFunction(function, n), [rate.variable for rate in rates]
    cores = [[dim for dim in core if dim in variable.dims] for variable in variables]
    sizes = {dim: size for variable in variables for dim, size in variable.sizes.items() if dim not in core}
    lazy, small = chunks_of(variables) is not None, math.prod(sizes.values()) * n * n <= _SMALL
    if lazy or not small:
        variables = [v if v.chunks is not None else xr.Variable(v.dims, np.array(v.data)) for v in variables]
    if lazy:
        labels = {dim: pd.RangeIndex(size) for dim, size in sizes.items()}
        task = _Task(maker, MatrixIngredients(maker, variables, cores, list(sizes)))
        (result,) = map_with_labels(task, variables, cores, labels, [(dict.fromkeys(ENTRY, n), np.float64)])
        _LAZY[result.data.name] = task
        return result
    data = [laid_out(variable, list(sizes), own) for variable, own in zip(variables, cores, strict=True)]
    assembly = Assembly(maker, data, tuple(sizes.values()), n)
    if not small:
        # Try a few cells, so that a faulty function fails now, and keep them to detect later changes in it.
        shape = assembly.batch or (1,)
        cells = np.unravel_index(np.unique(np.linspace(0, math.prod(shape) - 1, 5, dtype=int)), shape)
        sample = [np.broadcast_to(rate, shape + rate.shape[len(sizes) :])[cells] for rate in data]
        reference = None if isinstance(function, Banded) else (sample, maker(*sample))
        assembly = assembly._replace(maker=MatrixFunction(function, n, reference))
    return xr.Variable([*sizes, *ENTRY], assembly.evaluate() if small else _on_demand(assembly))


def _on_demand(assembly: Assembly) -> Any:
    return OnDemand.of(assembly) if _xarray_holds_on_demand() else assembly.evaluate()


@functools.cache
def _xarray_holds_on_demand() -> bool:
    """Whether the installed xarray keeps an `OnDemand` as it is, and hands out NumPy views for its numbers."""
    numbers = np.arange(12.0).reshape(3, 2, 2)
    matrices = OnDemand.of(Assembly(MatrixFunction(np.array, 2), [numbers], (3,), 2))
    try:
        variable: Variable = xr.Variable(["cell", *ENTRY], matrices)
        kept = direct.stored(variable) is matrices and not is_lazy(variable)
        variable[1].transpose().data[0, 1] = -1
        return kept and type(variable.data) is np.ndarray and variable[[1, 2], 1, 0].data.tolist() == [-1, 10]
    except Exception:  # there is no telling how xarray has changed
        return False


class MatrixIngredients(NamedTuple):
    """What a variable of matrices is made from. The rates have those of its batch dims that they vary along."""

    maker: Any
    rates: list[Variable]
    cores: list[list[Hashable]]  # the rates' own dims
    batch: list[Hashable]


class _Task:
    """The dask task that computes one chunk of matrices. It keeps the lazy rates too, unless it is pickled."""

    def __init__(self, maker: MatrixFunction, parts: MatrixIngredients | None = None) -> None:
        self.maker, self.parts = maker, parts

    def __call__(self, arrays: Sequence[NDArray[Any]], labels: Sequence[Any]) -> list[NDArray[Any]]:
        return [Assembly(self.maker, arrays, tuple(map(len, labels)), self.maker.n).evaluate()]

    def __reduce__(self) -> Any:
        return _Task, (self.maker,)


# The task behind each lazy array of matrices, by the array's dask name, which any edit or selection changes.
_LAZY: "weakref.WeakValueDictionary[str, _Task]" = weakref.WeakValueDictionary()


def ingredients_of(variable: Variable, tag: str) -> MatrixIngredients | None:
    """The function and rates of matrices not computed yet, or else None. The rates' own dims are named with `tag`."""
    data = direct.stored(variable)  # `.data` would compute them
    if isinstance(data, OnDemand) and (found := data.assembly()):
        (maker, arrays, shape, _), dims = found[0], [variable.dims[axis] for axis in found[1]]
        maker.verify()
        rates = []
        for array in arrays:
            varies = [length == size for length, size in zip(array.shape, shape, strict=False)]
            on = [*itertools.compress(range(len(shape)), varies), *range(len(shape), array.ndim)]
            rates.append((array[(*(slice(None) if kept else 0 for kept in varies), ...)], on))
    # A persisted array keeps its name, but has shed the rest of its graph.
    elif (
        is_lazy(variable)
        and (task := _LAZY.get(getattr(data, "name", "")))
        and task.parts
        and len(data.dask.layers) > 1
    ):
        (maker, variables, cores, batch), dims = task.parts, list(variable.dims)
        rates = [
            (v.data, [[*batch, *own].index(dim) for dim in v.dims]) for v, own in zip(variables, cores, strict=True)
        ]
    else:
        return None
    batch, parts = dims[:-2], MatrixIngredients(maker, [], [], dims[:-2])
    for number, (array, axes) in enumerate(rates):
        parts.cores.append([f"{tag}, rate {number}, axis {k}" for k in range(sum(axis >= len(batch) for axis in axes))])
        parts.rates.append(xr.Variable([[*batch, *parts.cores[-1]][axis] for axis in axes], array))
    return parts if tuple(dims[-2:]) == ENTRY else None


def selected(variable: Variable, dim: Hashable, places: slice) -> Variable:
    """A range of matrices along a batch dim. Lazy ones stay a function of their rates, which `isel` would not keep."""
    if not is_lazy(variable) or (parts := ingredients_of(variable, "selection")) is None:
        return variable.isel({dim: places}, missing_dims="ignore")
    rates = [direct.array(rate.isel({dim: places}, missing_dims="ignore")) for rate in parts.rates]
    made = assembled(parts.maker.function, rates, [dim for core in parts.cores for dim in core], parts.maker.n)
    return xr.Variable(made.dims, made.data, variable.attrs)


def from_ingredients(parts: MatrixIngredients, sizes: Sequence[int], n: int) -> Variable:
    """Rebuild on-demand matrices from their function and rates, which must be in memory and never be changed."""
    rates = [laid_out(rate, parts.batch, own) for rate, own in zip(parts.rates, parts.cores, strict=True)]
    return xr.Variable([*parts.batch, *ENTRY], _on_demand(Assembly(parts.maker, rates, tuple(sizes), n)))


def _dims_and_shapes(parts: MatrixIngredients) -> list[Any]:
    return [parts.batch, *((rate.dims, rate.shape) for rate in parts.rates)]


def known_to_be_equal(one: Variable, other: Variable) -> bool:
    """Whether two variables in memory are made by one function from the same rates, or are small and equal."""
    if one.size <= _SMALL:
        return bool(one.dims == other.dims and np.array_equal(one.data, other.data, equal_nan=True))
    a, b = ingredients_of(one, ""), ingredients_of(other, "")
    try:
        if a is None or b is None or a.maker != b.maker or _dims_and_shapes(a) != _dims_and_shapes(b):
            return False
    except ValueError:  # functions that hold arrays, and compare by them
        return False
    for x, y in zip((rate.data for rate in a.rates), (rate.data for rate in b.rates), strict=True):
        bits = f"u{x.itemsize}" if x.itemsize <= 8 else x.dtype  # NaN equals NaN
        first = (0,) * (x.ndim - 1)
        if x.dtype != y.dtype or not all(
            np.array_equal(x[at].view(bits), y[at].view(bits)) for at in ((*first, ...), ...)
        ):
            return False
    return True
