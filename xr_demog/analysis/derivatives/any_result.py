"""The option ``of=``: which result is meant, what is changed, and the dims and units of the derivative."""

import contextlib
import functools
import inspect
import math
from collections.abc import Callable, Hashable, Iterable
from typing import Any, TypeAlias

import numpy as np
import xarray as xr

from xr_demog.analysis.derivatives import entrywise, response, through_constructor
from xr_demog.analysis.derivatives.response import COMPLEX, EXPECTED, SLOPE, Result
from xr_demog.analysis.derivatives.variants import ByEntry, ByParameter, Variants, unbuilt
from xr_demog.analysis.long_run import ELASTICITY
from xr_demog.analysis.reshape import matrix
from xr_demog.constructors.recipe import SUFFIX, TAKEN_BACK, renamed
from xr_demog.model import convert, units
from xr_demog.model.door import labelled
from xr_demog.model.errors import DemogError, listing, quiet, unknown
from xr_demog.model.find import Data, Model
from xr_demog.model.labels import align_to, index_of
from xr_demog.model.limits import check_size
from xr_demog.model.names import INTERVAL, PARTS
from xr_demog.model.running.blocks import map_datasets
from xr_demog.model.running.mapping import Variable, chunks_of
from xr_demog.model.running.slabs import SMALLER
from xr_demog.model.running.snapshots import snapshot

Of: TypeAlias = str | Callable[[xr.Dataset], xr.DataArray] | None

_WRT = "_wrt"  # after a dim of the parameter, if the result has that name too


def derivatives(model: Model, of: Of, wrt: Any, constructor: Any, kind: str) -> Data:
    """The sensitivity or the elasticity of a result, to each thing that `wrt` names."""
    function, ds, given = _function(model, of), model.dataset, _listed(wrt)
    others = [name for name in given if name is not None and not names_matrix(model, name)]
    built: dict[Any, ByParameter] = {}
    if others or not given or (wrt is None and constructor is not None):
        recipe, names = through_constructor.recalled(model, None if wrt is None else others, constructor)
        built = {key: ByParameter(recipe, name) for key, name in names.items()}
        ds = through_constructor.essentials(model, recipe) if isinstance(of, str) else ds
        ds = ds.assign_attrs(recipe.record() | ds.attrs)
    elif isinstance(of, str):  # an analysis needs nothing else, so a lazy one reads nothing else
        ds = ds[list(model.variables)]
    result, results = function(ds), {}
    what = result.attrs.get("long_name", of) if isinstance(of, str) else result.name or "the result"
    for name in given:
        own, variants = (ds, built[name]) if name in built else _for_entries(ds, function, name)
        target = name if name in built else "each entry" if name is None else f"each entry of {name}"
        found, unit = _derivative(
            Model(own, model.progress), function, result, variants, name or "A", kind, named=isinstance(of, str)
        )
        results[name or "A"] = labelled(found, kind, f"{kind} of {what} to {target}", unit)
    return through_constructor.gathered(results, wrt)


def _listed(wrt: Any) -> list[Any]:
    return list(wrt) if isinstance(wrt, Iterable) and not isinstance(wrt, str) else [wrt]


def names_matrix(model: Model, wrt: Any) -> bool:
    """Whether `wrt` names one of the model's matrices, and not a constructor's parameter of the same name."""
    names = [name for name in _listed(wrt) if isinstance(name, str) and name in {"A", *model.variables}]
    return any(name + SUFFIX not in model.dataset.variables for name in names)


def _function(model: Model, of: Of) -> Result:
    if callable(of):
        return functools.partial(_checked, snapshot(of) if chunks_of(model.dataset.variables.values()) else of)
    accessor = type(model.dataset.demog)
    analyses = [name for name, _ in inspect.getmembers(accessor, inspect.isfunction) if not name.startswith("_")]
    if not isinstance(of, str):
        raise DemogError(
            f"of must be the name of an analysis or a function of the model, not a {type(of).__name__}. For example, "
            "of='life_expectancy' or of=lambda m: m.demog.life_expectancy()."
        )
    if of not in analyses:
        raise unknown("analysis in of:", of, analyses)
    try:
        inspect.signature(getattr(model.dataset.demog, of)).bind()
    except TypeError as error:
        raise DemogError(f"{of} needs arguments, so give a function: of=lambda m: m.demog.{of}(...).") from error
    return functools.partial(_checked, functools.partial(_analysis, of))


