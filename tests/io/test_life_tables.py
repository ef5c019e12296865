"""Life tables in the forms that ecologists and demographers keep them."""

import itertools

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import xr_demog as xd
from tests.io.advice import advice, options_in, read
from tests.support import close, no_compute

LX, MX = np.array([1, 0.6, 0.48, 0.12]), np.array([0, 0.5, 2, 3])
PX = np.array([0.6, 0.8, 0.25, 0])
ROOT = np.roots([-1, *(LX * MX)[1:]]).real.max()  # of the Euler-Lotka equation


def table(columns):
    return pd.DataFrame(columns).to_csv(index=False)


def growth(ds):
    return ds.demog.build("birth_pulse", census="pre").demog.lambda_().squeeze()


def leslie_root(top, below, last=0):
    matrix = np.diag(below, -1) * 1.0
    matrix[0], matrix[-1, -1] = top, last
    return np.linalg.eigvals(matrix).real.max()


AGES = range(4)
FORMS = {
    "px": {"age": AGES, "px": PX, "mx": MX},
    "qx": {"x": AGES, "qx": 1 - PX, "bx": MX},
    "qx per thousand": {"x": AGES, "qx (per 1000)": 1000 * (1 - PX), "bx": MX},
    "sx from an age": {"Age": AGES, "Sx": PX, "mx": MX},
    "sx to an age": {"Age": AGES, "Sx": [None, *PX[:3]], "mx": MX},
    "survival in percent": {"Age": AGES, "Survival (%)": 100 * PX, "Fecundity": MX},
    "numbers alive": {"x (age)": AGES, "S(x)": 500 * LX, "b(x)": MX},
    "nx": {"Age class": AGES, "Nx": 500 * LX, "fx": MX},
    "words and symbols": {"age (x)": AGES, "probability of surviving to age x (lx)": LX, "daughters (bx)": MX},
    "labels": {"age": ["<1", "1-2", "2–3", "3 to 4"], "Number alive": 50 * LX, "asfr (per 1000)": 500 * MX},
    "workings and notes": {"age": AGES, "lx": LX, "mx": MX, "R": LX * MX, "G": LX * MX * AGES, "note": list("aabb")},
    "death rates alone": {"age": AGES, "death rate": [*-np.log(PX[:3]), 99], "mx": MX},
    "the births of the whole cohort": {"age": AGES, "lx": LX, "Fx": 400 * LX * MX, "mx": MX},
}


@pytest.mark.parametrize("form", FORMS)
def test_forms_of_one_table(form):
    for ds in read(table(FORMS[form])), xd.read_table(pd.DataFrame(FORMS[form])):
        ds["maternity"] = ds["maternity"] * (2 if form == "labels" else 1)
        close(ds["survivorship"] / ds["survivorship"][0], LX)
        close([growth(ds), ds.demog.euler_lotka()["lambda_"]], [ROOT, ROOT])


@pytest.mark.parametrize("last", ["Total,2.2,5.5", ",2.2,5.5", "Sum,,", "R0,1.62,", "R0,1.62,\nG,2,\n,,,sum,1"])
def test_rows_below_the_table(last):
    close(growth(read(table({"age": AGES, "lx": LX, "mx": MX}) + last)), ROOT)


def test_total_as_a_row_or_as_a_label():
    text = table({"sex": "Female", "age": AGES, "lx": LX, "mx": MX})
    for last in "Total,6,2.2,5.5", "Total,,2.2,5.5":
        assert list(read(text + last)["sex"].values) == ["Female"]
    both = read(text + text.split("\n", 1)[1].replace("Female", "Total"))
    close(growth(both.sel(sex=["Female", "Total"])), [ROOT, ROOT])
    with pytest.raises(xd.DemogError, match="age is missing in row 6"):
        read(text + "Female,,0.05,1")


def test_a_row_of_units():
    ds = read("age,lx,mx\nmonths,proportion,per year\n0,1,0\n6,.5,8\n")
    assert (ds["age"].units, ds["maternity"].units) == ("month", "1/year")
    close(growth(ds), 2)


