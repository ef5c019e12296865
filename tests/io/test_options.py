"""The options that say what a table's columns and rows are, and the errors that lead to them."""

import io

import numpy as np
import openpyxl
import pandas as pd
import pytest

import xr_demog as xd
from tests.io.advice import DRY, WET, advice, calls_in, lines, options_in, read, refusal
from tests.io.r_files import Vector, rda
from tests.io.test_matrices import workbook
from tests.io.test_objects import mat
from tests.io.two_sexes import AGES, AT_RISK, DEATHS, LF, LM, MX, QF, QM, SURVIVORS, indicators, table
from tests.support import close


@pytest.mark.parametrize("title", ["", "Table 1\n", "A synthetic life table, 1990\n\n"])
@pytest.mark.parametrize("header", [False, ["tojások", "kor", "él"]])
@pytest.mark.parametrize("form", [{}, {"sep": " "}, {"sep": ";", "decimal": ","}, {"sep": " ", "decimal": ","}])
def test_columns_by_position(title, header, form):
    text = title + table({"mx": MX, "age": AGES, "lx": LM}, header=header, **form)
    ds = read(text, columns={"age": 1, "survivorship": 2, "maternity": 0})
    close([ds["age"], ds["survivorship"], ds["maternity"]], [AGES, LM, MX])


def test_positions_in_other_sources_and_layouts():
    numbers, columns = np.c_[AGES, LM], {"age": 0, "survivorship": 1}
    frame = pd.DataFrame(numbers, columns=["ikä", "elossa"])
    for source in frame, pd.DataFrame(numbers), rda({"t": numbers}), mat({"t": numbers}), workbook(t=lines(numbers)):
        close(xd.read_table(source, columns=columns)["survivorship"], LM, rtol=1e-5)
    ds = read("a,b,.5\nb,a,8\nb,b,.1\n", columns={"stage_from": 0, "stage_to": 1, "A": 2})
    close(ds["A"], [[0, 8], [0.5, 0.1]])
    ds = read("egg,.5,0\nhen,.25,8\n", columns={"stage": 0, "survival": 1, "fertility": 2})
    close([ds["survival"], ds["fertility"]], [[0.5, 0.25], [0, 8]])


def test_a_number_that_is_a_heading_is_no_position():
    text = table({"age": AGES, 2: LM, 1: LF})
    with pytest.warns(xd.DemogWarning, match="not as a position"):
        close(read(text, columns={"survivorship": 2})["survivorship"], LM)
    close(read(text, columns={"survivorship": "2"})["survivorship"], LM)


def test_a_first_row_that_may_be_data_is_named():
    with pytest.warns(xd.DemogWarning, match="'birth', '1000'.*read as the header"):
        read("birth,1000\n1,400\n2,100\n", columns={"age": 0, "survivorship": 1})
    with pytest.warns(xd.DemogWarning, match="'0', '1', '2'.*read as the header"):
        ds = read(table(np.c_[AGES, LM, MX]), columns={"age": 0, "survivorship": 1, "maternity": 2})
    close(ds["survivorship"], LM)


def test_a_dim_by_position():
    ds = read("bog,0,1\nbog,1,.5\nfen,0,1\nfen,1,.2\n", columns={"age": 1, "survivorship": 2}, dims=[0])
    close(ds["survivorship"].sel({"0": "fen"}), [1, 0.2])


@pytest.mark.parametrize("header", ["", "px\n"])
def test_a_single_column(header):
    options = {"columns": {"survival_from": 0}, "ages": "rows"}
    close(read(header + "0,9\n0,8\n0,25\n", **options)["survivorship"], [1, 0.9, 0.72])
    with pytest.warns(xd.DemogWarning, match="empty row after"):
        read(header + "0.9\n0.8\n\n0.25\n", **options)


def test_several_columns_in_one_role():
    text = table({"Alter": AGES, "M": QM, "W": QF})
    ds = read(text, columns={"age": "Alter", "mortality": {"female": "W", "male": 1}}, dims="sex")
    close(ds["survivorship"].sel(sex=["male", "female"]), [LM, LF])
    assert set(ds) == {"survivorship", "mortality", "survival"}
    close(read(text, columns={"age": 0, "mortality": ["M", "W"]})["survivorship"].sel(column=["W", "M"]), [LF, LM])


