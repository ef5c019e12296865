"""The rules for tables of rates by stage, with each condition deciding alone."""

import pytest

import xr_demog as xd
from tests.io.small_tables import cases, read, request, table, warning
from tests.support import close
from xr_demog.io.sheets.sheet import Score
from xr_demog.io.tables import deviations, long_rates
from xr_demog.io.tables.headings import ColumnNames
from xr_demog.io.tables.known import stage_rates


@pytest.mark.parametrize(
    ("text", "columns", "fits"),
    [
        ("stage,stasis,fertility|egg,.2,0", {}, True),
        ("stage,growth,fertility|egg,.2,0", {}, False),
        ("stage,survival,growth|egg,.2,0", {}, False),
        (",survival,fertility|egg,.2,0", {}, True),
        (",survival,fertility|1,.2,0", {}, False),
        ("site,survival,fertility|egg,.2,0", {}, False),
        ("stage,s,f,7|egg,.2,0,1", {}, False),
        ("stage,s,f,7|egg,.2,0,1", {"stage": "stage"}, True),
    ],
)
def test_what_a_table_of_rates_by_stage_needs(text, columns, fits):
    assert stage_rates.fit(table(text), ColumnNames(columns)) == (Score.LIKELY if fits else Score.NONE)


@pytest.mark.parametrize(
    ("headers", "names"),
    [
        ("stasis,fertility", "survival fertility"),
        ("stasis,growth,fertility", "stasis growth fertility"),
        ("survival,gamma,fertility", "sigma gamma fertility"),
        ("survival,duration,fertility", "sigma duration fertility"),
        ("survival,stasis,growth,fertility", "survival stasis growth fertility"),
    ],
)
def test_rates_take_the_names_of_the_constructor_that_fits(headers, names):
    values = [0.8, 0.5, 0.3, 0.2][: len(names.split())]
    row = ",".join(map(str, values))
    ds = read(f"stage,{headers}|egg,{row}|hen,{row}", stages=["egg", "hen"])
    assert {name: ds[name][0].item() for name in ds} == dict(zip(names.split(), values, strict=True))


@pytest.mark.parametrize(
    ("survival", "fertility", "has_interval"),
    [
        ("annual survival", "fertility per year", True),
        ("annual survival", "fertility", False),
        ("survival", "fertility per year", False),
    ],
)
def test_annual_survival_sets_the_interval_only_where_a_rate_needs_one(survival, fertility, has_interval):
    assert ("interval" in read(f"stage,{survival},{fertility}|egg,.2,0|hen,.8,3").coords) == has_interval


@cases(
    ("rate", "text", "expected"),
    {
        "a probability's at one": ("survival", "s,sd|.5,1", 1),
        "a probability's above one": ("survival", "s,sd|.5,1.5", None),
        "a duration's above one": ("duration", "duration,sd|4,1.5", 1.5),
        "both in percent": ("survival", "s %,sd %|50,.6", 0.006),
        "too small for percent": ("survival", "s %,sd %|50,.4", None),
        "as small, with no percent": ("survival", "s,sd|.5,.004", 0.004),
        "zeros in percent": ("survival", "s %,sd %|50,0", 0),
        "zeros in another scale": ("survival", "s %,sd|50,0", 0),
        "a percent sign in the cell": ("survival", "s %,sd|50,5%", 0.05),
        "a time in the rate alone": ("duration", "duration (days),sd|4,2", 2),
        "a time in the deviation alone": ("duration", "duration,sd (days)|4,2", None),
        "another time": ("duration", "duration (weeks),sd (days)|4,2", None),
    },
)
def test_a_standard_deviation_is_kept_only_in_the_unit_of_its_rate(rate, text, expected):
    with warning(expected is None and "may not be in the unit"):
        found = deviations.read(table(text), {rate: 0}, rate, 1, request())
    assert found is None if expected is None else found == pytest.approx([expected])


@pytest.mark.parametrize(
    ("text", "options", "rates"),
    [
        ("rate,stage|Survival,egg|mass,egg", {}, ["survival", "mass"]),
        ("rate,stage|mass,egg", {}, []),
        ("rate,stage|class,egg", {}, []),
        ("rate,site|survival,bog", {}, []),
        ("rate,stage|survival,egg", {"ages": "rows"}, []),
        ("rate,stage|survival,egg", {"columns": {"value": 2}}, []),
    ],
)
def test_a_table_that_names_its_rates_in_rows(text, options, rates):
    assert long_rates.rates_in(table(text), request(**options)) == rates


def test_a_column_of_units_may_have_blanks_but_not_two_units_for_one_rate():
    text = "rate,stage,value,unit|survival,egg,20,%|survival,hen,80,{}|fertility,egg,0,|fertility,hen,3,"
    ds = read(text.format(""))
    close([ds["survival"], ds["fertility"]], [[0.2, 0.8], [0, 3]])
    with pytest.raises(xd.DemogError, match="'survival' has the units '%', '‰'"):
        read(text.format("‰"))
