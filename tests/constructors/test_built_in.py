import numpy as np
import pandas as pd
import pint
import pytest
import xarray as xr
from hypothesis import given
from scipy.linalg import expm

import xr_demog as xd
from tests.support import LESLIE, NAN, close, lapack, no_compute, seeds
from xr_demog.constructors import birth_flow, birth_pulse, lefkovitch, leslie, size_based, stage_duration

ALIVE, FLOW, PULSE = [1, 0.8, 0.5, 0.1, 0], [0, 2, 6, 3, 0], [0, 0, 2, 6, 3]
SIZES = {"sigma": [0.5, 0.8, 0.95], "gamma": [0.4, 0.25, 0], "fertility": [0, 0.5, 3]}


def by(dim, values, labels=None, **attrs):
    return xr.DataArray(values, {} if labels is None else {dim: labels}, dim, attrs=attrs)


def test_leslie_and_lefkovitch():
    close(leslie([0.5, 0.3, 0], [0, 1, 5]).demog.matrix(), LESLIE)
    close(leslie([0.5, 0.3], [0, 4], [0.75, 0.25]).demog.matrix(), [[0, 3], [0.5, 1.3]])
    for growth in [0.4], [0.4, 0], [0.4, NAN], 0.4:
        close(lefkovitch([0.1, 0.6], growth, [0, 2]).demog.matrix(), [[0.1, 2], [0.4, 0.6]])


def test_size_based():
    assert set(size_based(**SIZES)) == {"U", "F"}
    close(size_based(**SIZES).demog.lambda_(), 1.2119606607)
    close(size_based(**SIZES | {"gamma": [0.4, 0.25, 0.9]}).demog.lambda_(), 1.2119606607)


@pytest.mark.parametrize(("method", "root"), [("asymptotic", 0.996647), ("stationary", 0.996476), ("flat", 1.042443)])
def test_stage_duration(method, root):
    close(stage_duration([0.4, 0.9], [2, np.inf], [0, 0.6], method=method).demog.lambda_(), root, atol=1e-6)


@given(seeds)
def test_stage_duration_has_the_lambda_of_the_full_age_model(seed):
    random = np.random.default_rng(seed)
    sigma, steps, births = (
        random.uniform(0.1, 1, 3),
        random.integers(1, 9, 3),
        random.uniform(0, 3, 3) * [0, 1, seed % 2],
    )
    ages = np.diag(np.repeat(sigma, steps)[:-1], -1)
    ages[0] += np.repeat(births, steps)
    close(stage_duration(sigma, steps, births).demog.lambda_(), lapack(ages)[0])


@pytest.mark.parametrize(
    ("options", "root"),
    [
        ({}, 1.813631),
        ({"survival_rule": "geometric"}, 1.666421),
        ({"survival_rule": "average"}, 1.744769),
        ({"newborn_rule": "log"}, 1.807451),
    ],
)
def test_birth_flow(options, root):
    close(birth_flow(np.multiply(ALIVE, 100_000), FLOW, **options).demog.lambda_(), root, atol=1e-6)


def test_birth_flow_entries():
    ds = xd.examples.life_table().demog.build("birth_flow")
    close(np.diag(ds["U"], -1), [0.722222, 0.461538, 0.166667], atol=1e-6)
    close(ds["F"][0], [0.65, 2.146154, 2.925, 1.35], atol=1e-6)
    assert ds["interval"].attrs["units"] == "year"


@pytest.mark.parametrize(
    ("census", "survival", "fertility"),
    [("post", [0.8, 0.625, 0.2], [0, 1.25, 1.2]), ("pre", [0.625, 0.2, 0], [0, 1.6, 4.8])],
)
def test_birth_pulse(census, survival, fertility):
    ds = birth_pulse(ALIVE, PULSE, census=census)
    close(np.diag(ds["U"], -1), survival)
    close(ds["F"][0, :3], fertility)
    close(ds.demog.lambda_(), 1.221197, atol=1e-6)


def test_mixing_the_censuses_gives_the_known_wrong_answer():
    pre, post = (birth_pulse(ALIVE, PULSE, census=census) for census in ("pre", "post"))
    close(xd.from_matrices(U=post["U"], F=pre["F"]).demog.lambda_(), 1.673, atol=5e-4)


