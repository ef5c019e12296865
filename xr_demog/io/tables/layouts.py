"""Matrices and life tables from spreadsheets."""

import itertools
import re
from collections import Counter
from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from xr_demog.io.sheets import cells
from xr_demog.io.sheets.sheet import ERRORS, Sheet, is_number, simplified
from xr_demog.io.sheets.sources import Source, names, open_sheet
from xr_demog.io.tables import records, square
from xr_demog.model import durations, units
from xr_demog.model.errors import DemogError, check_choice, listing, show, warn
from xr_demog.model.make import from_matrices
from xr_demog.model.names import AGE, ENTRY, FROM, INTERVAL, MATRICES, STAGE, TO

_LIFE_TABLE = AGE, "survivorship", "maternity"
_TIME_UNIT = "years?|yrs?|months?|weeks?|days?|hours?|mo|wk|[yd]"
_NAMES = {  # without case, spaces or punctuation
    FROM: "(stage|class)?from|from(stage|class)|source|origin",
    TO: "(stage|class)?to|to(stage|class)|target|destination",
    "A": "(mat)?a|aij|value|rate|entry",
    "U": "(mat)?u",
    "F": "(mat)?f",
    "C": "(mat)?c",
    AGE: f"x|age(x|class)?(in)?({_TIME_UNIT})?",
    "survivorship": "lx|survivorship(lx)?",
    "maternity": f"([mbf]x|(maternity|fecundity|fertility)([mbf]x)?)(per({_TIME_UNIT}))?",
}
_ENTRY_COLUMN = re.compile(r"([aufc])[\W_]*+(\d{1,18}+)(?!\d)[\W_]*+(\d{0,18}+)\W*+", re.IGNORECASE)
_WANTED = (
    "a known layout: a square matrix whose first column repeats its header; columns a11, a12, ...; "
    "columns from, to and value (or U, F, C); or columns age, lx and mx. Name other headings with columns="
)


def read_table(
    source: Source,
    *,
    columns: Mapping[str, Hashable] | None = None,
    dims: str | Sequence[Hashable] | None = None,
    stages: Iterable[Hashable] | None = None,
    rows: Literal["to", "from"] | None = None,
    interval: durations.Duration | None = None,
    sheet: str | int | None = None,
    encoding: str | None = None,
    decimal: Literal[".", ","] | None = None,
) -> xr.Dataset:
    """Read matrices or a life table from a CSV, TSV or Excel file, or from a DataFrame.

    The layout is recognised by its header:

    - A labelled square matrix. A blank cell is 0, with a warning, if the file writes no zeros; else missing.
    - A matrix in each row, in columns ``a11``, ``a12``, ... (or ``u11``, ``f11``, ``c11``; ``a1_10`` past nine).
    - The long layout: ``from``, ``to``, and ``value`` or ``U``, ``F``, ``C``. An entry left out is 0.
    - A life table: ``age``, ``lx`` and ``mx``, ready for `build` and `euler_lotka`.

    Other columns become dims, named in lower case if from a file. A combination with no rows is missing.

    Parameters
    ----------
    source
        A path, an open file or a DataFrame.
    columns
        Headings that are not the usual ones, by role: "stage_from", "stage_to", "A", "U", "F", "C", "age",
        "survivorship", "maternity".
    dims
        The columns to make dims; the rest are passed over. By default all.
    stages
        The stage order, which is by default the file's. For ``a11``, ``a12``, ..., the stage names.
    rows
        For a square matrix: whether each row is a stage arrived at (``"to"``, the default) or left.
    interval
        The length of one step, as for `from_matrices`.
    sheet, encoding, decimal
        The Excel sheet, the text encoding and the decimal mark, where they cannot be told from the file.

    Returns
    -------
    xarray.Dataset
        ``A`` or its parts; or ``survivorship`` and ``maternity`` on ``age``.
    """
    try:
        named = dict({} if columns is None else columns)
    except (TypeError, ValueError):
        raise DemogError(f"columns must map roles to headings, as in {{'A': 'rate'}}, not {show(columns)}.") from None
    for role in named:
        check_choice("role in columns=", role, _NAMES)
    check_choice("rows", "to" if rows is None else rows, ("to", "from"))
    check_choice("decimal", "." if decimal is None else decimal, (".", ","))
    order = None if stages is None else names("stages", stages)
    dims = None if dims is None else names("dims", dims)
    wanted = f"the columns {listing(named.values())} in {_WANTED}" if named else _WANTED
    table = open_sheet(source, lambda found: _layout(found, named) is not None, wanted, sheet=sheet, encoding=encoding)
    layout = _layout(table, named)
    if table.body.empty:
        raise DemogError("The table has no rows.")
    if layout == "square":
        return from_matrices(square.read_square(table, rows, decimal), stages=order, interval=interval)
    if rows is not None:
        raise DemogError("rows= applies to a square matrix only. To swap from and to, name them with columns=.")

    reader = _Reader(records.without_notes(table), named, dims, decimal)
    if layout == "life table":
        ds = reader.life_table()
        return ds if interval is None else ds.assign_coords({INTERVAL: durations.duration(interval)})
    matrices, order = reader.long(order) if layout == "long" else reader.wide(order)
    return from_matrices(**matrices, stages=order, interval=interval)