@pytest.mark.parametrize(
    ("dims", "dim"), [(None, "column"), ("year", "column"), ("sex", "sex"), (["year", "sex"], "sex")]
)
def test_lists_in_two_roles_beside_a_dim(dims, dim):
    text = table({"year": np.repeat([2002, 2001], 10), "age": [*AGES] * 2, "a": [*LM, *LF], "b": [*LF, *LM]})
    text = "\n".join(
        f"{line},{c},{d}" for line, c, d in zip(text.split(), ["c", *MX, *MX], ["d", *[0] * 20], strict=True)
    )
    ds = read(text, columns={"survivorship": {"m": "a", "f": "b"}, "maternity": {"f": "c", "m": "d"}}, dims=dims)
    close(ds["survivorship"].sel({"year": [2001, 2002], dim: ["m", "f"]}), [[LF, LM], [LM, LF]])
    close(ds["maternity"].sel({"year": 2001, dim: ["m", "f"]}), [0 * MX, MX])


def test_a_list_keeps_the_unit_of_its_headings():
    text = table({"age": AGES, "M (per 1000)": 1000 * QM, "F (per 1000)": 1000 * QF, "both": QM})
    close(read(text, columns={"mortality": [1, 2]})["survivorship"], [LM, LF])
    refusal(lambda: read(text, columns={"mortality": [1, 3]}), "the same unit")


def test_a_list_of_matrices_in_the_long_layout():
    rows = [(f"s{j}", f"s{i}", WET[i, j], DRY[i, j]) for j in range(3) for i in range(3)]
    frame = pd.DataFrame(rows, columns=["from", "to", 2002, 2001])
    close(xd.read_table(frame, columns={"A": [2002, 2001]}, dims="year")["A"].sel(year=[2001, 2002]), [DRY, WET])
    for columns in {"A": ["2002", "2001"]}, {"stage_from": 0, "stage_to": 1, "A": [2, 3]}:
        close(read(frame.to_csv(index=False), columns=columns)["A"].sel(column=[2001, 2002]), [DRY, WET])


def test_advice_keeps_the_list():
    text, columns = table({"age": AGES[1:], "a": 1 - QM[:-1], "b": 1 - QF[:-1]}), {"survival": {"m": "a", "f": "b"}}
    close(read(text, **advice(lambda: read(text, columns=columns), "unclear")[1])["survivorship"], [LM, LF])


def test_deaths_and_exposure():
    close(read(table({"age": [0, 1, 5, 10], "Deaths": DEATHS, "Exposure": AT_RISK}))["survivorship"], SURVIVORS)
    text = table({"edad": ["0", "1-4", "5-9", "10+"], "población": AT_RISK, "defunciones": DEATHS})
    (options,) = calls_in(refusal(lambda: read(text)))
    close(read(text, **options)["survivorship"], SURVIVORS)
    refusal(lambda: read(text.replace("4200.0", "0"), **options), "exposure in row 4")
    refusal(lambda: read(table({"age": AGES, "lx": LM, "d": MX}), columns={"deaths": "d"}), "Found no table")


def test_ages_from_a_list_or_the_rows():
    for text in table({"qx": QM}), table({"qx": QM}, index=True), table({"qx": QM, "mx": MX}):
        close(read(text, ages="rows")["survivorship"].sel(age=AGES), LM)
        close(read(text, ages=5 * AGES)["survivorship"].sel(age=5 * AGES), LM)
    frame = pd.DataFrame({"lx": LM}, 5 * AGES)
    named = Vector(frame.assign(ex=LF).to_numpy(), [list(map(str, 5 * AGES)), ["lx", "ex"]])
    for source in frame, frame.rename_axis("ikä"), io.StringIO(frame.to_csv()), rda({"t": named}):
        close(xd.read_table(source, ages="rows")["survivorship"].sel(age=5 * AGES), LM)
    close(xd.read_table(rda({"t": pd.DataFrame({"lx": LM}, range(1, 11))}), ages="rows")["age"], AGES)
    refusal(lambda: read(table({"qx": QM}), ages=[0, 1]), "2 ages for a table of 10 rows")


