"""Skip the functions and environments that a saved R workspace holds beside its data."""

from xr_demog.io.r_format import CALL, HAS_ATTRIBUTES, HAS_TAG, NULL, PAIR, XdrParser

_CLOSURE, _ENVIRONMENT, _PROMISE, _SPECIAL, _BUILT_IN = 3, 4, 5, 7, 8
_DOTS, _EXPRESSION, _BYTECODE = 17, 20, 21
_ATTRIBUTED_PAIR, _ATTRIBUTED_CALL, _SEEN_BEFORE, _SEEN_AGAIN_LATER = 239, 240, 243, 244
_NAMED = 248, 249  # the environment of a package or a namespace
_CONSTANTS = 241, 242, 247, 250, 251, 252, 253  # such as the global environment, which take no more bytes


class WorkspaceParser(XdrParser):
    """Reads code as NULL. An environment still takes a reference number, since later objects may refer to it."""

    def skip_code(self, flags: int, depth: int) -> None:
        """Move past the object that starts with these flags, if it is code."""
        kind, items = flags & 0xFF, int(bool(flags & HAS_ATTRIBUTES))
        if kind in (_CLOSURE, _PROMISE, _DOTS):
            items += 2 + bool(flags & HAS_TAG)
        elif kind == _ENVIRONMENT:
            self.integer()
            self.references.append(NULL)
            items = 4  # its parent, its two stores of variables, and its attributes
        elif kind in _NAMED:
            self.integer()
            self.strings(self.length())
            self.references.append(NULL)
        elif kind in (_SPECIAL, _BUILT_IN):
            size = self.length()
            self.at += size
        elif kind == _EXPRESSION:
            items += self.length()
        elif kind == _BYTECODE:
            self.integer()
            self._skip_bytecode(depth + 1)
        elif kind not in _CONSTANTS:
            super().skip_code(flags, depth)
        for _ in self.count(items):
            self.item(depth + 1)

    def _skip_bytecode(self, depth: int) -> None:
        self.item(depth)
        for _ in self.count(self.length()):
            if (kind := self.integer()) == _BYTECODE:
                self._skip_bytecode(depth + 1)
            else:
                self._skip_constant(kind, depth)

    def _skip_constant(self, kind: int, depth: int) -> None:
        """A constant of compiled code. Calls are trees of their own kind, whose branches each start with a type."""
        pending = 1
        while True:
            self.count(1)
            if kind == _SEEN_AGAIN_LATER:
                self.integer()
                kind = self.integer()
            if kind in (PAIR, CALL, _ATTRIBUTED_PAIR, _ATTRIBUTED_CALL):
                for _ in range(1 + (kind >= _ATTRIBUTED_PAIR)):
                    self.item(depth)
                pending += 2
            elif kind == _SEEN_BEFORE:
                self.integer()
            else:
                self.item(depth)
            if not (pending := pending - 1):
                return
            kind = self.integer()
