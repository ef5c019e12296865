"""From the columns of a life table to survivorship and maternity."""

import math
import re
from collections import Counter
from collections.abc import Hashable

import numpy as np
import pandas as pd
import xarray as xr

from xr_demog.io.sheets import cells
from xr_demog.io.sheets.labels import folded
from xr_demog.io.sheets.sheet import ERRORS, Sheet, as_text, is_number, map_distinct, simplified
from xr_demog.io.tables import ages as age_labels
from xr_demog.io.tables import births as birth_columns
from xr_demog.io.tables import headings, margins, records
from xr_demog.io.tables.bare import values_in
from xr_demog.io.tables.request import ReadOptions
from xr_demog.io.tables.survival import FROM_AGE, SURVIVORSHIP, TO_AGE, SurvivalColumn
from xr_demog.model import units
from xr_demog.model.errors import DemogError, listing, warn
from xr_demog.model.names import AGE, FROM_FIRST_AGE

_MATERNITY = "maternity"
_SYMBOL = re.compile(r"(?<![^\W_])n?[lmqpdeLMT][(_]?x(?![^\W_])")  # such as lx, nMx or q(x)
_NEGLIGIBLE = 1e-16
_MAX_ADDED_AGES = 2000


@np.errstate(invalid="ignore", over="ignore")  # an inf is refused later, by whatever uses it
def read(sheet: Sheet, request: ReadOptions, found: dict[str, int], role: str, births: list[int]) -> xr.Dataset:
    """The table on ``age`` and its other dims. Survival has this `role`; one of `births` may hold births."""
    named, (age, alive, *exposure) = request.named, found.values()
    sheet = _without_summaries(margins.trimmed(sheet), age, [alive, *births], request.decimal)
    labels = age_labels.plain_ages(sheet, age)
    sheet, main = labels.sheet, [age, alive, *exposure, *births]
    derived = [i for i, name in enumerate(sheet.names) if re.fullmatch("[a-z]x|x?lxmx", name)]
    if twice := [name for name, count in Counter(sheet.header[i] for i in derived).items() if count > 1]:
        raise DemogError(f"The table has several columns named {twice[0]!r}. Rename or remove all but one.")
    extras: dict[Hashable, int] = {sheet.header[i]: i for i in derived if i not in main}
    numbers = cells.numbers(sheet, main, request.decimal)
    if not np.isfinite(numbers[:, 0]).all():
        raise DemogError(f"The age is missing in row {listing(sheet.body.index[~np.isfinite(numbers[:, 0])])}.")
    ages, codes = np.unique(numbers[:, 0], return_inverse=True)
    described = records.descriptive_columns(sheet, [*main, *extras.values()], codes) if request.dims is None else []
    extras |= {sheet.header[i]: i for i in described if cells.holds_numbers(sheet.body[i])}
    keys = {AGE: (codes, pd.Index(ages if (ages % 1).any() else ages.astype(np.int64)))}
    grid = request.grid(sheet, [*main, *extras.values(), *described], keys, arrays=len(main), extras=extras)
    if role in named and request.dims is None:
        _refuse_indicators(grid)
    columns = {i: grid.scatter(numbers[:, k]).to_numpy() for k, i in enumerate(main)}
    rows, title = grid.scatter(np.ones(len(codes)), 0).to_numpy() > 0, sheet.header[alive]

    values = columns[alive] * (1 if role in (SURVIVORSHIP, "alive") else headings.scale_of(sheet, alive))
    for at_risk in (columns[i] for i in exposure):
        if (wrong := ((at_risk <= 0) & (values != 0) | (at_risk < 0)).ravel()[grid.flat()]).any():
            raise DemogError(f"The exposure in row {listing(sheet.body.index[wrong])} must be above 0. Correct it.")
        values = values / at_risk
    survival = SurvivalColumn(values, rows, ages, title, named)
    if role == SURVIVORSHIP and role in named and len(grid.coords) > 1 and not survival.falls:
        warn(f"The column {title!r} rises with age. If only some rows are survivorship, choose them with where=.")
    role, values = survival.meaning(role, columns[births[0]] if len(births) == 1 else None)
    stepwise = role in (FROM_AGE, TO_AGE)
    if stepwise:
        _check_left_out(request, age, grid, title)
    survivorship = survival.survivorship(values, role) if stepwise else values
    born = birth_columns.choose_column(sheet, title, {i: columns[i] for i in births}, survivorship, ages, named)

    ds = xr.Dataset({SURVIVORSHIP: grid.wrap(survivorship)})
    for column in (i for i in [alive] * stepwise + exposure + births if i != born):
        ds[_free_name(sheet.header[column])] = grid.wrap(columns[column])
    for name, column in extras.items():
        ds[_free_name(name)] = grid.scatter(cells.numbers(sheet, [column, *main], request.decimal, lenient=True)[:, 0])
    if role == FROM_AGE:
        ds["survival"] = grid.wrap(values)
    if born is None and _MATERNITY not in named:
        birth_columns.warn_of_unnamed(ds, sheet, named)
    unit = headings.time_unit_of(sheet, age, AGE) or ("year" if labels.in_years else None)
    if born is not None:
        counts = birth_columns.read_births(sheet, born, numbers[:, main.index(born)], survivorship.ravel()[grid.flat()])
        ds[_MATERNITY] = grid.scatter(counts)
        # The first or last survival of a step is often left out, and so are the ages past the end of a table.
        spare = (survival.last if role == FROM_AGE else survival.first).ravel()[grid.flat()] & stepwise
        cells.warn_of_blanks(sheet.with_rows(~spare & ~np.isnan(counts)), [alive])
        if per := birth_columns.time_unit(sheet, born, ages, named, grouped=labels.grouped):
            ds[_MATERNITY].attrs["units"] = units.power(units.time_unit(per, _MATERNITY), -1)
            unit = unit or (per if birth_columns.is_asfr(sheet, born) else None)
        if title == "Lx" and sheet.header[born].islower() and SURVIVORSHIP not in named:
            warn(
                "The column 'Lx' was read as survivorship, though that name usually means the time lived in an age "
                f"class. Confirm it with {named.option(survivorship=title)}."
            )
        if role == FROM_AGE and _MATERNITY not in named:
            birth_columns.warn_of_top_row(ds, sheet.header[born], named)
        is_open = grid.scatter(labels.open.astype(np.float64), 0).to_numpy() > 0
        ds = _extend_open_class(ds, is_open, survival.last, title, known=role == FROM_AGE)
    if role == TO_AGE and ages[0] > 0 and (survivorship[..., 0] < 1).any():  # so survival from birth is known too
        birth = xr.zeros_like(ds[[SURVIVORSHIP, _MATERNITY][: 1 + (born is not None)]].isel({AGE: [0]}))
        birth[SURVIVORSHIP] += 1
        ds = xr.concat([birth.assign_coords({AGE: [0]}), ds], AGE, data_vars="all")
    if stepwise and ds[AGE][0] > 0:
        ds[SURVIVORSHIP].attrs["long_name"] = FROM_FIRST_AGE
    if unit:
        ds[AGE].attrs["units"] = units.time_unit(unit, AGE)
    return xr.Dataset({name: ds[name] for name in sorted(ds, key=lambda name: name not in (SURVIVORSHIP, _MATERNITY))})


