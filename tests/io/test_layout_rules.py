"""The conditions under which a table is taken for a layout of matrices, each one failing alone."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import xr_demog as xd
from tests.io.small_tables import UNNAMED, cases, read, request, table, warning
from tests.support import NAN, close
from xr_demog.io.sheets.sheet import Score
from xr_demog.io.tables import matrix, stacks
from xr_demog.io.tables.known import bracketed, keyed, wide

WET, DRY = [[0, 2], [0.5, 0.7]], [[0, 3], [0.4, 0.6]]
SIDED = "1,a,0,2|1,b,.5,.7|2,a,0,3|2,b,.4,.6"
FIRST = "2001,0,2|2001,.5,.7|2002,0,3|2002,.4,.6"
LAST = "0,2,2001|.5,.7,2001|.1,3,2002|.4,.6,2002"


@cases(
    ("text", "expected"),
    {
        "all labels": ("stage,a,b|a,0,2|b,.5,.7", True),
        "one of two": ("stage,a,b|a,0,2|z,.5,.7", False),
        "two of four": ("stage,a,b,c,d|a,0,0,0,0|b,0,0,0,0", True),
        "two of five": ("stage,a,b,c,d,e|a,0,0,0,0,0|b,0,0,0,0,0", False),
        "after an empty column": (",,a,b|,a,0,2|,b,.5,.7", True),
        "numbers under an empty corner": (",1,2|1,0,2|2,.5,.7", True),
        "numbers under a number": ("5,1,2|1,0,2|2,.5,.7", False),
        "one stage": (",a|a,.5", True),
        "one stage with a corner": ("stage,a|a,.5", True),
        "one word twice": ("a|a", False),
        "one row under a row of data": ("a,b,3|a,b,4", False),
        "no rows": ("stage,a,b", False),
    },
)
def test_a_first_column_that_repeats_the_header(text, expected):
    assert matrix.has_row_labels(table(text)) == expected


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("a,b|0,#REF!|NA,.7", True),
        (",a,b|x,0,2|y,.5,.7", True),
        ("a,b|0,2|x,.7", False),
        ("a,2|0,2|.5,.7", False),
        ("a,b|0,2", False),
        ("a|.5", False),
    ],
)
def test_a_square_under_labels(text, expected):
    assert matrix.is_square(table(text)) == expected


@cases(
    ("labels", "opposite", "stages", "kept"),
    {
        "a total on both sides": ("a Total b", "a Total b", None, [0, 2]),
        "a vector on one side": ("a N0 b", "a b", None, [0, 2]),
        "a stage named as a vector": ("a N0 b", "a N0 b", None, [0, 1, 2]),
        "an unknown label on one side": ("a z b", "a b", None, [0, 1, 2]),
        "sides that only half agree": ("a N0 b", "a y", None, [0, 1, 2]),
        "stages that both sides have": ("a z b", "a b", ["a", "b"], [0, 2]),
        "stages that one side lacks": ("a z b", "a b", ["a", "z"], [0, 1, 2]),
    },
)
def test_which_labels_are_stages(labels, opposite, stages, kept):
    assert matrix._stages_among(labels.split(), opposite.split(), stages) == kept


@cases(
    ("top", "side", "stages", "expected"),
    {
        "numbered columns": ("V1 V2", "a b", None, "a b / a b"),
        "numbered rows": ("a b", "1 2", None, "a b / a b"),
        "both numbered": ("V1 V2", "1 2", None, "V1 V2 / V1 V2"),
        "new names for V1 and V2": ("V1 V2", "V1 V2", "x y", "x y / x y"),
        "too many new names": ("V1 V2", "V1 V2", "x y z", "V1 V2 / V1 V2"),
        "a new order": ("V1 V2", "V1 V2", "V2 V1", "V1 V2 / V1 V2"),
        "rows in another order": ("V1 V2", "V2 V1", "x y", "V1 V2 / V2 V1"),
        "plain numbers": ("1 2", "1 2", "x y", "1 2 / 1 2"),
        "words": ("a b", "a b", "x y", "a b / a b"),
        "sides with nothing in common": ("a b", "c d", "x y", "x y / x y"),
        "sides with one label in common": ("a b", "b d", "x y", "a b / b d"),
        "sides of different lengths": ("V1 V2", "a b c", None, "V1 V2 / a b c"),
    },
)
def test_rows_and_columns_are_paired_by_position(top, side, stages, expected):
    found = matrix._paired(top.split(), side.split(), stages and stages.split())
    assert " / ".join(map(" ".join, found)) == expected


@pytest.mark.parametrize(
    ("top", "side", "match"),
    [
        ("a b c", "a b b", "'b' has several rows: 6, 7"),
        ("a b b", "a b", "'b' has several columns"),
        ("a b", "b z a", r"3 rows and 2 columns.*'z' \(row 6\)\. Columns with no row: none.*stages=\['b', 'a'\]"),
        ("a z b", "a b", r"no column: none\. Columns with no row: 'z'.*leave them out with stages=\['a', 'b'\]"),
        ("a b", "x y", r"same order, say so with stages=\['x', 'y'\]"),
        ("a b", "a y", "Correct the labels"),
        ("a b", "x y z", "Correct the labels"),
    ],
)
def test_the_advice_for_labels_that_do_not_match(top, side, match):
    with pytest.raises(xd.DemogError, match=match):
        matrix._match(top.split(), side.split(), [5, 6, 7])


@pytest.mark.parametrize(("top", "side"), [("Aa aa AA", "aa AA Aa"), ("X1 b. C", "B c 1")])
def test_each_column_finds_its_row(top, side):
    assert matrix._match(top.split(), side.split(), [5, 6, 7]) == [2, 0, 1]


@pytest.mark.parametrize(
    ("text", "match"),
    [
        (",a,#REF!|a,0,2|b,.5,.7", "in the header holds the error #REF!"),
        (",a,b|a,0,2|#REF!,.5,.7", "that labels row 3 holds"),
        ("a,b,c|0,2,1|.5,.7,0|0,.1,.2|0,0,.3", "it has 4 rows and 3 columns"),
        (",Total|Total,.5", "has no stages"),
        (",a,b,Sum|a,0,2,2|b,5,7,12", "'Sum' beside whole numbers"),
    ],
)
def test_a_labelled_matrix_that_is_refused(text, match):
    with pytest.raises(xd.DemogError, match=match):
        matrix.read(table(text), request())


@pytest.mark.parametrize(("corner", "above", "doubt"), [("From/to", "", "From/to"), ("stage", "To stage", "To stage")])
def test_a_heading_that_suggests_rows_of_stages_left(corner, above, doubt):
    with pytest.raises(xd.DemogError, match=f"The heading '{doubt}'"):
        matrix.rows_are_from(corner, above, None)
    assert [matrix.rows_are_from(corner, above, rows) for rows in ("to", "from")] == [False, True]
    assert not matrix.rows_are_from("To/from", "Tortoise", None)


@cases(
    ("text", "expected"),
    {
        "labels and years": (f"year,stage,a,b|{SIDED}", (1, [2, 3])),
        "a side headed to": (f"year,to,a,b|{SIDED}", (1, [2, 3])),
        "both from and to": (f"from,to,a,b|{SIDED}", None),
        "one year twice": (f"year,stage,a,b|{SIDED.replace('|2,', '|1,')}", None),
        "nothing to tell them apart": ("stage,a,b|a,0,2|b,.5,.7|a,0,3|b,.4,.6", None),
        "a label with no column": (f"year,stage,a,z|{SIDED}", None),
        "a new label in the second matrix": (f"year,stage,a,b|{SIDED.replace('2,b', '2,c')}", None),
        "a number in the corner": (f"7,stage,a,b|{SIDED}", None),
        "years first": (f"year,a,b|{FIRST}", (None, [1, 2])),
        "years last": (f"a,b,year|{LAST}", (None, [0, 1])),
        "an outcome last": (f"a,b,fate|{LAST}", None),
        "two labels": ("site,year,a,b|x,7,0,2|x,7,.5,.7|x,8,0,3|x,8,.4,.6", (None, [2, 3])),
        "remarks": ("year,a,b,notes|7,0,2,wet|7,.5,.7,|8,0,3,|8,.4,.6,", (None, [1, 2])),
        "a row over": (f"year,a,b|{FIRST}|2003,0,1", None),
        "a year that goes on": (f"year,a,b|{FIRST}|2002,0,1|2002,.1,.2", None),
        "a change within the second matrix": (f"year,a,b|{FIRST.replace('2002,.4', '2003,.4')}", None),
        "a blank first year": (f"year,a,b|{FIRST.replace('2001', '')}", None),
        "a blank heading": (f"year,a,|{FIRST}", None),
        "the heading of another layout": (f"year,a,lx|{FIRST}", None),
        "a word among the entries": (f"year,a,b|{FIRST.replace('.7', 'high')}", None),
        "an unknown entry": (f"year,a,b|{FIRST.replace('.7', 'NA')}", (None, [1, 2])),
    },
)
def test_the_shape_of_matrices_under_one_header(text, expected):
    assert keyed._shape(table(text)) == expected


def test_rows_under_one_header_may_be_in_another_order_than_the_columns():
    ds = read("year,stage,c,a,b|7,a,.1,.2,.3|7,b,.4,.5,.6|7,c,.7,.8,.9|8,a,0,1,0|8,b,0,0,1|8,c,1,0,0")
    close(ds["A"].sel(year=7, stage_to="a", stage_from=list("abc")), [0.2, 0.3, 0.1])
    close(ds["A"].sel(year=7, stage_to=list("abc"), stage_from="c"), [0.1, 0.4, 0.7])


@pytest.mark.parametrize(
    ("more", "match"),
    [("3,a,0,1|3,z,.1,.2", "rows labelled 'z' have no column"), ("3,a,0,1", "1 of the matrices have fewer than 2")],
)
def test_a_later_matrix_under_one_header_is_checked_too(more, match):
    with pytest.raises(xd.DemogError, match=match):
        keyed.read(table(f"year,stage,a,b|{SIDED}|{more}"), request())


@pytest.mark.parametrize(("before", "after"), [("x_y_", "xxyy"), ("x___", "xxxx"), ("xxy_", "xxy_"), ("__y_", "__y_")])
def test_labels_are_filled_down_only_if_all_stand_on_first_rows(before, after):
    sheet = table("|".join(["site", *before]).replace("_", ""))
    found = keyed._filled_down(sheet, [0], np.array([True, False, True, False]))
    assert "".join(cell or "_" for cell in found.body[0]) == after


@pytest.mark.parametrize(
    ("header", "score"),
    [
        ("a11,site", Score.NONE),
        ("a1,a2,a3,a4", Score.NONE),
        ("a11,a12", Score.LIKELY),
        ("a11,a12,a21,a22,f12", Score.LIKELY),
        ("u11,f11", Score.SURE),
        ("a0101,a0102,a0201,a0202", Score.SURE),
        (",".join(f"{k}{i}_{j}" for k in "uf" for i in (8, 9, 10) for j in (8, 9, 10)), Score.SURE),
    ],
)
def test_how_surely_columns_are_entries(header, score):
    assert wide.fit(table(header), UNNAMED) == score


@pytest.mark.parametrize(
    ("text", "match"),
    [
        ("a11,a110|1,2", "'a110' could be two entries"),
        ("a11,a12,a1_2|1,2,3", "'a1_2' has several columns"),
        ("a11,a12,a22|1,2,3", r"of 2 stages\. They lack: 'a2_1'\."),
    ],
)
def test_columns_of_entries_that_are_refused(text, match):
    with pytest.raises(xd.DemogError, match=match):
        read(text)


def test_entries_may_count_from_zero_and_stand_in_any_order():
    ds = read(",a11,a10,a01,a00|wet,.7,.5,2,0|dry,.6,.4,3,0")
    close(ds["A"].sel(matrix=["wet", "dry"], stage_to=[0, 1], stage_from=[0, 1]), [WET, DRY])


@pytest.mark.parametrize(
    ("header", "option"),
    [("bootU,f_mean", "{'U': 'bootU', 'F': 'f_mean'}"), ("wet,f_mean", "{'A': 'wet'}"), ("wet,dry", "{'A': 'wet'}")],
)
def test_the_advice_for_several_columns_of_matrices_as_text(header, option):
    with pytest.raises(xd.DemogError, match=f"as with columns={option}"):
        read(f"{header}|[0 0; .5 .7],[0 2; 0 0]")


def test_parts_as_text_must_have_one_size_unless_they_are_unknown():
    with pytest.raises(xd.DemogError, match="in row 3 differ in size: 1, 2 stages"):
        bracketed.read(table("U,F|[0 0; .5 .7],[0 2; 0 0]|[0 0; .5 .7],[2]"), request())
    close(bracketed.read(table("U,F|[0 0; .5 .7],[0 2; 0 0]|[0 0; .4 .6],[NA]"), request())["F"][0], [[0, 2], [0, 0]])


def test_gaps_in_the_columns_beside_matrices_as_text():
    ds = bracketed.read(table("A,height,site|[0 2; .5 .7],NA,bog|[0 3; .4 .6],12,NA|[0 3; .4 .6],7,fen"), request())
    close(ds["height"], [NAN, 12, 7])
    assert ds["site"].values.tolist() == ["bog", "", "fen"]


def test_names_of_stages_are_kept_only_where_there_is_one_for_each():
    frame = pd.DataFrame({"A": ["[0 2; .5 .7]"] * 3, "stages": ["[a | b]", "x|y||z", "a|b|c"]})
    assert xd.read_table(frame)["stages"].values.tolist() == [["a", "b"], ["x|y", "z"], ["", ""]]


@cases(
    ("values", "title", "columns", "warns"),
    {
        "no births": ([[0.2, 0], [0.8, 0.7]], "", {}, True),
        "named as A": ([[0.2, 0], [0.8, 0.7]], "", {"A": "value"}, False),
        "births on the diagonal": ([[0.3, 0], [0.8, 0.7]], "", {}, False),
        "shrinking": ([[0.2, 0.1], [0.8, 0.7]], "", {}, False),
        "shrinking, titled U": ([[0.2, 0.1], [0.8, 0.7]], "bog$matU", {}, True),
        "births, titled U": (WET, "matU", {}, False),
        "zeros": ([[0, 0], [0, 0]], "", {}, False),
        "one stage": ([[0.5]], "", {}, False),
    },
)
def test_a_matrix_that_seems_to_be_survival_alone(values, title, columns, warns):
    model = xd.from_matrices(np.array(values, float))
    with warning(warns and "survival alone"):
        assert stacks.checked(model, [title], request(columns)) is model


@pytest.mark.parametrize(("whole", "match"), [(1, "1 of the 2 matrices"), (2, "1 of the 3 matrices"), (3, None)])
def test_a_third_of_the_matrices_with_births_alone_draws_a_warning(whole, match):
    matrices = dict(enumerate(np.array([[[0, 2], [0, 0]], *[WET] * whole])))
    with warning(match):
        assert stacks.model_of(matrices, request(), "sheet").sizes["sheet"] == whole + 1


@pytest.mark.parametrize("labelled", [False, True])
def test_saved_matrices_are_turned_if_their_rows_are_stages_left(labelled):
    dims = "stage_to", "stage_from"
    turned = xr.DataArray(np.transpose(WET), dims=dims) if labelled else np.transpose(WET)
    found = stacks.matrices_in({"wet": turned}, request(rows="from"))["wet"]
    close(found.transpose(*dims) if labelled else found, WET)


def test_a_frame_that_is_not_square_is_left_out_of_a_list_unless_it_is_alone():
    odd = pd.DataFrame({"stage": list("abz"), "a": 0.1, "b": 0.2, "c": 0.3})
    with warning("The items 'odd' of a list are no square matrices.*'odd': The matrix is not square"):
        assert list(stacks.matrices_in({"wet": np.array(WET), "odd": odd}, request())) == ["wet"]
    with pytest.raises(xd.DemogError, match="not square"):
        stacks.matrices_in({"odd": odd}, request())


@pytest.mark.parametrize(
    ("text", "labels"),
    [
        ("wet:|x,a,b|a,0,2|b,.5,.7||dry =|x,a,b|a,0,3|b,.4,.6", ["wet", "dry"]),
        ("wet|x,a,b|a,0,2|b,.5,.7||dry|y,a,b|a,0,3|b,.4,.6", ["x", "y"]),
        ("wet|x,a,b|a,0,2|b,.5,.7||dry|,a,b|a,0,3|b,.4,.6", ["wet", "dry"]),
        ("Orchid|,a,b|a,0,2|b,.5,.7||,a,b|a,0,3|b,.4,.6", [0, 1]),
    ],
)
def test_corners_and_then_titles_tell_matrices_apart(text, labels):
    ds = read(text)
    assert ds["matrix"].values.tolist() == labels
    close(ds["A"], [WET, DRY])


def test_a_page_of_results_alone_is_refused():
    with pytest.raises(xd.DemogError, match="these matrices are results"):
        read("Elasticities|0,.3|.3,.4||Sensitivities|.3,.1|.9,.7")
