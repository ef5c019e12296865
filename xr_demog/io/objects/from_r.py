"""R's matrices, arrays, lists and data frames."""

from collections.abc import Hashable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from xr_demog.io import limits, r_format
from xr_demog.io.objects import arrays
from xr_demog.io.objects.picking import UnusableObject
from xr_demog.io.r_code import WorkspaceParser
from xr_demog.io.r_format import NULL, RObject
from xr_demog.model.errors import DemogError, warn


class Database(NamedTuple):
    """A release of COMPADRE or COMADRE, or part of one."""

    source: RObject
    description: str = "a COMPADRE database"


def objects_of(content: bytes) -> dict[Hashable, Any]:
    """The objects of an R data file, by name."""
    objects: dict[Hashable, Any] = {}
    for name, obj in r_format.read(content, WorkspaceParser).items():
        try:
            objects[name] = _converted(obj)
        except DemogError:
            raise
        except (AttributeError, LookupError, OverflowError, TypeError, ValueError):
            warn(f"The object {name!r} is damaged, or of a kind that cannot be read, and was passed over.")
            objects[name] = UnusableObject("unreadable")
    objects.pop(".Random.seed", None)
    return objects


def _texts(obj: RObject) -> list[str] | None:
    return ["" if text is None else str(text).strip() for text in obj.value] if obj.value is not None else None


def _attribute(obj: RObject, name: str) -> list[str]:
    return _texts(obj.attributes.get(name, NULL)) or []


def _converted(obj: RObject) -> Any:
    fields, classes = r_format.fields(obj), _attribute(obj, "class")
    if {"metadata", "mat"} <= fields.keys() or "CompadreDB" in classes:
        return Database(obj)
    if "data.frame" in classes:
        return _frame(obj)
    if (values := _array(obj)) is not None:
        names = obj.attributes.get("dimnames" if obj.value is not None else "Dimnames", NULL)
        return arrays.convert_array(values, [_texts(axis) for axis in names.value or ()], _attribute(names, "names"))
    if obj.value is None and fields:
        return {name: _converted(slot) for name, slot in fields.items()}
    if isinstance(obj.value, list) and obj.value and all(isinstance(item, RObject) for item in obj.value):
        keys = arrays.keys_for(_attribute(obj, "names"), len(obj.value))
        return dict(zip(keys, map(_converted, obj.value), strict=True))
    return UnusableObject("a vector" if obj.value is not None else "a function or NULL")


def _array(obj: RObject) -> NDArray[np.float64] | None:
    """A numeric array, or one of the Matrix package's general matrices, dense or sparse."""
    slots, classes = obj.attributes, _attribute(obj, "class")
    if classes in (["dgCMatrix"], ["dgeMatrix"]):
        rows, columns = slots["Dim"].value.tolist()
        limits.check_shape(rows, columns)
        if classes == ["dgeMatrix"]:
            return r_format.floats(slots["x"].value).reshape((rows, columns), order="F")
        counts, values = np.diff(slots["p"].value), np.zeros((rows, columns))
        if counts.sum() != len(slots["x"].value) or (slots["i"].value < 0).any():
            raise ValueError("the slots disagree")
        values[slots["i"].value, np.repeat(np.arange(columns), counts)] = r_format.floats(slots["x"].value)
        return values
    if "dim" not in slots or not isinstance(obj.value, np.ndarray) or obj.value.dtype.kind not in "if":
        return None
    return r_format.floats(obj.value).reshape(slots["dim"].value.tolist(), order="F")


def _frame(obj: RObject) -> pd.DataFrame:
    names = _attribute(obj, "names")
    columns = {place: values for place, column in enumerate(obj.value) if (values := _column(column)) is not None}
    frame = pd.DataFrame(columns).set_axis([names[place] for place in columns], axis=1)
    rows = obj.attributes.get("row.names", NULL).value
    if isinstance(rows, list) and len(rows) == len(frame):
        return frame.set_axis(rows)
    return frame.set_axis(pd.RangeIndex(1, len(frame) + 1))


def _column(obj: RObject) -> Any:
    """A column of a data frame; None if it is a table in itself."""
    values, classes = obj.value, _attribute(obj, "class")
    if "dim" in obj.attributes and len(values) != obj.attributes["dim"].value[0]:
        return None
    if "levels" in obj.attributes:
        levels = obj.attributes["levels"].value
        texts = [None if code < 1 else levels[code - 1] for code in values.tolist()]
        if "ordered" not in classes:
            return pd.Series(texts, dtype=object)
        return pd.Categorical(texts, [level for level in levels if level is not None], ordered=True)
    if isinstance(values, np.ndarray):
        if values.dtype.kind not in "if":
            return None
        if "integer64" in classes:  # as data.table reads long tags: whole numbers in the bytes of doubles
            whole = values.view(">i8").astype(np.int64)
            return pd.arrays.IntegerArray(whole, whole == np.iinfo(np.int64).min)
        numbers = r_format.floats(values)
        unit: Any = "D" if "Date" in classes else "s" if "POSIXct" in classes else None
        return pd.to_datetime(numbers, unit=unit, errors="coerce") if unit else numbers
    if not isinstance(values, list) or "data.frame" in classes:
        return None
    return pd.Series([_as_text(cell) if isinstance(cell, RObject) else cell for cell in values], dtype=object)


def _as_text(cell: RObject) -> str | None:
    """A matrix in a list column, as it would be written in a cell."""
    values = _array(cell)
    if values is None or values.ndim != 2:
        return None
    return "[" + ";".join(" ".join(map(repr, row)) for row in values.tolist()) + "]"
