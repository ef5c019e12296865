import matplotlib
import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from scipy import stats
from scipy.special import expit, gammaln
from xr_demog_ipm import Mesh, compose

import xr_demog as xd

matplotlib.use("agg")
pytestmark = pytest.mark.filterwarnings("ignore:.*passes beyond the sizes")

SIZE, SMALL = Mesh(0.5, 6.5, 40), Mesh(0, 3, 24)
Z, H = 0.5 + 0.15 * (np.arange(40) + 0.5), 0.15


def alone(flow, mesh=SIZE):
    return compose({"plant": mesh}, U={("plant", "plant"): flow}, F={})


FAMILIES = {
    "normal": (lambda m, s, **k: SIZE.normal(m, s, **k), stats.norm),
    "lognormal": (lambda m, s, **k: SIZE.lognormal(np.log(m), s, **k), lambda m, s: stats.lognorm(s, scale=m)),
    "student": (lambda m, s, **k: SIZE.student(m, s, 4, **k), lambda m, s: stats.t(4, m, s)),
    "other": (lambda m, s, **k: SIZE.density(stats.gumbel_r.pdf, m, scale=s, **k), stats.gumbel_r),
}


@pytest.mark.parametrize("eviction", ["rescale", "truncate", "edges", None])
@pytest.mark.parametrize("family", FAMILIES)
def test_each_density_under_each_rule_of_eviction(family, eviction):
    ours, theirs = FAMILIES[family]
    site = xr.DataArray([0, 0.4, np.nan], dims="site")
    found = alone(ours(0.6 + 0.9 * SIZE.z + site, 0.4 + 0.05 * SIZE.z, times=expit(SIZE.z - 2), eviction=eviction))["U"]
    assert found[2].isnull().all()
    for cell, shift in enumerate([0, 0.4]):
        law = theirs(0.6 + 0.9 * Z + shift, 0.4 + 0.05 * Z)
        expected = H * law.pdf(Z[:, None])
        expected /= {"rescale": expected.sum(axis=0), "truncate": law.cdf(6.5) - law.cdf(0.5)}.get(eviction, 1)
        if eviction == "edges":
            expected *= (law.cdf(6.5) - law.cdf(0.5)) / expected.sum(axis=0)
            expected[[0, -1]] += [law.cdf(0.5), law.sf(6.5)]
        expected /= np.maximum(expected.sum(axis=0), 1)
        assert_allclose(found[cell], expected * expit(Z - 2), rtol=1e-7 if family == "other" else 1e-12, atol=1e-15)


@pytest.mark.filterwarnings("ignore:.*classes")
@pytest.mark.parametrize("eviction", ["rescale", "truncate", "edges", None])
@pytest.mark.parametrize("family", FAMILIES)
def test_no_column_sums_to_more_than_its_survival(family, eviction):
    sd = xr.DataArray([0.02, 0.06, 0.12, 0.25, 1, 5], dims="site")
    for mean in 0.6 + 0.9 * SIZE.z, SIZE.z, Z[3], 6.4:
        flow = FAMILIES[family][0](mean, sd, times=expit(SIZE.z), eviction=eviction)
        shares = alone(flow)["U"].sum("stage_to", skipna=False) / expit(Z)
        assert (shares <= 1 + 1e-14).all()
        if eviction == "rescale" or (eviction == "edges" and family != "other"):
            assert_allclose(shares, 1, rtol=1e-13)


def test_a_constant_survival_gives_its_life_expectancy_with_mass_at_the_edges():
    model = alone(SIZE.normal(0.6 + 0.95 * SIZE.z, 0.2, times=0.995, eviction="edges"))
    assert_allclose(model.demog.life_expectancy(), 200, rtol=1e-11)


@pytest.mark.parametrize("eviction", ["rescale", "truncate", "edges", None])
@pytest.mark.parametrize("pmf", [stats.poisson.pmf, lambda k, mean: np.exp(k * np.log(mean) - mean - gammaln(k + 1))])
def test_sizes_that_are_counts(pmf, eviction):
    size, k = Mesh(-0.5, 12.5, 13), np.arange(13)
    found = alone(size.density(pmf, 0.4 + 0.9 * size.z, times=0.8, eviction=eviction), size)["U"]
    law = stats.poisson(0.4 + 0.9 * k)
    expected = law.pmf(k[:, None]) / (law.cdf(12) if eviction in ("rescale", "truncate") else 1)
    expected[-1] += law.sf(12) * (eviction == "edges")
    assert_allclose(found, 0.8 * expected, rtol=1e-9)


