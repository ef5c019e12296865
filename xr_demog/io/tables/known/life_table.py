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
from xr_demog.io.tables.headings import TIME_UNIT, ColumnNames, HeadingPatterns, is_textual
from xr_demog.io.tables.request import LayoutFit, ReadOptions
from xr_demog.io.tables.survival import FROM_AGE, SURVIVORSHIP, TO_AGE, Floats
from xr_demog.model.names import AGE

NAME = "a life table (columns age; lx, px or qx; and mx or fx)"
NAME_ACROSS = "a life table with a column for each age"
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

# In order of preference.
_SURVIVAL_ROLES = SURVIVORSHIP, FROM_AGE, "mortality", TO_AGE, "survival", "alive", "death_rate"
_SAMPLE = 50  # rows
_MAX_ROWS_ACROSS = 30


def fit(sheet: Sheet, named: ColumnNames) -> LayoutFit:
    """A table fits if it has ages and survival, and is a sure fit if it has survivorship and births."""
    has = ROLES.match(sheet, named)
    survival = [role for role in _SURVIVAL_ROLES if role in has]
    nearness = (1.1 * (AGE in has) + bool(survival) + ("maternity" in has)) / 3
    if AGE not in has:
        return LayoutFit(Score.NONE, nearness, "a column of ages. Name it with columns={'age': '...'}")
    fits, deaths = bool(survival), ""
    if survival == ["alive"] and {"n", "count", "number"} & set(sheet.names):
        fits = "maternity" in has or "alive" in named  # A bare n is more often an age distribution than a cohort.
    if title := _lone_mx(sheet):
        option = {**named, "death_rate": title}
        deaths = f"If {title!r} is a death rate, as in a mortality table, and not births, pass columns={option!r}. "
        if not survival and not named:  # Beside an fx or asfr that is 0 at first, mx must be the deaths.
            births = [i for i, name in enumerate(sheet.names) if name in ("fx", "asfr")]
            fits = len(births) == 1 and _top(sheet, births[0])[0] == 0
    sure = all(
        role in has and (role in named or any(re.fullmatch(ROLES.usual[role], name) for name in sheet.names))
        for role in (AGE, SURVIVORSHIP, "maternity")
    )
    lacks = (
        f"a column of survival. {deaths}If a column has survival, name it"
        " with columns={'survivorship': '...'} if it is the share or number still alive, "
        "or as 'survival_from', 'survival_to', 'mortality' or 'death_rate' if it holds for one step"
    )
    return LayoutFit(
        Score.SURE if sure else Score.LIKELY if fits and is_textual(sheet) else Score.NONE, nearness, lacks
    )


def read(sheet: Sheet, request: ReadOptions) -> xr.Dataset:
    """``survivorship``, any ``maternity``, and the other columns, on ``age``."""
    sheet = panels.join_tables(sheet, ROLES.candidates(sheet, AGE, request.named))
    role, named = _survival_role(sheet, request.named)
    age, alive = ROLES.find(sheet, [AGE, role], named).values()
    births = ROLES.candidates(sheet, "maternity", named)
    return by_age.read(sheet, dataclasses.replace(request, named=named), age, alive, role, births)


def fit_across(sheet: Sheet, named: ColumnNames) -> LayoutFit:
    """A table on its side fits if it has ages in the header, and the headings of a life table in the first column."""
    shaped = len(sheet.header) > 2 and 0 < len(sheet.body) <= _MAX_ROWS_ACROSS and not is_age(sheet.header[0])
    if not (shaped and all(map(is_age, sheet.header[1:]))):
        return LayoutFit()
    return LayoutFit(min(fit(_transposed(sheet), named).score, Score.LIKELY))


def read_across(sheet: Sheet, request: ReadOptions) -> xr.Dataset:
    """As `read`, for a table with a column for each age."""
    return read(_transposed(sheet), request)


def _transposed(sheet: Sheet) -> Sheet:
    body = pd.DataFrame([sheet.header, *sheet.body.to_numpy(object)], dtype=object).T
    return Sheet([as_text(name) for name in body.iloc[0]], body.iloc[1:], sheet.from_file, sheet.separator)


def _survival_role(sheet: Sheet, named: ColumnNames) -> tuple[str, ColumnNames]:
    """The role of the survival column, and columns= extended by any column whose values show it to be death rates."""
    found = {role: columns for role in _SURVIVAL_ROLES if (columns := ROLES.candidates(sheet, role, named))}
    if given := [role for role in found if role in named and role != "death_rate"]:
        return given[0], named
    if [sheet.header[i] for i in found.get(SURVIVORSHIP, ())] == ["Lx"] and _is_time_lived(sheet, found, named):
        del found[SURVIVORSHIP]
    if not found:
        return "death_rate", {**named, "death_rate": _lone_mx(sheet)}
    role = next(iter(found))
    if role == "alive" and (rate := _period_rate(sheet, found[role][0])) not in (None, named.get("maternity")):
        return "death_rate", {**named, "death_rate": rate}
    return role, named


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
        for pattern in ("n?mx", "n?dx|deaths")
    )
    if rate is None or dead is None:
        return None
    numbers, deaths, rates = (_top(sheet, i) for i in (alive, dead, rate))
    fits = np.isclose(rates, deaths / numbers, rtol=0.05, atol=1e-5)
    cohort = np.isclose(-np.diff(numbers), deaths[:-1], rtol=0.02)
    return sheet.header[rate] if 2 * fits.sum() > len(fits) and 2 * cohort.sum() <= len(cohort) else None
