"""Derivatives for the option ``of=``: choosing what to perturb, and giving the derivative its dims and units."""

import contextlib
import functools
import math
from collections.abc import Hashable
from typing import Any

import numpy as np
import xarray as xr

from xr_demog.analysis.derivatives import entrywise, result_differences, through_constructor
from xr_demog.analysis.derivatives.of_argument import Of, as_function, works_on
from xr_demog.analysis.derivatives.result_differences import BASELINE, COMPLEX, SLOPE, Result
from xr_demog.analysis.derivatives.through_constructor import listed, names_matrix
from xr_demog.analysis.derivatives.variants import ByEntry, ByParameter, ByVariable, Variants, drop_recipe, input_names
from xr_demog.analysis.long_run import ELASTICITY, GROWTH_RATE, LAMBDA
from xr_demog.analysis.reshape import matrix
from xr_demog.constructors.recipe import TO_ENTRY_DIMS, Recipe, read_recipe, renamed
from xr_demog.model import convert, units
from xr_demog.model.apply import Output, apply_one, labelled
from xr_demog.model.errors import DemogError, quiet
from xr_demog.model.find import Data, Matrices, Model
from xr_demog.model.labels import align_to, index_of
from xr_demog.model.limits import SMALLER, check_size
from xr_demog.model.map_datasets import map_datasets
from xr_demog.model.names import ENTRY, INTERVAL, PARTS, STAGE_DIMS
from xr_demog.model.projection_matrix import projection_matrix
from xr_demog.model.running.mapping import Variable, chunks_of
from xr_demog.numerics import Floats

_WRT = "_wrt"  # The suffix for a dim of the parameter whose name the result uses too.


def derivatives(model: Model, of: Of, wrt: Any, constructor: Any, kind: str) -> Data:
    """The sensitivity or the elasticity of a result, to each thing that `wrt` names."""
    function, ds, given = as_function(model, of), model.dataset, listed(wrt)
    others = [name for name in given if name is not None and not names_matrix(model, name)]
    built: dict[Any, Variants] = {**_variables(ds, function, others, constructor)} if callable(of) else {}
    others = [name for name in others if not isinstance(name, str) or name not in built]
    if others or not given or (constructor is not None and (wrt is None or bool(built))):
        recipe, names = _read_wrt(model, others, wrt, constructor, built, hint=callable(of))
        built |= {key: ByParameter(recipe, name) for key, name in names.items()}
        ds = through_constructor.matrices_and_parameters(model, recipe) if isinstance(of, str) else ds
        ds = ds.assign_attrs(recipe.record() | ds.attrs)
    elif isinstance(of, str):  # an analysis needs nothing else, so a lazy one reads nothing else
        ds = ds[list(model.variables)]
    result, results = function(ds if callable(of) else model.dataset), {}  # with the coords that describe the stages
    what = result.attrs.get("long_name", of) if isinstance(of, str) else result.name or "the result"
    for name in given:
        target = name if name in built else "each entry" if name is None else f"each entry of {name}"
        if name not in built and of in (LAMBDA.name, GROWTH_RATE.name):
            found = _of_growth(model, name, kind, logarithm=of == GROWTH_RATE.name)
            unit = units.stated(found)
        else:
            own, variants = (ds, built[name]) if name in built else _for_entries(ds, function, name)
            found, unit = _derivative(
                Model(own, model.progress), function, result, variants, name or "A", kind, named=isinstance(of, str)
            )
        results[name or "A"] = labelled(found, kind, f"{kind} of {what} to {target}", unit)
    return through_constructor.one_or_dataset(results, wrt)


