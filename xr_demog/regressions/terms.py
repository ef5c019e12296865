"""The terms of a regression as Python and R write them, read by a small grammar. Nothing is evaluated as code."""

import functools
import operator
import re
from collections.abc import Callable, Collection, Iterator, Mapping
from typing import Any, NamedTuple, NoReturn, TypeAlias

import numpy as np

from xr_demog.model.errors import DemogError

INTERCEPTS = "Intercept", "(Intercept)", "intercept", "const", "1"

_FUNCTIONS: dict[str, Any] = {
    "I": operator.pos,
    **{name: getattr(np, name) for name in "log log2 log10 log1p exp sqrt abs square sin cos power".split()},  # noqa: SIM905
}
_OPERATORS: dict[str, Any] = {"+": operator.add, "-": operator.sub, "*": operator.mul, "/": operator.truediv}
_NAME = r"""(?:[^\W\d]|\.(?!\d))[\w.]*|`[^`]+`|Q\((?:'[^']+'|"[^"]+")\)"""
_TOKEN = re.compile(rf"""\s*(Q\((?:'[^']+'|"[^"]+")\)|{_NAME}|(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?|\*\*|[-+*/^(),])""")
_TREATMENT = r"(?:, *(?:Treatment(?:\([^()]*\))?|contr\.treatment(?:\([^()]*\))?|levels *= *\[[^()]*\]))*"
_LEVELS = [
    re.compile(rf"C\((?P<name>{_NAME}){_TREATMENT}\)\[(?P<contrast>T\.)?(?P<level>.+)\]"),
    re.compile(rf"(?P<name>{_NAME})\[(?P<contrast>T\.)?(?P<level>.+)\]"),
    re.compile(rf"(?P<contrast>(?:as\.)?factor)\((?P<name>{_NAME})\)(?P<level>.+)"),
]
_RAW_POWER = re.compile(r"poly\((.+?), *\d+, *raw *= *T(?:RUE)?\)(\d+)")
_LONGEST = 300  # characters, which also bounds the depth of parentheses


class Level(NamedTuple):
    """An indicator in a term: 1 where a covariate has this level, and 0 elsewhere."""

    name: str
    level: str
    # How it is written: as a "contrast" with a reference level; as one of "all" levels; or "joined" to its name, as
    # R does, so that it could as well be another covariate.
    form: str


class Formula(NamedTuple):
    """Arithmetic on covariates."""

    names: tuple[str, ...]
    value: Callable[[Mapping[str, Any]], Any]


Factor: TypeAlias = Level | Formula


def factors(term: str, numbers: Collection[str], categories: Collection[str]) -> list[Factor]:
    """Split a term into its factors, given the names of the covariates that hold numbers and categories."""
    if term in INTERCEPTS and term not in numbers:
        return []
    pieces = [term] if term in numbers else _split(term)
    return [_factor(piece.strip(), term, numbers, categories) for piece in pieces]


def _split(term: str) -> Iterator[str]:
    depth = start = 0
    for place, character in enumerate(term):
        depth += (character in "([") - (character in ")]")
        if character == ":" and not depth:
            yield term[start:place]
            start = place + 1
    yield term[start:]


def _factor(text: str, term: str, numbers: Collection[str], categories: Collection[str]) -> Factor:
    if text in numbers:
        return _covariate(text)
    if len(text) <= _LONGEST:
        if level := as_level(text):
            return level
        # R joins a factor's name to its level, as in "siteb".
        if owners := [
            name for name in categories if text.startswith(name) and re.fullmatch(r"[^\W_][^()]*", text[len(name) :])
        ]:
            return Level(owner := max(owners, key=len), text[len(owner) :], "joined")
    return _TermParser(_RAW_POWER.sub(r"I((\1)^\2)", text) if len(text) <= _LONGEST else "", term).whole()


def as_level(text: str) -> Level | None:
    """The level that a text such as "C(site)[T.b]" names."""
    match = next(filter(None, (pattern.fullmatch(text) for pattern in _LEVELS)), None)
    return (
        Level(_unquoted(match["name"]), match["level"], "contrast" if match["contrast"] else "all")
        if match and len(list(_split(text))) == 1
        else None
    )


def _unquoted(name: str) -> str:
    return name[3:-2] if name.startswith("Q(") else name.strip("`")


def _covariate(name: str) -> Formula:
    return Formula((name,), operator.itemgetter(name))


def _applied(function: Callable[..., Any], *arguments: Formula) -> Formula:
    names = tuple(name for argument in arguments for name in argument.names)
    return Formula(names, lambda covariates: function(*(argument.value(covariates) for argument in arguments)))


class _TermParser:
    """A recursive-descent parser for one factor of a term. Outside a function, it must be a name or a call."""

    def __init__(self, text: str, term: str) -> None:
        self.term, self.tokens = term, _TOKEN.findall(text)[::-1]
        if _TOKEN.sub("", text).strip():
            self.fail()

    def fail(self) -> NoReturn:
        raise DemogError(
            f"The term {self.term!r} is not understood. Terms are covariates, levels such as C(site)[T.b], their "
            f"products with ':', and arithmetic inside {', '.join(f'{name}()' for name in _FUNCTIONS)}. Pass its "
            "values as a covariate of that very name, or give predict the fitted model itself."
        )

    def take(self, *choices: str) -> str | None:
        return self.tokens.pop() if self.tokens and self.tokens[-1] in choices else None

    def whole(self) -> Formula:
        found = self.power()
        return self.fail() if self.tokens or not found.names else found

    def chain(self, operand: Callable[[], Formula], *symbols: str) -> Formula:
        found = operand()
        while symbol := self.take(*symbols):
            found = _applied(_OPERATORS[symbol], found, operand())
        return found

    def sum(self) -> Formula:
        return self.chain(functools.partial(self.chain, self.signed, "*", "/"), "+", "-")

    def signed(self) -> Formula:
        sign = self.take("-", "+")
        return _applied(operator.neg if sign == "-" else operator.pos, self.signed()) if sign else self.power()

    def power(self) -> Formula:
        base = self.atom()
        return _applied(operator.pow, base, self.signed()) if self.take("^", "**") else base

    def atom(self) -> Formula:
        if self.take("("):
            return self.closed(self.sum())
        token = self.tokens.pop() if self.tokens else ""
        if re.match(r"\.?\d", token):
            return Formula((), lambda _: np.float64(token))
        if not re.fullmatch(_NAME, token):
            self.fail()
        if not self.take("("):
            return _covariate(_unquoted(token))
        name, arguments = re.sub(r"^(np|numpy)\.", "", token), [self.sum()]
        while self.take(","):
            arguments.append(self.sum())
        if name not in _FUNCTIONS or len(arguments) != 1 + (name == "power"):
            self.fail()
        return self.closed(_applied(_FUNCTIONS[name], *arguments))

    def closed(self, inside: Formula) -> Formula:
        return inside if self.take(")") else self.fail()
