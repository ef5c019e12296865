"""Where the arrows of a life-cycle graph start and end, and what is written beside them."""

import matplotlib.pyplot as plt
import numpy as np
import pytest
from matplotlib.colors import to_rgba
from matplotlib.patches import FancyArrowPatch, FancyBboxPatch

import xr_demog as xd
from tests.plot.reading import legend, words
from tests.support import NAN, close

STAGES = ["a", "b", "c", "d"]
U = [[0.11, 0, 0, 0], [0.21, 0, 0.23, 0], [0.31, 0.32, 0, 0], [0, 0, 0.43, 0.44]]
F = [[2, 0, 0, 14], [3, 0, 7, 0], [0, 0, 0, 0], [0, 0, 0, 0]]
MODEL = xd.from_matrices(U=U, F=F, stages=STAGES)


def boxes(ax):
    return [patch.get_bbox() for patch in ax.patches if isinstance(patch, FancyBboxPatch)]


def in_data(ax, patch):
    return (patch.get_transform() - ax.transData).transform(patch.get_path().vertices)


def arrows(ax):
    """By its label, the points of each arrow's line, those of its head, and the place of the label."""
    patches = [in_data(ax, patch) for patch in ax.patches if isinstance(patch, FancyArrowPatch)]
    found = zip(ax.texts[len(boxes(ax)) :], patches[::2], patches[1::2], strict=True)
    return {label.get_text(): (line, head, label.get_position()) for label, line, head in found}


def stage_at(ax, point):
    """The one stage on whose outline the point lies."""
    around = [box.padded(1e-6).contains(*point) and not box.padded(-1e-6).contains(*point) for box in boxes(ax)]
    (place,) = np.flatnonzero(around)
    return STAGES[place]


def test_the_stages_stand_in_their_boxes_from_the_top_down():
    ax = MODEL.demog.plot.life_cycle()
    assert words(ax)[:4] == STAGES
    centres = np.array([box.get_points().mean(axis=0) for box in boxes(ax)])
    close([text.get_position() for text in ax.texts[:4]], centres, atol=1e-12)
    assert (np.diff(centres[:, 1]) < -boxes(ax)[0].height).all()
    assert not ax.yaxis_inverted()
    drawn = np.vstack([*(box.get_points() for box in boxes(ax)), *(line for line, _, _ in arrows(ax).values())])
    assert all(ax.viewLim.contains(*point) for point in drawn)


def test_each_arrow_runs_from_its_column_to_its_row_on_the_side_for_its_direction():
    ax, found = MODEL.demog.plot.life_cycle(), {}
    for label, (line, head, place) in arrows(ax).items():
        middle = line[len(line) // 2]
        side = ["left", "straight", "right"][int(np.sign(middle[0].round(6))) + 1]
        found[label] = stage_at(ax, line[0]), stage_at(ax, line[-1]), side
        assert np.hypot(*(head - line[-1]).T).min() < 0.02
        close(place[1], middle[1], atol=1e-9)
        assert -1e-9 < abs(place[0]) - abs(middle[0]) < 0.3
        assert place[0] * middle[0] > -1e-9
        assert not any(box.padded(-1e-6).contains(*point) for box in boxes(ax) for point in line)
    assert found == {
        "0.11": ("a", "a", "left"),
        "0.21": ("a", "b", "straight"),
        "0.23": ("c", "b", "right"),
        "0.31": ("a", "c", "left"),
        "0.32": ("b", "c", "straight"),
        "0.43": ("c", "d", "straight"),
        "0.44": ("d", "d", "left"),
        "2": ("a", "a", "right"),
        "14": ("d", "a", "right"),
        "3": ("a", "b", "left"),
        "7": ("c", "b", "right"),
    }


def test_a_longer_arrow_and_a_second_one_between_two_stages_bulge_further():
    reach = {label: abs(line[:, 0]).max() for label, (line, _, _) in arrows(MODEL.demog.plot.life_cycle()).items()}
    assert reach["2"] < reach["0.23"] < reach["7"] < reach["0.31"] < reach["14"]


def test_an_unknown_rate_has_an_arrow_within_the_picture_and_a_whole_matrix_no_legend():
    a = np.eye(4, k=-1) / 2
    a[0, 3] = NAN
    ax = xd.from_matrices(a, stages=STAGES).demog.plot.life_cycle()
    line, _, _ = arrows(ax)["?"]
    assert (stage_at(ax, line[0]), stage_at(ax, line[-1])) == ("d", "a")
    assert all(ax.viewLim.contains(*point) for point in line)
    assert ax.get_legend() is None


def test_an_arrow_leaves_and_meets_the_halves_of_its_boxes_that_face_each_other():
    ax = MODEL.demog.plot.life_cycle()
    line, _, _ = arrows(ax)["14"]
    assert ax.texts[3].get_position()[1] < line[0, 1] < line[-1, 1] < ax.texts[0].get_position()[1]


def test_each_name_fits_its_box():
    names = ["seed", "saplings over half a metre tall and under ten millimetres across", "adults", "old"]
    ax = xd.from_matrices(U, stages=names).demog.plot.life_cycle()
    ax.figure.draw_without_rendering()
    for text, box in zip(ax.texts, boxes(ax), strict=False):
        assert all(box.transformed(ax.transData).contains(*corner) for corner in text.get_window_extent().corners())


def test_names_and_rates_shrink_together_on_a_small_axes():
    small, full = (MODEL.demog.plot.life_cycle(ax=ax) for ax in (plt.subplots(figsize=(2, 2))[1], None))
    ratios = [a.get_fontsize() / b.get_fontsize() for a, b in zip(small.texts, full.texts, strict=True)]
    close(ratios, ratios[0])
    assert ratios[0] < 0.7


def test_the_legend_hangs_below_the_middle_of_the_graph():
    ax = MODEL.demog.plot.life_cycle()
    ax.figure.draw_without_rendering()
    box = ax.get_legend().get_window_extent().transformed(ax.transAxes.inverted())
    assert legend(ax) == ["survival and growth", "reproduction"]
    assert -0.1 < box.y1 <= 0
    close(box.intervalx.mean(), 0.5, 0.01)


def test_births_are_dashed_and_each_arrow_has_the_colour_of_its_label_and_of_the_legend():
    ax = MODEL.demog.plot.life_cycle()
    survival, births = (to_rgba(line.get_color()) for line in ax.get_legend().get_lines())
    patches = [patch for patch in ax.patches if isinstance(patch, FancyArrowPatch)]
    assert survival != births
    for label, line, head in zip(ax.texts[4:], patches[::2], patches[1::2], strict=True):
        born = float(label.get_text()) > 1
        assert {to_rgba(label.get_color()), line.get_edgecolor(), head.get_facecolor()} == {
            births if born else survival
        }
        assert (line.get_linestyle() != "-") == born


@pytest.mark.parametrize("at", [(0, 3), (3, 0)])
def test_an_unknown_rate_gets_as_much_room_as_a_known_one(at):
    known, unknown = np.eye(4, k=-1) / 2, np.eye(4, k=-1) / 2
    known[at], unknown[at] = 0.3, NAN
    wide, other = (xd.from_matrices(a).demog.plot.life_cycle().get_xlim() for a in (unknown, known))
    close(wide, np.array([-1, 1]) * np.abs(other).max())
