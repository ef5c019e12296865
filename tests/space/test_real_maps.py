"""Synthetic GeoTIFFs in several projections, as rioxarray writes and opens them."""

import sys

import numpy as np
import pyproj
import pytest
import rioxarray
import xarray as xr
from numpy.testing import assert_allclose

import xr_demog as xd

# rasterio, through its affine package, warns of its own arithmetic.
pytestmark = pytest.mark.filterwarnings("ignore::PendingDeprecationWarning")

LON, LAT, GEOD = 10.0, 60.0, pyproj.Geod(ellps="WGS84")
# Each with the sides of its cells, in its own units.
SYSTEMS = {
    "UTM": ("EPSG:32632", 500, 500),
    "equal area": ("EPSG:3035", 500, 500),
    "cylindrical equal area": ("EPSG:6933", 900, 300),
    "Web Mercator": ("EPSG:3857", 1000, 1000),
    "degrees": ("EPSG:4326", 0.01, 0.005),
    "feet": ("+proj=tmerc +lon_0=10 +ellps=WGS84 +units=us-ft", 1600, 1600),
}


def geotiff(folder, crs, width, height, *, lat=LAT, **options):
    """Fertility 2 on 81 × 81 cells, north up, but for no-data cells in one corner."""
    x, y = pyproj.Transformer.from_crs(4326, crs, always_xy=True).transform(LON, lat)
    offsets, values = np.arange(-40, 41), np.full((81, 81), 2, np.int16)
    values[:3, :5] = -9999
    raster = xr.DataArray(values, {"y": y - height * offsets, "x": x + width * offsets})
    raster.rio.write_crs(crs).rio.write_nodata(-9999).rio.to_raster(folder / "map.tif")
    with rioxarray.open_rasterio(folder / "map.tif", **options) as opened:
        return opened.load()


def spread(raster):
    """The seeds of one plant in the middle."""
    model = raster.rename("fertility").demog.build("leslie", survival=[0])
    start = (raster.x == raster.x[40]) & (raster.y == raster.y[40])
    kernel = xd.dispersal.gaussian("3 km")
    return model.demog.project({0: start}, at=[1], dispersal=kernel, space=("y", "x")).squeeze().transpose("y", "x")


@pytest.mark.parametrize("masked", [True, False])
@pytest.mark.parametrize("system", SYSTEMS)
def test_seeds_go_as_far_on_the_ground_in_any_projection(tmp_path, system, masked):
    raster = geotiff(tmp_path, *SYSTEMS[system], masked=masked)
    seeds = spread(raster)
    to_degrees = pyproj.Transformer.from_crs(SYSTEMS[system][0], 4326, always_xy=True)
    lon, lat = to_degrees.transform(*np.meshgrid(raster.x, raster.y))
    bearing, _, metres = GEOD.inv(0 * lon + LON, 0 * lat + LAT, lon, lat)
    assert seeds.isnull().sum() == seeds[:3, :5].isnull().sum() == 15
    assert seeds.sum() == pytest.approx(2, rel=1e-6)
    for along in np.sin, np.cos:  # The mean distance along one axis is 2/π of the whole.
        assert (seeds * abs(metres * along(np.radians(bearing)))).sum() / 2 == pytest.approx(6000 / np.pi, rel=0.02)
    assert seeds.rio.crs == raster.rio.crs


@pytest.mark.parametrize(("crs", "side"), [("EPSG:3857", 40_000), ("+proj=sinu +lon_0=-40 +ellps=WGS84", 500)])
def test_a_map_that_no_scale_puts_right_is_refused_with_advice_that_works(tmp_path, crs, side):
    raster = geotiff(tmp_path, crs, side, side, masked=True)
    model = raster.rename("fertility").demog.build("leslie", survival=[0])
    options = {"steps": 1, "dispersal": xd.dispersal.gaussian(f"{2 * side} m"), "space": ("y", "x")}
    with pytest.raises(xd.DemogError, match=r"\.rio\.reproject\('EPSG:4326'\)"):
        model.demog.project([1], **options)
    model = raster.rio.reproject("EPSG:4326").rename("fertility").demog.build("leslie", survival=[0])
    assert model.demog.project([1], **options).sel(step=1).max() == pytest.approx(2, rel=0.01)


