"""The kinds of function that `assemble` takes."""

import functools
import operator

import numpy as np
import pytest
import xarray as xr

import xr_demog as xd
from tests.support import LESLIE, NAN, close

RATE = xr.DataArray(np.linspace(1, 2, 9000), dims="cell")  # enough for the matrices to be made on demand


def scaled(pattern, rate, *, extra):
    return rate[:, None, None] * pattern + extra


class Scaled:
    def __init__(self, pattern, extra):
        self.pattern, self.extra = pattern, extra

    def matrices(self, rate):
        return scaled(self.pattern, rate, extra=self.extra)


@pytest.mark.parametrize(
    "bind",
    [
        lambda pattern, extra: functools.partial(scaled, pattern, extra=extra),
        lambda pattern, extra: Scaled(pattern, extra).matrices,
        lambda pattern, extra: functools.partial(Scaled.matrices, Scaled(pattern, extra)),
    ],
)
def test_later_changes_to_what_a_partial_or_a_method_holds_change_nothing(bind):
    pattern, extra = np.array(LESLIE), np.eye(3)
    made = xd.assemble(bind(pattern, extra), RATE, stages=3)
    pattern[:], extra[:] = 9, 9
    close(made[-1], 2 * np.array(LESLIE) + np.eye(3))


def test_a_function_without_a_signature_serves_for_a_part():
    births = RATE * xr.DataArray(np.triu(LESLIE), dims=["stage_to", "stage_from"])
    made = xd.assemble(operator.methodcaller("copy"), births, stages=3)
    survival = xd.assemble(operator.methodcaller("__truediv__", 20), births, stages=3)
    close(xd.from_matrices(U=survival, F=made).demog.matrix()[-1], 2.1 * np.triu(LESLIE))


def test_a_gap_in_a_part_that_all_cells_share_is_a_gap_in_each():
    births = xd.constructors.leslie([0.5, 0.3, 0], RATE * xr.DataArray([0, 1, 5], dims="stage"))["F"]
    survival = xr.DataArray([[0, 0, 0], [0.5, 0, 0], [0, NAN, 0]], births[0].coords)
    assert xr.Dataset({"U": survival, "F": births}).demog.lambda_().isnull().all()


@pytest.mark.parametrize("arguments", [(np.exp,), (RATE, np.exp)])
def test_assemble_needs_a_function_and_then_a_rate(arguments):
    with pytest.raises(xd.DemogError, match="takes a function, and then at least one rate"):
        xd.assemble(*arguments, stages=3)
