"""Matrices, life tables and vital rates from files."""

import functools
from collections.abc import Hashable, Iterable, Iterator, Mapping, Sequence
from typing import Any, Literal

import pandas as pd
import xarray as xr
from pandas.api.types import is_list_like

from xr_demog.io import compadre
from xr_demog.io.objects.from_r import Database
from xr_demog.io.sheets.sheet import Score
from xr_demog.io.sources import Source, TableSource, mapping_of, names, warn_of_unused
from xr_demog.io.tables import long_rates, recognition, stacks
from xr_demog.io.tables.headings import ColumnNames
from xr_demog.io.tables.known import bracketed, keyed, square
from xr_demog.io.tables.request import ReadOptions
from xr_demog.io.tables.reshaping import reshaped
from xr_demog.io.tables.stage_labels import RESULTS, warn_of_results
from xr_demog.model import durations
from xr_demog.model.errors import DemogError, check_choice
from xr_demog.model.find import with_interval_record
from xr_demog.model.from_arrays import with_interval
from xr_demog.model.labels import self_contained
from xr_demog.model.names import FROM, INTERVAL


def read_table(
    source: TableSource,
    *,
    columns: Mapping[str, Any] | None = None,
    ages: Literal["rows"] | Iterable[float | str] | None = None,
    where: Mapping[Any, Any] | None = None,
    dims: str | Sequence[Hashable] | None = None,
    stages: Iterable[Hashable] | None = None,
    rows: Literal["to", "from"] | None = None,
    interval: durations.Duration | None = None,
    sheet: str | int | None = None,
    name: str | None = None,
    encoding: str | None = None,
    decimal: Literal[".", ","] | None = None,
) -> xr.Dataset:
    r"""Read matrices, a life table or vital rates from a text, Excel, R or MATLAB file, or from a DataFrame.

    The layout is recognised from the content:

    - Square matrices, with labels or without: one, several on a page, or one on each sheet. A blank cell is 0 if
      the matrix writes no zeros, and else unknown; a warning says which.
    - Matrices one below the other under one header, with columns such as ``year`` to tell them apart.
    - A matrix in each row, in columns ``a11``, ``a12``, ... (or ``u11``, ``f11``, ``c11``; ``a1_10`` past nine).
    - A matrix in each row as text, such as ``[0 1; 0.5 0]``, or as Rcompadre flattens it.
    - The long layout: ``from``, ``to``, and ``value`` or ``U``, ``F``, ``C``. An entry left out is 0.
    - A life table: ``age``; survival as ``lx``, ``px``, ``qx``, ``Sx`` or numbers alive; and any births as ``mx``,
      ``bx``, ``fx`` or ``asfr``. An ``mx`` that fits the survival is a death rate, and is not read as births.
    - Rates by stage: ``stage``, ``survival``, ``fertility``, and perhaps ``duration``, ``stasis`` or ``growth``.
      A standard deviation, headed as in ``Survival SD`` or by a bare ``SD`` right after its rate, is kept under the
      name of the rate's variable, as in ``sigma_sd``. If one of the two is in percent, both must say so.
    - The same in long form: ``rate``, ``stage``, ``mean`` or ``value``, and perhaps ``sd``. The names under ``rate``
      count as headings, the stages keep the order of their first appearance, and a row left out is a blank cell.
    - In an R or MATLAB file: a matrix, a list or array of them, or a data frame in one of these layouts.

    Other columns become dims, named in lower case if from a file. A combination with no rows is missing.

    Parameters
    ----------
    source
        A path, an open file or a DataFrame.
    columns
        Headings that are not the usual ones, by role. For matrices: "stage_from", "stage_to", "A", "U", "F", "C".
        For a life table: "age", "maternity", and one of "survivorship", "alive", "survival_from" (each age to the
        next), "survival_to" (each age from the one before), "mortality" (qx), "death_rate", and "deaths" with
        "exposure". For rates by stage: "stage", "survival", "fertility", "duration", "stasis", "growth", "gamma";
        and for a standard deviation, the role or variable of its rate with "_sd", as in "sigma_sd". Their long
        form also has "rate", "value" and "sd", and takes headings only.

        In place of a heading, a role takes a position from 0, which needs no header; None, if no column has the
        role; or several columns, as a list or as a mapping from labels such as ``{"male": "M", "female": "F"}``.
        Those go on the dim ``column``, or on a new name in `dims`.
    ages
        For a life table with no column of ages: a list, or ``"rows"`` for the row names, or else 0, 1, 2, ...
    where
        The rows to read: a value, or a list of them, for each of some columns, as in ``{"indicator": "lx"}``.
    dims
        The columns to make dims; the rest are passed over. By default all. For matrices in a list, on a page or on
        several sheets, the names of their dims.
    stages
        The stage order, which is by default the file's; or the names of stages that have none.
    rows
        For a square matrix: whether each row is a stage arrived at (``"to"``, the default) or left.
    interval
        The length of one step, as for `from_matrices`.
    name
        The object to read, if an R or MATLAB file has several. ``"marsh$wet"`` is an item of a list.
    sheet, encoding, decimal
        The Excel sheet, the text encoding and the decimal mark, where they cannot be told from the file.

    Returns
    -------
    xarray.Dataset
        ``A`` or its parts; or ``survivorship`` and any ``maternity`` on ``age``; or rates on ``stage``, named as
        the constructor that fits them names its parameters. The last two are ready for `build`.

    Examples
    --------
    >>> import io
    >>> import xr_demog as xd
    >>> xd.read_table(io.StringIO("0 8\n0.5 0"), stages=["young", "old"]).demog.lambda_().round(6).item()
    2.0
    """
    given, where = mapping_of("columns", columns), mapping_of("where", where)
    where |= {name: list(value) for name, value in where.items() if isinstance(value, Iterator)}  # It is read twice.
    if isinstance(source, pd.DataFrame):  # A tuple may be one heading of a frame, and not a list of several.
        titles = set(map(str, source.columns))
        given |= {role: str(name) for role, name in given.items() if isinstance(name, tuple) and str(name) in titles}
    named = ColumnNames(given)
    for role in named:
        check_choice("role in columns=", role, recognition.ROLES)
    check_choice("rows", "to" if rows is None else rows, ("to", "from"))
    check_choice("decimal", "." if decimal is None else decimal, (".", ","))
    order, dims = (None if value is None else names(k, value) for k, value in (("stages", stages), ("dims", dims)))
    if not (ages is None or is_list_like(ages)):
        check_choice("ages, which may also be a list,", ages, ["rows"])
    request = ReadOptions(named, dims, order, rows, decimal, where, names("ages", ages) if is_list_like(ages) else ages)
    ds = _read(Source(source, functools.partial(recognition.score, request), sheet, name, encoding), request)
    if interval is None:
        return ds
    if FROM not in ds.dims:
        return ds.assign_coords({INTERVAL: durations.duration(interval)})
    ds = self_contained(with_interval(ds, interval))
    return with_interval_record(ds, ds[INTERVAL].ndim > 0)


