"""Reading what a user's function in ``density=`` or ``feedback=`` returns."""

from collections.abc import Callable, Hashable
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xr_demog.analysis.simulation.environment import TimeDims
from xr_demog.model import convert
from xr_demog.model.errors import DemogError, listing
from xr_demog.model.labels import align_to, index_of, is_labelled, refuse
from xr_demog.model.names import ENTRY, STAGE

RESULT_OF_DENSITY = "the result of density"
NEARLY_ZERO = 1e-100  # what a function sees of an empty population, for which a rate may be 0/0 or the logarithm of 0


def numbers_from(value: Any, name: str, like: xr.DataArray, others: "dict[Hashable, pd.Index[Any]]") -> xr.DataArray:
    """What a user's function returned for the cells of `like`, as a DataArray. It may run along `others` too."""
    if isinstance(value, pd.Series) and is_labelled(value.index):
        choices = {**others, **{dim: index_of(like, dim) for dim in like.dims}}
        labels = value.index
        fitting = [labels.name] if labels.name in choices else [d for d, own in choices.items() if {*own} == {*labels}]
        if len(fitting) != 1:
            raise DemogError(f"{name} is a Series. Name its index for the dim that it runs along: {listing(choices)}.")
        value = convert.as_array(value, name, fitting)
    if isinstance(value, xr.DataArray | xr.Variable):
        return convert.as_array(value, name)
    kind = "None" if value is None else f"a {type(value).__name__}"
    if value is not None and not isinstance(value, str | bytes | xr.Dataset | dict | set) and not callable(value):
        array = convert.as_array(value, name, [f"axis {k}" for k in range(32)])
        if array.size == 1 or array.shape == like.shape:
            numbers = array.to_numpy().reshape(()) if array.size == 1 else array.to_numpy()
            return like.copy(data=np.broadcast_to(numbers, like.shape)).drop_attrs(deep=False).assign_attrs(array.attrs)
        kind += f" of shape {array.shape}"
    raise DemogError(
        f"{name} must be a number or a DataArray, whose dims have names, but is {kind}. For a value by stage, give it "
        f"the dim {STAGE!r}."
    )


class DensityFunction:
    """A function in ``density=``, which gives a factor on the next numbers from the total size."""

    def __init__(self, function: Callable[..., Any], time: TimeDims, stages: "pd.Index[Any]") -> None:
        self.function, self.time, self.stages = function, time, stages

    def __call__(self, size: xr.DataArray) -> xr.DataArray:
        """The factor for these sizes, at all the steps if it changes from one to the next."""
        returned = self.function(size)
        value = numbers_from(returned, RESULT_OF_DENSITY, size, {STAGE: self.stages, **self.time.labels})
        value = (
            convert.pure_number(returned, RESULT_OF_DENSITY)
            if isinstance(returned, xr.DataArray)
            else convert.unitless(value, RESULT_OF_DENSITY)
        )
        if stray := [dim for dim in ENTRY if dim in value.dims]:
            raise DemogError(
                f"{RESULT_OF_DENSITY} cannot vary along {listing(stray)}. For a factor by stage, use {STAGE!r}."
            )
        value = self.time.ordered(value, RESULT_OF_DENSITY)
        value = align_to(value, STAGE, self.stages, RESULT_OF_DENSITY) if STAGE in value.dims else value
        return value.reset_coords(drop=True)


def check_factor(factor: xr.DataArray, size: xr.DataArray, step: int) -> None:
    """Refuse a factor that is negative, or infinite for a size that is neither 0 nor infinite."""
    numbers = factor.to_numpy()
    if (numbers < 0).any():
        refuse(factor, factor < 0, f"At step {step}, {RESULT_OF_DENSITY}", "A factor cannot be negative.")
    if np.isinf(numbers).any():
        refuse(
            factor,
            np.isinf(factor) & (size > 1e-90) & (size < np.inf),
            f"At step {step}, {RESULT_OF_DENSITY}",
            "It must be finite.",
        )
