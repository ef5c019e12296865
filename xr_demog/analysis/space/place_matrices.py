"""Matrices between places, such as chances of moving or correlations, and how their labels meet those of a model."""

import re
import sys
from collections.abc import Hashable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from xr_demog.model import convert, direct
from xr_demog.model.errors import DemogError, listing, warn
from xr_demog.model.labels import align_to, check_unique, index_of, indexed, is_labelled
from xr_demog.numerics import Ints

TARGET, SOURCE = "place to", "place from"  # the dims of such a matrix, whatever the places are called


class Places(NamedTuple):
    """The places of a matrix, in its own order."""

    size: int
    labels: "pd.Index[Any] | None" = None  # without them, the order is the model's
    dim: str | None = None  # if the matrix names it

    def positions(self, cells: xr.DataArray, dim: Hashable, name: str) -> Ints:
        """Where each is along a dim of the cells."""
        if self.dim not in (None, dim):
            raise DemogError(f"{name} is between the places of {self.dim!r}, but space names {dim!r}.")
        own = xr.DataArray(np.arange(self.size), dims=[dim])
        if self.labels is not None and direct.has_index(cells, dim):
            own = own.assign_coords({dim: self.labels.to_numpy()})
        elif self.labels is not None and not self.labels.equals(pd.RangeIndex(self.size)):
            raise DemogError(f"{name} has labels, but the model has none along {dim!r}. Give them with assign_coords.")
        return np.argsort(align_to(own, dim, index_of(cells, dim).to_flat_index(), name).to_numpy())


def is_sparse(given: Any) -> bool:
    """Whether this is one of SciPy's sparse matrices."""
    return bool((sparse := sys.modules.get("scipy.sparse")) and sparse.issparse(given))


def _has_sources_in_rows(table: pd.DataFrame, name: str) -> bool:
    """Whether the names of the axes say so, in any of the usual words and ways of joining them."""
    ends = {"from": "from|(?:source|src|origin|donor)s?", "to": "to|(?:target|destination|dest|dst|recipient)s?"}
    said = []
    for axis in table.axes:
        words = [word.lower() for word in re.findall("[A-Z]?[a-z]+|[A-Z]+(?![a-z])", str(axis.name))]
        # A corner cell such as "from/to" names the rows first.
        found = (end for w in words for end, pattern in ends.items() if re.fullmatch(f"(?:{pattern})(?:id|node)?", w))
        said.append(next(found, None))
    rows, columns = said
    if rows is not None and rows == columns:
        raise DemogError(f"The axes of {name} must be named for opposite ends, such as 'to' and 'from'.")
    if not any(said) and None not in (names := [axis.name for axis in table.axes]) and names[0] != names[1]:
        warn(
            f"The axes of {name} are named {listing(names)}, and its columns are taken as the sources. To say which "
            "they are, use .rename_axis(index='to', columns='from'), or the reverse."
        )
    return rows == "from" or columns == "to"


def read_matrix(given: Any, name: str) -> tuple[xr.DataArray, Places]:
    """A DataArray, a DataFrame or an array, on `TARGET` and `SOURCE` in one order and without their labels."""
    dim = None
    if isinstance(given, xr.DataArray):
        names = [str(d).removesuffix("_to") for d in given.dims if str(d).endswith("_to")]
        names = [one for one in names if f"{one}_from" in given.dims]
        if len(names) != 1 or names[0] in given.dims:
            raise DemogError(
                f"{name} must have two dims such as 'patch_to' and 'patch_from', and not 'patch' itself, so that its "
                f"direction is plain. It has: {listing(given.dims)}."
            )
        dim = names[0]
        array = indexed(convert.as_array(given, name)).rename({f"{dim}_to": TARGET, f"{dim}_from": SOURCE})
    else:
        array = convert.as_array(given, name, [TARGET, SOURCE])
        if isinstance(given, pd.DataFrame) and (is_labelled(given.index) or is_labelled(given.columns)):
            if _has_sources_in_rows(given, name):
                array, given = array.rename({TARGET: SOURCE, SOURCE: TARGET}), given.T
            array = array.assign_coords({TARGET: given.index.to_numpy(), SOURCE: given.columns.to_numpy()})
    labelled = [side for side in (SOURCE, TARGET) if direct.has_index(array, side)]
    if not {TARGET, SOURCE} <= set(array.dims) or array.sizes[TARGET] != array.sizes[SOURCE]:
        raise DemogError(f"{name} must have a row and a column for each place, but has the shape {array.shape}.")
    labels = index_of(array, labelled[0]) if labelled else None
    if labels is not None:
        check_unique(labels, name)
        array = align_to(array, TARGET, labels, f"the rows of {name}, against its columns,")
    array = array.drop_vars([key for key, coord in array.coords.items() if {TARGET, SOURCE} & {*coord.dims}])
    return array.astype(np.float64).rename(name), Places(array.sizes[SOURCE], labels, dim)