def test_ages_from_one_are_the_entries_of_a_leslie_matrix():
    ds = read(table({"age": [1, 2, 3, 4], "Sx": PX, "Bx": MX}))
    close(growth(ds), leslie_root(MX, PX[:3]))
    close(ds.rename(age="stage").demog.build("leslie", fertility="maternity").demog.lambda_(), growth(ds))
    close(growth(read(table({"age": [1, 2, 3], "lx": LX[1:], "mx": MX[1:]}))), ROOT)
    with pytest.raises(xd.DemogError, match="add a row for age 0"):
        growth(read(table({"age": [1, 2, 3], "lx": 100 * LX[1:], "mx": MX[1:]})))


def test_a_table_from_age_one_is_the_one_with_its_row_for_birth():
    whole = read(table({"site": "bog", "age (years)": AGES, "lx": LX, "mx": MX})).reindex(site=["bog", "sea"])
    full, late = (ds.demog.build("birth_pulse", census=0.25) for ds in (whole, whole.isel(age=slice(1, None))))
    xr.testing.assert_identical(late.demog.matrix(), full.demog.matrix())
    close(late.demog.sensitivity(wrt="maternity"), full.demog.sensitivity(wrt="maternity")[:, 1:], rtol=1e-6)
    with no_compute():
        lazy = whole.isel(age=slice(1, None)).chunk(site=1).demog.build("birth_pulse", census="post")
    close(lazy.demog.lambda_(), [ROOT, np.nan])


def test_unclear_survival_is_asked_about():
    text = table({"age": [1, 2, 3], "sx": PX[:3], "mx": MX[1:]})
    leaving, arriving = advice(lambda: read(text), "unclear what the column 'sx' holds")
    close(growth(read(text, **arriving)), ROOT)
    with pytest.warns(xd.DemogWarning, match=r"breed no more.*5\+"):
        close(growth(read(text, **leaving)), leslie_root(MX[1:], PX[:2]))
    text = table({"age": AGES, "survival": LX, "mx": MX})
    close(growth(read(text, **advice(lambda: read(text), "still alive since birth")[2])), ROOT)


def test_an_open_last_class():
    ds = read("site,age,px,mx\na,1,.6,0\na,2,.7,1\na,3+,.8,2\nb,1,.5,0\nb,2+,.3,3\nc,1,.5,0\nc,2,0,8\n")
    close(growth(ds), [leslie_root([0, 1, 2], [0.6, 0.7], 0.8), leslie_root([0, 3], [0.5], 0.3), 2])
    with pytest.warns(xd.DemogWarning, match="open and has births"):
        close(growth(read("age,lx,mx\n0,1,0\n1+,.5,4\n")), 2)


def test_a_top_row_from_age_zero_is_told_of():
    with pytest.warns(xd.DemogWarning, match="top row of a Leslie matrix") as caught:
        ds = read(text := table({"age": AGES, "Px": PX, "Fx": MX}))
    close(ds.rename(age="stage").demog.build("leslie", fertility="maternity").demog.lambda_(), leslie_root(MX, PX[:3]))
    close(growth(read(text, **options_in(caught[0].message)[0])), ROOT)


def mortality_table(ages=tuple(range(9))):
    """A synthetic table as demographers print them."""
    ages = np.array(ages)
    width = np.diff(ages, append=2 * ages[-1])
    qx = np.array([0.06, 0.02, 0.03, 0.05, 0.1, 0.2, 0.35, 0.6, 1])
    lx = 100000 * np.cumprod([1, *(1 - qx[:-1])])
    ax = width * np.array([0.1, *[0.5] * 8])
    lived = width * lx - (width - ax) * lx * qx
    labels = [f"{x}-{x + n - 1}" if n > 1 else str(x) for x, n in zip(ages[:-1], width, strict=False)] + [
        f"{ages[-1]}+"
    ]
    columns = {"mx": (lx * qx / lived).round(5), "qx": qx, "ax": ax, "lx": lx.round(), "Tx": lived[::-1].cumsum()[::-1]}
    return pd.DataFrame({"Year": 2001, "Age": labels, **columns})


