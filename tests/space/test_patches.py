"""Networks of patches, against one dense matrix with a row for each stage of each patch."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse

import xr_demog as xd
from tests.simulation.reference import plants
from tests.space.brute import whole_matrix
from tests.support import lapack, no_compute
from tests.viability.models import diagonal, drawn_values, within_four_errors

NAMES = ["north", "east", "south", "west"]
RATES = np.array([[0, 0.1, 0, 0.3], [0.2, 0, 0.05, 0], [0.15, 0.4, 0, 0], [0, 0.25, 0.5, 0]])
ALIVE = np.linspace(0.4, 1, 16).reshape(4, 4)
MODEL = plants(patch=4).assign_coords(patch=NAMES)
N0 = xr.DataArray([[30, 20, 10], [0, 0, 0], [5, 0, 9], [1, 2, 3]], {"patch": NAMES}, ["patch", "stage"])
STILL = xd.from_matrices(U=np.eye(3), F=np.zeros((3, 3)))


def labelled(matrix):
    """With its rows and its columns in two other orders than the model's."""
    array = xr.DataArray(matrix, {"patch_to": NAMES, "patch_from": NAMES})
    return array.isel(patch_to=[2, 0, 3, 1], patch_from=[1, 2, 3, 0]).T


def chances(rates, alive=1.0):
    return rates * alive + np.diag(1 - rates.sum(axis=0))


def dense(model, by_u, by_f):
    u, f = model["U"].to_numpy(), model["F"].to_numpy()
    return whole_matrix(0 * u, u, by_u) + whole_matrix(0 * f, f, by_f)


FORMS = {
    "labelled": labelled(RATES),
    "with the remainder": labelled(chances(RATES)),
    "array": RATES,
    "sparse": sparse.csr_array(RATES),
    "table": labelled(RATES).T.to_pandas().rename_axis(index=None, columns=None),
    "table of rows from": labelled(RATES).to_pandas(),
    "lazy": labelled(RATES).chunk(patch_to=2),
}


@pytest.mark.parametrize("form", FORMS)
def test_trajectories_and_growth_equal_those_of_the_dense_matrix(form):
    moving = [xd.dispersal.between(FORMS[form], survival=0.7), xd.dispersal.between(RATES.T / 2, "U", ALIVE)]
    whole = dense(MODEL, chances(RATES.T / 2, ALIVE), chances(RATES, 0.7))
    found = MODEL.demog.project(N0, at=[6], dispersal=moving, space="patch").squeeze("step")
    assert_allclose(found.to_numpy().ravel(), np.linalg.matrix_power(whole, 6) @ N0.to_numpy().ravel(), rtol=1e-12)
    found, (root, w, v) = MODEL.demog.landscape(moving, space="patch").compute(), lapack(whole)
    assert_allclose(found["lambda_"], root, rtol=1e-12)
    assert_allclose([found[name].to_numpy().ravel() for name in ("stable_stage", "reproductive_value")], [w, v])


@pytest.mark.parametrize("symmetric", [False, True])
def test_the_growth_of_many_sparsely_linked_patches(symmetric):
    model, count = plants(patch=220), 220
    rates = sparse.random_array((count, count), density=0.02, random_state=1) + sparse.eye_array(count, k=1)
    rates = (sparse.triu(rates, 1) + (1 if symmetric else 0.3) * sparse.triu(rates, 1).T) / 20
    found = model.demog.landscape(xd.dispersal.between(rates), space="patch")
    root, w, v = lapack(dense(model, np.eye(count), chances(rates.toarray())))
    assert_allclose(found["lambda_"], root, rtol=1e-11)
    assert_allclose(found["elasticity"], (v * w).reshape(count, 3).sum(axis=1), atol=1e-9)


def test_survival_by_link_a_missing_patch_and_capacities_are_matched_by_label():
    model, capacity = MODEL.where(MODEL["patch"] != "east"), np.array([40, 1, 9, 25])
    limit = xd.density.ceiling(xr.DataArray(capacity, {"patch": NAMES})[::-1])
    moving = xd.dispersal.between(labelled(RATES), "A", labelled(ALIVE).isel(patch_from=[3, 1, 0, 2]))
    found = model.demog.project(N0, at=[4], dispersal=moving, density=limit, space="patch").squeeze("step")
    n, whole = N0.to_numpy(), dense(model, *[chances(RATES, ALIVE)] * 2)
    for _ in range(4):
        n = (whole @ n.ravel()).reshape(4, 3)
        n *= np.minimum(1, capacity / n.sum(axis=1).clip(1e-9))[:, None]
    n[1] = np.nan
    assert_allclose(found, n, rtol=1e-12)


