"""The arithmetic of the built-in constructors. Stages or ages are on the last axis; the others broadcast."""

import functools
from collections.abc import Callable

import numpy as np

from xr_demog.kernels import Bools, Floats


def bisect(too_low: Callable[[Floats], Bools], low: Floats, high: Floats) -> Floats:
    """Where `too_low` turns false, for each cell, to the last digit of a bracket up to 2000 wide."""
    for _ in range(68):
        middle = 0.5 * (low + high)
        below = too_low(middle)
        low, high = np.where(below, middle, low), np.where(below, high, middle)
    return 0.5 * (low + high)


def reached(*columns: Floats) -> Bools:
    """The rows up to the last one in which any column is known; the rest is padding."""
    known: Bools = functools.reduce(np.logical_or, (~np.isnan(column) for column in columns))
    if known.all():  # one row of flags will do for all cells
        return np.ones(known.shape[-1], np.bool_)
    return np.asarray(known[..., ::-1].cumsum(axis=-1)[..., ::-1] > 0)


def following(values: Floats) -> Floats:
    """The next row's values, and 0 after the last."""
    return np.concatenate([values[..., 1:], np.zeros_like(values[..., :1])], axis=-1)


def is_last(present: Bools) -> Bools:
    """The last row that is present."""
    return np.asarray(present & (following(present.astype(np.float64)) == 0))


def _blank_absent(matrix: Floats, present: Bools) -> Floats:
    return matrix if present.all() else np.where(present[..., :, None] & present[..., None, :], matrix, np.nan)


def survival_matrix(stay: Floats, advance: Floats, present: Bools) -> Floats:
    """`stay` on the diagonal and `advance` below it."""
    *batch, n = np.broadcast_shapes(stay.shape, advance.shape, present.shape)
    flat = np.zeros((*batch, n * n))
    flat[..., :: n + 1], flat[..., n :: n + 1] = stay, np.broadcast_to(advance, (*batch, n))[..., :-1]
    return _blank_absent(flat.reshape(*batch, n, n), present)


def birth_matrix(fertility: Floats, offspring: Floats, present: Bools) -> Floats:
    """Each stage's births, shared among stages as `offspring` says."""
    births = offspring[..., :, None] * fertility[..., None, :]
    lost = np.asarray((~present & (offspring > 0)).any(axis=-1))[..., None, None]  # born into an absent stage
    return _blank_absent(np.where(lost, np.nan, births) if lost.any() else births, present)


def graduation(log_x: Floats, duration: Floats) -> Floats:
    """γ = x^(T-1) / (1 + x + ... + x^(T-1)), in a form that is exact near x = 1 and takes any T ≥ 1."""
    log_x = np.clip(log_x, -700, 700)
    share = np.where(log_x == 0, 1 / duration, np.expm1(-log_x) / np.expm1(-duration * log_x))
    return np.where(np.isinf(duration), 0.0, share)


def staged_log_growth(sigma: Floats, duration: Floats, fertility: Floats, offspring: Floats, present: Bools) -> Floats:
    """Log λ of the age model in which each stage lasts its fixed duration, from its renewal equation."""
    sigma, fertility, offspring = (np.where(present, x, 0) for x in (sigma, fertility, offspring))
    duration, log_sigma = np.where(present, duration, 1), np.log(sigma)

    def too_low(log_growth: Floats) -> Bools:
        births = leaving = np.zeros_like(log_growth)
        for i in range(present.shape[-1]):
            log_x, steps = log_sigma[..., i] - log_growth, duration[..., i]
            entering = offspring[..., i] + leaving
            stay = np.where(log_x == 0, steps, np.expm1(steps * log_x) / np.expm1(log_x))
            births = births + np.where(entering * fertility[..., i] > 0, entering * fertility[..., i] * stay, 0)
            leaving = np.where(np.isinf(steps) | (entering == 0), 0, entering * np.exp(steps * log_x))
        return np.asarray(births > np.exp(log_growth))

    unknown = 0 * (sigma + fertility + offspring + 1 / duration).sum(axis=-1)
    highest = np.log1p(np.abs(fertility).max(axis=-1) * np.abs(offspring).sum(axis=-1)) + 1 + unknown
    slowest_decline = np.where(np.isinf(duration), log_sigma, -np.inf).max(axis=-1)
    return np.asarray(np.maximum(bisect(too_low, unknown - 700, highest), slowest_decline))


def _ratio(later: Floats, earlier: Floats) -> Floats:
    return np.where((earlier == 0) & ~np.isnan(later), 0, later / earlier)


def _closed_table(survivorship: Floats, maternity: Floats) -> tuple[Floats, Floats, Bools]:
    """The table with l(0) = 1 and zeros for padding, and which of its classes are present."""
    rows = reached(survivorship, maternity)
    return np.where(rows, survivorship / survivorship[..., :1], 0), np.where(rows, maternity, 0), rows[..., 1:]


def _age_matrices(survival: Floats, fertility: Floats, present: Bools) -> tuple[Floats, Floats]:
    first = np.eye(present.shape[-1])[0]
    survival, fertility = survival[..., :-1], fertility[..., :-1]
    return survival_matrix(0 * survival, survival, present), birth_matrix(fertility, first, present)


def birth_flow(survivorship: Floats, maternity: Floats, survival_rule: str, newborn_rule: str) -> tuple[Floats, Floats]:
    """U and F for births spread through the step."""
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
    return _age_matrices(survival, newborn * (rate + survival * following(rate)) / 2, present)


def birth_pulse(survivorship: Floats, maternity: Floats, delay: Floats, breeding_rule: str) -> tuple[Floats, Floats]:
    """U and F for one pulse of births a step, with the census a fraction `delay` of a step later."""
    at_pulse, births, present = _closed_table(survivorship, maternity)
    delay = delay[..., None]
    at_census = at_pulse ** (1 - delay) * following(at_pulse) ** delay + 0 * delay
    survival = _ratio(following(at_census), at_census)
    to_pulse = _ratio(following(at_pulse), at_census) if breeding_rule == "life_table" else survival ** (1 - delay)
    to_pulse = np.where(delay == 1, 1 + 0 * to_pulse, to_pulse)  # no time passes, even in a class that none reach
    return _age_matrices(survival, at_census[..., :1] * to_pulse * following(births), present)
