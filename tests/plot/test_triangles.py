"""The scales, colours and marks of the demographic triangle."""

import numpy as np
import pytest
import xarray as xr

import xr_demog as xd
from tests.plot.reading import legend, shares_at, words
from tests.support import NAN, close

PROCESSES = ["stasis", "retrogression", "progression", "fecundity", "clonality"]


def elasticities(count):
    """Plants whose growth rises in steps of 0.01, at the cost of their survival."""
    rows = [[0.5 - 0.01 * i, 0.1, 0.1 + 0.01 * i, 0.25, 0.05] for i in range(count)]
    return xr.DataArray(rows, {"plant": [f"p{i}" for i in range(count)], "process": PROCESSES})


def test_each_side_is_the_scale_of_the_share_that_is_named_beside_it():
    ax = xd.plot.triangle(elasticities(1))
    outline, *grid = (shares_at(line.get_xydata()) for line in ax.lines)
    close(outline, np.eye(3)[[0, 1, 2, 0]], atol=1e-12)
    ticks = [0.2, 0.4, 0.6, 0.8]
    for i, (name, angle) in enumerate([("survival →", 0), ("← growth", 300), ("← fecundity", 60)]):
        lines, labels = np.array(grid[4 * i : 4 * i + 4]), ax.texts[5 * i : 5 * i + 5]
        places, beyond = shares_at([label.get_position() for label in labels]), (i + 1) % 3
        assert [label.get_text() for label in labels] == [*map(str, ticks), name]
        assert labels[-1].get_rotation() == angle
        close([lines[:, 0, i], lines[:, 1, i], places[:4, i]], [ticks] * 3)
        close(lines[:, 1, i - 1], 0, atol=1e-12)  # a line of the grid ends on the far side
        close([lines[:, 0, beyond], places[:4, beyond]], [[-0.02] * 4, [-0.055] * 4])
        close(places[-1, [i, i - 1, beyond]], [0.5675, 0.5675, -0.135])
        assert all(ax.viewLim.contains(*label.get_position()) for label in labels)


def test_vital_rates_count_without_their_signs_and_are_scaled_to_sum_to_one():
    given = xr.DataArray([1, 0.3, -0.2, 0.15, 0.35], {"process": ["survival", "growth", "shrinkage", *PROCESSES[3:]]})
    close(shares_at(xd.plot.triangle(given).collections[0].get_offsets()), [[0.5, 0.25, 0.25]])


def test_forty_labels_each_have_their_own_mark_and_more_are_refused():
    ax = xd.plot.triangle(elasticities(40), hue="plant")
    assert legend(ax) == [f"p{i}" for i in range(40)]
    close(
        [shares_at(one.get_offsets())[0] for one in ax.collections],
        [[0.6 - i, 0.1 + i, 0.3] for i in np.arange(40) / 100],
    )
    assert len({(one.get_facecolor().tobytes(), one.get_paths()[0].vertices.tobytes()) for one in ax.collections}) == 40
    with pytest.raises(xd.DemogError, match=r"hue has 41 labels.*Use 40 at most"):
        xd.plot.triangle(elasticities(41), hue="plant")


def test_a_matrix_that_is_not_drawn_has_no_part_in_the_legend_or_the_colour_bar():
    given = elasticities(4).assign_coords(form=("plant", ["tree", "", "herb", "herb"]), mass=("plant", [99, 2, NAN, 5]))
    given[0, 1] = NAN
    ax = xd.plot.triangle(given, hue="form")
    assert (legend(ax), words(ax)[-1]) == (["(blank)", "herb"], "1 of 4\nnot defined")
    assert [len(one.get_offsets()) for one in ax.collections] == [1, 2]
    (points,) = xd.plot.triangle(given, hue="mass").collections
    assert (points.get_clim(), points.colorbar.ax.get_ylabel()) == ((2, 5), "mass")
    close(shares_at(points.get_offsets().filled(NAN))[:, 1], [0.11, 0.12, 0.13])


@pytest.mark.parametrize(("count", "columns"), [(3, 1), (20, 1), (21, 2)])
def test_the_figure_widens_for_a_legend_that_takes_a_second_column_after_twenty_labels(count, columns):
    given = elasticities(count).assign_coords(plant=[f"Herba ficta inventa {i:02}" for i in range(count)])
    plain, ax = xd.plot.triangle(given), xd.plot.triangle(given, hue="plant")
    for one in plain, ax:
        one.figure.draw_without_rendering()
    assert len({round(text.get_window_extent().x0) for text in ax.get_legend().get_texts()}) == columns
    assert all(ax.figure.bbox.contains(*corner) for corner in ax.get_legend().get_window_extent().corners())
    assert ax.bbox.width > 0.9 * plain.bbox.width
