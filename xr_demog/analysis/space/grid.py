"""The cells that ``space=`` names: their size on a line, a plane or the sphere."""

import functools
import math
import re
from collections.abc import Hashable
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import xarray as xr

from xr_demog.analysis.space.kernel import check_integral
from xr_demog.model import convert, units
from xr_demog.model.errors import DemogError, listing, show, unknown
from xr_demog.model.find import Model
from xr_demog.model.limits import check_size
from xr_demog.numerics.space.profiles import Profile

if TYPE_CHECKING:
    from xr_demog.numerics.space.convolution import Convolution

_EARTH_RADIUS = 6_371_000.0  # metres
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
        return _EARTH_RADIUS * max(abs(self.steps[0]), abs(self.steps[1]) * math.cos(middle))


@functools.lru_cache(8)
def convolution(grid: Grid, profile: Profile, length: float) -> "Convolution":
    """Dispersal on the grid, by a kernel whose length is in metres."""
    from xr_demog.numerics.space import stencils
    from xr_demog.numerics.space.convolution import Convolution

    check_integral(profile, len(grid.dims))
    if grid.latitude is None:
        return Convolution(stencils.flat(profile, tuple(step / length for step in grid.steps), grid.cells), grid.shape)
    reach = profile.reach(2) * length / _EARTH_RADIUS
    reached = math.prod(min(reach / abs(step) + 2, cells) for step, cells in zip(grid.steps, grid.cells, strict=True))
    fix = "Use a kernel with a thinner tail, a coarser grid, or a projected grid, on which all rows are alike."
    check_size("The chances of moving between the latitudes of this grid", int(24 * grid.cells[0] * reached), fix)
    steps = grid.steps[0], grid.steps[1]
    return Convolution(stencils.sphere(profile, _EARTH_RADIUS / length, grid.latitude, steps, grid.cells), grid.shape)


def check_interval(grid: Grid | None, model: Model) -> None:
    """Refuse to join cells whose steps differ in length. The model must be in memory."""
    if grid is None or (interval := model.interval) is None:
        return
    if dims := [dim for dim in grid.dims if dim in interval.dims]:
        longest, shortest = interval.fillna(0).max(dims), interval.fillna(np.inf).min(dims)
        if (longest > shortest * (1 + 1e-6)).any():
            raise DemogError(
                f"interval varies along {listing(dims)}, but cells that are joined by dispersal take their steps "
                "together. Give all the cells of a map matrices for the same length of time."
            )


def check_numbers(grid: Grid | None, stated: str) -> None:
    """Refuse to move densities between cells of different areas as if they were numbers."""
    if grid is not None and grid.latitude is not None and any(units.factor(stated, per) for per in _PER_AREA):
        raise DemogError(
            f"n0 has the units {stated!r}, but dispersal moves the numbers in whole cells, whose areas differ with "
            "latitude. Multiply n0, and any capacity or threshold, by the area of a cell, and remove their units."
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


def read(dims: list[Hashable], cells: xr.DataArray) -> Grid:
    """Work out the grid from the coords of the cells along `dims`."""
    kinds, firsts, steps = zip(*(_axis(cells, dim) for dim in dims), strict=True)
    sizes = tuple(cells.sizes[dim] for dim in dims)
    if set(kinds) == {"length"}:
        return Grid(tuple(dims), sizes, tuple(map(abs, steps)))
    if kinds == ("latitude",):
        return Grid(tuple(dims), sizes, (abs(steps[0]) * _EARTH_RADIUS,))
    if sorted(kinds) != ["latitude", "longitude"]:
        raise DemogError(
            f"space has {' and '.join(f'{dim!r} ({kind})' for dim, kind in zip(dims, kinds, strict=True))}. It must be "
            "latitude and longitude together, or dims in a unit of length. Along one parallel, convert the longitudes "
            "to kilometres."
        )
    y, x = kinds.index("latitude"), kinds.index("longitude")
    circles = sizes[x] * abs(steps[x]) / (2 * math.pi)
    if (circles - 1) * sizes[x] > 0.01:
        raise DemogError(f"{dims[x]!r} goes more than once around the Earth. Drop the longitudes that repeat.")
    width = abs(steps[x]) / (circles if abs(circles - 1) * sizes[x] <= 0.01 else 1)
    return Grid((dims[y], dims[x]), (sizes[y], sizes[x]), (steps[y], width), firsts[y])


def _axis(cells: xr.DataArray, dim: Hashable) -> tuple[str, float, float]:
    """What a dim measures, with its first value and its spacing in metres or radians."""
    if dim not in cells.coords or cells[dim].dtype.kind not in "iuf" or cells.sizes[dim] < 2:
        raise DemogError(
            f"The dim {dim!r} in space needs at least two numbers as its coord, the places of the cells, as in "
            f".assign_coords({dim}=({dim!r}, [0, 5, 10], {{'units': 'km'}})). If it is stacked, unstack it. If it "
            "has one cell, leave it out of space."
        )
    coord = convert.as_array(xr.DataArray(cells[dim].variable.to_base_variable()), str(dim))
    stated = str(coord.attrs.get("units", cells[dim].encoding.get("units", ""))).strip()
    kind = _kind(stated, f"{coord.attrs.get('standard_name', '')} {dim}".lower())
    if kind is None:
        raise DemogError(
            f"The coord {dim!r} has {f'the units {stated!r}' if stated else 'no units'}, so the size of a cell is "
            f"unknown. Set ds[{dim!r}].attrs['units'] to a unit of length such as 'km', or to 'degrees_north' or "
            "'degrees_east'."
        )
    values = coord.to_numpy().astype(np.float64)
    slack = 2 * float(np.spacing(np.float32(np.abs(values).max())))  # it may once have been stored as float32
    values = np.unwrap(values, period=360) if kind == "longitude" else values
    step = (values[-1] - values[0]) / (len(values) - 1)
    off = np.abs(values - np.linspace(values[0], values[-1], len(values)))
    if not (step != 0 and off.max() <= min(_SPACING_TOLERANCE * abs(step) + slack, 0.1 * abs(step))):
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


def _kind(stated: str, names: str) -> str | None:
    if not (match := _DEGREES.fullmatch(stated.lower())):
        return "length" if stated and units.factor(stated, "m") is not None else None
    if match[1] or match[2]:
        return "latitude" if match[1] else "longitude"
    return "latitude" if "lat" in names else "longitude" if "lon" in names else None
