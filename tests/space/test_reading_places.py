"""Coords, reference systems and tables of rates are read as the places that they describe."""

import numpy as np
import pandas as pd
import pyproj
import pytest
import xarray as xr
from scipy import sparse

import xr_demog as xd
from tests.support import NAN, close
from xr_demog.analysis.space import distances, grid, kernel, place_matrices, projections
from xr_demog.model.find import Model

RADIUS = 6_371_000
UNITS = {"x": "km", "y": "km", "lat": "degrees_north", "lon": "degrees_east"}
PONDS = ["a", "b", "c"]
RATES = np.array([[0, 0.1, 0.05], [0.3, 0, 0.15], [0.2, 0.3, 0]])


def cells(**places):
    coords = {dim: (dim, np.array(values, float), {"units": UNITS[dim]}) for dim, values in places.items()}
    return xr.DataArray(np.zeros([len(values) for values in places.values()]), coords, list(places))


def read(**places):
    given = cells(**places)
    return grid.read(list(places), given, [given])


def arcs(lon, lat):
    """Metres along great circles, from the chords between unit vectors."""
    lon, lat = np.radians(lon), np.radians(lat)
    points = np.stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)], axis=1)
    return 2 * RADIUS * np.arcsin(np.linalg.norm(points[:, None] - points, axis=2) / 2)


@pytest.mark.parametrize(("north", "east", "first", "side"), [(-2, 10, 64, 5), (2, 10, 56, 5), (-7, 10, 74, 7)])
def test_the_widest_side_of_a_cell_is_measured_in_the_middle_row(north, east, first, side):
    found = grid.Grid(("lat", "lon"), (5, 8), tuple(np.radians([north, east])), np.radians(first))
    close(found.widest, RADIUS * np.radians(side))  # the middle row is at 60°


def test_latitude_comes_first_and_keeps_its_direction():
    found = read(lon=[30, 27, 24, 21], lat=[50, 48, 46])
    assert (found.dims, found.cells, found.shape) == (("lat", "lon"), (3, 4), (3, 4))
    close(np.degrees([*found.steps, found.latitude]), [-2, 3, 50])


def test_falling_coords_give_cells_of_positive_size():
    close(read(y=[9, 6, 3], x=[0, 2]).steps, [3000, 2000])
    close(read(lat=[9, 6, 3]).steps, [RADIUS * np.radians(3)])


@pytest.mark.parametrize(("step", "width"), [(10.01, 10), (9.99, 10), (9.98, 9.98)])
def test_a_circle_is_closed_only_within_a_twentieth_of_a_cell(step, width):
    close(np.degrees(read(lat=[0, 1], lon=step * np.arange(36)).steps[1]), width)


def test_a_circle_that_overlaps_by_more_is_refused():
    with pytest.raises(xd.DemogError, match="'lon' goes more than once around"):
        read(lat=[0, 1], lon=10.02 * np.arange(36))


@pytest.mark.parametrize(
    ("places", "metres"),
    [
        ({"x": [0, 10, 20.1, 30]}, 1e4),
        ({"x": [300, 201, 100, 0]}, 1e5),
        ({"lat": [0, 1, 2.0009, 3]}, RADIUS * np.radians(1)),
        ({"lat": [-90, 0, 90]}, RADIUS * np.radians(90)),
    ],
)
def test_coords_that_rounding_has_moved_are_even(places, metres):
    close(read(**places).steps, [metres])


@pytest.mark.parametrize(
    ("places", "message"),
    [
        ({"x": [0, 10, 20.2, 30]}, "gaps run from 9.8 to 10.2"),
        ({"x": [0, 10, 21, 30]}, "gaps run from 9 to 11"),
        ({"x": [0, 1000, 2003, 3000]}, "gaps run from 997 to 1003"),
        ({"x": [5, 5, 5]}, "gaps run from 0 to 0"),
        ({"lat": [0, 1, 2.01, 3]}, "gaps run from 0.99 to 1.01"),
        ({"lat": [0, 0.002, 0.005, 0.006]}, "gaps run from 0.001 to 0.003"),
        ({"lat": [-91, -90, -89]}, "beyond 90°"),
        ({"lat": [0, 1], "x": [0, 1]}, r"'lat' \(latitude\) and 'x' \(length\)"),
    ],
)
def test_coords_that_are_a_little_further_off_are_refused(places, message):
    with pytest.raises(xd.DemogError, match=message):
        read(**places)


