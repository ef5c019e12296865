"""Square matrices wherever they stand, matrices as text, and how a layout is chosen."""

import io

import numpy as np
import openpyxl
import pandas as pd
import pytest

import xr_demog as xd
from tests.io.advice import DRY, WET, advice, lines, options_in, read
from tests.support import NAN, close

ABC = list("abc")
BARE, LABELLED = lines(WET), lines(WET, ABC)


def beside(*texts):
    return "".join(",,".join(row) + "\n" for row in zip(*(text.splitlines() for text in texts), strict=True))


def extended(text, *cells):
    return "".join(f"{line},{cell}\n" for line, cell in zip(text.splitlines(), cells, strict=True))


ONE = {
    "bare": (BARE, [0, 1, 2]),
    "bare, with spaces": (lines(WET, separator="  "), [0, 1, 2]),
    "bare, with decimal commas": (lines(WET, separator=";").replace(".", ","), [0, 1, 2]),
    "bare, with spaces and decimal commas": (lines(WET, separator=" ").replace(".", ","), [0, 1, 2]),
    "bare, with a title and a result": (f"Wet years\n{BARE}lambda,1.3\nSource: synthetic\n", [0, 1, 2]),
    "bare, with empty rows": (BARE.replace("\n", "\n\n"), [0, 1, 2]),
    "bare, with a vector": (beside(BARE, "9\n3\n1"), [0, 1, 2]),
    "bare, with a projection": (f"{BARE}\n90,30,10\n77,37,26\n140,33,42\n", [0, 1, 2]),
    "row labels only": (LABELLED.split("\n", 1)[1], ABC),
    "numbered columns": (LABELLED.replace(",a,b,c", "stage,V1,V2,V3"), ABC),
    "numbered columns, no corner": (LABELLED.replace(",a,b,c", ",V1,V2,V3"), ABC),
    "numbers on top": ("1,2,3\n" + BARE, [1, 2, 3]),
    "write.table": ('"V1" "V2" "V3"\n"1" 0 1.5 3.25\n"2" .375 .125 0\n"3" 0 .625 .75\n', ["V1", "V2", "V3"]),
    "printed by R": ("     [,1] [,2] [,3]\n[1,] 0 1.5 3.25\n[2,] .375 .125 0\n[3,] 0 .625 .75\n", [1, 2, 3]),
    "a vector apart": (beside(LABELLED, "census\n90\n30\n10"), ABC),
    "a vector and notes that touch": (extended(extended(LABELLED, "N0", 9, 3, 1), "notes", "x", "", "y z"), ABC),
    "a projection below": (f"{LABELLED}\nstep,a,b,c\n0,90,30,10\n1,77,37,26\n2,140,33,42\n", ABC),
    "a result below": (f"{LABELLED}growth rate,1.3\n", ABC),
    "totals": (extended(LABELLED + "Total,.375,2.25,4\n", "Sum", 4.75, 0.5, 1.375, 6.625), ABC),
    "a row of units": (LABELLED.replace("c\n", "c\n,per year,per year,per year\n", 1), ABC),
    "dashes for units": (LABELLED.replace("c\n", "c\n,-,-,-\n", 1), ABC),
    "labels on the right": ("a,b,c,\n0,.625,.75,c\n.375,.125,0,b\n0,1.5,3.25,a\n", ABC),
    "no-break spaces": (lines(WET, separator="\xa0\xa0"), [0, 1, 2]),
    "one cell": ("[0 1.5 3.25; .375 .125 0; 0 .625 .75]", [0, 1, 2]),
    "a MATLAB script": ("% wet\nA = [0, 1.5, 3.25\n  .375, .125, 0\n  0, .625, ...\n .75];\n", [0, 1, 2]),
}


@pytest.mark.parametrize("case", ONE)
def test_one_matrix(case):
    text, stages = ONE[case]
    ds = read(text)
    close(ds["A"], WET)
    assert list(ds["stage_from"].values) == stages


def test_options_for_a_bare_matrix():
    ds = read(lines(WET.T), rows="from", stages=ABC, interval="2 years")
    close(ds["A"].sel(stage_to=ABC, stage_from=ABC), WET)
    assert ds["interval"] == 2
    with pytest.warns(xd.DemogWarning, match="3 blank cells were read as 0"):
        close(read(",1.5,3.25\n.375,.125,\n,.625,.75\n")["A"], WET)
    with pytest.warns(xd.DemogWarning, match="5 blank cells"):
        close(read(",,5\n.25,,\n,.5,.75\n")["A"], [[0, 0, 5], [0.25, 0, 0], [0, 0.5, 0.75]])
    with pytest.warns(xd.DemogWarning, match="row 2, column '3'"):
        assert read(BARE.replace("0.125,0", "0.125,"))["A"][1, 2].isnull()
    with pytest.raises(xd.DemogError, match=r"'O\.125' in row 2"):
        read(BARE.replace("0.125", "O.125"))


