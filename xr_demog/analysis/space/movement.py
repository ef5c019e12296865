"""Moving those who disperse in one step to the cells where they land."""

from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from xr_demog.analysis.space import grid
from xr_demog.analysis.space.kernel import check_mixture
from xr_demog.kernels import Floats
from xr_demog.kernels.space.profiles import Profile
from xr_demog.model.running import threads

if TYPE_CHECKING:
    from xr_demog.kernels.populations.flows import Route
    from xr_demog.kernels.populations.luck import Luck
    from xr_demog.kernels.space.convolution import Convolution


def _staying(route: "Route", shares: Sequence[Floats]) -> Floats:
    """The share that takes none of the route's kernels."""
    check_mixture(total := sum((shares[kernel] for kernel in route.kernels), np.zeros(1)))
    return np.maximum(1 - total, 0)


class Movement:
    """Some kernels on a grid. Each row of numbers holds one map after another, of replicates and other batch dims."""

    def __init__(self, cells: grid.Grid, profiles: Sequence[Profile], lengths: Sequence[Floats]) -> None:
        self.shape = (-1, *cells.shape)
        # For each kernel, its convolutions with the maps that each is for.
        self.ways: list[list[tuple[Convolution, Any]]] = []
        for profile, length in zip(profiles, lengths, strict=True):
            by_map = length if len(length) == 1 else length.reshape(self.shape)[:, 0, 0]
            values = np.unique(by_map[~np.isnan(by_map)])
            maps = [slice(None) if (by_map == value).all() else by_map == value for value in values]
            self.ways.append(
                [(grid.convolution(cells, profile, float(v)), m) for v, m in zip(values, maps, strict=True)]
            )

    def expected(
        self, route: "Route", movers: Floats, shares: Sequence[Floats], result: Floats, *, signed: bool = False
    ) -> None:
        """Add the expected arrivals to `result`, those who stay included."""
        for kernel, share in self._leaving(route, shares, movers, result):
            leaving = movers if len(share) == 1 and share[0] == 1 else movers * share
            for convolution, maps in self.ways[kernel]:
                target = result.reshape(self.shape)[maps]
                convolution.add(
                    leaving.reshape(self.shape)[maps], target, threads.each, threads.available(), signed=signed
                )
                if not isinstance(maps, slice):
                    result.reshape(self.shape)[maps] = target

    def worth(self, route: "Route", values: Floats, shares: Sequence[Floats]) -> Floats:
        """The mean of `values` over where a mover from each cell lands: the transpose of `expected`, for one map."""
        result = np.zeros(values.shape)
        for kernel, share in self._leaving(route, shares, values, result):
            ((convolution, _),), mean = self.ways[kernel], np.zeros(values.shape)
            convolution.add(
                values.reshape(self.shape),
                mean.reshape(self.shape),
                threads.each,
                threads.available(),
                backwards=True,
                signed=True,
            )
            result += share * mean
        return result

    @staticmethod
    def _leaving(
        route: "Route", shares: Sequence[Floats], movers: Floats, result: Floats
    ) -> Iterator[tuple[int, Floats]]:
        """The route's kernels with their shares, once those who take none have been added to the result."""
        staying = _staying(route, shares)
        if staying.any():
            result += staying * movers
        return ((int(kernel), shares[kernel]) for kernel in route.kernels)

    def individuals(
        self, route: "Route", movers: Floats, shares: Sequence[Floats], result: Floats, luck: "Luck"
    ) -> None:
        """Add whole individuals to `result`. This takes an occasion of the luck for each kernel."""
        from xr_demog.kernels.space import individuals

        if route.births:
            expected = np.zeros(movers.shape)
            self.expected(route, movers, shares, expected)
            individuals.add_births(expected, result, luck)
            return
        _staying(route, shares)
        undecided = np.ones(len(movers))
        for turn, kernel in enumerate(route.kernels):
            chance, undecided = shares[kernel] / np.maximum(undecided, 1e-300), undecided - shares[kernel]
            for convolution, maps in self.ways[kernel]:
                waiting, chances, target, streams = (
                    x.reshape(self.shape)[maps] for x in (movers, chance, result, luck.streams)
                )
                own = luck._replace(streams=streams.ravel(), occasion=luck.occasion + turn)
                individuals.scatter(convolution, waiting, chances, target, own)
                movers.reshape(self.shape)[maps], result.reshape(self.shape)[maps] = waiting, target
        result += movers