@pytest.mark.parametrize("ages", [range(9), [0, 1, 5, 10, 15, 20, 25, 30, 35]])
@pytest.mark.parametrize(
    "columns", [["Year", "Age", "mx", "qx", "ax", "lx", "Tx"], ["Age", "lx", "mx"], ["Age", "qx", "mx"]]
)
def test_mx_as_a_death_rate(ages, columns):
    frame = mortality_table(ages)
    title = "Utopia, Life tables (period 1x1), Total\tLast modified: 01 Jan 2002;  Methods Protocol: v6\n\n"
    ds = read(title + frame[columns].to_string(index=False)).squeeze()
    assert "maternity" not in ds
    assert list(ds["age"].values) == list(ages)
    close(ds["mx"], frame["mx"])
    close(ds["survivorship"] / ds["survivorship"][0], frame["lx"] / 100000, rtol=1e-4)
    with pytest.raises(xd.DemogError, match="maternity"):
        ds.demog.euler_lotka()


@pytest.mark.parametrize("name", ["asfr", "fx"])
def test_births_beside_a_death_rate(name):
    births = [0, 0, 0.3, 0.5, 0.4, 0, 0, 0, 0]
    close(xd.read_table(mortality_table().assign(**{name: births}))["maternity"], [births])


def test_mx_as_births_beside_the_columns_of_a_mortality_table():
    births = [0, 0, 0.3, 0.5, 0.4, 0.3, 0.4, 0.8, 0]
    close(xd.read_table(mortality_table().assign(mx=births))["maternity"], [births])


def test_an_mx_that_could_be_either():
    text = "age,lx,mx\n0,1,2\n1,.2,2\n2,.05,3\n3,.01,0\n"
    births, deaths = advice(lambda: read(text), "may hold births, or death rates")
    close(read(text, **births)["maternity"], [2, 2, 3, 0])
    assert set(read(text, **deaths)) == {"survivorship", "mx"}


def test_births_in_age_groups():
    text = "age,lx,{}\n0-4,1,0\n5-9,.8,.5\n10+,0,0\n"
    close(growth(read(text.format("asfr"))), 2)
    with pytest.warns(xd.DemogWarning, match=r"'age \(years\)' and 'fx \(per year\)'"):
        close(growth(read(text.format("fx"))), 0.4)
    close(growth(read(text.format("fx (per year)").replace("age", "age (years)"))), 2)
    with pytest.raises(xd.DemogError, match=r"'asfr \(per 1000\)'"):
        read(text.format("asfr").replace(".5", "500"))


def test_a_blank_survival_is_named():
    for text in "age,lx,mx\n0,1,0\n1,,4\n2,.1,1\n", "age,Sx,Bx\n1,.5,0\n2,,4\n3,0,1\n":
        with pytest.warns(xd.DemogWarning, match="blank cell.*row 3"):
            assert np.isnan(growth(read(text)))
    assert np.isnan(growth(read("age,Sx,Bx\n1,NA,0\n2,.5,4\n3,0,1\n")))
    close(growth(read("age,px,mx\n0,.5,0\n1,,4\n")), 2)


def test_blank_births():
    close(growth(read("age,lx,mx\n0,1,0\n1,.5,4\n2,0,\n")), 2)
    with pytest.warns(xd.DemogWarning, match="row 2, which was read as no births"):
        close(growth(read("age,lx,mx\n0,1,-\n1,.5,4\n")), 2)
    with pytest.warns(xd.DemogWarning, match="row 4, which was read as unknown"):
        assert np.isnan(growth(read("age,lx,mx\n0,1,0\n1,.5,4\n2,.1,\n")))


LIVED = LX * (1 + PX) / 2


