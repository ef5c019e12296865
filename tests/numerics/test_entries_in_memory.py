"""Filling, adding and checking the entries of matrices, however they lie in memory, against plain NumPy."""

import itertools

import numpy as np
import pytest

from tests.support import NAN, close
from xr_demog.numerics.entries import filling
from xr_demog.numerics.entries.bands import Band, Table, dense
from xr_demog.numerics.entries.gaps import present_stages
from xr_demog.numerics.entries.means import weighted_sum
from xr_demog.numerics.entries.sums import add_parts

RATE_LAYOUTS = {
    "by cell": lambda x: x,
    "by entry": np.asfortranarray,
    "one row": lambda x: x[:1],
    "one column": lambda x: x[:, 1:2],
    "backwards": lambda x: x[::-1, ::-1],
}


def in_records(x):
    """The same numbers, with 4 other bytes after those of each cell."""
    records = np.zeros(len(x), [("numbers", np.float64, x.shape[1:]), ("tag", np.int32)])
    records["numbers"] = x
    return records["numbers"]


LAYOUTS = {
    "in order": lambda x: x,
    "float32": lambda x: x.astype(np.float32),
    "cells last": np.asfortranarray,
    "cells second": lambda x: x.swapaxes(0, 1).copy().swapaxes(0, 1),
    "cells backwards": lambda x: x[::-1].copy()[::-1],
    "cells last, the rest backwards": lambda x: np.asfortranarray(x[:, ::-1])[:, ::-1],
    "every other cell": lambda x: x.repeat(2, axis=0)[::2],
    "every other number": lambda x: x.repeat(2, axis=-1)[..., ::2],
    "in records": in_records,
    "shared": lambda x: np.broadcast_to(x[0], x.shape),
}


@pytest.mark.parametrize("complement", [False, True])
@pytest.mark.parametrize("second", RATE_LAYOUTS)
@pytest.mark.parametrize("first", RATE_LAYOUTS)
def test_bands_add_up_where_they_overlap_and_only_a_share_is_cut_at_1(first, second, complement):
    a, b = np.random.default_rng(0).random((2, 131, 3))
    b[:, 1] += 1
    a, b = RATE_LAYOUTS[first](a), RATE_LAYOUTS[second](b)
    bands = [Band(np.array([5, 7]), np.array([[2.0, 3]])), Band(np.array([7, 1, 3]), a, b, complement)]
    expected = np.zeros((131, 9))
    expected[:, [5, 7]] = 2, 3
    expected[:, [7, 1, 3]] += a * ((1 - b).clip(0) if complement else b)
    close(filling.matrices(bands, 131, 3).reshape(131, 9), expected, rtol=1e-15)
    table, invalid = filling.table(bands, 131, 3, "overlapping bands")
    assert (table.shape, table.entries.tolist(), invalid) == ((131, 3, 3), [1, 3, 5, 7], False)
    close(table.values, expected[:, [1, 3, 5, 7, 0]].T, rtol=1e-15)


@pytest.mark.parametrize("order", "CF")
@pytest.mark.parametrize(("value", "invalid"), [(-1e-300, True), (np.inf, True), (0, False), (NAN, False), (9, False)])
def test_one_faulty_term_in_an_early_band_marks_the_table(value, invalid, order):
    rates = np.full((70, 2), 0.5, order=order)
    rates[3, 0] = value
    bands = [Band(np.array([0, 2]), rates), Band(np.array([0]), np.ones((1, 1)))]
    assert filling.table(bands, 70, 2, "one faulty term")[1] == invalid


def test_a_table_starts_afresh_at_any_size_and_leaves_that_of_another_purpose_alone():
    other, _ = filling.table([Band(np.array([1]), np.full((1, 1), 7.0))], 4, 2, "kept")
    for cells in 3, 50, 51, 2:
        rates = np.arange(1.0, cells + 1)[:, None]
        table, _ = filling.table([Band(np.array([2]), rates)], cells, 2, "made again")
        close(dense(table), rates[:, :, None] * [[0, 0], [1, 0]])
    close(other.values, [[7] * 4, [0] * 4])


