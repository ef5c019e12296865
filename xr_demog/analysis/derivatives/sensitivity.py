"""Sensitivities and elasticities of λ, to matrix entries or to a constructor's parameters."""

from collections.abc import Iterable
from typing import Any, overload

import xarray as xr

from xr_demog.analysis.derivatives import through_constructor
from xr_demog.analysis.long_run import ELASTICITY, SENSITIVITY
from xr_demog.constructors.recipe import TAKEN_BACK, recall, renamed
from xr_demog.constructors.registry import Constructor
from xr_demog.model import units
from xr_demog.model.door import apply_one, labelled
from xr_demog.model.errors import DemogError
from xr_demog.model.find import Data, Model
from xr_demog.model.whole import whole

Names = list[str] | tuple[str, ...]


@overload
def sensitivity(
    obj: Data, *, wrt: str | None = None, constructor: str | Constructor | None = None, progress: bool = False
) -> xr.DataArray: ...
@overload
def sensitivity(
    obj: Data, *, wrt: Names, constructor: str | Constructor | None = None, progress: bool = False
) -> xr.Dataset: ...
def sensitivity(obj: Data, *, wrt: Any = None, constructor: Any = None, progress: bool = False) -> Data:
    """The derivative of λ with respect to each entry of A, sᵢⱼ = vᵢ wⱼ / v·w, or to a parameter.

    Entries that are 0 have a sensitivity too. It is NaN where `stable_stage` is.

    Parameters
    ----------
    wrt
        A parameter of the constructor that `build` used, or a list of them. The result is then
        ∂λ/∂θ = Σ sᵢⱼ ∂aᵢⱼ/∂θ, to about 1e-7 and per unit of θ. It is one-sided at θ = 0 and θ = 1, and NaN
        exactly on any other kink. Matrices that no longer agree with the stored parameters, and
        constructors that mix batch cells, are refused.
    constructor
        The constructor, if it is not registered or the Dataset does not record it.

    Returns
    -------
    xarray.DataArray or xarray.Dataset
        On the batch dims, and ``stage_to`` and ``stage_from`` or the parameter's own dims. A list of
        names gives a Dataset.
    """
    from xr_demog.kernels.eigen import perron

    model = Model(obj, progress)
    if wrt is None and constructor is None:
        return apply_one(model, lambda a: perron.solve(a).sensitivity(), [whole(model)], SENSITIVITY, tables=True)
    return _by_parameter(model, wrt, constructor, SENSITIVITY.name)


@overload
def elasticity(
    obj: Data, *, wrt: str | None = None, constructor: str | Constructor | None = None, progress: bool = False
) -> xr.DataArray: ...
@overload
def elasticity(
    obj: Data, *, wrt: Names, constructor: str | Constructor | None = None, progress: bool = False
) -> xr.Dataset: ...
def elasticity(obj: Data, *, wrt: Any = None, constructor: Any = None, progress: bool = False) -> Data:
    """The proportional change in λ for a proportional change in each entry of A: eᵢⱼ = aᵢⱼ sᵢⱼ / λ.

    Elasticities are pure numbers that sum to 1 over the entries. They are NaN where `stable_stage` is.

    Parameters
    ----------
    wrt, constructor
        As for `sensitivity`, which also gives the dims. The result is (θ / λ) ∂λ/∂θ. These need not sum
        to 1, and mean little for a θ with an arbitrary zero, such as a temperature in °C.
    """
    from xr_demog.kernels.eigen import perron

    model = Model(obj, progress)
    if wrt is None and constructor is None:
        return apply_one(model, lambda a: perron.solve(a).elasticity(a), [whole(model)], ELASTICITY)
    return _by_parameter(model, wrt, constructor, ELASTICITY.name)


def _by_parameter(model: Model, wrt: str | Iterable[str] | None, constructor: Any, kind: str) -> Data:
    if wrt is None:
        raise DemogError("constructor= goes with wrt=, which names the parameter.")
    recipe = recall(model.dataset, constructor)
    names = through_constructor.resolve(recipe, wrt)
    root, slopes = through_constructor.slopes(model, recipe, list(dict.fromkeys(names.values())))
    results = {}
    for given, name in names.items():
        value = through_constructor.plain_value(model, recipe, name)
        result, unit = slopes[name], units.reciprocal(units.stated(value))
        if kind == ELASTICITY.name:
            result, unit = result * value.where(abs(value) != float("inf"), 0).variable / root.variable, "1"
        results[given] = labelled(renamed(result, TAKEN_BACK), kind, f"{kind} of lambda to {given}", unit)
    if isinstance(wrt, str):
        return results[wrt]
    if clash := [name for name in results if any(name in result.coords for result in results.values())]:
        raise DemogError(f"{clash[0]!r} is a coord, so it cannot name a variable of the result. Ask for it alone.")
    return xr.Dataset(results)
