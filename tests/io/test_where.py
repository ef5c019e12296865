"""Choosing the rows of a table with where=."""

import io

import numpy as np
import pandas as pd
import pytest

import xr_demog as xd
from tests.io.advice import DRY, read, refusal
from tests.io.test_matrices import keyed
from tests.io.two_sexes import AGES, LF, LM, QF, QM, indicators, table
from tests.support import close


def test_where():
    text, columns = indicators(["Dying", "Living"]), {"survivorship": "value"}
    close(read(text, columns=columns, where={"what": "living"})["survivorship"], [LM, LF])
    close(read(text, columns=columns, where={"What": "Living", "year": 2002})["survivorship"], LF)
    close(read(text, columns=columns, where={"what": "Living", 1: [2002.0]})["survivorship"].sel(year=2002), LF)
    close(xd.read_table(keyed([2001, 2002]), where={"year": 2002})["A"], DRY)
    refusal(lambda: read(text, columns=columns, where={"what": "Livin"}), "Did you mean 'Living'")
    refusal(lambda: read(text, columns=columns, where={"which": "Living"}), "lacks the column 'which'")
    with pytest.warns(xd.DemogWarning, match="Row 3 is blank in 'sex'"):
        read("sex,age,lx\nf,0,1\n,1,.5\nf,2,.1\n", where={"sex": "f"})


def test_where_with_codes_in_two_cases_and_decimal_commas():
    text = "sex;dose;age;lx\nF;0,5;0;1\nF;0,5;1;0,5\nf;0,5;2;0,25\nF;1,0;0;1\nF;1,0;1;0,125\n"
    with pytest.warns(xd.DemogWarning, match="left out the rows with 'f' in 'sex'"):
        close(read(text, where={"sex": "F", "dose": 0.5})["survivorship"], [1, 0.5])
    close(read(text, where={"sex": ["F", "f"], "dose": 0.5}, dims=[])["survivorship"], [1, 0.5, 0.25])
    close(read(text, where={"dose": 1}, dims=[])["survivorship"], [1, 0.125])


def test_where_keeps_a_dim_that_is_asked_for():
    text = table({"year": np.repeat([2001, 2002], 10), "age": [*AGES, *AGES], "lx": [*LM, *LF]})
    close(read(text, where={"year": 2002}, dims="year")["survivorship"].sel(year=[2002]), [LF])


def test_units_follow_their_columns_past_one_that_where_takes():
    text = "site,age,qx\n,years,%\nbog,0,0.5\nbog,1,100\nfen,0,20\nfen,1,100\n"
    ds = read(text, where={"site": "bog"})
    close(ds["survivorship"], [1, 0.995])
    assert ds["age"].attrs["units"] == "year"


def test_where_finds_a_number_however_many_zeros_end_it():
    rows = ["dose,from,to,value", "0.25,a,b,0.1", "0.25,b,a,1", "0.50,a,b,0.5", "0.50,b,a,8"]
    close(xd.read_table(io.StringIO("\n".join(rows)), where={"dose": 0.5}).demog.lambda_(), 2)


@pytest.mark.parametrize("survival", [{"px": 1 - QM}, {"qx": QM}, {"nMx": QM}, {"survival_to": [1, *(1 - QM[:-1])]}])
@pytest.mark.parametrize("where", [{"ok": "y"}, {"ok": ["y"]}, {"age": [0, 1, 3]}, {"ok": "y", "age": [0, 1, 3]}])
def test_where_that_takes_an_age_from_within_survival_by_step(survival, where):
    text = table({"ok": np.where(AGES == 2, "n", "y"), "age": AGES, **survival})
    refusal(lambda: read(text, where=where), "leaves out row 4, between ages")


def test_where_at_the_ends_of_a_life_table_or_in_survivorship():
    text = table({"age": AGES, "qx": QM})
    with pytest.warns(xd.DemogWarning, match="first ages, in row 2, 3, so survivorship ignores"):
        close(read(text, where={"age": AGES[2:]})["survivorship"], LM[2:] / LM[2])
    refusal(lambda: read(text, where={"age": iter([0, 2])}), "leaves out row 3,")
    close(read(text, where={"age": AGES[:4]})["survivorship"], LM[:4])
    close(read(table({"age": AGES, "lx": LM}), where={"age": [1, 5]})["survivorship"], LM[[1, 5]])


def test_where_that_takes_an_age_from_one_of_several_tables():
    text = table(
        {"sex": np.repeat(["m", "f"], 10), "ok": [*"y" * 12, *"nyyyyyyy"], "age": [*AGES] * 2, "qx": [*QM, *QF]}
    )
    for where in {"ok": "y"}, {"ok": "y", "sex": "f"}:
        refusal(lambda where=where: read(text, where=where), "leaves out row 14,")
    close(read(text, where={"ok": "y", "sex": "m"})["survivorship"], LM)


@pytest.mark.parametrize("where", [{"kind": "short"}, {"kind": ["short"]}, {"kind": "short", "age": [1, 3]}])
def test_where_may_choose_a_table_with_fewer_ages_than_another(where):
    text = table({"kind": ["full"] * 10 + ["short"] * 2, "age": [*AGES, 1, 3], "qx": [*QM, 0.75, 1]})
    close(read(text, where=where)["survivorship"].squeeze(), [1, 0.25])


def test_where_may_choose_a_table_that_shares_no_age_with_another():
    text = table({"kind": ["vole"] * 2 + ["deer"] * 3, "age": [0.5, 1.5, 0, 1, 2], "qx": [0.6, 1, 0.5, 0.2, 1]})
    with pytest.warns(xd.DemogWarning, match="row 2, 3, .* only if they are of another table"):
        close(read(text, where={"kind": "deer"})["survivorship"], [1, 0.5, 0.4])


def test_where_in_a_table_whose_rows_give_the_ages():
    frame = pd.DataFrame({"ok": np.where(AGES == 2, "n", "y"), "qx": QM})
    for source in frame, io.StringIO(frame.to_csv()):
        refusal(lambda source=source: xd.read_table(source, where={"ok": "y"}, ages="rows"), "between ages")
    with pytest.warns(xd.DemogWarning, match="unevenly spaced rows"):
        read(frame.to_csv(index=False), where={"ok": "y"}, ages="rows")
    in_turn = table({"sex": ["m", "f"] * 10, "qx": np.c_[QM, QF].ravel()})
    close(read(in_turn, where={"sex": "f"}, ages="rows")["survivorship"], LF)
