"""A life table: which columns hold the ages, survival in one of several forms, and perhaps births."""

import dataclasses
import re

import numpy as np
import pandas as pd
import xarray as xr

from xr_demog.io.sheets.sheet import Score, Sheet, as_text
from xr_demog.io.tables import by_age, panels
from xr_demog.io.tables.ages import is_age
from xr_demog.io.tables.bare import values_in
from xr_demog.io.tables.births import is_mx_of
from xr_demog.io.tables.headings import TIME_UNIT, ColumnNames, HeadingPatterns, is_textual
from xr_demog.io.tables.request import ReadOptions
from xr_demog.io.tables.survival import MEANINGS, SURVIVORSHIP, Floats
from xr_demog.model.errors import warn
from xr_demog.model.names import AGE

NAME = "a life table"
ROLES = HeadingPatterns(
    {
        AGE: f"x|age(x|class)?(in)?({TIME_UNIT})?",
        "survivorship": "lx|survivorship(lx)?",
        "maternity": f"([mbf]x|asfr|(maternity|fecundity|fertility)([mbf]x)?)(per({TIME_UNIT}))?",
        "survival_from": "n?px",
        "mortality": "n?qx",
        "survival": "sx|survival",  # to or from the age, or since birth: the numbers must tell
        "survival_to": "survivalto(age)?x?",
        "alive": "nx",
        "death_rate": "nmx|(central)?(death|mortality)rates?(n?mx)?|(mortality|deaths?)n?mx|hazard",
        "deaths": "n?dx|deaths",
        "exposure": "exposures?|nkx|personyears",
    },
    {
        AGE: "ages|age(group|grp|interval|range|classes|start)x?|(exact|start)agex?|xage",
        "survivorship": "l|cumulativesurvival|(proportion|fraction)(alive|surviving)",
        "maternity": "n[fb]x|[mbf]i?|fec|fert|(agespecific)?(fertility|fecundity|birth)rates?|"
        "(mean|average)?(number|no)?(of)?(female)?(births|daughters|offspring|eggs|seeds|young)per"
        "(female|capita|individual|woman|plant)",
        "survival_from": "pi?|gx",
        "mortality": "q|mortality|probabilityof(dying|death).*",
        "survival": "si?|surv|(annual|agespecific)?survival(rate|probability|prob)?(sx)?",
        "alive": "n|(number|no|num|n)?(of)?(alive|living|survivors|surviving(toage)?x?)|numbers?|count",
    },
)

_SAMPLE = 50  # rows
_MAX_ROWS_ACROSS = 30


def fit(sheet: Sheet, named: ColumnNames) -> Score:
    """A table fits if it has ages and survival, and is a sure fit if it has survivorship and births."""
    return _fit_down(sheet, named) or (Score.LIKELY if _is_across(sheet, named) else Score.NONE)


def _fit_down(sheet: Sheet, named: ColumnNames) -> Score:
    has = ROLES.match(sheet, named)
    if AGE not in has:
        return Score.NONE
    fits = bool(_survival_columns(sheet, has, named))
    if not fits and not named and _lone_mx(sheet):  # Beside an fx or asfr that is 0 at first, mx must be the deaths.
        births = [i for i, name in enumerate(sheet.names) if name in ("fx", "asfr")]
        fits = len(births) == 1 and _top(sheet, births[0])[0] == 0
    sure = all(
        role in has and (role in named or any(re.fullmatch(ROLES.usual[role], name) for name in sheet.names))
        for role in (AGE, SURVIVORSHIP, "maternity")
    )
    return Score.SURE if sure else Score.LIKELY if fits and (any(named.values()) or is_textual(sheet)) else Score.NONE


def read(sheet: Sheet, request: ReadOptions) -> xr.Dataset:
    """``survivorship``, any ``maternity``, and the other columns, on ``age``."""
    sheet = sheet if _fit_down(sheet, request.named) else _transposed(sheet)
    sheet = panels.join_tables(sheet, ROLES.candidates(sheet, AGE, request.named))
    role, named = _survival_role(sheet, request.named)
    found = ROLES.find(sheet, [AGE, role, *["exposure"] * (role == "deaths")], named)
    births = ROLES.candidates(sheet, "maternity", named)
    ds = by_age.read(sheet, dataclasses.replace(request, named=named), found, role, births)
    for other in (other for other in MEANINGS if other not in (role, "deaths") and named.get(other)):
        # An mx is also named as the death rate just to say that it is no births.
        if not (other == "death_rate" and is_mx_of(ds, str(named[other]))):
            rivals = [own for own in _survival_columns(sheet, ROLES.match(sheet, named), named) if own != other]
            warn(
                f"Survivorship was taken from {sheet.header[found[role]]!r}, and not from {named[other]!r}, which "
                f"columns= names as {other!r}. To take it from that, pass {named.option(**dict.fromkeys(rivals))}."
            )
    return ds


