"""The loop that takes populations through time."""

import copy
import threading
from collections.abc import Callable, Hashable
from typing import NamedTuple, TypeVar

import numpy as np

from xr_demog.analysis.simulation.chunk_inputs import ChunkInputs
from xr_demog.analysis.simulation.environment import TimeStep
from xr_demog.analysis.simulation.inputs import RunSettings
from xr_demog.analysis.simulation.processes.base import Process
from xr_demog.analysis.simulation.recorders import Recorder
from xr_demog.analysis.simulation.state import ALL, PopulationState
from xr_demog.analysis.simulation.streams import RandomStreams
from xr_demog.model.chunks import Chunk
from xr_demog.model.names import REPLICATE
from xr_demog.model.running import threads
from xr_demog.numerics import Bools, Floats
from xr_demog.numerics.populations.step import Abundance

SomeProcess = TypeVar("SomeProcess", bound=Process)


class SimulationPlan(NamedTuple):
    """All that a simulator needs besides its chunk of data."""

    settings: RunSettings
    processes: list[Process]  # those that take part, in the order in which they act
    progress: bool  # whether to show a bar
    together: list[Hashable] | None  # the batch dims whose cells act on one another; None if any may


class Simulator:
    """Steps all the populations of one chunk together: some replicates in each of its cells."""

    def __init__(
        self, chunk: Chunk, plan: SimulationPlan, replicates: range | None = None, cache_bytes: int | None = None
    ) -> None:
        self.plan = plan
        self.inputs = inputs = ChunkInputs(chunk, plan.settings, replicates, cache_bytes)
        self.processes = [copy.copy(process) for process in plan.processes]
        for process in self.processes:
            process.start(inputs)
        self.streams = None
        if plan.settings.births is not None:
            substreams = {process.name: process.substreams for process in self.processes}
            self.streams = RandomStreams(inputs.demographic_streams(), substreams)

    def process(self, kind: type[SomeProcess]) -> SomeProcess | None:
        """The process of some class, if it takes part."""
        return next((process for process in self.processes if isinstance(process, kind)), None)

    def step(self, state: PopulationState, step: TimeStep) -> PopulationState:
        """Apply each process to the state, and return it."""
        state.known, state.harvested = self.inputs.still_known(state.known, step), None
        for process in self.processes:
            process.apply(state, step)
        return state

    def run(self, numbers: Floats, known: Bools, recorder: Recorder, report: Callable[[int], object]) -> Bools:
        """Take all the steps from these numbers, and say which populations are still known at the end.

        The recorder sees every state, and `report` gets the number of steps taken.
        """
        steps, failed = self.plan.settings.time.steps or 0, threading.Event()
        # Each step writes into the arrays that the step before it read from, unless the recorder has room for it.
        spare = [np.empty(numbers.shape) for _ in range(0 if recorder.keeps_all_steps else 2)]
        flags = np.array([known, known])

        def loop(block: slice) -> None:
            state = PopulationState(numbers, flags[0], Abundance(numbers, known), self.streams, block)
            recorder.record(0, state)
            for number in range(1, steps + 1):
                if (room := recorder.room(number)) is None:
                    room = spare[number % 2]
                    room[:, block] = 0
                flags[number % 2, block] = False
                state.following = Abundance(room, flags[number % 2])
                recorder.record(number, self.step(state, self.inputs.environments.step(number - 1)))
                threads.check_stopped()
                report(number)
                if failed.is_set():
                    return
            flags[0, block] = state.known[block]

        def guarded(block: slice) -> None:
            try:
                loop(block)
            except BaseException:  # Ctrl-C reaches one thread only, and the others must end too
                failed.set()
                raise

        threads.run_all(guarded, self._blocks())
        return np.asarray(flags[0])

    def _blocks(self) -> list[slice]:
        """Ranges of populations that go through all the steps on their own, so that their matrices stay in the cache.

        That needs populations that do not act on one another, under parameters that do not change.
        """
        inputs, slabs = self.inputs, self.inputs.matrices.blocks().values()
        independent = all(process.blockwise for process in self.processes) and REPLICATE not in inputs.index.sizes
        if len(slabs) < 2 or not independent or inputs.varying or self.plan.progress:
            return [ALL]
        return [slice(int(slab.cells[0]), int(slab.cells[-1]) + 1) for slab in slabs]
