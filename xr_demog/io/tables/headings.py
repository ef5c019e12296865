"""Identify the role of each column, such as age or survivorship, from its heading."""

import re
import unicodedata
from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

from xr_demog.io.sheets.sheet import Sheet, is_number, simplified
from xr_demog.model.errors import DemogError, listing

TIME_UNIT = "years?|yrs?|months?|weeks?|days?|hours?|mins|secs|mo|wk|[yd]"
PART_NAMES = {"A": "(mat)?a|aij|value|rate|entry", "U": "(mat)?u", "F": "(mat)?f", "C": "(mat)?c"}
DEVIATION = "(std?|standard)dev(iation)?|std|sd"

_BRACKETS = re.compile(r"(.*?)[(\[](.*)[)\]]\W*")
_WORD_AND_SYMBOL = re.compile(r"([^\W\d_]{3,}+)(?: ?\(.*\))?[ ,:=_.-]++([^\W\d_]?_?x)")  # as in "Fecundity, mx"
_ERROR = f"(std?|standard)err(or)?|{DEVIATION}|se"
_LONGEST = 200  # characters in a heading that is taken apart


class ColumnNames(dict[str, Hashable]):
    """The heading that columns= gives each role, or None. `given` is that option as the user wrote it."""

    def __init__(self, headings: Mapping[str, Hashable], given: Mapping[str, Any] | None = None) -> None:
        super().__init__(headings)
        self.given = headings if given is None else given

    def option(self, **roles: Any) -> str:
        """The user's option with these roles for these headings, as it would be typed."""
        written = {self[role]: value for role, value in self.given.items() if isinstance(self.get(role), str)}
        new = {role: written.get(title, title) if isinstance(title, str) else title for role, title in roles.items()}
        kept = {role: value for role, value in self.given.items() if value is None or value not in new.values()}
        return f"columns={ {**kept, **new}!r}"

    def choices(self, title: Any, **meanings: str) -> str:
        """A sentence with the option for each role that a column may have, and what it then means."""
        calls = (f"{self.option(**{role: title})} if it is {text}" for role, text in meanings.items())
        return f"Pass {'; or '.join(calls)}."


@dataclass(frozen=True)
class HeadingPatterns:
    """For each role in a layout, a regular expression for its heading without case, spaces or punctuation."""

    usual: Mapping[str, str]
    # Tried if no column has a usual heading; also on either half of one such as "Number alive (lx)".
    further: Mapping[str, str] = field(default_factory=dict)

    def candidates(self, sheet: Sheet, role: str, named: ColumnNames) -> list[int]:
        """The columns that could have a role."""
        taken = {simplified(str(name)) for other, name in named.items() if other != role and name is not None}
        free = [(i, name) for i, name in enumerate(sheet.names) if name not in taken]
        if role in named:
            return [i for i, name in free if named[role] is not None and name == simplified(str(named[role]))]
        matches = re.compile(self.usual[role]).fullmatch
        found = [i for i, name in free if matches(name)]
        if found or not self.further:
            return found
        found = [i for i, own in free if own and not own[0].isdigit() and self._further_role(sheet.header[i]) == role]
        return [i for i in found if not is_error_of(sheet.header[i], (sheet.names[k] for k in found))]

    def _further_role(self, heading: str) -> str | None:
        heading = unicodedata.normalize("NFKC", heading)  # for the x of lₓ
        halves = _BRACKETS.fullmatch(heading) if len(heading) <= _LONGEST else None
        names = [simplified(heading)]
        if halves:
            inner = simplified(halves[2])
            names += [inner] * (len(inner) > 1) + [simplified(halves[1])]  # the x of g(x) is no age
        worded = _WORD_AND_SYMBOL.fullmatch(heading) if len(heading) <= _LONGEST else None
        if worded and self._role_among([simplified(worded[1])]):  # unlike "log lx"
            names.append(simplified(worded[2]))
        return self._role_among(names)

    def _role_among(self, names: list[str]) -> str | None:
        for name in names:
            for role, pattern in self.usual.items():
                if re.fullmatch(f"{pattern}|{self.further.get(role, pattern)}", name):
                    return role
        return None

    def match(self, sheet: Sheet, named: ColumnNames) -> dict[str, list[int]]:
        """The roles that some column could have, with those columns."""
        return {role: columns for role in self.usual if (columns := self.candidates(sheet, role, named))}

    def find(self, sheet: Sheet, roles: Iterable[str], named: ColumnNames) -> dict[str, int]:
        """The column of each of these roles that has one."""
        choices = {role: self.candidates(sheet, role, named) for role in roles}
        return {role: one_of(sheet, role, found, named) for role, found in choices.items() if found}


