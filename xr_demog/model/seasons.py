"""One model from the rectangular matrices of the seasons."""

from collections.abc import Hashable, Mapping
from typing import Any

import pandas as pd
import xarray as xr

from xr_demog.model import convert, durations
from xr_demog.model.errors import DemogError, listing, show
from xr_demog.model.labels import align_together, check_unique, is_labelled, saveable
from xr_demog.model.make import from_matrices
from xr_demog.model.names import ENTRY, FROM, INTERVAL, TO

SEASON = "season"


def from_seasons(seasons: Mapping[Hashable, Any]) -> xr.Dataset:
    """Make a model from seasonal matrices whose stages differ, as when a plant is only seeds in winter.

    Parameters
    ----------
    seasons
        A matrix for each season, in their order: a labelled DataFrame, or a DataArray on ``stage_to`` and
        ``stage_from`` and any batch dims. Its columns are the stages at the start of the season, and its rows are those
        at the end. The rows of each must be the columns of the next, and those of the last the columns of the first.

    Returns
    -------
    xarray.Dataset
        ``A`` on ``season``, over all the stages in the order in which they first occur. A stage has zeros in the
        seasons that lack it. Use `periodic_product` on it, or ``cycle="season"`` in `project` or `sensitivity`.

    Examples
    --------
    >>> import pandas as pd
    >>> summer = pd.DataFrame([[0.6], [0.2]], ["seed", "plant"], ["seed"])
    >>> winter = pd.DataFrame([[0.5, 6]], ["seed"], ["seed", "plant"])
    >>> annual = xd.from_seasons({"summer": summer, "winter": winter})
    >>> float(annual.demog.periodic_product("season").demog.lambda_().round(6))
    1.5
    """
    if not isinstance(seasons, Mapping) or not seasons:
        raise DemogError("from_seasons takes a mapping from the name of each season to its matrix, in their order.")
    matrices = {name: _labelled(given, f"The season {show(name)}") for name, given in seasons.items()}
    names = list(matrices)
    for name, following in zip(names, [*names[1:], names[0]], strict=True):
        ends, starts = matrices[name].get_index(TO), matrices[following].get_index(FROM)
        if set(ends) != set(starts):
            raise DemogError(
                f"The season {show(name)} ends with the stages {listing(ends)} (its rows), but {show(following)}, "
                f"which follows it, starts with {listing(starts)} (its columns). They must be the same."
            )
    stages = list(dict.fromkeys(stage for matrix in matrices.values() for stage in matrix.get_index(FROM)))
    square = {show(name): m.reindex(dict.fromkeys(ENTRY, stages), fill_value=0) for name, m in matrices.items()}
    bare = [matrix.reset_coords(drop=True) for matrix in align_together(square).values()]
    joined = xr.concat(xr.broadcast(*bare), SEASON, join="override")
    if any(INTERVAL in matrix.coords for matrix in matrices.values()):
        if lacking := [name for name, matrix in matrices.items() if INTERVAL not in matrix.coords]:
            raise DemogError(f"Some seasons have an {INTERVAL}, but {listing(lacking)} do not. Give one to each.")
        steps = [durations.duration(m[INTERVAL]).reset_coords(drop=True) for m in align_together(square).values()]
        steps = [durations.convert_time(step, steps[0].attrs["units"]) for step in steps]
        joined = joined.assign_coords({INTERVAL: xr.concat(xr.broadcast(*steps), SEASON, join="override").variable})
    return from_matrices(joined.assign_coords({SEASON: saveable(names)}))


def _labelled(given: Any, what: str) -> xr.DataArray:
    if isinstance(given, pd.DataFrame) and is_labelled(given.index) and is_labelled(given.columns):
        labels = {TO: given.index.to_numpy(), FROM: given.columns.to_numpy()}
        given = convert.as_array(given, what, ENTRY).assign_coords(labels)
    if not isinstance(given, xr.DataArray) or not set(ENTRY) <= set(given.dims) & set(given.coords):
        raise DemogError(
            f"{what} needs labels for its stages: a DataFrame with named rows and columns, or a DataArray with coords "
            f"on {TO!r} and {FROM!r}."
        )
    if SEASON in given.dims:
        raise DemogError(f"{what} has a dim {SEASON!r} of its own. Rename it.")
    matrix = convert.pure_number(given, what).astype(float)
    for dim in ENTRY:
        check_unique(matrix.get_index(dim), f"{dim!r} of {what[0].lower()}{what[1:]}")
    return matrix
