"""Choosing one of the objects in a file."""

from collections.abc import Hashable, Iterator, Mapping
from typing import Any, NamedTuple

import pandas as pd

from xr_demog.model.errors import DemogError, listing, unknown


class UnusableObject(NamedTuple):
    """An object that is neither a square matrix, a table nor a list."""

    description: str
    misshapen: bool = False  # whether it is a matrix that is not square


def walk(objects: Mapping[Hashable, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    """Every object, those within lists too, under its name as R writes it: ``marsh$wet``."""
    for key, item in objects.items():
        yield f"{prefix}{key}", item
        if isinstance(item, dict):
            yield from walk(item, f"{prefix}{key}$" if f"{prefix}{key}" else "")


def named(objects: Mapping[Hashable, Any], name: object) -> tuple[str, Any]:
    """The path and the object with this name. The name of the outermost list may be left out."""
    known = dict(walk(objects))
    for names in (
        [path for path in known if path == str(name)],
        [path for path in known if str(name) in (path.partition("$")[2], path.replace("$", "."))],
    ):
        if len(names) == 1:
            return names[0], known[names[0]]
    choices = sorted((path for path in known if path), key=lambda path: path.count("$"))
    raise unknown("name", name, choices)


def only(usable: Mapping[str, Any], among: Mapping[Hashable, Any], wanted: str) -> Any:
    """The only usable object. If there are none or several, the error lists what the file holds."""
    if len(usable) > 1:
        raise DemogError(
            f"The file has several objects to read: {listing(usable, 30)}. Choose one, as in "
            f"name={next((name for name in usable if name), '')!r}."
        )
    if not usable:
        held = [f"{name or 'the object'} is {_described(item)}" for name, item in list(walk(among))[:12]]
        raise DemogError(f"Found no {wanted}. In the file, {'; '.join(held) or 'there is nothing'}.")
    return next(iter(usable.values()))


def _described(item: Any) -> str:
    if isinstance(item, pd.DataFrame):
        return f"a table with the columns {listing(item.columns)}"
    if isinstance(item, dict):
        return "a list"
    return str(getattr(item, "description", "a matrix"))
