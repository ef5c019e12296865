"""Equilibria: published values, closed forms, and points that must not be reported."""

import numpy as np
import pytest
import xarray as xr
from hypothesis import given

import xr_demog as xd
from tests.density.generated import one_rule_on_births
from tests.density.models import (
    BEETLE_FEEDBACK,
    BEETLE_RULES,
    BEETLES,
    MATING,
    allee,
    allee_sizes,
    beetles,
    by_stage,
    two_sexes,
)
from tests.support import NAN, close, no_compute, padded, random_parts, seeds, top_row_births
from xr_demog.density import beverton_holt, ceiling, ricker
from xr_demog.numerics.eigen.radius import spectral_radius

ALLEE = {"feedback": {"N": 1}, "constructor": allee}


def annual(r):
    return xd.from_matrices(U=[[0.0]], F=[[1.0]]) * np.exp(r)


@pytest.mark.parametrize("density", [ricker(0.02), lambda n: np.exp(-0.02 * n)], ids=["rule", "function"])
def test_the_ricker_map_stable_or_not(density):
    r = xr.DataArray([-0.3, 0, 1e-6, 0.4, 1, 2.2, 3.5, 30], dims="r")
    found = annual(r).demog.equilibrium(density=density)
    close(found.total, np.maximum(r, 0) / 0.02, 1e-8)
    close(found.jacobian_radius, np.where(r > 0, abs(1 - r), np.exp(r)), 1e-7, 1e-9)
    assert found.stable.values.tolist() == [True, False, True, True, True, False, False, False]


def test_the_ricker_map_has_a_cycle_of_two_past_its_limit():
    last = annual(2.2).demog.project([5], steps=400, density=ricker(0.02)).values[-3:, 0]
    close(last[0], last[2])
    close(last[0] + last[1], 2 * 2.2 / 0.02)
    assert abs(last[0] - last[1]) > 50


def test_beverton_holt_on_births():
    model = top_row_births([[0, 1, 5], [0.5, 0, 0], [0, 0.3, 0.5]])
    found = model.demog.equilibrium(density=beverton_holt(0.01, on="F"))
    close(found.abundance, [55.555556, 27.777778, 16.666667], 0, 5e-7)
    close(found.jacobian_radius, 0.873031, 0, 5e-7)


@pytest.mark.parametrize("options", [{"density": BEETLE_RULES}, BEETLE_FEEDBACK], ids=["rules", "feedback"])
@pytest.mark.parametrize("n0", [None, [250, 5, 100], [1e-3, 0, 0]])
def test_flour_beetles(options, n0):
    found = BEETLES.demog.equilibrium(n0=n0, **options)
    close(found.abundance, [22.752937, 18.077208, 384.271820], 0, 5e-7)
    close(found.jacobian_radius, 0.955720, 0, 5e-7)


def test_feedback_by_a_function_or_with_a_rule_has_the_jacobian_of_the_rules():
    expected = BEETLES.demog.equilibrium(density=[*BEETLE_RULES, ceiling(300)])
    feedback = {"L": lambda n: n.sel(stage="larva"), "A": lambda n: np.sqrt(n.sel(stage="adult") ** 2)}
    found = BEETLES.demog.equilibrium(density=ceiling(300), **BEETLE_FEEDBACK | {"feedback": feedback})
    close(expected.total, 300)
    xr.testing.assert_allclose(found, expected, rtol=1e-8)


def test_the_start_chooses_under_an_allee_effect():
    model, (threshold, capacity) = xr.Dataset().demog.build(allee, N=0, most=2), allee_sizes(2)
    sizes = xr.DataArray([0, 1, 12, 25, 70, 300, 1e9], dims="start")
    found = model.demog.equilibrium(n0=sizes * by_stage([0, 1], 0.5, 0.5), **ALLEE)
    close(found.total, [0, 0, threshold, threshold, capacity, capacity, capacity])
    assert found.stable.values.tolist() == [True, True, False, False, True, True, True]
    close(found.jacobian_radius[0], 0.6, 1e-6)
    close(model.demog.equilibrium(**ALLEE).total, capacity)


