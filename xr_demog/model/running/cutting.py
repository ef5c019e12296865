"""Cutting a batch of cells into pieces: slabs that fit the cache, and chunks that fit dask's tasks."""

import itertools
import math
from collections.abc import Collection, Hashable, Iterator, Mapping
from typing import Any

SLAB_NUMBERS = 2**18  # in the largest input or output: 2 MB stays in the cache


def slabs(batch: tuple[int, ...], size: int) -> Iterator[tuple[tuple[Any, ...], slice]]:
    """Cut the batch into boxes of at most `size` cells: the index of each, and its run of flat cells."""
    cells = math.prod(batch)
    if cells <= size:
        yield from [((...,), slice(0, cells))] if cells else []
        return
    axis = next(axis for axis in range(len(batch)) if math.prod(batch[axis + 1 :]) <= size)
    inner, length = math.prod(batch[axis + 1 :]), batch[axis]
    step = math.ceil(length / math.ceil(length / (size // inner)))
    for row, outer in enumerate(itertools.product(*map(range, batch[:axis]))):
        for start in range(0, length, step):
            stop = min(start + step, length)
            yield (
                (*outer, slice(start, stop)),
                slice((row * length + start) * inner, (row * length + stop) * inner),
            )


def shorter_chunks(longest: Mapping[Hashable, int], lazy: Collection[Hashable], each: int) -> dict[Hashable, int]:
    """New chunk lengths, for the dims that need one, so that cells of `each` bytes fit dask's ``array.chunk-size``.

    The `lazy` dims are cut first, in their order, and those in memory, such as draws, last: cut crosswise, dask makes
    the rates of all chunks before it uses any. The parts are equal where that is possible, as Zarr needs.
    """
    import dask.config
    import dask.utils

    allowed = max(1, dask.utils.parse_bytes(dask.config.get("array.chunk-size")) // max(each, 1))
    cells, shorter = math.prod(longest.values()), {}
    for dim, length in sorted(longest.items(), key=lambda item: item[0] not in lazy):
        if cells <= allowed:
            break
        cells //= length
        most = max(1, allowed // cells)
        fewest = math.ceil(length / most)
        parts = next((parts for parts in range(fewest, 2 * fewest) if length % parts == 0), fewest)
        shorter[dim] = math.ceil(length / parts)
        cells *= shorter[dim]
    return {dim: length for dim, length in shorter.items() if length < longest[dim]}
