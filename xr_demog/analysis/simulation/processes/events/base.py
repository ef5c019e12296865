"""What all events share: their timing, and the reading of their arguments."""

from abc import abstractmethod
from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
import xarray as xr

from xr_demog.analysis.simulation.environment import TimeStep
from xr_demog.analysis.simulation.event import Event
from xr_demog.analysis.simulation.inputs import SimulationInputs
from xr_demog.analysis.simulation.processes.base import Process
from xr_demog.analysis.simulation.state import PopulationState
from xr_demog.model import direct, stage_values
from xr_demog.model.errors import DemogError, listing, warn
from xr_demog.model.labels import index_of, indexed
from xr_demog.model.names import STAGE, STAGE_DIMS, STEP
from xr_demog.numerics import Bools


class EventProcess(Process):
    """One event. `number` counts those of its kind, so that an event of another kind shifts none of its draws."""

    def __init__(self, inputs: SimulationInputs, event: Event, number: int) -> None:
        self.kind, self.number = event.kind, number
        self.steps, self.flags = frozenset(event.when) if isinstance(event.when, tuple) else None, None
        if isinstance(event.when, xr.DataArray):
            if stray := [dim for dim in event.when.dims if dim in STAGE_DIMS]:
                raise DemogError(f"when cannot vary along {listing(stray)}. Choose the stages in the event itself.")
            self.flags = self.add(inputs, event.when.astype(np.float64))
            if event.when.chunks is None and direct.has_index(event.when, STEP):
                at_start = event.when.sel({STEP: event.when[STEP] == 0})
                if at_start.any() and at_start.sum() == event.when.sum():
                    warn(f"The {self.kind} never happens: when= is True only at step 0. The first step is 1.")
        if self.steps and 0 < inputs.timeline.steps < min(self.steps):
            warn(
                f"The {self.kind} never happens: its first step is {min(self.steps)}, and the run ends at step "
                f"{inputs.timeline.steps}. when= counts steps. For years, give flags, as in when=ds.year >= 2030."
            )
        self.read_arguments(inputs, event.arguments)

    @property
    def name(self) -> str:
        return f"{self.kind} {self.number}"

    @abstractmethod
    def read_arguments(self, inputs: SimulationInputs, arguments: Mapping[str, Any]) -> None:
        """Add the event's arguments to the inputs."""

    @abstractmethod
    def act(self, state: PopulationState, step: TimeStep, active: Bools) -> None:
        """Change the numbers of the `active` populations, which are known ones for which it is time."""

    def apply(self, state: PopulationState, step: TimeStep) -> None:
        if self.steps is None or step.number + 1 in self.steps:
            active = state.known if self.flags is None else state.known & (self.inputs.values(self.flags, step) > 0)
            if active.any():
                self.act(state, step, active)

    def add(self, inputs: SimulationInputs, array: xr.DataArray, *core: Hashable) -> str:
        """`SimulationInputs.add_parameter`, for an array whose labels along ``step`` count the first step as 1."""
        array = array.rename(f"{array.name} of the {self.kind}")
        if STEP in array.dims:
            array, steps = indexed(array), inputs.timeline.steps
            labelled, labels = direct.has_index(array, STEP), index_of(array, STEP)
            if not (np.isin(np.arange(1, steps + 1), labels).all() if labelled else len(labels) == steps):
                raise DemogError(f"{array.name} varies along {STEP!r}, so it needs the steps from 1 to {steps}.")
            array = array.assign_coords({STEP: labels - int(labelled)})
        inputs.event_fields.append(inputs.add_parameter(array, *core))
        return inputs.event_fields[-1]

    def add_stages(self, inputs: SimulationInputs, stages: Any) -> str:
        """Add a field with 1 for the stages of ``stages=``, and 0 for the others."""
        model = inputs.model
        if isinstance(stages, xr.DataArray) and stages.dtype == bool:
            return self.add(inputs, model.along(stages, STAGE, "stages"), STAGE)
        labels = stages.to_numpy()[()] if isinstance(stages, xr.DataArray) else stages
        labels = model.stages if labels is None else labels
        several = (
            not isinstance(labels, str)
            and np.iterable(labels)
            and not (isinstance(labels, tuple) and labels in model.stages)
        )
        labels = list(labels) if several else [labels]
        if (
            isinstance(stages, Mapping)
            or not labels
            or any(isinstance(x, bool | np.bool_) or not isinstance(x, Hashable) for x in labels)
        ):
            raise DemogError(
                f"stages must be one of {listing(model.stages)}, a list of them, or a DataArray of True and False."
            )
        return self.add(inputs, stage_values.read(model, dict.fromkeys(labels, 1), "stages", complete=False), STAGE)
