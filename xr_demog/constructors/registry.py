"""Finding constructors by name: built in, from installed plugins, or registered in this process."""

import functools
import importlib.metadata
import inspect
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple, TypeAlias, TypeVar, overload

import pandas as pd
import pluggy
import xarray as xr

from xr_demog import constructors
from xr_demog.model.errors import DemogError, unknown, warn

Constructor: TypeAlias = Callable[..., xr.Dataset]
Function = TypeVar("Function", bound=Constructor)

_GROUP = "xr_demog"
BUILT_IN = "xr-demog"

hookimpl = pluggy.HookimplMarker(_GROUP)
"""Marks a plugin's ``xr_demog_constructors()``, which returns a mapping of names to functions."""


class _Hooks:
    @pluggy.HookspecMarker(_GROUP)
    def xr_demog_constructors(self) -> Any:
        """Return a mapping of names to constructor functions."""


class RegisteredConstructor(NamedTuple):
    """A constructor, and who provides it."""

    name: str
    provider: str
    function: Constructor

    def __str__(self) -> str:
        return f"constructor {self.name!r} (from {self.provider})"


_registered: dict[tuple[str, str], RegisteredConstructor] = {}


def _constructors_of(plugin: object, provider: str) -> list[RegisteredConstructor]:
    """The constructors of one plugin. It gets its own plugin manager, so that its errors do not affect the others."""
    manager = pluggy.PluginManager(_GROUP)
    manager.add_hookspecs(_Hooks)
    manager.register(plugin, provider)
    manager.check_pending()
    answers = manager.hook.xr_demog_constructors()
    if not answers or not all(isinstance(answer, Mapping) for answer in answers):
        raise TypeError("it needs a function xr_demog_constructors, marked with @xd.hookimpl, that returns a mapping")
    entries = [
        RegisteredConstructor(name, provider, function) for answer in answers for name, function in answer.items()
    ]
    if not all(isinstance(entry.name, str) and callable(entry.function) for entry in entries):
        raise TypeError("xr_demog_constructors must map names to functions")
    return entries


@functools.cache
def _installed() -> tuple[list[RegisteredConstructor], list[str]]:
    """The built-in constructors and those of plugins, and the loading errors that have not been reported yet."""
    entries = [RegisteredConstructor(name, BUILT_IN, getattr(constructors, name)) for name in constructors.__all__]
    errors = []
    for point in importlib.metadata.entry_points(group=_GROUP):
        provider = point.dist.name if point.dist else point.name
        try:
            entries += _constructors_of(point.load(), provider)
        except (Exception, SystemExit) as error:
            errors.append(
                f"The plugin {point.name!r} ({point.value}, from {provider}) is broken and was left out: "
                f"{type(error).__name__}: {error}"
            )
    return entries, errors


def _entries() -> list[RegisteredConstructor]:
    installed, errors = _installed()
    while errors:
        warn(errors.pop(0))
    entries: dict[tuple[str, int], RegisteredConstructor] = {}
    for entry in *installed, *_registered.values():  # One function registered twice is no conflict.
        entries.setdefault((entry.name, id(entry.function)), entry)
    return list(entries.values())


def find(constructor: str | Constructor) -> RegisteredConstructor:
    """Look up a constructor by name or by function. A function need not be registered."""
    entries = _entries()
    if callable(constructor):
        plain = constructor.func if isinstance(constructor, functools.partial) else constructor
        own = RegisteredConstructor(getattr(plain, "__name__", type(plain).__name__), plain.__module__, constructor)
        return next((entry for entry in entries if entry.function is constructor), own)
    found = [entry for entry in entries if isinstance(constructor, str) and entry.name == constructor]
    if not found:
        raise unknown("constructor", constructor, sorted({entry.name for entry in entries}))
    if len(found) > 1:
        raise DemogError(
            f"The constructor name {constructor!r} is claimed by {' and by '.join(entry.provider for entry in found)}. "
            "Pass the function that you mean in place of its name, or remove one of them."
        )
    return found[0]


def signature_of(function: Constructor) -> tuple[dict[str, inspect.Parameter], dict[str, inspect.Parameter]]:
    """A constructor's parameters, and its options."""
    found = inspect.signature(function).parameters
    return (
        {name: p for name, p in found.items() if p.kind in (p.POSITIONAL_ONLY, p.POSITIONAL_OR_KEYWORD)},
        {name: p for name, p in found.items() if p.kind is p.KEYWORD_ONLY},
    )


@overload
def register_constructor(function: Function, *, name: str | None = None) -> Function: ...
@overload
def register_constructor(*, name: str | None = None) -> Callable[[Function], Function]: ...
def register_constructor(function: Any = None, *, name: str | None = None) -> Any:
    """Make a function known to `build` by name, in this process. Use it as a decorator.

    Registering a name again from the same module, as when a notebook cell is rerun, replaces it. A name
    that a plugin or another module also claims is an error when it is used.

    Parameters
    ----------
    function
        Takes DataArrays and keyword-only options, treats each batch cell on its own, and returns a
        Dataset with ``U`` and ``F``, or ``A``. It is returned unchanged.
    name
        By default the function's own.
    """
    if function is None:
        return functools.partial(register_constructor, name=name)
    name = name or getattr(function, "__name__", None)
    if not callable(function) or not isinstance(name, str):
        raise DemogError("register_constructor takes a function, and name= as text if the function has none.")
    provider = getattr(function, "__module__", None) or "__main__"
    _registered[name, provider] = RegisteredConstructor(name, provider, function)
    return function


def list_constructors() -> pd.DataFrame:
    """The constructors that `build` knows: a row each, with ``name``, ``provider``, ``parameters``, ``options``."""
    rows = [(entry.name, entry.provider, *map(tuple, signature_of(entry.function))) for entry in _entries()]
    return pd.DataFrame(sorted(rows), columns=["name", "provider", "parameters", "options"])
