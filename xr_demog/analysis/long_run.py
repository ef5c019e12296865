"""The long run of a constant matrix: its growth, stable structure and spectrum."""

from collections.abc import Hashable
from typing import Any, Literal

import numpy as np
import xarray as xr

from xr_demog.model import durations
from xr_demog.model.apply import Output, apply, apply_one
from xr_demog.model.errors import DemogError, check_choice
from xr_demog.model.find import Data, Field, Model
from xr_demog.model.names import ENTRY, MODE, STAGE
from xr_demog.model.projection_matrix import projection_matrix
from xr_demog.numerics import Floats

Scale = Literal["first", "dot", "sum"]

LAMBDA = Output("lambda_", "population growth factor per step")
GROWTH_RATE = Output("growth_rate", "intrinsic rate of increase", time=-1)
STABLE_STAGE = Output("stable_stage", "stable stage distribution", (STAGE,))
REPRODUCTIVE_VALUE = Output("reproductive_value", "reproductive value", (STAGE,))
SENSITIVITY = Output("sensitivity", "sensitivity of lambda to each entry", ENTRY)
ELASTICITY = Output("elasticity", "elasticity of lambda to each entry", ENTRY)


def lambda_(obj: Data, *, per: durations.Duration | None = None, progress: bool = False) -> xr.DataArray:
    """The factor λ by which the population grows each step in the long run.

    λ is the dominant eigenvalue of A, that of largest real part. It exists for every non-negative
    matrix, and is exactly 0 if the life cycle has no loop. Missing cells are NaN.

    Parameters
    ----------
    per
        A length of time, such as ``"year"`` or ``"10 days"``. The result is then the factor over that
        time, λ^(per / interval). The model needs an ``interval``.

    Returns
    -------
    xarray.DataArray
        On the batch dims, with units "1".

    References
    ----------
    Caswell (2001), Matrix Population Models, 2nd edition, chapter 4.

    Examples
    --------
    >>> whales = xd.examples.killer_whale()
    >>> float(whales.demog.lambda_().round(4))
    1.0254
    """
    from xr_demog.numerics.eigen import perron

    model = Model(obj, progress)
    if per is None:
        return apply_one(model, perron.root, [projection_matrix(model)], LAMBDA, tables=True)
    period = model.align(durations.duration(per, "per"), "per")
    if model.interval is None:
        raise DemogError(
            "per= needs the length of a step. Give it as xd.from_matrices(..., interval='1 year'), or with "
            "ds.assign_coords(interval='1 year')."
        )
    steps = durations.convert_time(period, model.interval.attrs["units"]) / model.interval

    def kernel(a: Floats, steps: Floats) -> Floats:
        return np.where(np.isnan(steps), np.nan, perron.root(a) ** steps)

    span = f"{float(period):g} {period.attrs['units']}" if period.size == 1 and period.chunks is None else "period"
    output = Output(LAMBDA.name, f"population growth factor per {span.removeprefix('1 ')}")
    return apply_one(model, kernel, [projection_matrix(model), Field(steps.rename("per"))], output, tables=True)


def growth_rate(obj: Data, *, progress: bool = False) -> xr.DataArray:
    """The intrinsic rate of increase, r = ln λ / interval.

    It is per unit of ``interval``, or per step without one; -inf where λ = 0.

    References
    ----------
    Caswell (2001), Matrix Population Models, 2nd edition, chapter 4.

    Examples
    --------
    >>> rate = xd.from_matrices([[0, 4], [0.5, 0]], interval="6 months").demog.growth_rate()
    >>> float(rate.round(4)), rate.units
    (0.0578, '1/month')
    """
    from xr_demog.numerics.eigen import perron

    model = Model(obj, progress)
    return apply_one(model, lambda a: np.log(perron.root(a)), [projection_matrix(model)], GROWTH_RATE, tables=True)


def stable_stage(obj: Data, *, progress: bool = False) -> xr.DataArray:
    """The stable stage distribution w: the solution of A w = λ w that sums to 1, on dim ``stage``.

    It is exactly 0 in stages that the dominant part of the life cycle never reaches. It is NaN where
    λ = 0 or two parts of the life cycle share λ (to 1e-12); `diagnose` shows this as ``simple_root``.

    References
    ----------
    Caswell (2001), Matrix Population Models, 2nd edition, chapter 4.

    Examples
    --------
    >>> whales = xd.examples.killer_whale()
    >>> whales.demog.stable_stage().round(3).values
    array([0.037, 0.316, 0.323, 0.324])
    """
    from xr_demog.numerics.eigen import perron

    model = Model(obj, progress)
    return apply_one(model, lambda a: perron.solve(a).w, [projection_matrix(model)], STABLE_STAGE, tables=True)


