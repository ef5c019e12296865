"""Long-run growth of a model that depends on the frequencies of its stages, as one with two sexes does."""

import numpy as np

from xr_demog.analysis.simulation.checks import check_independent
from xr_demog.analysis.simulation.environment import TimeStep
from xr_demog.analysis.simulation.processes.transition import Transition
from xr_demog.analysis.simulation.simulator import SimulationPlan, Simulator
from xr_demog.analysis.simulation.state import PopulationState
from xr_demog.model.chunks import Chunk
from xr_demog.model.errors import DemogError
from xr_demog.model.running import threads
from xr_demog.numerics import Floats
from xr_demog.numerics.dynamics import random_growth

_RUNS = 8  # at most. They share the steps, since a call of the constructor takes no longer for several.
_SCALES = 1e-3, 1e3, 1e9  # by which the numbers are multiplied, to see that their total does not matter
_CHECKED_FIRST, _CHECKED_EVERY = 30, 25  # steps


def growth(chunk: Chunk, plan: SimulationPlan, steps: int) -> Floats:
    """The mean log growth of each cell and its standard error, as (2, cells). The numbers are kept at a total of 1."""
    runs, margin = max(1, min(_RUNS, steps // 1000)), random_growth.burn_in(steps)
    each = -(-steps // runs)
    simulator, edges = Simulator(chunk, plan, range(runs)), random_growth.batch_edges(runs * each)
    inputs, known = simulator.inputs, simulator.inputs.known
    numbers = inputs.present * known / np.maximum(inputs.present.sum(axis=0), 1)
    fix = "The growth of each cell is found on its own. Make them stages of one matrix, or use simulate."
    check_independent(simulator, numbers, known, inputs.index.sizes, fix)
    sums = np.zeros((inputs.index.count // runs, len(edges) - 1))
    with threads.progress_bar(margin + each, plan.progress) as move_to, threads.stoppable():
        for number in range(margin + each):
            step = inputs.environments.step(number)
            state = simulator.step(PopulationState.of(numbers, known), step)
            if number < _CHECKED_FIRST or number % _CHECKED_EVERY == 0:
                _check_scale(simulator, numbers, state, step)
            total, known = state.numbers.sum(axis=0), state.known
            numbers = state.numbers / np.where(total > 0, total, 1)
            if number >= margin:
                batch = np.searchsorted(edges, np.arange(runs) * each + number - margin, "right") - 1
                np.add.at(sums.T, batch, np.log(total).reshape(runs, -1))
            threads.check_stopped()
            move_to(number)
    for process in plan.processes:
        process.report(inputs.tally)
    return np.where(known.reshape(runs, -1).all(axis=0), random_growth.from_batches(sums, edges), np.nan)


def _check_scale(simulator: Simulator, numbers: Floats, result: PopulationState, step: TimeStep) -> None:
    """Take the step again from more or fewer individuals, and refuse a model for which that matters."""
    transition, scale = simulator.process(Transition), _SCALES[step.number % len(_SCALES)]
    assert transition is not None
    trial = PopulationState.of(scale * numbers, result.known)
    trial.drawn = result.drawn
    error = DemogError(
        "stochastic_growth takes feedback= only for a model that depends on frequencies alone, such as a sex ratio. "
        "This one depends on the numbers too, so it has no one rate of growth. Use simulate or viability; or, for its "
        "growth when rare, build it at N = 0 and leave out feedback=."
    )
    try:
        transition.apply(trial, step)
    except DemogError as cause:
        raise error from cause
    if not np.allclose(trial.numbers / scale, result.numbers, 1e-9, 1e-12 * result.numbers.sum(axis=0)):
        raise error