def _check_left_out(request: ReadOptions, age: int, grid: records.RecordIndex, title: str) -> None:
    """Refuse a where= that takes ages from within a table of survival by step, and warn if it takes the first."""
    if request.unfiltered is None:
        return
    whole, meets = request.unfiltered
    if age < len(whole.header):
        ages = values_in(age_labels.plain_ages(whole, age).sheet.body[age].to_numpy(object))
    elif whole.is_frame and request.ages == "rows":
        ages = whole.body.index.to_numpy(np.float64)
    else:
        return
    dims = [simplified(str(name)) for name, labels in grid.coords.items() if name != AGE and len(labels) > 1]
    labels = [map_distinct(folded, whole.body[i], object) for i, name in enumerate(whole.names) if name in dims]
    tables = records.joint([pd.factorize(own)[0] for own in labels], len(ages))[0]
    places, failed = pd.MultiIndex.from_arrays([tables, ages]), np.sum(np.logical_not(meets), axis=0)
    # Rows that repeat an age that was kept are of another table, as are all that fail the same condition.
    repeats, cut = places.isin(places[failed == 0]), np.zeros(len(ages), np.bool_)
    for rows in failed > 0, *((failed == 1) & ~own for own in meets):
        cut |= rows & ~repeats[rows].any()
    kept = pd.Series(np.where(failed == 0, ages, np.nan)).groupby(tables)
    cut &= ages < kept.transform("max").to_numpy()
    fix = f"Read the table with those rows, which {title!r} needs, and then choose ages with .sel(age=...)."
    if (within := cut & (ages > kept.transform("min").to_numpy())).any():
        problem = f"where= leaves out row {listing(whole.body.index[within])}, between ages that it keeps."
        # Several rows wholly before or after those that were kept may be another table.
        inside = np.cumsum(failed == 0) % np.count_nonzero(failed == 0) > 0
        if (cut & inside).any() or np.count_nonzero(failed) == 1:
            raise DemogError(f"{problem} {fix}")
        warn(f"{problem} That is right only if they are of another table. If not: {fix}")
    elif cut.any():
        first = listing(whole.body.index[cut])
        warn(f"where= left out the first ages, in row {first}, so survivorship ignores the deaths at them. {fix}")