def test_birth_pulse_between_censuses():
    close(birth_pulse(ALIVE, PULSE, census=by("p", [0.1, 0.5, 0.9])).demog.lambda_(), 1.221197, atol=1e-6)
    ds = birth_pulse(ALIVE, PULSE, census=0.5, breeding_rule="constant_force")
    close(ds["F"][0, 1], 0.8**0.5 * (0.05 / 0.4) ** 0.25 * 2)


def test_units():
    age = ("age", 6 * np.arange(5), {"units": "months"})
    ds = xr.Dataset(
        {"survivorship": ("age", ALIVE), "maternity": ("age", 2 * np.array(FLOW), {"units": "yr-1"})}, {"age": age}
    )
    close(ds.demog.build("birth_flow").demog.lambda_(per="year"), 1.813631**2, rtol=1e-6)
    rate = pint.Quantity(np.array(FLOW) / 10, "1/day")
    close(
        birth_flow(by("age", ALIVE, np.arange(5) * np.timedelta64(10, "D")), rate).demog.lambda_(), 1.813631, rtol=1e-6
    )
    close(leslie(by("stage", [50, 30, 0], units="%"), [0, 1, 5]).demog.matrix(), LESLIE)
    ds = xr.Dataset({"duration": by("stage", [1, np.inf], units="year")}, {"interval": "6 months"})
    close(ds.demog.build("stage_duration", sigma=[0.4, 0.9], fertility=[0, 0.6]).demog.lambda_(), 0.996647, atol=1e-6)


def test_labels_and_batch_dims_lazily():
    sigma = (by("stage", SIZES["sigma"], list("xyz")) * by("site", [1, NAN], ["land", "sea"])).chunk(site=1)
    with no_compute():
        ds = size_based(
            sigma, by("stage", SIZES["gamma"][::-1], list("zyx")), by("stage", SIZES["fertility"]) * by("year", [1, 0])
        )
    assert ds["U"].chunks
    assert list(ds["stage_to"].values) == list("xyz")
    close(ds.demog.lambda_().transpose("site", "year"), [[1.2119606607, 0.95], [NAN, NAN]])


@pytest.mark.parametrize(
    ("name", "long", "options"),
    [
        ("leslie", {"survival": [0.5, 0.3, 0.2], "fertility": [0, 3, 1]}, {}),
        ("size_based", SIZES, {}),
        ("lefkovitch", {"stasis": [0.2, 0.3, 0.2], "growth": [0.5, 0, 0], "fertility": [0, 3, 1]}, {}),
        ("stage_duration", {"sigma": [0.5, 0.3, 0.2], "duration": [2, 3, 4], "fertility": [0, 3, 1]}, {}),
        ("birth_flow", {"survivorship": [1, 0.5, 0.4, 0.1], "maternity": [1, 3, 0, 0]}, {}),
        ("birth_pulse", {"survivorship": [1, 0.5, 0.4, 0.1], "maternity": [0, 3, 2, 1]}, {"census": 0.3}),
    ],
)
def test_padded_tables_give_absent_stages(name, long, options):
    dims, constructor = ("species", "age" if "birth" in name else "stage"), getattr(xd.constructors, name)
    both = constructor(**{k: xr.DataArray([v, [*v[:-1], NAN]], dims=dims) for k, v in long.items()}, **options)
    short = constructor(**{k: v[:-1] for k, v in long.items()}, **options)
    close(both.demog.matrix()[1], np.pad(short.demog.matrix(), (0, 1), constant_values=NAN))
    close(both.demog.matrix()[0], constructor(**long, **options).demog.matrix())


