"""One key of ``random=``: what it names in the model, and its values at some normal scores."""

import math
from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
import xarray as xr

from xr_demog.analysis.environments.distributions import ALTERNATIVE, Distribution, with_named_dims
from xr_demog.analysis.simulation.chunk_inputs import ChunkInputs
from xr_demog.analysis.simulation.environment import TimeStep
from xr_demog.analysis.simulation.inputs import SimulationInputs
from xr_demog.constructors.recipe import TO_ARGUMENT_DIMS, parameter_dims, renamed
from xr_demog.model import direct
from xr_demog.model.errors import DemogError, listing, warn
from xr_demog.model.labels import align_to, align_together, has_labels, index_of
from xr_demog.model.names import ENTRY, STAGE, STAGE_DIMS
from xr_demog.model.running.mapping import Variable, laid_out
from xr_demog.numerics import Ints

ELEMENT = "drawn element"  # the dim that runs over all of a rate's own dims
_STORED = "own value"


class DrawnRate:
    """A parameter of the constructor, or a matrix, each of whose elements is drawn.

    `stored` is the model's own value, if it has one. The arguments of the distribution become fields of the inputs.
    """

    def __init__(
        self, inputs: SimulationInputs, name: str, given: Distribution, stored: xr.DataArray | None, *, matrix: bool
    ) -> None:
        self.name, self.is_matrix, self.quantile = name, matrix, given.without_arguments().quantile
        self.dtype = stored.dtype if given.whole and stored is not None and stored.dtype.kind in "bi" else None
        arrays, own = self._aligned(inputs, given, stored)
        labels = {dim: array[dim].variable for array in arrays.values() for dim in own if dim in array.xindexes}
        self.sizes = {dim: next(a.sizes[dim] for a in arrays.values() if dim in a.dims) for dim in own}
        self.labels = xr.Coordinates(labels)
        self.count = math.prod(self.sizes.values())

        stored = arrays.pop(_STORED, None)
        if matrix and stored is not None and "mean" in arrays:
            arrays["mean"] = arrays["mean"].where(stored != 0, 0)
        arrays = given.without_idle_gaps(arrays, stored)
        unknown = [array.isnull().any({ALTERNATIVE} & {*array.dims}) for array in arrays.values()]
        arrays = given.completed(arrays, stored, name)
        self.fields = {key: self._add(inputs, array, key) for key, array in arrays.items()}
        self.stored = None if stored is None else self._add(inputs, stored, _STORED)
        for gaps in unknown:
            if gaps.chunks is not None or gaps.any():  # these make the cell unknown, whether they are met or not
                gaps = gaps if stored is None else gaps & stored.notnull() & ((stored != 0) | (not matrix))
                gaps = gaps.any([dim for dim in own if dim in gaps.dims])
                missing = False if stored is None else stored.isnull().all([dim for dim in own if dim in stored.dims])
                if gaps.chunks is None and gaps.any() and (gaps | missing).all():
                    warn(f"The distribution of {name} has a NaN, so the whole result is NaN. For no variation, give 0.")
                inputs.add_parameter(xr.zeros_like(gaps, float).where(~gaps).rename(f"The distribution of {name}"))

    def _aligned(
        self, inputs: SimulationInputs, given: Distribution, stored: xr.DataArray | None
    ) -> tuple[dict[str, xr.DataArray], list[Hashable]]:
        """The arguments and the stored value in one order and unit, and the dims that have a draw for each place."""
        model, cells = inputs.model, {*inputs.model.batch, *inputs.time.dims}
        own: list[Hashable] = (
            [*ENTRY] if self.is_matrix else [] if stored is None else [d for d in stored.dims if d not in cells]
        )
        inside = {STAGE, *parameter_dims(model.dataset)} - cells
        arrays = {} if stored is None else {_STORED: stored.astype(np.float64).reset_coords(drop=True)}
        for key, array in given.arguments.items():
            array = with_named_dims(array, own or [STAGE], self.name)
            if STAGE in own and STAGE not in array.dims:  # A Series may have any name for its index of stages.
                new = [dim for dim in array.dims if dim not in cells and has_labels(array, dim, model.stages)]
                array = array.rename({new[0]: STAGE}) if new else array
            array = (array if self.is_matrix else renamed(array, TO_ARGUMENT_DIMS)).reset_coords(drop=True)
            what = f"the {key} of {self.name}"
            if self.is_matrix and STAGE in array.dims:
                raise DemogError(
                    f"For a matrix, {what} must run along {listing(ENTRY)}, or one of them, and not along {STAGE!r}."
                )
            for dim in array.dims:
                if dim in own or (dim in inside and not self.is_matrix):
                    known = model.dataset if dim in model.dataset.dims else None
                    array = align_to(array, dim, model.stages if known is None else index_of(known, dim), what)
                    own += [dim] * (dim not in own)
                elif dim in model.dims and dim not in STAGE_DIMS:
                    array = align_to(array, dim, model.index(dim), what, subset=True)
            arrays[key] = array
        return align_together(arrays), own

    def _add(self, inputs: SimulationInputs, array: xr.DataArray, key: str) -> str:
        """Add a field. Its own dims get other names, since they need not have the labels of the model's."""
        private = {dim: self._private(dim) for dim in (*self.sizes, ALTERNATIVE) if dim in array.dims}
        bare = array.drop_vars([name for name, coord in array.coords.items() if {*coord.dims} & {*private}])
        return inputs.add_field(bare.rename(private).rename(f"The {key} of {self.name}"), *private.values())

    def element_names(self, places: Ints, key: str) -> list[set[Hashable]]:
        """The labels by which a table of correlations could name each of some elements."""
        own = [self.labels.indexes.get(dim, range(size)) for dim, size in self.sizes.items()]
        found = []
        for at in zip(*np.unravel_index(places, tuple(self.sizes.values())), strict=True) if own else [()]:
            labels = tuple(index[k] for index, k in zip(own, at, strict=True))
            alone = [labels[0] if len(own) == 1 else labels] if self.labels else []
            found.append({self.name, key, (self.name, *labels), (key, *labels), *alone})
        return found

    def _private(self, dim: Hashable) -> str:
        return f"{dim} of {self.name}"

    def flattened(self, field: Variable) -> Variable:
        """A field of a chunk, with its own dims as the one dim `ELEMENT`."""
        own = {self._private(dim): size for dim, size in self.sizes.items()}
        others = {
            ALTERNATIVE if d == self._private(ALTERNATIVE) else d: n for d, n in field.sizes.items() if d not in own
        }
        if not {*own} & {*field.dims}:
            return xr.Variable(list(others), field.data)
        data = field.set_dims({dim: size for dim, size in field.sizes.items() if dim not in own} | own).data
        return xr.Variable([*others, ELEMENT], data.reshape(*others.values(), self.count))


