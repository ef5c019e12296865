"""The speed of an invasion front (Neubert and Caswell 2000)."""

import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from xr_demog.kernels import Floats
from xr_demog.kernels.eigen import perron
from xr_demog.kernels.roots import climb
from xr_demog.kernels.space.profiles import Exponential, Profile
from xr_demog.kernels.tolerances import TIE

CALLS = 38  # of the solver: they find the best s to 1e-6, and so the speed to 1e-12


class Moving(NamedTuple):
    """What one dispersal kernel moves."""

    profile: Profile
    length: Floats  # (cells,)
    flows: Floats  # (cells, n, n): the part of each entry that disperses


def wave_speed(a: Floats, movings: Sequence[Moving], ndim: int) -> Floats:
    """The least of ln ρ(A ∘ M(s)) / s, for each step. It is NaN where λ ≤ 1."""
    root, limit = perron.root(a), np.full(len(a), np.inf)
    tailed, known = np.zeros(len(a), np.bool_), root > 1 + TIE
    for profile, length, flows in movings:
        moves = flows.any(axis=(1, 2))
        limit = np.where(moves, np.minimum(limit, profile.steepest(ndim) / length), limit)
        tailed |= moves & isinstance(profile, Exponential)
        known &= ~np.isnan(length + flows.sum(axis=(1, 2)))
    speed = np.where(known, np.where(limit == 0, np.inf, 0), np.nan)
    cells = np.flatnonzero(known & (limit > 0) & (limit < np.inf))
    if not cells.size:
        return speed
    a, root, limit = a[cells], root[cells], limit[cells]
    movings = [Moving(profile, length[cells], flows[cells]) for profile, length, flows in movings]

    def growth(s: Floats) -> Floats:
        total = a
        for profile, length, flows in movings:
            moment = profile.log_moment(np.where(flows.any(axis=(1, 2)), s * length, 0), ndim)
            total = total + np.expm1(moment)[:, None, None] * flows
        return np.log(perron.root(total))

    def slowness(logit: Floats) -> Floats:
        s = limit / (1 + np.exp(-logit))
        return np.asarray(np.nan_to_num(-growth(s) / s, nan=-np.inf))

    *_, (_, best) = itertools.islice(climb(slowness, np.full(len(a), -25.0), np.full(len(a), 25.0)), CALLS)
    # Movers that found no growing population leave the speed falling to 0 as s grows, unless their tail limits s.
    rooted = tailed[cells] | (growth(limit / 2) > np.log(root) + TIE)
    # With very many offspring the best s is past the limit, and the front moves as far as anyone can.
    reaches = [length * (np.inf if profile.smooth else profile.reach(ndim)) for profile, length, _ in movings]
    found = np.minimum(-best, np.max(reaches, axis=0))
    speed[cells] = np.where(rooted, np.where(best > -np.inf, found, np.nan), 0)
    return speed