def test_a_distortion_under_five_percent_is_left_as_it_is(tmp_path):
    raster = geotiff(tmp_path, "EPSG:3857", 1000, 1000, lat=12, masked=True)
    plain = raster.drop_vars("spatial_ref").assign_coords(
        {dim: (dim, raster[dim].data, {"units": "m"}) for dim in "yx"}
    )
    plain.encoding = {}
    assert_allclose(spread(raster), spread(plain), rtol=1e-12)


def test_the_crs_is_found_in_a_netcdf_file_and_its_loss_is_warned_of(tmp_path):
    raster = geotiff(tmp_path, *SYSTEMS["Web Mercator"], masked=True)
    raster.rio.write_coordinate_system().rename("fertility").drop_attrs(deep=False).to_netcdf(tmp_path / "map.nc")
    ds, options = xr.load_dataset(tmp_path / "map.nc"), {"at": [1], "dispersal": xd.dispersal.gaussian("3 km")}
    start = {0: (ds.x == ds.x[40]) & (ds.y == ds.y[40])}
    found = ds.demog.build("leslie", survival=[0]).demog.project(start, space=("y", "x"), **options)
    assert_allclose(found.squeeze().transpose("y", "x"), spread(raster), rtol=1e-12)
    lost = ds["fertility"].drop_vars("spatial_ref", errors="ignore").assign_attrs(grid_mapping="spatial_ref")
    with pytest.warns(xd.DemogWarning, match="decode_coords='all'"):
        lost.demog.build("leslie", survival=[0]).demog.project([1], space=("y", "x"), **options)


def test_a_line_through_a_map_and_the_distances_between_points_are_on_the_ground(tmp_path):
    raster = geotiff(tmp_path, *SYSTEMS["cylindrical equal area"], masked=True).squeeze("band")
    line, kernel = raster.isel(y=40), xd.dispersal.gaussian("3 km")
    seeds = xd.from_matrices(U=[[0]], F=[[1]]).demog.project(
        {0: line * (line.x == line.x[40])}, at=[1], dispersal=kernel, space="x"
    )
    cell = GEOD.inv(LON, LAT, LON + 900 / 96486.28, LAT)[2]  # A degree of longitude is 96,486.28 m on this map.
    assert np.average(abs(np.arange(-40, 41)) * cell, weights=seeds.squeeze()) == pytest.approx(3000, rel=0.01)
    points = raster.isel(y=xr.DataArray([40, 40], dims="site"), x=xr.DataArray([40, 60], dims="site"))
    assert xd.distances(points, "site")[0, 1] == pytest.approx(20 * cell / 1000, rel=0.005)


def test_without_pyproj_a_crs_is_warned_of_or_asked_for(tmp_path, monkeypatch):
    raster = geotiff(tmp_path, *SYSTEMS["UTM"], masked=True)
    with_units = raster.rio.write_coordinate_system()
    monkeypatch.setitem(sys.modules, "pyproj", None)
    with pytest.warns(xd.DemogWarning, match="without pyproj"):
        spread(with_units)
    with pytest.raises(ImportError, match="'maps' extra"):
        spread(raster)


