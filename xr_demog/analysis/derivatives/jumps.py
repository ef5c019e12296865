"""Whether a constructor's matrix jumps as a parameter changes, as it does for a code or at a threshold."""

import functools
from collections.abc import Hashable
from typing import Any

import numpy as np
import xarray as xr

from xr_demog.constructors import parameters
from xr_demog.constructors.recipe import Recipe
from xr_demog.model import convert
from xr_demog.model.errors import DemogError, quiet
from xr_demog.model.map_datasets import map_datasets
from xr_demog.model.names import ENTRY
from xr_demog.model.running.mapping import chunks_of

_SHIFT = "the shift of the parameter"
_HALVINGS = 13
_JUMP = 0.1  # The least share of the whole change in the matrix that counts as a jump.


def jumping(ds: xr.Dataset, recipe: Recipe, name: str, shift: xr.DataArray, batch: list[Hashable]) -> xr.DataArray:
    """The cells where the matrix jumps as a parameter moves by `shift` from its value in `ds`."""
    ds = ds.assign({_SHIFT: shift})
    if chunks_of(ds.variables.values()) is None:
        found = _search(ds, recipe, name, batch)
    else:
        task = functools.partial(_search, recipe=recipe.snapshot(), name=name, batch=batch)
        found = map_datasets(task, ds, batch, {"jumps": batch})
    return (found["jumps"] > 0).assign_coords({dim: ds[dim].variable for dim in batch if dim in shift.xindexes})


def _search(ds: xr.Dataset, recipe: Recipe, name: str, batch: list[Hashable]) -> xr.Dataset:
    """Bisect towards where the matrix has made half its change. A smooth change shrinks to 0, and a jump does not."""
    inputs = recipe.inputs(ds)
    start = convert.without_quantity(inputs[name], name)
    zeros = xr.Variable(batch, np.zeros([ds.sizes[dim] for dim in batch]))

    def parts(share: Any) -> list[Any]:
        moved = convert.like(inputs[name], start + ds[_SHIFT] * share)
        try:
            with parameters.lenient(beyond_limits=True), quiet():
                return [part.variable for part in recipe.run(inputs | {name: moved}).summands.values()]
        except Exception as error:
            message = f"The {recipe.constructor} fails for values of {name!r} between those given, which an LTRE needs"
            raise DemogError(f"{message}: {error}") from error

    before = parts(0.0)

    def change(share: Any) -> Any:
        moves = (abs(new - old).fillna(0).max(ENTRY) for old, new in zip(before, parts(share), strict=True))
        return sum(moves, zeros)

    low: Any = zeros
    below, above = low, change(1.0)
    for halving in range(1, _HALVINGS):
        middle = change(trial := low + 0.5**halving)
        if halving == 1:  # the ends may agree, though what lies between differs
            whole = np.maximum(above, middle)
        past = middle >= whole / 2
        low, below, above = low.where(past, trial), below.where(past, middle), above.where(~past, middle)
        if not (jumps := above - below > _JUMP * whole).any():
            break
    return xr.Dataset({"jumps": jumps * 1.0})
