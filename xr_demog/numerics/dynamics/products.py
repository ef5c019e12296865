"""Stage structure and reproductive value along a stretch of matrices, as (steps, cells, n, n)."""

import numpy as np

from xr_demog.numerics import Floats
from xr_demog.numerics.jit.decorators import as_contiguous, compiled_summing

# No stage that has anyone falls below this share. Else a class of a reducible life cycle could underflow in a bad
# spell, and be lost for good though it grows fastest in the long run.
_RAREST = 1e-200


def forward(a: Floats, start: Floats) -> tuple[Floats, Floats]:
    """The structure w before each step and after the last, from `start`; and the log growth in each step."""
    w, logs = np.empty((len(a) + 1, *start.shape)), np.empty(a.shape[:2])
    w[0] = start
    _forward(as_contiguous(a), w, logs)
    return w, logs


def backward(a: Floats, w: Floats, end: Floats) -> tuple[Floats, Floats]:
    """v(t+1) / v(t+1)·A(t)w(t) for each step, from the value `end` after the last; and the value before the first."""
    weights, v = np.empty(a.shape[:3]), end.copy()
    _backward(as_contiguous(a), w, v, weights)
    return weights, v


@compiled_summing
def _forward(a: Floats, w: Floats, logs: Floats) -> None:
    n = a.shape[-1]
    for t in range(len(a)):
        for cell in range(a.shape[1]):
            total = 0.0
            for i in range(n):
                value = 0.0
                for j in range(n):
                    value += a[t, cell, i, j] * w[t, cell, j]
                w[t + 1, cell, i] = value
                total += value
            logs[t, cell] = np.log(total)
            for i in range(n):
                if w[t + 1, cell, i] > 0:
                    w[t + 1, cell, i] = max(w[t + 1, cell, i] / total, _RAREST)


@compiled_summing
def _backward(a: Floats, w: Floats, v: Floats, weights: Floats) -> None:
    n = a.shape[-1]
    earlier = np.empty(n)
    for t in range(len(a) - 1, -1, -1):
        for cell in range(a.shape[1]):
            earlier[:] = 0
            for i in range(n):
                for j in range(n):
                    earlier[j] += v[cell, i] * a[t, cell, i, j]
            value = 0.0
            for j in range(n):
                value += earlier[j] * w[t, cell, j]
            for i in range(n):
                weights[t, cell, i], v[cell, i] = v[cell, i] / value, earlier[i] / value