def test_one_unknown_rate_is_no_padding():
    assert leslie([0.5, NAN], [0, 3]).demog.life_expectancy().isnull().all()
    assert np.isnan(leslie([0.5, 0], [1, NAN]).demog.lambda_())
    assert np.isnan(birth_pulse([1, NAN, 0.2], [0, NAN, 3], census="pre").demog.lambda_())


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: leslie(by("stage", [0.5, 80], ["a", "b"]), 1), "survival is 80.0 at stage='b'.*percentage"),
        (lambda: size_based([0.5], -0.1, 1), r"gamma is -0.1. A probability"),
        (lambda: leslie([0.5], -1), "fertility is -1.0"),
        (lambda: leslie(by("stage", [0.5], units="kg"), 1), "survival has units 'kg'"),
        (lambda: leslie(by("stage", [0.5], units="%"), 1), "no value is above 1"),
        (lambda: leslie([0.5], by("stage", [1], units="1/year")), "length of a step is unknown"),
        (lambda: leslie([0.5, 0], [1, 2, 3]), "fertility has 3 values"),
        (lambda: leslie(0.5, 1), "along a dim 'stage'"),
        (lambda: leslie([0.5, 0], 1, [0.5, 0.2]), "sum of offspring is 0.7"),
        (lambda: lefkovitch([0.7, 0], [0.5, 0], 1), "survival above 1"),
        (lambda: lefkovitch([0.2, 0], [0.5, 0.4], 1), "no stage to grow into"),
        (lambda: stage_duration([0.5], 0.5, 1), "one step at least"),
        (lambda: birth_flow([1, 0.5, 0.6, 0], [0] * 4), "survivorship is 0.6 at age=2. That is above"),
        (lambda: birth_flow(by("age", [1, 0.5, 0], [0, 1, 5]), [0] * 3), "evenly spaced"),
        (lambda: birth_flow(by("age", [1, 0.5, 0], [1, 2, 3]), [0] * 3), "start at 0"),
        (lambda: birth_flow(by("age", [1, 0], ("age", [0, 1], {"units": "m"})), [0] * 2), "units of time"),
        (lambda: birth_flow([1, 0.5], [0, 2]), "maternity is 2.0 at age=1. The last row"),
        (lambda: birth_pulse([1, 0.5], [1, 2], census="pre"), "maternity is 1.0 at age=0"),
        (lambda: birth_pulse([1, 0.5], [0, 2], census="Pre-"), "Choose from: 'pre', 'post'"),
        (lambda: birth_pulse([1, 0.5], [0, 2], census=2), "census is 2.0"),
    ],
)
def test_refusals(call, message):
    with pytest.raises(xd.DemogError, match=message):
        call()


def test_stages_so_long_that_the_chance_of_surviving_them_underflows():
    """Adults that stay for ever have Σ x^k = 1 / (1 − σ/λ) in the renewal equation."""
    from scipy.optimize import brentq

    def renewal(r):
        return 1000 * (np.log(0.1) - r) + 1500 * (np.log(0.99) - r) + np.log(5) - r - np.log1p(-0.2 * np.exp(-r))

    model = xd.constructors.stage_duration([0.1, 0.99, 0.2], [1000, 1500, np.inf], [0, 0, 5])
    x = 0.99 / np.exp(brentq(renewal, -1.5, 0, xtol=1e-14))
    close(model["U"][2, 1], 0.99 * (1 - 1 / x))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: birth_pulse(ALIVE, PULSE, census=None), "census must be 'pre', 'post', or a fraction"),
        (lambda: birth_pulse(ALIVE, PULSE, census=[0.2, 0.5]), "the same for all ages"),
        (lambda: birth_pulse(ALIVE, PULSE, census=by("age", [0.5] * 5)), "the same for all ages"),
        (lambda: birth_flow(ALIVE, 2), "maternity needs a value for each age"),
        (lambda: birth_pulse(by("age", [0.8, 0.5], [1, 2]), 2, census="pre"), "maternity needs a value for each age"),
        (lambda: birth_flow(0.5, FLOW), "survivorship needs a value for each age"),
        (lambda: birth_flow([1], [0]), "with two at least"),
        (lambda: birth_flow(by("age", ALIVE, units="kg"), FLOW), "'kg', but must be a proportion or a number"),
        (lambda: birth_flow(ALIVE, by("stage", FLOW)), "maternity must run along 'age', not 'stage'"),
        (lambda: leslie(by("stage_from", [0.5, 0]), [0, 2]), "survival must run along 'stage', not 'stage_from'"),
        (lambda: leslie([0.5, 0], [0, 2], 1), "offspring needs a share for each stage"),
        (lambda: xd.constructors.from_rates(["a"], mortality={"a": by("stage", [1, 2])}), "cannot vary along 'stage'"),
        (lambda: xd.constructors.from_rates(["a"], births=by("stage", [1])), "births must be a mapping, or run along"),
        (lambda: xd.constructors.from_rates(["a"], mortality=by("stage_to", [1])), "or run along 'stage'"),
    ],
)
def test_a_parameter_of_the_wrong_shape_or_kind_is_refused(call, message):
    with pytest.raises(xd.DemogError, match=message):
        call()


