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

_thread_local = threading.local()


class Substream(NamedTuple):
    """The random stream of each population, and the index that selects a substream of it."""

    streams: Words
    draw_index: int


def kernel_arguments(substream: Substream | None) -> tuple[Any, Words, Words, int]:
    """The thread's generator and its state, the streams and the draw index. Without `substream`, no generator."""
    if substream is None:
        return None, np.empty(0, np.uint64), np.empty(0, np.uint64), 0
    if not hasattr(_thread_local, "generator"):
        bits = np.random.SFC64(0)
        state = np.ctypeslib.as_array((ctypes.c_uint64 * 4).from_address(bits.ctypes.state_address)).view(np.uint64)
        if not np.array_equal(state, bits.state["state"]["state"]):
            raise RuntimeError(f"xr-demog does not know how NumPy {np.__version__} stores the state of SFC64.")
        _thread_local.generator, _thread_local.state = np.random.Generator(bits), state
    return _thread_local.generator, _thread_local.state, substream.streams, substream.draw_index


@internal
def reseed(state: Words, stream: np.uint64, draw_index: int) -> None:
    """Seed the generator from one population's stream and a draw index."""
    key = scramble(stream, draw_index)
    for word in range(3):
        state[word] = scramble(key, word)
    state[3] = 1


@internal
def poisson(generator: Any, expected: float) -> float:
    """Draw a number of births. Above `MAX_COUNT`, return the expected number."""
    return float(generator.poisson(expected)) if 0 < expected <= MAX_COUNT else expected


@internal
def binomial(generator: Any, count: float, chance: float) -> float:
    """Draw how many of `count` individuals have an event. Above `MAX_COUNT`, return the expected number."""
    if count <= 0 or not chance > 0:
        return 0.0
    if chance >= 1:
        return count
    return float(generator.binomial(np.int64(count), chance)) if count <= MAX_COUNT else count * chance
