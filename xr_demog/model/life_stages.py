"""Values by life stage, for a model whose stages are substages of those, as `constructors.development` makes it."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xr_demog.model.errors import DemogError, show
from xr_demog.model.names import FROM, LIFE_STAGE, STAGE


def is_life_stage(ds: xr.Dataset, label: Any) -> bool:
    """Whether this names a life stage of the model."""
    return LIFE_STAGE in ds.variables and label in ds.variables[LIFE_STAGE].to_numpy().ravel().tolist()


def by_substage(ds: xr.Dataset, stages: "pd.Index[Any]", given: Any, *, first_only: bool) -> Any:
    """Values by stage, in which each life stage is replaced by all its substages, or by the first alone."""
    if LIFE_STAGE not in ds.variables or ds.variables[LIFE_STAGE].dims != (FROM,):
        return given
    owners = pd.Index(ds.variables[LIFE_STAGE].to_numpy())
    names, chosen = owners.unique(), np.ones(len(owners), np.bool_)
    if first_only:  # The first is known by its number, since the stages may have been put in another order.
        numbered = np.array([label == f"{owner} 1" for label, owner in zip(stages, owners, strict=True)])
        chosen = np.where(owners.isin(owners[numbered]), numbered, ~owners.duplicated())
    if len(names) == len(stages) and names.equals(stages):
        return given
    if isinstance(given, pd.Series) and given.index.isin(names).any() and not isinstance(given.index, pd.RangeIndex):
        given = given.to_dict()
    elif isinstance(given, list | tuple | np.ndarray | pd.Series) and np.ndim(given) == 1 and len(given) == len(names):
        given = dict(zip(names, given, strict=True))
    if isinstance(given, xr.DataArray) and given.sizes.get(STAGE) == len(names):
        labels = given.get_index(STAGE) if STAGE in given.coords else names
        if set(labels) == set(names):
            spread = given.drop_vars(STAGE, errors="ignore").isel({STAGE: labels.get_indexer(owners)})
            return spread.where(xr.Variable(STAGE, chosen), 0)
    if not isinstance(given, Mapping):
        return given
    found = {}
    for key, value in given.items():
        for label in stages[(owners == key) & chosen] if key in names and key not in stages else [key]:
            if label in found:
                raise DemogError(f"The stage {show(label)} has two values, one of them by its life stage.")
            found[label] = value
    return found
