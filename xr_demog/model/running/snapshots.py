"""A user's function as it is now, for a call that comes later.

Python looks up a function's outer variables when it runs. Lazy results made in a loop would all get the last
value of the loop's variable, and an array edited afterwards would change a result that was asked for before.
"""

import contextlib
import copy
import dataclasses
import functools
import os
import types
from collections import deque
from collections.abc import Iterator
from typing import Any, TypeVar, cast

import numpy as np
import pandas as pd
import xarray as xr

from xr_demog.model.units import is_quantity

Value = TypeVar("Value")

_DATA = np.ndarray, xr.DataArray, xr.Dataset, pd.Series, pd.DataFrame, set


def snapshot(function: Value) -> Value:
    """A copy with its own copies of the data that it refers to. What installed packages define is left as it is."""
    inner: Any = function
    while isinstance(inner, functools.partial | types.MethodType):
        inner = inner.func if isinstance(inner, functools.partial) else inner.__func__
    return cast(Value, _Copier(getattr(inner, "__module__", None)).of(function))


class _Copier:
    def __init__(self, module: str | None) -> None:
        self.module = module
        self.seen: dict[int, Any] = {}

    def of(self, value: Any) -> Any:
        if id(value) not in self.seen:
            self.seen[id(value)] = value  # A reference cycle gets the original, unless it runs through a function.
            self.seen[id(value)] = self.copied(value)
        return self.seen[id(value)]

    def copied(self, value: Any) -> Any:
        if isinstance(value, _DATA) or is_quantity(value):
            return copy.deepcopy(value)
        if type(value) is tuple or (isinstance(value, tuple) and hasattr(value, "_make")):
            return getattr(value, "_make", tuple)(map(self.of, value))
        if isinstance(value, list | dict | deque):
            twin = copy.copy(value)
            for key in list(value) if isinstance(value, dict) else range(len(value)):
                twin[key] = self.of(value[key])
            return twin
        if isinstance(value, functools.partial):
            return functools.partial(self.of(value.func), *self.of(value.args), **self.of(value.keywords))
        if isinstance(value, types.MethodType):
            return types.MethodType(self.of(value.__func__), self.of(value.__self__))
        if isinstance(value, types.FunctionType):
            return self.function(value)
        if (
            type(value).__name__.endswith("Namespace")
            or dataclasses.is_dataclass(type(value))
            or type(value).__module__ == self.module
        ):
            with contextlib.suppress(TypeError, AttributeError):  # it has no attributes, or cannot be copied
                twin = copy.copy(value)
                vars(twin).update({key: self.of(item) for key, item in vars(value).items()})
                return twin
        return value

    def function(self, old: types.FunctionType) -> types.FunctionType:
        own = not _is_installed(old.__code__.co_filename) and not str(old.__module__).startswith("xr_demog")
        if not (own or old.__closure__):
            return old
        outer = dict(old.__globals__) if own else old.__globals__
        cells = tuple(types.CellType() for _ in old.__closure__ or ())
        new = self.seen[id(old)] = types.FunctionType(old.__code__, outer, old.__name__, None, cells)
        new.__defaults__, new.__kwdefaults__ = self.of(old.__defaults__), self.of(old.__kwdefaults__)
        new.__qualname__, new.__module__ = old.__qualname__, old.__module__
        vars(new).update(vars(old))
        for cell, original in zip(cells, old.__closure__ or (), strict=True):
            with contextlib.suppress(ValueError):  # a variable that is not set yet
                cell.cell_contents = self.of(original.cell_contents)
        if own:
            outer.update(
                {name: self.of(old.__globals__[name]) for name in _names(old.__code__) if name in old.__globals__}
            )
        return new


def _names(code: types.CodeType) -> Iterator[str]:
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, types.CodeType):
            yield from _names(constant)


def _is_installed(filename: str) -> bool:
    return filename.startswith((os.path.dirname(os.__file__), "<frozen")) or "-packages" in filename
