"""The derivative of λ with respect to a constructor's parameters: Σ sᵢⱼ ∂aᵢⱼ/∂θ.

The sensitivities s are exact, and ∂A/∂θ comes from calling the constructor with θ nudged. All batch
cells are nudged at once, which is sound only if the constructor treats each on its own; that is tested.
"""

import functools
import itertools
import math
from collections.abc import Hashable, Iterable, Sequence
from typing import Any

import numpy as np
import xarray as xr

from xr_demog.analysis.derivatives.probe import Probe
from xr_demog.analysis.long_run import LAMBDA
from xr_demog.constructors import parameters
from xr_demog.constructors.recipe import Recipe
from xr_demog.model import convert
from xr_demog.model.errors import DemogError, listing, unknown
from xr_demog.model.find import Model
from xr_demog.model.running.blocks import map_datasets
from xr_demog.model.running.mapping import chunks_of
from xr_demog.model.running.threads import progress_bar


def resolve(recipe: Recipe, wrt: str | Iterable[str]) -> dict[str, str]:
    """The parameter that each name in `wrt` means: its own name, or that of the variable that filled it."""
    choices = {variable: name for name, variable in recipe.variables.items()} | {
        name: name for name in recipe.variables
    }
    names: list[Any] = list(wrt) if isinstance(wrt, Iterable) and not isinstance(wrt, str) else [wrt]
    for name in names or [wrt]:
        if not isinstance(name, str) or name not in choices:
            raise unknown(f"parameter of the {recipe.offer}:", name, recipe.variables)
        if name not in recipe.variables and list(recipe.variables.values()).count(name) > 1:
            raise DemogError(
                f"The variable {name!r} fills several parameters. Name those: {listing(recipe.variables)}."
            )
    return {str(name): choices[str(name)] for name in names}


def slopes(model: Model, recipe: Recipe, names: Sequence[str]) -> tuple[xr.DataArray, dict[str, xr.DataArray]]:
    """λ, and ∂λ/∂θ for each named parameter, once the matrices are found to agree with the parameters."""
    batch = list(model.batch)
    inputs = {
        name: convert.numeric(value, name) for name, value in recipe.inputs(model.dataset).items() if name in names
    }
    ds = model.dataset[list(dict.fromkeys([*model.variables, *recipe.variables.values()]))]
    dims = {LAMBDA.name: batch} | {f"by {k}": batch + [d for d in inputs[k].dims if d not in batch] for k in names}
    task = functools.partial(_slopes_in_memory, names=list(names), batch=batch)

    if chunks_of(ds.variables.values()) is None:
        result = task(ds, recipe=recipe, progress=model.progress)
    else:
        result = map_datasets(functools.partial(task, recipe=recipe.snapshot(), progress=False), ds, batch, dims)
    coords = ds.coords.to_dataset()
    found = {
        name: xr.DataArray(result[name].variable, coords.drop_dims(set(coords.dims) - set(on)).coords)
        for name, on in dims.items()
    }
    return found[LAMBDA.name], {name: found[f"by {name}"] for name in names}


def plain_value(model: Model, recipe: Recipe, name: str) -> xr.DataArray:
    """A parameter as plain numbers, with its units in attrs."""
    return convert.plain(recipe.inputs(model.dataset)[name], name)


def _slopes_in_memory(
    ds: xr.Dataset, recipe: Recipe, names: list[str], batch: list[Hashable], progress: bool
) -> xr.Dataset:
    sizes = [ds[recipe.variables[name]].sizes for name in names]
    elements, done = (
        sum(math.prod(n for dim, n in own.items() if dim not in batch) for own in sizes),
        itertools.count(1),
    )
    with progress_bar(1 + elements, progress) as move_to:
        probe = Probe(Model(ds), recipe, batch)
        move_to(next(done))
        result = {LAMBDA.name: xr.Variable(batch, np.array(probe.root))}
        with parameters.lenient(beyond_limits=True), np.errstate(all="ignore"):
            result |= {f"by {name}": probe.slope(name, lambda: move_to(next(done))) for name in names}
    return xr.Dataset(result)
