"""The options ``weights=``, ``transition=`` and ``first=``, checked and made into arrays of probabilities."""

import contextlib
import functools
import operator
from collections.abc import Hashable, Iterable, Mapping
from typing import Any

import numpy as np
import xarray as xr

from xr_demog.model import convert
from xr_demog.model.errors import DemogError, listing, show, unknown
from xr_demog.model.find import NEGATIVE_OR_INFINITE, Field, Model, is_negative_or_infinite, repeated_along
from xr_demog.model.labels import align_to, align_together, depending_on, position, refuse
from xr_demog.model.names import STEP
from xr_demog.numerics import Floats

TO, FROM = "_to", "_from"  # after the name of a dim, in a transition matrix


def read(model: Model, sizes: dict[Hashable, int], weights: Any, transition: Any, first: Any) -> dict[str, Field]:
    """Those of `weights`, `transition` and `first` that were given, by name, each on all the dims in `sizes`."""
    dims = list(sizes)
    if any(STEP in getattr(given, "dims", ()) for given in (weights, transition)):
        raise DemogError(f"The chances of the environments are the same at every step, so cannot vary by {STEP!r}.")
    if weights is not None and transition is not None and len(dims) == 1:
        raise DemogError("Give weights= for independent environments or transition= for a Markov chain, not both.")
    chained = [] if transition is None else _chained(dims, transition)
    free = [dim for dim in dims if dim not in chained]
    shares = None if weights is None else _weights(model, dims, weights, free)
    found: dict[str, tuple[list[xr.DataArray], Mapping[Any, int]]] = {}
    if transition is not None:
        factors = [_transition(model, transition, chained)]
        if shares is not None:
            factors.append(shares.rename({dim: f"{dim}{TO}" for dim in free if dim in shares.dims}))
        # The dims that neither describes have equal probabilities.
        factors += [xr.DataArray(1 / sizes[dim]) for dim in free if shares is None or dim not in shares.dims]
        found["transition"] = factors, {f"{dim}{side}": sizes[dim] for side in (FROM, TO) for dim in dims}
    elif shares is not None:
        found["weights"] = [shares], sizes
    if first is not None:
        labels = _labels_by_dim(model, dims, first)
        factors = [_indicator(model, dims, dim, label) for dim, label in labels.items()]
        if shares is not None:
            factors.append(shares.sum([dim for dim in labels if dim in shares.dims], skipna=False))
        found["first"] = factors, sizes
    return {
        name: Field(repeated_along(_product(factors), core).rename(name), tuple(core))
        for name, (factors, core) in found.items()
    }


def flattened(name: str, values: Floats, count: int) -> Floats:
    """Reshape some cells of an array from `read`, so that all `count` environments lie along one axis."""
    return values.reshape(len(values), count, count) if name == "transition" else values.reshape(len(values), count)


def _product(factors: Iterable[xr.DataArray]) -> xr.DataArray:
    aligned = align_together({f"{factor.name} ({i + 1})": factor for i, factor in enumerate(factors)})
    return functools.reduce(operator.mul, aligned.values())


def _weights(model: Model, dims: list[Hashable], weights: Any, free: list[Hashable]) -> xr.DataArray:
    """Probabilities on some of the `free` dims, which are those that no Markov chain describes."""
    by_dim = isinstance(weights, Mapping) and len(weights) > 0 and all(key in dims for key in weights)
    if by_dim and not any(key in model.index(dim) for dim in dims[:1] for key in weights):
        given = dict(weights)
    elif isinstance(weights, xr.DataArray) and (own := [dim for dim in dims if dim in weights.dims]):
        given = {own[0]: weights}
    elif len(free) == 1:
        given = {free[0]: weights}
    else:
        raise DemogError(
            f"With the environments {listing(dims)}, weights must say which dim they are for. Give a DataArray "
            f"on one or more of them, or a mapping by dim, as in weights={{{dims[0]!r}: [...]}}."
        )
    weights = _product(model.along(values, dim, "weights") for dim, values in given.items())
    sides = [f"{dim}{side}" for dim in dims for side in (TO, FROM)]
    if stray := [dim for dim in weights.dims if dim in sides]:
        raise DemogError(f"weights cannot vary along {listing(stray)}. For a Markov chain, use transition=.")
    own = [dim for dim in dims if dim in weights.dims]
    if taken := [dim for dim in own if dim not in free]:
        raise DemogError(f"Give weights= or transition= for the dim {listing(taken)}, not both.")
    total = weights.sum(own, skipna=False)
    shares = weights / refuse(total, total == 0, "The sum of weights", "Some must be positive.")
    return _without_labels(shares, own).rename("weights")


