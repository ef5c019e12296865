"""``of=``: what the function gets, what it may do, and what is refused."""

import cloudpickle
import numpy as np
import pint
import pytest
import xarray as xr
from scipy.special import expit

import xr_demog as xd
from tests.support import AWKWARD, ENTRY, NAN, close, no_compute
from xr_demog.constructors.recipe import read_recipe

SITES = xr.Dataset({"s": ("site", [0.2, 0.5, 0.9]), "f": ("site", [3.0, 1, 0.5])}, {"site": list("cab")})
S, F = SITES["s"].values, SITES["f"].values


@xd.register_constructor
def perennial(s, f, crowd=0):
    """λ = s + f, R₀ = f / (1 − s) and life expectancy 1 / (1 − s), with births falling as the crowd grows."""
    one = xr.DataArray([1.0], dims="stage")
    return xd.constructors.leslie(s * one, f * np.exp(-0.01 * crowd) * one)


BUILT = SITES.demog.build(perennial, crowd=0.0)


def growth(m):
    return m.demog.lambda_()


@pytest.fixture(params=["in memory", "lazy"])
def built(request):
    return BUILT if request.param == "in memory" else BUILT.chunk(site=1)


def test_closed_forms_up_to_the_limits_and_past_them():
    s = np.array([0, 1e-9, 0.5, 0.999, 1, NAN])
    ds = xr.Dataset({"s": ("site", s)}).demog.build(perennial, f=2.0)
    close(ds.demog.sensitivity(wrt="s", of="net_reproductive_rate"), [*2 / (1 - s[:4]) ** 2, NAN, NAN], rtol=1e-7)
    close(ds.demog.elasticity(wrt="s", of="net_reproductive_rate"), [*s[:4] / (1 - s[:4]), NAN, NAN], rtol=1e-7)
    close(ds.demog.sensitivity(wrt="f", of="life_expectancy").squeeze(), [0, 0, 0, 0, NAN, NAN])
    xr.testing.assert_identical(ds.demog.sensitivity(wrt="s", of="lambda_"), ds.demog.sensitivity(wrt="s"))


def test_a_nudge_that_makes_a_stage_immortal_leaves_the_other_side():
    ds = xd.from_matrices(U=[[0.9999]], F=[[1e-4]])
    for of in "net_reproductive_rate", lambda m: m.demog.net_reproductive_rate():
        close(ds.demog.elasticity(wrt="U", of=of), [[9999]], rtol=1e-6)


def test_a_kink_close_to_an_entry_of_0_is_not_taken_for_rounding():
    ds = xd.from_matrices([[1, 0], [0, 0]])
    found = ds.demog.sensitivity(of=lambda m: (m["A"] - 1e-5).clip(min=0).isel(stage_to=1, stage_from=1, drop=True) + 1)
    close(found, np.zeros((2, 2)))


def test_a_result_of_0_has_a_sensitivity_and_no_elasticity():
    ds = xr.Dataset().demog.build(perennial, s=0.25, f=0.75)
    close(ds.demog.sensitivity(wrt="f", of="growth_rate"), 1, rtol=1e-8)
    close(ds.demog.elasticity(wrt="f", of="growth_rate"), NAN)


def balance(m):
    """The crowd at which λ = 1, by building the model again from its own record, to twelve digits."""
    recipe = read_recipe(m, None)
    inputs = recipe.inputs(m)
    xr.testing.assert_allclose(growth(recipe.run(inputs).dataset), growth(m).reset_coords(drop=True), rtol=1e-14)
    exact = 100 * np.log(inputs["f"] / (1 - inputs["s"]))
    return exact * (1 + 1e-12 * np.sin(1e15 * exact))


def test_the_function_gets_a_whole_built_model_and_may_be_noisy():
    found = BUILT.demog.sensitivity(wrt=["s", "f"], of=balance)
    close(found["s"], 100 / (1 - S), rtol=1e-6)
    close(found["f"], 100 / F, rtol=1e-6)
    close(BUILT.chunk(site=2).demog.sensitivity(wrt="f", of=balance), 100 / F, rtol=1e-7)
    with pytest.raises(xd.DemogError, match="Name a parameter with wrt="):
        BUILT.demog.sensitivity(of=balance)


def test_the_function_sees_the_parameter_and_the_other_variables(built):
    ds = built.assign(area=("site", [1.0, 2, 3], {"units": "ha"}))
    found = ds.demog.sensitivity(wrt="f", of=lambda m: (m["area"] * m["f"] * growth(m)).assign_attrs(units="ha"))
    close(found, [1, 2, 3] * (S + 2 * F), rtol=1e-8)
    assert found.attrs["units"] == "hectare"


