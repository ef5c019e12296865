"""Finding the matrices in a Dataset or DataArray, and aligning other input with them."""

import copy
import functools
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
import xarray as xr

from xr_demog.model import convert, durations, units
from xr_demog.model.direct import Labelled, coords_of, has_index
from xr_demog.model.errors import DemogError, listing, show, unknown
from xr_demog.model.labels import (
    Outside,
    align_to,
    check_unique,
    index_of,
    indexed,
    is_grid_mapping,
    position,
    refuse,
)
from xr_demog.model.life_stages import by_substage
from xr_demog.model.names import (
    CENSUS,
    ENTRY,
    FORMAT,
    FORMAT_VERSION,
    FROM,
    INTERVAL,
    MATRICES,
    STAGE,
    STAGE_DIMS,
    TIMED,
    TO,
)

Data: TypeAlias = xr.Dataset | xr.DataArray
Entry: TypeAlias = tuple[Hashable, Hashable]

NEGATIVE_OR_INFINITE = "It must be finite and not negative; mark an unknown value with NaN."
is_negative_or_infinite = Outside(0, np.finfo(np.float64).max)  # the test that goes with it


@dataclass(frozen=True)
class Matrices:
    """A matrix argument of a kernel (see `model.apply`): a sum of parts, checked, with only the stages present.

    The kernel sees (cells, n, n), or (cells, *over, n, n) with missing ones wholly NaN.
    """

    parts: Mapping[str, xr.DataArray]
    over: tuple[Hashable, ...] = ()
    with_gaps: bool = False  # whether the kernel sees every cell and stage, with NaN where the sum has it

    @property
    def arrays(self) -> list[xr.DataArray]:
        """The arrays that the argument is made from."""
        return list(self.parts.values())

    @property
    def core(self) -> tuple[Hashable, ...]:
        """The dims that the kernel sees in each cell."""
        return (*self.over, *ENTRY)


@dataclass(frozen=True)
class Field:
    """A kernel argument other than `Matrices`, passed as (cells, *core). Stage dims hold the stages present."""

    array: xr.DataArray
    core: tuple[Hashable, ...] = ()

    @property
    def arrays(self) -> list[xr.DataArray]:
        """The arrays that the argument is made from."""
        return [self.array]


Inputs: TypeAlias = Sequence[Matrices | Field]


def repeated_along(array: xr.DataArray, sizes: Mapping[Any, int]) -> xr.DataArray:
    """The array repeated along those of the dims that it lacks."""
    lacking = {dim: size for dim, size in sizes.items() if dim not in array.dims}
    return array.drop_vars(lacking, errors="ignore").expand_dims(lacking) if lacking else array


def stage_order(obj: Data, name: str) -> "pd.Index[Any]":
    """The stages of something with both stage dims."""
    if obj.sizes[TO] != obj.sizes[FROM] and not (has_index(obj, TO) and has_index(obj, FROM)):
        raise DemogError(f"{name} is not square: {obj.sizes[TO]} along {TO!r}, {obj.sizes[FROM]} along {FROM!r}.")
    if has_index(obj, TO) != has_index(obj, FROM):
        raise DemogError(f"{name} has labels on only one of {TO!r} and {FROM!r}. Label both with assign_coords.")
    stages = index_of(obj, FROM)
    if not len(stages):
        raise DemogError(f"{name} has no stages.")
    check_unique(stages, f"{FROM!r} of {name}")
    return stages.to_flat_index()


