"""Where a cohort starts: the option ``start=`` of the life-history analyses."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import xarray as xr

from xr_demog.model import stage_values
from xr_demog.model.apply import Output, apply_one
from xr_demog.model.errors import DemogError, show, unknown
from xr_demog.model.find import Field, Inputs, Model
from xr_demog.model.labels import depending_on, refuse, warn_if_any
from xr_demog.model.life_stages import is_life_stage
from xr_demog.model.names import AUTHORS_NAMES, STAGE
from xr_demog.numerics import Floats

NEWBORN = "newborn"
FIRST_BREEDING = "first_breeding"


def trait(model: Model, kernel: Callable[..., Floats], inputs: Inputs, start: Any, output: Output) -> xr.DataArray:
    """Compute a trait by stage as ``kernel(*inputs)``, or for the cohort `start` as ``kernel(*inputs, shares)``."""
    if start is None:
        return apply_one(model, kernel, inputs, output)
    dims = (STAGE,) if len(output.dims) > 1 else ()
    output = Output(output.name, f"{output.long_name}, for a cohort", dims, output.time)
    return of_cohort(model, kernel, [*inputs, cohort(model, start)], output)


def of_cohort(
    model: Model, kernel: Callable[..., Floats], inputs: Inputs, output: Output, **options: Any
) -> xr.DataArray:
    """`apply_one` with a `cohort` as the last input. The kernel gets its shares; without any, the result is NaN."""
    from xr_demog.numerics.individuals import traits

    def with_shares(*arrays: Floats) -> Floats:
        shares = traits.cohort(arrays[0], arrays[-1])
        return np.where(np.isnan(shares).any(axis=1), np.nan, kernel(*arrays[:-1], shares).T).T

    return apply_one(model, with_shares, inputs, output, **options)


def cohort(model: Model, start: Any) -> Field:
    """Read ``start=`` as an input for `apply`. In the numerics, `traits.cohort` turns it into shares by stage."""
    if isinstance(start, str | int) and start not in model.stages and is_life_stage(model.dataset, start):
        start = {start: 1}
    from xr_demog.numerics.individuals import traits

    if start is None:
        return _first_stage(model, f"Pass start={NEWBORN!r} to follow newborns, or name a stage, as in start={{}}.")
    if isinstance(start, xr.DataArray) and not start.ndim:
        start = start.to_numpy()[()]
    if isinstance(start, str) and start not in model.stages:
        if start == NEWBORN:
            inputs = model.survival, model.reproduction
            return Field(apply_one(model, traits.newborns, inputs, Output("start", "", (STAGE,))), (STAGE,))
        if start == FIRST_BREEDING:
            fix = (
                f"To choose who matures, pass start=ds.demog.first_breeding_stage(start={NEWBORN!r}), or a stage there."
            )
            return Field(first_breeding(model, _first_stage(model, fix)), (STAGE,))
        if AUTHORS_NAMES not in model.dataset.variables:
            raise unknown(STAGE, start, [*model.stages, NEWBORN, FIRST_BREEDING])
        start = {start: 1}
    if isinstance(start, list | tuple) and start and all(isinstance(label, str) for label in start):
        raise DemogError(
            f"A list for start holds a number for each stage, not names. For a mixture of those stages, pass "
            f"start={dict.fromkeys(map(str, start), 1)}. For a result for each, pass one at a time."
        )
    if isinstance(start, Mapping | list | tuple) or np.ndim(start) > 0:
        shares = stage_values.read(
            model, start, "start", complete=False, words=[NEWBORN, FIRST_BREEDING], individuals=True
        )
        total = shares.sum(STAGE, skipna=False)
        return Field(
            depending_on(shares, refuse(total, total == 0, "The sum of start", "Some must be positive.")), (STAGE,)
        )
    return model.indicator(start)


def first_breeding(model: Model, start: Field) -> xr.DataArray:
    """The stages in which the members of a cohort first breed."""
    from xr_demog.numerics.individuals import traits

    output = Output("first_breeding_stage", "share of those that mature which do so in this stage", (STAGE,))
    return of_cohort(model, traits.first_breeding_stage, [model.survival, model.reproduction, start], output)


def _first_stage(model: Model, fix: str) -> Field:
    """The default cohort. It warns with `fix` where most newborns start elsewhere; ``{}`` there becomes its label."""
    from xr_demog.numerics.individuals import traits

    def elsewhere(u: Floats, r: Floats) -> Any:
        if not r[:, 1:].any():  # as is usual, and then there is nothing to solve
            return False
        shares = traits.newborns(u, r)
        shares = np.where(np.isnan(shares), r.sum(axis=2), shares)
        return shares[:, 0] < shares.max(axis=1) * (1 - 1e-9)

    advice = fix.format(show(model.stages[0]))

    def message(cells: str) -> str:
        return (
            f"In {cells}, most newborns do not start in the first stage, which is the cohort that this analysis "
            f"follows by default. {advice}"
        )

    first = xr.DataArray(traits.FIRST_STAGE)
    if not model.has_split:
        return Field(first)
    flags = apply_one(model, elsewhere, [model.survival, model.reproduction], Output("start", "", fill=False))
    return Field(depending_on(first, warn_if_any(flags, message)))
