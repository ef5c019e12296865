"""Standard deviations in a table of rates by stage."""

import io

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import xr_demog as xd
from tests.io.advice import options_in, read, refusal
from tests.support import close


def table(heading, rate="Survival", cells=("0.5,0.12", "0.8,0.04")):
    return f"Stage,{rate},{heading},Fecundity\nyoung,{cells[0]},0\nold,{cells[1]},2.5\n"


@pytest.mark.parametrize(
    "heading",
    ["survival_sd", "Survival SD", "SD(survival)", "sd.survival", "survival std dev", "SD", "S.D.", "surv_sd"],
)
@pytest.mark.parametrize("rate", ["Survival", "Survival (mean)"])
def test_usual_headings(heading, rate):
    ds = read(table(heading, rate))
    assert list(ds) == ["survival", "fertility", "survival_sd"]
    close(ds["survival_sd"], [0.12, 0.04])


@pytest.mark.filterwarnings("ignore:The numbers in")
@pytest.mark.parametrize(
    "heading", ["survival_se", "SE", "Std. error", "survival var", "CV", "survival RSD", "SSD", "SD (logit)", "size_sd"]
)
def test_what_is_no_standard_deviation_of_a_rate(heading):
    assert list(read(table(heading, "Survival rate"))) == ["survival", "fertility"]


def test_bare_headings_with_sites(tmp_path):
    text = "site,stage,survival,SD,growth,SD,fecundity,SD\n"
    text += "b,y,0.5,0.1,0.9,0.03,0,0\nb,o,0.8,0.1,0,0,2,0.7\na,y,0.4,0.2,0.6,0.05,0,0\na,o,0.7,0.1,0,0,3,1.5\n"
    for ds in read(text), xd.read_table(pd.read_csv(io.StringIO(text))):
        close(ds["sigma_sd"], [[0.1, 0.1], [0.2, 0.1]])
        close(ds["gamma_sd"], [[0.03, 0], [0.05, 0]])
        close(ds["fertility_sd"], [[0, 0.7], [0, 1.5]])
        close(ds.demog.build("size_based").demog.matrix().sel(site="b"), [[0.05, 2], [0.45, 0.8]])
    ds.to_netcdf(tmp_path / "rates.nc")
    xr.testing.assert_equal(xr.load_dataset(tmp_path / "rates.nc"), ds)


@pytest.mark.parametrize("header", ["survival,fecundity,SD,SD.1", "SD,survival,SD.1,fecundity"])
def test_bare_headings_that_do_not_follow_their_rates(header):
    with pytest.warns(xd.DemogWarning, match="left out"):
        assert list(read(f"stage,{header}\ny,0.5,0.3,0.1,0.2\no,0.8,0.9,0.2,0.4\n")) == ["survival", "fertility"]


def test_percentages():
    percent = "50,12", "80,4"
    for heading in "SD (%)", "Survival SD (percent)":
        close(read(table(heading, "Survival (%)", percent))["survival_sd"], [0.12, 0.04])
    close(read(table("SD", cells=("50%,12%", "80%,4%")))["survival_sd"], [0.12, 0.04])
    for text in (
        table("Survival SD", "Survival (%)", ("50,0.9", "80,0.4")),
        table("SD (%)", cells=("0.5,12", "0.8,4")),
        table("SD", cells=("50%,0.9", "80%,0.4")),
        table("SD", cells=("0.5,12", "0.8,4")),
        table("SD (%)", "Survival (%)", ("50,0.12", "80,0.04")),
    ):
        with pytest.warns(xd.DemogWarning, match="may not be in the unit") as caught:
            assert list(read(text)) == ["survival", "fertility"]
        (option,) = options_in(caught[0].message)
        assert list(read(text, dims=[], **option)) == ["survival", "fertility"]


def test_fractions_under_a_heading_in_percent():
    with pytest.warns(xd.DemogWarning, match="divided by 100"):
        close(read(table("SE", "Survival (%)"), dims=[])["survival"], [0.005, 0.008])


def test_units_of_time():
    text = "stage,survival,fecundity,duration (years),{}\ny,0.5,0,3,1.5\no,0.8,2,7,2\n"
    for heading in "S.D.", "Duration SD (yr)":
        ds = read(text.format(heading))
        close(ds["duration_sd"], [1.5, 2])
        assert ds["duration_sd"].attrs == ds["duration"].attrs != {}
    with pytest.warns(xd.DemogWarning, match="may not be in the unit"):
        assert "duration_sd" not in read(text.format("SD (days)"))


def test_naming_a_column():
    text = "stage,survival,growth,fecundity,SD,spread\ny,0.5,0.9,0,0.12,0.03\no,0.8,0,2,0.04,0\n"
    ds = read(text, columns={"sigma_sd": "SD", "gamma_sd": "spread"})
    close(ds["sigma_sd"], [0.12, 0.04])
    close(ds["gamma_sd"], [0.03, 0])
    assert "fertility_sd" not in ds
    refusal(lambda: read(text, columns={"duration_sd": "spread"}), "no rate of its own")


def test_cells_that_are_no_numbers():
    with pytest.warns(xd.DemogWarning, match="read as missing"):
        close(read(table("SD", cells=("0.5,#DIV/0!", "0.8,0.04")))["survival_sd"], [np.nan, 0.04])
    with pytest.warns(xd.DemogWarning, match="has text"):
        assert "survival_sd" not in read(table("SD", cells=("0.5,n.d.", "0.8,0.04")))


@pytest.mark.parametrize(("rate", "heading"), [("survival_mean", "survival_sd"), ("Mean survival", "SD survival")])
def test_a_rate_may_be_headed_as_a_mean(rate, heading):
    close(read(table(heading, rate))[["survival", "survival_sd"]].to_dataarray(), [[0.5, 0.8], [0.12, 0.04]])


def test_a_mean_beside_plain_rates_only_describes_the_stage():
    text = "stage,survival,mean growth (cm),fecundity\ny,0.5,3,0\no,0.8,7,2\n"
    with pytest.warns(xd.DemogWarning, match=r"numbers in 'mean growth \(cm\)' were left out"):
        assert list(read(text)) == ["survival", "fertility"]
    means = read("stage,mean survival,mean gamma,mean fecundity\ny,0.5,0.3,0\no,0.8,0,2\n")
    close(means["gamma"], [0.3, 0])


def test_a_duration_headed_d_may_be_in_days_or_in_steps():
    text = "stage,survival,fecundity,{}\ny,0.5,0,3,1.5\no,0.8,2,7,2\n"
    with pytest.warns(xd.DemogWarning, match="under 'd' were read as days"):
        assert read(text.format("d,d_sd"))["duration_sd"].attrs == {"units": "day"}
    assert read(text.format("d (d),SD (days)"))["duration_sd"].attrs == {"units": "day"}
    with pytest.warns(xd.DemogWarning, match="may not be in the unit"):
        assert read(text.format("d (weeks),SD (days)"))["duration"].attrs == {"units": "week"}
