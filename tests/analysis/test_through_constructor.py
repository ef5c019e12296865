import functools

import cloudpickle
import dask.array
import numpy as np
import pint
import pytest
import xarray as xr
from hypothesis import given
from scipy.special import expit

import xr_demog as xd
from tests.support import NAN, close, lapack, no_compute, seeds

SIZES = {"sigma": [0.5, 0.8, 0.95], "gamma": [0.4, 0.25, 0], "fertility": [0, 0.5, 3]}


def closed_forms(ds, sigma, gamma):
    w, v = ds.demog.stable_stage(), ds.demog.reproductive_value(scale="dot")
    gain = (v.shift(stage=-1) - v).fillna(0)
    return w * (v + gamma * gain), w * sigma * gain


def test_check_values():
    ds = xr.Dataset().demog.build("size_based", **SIZES)
    found = ds.demog.sensitivity(wrt=["sigma", "gamma"])
    close(found["sigma"], [0.453262, 0.383969, 0.534339], atol=1e-6)
    close(found["gamma"], [0.332834, 0.336970, 0], atol=1e-6)
    close(ds.demog.elasticity(wrt="sigma").sum() + ds.demog.elasticity(wrt="fertility").sum(), 1)


@given(seeds)
def test_closed_forms_also_at_and_near_the_bounds(seed):
    random = np.random.default_rng(seed)
    sigma, gamma = (
        xr.DataArray(random.choice([0, 1e-9, 0.3, 0.8, 1 - 1e-9, 1], (30, 3)), dims=("site", "stage")) for _ in "sg"
    )
    ds = xr.Dataset({"sigma": sigma, "gamma": gamma}).demog.build("size_based", fertility=[1.1, 0.5, 3])
    for name, expected in zip(("sigma", "gamma"), closed_forms(ds, sigma, gamma), strict=True):
        close(ds.demog.sensitivity(wrt=name), expected, rtol=1e-7, atol=1e-8)


@xd.register_constructor
def alpine(tas, sigma0, gamma, fertility):
    return xd.constructors.size_based(sigma=sigma0 * expit(3 - 0.2 * tas), gamma=gamma, fertility=fertility)


def test_a_lazy_map_of_the_effect_of_temperature_survives_netcdf(tmp_path):
    climate = xd.examples.climate_grid().isel(time=slice(4))
    rates = {"sigma0": SIZES["sigma"], "gamma": SIZES["gamma"], "fertility": SIZES["fertility"]}
    with no_compute():
        grid = climate.chunk(lat=5).demog.build(alpine, **rates)
        found = grid.demog.sensitivity(wrt="tas")
    assert found.chunks
    assert found.attrs["units"] == "1/delta_degree_Celsius"
    p = expit(3 - 0.2 * climate["tas"])
    by_sigma = closed_forms(grid, grid["sigma0"] * p, grid["gamma"])[0]
    expected = (by_sigma * grid["sigma0"] * -0.2 * p * (1 - p)).sum("stage", skipna=False)
    close(found, expected, rtol=1e-7)
    grid.to_netcdf(tmp_path / "grid.nc")
    with xr.open_dataset(tmp_path / "grid.nc", chunks={"lon": 7}) as reopened:
        close(reopened.demog.sensitivity(wrt="tas"), expected, rtol=1e-7)
    close(grid.stack(cell=["lat", "lon"]).demog.sensitivity(wrt="tas").unstack(), expected, rtol=1e-7)


def slope(function, x):
    """dλ/dx for a one-stage model whose λ is `function(x)`."""

    def one_stage(x):
        return xd.from_matrices(function(x).expand_dims(["stage_to", "stage_from"]))

    return xr.Dataset({"x": ("cell", x)}).demog.build(one_stage).demog.sensitivity(wrt="x", constructor=one_stage)