SEVERAL = {
    "bare": (f"{BARE}\n{lines(DRY)}", [0, 1]),
    "bare, under years": (f"2001\n{BARE}2002\n{lines(DRY)}", [2001, 2002]),
    "bare, under comments": (f"# wet\n{BARE}# dry\n{lines(DRY)}", ["wet", "dry"]),
    "bare, side by side": (beside(BARE, lines(DRY)), [0, 1]),
    "titles": (f"wet\n{LABELLED}\ndry\n{lines(DRY, ABC)}", ["wet", "dry"]),
    "corners": (lines(WET, ABC, "2001") + lines(DRY, ABC, "2002"), [2001, 2002]),
    "side by side": (beside(lines(WET, ABC, "wet"), lines(DRY, ABC, "dry")), ["wet", "dry"]),
    "one header": (LABELLED + lines(DRY, ABC).split("\n", 1)[1], [0, 1]),
    "one header and a gap": (LABELLED + "\n" + lines(DRY, ABC).split("\n", 1)[1], [0, 1]),
    "column labels only": (f"a,b,c\n{BARE}a,b,c\n{lines(DRY)}", [0, 1]),
    "write.table twice": ("".join(lines(m, ABC, separator=" ").lstrip() for m in (WET, DRY)), [0, 1]),
    "assignments": ("".join(f"{k} = [{lines(m)}]\n" for k, m in {"wet": WET, "dry": DRY}.items()), ["wet", "dry"]),
}


@pytest.mark.parametrize("case", SEVERAL)
def test_several_matrices(case):
    text, labels = SEVERAL[case]
    ds = read(text)
    close(ds["A"], [WET, DRY])
    assert list(ds["matrix"].values) == labels
    assert read(text, dims="year")["A"].dims[0] == "year"


def test_stacks_that_need_a_word():
    with pytest.warns(xd.DemogWarning, match="read as 2 matrices"):
        close(read(BARE + lines(DRY))["A"], [WET, DRY])
    with pytest.warns(xd.DemogWarning, match="from row 6 on were left out"):
        close(read(f"{LABELLED}\n{lines(DRY)}")["A"], WET)
    with pytest.warns(xd.DemogWarning, match="from row 5 on were left out"):
        close(read(f"{BARE}\n{lines(DRY[:2])}")["A"], WET)
    with pytest.raises(xd.DemogError, match="Columns with no row: 'c'"):
        read(f"{LABELLED}\n{lines(DRY, ABC).replace('c,0,', 'k,0,')}")


def test_parts_on_one_page():
    ds = read(f"matU\n{lines(DRY, ABC)}\nmatF\n{LABELLED}")
    close([ds["U"], ds["F"]], [DRY, WET])


def keyed(labels, side=True):
    rows = [
        (key, stage, *row) for key, m in zip(labels, (WET, DRY), strict=True) for stage, row in zip(ABC, m, strict=True)
    ]
    frame = pd.DataFrame(rows, columns=["year", "stage", *ABC])
    return frame if side else frame.drop(columns="stage")


def test_matrices_under_one_header_with_keys():
    frame = keyed([2001, 2002])
    sparse = frame.astype({"year": object})
    sparse.loc[sparse["stage"] != "a", "year"] = ""
    for table in frame, frame[["stage", "c", "a", "b", "year"]], sparse, keyed([2001, 2002], side=False):
        ds = read(table.to_csv(index=False))
        close(ds["A"].sel(year=[2001, 2002], stage_to=ABC, stage_from=ABC), [WET, DRY])
    close(xd.read_table(frame, rows="from")["A"], [WET.T, DRY.T])
    ds = xd.read_table(keyed(["F", "U"]))
    close([ds["U"], ds["F"]], [DRY, WET])
    with pytest.raises(xd.DemogError, match="fewer than 3 rows"):
        xd.read_table(frame[:-1])


def workbook(**sheets):
    book, file = openpyxl.Workbook(), io.BytesIO()
    for name, text in sheets.items():
        sheet = book.create_sheet(name)
        for line in text.splitlines():
            sheet.append([float(x) if x[:1].isdigit() else x or None for x in line.split(",")])
    book.save(file)
    return io.BytesIO(file.getvalue())


