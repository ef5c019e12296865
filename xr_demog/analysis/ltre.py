"""Life table response experiments: which entries or parameters account for a difference in λ."""

import functools
from collections.abc import Hashable, Iterable
from typing import Any, Literal, TypeAlias

import numpy as np
import xarray as xr

from xr_demog.analysis import through_constructor
from xr_demog.analysis.long_run import lambda_
from xr_demog.analysis.reshape import matrix
from xr_demog.analysis.sensitivity import sensitivity
from xr_demog.constructors.building import with_matrices
from xr_demog.constructors.recipe import TAKEN_BACK, Recipe, recall, renamed
from xr_demog.constructors.registry import Constructor
from xr_demog.model import units
from xr_demog.model.door import Output, apply_one, labelled
from xr_demog.model.errors import DemogError, check_choice, unknown
from xr_demog.model.find import Data, Matrices, Model, numeric
from xr_demog.model.labels import align_to, index_of, position
from xr_demog.model.names import ENTRY, STAGE_DIMS

Values: TypeAlias = dict[str, xr.DataArray]

_NODES = 16  # of the Gauss rule along a path of parameters
_TAKES = {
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
        and sums over any of their own dims that they do not all have.

    Returns
    -------
    xarray.Dataset
        ``contribution``, and the ``residual`` by which their sum falls short. They are pure numbers, or
        per unit of the covariate. They are NaN where S is, where the stages present differ, and where a
        variance or slope has fewer than two points.
    """
    method = method or ("fixed" if reference is not None else "regression" if covariate is not None else "random")
    check_choice("method", method, _TAKES)
    given = {
        name
        for name, value in {"reference": reference, "dim": dim, "covariate": covariate}.items()
        if value is not None
    }
    takes = _TAKES[method]
    if not given or given - set(takes) or ("reference" not in takes and given != set(takes)):
        raise DemogError(
            f"ltre(method={method!r}) takes {'= or '.join(takes) if 'reference' in takes else '= and '.join(takes)}=."
        )

    model = Model(obj)
    if dim is not None:
        model.check_dim(dim)
    terms = _Terms(model, wrt, constructor)
    unit = "1"
    if "reference" in takes:
        base = None if reference is None else reference_model(model, reference, dim)
        parts, effect = _difference(terms, base, dim, exact=method == "exact")
    elif covariate is None:
        parts, effect = _spread(terms, dim, None)
    else:
        values = _covariate(model, covariate, dim)
        (parts, effect), unit = _spread(terms, dim, values), units.reciprocal(units.stated(values))

    what = {"random": "the variance of lambda", "regression": "the slope of lambda"}.get(method, "the change in lambda")
    residual = effect - sum(terms.total(name, part) for name, part in parts.items())
    return xr.Dataset(
        {
            "contribution": labelled(terms.gather(parts), "contribution", f"contribution to {what}", unit),
            "residual": labelled(residual, "residual", f"part of {what} that the contributions leave", unit),
        }
    )


def reference_model(model: Model, reference: Any, dim: Hashable | None) -> Model:
    """The model to compare with, in the order of `model`, given as such or as a label along `dim`."""
    if isinstance(reference, xr.Dataset) or (isinstance(reference, xr.DataArray) and reference.ndim):
        other = Model(reference).dataset
    elif dim is not None:
        other = model.dataset.isel({dim: position(model.index(dim), reference, f"reference along {dim!r}:")})
    else:
        raise DemogError("reference must be a model, such as ds.sel(site='control'); a label needs dim= as well.")
    for name in [name for name in other.dims if name in model.dataset.dims]:
        other = align_to(
            other,
            name,
            model.index(name) if name in ENTRY else index_of(model.dataset, name),
            "the reference",
            subset=name not in STAGE_DIMS,
        )
    # Where the reference was picked from is no part of the result.
    return Model(
        other.drop_vars([name for name, coord in other.coords.items() if not coord.ndim and name in model.dims])
    )


def _covariate(model: Model, covariate: Any, dim: Hashable) -> xr.DataArray:
    if isinstance(covariate, str):
        if covariate not in model.dataset.variables:
            raise unknown("covariate", covariate, model.dataset.variables)
        covariate = model.dataset[covariate]
    if not isinstance(covariate, xr.DataArray) and np.ndim(covariate) == 1:
        covariate = xr.DataArray(covariate if units.is_quantity(covariate) else np.asarray(covariate), dims=[dim])
    if not isinstance(covariate, xr.DataArray) or dim not in covariate.dims or set(covariate.dims) & set(STAGE_DIMS):
        raise DemogError(f"covariate must vary along {dim!r}, and not by stage.")
    covariate = numeric(units.dequantify(model.align(covariate, "covariate")), "covariate")
    values: xr.DataArray = covariate.astype(np.float64)
    return values.reset_coords(drop=True)


class _Terms:
    """The things that λ depends on: the matrix, or the parameters that it was built from."""

    def __init__(self, model: Model, wrt: Any, constructor: Any) -> None:
        self.model, self.listed = model, not isinstance(wrt, str | None)
        self.recipe: Recipe | None = None
        self.names = {"A": "A"}
        if wrt is not None:
            self.recipe = recall(model.dataset, constructor)
            self.names = through_constructor.resolve(self.recipe, wrt)
        elif constructor is not None:
            raise DemogError("constructor= goes with wrt=, which names the parameter.")
        self.values, self.root = self.read(model)
        self.own = {
            name: [dim for dim in value.dims if dim not in self.root.dims] for name, value in self.values.items()
        }

    def read(self, model: Model) -> tuple[Values, xr.DataArray]:
        """The values of all the terms in a model, and its λ."""
        if self.recipe is None:
            whole = matrix(model.dataset)
            return {"A": whole}, lambda_(whole)
        recipe = self.recipe if model is self.model else recall(model.dataset, self.recipe.offer.function)
        if recipe.options != self.recipe.options or recipe.variables.keys() != self.recipe.variables.keys():
            raise DemogError("The reference was built with other options or parameters, so they cannot be compared.")
        values = {
            name: numeric(units.dequantify(v), name).astype(np.float64)
            for name, v in recipe.inputs(model.dataset).items()
        }
        return values, through_constructor.slopes(model, recipe, [])[0]

    def at(self, values: Values) -> tuple[Values, xr.DataArray]:
        """The slopes of λ with respect to the chosen terms at some values of all, and λ there."""
        if self.recipe is None:
            return {"A": sensitivity(values["A"])}, lambda_(values["A"])
        recipe = Recipe(self.recipe.offer, {name: f"value of {name}" for name in values}, self.recipe.options)
        ds = xr.Dataset(
            {
                recipe.variables[k]: v.drop_attrs(deep=False).assign_attrs(self.values[k].attrs)
                for k, v in values.items()
            }
        )
        root, slopes = through_constructor.slopes(Model(with_matrices(ds, recipe)), recipe, list(self.names.values()))
        return slopes, root

    def total(self, name: str, part: xr.DataArray) -> xr.DataArray:
        """The sum over a term's own dims, passing over its absent stages only."""
        known = self.values[name].notnull()
        known = known.any([dim for dim in known.dims if dim not in part.dims])
        return part.where(known, 0).sum(self.own[name], skipna=False).where(known.any(self.own[name]))

    def gather(self, parts: Values) -> xr.DataArray:
        """The contributions as one array."""
        if not self.listed:
            ((name, part),) = parts.items()
            return renamed(part.transpose(..., *self.own[name]), TAKEN_BACK)
        common = [dim for dim in self.own[next(iter(parts))] if all(dim in self.own[name] for name in parts)]
        pieces = [
            parts[name].sum([d for d in self.own[name] if d not in common], min_count=1) for name in self.names.values()
        ]
        joined = xr.concat(xr.broadcast(*pieces), "parameter", coords="minimal", compat="override", join="exact")
        return renamed(
            joined.assign_coords(parameter=list(self.names)).transpose(..., "parameter", *common), TAKEN_BACK
        )


def _mean(values: xr.DataArray, used: xr.DataArray, dim: Hashable) -> xr.DataArray:
    """The mean over the places used; NaN if any of them is."""
    if dim not in values.dims:
        return values
    count = used.sum([dim])
    return values.where(used, 0).sum([dim], skipna=False) / count.where(count > 0)


def _centre(terms: _Terms, used: xr.DataArray, dim: Hashable) -> Values:
    """The mean of each term; wholly NaN where the places used differ in their stages."""
    means = {name: _mean(value, used, dim) for name, value in terms.values.items()}
    return {
        name: mean.where(~(terms.values[name].notnull() & used & mean.isnull()).any([dim, *terms.own[name]]))
        if dim in terms.values[name].dims
        else mean
        for name, mean in means.items()
    }


def _difference(terms: _Terms, base: Model | None, dim: Hashable, *, exact: bool) -> tuple[Values, xr.DataArray]:
    if base is None:
        start = _centre(terms, terms.root.notnull(), dim)
        root = terms.at(start)[1]
    else:
        start, root = terms.read(base)
    changes = {}
    for name, value in terms.values.items():
        if units.stated(start[name]) != units.stated(value) and base is not None:
            raise DemogError(f"The reference has {name!r} in other units. Convert one of them.")
        same_stages = (value.isnull() == start[name].isnull()).all(terms.own[name])
        changes[name] = (value - start[name]).where(same_stages)

    if exact and terms.recipe is None:
        from xr_demog.kernels import perturbation

        ends = [Matrices({"A": values["A"]}) for values in (terms.values, start)]
        parts = {"A": apply_one(terms.model, perturbation.path_contributions, ends, Output("A", "", ENTRY), work=1e4)}
    else:
        nodes, weights = (
            xr.DataArray(x, dims="_node") for x in np.polynomial.legendre.leggauss(_NODES if exact else 1)
        )
        slopes, _ = terms.at({name: start[name] + (nodes + 1) / 2 * change for name, change in changes.items()})
        parts = {
            name: changes[name] * (slope * weights / 2).sum("_node", skipna=False) for name, slope in slopes.items()
        }
    return parts, terms.root - root


def _spread(terms: _Terms, dim: Hashable, covariate: xr.DataArray | None) -> tuple[Values, xr.DataArray]:
    """Covariances with the linear part of λ, or slopes on a covariate."""
    used = terms.root.notnull() if covariate is None else terms.root.notnull() & covariate.notnull()
    mean, centre = functools.partial(_mean, used=used, dim=dim), _centre(terms, used, dim)
    slopes, _ = terms.at(centre)
    moves = {name: (terms.values[name] - centre[name]) * slope for name, slope in slopes.items()}
    swing, count = terms.root - mean(terms.root), used.sum([dim])
    if covariate is None:
        against: Any = sum(terms.total(name, move) for name, move in moves.items())
        scale, effect = (count - 1).where(count > 1) / count, swing
    else:
        against = effect = covariate - mean(covariate)
        varies = covariate.where(used, -np.inf).max([dim]) > covariate.where(used, np.inf).min([dim])
        scale = mean(against**2).where(varies)
    return {name: mean(move * against) / scale for name, move in moves.items()}, mean(swing * effect) / scale
