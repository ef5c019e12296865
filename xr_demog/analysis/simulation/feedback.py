"""``feedback=``: parameters of the model's constructor that follow from the numbers."""

import functools
from collections.abc import Callable, Hashable, Mapping
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from xr_demog.analysis import density_rules
from xr_demog.analysis.simulation.chunk_inputs import ChunkInputs
from xr_demog.analysis.simulation.environment import TimeStep
from xr_demog.analysis.simulation.inputs import SimulationInputs
from xr_demog.analysis.simulation.user_functions import numbers_from
from xr_demog.constructors.recipe import NAME, read_recipe
from xr_demog.model import convert, units
from xr_demog.model.errors import DemogError
from xr_demog.model.find import Model
from xr_demog.model.names import STAGE
from xr_demog.model.running.snapshots import snapshot
from xr_demog.numerics import Bools, Floats


class FeedbackSource(NamedTuple):
    """How one parameter follows from the numbers: by a function of them, or as their weighted sum."""

    function: Callable[..., Any] | None
    own: tuple[Hashable, ...]  # the dims that it may have besides those of the populations
    units: str  # of the parameter, or else of the sum
    weights: str = ""  # the name of their field
    scale: float = 1.0  # from the units of the sum to those of the parameter


class FeedbackValue(NamedTuple):
    """The value of one parameter for all the populations."""

    values: Floats  # (*own dims, populations)
    like: xr.DataArray | None = None  # has those dims
    weights: Floats | None = None  # (stages, populations), if it is a weighted sum


class Feedback:
    """The source of each parameter that is fed back."""

    def __init__(self, inputs: SimulationInputs) -> None:
        model = inputs.model
        parameters = _parameters(model, inputs.options.feedback, inputs.options.constructor)
        self.sources: dict[str, FeedbackSource] = {}
        inputs.use_constructor()
        for name, (stored, given) in parameters.items():
            if name in inputs.drawn_parameters:
                raise DemogError(f"{name!r} is in both random and feedback. Add a parameter for its random part.")
            # A parameter that was built with a batch dim may be summed along it by the constructor.
            inputs.joined += [dim for dim in stored.dims if dim in model.batch]
            own, unit = (STAGE, *(dim for dim in stored.dims if dim not in model.dims)), units.stated(stored)
            if isinstance(given, xr.DataArray):
                size, weights = density_rules.size_units(inputs.units, given), inputs.add_parameter(given, STAGE)
                self.sources[name] = FeedbackSource(
                    None, own, size if unit == "1" else unit, weights, _scale(size, unit, name)
                )
            else:
                self.sources[name] = FeedbackSource(given, own, unit)

    def check(self, inputs: SimulationInputs) -> None:
        """Try each function. For lazy input, also copy it as it is now."""
        if inputs.is_lazy:
            self.sources = {name: one._replace(function=snapshot(one.function)) for name, one in self.sources.items()}

        def trial(name: str, function: Callable[..., Any], ones: xr.DataArray) -> xr.DataArray:
            returned = function(ones.assign_attrs({} if inputs.units == "1" else {"units": inputs.units}))
            others = {STAGE: inputs.model.stages, **inputs.time.labels}
            value = numbers_from(returned, f"feedback[{name!r}]", ones.isel({STAGE: 0}, drop=True), others)
            _check_units(value, self.sources[name], inputs.units, name)
            return value

        for name, source in self.sources.items():
            if source.function is not None:
                inputs.try_function(functools.partial(trial, name, source.function), source.own)

    def values(self, inputs: ChunkInputs, numbers: Floats, known: Bools, step: TimeStep) -> dict[str, FeedbackValue]:
        """Every parameter at these numbers. Functions see NaN for the populations that are not known."""
        numbers = np.where(known, numbers, np.nan)
        return {name: self.value(name, inputs, numbers, step) for name in self.sources}

    def value(self, name: str, inputs: ChunkInputs, numbers: Floats, step: TimeStep) -> FeedbackValue:
        """One parameter at these numbers."""
        source, index, time, stages = self.sources[name], inputs.index, inputs.settings.time, inputs.settings.stages
        if source.function is None:
            weights = source.scale * inputs.values(source.weights, step)
            return FeedbackValue((weights * numbers).sum(axis=0), weights=weights)
        what, others = f"feedback[{name!r}]", {STAGE: inputs.chunk.model.stages, **time.labels}
        returned = source.function(index.labelled(numbers.copy(), stages).assign_attrs(stages.attrs))
        value = time.ordered(numbers_from(returned, what, index.zeros, others), what)
        value = step.select(index.aligned(value, what, [*source.own, *time.dims]))
        dims = [dim for dim in value.dims if dim not in index.sizes]
        like = value.isel({dim: 0 for dim in value.dims if dim not in dims}, drop=True) if dims else None
        return FeedbackValue(index.flat(value.variable, dims, full=True).astype(np.float64), like)


def implied_units(model: Model, feedback: Any, constructor: Any) -> str:
    """The units of the numbers where nothing else states any: those that a parameter with units is written for."""
    parameters = _parameters(model, feedback, constructor)
    found = (density_rules.units_behind(*pair) for pair in parameters.values() if isinstance(pair[1], xr.DataArray))
    return next((unit for unit in found if unit != "1"), "1")


def _parameters(model: Model, feedback: Any, constructor: Any) -> dict[str, tuple[xr.DataArray, Any]]:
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
    recipe = read_recipe(model.dataset, constructor)
    found = {}
    for name, key in recipe.parameters_named(feedback, "feedback").items():
        given = feedback[key]
        if given is None:
            raise DemogError(f"feedback[{key!r}] is None. Give weights by stage, 1 for the total, or a function.")
        stored = model.dataset[recipe.variables[name]] if name in recipe.variables else xr.DataArray(0.0)
        source = given if callable(given) else density_rules.stage_weights(model, given, f"feedback[{key!r}]")
        found[name] = convert.without_quantity(stored, name), source
    return found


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


def _check_units(result: xr.DataArray, source: FeedbackSource, individuals: str, name: str) -> None:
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