def test_two_equilibria_are_found_until_they_meet():
    least = (1.2 + 2 * 0.2**0.5) / 1.25
    most = least + xr.DataArray([1, 1e-2, 1e-4, 1e-7, -1e-5, -1], dims="site")
    found = xr.Dataset({"most": most}).demog.build(allee, N=0).demog.equilibrium(**ALLEE)
    close(found.total, [*(allee_sizes(m)[1] for m in most.values[:4]), 0, 0], 1e-7)


@pytest.mark.parametrize("stasis", [1, 1.1])
@pytest.mark.parametrize("rule", [ricker, beverton_holt])
def test_growth_that_density_cannot_stop_has_no_equilibrium(rule, stasis):
    found = top_row_births([[0, 2], [0.5, stasis]]).demog.equilibrium(density=rule(0.1, on="F"))
    assert found.total.isnull()
    assert found.jacobian_radius.isnull()
    assert not found.stable


def test_no_strength_no_capacity_and_no_limit():
    model = top_row_births([[0, 2], [0.5, 0.4]])
    assert model.demog.equilibrium(density=ricker(0)).total.isnull()
    close(model.demog.equilibrium(density=ceiling(xr.DataArray([0, 7, np.inf, NAN], dims="k"))).total, [0, 7, NAN, NAN])


def test_a_jump_across_the_balance_is_not_an_equilibrium():
    found = top_row_births([[0, 2], [0.5, 0.4]]).demog.equilibrium(density=lambda n: xr.where(n < 50, 1, 0.3))
    assert found.total.isnull()


def test_rates_that_turn_negative_or_fail_far_above_the_equilibrium():
    def logistic(N, K, strict):
        if (strict * N > 1.5 * K).any():
            raise ValueError("too many")
        return xd.constructors.leslie(
            survival=by_stage([0, 1], 0.5, 0.6), fertility=by_stage([0, 1], 0, 4 * (1 - N / K))
        )

    sites = xr.Dataset({"K": ("site", [10, 700, 3e4, 55]), "strict": ("site", [0, 1, 1, 1])})
    found = sites.demog.build(logistic, N=0).demog.equilibrium(feedback={"N": 1}, constructor=logistic)
    close(found.total, 0.8 * sites["K"])


def test_two_sexes_have_an_equilibrium_only_with_density():
    model = xr.Dataset().demog.build(two_sexes, males=0.5)
    assert model.demog.equilibrium(**MATING).total.isnull()
    found = model.demog.equilibrium(density=beverton_holt(0.01), **MATING)
    close(found.abundance, 25 * np.array([9, 5, 3]) / 17, 1e-8)


def test_classes_that_do_not_feed_each_other_coexist_or_exclude():
    model = xd.from_matrices(A=np.diag(np.exp([1.0, 0.6])))

    def competition(between):
        return [ricker(0.01, on=(0, 0), weights=[1, between[0]]), ricker(0.01, on=(1, 1), weights=[between[1], 1])]

    close(
        model.demog.equilibrium(density=competition([0.5, 0.2])).abundance,
        np.linalg.solve([[1, 0.5], [0.2, 1]], [100, 60]),
    )
    close(model.demog.equilibrium(density=competition([2, 0.2])).abundance, [0, 60])
    close(model.demog.equilibrium(density=competition([2, 2]), n0=[0, 50]).abundance, [0, 60])
    twins = xd.from_matrices(A=np.diag(np.exp([1.0, 1.0])))
    close(twins.demog.equilibrium(density=competition([0, 0])).abundance, [100, 100])


@given(seeds)
def test_with_one_rule_on_births_the_factor_is_one_over_r0(seed):
    u, f = random_parts(seed, 1 + seed % 7, (5,))
    f = f * 10 ** np.random.default_rng(seed).uniform(0, 5, (5, 1, 1))
    r0 = np.linalg.eigvals(f @ np.linalg.inv(np.eye(u.shape[-1]) - u)).real.max(axis=1)
    model = xd.from_matrices(U=u, F=f, dims="site")
    close(model.demog.equilibrium(density=ricker(0.1, on="F")).total, np.maximum(np.log(r0), 0) / 0.1, 1e-8)
    close(model.demog.equilibrium(density=beverton_holt(0.1, on="F")).total, np.maximum(r0 - 1, 0) / 0.1, 1e-8)


