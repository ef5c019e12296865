"""Random environments and fates, against every short sequence of years and against exact moments."""

import functools

import numpy as np
import pytest
import xarray as xr

import xr_demog as xd
from tests.values.plain import (
    C0,
    F0,
    LAWS,
    MODEL,
    N0,
    U0,
    WEIGHTS,
    A,
    N,
    R,
    U,
    by_stage,
    check,
    course,
    covers,
    each,
    integral,
    numbers,
    right,
    root,
    sequences,
    shuffled_model,
    slopes,
    varied,
)
from xr_demog.analysis.stochastic.growth import stochastic_sensitivity

SIGMAS = 4.5  # a sound result strays this far once in 150,000 comparisons
DEPTH = 8  # years enumerated: test_the_enumeration_is_deep_enough measures what that leaves out
STEPS = 200_000
# From seed to seed, no entry of an elasticity or a contribution has a spread above 0.07 / √steps.
ENTRY_ERROR = SIGMAS * 0.1 / STEPS**0.5


@functools.cache
def chances(law, depth):
    return sequences(LAWS[law][1], depth)[1]


def log_sizes(matrices, depth):
    """The log of the size before and after the last year of every sequence, in the order of `sequences`."""
    states = right(A.mean(axis=0))[None]
    for _ in range(depth - 1):
        states = (states @ np.concatenate(matrices).T).reshape(-1, N)
    return np.log(states.sum(axis=1)).repeat(len(matrices)), np.log(states @ matrices.sum(axis=1).T).ravel()


def log_growth(matrices, law, depth=DEPTH):
    before, after = log_sizes(matrices, depth)
    return chances(law, depth) @ (after - before)


@functools.cache
def spread(law, depth=11):
    """σ, where the variance of log size grows by σ² a step."""
    before, after = (np.cov(logs, aweights=chances(law, depth), ddof=0) for logs in log_sizes(A, depth))
    return np.sqrt(after - before)


def growth_slopes(matrices, law, depth=DEPTH):
    """The slope of log growth by each entry in each environment."""
    return slopes(lambda x: log_growth(x, law, depth), matrices)


def mean_of(matrices, law):
    return np.average(matrices, axis=0, weights=right(LAWS[law][1]))


def test_the_enumeration_is_deep_enough():
    assert abs(log_growth(A, "markov") - log_growth(A, "markov", 11)) < 1e-4
    assert abs(spread("markov", 10) / spread("markov") - 1) < 0.01
    assert abs(A * (growth_slopes(A, "markov") - growth_slopes(A, "markov", DEPTH + 1))).max() < ENTRY_ERROR / 3


@covers("stochastic_growth", "log_lambda", "standard_error", method=["simulation"])
@pytest.mark.parametrize("law", LAWS)
def test_simulated_growth(law):
    """Of 40 independent runs, the mean estimates log λₛ, and both their spread and their errors estimate σ/√steps."""
    runs, steps = 40, 40_000
    ds = MODEL.expand_dims(run=runs)
    result = ds.demog.stochastic_growth("year", method="simulation", steps=steps, seed=1, shared=False, **LAWS[law][0])
    expected, error = log_growth(A, law, 11), spread(law) / steps**0.5
    check(result["log_lambda"], np.full(runs, expected), "run", atol=SIGMAS * error)
    check(result["log_lambda"].mean(keep_attrs=True), expected, "", atol=SIGMAS * error / runs**0.5)
    check(result["log_lambda"].std(ddof=1, keep_attrs=True), error, "", rtol=SIGMAS / (2 * runs) ** 0.5)
    check(result["standard_error"].mean(keep_attrs=True), error, "", rtol=0.2)  # batches err on the high side


def check_no_error(result):
    assert np.isnan(numbers(result["standard_error"], ""))


@covers("stochastic_growth", "log_lambda", "standard_error", method=["sequence"])
def test_growth_through_the_observed_sequence():
    result = MODEL.demog.stochastic_growth("year", method="sequence")
    check(result["log_lambda"], np.log(course(A, right(A.mean(axis=0)))[-1].sum()) / len(A), "")
    check_no_error(result)


@covers("stochastic_growth", "log_lambda", "standard_error", method=["tuljapurkar"])
@pytest.mark.parametrize(("law", "divisor"), [("equal", {"ddof": 1}), ("weights", {"ddof": 0, "aweights": WEIGHTS})])
def test_small_noise_approximation(law, divisor):
    mean = mean_of(A, law)
    s = slopes(root, mean).ravel()
    tau2 = s @ np.cov(A.reshape(len(A), -1), rowvar=False, **divisor) @ s
    result = MODEL.demog.stochastic_growth("year", method="tuljapurkar", **LAWS[law][0])
    check(result["log_lambda"], np.log(root(mean)) - tau2 / (2 * root(mean) ** 2), "", atol=1e-8)
    check_no_error(result)