@pytest.mark.parametrize(("step", "decimals"), [(1 / 120, 4), (1 / 24, 3), (1 / 1200, 5)])
@pytest.mark.parametrize("dtype", [np.float64, np.float32])
def test_degrees_that_were_saved_with_few_decimals_are_an_even_grid(step, decimals, dtype):
    def seeds(places):
        coords = {"y": ("y", places(50), {"units": "degrees_north"}), "x": ("x", places(10), {"units": "degrees_east"})}
        start, kernel = xr.DataArray(np.pad([[1.0]], 20), coords), xd.dispersal.gaussian(f"{250 * step} km")
        return xd.from_matrices(U=[[0]], F=[[1]]).demog.project({0: start}, at=[1], dispersal=kernel, space=("y", "x"))

    exact = seeds(lambda middle: middle + np.arange(-20, 21) * step)
    found = seeds(lambda middle: (middle + np.arange(-20, 21) * step).round(decimals).astype(dtype))
    assert_allclose(found, exact, atol=0.002 * exact.max().item())
    with pytest.raises(xd.DemogError, match="evenly spaced"):
        seeds(lambda middle: (middle + (np.arange(-20, 21) + 0.08 * (np.arange(41) == 9)) * step).round(decimals))


@pytest.fixture
def mercator(tmp_path):
    raster = geotiff(tmp_path, *SYSTEMS["Web Mercator"]).squeeze(drop=True)
    return raster.assign_coords({axis: raster[axis].assign_attrs(units="m") for axis in "xy"})


def test_a_run_continued_from_its_result_keeps_the_reference_system_of_its_start(mercator):
    plain, start = xd.from_matrices(U=[[0]], F=[[2]]), (mercator.x == mercator.x[40]) & (mercator.y == mercator.y[40])
    options = {"dispersal": xd.dispersal.gaussian("3 km"), "space": ("y", "x")}
    both = plain.demog.project({0: start}, steps=1, **options)
    again = plain.demog.project(both.isel(step=0, drop=True), steps=1, **options)
    assert both.rio.crs == mercator.rio.crs
    assert_allclose(again, both.transpose(*again.dims))


def test_distances_along_a_line_through_a_map_are_those_on_the_ground(mercator):
    # At 60°, Web Mercator doubles all distances. The sphere differs from the ellipsoid by under 0.5%.
    assert_allclose(xd.distances(mercator.isel(y=40), "x")[0, 10], 5, rtol=0.005)


def test_a_reference_system_that_cannot_be_applied_is_not_passed_over(mercator):
    kernel, model = xd.dispersal.gaussian("3 km"), mercator.rename("fertility").demog.build("leslie", survival=[0])
    for name in "spatial_ref", "crs":
        other = xr.ones_like(mercator).drop_vars("spatial_ref").rio.write_crs(32632, grid_mapping_name=name)
        with pytest.raises(xd.DemogError, match="different reference systems"):
            model.fillna(0).demog.project({0: other}, steps=1, dispersal=kernel, space=("y", "x"))
    with pytest.warns(xd.DemogWarning, match="needs its other coord"):
        xd.distances(mercator.isel(y=0, drop=True), "x")
    renamed = model.rename(x="east", y="north")
    renamed["east"].attrs = renamed["north"].attrs = {"units": "m"}
    with pytest.warns(xd.DemogWarning, match="which of 'north', 'east' is its x"):
        renamed.demog.project([1], steps=1, dispersal=kernel, space=("north", "east"))


def test_redistribution_follows_habitat_that_changes_during_a_run():
    fertility = xr.DataArray(np.ones((2, 9)), {"x": ("x", np.arange(9), {"units": "km"})}, ["year", "x"], "fertility")
    model = fertility.where((fertility.year == 0) | (fertility.x < 6)).demog.build("leslie", survival=[0])
    kernel = xd.dispersal.gaussian("2 km", edges="redistribute")
    with pytest.warns(xd.DemogWarning, match="become unknown"):
        numbers = model.demog.project([1], along="year", dispersal=kernel, space="x").squeeze()
    before, after = numbers.transpose(..., "x").to_numpy()[-2:, :6]
    assert_allclose(after.sum(), before.sum())


