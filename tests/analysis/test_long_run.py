import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given

import xr_demog as xd
from tests.support import (
    AWKWARD,
    ENTRY,
    LESLIE,
    NAN,
    NILPOTENT,
    PERIODIC,
    POST_REPRODUCTIVE,
    REPEATED,
    close,
    lapack,
    models,
    padded,
    peer_answers,
    seeds,
)


def test_leslie():
    found = xd.from_matrices(LESLIE).demog.summary()
    close(found["lambda_"], 1.0899905360790787, rtol=1e-14)
    close(found["stable_stage"], [0.630925, 0.289418, 0.079657], atol=1e-6)
    close(found["reproductive_value"], [1, 2.179981, 4.587196], atol=1e-6)


def test_periodic():
    ds = xd.from_matrices(PERIODIC, interval="2 years")
    close(ds.demog.stable_stage(), [0.6, 0.3, 0.1])
    close(ds.demog.elasticity(), (np.array(PERIODIC) > 0) / 3)
    close(ds.demog.eigenvalues(), np.exp(2j * np.pi / 3 * np.array([0, 1, -1])))
    assert ds.demog.damping_ratio() == 1
    close(ds.demog.oscillation_period(), 6)


def test_reducible_zeros_are_exact():
    ds = xd.from_matrices(POST_REPRODUCTIVE)
    close(ds.demog.lambda_(), 1.3736102527)
    close(ds.demog.reproductive_value(), [1, 2.184026, 0, 0], rtol=1e-6)
    assert ds.demog.reproductive_value(relative_to=2).isnull().all()


@pytest.mark.parametrize(("matrix", "root"), [(REPEATED, 0.9), (NILPOTENT, 0)])
def test_vectors_that_do_not_exist_are_nan(matrix, root):
    found = xd.from_matrices(matrix).demog.summary()
    assert found["lambda_"] == root
    assert all(variable.isnull().all() for variable in found.drop_vars("lambda_").values())


def test_other_scales_work_where_the_first_stage_is_worthless():
    ds = AWKWARD["first stage worthless"]
    assert ds.demog.reproductive_value().isnull().all()
    close(ds.demog.reproductive_value(scale="sum"), [0, 1])
    close(ds.demog.reproductive_value(relative_to=1), [0, 1])
    close(ds.demog.reproductive_value(scale="dot"), [0, 1.4 / 1.1])


def test_published_examples():
    close(xd.examples.killer_whale().demog.lambda_(), 1.0254413, atol=1e-7)
    teasel = xd.examples.teasel().demog.summary().sel(stage_to="seed", stage_from="flowering")
    close(teasel["lambda_"], 1.884181, atol=1e-6)
    close(teasel["sensitivity"], 0.00109, atol=5e-6)
    close(teasel["elasticity"], 0.2493, atol=5e-5)


@pytest.mark.parametrize(
    ("matrix", "damping", "period"),
    [
        ([[1, 1], [1, 0]], (3 + 5**0.5) / 2, 2),
        ([[0.75, 0.25], [0.25, 0.75]], 2, np.inf),
        ([[1, 2], [3, 6]], np.inf, NAN),
        (REPEATED, 1, np.inf),
        (NILPOTENT, NAN, NAN),
        ([[2]], NAN, NAN),
        (AWKWARD["defective"].demog.matrix(), 2, 2),
    ],
)
def test_the_second_eigenvalue(matrix, damping, period):
    ds = xd.from_matrices(matrix)
    close([ds.demog.damping_ratio(), ds.demog.oscillation_period()], [damping, period], rtol=1e-7)


