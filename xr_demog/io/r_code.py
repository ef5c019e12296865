"""Skip the functions and environments that a saved R workspace holds beside its data."""

from typing import Any, Protocol

_PAIR, _CLOSURE, _ENVIRONMENT, _PROMISE, _CALL, _SPECIAL, _BUILT_IN = range(2, 9)
_DOTS, _EXPRESSION, _BYTECODE = 17, 20, 21
_ATTRIBUTED_PAIR, _ATTRIBUTED_CALL, _SEEN_BEFORE, _SEEN_AGAIN_LATER = 239, 240, 243, 244
_NAMED = 248, 249  # the environment of a package or a namespace
_CONSTANTS = 241, 242, 247, 250, 251, 252, 253  # such as the global environment, which take no more bytes
_HAS_ATTRIBUTES, _HAS_TAG = 1 << 9, 1 << 10


class Parser(Protocol):
    """What is needed of the parser in `r_format`."""

    at: int

    def integer(self) -> int: ...  # noqa: D102
    def length(self) -> int: ...  # noqa: D102
    def count(self, objects: int) -> range: ...  # noqa: D102
    def item(self, depth: int) -> Any: ...  # noqa: D102
    def strings(self, count: int) -> Any: ...  # noqa: D102
    def remember(self) -> None: ...  # noqa: D102


def skip(parser: Parser, flags: int, depth: int) -> bool:
    """Move past the object that starts with these flags, if it is code."""
    kind, items = flags & 0xFF, int(bool(flags & _HAS_ATTRIBUTES))
    if kind in (_CLOSURE, _PROMISE, _DOTS):
        items += 2 + bool(flags & _HAS_TAG)
    elif kind == _ENVIRONMENT:
        parser.integer()
        parser.remember()
        items = 4  # its parent, its two stores of variables, and its attributes
    elif kind in _NAMED:
        parser.integer()
        parser.strings(parser.length())
        parser.remember()
    elif kind in (_SPECIAL, _BUILT_IN):
        size = parser.length()
        parser.at += size
    elif kind == _EXPRESSION:
        items += parser.length()
    elif kind == _BYTECODE:
        parser.integer()
        _skip_bytecode(parser, depth + 1)
    elif kind not in _CONSTANTS:
        return False
    for _ in parser.count(items):
        parser.item(depth + 1)
    return True


def _skip_bytecode(parser: Parser, depth: int) -> None:
    parser.item(depth)
    for _ in parser.count(parser.length()):
        if (kind := parser.integer()) == _BYTECODE:
            _skip_bytecode(parser, depth + 1)
        else:
            _skip_constant(parser, kind, depth)


def _skip_constant(parser: Parser, kind: int, depth: int) -> None:
    """A constant of compiled code. Calls are trees of their own kind, whose branches each start with a type."""
    pending = 1
    while True:
        parser.count(1)
        if kind == _SEEN_AGAIN_LATER:
            parser.integer()
            kind = parser.integer()
        if kind in (_PAIR, _CALL, _ATTRIBUTED_PAIR, _ATTRIBUTED_CALL):
            for _ in range(1 + (kind >= _ATTRIBUTED_PAIR)):
                parser.item(depth)
            pending += 2
        elif kind == _SEEN_BEFORE:
            parser.integer()
        else:
            parser.item(depth)
        if not (pending := pending - 1):
            return
        kind = parser.integer()