def test_a_matrix_on_each_sheet():
    untidy = beside(lines(DRY, ABC), *["n,k,j\n1,2,3\n4,5,6\n7,8,9"] * 2)
    for first, second in (LABELLED, lines(DRY, ABC)), (BARE, lines(DRY)), (LABELLED, untidy):
        with pytest.warns(xd.DemogWarning, match="Left out 'elasticity'"):
            ds = xd.read_table(workbook(notes="synthetic", wet=first, dry=second, elasticity=first))
        close(ds["A"].sel(sheet=["wet", "dry"]), [WET, DRY])
        assert ds.sizes["sheet"] == 2
    ds = xd.read_table(workbook(F=LABELLED, U=lines(DRY, ABC)))
    close([ds["U"], ds["F"]], [DRY, WET])
    with pytest.warns(xd.DemogWarning, match="Only 'wet' was read, though 'dry'"):
        close(xd.read_table(workbook(wet=LABELLED, dry=lines(DRY)))["A"], WET)


@pytest.mark.parametrize(
    "cell",
    ["[0 8; 0.5 0.1]", "[0,8;0.5,0.1]", "[0 8 0.5 0.1]", "[[0, 8], [0.5, 0.1]]", "[0 8; 0,5 0,1]", "[ 0 8e0;.5 .1; ]"],
)
def test_a_matrix_as_text(cell):
    for text in f'site;m\nbog;"{cell}"\n', f'A\n"{cell}"\n':
        close(read(text)["A"], [[[0, 8], [0.5, 0.1]]])


FLAT = """"SpeciesAuthor","Lat","matA","matU","matF","MatrixClassAuthor"
"Herba",51.5,"[0 8 0.5 0.1]","[0 -1e-08 0.5 0.1]","[0 8 0 0]","[seed, dry||adult]"
"Arbor",NA,"[0 0 4 0.5 0 0 0 0.5 0]","[NA NA NA NA NA NA NA NA NA]",NA,"[a||b||c]"
"""


def test_the_flattened_form_of_rcompadre():
    ds = read(FLAT)
    close(ds["U"][0, :2, :2], [[0, 0], [0.5, 0.1]], rtol=0)
    close(ds.demog.lambda_(), [0.05 + 4.0025**0.5, 1])
    close(ds["Lat"], [51.5, NAN])
    assert ds["MatrixClassAuthor"].values.tolist() == [["seed, dry", "adult", ""], ABC]
    close(read(FLAT, dims="SpeciesAuthor").demog.lambda_().sel(SpeciesAuthor="Arbor"), 1)
    with pytest.raises(xd.DemogError, match=r"row 2, column 'matF' is not a square matrix: it has 3 numbers"):
        read(FLAT.replace("8 0 0]", "8 0]"))


@pytest.mark.parametrize(
    ("text", "match"),
    [
        (LABELLED + "dead,.6,.2,.2\n", "Rows with no column: 'dead'"),
        (extended(LABELLED, "weight", 1, 2, 3), "Columns with no row: 'weight'"),
        (LABELLED.replace(",a,b,c", ",egg,young,old"), "same order"),
        ('mean,se\n"[0 1.5 3.25; .375 .125 0; 0 .625 .75]","[1 1; 1 1]"\n', "hold matrices"),
    ],
)
def test_the_advice_for_a_matrix_works(text, match):
    (options,) = advice(lambda: read(text), match)
    close(read(text, **options)["A"].squeeze(), WET)


def test_totals_and_units_in_tables_of_records():
    wide = "site,a11,a12,a21,a22\n{}bog,0,8,.5,0\nfen,0,2,.25,0\n{}"
    expected = [[[0, 8], [0.5, 0]], [[0, 2], [0.25, 0]]]
    close(read(wide.format(",per year,per year,per year,per year\n", "Total,0,10,.75,0\n"))["A"], expected)
    close(read(wide.format(",,,%,\n", "").replace(".5", "50").replace(".25", "25"))["A"], expected)
    assert list(read(wide.format("", "Total,0,5,.4,0\n"))["site"].values) == ["bog", "fen", "Total"]  # pooled
    close(read("from,to,value\n,,(per year)\na,b,.5\nb,a,8\nTotal,,8.5\n")["A"], expected[0])