def test_a_parameter_that_is_a_label_or_shares_its_variable():
    ds = xr.Dataset(coords={"x": [0.2, 0.5]}).demog.build(perennial, s="x", f="x")
    found = ds.demog.sensitivity(wrt=["s", "f"], of=balance)
    close(found["s"].sel(x=[0.2, 0.5]), [100 / 0.8, 100 / 0.5], rtol=1e-7)
    close(found["f"].sel(x=[0.2, 0.5]), [100 / 0.2, 100 / 0.5], rtol=1e-7)


def test_lazy_input_stays_lazy_and_can_go_to_another_process():
    lazy = BUILT.chunk(site=2)
    with no_compute():
        found = [
            lazy.demog.sensitivity(wrt="s", of="net_reproductive_rate"),
            lazy.demog.sensitivity(wrt="U", of="net_reproductive_rate"),
            lazy.demog.sensitivity(wrt="U", of=lambda m: m.demog.net_reproductive_rate()),
            lazy.stack(place=["site"])
            .demog.sensitivity(wrt="s", of="net_reproductive_rate")
            .unstack()
            .sel(site=SITES["site"]),
        ]
    for result in found:
        assert result.chunks
        close(cloudpickle.loads(cloudpickle.dumps(result)).squeeze(), F / (1 - S) ** 2, rtol=1e-7)


def test_functions_made_in_a_loop_keep_their_own_values():
    found = [BUILT.chunk().demog.sensitivity(wrt="f", of=lambda m: k * growth(m)) for k in (2, 3)]  # noqa: B023
    close(found, [[2] * 3, [3] * 3], rtol=1e-8)


def test_a_dim_that_the_function_removes_or_relabels_gets_a_derivative_for_each_cell(built):
    close(built.demog.sensitivity(wrt="f", of=lambda m: (growth(m) ** 2).mean("site")), 2 * (S + F) / 3, rtol=1e-8)
    found = built.demog.sensitivity(wrt="f", of=lambda m: growth(m).sel(site="a"))
    close(found.sel(site_wrt=list("abc")), [1, 0, 0], rtol=1e-8)
    found = built.demog.sensitivity(wrt="f", of=lambda m: growth(m).diff("site"))
    close(found.transpose("site", "site_wrt"), [[-1, 1, 0], [0, -1, 1]], rtol=1e-8)
    found = built.demog.sensitivity(wrt="f", of=lambda m: (growth(m) - growth(m).mean()).rename(site="affected"))
    close(found.transpose("affected", "site"), np.eye(3) - 1 / 3, rtol=1e-8)
    close(built.demog.sensitivity(wrt="crowd", of=lambda m: growth(m).sum("site")), -0.01 * F.sum(), rtol=1e-8)


def test_a_function_that_reorders_cells():
    found = BUILT.demog.sensitivity(wrt="f", of=lambda m: (growth(m) ** 2).sortby("site"))
    close(found.sel(site=SITES["site"]), 2 * (S + F), rtol=1e-8)


@pytest.mark.parametrize(
    "mix",
    [
        lambda x: x - x.mean("site"),
        lambda x: x / x.max("site"),
        lambda x: x.cumsum("site"),
        lambda x: x + x.shift(site=2, fill_value=0),
        lambda x: x + 1e-3 * x.roll(site=1),
    ],
)
@pytest.mark.parametrize("wrt", ["f", "F"])
def test_a_function_that_mixes_the_cells_it_keeps_is_refused(built, mix, wrt):
    with pytest.raises(xd.DemogError, match=r"mixes batch cells|compares cells"):
        built.demog.sensitivity(wrt=wrt, of=lambda m: mix(growth(m))).compute()


def test_mixing_of_equal_cells_in_chunks_of_one_is_refused():
    ds = xr.Dataset({"f": ("site", [2.0] * 4)}).chunk(site=1).demog.build(perennial, s=0.5)
    with pytest.raises(xd.DemogError, match="mixes batch cells"):
        ds.demog.sensitivity(wrt="f", of=lambda m: growth(m) - growth(m).mean("site")).compute()


def test_mixing_does_no_harm_if_all_cells_share_the_parameter():
    found = BUILT.demog.sensitivity(wrt="crowd", of=lambda m: growth(m) - growth(m).mean())
    close(found, -0.01 * (F - F.mean()), rtol=1e-7)


