"""Vital rates, with a row for each stage."""

import re
from collections.abc import Hashable

import numpy as np
import xarray as xr

from xr_demog.io.sheets import cells
from xr_demog.io.sheets.labels import stages_in
from xr_demog.io.sheets.sheet import Score, Sheet, is_number
from xr_demog.io.tables import deviations, headings, margins, records
from xr_demog.io.tables.headings import TIME_UNIT, ColumnNames, HeadingPatterns
from xr_demog.io.tables.request import ReadOptions
from xr_demog.model import durations, units
from xr_demog.model.errors import DemogError, listing, warn
from xr_demog.model.names import INTERVAL, STAGE

_RATES = "survival", "fertility", "duration", "stasis", "growth", "gamma"


def _mean_of(pattern: str) -> str:
    return f"mean({pattern})|({pattern})mean"


NAME = "rates by stage"
ROLES = HeadingPatterns(
    {
        STAGE: "(life|size|life?history)?(stage|class)(class|name)?",
        "survival": "(annual|yearly)?surv(ival|ivorship)?(rate|probability|prob)?|sigma|σ",
        "fertility": f"(annual)?(fertility|fecundity|fec|maternity|births|offspring)(rate)?(per({TIME_UNIT}))?",
        "duration": f"(stage)?duration(in)?({TIME_UNIT})?",
        "stasis": "stasis|(prob(ability)?(of)?)?(stay|remain)(ing)?",
        "growth": "growth(probability|prob)?|transition|maturation",
        "gamma": "gamma|γ",
        **{f"{name}_sd": "(?!)" for name in (*_RATES, "sigma")},  # Unless named, they are found by `deviations`.
    },
    {
        STAGE: "(stage|class)(number|no|id)",
        "survival": f"s[ix]?|phi|{_mean_of('surv(ival)?|sigma')}",
        "fertility": f"[fmb][ix]?|reproduction|recruits|eggs|{_mean_of('fertility|fecundity')}",
        "duration": f"d[i]?|ti|{_mean_of('duration')}",
        "stasis": f"p[ix]?|{_mean_of('stasis')}",
        "growth": f"g[ix]?|{_mean_of('growth')}",
        "gamma": _mean_of("gamma"),
    },
)


def fit(sheet: Sheet, named: ColumnNames) -> Score:
    """A table fits if it has stages, fertility, and either survival or stasis."""
    has = set(ROLES.match(sheet, named))
    if sheet.header and not sheet.header[0] and len(sheet.body) and not is_number(sheet.body.iat[0, 0]):
        has.add(STAGE)  # the stages are the names of the rows
    fits = {STAGE, "fertility"} <= has and ("survival" in has or "stasis" in has)
    return Score.LIKELY if fits and (STAGE in named or headings.is_textual(sheet)) else Score.NONE


