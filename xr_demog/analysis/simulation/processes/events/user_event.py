"""A user's function as an event."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from xr_demog.analysis.simulation.environment import TimeStep
from xr_demog.analysis.simulation.inputs import SimulationInputs
from xr_demog.analysis.simulation.processes.events.base import EventProcess
from xr_demog.analysis.simulation.state import PopulationState
from xr_demog.analysis.simulation.user_functions import numbers_from
from xr_demog.model.errors import DemogError
from xr_demog.model.find import is_negative_or_infinite
from xr_demog.model.labels import align_to, refuse
from xr_demog.model.names import REPLICATE, STAGE
from xr_demog.model.running.snapshots import snapshot
from xr_demog.numerics import Bools

_WHAT = "the result of a function in events"


class UserEvent(EventProcess):
    """Replaces the numbers by what ``function(numbers, step)`` returns."""

    def read_arguments(self, inputs: SimulationInputs, arguments: Mapping[str, Any]) -> None:
        self.function, self.time, self.stages = arguments["function"], inputs.time, inputs.model.stages

    def check(self, inputs: SimulationInputs) -> None:
        self.function, before = snapshot(self.function) if inputs.is_lazy else self.function, set(inputs.fields)
        replicates = {} if inputs.sampler is None else {REPLICATE: [0]}

        def trial(ones: xr.DataArray) -> xr.DataArray:
            result = self._call(ones.expand_dims(replicates), 1)
            return result.isel(dict.fromkeys(replicates, 0), drop=True, missing_dims="ignore")

        inputs.try_function(trial, [STAGE])
        inputs.event_fields += [name for name in inputs.fields if name not in before]

    def _call(self, numbers: xr.DataArray, step: int) -> xr.DataArray:
        returned = self.function(numbers.copy(), step)
        if returned is None or (isinstance(returned, xr.DataArray) and STAGE not in returned.dims):
            raise DemogError(f"A function in events must return the new numbers, with the dim {STAGE!r}.")
        result = numbers_from(returned, _WHAT, numbers, {STAGE: self.stages, **self.time.labels})
        return align_to(self.time.ordered(result, _WHAT), STAGE, self.stages, _WHAT)

    def act(self, state: PopulationState, step: TimeStep, active: Bools) -> None:
        inputs, index, stages = self.inputs, self.inputs.index, self.inputs.settings.stages
        given = index.labelled(np.where(active, state.numbers, np.nan), stages).assign_attrs(stages.attrs)
        result = self._call(given, step.number + 1)
        if REPLICATE in given.dims:
            self._check_replicates_apart(given, result, step.number + 1)
        result = step.select(index.aligned(result, _WHAT, [STAGE, *self.time.dims]))
        numbers = np.where(active & inputs.present, index.flat(result.variable, [STAGE]), 0.0)
        labelled, name = (
            index.labelled(np.where(numbers == state.numbers, 0, numbers), stages),
            f"At step {step.number + 1}, {_WHAT}",
        )
        refuse(labelled, is_negative_or_infinite, name, "Numbers must be finite and not negative. Use .clip(0).")
        if state.streams is not None:
            refuse(labelled, lambda n: n % 1 > 0, name, "Demographic chance needs whole individuals: round it.")
        state.known &= ~np.isnan(numbers).any(axis=0)
        state.numbers[...] = np.where(state.known, numbers, 0)

    def _check_replicates_apart(self, given: xr.DataArray, result: xr.DataArray, step: int) -> None:
        """Try the smallest replicate alone. A function that draws its own random numbers cannot be checked."""
        sizes = np.nansum(given.data.reshape(given.sizes[REPLICATE], -1), axis=1)
        one = {REPLICATE: [int(sizes.argmin())]}
        alone, among = xr.broadcast(self._call(given.isel(one), step), result.isel(one, missing_dims="ignore"))
        if not np.allclose(alone, among, 1e-9, 0, equal_nan=True) and self._call(given, step).equals(result):
            raise DemogError(
                f"At step {step}, a function in events lets one replicate act on another, as with numbers.sum() over "
                "all dims. Sum over 'stage' alone, and use xr.where in place of if."
            )
