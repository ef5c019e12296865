"""Random numbers for demographic stochasticity, kept apart by process."""

import zlib
from collections.abc import Mapping

from xr_demog.numerics.dynamics import sequences
from xr_demog.numerics.populations.draws import Substream

# These three take turns in one stream, in this order, and seeded results depend on that. Never add a name here.
_SHARE_ONE_STREAM = "Transition", "Dispersal", "Ceiling"


def keyed(streams: sequences.Words, name: str) -> sequences.Words:
    """Streams that are independent of these, and of those for any other name."""
    return sequences.branched(streams, -2 - zlib.crc32(name.encode()))  # draws count up from 0


class RandomStreams:
    """Each draw follows from the seed, cell, replicate, process and step alone, so the order of work does not matter.

    `streams` has one for each population. `substreams` says, by the name of each process, how many independent draws
    it makes for a population in a step. A further process gets a stream keyed by its name, and so shifts no other.
    """

    def __init__(self, streams: sequences.Words, substreams: Mapping[str, int]) -> None:
        self._layout: dict[str, tuple[sequences.Words, int, int]] = {}
        shared, offset = sum(substreams.get(name, 0) for name in _SHARE_ONE_STREAM), 0
        for name, count in substreams.items():
            if name in _SHARE_ONE_STREAM:
                self._layout[name], offset = (streams, shared, offset), offset + count
            elif count:
                self._layout[name] = keyed(streams, name), count, 0

    def of(self, process: str, step: int, substream: int = 0) -> Substream:
        """One of a process's substreams at a step, counted from 0."""
        streams, per_step, offset = self._layout[process]
        return Substream(streams, step * per_step + offset + substream)
