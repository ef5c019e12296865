"""Replicate populations under environmental and demographic chance."""

import math
from typing import Any

import numpy as np

from xr_demog.kernels import Floats
from xr_demog.kernels.dynamics.sequences import Chain, Words, draw, scramble
from xr_demog.kernels.dynamics.trajectories import advance
from xr_demog.kernels.individuals import lifetime_sums
from xr_demog.kernels.machine import meter
from xr_demog.kernels.machine.jit import compiled, internal, plain
from xr_demog.kernels.machine.meter import DONE, STOP

_CROWD = 1e15  # beyond this many individuals, chance is lost in rounding and counts would overflow


def run(
    a: Floats,
    births: Floats | None,
    start: Floats,
    chain: Chain | None,
    fates: Words,
    shape: tuple[int, int],
    watch: tuple[Floats, Floats] | None,
) -> Floats:
    """Every state as (cells, replicate, step, stage), or the share of replicates lost by each step.

    `a` is (cells, k, n, n): U if there are `births`, which brings demographic chance from the streams
    `fates`. Without a `chain`, the matrices are taken in order and the last is repeated. `shape` is
    (replicates, steps), and `watch` the weights of the stages with the threshold on their sum.
    """
    (replicates, steps), cells, n = shape, len(a), a.shape[-1]
    used = np.arange(a.shape[1]) < max(steps, 1) if chain is None else chain.shares != 0
    faulty = np.isnan(a[:, :, 0, 0])
    if births is not None:
        faulty |= np.isnan(births[:, :, 0, 0]) | lifetime_sums.above_one(a).any(axis=2)
    valid = ~(faulty & used).any(axis=1) & ~np.isnan(start.sum(axis=1))
    valid &= chain is None or ~np.isnan(chain.shares[:, 0])
    weights, threshold = (np.ones((cells, n)), np.full(cells, -np.inf)) if watch is None else map(plain, watch)
    valid &= ~np.isnan(weights.sum(axis=1) + threshold)

    states = np.full((cells, replicates if watch is None else 0, steps + 1, n), np.nan)
    lost = np.zeros((cells, steps + 1))
    a, start, no_law = plain(a), plain(start), np.empty((0, 0))
    for cell in np.flatnonzero(valid):
        luck = None if births is None else np.random.default_rng(fates[cell])
        young = a[cell] if births is None else plain(births[cell])
        law, stream = (no_law, np.uint64(0)) if chain is None else (chain.thresholds[cell], chain.streams[cell])
        _run(
            a[cell],
            young,
            start[cell],
            law,
            stream,
            luck,
            replicates,
            weights[cell],
            threshold[cell],
            states[cell],
            lost[cell],
            meter.current(),
        )
    return states if watch is None else np.where(valid[:, None], lost.cumsum(axis=1) / replicates, np.nan)


@compiled
def _run(
    a: Floats,
    births: Floats,
    start: Floats,
    law: Floats,
    stream: np.uint64,
    luck: Any,
    replicates: int,
    weights: Floats,
    threshold: float,
    states: Floats,
    lost: Floats,
    ticks: Floats,
) -> None:
    n = len(start)
    x, y = np.empty(n), np.empty(n)
    for replicate in range(replicates):
        own, environment, fallen = scramble(stream, replicate), -1, False
        exponent = 0  # the numbers are x · 2^exponent, so that they can leave the range of floats and return
        for i in range(n):
            x[i] = start[i]
        for t in range(len(lost)):
            if ticks[STOP]:
                return
            if t:
                environment = draw(law, own, t, environment) if len(law) else min(t, len(a)) - 1
                if luck is None:
                    total = advance(a[environment], x, y)
                else:
                    total = _fates(a[environment], births[environment], x, y, exponent > 0, luck)
                x, y = y, x
                if total > 1e100 or 0 < total < (_CROWD if exponent > 0 else 1e-100):
                    shift = math.frexp(total)[1] - 64
                    shift = shift if luck is None else max(shift, -exponent)  # individuals are counted unscaled
                    exponent += shift
                    for i in range(n):
                        x[i] = math.ldexp(x[i], -shift)
            size = 0.0
            for i in range(n):
                size += weights[i] * x[i]
                if len(states):
                    states[replicate, t, i] = math.ldexp(x[i], exponent) if exponent else x[i]
            if size <= (math.ldexp(threshold, -exponent) if exponent else threshold) and not fallen:
                lost[t], fallen = lost[t] + 1, True
            if fallen and luck is None:  # otherwise go on, so that later replicates get the draws of `simulate`
                break
        ticks[DONE] += 1 / replicates


@internal
def _fates(u: Floats, births: Floats, x: Floats, y: Floats, vast: bool, luck: Any) -> float:
    """Multinomial survival and growth, and Poisson births."""
    n, total = len(x), 0.0
    for i in range(n):
        expected = 0.0
        for j in range(n):
            expected += births[i, j] * x[j]
        y[i] = expected if vast or expected > _CROWD else luck.poisson(expected)
    for j in range(n):
        left, undecided = np.rint(x[j]), 1.0
        for i in range(n):
            if vast or x[j] > _CROWD:
                y[i] += u[i, j] * x[j]
            elif u[i, j] > 0 and left > 0:
                moved = left if u[i, j] >= undecided else luck.binomial(np.int64(left), u[i, j] / undecided)
                y[i], left, undecided = y[i] + moved, left - moved, undecided - u[i, j]
    for i in range(n):
        total += y[i]
    return total