def test_kinks_jumps_and_scales():
    close(slope(lambda x: x.clip(2, 3), [1.5, 2 - 1e-6, 2, 2 + 1e-6, 3 - 2e-5, 4]), [0, 0, NAN, 1, 1, 0], atol=1e-7)
    close(slope(lambda x: xr.where(x < 5, x, 3 * x), [5 - 1e-7, 5, 5 + 1e-7]), [1, 3, 3], rtol=1e-7)
    close(slope(lambda x: 1 + x.clip(0, 1), [0.0, 1.0]), 1, rtol=1e-7)
    close(slope(lambda x: 1 + np.sqrt(x), [0, 1e-10, 1e8]), [NAN, 5e4, 5e-5], rtol=1e-5)
    close(slope(lambda x: expit(2 * (x - 290)), [290.0]), 0.5, rtol=1e-7)
    close(slope(lambda x: expit(1e5 * x - 3), [3e-5]), 2.5e4, rtol=1e-7)


def test_a_constructor_with_limits_of_its_own():
    def capped(x):
        if (x > 7).any():
            raise ValueError("too high")
        return x**2

    close(slope(capped, [7.0, 3]), [14, 6], rtol=1e-7)


@pytest.mark.parametrize("census", ["pre", "post", 0.3])
def test_survivorship_agrees_with_euler_lotka(census):
    alive, births, age = np.array([1, 0.8, 0.5, 0.1, 0]), np.array([0, 0, 2, 6, 3]), np.arange(5)
    ds = xd.examples.life_table().demog.build("birth_pulse", maternity=births, census=census)
    root = float(ds.demog.lambda_())
    expected = (births / root**age - (age == 0)) / (age * alive * births / root ** (age + 1)).sum()
    close(ds.demog.sensitivity(wrt="survivorship"), expected, rtol=1e-7, atol=1e-9)


def test_calls_grow_with_the_parameters_own_dims_alone():
    calls = []

    def seasonal(rain, *, weight):
        calls.append(1)
        return xd.constructors.leslie([0.5], weight * (rain * rain["month"]).sum("month"))

    counts = []
    for sites in 2, 500:
        rain = xr.DataArray(np.ones((sites, 3)), {"month": [1, 2, 3]}, ("site", "month"), "rain")
        ds = rain.demog.build(seasonal, weight=0.1)
        calls.clear()
        close(ds.demog.sensitivity(wrt="rain", constructor=seasonal), [[0.1, 0.2, 0.3]] * sites, rtol=1e-7)
        counts.append(len(calls))
    assert counts[0] == counts[1] < 30


@pytest.mark.parametrize(
    "mix", [lambda x: x - x.mean() + 5, lambda x: x.roll(cell=2), lambda x: x / x.max(), lambda x: x.cumsum()]
)
def test_a_constructor_that_mixes_cells_is_refused(mix):
    with pytest.raises(xd.DemogError, match="mixes batch cells"):
        slope(mix, [1.0, 2, 3, 4])


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda ds: ds.mean("year", keep_attrs=True), "not what the constructor 'alpine'"),
        (lambda ds: ds.chunk().mean("year", keep_attrs=True), "not what the constructor 'alpine'"),
        (lambda ds: ds.assign(F=2 * ds["F"]), "stage_to=0, stage_from=1 is 1, not 0.5"),
        (lambda ds: ds.assign(U=ds["U"].mean("year")), "vary along 'year'"),
        (lambda ds: ds.drop_attrs(), "no record"),
        (lambda ds: ds.drop_vars("gamma"), "no longer has"),
    ],
)
def test_matrices_that_left_their_parameters_are_refused(change, message):
    ds = xr.Dataset({"tas": ("year", [5, 20])}).demog.build(alpine, sigma0=0.9, gamma=0.5, fertility=SIZES["fertility"])
    with pytest.raises(xd.DemogError, match=message):
        change(ds).demog.sensitivity(wrt="tas").compute()


