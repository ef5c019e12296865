"""Headings with two meanings: an F may be births or a sex, an m deaths, and Nx a cohort or a population."""

import numpy as np
import pytest
import xarray as xr

import xr_demog as xd
from tests.io.advice import advice, options_in, read
from tests.io.two_sexes import AGES, AT_RISK, DEATHS, LF, LM, MX, QF, QM, SURVIVORS, table
from tests.support import close


@pytest.mark.parametrize("heading", ["mx", "F", "maternity"])
def test_no_column_has_a_role(heading):
    ds = read(table({"age": AGES, "lx": LM, heading: MX}), columns={"maternity": None})
    assert "maternity" not in ds
    close(ds[heading.replace("maternity", "maternity_column")], MX)


@pytest.mark.parametrize("letter", ["m", "M", "f", "F"])
def test_a_letter_is_never_silently_births(letter):
    text = table({"age": AGES, "lx": LM, letter: MX})
    with pytest.warns(xd.DemogWarning, match=f"'{letter}' was read as births") as caught:
        ds = read(text)
    births, none = options_in(caught[0].message)
    xr.testing.assert_identical(read(text, **births), ds)
    close(ds["maternity"], MX)
    assert "maternity" not in read(text, **none)
    text = f"stage,survival,{letter}\na,.5,0\nb,.25,3\n"
    with pytest.warns(xd.DemogWarning, match=f"'{letter}' was read as births") as caught:
        read(text)
    close(read(text, **options_in(caught[0].message)[0])["fertility"], [0, 3])


def test_an_m_that_fits_the_deaths():
    rate = -np.log(1 - QM.clip(0, 0.9))
    with pytest.warns(xd.DemogWarning, match="'m' was not read as births"):
        assert set(read(table({"age": AGES, "m": rate, "lx": LM}))) == {"survivorship", "m"}
    text = table({"age": [0, 1, 5, 10], "N": AT_RISK, "D": DEATHS, "m": DEATHS / AT_RISK})
    with pytest.warns(xd.DemogWarning, match="'m' was read as a death rate") as caught:
        close(read(text)["survivorship"], SURVIVORS)
    deaths, births = options_in(caught[0].message)
    close(read(text, **deaths)["survivorship"], SURVIVORS)
    close(read(text, **births)["maternity"], DEATHS / AT_RISK)


@pytest.mark.parametrize(("one", "other"), ["MF", "fm", "HF", ("Males", "F")])
def test_the_other_sex_is_no_births(one, other):
    text = table({"Age": AGES, one: QM, other: QF})
    with pytest.warns(xd.DemogWarning, match="the other sex") as caught:
        assert "maternity" not in read(text, columns={"mortality": one})
    both, alone, births = options_in(caught[0].message)
    close(read(text, **both)["survivorship"], [LM, LF])
    close(read(text, **alone)["survivorship"], LM)
    close(read(text, **births)["maternity"], QF)


def test_a_lone_f_in_the_long_layout():
    text = "from,to,F\na,b,.5\nb,a,8\n"
    with pytest.warns(xd.DemogWarning, match="births alone") as caught:
        read(text)
    for name, options in zip("FA", options_in(caught[0].message), strict=True):
        close(read(text, **options)[name], [[0, 8], [0.5, 0]])


def test_births_beside_the_survivorship_of_females():
    with pytest.warns(xd.DemogWarning, match="'m' was read as births"):
        ds = read(table({"age": AGES, "females": LF, "m": MX}), columns={"survivorship": "females"})
    close(ds["maternity"], MX)


def test_a_population_beside_the_death_rates_that_are_named():
    text = table({"age": [0, 1, 5, 10], "Nx": AT_RISK, "rate": DEATHS / AT_RISK})
    with pytest.warns(xd.DemogWarning, match="taken from 'Nx'") as caught:
        read(text, columns={"death_rate": "rate"})
    close(read(text, **options_in(caught[0].message)[0])["survivorship"], SURVIVORS)


def test_both_letters_may_be_the_sexes():
    text = table({"age": AGES, "lx": LF, "M": 7 + AGES % 2, "F": 8 - AGES % 3})
    ds = read(text, **advice(lambda: read(text), "could each be maternity")[-1])
    assert "maternity" not in ds
    close(ds["survivorship"], LF)


def test_births_above_one_are_not_the_survivorship_of_the_other_sex():
    with pytest.warns(xd.DemogWarning, match="'m' was read as births"):
        ds = read("age,female,m\n1,1,0.5\n2,0.5,2\n3,0.2,3\n", columns={"survivorship": "female"})
    close(ds["maternity"], [0.5, 2, 3])


@pytest.mark.parametrize("title", ["rate", "mx"])
@pytest.mark.parametrize("others", [{"qx": QM}, {"lx": LM}, {"px": 1 - QM, "qx": QM}])
def test_named_death_rates_beside_other_survival(others, title):
    text = table({"age": AGES, **others, title: 3 + AGES / 10})
    with pytest.warns(xd.DemogWarning, match=f"taken from '{next(iter(others))}', and not from '{title}'") as caught:
        close(read(text, columns={"death_rate": title})["survivorship"], LM)
    expected = np.exp(-3 * AGES - AGES * (AGES - 1) / 20)
    close(read(text, **options_in(caught[0].message)[0])["survivorship"], expected)


def test_two_named_columns_of_survival():
    text = table({"age": AGES, "a": LM, "b": QF})
    with pytest.warns(xd.DemogWarning, match="taken from 'a', and not from 'b'") as caught:
        close(read(text, columns={"survivorship": "a", "mortality": "b"})["survivorship"], LM)
    close(read(text, **options_in(caught[0].message)[0])["survivorship"], LF)


def test_named_death_rates_come_before_the_mx_of_a_population():
    text = table(
        {"age": [0, 1, 5, 10], "Nx": AT_RISK, "Dx": DEATHS, "mx": DEATHS / AT_RISK, "fit": 2 * DEATHS / AT_RISK}
    )
    close(read(text, columns={"death_rate": "fit", "maternity": None})["survivorship"], SURVIVORS**2)
