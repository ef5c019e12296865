"""How numbers differ from stable growth on the way to it."""

from typing import Any

import numpy as np
import xarray as xr

from xr_demog.model import units
from xr_demog.model.apply import Output, apply
from xr_demog.model.find import Data, Model
from xr_demog.model.names import MODE, STAGE
from xr_demog.model.projection_matrix import projection_matrix
from xr_demog.model.stage_values import starting_numbers


def modes(obj: Data, n0: Any, *, progress: bool = False) -> xr.Dataset:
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
        is positive, so mode 0 is the stable stage. The ``left_eigenvector`` vₖ solves vₖA = λₖvₖ, and is scaled so
        that Σᵢ vₖᵢ wₖᵢ = 1. Then cₖ = vₖ·n0, and mode 0 is the reproductive value. (Caswell 2001 writes the
        complex conjugate of this vₖ.)

        A defective eigenvalue, or one too nearly so, has no such term: its coefficients and vectors are NaN, and
        the other modes keep theirs. Ages past reproduction give such eigenvalues of 0, and the sum over the rest
        holds once those who started at such ages have died.

    Examples
    --------
    >>> fish = xd.from_matrices([[0, 1, 5], [0.5, 0, 0], [0, 0.3, 0]])
    >>> abs(fish.demog.modes([10, 0, 0]).coefficient).round(2).values
    array([6.15, 5.72, 5.72])
    """
    from xr_demog.numerics.eigen import modes

    model, nan = Model(obj, progress), complex(np.nan, np.nan)
    outputs = [
        Output("eigenvalue", "eigenvalue", (MODE,), fill=nan),
        Output("coefficient", "size of each mode at step 0", (MODE,), fill=nan),
        Output("eigenvector", "right eigenvector", (MODE, STAGE), fill=nan),
        Output("left_eigenvector", "left eigenvector", (MODE, STAGE), fill=nan),
    ]
    work = 100 * len(model.stages) ** 3
    start = starting_numbers(model, n0)
    result = apply(model, modes.split, [projection_matrix(model), start], outputs, work=work)
    result["coefficient"].attrs["units"] = units.portable(units.stated(start.array))
    return result


def transients(obj: Data, *, n0: Any = None, progress: bool = False) -> xr.Dataset:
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

    References
    ----------
    Stott, Townley and Hodgson (2011), Ecology Letters 14: 959.

    Examples
    --------
    >>> fish = xd.from_matrices([[0, 1, 5], [0.5, 0, 0], [0, 0.3, 0]])
    >>> float(fish.demog.transients(n0=[0, 0, 1]).inertia.round(2))  # a start with adults alone
    2.82
    """
    from xr_demog.numerics.dynamics import trajectories

    model = Model(obj, progress)
    work = 1000 * len(model.stages) ** 2
    if n0 is None:
        names = {"reactivity": "reactivity", "inertia": "inertia", "kreiss": "discounted size (Kreiss)"}
        outputs = [
            Output(f"{k}_{side}", f"{side} bound on {text}") for k, text in names.items() for side in ("upper", "lower")
        ]
        return apply(model, trajectories.transient_bounds, [projection_matrix(model)], outputs, work=work)
    outputs = [
        Output("reactivity", "size after one step, relative to stable growth"),
        Output("inertia", "size in the long run, relative to stable growth"),
        Output("max_amplification", "greatest size relative to stable growth"),
        Output("max_attenuation", "least size relative to stable growth"),
        Output("keyfitz_delta", "Keyfitz's distance from the stable stage"),
        Output("cohen_d1", "Cohen's cumulative distance from the stable stage"),
        Output("convergence_time", "time until growth stays within 1% of lambda", time=1),
    ]
    return apply(
        model, trajectories.transients, [projection_matrix(model), starting_numbers(model, n0)], outputs, work=work
    )
