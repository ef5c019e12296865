"""How environments are drawn: the options that all random analyses share."""

import contextlib
import itertools
import math
import threading
from collections.abc import Callable, Hashable, Iterator, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import xarray as xr

from xr_demog.kernels import Floats
from xr_demog.model.door import Output, apply
from xr_demog.model.errors import DemogError, check_count, require
from xr_demog.model.find import NEGATIVE_OR_INFINITE, Field, Inputs, Model, is_negative_or_infinite, numeric
from xr_demog.model.labels import align_to, chunks_of, refuse

if TYPE_CHECKING:
    from xr_demog.kernels.chance import Chain, Words


def _law(model: Model, dim: Hashable, weights: Any, transition: Any) -> list[Field]:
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


class Draws(NamedTuple):
    """What a kernel gets to draw with, for its cells."""

    law: Floats | None
    environments: "Words"  # a stream for each cell
    fates: "Words"  # and one for its individuals
    ticks: Floats  # the kernel adds 1 for each pass over a cell, which moves the progress bar

    def chain(self, a: Floats) -> "Chain":
        """The law of the environments, given the matrices that are missing."""
        from xr_demog.kernels import chance

        return chance.chain(a, self.environments, self.law)


class Chance:
    """The options of a random analysis, and the door for its kernel."""

    def __init__(
        self, model: Model, dim: Hashable, weights: Any, transition: Any, seed: int | None, shared: bool, progress: bool
    ) -> None:
        if dim is None and (weights is not None or transition is not None):
            raise DemogError("weights= and transition= need dim=, the dim of environments to draw from.")
        self.model, self.dim, self.shared, self.progress = model, dim, shared, progress
        self.law = [] if dim is None else _law(model, dim, weights, transition)
        self.keys = np.random.SeedSequence(None if seed is None else check_count("seed", seed, 0)).generate_state(
            2, np.uint64
        )

    def apply(
        self, kernel: Callable[..., Any], inputs: Inputs, outputs: Sequence[Output], *, passes: int = 1, **options: Any
    ) -> xr.Dataset:
        """`door.apply` for ``kernel(draws, *inputs)``, which goes over each cell `passes` times."""
        from xr_demog.kernels import chance

        given = [*inputs, *self.law]
        sizes = {d: n for one in given for array in one.arrays for d, n in array.sizes.items() if d not in one.core}
        # A cell is known by its position along each dim, which no chunking or order of dims changes.
        places = [Field(xr.DataArray(np.arange(sizes[dim]), dims=[dim])) for dim in sorted(sizes, key=str)]
        show = self.progress and chunks_of(array for one in given for array in one.arrays) is None
        keys, shared, own, count = self.keys, self.shared, len(inputs), len(given)  # not `self`, which holds the data
        counters: list[Floats] = []

        def run(*arrays: Any) -> Any:
            environments, fates, ticks = np.full(len(arrays[0]), keys[0]), np.full(len(arrays[0]), keys[1]), np.zeros(1)
            for place, streams in itertools.product(arrays[count:], [fates] if shared else [fates, environments]):
                chance.branch(streams, np.array(place, np.int64))
            if show:
                counters.append(ticks)
            return kernel(Draws(arrays[own] if count > own else None, environments, fates, ticks), *arrays[:own])

        with _progress_bar(counters, passes * math.prod(sizes.values())) if show else contextlib.nullcontext():
            return apply(self.model, run, [*given, *places], outputs, **options)


@contextlib.contextmanager
def _progress_bar(counters: list[Floats], total: int) -> Iterator[None]:
    """Follow the counters from another thread, since compiled loops cannot call back."""
    tqdm, finished = require("tqdm.auto", extra="progress", purpose="A progress bar").tqdm, threading.Event()
    with tqdm(total=100, bar_format="{l_bar}{bar}| {elapsed}<{remaining}") as bar:

        def follow() -> None:
            while not finished.wait(0.2):  # a reducible model takes more passes than foreseen
                bar.update(min(int(100 * sum(ticks[0] for ticks in counters) / max(total, 1)), 99) - bar.n)

        watcher = threading.Thread(target=follow, daemon=True)
        watcher.start()
        try:
            yield
        finally:
            finished.set()
            watcher.join()
        bar.update(100 - bar.n)
