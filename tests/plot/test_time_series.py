"""Pictures over time, the authors' names for stages, and what can be read at a glance."""

import numpy as np
import pytest
import xarray as xr

import xr_demog as xd
from tests.plot.reading import band, legend, words
from tests.support import NAN, close

SITES = xd.examples.synthetic().isel(species=0)


def test_seeds_do_not_hide_the_other_stages():
    numbers = xd.examples.teasel().demog.project(100 * xd.examples.teasel().demog.stable_stage(), steps=4)
    assert numbers.demog.plot.projection().get_yscale() == "log"
    ax = numbers.demog.plot.projection(log=False, total=True)
    assert (ax.get_yscale(), legend(ax)[-1]) == ("linear", "total")
    close(ax.lines[-1].get_ydata(), numbers.sum("stage"))
    assert SITES.isel(site=0).demog.plot.projection([9, 9, 9], along="year").get_yscale() == "linear"


def test_the_risk_of_each_site_over_its_years():
    risk = SITES.demog.quasi_extinction([4, 2, 1], threshold=3, along="year", demographic=True, seed=1)
    ax = risk.demog.plot.extinction(hue="site")
    assert legend(ax) == ["valley", "slope", "ridge"]
    close([line.get_ydata() for line in ax.lines], risk.probability)
    close(ax.lines[0].get_xdata(), np.arange(2011, 2022))
    close(ax.collections[2].get_paths()[0].vertices[:, 1].max(), (risk.probability + 2 * risk.standard_error)[2].max())
    close(risk.probability.demog.plot.extinction(col="site").axs[0, 1].lines[0].get_ydata(), risk.probability[1])
    for unfit, options, message in (SITES, {}, "result of quasi_extinction"), (risk, {"hue": "sites"}, "mean 'site'"):
        with pytest.raises(xd.DemogError, match=message):
            unfit.demog.plot.extinction(**options)


def test_each_model_has_its_authors_names():
    models = xd.concat([xd.from_matrices([[0, 2], [0.5, 0.1]]), xd.from_matrices(np.ones((3, 3)))], "model")
    names = np.array([["", "Adult", "Seed"], ["Large", np.nan, "Small"]], object)
    models = models.assign_coords(stage=[2, 1, 0], MatrixClassAuthor=(("model", "stage"), names))
    expected = [["Seed", "Adult"], ["Small", "1", "Large"]]
    for picture in xd.plot.matrix, xd.plot.stages:
        axes = picture(models, col="model").axs[0]
        assert [[tick.get_text() for tick in ax.get_yticklabels()] for ax in axes] == expected
    assert [legend(ax) for ax in models.demog.plot.projection([1, 1, 1], steps=2, col="model").axs[0]] == expected
    assert [text.get_text() for text in models.isel(model=0).demog.plot.life_cycle().texts[:2]] == expected[0]


def test_twelve_stages_are_legible_on_a_page():
    ax = xd.constructors.size_based(np.linspace(0.4, 0.9, 12), 0.3, np.linspace(0, 4, 12)).demog.plot.life_cycle()
    assert max(ax.figure.get_size_inches()) < 7.5
    assert min(text.get_fontsize() for text in ax.texts) >= 9


def test_viability_shows_each_scenario_in_both_panels():
    future = SITES.demog.viability([100, 40, 20], dim="year", threshold=20, steps=15, seed=1)
    sizes, risks = future.demog.plot.viability(hue="site")
    close([line.get_ydata() for line in sizes.lines], future["size"].sel(quantile=0.5))
    close([line.get_ydata() for line in risks.lines], future["probability"])
    band = sizes.collections[-1].get_paths()[0].vertices[:, 1]
    close([band.min(), band.max()], [future["size"][-1].min(), future["size"][-1].max()])
    assert legend(risks) == list(future["site"].to_numpy())
    assert len(future.isel(quantile=0).demog.plot.viability(col="site", log=True).fig.axes) == 9
    with pytest.raises(xd.DemogError, match="result of viability"):
        future[["probability"]].demog.plot.viability()


def over_steps(*rows):
    values = np.array(rows, float)
    return xr.DataArray(values, {"stage": [f"s{i}" for i in range(len(rows))], "step": np.arange(values.shape[1])})


def test_each_stage_has_its_line_its_colour_and_its_name():
    ax = xd.plot.projection(over_steps([1, 2, 4], [NAN] * 3, [5, 3, 6]).transpose(), total=True)
    close([line.get_ydata() for line in ax.lines], [[1, 2, 4], [5, 3, 6], [6, 5, 10]])
    assert legend(ax) == ["s0", "s2", "total"]
    colours = [str(line.get_color()) for line in ax.lines]
    assert colours == [str(line.get_color()) for line in ax.get_legend().get_lines()]
    assert len(set(colours)) == 3
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("step", "abundance")
    assert all(tick == round(tick) for tick in ax.get_xticks())
    assert legend(xd.plot.projection(over_steps([1, 2], [3, 4]), total=True)) == ["s0", "s1", "total"]
    assert legend(xd.plot.projection(over_steps([1, 2]), total=True)) == ["s0"]


@pytest.mark.parametrize(
    ("rows", "scale"),
    [
        ([[2, 2000]], "linear"),
        ([[2, 2001]], "log"),
        ([[0, 5000]], "linear"),
        ([[0.25, 251]], "log"),
        ([[0.5, 0.25], [15, 15]], "linear"),
        ([[0.5, 0.25], [16, 15]], "log"),
        ([[0, 0], [20, 40]], "linear"),
        ([[0, 0], [0, 0]], "linear"),
    ],
)
def test_the_axis_is_logarithmic_past_a_thousandfold_change_or_thirtyfold_peaks(rows, scale):
    assert xd.plot.projection(over_steps(*rows)).get_yscale() == scale


