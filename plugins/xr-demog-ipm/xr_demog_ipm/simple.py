"""An integral projection model from regressions on size and climate."""

from typing import Any

import numpy as np
import xarray as xr
from scipy.special import expit

import xr_demog as xd
from xr_demog_ipm.composition import compose
from xr_demog_ipm.mesh import SIZE, Mesh


def ipm(
    survival: xr.DataArray,
    growth: xr.DataArray,
    growth_sd: xr.DataArray,
    fecundity: xr.DataArray,
    recruit_size: xr.DataArray,
    recruit_sd: xr.DataArray,
    climate: xr.DataArray | None = None,
    *,
    lower: float,
    upper: float,
    mesh: int = 100,
) -> xr.Dataset:
    """Discretise K(z', z) = s(z) g(z' | z) + f(z) c(z') by the midpoint rule.

    The densities g and c are rescaled to sum to 1 on the mesh, so that nobody is evicted past its ends.

    Parameters
    ----------
    survival, growth, fecundity, recruit_size
        Regression coefficients on the dim ``term``, labelled "intercept", "size", a covariate's name, or a
        product such as "size:size" or "size:rain". They give the logit of s, the mean of the normal g, the
        log of f, and the mean of the normal c.
    growth_sd, recruit_sd
        The standard deviations of g and c.
    climate
        The covariates, on the dim ``covariate``.
    lower, upper, mesh
        The range of sizes, and the number of classes. There is a warning if a class is over 1.5 times as wide
        as a deviation, or if more than 0.5% of the population's growth passes beyond the range.

    Returns
    -------
    xarray.Dataset
        ``U`` and ``F``, with the midpoints as stage labels.
    """
    given = survival, growth, growth_sd, fecundity, recruit_size, recruit_sd, climate
    if any(SIZE in getattr(value, "dims", ()) for value in given):  # a batch dim, by the name that the mesh needs
        moved: Any = (
            x.rename({SIZE: "batch size"}) if x is not None and SIZE in x.dims else x for x in map(_as_array, given)
        )
        return ipm(*moved, lower=lower, upper=upper, mesh=mesh).rename({"batch size": SIZE})
    size = Mesh(lower, upper, mesh)
    factors = {"intercept": xr.DataArray(1.0), "size": size.z}
    if climate is not None:
        if "covariate" not in climate.coords or "covariate" not in climate.dims:
            raise xd.DemogError("climate needs a labelled dim 'covariate': use ds[names].to_dataarray('covariate').")
        _check_dims(climate, "climate", "covariate")
        if taken := [name for name in factors if name in climate["covariate"].to_numpy().tolist()]:
            raise xd.DemogError(f"A covariate cannot be named {taken[0]!r}, which is a term of its own. Rename it.")
        factors |= {str(name): climate.sel(covariate=name, drop=True) for name in climate["covariate"].to_numpy()}

    survives = xr.apply_ufunc(expit, _predict(survival, "survival", factors), dask="allowed")
    births = xr.ufuncs.exp(_predict(fecundity, "fecundity", factors))
    grown = size.normal(_predict(growth, "growth", factors), _deviation(growth_sd, "growth_sd"), survives)
    born = size.normal(_predict(recruit_size, "recruit_size", factors), _deviation(recruit_sd, "recruit_sd"), births)
    return compose({"individual": size}, U={("individual",) * 2: grown}, F={("individual",) * 2: born})


def _as_array(value: Any) -> xr.DataArray | None:
    return None if value is None else xr.DataArray(value)


def _check_dims(array: xr.DataArray, name: str, own: str) -> None:
    """Refuse to take one of the model's own dims for a batch dim."""
    if stray := [d for d in ("term", "covariate", "stage", "stage_to", "stage_from") if d in array.dims and d != own]:
        raise xd.DemogError(f"{name} cannot vary along {stray[0]!r}. Select one value, or rename that dim.")
    if own in array.dims and own in array.coords and not array[own].to_index().is_unique:
        raise xd.DemogError(f"{name} repeats a label along {own!r}. Keep one of each.")


def _deviation(sd: xr.DataArray, name: str) -> xr.DataArray:
    def positive(values: np.typing.NDArray[np.float64]) -> np.typing.NDArray[np.float64]:
        if (values <= 0).any():
            raise xd.DemogError(f"{name} must be positive, but has the value {np.nanmin(values):g}.")
        return values

    sd = xr.DataArray(sd).astype(float)
    _check_dims(sd, name, "stage_from")
    checked: xr.DataArray = xr.apply_ufunc(positive, sd, dask="parallelized", output_dtypes=[float])
    return checked.sortby("stage_from").rename(stage_from=SIZE) if "stage_from" in checked.dims else checked


def _predict(coefficients: xr.DataArray, name: str, factors: dict[str, xr.DataArray]) -> xr.DataArray:
    if "term" not in coefficients.coords or "term" not in coefficients.dims:
        raise xd.DemogError(f"{name} needs a labelled dim 'term', such as ['intercept', 'size'].")
    _check_dims(coefficients, name, "term")
    # Terms are summed by their power of size first, so that only the last few operations have a value for each class.
    by_power: dict[int, xr.DataArray] = {}
    for place, term in enumerate(coefficients["term"].to_numpy()):
        value, names = coefficients.isel(term=place, drop=True), str(term).split(":")
        if not set(names) <= set(factors):
            raise xd.DemogError(f"The term {str(term)!r} of {name} is unknown. Terms are made of: {list(factors)}.")
        for factor in (factor for factor in names if factor not in ("intercept", "size")):
            value = value * factors[factor]
        power = names.count("size")
        by_power[power] = by_power[power] + value if power in by_power else value
    first, *others = (value * factors["size"] ** power if power else value for power, value in by_power.items())
    return sum(others, first)
