"""Which columns of a table of rates by stage are read, and as what."""

import io

import pandas as pd
import pytest

import xr_demog as xd
from tests.support import close


def read(*rows, **options):
    return xd.read_table(io.StringIO("\n".join(rows)), **options)


@pytest.mark.parametrize("order", [1, -1])
def test_the_names_of_the_stages_come_before_their_numbers(order):
    rows = [",".join(pair[::order]) for pair in [("class", "stage"), ("1", "egg"), ("2", "hen")]]
    ds = read(f"{rows[0]},survival,fertility", f"{rows[1]},0.3,0", f"{rows[2]},0.8,4")
    assert ds["stage"].values.tolist() == ["egg", "hen"]
    close([ds["survival"], ds["fertility"]], [[0.3, 0.8], [0, 4]])


def test_stages_that_have_only_numbers_keep_them():
    ds = read("survival,fertility,stage", "0.3,0,1", "0.8,4,2")
    assert ds["stage"].values.tolist() == [1, 2]
    close(ds["survival"], [0.3, 0.8])


@pytest.mark.parametrize("survival", [[1, 0.6], [0.9, 0.6, 0.2], [1, 0.6, 0.6], [1, 0.2, 0.6]])
def test_survival_that_does_not_fall_from_one_through_three_stages_is_read_plainly(survival):
    rows = (f"{stage},{value},2" for stage, value in zip(["egg", "chick", "hen"], survival, strict=False))
    close(read("stage,survival,fertility", *rows)["survival"], survival)


def test_percentages_draw_a_warning_only_if_none_is_above_one():
    close(read("stage,survival (%),fertility", "egg,0.5,0", "hen,1.1,4")["survival"], [0.005, 0.011])
    close(read("stage,survival (%),fertility", "egg,0,0", "hen,0,4")["survival"], [0, 0])
    close(read("stage,survival,fertility", "egg,0.005,0", "hen,0.01,4")["survival"], [0.005, 0.01])
    with pytest.warns(xd.DemogWarning, match="divided by 100, though no number in it is above 1"):
        close(read("stage,survival (%),fertility", "egg,0.5,0", "hen,1,4")["survival"], [0.005, 0.01])


def test_a_tuple_that_heads_no_column_of_a_frame_lists_several():
    frame = pd.DataFrame({"stage": ["egg", "hen"], "wet": [0.3, 0.8], "dry": [0.1, 0.6], "fertility": [0, 4]})
    ds = xd.read_table(frame, columns={"survival": ("wet", "dry")})
    close(ds["survival"].sel(column=["wet", "dry"]), [[0.3, 0.8], [0.1, 0.6]])