@pytest.mark.parametrize("n", [1, 2, 5, 16, 17])
def test_the_spectral_radius_of_signed_matrices(n):
    a = np.random.default_rng(n).normal(size=(70, n, n)) * 10.0 ** np.arange(-35, 35)[:, None, None]
    a[0], a[1, 0, 0], a[2] = np.tril(a[0], -1), NAN, np.roll(np.eye(n), 1, 0) * -0.7
    close(spectral_radius(a), [0, NAN, *np.abs(np.linalg.eigvals(a[2:])).max(axis=1)], 1e-11)


def test_feedback_is_lazy_and_does_not_depend_on_chunks():
    sites = xr.Dataset({"most": ("site", [2, 1, 3, NAN, 5])})
    with no_compute():
        found = sites.chunk(site=2).demog.build(allee, N=0).demog.equilibrium(**ALLEE)
    assert found.total.chunks == ((2, 2, 1),)
    close(found.total, [allee_sizes(2)[1], 0, allee_sizes(3)[1], NAN, allee_sizes(5)[1]])


def test_cells_that_are_joined_and_no_density_at_all_are_refused():
    clones = annual(xr.DataArray([0.5, 1], dims="clone"))
    with pytest.raises(xd.DemogError, match="along 'clone' act on those at another"):
        clones.demog.equilibrium(density=lambda n: 1 / (1 + n.sum("clone")))
    with pytest.raises(xd.DemogError, match="Give density="):
        clones.demog.equilibrium()


def test_all_of_compadre(compadre):
    a = padded(compadre["n_stages"], compadre["A"])
    root, model = compadre["lambda_"], xd.from_matrices(A=a, dims="record")
    clear = ~(np.abs(root - 1) < 1e-6)
    sizes = {ricker(0.01): 100 * np.log(np.maximum(root, 1)), beverton_holt(0.01): 100 * np.maximum(root - 1, 0)}
    for rule, expected in (sizes | {ceiling(50): 50 * (root > 1) + 0 * root}).items():
        close(model.demog.equilibrium(density=rule).total[clear], expected[clear], 1e-7)


@pytest.mark.parametrize("options", [{"density": BEETLE_RULES}, BEETLE_FEEDBACK], ids=["rules", "feedback"])
def test_the_beetles_total_by_their_eggs(options):
    slope = BEETLES.demog.sensitivity(
        wrt="eggs", of=lambda m: m.demog.equilibrium(**options).total, constructor=beetles
    )
    close(slope, 10.775646, 0, 5e-7)


def projected(u, f, crowds, counted, capacity):
    """Where Ricker's rule on births and a ceiling lead."""
    n, counted = np.ones(len(u)), np.array(counted)
    for _ in range(3000):
        n = (u + np.exp(-n @ crowds) * np.array(f)) @ n
        n = np.where(counted > 0, n * min(1, capacity / (counted @ n)), n)
    return n


@pytest.mark.parametrize("more", [[], [lambda n: 1]], ids=["rules", "with a function"])
@pytest.mark.parametrize(
    "case",
    [
        ([[0.388, 0.12], [0.139, 0.0145]], [[0, 0], [3.28, 2.86]], [0.00268, 0], [0.38, 0], 350),
        (
            [[0.258, 0.478, 0.188], [0.713, 0.185, 0.104], [0, 0, 0.002]],
            [[0, 0, 0], [0.294, 5.11, 0], [0, 0, 1.58]],
            [7.36e-4, 5.46e-4, 4.3e-5],
            [0, 0.917, 0],
            173.6,
        ),
    ],
    ids=["irreducible", "with an invading class"],
)
def test_a_ceiling_with_overcompensation_where_newton_alone_goes_astray(case, more):
    u, f, crowds, counted, capacity = case
    rules = [ricker(1, on="F", weights=crowds), ceiling(capacity, weights=counted), *more]
    found = xd.from_matrices(U=u, F=f).demog.equilibrium(density=rules)
    close(found.abundance, projected(*case), 1e-8)
    assert found.stable


