"""Matrices from rates in continuous time, against SciPy's exponential and the gamma distribution."""

import numpy as np
import pint
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from scipy import linalg, special

import xr_demog as xd
from tests.support import no_compute
from xr_demog.constructors import development, from_rates

STAGES = ["egg", "larva", "pupa", "adult", "resting"]
MOVES = [(1, 0), (2, 1), (3, 2), (4, 3), (3, 4), (0, 2)]
BIRTHS = [(0, 3), (1, 4)]


def mappings(moves, deaths, births, wrap=lambda x: x):
    def by_pair(pairs, rates):
        return {(STAGES[i], STAGES[j]): wrap(rate) for (i, j), rate in zip(pairs, rates, strict=True)}

    deaths = dict(zip(STAGES, map(wrap, deaths), strict=True))
    return {"transitions": by_pair(MOVES, moves), "mortality": deaths, "births": by_pair(BIRTHS, births)}


def generators(moves, deaths, births):
    q, b = np.zeros((2, *np.shape(moves[0]), 5, 5))
    q[..., *np.transpose(MOVES)], b[..., *np.transpose(BIRTHS)] = np.transpose(moves), np.transpose(births)
    q[..., range(5), range(5)] = -q.sum(axis=-2) - np.transpose(deaths)
    return q, b


RATES = np.linspace(0.1, 0.9, 6), np.array([0.05, 0.1, 0.02, 0.3, 0.01]), np.array([4, 0.5])


@pytest.mark.parametrize("lazy", [False, True])
def test_stiff_rates_give_the_exponential_with_no_negative_entry(lazy):
    random = np.random.default_rng(0)
    rates = [10 ** random.uniform(-6, top, (count, 700)) for count, top in ((6, 3), (5, 3), (2, 2))]

    def by_cell(rate):
        return xr.DataArray(rate, dims="cell").chunk(cell=300) if lazy else xr.DataArray(rate, dims="cell")

    with no_compute():
        model = from_rates(STAGES, **mappings(*rates, by_cell))
    q, b = generators(*rates)
    assert min(model["U"].min(), model["F"].min()) >= 0
    for found, expected in (model["U"], linalg.expm(q)), (model["U"] + model["F"], linalg.expm(q + b)):
        assert (abs(found.to_numpy() - expected) <= 1e-10 * expected.max(axis=(1, 2), keepdims=True) + 1e-300).all()


def test_tiny_entries_and_rare_births_keep_their_digits():
    model = from_rates(range(7), {(k + 1, k): 1e-3 for k in range(6)}, births={(0, 0): 1e-14})
    assert_allclose(model["U"][:6, 0], np.exp(-1e-3) * 1e-3 ** np.arange(6) / special.factorial(range(6)), rtol=1e-12)
    assert_allclose(model["F"][0, 0], np.exp(-1e-3) * 1e-14, rtol=1e-12)


def test_an_unknown_birth_rate_leaves_u_and_an_unknown_death_rate_nothing():
    gap = xr.DataArray([1, np.nan], dims="site")
    model = from_rates(["a", "b"], {("b", "a"): 1}, {"a": 1}, {("a", "b"): gap})
    assert model["U"].notnull().all()
    assert model["F"].notnull().all(["stage_to", "stage_from"]).to_numpy().tolist() == [True, False]
    assert from_rates(["a", "b"], mortality={"a": gap})["U"][1].isnull().all()


def test_build_keeps_mappings_so_that_they_have_derivatives_and_can_be_saved(tmp_path):
    per_week = mappings(*RATES, lambda rate: xr.DataArray(7 * rate, attrs={"units": "1/week"}))
    xr.Dataset(coords={"interval": "1 day"}).demog.build("from_rates", stages=STAGES, **per_week).to_netcdf(
        tmp_path / "m.nc"
    )
    model, whole = xr.load_dataset(tmp_path / "m.nc"), sum(generators(*RATES))
    values, left, right = linalg.eig(whole, left=True)
    r, v, w = values.real.max(), *(vectors[:, values.real.argmax()].real for vectors in (left, right))
    by_entry = np.exp(r) * np.outer(v, w) / (v @ w) / 7
    found = model.demog.sensitivity(wrt=["transitions", "mortality", "births"])
    assert_allclose(model.demog.lambda_(), np.exp(r), rtol=1e-12)
    assert_allclose(found["births"], by_entry, rtol=1e-5)
    assert_allclose(found["mortality"], -by_entry.diagonal(), rtol=1e-5)
    assert_allclose(found["transitions"], by_entry - by_entry.diagonal(), rtol=1e-5, atol=1e-9)


def test_quantities_take_the_interval_of_the_constructors_parameters():
    def midge(tas):
        return from_rates(STAGES, **mappings(*RATES, lambda rate: pint.Quantity(rate / 2, "1/day")))

    model = xr.Dataset({"tas": 20.0}, {"interval": "48 hours"}).demog.build(midge)
    assert_allclose(model.demog.matrix(), linalg.expm(sum(generators(*RATES))), rtol=1e-12)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"mortality": {"egg": -0.1}}, r"mortality\['egg'\] is -0.1"),
        ({"births": {("egg", "adult"): np.inf}}, r"births\[\('egg', 'adult'\)\] is inf"),
        ({"transitions": {("larvae", "egg"): 1}}, "stage in transitions: 'larvae'.* Did you mean 'larva'"),
        ({"transitions": {("egg", "egg"): 1}}, "to itself"),
        ({"transitions": np.eye(5)}, "diagonal must be 0"),
        ({"transitions": {"egg": 1}}, r"\(to, from\) pairs"),
        ({"births": [1, 2, 3, 4, 5]}, "births must be a mapping"),
        ({"mortality": {"egg": pint.Quantity(1, "kg")}}, r"mortality\['egg'\] has units .* must be .* a rate"),
        ({"mortality": {"egg": pint.Quantity(1, "1/day")}}, "length of a step is unknown"),
        ({}, "needs some"),
    ],
)
def test_impossible_rates_are_refused_by_name(arguments, message):
    with pytest.raises(xd.DemogError, match=message):
        from_rates(STAGES, **arguments)


