"""The sampling error of a matrix, against studies simulated individual by individual."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import xr_demog as xd
from tests.support import AWKWARD, ENTRY, NAN, close, lapack, no_compute

STAGES = ["seedling", "small", "large"]
U = np.array([[0.1, 0, 0], [0.35, 0.45, 0.12], [0.03, 0.3, 0.78]])
F = np.array([[0, 0.3, 1.6], [0, 0, 0], [0, 0, 0]])
PLANT = xd.from_matrices(U=U, F=F, stages=STAGES, interval="1 year")


def follow(sizes, random, studies=1):
    """Each individual's stage; and in each study, its fate (3 for death) and its offspring."""
    stage = np.repeat(np.arange(3), sizes)
    fate = (random.random((studies, len(stage), 1)) > U.cumsum(axis=0).T[stage]).sum(axis=2)
    return stage, fate, random.poisson(F[0, stage], fate.shape)


def test_intervals_cover_the_true_lambda_95_times_in_100():
    sizes, studies = np.array([150, 80, 60]), 1000
    stage, fate, offspring = follow(sizes, np.random.default_rng(0), studies)
    member = np.eye(3)[stage] / sizes
    u = np.stack([(fate == i) @ member for i in range(3)], axis=1)
    f = np.eye(3)[0][:, None] * (offspring @ member)[:, None]
    drawn = xd.from_matrices(U=u, F=f, dims="study").demog.resample(sizes, draws=500, seed=1)
    low, high = drawn.demog.lambda_().quantile([0.025, 0.975], "draw")
    truth = lapack(U + F)[0]
    close(((low < truth) & (truth < high)).mean(), 0.95, atol=3 * (0.95 * 0.05 / studies) ** 0.5)


def test_large_samples_agree_with_the_bootstrap_of_the_census():
    stage, fate, offspring = follow([1500, 800, 600], np.random.default_rng(1))
    names = np.array([*STAGES, "dead"])
    records = pd.DataFrame({"stage": names[stage], "fate": names[fate[0]], "seedlings": offspring[0]})
    published = xd.from_census(records, offspring="seedlings", stages=STAGES)
    by_records = xd.from_census(records, offspring="seedlings", stages=STAGES, bootstrap=3000, seed=2).demog.lambda_()
    by_matrix = published.demog.resample(published["sample_size"], draws=3000, seed=3).demog.lambda_()
    levels = [0.025, 0.5, 0.975]  # the difference of two such quantiles has a standard error of 0.07 deviations
    close(by_matrix.quantile(levels), by_records.quantile(levels), atol=0.25 * float(by_records.std()))
    close(by_matrix.std(), by_records.std(), rtol=0.06)


def test_draws_depend_on_the_seed_but_not_on_chunks_or_order(tmp_path):
    ds = xd.examples.synthetic().isel(year=[0, 1])
    sizes = xr.DataArray([[20, 30, 40], [5, 6, 7]], {"species": ["late", "early"], "stage": ds["stage_to"].values})
    expected = ds.demog.resample(sizes, draws=6, seed=4)
    assert expected["U"].dims == ("species", "site", "year", "draw", *ENTRY)
    for given in ds.chunk(site=2, year=1, stage_to=2), ds.chunk().isel(stage_to=[2, 0, 1]).transpose():
        with no_compute():
            found = given.demog.resample(sizes.chunk(), draws=6, seed=4)
        xr.testing.assert_identical(found.compute().transpose(*expected["U"].dims), expected)
    xr.testing.assert_identical(ds.demog.resample(sizes, draws=4, seed=4), expected.isel(draw=slice(4)))
    assert not ds.demog.resample(sizes, draws=6, seed=5).equals(expected)
    unseeded = ds.chunk().demog.resample(20, draws=6)
    xr.testing.assert_identical(unseeded.compute(), unseeded.compute())
    expected.to_netcdf(tmp_path / "draws.nc")
    xr.testing.assert_identical(xr.load_dataset(tmp_path / "draws.nc"), expected)


def test_the_authors_names_of_several_models_in_one_mapping():
    names = [["seed", "small", "large"], ["small", "large", "huge"]]
    ds = xd.from_matrices(U=[U, U], F=[F, F], dims="model").assign_coords(MatrixClassAuthor=(("model", "stage"), names))
    found = ds.demog.resample({"seed": 5, "small": 7, "large": 11, "huge": NAN}, draws=5, seed=1)
    sizes = xr.DataArray([[5, 7, 11], [7, 11, NAN]], dims=["model", "stage"])
    xr.testing.assert_identical(found, ds.demog.resample(sizes, draws=5, seed=1))


def test_equal_parts_are_drawn_independently():
    drawn = PLANT.assign(C=PLANT["F"]).demog.resample(20, draws=2000, seed=1).isel(stage_to=0, stage_from=2)
    assert abs(xr.corr(drawn["F"], drawn["C"])) < 4 / 2000**0.5


def test_a_multiindex_and_a_part_that_cells_share():
    ds = xd.examples.synthetic().isel(year=0).stack(place=["species", "site"])
    found = ds.assign(C=ds["F"].isel(place=0, drop=True)).demog.resample(20, draws=2, seed=1)
    assert found.indexes["place"].equals(ds.indexes["place"])
    assert (found["F"].dims, found["C"].dims) == (("place", "draw", *ENTRY), ("draw", *ENTRY))


