"""Matrices or their bands, from rates on (cells, n) or (cells, 1) and flags for the stages present."""

import numpy as np

from xr_demog.numerics import Bools, Floats, Ints
from xr_demog.numerics.construction.padding import blank_absent, is_last
from xr_demog.numerics.entries.bands import Band
from xr_demog.numerics.roots import bisect
from xr_demog.numerics.tolerances import STORED


def matrices(bands: list[Band], cells: int, present: Bools) -> Floats:
    """The bands written out, with NaN for absent stages."""
    from xr_demog.numerics.entries import filling

    return blank_absent(filling.matrices(bands, cells, present.shape[-1]), present)


def _diagonal(present: Bools) -> Ints:
    return np.arange(0, present.shape[-1] ** 2, present.shape[-1] + 1, dtype=np.int64)


def _below(present: Bools) -> Ints:
    return _diagonal(present)[1:] - 1


def lefkovitch(present: Bools, stay: Floats, advance: Floats) -> list[Band]:
    """`stay` on the diagonal and `advance` below it."""
    return [Band(_diagonal(present), stay), Band(_below(present), advance)]


def leslie(present: Bools, survival: Floats) -> list[Band]:
    """Survivors move up, but for those of the last stage."""
    return [Band(_diagonal(present), survival, np.atleast_2d(is_last(present) * 1.0)), Band(_below(present), survival)]


def size_based(present: Bools, sigma: Floats, gamma: Floats) -> list[Band]:
    """A share γ of the survivors moves up, but not from the last stage."""
    gamma = np.where(is_last(present), 0, gamma if gamma.strides[0] else gamma[:1])
    return [Band(_diagonal(present), sigma, gamma, complement=True), Band(_below(present), sigma, gamma)]


def timed_stages(present: Bools, sigma: Floats, steps: Floats, log_growth: Floats | float = 0.0) -> list[Band]:
    """Stages of fixed length, within which the ages fall off by σ/λ."""
    return _graduating(present, sigma, graduation(np.log(sigma) - log_growth, steps))


def flat_stages(present: Bools, sigma: Floats, steps: Floats) -> list[Band]:
    """Stages of fixed length, with as many at each age within."""
    return _graduating(present, sigma, graduation(0 * sigma, steps))


def _graduating(present: Bools, sigma: Floats, gamma: Floats) -> list[Band]:
    stay = 1 - np.where(gamma < 1 + STORED, np.minimum(gamma, 1), gamma)
    return lefkovitch(present, sigma * stay, sigma * gamma)


def births(present: Bools, fertility: Floats, offspring: Floats) -> Floats:
    """Each stage's births, shared among stages as `offspring` says."""
    made = offspring[:, :, None] * np.broadcast_to(fertility, offspring.shape)[:, None, :]
    if present.all():
        return made
    lost = np.asarray((~present & (offspring > 0)).any(axis=-1))[:, None, None]  # born into an absent stage
    return blank_absent(np.where(lost, np.nan, made), present)


def birth_bands(present: Bools, fertility: Floats, offspring: Floats) -> list[Band]:
    """`births` where all stages are present."""
    n, shares = present.shape[-1], offspring if offspring.strides[0] else offspring[:1]
    return [Band(i * n + np.arange(n), fertility, shares[:, i, None]) for i in np.flatnonzero(shares.any(axis=0))]


def graduation(log_x: Floats, duration: Floats) -> Floats:
    """γ = x^(T-1) / (1 + x + ... + x^(T-1)), in a form that is exact near x = 1 and takes any T ≥ 1."""
    log_x = np.clip(log_x, -700, 700)
    share = np.where(log_x == 0, 1 / duration, np.expm1(-log_x) / np.expm1(-duration * log_x))
    return np.where(np.isinf(duration), 0.0, share)


def staged_log_growth(sigma: Floats, duration: Floats, fertility: Floats, offspring: Floats, present: Bools) -> Floats:
    """Log λ of the age model in which each stage lasts its fixed duration, from its renewal equation."""
    sigma, fertility, offspring = (np.where(present, x, 0) for x in (sigma, fertility, offspring))
    duration, log_sigma, log_offspring = np.where(present, duration, 1), np.log(sigma), np.log(offspring.clip(0))

    def too_low(log_growth: Floats) -> Bools:
        births, entering = 0 * log_growth, 0 * log_growth - np.inf  # a logarithm, which no long stage underflows
        for i in range(present.shape[-1]):
            log_x, steps = log_sigma[..., i] - log_growth, duration[..., i]
            entering = np.logaddexp(log_offspring[..., i], entering) if offspring[..., i].any() else entering
            stay = np.where(log_x == 0, steps, np.expm1(-steps * abs(log_x)) / np.expm1(-abs(log_x)))
            born = fertility[..., i] * stay * np.exp(entering + np.fmax((steps - 1) * log_x, 0) - log_growth)
            births = births + np.fmax(born, 0)  # NaN is from 0 · inf, which is 0 here
            entering = np.where(np.isinf(steps), -np.inf, entering + steps * log_x)
        return np.asarray(births > 1)

    unknown = 0 * (sigma + fertility + offspring + 1 / duration).sum(axis=-1)
    highest = np.log1p(np.abs(fertility).max(axis=-1) * np.abs(offspring).sum(axis=-1)) + 1 + unknown
    slowest_decline = np.where(np.isinf(duration), log_sigma, -np.inf).max(axis=-1)
    return np.asarray(np.maximum(bisect(too_low, unknown - 700, highest), slowest_decline))
