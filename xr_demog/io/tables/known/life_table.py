"""A life table: a row for each age, with survival in one of several forms, and perhaps births."""

import re

import xarray as xr

from xr_demog.io.sheets.sheet import Score, Sheet
from xr_demog.io.tables import by_age, panels
from xr_demog.io.tables.headings import TIME_UNIT, ColumnNames, HeadingPatterns, is_textual
from xr_demog.io.tables.request import ReadOptions
from xr_demog.io.tables.survival_column import SURVIVAL_ROLES, has_deaths_and_births, lone_mx
from xr_demog.model.names import AGE

NAME = "a life table (columns age; lx, px or qx; and mx or fx)"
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


def score(sheet: Sheet, named: ColumnNames) -> Score:
    """A table fits if it has ages and survival, and is a sure fit if it has survivorship and births."""
    if not ROLES.candidates(sheet, AGE, named):
        return Score.NONE
    has = ROLES.present(sheet, named)
    if {"survivorship", "maternity"} <= has and all(
        role in named or any(re.fullmatch(ROLES.usual[role], name) for name in sheet.names)
        for role in (AGE, "survivorship", "maternity")
    ):
        return Score.SURE
    if not is_textual(sheet):
        return Score.NONE
    # A bare n or count is more often an age distribution than a cohort.
    if has & set(SURVIVAL_ROLES) == {"alive"} and {"n", "count", "number"} & set(sheet.names):
        return Score.LIKELY if "maternity" in has or "alive" in named else Score.NONE
    return Score.LIKELY if has & set(SURVIVAL_ROLES) or (not named and has_deaths_and_births(sheet)) else Score.NONE


def lacks(sheet: Sheet, named: ColumnNames) -> tuple[float, str]:
    """How near the table is to a life table, and whether it lacks ages or survival."""
    has = ROLES.present(sheet, named)
    share = (1.1 * (AGE in has) + bool(has & set(SURVIVAL_ROLES)) + ("maternity" in has)) / 3
    if AGE not in has:
        return share, "a column of ages. Name it with columns={'age': '...'}"
    deaths = ""
    if title := lone_mx(sheet):
        option = {**named, "death_rate": title}
        deaths = f"If {title!r} is a death rate, as in a mortality table, and not births, pass columns={option!r}. "
    return share, (
        f"a column of survival. {deaths}If a column has survival, name it"
        " with columns={'survivorship': '...'} if it is the share or number still alive, "
        "or as 'survival_from', 'survival_to', 'mortality' or 'death_rate' if it holds for one step"
    )


def read(sheet: Sheet, request: ReadOptions) -> xr.Dataset:
    """``survivorship``, any ``maternity``, and the other columns, on ``age``."""
    request.refuse_rows()
    return by_age.read(panels.join_tables(sheet, ROLES.candidates(sheet, AGE, request.named)), request, ROLES)
