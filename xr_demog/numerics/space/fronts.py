"""The speed of an invasion front (Neubert and Caswell 2000)."""

import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from xr_demog.numerics import Bools, Floats
from xr_demog.numerics.eigen import perron
from xr_demog.numerics.roots import golden_section
from xr_demog.numerics.space.profiles import Profile
from xr_demog.numerics.tolerances import TIE

CALLS = 38  # of the solver: they find the best s to 1e-6, and so the speed to 1e-12
_SAFE = 230.0  # ln M(s) up to which a matrix can be written out without overflow


class DispersedPart(NamedTuple):
    """The part of a matrix that one dispersal kernel moves."""

    profile: Profile
    length: Floats  # (cells,)
    flows: Floats  # (cells, n, n): the part of each entry that disperses


def wave_speed(a: Floats, parts: Sequence[DispersedPart], ndim: int) -> tuple[Floats, Bools]:
    """The least of ln ρ(A ∘ M(s)) / s, for each step, and where the search for it failed. It is NaN where λ ≤ 1."""
    limit, known = np.full(len(a), np.inf), perron.root(a) > 1 + TIE
    for profile, length, flows in parts:
        limit = np.where(flows.any(axis=(1, 2)), np.minimum(limit, profile.moment_limit(ndim) / length), limit)
        known &= ~np.isnan(length + flows.sum(axis=(1, 2)))
    speed = np.where(known, np.where(limit == 0, np.inf, 0), np.nan)
    if not (cells := np.flatnonzero(known & (limit > 0))).size:
        return speed, np.zeros_like(known)

    # Entries that are on no loop of the life cycle have no effect on ρ, though their kernel's tail still limits s.
    label = perron.classes(a[cells]).label
    looped = label[:, :, None] == label[:, None, :]
    a, limit = a[cells] * looped, limit[cells]
    parts = [
        DispersedPart(profile, length[cells] * (flows[cells] * looped).any(axis=(1, 2)), flows[cells] * looped)
        for profile, length, flows in parts
    ]
    distance = np.max([1 / limit, *(length * profile.mean(ndim) for profile, length, _ in parts)], axis=0)

    def negative_speed(x: Floats) -> Floats:
        s = 1 / (1 / limit + np.where(distance > 0, distance, 1) * np.exp(-x))
        moments = np.array([profile.log_moment(s * length, ndim) for profile, length, _ in parts])
        return np.asarray(-_log_growth(a, [part.flows for part in parts], moments[:, :, None, None]) / s)

    ends = np.full(len(a), -25.0), np.full(len(a), 30.0)
    *_, (_, best) = itertools.islice(golden_section(negative_speed, *ends), CALLS)
    speed[cells] = np.where(distance > 0, np.where(np.isfinite(best), -best, np.nan), 0)
    return speed, known & np.isnan(speed)


def _log_growth(a: Floats, flows: Sequence[Floats], moments: Floats) -> Floats:
    """The logarithm of ρ(A ∘ M), from that of M for each of the dispersed parts of A."""
    total = sum((np.expm1(np.minimum(m, _SAFE)) * part for m, part in zip(moments, flows, strict=True)), a)
    shift = np.zeros(len(a))
    if (large := (moments > _SAFE).any(axis=(0, 2, 3))).any():
        moved = np.array([part[large] for part in flows])
        terms = [np.log((a[large] - moved.sum(axis=0)).clip(0)), *(np.log(moved) + moments[:, large])]
        shift[large], total[large] = _rescaled(np.logaddexp.reduce(terms))
    return shift + np.log(perron.root(total))


def _rescaled(logs: Floats) -> tuple[Floats, Floats]:
    """μ, and a matrix with entries up to 1 that is similar to exp(logs − μ). Each matrix must have a loop.

    μ is the largest mean of `logs` around a loop, which Karp's method finds from the heaviest path of each length.
    """
    n = logs.shape[1]
    heaviest, lengths = np.zeros((n + 1, *logs.shape[:2])), np.arange(n + 1)[:, None, None]
    for k in range(n):
        heaviest[k + 1] = (logs + heaviest[k][:, None, :]).max(axis=2)
    mean = np.fmin.reduce((heaviest[n] - heaviest[:n]) / (n - lengths[:n])).max(axis=1)
    unit = (heaviest - lengths * mean[:, None]).max(axis=0)
    return mean, np.exp((logs - mean[:, None, None] + unit[:, None, :] - unit[:, :, None]).clip(max=0))
