"""``demographic=``: who breeds under demographic stochasticity, and how litters vary."""

import math
import numbers
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr

from xr_demog.constructors.census import census_of
from xr_demog.model.apply import Output, apply_one
from xr_demog.model.errors import DemogError, check_choice, check_count, show
from xr_demog.model.find import Matrices, Model
from xr_demog.model.labels import Outside, refuse
from xr_demog.model.names import STAGE
from xr_demog.numerics import Floats
from xr_demog.numerics.tolerances import STORED

TOO_MANY_YOUNG = (
    "That is more than at_most allows. Raise at_most, or check the census: with census='post', the mean litter is "
    "fertility over survival."
)


@dataclass(frozen=True)
class Births:
    """How births are drawn, as `xr_demog.random.births` returns it."""

    census: str | None = None
    at_most: int | None = None
    dispersion: float | None = None

    def __post_init__(self) -> None:
        check_choice("census", self.census or "pre", ("pre", "post"))
        if self.at_most is not None:
            check_count("at_most", self.at_most)
        if self.dispersion is not None and not (isinstance(self.dispersion, numbers.Real) and self.dispersion > 0):
            raise DemogError(f"dispersion must be one positive number, not {show(self.dispersion)}.")
        if self.at_most is not None and self.dispersion is not None:
            raise DemogError("Give at_most= for binomial litters or dispersion= for negative binomial ones, not both.")

    @property
    def poisson(self) -> bool:
        """Whether all individuals breed, and have Poisson litters."""
        return self.census != "post" and self.at_most is None and self.dispersion in (None, math.inf)

    def checked_litters(self, model: Model) -> xr.DataArray | None:
        """The mean litter of each stage, with an error if that is above `at_most`; None if there is no such limit."""
        if self.at_most is None or "F" not in model.variables:
            return None
        post = self.census == "post"

        def mean_litter(u: Floats, f: Floats) -> Floats:
            survival = u.sum(axis=1)
            return np.asarray(f.sum(axis=1) / np.where(post & (survival > 0), survival, 1))

        parts = [model.survival, Matrices({"F": model.variables["F"]})]
        litters = apply_one(model, mean_litter, parts, Output("litter", "", (STAGE,)))
        return refuse(litters, Outside(0, self.at_most * (1 + STORED)), "The mean litter", TOO_MANY_YOUNG)


def read_births(demographic: Any, model: Model) -> Births | None:
    """The argument ``demographic=``, with the model's census if it names none; None for no demographic chance."""
    if not isinstance(demographic, Births | numbers.Integral | np.bool_ | None):
        raise DemogError(f"demographic must be True or False, or xd.random.births(...), not {show(demographic)}.")
    if not demographic:
        return None
    births = demographic if isinstance(demographic, Births) else Births()
    return births if births.census else replace(births, census=census_of(model))
