"""Growth through a sequence of environments."""

import math
from collections.abc import Callable, Sequence

import numpy as np

from xr_demog.numerics import Bools, Floats, Ints
from xr_demog.numerics.dynamics.sequences import Chain, Words, draw, mean_matrix
from xr_demog.numerics.eigen import graph, perron
from xr_demog.numerics.entries.sums import advance
from xr_demog.numerics.jit import progress
from xr_demog.numerics.jit.decorators import as_contiguous, compiled, compiled_summing, internal
from xr_demog.numerics.jit.lanes import numbers_of, offset, registers
from xr_demog.numerics.jit.progress import DONE, STOP
from xr_demog.numerics.tolerances import TIE

_MAX_BATCHES = 256
_STRETCH = 1024  # environments drawn at a time
_UNROLLED = 12  # up to this many stages, each size is compiled on its own


def burn_in(steps: int) -> int:
    """The steps taken before the count begins, so that the start is forgotten."""
    return min(steps // 10, 2000)


def batch_edges(steps: int) -> Ints:
    """Where the batches start and end, whose sums of log growth give its standard error."""
    batches = min(math.isqrt(steps), _MAX_BATCHES)
    return np.arange(batches + 1) * steps // batches


def stable_start(mean: Floats, block: Bools) -> Floats:
    """The stable stage of the mean matrix within one class."""
    w = np.nan_to_num(perron.solve(mean * block).w)
    return np.where(w.any(axis=1, keepdims=True), w, block.any(axis=2) / block.any(axis=2).sum(axis=1, keepdims=True))


def fastest_class(mean: Floats, run: Callable[[Ints, Bools], Sequence[Floats]], results: Sequence[Floats]) -> None:
    """Fill `results`, growth first, with those of ``run(cells, block)`` for the class that grows fastest.

    Each class of the life cycle runs on its own: in one vector, a good spell for one would make the others
    underflow for ever. Growth is -inf where there is no loop, and NaN where the mean is.
    """
    links = mean > 0
    label = graph.labels(as_contiguous(links))
    results[0][:] = np.where(np.isnan(mean[:, 0, 0]), np.nan, -np.inf)
    for chosen in range(label.max() + 1):
        block = (label == chosen)[:, :, None] & (label == chosen)[:, None, :]
        if (cells := np.flatnonzero((links & block).any(axis=(1, 2)))).size:
            found = run(cells, block[cells])
            faster = ~(found[0] <= results[0][cells]) & ~np.isnan(results[0][cells])
            for result, values in zip(results, found, strict=True):
                result[cells[faster]] = values[faster]


def simulated(a: Floats, chain: Chain, steps: int) -> tuple[Floats, Floats]:
    """The mean log growth over `steps` draws, and its standard error."""
    mean, results = mean_matrix(a, chain.shares), (np.empty(len(a)), np.full(len(a), np.nan))
    fastest_class(mean, _simulator(a, mean, chain, steps), results)
    return results


def leading_stages(a: Floats, mean: Floats, chain: Chain, steps: int) -> Bools:
    """The stages of the class that sets the growth in `simulated`; none if it dies out, or two classes tie."""
    simulate, rates = _simulator(a, mean, chain, steps), []

    def run(cells: Ints, block: Bools) -> tuple[Floats, Floats]:
        rates.append(np.full(len(a), -np.inf))
        rates[-1][cells] = simulate(cells, block)[0]
        return rates[-1][cells], np.where(block.any(axis=2), 1.0, 0.0)

    growth, stages = results = np.empty(len(a)), np.zeros(mean.shape[:2])
    fastest_class(mean, run, results)
    alone = np.isfinite(growth) & (sum(rate >= growth - TIE for rate in rates) == 1)
    return np.asarray((stages > 0) & alone[:, None])


def _simulator(a: Floats, mean: Floats, chain: Chain, steps: int) -> Callable[[Ints, Bools], tuple[Floats, Floats]]:
    """Make the function that `fastest_class` calls for each class, which gives the growth and its standard error."""
    n, edges = a.shape[-1], np.concatenate([[0], burn_in(steps) + batch_edges(steps)])
    size, scratch = (0,) * (n if n <= _UNROLLED else 0), np.empty((2, n))

    def run(cells: Ints, block: Bools) -> tuple[Floats, Floats]:
        growth, error = np.zeros(len(cells)), np.full(len(cells), np.nan)
        _, thresholds, streams = chain.of(cells)
        alike = np.append(False, (thresholds[1:] == thresholds[:-1]).all(axis=(1, 2)) & (streams[1:] == streams[:-1]))
        own = a if len(cells) == len(a) and block.all() else a[cells] * block[:, None]
        state = stable_start(mean[cells], block)
        _simulated(
            size,
            as_contiguous(own.swapaxes(2, 3)),
            state,
            thresholds,
            streams,
            alike,
            edges,
            scratch,
            growth,
            error,
            progress.current(),
        )
        return growth, error

    return run


@compiled_summing
def _simulated(
    size: tuple[int, ...],
    a: Floats,
    state: Floats,
    thresholds: Floats,
    streams: Words,
    alike: Bools,
    edges: Ints,
    scratch: Floats,
    growth: Floats,
    error: Floats,
    counter: Floats,
) -> None:
    """`a` is transposed. A tuple's length is part of its type, so `size` makes n a constant and loops unroll."""
    n = len(size) if len(size) else a.shape[-1]
    logs, last = np.zeros((len(a), len(edges) - 1)), np.full(len(a), -1)
    drawn = np.empty(_STRETCH, np.int64)
    x = registers(size) if len(size) else numbers_of(scratch)
    y = registers(size) if len(size) else offset(numbers_of(scratch), n)
    for batch in range(len(edges) - 1):
        for first in range(edges[batch], edges[batch + 1], _STRETCH):
            count = min(_STRETCH, edges[batch + 1] - first)
            for cell in range(len(a)):
                environment = last[cell]
                for t in range(0 if alike[cell] else count):  # If alike, reuse the previous cell's draws.
                    drawn[t] = environment = draw(thresholds[cell], streams[cell], first + t, environment)
                last[cell] = environment
                for i in range(n):
                    x[i] = state[cell, i]
                for t in range(count if np.isfinite(growth[cell]) else 0):
                    matrix, total = offset(numbers_of(a), (cell * a.shape[1] + drawn[t]) * n * n), 0.0
                    for i in range(n):
                        y[i] = matrix[i] * x[0]
                    for j in range(1, n):
                        for i in range(n):
                            y[i] += matrix[j * n + i] * x[j]
                    for i in range(n):
                        x[i] = y[i]
                        total += y[i]
                    if not 1e-30 < total < 1e30 or t + 1 == count:
                        logs[cell, batch] += math.log(total)
                        if total == 0:
                            growth[cell] = -np.inf
                            break
                        for i in range(n):
                            x[i] /= total
                for i in range(n):
                    state[cell, i] = x[i]
            counter[DONE] += len(a) * count / edges[-1]
            if counter[STOP]:
                return
    for cell in range(len(a)):
        if np.isfinite(growth[cell]):
            growth[cell], error[cell] = _mean_and_error(logs[cell, 1:], edges[1:])


@compiled
def from_batches(sums: Floats, edges: Ints) -> Floats:
    """The mean log growth and its standard error as (2, cells), from sums as (cells, batches). It changes those."""
    found = np.full((2, len(sums)), np.nan)
    for cell in range(len(sums)):
        found[0, cell] = sums[cell].sum()
        if np.isfinite(found[0, cell]):
            mean, error = _mean_and_error(sums[cell], edges)
            found[0, cell], found[1, cell] = mean, error
    return found


@internal
def _mean_and_error(sums: Floats, edges: Ints) -> tuple[float, float]:
    """From the sums of batches, by Geyer's initial monotone sequence: batches may still be correlated."""
    count, steps, mean = len(sums), edges[-1] - edges[0], 0.0
    for b in range(count):
        mean += sums[b] / steps
    for b in range(count):
        sums[b] -= mean * (edges[b + 1] - edges[b])
    plain_variance = 0.0
    for b in range(count):
        plain_variance += sums[b] ** 2
    variance, ceiling, lags = -plain_variance, np.inf, 0
    for lag in range(0, count // 2, 2):
        pair = 0.0
        for b in range(count - lag):
            pair += sums[b] * (sums[b + lag] + (sums[b + lag + 1] if b + lag + 1 < count else 0.0))
        if pair <= 0:
            break
        ceiling, lags = min(ceiling, pair), lag + 1
        variance += 2 * ceiling
    # Each lag that is summed loses its share to the estimated mean.
    variance = max(variance / max(1 - (2 * lags + 1) / count, 0.25), plain_variance / 2)
    return mean, math.sqrt(variance) / steps if count > 3 else np.nan


@compiled
def _log_final_size(a: Floats, start: Floats) -> Floats:
    """The logarithm of each cell's total after all its matrices in order. `start` is overwritten."""
    logs, following = np.zeros(len(a)), np.empty(a.shape[-1])
    for cell in range(len(a)):
        for t in range(a.shape[1]):
            total = advance(a[cell, t], start[cell], following)
            logs[cell] += np.log(total)
            for i in range(len(following)):
                start[cell, i] = following[i] / total if total > 0 else 0.0
    return logs


def observed(a: Floats) -> Floats:
    """The mean log growth through the matrices in order, from the stable stage of their mean or its fastest class."""
    known = ~np.isnan(a[:, :, 0, 0])
    count = known.sum(axis=1)
    unbroken = np.diff(known.astype(np.int8), axis=1, prepend=0).clip(0).sum(axis=1) == 1
    mean, a = mean_matrix(a, known / count[:, None]), np.where(known[:, :, None, None], a, np.eye(a.shape[-1]))

    def through(matrices: Floats, start: Floats, steps: Ints) -> Floats:
        return np.asarray(_log_final_size(as_contiguous(matrices), np.array(start, order="C")) / steps)

    def run(cells: Ints, block: Bools) -> tuple[Floats, Floats]:
        own = mean[cells] * block
        return through(a[cells] * block[:, None], stable_start(mean[cells], block), count[cells]), perron.root(own)

    growth, root = results = np.empty(len(a)), np.full(len(a), np.nan)
    fastest_class(mean, run, results)
    # Where the fastest class also leads the mean, the stable stage has it, and the stages that it feeds count too.
    found = perron.solve(mean)
    if (cells := np.flatnonzero((root >= found.root * (1 - TIE)) & np.isfinite(found.w[:, 0] + growth))).size:
        growth[cells] = through(a[cells], found.w[cells], count[cells])
    return np.where(unbroken, growth, np.nan)


def small_noise(a: Floats, shares: Floats, sample: bool) -> Floats:
    """Tuljapurkar's ln λ − τ² / 2λ² for the class that grows fastest; with the divisor k − 1 for a `sample`."""
    mean, used = mean_matrix(a, shares), shares > 0
    count = used.sum(axis=1)
    weights = shares * np.where(sample & (count > 1), count / (count - 1), 1)[:, None]

    def run(cells: Ints, block: Bools) -> tuple[Floats]:
        own = mean[cells] * block
        root, w, v = perron.solve(own)
        departures = np.where(used[cells, :, None, None], a[cells] * block[:, None] - own[:, None], 0)
        swings = np.einsum("ci,ckij,cj->ckj", v / root[:, None], departures, w)
        # With a period d, d cohorts never mix. Each meets the swings of one phase at a time, at d times their weight.
        period, same_phase = phases(own > 0)
        variance = period * np.einsum("ck,cki,ckj,cij->c", weights[cells], swings, swings, same_phase, optimize=False)
        return (np.log(root) - variance / 2,)

    growth = np.empty(len(a))
    fastest_class(mean, run, [growth])
    return growth


def phases(links: Bools) -> tuple[Ints, Bools]:
    """The period of the one class that has links, and which stages are a whole number of periods apart."""
    label = graph.labels(as_contiguous(links))
    inside = np.take_along_axis(label, links.any(axis=2).argmax(axis=1)[:, None], axis=1)
    period = graph.periods(as_contiguous(links), label, np.arange(links.shape[1]) == inside)
    paths = links.copy()
    for length in range(1, period.max()):
        longer = period > length
        paths[longer] = paths[longer] @ links[longer]
    phase = graph.labels(as_contiguous(paths))
    return period, phase[:, :, None] == phase[:, None, :]
