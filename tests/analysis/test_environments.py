"""Several dims of environments, and the environment that a run starts in."""

import numpy as np
import pytest
import xarray as xr

import xr_demog as xd
from tests.support import ENTRY, NAN, close, no_compute, random_parts
from xr_demog.analysis.stochastic.growth import stochastic_sensitivity

FIRES, YEARS, DIMS = ["burnt", "open", "closed"], [2002, 2001], ["fire", "year"]
A = sum(random_parts(5, 3, (2, 3, 2)))
MODEL = xd.from_matrices(A, dims=["site", *DIMS], coords={"fire": FIRES, "year": YEARS})
FLAT = xd.from_matrices(A.reshape(2, 6, 3, 3), dims=["site", "both"])
CHAIN, WEIGHTS = np.array([[0.1, 0.3, 0.6], [0.9, 0.2, 0], [0, 0.5, 0.4]]), np.array([0.25, 0.75])
RUN = {"steps": 9, "seed": 2}  # so short that no step is left out, and the start counts


def chain(values, dim, labels=None):
    sides = [f"{dim}_to", f"{dim}_from"]
    return xr.DataArray(values, None if labels is None else dict.fromkeys(sides, labels), sides)


FIRE = chain(CHAIN, "fire", FIRES).isel(fire_to=[2, 0, 1]).T
YEAR = chain([[0.8, 0.4], [0.2, 0.6]], "year", YEARS)
BY_YEAR = xr.DataArray(4 * WEIGHTS, {"year": YEARS}).sortby("year")
ANALYSES = {
    "growth": xd.stochastic_growth,
    "sensitivity": stochastic_sensitivity,
    "elasticity": xd.stochastic_elasticity,
    "ltre": lambda ds, dim, **options: xd.stochastic_ltre(ds, dim, reference=ds.isel(site=0), **options),
}
# The options for the two dims, and what they come to for the six combinations.
LAWS = {
    "equal": ({}, {}),
    "weights by dim": (
        {"weights": {"fire": {"open": 2, "burnt": 1}, "year": WEIGHTS}},
        {"weights": np.kron([1, 2, 0], WEIGHTS)},
    ),
    "weights on one dim": ({"weights": BY_YEAR, "first": ("open", 2001)}, {"weights": np.tile(WEIGHTS, 3), "first": 3}),
    "a chain and weights": (
        {"transition": FIRE, "weights": BY_YEAR},
        {"transition": chain(np.kron(CHAIN, np.tile(WEIGHTS[:, None], 2)), "both")},
    ),
    "a chain alone": (
        {"transition": FIRE, "first": {"year": 2001, "fire": "closed"}},
        {"transition": chain(np.kron(CHAIN, np.full((2, 2), 0.5)), "both"), "first": 5},
    ),
    "two chains": ({"transition": YEAR * FIRE}, {"transition": chain(np.kron(CHAIN, YEAR.values), "both")}),
}


@pytest.mark.parametrize("law", LAWS)
@pytest.mark.parametrize("analysis", ANALYSES.values(), ids=ANALYSES)
def test_several_dims_are_one_of_all_their_combinations(analysis, law):
    expected = analysis(FLAT, "both", **LAWS[law][1], **RUN)
    xr.testing.assert_allclose(
        analysis(MODEL.transpose("year", ...), DIMS, **LAWS[law][0], **RUN), expected, atol=1e-12
    )


def test_lazy_input_and_matrices_made_on_demand():
    sigma = xr.DataArray(np.random.default_rng(0).uniform(0.2, 0.9, (1300, 3, 2)), dims=["site", *DIMS])
    rates, options = xr.Dataset({"sigma": sigma}), {"gamma": [0.5, 0.4, 0], "fertility": [0, 1, 3]}
    ds = rates.demog.build("size_based", **options)
    expected = ds.copy(deep=True).stack(both=DIMS).demog.stochastic_growth("both", shared=False, **RUN)
    xr.testing.assert_allclose(ds.demog.stochastic_growth(DIMS, shared=False, **RUN), expected)
    with no_compute():
        built = rates.chunk(site=700, fire=2).demog.build("size_based", **options)
        lazy = [model.demog.stochastic_growth(DIMS, shared=False, **RUN) for model in (built, ds.chunk(year=1))]
    for found in lazy:
        xr.testing.assert_allclose(found.compute(), expected)


