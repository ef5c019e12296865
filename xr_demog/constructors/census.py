"""The record of a post-breeding census, which decides who breeds under demographic stochasticity."""

import contextlib
import json
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from xr_demog.constructors.recipe import NAME, OPTIONS, VARIABLES, read_recipe
from xr_demog.model.apply import Output, apply_one
from xr_demog.model.errors import DemogError, quiet, warn
from xr_demog.model.find import Field, Model, with_census_record
from xr_demog.model.names import ENTRY
from xr_demog.model.running.mapping import chunks_of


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


def _has_cells_of_other_census(model: Model, kind: str) -> bool:
    """`xarray.concat` keeps the attrs of the first model alone, so look for matrices that the other census gives."""
    if not {"U", "F"} <= set(model.variables) or chunks_of(model.dataset.variables.values()) is not None:
        return False
    with contextlib.suppress(DemogError), quiet():
        recipe = read_recipe(model.dataset, None)
        inputs = {name: value for name, value in recipe.inputs(model.dataset).items() if name != "census"}
        built = {k: replace(recipe, options={**recipe.options, "census": k}).run(inputs) for k in ("pre", "post")}
        models = model, built.pop(kind), *built.values()
        fields = [Field(model.align(one.variables["U"] + one.variables["F"], "A"), ENTRY) for one in models]

        def only_other(stored: Any, own: Any, other: Any) -> Any:
            same = [np.isclose(stored, f, 1e-6, 0, equal_nan=True).all(axis=(1, 2)) for f in (own, other)]
            return same[1] & ~same[0]

        return bool(apply_one(model, only_other, fields, Output("other", "", fill=False)).any())
    return False


def census_of(model: Model) -> str:
    """Whether the model's census is "pre" or "post". Without a record, that follows from the call of `build`."""
    ds, kind = model.dataset, model.census
    if kind is None and ds.attrs.get(NAME) == "birth_pulse":
        try:
            given = json.loads(ds.attrs[OPTIONS]).get("census")
            kind = _kind(ds[json.loads(ds.attrs[VARIABLES])["census"]] if given is None else given)
        except (AttributeError, KeyError, TypeError, ValueError):
            kind = "varies"
    if kind in ("pre", "post") and ds.attrs.get(NAME) == "birth_pulse" and _has_cells_of_other_census(model, kind):
        kind = "varies"
    if kind == "varies":
        warn(
            "Some of these models may have a post-breeding census and others not. Births are drawn as for a "
            "pre-breeding census, which understates the risk for the former. Select those of one kind, and say which "
            "it is: demographic=xd.random.births(census='post')."
        )
    return "post" if kind == "post" else "pre"
