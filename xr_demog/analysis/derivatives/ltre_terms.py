"""What an LTRE divides an effect among: the matrix, or the parameters that it was built from."""

from collections.abc import Hashable
from typing import Any, TypeAlias

import numpy as np
import xarray as xr

from xr_demog.analysis.derivatives import through_constructor
from xr_demog.analysis.derivatives.jumps import jumping
from xr_demog.analysis.derivatives.sensitivity import sensitivity
from xr_demog.analysis.long_run import lambda_
from xr_demog.analysis.reshape import matrix
from xr_demog.constructors.building import with_matrices
from xr_demog.constructors.recipe import OPTIONS, TO_ENTRY_DIMS, Recipe, read_recipe, renamed
from xr_demog.model import convert, units
from xr_demog.model.errors import DemogError
from xr_demog.model.find import Model
from xr_demog.model.labels import self_contained

Values: TypeAlias = dict[str, xr.DataArray]


def only_indexes(array: xr.DataArray) -> xr.DataArray:
    """The array with its indexes alone. Other coords would clash between models, or be computed to find out."""
    return array.reset_coords(drop=True)


class LtreTerms:
    """The matrix or parameters that an LTRE compares: plain numbers in `values`, and the reference's in `start`."""

    def __init__(self, model: Model, base: Model | None, dim: Hashable, wrt: Any, constructor: Any) -> None:
        self.model, self.listed = model, not isinstance(wrt, str | None)
        self.recipe = None if wrt is None else read_recipe(model.dataset, constructor)
        if wrt is None and constructor is not None:
            raise DemogError("constructor= goes with wrt=, which names the parameter.")
        self.names = {"A": "A"} if self.recipe is None else through_constructor.resolve(self.recipe, wrt)
        self.inputs, self.root = self._read(model)
        others, self.start_root = (self.inputs, self.root) if base is None else self._read(base)
        self.values: Values = {}
        self.start: Values = {}
        self.factors: dict[str, tuple[xr.DataArray, xr.DataArray]] = {}  # Text parameters: (model, reference).
        self.constant: set[str] = set()
        self.own: dict[str, list[Hashable]] = {}
        for name, value in self.inputs.items():
            if (
                value.dtype.kind not in "fm"
                and name not in self.names.values()
                and not _varies(value, others[name], dim)
            ):
                continue  # a flag, a code or a text, which the constructor gets as it is
            if value.dtype.kind in "OSUT" and name not in self.names.values():
                self.factors[name] = value, others[name]
                continue
            if dim not in value.dims and (value is others[name] or value.data is others[name].data):
                self.constant.add(name)
            value, start = (convert.as_array(x, name).astype(np.float64) for x in (value, others[name]))
            if units.stated(value) != units.stated(start):
                raise DemogError(f"The reference has {name!r} in other units. Convert one of them.")
            batch = {*self.root.dims, *self.start_root.dims}
            self.values[name], self.start[name] = xr.broadcast(value, start, exclude=batch)
            self.own[name] = [dim for dim in self.values[name].dims if dim not in batch]

    def _read(self, model: Model) -> tuple[Values, xr.DataArray]:
        if self.recipe is None:
            whole = only_indexes(matrix(model.dataset))
            return {"A": whole}, lambda_(whole)
        recipe = read_recipe(model.dataset, self.recipe.constructor.function)
        if (
            recipe.record()[OPTIONS] != self.recipe.record()[OPTIONS]
            or recipe.variables.keys() != self.recipe.variables.keys()
        ):
            raise DemogError("The reference was built with other options or parameters, so they cannot be compared.")
        inputs = {name: only_indexes(value.rename(None)) for name, value in recipe.inputs(model.dataset).items()}
        return inputs, only_indexes(through_constructor.slopes(model, recipe, [])[0])

    def root_at(self, values: Values) -> xr.DataArray:
        """λ at some values of all the terms."""
        return only_indexes(lambda_(values["A"] if self.recipe is None else with_matrices(*self._inputs(values))))

    def slopes_at(self, values: Values) -> Values:
        """The slopes of λ with respect to the chosen terms, at some values of all."""
        if self.recipe is None:
            return {"A": sensitivity(values["A"], progress=self.model.progress)}
        ds, recipe = self._inputs(values)
        model = Model(with_matrices(ds, recipe), self.model.progress)
        slopes = through_constructor.slopes(model, recipe, list(self.names.values()))[1]
        return {name: only_indexes(slope) for name, slope in slopes.items()}

    def _inputs(self, values: Values) -> tuple[xr.Dataset, Recipe]:
        assert self.recipe is not None
        recipe = Recipe(
            self.recipe.constructor, {name: f"value of {name}" for name in self.inputs}, self.recipe.options
        )
        given = self.inputs | {name: convert.like(self.inputs[name], value) for name, value in values.items()}
        ds = self.with_coords(xr.Dataset({recipe.variables[name]: value for name, value in given.items()}))
        return ds, recipe

    def jumps(self, towards: Values) -> Values:
        """The cells where the matrix jumps as each parameter moves to `towards`. Those known not to are left out."""
        found: Values = {}
        for name, value in self.values.items() if self.recipe is not None else ():
            if name not in self.constant:
                shift = (towards[name] - value.where(np.isfinite(value))).where(np.isfinite(towards[name])).fillna(0)
                ds, recipe = self._inputs(self.values)
                batch = [
                    dim for dim in {**self.root.sizes, **self.start_root.sizes} if dim in ds.dims or dim in shift.dims
                ]
                flags = jumping(ds, recipe, name, shift, batch)
                found |= {name: flags} if flags.chunks is not None or flags.any() else {}
        return found

    def with_coords(self, ds: xr.Dataset) -> xr.Dataset:
        """Add the model's non-index coords, where their dims fit."""
        own, taken = self.model.dataset, {*ds.variables, *ds.dims}
        coords = {k: c for k, c in own.coords.variables.items() if k not in own.xindexes and k not in taken}
        return self_contained(
            ds.assign_coords({k: c for k, c in coords.items() if c.sizes.items() <= ds.sizes.items()})
        )

    def total(self, name: str, part: xr.DataArray) -> xr.DataArray:
        """The sum over a term's own dims, passing over its absent stages only."""
        known = self.values[name].notnull()
        known = known.any([dim for dim in known.dims if dim not in part.dims])
        return part.where(known, 0).sum(self.own[name], skipna=False).where(known.any(self.own[name]))

    def gather(self, parts: Values) -> xr.DataArray:
        """The contributions as one array."""
        if not self.listed:
            ((name, part),) = parts.items()
            return renamed(part.transpose(..., *self.own[name]), TO_ENTRY_DIMS)
        common = [dim for dim in self.own[next(iter(parts))] if all(dim in self.own[name] for name in parts)]
        pieces = [parts[k].sum([d for d in self.own[k] if d not in common], min_count=1) for k in self.names.values()]
        joined = xr.concat(xr.broadcast(*pieces), "parameter", coords="minimal", compat="override", join="exact")
        joined = joined.assign_coords(parameter=list(self.names)).transpose(..., "parameter", *common)
        return renamed(joined, TO_ENTRY_DIMS)


def _varies(value: xr.DataArray, start: xr.DataArray, dim: Hashable) -> bool:
    """Whether a parameter differs among the things compared. Distinct lazy arrays are assumed to differ."""
    if dim in value.dims:
        return True
    if value.chunks is not None or start.chunks is not None:
        return value.dims != start.dims or getattr(value.data, "name", None) != getattr(start.data, "name", None)
    return value is not start and not value.broadcast_equals(start)
