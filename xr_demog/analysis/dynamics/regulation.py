"""A shortcut for `project` under a user's function that gives all the stages one factor."""

from collections.abc import Callable, Hashable, Sequence
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from xr_demog.analysis.density.factors import NAME, Factor, checked
from xr_demog.analysis.dynamics.timeline import Timeline
from xr_demog.analysis.populations.course import Course, Moment
from xr_demog.model.errors import DemogError, listing
from xr_demog.model.find import Field, Matrices
from xr_demog.model.labels import align_together
from xr_demog.model.limits import check_size
from xr_demog.model.names import STAGE, STEP
from xr_demog.model.running.mapping import laid_out, map_with_labels
from xr_demog.model.running.slabs import SMALLER
from xr_demog.model.running.snapshots import snapshot
from xr_demog.model.running.threads import progress_bar


def regulated(timeline: Timeline, matrices: Matrices, start: Field, density: Callable[..., Any]) -> xr.DataArray | None:
    """The states under n(t+1) = f(N(t)) A n(t); None if f varies by stage.

    One factor leaves the shares of the stages as they are without it. So the matrices are applied chunk by chunk, and
    only the totals of all cells, which f may join, come together in one task.
    """
    steps, model = timeline.steps, timeline.model
    free = timeline.project(matrices, start, rescale=True)
    growth = free["total"]
    cells = growth.isel({STEP: 0}, drop=True).reset_coords(drop=True).drop_attrs(deep=False)
    course = Course.of(model, steps, [] if timeline.along is None else [timeline.along])
    function = Factor(density if cells.chunks is None else snapshot(density), course, model.stages)

    def factor(size: xr.DataArray, step: int) -> xr.DataArray:
        return Moment(step, dict.fromkeys(course.dims, step)).of(function(size)).reset_coords(drop=True)

    # A trial shows the dims that the function adds, such as those of a range of capacities.
    trial = factor(cells.copy() if cells.chunks is None else cells.copy(data=np.ones(cells.shape)), 0)
    if STAGE in trial.dims:
        return None
    cells = xr.broadcast(*align_together({"N": cells, NAME: trial}).values())[0].reset_coords(drop=True)
    dims, coords, eager = cells.dims, cells.coords, cells.chunks is None
    show = model.progress and eager
    check_size("The result", 16 * cells.size * (steps + 1) * (len(model.stages) if eager else 1), SMALLER)

    def task(numbers: Sequence[NDArray[Any]], _: Any) -> list[NDArray[Any]]:
        totals = np.array(numbers[0])
        with progress_bar(steps, show) as move_to:
            for t in range(steps):
                size = xr.DataArray(totals[..., t].copy(), coords, dims)
                scale = align_together({"N": size, NAME: factor(size, t)})[NAME]
                if not set(scale.dims) <= set(dims):
                    raise DemogError(f"At step {t}, {NAME} has other dims than at first: {listing(scale.dims)}.")
                factors = laid_out(checked(scale, size, t).variable.compute(), dims, ())
                with np.errstate(all="ignore"):
                    totals[..., t + 1] *= np.where(totals[..., t] == 0, 0, totals[..., t] * factors)
                move_to(t + 1)
        return [totals]

    sizes: dict[Hashable, int] = {**cells.sizes, STEP: steps + 1}
    spread: Any = growth.variable.set_dims
    (totals,) = map_with_labels(task, [spread(sizes)], [list(sizes)], {}, [(sizes, np.float64)])
    totals = xr.DataArray(totals if eager else totals.chunk(cells.chunksizes), coords)
    return (totals * free["abundance"]).transpose(..., STEP, STAGE)
