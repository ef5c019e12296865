"""Vital rates, or entries of the matrices, that are drawn afresh for each step and replicate."""

import dataclasses
import inspect
import numbers
from collections import Counter
from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from xr_demog.analysis.environments.joint import Joint
from xr_demog.analysis.simulation.chunk_inputs import ChunkInputs
from xr_demog.analysis.simulation.drawn_rates import ChunkRate, DrawnRate
from xr_demog.analysis.simulation.environment import TimeStep
from xr_demog.analysis.simulation.inputs import SimulationInputs
from xr_demog.analysis.simulation.place_correlation import read_between
from xr_demog.analysis.simulation.processes.base import Process
from xr_demog.analysis.simulation.scores import NormalScores
from xr_demog.analysis.simulation.state import PopulationState
from xr_demog.constructors.expectations import expected_units
from xr_demog.constructors.recipe import NAME, SUFFIX, Recipe
from xr_demog.model import convert, units
from xr_demog.model.errors import DemogError, listing, unknown, warn
from xr_demog.model.find import Field, Matrices
from xr_demog.model.names import ENTRY, MATRICES
from xr_demog.model.projection_matrix import projection_matrix, summed
from xr_demog.numerics import Floats, Ints
from xr_demog.numerics.tolerances import STORED

_ENTRIES = "entries that are drawn"


class RandomRates(Process):
    """Draws the values of ``random=`` into ``state.drawn``, from which the transition makes its matrices."""

    def read(self, inputs: SimulationInputs) -> bool:
        if (joint := inputs.random) is None:
            return False
        variables = inputs.model.dataset.variables
        matrices = [key for key in joint.distributions if key in MATRICES and key + SUFFIX not in variables]
        self.rates = _entries(inputs, joint, matrices) if matrices else _parameters(inputs, joint)
        self.joint, inputs.rebuilt = dataclasses.replace(joint, distributions={}, between=None), True
        # The correlations may need to know which entries are drawn in any cell, and not only in those of a chunk.
        self.patterns: dict[str, str] = {}
        self.keys = dict(zip((rate.name for rate in self.rates), joint.distributions, strict=True))
        places: dict[str, Ints | None] = {rate.name: np.arange(rate.count) for rate in self.rates}
        for rate in self.rates if matrices and joint.needs_count else ():
            stored = inputs.fields[str(rate.stored)]
            pattern = (stored.array > 0).any([dim for dim in stored.array.dims if dim not in stored.core[-2:]])
            self.patterns[rate.name] = f"{_ENTRIES} of {rate.name}"
            inputs.fields[self.patterns[rate.name]] = Field(pattern.transpose(*stored.core[-2:]), stored.core[-2:])
            places[rate.name] = None if pattern.chunks else np.flatnonzero(pattern.transpose(*stored.core[-2:]))
        if joint.needs_count and all(own is not None for own in places.values()):
            self.joint = Joint({}, self._correlations(places), joint.autocorrelation)
        return True

    def _correlations(self, places: Mapping[str, Any]) -> Floats:
        return self.joint.matrix({r.name: r.element_names(places[r.name], self.keys[r.name]) for r in self.rates})

    def check(self, inputs: SimulationInputs) -> None:
        assert inputs.random is not None
        self.between = read_between(inputs, inputs.random)

    def start(self, inputs: ChunkInputs) -> None:
        super().start(inputs)
        patterns = {name: np.flatnonzero(inputs.chunk.fields[field].data) for name, field in self.patterns.items()}
        self.chunk_rates = {rate.name: ChunkRate(rate, inputs, patterns.get(rate.name)) for rate in self.rates}
        places, joint = {name: rate.places for name, rate in self.chunk_rates.items()}, self.joint
        correlation = self._correlations(places) if joint.needs_count else joint.correlation
        self.scores = NormalScores(inputs, places, correlation, joint.autocorrelation, self.between)

    def apply(self, state: PopulationState, step: TimeStep) -> None:
        state.drawn = self.values(self.scores.draw(1)[0], step)

    def values(self, scores: Floats, step: TimeStep) -> dict[str, xr.DataArray]:
        """Each rate at these scores."""
        found = {name: self.chunk_rates[name].values(own, step) for name, own in self.scores.by_rate(scores).items()}
        if "U" in found and self.rates[0].is_matrix:
            u = found["U"].data
            total = np.fmax(u, 0).sum(axis=-2, keepdims=True)
            self.inputs.tally.update(columns=int((total > 0).sum()), scaled=int((total > 1 + STORED).sum()))
            u /= np.maximum(total, 1)
        return found

    def report(self, tally: Counter[str]) -> None:
        if tally["scaled"]:
            warn(
                f"In {100 * tally['scaled'] / tally['columns']:.2g}% of the columns of U that were drawn, the entries "
                "added up to more than 1, and were scaled down to 1. That lowers the mean survival. To avoid it, draw "
                "survival and growth as parameters of a constructor, such as size_based."
            )
        if tally["lost to a draw"]:
            warn(
                f"In {tally['lost to a draw']} of the runs, a value that random= drew gave a matrix with NaN, or with "
                "a survival above 1 under demographic chance, so their cells are NaN. Choose distributions whose "
                "values the model can take, or clip them in the constructor."
            )