@pytest.mark.parametrize("n0", [None, [1000]])
def test_growth_within_a_narrow_window_of_sizes_is_not_taken_for_extinction(n0):
    def window(n):
        return 0.3 + ((n - 80) * (250 - n) / 5000).clip(min=0)

    close(annual(0).demog.equilibrium(density=window, n0=n0).total, np.roots([-1, 330, -23500]).max())


def test_a_balance_that_needs_negative_births_is_none():
    def logistic(N):
        one = xd.from_matrices(A=[[1.0]])["A"]
        return xr.Dataset({"U": 1.2 * one, "F": (1 - N / 100) * one})

    assert (
        xr.Dataset()
        .demog.build(logistic, N=0)
        .demog.equilibrium(feedback={"N": 1}, constructor=logistic)
        .total.isnull()
    )


def test_an_absent_stage_has_no_abundance():
    model = xd.from_matrices(U=[[0, NAN], [NAN, NAN]], F=[[np.e, NAN], [NAN, NAN]])
    found = model.demog.equilibrium(density=ricker(0.01))
    close([*found.abundance.values, found.total], [100, NAN, 100])


@pytest.mark.parametrize("rule", [ricker, beverton_holt])
@pytest.mark.parametrize("n", [2, 5, 12])
def test_generated_models_have_their_closed_form(n, rule):
    model, density, expected = one_rule_on_births(0, 400, n, rule)
    close(model.demog.equilibrium(density=density).abundance, expected, 1e-8)


def crowded_births(u, f, weights, way, factor=lambda n: np.exp(-0.01 * n), **options):
    """The equilibrium when a weighted total reduces births, which is stated in one of three ways."""
    model = xd.from_matrices(U=u, F=f, dims=["site"][: np.ndim(f) - 2])
    if way == "rule":
        return model.demog.equilibrium(density=ricker(0.01, on="F", weights=weights), **options)

    def constructor(N):
        return model.assign(F=model["F"] * factor(N))

    total = weights if way == "weights" else lambda n: (n * xr.DataArray(weights, dims="stage")).sum("stage")
    built = xr.Dataset().demog.build(constructor, N=1)
    return built.demog.equilibrium(feedback={"N": total}, constructor=constructor, **options)


WAYS = pytest.mark.parametrize("way", ["rule", "weights", "function"])
SLOW = 0.72 * np.eye(6) + 0.18 * np.eye(6, k=-1) + np.diag([0, 0, 0, 0, 0, 0.26])
LIFETIME, ADULTS = np.linalg.inv(np.eye(6) - SLOW)[:, 0], np.eye(6)[-1]
BIRTHS = np.outer(np.eye(6)[0], np.arange(6) / 5)


@WAYS
@pytest.mark.parametrize("n0", [None, [1] * 6])
def test_adults_that_are_rare_in_a_growing_population_do_the_crowding(way, n0):
    f = np.linspace(5, 15, 21)[:, None, None] * BIRTHS
    found = crowded_births(SLOW + 0 * f, f, ADULTS, way, n0=n0)
    close(found.abundance, 100 * np.log(f[:, 0] @ LIFETIME)[:, None] * LIFETIME / LIFETIME[-1], 1e-8)
    assert found.stable.all()


def test_an_allee_effect_among_the_adults():
    def factor(n):
        return n / (20 + n) / (1 + n / 100)

    threshold, capacity = np.sort(np.roots([0.01, 1.2 - BIRTHS[0] @ LIFETIME, 20]))[:, None] * LIFETIME / LIFETIME[-1]
    for n0, expected in (None, capacity), (1.3 * threshold, threshold), (0.1 * threshold, 0):
        close(crowded_births(SLOW, BIRTHS, ADULTS, "weights", factor, n0=n0).abundance, expected, 1e-8)


def competitors(fast, slow):
    """Two life cycles of two stages, with R₀ = 1.25 fast and 10 slow."""
    u, f = np.diag([0, 0.6, 0.2, 0.97]) + np.diag([0.5, 0, 0.24], -1), np.diag([fast, 0, slow], 1)
    return u, f


