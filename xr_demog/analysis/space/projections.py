"""A map's coordinate reference system (CRS), as CF's ``grid_mapping`` holds it, and how it distorts distances."""

import importlib.util
import math
from collections.abc import Hashable, Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from xr_demog.model.errors import DemogError, require, warn
from xr_demog.model.labels import is_grid_mapping
from xr_demog.numerics import Floats

UNPLACED_LINE = "A line through a map needs its other coord, as .sel leaves it, or its projection cannot be checked."
_DISTORTION = 0.05  # the most that is let pass
_SAMPLES = 9  # points along each axis at which it is measured


class ReferenceSystem(NamedTuple):
    """A CRS of pyproj's."""

    crs: Any

    def units(self, axis: str) -> str:
        """Those of a coord along "x" or "y"."""
        scale = self.crs.axis_info[0].unit_conversion_factor
        if not self.crs.is_geographic:
            return f"{scale!r} m"
        return {"x": "degrees_east", "y": "degrees_north"}[axis] if math.isclose(scale, math.pi / 180) else ""

    def degrees(self, x: Floats, y: Floats) -> tuple[Floats, Floats]:
        """The longitudes and latitudes of points whose map coordinates are in metres."""
        from pyproj import Transformer

        metres = self.crs.axis_info[0].unit_conversion_factor
        lon, lat = Transformer.from_crs(self.crs, self.crs.geodetic_crs, always_xy=True).transform(
            x / metres, y / metres
        )
        to_degrees = math.degrees(self.crs.geodetic_crs.axis_info[0].unit_conversion_factor)
        return lon * to_degrees, lat * to_degrees

    def ground_scales(self, x: Floats, y: Floats, axes: str) -> dict[str, float]:
        """The ground metres in a map metre along each of the `axes`, for a grid with these coords in metres.

        They are 1 if no distance is distorted by over 5%. A map that no one scale for each axis puts right is refused.
        """
        x, y = np.meshgrid(*(np.linspace(values.min(), values.max(), _SAMPLES) for values in (x, y)))
        angles = np.linspace(0, np.pi, 12, endpoint=False) if len(axes) > 1 else np.array([np.pi / 2 * (axes == "y")])
        east, north = np.cos(angles)[:, None, None], np.sin(angles)[:, None, None]
        ends = np.broadcast_arrays(*self.degrees(x, y), *self.degrees(x + 10 * east, y + 10 * north))
        ground = self.crs.get_geod().inv(*(np.array(end) for end in ends))[2] / 10
        scales = dict.fromkeys("xy", 1.0)
        if not np.abs(ground - 1).max() <= _DISTORTION:
            along = {"x": ground[0], "y": ground[len(angles) // 2]}
            scales = {axis: float(own.min() + own.max()) / 2 for axis, own in along.items()}
        error = np.abs(ground / np.hypot(scales["x"] * east, scales["y"] * north) - 1).max()
        if not error <= _DISTORTION:
            how = (
                f"by up to {error:.0%} more in some places or directions than in others" if error < np.inf else "badly"
            )
            raise DemogError(
                f"The map's projection ({self.crs.name}) distorts distances {how}. Reproject the data to degrees, in "
                "which distances are right everywhere: .rio.reproject('EPSG:4326'). For a small region, its UTM zone "
                "does too: .rio.reproject(raster.rio.estimate_utm_crs())."
            )
        return scales


def axis_of(coord: xr.DataArray) -> str | None:
    """Whether a coord is a map's "x" or "y", if its name or attrs say so."""
    names = {str(coord.name).lower(), *(str(coord.attrs.get(key)).lower() for key in ("axis", "standard_name"))}
    for axis, words in ("x", ["lon", "long", "longitude", "easting"]), ("y", ["lat", "latitude", "northing"]):
        if names & {axis, f"projection_{axis}_coordinate", *words}:
            return axis
    return None


def _agree(one: Any, other: Any, coords: Mapping[str | None, xr.DataArray]) -> bool:
    """Whether two systems put the map in one place. File formats describe the same system in different words."""
    from pyproj import Transformer

    if (equal := one.equals(other, ignore_axis_order=True)) or not {"x", "y"} <= set(coords):
        return bool(equal)
    if one.is_projected != other.is_projected or one.is_geographic != other.is_geographic:
        return False
    ends = [coords[axis].to_numpy()[[0, -1]].astype(np.float64) for axis in "xy"]
    moved = Transformer.from_crs(one, other, always_xy=True).transform(ends[0], ends[1])
    return bool(np.abs(np.subtract(moved, ends)).max() <= 1e-3 * np.abs(ends).max())


def find(objects: Iterable[xr.Dataset | xr.DataArray], *, needed: bool) -> ReferenceSystem | None:
    """The CRS that any of these carry. Without pyproj there is a warning, unless the CRS is `needed` for the units."""
    mappings: list[tuple[Hashable, dict[str, Any]]] = []  # one for each object that has any
    named = set()
    point: dict[str | None, xr.DataArray] = {}
    for obj in objects:
        variables = (obj if isinstance(obj, xr.Dataset) else obj.to_dataset(name="")).variables
        named |= {v.attrs.get("grid_mapping", v.encoding.get("grid_mapping")) for v in variables.values()}
        if own := [name for name, variable in variables.items() if is_grid_mapping(variable)]:
            name = next((name for name in own if name in named), own[0])
            mappings.append((name, dict(variables[name].attrs)))
            point |= {axis_of(c): c for c in obj.coords.values() if c.ndim == 1 and c.size and c.dtype.kind in "iuf"}
    unchecked = "so distances are taken from the coords as they are, however the projection distorts them."
    if not mappings:
        if lost := sorted(map(str, named - {None})):
            fix = "Open the file with decode_coords='all'."
            warn(f"The grid mapping {lost[0]!r} has been left behind, {unchecked} {fix}")
        return None
    if not needed and importlib.util.find_spec("pyproj") is None:
        warn(f"The map has a CRS, which cannot be read without pyproj (the 'maps' extra), {unchecked}")
        return None
    pyproj = require("pyproj", extra="maps", purpose="Reading the CRS of a map")
    try:
        crs, *others = (pyproj.CRS.from_cf(attrs) for _, attrs in mappings)
    except (pyproj.exceptions.CRSError, KeyError) as error:
        warn(f"The grid mapping {mappings[0][0]!r} cannot be read ({error}), {unchecked}")
        return None
    if other := next((other for other in others if not _agree(crs, other, point)), None):
        raise DemogError(
            f"The inputs are in different reference systems, {crs.name} and {other.name}. Put them on one grid, with "
            ".rio.reproject_match."
        )
    return ReferenceSystem(crs) if crs.is_geographic or crs.is_projected else None
