"""The flows of one part of a model, as a function from the rates of some cells to their matrices."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from xr_demog_ipm.densities import Classes, Eviction, Family, Floats


@dataclass(frozen=True)
class Flow:
    """From one state to another."""

    name: str
    corner: tuple[int, int]  # its first row and column
    columns: int
    classes: Classes | None  # of the state arrived in
    family: Family | None
    eviction: Eviction
    rates: tuple[str, ...]  # the last is how many arrive

    def add(self, target: Floats, rates: Sequence[Floats]) -> None:
        """Add the flow to (cells, n, n), from rates on (cells, columns)."""
        if self.family is None or self.classes is None:
            target[:, self.corner[0], self.corner[1] : self.corner[1] + self.columns] += rates[0]
        else:
            self.family.add(target, self.corner, self.classes, self.eviction, *rates)


@dataclass(frozen=True)
class Flows:
    """The function for `xd.assemble`. It takes the rates of all its flows in a row, and passes over any more."""

    flows: tuple[Flow, ...]
    n: int

    def __call__(self, *rates: Floats, add_to: Floats | None = None) -> Floats:
        """The matrices."""
        result = np.zeros((len(rates[0]), self.n, self.n)) if add_to is None else add_to
        for flow, own in self.with_rates(rates):
            flow.add(result, own)
        return result

    def with_rates(self, rates: Sequence[Floats]) -> Iterator[tuple[Flow, list[Floats]]]:
        """Each flow with its own rates, on (cells, columns)."""
        rest = iter(rates)
        for flow in self.flows:
            yield flow, [_by_column(next(rest), flow.columns) for _ in flow.rates]


def _by_column(rate: Floats, columns: int) -> Floats:
    if rate.shape[1:] == (columns,):
        return rate
    return np.broadcast_to(rate[:, None] if rate.ndim == 1 else rate, (len(rate), columns))