def _candidates(sheet: Sheet, role: str, named: Mapping[str, Hashable]) -> list[int]:
    """The columns that could have a role."""
    pattern = re.escape(simplified(str(named[role]))) if role in named else _NAMES[role]
    taken = {simplified(str(name)) for other, name in named.items() if other != role}
    matches = re.compile(pattern).fullmatch
    return [i for i, name in enumerate(sheet.names) if matches(name) and name not in taken]


def _entry_columns(sheet: Sheet) -> dict[int, re.Match[str]]:
    matches = {i: _ENTRY_COLUMN.fullmatch(name) for i, name in enumerate(sheet.header)}
    return {i: match for i, match in matches.items() if match and len(match[2] + match[3]) > 1}


def _layout(sheet: Sheet, named: Mapping[str, Hashable]) -> str | None:
    has = {role for role in _NAMES if _candidates(sheet, role, named)}
    if not has >= named.keys():
        return None
    if not named and square.has_row_labels(sheet):
        return "square"
    if has >= set(ENTRY):
        return "long"
    if has >= set(_LIFE_TABLE):
        return "life table"
    if len(_entry_columns(sheet)) > 1:
        return "wide"
    return "square" if not named and not has & {*ENTRY, *_LIFE_TABLE} and square.is_square(sheet) else None


