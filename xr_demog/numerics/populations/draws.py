"""Random numbers for one population at one step, which depend on nothing that was drawn elsewhere.

NumPy's samplers are kept, and the state of their generator is set from the population's stream before each use.
"""

import ctypes
import threading
from typing import Any, NamedTuple

import numpy as np

from xr_demog.numerics.dynamics.sequences import Words, scramble
from xr_demog.numerics.jit.decorators import internal
from xr_demog.numerics.tolerances import MAX_COUNT

_own = threading.local()


class Substream(NamedTuple):
    """The stream of each population, and the number of the occasion to draw for."""

    streams: Words
    draw_index: int


def for_kernel(substream: Substream | None) -> tuple[Any, Words, Words, int]:
    """The thread's generator with its state, the streams and the occasion. Without `substream`, no generator."""
    if substream is None:
        return None, np.empty(0, np.uint64), np.empty(0, np.uint64), 0
    if not hasattr(_own, "generator"):
        bits = np.random.SFC64(0)
        state = np.ctypeslib.as_array((ctypes.c_uint64 * 4).from_address(bits.ctypes.state_address)).view(np.uint64)
        if not np.array_equal(state, bits.state["state"]["state"]):
            raise RuntimeError(f"xr-demog does not know how NumPy {np.__version__} stores the state of SFC64.")
        _own.generator, _own.state = np.random.Generator(bits), state
    return _own.generator, _own.state, substream.streams, substream.draw_index


@internal
def restart(state: Words, stream: np.uint64, draw_index: int) -> None:
    """Set the generator for one population."""
    key = scramble(stream, draw_index)
    for word in range(3):
        state[word] = scramble(key, word)
    state[3] = 1


@internal
def poisson(generator: Any, expected: float) -> float:
    """A number of births."""
    return float(generator.poisson(expected)) if 0 < expected <= MAX_COUNT else expected


@internal
def binomial(generator: Any, count: float, chance: float) -> float:
    """How many of `count` individuals something happens to."""
    if count <= 0 or not chance > 0:
        return 0.0
    if chance >= 1:
        return count
    return float(generator.binomial(np.int64(count), chance)) if count <= MAX_COUNT else count * chance