def _is_across(sheet: Sheet, named: ColumnNames) -> bool:
    """Whether a table has ages in the header, and the headings of a life table in the first column."""
    shaped = len(sheet.header) > 2 and 0 < len(sheet.body) <= _MAX_ROWS_ACROSS and not is_age(sheet.header[0])
    return shaped and all(map(is_age, sheet.header[1:])) and bool(_fit_down(_transposed(sheet), named))


def _transposed(sheet: Sheet) -> Sheet:
    body = pd.DataFrame([sheet.header, *sheet.body.to_numpy(object)], dtype=object).T
    return Sheet([as_text(name) for name in body.iloc[0]], body.iloc[1:], sheet.from_file, sheet.separator)


def _survival_columns(sheet: Sheet, has: dict[str, list[int]], named: ColumnNames) -> dict[str, list[int]]:
    """The columns that could give survival, by their roles in order of preference."""
    found = {role: has[role] for role in MEANINGS if role in has and (role != "deaths" or "exposure" in has)}
    if (named.get("deaths") or named.get("exposure")) and ("deaths" in found or named.keys().isdisjoint(found)):
        return {role: columns for role, columns in found.items() if role == "deaths"}
    # A bare n is more often an age distribution than a cohort.
    bare = {"n", "count", "number"} & set(sheet.names) and "maternity" not in has and "alive" not in named
    if bare and "alive" in found and found.keys() <= {"alive", "deaths"}:
        del found["alive"]
    return found


def _survival_role(sheet: Sheet, named: ColumnNames) -> tuple[str, ColumnNames]:
    """The role of the survival column, and columns= extended by any column whose values show it to be death rates."""
    found = _survival_columns(sheet, ROLES.match(sheet, named), named)
    if given := [role for role in found if role in named and role != "death_rate"]:
        return given[0], named
    if [sheet.header[i] for i in found.get(SURVIVORSHIP, ())] == ["Lx"] and _is_time_lived(sheet, found, named):
        del found[SURVIVORSHIP]
    role, rate = next(iter(found), "death_rate"), None if found else _lone_mx(sheet)
    if role == "alive" and named.get("death_rate", "") is not None:
        rate = _period_rate(sheet, found[role][0])
    if rate and named.get("death_rate"):
        return "death_rate", named
    if rate in ("m", "M") and rate not in named.values():
        choices = named.choices(rate, death_rate="so", maternity="births")
        warn(f"The column {rate!r} was read as a death rate, since it is the deaths over the numbers alive. {choices}")
    if rate in (None, named.get("maternity")):
        return role, named
    return "death_rate", ColumnNames({**named, "death_rate": rate}, {**named.given, "death_rate": rate})


def _lone_mx(sheet: Sheet) -> str | None:
    """The heading of an mx that could be a death rate, being above 0 at every age."""
    column = sheet.names.index("mx") if "mx" in sheet.names else None
    rates = np.empty(0) if column is None else _top(sheet, column)
    return sheet.header[column] if column is not None and (rates > 0).any() and not (rates <= 0).any() else None


def _top(sheet: Sheet, column: int) -> Floats:
    return values_in(sheet.body[column].head(_SAMPLE).to_numpy(object))


def _is_time_lived(sheet: Sheet, found: dict[str, list[int]], named: ColumnNames) -> bool:
    """Whether Lx means time lived: other symbols are in lower case, and it is not a power of ten at age 0."""
    others = [sheet.header[columns[0]] for role, columns in found.items() if role != SURVIVORSHIP]
    start = _top(sheet, found[SURVIVORSHIP][0])[_top(sheet, ROLES.candidates(sheet, AGE, named)[0]) == 0]
    return bool(others and others[0].islower() and len(start) and start[0] > 0 and np.log10(start[0]) % 1)


@np.errstate(all="ignore")
def _period_rate(sheet: Sheet, alive: int) -> str | None:
    """The heading of an mx that is deaths over the numbers in `alive`, if those count a population and no cohort."""
    rate, dead = (
        next((i for i, name in enumerate(sheet.names) if re.fullmatch(pattern, name)), None)
        for pattern in ("n?mx|m", "n?dx|deaths|d")
    )
    if rate is None or dead is None:
        return None
    numbers, deaths, rates = (_top(sheet, i) for i in (alive, dead, rate))
    fits = np.isclose(rates, deaths / numbers, rtol=0.05, atol=1e-5)
    cohort = np.isclose(-np.diff(numbers), deaths[:-1], rtol=0.02)
    return sheet.header[rate] if 2 * fits.sum() > len(fits) and 2 * cohort.sum() <= len(cohort) else None
