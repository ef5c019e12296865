"""Against the libraries' own predictions, on synthetic records."""

import types

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
import xarray as xr
from scipy.special import expit
from sklearn import ensemble, linear_model, pipeline, preprocessing, svm

import xr_demog as xd
from tests.support import NAN, close, no_compute

random = np.random.default_rng(0)
RECORDS = pd.DataFrame({"size": random.uniform(1, 5, 400), "tas": random.normal(0, 1, 400)})
RECORDS = RECORDS.assign(site=random.choice(list("abcd"), 400), year=random.choice([2001, 2002, 2003], 400))
RECORDS["mp.may"], RECORDS["burnt"] = random.normal(size=400), random.random(400) < 0.5
signal = 0.4 * RECORDS["size"] - 0.3 * RECORDS["tas"] + RECORDS["site"].map({"a": 0, "b": 0.6, "c": -0.5, "d": 0.2})
RECORDS["grown"] = signal + random.normal(0, 0.3, 400) + 0.3 * (RECORDS["site"] == "b") * RECORDS["tas"]
RECORDS["alive"] = (random.random(400) < expit(signal - 1)).astype(int)
RECORDS["seeds"] = random.poisson(np.exp(signal) * random.gamma(3, 1 / 3, 400))
NEW, X = RECORDS.iloc[::-9], RECORDS[["size", "tas"]]
LINKS = sm.families.links


@pytest.mark.parametrize(
    "right",
    [
        "size * tas",
        "I(size ** 2) + I(size ** 3) + I(-(size - 2) ** 2 * tas / 4)",
        "np.log(size):tas + np.sqrt(size) + np.power(size, 3) + np.exp(-tas) + np.log1p(size)",
        "Q('mp.may') + size",
        "C(site) * size",
        "0 + site + site:tas",
        "C(site, Treatment('c')) + C(year) + burnt",
        "C(site):C(year)",
    ],
)
def test_each_kind_of_term(right):
    fit = smf.ols(f"grown ~ {right}", RECORDS).fit()
    b = xd.coefficients(fit)
    assert list(b["grown_term"].values) == list(fit.params.index)
    close(xd.predict(b, NEW), fit.predict(NEW))


FITS = {
    **{
        link.__name__: lambda link=link: smf.glm(
            "alive ~ size + tas", RECORDS, family=sm.families.Binomial(link())
        ).fit()
        for link in (LINKS.Logit, LINKS.Probit, LINKS.CLogLog)
    },
    "Poisson GLM": lambda: smf.glm("seeds ~ size + tas", RECORDS, family=sm.families.Poisson()).fit(),
    "Gaussian GLM": lambda: smf.glm("grown ~ size + tas", RECORDS).fit(),
    "logit": lambda: smf.logit("alive ~ size + tas", RECORDS).fit(disp=0),
    "probit": lambda: smf.probit("alive ~ size + tas", RECORDS).fit(disp=0),
    "poisson": lambda: smf.poisson("seeds ~ size + tas", RECORDS).fit(disp=0),
    "negative binomial": lambda: smf.negativebinomial("seeds ~ size + tas", RECORDS).fit(disp=0),
}


@pytest.mark.parametrize("kind", FITS)
def test_each_link_of_statsmodels(kind):
    fit = FITS[kind]()
    close(xd.predict(xd.coefficients(fit, name="rate"), NEW), fit.predict(NEW))


def test_a_fit_without_a_formula():
    fit = sm.OLS(RECORDS["grown"], sm.add_constant(X)).fit()
    for model in xd.coefficients(fit), fit:
        close(xd.predict(model, NEW), fit.predict(sm.add_constant(NEW[X.columns])))


