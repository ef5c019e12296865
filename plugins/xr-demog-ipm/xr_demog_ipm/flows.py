"""The flows of one part of a model, as a function from the rates of some cells to their matrices."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

import xr_demog as xd
from xr_demog_ipm.densities import Corner, Eviction, Family, Floats, SizeClasses, unbroadcast


@dataclass(frozen=True)
class Flow:
    """The individuals that go from one state to another in a step: one block of a matrix."""

    name: str
    is_survival: bool  # whether it is part of U
    corner: Corner
    columns: int
    classes: SizeClasses | None  # of the state arrived in
    family: Family | None
    eviction: Eviction
    rates: tuple[str, ...]  # the last is how many arrive

    def add(self, target: Floats, rates: Sequence[Floats]) -> None:
        """Add the flow to (cells, n, n), from rates on (cells, columns)."""
        *parameters, times = rates
        row, columns = self.corner[0], slice(self.corner[1], self.corner[1] + self.columns)
        if self.family is None or self.classes is None:
            target[:, row, columns] += times
            return
        scale = np.full((1, 1), self.classes.width) if self.eviction is None else None
        if self.eviction in ("truncate", "edges"):
            below, inside, above = self.family.tails(self.classes, *map(unbroadcast, parameters))
            if self.eviction == "truncate":
                scale = np.where(times == 0, 0 * inside, self.classes.width / inside)
            else:  # The classes share the exact mass between the limits, which the midpoint rule only approximates.
                times = times / np.maximum(below + inside + above, 1) if self.is_survival else times
                target[:, row, columns] += times * below
                target[:, row + self.classes.count - 1, columns] += times * above
                times = times * inside
        self.family.add(target, self.corner, self.classes, [*parameters, times], scale, self.is_survival)


@dataclass(frozen=True)
class PartBuilder:
    """Makes U, F or C for `xd.assemble`, from the rates of all its flows in order. Further arguments are ignored."""

    flows: tuple[Flow, ...]
    n: int
    never_negative: ClassVar[bool] = True

    def __call__(self, *rates: Floats, add_to: Floats | None = None) -> Floats:
        """Return the matrices on (cells, n, n), or add them to `add_to`."""
        result = np.zeros((len(rates[0]), self.n, self.n)) if add_to is None else add_to
        for flow, own in self.with_rates(rates):
            if add_to is not None and (own[-1] < 0).any():  # Derivatives may step below 0, and never pass add_to.
                raise xd.DemogError(f"{flow.name} is {np.nanmin(own[-1]):g} times its density. It cannot be negative.")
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