def _without_labels(array: xr.DataArray, dims: Iterable[Hashable]) -> xr.DataArray:
    gone = set(dims)
    return array.drop_vars([name for name, coord in array.coords.items() if gone & set(coord.dims)])


def _chained(dims: list[Hashable], transition: Any) -> list[Hashable]:
    """The dims that follow the Markov chain."""
    has = set(transition.dims) if isinstance(transition, xr.DataArray) else set()
    chained = [dim for dim in dims if {f"{dim}{TO}", f"{dim}{FROM}"} & has]
    for dim in chained or dims[:1]:
        if not {f"{dim}{TO}", f"{dim}{FROM}"} <= has or has & set(dims):
            raise DemogError(
                f"transition must be a DataArray with the dims {f'{dim}{TO}'!r} and {f'{dim}{FROM}'!r}, so that its "
                f"direction is plain, and not with {listing(dims)}."
            )
    return chained


def _transition(model: Model, transition: xr.DataArray, chained: list[Hashable]) -> xr.DataArray:
    sides = {f"{dim}{side}": dim for dim in chained for side in (TO, FROM)}
    for side, dim in sides.items():
        transition = align_to(transition, side, model.index(dim), "transition")
    transition = model.align(convert.pure_number(transition, "transition"), "transition").astype(np.float64)
    transition = refuse(transition, is_negative_or_infinite, "transition", NEGATIVE_OR_INFINITE)
    to = [f"{dim}{TO}" for dim in chained]
    total = transition.sum(to, skipna=False)
    reason = "The chances of what follows an environment must add up to 1. Are the two dims swapped?"
    total = refuse(total, abs(total - 1) > 1e-6, f"The sum of transition over {listing(to)}", reason)
    return _without_labels(transition / total, sides).rename("transition")


def _labels_by_dim(model: Model, dims: list[Hashable], first: Any) -> dict[Hashable, Any]:
    if isinstance(first, Mapping) and first:
        for dim in first:
            if dim not in dims:
                raise unknown("dim of environments in first:", dim, dims)
        return dict(first)
    if isinstance(first, list | tuple) and len(first) == len(dims):
        return dict(zip(dims, first, strict=True))
    if len(dims) == 1:
        return {dims[0]: first}
    example = f"{{{dims[0]!r}: {show(model.index(dims[0])[0])}}}"
    raise DemogError(
        f"With the environments {listing(dims)}, first must be a label for each, or a mapping for some of "
        f"them, as in first={example}."
    )


def _indicator(model: Model, dims: list[Hashable], dim: Hashable, label: Any) -> xr.DataArray:
    """1 at a label along `dim`. A DataArray gives each cell its own label, and NaN where it is missing."""
    index = model.index(dim)
    if not isinstance(label, xr.DataArray) or not label.ndim:
        at = position(index, label, f"first environment along {dim!r}:")
        return xr.DataArray(1.0 * (np.arange(len(index)) == at), dims=[dim], name="first")
    if stray := [d for d in label.dims if d in dims]:
        raise DemogError(f"first picks one of the environments, so it cannot vary along {listing(stray)}.")
    label = model.align(label, "first")
    if index.dtype.kind == "M" and label.dtype.kind in "UO":
        with contextlib.suppress(ValueError, TypeError):  # or they are no dates, and are refused below
            label = label.astype("datetime64[us]")
    chosen = 1.0 * (label == xr.DataArray(index.to_flat_index().to_numpy(), dims=[dim]))
    count = chosen.sum([dim]).where(label.notnull())
    name, reason = f"The number of labels along {dim!r} that equal first", f"Choose from: {listing(index)}."
    return depending_on(chosen / count.where(count > 0), refuse(count, lambda n: abs(n - 1) > 0, name, reason)).rename(
        "first"
    )