def _read(opened: Source, request: ReadOptions) -> xr.Dataset:
    """Choose the table, apply the options to it, and read it in the layout that it then has."""
    if opened.objects and request.reshapes:
        opened.take_table()
    elif opened.objects:
        path, item = stacks.choose_object(opened)
        if not isinstance(item, pd.DataFrame):
            warn_of_unused("matrices in an R or MATLAB file", columns=request.named or None, decimal=request.decimal)
        if isinstance(item, Database):
            warn_of_unused("a database", dims=request.dims, stages=request.stages, rows=request.rows)
            return compadre.dataset_of({"": item.source}, None)
        if not isinstance(item, pd.DataFrame):
            return stacks.checked(stacks.model_of(stacks.matrices_in(item, request), request), [path], request)
        opened.take_table({path: item})
    long = {name: table for name, table in opened.best().items() if recognition.long_rates_in(table, request)}
    if len(long) < len(opened.best()):  # A sheet that needs no pivoting comes first.
        opened.tables |= {name: (Score.WEAK, table) for name, table in long.items()}
        long = {}
    if not (best := opened.best()):
        raise recognition.no_layout_error(opened.misses, request)
    tables = {name: found for name, found in opened.tables.items() if not RESULTS.search(name) or len(name) < 5}
    if tables.keys() & best.keys():  # There is a model beside the sheets of results.
        warn_of_results([name for name in opened.tables if name not in tables])
        opened.tables = tables
    several = len(opened.tables) > 1 and not request.reshapes and not long
    if several and all(recognition.layout_of(table, request) is square for table in opened.best().values()):
        return square.read_sheets(opened, request)
    table, request = long_rates.pivoted(opened.only(), request) if long else (opened.only(), request)
    if long and not recognition.score(request, table):
        raise recognition.no_layout_error([table], request)
    table, request = reshaped(table, request) if request.reshapes else (table, request)
    layout = recognition.layout_of(table, request)
    if table.header and table.body.empty:
        raise DemogError("The table has no rows.")
    if layout is not square:  # which may find that the rows above the header are a matrix too
        table.issue_warnings()
    if request.rows is not None and layout not in (square, keyed, bracketed):
        raise DemogError("rows= applies to a square matrix only. To swap from and to, name them with columns=.")
    recognition.warn_of_ignored(layout, request)
    first = table.around.grid.iloc[:1, :1].to_numpy().flat if table.around else ()
    return stacks.checked(
        layout.read(table, request), [*best, table.above, *table.header[:1], *map(str, first)], request
    )
