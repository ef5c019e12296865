"""Invented databases, written by the `rdata` package."""

import numpy as np
import pandas as pd
import rdata
from rdata.conversion import convert_python_to_r_data
from rdata.unparser import unparse_data

SURVIVAL = [np.array([[0, 0], [0.5, 0.25]]), np.diag([0.5, 0.3], -1), np.array([[0.9]])]
BIRTHS = [np.array([[0, 2.0], [0, 0]]), np.array([[0, 1.0, 5], [0, 0, 0], [0, 0, 0]]), np.array([[0.0]])]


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
