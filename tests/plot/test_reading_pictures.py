"""Bands, colours and circles mean what they say, and an error's advice can be followed."""

import matplotlib.pyplot as plt
import numpy as np
import pytest
import xarray as xr

import xr_demog as xd
from tests.plot.reading import texts
from tests.support import close

PLANTS = xd.examples.synthetic()


def test_the_band_runs_from_5_to_95_percent():
    runs = xr.DataArray(np.outer(np.arange(100, 201), [1, 2]), {"step": [0, 1]}, ("replicate", "step"))
    corners = xd.plot.projection(runs).collections[0].get_paths()[0].vertices
    assert set(map(tuple, corners)) == {(0, 105), (0, 195), (1, 210), (1, 390)}


def test_births_are_drawn_as_the_legend_says():
    ax = xd.from_matrices(U=[[0, 0], [0.25, 0.75]], F=[[0, 8], [0, 0]]).demog.plot.life_cycle()
    colours, box = {text.get_text(): text.get_color() for text in ax.texts}, ax.get_legend()
    key = {text.get_text(): line.get_color() for text, line in zip(box.get_texts(), box.get_lines(), strict=True)}
    assert (colours["8"], colours["0.25"]) == (key["reproduction"], key["survival and growth"])


def test_the_circles_of_the_spectrum_have_radius_one_and_lambda():
    ax = xd.from_matrices([[0, 8], [0.5, 0]]).demog.plot.spectrum()
    close([np.hypot(*line.get_data()) for line in ax.lines], np.outer([1, 2], np.ones(200)))


@pytest.mark.parametrize("layout", [{"col": "site", "row": "species"}, {"col": "site", "col_wrap": 2}])
def test_panels_share_one_colour_bar(layout):
    ds = PLANTS.isel(year=0) if "row" in layout else PLANTS.isel(year=0, species=0)
    grid = ds.demog.plot.matrix(kind="elasticity", **layout)
    (bar,) = set(grid.fig.axes) - set(grid.axs.flat)
    for limits in bar.get_ylim(), *(image.get_clim() for ax in grid.axs.flat for image in ax.images):
        close(limits, [0, ds.demog.elasticity().max()])


@pytest.mark.parametrize(("count", "lines"), [(12, 2), (20, 1)])
def test_long_names_are_whole_and_leave_room_for_their_neighbours(count, lines):
    names = [f"AD{i} (= Adult with canopy volume of {i}00-{i + 1}00 m3)" for i in range(count)]
    ticks = xd.from_matrices(np.eye(count), stages=names).demog.plot.matrix().get_xticklabels()
    assert [tick.get_text().replace("-\n", "-").replace("\n", " ") for tick in ticks] == names
    assert max(len(tick.get_text().splitlines()) for tick in ticks) == lines


def test_the_advice_offers_only_what_is_still_free():
    with pytest.raises(xd.DemogError, match=r"\.sel\(year=\.\.\.\)\.$"):
        PLANTS.demog.plot.matrix(col="site", row="species")
    with pytest.raises(xd.DemogError, match="row='site'"):
        PLANTS.isel(year=0).demog.plot.matrix(col="species")
    risk = xr.DataArray(np.zeros((2, 3)), {"lat": [45.04167, 45.125], "step": [0, 1, 2]})
    with pytest.raises(xd.DemogError, match=r"\.isel\(lat=0\).*col='lat'.*hue='lat'"):
        xd.plot.extinction(risk)
    with pytest.raises(xd.DemogError, match="not both"):
        xd.plot.extinction(risk, hue="lat", col="lat")


def test_the_titles_of_neighbouring_panels_stay_apart():
    ds = PLANTS.isel(year=0).assign_coords(
        species=["Mimulus cardinalis", "Mimulus lewisii"], site=[f"Buck Meadows {i}" for i in "ABC"]
    )
    grid = ds.demog.plot.matrix(col="site", row="species")
    grid.fig.canvas.draw()
    assert not grid.axs[0, 0].title.get_window_extent().overlaps(grid.axs[0, 1].title.get_window_extent())


