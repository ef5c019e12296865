"""Making a model from matrices, and joining models."""

import graphlib
import itertools
from collections.abc import Hashable, Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xr_demog.model import units
from xr_demog.model.errors import DemogError, listing, unknown
from xr_demog.model.find import Data, Model, numeric, stage_order
from xr_demog.model.labels import align_to, align_together, check_unique, with_variables
from xr_demog.model.names import ENTRY, FROM, INTERVAL, STAGE, STAGE_DIMS, TO, matrix_attrs
from xr_demog.model.whole import summed


def from_matrices(
    A: Any = None,
    *,
    U: Any = None,
    F: Any = None,
    C: Any = None,
    stages: Iterable[Hashable] | None = None,
    dims: str | Sequence[Hashable] | None = None,
    coords: Mapping[Any, Any] | None = None,
    stage_dims: tuple[Hashable, Hashable] | None = None,
    interval: units.Duration | None = None,
) -> xr.Dataset:
    """Make a model from projection matrices, in which entry (i, j) is the flow from stage j to stage i.

    Parameters
    ----------
    A, U, F, C
        The whole matrix, or its parts: survival and growth, sexual offspring, clonal offspring. Each is
        a nested list, an array of shape (..., n, n), a DataFrame (rows are the stages arrived at) or a
        DataArray. Labelled ones are aligned by label. Masked entries become NaN.
    stages
        The stage labels, in order. By default those of the input's columns, or else 0, 1, 2, ...
    dims
        The names of an array's leading axes. A plain (n, n) matrix beside it is shared by all cells.
    coords
        Coords for the batch dims.
    stage_dims
        A DataArray's own names for (rows, columns), if they are not ``stage_to`` and ``stage_from``.
    interval
        The length of one step: text such as ``"6 months"``, a timedelta, a pint quantity, or a
        DataArray with units that varies over batch dims.

    Returns
    -------
    xarray.Dataset
        The given matrices on (..., ``stage_to``, ``stage_from``). Their entries are checked by analyses.
    """
    given = {name: value for name, value in {"A": A, "U": U, "F": F, "C": C}.items() if value is not None}
    if not given:
        raise DemogError("from_matrices needs a matrix: A, or U with F or C.")
    leading: list[Hashable] = [dims] if isinstance(dims, str) else list(dims or ())
    arrays = {name: _as_matrices(value, name, leading, stage_dims) for name, value in given.items()}
    if unused := [dim for dim in leading if not any(dim in array.dims for array in arrays.values())]:
        raise DemogError(f"dims names {listing(unused)}, but no matrix has such an axis.")

    if stages is None:
        name = next((name for name, array in arrays.items() if FROM in array.xindexes), next(iter(arrays)))
        order = stage_order(arrays[name], name)
    else:
        order = pd.Index(list(np.asarray(stages) if isinstance(stages, xr.DataArray) else stages), tupleize_cols=False)
        check_unique(order, "stages")
    for name, array in arrays.items():
        stage_order(array, name)
        array = align_to(align_to(array, FROM, order, name), TO, order, name)
        arrays[name] = array.transpose(..., *ENTRY).drop_attrs(deep=False).assign_attrs(matrix_attrs(name))

    ds = xr.Dataset(align_together(arrays)).assign_coords({dim: order.to_numpy() for dim in ENTRY})
    try:
        ds = ds.assign_coords(coords or {})
    except ValueError as error:
        raise DemogError(f"coords do not fit the matrices, whose sizes are {dict(ds.sizes)}: {error}") from error
    if stray := [dim for dim in ds.dims if dim != STAGE and not any(dim in a.dims for a in arrays.values())]:
        raise DemogError(
            f"coords has {listing(stray)}, which is not a dim of the matrices. Name their axes with dims=."
        )
    return ds if interval is None else with_interval(ds, interval)


def with_interval(ds: xr.Dataset, interval: units.Duration) -> xr.Dataset:
    """The model with its `interval` coord set."""
    step = Model(ds).align(units.duration(interval), INTERVAL)
    return with_variables(ds.drop_vars(INTERVAL, errors="ignore"), {INTERVAL: step}).set_coords(INTERVAL)


def _as_matrices(
    value: Any, name: str, leading: list[Hashable], stage_dims: tuple[Hashable, Hashable] | None
) -> xr.DataArray:
    if isinstance(value, pd.DataFrame):
        bare = isinstance(value.index, pd.RangeIndex)  # rows without labels follow the columns
        rows = value.columns if bare and len(value) == len(value.columns) else value.index
        labels = (
            {} if bare and isinstance(value.columns, pd.RangeIndex) else {TO: list(rows), FROM: list(value.columns)}
        )
        value = xr.DataArray(_as_numbers(value, name), dims=ENTRY, coords=labels)
    elif not isinstance(value, xr.DataArray):
        numbers = _as_numbers(value, name)
        if numbers.ndim not in (2, 2 + len(leading)):
            raise DemogError(
                f"{name} has shape {numbers.shape}. It must be (..., n, n), with a name in dims= for each "
                f"leading axis; dims has {len(leading)}."
            )
        value = xr.DataArray(numbers, dims=[*leading, *ENTRY][-numbers.ndim :])
    elif stage_dims is not None and not set(ENTRY) <= set(value.dims) - set(stage_dims):
        for dim in stage_dims:
            if dim not in value.dims:
                raise unknown(f"dim of {name} in stage_dims", dim, value.dims)
        value = value.rename({old: new for old, new in zip(stage_dims, ENTRY, strict=True) if old != new})
    if not set(ENTRY) <= set(value.dims):
        raise DemogError(
            f"{name} has the dims {listing(value.dims)}. Say which are its rows and columns with stage_dims=(to, from)."
        )
    array = numeric(units.pure_number(value, name), name)
    return array if array.dtype.kind == "f" else array.astype(np.float64)