@pytest.mark.parametrize(
    ("model", "response"),
    [
        (linear_model.LinearRegression(), "grown"),
        (linear_model.Ridge(fit_intercept=False), "grown"),
        (linear_model.LogisticRegression(), "alive"),
        (linear_model.PoissonRegressor(), "seeds"),
        (linear_model.TweedieRegressor(power=0), "grown"),
        (linear_model.TweedieRegressor(power=1.5), "seeds"),
    ],
    ids=str,
)
def test_linear_models_of_scikit_learn(model, response):
    model.fit(X, RECORDS[response])
    expected = model.predict_proba(NEW[X.columns])[:, 1] if response == "alive" else model.predict(NEW[X.columns])
    close(xd.predict(xd.coefficients(model, name=response), NEW), expected)


@pytest.mark.filterwarnings("ignore::statsmodels.tools.sm_exceptions.ConvergenceWarning")
@pytest.mark.parametrize(("groups", "slopes"), [("site", None), (RECORDS["site"], "~tas")])
def test_random_effects_become_a_dim(groups, slopes):
    fit = smf.mixedlm("grown ~ size", RECORDS, groups=groups, re_formula=slopes).fit()
    b = xd.coefficients(fit)
    close(xd.predict(b, RECORDS), fit.fittedvalues)
    row = RECORDS.iloc[0]
    assert xd.predict(b, size=1, tas=0).dims == ("site",)
    close(xd.predict(b, size=row["size"], tas=row["tas"], site=row["site"]), fit.fittedvalues[0])
    sites = xr.Dataset({"tas": ("site", [0, row["tas"]])}, {"site": ["a" if row["site"] != "a" else "b", row["site"]]})
    close(xd.predict(b, sites, size=row["size"])[1], fit.fittedvalues[0])
    close(xd.predict(b, tas=sites["tas"], size=row["size"]).sel(site=row["site"]), fit.fittedvalues[0])
    with pytest.raises(xd.DemogError, match="no effect for the site 'z'"):
        xd.predict(b, size=1, tas=0, site="z")


def test_terms_as_r_writes_them():
    terms = ["(Intercept)", "mp.may", "I(size^2)", "log(size):mp.may", "siteb", "factor(year)2002", "burntTRUE"]
    b = xd.coefficients(
        dict(zip([*terms, "poly(size, 3, raw = TRUE)3"], range(1, 9), strict=True)), name="y", link="log"
    )
    new = NEW[NEW["site"].isin(["a", "b"]) & (NEW["year"] < 2003)]
    size, rain = new["size"], new["mp.may"]
    columns = (
        1 + 0 * size,
        rain,
        size**2,
        np.log(size) * rain,
        new["site"] == "b",
        new["year"] == 2002,
        new["burnt"],
        size**3,
    )
    close(np.log(xd.predict(b / 100, new)), np.arange(1, 9) @ np.array(columns, float) / 100)


def test_draws_have_the_covariance_of_the_fit_and_are_independent_between_fits():
    fit = FITS["Logit"]()
    one, other = (xd.coefficients(fit, name=name, draws=20_000, seed=1) for name in ("survival", "flowering"))
    assert one.dims == ("draw", "survival_term")
    xr.testing.assert_identical(one, xd.coefficients(fit, name="survival", draws=20_000, seed=1))
    close((one.mean("draw") - fit.params.values) / fit.bse.values, 0, atol=4 / 20_000**0.5)
    close((np.cov(one.T) - fit.cov_params()) / np.outer(fit.bse, fit.bse), 0, atol=4 * (2 / 20_000) ** 0.5)
    assert abs(np.corrcoef(one[:, 0], other[:, 0])[0, 1]) < 4 / 20_000**0.5