def _analysis(name: str, ds: xr.Dataset) -> Any:
    """An analysis by name, for every cell even if the parts that it reads are the same in all."""
    result = getattr(ds.demog, name)()
    if isinstance(result, xr.Dataset):
        raise DemogError(
            f"{name} gives several results ({listing(result.data_vars)}). Choose one with a function: "
            f"of=lambda m: m.demog.{name}()[{next(iter(result.data_vars))!r}]."
        )
    if lacking := {dim: size for dim, size in Model(ds).batch.items() if dim not in result.dims}:
        result = result.expand_dims(lacking)
        labels = {k: coord for k, coord in ds.coords.items() if coord.dims and set(coord.dims) <= set(result.dims)}
        result = result.assign_coords({k: coord for k, coord in labels.items() if set(coord.dims) & set(lacking)})
    return result


def _checked(function: Callable[[xr.Dataset], Any], ds: xr.Dataset) -> xr.DataArray:
    result = function(ds.copy(deep=False))
    if not isinstance(result, xr.DataArray):
        choices = (
            f" Choose one of its variables: {listing(result.data_vars)}." if isinstance(result, xr.Dataset) else ""
        )
        raise DemogError(f"The function in of= must return a DataArray, not a {type(result).__name__}.{choices}")
    if (result := convert.plain(result, "the result of of=")).dtype.kind not in "iufc":
        raise DemogError(f"The result of of= must hold numbers, but its dtype is {result.dtype}.")
    return result


def _for_entries(ds: xr.Dataset, function: Result, name: str | None) -> tuple[xr.Dataset, ByEntry]:
    """The model whose entries are to change. For the whole matrix it is A alone, if the result needs no more."""
    ds = unbuilt(ds)
    parts = [part for part in PARTS if part in ds]
    with quiet():
        if name not in parts:
            with contextlib.suppress(Exception):
                alone = ds.drop_vars(parts).assign(A=matrix(ds).variable)
                function(alone)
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
    """With its units. The batch dims that the result does not keep count among the parameter's own."""
    value = convert.numeric(convert.plain(variants.value(model.dataset), name), name)
    cells = []
    for dim in (dim for dim in model.batch if dim in result.dims):
        with contextlib.suppress(DemogError):  # or it has other labels, and is a dim of the result's own
            result = align_to(result, dim, index_of(model.dataset, dim), "")
            cells.append(dim)
    result, own = result.transpose(*cells, ...), [dim for dim in value.dims if dim not in cells]
    expected, relative = response.as_real(result, cells), kind == ELASTICITY.name
    ds = model.dataset.assign({EXPECTED: expected})
    task: Any = functools.partial(response.slopes, name=name, attrs=dict(ds.attrs))
    if named and isinstance(variants, ByEntry):
        task = functools.partial(entrywise.slopes, dims=list(result.dims[len(cells) :]))
    task = functools.partial(task, of=function, cells=cells, zeros=variants.moves_zeros and not relative)
    if chunks_of(ds.variables.values()) is None:
        check_size("The result", 8 * expected.size * math.prod(value.sizes[dim] for dim in own), SMALLER)
        slope = task(ds, variants=variants, progress=model.progress).variables[SLOPE]
    else:
        task = functools.partial(task, variants=variants.snapshot(), progress=False)
        ds = _ready_to_cut(ds, model, cells, value)
        slope = map_datasets(task, ds, cells, {SLOPE: [*expected.dims, *own]}).variables[SLOPE]
    if COMPLEX in slope.dims:
        slope = slope.isel({COMPLEX: 0}) + 1j * slope.isel({COMPLEX: 1})
    if relative:
        level: Variable = xr.Variable(slope.dims[: result.ndim], result.data)
        factor, defined = through_constructor.as_factor(value), np.isfinite(level) & (level != 0)
        slope = (slope.where(factor != 0, 0) * factor * (1 / level.where(defined, 1))).where(defined)
    return _with_labels(slope, result, value, own), "1" if relative else _ratio(
        units.stated(result), units.stated(value)
    )


def _ready_to_cut(ds: xr.Dataset, model: Model, cells: list[Hashable], value: xr.DataArray) -> xr.Dataset:
    """A lazy model, to be cut along `cells`. A chunk needs two cells along a dim, to see whether they mix."""
    chunks = chunks_of(ds.variables.values()) or {}
    if single := [dim for dim in cells if dim in value.dims and ds.sizes[dim] > 1 == max(chunks.get(dim, [2]))]:
        ds = ds.chunk(dict.fromkeys(single, 2))
    if len(cells) < len(model.batch):  # matrices can travel as their rates only if all their batch dims are cut
        ds = ds.assign({name: ds.variables[name].copy(data=ds.variables[name].data + 0) for name in model.variables})
    return ds


def _with_labels(slope: Variable, result: xr.DataArray, value: xr.DataArray, own: list[Hashable]) -> xr.DataArray:
    """The result's dims and coords keep their names, and the parameter's give way."""
    value = value.drop_vars(
        [k for k, c in value.coords.items() if k == INTERVAL or not set() < set(c.dims) <= set(own)]
    )
    value, names = renamed(value, TAKEN_BACK), [TAKEN_BACK.get(dim, dim) for dim in own]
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