def test_diagnose():
    found = xd.concat(AWKWARD, "case").demog.diagnose()

    def cases(name, value=True):
        return set(found["case"].values[found[name].values == value])

    assert cases("missing") == {"missing"}
    assert cases("n_stages", 4) == {"reducible"}
    assert cases("period", 3) == {"periodic"}
    assert cases("period", 0) == {"nilpotent", "zero", "missing"}
    assert cases("simple_root", False) == {"repeated", "nilpotent", "zero", "missing"}
    assert cases("simple_root") - cases("ergodic") == {"reducible", "first stage worthless"}
    assert cases("irreducible") == cases("ergodic") == cases("primitive") | {"periodic"}
    assert cases("leslie", False) == {"missing"}
    assert cases("immortal") == {"immortal"}
    assert cases("survival_above_one") == {"survival above one"}
    assert not xd.examples.killer_whale().demog.diagnose()["leslie"]


@given(models)
def test_summary_agrees_with_lapack(ds):
    a, found = ds.demog.matrix().values, ds.demog.summary()
    root, w, v = lapack(a)
    close(ds.demog.growth_rate(), np.log(root), atol=1e-13)
    close(found["sensitivity"], np.outer(v, w), atol=1e-12)
    close(found["elasticity"], a * np.outer(v, w) / root, atol=1e-12)
    close(found["elasticity"].sum(), 1, rtol=1e-13)
    close(np.abs(ds.demog.eigenvalues()), np.sort(np.abs(np.linalg.eigvals(a)))[::-1], atol=1e-7)


@given(models, seeds)
def test_permuting_stages_changes_nothing(ds, seed):
    order = np.random.default_rng(seed).permutation(ds.sizes["stage_from"])
    expected = ds.demog.summary().drop_vars("reproductive_value")
    found = ds.isel(stage_from=order).demog.summary().drop_vars("reproductive_value")
    assert list(found["stage"]) == list(order)
    xr.testing.assert_allclose(found.reindex_like(expected), expected, rtol=1e-11)


@pytest.mark.parametrize("chunks", [None, {"site": 2, "year": 1}])
def test_monkeyflower_agrees_with_popbio(data, chunks):
    table = pd.read_csv(data / "monkeyflower.csv", index_col=[0, 1, 2]).to_xarray().to_dataarray("entry")
    table = table.transpose(..., "entry")
    ds = xd.from_matrices(
        table.values.reshape(*table.shape[:3], 4, 4), dims=table.dims[:3], coords=table.isel(entry=0, drop=True).coords
    )
    found = (ds.chunk(chunks) if chunks else ds).demog.summary().compute()
    peers = peer_answers(data)["monkeyflower"]
    assert found["lambda_"].count() == len(peers) < found["lambda_"].size
    for peer in peers:
        cell = found.sel({dim: peer[dim] for dim in table.dims[:3]})
        for name in "lambda_", "stable_stage", "reproductive_value", "elasticity":
            close(cell[name], np.array(peer[name.rstrip("_")], float), rtol=1e-9, atol=1e-12)


def test_all_of_compadre_agrees_with_300_bit_answers(compadre):
    sizes, root = compadre["n_stages"], compadre["lambda_"]
    a, (w, v) = padded(sizes, compadre["A"]), (padded(sizes, compadre[name], square=False) for name in "wv")
    found = xr.DataArray(a, dims=("model", *ENTRY)).demog.summary()
    close(found["lambda_"], root, rtol=1e-12)
    shaky = (compadre["gap"] > 1e-14) & (compadre["gap"] < 1e-4)
    assert shaky.sum() == 9
    elasticity = a * v[:, :, None] * w[:, None, :] / root[:, None, None]
    for cells, tolerance in (~shaky, 1e-9), (shaky, 1e-3):
        close(found["stable_stage"][cells], w[cells], rtol=tolerance, atol=1e-25)
        close(found["elasticity"][cells], elasticity[cells], rtol=tolerance, atol=1e-25)


def test_a_stage_to_be_relative_to_leaves_no_choice_of_scale():
    with pytest.raises(xd.DemogError, match="cannot go with scale='sum'"):
        AWKWARD["plain"].demog.reproductive_value(scale="sum", relative_to=1)
