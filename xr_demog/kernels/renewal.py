"""The Euler-Lotka equation for life tables. Ages are on the last axis; the others broadcast."""

import numpy as np

from xr_demog.kernels import Bools, Floats
from xr_demog.kernels.life_cycles import bisect, following, reached

_STATIONARY = 3e-8


def solve(survivorship: Floats, maternity: Floats, ages: Floats, continuous: bool) -> tuple[Floats, ...]:
    """r, R₀, generation time, life expectancy, the stable ages and Fisher's value, in the unit of `ages`."""
    survivorship, maternity = np.broadcast_arrays(survivorship, maternity)
    rows = reached(survivorship, maternity)
    alive = np.where(rows, survivorship / survivorship[..., :1], 0) + 0 * survivorship[..., :1]
    births = np.where(rows & (alive != 0), maternity, 0)
    gaps = np.diff(ages, append=ages[-1]) * following(rows.astype(np.float64))
    # The weight of a row: 1, or half of the gap on either side of it.
    after, before = (gaps / 2, np.roll(gaps, 1, axis=-1) / 2) if continuous else (rows * 1.0, 0 * gaps)
    weights = after + before
    net = weights * alive * births
    rate, log_net = net.sum(axis=-1), np.log(net)

    def too_low(r: Floats) -> Bools:
        return np.asarray(np.exp(log_net - r[..., None] * ages).sum(axis=-1) > 1)

    span = 700 / np.diff(ages).min() + 0 * rate
    r = bisect(too_low, -span, span)
    r = np.where(np.abs(r) > 0.999 * span, r * np.inf, r)
    finite = np.where(np.isfinite(r), r, np.nan)[..., None]

    mean_age = (np.exp(log_net - finite * ages) * ages).sum(axis=-1)
    generation = np.where(np.abs(np.log(rate)) < _STATIONARY, mean_age, np.log(rate) / finite[..., 0])
    stable = np.log(alive) - finite * ages
    stable = np.exp(stable - stable.max(axis=-1, keepdims=True))
    stable /= (weights * stable).sum(axis=-1, keepdims=True)

    onward = np.where(following(alive) > 0, following(alive) / alive * np.exp(-finite * gaps), 0)
    value = after * births + onward * following(before * births) + 0 * finite
    for row in range(len(ages) - 2, -1, -1):
        value[..., row] += onward[..., row] * value[..., row + 1]
    by_age = np.where(rows, stable, np.nan), np.where(alive > 0, value, np.nan)
    return r, rate, generation, (weights * alive).sum(axis=-1), *by_age
