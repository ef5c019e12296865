"""``feedback=``: a constructor's parameters that follow from the numbers, read and checked."""

from collections.abc import Callable, Hashable, Mapping
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from xr_demog.analysis.density import rules
from xr_demog.analysis.populations.course import Course
from xr_demog.constructors import registry
from xr_demog.constructors.recipe import NAME, Recipe, recall
from xr_demog.model import convert, units
from xr_demog.model.errors import DemogError, unknown
from xr_demog.model.find import Field, Model
from xr_demog.model.names import STAGE


class Source(NamedTuple):
    """Where one parameter comes from."""

    function: Callable[..., Any] | None  # of the numbers; else it is a sum with weights
    own: tuple[Hashable, ...]  # the dims that it may have besides those of the cells
    scale: float  # from the units of that sum to those of the parameter
    units: str  # of the parameter, or else of that sum


class Feedback(NamedTuple):
    """The constructor, and the sources of some of its parameters."""

    recipe: Recipe
    sources: dict[str, Source]


def read(
    model: Model, feedback: Any, constructor: Any, course: Course, individuals: str
) -> tuple[Feedback, dict[str, Field], list[Hashable]]:
    """Also the weights as inputs; and the dims that the constructor may join, since a parameter was built with them."""
    recipe, parameters = _parameters(model, feedback, constructor)
    sources, fields, joined = {}, {}, []
    for name, (stored, given) in parameters.items():
        joined += [dim for dim in stored.dims if dim in model.batch]
        own, unit = (STAGE, *(dim for dim in stored.dims if dim not in model.dims)), units.stated(stored)
        if isinstance(given, xr.DataArray):
            fields[f"weights of {name}"] = course.field(model, given, STAGE)
            size = rules.size_units(individuals, given)
            sources[name] = Source(None, own, _scale(size, unit, name), size if unit == "1" else unit)
        else:
            sources[name] = Source(given, own, 1.0, unit)
    return Feedback(recipe, sources), fields, joined


def implied_units(model: Model, feedback: Any, constructor: Any) -> str:
    """The units of the numbers where nothing else states any: those that a parameter with units is written for."""
    parameters = _parameters(model, feedback, constructor)[1]
    found = (rules.units_behind(*pair) for pair in parameters.values() if isinstance(pair[1], xr.DataArray))
    return next((unit for unit in found if unit != "1"), "1")


def is_given(feedback: Any) -> bool:
    """An empty mapping is no feedback."""
    return feedback is not None and not (isinstance(feedback, Mapping) and not feedback)


def _parameters(model: Model, feedback: Any, constructor: Any) -> tuple[Recipe, dict[str, tuple[xr.DataArray, Any]]]:
    """For each parameter that is fed back, the value that the model was built with, and its weights or function."""
    if not isinstance(feedback, Mapping):
        raise DemogError(
            "feedback must map parameters of the constructor to weights by stage, or to functions of the numbers, as "
            "in feedback={'N': 1} for the total."
        )
    if constructor is None and NAME not in model.dataset.attrs:
        raise DemogError(
            "feedback= builds the matrices anew at each step, and the Dataset has no record of how they were made "
            "(some xarray operations drop attrs). Make them with ds.demog.build(...), or pass constructor=."
        )
    recipe = recall(model.dataset, constructor)
    declared, options = registry.signature_of(recipe.offer.function)
    choices = {variable: name for name, variable in recipe.variables.items()} | {k: k for k in [*declared, *options]}
    found = {}
    for key, given in feedback.items():
        if key not in choices:
            raise unknown(f"parameter of the {recipe.offer} in feedback:", key, [*declared, *options])
        if (name := choices[key]) in found:
            raise DemogError(f"feedback names the parameter {name!r} twice, once by its variable.")
        if given is None:
            raise DemogError(f"feedback[{key!r}] is None. Give weights by stage, 1 for the total, or a function.")
        stored = model.dataset[recipe.variables[name]] if name in recipe.variables else xr.DataArray(0.0)
        source = given if callable(given) else rules.stage_weights(model, given, f"feedback[{key!r}]")
        found[name] = convert.plain(stored, name), source
    return recipe, found


def _scale(size: str, unit: str, name: str) -> float:
    """Where either has no units, it is taken to be in those of the other."""
    if "1" in (size, unit):
        return 1.0
    if (scale := units.factor(size, unit)) is None:
        raise DemogError(
            f"{name} has units {unit!r}, but the size that is fed back has {size!r}. Give n0 and the weights units "
            f"whose product converts to {unit!r}."
        )
    return scale


def check_units(result: xr.DataArray, source: Source, individuals: str, name: str) -> None:
    """Refuse a function's result that seems to be in other units than its parameter.

    It is not converted, since arithmetic hands on the old units even where the function has converted the numbers.
    """
    stated = individuals if units.stated(result) == "1" else units.stated(result)
    found = None if "1" in (stated, source.units) else units.conversion(stated, source.units)
    if found and not np.allclose(found, (1, 0), rtol=1e-12, atol=0):
        raise DemogError(
            f"The result of feedback[{name!r}] seems to be in {stated!r}, but the parameter is in {source.units!r}. "
            f"Convert it in your function, and say so with .assign_attrs(units={source.units!r}). Weights by stage, "
            "in place of a function, are converted for you."
        )
