"""The processes for ``events=``, which act at the end of a step in the order in which they are listed."""

from collections import Counter

from xr_demog.analysis.simulation.inputs import SimulationInputs
from xr_demog.analysis.simulation.processes.base import Process
from xr_demog.analysis.simulation.processes.events.base import EventProcess
from xr_demog.analysis.simulation.processes.events.catastrophe import Catastrophe
from xr_demog.analysis.simulation.processes.events.harvest import Harvest
from xr_demog.analysis.simulation.processes.events.move import Move
from xr_demog.analysis.simulation.processes.events.release import Release
from xr_demog.analysis.simulation.processes.events.user_event import UserEvent

_KINDS: dict[str, type[EventProcess]] = {
    "harvest": Harvest,
    "release": Release,
    "catastrophe": Catastrophe,
    "move": Move,
    "function": UserEvent,
}


class Events(Process):
    """Stands in `STEP_ORDER` for all the events."""

    @classmethod
    def needed(cls, inputs: SimulationInputs) -> list[Process]:
        processes, counts = list[Process](), Counter[str]()
        for event in inputs.events:
            counts[event.kind] += 1
            processes.append(_KINDS[event.kind](inputs, event, counts[event.kind]))
        return processes
