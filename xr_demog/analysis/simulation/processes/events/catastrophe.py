"""Disasters that strike at random."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy.special import ndtri

from xr_demog.analysis.environments.distributions import ALTERNATIVE, Distribution, with_named_dims
from xr_demog.analysis.simulation.chunk_inputs import ChunkInputs
from xr_demog.analysis.simulation.environment import TimeStep
from xr_demog.analysis.simulation.inputs import SimulationInputs
from xr_demog.analysis.simulation.processes.events.base import EventProcess
from xr_demog.analysis.simulation.state import PopulationState
from xr_demog.model import convert, stage_values
from xr_demog.model.errors import DemogError
from xr_demog.model.labels import Outside, align_together, refuse
from xr_demog.model.names import REPLICATE, STAGE
from xr_demog.numerics import Bools, Floats
from xr_demog.numerics.dynamics.sequences import uniforms
from xr_demog.numerics.populations.losses import survivors

_WHAT = "the survival of the catastrophe"


class Catastrophe(EventProcess):
    """Draws which populations are struck, as a part of their weather, and lets only a share of those survive."""

    substreams = 1

    def read_arguments(self, inputs: SimulationInputs, arguments: Mapping[str, Any]) -> None:
        chance, survival = arguments["probability"], arguments.get("survival")
        self.distribution = survival.without_arguments() if isinstance(survival, Distribution) else None
        if inputs.sampler is None:
            reason = "project leaves nothing to chance. Use simulate, or a probability of 1 with when=."
            chance = refuse(chance, lambda p: p % 1 > 0, "The probability of the catastrophe", reason)
            if self.distribution is not None:
                raise DemogError(f"A distribution is given for {_WHAT}, but {reason}")
        self.chance = self.add(inputs, chance)
        if isinstance(survival, Distribution):
            given = align_together(
                {key: with_named_dims(a, [STAGE], _WHAT) for key, a in survival.in_pure_numbers().arguments.items()}
            )
            arrays = survival.as_chances(survival.completed(given, None, _WHAT), _WHAT)
        else:
            arrays = {"survival": _fixed_survival(inputs, survival)}
        # Each alternative of a choice is a field of its own.
        self.survival = {
            key: [
                self.add(inputs, one.rename(key), *{STAGE} & {*one.dims})
                for one in (array.transpose(ALTERNATIVE, ...) if ALTERNATIVE in array.dims else [array])
            ]
            for key, array in arrays.items()
        }
        self.is_choice = any(ALTERNATIVE in array.dims for array in arrays.values())

    def start(self, inputs: ChunkInputs) -> None:
        super().start(inputs)
        self.weather = inputs.weather_streams(self.name) if REPLICATE in inputs.index.sizes else None

    def act(self, state: PopulationState, step: TimeStep, active: Bools) -> None:
        struck = active & (self._uniform(2 * step.number) < self.inputs.values(self.chance, step))
        if not (hit := np.flatnonzero(struck)).size:
            return
        given = {key: [self._of(hit, field, step) for field in fields] for key, fields in self.survival.items()}
        if self.distribution is None:
            chance = given["survival"][0]
        else:
            arrays = {key: np.stack(own, axis=-1) if self.is_choice else own[0] for key, own in given.items()}
            chance = self.distribution.quantile(ndtri(self._uniform(2 * step.number + 1)[None, hit]), **arrays)
        draws = state.draws(self, step.number)
        own = None if draws is None else draws._replace(streams=draws.streams[hit])
        state.numbers[:, hit] = survivors(state.numbers[:, hit], chance, own)

    def _of(self, populations: Any, field: str, step: TimeStep) -> Floats:
        values = np.atleast_2d(self.inputs.values(field, step))
        return values if values.shape[1] == 1 else values[:, populations]

    def _uniform(self, index: int) -> Floats:
        """A random number for each population, which those with the same weather share."""
        if self.weather is None:
            return np.array([0.5])
        return self.inputs.index.flat(xr.Variable(self.weather.dims, uniforms(self.weather.data, index)), full=True)


def _fixed_survival(inputs: SimulationInputs, survival: Any) -> xr.DataArray:
    by_stage = STAGE in survival.dims if isinstance(survival, xr.DataArray) else np.ndim(survival) > 0
    if by_stage or isinstance(survival, Mapping | pd.Series):
        array = stage_values.read(inputs.model, survival, "survival", complete=True)
    elif survival is None:
        raise DemogError("catastrophe needs survival=, the share that survives a strike.")
    else:
        array = convert.as_array(survival, "survival")
    array = convert.pure_number(array, "survival").astype(np.float64)
    return refuse(array, Outside(0, 1), "The survival of the catastrophe", "It is a fraction, from 0 to 1.")
