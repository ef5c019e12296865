"""Second derivatives of λ, its exact response to a change in an entry, and the derivatives of the eigenvectors."""

from collections.abc import Hashable
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from xr_demog.analysis.long_run import LAMBDA, Scale, reference_stage
from xr_demog.model import convert
from xr_demog.model.apply import Output, apply_one
from xr_demog.model.errors import DemogError, check_count
from xr_demog.model.find import Data, Entry, Field, Inputs, Model
from xr_demog.model.labels import refuse
from xr_demog.model.names import ENTRY, STAGE
from xr_demog.model.projection_matrix import projection_matrix
from xr_demog.numerics import Floats


def checked_mode(model: Model, mode: Any) -> int | None:
    """Check ``mode=``, which is a position in the order of `eigenvalues`."""
    if mode is None:
        return None
    number = check_count("mode", mode.item() if isinstance(mode, xr.DataArray) and not mode.ndim else mode, 0)
    if number >= (n := len(model.stages)):
        raise DemogError(f"mode is {number}, but a model with {n} stages has the modes 0 to {n - 1}. Mode 0 is λ.")
    return number


def for_mode(output: Output, mode: int | None, what: str) -> Output:
    """Describe the output of a sensitivity. With a `mode` it is complex, and its long name mentions `what`."""
    if mode is None:
        return output
    return replace(output, long_name=f"sensitivity of {what} {mode} to each entry", fill=complex(np.nan, np.nan))


def stable_stage_sensitivity(obj: Data, *, mode: int | None = None, progress: bool = False) -> xr.DataArray:
    """∂wₖ/∂aᵢⱼ, for the w that sums to 1, on (``stage``, ``stage_to``, ``stage_from``).

    It solves (λI − A) dw = (dA − dλ I) w, so it holds for defective matrices too. It is a pure number,
    NaN where `stable_stage` is.

    Parameters
    ----------
    mode
        As for `sensitivity`. The vector is then that mode's ``eigenvector`` in `modes`, and keeps its scale while
        A changes. If it has a 0, the derivative is that for a rise in aᵢⱼ.

    References
    ----------
    Caswell (2001), Matrix Population Models, 2nd edition, chapter 9.

    Examples
    --------
    >>> fish = xd.from_matrices([[0, 1, 5], [0.5, 0, 0], [0, 0.3, 0]])
    >>> fish.demog.stable_stage_sensitivity().sel(stage_to=1, stage_from=0).round(3).values
    array([-0.246,  0.241,  0.005])
    """
    from xr_demog.numerics.eigen import perturbation

    model = Model(obj, progress)
    mode = checked_mode(model, mode)
    output = Output("stable_stage_sensitivity", "sensitivity of the stable stage to each entry", (STAGE, *ENTRY))
    output = for_mode(output, mode, "right eigenvector")
    return apply_one(
        model, lambda a: perturbation.stable_stage_sensitivity(a, mode), [projection_matrix(model)], output
    )


def reproductive_value_sensitivity(
    obj: Data,
    *,
    scale: Scale = "first",
    relative_to: Hashable | None = None,
    mode: int | None = None,
    progress: bool = False,
) -> xr.DataArray:
    """∂vₖ/∂aᵢⱼ on (``stage``, ``stage_to``, ``stage_from``), found as `stable_stage_sensitivity` is.

    It is a pure number, NaN where `reproductive_value` is.

    Parameters
    ----------
    scale, relative_to
        As for `reproductive_value`. The scale holds while A changes.
    mode
        As for `sensitivity`. With ``scale="dot"``, the vector is that mode's ``left_eigenvector`` in `modes`. The
        other scales divide it by one entry or by its sum, and give NaN where that is 0.

    References
    ----------
    Caswell (2001), Matrix Population Models, 2nd edition, chapter 9.

    Examples
    --------
    >>> fish = xd.from_matrices([[0, 1, 5], [0.5, 0, 0], [0, 0.3, 0]])
    >>> fish.demog.reproductive_value_sensitivity().sel(stage_to=1, stage_from=0).round(3).values
    array([ 0.   , -2.669, -3.557])
    """
    from xr_demog.numerics.eigen import perturbation

    def kernel(a: Floats, *reference: Floats) -> Any:
        return perturbation.reproductive_value_sensitivity(a, mode, scale, *reference)

    model = Model(obj, progress)
    mode = checked_mode(model, mode)
    output = Output(
        "reproductive_value_sensitivity", "sensitivity of reproductive value to each entry", (STAGE, *ENTRY)
    )
    inputs: Inputs = [projection_matrix(model), *reference_stage(model, scale, relative_to)]
    return apply_one(model, kernel, inputs, for_mode(output, mode, "left eigenvector"))


def second_derivative(obj: Data, entry: Entry, *, progress: bool = False) -> xr.DataArray:
    """∂²λ/∂aᵢⱼ∂aₖₗ: how the sensitivity to each entry (i, j) changes with one entry (k, l).

    It is a pure number on (``stage_to``, ``stage_from``), NaN where `stable_stage` is or the entry is absent.

    Parameters
    ----------
    entry
        The (to, from) labels of (k, l).

    References
    ----------
    Caswell (1996), Ecology 77: 870.

    Examples
    --------
    >>> fish = xd.from_matrices([[0, 1, 5], [0.5, 0, 0], [0, 0.3, 0]])
    >>> float(fish.demog.second_derivative((1, 0)).sel(stage_to=1, stage_from=0).round(3))
    -0.973
    """
    from xr_demog.numerics.eigen import perturbation

    model = Model(obj, progress)
    inputs = projection_matrix(model), *model.entry(entry)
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

    References
    ----------
    Hodgson and Townley (2004), Journal of Applied Ecology 41: 1155.

    Examples
    --------
    >>> fish = xd.from_matrices([[0, 1, 5], [0.5, 0, 0], [0, 0.3, 0]])
    >>> fish.demog.transfer_function((1, 0), delta=[-0.2, 0, 0.2]).round(3).values
    array([0.896, 1.09 , 1.243])
    """
    from xr_demog.numerics.eigen import perturbation

    model = Model(obj, progress)
    if isinstance(delta, xr.DataArray):
        values = convert.pure_number(delta, "delta")
    else:
        values = convert.unitless(convert.as_array(delta, "delta", ["delta"]), "delta")
        values = values.assign_coords(delta=values.to_numpy()) if values.ndim else values
    delta = refuse(model.align(values, "delta").rename("delta"), np.isinf, "delta", "It must be finite.")
    inputs = projection_matrix(model), *model.entry(entry), Field(delta)
    output = Output("transfer_function", f"{LAMBDA.long_name}, with the entry {entry[1]} to {entry[0]} changed")
    return apply_one(model, perturbation.transfer_function, inputs, output)