def test_a_large_lazy_map_whose_years_are_joined():
    x = xr.DataArray(np.random.default_rng(0).uniform(0.2, 0.8, (4000, 2)), dims=("site", "year"))
    ds = xr.Dataset({"sigma": x}).chunk(site=2000).demog.build("size_based", gamma=[0.5, 0.5, 0], fertility=[0, 0, 2])
    found = ds.demog.sensitivity(wrt="sigma", of=lambda m: growth(m).mean("year"))
    close(found, ds.demog.sensitivity(wrt="sigma").transpose(*found.dims) / 2, rtol=1e-6)


def test_results_that_move_in_jumps_have_no_slope():
    def risk(m):
        options = {"threshold": 5, "steps": 5, "demographic": True, "seed": 1, "replicates": 200}
        return m.demog.quasi_extinction([10], **options)["probability"].sel(step=5)

    ds = xr.Dataset().demog.build(perennial, s=0.7, f=0.2)
    for wrt, of in ("s", "longevity"), ("U", "longevity"), ("f", risk):
        with pytest.warns(xd.DemogWarning, match="moves in jumps"):
            assert ds.demog.sensitivity(wrt=wrt, of=of).isnull().all()
    close(BUILT.demog.sensitivity(wrt="f", of=lambda m: growth(m).clip(1.45, 1.55)), [0, 1, 0], rtol=1e-8)


def test_cells_whose_entries_would_fall_below_0_on_opposite_sides():
    def bounded(x):
        return xd.from_matrices(U=(0.2 + (0 * x)).expand_dims(ENTRY), F=((x - 2) * (3 - x)).expand_dims(ENTRY))

    ds = xr.Dataset({"x": ("site", [2, 2.25, 3])}).demog.build(bounded)
    close(ds.demog.sensitivity(wrt="x", of=growth, constructor=bounded), [1, 0.5, -1], rtol=1e-7)


def test_units_and_labels(tmp_path):
    @xd.expects(tas="degC")
    def warmed(tas):
        return perennial(expit(0.1 * tas), 1.0)

    ds = xr.Dataset({"tas": ("site", [273.15, 283.15], {"units": "K"})}, {"name": ("site", ["a", "b"])})
    ds = ds.assign_coords(interval="6 months").demog.build(warmed)
    found = ds.demog.sensitivity(wrt="tas", of="life_expectancy", constructor=warmed)
    close(found.squeeze(), 6 * 0.1 * np.exp([0, 1]), rtol=1e-7)
    assert found.attrs == {"long_name": "sensitivity of remaining life expectancy to tas", "units": "month/kelvin"}
    assert list(found["name"]) == ["a", "b"]
    found.to_netcdf(tmp_path / "found.nc")
    rate, registry = ds.demog.sensitivity(wrt="tas", of="growth_rate", constructor=warmed), pint.UnitRegistry()
    assert registry.parse_units(rate.attrs["units"]) == registry.parse_units("1 / month / kelvin")


def test_a_parameter_that_is_a_matrix():
    def scaled(U, F, k):
        return xr.Dataset({"U": U, "F": k * F})

    ds = xd.from_matrices(U=[[0.5]], F=[[0.7]]).demog.build(scaled, k=2.0)
    found = ds.demog.sensitivity(wrt="F", of="net_reproductive_rate", constructor=scaled)
    assert found.dims == ENTRY
    close(found, [[4]], rtol=1e-8)


@pytest.mark.parametrize("of", ["net_reproductive_rate", "life_expectancy", "eigenvalues"])
def test_a_padded_cell_has_the_answer_that_a_function_gives_it_alone(of):
    cases = {name: AWKWARD[name] for name in ("plain", "one stage", "gap in the stages", "missing", "immortal")}
    together = xd.concat(cases, "case").demog.elasticity(of=of)
    for name, model in cases.items():
        alone = model.demog.elasticity(of=lambda m: getattr(m.demog, of)())
        cell = together.sel(case=name, drop=True)
        xr.testing.assert_allclose(cell.sel(alone.indexes), alone, rtol=1e-6, atol=1e-9)
        assert cell.count() == alone.count()