def test_posteriors():
    values = np.random.default_rng(1).normal(size=(4, 2, 3))
    chains, sites = ("chain", "draw"), {"site__factor_dim": ["a", "b"]}
    by_name = xr.Dataset({"Intercept": (chains, values[0]), "size": (chains, values[1])})
    vector = xr.Dataset({"beta": (("coef", *chains), values[:2])}, {"coef": ["Intercept", "size"]})
    table = pd.DataFrame({"(Intercept)": values[0].ravel(), "size": values[1].ravel()})
    expected = (values[0] + 2 * values[1]).ravel()
    for source in (
        by_name,
        vector,
        table,
        types.SimpleNamespace(posterior=by_name),
        xr.DataTree.from_dict({"posterior": vector}),
    ):
        close(xd.predict(xd.coefficients(source, name="y", link="identity"), size=2), expected)
    grouped = by_name.assign({"1|site": ((*sites, *chains), values[2:]), "1|site_sigma": (chains, values[0])})
    found = xd.predict(xd.coefficients(grouped.assign_coords(sites), name="y", link="identity"), size=2, site="b")
    close(found, expected + values[3].ravel())
    one, other = (xd.coefficients(table, name=name, link="log", draws=3, seed=1) for name in "yz")
    close(one, other)


@pytest.mark.parametrize("keep_attrs", [False, True])
def test_the_link_and_the_levels_survive_a_mean_and_saving(keep_attrs, tmp_path):
    fit = smf.logit("alive ~ size + site", RECORDS).fit(disp=0)
    ds = xr.Dataset({"survival": xd.coefficients(fit, name="survival").expand_dims(draw=2)})
    ds["seeds"] = xd.coefficients(FITS["poisson"]())
    with xr.set_options(keep_attrs=keep_attrs):
        (1 * ds.mean("draw")).to_netcdf(tmp_path / "fits.nc")
    again = xr.load_dataset(tmp_path / "fits.nc")
    close(xd.predict(again["survival"], NEW), fit.predict(NEW))
    close(xd.predict(again["seeds"], NEW), FITS["poisson"]().predict(NEW))
    with pytest.raises(xd.DemogError, match="not 'A'"):
        xd.predict(again["survival"], size=1, site="A")


@pytest.mark.parametrize(
    "model",
    [
        lambda: xd.coefficients(smf.logit("alive ~ size * tas + site", RECORDS).fit(disp=0)),
        lambda: smf.logit("alive ~ size * tas + site", RECORDS).fit(disp=0),
    ],
)
def test_a_lazy_map_with_gaps(model):
    fit, model = smf.logit("alive ~ size * tas + site", RECORDS).fit(disp=0), model()
    grid = xr.Dataset({"tas": (("y", "x"), [[0, NAN], [1, 2]]), "site": ("x", ["c", "a"]), "rain": ("day", [1, 2])})
    with no_compute():
        found = xd.predict(model, grid.chunk(x=1), size=[1.0, 3])
    expected = grid[["tas", "site"]].assign_coords(size=[1.0, 3]).to_dataframe(["y", "x", "size"]).reset_index()
    close(found.transpose("y", "x", "size").values.ravel(), fit.predict(expected))


def test_other_fitted_models_are_called():
    forest = ensemble.RandomForestClassifier(5, random_state=0).fit(X, RECORDS["alive"])
    close(xd.predict(forest, tas=NEW["tas"], size=NEW["size"]), forest.predict_proba(NEW[X.columns])[:, 1])
    curve = pipeline.make_pipeline(preprocessing.SplineTransformer(), linear_model.Ridge()).fit(X, RECORDS["grown"])
    close(xd.predict(curve, NEW), curve.predict(NEW[X.columns]))
    spline = smf.ols("grown ~ bs(size, df=4) + center(tas)", RECORDS).fit()
    close(xd.predict(spline, NEW), spline.predict(NEW))


def by_hand(*terms):
    return xd.coefficients(dict.fromkeys(terms, 1.0), name="y", link="log")