def _free_name(heading: Hashable) -> Hashable:
    """The name of the variable for a column that does not have the role that its heading says."""
    return f"{heading}_column" if heading in (SURVIVORSHIP, _MATERNITY) else heading


def _refuse_indicators(grid: records.RecordIndex) -> None:
    """Refuse a dim whose labels are the quantities of a life table, since only one of them has the role."""
    for name, labels in grid.coords.items():
        found = [label for label in labels if _SYMBOL.search(as_text(label))]
        if len(found) > 1 and name != AGE:
            calls = " or ".join(f"where={ {name: label}!r}" for label in found[:9])
            raise DemogError(
                f"The column {name!r} names several quantities. Choose the rows to read with {calls}. "
                "If they are sites or the like, name the column in dims=."
            )


def _without_summaries(sheet: Sheet, age: int, values: list[int], decimal: str | None) -> Sheet:
    """Drop totals, and last rows such as "R0, 2.9" that have no age and are not filled in as the others are."""
    sheet = margins.without_totals(sheet, [age], [], decimal)
    end, table = len(sheet.body), sheet.body.tail(200).to_numpy(object)
    for row in table[:0:-1]:
        text, given = as_text(row[age]), [is_number(row[i]) for i in values]
        head = sheet.with_rows(slice(end))
        if age_labels.is_age(row[age]):
            # A Total that recurs labels a whole table, as that of both sexes does.
            if not any(map(margins.is_total, row)) or margins.says_total(head.body).sum() > 1:
                break
        elif text in ERRORS or text[:1].isdigit() or not isinstance(row[age], str | float):
            break
        elif any(given) and (all(given) if text else not any(map(_names_result, row, table[0]))):
            earlier = [cell for cell in head.body[age].iloc[:-1] if not age_labels.is_age(cell)]
            if text or earlier or not margins.ends_with_sums(head, values, decimal):
                break
        end -= 1
    return sheet.with_rows(slice(end))


def _names_result(cell: object, above: object) -> bool:
    """Whether a cell holds a word such as R0, in a column of numbers."""
    return is_number(above) and as_text(cell)[:1].isalpha() and not (is_number(cell) or margins.is_blank(as_text(cell)))


def _extend_open_class(ds: xr.Dataset, is_open: np.ndarray, last: np.ndarray, title: str, *, known: bool) -> xr.Dataset:
    """Extend an open last age class, such as 5+, with further ages until it dies out, if its survival is `known`."""
    breeding = last & (ds[_MATERNITY].to_numpy() * ds[SURVIVORSHIP].to_numpy() > 0)
    if not known:
        if (breeding & is_open).any():
            warn(
                "The last age class is open and has births, but the table does not say how long its members live on. "
                "They were taken to breed once, which makes λ too low if they do live on. If so, add later ages, or "
                "give survival from each age to the next in a column px."
            )
        return ds
    steps = ds["survival"].to_numpy()
    living = breeding & (steps > 1e-9)
    if (living & ~is_open).any():
        warn(
            f"Some survive the last age in {title!r}, but were taken to breed no more. If they go on with the same "
            "rates, write that age with a plus, as in 5+. If they do not, make their survival 0."
        )
    if not (carried := living & is_open).any() or ds.sizes[AGE] < 2:
        return ds
    ages, highest = ds[AGE].to_numpy(), float(steps[carried].max())
    if highest**_MAX_ADDED_AGES > 1e-6:
        raise DemogError(
            f"The open last class has a survival of {highest:g} in {title!r}, so it would take thousands of ages "
            "to die out. Head the column of ages 'stage', and build the model with build('leslie')."
        )
    count = min(_MAX_ADDED_AGES, math.ceil(math.log(_NEGLIGIBLE) / math.log(highest)))
    ds = ds.reindex({AGE: np.append(ages, ages[-1] + (ages[-1] - ages[-2]) * np.arange(1, count + 1))})
    arrays = {name: ds[name].to_numpy().copy() for name in (SURVIVORSHIP, _MATERNITY, "survival")}
    for *cell, end in np.argwhere(carried):
        alive, births, stay = (array[tuple(cell)] for array in arrays.values())
        alive[end:], births[end:], stay[end:] = (
            alive[end] * stay[end] ** np.arange(len(alive) - end),
            births[end],
            stay[end],
        )
    return ds.assign({name: ds[name].copy(data=array) for name, array in arrays.items()})