def one_of(sheet: Sheet, role: str, choices: list[int], named: ColumnNames) -> int:
    """The column for a role, or an error if several could have it."""
    usual = [i for i in choices if sheet.header[i] in (named.get(role), "lx")]  # Lx is another column
    choices = usual or [i for i in choices if sheet.names[i] != "x"] or choices
    if len(choices) > 1:
        titles = [sheet.header[i] for i in choices]
        neither = [None] * all(is_letter(sheet, i) for i in choices)  # They may be the sexes.
        options = " or ".join(named.option(**{role: title}) for title in [*titles[:4], *neither])
        fix = f"Choose with {options}." if len(set(titles)) == len(titles) else "Rename or remove all but one."
        raise DemogError(f"The columns {listing(titles)} could each be {role}. {fix}")
    return choices[0]


def is_letter(sheet: Sheet, column: int) -> bool:
    """Whether a heading is a bare m or f, which stand for births, for a death rate, and for the sexes."""
    return bool(re.fullmatch(r"[mf](\W*|\W*[(\[](?!x\W*$).*)", sheet.header[column], re.IGNORECASE))


def subject_of(heading: str, kind: str) -> str | None:
    """The simplified rest of a heading that starts or ends with the pattern `kind`; or else None."""
    own = simplified(heading)
    match = re.fullmatch(f"(?P<of>.*?)(?:{kind})", own) or re.fullmatch(f"(?:{kind})(?:of)?(?P<of>.+)", own)
    return match["of"] if match else None


def is_error_of(heading: Hashable, names: Iterable[str]) -> bool:
    """Whether a heading such as survival_se is the standard error or deviation of one of these simplified `names`."""
    own, of = simplified(str(heading)), subject_of(str(heading), _ERROR)
    return any(of and name != own and name.startswith(of) for name in names)


def is_textual(sheet: Sheet) -> bool:
    """Whether the header is mostly words, unlike a row of data that happens to have an x or an s in it."""
    return 4 * sum(map(is_number, sheet.header)) < len(sheet.header)


def time_unit_of(sheet: Sheet, column: int, name: str) -> str | None:
    """The unit of time that ends the heading of a column called `name`, or that stands under it."""
    match = re.search(rf"(?:\b|_|^{name})({TIME_UNIT})\W*$", with_unit(sheet, column))
    return match[1] if match else None


def per_time_of(sheet: Sheet, column: int) -> str | None:
    """The unit of time in a heading such as "births per year"."""
    match = re.search(rf"(?:per|/)[\W_]*({TIME_UNIT})\W*$|\b({TIME_UNIT})\^?[-−⁻][1¹]\W*$", with_unit(sheet, column))
    return match[1] or match[2] if match else None


def with_unit(sheet: Sheet, column: int) -> str:
    """The end of a heading in lower case, with what the row of units has under it."""
    return f"{sheet.header[column]} {sheet.units.get(column, '')}".strip().lower()[-100:]


def scale_of(sheet: Sheet, column: int) -> float:
    """What the numbers are multiplied by, if the heading says that they are percentages or per thousand."""
    heading = with_unit(sheet, column)
    if re.search("%|percent", heading):
        written = sheet.body[column].astype(str).str.endswith("%").any()
        return 1 if written else 0.01
    return 0.001 if re.search(r"‰|(per|/) ?(1[ ,.]?000\b(?![ ,.]?\d)|thousand|mille)", heading) else 1
