"""How the numbers in a life table show what its columns mean, with each condition deciding alone."""

import numpy as np
import pytest
import xarray as xr

import xr_demog as xd
from tests.io.small_tables import UNNAMED, cases, read, table, warning
from tests.support import NAN, close
from xr_demog.io.sheets.sheet import Score
from xr_demog.io.tables import ages, births, by_age
from xr_demog.io.tables.headings import ColumnNames
from xr_demog.io.tables.known import life_table
from xr_demog.io.tables.survival import SurvivalColumn


def column(values, title="Sx", at=None, named=UNNAMED):
    values = np.array(values, float)
    at = np.arange(values.shape[-1]) if at is None else np.array(at)
    return SurvivalColumn(values, np.ones(values.shape, bool), at, title, named)


# Half die in each class of two years, so a death rate lies between 0.25 and 0.5, and is usually ln 2 / 2 = 0.347.
@cases(
    ("mx", "alone", "suggested"),
    {
        "close at three ages": ([0.34] * 4, "deaths", "deaths"),
        "close at two ages": ([0.34] * 3, "unclear", "deaths"),
        "close at one age": ([0.34] * 2, "births", "deaths"),
        "close to the exponential rate alone": ([0.36] * 4, "deaths", "deaths"),
        "close to the midpoint rate alone": ([0.32] * 4, "deaths", "deaths"),
        "close to the lower bound": ([0.24] * 4, "deaths", "deaths"),
        "below the lower bound": ([0.23] * 4, "births", "unclear"),
        "within the bounds at three ages": ([0.45] * 4, "unclear", "deaths"),
        "within the bounds at two ages": ([0.45] * 3, "births", "deaths"),
        "close to the upper bound": ([0.52] * 4, "unclear", "deaths"),
        "above the upper bound": ([0.53] * 4, "births", "unclear"),
        "close, per thousand": ([340] * 4, "deaths", "deaths"),
        "within the bounds, per thousand": ([450] * 4, "births", "deaths"),
        "close at two ages of three": ([0.34, 0.34, 3, 3], "births", "unclear"),
        "close at three ages of four": ([0.34, 0.34, 0.34, 3, 3], "deaths", "deaths"),
        "close where it is known": ([0.34, NAN, NAN, 0.34, 0.34, 3], "deaths", "deaths"),
        "zero where half die": ([0.34, 0.34, 0.34, 0, 3], "births", "births"),
    },
)
def test_an_mx_is_judged_by_the_deaths(mx, alone, suggested):
    steps = np.arange(len(mx))
    found = [births._meaning_of_mx(np.array(mx), 0.5**steps, 2 * steps, suggested=hint) for hint in (False, True)]
    assert found == [alone, suggested]


@pytest.mark.parametrize(
    ("alive", "mx", "meaning"),
    [
        ([1, 0.995, 0.4975, 0.249, 0.124], [0, 0.34, 0.34, 0.34, 3], "deaths"),
        ([1, 0.985, 0.4925, 0.246, 0.123], [0, 0.34, 0.34, 0.34, 3], "births"),
        ([1, 1, 0.5, 0.25, 0.125], [0, 3, 3, 3, 3], "births"),
        ([1, 1, 1, 0.5, 0], [3, 3, 0.34, 3, 3], "deaths"),
        ([1, 1, 1, 1, 1], [3, 3, 3, 3, 3], "unclear"),
    ],
)
def test_ages_at_which_few_or_all_die_say_nothing_of_an_mx(alive, mx, meaning):
    assert births._meaning_of_mx(np.array(mx), np.array(alive), 2 * np.arange(5), suggested=True) == meaning


@pytest.mark.parametrize(
    ("others", "is_births"),
    [("ax", True), ("Tx", True), ("ax,Tx", False), ("nax", False), ("nqx", False), ("nLx", False)],
)
def test_the_columns_of_a_mortality_table_tip_the_balance(others, is_births):
    sheet, alive, mx = table(f"mx,{others}"), np.array([1, 0.5, 0.25]), np.full(3, 0.45)
    found = births.choose_column(sheet, "lx", {0: mx}, alive, np.array([0, 2, 4]), UNNAMED)
    assert found == (0 if is_births else None)


@pytest.mark.parametrize(
    ("one", "other", "expected"),
    [
        ([0, 30, 10, NAN, 7], [0, 3, 1, 5, NAN], True),
        ([0, 30, 12], [0, 3, 1], False),
        ([0, 30, 0], [0, 3, 0], False),
        ([0, 0, 0], [0, 3, 1], False),
        ([0, 3, 1], [0, 1, -1], False),
    ],
)
def test_columns_in_proportion(one, other, expected):
    assert births._proportional(np.array(one, float), np.array(other, float)) == expected


