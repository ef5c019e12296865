"""Moving individuals over a grid: the chances, what is conserved, and how it joins with density and chance."""

import numpy as np
import pytest
import xarray as xr
from scipy import integrate, signal, special

import xr_demog as xd
from tests.space import brute
from tests.support import NAN, close, no_compute, random_parts
from xr_demog.dispersal import exponential, from_function, gaussian, student

MOVER = xd.from_matrices(U=[[0.0]], F=[[1.0]])
DEGREES = "degrees_north", "degrees_east"
coarse = pytest.mark.filterwarnings("ignore:The mean dispersal distance is under half")


def on_grid(values, y=None, x=None, units=("km", "km")):
    values = np.asarray(values, float)
    dims = ["y", "x"][-values.ndim :]
    axes = [
        np.arange(n, dtype=float) if given is None else given
        for n, given in zip(values.shape, (y, x)[-values.ndim :], strict=True)
    ]
    return xr.DataArray(
        values, {d: (d, axis, {"units": u}) for d, axis, u in zip(dims, axes, units, strict=False)}, dims
    )


def point(shape, at):
    values = np.zeros(shape)
    values[at] = 1
    return values


def moved(start, kernel):
    return MOVER.demog.project({0: start}, steps=1, dispersal=kernel, space=start.dims).isel(step=1, stage=0).values


@coarse
@pytest.mark.parametrize("a", [1e-4, 0.1, 1, 30])
def test_the_exponential_on_a_line_has_a_closed_form(a):
    found, d = moved(on_grid(point(101, 30)), exponential(f"{a} km")), np.abs(np.arange(101) - 30)
    expected = np.where(
        d == 0, 1 + a * np.expm1(-1 / a), a / 2 * np.expm1(-1 / a) ** 2 * np.exp(-np.maximum(d - 1, 0) / a)
    )
    close(found, expected, 1e-8, 1e-15)


@coarse
@pytest.mark.parametrize("mean", [0.003, 0.4, 3])
def test_the_gaussian_on_a_plane_has_a_closed_form(mean):
    sigma = mean / np.sqrt(np.pi / 2)

    def along(d, width):
        z = np.abs(np.array([d - 1, d, d + 1])) * width / sigma
        tails = np.exp(-(z**2) / 2) / np.sqrt(2 * np.pi) - z * special.ndtr(-z)
        return (d == 0) + sigma / width * (tails[0] - 2 * tails[1] + tails[2])

    found = moved(on_grid(point((21, 40), (4, 33)), y=np.arange(21) * 2.5), gaussian(f"{mean} km"))
    close(found, np.outer(along(np.arange(21) - 4, 2.5), along(np.arange(40) - 33, 1)), 1e-7, 1e-12)


@pytest.mark.parametrize(
    ("kernel", "shape", "rtol"),
    [
        (exponential("3 km"), lambda r: np.exp(-r / 1.5), 2e-4),  # the brute force is slow to settle at the peak
        (student("3 km", 1.5), lambda r: (1 + r**2 / 9) ** -2.5, 1e-8),
        (from_function(lambda r: r**2 * np.exp(-r / 1e3), "60000 m"), lambda r: r**2 * np.exp(-r), 1e-5),
    ],
)
def test_other_kernels_on_a_plane(kernel, shape, rtol):
    start = on_grid(np.random.default_rng(1).random((3, 4)), x=np.arange(4) * 1.5)
    close(
        moved(start, kernel).ravel(),
        brute.on_plane(shape, start["y"].values, start["x"].values, 12) @ start.values.ravel(),
        rtol,
    )


@pytest.mark.parametrize("shape", [0.6, 1, 4])
@pytest.mark.parametrize("ndim", [1, 2])
def test_the_student_kernel_has_its_mean(shape, ndim):
    profile = student(1, shape).profile
    for power in 0, 1:

        def mass(t, power=power):
            return 2 * np.pi ** (ndim - 1) * np.exp(t * (ndim + power)) * profile.density(np.exp(t), ndim)

        close(integrate.quad(mass, -40, 150, points=[0], limit=500)[0], 1, 1e-7)