def test_a_number_between_zeros_gets_a_dot_on_a_logarithmic_axis():
    numbers = over_steps([0.5, 0, 0, 3, 2, 0, 7], [1] * 7)
    sparse, steady = xd.plot.projection(numbers, log=True).lines
    assert np.flatnonzero(sparse.get_markevery() & (sparse.get_ydata() > 0)).tolist() == [0, 6]
    assert (sparse.get_marker(), steady.get_marker()) == (".", "None")
    assert xd.plot.projection(numbers, log=False).lines[0].get_marker() == "None"


@pytest.mark.parametrize(("log", "floor"), [(False, 0), (True, 0.25)])
def test_a_band_that_starts_at_zero_reaches_below_the_lines_of_a_logarithmic_axis(log, floor):
    runs = xr.DataArray([[0.75, 0], [4, 0.4], [6, 0.5]], dims=["replicate", "step"])
    ax = xd.plot.projection(runs, log=log)
    close(band(ax.collections[0]), [[0.75, floor], [6, 0.5]])
    close(ax.lines[0].get_ydata(), [4, 0.4])
    assert (ax.get_ylabel(), legend(ax)) == ("abundance, median and 5–95%", ["total"])


@pytest.mark.parametrize(("count", "named"), [(18, range(18)), (20, [*range(0, 20, 2), 19])])
def test_the_legend_of_many_stages_names_a_sample_and_the_last(count, named):
    ax = xd.plot.projection(over_steps(*np.ones((count, 2))))
    assert legend(ax) == [f"s{i}" for i in named]
    close([line.get_color() for line in ax.get_legend().get_lines()], [ax.lines[i].get_color() for i in named])
    assert len({tuple(line.get_color()) for line in ax.lines}) == count


def test_the_time_axis_takes_no_coord_that_is_text_has_gaps_or_is_the_interval():
    unfit = {"note": ("step", list("abc")), "gappy": ("step", [NAN, 1, 2]), "interval": ("step", [1.0, 2, 1])}
    numbers = over_steps([1, 2, 4]).assign_coords(unfit | {"depth": 3})
    assert xd.plot.projection(numbers).get_xlabel() == "step"
    ax = xd.plot.projection(numbers.assign_coords(day=("step", [0.5, 2, 7])))
    assert (ax.get_xlabel(), list(ax.lines[0].get_xdata())) == ("day", [0.5, 2, 7])


@pytest.mark.parametrize(
    ("given", "options", "message"),
    [
        (SITES, {}, "pass a model with n0"),
        (over_steps([1, 2]).to_dataset(name="n"), {}, "pass a model with n0"),
        (over_steps([1, 2]), {"steps": 3}, "pass a model with n0"),
        (over_steps([1, 2]).isel(step=0), {}, "pass a model with n0"),
        (over_steps([1, 2]), {"surface": True}, "classes of a continuous size"),
    ],
)
def test_what_is_no_projection_is_refused(given, options, message):
    with pytest.raises(xd.DemogError, match=message):
        xd.plot.projection(given, **options)


RISK = xr.Dataset(
    {"probability": ("step", [0.05, 0.5, 0.9]), "standard_error": ("step", [0.04, 0.03, 0.1])}, {"step": [0, 1, 2]}
)


def test_the_band_of_a_risk_is_two_standard_errors_wide_and_stays_a_probability():
    ax = xd.plot.extinction(RISK)
    close(band(ax.collections[0]), [[0, 0.44, 0.7], [0.13, 0.56, 1]])
    close(ax.get_ylim(), [-0.02, 1.02])
    assert ax.get_legend() is None
    close(band(xd.plot.extinction(RISK["probability"]).collections[0]), [[0.05, 0.5, 0.9]] * 2)
    for unfit in RISK.isel(step=0), over_steps([1, 2]):
        with pytest.raises(xd.DemogError, match="result of quasi_extinction"):
            xd.plot.extinction(unfit)


def future(levels):
    """A result of viability in which the size at a quantile q is 100 q times 1, 2 and 3."""
    size = xr.DataArray(np.outer([100, 200, 300], levels), {"step": [0, 1, 2], "quantile": levels})
    return RISK.assign(size=size, mean_size=("step", [7.0, 8, 9]))


@pytest.mark.parametrize(
    ("levels", "line", "ends", "label"),
    [
        ([0.9, 0.2, 0.5], [50, 100, 150], [[[20, 40, 60], [90, 180, 270]]], "median size, and 20–90%"),
        ([0.1, 0.75], [7, 8, 9], [[[10, 20, 30], [75, 150, 225]]], "mean size, and 10–75%"),
        ([0.5], [50, 100, 150], [], "median size"),
    ],
)
def test_viability_draws_the_median_or_else_the_mean_between_the_outer_quantiles(levels, line, ends, label):
    sizes, risks = xd.plot.viability(future(levels))
    close(sizes.lines[0].get_ydata(), line)
    close([band(one) for one in sizes.collections], ends)
    assert (sizes.get_ylabel(), sizes.get_yscale(), sizes.get_ylim()[0]) == (label, "linear", 0)
    assert sizes.get_position().x1 < risks.get_position().x0


def test_viability_on_a_logarithmic_axis_and_of_a_missing_cell():
    assert [ax.get_yscale() for ax in xd.plot.viability(future([0.5]), log=True)] == ["log", "linear"]
    assert [words(ax) for ax in xd.plot.viability(future([0.5]) * NAN)] == [["missing or undefined"]] * 2
    for unfit in future([0.5]).isel(step=0), future([0.5])["size"]:
        with pytest.raises(xd.DemogError, match="result of viability"):
            xd.plot.viability(unfit)
