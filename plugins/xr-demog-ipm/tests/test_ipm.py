import distributed
import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from scipy.special import expit

import xr_demog as xd

SPREAD = {"growth_sd": 0.5, "recruit_sd": 0.4}


def regressions(survival=(-0.5, 0.6, 0), growth=(1, 0.75, 0), fecundity=(-3, 0.5, 0), recruit_size=(1, 0, 0)):
    terms = {"survival": survival, "growth": growth, "fecundity": fecundity, "recruit_size": recruit_size}
    climate = {"climate": (("covariate", "site"), [[0.0, 1, np.nan]])}
    coords = {"term": ["intercept", "size", "rain"], "covariate": ["rain"]}
    return xr.Dataset({name: ("term", list(values)) for name, values in terms.items()} | climate, coords)


def test_pip_installed_the_entry_point():
    assert xd.list_constructors().set_index("name").loc["ipm", "provider"] == "xr-demog-ipm"


@pytest.mark.filterwarnings("ignore:.*passes beyond the sizes")
def test_lambda_converges_as_the_mesh_is_refined():
    ds = regressions().isel(site=0)
    *coarse, fine = (
        ds.demog.build("ipm", **SPREAD, lower=0.5, upper=5, mesh=m).demog.lambda_() for m in (10, 20, 40, 640)
    )
    errors = np.abs(np.array(coarse) - float(fine))
    assert (errors[:-1] > 3.5 * errors[1:]).all()  # the midpoint rule is of second order at least
    assert errors[-1] < 1e-4


def test_a_gaussian_kernel_has_its_closed_form():
    """With f = exp(a + bz) and recruits N(c + dz, s²), v = exp(kz) for k = b / (1 - d), and ln λ = a + kc + k²s²/2."""
    ds = regressions(survival=(-800, 0, 0), fecundity=(-1, 0.3, 0.2), recruit_size=(1, 0.5, 0))
    ds = ds.chunk(site=1).demog.build("ipm", **SPREAD, lower=-4, upper=9)
    assert ds["F"].chunks
    expected = np.exp(-1 + 0.2 * ds["climate"][0] + 0.6 + 0.6**2 * 0.4**2 / 2)
    assert_allclose(ds.demog.lambda_(), expected, rtol=1e-10)
    assert_allclose(ds.demog.sensitivity(wrt="climate").isel(covariate=0), 0.2 * expected, rtol=1e-7)


@pytest.mark.filterwarnings("ignore:.*passes beyond the sizes")
@pytest.mark.filterwarnings("ignore:The classes are")
@pytest.mark.parametrize("mesh", [2, 12])
@pytest.mark.parametrize("growth", [(50, 1, 0), (0.6, 0.9, 0)])
def test_nobody_is_evicted_or_created(growth, mesh):
    ds = regressions(growth=growth).isel(site=0).demog.build("ipm", **SPREAD, lower=0, upper=3, mesh=mesh)
    assert_allclose(ds["U"].sum("stage_to"), expit(-0.5 + 0.6 * ds["stage_from"]), rtol=1e-14)


@pytest.mark.parametrize(
    ("change", "message"),
    [({"upper": -1}, "lower < upper"), ({"growth_sd": 0}, "growth_sd must be positive"), ({"climate": None}, "'rain'")],
)
def test_refusals(change, message):
    with pytest.raises(xd.DemogError, match=message):
        regressions().demog.build("ipm", **SPREAD | {"lower": 0, "upper": 5} | change)


def test_it_runs_on_worker_processes():
    ds, options = regressions(survival=(-0.5, 0.6, 0.1)), SPREAD | {"lower": -1, "upper": 8, "mesh": 20}
    expected = ds.demog.build("ipm", **options).demog.sensitivity(wrt="climate")
    settings = {"n_workers": 2, "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with distributed.LocalCluster(**settings) as cluster, distributed.Client(cluster):
        assert_allclose(
            ds.chunk(site=1).demog.build("ipm", **options).demog.sensitivity(wrt="climate"), expected, rtol=1e-7
        )


@pytest.mark.parametrize("lazy", [False, True])
def test_a_mesh_that_is_too_coarse_or_too_short_is_warned_of(lazy):
    ds = regressions().chunk() if lazy else regressions()
    for options, message in [
        ({"lower": -2, "upper": 10, "mesh": 18}, "sd of F.* is only 0.4.*30 classes"),
        ({"lower": -2, "upper": 3.5}, "beyond the sizes from -2 to 3.5"),
        ({"lower": 0.8, "upper": 10}, "beyond the sizes from 0.8 to 10"),
    ]:
        with pytest.warns(xd.DemogWarning, match=message):
            ds.demog.build("ipm", **SPREAD, **options).demog.lambda_().compute()


def test_loss_from_sizes_that_nobody_reaches_is_no_cause_for_a_warning():
    ds = regressions(survival=(-1, 0, 0), growth=(0.3, 1, 0), fecundity=(0, 0, 0)).isel(site=0)
    assert_allclose(ds.demog.build("ipm", **SPREAD, lower=-3, upper=12).demog.lambda_(), 1 + expit(-1))


@pytest.mark.parametrize(("name", "dim"), [("growth_sd", "term"), ("recruit_sd", "covariate"), ("growth", "covariate")])
def test_the_dims_of_the_model_never_become_batch_dims(name, dim):
    ds = regressions().assign(SPREAD)
    with pytest.raises(xd.DemogError, match=f"{name} cannot vary along '{dim}'"):
        ds.assign({name: ds[name].broadcast_like(ds[dim])}).demog.build("ipm", lower=-2, upper=10)


def test_it_keeps_the_promises_of_a_constructor():
    ds = regressions(survival=(-0.5, 0.6, 0.1))
    xd.testing.check_constructor("ipm", ds, **SPREAD, lower=-1, upper=8, mesh=30)


@pytest.mark.parametrize("name", ["state", "midpoint", "size"])
def test_the_names_of_the_data_stay_theirs(name):
    ds, options = regressions(survival=(-0.5, 0.6, 0.1)), SPREAD | {"lower": -1, "upper": 8, "mesh": 20}
    found = ds.rename(site=name).assign_coords({name: ["NY", "VT", "ME"]}).demog.build("ipm", **options).demog.lambda_()
    assert_allclose(found.sel({name: "VT"}), ds.demog.build("ipm", **options).demog.lambda_()[1])


def test_the_trials_of_a_derivative_give_no_warning():
    ds = regressions().assign(climate=(("covariate", "site"), [[0, 600.0]]))
    assert ds.demog.build("ipm", **SPREAD, lower=-1, upper=8).demog.sensitivity(wrt="growth").notnull().all()
