import io

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import xr_demog as xd
from tests.support import NAN, close, peer_answers

TEXT = """year,stage,fate,young
2001,large,large,3
2001,small,large,0
2001,small,dead,0
2001,small,small,0
2001,small,dead,0
2001,large,dead,2
2002,small,large,1
"""
RECORDS = pd.read_csv(io.StringIO(TEXT))
OPTIONS = {"by": "year", "offspring": "young", "stages": ["small", "large"]}


def test_shares_means_and_sample_sizes():
    ds = xd.from_census(RECORDS, **OPTIONS)
    close(ds["U"], [[[0.25, 0], [0.25, 0.5]], [[0, NAN], [1, NAN]]])
    close(ds["F"], [[[0, 2.5], [0, 0]], [[1, NAN], [0, NAN]]])
    close(ds["sample_size"], [[4, 2], [1, 0]])
    xr.testing.assert_identical(
        xd.from_census(io.StringIO("Plot 7\n" + TEXT.upper().replace(",", ";").lower()), **OPTIONS), ds
    )


def test_records_with_gaps_count_for_what_they_know():
    more = pd.DataFrame(
        {"year": 2001, "stage": ["large", "large", None], "fate": [None, "large", "small"], "young": [4, NAN, 0]}
    )
    with pytest.warns(xd.DemogWarning, match="3 of 10 records"):
        ds = xd.from_census(pd.concat([RECORDS, more]), **OPTIONS).sel(year=2001, stage_from="large")
    close([ds["U"][1], ds["F"][0]], [2 / 3, 3])


def test_the_bootstrap_has_the_binomial_spread():
    records = pd.DataFrame({"stage": 1, "fate": [1] * 60 + [0] * 140})
    ds = xd.from_census(records, dead=0, bootstrap=4000, seed=1)
    close([ds["U"].mean(), ds["U"].std()], [0.3, np.sqrt(0.21 / 200)], rtol=0.03)
    xr.testing.assert_identical(ds, xd.from_census(records, dead=0, bootstrap=4000, seed=1))
    low, high = ds.demog.life_expectancy().quantile([0.025, 0.975], dim="draw")
    assert low < 1 / 0.7 < high


@pytest.mark.parametrize(
    ("records", "options", "message"),
    [
        (RECORDS, {"offspring": "young"}, "Which stage do offspring start in"),
        (RECORDS, {"dead": "gone"}, "No fate is 'gone'. The fate 'dead'"),
        (RECORDS, {"stages": ["small"]}, "'large', which stages= lacks"),
        (RECORDS, {"by": "yaer"}, "Did you mean 'year'"),
        (RECORDS, {"by": "stage"}, "uses that dim itself"),
        (RECORDS, {"fate": "next"}, "Found no table"),
        (RECORDS.assign(young=-1), OPTIONS, "'young' is -1 in row 0"),
    ],
)
def test_refusals(records, options, message):
    with pytest.raises(xd.DemogError, match=message):
        xd.from_census(records, **options)


def test_aquilegia_agrees_with_popbio(data):
    stages = ["seed", "recruit", "small", "large", "flower"]
    u = xd.from_census(data / "aquilegia_census.csv", by="year", stages=stages)["U"].sel(year=1996)
    close(u[:, 1:], np.array(peer_answers(data)["aquilegia_1996_U"])[:, 1:])
    assert u[:, 0].isnull().all()


def test_death_as_a_number_or_among_the_stages():
    ds = xd.from_census(io.StringIO("stage,fate\n1,1.0\n1,0.0\n"), dead=np.array([0, -1]), stages=[1, 0], by=None)
    close(ds["U"], [[0.5]])