def test_an_option_that_cannot_be_recorded_is_bound_by_the_caller():
    def linked(x, *, link):
        return xd.constructors.leslie([0], link(x))

    ds = xr.Dataset({"warmth": 2.0}).demog.build(linked, x="warmth", link=np.exp)
    with pytest.raises(xd.DemogError, match=r"functools\.partial"):
        ds.demog.sensitivity(wrt="x", constructor=linked)
    close(ds.demog.elasticity(wrt="warmth", constructor=functools.partial(linked, link=np.exp)), 2, rtol=1e-7)


def test_options_come_back_as_they_were_given():
    def weighted(x, *, weights, link=np.exp):
        return xd.constructors.leslie([0], link(x) * weights.sum())

    start = xr.Dataset({"x": 1.0})
    ds = start.demog.build(weighted, weights=np.array([1.0, 2]))
    close(ds.demog.sensitivity(wrt="x", constructor=weighted), 3 * np.e, rtol=1e-7)
    with pytest.raises(xd.DemogError, match="'link' is not plain data"):
        start.demog.build(weighted, weights=np.ones(1), link=np.tanh).demog.sensitivity(wrt="x", constructor=weighted)


def test_lazy_text_among_the_coords_is_not_computed():
    ds = xr.Dataset({"tas": ("site", [5.0, 20])}, {"name": ("site", np.array(["a", "b"], object))})
    ds = ds.demog.build(alpine, sigma0=0.9, gamma=0.5, fertility=SIZES["fertility"])
    lazy = ds.chunk(site=1)
    with no_compute():
        found = lazy.demog.sensitivity(wrt="tas")
    close(found, ds.demog.sensitivity(wrt="tas"))


def plant_with(quality):
    def plant(x, soil=None):
        sigma = xr.DataArray([0.5, 0.8, 0.95], dims="stage") * quality(x, soil)
        return xd.constructors.size_based(sigma, [0.4, 0.25, 0], [0, 0.5, 3])

    return plant


def plain_growth(quality):
    sigma, gamma = quality * np.array([0.5, 0.8, 0.95]), np.array([0.4, 0.25, 0])
    return lapack(np.diag(sigma * (1 - gamma)) + np.diag((sigma * gamma)[:2], -1) + np.outer([1, 0, 0], [0, 0.5, 3]))[0]


@pytest.mark.parametrize("scale", [1, 1e-5])
@pytest.mark.parametrize(
    "rounded",
    [
        lambda x: expit(x.astype("float32")).astype(float),
        lambda x: expit(x).astype("float32"),
        lambda x: (expit(x) + expit(x.astype("float32"))) / 2,
    ],
)
def test_a_constructor_that_works_in_float32(rounded, scale):
    x, plant = np.linspace(-3, 6, 200), plant_with(lambda x, _: rounded(x / scale))
    built = xr.Dataset({"x": ("site", x * scale)}).demog.build(plant)
    with pytest.warns(xd.DemogWarning, match="float32"):
        found = built.demog.sensitivity(wrt="x", constructor=plant)
    close(found * scale, [(plain_growth(expit(x + 1e-5)) - plain_growth(expit(x - 1e-5))) / 2e-5 for x in x], rtol=2e-3)


CODES = {
    "compared": lambda soil: xr.where(soil == 1, 1.0, xr.where(soil == 3, 0.9, 0.1)),
    "cut": lambda soil: xr.where(soil < 1.5, 1.0, xr.where(soil > 2.5, 0.9, 0.1)),
}


@pytest.mark.parametrize("lazy", [False, True])
@pytest.mark.parametrize("soil", [[1, 3], [1.0, 3.0]])
@pytest.mark.parametrize("code", CODES)
def test_an_ltre_holds_a_code_at_its_two_values(code, soil, lazy):
    plant = plant_with(lambda x, soil: CODES[code](soil) * expit(3 - 0.2 * x))
    ds = xr.Dataset({"soil": ("site", soil), "x": ("site", [5, 15])})
    ds, options = (ds.chunk() if lazy else ds).demog.build(plant), {"dim": "site", "constructor": plant}
    with no_compute():
        found = ds.demog.ltre(reference=0, wrt="x", method="exact", **options)
    expected = np.mean([plain_growth(q * expit(0)) - plain_growth(q * expit(2)) for q in (1, 0.9)])
    close(found["contribution"], [0, expected], rtol=1e-6)
    for refused in {"reference": 0, "wrt": "soil"}, {"wrt": "x"}:
        with pytest.warns(xd.DemogWarning, match="jumps as 'soil' changes"):
            assert np.isnan(
                ds.demog.ltre(**refused, **options).compute(scheduler="sync")["contribution"].values.flat[-1]
            )


