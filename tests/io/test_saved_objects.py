"""The small rules for what R, MATLAB and COMPADRE files hold, with a row for each condition that decides one."""

import io
import struct

import numpy as np
import pandas as pd
import pytest
import scipy.io
import scipy.sparse
import xarray as xr

import xr_demog as xd
from tests.support import NAN, close
from xr_demog.io import compadre, files, r_format
from xr_demog.io.lazy import PaddedMatrices
from xr_demog.io.objects import arrays, from_matlab, from_r, picking
from xr_demog.io.r_code import WorkspaceParser
from xr_demog.io.r_format import NA_INTEGER, RObject

AB, CD = ["a", "b"], ["c", "d"]


def r(value, **attributes):
    return RObject(value, {name.strip("_").replace("_", "."): RObject(x, {}) for name, x in attributes.items()})


def r_list(**items):
    return r(list(items.values()), names=list(items))


def r_matrix(*entries, shape=(2, 2)):
    return r(np.array(entries, float), dim=np.array(shape))


@pytest.mark.parametrize(
    ("labels", "axis", "warns"),
    [
        ([AB, AB, CD], 2, False),
        ([CD, AB, AB], 0, False),
        ([None, AB, AB], 0, False),
        ([AB, AB, AB], 2, True),
        ([AB, None, None], 2, True),
        ([None, None, AB], 2, True),
    ],
)
def test_the_labels_of_a_cube_say_which_axis_counts_its_matrices(labels, axis, warns):
    cube = np.arange(8.0).reshape(2, 2, 2)
    if warns:
        with pytest.warns(xd.DemogWarning, match=r"shape \(2, 2, 2\) was read as matrices \[, , 1\]"):
            found = arrays.convert_array(cube, labels)
    else:
        found = arrays.convert_array(cube, labels)
    assert list(found) == (labels[axis] or [0, 1])
    close(list(found.values()), np.moveaxis(cube, axis, 0))


@pytest.mark.parametrize(
    ("shape", "rows", "columns", "title", "kind"),
    [
        ((2, 2), None, None, "from", np.ndarray),
        ((2, 2), AB, None, "to", xr.DataArray),
        ((2, 2), AB, AB, "", xr.DataArray),
        ((2, 2), AB, AB, "Stage_From", pd.DataFrame),
        ((2, 2), AB, CD, "", pd.DataFrame),
        ((2, 2), None, AB, "", pd.DataFrame),
        ((2, 2), ["a", "a"], None, "", pd.DataFrame),
        ((3, 2), None, AB, "", pd.DataFrame),
        ((2, 3), AB, None, "", picking.UnusableObject),
    ],
)
def test_a_matrix_is_a_table_while_its_labels_are_in_doubt(shape, rows, columns, title, kind):
    assert type(arrays.convert_array(np.ones(shape), [rows, columns], [title])) is kind


@pytest.mark.parametrize(
    ("names", "expected"),
    [
        (["7", "5"], [7, 5]),
        (["1", "1.0"], ["1", "1.0"]),
        (["", ""], [0, 1]),
        (["a"], [0, 1]),
        (["a", ""], ["a (0)", "(1)"]),
        (["a", "a"], ["a (0)", "a (1)"]),
    ],
)
def test_the_items_of_a_list_get_distinct_keys(names, expected):
    assert arrays.keys_for(names, 2) == expected


def test_an_object_is_named_in_full_or_by_a_short_form_that_only_it_has():
    objects = {"marsh": {"wet": 1, "dry": 2, "all": 3}, "moor": {"wet": 4}, "all": 5}
    assert [picking.named(objects, name)[1] for name in ("moor$wet", "marsh.wet", "dry", "all")] == [4, 1, 2, 5]
    with pytest.raises(xd.DemogError, match=r"Unknown name 'wet'. Choose from: 'marsh', 'moor', 'all', 'marsh\$wet'"):
        picking.named(objects, "wet")


@pytest.mark.parametrize(
    ("order", "numbers", "name", "expected"),
    [
        ("<", (0, 2, 3, 0, 2), b"A\0", True),
        (">", (1000, 2, 3, 0, 2), b"A\0", True),
        ("<", (52, 0, 3, 1, 3), b"Ab\0", True),
        ("<", (53, 2, 3, 0, 2), b"A\0", False),
        ("<", (0, 2, -3, 0, 2), b"A\0", False),
        ("<", (0, 2, 3, 2, 2), b"A\0", False),
        ("<", (0, 2, 3, 0, 66), b"A" * 65 + b"\0", False),
        ("<", (0, 2, 3, 0, 2), b"Ab", False),
        ("<", (0, 2, 3, 0, 2), b"1\0", False),
    ],
)
def test_the_oldest_matlab_format_is_known_by_its_first_variable(order, numbers, name, expected):
    assert from_matlab.is_matlab(struct.pack(f"{order}5i", *numbers) + name) == expected