def test_a_header_that_is_one_name_short():
    named = '"a11" "a12" "a21" "a22"\n"bog" 0 8 .5 0\n"fen" 0 2 .25 0\n'
    close(read(named)["A"].sel(matrix="fen"), [[0, 2], [0.25, 0]])
    close(read("from to value\n1 a b .5\n2 b a 8\n")["A"], [[0, 8], [0.5, 0]])
    with pytest.warns(xd.DemogWarning, match="one name fewer"):
        close(read("from,to,value\n3,a,b,.5\n7,b,a,8\n")["A"], [[0, 8], [0.5, 0]])
    close(xd.from_census(io.StringIO('"id" "stage" "fate"\n"1" 7 1 1\n"2" 8 1 0\n'), dead=0)["U"], [[0.5]])
    close(xd.from_census(io.StringIO("id,stage,fate\n1,a,a,tall\n2,a,dead,gone\n"))["U"], [[0.5]])


def test_a_table_that_two_layouts_claim():
    text = "from,to,value,age,lx,mx\na,b,.5,0,1,0\nb,a,8,1,.5,4\n"
    entries, ages = advice(lambda: read(text), "a row for each entry or a life table")
    close(read(text, **entries, dims=[])["A"], [[0, 8], [0.5, 0]])
    close(read(text, **ages, dims=[])["maternity"], [0, 4])


RATES = "{}\nfry,{}\nparr,{}\nspawner,{}\n"


def test_rates_by_stage_are_ready_to_build():
    ds = read(
        RATES.format("Class,Duration (years),Survival (%),Fecundity,Size", "1,40,0,<5", "2,50,0,5-9", "inf,80,4,9+")
    )
    built = ds.assign_coords(interval="1 year").demog.build("stage_duration", method="flat")
    close(built.demog.matrix(), [[0, 0, 4], [0.4, 0.25, 0], [0, 0.25, 0.8]])
    ds = read(RATES.format("stage,P,G,F", "0,.4,0", ".25,.25,0", ".8,0,4"))
    close(ds.demog.build("lefkovitch").demog.matrix(), built.demog.matrix())
    ds = read(RATES.format(",survival,fertility", ".4,0", ".5,1", ".8,4"))
    close(ds.demog.build("leslie").demog.matrix(), [[0, 1, 4], [0.4, 0, 0], [0, 0.5, 0.8]])
    sites = read("site,stage,survival,fertility\nbog,a,.5,0\nbog,b,0,8\nfen,a,.5,0\nfen,b,0,2\n")
    close(sites.demog.build("leslie").demog.lambda_(), [2, 1])


def test_growth_may_be_a_share_of_survivors_or_of_all():
    text = RATES.format("stage,survival,growth,fertility", ".5,.4,0", ".5,.2,0", ".8,0,4")
    with pytest.warns(xd.DemogWarning, match="share of the survivors") as caught:
        read(text)
    survivors, everyone = (read(text, **options) for options in options_in(caught[0].message))
    close(survivors.demog.build("size_based")["U"], [[0.3, 0, 0], [0.2, 0.4, 0], [0, 0.1, 0.8]])
    close(everyone.demog.build("lefkovitch")["U"], [[0.1, 0, 0], [0.4, 0.3, 0], [0, 0.2, 0.8]])


WITH_SUMS = np.c_[WET, WET.sum(axis=1)]


@pytest.mark.parametrize(
    "numbers",
    [np.c_[WET, [90, 40, 20]], np.r_[WET, [[90, 40, 20]]], WITH_SUMS, np.r_[WITH_SUMS, [WITH_SUMS.sum(axis=0)]]],
)
def test_a_vector_or_totals_that_touch_a_bare_matrix(numbers):
    with pytest.warns(xd.DemogWarning, match="read without its last"):
        close(read(lines(numbers))["A"], WET)


def test_a_bare_matrix_that_lacks_a_row_is_not_cut_to_a_square():
    with pytest.raises(xd.DemogError, match="as many rows as columns"):
        read(lines(np.c_[WET, [4, 0, 0.5]]))


def test_bare_counts_with_totals_are_refused():
    with pytest.raises(xd.DemogError, match="count individuals"):
        read("1,4,5\n1,0,1\n2,4,6\n")


@pytest.mark.parametrize(
    ("header", "row", "dim"),
    [("", "{0},{1}", "matrix"), ("a,b,year\n", "{1},{0}", "year"), ("year,a,b,remarks\n", "{0},{1},{2}", "year")],
)
def test_stacked_matrices_with_years_and_no_row_labels(header, row, dim):
    years = {2001: WET[:2, :2], 2002: DRY[:2, :2], 2003: WET[1:, 1:]}
    rows = [
        row.format(y, lines([r]).strip(), "burnt" * int(r[0] == 0.3)) for y, matrix in years.items() for r in matrix
    ]
    close(read(header + "\n".join(rows))["A"].sel({dim: list(years)}), list(years.values()))


