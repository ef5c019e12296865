"""No line of a text file vanishes without a word."""

import contextlib
import io

import pytest

import xr_demog as xd
from tests.support import NAN, close

LONG = "from,to,value\negg,adult,0.5\nadult,egg,8\n"


def read(text, **options):
    return xd.read_table(io.StringIO(text), **options)


@pytest.mark.parametrize(
    "text",
    [
        '"from","to","value"\n"egg","#1 instar",.5\n"#1 instar","adult",.4\n"adult","egg",20\n',
        "from,to,value\negg,#1 instar,.5\n# a remark\n#1 instar,adult,.4\nadult,egg,20\n",
        "from to value\negg #1 .5\n#1 adult .4\nadult egg 20\n",
        "from;to;value\n# 1;# 2;0,5\n# 2;adult;0,4\nadult;# 1;20\n",
        ",#1,#2,#3\n#1,0,0,20\n#2,.5,0,0\n#3,0,.4,0\n",
        "from,to,value\n#1,#2,.5\n#2,#3,.4\n#3,#1,20\n",
    ],
)
def test_stages_that_start_with_a_hash(text):
    close(read(text)["A"], [[0, 0, 20], [0.5, 0, 0], [0, 0.4, 0]])


def test_labels_and_tags_that_all_start_with_a_hash():
    ds = read("plot,a11,a12,a21,a22\n#1,0,8,.5,0\n# checked\n#2,0,2,.5,0\n")
    assert list(ds["plot"].values) == ["#1", "#2"]
    close(ds["A"][:, 0, 1], [8, 2])
    close(xd.from_census(io.StringIO("tag,stage,fate\n#1,a,a\n#2,a,dead\n"))["U"], [[0.5]])


def test_a_row_in_doubt_is_told_of_and_the_advice_works():
    text = "tag,stage,fate\n101,a,a\n{},a,dead\n104,a,a\n"
    with pytest.warns(xd.DemogWarning, match="Row 3 starts with #.*read as data"):
        close(xd.from_census(io.StringIO(text.format("#102")))["U"], [[2 / 3]])
    close(xd.from_census(io.StringIO(text.format('"#102"')))["U"], [[2 / 3]])
    close(xd.from_census(io.StringIO(text.format("## 102")), dead=[])["U"], [[1]])


@pytest.mark.parametrize("row", ["#adult,adult,0.9", "# adult,adult,0.9"])
def test_a_row_that_was_commented_out(row):
    with pytest.warns(xd.DemogWarning, match="Row 4 starts with #.*skipped"):
        close(read(LONG + row)["A"], [[0, 8], [0.5, 0]])


def test_an_age_that_was_commented_out():
    with pytest.warns(xd.DemogWarning, match="Row 4 starts with #.*skipped"):
        close(read("age,lx,mx\n0,1,0\n1,.5,2\n#2,.1,3\n")["survivorship"], [1, 0.5])


@pytest.mark.parametrize(
    "comment",
    ["# by Ann, Bob, Cy", "#by Ann, Bob, Cy", '# "open', "#", "#####", '"# one, two",,', "# in 2001, 2002 and later"],
)
@pytest.mark.parametrize("line", range(4))
def test_comments_are_skipped_anywhere(comment, line):
    def commented(text):
        lines = text.splitlines()
        return "\n".join([*lines[:line], comment, *lines[line:]])

    close(read(commented(LONG))["A"], [[0, 8], [0.5, 0]])
    close(xd.from_census(io.StringIO(commented("tag,stage,fate\n1,a,a\n2,a,dead")))["U"], [[0.5]])


def test_an_error_value_does_not_start_a_comment():
    with pytest.raises(xd.DemogError, match="row 4, column 'from or to' holds the error #REF!"):
        read(LONG + "#REF!,adult,0.9\n")


def test_quoted_cells_on_several_lines():
    text = 'stage,fate,note\na,a,"seen, twice\n# of leaves: 3"\na,dead,\n'
    close(xd.from_census(io.StringIO(text))["U"], [[0.5]])


def test_a_quote_that_swallows_rows():
    with pytest.warns(xd.DemogWarning, match="row 2 runs over lines that look like rows"):
        xd.from_census(io.StringIO('stage,fate,note\na,a,"\na,dead,\na,dead,"\na,dead,x\n'))
    with pytest.raises(xd.DemogError, match=r"Row 3 .* quotation mark left open"):
        xd.from_census(io.StringIO('stage,fate,note\na,a,\na,dead,"tall\na,dead,\n'))


