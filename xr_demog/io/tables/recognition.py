"""Which layout a table has; and if none, the calls that would read it."""

import itertools
from collections.abc import Collection, Iterator
from types import ModuleType
from typing import Any

import numpy as np

from xr_demog.io.sheets.sheet import Score, Sheet, simplified
from xr_demog.io.sources import warn_of_unused
from xr_demog.io.tables import headerless, headings, long_rates, margins
from xr_demog.io.tables.ages import plain_ages
from xr_demog.io.tables.bare import values_in
from xr_demog.io.tables.headings import ColumnNames
from xr_demog.io.tables.known import bracketed, keyed, life_table, long, square, stage_rates, wide
from xr_demog.io.tables.records import USUAL_DIMS
from xr_demog.io.tables.request import ReadOptions
from xr_demog.io.tables.survival import MEANINGS
from xr_demog.model.errors import DemogError, listing, warn
from xr_demog.model.names import AGE, ENTRY, MATRICES, STAGE

LAYOUTS = square, keyed, long, wide, bracketed, life_table, stage_rates
_ROLES: dict[ModuleType, Any] = {
    layout: layout.ROLES.usual.keys() if hasattr(layout, "ROLES") else set() for layout in LAYOUTS
}
ROLES = dict.fromkeys(role for roles in (*_ROLES.values(), long_rates.ROLES.usual) for role in roles)

# Each of these layouts needs one role from each group.
_NEEDS: dict[ModuleType, list[Collection[str]]] = {
    life_table: [[AGE], MEANINGS],
    stage_rates: [[STAGE], ["survival", "stasis"], ["fertility"]],
    long: [ENTRY[1:], ENTRY[:1], MATRICES],
}
_SAMPLE = 30  # rows


def score(request: ReadOptions, sheet: Sheet) -> Score:
    """How surely this is the table to read."""
    rates = long_rates_in(sheet, request)
    if any(simplified(name) not in sheet.names + rates for name in request.headings):
        return Score.NONE
    if rates:
        return Score.LIKELY
    if request.reshapes:
        return Score.SURE if request.headings else headerless.starts_table(sheet)
    return _best(sheet, request.named)[0]


def long_rates_in(sheet: Sheet, request: ReadOptions) -> list[str]:
    """The rates that a table names in its rows, unless it has a layout as it stands."""
    rates = long_rates.rates_in(sheet, request)
    return rates if rates and _best(sheet, request.named)[0] < Score.LIKELY else []


def layout_of(sheet: Sheet, request: ReadOptions) -> Any:
    """The one layout that fits best."""
    _, layouts = _best(sheet, request.named)
    if not layouts:
        raise no_layout_error([sheet], request)
    if len(layouts) == 1:
        return layouts[0]
    choices = ""
    for layout in (layout for layout in layouts if _ROLES[layout]):
        found = layout.ROLES.match(sheet, request.named)
        for role in [role for role in found if sum(role in _ROLES[other] for other in layouts) == 1][:1]:
            choices += f"; or pass {request.named.option(**{role: sheet.header[found[role][0]]})} for {layout.NAME}"
    raise DemogError(
        f"The table could be {' or '.join(layout.NAME for layout in layouts)}. Remove or rename the columns of "
        f"the one that is not meant{choices}."
    )


def warn_of_ignored(layout: Any, request: ReadOptions) -> None:
    """Warn of the options, and the roles in columns=, that this layout has no use for."""
    warn_of_unused(layout.NAME, stages=request.stages if layout is life_table else None)
    if roles := [role for role, title in request.named.items() if title is not None and role not in _ROLES[layout]]:
        warn(f"{listing(roles)} in columns= was ignored, since it does not apply to {layout.NAME}. Leave it out.")


def _best(sheet: Sheet, named: ColumnNames) -> tuple[Score, list[ModuleType]]:
    """The highest score, and the layouts that have it."""
    fits = {layout: layout.fit(sheet, named) for layout in LAYOUTS}
    # Naming a column chooses among the layouts that have its role.
    chosen = {layout: fit for layout, fit in fits.items() if fit and named.keys() <= _ROLES[layout]}
    chosen = chosen or {layout: fit for layout, fit in fits.items() if fit == Score.SURE}
    best = max(chosen.values(), default=Score.NONE)
    layouts = [layout for layout, fit in chosen.items() if fit == best]
    if best == Score.LIKELY:  # Known headings say more than numbers that happen to be square.
        layouts = [layout for layout in layouts if layout is not square] or layouts
    return best, layouts


