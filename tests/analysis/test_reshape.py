import numpy as np
import pytest
import xarray as xr
from hypothesis import given

import xr_demog as xd
from tests.support import LESLIE, NAN, close, no_compute, padded, random_parts, seeds

WHOLE = xd.from_matrices(LESLIE, stages=list("abc"))


@pytest.mark.parametrize(
    "fertility",
    [
        [("a", "b"), ("a", "c")],
        np.array(LESLIE) >= 1,
        (np.array(LESLIE) >= 1).tolist(),
        (WHOLE["A"] >= 1).isel(stage_to=[2, 1, 0]).T,
        WHOLE["stage_to"] == "a",
    ],
)
def test_split(fertility):
    ds = WHOLE.demog.split(fertility=fertility)
    assert set(ds) == {"U", "F"}
    close(ds["F"], [[0, 1, 5], [0, 0, 0], [0, 0, 0]])
    close(ds.demog.matrix(), LESLIE)


@pytest.mark.parametrize("fertility", [[[0, 1], [0, 0]], np.eye(2, dtype=int), "top", [(0, 7)]])
def test_split_does_not_guess(fertility):
    with pytest.raises(xd.DemogError, match=r"astype|Unknown stage 7"):
        xd.from_matrices(np.ones((2, 2))).demog.split(fertility=fertility)


def test_bypass_of_the_teasel_seeds():
    with no_compute():
        ds = xd.examples.teasel().chunk().demog.bypass("seed")
    close(ds["F"][:, -1], [322.388, 0, 3.448, 30.17, 0.862, 0])
    close(ds["U"], xd.examples.teasel()["U"][1:, 1:])
    close(ds.demog.lambda_(), 2.333884, atol=1e-6)


@given(seeds)
def test_bypass_keeps_lifetime_survival_and_the_formula(seed):
    u, f = random_parts(seed, 4)
    ds, a = xd.from_matrices(U=u, F=f / 50, C=f.T / 50), u + (f + f.T) / 50
    short = ds.demog.bypass(3)
    expected = a[:3, :3] + np.outer(a[:3, 3], a[3, :3]) / (1 - a[3, 3]) if a[3, 3] < 1 else NAN
    close(short.demog.matrix(), expected)
    close(short.demog.fundamental_matrix(), np.linalg.inv(np.eye(4) - u)[:3, :3], atol=1e-14)


@given(seeds)
def test_collapse_keeps_lambda_and_the_grouped_stable_stage(seed):
    u, f = random_parts(seed, 5, (3,))
    ds = xd.from_matrices(U=u, F=f, dims="site", stages=list("abcde"))
    small, w = ds.demog.collapse({"big": ["e", "c"], "young": ["a", "b"]}), ds.demog.stable_stage().values
    assert list(small["stage_from"].values) == ["young", "big", "d"]
    close(small.demog.lambda_(), np.linalg.eigvals(u + f).real.max(axis=1))
    close(small.demog.stable_stage(), w @ [[1, 0, 0], [1, 0, 0], [0, 1, 0], [0, 0, 1], [0, 1, 0]])


def test_collapse_with_absent_stages():
    ds = xd.concat([WHOLE, xd.from_matrices([[2.0]], stages=["a"])], "species").demog.collapse([["b", "c"]])
    assert list(ds["stage_to"].values) == ["a", "b+c"]
    close(ds.demog.lambda_(), [1.0899905360790787, 2])


@pytest.mark.parametrize(
    ("groups", "message"),
    [
        ([["a", "b"], ["b", "c"]], "more than once"),
        ({"c": ["a", "b"]}, "share a label"),
        (["a", "b"], "merges nothing"),
    ],
)
def test_collapse_refuses(groups, message):
    with pytest.raises(xd.DemogError, match=message):
        WHOLE.demog.collapse(groups)


def test_periodic_product_goes_from_first_to_last():
    u, f = random_parts(3, 3, (3,))
    step = xr.DataArray([3, 4, 5], dims="season", attrs={"units": "month"})
    ds = xd.from_matrices(U=u, F=f, C=f[0].T, dims="season", interval=step)
    year, a, asexual = ds.demog.periodic_product("season"), u + f + f[0].T, u + f[0].T
    close(year.demog.matrix(), a[2] @ a[1] @ a[0])
    close(year["U"], u[2] @ u[1] @ u[0])
    close(year["U"] + year["C"], asexual[2] @ asexual[1] @ asexual[0])
    close(year.demog.lambda_(per="year"), year.demog.lambda_())
    assert ds.where(step != 4).demog.periodic_product("season")["U"].isnull().all()


@pytest.mark.parametrize("flow", [0.2, 100])
def test_collapse_of_stages_that_the_stable_population_never_enters(flow):
    a = np.array([[0.2, 2, 0, 0], [0.5, 0.6, 0.3, 0], [0, 0, 0.1, flow], [0, 0, 0.04 / flow, 0.1]])
    merged = xd.from_matrices(a).demog.collapse([[2, 3]])
    root = 0.4 + 1.04**0.5
    close(merged.demog.lambda_(), root)
    time = np.linalg.solve(root * np.eye(2) - a[2:, 2:], [1, 1])
    close(merged["A"][1:, 2], np.array([a[1, 2:], a[2:, 2:].sum(axis=0)]) @ time / time.sum())


def test_collapse_that_merges_nothing_changes_nothing():
    tie = [[0.9, 0], [0.05, 0.9]]
    close(xd.from_matrices(tie).demog.collapse([[0], [1]])["A"], tie)


def test_collapse_keeps_lambda_throughout_compadre(compadre):
    sizes = compadre["n_stages"]
    ds = xd.from_matrices(padded(sizes, compadre["A"])[sizes <= 12, :12, :12], dims="model")
    simple = ds.demog.diagnose()["simple_root"].values
    for groups in [[0, 1]], [[1, 2], [3, 4, 5]]:
        close(ds.demog.collapse(groups).demog.lambda_()[simple], compadre["lambda_"][sizes <= 12][simple])


def test_an_empty_group_and_a_bypass_of_the_only_stage_are_refused():
    with pytest.raises(xd.DemogError, match="The group 'none' has no stages"):
        WHOLE.demog.collapse({"young": ["a", "b"], "none": []})
    with pytest.raises(xd.DemogError, match="'a' is the only stage"):
        xd.from_matrices([[0.5]], stages=["a"]).demog.bypass("a")


def test_bypass_leaves_a_model_that_lacks_the_stage_as_it_is():
    a = np.array([[[0.1, 2, 3], [0.5, 0.2, 0.1], [0.1, 0.3, 0.6]]] * 2)
    a[1, 2], a[1, :, 2] = NAN, NAN
    found = xd.from_matrices(a, dims="site").demog.bypass(2)["A"]
    close(found, [a[0, :2, :2] + np.outer([3, 0.1], [0.1, 0.3]) / 0.4, a[1, :2, :2]])


def test_a_bypassed_stage_that_is_never_left_spoils_only_the_paths_through_it():
    a = np.array([[[0.1, 2, 3], [0.5, 0.2, 0], [0, 0.3, stay]] for stay in (0.5, 1)])
    found = xd.from_matrices(a, dims="site").demog.bypass(2)["A"]
    close(found, [[[0.1, 2 + 3 * 0.3 / 0.5], [0.5, 0.2]], [[0.1, NAN], [0.5, 0.2]]])
