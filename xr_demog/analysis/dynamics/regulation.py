"""Projection under a user's function of the total size."""

from collections.abc import Callable, Hashable, Sequence
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from xr_demog.analysis.density.factors import NAME, Factor, checked
from xr_demog.analysis.dynamics.timeline import Timeline
from xr_demog.analysis.populations.course import Course, Moment
from xr_demog.model.door import Output, apply
from xr_demog.model.errors import DemogError, listing
from xr_demog.model.find import Field, Matrices
from xr_demog.model.labels import align_together
from xr_demog.model.limits import check_size
from xr_demog.model.names import ENTRY, STAGE, STEP
from xr_demog.model.running.mapping import map_with_labels
from xr_demog.model.running.slabs import SMALLER
from xr_demog.model.running.snapshots import snapshot
from xr_demog.model.running.threads import progress_bar


def regulated(timeline: Timeline, matrices: Matrices, start: Field, density: Callable[..., Any]) -> xr.DataArray:
    """The states under n(t+1) = f(N(t)) ∘ A n(t), for all cells at once, since f may join any of them."""
    steps, over = timeline.steps, () if timeline.along is None else (timeline.along,)
    free = timeline.project(matrices, start, rescale=True)
    cells = free["total"].isel({STEP: 0}, drop=True).reset_coords(drop=True).drop_attrs(deep=False)

    # A trial shows the dims that the function adds, such as those of a range of capacities.
    density = density if cells.chunks is None else snapshot(density)
    course = Course.of(timeline.model, steps, list(over))
    function = Factor(density, course, timeline.model.stages)

    def factor(size: xr.DataArray, step: int) -> xr.DataArray:
        return Moment(step, dict.fromkeys(course.dims, step)).of(function(size)).reset_coords(drop=True)

    trial = factor(cells.copy() if cells.chunks is None else cells.copy(data=np.ones(cells.shape)), 0)
    by_stage = STAGE in trial.dims
    trial = trial.isel({STAGE: 0}, drop=True, missing_dims="ignore")
    cells = xr.broadcast(*align_together({"N": cells, NAME: trial}).values())[0].reset_coords(drop=True)
    dims, coords, n = cells.dims, cells.coords, len(timeline.model.stages)
    show = timeline.model.progress and cells.chunks is None
    check_size("The result", 16 * cells.size * (steps + 1) * (n if by_stage or cells.chunks is None else 1), SMALLER)

    def scale_at(t: int, totals: NDArray[Any], move_to: Callable[[float], Any]) -> NDArray[Any]:
        move_to(t)
        size = xr.DataArray(totals.copy(), coords, dims)
        scale = align_together({"N": size, NAME: factor(size, t)})[NAME]
        if not set(scale.dims) <= {*dims, *[STAGE] * by_stage}:
            raise DemogError(f"At step {t}, {NAME} has other dims than at first: {listing(scale.dims)}.")
        spread: Any = checked(scale, size, t).variable.set_dims
        return np.asarray(spread([*dims, *[STAGE] * by_stage]))

    def in_one_task(run: Callable[..., Any], arrays: list[Any], last: Sequence[Hashable]) -> xr.DataArray:
        """``run(*arrays)`` with all the cells, each array having their dims and then its own."""
        variables = [array.variable.set_dims({**cells.sizes, **array.sizes}) for array in arrays]
        sizes = {**cells.sizes, **{dim: free.sizes[dim] for dim in last}}

        def task(numbers: Sequence[NDArray[Any]], _: Any) -> list[NDArray[Any]]:
            with progress_bar(steps, show) as move_to:
                return [run(*numbers, move_to)]

        (result,) = map_with_labels(task, variables, [v.dims for v in variables], {}, [(sizes, np.float64)])
        return xr.DataArray(result if cells.chunks is None else result.chunk(cells.chunksizes), coords)

    def totals_alone(growth: NDArray[Any], move_to: Any) -> NDArray[Any]:
        """One factor for all stages leaves their shares as they are without it."""
        totals = np.array(growth)
        for t in range(steps):
            scale = scale_at(t, totals[..., t], move_to)
            with np.errstate(all="ignore"):
                totals[..., t + 1] *= np.where(totals[..., t] == 0, 0, totals[..., t] * scale)
        return totals

    def stage_by_stage(a: NDArray[Any], first: NDArray[Any], move_to: Any) -> NDArray[Any]:
        present, states = ~np.isnan(first), np.empty((*cells.shape, steps + 1, n))
        now = np.where(present | ~present.any(axis=-1, keepdims=True), first, 0)
        links = present[..., :, None] & present[..., None, :]
        for t in range(steps + 1):
            states[..., t, :] = np.where(present, now, np.nan)
            if t < steps:
                scale = scale_at(t, now.sum(axis=-1), move_to)
                with np.errstate(all="ignore"):
                    now = np.einsum("...ij,...j->...i", np.where(links, a[..., t, :, :] if over else a, 0), now)
                    now = np.where(now == 0, 0, now * scale)
                    now += 0 * np.where(np.isnan(now), now, 0).sum(axis=-1, keepdims=True)  # one unknown spoils all
        return states

    if not by_stage:
        return (in_one_task(totals_alone, [free["total"]], [STEP]) * free["abundance"]).transpose(..., STEP, STAGE)
    outputs = [Output("matrices", "", (*over, *ENTRY)), Output("first", "", (STAGE,))]
    given = apply(timeline.model, lambda a, n0: (a, n0 + 0 * n0.sum(axis=1, keepdims=True)), [matrices, start], outputs)
    states = in_one_task(stage_by_stage, [given["matrices"], given["first"]], [STEP, STAGE])
    return states.assign_coords(free.coords)
