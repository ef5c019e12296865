"""``between=`` of `xr_demog.random.joint`: the correlation of the scores among places."""

from collections.abc import Hashable
from typing import NamedTuple

import numpy as np
import xarray as xr

from xr_demog.analysis.environments.joint import Joint, square_root
from xr_demog.analysis.simulation.inputs import SimulationInputs
from xr_demog.analysis.space import distances, grid
from xr_demog.model.errors import DemogError
from xr_demog.model.find import Model
from xr_demog.model.labels import align_to, index_of
from xr_demog.model.limits import check_size
from xr_demog.numerics import Floats


class PlaceCorrelation(NamedTuple):
    """The dims of the places, and the matrix that turns their independent scores into correlated ones."""

    dims: list[Hashable]
    root: Floats


def read_between(inputs: SimulationInputs, joint: Joint) -> PlaceCorrelation | None:
    """For the cells of a run, once its batch dims are known."""
    if (between := joint.between) is None:
        return None
    cells = inputs.cells
    named = None if isinstance(between, float) else between[1].dim
    if named is None and not inputs.options.has("space"):
        raise DemogError(
            "between= needs space= to name the dims of the places, unless it is a DataArray on dims such as "
            "'patch_to' and 'patch_from'. xd.distances helps to make one."
        )
    dims = grid.named(named or inputs.options.space, cells)
    count = int(np.prod([cells.sizes[dim] for dim in dims]))
    check_size("The correlations between the places", 40 * count**2, "Take fewer places, or a coarser grid.")
    if not isinstance(between, float):
        if len(dims) > 1:
            raise DemogError("A matrix for between= is for the places of one dim. On a map, give a length instead.")
        order = np.argsort(between[1].positions(cells, dims[0], "between"))
        correlation = between[0][np.ix_(order, order)]
    elif len(dims) > 1:
        dims, correlation = list(inputs.grid.dims), np.exp(-distances.on_grid(inputs.grid) / between)
    else:
        found = _distances(inputs.model, cells, dims[0])
        correlation = np.exp(-1000 * found.to_numpy() / between)
        if np.isnan(correlation).any():
            raise DemogError(f"between= needs the places of all the labels of {dims[0]!r}, but some coords are NaN.")
    inputs.joined += dims
    try:
        return PlaceCorrelation(dims, np.asarray(np.linalg.cholesky(correlation), np.float64))
    except np.linalg.LinAlgError:  # Some places have the same weather.
        return PlaceCorrelation(dims, square_root(correlation))


def _distances(model: Model, cells: xr.DataArray, dim: Hashable) -> xr.DataArray:
    """Between the patches. If the matrices are the same in all, the places may be in the arguments or the Dataset."""
    if dim in model.batch:
        return distances.distances(model.dataset, dim)
    try:
        return distances.distances(cells, dim)
    except DemogError:
        if dim not in model.dataset.dims:
            raise
    return distances.distances(align_to(model.dataset, dim, index_of(cells, dim), "the model", subset=True), dim)
