"""Matrices from life tables. Ages are on the last axis; the others broadcast."""

import numpy as np

from xr_demog.numerics import Bools, Floats
from xr_demog.numerics.construction import stage_matrices
from xr_demog.numerics.construction.padding import following, reached


def _ratio(later: Floats, earlier: Floats) -> Floats:
    return np.where((earlier == 0) & ~np.isnan(later), 0, later / earlier)


def _closed_table(survivorship: Floats, maternity: Floats) -> tuple[Floats, Floats, Bools]:
    """The table with l(0) = 1 and zeros for padding, and which of its classes are present."""
    rows = reached(survivorship, maternity)
    return np.where(rows, survivorship / survivorship[..., :1], 0), np.where(rows, maternity, 0), rows[..., 1:]


def survival_by_age(survival: Floats, present: Floats) -> Floats:
    """The survival matrix U, from the rates of `birth_flow` or `birth_pulse`."""
    bands = stage_matrices.lefkovitch(present > 0, 0 * survival, survival)
    return stage_matrices.matrices(bands, len(survival), present > 0)


def births_by_age(fertility: Floats, present: Floats) -> Floats:
    """The fertility matrix F, from the rates of `birth_flow` or `birth_pulse`."""
    return stage_matrices.births(present > 0, fertility, np.broadcast_to(np.eye(present.shape[1])[0], present.shape))


def _by_class(survival: Floats, fertility: Floats, present: Bools) -> tuple[Floats, Floats, Floats]:
    return survival[..., :-1], fertility[..., :-1], present.astype(np.float64)


def birth_flow(survivorship: Floats, maternity: Floats, survival_rule: str, newborn_rule: str) -> tuple[Floats, ...]:
    """Survival, fertility and presence by class, for births spread through the step."""
    start, rate, present = _closed_table(survivorship, maternity)
    middle = following(start)
    end = following(middle)
    if survival_rule == "arithmetic":
        survival = _ratio(middle + end, start + middle)
    elif survival_rule == "geometric":
        survival = np.sqrt(_ratio(end, start))
    else:
        survival = (_ratio(middle, start) + _ratio(end, middle)) / 2
    newborn = (1 + middle[..., :1]) / 2 if newborn_rule == "linear" else np.sqrt(middle[..., :1])
    return _by_class(survival, newborn * (rate + survival * following(rate)) / 2, present)


def birth_pulse(survivorship: Floats, maternity: Floats, delay: Floats, breeding_rule: str) -> tuple[Floats, ...]:
    """The same for one pulse of births a step, with the census a fraction `delay` of a step later."""
    at_pulse, births, present = _closed_table(survivorship, maternity)
    delay = delay[..., None]
    at_census = at_pulse ** (1 - delay) * following(at_pulse) ** delay + 0 * delay
    survival = _ratio(following(at_census), at_census)
    to_pulse = _ratio(following(at_pulse), at_census) if breeding_rule == "life_table" else survival ** (1 - delay)
    to_pulse = np.where(delay == 1, 1 + 0 * to_pulse, to_pulse)  # no time passes, even in a class that none reach
    return _by_class(survival, at_census[..., :1] * to_pulse * following(births), present)
