"""Life table response experiments: which entries or parameters account for a difference in λ."""

import functools
from collections.abc import Hashable, Iterable
from typing import Any, Literal

import numpy as np
import xarray as xr

from xr_demog.analysis.derivatives.ltre_terms import LtreTerms, Values, only_indexes
from xr_demog.constructors.registry import Constructor
from xr_demog.model import convert, durations, units
from xr_demog.model.apply import Output, apply_one, labelled
from xr_demog.model.errors import DemogError, check_choice, listing, unknown
from xr_demog.model.find import Data, Matrices, Model
from xr_demog.model.labels import align_to, depending_on, index_of, position, refuse, warn_if_any, with_plain_labels
from xr_demog.model.names import ENTRY, INTERVAL, STAGE_DIMS

_NODES = 16  # The points of the Gauss-Legendre rule that integrates along a path of parameters.
_METHOD_ARGUMENTS = {
    "fixed": ("reference", "dim"),
    "exact": ("reference", "dim"),
    "random": ("dim",),
    "regression": ("dim", "covariate"),
}


def ltre(
    obj: Data,
    *,
    reference: Any = None,
    dim: Hashable | None = None,
    covariate: xr.DataArray | str | Iterable[float] | None = None,
    method: Literal["fixed", "exact", "random", "regression"] | None = None,
    wrt: str | Iterable[str] | None = None,
    constructor: str | Constructor | None = None,
    progress: bool = False,
) -> xr.Dataset:
    """Divide a difference, a variance or a trend in λ among the matrix entries or a constructor's parameters.

    Parameters
    ----------
    reference
        A model to compare with, or a label along `dim`. With `dim` alone, the fixed and exact methods
        compare with the mean over it.
    dim
        The dim of treatments, years or sites. Where a matrix or the covariate is missing, that place is
        left out for that cell alone.
    covariate
        For a regression: values along `dim`, or the name of a variable.
    method
        By default "fixed" with a reference, "regression" with a covariate, and else "random".

        - ``"fixed"``: λ − λ_ref ≈ Σ (A − A_ref) ∘ S, with the sensitivities S of the midpoint.
        - ``"exact"``: the same with S averaged along the straight path, so that the sum is exact. By
          parameter the path takes 16 points, and any error of that rule shows in the residual.
        - ``"random"``: var λ ≈ Σᵢⱼ Σₖₗ cov(aᵢⱼ, aₖₗ) sᵢⱼ sₖₗ, with S at the mean and the divisor k − 1.
        - ``"regression"``: the slope of λ on the covariate ≈ Σ (slope of aᵢⱼ) sᵢⱼ, with S at the mean.
    wrt, constructor
        Parameters to use in place of entries, as for `sensitivity`. A list gives the dim ``parameter``,
        and sums over any of their own dims that they do not all have. Another parameter that makes the matrix
        jump, as a soil code or a threshold does, is held at its value at either end, and its own effect is left
        in the residual. Contributions are NaN, with a warning, if they need its slope or the mean of a code.

    Returns
    -------
    xarray.Dataset
        ``contribution``, and the ``residual`` by which their sum falls short. They are pure numbers, or
        per unit of the covariate. They are NaN where S is, where the stages present differ, and where a
        variance or slope has fewer than two points. Steps of different lengths are refused.

    References
    ----------
    - Caswell (1989), Ecological Modelling 46: 221.
    - Caswell (2001), Matrix Population Models, 2nd edition, chapter 10.

    Examples
    --------
    >>> sites = xd.examples.synthetic().sel(species="early").mean("year")
    >>> why = sites.demog.ltre(reference="valley", dim="site").sel(site="ridge")
    >>> why.contribution.sum("stage_to").round(3).values  # by the stage that the entries belong to
    array([-0.062, -0.051, -0.136])
    """
    method = method or ("fixed" if reference is not None else "regression" if covariate is not None else "random")
    check_choice("method", method, _METHOD_ARGUMENTS)
    arguments = {"reference": reference, "dim": dim, "covariate": covariate}
    given, takes = {name for name, value in arguments.items() if value is not None}, _METHOD_ARGUMENTS[method]
    either = "reference" in takes
    if not given or given - set(takes) or (not either and given != set(takes)):
        raise DemogError(f"ltre(method={method!r}) takes {('= or ' if either else '= and ').join(takes)}=.")

    model = Model(with_plain_labels(Model(obj).dataset), progress)
    if dim is not None:
        model.check_dim(dim)
    base = None if reference is None else reference_model(model, reference, dim)
    terms, unit = LtreTerms(model, base, dim, wrt, constructor), "1"
    if terms.factors and base is None:
        raise DemogError(
            f"The factor {listing(terms.factors)} has no mean. Compare with a reference=, or give it one level."
        )
    if either:
        parts, effect = _difference(terms, dim if base is None else None, exact=method == "exact")
    elif covariate is None:
        parts, effect = _variance_or_slope(terms, dim, None)
    else:
        values = _covariate(model, covariate, dim)
        (parts, effect), unit = _variance_or_slope(terms, dim, values), units.reciprocal(units.stated(values))

    what = {"random": "the variance of lambda", "regression": "the slope of lambda"}.get(method, "the change in lambda")
    residual = effect - sum(terms.total(name, part) for name, part in parts.items())
    contribution = depending_on(terms.gather(parts), effect)  # the matrices are checked on the way to their λ
    results = {
        "contribution": labelled(contribution, "contribution", f"contribution to {what}", unit),
        "residual": labelled(residual, "residual", f"part of {what} that the contributions leave", unit),
    }
    return terms.with_coords(
        check_intervals(xr.Dataset(results), model.interval, (base or model).interval, dim if base is None else None)
    ).transpose(*terms.root.dims, ..., missing_dims="ignore")


