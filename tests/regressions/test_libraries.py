"""Fits of synthetic records give what their own library predicts, or are refused with advice that works."""

import json
import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
import xarray as xr
from scipy.special import expit
from sklearn import compose, ensemble, impute, linear_model, model_selection, pipeline, preprocessing
from statsmodels.gam.api import BSplines, GLMGam

import xr_demog as xd
from tests.regressions import generated
from tests.regressions.generated import DTYPES, ENGINES, FAMILIES, RECORDS, TERMS
from tests.support import NAN, close, no_compute

NEW = RECORDS.iloc[:20]
BINOMIAL = sm.families.Binomial


@pytest.fixture(params=ENGINES)
def engine(request):
    with generated.engine(request.param):
        yield request.param


def both(fit):
    return [fit, xd.coefficients(fit, name="rate")]


@pytest.mark.parametrize("place", range(3 * len(TERMS)))
def test_a_part_of_the_generated_comparison(place):
    case = [list(axis)[place % len(axis)] for axis in (FAMILIES, TERMS, DTYPES)]
    found = list(generated.outcomes(*case, ENGINES[place // len(TERMS) % len(ENGINES)]))
    if case[0] not in ("binomial, cauchy", "gamma, inverse", "zero-inflated") and TERMS[case[1]] is None:
        assert found == ["equal"] * 4


def test_draws_of_a_spline_have_the_standard_errors_of_statsmodels(engine, tmp_path):
    fit = smf.ols("grown ~ bs(size, df=5) + cr(tas, df=3, constraints='center') + scale(area)", RECORDS).fit()
    xd.coefficients(fit, draws=20_000, seed=1).to_netcdf(tmp_path / "fit.nc")
    found, expected = xd.predict(xr.load_dataarray(tmp_path / "fit.nc"), NEW), fit.get_prediction(NEW)
    close(found.std("draw") / expected.se_mean, 1, atol=4 / 40_000**0.5)
    close((found.mean("draw") - expected.predicted_mean) / expected.se_mean, 0, atol=4 / 20_000**0.5)


def test_beyond_its_knots_a_spline_is_a_straight_line(engine):
    fit = smf.ols("grown ~ bs(size, df=5)", RECORDS).fit()
    lower, upper, step = RECORDS["size"].min(), RECORDS["size"].max(), 1e-6
    at = np.asarray(fit.predict(pd.DataFrame({"size": [lower, lower + step, upper - step, upper]})))
    with pytest.warns(xd.DemogWarning, match=f"beyond the knots of bs.*span {lower} to {upper}.*straight line") as seen:
        found = xd.predict(xd.coefficients(fit), size=[lower - 2, NAN, upper + 7])
    assert len(seen) == 1
    close(found, [at[0] - 2 * (at[1] - at[0]) / step, NAN, at[3] + 7 * (at[3] - at[2]) / step], rtol=1e-5)
    with pytest.raises(xd.DemogError, match=r"predict from xd.coefficients\(fit\)"):
        xd.predict(fit, size=upper + 7)
    natural = smf.ols("grown ~ 0 + cr(size, df=4)", RECORDS).fit()
    for model in both(natural):
        for size in -3.0, 50.0:
            with pytest.warns(xd.DemogWarning, match="straight line"):
                close(xd.predict(model, size=size), natural.predict(pd.DataFrame({"size": [size]})))
    cyclic = smf.ols("grown ~ 0 + cc(size, df=4)", RECORDS).fit()
    close(xd.predict(xd.coefficients(cyclic), size=[-3, 50]), cyclic.predict(pd.DataFrame({"size": [-3.0, 50]})))


@pytest.mark.skipif("formulaic" not in ENGINES, reason="needs statsmodels 0.15")
@pytest.mark.parametrize("spline", ["bs", "cr"])
@pytest.mark.parametrize("beyond", ["clip", "zero", "extend", "na"])
def test_the_extrapolation_that_formulaic_was_asked_for(spline, beyond):
    sizes = pd.DataFrame({"size": [-3.0, 7, 50]})
    with generated.engine("formulaic"):
        fit = smf.ols(f"grown ~ 0 + {spline}(size, df=4, extrapolation='{beyond}')", RECORDS).fit()
        with pytest.warns(xd.DemogWarning, match="beyond the knots"):
            close(xd.predict(xd.coefficients(fit), sizes), fit.predict(sizes).reindex(sizes.index))


def test_knots_come_from_all_records_even_those_without_a_response(engine):
    records = RECORDS.assign(grown=RECORDS["grown"].where(RECORDS["size"] > 8), size=RECORDS["size"].astype("float32"))
    fit = smf.ols("grown ~ bs(np.log(size), df=4) + standardize(tas)", pd.concat([records, records])).fit()
    close(xd.predict(xd.coefficients(fit), NEW), fit.predict(records[:20]), rtol=1e-5)


def test_fits_with_different_knots_cannot_be_joined():
    fits = [xd.coefficients(smf.ols("grown ~ scale(tas)", part).fit()) for part in (RECORDS, NEW)]
    with pytest.raises(xd.DemogError, match="different knots"):
        xd.predict(xr.concat(fits, "species", coords="different", compat="equals"), tas=1)


def test_what_a_spline_learnt_is_left_out_of_a_model_s_results():
    fit = smf.logit("alive ~ bs(tas, df=4)", RECORDS).fit(disp=0)

    def plant(tas, alive):
        return xd.constructors.leslie(xd.predict(alive, tas=tas) * xr.DataArray([1, 0], dims="stage"), [0, 3])

    found = xr.Dataset({"tas": ("x", [9.0, 11])}).demog.build(plant, alive=xd.coefficients(fit)).demog.lambda_()
    close(found, np.sqrt(3 * fit.predict(pd.DataFrame({"tas": [9.0, 11]}))))
    assert not found.coords


def test_exposure_and_offset(tmp_path):
    records = RECORDS.assign(exposure=RECORDS["tas"])
    extra = {"exposure": np.ceil(RECORDS["area"]), "offset": RECORDS["size"] // 5 / 10}
    fit = smf.glm("seeds ~ exposure", records, family=sm.families.Poisson(), **extra).fit()
    xd.coefficients(fit).to_netcdf(tmp_path / "fit.nc")
    for model in fit, xr.load_dataarray(tmp_path / "fit.nc"):
        close(xd.predict(model, records, **extra), fit.fittedvalues)
        found = xd.predict(model, {"exposure": 3}, exposure=[0, 2, NAN], offset=0.5)
        close(found, np.array([0, 2, NAN]) * np.exp(fit.params @ [1, 3] + 0.5))
        assert found.dims == ("exposure",)
        for given, message in [
            ({"offset": 0}, "exposure=1"),
            ({"exposure": 1}, "offset=0"),
            ({"exposure": -1, "offset": 0}, "cannot be negative"),
        ]:
            with pytest.raises(xd.DemogError, match=message):
                xd.predict(model, records, **given)
        with pytest.raises(xd.DemogError, match="Pass it in a mapping, since exposure= is the fit's own"):
            xd.predict(model, exposure=1, offset=0)


def test_an_exposure_that_the_coefficients_do_not_know_of():
    terms = {"(Intercept)": 0.5}
    with pytest.warns(xd.DemogWarning, match=r"add the term 'log\(exposure\)'"):
        close(xd.predict(xd.coefficients(terms, name="y", link="log"), exposure=3), np.exp(0.5))
    for term in "log(exposure)", "offset(log(exposure))":
        close(xd.predict(xd.coefficients(terms | {term: 1}, name="y", link="log"), exposure=3), 3 * np.exp(0.5))


@pytest.mark.parametrize("link", ["Logit", "Probit", "CLogLog"])
@pytest.mark.parametrize("dtype", [bool, "category"])
def test_a_response_of_flags_gives_the_probability_of_true(link, dtype):
    family = BINOMIAL(getattr(sm.families.links, link)())
    fit = smf.glm("alive ~ size", RECORDS.astype({"alive": dtype}), family=family).fit()
    expected = 1 - fit.predict(NEW)
    assert np.corrcoef(1 - fit.fittedvalues, RECORDS["alive"])[0, 1] > 0
    with pytest.warns(xd.DemogWarning, match="astype"):
        close(xd.predict(fit, NEW), expected)
    if link == "CLogLog":
        with pytest.raises(xd.DemogError, match="astype"):
            xd.coefficients(fit)
    else:
        with pytest.warns(xd.DemogWarning, match="astype"):
            close(xd.predict(xd.coefficients(fit), NEW), expected)


def test_a_reversed_response_with_an_offset_is_refused():
    fit = smf.glm("alive ~ size", RECORDS.astype({"alive": bool}), family=BINOMIAL(), offset=RECORDS["area"]).fit()
    with pytest.raises(xd.DemogError, match="astype"):
        xd.coefficients(fit)


def test_a_response_of_words_says_whose_probability_it_gives():
    records = RECORDS.assign(fate=np.where(RECORDS["alive"], "alive", "dead"))
    fit = smf.glm("fate ~ size", records, family=BINOMIAL()).fit()
    with pytest.warns(xd.DemogWarning, match="of 'alive', not of 'dead'"):
        close(xd.predict(xd.coefficients(fit), NEW), fit.predict(NEW))
    classifier = linear_model.LogisticRegression().fit(records[["size"]], records["fate"])
    for call in lambda: xd.predict(classifier, NEW), lambda: xd.coefficients(classifier, name="y"):
        with pytest.warns(xd.DemogWarning, match="of 'dead', not of 'alive'"):
            call()


@pytest.mark.parametrize("right", ["site + C(year)", "C(site.str.upper()) + C(year // 2)"])
def test_an_unseen_level_is_an_error_and_a_missing_one_is_nan(engine, right):
    fit = smf.ols(f"grown ~ {right}", RECORDS).fit()
    expected = fit.predict(pd.DataFrame({"site": ["b"], "year": [2002]})).item()
    for model in both(fit) if right.startswith("site") else [fit]:
        places = xr.Dataset({"site": ("x", np.array(["b", None, "b"], object)), "year": ("x", [2002, 2002, NAN])})
        close(xd.predict(model, places), [expected, NAN, NAN])
        for wrong, message in ({"site": "typo", "year": 2002}, "typo"), ({"site": "b", "year": 1990}, "1990|995"):
            with pytest.raises(xd.DemogError, match=message):
                xd.predict(model, wrong)


def test_flags_on_a_map_with_gaps(engine):
    fit = smf.ols("grown ~ burnt", RECORDS).fit()
    for model in both(fit):
        close(xd.predict(model, burnt=[1, 0, NAN]), [fit.params.sum(), fit.params.iloc[0], NAN])


def test_a_fit_without_its_data(engine):
    fit = smf.poisson("seeds ~ scale(size) + site", RECORDS, exposure=RECORDS["area"]).fit(disp=0)
    expected = fit.predict(NEW, exposure=NEW["area"])
    fit.remove_data()
    for model in both(pickle.loads(pickle.dumps(fit))):
        close(xd.predict(model, NEW, exposure=NEW["area"]), expected)
    plain = sm.NegativeBinomial(RECORDS["seeds"].to_numpy(), sm.add_constant(RECORDS["tas"].to_numpy())).fit(disp=0)
    plain.remove_data()
    for model in both(plain):
        close(xd.predict(model, x1=2), np.exp(plain.params[:2] @ [1, 2]))


def log(x):
    return np.log10(x)


@pytest.mark.filterwarnings("ignore:Using dict data:DeprecationWarning")
@pytest.mark.parametrize("form", [lambda r: pd.concat([r, r]), lambda r: r.to_dict("list"), lambda r: r[::-1]])
def test_terms_are_checked_however_the_records_are_held(form):
    records = form(RECORDS[["grown", "size", "tas"]].mask(RECORDS["size"] == 5))
    fit = smf.ols("grown ~ log(size) + tas", records).fit()
    with pytest.raises(xd.DemogError, match="the fitted model itself"):
        xd.coefficients(fit)
    close(xd.predict(fit, size=100, tas=3), fit.params @ [1, 2, 3])
    fit = smf.ols("grown ~ np.log10(size) + tas", records).fit()
    close(xd.predict(xd.coefficients(fit), size=100, tas=3), fit.params @ [1, 2, 3])


def test_a_term_that_overflowed_in_the_fit_is_refused():
    fit = smf.ols("grown ~ I(size ** 3)", RECORDS.astype({"size": np.int16})).fit()
    for call in xd.coefficients, lambda fit: xd.predict(fit, NEW):
        with pytest.raises(xd.DemogError, match="overflowed"):
            call(fit)


def test_the_logarithm_of_a_negative_number_is_nan_in_its_own_cell(engine):
    fit = smf.ols("grown ~ np.log(size)", RECORDS).fit()
    for model in both(fit):
        close(xd.predict(model, size=[-1, 1]), [NAN, fit.params.iloc[0]])


def test_additive_and_zero_inflated_models(engine):
    smooth = BSplines(RECORDS[["area", "tas"]], df=[5, 4], degree=[3, 2])
    fit = GLMGam.from_formula("grown ~ site + size", RECORDS, smoother=smooth, alpha=[1, 1]).fit()
    close(xd.predict(fit, NEW), fit.fittedvalues[:20])
    count, zeros = sm.add_constant(RECORDS[["size", "tas"]]), sm.add_constant(RECORDS[["area"]])
    fit = sm.ZeroInflatedPoisson(RECORDS["seeds"], count, zeros).fit(disp=0, maxiter=300)
    close(xd.predict(fit, NEW), fit.predict()[:20])


@pytest.mark.filterwarnings("ignore::statsmodels.tools.sm_exceptions.ModelWarning")
def test_groups_match_by_value_and_random_slopes_keep_their_scale():
    records = pd.concat([RECORDS[:150], RECORDS[150:].reset_index(drop=True)])
    fit = smf.mixedlm("grown ~ size", records, groups=records["plot"].to_numpy(), re_formula="~scale(tas)").fit()
    expected = np.asarray(fit.fittedvalues)[:3]
    found = xd.predict(fit, NEW[:3], plot=pd.Series([str(NEW["plot"][0]), None, NEW["plot"][2] * 1.0]))
    close(found, expected * [1, NAN, 1])
    by_label = xr.DataArray([NEW["tas"][0]], {"plot": [str(NEW["plot"][0])]})
    close(xd.predict(fit, tas=by_label, size=NEW["size"][0]), expected[:1])


@pytest.mark.filterwarnings("ignore::statsmodels.tools.sm_exceptions.ModelWarning")
@pytest.mark.parametrize("slopes", ["0 + burnt_or_not", "scale(tas)"])
def test_terms_that_have_random_slopes_only(engine, slopes):
    records = RECORDS.assign(burnt_or_not=np.where(RECORDS["burnt"], "yes", "no"))
    fit = smf.mixedlm("grown ~ size", records, groups="plot", re_formula=slopes).fit()
    close(xd.predict(fit, records), fit.fittedvalues)


def test_levels_behind_an_imputer_and_in_boosted_trees():
    features = RECORDS[["size", "year"]]
    fit = with_encoder(impute.SimpleImputer(), preprocessing.OneHotEncoder()).fit(features, RECORDS["grown"])
    close(xd.predict(fit, NEW, year=NEW["year"].astype(str)), fit.predict(features[:20]))
    features = features.astype({"year": "category"})
    trees = ensemble.HistGradientBoostingRegressor(max_iter=3, categorical_features=["year"])
    trees.fit(features, RECORDS["grown"])
    close(xd.predict(trees, NEW), trees.predict(features[:20]))
    for year in 1999, "2002":
        with pytest.raises(xd.DemogError, match="cannot predict"):
            xd.predict(trees, size=3, year=year)


def with_encoder(*steps, columns=("year",)):
    encoded = compose.make_column_transformer((pipeline.make_pipeline(*steps), list(columns)), remainder="passthrough")
    return pipeline.make_pipeline(encoded, linear_model.Ridge())


def as_text(x):
    return x.astype(str)


@pytest.mark.parametrize("dtype", [int, float, str, "category"])
@pytest.mark.parametrize("first", [[], [preprocessing.FunctionTransformer(as_text)]])
def test_levels_of_a_pipeline(dtype, first):
    features = RECORDS[["size", "year"]].astype({"year": dtype})
    steps = with_encoder(*first, preprocessing.OneHotEncoder(handle_unknown="ignore"))
    fit = model_selection.GridSearchCV(steps, {"ridge__alpha": [1]}, cv=2).fit(features, RECORDS["grown"])
    expected = fit.predict(features[:20])
    for year in NEW["year"], NEW["year"].astype(float), NEW["year"].astype(str), NEW["year"].astype("category"):
        if not (first and dtype is float and year.dtype.kind == "O"):  # Text cannot be known for a number there.
            close(xd.predict(fit, NEW, year=year), expected)
    with pytest.raises(xd.DemogError, match="1999"):
        xd.predict(fit, size=3, year=1999)
    close(fit.predict(features[:20]), expected)
    assert fit.best_estimator_[0].transformers_[0][1][-1].handle_unknown == "ignore"


def test_any_model_gets_whole_numbers_and_categories_as_they_were_given():
    class ByDtype:
        def predict(self, rows):
            return rows["year"].astype(str).map({"2001": 1, "2002": 2, "2011": 3}) + 10 * rows["site"].cat.codes

    new = NEW[["year", "site"]].astype({"site": pd.CategoricalDtype(list("cba"))})
    close(xd.predict(ByDtype(), new), ByDtype().predict(new))


def test_the_link_of_scikit_learn_is_the_one_that_gives_its_predictions():
    class Squared(linear_model.LinearRegression):
        def predict(self, rows):
            return super().predict(rows) ** 2

    fit = Squared().fit(RECORDS[["size"]], RECORDS["grown"])
    with pytest.raises(xd.DemogError, match="the fitted model itself"):
        xd.coefficients(fit, name="y")
    close(xd.predict(fit, NEW), fit.predict(NEW[["size"]]))


def test_a_link_that_only_has_the_name_of_ours_is_refused():
    class Logit(sm.families.links.Probit):
        pass

    with pytest.raises(xd.DemogError, match="the fitted model itself"):
        xd.coefficients(smf.glm("alive ~ size", RECORDS, family=BINOMIAL(Logit())).fit())


def test_coefficients_in_format_version_1():
    notes = {"y_link": "logit", "y_levels": json.dumps({"year": ["2001.0", "2002.0"], "site": ["a", "b"]})}
    terms = ["Intercept", "C(year)[T.2002.0]", "size:site[T.b]", "log(area)"]
    saved = xr.DataArray([0.5, -1, 0.25, 1], {"y_term": terms} | notes, "y_term")
    with no_compute():
        found = xd.predict(saved.chunk(), year=[2001, 2002], size=2, site="b", area=np.e)
    close(found, expit([2, 1]))


def test_an_intercept_alone_takes_the_dims_of_the_covariates(engine):
    close(xd.predict(smf.ols("grown ~ 1", RECORDS).fit(), tas=[1, 5, 2]).values, np.full(3, RECORDS["grown"].mean()))


def test_numbered_categories_of_which_one_is_unused(engine):
    records = RECORDS.astype({"year": pd.CategoricalDtype(sorted(set(RECORDS["year"])))})
    fit = smf.ols("grown ~ year", records).fit()
    records["year"] = records["year"].cat.add_categories([1990])
    close(xd.predict(fit, year=NEW["year"]), RECORDS.groupby("year")["grown"].mean()[NEW["year"]])


def test_a_formula_whose_records_were_changed_since_the_fit(engine):
    records = RECORDS.copy()
    fit = smf.ols("grown ~ np.log(size)", records).fit()
    records["size"] = "large"
    with pytest.raises(xd.DemogError, match="cannot evaluate its formula on new records"):
        xd.predict(fit, size=2)


def test_a_fit_whose_records_were_relabelled_and_added_to():
    records = RECORDS.copy()
    fit = smf.ols("grown ~ size", records).fit()
    records.index += 1000
    records.loc[0] = records.iloc[0]
    with pytest.raises(xd.DemogError, match="records have changed since"):
        xd.coefficients(fit)
    close(xd.predict(fit, size=2), fit.params @ [1, 2])


def test_knots_that_are_not_written_as_numbers():
    fit = smf.ols("grown ~ bs(size, knots=np.arange(6, 10, 3))", RECORDS).fit()
    with pytest.raises(xd.DemogError, match="Knots must be written in the formula as numbers"):
        xd.coefficients(fit)
    close(xd.predict(fit, NEW), fit.predict(NEW))


@pytest.mark.parametrize("scale", [2.1, 2.3, 2.7, 3.3])  # so that some end is rounded outwards
def test_a_spline_of_records_in_single_precision(scale):
    records = RECORDS.assign(size=(RECORDS["size"] * scale).astype("float32"))
    fit = smf.ols("grown ~ bs(np.log(size), df=4)", records).fit()
    middle = records[records["size"].between(*records["size"].quantile([0.3, 0.7]))]
    close(xd.predict(fit, middle), fit.predict(middle), rtol=1e-5)


def test_a_spline_has_only_the_columns_that_were_fitted():
    b = xd.coefficients(smf.ols("grown ~ 0 + bs(size, df=4)", RECORDS).fit())
    with pytest.raises(xd.DemogError, match="spline of 4 columns has no column 4"):
        xd.predict(b.assign_coords(grown_term=[f"bs(size, df=4)[{k}]" for k in range(1, 5)]), NEW)


@pytest.mark.filterwarnings("ignore::statsmodels.tools.sm_exceptions.ModelWarning", "ignore:Using dict data")
def test_a_mixed_model_of_records_in_a_mapping():
    records = {name: RECORDS[name].to_numpy() for name in ("grown", "size", "plot")} | {"observer": "Ann"}
    fit = smf.mixedlm("grown ~ size", records, groups=records["plot"]).fit()
    close(xd.predict(xd.coefficients(fit), RECORDS), fit.fittedvalues)


@pytest.mark.filterwarnings("ignore::statsmodels.tools.sm_exceptions.ModelWarning")
def test_random_effects_that_cannot_be_a_dim():
    nested = smf.mixedlm("grown ~ size", RECORDS, groups="site", vc_formula={"years": "0 + C(year)"}).fit()
    with pytest.raises(xd.DemogError, match=r"variance components 'years'.*fit\.fe_params"):
        xd.coefficients(nested)
    close(xd.predict(xd.coefficients(nested.fe_params, name="y", link="identity"), NEW), nested.predict(NEW))
    singular = smf.mixedlm("grown ~ size", RECORDS, groups="plot").fit()
    singular._results.cov_re *= 0  # as when the groups do not differ at all
    with pytest.raises(xd.DemogError, match=r"no random effects to give.*singular"):
        xd.coefficients(singular)


def test_levels_in_a_union_of_features():
    union = pipeline.make_union(preprocessing.OneHotEncoder(handle_unknown="ignore"))
    fit = with_encoder(union).fit(RECORDS[["size", "year"]], RECORDS["grown"])
    close(xd.predict(fit, NEW, year=NEW["year"].astype(str)), fit.predict(NEW[["size", "year"]]))
    with pytest.raises(xd.DemogError, match="1999"):
        xd.predict(fit, size=3, year=1999)


def test_the_options_of_a_spline_may_hold_brackets():
    low, high = RECORDS["size"].quantile([0.3, 0.6]).round(2)
    fit = smf.ols(f"grown ~ bs(size, knots=({low}, {high}), degree=2) + tas", RECORDS).fit()
    close(xd.predict(xd.coefficients(fit), NEW), fit.predict(NEW))
