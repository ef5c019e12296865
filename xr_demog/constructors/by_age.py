"""Constructors from life tables."""

import functools
from collections.abc import Callable
from typing import Any, Literal

import numpy as np
import xarray as xr

from xr_demog.constructors import ages, parameters
from xr_demog.constructors.by_stage import Rate
from xr_demog.constructors.census import with_census
from xr_demog.model import units
from xr_demog.model.assembly import assemble
from xr_demog.model.errors import DemogError, check_choice
from xr_demog.model.labels import map_cells
from xr_demog.model.make import from_matrices
from xr_demog.model.names import AGE, STAGE
from xr_demog.numerics.construction import age_matrices


def birth_flow(
    survivorship: Rate,
    maternity: Rate,
    *,
    survival_rule: Literal["arithmetic", "geometric", "average"] = "arithmetic",
    newborn_rule: Literal["linear", "log"] = "linear",
) -> xr.Dataset:
    """Age classes for a population that breeds all the time.

    Class i covers the ages from i − 1 to i steps. It has survival Pᵢ and fertility
    Fᵢ = l(½) (mᵢ + Pᵢ mᵢ₊₁) / 2.

    Parameters
    ----------
    survivorship
        l, on any radix, at evenly spaced ``age`` from 0. It is 0 past the table.
    maternity
        m, the birth rate from each age to the next: per step, unless it has units. The last row starts
        no class, so it must have no births.
    survival_rule
        Pᵢ is (l(i) + l(i+1)) / (l(i−1) + l(i)) (``"arithmetic"``), √(l(i+1) / l(i−1)) (``"geometric"``),
        or the mean of l(i) / l(i−1) and l(i+1) / l(i) (``"average"``). 0/0 counts as 0.
    newborn_rule
        l(½) is the arithmetic (``"linear"``) or geometric (``"log"``) mean of l(0) and l(1).

    Returns
    -------
    xarray.Dataset
        ``U`` and ``F``, with each class labelled by the age at which it starts, and ``interval`` if the
        ages have units. Last rows that are NaN in both columns give absent stages.
    """
    check_choice("survival_rule", survival_rule, ("arithmetic", "geometric", "average"))
    check_choice("newborn_rule", newborn_rule, ("linear", "log"))
    table = _LifeTable(survivorship=survivorship, maternity=maternity)
    known = table.survivorship.notnull() | table.given["maternity"].notnull()
    last = known.cumsum(AGE) == known.sum(AGE)
    reason = "The last row starts no age class, so those births would be lost. Add a row with no births after it."
    return table.model(lambda lx, mx: age_matrices.birth_flow(lx, mx, survival_rule, newborn_rule), last, reason)


def birth_pulse(
    survivorship: Rate,
    maternity: Rate,
    *,
    census: Literal["pre", "post"] | float | xr.DataArray,
    breeding_rule: Literal["life_table", "constant_force"] = "life_table",
) -> xr.Dataset:
    """Age classes for a population that breeds once a step.

    With the census a fraction p of a step after the births, class i is aged i − 1 + p. It has survival
    Pᵢ = l(i+p) / l(i−1+p) and fertility Fᵢ = l(p) φᵢ m(i). The hazard is constant between tabulated ages.

    Parameters
    ----------
    survivorship
        l, on any radix, at evenly spaced ``age`` from 0. It is 0 past the table. If the ages start a step later,
        as at 1, it must be the share of newborns still alive.
    maternity
        m, the births at each exact age; none at age 0. A rate with units is multiplied by the step.
    census
        ``"post"``: just after the births (p = 0). ``"pre"``: just before them (p = 1). Or p itself.
    breeding_rule
        Survival to the next births, φᵢ, is l(i) / l(i−1+p) (``"life_table"``), which makes λ the
        Euler-Lotka root for every p, or Pᵢ^(1−p) (``"constant_force"``).

    Returns
    -------
    xarray.Dataset
        As for `birth_flow`. A post-breeding census is recorded, so that only survivors breed in `simulate`.
    """
    check_choice("breeding_rule", breeding_rule, ("life_table", "constant_force"))
    if isinstance(census, str):
        check_choice("census (or give the fraction of a step from births to census)", census, ("pre", "post"))
        census = float(census == "pre")
    if (
        census is None
        or AGE in getattr(census, "dims", ())
        or (np.ndim(census) and not isinstance(census, xr.DataArray))
    ):
        raise DemogError("census must be 'pre', 'post', or a fraction of a step that is the same for all ages.")
    table = _LifeTable(**_from_age_0(survivorship=survivorship, maternity=maternity), census=census)
    reason = "It is the fraction of a step from the births to the census, from 0 to 1."
    delay = table.given["census"]
    timed = units.factor(units.stated(delay), "day") is not None
    delay = parameters.in_steps(delay, "census", table.step, 1) if timed else parameters.fraction(delay, "census")
    delay = parameters.limit(delay, lambda p: (p < 0) | (p > 1), "census", reason)
    reason = "Newborns cannot breed in the pulse that they are born in. Move those births to the next age."
    kernel = functools.partial(age_matrices.birth_pulse, breeding_rule=breeding_rule)
    return with_census(table.model(kernel, table.ages == 0, reason, delay), delay)


def _from_age_0(**given: Rate) -> dict[str, Any]:
    """The two columns as they are, unless one is labelled with ages that start later."""
    labelled = [x[AGE] for x in parameters.as_arrays(given).values() if AGE in x.indexes and x.sizes[AGE] > 1]
    if not labelled or not ages.ages_of(labelled[0])[0] > 0:
        return given
    columns = parameters.read(AGE, **given)
    labels = {AGE: labelled[0].variable}
    return ages.from_birth(
        {k: x.assign_coords(labels) if AGE in x.dims and AGE not in x.indexes else x for k, x in columns.items()}
    )


class _LifeTable:
    """A checked life table with evenly spaced ages."""

    def __init__(self, **values: Any) -> None:
        self.given, self.ages = parameters.read_life_table(**values)
        self.survivorship = self.given["survivorship"]
        self.step = parameters.table_step(parameters.age_step(self.ages), self.ages, self.given)

    def model(self, kernel: Callable[..., Any], barren: xr.DataArray, reason: str, *more: xr.DataArray) -> xr.Dataset:
        """Build the model. Births at the `barren` ages are an error, which `reason` explains."""
        maternity = self.given["maternity"]
        maternity = parameters.limit(maternity, (maternity > 0) & barren, "maternity", reason)
        columns = [self.survivorship, parameters.births(maternity, "maternity", self.step), *more]
        classes = self.ages.to_numpy()[:-1]
        survival, fertility, present = map_cells(kernel, columns, [AGE], [{STAGE: len(classes)}] * 3)
        u = assemble(age_matrices.survival_by_age, survival, present, stages=classes)
        f = assemble(age_matrices.births_by_age, fertility, present, stages=classes)
        return from_matrices(U=u, F=f, stages=classes, interval=self.step if self.ages.attrs else None)
