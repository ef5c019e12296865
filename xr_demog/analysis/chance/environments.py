"""How environments are drawn: the options that all random analyses share."""

import itertools
from collections.abc import Callable, Hashable, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import xarray as xr

from xr_demog.kernels import Floats
from xr_demog.model import convert
from xr_demog.model.door import Output, apply, apply_one
from xr_demog.model.errors import DemogError, check_count
from xr_demog.model.find import NEGATIVE_OR_INFINITE, Field, Inputs, Matrices, Model, is_negative_or_infinite
from xr_demog.model.labels import align_to, refuse
from xr_demog.model.names import INTERVAL, STEP

if TYPE_CHECKING:
    from xr_demog.kernels.dynamics.sequences import Chain, Words


def _law(model: Model, dim: Hashable, weights: Any, transition: Any) -> list[Field]:
    """The checked weights or transition matrix, as an input of a kernel; none for equal weights."""
    model.check_dim(dim)
    to, from_ = f"{dim}_to", f"{dim}_from"
    if stray := [d for given in (weights, transition) for d in getattr(given, "dims", ()) if d == STEP]:
        raise DemogError(f"The chances of the environments are the same at every step, so cannot vary by {stray[0]!r}.")
    if transition is None:
        if weights is None:
            return []
        weights = model.along(weights, dim, "weights")
        if {to, from_} & set(weights.dims):
            raise DemogError(f"weights cannot vary along {to!r} or {from_!r}. For a Markov chain, use transition=.")
        total = weights.sum([dim], skipna=False)
        return [
            Field(
                (weights / refuse(total, total == 0, "The sum of weights", "Some must be positive.")).rename("weights"),
                (dim,),
            )
        ]
    if weights is not None:
        raise DemogError("Give weights= for independent environments or transition= for a Markov chain, not both.")
    if not isinstance(transition, xr.DataArray) or not {to, from_} <= set(transition.dims) or dim in transition.dims:
        raise DemogError(
            f"transition must be a DataArray with the dims {to!r} and {from_!r}, so that its direction is plain."
        )
    for side in to, from_:
        transition = align_to(transition, side, model.index(dim), "transition")
    transition = model.align(convert.pure_number(transition, "transition"), "transition").astype(np.float64)
    transition = refuse(transition, is_negative_or_infinite, "transition", NEGATIVE_OR_INFINITE)
    total = transition.sum(to, skipna=False)
    reason = "The chances of what follows an environment must add up to 1. Are the two dims swapped?"
    total = refuse(total, abs(total - 1) > 1e-6, f"The sum of transition over {to!r}", reason)
    return [Field((transition / total).rename("transition"), (from_, to))]


class Draws(NamedTuple):
    """What a kernel gets to draw with, for its cells."""

    law: Floats | None
    environments: "Words"  # a stream for each cell
    fates: "Words"  # and one for its individuals

    def chain(self, a: Floats) -> "Chain":
        """The law of the environments, given the matrices that are missing."""
        from xr_demog.kernels.dynamics import sequences

        return sequences.chain(a, self.environments, self.law)


class Chance:
    """The options of a random analysis, and the door for its kernel."""

    def __init__(
        self, model: Model, dim: Hashable, weights: Any, transition: Any, seed: int | None, shared: bool
    ) -> None:
        if dim is None and (weights is not None or transition is not None):
            raise DemogError("weights= and transition= need dim=, the dim of environments to draw from.")
        self.model, self.dim, self.shared = model, dim, shared
        self.law = [] if dim is None else _law(model, dim, weights, transition)
        self.keys = np.random.SeedSequence(None if seed is None else check_count("seed", seed, 0)).generate_state(
            2, np.uint64
        )

    def apply(
        self, kernel: Callable[..., Any], inputs: Inputs, outputs: Sequence[Output], **options: Any
    ) -> xr.Dataset:
        """`door.apply` for ``kernel(draws, *inputs)``."""
        from xr_demog.kernels.dynamics import sequences

        given = [*inputs, *self.law]
        sizes = {d: n for one in given for array in one.arrays for d, n in array.sizes.items() if d not in one.core}
        # A cell is known by its position along each dim, which no chunking or order of dims changes.
        places = [Field(xr.DataArray(np.arange(sizes[dim]), dims=[dim])) for dim in sorted(sizes, key=str)]
        keys, shared, own, count = self.keys, self.shared, len(inputs), len(given)  # not `self`, which holds the data

        def run(*arrays: Any) -> Any:
            environments, fates = np.full(len(arrays[0]), keys[0]), np.full(len(arrays[0]), keys[1])
            for place, streams in itertools.product(arrays[count:], [fates] if shared else [fates, environments]):
                sequences.branch(streams, np.array(place, np.int64))
            return kernel(Draws(arrays[own] if count > own else None, environments, fates), *arrays[:own])

        return apply(self.model, run, [*given, *places], outputs, **options)

    def mean_step(self, matrices: Matrices) -> xr.DataArray | None:
        """The model's interval. If that varies among the environments, its mean over those that each cell draws."""
        from xr_demog.kernels.dynamics import sequences

        step = self.model.interval
        if step is None or self.dim not in step.dims:
            return step

        def kernel(a: Floats, lengths: Floats, *law: Floats) -> Floats:
            shares = sequences.chain(a, np.empty(0, np.uint64), law[0] if law else None).shares
            longest = np.where(shares > 0, lengths, 0).max(axis=1, keepdims=True)  # equal steps stay exact
            return np.asarray(longest[:, 0] - np.where(shares == 0, 0, shares * (longest - lengths)).sum(axis=1))

        inputs: Inputs = [matrices, Field(step, (self.dim,)), *self.law]
        return apply_one(self.model, kernel, inputs, Output(INTERVAL, "")).assign_attrs(step.attrs)

    def with_step(self, result: xr.Dataset, matrices: Matrices) -> xr.Dataset:
        """The result with the length of its steps, which the door drops if that varies among the environments."""
        step = None if INTERVAL in result.coords else self.mean_step(matrices)
        if step is None or not set(step.dims) <= set(result.dims):
            return result
        return result.assign_coords({INTERVAL: step.variable})
