"""Stages that are the classes of a continuous size are drawn over that size, with a panel for each state."""

import numpy as np
import pytest
import xarray as xr
from matplotlib import colors

import xr_demog as xd
from tests.plot.reading import legend, texts, words
from tests.support import ENTRY, close

SIZES = 3 + 0.5 * np.arange(17)
EDGES = 2.75 + 0.5 * np.arange(18)
WITH_BANK = ["bank", *(f"plant/{size}" for size in SIZES)]
KERNEL = np.random.default_rng(1).uniform(0.01, 0.2, (18, 18))
NUMBERS = xr.DataArray(np.random.default_rng(2).uniform(1, 9, (18, 3)), {"stage": WITH_BANK, "step": [0, 1, 2]})


def edges(mesh):
    corners = np.asarray(mesh.get_coordinates())
    return corners[0, :, 0], corners[:, 0, 1]


def box(inner, outer):
    """The left, bottom, width and height of an inset, as shares of the Axes that holds it."""
    outer.figure.draw_without_rendering()
    return inner.get_position().transformed(outer.figure.transFigure - outer.transAxes).bounds


def leading(a):
    roots, vectors = np.linalg.eig(a)
    vector = vectors[:, roots.real.argmax()].real
    return vector / vector.sum()


@pytest.mark.parametrize(
    ("stages", "continuous"),
    [
        (SIZES, True),
        (SIZES[:16], False),
        (SIZES[::-1], False),
        (np.arange(17), False),
        (np.append(SIZES, 11.6), False),
        (np.append(SIZES, 11.502), True),
        ([f"plant/{size}" for size in SIZES], True),
        ([f"plant/size {size}" for size in SIZES], False),
        ([str(size) for size in SIZES], False),
        ([*"abc", "seed/bank", *WITH_BANK[1:17]], True),
        ([*"abc", "seed/bank", *WITH_BANK[1:16]], False),
    ],
)
def test_only_many_evenly_rising_midpoints_make_a_continuous_size(stages, continuous):
    numbers = xr.DataArray(np.ones((len(stages), 2)), {"stage": stages, "step": [0, 1]})
    assert (len(xd.plot.projection(numbers).lines) < len(stages)) == continuous


def test_a_kernel_is_a_surface_between_the_edges_of_its_classes():
    values = np.triu(KERNEL[1:, 1:])
    ax = xd.from_matrices(values, stages=SIZES).demog.plot.matrix()
    (mesh,) = ax.collections
    close(edges(mesh), [EDGES, EDGES])
    close(mesh.get_array().filled(-1), np.where(values > 0, values, -1))
    close(mesh.get_clim(), [0, values.max()])
    assert (ax.get_xlabel(), ax.get_ylabel(), ax.yaxis_inverted(), words(ax)) == ("size now", "size next", False, [])


def test_a_kernel_with_long_tails_is_coloured_by_its_square_root():
    (mesh,) = xd.from_matrices(4 * np.eye(17) + 1e-9 * np.eye(17, k=1), stages=SIZES).demog.plot.matrix().collections
    assert isinstance(mesh.norm, colors.PowerNorm)
    close(mesh.norm([0, 1, 4]), [0, 0.5, 1])


def test_each_pair_of_states_has_a_panel_scaled_to_its_largest_entry():
    values = KERNEL.copy()
    values[0, 0], values[0, 5], values[3, 0], values[4, 9] = 0, 8, -0.5, 2
    given = xr.DataArray(values, dict.fromkeys(ENTRY, WITH_BANK), attrs={"long_name": "change"})
    ax = xd.plot.matrix(given)
    panels = _, seeds, seedlings, plants = ax.child_axes
    assert [words(panel) for panel in panels] == [[], ["8"], ["0.5"], ["2"]]
    for panel, block in (seeds, values[:1, 1:] / 8), (seedlings, values[1:, :1] / 0.5), (plants, values[1:, 1:] / 2):
        close(panel.collections[0].get_array(), block)
        close(panel.collections[0].get_clim(), [-1, 1])
    close(np.concatenate(edges(seeds.collections[0])), [*EDGES, -0.5, 0.5])
    expected = [[0, 0, 0.18, 0.18], [0.28, 0, 1, 0.18], [0, 0.28, 0.18, 1], [0.28, 0.28, 1, 1]]
    close([box(panel, ax) for panel in panels], np.array(expected) / 1.28, atol=1e-9)
    assert [panel.get_xlabel() for panel in panels] == ["", "plant size now", "", ""]
    assert [panel.get_ylabel() for panel in panels] == ["", "", "plant size next", ""]
    assert texts(panels[0].get_xticklabels()) == texts(panels[0].get_yticklabels()) == ["bank"]
    assert list(panels[0].get_xticks()) == [0]
    assert plants.collections[0].colorbar.ax.get_ylabel() == "change, relative to the largest in its panel"


