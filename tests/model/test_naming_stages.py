"""The ways to name stages, life stages and entries in an argument."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import xr_demog as xd
from tests.support import LESLIE, close

STAGES = ["egg", "young", "old"]
MODEL = xd.from_matrices(LESLIE, stages=STAGES)
BIRTHS = np.triu(LESLIE) > 0
NAMED = xd.from_matrices(LESLIE).assign_coords(MatrixClassAuthor=xr.DataArray(STAGES, {"stage": [0, 1, 2]}))
SITES = xd.from_matrices([LESLIE] * 2, dims="site")
DAYS = SITES.assign_coords(site=pd.to_datetime(["2020-03-01", "2020-04-01"]))


def start(model, n0):
    return model.demog.project(n0, steps=1).isel(step=0)


def moth(substages):
    return xd.constructors.development({"egg": 0.2, "larva": 0.1}, 0.05, {"egg": 0, "larva": 3}, substages=substages)


@pytest.mark.parametrize(
    "mask",
    [
        pd.DataFrame(BIRTHS),
        pd.DataFrame(BIRTHS, STAGES, STAGES).iloc[[2, 0, 1], [1, 0, 2]],
        [(MODEL["stage_to"][0], MODEL["stage_from"][1]), ("egg", "old")],
    ],
)
def test_entries_may_be_a_frame_or_labels_taken_from_the_model(mask):
    close(MODEL.demog.split(fertility=mask)["F"], np.triu(LESLIE))


def test_a_series_by_life_stage_is_read_by_its_labels():
    model = moth([2, 3])
    close(start(model, pd.Series({"larva": 7, "egg": 4})), [4, 0, 7, 0, 0])
    close(start(model, pd.Series({"larva": 7, "egg 2": 4})), [0, 4, 7, 0, 0])
    close(start(model, pd.Series([7, 4])), [7, 0, 4, 0, 0])


def test_life_stages_without_substages_are_plain_stages():
    close(start(moth(1), pd.Series({"larva": 7, "egg": 4})), [4, 7])


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: start(moth([2, 3]), {"egg": 1, "egg 1": 2}), "'egg 1' has two values, one of them by its life stage"),
        (lambda: start(MODEL, {"egg": xr.DataArray([1, 2], dims="stage")}), "n0 has several values for one stage"),
        (lambda: start(NAMED, {"egg": xr.DataArray([1, 2], dims="stage")}), "n0 has several values for one stage"),
        (lambda: start(NAMED.isel(stage=0), {"egg": 1}), "MatrixClassAuthor has lost its dim 'stage'"),
        (lambda: MODEL.demog.second_derivative("ab"), "An entry is a .to, from. pair of stage labels, not 'ab'"),
        (lambda: MODEL.demog.second_derivative(STAGES), "An entry is a .to, from. pair"),
        (lambda: DAYS.demog.average("site", weights={"2020-03-01": 1, "2020-03": 2}), "several values for one site"),
        (lambda: DAYS.demog.ltre(dim="site", reference="2020"), "'2020' matches 2 labels"),
        (lambda: DAYS.demog.ltre(dim="site", reference=np.datetime64("2019-05-06", "ns")), " 2019-05-06[^T]"),
    ],
)
def test_a_name_that_fits_no_one_thing_is_refused(call, message):
    with pytest.raises(xd.DemogError, match=message):
        call()
