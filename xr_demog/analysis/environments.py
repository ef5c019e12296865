"""How environments are drawn: the options that all random analyses share."""

import contextlib
import math
import threading
from collections.abc import Hashable, Iterator, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from xr_demog.kernels import Floats
from xr_demog.model.errors import DemogError, check_count, require
from xr_demog.model.find import NEGATIVE_OR_INFINITE, Field, Inputs, Model, is_negative_or_infinite, numeric
from xr_demog.model.labels import align_to, chunks_of, refuse

if TYPE_CHECKING:
    from xr_demog.kernels.chance import Chain, Words


def law_of(model: Model, dim: Hashable, weights: Any, transition: Any) -> list[Field]:
    """The checked weights or transition matrix, as an input of a kernel; none for equal weights."""
    model.check_dim(dim)
    if transition is None:
        if weights is None:
            return []
        weights = model.along(weights, dim, "weights")
        total = weights.sum([dim], skipna=False)
        return [Field(weights / refuse(total, total == 0, "The sum of weights", "Some must be positive."), (dim,))]
    if weights is not None:
        raise DemogError("Give weights= for independent environments or transition= for a Markov chain, not both.")
    to, from_ = f"{dim}_to", f"{dim}_from"
    if not isinstance(transition, xr.DataArray) or not {to, from_} <= set(transition.dims) or dim in transition.dims:
        raise DemogError(
            f"transition must be a DataArray with the dims {to!r} and {from_!r}, so that its direction is plain."
        )
    for side in to, from_:
        transition = align_to(transition, side, model.index(dim), "transition")
    transition = numeric(model.align(transition, "transition"), "transition").astype(np.float64)
    transition = refuse(transition, is_negative_or_infinite, "transition", NEGATIVE_OR_INFINITE)
    total = transition.sum(to, skipna=False)
    reason = "The chances of what follows an environment must add up to 1. Are the two dims swapped?"
    total = refuse(total, abs(total - 1) > 1e-6, f"The sum of transition over {to!r}", reason)
    return [Field(transition / total, (from_, to))]


class Draws:
    """The random streams of one call. It holds plain data only, so that it can travel to a cluster."""

    def __init__(self, inputs: Inputs, seed: int | None, shared: bool) -> None:
        entropy = None if seed is None else check_count("seed", seed, 0)
        self.keys, self.shared = np.random.SeedSequence(entropy).generate_state(2, np.uint64), shared
        self.lazy = chunks_of(array for given in inputs for array in given.arrays) is not None
        sizes = {
            d: n for given in inputs for array in given.arrays for d, n in array.sizes.items() if d not in given.core
        }
        self.cells = math.prod(sizes.values())
        # A cell is known by its position along each dim, which no chunking or order of dims changes.
        self.places = [Field(xr.DataArray(np.arange(sizes[d]), dims=[d])) for d in sorted(sizes, key=str)]

    def streams(self, cells: int, places: Sequence[Any], *, demographic: bool = False) -> "Words":
        """A stream for each cell: of its environments, or of its individuals' fates."""
        from xr_demog.kernels import chance

        streams = np.full(cells, self.keys[int(demographic)])
        for place in places if demographic or not self.shared else ():
            chance.branch(streams, np.array(place, np.int64))
        return streams

    def chain(self, a: Floats, rest: Sequence[Any]) -> "Chain":
        """The chain for a kernel whose last inputs, `rest`, are the law (if any) and then `places`."""
        from xr_demog.kernels import chance

        law = rest[0] if len(rest) > len(self.places) else None
        return chance.chain(a, self.streams(len(a), rest[law is not None :]), law)


class Progress:
    """A bar that compiled loops move by adding to an array, a unit for each pass over a cell."""

    def __init__(self, wanted: bool, draws: Draws, passes: int = 1) -> None:
        self.total = draws.cells * passes if wanted and not draws.lazy else 0
        self.counters: list[Floats] = []

    def counter(self) -> Floats:
        """An array for one kernel call to count in."""
        ticks = np.zeros(1)
        if self.total:
            self.counters.append(ticks)
        return ticks

    @contextlib.contextmanager
    def shown(self) -> Iterator[None]:
        """Show the bar, if it is wanted, while the work goes on."""
        if not self.total:
            yield
            return
        tqdm, finished = require("tqdm.auto", extra="progress", purpose="A progress bar").tqdm, threading.Event()
        with tqdm(total=100, bar_format="{l_bar}{bar}| {elapsed}<{remaining}") as bar:

            def follow() -> None:
                while not finished.wait(0.2):
                    done = sum(ticks[0] for ticks in self.counters) / self.total  # a reducible model takes more passes
                    bar.update(min(int(100 * done), 99) - bar.n)

            watcher = threading.Thread(target=follow, daemon=True)
            watcher.start()
            try:
                yield
            finally:
                finished.set()
                watcher.join()
            bar.update(100 - bar.n)
