"""Several dims of environments as one, which has every combination of their labels."""

import itertools
import math
from collections.abc import Hashable, Sequence
from typing import Any, TypeAlias

import xarray as xr

from xr_demog.model import convert
from xr_demog.model.assembly import assembled, taken_apart
from xr_demog.model.errors import DemogError, listing, show
from xr_demog.model.find import Model
from xr_demog.model.names import ENTRY, INTERVAL
from xr_demog.model.running.mapping import Variable, is_lazy

Dims: TypeAlias = Hashable | Sequence[Hashable]


class Environments:
    """The dims of a model's environments, and the one dim that a kernel sees. The last varies fastest along it."""

    def __init__(self, model: Model, dim: Dims) -> None:
        several = isinstance(dim, list | set | frozenset) or (isinstance(dim, tuple) and dim not in model.batch)
        self.dims: list[Any] = convert.in_order(dim, "dim") if several else [dim]  # type: ignore[arg-type]
        for one in self.dims:
            model.check_dim(one)
        if not self.dims or len(set(self.dims)) < len(self.dims):
            raise DemogError(f"dim must name one or more of {listing(model.batch)}, each once, not {show(dim)}.")
        self.labels = {one: model.index(one) for one in self.dims}
        self.sizes = {one: len(labels) for one, labels in self.labels.items()}
        self.dim: Hashable = self.dims[0] if len(self.dims) == 1 else " × ".join(map(str, self.dims))

    def model(self, model: Model) -> Model:
        """The matrices and the interval of a model that has these environments, along the one dim."""
        if len(self.dims) == 1:
            return model
        ds = model.dataset.coords.to_dataset().drop_dims(self.dims, errors="ignore")
        names = [f"({listing(labels)})" for labels in itertools.product(*self.labels.values())]  # for error messages
        ds = ds.assign_coords({self.dim: names})
        if (step := model.interval) is not None and set(step.dims) & set(self.dims):
            ds = ds.assign_coords({INTERVAL: self._joined(step.variable)})
        matrices = {name: self.matrices(part.variable) for name, part in model.variables.items()}
        return Model(ds.assign(matrices), model.progress)

    def matrices(self, variable: Variable) -> Variable:
        """Matrices along the one dim. Those that are made on demand stay so."""
        if not set(variable.dims) & set(self.dims):
            return variable
        if (parts := taken_apart(variable, "joined")) is None:
            return self._joined(variable, last=ENTRY)
        rates = [
            xr.DataArray(self._joined(rate, last=own) if set(rate.dims) & set(self.dims) else rate)
            for rate, own in zip(parts.rates, parts.cores, strict=True)
        ]
        return assembled(parts.maker, rates, list(itertools.chain(*parts.cores)), variable.shape[-1])

    def _joined(self, variable: Variable, suffix: str = "", last: Sequence[Hashable] = ()) -> Variable:
        sizes = {f"{dim}{suffix}" if suffix else dim: size for dim, size in self.sizes.items()}
        before = {dim: size for dim, size in variable.sizes.items() if dim not in sizes and dim not in last}
        after = {dim: variable.sizes[dim] for dim in last}
        spread = variable.set_dims(before | sizes | after)
        data = (spread.chunk(dict.fromkeys(sizes, -1)) if is_lazy(spread) else spread).data
        shape = (*before.values(), math.prod(sizes.values()), *after.values())
        return xr.Variable(
            [*before, f"{self.dim}{suffix}" if suffix else self.dim, *after], data.reshape(shape), variable.attrs
        )

    def joined(self, array: xr.DataArray, suffix: str = "") -> xr.DataArray:
        """An aligned array along the one dim. With a `suffix`, the dims are those whose names end in it."""
        gone = [f"{dim}{suffix}" if suffix else dim for dim in self.dims]
        coords = array.coords.to_dataset().drop_dims(gone, errors="ignore").coords
        return xr.DataArray(self._joined(array.variable, suffix), coords, name=array.name)

    def apart(self, array: xr.DataArray) -> xr.DataArray:
        """A result along the one dim, on the model's own dims again. These have no labels."""
        at, variable = array.dims.index(self.dim), array.variable
        data = variable.data.reshape((*array.shape[:at], *self.sizes.values(), *array.shape[at + 1 :]))
        coords = array.coords.to_dataset().drop_dims([self.dim], errors="ignore").coords
        return xr.DataArray(data, coords, [*array.dims[:at], *self.dims, *array.dims[at + 1 :]])
