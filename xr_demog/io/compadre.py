"""The COMPADRE and COMADRE databases, straight from their R files."""

import contextlib
import gc
import math
import os
import re
from collections.abc import Iterable, Iterator, Mapping
from typing import Any, Literal, NamedTuple, get_args

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray
from xarray.backends import BackendEntrypoint
from xarray.core import indexing

from xr_demog.io import files, r_format
from xr_demog.io.lazy import PaddedMatrices, Text
from xr_demog.io.r_format import NA_INTEGER, NULL, RObject, fields
from xr_demog.io.sheets.sheet import map_distinct
from xr_demog.model import durations
from xr_demog.model.errors import DemogError, check_choice, listing, require, show, warn
from xr_demog.model.find import with_interval_record
from xr_demog.model.names import (
    AUTHORS_NAMES,
    ENTRY,
    INTERVAL,
    MATRICES,
    STAGE,
    STAGE_DIMS,
    interval_attrs,
    matrix_attrs,
)

Convention = Literal["years_per_step", "steps_per_year"]

_MODEL = "model"
_STAGE_COLUMNS = AUTHORS_NAMES, "MatrixClassOrganized"
_INTERVAL_COLUMNS = "ProjectionInterval", "AnnualPeriodicity"
_MOSTLY = 0.9  # the share of numbers that makes a column of text numeric
_MAX_CELLS = 2**24  # models × stages
_ROUNDING = 1e-6


def open_compadre(
    path: str | os.PathLike[str], *, interval_convention: Convention | None = None, chunks: Any = None
) -> xr.Dataset:
    """Open a release of COMPADRE or COMADRE, with no need for R.

    ``xr.open_dataset(path, engine="compadre")`` does the same. A malformed record is kept as missing, and
    one warning says what is wrong with each. A negative entry within 1e-6 of 0 is rounding, and is read as 0.
    Nothing in the file is evaluated.

    Parameters
    ----------
    path
        An .RData, .rda or .rds file with the database as a list or as Rcompadre's ``CompadreDB``.
    interval_convention
        What a bare number in ``ProjectionInterval`` means. By default that follows the file's date: steps
        per year up to 2017, years per step from 2019. Other files get NaN, with a warning.
    chunks
        As for `xarray.open_dataset`, to get dask arrays. ``"auto"`` keeps each matrix whole.

    Returns
    -------
    xarray.Dataset
        ``A``, ``U``, ``F`` and ``C`` on dim ``model``, padded with absent stages only as they are read. The
        parts of "Indivisible" models are NaN. The coords are the database's metadata, ``interval`` in
        years (NaN where unreadable), and the authors' stage names on (``model``, ``stage``).
    """
    if not isinstance(path, str | os.PathLike) and not hasattr(path, "read"):
        raise DemogError(f"path must be a path or an open file, not {type(path).__name__}.")
    ds = xr.open_dataset(path, engine=CompadreBackend, cache=False, interval_convention=interval_convention)
    for name, variable in ds.variables.items():
        if name not in MATRICES:  # so that text has the dtype object from the start
            variable.load()
    return ds if chunks is None else ds.chunk(_chunk_sizes(ds, chunks))


def _chunk_sizes(ds: xr.Dataset, chunks: Any) -> dict[Any, Any]:
    """The chunks of each dim, with automatic ones sized for the matrices, since dask cannot size those of text."""
    normalize = require("dask.array.core", extra="parallel", purpose="chunks=").normalize_chunks
    asked = (
        chunks
        if isinstance(chunks, Mapping)
        else dict.fromkeys([_MODEL] if isinstance(chunks, str) else ds.dims, chunks)
    )
    try:
        if not isinstance(chunks, Mapping | str | int | np.integer):
            raise TypeError(f"it is a {type(chunks).__name__}")
        sizes: dict[Any, Any] = {}
        for dims in (_MODEL, STAGE), (_MODEL, *ENTRY):
            shape = tuple(ds.sizes[dim] for dim in dims)
            sizes |= zip(
                dims, normalize(tuple(asked.get(dim) or -1 for dim in dims), shape, dtype=np.float64), strict=True
            )
        if not all(parts and min(parts) >= 0 and sum(parts) == ds.sizes[dim] for dim, parts in sizes.items()):
            raise ValueError("sizes must be positive, or -1")
    except (ArithmeticError, AssertionError, LookupError, TypeError, ValueError) as error:
        raise DemogError(
            f"chunks={show(chunks)} cannot be used: {error}. Give 'auto', a number, or a dict such as {{'model': 500}}."
        ) from error
    return sizes


