"""From a Dataset of vital rates or covariates to a model."""

import contextlib
import copy
import inspect
import math
from collections.abc import Mapping
from typing import Any

import xarray as xr

from xr_demog.constructors import by_rates, parameters, registry
from xr_demog.constructors.gaps import warn_of_filled_gaps
from xr_demog.constructors.recipe import GIVEN_INTERVAL, SUFFIX, TO_ARGUMENT_DIMS, Recipe
from xr_demog.model import direct, durations
from xr_demog.model.direct import with_variables
from xr_demog.model.errors import DemogError, listing, unknown
from xr_demog.model.find import Data, Model, with_census_record, with_interval_record
from xr_demog.model.labels import align_to, align_together, index_of, indexed
from xr_demog.model.names import CENSUS, ENTRY, FROM, INTERVAL, MATRICES, STAGE, matrix_attrs
from xr_demog.model.running.cutting import shorter_chunks
from xr_demog.model.running.mapping import Variable, chunks_of, laid_out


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

    Examples
    --------
    >>> rates = xr.Dataset({"survival": (("site", "stage"), [[0.5, 0.3, 0], [0.6, 0.4, 0]])})
    >>> rates.demog.build("leslie", fertility=[0, 1, 5]).demog.lambda_().round(3).values
    array([1.09 , 1.249])
    """
    if not isinstance(obj, xr.Dataset | xr.DataArray):
        raise DemogError(f"build takes an xarray Dataset or DataArray, not {type(obj).__name__}.")
    ds = indexed(obj if isinstance(obj, xr.Dataset) else obj.to_dataset(name=obj.name or "A"))
    ds = durations.without_interval_text(ds.drop_vars(GIVEN_INTERVAL) if GIVEN_INTERVAL in ds.coords else ds)
    registered = registry.find(constructor)
    variables, values, options = _sort_arguments(ds, registered, arguments)
    if variables.get("maternity") == "maternity":
        parameters.check_not_derived(ds)
    if registered.function is by_rates.from_rates:
        values = by_rates.stored_arguments(values, ds, variables)
    given = {}
    for name, value in parameters.as_arrays(values, ds.sizes.get(STAGE)).items():
        in_use = name in ds.coords or name in ds.dims or name in variables.values()
        in_use |= name in MATRICES and not set(ENTRY) <= set(value.dims)  # such as A for the number of adults
        variables[name] = name + SUFFIX if in_use else name
        given[variables[name]] = value
    if replaced := [name for name in given if name in ds.variables]:
        ds = ds.drop_vars(replaced)
    ds = _with_aligned(ds, given)
    ds, variables = _clear_matrices(ds, variables)
    return with_matrices(ds, Recipe(registered, variables, options), screen=True)


def with_matrices(ds: xr.Dataset, recipe: Recipe, *, screen: bool = False) -> xr.Dataset:
    """Run a recipe on a Dataset that has its variables and no matrices. With `screen`, warn of fill values in them."""

    def run(ds: xr.Dataset) -> Model:
        return recipe.run({k: parameters.screened(v, k) if screen else v for k, v in recipe.inputs(ds).items()})

    model = run(ds)
    if (split := _with_smaller_chunks(ds, recipe, model)) is not ds:
        ds, model = split, run(split)
    if screen and recipe.constructor.provider != registry.BUILT_IN:
        warn_of_filled_gaps(recipe.inputs(ds), model)
    if STAGE in model.dataset.coords and STAGE not in ds.dims:  # it describes the stages, as by their sizes
        taken = [INTERVAL, *ds.variables, *ds.dims]
        ds = ds.assign_coords(model.dataset[STAGE].drop_vars([k for k in taken if k != STAGE], errors="ignore").coords)
    matrices = {k: m if m.dims[-2:] == ENTRY else m.transpose(..., *ENTRY) for k, m in model.variables.items()}
    ds = _with_aligned(ds, matrices, f" from the {recipe.constructor}")
    for name in matrices:
        matrix = ds.variables[name]
        matrix.data = copy.deepcopy(direct.stored(matrix))  # The constructor may have returned one of its inputs.
        matrix.attrs = matrix_attrs(name)
    if (step := model.interval) is not None:
        own = INTERVAL in ds.coords and GIVEN_INTERVAL not in ds.coords
        if own and _differ(ds[INTERVAL], model.dataset[INTERVAL], step.variable):
            ds = ds.rename_vars({INTERVAL: GIVEN_INTERVAL})
        ds = ds.drop_vars(INTERVAL, errors="ignore").assign_coords({INTERVAL: step.variable})
    consumed = {dim for variable in recipe.variables.values() for dim in ds.variables[variable].dims} - model.dims
    if INTERVAL in ds.variables and (joined := [dim for dim in ds[INTERVAL].dims if dim in consumed]):
        raise DemogError(
            f"{INTERVAL} runs along {listing(joined)}, which the {recipe.constructor} joins into one matrix. Give that "
            "matrix one interval first: ds.assign_coords(interval=...)."
        )
    # Matrices that are made from others, as by joining patches, have the census of those.
    source = ds.variables.get(TO_ARGUMENT_DIMS[FROM])
    ds = with_census_record(ds, model.census or (None if source is None else source.attrs.get(CENSUS)))
    ds.attrs |= recipe.record()  # it is a new Dataset by now
    return with_interval_record(ds, INTERVAL in ds.variables and ds[INTERVAL].ndim > 0)


def _differ(given: xr.DataArray, returned: xr.DataArray, step: Variable) -> bool:
    """Whether the parameters may have another interval than the constructor `returned`, which was read as `step`."""
    if chunks_of([given, returned]) is not None:  # They are not computed to find out.
        return getattr(given.data, "name", None) != getattr(returned.data, "name", None)
    with contextlib.suppress(DemogError):  # The constructor cannot have used an interval that is unreadable.
        old = durations.convert_time(durations.duration(given), step.attrs["units"]).variable
        fits = old.sizes.items() <= step.sizes.items()
        return not fits or bool((abs(laid_out(old, step.dims, ()) / step.data - 1) > 1e-9).any())
    return False


def _with_smaller_chunks(ds: xr.Dataset, recipe: Recipe, model: Model) -> xr.Dataset:
    """Rechunk so that each chunk's matrices and intermediate rates fit in a task. Return `ds` itself if they do."""
    if (chunks := chunks_of(ds.variables[name] for name in recipe.variables.values())) is None:
        return ds
    longest = {dim: max(chunks.get(dim, [size])) for dim, size in model.batch.items() if dim in ds.dims}
    added = math.prod(size for dim, size in model.batch.items() if dim not in ds.dims)
    varying = sum(matrix.ndim > len(ENTRY) for matrix in model.variables.values())
    if not (shorter := shorter_chunks(longest, chunks, 8 * varying * added * len(model.stages) ** 2)):
        return ds
    changed = {}
    for name, variable in ds.variables.items():
        cuts = {dim: length for dim, length in shorter.items() if dim in variable.dims}
        if cuts and name not in ds.xindexes and (variable.chunks is not None or name in recipe.variables.values()):
            changed[name] = variable.chunk(cuts)
            changed[name].encoding = {k: v for k, v in variable.encoding.items() if "chunks" not in k and k != "shards"}
    return ds.assign(changed)


