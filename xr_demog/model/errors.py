"""Errors and warnings, and the wording that their messages share."""

import contextlib
import contextvars
import difflib
import importlib
import inspect
import math
import numbers
import warnings
from collections.abc import Iterable, Iterator
from types import ModuleType

import numpy as np


class DemogError(ValueError):
    """Input that cannot be analysed. The message names the object at fault and the fix."""


class DemogWarning(UserWarning):
    """Input that can be analysed, but may not be what was meant."""


_QUIET = contextvars.ContextVar("quiet", default=False)


class _WhileQuiet(type):
    def __subclasscheck__(cls, kind: type) -> bool:
        return _QUIET.get() and issubclass(kind, DemogWarning)


class _Silenced(Warning, metaclass=_WhileQuiet):
    """A warning category that matches `DemogWarning` only within `quiet`, for use in a warnings filter."""


@contextlib.contextmanager
def quiet() -> Iterator[None]:
    """Drop the `DemogWarning`s of this thread, a plugin's too. `warnings.catch_warnings` is not safe among threads."""
    if not warnings.filters or warnings.filters[0][2] is not _Silenced:
        warnings.simplefilter("ignore", _Silenced)
    token = _QUIET.set(True)
    try:
        yield
    finally:
        _QUIET.reset(token)


def warn(message: str) -> None:
    """Issue a `DemogWarning` that points at the first caller outside this package and xarray."""
    frame, level = inspect.currentframe(), 1
    while frame and frame.f_globals.get("__name__", "").partition(".")[0] in ("xr_demog", "xarray"):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, DemogWarning, stacklevel=level)


def show(value: object) -> str:
    """A label or number as a user would type it."""
    if isinstance(value, np.datetime64):
        return np.datetime_as_string(value, unit="auto")
    return repr(value.item() if isinstance(value, np.generic) else value)


def listing(items: Iterable[object], limit: int = 12) -> str:
    """Items separated by commas, cut short after `limit`."""
    shown = [show(item) for item in items]
    more = f" and {len(shown) - limit} more" if len(shown) > limit else ""
    return ", ".join(shown[:limit]) + more or "none"


def unknown(what: str, value: object, choices: Iterable[object]) -> DemogError:
    """The error for a `value` that is not among `choices`, with the nearest one as a hint."""
    choices = list(choices)
    near = difflib.get_close_matches(str(value), [c for c in choices if isinstance(c, str)], n=1)
    hint = f" Did you mean {show(near[0])}?" if near else ""
    return DemogError(f"Unknown {what} {show(value)}. Choose from: {listing(choices, 30)}.{hint}")


def check_choice(what: str, value: object, choices: Iterable[object]) -> None:
    """Refuse an option that is not among `choices`."""
    choices = list(choices)
    if not any(np.isscalar(equal := value == choice) and equal for choice in choices):
        raise unknown(what, value, choices)


def check_count(what: str, value: object, minimum: int = 1) -> int:
    """Return `value` as an int, refusing anything but a whole number from `minimum` up."""
    if isinstance(value, numbers.Real) and not isinstance(value, bool):
        whole = isinstance(value, numbers.Integral) or float(value).is_integer()
        if whole and not isinstance(value, np.timedelta64) and (count := int(math.floor(value))) >= minimum:  # noqa: RUF046 (NumPy's floor may be a float)
            return count
    raise DemogError(f"{what} must be a whole number of at least {minimum}, not {show(value)}.")


def require(module: str, *, extra: str, purpose: str) -> ModuleType:
    """Import an optional dependency, or name the extra that provides it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise ImportError(
            f"{purpose} needs {module.partition('.')[0]}, which comes with the {extra!r} extra. "
            f'In a checkout of xr-demog, run: pip install ".[{extra}]"'
        ) from error
