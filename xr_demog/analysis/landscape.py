"""The growth of the cells of a grid, or of a network of patches, as one population, joined by dispersal."""

import math
import threading
from collections.abc import Hashable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from xr_demog.analysis.simulation.options import Options
from xr_demog.analysis.space import kernel
from xr_demog.model.apply import Output
from xr_demog.model.chunks import Chunk
from xr_demog.model.errors import warn
from xr_demog.model.find import Data
from xr_demog.model.limits import memory
from xr_demog.model.names import STAGE
from xr_demog.model.running import threads
from xr_demog.model.running.mapping import Variable
from xr_demog.numerics import Floats

if TYPE_CHECKING:
    from xr_demog.analysis.simulation.simulator import SimulationPlan, Simulator
    from xr_demog.numerics.populations.transitions import SparseTransitions

_FEW_CELLS, _MANY_STAGES = 200, 24  # with fewer cells or more stages, solving for the arrivals alone gains nothing


def landscape(
    obj: Data, dispersal: kernel.Kernels, *, space: Hashable | Sequence[Hashable], progress: bool = False
) -> xr.Dataset:
    """The long-run growth of all the cells or patches as one population, where it then lives, and which matter.

    The whole landscape has one matrix, with a row for each stage in each cell (Hunter and Caswell 2005). Its dominant
    eigenvalue and vectors are found by Arnoldi's method, from steps of `project`, so that matrix is never formed. If
    all dispersers arrive in one stage, their arrivals alone are solved for, which is many times faster. It is a linear
    model: it says whether a rare population can grow, once those who land in poor cells, in missing cells or off
    the grid are counted.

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
        dispersal distances, and Arnoldi's method then needs thousands of steps. If it does not settle, the results are
        NaN, with a warning.

    Examples
    --------
    >>> import numpy as np, xarray as xr
    >>> x = xr.DataArray(np.arange(40.0), dims="x", attrs={"units": "km"})
    >>> seeds = xr.where(abs(x - 20) < 3, 1.5, 0.5).assign_coords(x=x).drop_attrs(deep=False)
    >>> patch = xd.from_matrices(F=seeds.expand_dims(stage_to=1, stage_from=1), U=[[0.0]])
    >>> float(patch.demog.landscape(xd.dispersal.gaussian("2 km"), space="x").lambda_.round(3))
    1.025
    """
    from xr_demog.analysis.simulation import inputs, runner  # these import numba

    options = Options(obj, progress=progress, dispersal=kernel.listed(dispersal), space=space)
    given = inputs.SimulationInputs(options, timed=False)
    processes = runner.read_processes(given)
    outputs = [
        Output("lambda_", "growth factor of the landscape per step"),
        Output("stable_stage", "stable share of the landscape's population", (STAGE,)),
        Output("reproductive_value", "reproductive value in the landscape", (STAGE,)),
        Output("elasticity", "elasticity of lambda to each cell"),
    ]
    return runner.map_chunks(given, processes, _landscapes, outputs, without={"lambda_": given.space})


def _landscapes(chunk: Chunk, plan: "SimulationPlan") -> dict[str, Variable]:
    others = {dim: size for dim, size in chunk.sizes.items() if dim not in plan.settings.space}
    shape, found = tuple(others.values()), []
    with threads.progress_bar(math.prod(shape), plan.progress) as move_to, threads.stoppable():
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
    maps = {**others, STAGE: -1, **{dim: chunk.sizes[dim] for dim in plan.settings.space}}
    w, v = (xr.Variable(list(maps), vector.reshape(tuple(maps.values()))) for vector in (w, v))  # type: ignore[assignment]
    vw: Any = v * w
    return {
        "lambda_": xr.Variable(list(others), roots.reshape(shape)),
        "stable_stage": w,
        "reproductive_value": v,
        "elasticity": vw.sum(STAGE, min_count=1),
    }


