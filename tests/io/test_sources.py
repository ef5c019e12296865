"""DataFrames of every dtype, arguments of the wrong type, and the limits on size."""

import io
from decimal import Decimal
from fractions import Fraction

import numpy as np
import pandas as pd
import pint
import pytest

import xr_demog as xd
from tests.support import NAN, close
from xr_demog.io import limits
from xr_demog.model import limits as model_limits

Q = pint.get_application_registry().Quantity
LONG = "from,to,value\na,b,0.5\nb,a,8\n"


def objects(*cells):
    return pd.Series(np.fromiter(cells, object, len(cells)), dtype=object)


@pytest.mark.parametrize(
    "values",
    [
        pd.array([0.5, 8, None], "Float64"),
        pd.array(["0.5", "8", None], "string"),
        pd.Categorical([0.5, 8, None]),
        pd.Categorical(["0.5", "8", None]),
        pd.arrays.SparseArray([0.5, 8, NAN]),
        objects(Decimal("0.5"), np.int8(8), pd.NA),
        objects(Fraction(1, 2), "8", np.ma.masked),
        objects(Q(50, "percent"), Q(8, ""), Decimal("NaN")),
        objects(Q(np.array(50), "percent"), Q(np.array(8.0), ""), None),  # as after importing pint-xarray
    ],
)
@pytest.mark.parametrize("labels", ["object", "string", "category"])
def test_columns_of_any_dtype(values, labels):
    frame = pd.DataFrame({"from": list("abb"), "to": list("bab")}, dtype=labels).assign(value=values)
    close(xd.read_table(frame)["A"], [[0, 8], [0.5, NAN]])
    matrix = pd.DataFrame({"s": pd.Series(list("abc"), dtype=labels), "a": values, "b": 0, "c": 1})
    close(xd.read_table(matrix)["A"], [[0.5, 0, 1], [8, 0, 1], [NAN, 0, 1]])


@pytest.mark.parametrize(
    "ages",
    [
        pd.to_timedelta([0, 1], "D"),
        pd.to_datetime(["2001", "2002"]),
        objects(0, np.timedelta64(1, "D")),
        objects(Q(0, "year"), Q(6, "month")),
        objects(0, True),
        objects(0, [1, 2]),
        objects(0, np.complex128(1j)),
    ],
)
def test_cells_that_are_not_plain_numbers(ages):
    with pytest.raises(xd.DemogError, match=r"column 'age' is not a number.*'age \(days\)'"):
        xd.read_table(pd.DataFrame({"age": ages, "lx": [1, 0.5], "mx": [0, 4]}))


def test_columns_backed_by_arrow():
    arrow = pytest.importorskip("pyarrow")

    def frames(text, **options):
        plain = pd.read_csv(io.StringIO(text), **options)
        backed = plain.convert_dtypes(dtype_backend="pyarrow")
        coded = pd.ArrowDtype(arrow.dictionary(arrow.int8(), arrow.string()))
        return plain, backed, backed.astype({name: coded for name in backed if backed[name].dtype.kind in "UO"})

    for frame in frames("day,from,to,value\n2001-05-01,a,b,.5\n2001-05-01,b,a,8\n2001-05-01,b,b,", parse_dates=["day"]):
        ds = xd.read_table(frame)
        close(ds["A"], [[[0, 8], [0.5, NAN]]])
        assert ds["day"].values == np.datetime64("2001-05-01")
    for frame in frames("s,a,b\na,0,8\nb,0.5,0\n"):
        close(xd.read_table(frame)["A"], [[0, 8], [0.5, 0]])
        close(xd.read_table(frame.astype({"b": pd.ArrowDtype(arrow.decimal128(21, 2))}))["A"], [[0, 8], [0.5, 0]])
    for frame in frames("age,lx,mx\n0,10,0\n1-1,5,4\n"):
        close(xd.read_table(frame).demog.euler_lotka()["lambda_"], 2)
    for frame in frames("stage,fate,lived,young\n1,2,True,0\n1,,False,1\n2,2,True,3\n"):
        ds = xd.from_census(frame, alive="lived", offspring="young")
        close([ds["U"], ds["F"]], [[[0, 0], [0.5, 1]], [[0.5, 3], [0, 0]]])
        assert list(ds["stage"].values) == [1, 2]


def test_a_census_with_odd_columns():
    frame = pd.DataFrame({0: [0, 0, 1], 1: pd.array([1, -1, 1], "Int64"), "notes": [[1], {}, None]})
    frame["bred"] = pd.array([False, True, True], "boolean")
    ds = xd.from_census(frame, stage=0, fate=1, dead=-1, offspring="bred", by=np.array([]))
    close([ds["U"], ds["F"]], [[[0, 0], [0.5, 1]], [[0.5, 1], [0, 0]]])


@pytest.mark.parametrize("source", [None, 3, [[1]], {"a": 1}, np.eye(2), pd.Series([1]), LONG, LONG.encode()])
@pytest.mark.parametrize("reader", [xd.read_table, xd.from_census, xd.open_compadre])
def test_a_source_of_the_wrong_type(reader, source):
    with pytest.raises(xd.DemogError, match="path"):
        reader(source)


def test_an_open_file_that_cannot_be_read():
    with pytest.raises(xd.DemogError, match="mode 'rb'"):
        xd.read_table(io.TextIOWrapper(io.BytesIO(b"\xe9" + LONG.encode()), "utf-8"))