def test_one_reference_system_in_other_words_is_no_conflict(tmp_path):
    raster = geotiff(tmp_path, *SYSTEMS["equal area"], masked=True).squeeze(drop=True)
    model, start = raster.rename("fertility").demog.build("leslie", survival=[0]), xr.ones_like(raster)
    words = "+proj=laea +lat_0=52 +lon_0=10 +x_0=4321000 +y_0=3210000 +ellps=GRS80"
    options = {"at": [1], "dispersal": xd.dispersal.gaussian("1 km"), "space": ("y", "x")}
    assert_allclose(*(model.demog.project({0: n}, **options) for n in (start, start.rio.write_crs(words))))


def test_x_and_y_in_a_system_of_degrees_are_longitude_and_latitude():
    points = xr.Dataset(coords={"x": ("site", [0.0, 180, 0]), "y": ("site", [60.0, 60, 10])})
    points = points.assign_coords(crs=((), 0, pyproj.CRS(4326).to_cf()))
    assert_allclose(xd.distances(points, "site")[0], np.radians([0, 60, 50]) * 6371, rtol=1e-5)


def test_a_grid_mapping_that_cannot_be_read_leaves_the_coords_as_they_are():
    coords = {"x": ("site", [0, 3], {"units": "km"}), "y": ("site", [0, 4000], {"units": "m"})}
    points = xr.Dataset(coords=coords | {"crs": ((), 0, {"grid_mapping_name": "flat_earth"})})
    with pytest.warns(xd.DemogWarning, match="The grid mapping 'crs' cannot be read"):
        assert_allclose(xd.distances(points, "site"), [[0, 5], [5, 0]])


def test_a_line_that_has_lost_its_place_on_the_map_is_taken_as_it_is(mercator):
    start = xr.zeros_like(mercator.isel(y=40, drop=True)).fillna(0).squeeze(drop=True)
    start[40], kernel = 1, xd.dispersal.gaussian("3 km")
    with pytest.warns(xd.DemogWarning, match="needs its other coord"):
        seeds = xd.from_matrices(U=[[0]], F=[[1]]).demog.project({0: start}, at=[1], dispersal=kernel, space="x")
    assert np.average(abs(np.arange(-40, 41)), weights=seeds.squeeze()) == pytest.approx(3, rel=0.02)


def test_a_system_of_degrees_conflicts_with_a_projection(mercator):
    model, start = mercator.rename("fertility").demog.build("leslie", survival=[0]), xr.ones_like(mercator)
    options = {"steps": 1, "dispersal": xd.dispersal.gaussian("3 km"), "space": ("y", "x")}
    with pytest.raises(xd.DemogError, match="different reference systems"):
        model.demog.project({0: start.rio.write_crs(4326)}, **options)


def in_zone_32(rows, east):
    """A model in UTM zone 32, and a start whose system is that zone spelt out, with this false easting."""
    raster = xr.DataArray(np.ones((rows, 4)), {"y": 5e6 + 1e3 * np.arange(rows), "x": 5e5 + 1e3 * np.arange(4)})
    start = raster.rio.write_crs(f"+proj=tmerc +lon_0=9 +k=0.9996 +x_0={east} +ellps=WGS84 +units=m")
    return raster.rio.write_crs(32632).rename("fertility").demog.build("leslie", survival=[0]), {0: start}


def test_one_system_in_other_words_is_accepted():
    model, start = in_zone_32(3, 500_000)
    options = {"steps": 1, "dispersal": xd.dispersal.gaussian("1 km"), "space": ("y", "x")}
    assert_allclose(model.demog.project(start, **options), model.demog.project([1], **options))


@pytest.mark.parametrize(("rows", "space"), [(1, "x"), (3, ("y", "x"))])
def test_a_system_that_shifts_the_map_by_ten_kilometres_is_another(rows, space):
    model, start = in_zone_32(rows, 510_000)
    with pytest.raises(xd.DemogError, match="different reference systems"):
        model.demog.project(start, steps=1, dispersal=xd.dispersal.gaussian("1 km"), space=space)
