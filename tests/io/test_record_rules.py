"""Headings, edges and further columns of tables of records, with each condition deciding alone."""

import numpy as np
import pandas as pd
import pytest

import xr_demog as xd
from tests.io.small_tables import UNNAMED, cases, read, table, warning, written
from xr_demog.io import limits
from xr_demog.io.sheets.sheet import Score
from xr_demog.io.tables import headerless, headings, margins, panels, records
from xr_demog.io.tables.headings import ColumnNames
from xr_demog.io.tables.known import life_table


@pytest.mark.parametrize(
    ("heading", "roles"),
    [
        ("Fraction left (lx)", ["survivorship"]),
        ("Survivorship (both sexes)", ["survivorship"]),
        ("lₓ", ["survivorship"]),
        ("Survival: lx", ["survivorship"]),
        ("log lx", []),
        ("e(x)", []),
        ("1 (lx)", []),
    ],
)
def test_the_role_in_a_heading_of_two_parts(heading, roles):
    assert list(life_table.ROLES.match(table(heading), UNNAMED)) == roles


@pytest.mark.parametrize(
    ("heading", "cell", "scale"),
    [
        ("qx (%)", "5", 0.01),
        ("qx (%)", "5%", 1),
        ("qx ‰", "5", 0.001),
        ("qx per 1 000", "5", 0.001),
        ("qx per 10000", "5", 1),
        ("qx per 1 000 000", "5", 1),
    ],
)
def test_the_scale_in_a_heading(heading, cell, scale):
    assert headings.scale_of(table(f"{heading}|{cell}"), 0) == scale


@pytest.mark.parametrize(
    ("heading", "unit"), [("eggs/day", "day"), ("eggs (yr-1)", "yr"), ("eggs per female", None), ("eggs (day)", None)]
)
def test_the_time_in_the_heading_of_a_rate(heading, unit):
    assert headings.per_time_of(table(heading), 0) == unit


@pytest.mark.parametrize(
    ("header", "match"),
    [
        ("m,f", r"\{'maternity': 'f'\} or columns=\{'maternity': None\}\."),
        ("m,fx", r"or columns=\{'maternity': 'fx'\}\."),
        ("fx,fx", "Rename or remove"),
    ],
)
def test_the_advice_for_two_columns_in_one_role(header, match):
    with pytest.raises(xd.DemogError, match=match):
        headings.one_of(table(header), "maternity", [0, 1], UNNAMED)


def test_advice_moves_a_column_to_its_new_role_and_keeps_the_others():
    named = ColumnNames({"age": "t", "survival": "s", "maternity": None}, {"age": 0, "survival": 2, "maternity": None})
    assert named.option(alive="s", deaths=None) == "columns={'age': 0, 'maternity': None, 'alive': 2, 'deaths': None}"


@cases(
    ("row", "is_units"),
    {
        "a known unit over numbers": (",years,", True),
        "an unknown word over numbers": (",moons,", False),
        "two unknown words over numbers": (",moons,pups", True),
        "two words, one with a digit": (",moons,pups2", False),
        "two words beside a 1": ("1,moons,pups", False),
        "a known unit beside a 1": (",years,1", True),
        "a known unit beside a number": (",years,2", False),
        "a known unit beside an error": (",years,#REF!", False),
        "a known unit beside a label that recurs": ("bog,years,", False),
        "a known unit over words": ("count,,", False),
        "dashes": ("-,,-", True),
        "nothing": (",,", False),
    },
)
def test_a_first_row_of_units(row, is_units):
    found = margins.without_units(table(f"site,age,mx|{row}|bog,0,0|fen,3,2.5"))
    assert len(found.body) == 3 - is_units


def test_two_known_units_need_no_numbers_below():
    assert margins.without_units(table("size,age|cm,years|small,young")).units == {0: "cm", 1: "years"}
    assert margins.without_units(table("size,age|cm,years")).units == {}


@cases(
    ("last", "kept", "match"),
    {
        "a source": ("Source: synthetic,", 0, None),
        "a label that recurs": ("egg,", 1, None),
        "a number": ("7,", 1, None),
        "an error": ("#REF!,", 1, None),
        "a new word": ("chick,", 0, "Row 4 holds only 'chick'"),
        "a new word twice": ("chick,|chick,", 2, None),
        "a word before a note": ("chick,|Source: synthetic,", 0, "Row 4 holds only 'chick',"),
        "a note after a number": ("7,|Source: synthetic,", 1, None),
    },
)
def test_last_rows_with_a_first_cell_alone(last, kept, match):
    with warning(match):
        assert len(margins.without_notes(table(f"stage,s|egg,.2|hen,.8|{last}")).body) == 2 + kept


@pytest.mark.parametrize(
    ("row", "kept"), [("x,Total,9", False), ("Total,,9", False), ("Total,c,9", True), ("x,,9", True)]
)
def test_a_total_within_a_table_is_in_a_key_or_beside_a_blank_one(row, kept):
    found = margins.without_totals(table(f"site,stage,n|x,a,1|{row}|x,b,2"), [1], [2], None)
    assert found.body.index.tolist() == ([2, 3, 4] if kept else [2, 4])