def test_lazy_derivatives_with_a_second_index_and_a_constructor_made_in_a_loop():
    ds = xr.Dataset({"x": ("site", [0.5, 1])}, {"site": ["a", "b"], "code": ("site", [7, 8])}).set_xindex("code")
    slopes = []
    for k in 2, 3:

        def annual(x):
            return xd.constructors.leslie([0], k * x)  # noqa: B023

        slopes.append(ds.chunk(site=1).demog.build(annual).demog.sensitivity(wrt="x", constructor=annual))
    close([slope.sel(code=8) for slope in slopes], [2, 3], rtol=1e-7)


def test_lazy_derivatives_of_quantities_can_go_to_another_process():
    survival = pint.UnitRegistry().Quantity(dask.array.from_array([[50.0]]), "percent")
    built = xr.Dataset({"survival": (("site", "stage"), survival)}).demog.build("leslie", fertility=1)
    close(cloudpickle.loads(cloudpickle.dumps(built.demog.sensitivity(wrt="survival"))), [[0.01]], rtol=1e-7)


def test_rounding_is_warned_of_also_at_0_and_where_it_hides_the_slope():
    ds, slope = xr.Dataset({"x": ("site", [0, 0.001, 9])}), (plain_growth(0.9 + 1e-6) - plain_growth(0.9)) / 1e-4
    for rounded, expected in (lambda q: q.astype("f4"), slope), (lambda q: q.round(3), 0):
        plant = plant_with(lambda x, _: rounded(0.9 + 0.01 * x))  # noqa: B023
        with pytest.warns(xd.DemogWarning, match="rounds 'x'"):
            close(ds.demog.build(plant).demog.sensitivity(wrt="x", constructor=plant)[:2], expected, rtol=2e-3)


@pytest.mark.parametrize("x", [[5, 15], [15, 5]])
def test_a_plateau_is_no_code_but_a_threshold_is(x):
    ds, options = xr.Dataset({"x": ("site", x)}), {"dim": "site", "reference": 0, "wrt": "x", "method": "exact"}
    plant = plant_with(lambda x, _: (0.1 * x).clip(0, 1))
    found = ds.demog.build(plant).demog.ltre(**options, constructor=plant)["contribution"][1]
    close(found, np.sign(x[1] - x[0]) * (plain_growth(1) - plain_growth(0.5)), rtol=0.01)
    plant = plant_with(lambda x, _: xr.where(x > 12, 1, 0.5))
    with pytest.warns(xd.DemogWarning, match="jumps as 'x' changes"):
        close((ds + 0.1).demog.build(plant).demog.ltre(**options, constructor=plant)["contribution"], [0, np.nan])


MANY = xr.Dataset({"x": ("site", np.random.default_rng(0).uniform(0, 1, 9000))})


@pytest.mark.parametrize(("shift", "scale"), [(0, 1), (273, 30), (0, 1e-4), (-0.5, 1)])
def test_a_large_smooth_map_takes_four_calls_of_the_constructor(shift, scale):
    calls = []
    plant = plant_with(lambda x, _: calls.append(1) or expit(3 - 4 * (x - shift) / scale))
    x = np.append(MANY["x"], [0, 1, np.nan])
    built = xr.Dataset({"x": ("site", shift + scale * x)}).demog.build(plant)
    found = built.demog.sensitivity(wrt="x", constructor=plant)
    assert len(calls) == 1 + 4
    ends = [[plain_growth(expit(3 - 4 * (value + step))) for step in (-1e-5, 1e-5)] for value in x[-40:-1]]
    close(found[-40:] * scale, [*(np.diff(ends)[:, 0] / 2e-5), np.nan], rtol=1e-7)


