"""Projection under a user's function of the total size."""

from collections.abc import Callable, Hashable, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from xr_demog.analysis.dynamics.timeline import Timeline
from xr_demog.model import convert
from xr_demog.model.door import Output, apply
from xr_demog.model.errors import DemogError, listing
from xr_demog.model.find import Field, Matrices
from xr_demog.model.labels import align_to, align_together, index_of, is_labelled, refuse
from xr_demog.model.limits import check_size
from xr_demog.model.names import ENTRY, STAGE, STEP
from xr_demog.model.running.mapping import map_with_labels
from xr_demog.model.running.slabs import SMALLER
from xr_demog.model.running.snapshots import snapshot
from xr_demog.model.running.threads import progress_bar

_NAME = "the result of density"


def regulated(timeline: Timeline, matrices: Matrices, start: Field, density: Callable[..., Any]) -> xr.DataArray:
    """The states under n(t+1) = f(N(t)) ∘ A n(t), for all cells at once, since f may join any of them."""
    if not callable(density):
        raise DemogError("density must be a function of the total size N, such as lambda N: 1 / (1 + 0.01 * N).")
    steps, over = timeline.steps, () if timeline.along is None else (timeline.along,)
    free = timeline.project(matrices, start, rescale=True)
    cells = free["total"].isel({STEP: 0}, drop=True).reset_coords(drop=True).drop_attrs(deep=False)

    # A trial shows the dims that the function adds, such as those of a range of capacities.
    density = density if cells.chunks is None else snapshot(density)
    factor = _Factor(density, timeline)
    trial = factor(cells.copy() if cells.chunks is None else cells.copy(data=np.ones(cells.shape)), 0)
    by_stage = STAGE in trial.dims
    trial = trial.isel({STAGE: 0}, drop=True, missing_dims="ignore")
    cells = xr.broadcast(*align_together({"N": cells, _NAME: trial}).values())[0].reset_coords(drop=True)
    dims, coords, n = cells.dims, cells.coords, len(timeline.model.stages)
    show = timeline.model.progress and cells.chunks is None
    check_size("The result", 16 * cells.size * (steps + 1) * (n if by_stage or cells.chunks is None else 1), SMALLER)

    def scale_at(t: int, totals: NDArray[Any], move_to: Callable[[float], Any]) -> NDArray[Any]:
        move_to(t)
        size = xr.DataArray(totals.copy(), coords, dims)
        scale = align_together({"N": size, _NAME: factor(size, t)})[_NAME]
        if not set(scale.dims) <= {*dims, *[STAGE] * by_stage}:
            raise DemogError(f"At step {t}, {_NAME} has other dims than at first: {listing(scale.dims)}.")
        if (scale.to_numpy() < 0).any():
            refuse(scale, scale < 0, f"At step {t}, {_NAME}", "A factor cannot be negative.")
        spread: Any = scale.variable.set_dims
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


class _Factor:
    """The user's function, with its result at one step and in the stage order."""

    def __init__(self, density: Callable[..., Any], timeline: Timeline) -> None:
        model, along = timeline.model, timeline.along
        self.density, self.along, self.steps, self.stages = density, along, timeline.steps, model.stages
        self.times = None if along is None else model.index(along)
        self.labelled = along in model.dataset.xindexes

    def __call__(self, size: xr.DataArray, step: int) -> xr.DataArray:
        value = self.density(size)
        if isinstance(value, pd.Series) and is_labelled(value.index):
            value = convert.as_array(value, _NAME, [self.dim_of(value.index, size)])
        if not isinstance(value, xr.DataArray):
            return self.like(size, value)
        value = convert.pure_number(value, _NAME)
        if stray := [dim for dim in ENTRY if dim in value.dims]:
            raise DemogError(f"{_NAME} cannot vary along {listing(stray)}. For a factor by stage, use {STAGE!r}.")
        if self.times is not None and self.along in value.dims:
            value = value if self.labelled else value.drop_vars([self.along], errors="ignore")
            value = align_to(value, self.along, self.times, _NAME, subset=True).isel({self.along: step}, drop=True)
        if STEP in value.dims:
            if not np.isin(np.arange(self.steps), index_of(value, STEP)).all():
                raise DemogError(f"{_NAME} varies along {STEP!r}, so it needs the steps from 0 to {self.steps - 1}.")
            value = value.isel({STEP: index_of(value, STEP).get_loc(step) if self.steps else 0}, drop=True)
        value = align_to(value, STAGE, self.stages, _NAME) if STAGE in value.dims else value
        return value.reset_coords(drop=True)

    def dim_of(self, labels: "pd.Index[Any]", size: xr.DataArray) -> Hashable:
        """The one dim that has the name or the labels of a Series."""
        choices = {STAGE: self.stages, **{dim: index_of(size, dim) for dim in size.dims}}
        choices |= {} if self.times is None else {self.along: self.times}
        fitting = (
            [labels.name] if labels.name in choices else [d for d, own in choices.items() if set(own) == set(labels)]
        )
        if len(fitting) != 1:
            raise DemogError(f"{_NAME} is a Series. Name its index for the dim that it runs along: {listing(choices)}.")
        return fitting[0]

    @staticmethod
    def like(size: xr.DataArray, value: Any) -> xr.DataArray:
        if value is not None and np.shape(value) in ((), (1,), size.shape):
            numbers = convert.unitless(convert.as_array(value, _NAME, size.dims or [STEP]), _NAME).to_numpy()
            return size.copy(data=np.broadcast_to(numbers.reshape(()) if numbers.size == 1 else numbers, size.shape))
        raise DemogError(
            f"density must return a number or a DataArray, whose dims have names, but returned a "
            f"{type(value).__name__} of shape {np.shape(value)}. For a factor by stage, give it the dim {STAGE!r}."
        )
