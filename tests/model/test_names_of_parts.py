"""Which names and nestings of matrices make one model, with a row for each condition that decides it."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import xr_demog as xd
from xr_demog.model import entries, nested_lists, part_names
from xr_demog.model.find import Model
from xr_demog.model.names import ENTRY

GROWTH = np.array([[0, 0, 0], [0.5, 0, 0], [0, 0.3, 0.8]])
STASIS = np.diag([0.2, 0.4, 0.6])
BIRTHS = np.array([[0, 0.7, 4], [0, 0, 0], [0, 0, 0]])
FEW_BIRTHS = BIRTHS / 10


@pytest.mark.parametrize(
    ("keys", "expected"),
    [
        ("matU", "U"),
        ("Tmat", "U"),
        ("matA matC notes", "AC"),
        ("matA matB matC", ""),
        ("matU F", "UF"),
        ("matU C", ""),
        ("A B C", ""),
        ("U F x y", "UF"),
        ("U F x y z", ""),
        ("survival fecundity", "UF"),
        ("survival fecundity x", ""),
        ("survival_matrix", ""),
        ("U T F", ""),
    ],
)
def test_keys_name_parts_if_they_are_spelt_out_or_mostly_a_split(keys, expected):
    assert "".join(part_names.parts_among(keys.split()).values()) == expected


@pytest.mark.parametrize(
    ("matrices", "expected"),
    [
        ({"S": GROWTH, "R": BIRTHS}, ["U", "F"]),
        ({"S": GROWTH, "R": BIRTHS + GROWTH}, None),
        ({"S": GROWTH, "R": 0 * BIRTHS}, None),
        ({"S": GROWTH, "R": BIRTHS, "W": BIRTHS}, None),
        ({"U2001": GROWTH, "F2001": BIRTHS}, [2001]),
        ({"U01": GROWTH, "F01": BIRTHS}, ["01"]),
        ({"wet_U": GROWTH, "wet_F": BIRTHS}, ["wet"]),
        ({"U1": GROWTH, "F1": BIRTHS + GROWTH}, None),
        ({"U1": GROWTH, "F1": BIRTHS + 0.1}, [1]),
        ({"U1": GROWTH, "F1": BIRTHS, "U2": GROWTH}, None),
        ({"U1": GROWTH, "F1": BIRTHS, 7: GROWTH}, None),
    ],
)
def test_matrices_are_regrouped_only_if_every_one_is_a_part_and_births_look_like_births(matrices, expected):
    assert list(part_names.regrouped(matrices)) == (expected or list(matrices))


@pytest.mark.parametrize(
    ("names", "survival", "births", "refused"),
    [
        ("P F", STASIS + BIRTHS, GROWTH + BIRTHS, True),
        ("P F", GROWTH, GROWTH + BIRTHS, True),
        ("P F", STASIS, GROWTH + BIRTHS, False),
        ("P F", GROWTH + BIRTHS, BIRTHS, False),
        ("P F", GROWTH[:2, :2], GROWTH[:2, :2], False),
        ("P F", GROWTH + BIRTHS, GROWTH[:2, :2], False),
        ("U F", GROWTH + BIRTHS, GROWTH + BIRTHS, False),
        ("U F C", GROWTH + BIRTHS, GROWTH + BIRTHS, True),
        ("matT F", GROWTH + BIRTHS, GROWTH + BIRTHS, False),
        ("transition F", GROWTH + BIRTHS, FEW_BIRTHS, True),
        ("transition F", GROWTH + FEW_BIRTHS, FEW_BIRTHS, True),
        ("transition F", GROWTH + FEW_BIRTHS, BIRTHS, False),
        ("transition F", GROWTH, 0 * BIRTHS, False),
    ],
)
def test_whole_models_under_the_names_of_parts_are_refused(names, survival, births, refused):
    matrices = dict(zip(names.split(), [survival, births, births], strict=False))
    parts = dict(zip(matrices, "UFC", strict=False))
    if refused:
        with pytest.raises(xd.DemogError, match="seems to be a whole model"):
            part_names.check_parts(matrices, parts, "the input")
    else:
        assert part_names.check_parts(matrices, parts, "the input") is None


@pytest.mark.parametrize(
    ("value", "expected"),
    [
        ([GROWTH, BIRTHS.tolist()], False),
        ([GROWTH, np.eye(2)], True),
        ([[1, 2], [3]], False),
        ([{"U": GROWTH}, {"U": GROWTH}], True),
        ([[GROWTH, np.eye(2)], [GROWTH, GROWTH]], True),
        (xr.Dataset(), False),
        ([], False),
    ],
)
def test_a_list_is_nested_if_it_makes_no_single_array(value, expected):
    assert nested_lists.is_nested(value) == expected


@pytest.mark.parametrize(
    ("shape", "expected"),
    [((2, 2, 3), (3, 2, 2)), ((3, 2, 2), (3, 2, 2)), ((2, 2, 3, 3), (2, 2, 3, 3)), ((2, 3, 4), (2, 3, 4))],
)
def test_square_axes_move_last_only_if_the_last_two_are_not_square(shape, expected):
    assert nested_lists.square_last(np.zeros(shape)).shape == expected


def labelled(rows="abc", columns="abc"):
    return xr.DataArray(GROWTH, dict(zip(ENTRY, (list(rows), list(columns)), strict=True)), ENTRY)


@pytest.mark.parametrize(
    ("leaves", "expected"),
    [
        ([labelled(), labelled()], True),
        ([labelled(), labelled("cba", "cba")], False),
        ([labelled(), labelled().T], False),
        ([labelled(), labelled().assign_attrs(units="%")], False),
        ([labelled(), labelled().assign_coords(interval="1 year")], False),
        ([labelled("cba"), labelled("cba")], False),
        ([GROWTH, np.ma.masked_array(GROWTH)], False),
        ([GROWTH, GROWTH.astype(object)], False),
    ],
)
def test_matrices_are_stacked_directly_only_if_nothing_would_be_lost(leaves, expected):
    assert nested_lists._alike(leaves) == expected


@pytest.mark.parametrize(
    ("stages", "on", "parts", "chosen"),
    [
        ([0, 1], (1, 0), (), [[0, 0], [1, 0]]),
        ([0, 1], [(0, 1), (1, 1)], (), [[0, 1], [0, 1]]),
        ([1, 2], [[1, 2]], (), [[0, 1], [0, 0]]),
        ([0, 1, 2], [[0, 1]], (), [[0, 1, 0], [0, 0, 0], [0, 0, 0]]),
        ([0, 1], [(False, True), (False, False)], (), [[0, 1], [0, 0]]),
        (["U", "F"], ("U", "F"), (), [[0, 1], [0, 0]]),
        (["U", "x"], ("U", "F"), ("U", "F"), [[1, 1], [1, 1]]),
        (["U", "F"], ["F"], ("F",), [[1, 1], [1, 1]]),
        ([0, 1], ["F", "A"], (), [[1, 1], [1, 1]]),
        (["a", "b"], pd.DataFrame([[True, False], [False, False]], ["b", "a"], ["a", "b"]), (), [[0, 0], [1, 0]]),
    ],
)
def test_entries_are_told_from_rows_of_a_mask_and_from_names_of_parts(stages, on, parts, chosen):
    n = len(stages)
    found = entries.target(Model(xd.from_matrices(U=GROWTH[:n, :n], F=BIRTHS[:n, :n], stages=stages)), on)
    assert (found.parts, found.entries.tolist()) == (parts, chosen)


def test_rows_of_zeros_and_ones_are_not_taken_for_pairs_of_two_stages():
    with pytest.raises(xd.DemogError, match="For a mask of 0 and 1"):
        entries.target(Model(xd.from_matrices(GROWTH[:2, :2])), [[0, 1], [1, 0]])
