"""From the inputs of a call to its result: by the compiled shortcut, or by a simulator on each chunk."""

import copy
import functools
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import xarray as xr

from xr_demog.analysis.simulation import checks, shortcut
from xr_demog.analysis.simulation.inputs import SimulationInputs
from xr_demog.analysis.simulation.processes import process_classes
from xr_demog.analysis.simulation.processes.base import Process
from xr_demog.analysis.simulation.recorders import Recorder
from xr_demog.analysis.simulation.simulator import SimulationPlan, Simulator
from xr_demog.analysis.space import grid
from xr_demog.model import chunks
from xr_demog.model.apply import Output
from xr_demog.model.errors import DemogError
from xr_demog.model.names import REPLICATE, STAGE
from xr_demog.model.running import threads
from xr_demog.model.running.mapping import Variable

_RESULT = "result"


def run(inputs: SimulationInputs, recorder: Recorder) -> xr.DataArray:
    """Take all the steps, lazily if any input is lazy, and return what the recorder keeps."""
    processes = read_processes(inputs)
    recorder.check(inputs)
    inputs.check_interval()
    output = Output(_RESULT, "", recorder.dims)
    if shortcut.covers(inputs, processes, recorder):
        result = shortcut.run(inputs, recorder, output)
    else:
        if inputs.sampler is not None:
            if REPLICATE in inputs.zeros.dims:
                raise DemogError(f"This analysis uses the dim {REPLICATE!r} itself. Rename that dim of the input.")
            inputs.add_random_streams()
        task = functools.partial(_run_chunk, recorder=recorder)
        without = {_RESULT: inputs.space} if recorder.sums_over_space else None
        result = map_chunks(inputs, processes, task, [output], coords=recorder.coords, without=without)
    result = inputs.timeline.label(result)
    if inputs.sampler is not None and inputs.time.drawn:
        result = inputs.sampler.with_interval(result, inputs.matrices()[0])
    return result[_RESULT]


def read_processes(inputs: SimulationInputs) -> list[Process]:
    """The processes that the options ask for, with their parameters added to the inputs and checked."""
    processes = [process for kind in process_classes() if (process := kind()).read(inputs)]
    for process in processes:
        process.check(inputs)
    if inputs.options.has("space") and not inputs.space:
        inputs.space = grid.named(inputs.options.space, inputs.zeros.isel({STAGE: 0}, drop=True))
    inputs.warn_of_joined_dims()
    return processes


def map_chunks(
    inputs: SimulationInputs,
    processes: list[Process],
    task: Callable[[chunks.Chunk, SimulationPlan], Mapping[str, Variable]],
    outputs: Sequence[Output],
    **options: Any,
) -> xr.Dataset:
    """Run ``task(chunk, plan)`` on all the cells, or lazily on each chunk. The options are `apply_to_chunks`'s."""
    plan = SimulationPlan(inputs.settings(), processes, inputs.model.progress and not inputs.is_lazy)
    return chunks.apply_to_chunks(
        inputs.model,
        lambda chunk: task(chunk, plan),
        inputs.fields,
        outputs,
        over=inputs.time.labels,
        together=None if inputs.calls_functions else [*inputs.space, *inputs.joined],
        variables=inputs.variables,
        **options,
    )


def _run_chunk(chunk: chunks.Chunk, plan: SimulationPlan, recorder: Recorder) -> dict[str, Variable]:
    recorder = copy.copy(recorder)
    groups, steps = recorder.begin(chunk, plan.settings), recorder.steps
    joined = recorder.sums_over_space or any(process.joins_cells for process in plan.processes)
    with threads.progress_bar(len(groups) * steps, plan.progress) as move_to, threads.stoppable():
        for number, replicates in enumerate(groups):
            simulator = Simulator(chunk, plan, replicates)
            numbers, known = simulator.inputs.starting_numbers()
            if number == 0:
                fix = "Replicates must stay apart: sum over 'stage' alone."
                checks.check_independent(simulator, numbers, known, [REPLICATE], fix)
                fix = "Chunks cannot do that. Put all of that dim in one chunk, or load the model first."
                checks.check_independent(simulator, numbers, known, chunk.split, fix)
            recorder.start(simulator.inputs)
            known = simulator.run(numbers, known, recorder, lambda step, done=number * steps: move_to(done + step))  # type: ignore[misc]
            if joined and plan.settings.space:
                checks.warn_of_lost_habitat(simulator, known)
    return {_RESULT: recorder.result()}
