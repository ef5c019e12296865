"""Derivatives with respect to a constructor's parameters, by the chain rule: Σ sᵢⱼ ∂aᵢⱼ/∂θ.

The sensitivities s, of λ or of another result, are exact, and ∂A/∂θ comes from calling the constructor at nearby θ.
All batch cells are perturbed at once, which is valid only if the constructor treats each separately. That is checked.
"""

import functools
from collections.abc import Hashable, Iterable, Mapping
from typing import Any

import numpy as np
import xarray as xr

from xr_demog.analysis.derivatives.constructor_differences import ConstructorDifferences
from xr_demog.analysis.derivatives.perturbed_parameter import progress_counter, relaxed_limits
from xr_demog.analysis.long_run import LAMBDA
from xr_demog.constructors.recipe import SUFFIX, Recipe, read_recipe
from xr_demog.model import convert
from xr_demog.model.errors import DemogError, listing, unknown
from xr_demog.model.find import Model
from xr_demog.model.map_datasets import map_datasets
from xr_demog.model.names import regression_notes
from xr_demog.model.running.mapping import Variable, chunks_of

_GRADIENT = "the derivative by each entry"
_VECTORS = "the left factor of that derivative", "the right factor of that derivative"


def listed(wrt: Any) -> list[Any]:
    """The names in ``wrt=``."""
    return list(wrt) if isinstance(wrt, Iterable) and not isinstance(wrt, str) else [wrt]


def names_matrix(model: Model, wrt: Any) -> bool:
    """Whether `wrt` names one of the model's matrices, and not a constructor's parameter of the same name."""
    names = [name for name in listed(wrt) if isinstance(name, str) and name in {"A", *model.variables}]
    return any(name + SUFFIX not in model.dataset.variables for name in names)


def resolve(recipe: Recipe, wrt: str | Iterable[str]) -> dict[str, str]:
    """The parameter that each name in `wrt` means: its own name, or that of the variable that filled it."""
    choices = {variable: name for name, variable in recipe.variables.items()} | {
        name: name for name in recipe.variables
    }
    names = listed(wrt)
    for name in names or [wrt]:
        if not isinstance(name, str) or name not in choices:
            raise unknown(f"parameter of the {recipe.constructor}:", name, recipe.variables)
        if name not in recipe.variables and list(recipe.variables.values()).count(name) > 1:
            raise DemogError(
                f"The variable {name!r} fills several parameters. Name those: {listing(recipe.variables)}."
            )
    return {str(name): choices[str(name)] for name in names}


def read_wrt(model: Model, wrt: str | Iterable[str] | None, constructor: Any) -> tuple[Recipe, dict[str, str]]:
    """Read ``wrt=`` and ``constructor=``: how the model was built, and the parameter that each name means."""
    if wrt is None:
        raise DemogError("constructor= goes with wrt=, which names the parameter.")
    if names_matrix(model, wrt := wrt if isinstance(wrt, str) else listed(wrt)):
        raise DemogError(
            "wrt= names a matrix, but must name a constructor's parameter here. Leave it out to get the derivative by "
            "each entry: the sensitivities are the same for U, F and C as for their sum."
        )
    recipe = read_recipe(model.dataset, constructor)
    return recipe, resolve(recipe, wrt)


def slopes(
    model: Model,
    recipe: Recipe,
    names: Iterable[str],
    gradient: xr.DataArray | None = None,
    vectors: tuple[xr.DataArray, xr.DataArray] | None = None,
) -> tuple[xr.DataArray, dict[str, xr.DataArray]]:
    """λ, and ∂λ/∂θ for each named parameter, once the matrices are found to agree with the parameters.

    With a `gradient`, the slopes are those of the result that has this derivative by each entry of each cell. It
    is in the model's order, and may have more batch dims. With `vectors` v on ``stage_to`` and w on ``stage_from``,
    that derivative is v wᵀ, and v·Aw is 1.
    """
    batch, names = list(model.batch), list(dict.fromkeys(names))
    inputs = {
        name: convert.numeric(value, name) for name, value in recipe.inputs(model.dataset).items() if name in names
    }
    ds = matrices_and_parameters(model, recipe)
    if gradient is not None:
        added = [dim for dim in gradient.dims if dim not in model.dims]
        if taken := [dim for dim in added if any(dim in ds[name].dims for name in recipe.variables.values())]:
            raise DemogError(f"An argument varies along {listing(taken)}, as a parameter does. Rename the argument's.")
        labels = gradient.coords.to_dataset()
        labels = labels.drop_vars([name for name, coord in labels.coords.items() if not set(coord.dims) & set(added)])
        ds = ds.drop_dims(added, errors="ignore").assign({_GRADIENT: gradient.variable}).assign_coords(labels.coords)
        batch += added
    if vectors is not None:
        ds = ds.assign({name: vector.variable for name, vector in zip(_VECTORS, vectors, strict=True)})
    dims = {LAMBDA.name: batch} | {f"by {k}": batch + [d for d in inputs[k].dims if d not in batch] for k in names}
    task = functools.partial(_slopes_in_memory, names=names, batch=batch)

    if chunks_of(ds.variables.values()) is None:
        result = task(ds, recipe=recipe, progress=model.progress)
    else:
        result = map_datasets(functools.partial(task, recipe=recipe.snapshot(), progress=False), ds, batch, dims)
    coords = ds.coords.to_dataset().drop_vars(regression_notes(ds.dims), errors="ignore")
    found = {
        name: xr.DataArray(result[name].variable, coords.drop_dims(set(coords.dims) - set(on)).coords)
        for name, on in dims.items()
    }
    return found[LAMBDA.name], {name: found[f"by {name}"] for name in names}


def matrices_and_parameters(model: Model, recipe: Recipe) -> xr.Dataset:
    """The matrices and the parameters, without the Dataset's other variables."""
    return model.dataset[list(dict.fromkeys([*model.variables, *recipe.variables.values()]))]


def plain_value(model: Model, recipe: Recipe, name: str) -> xr.DataArray:
    """A parameter as plain numbers, with its units in attrs."""
    return convert.without_quantity(recipe.inputs(model.dataset)[name], name)


def elasticity_factor(value: xr.DataArray) -> Variable:
    """The factor θ in an elasticity. It is 0 for an infinite stage duration, which scaling does not change."""
    return value.where(abs(value) != np.inf, 0).variable


def one_or_dataset(results: Mapping[str, xr.DataArray], wrt: Any) -> xr.DataArray | xr.Dataset:
    """The derivative for one name in ``wrt=``, or a Dataset for a list."""
    if wrt is None or isinstance(wrt, str):
        return next(iter(results.values()))
    if clash := [name for name in results if any(name in result.coords for result in results.values())]:
        raise DemogError(f"{clash[0]!r} is a coord, so it cannot name a variable of the result. Ask for it alone.")
    return xr.Dataset(results)


def _slopes_in_memory(
    ds: xr.Dataset, recipe: Recipe, names: list[str], batch: list[Hashable], progress: bool
) -> xr.Dataset:
    with progress_counter([ds[recipe.variables[name]] for name in names], batch, progress) as advance:
        gradient = ds[_GRADIENT].reset_coords(drop=True) if _GRADIENT in ds else None
        vectors = [ds.variables[name] for name in _VECTORS if name in ds]
        differences = ConstructorDifferences(Model(ds), recipe, batch, gradient, vectors)
        advance()
        result = {LAMBDA.name: xr.Variable(batch, np.array(differences.root))}
        with relaxed_limits():
            result |= {f"by {name}": differences.slope(name, advance) for name in names}
    return xr.Dataset(result)
