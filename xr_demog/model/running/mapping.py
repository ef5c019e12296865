"""Calling a function of plain arrays on labelled data: at once, or chunk by chunk."""

import math
import operator
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import DTypeLike, NDArray

from xr_demog.model import direct
from xr_demog.model.running.cutting import shorter_chunks

Variable: TypeAlias = direct.Variable


def is_lazy(variable: Variable) -> bool:
    """Whether it has chunks. The usual case is tried first, since xarray's own test is slow."""
    return type(direct.stored(variable)) is not np.ndarray and variable.chunks is not None


def chunks_of(arrays: Iterable[xr.DataArray | Variable]) -> dict[Hashable, tuple[int, ...]] | None:
    """The chunks of each dim of the lazy arrays, the finest where they differ; None if all are in memory."""
    lazy = [array for array in arrays if is_lazy(array.variable if isinstance(array, xr.DataArray) else array)]
    found = [pair for array in lazy for pair in zip(array.dims, array.chunks or (), strict=True)]
    return dict(sorted(found, key=lambda pair: len(pair[1]))) if lazy else None


def laid_out(variable: Variable, batch: Sequence[Hashable], core: Sequence[Hashable]) -> Any:
    """The data with an axis for each batch dim, of length 1 if the variable lacks it, and then the core dims."""
    return _laid_out(variable.data, variable.dims, batch, core)


def _laid_out(data: Any, dims: Sequence[Hashable], batch: Sequence[Hashable], core: Sequence[Hashable]) -> Any:
    order = [dims.index(dim) for dim in (*batch, *core) if dim in dims]
    data = data if order == sorted(order) else data.transpose(order)
    return data[(*(slice(None) if dim in dims else None for dim in batch), ...)]


def map_with_labels(
    function: Callable[[Sequence[NDArray[Any]], Sequence[Any]], Any],
    variables: Sequence[Variable],
    core_dims: Sequence[Sequence[Hashable]],
    labels: Mapping[Hashable, "pd.Index[Any]"],
    outputs: Sequence[tuple[Mapping[Hashable, int], DTypeLike]],
) -> list[Variable]:
    """Call ``function(arrays, labels)`` on the data, `laid_out`, now or in chunks that fit ``array.chunk-size``.

    `labels` holds every dim that is not a core dim; the function gets those of the part that it sees. Each
    output is given by the sizes of its core dims and its type.
    """
    batch, chunks = list(labels), chunks_of(variables)
    if chunks is None:
        arrays = [laid_out(variable, batch, core) for variable, core in zip(variables, core_dims, strict=True)]
        results = function(arrays, list(labels.values()))
        return [xr.Variable([*batch, *sizes], result) for (sizes, _), result in zip(outputs, results, strict=True)]
    if not all(len(index) for index in labels.values()):  # dask takes no empty batch
        shape = [len(index) for index in labels.values()]
        return [
            xr.Variable([*batch, *sizes], np.empty([*shape, *sizes.values()], kind)).chunk() for sizes, kind in outputs
        ]

    taken = [[v.sizes[dim] for dim in core] for v, core in zip(variables, core_dims, strict=True) if v.ndim > len(core)]
    each = 8 * max(sum(map(math.prod, taken)), sum(math.prod(sizes.values()) for sizes, _ in outputs))
    shorter = shorter_chunks({dim: max(chunks.get(dim, [len(labels[dim])])) for dim in batch}, chunks, each)
    cuts: dict[Hashable, Any] = {dim: shorter.get(dim, chunks.get(dim, -1)) for dim in batch}
    marks = [xr.Variable((dim,), index.to_numpy()) for dim, index in labels.items()]
    return _blockwise(function, [*marks, *variables], [*[()] * len(marks), *core_dims], cuts, outputs)


def _blockwise(
    function: Callable[..., Any],
    variables: Sequence[Variable],
    cores: Sequence[Sequence[Hashable]],
    cuts: Mapping[Hashable, Any],
    outputs: Sequence[tuple[Mapping[Hashable, int], DTypeLike]],
) -> list[Variable]:
    """One task for each chunk. `apply_ufunc` adds several, which copy the data and keep dask from fusing the rest."""
    import dask.array

    dask_array: Any = dask.array
    batch, layouts, arguments = list(cuts), [(v.dims, core) for v, core in zip(variables, cores, strict=True)], []
    for number, variable in enumerate(variables):
        index = [
            f"cells {batch.index(dim)}" if dim in cuts else f"{number}: {i}" for i, dim in enumerate(variable.dims)
        ]
        chunks = tuple(cuts.get(dim, -1) for dim in variable.dims)
        data = (
            variable.data.rechunk(chunks) if is_lazy(variable) else dask_array.from_array(variable.to_numpy(), chunks)
        )
        arguments += [data, index]

    def call(*blocks: Any) -> Any:
        arrays = []
        for block, (dims, core) in zip(blocks, layouts, strict=True):
            for _ in core:  # dask makes a list along each core dim, of its one chunk
                (block,) = block
            arrays.append(_laid_out(np.asanyarray(block), dims, batch, core))
        results = function(arrays[len(batch) :], [mark.ravel() for mark in arrays[: len(batch)]])
        return tuple(results) if len(results) > 1 else results[0]

    cells, results = [f"cells {i}" for i in range(len(batch))], []
    if len(outputs) > 1:
        together = dask_array.blockwise(
            call, cells, *arguments, meta=np.empty((0,) * len(cells), object), token="demog"
        )
    for number, (sizes, kind) in enumerate(outputs):
        new = {f"new {i}": size for i, size in enumerate(sizes.values())}
        task, given = (call, arguments) if len(outputs) == 1 else (operator.itemgetter(number), [together, cells])
        meta = np.empty((0,) * (len(cells) + len(new)), kind)
        data = dask_array.blockwise(task, [*cells, *new], *given, new_axes=new, meta=meta, token="demog")
        results.append(xr.Variable([*batch, *sizes], data))
    return results