def test_rates_may_differ_by_scenario_and_by_year():
    factor = xr.DataArray([[1, 0, 0.5], [0.2, 1, 0]], {"corridor": ["a", "b"], "year": [1, 2, 3]})
    with no_compute():
        moving = xd.dispersal.between(labelled(RATES) * factor.chunk(corridor=1))
        found = MODEL.demog.project(N0, along="year", dispersal=moving, space="patch")
    for corridor in "ab":
        steps = [dense(MODEL, np.eye(4), chances(RATES * k)) for k in factor.sel(corridor=corridor).to_numpy()]
        expected = np.linalg.multi_dot([*steps[::-1], N0.to_numpy().ravel()])
        assert_allclose(found.sel(corridor=corridor, step=3).to_numpy().ravel(), expected, rtol=1e-12)


@pytest.mark.parametrize("shared", [True, False])
def test_rates_are_drawn_with_the_environment_of_their_source(shared):
    rates = xr.concat([labelled(RATES), labelled(RATES.T)], "wind")
    options = {"dim": "wind", "weights": [1, 3], "at": [1], "replicates": 4000, "shared": shared, "seed": 1}
    runs = STILL.demog.simulate(N0, dispersal=xd.dispersal.between(rates, "U"), space="patch", **options)
    runs = runs.squeeze("step").transpose("replicate", "patch", "stage")
    assert within_four_errors(runs, chances(0.25 * RATES + 0.75 * RATES.T) @ N0.to_numpy())
    assert_allclose(runs.sum("patch") - N0.sum("patch"), 0, atol=1e-12)


@pytest.mark.parametrize("alive", [1.0, ALIVE])
def test_whole_individuals_move_each_on_its_own_and_are_lost_only_by_the_stated_survival(alive):
    options = {"at": [1], "demographic": True, "space": "patch", "replicates": 20_000, "seed": 1}
    runs = STILL.demog.simulate(
        N0, dispersal=xd.dispersal.between(labelled(RATES), "U", labelled(alive + 0 * RATES)), **options
    )
    runs, p, n = runs.squeeze("step").transpose("replicate", "patch", "stage"), chances(RATES, alive), N0[:, 0].data
    assert (runs % 1 == 0).all()
    assert bool((runs.sum("patch") == N0.sum("patch")).all()) == (alive is not ALIVE)
    off = runs.to_numpy()[:, :, 0] - p @ n
    assert within_four_errors(off, 0)
    assert within_four_errors(off[:, :, None] * off[:, None, :], np.diag(p @ n) - (p * n) @ p.T)
    assert_array_equal(
        STILL.demog.simulate(N0, dispersal=xd.dispersal.between(RATES, "U", alive), **options)[:, :, 0],
        runs.transpose("patch", ...),
    )


def test_viability_gives_the_occupancy_of_each_patch():
    start = xr.DataArray([[1, 0, 0], [0, 0, 0], [0, 0, 0], [0, 0, 0]], {"patch": NAMES}, ["patch", "stage"])
    moving, count = xd.dispersal.between(RATES, "U", 0.5), 20_000
    options = {"threshold": 0, "at": [2], "demographic": True, "replicates": count, "seed": 1}
    found = STILL.demog.viability(start, dispersal=moving, space="patch", **options).squeeze("step")
    p = np.linalg.matrix_power(chances(RATES, 0.5), 2)[:, 0]
    assert (abs(found["occupancy"] - p) < 4 * np.sqrt(p / count)).all()
    assert abs(found["probability"] - 1 + p.sum()) < 4 * found["standard_error"]


def changed(row, column, value):
    rates = RATES.copy()
    rates[row, column] = value
    return labelled(rates)


@pytest.mark.parametrize(
    ("arguments", "space", "message"),
    [
        ((changed(0, 2, -0.1),), "patch", "rates is -0.1 from 'south' to 'north'"),
        ((changed(0, 2, np.nan),), "patch", "rates is nan from 'south' to 'north'"),
        ((changed(0, 2, 0.6),), "patch", "leaving 'south' is 1.15, which is above 1"),
        ((changed(1, 1, 0.1),), "patch", "leaving 'east' is 0.75, which does not add up"),
        ((labelled(RATES), "F", 1.2), "patch", "survival is 1.2"),
        ((labelled(RATES), "F", xr.DataArray([1, 1, 1, 1], dims="patch")), "patch", "survival must have two dims"),
        ((labelled(RATES).drop_sel(patch_to="west", patch_from="west"),), "patch", "It lacks: 'west'"),
        ((labelled(RATES).drop_sel(patch_to="west"),), "patch", "a row and a column for each"),
        ((labelled(RATES), "F", ALIVE), "patch", "Label both alike"),
        ((RATES[:3, :3],), "patch", "needs 4"),
        ((xr.DataArray(RATES),), "patch", "so that its direction is plain"),
        ((labelled(RATES).rename(patch_to="pond_to", patch_from="pond_from"),), "patch", "space names 'patch'"),
        ((RATES,), None, "needs space="),
        ((RATES,), "pond", "Unknown batch dim"),
    ],
)
def test_impossible_rates_are_refused_with_their_patch(arguments, space, message):
    with pytest.raises(xd.DemogError, match=message):
        MODEL.demog.project(N0, steps=1, dispersal=xd.dispersal.between(*arguments), space=space)


