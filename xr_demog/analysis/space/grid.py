"""The cells that ``space=`` names: their size on a line, a plane or the sphere."""

import functools
import math
import re
from collections.abc import Hashable, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import xarray as xr

from xr_demog.analysis.space import projections
from xr_demog.analysis.space.kernel import check_integral
from xr_demog.model import convert, units
from xr_demog.model.errors import DemogError, listing, show, unknown, warn
from xr_demog.model.find import Model
from xr_demog.model.limits import check_size
from xr_demog.model.running import threads
from xr_demog.numerics.space.profiles import Profile

if TYPE_CHECKING:
    from xr_demog.numerics.space.convolution import Convolution

EARTH_RADIUS = 6_371_000.0  # metres
_SPACING_TOLERANCE = 1e-3  # How far a coord may be from even spacing, as after rounding, as a fraction of a cell.
_PER_AREA = "m-2", "kg m-2"
_DEGREES = re.compile(r"(?:(?:decimal[ _])?deg(?:ree)?s?|°)[ _]?(?:(n|north)|(e|east))?")


class Grid(NamedTuple):
    """Evenly spaced cells. On the sphere the dims are latitude and longitude, in that order."""

    dims: tuple[Hashable, ...]
    cells: tuple[int, ...]
    steps: tuple[float, ...]  # in metres, or on the sphere in radians
    latitude: float | None = None  # of the first row, on the sphere

    @property
    def shape(self) -> tuple[int, int]:
        """Rows and columns. A line is one row."""
        return math.prod(self.cells[:-1]), self.cells[-1]

    @property
    def widest(self) -> float:
        """The longer side of a cell in the middle of the grid, in metres."""
        if self.latitude is None:
            return max(self.steps)
        middle = self.latitude + self.steps[0] * (self.cells[0] - 1) / 2
        return EARTH_RADIUS * max(abs(self.steps[0]), abs(self.steps[1]) * math.cos(middle))


@functools.lru_cache(8)
def convolution(grid: Grid, profile: Profile, length: float) -> "Convolution":
    """Dispersal on the grid, by a kernel whose length is in metres."""
    from xr_demog.numerics.space import stencils
    from xr_demog.numerics.space.convolution import Convolution

    check_integral(profile, len(grid.dims))
    if grid.latitude is None:
        return Convolution(stencils.flat(profile, tuple(step / length for step in grid.steps), grid.cells), grid.shape)
    reach = profile.reach(2) * length / EARTH_RADIUS
    reached = math.prod(min(reach / abs(step) + 2, cells) for step, cells in zip(grid.steps, grid.cells, strict=True))
    fix = "Use a kernel with a thinner tail, a coarser grid, or a projected grid, on which all rows are alike."
    check_size("The chances of moving between the latitudes of this grid", int(24 * grid.cells[0] * reached), fix)
    steps = grid.steps[0], grid.steps[1]
    stencil = stencils.sphere(profile, EARTH_RADIUS / length, grid.latitude, steps, grid.cells, threads.run_all)
    return Convolution(stencil, grid.shape, fat_tail=profile.has_fat_tail)


def check_interval(space: Sequence[Hashable], model: Model) -> None:
    """Refuse to join cells whose steps differ in length. The model must be in memory."""
    if (interval := model.interval) is not None and (dims := [dim for dim in space if dim in interval.dims]):
        longest, shortest = interval.fillna(0).max(dims), interval.fillna(np.inf).min(dims)
        if (longest > shortest * (1 + 1e-6)).any():
            raise DemogError(
                f"interval varies along {listing(dims)}, but cells that are joined by dispersal take their steps "
                "together. Give all the cells of a map matrices for the same length of time."
            )


def check_numbers(areas_differ: bool, stated: str) -> None:
    """Refuse to move densities between places of different areas as if they were numbers."""
    if areas_differ and any(units.factor(stated, per) for per in _PER_AREA):
        raise DemogError(
            f"n0 has the units {stated!r}, but dispersal moves the numbers in whole cells or patches, whose areas "
            "differ. Multiply n0, and any capacity or threshold, by the area of each, and remove their units."
        )