class CompadreBackend(BackendEntrypoint):
    """The xarray backend ``engine="compadre"``."""

    description = "COMPADRE and COMADRE matrix population databases in R data files"

    def open_dataset(
        self,
        filename_or_obj: Any,
        *,
        drop_variables: str | Iterable[str] | None = None,
        interval_convention: Convention | None = None,
    ) -> xr.Dataset:
        """See `open_compadre`."""
        check_choice(
            "interval_convention",
            "years_per_step" if interval_convention is None else interval_convention,
            get_args(Convention),
        )
        try:
            content = files.content_of(filename_or_obj, r_format.MAX_BYTES, "Save the database on its own.")
            if isinstance(content, str):
                raise DemogError("It was opened as text. Pass its path, or open it in mode 'rb'.")
            with _gc_paused():
                ds = dataset_of(r_format.read(content), interval_convention)
        except DemogError as error:
            raise DemogError(f"Cannot open {filename_or_obj}. {error}") from error
        texts = {name: v for name, v in ds.variables.items() if v.dtype == object}
        ds = ds.assign_coords({k: (v.dims, indexing.LazilyIndexedArray(Text(v.to_numpy()))) for k, v in texts.items()})
        return ds.drop_vars(drop_variables or (), errors="ignore")


def dataset_of(objects: dict[str, RObject], convention: Convention | None) -> xr.Dataset:
    """The one database among the objects of an R file."""
    try:
        return _to_dataset(_find_database(objects), convention)
    except DemogError:
        raise
    except (AttributeError, LookupError, TypeError, ValueError) as error:
        raise DemogError("Its database is not laid out as COMPADRE's.") from error


@contextlib.contextmanager
def _gc_paused() -> Iterator[None]:
    """Pause the garbage collector, which would search a million new objects again and again for no cycle."""
    collecting = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if collecting:
            gc.enable()


class _Release(NamedTuple):
    metadata: dict[str, RObject]
    records: list[RObject]
    classes: list[RObject]  # a table of stages for each record
    version: dict[str, RObject]


def _find_database(objects: dict[str, RObject]) -> _Release:
    found = {}
    for name, obj in objects.items():
        top = fields(obj)
        version = fields(top.get("version", NULL))
        if "metadata" in top and "mat" in top:
            classes = top.get("matrixClass", NULL).value or []
            found[name] = _Release(fields(top["metadata"]), top["mat"].value, classes, version)
        elif "mat" in (table := fields(top.get("data", NULL))):
            records = table.pop("mat").value
            found[name] = _Release(table, records, [fields(r).get("matrixClass", NULL) for r in records], version)
    if len(found) != 1:
        raise DemogError(
            "It must hold one database: a list with 'metadata' and 'mat', or a CompadreDB. It has "
            f"{len(found)} among its objects, which are: {listing(objects)}."
        )
    return next(iter(found.values()))


def _column(obj: RObject) -> NDArray[Any] | None:
    """An R vector as numbers, or as trimmed text with "" for NA; None if it is neither."""
    values = obj.value
    if "levels" in obj.attributes:
        levels = obj.attributes["levels"].value
        values = [None if code < 1 else levels[code - 1] for code in values.tolist()]
    if isinstance(values, np.ndarray) and values.dtype.kind in "if":
        whole = values.dtype.kind == "i" and (values != NA_INTEGER).all()
        return values.astype(np.int64) if whole else r_format.floats(values)
    if isinstance(values, list) and all(text is None or isinstance(text, str) for text in values):
        return np.array([(text or "").strip() for text in values], dtype=object)
    return None


def without_rounding(entries: NDArray[np.float64]) -> NDArray[np.float64]:
    """Entries with 0 for the tiny negatives that are left where a part was found by subtraction."""
    return np.where((entries < 0) & (entries > -_ROUNDING), 0, entries)


def _matrices(record: RObject, divisible: bool) -> dict[str, NDArray[np.float64]] | str:
    """A record's matrices, as R stores them: column by column. If it is malformed, what is wrong with it."""
    parts, found, shapes = fields(record), {}, set()
    for name in MATRICES if divisible else ("A",):
        values, attributes = parts.get(f"mat{name}", NULL)
        numbers = (
            values if isinstance(values, np.ndarray) and values.dtype.kind == "f" else _column(RObject(values, {}))
        )
        if name != "A" and (
            values is None or (numbers is not None and pd.isna(numbers[:1]).all() and pd.isna(numbers).all())
        ):
            continue
        shape = attributes.get("dim", NULL).value
        if numbers is None or numbers.dtype.kind == "O" or not isinstance(shape, np.ndarray):
            return f"mat{name} is {'absent' if values is None else 'not a matrix of numbers'}"
        found[name] = numbers
        shapes.add((*shape.tolist(), numbers.size))
    n = math.isqrt(found["A"].size)
    if not n or shapes != {(n, n, n * n)}:
        return "the matrices differ in size" if len(shapes) > 1 else "matA is empty or not square"
    entries = np.concatenate(list(found.values()))
    if not ((entries < 0) | (entries == np.inf)).any():
        return found
    found = {name: without_rounding(numbers) for name, numbers in found.items()}
    for name, numbers in found.items():
        if (numbers < 0).any() or (numbers == np.inf).any():
            return f"mat{name} has {'a negative' if (numbers < 0).any() else 'an infinite'} entry"
    return found


def _warn_of_dropped(outcomes: list[dict[str, NDArray[np.float64]] | str]) -> None:
    faults: dict[str, list[int]] = {}
    for number, outcome in enumerate(outcomes):
        if isinstance(outcome, str):
            faults.setdefault(outcome, []).append(number)
    if faults:
        reasons = "; ".join(f"{fault} in model {listing(numbers, 200)}" for fault, numbers in faults.items())
        count = sum(map(len, faults.values()))
        warn(f"{count} of {len(outcomes)} records are malformed and were kept as missing: {reasons}.")