@pytest.mark.parametrize(
    "columns",
    [
        {"Age, x": AGES, "Survivorship, lx": LX, "Fecundity, mx": MX, "log lx": np.log(LX)},
        {"x": AGES, "lₓ": LX, "mₓ": MX},
        {"Age": AGES, "Proportion surviving": LX, "Female offspring per female": MX},
        {"age": AGES, "nx": 500 * LX, "Lx": 500 * LIVED, "mx": MX},
        {"age": AGES, "qx": 1 - PX, "Lx": LIVED, "mx": MX},
        {"age": AGES, "nx": [90, 70, 20, 10], "Lx": LX, "Mx": MX},
        {"age": AGES, "Mortality rate": 1 - PX, "Fecundity": MX},
        {"x": AGES, "fx": 200 * LX, "lx": LX, "mx": MX},
        {"age": AGES, "mx": [*-np.log(PX[:3]), 99], "fx": MX},
    ],
)
def test_the_right_columns_are_taken(columns):
    close(growth(read(table(columns))), ROOT)


def test_frequencies_are_no_births():
    assert "maternity" not in read(table({"x": AGES, "fx": 200 * LX, "lx": LX}))


def test_a_population_and_its_deaths_are_no_cohort():
    numbers, deaths = np.array([1000, 950, 940, 700]), np.array([80, 5, 6, 20])
    ds = read(table({"age": AGES, "Nx": numbers, "Dx": deaths, "mx": deaths / numbers}))
    assert "maternity" not in ds
    close(ds["survivorship"], np.exp(-np.cumsum([0, *(deaths / numbers)[:3]])))


def test_a_death_rate_holds_for_the_width_of_its_class():
    close(read("age,nMx\n0,.1\n1,.02\n5,.01\n10,.3\n")["survivorship"], np.exp([0, -0.1, -0.18, -0.23]))


@pytest.mark.parametrize("scale", [1, 1000, 100_000])
def test_death_rates_per_so_many_are_no_births(scale):
    assert "maternity" not in read(table({"age": AGES, "lx": LX, "mx": scale * np.array([*-np.log(PX[:3]), 2])}))


@pytest.mark.parametrize(
    ("columns", "match", "choice"),
    [
        ({"px": [1, *PX[:3]], "mx": MX}, "unclear", 1),
        ({"survival": 50 * LX, "mx": MX}, "percentages", 0),
        ({"mortality rate": [*(1 - PX[:3]), None], "mx": MX}, "unclear", 0),
    ],
)
def test_other_unclear_columns_are_asked_about(columns, match, choice):
    text = table({"age": AGES, **columns})
    close(growth(read(text, **advice(lambda: read(text), match)[choice])), ROOT)


def test_mx_is_advised_as_deaths_only_where_it_can_be():
    text = "age,mx\n0,.1\n1,.02\n2,.3\n"
    close(
        read(text, **advice(lambda: read(text), "deaths per individual")[1])["survivorship"], np.exp([0, -0.1, -0.12])
    )
    assert {"columns": {"death_rate": "mx"}} not in advice(lambda: read(table({"age": AGES, "mx": MX})), "survival")


def test_births_under_an_unknown_heading_get_a_warning():
    text = table({"age": AGES, "lx": LX, "litter": MX})
    with pytest.warns(xd.DemogWarning, match="no births") as caught:
        read(text)
    close(growth(read(text, **options_in(caught[0].message)[0])), ROOT)


WET_TABLE, DRY_TABLE = table({"age": AGES, "lx": LX, "mx": MX}), "age,lx,mx\n0,1,0\n1,.5,4\n"


def beside(left, right):
    pairs = itertools.zip_longest(left.splitlines(), right.splitlines(), fillvalue="")
    return "".join(f"{one},,{other}\n" for one, other in pairs)


@pytest.mark.parametrize(
    "text", [f"wet\n{WET_TABLE}\ndry\n{DRY_TABLE}", beside(f"wet,,\n{WET_TABLE}", f"dry\n{DRY_TABLE}")]
)
def test_two_tables_on_a_page(text):
    close(growth(read(text)).sel(table=["wet", "dry"]), [ROOT, 2])


def test_a_header_that_only_recurs_parts_no_tables():
    close(growth(read(WET_TABLE.replace("\n2,", "\nage,lx,mx\n2,"))), ROOT)
    joined = "".join(table({"site": site, "age": AGES, "lx": LX, "mx": MX}) for site in "ab")
    assert read(joined)["survivorship"].dims == ("site", "age")