def named(space: Any, cells: xr.DataArray) -> list[Hashable]:
    """The dims in ``space=``, in the order that the cells have them."""
    dims = list(space) if isinstance(space, list | tuple) else [space]
    if space is None:
        raise DemogError(
            f"dispersal needs space=, the one or two dims of the grid, as in space=('lat', 'lon'). The batch dims are: "
            f"{listing(cells.dims)}."
        )
    for dim in dims:
        if not isinstance(dim, Hashable) or dim not in cells.dims:
            raise unknown("batch dim in space:", dim, cells.dims)
    if len(dims) not in (1, 2) or len(set(dims)) < len(dims):
        raise DemogError(f"space must name one dim for a line or two for a map, not {show(space)}.")
    return [dim for dim in cells.dims if dim in dims]


def read(dims: list[Hashable], cells: xr.DataArray, sources: Sequence[xr.Dataset | xr.DataArray]) -> Grid:
    """Work out the grid from the coords of the cells along `dims`, and from any CRS that the `sources` carry."""
    coords = [_coord(cells, dim) for dim in dims]
    stated, axes = [stated_units(coord) for coord in coords], [projections.axis_of(coord) for coord in coords]
    known, system = [kind_of(coord, own) for coord, own in zip(coords, stated, strict=True)], None
    if None not in axes and len(set(axes)) == len(axes) and not set(known) <= {"latitude", "longitude"}:
        system = projections.find(sources, needed=None in known)
    elif set(known) == {"length"} and (unused := projections.find(sources, needed=False)) and unused.crs.is_projected:
        warn(
            f"The map's projection is not corrected for, since it is unknown which of {listing(dims)} is its x and "
            "which its y. Name them so, or give them attrs['axis'] of 'X' and 'Y'."
        )
    if system is not None:  # A GeoTIFF's coords have no units of their own.
        stated = [own if kind else system.units(str(axis)) for own, kind, axis in zip(stated, known, axes, strict=True)]
    kinds, firsts, steps = zip(*map(_axis, coords, stated), strict=True)
    sizes = tuple(cells.sizes[dim] for dim in dims)
    if set(kinds) == {"length"}:
        if system is not None and system.crs.is_projected:
            places = {str(axis): firsts[k] + steps[k] * np.arange(sizes[k]) for k, axis in enumerate(axes)}
            steps = tuple(np.multiply(steps, _ground_scales(system, places, sources)).tolist())
        return Grid(tuple(dims), sizes, tuple(map(abs, steps)))
    if kinds == ("latitude",):
        return Grid(tuple(dims), sizes, (abs(steps[0]) * EARTH_RADIUS,))
    if sorted(kinds) != ["latitude", "longitude"]:
        raise DemogError(
            f"space has {' and '.join(f'{dim!r} ({kind})' for dim, kind in zip(dims, kinds, strict=True))}. It must be "
            "latitude and longitude together, or dims in a unit of length. Along one parallel, convert the longitudes "
            "to kilometres."
        )
    y, x = kinds.index("latitude"), kinds.index("longitude")
    circles = sizes[x] * abs(steps[x]) / (2 * math.pi)
    if (circles - 1) * sizes[x] > 0.05:
        raise DemogError(f"{dims[x]!r} goes more than once around the Earth. Drop the longitudes that repeat.")
    width = abs(steps[x]) / (circles if abs(circles - 1) * sizes[x] <= 0.05 else 1)
    return Grid((dims[y], dims[x]), (sizes[y], sizes[x]), (steps[y], width), firsts[y])


