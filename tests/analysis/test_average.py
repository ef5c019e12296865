"""The mean model: which matrices enter it, and what it keeps."""

import numpy as np
import pytest
import xarray as xr

import xr_demog as xd
from tests.support import NAN, close, no_compute, random_parts

U, F = random_parts(4, 3, (5,))
SPECIES = ["oak", "ash", "oak", "ash", "oak"]


def models(u=U, f=F, steps=(5, 1, 5, 1, 5), **coords):
    interval = xr.DataArray(np.array(steps, float), dims="model", attrs={"units": "year"})
    coords = {name: ("model", values) for name, values in ({"species": SPECIES} | coords).items()}
    return xd.from_matrices(U=u, F=f, dims="model", coords=coords, interval=interval)


def test_groups_keep_their_order_interval_and_common_coords(tmp_path):
    ds = models(family=["F", "O", "F", "O", "F"], site=["p", "q", "r", "q", "p"], year=[1, 2, 3, 2, 1])
    found = ds.assign(A=ds["U"] + ds["F"]).demog.average("species", weights=[1, 2, 3, 4, 0])
    assert list(found["species"].values) == ["oak", "ash"]
    for name, part in {"U": U, "F": F, "A": U + F}.items():
        close(found[name], [(part[0] + 3 * part[2]) / 4, (part[1] + 2 * part[3]) / 3])
    assert found["interval"].values.tolist() == [5, 1]
    assert (found["family"].values.tolist(), found["site"].values.tolist()) == (["F", "O"], ["", "q"])
    close(found["year"], [NAN, 2])
    assert found.demog.life_expectancy().units == "year"
    found.to_netcdf(tmp_path / "means.nc")
    xr.testing.assert_identical(xr.load_dataset(tmp_path / "means.nc"), found)


@pytest.mark.parametrize("chunks", [{"model": 2, "stage_to": 2}, {"model": 1}])
def test_groups_of_lazy_matrices(chunks):
    ds = models(year=[1, 2, 3, 2, 1])
    lazy = ds.chunk(chunks).assign_coords(species=ds["species"].variable)
    with no_compute():
        found = lazy.demog.average("species")
    assert found["U"].chunks
    xr.testing.assert_allclose(found, ds.demog.average("species"))
    xr.testing.assert_allclose(ds.chunk(chunks).demog.average("species"), found)


def test_a_mean_over_a_dim_keeps_the_interval_that_xarray_drops():
    found = models().isel(model=[0, 2]).demog.average("model")
    close(found.demog.life_expectancy(), 5 * np.linalg.inv(np.eye(3) - (U[0] + U[2]) / 2).sum(axis=0))
    assert set(found.coords) == {"stage_to", "stage_from", "interval", "demog_interval"}


def test_several_dims_a_multiindex_and_a_part_that_cells_share():
    ds = xd.examples.synthetic()
    ds["F"] = ds["F"].isel(site=0, year=0, drop=True)
    weights = xr.DataArray([1.0, 2, 5], {"site": ["ridge", "valley", "slope"]})
    found = ds.demog.average(["year", "site"], weights=weights)
    close(found["U"], np.average(ds["U"].values.mean(axis=2), axis=1, weights=[2, 5, 1]))
    close(found["F"], ds["F"])
    stacked = ds.stack(place=["site", "year"]).demog.average("site")
    xr.testing.assert_allclose(stacked[["U"]].transpose("species", ...), ds.demog.average("year")[["U"]])


@pytest.mark.parametrize("lazy", [False, True])
def test_groups_and_dims_at_once_count_each_known_matrix_once(lazy):
    ds = xd.examples.synthetic().isel(species=0).assign_coords(habitat=("site", ["dry", "moist", "dry"]))
    ds = ds.assign_coords(wet=ds["year"] > 2014).copy(deep=True)
    ds["U"][0, :7] = NAN
    u, weights = ds["U"].values, np.arange(1.0, 11)
    given = ds.chunk(site=2, year=3) if lazy else ds
    found = given.demog.average(["year", "habitat"], weights=ds["year"].copy(data=weights))
    dry = np.average([*u[0, 7:], *u[2]], axis=0, weights=[*weights[7:], *weights])
    close(found["U"], [dry, np.average(u[1], axis=0, weights=weights)])
    assert "wet" not in found.coords
    with pytest.raises(xd.DemogError, match="in turn"):
        ds.demog.average(["habitat", "wet"])


def test_the_advice_for_several_coords_works_on_numbers_and_lazy_names():
    ds = models(species=np.array(["oak", "olive", "oak", "olive", "oak"], object), plot=[1, 1, 1, 1, 3]).chunk()
    with pytest.raises(xd.DemogError, match="Join them") as error:
        ds.demog.average(["species", "plot"])
    found = eval(str(error.value).split("first: ")[1].rstrip("."), {"ds": ds})
    close(found["U"], [(U[0] + U[2]) / 2, (U[1] + U[3]) / 2, U[4]])


def test_months_of_unequal_length_have_a_mean_and_a_weight_of_zero_leaves_a_matrix_out():
    found = models(steps=[31, 28, 31, 30, 365]).demog.average("model", weights=[1, 2, 1, 1, 0])
    close(found["interval"], 29.6)
    close(found["U"], np.average(U[:4], axis=0, weights=[1, 2, 1, 1]))


