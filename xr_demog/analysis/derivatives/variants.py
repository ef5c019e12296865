"""Copies of a model with one thing changed: a parameter of its constructor, another variable, or matrix entries."""

import functools
import json
import operator
from dataclasses import dataclass, replace
from typing import TypeAlias

import xarray as xr

from xr_demog.analysis.derivatives.constructor_differences import ConstructorDifferences
from xr_demog.constructors.building import with_matrices
from xr_demog.constructors.recipe import NAME, OPTIONS, SUFFIX, VARIABLES, Recipe
from xr_demog.model import convert
from xr_demog.model.find import Model
from xr_demog.model.names import ENTRY, MATRICES
from xr_demog.model.running.mapping import Variable


@dataclass(frozen=True)
class ByParameter:
    """Changes a parameter and rebuilds the matrices. The new model records the parameter and its constructor."""

    recipe: Recipe
    name: str
    moves_zeros = True

    def value(self, ds: xr.Dataset) -> xr.DataArray:
        """The parameter before any change."""
        return self.recipe.inputs(ds)[self.name]

    def check(self, ds: xr.Dataset) -> None:
        """Refuse matrices that no longer agree with the parameters."""
        model = Model(ds)
        ConstructorDifferences(model, self.recipe, list(model.batch))

    def model(self, ds: xr.Dataset, value: xr.DataArray) -> xr.Dataset:
        """The model for another value."""
        variables = dict(self.recipe.variables)
        place = variables[self.name]
        if place in ds.xindexes or list(variables.values()).count(place) > 1:  # Keep labels and shared variables.
            while place in ds.variables:
                place += SUFFIX
            variables[self.name] = place
        only_indexes = ds.drop_vars(MATRICES, errors="ignore")
        built = with_matrices(ByVariable(place).model(only_indexes, value), replace(self.recipe, variables=variables))
        return built.assign_attrs(ds.attrs | {VARIABLES: json.dumps(variables)})


@dataclass(frozen=True)
class ByVariable:
    """Changes a variable that only the function in ``of=`` reads, such as the strength of a density rule."""

    name: str
    moves_zeros = True

    def value(self, ds: xr.Dataset) -> xr.DataArray:
        """The variable before any change."""
        return convert.decoded(ds[self.name])

    def model(self, ds: xr.Dataset, value: xr.DataArray) -> xr.Dataset:
        """The model for another value."""
        return (ds.assign_coords if self.name in ds.coords else ds.assign)({self.name: value.variable})


@dataclass(frozen=True)
class ByEntry:
    """Changes the entries of one matrix. With `name` None, U, F and C share each change in proportion."""

    name: str | None

    @property
    def moves_zeros(self) -> bool:
        """Whether an entry of 0 can change. If it is in no part, nothing says which part would have it."""
        return self.name is not None

    def _parts(self, ds: xr.Dataset) -> dict[str, xr.DataArray]:
        found = Model(ds).variables
        return {self.name: found[self.name]} if self.name else {k: part for k, part in found.items() if k != "A"}

    def value(self, ds: xr.Dataset) -> xr.DataArray:
        """The entries before any change."""
        total: xr.DataArray = functools.reduce(operator.add, (p.astype(float) for p in self._parts(ds).values()))
        return total.transpose(..., *ENTRY).assign_attrs(units="1")

    def model(self, ds: xr.Dataset, value: xr.DataArray) -> xr.Dataset:
        """The model for other entries. An A beside the parts moves with them."""
        old: Variable = self.value(ds).variable
        new: Variable = value.variable
        changed = {self.name: new} if self.name else {}
        for name, part in ({} if self.name else self._parts(ds)).items():
            changed[name] = part.variable * (new / old).fillna(1)
        if self.name != "A" and "A" in ds:
            changed["A"] = (ds["A"].variable + (new - old).fillna(0)).clip(min=0)  # A may differ from U + F + C.
        return ds.assign(changed)


Variants: TypeAlias = ByParameter | ByVariable | ByEntry


def input_names(ds: xr.Dataset) -> dict[str, str]:
    """The variable that filled each parameter of the constructor, if the Dataset has a record of that."""
    try:
        return {name: str(variable) for name, variable in json.loads(ds.attrs[VARIABLES]).items()}
    except (KeyError, TypeError, ValueError, AttributeError):
        return {}


def drop_recipe(ds: xr.Dataset) -> xr.Dataset:
    """Drop the constructor's parameters and attrs, so that rebuilding the model cannot undo a change of entries."""
    used = [name for name in input_names(ds).values() if name in ds.data_vars]
    ds = ds.drop_vars([name for name in used if name not in MATRICES])
    ds.attrs = {key: item for key, item in ds.attrs.items() if key not in (NAME, VARIABLES, OPTIONS)}
    return ds
