"""Wave speeds: published values, the undefined cases, and fronts that really move so fast."""

import numpy as np
import pytest
import xarray as xr

import xr_demog as xd
from tests.support import NAN, close
from xr_demog.dispersal import exponential, from_function, gaussian, student

PLANT = xd.from_matrices(U=[[0.3, 0, 0], [0.2, 0.6, 0], [0, 0.2, 0.95]], F=[[0, 0.5, 3], [0, 0, 0], [0, 0, 0]])
SPEEDS = [(gaussian, 1, 0.318669), (gaussian, 2, 0.202871), (exponential, 1, 0.426515), (exponential, 2, 0.248906)]


@pytest.mark.parametrize(("kernel", "ndim", "speed"), SPEEDS)
def test_a_plant_of_three_stages(kernel, ndim, speed):
    found = PLANT.demog.wave_speed(kernel(1), ndim=ndim)
    close(found, speed, 0, 5e-7)
    assert found.units == "1"
    shapes = {
        gaussian: lambda r: np.exp(-(r**2) * np.pi ** (2 * ndim - 3) / ndim**2),
        exponential: lambda r: np.exp(-ndim * r),
    }
    close(PLANT.demog.wave_speed(from_function(shapes[kernel], 200), ndim=ndim), speed, 0, 5e-7)


def test_one_stage_and_the_cases_without_a_speed():
    growth = xr.DataArray([1 + 1e-8, 1.3, 1e4, 1, 0.7, 0, NAN], dims="site")
    model = (xd.from_matrices(U=[[0.0]], F=[[1.0]]) * growth).assign_coords(interval="6 months")
    found = model.demog.wave_speed(gaussian("2 km"), ndim=1)
    close(found, [*(2 * np.sqrt(np.pi / 2 * 2 * np.log(growth[:3])) / 6), *[NAN] * 4], 1e-7)
    assert found.units == "km/month"
    close(model.demog.wave_speed(student("2 km", 3)), [np.inf] * 3 + [NAN] * 4)
    for still in student("2 km", 3, share=0), exponential("2 km", on="U"):
        close(model.demog.wave_speed(still), [0] * 3 + [NAN] * 4)


def test_movers_that_never_breed_do_not_spread_the_population():
    model = xd.from_matrices(A=[[1.5, 0], [0.3, 0.2]])
    assert model.demog.wave_speed(gaussian(1, on=(1, 0))) == 0


@pytest.mark.parametrize(("kernel", "ndim", "speed"), SPEEDS)
def test_a_simulated_front_moves_at_that_speed(kernel, ndim, speed):
    """On a plane the front is straight, and is followed in the middle, where the sides are not felt."""
    axes = {"x": np.arange(0, 130, 0.125)} | ({"y": np.arange(-40, 40.5, 1.0)} if ndim == 2 else {})
    place = xr.Dataset(coords={dim: (dim, values, {"units": "km"}) for dim, values in axes.items()})
    start = xr.broadcast(1.0 * (place["x"] < 3), place)[0].drop_attrs(deep=False)
    options = {"dispersal": kernel("1 km"), "space": list(axes), "density": xd.density.ceiling(1)}
    found = PLANT.demog.project({2: start}, steps=240, **options).sel(step=[120, 240]).sum("stage")
    found = found.sel(y=0) if ndim == 2 else found
    front = [
        np.interp(-np.log(0.01), -np.log(np.minimum.accumulate(n[80:]) + 1e-300), axes["x"][80:])
        for n in found.T.values
    ]
    # A front that is pulled by its edge lags behind by 3 ln t / 2s (Bramson), where 1/s is the length of its edge.
    edge = -np.diff(np.log(found.sel(step=240).interp(x=front[1] + np.array([2, 3])))).item()
    close((front[1] - front[0] + 1.5 * np.log(2) / edge) / 120, speed, 0.015)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: exponential("200"), "such as '200 m'"),
        (lambda: exponential("3 days"), "units of length"),
        (lambda: exponential("-3 m"), "positive"),
        (lambda: exponential(1, share=1.2), "fraction"),
        (lambda: exponential(xr.DataArray([1, 2, 3], dims="stage")), "list of kernels"),
        (lambda: student(1, 0.5), "above 0.5"),
        (lambda: from_function("exp", "1 m"), "takes a function"),
        (lambda: from_function(np.cos, "9 m"), "not negative"),
        (lambda: from_function(lambda r: max(r, 1), "9 m"), "array of distances"),
        (lambda: from_function(lambda r: r > 100, "9 km"), "unit of reach"),
        (lambda: PLANT.demog.wave_speed("200 m"), "must be a kernel"),
        (lambda: PLANT.demog.wave_speed(gaussian(1), ndim=3), "Choose from: 1, 2"),
        (lambda: PLANT.demog.wave_speed([gaussian(1), gaussian("1 m", on="U")]), "no units"),
        (lambda: PLANT.demog.wave_speed([gaussian(1), gaussian(2, on="A", share=0.1)]), "mixture"),
        (lambda: PLANT.demog.matrix().demog.wave_speed(gaussian(1)), "split"),
    ],
)
def test_unfit_kernels_are_refused(call, message):
    with pytest.raises(xd.DemogError, match=message):
        call()


