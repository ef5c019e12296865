"""The standard normal scores behind random rates, correlated among the rates and from step to step."""

import itertools
import math
from collections.abc import Mapping

import numpy as np
import xarray as xr
from scipy.special import ndtri

from xr_demog.analysis.environments.joint import square_root
from xr_demog.analysis.simulation.chunk_inputs import ChunkInputs
from xr_demog.analysis.simulation.drawn_rates import ELEMENT
from xr_demog.analysis.simulation.place_correlation import PlaceCorrelation
from xr_demog.model.running import threads
from xr_demog.model.running.mapping import Variable
from xr_demog.numerics import Floats, Ints
from xr_demog.numerics.dynamics.sequences import branched, fill_uniform, uniforms

_PER_TASK = 2**15  # scores


class NormalScores:
    """The scores of the populations of one chunk, step after step. A shallow copy goes on from the same step.

    `places` has, by the name of each rate, the elements that get a score. Before any correlation, a score follows from
    the seed, cell, replicate, rate, element and step alone. `correlation` is a matrix, or a number from 0 to 1.
    """

    def __init__(
        self,
        inputs: ChunkInputs,
        places: Mapping[str, Ints],
        correlation: float | Floats,
        autocorrelation: float,
        between: PlaceCorrelation | None,
    ) -> None:
        sizes = {} if between is None else {dim: inputs.chunk.sizes[dim] for dim in between.dims}

        def streams(name: str) -> Variable:
            """Each of the places that are correlated has its own, and their dims go last."""
            found: Variable = inputs.weather_streams(name)
            if not sizes:
                return found
            found = found.set_dims({dim: size for dim, size in found.sizes.items() if dim not in sizes} | sizes)
            return found.copy(data=branched(found.data, np.arange(math.prod(sizes.values())).reshape(*sizes.values())))

        common, self.between = streams("what all random rates share"), between
        own = [branched(streams(f"rate {name}").data[..., None], at) for name, at in places.items()]
        self.dims, self.streams, self.common = (
            [*common.dims, ELEMENT],
            np.concatenate(own, -1),
            common.data.reshape(-1, 1),
        )
        edges = itertools.pairwise(itertools.accumulate(map(len, places.values()), initial=0))
        self.elements = dict(zip(places, itertools.starmap(slice, edges), strict=True))
        self.shared_part = correlation if isinstance(correlation, float) else 0.0
        self.root = None if isinstance(correlation, float) else square_root(correlation)
        self.autocorrelation, self.steps_taken = autocorrelation, 0
        self.latest: Floats | None = None

    def draw(self, steps: int) -> Floats:
        """The scores of the next few steps, as (steps, *dims)."""
        scores = np.empty((steps, *self.streams.shape))
        rows, size = len(self.common), max(_PER_TASK // max(self.streams.shape[-1], 1), 1)
        flat, streams = scores.reshape(steps, rows, -1), self.streams.reshape(rows, -1)

        def fill(first: int) -> None:
            block, common = flat[:, first : first + size], self.common[first : first + size]
            for step, own in enumerate(block):
                fill_uniform(streams[first : first + size].ravel(), self.steps_taken + step, own.reshape(-1))
            ndtri(block, out=block)
            if self.root is not None:
                block[...] = block @ self.root
            elif part := self.shared_part:
                shared = ndtri([uniforms(common, self.steps_taken + step) for step in range(steps)])
                block[...] = math.sqrt(1 - part) * block + math.sqrt(part) * shared

        threads.run_all(fill, range(0, rows, size))
        if self.between is not None and scores.size:
            by_place = scores.reshape(-1, len(self.between.root), scores.shape[-1])
            by_place[...] = np.tensordot(by_place, self.between.root, (1, 1)).swapaxes(1, 2)
        for score in scores if (rho := self.autocorrelation) else ():
            if self.latest is not None:
                score[...] = rho * self.latest + math.sqrt(1 - rho**2) * score
            self.latest = score
        self.latest = None if self.latest is None else self.latest.copy()
        self.steps_taken += steps
        return scores

    def by_rate(self, scores: Floats) -> dict[str, Variable]:
        """The scores of one step, divided among the rates."""
        return {name: xr.Variable(self.dims, scores[..., own]) for name, own in self.elements.items()}
