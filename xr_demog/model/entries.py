"""Choosing entries of the matrices: by (to, from) pairs, by a mask, or by the part that they belong to."""

from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from xr_demog.model import convert
from xr_demog.model.errors import DemogError, check_choice, listing
from xr_demog.model.find import Model
from xr_demog.model.labels import is_labelled, position
from xr_demog.model.names import ENTRY, FROM, MATRICES, STAGE, TO
from xr_demog.model.running.mapping import laid_out
from xr_demog.numerics import Bools


def mask(model: Model, entries: Any, name: str) -> xr.DataArray:
    """True at some entries, from a list of (to, from) pairs or from a mask, which may have batch dims."""
    n = len(model.stages)
    if isinstance(entries, pd.DataFrame) and not is_labelled(entries.columns):
        entries = entries.to_numpy()
    if isinstance(entries, pd.DataFrame):
        labels = {TO: list(entries.index), FROM: list(entries.columns)}
        entries = convert.as_array(entries, name, ENTRY).assign_coords(labels)
    elif hasattr(entries, "todense"):
        entries = convert.as_array(entries, name, ENTRY)
    if not isinstance(entries, xr.DataArray):
        entries = np.asarray(entries) if isinstance(entries, np.matrix) else entries
        rows = list(entries) if isinstance(entries, Iterable) else [entries]
        if len(rows) == 2 and all(np.isscalar(row) for row in rows):
            rows = [tuple(rows)]
        if all(isinstance(row, tuple | list) and _is_pair(row, n) for row in rows):
            flags = np.zeros((n, n), np.bool_)
            for to, from_ in rows:
                flags[position(model.stages, to, STAGE), position(model.stages, from_, STAGE)] = True
            return xr.DataArray(flags, dims=ENTRY)
        if all(np.ndim(row) == 1 and len(row) == n for row in rows):
            entries = convert.as_array(rows, name, ENTRY)
    if not isinstance(entries, xr.DataArray) or entries.dtype != bool or STAGE in entries.dims:
        raise DemogError(
            f"{name} must be a list of (to, from) tuples of stage labels, or a mask of True and False on "
            f"{TO!r} and {FROM!r} ({n} by {n}). For a mask of 0 and 1, use astype(bool)."
        )
    return model.align(entries, name).reset_coords(drop=True)


def _is_pair(row: tuple[Any, ...] | list[Any], n: int) -> bool:
    """Whether this is two labels, rather than a row of a mask."""
    if len(row) != 2 or any(isinstance(item, bool | np.bool_) for item in row):
        return False
    return isinstance(row, tuple) or n != 2 or not all(item in (0, 1) for item in row)


class Target(NamedTuple):
    """The entries that an ``on=`` argument selects, and in which parts. No parts means the whole matrix."""

    parts: tuple[str, ...]
    entries: Bools


def target(model: Model, on: Any) -> Target:
    """From the name of a matrix, a list of such names, or anything that `mask` takes."""
    n = len(model.stages)
    if isinstance(on, list | tuple) and len(on) > 0 and all(isinstance(item, str) and item in MATRICES for item in on):
        names = [] if len(on) == 2 and all(item in model.stages for item in on) else list(on)
    else:
        names = [on] if isinstance(on, str) else []
    for name in names:
        check_choice("matrix in on=", name, MATRICES)
        if name != "A" and name not in model.parts.parts:
            raise DemogError(f"on={name!r} needs that matrix, but the model has only {listing(model.variables)}.")
    if names:
        return Target(() if "A" in names else tuple(names), np.ones((n, n), np.bool_))
    chosen = mask(model, on, "on")
    if stray := [dim for dim in chosen.dims if dim not in ENTRY]:
        raise DemogError(f"on must choose the same entries in every cell, but varies along {listing(stray)}.")
    if not chosen.any():
        raise DemogError("on chooses no entry. Give 'A', 'U', 'F', 'C' or a list of (to, from) pairs of stages.")
    return Target((), np.array(np.broadcast_to(laid_out(chosen.variable, ENTRY, ()), (n, n))))


def by_part(model: Model, targets: Sequence[Target], *, apart: bool = False) -> tuple[list[str], Bools]:
    """The names of the parts, and the entries that each target has of each, as (targets, parts, n, n).

    The one part is A, unless a target names a part or they are to be kept `apart` anyway.
    """
    parts, n = list(model.parts.parts) if apart or any(one.parts for one in targets) else ["A"], len(model.stages)
    masks = [[one.entries & (not one.parts or part in one.parts) for part in parts] for one in targets]
    return parts, np.array(masks, np.bool_).reshape(len(targets), len(parts), n, n)
