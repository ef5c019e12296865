"""How widely deaths and births are spread over a life."""

import numpy as np

from xr_demog.numerics import Floats
from xr_demog.numerics.eigen import perron
from xr_demog.numerics.individuals import lifetime_sums
from xr_demog.numerics.jit import progress
from xr_demog.numerics.jit.decorators import as_contiguous, compiled_summing, internal_summing
from xr_demog.numerics.jit.progress import STOP
from xr_demog.numerics.tolerances import STORED

_STRIDES = 2**15  # of each length: the first ages are taken one by one, the next two by two, and so on
_LENGTHS = 48
_NEGLIGIBLE = 1e-13  # the share of all life still to be lived at which the sum ends


def keyfitz(u: Floats, start: Floats) -> Floats:
    """Σₓ q(x) T(x) / T(0), with q the risk of death at age x and T the life that the cohort has left."""
    reached = lifetime_sums.visits(start, u) > 0
    expected = np.where(reached, lifetime_sums.expectancy(u), 0)
    result = np.full(len(u), np.nan)
    _keyfitz(
        as_contiguous(u * reached[:, None, :]),
        as_contiguous(start),
        as_contiguous(expected),
        result,
        progress.current(),
    )
    return result


@compiled_summing
def _keyfitz(u: Floats, start: Floats, expected: Floats, result: Floats, counter: Floats) -> None:
    """Past the first strides, q is its mean over each. They are short against the age, so that errs by 1e-7 at most."""
    n = u.shape[1]
    power, now, later = np.empty((n, n)), np.empty(n), np.empty(n)
    sums = np.empty((3, n))  # over one stride, for an individual in each stage: deaths, steps lived, and T
    for cell in range(len(u)):
        for j in range(n):
            now[j], sums[0, j], sums[1, j], sums[2, j] = start[cell, j], 1.0, 1.0, expected[cell, j]
            for i in range(n):
                power[i, j] = u[cell, i, j]
                sums[0, j] -= power[i, j]
        whole, lost = _dot(expected[cell], now), 0.0
        for _ in range(_LENGTHS if whole < np.inf else 0):
            for _ in range(_STRIDES):
                risk = _dot(sums[0], now) / _dot(sums[1], now)
                lost += max(risk, 0.0) * _dot(sums[2], now)
                for i in range(n):
                    later[i] = _dot(power[i], now)
                now, later = later, now
                left = _dot(expected[cell], now)
                rises = risk < -STORED
                if ended := rises or left <= _NEGLIGIBLE * whole or counter[STOP] != 0:
                    break
            if ended:
                result[cell] = np.nan if rises else (lost + left) / whole
                break
            sums, power = sums + sums @ power, power @ power  # The stride doubles, and its sums gain those of the next.


@internal_summing
def _dot(a: Floats, b: Floats) -> float:
    total = 0.0
    for i in range(len(a)):
        total += a[i] * b[i]
    return total


def keyfitz_by_stage(u: Floats, start: Floats) -> Floats:
    """The life expected in the stage of death, relative to that at the start."""
    expected, visits = lifetime_sums.expectancy(u), lifetime_sums.visits(start, u)
    deaths = np.maximum(1 - u.sum(axis=1), 0)
    lost = lifetime_sums.dot(expected, deaths * visits) / lifetime_sums.dot(expected, start)
    return np.where((lifetime_sums.above_one(u) & (visits > 0)).any(axis=1), np.nan, lost)


def demetrius(u: Floats, r: Floats) -> Floats:
    """The entropy of a line of ancestors for each generation, with U and R as separate arrows."""
    found = perron.solve(u + r)
    flows = np.concatenate([found.elasticity(u), found.elasticity(r)], axis=2)
    shares = flows / flows.sum(axis=2, keepdims=True)
    per_step = 0 - np.where(flows > 0, flows * np.log(shares), 0).sum(axis=(1, 2))
    births = flows[:, :, u.shape[1] :].sum(axis=(1, 2))
    return np.where(births > 0, per_step / births, np.nan)