@cases(
    ("heading", "values", "warns"),
    {
        "zero and then fractions": ("kids", [0, 1.5, 2], True),
        "above zero at first": ("kids", [0.5, 1.5, 2], False),
        "whole numbers": ("kids", [0, 1, 2], False),
        "a symbol": ("nd(x)", [0, 1.5, 2], False),
        "named for another role": ("loss", [0, 1.5, 2], False),
        "an error": ("lx_se", [0, 1.5, 2], False),
    },
)
def test_a_column_that_may_be_births(heading, values, warns):
    ds, named = xr.Dataset({heading: ("age", values)}), ColumnNames({"mortality": "loss"})
    with warning(warns and f"If '{heading}' holds them"):
        assert births.warn_of_unnamed(ds, table(f"age,lx,{heading}"), named) is None


@pytest.mark.parametrize(
    ("heading", "step", "grouped", "named", "unit", "warns"),
    [
        ("asfr", 5, True, {}, "year", False),
        ("asfr", 1, True, {}, None, False),
        ("asfr per month", 5, True, {}, "month", False),
        ("mx", 5, True, {}, None, True),
        ("mx", 5, False, {}, None, False),
        ("mx", 5, True, {"maternity": "mx"}, None, False),
    ],
)
def test_the_time_that_births_are_counted_over(heading, step, grouped, named, unit, warns):
    with warning(warns and "over a whole group"):
        found = births.time_unit(table(heading), 0, np.array([0, 1, 1 + step]), ColumnNames(named), grouped=grouped)
    assert found == unit


@pytest.mark.parametrize(
    ("first", "title", "born", "warns"),
    [(0, "Fx", 0, True), (0, "fx", 0, False), (0, "fx", 0.5, True), (1, "Fx", 0.5, False)],
)
def test_births_that_may_be_a_top_row(first, title, born, warns):
    ds = xr.Dataset({"maternity": ("age", [born, 2])}, {"age": [first, first + 1]})
    with warning(warns and "top row of a Leslie matrix"):
        assert births.warn_of_top_row(ds, title, UNNAMED) is None


def test_an_asfr_may_reach_two_but_not_pass_it():
    close(read("age,lx,asfr|0,1,0|1,.9,2|2,.8,.1")["maternity"], [0, 2, 0.1])
    with pytest.raises(xd.DemogError, match=r"goes up to 2\.5,"):
        read("age,lx,asfr|0,1,0|1,.9,2.5|2,.8,.1")


@cases(
    ("role", "values", "first", "last_births", "expected"),
    {
        "no first value": ("survival", [NAN, 0.5, 0.6], 1, 0, "survival_to"),
        "no first value, and 0 last": ("survival", [NAN, 0.5, 0], 1, 0, None),
        "no last value": ("survival", [0.4, 0.5, NAN], 1, 0, "survival_from"),
        "neither": ("survival", [NAN, 0.5, NAN], 1, 0, None),
        "below 1 at birth": ("survival", [0.4, 0.5, 0.6], 0, 0, "survival_from"),
        "below 1 at a later age": ("survival", [0.4, 0.5, 0.6], 1, 2, None),
        "1 at birth": ("survival", [1, 0.5, 0.6], 0, 0, None),
        "0 at a last age with births": ("survival", [0.4, 0.5, 0], 1, 2, "survival_from"),
        "0 at a last age without": ("survival", [0.4, 0.5, 0], 1, 0, None),
        "a hundred alive": ("survival", [100, 50, 10], 0, 0, "survivorship"),
        "a px with no first value": ("survival_from", [NAN, 0.5, 0.6], 0, 0, "survival_to"),
        "a px that starts at 1": ("survival_from", [1, 0.5, 0.6], 0, 0, None),
        "a px that ends at 0": ("survival_from", [1, 0.5, 0], 0, 0, "survival_from"),
        "a px that is 1 twice": ("survival_from", [1, 1, 0.6], 0, 0, "survival_from"),
    },
)
def test_what_a_column_of_survival_means(role, values, first, last_births, expected):
    survival, born = column(values, "survival", first + np.arange(3)), np.array([0, 1, last_births])
    if expected:
        assert survival.meaning(role, born)[0] == expected
    else:
        with pytest.raises(xd.DemogError, match="It is unclear"):
            survival.meaning(role, born)


@pytest.mark.parametrize(("values", "offered"), [([1, 0.5, 0.5], True), ([1, 0.5, 0.6], False)])
def test_survivorship_is_offered_only_for_a_column_that_never_rises(values, offered):
    with pytest.raises(xd.DemogError) as caught:
        column(values).meaning("survival", None)
    assert ("'survivorship'" in str(caught.value)) == offered


