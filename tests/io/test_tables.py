import datetime
import io
import re

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import xr_demog as xd
from tests.support import NAN, close, peer_answers

FILES = {
    "square": "stage,seed,jeune_é,adult\nseed,0.1,0,1250.5\njeune_é,2.5e-05,0.3,0\nadult,0,0.45,0.9\n",
    "wide": "site,year,a11,a12,a21,a22\nCôte Nord,2002,0.1,1250.5,2.5e-05,0.8\n"
    "Côte Nord,2001,0.2,3,0.25,0.7\nBog,2001,0,4.5,0.3,0.6\n",
    "long": "site,from,to,U,F\nCôte,seed,adult,2.5e-05,0\nCôte,adult,seed,0,1250.5\n"
    "Côte,adult,adult,0.8,0\nBog,seed,adult,0.3,0\n",
    "rates": "site,stage,survival,fecundity\nCôte,egg,2.5e-05,0\nCôte,hen,0.8,1250.5\nBog,egg,0.3,0\nBog,hen,0.6,2\n",
    "life": "species,age,lx,mx\nélan,0,1,0\nélan,1,0.8,2.5\nélan,2,2.5e-05,6\nvole,0,1,0\nvole,1,0.5,3\n",
}


def read(text, **options):
    return xd.read_table(io.BytesIO(text if isinstance(text, bytes) else text.encode()), **options)


def test_square():
    ds = read(FILES["square"])
    assert list(ds["stage_from"].values) == ["seed", "jeune_é", "adult"]
    close(ds["A"], [[0.1, 0, 1250.5], [2.5e-5, 0.3, 0], [0, 0.45, 0.9]])


def test_wide():
    ds = read(FILES["wide"], stages=["young", "old"], interval="1 year")
    assert (list(ds["site"].values), list(ds["year"].values)) == (["Côte Nord", "Bog"], [2001, 2002])
    close(ds["A"].sel(stage_to="young", stage_from="old"), [[3, 1250.5], [4.5, NAN]])


def test_long():
    ds = read(FILES["long"])
    close(ds["U"], [[[0, 0], [2.5e-5, 0.8]], [[0, 0], [0.3, 0]]])
    close(ds["F"][0], [[0, 1250.5], [0, 0]])
    sparse = read("site,year,from,to,value\na,1,s,s,2\na,2,s,s,3\nb,1,s,s,4\n")
    close(sparse.demog.lambda_(), [[2, 3], [4, NAN]])


def test_rates():
    close(read(FILES["rates"]).to_dataarray(), [[[2.5e-5, 0.8], [0.3, 0.6]], [[0, 1250.5], [0, 2]]])


def test_long_by_rows_keeps_the_stage_order():
    assert list(read("to,from,value\nz,y,1\nz,x,5\ny,z,.5\nx,y,.3\n")["stage_from"].values) == list("zyx")


def test_life_tables():
    ds = read(FILES["life"])
    close(ds["survivorship"], [[1, 0.8, 2.5e-5], [1, 0.5, NAN]])
    close(ds.demog.build("birth_pulse", census="pre").demog.lambda_().sel(species="vole"), 1.5)
    ds = read("Age (months),lx,Lx,dx,Fecundity\n0,100,75,50,0\n6,50,25,50,4\n")
    assert set(ds) == {"survivorship", "maternity", "Lx", "dx"}
    close(ds.demog.euler_lotka()["growth_rate"], np.log(2) / 6)


def header_case(text):
    head, rest = text.split("\n", 1)
    return f"{head.upper()}\n{rest}"


def semicolons(text):
    return text.replace(",", ";").replace(".", ",")


SAVED = {
    "bom": lambda t: t.encode("utf-8-sig"),
    "utf-16": lambda t: t.replace(",", "\t").encode("utf-16"),
    "utf-16 without a mark": lambda t: t.encode("utf-16-be"),
    "semicolons": semicolons,
    "separator hint": lambda t: "sep=;\n" + semicolons(t),
    "quoted decimal commas": lambda t: re.sub(r"(\d+)\.([\de-]+)", r'"\1,\2"', t),
    "thousands": lambda t: semicolons(t).replace("1250", "1.250"),
    "title rows": lambda t: 'Table 2; vital rates, by site\n"Source:",field notes\n\n' + t + "\nMeasured in June\n",
    "comments": lambda t: '# "draft\n' + t,
    "empty rows and columns": lambda t: (
        ",,\n" + "".join(f",{line.replace(',', ',,', 1)},,\n,,,\n" for line in t.splitlines())
    ),
    "stray spaces": lambda t: t.replace(",", " ,\u00a0").replace("\n", "  \n "),
    "header case": header_case,
    "cr": lambda t: t.replace("\n", "\r"),
    "crlf": lambda t: t.replace("\n", "\r\n"),
    "unicode minus": lambda t: t.replace("-", "\u2212"),
    "percent": lambda t: t.replace("0.8", "80%"),
    "all at once": lambda t: (
        ("Rates\n\n" + header_case(semicolons(t))).replace("-", "\u2212").replace("\n", "\r\n").encode("utf-16")
    ),
}