def test_rates_have_no_wave_speed_and_none_at_all_leave_the_patches_apart():
    with pytest.raises(xd.DemogError, match="needs kernels"):
        MODEL.demog.wave_speed(xd.dispersal.between(RATES))
    found = MODEL.demog.project(N0, steps=3, dispersal=xd.dispersal.between(0 * RATES), space="patch")
    assert_allclose(found, MODEL.demog.project(N0, steps=3), rtol=1e-13)


def test_a_move_takes_from_each_source_and_adds_the_survivors_to_the_target():
    target = xr.DataArray(["west", "east"], dims="plan")
    where = {"source": {"patch": ["north", "south"]}, "target": {"patch": target}}
    events = [xd.events.move(15, stages=[0, 2], survival=0.6, when=[1], **where)]
    found = STILL.demog.project(N0, at=[2], events=events, space="patch").squeeze("step")
    taken = np.array([[11.25, 0, 3.75], [0, 0, 0], [5, 0, 9], [0, 0, 0]])
    for plan, place in enumerate([3, 1]):
        expected = N0 - taken + 0.6 * np.outer(np.arange(4) == place, taken.sum(axis=0))
        assert_allclose(found.isel(plan=plan), expected, atol=1e-12)


def test_whole_individuals_are_moved_on_a_map_and_are_no_harvest():
    model, where = STILL.expand_dims(y=[1, 2], x=[5, 6, 7]), {"source": {"x": 7, "y": 1}, "target": {"y": 2, "x": 5}}
    options = {"at": [1], "demographic": True, "space": ["y", "x"], "replicates": 4000, "seed": 1}
    events = [xd.events.move(share=0.5, survival=0.8, **where), xd.events.harvest(0)]
    found = model.demog.viability([10, 6, 4], threshold=0, events=events, **options).squeeze("step")
    assert_allclose(found["local_size"], [[20, 20, 10], [28, 20, 20]], atol=4 * np.sqrt(1.6 / 4000))
    assert found["harvest"] == 0


@pytest.mark.parametrize(
    ("source", "target", "space", "message"),
    [
        ({"patch": "nort"}, {"patch": "east"}, "patch", "Did you mean 'north'"),
        ("north", {"patch": "east"}, "patch", r"as in source=\{'patch': 'north'\}"),
        ({"patch": "north"}, {"patch": ["east", "west"]}, "patch", "one target"),
        ({"patch": "north"}, {"patch": "east"}, None, "needs space="),
    ],
)
def test_impossible_moves_are_refused(source, target, space, message):
    with pytest.raises(xd.DemogError, match=message):
        MODEL.demog.project(N0, steps=1, events=[xd.events.move(1, source=source, target=target)], space=space)


EAST, NORTH = np.array([0, 3, 0, 9.0]), np.array([0, 4, 1, 2.0])
APART = np.hypot(np.subtract.outer(EAST, EAST), np.subtract.outer(NORTH, NORTH))
PLACES = {"patch": NAMES, "x": ("patch", 1000 * EAST, {"units": "m"}), "y": ("patch", NORTH, {"units": "km"})}


def test_distances_on_a_plane_a_line_and_the_sphere():
    found = xd.distances(xr.Dataset(coords=PLACES), "patch")
    xr.testing.assert_allclose(found, xr.DataArray(APART, {"patch_to": NAMES, "patch_from": NAMES}))
    line = xr.DataArray([0, 0], {"river": ("river", [200, 1700], {"units": "m"})})
    assert_allclose(xd.distances(line, "river"), [[0, 1.5], [1.5, 0]])
    table = pd.DataFrame({"Latitude": [0, 0, 60, 60], "Longitude": [179, -179, 0, 180], "population": 5})
    found = xd.distances(table.rename_axis("site").to_xarray(), "site") / (6371 * np.pi / 180)
    assert_allclose([found[0, 1], found[2, 3]], [2, 60])
    with pytest.raises(xd.DemogError, match="The places of 'patch' are unknown"):
        xd.distances(xr.Dataset(coords=PLACES).drop_attrs(), "patch")


