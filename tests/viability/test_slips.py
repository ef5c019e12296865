"""Slips that are easily made on the way from a table to a risk get the right answer, or a warning."""

import contextlib

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import xr_demog as xd
from tests.viability.models import FERTILITY, GAMMA, SIGMA, STAGES, START, WEATHER, herd, parts

PATCHES = ["fen", "moor", "heath"]
RUN = {"steps": 4, "replicates": 20, "seed": 1}


def patches():
    return herd(patch=3).assign_coords(patch=PATCHES)


def test_deviations_are_matched_to_the_stages_whatever_their_index_is_called():
    sd = pd.Series([0.02, 0.1, 0.05], pd.Index(["adult", "young", "subadult"], name="Stage"))
    found = herd().demog.simulate(START, random={"sigma": xd.random.beta(sd=sd)}, **RUN)
    expected = herd().demog.simulate(START, random={"sigma": xd.random.beta(sd=[0.1, 0.05, 0.02])}, **RUN)
    xr.testing.assert_identical(found, expected)


def test_a_capacity_with_the_labels_of_the_patches_under_another_name_is_warned_of():
    capacity = pd.Series([30, 50, 70], pd.Index(PATCHES[::-1], name="name"))
    with pytest.warns(xd.DemogWarning, match="capacity runs along 'name', which has the labels of 'patch'"):
        patches().demog.project(START, steps=1, density=xd.density.ceiling(capacity), space="patch")
    rule = xd.density.ceiling(capacity.rename_axis("patch"))
    found = patches().demog.project(START, at=[1], density=rule, space="patch")
    assert_allclose(found.sum("stage").squeeze(), [70, 50, 30])


def test_losing_each_patch_in_turn_is_no_slip():
    lost = xr.DataArray(PATCHES, {"lost": PATCHES})
    closure = xd.events.harvest(share=1.0 * (patches()["patch"] == lost))
    found = patches().demog.project(START, at=[1], events=[closure], space="patch")
    assert_allclose(found.sum("stage").squeeze() > 0, 1 - np.eye(3))


def test_a_column_of_a_table_of_patches_serves_as_starting_numbers():
    adults = pd.Series([7, 3, 5], pd.Index(PATCHES[::-1], name="patch"))
    found = patches().demog.project({"adult": adults}, steps=1).isel(step=0).transpose("patch", "stage")
    assert_allclose(found, [[0, 0, 5], [0, 0, 3], [0, 0, 7]])


def test_an_occupied_patch_with_a_blank_capacity_is_warned_of():
    options = {"steps": 2, "density": xd.density.ceiling(xr.DataArray([40, np.nan, 60], dims="patch"))}
    with pytest.warns(xd.DemogWarning, match="1 of the patches have individuals in n0"):
        patches().demog.viability(START, threshold=0, demographic=True, space="patch", **options)
    start = {"adult": xr.DataArray([9, 0, 4], dims="patch")}
    empty = patches().demog.viability(start, threshold=0, demographic=True, space="patch", **options)
    assert empty["occupancy"].isnull().any("step").values.tolist() == [False, True, False]


@pytest.mark.parametrize("lazy", [False, True])
def test_a_blank_deviation_matters_only_where_the_rate_varies(lazy):
    model = herd(site=3).where(xr.DataArray([True, True, False], dims="site"))
    model = model.chunk(site=1) if lazy else model

    def run(sd):
        return model.demog.simulate(START, random={"fertility": xd.random.lognormal(sd=sd)}, **RUN).compute()

    xr.testing.assert_identical(run([np.nan, 0.1, 0.2]), run([0, 0.1, 0.2]))
    with contextlib.nullcontext() if lazy else pytest.warns(xd.DemogWarning, match="whole result is NaN"):
        assert run([0, np.nan, 0.2]).isnull().all()


def test_the_total_harvest_counts_the_steps_that_are_not_reported():
    a, numbers, taken = sum(parts(SIGMA, GAMMA, FERTILITY)), np.array(START, float), []
    for _ in range(6):
        numbers = a @ numbers
        taken.append(0.2 * numbers[2])
        numbers[2] *= 0.8
    hunt = xd.events.harvest(share=0.2, stages="adult")
    found = herd().demog.viability(START, threshold=1, at=[2, 6], events=[hunt], replicates=3)
    assert_allclose(found["harvest"], [taken[1], taken[5]])
    assert_allclose(found["total_harvest"], [sum(taken[:2]), sum(taken)])


