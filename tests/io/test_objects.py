"""Matrices in R and MATLAB files, and the same shapes in Python."""

import io
import struct

import numpy as np
import pandas as pd
import pytest
import rdata
import scipy.io
import scipy.sparse
import xarray as xr

import xr_demog as xd
from tests.io.advice import DRY, WET, advice
from tests.io.r_files import Classed, Vector, python_text, rda, serialised
from tests.support import NAN, close
from xr_demog.io import limits, r_format

SMALL = np.array([[0, 8], [0.5, 0.1]])
ABC = list("abc")


def mat(objects, **options):
    scipy.io.savemat(file := io.BytesIO(), objects, **options)
    return io.BytesIO(file.getvalue())


READERS = {
    "R": lambda nest, **options: xd.read_table(rda({"x": nest}), **options),
    "rds": lambda nest, **options: xd.read_table(io.BytesIO(serialised(nest)), **options),
    "MATLAB": lambda nest, **options: xd.read_table(mat({"x": nest}, do_compression=True), **options),
    "Python": xd.from_matrices,
}


@pytest.fixture(params=READERS)
def load(request):
    return READERS[request.param]


def test_one_matrix(load):
    close(load(WET, stages=ABC)["A"].sel(stage_to=ABC, stage_from=ABC), WET)


def test_a_named_list(load):
    close(load({"wet": WET, "dry": DRY})["A"].sel(matrix=["dry", "wet"]), [DRY, WET])
    ds = load({"A": WET, "B": DRY, "C": SMALL}, dims="site")
    close(ds["A"].sel(site="C"), np.pad(SMALL, (0, 1), constant_values=NAN))
    close(load({"matA": WET, "matB": DRY, "matC": WET})["A"], [WET, DRY, WET])


def test_nested_lists(load):
    ds = load({"bog": {"wet": WET, "dry": DRY}, "fen": {"dry": WET}}, dims=["site", "year"], stages=ABC)
    close(ds["A"].sel(site=["bog", "fen"], year=["wet", "dry"]), [[WET, DRY], [NAN * WET, WET]])
    assert list(ds["stage_from"].values) == ABC
    with pytest.raises(xd.DemogError, match="'bog' is nested deeper than 'fen'"):
        load({"bog": {"wet": WET, "dry": DRY}, "fen": WET})


@pytest.mark.parametrize(("u", "f"), [("matU", "matF"), ("T", "F"), ("U", "F"), ("Pmat", "Fmat")])
def test_parts_at_any_level(load, u, f):
    ds = load({u: DRY / 3, f: np.triu(WET)})
    close([ds["U"], ds["F"]], [DRY / 3, np.triu(WET)])
    inner = load({"bog": {u: DRY / 3, f: np.triu(WET)}, "fen": {u: WET / 9, f: np.triu(DRY)}})
    close([inner["U"], inner["F"]], [[DRY / 3, WET / 9], np.triu([WET, DRY])])
    xr.testing.assert_identical(
        load({u: {"bog": DRY / 3, "fen": WET / 9}, f: {"bog": np.triu(WET), "fen": np.triu(DRY)}}), inner
    )


def test_an_array_either_way_round(load):
    for array in np.stack([WET, DRY], -1), np.stack([WET, DRY]):
        close(load(array, dims="year")["A"].transpose("year", ...), [WET, DRY])


def test_a_cube_is_read_as_its_program_has_it():
    cube = np.stack([WET, DRY, WET], -1)
    with pytest.warns(xd.DemogWarning, match=r"read as matrices \[, , 1\]"):
        close(READERS["R"](cube)["A"], [WET, DRY, WET])
    labelled = Vector(cube.transpose(2, 0, 1), dimnames=[["2001", "2002", "2003"], ABC, ABC])
    close(READERS["R"](labelled)["A"].sel(matrix=2002), DRY)
    close(xd.from_matrices(cube, dims="year")["A"], cube)