def test_row_names_that_may_only_count():
    text = pd.DataFrame({"lx": LM}, AGES + 1).to_csv()
    with pytest.warns(xd.DemogWarning, match=r"ages=range\(10\)"):
        close(read(text, ages="rows")["age"], AGES + 1)
    close(read(text, ages=range(10))["survivorship"].sel(age=AGES), LM)


def test_ages_start_again_in_each_table():
    text = table({"sex": np.repeat(["m", "f"], 10), "qx": [*QM, *QF]})
    each, one = advice(lambda: read(text, ages="rows"), "may tell several tables apart")
    close(read(text, ages="rows", **each)["survivorship"], [LM, LF])
    close(read(text, ages="rows", **one)["age"], range(20))


def test_quantities_under_unknown_names_get_a_warning():
    with pytest.warns(xd.DemogWarning, match="rises with age.*where="):
        read(indicators(["muertes", "vivos"]), columns={"survivorship": "value"})


@pytest.mark.parametrize("labels", [["nqx", "lx"], ["Probability of dying q(x)", "lx - number left alive"]])
def test_rows_of_several_quantities_are_asked_about(labels):
    text = indicators(labels)
    dying, living = advice(lambda: read(text, columns={"survivorship": "value"}), "several quantities")
    close(read(text, columns={"survivorship": "value"}, **living)["survivorship"], [LM, LF])
    close(read(text, columns={"mortality": "value"}, **dying)["survivorship"], [LM, LF])


@pytest.mark.parametrize(
    ("options", "match"),
    [
        ({"columns": {"age": 0, "survivorship": 7}}, "Unknown column 7"),
        ({"columns": {"age": 0, "survivorship": "age"}}, "one column twice"),
        ({"columns": {"survivorship": []}}, "one column or more"),
        ({"columns": {"survivorship": ["lx"], "maternity": ["mx"]}}, "different labels"),
        ({"columns": {"survivorship": [["lx"]]}}, "single name"),
        ({"ages": "columns"}, "Choose from: 'rows'"),
        ({"ages": 3}, "Choose from: 'rows'"),
        ({"where": "lx"}, "must be a mapping"),
        ({"where": {"age": []}}, "Unknown value"),
    ],
)
def test_options_that_cannot_be_used(options, match):
    refusal(lambda: read(table({"age": AGES, "lx": LM, "mx": MX}), **options), match)


@pytest.mark.parametrize(
    ("text", "call", "expected"),
    [
        (table({"ikä": AGES, "vaara": QM}), 0, LM),
        (table({"ikä": AGES, "vaara": -np.log(1 - QM.clip(0, 0.9))}, sep=";", decimal=","), 1, LM),
        ("Tablica 3\n\n" + table({"żyje": 1000 * LM, "wiek": AGES}), 0, 1000 * LM),
        (table({"a": AGES, "b": LM}, header=False, sep=" "), 0, LM),
        (table({"year": 2001, "edad": AGES, "H": QM, "M": QF}), 0, [[LM, LF]]),
        (table({1971: 1 - QM, 1972: 1 - QF}, index=True), 0, [LM, LF]),
        (table({"overleving": 1 - QM}, index=True), 0, LM),
        (table({"px": 1 - QM, "ex": LF}), 0, LM),
        (table({"when": AGES, "lx": LM, "mx": MX}), 0, LM),
    ],
    ids=range(9),
)
def test_the_error_for_a_life_table_shows_the_call(text, call, expected):
    message = refusal(lambda: read(text), "Found no table")
    assert "square" not in message
    close(read(text, **calls_in(message)[call])["survivorship"], expected)


@pytest.mark.parametrize(
    ("text", "filling", "expected"),
    [
        ("from,into,value\na,b,.5\nb,a,8\n", ["into"], [[[0, 8], [0.5, 0]]]),
        ("von,nach,Wert\na,b,.5\nb,a,8\n", ["von", "nach", "Wert"], [[[0, 8], [0.5, 0]]]),
        ("stage,survival,kids\na,.5,0\nb,.25,3\n", ["kids"], [[0.5, 0.25], [0, 3]]),
        ("Age,left,mx\n0,8,0\n1,9,4\n", ["left"], [[8, 9], [0, 4]]),
    ],
)
def test_the_error_shows_the_headings_and_a_call_to_complete(text, filling, expected):
    message = refusal(lambda: read(text), f"The columns are .*'{filling[0]}'")
    roles = [options["columns"] for options in options_in(message) if "..." in options["columns"].values()][-1]
    close(read(text, columns=dict(zip(roles, filling, strict=True))).to_dataarray(), expected)


