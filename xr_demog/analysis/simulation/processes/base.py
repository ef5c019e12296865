"""What the simulator asks of a process."""

from abc import ABC, abstractmethod
from collections import Counter

from xr_demog.analysis.simulation.chunk_inputs import ChunkInputs
from xr_demog.analysis.simulation.environment import TimeStep
from xr_demog.analysis.simulation.inputs import SimulationInputs
from xr_demog.analysis.simulation.state import PopulationState


class Process(ABC):
    """One thing that happens to the populations in each step. Only `apply` must be written.

    `read` and `check` run once, on input that may be lazy. The process is then sent to each chunk, so it must keep the
    names of its fields, and not the inputs. `start` and `apply` run on a copy for each chunk.
    """

    substreams = 0  # how many it takes from `RandomStreams` in a step
    blockwise = False  # whether it treats each population alone, and touches only those of ``state.block``
    joins_cells = False  # whether the numbers in one cell of ``space=`` act on those in others

    @property
    def name(self) -> str:
        """What its random streams are keyed by."""
        return type(self).__name__

    @classmethod
    def needed(cls, inputs: SimulationInputs) -> "list[Process]":
        """The processes of this class that a run needs."""
        process = cls()
        return [process] if process.read(inputs) else []

    def read(self, inputs: SimulationInputs) -> bool:
        """Read the process's options, add its parameters to the inputs, and say whether it takes part in this run."""
        return True

    def check(self, inputs: SimulationInputs) -> None:  # noqa: B027 (a process need not have checks)
        """Do what needs the batch dims, which are known only when every process has read its options."""

    def start(self, inputs: ChunkInputs) -> None:
        """Prepare for the populations of one chunk."""
        self.inputs = inputs

    @abstractmethod
    def apply(self, state: PopulationState, step: TimeStep) -> None:
        """Change the state. Before the transition, ``state.numbers`` may be the recorded array, so edit a copy."""

    def report(self, tally: Counter[str]) -> None:  # noqa: B027 (a process need not have warnings)
        """Warn of what was counted in ``inputs.tally``, once all the populations of a chunk have been run."""
