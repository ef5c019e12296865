"""The public ways to make a model from matrices, or from other models."""

from collections.abc import Hashable, Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xr_demog.model import convert, durations, nested_lists
from xr_demog.model.errors import DemogError, listing
from xr_demog.model.from_arrays import from_arrays
from xr_demog.model.join import join
from xr_demog.model.part_names import parts_among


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
    interval: durations.Duration | None = None,
) -> xr.Dataset:
    """Make a model from projection matrices, in which entry (i, j) is the flow from stage j to stage i.

    Parameters
    ----------
    A, U, F, C
        The whole matrix, or its parts: survival and growth, sexual offspring, clonal offspring. Each is
        a nested list, an array of shape (..., n, n), a sparse matrix, a DataFrame (rows are the stages
        arrived at) or a DataArray. Labelled ones are aligned by label. Masked entries become NaN.

        Each may also be a mapping or list of matrices of any sizes, nested as R's lists are. Every level
        becomes a dim, except that keys such as ``matU`` and ``matF`` name the parts of one model. An array
        of shape (n, n, k), as R and MATLAB have them, is taken so unless it is also (k, n, n).
    stages
        The stage labels, in order. By default those of the input's columns, or else 0, 1, 2, ...
    dims
        The names of an array's leading axes. A plain (n, n) matrix beside it is shared by all cells.
        The levels of a mapping are by default called ``group`` and ``matrix``.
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
    leading: list[Hashable] = [dims] if isinstance(dims, str) else list(dims or ())
    stages = None if stages is None else convert.in_order(stages, "stages")
    for name, value in list(given.items()):
        if nested_lists.is_nested(value):
            parts = dict(nested_lists.model_of(value, leading, stages).data_vars)
            if set(parts) != {"A"} and (name != "A" or len(given) > 1):
                raise DemogError(f"{name} holds the parts {listing(parts)}. Pass it alone, as the first argument.")
            del given[name]
            given |= {name if set(parts) == {"A"} else str(part): matrix for part, matrix in parts.items()}
        elif isinstance(value, np.ndarray):
            given[name] = nested_lists.square_last(value)
    return from_arrays(given, stages, leading, coords, stage_dims, interval)


def concat(models: Mapping[Any, Any] | Iterable[Any], dim: "Hashable | pd.Index[Any] | xr.DataArray") -> xr.Dataset:
    """Join models along a dim, even if their stages or other labels differ.

    Parameters
    ----------
    models
        A mapping, whose keys become the labels along `dim`, or a list. In place of a model, an item may
        be a matrix, a mapping of parts such as ``matU`` and ``matF``, or a further mapping or list of
        these, as for `from_matrices`. An array of matrices counts as a list.
    dim
        A new dim. For a list it may also be one that the models have, or a named Index of labels.

    Returns
    -------
    xarray.Dataset
        Stages that a model lacks are absent from it (NaN). Every model keeps its order along each dim; where
        two orders contradict each other, the earlier model's holds. Intervals take the first one's unit.
        If some models have ``A`` alone, all get an ``A``; a split model without ``C`` gets zeros.
    """
    if isinstance(models, xr.Dataset | xr.DataArray):
        raise DemogError("concat takes a list or a mapping of models, not one model.")
    keys = list(models) if isinstance(models, Mapping) else None
    models = nested_lists.square_last(models) if isinstance(models, np.ndarray) else models
    items = list(models.values() if isinstance(models, Mapping) else models)
    if keys and parts_among(keys) and not any(isinstance(item, xr.Dataset | xr.DataArray) for item in items):
        return nested_lists.model_of(models, [dim] if isinstance(dim, str) else [])
    if isinstance(dim, pd.Index | xr.DataArray):
        keys, dim = list(dim.to_numpy()), dim.dims[0] if isinstance(dim, xr.DataArray) else dim.name
    return join([item if _is_model(item) else nested_lists.model_of(item) for item in items], dim, keys)


def _is_model(item: Any) -> bool:
    return isinstance(item, xr.Dataset) or (isinstance(item, xr.DataArray) and item.dims != ("dim_0", "dim_1"))