def reference_model(model: Model, reference: Any, dim: Hashable | None) -> Model:
    """The model to compare with, in the order of `model`, given as such or as a label along `dim`."""
    if isinstance(reference, xr.Dataset) or (isinstance(reference, xr.DataArray) and reference.ndim):
        other = Model(reference).dataset
    elif dim is not None:
        other = model.dataset.isel({dim: position(model.index(dim), reference, f"reference along {dim!r}:")})
    else:
        raise DemogError("reference must be a model, such as ds.sel(site='control'); a label needs dim= as well.")
    for name in [name for name in other.dims if name in model.dataset.dims]:
        index = model.stages if name in ENTRY else index_of(model.dataset, name)
        other = align_to(other, name, index, "the reference", subset=name not in STAGE_DIMS)
    return Model(with_plain_labels(other))


def check_intervals(
    results: xr.Dataset, step: xr.DataArray | None, other: xr.DataArray | None, dim: Hashable | None
) -> xr.Dataset:
    """Return the results, or raise an error if the two intervals differ, or if they vary along `dim`."""
    if step is None or other is None:
        return results
    step, other = only_indexes(step), only_indexes(durations.convert_time(other, step.attrs["units"]))
    other = other.fillna(np.inf).min([dim]) if dim in other.dims else other
    gap = abs(step - other).where(abs(step / other - 1) > 1e-3, 0)
    gap = gap.max([d for d in gap.dims if d not in results["residual"].dims])
    reason = (
        "Values of λ over steps of different lengths cannot be compared. To do it anyway, use ds.drop_vars('interval')."
    )
    passed = refuse(gap, lambda x: x > 0, f"The difference in {INTERVAL} ({step.attrs['units']})", reason)
    return results.assign({name: depending_on(result, passed).variable for name, result in results.items()})


def _covariate(model: Model, covariate: Any, dim: Hashable) -> xr.DataArray:
    if isinstance(covariate, str):
        if covariate not in model.dataset.variables:
            raise unknown("covariate", covariate, model.dataset.variables)
        covariate = model.dataset[covariate]
    values = convert.as_array_along(covariate, dim, "covariate")
    if values is None or set(values.dims) & set(STAGE_DIMS):
        raise DemogError(f"covariate must vary along {dim!r}, and not by stage.")
    return only_indexes(model.align(with_plain_labels(values), "covariate").astype(np.float64))


def _mean(values: xr.DataArray, used: xr.DataArray, dim: Hashable) -> xr.DataArray:
    """The mean over the places used; NaN if any of them is."""
    if dim not in values.dims:
        return values
    count = used.sum([dim])
    return values.where(used, 0).sum([dim], skipna=False) / count.where(count > 0)


def _centre(terms: LtreTerms, used: xr.DataArray, dim: Hashable) -> Values:
    """The mean of each term; wholly NaN where the places used differ in their stages."""
    means = {name: _mean(value, used, dim) for name, value in terms.values.items()}
    for name, value in terms.values.items():
        if dim in value.dims:
            means[name] = means[name].where(
                ~(value.notnull() & used & means[name].isnull()).any([dim, *terms.own[name]])
            )
    return means


