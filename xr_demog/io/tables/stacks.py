"""Collections of matrices: on several sheets, or as the objects of an R or MATLAB file."""

from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xr_demog.io.objects import picking
from xr_demog.io.objects.from_r import Database
from xr_demog.io.sheets import frames
from xr_demog.io.sheets.labels import folded
from xr_demog.io.sources import Source, warn_of_unused
from xr_demog.io.tables import bare, matrix
from xr_demog.io.tables.request import ReadOptions
from xr_demog.io.tables.stage_labels import HEADINGS, RESULTS, warn_of_results
from xr_demog.model.errors import listing, warn
from xr_demog.model.make import from_matrices
from xr_demog.model.names import FROM, TO
from xr_demog.model.part_names import parts_among, regrouped


def model_of(matrices: Any, request: ReadOptions, first: Hashable | None = None) -> xr.Dataset:
    """The model of a matrix, or of a dict of them. `first` is the usual name of the outermost dim."""
    if not isinstance(matrices, dict):
        warn_of_unused("a single matrix", dims=request.dims or None)
        return from_matrices(matrices, stages=request.stages)
    dims = request.dims or ([] if first is None or parts_among(regrouped(matrices)) else [first])
    model = from_matrices(matrices, dims=dims, stages=request.stages)
    if doubtful := [path for path, _ in picking.walk(matrices) if RESULTS.search(path.rpartition("$")[2])]:
        warn(f"Read {listing(doubtful)} as a model, though results have such titles too. Rename it, or remove it.")
    if request.stages is None and (alike := model.indexes[FROM].map(folded).duplicated(keep=False)).any():
        warn(f"The stages {listing(model.indexes[FROM][alike])} look alike, but were kept apart. Spell them alike.")
    filled = model["A"].transpose(..., TO, FROM).to_numpy() > 0 if list(model) == ["A"] else np.zeros((1, 1), np.bool_)
    alone = filled[..., 0, 1:].any(-1) & ~filled[..., 1:, :].any((-2, -1))
    if alone.any() and 3 * alone.sum() >= alone.size:
        warn(
            f"{alone.sum()} of the {alone.size} matrices have entries in the top row alone, as a matrix of births "
            "does, but each was read as a whole model. If they are parts to be added up, name them U and F."
        )
    return model


def checked(model: xr.Dataset, titles: list[str], request: ReadOptions) -> xr.Dataset:
    """The model, with a warning if its A seems to be U, going by one of its `titles` or by its top row."""
    if list(model) == ["A"] and "A" not in request.named and model.sizes[FROM] > 1:
        values = model["A"].transpose(..., TO, FROM).to_numpy()
        titled = any("U" in parts_among([title.rpartition("$")[2], "matF"]).values() for title in titles)
        if (titled or not values[..., 0, 1:].any()) and 0 < np.nansum(values, -2).max() <= 1 + 1e-9:
            warn(
                "The matrix was read as A, but seems to hold survival alone, with no reproduction. If it is U, use "
                "xd.from_matrices(U=model.A), with any births as F."
            )
    return model


def choose_object(opened: Source) -> tuple[str, Any]:
    """The name of the object to read, and the object: a DataFrame, a `Database`, a matrix, or a dict of matrices."""
    objects = opened.objects
    if opened.name is not None:
        path, item = picking.named(objects, opened.name)
        if isinstance(item, pd.DataFrame) or _has_matrices(item):
            return path, item
        objects = {path: item}
    usable = {str(key): item for key, item in objects.items() if _has_matrices(item) and not _is_result(key)}
    taken = {*usable, *(key for key, item in objects.items() if item is picking.CODE)}
    if len(usable) > 1 and (len(parts_among(usable)) == len(usable) or regrouped(usable) is not usable):
        usable = {" and ".join(usable): usable}
    for path, item in picking.walk(objects):
        is_table = isinstance(item, pd.DataFrame) and not _is_matrix(item) and opened.recognise(frames.table_of(item))
        if is_table or isinstance(item, Database):
            usable[path] = item
    tables = [(str(key), item) for key, item in objects.items() if isinstance(item, pd.DataFrame)]
    if not usable and len(tables) == 1:
        return tables[0]  # to be refused with what it lacks
    path = picking.only(list(usable), objects)
    if others := [key for key in objects if str(key) not in taken and not f"{path}$".startswith(f"{key}$") and key]:
        warn(f"Only {path!r} was read, though the file has {listing(others)} too. Choose with name=.")
    return path, usable[path]


def _is_matrix(item: Any) -> bool:
    if not isinstance(item, pd.DataFrame):
        return isinstance(item, np.ndarray | xr.DataArray)
    if not 0 <= item.shape[1] - len(item) <= 1:
        return False
    sheet = frames.table_of(item)
    return matrix.has_row_labels(sheet) or (not any(map(HEADINGS.fullmatch, sheet.names)) and matrix.is_square(sheet))


def _is_result(key: Hashable) -> bool:
    return bool(RESULTS.search(str(key))) and str(key).lower() not in ("se", "sd")  # which may well be sites


def _has_matrices(item: Any) -> bool:
    return any(map(_has_matrices, item.values())) if isinstance(item, dict) else _is_matrix(item)


def matrices_in(item: Any, request: ReadOptions) -> Any:
    """Extract the matrices from an object. A warning names the items of its lists that may be missed."""
    if isinstance(item, pd.DataFrame):
        return matrix.read(frames.table_of(item), request)
    if not isinstance(item, dict):
        if isinstance(item, np.ndarray):
            bare.refuse_ages(item)
        if request.rows != "from":
            return item
        return item.rename({TO: FROM, FROM: TO}) if isinstance(item, xr.DataArray) else item.T
    kept = {key: inner for key, inner in item.items() if _has_matrices(inner)}
    kept = {key: inner for key, inner in kept.items() if not _is_result(key)} or kept
    found, odd = {}, {}
    for key, inner in kept.items():
        try:
            found[key] = matrices_in(inner, request)
        except matrix.NotSquareError as error:
            odd[key] = f"{key!r}: {error}"
            if len(odd) == len(kept):
                raise
    # Beside one model, other things such as a vector of numbers only describe it, so the list makes no dim.
    lone = len(found) == 1 < len(item) and isinstance(next(iter(found)), str) and not parts_among(found) and not odd
    others = {key: inner for key, inner in item.items() if key not in kept and not _has_matrices(inner)}
    lone = lone and not any(getattr(inner, "misshapen", False) for key, inner in others.items() if not _is_result(key))
    odd |= {key: f"{key!r} is {picking.described(inner)}." for key, inner in others.items()}
    warn_of_results([key for key in item if key not in kept and key not in odd])
    if odd:
        warn(
            f"The items {listing(odd)} of a list are no square matrices, and were left out. {next(iter(odd.values()))}"
        )
    return next(iter(found.values())) if lone else found