class Model:
    """The matrices of a Dataset or DataArray, with their rows in the order of their columns."""

    def __init__(self, obj: Data, progress: bool = False) -> None:
        self.progress = progress  # whether analyses of it show a progress bar
        self._repeated: dict[Hashable, int] = {}
        if not isinstance(obj, xr.Dataset | xr.DataArray):
            raise DemogError(
                f"Expected an xarray Dataset or DataArray, not {type(obj).__name__}. Make one with xd.from_matrices."
            )
        if str(obj.attrs.get(FORMAT, FORMAT_VERSION)) != str(FORMAT_VERSION):
            raise DemogError(
                f"This model is stored in format {obj.attrs[FORMAT]}, and this release of xr-demog reads "
                f"format {FORMAT_VERSION}. Upgrade xr-demog."
            )
        ds = durations.without_interval_text(indexed(obj if isinstance(obj, xr.Dataset) else obj.to_dataset(name="A")))
        names = [name for name in MATRICES if name in ds.data_vars]
        if not names:
            raise DemogError(
                f"No matrices found: expected 'A', or 'U' with 'F' or 'C'. The variables are: {listing(ds.data_vars)}. "
                "Use xd.from_matrices, or ds.demog.build(constructor) for vital rates."
            )
        for name in names:
            dims = ds.variables[name].dims
            if TO not in dims or FROM not in dims or STAGE in dims:
                raise DemogError(
                    f"{name} must have the dims {TO!r} and {FROM!r}, and not {STAGE!r}, but has: {listing(dims)}. "
                    "Rename them, or use xd.from_matrices(..., stage_dims=(to, from))."
                )
        what = " and ".join(names)
        self.stages = stage_order(ds, what)
        self.dataset = align_to(ds, TO, self.stages, f"{what} (against {FROM!r})")
        self.dims = {STAGE, *(dim for name in names for dim in ds.variables[name].dims)}
        if INTERVAL in ds.variables:
            self.dataset = self.dataset if INTERVAL in ds.coords else self.dataset.set_coords(INTERVAL)
            self.dims.update(ds.variables[INTERVAL].dims)
            if units.holds_quantity(ds.variables[INTERVAL]):  # results could not be saved
                numbers = convert.without_quantity(self.dataset[INTERVAL], INTERVAL)
                self.dataset = self.dataset.assign_coords({INTERVAL: numbers.variable})
        self.variables = {name: convert.pure_number(self.dataset[name], name) for name in names}

    @property
    def stage_labels(self) -> Any:
        """The stages as an array of the kind that the input holds."""
        given = self.dataset.variables.get(FROM)
        return self.stages.to_numpy() if given is None else given.to_numpy()

    @property
    def shares_stages(self) -> bool:
        """Whether the Dataset's own dim ``stage``, as of parameters, has the stages of the matrices."""
        own = index_of(self.dataset, STAGE)
        return len(own) == len(self.stages) and (STAGE not in self.dataset.xindexes or set(own) == set(self.stages))

    @property
    def batch(self) -> dict[Hashable, int]:
        """The batch dims of the matrices, with their sizes."""
        own = {dim: n for matrix in self.variables.values() for dim, n in matrix.sizes.items() if dim not in ENTRY}
        return own | self._repeated

    def repeated(self, dim: Hashable, like: xr.DataArray) -> "Model":
        """The model with one more batch dim, taken from another input. Its matrices are the same all along that."""
        twin, labels = copy.copy(self), indexed(like).coords.to_dataset()
        labels = labels.drop_vars([name for name, coord in labels.variables.items() if coord.dims != (dim,)])
        ds = self.dataset if dim in self.dims else self.dataset.drop_dims([dim], errors="ignore")
        if dim not in self.dims:
            blank = {f"places along {dim}": xr.Variable([dim], np.zeros(like.sizes[dim]))}
            ds = ds.drop_vars([dim, *labels.variables], errors="ignore").assign_coords(labels.coords).assign(blank)
        twin.dataset, twin.dims, twin._repeated = ds, self.dims | {dim}, self._repeated | {dim: ds.sizes[dim]}
        return twin

    @property
    def summands(self) -> dict[str, xr.DataArray]:
        """What adds up to the whole matrix, unchecked: A if it is given, else whichever parts there are."""
        return {"A": self.variables["A"]} if "A" in self.variables else self.variables

    def index(self, dim: Hashable) -> "pd.Index[Any]":
        """The labels along one of the model's dims."""
        return self.stages if dim in STAGE_DIMS else index_of(self.dataset, dim)

    def check_dim(self, dim: Hashable) -> None:
        """Refuse anything but a batch dim of the matrices that has some length."""
        if not isinstance(dim, Hashable) or dim not in self.batch:
            raise unknown("dim of the matrices", dim, self.batch)
        if not self.dataset.sizes[dim]:
            raise DemogError(f"The dim {dim!r} is empty.")

    def over(self, dims: Sequence[Hashable], matrices: Matrices) -> Matrices:
        """The same matrices, with all of these dims handed to the kernel for each cell."""
        for dim in dims:
            self.check_dim(dim)
        sizes = {dim: self.dataset.sizes[dim] for dim in dims}
        return Matrices({name: repeated_along(part, sizes) for name, part in matrices.parts.items()}, tuple(dims))

    @property
    def has_split(self) -> bool:
        """Whether survival and reproduction are both given."""
        return "U" in self.variables and ("F" in self.variables or "C" in self.variables)

    def _select(self, names: tuple[str, ...], what: str) -> Matrices:
        found = {name: self.variables[name] for name in names if name in self.variables}
        if found:
            return Matrices(found)
        fix = "Say which entries are births with ds.demog.split(fertility=...)" if "A" in self.variables else "Add it"
        raise DemogError(f"This analysis needs {what}, but the model has only {listing(self.variables)}. {fix}.")

    @property
    def survival(self) -> Matrices:
        """The survival matrix U."""
        return self._select(("U",), "the survival matrix 'U'")

    @property
    def reproduction(self) -> Matrices:
        """The reproduction matrices, F + C."""
        return self._select(("F", "C"), "the reproduction matrix 'F' (or 'C')")

    @property
    def parts(self) -> Matrices:
        """All the parts of the projection matrix, U + F + C."""
        return Matrices({**self.survival.parts, **self.reproduction.parts})

    @functools.cached_property
    def interval(self) -> xr.DataArray | None:
        """The length of a step, if the model states it."""
        if INTERVAL not in self.dataset.variables:
            return None
        interval = self.dataset[INTERVAL]
        if set(interval.dims) & set(STAGE_DIMS):
            raise DemogError(f"{INTERVAL} varies by stage, but all the stages of a matrix share one step.")
        return durations.duration(interval)

    @property
    def had_interval(self) -> bool:
        """Whether the model has, or once had, an interval that a mean over its dims would drop."""
        if INTERVAL in self.dataset.variables:
            return bool(self.dataset.variables[INTERVAL].ndim)
        return FROM in self.dataset.variables and TIMED in self.dataset.variables[FROM].attrs

    @property
    def census(self) -> str | None:
        """The record of a post-breeding census, if there is one."""
        return self.dataset.variables[FROM].attrs.get(CENSUS) if FROM in self.dataset.variables else None

    def align(self, array: xr.DataArray, name: str) -> xr.DataArray:
        """Another input, with the dims that it shares with the matrices in their order."""
        array = indexed(array)
        for dim in array.dims:
            if dim in STAGE_DIMS:
                array = align_to(array, dim, self.stages, name)
            elif dim in self.dims:
                bare = array if dim in self.dataset.xindexes else array.drop_vars([dim], errors="ignore")
                array = align_to(bare, dim, index_of(self.dataset, dim), name, subset=True)
        return array

    def along(self, value: Any, dim: Hashable, name: str) -> xr.DataArray:
        """Non-negative numbers along `dim`, from a sequence, a mapping by label, a Series or a DataArray."""
        index = self.index(dim)
        value = by_substage(self.dataset, self.stages, value, first_only=False) if dim == STAGE else value
        if isinstance(value, Mapping):
            value = _from_mapping(value, index, dim, name)
        value = convert.as_array_along(value, dim, name)
        if value is None or set(value.dims) & set(ENTRY):
            raise DemogError(
                f"{name} needs a value for each {dim} ({listing(index)}): a list, a mapping by label, "
                f"or a DataArray with the dim {dim!r}."
            )
        scale, unit = units.without_scale(units.stated(value))
        value = (scale * self.align(value, name).astype(np.float64)).rename(name).assign_attrs(units=unit)
        if dim not in value.xindexes:  # for the error message
            value = value.assign_coords({dim: index.to_flat_index().to_numpy()})
        return refuse(value, is_negative_or_infinite, name, NEGATIVE_OR_INFINITE)

    def indicator(self, label: object) -> Field:
        """1 at one stage, and 0 at the others."""
        return Field(xr.DataArray(np.eye(len(self.stages))[position(self.stages, label, STAGE)], dims=STAGE), (STAGE,))

    def entry(self, entry: Any) -> tuple[Field, Field]:
        """The indicators of the row and the column of a (to, from) pair."""
        if not isinstance(entry, tuple | list) or len(entry) != 2:
            raise DemogError(f"An entry is a (to, from) pair of stage labels, not {show(entry)}.")
        return self.indicator(entry[0]), self.indicator(entry[1])


