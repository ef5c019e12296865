"""Where a cohort starts: the option ``start=`` of the life-history analyses."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from xr_demog.kernels import Floats
from xr_demog.model.door import Output, apply_one
from xr_demog.model.errors import show
from xr_demog.model.find import Field, Model
from xr_demog.model.labels import after, caution, refuse
from xr_demog.model.names import STAGE

NEWBORN = "newborn"


def cohort(model: Model, start: Any) -> Field:
    """The cohort as an input of a kernel, which `traits.cohort` turns into shares."""
    from xr_demog.kernels.individuals import traits

    if start is None:
        first = xr.DataArray(traits.FIRST_STAGE)
        return Field(after(first, _check_first_stage(model)) if model.has_split else first)
    if isinstance(start, str) and start == NEWBORN and NEWBORN not in model.stages:
        inputs = model.survival, model.reproduction
        return Field(apply_one(model, traits.newborns, inputs, Output("start", "", (STAGE,))), (STAGE,))
    if isinstance(start, Mapping | list | tuple) or np.ndim(start) > 0:
        shares = model.along(start, STAGE, "start")
        total = shares.sum(STAGE, skipna=False)
        return Field(after(shares, refuse(total, total == 0, "The sum of start", "Some must be positive.")), (STAGE,))
    return model.indicator(start)


def _check_first_stage(model: Model) -> xr.DataArray:
    from xr_demog.kernels.individuals import traits

    def elsewhere(u: Floats, r: Floats) -> Any:
        if not r[:, 1:].any():  # as is usual, and then there is nothing to solve
            return False
        shares = traits.newborns(u, r)
        shares = np.where(np.isnan(shares), r.sum(axis=2), shares)
        return shares[:, 0] < shares.max(axis=1) * (1 - 1e-9)

    def message(cells: str) -> str:
        return (
            f"In {cells}, most newborns do not start in the first stage, which is the cohort that this analysis "
            f"follows by default. Pass start={NEWBORN!r} to follow newborns, or name a stage, as in "
            f"start={show(model.stages[0])}."
        )

    output = Output("start", "", fill=False)
    return caution(apply_one(model, elsewhere, [model.survival, model.reproduction], output), message)
