"""Numbers over time, and how they differ from stable growth on the way."""

from collections.abc import Callable, Hashable, Sequence
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from xr_demog.analysis.timeline import Timeline
from xr_demog.kernels import Floats
from xr_demog.model.door import Output, apply, labelled
from xr_demog.model.errors import DemogError
from xr_demog.model.find import Data, Field, Model
from xr_demog.model.labels import align_together, map_with_labels, refuse
from xr_demog.model.names import MODE, STAGE, STEP
from xr_demog.model.whole import whole

ABUNDANCE = Output("abundance", "projected abundance", (STEP, STAGE))


def starting_numbers(model: Model, n0: Any) -> Field:
    """The population at step 0, as an input of a kernel."""
    return Field(model.along(n0, STAGE, "n0"), (STAGE,))


def project(
    obj: Data,
    n0: Any,
    *,
    steps: int | None = None,
    along: Hashable | None = None,
    density: Callable[[xr.DataArray], Any] | None = None,
) -> xr.DataArray:
    """Project a population: n(t+1) = A n(t).

    Parameters
    ----------
    n0
        The numbers at step 0: a list in the stage order, a mapping by label (stages left out are 0), or a
        DataArray on ``stage``, which may have batch dims of its own. Absent stages are ignored.
    steps
        How many steps to take; with `along`, by default all that there are.
    along
        A dim whose matrices are applied in turn. Its labels become a coord on ``step``, each at the state
        that its matrix acts on; the last state gets the next label if they are evenly spaced. Numbers
        are NaN from the first missing matrix on.
    density
        A function f of the total size N that scales the whole vector: n(t+1) = f(N(t)) A n(t). It gets N
        as a DataArray over all batch dims, so clones share one regulation with
        ``lambda N: 1 / (1 + c * N.sum("clone"))``. For lazy input, the totals are worked out in one task.

    Returns
    -------
    xarray.DataArray
        On the batch dims, ``step`` (from 0) and ``stage``, in the units of `n0`.
    """
    from xr_demog.kernels import trajectories

    model = Model(obj)
    timeline, start = Timeline(model, steps, along), starting_numbers(model, n0)
    count, regulated = timeline.steps, density is not None

    def kernel(a: Floats, start: Floats) -> tuple[Floats, Floats]:
        return trajectories.project(a if along is not None else a[:, None], start, count, regulated)

    matrices = whole(model) if along is None else model.over(along, whole(model))
    outputs = [ABUNDANCE, Output("total", "", (STEP,))]
    result = timeline.label(apply(model, kernel, [matrices, start], outputs, coords=timeline.coords))
    states = result[ABUNDANCE.name]
    if density is not None:
        # The factor is the same for all stages, so only the totals feel it.
        states = (_regulate(result["total"], density) * states).transpose(..., STEP, STAGE)
    return labelled(states, ABUNDANCE.name, ABUNDANCE.long_name, start.array.attrs.get("units", "1"))


def _regulate(growth: xr.DataArray, density: Callable[[xr.DataArray], Any]) -> xr.DataArray:
    """The totals under regulation, from the first one and the unregulated growth of each later step."""
    if not callable(density):
        raise DemogError("density must be a function of the total size N, such as lambda N: 1 / (1 + 0.01 * N).")

    def factor(size: xr.DataArray) -> xr.DataArray:
        value = density(size)
        return value if isinstance(value, xr.DataArray) else size.copy(data=np.broadcast_to(value, size.shape))

    # A trial shows the dims that the function adds, such as those of a range of capacities.
    cells = growth.isel({STEP: 0}, drop=True).reset_coords(drop=True).drop_attrs(deep=False)
    trial = factor(cells.copy(data=np.ones(cells.shape)))
    growth = xr.broadcast(*align_together({"N": growth, "the result of density": trial}).values())[0]
    growth = growth.transpose(..., STEP)
    cells = growth.isel({STEP: 0}, drop=True).reset_coords(drop=True)
    dims, coords = cells.dims, cells.coords

    def run(arrays: Sequence[NDArray[Any]], _: Any) -> list[NDArray[Any]]:
        totals = np.array(arrays[0])
        for t in range(totals.shape[-1] - 1):
            size = xr.DataArray(totals[..., t].copy(), coords, dims)
            scale = align_together({"N": size, "the result of density": factor(size)})["the result of density"]
            if (scale.to_numpy() < 0).any():
                refuse(scale, scale < 0, f"At step {t}, the result of density", "A factor cannot be negative.")
            spread: Any = scale.variable.set_dims
            with np.errstate(all="ignore"):
                totals[..., t + 1] *= np.where(totals[..., t] == 0, 0, totals[..., t] * np.asarray(spread(dims)))
        return [totals]

    (totals,) = map_with_labels(run, [growth.variable], [growth.dims], {}, [(growth.sizes, np.float64)])
    return growth.copy(data=totals.data if growth.chunks is None else totals.chunk(growth.variable.chunksizes).data)