def test_the_stable_stage_is_a_curve_over_size_and_a_bar_for_a_discrete_state():
    ax = xd.from_matrices(KERNEL, stages=WITH_BANK).demog.plot.stages()
    (bank, plants), expected = ax.child_axes, np.array([leading(KERNEL), leading(KERNEL.T)])
    close([bar.get_height() for bar in bank.patches], expected[:, 0])
    close([bar.get_center()[0] for bar in bank.patches], [-0.2, 0.2])
    close([line.get_ydata() for line in plants.lines], expected[:, 1:])
    close(plants.lines[0].get_xdata(), SIZES)
    assert [bar.get_facecolor() for bar in bank.patches] == [colors.to_rgba(line.get_color()) for line in plants.lines]
    assert (bank.get_legend(), legend(plants)) == (None, ["stable stage", "reproductive value"])
    assert (bank.get_ylabel(), plants.get_ylabel(), plants.get_xlabel()) == ("share in each class", "", "plant size")
    assert plants.get_ylim()[0] == 0
    assert 1.15 < plants.get_ylim()[1] / expected[:, 1:].max() < 1.25
    close([box(bank, ax), box(plants, ax)], [[0, 0, 0.18 / 1.43, 1], [0.43 / 1.43, 0, 1 / 1.43, 1]], atol=1e-9)


def test_a_projection_has_a_total_for_each_state():
    ax = xd.plot.projection(NUMBERS.assign_coords(year=("step", [2001, 2002, 2003])))
    close([line.get_ydata() for line in ax.lines], [NUMBERS.values[0], NUMBERS.values[1:].sum(axis=0)])
    assert (legend(ax), ax.get_xlabel()) == (["bank", "plant"], "year")
    assert legend(xd.plot.projection(NUMBERS[1:].assign_coords(stage=SIZES))) == ["total"]
    assert words(xd.plot.projection(NUMBERS * np.nan)) == ["missing or undefined"]


def test_the_surface_of_a_projection_is_the_share_of_each_class_in_the_mean_of_the_replicates():
    runs = xr.concat([NUMBERS, NUMBERS**2, NUMBERS**3], "replicate") * xr.DataArray([1, 1e-5, 0], dims="step")
    mean = runs.values.mean(axis=0)
    ax = xd.plot.projection(runs, surface=True)
    bank, plants = ax.child_axes
    close(bank.lines[0].get_ydata(), mean[0])
    shares = plants.collections[0].get_array()
    close(shares[:, :2], mean[1:, :2] / mean[1:, :2].sum(axis=0))
    assert shares.mask[:, 2].all()
    close(np.concatenate(edges(plants.collections[0])), [-0.5, 0.5, 1.5, 2.5, *EDGES])
    assert [(one.get_xlabel(), one.get_ylabel()) for one in (bank, plants)] == [("step", "bank"), ("", "plant size")]
    close([box(bank, ax), box(plants, ax)], [[0, 0, 0.82, 1 / 2.1], [0, 1.1 / 2.1, 0.82, 1 / 2.1]], atol=1e-9)
    alone = xd.plot.projection(NUMBERS[1:], surface=True)
    close(alone.collections[0].get_array(), NUMBERS.values[1:] / NUMBERS.values[1:].sum(axis=0))