@coarse
@pytest.mark.parametrize("kernel", [exponential("1 km"), gaussian("40 km"), from_function(lambda r: 1, "100 km")])
@pytest.mark.parametrize("units", [("km", "km"), DEGREES])
def test_nobody_is_made_or_lost(kernel, units):
    step = 0.3 if units == DEGREES else 30
    start = on_grid(
        np.pad(np.random.default_rng(1).random((3, 3)), 20), 50 + step * np.arange(43), step * np.arange(43), units
    )
    found = moved(start, kernel)
    assert found.min() == 0
    close(found.sum(), start.sum(), 1e-14)


@coarse
def test_a_globe_loses_nobody_and_an_even_density_stays_even():
    lat, lon = np.arange(-85, 90, 10), (np.arange(0, 360, 15) + 100) % 360 - 180
    areas = on_grid(np.cos(np.radians(lat))[:, None] + 0 * lon, lat, lon, DEGREES)
    close(moved(areas, exponential("900 km")), areas, 1e-5)
    edge = moved(areas.copy(data=point(areas.shape, (12, 0))), exponential("900 km"))
    close(edge.sum(), 1, 1e-14)
    close(edge[:, 1:], edge[:, :0:-1])


def test_a_gap_in_the_circle_is_crossed_by_the_shorter_way():
    lat, lon = np.array([60.0, 70]), np.arange(11) * 30.0
    start = on_grid(point((2, 11), (1, 0)), lat, lon, DEGREES)
    expected = brute.on_sphere(brute.gaussian(900), lat, lon) @ start.values.ravel()
    close(moved(start, gaussian("900 km")).ravel(), expected, 1e-4, 1e-12)


@pytest.mark.parametrize("kernel", [exponential("7 km"), student("2 km", 1.2)])
def test_a_wide_kernel_leaves_no_noise(kernel):
    response = moved(on_grid(point((125, 120), (0, 0))), kernel)
    assert (np.diff(response, axis=0) <= 0).all()
    assert (np.diff(response, axis=1) <= 0).all()
    both = np.pad(response, [(124, 0), (119, 0)], mode="reflect")
    start = 1e12 * point((125, 120), (3, 5)) + 1e-9 * point((125, 120), (120, 118))
    expected = 1e12 * both[121:246, 114:234] + 1e-9 * both[4:129, 1:121]
    close(moved(on_grid(start), kernel), expected, 1e-6)
    crowded = np.random.default_rng(1).random((125, 120))
    close(moved(on_grid(crowded), kernel), signal.fftconvolve(crowded, both, "same"), 1e-9)


def test_a_map_that_is_occupied_but_for_one_edge_is_right_in_every_cell():
    """The occupied rows may come from a transform, and the thin edge may not."""
    response = moved(on_grid(point((45, 45), (0, 0))), exponential("2 km"))
    start = np.random.default_rng(1).uniform(0.5, 1, (160, 70)) * (np.arange(160) < 115)[:, None]
    expected = signal.convolve2d(start, np.pad(response, (44, 0), mode="reflect"), "same")
    assert expected[-1].max() == 0 < expected[150].max() < 1e-12
    close(moved(on_grid(start), exponential("2 km")), expected, 1e-7)


def test_nothing_grows_far_ahead_of_the_front():
    found = (MOVER * 1e3).demog.project({0: on_grid(point(400, 0))}, steps=12, dispersal=gaussian("1 km"), space="x")
    assert (found.sel(x=slice(150, None)) == 0).all()


U, F = random_parts(5, 3)
MAP = on_grid(np.random.default_rng(2).uniform(1, 6, (3, 4))).where(point((3, 4), (1, 1)) == 0)
PLANT = xd.from_matrices(U=U, F=F)
START = xr.DataArray([9, 4, 6], dims="stage")
NEAR, FAR = (brute.on_plane(brute.gaussian(mean), np.arange(3.0), np.arange(4.0)) for mean in (1, 3))
SPACE = {"space": ("y", "x")}