def read(sheet: Sheet, request: ReadOptions) -> xr.Dataset:
    """The rates on ``stage``, named as the constructor that fits them names its parameters."""
    found = ROLES.find(sheet, _RATES, request.named)
    # Beside a plain "fecundity", a heading such as "mean growth" describes the stage, and is no rate.
    means = [role for role, i in found.items() if re.search(r"(?<![(\[])mean", sheet.header[i], re.IGNORECASE)]
    describing = set() if {"survival", "stasis", "fertility"} & {*means} else {*means} - request.named.keys()
    set_aside = {found.pop(role) for role in describing}
    choices = ROLES.candidates(sheet, STAGE, request.named) or [0]
    worded = [i for i in choices if not is_number(sheet.body.iat[-1, i])]  # rather than the stages' numbers
    column = headings.one_of(sheet, STAGE, worded or choices, request.named)
    sheet = margins.without_totals(margins.trimmed(sheet), [column], list(found.values()), request.decimal)
    codes, stages = stages_in(sheet.body[column], sheet.header[column], request.stages)
    spreads = deviations.find(sheet, found, ROLES, request)
    used = [column, *found.values(), *spreads.values()]
    described = records.descriptive_columns(sheet, used, codes)
    unused: dict[Hashable, int] = {sheet.header[i]: i for i in described if cells.holds_numbers(sheet.body[i])}
    grid = request.grid(sheet, used + described, {STAGE: (codes, stages)}, arrays=len(used) - 1, extras=unused)
    known = {i for own in ROLES.match(sheet, ColumnNames({})).values() for i in own} - set_aside
    known |= {i for title, i in unused.items() if headings.is_error_of(title, (sheet.names[k] for k in found.values()))}
    if request.dims is None and (titles := [title for title, i in unused.items() if i not in known]):
        warn(
            f"The numbers in {listing(titles)} were left out. Give a column one of the roles {listing(_RATES)}, or one "
            f"such as 'survival_sd', with columns=; or confirm that it has none with dims={list(grid.coords)[:-1]}."
        )
    numbers = cells.numbers(sheet, list(found.values()), request.decimal)
    rates = {
        role: grid.scatter(numbers[:, k] * headings.scale_of(sheet, i)) for k, (role, i) in enumerate(found.items())
    }
    cells.warn_of_blanks(sheet, [i for role, i in found.items() if role not in ("growth", "gamma")])
    for role in found.keys() & {"survival", "stasis", "growth", "gamma"}:
        if headings.scale_of(sheet, found[role]) == 0.01 and 0 < rates[role].fillna(0).max() <= 0.01:
            warn(
                f"The column {sheet.header[found[role]]!r} was divided by 100, though no number in it is above 1. If "
                "it holds fractions, as cells formatted as percentages do, take the % out of the headings."
            )
    if "duration" in found and (unit := headings.time_unit_of(sheet, found["duration"], "duration")):
        rates["duration"].attrs["units"] = units.time_unit(unit, "duration")
        if headings.with_unit(sheet, found["duration"]) == "d":
            warn("The durations under 'd' were read as days. If they count steps, head them 'duration'.")
    if unit := headings.per_time_of(sheet, found["fertility"]):
        rates["fertility"].attrs["units"] = units.power(units.time_unit(unit, "fertility"), -1)
    if "survival" in found and "survival" not in request.named:
        _refuse_survivorship(rates["survival"], sheet.header[found["survival"]], request.named)
    title = sheet.header[found["fertility"]]
    in_notation = title == "F" and "survival" not in found  # P, G and F are the symbols of one notation.
    if headings.is_letter(sheet, found["fertility"]) and "fertility" not in request.named and not in_notation:
        option = request.named.option(fertility=title)
        warn(f"The column {title!r} was read as births, and not as deaths or a sex. Confirm that with {option}.")
    names = _parameters(rates, request.named, sheet.header[found.get("growth", 0)])
    ds = xr.Dataset(rates).rename(names)
    for role, i in spreads.items():
        if (spread := deviations.read(sheet, found, role, i, request)) is not None:
            ds[f"{names.get(role, role)}_sd"] = grid.scatter(spread).assign_attrs(rates[role].attrs)
    yearly = "survival" in found and sheet.names[found["survival"]].startswith(("annual", "yearly"))
    timed = any("units" in rate.attrs for rate in rates.values())  # which `build` can use only beside an interval
    return ds.assign_coords({INTERVAL: durations.duration("1 year")}) if yearly and timed else ds


def _refuse_survivorship(survival: xr.DataArray, title: str, named: ColumnNames) -> None:
    """Refuse as ambiguous a column that starts at 1 and falls, as the share alive since birth does."""
    values = survival.to_numpy()
    if values.shape[-1] > 2 and (values[..., 0] == 1).all() and (np.diff(values) < 0).all():
        raise DemogError(
            f"The column {title!r} starts at 1 and falls, so it may be the share still alive since birth. If so, "
            "divide each value into the next to get survival for each stage, or give ages in place of stages. If it "
            f"is survival for each step, confirm that with {named.option(survival=title)}."
        )


def _parameters(rates: dict[str, xr.DataArray], named: ColumnNames, growth: str) -> dict[str, str]:
    """Map rates to the constructor's parameter names where these differ. Add `stasis` to `rates` if it is implied."""
    if "survival" not in rates:
        return {} if "growth" in rates else {"stasis": "survival"}  # P and F alone are a Leslie matrix
    if "growth" in rates and not rates.keys() & {"stasis", "gamma", "duration"}:
        if "growth" in named:
            rates["stasis"] = rates["survival"] - rates["growth"].fillna(0)
            return {}
        if not np.any(rates["growth"] > rates["survival"]):
            choices = named.choices(growth, gamma="so", growth="a share of all individuals")
            warn(f"Growth was read as the share of the survivors that move up a stage. {choices}")
        return {"survival": "sigma", "growth": "gamma"}
    return {"survival": "sigma"} if rates.keys() & {"duration", "gamma"} else {}