def _to_dataset(database: _Release, convention: Convention | None) -> xr.Dataset:
    count = len(database.records)
    with np.errstate(invalid="ignore"):
        columns = {name: values for name, obj in database.metadata.items() if (values := _column(obj)) is not None}
        if uneven := [name for name, values in columns.items() if len(values) != count]:
            raise DemogError(f"It has {count} records, but another number of rows in {listing(uneven)}.")
        split = columns.get("MatrixSplit", np.full(count, ""))
        outcomes = [_matrices(r, kind != "Indivisible") for r, kind in zip(database.records, split, strict=True)]
    _warn_of_dropped(outcomes)
    records = [None if isinstance(outcome, str) else outcome for outcome in outcomes]
    sizes = [math.isqrt(record["A"].size) if record else 0 for record in records]
    if count * (size := max([1, *sizes])) > _MAX_CELLS:
        raise DemogError(f"Its {count} models of up to {size} stages pass the limit of {_MAX_CELLS} stages in all.")

    version = {
        k: str(values[0]) for k, obj in database.version.items() if (values := _column(obj)) is not None and len(values)
    }
    coords: dict[str, Any] = {name: (_MODEL, values) for name, values in _typed(columns).items()}
    coords |= {name: ((_MODEL, STAGE), _stage_names(database.classes, name, sizes, size)) for name in _STAGE_COLUMNS}
    coords |= {_MODEL: np.arange(count), **dict.fromkeys(STAGE_DIMS, np.arange(size))}
    years = _years_per_step(columns, version.get("DateCreated", ""), convention, count)
    if count and np.isnan(years).all():
        warn(
            "No model has a projection interval that can be read, so results in units of time, such as life "
            "expectancy, are NaN. Give it with ds.assign_coords(interval='1 year')."
        )
    coords[INTERVAL] = _MODEL, years, interval_attrs("year")
    padded = {name: PaddedMatrices([(record or {}).get(name) for record in records], size) for name in MATRICES}
    variables = {k: ((_MODEL, *ENTRY), indexing.LazilyIndexedArray(v), matrix_attrs(k)) for k, v in padded.items()}
    ds = xr.Dataset(variables, {name: coord for name, coord in coords.items() if name not in variables}, version)
    return with_interval_record(ds, had_interval=True)


def _typed(columns: dict[str, NDArray[Any]]) -> dict[str, NDArray[Any]]:
    """Convert mostly numeric text columns to numbers. If some cells are words, keep the text as ``<name>_text``."""
    typed = dict(columns)
    for name, text in columns.items():
        if text.dtype.kind == "O" and name not in _INTERVAL_COLUMNS:
            numbers, given = _as_numbers(text), np.count_nonzero(text != "")
            if given and (readable := np.count_nonzero(~np.isnan(numbers))) >= _MOSTLY * given:
                typed |= {name: numbers} | ({f"{name}_text": text} if readable < given else {})
    return typed


def _as_numbers(text: NDArray[Any]) -> NDArray[Any]:
    codes, distinct = pd.factorize(text)
    return np.asarray(pd.to_numeric(pd.Series(distinct), errors="coerce").to_numpy()[codes])


def _stage_names(tables: list[RObject], column: str, sizes: list[int], size: int) -> NDArray[np.object_]:
    names = np.full((len(sizes), size), "", dtype=object)
    for row, table, n in zip(names, tables if len(tables) == len(sizes) else (), sizes, strict=False):
        values = _column(fields(table).get(column, NULL))
        if values is not None and len(values) == n:
            row[:n] = values if values.dtype.kind == "O" else [f"{value:g}" for value in values]
    return names


def _years_per_step(
    columns: dict[str, NDArray[Any]], date: str, convention: Convention | None, count: int
) -> NDArray[np.float64]:
    name = next((name for name in _INTERVAL_COLUMNS if name in columns), None)
    if name is None:
        return np.full(count, np.nan)
    year = int(match[0]) if (match := re.search(r"(?<!\d)20\d\d", date)) else None
    if convention is None and (name == "AnnualPeriodicity" or (year and year <= 2017)):
        convention = "steps_per_year"
    elif convention is None and year and year >= 2019:
        convention = "years_per_step"
    elif convention is None:
        warn(
            f"The file's date ({date or 'none'}) does not tell whether {name} holds years per step or steps per "
            "year, so interval is NaN for bare numbers. Pass interval_convention='years_per_step' or 'steps_per_year'."
        )

    def years(text: str) -> float:
        try:
            number = float(text)
        except ValueError:
            try:
                return float(durations.convert_time(durations.duration(text), "year"))
            except DemogError:
                return np.nan
        if convention is None or not 0 < number < np.inf:
            return np.nan
        return number if convention == "years_per_step" else 1 / number

    return map_distinct(lambda cell: years(str(cell)), columns[name], np.float64)
