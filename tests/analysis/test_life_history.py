import json

import numpy as np
import pytest
import xarray as xr
from hypothesis import given

import xr_demog as xd
from tests.support import ANALYSES, NAN, any_first_stage, as_dataset, close, models, padded, peer_answers, seeds

U = [[0, 0, 0], [0.5, 0.2, 0], [0, 0.7, 0.2]]
F = [[0, 0, 5], [0, 0, 0], [0, 0, 0]]
METHODS = "r0", "age_difference", "cohort"


def test_check_values_in_the_unit_of_the_interval():
    ds = xd.from_matrices(U=U, F=F, interval="2 years")
    close(ds.demog.life_expectancy() / 2, [2.171875, 2.34375, 1.25])
    close(ds.demog.lifespan_variance() / 4, [1.751709, 0.756836, 0.3125], atol=1e-6)
    assert ds.demog.lifespan_variance().attrs["units"] == "year**2"
    close(ds.demog.net_reproductive_rate(), 2.734375)
    close([ds.demog.generation_time(method=m) / 2 for m in METHODS], [3.419938, 3.350276, 3.5], atol=1e-6)
    close(ds.demog.maturity_probability(), [0.4375, 0.875, 1])
    close(ds.demog.age_at_maturity() / 2, [3.25, 2.25, 1])


def test_two_kinds_of_offspring_at_replacement():
    ds = xd.from_matrices(U=[[0, 0, 0], [0, 0, 0], [0.5, 0.25, 0]], F=[[0, 0, 1], [0, 0, 2], [0, 0, 0]])
    close(ds.demog.net_reproductive_rate(), 1)
    close([ds.demog.generation_time(method=m) for m in METHODS], 2)


def test_an_immortal_class_makes_only_those_who_reach_it_immortal():
    u = np.array([[0.2, 0, 0, 0], [0.1, 0.7, 0.1, 0], [0, 0.3, 0.9, 0], [0.3, 0, 0, 0.5]])
    ds = xd.from_matrices(U=u, F=np.outer([1, 0, 0, 0], [0, 0, 0, 2]))
    close(ds.demog.life_expectancy(), [np.inf, np.inf, np.inf, 2])
    close(ds.demog.lifespan_variance(), [np.inf, np.inf, np.inf, 2])
    close(ds.demog.fundamental_matrix()[:, 0], [1.25, np.inf, np.inf, 0.75])
    close(ds.demog.net_reproductive_rate(), 1.5)
    close(ds.demog.longevity(), np.inf)
    close(ds.assign(F=ds["F"].roll(stage_from=-1)).demog.net_reproductive_rate(), np.inf)


@given(seeds)
def test_columns_that_sum_to_one_are_immortal_despite_rounding(seed):
    u = np.random.default_rng(seed).random((20, 5, 5)) ** 8
    assert np.isinf(xd.from_matrices(U=u / u.sum(axis=1, keepdims=True), dims="cell").demog.life_expectancy()).all()


@pytest.mark.parametrize(("survival", "steps"), [(0, 1), (0.1, 2), (0.5, 7), (0.9999, 46050), (1 - 1e-8, 460517014)])
def test_longevity_under_constant_mortality(survival, steps):
    close(xd.from_matrices(U=[[survival]]).demog.longevity(), steps, rtol=2e-8)


def test_life_table_of_an_age_model():
    ds = xd.constructors.leslie([0.5, 0.4, 0], [0, 2, 3]).assign_coords(interval="6 months")
    table = ds.demog.life_table(max_age="1.5 years")
    close(table["age"], [0, 6, 12, 18])
    close(table["survivorship"], [1, 0.5, 0.2, 0])
    close(table["maternity"], [0, 2, 3, 0])
    close(table["survival"], [0.5, 0.4, 0, 0])
    close(table["hazard"] * 6, [np.log(2), np.log(2.5), np.inf, NAN])
    close(table["life_expectancy"] / 6, [1.7, 1.4, 1, NAN])
    close(ds.demog.life_table(start={0: 3, 1: 1}, max_age=6)["survivorship"], [1, 0.475])
    unknown_births = ds.assign(F=ds["F"] * NAN).demog.life_table(start=1, max_age=6)
    close(unknown_births["survivorship"], [1, 0.4])
    assert unknown_births["maternity"].isnull().all()


def test_entropies():
    close(xd.from_matrices(U=[[0.7]]).demog.entropy(), 1)
    close(xd.constructors.leslie([0.5, 0.4, 0], 0).demog.entropy(), (0.5 * 1.7 + 0.3 * 1.4 + 0.2) / 1.7)
    shares = np.array([0.2, 0.5, 0.3])
    ds = xd.constructors.leslie([0.5, 0.4, 0], shares / [1, 0.5, 0.2] * 1.3 ** np.arange(1, 4))
    close(ds.demog.entropy(kind="demetrius"), -(shares * np.log(shares)).sum())
    close(xd.constructors.leslie([0.5, 0], [0, 3]).demog.entropy(kind="demetrius"), 0)