def test_movers_that_never_breed_still_make_a_front_as_steep_as_their_exponential_tail():
    """They are made at the rate λᵗ, and thin out by exp(−x/a)."""
    model = xd.from_matrices(A=[[1.5, 0], [0.3, 0.2]])
    close(model.demog.wave_speed(exponential(2, on=(1, 0)), ndim=1), 2 * np.log(1.5), 1e-9)


def test_a_unit_may_hold_a_number():
    found = PLANT.demog.wave_speed(gaussian(xr.DataArray(2, attrs={"units": "100 m"})))
    close(found, 200 * 0.202871, 3e-6)
    assert found.units == "m"


@pytest.mark.parametrize("reach", [2.3, 50, 5000])
def test_an_even_kernel_with_an_edge_anywhere_inside_its_reach(reach):
    """On a line, M(s) = sinh(2.3 s) / 2.3 s. However many offspring there are, no front outruns them."""
    growth, x = xr.DataArray([1.01, 2, 30, 1e6], dims="site"), np.geomspace(1e-2, 1e7, 400_000)
    found = (xd.from_matrices(U=[[0.0]], F=[[1.0]]) * growth).demog.wave_speed(
        from_function(lambda r: r < 2.3, reach), ndim=1
    )
    expected = 2.3 * (1 + np.log(growth.values[:, None] * -np.expm1(-2 * x) / (2 * x)) / x).min(axis=1)
    close(found, expected, 1e-6)


@pytest.mark.parametrize("seeds", [3, 1e4, 1e9])
@pytest.mark.parametrize("reach", [1, 40])
def test_seeds_that_move_once_in_three_years_cannot_beat_a_third_of_their_longest_move(seeds, reach):
    model = xd.from_matrices(U=np.diag([0.9, 0.7], -1), F=np.diag([seeds], 2))
    s = np.geomspace(0.01, 1e12, 400_000)
    expected = ((np.log(0.63 * seeds * -np.expm1(-2 * s) / (2 * s)) + s) / (3 * s)).min()
    close(model.demog.wave_speed(from_function(lambda r: r <= 1, reach), ndim=1), expected, 1e-7)


@pytest.mark.parametrize("far", [10, 1e4])
def test_a_long_kernel_on_movers_that_never_breed_does_not_limit_the_search(far):
    model = xd.from_matrices(A=[[0, 4, 0], [0.5, 0, 0], [0, 0.3, 0.2]])
    found = model.demog.wave_speed([gaussian(1, on=(0, 1)), gaussian(far, on=(2, 1))], ndim=1)
    close(found, np.sqrt(np.pi * np.log(2)) / 2, 1e-9)


def test_a_front_too_steep_for_its_matrix_to_be_written_out():
    """With one loop of two steps, the speed is σ √(2 ln R₀) / 2."""
    model = xd.from_matrices(U=[[0, 0], [0.5, 0]], F=[[0, 2e150], [0, 0]])
    close(model.demog.wave_speed(gaussian(1), ndim=1), np.sqrt(np.pi * np.log(1e150)) / 2, 1e-9)


def test_a_search_that_fails_counts_its_cells(monkeypatch):
    monkeypatch.setattr("xr_demog.numerics.space.fronts._log_growth", lambda a, *_: np.full(len(a), NAN))
    with pytest.warns(xd.DemogWarning, match="failed in 2 of the cells"):
        found = (PLANT["U"].to_dataset().assign(F=PLANT["F"] * xr.DataArray([1, 0, 2]))).demog.wave_speed(gaussian(1))
    assert found.isnull().all()


def test_a_kernel_is_shown_by_the_name_of_its_function():
    assert repr(xd.dispersal.gaussian("1 km")).startswith("gaussian(mean 1 km")
    assert repr(xd.dispersal.from_function(lambda r: np.exp(-r), "10 km")).startswith("from_function(")
