"""Adding individuals."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from xr_demog.analysis.simulation.environment import TimeStep
from xr_demog.analysis.simulation.inputs import SimulationInputs
from xr_demog.analysis.simulation.processes.events.base import EventProcess
from xr_demog.analysis.simulation.state import PopulationState
from xr_demog.model import stage_values
from xr_demog.model.names import STAGE
from xr_demog.numerics import Bools


class Release(EventProcess):
    """Adds given numbers to the stages that a population has."""

    def read_arguments(self, inputs: SimulationInputs, arguments: Mapping[str, Any]) -> None:
        numbers = stage_values.read(inputs.model, arguments.get("numbers"), "numbers", complete=False, individuals=True)
        numbers = inputs.whole_individuals(inputs.in_units_of_size(numbers, inputs.units), "The number to release")
        self.numbers = self.add(inputs, numbers, STAGE)

    def act(self, state: PopulationState, step: TimeStep, active: Bools) -> None:
        state.numbers += np.where(active & self.inputs.present, self.inputs.values(self.numbers, step), 0)