@given(models)
def test_generated_models_agree_with_plain_linear_algebra(ds):
    u, f = ds["U"].values, ds["F"].values
    n = np.linalg.inv(np.eye(len(u)) - u)
    close(ds.demog.fundamental_matrix(), n, atol=1e-13)
    close(ds.demog.next_generation_matrix(), f @ n, atol=1e-13)
    rate = ds.demog.net_reproductive_rate()
    close(rate, np.linalg.eigvals(f @ n).real.max())
    assert np.sign(rate - 1) == np.sign(ds.demog.lambda_() - 1)
    stationary = ds.assign(F=ds["F"] / rate)
    close(
        stationary.demog.generation_time(), ds.assign(F=1.000001 * stationary["F"]).demog.generation_time(), rtol=1e-4
    )


def test_many_stages():
    u = 0.9 * np.eye(80, k=-1)
    close(xd.from_matrices(U=u).demog.life_expectancy(), (1 - 0.9 ** np.arange(80, 0, -1)) / 0.1)


def test_teasel_agrees_with_popbio(data):
    ds = xd.read_table(data / "teasel.csv")
    ds, peer = ds.demog.split(fertility=ds["stage_from"] == "flowering"), peer_answers(data)["teasel"]
    close(ds.demog.net_reproductive_rate(), peer["net_reproductive_rate"])
    close(ds.demog.fundamental_matrix(), peer["fundamental_matrix"], atol=1e-14)
    close(ds.demog.sensitivity(), peer["sensitivity"])
    second = ds.demog.second_derivative(("flowering", "large")).where(ds.demog.matrix() > 0, 0)
    close(second, peer["second_derivative_wrt_flowering_from_large"], rtol=1e-8)


@pytest.fixture(scope="module")
def plants(compadre):
    return xd.from_matrices(**{name: padded(compadre["n_stages"], compadre[name]) for name in "AUFC"}, dims="model")


@pytest.mark.filterwarnings("ignore:.*do not add up to A")
@any_first_stage
def test_150_models_agree_with_popbio_rage_and_popdemo(data, plants):
    peers = json.loads((data / "compadre" / "peer_traits.json").read_text())
    ds = plants.isel(model=[peer["index"] for peer in peers])
    even = ds.demog.transients(n0=np.ones(60))
    found = xr.Dataset({f"{name}_even": even[name] for name in even} | dict(ds.demog.transients()))
    for name in "damping_ratio", "net_reproductive_rate", "life_expectancy", "lifespan_variance", "longevity":
        found[name] = getattr(ds.demog, name)()
    for name in "maturity_probability", "age_at_maturity":
        found[name] = getattr(ds.demog, name)().isel(stage=0, drop=True)
    for method in METHODS:
        found[f"generation_time_{method}"] = ds.demog.generation_time(method=method)
    for cell, peer in enumerate(peers):
        for name, value in peer.items():
            if name != "index" and value is not None:
                mine = np.atleast_1d(found[name].values[cell])[: np.size(value)]
                tolerance = 1e-3 if name in ("kreiss_upper", "damping_ratio") else 1e-8
                assert np.allclose(mine, value, rtol=tolerance, atol=1e-12), (peer["index"], name, mine, value)


SIGNED = {"growth_rate", "eigenvalues", "modes", "second_derivative", "life_table", "newborn"}
TOO_LARGE = {"stable_stage_sensitivity", "reproductive_value_sensitivity"}  # 16 GB each when padded


@any_first_stage
@pytest.mark.parametrize("name", [name for name in ANALYSES if name not in TOO_LARGE][:35])
def test_all_of_compadre_gives_no_impossible_value(plants, name):
    for variable in as_dataset(ANALYSES[name](plants.drop_vars("A"))).values():
        assert variable.notnull().any()
        assert (name in SIGNED and variable.name != "life_expectancy") or not (variable < 0).any()
        assert name != "maturity_probability" or not (variable > 1).any()


@pytest.mark.parametrize("name", sorted(TOO_LARGE))
def test_all_of_compadre_has_vector_sensitivities_where_it_has_vectors(plants, name):
    a = plants["A"].chunk(model=50)
    found = ANALYSES[name](a).isel(stage=0, stage_to=0, stage_from=0)
    vector = ANALYSES[name.removesuffix("_sensitivity")](a).isel(stage=0)
    assert (np.isfinite(found) == np.isfinite(vector)).all()


def test_longevity_ignores_a_class_that_the_cohort_never_reaches():
    assert xd.from_matrices(U=np.diag([0.999, 1.001])).demog.longevity() == np.ceil(np.log(0.01) / np.log(0.999))


def test_float32_rounding_is_no_survival_above_one():
    ds = xd.from_matrices(U=np.array([[0.6, 0], [0.4, 0.5]], "f4"), F=[[0, 1], [0, 0]])
    assert not ds.demog.diagnose()["survival_above_one"]
    close(ds.demog.maturity_probability(), 1)
    assert ds.demog.life_table()["hazard"][0] == 0