@pytest.mark.parametrize("footer", [",R0,1.9,1.9", ",,sum,1.9"])
def test_a_result_under_a_life_table(footer):
    close(read(table({"x": AGES, "ax": 600 * LM, "lx": LM, "mx": MX}) + footer)["maternity"], MX)


def test_the_calls_that_other_errors_show():
    text = table({"age": AGES, "lx": LM, "mx": MX, "bx": MX / 2})
    for options, births in zip(advice(lambda: read(text), "could each be"), (MX, MX / 2), strict=True):
        close(read(text, **options)["maternity"], births)
    text = "from,to,value,se\na,b,.5,.1\nb,a,8,.3\nb,b,.2,.1\n"
    without, apart = advice(lambda: read(text), "belongs to single rows")
    close(read(text, **without)["A"], [[0, 8], [0.5, 0.2]])
    close(read(text, **apart)["A"], [[[0, 0], [0.5, 0.2]], [[0, 8], [0, 0]]])
    text = "from,to,p\na,b,.5\nb,a,8\n"
    (options,) = advice(lambda: read(text), "no column of values")
    close(read(text, columns=dict.fromkeys(options["columns"], "p"))["A"], [[0, 8], [0.5, 0]])
    text = ";a;b\na;0;1.250\nb;1;0\n"
    for options, entry in zip(advice(lambda: read(text), "decimals or thousands"), (1250, 1.25), strict=True):
        close(read(text, **options)["A"], [[0, entry], [1, 0]])
    refusal(lambda: read("a\nb\n", columns={"mortality": [0, 1]}), "Found no table")


def test_ages_start_again_at_each_site_beside_a_list():
    text = table({"site": np.repeat(["bog", "fen"], 10), "M": [*QM, *QF], "F": [*QF, *QM]})
    options = {"columns": {"mortality": ["M", "F"]}, "ages": "rows"}
    dims = advice(lambda: read(text, **options, dims="sex"), "'site' may tell several tables apart")[0]
    close(read(text, **options, **dims)["survivorship"].transpose("site", "sex", "age"), [[LM, LF], [LF, LM]])


def test_ages_start_again_in_short_tables_and_not_at_another_spelling():
    text = "site,lx\nBog,1\nBog,0.5\nFen,1\n"
    dims = advice(lambda: read(text, ages="rows"), "'site' may tell several tables apart")[0]
    with pytest.warns(xd.DemogWarning, match="read as one"):
        ds = read(text + "fen,0.25\n", ages="rows", **dims)
    close(ds["survivorship"], [[1, 0.5], [1, 0.25]])


@pytest.mark.parametrize("heading", ["age", "x", "Age (years)", "age group"])
def test_rows_do_not_replace_a_column_of_ages(heading):
    close(read(table({heading: 5 * AGES, "lx": LF}), ages="rows")["age"], 5 * AGES)


@pytest.mark.parametrize("rows", [slice(10, None), slice(1, None, 2)])
def test_the_row_numbers_of_a_filtered_frame(rows):
    frame = pd.DataFrame({"lx": np.linspace(1, 0, 20)}).iloc[rows]
    with pytest.warns(xd.DemogWarning, match=rf"ages from {rows.start}\..*ages=range\(10\)"):
        xd.read_table(frame, ages="rows")
    close(xd.read_table(frame, ages=range(10))["age"], AGES)


def test_a_negative_position_is_not_another_column():
    with pytest.raises(xd.DemogError, match="count from 0"):
        read("0,1,0\n1,0.5,2\n", columns={"age": 0, "survivorship": -2})