def log(x):
    return np.log10(x)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        *[
            (lambda term=term: xd.predict(by_hand(term), NEW), "is not understood")
            for term in (
                "poly(size, 2)1",
                "s(size).1",
                "I(size > 2)",
                "C(site, Sum)[S.a]",
                "size + tas",
                "I(size",
                "log(size, 2)",
            )
        ],
        (lambda: xd.predict(by_hand("__import__('os').getcwd()"), NEW), "is not understood"),
        (lambda: xd.predict(by_hand("size", "variance"), NEW), "needs the covariate 'variance'"),
        (lambda: xd.predict(by_hand("site"), NEW), "site must hold real numbers"),
        (lambda: xd.predict(by_hand("C(site)[T.b]"), NEW), "and one reference level"),
        (lambda: xd.predict(by_hand("C(site)[T.b]").drop_vars("y_link"), site="b"), "link"),
        (
            lambda: xd.predict(xd.coefficients({"site[T.a]": 0, "site[T.b]": 1}, name="y", link="log"), site="c"),
            "not 'c'",
        ),
        (lambda: xd.coefficients({"size": 1}, name="y"), "link of y is not known"),
        (lambda: xd.coefficients({"size": NAN}, name="y", link="log"), "term='size'"),
        (lambda: xd.coefficients({"size": 1}, link="log"), "needs name="),
        (by_hand, "y has no terms"),
        (lambda: xd.coefficients([0.5, 1], name="y", link="log"), "not a list"),
        (lambda: xd.coefficients(pd.DataFrame({"coef": {"size": 1.0}}), name="y", link="log"), "row for each draw"),
        (lambda: xd.coefficients(smf.ols("grown ~ size", RECORDS)), "not fitted yet"),
        (lambda: xd.coefficients(linear_model.Ridge(), name="y"), "Ridge is not a fitted linear model"),
        (lambda: xd.coefficients(svm.SVR(kernel="linear").fit(X, RECORDS["grown"]), name="y"), "not a fitted linear"),
        (lambda: xd.predict({"size": 1}, size=2), "that can predict, not a dict"),
        (lambda: xd.predict(by_hand("size"), [1, 2]), "not in a list"),
        (lambda: xd.predict(by_hand("size"), xr.DataArray([1, 2])), "not in a DataArray"),
        (lambda: xd.predict(by_hand("size", "tas")[[0, 1, 0]], NEW), "y repeats a term"),
        (lambda: xd.predict(by_hand("size").assign_coords(y_design='{"warps": 1}'), NEW), "'warps'.*later release"),
        (lambda: xd.predict(by_hand(f"I({'size + ' * 50}tas)"), NEW), "is not understood"),
        (lambda: xd.predict(smf.ols("grown ~ 1", RECORDS).fit()), "at least one covariate"),
        (lambda: xd.coefficients({"size": 1}, name="y", link="log", draws=5), "needs the covariance"),
        (lambda: xd.coefficients(FITS["logit"](), link="log"), "has the link 'logit'"),
        (lambda: xd.coefficients(smf.ols("grown ~ log(size)", RECORDS).fit()), "does not mean in the fit"),
        (lambda: xd.predict(smf.glm("grown ~ tas", RECORDS, offset=RECORDS["size"]).fit(), NEW), "offset"),
        (
            lambda: xd.coefficients(smf.glm("alive ~ tas", RECORDS, family=sm.families.Binomial(LINKS.Cauchy())).fit()),
            "cauchy",
        ),
        (lambda: xd.coefficients(smf.mnlogit("year ~ tas", RECORDS).fit(disp=0)), "MNLogit"),
        (lambda: xd.coefficients(linear_model.RidgeClassifier().fit(X, RECORDS["alive"]), name="y"), "link of this"),
        (lambda: xd.coefficients(linear_model.LogisticRegression().fit(X, RECORDS["year"]), name="y"), "3 responses"),
        (lambda: xd.predict(svm.LinearSVC().fit(X, RECORDS["alive"]), NEW), "probability"),
        (lambda: xd.predict(linear_model.Ridge().fit(X.values, RECORDS["alive"]), tas=1, size=2), "order is unknown"),
    ],
)
def test_refusals(call, message):
    with pytest.raises(xd.DemogError, match=message):
        call()