def test_chosen_cells_of_a_table_are_written_out_in_the_order_asked_for():
    table = Table(2, np.array([1, 2]), np.array([[1.0, 2, 3], [4, 5, 6], [0, 0, 0]]))
    assert dense(table, np.array([2, 0])).tolist() == [[[0, 3], [6, 0]], [[0, 1], [4, 0]]]


def test_of_all_patterns_of_nan_only_whole_rows_with_their_columns_are_absent_stages():
    known = np.array(list(itertools.product([False, True], repeat=9))).reshape(16, 32, 3, 3)
    stages = known.diagonal(0, 2, 3)
    expected = stages & (known == stages[..., :, None] & stages[..., None, :]).all(axis=(2, 3))[..., None]
    present, count = present_stages(np.where(known, 0.0, NAN))
    assert (present == expected).all()
    assert (count == expected.sum(axis=-1)).all()


@pytest.mark.parametrize("layout", LAYOUTS)
def test_a_weighted_sum_is_added_to_the_total_where_neighbours_share_some_weights(layout):
    random = np.random.default_rng(0)
    part, shares = LAYOUTS[layout](random.random((131, 3, 4))), random.choice([0, 0.25, 0.7], (131, 3))
    shares[50:, 1] = 0.4
    total = np.full((131, 4), 2.0)
    assert weighted_sum(part, shares, total)
    close(total, 2 + np.einsum("ck,cke->ce", shares, part.astype(float)), rtol=1e-14)


@pytest.mark.parametrize("layout", ["in order", "cells second"])
@pytest.mark.parametrize(
    ("entries", "share", "sound"),
    [
        ([NAN, NAN, NAN], -1, True),
        ([0, NAN, NAN], -1, False),
        ([NAN, NAN, 1], -1, False),
        ([0, 0, 1e300], 0.5, True),
        ([-1e-9, 0, 1], 0.5, False),
        ([1, -1, -1], 0.5, False),
        ([1, NAN, 1], 0.5, False),
        ([1, 1, np.inf], 0.5, False),
        ([1, 2, 3], 0, True),
        ([1, -2, 3], 0, False),
        ([1, NAN, 3], 0, False),
    ],
)
def test_a_weighted_sum_is_sound_if_each_matrix_is_valid_or_wholly_unknown(entries, share, sound, layout):
    part, shares, total = np.ones((5, 2, 3)), np.full((5, 2), 0.5), np.zeros((5, 3))
    part[1:3, 0], shares[1:3, 0] = entries, share
    assert weighted_sum(LAYOUTS[layout](part), shares, total) == sound
    if sound:
        close(total[2], 0.5 + share * np.array(entries) if share > 0 else 0.5)


@pytest.mark.parametrize("shape", [(1, 3, 3), (300, 3, 3), (3, 33, 33), (5, 4, 3, 3)])
@pytest.mark.parametrize("layout", LAYOUTS)
def test_parts_add_up_alone_or_beside_parts_of_another_layout(layout, shape):
    u, f, c = np.random.default_rng(0).random((3, *shape))
    lay = LAYOUTS[layout]
    for parts in [lay(u)], [lay(u), f], [u, f, lay(c)], [lay(u), lay(f), lay(c)]:
        copies = [part.astype(float) for part in parts]
        total, invalid, gaps = add_parts(parts)
        assert (total.shape, total.dtype, invalid, gaps) == (shape, np.float64, False, False)
        assert (total == sum(copies)).all()
        assert all((part == copy).all() for part, copy in zip(parts, copies, strict=True))


@pytest.mark.parametrize("layout", ["in order", "cells last", "cells second", "shared"])
@pytest.mark.parametrize(
    ("value", "flags"), [(-1e-9, (True, False)), (np.inf, (True, False)), (NAN, (False, True)), (0, (False, False))]
)
def test_a_fault_and_a_gap_are_told_apart_in_whichever_part_they_are(value, flags, layout):
    for count, place in (1, 0), (3, 0), (3, 1), (3, 2):
        parts = np.ones((count, 70, 4, 3, 3))
        parts[place, 0, 2, 1, 0] = value
        assert add_parts([LAYOUTS[layout](part) for part in parts])[1:] == flags
