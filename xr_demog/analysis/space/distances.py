"""The distances between places."""

from collections.abc import Hashable

import numpy as np
import xarray as xr

from xr_demog.analysis.space import grid, projections
from xr_demog.model import convert, units
from xr_demog.model.errors import DemogError, listing, unknown, warn
from xr_demog.model.labels import index_of
from xr_demog.model.limits import check_size
from xr_demog.numerics import Floats


def distances(obj: xr.Dataset | xr.DataArray, dim: Hashable) -> xr.DataArray:
    """The distance between each two places of a dim, in km.

    The places are read from the coords or variables along `dim`. Latitude and longitude, known by their names or their
    ``units``, give distances along great circles on a sphere of 6,371 km. So do ``x`` and ``y`` with a projected CRS
    (see `project`). Without one, they need ``units`` of length, and lie on a plane. Failing those, the dim's own coord
    may give the places along a line. The coords are loaded if they are lazy.

    Returns
    -------
    xarray.DataArray
        On ``<dim>_to`` and ``<dim>_from``, as `xr_demog.dispersal.between` and `xr_demog.random.joint` take them.

    Examples
    --------
    >>> ponds = xr.Dataset(coords={"pond": ["a", "b"], "lat": ("pond", [60, 60]), "lon": ("pond", [10, 11])})
    >>> xd.distances(ponds, "pond").round(1).values
    array([[ 0. , 55.6],
           [55.6,  0. ]])
    """
    if not isinstance(obj, xr.Dataset | xr.DataArray):
        raise DemogError(f"distances takes a Dataset or a DataArray, not {type(obj).__name__}. Try .to_xarray().")
    if not isinstance(dim, Hashable) or dim not in obj.dims:
        raise unknown("dim", dim, obj.dims)
    check_size("The distances", 32 * obj.sizes[dim] ** 2, "Take fewer places.")
    sides = [f"{dim}_to", f"{dim}_from"]
    labels = dict.fromkeys(sides, index_of(obj, dim).to_flat_index().to_numpy()) if dim in obj.coords else {}
    attrs = {"long_name": "distance between places", "units": "km"}
    return xr.DataArray(_metres(obj, dim) / 1000, labels, sides, "distance", attrs)


def _metres(obj: xr.Dataset | xr.DataArray, dim: Hashable) -> Floats:
    names = obj.variables if isinstance(obj, xr.Dataset) else obj.coords
    along = [obj[name] for name in names if obj[name].dims == (dim,) and obj[name].dtype.kind in "iuf"]
    along = [convert.as_array(coord.reset_coords(drop=True), str(coord.name)).compute() for coord in along]
    in_degrees = {c.name: grid.stated_units(c) or ("degrees" if projections.axis_of(c) else "") for c in along}
    degrees = _one_of_each({c.name: (grid.kind_of(c, in_degrees[c.name]), c) for c in along})
    if {"latitude", "longitude"} <= set(degrees):
        return _great_circles(degrees["longitude"].to_numpy(), degrees["latitude"].to_numpy())
    axes = _one_of_each({coord.name: (projections.axis_of(coord), coord) for coord in along})
    single = {projections.axis_of(obj[name]): obj[name] for name in obj.coords if not obj[name].ndim}
    if len(axes) == 1 and (crossed := projections.find([obj], needed=False)):  # a line through a map
        if (other := "y" if "x" in axes else "x") in single:
            axes[other] = single[other].reset_coords(drop=True).expand_dims({dim: obj.sizes[dim]})
        elif crossed.crs.is_projected:
            warn(projections.UNPLACED_LINE)
    coords = [axes["x"], axes["y"]] if len(axes) == 2 else [coord for coord in along if coord.name == dim]
    stated = [grid.stated_units(coord) for coord in coords]
    if len(axes) == 2 and (system := projections.find([obj], needed=not all(stated))):
        stated = [own or system.units(axis) for own, axis in zip(stated, "xy", strict=True)]
        if system.crs.is_geographic and not any(units.factor(own, "m") for own in stated):
            return _great_circles(coords[0].to_numpy(), coords[1].to_numpy())
    else:
        system = None
    scales = [units.factor(own, "m") if own else None for own in stated]
    if not coords or None in scales:
        raise DemogError(
            f"The places of {dim!r} are unknown. They need coords 'lat' and 'lon', or 'x' and 'y' with attrs['units'] "
            f"such as 'km'. The numbers along it are: {listing(coord.name for coord in along)}. To have them go along "
            "with a capacity or n0, make them coords of its Dataset, with .set_coords([...])."
        )
    points = [coord.to_numpy().astype(np.float64) * (scale or 1) for coord, scale in zip(coords, scales, strict=True)]
    if system is not None and system.crs.is_projected:
        return _great_circles(*system.degrees(*points))
    return np.asarray(np.sqrt(sum(np.subtract.outer(own, own) ** 2 for own in points)))


def _one_of_each(found: dict[Hashable, tuple[str | None, xr.DataArray]]) -> dict[str, xr.DataArray]:
    kinds: list[str | None] = [kind for kind, _ in found.values() if kind not in (None, "length")]
    if twice := [name for name, (kind, _) in found.items() if kinds.count(kind) > 1]:
        raise DemogError(f"Several coords could give the places: {listing(twice)}. Drop those that do not.")
    return {kind: coord for kind, coord in found.values() if kind in kinds and kind is not None}


def _great_circles(lon: Floats, lat: Floats) -> Floats:
    if (np.abs(lat) > 90).any():
        raise DemogError(f"A latitude is {lat[np.abs(lat) > 90][0]:g}, which is beyond 90°. Check the coords' units.")
    lon, lat = np.radians(lon, dtype=np.float64), np.radians(lat, dtype=np.float64)
    east, north = (np.sin(np.subtract.outer(angle, angle) / 2) ** 2 for angle in (lon, lat))
    haversine = north + np.outer(np.cos(lat), np.cos(lat)) * east
    return np.asarray(2 * grid.EARTH_RADIUS * np.arcsin(np.sqrt(np.minimum(haversine, 1))))


def on_grid(found: grid.Grid) -> Floats:
    """The distances in metres between the centres of a grid's cells, in the order of its dims."""
    places = [axis.ravel() * step for axis, step in zip(np.indices(found.cells), found.steps, strict=True)]
    if found.latitude is not None:
        return _great_circles(np.degrees(places[1]), np.degrees(found.latitude + places[0]).clip(-90, 90))
    return np.asarray(np.sqrt(sum(np.subtract.outer(own, own) ** 2 for own in places)))
