import io

import numpy as np
import pytest
import rdata
import xarray as xr

import xr_demog as xd
from tests.io.r_files import BIRTHS, SURVIVAL, database, write
from tests.support import NAN, close, no_compute, padded
from xr_demog.model import limits


@pytest.mark.parametrize("name", ["db.RData", "db.rds"])
@pytest.mark.parametrize("compression", ["gzip", "bzip2", "xz", None])
@pytest.mark.parametrize("version", [2, 3])
def test_every_kind_of_file(tmp_path, name, compression, version):
    ds = xd.open_compadre(write(tmp_path / name, database(), compression=compression, format_version=version))
    close(ds["A"][0], np.pad(SURVIVAL[0] + BIRTHS[0], (0, 1), constant_values=NAN))
    close(ds.demog.net_reproductive_rate(), [4 / 3, 1.25, NAN])
    assert list(ds["SpeciesAccepted"].values) == ["Herba ficta", "Arbor inventa", ""]
    assert list(ds["Family"].values) == ["Fictaceæ", "", "Fictaceæ"]
    close([ds["MatrixStartYear"], ds["Altitude"]], [[1999, 2004, NAN], [10, NAN, 30]])
    assert list(ds.demog.stable_stage()["MatrixClassAuthor"].values[0]) == ["young", "old", ""]


def test_the_backend_lazily_and_through_netcdf(tmp_path):
    path = write(tmp_path / "db.rda", database())
    with no_compute():
        lazy = xr.open_dataset(path, engine="compadre", chunks={"model": 2}, drop_variables="C")
    close(lazy.demog.lambda_()[1:], [1.0899905360790787, 0.9])
    ds = xd.open_compadre(path)
    close(
        ds["A"].isel(model=[1, 0, 1], stage_to=0, stage_from=slice(None, None, -1)), [[5, 1, 0], [NAN, 2, 0], [5, 1, 0]]
    )
    ds.to_netcdf(tmp_path / "db.nc")
    xr.testing.assert_identical(xr.load_dataset(tmp_path / "db.nc"), ds)


@pytest.mark.parametrize(
    ("made", "options", "years"),
    [
        ({}, {}, 0.25),
        ({"date": "Nov_22_2017"}, {}, 4),
        ({"date": "", "column": "AnnualPeriodicity"}, {}, 4),
        ({}, {"interval_convention": "steps_per_year"}, 4),
    ],
)
def test_the_interval_follows_the_date(tmp_path, made, options, years):
    close(xd.open_compadre(write(tmp_path / "db.rda", database(**made)), **options)["interval"], [years, 0.5, NAN])


def test_an_interval_that_the_date_does_not_settle(tmp_path):
    with pytest.warns(xd.DemogWarning, match="interval_convention="):
        close(xd.open_compadre(write(tmp_path / "db.rda", database("May_05_2018")))["interval"], [NAN, 0.5, NAN])


@pytest.mark.parametrize(
    ("record", "reason"),
    [
        (None, "matA is absent"),
        ("lost", "matA is absent"),
        ({"matA": np.ones((2, 3))}, "not square"),
        ({"matA": np.eye(2), "matU": np.eye(3)}, "differ in size"),
        ({"matA": -np.eye(2)}, "matA has a negative entry"),
        ({"matA": np.eye(2), "matU": -2e-6 * np.eye(2)}, "matU has a negative entry"),
        ({"matA": np.eye(2), "matF": np.full((2, 2), np.inf)}, "matF has an infinite entry"),
    ],
)
def test_a_malformed_record_is_missing_and_the_rest_load(tmp_path, record, reason):
    db = database()
    db["mat"][0] = record
    with pytest.warns(xd.DemogWarning, match=f"1 of 3 records.*{reason} in model 0"):
        close(xd.open_compadre(write(tmp_path / "db.rda", db)).demog.lambda_(), [NAN, 1.0899905360790787, 0.9])


def test_a_rounding_negative_is_zero(tmp_path):
    db = database()
    db["mat"][0]["matU"] = SURVIVAL[0] - [[0, 3e-7], [0, 0]]
    for reader in xd.open_compadre, xd.read_table:
        ds = reader(write(tmp_path / "db.rda", db))
        close(ds["U"][0, :2, :2], SURVIVAL[0], rtol=0)
        close(ds.demog.net_reproductive_rate()[0], 4 / 3)


def test_a_database_without_intervals_says_what_follows(tmp_path):
    with pytest.warns(xd.DemogWarning, match=r"life expectancy, are NaN.*assign_coords\(interval='1 year'\)"):
        ds = xd.open_compadre(write(tmp_path / "db.rda", database(column="Other")))
    close(ds.assign_coords(interval="1 year").demog.life_expectancy()[0, 0], 1 + 0.5 / 0.75)


def test_automatic_chunks_through_xarray(tmp_path):
    path = write(tmp_path / "db.rda", database())
    with no_compute():
        lazy = xr.open_dataset(path, engine="compadre", chunks="auto")
    assert lazy["A"].chunks == ((3,), (3,), (3,))
    close(lazy.demog.lambda_()[1:], [1.0899905360790787, 0.9])
    xr.testing.assert_identical(lazy.compute(), xd.open_compadre(path).load())
    lazy.to_netcdf(tmp_path / "db.nc")
    assert list(xr.load_dataset(tmp_path / "db.nc")["SpeciesAccepted"].values) == ["Herba ficta", "Arbor inventa", ""]


