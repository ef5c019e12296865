import functools
import importlib

import numpy as np
import pytest
import xarray as xr

import xr_demog as xd
from tests.support import LESLIE, close, lapack
from xr_demog.constructors import registry

RATES = xr.Dataset({"survival": ("stage", [0.5, 0.3, 0]), "eggs": ("stage", [0, 1, 5])}, {"stage": list("abc")})


@pytest.fixture(autouse=True)
def fresh_registry(monkeypatch):
    monkeypatch.setattr(registry, "_registered", {})
    registry._installed.cache_clear()
    yield
    registry._installed.cache_clear()


def test_parameters_come_by_name_by_another_name_or_by_value():
    before = RATES.copy(deep=True)
    for fertility in "eggs", [0, 1, 5], RATES["eggs"][::-1], {"c": 5, "b": 1, "a": 0}:
        ds = RATES.demog.build("leslie", fertility=fertility)
        close(ds.demog.matrix(), LESLIE)
        assert "A" not in ds
        assert all(isinstance(value, str) for value in ds.attrs.values())
    xr.testing.assert_identical(RATES, before)


def test_building_again_leaves_no_stale_matrix():
    first = RATES.demog.build("leslie", fertility="eggs")
    second = first.assign(A=first.demog.matrix(), C=first["F"]).demog.build("leslie", fertility=0)
    assert second.demog.lambda_() == 0


@pytest.mark.parametrize(
    ("constructor", "arguments", "message"),
    [
        ("lesley", {}, "'birth_flow'.*Did you mean 'leslie'"),
        ("leslie", {}, "needs the parameter 'fertility'.*'eggs'"),
        ("leslie", {"fertilty": 1}, "Did you mean 'fertility'"),
        ("leslie", {"fertility": "egs"}, "Did you mean 'eggs'"),
        ("leslie", {"fertility": RATES["eggs"][:2]}, "lacks: 'c'"),
        ("birth_pulse", {"survivorship": [1, 0], "maternity": [0, 0]}, "needs the option 'census'"),
        (lambda eggs: np.eye(3), {}, r"'<lambda>' \(from .*test_build\) must return a Dataset.*not ndarray"),
        (lambda eggs: xd.from_matrices(U=LESLIE), {}, "It has only 'U'"),
        (lambda eggs: xr.Dataset({"A": eggs}), {}, "must have the dims"),
    ],
)
def test_refusals(constructor, arguments, message):
    with pytest.raises(xd.DemogError, match=message):
        RATES.demog.build(constructor, **arguments)


def test_a_wind_called_u_is_not_overwritten():
    with pytest.raises(xd.DemogError, match="'U' is not a matrix"):
        RATES.assign(U=3.0).demog.build("leslie", fertility=1)


def test_registering_again_replaces():
    for factor in 1, 2:

        @xd.register_constructor
        def mine(eggs, *, scale=factor):
            return xd.constructors.leslie(0, scale * eggs + 1)

    assert RATES.demog.build("mine")["F"].max() == 11
    row = xd.list_constructors().set_index("name").loc["mine"]
    assert list(row) == [__name__, ("eggs",), ("scale",)]


def test_a_name_in_a_file_is_never_imported():
    ds = RATES.demog.build("leslie", fertility="eggs").assign_attrs(demog_constructor="math.sqrt")
    with pytest.raises(xd.DemogError, match=r"Unknown constructor 'math\.sqrt'"):
        ds.demog.sensitivity(wrt="survival")


GOOD = """
import xr_demog as xd
@xd.hookimpl
def xr_demog_constructors():
    return {{"{name}": lambda: xd.from_matrices([[2.0]])}}
"""


@pytest.fixture
def install(tmp_path, monkeypatch):
    """Lay out a plugin as pip does."""

    def install(name, source):
        module = f"{name}_{tmp_path.name}"
        (tmp_path / f"{module}.py").write_text(source)
        (info := tmp_path / f"{name}-1.0.dist-info").mkdir()
        (info / "METADATA").write_text(f"Metadata-Version: 2.1\nName: {name}\nVersion: 1.0\n")
        (info / "entry_points.txt").write_text(f"[xr_demog]\n{name} = {module}\n")
        importlib.invalidate_caches()

    monkeypatch.syspath_prepend(tmp_path)
    return install


@pytest.mark.parametrize(
    ("source", "message"),
    [
        ("raise RuntimeError('no licence')", "no licence"),
        (GOOD.format(name="x").replace("_constructors", "_constructor"), "unknown hook 'xr_demog_constructor'"),
        (GOOD.format(name="x").replace("@xd.hookimpl", ""), "marked with @xd.hookimpl"),
        (GOOD.format(name="x").replace("lambda: ", ""), "names to functions"),
    ],
)
def test_a_broken_plugin_is_named_once_and_the_rest_work(install, source, message):
    install("broken", source)
    install("sound", GOOD.format(name="doubling"))
    with pytest.warns(xd.DemogWarning, match=f"'broken'.*{message}"):
        assert xr.Dataset().demog.build("doubling").demog.lambda_() == 2
    assert {"doubling", "leslie"} <= set(xd.list_constructors()["name"])