@pytest.mark.parametrize(
    ("model", "soil"),
    [
        (
            lambda: xd.coefficients(
                smf.ols("grown ~ soil + soilwater", RECORDS.rename(columns={"site": "soil", "tas": "soilwater"})).fit()
            ),
            "a",
        ),
        (lambda: by_hand("soil_water"), "clay"),
        (lambda: by_hand("soilwater"), "clay"),
        (lambda: by_hand("soil.L", "soil.Q"), "high"),
        (lambda: by_hand("soil1", "soil2"), ["clay"]),
        (lambda: by_hand("soilsand", "soilsilt"), ["sand", "snad"]),
    ],
)
def test_a_term_that_only_starts_like_a_factor_is_not_dropped(model, soil):
    with pytest.raises(xd.DemogError, match="needs the covariate"):
        xd.predict(model(), soil=soil)


def test_levels_without_a_fit():
    close(xd.predict(by_hand("sitex", "sitetypeb"), site="x", sitetype=["a", "b"]), np.exp([1, 2]))
    with pytest.raises(xd.DemogError, match="not 'c'"):
        xd.predict(by_hand("site[a]", "site[b]"), site="c")
    with pytest.raises(xd.DemogError, match="one reference level"):
        xd.predict(by_hand("site[T.b]"), site=xr.DataArray(["a", "b", "c"]).chunk(1)).compute()


@pytest.mark.filterwarnings("ignore::statsmodels.tools.sm_exceptions.ConvergenceWarning")
def test_a_mixed_model_keeps_its_groups_however_it_is_given():
    fit = smf.mixedlm("grown ~ size", RECORDS, groups="site", missing="drop").fit()
    close(xd.predict(fit, RECORDS), fit.fittedvalues)


def test_two_variables_of_a_posterior_do_not_add_up():
    posterior = xr.Dataset(dict.fromkeys(["beta", "beta_raw"], (("draw", "coef"), [[1.0]])), {"coef": ["size"]})
    with pytest.raises(xd.DemogError, match="'beta' and 'beta_raw'"):
        xd.coefficients(posterior, name="y", link="log")


def test_a_fitted_model_on_more_cells_than_it_gets_at_a_time():
    tas, fit = np.linspace(-1, 1, 70_000), linear_model.Ridge().fit(X, RECORDS["grown"])
    close(xd.predict(fit, size=2, tas=tas), fit.intercept_ + fit.coef_[0] * 2 + fit.coef_[1] * tas)


def test_a_named_array_is_a_covariate():
    found = xd.predict(by_hand("Intercept", "tas"), xr.DataArray([0.5, -2], dims="x", name="tas"))
    close(found, np.exp([1.5, -1]))
    assert found.dims == ("x",)


def test_all_the_draws_of_a_table_may_be_taken_but_no_more():
    table = pd.DataFrame({"size": [0.5, 3, 2]})
    close(xd.predict(xd.coefficients(table, name="y", link="identity", draws=3), size=2), [1, 6, 4])
    with pytest.raises(xd.DemogError, match="draws is 4, but y has only 3"):
        xd.coefficients(table, name="y", link="identity", draws=4)


def test_a_prediction_keeps_the_scalar_coords_that_are_not_notes_of_a_regression():
    fit = smf.logit("alive ~ size + site", RECORDS).fit(disp=0)
    ds = xr.Dataset({"survival": xd.coefficients(fit, name="survival"), "seeds": xd.coefficients(FITS["poisson"]())})
    found = xd.predict(ds.assign_coords(species="oak")["survival"], size=1, site="a")
    assert {name: coord.item() for name, coord in found.coords.items()} == {"species": "oak"}
    assert (found.name, found.attrs["long_name"]) == ("survival", "survival")


@pytest.mark.parametrize(
    ("term", "value"),
    [("I(x - 2 - 0.5)", 0.5), ("I(x / 2 * 5)", 7.5), ("I(-x^2 + 1)", -8), ("I(2**-x * +x)", 0.375), ("I(x^2^0)", 3)],
)
def test_arithmetic_in_a_term_has_the_usual_order(term, value):
    close(np.log(xd.predict(by_hand(term), x=3)), value)