def test_a_parameter_over_several_dims():
    rates = xr.Dataset({"fertility": ("fire", [3.0, 1, 0.5]), "survival": ("year", [0.2, 0.6])}, {"fire": FIRES})
    ds = rates.expand_dims(stage=1).demog.build("leslie")
    found = stochastic_sensitivity(ds, DIMS, wrt="survival", transition=FIRE, **RUN)
    moved = ds.assign(U=ds["U"] + 1e-7)
    up, down = (model.demog.stochastic_growth(DIMS, transition=FIRE, **RUN)["log_lambda"] for model in (moved, ds))
    close(found, [(up - down) / 1e-7], rtol=1e-6)


def test_a_sequence_takes_the_last_dim_fastest_and_steps_keep_their_lengths():
    ds = MODEL.assign_coords(interval=("year", [1.0, 3], {"units": "month"}))
    found = ds.demog.stochastic_growth(DIMS, method="sequence")
    close(found["log_lambda"], FLAT.demog.stochastic_growth("both", method="sequence")["log_lambda"])
    close(ds.demog.stochastic_growth(DIMS, transition=FIRE, weights=BY_YEAR)["interval"], 2.5)


def test_a_reference_may_lack_some_of_the_dims():
    reference = MODEL.isel(site=0, fire=1)
    options = {"weights": {"fire": {"burnt": 1, "closed": 2}}} | RUN
    repeated = reference.drop_vars("fire").expand_dims(fire=FIRES)
    found, expected = (MODEL.demog.stochastic_ltre(DIMS, reference=r, **options) for r in (reference, repeated))
    xr.testing.assert_allclose(found, expected)


def factors(values, dims="fire", **coords):
    return xr.DataArray(values, {"fire": FIRES} | coords, dims).expand_dims(ENTRY)


def growth(ds, dim="fire", steps=1, **options):
    return np.exp(steps * ds.demog.stochastic_growth(dim, steps=steps, seed=1, **options)["log_lambda"])


def test_the_run_starts_in_the_first_environment_and_goes_on_by_the_law():
    ds, cycle = factors([2.0, 3, 5]), chain(np.roll(np.eye(3), 1, axis=0), "fire")
    close([growth(ds, steps=2, transition=cycle, first=label) for label in FIRES], [6, 15, 10])
    close(growth(ds, steps=3, weights=[0, 1, 0], first="burnt"), 18)
    by_site = xr.DataArray(np.array(["closed", None, "open"], object), dims="site")
    close(growth(ds, steps=2, transition=cycle, first=by_site), [10, NAN, 15])
    close(growth(factors([NAN, 3, 5]), first="burnt"), NAN)


@pytest.mark.parametrize(
    "law",
    [
        {"transition": FIRE, "weights": BY_YEAR},
        {"weights": {"fire": [0, 1, 1], "year": WEIGHTS}},
        {"transition": chain([[0, 0, 0], [1, 0.5, 0.5], [0, 0.5, 0.5]], "fire"), "weights": BY_YEAR},
    ],
)
def test_the_dims_that_first_leaves_out_keep_their_chances(law):
    ds = factors([[2.0, 3], [5, 7], [11, 13]], DIMS, year=YEARS).expand_dims(run=2000)
    found = growth(ds, DIMS, first={"fire": "burnt"}, shared=False, **law)
    assert set(found.round(9).values) == {2, 3}
    close((found > 2.5).mean(), 0.75, atol=4 * (0.75 * 0.25 / 2000) ** 0.5)


def test_first_chooses_among_regimes_that_never_meet():
    ds, apart = factors([2.0, 3, 5]), chain([[0, 0, 0], [1, 1, 0], [0, 0, 1]], "fire")
    found = [growth(ds, steps=100, transition=apart, first=label) ** 0.01 for label in (None, *FIRES)]
    close(found, [NAN, 3, 3, 5])
    close(growth(factors([2, 3, NAN]), steps=2, transition=apart, first="burnt"), 6)
    close(growth(ds, transition=chain([[0, 0, 0], [0.5, 1, 0], [0.5, 0, 1]], "fire"), first="burnt"), NAN)


def test_a_first_environment_that_never_returns_may_move_everyone_to_a_stage_of_its_own():
    ds = xd.from_matrices([[[0, 2], [0, 0]], [[0, 0], [0.5, 1.1]]], dims="fire")
    close(growth(ds, steps=100, weights=[0, 1], first=0) ** 0.01, 1.1)