def _ground_scales(
    system: projections.ReferenceSystem, places: dict[str, Any], sources: Sequence[xr.Dataset | xr.DataArray]
) -> list[float]:
    """The ground metres in a map metre along each axis in `places`, which holds their coords in metres."""
    axes = "".join(places)
    # A line through a map has its other place as a scalar coord.
    for coord in (coord for source in sources for coord in source.coords.values()):
        if not coord.ndim and (axis := projections.axis_of(coord)) is not None and axis not in places:
            places = places | {axis: coord.data * (units.factor(stated_units(coord) or system.units(axis), "m") or 1)}
    if len(places) < 2:
        warn(projections.UNPLACED_LINE)
        return [1.0]
    scales = system.ground_scales(places["x"], places["y"], axes)
    return [scales[axis] for axis in axes]


def _coord(cells: xr.DataArray, dim: Hashable) -> xr.DataArray:
    if dim not in cells.coords or cells[dim].dtype.kind not in "iuf" or cells.sizes[dim] < 2:
        raise DemogError(
            f"The dim {dim!r} in space needs at least two numbers as its coord, the places of the cells, as in "
            f".assign_coords({dim}=({dim!r}, [0, 5, 10], {{'units': 'km'}})). If it is stacked, unstack it. If it "
            "has one cell, leave it out of space. For patches that lie on no grid, use xd.dispersal.between."
        )
    coord = convert.as_array(xr.DataArray(cells[dim].variable.to_base_variable()), str(dim)).rename(dim)
    return coord.assign_attrs(units=stated_units(coord) or stated_units(cells[dim]))


def stated_units(coord: xr.DataArray) -> str:
    """The units of a coord; "" if it has none."""
    return str(coord.attrs.get("units", coord.encoding.get("units", ""))).strip()


def _axis(coord: xr.DataArray, stated: str) -> tuple[str, float, float]:
    """What a coord measures, with its first value and its spacing in metres or radians."""
    dim, kind = coord.name, kind_of(coord, stated)
    if kind is None:
        raise DemogError(
            f"The coord {dim!r} has {f'the units {stated!r}' if stated else 'no units'}, so the size of a cell is "
            f"unknown. Set ds[{dim!r}].attrs['units'] to a unit of length such as 'km', or to 'degrees_north' or "
            "'degrees_east'."
        )
    values = coord.to_numpy().astype(np.float64)
    slack = 2 * float(np.spacing(np.float32(np.abs(values).max())))  # it may once have been stored as float32
    # It may have been saved with a few decimals, which moves each value by up to half of the last, the ends too.
    last = next(
        (10.0**-d for d in range(3 * (kind != "length"), 7) if np.abs(values - values.round(d)).max() <= slack), 0
    )
    values = np.unwrap(values, period=360) if kind == "longitude" else values
    step = (values[-1] - values[0]) / (len(values) - 1)
    off = np.abs(values - np.linspace(values[0], values[-1], len(values)))
    rounding = min(last, 0.01 * abs(step)) if kind == "length" else last
    if not (step != 0 and off.max() <= min(_SPACING_TOLERANCE * abs(step) + slack + rounding, 0.1 * abs(step))):
        gaps = np.diff(values)
        raise DemogError(
            f"The coord {dim!r} must be in order and evenly spaced, but its gaps run from {gaps.min():g} to "
            f"{gaps.max():g}. Use .sortby({dim!r}), .reindex to fill left-out cells with NaN, or .interp onto a "
            "regular grid."
        )
    if kind == "latitude" and np.abs(values).max() > 90 + slack:
        raise DemogError(f"The coord {dim!r} is a latitude, but goes beyond 90°. Check its units.")
    scale = units.factor(stated, "m") if kind == "length" else math.pi / 180
    assert scale is not None
    return kind, float(values[0] * scale), float(step * scale)


def kind_of(coord: xr.DataArray, stated: str) -> str | None:
    """What a coord with these units measures: "length", "latitude" or "longitude"; None if that cannot be told."""
    names = f"{coord.attrs.get('standard_name', '')} {coord.name}".lower()
    if not (match := _DEGREES.fullmatch(stated.lower())):
        return "length" if stated and units.factor(stated, "m") is not None else None
    if match[1] or match[2]:
        return "latitude" if match[1] else "longitude"
    return "latitude" if "lat" in names else "longitude" if "lon" in names else None