def test_climate_density_and_a_mixture_of_kernels_act_in_their_order():
    years, capacity = xr.DataArray([1, 0.3, 2], dims="year"), 5 * MAP
    kernels = [gaussian("1 km", on="A", share=0.3), gaussian("3 km", share=years / 4)]
    density = [xd.density.ricker(0.02, on="F"), xd.density.ceiling(capacity)]
    model = PLANT.assign(F=PLANT["F"] * MAP * years)
    found = model.demog.project(START, along="year", dispersal=kernels, density=density, **SPACE)
    n = np.tile(START, (12, 1)) * MAP.notnull().values.reshape(-1, 1)
    for t, year in enumerate(years.values, 1):
        born, alive = n @ F.T * (year * MAP.fillna(0).values.ravel() * np.exp(-0.02 * n.sum(axis=1)))[:, None], n @ U.T
        n = 0.7 * (born + alive) + 0.3 * NEAR @ (born + alive) + year / 4 * (FAR @ born - born)
        n *= np.minimum(1, capacity.values.ravel() / n.sum(axis=1))[:, None]
        close(found.isel(step=t).values.reshape(12, 3), n, 1e-8)
        n = np.nan_to_num(n)


def test_species_have_their_own_kernels_and_are_lazy():
    means = xr.DataArray([3, NAN, 1, 3], {"species": list("abcd")}, attrs={"units": "km"})
    model = PLANT.assign(F=PLANT["F"] * MAP * xr.ones_like(means)).chunk(species=3, x=2)
    with no_compute():
        found = model.demog.project(START, steps=1, dispersal=gaussian(means), **SPACE)
        joined = model.demog.landscape(gaussian(means), **SPACE)
    assert found.chunksizes["species"] == (3, 1)
    wholes = [
        brute.whole_matrix(U + 0 * F * MAP.values.reshape(-1, 1, 1), F * MAP.values.reshape(-1, 1, 1), d)
        for d in (FAR, NEAR)
    ]
    far, near = ((whole @ np.tile(START, 12)).reshape(3, 4, 3) + 0 * MAP.values[..., None] for whole in wholes)
    close(found.isel(step=1).transpose("species", ...), [far, NAN * far, near, far], 1e-8)
    far, near = (np.linalg.eigvals(whole).real.max() for whole in wholes)
    close(joined.lambda_, [far, NAN, near, far], 1e-8)


@pytest.mark.parametrize("units", [("km", "km"), DEGREES])
@pytest.mark.parametrize("on", ["F", "U"])
def test_individuals_disperse_each_on_its_own(on, units):
    """From one parent cell, survivors in a cell are binomial and births are Poisson."""
    place = on_grid(point((3, 4), (0, 1)), y=np.arange(3) * 10.0 + 50, x=np.arange(4) * 20.0, units=units)
    model = xd.from_matrices(**{"U": [[0.0]], "F": [[0.0]], on: [[0.9]]}) * place.copy(data=MAP.values * 0 + 1)
    lengths = ("1100 km", "2500 km") if units == DEGREES else ("11 km", "25 km")
    kernels = [exponential(lengths[0], on=on, share=0.5), gaussian(lengths[1], on=on, share=0.3)]
    options = {"steps": 1, "dispersal": kernels, **SPACE}
    mean = model.demog.project({0: 30 * place}, **options).isel(step=1, stage=0)
    found = model.demog.simulate({0: 30 * place}, demographic=True, replicates=8000, seed=1, **options).isel(
        step=1, stage=0
    )
    variance = mean * (1 - mean / 30) if on == "U" else mean
    assert (found.fillna(0) % 1 == 0).all()
    assert (found.isnull() == mean.isnull()).all()
    assert (abs(found.mean("replicate") - mean) / np.sqrt(variance / 8000)).max() < 4
    assert (abs(found.var("replicate", skipna=False) / variance - 1) / np.sqrt((2 + 1 / mean) / 8000)).max() < 4
    close(found.sum(["y", "x"]).var(), mean.sum() * (1 - (on == "U") * mean.sum() / 30), 0.07)