@pytest.mark.parametrize(
    "form", [list, lambda rates: pd.DataFrame(rates, list("abc"), list("abc")).iloc[::-1, [1, 2, 0]]]
)
def test_build_keeps_rates_that_come_as_a_table(form):
    moves, births = [[0, 0.1, 0], [0.4, 0, 0], [0, 0.3, 0]], [[0, 0.5, 2], [0, 0, 0], [0, 0, 0.2]]
    ds = xr.Dataset().demog.build("from_rates", stages=list("abc"), transitions=form(moves), births=form(births))
    close(ds.demog.matrix(), expm(np.add(moves, births) - np.diag([0.4, 0.4, 0])))
    close(ds["transitions"].sel(stage_to_argument=list("abc"), stage_from_argument=list("abc")), moves)


@pytest.mark.parametrize(
    "substages",
    [pd.Series({"larva": 1, "egg": 2}), pd.Series([2, 1]), by("stage", [1, 2], ["larva", "egg"]), by("stage", [2, 1])],
)
def test_substages_are_matched_by_label_if_they_have_labels(substages):
    ds = xd.constructors.development({"egg": 0.2, "larva": 0.1}, 0, 0, substages=substages)
    assert list(ds["stage_from"]) == ["egg 1", "egg 2", "larva"]


def test_a_census_that_cannot_be_told_is_warned_of_when_births_are_drawn():
    table = xr.Dataset({"survivorship": by("age", ALIVE), "maternity": by("age", PULSE)})
    unmarked = table.demog.build("birth_pulse", census=by("site", [0.0, 0]))
    unmarked["stage_from"].attrs.clear()  # only the record of the call is left
    lazy = table.demog.build("birth_pulse", census=by("site", [0.0, 0]).chunk())
    for ds in lazy, unmarked.drop_vars("census"):
        with pytest.warns(xd.DemogWarning, match="may have a post-breeding census and others not"):
            ds.demog.simulate({ds["stage_from"].values[0]: 5}, steps=1, replicates=2, demographic=True, seed=1)


def test_a_lazy_model_keeps_its_census_when_births_are_drawn():
    table = xr.Dataset({"survivorship": by("age", ALIVE), "maternity": by("age", PULSE)}).expand_dims(site=2)
    options = {"steps": 3, "replicates": 20, "seed": 1}
    with no_compute():
        lazy = table.chunk(site=1).demog.build("birth_pulse", census="post")
        found = lazy.demog.simulate(np.full(lazy.sizes["stage_from"], 5), demographic=True, **options)
    n0, ds = found.isel(step=0, replicate=0).compute(), lazy.compute()
    post, pre = (ds.demog.simulate(n0, demographic=xd.random.births(census=c), **options) for c in ("post", "pre"))
    close(found, post)
    assert not np.array_equal(post, pre)


def test_a_table_from_age_one_lends_its_ages_to_a_list_but_not_to_a_single_number():
    alive = xr.DataArray([0.8, 0.5, 0.1, 0], {"age": [1, 2, 3, 4]})
    ds = birth_pulse(survivorship=alive, maternity=[1, 2, 3, 0], census="post")
    close(ds["F"][0], [0.8 * 1, 0.5 / 0.8 * 2, 0.1 / 0.5 * 3, 0])
    with pytest.raises(xd.DemogError, match="maternity needs a value for each age"):
        birth_pulse(survivorship=alive, maternity=2, census="post")
