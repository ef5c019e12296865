"""Dispersal between patches, by the chance of moving along each link."""

import copy
import dataclasses
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from xr_demog.analysis.space.place_matrices import SOURCE, TARGET, Places, is_sparse, read_matrix
from xr_demog.model import convert
from xr_demog.model.errors import DemogError, listing, show
from xr_demog.model.labels import align_together, map_cells
from xr_demog.model.names import STAGE_DIMS
from xr_demog.numerics import Ints
from xr_demog.numerics.tolerances import STORED

LINK = "link between patches"


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Network:
    """The links between patches, as `xr_demog.dispersal.between` returns them."""

    places: Places
    targets: Ints
    sources: Ints
    share: xr.DataArray  # on `SOURCE`: the chance of leaving
    chances: xr.DataArray  # on `LINK`: that one who leaves takes this link, and survives
    on: Any

    @classmethod
    def checked(cls, rates: Any, on: Any, survival: Any) -> "Network":
        """Check the arguments, and keep the rates that are not 0."""
        places, targets, sources, values = _links(rates)
        alive = _survival(survival, places, targets, sources)
        arrays = list(align_together({"rates": values, "survival": alive}).values())
        if stray := [dim for array in arrays for dim in array.dims if dim in STAGE_DIMS]:
            raise DemogError(
                f"The rates and survival of between cannot vary along {listing(stray)}. Give a list of them, each with "
                "its own entries in on=."
            )
        labels = pd.RangeIndex(places.size) if places.labels is None else places.labels

        def divided(values: NDArray[Any], alive: NDArray[Any]) -> tuple[NDArray[Any], NDArray[Any]]:
            leaving = _leaving(
                values, np.broadcast_to(alive, (*alive.shape[:-1], len(targets))), targets, sources, labels
            )
            moving = np.where((targets != sources) & (values > 0), values / leaving[..., sources], 0)
            return np.minimum(leaving, 1), np.where(targets != sources, moving * alive, 0)

        share, chances = map_cells(divided, arrays, [LINK], [{SOURCE: places.size}, {LINK: len(targets)}])
        return cls(places, targets, sources, share.rename("rates"), chances.rename("rates"), copy.deepcopy(on))

    def __repr__(self) -> str:
        links = np.count_nonzero(self.targets != self.sources)
        return f"between({self.places.size} places, {links} links, on={self.on!r})"


def _links(rates: Any) -> tuple[Places, Ints, Ints, xr.DataArray]:
    if is_sparse(rates):
        if len(rates.shape) != 2 or rates.shape[0] != rates.shape[1]:
            raise DemogError(f"rates must have a row and a column for each place, but has the shape {rates.shape}.")
        found = rates.tocsr().tocoo()  # which adds up any entries that repeat
        values = convert.as_array(found.data, "rates", [LINK]).astype(np.float64)
        return Places(rates.shape[0]), found.row.astype(np.int64), found.col.astype(np.int64), values
    matrix, places = read_matrix(rates, "rates")
    matrix = convert.pure_number(matrix, "rates").transpose(..., TARGET, SOURCE)
    shape = places.size, places.size
    used = np.ones(shape) if matrix.chunks is not None else (matrix.to_numpy() != 0).reshape(-1, *shape).any(axis=0)
    targets, sources = np.nonzero(used)
    return places, targets, sources, _at_links(matrix, targets, sources)


def _at_links(matrix: xr.DataArray, targets: Ints, sources: Ints) -> xr.DataArray:
    return matrix.isel({TARGET: xr.Variable(LINK, targets), SOURCE: xr.Variable(LINK, sources)})


def _survival(survival: Any, places: Places, targets: Ints, sources: Ints) -> xr.DataArray:
    """The movers' survival along each link, or with one value along `LINK` for all."""
    dims = [str(dim) for dim in getattr(survival, "dims", ())]
    by_link = any(dim.endswith(("_to", "_from")) or dim == places.dim for dim in dims)
    if not by_link and (isinstance(survival, xr.DataArray) or np.ndim(survival) == 0) and not is_sparse(survival):
        alive = convert.pure_number(convert.as_array(survival, "survival"), "survival")
        return alive.astype(np.float64).expand_dims({LINK: len(targets)}, -1)
    matrix, own = read_matrix(survival, "survival")
    if (own.labels is None) != (places.labels is None):
        raise DemogError("Only one of rates and survival has labels, so their order is in doubt. Label both alike.")
    like = xr.DataArray(np.zeros(places.size), dims=[dim := own.dim or "place"])
    like = like if places.labels is None else like.assign_coords({dim: places.labels.to_numpy()})
    order = np.argsort(own.positions(like, dim, "survival (against rates)"))
    return _at_links(convert.pure_number(matrix, "survival"), order[targets], order[sources])


def _leaving(values: NDArray[Any], alive: NDArray[Any], targets: Ints, sources: Ints, labels: Any) -> NDArray[Any]:
    """The chance of leaving each place, along the last axis. Impossible rates are refused, with their place."""
    moves = targets != sources
    for name, array, wrong in (
        ("rates", values, ~(values >= 0)),
        ("survival", alive, ~(abs(alive - 0.5) <= 0.5) & moves),
    ):
        if wrong.any():
            *_, link = at = np.unravel_index(wrong.argmax(), wrong.shape)
            raise DemogError(
                f"{name} is {show(array[at])} from {show(labels[sources[link]])} to {show(labels[targets[link]])}. A "
                "chance lies in [0, 1], and must be known. Where nobody moves, give 0."
            )
    leaving, staying = np.zeros((2, *values.shape[:-1], len(labels)))
    np.add.at(leaving.T, sources[moves], values.T[moves])
    staying[..., sources[~moves]] = values[..., ~moves]
    for wrong, fault in (
        (leaving > 1 + STORED, "is above 1"),
        ((staying != 0) & (abs(leaving + staying - 1) > 1e-6), "does not add up to 1 with the {:g} on the diagonal"),
    ):
        if wrong.any():
            at = np.unravel_index(wrong.argmax(), wrong.shape)
            raise DemogError(
                f"The chance of leaving {show(labels[at[-1]])} is {leaving[at]:g}, which {fault.format(staying[at])}. "
                "Each column holds the chances of moving from one place, and whoever does not move stays, so the "
                "diagonal must be 0 or that remainder. For deaths on the way, use survival=."
            )
    return np.asarray(leaving)
