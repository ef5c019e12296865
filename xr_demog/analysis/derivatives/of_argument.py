"""The option ``of=`` as a function from a model to a DataArray, and the checks of what a user gives there."""

import contextlib
import functools
import inspect
from collections.abc import Callable
from typing import Any, TypeAlias

import xarray as xr

from xr_demog.analysis.derivatives.result_differences import Result
from xr_demog.model import convert
from xr_demog.model.errors import DemogError, listing, quiet, unknown
from xr_demog.model.find import Model
from xr_demog.model.running.mapping import chunks_of
from xr_demog.model.running.snapshots import snapshot

Of: TypeAlias = str | Callable[[xr.Dataset], xr.DataArray] | None

_EXAMPLE = "For example, of='life_expectancy' or of=lambda m: m.demog.life_expectancy()."


def as_function(model: Model, of: Of) -> Result:
    """Turn ``of=``, the name of an analysis or a user's function, into a function that checks its result."""
    if callable(of):
        _check_argument(of)
        return functools.partial(_checked, snapshot(of) if chunks_of(model.dataset.variables.values()) else of)
    accessor = type(model.dataset.demog)
    analyses = [name for name, _ in inspect.getmembers(accessor, inspect.isfunction) if not name.startswith("_")]
    if not isinstance(of, str):
        raise DemogError(
            f"of must be the name of an analysis or a function of the model, not a {type(of).__name__}. {_EXAMPLE}"
        )
    if of not in analyses:
        raise unknown("analysis in of:", of, analyses)
    if of == "equilibrium":
        raise DemogError(
            "equilibrium needs density= or feedback=, so give a function that also chooses one of its results: "
            "of=lambda m: m.demog.equilibrium(density=...)['total']."
        )
    if of == "ltre":
        raise DemogError("ltre needs arguments, so give a function: of=lambda m: m.demog.ltre(...)['contribution'].")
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
    if (result := convert.without_quantity(result, "the result of of=")).dtype.kind not in "iufc":
        raise DemogError(f"The result of of= must hold numbers, but its dtype is {result.dtype}.")
    return result


def works_on(function: Callable[[xr.Dataset], Any], ds: xr.Dataset) -> bool:
    """Whether the function runs on this Dataset without an error."""
    with quiet(), contextlib.suppress(Exception):
        function(ds)
        return True
    return False


def _check_argument(function: Callable[..., Any]) -> None:
    try:
        with contextlib.suppress(ValueError):  # some compiled functions have no signature
            inspect.signature(function).bind(None)
    except TypeError as error:
        raise DemogError(f"The function in of= must take the model as its one argument. {_EXAMPLE}") from error
    if works_on(functools.partial(_checked, function), xr.Dataset()):
        raise DemogError(
            "The function in of= does not use the model that it is given, so its derivative would be 0. Compute the "
            "result from its argument, and not from the original model: of=lambda m: m.demog.life_expectancy()."
        )
