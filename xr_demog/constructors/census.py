"""The record of a post-breeding census, which decides who breeds under demographic stochasticity."""

import json
from typing import Any

import numpy as np
import xarray as xr

from xr_demog.constructors.recipe import NAME, OPTIONS, VARIABLES
from xr_demog.model.errors import warn
from xr_demog.model.find import Model, with_census_record


def _kind(census: Any) -> str:
    """The census of `birth_pulse` as "post", "pre" for any later one, or "varies". Lazy ones are not computed."""
    if isinstance(census, str):
        return census
    if getattr(census, "chunks", None) is not None:
        return "varies"
    delay = np.asarray(getattr(getattr(census, "data", None), "magnitude", census), np.float64)
    return "pre" if not (delay == 0).any() else "varies" if (delay > 0).any() else "post"


def with_census(model: xr.Dataset, census: Any) -> xr.Dataset:
    """The model of `birth_pulse` with the record of its census."""
    kind = _kind(census)
    return with_census_record(model, None if kind == "pre" else kind)


def census_of(model: Model) -> str:
    """Whether the model's census is "pre" or "post". Without a record, that follows from the call of `build`."""
    ds, kind = model.dataset, model.census
    if kind is None and ds.attrs.get(NAME) == "birth_pulse":
        try:
            given = json.loads(ds.attrs[OPTIONS]).get("census")
            kind = _kind(ds[json.loads(ds.attrs[VARIABLES])["census"]] if given is None else given)
        except (AttributeError, KeyError, TypeError, ValueError):
            kind = "varies"
    if kind == "varies":
        warn(
            "Some of these models may have a post-breeding census and others not. Births are drawn as for a "
            "pre-breeding census, which understates the risk for the former. Select those of one kind, and say which "
            "it is: demographic=xd.random.births(census='post')."
        )
    return "post" if kind == "post" else "pre"
