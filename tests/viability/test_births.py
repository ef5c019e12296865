"""Who breeds under demographic stochasticity, and how litters vary."""

import numpy as np
import pytest
import xarray as xr

import xr_demog as xd
from tests.viability.models import within_four_errors

U = np.array([[0.1, 0, 0], [0.4, 0.3, 0], [0, 0.5, 0]])
F = np.array([[0.2, 0.9, 1.5], [0, 0.3, 0], [0, 0, 0]])
C = np.diag([0, 0, 0.4])


def one_step(census, litter_variance):
    """The covariance of what one individual of each stage leaves, by conditioning on whether it breeds."""
    found = []
    for u, f, c in zip(U.T, F.T, C.T, strict=True):
        breeds = u.sum() if census == "post" and u.any() else 1
        mean, shares = f.sum() / breeds, f / f.sum()
        litter = mean * np.diag(shares) + (litter_variance(mean) - mean) * np.outer(shares, shares)
        births = breeds * litter + breeds * (1 - breeds) * mean**2 * np.outer(shares, shares)
        cross = (1 / breeds - 1) * np.outer(u, f)
        found.append(np.diag(u) - np.outer(u, u) + births + cross + cross.T + np.diag(c))
    return np.array(found)


LITTERS = [({}, lambda m: m), ({"at_most": 2}, lambda m: m - m**2 / 2), ({"dispersion": 0.7}, lambda m: m + m**2 / 0.7)]


@pytest.mark.parametrize("census", ["pre", "post"])
@pytest.mark.parametrize(("options", "variance"), LITTERS)
def test_one_step_has_the_means_and_covariances_of_its_litters(census, options, variance):
    start, births = np.array([3, 4, 2]), xd.random.births(census=census, **options)
    runs = xd.from_matrices(U=U, F=F, C=C).demog.simulate(start, at=[1], demographic=births, replicates=60_000, seed=1)
    off = runs.squeeze("step").to_numpy() - (U + F + C) @ start
    assert within_four_errors(off, 0)
    assert within_four_errors(off[:, :, None] * off[:, None, :], np.tensordot(start, one_step(census, variance), 1))


@pytest.mark.parametrize(("options", "variance"), LITTERS)
def test_young_that_disperse_keep_their_litters_and_density_keeps_the_mean(options, variance):
    x = xr.DataArray(np.arange(21.0), dims="x", attrs={"units": "km"})
    model = xd.from_matrices(U=1.25 * U, F=F, C=C).expand_dims(x=21).assign_coords(x=x)
    start, crowding = np.array([3, 4, 2]), xd.density.beverton_holt(0.25 / 9, on="U")
    moving = {"dispersal": xd.dispersal.gaussian("1 km", on=["U", "F"]), "space": "x", "density": crowding}
    runs = model.demog.simulate(
        xr.DataArray(np.outer(np.arange(21) == 10, start), dims=["x", "stage"]),
        at=[1],
        demographic=xd.random.births(census="post", **options),
        replicates=8000,
        seed=1,
        **moving,
    )
    off = runs.sum("x").squeeze("step").to_numpy() - (U + F + C) @ start
    assert within_four_errors(off, 0)
    assert within_four_errors(off[:, :, None] * off[:, None, :], np.tensordot(start, one_step("post", variance), 1))


TABLE = xr.Dataset({"survivorship": ("age", [1, 0.5, 0]), "maternity": ("age", [0, 2.4, 0])}, {"age": [0, 1, 2]})
POST = TABLE.demog.build("birth_pulse", census="post")


def wrapped(survivorship, maternity):
    return xd.constructors.birth_pulse(survivorship, maternity, census=0)


def without_record(model):
    return model.assign_coords(stage_from=model["stage_from"].to_numpy())