def test_a_plugin_may_implement_the_hook_twice(install):
    hook = "@xd.hookimpl(specname='xr_demog_constructors')\ndef {0}():\n    return {{'{0}': xd.constructors.leslie}}\n"
    install("twice", "import xr_demog as xd\n" + hook.format("one") + hook.format("other"))
    assert {"one", "other"} <= set(xd.list_constructors()["name"])


def test_two_plugins_with_one_name_clash_only_on_that_name(install):
    install("one", GOOD.format(name="twin"))
    install("two", GOOD.format(name="twin"))
    close(RATES.demog.build("leslie", fertility="eggs").demog.matrix(), LESLIE)
    with pytest.raises(xd.DemogError, match=r"claimed by (one and by two|two and by one)"):
        RATES.demog.build("twin")


@pytest.mark.parametrize("units", ["%", "ppm", "degree", "yr-1", "mm"])
def test_a_covariates_units_do_not_rescale_a_probability(units):
    ds = xr.Dataset({"x": ("stage", [0.5], {"units": units})})
    close(ds.demog.build(lambda x: xd.constructors.leslie(x**2, 0))["U"], 0.25)
    close(
        ds.demog.build(lambda x: xd.from_matrices((x**2).rename(stage="stage_to").expand_dims("stage_from")))["A"], 0.25
    )


def test_units_of_time_that_arithmetic_touched_must_be_stated():
    variables = {"fertility": ("stage", [3.0], {"units": "yr-1"}), "fires": ((), 0.5, {"units": "yr-1"})}
    ds = xr.Dataset(variables | {"rain": ((), 2.0, {"units": "mm"})}, {"interval": "4 years"})

    def births(function):
        return ds.demog.build(
            lambda fertility, fires, rain: xd.constructors.leslie([0], function(fertility, fires, rain))
        )["F"]

    close(births(lambda fertility, fires, rain: fires), 2)
    close(births(lambda fertility, fires, rain: (fertility * rain).assign_attrs(units="yr-1")), 24)
    close(births(lambda fertility, fires, rain: (3 * fires).assign_attrs(units="1")), 1.5)
    for unclear in lambda fertility, fires, rain: fertility * rain, lambda fertility, fires, rain: 3 * fires:
        with pytest.raises(xd.DemogError, match="unclear whether fertility is in 'yr-1' or counts steps"):
            births(unclear)


def test_a_rate_selected_from_one_stage_serves_all():
    ds = xd.constructors.leslie(RATES["survival"].sel(stage="a"), RATES["eggs"])
    close(ds["U"].sum("stage_to"), 0.5)


def warm_fertility(tas, N=0.0):
    fertility = xr.DataArray([0, 0.1, 0.3], dims="stage") * tas.drop_attrs() / (1 + 0.01 * N)
    return xd.constructors.leslie([0.5, 0.3, 0], fertility.drop_attrs())


def warm_matrices(tas, N=0.0):
    return warm_fertility(tas, N).drop_attrs()


def warm_weeks(tas, N=0.0):
    return warm_fertility(tas, N).expand_dims(day=7).demog.periodic_product("day")


def daily_root(tas):
    return lapack([[0, 0.1 * tas, 0.3 * tas], [0.5, 0, 0], [0, 0.3, 0]])[0]


@pytest.mark.parametrize("lazy", [False, True])
@pytest.mark.parametrize("interval", ["1 day", ((), 1, {"units": "day"}), ("site", [1, 1], {"units": "day"})])
@pytest.mark.parametrize(("constructor", "days"), [(warm_fertility, 1), (warm_matrices, 1), (warm_weeks, 7)])
def test_a_rebuild_has_the_interval_of_the_first_build(constructor, days, interval, lazy):
    tas = xr.DataArray([10.0, 15], dims="site", name="tas").assign_coords(interval=interval)
    model, again = (tas.chunk() if lazy else tas).demog.build(constructor, N=0.0), {"constructor": constructor}
    slopes = [np.log(daily_root(t + 1e-5) / daily_root(t - 1e-5)) / 2e-5 for t in (10, 15)]
    close(model.demog.sensitivity(of="growth_rate", wrt="tas", **again), slopes, rtol=1e-6)
    parts = model.demog.ltre(reference=0, dim="site", method="exact", wrt="tas", **again)
    close(parts["contribution"], [0, daily_root(15) ** days - daily_root(10) ** days], rtol=1e-6)
    course = model.demog.project([3, 2, 1], steps=1, feedback={"N": 1}, **again).isel(site=0, step=1)
    close(course, np.linalg.matrix_power([[0, 1 / 1.06, 3 / 1.06], [0.5, 0, 0], [0, 0.3, 0]], days) @ [3, 2, 1])