def test_survival_above_one():
    assert column([90, 50, 10], "Sx").meaning("survival", None)[0] == "survivorship"
    with pytest.raises(xd.DemogError, match="If it is numbers alive"):
        column([90, 50, 10], "Survival").meaning("survival", None)
    with pytest.raises(xd.DemogError, match="It rises"):
        column([200, 50, 60], "Sx").meaning("survival", None)


@pytest.mark.parametrize(
    ("title", "values", "named", "is_share"),
    [
        ("mortality rate", [0.2, 0.5, 1], False, True),
        ("mortality rate", [0.2, 0.5, 1], True, False),
        ("mortality rate", [0.2, 1.5, 1], False, False),
        ("mortality rate (mx)", [0.2, 0.5, 1], False, False),
        ("death rate", [0.2, 0.5, 1], False, True),
        ("death rate", [0.2, 0.5, 0.9], False, False),
        ("hazard", [0.2, 0.5, 1], False, False),
    ],
)
def test_a_rate_of_death_is_a_share_only_if_all_die_at_last(title, values, named, is_share):
    survival = column(values, title, [1, 2, 5], ColumnNames({"death_rate": title} if named else {}))
    expected = 1 - np.array(values) if is_share else np.exp(-np.array(values) * [1, 3, 3])
    close(survival.meaning("death_rate", None)[1], expected)


def test_a_single_age_class_is_one_unit_wide():
    close(column([0.3], "hazard", [4]).meaning("death_rate", None)[1], [np.exp(-0.3)])


@pytest.mark.parametrize(
    ("role", "steps", "expected"),
    [
        ("survival_from", [0.5, 0, NAN, NAN], [1, 0.5, 0, 0]),
        ("survival_from", [NAN, 0.5, 0.4, 0.2], [1, NAN, NAN, NAN]),
        ("survival_to", [NAN, 0.5, NAN, 0.2], [1, 0.5, NAN, NAN]),
        ("survival_to", [0.8, 0.5, 1, 0.2], [0.8, 0.4, 0.4, 0.08]),
    ],
)
def test_gaps_in_survival_by_step(role, steps, expected):
    close(column(steps).survivorship(np.array(steps), role), expected)


@pytest.mark.parametrize("wrong", [-0.25, 1.25])
def test_a_survival_that_is_no_probability_is_shown(wrong):
    with pytest.raises(xd.DemogError, match=f"a survival of {wrong},"):
        column([0.5, wrong]).survivorship(np.array([0.5, wrong]), "survival_from")


@pytest.mark.parametrize(
    ("label", "start", "is_open", "grouped", "in_years"),
    [
        ("<1", "0", False, False, False),
        ("5 to 9", "5", False, True, False),
        ("≥5", "5", True, False, False),
        ("5 and over", "5", True, False, False),
        ("Age 5 yrs", "5", False, False, True),
    ],
)
def test_what_the_label_of_an_age_says(label, start, is_open, grouped, in_years):
    found = ages.plain_ages(table(f"age|3|{label}|3"), 0)
    assert found.sheet.body[0].tolist() == ["3", start, "3"]
    assert (found.open.tolist(), found.grouped, found.in_years) == ([False, is_open, False], grouped, in_years)


@cases(
    ("last", "kept"),
    {
        "a named result": ("R0,2.9,", 0),
        "a word beside a full row": ("old,.1,1", 1),
        "a result among the numbers": (",R0,2.9", 0),
        "an unknown among the numbers": (",NA,1", 1),
        "numbers with no age": (",.1,1", 1),
        "sums with no age": (",1.7,5", 0),
        "sums beside a word": ("old,1.7,5", 1),
        "sums after a row with no age": (",.3,1|,2,6", 2),
        "a mistyped age": ("3x,.1,", 1),
        "an error for an age": ("#REF!,.1,", 1),
        "an age with a gap": ("3,.1,", 1),
        "a total beside an age": ("3,Total,5", 0),
        "a total that recurs": ("3,Total,5|4,Total,6", 2),
        "a result and a note": ("R0,2.9,|see text,,", 0),
    },
)
def test_which_last_rows_belong_to_a_life_table(last, kept):
    sheet = table(f"age,lx,mx|0,1,0|1,.5,2|2,.2,3|{last}")
    assert len(by_age._without_summaries(sheet, 0, [1, 2], None).body) == 3 + kept


@pytest.mark.parametrize("row", ["1,5,0", "1,0,-10", "1,5,-10"])
def test_exposure_must_be_positive(row):
    with pytest.raises(xd.DemogError, match="The exposure in row 3 must"):
        read(f"age,deaths,exposure|0,10,100|{row}|2,4,20")


def test_no_exposure_and_no_deaths_leave_later_ages_unknown():
    close(read("age,deaths,exposure|0,10,100|1,0,0|2,4,20")["survivorship"], [1, np.exp(-0.1), NAN])


