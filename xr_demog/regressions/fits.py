"""Extract coefficients from statsmodels and scikit-learn fits, without importing either library."""

import contextlib
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xr_demog.model.errors import DemogError, listing
from xr_demog.numerics import Floats

TERM = "term"

_PASS_MODEL = "Give xd.predict the fitted model itself instead."
_LINKS = {
    **dict.fromkeys(["OLS", "WLS", "GLS", "GLSAR", "RLM", "QuantReg", "MixedLM"], "identity"),
    **dict.fromkeys(["Poisson", "NegativeBinomial", "NegativeBinomialP", "GeneralizedPoisson"], "log"),
    "Logit": "logit",
    "Probit": "probit",
}


@dataclass
class Fit:
    """Coefficients on the dim `TERM`, and what else their source knows."""

    values: xr.DataArray
    link: str | None = None
    response: str | None = None
    covariance: Floats | None = None  # of the first terms
    levels: dict[str, list[str]] = field(default_factory=dict)  # all that each factor had
    sample: tuple[pd.DataFrame, Floats] | None = None  # some records, and the values of the first terms there


def library_of(fit: object) -> str:
    """The library, statsmodels or sklearn, that the fit's class derives from; or else the class's own package."""
    packages = [kind.__module__.partition(".")[0] for kind in type(fit).__mro__]
    return next((name for name in packages if name in ("statsmodels", "sklearn")), packages[0])


def refuse_offset(model: Any) -> None:
    """An offset is a term whose values a statsmodels fit does not name, and its predictions leave it out."""
    for kind in "offset", "exposure":
        if np.any(given := getattr(model, kind, None)) and given is not None:
            raise DemogError(
                f"The fit has an {kind}, which would be lost. Give it as a term with the coefficient 1: "
                "xd.coefficients({**fit.params, 'log(area)': 1}, name=..., link=...), leaving out any dispersion."
            )


def from_statsmodels(fit: Any) -> Fit:
    """A model with one linear predictor. Parameters of dispersion are no terms, and are left out."""
    if not hasattr(fit, "params") or not hasattr(fit, "model"):
        raise DemogError("This statsmodels model is not fitted yet. Pass the result of its .fit().")
    model, kind = fit.model, type(fit.model).__name__
    if kind in ("GLM", "GEE", "BetaModel"):
        link = type(model.link if kind == "BetaModel" else model.family.link).__name__.lower()
    elif (link := _LINKS.get(kind, "")) == "":
        raise DemogError(f"The coefficients of a statsmodels {kind} do not make one linear predictor. {_PASS_MODEL}")
    refuse_offset(model)
    count = model.exog.shape[1]
    terms = [str(term) for term in model.exog_names[:count]]
    found = Fit(_by_term(np.asarray(fit.params)[:count], terms), link, str(model.endog_names))
    with contextlib.suppress(AttributeError, ValueError):  # A penalised fit has no covariance.
        found.covariance = np.asarray(fit.cov_params())[:count, :count]
    if (frame := getattr(model.data, "frame", None)) is not None:
        found.levels = _levels(model)
        labels = model.data.row_labels
        if isinstance(frame, pd.DataFrame) and frame.index.is_unique and labels is not None:
            rows = np.linspace(0, len(labels) - 1, 50).astype(int)
            found.sample = frame.loc[labels[rows]].reset_index(drop=True), model.exog[rows]
    if kind == "MixedLM":
        found.values = _with_random_effects(found.values, fit, frame)
    return found


def _by_term(values: Any, terms: list[str]) -> xr.DataArray:
    return xr.DataArray(np.asarray(values, np.float64), {TERM: terms}, TERM)


def _levels(model: Any) -> dict[str, list[str]]:
    """The levels of each factor, keyed by its expression in the patsy or formulaic formula."""
    design: Any = getattr(model.data, "model_spec", None) or getattr(model.data, "design_info", None)
    if hasattr(design, "factor_infos"):
        found = {factor.name(): info.categories for factor, info in design.factor_infos.items()}
    else:
        found = {name: state.get("categories") for name, (_, state) in getattr(design, "encoder_state", {}).items()}
    return {name: [str(level) for level in levels] for name, levels in found.items() if levels is not None}


def _with_random_effects(fixed: xr.DataArray, fit: Any, frame: Any) -> xr.DataArray:
    model = fit.model
    if model.k_vc:
        raise DemogError(f"The variance components {listing(model.exog_vc.names)} have no one group to be a dim of.")
    try:
        effects = pd.DataFrame.from_dict(fit.random_effects, orient="index")
    except ValueError as error:
        raise DemogError(f"The fit has no random effects to give. Fit it without them. {error}") from error
    constant = dict(zip(effects.columns, (model.exog_re == 1).all(axis=0), strict=True))
    columns = [] if not isinstance(frame, pd.DataFrame) else list(frame.columns)
    rows = frame.loc[model.data.row_labels] if columns and frame.index.is_unique else frame
    named = [name for name in columns if np.array_equal(rows[name], model.groups)]
    given = [
        name for name, is_constant in constant.items() if is_constant and name not in ("Group", "Intercept", "const")
    ]
    group = next(iter([*(name for name in given if name in named), *named, *given]), "group")
    intercept = next((term for term in ("const", "Intercept") if term in fixed[TERM]), "Intercept")
    terms = [intercept if constant[name] else str(name) for name in effects.columns]
    random = xr.DataArray(effects.to_numpy(), {group: effects.index.to_numpy(), TERM: terms}, (group, TERM))
    every = {TERM: list(dict.fromkeys([*fixed[TERM].to_numpy().tolist(), *terms]))}
    return random.reindex(every, fill_value=0) + fixed.reindex(every, fill_value=0)


def from_scikit_learn(fit: Any) -> Fit:
    """A linear model with one response."""
    kind = type(fit).__name__
    if not hasattr(fit, "coef_") or not any("linear_model" in base.__module__ for base in type(fit).__mro__):
        raise DemogError(f"This {kind} is not a fitted linear model, so it has no coefficients. {_PASS_MODEL}")
    slopes = np.atleast_2d(fit.coef_)
    if len(slopes) > 1:
        raise DemogError(f"This {kind} has {len(slopes)} responses or classes. Fit one vital rate at a time.")
    if hasattr(fit, "classes_"):
        logistic = kind.startswith("LogisticRegression") or getattr(fit, "loss", None) == "log_loss"
        if not logistic or getattr(fit, "multi_class", None) == "multinomial":
            raise DemogError(f"The link of this {kind} is unknown, since it is no plain logistic regression.")
        link = "logit"
    elif hasattr(fit, "_base_loss"):
        link = type(fit._base_loss.link).__name__.removesuffix("Link").lower()
    else:
        link = "identity"
    names = getattr(fit, "feature_names_in_", [f"x{number}" for number in range(slopes.shape[1])])
    return Fit(_by_term([*np.ravel(fit.intercept_), *slopes[0]], ["Intercept", *map(str, names)]), link)