@pytest.mark.parametrize("layout", FILES)
@pytest.mark.parametrize("way", SAVED)
def test_a_file_as_people_save_it_reads_as_a_clean_one(layout, way):
    xr.testing.assert_identical(read(SAVED[way](FILES[layout])), read(FILES[layout]))


@pytest.mark.parametrize("layout", FILES)
def test_code_pages(layout):
    with pytest.warns(xd.DemogWarning, match="cp1252.*encoding="):
        xr.testing.assert_identical(read(FILES[layout].encode("cp1252")), read(FILES[layout]))
    xr.testing.assert_identical(read(FILES[layout].encode("cp850"), encoding="cp850"), read(FILES[layout]))


@pytest.mark.parametrize("layout", FILES)
def test_excel_and_dataframes(layout, tmp_path):
    frame, expected = pd.read_csv(io.StringIO(FILES[layout])), read(FILES[layout])
    with pd.ExcelWriter(tmp_path / "book.xlsx") as book:
        pd.DataFrame({"About": ["invented numbers"]}).to_excel(book, sheet_name="notes")
        frame.to_excel(book, sheet_name="rates", startrow=2, startcol=1, index=layout != "square")
    for source in tmp_path / "book.xlsx", frame, frame.set_index(frame.columns[0]):
        xr.testing.assert_identical(xd.read_table(source), expected)


CENSUS = (
    "plant,site,date,stage,seeds\n1,Côte,2001/06/15,young,0\n1,Côte,2002/06/14,old,1250.5\n1,Côte,2003/06/15,dead,0\n"
    "2,Côte,2001/06/15,young,0.8\n2,Côte,2002/06/14,dead,0\n"
)


@pytest.mark.parametrize("way", SAVED)
def test_a_census_as_people_save_it(way):
    saved = SAVED[way](CENSUS)
    file = io.BytesIO(saved if isinstance(saved, bytes) else saved.encode())
    ds = xd.from_census(file, id="plant", time="date", by="site", offspring="seeds", stages=["young", "old"])
    close(ds.demog.matrix().sel(site="Côte"), [[0.4, 1250.5], [0.5, 0]])


def test_workbooks_that_need_a_word(tmp_path):
    frame = pd.read_csv(io.StringIO(FILES["wide"]))
    with pd.ExcelWriter(tmp_path / "book.xlsx") as book:
        frame.to_excel(book, sheet_name="good")
        frame.assign(a11=datetime.date(2020, 1, 5)).to_excel(book, sheet_name="dated")
    with pytest.raises(xd.DemogError, match=r"'good', 'dated'\. Choose one with sheet="):
        xd.read_table(tmp_path / "book.xlsx")
    with pytest.raises(xd.DemogError, match=r"row 2, column 'a11'.*date"):
        xd.read_table(tmp_path / "book.xlsx", sheet="dated")


@pytest.mark.parametrize(
    ("text", "options"),
    [
        (",1,2\n1,0,2\n2,0.5,0.1\n", {}),
        ('"X1" "X2"\n"1" 0 2\n"2" 0.5 0.1\n', {}),
        (",a,b\n0,0,2\n1,0.5,0.1\n", {}),
        (",<5,>5\n<5,0,2\n>5,0.5,0.1\n", {}),
        ("from,to,value\n1.0,2.0,0.5\n2.0,1.0,2\n2.0,2.0,0.1\n", {"stages": [1.0, 2.0]}),
        ("a,b\n0,2\n0.5,0.1\n", {}),
        (",a,b\nb,0.5,0.1\na,0,2\n", {}),
        ("from\\to,a,b\na,0,0.5\nb,2,0.1\n", {"rows": "from"}),
        (",b,a\nb,0.1,0.5\na,2,0\n", {"stages": ["a", "b"]}),
        ("u1_1,u1_2,u2_1,u2_2,f11,f12,f21,f22\n0,0,.5,.1,0,2,0,0\n", {}),
        (
            "t0,t1,p,se\na,b,0.5,1\nb,a,2,2\nb,b,.1,3\n",
            {"columns": {"stage_from": "t0", "stage_to": "t1", "A": "p"}, "dims": []},
        ),
        (";a;b\na;0;2,000\nb;0,500;0,100\n", {}),
    ],
)
def test_other_ways_to_write_one_matrix(text, options):
    close(read(text, **options).demog.matrix(), [[0, 2], [0.5, 0.1]])