def test_an_open_class_goes_on_in_steps_of_the_last_width():
    ds = read("age,px,mx|0,.5,0|1,.4,1|4+,.2,3")
    later = np.arange(24)  # 0.2²³ is the first power below 1e-16
    close(ds["age"], [0, 1, *(4 + 3 * later)])
    close(ds["survivorship"], [1, 0.5, *(0.2 * 0.2**later)])
    close(ds["maternity"], [0, 1, *[3] * 24])
    close(ds["survival"], [0.5, 0.4, *[0.2] * 24])


def test_each_open_class_goes_on_from_its_own_last_age():
    ds = read("site,age,px,mx|a,0,.5,0|a,1+,.2,3|b,0,.6,0|b,1,.5,1|b,2+,.1,4|c,0,.3,0|c,1,0,5").isel(age=slice(4))
    close(ds["survivorship"], [[1, 0.5, 0.1, 0.02], [1, 0.6, 0.3, 0.03], [1, 0.3, NAN, NAN]])
    close(ds["maternity"], [[0, 3, 3, 3], [0, 1, 4, 4], [0, 5, NAN, NAN]])


@pytest.mark.parametrize(
    ("heading", "last", "match"),
    [
        ("px", "2+,.2,0", None),
        ("px", "2+,0,3", None),
        ("px", "2,.2,3", "Some survive the last age"),
        ("lx", "2+,.2,3", "is open and has births"),
        ("lx", "2+,.2,0", None),
        ("lx", "2+,0,3", None),
    ],
)
def test_a_last_class_that_is_not_extended(heading, last, match):
    with warning(match):
        assert read(f"age,{heading},mx|0,.9,0|1,.4,2|{last}").sizes["age"] == 3


@pytest.mark.parametrize(
    ("first", "start", "expected"),
    [(2, 0.8, {0: 1, 2: 0.8, 3: 0.4}), (2, 1, {2: 1, 3: 0.5}), (0, 0.8, {0: 0.8, 1: 0.4})],
)
def test_birth_is_added_if_survival_to_the_first_age_is_known(first, start, expected):
    ds = read(f"age,survival to age,mx|{first},{start},1|{first + 1},.5,3")
    close([ds["age"], ds["survivorship"]], [list(expected), list(expected.values())])
    close(ds["maternity"], [0, 1, 3][-len(expected) :])


@pytest.mark.parametrize(
    ("text", "score"),
    [
        ("age,lx,mx|0,1,0", Score.SURE),
        ("age group,lx,mx|0,1,0", Score.LIKELY),
        ("age,lx|0,1", Score.LIKELY),
        ("x,s,3|0,1,0", Score.NONE),
        ("age,deaths|0,5", Score.NONE),
        ("age,deaths,exposure|0,5,90", Score.LIKELY),
        ("age,mx,fx|0,.1,0|1,.2,2", Score.LIKELY),
        ("age,mx,fx|0,.1,1|1,.2,2", Score.NONE),
        ("age,mx,fx|0,.1,0|1,0,2", Score.NONE),
        ("age,mx,fx|0,NA,0|1,NA,2", Score.NONE),
        ("age,mx,fx,asfr|0,.1,0,0|1,.2,2,2", Score.NONE),
        ("age,0,1+|lx,1,.5", Score.LIKELY),
        ("age,0|lx,1", Score.NONE),
        ("age,0,old|lx,1,.5", Score.NONE),
        ("age,0,1|mass,1,.5", Score.NONE),
    ],
)
def test_how_surely_a_table_is_a_life_table(text, score):
    assert life_table.fit(table(text), UNNAMED) == score


@pytest.mark.parametrize(
    ("text", "role"),
    [
        ("age,Lx,qx|0,950,.1", "mortality"),
        ("age,Lx,qx|0,1000,.1", "survivorship"),
        ("age,Lx,Qx|0,950,.1", "survivorship"),
        ("age,Lx,qx|1,950,.1", "survivorship"),
        ("age,Lx,qx|0,0,.1", "survivorship"),
        ("age,lx,qx|0,950,.1", "survivorship"),
        ("age,Lx|0,950", "survivorship"),
        ("age,nx,dx,mx|0,200,20,.1|1,100,20,.2|2,50,20,.4", "death_rate"),
        ("age,nx,dx,mx|0,200,20,.1|1,180,36,.2|2,144,72,.5", "alive"),
        ("age,nx,dx,mx|0,200,20,.1|1,180,36,.2|2,50,20,.4", "death_rate"),
        ("age,nx,dx,mx|0,200,20,.1|1,100,20,3", "alive"),
        ("age,nx,mx|0,200,.1|1,100,.2", "alive"),
    ],
)
def test_which_column_gives_survival(text, role):
    assert life_table._survival_role(table(text), UNNAMED)[0] == role