@WAYS
@pytest.mark.parametrize("n0", [None, [5, 5, 5, 5]])
@pytest.mark.parametrize("weights", [[0, 0, 0, 1], [0.3, 2, 0, 1]])
def test_the_competitor_with_the_larger_r0_excludes_the_one_that_grows_faster(way, weights, n0):
    found = crowded_births(*competitors(6, 1), weights, way, n0=n0)
    close(found.abundance, 100 * np.log(10) * np.array([0, 0, 1 / 8, 1]), 1e-8)
    assert found.stable


@WAYS
def test_a_competitor_that_nothing_stops_leaves_the_unstable_equilibrium_of_the_other_or_none(way):
    found = crowded_births(*competitors(12, 1), [0, 0, 0, 1], way)
    close(found.abundance, 100 * np.log(10) * np.array([0, 0, 1 / 8, 1]), 1e-8)
    assert not found.stable
    assert crowded_births(*competitors(12, 0.05), [0, 0, 0, 1], way).total.isnull()


@pytest.mark.parametrize("more", [[], [lambda n: 1]], ids=["rules", "with a function"])
@pytest.mark.parametrize("lazy", [False, True])
def test_a_search_that_fails_counts_its_cells(monkeypatch, lazy, more):
    monkeypatch.setattr("xr_demog.numerics.populations.equilibria.CONVERGED", -5)
    monkeypatch.setattr("xr_demog.numerics.populations.equilibria._RETRIES", [(1.0, 2)])
    u = np.array([SLOW, SLOW, SLOW, 2 * SLOW, NAN * SLOW])
    model = xd.from_matrices(U=u, F=np.multiply.outer([1, 2, 0, 1, 1], BIRTHS), dims="site")
    density = [ricker(0.01, on="F"), *more]
    with pytest.warns(xd.DemogWarning, match="failed in 2 cells"):
        found = (model.chunk() if lazy else model).demog.equilibrium(density=density).compute()
    close(found.total, [NAN, NAN, 0, NAN, NAN])


def test_a_search_that_fails_beside_a_competitor_that_nothing_stops_is_counted(monkeypatch):
    monkeypatch.setattr("xr_demog.numerics.populations.equilibria.CONVERGED", -5)
    monkeypatch.setattr("xr_demog.numerics.populations.equilibria._RETRIES", [(1.0, 2)])
    with pytest.warns(xd.DemogWarning, match="failed in 1 cell"):
        assert crowded_births(*competitors(12, 1), [0, 0, 0, 1], "rule").total.isnull()


def test_a_constructor_that_raises_before_growth_stops_is_a_failed_search():
    def factor(n):
        if (n > 50).any():
            raise ValueError("too many")
        return np.exp(-0.01 * n)

    with pytest.warns(xd.DemogWarning, match="failed in 1 cell,.*too many"):
        assert crowded_births(SLOW, BIRTHS, ADULTS, "weights", factor).total.isnull()


def test_an_absent_stage_under_feedback_leaves_the_others_their_equilibrium():
    def crowded(N, last):
        stages = [0, 1, 2]
        known = by_stage(stages, 1, 1, last).rename(stage="stage_to")
        ds = xd.constructors.leslie(by_stage(stages, 0.5, 0.6, 0), by_stage(stages, 0, 4 / (1 + N / 100), 1))
        return ds[["U", "F"]] * known * known.rename(stage_to="stage_from")

    ds = xr.Dataset({"last": ("site", [1, NAN])}).demog.build(crowded, N=0)
    found = ds.demog.equilibrium(feedback={"N": 1}, constructor=crowded)["abundance"].transpose("site", "stage")
    # R₀ is 1 at N = 100 (2 / 0.7 − 1) with the last stage, and at N = 100 (2 − 1) without.
    close(found, [np.array([1, 0.5, 0.3]) / 1.8 * 1300 / 7, [200 / 3, 100 / 3, NAN]], 1e-7)


