"""Matrices, life tables and vital rates from files."""

from collections.abc import Hashable, Iterable, Mapping, Sequence
from typing import Any, Literal

import pandas as pd
import xarray as xr

from xr_demog.io import compadre
from xr_demog.io.objects.arrays import keys_for
from xr_demog.io.objects.from_r import Database
from xr_demog.io.sheets.sheet import Score, Sheet
from xr_demog.io.sources import Contents, TableSource, names, open_frame, open_source
from xr_demog.io.tables import stacks
from xr_demog.io.tables.blocks import search
from xr_demog.io.tables.known import LAYOUTS, SQUARE, square
from xr_demog.io.tables.recognition import Recogniser
from xr_demog.io.tables.request import ReadOptions
from xr_demog.io.tables.stage_labels import RESULTS
from xr_demog.model import durations
from xr_demog.model.errors import DemogError, check_choice, listing, show, warn
from xr_demog.model.find import with_interval_record
from xr_demog.model.from_arrays import with_interval
from xr_demog.model.labels import self_contained
from xr_demog.model.names import FROM, INTERVAL

_ROLES = {role: None for layout in LAYOUTS for role in layout.roles.usual}


def read_table(
    source: TableSource,
    *,
    columns: Mapping[str, Hashable] | None = None,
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
    - In an R or MATLAB file: a matrix, a list or array of them, or a data frame in one of these layouts.

    Other columns become dims, named in lower case if from a file. A combination with no rows is missing.

    Parameters
    ----------
    source
        A path, an open file or a DataFrame.
    columns
        Headings that are not the usual ones, by role. For matrices: "stage_from", "stage_to", "A", "U", "F", "C".
        For a life table: "age", "maternity", and one of "survivorship", "alive", "survival_from" (each age to the
        next), "survival_to" (each age from the one before), "mortality" (qx) and "death_rate". For rates by stage:
        "stage", "survival", "fertility", "duration", "stasis", "growth", "gamma".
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
    try:
        named = dict({} if columns is None else columns)
    except (TypeError, ValueError):
        raise DemogError(f"columns must map roles to headings, as in {{'A': 'rate'}}, not {show(columns)}.") from None
    for role in named:
        check_choice("role in columns=", role, _ROLES)
    check_choice("rows", "to" if rows is None else rows, ("to", "from"))
    check_choice("decimal", "." if decimal is None else decimal, (".", ","))
    order, dims = (None if value is None else names(k, value) for k, value in (("stages", stages), ("dims", dims)))
    request, recognise = ReadOptions(named, dims, order, rows, decimal), Recogniser(named)
    opened = open_source(source, recognise, sheet=sheet, name=name, encoding=encoding)
    if opened.objects is None:
        ds = _from_tables(opened, request, recognise)
    else:
        ds = _from_objects(opened.objects, name, request)
    if interval is None:
        return ds
    if FROM not in ds.dims:
        return ds.assign_coords({INTERVAL: durations.duration(interval)})
    ds = self_contained(with_interval(ds, interval))
    return with_interval_record(ds, ds[INTERVAL].ndim > 0)


def _from_objects(objects: dict[Hashable, Any], name: str | None, request: ReadOptions) -> xr.Dataset:
    item = stacks.choose_object(objects, name, lambda frame: bool(open_frame(frame, Recogniser(request.named)).tables))
    if isinstance(item, Database):
        return compadre.dataset_of({"": item.source}, None)
    if isinstance(item, pd.DataFrame):
        recognise = Recogniser(request.named)
        return _from_tables(open_frame(item, recognise, keeps_case=False), request, recognise)
    return stacks.model_of(stacks.matrices_in(item, request), request)


def _from_tables(opened: Contents, request: ReadOptions, recognise: Recogniser) -> xr.Dataset:
    if not opened.tables:
        raise recognise.no_layout_error(opened.start)
    tables = {name: found for name, found in opened.tables.items() if not RESULTS.search(name) or len(name) < 5}
    if tables.keys() & opened.best().keys():  # there is a model beside the sheets of results
        opened = opened._replace(tables=tables)
    best = opened.best()
    squares = all(recognise.layout(table) is SQUARE for table in best.values())
    if squares:  # the sheets of one workbook need not be equally tidy
        best = {name: table for name, (_, table) in opened.tables.items() if name in best or _is_labelled(table)}
    if others := [
        name for name, (score, _) in opened.tables.items() if name not in best and (squares or score > Score.WEAK)
    ]:
        warn(f"Only {listing(best)} was read, though {listing(others)} may hold a table too. Choose with sheet=.")
    if squares and len(best) > 1:
        found = [_on_sheet(name, table, request) for name, table in best.items()]
        return stacks.model_of(dict(zip(keys_for(list(best), len(best)), found, strict=True)), request, "sheet")
    table = opened.only("a known layout")
    layout = recognise.layout(table)
    if table.header and table.body.empty:
        raise DemogError("The table has no rows.")
    if layout is not SQUARE:  # which may find that the rows above the header are a matrix too
        table.issue_warnings()
    if request.rows is not None and not layout.takes_rows:
        raise DemogError("rows= applies to a square matrix only. To swap from and to, name them with columns=.")
    return layout.read(table, request)


def _is_labelled(table: Sheet) -> bool:
    """Whether a sheet has a matrix with labels, and so is worth reading although another sheet scores higher."""
    if table.header:
        return bool(square.fit(table, {}).score)
    return table.around is not None and any(block.labelled for block in search(table.around).blocks)


def _on_sheet(name: str, table: Sheet, request: ReadOptions) -> Any:
    try:
        return square.matrices(table, request)
    except DemogError as error:
        raise DemogError(f"On the sheet {name!r}: {error} To read another sheet alone, use sheet=.") from error