def test_blanks_in_a_square_matrix():
    with pytest.warns(xd.DemogWarning, match="2 blank cells were read as 0"):
        close(read(",a,b\na,,2\nb,NA,–\n")["A"], [[0, 2], [NAN, 0]])
    with pytest.warns(xd.DemogWarning, match=r"row 2, column 'a'.*\.fillna\(0\)"):
        ds = read(",a,b\na,,2\nb,0.5,0\n")
    close(ds["A"], [[NAN, 2], [0.5, 0]])
    close(ds.fillna(0).demog.lambda_(), 1)


def test_labels_that_look_alike():
    with pytest.warns(xd.DemogWarning, match="'seed', 'Seed'"):
        read("from,to,value\nseed,adult,0.5\nadult,Seed,2\n")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (FILES["long"] + "Côte,seed,adult,0.1,0\n", "rows 2, 6 are duplicates at site='Côte'"),
        (FILES["wide"] + "Bog,2001,0,0,0,0\n", "rows 4, 5 are duplicates"),
        (FILES["square"] + "dead,0,0,1\n", r"not square.*'dead' \(row 5\)"),
        (FILES["square"] + "seed,0,0,1\n", "'seed' has several rows: 2, 5"),
        (",a,b,c\na,0,1,2\nb,1,0,0\n", "Columns with no row: 'c'"),
        ("a11,a12,a21\n1,2,3\n", "lack: 'a2_2'"),
        (",seed,adult\nSeeds,0,2\nAdults,0.5,0\n", r"must name the same stages.*'Seeds' \(row 2\)"),
        (",a,Total\na,1,1\nTotal,1,1\n", "column of totals"),
        (",To stage,\n,a,b\na,0.1,0.5\nb,2,0.6\n", "'To stage' suggests"),
        ("a11,a110\n1,2\n", "a1_10"),
        (FILES["wide"].replace("0.25", "ca. 0.25"), "'ca. 0.25' in row 3, column 'a21'"),
        (";a;b\na;0;1.25\nb;0,5;0\n", "mixes decimal marks"),
        ("from,a,b\na,0,1\nb,1,0\n", "rows='to'"),
        (FILES["wide"].replace("Bog", ""), "'site' is blank in row 4"),
        ("from,to,value,se\na,b,0.5,0.1\nb,a,2,0.3\nb,b,.2,0.1\n", r"'se' belongs to single rows.*dims=\[\]"),
        ("age,lx,mx,fx\n0,1,0,0\n", "'mx', 'fx' could each be maternity"),
        ("name,height\noak,3\n", "Found no table.*'name', 'height'"),
        ("", "Found no table"),
        (",Total\nTotal,1\n", "has no stages"),
        ("from,to,value\nTotal,,8\n", "no rows but its totals"),
        ("a11,a1_1,a12,a21,a22\n0,0,8,.5,0\n", "'a1_1' has several columns"),
        ("site,Site,a11,a12,a21,a22\nbog,x,0,8,.5,0\n", "several columns named 'Site'"),
        ("interval,a11,a12,a21,a22\nx,0,8,.5,0\ny,0,2,.5,0\n", "'interval' cannot be a dim"),
        ("site,matU,matF\nbog,[0 0;.5 0],[0 0 8;0 0 0;0 0 0]\n", "row 2 differ in size: 2, 3 stages"),
        ("year,stage,a,b\n1,a,0,8\n1,b,.5,0\n2,a,0,2\n2,b,.5,0\n2,c,0,0\n", "rows labelled 'c' have no column"),
        ("elasticity\n,a,b\na,0,.4\nb,.4,.2\n\nsensitivity\n,a,b\na,0,1\nb,2,.2\n", "results such as elasticities"),
        ("age,px,mx\n1,.5,0\n2+,.994,2\n", "survival of 0.994 in 'px', so it would take thousands"),
        ("age,n\n0,100\n1,40\n2,10\n", "Found no table"),
        (b"\x1f\x8b\x08\0\0\0\0\0\xff" * 9, "neither a text file|cannot be read"),
    ],
)
def test_refusals(text, message):
    with pytest.raises(xd.DemogError, match=message):
        read(text)


@pytest.mark.parametrize("layout", ["long", "wide"])
def test_a_column_of_ids_is_named(layout):
    table = pd.MultiIndex.from_product([range(50), range(40)], names=["site", "year"]).to_frame(index=False)
    entries = (
        {"from": "a", "to": "a", "value": 1.0} if layout == "long" else dict.fromkeys(["a11", "a12", "a21", "a22"], 1.0)
    )
    with pytest.raises(xd.DemogError, match="'record' belongs to single rows"):
        xd.read_table(table.assign(**entries, record=[f"r{i}" for i in range(2000)]))


