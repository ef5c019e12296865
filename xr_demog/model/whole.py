"""The whole matrix A: given as such, or the sum of its parts."""

import functools
import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from xr_demog.model.door import Output, apply_one
from xr_demog.model.errors import warn
from xr_demog.model.find import NEGATIVE_OR_INFINITE, Field, Matrices, Model, is_negative_or_infinite
from xr_demog.model.labels import Variable, chunks_of, map_with_labels, refuse
from xr_demog.model.names import ENTRY, MATRIX_LONG_NAMES

_MISMATCH = 1e-6
_PIECE = 2**20  # numbers compared at a time, so that matrices still on disk are never all in memory


def whole(model: Model) -> Matrices:
    """What eigen-analyses use: A if it is given, with a warning where its parts disagree; else U + F + C."""
    if "A" not in model.variables:
        return model.parts
    a = model.variables["A"]
    if not model.has_split:
        return Matrices({"A": a})
    variables = [array.variable for array in (a, *model.parts.parts.values())]
    if chunks_of(variables) is None:
        _report(_count_in_pieces(variables, model.batch))
        return Matrices({"A": a})

    def compare(arrays: Sequence[NDArray[Any]], labels: Sequence[Any]) -> list[NDArray[Any]]:
        differ = mismatch(*arrays)
        _report(int(differ.sum()), " of one chunk")
        return [differ]

    batch = {dim: model.index(dim) for dim in model.batch}
    # Counting needs the numbers, so it happens as each chunk is computed. A depends on it to make sure.
    (differ,) = map_with_labels(compare, variables, [ENTRY] * len(variables), batch, [({}, bool)])
    differ = differ.any([dim for dim in differ.dims if dim not in a.dims])
    return Matrices({"A": a.copy(deep=False, data=(a.variable + 0 * differ).data)})


def mismatch(a: NDArray[Any], *parts: NDArray[Any]) -> NDArray[np.bool_]:
    """The cells where some entry of the sum of the parts is known and differs from A's."""
    with np.errstate(invalid="ignore"):
        gap = functools.reduce(np.subtract, parts, a.astype(np.float64, copy=False))
        # float32 holds a large fertility less closely than the threshold.
        slack = _MISMATCH + 2.5e-7 * a if any(x.dtype == np.float32 for x in (a, *parts)) else _MISMATCH
        return np.asarray((np.abs(gap, out=gap) > slack).any(axis=(-2, -1)))


def _count_in_pieces(variables: list[Variable], sizes: dict[Any, int]) -> int:
    dim = max(sizes, key=sizes.__getitem__, default=None)
    length = sizes.get(dim, 1)
    step = max(1, _PIECE * length // max(1, math.prod(sizes.values()) * variables[0].sizes[ENTRY[0]] ** 2))
    count = 0
    for start in range(0, length, step):
        pieces: list[Any] = [v.isel({dim: slice(start, start + step)}, missing_dims="ignore") for v in variables]
        count += int(mismatch(*(piece.set_dims([*sizes, *ENTRY]).to_numpy() for piece in pieces)).sum())
    return count


def _report(count: int, where: str = "") -> None:
    if count:
        warn(
            f"In {count} {'cell' if count == 1 else 'cells'}{where}, the parts U, F and C do not add up to A "
            f"(by more than {_MISMATCH:g}). This analysis uses A. ds.demog.diagnose().parts_mismatch shows "
            "where; drop 'A' to use the parts instead."
        )


def summed(model: Model, matrices: Matrices, name: str = "A") -> xr.DataArray:
    """The sum as a DataArray that keeps its known entries, where the door would blank a whole cell."""

    def add(*parts: NDArray[Any]) -> NDArray[Any]:
        total = functools.reduce(np.add, parts[1:], parts[0].astype(np.float64))
        unknown = np.isnan(total)
        if len(parts) > 1 and unknown.any():  # an unknown stage must not come to look absent
            in_all = functools.reduce(np.logical_and, map(np.isnan, parts))
            total[(_blank_stages(unknown) != _blank_stages(in_all)).any(axis=1)] = np.nan
        return total

    fields = [
        Field(refuse(part, is_negative_or_infinite, key, NEGATIVE_OR_INFINITE), ENTRY)
        for key, part in matrices.parts.items()
    ]
    return apply_one(model, add, fields, Output(name, MATRIX_LONG_NAMES[name], ENTRY))


def _blank_stages(unknown: NDArray[np.bool_]) -> NDArray[np.bool_]:
    return np.asarray(unknown.all(axis=1) & unknown.all(axis=2))
