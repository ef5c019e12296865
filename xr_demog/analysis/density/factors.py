"""A user's function as ``density=``: a factor on the next numbers, from the total size."""

from collections.abc import Callable, Hashable
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xr_demog.analysis.populations.course import Course
from xr_demog.model import convert
from xr_demog.model.errors import DemogError, listing
from xr_demog.model.labels import align_to, index_of, is_labelled, refuse
from xr_demog.model.names import ENTRY, STAGE

NAME = "the result of density"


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


class Factor:
    """The function, with its result read and put in order."""

    def __init__(self, function: Callable[..., Any], course: Course, stages: "pd.Index[Any]") -> None:
        self.function, self.course, self.stages = function, course, stages

    def __call__(self, size: xr.DataArray) -> xr.DataArray:
        """The factor for these sizes, at all the steps if it changes from one to the next."""
        returned = self.function(size)
        value = numbers_from(returned, NAME, size, {STAGE: self.stages, **self.course.over})
        value = (
            convert.pure_number(returned, NAME) if isinstance(returned, xr.DataArray) else convert.unitless(value, NAME)
        )
        if stray := [dim for dim in ENTRY if dim in value.dims]:
            raise DemogError(f"{NAME} cannot vary along {listing(stray)}. For a factor by stage, use {STAGE!r}.")
        value = self.course.ordered(value, NAME)
        value = align_to(value, STAGE, self.stages, NAME) if STAGE in value.dims else value
        return value.reset_coords(drop=True)


def checked(factor: xr.DataArray, size: xr.DataArray, step: int) -> xr.DataArray:
    """Refuse a factor that is negative, or infinite for a size that is neither 0 nor infinite."""
    numbers = factor.to_numpy()
    if (numbers < 0).any():
        refuse(factor, factor < 0, f"At step {step}, {NAME}", "A factor cannot be negative.")
    if np.isinf(numbers).any():
        refuse(
            factor, np.isinf(factor) & (size > 1e-90) & (size < np.inf), f"At step {step}, {NAME}", "It must be finite."
        )
    return factor
