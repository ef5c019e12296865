"""How where=, ages= and positions apply to a table, and which calls are advised for one that is not recognised."""

import pytest

import xr_demog as xd
from tests.io.small_tables import UNNAMED, cases, read, request, table, warning
from tests.support import close
from xr_demog.io.tables import recognition, reshaping


@pytest.mark.parametrize(
    ("header", "name", "from_file", "column", "warns"),
    [
        ("a,b,c", 2, True, 2, False),
        ("a,1,c", 1, True, 1, False),
        ("a,b,1", 1, True, 2, True),
        ("a,b,1", 1, False, 2, False),
        ("a,3,c", 3, True, 1, False),
        ("a,-1,c", -1, True, 1, False),
    ],
)
def test_a_whole_number_is_a_heading_before_it_is_a_position(header, name, from_file, column, warns):
    with warning(warns and "not as a position"):
        assert reshaping._find(table(header, from_file=from_file), name) == column


@pytest.mark.parametrize(
    ("cells", "value", "rows", "match"),
    [
        ("x||y", "x", [2], "Row 3 is blank in 'site'"),
        ("x||y", ["x", ""], [2, 3], None),
        ("Aa|aa|AA", ["Aa", "AA"], [2, 4], "the rows with 'aa' in 'site'"),
        ("Bog|bog|fen", "BOG", [2, 3], None),
        ("1.1|1.10|2", 1.1, [2], None),
        ("1.10|2|3", 1.1, [2], None),
        ("2.0|2|3", 2, [2, 3], None),
    ],
)
def test_the_rows_that_where_keeps(cells, value, rows, match):
    with warning(match):
        assert reshaping.with_rows_where(table(f"site|{cells}"), {"site": value}).body.index.tolist() == rows


@pytest.mark.parametrize(("value", "shown"), [(["x", "z"], "'z'"), ([], r"\[\]")])
def test_each_value_in_where_must_occur(value, shown):
    with pytest.raises(xd.DemogError, match=f"in where= {shown}"):
        reshaping.with_rows_where(table("site|x|y"), {"site": value})


@pytest.mark.parametrize(("values", "parts"), [("7788", True), ("7789", False), ("xxyz", True), ("wxyz", False)])
def test_a_column_with_repeats_may_part_tables_that_have_no_ages(values, parts):
    text = "|".join(["lx,group", *(f"{lx},{value}" for lx, value in zip((1, 0.5, 0.4, 0.2), values, strict=True))])
    if parts:
        with pytest.raises(xd.DemogError, match=r"Pass dims=\['group'\]"):
            read(text, ages="rows")
    else:
        close(read(text, ages="rows")["age"], [0, 1, 2, 3])


@pytest.mark.parametrize(
    ("heading", "names", "warns"),
    [("", "234", True), ("X", "234", True), ("x", "234", False), ("", "235", False), ("", "012", False)],
)
def test_row_names_that_count_up_from_above_zero(heading, names, warns):
    rows = (f"{name},{lx}" for name, lx in zip(names, (1, 0.5, 0.2), strict=True))
    with warning(warns and r"the ages from 2\. If they count rows, pass ages=range\(3\)"):
        sheet, _ = reshaping.reshaped(table("|".join([f"{heading},lx", *rows])), request(ages="rows"))
    assert (sheet.header, sheet.body[0].tolist()) == ([heading or "age", "lx"], list(names))


@pytest.mark.parametrize(("sites", "warns"), [("xyxyx", False), ("xxyyx", True)])
def test_ages_counted_over_unevenly_spaced_rows(sites, warns):
    rows = (f"{site},{0.5**k}" for k, site in enumerate(sites))
    with warning(warns and "unevenly spaced"):
        close(read("|".join(["site,lx", *rows]), ages="rows", where={"site": "x"})["age"], [0, 1, 2])