def test_a_last_total_needs_two_rows_to_add_up_and_ignores_subtotals():
    assert len(margins.without_totals(table("site,stage,n|x,a,1|Total,a,1"), [1], [2], None).body) == 2
    found = margins.without_totals(table("site,stage,n|x,a,1|x,b,2|x,Sum,3|Total,c,3"), [1], [2], None)
    assert found.body.index.tolist() == [2, 3]
    with pytest.raises(xd.DemogError, match="no rows but its totals"):
        margins.without_totals(table("stage,n|Total,3"), [0], [1], None)


def test_a_repeat_of_the_header_matches_in_each_named_column():
    sheet = table("age,lx,|AGE,Lx,note|age,1,|0,lx,")
    assert margins.repeats_header(sheet, 0).tolist() == [True, False, False]


@cases(
    ("text", "score"),
    {
        "a header": ("t,u,v|0,1,7|1,.5,3", Score.SURE),
        "a blank corner": (",u|0,1|1,.5", Score.SURE),
        "one name short of three": ("u,v,|0,1,7|1,.5,3", Score.SURE),
        "one name short of two": ("u,|0,1|1,.5", Score.NONE),
        "a numbered title": ("Table,1,|0,1,7|1,.5,3", Score.NONE),
        "a short row of data": ("0,1,,|0,1,2,4|1,.5,3,4", Score.SURE),
        "a last name over nothing": ("t,u,v|0,1,|1,.5,", Score.NONE),
        "a row of words between": ("t,u|a,b|0,1|1,.5", Score.NONE),
        "a row of years between": ("t,u|2001,2002|0,1|1,.5", Score.NONE),
        "one number like a year": ("t|2001|1500|900", Score.SURE),
        "the header of pandas between": ("t,u,v|0,1,2|0,1,5|1,.5,3", Score.NONE),
        "a first row of unknowns": ("t,u|NA,NA|0,1|1,.5", Score.SURE),
        "a first row of dashes": ("t,u|-,-|0,1|1,.5", Score.NONE),
        "cells split at decimal commas": ("t,u|0,5 1|1,5 2", Score.WEAK),
        "no rows": ("t,u", Score.NONE),
    },
)
def test_whether_a_row_starts_a_table_of_numbers(text, score):
    assert headerless.starts_table(table(text)) == score


@pytest.mark.parametrize(
    ("first", "header", "doubts"),
    [
        ("0,1,7", "0,1,2", 0),
        ("0,1,2", "0,1,2", 1),
        ("t,15,v", "t,15,v", 1),
        ("t,5,v", "t,5,v", 0),
        ("t,2001,v", "t,2001,v", 0),
        (",1,7", ",1,7", 0),
    ],
)
def test_a_first_row_is_data_a_header_or_in_doubt(first, header, doubts):
    found = headerless.with_header(table(f"{first}|1,.5,3|2,.2,4"), [])
    assert (",".join(found.header), len(found.warnings)) == (header, doubts)
    assert found.body.index.tolist() == ([2, 3] if first == header else [1, 2, 3])


@cases(
    ("between", "above", "labels"),
    {
        "two titles": ("fen,|", "bog", "bog bog fen fen"),
        "two years": ("2002,|", "2001", "2001 2001 2002 2002"),
        "one title twice": ("bog,|", "bog", "0 0 1 1"),
        "no first title": ("fen,|", "", "0 0 1 1"),
        "an age with nothing filled in": ("2,|", "bog", "0 0 0 1 1"),
    },
)
def test_the_labels_of_stacked_tables(between, above, labels):
    found = panels.join_tables(table(f"age,lx|0,1|1,.5|{between}age,lx|0,1|1,.4", above=above), [0])
    assert (found.header, found.body[2].tolist()) == (["age", "lx", "table"], labels.split())


@pytest.mark.parametrize(
    ("text", "keys", "expected"),
    [
        ("age,lx,age,lx|0,1,0,1|1,.5,,", [0, 2], "age,lx,table|0,1,0|1,.5,0|0,1,1"),
        ("lx,age,lx,age|1,0,.9,0", [1, 3], "lx,age,table|1,0,0|.9,0,1"),
        ("age,lx,age,px|0,1,0,1", [0, 2], "age,lx,age,px|0,1,0,1"),
        ("age,age|0,0", [0, 1], "age,age|0,0"),
    ],
)
def test_tables_side_by_side_need_one_header_of_two_columns_or_more(text, keys, expected):
    assert written(panels.join_tables(table(text), keys)) == expected


@pytest.mark.parametrize("width", [2, 50])
def test_combinations_of_codes_are_numbered_without_gaps(width):
    columns = list(np.random.default_rng(3).integers(width, size=(3, 9)).repeat(2, axis=1))
    codes, count = records.joint(columns, 18)
    rows = list(zip(*columns, strict=True))
    assert count == len(set(rows)) == len(set(zip(rows, codes, strict=True)))
    assert set(codes) == set(range(count))


