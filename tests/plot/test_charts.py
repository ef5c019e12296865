"""The bars of the stable stage and the reproductive value, and the points of the spectrum."""

import numpy as np
import pytest

import xr_demog as xd
from tests.plot.reading import legend, texts, words
from tests.support import close

# λ is 2, with w in the ratio 16 : 4 : 1 and v in the ratio 1 : 4 : 8. The other eigenvalues are -1 ± i.
MATRIX = np.array([[0, 4, 16], [0.5, 0, 0], [0, 0.5, 0]])
MODEL = xd.from_matrices(MATRIX, stages=["egg", "young", "old"])


def test_each_stage_has_a_bar_for_its_share_and_one_for_its_value():
    ax = MODEL.demog.plot.stages()
    shares, values = ax.containers
    close([bar.get_width() for bar in shares], np.array([16, 4, 1]) / 21)
    close([bar.get_width() for bar in values], np.array([1, 4, 8]) / 13)
    close([bar.get_center()[1] for bar in [*shares, *values]], [-0.2, 0.8, 1.8, 0.2, 1.2, 2.2])
    assert words(ax) == ["0.762", "0.19", "0.048", "0.077", "0.308", "0.615"]
    assert (list(ax.get_yticks()), texts(ax.get_yticklabels())) == ([0, 1, 2], ["egg", "young", "old"])
    assert legend(ax) == ["stable stage", "reproductive value"]
    assert [key.get_facecolor() for key in ax.get_legend().get_patches()] == [
        b[0].get_facecolor() for b in ax.containers
    ]
    close([ax.get_xlim(), ax.get_ylim()], [[0, 1.15 * 16 / 21], [2.6, -1.4]])


@pytest.mark.parametrize(("n", "numbers", "every"), [(25, 50, 1), (26, 0, 2)])
def test_the_bars_of_many_stages_lose_their_numbers_and_some_names(n, numbers, every):
    ax = xd.from_matrices(np.ones((n, n)), stages=range(100, 100 + n)).demog.plot.stages()
    assert (len(ax.texts), len(ax.patches)) == (numbers, 2 * n)
    close(ax.get_yticks(), range(0, n, every))
    assert texts(ax.get_yticklabels()) == [str(100 + i) for i in range(0, n, every)]


@pytest.mark.parametrize(("scale", "limit", "label"), [(1, 2.2, "λ = 2"), (1 / 3, 1.1, "λ = 0.6667")])
def test_the_spectrum_sets_lambda_apart_and_has_room_for_both_circles(scale, limit, label):
    ax = xd.from_matrices(scale * MATRIX).demog.plot.spectrum()
    others, first = (np.asarray(points.get_offsets()) for points in ax.collections)
    close(others[others[:, 1].argsort()], scale * np.array([[-1, -1], [-1, 1]]))
    close(first, [[2 * scale, 0]])
    close([ax.get_xlim(), ax.get_ylim()], [[-limit, limit], [-limit, 1.25 * limit]])
    assert (legend(ax), ax.get_aspect()) == ([label, "modulus 1"], 1)
    for line in ax.lines:  # each circle goes round once
        x, y = line.get_data()
        close(np.unwrap(np.arctan2(y, x))[[0, -1]], [0, 2 * np.pi])