def test_concat_and_from_matrices_take_lists_of_any_sizes():
    roots = [np.linalg.eigvals(m).real.max() for m in (WET, SMALL)]
    for ds in xd.concat([WET, SMALL], "site"), xd.from_matrices([WET, SMALL.tolist()], dims="site"):
        close(ds.demog.lambda_(), roots)
    close(xd.concat(np.stack([WET, DRY], -1), "site")["A"], [WET, DRY])
    ds = xd.concat({"bog": {"matU": DRY, "matF": WET}, "fen": xd.from_matrices(U=WET / 9, F=DRY)}, "site")
    close(ds["F"], [WET, DRY])
    close(xd.concat({"bog": {"wet": WET, "dry": DRY}}, "site")["A"], [[WET, DRY]])
    close(xd.from_matrices(U={"bog": DRY, "fen": WET / 9}, F=WET, dims="site").demog.matrix()[0], DRY + WET)
    with pytest.raises(xd.DemogError, match=r"\['fen'\].*not square"):
        xd.from_matrices({"bog": WET, "fen": WET[:2]})


def test_labels_of_an_r_matrix():
    for names in [ABC, ABC], [ABC, None], [None, ABC], [ABC, ["V1", "V2", "V3"]]:
        close(READERS["R"](Vector(WET, dimnames=names))["A"].sel(stage_to=ABC, stage_from=ABC), WET)
    close(READERS["R"](Vector(WET[::-1], dimnames=[ABC[::-1], ABC]))["A"], WET)
    turned = Vector(WET.T, dimnames={"from": ABC, "to": ABC})
    close(READERS["R"](turned, **advice(lambda: READERS["R"](turned), "a stage left")[0])["A"], WET)
    close(READERS["R"]({"wet": Vector(WET.T, dimnames=[ABC, ABC])}, rows="from")["A"], [WET])


@pytest.mark.parametrize("save", [rda, mat])
def test_name_picks_among_objects(save):
    objects = {"wet": WET, "others": {"dry": DRY, "small": SMALL}, "n0": np.arange(3.0)}
    (options,) = advice(lambda: xd.read_table(save(objects)), "several objects to read: 'wet', 'others'")
    close(xd.read_table(save(objects), **options)["A"], WET)
    close(xd.read_table(save(objects), name="others$dry")["A"], DRY)
    with pytest.warns(xd.DemogWarning, match="has 'n0', 'note' too"):
        close(xd.read_table(save({"wet": WET, "n0": np.arange(3.0), "note": "synthetic"}))["A"], WET)
    close(xd.read_table(save({"matU": DRY, "matF": WET}))["F"], WET)
    with pytest.warns(xd.DemogWarning, match="Left out 'elasticities'"), pytest.warns(match="'n' of a list"):
        close(xd.read_table(save({"fit": {"A": WET, "elasticities": DRY, "n": np.arange(3.0)}}))["A"], WET)
    with pytest.raises(xd.DemogError, match="Did you mean 'wet'"):
        xd.read_table(save(objects), name="wett")
    with pytest.raises(xd.DemogError, match=r"Found no square matrix.*n0 is a"):
        xd.read_table(save(objects), name="n0")


@python_text()
def test_data_frames():
    frame = pd.DataFrame({"Site": ["bog", "bog"], "from": ["a", "b"], "to": ["b", "a"], "value": [0.5, 8]})
    records = pd.DataFrame({"stage": pd.Categorical(["a", "a"]), "fate": pd.array(["a", None], "string")})
    objects = {"rates": frame.astype(dict.fromkeys(("Site", "from", "to"), "string")), "census": records}
    with pytest.warns(xd.DemogWarning, match="has 'census' too"):
        close(xd.read_table(rda(objects))["A"].sel(site="bog"), [[0, 8], [0.5, 0]])
    close(xd.from_census(rda(objects), dead="NA")["U"], [[0.5]])
    objects["again"] = records
    (options,) = advice(lambda: xd.from_census(rda(objects)), "'census', 'again'")
    close(xd.from_census(rda(objects), dead="", **options)["U"], [[0.5]])
    life = Vector(np.array([[0, 1, 0], [1, 0.5, 4]]), dimnames=[None, ["age", "lx", "mx"]])
    close(READERS["R"](life).demog.euler_lotka()["lambda_"], 2)


def test_a_sparse_matrix_of_r():
    sparse = scipy.sparse.csc_array(WET)
    slots = {"i": sparse.indices, "p": sparse.indptr, "Dim": np.int32([3, 3]), "x": sparse.data}
    close(READERS["R"](Classed(None, slots | {"class": "dgCMatrix"}))["A"], WET)


def frame_of(**columns):
    return Classed(list(columns.values()), {"names": np.array(list(columns)), "class": "data.frame"})