def test_a_quota_that_looks_like_a_share_is_warned_of():
    with pytest.warns(xd.DemogWarning, match=r"For 12% of them, write share=0.12"):
        xd.events.harvest(0.12)
    found = herd().demog.viability(START, threshold=1, events=[xd.events.harvest(xr.DataArray(0.12))], **RUN)
    assert_allclose(found["total_harvest"][-1], 0.48)


def test_a_threshold_of_zero_needs_whole_individuals():
    with pytest.warns(xd.DemogWarning, match="never reach 0"):
        herd().demog.viability(START, threshold=0, random=WEATHER, events=[xd.events.harvest(share=0.1)], **RUN)
    found = herd().demog.quasi_extinction(START, threshold=0, random=WEATHER, events=[xd.events.harvest(999)], **RUN)
    assert found["probability"].values.tolist() == [0, 1, 1, 1, 1]


@pytest.mark.parametrize(
    ("constructor", "rates"),
    [
        ("size_based", {"sigma": SIGMA, "gamma": GAMMA}),
        ("lefkovitch", {"stasis": [0.2, 0.4, 0.8], "growth": [0.3, 0.2, 0]}),
        ("leslie", {"survival": [0.5, 0.7, 0]}),
        ("stage_duration", {"sigma": SIGMA, "duration": [1, 2, np.inf]}),
    ],
)
def test_stages_that_a_pivot_has_sorted_are_warned_of(constructor, rates):
    table = pd.DataFrame(rates | {"fertility": FERTILITY}, pd.Index(STAGES, name="stage"))
    table = table.rename(index={"young": "pup"}).sort_index()  # adult, pup, subadult
    if constructor == "lefkovitch":
        table.loc["subadult", "growth"] = 0
    with pytest.warns(xd.DemogWarning, match="alphabetical order .* nobody moves on from 'adult'"):
        table.to_xarray().demog.build(constructor)
    assert table.to_xarray().sel(stage=["pup", "subadult", "adult"]).demog.build(constructor).demog.lambda_() > 0


def test_sorted_ages_whose_first_breeds_are_warned_of():
    with pytest.warns(xd.DemogWarning, match="'adult' breeds before 'calf', which does not"):
        xd.constructors.leslie({"adult": 0.8, "calf": 0.5, "young": 0.7}, [0.6, 0, 0.1])


@pytest.mark.parametrize(
    ("stages", "gamma", "fertility"),
    [
        (["s1", "s2", "s3"], [0, 0.5, 0], [1, 0, 2]),
        (["egg", "larva", "moth"], [0.5, 0.2, 0], [0, 0, 2]),
        (["juvenile", "mature", "senescent"], [0.5, 0.2, 0], [0.1, 2, 0]),
        (["egg", "larva", "moth"], [0.5, 0, np.nan], [0, 2, np.nan]),
    ],
)
def test_stages_in_their_right_order_may_be_alphabetical(stages, gamma, fertility):
    sigma = xr.DataArray(SIGMA + 0 * np.array(gamma), {"stage": stages})
    assert xd.constructors.size_based(sigma, gamma, fertility)["U"][1, 0] == 0.5 * gamma[0]
    nowhere = xr.DataArray(np.zeros((0, 3)), dims=["site", "stage"])
    assert xd.constructors.size_based(sigma, nowhere, fertility).sizes["site"] == 0


def test_patches_with_one_matrix_may_have_their_places_in_the_dataset():
    places = xr.Dataset({"x": ("patch", [0, 1e-3, 9e3], {"units": "km"})}, {"patch": PATCHES})
    places["y"] = 0 * places["x"].assign_attrs(units="km")
    start = {"adult": xr.DataArray([9, 9, 9], {"patch": PATCHES[::-1]})}
    weather = xd.random.joint(WEATHER, between="100 km")
    runs = herd().merge(places).demog.simulate(start, random=weather, space="patch", at=[1], replicates=400, seed=1)
    together = np.corrcoef(runs.sum("stage").squeeze().sel(patch=PATCHES).transpose("patch", ...))
    assert_allclose(together[0], [1, 1, 0], atol=0.15)
