"""The standard deviations in a table of rates by stage: which rate each column is of, and its scale."""

import re
from collections.abc import Mapping

from pandas.api.types import is_list_like

from xr_demog.io.sheets import cells
from xr_demog.io.sheets.sheet import Sheet, simplified
from xr_demog.io.tables import headings
from xr_demog.io.tables.headings import TIME_UNIT, HeadingPatterns
from xr_demog.io.tables.request import ReadOptions
from xr_demog.model import units
from xr_demog.model.errors import DemogError, warn
from xr_demog.model.names import STAGE
from xr_demog.numerics import Floats

_RENAMED = {"sigma": "survival", "gamma": "growth", "survival": "stasis"}  # the rate that a variable may be read from
_TIME = rf"(?<![a-z])(?<!s\W)({TIME_UNIT})(?![a-z])"  # but not the end of S.D.
_SUFFIX = re.compile(rf"(\.+\d+$)|per ?cent(age)?|(per|/) ?1,?000|[(\[](in |per |/)?({TIME_UNIT})[)\]]")
_ASIDE = re.compile(r"[(\[].*|mean")


def find(sheet: Sheet, rates: Mapping[str, int], roles: HeadingPatterns, request: ReadOptions) -> dict[str, int]:
    """The column of standard deviations for each of the `rates` that has one."""
    named, found = request.named, {}
    given = {role: _rate_called(role.removesuffix("_sd"), rates) for role in named if role.endswith("_sd")}
    for role, column in roles.find(sheet, given, named).items():
        if given[role] not in rates or given[role] in found:
            raise DemogError(f"{role!r} in columns= has no rate of its own in the table. Name the rate, or remove it.")
        found[given[role]] = column
    subjects = {i: _subject(title) for i, title in enumerate(sheet.header) if i not in rates.values()}
    # Bare headings say nothing if they come in a block or before their rates, or if a list has moved the columns.
    labels = [-1, *roles.candidates(sheet, STAGE, named), *(i for i, of in subjects.items() if of is not None)]
    in_turn = request.across is None and all(
        i - 1 not in labels and cells.holds_numbers(sheet.body[i - 1]) for i, of in subjects.items() if of == ""
    )
    owners = {
        i: _owners(sheet, of, rates, roles) if of else [i - 1] * in_turn
        for i, of in subjects.items()
        if of is not None and i not in found.values()
    }
    for rate, column in rates.items():
        choices = [i for i, own in owners.items() if own == [column]]
        if choices and rate not in given.values() and not is_list_like(named.given.get(rate)):
            i = headings.one_of(sheet, f"{rate}_sd", choices, named)
            if cells.holds_numbers(sheet.body[i]):
                found[rate] = i
            else:
                warn(f"The column {sheet.header[i]!r} was left out, since it has text. Write NA for what is unknown.")
    return found


def _rate_called(name: str, rates: Mapping[str, int]) -> str:
    """The rate that a role or a variable stands for."""
    return name if name in rates else _RENAMED.get(name, name)


def _subject(title: str) -> str | None:
    """What a heading is the standard deviation of: "" if it does not say, and None if it is none."""
    of = headings.subject_of(_SUFFIX.sub("", title.lower()), headings.DEVIATION)
    return None if of and len(of) == 1 and title.isalpha() else of  # SSD is the stable stage distribution.


def _owners(sheet: Sheet, of: str, rates: Mapping[str, int], roles: HeadingPatterns) -> list[int]:
    """The columns headed `of`; or else headed so but for an aside such as a unit; or else with that meaning."""
    stems = [simplified(_ASIDE.sub("", title.lower())) if _subject(title) is None else "" for title in sheet.header]
    meant = [_rate_called(role, rates) for role, pattern in roles.usual.items() if re.fullmatch(pattern, of)]
    return (
        [i for i, name in enumerate(sheet.names) if name == of]
        or [i for i, stem in enumerate(stems) if stem == of]
        or [rates[role] for role in meant if role in rates]
    )


def read(sheet: Sheet, rates: Mapping[str, int], rate: str, column: int, request: ReadOptions) -> Floats | None:
    """The standard deviations of one rate, in its scale. None, with a warning, if that scale is in doubt."""
    (scale, times), (rate_scale, rate_times) = _unit(sheet, column), _unit(sheet, rates[rate])
    numbers = cells.numbers(sheet, [column, *rates.values()], request.decimal, lenient=True)  # for one decimal mark
    values = numbers[:, 0] * headings.scale_of(sheet, column)
    too_large = rate not in ("fertility", "duration") and (values > 1).any()
    # A cell that is formatted as a percentage holds a fraction, whatever its heading says.
    too_small = headings.scale_of(sheet, column) == 0.01 and (values > 0).any() and not (values > 0.005).any()
    if (scale != rate_scale and (values > 0).any()) or not times <= rate_times or too_large or too_small:
        warn(
            f"The standard deviations in {sheet.header[column]!r} were left out, since they may not be in the unit of "
            f"{sheet.header[rates[rate]]!r}. Give both in the same unit, with any % in both headings; or confirm that "
            f"they are not needed with {request.named.option(**{f'{rate}_sd': None})}."
        )
        return None
    return values


def _unit(sheet: Sheet, column: int) -> tuple[float, set[str]]:
    """The scale in which a column is written, and the units of time in its heading."""
    written = sheet.body[column].astype(str).str.endswith("%").any()
    title = re.sub(r"^d(?![a-z])", "", headings.with_unit(sheet, column))  # That is the symbol for a duration.
    times = {units.time_unit(unit, "the heading") for unit in re.findall(_TIME, title)}
    return 0.01 if written else headings.scale_of(sheet, column), times
