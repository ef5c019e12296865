"""The births in a life table: which column holds them, in what unit, and what its blanks mean."""

import re
from collections.abc import Mapping
from typing import Literal

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from xr_demog.io.sheets import cells
from xr_demog.io.sheets.sheet import Sheet, simplified
from xr_demog.io.tables import headings
from xr_demog.io.tables.headings import ColumnNames
from xr_demog.io.tables.survival import SURVIVORSHIP, Floats
from xr_demog.model.errors import DemogError, listing, warn
from xr_demog.model.names import AGE

_MATERNITY = "maternity"
_MX = re.compile(r"m(\W*x)?\W*(per\b.*|\(.*)?")
_SEX = re.compile(r"([mfhw]|(fe)?males?|(wo)?men)\W*([(\[].*)?", re.IGNORECASE)
_MAX_ASFR = 2  # births per woman and year; more must be per thousand
_SCALES = 1, 1000, 100_000  # death rates are also given per so many
_CLOSE = 0.05
_MOST = 0.7  # the share of ages that must fit; rounding spoils the last, where few are alive


def choose_column(
    sheet: Sheet, survival: str, candidates: Mapping[int, Floats], alive: Floats, ages: Floats, named: ColumnNames
) -> int | None:
    """The column of births, if there is one. An mx may hold death rates instead, and an F the survival of females."""
    if _MATERNITY in named:
        return headings.one_of(sheet, _MATERNITY, list(candidates), named) if candidates else None
    letters = [i for i in candidates if headings.is_letter(sheet, i)]
    sexes = [role for role in named if named[role] == survival and _SEX.fullmatch(survival)]
    alike = [i for i in letters if candidates[i][..., 0].all() and ((alive > 1).any() or not (candidates[i] > 1).any())]
    for role, title in ((role, sheet.header[i]) for role in sexes for i in alike):
        warn(
            f"The column {title!r} was not read as births, since it seems to be the other sex. Pass "
            f"{named.option(**{role: [survival, title]})} to read both; {named.option(maternity=None)} for "
            f"{survival!r} alone; or {named.option(maternity=title)} if it is births."
        )
        return None
    choices = [i for i in candidates if not _is_frequency(candidates[i], alive)]
    mx = next((i for i in choices if _MX.fullmatch(sheet.header[i].lower().replace("_", ""))), None)
    if mx is not None:
        others, title, columns = [i for i in choices if i != mx], sheet.header[mx], set(sheet.names)
        suggested = "asfr" in columns or {"ax", "tx"} <= columns or {"nax", "nqx", "nlx"} & columns
        meaning = _meaning_of_mx(candidates[mx], alive, ages, suggested=bool(suggested))
        if meaning == "unclear" and others:
            meaning = _meaning_of_mx(candidates[mx], alive, ages, suggested=True)
        if meaning == "deaths" or (meaning == "unclear" and "asfr" in columns):
            choices = others
        elif meaning == "births":  # an Fx that is lx × mx counts the births of the whole cohort
            choices = [i for i in choices if i == mx or not _proportional(candidates[i], alive * candidates[mx])]
        elif mx not in letters:
            advice = named.choices(title, maternity="births", death_rate="deaths")
            raise DemogError(f"The column {title!r} may hold births, or death rates as in a mortality table. {advice}")
    born = headings.one_of(sheet, _MATERNITY, choices, named) if choices else None
    for i in letters if born is None else [born] * (born in letters):
        warn(
            f"The column {sheet.header[i]!r} was {'not ' * (born is None)}read as births; its letter is also used for "
            f"deaths, numbers alive or a sex. Pass {named.option(maternity=sheet.header[i])} if it is births, or "
            f"{named.option(maternity=None)} if the table has none."
        )
    return born


def _meaning_of_mx(
    mx: Floats, alive: Floats, ages: Floats, *, suggested: bool
) -> Literal["births", "deaths", "unclear"]:
    """Whether mx holds births, as ecologists use it, or death rates, as demographers do.

    It is judged by the survivorship, both on (..., age). `suggested` means that other columns point to deaths.
    A death rate is the deaths d in an age class of width n over the time lived in it, so it lies between
    d / (n l(x)) and d / (n l(x + n)). Births seldom do, and are 0 at ages where some die.
    """
    with np.errstate(all="ignore"):
        now, later, width, rate = alive[..., :-1], alive[..., 1:], np.diff(ages), mx[..., :-1]
        informative = (later > 0) & (now > later) & ~np.isnan(rate)
        low, high = ((now - later) / (width * x) for x in (now, later))
        usual = low, np.log(now / later) / width, 2 * (now - later) / (width * (now + later))
        count = np.count_nonzero(informative)

        def mostly(fits: NDArray[np.bool_]) -> bool:
            return bool(np.count_nonzero(fits & informative) >= _MOST * count > 0)

        for scale in _SCALES:
            close = mostly(np.any([np.abs(rate / (scale * x) - 1) <= _CLOSE for x in usual], axis=0))
            within = mostly((rate >= scale * low * (1 - _CLOSE)) & (rate <= scale * high * (1 + _CLOSE)))
            zero_despite_deaths = bool((informative & (rate == 0) & (low * width > 0.01)).any())
            if not zero_despite_deaths and ((close and (count > 2 or suggested)) or (within and suggested)):
                return "deaths"
            if not zero_despite_deaths and scale == 1 and ((close and count > 1) or (within and count > 2)):
                return "unclear"
    return "unclear" if suggested and not zero_despite_deaths and not (mx[..., 0] == 0).any() else "births"