def test_a_wholly_missing_matrix_does_not_spoil_partly_known_ones():
    u = U.copy()
    u[0] = NAN
    close(models(u, F * NAN).demog.average("species")["U"][0], (U[2] + U[4]) / 2)


def test_a_partly_unknown_matrix_is_left_out_of_every_entry_and_part():
    u, f = U.copy(), F.copy()
    u[0, 1, 0], f[3] = NAN, NAN
    found = models(u, f, steps=[9, 1, 5, 9, 5]).demog.average("species")
    close([found["U"], found["F"]], [[(part[2] + part[4]) / 2, part[1]] for part in (U, F)])
    close(found["interval"], [5, 1])


def test_unknown_births_in_all_do_not_spoil_survival_and_unknown_parts_stay_so():
    found = models(f=F * NAN).demog.average("species")
    close(found["U"][1], (U[1] + U[3]) / 2)
    assert found["F"].isnull().all()
    ds = models().assign(A=lambda ds: ds["U"] + ds["F"])
    ds["U"][1] = ds["F"][1] = NAN
    found = ds.demog.average("species").sel(species="ash")
    close(found["A"], (U + F)[[1, 3]].mean(axis=0))
    assert found["U"].isnull().all()


def smaller(*cells):
    u, f = U.copy(), F.copy()
    for part in u, f:
        part[cells, 2, :] = part[cells, :, 2] = NAN
    return models(u, f)


def test_absent_stages_stay_absent():
    close(smaller(1, 3).demog.average("species")["U"][1], smaller(1, 3)["U"][[1, 3]].values.mean(axis=0))


@pytest.mark.parametrize("lazy", [False, True])
@pytest.mark.parametrize(("ds", "fault"), [(smaller(1), "stages"), (models(steps=[5, 1, 5, 2, 5]), "interval")])
def test_unlike_matrices_have_no_mean_and_spoil_no_other(ds, fault, lazy):
    with pytest.warns(xd.DemogWarning, match=f"In 1 cell.*differ in their {fault}"):
        found = (ds.chunk() if lazy else ds).demog.average("species")["U"].compute()
    close(found, [U[::2].mean(axis=0), NAN * U[0]])


@pytest.mark.parametrize("lazy", [False, True])
def test_the_authors_names_are_kept_and_compared(lazy):
    names = np.array([["seed", "small", "large"]] * 5, object)
    names[3, 0] = "seedling"
    ds = models().assign_coords(MatrixClassAuthor=(("model", "stage"), names))
    with pytest.warns(xd.DemogWarning, match="In 1 cell.*different names"):
        found = (ds.chunk() if lazy else ds).demog.average("species").compute()
    assert found["MatrixClassAuthor"].values.tolist() == [["seed", "small", "large"], ["", "small", "large"]]
    oak = ds.isel(model=[0, 2]).demog.average("model")
    close(oak.demog.life_expectancy(start="small"), oak.demog.life_expectancy()[1])


def test_matrices_with_no_label_are_left_out_with_a_warning():
    for labels in ["oak", "", "oak", "", "oak"], [1, NAN, 1, NAN, 1]:
        with pytest.warns(xd.DemogWarning, match="2 of the 5 along 'model' have no 'species'"):
            close(models(species=labels).demog.average("species")["U"], [U[::2].mean(axis=0)])


def test_the_mean_of_built_models_is_not_taken_for_a_built_one():
    rates = xr.Dataset({"survival": (("year", "stage"), [[0.5, 0], [0.7, 0]]), "fertility": ("stage", [0, 3.0])})
    mean = rates.demog.build("leslie").demog.average("year")
    close(mean.demog.lambda_(), 1.8**0.5)
    with pytest.raises(xd.DemogError, match="constructor"):
        mean.demog.sensitivity(wrt="survival")


@pytest.mark.parametrize(
    ("dim", "weights", "message"),
    [
        ("specie", None, "Did you mean 'species'"),
        ("stage_to", None, "Unknown dim"),
        (xr.DataArray(SPECIES, dims="model"), None, "make it a coord"),
        ("model", "species", r"weights=ds\['species'\]"),
        ([], None, "Unknown dim"),
        ("model", [1, 2], "weights has 2 values"),
        ("model", [0] * 5, "sum of weights"),
        ("model", [1, 1, -1, 1, 1], "weights is -1"),
        ("model", xr.DataArray(np.ones((5, 3)), dims=["model", "stage"]), "cannot vary along 'stage'"),
        ("species", xr.DataArray(np.ones(2), dims="species"), "cannot vary along 'species'"),
    ],
)
def test_refusals(dim, weights, message):
    with pytest.raises(xd.DemogError, match=message):
        models().demog.average(dim, weights=weights)


def test_a_list_of_weights_for_two_dims_and_a_coord_of_blanks_are_refused():
    with pytest.raises(xd.DemogError, match="weights must be a DataArray"):
        models(steps=[1] * 5).expand_dims(plot=2).demog.average(["model", "plot"], weights=[1, 2])
    with pytest.raises(xd.DemogError, match="'species' has no values to group by"):
        models(species=[""] * 5).demog.average("species")
