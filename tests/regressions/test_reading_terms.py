"""The small rules for terms, levels and splines, with a row for each condition that decides one."""

from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import xr_demog as xd
from tests.support import NAN, close
from xr_demog.regressions import formulas, levels, posteriors, prediction, statsmodels, terms, transforms


@pytest.mark.parametrize(
    ("level", "expected"),
    [
        ("-3.0", "-3"),
        ("1e+03", "1000"),
        ("007.0", "007.0"),
        ("12345678901234567890", "12345678901234567890"),
        ("np.int64(4)", "4"),
        ("np.False_", "False"),
        (b"TRUE", "True"),
        ("Interval(1.0, 2.5, closed='left')", "[1, 2.5)"),
        ("Interval(1.0, 2.5, closed='right')", "(1, 2.5]"),
        ("Timestamp('2001-06-03 00:00:00')", "2001-06-03"),
    ],
)
def test_the_one_spelling_of_a_level(level, expected):
    assert levels.spelling(level) == expected


@pytest.mark.parametrize(
    ("items", "known", "expected"),
    [
        ([0.0, 1.0, NAN, 2.0], [True, False], [1, 0, levels.MISSING, levels.UNSEEN]),
        ([False, True], ["1", "0"], [1, 0]),
        (["", "a"], ["a"], [levels.MISSING, 0]),
        (["", "a"], ["a", ""], [1, 0]),
        ([1], ["True", "1"], [1]),
    ],
)
def test_flags_and_blanks_match_only_where_no_level_is_spelt_so(items, known, expected):
    assert levels.find(np.array(items), known).tolist() == expected


@pytest.mark.parametrize(
    ("level", "others", "expected"),
    [("a", ["b"], True), ("b", ["a"], False), ("9", ["10"], True), ("10", ["9"], True), ("9", ["10", "x"], False)],
)
def test_a_reference_comes_first_as_text_or_among_numbers_alone(level, others, expected):
    assert levels.comes_first(level, others) == expected


@pytest.mark.parametrize(
    ("expression", "name", "expected"),
    [
        ("leaf area", "leaf area", True),
        ("log(Q('leaf area'))", "leaf area", True),
        ("log(`leaf area`)", "leaf area", True),
        ("log(`leaf area`)", "area", False),
        ("log(size)", "log", False),
        ("np.pi * size", "pi", False),
        ("log(size2)", "size", False),
        ("bs(size, df = 4)", "df", False),
        ("I(df == 4)", "df", True),
        ("I(site == 'wet')", "wet", False),
        ("I(size ** 2)", "2", False),
    ],
)
def test_a_formula_mentions_a_name_only_as_a_variable(expression, name, expected):
    assert formulas._mentions(expression, name) == expected


@pytest.mark.parametrize(("change", "expected"), [([5e-3, 5e-9], None), ([5e-2, 0], "large"), ([0, 5e-8], "small")])
def test_each_column_of_a_design_is_compared_on_its_own_scale(change, expected):
    design = pd.DataFrame({"large": [0, -1e3, NAN], "small": [0, 1e-3, 0]})
    assert formulas._differing(design + np.array(change), design) == expected


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("C(site, Treatment('b'))[T.a]", ("site", "a", "contrast")),
        ("Q('my site')[a:b]", ("my site", "a:b", "all")),
        ("as.factor(year)2002", ("year", "2002", "contrast")),
        ("C(site, Sum)[S.a]", None),
        ("site[T.a]:soil[T.b]", None),
    ],
)
def test_a_term_is_one_level_of_a_factor(text, expected):
    assert terms.as_level(text) == expected


@pytest.mark.parametrize(
    ("text", "expected"),
    [("sitetypeb", ("sitetype", "b")), ("site(2,3]", ("site", "(2,3]")), ("site_b", None), ("soilb", None)],
)
def test_a_joined_level_belongs_to_the_longest_name(text, expected):
    assert terms.joined_level(text, ["site", "sitetype"]) == (expected and (*expected, "joined"))


@pytest.mark.parametrize("term", ["2", "log(x, 2)", "power(x)", "tan(x)", "log(x", "x y", "x$", "scale(x)"])
def test_each_fault_in_a_term_is_refused(term):
    with pytest.raises(xd.DemogError, match="is not understood"):
        terms.factors(term, ["x"], [], lambda call: None)


def test_a_covariate_with_the_name_of_an_intercept_or_of_a_product_is_itself():
    fit = xd.coefficients({"const": 2, "a:b": 5}, name="growth", link="identity")
    close(xd.predict(fit, {"const": 3, "a:b": 7, "a": 0, "b": 0}), 41)
    close(xd.predict(fit, a=3, b=7), 107)


@pytest.mark.parametrize(
    ("function", "options", "center", "scale"),
    [
        ("center", {}, 3, 1),
        ("standardize", {}, 3, (14 / 3) ** 0.5),
        ("standardize", {"ddof": 1}, 3, 7**0.5),
        ("standardize", {"rescale": False}, 3, 1),
        ("scale", {"center": False}, 0, (14 / 3) ** 0.5),
    ],
)
def test_scaling_follows_each_of_its_options(function, options, center, scale):
    state = transforms.from_records(function, options, np.array([1, 2, 6]))
    close(transforms.evaluate(state, np.array([10.0]), None), [(10 - center) / scale])