def test_awkward_models_stay_valid_and_tend_to_themselves():
    ds = xd.concat(AWKWARD, "case")
    with pytest.warns(xd.DemogWarning, match="In 1 cell, .* more than 1.02"):
        found = ds.demog.resample(10**14, draws=1, seed=1).isel(draw=0)
    expected = ds["U"].copy()
    expected.loc["survival above one", :, 0] = expected.loc["missing"] = NAN
    close(found["U"], expected, atol=1e-6)
    close(found["F"], ds["F"], rtol=1e-6)
    few = ds.drop_sel(case="survival above one").demog.resample(3, draws=200, seed=1)
    assert few["U"].sum("stage_to").max() <= 1 + 1e-15


@pytest.mark.parametrize("lazy", [False, True])
@pytest.mark.parametrize(
    ("survival", "drawn", "message"), [(1.001, 1, "scaled down"), (1.02, 1, "scaled down"), (1.03, NAN, "are NaN")]
)
def test_a_survival_above_one_is_scaled_down_only_if_rounding_explains_it(survival, drawn, message, lazy):
    ds = xd.from_matrices(U=U * [1, 1, survival / 0.9], F=F)
    with pytest.warns(xd.DemogWarning, match=f"In 1 cell.*{message}"):
        found = (ds.chunk() if lazy else ds).demog.resample(10**14, draws=1, seed=1)["U"][0].compute()
    close(found, U * [1, 1, drawn / 0.9], atol=1e-6)
    mended = ds.assign(U=ds.U / ds.U.sum("stage_to").clip(min=1))
    close(mended.demog.resample(10**14, draws=1, seed=1)["U"][0], U * [1, 1, 1 / 0.9], atol=1e-6)


@pytest.mark.parametrize("lazy", [False, True])
def test_sample_sizes_need_not_cover_the_padding_of_a_database(lazy):
    padded = {name: np.pad(part, (0, 2), constant_values=NAN) for name, part in {"U": U, "F": F}.items()}
    ds = xd.from_matrices(**padded).assign_coords(MatrixClassAuthor=("stage", [*STAGES, "", ""]))
    expected = ds.demog.resample([7, 11, 13, 0, 0], draws=5, seed=1)
    ds, by_name = ds.chunk() if lazy else ds, {"large": 13, "seedling": 7, "small": 11}
    for sizes in (
        [7, 11, 13],
        np.array([7, 11, 13]),
        {2: 13, 0: 7, 1: 11},
        pd.Series([7, 11, 13]),
        by_name,
        pd.Series(by_name),
    ):
        with no_compute():
            found = ds.demog.resample(sizes, draws=5, seed=1)
        xr.testing.assert_identical(found.compute(), expected)
    for sizes in [7, 11], {"seedling": 7, "small": 11}:
        with pytest.raises(xd.DemogError, match=r"at stage=2\. .* every stage that the model has"):
            ds.demog.resample(sizes, draws=5).compute()


@pytest.mark.parametrize("unknown", [0, NAN])
def test_a_stage_that_was_not_sampled_is_unknown(unknown):
    found = PLANT.demog.resample([10, unknown, 10], draws=3, seed=1)
    assert (found.to_dataarray().isnull() == (found["stage_from"] == "small")).all()
    assert found.demog.lambda_().isnull().all()


def test_the_whole_matrix_goes_and_the_interval_and_stage_names_stay():
    ds = PLANT.assign(A=PLANT["U"] + PLANT["F"]).assign_coords(MatrixClassAuthor=("stage", ["a", "b", "c"]))
    found = ds.demog.resample({"large": 9, "small": 9, "seedling": 9}, draws=20, seed=1)
    assert list(found) == ["U", "F"]
    xr.testing.assert_equal(found.demog.life_expectancy(start="b"), found.demog.life_expectancy(start="small"))
    assert found.demog.life_expectancy().units == "year"
    assert list(PLANT[["U"]].demog.resample(9, draws=2)) == ["U"]


@pytest.mark.parametrize(
    ("ds", "options", "message"),
    [
        (xd.from_matrices(U + F), {}, "split"),
        (PLANT, {"sample_size": 10.5}, "whole number"),
        (PLANT, {"sample_size": -1}, "not negative"),
        (PLANT, {"sample_size": [10, 10]}, "at stage='large'. The list has 2 values"),
        (PLANT, {"sample_size": [10] * 4}, "has 4 values"),
        (PLANT, {"sample_size": {"small": 10}}, "at stage='seedling'. It was left out"),
        (PLANT, {"sample_size": 10 + 0 * PLANT["U"]}, "a value for each stage"),
        (PLANT, {"draws": 0}, "draws must be a whole number"),
        (PLANT, {"seed": -1}, "seed must be"),
        (PLANT.expand_dims(draw=2), {}, "uses the dim 'draw'"),
        (PLANT.assign(F=-PLANT["F"]), {}, "F is -"),
    ],
)
def test_refusals(ds, options, message):
    with pytest.raises(xd.DemogError, match=message):
        ds.demog.resample(**{"sample_size": 10} | options)