@pytest.mark.parametrize(
    "options",
    [{"columns": "value"}, {"dims": [["a"]]}, {"stages": 2}, {"encoding": 8}, {"decimal": 1}, {"rows": np.eye(2)}],
)
def test_options_of_the_wrong_type(options):
    with pytest.raises(xd.DemogError, match=next(iter(options))):
        xd.read_table(io.StringIO(LONG), **options)


@pytest.mark.parametrize("options", [{"stage": ["a"]}, {"offspring": ["a", "b"]}, {"by": [["a"]]}, {"dead": [[]]}])
def test_census_options_of_the_wrong_type(options):
    with pytest.raises(xd.DemogError, match=f"{next(iter(options))}.* takes a single name"):
        xd.from_census(io.StringIO("stage,fate\na,a\n"), **options)


class Endless(io.RawIOBase):
    def read(self, size=-1):
        assert size > 0
        return b"a,b,1\n" * 100


def test_an_endless_stream(monkeypatch):
    monkeypatch.setattr(limits, "MAX_BYTES", 10**5)
    with pytest.raises(xd.DemogError, match="limit of 100,000 bytes"):
        xd.read_table(Endless())


@pytest.mark.parametrize(
    ("tail", "message"),
    [
        ("," * 200_000, "Row 4 .* 65,536 columns"),
        ("x" * (2**17 + 1), "row 4 .* 131,072 characters"),
        ("x" * (2**22 + 1), "Line 4 .* 4,194,304 characters"),
        ("\r" * (10**7 + 1), "10,000,000 rows"),
        ("a,a," + "1" * 100_000 + "x", "row 4, column 'value' is not a number"),
    ],
    ids=range(5),
)
def test_text_past_a_limit(tail, message):
    with pytest.raises(xd.DemogError, match=message):
        xd.read_table(io.StringIO(LONG + tail))


def test_empty_cells_below_the_limit_take_no_room():
    text = "stage,fate\n" + "a,a\na,dead\n" * 5000 + "," * 60_000
    close(xd.from_census(io.StringIO(text))["U"], [[0.5]])


@pytest.mark.parametrize(("limit", "value"), [("MAX_CELLS", 5), ("MAX_ROWS", 1), ("MAX_COLUMNS", 2), ("MAX_CELL", 4)])
def test_the_limits_hold_for_text_and_frames(monkeypatch, limit, value):
    monkeypatch.setattr(limits, limit, value)
    for source in io.StringIO(LONG), pd.read_csv(io.StringIO(LONG)):
        with pytest.raises(xd.DemogError, match=f"limit of {value} "):
            xd.read_table(source)


def test_a_heading_with_a_huge_stage_number():
    with pytest.raises(xd.DemogError, match="99999999999 stages"):
        xd.read_table(io.StringIO("a1_1,a1_99999999999\n1,2\n"))


def test_too_many_dims():
    frame = pd.DataFrame({"from": ["a"], "to": "a", "value": 1} | {f"k{i}": "x" for i in range(61)})
    with pytest.raises(xd.DemogError, match="60 columns that become dims"):
        xd.read_table(frame)
    close(xd.read_table(frame, dims="k0")["A"], [[[1]]])


def test_results_that_would_be_too_large(monkeypatch):
    monkeypatch.setattr(model_limits, "memory", lambda: 2**28)
    sizes = np.arange(9000)
    with pytest.raises(xd.DemogError, match=r"9,000 stages in 9,000 rows.*pandas\.cut"):
        xd.from_census(pd.DataFrame({"stage": sizes, "fate": sizes}), dead=[])
    with pytest.raises(xd.DemogError, match=r"would take .* fewer columns in by="):
        xd.from_census(pd.DataFrame({"stage": sizes % 100, "fate": 0, "plot": sizes}), by="plot", dead=[])
    with pytest.raises(xd.DemogError, match=r"would take .* fewer dims"):
        xd.read_table(pd.DataFrame({"from": sizes % 100, "to": 0, "value": 1, "plot": sizes}), dims="plot")
    for draws, message in {10**10: "100,000,000 draws", 10**8: "records × draws", 10**7: "would take"}.items():
        with pytest.raises(xd.DemogError, match=message):
            xd.from_census(pd.DataFrame({"stage": [1] * 200, "fate": 1}), bootstrap=draws, dead=[])


def test_a_whole_number_past_the_largest_float():
    with pytest.raises(xd.DemogError, match="number in row 1, column 'value' is too large"):
        xd.read_table(pd.DataFrame({"from": ["a", "b"], "to": ["b", "a"], "value": objects(1, 10**400)}))


def test_name_is_not_for_text():
    with pytest.raises(xd.DemogError, match="name= chooses an object of an R or MATLAB file"):
        xd.read_table(io.StringIO(LONG), name="wet")


@pytest.mark.parametrize(("ordered", "expected"), [(True, ["low", "mid", "high"]), (False, ["high", "low", "mid"])])
def test_only_ordered_categories_give_the_order_of_a_dim(ordered, expected):
    zone = pd.Categorical(["high", "low", "mid"], ["low", "unused", "mid", "high"], ordered)
    ds = xd.read_table(pd.DataFrame({"zone": zone, "a11": 0, "a12": [8, 2, 3], "a21": 0.5, "a22": 0}))
    assert list(ds["zone"].values) == expected
    close(ds["A"].sel(zone=["low", "mid", "high"])[:, 0, 1], [2, 3, 8])


def test_a_frame_with_no_rows():
    with pytest.raises(xd.DemogError, match="The table has no rows"):
        xd.read_table(pd.DataFrame(columns=["from", "to", "value"]))