@pytest.mark.parametrize(
    ("dim", "options", "message"),
    [
        ([], {}, "one or more"),
        (["fire", "fire"], {}, "each once"),
        (["fire", "yaer"], {}, "Did you mean 'year'"),
        (set(DIMS), {}, "in order"),
        (DIMS, {"weights": [1, 2, 3]}, "which dim"),
        (DIMS, {"weights": {"fire": [1, 2, 3]}, "transition": FIRE}, "for the dim 'fire', not both"),
        (DIMS, {"transition": FIRE * BY_YEAR}, "and not with"),
        (DIMS, {"transition": FIRE * YEAR.isel(year_to=0)}, "'year_to' and 'year_from'"),
        (DIMS, {"transition": chain(CHAIN.T, "fire")}, "swapped"),
        (DIMS, {"first": "burnt"}, "a label for each"),
        (DIMS, {"first": {"site": 0}}, "Unknown dim of environments"),
        (DIMS, {"first": {"fire": xr.DataArray(["open", "burnt"], dims="year")}}, "cannot vary"),
        ("fire", {"first": "burned"}, "Did you mean 'burnt'"),
        ("fire", {"first": xr.DataArray(["open", "burned"], dims="site")}, "is 0.0 at site=1"),
        ("fire", {"first": "burnt", "method": "sequence"}, "cannot use first="),
    ],
)
def test_refusals(dim, options, message):
    with pytest.raises(xd.DemogError, match=message):
        MODEL.demog.stochastic_growth(dim, **options)


def test_another_argument_cannot_vary_along_one_of_the_dims():
    with pytest.raises(xd.DemogError, match="n0 cannot vary along 'year'"):
        MODEL.demog.simulate(BY_YEAR * xr.DataArray([1, 1, 1], dims="stage"), dim=DIMS, steps=2)


FORK = chain([[0, 0, 0], [0.25, 1, 0], [0.75, 0, 1]], "fire")


@pytest.mark.parametrize("options", [{}, {"density": xd.density.ricker(0)}], ids=["free", "density"])
def test_runs_may_end_in_different_regimes(options):
    run = {"dim": "fire", "transition": FORK, "first": "burnt", "steps": 3, "replicates": 2000, "seed": 1} | options
    sizes = factors([2.0, 3, 5]).demog.simulate([1], **run).sel(step=3).squeeze()
    assert set(sizes.round(9).values) == {18, 50}
    close((sizes > 20).mean(), 0.75, atol=4 * (0.75 * 0.25 / 2000) ** 0.5)
    assert factors([2.0, 3, NAN]).demog.simulate([1], **run).isnull().all()


def test_regimes_that_first_leaves_open_are_not_guessed():
    run = {"transition": FIRE * chain(np.eye(2), "year"), "first": {"fire": "burnt"}, "steps": 2}
    assert MODEL.demog.simulate([1, 1, 1], dim=DIMS, **run).isnull().all()


@pytest.mark.parametrize("name", ["sensitivity", "elasticity"])
def test_derivatives_follow_the_first_environment(name):
    def found(**options):
        result = ANALYSES[name](factors([2.0, 3, 5]), "fire", transition=FORK, steps=100, **options)
        return (result if name == "sensitivity" else result["total"]).item()

    close([found(first=label) for label in FIRES], [NAN, 1 / 3, 1 / 5] if name == "sensitivity" else [NAN, 1, 1])


def test_the_ways_to_give_a_first_environment():
    ds = factors([[2.0, 3, 5], [7, 11, 13]], ["site", "fire"], site=["a", "b"])
    close(growth(ds, first=xr.DataArray(["closed", "open"], {"site": ["b", "a"]})), [3, 13])
    close(growth(ds, ["fire"], first=["open"]), [3, 11])
    dated = ds.assign_coords(fire=xr.date_range("2001", periods=3, freq="YS"))
    close(growth(dated, first=xr.DataArray(["2003-01-01", "2001-01-01"], dims="site")), [5, 7])
    with pytest.raises(xd.DemogError, match="first"):
        growth(ds, first=xr.DataArray(["open", "open"], {"site": ["a", "z"]}))


def test_one_dim_takes_weights_or_a_chain_and_each_needs_a_dim():
    with pytest.raises(xd.DemogError, match="or transition= for a Markov chain, not both"):
        MODEL.demog.stochastic_growth("fire", weights=[1, 2, 1], transition=FIRE, **RUN)
    for law in {"weights": [1, 2, 1]}, {"transition": CHAIN}, {"first": "open"}:
        with pytest.raises(xd.DemogError, match="need dim=, the dim of environments"):
            MODEL.demog.simulate([1, 2, 3], random={"A": xd.random.gamma(cv=0.1)}, **law, **RUN)
