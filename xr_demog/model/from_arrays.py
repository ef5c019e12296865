"""A model from one array for each part of its matrix."""

from collections.abc import Hashable, Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xr_demog.model import convert, durations
from xr_demog.model.direct import with_variables
from xr_demog.model.errors import DemogError, listing, unknown
from xr_demog.model.find import Model, stage_order, with_census_record, with_interval_record
from xr_demog.model.join import join
from xr_demog.model.labels import align_to, align_together, check_unique, is_labelled, self_contained
from xr_demog.model.names import CENSUS, ENTRY, FROM, INTERVAL, STAGE, STAGE_DIMS, TIMED, TO, matrix_attrs

_ANY_AXES = [f"axis_{number}" for number in range(32)]


def from_arrays(
    given: Mapping[str, Any],
    stages: Iterable[Hashable] | None = None,
    leading: Sequence[Hashable] = (),
    coords: Mapping[Any, Any] | None = None,
    stage_dims: tuple[Hashable, Hashable] | None = None,
    interval: durations.Duration | None = None,
) -> xr.Dataset:
    """`xr_demog.from_matrices` for parts that are not nested. `leading` names the axes before the last two."""
    given = {name: value for name, value in given.items() if value is not None}
    if not given:
        raise DemogError("from_matrices needs a matrix: A, or U with F or C.")
    stages = None if stages is None else convert.in_order(stages, "stages")
    arrays = {name: _as_matrices(value, name, leading, stage_dims, stages) for name, value in given.items()}
    if unused := [dim for dim in leading if not any(dim in array.dims for array in arrays.values())]:
        raise DemogError(f"dims names {listing(unused)}, but no matrix has such an axis.")

    if stages is None:
        name = next((name for name, array in arrays.items() if FROM in array.xindexes), next(iter(arrays)))
        order = stage_order(arrays[name], name)
    else:
        order = pd.Index(stages, tupleize_cols=False)
        check_unique(order, "stages")
    timed = any(FROM in array.coords and TIMED in array[FROM].attrs for array in arrays.values())
    census = arrays["F"][FROM].attrs.get(CENSUS) if "F" in arrays else None
    for name, array in arrays.items():
        stage_order(array, name)
        array = align_to(align_to(array, FROM, order, name), TO, order, name)
        arrays[name] = array.transpose(..., *ENTRY).copy(deep=True)
        arrays[name].attrs = matrix_attrs(name)

    try:
        ds = xr.Dataset(align_together(arrays)).assign_coords({dim: order.to_numpy() for dim in ENTRY})
    except xr.MergeError as error:
        raise DemogError(f"The parts differ in a coord. Correct it, or drop it from one: {error}") from error
    try:
        ds = ds.assign_coords(coords or {})
    except ValueError as error:
        raise DemogError(f"coords do not fit the matrices, whose sizes are {dict(ds.sizes)}: {error}") from error
    if stray := [dim for dim in ds.dims if dim != STAGE and not any(dim in a.dims for a in arrays.values())]:
        raise DemogError(
            f"coords has {listing(stray)}, which is not a dim of the matrices. Name their axes with dims=."
        )
    ds = with_census_record(self_contained(ds if interval is None else with_interval(ds, interval)), census)
    return with_interval_record(ds, ds[INTERVAL].ndim > 0 if INTERVAL in ds.variables else timed)


def with_interval(ds: xr.Dataset, interval: durations.Duration) -> xr.Dataset:
    """The model with its `interval` coord set."""
    step = Model(ds).align(durations.duration(interval), INTERVAL)
    return with_variables(ds.drop_vars(INTERVAL, errors="ignore"), {INTERVAL: step}).set_coords(INTERVAL)


def _as_matrices(
    value: Any,
    name: str,
    leading: Sequence[Hashable],
    stage_dims: tuple[Hashable, Hashable] | None,
    stages: list[Any] | None,
) -> xr.DataArray:
    if isinstance(value, xr.Variable):
        value = xr.DataArray(value)
    rows = [row for row in value if isinstance(row, list | tuple)] if isinstance(value, list | tuple) else []
    entries = [entry for row in rows for entry in row if isinstance(entry, xr.DataArray) and entry.ndim]
    if stray := [dim for entry in entries if not set(entry.dims) & set(STAGE_DIMS) for dim in entry.dims]:
        raise DemogError(
            f"The entries of {name} vary along {stray[0]!r}, and a list would put that dim last, among the stages. To "
            "make matrices from rates that vary, use a constructor such as xd.constructors.leslie, or xd.assemble."
        )
    if isinstance(value, list | tuple) and value and all(isinstance(row, pd.Series) for row in value):
        value = pd.DataFrame(value)  # rows without names are in the order of the stages
        value = value[stages] if stages and set(stages) == set(value.columns) else value
    if isinstance(value, list | tuple) and leading and value and all(map(_is_labelled_matrix, value)):
        items = {
            f"{name}[{i}]": _as_matrices(item, name, leading[1:], stage_dims, stages) for i, item in enumerate(value)
        }
        value = join([item.to_dataset(name="A") for item in align_together(items).values()], leading[0])["A"]
    elif isinstance(value, pd.DataFrame):
        bare = not is_labelled(value.index)  # rows without labels follow the columns
        index = value.columns if bare and len(value) == len(value.columns) else value.index
        labels = {} if bare and not is_labelled(value.columns) else {TO: list(index), FROM: list(value.columns)}
        value = convert.unitless(convert.as_array(value, name, ENTRY), name).assign_coords(labels)
    elif not isinstance(value, xr.DataArray):
        value = convert.unitless(convert.as_array(value, name, _ANY_AXES), name)
        if value.ndim not in (2, 2 + len(leading)):
            raise DemogError(
                f"{name} has shape {value.shape}. It must be (..., n, n), with a name in dims= for each "
                f"leading axis; dims has {len(leading)}."
            )
        value = xr.DataArray(value.data, dims=[*leading, *ENTRY][-value.ndim :])
    elif stage_dims is not None and not set(ENTRY) <= set(value.dims) - set(stage_dims):
        for dim in stage_dims:
            if dim not in value.dims:
                raise unknown(f"dim of {name} in stage_dims", dim, value.dims)
        value = value.rename({old: new for old, new in zip(stage_dims, ENTRY, strict=True) if old != new})
    if not set(ENTRY) <= set(value.dims):
        raise DemogError(
            f"{name} has the dims {listing(value.dims)}. Say which are its rows and columns with stage_dims=(to, from)."
        )
    array = convert.pure_number(durations.without_interval_text(value), name)
    return array if array.dtype.kind == "f" else array.astype(np.float64)


def _is_labelled_matrix(value: Any) -> bool:
    return isinstance(value, pd.DataFrame) or (isinstance(value, xr.DataArray) and set(ENTRY) <= set(value.dims))
