"""The options that say how environments are drawn, which all random analyses share."""

import copy
import itertools
import math
from collections.abc import Callable, Hashable, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple, TypeAlias, TypeVar

import numpy as np
import xarray as xr

from xr_demog.analysis.environments import probabilities
from xr_demog.model import convert
from xr_demog.model.apply import Output, apply
from xr_demog.model.errors import DemogError, check_count, listing, show
from xr_demog.model.find import Field, Inputs, Matrices, Model, repeated_along
from xr_demog.model.names import INTERVAL
from xr_demog.model.projection_matrix import projection_matrix
from xr_demog.numerics import Floats

if TYPE_CHECKING:
    from xr_demog.numerics.dynamics.sequences import Chain, Words

Dims: TypeAlias = Hashable | Sequence[Hashable]
_Result = TypeVar("_Result", xr.Dataset, xr.DataArray)


def environment_dims(model: Model, dim: Dims) -> list[Hashable]:
    """The dims that ``dim=`` names. Each combination of their labels is one environment, the last varying fastest."""
    several = isinstance(dim, list | set | frozenset) or (isinstance(dim, tuple) and dim not in model.batch)
    dims: list[Any] = convert.in_order(dim, "dim") if several else [dim]  # type: ignore[arg-type]
    for one in dims:
        model.check_dim(one)
    if not dims or len(set(dims)) < len(dims):
        raise DemogError(f"dim must name one or more of {listing(model.batch)}, each once, not {show(dim)}.")
    return dims


class CellSampler(NamedTuple):
    """The probabilities and the random streams of the cells in one call of a compiled function."""

    environments: int  # how many there are
    environment_streams: "Words"
    demographic_streams: "Words"
    probabilities: Floats | None = None  # weights as (cells, environments), or a Markov chain as (cells, from, to)
    first: Floats | None = None

    def chain(self, a: Floats, steps: int = 1) -> "Chain":
        """How each cell draws its environments, which leaves out those whose matrices are missing.

        Under a trend, `a` holds all the environments of each step in turn. A cell is then undefined if it can draw an
        environment that is missing in some of the first `steps` steps, but not in all of them.
        """
        from xr_demog.numerics.dynamics import sequences

        missing = np.isnan(a[:, :, 0, 0]).reshape(len(a), -1, self.environments)[:, : max(steps, 1)]
        known = np.asarray(~missing.all(axis=1))
        chain = sequences.chain(known, self.environment_streams, self.probabilities, self.first, forks=True)
        return chain.undefined_if_met(known[:, None] & missing, steps)

    def long_run_chain(self, a: Floats) -> "Chain":
        """Like `chain`, for a long-run result, which is undefined unless all runs end among the same environments."""
        from xr_demog.numerics.dynamics import sequences

        return sequences.chain(~np.isnan(a[:, :, 0, 0]), self.environment_streams, self.probabilities, self.first)


class EnvironmentSampler:
    """Reads ``dim=``, ``weights=``, ``transition=``, ``first=``, ``seed=`` and ``shared=``, and runs code with them."""

    def __init__(
        self, model: Model, dim: Dims, weights: Any, transition: Any, seed: int | None, shared: bool, first: Any = None
    ) -> None:
        self.model, self.shared = model, shared
        self.dims = [] if dim is None else environment_dims(model, dim)
        self.sizes = {one: model.dataset.sizes[one] for one in self.dims}
        self.count = math.prod(self.sizes.values())
        if not self.dims and (weights is not None or transition is not None or first is not None):
            raise DemogError("first=, weights= and transition= need dim=, the dim of environments to draw from.")
        self.fields = probabilities.read(model, self.sizes, weights, transition, first)
        entropy = np.random.SeedSequence(None if seed is None else check_count("seed", seed, 0))
        self.keys = entropy.generate_state(2, np.uint64)

    def for_model(self, other: Model) -> "EnvironmentSampler":
        """The same draws for another model, which has the same environments in the same order."""
        sampler = copy.copy(self)
        sampler.model = other
        return sampler

    def matrices(self) -> Matrices:
        """The projection matrix of every environment."""
        return self.model.over(self.dims, projection_matrix(self.model))

    def apply(
        self, function: Callable[..., Any], inputs: Inputs, outputs: Sequence[Output], **options: Any
    ) -> xr.Dataset:
        """`model.apply` for ``function(cell_sampler, *inputs)``. It gets all matrices as (cells, k, n, n)."""
        from xr_demog.numerics.dynamics import sequences

        given = [*inputs, *self.fields.values()]
        sizes = {d: n for one in given for array in one.arrays for d, n in array.sizes.items() if d not in one.core}
        # A cell is identified by its position along each dim, which no chunking or order of dims changes.
        positions = [Field(xr.DataArray(np.arange(sizes[dim]), dims=[dim])) for dim in sorted(sizes, key=str)]
        # The function below must not refer to `self`, or every task of dask's would carry the whole model.
        keys, shared, count, names = self.keys, self.shared, self.count, list(self.fields)
        is_matrix = [isinstance(one, Matrices) for one in inputs]

        def run(*arrays: Any) -> Any:
            cells, rest = len(arrays[0]), iter(arrays)
            own = [a.reshape(cells, -1, *a.shape[-2:]) if flat else a for flat, a in zip(is_matrix, rest, strict=False)]
            fields = {name: probabilities.flattened(name, next(rest), count) for name in names}
            environment, demographic = np.full(cells, keys[0]), np.full(cells, keys[1])
            for position, streams in itertools.product(rest, [demographic] if shared else [demographic, environment]):
                sequences.branch(streams, np.array(position, np.int64))
            distribution = fields.get("transition", fields.get("weights"))
            return function(CellSampler(count, environment, demographic, distribution, fields.get("first")), *own)

        if "first" in self.fields:  # each cell then has a whole transition matrix, so take fewer cells at a time
            options["work"] = max(options.get("work", 0), 20 * count**2)
        return apply(self.model, run, [*given, *positions], outputs, **options)

    def mean_interval(self, matrices: Matrices) -> xr.DataArray | None:
        """The model's interval. If that varies among the environments, its mean over those that each cell draws."""
        interval = self.model.interval
        if interval is None or not set(self.dims) & set(interval.dims):
            return interval

        def mean(sampler: CellSampler, a: Floats, lengths: Floats) -> Floats:
            shares, lengths = sampler.chain(a).shares, lengths.reshape(len(a), -1)
            longest = np.where(shares > 0, lengths, 0).max(axis=1, keepdims=True)  # equal steps stay exact
            return np.asarray(longest[:, 0] - np.where(shares == 0, 0, shares * (longest - lengths)).sum(axis=1))

        lengths = Field(repeated_along(interval, self.sizes), tuple(self.dims))
        return self.apply(mean, [matrices, lengths], [Output(INTERVAL, "")])[INTERVAL].assign_attrs(interval.attrs)

    def with_interval(self, result: _Result, matrices: Matrices) -> _Result:
        """The result with its `mean_interval`, since a coord that varies among the environments does not fit it."""
        interval = None if INTERVAL in result.coords else self.mean_interval(matrices)
        if interval is None or not set(interval.dims) <= set(result.dims):
            return result
        return result.assign_coords({INTERVAL: interval.variable})
