"""Which cohort is followed, and what its survivorship curve says."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import xr_demog as xd
from tests.support import NAN, TRAITS, as_dataset, close, lapack, no_compute

U = np.array([[0.9, 0.3, 0.05], [0, 0.2, 0.1], [0, 0, 0.4]])
F = np.array([[0.0, 0, 0], [0.2, 0.5, 0], [2, 0.1, 0]])
DS = xd.from_matrices(U=U, F=F, stages=["adult", "sapling", "seed"])


def keyfitz(u, start, ages):
    """From the definition, age by age."""
    alive, now = np.empty(ages), np.asarray(start, float)
    for age in range(ages):
        alive[age], now = now.sum(), u @ now
    alive = alive[alive > 0]
    ahead = np.cumsum(alive[::-1])[::-1]
    return ((1 - np.append(alive[1:], 0) / alive) * ahead).sum() / ahead[0]


@pytest.mark.parametrize("analysis", [xd.longevity, xd.life_table, xd.entropy])
def test_the_default_cohort_is_warned_of_where_newborns_start_elsewhere(analysis):
    with no_compute():
        lazy = analysis(DS.chunk())
    for call in lambda: analysis(DS), lazy.compute:
        with pytest.warns(xd.DemogWarning, match="In 1 cell.*start='newborn'.*start='adult'"):
            xr.testing.assert_allclose(call(), analysis(DS, start="adult"))
    xr.testing.assert_allclose(analysis(DS, start="newborn"), analysis(DS, start=F @ lapack(U + F)[1]))
    analysis(DS.isel(stage_from=[2, 1, 0]))


def test_newborns_need_no_stable_stage_if_they_all_start_alike():
    tie = xd.from_matrices(U=[[0.5, 0], [0, 0]], F=[[0, 0], [0, 0.5]])
    assert tie.demog.longevity(start="newborn") == 1


def test_a_stage_named_newborn_wins():
    named = DS.assign_coords(dict.fromkeys(["stage_to", "stage_from"], np.array(["newborn", "b", "c"])))
    assert named.demog.longevity(start="newborn") == np.ceil(np.log(0.01) / np.log(0.9))


def test_unknown_births_do_not_spoil_a_cohort():
    assert DS.assign(F=DS["F"] * NAN).demog.longevity() == np.ceil(np.log(0.01) / np.log(0.9))


def test_keyfitz_entropy_belongs_to_the_survivorship_curve():
    grass = np.array([[0, 0, 0], [0.482, 0.882, 0], [0.206, 0.118, 0]])
    close(xd.from_matrices(U=grass).demog.entropy(), 1.267, atol=5e-4)
    close(DS.demog.entropy(start=[0, 1, 3]), keyfitz(U, [0, 1, 3], 500), rtol=1e-11)


@pytest.mark.parametrize(
    "u",
    [
        [[0.9997, 0], [0.0002, 0.9997]],  # a repeated root, which the cohort takes very long to settle on
        [[0.5, 0, 0], [0.01, 0, 0.9999], [0, 0.9996, 0]],  # a cycle of two
    ],
)
def test_keyfitz_entropy_of_very_long_lives(u):
    close(xd.from_matrices(U=u).demog.entropy(), keyfitz(np.array(u), np.eye(len(u))[0], 150_000), rtol=1e-7)


def test_keyfitz_entropy_where_survival_reaches_one():
    hidden = np.array([[0, 0, 0], [0.3, 0, 0.1], [0.3, 1.1, 0.1]])  # above 1 in one stage, yet the curve falls
    close(xd.from_matrices(U=hidden).demog.entropy(), keyfitz(hidden, [1, 0, 0], 200))
    cases = [[[0.5, 0], [0, 2]], [[0.5, 0], [0.1, 1]], [[0, 0], [1.2, 0.5]], [[1 - 1e-10, 0], [0, 0]]]
    close(xd.from_matrices(cases, dims="case").rename(A="U").demog.entropy(), [1, NAN, NAN, 1], rtol=1e-5)


@pytest.mark.parametrize(
    "call",
    [
        xd.euler_lotka,
        lambda table: table.demog.build("birth_pulse", census="pre"),
        lambda table: xd.constructors.birth_flow(table["survivorship"], table["maternity"]),
    ],
)
def test_a_table_from_a_matrix_is_no_table_of_births(call, tmp_path):
    xd.constructors.leslie([0.5, 0.3, 0], [0, 1, 5]).demog.life_table().to_netcdf(tmp_path / "table.nc")
    table = xr.load_dataset(tmp_path / "table.nc")
    with pytest.raises(xd.DemogError, match="a step later"):
        call(table)
    table.maternity.attrs["long_name"] = "births"
    call(table)


def test_such_a_table_is_known_by_its_columns_too():
    table = xd.constructors.leslie([0.5, 0.3, 0], [0, 1, 5]).demog.life_table().drop_attrs()
    for call in table.demog.euler_lotka, lambda: table.demog.build("birth_flow"):
        with pytest.warns(xd.DemogWarning, match="a step later"):
            call()


def test_some_newborns_in_the_first_stage_are_not_most():
    births = np.outer([0.4, 0, 0.6], [1, 0.5, 0])
    with pytest.warns(xd.DemogWarning, match="most newborns"):
        xd.from_matrices(U=U, F=births).demog.longevity()
    assert xd.from_matrices(U=U, F=births[::-1]).demog.longevity() == np.ceil(np.log(0.01) / np.log(0.9))


def test_first_breeders_come_from_the_default_cohort_with_a_fix_that_works():
    with pytest.warns(xd.DemogWarning, match=r"most newborns.*start=ds.demog.first_breeding_stage\(start='newborn'\)"):
        close(DS.demog.life_expectancy(start="first_breeding"), 10)
    born = F @ lapack(U + F)[1]
    breeders = born * [1, 1, 0] + born[2] * U[:, 2] * [1, 1, 0] / 0.6
    expected = np.linalg.inv(np.eye(3) - U).sum(axis=0) @ breeders / breeders.sum()
    close(DS.demog.life_expectancy(start=DS.demog.first_breeding_stage(start="newborn")), expected)


def test_a_stage_named_first_breeding_wins():
    named = DS.assign_coords(dict.fromkeys(["stage_to", "stage_from"], np.array(["a", "b", "first_breeding"])))
    close(named.demog.life_expectancy(start="first_breeding"), DS.demog.life_expectancy()[2])


@pytest.mark.parametrize("name", TRAITS)
@pytest.mark.parametrize("start", ["first_breeding", "newborn", 2])
def test_a_cohort_that_does_not_exist_has_no_traits(name, start):
    barren = xd.from_matrices(U=U[:2, :2], F=np.zeros((2, 2)))
    found = TRAITS[name](xd.concat([barren, xd.from_matrices(U=U, F=F[::-1])], "case"), start=start)
    for variable in as_dataset(found).values():
        assert variable[0].isnull().all()


def test_an_immortal_stage_counts_only_if_the_cohort_can_reach_it():
    ds = xd.from_matrices(U=np.diag([0.5, 1]))
    start = xr.DataArray([[1, 0], [9, 1]], dims=["mix", "stage"])
    close([ds.demog.life_expectancy(start=start), ds.demog.lifespan_variance(start=start)], [[2, np.inf]] * 2)


def published(*names):
    ds = xd.from_matrices(U=[U] * len(names), F=[F] * len(names), dims="model")
    return ds.assign_coords(stage=[0, 1, 2], MatrixClassAuthor=(("model", "stage"), np.array(names, object)))


NAMED = published(["Adult", "Seedling", "Seed"], ["Seedling", "Adult", "Seed"], ["Large", "Small", "Seed"])


@pytest.mark.parametrize("name", TRAITS)
def test_the_authors_names_pick_a_stage_in_each_model(name):
    with no_compute():
        lazy = TRAITS[name](NAMED.chunk(model=2).isel(stage=[2, 0, 1]), start="Seedling")
    expected = TRAITS[name](NAMED, start=xr.DataArray([[0, 1, 0], [1, 0, 0], [NAN] * 3], dims=["model", "stage"]))
    xr.testing.assert_allclose(TRAITS[name](NAMED, start="Seedling"), expected)
    xr.testing.assert_allclose(as_dataset(lazy).reset_coords(drop=True), as_dataset(expected).reset_coords(drop=True))


def test_a_mixed_cohort_by_the_authors_names():
    life = np.linalg.inv(np.eye(3) - U).sum(axis=0)
    for start in {"Seed": 3, "Seedling": 1}, pd.Series({"Seed": 3, "Seedling": 1}):
        close(NAMED.demog.life_expectancy(start=start), [life @ [0, 1, 3] / 4, life @ [1, 0, 3] / 4, NAN])
    close(NAMED.isel(model=1).demog.life_expectancy(start="Adult"), life[1])


@pytest.mark.parametrize("lazy", [False, True])
def test_a_name_that_no_stage_or_several_have(lazy):
    ds = published(["Seed", "Seed", "Adult"], ["Seed", "", "Adult"])
    ds = ds.chunk(model=1) if lazy else ds
    with pytest.warns(xd.DemogWarning, match="In 1 cell.*several stages are named 'Seed'"):
        close(ds.demog.life_expectancy(start="Seed"), [NAN, 10])
    for name in "seed", "":
        with pytest.raises(xd.DemogError, match="number of stages named" if lazy else "Unknown stage"):
            ds.demog.life_expectancy(start=name).compute()


def test_a_list_need_not_cover_the_padding_of_a_database():
    ds = xd.from_matrices(U=np.pad(U, (0, 2), constant_values=NAN))
    close(ds.demog.life_expectancy(start=[1, 0, 3]), np.linalg.inv(np.eye(3) - U).sum(axis=0) @ [0.25, 0, 0.75])
    with pytest.raises(xd.DemogError, match=r"at stage=2\. The list has 2 values"):
        ds.demog.life_expectancy(start=[1, 3])


def test_refusals_of_a_start():
    with pytest.raises(xd.DemogError, match="Did you mean 'first_breeding'"):
        DS.demog.life_expectancy(start="first breeding")
    with pytest.raises(xd.DemogError, match=r"pass start=\{'seed': 1, 'adult': 1\}"):
        DS.demog.life_expectancy(start=["seed", "adult"])
    with pytest.raises(xd.DemogError, match="add method='cohort'"):
        DS.demog.generation_time(start="seed")
    with pytest.raises(xd.DemogError, match="not negative"):
        NAMED.demog.life_expectancy(start={"Seed": -1})


def test_a_cohort_that_does_not_exist_has_no_longevity_even_if_nobody_survives():
    barren = xd.from_matrices(U=[[0.0]], F=[[0.0]])
    assert barren.demog.longevity(start="newborn").isnull()


def test_a_label_taken_from_a_coord_names_the_cohort():
    found = DS.demog.life_expectancy(start=DS["stage_from"][1])
    close(found, np.linalg.inv(np.eye(3) - U)[:, 1].sum())


def test_demetrius_entropy_follows_no_cohort():
    with pytest.raises(xd.DemogError, match="start= does not apply to Demetrius"):
        DS.demog.entropy(kind="demetrius", start="seed")


@pytest.mark.parametrize("threshold", [0, 1, "0.1"])
def test_longevity_needs_a_share_of_the_cohort(threshold):
    with pytest.raises(xd.DemogError, match="above 0 and below 1"):
        DS.demog.longevity(start="seed", threshold=threshold)
