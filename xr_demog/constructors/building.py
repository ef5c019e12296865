"""From a Dataset of vital rates or covariates to a model."""

import inspect
from collections.abc import Mapping
from typing import Any

import xarray as xr

from xr_demog.constructors import parameters, registry
from xr_demog.constructors.recipe import SET_ASIDE, SUFFIX, Recipe
from xr_demog.model.errors import DemogError, listing, unknown
from xr_demog.model.find import Data, marked
from xr_demog.model.labels import align_to, index_of, indexed, with_variables
from xr_demog.model.names import ENTRY, INTERVAL, MATRICES, STAGE, matrix_attrs


def build(obj: Data, /, constructor: str | registry.Constructor, **arguments: Any) -> xr.Dataset:
    """Make matrices from the Dataset's variables with a constructor. The result is lazy if they are.

    Parameters
    ----------
    obj
        A Dataset, or one named DataArray. Each parameter of the constructor is filled from the variable
        or coord of the same name.
    constructor
        A name from `list_constructors`, or a function.
    **arguments
        The constructor's options, and any parameters to fill otherwise: with a value, or with the name
        of another variable. A list runs along ``stage`` (along ``age`` for a life table).

    Returns
    -------
    xarray.Dataset
        The Dataset with the new matrices in place of any old ones, the values passed here as variables,
        and attrs that record the call for ``sensitivity(wrt=...)``.
    """
    if not isinstance(obj, xr.Dataset | xr.DataArray):
        raise DemogError(f"build takes an xarray Dataset or DataArray, not {type(obj).__name__}.")
    ds = indexed(obj if isinstance(obj, xr.Dataset) else obj.to_dataset(name=obj.name or "A"))
    offer = registry.find(constructor)
    variables, values, options = _sort_arguments(ds, offer, arguments)
    if variables.get("maternity") == "maternity":
        parameters.check_not_derived(ds)
    for name, value in parameters.as_arrays(values, ds.sizes.get(STAGE)).items():
        in_use = name in ds.coords or name in ds.dims or name in variables.values()
        variables[name] = name + SUFFIX if in_use else name
        ds = _with_variable(ds.drop_vars([variables[name]], errors="ignore"), variables[name], value)
    ds, variables = _clear_matrices(ds, variables)
    return with_matrices(ds, Recipe(offer, variables, options))


def with_matrices(ds: xr.Dataset, recipe: Recipe) -> xr.Dataset:
    """Run a recipe on a Dataset that has its variables and no matrices."""
    model = recipe.run(recipe.inputs(ds))
    if STAGE in model.dataset.coords and STAGE not in ds.dims:  # it describes the stages, as by their sizes
        ds = ds.assign_coords(model.dataset[STAGE].drop_vars(INTERVAL, errors="ignore").coords)
    for name, matrix in model.variables.items():
        matrix = matrix.transpose(..., *ENTRY).drop_attrs(deep=False).assign_attrs(matrix_attrs(name))
        ds = _with_variable(ds, name, matrix, f"{name} from the {recipe.offer}")
    if (step := model.interval) is not None:
        ds = ds.drop_vars(INTERVAL, errors="ignore").assign_coords({INTERVAL: step.variable})
    consumed = {dim for variable in recipe.variables.values() for dim in ds[variable].dims} - model.dims
    if INTERVAL in ds.variables and (joined := [dim for dim in ds[INTERVAL].dims if dim in consumed]):
        raise DemogError(
            f"{INTERVAL} runs along {listing(joined)}, which the {recipe.offer} joins into one matrix. Give that "
            "matrix one interval first: ds.assign_coords(interval=...)."
        )
    return marked(ds, INTERVAL in ds.variables and ds[INTERVAL].ndim > 0).assign_attrs(recipe.record())


def _sort_arguments(
    ds: xr.Dataset, offer: registry.Offer, arguments: Mapping[str, Any]
) -> tuple[dict[str, str], dict[str, Any], dict[str, Any]]:
    """The parameters filled by name, those given a value, and the options."""
    declared, optional = registry.signature_of(offer.function)
    takes_any = any(p.kind is p.VAR_KEYWORD for p in inspect.signature(offer.function).parameters.values())
    variables = {name: name for name in declared if name in ds.variables and name not in arguments}
    values, options = {}, {}
    for name, value in arguments.items():
        if name not in declared and name not in optional and not takes_any:
            raise unknown(f"argument of the {offer}:", name, [*declared, *optional])
        if name in declared and isinstance(value, str):
            if value not in ds.variables:
                raise unknown(f"variable for {name}:", value, ds.variables)
            variables[name] = value
        elif isinstance(value, xr.DataArray) or (name in declared and value is not None):
            values[name] = value
        else:
            options[name] = value
    for kind, names in ("parameter", declared), ("option", optional):
        if lacking := [n for n, p in names.items() if p.default is p.empty and n not in {*variables, *arguments}]:
            source = f", or name the variable that holds it (the Dataset has {listing(ds.variables)})"
            fix = f"Pass {lacking[0]}=...{source if names is declared else ''}."
            raise DemogError(f"The {offer} needs the {kind} {listing(lacking)}. {fix}")
    return variables, values, options


def _with_variable(ds: xr.Dataset, name: str, value: xr.DataArray, what: str | None = None) -> xr.Dataset:
    """Add a variable whose labels must agree with the Dataset's: `assign` alone would drop or pad silently."""
    for dim in value.dims:
        if dim in ds.xindexes or (dim in ds.dims and dim not in value.xindexes):
            value = align_to(value, dim, index_of(ds, dim), what or name)
        elif dim in ds.dims:
            align_to(ds, dim, index_of(value, dim), f"the Dataset (against {what or name})")
    value = value.drop_vars([key for key in value.coords if key in ds.variables and key not in value.xindexes])
    kept = {key: coord.attrs for key, coord in ds.coords.variables.items()}
    ds = with_variables(ds, {name: value})
    for key, attrs in kept.items():
        ds.variables[key].attrs = ds.variables[key].attrs | attrs
    return ds


def _clear_matrices(ds: xr.Dataset, variables: dict[str, str]) -> tuple[xr.Dataset, dict[str, str]]:
    """Make room for the new matrices: drop old ones, and set aside those that are parameters."""
    old = [name for name in MATRICES if name in ds.variables]
    if others := [name for name in old if not set(ENTRY) <= set(ds[name].dims)]:
        raise DemogError(f"The Dataset's {listing(others)} is not a matrix, but has the name of one. Rename it.")
    used = {name: name + SUFFIX for name in old if name in variables.values()}
    ds = ds.drop_vars([name for name in old if name not in used])
    if any(set(ENTRY) & set(variable.dims) for variable in ds.data_vars.values()):
        if any(dim in ds.dims for dim in SET_ASIDE.values()):
            raise DemogError(
                "The Dataset still holds the matrices that its present ones were built from. To build on "
                "the present ones, keep only those: ds[['U', 'F']]."
            )
        ds = ds.rename(used).rename({dim: new for dim, new in SET_ASIDE.items() if dim in ds.dims})
    return ds.drop_dims(ENTRY, errors="ignore"), {name: used.get(source, source) for name, source in variables.items()}