def square(beyond):
    """The spline x² on [1, 3], by its Bernstein weights. Its one column has the number 1."""
    return {"knots": [1, 1, 1, 3, 3, 3], "degree": 2, "weights": [[1, 3, 9]], "beyond": beyond, "first": 1}


@pytest.mark.parametrize(
    ("beyond", "below", "above"),
    [("linear", -3, 12), ("extend", 1, 12.25), ("clip", 1, 9), ("zero", 0, 0), ("na", NAN, NAN)],
)
def test_each_way_to_go_on_beyond_both_ends_of_a_spline(beyond, below, above):
    found = transforms.evaluate(square(beyond), np.array([-1, 1, 2, 3, 3.5, NAN]), 1)
    close(found, [below, 1, 4, 9, above, NAN])


@pytest.mark.parametrize("column", [None, 0, 2])
def test_columns_of_a_spline_count_from_its_first(column):
    with pytest.raises(xd.DemogError, match=f"has no column {column}"):
        transforms.evaluate(square("clip"), np.array([2.0]), column)


@pytest.mark.parametrize("outside", [1 - 3e-6, 3 + 3e-6])
def test_a_value_is_beyond_the_knots_by_more_than_a_millionth_of_their_span(outside):
    transforms.warn_beyond_knots(square("clip"), np.array([1 - 1.5e-6, 3 + 1.5e-6]), "bs(x)")
    with pytest.warns(xd.DemogWarning, match="span 1 to 3. There the spline keeps its value"):
        transforms.warn_beyond_knots(square("clip"), np.array([2, outside]), "bs(x)")


def test_the_knots_of_a_cubic_spline_come_from_the_distinct_values_within_its_bounds():
    x = np.array([-5, -4, -3, 0, 1, 1, 1, 1, 2, 7, 10, 40.0])
    state = transforms.from_records("cr", {"df": 3, "lower_bound": 0, "upper_bound": 10}, x)
    close([transforms.evaluate(state, np.array([0, 2, 10.0]), column) for column in range(3)], np.eye(3), atol=1e-12)


@pytest.mark.parametrize(
    ("values", "dtype", "kind"),
    [([1.0, 2.0], np.int64, "i"), ([1.0, 2.5], np.int64, "f"), ([1.0, np.inf], np.int64, "f"), ([True], np.int64, "b")],
)
def test_a_column_takes_the_dtype_of_the_fit_only_if_no_value_changes(values, dtype, kind):
    found = prediction._with_dtype(pd.Series(values), dtype)
    assert (found.dtype.kind, found.tolist()) == (kind, values)


@pytest.mark.parametrize(
    ("names", "expected", "is_reversed"),
    [
        (["C(alive)[0.0]", "C(alive)[1.0]"], ("alive", "0", "1"), True),
        (["alive[True]", "alive[False]"], ("alive", "True", "False"), False),
        (["alive[0]", "dead[1]"], None, False),
        (["alive[0]", "dead"], None, False),
        (["alive", "dead[1]"], None, False),
        (["fate[0]", "fate[1]", "fate[2]"], None, False),
    ],
)
def test_a_response_is_a_factor_if_it_has_two_levels_of_one_name(names, expected, is_reversed):
    model = SimpleNamespace(endog_names=names)
    assert (statsmodels._outcomes(model), statsmodels._is_reversed(model)) == (expected, is_reversed)


@pytest.mark.parametrize(
    ("labels", "index", "dropped", "expected"),
    [
        ([9, 5], [5, 7, 9], None, [2, 0]),
        ([5, 5], [5, 5, 9], [2], [0, 1]),
        ([8, 5], [5, 7, 9], [0], [1, 2]),
        (None, [5, 7], None, [0, 1]),
        (None, [5, 7, 9], None, None),
    ],
)
def test_the_fitted_rows_are_found_by_label_or_else_by_what_was_dropped(labels, index, dropped, expected):
    model = SimpleNamespace(data=SimpleNamespace(row_labels=labels, missing_row_idx=dropped))
    found = statsmodels._fitted_rows(model, pd.DataFrame(index=index), 2)
    assert (None if found is None else found.tolist()) == expected


def test_a_posterior_drops_the_spread_of_a_group_but_not_a_covariate_that_is_named_like_one():
    values = {"1|plot": ("plot__factor_dim", [1.0, 2.0]), "1|plot_sigma": 9.0, "Intercept": 0.5, "rain_sigma": 3.0}
    found = posteriors.from_posterior(xr.Dataset(values)).values
    assert found["term"].values.tolist() == ["Intercept", "rain_sigma"]
    close(found.transpose("term", "plot"), [[1.5, 2.5], [3, 3]])


@pytest.mark.parametrize(("missing", "hinted"), [("bio12", True), ("biomass", False), ("rain12", False)])
def test_a_missing_covariate_may_be_a_level_if_it_is_another_s_name_and_a_number(missing, hinted):
    fit = xd.coefficients({missing: 2}, name="growth", link="identity")
    with pytest.raises(xd.DemogError, match=f"needs the covariate '{missing}'") as caught:
        xd.predict(fit, bio=12)
    assert ("If it is a level of 'bio'" in str(caught.value)) == hinted