class ChunkRate:
    """A `DrawnRate` for the cells of one chunk. `places` are the elements that get a score."""

    def __init__(self, rate: DrawnRate, inputs: ChunkInputs, places: Ints | None) -> None:
        self.rate, self.index, fields = rate, inputs.index, inputs.chunk.fields
        self.stored = None if rate.stored is None else rate.flattened(fields[rate.stored])
        self.fixed = None  # the elements that keep the stored value: those of absent stages, and a matrix's zeros
        if self.stored is not None:
            fixed = np.isnan(self.stored) | ((self.stored == 0) & rate.is_matrix)
            if rate.is_matrix and places is None:
                places = np.flatnonzero(~fixed.data.reshape(-1, rate.count).all(axis=0))
            self.fixed = fixed if fixed.any() else None
        self.places = np.arange(rate.count) if places is None else places
        self.arguments = {
            key: rate.flattened(fields[name]).isel({ELEMENT: self.places}, missing_dims="ignore")
            for key, name in rate.fields.items()
        }

    def values(self, scores: Variable, step: TimeStep) -> xr.DataArray:
        """The rate at one step, on its own dims and on those of the populations that it varies along."""
        rate, arguments = self.rate, {key: step.select(value) for key, value in self.arguments.items()}
        kept: list[Variable] = [] if self.fixed is None else [step.select(self.fixed), step.select(self.stored)]
        found = {dim for variable in (scores, *arguments.values(), *kept) for dim in variable.dims}
        dims = [*(dim for dim in self.index.sizes if dim in found), ELEMENT]
        arrays = {key: laid_out(value, dims, [ALTERNATIVE]) for key, value in arguments.items()}
        values = rate.quantile(laid_out(scores, dims, ()), **arrays)
        if len(self.places) < rate.count:
            drawn, values = values, np.zeros((*values.shape[:-1], rate.count))
            values[..., self.places] = drawn
        if kept:
            values = np.where(laid_out(kept[0], dims, ()), laid_out(kept[1], dims, ()), values)
        if (
            rate.dtype is not None
            and not np.isnan(values).any()
            and ((whole := values.astype(rate.dtype)) == values).all()
        ):
            values = whole
        return self._labelled(values, {dim: self.index.sizes[dim] for dim in dims[:-1]})

    def _labelled(self, values: Any, cells: Mapping[Hashable, int]) -> xr.DataArray:
        sizes, own = {**cells, **self.rate.sizes}, direct.coords_of(self.index.zeros)
        variable = xr.Variable(list(sizes), values.reshape(tuple(sizes.values())))
        coords = {name: coord for name, coord in own.variables.items() if {*coord.dims} <= {*cells}}
        indexes = {name: index for name, index in own.indexes.items() if name in coords}
        labels = self.rate.labels
        coords, indexes = coords | dict(labels.variables), indexes | dict(labels.xindexes)
        return direct.array(variable, direct.Coords(coords, indexes), self.rate.name)
