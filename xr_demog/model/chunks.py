"""Apply a function that needs many cells at once, to call a constructor on them or move individuals among them.

It aligns, labels and stays lazy as `model.apply` does, but hands its task a whole chunk as a model in memory.
"""

from collections.abc import Callable, Collection, Hashable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from xr_demog.model import direct
from xr_demog.model.apply import Output, check_dims, on_same_labels, result_coords, result_dataset
from xr_demog.model.errors import DemogError, listing
from xr_demog.model.find import Field, Model
from xr_demog.model.map_datasets import map_datasets
from xr_demog.model.names import ENTRY, STAGE
from xr_demog.model.running.mapping import Variable, chunks_of
from xr_demog.model.running.threads import stop_with_dask

_PREFIX = "demog: "  # A prefix for the names added to the model's Dataset, which may have a `stage` of its own.


class Chunk(NamedTuple):
    """The part of a model, and of the other inputs, that one task gets in memory."""

    model: Model
    fields: dict[str, Variable]
    sizes: dict[Hashable, int]  # of the batch dims
    split: list[Hashable]  # the batch dims along which there are other chunks

    def isel(self, places: Mapping[Hashable, int]) -> "Chunk":
        """The cells at one place along some batch dims."""
        return Chunk(
            Model(self.model.dataset.isel(places, missing_dims="ignore")),
            {name: field.isel(places, missing_dims="ignore") for name, field in self.fields.items()},
            {dim: size for dim, size in self.sizes.items() if dim not in places},
            [dim for dim in self.split if dim not in places],
        )

    def part(self, ranges: Mapping[Hashable, slice]) -> "Chunk":
        """The cells in a range along some batch dims."""
        model = Model(self.model.dataset.isel(ranges, missing_dims="ignore"))
        fields = {name: field.isel(ranges, missing_dims="ignore") for name, field in self.fields.items()}
        sizes = {dim: len(range(size)[ranges.get(dim, slice(None))]) for dim, size in self.sizes.items()}
        return Chunk(model, fields, sizes, self.split)


def aligned(model: Model, fields: Mapping[str, Field], over: Collection[Hashable] = ()) -> xr.DataArray:
    """Zeros that take no memory, with the dims and coords of all the cells, and of the stages."""
    arrays = on_same_labels([field.array for field in fields.values()], model)
    inner = {*over, *ENTRY, *(dim for field in fields.values() for dim in field.core)}
    sizes = model.batch | {dim: size for array in arrays for dim, size in array.sizes.items()}
    sizes = {dim: size for dim, size in sizes.items() if dim not in inner and dim != STAGE} | {STAGE: len(model.stages)}
    zeros = xr.Variable(list(sizes), np.broadcast_to(0.0, tuple(sizes.values())))
    return direct.array(zeros, result_coords(model, arrays, {STAGE: model.stage_labels}, {"": zeros}))


def apply_to_chunks(
    model: Model,
    task: Callable[[Chunk], Mapping[str, Variable]],
    fields: Mapping[str, Field],
    outputs: Sequence[Output],
    *,
    over: Collection[Hashable] = (),
    together: Collection[Hashable] | None = (),
    variables: Collection[str] = (),
    coords: Mapping[Hashable, Any] | None = None,
    without: Mapping[str, Collection[Hashable]] | None = None,
) -> xr.Dataset:
    """Run `task`, which returns floats for each output, on all the cells; or lazily on each chunk of them.

    Parameters
    ----------
    over
        Dims of the matrices that are not batch dims.
    together
        Batch dims that no chunk divides; None for all.
    variables
        What the task needs of the model's Dataset besides the matrices.
    coords
        The labels of the outputs' own dims, other than ``stage``.
    without
        By the name of an output, dims among `together` that it lacks.
    """
    new = {**(coords or {}), STAGE: model.stage_labels}
    arrays = on_same_labels([field.array for field in fields.values()], model)
    cores = [field.core for field in fields.values()]
    matrices = list(model.variables.values())
    used = {*new, *over, *(dim for core in cores for dim in core)}
    check_dims(model, [*matrices, *arrays], [*[(*over, *ENTRY)] * len(matrices), *cores], used)
    if clash := [dim for dim in coords or () if dim in over]:
        raise DemogError(f"This analysis uses the dim {listing(clash)} itself. Rename that dim of the input.")
    cells = aligned(model, fields, over).isel({STAGE: 0}, drop=True)
    batch = list(cells.dims)
    ours = {dim: _PREFIX + str(dim) for dim in used if dim not in over}
    back = {name: dim for dim, name in ours.items()}

    ds = model.dataset[list(dict.fromkeys([*model.variables, *variables]))]
    if clash := [dim for dim in batch if dim in ds.dims and dim not in model.dims]:
        raise DemogError(f"The constructor joins {listing(clash)} into one matrix, so no argument can vary along it.")
    carried = {_PREFIX + name: _renamed(array.variable, ours) for name, array in zip(fields, arrays, strict=True)}
    added = direct.coords_of(cells).where(lambda name, coord: name not in ds.variables and coord.ndim)
    data = {name: ds.variables[name] for name in ds.data_vars} | carried
    ds = direct.dataset(data, added | direct.coords_of(ds))

    lazy, names = chunks_of(ds.variables[name] for name in [*data, *variables]) is not None, list(fields)
    split = [dim for dim in batch if lazy and together is not None and dim not in together]
    dims = {o.name: [*(d for d in batch if d not in (without or {}).get(o.name, ())), *o.dims] for o in outputs}
    sizes = dict(cells.sizes) | {dim: len(labels) for dim, labels in new.items()}

    def run(part: xr.Dataset) -> xr.Dataset:
        given = {name: _renamed(part.variables[_PREFIX + name], back).compute() for name in names}
        divided = [dim for dim in split if part.sizes[dim] < sizes[dim]]
        chunk = Chunk(Model(part), given, {dim: part.sizes[dim] for dim in batch}, divided)
        with np.errstate(all="ignore"):  # NaN and inf are valid results
            return xr.Dataset({name: found.transpose(*dims[name]) for name, found in task(chunk).items()})

    if not cells.size:
        found = xr.Dataset({name: (on, np.empty([sizes[dim] for dim in on])) for name, on in dims.items()})
        found = found.chunk() if lazy else found
    elif lazy:
        stop_with_dask()
        found = map_datasets(run, ds, split, dims, sizes)
    else:
        found = run(ds)
    return result_dataset(model, arrays, new, outputs, [found.variables[name] for name in dims])


def _renamed(variable: Variable, names: Mapping[Any, Any]) -> Variable:
    return xr.Variable([names.get(dim, dim) for dim in variable.dims], direct.stored(variable))