def grid(**codes):
    found = records.RecordIndex({}, [], pd.RangeIndex(2, 2 + len(next(iter(codes.values())))))
    for name, own in codes.items():
        found = found.with_dim(name, np.array(own), pd.RangeIndex(10, 11 + max(own)))
    return found


@pytest.mark.parametrize(("each", "fill", "refused"), [(3, 0.3, True), (2, 0.3, False), (3, 0.25, False)])
def test_a_grid_is_refused_only_if_both_large_and_empty(monkeypatch, each, fill, refused):
    monkeypatch.setattr(limits, "MAX_GRID", 24)
    monkeypatch.setattr(limits, "MIN_GRID_FILL", fill)
    sparse = grid(site=[0, 1, 2, 2], tag=[0, 1, 3, 3])
    if refused:
        with pytest.raises(xd.DemogError, match=r"12 cells for 3 in the table\. The column 'tag' alone has 4 values"):
            sparse.check_size(each, 1)
    else:
        assert sparse.check_size(each, 1) is None


@pytest.mark.parametrize(
    ("year", "rain", "warns"),
    [
        ([0, 1, 2], [2, 0, 1], True),
        ([0, 1], [1, 0], False),
        ([0, 1, 2], [0, 0, 1], False),
        ([0, 0, 1], [0, 1, 2], False),
    ],
)
def test_dims_that_match_one_to_one_in_three_labels(year, rain, warns):
    with warning(warns and "'year' and 'rain' match one to one"):
        assert grid(year=year, rain=rain).warn_of_redundant_dims() is None


def test_duplicates_are_named_by_row_and_label():
    with pytest.raises(xd.DemogError, match=r"The rows 3, 5 are duplicates.*site\D+11.*year\D+12"):
        grid(site=[0, 1, 0, 1, 0], year=[0, 2, 1, 2, 1]).check_unique()


def test_two_columns_cannot_make_one_dim():
    with pytest.raises(xd.DemogError, match="both become the dim 'site'"):
        grid(site=[0, 1]).with_dim("site", np.array([0, 0]), pd.Index([1]))


@pytest.mark.parametrize(
    ("text", "match"),
    [
        ("date|37000|37365", "first day is unclear"),
        ("plot|37000|37365", None),
        ("date|2001|37365", None),
        ("date|37000|20010630", None),
        ("date|37000.5|37365", None),
        ("plot|01/02/2001|03/04/2001", "order of day and month"),
    ],
)
def test_labels_that_may_be_dates(text, match):
    with warning(match):
        assert records.grid_of(table(text), {"when": 0}).shape == (2,)


@cases(
    ("text", "places", "expected"),
    {
        "row names first": (",age,Site|p,0,x|q,1,x", (), {"site": 2}),
        "row numbers later": ("Site,age,|x,0,1|x,1,2", (), {"site": 0}),
        "an empty column": ("Site,age,note|x,0,|x,1,", (), {"site": 0}),
        "a note apart": ("Site,age,|x,0,|x,1,dry", (0, 1, 3), {"site": 0}),
        "a note that touches": ("Site,age,|x,0,|x,1,dry", (4, 5, 6), "Column 3 has a value in row 3, but no name"),
        "words that repeat first": (",age|p,0|p,1", (), "Column 1 has a value in row 2"),
        "one name twice": ("site,age,Site|x,0,y", (), "several columns named 'Site'"),
        "an error for a name": ("site,age,#REF!|x,0,y", (), "that heads column 3"),
    },
)
def test_the_columns_that_may_become_dims(text, places, expected):
    if isinstance(expected, dict):
        assert records.other_columns(table(text, places=places), [1]) == expected
    else:
        with pytest.raises(xd.DemogError, match=expected):
            records.other_columns(table(text, places=places), [1])


@cases(
    ("values", "key", "describes"),
    {
        "words in one table": ("x y y", [0, 1, 2], True),
        "one word in one table": ("x x x", [0, 1, 2], False),
        "four numbers in two tables": ("1 2 3 4", [0, 1, 0, 1], True),
        "three numbers in two tables": ("1 2 3 3", [0, 1, 0, 1], False),
        "four words in two tables": ("w x y z", [0, 1, 0, 1], False),
        "a table that lacks the first age": ("1 2 3 4 5", [0, 1, 2, 1, 2], False),
    },
)
def test_a_column_that_describes_the_ages(values, key, describes):
    sheet = table("|".join(["extra", *values.split()]))
    assert records.descriptive_columns(sheet, [], np.array(key)) == [0] * describes


@pytest.mark.parametrize(("sites", "strays"), [(10, []), (11, ["tag"])])
def test_an_id_beside_more_than_ten_cells_is_no_dim(sites, strays):
    sheet = table("|".join(["site,tag", *(f"s{k},t{k}" for k in range(sites))]))
    assert records._stray_columns(sheet, {"site": 0, "tag": 1}, []) == strays


def test_a_name_that_models_use_cannot_be_a_dim():
    with pytest.raises(xd.DemogError, match="'interval' cannot be a dim"):
        read("interval,a11,a12,a21,a22|1,0,2,.5,.7|2,0,3,.4,.6")
