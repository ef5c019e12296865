import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats

import xr_demog as xd
from tests.support import ENTRY, LESLIE, NAN, close, lapack, no_compute, peer_answers, random_parts


def scalar(*factors):
    return xd.from_matrices(np.reshape(factors, (-1, 1, 1)), dims="year")


def markov(leave_first, leave_second):
    return xr.DataArray(
        [[1 - leave_first, leave_second], [leave_first, 1 - leave_second]], dims=("year_to", "year_from")
    )


def within_noise(found, truth):
    assert (found["standard_error"] < 0.01).all()
    assert (abs(found["log_lambda"] - truth) < 4 * found["standard_error"]).all()


def test_a_decline_though_the_mean_grows():
    within_noise(scalar(0.4, 2).demog.stochastic_growth("year", steps=200_000, seed=1), np.log(0.8) / 2)


def test_matrices_that_share_their_vectors_over_a_curve_of_weights():
    ds = xd.from_matrices(np.multiply.outer([0.5, 1.5], LESLIE), dims="year")
    bad = xr.DataArray([0.1, 0.5, 0.9], dims="frequency")
    found = ds.demog.stochastic_growth("year", weights=xr.concat([bad, 1 - bad], "year"), seed=2)
    within_noise(found, np.log(lapack(LESLIE)[0]) + bad * np.log(0.5) + (1 - bad) * np.log(1.5))


def test_a_two_state_chain():
    found = scalar(0.4, 2).demog.stochastic_growth("year", transition=markov(0.3, 0.1).T, steps=200_000, seed=3)
    within_noise(found, 0.25 * np.log(0.4) + 0.75 * np.log(2))


@pytest.mark.parametrize("leave", [0.5, 0.05, 0.01, 0.9])
def test_the_interval_covers_the_truth(leave):
    ds = xd.from_matrices(np.multiply.outer([0.5, 2], LESLIE), dims="year")
    runs = [ds.demog.stochastic_growth("year", transition=markov(leave, leave), seed=seed) for seed in range(200)]
    covered = [abs(run["log_lambda"] - np.log(lapack(LESLIE)[0])) < 1.96 * run["standard_error"] for run in runs]
    assert 0.91 <= np.mean(covered) <= 0.99


@pytest.mark.parametrize(("factor", "expected"), [(1e200, np.log(1e200)), (1e-200, np.log(1e-200)), (0, -np.inf)])
def test_extreme_growth_neither_overflows_nor_underflows(factor, expected):
    for method in "simulation", "sequence", "tuljapurkar":
        close(scalar(factor, factor).demog.stochastic_growth("year", method=method)["log_lambda"], expected)


def test_the_class_that_grows_fastest_need_not_lead_the_mean():
    ds = xd.from_matrices([np.diag([0.1, 1]), np.diag([3, 1])], dims="year")
    close(ds.demog.stochastic_growth("year", seed=1)["log_lambda"], 0, atol=1e-12)


def test_the_observed_sequence_and_missing_years():
    a = sum(random_parts(4, 3, (4,)))
    ds = xd.from_matrices(a, dims="year").where(
        xr.DataArray([[1, 1, 1, 1], [0, 1, 1, 1], [1, 0, 1, 1]], dims=("site", "year")) > 0
    )
    expected = [np.log((np.linalg.multi_dot(m[::-1]) @ lapack(m.mean(axis=0))[1]).sum()) / len(m) for m in (a, a[1:])]
    close(ds.demog.stochastic_growth("year", method="sequence")["log_lambda"], [*expected, NAN])
    drawn = ds.demog.stochastic_growth("year", seed=1)["log_lambda"]
    close(drawn[2], xd.from_matrices(a[[0, 2, 3]], dims="year").demog.stochastic_growth("year", seed=1)["log_lambda"])
    chain = xr.DataArray(np.full((4, 4), 0.25), dims=("year_to", "year_from"))
    close(ds.demog.stochastic_growth("year", transition=chain, seed=1)["log_lambda"], [drawn[0], NAN, NAN])


