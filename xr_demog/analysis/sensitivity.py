"""Sensitivities and elasticities of λ."""

import xarray as xr

from xr_demog.analysis.long_run import ELASTICITY, SENSITIVITY
from xr_demog.model.door import apply_one
from xr_demog.model.find import Data, Model
from xr_demog.model.whole import whole


def sensitivity(obj: Data) -> xr.DataArray:
    """The derivative of λ with respect to each entry of A."""
    from xr_demog.kernels import perron

    model = Model(obj)
    return apply_one(model, lambda a: perron.solve(a).sensitivity(), [whole(model)], SENSITIVITY)


def elasticity(obj: Data) -> xr.DataArray:
    """The proportional derivative of λ with respect to each entry of A."""
    from xr_demog.kernels import perron

    model = Model(obj)
    return apply_one(model, lambda a: perron.solve(a).elasticity(a), [whole(model)], ELASTICITY)