def test_kinks_and_plateaus_on_a_large_map():
    x = np.append(MANY["x"], [0.6, 0.6 - 1e-6, 0.6 + 1e-6, 0.6 - 4e-6, 0.9])
    plant = plant_with(lambda x, _: 0.4 + x.clip(max=0.6))
    found = xr.Dataset({"x": ("site", x)}).demog.build(plant).demog.sensitivity(wrt="x", constructor=plant)
    below = (plain_growth(1 + 1e-5) - plain_growth(1 - 1e-5)) / 2e-5
    close(found[-5:], [np.nan, below, 0, below, 0], rtol=1e-5)
    assert ((found == 0) == (x > 0.6)).all()


@pytest.mark.parametrize(
    "mixed",
    [
        lambda x: x - x.mean(),
        lambda x: x.roll(site=1),
        lambda x: x / x.max(),
        *(lambda x, j=j: x.where(np.arange(9000) != j, (x + x[j - 1]) / 2) for j in range(6, 13)),
        lambda x: x + 1e-3 * x.shift(site=-7, fill_value=0),
    ],
)
def test_mixing_is_refused_on_a_large_map_too(mixed):
    plant = plant_with(lambda x, _: expit(mixed(x)))
    with pytest.raises(xd.DemogError, match="mixes batch cells"):
        MANY.demog.build(plant).demog.sensitivity(wrt="x", constructor=plant)


def test_one_edited_entry_of_a_large_map_is_noticed():
    plant = plant_with(lambda x, _: x)
    built = MANY.demog.build(plant)
    built["U"][8000, 1, 0] = 0.01
    with pytest.raises(xd.DemogError, match=r"at site=8000, stage_to=1, stage_from=0 is 0\.01"):
        built.demog.sensitivity(wrt="x", constructor=plant)


def test_an_ltre_holds_a_factor_at_its_two_levels():
    plant = plant_with(lambda x, soil: xr.where(soil == "loam", 1, 0.9) * expit(3 - 0.2 * x))
    ds = xr.Dataset({"soil": ("site", ["loam", "sand"]), "x": ("site", [5, 15])}).demog.build(plant)
    found = ds.demog.ltre(dim="site", reference=0, wrt="x", method="exact", constructor=plant)["contribution"]
    close(found, [0, np.mean([plain_growth(q * expit(0)) - plain_growth(q * expit(2)) for q in (1, 0.9)])], rtol=1e-6)
    with pytest.raises(xd.DemogError, match="'soil' has no mean"):
        ds.demog.ltre(dim="site", wrt="x", constructor=plant)


def test_gaps_filled_from_neighbours_are_mixing():
    plant = plant_with(lambda x, _: x.fillna(x.shift(site=1)))
    with pytest.warns(xd.DemogWarning, match="fill it before build"):
        built = MANY.where(MANY["x"] > 0.1).demog.build(plant)
    with pytest.raises(xd.DemogError, match="mixes batch cells"):
        built.demog.sensitivity(wrt="x", constructor=plant)


def test_two_equal_cells_that_mix_are_refused():
    for j in range(1, 9):
        plant = plant_with(lambda x, _: x.where(np.arange(9) != j, (x + x[j - 1]) / 2))  # noqa: B023
        with pytest.raises(xd.DemogError, match="mixes batch cells"):
            xr.Dataset({"x": ("site", [0.5] * 9)}).demog.build(plant).demog.sensitivity(wrt="x", constructor=plant)


def test_a_map_with_its_axes_swapped_is_noticed():
    plant = plant_with(lambda x, _: x)
    built = xr.Dataset({"x": (("lat", "lon"), MANY["x"].values[:8100].reshape(90, 90))}).demog.build(plant)
    with pytest.raises(xd.DemogError, match="not what the constructor"):
        built.assign(U=built["U"].rename(lat="lon", lon="lat")).demog.sensitivity(wrt="x", constructor=plant)