def test_tuljapurkar_with_known_probabilities():
    found = scalar(0.9, 1.1).demog.stochastic_growth("year", method="tuljapurkar", weights=[1, 3])
    close(found["log_lambda"], np.log(1.05) - 0.0075 / 2 / 1.05**2)
    assert np.isnan(found["standard_error"])


@pytest.mark.parametrize("shared", [True, False])
def test_a_seed_gives_the_same_whatever_the_chunks(shared):
    ds = xd.examples.synthetic().isel(site=[0, 0, 0]).drop_vars("site")
    options = {"dim": "year", "steps": 30, "seed": 5, "shared": shared}
    calls = [
        lambda ds: xd.stochastic_growth(ds, **options)["log_lambda"],
        lambda ds: xd.simulate(ds, [9, 9, 9], replicates=4, demographic=True, **options),
    ]
    for call in calls:
        with no_compute():
            lazy = call(ds.transpose("site", ...).chunk(site=2, species=1, year=3))
        xr.testing.assert_equal(lazy.compute().transpose("species", ...), call(ds))
    assert (calls[0](ds).std("site") < 1e-15).all() == shared


def test_elasticities_of_one_stage():
    found = scalar(0.5, 1.5).demog.stochastic_elasticity("year", steps=200_000, seed=1)
    close([found[name].item() for name in ("total", "mean", "variability")], [1, 4 / 3, -1 / 3], atol=0.003)


def test_elasticities_agree_with_finite_differences():
    ds = xd.from_matrices(sum(random_parts(7, 3, (2,))), dims="year")
    options = {"dim": "year", "steps": 50_000, "seed": 1, "transition": markov(0.2, 0.4)}
    nudges = xr.DataArray(1 + 1e-6 * np.eye(9).reshape(9, 3, 3), dims=("entry", *ENTRY))
    slopes = (xd.stochastic_growth(ds * nudges, **options) - xd.stochastic_growth(ds, **options))["log_lambda"] / 1e-6
    found = xd.stochastic_elasticity(ds, **options)
    close(found["total"].values.ravel(), slopes, atol=1e-4)
    close(found["total"].sum(), 1)


def test_ltre_tells_means_from_variability():
    options = {"dim": "year", "steps": 200_000, "seed": 1}
    noisier = xd.stochastic_ltre(scalar(0.5, 1.5), reference=scalar(0.9, 1.1), **options)
    assert noisier["mean"] == 0
    close(noisier["variability"], np.log(0.75 / 0.99) / 2, atol=1e-3)
    better = xd.stochastic_ltre(scalar(1.1, 1.3), reference=scalar(0.9, 1.1), **options)
    close(
        [better["mean"].item(), better["variability"].item(), better["residual"]],
        [np.log(1.3 / 0.9) / 2, 0, 0],
        atol=1e-4,
    )
    elsewhen = scalar(1, 1, 1).assign_coords(year=[5, 6, 7])
    found = xd.stochastic_ltre(scalar(2, 2).assign_coords(year=[1, 2]), reference=elsewhen, **options)
    close(found["mean"], np.log(2), atol=1e-4)


def test_demographic_chance_has_the_right_moments():
    u, f = np.array([[0.2, 0], [0.5, 0.9]]), np.array([[0.1, 2], [0, 0]])
    after = xd.from_matrices(U=u, F=f).demog.simulate([400, 10], steps=1, replicates=40_000, demographic=True, seed=1)[
        :, 1
    ]
    assert (after % 1 == 0).all()
    close(after.mean("replicate"), (u + f) @ [400, 10], rtol=2e-3)
    close(np.cov(after.T), [[64 + 60, -40], [-40, 100 + 0.9]], rtol=0.05)


def test_extinction_of_a_branching_process():
    ds = xd.from_matrices(U=[[0.5]], F=[[0.7]])
    found = ds.demog.quasi_extinction([1], threshold=0, steps=30, replicates=20_000, demographic=True, seed=1)
    expected = [0.0]
    for _ in range(30):
        expected.append((0.5 + 0.5 * expected[-1]) * np.exp(0.7 * (expected[-1] - 1)))
    assert (abs(found["probability"] - expected) <= 4 * found["standard_error"]).all()


