"""Beyond the slope of λ: its curvature, its exact response, and the slopes of the vectors."""

from collections.abc import Hashable

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from xr_demog.analysis.long_run import LAMBDA, Scale, reference_stage
from xr_demog.kernels import Floats
from xr_demog.model import convert
from xr_demog.model.door import Output, apply_one
from xr_demog.model.find import Data, Entry, Field, Model
from xr_demog.model.labels import refuse
from xr_demog.model.names import ENTRY, STAGE
from xr_demog.model.whole import whole


def stable_stage_sensitivity(obj: Data, *, progress: bool = False) -> xr.DataArray:
    """∂wₖ/∂aᵢⱼ, for the w that sums to 1, on (``stage``, ``stage_to``, ``stage_from``).

    It solves (λI − A) dw = (dA − dλ I) w, so it holds for defective matrices too. It is a pure number,
    NaN where `stable_stage` is.
    """
    from xr_demog.kernels.eigen import perturbation

    model = Model(obj, progress)
    output = Output("stable_stage_sensitivity", "sensitivity of the stable stage to each entry", (STAGE, *ENTRY))
    return apply_one(model, perturbation.stable_stage_sensitivity, [whole(model)], output)


def reproductive_value_sensitivity(
    obj: Data, *, scale: Scale = "first", relative_to: Hashable | None = None, progress: bool = False
) -> xr.DataArray:
    """∂vₖ/∂aᵢⱼ on (``stage``, ``stage_to``, ``stage_from``), found as `stable_stage_sensitivity` is.

    It is a pure number, NaN where `reproductive_value` is.

    Parameters
    ----------
    scale, relative_to
        As for `reproductive_value`. The scale holds while A changes.
    """
    from xr_demog.kernels.eigen import perturbation

    def kernel(a: Floats, *reference: Floats) -> Floats:
        return perturbation.reproductive_value_sensitivity(a, scale, *reference)

    model = Model(obj, progress)
    output = Output(
        "reproductive_value_sensitivity", "sensitivity of reproductive value to each entry", (STAGE, *ENTRY)
    )
    return apply_one(model, kernel, [whole(model), *reference_stage(model, scale, relative_to)], output)


def second_derivative(obj: Data, entry: Entry, *, progress: bool = False) -> xr.DataArray:
    """∂²λ/∂aᵢⱼ∂aₖₗ: how the sensitivity to each entry (i, j) changes with one entry (k, l).

    It is a pure number on (``stage_to``, ``stage_from``), NaN where `stable_stage` is or the entry is absent.

    Parameters
    ----------
    entry
        The (to, from) labels of (k, l).
    """
    from xr_demog.kernels.eigen import perturbation

    model = Model(obj, progress)
    inputs = whole(model), *model.entry(entry)
    output = Output("second_derivative", f"second derivative of lambda with the entry {entry[1]} to {entry[0]}", ENTRY)
    return apply_one(model, perturbation.second_derivative, inputs, output)


def transfer_function(
    obj: Data, entry: Entry, *, delta: ArrayLike | xr.DataArray, progress: bool = False
) -> xr.DataArray:
    """The exact λ with δ added to one entry. It is NaN where the entry is absent or would be negative.

    Parameters
    ----------
    entry
        The (to, from) labels.
    delta
        A number; a list, which becomes the dim ``delta``; or a DataArray, whose dims are batch dims.
    """
    from xr_demog.kernels.eigen import perturbation

    model = Model(obj, progress)
    if isinstance(delta, xr.DataArray):
        values = convert.pure_number(delta, "delta")
    else:
        values = convert.unitless(convert.as_array(delta, "delta", ["delta"]), "delta")
        values = values.assign_coords(delta=values.to_numpy()) if values.ndim else values
    delta = refuse(model.align(values, "delta").rename("delta"), np.isinf, "delta", "It must be finite.")
    inputs = whole(model), *model.entry(entry), Field(delta)
    output = Output("transfer_function", f"{LAMBDA.long_name}, with the entry {entry[1]} to {entry[0]} changed")
    return apply_one(model, perturbation.transfer_function, inputs, output)