def test_a_square_table_whose_first_column_counts_is_no_matrix():
    with pytest.raises(xd.DemogError, match="first column counts"):
        read("site,rain,frost\n1,0.5,0.2\n2,0.7,0.1\n3,0.2,0.4\n")


@pytest.mark.parametrize("separator", ";\t")
def test_decimal_commas_are_no_separators_in_bare_matrices(separator):
    other = np.array([[0, 0.7, 2.1], [0.22, 0.5, 0], [0.01, 0.35, 0.66]])
    text = "\n".join(lines(matrix, separator=separator) for matrix in (WET, other))
    close(read(text.replace(".", ","))["A"], [WET, other])


def test_sorted_records_are_no_stack_of_matrices():
    with pytest.raises(xd.DemogError, match="Found no table"):
        read("size,next,alive\n1.1,1.2,1\n2.3,2.4,1\n1.5,NA,0\n3.2,NA,0\n")


def test_a_side_sheet_is_neither_taken_nor_dropped_silently():
    with pytest.warns(xd.DemogWarning, match="sheet 'checks' were read as a matrix too") as caught:
        xd.read_table(workbook(model=LABELLED, checks="wet,dry\n38,62\n0.38,0.62\n"))
    close(
        xd.read_table(
            workbook(model=LABELLED, checks="wet,dry\n38,62\n0.38,0.62\n"), **options_in(caught[0].message)[0]
        )["A"],
        WET,
    )
    with pytest.warns(xd.DemogWarning, match="Only 'model' was read, though 'counts'"):
        close(xd.read_table(workbook(model=LABELLED, counts="when,seen\n1,20\n2,31\n3,44\n"))["A"], WET)


@pytest.mark.parametrize("separator", [", ", ";", "\t"])
def test_cells_in_apostrophes(separator):
    rows = [["'taxon'", "'seen'", "'A'"], ["'St John's wort, \"tall\"'", "True", "'[0 8;0.5 0.1]'"]]
    ds = read("\n".join(map(separator.join, rows)))
    close(ds["A"], [[[0, 8], [0.5, 0.1]]])
    assert ds["taxon"].item() == 'St John\'s wort, "tall"'


@pytest.mark.parametrize("labels", [ABC, None])
def test_a_lone_matrix_titled_u(labels):
    with pytest.warns(xd.DemogWarning, match="survival alone"):
        read("matU\n" + lines(DRY / 4, labels))


def test_survival_alone_is_judged_by_the_columns():
    with pytest.warns(xd.DemogWarning, match="survival alone"):
        read(lines(np.array([[0.1, 0], [0.8, 0.9]]), ["a", "b"]))
    close(read(lines(np.array([[0.8, 0], [0.7, 0.1]]), ["a", "b"]))["A"], [[0.8, 0], [0.7, 0.1]])


@pytest.mark.parametrize("ages", [(0, 1, 2), (1, 2, 3), (0, 1, 5)])
def test_a_square_of_whole_numbers_that_may_be_a_life_table(ages):
    numbers = np.c_[ages, [100, 50, 10], [0, 2, 3]]
    with pytest.warns(xd.DemogWarning, match="first column counts.*read as a matrix"):
        close(read("Alter,lebend,Junge\n" + lines(numbers))["A"], numbers)
    close(read(lines(numbers, ABC))["A"], numbers)
    close(read("a,b,c\n0,2,3\n1,0,0\n0,1,0\n")["A"], [[0, 2, 3], [1, 0, 0], [0, 1, 0]])


def test_a_fault_on_one_of_several_sheets_is_placed():
    with pytest.raises(xd.DemogError, match=r"On the sheet 'dry': 'x' in row 3.*use sheet="):
        xd.read_table(workbook(wet=LABELLED, dry=lines(DRY, ABC).replace("0.4", "x")))


def test_columns_beside_matrices_as_text_give_way_to_the_names_of_a_model():
    ds = read("model,interval,m\nwet,spring,[0 8;.5 0]\ndry,autumn,[0 2;.5 0]\n")
    assert list(ds["model_column"].values) == ["wet", "dry"]
    assert list(ds["interval_column"].values) == ["spring", "autumn"]
    close(ds.demog.lambda_(), [2, 1])


def test_a_key_in_words_with_the_same_labels_is_no_matrix():
    close(read(f"{LABELLED}\n,a,b\na,stays,is born\nb,grows,stays\n")["A"], WET)
