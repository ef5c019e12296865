"""Which cohort is followed, and what its survivorship curve says."""

import numpy as np
import pytest
import xarray as xr

import xr_demog as xd
from tests.support import NAN, close, lapack, no_compute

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