@pytest.mark.parametrize(
    ("model", "demographic", "risk"),
    [
        (lambda: POST, True, 0.425),
        (lambda: TABLE.demog.build(wrapped), True, 0.425),
        (lambda: without_record(POST), True, 0.425),
        (lambda: without_record(TABLE.demog.build("birth_pulse", census=xr.DataArray(0.0))), True, 0.425),
        (lambda: POST[["U", "F"]] * 1.0, True, 0.425),
        (lambda: xd.from_matrices(U=POST["U"], F=POST["F"]), True, 0.425),
        (lambda: xd.concat([POST, POST], "site").demog.average("site"), True, 0.425),
        (lambda: POST.demog.collapse({"young": [0], "old": [1]}), True, 0.425),
        (lambda: POST, xd.random.births(dispersion=np.inf), 0.425),
        (lambda: POST, xd.random.births(census="pre"), 0.152),
        (lambda: xd.from_matrices(U=POST["U"].to_numpy(), F=POST["F"].to_numpy()), True, 0.152),
        (lambda: POST.expand_dims(season=1).demog.periodic_product("season"), True, 0.152),
    ],
)
def test_only_survivors_breed_in_a_model_with_a_post_breeding_census(model, demographic, risk):
    found = model().demog.quasi_extinction([5, 0], threshold=0, steps=30, demographic=demographic, seed=1).isel(step=-1)
    assert abs(found["probability"] - risk) < 4 * found["standard_error"]


def test_the_census_outlasts_a_file(tmp_path):
    TABLE.demog.build(wrapped).to_netcdf(tmp_path / "model.nc")
    options = {"steps": 5, "demographic": True, "seed": 1}
    saved = xr.load_dataset(tmp_path / "model.nc").demog.simulate([5, 0], **options)
    np.testing.assert_array_equal(saved, POST.demog.simulate([5, 0], **options))


@pytest.mark.parametrize(
    "model",
    [
        lambda: TABLE.demog.build("birth_pulse", census=xr.DataArray([0, 1], dims="site")),
        lambda: xr.concat([POST, TABLE.demog.build("birth_pulse", census="pre")], "site"),
        lambda: xr.concat([TABLE.demog.build("birth_pulse", census="pre"), POST], "site"),
        lambda: xr.concat([TABLE.demog.build("birth_pulse", census="pre"), POST], "site").isel(site=1),
        lambda: xd.concat([POST, TABLE.demog.build("birth_pulse", census="pre")], "site"),
    ],
)
def test_a_mixture_of_censuses_is_warned_of(model):
    with pytest.warns(xd.DemogWarning, match="post-breeding census and others not"):
        model().demog.simulate([5, 0], steps=1, demographic=True)


def test_a_mean_litter_above_the_limit_is_refused_before_the_run_or_when_it_is_drawn():
    with pytest.raises(xd.DemogError, match=r"mean litter is 2.4 at stage=0"):
        POST.demog.simulate([5, 0], steps=0, demographic=xd.random.births(at_most=2))
    with pytest.raises(xd.DemogError, match="At step 0, a mean litter is above 3"):
        POST.demog.simulate(
            [5, 0], steps=1, demographic=xd.random.births(at_most=3), random={"F": xd.random.gamma(cv=0.5)}, seed=1
        )


def test_before_breeding_the_litter_is_the_fertility_itself():
    births = xd.random.births(at_most=1)
    runs = xd.from_matrices(U=[[0, 0], [0.5, 0]], F=[[0.8, 0], [0, 0]]).demog.simulate(
        [1, 0], at=[1], demographic=births, seed=1
    )
    assert np.unique(runs.sel(stage=0)).tolist() == [0, 1]


def test_litters_are_drawn_for_every_stage_of_a_long_life_cycle():
    f = np.zeros((7, 7))
    f[0, 4:] = 0.4, 1.1, 0.7
    model, start = xd.from_matrices(U=0.6 * np.eye(7, k=-1), F=f), np.array([0, 0, 0, 0, 3, 5, 2])
    runs = model.demog.simulate(start, at=[1], demographic=xd.random.births(at_most=2), replicates=20_000, seed=1)
    assert within_four_errors(runs.squeeze("step").to_numpy()[:, 0], f[0] @ start)