def with_interval_record(obj: Labelled, had_interval: bool) -> Labelled:
    """Record a model's interval in ways that outlast xarray's operations, if it has one or `had_interval`."""
    if FROM not in (coords := coords_of(obj).variables):
        return obj
    if had_interval:
        obj = obj.copy(deep=False)
        obj.coords.variables[FROM].attrs[TIMED] = "yes"
    return durations.with_interval_text(obj) if INTERVAL in coords else obj


def with_census_record(obj: Labelled, census: str | None) -> Labelled:
    """The matrices with this `Model.census`, or with none."""
    if FROM not in obj.coords or obj.coords.variables[FROM].attrs.get(CENSUS) == census:
        return obj
    obj = obj.copy(deep=False)
    attrs = obj.coords.variables[FROM].attrs
    attrs.pop(CENSUS, None)
    attrs |= {CENSUS: census} if census else {}
    return obj


def _from_mapping(given: Mapping[Any, Any], index: "pd.Index[Any]", dim: Hashable, name: str) -> xr.DataArray:
    """Values by label as one array, with 0 for the labels left out."""
    values = {position(index, label, f"{dim} in {name}"): item for label, item in given.items()}
    if len(values) < len(given):
        raise DemogError(f"{name} has several values for one {dim}.")
    named = {f"{name}[{show(index[i])}]": item for i, item in values.items()}
    items = {key: convert.as_array(item, key) for key, item in named.items()}
    joined = convert.stacked(items, dim, name) if items else xr.DataArray(np.zeros(0), dims=[dim], attrs={"units": "1"})
    joined = joined.assign_coords({dim: list(values)}).reindex({dim: range(len(index))}, fill_value=0).drop_vars([dim])
    systems = {key: c for item in items.values() for key, c in item.coords.variables.items() if is_grid_mapping(c)}
    return joined.assign_coords(systems) if systems else joined
