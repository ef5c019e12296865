"""Invented databases, written by the `rdata` package."""

import functools
import io
import struct
from typing import NamedTuple

import numpy as np
import pandas as pd
import rdata
from rdata.conversion import convert_python_to_r_data
from rdata.unparser import unparse_data

SURVIVAL = [np.array([[0, 0], [0.5, 0.25]]), np.diag([0.5, 0.3], -1), np.array([[0.9]])]
BIRTHS = [np.array([[0, 2.0], [0, 0]]), np.array([[0, 1.0, 5], [0, 0, 0], [0, 0, 0]]), np.array([[0.0]])]


# rdata cannot write the text columns that pandas makes where pyarrow is installed.
python_text = functools.partial(pd.option_context, "mode.string_storage", "python")


@python_text()
def database(date="Mar_01_2021", column="ProjectionInterval"):
    metadata = {
        "SpeciesAccepted": pd.array(["Herba ficta ", "Arbor inventa", None], "string"),
        "Family": pd.Categorical(["Fictaceæ", None, "Fictaceæ"]),
        "MatrixStartYear": pd.array(["1999", "2004", None], "string"),
        "Altitude": pd.array([10, None, 30], "Int32"),
        "MatrixSplit": pd.array(["Divided", "Divided", "Indivisible"], "string"),
        column: pd.array(["0.25", "6 months", "1; 2"], "string"),
    }
    return {
        "metadata": pd.DataFrame(metadata, pd.RangeIndex(1, 4)),
        "matrixClass": [{"MatrixClassAuthor": np.array(["young", "old", "ancient"][: len(u)])} for u in SURVIVAL],
        "mat": [{"matA": u + f, "matU": u, "matF": f, "matC": 0 * f} for u, f in zip(SURVIVAL, BIRTHS, strict=True)],
        "version": {"DateCreated": date},
    }


def write(path, db, **options):
    if path.suffix == ".rds":
        rdata.write_rds(path, db, **options)
    else:
        rdata.write_rda(path, {"compadre": db}, **options)
    return path


def serialised(value):
    return unparse_data(convert_python_to_r_data(value))


class Vector(NamedTuple):
    """An array with `dimnames`: a list, or a dict if they have names themselves."""

    values: np.ndarray
    dimnames: list | dict


class Classed(NamedTuple):
    """A vector or a list with any attributes; or, with no values, an S4 object with its slots."""

    values: np.ndarray | list | None
    attributes: dict


def _item(value):
    """The bytes of an object. rdata writes few attributes, so arrays and lists are put together here."""
    if isinstance(value, Classed):
        bare = struct.pack(">i", 25) if value.values is None else _item(value.values)
        return bare[:2] + bytes([bare[2] | 2]) + bare[3:] + _pairs(value.attributes)
    if isinstance(value, Vector):
        names = value.dimnames
        names = (
            {k: np.array(v) for k, v in names.items()}
            if isinstance(names, dict)
            else [v and np.array(v) for v in names]
        )
        numbers = value.values.astype(">f8").tobytes("F")
        attributes = {"dim": np.array(value.values.shape, np.int32), "dimnames": names}
        return struct.pack(">2i", 14 | 512, value.values.size) + numbers + _pairs(attributes)
    if isinstance(value, dict | list):
        items = b"".join(map(_item, value.values() if isinstance(value, dict) else value))
        names = _pairs({"names": np.array(list(value))}) if isinstance(value, dict) else b""
        return struct.pack(">2i", 19 | 512 * bool(names), len(value)) + items + names
    return unparse_data(convert_python_to_r_data(value, format_version=2))[14:]


def _pairs(named):
    tagged = (struct.pack(">4i", 2 | 1024, 1, 9, len(k)) + k.encode() + _item(v) for k, v in named.items())
    return b"".join(tagged) + struct.pack(">i", 254)


def rda(objects):
    """An open .rda file with these objects."""
    if any(isinstance(value, pd.DataFrame) for value in objects.values()):
        return io.BytesIO(unparse_data(convert_python_to_r_data(objects, file_type="rda"), file_type="rda"))
    return io.BytesIO(b"RDX2\nX\n" + struct.pack(">3i", 2, 0, 0) + _pairs(objects))