def _landscape(chunk: Chunk, plan: "SimulationPlan") -> tuple[float, Floats, Floats, bool]:
    from xr_demog.analysis.simulation.environment import TIMELESS
    from xr_demog.analysis.simulation.processes.dispersal import Dispersal
    from xr_demog.analysis.simulation.simulator import Simulator
    from xr_demog.analysis.simulation.state import PopulationState
    from xr_demog.numerics.space import matrix_free_eigen

    simulator = Simulator(chunk, plan, cache_bytes=memory() // 8)
    inputs, movement = simulator.inputs, simulator.process(Dispersal)
    assert movement is not None
    rows, routes, shares = inputs.present & inputs.known, movement.routes, movement.shares(TIMELESS)
    taken, bound = np.zeros(len(routes), np.bool_), np.zeros((len(rows), len(rows)))
    lock = threading.Lock()

    def note_entries(transitions: "SparseTransitions", *_: Any) -> None:
        own = matrix_free_eigen.largest_entries(transitions, inputs.known, len(rows))
        with lock:
            taken[transitions.routes] = True
            np.maximum(bound, own, out=bound)

    inputs.matrices.visit(TIMELESS, note_entries)

    def on_grid(vector: Floats, fill: float = 0) -> Floats:
        numbers = np.full(rows.shape, fill, np.float64)
        numbers[rows] = vector.ravel()
        return numbers

    def product(vector: Floats) -> Floats:
        threads.check_stopped()
        signed = bool((vector < 0).any())
        return simulator.step(PopulationState.of(on_grid(vector), inputs.known, signed=signed), TIMELESS).numbers[rows]

    def transposed(vector: Floats) -> Floats:
        threads.check_stopped()
        staying, moving, result = on_grid(vector), np.zeros((len(routes), rows.shape[1])), np.zeros(rows.shape)
        for number in np.flatnonzero(taken):
            moving[number] = movement.mean_at_destination(
                routes[number], staying[routes[number].stage], shares, TIMELESS
            )
        inputs.matrices.visit(
            TIMELESS,
            lambda transitions, *_: matrix_free_eigen.add_transposed_product(transitions, staying, moving, result),
        )
        return result[rows]

    if taken.sum() == 1 and (found := _by_arrivals(simulator, int(taken.argmax()))) is not None:
        root, w, v = found[0], found[1].T[rows], found[2].T[rows]
        w, v = w / w.sum(), v / (v @ w) * w.sum()
        if np.abs(product(w) - root * w).sum() <= 1e-10 * root and np.abs(transposed(v) - root * v) @ w <= 1e-10 * root:
            return root, on_grid(w, np.nan), on_grid(v, np.nan), True
    root, w, v, converged = matrix_free_eigen.solve(
        matrix_free_eigen.ImplicitMatrix(product, transposed, np.nonzero(rows)[0], bound)
    )
    return root, on_grid(w, np.nan), on_grid(v, np.nan), converged


def _by_arrivals(simulator: "Simulator", number: int) -> tuple[float, Floats, Floats] | None:
    """λ, w and v as `renewal_eigen` finds them, where all dispersers take the route of this number; else None."""
    from xr_demog.analysis.simulation.environment import TIMELESS
    from xr_demog.analysis.simulation.processes.dispersal import Dispersal, staying
    from xr_demog.analysis.simulation.processes.transition import Transition
    from xr_demog.analysis.simulation.state import PopulationState
    from xr_demog.numerics.space import renewal_eigen

    inputs, dispersal, transition = simulator.inputs, simulator.process(Dispersal), simulator.process(Transition)
    assert dispersal is not None
    assert transition is not None
    route, shares, known, n = dispersal.routes[number], dispersal.shares(TIMELESS), inputs.known, len(inputs.present)
    if known.sum() < _FEW_CELLS or n > _MANY_STAGES or not inputs.present[route.stage, known].all():
        return None
    stay, leave = np.empty((known.sum(), n, n)), np.empty((known.sum(), n))
    for stage, one in enumerate(np.eye(n)):
        state = PopulationState.of(one[:, None] * (inputs.present & known), known)
        transition.apply(state, TIMELESS)
        state.numbers[route.stage] += staying(route, shares) * state.dispersers.numbers[number]
        stay[:, :, stage], leave[:, stage] = state.numbers.T[known], state.dispersers.numbers[number, known]

    def move(dispersers: Floats) -> Floats:
        threads.check_stopped()
        leaving, arrived = np.zeros((2, len(known)))
        leaving[known] = dispersers
        dispersal.add_movers(route, leaving, shares, arrived, known, TIMELESS, signed=bool((dispersers < 0).any()))
        return np.asarray(arrived[known])

    weight = dispersal.movements[route.kernels[0]].source_weights(shares[route.kernels[0]], known)[known]
    if (found := renewal_eigen.solve(renewal_eigen.DispersingCells(stay, leave, route.stage, move, weight))) is None:
        return None
    w, v = np.zeros((2, len(known), n))
    w[known], v[known] = found[1:]
    return found[0], w, v