@pytest.mark.parametrize(
    ("between", "options"),
    [("4 km", {"space": "patch"}), (labelled(np.exp(-APART / 4)), {}), (np.exp(-APART / 4), {"space": "patch"})],
)
@pytest.mark.parametrize("shared", [True, False])
def test_weather_is_correlated_between_patches(between, options, shared):
    model = xr.Dataset({"x0": (("patch", "stage"), np.zeros((4, 2)))}, PLACES).demog.build(diagonal, x="x0", y=0.0)
    weather = xd.random.joint({"x0": xd.random.normal(sd=1)}, correlation=0.5, autocorrelation=0.6, between=between)
    z = drawn_values(model.chunk(patch=1), weather, steps=2, replicates=20_000, shared=shared, **options)
    z = z.transpose("replicate", "patch", "step", "stage").to_numpy().reshape(20_000, -1)
    expected = np.kron(np.kron(np.exp(-APART / 4), [[1, 0.6], [0.6, 1]]), [[1, 0.5], [0.5, 1]])
    assert within_four_errors(z[:, :, None] * z[:, None, :], expected)


def test_weather_is_correlated_between_the_cells_of_a_map():
    lat, lon = np.array([60, 60.1]), np.array([0, 0.1, 0.2])
    coords = {"lon": ("lon", lon, {"units": "degrees_east"}), "lat": ("lat", lat, {"units": "degrees_north"})}
    model = xr.Dataset({"x": (("lon", "lat", "stage"), np.zeros((3, 2, 1)))}, coords).demog.build(diagonal)
    weather = xd.random.joint({"x": xd.random.normal(sd=1)}, between="10 km")
    z = drawn_values(model, weather, steps=1, replicates=20_000, space=["lon", "lat"]).squeeze()
    products = (z * z.isel(lat=0, lon=0, drop=True)).transpose("replicate", "lat", "lon")
    assert within_four_errors(products, np.exp(-111.2 * np.hypot(lat[:, None] - 60, lon / 2) / 10))


@pytest.mark.parametrize(
    ("between", "message"), [(5, "a length such as"), ("5 km", "needs space="), (APART, "diagonal")]
)
def test_an_impossible_between_is_refused(between, message):
    with pytest.raises(xd.DemogError, match=message):
        MODEL.demog.simulate(N0, steps=1, random=xd.random.joint({"F": xd.random.gamma(cv=0.1)}, between=between))


@pytest.mark.parametrize(
    "names",
    [
        ("source", "target"),
        ("Origin", None),
        ("fromPatch", "toPatch"),
        ("patch.from", None),
        (None, "TO patch"),
        ("origins", None),
        ("FROMID", "TOID"),
        ("from/to", None),
    ],
)
def test_a_table_whose_axes_put_the_sources_in_the_rows(names):
    table = pd.DataFrame(RATES.T, NAMES, NAMES).rename_axis(index=names[0], columns=names[1])
    for given in table, table.T:
        found = STILL.demog.project(N0, at=[1], dispersal=xd.dispersal.between(given, on="U"), space="patch")
        assert_allclose(found.squeeze().transpose("patch", "stage"), chances(RATES) @ N0.to_numpy())
    with pytest.raises(xd.DemogError, match="opposite ends"):
        xd.dispersal.between(table.rename_axis(index="from", columns="source"))
    with pytest.warns(xd.DemogWarning, match="columns are taken as the sources"):
        xd.dispersal.between(table.T.rename_axis(index="nach", columns="von"))


def test_nobody_is_moved_to_a_patch_that_lacks_their_stage():
    shorter = xd.from_matrices(U=np.eye(2), F=np.zeros((2, 2)))
    model = xd.concat(dict(zip(NAMES, [STILL, shorter, STILL, STILL], strict=True)), "patch")
    start = N0.where((N0.patch != "east") | (N0.stage < 2))
    ends = {"source": {"patch": "north"}, "target": {"patch": "east"}}
    for way in {"dispersal": xd.dispersal.between(RATES, on="U")}, {"events": [xd.events.move(share=1, **ends)]}:
        with pytest.raises(xd.DemogError, match="lacks their stage"):
            model.demog.project(start, steps=1, space="patch", **way)
    young = model.demog.project(start, at=[1], space="patch", events=[xd.events.move(share=1, stages=[0, 1], **ends)])
    assert_allclose(young.sel(patch="east").squeeze(), [30, 20, np.nan])