@pytest.mark.parametrize(
    ("name", "standard_name", "stated", "kind"),
    [
        ("lon", "", "degrees_N", "latitude"),
        ("lat", "", "degree east", "longitude"),
        ("row", "latitude", "°", "latitude"),
        ("LON", "", "decimal degrees", "longitude"),
        ("row", "", "degrees", None),
        ("lat", "", "mile", "length"),
        ("x", "", "kg", None),
        ("x", "", "", None),
    ],
)
def test_units_say_what_a_coord_measures_before_its_names_do(name, standard_name, stated, kind):
    assert grid.kind_of(xr.DataArray([1.0], name=name, attrs={"standard_name": standard_name}), stated) == kind


@pytest.mark.parametrize(
    ("name", "attrs", "axis"),
    [
        ("Easting", {}, "x"),
        ("northing", {}, "y"),
        ("j", {"axis": "Y"}, "y"),
        ("i", {"standard_name": "projection_x_coordinate"}, "x"),
        ("depth", {"axis": "Z"}, None),
    ],
)
def test_an_axis_is_known_by_its_name_or_its_attrs(name, attrs, axis):
    assert projections.axis_of(xr.DataArray([1.0], name=name, attrs=attrs)) == axis


def test_joined_cells_may_lack_an_interval_or_differ_by_rounding_alone():
    def model(*lengths):
        ds = xd.from_matrices(np.ones((3, 1, 1)), dims="x")
        return Model(ds.assign_coords(interval=("x", list(lengths), {"units": "year"})))

    grid.check_interval(["x"], model(2, NAN, 2 + 1e-7))
    with pytest.raises(xd.DemogError, match="interval varies along 'x'"):
        grid.check_interval(["x"], model(2, NAN, 2.001))


def test_the_distances_on_a_grid_run_along_its_last_dim_first():
    found = distances.on_grid(grid.Grid(("y", "x"), (2, 3), (3.0, 2.0)))
    close(found[0], [0, 2, 4, 3, np.sqrt(13), 5])
    found = distances.on_grid(grid.Grid(("lat", "lon"), (2, 3), tuple(np.radians([-20, 15])), np.radians(70)))
    close(found, arcs([0, 15, 30] * 2, [70] * 3 + [50] * 3))


def test_distances_reach_across_the_equator_the_date_line_and_to_the_pole():
    lon, lat = [170, -160, 20, 5], [-35, 62, 90, 3]
    close(xd.distances(xr.Dataset({"lon": ("p", lon), "lat": ("p", lat)}), "p"), arcs(lon, lat) / 1000)


def test_x_and_y_may_have_different_units():
    places = xr.Dataset({"x": ("p", [1, 4], {"units": "km"}), "y": ("p", [500, 4500], {"units": "m"})})
    close(xd.distances(places, "p"), [[0, 5], [5, 0]])


def test_the_first_impossible_latitude_is_named():
    with pytest.raises(xd.DemogError, match="A latitude is -95,"):
        xd.distances(xr.Dataset({"lon": ("p", [1, 2, 3]), "lat": ("p", [90, -95, 120])}), "p")


def test_a_projection_in_feet_takes_places_in_metres():
    system = projections.ReferenceSystem(pyproj.CRS("EPSG:2263"))  # its origin is 300 km east of 0
    close(system.degrees(np.array([3e5]), np.array([0.0])), [[-74], [40 + 1 / 6]], rtol=1e-7)
    close(float(system.units("x").removesuffix(" m")), 1200 / 3937)


def test_a_system_in_grads_gives_degrees_and_lends_no_units():
    system = projections.ReferenceSystem(pyproj.CRS("EPSG:27572"))  # its origin is at 52 grads north
    close(system.degrees(np.array([6e5, 6e5]), np.array([2.2e6, 2.2e6]))[1], [46.8, 46.8], rtol=1e-7)
    assert projections.ReferenceSystem(pyproj.CRS("EPSG:4807")).units("x") == ""


@pytest.mark.parametrize(("axes", "scales"), [("xy", [0.5, 1]), ("yx", [1, 0.5]), ("x", [0.5]), ("y", [1])])
def test_a_plate_carree_at_sixty_degrees_is_stretched_to_the_east_alone(axes, scales):
    system = projections.ReferenceSystem(pyproj.CRS(f"+proj=eqc +R={RADIUS}"))
    found = system.ground_scales(np.array([0, 1e4]), RADIUS * np.radians([59.5, 60.5]), axes)
    close([found[axis] for axis in axes], scales, rtol=1e-3)