def test_a_grid_that_would_be_huge_and_empty_is_refused():
    table = pd.DataFrame({"x": np.arange(9000), "y": np.arange(9000) // 2, "a11": 1, "a12": 1, "a21": 1, "a22": 1})
    with pytest.raises(xd.DemogError, match="'x' alone has 9,000 values"):
        xd.read_table(table, dims=["x", "y"])


def test_real_files_need_no_options(data):
    peers = peer_answers(data)
    close(xd.read_table(data / "teasel.csv").demog.lambda_(), peers["teasel"]["lambda"])
    bears = xd.read_table(data / "polar_bear.csv")
    assert list(bears["stage_from"].values) == ["age2", "age3", "age4", "adult", "with_cub", "with_yearling"]
    close(bears.demog.lambda_(), peers["polar_bear"]["lambda"])
    flowers = xd.read_table(data / "monkeyflower.csv").demog.lambda_()
    for peer in peers["monkeyflower"]:
        close(flowers.sel({dim: peer[dim] for dim in flowers.dims}), peer["lambda"])


@pytest.mark.parametrize("options", [{}, {"sep": ";", "decimal": ","}, {"quoting": 2, "index": True}, {"sep": " "}])
def test_a_table_that_is_large_enough_to_be_read_in_bulk(options):
    levels = {"site": [f"Côte {i}" for i in range(60)], "year": range(25), "to": list("zyx"), "from": list("zyx")}
    frame = pd.MultiIndex.from_product(levels.values(), names=levels).to_frame(index=False)
    frame["value"] = np.random.default_rng(0).random(len(frame))
    text = frame.to_csv(**{"index": False} | options)
    ds = read(text)
    close(ds["A"].values.ravel(), frame["value"], rtol=0)
    assert (list(ds["site"].values), list(ds["stage_from"].values)) == (levels["site"], list("zyx"))
    with pytest.raises(xd.DemogError, match="in row 13501, column 'value' is not a number"):
        read(text.rstrip() + "x\n")


def test_species_on_stages_of_their_own():
    close(read("species,from,to,value\na,s,l,.5\na,l,s,8\nb,x,y,.5\nb,y,x,2\n").demog.lambda_(), [2, 1])


def test_a_covariate_among_the_columns():
    table = pd.DataFrame({"year": range(12), "rain": np.arange(12) * 7.5, "a11": 1, "a12": 1, "a21": 1, "a22": 1})
    with pytest.raises(xd.DemogError, match=r"'rain' belongs to single rows.*dims=\['year'\]"):
        xd.read_table(table)
    with pytest.warns(xd.DemogWarning, match="'year' and 'rain' match one to one"):
        xd.read_table(table[:4])


@pytest.mark.parametrize(
    "text",
    [
        "from,to,value\nz,y,.5\ny,x,.4\ny,z,1\nx,z,2\n",  # survival, then births
        "from,to,value\ny,z,1\nx,z,2\nz,y,.5\ny,x,.4\n",  # row by row
        "to,from,value\ny,z,.5\nz,y,1\nx,y,.4\nz,x,2\n",  # column by column
        "to,from,value\nz,x,9\ny,z,.1\nx,y,.5\n",
    ],
)
def test_the_stage_order_of_a_sparse_long_table(text):
    assert list(read(text)["stage_from"].values) == list("zyx")


def test_units_and_doubts_in_the_headings_of_a_life_table():
    ds = read("Age (d),lx,mx (per year)\n0,1,0\n10,0.5,3\n")
    assert (ds["age"].units, ds["maternity"].units) == ("day", "1/year")
    with pytest.warns(xd.DemogWarning, match="'Lx' was read as survivorship"):
        read("age,Lx,mx\n0,900,0\n1,650,2\n")


def test_rows_is_not_for_a_long_table():
    with pytest.raises(xd.DemogError, match="rows= applies to a square matrix only"):
        read(FILES["long"], rows="from")


def test_rates_keep_their_interval_until_they_are_built():
    ds = read("stage,survival,fertility\negg,.5,0\nhen,0,8\n", interval="2 years")
    close(ds.demog.build("leslie").demog.generation_time(), 4)


def test_fertility_per_unit_of_time():
    ds = read("stage,survival,fertility per month\negg,.5,0\nhen,0,1.5\n", interval="1 year")
    close(ds.demog.build("leslie").demog.matrix(), [[0, 18], [0.5, 0]])
    assert "units" not in read(FILES["rates"])["fertility"].attrs


def test_two_columns_for_one_dim():
    with pytest.raises(xd.DemogError, match="both become the dim 'age'"):
        read("age,x,lx,mx\nyoung,0,1,0\nyoung,1,.5,4\nold,0,1,0\nold,1,.4,3\n", columns={"age": "x"})