def test_a_patch_with_less_than_one_individual_is_not_occupied():
    start = N0.copy(data=[[0.2, 0.3, 0], [0.5, 0.5, 0], [0, 0, 0], [1, 2, 3]])
    years = STILL.expand_dims(year=2)
    found = years.demog.viability(start, dim="year", threshold=1e-9, steps=2, replicates=2, space="patch")
    assert_array_equal(found.occupancy.isel(step=-1), [0, 1, 0, 1])


def test_weather_is_correlated_between_the_cells_of_a_flat_map():
    y, x = np.array([0, 4]), np.array([0, 3, 6])
    coords = {"east": ("east", 1000 * x, {"units": "m"}), "north": ("north", y, {"units": "km"})}
    model = xr.Dataset({"x0": (("east", "north", "stage"), np.zeros((3, 2, 1)))}, coords).demog.build(diagonal, x="x0")
    weather = xd.random.joint({"x0": xd.random.normal(sd=1)}, between="5 km")
    z = drawn_values(model, weather, steps=1, replicates=20_000, space=["north", "east"]).squeeze()
    products = (z * z.isel(north=1, east=1, drop=True)).transpose("replicate", "north", "east")
    assert within_four_errors(products, np.exp(-np.array([[5, 4, 5], [3, 0, 3]]) / 5))


def test_patches_in_one_place_have_the_same_weather():
    model = xr.Dataset({"x": (("river", "stage"), np.zeros((3, 1)))}).demog.build(diagonal)
    same = np.array([[1, 1, 0.4], [1, 1, 0.4], [0.4, 0.4, 1]])
    weather = xd.random.joint({"x": xd.random.normal(sd=1)}, between=same)
    z = drawn_values(model, weather, steps=1, replicates=5000, space="river")
    z = z.squeeze().transpose("replicate", "river").to_numpy()
    assert_allclose(z[:, 0], z[:, 1], atol=1e-4)
    assert within_four_errors(z[:, :, None] * z[:, None, :], same)


def test_weather_between_places_that_are_unknown_is_refused():
    def run(model, between, space):
        weather = xd.random.joint({"F": xd.random.gamma(cv=0.1)}, between=between)
        model.demog.simulate([1, 2, 3], steps=1, random=weather, space=space)

    with pytest.raises(xd.DemogError, match="On a map, give a length instead"):
        run(plants(y=2, x=2), np.eye(4), ["y", "x"])
    with pytest.raises(xd.DemogError, match="labels of 'patch', but some coords are NaN"):
        run(MODEL.assign_coords(lat=("patch", [1, 2, 3, np.nan]), lon=("patch", [1, 2, 3, 4])), "5 km", "patch")
    with pytest.raises(xd.DemogError, match=r"one matrix, but has the shape \(2, 4, 4\)"):
        run(MODEL, labelled(np.eye(4)).expand_dims(plan=2), "patch")


@pytest.mark.parametrize(
    ("places", "dim", "message"),
    [
        (pd.DataFrame({"lat": [1], "lon": [2]}), "index", r"not DataFrame. Try .to_xarray\(\)"),
        (xr.Dataset(coords=PLACES), "site", "dim 'site'"),
        (xr.Dataset(coords=PLACES), ["patch"], r"dim \['patch'\]"),
        (xr.Dataset({k: ("site", [1]) for k in ("lat", "latitude", "lon")}), "site", "places: 'lat', 'latitude'. Drop"),
        (xr.Dataset({"lat": ("site", [90, -95]), "lon": ("site", [0, 0])}), "site", "A latitude is -95, which is"),
    ],
)
def test_distances_between_unfit_places_are_refused(places, dim, message):
    with pytest.raises(xd.DemogError, match=message):
        xd.distances(places, dim)


def test_a_network_shows_its_links_without_those_who_stay():
    assert repr(xd.dispersal.between(chances(RATES), on="U")) == "between(4 places, 8 links, on='U')"


def test_rates_that_cannot_be_matched_to_the_patches_are_refused():
    with pytest.raises(xd.DemogError, match=r"cannot vary along 'stage'. Give a list"):
        xd.dispersal.between(labelled(RATES).expand_dims(stage=3))
    with pytest.raises(xd.DemogError, match=r"a row and a column for each place, but has the shape \(4, 3\)"):
        xd.dispersal.between(sparse.csr_array(RATES[:, :3]))
    network = xd.dispersal.between(labelled(RATES))
    with pytest.raises(xd.DemogError, match="has labels, but the model has none along 'patch'"):
        MODEL.drop_vars("patch").demog.project([1, 2, 3], steps=1, dispersal=network, space="patch")