def test_counts_below_the_lower_limit_go_to_the_first_class():
    size, k = Mesh(2.5, 12.5, 10), np.arange(3, 13)
    found = alone(size.density(stats.poisson.pmf, 0.4 + 0.9 * size.z, times=0.8, eviction="edges"), size)["U"]
    law = stats.poisson(0.4 + 0.9 * k)
    expected = law.pmf(k[:, None])
    expected[[0, -1]] += [law.cdf(2), law.sf(12)]
    assert_allclose(found, 0.8 * expected, rtol=1e-9)


def test_a_plant_can_make_more_than_one_clone():
    clones = SIZE.normal(3, 0.4, times=2.5, eviction=None)
    model = compose({"plant": SIZE}, U={}, F={}, C={("plant", "plant"): clones})
    assert_allclose(model["C"], np.outer(2.5 * H * stats.norm.pdf(Z, 3, 0.4), np.ones(40)), rtol=1e-12)


def test_counts_that_outgrow_the_limits_are_warned_of():
    size = Mesh(-0.5, 12.5, 13)
    with pytest.warns(xd.DemogWarning, match=f"Up to {stats.poisson.sf(12, 10):.1%} .* passes beyond"):
        alone(size.density(stats.poisson.pmf, 10, times=0.8), size)


def plant(tas, survival, growth, growth_sd, seeds):
    alive, mean, made = (xd.predict(b, size=SIZE.z, tas=tas) for b in (survival, growth, seeds))
    return compose(
        states={"bank": None, "seedling": SMALL, "plant": SIZE},
        U={
            ("plant", "plant"): [
                SIZE.normal(mean, growth_sd, times=0.9 * alive),
                SIZE.normal(2, 0.4, times=0.1 * alive),
            ],
            ("bank", "bank"): 0.6,
            ("seedling", "bank"): SMALL.normal(1.5, 0.3, times=0.05),
            ("plant", "seedling"): SIZE.normal(1 + SMALL.z, 0.5, times=0.2 * SMALL.z),
        },
        F={("bank", "plant"): 0.9 * made},
        C={("seedling", "plant"): SMALL.normal(0.3 * SIZE.z, 0.3, times=0.02)},
    )


THETA = np.array([-1, 0.6, -0.1, 0.9, 0.75, 0.02, 0.5, -1, 0.5])
RATES = xr.Dataset(
    {
        "tas": ("site", [-1.0, 2]),
        "survival": xd.coefficients({"Intercept": -1, "size": 0.6, "tas": -0.1}, name="survival", link="logit"),
        "growth": xd.coefficients({"Intercept": 0.9, "size": 0.75, "size:tas": 0.02}, name="growth", link="identity"),
        "growth_sd": 0.5,
        "seeds": xd.coefficients({"Intercept": -1, "size": 0.5}, name="seeds", link="log"),
    }
)


def by_hand(tas, b=THETA):
    """U, F and C."""
    y = (np.arange(24) + 0.5) / 8

    def normal(sizes, mean, sd):
        density = stats.norm.pdf(sizes[:, None], mean, sd)
        return density / density.sum(axis=0)

    (u, f, c), seedling, adult = np.zeros((3, 65, 65)), slice(1, 25), slice(25, 65)
    alive = expit(b[0] + b[1] * Z + b[2] * tas)
    u[adult, adult] = alive * (0.9 * normal(Z, b[3] + b[4] * Z + b[5] * Z * tas, b[6]) + 0.1 * normal(Z, 2, 0.4))
    u[0, 0], u[seedling, :1], u[adult, seedling] = 0.6, 0.05 * normal(y, 1.5, 0.3), 0.2 * y * normal(Z, 1 + y, 0.5)
    f[0, adult], c[seedling, adult] = 0.9 * np.exp(b[7] + b[8] * Z), 0.02 * normal(y, 0.3 * Z, 0.3)
    return u, f, c


