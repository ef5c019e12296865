"""Tables written on one line, with a comma between cells and a bar between rows."""

import contextlib

import pandas as pd
import pytest

import xr_demog as xd
from tests.io import advice
from xr_demog.io.sheets.sheet import Sheet
from xr_demog.io.tables.headings import ColumnNames
from xr_demog.io.tables.request import ReadOptions

UNNAMED = ColumnNames({})


def table(text, **fields):
    """A sheet whose header is in row 1."""
    header, *rows = (line.split(",") for line in text.split("|"))
    return Sheet(header, pd.DataFrame(rows, range(2, len(rows) + 2), range(len(header)), dtype=object), **fields)


def written(sheet):
    return "|".join(",".join(map(str, row)) for row in [sheet.header, *sheet.body.to_numpy(object)])


def read(text, **options):
    return advice.read(text.replace("|", "\n") + "\n", **options)


def request(columns=None, dims=None, stages=None, rows=None, where=None, ages=None):
    return ReadOptions(ColumnNames(columns or {}), dims, stages, rows, None, where or {}, ages)


def warning(match):
    """Expect this warning; or, with no pattern, none, since any is then an error."""
    return pytest.warns(xd.DemogWarning, match=match) if match else contextlib.nullcontext()


def cases(names, rows):
    """Parametrize a test with a dict of rows, each named by its key."""
    return pytest.mark.parametrize(names, list(rows.values()), ids=list(rows))
