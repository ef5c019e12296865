"""The column that a life table's survival is taken from, where it has several."""

import re

import numpy as np

from xr_demog.io.sheets.sheet import Sheet
from xr_demog.io.tables.bare import values_in
from xr_demog.io.tables.headings import ColumnNames, HeadingPatterns
from xr_demog.io.tables.survival import FROM_AGE, SURVIVORSHIP, TO_AGE, Floats
from xr_demog.model.names import AGE

# In order of preference.
SURVIVAL_ROLES = SURVIVORSHIP, FROM_AGE, "mortality", TO_AGE, "survival", "alive", "death_rate"

_SAMPLE = 50  # rows


def choose_role(sheet: Sheet, roles: HeadingPatterns, named: ColumnNames) -> tuple[str, ColumnNames]:
    """The role of the survival column, and columns= extended by any column whose values show it to be death rates."""
    found = {role: columns for role in SURVIVAL_ROLES if (columns := roles.candidates(sheet, role, named))}
    if given := [role for role in found if role in named and role != "death_rate"]:
        return given[0], named
    if [sheet.header[i] for i in found.get(SURVIVORSHIP, ())] == ["Lx"] and _is_time_lived(sheet, found, roles, named):
        del found[SURVIVORSHIP]
    if not found:
        return "death_rate", {**named, "death_rate": lone_mx(sheet)}
    role = next(iter(found))
    if role == "alive" and (rate := _period_rate(sheet, found[role][0])) not in (None, named.get("maternity")):
        return "death_rate", {**named, "death_rate": rate}
    return role, named


def lone_mx(sheet: Sheet) -> str | None:
    """The heading of an mx that could be a death rate, being above 0 at every age."""
    column = sheet.names.index("mx") if "mx" in sheet.names else None
    rates = np.empty(0) if column is None else _top(sheet, column)
    return sheet.header[column] if column is not None and (rates > 0).any() and not (rates <= 0).any() else None


def has_deaths_and_births(sheet: Sheet) -> bool:
    """Whether mx stands beside an fx or asfr that is 0 at first, so that it must be the deaths."""
    births = [i for i, name in enumerate(sheet.names) if name in ("fx", "asfr")]
    return len(births) == 1 and lone_mx(sheet) is not None and _top(sheet, births[0])[0] == 0


def _top(sheet: Sheet, column: int) -> Floats:
    return values_in(sheet.body[column].head(_SAMPLE).to_numpy(object))


def _is_time_lived(sheet: Sheet, found: dict[str, list[int]], roles: HeadingPatterns, named: ColumnNames) -> bool:
    """Whether Lx means time lived: other symbols are in lower case, and it is not a power of ten at age 0."""
    others = [sheet.header[columns[0]] for role, columns in found.items() if role != SURVIVORSHIP]
    start = _top(sheet, found[SURVIVORSHIP][0])[_top(sheet, roles.candidates(sheet, AGE, named)[0]) == 0]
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