@covers("stochastic_sensitivity")
@pytest.mark.parametrize("law", LAWS)
def test_stochastic_sensitivity(law):
    """Sensitivities are larger than elasticities, and so is their spread: up to 0.35 / √steps."""
    result = stochastic_sensitivity(MODEL, "year", steps=STEPS, seed=2, **LAWS[law][0])
    check(result, growth_slopes(A, law).sum(axis=0), "entry", atol=3 * ENTRY_ERROR)


@covers("stochastic_elasticity", "total", "mean", "variability")
@pytest.mark.parametrize("law", LAWS)
def test_stochastic_elasticity(law):
    s, mean = growth_slopes(A, law), mean_of(A, law)
    variability = (s * (A - mean)).sum(axis=0)
    assert abs(variability).max() > 10 * ENTRY_ERROR
    result = MODEL.demog.stochastic_elasticity("year", steps=STEPS, seed=2, **LAWS[law][0])
    check(result["total"], (s * A).sum(axis=0), "entry", atol=ENTRY_ERROR)
    check(result["mean"], s.sum(axis=0) * mean, "entry", atol=ENTRY_ERROR)
    check(result["variability"], variability, "entry", atol=ENTRY_ERROR)


@covers("stochastic_ltre", "contribution", "mean", "variability", "residual")
@pytest.mark.parametrize(("law", "constant"), [("equal", True), ("weights", False), ("markov", False)])
def test_stochastic_ltre(law, constant):
    parts = (0.8 * U0, 1.4 * F0, 0.5 * C0) if constant else varied(2, [0.9, 1.2, 1.1])
    base = np.broadcast_to(sum(parts), A.shape)
    s = integral(lambda t: growth_slopes(base + t * (A - base), law), points=3)
    shift = mean_of(A - base, law)
    mean, variability = s.sum(axis=0) * shift, (s * (A - base - shift)).sum(axis=0)
    assert min(abs(mean).max(), abs(variability).max()) > 5 * ENTRY_ERROR
    result = MODEL.demog.stochastic_ltre("year", reference=shuffled_model(*parts), steps=STEPS, seed=3, **LAWS[law][0])
    check(result["mean"], mean, "entry", atol=ENTRY_ERROR)
    check(result["variability"], variability, "entry", atol=ENTRY_ERROR)
    check(result["contribution"], mean + variability, "entry", atol=ENTRY_ERROR)
    left_over = log_growth(A, law) - log_growth(base, law) - (mean + variability).sum()
    check(result["residual"], left_over, "", atol=SIGMAS * 2 * spread(law) / STEPS**0.5)  # the noise of two runs


def binomial_error(p, count):
    return np.sqrt(np.clip(p * (1 - p), 0, None) / count)


@covers("simulate", "abundance")
@pytest.mark.parametrize("law", LAWS)
def test_each_future_is_simulated_as_often_as_it_is_likely(law):
    count, (paths, p) = 20_000, sequences(LAWS[law][1], 3)
    futures = each(lambda path: course(A[path], N0), paths)
    n0 = by_stage(N0, units="1/hectare")
    result = MODEL.demog.simulate(n0, dim="year", steps=3, replicates=count, seed=4, **LAWS[law][0])
    ends = numbers(result, "replicate step stage")[:, -1]
    taken = abs(ends[:, None] - futures[:, -1]).sum(axis=2).argmin(axis=1)
    check(result, futures[taken], "replicate step stage", "1/hectare", step=range(4))
    assert (abs(np.bincount(taken, minlength=len(p)) / count - p) < SIGMAS * binomial_error(p, count)).all()


def moments(path):
    """The mean and the mean square of the numbers, after multinomial fates and Poisson births in these years."""
    mean, covariance = N0, np.zeros((N, N))
    for year in path:
        fates = sum(n * (np.diag(u) - np.outer(u, u)) for n, u in zip(mean, U[year].T, strict=True))
        mean, covariance = A[year] @ mean, A[year] @ covariance @ A[year].T + fates + np.diag(R[year] @ mean)
    return mean, covariance + np.outer(mean, mean)


# The model, its arguments, and the sequences of three years that it goes through, with their probabilities.
SETTINGS = {
    "constant": (MODEL.sel(year=2001, drop=True), {"steps": 3}, ([[1, 1, 1]], [1.0])),
    "along": (MODEL, {"along": "year"}, ([[0, 1, 2]], [1.0])),
    "markov": (MODEL, {"dim": "year", "steps": 3, **LAWS["markov"][0]}, sequences(LAWS["markov"][1], 3)),
}


