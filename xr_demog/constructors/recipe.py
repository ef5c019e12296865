"""How a model was built: calling its constructor, recording the call in the attrs, and reading it back."""

import inspect
import json
from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from xr_demog.constructors import parameters, registry
from xr_demog.model import convert, units
from xr_demog.model.errors import DemogError, listing, unknown
from xr_demog.model.find import Model
from xr_demog.model.names import ENTRY, INTERVAL
from xr_demog.model.running.snapshots import snapshot

NAME = "demog_constructor"
VARIABLES = "demog_variables"
OPTIONS = "demog_options"

_ARRAY, _UNRECORDED = "$array", {"$unrecorded": True}

# A parameter that is itself a matrix is stored on these dims, since the new matrices take the usual ones.
SUFFIX = "_argument"
TO_ARGUMENT_DIMS: dict[Hashable, Hashable] = {dim: dim + SUFFIX for dim in ENTRY}
GIVEN_INTERVAL = INTERVAL + SUFFIX  # the interval of the parameters, if the constructor gave the matrices another
TO_ENTRY_DIMS = {new: old for old, new in TO_ARGUMENT_DIMS.items()}


def renamed(array: xr.DataArray, names: Mapping[Hashable, Hashable]) -> xr.DataArray:
    """The array with those of its dims that are in `names` renamed."""
    present = {old: new for old, new in names.items() if old in array.dims}
    return array.rename(present) if present else array


@dataclass(frozen=True)
class Recipe:
    """A constructor, the variable that fills each of its parameters, and its options."""

    constructor: registry.RegisteredConstructor
    variables: Mapping[str, str]
    options: Mapping[str, Any]

    def inputs(self, ds: xr.Dataset) -> dict[str, xr.DataArray]:
        """The value of each parameter, with numbers in 64 bits. Whole numbers stay so, since they may be codes."""
        if GIVEN_INTERVAL in ds.coords:
            ds = ds.drop_vars(INTERVAL, errors="ignore").rename_vars({GIVEN_INTERVAL: INTERVAL})
        values = {name: convert.decoded(ds[variable]) for name, variable in self.variables.items()}
        wide = {"f": np.float64, "i": np.int64, "u": np.int64}
        return {
            name: v if wide.get(v.dtype.kind, v.dtype) == v.dtype else v.astype(wide[v.dtype.kind])
            for name, v in values.items()
        }

    def run(self, inputs: Mapping[str, xr.DataArray]) -> Model:
        """Call the constructor, and check what it returns."""
        given = {name: renamed(value, TO_ENTRY_DIMS) for name, value in inputs.items()}
        built_in = self.constructor.provider == registry.BUILT_IN
        marked = {} if built_in else {name: _with_inherited_units(value, name) for name, value in given.items()}
        arguments: dict[str, Any] = dict(self.options) | given | marked
        found = inspect.signature(self.constructor.function).parameters
        leading = [arguments.pop(name, p.default) for name, p in found.items() if p.kind is p.POSITIONAL_ONLY]
        with parameters.lenient(inputs=marked, screened=True):
            result = self.constructor.function(*leading, **arguments)
            result = parameters.with_interval_units(result) if isinstance(result, xr.Dataset | xr.DataArray) else result
        try:
            model = Model(result)
            if "A" not in model.variables and not model.has_split:
                raise DemogError(f"It has only {listing(model.variables)}.")
        except DemogError as error:
            raise DemogError(
                f"The {self.constructor} must return a Dataset with 'U' and 'F', or with 'A'. {error}"
            ) from error
        return model

    def parameters_named(self, keys: Iterable[Any], option: str) -> dict[str, Any]:
        """The parameters or options that the keys name, directly or by their variables, each with its key."""
        declared, options = registry.signature_of(self.constructor.function)
        choices = {variable: name for name, variable in self.variables.items()} | {k: k for k in [*declared, *options]}
        found = {}
        for key in keys:
            if key not in choices:
                raise unknown(f"parameter of the {self.constructor} in {option}:", key, [*declared, *options])
            if (name := choices[key]) in found:
                raise DemogError(f"{option} names the parameter {name!r} twice, once by its variable.")
            found[name] = key
        return found

    def snapshot(self) -> "Recipe":
        """A copy that later changes to the function or its options cannot affect, for a lazy computation."""
        registered = self.constructor._replace(function=snapshot(self.constructor.function))
        return Recipe(registered, self.variables, snapshot(dict(self.options)))

    def record(self) -> dict[str, str]:
        """The recipe as attrs of plain text."""
        options = {name: _encoded(value) for name, value in self.options.items()}
        return {NAME: self.constructor.name, VARIABLES: json.dumps(self.variables), OPTIONS: json.dumps(options)}