def test_a_whole_matrix_beside_its_parts_moves_with_them():
    ds = BUILT.assign(A=BUILT.demog.matrix())
    close(ds.demog.sensitivity(wrt="F", of="generation_time"), BUILT.demog.sensitivity(wrt="F", of="generation_time"))
    close(ds.demog.elasticity(wrt="F", of="lambda_").squeeze(), F / (S + F), rtol=1e-8)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"of": "life_expectency"}, "Did you mean 'life_expectancy'"),
        ({"of": "project"}, r"needs arguments.*m\.demog\.project"),
        ({"of": "equilibrium"}, r"of=lambda m: m\.demog\.equilibrium\(density"),
        ({"of": lambda m: growth(BUILT)}, "does not use the model"),
        ({"of": BUILT.demog.lambda_}, "one argument"),
        ({"of": growth, "wrt": "strength"}, r"assign\(strength="),
        ({"mode": 0, "wrt": "U"}, "names a matrix"),
        ({"of": "transients"}, r"several results.*\['reactivity_upper'\]"),
        ({"of": lambda m: m.demog.transients()}, "Choose one of its variables"),
        ({"of": lambda m: 1.0}, "must return a DataArray"),
        ({"of": lambda m: growth(m) > 1}, "must hold numbers"),
        ({"of": growth(BUILT)}, "not a DataArray"),
        ({"of": growth, "mode": 0}, "Give one of them"),
        ({"of": growth, "wrt": "C"}, "Unknown parameter"),
        ({"of": growth, "wrt": []}, "Unknown parameter"),
        ({"of": growth, "wrt": None, "constructor": perennial}, "goes with wrt="),
        ({"of": lambda m: m.demog.stochastic_growth("site", steps=999)["log_lambda"]}, "give it a seed"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(xd.DemogError, match=message):
        BUILT.demog.sensitivity(**{"wrt": "f"} | options)


def test_matrices_that_left_their_parameters_are_refused(built):
    with pytest.raises(xd.DemogError, match="not what the constructor"):
        built.assign(F=2 * built["F"]).demog.sensitivity(wrt="f", of="net_reproductive_rate").compute()


def test_a_risk_under_feedback_moves_in_jumps_too():
    def risk(m):
        options = {"threshold": 5, "steps": 3, "demographic": True, "seed": 1, "replicates": 200}
        return m.demog.quasi_extinction([10], feedback={"crowd": 1}, **options)["probability"].sel(step=3)

    with pytest.warns(xd.DemogWarning, match="moves in jumps"):
        found = xr.Dataset().demog.build(perennial, s=0.7, f=0.2, crowd=0.0).demog.sensitivity(wrt="f", of=risk)
    close(found, NAN)


def crowded(m):
    """The total is ln R₀ / c."""
    return m.demog.equilibrium(density=xd.density.ricker(m["c"], on="F"))["total"]


def test_a_number_that_only_a_density_rule_uses(built):
    found = built.assign(c=0.02).demog.sensitivity(wrt=["c", "f"], of=crowded)
    close(found["c"], -np.log(F / (1 - S)) / 0.02**2, rtol=1e-6)
    close(found["f"], 1 / F / 0.02, rtol=1e-6)


@pytest.mark.parametrize("lazy", [False, True])
def test_a_variable_with_a_dim_of_its_own_in_a_model_with_no_constructor(lazy):
    ds = xd.from_matrices(U=[[0.5]], F=[[2.0]]).assign(c=("plot", [0.01, 0.05, NAN]))
    found = (ds.chunk(plot=2) if lazy else ds).demog.elasticity(wrt="c", of=crowded)
    assert found.dims == ("plot",)
    close(found, [-1, -1, NAN], rtol=1e-6)


def test_a_variable_that_the_function_does_not_read_is_refused():
    for ds, wrt in (BUILT.assign(c=0.02), "c"), (BUILT.drop_attrs(deep=False), "f"):
        with pytest.raises(xd.DemogError, match="does not read it"):
            ds.demog.sensitivity(wrt=wrt, of=growth)


def test_growth_by_entry_is_exact_where_two_classes_nearly_tie():
    u, f, gap = np.array([[0.5, 0], [0.3, 2 - 2**-30]]), np.array([[1.5, 0], [0, 0]]), 2**-30
    ds, slopes = xd.from_matrices(U=u, F=f).assign_coords(interval="4 year"), np.array([[1, 0.3 / gap], [0, 0]])
    found = ds.demog.sensitivity(of="growth_rate")
    close(found, slopes / 2 / 4, rtol=1e-6)
    assert found.attrs["units"] == "1/year"
    close(ds.demog.elasticity(wrt="U", of="growth_rate"), u * slopes / 2 / np.log(2))
    close(ds.demog.sensitivity(wrt="U"), slopes, rtol=1e-6)
    close(ds.demog.elasticity(wrt=iter(["U", "F"])).to_dataarray(), [u * slopes / 2, f * slopes / 2])
    close(xd.from_matrices([[1.0]]).demog.elasticity(of="growth_rate"), [[NAN]])


def test_each_cell_keeps_its_interval_and_the_stages_keep_their_coords():
    u = [[[0.5, NAN], [NAN, NAN]], [[0.2, 0], [0, 0.75]]]
    ds = xd.from_matrices(U=u, F=np.multiply(u, 0), dims="site")
    ds = ds.assign_coords(interval=("site", [1.0, 3], {"units": "year"}), height=("stage", [10, 20]))
    found = ds.demog.sensitivity(wrt="U", of="life_expectancy")
    close(found.values[[0, 1], [0, 1], [0, 1], [0, 1]], [1 / 0.5**2, 3 / 0.25**2], rtol=1e-7)
    close(found["height"], [10, 20])


def test_a_complex_result():
    found = xd.from_matrices([[0.5]]).demog.sensitivity(of=lambda m: (2 + 3j) * growth(m))
    close([found.real, found.imag], [[[2]], [[3]]], rtol=1e-8)


def test_jumps_are_found_in_a_matrix_with_entries_of_0():
    ds = xd.from_matrices(U=[[0.5, 0], [0.3, 0.7]], F=[[0, 1], [0, 0]])
    with pytest.warns(xd.DemogWarning, match="moves in jumps"):
        assert ds.demog.sensitivity(of="longevity").isnull().all()


def test_survival_alone():
    close(xr.Dataset({"U": (ENTRY, [[0.75]])}).demog.sensitivity(of="life_expectancy"), [[[16]]], rtol=1e-7)


def one_stage(s, f):
    return xd.constructors.leslie(s.expand_dims(stage=[0]), f.expand_dims(stage=[0]))


def test_a_result_that_the_cells_share_has_a_derivative_in_each_with_its_labels():
    u = np.array([[0.2, 0.1], [0.5, 0.7]])
    ds = xd.from_matrices(U=u, F=np.multiply.outer(F, [[0, 1], [0, 0]]), dims="site", coords={"site": list("cab")})
    ds = ds.assign(U=ds["U"].isel(site=0, drop=True, missing_dims="ignore")).assign_coords(height=("site", [7, 8, 9]))
    found, n = ds.demog.sensitivity(of="life_expectancy", wrt="U"), np.linalg.inv(np.eye(2) - u)
    close(found.transpose("site", "stage", *ENTRY), [np.einsum("i,jk->kij", n.sum(axis=0), n)] * 3, 1e-6)
    assert (list(found["site"]), list(found["height"])) == (list("cab"), [7, 8, 9])


def test_a_variable_of_the_function_beside_a_constructor_that_is_passed():
    ds = SITES.demog.build(one_stage).assign(price=3.0)
    found = ds.demog.sensitivity(of=lambda m: m["price"] ** 2 * m.demog.lambda_(), wrt="price", constructor=one_stage)
    close(found, 6 * (S + F), 1e-6)


def test_an_ltre_cannot_be_named_without_its_arguments():
    with pytest.raises(xd.DemogError, match=r"ltre needs arguments.*\['contribution'\]"):
        AWKWARD["plain"].demog.sensitivity(of="ltre")


def test_a_function_that_fails_on_one_chunk_is_quoted():
    def relative(m):
        return m.demog.lambda_() / m.demog.lambda_().sel(site="c", drop=True)

    ds = SITES.chunk(site=2).demog.build(one_stage)
    with pytest.raises(xd.DemogError, match=r"or on one chunk.*The second call failed: "):
        ds.demog.sensitivity(of=relative, wrt="s", constructor=one_stage).compute()


@pytest.mark.parametrize(
    ("nudged", "message"),
    [
        (lambda m: m.demog.lambda_().expand_dims("extra"), "changed its shape, to {'extra': 1}"),
        (lambda m: m.demog.longevity(threshold=2), "threshold is a share"),
    ],
)
def test_a_function_that_works_only_at_the_given_value_is_refused_with_the_reason(nudged, message):
    ds = SITES.isel(site=0, drop=True).demog.build(one_stage)
    with pytest.raises(xd.DemogError, match=f"fails when 's' is nudged, on both sides: .*{message}"):
        ds.demog.sensitivity(
            of=lambda m: m.demog.lambda_() if m["s"] == 0.2 else nudged(m), wrt="s", constructor=one_stage
        )


def test_a_leak_from_any_one_cell_into_one_other_is_refused():
    ds = xr.Dataset({"f": ("site", np.linspace(1, 2, 17))}).demog.build(perennial, s=0.5)
    first = xr.DataArray(np.arange(17) == 0, dims="site")
    for source in range(1, 17):
        with pytest.raises(xd.DemogError, match="mixes batch cells"):
            ds.demog.sensitivity(wrt="f", of=lambda m: m["f"] + first * m["f"][source])  # noqa: B023