@dataclass(frozen=True)
class _Reader:
    sheet: Sheet
    named: Mapping[str, Hashable]
    dims: Sequence[Hashable] | None
    decimal: str | None

    def roles(self, roles: Iterable[str]) -> dict[str, int]:
        """The column of each role that has one."""
        found: dict[str, int] = {}
        for role in roles:
            choices = _candidates(self.sheet, role, self.named)
            usual = [i for i in choices if self.sheet.header[i] in (self.named.get(role), "lx")]  # Lx is another column
            plain = [i for i in choices if simplified(self.sheet.header[i]) != "x"]
            choices = usual or plain or choices
            if len(choices) > 1:
                titles = [self.sheet.header[i] for i in choices]
                fix = (
                    f"Choose with columns={{{role!r}: {titles[0]!r}}}."
                    if titles.count(titles[0]) == 1
                    else "Rename or remove all but one."
                )
                raise DemogError(f"The columns {listing(titles)} could each be {role}. {fix}")
            found |= {role: choices[0]} if choices else {}
        return found

    def grid(
        self, used: Iterable[int], keys: Sequence[NDArray[np.int64]], extras: dict[Hashable, int] | None = None
    ) -> records.Grid:
        """The dims. Columns of numbers that belong to single rows go to `extras`, if that is given."""
        if self.dims is not None:
            return self.grid_of({name: records.find_column(self.sheet, name) for name in self.dims})
        others = records.other_columns(self.sheet, used)
        strays = records.stray_columns(self.sheet, others, keys)
        apart = set(strays)
        kept = [name for name in others if name not in apart]
        for name in strays:
            column = self.sheet.body[others[name]]
            if extras is None or not all(
                is_number(cell) or cell in ERRORS for cell in column[~cells.is_empty(column)].unique()
            ):
                raise DemogError(
                    f"The column {self.sheet.header[others[name]]!r} belongs to single rows, as an id or a note "
                    f"does, so it is not taken for a dim. Remove it, or name the dims: dims={kept}; or, if it does "
                    f"tell matrices or tables apart, dims={[*kept, name]}."
                )
            extras[self.sheet.header[others[name]]] = others[name]
        grid = self.grid_of({name: others[name] for name in kept})
        grid.warn_of_twin_dims()
        for name, labels in grid.coords.items():
            cells.warn_of_twins(labels, f"labels of {name!r}", "dims")
        return grid

    def grid_of(self, columns: Mapping[Hashable, int]) -> records.Grid:
        """The grid with a dim for each of these columns."""
        if reserved := [name for name in columns if name in (STAGE, INTERVAL, *ENTRY, *MATRICES, *_LIFE_TABLE[1:])]:
            raise DemogError(f"The column {listing(reserved)} cannot be a dim, since models use that name. Rename it.")
        return records.grid_of(self.sheet, columns)

    def stages(self, columns: list[int]) -> tuple[NDArray[np.int64], "pd.Index[Any]"]:
        """The stages of two columns, one after the other, in order of appearance."""
        return cells.labels(pd.concat([self.sheet.body[column] for column in columns]), "from or to", sort=False)

    def ordering(self, ends: Mapping[str, int]) -> list[str]:
        """The two stage dims, the one that gives the file's order first.

        That is the left one, unless the rows are grouped by the other and its order suits a life cycle as well:
        with no more entries that skip ahead.
        """

        def measure(dims: list[str]) -> tuple[Any, Any]:
            codes = dict(zip(dims, np.split(self.stages([ends[dim] for dim in dims])[0], 2), strict=True))
            return np.count_nonzero(np.diff(codes[dims[0]])), np.count_nonzero(codes[TO] > codes[FROM] + 1)

        left = sorted(ends, key=ends.__getitem__)
        (changes, skips), (other_changes, other_skips) = measure(left), measure(left[::-1])
        return left[::-1] if other_changes < changes and other_skips <= skips else left

    def long(self, order: list[Hashable] | None) -> tuple[dict[str, Any], list[Hashable]]:
        """The matrices and their stages, from a row for each entry."""
        ends, values, count = self.roles(ENTRY), self.roles(MATRICES), len(self.sheet.body)
        if not values:
            raise DemogError(
                f"The table has no column of values among {listing(self.sheet.header)}. Name it with columns={{'A': "
                "...}}."
            )
        dims = self.ordering(ends)
        codes, stages = self.stages([ends[dim] for dim in dims])
        if order is not None:
            codes, stages = cells.reordered(codes, stages, order)
        else:
            cells.warn_of_twins(stages, "stages", "stages")
        cells.check_stages(len(stages), count, [self.sheet.header[ends[dim]] for dim in dims])
        position = dict(zip(dims, (codes[:count], codes[count:]), strict=True))

        grid = self.grid([*ends.values(), *values.values()], list(position.values()))
        grid.check_size(len(stages) ** 2, len(values))
        background = grid.scatter(np.zeros(count)).to_numpy()[..., None, None]
        grid = grid.with_dim(TO, position[TO], stages).with_dim(FROM, position[FROM], stages)
        grid.check_unique()
        numbers = cells.numbers(self.sheet, list(values.values()), self.decimal)
        return {name: grid.scatter(numbers[:, k], background) for k, name in enumerate(values)}, list(stages)

    def wide(self, order: list[Hashable] | None) -> tuple[dict[str, Any], list[Hashable]]:
        """The matrices and their stages, from a row for each matrix."""
        found: dict[tuple[str, int, int], int] = {}
        for column, match in _entry_columns(self.sheet).items():
            digits, half = match[2], len(match[2]) // 2
            if not match[3] and len(digits) % 2:
                raise DemogError(f"The column {match[0]!r} could be two entries. Separate row and column, as in a1_10.")
            key = match[1].upper(), *map(int, (digits, match[3]) if match[3] else (digits[:half], digits[half:]))
            if found.setdefault(key, column) != column:  # type: ignore[arg-type]
                raise DemogError(f"The entry {match[0]!r} has several columns. Keep one.")
        numbers = range(min(min(key[1:]) for key in found), max(max(key[1:]) for key in found) + 1)
        parts, n = sorted({key[0] for key in found}, key=MATRICES.index), len(numbers)
        wanted = ((k, i, j) for k in parts for i in numbers for j in numbers)  # itertools.product would list them
        if lacking := list(
            itertools.islice((f"{k.lower()}{i}_{j}" for k, i, j in wanted if (k, i, j) not in found), 12)
        ):
            raise DemogError(f"The columns do not make a square matrix of {n} stages. They lack: {listing(lacking)}.")

        grid = self.grid(found.values(), [])
        grid.check_size(n * n, len(parts))
        grid.check_unique()
        values = cells.numbers(
            self.sheet, [found[key] for key in itertools.product(parts, numbers, numbers)], self.decimal
        )
        values = values.reshape(-1, len(parts), n, n)
        return {name: grid.scatter(values[:, k], dims=ENTRY) for k, name in enumerate(parts)}, order or list(numbers)

    def life_table(self) -> xr.Dataset:
        """Survivorship, maternity and any other columns by age."""
        found: dict[Any, int] = self.roles(_LIFE_TABLE)
        derived = [i for i, name in enumerate(self.sheet.header) if re.fullmatch("[a-z]x|x?lxmx", simplified(name))]
        if twice := [name for name, count in Counter(self.sheet.header[i] for i in derived).items() if count > 1]:
            raise DemogError(f"The table has several columns named {twice[0]!r}. Rename or remove all but one.")
        extras: dict[Hashable, int] = {self.sheet.header[i]: i for i in derived if i not in found.values()}
        numbers = cells.numbers(self.sheet, list(found.values()), self.decimal)
        if np.isnan(numbers[:, 0]).any():
            raise DemogError(f"The age is missing in row {listing(self.sheet.body.index[np.isnan(numbers[:, 0])])}.")
        ages, codes = np.unique(numbers[:, 0], return_inverse=True)
        grid = self.grid([*found.values(), *extras.values()], [codes], extras)
        grid.check_size(len(ages), 2 + len(extras))
        grid = grid.with_dim(AGE, codes, pd.Index(ages if (ages % 1).any() else ages.astype(np.int64)))
        grid.check_unique()
        variables = {name: grid.scatter(numbers[:, k]) for k, name in enumerate(found) if name != AGE}
        for name, column in extras.items():
            values = cells.numbers(self.sheet, [column, *found.values()], self.decimal, aside=True)
            variables[name] = grid.scatter(values[:, 0])
        ds = xr.Dataset(variables)
        age, alive, births = (self.sheet.header[found[role]] for role in _LIFE_TABLE)
        if unit := re.search(rf"(?:\b|_|^age)({_TIME_UNIT})\W*$", age.lower()):
            ds[AGE].attrs["units"] = units.time_unit(unit[1], AGE)
        if unit := re.search(rf"(?:per|/)[\W_]*({_TIME_UNIT})\W*$", births.lower()[-100:]):
            ds["maternity"].attrs["units"] = units.power(units.time_unit(unit[1], "maternity"), -1)
        if alive == "Lx" and births.islower() and "survivorship" not in self.named:
            warn(
                "The column 'Lx' was read as survivorship, though that name usually means the time lived in an age "
                "class. Confirm it with columns={'survivorship': 'Lx'}."
            )
        return ds