def _with_inherited_units(value: xr.DataArray, name: str) -> xr.DataArray:
    if not isinstance(value.attrs.get("units"), str):
        return value
    mark = units.InheritedUnits(value.attrs["units"])
    mark.source = name
    return value.assign_attrs(units=mark)


def _encoded(value: Any) -> Any:
    """An option as JSON data, or `_UNRECORDED` if JSON cannot represent it."""
    if isinstance(value, np.ndarray) and value.dtype.kind in "biufU":
        return {_ARRAY: value.tolist()}
    value = value.item() if isinstance(value, np.generic) else value
    if isinstance(value, list | tuple):
        items = [_encoded(item) for item in value]
        return _UNRECORDED if _UNRECORDED in items else items
    if isinstance(value, dict) and all(isinstance(key, str) for key in value):
        fields = {key: _encoded(item) for key, item in value.items()}
        return _UNRECORDED if _UNRECORDED in fields.values() else fields
    return value if isinstance(value, str | int | float | None) else _UNRECORDED


def _decoded(fields: dict[str, Any]) -> Any:
    return np.array(fields[_ARRAY]) if _ARRAY in fields else fields


def parameter_dims(ds: xr.Dataset) -> set[Hashable]:
    """The dims of the variables that a model was built from; none if it has no readable record of that."""
    try:
        return {dim for name in json.loads(ds.attrs[VARIABLES]).values() for dim in ds.variables[name].dims}
    except (AttributeError, KeyError, TypeError, ValueError):
        return set()


def read_recipe(ds: xr.Dataset, constructor: str | registry.Constructor | None) -> Recipe:
    """Read the recipe from the attrs of `ds`. The constructor's name is looked up in the registry, never imported."""
    if constructor is None and NAME not in ds.attrs:
        raise DemogError(
            "wrt= needs to know how the matrices were made, and the Dataset has no record of it (some xarray "
            "operations drop attrs). Make them with ds.demog.build(...), or pass constructor=."
        )
    try:
        registered = registry.find(str(ds.attrs[NAME]) if constructor is None else constructor)
    except DemogError as error:
        raise DemogError(f"{error} For a function that is not registered, pass constructor=function.") from error
    try:
        variables, options = (
            dict(json.loads(ds.attrs.get(key, "{}"), object_hook=_decoded)) for key in (VARIABLES, OPTIONS)
        )
    except (TypeError, ValueError) as error:
        raise DemogError(f"The attrs {VARIABLES!r} and {OPTIONS!r} are damaged. Build the model again.") from error

    unrecorded = [name for name, value in options.items() if isinstance(value, dict) and value == _UNRECORDED]
    options = {name: value for name, value in options.items() if name not in unrecorded}
    if unbound := [name for name in unrecorded if name not in getattr(registered.function, "keywords", ())]:
        raise DemogError(
            f"The option {listing(unbound)} is not plain data, so it was not recorded. Give it again: "
            f"constructor=functools.partial({registered.name}, {unbound[0]}=...)."
        )
    declared = registry.signature_of(registered.function)[0]
    if VARIABLES not in ds.attrs:
        variables = {name: name for name in declared if name in ds.variables}
    if lost := [
        variable for variable in variables.values() if not isinstance(variable, str) or variable not in ds.variables
    ]:
        raise DemogError(f"The matrices were built from {listing(lost)}, which the Dataset no longer has.")
    try:
        given = variables | options
        leading = [given.pop(name) for name, p in declared.items() if p.kind is p.POSITIONAL_ONLY and name in given]
        inspect.signature(registered.function).bind(*leading, **given)
    except TypeError as error:
        raise DemogError(f"The {registered} does not fit the Dataset: {error}.") from error
    return Recipe(registered, variables, options)