@pytest.mark.parametrize("packed", [False, True])
def test_a_matlab_matrix_is_read_beside_variables_of_every_other_kind(packed):
    a = np.array([[0, 3], [0.5, 0.25]])
    records = np.array([(a, 2 * a), (3 * a, 4 * a), (5 * a, 6 * a)], [("u", object), ("f", object)])
    variables = {"z": 1j * a, "s": scipy.sparse.csc_matrix(1j * a), "note": "wet", "n": 3.0, "sites": records, "A": a}
    scipy.io.savemat(file := io.BytesIO(), variables, do_compression=packed)
    found = from_matlab.objects_of(file.getvalue())
    close(found["A"], a)
    close(found["sites"][2]["u"], 5 * a)
    kinds = [picking.described(found[name]).split(",")[0] for name in ("z", "s", "note", "n")]
    assert kinds == ["not made of real numbers", "not made of real numbers", "empty", "a number"]


NIL, GLOBAL, TAG, ATTRIBUTES = 254, 253, 1024, 512
TWELVE = 13, 1, 12
LEAF = 0, NIL  # a branch of a compiled call that is no call itself
WORD = 0x62617365  # "base"


@pytest.mark.parametrize(
    ("code", "references"),
    [
        pytest.param((3 | TAG, GLOBAL, NIL, *TWELVE), 0, id="function"),
        pytest.param((3 | TAG | ATTRIBUTES, NIL, GLOBAL, NIL, *TWELVE), 0, id="function with attributes"),
        pytest.param((5, NIL, *TWELVE), 0, id="promise that was kept"),
        pytest.param((4, 0, GLOBAL, NIL, NIL, NIL), 1, id="environment"),
        pytest.param((249, 0, 1, 9, 4, WORD), 1, id="namespace"),
        pytest.param((8, 4, WORD), 0, id="built-in"),
        pytest.param((20 | ATTRIBUTES, 2, *TWELVE, *TWELVE, NIL), 0, id="expression"),
        pytest.param((21, 1, *TWELVE, 2, 21, *TWELVE, 0, 13, *TWELVE), 0, id="nested bytecode"),
        pytest.param((21, 1, *TWELVE, 1, 6, NIL, *LEAF, 2, NIL, *LEAF, *LEAF), 0, id="compiled call"),
        pytest.param((21, 1, *TWELVE, 1, 240, NIL, NIL, *LEAF, 239, NIL, NIL, *LEAF, *LEAF), 0, id="with attributes"),
        pytest.param((21, 2, *TWELVE, 2, 244, 0, 6, NIL, *LEAF, *LEAF, 243, 0), 0, id="repeated call"),
    ],
)
def test_data_and_references_after_each_kind_of_code_are_read(code, references):
    integers = 2, 0, 0, 19, 4, *code, 13, 1, 7, 1, 9, 4, WORD, (references + 1) << 8 | 255
    found = r_format.read(b"X\n" + struct.pack(f">{len(integers)}i", *integers), WorkspaceParser)[""].value
    assert [np.asarray(item.value).tolist() for item in found] == [None, [7], "base", "base"]


@pytest.mark.parametrize(
    ("rows", "expected"),
    [(np.array([0, 4]), ["0", "4"]), (np.array([3, 4]), [1, 2]), (np.array([NA_INTEGER, -2]), [1, 2]), (AB, AB)],
)
def test_row_numbers_of_r_are_names_only_if_they_start_at_zero(rows, expected):
    assert list(from_r._frame(r([r(np.array([0.5, 0.25]))], names=["x"], row_names=rows)).index) == expected


def test_only_a_whole_number_stands_for_na_and_factors_count_from_one():
    close(r_format.floats(np.array([NA_INTEGER, 3])), [NAN, 3])
    close(r_format.floats(np.array([NA_INTEGER, 3.0])), [-(2**31), 3])
    assert compadre._column(r(np.array([2, NA_INTEGER, 1]), levels=["a ", "b"])).tolist() == ["b", "", "a"]


GOOD = r_matrix(0, 0.5, 3, 0.25)


