"""Covariates, however they are held, as aligned DataArrays."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xr_demog.model import convert
from xr_demog.model.errors import DemogError, listing
from xr_demog.model.labels import align_together, indexed


def by_name(covariates: Any, more: Mapping[str, Any]) -> dict[str, Any]:
    """Collect the covariates by name without converting them, since most columns of a table may be unused."""
    if isinstance(covariates, xr.DataArray) and covariates.name is not None:
        covariates = covariates.to_dataset()
    if isinstance(covariates, xr.Dataset):
        return {str(name): covariates[name] for name in covariates.variables} | dict(more)
    if covariates is not None and not isinstance(covariates, Mapping | pd.DataFrame):
        raise DemogError(
            f"Covariates go by keyword, or in a mapping, Dataset or DataFrame, not in a {type(covariates).__name__}."
        )
    return {str(name): value for name, value in ({} if covariates is None else covariates).items()} | dict(more)


def is_category(value: Any) -> bool:
    """Whether a covariate holds text, categories or flags."""
    dtype = value.dtype if hasattr(value, "dtype") else np.asarray(value, object if np.ndim(value) > 1 else None).dtype
    return dtype.kind in "bOSUT"


def select_aligned(given: Mapping[str, Any], uses: Mapping[str, str]) -> dict[str, xr.DataArray]:
    """The covariates in `uses` as aligned DataArrays. `uses` maps each to what needs it, for error messages."""
    arrays = {}
    for name, use in uses.items():
        if name not in given:
            raise DemogError(
                f"{use} needs the covariate {name!r}, but there is only: {listing(given)}. Pass it; or, if that is "
                "no term of the regression, leave it out of the coefficients."
            )
        arrays[name] = _as_array(given[name], name)
    return align_together(arrays)


def _as_array(value: Any, name: str) -> xr.DataArray:
    """A Series runs along its index, so the columns of a table stay together. A list has a dim of its own."""
    if isinstance(value, xr.DataArray):
        return convert.decoded(indexed(value))
    dim = (value.index.name or "index") if isinstance(value, pd.Series) else name
    if (
        isinstance(value, pd.Series | pd.Categorical | list | tuple | np.ndarray)
        and np.ndim(value) == 1
        and is_category(value)
    ):
        array = xr.DataArray(np.asarray(value, object), dims=[dim])
    else:
        array = convert.as_array(value, name, [dim], numbers_only=False)
    if isinstance(value, pd.Series):
        return array.assign_coords({dim: value.index.to_flat_index().to_numpy()})
    return array.assign_coords({dim: array.to_numpy()}) if array.ndim else array