def reproductive_value(
    obj: Data, *, scale: Scale = "first", relative_to: Hashable | None = None, progress: bool = False
) -> xr.DataArray:
    """The reproductive value v of each stage: the solution of v A = λ v, on dim ``stage``.

    It is a pure number, exactly 0 in stages that never lead to the dominant part of the life cycle. It is
    NaN where `stable_stage` is, and where the stage that it is relative to is absent or has no value.

    Parameters
    ----------
    scale
        ``"first"``: 1 in the first stage present. ``"dot"``: v·w = 1. ``"sum"``: v sums to 1.
    relative_to
        A stage to give the value 1, in place of the first.

    References
    ----------
    - Fisher (1930), The Genetical Theory of Natural Selection.
    - Caswell (2001), Matrix Population Models, 2nd edition, chapter 4.

    Examples
    --------
    >>> whales = xd.examples.killer_whale()
    >>> whales.demog.reproductive_value().round(3).values
    array([1.   , 1.049, 1.571, 0.   ])
    """
    from xr_demog.numerics.eigen import perron

    model = Model(obj, progress)
    reference = reference_stage(model, scale, relative_to)

    def kernel(a: Floats, *reference: Floats) -> Floats:
        return perron.solve(a).rescaled_v(scale, *reference)

    return apply_one(model, kernel, [projection_matrix(model), *reference], REPRODUCTIVE_VALUE, tables=True)


def reference_stage(model: Model, scale: Scale, relative_to: Hashable | None) -> list[Field]:
    """Check the scale of a reproductive value; the indicator of the stage that it is relative to, if any."""
    check_choice("scale", scale, ("first", "dot", "sum"))
    if relative_to is None:
        return []
    if scale != "first":
        raise DemogError(f"relative_to= sets the scale, so it cannot go with scale={scale!r}. Give one of them.")
    return [model.indicator(relative_to)]


def summary(obj: Data, *, progress: bool = False) -> xr.Dataset:
    """λ, w, v, sensitivities and elasticities together, as from popbio's ``eigen.analysis``.

    The variables ``lambda_``, ``stable_stage``, ``reproductive_value``, ``sensitivity`` and ``elasticity``
    are what the functions of those names give by default: the same scales, units and undefined cases.

    References
    ----------
    Caswell (2001), Matrix Population Models, 2nd edition, chapters 4 and 9.

    Examples
    --------
    >>> found = xd.examples.killer_whale().demog.summary()
    >>> float(found.lambda_.round(4)), float(found.elasticity.max().round(3))
    (1.0254, 0.539)
    """
    from xr_demog.numerics.eigen import perron

    def kernel(a: Floats) -> tuple[Any, ...]:
        found = perron.solve(a)
        return found.root, found.w, found.rescaled_v("first"), found.sensitivity(), found.elasticity(a)

    model = Model(obj, progress)
    return apply(
        model, kernel, [projection_matrix(model)], [LAMBDA, STABLE_STAGE, REPRODUCTIVE_VALUE, SENSITIVITY, ELASTICITY]
    )


def eigenvalues(obj: Data, *, progress: bool = False) -> xr.DataArray:
    """All the eigenvalues of A, as complex factors per step on dim ``mode``.

    They are in order of falling modulus, and among equals of falling real part, so mode 0 is λ. A cell
    with absent stages has NaN in its last modes. To save complex results, see the page on storage.

    References
    ----------
    Caswell (2001), Matrix Population Models, 2nd edition, chapter 4.

    Examples
    --------
    >>> fish = xd.from_matrices([[0, 1, 5], [0.5, 0, 0], [0, 0.3, 0]])
    >>> fish.demog.eigenvalues().round(2).values
    array([ 1.09+0.j  , -0.54+0.63j, -0.54-0.63j])
    """
    from xr_demog.numerics.eigen import spectrum

    model = Model(obj, progress)
    output = Output("eigenvalues", "eigenvalues", (MODE,), fill=complex(np.nan, np.nan))
    return apply_one(model, spectrum.eigenvalues, [projection_matrix(model)], output)


def damping_ratio(obj: Data, *, progress: bool = False) -> xr.DataArray:
    """λ / |λ₂|: the factor by which departures from the stable stage distribution shrink each step.

    It is a pure number: 1 for a periodic matrix or a repeated root, inf where λ₂ = 0, and NaN where λ = 0
    or there is one stage.

    References
    ----------
    Caswell (2001), Matrix Population Models, 2nd edition, chapter 4.

    Examples
    --------
    >>> fish = xd.from_matrices([[0, 1, 5], [0.5, 0, 0], [0, 0.3, 0]])
    >>> float(fish.demog.damping_ratio().round(3))
    1.314
    """
    from xr_demog.numerics.eigen import spectrum

    model = Model(obj, progress)
    output = Output("damping_ratio", "damping ratio")
    return apply_one(model, spectrum.damping_ratio, [projection_matrix(model)], output)


def oscillation_period(obj: Data, *, progress: bool = False) -> xr.DataArray:
    """2π / |arg λ₂|: the period of the longest-lasting oscillation, in the unit of ``interval`` or in steps.

    It is inf where λ₂ is real and positive, and NaN where λ₂ = 0 or there is one stage.

    References
    ----------
    Caswell (2001), Matrix Population Models, 2nd edition, chapter 4.

    Examples
    --------
    >>> fish = xd.from_matrices([[0, 1, 5], [0.5, 0, 0], [0, 0.3, 0]])
    >>> float(fish.demog.oscillation_period().round(2))
    2.75
    """
    from xr_demog.numerics.eigen import spectrum

    model = Model(obj, progress)
    output = Output("oscillation_period", "period of oscillation", time=1)
    return apply_one(model, spectrum.oscillation_period, [projection_matrix(model)], output)