def test_a_distortion_that_no_scale_mends_is_stated():
    system = projections.ReferenceSystem(pyproj.CRS(f"+proj=eqc +R={RADIUS}"))
    with pytest.raises(xd.DemogError, match="by up to 33% more"):  # the scales 1 and 1/2, against their middle
        system.ground_scales(np.array([0, 1e4]), RADIUS * np.radians([0, 60]), "x")


@pytest.mark.parametrize(("text", "metres"), [("km", 1000), ("2.5km", 2500), ("  3e2   m ", 300)])
def test_a_length_may_lack_its_number_or_its_space(text, metres):
    close(xd.dispersal.gaussian(text).length_in("m"), metres)


def test_a_mixture_is_refused_with_its_largest_known_total():
    kernel.check_mixture(np.array([1 + 1e-7, NAN]))
    with pytest.raises(xd.DemogError, match=r"add up to 1\.3\."):
        kernel.check_mixture(np.array([1.1, NAN, 1.3]))


def test_a_kernel_warns_from_just_under_half_the_longer_side():
    model = xd.from_matrices(U=[[0.2]], F=[[1.0]])
    start = (cells(y=[0, 2, 4], x=[0, 1]) + 1).expand_dims(stage=[0])
    model.demog.project(start, steps=1, dispersal=xd.dispersal.exponential("1 km"), space=("y", "x"))
    with pytest.warns(xd.DemogWarning, match="whose side is 2 km"):
        model.demog.project(start, steps=1, dispersal=xd.dispersal.exponential("990 m"), space=("y", "x"))


@pytest.mark.parametrize(
    ("rows", "columns", "sources_in_rows"),
    [
        ("originID", None, True),
        (None, "Destinations", True),
        ("from/to", None, True),
        ("to/from", None, False),
        ("TARGET_NODE", "pond", False),
        ("pond", "srcnode", False),
        ("pond", "pond", False),
        ("town", None, False),
    ],
)
def test_one_named_axis_says_where_the_sources_are(rows, columns, sources_in_rows):
    table = pd.DataFrame(RATES, pd.Index(PONDS, name=rows), pd.Index(PONDS, name=columns))
    found = place_matrices.read_matrix(table, "rates")[0].transpose(place_matrices.TARGET, place_matrices.SOURCE)
    close(found, RATES.T if sources_in_rows else RATES)


def test_places_in_a_rotated_order_are_found_along_the_model():
    places = place_matrices.Places(3, pd.Index(["b", "c", "a"]))
    assert places.positions(xr.DataArray(np.zeros(3), {"pond": PONDS}), "pond", "rates").tolist() == [1, 2, 0]


def arrivals(network):
    """The matrix of the chances of moving and surviving."""
    found = np.zeros((3, 3))
    found[network.targets, network.sources] = network.chances.values * network.share.values[network.sources]
    return found


def test_survival_in_a_rotated_order_meets_its_links():
    alive = pd.DataFrame([[1, 0.9, 0.8], [0.7, 1, 0.6], [0.5, 0.4, 1]], PONDS, PONDS)
    network = xd.dispersal.between(pd.DataFrame(RATES, PONDS, PONDS), survival=alive.iloc[[1, 2, 0], [1, 2, 0]])
    close(arrivals(network), RATES * alive.to_numpy())


def test_those_who_stay_need_no_survival_and_take_no_link():
    staying = np.diag(1 - RATES.sum(axis=0))
    close(arrivals(xd.dispersal.between(RATES + staying, survival=np.where(np.eye(3), NAN, 0.5))), RATES / 2)


def test_repeated_entries_of_a_sparse_matrix_add_up():
    rates = sparse.coo_array(([0.1, 0.2, 0.4], ([1, 1, 0], [0, 0, 2])), shape=(3, 3))
    close(arrivals(xd.dispersal.between(rates)), [[0, 0, 0.4], [0.3, 0, 0], [0, 0, 0]])


@pytest.mark.parametrize(
    ("at", "value", "message"),
    [
        ((2, 1), -0.1, "rates is -0.1 from 'b' to 'c'"),
        ((0, 2), 0.9, "leaving 'c' is 1.05, which is above 1"),
        ((1, 1), 0.5, "leaving 'b' is 0.4, which does not add up to 1 with the 0.5 on"),
    ],
)
def test_an_impossible_rate_is_named_with_its_direction_and_its_numbers(at, value, message):
    rates = RATES.copy()
    rates[at] = value
    with pytest.raises(xd.DemogError, match=message):
        xd.dispersal.between(pd.DataFrame(rates, PONDS, PONDS))