def test_wrapped_panels_show_their_own_cells_under_dates_as_one_would_type_them():
    days = np.array(["2020-03-01", "2020-04-15", "2021-01-02"], "M8[ns]")
    ds = xd.from_matrices([[[0, k], [0.5, 0]] for k in (2, 3, 4)], dims="day", coords={"day": days})
    axes = ds.demog.plot.matrix(col="day", col_wrap=2).axs
    assert [[ax.get_visible() for ax in row] for row in axes] == [[True, True], [True, False]]
    assert [ax.get_title() for ax in axes.flat[:3]] == ["day = 2020-03-01", "day = 2020-04-15", "day = 2021-01-02"]
    assert [ax.texts[0].get_text() for ax in axes.flat[:3]] == ["2", "3", "4"]


def test_a_title_has_the_label_of_its_panel_above_the_residual():
    parts = {"contribution": (("depth", "parameter"), [[1.0], [2]]), "residual": ("depth", [0.5, 0.25])}
    axes = xr.Dataset(parts, {"depth": [0.1 + 0.2, 2.0]}).demog.plot.ltre(row="depth").axs
    assert [ax.get_title() for ax in axes[:, 0]] == ["depth = 0.3\nresidual 0.5", "depth = 2\nresidual 0.25"]


def test_a_layout_that_cannot_be_followed_is_refused():
    ds, (_, ax) = PLANTS.isel(year=0, species=0), plt.subplots()
    for layout, message in [
        ({"col": "sites"}, "Did you mean 'site'"),
        ({"row": "stage_to"}, "dim for col= or row="),
        ({"cols": "site"}, "Did you mean 'col'"),
        ({"row": "site", "ax": ax}, "ax= is for one panel"),
        ({"ax": ax}, r"You can select one with \.sel\(site=\.\.\.\)\.$"),
    ]:
        with pytest.raises(xd.DemogError, match=message):
            ds.demog.plot.matrix(**layout)


def test_authors_names_that_do_not_fit_what_is_drawn_give_way_to_the_labels():
    ds = xd.from_matrices([[0, 2], [0.5, 0.1]])
    for names in (
        xr.DataArray(["Seed"], {"stage": [0]}),
        xr.DataArray([["Seed", "Adult"]] * 2, {"study": [1, 2], "stage": [0, 1]}),
    ):
        assert texts(ds.assign_coords(MatrixClassAuthor=names).demog.plot.life_cycle().texts[:2]) == ["0", "1"]


def test_text_shrinks_with_an_axes_that_is_too_small_and_never_grows():
    def font(width, height):
        ax = plt.figure(figsize=(2 * width, height)).add_axes((0, 0, 0.5, 1))
        return xd.from_matrices([[0, 2], [0.5, 0]]).demog.plot.matrix(ax=ax).texts[0].get_fontsize()

    close([font(9, 9), font(1, 9), font(9, 0.5)], [8, 8 * 1.3 / 2, 8 * 1.3 / 4])


@pytest.mark.parametrize("picture", ["matrix", "stages", "projection", "extinction", "viability", "triangle"])
def test_long_names_widen_the_figure(picture):
    def width(names):
        ds = xd.from_matrices(U=[[0, 0], [0.5, 0.2]], F=[[0, 2], [0, 0]], stages=names)
        risk = xr.DataArray(np.zeros((2, 2)), {"stage": names, "step": [0, 1]})
        future = xr.Dataset(dict.fromkeys(["probability", "standard_error", "mean_size", "size"], risk))
        future = future.rename(stage="plan").assign_coords(quantile=0.5)
        given, options = {
            "projection": (risk, {}),
            "extinction": (future, {"hue": "plan"}),
            "viability": (future, {"hue": "plan"}),
            "triangle": (ds.expand_dims(plan=names), {"hue": "plan"}),
        }.get(picture, (ds, {}))
        getattr(xd.plot, picture)(given, **options)
        return plt.gcf().get_figwidth()

    assert 1.2 < width(["a", "b" * 21]) - width(["a", "b"]) < 2  # inches for 20 letters
