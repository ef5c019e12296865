"""Levels in tables from R and in Bambi's posteriors, against sums worked out by hand."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import xr_demog as xd
from tests.support import NAN, close, no_compute


def table(terms):
    return xd.coefficients({"(Intercept)": [1.0]} | terms, name="y", link="identity")


def posterior(variables):
    """One draw of each variable, from a number or from a mapping of its levels."""
    found = {}
    for name, value in variables.items():
        dim = f"{name.partition('|')[2]}__factor_dim" if "|" in name else f"{name}_dim"
        array = (
            xr.DataArray(list(value.values()), {dim: list(value)}) if isinstance(value, dict) else xr.DataArray(value)
        )
        found[name] = array.expand_dims(["chain", "draw"])
    return xd.coefficients(xr.DataTree.from_dict({"posterior": xr.Dataset(found)}).posterior, name="y", link="identity")


@pytest.mark.parametrize("form", [int, float, str, "category"])
@pytest.mark.parametrize(("first", "reference"), [(2001, {}), (2001, {"year2001": 0}), (9, {"year9": 0})])
def test_numbered_levels_from_r(form, first, reference):
    b = table(reference | {f"year{first + 1}": 2, f"year{first + 2}": 4, "size": 10, f"year{first + 2}:size": 100})
    close(xd.predict(b, year=pd.Series(range(first, first + 3)).astype(form), size=2), [21, 23, 225])


def test_a_reference_from_r_that_was_added_is_the_only_one():
    b = table({"year2001": 0, "year2002": 2})
    close(xd.predict(b, year=[2001, NAN]), [1, NAN])
    with pytest.raises(xd.DemogError, match="not '2000'"):
        xd.predict(b, year=[2000, 2002])


def test_a_level_with_the_coefficient_0_may_not_be_the_reference():
    b = table({"siteb": 0, "sitec": 2})
    with pytest.warns(xd.DemogWarning, match="'a' is taken for the reference"):
        close(xd.predict(b, site=["a", "b", "c"]), [1, 1, 3])
    for typo in "C", "zz":
        with pytest.raises(xd.DemogError, match=f"not '{typo}'"):
            xd.predict(b, site=["b", typo])


@pytest.mark.parametrize("terms", [{"bio12": 1}, {"bio1": 1, "bio12000": 1}])
def test_a_numbered_covariate_is_no_level_of_another(terms):
    with pytest.raises(xd.DemogError, match=r"needs the covariate 'bio12.*pass that as text"):
        xd.predict(table(terms), bio1=[1, 2])
    close(xd.predict(table({"plot10": 1}), plot=["9", "10"]), [1, 2])


def test_bins_and_flags_from_r():
    b = table({"class(2,3.5]": 2, "burntTRUE": 10})
    close(xd.predict(b, {"class": pd.cut([1, 3], [0, 2, 3.5])}, burnt=True), [11, 13])
    close(xd.predict(b, {"class": "(2.0, 3.5]"}, burnt=[0, 1, NAN]), [3, 13, NAN])
    close(xd.predict(b, {"class": pd.Interval(2, 3.5)}, burnt=False), 3)


def test_levels_that_are_spelt_alike_stay_apart():
    b = table({"code[1]": 1, "code[1.0]": 2, "code[01]": 4})
    close(xd.predict(b, code=["1", "1.0", "01"]), [2, 3, 5])


YEARS = {"2002": 4.0, "2003": 5.0}


@pytest.mark.parametrize("name", ["year:size", "size:year", "C(year):size"])
@pytest.mark.parametrize("main", [{}, {"size": 10.0}])
@pytest.mark.parametrize("years", [[2002, 2003], ["2002", "2003"]])
def test_an_interaction_of_bambi_in_either_order(name, main, years):
    found = xd.predict(posterior({"Intercept": 1.0, name: YEARS} | main), year=years, size=[2.0, 3])
    close(found.squeeze().transpose("year", "size"), 1 + np.outer(np.array([4, 5]) + main.get("size", 0), [2, 3]))


def test_main_effects_say_which_covariate_has_the_levels():
    b = posterior({"Intercept": 1.0, "size": 10.0, "age:size": {"2": 4.0, "3": 5.0}})
    close(xd.predict(b, age=1, size=2), 21)
    unclear = posterior({"age:size": {"2": 4.0, "3": 5.0}})
    with pytest.raises(xd.DemogError, match="Pass the factors as text"):
        xd.predict(unclear, age=3, size=2)
    close(xd.predict(unclear, age="3", size=2), 10)


def test_an_interaction_of_two_factors():
    b = posterior(
        {"Intercept": 1.0, "site": {"b": 10.0}, "year": YEARS, "site:year": {"b, 2002": 100.0, "b, 2003": 200.0}}
    )
    close(xd.predict(b, site=["a", "b"], year=2003).squeeze(), [6, 216])


def test_a_factor_without_an_intercept_has_no_reference():
    with pytest.raises(xd.DemogError, match="not '2001'"):
        xd.predict(posterior({"year": YEARS}), year=2001)


@pytest.mark.parametrize("group", ["year", "C(year)"])
def test_numbered_groups(group):
    found = xd.predict(
        posterior({"Intercept": 1.0, f"1|{group}": YEARS, f"1|{group}_offset": 7.0}),
        year=xr.DataArray([2003, NAN, 2002]),
    )
    close(found.squeeze(), [6, NAN, 5])


@pytest.mark.parametrize(
    ("written", "level", "other"),
    [
        ("np.int64(2002)", 2002, 2001),
        ("np.str_('bog')", "bog", "fen"),
        ("np.True_", True, False),
        ("Timestamp('2002-06-15 00:00:00')", "2002-06-15", "2001-06-03"),
    ],
)
def test_levels_that_a_library_wrote_with_their_type(written, level, other):
    close(xd.predict(table({f"x[{other}]": 2, f"x[{written}]": 5}), x=[level, other]), [6, 3])


def test_an_interaction_names_the_covariate_that_it_lacks():
    with pytest.raises(xd.DemogError, match="needs the covariate 'year'"):
        xd.predict(posterior({"Intercept": 1.0, "year:size": YEARS}), size=2)


def test_a_lazy_covariate_of_an_interaction_is_not_searched_for_levels():
    b, size = posterior({"Intercept": 1.0, "year:size": YEARS}), xr.DataArray([2.0, 3]).chunk(1)
    with no_compute():
        found = xd.predict(b, year=2003, size=size)
    close(found.squeeze(), [11, 16])
