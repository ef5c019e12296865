"""Vital rates from a regression and covariates."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from xr_demog.model import convert, direct
from xr_demog.model.errors import DemogError, check_choice, listing
from xr_demog.model.labels import indexed, map_cells
from xr_demog.model.names import LEVELS_SUFFIX, LINK_SUFFIX, TERM_SUFFIX, regression_notes
from xr_demog.model.running import cutting
from xr_demog.regressions import fits, levels, linear, scikit_learn, statsmodels
from xr_demog.regressions.coefficients import coefficients
from xr_demog.regressions.covariates import Given, is_category
from xr_demog.regressions.design import Design

_ROWS = 2**16  # handed to a model at a time


def predict(
    model: Any, covariates: Mapping[Any, Any] | xr.Dataset | pd.DataFrame | None = None, /, **more: Any
) -> xr.DataArray:
    """The mean response of a regression, on all the dims of its coefficients and of the covariates that it uses.

    It is lazy if they are, and NaN where one of them is. A term that is not understood, a missing covariate and
    an unseen level are errors. Covariates that no term uses are passed over, and units are not converted: state
    those with `expects`.

    R's ``siteb`` or ``year2002`` could as well be a covariate, so there the reference level must come first in order
    and be given beside another level, or else be added as a term with the coefficient 0. Numbered levels other than
    years need that term, or values given as text.

    Parameters
    ----------
    model
        A result of `coefficients`, whose terms are read as Python and R write them: ``Intercept``,
        ``(Intercept)``, ``const``, ``mp.may``, ``size:tas``, ``I(size^2)``, ``I(size ** 2)``, ``log(size)``,
        ``np.log(size)``, ``C(site)[T.b]``, ``siteb``. Or any fitted object with a ``predict`` method, such as an
        additive model or a forest; a classifier gives the probability of its second class.
    covariates, **more
        By name: DataArrays, numbers or levels. A list gets a dim of that name, and the columns of a DataFrame
        share its index. A covariate named for a group of random effects picks each place's group. Levels match
        whether they are numbers, text or categories. The keywords ``exposure=`` and ``offset=`` are required
        by a fit that had one, as in ``predict(seeds, size=3, exposure=1)`` for the rate per unit of exposure.

    Examples
    --------
    >>> survival = xd.coefficients({"(Intercept)": -1, "size": 0.5}, name="survival", link="logit")
    >>> xd.predict(survival, size=xr.DataArray([2, 4], dims="stage")).round(3).values
    array([0.5  , 0.731])
    """
    given = Given(covariates, more)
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
    found = linear.predictor(convert.as_array(model, name), dims[0], name, given, Design.of(model, name), link)
    # Coefficients that came from a Dataset carry the notes of its other regressions too.
    scalars = [str(key) for key, coord in found.coords.variables.items() if not coord.ndim]
    others = [key.removesuffix(LINK_SUFFIX) + TERM_SUFFIX for key in scalars if key.endswith(LINK_SUFFIX)]
    notes = [key for key in scalars if key in regression_notes(others) or key.endswith(LEVELS_SUFFIX)]
    return found.drop_vars(notes).rename(name).assign_attrs(long_name=name)


def _from_fitted(model: Any, given: Given) -> xr.DataArray:
    """Call a fitted model on the broadcast covariates, with the levels and dtypes that it was fitted on."""
    owner = f"The {type(model).__name__}"
    predictor = _as_predictor(model, given)
    names = predictor.names or list(given.by_name(predictor.offsets))  # An intercept alone takes their dims.
    if not names and not predictor.offsets:
        raise DemogError("predict needs at least one covariate for a fitted model.")
    given.table = predictor.defaults | given.table
    arrays = given.select(dict.fromkeys(names, owner), predictor.offsets, owner)
    for name, array in arrays.items():
        if name not in predictor.levels and not is_category(array) and array.dtype.kind != "M":
            arrays[name] = convert.as_array(array, name).astype(np.float64, copy=False)

    def of_rows(frame: pd.DataFrame) -> NDArray[np.float64]:
        frame = frame.reset_index(drop=True).infer_objects()
        for name in frame:
            if name in predictor.levels:
                frame[name] = predictor.levels[name].array.take(frame[name].to_numpy())
            elif name in predictor.dtypes:
                frame[name] = _with_dtype(frame[name], predictor.dtypes[name])
        try:
            return np.asarray(predictor.function(frame), np.float64).reshape(len(frame))
        except DemogError:
            raise
        except Exception as error:
            reason = " ".join([str(error), *getattr(error, "__notes__", [])])
            raise DemogError(f"{owner} cannot predict one number from {listing(frame.columns)}: {reason}") from error

    def as_column(name: str, items: NDArray[Any]) -> NDArray[Any]:
        """A factor becomes the positions of its levels, before it is broadcast."""
        if name not in predictor.levels:
            return items
        places = levels.match(items, list(predictor.levels[name]), name, owner)
        return np.where(places == levels.MISSING, np.nan, places)

    def of_cells(*columns: NDArray[Any]) -> NDArray[np.float64]:
        spread = np.broadcast_arrays(*map(as_column, arrays, columns))
        result = np.full(spread[0].size, np.nan)
        for index, cells in cutting.slabs(spread[0].shape, _ROWS):
            frame = pd.DataFrame({name: column[index].ravel() for name, column in zip(arrays, spread, strict=True)})
            if (known := frame.notna().all(axis=1).to_numpy()).any():
                result[cells][known] = of_rows(
                    frame[known].astype({k: np.intp for k in frame if k in predictor.levels})
                )
        return result.reshape(spread[0].shape)

    return map_cells(of_cells, list(arrays.values()), [], [{}])[0]


def _as_predictor(model: Any, given: Given) -> fits.Predictor:
    if not callable(getattr(model, "predict", None)):
        kind = type(model).__name__
        raise DemogError(f"predict takes a result of xd.coefficients or a fitted model that can predict, not a {kind}.")
    if fits.library_of(model) == "statsmodels":
        return statsmodels.as_predictor(model)
    return scikit_learn.as_predictor(model, given.by_name())


def _with_dtype(column: "pd.Series[Any]", dtype: Any) -> "pd.Series[Any]":
    """The column with this dtype, if no value is lost by that."""
    if column.dtype.kind != "f" and not isinstance(dtype, pd.CategoricalDtype):
        return column
    converted: pd.Series[Any] = column.astype(dtype) if dtype == "category" or np.isfinite(column).all() else column
    return converted if (converted == column).all() else column