def test_a_titled_block_beside_the_table():
    close(growth(read(beside(WET_TABLE, "Leslie\n.3,1.2,1.8\n.8,0,0\n0,.25,0"))), ROOT)


def test_a_column_for_each_age():
    close(growth(read(pd.DataFrame({"age": AGES, "lx": LX, "mx": MX}).T.to_csv(header=False))), ROOT)


def test_rates_by_stage_in_percent_and_years():
    ds = read("stage,duration (yr),annual survival (%),fecundity\nyoung,2,50,0\nadult,inf,75,1.5\n")
    close(ds.demog.build("stage_duration", method="stationary").demog.matrix(), [[1 / 3, 1.5], [1 / 6, 0.75]])


def test_survivorship_by_stage_is_not_taken_for_survival():
    text = "stage,survivorship,fecundity\negg,1,0\nlarva,.4,0\nadult,.1,20\n"
    close(read(text, **advice(lambda: read(text), "starts at 1 and falls")[0])["survival"], [1, 0.4, 0.1])
    text = text.replace("survivorship", "lx")
    (options,) = advice(lambda: read(text), "life table")[:1]
    close(read(text, **options, dims=[])["survivorship"], [1, 0.4, 0.1])


def test_an_open_class_that_only_just_dies_out():
    close(growth(read("age,px,mx\n1,.5,0\n2+,.993,2\n")), leslie_root([0, 2], [0.5], 0.993))


def test_an_mx_near_the_death_rate_gives_way_to_another_column_of_births():
    text = "age,lx,mx,bx\n0,1,.9,0\n1,.5,1.3,2\n2,.2,2.8,3\n3,.05,1,1\n"
    ds = read(text)
    close([ds["maternity"], ds["mx"]], [[0, 2, 3, 1], [0.9, 1.3, 2.8, 1]])


@pytest.mark.parametrize(
    ("text", "options"),
    [
        ("age,n,mx\n0,100,0\n1,40,2\n2,10,3\n", {}),
        ("age,nx\n0,100\n1,40\n2,10\n", {}),
        ("age,n\n0,100\n1,40\n2,10\n", {"columns": {"alive": "n"}}),
        ("age,n,px\n0,70,.4\n1,90,.25\n2,30,0\n", {}),
    ],
)
def test_a_bare_n_is_a_cohort_only_beside_births_or_when_named(text, options):
    alive = read(text, **options)["survivorship"]
    close(alive / alive[0], [1, 0.4, 0.1])


@pytest.mark.parametrize(
    ("alive", "column", "is_births"),
    [
        ([1, 0.5, 0.2], [10, 5, 2], False),
        ([1, 0.5, 0.2], [9, 4.5, 1.8], True),
        ([1, 0.5, 0.2], [10, 5, 3], True),
        ([1, 0.5], [10, 5], True),
        ([1, 1, 1], [10, 10, 10], True),
    ],
)
def test_an_fx_counts_the_living_only_if_it_falls_with_them_from_ten_or_more_over_three_ages(alive, column, is_births):
    rows = [f"{site},{age},{lx},{fx}" for site in "ab" for age, (lx, fx) in enumerate(zip(alive, column, strict=True))]
    ds = read("\n".join(["site,age,lx,fx", *rows]))
    assert ("maternity" in ds) == is_births
    close(ds["maternity" if is_births else "fx"][:, : len(column)], [column] * 2)


@pytest.mark.parametrize(
    ("births", "outcome", "expected"),
    [
        (["", "0.3", "0.2", "0"], "no births", [0, 0.3, 0.2, 0]),
        (["", "0", "0.2", ""], "unknown", [np.nan, 0, 0.2, 0]),
    ],
)
def test_a_blank_means_no_births_unless_a_zero_is_written_where_some_are_alive(births, outcome, expected):
    rows = [f"{age},{lx},{mx}" for age, (lx, mx) in enumerate(zip([1, 0.6, 0.3, 0], births, strict=True))]
    with pytest.warns(xd.DemogWarning, match=f"'bx' is blank in row 2, which was read as {outcome}"):
        close(read("\n".join(["age,lx,bx", *rows]))["maternity"], expected)
