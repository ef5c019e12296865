"""``feedback=``: a constructor's parameters that follow from the numbers, and the model built anew from them."""

import dataclasses
from collections.abc import Callable, Hashable, Mapping
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from xr_demog.analysis.density import rules
from xr_demog.analysis.populations.cells import Cells
from xr_demog.analysis.populations.course import Course, Moment
from xr_demog.analysis.populations.matrices import Parts, parts_of
from xr_demog.constructors import registry
from xr_demog.constructors.recipe import NAME, Recipe, recall
from xr_demog.kernels import Floats
from xr_demog.model import convert, units
from xr_demog.model.door import Output, apply
from xr_demog.model.errors import DemogError, listing, quiet, unknown
from xr_demog.model.find import Field, Inputs, Model
from xr_demog.model.names import ENTRY, STAGE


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


class Builder:
    """The constructor, for the cells of one chunk. It is made once the stored matrices are found to be its own."""

    def __init__(self, model: Model, feedback: Feedback, cells: Cells, course: Course, names: list[str]) -> None:
        recipe, self.sources = feedback
        self.model, self.recipe, self.cells, self.course, self.names = model, recipe, cells, course, names
        self.inputs = recipe.inputs(model.dataset)
        self.by_step: bool | None = None if course.over else True  # whether it can be called for one time alone
        tolerance = 1e-6 if any(v.dtype == np.float32 for v in model.dataset.variables.values()) else 1e-9
        try:
            stale = self._differ(parts_of(model, names), self._run(recipe, self.inputs), tolerance)
        except DemogError as error:
            raise DemogError(f"The {recipe.offer} no longer gives this model's matrices. {error}") from error
        if stale:
            raise DemogError(
                f"The matrices are not what the {recipe.offer} makes of the stored parameters. One or the other was "
                "changed after build (by a mean or a selection, say), or the constructor mixes cells of different "
                "chunks. feedback= would project another model; build again from the parameters that you mean."
            )

    def __call__(self, values: Mapping[str, xr.DataArray], moment: Moment) -> Parts:
        """The matrices for these values of the parameters. They may be those of all times, or of this one."""
        options = {name: value for name, value in self.recipe.options.items() if name not in values}
        recipe = dataclasses.replace(self.recipe, options=options)
        values = {name: self._dressed(name, value) for name, value in values.items()}
        if self.by_step is None:
            self.by_step = self._takes_each_time_alone(recipe, values)
        if self.by_step:
            return self._run(recipe, {name: moment.of(value) for name, value in self.inputs.items()} | values)
        parts = self._run(recipe, self.inputs | values)
        return parts if self.course.drawn else _at(moment, parts)

    def _dressed(self, name: str, value: xr.DataArray) -> xr.DataArray:
        """As the stored parameter is. If that has no units, those of the numbers go with them, for `expects`."""
        value = convert.like(self.inputs[name], value) if name in self.inputs else value
        bare = "units" not in value.attrs and not units.holds_quantity(value)
        return value.assign_attrs(units=unit) if bare and (unit := self.sources[name].units) != "1" else value

    def _takes_each_time_alone(self, recipe: Recipe, values: dict[str, xr.DataArray]) -> bool:
        """A constructor that takes lags or anomalies must see all the times at every step, which is slower."""
        first = {dim: slice(1) for dim in self.cells.sizes if dim not in self.cells.batch}
        given = self.inputs | {name: value.isel(first) for name, value in values.items()}
        given |= {name: given[name].isel(dict.fromkeys(first, 0), drop=True) for name in values}
        try:
            whole = self._run(recipe, given)
            for places in np.ndindex(*map(len, self.course.over.values())):
                moment = Moment(0, dict(zip(self.course.over, places, strict=True)))
                alone = self._run(recipe, {name: moment.of(value) for name, value in given.items()})
                timed = any(dim in array.dims for part in alone for array in part.values() for dim in self.course.over)
                if timed or self._differ(_at(moment, whole), alone, 1e-12):
                    return False
        except Exception:  # it needs the dim, or else fails again when it is called in earnest
            return False
        return True

    def _run(self, recipe: Recipe, inputs: Mapping[str, xr.DataArray]) -> Parts:
        with quiet():  # about values that the user never gave, again at every step
            built = recipe.run(inputs)
        if lacking := [name for name in self.names if name != "A" and name not in built.variables]:
            raise DemogError(f"This analysis needs {listing(lacking)}, but it returns only {listing(built.variables)}.")
        name, besides = f"The result of the {recipe.offer}", [*ENTRY, *self.course.over]
        return [
            {
                key: self.cells.aligned(self.model.align(array.reset_coords(drop=True), name), name, besides)
                for key, array in part.items()
            }
            for part in parts_of(built, self.names)
        ]

    def _differ(self, one: Parts, other: Parts, tolerance: float) -> bool:
        """Whether the other differs from the one in any entry that the one knows."""
        counts = [len(part) for pair in zip(one, other, strict=True) for part in pair]

        def kernel(*arrays: Floats) -> Any:
            rest = iter(arrays)
            sums = [np.sum([next(rest) for _ in range(count)], axis=0, dtype=np.float64) for count in counts]
            pairs = zip(sums[::2], sums[1::2], strict=True)
            return np.any(
                [~np.isnan(a) & ~(np.abs(a - b) <= tolerance * np.abs(a) + 1e-15) for a, b in pairs], (0, 2, 3)
            )

        inputs: Inputs = [
            Field(a, ENTRY) for pair in zip(one, other, strict=True) for part in pair for a in part.values()
        ]
        return bool(apply(self.model, kernel, inputs, [Output("differs", "", fill=False)])["differs"].any())


def _at(moment: Moment, parts: Parts) -> Parts:
    return [{name: moment.of(array) for name, array in part.items()} for part in parts]
