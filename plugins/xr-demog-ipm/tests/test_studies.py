"""Published models, from their records or posteriors to their λ."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
import xarray as xr
from numpy.testing import assert_allclose
from scipy.special import expit
from scipy.stats import beta
from xr_demog_ipm import Mesh, compose

import xr_demog as xd

pytestmark = pytest.mark.filterwarnings("ignore:.*passes beyond the sizes")  # the authors chose the limits


def test_dracocephalum(studies):
    records = pd.read_csv(studies / "simple_ipms" / "dracocephalum.csv").rename(columns={"fec.seed": "seeds"})
    size, recruits = Mesh(0.45, 9.735, 100), records["sizeNext"][records["size"].isna()]
    growth = smf.ols("sizeNext ~ size", records).fit()
    fits = smf.logit("surv ~ size", records).fit(disp=0), growth, smf.poisson("seeds ~ size", records).fit(disp=0)
    alive, mean, seeds = (xd.predict(xd.coefficients(fit), size=size.z) for fit in fits)
    born = seeds * len(recruits) / records["seeds"].sum()
    model = compose(
        {"plant": size},
        U={("plant", "plant"): size.normal(mean, growth.resid.std(), times=alive, eviction=None)},
        F={("plant", "plant"): size.normal(recruits.mean(), recruits.std(), times=born, eviction=None)},
    )
    assert_allclose(model.demog.lambda_(), 1.013391, atol=5e-7)


def test_iceplant(studies):
    records = pd.read_csv(studies / "simple_ipms" / "iceplant.csv")
    size, recruits = (
        Mesh(-7.25618450960142, 3.97873895392819, 100),
        records["log_size_next"][records["log_size"].isna()],
    )
    growth = smf.ols("log_size_next ~ log_size", records).fit()
    fits = [smf.logit(f"{response} ~ log_size", records).fit(disp=0) for response in ("survival", "repro")]
    fits += [growth, smf.poisson("flower_n ~ log_size", records).fit(disp=0)]
    alive, flowering, mean, flowers = (xd.predict(xd.coefficients(fit), log_size=size.z) for fit in fits)
    born = flowering * flowers * len(recruits) / records["flower_n"].sum()
    grown = size.normal(mean, growth.resid.std(), times=alive, eviction="truncate")
    born = size.normal(recruits.mean(), recruits.std(), times=born, eviction="truncate")
    # The published kernel has columns of growth that sum to as much as 1.0003. F keeps such columns, and U does not.
    published = compose({"plant": size}, U={}, F={("plant", "plant"): [grown, born]})
    assert_allclose(published.demog.lambda_(), 0.9759257, atol=5e-8)
    model = compose({"plant": size}, U={("plant", "plant"): grown}, F={("plant", "plant"): born})
    assert_allclose(model.demog.lambda_(), 0.9759257, atol=2.2e-5)
    assert (model["U"].values.sum(axis=0) <= alive.values + 1e-15).all()


def test_garlic_mustard(studies):
    folder, size = studies / "garlic_mustard", Mesh(4, 15, 50)
    published = pd.read_csv(folder / "lambda_872_environments.csv", index_col=0).to_xarray()

    def rate(name, link):
        draws = pd.read_csv(folder / f"posterior_{name}.csv")
        sd = np.sqrt(draws.pop("variance").mean()) if "variance" in draws else None
        b = xd.coefficients(draws, name=name, link=link).mean("draw")
        mean = xd.predict(b, published, size=size.z, **dict.fromkeys(["PAR", "N", "Ph.ave", "light"], 1.5))
        return mean if sd is None else (mean, sd)

    born = (
        rate("flowering", "logit")
        * rate("seeds", "log")
        * rate("germination", "logit")
        * rate("germinant_survival", "logit")
    )
    model = compose(
        {"rosette": size, "adult": size},
        U={("adult", "rosette"): size.normal(*rate("growth", "identity"), times=rate("survival", "logit"))},
        F={("rosette", "adult"): size.normal(*rate("recruit_size", "identity"), times=born, eviction=None)},
    )
    assert_allclose(model.demog.lambda_(), published["lambda"], rtol=2.3e-3)
    a = model.demog.matrix()
    assert_allclose(xr.where(a < 1e-5, 0, a).demog.lambda_(), published["lambda"], rtol=1e-12)


def test_soay_sheep(studies):
    b, size = pd.read_csv(studies / "soay_density" / "parameters.csv", index_col=0)["value"], Mesh(0.5, 3.8, 165)

    def sheep(N, z=size.z):
        alive = expit(b["surv.int"] + b["surv.z"] * z + b["surv.Nt"] * N)
        lambs = alive * expit(b["repr.int"] + b["repr.z"] * z) * expit(b["recr.int"] + b["recr.Nt"] * N) / 2
        grown = size.normal(b["grow.int"] + b["grow.z"] * z, b["grow.sd"], alive, eviction=None)
        born = size.normal(b["rcsz.int"] + b["rcsz.z"] * z + b["rcsz.Nt"] * N, b["rcsz.sd"], lambs, eviction=None)
        return compose({"ewe": size}, U={("ewe", "ewe"): grown}, F={("ewe", "ewe"): born})

    model, options = xr.Dataset().demog.build(sheep, N=50), {"feedback": {"N": 1}, "constructor": sheep}
    found = model.demog.equilibrium(**options)
    assert_allclose([found.total, found.jacobian_radius], [322.673586, 0.550933], atol=5e-7, rtol=0)
    published = pd.read_csv(studies / "soay_density" / "trajectory_from_50.csv")["females"]
    course = model.demog.project(50 * model.demog.stable_stage(), steps=len(published) - 1, **options)
    assert_allclose(course.sum("stage"), published, rtol=1e-10)


def test_pepperweed(studies):
    size, published = Mesh(-3.5, 4.5, 150), pd.read_csv(studies / "pepperweed_spread" / "answers.csv", index_col=0)
    grown = size.normal(np.log(np.exp(size.z) + 0.5), 0.1, 0.94, eviction=None)
    born = size.density(lambda z: beta.pdf(z + 3, 3, 3), times=0.04 * np.exp(2 * size.z), eviction=None)
    model = compose({"patch": size}, U={("patch", "patch"): grown}, F={("patch", "patch"): born})
    speed = model.demog.wave_speed(xd.dispersal.exponential(15), ndim=1)
    assert_allclose([model.demog.lambda_(), speed], published.loc[["lambda", "wave_speed"], "value"], rtol=1e-7)
