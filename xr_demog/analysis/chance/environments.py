"""How environments are drawn: the options that all random analyses share."""

import copy
import itertools
from collections.abc import Callable, Hashable, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple, TypeVar

import numpy as np
import xarray as xr

from xr_demog.analysis.chance import laws
from xr_demog.analysis.chance.joining import Dims, Environments
from xr_demog.kernels import Floats
from xr_demog.model.door import Output, apply
from xr_demog.model.errors import DemogError, check_count
from xr_demog.model.find import Field, Inputs, Matrices, Model
from xr_demog.model.names import INTERVAL
from xr_demog.model.whole import whole

if TYPE_CHECKING:
    from xr_demog.kernels.dynamics.sequences import Chain, Words

_Result = TypeVar("_Result", xr.Dataset, xr.DataArray)


class Draws(NamedTuple):
    """What a kernel gets to draw with, for its cells."""

    law: Floats | None
    environments: "Words"  # a stream for each cell
    fates: "Words"  # and one for its individuals
    first: Floats | None = None

    def chain(self, a: Floats) -> "Chain":
        """The law of the environments, given the matrices that are missing."""
        from xr_demog.kernels.dynamics import sequences

        return sequences.chain(a, self.environments, self.law, self.first, forks=True)

    def settled(self, a: Floats) -> "Chain":
        """The same for a long-run result, which is undefined unless all runs end among the same environments."""
        from xr_demog.kernels.dynamics import sequences

        return sequences.chain(a, self.environments, self.law, self.first)


class Chance:
    """The options of a random analysis, and the door for its kernel.

    Several dims of environments are joined, so take the matrices from this `model`, along this `dim`.
    """

    def __init__(
        self, model: Model, dim: Dims, weights: Any, transition: Any, seed: int | None, shared: bool, first: Any = None
    ) -> None:
        self.model, self.shared = model, shared
        self.dim: Hashable = None
        self.dims: list[Hashable] = []  # as the user named them
        self.law: dict[str, Field] = {}
        if dim is not None:
            self.environments = found = Environments(model, dim)
            self.law = laws.read(model, found, weights, transition, first)
            self.model, self.dim, self.dims = found.model(model), found.dim, found.dims
        elif weights is not None or transition is not None or first is not None:
            raise DemogError("first=, weights= and transition= need dim=, the dim of environments to draw from.")
        self.keys = np.random.SeedSequence(None if seed is None else check_count("seed", seed, 0)).generate_state(
            2, np.uint64
        )

    def of(self, other: Model) -> "Chance":
        """The same draws for another model, which has the same environments in the same order."""
        twin = copy.copy(self)
        twin.model = self.environments.model(other)
        return twin

    def matrices(self) -> Matrices:
        """A in every environment, as an input of a kernel."""
        return self.model.over(self.dim, whole(self.model))

    def apply(
        self, kernel: Callable[..., Any], inputs: Inputs, outputs: Sequence[Output], **options: Any
    ) -> xr.Dataset:
        """`door.apply` for ``kernel(draws, *inputs)``."""
        from xr_demog.kernels.dynamics import sequences

        given = [*inputs, *self.law.values()]
        for array in (array for one in given for array in one.arrays):
            if stray := [dim for dim in array.dims if dim in self.dims and dim != self.dim]:
                raise DemogError(
                    f"{array.name or 'An argument'} cannot vary along {stray[0]!r}, since environments are drawn from "
                    "that dim. Select one value of it; or, to get a result for each, rename that dim of the argument."
                )
        sizes = {d: n for one in given for array in one.arrays for d, n in array.sizes.items() if d not in one.core}
        # A cell is known by its position along each dim, which no chunking or order of dims changes.
        places = [Field(xr.DataArray(np.arange(sizes[dim]), dims=[dim])) for dim in sorted(sizes, key=str)]
        # The kernel must not refer to `self`, which holds the data.
        keys, shared, names, own, count = self.keys, self.shared, list(self.law), len(inputs), len(given)

        def run(*arrays: Any) -> Any:
            environments, fates = np.full(len(arrays[0]), keys[0]), np.full(len(arrays[0]), keys[1])
            for place, streams in itertools.product(arrays[count:], [fates] if shared else [fates, environments]):
                sequences.branch(streams, np.array(place, np.int64))
            law = dict(zip(names, arrays[own:count], strict=True))
            return kernel(Draws(law.get("law"), environments, fates, law.get("first")), *arrays[:own])

        if "first" in self.law:  # each cell then has a whole transition matrix, so a slab must hold fewer
            options["work"] = max(options.get("work", 0), 20 * self.model.dataset.sizes[self.dim] ** 2)
        return apply(self.model, run, [*given, *places], outputs, **options)

    def mean_step(self, matrices: Matrices) -> xr.DataArray | None:
        """The model's interval. If that varies among the environments, its mean over those that each cell draws."""
        step = self.model.interval
        if step is None or self.dim not in step.dims:
            return step

        def kernel(draws: Draws, a: Floats, lengths: Floats) -> Floats:
            shares = draws.chain(a).shares
            longest = np.where(shares > 0, lengths, 0).max(axis=1, keepdims=True)  # equal steps stay exact
            return np.asarray(longest[:, 0] - np.where(shares == 0, 0, shares * (longest - lengths)).sum(axis=1))

        found = self.apply(kernel, [matrices, Field(step, (self.dim,))], [Output(INTERVAL, "")])
        return found[INTERVAL].assign_attrs(step.attrs)

    def with_step(self, result: _Result, matrices: Matrices) -> _Result:
        """The result with the length of its steps, which the door drops if that varies among the environments."""
        step = None if INTERVAL in result.coords else self.mean_step(matrices)
        if step is None or not set(step.dims) <= set(result.dims):
            return result
        return result.assign_coords({INTERVAL: step.variable})
