"""The coefficients of a regression as a plain DataArray."""

import json
import re
from collections.abc import Mapping
from typing import Any, Literal

import numpy as np
import pandas as pd
import xarray as xr

from xr_demog.model import convert
from xr_demog.model.errors import DemogError, check_choice, check_count, listing
from xr_demog.model.labels import align_together, check_unique, refuse
from xr_demog.model.limits import check_length, check_size
from xr_demog.model.names import DRAW, LEVELS_SUFFIX, LINK_SUFFIX, TERM_SUFFIX
from xr_demog.regressions import fits, linear, terms
from xr_demog.regressions.covariates import by_name
from xr_demog.regressions.fits import TERM, Fit

_LISTS_TERMS = re.compile(r"(.*_)?(term|coef|coeff|coefficient|predictor|feature|covariate|parameter)s?")


def coefficients(
    source: Any,
    *,
    name: str | None = None,
    link: Literal["identity", "log", "logit", "probit", "cloglog"] | None = None,
    draws: int | None = None,
    seed: int | None = None,
) -> xr.DataArray:
    """The coefficients of a regression, to be stored, selected and differentiated like any other parameter.

    Parameters
    ----------
    source
        A statsmodels fit (linear, generalised linear, discrete or mixed); a linear model of scikit-learn; a mapping
        or Series from terms to values; a DataFrame with a column for each term and a row for each draw; or a
        posterior on (``chain``, ``draw``), as ArviZ holds it, with a variable for each term.
    name
        Of the vital rate. By default that of a statsmodels fit's response.
    link
        Needed unless the source is a fit, which knows its own.
    draws
        For a fit: so many draws from the normal distribution of its fixed effects. For a posterior: so many
        of its draws.
    seed
        Fits with different names get independent draws from one seed. Posteriors of one length get the same
        rows, so that a joint posterior stays joint.

    Returns
    -------
    xarray.DataArray
        On the dim ``<name>_term``; on ``draw`` if there are draws; and on a dim named for the group of any random
        effects, which are added to the fixed ones. The link is the scalar coord ``<name>_link``.

    Examples
    --------
    >>> survival = xd.coefficients({"(Intercept)": -1, "size": 0.5}, name="survival", link="logit")
    >>> survival.survival_term.values.tolist()
    ['(Intercept)', 'size']
    """
    fit = _read(source)
    name = fit.response if name is None else name
    if not isinstance(name, str) or not name.isidentifier():
        raise DemogError(
            "coefficients needs name=, a word such as 'survival', which keeps its terms apart from others'."
        )
    if link is None and fit.link is None:
        raise DemogError(f"The link of {name} is not known. Say which it is with link=: {listing(linear.INVERSES)}.")
    if None not in (link, fit.link) and link != fit.link:
        raise DemogError(f"The fit of {name} has the link {fit.link!r}, not {link!r}. Leave link= out.")
    check_choice("link", link or fit.link, linear.INVERSES)

    values = fit.values.astype(np.float64).drop_attrs()
    check_unique(values.get_index(TERM), f"The list of terms of {name}")
    if not values.sizes[TERM]:
        raise DemogError(f"{name} has no terms.")
    values = refuse(values, np.isinf, f"The coefficient of {name}", "It must be finite.")
    if values.ndim == 1:
        values = refuse(values, np.isnan, f"The coefficient of {name}", "If the fit left that term out, drop it.")
    levels = _all_levels(fit)
    if fit.sample is not None:
        _check_terms(fit, *fit.sample, levels)
    if draws is not None:
        values = _with_draws(values, fit, name, check_length("draws", draws), seed)
    notes = {name + LINK_SUFFIX: link or fit.link} | ({name + LEVELS_SUFFIX: json.dumps(levels)} if levels else {})
    values = values.transpose(DRAW, ..., TERM, missing_dims="ignore").rename({TERM: name + TERM_SUFFIX})
    return values.assign_coords(notes).rename(name).assign_attrs(long_name=f"coefficients of {name}")


def _read(source: Any) -> Fit:
    if (library := fits.library_of(source)) == "statsmodels":
        return fits.from_statsmodels(source)
    if library == "sklearn":
        return fits.from_scikit_learn(source)
    if not isinstance(source, pd.DataFrame | pd.Series | xr.Dataset) and hasattr(source, "posterior"):
        source = source.posterior if isinstance(source.posterior, xr.Dataset) else source.posterior.to_dataset()
    if isinstance(source, xr.Dataset):
        return Fit(_from_posterior(source))
    if isinstance(source, pd.DataFrame):
        if source.index.inferred_type == "string":
            raise DemogError("A DataFrame needs a row for each draw. From a summary, pass the column of estimates.")
        values = convert.as_array(source, "The table of draws", [DRAW, TERM])
        return Fit(values.assign_coords({DRAW: np.arange(len(source)), TERM: list(map(str, source.columns))}))
    if isinstance(source, Mapping | pd.Series):
        return Fit(
            _joined([(str(term), convert.as_array(value, f"The term {term!r}")) for term, value in source.items()])
        )
    raise DemogError(
        "coefficients takes a fit of statsmodels or scikit-learn, a mapping, a Series, a DataFrame of draws or a "
        f"posterior Dataset, not a {type(source).__name__}."
    )