def test_data_above_the_header():
    with pytest.warns(xd.DemogWarning, match="Row 1 looks like data.*header in row 2"):
        read("egg,adult,0.9\n" + "from,to,value\nadult,egg,8\nadult,adult,0.2\n")
    close(read("Year,2001\n" + LONG)["A"], [[0, 8], [0.5, 0]])


def test_a_last_row_that_may_be_data():
    text = "site,a11,a12,a21,a22\nbog,0,8,.5,0\n"
    with pytest.warns(xd.DemogWarning, match="Row 3 holds only 'heath'"):
        read(text + "heath,,,,\n")
    close(read(text + "heath,NA,NA,NA,NA\n")["A"][:, 0, 1], [8, NAN])
    for note in "# heath,,,,", "Source: Ann", "Counted in June":
        close(read(text + note)["A"][:, 0, 1], [8])


def test_a_census_of_files_joined_end_to_end():
    close(xd.from_census(io.StringIO("stage,fate\na,a\nStage,Fate\na,dead\n"))["U"], [[0.5]])


def test_advice_that_works():
    close(read("a,b\n0,NA\n0.5,0.1\n")["A"], [[0, NAN], [0.5, 0.1]])
    with pytest.raises(xd.DemogError, match="Rename or remove all but one"):
        read("age,lx,mx,mx\n0,1,0,0\n")
    with pytest.raises(xd.DemogError, match="several columns named 'qx'"):
        read("age,lx,mx,qx,qx\n0,1,0,0,1\n")
    with pytest.raises(xd.DemogError, match="damaged: save it again"):
        xd.read_table(io.BytesIO(b"\xef\xbb\xbf\xe9" + LONG.encode()), encoding="cp1252")


def test_two_hashes_and_no_space_do_not_hide_a_row():
    with pytest.warns(xd.DemogWarning, match="Row 3 starts with #"):
        xd.from_census(io.StringIO("tag,stage,fate\n1,a,a\n##2,a,dead\n3,a,dead\n"))


def test_doubled_carriage_returns_add_no_rows():
    with pytest.raises(xd.DemogError, match="'x' in row 3,"):
        xd.read_table(io.BytesIO(LONG.replace("8", "x").replace("\n", "\r\r\n").encode()))
    with pytest.raises(xd.DemogError, match="'x' in row 5,"):
        xd.read_table(io.BytesIO(LONG.replace("8", "x").replace("\n", "\r\r").encode()))


def test_zero_bytes_may_only_pad_the_end():
    content = LONG.replace("egg", "œuf").encode("cp1252")
    with pytest.warns(xd.DemogWarning, match="cp1252"):
        assert list(xd.read_table(io.BytesIO(content + bytes(3)))["stage_from"].values) == ["œuf", "adult"]
    with pytest.raises(xd.DemogError, match="neither a text file"):
        xd.read_table(io.BytesIO(content + b"\0x"))


@pytest.mark.parametrize(("line", "survival"), [("a,b", 1 / 2), ("# a remark", 0), ("a,", 0)])
def test_one_line_deep_in_a_long_file(line, survival):
    text = "stage,fate\nb,b\n" + "b,dead\n" * 20_000 + f"{line}\na,dead\n" + "b,b\n" * 4_998 + "b,b"
    with pytest.warns(match="1 of 25,?002 records") if line == "a," else contextlib.nullcontext():
        ds = xd.from_census(io.StringIO(text), stages=["a", "b"])
    close(ds["U"], [[0, 0], [survival, 1 / 5]])


def test_matrices_written_each_in_one_cell_take_their_titles_and_the_names_of_their_stages():
    text = 'wet =,"[0 8; 0.5 0.1]"\n\ndry =,"[0 3; 0.2 0.4]"\n'
    for options, stages in ({}, [0, 1]), ({"stages": ["egg", "hen"]}, ["egg", "hen"]):
        ds = read(text, **options)
        assert ds["stage_from"].values.tolist() == stages
        close(ds["A"].sel(matrix=["wet", "dry"]), [[[0, 8], [0.5, 0.1]], [[0, 3], [0.2, 0.4]]])