def test_a_first_row_that_may_be_data():
    ds = read("a,b,NA\nb,a,2\nb,b,0.1\n", columns={"stage_from": 0, "stage_to": 1, "A": 2})
    close(ds["A"], [[0, 2], [np.nan, 0.1]])
    with pytest.warns(xd.DemogWarning, match=r"\['2000', '1900'\] was read as the header"):
        read("2000,1900\n1000,900\n500,300\n", columns={"alive": [0, 1]}, ages="rows")


def test_the_advice_for_deaths_without_exposure():
    text = "age,lx,dx\n0,100,60\n1,40,40\n"
    (call,) = calls_in(refusal(lambda: read(text, columns={"deaths": "dx"})))
    close(read(text, **call)["survivorship"], [100, 40])


def test_a_merged_cell_in_a_list_is_not_repeated():
    book = openpyxl.load_workbook(workbook(rates="age,M,F\n0,1,1\n1,0.5,0.6\n2,,0.3"))
    book["rates"].merge_cells("B3:B4")
    book.save(file := io.BytesIO())
    with pytest.warns(xd.DemogWarning, match="merged"):
        ds = xd.read_table(io.BytesIO(file.getvalue()), columns={"survivorship": ["M", "F"]})
    close(ds["survivorship"], [[1, 0.5, np.nan], [1, 0.6, 0.3]])


def test_a_tuple_that_heads_a_column_is_no_list():
    frame = pd.DataFrame({("all", "age"): AGES, ("hen", "l"): LF})
    close(xd.read_table(frame, columns={"age": ("all", "age"), "survivorship": ("hen", "l")})["survivorship"], LF)


def test_codes_that_must_stay_apart_do_not_keep_other_words_apart():
    rows = ["site,from,to,value", "North,a,b,.5", "north,b,a,8", "North,b,b,0", "Adh,a,b,.5", "adh,a,b,.4"]
    with pytest.warns(xd.DemogWarning, match="read as one: 'North', 'north'"):
        found = xd.read_table(io.StringIO("\n".join(rows)), dims=["site"])
    assert sorted(found["site"].values) == ["Adh", "North", "adh"]
    close(found.sel(site="North").demog.lambda_(), 2)


def test_codes_for_0_and_1_hold_for_flags_too():
    records = pd.DataFrame({"stage": "a", "fate": [None, "a", "a", "a"], "gone": [True, False, False, False]})
    found = xd.from_census(records, stage="stage", fate="fate", alive="gone", codes={1: False, 0: True})
    close(found["U"], [[0.75]])


@pytest.mark.parametrize(
    ("kind", "options"),
    [
        ("text", {"stages": ["a", "b"]}),
        ("text", {"sheet": "Sheet1"}),
        ("text", {"sheet": 0}),
        ("text", {"columns": {"duration": "ex"}}),
        ("frame", {"sheet": 0}),
        ("frame", {"encoding": "cp1250"}),
        ("workbook", {"encoding": "cp1250"}),
        ("R", {"sheet": 0}),
    ],
)
def test_an_option_that_a_life_table_or_its_source_cannot_use(kind, options):
    frame = pd.DataFrame({"age": AGES, "lx": LM, "mx": MX, "ex": LF})
    text = frame.to_csv(index=False)
    source = {"text": io.StringIO(text), "frame": frame, "workbook": workbook(t=text), "R": rda({"t": frame})}[kind]
    with pytest.warns(xd.DemogWarning, match=f"{next(iter(options))}= was ignored"):
        close(xd.read_table(source, **options)["survivorship"], LM)


@pytest.mark.parametrize("options", [{"dims": "year"}, {"decimal": ","}, {"columns": {"A": "wet"}}])
def test_an_option_that_a_saved_matrix_cannot_use(options):
    with pytest.warns(xd.DemogWarning, match=f"{next(iter(options))}= was ignored"):
        close(xd.read_table(mat({"wet": WET}), **options)["A"], WET)


def test_an_index_that_is_named_as_ages_does_not_only_count():
    frame = pd.DataFrame({"lx": LM}, AGES + 1)
    for name in "age", "Age (years)", "x":
        close(xd.read_table(frame.rename_axis(name), ages="rows")["age"], AGES + 1)
    for name in "id", "X":
        with pytest.warns(xd.DemogWarning, match="If they count rows"):
            xd.read_table(frame.rename_axis(name), ages="rows")
