"""A linear predictor, and the inverses of its links."""

import functools
import operator
from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from xr_demog.model import convert, direct
from xr_demog.model.errors import DemogError, listing
from xr_demog.model.labels import align_to, align_together, index_of, map_cells
from xr_demog.regressions import covariates, terms

_LEVEL = "level of a factor"


def _special(name: str, x: Any) -> Any:
    from scipy import special

    return getattr(special, name)(x)


INVERSES: dict[str, Any] = {
    "identity": lambda x: x,
    "log": np.exp,
    "logit": functools.partial(_special, "expit"),
    "probit": functools.partial(_special, "ndtr"),
    "cloglog": lambda x: -np.expm1(-np.exp(np.minimum(x, 700))),
}


def predictor(
    values: xr.DataArray,
    dim: Hashable,
    name: str,
    given: Mapping[str, Any],
    levels: Mapping[str, Sequence[str]],
    link: str,
) -> xr.DataArray:
    """The response to the terms along `dim`, on the dims of the coefficients and of the covariates that they use."""
    labels = [str(term) for term in index_of(values, dim)]
    if len(set(labels)) < len(labels):
        raise DemogError(f"{name} repeats a term among {listing(labels)}. Keep one of each.")
    categories = [
        key
        for key in given
        if key not in levels and any(key in term for term in labels) and covariates.is_category(given[key])
    ]
    parsed = {term: terms.factors(term, given, categories) for term in labels}
    uses, wanted = dict[str, str](), dict[str, dict[str, str]]()
    for term, factors in parsed.items():
        for factor in factors:
            if isinstance(factor, terms.Level):
                wanted.setdefault(factor.name, {})[factor.level] = factor.form
            keys = [factor.name] if isinstance(factor, terms.Level) else factor.names
            uses |= dict.fromkeys(keys, f"The term {term!r} of {name}")
    groups = {str(group): "" for group in values.dims if group != dim and group in given}
    arrays = covariates.select_aligned(given, groups | uses)
    values = _for_groups(values, name, arrays, list(groups))

    measured = {
        key: None for found in parsed.values() for f in found if isinstance(f, terms.Formula) for key in f.names
    }
    tables = [_indicators(arrays[key], key, own, levels.get(key), name) for key, own in wanted.items()]
    measures = sorted(measured, key=lambda key: -arrays[key].ndim)  # a mesh of sizes comes last, as an IPM wants it
    inputs = [values, *tables, *(convert.as_array(arrays[key], key) for key in measures)]
    places = {key: list(own) for key, own in wanted.items()}

    def total(b: NDArray[Any], *columns: NDArray[Any]) -> Any:
        flags = dict(zip(places, columns, strict=False))
        numbers = {key: np.asarray(x, np.float64) for key, x in zip(measures, columns[len(places) :], strict=True)}
        sums: dict[tuple[int, ...], Any] = {}  # terms of one shape first, so that few sums have the size of the whole
        for place, factors in enumerate(parsed.values()):
            value = b[..., place].astype(np.float64)
            for f in factors:
                value = value * (
                    flags[f.name][..., places[f.name].index(f.level)]
                    if isinstance(f, terms.Level)
                    else f.value(numbers)
                )
            sums[value.shape] = sums[value.shape] + value if value.shape in sums else value
        return np.asarray(INVERSES[link](functools.reduce(operator.add, sorted(sums.values(), key=np.size))))

    return map_cells(total, inputs, [dim, _LEVEL], [{}])[0]


def _for_groups(values: xr.DataArray, name: str, arrays: dict[str, xr.DataArray], groups: list[str]) -> xr.DataArray:
    """Select the coefficients of the random-effect groups that the covariates name or are indexed by."""
    for group in groups:
        members = arrays[group].compute()
        places = index_of(values, group).get_indexer(pd.Index(members.to_numpy().ravel())).reshape(members.shape)
        if (places < 0).any():
            unseen = listing(pd.unique(members.to_numpy()[places < 0].ravel()))
            raise DemogError(
                f"{name} has no effect for the {group} {unseen}, only for: {listing(index_of(values, group))}."
            )
        values = values.drop_vars(group, errors="ignore").isel({group: members.copy(data=places).drop_attrs()})
    for array in arrays.values():
        for shared in (d for d in array.dims if d in values.dims and direct.has_index(array, d)):
            values = align_to(values, shared, index_of(array, shared), name, subset=True)
    aligned = align_together(arrays | {f"the coefficients of {name}": values})
    return aligned[f"the coefficients of {name}"]


def _indicators(
    array: xr.DataArray, key: str, wanted: Mapping[str, str], known: Sequence[str] | None, name: str
) -> xr.DataArray:
    """For each wanted level, 1 where the covariate has it, 0 where it has another, and NaN where it is missing."""
    known = known or (list(wanted) if "all" in wanted.values() else None)

    def compare(items: NDArray[Any]) -> NDArray[np.float64]:
        codes, found = pd.factorize(np.asarray(items, object).ravel())
        spelled = [_spelling(item) for item in found]
        allowed = set(map(_spelling, known or wanted))
        others = [text for text in dict.fromkeys(spelled) if text and text not in allowed]
        if len(others) > (known is None):  # without a list of all levels, one may be the reference
            also = "" if known else ", and one reference level"
            raise DemogError(
                f"{name} knows the levels {listing(known or wanted)} of {key!r}{also}, not {listing(others)}."
            )
        if others and "joined" in wanted.values() and (allowed.isdisjoint(spelled) or others[0] > min(allowed)):
            raise DemogError(
                f"{name} needs the covariates {listing(key + level for level in wanted)}, unless those are levels of "
                f"{key!r} and {others[0]!r} is its reference level. If so, add the term {key + others[0]!r} with the "
                "coefficient 0."
            )
        rows = [[text == _spelling(level) if text else np.nan for level in wanted] for text in [*spelled, ""]]
        return np.array(rows, np.float64)[codes].reshape(*np.shape(items), len(wanted))

    if known is None and array.chunks is not None:  # each chunk could take another level for the reference
        array = array.chunk(-1)
    return map_cells(compare, [array], [], [{_LEVEL: len(wanted)}])[0]


def _spelling(level: object) -> str:
    """A level as normalised text, which is the same for 2001 and "2001.0", and for True and R's TRUE."""
    text = level.decode() if isinstance(level, bytes) else str(level)
    text = {"TRUE": "True", "FALSE": "False"}.get(text, text)
    return text.removesuffix(".0") if text.removesuffix(".0").lstrip("-").isdigit() else text