def test_a_parameter_that_the_function_of_assemble_refers_to():
    def annual(x, k):
        k = float(k)
        return xd.from_matrices(xd.assemble(lambda x: k * x[:, None, None] * np.ones((3, 3)), x, stages=3))

    close(MANY.demog.build(annual, k=2).demog.sensitivity(wrt="k", constructor=annual), 3 * MANY["x"], rtol=1e-7)


def pair(young, old):
    survival = xr.concat(xr.broadcast(young, old), "stage")
    return xd.constructors.leslie(survival, xr.DataArray([0, 2.0], dims="stage"))


def test_a_variable_that_fills_two_parameters_is_differentiated_by_each():
    ds = xr.Dataset({"s": 0.4}).demog.build(pair, young="s", old="s")
    with pytest.raises(xd.DemogError, match=r"'s' fills several parameters. Name those: 'young', 'old'"):
        ds.demog.sensitivity(wrt="s", constructor=pair)
    found, root = ds.demog.sensitivity(wrt=["young", "old"], constructor=pair), lapack([[0, 2], [0.4, 0.4]])[0]
    close([found["young"], found["old"]], np.array([2, root]) / (2 * root - 0.4), 1e-6)  # λ² = old λ + 2 young


def test_a_parameter_that_is_a_coord_cannot_be_one_of_a_list():
    ds = xr.Dataset({"old": 0.4}, {"young": [0.3, 0.5]}).demog.build(pair)
    with pytest.raises(xd.DemogError, match=r"'young' is a coord.*Ask for it alone"):
        ds.demog.sensitivity(wrt=["old", "young"], constructor=pair)


def test_a_constructor_that_gives_other_stages_or_other_parts_is_refused():
    def relabelled(young, old):
        return pair(young, old).assign_coords(stage_to=["a", "b"], stage_from=["a", "b"])

    def fickle(young, old):
        return pair(young, old) if young == 0.3 else xd.matrix(pair(young, old))

    rates = xr.Dataset({"young": 0.3, "old": 0.4})
    with pytest.raises(xd.DemogError, match="the rebuilt matrix"):
        rates.demog.build(pair).demog.sensitivity(wrt="young", constructor=relabelled)
    with pytest.raises(xd.DemogError, match="it gives 'A' for some values and 'U', 'F' for others"):
        rates.demog.build(fickle).demog.sensitivity(wrt="young", constructor=fickle)


def test_an_ltre_refuses_a_reference_that_was_built_otherwise():
    def by_rain(rain):
        return pair(rain.drop_attrs() / 100, xr.DataArray(0.4))

    wet, dry = (
        xr.Dataset({"rain": ((), x, {"units": u})}).demog.build(by_rain) for x, u in [(50.0, "mm"), (3.0, "cm")]
    )
    with pytest.raises(xd.DemogError, match="The reference has 'rain' in other units"):
        wet.demog.ltre(reference=dry, wrt="rain", constructor=by_rain)
    rates = xr.Dataset({"young": 0.3})

    def optional(young, old=0.4):
        return pair(young, xr.DataArray(old))

    plain, fuller = rates.demog.build(optional), rates.assign(old=0.5).demog.build(optional)
    with pytest.raises(xd.DemogError, match="built with other options or parameters"):
        plain.demog.ltre(reference=fuller, wrt="young", constructor=optional)


def test_an_ltre_needs_the_values_between_those_that_it_compares():
    def gapped(young):
        if (abs(young - 0.4) < 0.05).any():
            raise ValueError("no such soil")
        return pair(young, xr.DataArray(0.4))

    ds = xr.Dataset({"young": ("site", [0.2, 0.6])}).demog.build(gapped)
    with pytest.raises(xd.DemogError, match=r"fails for values of 'young' between those given.*no such soil"):
        ds.demog.ltre(reference=0, dim="site", wrt="young", constructor=gapped)