def _read_wrt(
    model: Model, names: list[Any], wrt: Any, constructor: Any, built: dict[Any, Variants], *, hint: bool
) -> tuple[Recipe, dict[str, str]]:
    """The recipe and the parameters that `names` mean. There may be none, if other variables are to change."""
    if built and not names:
        return read_recipe(model.dataset, constructor), {}
    try:
        return through_constructor.read_wrt(model, None if wrt is None else names, constructor)
    except DemogError as error:
        known = {*model.dataset.variables, *input_names(model.dataset)}
        if not hint or not (new := [name for name in names if isinstance(name, str) and name not in known]):
            raise
        raise DemogError(
            f"{error} For a number that only the function in of= uses, such as the strength of a density rule, put it "
            f"in the Dataset with .assign({new[0]}=...), and let the function read it as m[{new[0]!r}]."
        ) from error


def _variables(ds: xr.Dataset, function: Result, names: list[Any], constructor: Any) -> dict[str, ByVariable]:
    """Those of `names` that are variables which the function reads, and the constructor does not."""
    filled = input_names(ds) if constructor is None else read_recipe(ds, constructor).variables
    free = set(ds.variables) - {*filled, *filled.values(), *ds.xindexes, INTERVAL}
    found = {name: ByVariable(name) for name in names if isinstance(name, str) and name in free}
    for name in found:
        if works_on(function, ds.drop_vars(name)):
            raise DemogError(
                f"{name!r} is not recorded as a parameter of the matrices, and the function in of= does not read it "
                f"from the model that it is given. If the function needs it, write m[{name!r}] there. If the matrices "
                "depend on it, make them with ds.demog.build(...), or pass constructor=."
            )
    return found


def _of_growth(model: Model, name: str | None, kind: str, *, logarithm: bool) -> xr.DataArray:
    """The exact derivatives of λ or of r = ln λ / interval, by the entries of the whole matrix or of one part."""
    from xr_demog.numerics.eigen import perron

    relative = kind == ELASTICITY.name

    def kernel(a: Floats, entries: Floats) -> Floats:
        found = perron.solve(a)
        root = found.root[:, None, None]
        slope, level = (found.sensitivity() / root, np.log(root)) if logarithm else (found.sensitivity(), root)
        return np.where(level == 0, np.nan, slope * entries / level) if relative else slope

    part = projection_matrix(model) if name in (None, "A") else Matrices({str(name): model.variables[str(name)]})
    output = Output(kind, "", ENTRY, time=-1 if logarithm and not relative else 0)
    return apply_one(model, kernel, [projection_matrix(model), part], output)


def _for_entries(ds: xr.Dataset, function: Result, name: str | None) -> tuple[xr.Dataset, ByEntry]:
    """The model whose entries are to change. For the whole matrix it is A alone, if the result needs no more."""
    ds = drop_recipe(ds)
    parts = [part for part in PARTS if part in ds]
    with quiet():
        if name not in parts:
            with contextlib.suppress(DemogError):  # U alone makes no whole matrix
                if works_on(function, alone := ds.drop_vars(parts).assign(A=matrix(ds).variable)):
                    return alone, ByEntry("A")
        try:
            function(ds)
        except Exception as error:
            raise DemogError(
                "The function in of= needs the constructor or its parameters, as feedback= does, so it would not see "
                "a change in the entries. Name a parameter with wrt=."
            ) from error
    return ds, ByEntry(name if name in parts else parts[0] if len(parts) == 1 else None)