@covers("simulate", "abundance")
@pytest.mark.parametrize("setting", SETTINGS)
def test_demographic_chance_has_the_moments_of_the_branching_process(setting):
    count, (ds, arguments, (paths, p)) = 20_000, SETTINGS[setting]
    result = ds.demog.simulate(by_stage(N0), demographic=True, replicates=count, seed=5, **arguments)
    states = numbers(result, "replicate step stage", step=range(4))
    assert (states == states.round()).all()
    assert (states[:, 0] == N0).all()
    for t in 1, 2, 3:
        found = zip(*(moments(path[:t]) for path in paths), strict=True)
        mean, square = (np.average(moment, axis=0, weights=p) for moment in found)
        covariance = square - np.outer(mean, mean)
        variance = covariance.diagonal()
        sampled = result.sel(step=t).mean("replicate", keep_attrs=True)
        check(sampled, mean, "stage", atol=SIGMAS * np.sqrt(variance / count))
        error = np.sqrt((np.outer(variance, variance) + covariance**2) / count)  # if normal; counts have longer tails
        assert (abs(np.cov(states[:, t], rowvar=False) - covariance) < 1.3 * SIGMAS * error).all()


def check_risk(result, p, count, dims="step"):
    """The error's tolerance is as far as its formula moves over the tolerance of the exact p."""
    assert ((p > 0.1) & (p < 0.9)).any()
    error = binomial_error(p, count)
    moved = [abs(binomial_error(p + z * error, count) - error) for z in np.linspace(-SIGMAS, SIGMAS, 19)]
    check(result["probability"], p, dims, atol=SIGMAS * error, step=range(p.shape[-1]))
    check(result["standard_error"], error, dims, atol=np.max(moved, axis=0) + 1e-9)
    check(result["standard_error"], binomial_error(numbers(result["probability"], dims), count), dims)


@covers("quasi_extinction", "probability", "standard_error")
@pytest.mark.parametrize("law", LAWS)
@pytest.mark.parametrize("counted", [None, [0.1, 0.5, 1, 2, 1.5]], ids=["all stages", "weighted stages"])
def test_quasi_extinction(law, counted):
    count, (paths, p) = 20_000, sequences(LAWS[law][1], 6)
    sizes = each(lambda path: course(A[path], N0), paths) @ (counted or np.ones(N))
    levels = sizes[0, 0] * np.array([0.9, 0.6])
    expected = np.array([p @ (np.minimum.accumulate(sizes, axis=1) <= level) for level in levels])
    arguments = {"threshold": xr.DataArray(levels, dims="level"), "stage_weights": counted and by_stage(counted)}
    result = MODEL.demog.quasi_extinction(
        by_stage(N0), dim="year", steps=6, replicates=count, seed=6, **arguments, **LAWS[law][0]
    )
    check_risk(result, expected, count, "level step")


@covers("quasi_extinction", "probability", "standard_error")
@pytest.mark.parametrize("setting", SETTINGS)
def test_extinction_by_demographic_chance(setting):
    def extinct(path):
        """The generating functions of the years, composed from the last to the first, at 0."""
        q = np.zeros(N)
        for year in path[::-1]:
            q = (1 + (q - 1) @ U[year]) * np.exp((q - 1) @ R[year])
        return np.prod(q**n0)

    count, n0, (ds, arguments, (paths, p)) = 20_000, np.array([2, 0, 1, 0, 0]), SETTINGS[setting]
    expected = np.array([np.dot(p, [extinct(path[:t]) for path in paths]) for t in range(4)])
    result = ds.demog.quasi_extinction(
        by_stage(n0), threshold=0, demographic=True, replicates=count, seed=7, **arguments
    )
    check_risk(result, expected, count)


@covers("viability", "probability", "standard_error", "mean_size", "size", "expected_minimum", "median_time")
@covers("viability", "harvest", "total_harvest")
def test_viability():
    count, law = 20_000, next(iter(LAWS.values()))
    paths, p = sequences(law[1], 4)
    sizes = each(lambda path: course(0.7 * A[path], N0), paths).sum(axis=-1)
    lowest, level = np.minimum.accumulate(sizes, axis=1), np.quantile(sizes[:, 1:4].min(axis=1), 0.7) * (1 + 1e-9)
    options = {"threshold": level, "quantiles": [0, 1], "events": [xd.events.harvest(share=0.3)], "seed": 8}
    result = MODEL.demog.viability(by_stage(N0), dim="year", steps=4, replicates=count, **options, **law[0])

    def error(values):
        return SIGMAS * np.sqrt(p @ (values - p @ values) ** 2 / count) + 1e-9

    check_risk(result, risk := p @ (lowest <= level), count)
    taken = sizes * 3 / 7 * (np.arange(5) > 0)
    for name, values in ("mean_size", sizes), ("harvest", taken), ("total_harvest", taken.cumsum(axis=1)):
        check(result[name], p @ values, "step", atol=error(values))
    check(result["expected_minimum"], p @ lowest[:, -1], "", atol=error(lowest[:, -1]))
    check(result["size"].sel(step=[0, 1]), [sizes[:, :2].min(axis=0), sizes[:, :2].max(axis=0)], "quantile step")
    check(result["median_time"], 1.5 * np.argmax(risk >= 0.5), "", "year")
