"""Joining models."""

import graphlib
import heapq
import itertools
from collections.abc import Hashable, Iterable
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xr_demog.model import convert, durations, units
from xr_demog.model.errors import DemogError, listing
from xr_demog.model.find import Model, with_census_record, with_interval_record
from xr_demog.model.labels import align_to, check_unique, index_of, saveable, with_plain_labels
from xr_demog.model.names import INTERVAL, STAGE, STAGE_DIMS, interval_attrs, matrix_attrs
from xr_demog.model.projection_matrix import summed


def join(models: Iterable[Any], dim: Hashable, keys: list[Any] | None = None) -> xr.Dataset:
    """Join models along a dim, as `xr_demog.concat` describes. The `keys` become its labels."""
    found = [Model(with_plain_labels(model)) for model in models]
    if not found or dim is None or (keys is not None and len(keys) != len(found)):
        raise DemogError("concat needs at least one model, a name for the dim, and as many labels as models.")
    if dim in STAGE_DIMS or (keys is not None and any(dim in model.dataset.dims for model in found)):
        raise DemogError(f"The models already use the dim {dim!r}. Choose another name.")

    names = {name for model in found for name in model.variables}
    unit = next((model.interval.attrs["units"] for model in found if model.interval is not None), None)
    mixed = len({isinstance(stage, str) for model in found for stage in model.stages}) > 1
    stages = [model.stages.astype(str) if mixed else model.stages for model in found]
    order = _merged(stages, rising=False)
    pieces = [_completed(model, own, order, names, unit) for model, own in zip(found, stages, strict=True)]
    if keys is not None:
        pieces = [piece.drop_vars([dim], errors="ignore") for piece in pieces]
    # An encoding fits the values that were read with it: it may cut longer text, or round numbers.
    joined = _join(_on_common_labels(pieces, dim), dim).drop_encoding()
    censuses = {model.census for model in found}
    joined = with_census_record(joined, censuses.pop() if len(censuses) == 1 else "varies")
    joined = with_interval_record(
        joined, Model(joined).had_interval or (unit is None and any(m.had_interval for m in found))
    )
    return joined if keys is None else joined.assign_coords({dim: saveable(keys)})


def _completed(
    model: Model, stages: "pd.Index[Any]", order: "pd.Index[Any]", names: set[str], unit: str | None
) -> xr.Dataset:
    """The model with the matrices, stages and unit of time that all the joined models must share."""
    matrices = dict(model.variables)
    if model.has_split:
        none = 0.0 * next(iter(model.reproduction.parts.values()))
        matrices = matrices | {name: none for name in ("F", "C") if name in names - set(matrices)}
        if "A" in names and "A" not in matrices:
            matrices["A"] = summed(model, model.parts)
    ds = model.dataset.assign({name: (m.dims, m.data, matrix_attrs(name)) for name, m in matrices.items()})
    ds = ds.assign({name: convert.decoded(ds[name]).variable for name in ds.variables if name not in ds.xindexes})
    if unit is not None:
        unknown_step = xr.DataArray(np.nan, attrs=interval_attrs(unit))
        step = unknown_step if model.interval is None else durations.convert_time(model.interval, unit)
        ds = ds.drop_vars(INTERVAL, errors="ignore").assign_coords({INTERVAL: step.variable})
    dims = [dim for dim in STAGE_DIMS if dim in ds.dims and (dim != STAGE or model.shares_stages)]
    if STAGE in dims:
        ds = align_to(ds, STAGE, model.stages, "the model")
    return ds.assign_coords(dict.fromkeys(dims, stages.to_numpy())).reindex(dict.fromkeys(dims, order.to_numpy()))


def _on_common_labels(pieces: list[xr.Dataset], along: Hashable) -> list[xr.Dataset]:
    """An outer join that keeps orders: xarray's own would sort, and so shuffle seasons."""
    for dim in {dim for piece in pieces for dim in piece.dims if dim in piece.xindexes} - {along}:
        indexes = [index_of(piece, dim) for piece in pieces if dim in piece.xindexes]
        if not all(index.equals(indexes[0]) for index in indexes):
            for index in indexes:
                check_unique(index, f"{dim!r} of a model")
            if all(index.nlevels == 1 for index in indexes):
                labels = {dim: _merged(indexes, rising=True).to_numpy()}
                pieces = [piece.reindex(labels) if dim in piece.xindexes else piece for piece in pieces]
    return pieces


def _join(pieces: list[xr.Dataset], dim: Hashable) -> xr.Dataset:
    varying = []
    for name in {name for piece in pieces for name in piece.variables} - {dim}:
        given = [piece.variables[name] for piece in pieces if name in piece.variables]
        stated = sorted({str(v.attrs["units"]) for v in given if "units" in v.attrs})
        if any(units.factor(unit, stated[0]) != 1 for unit in stated):
            raise DemogError(f"The models have {name!r} in different units: {listing(stated)}.")
        if any(name in piece.coords for piece in pieces) and not any(name in piece.xindexes for piece in pieces):
            # Lazy coords are not compared, since that would compute them.
            same = len(given) == len(pieces) and all(v.chunks is None and v.equals(given[0]) for v in given)  # type: ignore[no-untyped-call]
            varying += [] if same else [name]
    pieces = [piece.reset_coords([name for name in varying if name in piece.coords]) for piece in pieces]
    try:
        joined = xr.concat(pieces, dim, "all", "minimal", "override", join="outer", combine_attrs="drop_conflicts")
    except ValueError as error:
        raise DemogError(f"The models cannot be joined along {dim!r}: {error}") from error
    joined.attrs = {key: value for key, value in joined.attrs.items() if all(key in piece.attrs for piece in pieces)}
    return joined.set_coords(varying)


def _merged(orders: "list[pd.Index[Any]]", *, rising: bool) -> "pd.Index[Any]":
    """One order that agrees with each of the given ones, as far as it can. With `rising`, years stay sorted."""
    seen = orders[0].append(orders[1:]).unique()
    if rising and all(order.is_monotonic_increasing for order in orders) and seen.inferred_type != "string":
        return seen if "mixed-" in seen.inferred_type else seen.sort_values()
    before: dict[int, set[int]] = {place: set() for place in range(len(seen))}
    for places in dict.fromkeys(tuple(seen.get_indexer(order).tolist()) for order in orders):
        trial = before | {later: before[later] | {earlier} for earlier, later in itertools.pairwise(places)}
        try:
            graphlib.TopologicalSorter(trial).prepare()
        except graphlib.CycleError:
            continue
        before = trial
    sorter, merged = graphlib.TopologicalSorter(before), []
    ready: list[int] = []
    sorter.prepare()
    while sorter.is_active():  # of the labels that may come next, take the one seen first
        for place in sorter.get_ready():
            heapq.heappush(ready, place)
        merged.append(heapq.heappop(ready))
        sorter.done(merged[-1])
    return seen[merged]