def _subtract(value: xr.DataArray, start: xr.DataArray) -> xr.DataArray:
    """The difference, which is 0 between two infinite stage durations."""
    infinite = (value == np.inf) & (start == np.inf)
    return value.where(~infinite, 0) - start.where(~infinite, 0)


def _difference(terms: LtreTerms, mean_over: Hashable | None, *, exact: bool) -> tuple[Values, xr.DataArray]:
    start, root = terms.start, terms.start_root
    if mean_over is not None:
        start = _centre(terms, terms.root.notnull(), mean_over)
        root = terms.root_at(start)
    changes = {}
    for name, value in terms.values.items():
        same_stages = (value.isnull() == start[name].isnull()).all(terms.own[name])
        changes[name] = _subtract(value, start[name]).where(same_stages)

    if exact and terms.recipe is None:
        from xr_demog.numerics.eigen import perturbation

        ends = [Matrices({"A": values["A"]}) for values in (terms.values, start)]
        path = apply_one(terms.model, perturbation.path_contributions, ends, Output("A", "", ENTRY), work=1e4)
        return {"A": only_indexes(path)}, terms.root - root
    nodes, weights = (xr.DataArray(x, dims="_node") for x in np.polynomial.legendre.leggauss(_NODES if exact else 1))
    jumps = terms.jumps(start)
    codes = {} if mean_over is not None else jumps
    if codes or terms.factors:  # each point of the path is taken twice, with the codes of either end
        nodes, weights = xr.concat([nodes, nodes], "_node"), xr.concat([weights, weights], "_node") / 2
    points = {name: start[name] + (nodes + 1) / 2 * change for name, change in changes.items()}
    far = xr.DataArray(np.arange(nodes.size) >= nodes.size // 2, dims="_node")
    points |= {name: own.where(far, other) for name, (own, other) in terms.factors.items()}
    for name, is_code in codes.items():
        points[name] = points[name].where(~is_code, terms.values[name].where(far, start[name]))
    slopes = terms.slopes_at(points)
    parts = {name: changes[name] * (slope * weights / 2).sum("_node", skipna=False) for name, slope in slopes.items()}
    return _mask_jumps(terms, parts, jumps, held=mean_over is None), terms.root - root


def _mask_jumps(terms: LtreTerms, parts: Values, jumps: Values, *, held: bool, dim: Hashable | None = None) -> Values:
    """Warn and give NaN for a parameter that makes the matrix jump; for all of them if it is a code not `held`."""
    for name, jumping in jumps.items():
        coded = jumping & (terms.values[name] % 1 == 0).all(terms.own[name]) & (not held)
        own = jumping if name in parts else coded
        coded, own = (flags.any([dim]) if dim in flags.dims else flags for flags in (coded, own))
        message = (
            f"the matrix jumps as {name!r} changes, as for a code or a threshold, so contributions that need its slope "
            "or its mean are NaN. Compare with a reference=, and leave it out of wrt=."
        )
        own = warn_if_any(own, lambda cells, message=message: f"In {cells}, {message}")  # type: ignore[misc]
        parts = {key: part.where(~(own if key == name else own & coded)) for key, part in parts.items()}
    return parts


def _variance_or_slope(terms: LtreTerms, dim: Hashable, covariate: xr.DataArray | None) -> tuple[Values, xr.DataArray]:
    """The contributions to the variance of λ (to first order) or to its slope on a covariate, and that effect."""
    used = terms.root.notnull() if covariate is None else terms.root.notnull() & covariate.notnull()
    mean, centre = functools.partial(_mean, used=used, dim=dim), _centre(terms, used, dim)
    slopes = terms.slopes_at(centre)
    moves = {name: _subtract(terms.values[name], centre[name]) * slope for name, slope in slopes.items()}
    deviation, count = terms.root - mean(terms.root), used.sum([dim])
    if covariate is None:
        against: Any = sum(terms.total(name, move) for name, move in moves.items())
        scale, effect = (count - 1).where(count > 1) / count, deviation
    else:
        against = effect = covariate - mean(covariate)
        varies = covariate.where(used, -np.inf).max([dim]) > covariate.where(used, np.inf).min([dim])
        scale = mean(against**2).where(varies)
    parts = {name: mean(move * against) / scale for name, move in moves.items()}
    return _mask_jumps(terms, parts, terms.jumps(centre), held=False, dim=dim), mean(deviation * effect) / scale