def _joined(found: list[tuple[str, xr.DataArray]]) -> xr.DataArray:
    if not found:
        return xr.DataArray(np.empty(0), {TERM: []}, TERM)
    aligned = align_together({f"the term {term!r} ({place})": value for place, (term, value) in enumerate(found, 1)})
    columns = xr.broadcast(*(value.reset_coords(drop=True) for value in aligned.values()))
    return xr.concat(columns, TERM).assign_coords({TERM: [term for term, _ in found]})


def _from_posterior(posterior: xr.Dataset) -> xr.DataArray:
    """A variable is a term, unless its dim lists terms or levels. Any other dim is a batch dim, such as a group."""
    if "chain" in posterior.dims and DRAW in posterior.dims:
        posterior = posterior.drop_vars(["chain", DRAW], errors="ignore").stack(
            sample=["chain", DRAW], create_index=False
        )
        posterior = posterior.rename(sample=DRAW).assign_coords({DRAW: np.arange(posterior.sizes["sample"])})
    found: dict[str, xr.DataArray] = {}
    plain: dict[str, Any] = {}  # the variable behind each fixed effect
    for key, values in posterior.items():
        name, bar, group = str(key).partition("|")  # Bambi's random effects
        name, own = "Intercept" if name == "1" else name, [str(dim) for dim in values.dims if dim != DRAW]
        if bar and group.endswith(("_sigma", "_offset")):
            continue
        if bar and f"{group}__factor_dim" in own:
            values = values.rename({f"{group}__factor_dim": group})
        pieces = {name: values}
        if listed := [dim for dim in own if _LISTS_TERMS.fullmatch(dim) or dim == f"{name}_dim"]:
            labels = values[listed[0]].to_numpy().tolist()
            names = [f"{name}[T.{label}]" if listed[0] == f"{name}_dim" else str(label) for label in labels]
            pieces = {term: values.isel({listed[0]: place}, drop=True) for place, term in enumerate(names)}
        for term, piece in pieces.items():
            if term in plain and not bar:
                raise DemogError(f"The variables {plain[term]!r} and {key!r} both give the term {term!r}. Drop one.")
            plain |= {} if bar else {term: key}
            found[term] = found[term] + piece if term in found else piece
    return _joined(list(found.items()))


def _all_levels(fit: Fit) -> dict[str, list[str]]:
    """All levels of each factor, known from a fit's design or from a reference level with the coefficient 0."""
    levels = {}
    for expression, known in fit.levels.items():
        if factor := terms.as_level(f"{expression}[T.a]"):
            levels[factor.name] = known
    if fit.link is None and fit.values.chunks is None:
        zero = (fit.values == 0).all([dim for dim in fit.values.dims if dim != TERM]).to_numpy()
        found = [terms.as_level(term) for term in fit.values[TERM].to_numpy().tolist()]
        for name in {factor.name for factor, is_zero in zip(found, zero, strict=True) if factor and is_zero}:
            levels[name] = [factor.level for factor in found if factor and factor.name == name]
    return levels


def _check_terms(fit: Fit, records: pd.DataFrame, design: Any, levels: dict[str, list[str]]) -> None:
    """Refuse a term whose values in the fit differ from what `predict` computes, as with a user's own function."""
    names = fit.values[TERM].to_numpy().tolist()[: design.shape[1]]
    for term, expected in zip(names, design.T, strict=True):
        one = xr.DataArray([1.0], {TERM: [term]}, TERM)
        found = linear.predictor(one, TERM, "the fit", by_name(records, {}), levels, "identity")
        if not np.allclose(found, expected, rtol=1e-5, atol=1e-9):
            raise DemogError(
                f"The term {term!r} does not mean in the fit what its name says. Make it a column of numbers or text, "
                "or give xd.predict the fitted model itself."
            )


def _with_draws(values: xr.DataArray, fit: Fit, name: str, count: int, seed: int | None) -> xr.DataArray:
    entropy = None if seed is None else [check_count("seed", seed, 0)]
    if DRAW in values.dims:
        if count > values.sizes[DRAW]:
            raise DemogError(f"draws is {count}, but {name} has only {values.sizes[DRAW]}.")
        chosen = np.sort(np.random.default_rng(entropy).choice(values.sizes[DRAW], count, replace=False))
        return values.isel({DRAW: chosen}).assign_coords({DRAW: np.arange(count)})
    if fit.covariance is None or not np.isfinite(fit.covariance).all():
        raise DemogError(
            f"draws= needs the covariance of a fit, which {name} lacks. Pass a DataFrame of draws instead."
        )
    check_size("The draws", 16 * count * values.size, "Ask for fewer.")
    random, known = np.random.default_rng(entropy and [*entropy, *name.encode()]), len(fit.covariance)
    # Through the correlations, since terms in different units differ hugely in their variances.
    spread = np.sqrt(np.diag(fit.covariance))
    scale = np.where(spread > 0, spread, 1)
    errors = np.zeros((count, values.sizes[TERM]))
    errors[:, :known] = scale * random.multivariate_normal(0 * scale, fit.covariance / np.outer(scale, scale), count)
    return values + xr.DataArray(errors, {DRAW: np.arange(count)}, (DRAW, TERM))
