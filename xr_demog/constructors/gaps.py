"""The check that a user's constructor leaves missing data missing."""

from collections.abc import Hashable, Mapping

import numpy as np
import xarray as xr

from xr_demog.model import direct
from xr_demog.model.errors import warn
from xr_demog.model.find import Model
from xr_demog.model.labels import describe, index_of

_TIME_DIMS = "time", "t", "date", "year", "yr", "month", "week", "day", "season"
_LONGEST_LAG = 32  # steps, by which a constructor may move a gap


def warn_of_filled_gaps(inputs: Mapping[str, xr.DataArray], model: Model) -> None:
    """Warn if the first NaN of a parameter gives a complete matrix. Only what is in memory is looked at."""
    matrices = [matrix.variable for matrix in model.variables.values()]
    for name, value in inputs.items():
        data = direct.stored(value.variable)
        if not isinstance(data, np.ndarray) or data.dtype.kind != "f" or not data.size or not np.isnan(data.min()):
            continue
        if not value.sizes.items() <= model.batch.items() or any(matrix.chunks is not None for matrix in matrices):
            continue
        times = [dim for dim in value.dims if str(dim).lower() in _TIME_DIMS or index_of(value, dim).dtype.kind == "M"]
        # A lag moves a gap at the last time off the end.
        gaps = np.isnan(data[tuple(slice(-1 if d in times and n > 1 else None) for d, n in value.sizes.items())])
        if not gaps.any():
            continue
        at = dict(zip(value.dims, map(int, np.unravel_index(gaps.argmax(), gaps.shape)), strict=True))
        first: dict[Hashable, int | slice] = {dim: slice(-1, None) for dim in model.batch} | at
        places = [first, *(first | {dim: slice(at[dim], at[dim] + _LONGEST_LAG)} for dim in times)]
        if not any(np.isnan(m.isel(place, missing_dims="ignore").values).any() for place in places for m in matrices):
            place = describe(at, [index_of(value, dim)[k] for dim, k in at.items()])
            warn(
                f"{name} is NaN{place}, but the constructor gives a complete matrix there. A comparison such as "
                f"xr.where({name} > 0, ...) turns NaN into a number: add .where({name}.notnull()) to the rate. If the "
                "gap is to be filled, fill it before build."
            )