def test_columns_of_r_s_own_classes():
    stage = Classed(
        np.int32([2, 1, 1]), {"levels": np.array(["young", "old"]), "class": np.array(["ordered", "factor"])}
    )
    day = Classed(np.array([0.0, 0, 366]), {"class": "Date"})
    tag = Classed(np.int64([2**60, 2**60 + 1, 2**60 + 1]).view(float), {"class": "integer64"})
    file = rda({"x": frame_of(tag=tag, day=day, stage=stage, n=np.array([3.0, 0, 0]))})
    ds = xd.from_census(file, id="tag", time="day", offspring="n", dead="", by="day")
    close(ds.demog.matrix().sel(day="1970-01-01"), [[1, 3], [0, 0]])
    close(READERS["R"](frame_of(site=np.array(["bog", "fen"]), mat=[WET, DRY]))["A"], [WET, DRY])


def test_matlab_cells_structs_and_sparse_matrices():
    cell = np.empty((1, 2), object)
    cell[0, 0], cell[0, 1] = WET, scipy.sparse.csc_array(DRY)
    close(xd.read_table(mat({"c": cell}))["A"], [WET, DRY])
    structs = np.array([(DRY, WET), (WET / 9, DRY)], [("U", object), ("F", object)])
    close(xd.read_table(mat({"s": structs}))["F"], [WET, DRY])
    with pytest.raises(xd.DemogError, match="'-v7'"):
        xd.read_table(io.BytesIO(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM" + bytes(512)))


@pytest.mark.parametrize(
    "kind", ["builtin", "function", "function_arg", "empty_function_uncompiled", "expression", "namespace", "emptyenv"]
)
def test_code_in_a_workspace_is_stepped_over(kind):
    (path,) = rdata.TESTDATA_PATH.rglob(f"test_{kind}__xdr__version_3.rda")
    code, data = r_format._unpack(path.read_bytes()), rda({"wet": WET}).getvalue()
    first_pair = data.index(b"\0\0\4\2")
    close(xd.read_table(io.BytesIO(code[:-4] + data[first_pair:]))["A"], WET)


@pytest.mark.filterwarnings("ignore::UserWarning:rdata")
@pytest.mark.parametrize("name", ["teasel", "hudsonia", "calathea"])
def test_real_matrices_agree_with_rdata(data, name):
    path = data / "r_files" / f"{name}.rda"
    theirs = rdata.read_rda(path)[name]
    ds = xd.read_table(path)
    close(ds["A"], list(theirs.values()) if isinstance(theirs, dict) else theirs, rtol=0)
    xr.testing.assert_equal(xd.from_matrices({name: theirs})["A"].squeeze(drop=True), ds["A"])


def test_a_real_data_frame_is_what_its_csv_is(data):
    xr.testing.assert_identical(*(xd.read_table(data / f) for f in ("r_files/monkeyflower.rda", "monkeyflower.csv")))


def test_matlab_format_4():
    file = io.BytesIO()
    scipy.io.savemat(file, {"A": WET, "n": np.ones((3, 1))}, format="4")
    with pytest.warns(xd.DemogWarning, match="has 'n' too"):
        close(xd.read_table(io.BytesIO(file.getvalue()))["A"], WET)
    with pytest.raises(xd.DemogError, match="damaged"):
        xd.read_table(io.BytesIO(file.getvalue()[:50]))


def test_a_dense_matrix_of_the_matrix_package_is_stored_by_columns():
    slots = {"Dim": np.array([3, 3], np.int32), "x": WET.ravel("F"), "class": np.array(["dgeMatrix"])}
    close(xd.read_table(rda({"m": Classed(None, slots)}))["A"], WET)


def test_rows_turns_a_bare_matrix():
    close(xd.read_table(rda({"m": WET.T}), rows="from")["A"], WET)


def test_a_square_life_table_with_no_headings_is_no_matrix():
    with pytest.raises(xd.DemogError, match="first column counts"):
        xd.read_table(rda({"m": np.array([[0, 1, 0], [1, 0.5, 2], [2, 0.1, 3]])}))


LOWER, BOTH = np.tril(DRY), DRY + DRY.T


def matrix_object(name, stored, **more):
    """A matrix of R's Matrix package that stores the entries `stored`."""
    by_column, by_row, listed = (scipy.sparse.coo_array(stored).asformat(form) for form in ("csc", "csr", "coo"))
    slots = {
        "C": {"i": by_column.indices, "p": by_column.indptr, "x": by_column.data},
        "R": {"j": by_row.indices, "p": by_row.indptr, "x": by_row.data},
        "T": {"i": listed.row, "j": listed.col, "x": listed.data},
        "i": {"x": np.diag(stored)},
    }.get(name[2], {"x": stored.ravel("F")})
    return Classed(None, slots | {"Dim": np.int32([3, 3]), "class": f"{name}Matrix"} | more)


@pytest.mark.parametrize(
    ("name", "stored", "more", "expected"),
    [
        ("dgR", WET, {}, WET),
        ("dgT", WET, {}, WET),
        ("dtC", LOWER, {"uplo": "L", "diag": "N"}, LOWER),
        ("dtT", np.triu(WET, 1), {"uplo": "U", "diag": "U"}, np.triu(WET, 1) + np.eye(3)),
        ("dtr", DRY, {"uplo": "L", "diag": "N"}, LOWER),
        ("dsC", np.triu(BOTH), {"uplo": "U"}, BOTH),
        ("dsy", np.tril(BOTH) + np.triu(WET, 1), {"uplo": "L"}, BOTH),
        ("ddi", DRY, {"diag": "N"}, np.diag(np.diag(DRY))),
    ],
)
def test_the_classes_of_the_matrix_package(name, stored, more, expected):
    close(READERS["R"]({"wet": WET, "other": matrix_object(name, stored, **more)})["A"], [WET, expected])


def test_a_class_of_matrix_that_is_not_understood_is_named():
    with pytest.warns(xd.DemogWarning, match="'lgCMatrix' cannot be read"), pytest.warns(match="has 'other' too"):
        close(xd.read_table(rda({"wet": WET, "other": matrix_object("lgC", DRY)}))["A"], WET)


@pytest.mark.parametrize(
    "odd", [np.arange(3.0), "lost", WET[:2], {"two": Vector(WET[:2], [["x", "b"], ["a", "b", "c"]])}]
)
def test_an_odd_item_of_a_list_is_named(odd):
    with pytest.warns(xd.DemogWarning, match="The items 'fen' of a list"):
        close(READERS["R"]({"bog": WET, "fen": odd, "moor": DRY})["A"].sel(matrix=["bog", "moor"]), [WET, DRY])


def test_a_list_from_tapply_keeps_its_names():
    listed = Classed([WET, DRY], {"dim": np.int32([2]), "dimnames": [np.array(["fen", "bog"])]})
    close(READERS["R"](listed)["A"].sel(matrix=["bog", "fen"]), [DRY, WET])


@pytest.mark.parametrize(("unit", "expected"), [("weeks", "week"), ("mins", "minute")])
def test_ages_as_a_difftime(unit, expected):
    age = Classed(np.array([0.0, 1]), {"class": "difftime", "units": unit})
    assert READERS["R"](frame_of(lx=np.array([1, 0.5]), age=age, mx=np.array([0, 4.0])))["age"].units == expected


def test_times_are_those_of_their_own_zone():
    seconds = np.array([pd.Timestamp(f"{year}-01-01", tz="Asia/Tokyo").timestamp() for year in (2001, 2002)])
    time = Classed(seconds, {"class": np.array(["POSIXct", "POSIXt"]), "tzone": "Asia/Tokyo"})
    file = rda({"x": frame_of(tag=np.ones(2), t=time, stage=np.array(["a", "dead"]))})
    assert xd.from_census(file, id="tag", time="t", by="t")["t"].values[0] == np.datetime64("2001-01-01")


@pytest.mark.parametrize("names", [("bootU", "bootF"), ("u_mean", "f_mean")])
def test_columns_of_parts_are_advised_as_parts(names):
    objects = {"x": frame_of(**{"rep": np.array([1.0, 2]), names[0]: [DRY / 2, DRY / 4], names[1]: [np.triu(WET)] * 2})}
    (options,) = advice(lambda: xd.read_table(rda(objects)), "hold matrices")
    ds = xd.read_table(rda(objects), **options)
    close([ds["U"], ds["F"]], [[DRY / 2, DRY / 4], [np.triu(WET)] * 2])


@pytest.mark.parametrize(("name", "survival"), [("U", DRY / 4), ("matU", DRY / 4), ("x", np.tril(DRY) / 2)])
def test_survival_alone_is_not_silently_a_whole_model(name, survival):
    with pytest.warns(xd.DemogWarning, match=r"no reproduction.*xd.from_matrices\(U=model.A\)"):
        model = xd.read_table(rda({name: survival}))
    close(xd.from_matrices(U=model.A)["U"], survival)
    close(xd.read_table(rda({"x": DRY / 4}))["A"], DRY / 4)


@pytest.mark.parametrize(
    ("names", "labels"),
    [(["bog", "bog"], ["bog (0)", "bog (1)"]), (["", "fen"], ["(0)", "fen (1)"]), (["1", "01"], ["1", "01"])],
)
def test_names_of_a_list_that_do_not_tell_its_items_apart(names, labels):
    close(READERS["R"](Classed([WET, DRY], {"names": np.array(names)}))["A"].sel(matrix=labels), [WET, DRY])


@pytest.mark.parametrize(
    ("reader", "item", "description"),
    [
        ("R", np.ones((2, 3, 4)), r"an array of shape \(2, 3, 4\)"),
        ("R", np.ones((2, 2, 0)), r"an array of shape \(2, 2, 0\)"),
        ("MATLAB", WET * 1j, "not made of real numbers"),
        ("R", frame_of(tag=np.array([7.0, 8, 9]), note=np.array(ABC)), "a table with the columns 'tag', 'note'"),
    ],
)
def test_what_is_no_matrix_is_described(reader, item, description):
    with pytest.warns(xd.DemogWarning, match=f"'fen' is {description}"):
        close(READERS[reader]({"bog": WET, "fen": item, "moor": DRY})["A"], [WET, DRY])


def test_a_list_in_which_no_matrix_is_square():
    with pytest.raises(xd.DemogError, match="not square"):
        READERS["R"]({"bog": Vector(WET[:2], [["a", "b"], ABC])})


def test_columns_that_are_tables_in_themselves_are_left_out():
    columns = {"from": np.array(["a", "b"]), "to": np.array(["b", "a"]), "value": np.array([0.5, 8])}
    odd = {"xy": WET[:2], "phase": np.array([1j, 2j]), "inner": frame_of(x=np.ones(2), y=np.ones(2))}
    scaled = Classed(np.array([0.5, 8]), {"dim": np.int32([2, 1])})  # as scale() leaves a column
    for more in odd, {"value": scaled}:
        close(READERS["R"](frame_of(**columns | more))["A"], [[0, 8], [0.5, 0]])


@pytest.mark.parametrize("cell", [np.arange(3.0), np.ones((3, 3, 2))])
def test_a_cell_of_a_list_column_that_is_no_matrix_is_missing(cell):
    close(READERS["R"](frame_of(site=np.array(["bog", "fen"]), mat=[WET, cell]))["A"], [WET, NAN * WET])


def test_an_object_past_a_limit_is_not_passed_over(monkeypatch):
    monkeypatch.setattr(limits, "MAX_MATRICES", 1)
    with pytest.raises(xd.DemogError, match=r"An array.*limit of 1"):
        xd.read_table(rda({"wet": WET, "both": np.stack([WET, DRY])}))


def test_a_matlab_cell_that_was_never_filled():
    cell = np.empty((1, 3), object)
    cell[0] = [WET, DRY, np.empty((0, 0))]
    content = mat({"c": cell}).getvalue()
    # MATLAB writes such a cell as a tag with no content, where SciPy writes the 56 bytes of an empty array.
    assert struct.unpack("2I", content[-56:-48]) == (14, 48)
    body = content[136:-56] + struct.pack("2I", 14, 0)
    with pytest.warns(xd.DemogWarning, match="2 is empty"):
        close(xd.read_table(io.BytesIO(content[:132] + struct.pack("I", len(body)) + body))["A"], [WET, DRY])


def test_matlab_cells_may_be_nested_thirty_two_deep():
    def cells(depth):
        outer = np.empty(1, object)
        outer[0] = cells(depth - 1) if depth > 1 else WET
        return outer

    close(xd.read_table(mat({"small": SMALL, "deep": cells(32)}), name="small")["A"], SMALL)
    with pytest.raises(xd.DemogError, match="nested too deep"):
        xd.read_table(mat({"small": SMALL, "deep": cells(33)}), name="small")
