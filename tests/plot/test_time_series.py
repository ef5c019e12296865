"""Pictures over time, the authors' names for stages, and what can be read at a glance."""

import matplotlib
import matplotlib.pyplot as plt
import numpy as np
import pytest

import xr_demog as xd
from tests.support import close

matplotlib.use("agg")

SITES = xd.examples.synthetic().isel(species=0)


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


def legend(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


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