def test_build_takes_only_xarray_objects():
    with pytest.raises(xd.DemogError, match="Dataset or DataArray, not dict"):
        xd.build({"survival": [0.5, 0]}, "leslie", fertility=[0, 2])


def test_a_labelled_argument_gives_its_labels_to_a_dataset_without_any():
    bare = xr.Dataset({"survival": ("stage", [0.5, 0.3, 0])})
    ds = bare.demog.build("leslie", fertility=RATES["eggs"])
    close(ds.demog.matrix().sel(stage_to=list("abc"), stage_from=list("abc")), LESLIE)
    with pytest.raises(xd.DemogError, match=r"the Dataset \(against fertility\)"):
        bare.demog.build("leslie", fertility=RATES["eggs"][:2])


def test_a_constructor_may_be_registered_under_another_name():
    @xd.register_constructor(name="doubled")
    def twice(survival, eggs):
        return xd.constructors.leslie(survival, 2 * eggs)

    close(RATES.demog.build("doubled")["F"][0], [0, 2, 10])
    for function, name in (functools.partial(twice), None), ("twice", "doubled"):
        with pytest.raises(xd.DemogError, match="takes a function, and name= as text"):
            xd.register_constructor(function, name=name)


def one_stage(rate, *, factors=None):
    return xd.constructors.leslie([0], rate * (factors or {"eggs": 1})["eggs"])


def test_an_option_that_is_a_mapping_is_recorded_if_it_is_plain_data():
    rate = xr.DataArray(0.5, name="rate")
    ds = rate.demog.build(one_stage, factors={"eggs": np.int64(3), "unused": [1, 2]})
    close(ds.demog.sensitivity(wrt="rate", constructor=one_stage), 3, 1e-6)
    for factors in {"eggs": 3, "unused": len}, {"eggs": 3, 1: 2}:
        with pytest.raises(xd.DemogError, match="'factors' is not plain data"):
            rate.demog.build(one_stage, factors=factors).demog.sensitivity(wrt="rate", constructor=one_stage)


def test_without_a_record_the_parameters_of_a_given_constructor_are_found_by_name():
    ds = xr.DataArray(0.5, name="rate").demog.build(one_stage)
    damaged = ds.assign_attrs(dict.fromkeys(ds.attrs, "{"))
    with pytest.raises(xd.DemogError, match=r"are damaged\. Build the model again"):
        damaged.demog.sensitivity(wrt="rate", constructor=one_stage)
    close(ds.drop_attrs(deep=False).demog.sensitivity(wrt="rate", constructor=one_stage), 1, 1e-6)


def test_a_parameter_is_not_named_both_directly_and_by_its_variable():
    ds = RATES.demog.build("leslie", fertility="eggs")
    with pytest.raises(xd.DemogError, match="feedback names the parameter 'fertility' twice"):
        ds.demog.project([1, 1, 1], steps=2, feedback=dict.fromkeys(["eggs", "fertility"], lambda n: n))


def whole_year(rate):
    return xd.constructors.leslie([0], rate.prod("season"))


def test_a_dim_that_the_constructor_joins_cannot_vary_the_interval_or_an_argument():
    seasons = xr.Dataset({"rate": ("season", [0.5, 3])})
    with pytest.raises(xd.DemogError, match=r"interval runs along 'season', which the .* joins into one matrix"):
        seasons.assign_coords(interval=("season", [3, 9], {"units": "month"})).demog.build(whole_year)
    ds = seasons.demog.build(xd.register_constructor(whole_year))
    with pytest.raises(xd.DemogError, match="joins 'season' into one matrix, so no argument can vary along it"):
        ds.demog.project({0: seasons["rate"]}, steps=2, feedback={"rate": lambda n: 1 / (1 + n.sum("stage"))})


def test_an_unreadable_interval_gives_way_to_that_of_the_constructor():
    def weekly(rate):
        return xd.from_matrices([[float(rate)]], interval="7 days")

    ds = xr.Dataset({"rate": 0.5}, {"interval": 3}).demog.build(weekly)
    assert float(ds["interval"]) == 7
    assert "interval_argument" not in ds.coords


def test_building_on_matrices_twice_needs_the_older_ones_dropped():
    def halved(A):
        return xd.from_matrices(A.to_numpy() / 2)

    once = xd.from_matrices(LESLIE).demog.build(halved)
    with pytest.raises(xd.DemogError, match="still holds the matrices that its present ones were built from"):
        once.demog.build(halved)
    close(once[["A"]].demog.build(halved)["A"], np.array(LESLIE) / 4)
