import io
import itertools
from collections import defaultdict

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


STAGES = ["seedling", "rosette", "adult"]
BIRTHS = {"rosette": "clones", "seedling": "seeds"}


def field_records():
    """Shuffled records in which each site, year and stage has a size and rates of its own, with some gaps."""
    random, rows = np.random.default_rng(3), []
    for site, year, stage in itertools.product(["heath", "bog"], [2002, 2001], STAGES):
        chances, mean = random.dirichlet([3] * 4), random.uniform(1, 6)
        for _ in range(random.integers(30, 70)):
            fate = random.choice([*STAGES, "dead"], p=chances) if random.random() > 0.1 else None
            seeds = random.poisson(mean) if random.random() > 0.1 else NAN
            rows.append(
                {"site": site, "year": year, "stage": stage, "fate": fate, "seeds": seeds, "clones": random.poisson(1)}
            )
    return [rows[i] for i in random.permutation(len(rows))]


def estimated(rows, **options):
    with pytest.warns(xd.DemogWarning, match="records lack"):
        return xd.from_census(pd.DataFrame(rows), by=["site", "year"], stages=STAGES, offspring=BIRTHS, **options)


def samples(rows):
    """For each entry of U and F, the observations whose mean it is, in groups of records with the same gaps."""
    for site, year, stage, to in itertools.product(["heath", "bog"], [2001, 2002], STAGES, STAGES):
        fates, births = defaultdict(list), defaultdict(list)
        for row in rows:
            if (row["site"], row["year"], row["stage"]) == (site, year, stage):
                gaps = row["fate"] is None, np.isnan(row["seeds"])
                if row["fate"]:
                    fates[gaps].append(row["fate"] == to)
                if not np.isnan(count := row[BIRTHS[to]] if to in BIRTHS else 0):
                    births[gaps].append(count)
        place = {"site": site, "year": year, "stage_from": stage, "stage_to": to}
        yield "U", place, np.concatenate(list(fates.values())), fates.values()
        yield "F", place, np.concatenate(list(births.values())), births.values()


def test_every_variable_against_plain_counting():
    rows = field_records()
    ds = estimated(rows, interval="6 months")
    assert set(ds) == {"U", "F", "sample_size"}
    assert (ds["interval"].item(), ds["interval"].units) == (6, "month")
    for name, place, sample, _ in samples(rows):
        close(ds[name].sel(place), sum(sample) / len(sample))
        if name == "U":
            assert ds["sample_size"].sel(site=place["site"], year=place["year"], stage=place["stage_from"]) == len(
                sample
            )


def test_the_bootstrap_resamples_within_each_cell_and_stage():
    rows, draws = field_records(), 3000
    ds = estimated(rows, bootstrap=draws, seed=2)
    assert list(ds["draw"].values) == list(range(draws))
    xr.testing.assert_identical(ds["sample_size"], estimated(rows)["sample_size"])
    for name, place, sample, groups in samples(rows):
        values, error = ds[name].sel(place).values, np.sqrt(sum(len(g) * np.var(g) for g in groups)) / len(sample)
        assert abs(values.mean() - np.mean(sample)) <= 5 * error / np.sqrt(draws)
        assert abs(values.std() - error) <= 0.06 * error
        # Every draw has the sample's own size, so its means are whole multiples of one over that.
        assert np.allclose(values * len(sample), np.round(values * len(sample)))


def test_a_lone_record_is_in_every_draw():
    ds = xd.from_census(RECORDS, **OPTIONS, bootstrap=200, seed=0).sel(year=2002)
    close(ds["U"], np.broadcast_to([[0, NAN], [1, NAN]], (200, 2, 2)))
    close(ds["F"], np.broadcast_to([[1, NAN], [0, NAN]], (200, 2, 2)))


def test_the_bootstrap_keeps_a_fate_with_its_offspring():
    records = pd.DataFrame({"stage": "a", "fate": ["a", "dead"] * 10, "young": [3, 0] * 10})
    ds = xd.from_census(records, offspring="young", bootstrap=50, seed=0)
    assert ds["U"].std() > 0
    close(ds["F"], 3 * ds["U"])


def test_groups_that_go_hand_in_hand_are_pointed_out():
    records = pd.DataFrame({"stage": "a", "fate": ["a", "dead"] * 3, "site": list("ppqqrr"), "lat": [4, 4, 5, 5, 6, 6]})
    with pytest.warns(xd.DemogWarning, match="'site' and 'lat' match one to one.*by="):
        xd.from_census(records.assign(young=1), offspring="young", by=["site", "lat"])
