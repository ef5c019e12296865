"""Vital rates and classes at their edges; and the comparative analyses on COMPADRE."""

import json

import numpy as np
import pytest
from hypothesis import given
from scipy.sparse.csgraph import connected_components

import xr_demog as xd
from tests.support import NAN, TRAITS, any_first_stage, as_dataset, close, padded, sparse_matrices

U, F = np.array([[0, 0, 0], [0.4, 0.3, 0], [0, 0.2, 0]]), np.array([[0, 1, 6], [0, 0, 0], [0, 0, 0]])


def test_a_stage_without_survivors_has_no_shares_but_has_offspring():
    found = xd.from_matrices(U=U, F=F).demog.vital_rates()
    close(found.to_dataarray(), [[0.4, 0.5, 0], [1, 0.4, NAN], [0, 0.6, NAN], [0, 0, NAN], [0, 2, 6], [0, 0, 0]])


def test_parts_that_are_lacking_or_unknown():
    assert list(xd.from_matrices(U=U).demog.vital_rates()) == ["survival", "growth", "stasis", "shrinkage"]
    unknown = xd.from_matrices(U=U, F=F * NAN, C=F).demog.vital_rates()
    close([unknown[name] for name in ("survival", "fecundity", "clonality")], [[0.4, 0.5, 0], [NAN] * 3, [0, 2, 6]])
    sexual, clonal = (xd.from_matrices(U=U, **{name: F}).demog.process_elasticity() for name in "FC")
    close(clonal[[0, 1, 2, 4, 3]], sexual)
    for analysis in xd.vital_rates, xd.process_elasticity:
        with pytest.raises(xd.DemogError, match="split"):
            analysis(xd.from_matrices(U + F))


@given(sparse_matrices(cells=3))
def test_classes_of_any_graph(matrices):
    found = xd.from_matrices(matrices, dims="cell").demog.classes()
    for cell, a in enumerate(matrices):
        label = connected_components(a, connection="strong")[1]
        order = list(dict.fromkeys(label))
        roots = np.array([np.linalg.eigvals(a[np.ix_(label == k, label == k)]).real.max() for k in label])
        close(found["class_"][cell], [order.index(k) for k in label])
        close(found["lambda_"][cell], roots)
        close(found["dominant"][cell], np.isclose(roots, roots.max(), rtol=1e-11, atol=0))
        close(found["absorbing"][cell], [not a[np.ix_(label != k, label == k)].any() for k in label])


@pytest.fixture(scope="module")
def database(data):
    return xd.open_compadre(data / "compadre" / "COMPADRE_v.6.25.8.0.RData")


@pytest.fixture(scope="module")
def plants(database):
    return database.drop_vars("A").compute()


@any_first_stage
def test_150_models_agree_with_rage(data, compadre):
    peers = json.loads((data / "compadre" / "peer_vital_rates.json").read_text())
    chosen = [peer["index"] for peer in peers]
    ds = xd.from_matrices(
        **{name: padded(compadre["n_stages"], compadre[name])[chosen] for name in "UFC"}, dims="model"
    )
    even = np.ones(ds.sizes["stage_from"])
    found = dict(ds.demog.vital_rates()) | {
        "transition_elasticity": ds.demog.process_elasticity(),
        "vital_rate_elasticity": ds.demog.process_elasticity(kind="vital_rate"),
        "first_breeding_stage": ds.demog.first_breeding_stage(),
        "keyfitz_entropy": ds.demog.entropy(),
        "life_expectancy_even": ds.demog.life_expectancy(start=even),
        "lifespan_variance_even": ds.demog.lifespan_variance(start=even),
    }
    assert len(peers) == 150
    for cell, peer in enumerate(peers):
        for name, value in peer.items():
            if name != "index" and value is not None:
                theirs = np.array(value, float, ndmin=1)  # Rage has NA for a rate that is 0 or undefined
                mine = np.atleast_1d(found[name].values[cell])[: len(theirs)]
                mine = np.where(np.isnan(theirs), np.nan_to_num(mine), mine)
                tolerance = {"atol": 1e-5, "rtol": 0} if "elasticity" in name else {"atol": 1e-12, "rtol": 1e-7}
                assert np.allclose(mine, np.nan_to_num(theirs), **tolerance), (peer["index"], name, mine, value)


def sums_to_one(shares, dim):
    total = shares.sum(dim, min_count=1).values
    assert np.isfinite(total).mean() > 0.05
    close(total[~np.isnan(total)], 1)
    assert 0 <= shares.min() <= shares.max() <= 1 + 1e-12


@any_first_stage
def test_all_of_compadre_has_shares_that_sum_to_one(plants):
    rates = plants.demog.vital_rates().to_dataarray("rate")
    assert 0 <= rates.min() <= rates.max() < np.inf
    sums_to_one(rates.sel(rate=["growth", "stasis", "shrinkage"]), "rate")
    sums_to_one(plants.demog.first_breeding_stage(), "stage")
    sums_to_one(by_entry := plants.demog.process_elasticity(), "process")
    by_rate = plants.demog.process_elasticity(kind="vital_rate")
    defined = plants.demog.stable_stage().notnull().any("stage")
    assert (np.isfinite(by_entry) == defined).all()
    assert (np.isfinite(by_rate) == defined).all()
    assert 0 <= by_rate.sel(process="survival").min() <= by_rate.sel(process="survival").max() <= 1 + 1e-12


def test_all_of_compadre_has_the_classes_of_the_exact_answers(database, compadre):
    found = database["A"].demog.classes()
    known = ~np.isnan(compadre["lambda_"])
    close(found["lambda_"].max("stage"), compadre["lambda_"], rtol=1e-12)
    close(found["class_"].max("stage")[known] + 1, compadre["n_classes"][known])
    assert (found["dominant"].any("stage") & found["absorbing"].any("stage"))[known].all()


@any_first_stage
@pytest.mark.filterwarnings("ignore:.*several stages are named")
@pytest.mark.parametrize("name", TRAITS)
@pytest.mark.filterwarnings("ignore:.*only because the interval is unknown")
def test_all_of_compadre_has_no_impossible_trait_for_a_cohort(plants, name):
    start = ["Seedling", "first_breeding", "newborn", np.ones(60)][list(TRAITS).index(name) % 4]
    options = {"max_age": 10} if name == "life_table" else {}
    for variable in as_dataset(TRAITS[name](plants, start=start, **options)).values():
        assert variable.notnull().any()
        assert variable.name == "hazard" or not (variable < 0).any()
        assert variable.name not in ("maturity_probability", "mortality") or not (variable > 1).any()


def test_all_of_compadre_is_averaged_by_species_and_resampled(plants):
    plants = plants[["U", "F"]]
    with pytest.warns(xd.DemogWarning, match="the matrices (differ|have different names)"):
        means = plants.demog.average("SpeciesAuthor")
    name = "Astragalus_scaphoides_2"
    members = plants["U"].values[plants["SpeciesAuthor"] == name]
    close(means["U"].sel(SpeciesAuthor=name), members.mean(axis=0))
    assert means.demog.lambda_().notnull().mean() > 0.8
    with pytest.warns(xd.DemogWarning, match="a column of U sums to"):
        drawn = plants.demog.resample(30, draws=1, seed=1)
    assert drawn["U"].min() == drawn["F"].min() == 0
    assert np.nanmax(np.nansum(drawn["U"], axis=-2)) <= 1 + 1e-12
    possible = plants.demog.lambda_().notnull() & (plants["U"].sum("stage_to").max("stage_from") < 1.020001)
    assert (np.isfinite(drawn.demog.lambda_()) == possible).all()
