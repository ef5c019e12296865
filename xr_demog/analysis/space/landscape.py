"""The growth of the cells of a grid as one population, joined by dispersal."""

import functools
import math
import threading
from collections.abc import Hashable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from xr_demog.analysis.populations.course import TIMELESS, Course
from xr_demog.analysis.populations.forces import Forces, Options, Plan
from xr_demog.analysis.space import grid, kernel
from xr_demog.kernels import Floats
from xr_demog.model.chunks import Chunk
from xr_demog.model.door import Output
from xr_demog.model.errors import warn
from xr_demog.model.find import Data, Model
from xr_demog.model.limits import memory
from xr_demog.model.names import STAGE
from xr_demog.model.running import threads
from xr_demog.model.running.mapping import Variable

if TYPE_CHECKING:
    from xr_demog.kernels.populations.flows import Flows


def landscape(
    obj: Data, dispersal: kernel.Dispersal, *, space: Hashable | Sequence[Hashable], progress: bool = False
) -> xr.Dataset:
    """The long-run growth of all the cells of a grid as one population, where it then lives, and which cells matter.

    The whole landscape has one matrix, with a row for each stage in each cell (Hunter and Caswell 2005). Its dominant
    eigenvalue and vectors are found by Arnoldi's method, from steps of `project`, so that matrix is never formed. It is
    a linear model: it says whether a rare population can grow, once those who land in poor cells, in missing cells or
    off the grid are counted.

    Parameters
    ----------
    dispersal, space
        As for `project`. Each place along the other batch dims is a landscape of its own.

    Returns
    -------
    xarray.Dataset
        - ``lambda_``: the growth factor of the landscape for each step.
        - ``stable_stage``: w, the share of the whole population in each stage of each cell, in the long run.
        - ``reproductive_value``: v, what an individual there adds to the future population, scaled so that Σ v w = 1.
        - ``elasticity``: Σ v w over the stages of each cell, which sums to 1. It is the relative change in λ for a
          relative change in all the entries of that cell's matrix.

        The maps are NaN in missing cells; and everywhere if λ is 0, or if separate parts of the landscape or of the
        life cycle share it, so that the outcome depends on the start. Patches that are alike, and joined too weakly for
        float64 to fix their shares, count as separate. The maps are good to about 1e-10 of their largest value, and to
        1e-6 where a second pattern grows almost as fast. That happens on a map that is uniform over hundreds of
        dispersal distances, and the method then needs thousands of steps. If it does not settle, the results are NaN,
        with a warning.

    Examples
    --------
    >>> import numpy as np, xarray as xr
    >>> x = xr.DataArray(np.arange(40.0), dims="x", attrs={"units": "km"})
    >>> seeds = xr.where(abs(x - 20) < 3, 1.5, 0.5).assign_coords(x=x).drop_attrs(deep=False)
    >>> patch = xd.from_matrices(F=seeds.expand_dims(stage_to=1, stage_from=1), U=[[0.0]])
    >>> float(patch.demog.landscape(xd.dispersal.gaussian("2 km"), space="x").lambda_.round(3))
    1.025
    """
    model = Model(obj, progress)
    forces = Forces(
        model, Options(dispersal=kernel.listed(dispersal), space=space), Course.of(model, None, []), {}, "1"
    )
    outputs = [
        Output("lambda_", "growth factor of the landscape per step"),
        Output("stable_stage", "stable share of the landscape's population", (STAGE,)),
        Output("reproductive_value", "reproductive value in the landscape", (STAGE,)),
        Output("elasticity", "elasticity of lambda to each cell"),
    ]
    task = functools.partial(_landscapes, plan=forces.plan, show=forces.shows_progress)
    return forces.apply(task, outputs, without={"lambda_": forces.plan.space})


def _landscapes(chunk: Chunk, plan: Plan, show: bool) -> dict[str, Variable]:
    grid.check_interval(plan.grid, chunk.model)
    others = {dim: size for dim, size in chunk.sizes.items() if dim not in plan.space}
    shape, found = tuple(others.values()), []
    with threads.progress_bar(math.prod(shape), show) as move_to, threads.stoppable():
        for places in np.ndindex(shape):
            found.append(_landscape(chunk.isel(dict(zip(others, places, strict=True))), plan))
            move_to(len(found))
    roots, w, v, converged = map(np.array, zip(*found, strict=True))
    if not converged.all():
        warn(
            f"The search for the long run did not settle in {np.count_nonzero(~converged)} of the landscapes, so their "
            "maps are NaN, and perhaps their lambda_. Several patterns grow at nearly the same rate there. Use coarser "
            "cells or a smaller part of the map, or follow the population with project."
        )
    maps = {**others, STAGE: -1, **{dim: chunk.sizes[dim] for dim in plan.space}}
    w, v = (xr.Variable(list(maps), vector.reshape(tuple(maps.values()))) for vector in (w, v))  # type: ignore[assignment]
    vw: Any = v * w
    return {
        "lambda_": xr.Variable(list(others), roots.reshape(shape)),
        "stable_stage": w,
        "reproductive_value": v,
        "elasticity": vw.sum(STAGE, min_count=1),
    }


def _landscape(chunk: Chunk, plan: Plan) -> tuple[float, Floats, Floats, bool]:
    from xr_demog.analysis.populations.stepping import Populations
    from xr_demog.kernels.populations.step import State
    from xr_demog.kernels.space import joined

    populations = Populations(chunk, plan, budget=memory() // 8)
    rows, movement, routes = populations.present & populations.known, populations.movement, populations.layout.routes
    shares = [np.nan_to_num(populations.values(f"share {k}", TIMELESS)) for k in range(len(plan.profiles))]
    taken, bound = np.zeros(len(routes), np.bool_), np.zeros((len(rows), len(rows)))
    lock = threading.Lock()

    def note_entries(flows: "Flows", *_: Any) -> None:
        own = joined.largest_entries(flows, populations.known, len(rows))
        with lock:
            taken[flows.routes] = True
            np.maximum(bound, own, out=bound)

    populations.stored.visit(TIMELESS, note_entries)

    def on_grid(vector: Floats, fill: float = 0) -> Floats:
        numbers = np.full(rows.shape, fill, np.float64)
        numbers[rows] = vector.ravel()
        return numbers

    def product(vector: Floats) -> Floats:
        threads.check_stopped()
        signed = bool((vector < 0).any())
        return populations.step(State(on_grid(vector), populations.known), TIMELESS, signed=signed).numbers[rows]

    def transposed(vector: Floats) -> Floats:
        assert movement is not None
        threads.check_stopped()
        staying, moving, result = on_grid(vector), np.zeros((len(routes), rows.shape[1])), np.zeros(rows.shape)
        for number in np.flatnonzero(taken):
            moving[number] = movement.worth(routes[number], staying[routes[number].stage], shares)
        populations.stored.visit(
            TIMELESS, lambda flows, *_: joined.add_transposed_product(flows, staying, moving, result)
        )
        return result[rows]

    root, w, v, converged = joined.solve(joined.ImplicitMatrix(product, transposed, np.nonzero(rows)[0], bound))
    return root, on_grid(w, np.nan), on_grid(v, np.nan), converged
