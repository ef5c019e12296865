"""Numbers by stage for the models of a database, whose stages are numbered, padded, and named by their authors."""

import numbers
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xr_demog.model import convert
from xr_demog.model.apply import Output, apply_one
from xr_demog.model.errors import DemogError, unknown
from xr_demog.model.find import Field, Matrices, Model
from xr_demog.model.labels import align_to, depending_on, refuse, warn_if_any
from xr_demog.model.life_stages import by_substage
from xr_demog.model.names import AUTHORS_NAMES, STAGE


def read(
    model: Model, given: Any, option: str, *, complete: bool, words: Sequence[str] = (), individuals: bool = False
) -> xr.DataArray:
    """Read values by stage like `Model.along`, but allow the authors' names, and lists that omit absent stages.

    If `complete`, a mapping must cover every stage present, and may hold names that only some models have. If not,
    stages left out are 0, and a model that lacks a name is NaN. `words` are what else the option takes. A life stage
    stands for all its substages or, for numbers of `individuals`, for the first.
    """
    given = by_substage(model.dataset, model.stages, given, first_only=individuals)
    reason = "It was left out. Give a number for every stage that the model has."
    covering = False
    if isinstance(given, pd.Series) and given.index.is_unique and _has_authors_names(model, given.index):
        given = given.to_dict()
    elif isinstance(given, pd.Series) and given.index.equals(model.stages[:-1][: len(given)]):
        covering, given = True, given.to_dict()
    elif _is_short_list(given, len(model.stages)):
        reason = f"The list has {len(given)} values, but needs one for every stage that the model has."
        covering, given = True, dict(zip(model.stages, given, strict=False))

    def by_stage(values: Any) -> xr.DataArray:
        if isinstance(values, Mapping) and _has_authors_names(model, values):
            terms = []
            for name, value in values.items():
                named = _named(model, name, words, spare=complete)
                terms.append((_value(model, value, name, option) * named).where(named != 0, 0))
            values = sum(terms[1:], terms[0])
        return model.along(values, STAGE, option)

    if not isinstance(given, Mapping) or not (complete or covering):
        return by_stage(given)
    present = apply_one(
        model,
        lambda u: np.ones(u.shape[:2]),
        [Matrices({"U": model.variables["U"]} if "U" in model.variables else model.summands)],
        Output(option, "", (STAGE,)),
    )
    left_out = (by_stage(dict.fromkeys(given, 1)) == 0).variable & present.notnull().variable
    lacking = present.copy(data=left_out.transpose(*present.dims).data)
    return depending_on(by_stage(given), refuse(present * np.nan, lacking, option, reason))


def starting_numbers(model: Model, n0: Any) -> Field:
    """The numbers at step 0, from ``n0``."""
    return Field(read(model, n0, "n0", complete=False, individuals=True), (STAGE,))


def _is_short_list(given: Any, stages: int) -> bool:
    listed = isinstance(given, list | tuple) or (isinstance(given, np.ndarray) and given.ndim == 1)
    return listed and len(given) < stages and all(isinstance(value, numbers.Real) for value in given)


def _has_authors_names(model: Model, labels: Any) -> bool:
    names = [isinstance(label, str) and label not in model.stages for label in labels]
    return AUTHORS_NAMES in model.dataset.variables and bool(names) and all(names)


def _value(model: Model, value: Any, name: str, option: str) -> xr.DataArray:
    array = convert.unitless(convert.as_array(value, f"{option}[{name!r}]"), option)
    if STAGE in array.dims:
        raise DemogError(f"{option} has several values for one {STAGE}.")
    return model.align(array, option)


def _named(model: Model, name: str, words: Sequence[str], spare: bool) -> xr.DataArray:
    """1 at the stage to which a model's authors gave this name. NaN if several have it, or none, unless `spare`."""
    names = model.dataset[AUTHORS_NAMES]
    if STAGE not in names.dims:
        raise DemogError(f"{AUTHORS_NAMES} has lost its dim {STAGE!r}, so it names no stages. Give a stage's number.")
    names = align_to(names.reset_coords(drop=True), STAGE, model.stages, AUTHORS_NAMES, subset=True)
    found = (names == name) & bool(name)
    count = found.sum(STAGE)
    if names.chunks is None and names.size and not count.any():
        known = pd.unique(names.to_numpy().ravel())
        raise unknown(STAGE, name, [*words, *(text for text in known if text and not pd.isna(text))])
    some = names.size > 0
    reason = f"See the authors' names in the coord {AUTHORS_NAMES}."
    anywhere = refuse(count.sum(), lambda n: (n == 0) & some, f"The number of stages named {name!r}", reason)
    message = f"several stages are named {name!r}, so the result is NaN. Give the number of the stage there."
    repeated = warn_if_any(count > 1, lambda cells: f"In {cells}, {message}")
    return depending_on(depending_on(found.where(count <= 1 if spare else count == 1), anywhere), repeated)
