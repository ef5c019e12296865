"""Running a function of a Dataset chunk by chunk.

`xarray.map_blocks` is not enough: it takes no MultiIndex and no single cell, and computes lazy text early.
"""

from collections.abc import Callable, Hashable, Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from xr_demog.model import convert, units
from xr_demog.model.assembly import from_ingredients, ingredients_of
from xr_demog.model.labels import index_of
from xr_demog.model.names import FROM
from xr_demog.model.running.mapping import map_with_labels


def map_datasets(
    task: Callable[[xr.Dataset], xr.Dataset],
    ds: xr.Dataset,
    batch: list[Hashable],
    dims: Mapping[str, list[Hashable]],
    lengths: Mapping[Hashable, int] | None = None,
) -> xr.Dataset:
    """Run the task lazily on each chunk along `batch`, coords and all. It returns floats on `dims`, batch first.

    Those dims have the `lengths` given, or else the Dataset's. Matrices made on demand are sent as their rates.
    """
    ds = ds.reset_index([dim for dim in ds.dims if dim in ds.xindexes and ds.xindexes.is_multi(dim)])
    ds = ds.drop_indexes([name for name in ds.xindexes if name not in ds.dims], errors="ignore")
    apart = {name: parts for name in ds.data_vars if (parts := ingredients_of(ds.variables[name], str(name)))}
    rates = {name: {f"rate {i} of {name}": rate for i, rate in enumerate(parts.rates)} for name, parts in apart.items()}
    made = {name: (parts._replace(rates=[]), list(rates[name]), ds.sizes[FROM]) for name, parts in apart.items()}
    ds = ds.drop_vars(apart).assign({key: rate for own in rates.values() for key, rate in own.items()})
    variables, quantities = {}, {}
    for name, variable in ds.variables.items():
        if name not in ds.xindexes:
            if units.holds_quantity(ds[name]):
                # A quantity can be pickled, but not its class, which each registry makes anew.
                quantities[name] = type(variable.data)(1, units.magnitude(variable.data)[1])
                variable = convert.without_quantity(ds[name], str(name)).variable.copy(deep=False)
                variable.attrs = ds[name].attrs
            variables[name] = variable.transpose(*batch, ..., missing_dims="ignore")
    batch_order = list({dim: None for variable in variables.values() for dim in variable.dims if dim in batch})
    layouts = {
        name: ([d for d in batch_order if d in v.dims] + [d for d in v.dims if d not in batch], v.attrs)
        for name, v in variables.items()
    }
    indexes = {name: (name, ds[name].to_numpy(), ds[name].attrs) for name in ds.xindexes if name not in batch}
    index_attrs = {dim: ds.variables[dim].attrs for dim in batch if dim in ds.xindexes}
    sizes, coords = dict(ds.sizes), list(ds.coords)

    def call(arrays: Sequence[NDArray[Any]], labels: Sequence[Any]) -> list[NDArray[Any]]:
        marks = dict(zip(batch_order, labels, strict=True))
        part: dict[Hashable, Any] = indexes | {dim: (dim, marks[dim], attrs) for dim, attrs in index_attrs.items()}
        for (name, (on, attrs)), array in zip(layouts.items(), arrays, strict=True):
            array = np.reshape(array, [len(marks[dim]) if dim in marks else sizes[dim] for dim in on])
            part[name] = on, array if (q := quantities.get(name)) is None else type(q)(array, q.units), attrs
        chunk = xr.Dataset(part).set_coords(coords)
        for name, (parts, keys, n) in made.items():
            given = parts._replace(rates=[chunk.variables[key] for key in keys])
            shape = [len(marks[dim]) if dim in marks else sizes[dim] for dim in parts.batch]
            chunk = chunk.drop_vars(keys).assign({name: from_ingredients(given, shape, n)})
        result = task(chunk)
        return [result[name].transpose(*batch_order, ...).to_numpy() for name in dims]

    cores = [[dim for dim in variable.dims if dim not in batch] for variable in variables.values()]
    outputs = [({d: (lengths or sizes)[d] for d in on if d not in batch}, np.float64) for on in dims.values()]
    results = map_with_labels(call, list(variables.values()), cores, {d: index_of(ds, d) for d in batch_order}, outputs)
    return xr.Dataset({name: result.transpose(*dims[name]) for name, result in zip(dims, results, strict=True)})
