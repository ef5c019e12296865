"""Matrices in mappings and lists, to any depth, as R's lists hold them."""

from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xr_demog.model.errors import DemogError, listing, warn
from xr_demog.model.from_arrays import from_arrays
from xr_demog.model.join import join
from xr_demog.model.labels import saveable
from xr_demog.model.names import ENTRY, FROM, MATRICES, TO
from xr_demog.model.part_names import check_parts, parts_among, regrouped

_MAX_DEPTH = 16


def is_nested(value: Any) -> bool:
    """Whether matrices are held in a way that makes no single array."""
    if isinstance(value, Mapping):
        return not isinstance(value, xr.Dataset) and not hasattr(value, "todense")
    if not isinstance(value, list | tuple) or not value or _rank(value) < 3:
        return False
    sizes = {len(item) if isinstance(item, list | tuple) else getattr(item, "shape", (0,))[:1] for item in value}
    return len({size if isinstance(size, int) else sum(size) for size in sizes}) > 1 or any(
        isinstance(item, Mapping) or is_nested(item) for item in value
    )


def _rank(value: Any) -> int:
    """The number of axes, going by the first item at each level."""
    depth = 0
    while isinstance(value, list | tuple) and value and depth <= _MAX_DEPTH:
        value, depth = value[0], depth + 1
    return depth + (2 if isinstance(value, Mapping) else int(getattr(value, "ndim", 0)))


def model_of(nested: Any, dims: Sequence[Hashable] = (), stages: Sequence[Hashable] | None = None) -> xr.Dataset:
    """One model, with a dim for each level. `dims` names the first of them, and `stages` any unlabelled stages."""
    tree = _tree(nested, "the input", 0)
    height = _height(tree, "the input")
    if len(dims) > height:
        raise DemogError(f"dims has {len(dims)} names, {listing(dims)}, but the matrices are nested {height} deep.")
    usual = [*(f"group_{level}" if level > 1 else "group" for level in range(1, height)), "matrix"][:height]
    return _joined(tree, [*dims, *usual[len(dims) :]], stages, "the input")


class _PartsLevel(dict[str, Any]):
    """The level of a tree that holds A, U, F and C."""


def _tree(value: Any, place: str, depth: int) -> Any:
    """Nested dicts, whose leaves are matrices or models."""
    if depth > _MAX_DEPTH:
        raise DemogError(f"The matrices are nested deeper than the limit of {_MAX_DEPTH}.")
    if isinstance(value, xr.DataArray) and value.dims == ("dim_0", "dim_1"):  # as the rdata package gives a matrix
        value = value.rename(dim_0=TO, dim_1=FROM)
    if isinstance(value, xr.Dataset | xr.DataArray) or hasattr(value, "todense"):
        return value
    if isinstance(value, np.ndarray) and value.ndim > 2:
        value = list(square_last(value))
    if isinstance(value, list | tuple) and _rank(value) > 2:
        value = dict(enumerate(value))
    if not isinstance(value, Mapping):
        return value
    if not value:
        raise DemogError(f"There are no matrices in {place}.")
    value = regrouped(value)
    parts = parts_among(value)
    check_parts(value, parts, place)
    if parts and (others := [key for key in value if key not in parts]):
        warn(f"{listing(parts)} were read as the parts of a model, and {listing(others)} beside them left out.")
    branches = {key: _tree(value[key], f"{place}[{key!r}]", depth + 1) for key in parts or value}
    return _PartsLevel({parts[key]: branch for key, branch in branches.items()}) if parts else branches


def square_last(array: Any) -> Any:
    """An array of matrices as (..., n, n), if it is shaped (n, n, ...) as in R and MATLAB and cannot be the other."""
    first = array.ndim > 2 and array.shape[0] == array.shape[1] and array.shape[-1] != array.shape[-2]
    return np.moveaxis(array, (0, 1), (-2, -1)) if first else array


def _height(tree: Any, place: str) -> int:
    if not isinstance(tree, dict) or hasattr(tree, "todense"):
        return 0
    heights = {key: _height(branch, f"{place}[{key!r}]") for key, branch in tree.items()}
    if isinstance(tree, _PartsLevel):
        return max(heights.values())
    if len(set(heights.values())) > 1:
        low, high = min(heights, key=heights.__getitem__), max(heights, key=heights.__getitem__)
        raise DemogError(
            f"In {place}, {high!r} is nested deeper than {low!r}, so they cannot share dims. Take one at a time; "
            "in a file, choose it with name=."
        )
    return 1 + max(heights.values())


def _joined(tree: Any, dims: list[Hashable], stages: Sequence[Hashable] | None, place: str) -> xr.Dataset:
    if isinstance(tree, xr.Dataset):
        return tree
    if not isinstance(tree, dict) or hasattr(tree, "todense"):
        return _of_parts({"A": tree}, dims, stages, place)
    if isinstance(tree, _PartsLevel):
        return _of_parts(tree, dims, stages, place)
    labels, branches = list(tree), list(tree.values())
    if all(isinstance(branch, _PartsLevel) and branch.keys() == branches[0].keys() for branch in branches) and all(
        _alike([branch[name] for branch in branches]) for name in branches[0]
    ):
        return _of_parts({name: {k: b[name] for k, b in tree.items()} for name in branches[0]}, dims, stages, place)
    if _alike(branches):  # far quicker than joining them one by one
        first = _joined(branches[0], [], stages, f"{place}[{labels[0]!r}]")
        values = np.stack([np.asarray(branch) for branch in branches])
        return from_arrays({"A": values}, first[FROM].to_numpy(), dims[:1], {dims[0]: saveable(labels)})
    return join([_joined(tree[key], dims[1:], stages, f"{place}[{key!r}]") for key in tree], dims[0], labels)


def _of_parts(
    tree: Mapping[str, Any], dims: list[Hashable], stages: Sequence[Hashable] | None, place: str
) -> xr.Dataset:
    parts: dict[str, Any] = {}
    for name in (name for name in MATRICES if name in tree):
        if not isinstance(part := tree[name], dict) or hasattr(part, "todense"):
            parts[name] = part  # from_arrays lines it up with the others, even if it has no labels
        elif "A" in (model := _joined(part, dims, stages, f"{name} of {place}")) and len(model) == 1:
            parts[name] = model["A"]
        else:
            raise DemogError(f"{name} of {place} has parts of its own. Give each part once.")
    labelled = any(isinstance(part, pd.DataFrame) or FROM in getattr(part, "coords", ()) for part in parts.values())
    try:
        return from_arrays(parts, None if labelled else stages)
    except DemogError as error:
        raise DemogError(f"In {place}: {error}") from error


def _alike(leaves: list[Any]) -> bool:
    """Whether all are plain matrices in memory, on the same stages."""

    def form(leaf: Any) -> Any:
        if type(leaf) is np.ndarray:
            return leaf.shape if leaf.dtype.kind in "fiu" else None
        if not isinstance(leaf, xr.DataArray) or leaf.dims != ENTRY or leaf.attrs or set(leaf.coords) != set(ENTRY):
            return None
        rows, columns = (tuple(leaf[dim].to_numpy().tolist()) for dim in ENTRY)
        return (rows,) if rows == columns and leaf.chunks is None and form(leaf.data) else None

    forms = set(map(form, leaves))
    return len(forms) == 1 and None not in forms
