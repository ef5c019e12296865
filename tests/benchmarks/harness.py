"""Timing, reporting, and the synthetic models that the benchmarks share."""

import subprocess
import sys
import textwrap
import time
import tracemalloc
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

import xr_demog as xd


def timed(function, repeats=7):
    """The least time of several calls, and the result. The first of several also compiles."""
    best = np.inf
    for _ in range(repeats):
        result = None  # freeing the last result is no part of the next call
        start = time.perf_counter()
        result = function()
        best = min(best, time.perf_counter() - start)
    return best, result


def peak_megabytes(function):
    tracemalloc.start()
    try:
        function()
        return tracemalloc.get_traced_memory()[1] / 1e6
    finally:
        tracemalloc.stop()


def in_new_process(code, environment=None):
    """The numbers that some code prints. It can call `megabytes()` for the peak memory of its process."""
    prelude = """
        import time
        def megabytes():
            return next(int(line.split()[1]) for line in open("/proc/self/status") if line.startswith("VmHWM")) / 1e3
    """
    command = [sys.executable, "-W", "ignore", "-c", textwrap.dedent(prelude) + textwrap.dedent(code)]
    return [float(word) for word in subprocess.check_output(command, env=environment, text=True).split()]


def print_row(*cells):
    print("|", " | ".join(cells), "|", flush=True)


def seconds(value):
    return f"{value:.3g} s" if value >= 0.9995 else f"{1e3 * value:.3g} ms"


def megabytes(value):
    return f"{value:,.0f} MB" if value >= 10 else f"{value:.2g} MB"


def ratio(value):
    return f"{value:,.0f}" if value >= 9.95 else f"{value:.2g}"


class Comparison(NamedTuple):
    """One measurement for a row of the table. The `run` of each section yields these."""

    job: str
    ours: float
    baseline: str
    theirs: float
    unit: Callable = seconds


def memory(job, ours, baseline, theirs):
    return Comparison(f"{job}, memory", ours, baseline, theirs, megabytes)


def memory_of_matrices(job, ours, count, stages):
    """Peak memory beside the room that one float64 matrix for each cell would take."""
    return memory(job, ours, "its matrices", count * stages**2 * 8e-6)


def numpy_lambda(a):
    return np.linalg.eigvals(a).real.max(axis=-1)


def size_based(cells, n, zeros=0.0):
    """U and F with all their batch dims. A share `zeros` of the growth and fertility rates is 0."""
    random = np.random.default_rng(n)
    sigma = random.uniform(0.3, 0.95, (cells, n))
    gamma, fertility = (random.uniform(low, high, (cells, n)) for low, high in ((0.1, 0.6), (0.1, 3)))
    for rate in (gamma, fertility) if zeros else ():
        rate[random.random((cells, n)) < zeros] = 0
    gamma[:, -1] = fertility[:, 0] = 0
    return assemble(sigma * (1 - gamma), sigma * gamma, fertility)


def leslie(cells, n):
    random = np.random.default_rng(n)
    fertility = random.uniform(0, 1, (cells, n)) * (np.arange(n) >= n // 5)
    return assemble(np.zeros((cells, n)), random.uniform(0.6, 0.99, (cells, n)), fertility)


def assemble(stay, advance, fertility):
    (cells, n), i = stay.shape, np.arange(stay.shape[1])
    u, f = np.full((cells, n, n), 0.0), np.full((cells, n, n), 0.0)
    u[:, i, i], u[:, i[1:], i[:-1]], f[:, 0] = stay, advance[:, :-1], fertility
    return xd.from_matrices(U=u, F=f, dims="cell")


def integral_projection(cells, n):
    """Gaussian growth and recruitment: dense, and slower to converge than random entries."""
    random, size = np.random.default_rng(n), np.linspace(0, 8, n)
    grown = np.exp(-0.5 * ((size[:, None] - random.uniform(0.7, 0.85, (cells, 1, 1)) * size - 1) / 0.5) ** 2)
    born = np.exp(-0.5 * ((size[:, None] - 1) / 0.4) ** 2)
    u = grown / grown.sum(axis=1, keepdims=True) / (1 + np.exp(0.5 - 0.6 * size))
    f = born / born.sum() * np.exp(random.uniform(-4, -2, (cells, 1, 1)) + 0.5 * size)
    return xd.from_matrices(U=u, F=f, dims="cell")
