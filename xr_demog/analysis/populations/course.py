"""Which of several values holds at a step: the next along a sequence, or that of the environment that was drawn."""

from collections.abc import Hashable
from typing import Any, NamedTuple, TypeVar

import numpy as np
import pandas as pd
import xarray as xr

from xr_demog.analysis.chance.joining import Environments
from xr_demog.model.errors import DemogError
from xr_demog.model.find import Field, Model
from xr_demog.model.labels import align_to, index_of
from xr_demog.model.names import STEP

Indexable = TypeVar("Indexable", bound=Any)


class Course(NamedTuple):
    """The steps to take, and the dims that they run over: none, one sequence, or those of the environments."""

    steps: int | None  # None where there is no time, as at an equilibrium
    over: "dict[Hashable, pd.Index[Any]]"
    labelled: frozenset[Hashable]
    drawn: Environments | None

    @classmethod
    def of(cls, model: Model, steps: int | None, over: list[Hashable], drawn: Environments | None = None) -> "Course":
        """For some dims of a model."""
        return cls(steps, {dim: model.index(dim) for dim in over}, frozenset(model.dataset.xindexes), drawn)

    @property
    def dims(self) -> list[Hashable]:
        """All that a parameter may change along from step to step."""
        return [*self.over, *([] if self.steps is None else [STEP])]

    def ordered(self, array: xr.DataArray, name: str) -> xr.DataArray:
        """With its values along those dims in order, so that they can be taken by position."""
        for dim, labels in self.over.items():
            if dim in array.dims:
                bare = array if dim in self.labelled else array.drop_vars([dim], errors="ignore")
                array = align_to(bare, dim, labels, name, subset=True)
        if self.steps is not None and STEP in array.dims:
            steps = index_of(array, STEP)
            if not steps.is_unique or not len(steps) or not np.isin(np.arange(self.steps), steps).all():
                raise DemogError(f"{name} varies along {STEP!r}, so it needs the steps from 0 to {self.steps - 1}.")
            array = array.isel({STEP: steps.get_indexer(pd.RangeIndex(self.steps)) if self.steps else [0]})
            array = array.drop_vars([key for key, coord in array.coords.items() if STEP in coord.dims])
        return array

    def field(self, model: Model, array: xr.DataArray, *core: Hashable) -> Field:
        """A parameter that may change from step to step."""
        array = self.ordered(model.align(array, str(array.name)), str(array.name))
        return Field(array, (*(dim for dim in self.dims if dim in array.dims), *core))


class Moment(NamedTuple):
    """One step."""

    step: int
    places: dict[Hashable, Any]  # along each dim of the course: a position, or a Variable with one for each population

    def of(self, values: Indexable) -> Indexable:
        """The values of a Variable, DataArray or Dataset that hold now."""
        wanted = {dim: place for dim, place in self.places.items() if dim in values.dims}
        return values.isel(wanted) if wanted else values  # type: ignore[no-any-return]


TIMELESS = Moment(0, {})
