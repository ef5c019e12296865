"""Models joined by concat, from nested lists, and from seasons."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import xr_demog as xd
from tests.support import LESLIE, NAN, close

A = np.array(LESLIE)
F = np.triu(A)
U = A - F
MODEL = xd.from_matrices(A, stages=list("abc"))
SITES = xd.from_matrices([A, 2 * A], stages=list("abc"), dims="site")
SUMMER = xr.DataArray([[0.5]], {"stage_to": ["seed"], "stage_from": ["seed"]})


def nested(depth):
    return {"level": nested(depth - 1)} if depth else A


def test_where_two_orders_of_stages_contradict_each_other_the_earlier_holds():
    orders = ["a", "b", "c"], ["c", "b", "a"], ["a", "new", "b"]
    joined = xd.concat([xd.from_matrices(A, stages=order) for order in orders], "model")
    assert list(joined["stage_from"]) == ["a", "new", "b", "c"]
    for i, order in enumerate(orders):
        close(joined["A"][i].sel(stage_to=order, stage_from=order), A)


def test_values_by_stage_keep_their_stages_in_whatever_order_they_are_held():
    first = MODEL.assign(mass=xr.DataArray([3.0, 1, 2], {"stage": list("cab")}))
    second = xd.from_matrices(np.ones((2, 2)), stages=list("bd")).assign(mass=("stage", [20.0, 40]))
    close(xd.concat([first, second], "model")["mass"].sel(stage=list("abcd")), [[1, 2, 3, NAN], [NAN, 20, NAN, 40]])


def test_concat_takes_a_mapping_of_parts_as_one_model():
    ds = xd.concat({"matU": [U, U / 2], "matF": [F, 3 * F]}, "site")
    assert ds["U"].dims[0] == "site"
    close([ds["U"], ds["F"]], [[U, U / 2], [F, 3 * F]])


def test_a_mapping_may_hold_stacks_of_matrices_as_r_has_them():
    ds = xd.from_matrices({"wet": np.dstack([A, 2 * A]), "dry": np.stack([3 * A, 4 * A])}, dims=["site", "year"])
    close(ds["A"].transpose("site", "year", ...), [[A, 2 * A], [3 * A, 4 * A]])


def test_a_mapping_may_hold_whole_models():
    ds = xd.concat({"north": {"wet": MODEL, "dry": 2 * MODEL}, "south": {"wet": 3 * MODEL}}, "region")
    close(ds["A"].sel(matrix=["wet", "dry"]), [[A, 2 * A], [3 * A, NAN * A]])


def test_what_stands_beside_the_parts_of_a_model_is_left_out_with_a_warning():
    with pytest.warns(xd.DemogWarning, match="'matU', 'matF' were read as the parts of a model, and 'notes' beside"):
        ds = xd.from_matrices({"matU": U, "notes": "wet year", "matF": F})
    close([ds["U"], ds["F"]], [U, F])


def test_one_matrix_of_births_serves_a_list_of_matrices_of_survival():
    ds = xd.from_matrices({"P": [U, U / 2], "F": F})
    close(ds.demog.matrix(), [U + F, U / 2 + F])


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: xd.concat(MODEL, "site"), "not one model"),
        (lambda: xd.concat([], "site"), "at least one model"),
        (lambda: xd.concat([MODEL], pd.Index(["wet"])), "a name for the dim"),
        (lambda: xd.concat([MODEL], pd.Index(["wet", "dry"], name="site")), "as many labels as models"),
        (lambda: xd.concat([MODEL, MODEL], "stage"), "already use the dim 'stage'"),
        (lambda: xd.concat({"a": MODEL, "b": SITES}, "site"), "already use the dim 'site'"),
        (lambda: xd.concat([SITES.assign_coords(site=[1, 2]), MODEL], "site"), "cannot be joined along 'site'"),
        (lambda: xd.from_matrices(U={"matU": U, "matF": F}), "U holds the parts 'U', 'F'. Pass it alone"),
        (lambda: xd.from_matrices({"matU": U, "matF": F}, C=F), "A holds the parts"),
        (lambda: xd.from_matrices({"wet": A}, dims=["site", "year"]), "dims has 2 names.*nested 1 deep"),
        (lambda: xd.from_matrices({"wet": A, "dry": {}}), r"no matrices in the input\['dry'\]"),
        (lambda: xd.from_matrices(nested(100)), "nested deeper than the limit"),
        (lambda: xd.from_seasons({}), "takes a mapping"),
        (lambda: xd.from_seasons([SUMMER]), "takes a mapping"),
        (lambda: xd.from_seasons({"summer": SUMMER.expand_dims("season")}), "'summer' has a dim 'season' of its own"),
    ],
)
def test_what_cannot_be_joined_is_refused(call, message):
    with pytest.raises(xd.DemogError, match=message):
        call()


def by_site_and_year(*labels):
    index = pd.MultiIndex.from_tuples(labels, names=["place", "year"])
    return SITES.assign_coords(xr.Coordinates.from_pandas_multiindex(index, "site"))


def test_labels_of_several_levels_are_joined_with_gaps():
    ds = xd.concat([by_site_and_year(("a", 1), ("b", 1)), by_site_and_year(("b", 1), ("c", 2))], "model")
    assert list(ds.indexes["site"]) == [("a", 1), ("b", 1), ("c", 2)]
    close(ds["A"], [[A, 2 * A, NAN * A], [NAN * A, A, 2 * A]])


@pytest.mark.parametrize("order", [1, -1])
def test_labels_of_one_level_and_of_several_are_refused_in_either_order(order):
    with pytest.raises(xd.DemogError, match="cannot be joined along 'model'"):
        xd.concat([SITES.assign_coords(site=[1, 2]), by_site_and_year(("a", 1), ("b", 1))][::order], "model")


@pytest.mark.parametrize(
    ("first", "second", "joined"),
    [
        ([2001, 2004], [2002, 2003], [2001, 2002, 2003, 2004]),
        ([2004, 2001], [2002, 2003], [2004, 2001, 2002, 2003]),
        (["bog", "moor"], ["fen", "heath"], ["bog", "moor", "fen", "heath"]),
        (["spring", "autumn"], ["summer", "autumn"], ["spring", "summer", "autumn"]),
    ],
)
def test_rising_numbers_stay_sorted_and_other_labels_keep_their_order(first, second, joined):
    ds = xd.concat([SITES.assign_coords(site=labels) for labels in (first, second)], "model")
    assert ds["site"].values.tolist() == joined
    close([ds["A"][0].sel(site=first), ds["A"][1].sel(site=second)], [[A, 2 * A]] * 2)


def test_matrices_may_be_nested_sixteen_deep():
    ds = xd.from_matrices(nested(16))
    assert ds["A"].dims[:-2] == ("group", *(f"group_{level}" for level in range(2, 16)), "matrix")
    close(ds["A"].squeeze(), A)
    with pytest.raises(xd.DemogError, match="nested deeper than the limit of 16"):
        xd.from_matrices(nested(17))


@pytest.mark.parametrize("matrix", [[[0.5]], LESLIE])
def test_an_item_of_a_list_that_is_no_matrix_is_named(matrix):
    with pytest.raises(xd.DemogError, match=r"In the input\[1\]"):
        xd.from_matrices([matrix, "lost"])