@pytest.mark.parametrize(
    ("parts", "expected"),
    [
        ({"matA": GOOD, "matF": r(np.array([NA_INTEGER]))}, ["A"]),
        ({"matA": GOOD, "matF": r_matrix(NAN, 0, 3, 0)}, ["A", "F"]),
        ({"matA": r_matrix(NAN, NAN, NAN, NAN)}, ["A"]),
        ({"matU": GOOD}, "matA is absent"),
        ({"matA": GOOD, "matU": r(np.ones(4))}, "matU is not a matrix of numbers"),
        ({"matA": r(list("abcd"), dim=np.array([2, 2]))}, "matA is not a matrix of numbers"),
        ({"matA": GOOD, "matC": r_matrix(1, shape=(1, 1))}, "the matrices differ in size"),
        ({"matA": r_matrix(1, 2, 3, 4, shape=(1, 4))}, "matA is empty or not square"),
        ({"matA": r_matrix(shape=(0, 0))}, "matA is empty or not square"),
        ({"matA": r_matrix(0, 0, 0, -1e-7), "matU": r_matrix(0, 0, 0, -1e-5)}, "matU has a negative entry"),
        ({"matA": GOOD, "matF": r_matrix(0, 0, np.inf, 0)}, "matF has an infinite entry"),
    ],
)
def test_each_fault_of_a_compadre_record_has_its_own_words(parts, expected):
    found = compadre._matrices(r_list(**parts), True)
    assert (found if isinstance(found, str) else list(found)) == expected


@pytest.mark.parametrize(
    ("name", "cells", "kinds"),
    [
        ("Lat", ["1"] * 9 + ["north", ""], {"Lat": "f", "Lat_text": "O"}),
        ("Lat", ["1"] * 8 + ["north"], {"Lat": "O"}),
        ("Lat", ["1", "", ""], {"Lat": "f"}),
        ("Lat", ["", ""], {"Lat": "O"}),
        ("ProjectionInterval", ["1"], {"ProjectionInterval": "O"}),
    ],
)
def test_metadata_are_numbers_if_nine_in_ten_of_the_filled_cells_are(name, cells, kinds):
    assert {key: x.dtype.kind for key, x in compadre._typed({name: np.array(cells, object)}).items()} == kinds


@pytest.mark.parametrize(
    ("name", "date", "convention", "expected"),
    [
        ("ProjectionInterval", "Dec_31_2017", None, 0.25),
        ("ProjectionInterval", "Jan_01_2019", None, 4),
        ("ProjectionInterval", "Dec_31_2017", "years_per_step", 4),
        ("ProjectionInterval", "Jan_01_2019", "steps_per_year", 0.25),
        ("AnnualPeriodicity", "Jan_01_2019", None, 0.25),
        ("AnnualPeriodicity", "", "years_per_step", 4),
    ],
)
def test_a_bare_interval_follows_the_option_then_the_column_then_the_date(name, date, convention, expected):
    columns = {name: np.array(["4", "0", "-1", "inf", "3 months"], object)}
    close(compadre._years_per_step(columns, date, convention, 5), [expected, NAN, NAN, NAN, 0.25])


def test_names_of_stages_are_used_only_if_there_is_one_for_each():
    tables = [r_list(name=r(AB)), r_list(name=r(AB)), r_list(name=r(np.array([1.0, 2.5])))]
    assert compadre._stage_names(tables, "name", [2, 3, 2], 3).tolist() == [[*AB, ""], [""] * 3, ["1", "2.5", ""]]
    assert compadre._stage_names(tables, "name", [2, 2], 2).tolist() == [["", ""]] * 2


@pytest.mark.parametrize("key", [np.s_[:, :, :], np.s_[2, 1:, :], np.s_[::-1, 0, 1:], np.s_[:, :, 2]], ids=str)
def test_any_part_of_padded_matrices_is_that_part_of_the_whole(key):
    whole = np.full((3, 3, 3), NAN)
    whole[0], whole[2, :2, :2] = np.arange(9).reshape(3, 3), [[10, 11], [12, 13]]
    close(PaddedMatrices([whole[0], None, whole[2, :2, :2]], 3).read(key), whole[key])


def test_a_file_may_be_as_long_as_the_limit_in_any_number_of_blocks(monkeypatch):
    monkeypatch.setattr(files, "_BLOCK", 2)
    assert files.content_of(io.StringIO("abcdef"), 6, "") == "abcdef"
    with pytest.raises(xd.DemogError, match="limit of 6 bytes"):
        files.content_of(io.BytesIO(b"abcdefg"), 6, "")
