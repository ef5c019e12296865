"""From the inputs of a call to its result: by the compiled shortcut, or by a simulator on each chunk."""

import copy
import functools
import itertools
import math
from collections import Counter
from collections.abc import Callable, Hashable, Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from xr_demog.analysis.simulation import checks, shortcut
from xr_demog.analysis.simulation.inputs import SimulationInputs
from xr_demog.analysis.simulation.processes import process_classes
from xr_demog.analysis.simulation.processes.base import Process
from xr_demog.analysis.simulation.processes.transition import Transition
from xr_demog.analysis.simulation.recorders import Recorder
from xr_demog.analysis.simulation.simulator import SimulationPlan, Simulator
from xr_demog.analysis.space import grid
from xr_demog.model import chunks
from xr_demog.model.apply import Output
from xr_demog.model.names import REPLICATE
from xr_demog.model.running import threads
from xr_demog.model.running.mapping import Variable

_NUMBERS_IN_A_PART = 2**19  # of a chunk, where its cells can be run a few at a time


def run(inputs: SimulationInputs, recorder: Recorder) -> xr.Dataset:
    """Take all the steps, lazily if any input is lazy, and return what the recorder keeps."""
    processes = read_processes(inputs)
    recorder.check(inputs)
    inputs.check_interval()
    if shortcut.covers(inputs, processes, recorder):
        result = shortcut.run(inputs, recorder)
    else:
        if inputs.sampler is not None:
            inputs.add_random_streams()
        task = functools.partial(_run_chunk, recorder=recorder)
        without = dict.fromkeys(recorder.summed_over_space, inputs.space)
        result = map_chunks(inputs, processes, task, recorder.outputs, coords=recorder.coords, without=without)
    result = inputs.timeline.label(result)
    if inputs.sampler is not None and inputs.time.drawn:
        result = inputs.sampler.with_interval(result, inputs.matrices()[0])
    return result


def read_processes(inputs: SimulationInputs) -> list[Process]:
    """The processes that the options ask for, with their parameters added to the inputs and checked."""
    processes = [process for kind in process_classes() for process in kind.needed(inputs)]
    for process in processes:
        process.check(inputs)
    if inputs.options.has("space") and not inputs.space:
        inputs.space = grid.named(inputs.options.space, inputs.cells)
    inputs.warn_of_joined_dims()
    inputs.warn_of_misnamed_dims()
    return processes


def map_chunks(
    inputs: SimulationInputs,
    processes: list[Process],
    task: Callable[[chunks.Chunk, SimulationPlan], Mapping[str, Variable]],
    outputs: Sequence[Output],
    **options: Any,
) -> xr.Dataset:
    """Run ``task(chunk, plan)`` on all the cells, or lazily on each chunk. The options are `apply_to_chunks`'s."""
    together = None if inputs.calls_functions else [*inputs.space, *inputs.joined]
    plan = SimulationPlan(inputs.settings(), processes, inputs.model.progress and not inputs.is_lazy, together)
    return chunks.apply_to_chunks(
        inputs.model,
        lambda chunk: task(chunk, plan),
        inputs.fields,
        outputs,
        over=inputs.time.labels,
        together=together,
        variables=inputs.variables,
        **options,
    )


def _run_chunk(chunk: chunks.Chunk, plan: SimulationPlan, recorder: Recorder) -> dict[str, Variable]:
    parts, tally = _parts(chunk, plan, recorder), Counter[str]()
    results: dict[str, Variable] = {}
    with threads.progress_bar(len(parts), plan.progress) as move_to, threads.stoppable():
        for number, ranges in enumerate(parts):
            found = _run_replicates(
                chunk.part(ranges) if ranges else chunk,
                plan,
                copy.copy(recorder),
                tally,
                lambda share, done=number: move_to(done + share),  # type: ignore[misc]
            )
            for name, variable in found.items():
                if name not in results:
                    shape = [chunk.sizes.get(dim, size) for dim, size in variable.sizes.items()]
                    results[name] = xr.Variable(variable.dims, np.empty(shape)) if ranges else variable
                if ranges:
                    results[name][ranges] = variable
    checks.warn_of_lost_habitat(tally)
    for process in plan.processes:
        process.report(tally)
    return results


def _parts(chunk: chunks.Chunk, plan: SimulationPlan, recorder: Recorder) -> list[dict[Hashable, slice]]:
    """Ranges of cells to run one after another, for a recorder that needs all the replicates at once."""
    numbers = (recorder.replicates or 1) * len(chunk.model.stages) * math.prod(chunk.sizes.values())
    if not recorder.needs_all_replicates or plan.together is None or numbers <= 2 * _NUMBERS_IN_A_PART:
        return [{}]
    transition = Simulator(chunk, plan, range(1), 0).process(Transition) if plan.settings.rebuilt else None
    cuts: dict[Hashable, list[slice]] = {}
    for dim, size in chunk.sizes.items():
        if numbers > _NUMBERS_IN_A_PART and dim not in plan.together:
            if transition and transition.builder and transition.builder.mixes(dim):
                continue
            length = max(size * _NUMBERS_IN_A_PART // numbers, 1)
            cuts[dim], numbers = [slice(at, at + length) for at in range(0, size, length)], numbers // size * length
    return [dict(zip(cuts, ranges, strict=True)) for ranges in itertools.product(*cuts.values())]


def _run_replicates(
    chunk: chunks.Chunk, plan: SimulationPlan, recorder: Recorder, tally: Counter[str], report: Callable[[float], Any]
) -> dict[str, Variable]:
    """Run each group of replicates in these cells. `report` gets the share of the work that is done."""
    groups, steps = recorder.begin(chunk, plan.settings), recorder.steps
    joined = recorder.summed_over_space or any(process.joins_cells for process in plan.processes)
    lost = Counter[str]()  # the most that any group loses
    for number, replicates in enumerate(groups):
        simulator = Simulator(chunk, plan, replicates)
        numbers, known = simulator.inputs.starting_numbers()
        if number == 0:
            fix = "Replicates must stay apart: sum over 'stage' alone."
            checks.check_independent(simulator, numbers, known, [REPLICATE], fix)
            fix = "Chunks cannot do that. Put all of that dim in one chunk, or load the model first."
            checks.check_independent(simulator, numbers, known, chunk.split, fix)
        recorder.start(simulator.inputs)

        def report_step(step: int, done: int = number) -> None:
            report((done + step / steps) / len(groups))

        known = simulator.run(numbers, known, recorder, report_step)
        tally.update(simulator.inputs.tally)
        if joined and plan.settings.space:
            lost |= checks.lost_habitat(simulator, known)
    tally.update(lost)
    return recorder.results()
