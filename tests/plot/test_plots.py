import io
import itertools

import matplotlib.pyplot as plt
import numpy as np
import pint_xarray  # noqa: F401
import pytest
import xarray as xr

import xr_demog as xd
from tests.plot.reading import shares_at, words
from tests.support import close, random_parts

NAMES = ["_seeds at $5 to $\\frac", "saplings (over 0.5 m tall and under 10 mm across)", "big_adult_trees", "old"]
TWELVE = xd.constructors.size_based(np.linspace(0.4, 0.9, 12), 0.3, np.linspace(0, 4, 12))
MODELS = {
    "teasel": xd.examples.teasel(),
    "twelve": TWELVE.assign(U=TWELVE["U"] + 0.013 * (np.eye(12, k=1) + np.eye(12, k=-2)), C=TWELVE["U"] / 7),
    "twelve in a row": TWELVE,
    "long names": xd.examples.killer_whale().assign_coords(stage_to=NAMES, stage_from=NAMES),
}
PICTURES = {
    "life_cycle": xd.plot.life_cycle,
    "matrix": xd.plot.matrix,
    "stages": xd.plot.stages,
    "spectrum": xd.plot.spectrum,
    "projection": lambda ds, **layout: ds.demog.plot.projection(np.ones(ds.sizes["stage_to"]), steps=5, **layout),
    "ltre": lambda ds, **layout: ds.demog.plot.ltre(reference=ds * 0.9, **layout),
}


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("picture", PICTURES)
def test_text_is_literal_and_inside_the_figure_and_does_not_overlap(model, picture):
    ax = PICTURES[picture](MODELS[model])
    ax.figure.savefig(io.BytesIO())  # parsing the first long name as mathematics would raise here
    boxes = [text.get_window_extent() for text in ax.texts]
    assert not any(a.overlaps(b) for a, b in itertools.combinations(boxes, 2))
    assert all(ax.figure.bbox.padded(1).contains(*corner) for corner in ax.get_tightbbox().corners())


@pytest.mark.parametrize("picture", PICTURES)
def test_panels_and_missing_cells(picture):
    ds = xd.examples.synthetic().isel(year=0)
    grid = PICTURES[picture](ds.where(ds["site"] != "slope").chunk(), col="site", row="species")
    assert grid.axs.shape == (2, 3)
    assert grid.axs[1, 2].get_title().startswith("species = late, site = ridge")
    assert words(grid.axs[0, 1]) == ["missing or undefined"]
    with pytest.raises(xd.DemogError, match=r"vary along 'species'.*\.sel\(species="):
        PICTURES[picture](ds, col="site")
    _, ax = plt.subplots()
    assert PICTURES[picture](ds.isel(site=0, species=[0]), ax=ax) is ax


def test_the_matrix_has_row_one_on_top_without_absent_stages():
    ds = xd.concat([xd.from_matrices([[0, 2], [0.5, 0]]), xd.from_matrices(np.eye(3))], "species").isel(species=0)
    ax = ds.isel(stage_to=[2, 1, 0]).demog.plot.matrix()
    close(ax.images[0].get_array().filled(0), [[0, 2], [0.5, 0]])
    assert ax.yaxis_inverted()
    assert (
        words(ds.demog.plot.matrix(kind="elasticity"))
        == words(ds.demog.elasticity().demog.plot.matrix())
        == ["0.5"] * 2
    )


def test_replicates_get_a_band_and_a_sequence_its_years():
    ds = xd.examples.synthetic().isel(species=0, site=0)
    runs = ds.demog.simulate([9, 9, 9], along="year", demographic=True, replicates=101, seed=1)
    ax = runs.sum("stage").demog.plot.projection()
    assert len(ax.collections) == 1
    close(ax.lines[0].get_xdata(), np.arange(2011, 2022))
    close(ax.lines[0].get_ydata(), runs.sum("stage").median("replicate"))


def test_an_ltre_by_parameter_has_bars():
    ds = xd.examples.life_table().demog.build("birth_flow")
    result = ds.demog.build("birth_flow", maternity=[0, 3, 6, 3, 0]).demog.ltre(reference=ds, wrt="maternity")
    close([bar.get_width() for bar in result.demog.plot.ltre().patches], result["contribution"])


def shares_shown(points):
    return shares_at(points.get_offsets())