def no_layout_error(misses: list[Sheet], request: ReadOptions) -> DemogError:
    """The error with the headings of the likeliest of the tables that were tried, and calls to complete."""
    problem, named = "Found no table with a known layout.", request.named
    tried = [sheet.with_rows(slice(_SAMPLE)) for sheet in misses if len(sheet.body)]
    if not tried:
        return DemogError(f"{problem} A table needs a row of numbers or more, with a separator such as a comma.")
    sheet = max(tried, key=lambda sheet: (len(_nearest(sheet, named)) == 1, headerless.starts_table(sheet)))
    sheet = margins.without_units(headerless.with_header(sheet, request.headings))
    bare = sheet.header == [str(i) for i in range(len(sheet.header))]
    titles: list[Any] = list(range(len(sheet.header))) if bare else sheet.header
    problem += " It has no header." if bare else f" The columns are {listing(filter(None, titles), 20)}."
    if absent := [name for name in request.headings if simplified(name) not in sheet.names]:
        return DemogError(f"{problem} The table lacks the column {listing(absent)} that an option names.")
    nearest = _nearest(sheet, named)
    calls = list(_life_table_calls(sheet, titles, named)) if life_table in nearest or "lx" in sheet.names else []
    if not calls and len(nearest) > 1:
        calls = ["A square matrix needs as many rows as columns, and labels unless its numbers look like rates."]
    for layout, lacks in nearest.items():
        option = named.option(**{next(iter(roles)): "..." for roles in lacks})
        calls.append(f"For {layout.NAME}, complete {option}; its roles are {listing(_ROLES[layout])}.")
    return DemogError(" ".join([problem, *calls]))


def _nearest(sheet: Sheet, named: ColumnNames) -> dict[ModuleType, list[Collection[str]]]:
    """The roles that the table lacks: for the layout whose needs it meets best, or for all if it meets half of none."""
    has = {layout: layout.ROLES.match(sheet, named).keys() for layout in _NEEDS}
    lacks = {layout: [roles for roles in _NEEDS[layout] if has[layout].isdisjoint(roles)] for layout in _NEEDS}
    best = min(lacks, key=lambda layout: len(lacks[layout]) / len(_NEEDS[layout]))
    near = 2 * len(lacks[best]) <= len(_NEEDS[best]) and (named or headings.is_textual(sheet))
    return {best: lacks[best] or _NEEDS[best]} if near else lacks


@np.errstate(all="ignore")
def _life_table_calls(sheet: Sheet, titles: list[Any], named: ColumnNames) -> Iterator[str]:
    """A call for each way in which the first numbers could be those of a life table."""
    has, top = life_table.ROLES.match(sheet, named), sheet.with_rows(slice(9))
    taken = {i for role in named if role != AGE for i in has.get(role, ())}
    kept = (i for i, name in enumerate(sheet.names[:1000]) if name not in USUAL_DIMS and i not in taken)
    free = {i: values_in(plain_ages(top, i).sheet.body[i].to_numpy(object)) for i in kept}
    rising = (i for i, x in free.items() if len(x) > 2 and x[0] in range(100) and (np.diff(x[:3]) >= 1).all())
    free.pop(age := next(itertools.chain(has.get(AGE, ()), rising), -1), None)
    ages = {AGE: titles[age]} if age >= 0 and titles[age] != "" and AGE not in has else {}
    rows = "" if ages or AGE in has else "ages='rows', "
    if has.keys() & MEANINGS.keys() - {"deaths"} and AGE not in has:
        yield f"If it is a life table, pass {named.option(**ages) if ages else rows[:-2]}."
        return
    free = free if age >= 0 or len(top.body) > 8 else {}  # A few rows with no ages are more likely a matrix.
    falling = [i for i, x in free.items() if x[0] >= 1 and x[0] > x[-1] and (np.diff(x) <= 0).all()]
    shares = [i for i, x in free.items() if 0 < x[0] < 1 and x.max() <= 1]
    low, high = ([i for i in shares if (np.median(free[i]) < 0.5) == wanted] for wanted in (True, False))
    for role, found in ("survivorship", falling), ("mortality", low), ("death_rate", low), ("survival_from", high):
        if several := [titles[i] for i in found]:
            option = named.option(**ages, **{role: several if len(found) > 1 else several[0]})
            yield f"If {several[0]!r} is {MEANINGS[role]}, pass {rows}{option}."
    counts = [i for i, x in free.items() if x.max() > 1 and age >= 0]
    for deaths, exposure in itertools.permutations(counts * (len(counts) == 2), 2):
        if (free[deaths] < free[exposure]).all():
            option = named.option(**ages, deaths=titles[deaths], exposure=titles[exposure])
            yield f"If it counts deaths and the time lived at risk, pass {rows}{option}."