def _derivative(
    model: Model, function: Result, result: xr.DataArray, variants: Variants, name: str, kind: str, *, named: bool
) -> tuple[xr.DataArray, str]:
    """The derivative and its units. Batch dims that the result lacks are treated as dims of the parameter."""
    value = convert.numeric(convert.without_quantity(variants.value(model.dataset), name), name)
    cells = []
    extra = [dim for dim in value.dims if dim not in STAGE_DIMS] if isinstance(variants, ByVariable) else []
    for dim in (dim for dim in dict.fromkeys([*model.batch, *extra]) if dim in result.dims):
        with contextlib.suppress(DemogError):  # With other labels, it is not the model's batch dim.
            result = align_to(result, dim, index_of(model.dataset, dim), "")
            cells.append(dim)
    result, own = result.transpose(*cells, ...), [dim for dim in value.dims if dim not in cells]
    expected, relative = result_differences.as_real(result, cells), kind == ELASTICITY.name
    ds = model.dataset.assign({BASELINE: expected})
    task: Any = functools.partial(result_differences.slopes, name=name, attrs=dict(ds.attrs))
    if named and isinstance(variants, ByEntry):
        task = functools.partial(entrywise.slopes, dims=list(result.dims[len(cells) :]))
    task = functools.partial(task, of=function, cells=cells, zeros=variants.moves_zeros and not relative)
    if chunks_of(ds.variables.values()) is None:
        check_size("The result", 8 * expected.size * math.prod(value.sizes[dim] for dim in own), SMALLER)
        slope = task(ds, variants=variants, progress=model.progress).variables[SLOPE]
    else:
        if isinstance(variants, ByParameter):  # The user may change the constructor before the result is computed.
            variants = ByParameter(variants.recipe.snapshot(), variants.name)
        task = functools.partial(task, variants=variants, progress=False)
        ds = _prepare_chunks(ds, model, cells, value)
        slope = map_datasets(task, ds, cells, {SLOPE: [*expected.dims, *own]}).variables[SLOPE]
    if COMPLEX in slope.dims:
        slope = slope.isel({COMPLEX: 0}) + 1j * slope.isel({COMPLEX: 1})
    if relative:
        level: Variable = xr.Variable(slope.dims[: result.ndim], result.data)
        factor, defined = through_constructor.elasticity_factor(value), np.isfinite(level) & (level != 0)
        slope = (slope.where(factor != 0, 0) * factor * (1 / level.where(defined, 1))).where(defined)
    return _with_labels(slope, result, value, own), "1" if relative else _ratio(
        units.stated(result), units.stated(value)
    )


def _prepare_chunks(ds: xr.Dataset, model: Model, cells: list[Hashable], value: xr.DataArray) -> xr.Dataset:
    """Prepare a lazy model for chunking along `cells`. A chunk needs two cells on a dim to check that none mix."""
    chunks = chunks_of(ds.variables.values()) or {}
    if single := [dim for dim in cells if dim in value.dims and ds.sizes[dim] > 1 == max(chunks.get(dim, [2]))]:
        ds = ds.chunk(dict.fromkeys(single, 2))
    if not set(model.batch) <= set(cells):  # Matrices stay stored as rates only if every batch dim is chunked.
        ds = ds.assign({name: ds.variables[name].copy(data=ds.variables[name].data + 0) for name in model.variables})
    return ds


def _with_labels(slope: Variable, result: xr.DataArray, value: xr.DataArray, own: list[Hashable]) -> xr.DataArray:
    """Label the derivative. Where the result and the parameter share a name, the parameter's gets ``_wrt``."""
    value = value.drop_vars(
        [k for k, c in value.coords.items() if k == INTERVAL or not set() < set(c.dims) <= set(own)]
    )
    value, names = renamed(value, TO_ENTRY_DIMS), [TO_ENTRY_DIMS.get(dim, dim) for dim in own]
    taken = {*result.dims, *result.coords}
    new: dict[Hashable, Hashable] = {}
    for old in dict.fromkeys([*names, *value.coords]):
        while (name := new.get(old, old)) in taken:
            new[old] = f"{name}{_WRT}"
    found = xr.DataArray(slope.data, result.coords, [*result.dims, *(new.get(dim, dim) for dim in names)])
    return found.assign_coords(value.rename(new).coords) if value.coords else found


def _ratio(top: str, bottom: str) -> str:
    """The units of a change in `top` for each change in `bottom`."""
    over, under = units.reciprocal(top), units.reciprocal(bottom)
    return "1" if over == under else over.removeprefix("1/") + under.removeprefix("1")
