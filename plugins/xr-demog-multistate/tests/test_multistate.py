import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import xr_demog as xd

WHALE = xd.examples.killer_whale()


def moves(state, values):
    return xr.DataArray(values, {f"{state}_to": ["a", "b"], f"{state}_from": ["a", "b"]})


def one_stage(state):
    return xd.from_matrices(
        U=[[[0.2]], [[0.5]]], F=[[[1.0]], [[0.4]]], stages=["adult"], dims=state, coords={state: ["a", "b"]}
    )


def test_pip_installed_the_entry_point():
    providers = xd.list_constructors().set_index("name")["provider"]
    assert providers["patches"] == providers["genotypes"] == "xr-demog-multistate"


def test_identical_patches_have_the_lambda_of_one():
    ds = WHALE.chunk().demog.build("patches", dispersal=moves("patch", [[0.7, 0.1], [0.3, 0.9]]))
    assert ds["U"].chunks
    assert list(ds["stage_from"].values[3:5]) == ["a/post_reproductive", "b/yearling"]
    assert_allclose(ds.demog.lambda_(per="year"), 1.0254413, atol=1e-7)
    assert_allclose(ds.demog.stable_stage(), np.kron([0.25, 0.75], WHALE.demog.stable_stage()))
    assert_allclose(
        ds.demog.sensitivity(wrt="F").transpose("stage_to", "stage_from"), WHALE.demog.sensitivity(), atol=1e-7
    )


def test_dispersal_follows_demography_and_is_aligned_by_label():
    dispersal = moves("patch", [[0.7, 0.1], [0.2, 0.9]])
    ds = one_stage("patch").isel(patch=[1, 0]).demog.build("patches", dispersal=dispersal[::-1].T)
    assert_allclose(ds.demog.matrix(), dispersal * [1.2, 0.9])
    slopes = ds.demog.sensitivity(wrt="dispersal").sortby("patch_to").transpose("patch_to", "patch_from")
    assert_allclose(slopes, ds.demog.sensitivity() * [1.2, 0.9], rtol=1e-7)


def test_only_some_stages_may_move():
    young = xr.DataArray([True, False, False, False], dims="stage")
    ds = WHALE.demog.build(
        "patches", dispersal=moves("patch", np.full((2, 2), 0.5)).where(young, moves("patch", np.eye(2)))
    )
    assert_allclose(ds["U"], np.kron(np.eye(2), WHALE["U"]))
    assert_allclose(ds["F"], np.kron(np.full((2, 2), 0.5), WHALE["F"]))


def test_mutation_happens_at_birth():
    ds = one_stage("genotype").demog.build("genotypes", mutation=moves("genotype", [[0.99, 0], [0.01, 1]]))
    assert_allclose(ds["U"], np.diag([0.2, 0.5]))
    w = ds.demog.stable_stage()
    assert_allclose(w.sel(stage="b/adult") / w.sel(stage="a/adult"), 0.01 / (1.19 - 0.9))


@pytest.mark.parametrize(
    ("mutation", "message"),
    [
        (moves("genotype", [[0.9, 0.1], [0, 1]]), "must sum to 1"),
        (moves("patch", np.eye(2)), "'genotype_to'"),
        (moves("genotype", np.eye(2)).assign_coords(genotype_to=["a", "c"]), "must have the labels"),
    ],
)
def test_refusals(mutation, message):
    with pytest.raises(xd.DemogError, match=message):
        one_stage("genotype").demog.build("genotypes", mutation=mutation)


def test_genotypes_in_patches():
    first = one_stage("genotype").demog.build("genotypes", mutation=moves("genotype", np.eye(2)))
    dispersal = moves("patch", np.full((2, 2), 0.5))
    with pytest.raises(xd.DemogError, match="keep only those"):
        first.demog.build("patches", dispersal=dispersal)
    assert_allclose(first[["U", "F"]].demog.build("patches", dispersal=dispersal).demog.lambda_(), 1.2)


def test_patches_share_one_interval():
    ds = one_stage("patch").assign_coords(interval=("patch", [1, 2], {"units": "year"}))
    with pytest.raises(xd.DemogError, match="one interval"):
        ds.demog.build("patches", dispersal=moves("patch", np.eye(2)))


def test_moves_by_patch_are_refused():
    local = xd.examples.synthetic().isel(species=0, year=0, site=[0, 1]).drop_vars("site").rename(site="patch")
    moves = xr.DataArray(np.full((2, 2, 2), 0.5), dims=["patch", "patch_to", "patch_from"])
    with pytest.raises(xd.DemogError, match="cannot vary along 'patch'"):
        local.demog.build("patches", dispersal=moves)


@pytest.mark.parametrize(
    ("name", "state", "parameter"), [("patches", "patch", "dispersal"), ("genotypes", "genotype", "mutation")]
)
def test_they_keep_the_promises_of_a_constructor(name, state, parameter):
    local = xd.examples.synthetic().isel(year=0, site=[0, 1], drop=True).rename(site=state)
    moves = xr.DataArray([[0.9, 0.3], [0.1, 0.7]], {f"{state}_{end}": local[state].values for end in ("to", "from")})
    xd.testing.check_constructor(name, local, **{parameter: moves})


def test_a_capacity_along_patches_that_one_matrix_joins_is_warned_of():
    places = ["small", "large"]
    local = xd.from_matrices(U=[[0, 0], [0.8, 0.5]], F=[[0, 2.5], [0, 0]]).expand_dims(patch=places)
    moves = xr.DataArray([[0.9, 0.3], [0.1, 0.7]], {"patch_to": places, "patch_from": places})
    limit = xd.density.ceiling(xr.DataArray([50, 500], {"patch": places}))
    with pytest.warns(xd.DemogWarning, match="varies along 'patch'"):
        local.demog.build("patches", dispersal=moves).demog.project([5] * 4, steps=2, density=limit)