@pytest.mark.parametrize("db", [{"x": 1.0}, database() | {"mat": 3.0}, database() | {"mat": None}])
def test_other_r_data_is_refused(tmp_path, db):
    with pytest.raises(xd.DemogError, match=r"Cannot open .*db\.rda"):
        xd.open_compadre(write(tmp_path / "db.rda", db))


def test_a_full_release_is_what_r_reads(data, compadre):
    ds = xd.open_compadre(data / "compadre" / "COMPADRE_v.6.25.8.0.RData")
    # In five entries the reference is one bit off the file's own numbers, which rdata reads as we do.
    mine, reference = ds["A"].values, padded(compadre["n_stages"], compadre["A"])
    close(mine, reference, rtol=2.3e-16)
    assert np.count_nonzero(np.abs(mine - reference) > 0) <= 5
    divided = (ds["MatrixSplit"] == "Divided").values
    close(ds["U"][divided], padded(compadre["n_stages"], compadre["U"])[divided], rtol=2.3e-16)
    assert ds["F"][~divided].isnull().all()
    assert (ds["interval"][ds["SpeciesAccepted"] == "Abies magnifica"] == 5).all()
    assert "Simulation" in ds["MatrixStartYear_text"][ds["MatrixStartYear"].isnull()]


@pytest.mark.filterwarnings("ignore::UserWarning:rdata")
def test_the_old_forms_agree_with_rdata_and_each_other(data):
    old, s4 = (xd.open_compadre(data / "compadre" / f"sample_{form}_2017.rda") for form in ("list", "s4"))
    (referee,) = rdata.read_rda(data / "compadre" / "sample_list_2017.rda", default_encoding="cp1252").values()
    for number, record in enumerate(referee["mat"]):
        n = len(record["matA"])
        close(old["A"][number, :n, :n], record["matA"], rtol=0)
    assert list(old["Family"].values) == list(referee["metadata"]["Family"])
    for name in "A", "U", "F", "C", "interval", "Lat":
        close(s4[name], old[name], rtol=0)
    close(s4["interval"][s4["SpeciesAccepted"] == "Abies magnifica"], [5])


@pytest.mark.parametrize(
    ("chunks", "expected"),
    [
        ("auto", ((3,), (3,), (3,))),
        (-1, ((3,), (3,), (3,))),
        ({}, ((3,), (3,), (3,))),
        (2, ((2, 1), (2, 1), (2, 1))),
        ({"model": "auto", "stage": "auto", "stage_to": None}, ((3,), (3,), (3,))),
        ({"model": "72B"}, ((1, 1, 1), (3,), (3,))),
        ({"model": (1, 2), "other": 5}, ((1, 2), (3,), (3,))),
    ],
)
def test_chunks_in_every_form(tmp_path, chunks, expected):
    path = write(tmp_path / "db.rda", database())
    with no_compute():
        lazy = xd.open_compadre(path, chunks=chunks)
    assert lazy["A"].chunks == expected
    close(lazy.demog.lambda_()[1:], [1.0899905360790787, 0.9])
    xr.testing.assert_identical(lazy.compute(), xd.open_compadre(path).load())


@pytest.mark.parametrize("chunks", ["big", 1.5, [1], -5, {"model": (1, 1)}, {"model": "x"}])
def test_chunks_that_make_no_sense(tmp_path, chunks):
    with pytest.raises(xd.DemogError, match=r"chunks=.*Give 'auto'"):
        xd.open_compadre(write(tmp_path / "db.rda", database()), chunks=chunks)


def test_padding_past_the_memory_is_refused(tmp_path, monkeypatch):
    db = database()
    db["mat"][0] = {"matA": np.eye(100)}
    ds = xd.open_compadre(write(tmp_path / "db.rda", db))
    monkeypatch.setattr(limits, "memory", lambda: 2**27)
    with pytest.raises(xd.DemogError, match="with isel first"):
        ds["A"].isel(model=[0] * 2000).load()
    close(ds["A"].isel(model=0), np.eye(100))


def test_an_option_that_a_database_cannot_use(tmp_path):
    with pytest.warns(xd.DemogWarning, match="rows= was ignored"):
        close(xd.read_table(write(tmp_path / "db.rda", database()), rows="from")["U"][0, :2, :2], SURVIVAL[0])


def test_a_file_that_was_opened_as_text():
    with pytest.raises(xd.DemogError, match="opened as text"):
        xd.open_compadre(io.StringIO("RDX3\n"))


def test_the_limit_on_stages_in_all(tmp_path, monkeypatch):
    path = write(tmp_path / "db.rda", database())
    monkeypatch.setattr("xr_demog.io.compadre._MAX_CELLS", 9)
    assert xd.open_compadre(path)["A"].shape == (3, 3, 3)
    monkeypatch.setattr("xr_demog.io.compadre._MAX_CELLS", 8)
    with pytest.raises(xd.DemogError, match="3 models of up to 3 stages pass the limit of 8"):
        xd.open_compadre(path)