def modes(obj: Data, n0: Any) -> xr.Dataset:
    """Split a projection into modes: n(t) = Σₖ cₖ λₖᵗ wₖ.

    Parameters
    ----------
    n0
        As for `project`.

    Returns
    -------
    xarray.Dataset
        Complex ``eigenvalue`` λₖ and ``coefficient`` cₖ on ``mode``, in the order of `eigenvalues`, and
        ``eigenvector`` wₖ on (``mode``, ``stage``). The moduli of each vector sum to 1 and its largest entry
        is positive, so mode 0 is the stable stage. If A is defective, or too nearly so for the sum to hold,
        the coefficients and vectors are NaN.
    """
    from xr_demog.kernels import trajectories

    model, nan = Model(obj), complex(np.nan, np.nan)
    outputs = [
        Output("eigenvalue", "eigenvalue", (MODE,), fill=nan),
        Output("coefficient", "size of each mode at step 0", (MODE,), fill=nan),
        Output("eigenvector", "right eigenvector", (MODE, STAGE), fill=nan),
    ]
    return apply(model, trajectories.modes, [whole(model), starting_numbers(model, n0)], outputs)


def transients(obj: Data, *, n0: Any = None) -> xr.Dataset:
    """How a population's size departs from stable growth, with Â = A/λ and the start scaled to sum 1.

    All but the reactivities are NaN where `stable_stage` is. All but the time are pure numbers.

    Parameters
    ----------
    n0
        As for `project`. Without it, the result holds bounds over all starts.

    Returns
    -------
    xarray.Dataset
        For a given start:

        - ``reactivity``: ‖Â n0‖₁. ``inertia``, or momentum: v·n0 / v·w, the size in the long run.
        - ``max_amplification``, ``max_attenuation``: the greatest and least ‖Âᵗ n0‖₁, from t = 0 to the limit.
        - ``keyfitz_delta``: ½‖n0 − w‖₁. ``cohen_d1``: ‖Σₜ (Âᵗ n0 − its limit)‖₁.
        - ``convergence_time``: from when each step's growth stays within 1% of λ, in the unit of
          ``interval`` or in steps; inf if it never does. This and the two extremes are NaN if 300,000
          steps do not settle them.

        Otherwise, each with ``_upper`` and ``_lower``:

        - ``reactivity``: the greatest and least column sum of Â. ``inertia``: the same of v / v·w.
        - ``kreiss``: the same of the column sums of (r − 1)(rI − Â)⁻¹, over all r > 1.
    """
    from xr_demog.kernels import trajectories

    model = Model(obj)
    if n0 is None:
        names = {"reactivity": "reactivity", "inertia": "inertia", "kreiss": "discounted size (Kreiss)"}
        outputs = [
            Output(f"{k}_{side}", f"{side} bound on {text}") for k, text in names.items() for side in ("upper", "lower")
        ]
        return apply(model, trajectories.transient_bounds, [whole(model)], outputs)
    outputs = [
        Output("reactivity", "size after one step, relative to stable growth"),
        Output("inertia", "size in the long run, relative to stable growth"),
        Output("max_amplification", "greatest size relative to stable growth"),
        Output("max_attenuation", "least size relative to stable growth"),
        Output("keyfitz_delta", "Keyfitz's distance from the stable stage"),
        Output("cohen_d1", "Cohen's cumulative distance from the stable stage"),
        Output("convergence_time", "time until growth stays within 1% of lambda", time=1),
    ]
    return apply(model, trajectories.transients, [whole(model), starting_numbers(model, n0)], outputs)