def root(*arguments):
    return np.linalg.eigvals(sum(by_hand(*arguments))).real.max()


@pytest.mark.parametrize("lazy", [False, True])
def test_three_states_and_their_derivatives_after_saving(lazy, tmp_path):
    built = (RATES.chunk(site=1) if lazy else RATES).demog.build(plant)
    assert_allclose(built[["U", "F", "C"]].to_dataarray().isel(site=1), by_hand(2), rtol=1e-12)
    built.to_netcdf(tmp_path / "model.nc")
    for model in built, xr.load_dataset(tmp_path / "model.nc"):
        assert_allclose(model.demog.lambda_(), [root(-1), root(2)], rtol=1e-13)
        w = model.demog.stable_stage()
        assert set(w.coords) == {"stage", "state", "midpoint"}
        assert list(w["state"].values) == ["bank"] + ["seedling"] * 24 + ["plant"] * 40
        assert_allclose(w["midpoint"][[0, 1, -1]], [np.nan, 1 / 16, Z[-1]])
    slopes = (built if lazy else model).demog.sensitivity(wrt=list(RATES), constructor=plant).isel(site=1).compute()
    expected = [root(2 + 1e-5) - root(2 - 1e-5), *(root(2, THETA + h) - root(2, THETA - h) for h in 1e-5 * np.eye(9))]
    assert_allclose(np.hstack(list(slopes.values())), np.array(expected) / 2e-5, rtol=1e-6)


def test_a_composed_model_keeps_the_promises_of_a_constructor():
    xd.testing.check_constructor(plant, RATES)


def test_a_large_map_is_the_same_as_its_cells():
    tas = np.linspace(-2, 2, 300)
    found = RATES.drop_vars("tas").assign(tas=("site", tas)).demog.build(plant).demog.lambda_()
    assert_allclose(found[::50], [root(value) for value in tas[::50]], rtol=1e-13)


def test_rates_are_aligned_by_label():
    rate = xr.DataArray([0.2, 0.7], {"site": ["b", "a"]})
    model = compose({"seed": None}, U={("seed", "seed"): rate}, F={("seed", "seed"): 2 * rate.sortby("site")})
    assert_allclose(model.demog.lambda_().sel(site=["b", "a"]), [0.6, 2.1])


@pytest.mark.parametrize(
    "flow",
    [
        SIZE.student(SIZE.z, 0.05, 5, 0.5),
        SIZE.lognormal(0, 0.02, 0.5),
        SIZE.density(stats.norm.pdf, 2, 0.03, times=0.5),
    ],
)
def test_any_density_that_is_too_narrow_is_warned_of(flow):
    with pytest.warns(xd.DemogWarning, match="classes"):
        alone(flow)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: Mesh(3, 1, 10), "lower < upper"),
        (lambda: SIZE.normal(1, 1, eviction="none"), "eviction must be"),
        (lambda: alone(0.5), "must be a density of its own mesh"),
        (lambda: alone(SMALL.normal(1, 1)), "must be a density of its own mesh"),
        (lambda: alone(SIZE.normal(SMALL.z, 1)), "not over the sizes of the state"),
        (lambda: alone(SIZE.normal(Mesh(0, 3, 40).z, 1)), "not over the sizes of the state"),
        (lambda: alone(SIZE.normal(Z, 1)), "make it from mesh.z"),
        (lambda: alone(SIZE.normal(2, SIZE.z - 1)), "sd of U.* must be positive"),
        (lambda: alone(SIZE.normal(2, 1, times=SIZE.z)), "must be a probability"),
        (lambda: alone(SIZE.normal(2, RATES["growth"])), "cannot vary along 'growth_term'"),
        (lambda: compose({"seed": None}, U={("seed", "plant"): 1}, F={}), "pair of the states"),
        (lambda: compose({"seed": None}, U={("seed", "seed"): SIZE.z}, F={}), "not over the sizes of the state"),
    ],
)
def test_refusals(call, message):
    with pytest.raises(xd.DemogError, match=message):
        call()