def test_lists_in_two_roles_are_paired_by_label_and_not_by_order():
    columns = {"survivorship": {"bog": "p", "fen": "q"}, "maternity": {"fen": "r", "bog": "t"}}
    ds = read("age,p,q,r,t|0,1,1,0,0|1,.5,.4,2,3", columns=columns).sel(column=["bog", "fen"], age=1)
    close([ds["survivorship"], ds["maternity"]], [[0.5, 0.4], [3, 2]])


def steps(start, step, rows=9):
    return [round(start + step * k, 3) for k in range(rows)]


@cases(
    ("columns", "calls"),
    {
        "numbers that fall": ({"t": steps(0, 1), "u": steps(90, -9)}, ["{'age': 't', 'survivorship': 'u'}"]),
        "shares that fall from one": ({"t": steps(0, 5), "u": steps(1, -0.1)}, ["{'age': 't', 'survivorship': 'u'}"]),
        "numbers that stay": ({"t": steps(0, 1), "u": steps(90, 0)}, []),
        "numbers that rise once": ({"t": [0, 1, 2], "u": [90, 95, 10]}, []),
        "high shares": ({"t": steps(0, 1), "u": steps(0.9, -0.1)}, ["{'age': 't', 'survival_from': 'u'}"]),
        "low shares": ({"t": [0, 1, 2], "u": [0.1, 0.4, 1]}, ["'mortality': 'u'", "'death_rate': 'u'"]),
        "shares from zero": ({"t": [0, 1, 2], "u": [0, 0.4, 1]}, []),
        "shares that pass one": ({"t": [0, 1, 2], "u": [0.1, 0.4, 1.1]}, []),
        "two that fall": ({"t": [0, 1, 2], "u": [9, 5, 1], "v": [8, 6, 1]}, ["'survivorship': ['u', 'v']"]),
        "nine rows with no ages": ({"u": steps(90, -9)}, ["ages='rows', columns={'survivorship': 'u'}"]),
        "eight rows with no ages": ({"u": steps(90, -9, 8)}, []),
        "years for ages": ({"t": [2001, 2002, 2003], "u": [9, 5, 1]}, []),
        "steps below one for ages": ({"t": [0, 1, 1.5], "u": [9, 5, 1]}, []),
        "two rows": ({"t": [0, 1], "u": [9, 5]}, []),
        "counts": ({"t": [0, 1, 2], "u": [80, 90, 70], "v": [3, 2, 4]}, ["'deaths': 'v', 'exposure': 'u'"]),
        "counts that cross": ({"t": [0, 1, 2], "u": [80, 90, 70], "v": [3, 2, 75]}, []),
        "survival with unknown ages": ({"t": [0, 1, 2], "lx": [9, 5, 1]}, ["life table, pass columns={'age': 't'}."]),
        "survival with no ages": ({"lx": [9, 5, 1]}, ["life table, pass ages='rows'."]),
        "ages with unknown survival": ({"age": [0, 1], "u": [9, 5]}, ["pass columns={'survivorship': 'u'}."]),
    },
)
def test_the_calls_that_are_advised_for_an_unknown_table(columns, calls):
    sheet = table("|".join(",".join(map(str, row)) for row in [columns, *zip(*columns.values(), strict=True)]))
    found = list(recognition._life_table_calls(sheet, sheet.header, UNNAMED))
    assert len(found) == len(calls)
    assert all(call in sentence for call, sentence in zip(calls, found, strict=True))


@pytest.mark.parametrize(
    ("header", "nearest"),
    [
        ("age,u,v", ["life_table"]),
        ("stage,stasis,v", ["stage_rates"]),
        ("from,value,v", ["long"]),
        ("stage,u,v", ["life_table", "stage_rates", "long"]),
        ("x,1,2", ["life_table", "stage_rates", "long"]),
    ],
)
def test_advice_is_for_one_layout_if_half_of_its_needs_are_met(header, nearest):
    assert [layout.__name__.rpartition(".")[2] for layout in recognition._nearest(table(header), UNNAMED)] == nearest