def _entries(inputs: SimulationInputs, joint: Joint, matrices: list[str]) -> list[DrawnRate]:
    model, options = inputs.model, inputs.options
    if len(matrices) < len(joint.distributions) or options.has("feedback") or options.constructor is not None:
        raise DemogError(
            f"random= draws the entries of the stored {listing(matrices)}, so the model cannot also be built anew from "
            "parameters, as it is for other keys, feedback= or constructor=. Draw parameters only."
        )
    if "A" in matrices and len(matrices) > 1:
        raise DemogError("random= can draw the entries of 'A' or those of its parts, but not both.")
    if lacking := [name for name in matrices if name not in ("A", *model.variables)]:
        raise unknown("matrix in random:", lacking[0], dict.fromkeys(["A", *model.variables]))
    inputs.drawn_matrices = matrices
    stored = {
        name: summed(model, projection_matrix(model) if name == "A" else Matrices({name: model.variables[name]}))
        for name in matrices
    }
    return [
        DrawnRate(inputs, name, distribution.in_pure_numbers(), stored[name].transpose(..., *ENTRY), matrix=True)
        for name, distribution in joint.distributions.items()
    ]


def _parameters(inputs: SimulationInputs, joint: Joint) -> list[DrawnRate]:
    ds = inputs.model.dataset
    if NAME not in ds.attrs and inputs.options.constructor is None:
        raise DemogError(
            f"random= names {listing(joint.distributions)}, but the Dataset has no record of a constructor with such "
            f"parameters. Make it with ds.demog.build(...), pass constructor=, or draw the entries of "
            f"{listing(inputs.model.variables)}."
        )
    recipe, rates = inputs.use_constructor(), []
    for name, key in recipe.parameters_named(joint.distributions, "random").items():
        stored, expected = _stored_value(recipe, ds, name), expected_units(recipe.constructor.function).get(name)
        given = joint.distributions[key].in_units_for(name, "1" if stored is None else units.stated(stored), expected)
        rates.append(DrawnRate(inputs, name, given, stored, matrix=False))
    inputs.drawn_parameters = [rate.name for rate in rates]
    return rates


def _stored_value(recipe: Recipe, ds: xr.Dataset, name: str) -> xr.DataArray | None:
    """The value that the model was built with, which may be an option or the constructor's default."""
    if name in recipe.variables:
        return convert.as_array(recipe.inputs(ds)[name], name)
    declared = inspect.signature(recipe.constructor.function).parameters
    value = recipe.options.get(name, declared[name].default if name in declared else None)
    return xr.DataArray(value) if isinstance(value, numbers.Real) else None