@pytest.mark.parametrize("dispersal", [None, gaussian("1 km")])
def test_the_risk_is_that_of_the_whole_landscape(dispersal):
    model = PLANT.assign(
        F=PLANT["F"] * MAP * xr.DataArray([[0.05, 0.3], [0.1, 0.2], [NAN, NAN]], dims=["member", "year"])
    )
    options = {
        "dim": "year",
        "steps": 9,
        "replicates": 60,
        "demographic": True,
        "seed": 4,
        "dispersal": dispersal,
        **SPACE,
    }
    runs = model.demog.simulate(START, **options)
    sizes = (runs * xr.DataArray([0, 1, 2], dims="stage")).sum(["y", "x", "stage"]).values
    with no_compute():
        risk = (
            model.chunk(member=1)
            .demog.quasi_extinction(START, threshold=25, stage_weights=[0, 1, 2], **options)
            .probability
        )
    expected = np.logical_or.accumulate(sizes <= 25, axis=2).mean(axis=1)
    assert ((expected[:2] > 0) & (expected[:2] < 1)).any()
    close(risk, [*expected[:2], [NAN] * 10])
    with pytest.raises(xd.DemogError, match="whole landscape"):
        model.demog.quasi_extinction(START, threshold=MAP, **options)


def test_a_cell_that_becomes_unknown_is_noticed():
    quality = xr.concat([MAP, MAP.where(MAP["x"] > 0)], "year")
    with pytest.warns(xd.DemogWarning, match="3 of the cells"):
        found = PLANT.assign(F=PLANT["F"] * quality).demog.project(
            START, along="year", dispersal=gaussian("1 km"), **SPACE
        )
    assert found.isnull().any("stage").sum(["y", "x"]).values.tolist() == [1, 1, 4]


def test_a_kernel_that_is_short_for_the_cells_warns():
    with pytest.warns(xd.DemogWarning, match="under half a cell, whose side is 1 km"):
        moved(on_grid(np.ones(3)), gaussian("499 m"))
    assert moved(on_grid(np.ones(3)), gaussian("500 m"))[1] > 0.9


def test_coords_as_files_have_them():
    lat, lon = 44 + np.arange(5) / 24, np.arange(6) / 24 - 73
    start = on_grid(point((5, 6), (1, 2)), lat, lon, DEGREES)
    expected = moved(start, exponential("5 km"))
    stored = on_grid(start.values, np.float32(lat), np.float32(lon), ("degrees", "degree")).rename(y="lat", x="lon")
    close(moved(stored[::-1, ::-1].T, exponential("5 km")).T[::-1, ::-1], expected, 1e-3)


@pytest.mark.parametrize(
    ("start", "options", "message"),
    [
        (on_grid(np.ones(3), x=[0, 1, 3]), {}, "evenly spaced"),
        (on_grid(np.ones(3), x=[0, 2, 1]), {}, "in order"),
        (on_grid(np.ones(3), units=[""]), {}, "no units"),
        (on_grid(np.ones(3), units=["day"]), {}, "the units 'day'"),
        (on_grid(np.ones(3)).drop_vars("x"), {}, "as its coord"),
        (on_grid(np.ones(1)), {}, "at least two"),
        (on_grid(np.ones(3), units=["degrees_east"]), {}, "latitude and longitude together"),
        (on_grid(np.ones((2, 2)), units=["degrees_north", "km"]), {}, "latitude and longitude together"),
        (on_grid(np.ones((2, 2)), y=[89, 93], units=DEGREES), {}, "beyond 90"),
        (on_grid(np.ones((2, 5)), x=np.arange(5) * 90, units=DEGREES), {}, "more than once"),
        (on_grid(np.ones(3)), {"dispersal": [gaussian("1 km"), gaussian("2 km", on="A", share=0.1)]}, "up to 1.1"),
        (on_grid(np.ones(3)), {"dispersal": np.ones((3, 3))}, "must be a kernel"),
        (on_grid(np.ones(3)), {"space": None}, "needs space="),
        (on_grid(np.ones(3)), {"space": "lon"}, "Choose from: 'x'"),
        (on_grid(np.ones(3)), {"space": ["x", "x"]}, "one dim for a line"),
        (on_grid(np.ones(3)), {"dispersal": gaussian(2)}, "no units"),
        (
            on_grid(np.ones(3)),
            {"dispersal": gaussian(on_grid([1, 2, 3]).assign_attrs(units="km"))},
            "cannot vary along 'x'",
        ),
    ],
)
def test_unfit_grids_are_refused(start, options, message):
    with pytest.raises(xd.DemogError, match=message):
        MOVER.demog.project({0: start}, steps=1, **{"dispersal": gaussian("900 km"), "space": start.dims} | options)