def test_a_constructor_that_fails_for_any_population_gives_its_own_error():
    def fragile(N):
        if (N > 0).any():
            raise ZeroDivisionError("too many")
        return allee(N, 3)

    with pytest.raises(ZeroDivisionError, match="too many"):
        xr.Dataset().demog.build(fragile, N=0).demog.equilibrium(feedback={"N": 1}, constructor=fragile)


def test_a_survival_above_one_at_the_equilibrium_is_refused():
    def thriving(N):
        return xd.constructors.leslie(by_stage([0, 1], 0.5 + N / 100, 0), by_stage([0, 1], 0, 4 / (1 + N / 100) ** 2))

    with pytest.raises(xd.DemogError, match="At the equilibrium, with the numbers fed back: survival"):
        xr.Dataset().demog.build(thriving, N=0).demog.equilibrium(feedback={"N": 1}, constructor=thriving)


def radius_of(advance, n):
    """The spectral radius of a map's Jacobian, by complex steps."""
    jacobian = np.transpose([advance(n + 1e-20j * one).imag * 1e20 for one in np.eye(len(n))])
    return np.abs(np.linalg.eigvals(jacobian)).max()


YOUNG, OLD = np.array([[0.1, 0, 0], [0.5, 0.3, 0], [0, 0.4, 0.7]]), np.array([[0, 2, 9.0], [0, 0, 0], [0, 0, 0]])


@pytest.mark.parametrize("shift", [0, -500], ids=["positive", "negative"])
def test_feedback_of_a_value_for_each_stage_has_the_jacobian_of_the_map(shift):
    crowding, model = np.array([[1, 0, 2], [0.5, 3, 0], [0, 1, 1]]), xd.from_matrices(U=YOUNG, F=OLD)

    def constructor(felt):
        return model.assign(F=model["F"] * np.exp(-0.01 * (felt - shift)).rename(stage="stage_from"))

    def felt(n):
        return (xr.DataArray(crowding, dims=["to", "stage"]) * n**2 / 50).sum("stage").rename(to="stage") + shift

    def advance(n):
        return (YOUNG + OLD * np.exp(-0.01 * crowding @ n**2 / 50)) @ n

    built = xr.Dataset({"felt": ("stage", np.zeros(3))}).demog.build(constructor)
    found = built.demog.equilibrium(feedback={"felt": felt}, constructor=constructor)
    assert found.total > 1
    close(advance(found.abundance.values), found.abundance)
    close(found.jacobian_radius, radius_of(advance, found.abundance.values), 1e-7)


def test_a_function_of_the_total_beside_feedback_and_a_rule_has_the_jacobian_of_the_map():
    model = xd.from_matrices(U=YOUNG, F=OLD)

    def constructor(N):
        return model.assign(F=model["F"] / (1 + N / 80))

    def advance(n):
        return (YOUNG * np.exp(-0.001 * n[1]) + OLD / (1 + (n[0] + 2 * n[2]) / 80)) @ n / (1 + n.sum() / 900)

    rules = [lambda total: 1 / (1 + total / 900), ricker(0.001, on="U", weights=[0, 1, 0])]
    built = xr.Dataset().demog.build(constructor, N=0)
    found = built.demog.equilibrium(density=rules, feedback={"N": [1, 0, 2]}, constructor=constructor)
    assert found.total > 1
    close(advance(found.abundance.values), found.abundance)
    close(found.jacobian_radius, radius_of(advance, found.abundance.values), 1e-7)


def test_a_cell_whose_function_raises_leaves_the_other_cells_their_equilibrium():
    limit = xr.DataArray([1e30, 1e30, 5, 1e30, 1e30], dims="site")

    def crowding(total):
        if (total > limit).any():
            raise ValueError("too many")
        return np.exp(-0.02 * total)

    r = xr.DataArray([0.4, 1, 1.5, -1, 2.2], dims="site")
    with pytest.warns(xd.DemogWarning, match=r"failed in 1 cell, .* raised ValueError\('too many'\)\.$"):
        found = annual(r).demog.equilibrium(density=crowding)
    close(found.total, [20, 50, NAN, 0, 110], 1e-8)