def is_mx_of(table: xr.Dataset, title: str) -> bool:
    """Whether a column is headed mx, and holds the death rates that the table's survivorship implies."""
    if title not in table or not _MX.fullmatch(title.lower().replace("_", "")):
        return False
    return _meaning_of_mx(*(table[name].to_numpy() for name in (title, SURVIVORSHIP, AGE)), suggested=True) == "deaths"


def _is_frequency(values: Floats, alive: Floats) -> bool:
    """Whether a column counts the living, as the fx of a table from an age distribution does."""
    counted = values.shape[-1] > 2 and (values[..., 0] >= 10).all() and (alive[..., 1:] < alive[..., :1]).any()
    return bool(counted) and _proportional(values, alive)


def warn_of_unnamed(table: xr.Dataset, sheet: Sheet, named: ColumnNames) -> None:
    """Warn of a column that looks like births, in a table where no heading says so."""
    for name, column in table.items():
        symbol = re.fullmatch(r"n?[a-z]\W?x\W?", str(name), re.IGNORECASE)
        known = symbol or name in named.values() or headings.is_error_of(name, sheet.names)
        if not known and (column[..., 0] == 0).all() and (column % 1 > 0).any():
            option = named.option(maternity=name)
            warn(f"The table was read as having no births. If {name!r} holds them, pass {option}.")
            return


def _proportional(one: Floats, other: Floats) -> bool:
    known = np.isfinite(one) & np.isfinite(other)
    one, other = one[known], other[known]
    if np.count_nonzero(other) < 2 or not one.sum() or not other.sum():
        return False
    return bool(np.allclose(one / one.sum(), other / other.sum(), rtol=0.02, atol=0.005))


def is_asfr(sheet: Sheet, column: int) -> bool:
    """Whether a column is headed as an age-specific fertility rate, which is per year."""
    return "asfr" in simplified(sheet.header[column] + sheet.units.get(column, ""))


def read_births(sheet: Sheet, column: int, values: Floats, alive: Floats) -> Floats:
    """The births of each row. They are 0 where none are alive, and where a column that writes no zeros is blank."""
    values = np.where(np.isnan(values) & (alive == 0), 0, values * headings.scale_of(sheet, column))
    title = sheet.header[column]
    if is_asfr(sheet, column) and (values > _MAX_ASFR).any():
        raise DemogError(
            f"The column {title!r} goes up to {np.nanmax(values):g}, which is too many births per woman and year. "
            f"If it is per thousand women, head it '{title} (per 1000)'; if not, head it 'fx'."
        )
    blank = cells.blanks(sheet, [column])[:, 0] & (alive > 0)
    if blank.any():
        rows, zeros = listing(sheet.body.index[blank]), (values > 0).any() and not (values[alive > 0] == 0).any()
        outcome = "read as no births, since it writes no zeros" if zeros else "read as unknown, which makes λ NaN"
        warn(f"The column {title!r} is blank in row {rows}, which was {outcome}. Write 0 or NA there.")
        values = np.where(blank & zeros, 0, values)
    return values


def time_unit(sheet: Sheet, column: int, ages: Floats, named: ColumnNames, *, grouped: bool) -> str | None:
    """The time unit of the birth rates: from the heading, or years for an ASFR with ages more than 1 apart."""
    unit, wide = headings.per_time_of(sheet, column), bool((np.diff(ages) > 1).any())
    if unit is None and wide and is_asfr(sheet, column):
        return "year"
    if unit is None and wide and grouped and _MATERNITY not in named:
        title = sheet.header[column]
        warn(
            f"The ages are in groups, and {title!r} was read as the births over a whole group. If it is a rate per "
            f"year, head the columns 'age (years)' and '{title} (per year)'; if not, confirm it with "
            f"{named.option(maternity=title)}."
        )
    return unit


def warn_of_top_row(table: xr.Dataset, title: str, named: ColumnNames) -> None:
    """Warn where a table of survival by step, from age 0, may list the entries of a Leslie matrix."""
    if table[AGE][0] == 0 and (re.fullmatch(r"F\W*[xi]?\W*", title) or (table[_MATERNITY][..., 0] > 0).any()):
        warn(
            f"The column {title!r} was read as the births at each exact age; confirm that with "
            f"{named.option(maternity=title)}. If it is the top row of a Leslie matrix, whose offspring are counted "
            "a step later, use table.rename(age='stage').demog.build('leslie', fertility='maternity')."
        )
