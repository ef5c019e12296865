"""Whole runs under density and dispersal: every state, or the share of replicates that have fallen by each step."""

import functools
import math
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from xr_demog.analysis.populations.forces import Forces, Plan
from xr_demog.analysis.space import grid
from xr_demog.kernels import Floats
from xr_demog.model import units
from xr_demog.model.chunks import Chunk
from xr_demog.model.door import Output
from xr_demog.model.errors import warn
from xr_demog.model.limits import check_size
from xr_demog.model.names import REPLICATE, STAGE, STEP
from xr_demog.model.running import threads
from xr_demog.model.running.mapping import Variable
from xr_demog.model.running.slabs import SMALLER

if TYPE_CHECKING:
    from xr_demog.analysis.populations.stepping import Populations
    from xr_demog.kernels.populations.step import State

RESULT = "result"
_AT_ONCE = 2**22  # numbers in the state of one group of replicates


def states(forces: Forces, coords: dict[Any, Any], replicates: int | None = None) -> xr.Dataset:
    """The numbers at every step."""
    grid.check_numbers(forces.plan.grid, units.stated(forces.plan.stages))
    task = functools.partial(_states, plan=forces.plan, replicates=replicates, show=forces.shows_progress)
    dims = (STEP, STAGE) if replicates is None else (REPLICATE, STEP, STAGE)
    return forces.apply(task, [Output(RESULT, "", dims)], coords=coords)


def risk(forces: Forces, coords: dict[Any, Any], replicates: int) -> xr.Dataset:
    """The share of replicates whose size has been at or below the field "threshold", summed over any grid."""
    grid.check_numbers(forces.plan.grid, units.stated(forces.plan.stages))
    task = functools.partial(_risk, plan=forces.plan, replicates=replicates, show=forces.shows_progress)
    return forces.apply(task, [Output(RESULT, "", (STEP,))], coords=coords, without={RESULT: forces.plan.space})


def _course(
    populations: "Populations", tick: Callable[[int], Any], room: Floats | None = None, *, joined: bool
) -> Iterator[tuple[int, "State"]]:
    """Each step with its state, whose numbers go to `room` if there is one.

    The cells of a map are `joined` if dispersal or a sum makes an unknown one matter to the others.
    """
    plan, state = populations.plan, populations.start()
    if populations.cells.replicates.start == 0:
        populations.check_apart(state, [REPLICATE], "Replicates must stay apart: sum over 'stage' alone.")
        fix = "Chunks cannot do that. Put all of that dim in one chunk, or load the model first."
        populations.check_apart(state, populations.chunk.split, fix)
        grid.check_interval(plan.grid, populations.chunk.model)
        if joined:
            _check_start(populations, state)
    first, steps = state.known, plan.course.steps or 0
    with threads.stoppable():
        for step in range(steps):
            yield step, state
            state = populations.step(state, populations.moment(step), None if room is None else room[step + 1])
            threads.check_stopped()
            tick(step + 1)
        yield steps, state
    if joined and (lost := (first & ~state.known).reshape(len(populations.cells.replicates), -1).any(axis=0).sum()):
        warn(
            f"{lost} of the cells in space become unknown on the way, by a gap in the matrices or parameters, or by a "
            "survival above 1 under demographic chance. From then on they count as missing cells, which hold nobody, "
            "so the numbers elsewhere may be too low."
        )


def _check_start(populations: "Populations", state: "State") -> None:
    """Warn of habitat that a NaN in n0 takes out of a map. A map that is wholly unknown spoils no other."""
    shape = len(populations.cells.replicates), -1, math.prod(populations.chunk.sizes[d] for d in populations.plan.space)
    habitat, known = populations.known.reshape(shape)[0], state.known.reshape(shape)[0]
    if count := np.count_nonzero(habitat & ~known & known.any(axis=1, keepdims=True)):
        warn(
            f"n0 is NaN in {count} of the cells in space that have a matrix. They count as missing cells, where nobody "
            "can settle, so the numbers elsewhere may be too low. If they are empty at first, use n0.fillna(0). If "
            "they are no habitat, make the model NaN there too, with .where."
        )


def _states(chunk: Chunk, plan: Plan, replicates: int | None, show: bool) -> dict[str, Variable]:
    from xr_demog.analysis.populations.stepping import Populations

    steps, n = plan.course.steps or 0, len(chunk.model.stages)
    check_size("The result", 8 * (steps + 3) * n * (replicates or 1) * math.prod(chunk.sizes.values()), SMALLER)
    populations = Populations(chunk, plan, None if replicates is None else range(replicates))
    cells = populations.cells
    numbers = np.zeros((steps + 1, n, cells.count))
    with threads.progress_bar(steps, show) as move_to, threads.stoppable():
        if show or (lasts := populations.run_ahead(numbers)) is None:
            lasts = np.zeros(cells.count, np.int64)
            for step, state in _course(populations, move_to, numbers, joined=plan.grid is not None):
                lasts += state.known
                if not step:
                    numbers[0] = state.numbers
    if replicates is not None:  # a cell with any gap is wholly unknown
        lasts = np.tile(lasts.reshape(replicates, -1).min(axis=0) > steps, replicates) * (steps + 1)
    if (lasts <= steps).any() or not populations.present.all():
        for step, now in enumerate(numbers):
            np.copyto(now, np.nan, where=~populations.present | (lasts <= step))
    return {RESULT: cells.variable(numbers, [STEP, STAGE])}


def _risk(chunk: Chunk, plan: Plan, replicates: int, show: bool) -> dict[str, Variable]:
    from xr_demog.analysis.populations.stepping import Populations

    steps, n = plan.course.steps or 0, len(chunk.model.stages)
    sizes = {dim: size for dim, size in chunk.sizes.items() if dim not in plan.space}
    count, area = math.prod(sizes.values()), math.prod(chunk.sizes[dim] for dim in plan.space)
    groups = math.ceil(replicates / max(2, _AT_ONCE // (n * count * area)))
    lost, valid = np.zeros((steps + 1, count)), np.ones(count, np.bool_)
    with threads.progress_bar(groups * steps, show) as move_to:
        for number, group in enumerate(np.array_split(np.arange(replicates), groups)):
            populations = Populations(chunk, plan, range(group[0], group[-1] + 1))
            counted, threshold = (populations.values(name, populations.first) for name in ("counted", "threshold"))
            limit = threshold if len(threshold) == 1 else threshold.reshape(len(group), count, area)[..., 0]
            fallen = np.zeros((len(group), count), np.bool_)
            tick = functools.partial(lambda done, step: move_to(done + step), number * steps)
            for step, state in _course(populations, tick, joined=bool(plan.space)):
                size = np.einsum("sp,sp->p", np.broadcast_to(counted, state.numbers.shape), state.numbers)
                size = np.where(state.known, size, 0).reshape(len(group), count, area).sum(axis=2)
                fallen |= size <= limit
                lost[step] += fallen.sum(axis=0)
            valid &= (state.known.reshape(len(group), count, area).any(axis=2) & ~np.isnan(size + limit)).all(axis=0)
    shares = np.where(valid, lost / replicates, np.nan)
    return {RESULT: xr.Variable([STEP, *sizes], shares.reshape(steps + 1, *sizes.values()))}