def test_quasi_extinction_of_a_random_walk():
    found = scalar(0.5, 2).demog.quasi_extinction([8], dim="year", threshold=1, steps=20, replicates=20_000, seed=1)
    steps = np.arange(21)  # by reflection: P(reach -3) = P(end ≤ -3) + P(end < -3)
    expected = stats.binom.cdf((steps - 3) // 2, steps, 0.5) + stats.binom.cdf((steps - 4) // 2, steps, 0.5)
    assert (abs(found["probability"] - expected) <= 4 * found["standard_error"]).all()


def test_quasi_extinction_counts_the_trajectories_of_simulate():
    ds, options = (
        xd.examples.synthetic(),
        {"dim": "year", "steps": 25, "replicates": 50, "seed": 3, "demographic": True},
    )
    adults = ds.demog.simulate([20, 10, 8], **options).sel(stage="adult", drop=True)
    found = ds.demog.quasi_extinction([20, 10, 8], threshold=4, stage_weights={"adult": 1}, **options)
    close(found["probability"], ((adults <= 4).cumsum("step") > 0).mean("replicate"))


def test_numbers_return_from_beyond_the_range_of_floats():
    ds = scalar(*[1e90] * 5, *[1e-90] * 10, *[1e90] * 5)
    close(
        ds.demog.simulate([3], along="year", replicates=1, demographic=False)[0, [5, 10, 15, 20], 0], [np.inf, 3, 0, 3]
    )
    close(ds.demog.quasi_extinction([3], along="year", threshold=1)["probability"][10:12], [0, 1])
    with pytest.warns(xd.DemogWarning, match="never reach 0"):
        close(ds.demog.quasi_extinction([3], along="year", threshold=0)["probability"], 0)


def test_a_progress_bar(capsys):
    scalar(1, 2).demog.stochastic_growth("year", progress=True)
    assert "100%" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"weights": [1, -1]}, "weights is -1.0 at year=1"),
        ({"weights": [0, 0]}, "Some must be positive"),
        ({"transition": np.eye(2)}, "'year_to' and 'year_from'"),
        ({"transition": markov(0.1, 0.3).rename(year_to="year_from", year_from="year_to")}, "swapped"),
        ({"transition": markov(0.1, 0.3), "method": "tuljapurkar"}, "cannot use transition"),
        ({"seed": -1}, "seed must be"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(xd.DemogError, match=message):
        scalar(1, 2).demog.stochastic_growth("year", **options)


@pytest.mark.parametrize("name", ["hudsonia", "polar_bear"])
def test_real_models_agree_with_popbio(data, name):
    ds, peer = xd.read_table(data / f"{name}.csv"), peer_answers(data)[name]
    close(ds.demog.stochastic_growth("year", method="tuljapurkar")["log_lambda"], peer["log_lambda_s_tuljapurkar"])
    found = ds.demog.stochastic_growth("year", steps=1_000_000, seed=1)
    noise = np.hypot(found["standard_error"], np.ptp(peer["simulated_ci95"]) / 3.92)
    assert abs(found["log_lambda"] - peer["log_lambda_s_simulated"]) < 3 * noise
    if "stochastic_elasticity" in peer:  # one run of 10,000 steps, of which the first and last few are transient
        runs = ds.expand_dims(run=50).demog.stochastic_elasticity("year", seed=1, shared=False)["total"]
        assert (abs(runs.mean("run") - peer["stochastic_elasticity"]) <= 3 * runs.std("run") + 3 / 10_000).all()


def test_astragalus_from_files_to_a_regression_on_last_years_rain(data):
    plants = xd.read_table(data / "astragalus.csv")
    weather = pd.read_csv(data / "astragalus_weather.csv").rename(columns={"years": "year", "Site": "site"})
    rain = weather.groupby(["site", "year"])["ppt"].sum().to_xarray().assign_attrs(units="mm")
    plants = plants.sortby("site").assign_coords(site=rain["site"])  # the two files spell the sites differently
    growth = plants.demog.lambda_()
    close(np.log(growth).mean("year"), [-0.013702, 0.086378, -0.040909, 0.159225], atol=1e-6)

    long_run = plants.demog.stochastic_growth("year", seed=1)
    assert len(set(growth.count("year").values)) > 1
    assert (long_run["log_lambda"] < np.log(plants.mean("year").demog.lambda_())).all()

    last_year = rain.shift(year=1)
    effect = plants.demog.ltre(dim="year", covariate=last_year)
    slope = xr.cov(growth, last_year, "year") / last_year.where(growth.notnull()).var("year", ddof=1)
    close(effect["contribution"].sum(ENTRY) + effect["residual"], slope)


def test_a_threshold_is_converted_to_the_units_of_the_numbers():
    def risk(units):
        start, threshold = (
            xr.DataArray([3.0], dims="stage", attrs={"units": "m-2"}),
            xr.DataArray(1e4, attrs={"units": units}),
        )
        return scalar(0.5, 0.5).demog.quasi_extinction(start, threshold=threshold, along="year")["probability"]

    close(risk("ha-1"), [0, 0, 1])
    with pytest.raises(xd.DemogError, match="threshold has units 'kg'"):
        risk("kg")


def test_a_long_good_spell_for_one_class_does_not_wipe_out_another():
    ds, options = (
        xd.from_matrices([np.diag([4, 1.1]), np.diag([0.1, 1.1])], dims="year"),
        {"transition": markov(0.002, 0.002)},
    )
    for seed in 1, 3, 5:
        close(ds.demog.stochastic_growth("year", steps=100_000, seed=seed, **options)["log_lambda"], np.log(1.1))
        close(ds.demog.stochastic_elasticity("year", steps=100_000, seed=seed, **options)["total"], np.diag([0, 1]))
    boom = xd.from_matrices([[[0.9, 0], [0.1, 20]], [[0.9, 0], [0.1, 0]]], dims="year")
    close(boom.demog.stochastic_growth("year", weights=[99, 1], seed=0)["log_lambda"], np.log(0.9))


def test_inputs_are_aligned_with_one_another_too():
    start = xr.DataArray([[1.0], [100]], {"plot": ["a", "b"]}, ("plot", "stage"))
    threshold = xr.DataArray([10, 2], {"plot": ["b", "a"]})
    found = scalar(1, 1).demog.quasi_extinction(start, threshold=threshold / 4, along="year")["probability"]
    close(found, 0)


def test_tuljapurkar_takes_equal_weights_as_probabilities_too():
    ds = scalar(0.7, 1.3)
    close(ds.demog.stochastic_growth("year", method="tuljapurkar", weights=[1, 1])["log_lambda"], -0.09 / 2)
    close(ds.demog.stochastic_growth("year", method="tuljapurkar")["log_lambda"], -0.18 / 2)


@pytest.mark.parametrize("method", ["sequence", "tuljapurkar"])
def test_a_steady_source_sets_the_growth_of_a_sink_that_leads_the_mean(method):
    source, _ = random_parts(1, 2)
    a = np.zeros((30, 3, 3))
    a[:, :2, :2], a[:, 2, 0], a[:, 2, 2] = 1.02 * source / lapack(source)[0], 0.1, [0.1, 2.5] * 15
    tie = np.multiply.outer([1.02] * 30, np.eye(3) + np.eye(3, k=-1))
    found = xd.from_matrices([a, tie], dims=["case", "year"]).demog.stochastic_growth("year", method=method)
    close(found["log_lambda"], np.log(1.02))


def test_tuljapurkar_for_cohorts_that_never_mix():
    """Each cohort of a strict cycle multiplies one entry after another, so its log growth is the mean of their logs."""
    entries = np.array([6, 0.5, 0.4]) * (1 + 0.01 * np.random.default_rng(0).normal(size=(8, 3)))
    a = np.zeros((8, 3, 3))
    a[:, [0, 1, 2], [2, 0, 1]] = entries
    found = xd.from_matrices(a, dims="year").demog.stochastic_growth("year", method="tuljapurkar", weights=np.ones(8))
    close(found["log_lambda"], np.log(entries).mean(), atol=0.01**3)
