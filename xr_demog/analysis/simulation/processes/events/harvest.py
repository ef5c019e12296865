"""Taking a quota or a share."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from xr_demog.analysis.simulation.environment import TimeStep
from xr_demog.analysis.simulation.inputs import SimulationInputs
from xr_demog.analysis.simulation.processes.events.base import EventProcess
from xr_demog.analysis.simulation.state import PopulationState
from xr_demog.numerics import Bools, Floats
from xr_demog.numerics.dynamics.sequences import uniforms
from xr_demog.numerics.populations.ceilings import Ceilings, cap


class Harvest(EventProcess):
    """Removes individuals from some stages together, and adds their number to ``state.harvested``."""

    substreams = 2  # to round the number, and to choose the individuals

    def read_arguments(self, inputs: SimulationInputs, arguments: Mapping[str, Any]) -> None:
        self.stages = self.add_stages(inputs, arguments.get("stages"))
        self.fields = {
            name: self.add(inputs, value if name == "share" else inputs.in_units_of_size(value, inputs.units))
            for name, value in arguments.items()
            if name in ("number", "share", "above")
        }

    def act(self, state: PopulationState, step: TimeStep, active: Bools) -> None:
        taken = self.remove(state, step, active)
        state.harvested = taken if state.harvested is None else state.harvested + taken

    def remove(self, state: PopulationState, step: TimeStep, active: Bools) -> Floats:
        """Take the individuals out of the state, and return how many each population has lost."""
        given = {name: self.inputs.values(field, step) for name, field in self.fields.items()}
        chosen = self.inputs.values(self.stages, step)
        total = np.where(chosen > 0, state.numbers, 0).sum(axis=0)
        rounding = state.draws(self, step.number, 0)
        surplus = np.maximum(total - given.get("above", 0), 0)
        surplus = surplus if rounding is None else np.floor(surplus)
        wanted = np.minimum(given["number"], surplus) if "number" in given else given["share"] * surplus
        taken = np.where(active & (wanted > 0), wanted, 0)
        if rounding is not None:
            taken = np.floor(taken) + (uniforms(*rounding) < taken % 1)
        # To leave a given number is what a ceiling does, in proportion or by drawing individuals.
        left = Ceilings((total - taken)[None], chosen[None])
        cap(state.numbers, left, range(len(total)), state.draws(self, step.number, 1))
        return taken
