"""Moving numbers along the links between patches. Time and memory are in proportion to the links."""

from typing import Any, NamedTuple

import numpy as np

from xr_demog.numerics import Floats, Ints
from xr_demog.numerics.dynamics.sequences import Words
from xr_demog.numerics.jit.decorators import compiled
from xr_demog.numerics.populations.draws import Substream, binomial, kernel_arguments, reseed

_SLACK = 1e-13  # so that nobody is lost where the chances add up to 1 but for rounding


class Links(NamedTuple):
    """The links in the order of their sources. Those of patch j are ``starts[j]:starts[j + 1]``."""

    starts: Ints
    targets: Ints
    chances: Floats  # (maps or 1, links): that one who leaves the source takes the link, and survives


@compiled
def add(links: Links, numbers: Floats, result: Floats, backwards: bool) -> None:
    """Add to (maps, patches) what arrives in each patch; or `backwards`, the mean over where its movers go."""
    starts, targets, chances = links
    for one in range(len(numbers)):
        own = one if len(chances) > 1 else 0
        for source in range(numbers.shape[1]):
            for link in range(starts[source], starts[source + 1]):
                if backwards:
                    result[one, source] += chances[own, link] * numbers[one, targets[link]]
                elif chances[own, link] != 0:  # Nobody takes a closed link, even from an infinite number.
                    result[one, targets[link]] += chances[own, link] * numbers[one, source]


def scatter(links: Links, waiting: Floats, chance: Floats, result: Floats, substream: Substream) -> None:
    """Move individuals on (maps, patches). Each leaves with its patch's `chance`, or else stays `waiting`."""
    _scatter(links, waiting, chance, result, *kernel_arguments(substream))


@compiled
def _scatter(
    links: Links,
    waiting: Floats,
    chance: Floats,
    result: Floats,
    generator: Any,
    state: Words,
    streams: Words,
    draw_index: int,
) -> None:
    starts, targets, chances = links
    for one in range(len(waiting)):
        own = one if len(chances) > 1 else 0
        for source in range(waiting.shape[1]):
            if waiting[one, source] == 0:
                continue
            reseed(state, streams[one * waiting.shape[1] + source], draw_index)
            left, undecided = binomial(generator, waiting[one, source], chance[one, source]), 1.0
            waiting[one, source] -= left
            if left < 2 * (starts[source + 1] - starts[source]):  # A few choose one by one, which is quicker.
                for _ in range(int(left)):
                    place = generator.random() * (1 - _SLACK)
                    for link in range(starts[source], starts[source + 1]):
                        place -= chances[own, link]
                        if place < 0:
                            result[one, targets[link]] += 1
                            break
                continue
            for link in range(starts[source], starts[source + 1]):
                landed = binomial(generator, left, chances[own, link] / max(undecided - _SLACK, 1e-300))
                result[one, targets[link]] += np.rint(landed)
                left, undecided = left - np.rint(landed), undecided - chances[own, link]