def test_plots_know_the_sizes():
    model = RATES.isel(site=1).demog.build(plant)
    blocks = model.demog.plot.matrix().child_axes
    assert_allclose([len(blocks), *blocks[-2].get_xlim(), *blocks[-2].get_ylim()], [9, 0, 3, 0.5, 6.5])
    grown = by_hand(2)[0][25:, 1:25]
    assert_allclose(blocks[-2].collections[0].get_array(), grown / grown.max())
    assert (blocks[0].get_xticklabels()[0].get_text(), blocks[2].get_xlabel()) == ("bank", "plant size now")
    curve = model.demog.plot.stages().child_axes[-1].lines[0]
    assert_allclose(curve.get_xydata().T, [Z, model.demog.stable_stage()[25:]])
    after = sum(by_hand(2)) @ np.ones(65)
    lines = model.demog.plot.projection(np.ones(65), steps=1).lines
    assert_allclose([line.get_ydata()[1] for line in lines], np.add.reduceat(after, [0, 1, 25]))
    surface = model.demog.plot.projection(np.ones(65), steps=1, surface=True).child_axes[-1].collections[0]
    assert_allclose(surface.get_array()[:, 1], after[25:] / after[25:].sum())
    matplotlib.pyplot.close("all")


@pytest.mark.parametrize("eviction", ["rescale", "truncate"])
def test_columns_with_no_mass_on_the_mesh(eviction):
    def flow(times):
        return SIZE.density(stats.uniform.pdf, SIZE.z - 4.425, 1.5, times=times, eviction=eviction)

    assert_allclose(alone(flow(0.5 * (SIZE.z > 5)))["U"].sum("stage_to", skipna=False), 0.5 * (Z > 5))
    with pytest.raises(xd.DemogError, match="no mass between the limits"):
        alone(flow(0.5))


def test_truncation_far_out_in_a_tail():
    expected = H * stats.norm.pdf(Z, -20, 2) / (stats.norm.sf(0.5, -20, 2) - stats.norm.sf(6.5, -20, 2))
    assert_allclose(alone(SIZE.normal(-20, 2, eviction="truncate"))["U"][:, 0], expected)


@pytest.mark.parametrize("shift", [-2.5, 2.5])
def test_the_one_cell_that_outgrows_the_limits_is_found(shift):
    with pytest.warns(xd.DemogWarning, match="passes beyond"):
        alone(SIZE.normal(xr.DataArray([3.5, 3.5, 3.5 + shift, 3.5], dims="site"), 0.5, 0.9))


@pytest.mark.parametrize("eviction", ["rescale", "truncate", "edges", None])
def test_a_density_that_the_midpoints_cannot_measure_is_refused(eviction):
    halves, wholes = Mesh(0, 40, 40), Mesh(-0.5, 40.5, 41)
    with pytest.raises(xd.DemogError, match="midpoints must be whole numbers"):
        alone(halves.density(stats.poisson.pmf, 2 + 0.7 * halves.z, times=0.8, eviction=eviction), halves)
    with pytest.raises(xd.DemogError, match="infinite at the size 0,"):
        alone(wholes.density(stats.gamma.pdf, 0.8 + 0.5 * wholes.z, times=0.8, eviction=eviction), wholes)


def test_the_last_class_gets_the_long_tail_of_a_count():
    size, k = Mesh(-0.5, 60.5, 61), np.arange(61)
    found = alone(size.density(stats.nbinom.pmf, 0.3, 0.3 / (3.3 + size.z), times=0.8, eviction="edges"), size)["U"]
    law = stats.nbinom(0.3, 0.3 / (3.3 + k))
    assert_allclose(found, 0.8 * np.vstack([law.pmf(k[:-1, None]), law.sf(59)]), rtol=1e-9)


def test_a_density_may_be_zero_for_some_sizes():
    flow = SIZE.density(lambda y, z: stats.norm.pdf(y, 3.5, 0.4) * (z < 5), SIZE.z, times=0.8, eviction=None)
    assert_allclose(alone(flow)["U"].sum("stage_to"), 0.8 * (Z < 5), rtol=1e-9)