def _as_numbers(value: Any, name: str) -> Any:
    if units.is_quantity(value) or hasattr(value, "chunks") or isinstance(value, np.ma.MaskedArray):
        return value  # xarray knows these
    try:
        if isinstance(value, pd.DataFrame):
            return value.to_numpy(np.float64, na_value=np.nan)
        array = np.asarray(value)
        return array.astype(np.float64) if array.dtype.kind == "O" else array
    except (TypeError, ValueError) as error:
        raise DemogError(f"{name} must hold numbers, in rows of equal length: {error}") from error


def concat(models: Mapping[Any, Data] | Iterable[Data], dim: Hashable) -> xr.Dataset:
    """Join models along a dim, even if their stages differ.

    Parameters
    ----------
    models
        A mapping, whose keys become the labels along `dim`, or a list.
    dim
        A new dim, or for a list also one that the models have.

    Returns
    -------
    xarray.Dataset
        Stages that a model lacks are absent from it (NaN). Every model keeps its order of stages; where
        two orders contradict each other, the earlier model's holds. Intervals take the first one's unit.
        If some models have ``A`` alone, all get an ``A``; a split model without ``C`` gets zeros.
    """
    keys = list(models) if isinstance(models, Mapping) else None
    if isinstance(models, xr.Dataset | xr.DataArray):
        raise DemogError("concat takes a list or a mapping of models, not one model.")
    found = [Model(obj) for obj in (models.values() if isinstance(models, Mapping) else models)]
    if not found:
        raise DemogError("concat needs at least one model.")
    if dim in STAGE_DIMS or (keys is not None and any(dim in model.dataset.dims for model in found)):
        raise DemogError(f"The models already use the dim {dim!r}. Choose another name.")

    order = _merge_orders([list(model.stages) for model in found])
    names = {name for model in found for name in model.variables}
    unit = next((model.interval.attrs["units"] for model in found if model.interval is not None), None)
    pieces = [_padded(model, order, names, unit) for model in found]
    if keys is not None:
        pieces = [piece.drop_vars([dim], errors="ignore") for piece in pieces]
    for name in {name for piece in pieces for name in piece.coords} - {dim}:  # such as a year that was selected
        if any(name not in piece.coords and name not in piece.dims for piece in pieces):
            pieces = [
                piece.reset_coords([name]) if name in piece.coords and name not in piece.dims else piece
                for piece in pieces
            ]
    try:
        joined = xr.concat(
            pieces,
            dim,
            data_vars="all",
            coords="different",
            compat="equals",
            join="outer",
            combine_attrs="drop_conflicts",
        )
    except ValueError as error:
        raise DemogError(f"The models cannot be joined along {dim!r}: {error}") from error
    joined = joined.set_coords([name for model in found for name in model.dataset.coords if name in joined.data_vars])
    joined.attrs = {key: value for key, value in joined.attrs.items() if all(key in piece.attrs for piece in pieces)}
    return joined if keys is None else joined.assign_coords({dim: pd.Index(keys, tupleize_cols=False).to_numpy()})


def _padded(model: Model, order: list[Hashable], names: set[str], unit: str | None) -> xr.Dataset:
    matrices = dict(model.variables)
    if model.has_split:
        none = 0.0 * next(iter(model.reproduction.parts.values()))
        matrices = matrices | {name: none for name in ("F", "C") if name in names - set(matrices)}
        if "A" in names and "A" not in matrices:
            matrices["A"] = summed(model, model.parts)
    ds = model.dataset.assign({name: (m.dims, m.data, matrix_attrs(name)) for name, m in matrices.items()})
    if unit is not None:
        unknown_step = xr.DataArray(np.nan, attrs={"long_name": "length of one step", "units": unit})
        step = unknown_step if model.interval is None else units.convert_time(model.interval, unit)
        ds = ds.drop_vars(INTERVAL, errors="ignore").assign_coords({INTERVAL: step.variable})
    dims = [dim for dim in STAGE_DIMS if dim in ds.dims]
    if STAGE in dims and model.shares_stages:
        ds = align_to(ds, STAGE, model.stages, "the model")
    elif STAGE in dims:
        dims.remove(STAGE)
    labels = pd.Index(order, tupleize_cols=False).to_numpy()
    return ds.assign_coords(dict.fromkeys(dims, model.stages.to_numpy())).reindex(dict.fromkeys(dims, labels))


def _merge_orders(orders: list[list[Hashable]]) -> list[Hashable]:
    """One order that agrees with each of the given ones, as far as it can."""
    seen = list(dict.fromkeys(itertools.chain(*orders)))
    before: dict[Hashable, set[Hashable]] = {stage: set() for stage in seen}
    for order in dict.fromkeys(map(tuple, orders)):
        trial = {stage: set(earlier) for stage, earlier in before.items()}
        for earlier, later in itertools.pairwise(order):
            trial[later].add(earlier)
        try:
            graphlib.TopologicalSorter(trial).prepare()
        except graphlib.CycleError:
            continue
        before = trial
    merged: dict[Hashable, None] = {}
    while len(merged) < len(seen):
        merged[next(stage for stage in seen if stage not in merged and before[stage] <= merged.keys())] = None
    return list(merged)