REQUIRED = xr.DataArray([40.0, 150, 90], {"stage": ["egg", "larva", "adult"]})
HEAT = xr.DataArray(np.random.default_rng(1).uniform(-4, 18, 25).clip(0), dims="time")


@pytest.mark.parametrize("k", [1, 4, 25])
def test_a_cohort_completes_a_life_stage_by_the_gamma_distribution_of_its_degree_days(k):
    model = development(HEAT / REQUIRED * [1, 0, 0], 0, 0, substages={"adult": 2, "egg": k, "larva": 3})
    numbers = model.demog.project({"egg": 1}, along="time").groupby("life_stage").sum()
    assert_allclose(numbers.sel(life_stage="larva")[1:], special.gammainc(k, k * HEAT.cumsum() / 40), rtol=1e-11)


def test_development_is_a_chain_that_ends_in_death():
    model = development([0.2, 0.1, 0.05], [0.03, 0.02, 0.1], [0, 0, 3], substages=[2, 1, 3])
    leaving, deaths = np.array([0.4, 0.4, 0.1, 0.15, 0.15, 0.15]), np.array([0.03, 0.03, 0.02, 0.1, 0.1, 0.1])
    q, b = np.diag(leaving[:-1], -1) - np.diag(leaving + deaths), np.outer(np.eye(6)[0], [0, 0, 0, 3, 3, 3])
    assert_allclose(model["U"], linalg.expm(q), atol=1e-14)
    assert_allclose(model["F"], linalg.expm(q + b) - linalg.expm(q), atol=1e-14)
    assert model["stage_from"].to_numpy().tolist() == ["0 1", "0 2", "1", "2 1", "2 2", "2 3"]
    assert model.demog.stable_stage()["life_stage"].to_numpy().tolist() == [0, 0, 1, 2, 2, 2]


@pytest.mark.parametrize(
    "form", [dict, lambda x: list(x.values()), lambda x: xr.DataArray(list(x.values()), {"stage": list(x)})[::-1]]
)
def test_a_life_stage_stands_for_its_substages_and_in_numbers_for_the_first(form):
    model = xr.Dataset({"rate": 5 / REQUIRED}).demog.build(
        "development", mortality=0.01, fertility=[0, 0, 1], substages=2
    )
    start, weights = form({"egg": 8, "larva": 0, "adult": 3}), form({"egg": 0, "larva": 1, "adult": 2})
    events = [xd.events.harvest(share=0.5, stages="adult"), xd.events.release(start)]
    found = model.demog.project(start, at=[1], density=xd.density.ricker(0.1, weights=weights), events=events)
    n = np.array([8, 0, 0, 0, 3, 0])
    assert_allclose(found.squeeze(), np.exp(-0.6) * (model.demog.matrix().to_numpy() @ n) * [1, 1, 1, 1, 0.5, 0.5] + n)


@pytest.mark.parametrize(
    ("substages", "message"),
    [(0, "at least 1"), ([2, 2], "one for each"), ({"egg": 1, "pupa": 2}, "Unknown life stage")],
)
def test_impossible_substages_are_refused(substages, message):
    with pytest.raises(xd.DemogError, match=message):
        development(1 / REQUIRED, 0, 0, substages=substages)


def test_a_life_stage_stands_for_its_first_substage_in_any_order_of_the_stages():
    model = xd.constructors.development({"egg": 0.2, "larva": 0.1}, 0, 0, substages=[2, 3])
    for one in model, model.isel(stage_from=slice(None, None, -1), stage_to=slice(None, None, -1)):
        start = one.demog.project({"larva": 5}, at=[0]).squeeze()
        assert start.sel(stage="larva 1") == start.sum() == 5
        # The mean duration is 10 steps, and counting whole steps adds a half.
        assert_allclose(one.demog.life_expectancy(start="larva"), 10.5, rtol=1e-3)


def test_build_keeps_the_interval_of_the_rates_in_a_mapping():
    deaths = {"adult": xr.DataArray(0.08, {"interval": "7 days"}, attrs={"units": "1/day"})}
    model = xr.Dataset().demog.build("from_rates", stages=["adult"], mortality=deaths)
    assert_allclose(model["U"], np.exp(-0.56))


def test_rates_with_different_intervals_are_refused():
    week, day = (xr.DataArray(0.1, {"interval": step}, attrs={"units": "1/day"}) for step in ("7 days", "1 day"))
    for rates in {"mortality": {"a": week, "b": day}}, {"mortality": {"a": week}, "transitions": {("a", "b"): day}}:
        with pytest.raises(xd.DemogError, match="another interval"):
            xd.constructors.from_rates(["a", "b"], **rates)
        with pytest.raises(xd.DemogError, match="another interval"):
            xr.Dataset().demog.build("from_rates", stages=["a", "b"], **rates)
