"""Rates by stage with a row for each rate of each stage."""

import io

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import xr_demog as xd
from tests.io.advice import options_in, read, refusal
from tests.io.test_matrices import workbook
from tests.support import close

LONG = """rate,stage,mean,sd
survival,young,0.5,0.12
survival,adult,0.8,0.04
growth,young,0.9,0.03
growth,adult,0,0
fecundity,young,0,0
fecundity,adult,2.5,0.7
"""
WIDE = "stage,survival,SD,growth,SD,fecundity,SD\nyoung,0.5,0.12,0.9,0.03,0,0\nadult,0.8,0.04,0,0,2.5,0.7\n"


@pytest.mark.parametrize(
    "header", ["rate,stage,mean,sd", "Vital rate,Class,Estimate,Std. dev.", "parameter,stage,value,SD"]
)
def test_the_long_form(header):
    text = LONG.replace("rate,stage,mean,sd", header)
    for ds in read(text), xd.read_table(pd.read_csv(io.StringIO(text))), xd.read_table(workbook(rates=text)):
        assert list(ds["stage"].values) == ["young", "adult"]
        close(ds["sigma_sd"], [0.12, 0.04])
        close(ds.demog.build("size_based").demog.matrix(), [[0.05, 2.5], [0.45, 0.8]])
        xr.testing.assert_identical(ds, read(WIDE))


def test_sites_and_other_columns():
    rows = LONG.splitlines()[1:]
    text = "site,rate,stage,mean,sd,se\n" + "".join(
        f"wet,{row},0.01\ndry,{row.replace('0.8', '0.6')},0.02\n" for row in rows
    )
    close(read(text)["sigma"].transpose("site", "stage"), [[0.5, 0.8], [0.5, 0.6]])
    close(read(text, where={"site": "dry", "rate": ["survival", "fecundity"]})["survival"], [0.5, 0.6])
    assert list(read(LONG.replace(",sd", ",se"))) == ["sigma", "fertility", "gamma"]


def test_unknown_headings():
    refusal(lambda: read(LONG.replace("mean", "wert")), "Complete columns={'value'")
    with pytest.warns(xd.DemogWarning, match="'spread' were left out"):
        assert "sigma_sd" not in read(LONG.replace(",sd", ",spread"))


def test_missing_and_repeated_rows():
    with pytest.warns(xd.DemogWarning, match="blank cell.*row young, column 'fecundity'"):
        close(read(LONG.replace("fecundity,young,0,0\n", ""))["fertility"], [np.nan, 2.5])
    for text in LONG, LONG.replace(",sd", ",se"), LONG.replace(",sd", ",spread"):
        refusal(lambda text=text: read(text + "survival,adult,0.7,0.05\n"), "rows 3, 8 are duplicates")


def test_a_first_rate_that_lacks_the_first_stage():
    text = "rate,stage,mean\nfecundity,adult,2.5\nsurvival,young,0.5\nsurvival,adult,0.8\nfecundity,young,0\n"
    with pytest.warns(xd.DemogWarning, match="different orders"):
        close(read(text)["survival"], [0.8, 0.5])
    close(read(text, stages=["young", "adult"])["survival"], [0.5, 0.8])


def test_percentages():
    rows = "survival{0},y,50,0.9{1}\nsurvival{0},o,80,4{1}\nfecundity,y,0,0{2}\nfecundity,o,2.5,0.7{2}\n"
    for text in "\n" + rows.format(" (%)", "", ""), ",unit\n" + rows.format("", ",%", ",eggs"):
        ds = read("rate,stage,mean,sd" + text)
        close(ds[["survival", "survival_sd", "fertility_sd"]].to_dataarray(), [[0.5, 0.8], [0.009, 0.04], [0, 0.7]])
    with pytest.warns(xd.DemogWarning, match="may not be in the unit"):
        assert "fertility_sd" not in read(LONG.replace(",sd", ",sd (%)"))


def test_naming_columns_and_rates():
    text = LONG.replace("rate,stage,mean,sd", "was,wer,wert,streuung").replace("fecundity", "kids")
    roles = {"rate": "was", "stage": "wer", "value": "wert", "sd": "streuung"}
    refusal(lambda: read(text, columns=roles), "'kids'.*complete.*'fertility'")
    xr.testing.assert_identical(read(text, columns=roles | {"fertility": "kids"}), read(WIDE))
    with pytest.warns(xd.DemogWarning, match="share of the survivors") as caught:
        read(text := LONG.replace("0.9", "0.3"))
    close(read(text, **options_in(caught[0].message)[1])["stasis"], [0.2, 0.8])


def test_a_wide_sheet_comes_before_a_long_one():
    with pytest.warns(xd.DemogWarning, match="Only 'wide' was read"):
        close(xd.read_table(workbook(long=LONG, wide=WIDE.replace("0.8", "0.6")))["sigma"], [0.5, 0.6])