@pytest.mark.parametrize("kind", ["transition", "vital_rate"])
def test_the_triangle_puts_a_matrix_at_its_shares(kind):
    found = MODELS["twelve"].demog.process_elasticity(kind=kind)
    first, second, third, *births = abs(found.values)
    sizes = [first + second, third, sum(births)] if kind == "transition" else [first, second + third, sum(births)]
    for ax in MODELS["twelve"].demog.plot.triangle(kind=kind), found.demog.plot.triangle():
        close(shares_shown(ax.collections[0]), [sizes / sum(sizes)])
    ax.figure.savefig(io.BytesIO())
    assert all(ax.figure.bbox.padded(1).contains(*corner) for corner in ax.get_tightbbox().corners())


def test_the_triangle_by_colour_and_in_panels():
    ds = xd.examples.synthetic().assign_coords(site=["_a", "$\\frac$", "c"])
    ds = ds.where(ds["year"] > 2011).chunk(site=1)
    ax = ds.demog.plot.triangle(hue="site")
    ax.figure.savefig(io.BytesIO())
    assert [text.get_text() for text in ax.get_legend().get_texts()] == ["_a", "$\\frac$", "c"]
    assert "6 of 60\nnot defined" in words(ax)
    growth = ds.demog.process_elasticity().sel(process="progression", year=slice(2012, None))
    close(shares_shown(ax.collections[2])[:, 1], growth.sel(site="c").values.ravel())

    rates = ds.demog.lambda_()
    grid = ds.demog.plot.triangle(hue=rates.transpose()[::-1], col="species")
    points = grid.axs[0, 1].collections[0]
    close(points.get_array(), rates.sel(species="late", year=slice(2012, None)).values.ravel())
    close(points.get_clim(), [rates.min(), rates.max()])


def test_what_the_triangle_refuses():
    ds = xd.examples.synthetic()
    for hue, message in ("sites", "Did you mean 'site'"), (ds.demog.stable_stage(), "varies along 'stage'"):
        with pytest.raises(xd.DemogError, match=message):
            ds.demog.plot.triangle(hue=hue)
    with pytest.raises(xd.DemogError, match="Did you mean 'site'"):
        ds.demog.plot.triangle(col="sites")
    with pytest.raises(xd.DemogError, match="needs the processes"):
        ds.demog.process_elasticity().demog.plot.triangle(kind="vital_rate")


NOT_MATH = "cost_$_or_$"


@pytest.mark.parametrize("stages", [["a", "b", "c"], ["bank", *np.arange(20.0)]])
def test_no_label_is_read_as_mathtext(stages):
    n, dim, time = len(stages), NOT_MATH + "dim", NOT_MATH + "time"
    stages = [NOT_MATH + (stage if isinstance(stage, str) else f"/{stage}") for stage in stages]
    u, f = random_parts(1, n, (2, 2))
    coords = {dim: [NOT_MATH, "b"], time: [1, 2]}
    years = xd.from_matrices(U=u, F=f, stages=stages, dims=[dim, time], coords=coords).pint.quantify({time: "year"})
    ds, named = years.isel({time: 0}), {"long_name": NOT_MATH}
    risk = years.demog.quasi_extinction(np.ones(n), dim=time, threshold=1, steps=3, replicates=5, seed=1)
    parts = xr.Dataset({"contribution": ("parameter", [1.0], named), "residual": 0.0}, {"parameter": [NOT_MATH]})
    pictures = [
        lambda: xd.plot.matrix(ds["U"].assign_attrs(named), col=dim),
        lambda: xd.plot.stages(years, col=dim, row=time),
        lambda: xd.plot.spectrum(ds, col=dim),
        lambda: xd.plot.life_cycle(ds.isel(stage_to=[0, 1], stage_from=[0, 1]), col=dim),
        lambda: xd.plot.projection(years, np.ones(n), along=time, col=dim, log=True),
        lambda: xd.plot.projection(years, np.ones(n), along=time, col=dim, surface=n > 3),
        lambda: xd.plot.extinction(risk, hue=dim),
        lambda: xd.plot.ltre(ds, dim=dim),
        lambda: xd.plot.ltre(parts),
        lambda: xd.plot.triangle(ds, hue=dim),
        lambda: xd.plot.triangle(ds, hue=ds.demog.lambda_().rename(NOT_MATH)),
    ]
    for picture in pictures:
        picture()
        plt.gcf().canvas.draw()
        plt.close("all")
