"""From survival for each step to survivorship. Ages are on the last axis, and NaN pads the shorter tables."""

import math
import re

import numpy as np
from numpy.typing import NDArray

from xr_demog.io.sheets.sheet import simplified
from xr_demog.io.tables.headings import ColumnNames
from xr_demog.model.errors import DemogError, show

Floats = NDArray[np.float64]

SURVIVORSHIP, FROM_AGE, TO_AGE = "survivorship", "survival_from", "survival_to"

_MEANINGS = {
    FROM_AGE: "survival from each age to the next",
    TO_AGE: "survival to each age from the one before",
    SURVIVORSHIP: "the share or number still alive since birth",
}
_NEGLIGIBLE = 1e-16
_MAX_ADDED_AGES = 2000  # ages


def ends_of(rows: NDArray[np.bool_]) -> tuple[NDArray[np.bool_], NDArray[np.bool_]]:
    """The first and the last of each table's rows."""
    count = np.cumsum(rows, axis=-1)
    return rows & (count == 1), rows & (count == count[..., -1:])


def starts_blank(values: Floats, rows: NDArray[np.bool_]) -> bool:
    """Whether only the first age lacks a survival, and none ends with 0, as when it is survival to each age."""
    first, last = ends_of(rows)
    return bool(np.isnan(values[first]).all() and (values[last] > 0).all())


def infer_role(
    values: Floats, rows: NDArray[np.bool_], births: Floats | None, ages: Floats, title: str, named: ColumnNames
) -> str:
    """Infer from its values which kind of survival a column Sx or survival holds. Raise an error if unclear."""
    first, last = ends_of(rows)
    start, end = values[first], values[last]
    falls = not (np.diff(values) > 0).any()
    if (values > 1).any():
        if falls and "surv" in title.lower() and (start < 100).all():
            raise DemogError(
                f"The column {title!r} may hold numbers alive, or percentages. If it is numbers alive, pass "
                f"columns={ {**named, 'alive': title}!r}; if it is in percent, head it '{title} (%)'."
            )
        if falls:
            return SURVIVORSHIP
        raise DemogError(
            f"The column {title!r} has values above 1 and rises, so it is neither a probability nor a number of "
            f"survivors. If it is in percent, say so in its heading: '{title} (%)'."
        )
    if starts_blank(values, rows):
        return TO_AGE
    at_birth = (np.broadcast_to(ages, rows.shape)[first] == 0).all()
    breeds_last = births is not None and (births[last] > 0).all()  # so some do reach the last age
    closed = np.isnan(end).all() and not np.isnan(start).any()
    if closed or ((start < 1).all() and at_birth) or ((end == 0).all() and breeds_last):
        return FROM_AGE
    raise _unclear(values, title, named)


def refuse_shifted(values: Floats, rows: NDArray[np.bool_], title: str, named: ColumnNames) -> None:
    """Refuse as ambiguous a px that is 1 at the first age alone and ends above 0, as survival to each age would."""
    first, last = ends_of(rows)
    if (values[first] == 1).all() and (values[last] > 0).all() and (values[rows & ~first] < 1).all():
        raise _unclear(values, title, named)


def kind_of_deaths(values: Floats, rows: NDArray[np.bool_], title: str, named: ColumnNames) -> str:
    """Whether a "mortality rate" is a probability, as ecologists use the words, or deaths per unit of time."""
    name = simplified(title)
    if not re.match("(mortality|death)rate", name) or name.endswith("mx") or (values > 1).any():
        return "death_rate"
    if (values[ends_of(rows)[1]] == 1).all():
        return "mortality"
    if name.startswith("death"):
        return "death_rate"
    raise DemogError(
        f"It is unclear what the column {title!r} holds. Pass columns={ {**named, 'mortality': title}!r} if it is the "
        f"share that dies before the next age, or columns={ {**named, 'death_rate': title}!r} if it is deaths per "
        "individual and unit of time."
    )


def _unclear(values: Floats, title: str, named: ColumnNames) -> DemogError:
    options = [role for role in _MEANINGS if role != SURVIVORSHIP or not (np.diff(values) > 0).any()]
    advice = "; ".join(f"columns={ {**named, role: title}!r} if it is {_MEANINGS[role]}" for role in options)
    return DemogError(f"It is unclear what the column {title!r} holds. Pass {advice}.")


def survivorship(steps: Floats, rows: NDArray[np.bool_], role: str, title: str) -> Floats:
    """The share alive at each age: 1 at the first, unless survival to that age is given."""
    for value in steps[(steps < 0) | (steps > 1 + 1e-9)][:1]:
        raise DemogError(
            f"The column {title!r} gives a survival of {show(round(value, 9))}, which is no probability. If it is "
            f"in percent or per thousand, say so in its heading: '{title} (%)' or '{title} (per 1000)'."
        )
    first, _ = ends_of(rows)
    steps = np.where(rows & ~(first & np.isnan(steps) & (role == TO_AGE)), steps, 1)
    if role == FROM_AGE:
        steps = np.concatenate([np.ones_like(steps[..., :1]), steps[..., :-1]], axis=-1)
    return np.where(rows, np.where(np.cumsum(steps == 0, axis=-1) > 0, 0, np.cumprod(steps, axis=-1)), np.nan)


def ages_to_extinction(steps: Floats, title: str) -> int:
    """The further ages that it takes for open classes with these survivals to die out."""
    highest = float(steps.max())
    if highest**_MAX_ADDED_AGES > 1e-6:
        raise DemogError(
            f"The open last class has a survival of {highest:g} in {title!r}, so it would take thousands of ages "
            "to die out. Head the column of ages 'stage', and build the model with build('leslie')."
        )
    return min(_MAX_ADDED_AGES, math.ceil(math.log(_NEGLIGIBLE) / math.log(highest)))