def _sort_arguments(
    ds: xr.Dataset, registered: registry.RegisteredConstructor, arguments: Mapping[str, Any]
) -> tuple[dict[str, str], dict[str, Any], dict[str, Any]]:
    """The parameters filled by name, those given a value, and the options."""
    declared, optional = registry.signature_of(registered.function)
    variables = {name: name for name in declared if name in ds.variables and name not in arguments}
    values, options = {}, {}
    for name, value in arguments.items():
        if name not in declared and name not in optional and not _takes_any(registered):
            raise unknown(f"argument of the {registered}:", name, [*declared, *optional])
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
            source = (
                f", with a value or with the name of a variable in quotes (the Dataset has {listing(ds.variables)})"
            )
            fix = f"Pass {lacking[0]}=...{source if names is declared else ''}."
            raise DemogError(f"The {registered} needs the {kind} {listing(lacking)}. {fix}")
    return variables, values, options


def _takes_any(registered: registry.RegisteredConstructor) -> bool:
    return any(p.kind is p.VAR_KEYWORD for p in inspect.signature(registered.function).parameters.values())


def _with_aligned(ds: xr.Dataset, values: Mapping[str, xr.DataArray], source: str = "") -> xr.Dataset:
    """Add variables whose labels must agree with the Dataset's: `assign` alone would drop or pad silently."""
    aligned = {}
    for name, value in values.items():
        for dim in (dim for dim in value.dims if dim in ds.dims):
            if direct.has_index(ds, dim) or not direct.has_index(value, dim):
                value = align_to(value, dim, index_of(ds, dim), name + source)
            else:
                align_to(ds, dim, index_of(value, dim), f"the Dataset (against {name}{source})")
        aligned[name] = value
    return with_variables(ds, aligned if source else align_together(aligned))  # a model's parts agree already


def _clear_matrices(ds: xr.Dataset, variables: dict[str, str]) -> tuple[xr.Dataset, dict[str, str]]:
    """Make room for the new matrices: drop old ones, and set aside those that are parameters."""
    old = [name for name in MATRICES if name in ds.variables]
    if not old and not set(ENTRY) & set(ds.dims):
        return ds, variables
    if others := [name for name in old if not set(ENTRY) <= set(ds[name].dims)]:
        raise DemogError(f"The Dataset's {listing(others)} is not a matrix, but has the name of one. Rename it.")
    used = {name: name + SUFFIX for name in old if name in variables.values()}
    ds = ds.drop_vars([name for name in old if name not in used])
    if any(set(ENTRY) & set(variable.dims) for variable in ds.data_vars.values()):
        if any(dim in ds.dims for dim in TO_ARGUMENT_DIMS.values()):
            raise DemogError(
                "The Dataset still holds the matrices that its present ones were built from. To build on "
                "the present ones, keep only those: ds[['U', 'F']]."
            )
        ds = ds.rename(used).rename({dim: new for dim, new in TO_ARGUMENT_DIMS.items() if dim in ds.dims})
    by_stage = any(STAGE in v.dims for name, v in ds.variables.items() if name in {*ds.data_vars, *variables.values()})
    gone = [*ENTRY, STAGE] if old and not by_stage else ENTRY  # coords by stage describe the old matrices
    return ds.drop_dims(gone, errors="ignore"), {name: used.get(source, source) for name, source in variables.items()}
