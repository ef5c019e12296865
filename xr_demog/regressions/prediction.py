"""Vital rates from a regression and covariates."""

import json
import re
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from xr_demog.model import convert, direct
from xr_demog.model.errors import DemogError, check_choice, listing
from xr_demog.model.labels import indexed, map_cells
from xr_demog.model.names import LEVELS_SUFFIX, LINK_SUFFIX, TERM_SUFFIX
from xr_demog.model.running import cutting
from xr_demog.regressions import fits, linear
from xr_demog.regressions.coefficients import coefficients
from xr_demog.regressions.covariates import by_name, is_category, select_aligned

_ROWS = 2**16  # handed to a model at a time


def predict(
    model: Any, covariates: Mapping[Any, Any] | xr.Dataset | pd.DataFrame | None = None, /, **more: Any
) -> xr.DataArray:
    """The mean response of a regression, on all the dims of its coefficients and of the covariates that it uses.

    It is lazy if they are, and NaN where one of them is. A term that is not understood, a missing covariate and
    an unseen level are errors. Covariates that no term uses are passed over, and units are not converted: state
    those with `expects`.

    Parameters
    ----------
    model
        A result of `coefficients`, whose terms are read as Python and R write them: ``Intercept``,
        ``(Intercept)``, ``const``, ``mp.may``, ``size:tas``, ``I(size^2)``, ``I(size ** 2)``, ``log(size)``,
        ``np.log(size)``, ``C(site)[T.b]``, ``siteb``. Or any fitted object with a ``predict`` method, such as a
        spline or a forest; a classifier gives the probability of its second class.
    covariates, **more
        By name: DataArrays, numbers or levels. A list gets a dim of that name, and the columns of a DataFrame
        share its index. A covariate named for a group of random effects picks each place's group.

    Examples
    --------
    >>> survival = xd.coefficients({"(Intercept)": -1, "size": 0.5}, name="survival", link="logit")
    >>> xd.predict(survival, size=xr.DataArray([2, 4], dims="stage")).round(3).values
    array([0.5  , 0.731])
    """
    given = by_name(covariates, more)
    if type(getattr(model, "model", None)).__name__ == "MixedLM":  # its own predictions leave the groups out
        model = coefficients(model, name="prediction")
    if not isinstance(model, xr.DataArray):
        return _from_fitted(model, given)
    model = indexed(model)
    dims = [dim for dim in model.dims if str(dim).endswith(TERM_SUFFIX) and direct.has_index(model, dim)]
    name = str(dims[0]).removesuffix(TERM_SUFFIX) if len(dims) == 1 else ""
    if name + LINK_SUFFIX not in model.coords or model[name + LINK_SUFFIX].ndim or not model.sizes[dims[0]]:
        raise DemogError(
            f"predict needs coefficients on one labelled dim '<name>{TERM_SUFFIX}', with their link in the coord "
            f"'<name>{LINK_SUFFIX}', but has the dims {listing(model.dims)}. Make them with xd.coefficients."
        )
    check_choice("link", link := model[name + LINK_SUFFIX].item(), linear.INVERSES)
    if name + LEVELS_SUFFIX in model.coords and model[name + LEVELS_SUFFIX].ndim:
        raise DemogError(f"The fits joined in {name} have different levels. Predict from each, and join the results.")
    levels = json.loads(model[name + LEVELS_SUFFIX].item()) if name + LEVELS_SUFFIX in model.coords else {}
    found = linear.predictor(convert.as_array(model, name), dims[0], name, given, levels, link)
    notes = [
        key
        for key, c in found.coords.variables.items()
        if not c.ndim and str(key).endswith((LINK_SUFFIX, LEVELS_SUFFIX))
    ]
    return found.drop_vars(notes).rename(name).assign_attrs(long_name=name)


def _from_fitted(model: Any, given: dict[str, Any]) -> xr.DataArray:
    kind = type(model).__name__
    if not callable(getattr(model, "predict", None)):
        raise DemogError(f"predict takes a result of xd.coefficients or a fitted model that can predict, not a {kind}.")
    names, as_frame = _inputs_of(model, given)
    arrays = select_aligned(given, dict.fromkeys(names, f"The {kind}"))
    arrays = {
        k: a if is_category(a) else convert.as_array(a, k).astype(np.float64, copy=False) for k, a in arrays.items()
    }
    classes = getattr(model, "classes_", None)
    if classes is not None and (len(classes) != 2 or not hasattr(model, "predict_proba")):
        raise DemogError(f"This {kind} must give the probability of one of two classes, but has {listing(classes)}.")

    def of_rows(frame: pd.DataFrame) -> NDArray[np.float64]:
        rows = frame if as_frame else frame.to_numpy()
        try:
            found = model.predict(rows) if classes is None else np.asarray(model.predict_proba(rows))[:, 1]
            return np.asarray(found, np.float64).reshape(len(frame))
        except Exception as error:
            raise DemogError(f"The {kind} cannot predict one number from {listing(frame.columns)}: {error}") from error

    def of_cells(*columns: NDArray[Any]) -> NDArray[np.float64]:
        spread = np.broadcast_arrays(*columns)
        result = np.full(spread[0].size, np.nan)
        for index, cells in cutting.slabs(spread[0].shape, _ROWS):
            frame = pd.DataFrame({name: column[index].ravel() for name, column in zip(arrays, spread, strict=True)})
            if (known := frame.notna().all(axis=1).to_numpy()).any():
                result[cells][known] = of_rows(frame[known].infer_objects())
        return result.reshape(spread[0].shape)

    return map_cells(of_cells, list(arrays.values()), [], [{}])[0]


def _inputs_of(model: Any, given: dict[str, Any]) -> tuple[list[str], bool]:
    """The covariates that a model takes, and whether it knows them by name. It may add a constant to `given`."""
    if hasattr(model, "feature_names_in_"):
        return list(map(str, model.feature_names_in_)), True
    names, as_frame = list(given), fits.library_of(model) != "sklearn"
    if fits.library_of(model) == "statsmodels" and hasattr(model, "params"):
        fits.refuse_offset(model.model)
        if (frame := getattr(model.model.data, "frame", None)) is None:
            given.setdefault("const", 1.0)
            return list(model.model.exog_names[: model.model.exog.shape[1]]), True
        right = str(model.model.formula).partition("~")[2]
        names = [
            str(name) for name in frame if re.search(rf"(?<![\w.]){re.escape(str(name))}(?![\w.(])", right)
        ] or names
    elif not as_frame and len(names) > 1 and names != [f"x{number}" for number in range(len(names))]:
        raise DemogError(
            f"This {type(model).__name__} was fitted without the names of its features, so their order is unknown. Fit "
            "it on a DataFrame, or pass the covariates in order as x0, x1, ..."
        )
    if not names:
        raise DemogError("predict needs at least one covariate for a fitted model.")
    return names, as_frame
