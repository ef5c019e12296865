"""The IUCN Red List criteria that a viability analysis speaks to."""

from typing import Any

import numpy as np
import xarray as xr

from xr_demog.model import convert, durations, units
from xr_demog.model.apply import labelled
from xr_demog.model.errors import DemogError
from xr_demog.model.labels import align_together, depending_on, map_cells, refuse
from xr_demog.model.names import ELAPSED, INTERVAL, STEP
from xr_demog.numerics import Floats

_CATEGORIES = np.array(["none", "VU", "EN", "CR", ""])  # by rank; the last is for a cell that is not known
_LONGEST = 100  # years, for any horizon
_SLACK = 1e-9  # relative, so that rounding does not decide a value that is on a limit


def red_list(result: xr.Dataset, generation_length: Any) -> xr.Dataset:
    """The Red List category that a viability analysis points to, by the criteria A3 and E (IUCN 2012, version 3.1).

    This is an aid to an assessment, and is not one. An assessment weighs all five criteria and the uncertainty of the
    model. It counts mature individuals, so give `viability` ``stage_weights=`` that count those alone; and criterion E
    is about extinction, so choose the threshold to match.

    With G the generation length, and no horizon over 100 years:

    | | CR | EN | VU |
    |---|---|---|---|
    | A3: the fall of the mean size in max(10 years, 3G) | 80% | 50% | 30% |
    | E: the risk | 50% in max(10 years, 3G) | 20% in max(20 years, 5G) | 10% in 100 years |

    A horizon between two steps is interpolated: the risk linearly, and the size geometrically.

    Parameters
    ----------
    result
        A result of `viability` that covers 100 years, from a model with an ``interval``.
    generation_length
        G: a length of time such as ``"8 years"``, or a DataArray such as `generation_time` gives. A plain number is
        taken as years if a step is one year.

    Returns
    -------
    xarray.Dataset
        For each cell, the ``reduction`` of the mean size, as a fraction that is negative for growth; ``criterion_A3``
        and ``criterion_E``; and the higher of the two as ``category``. Those are "CR", "EN", "VU" or "none", and ""
        for a cell that is NaN.

    References
    ----------
    IUCN (2012), IUCN Red List Categories and Criteria: Version 3.1, 2nd edition.

    Examples
    --------
    >>> orchid = xd.from_matrices(U=[[0.8]], F=[[0.14]], interval="1 year")
    >>> future = orchid.demog.viability([10_000], threshold=0, steps=100, demographic=True, replicates=200, seed=1)
    >>> found = xd.red_list(future, "5 years")
    >>> float(found.reduction.round(2)), found.category.item()  # 1 − 0.94¹⁵ is 0.60
    (0.6, 'EN')
    """
    needed = {"mean_size", "probability"}
    if not isinstance(result, xr.Dataset) or not needed <= set(result.data_vars) or STEP not in result.xindexes:
        raise DemogError(f"red_list takes a result of viability, with its dim {STEP!r}.")
    years, step = _years(result)
    given = {"result": result["mean_size"], "risk": result["probability"], "years": years, "steps": result[STEP]}
    given["generation_length"] = _generation_length(generation_length, step)
    arrays = list(align_together(given).values())
    reduction, by_size, by_risk, covered = map_cells(_assess, arrays, [STEP], [{}] * 4)
    reason = (
        "The run must start at step 0, reach that time, and keep the steps on each side of it. Run viability for "
        f"{_LONGEST} years, without at=."
    )
    reduction = depending_on(
        reduction, refuse(covered, lambda x: x >= 0, "A horizon of the criteria, in years,", reason)
    )

    def category(rank: xr.DataArray, name: str, long_name: str) -> xr.DataArray:
        place = (rank + 0 * reduction.fillna(0)).fillna(-1).astype(np.int64)
        text = xr.apply_ufunc(_CATEGORIES.take, place, dask="parallelized", output_dtypes=[_CATEGORIES.dtype])
        return labelled(text, name, long_name)

    found = [
        labelled(reduction, "reduction", "projected reduction of the mean size"),
        category(by_size, "criterion_A3", "category by projected reduction"),
        category(by_risk, "criterion_E", "category by risk of extinction"),
        category(xr.apply_ufunc(np.fmax, by_size, by_risk, dask="allowed"), "category", "higher of the two categories"),
    ]
    note = "An aid to a Red List assessment, from the criteria A3 and E alone. It is not an assessment."
    return xr.Dataset({array.name: array for array in found}, attrs={"comment": note})


def _years(result: xr.Dataset) -> tuple[xr.DataArray, xr.DataArray]:
    """The time since the start at each step, and the length of a step, both in years."""
    if INTERVAL not in result.coords:
        raise DemogError(
            f"The criteria count years, and the length of a step is unknown. Give it: "
            f"result.assign_coords({INTERVAL}='1 year')."
        )
    step = durations.convert_time(durations.duration(result[INTERVAL].reset_coords(drop=True)), "year")
    if ELAPSED in result.coords:
        elapsed = result[ELAPSED].reset_coords(drop=True)
        return durations.convert_time(elapsed, "year"), step
    if STEP in step.dims:
        raise DemogError(
            f"{INTERVAL} varies along {STEP!r}, and the coord {ELAPSED!r} from viability has been dropped."
        )
    return step * result[STEP].reset_coords(drop=True), step


def _generation_length(given: Any, step: xr.DataArray) -> xr.DataArray:
    name = "generation_length"
    text = isinstance(given, str) or getattr(getattr(given, "dtype", None), "kind", "") in ("O", "S", "U")
    if not text and units.stated(array := convert.as_array(given, name)) == "1":
        unlike = (abs(step - 1) > durations.CALENDAR).any([STEP] if STEP in step.dims else [])
        reason = f"So a plain number for {name} could be years or steps. Give it units, as in '8 years'."
        check = refuse(step.max([STEP] if STEP in step.dims else []), unlike, "The length of a step, in years,", reason)
        given = depending_on(array.astype(np.float64), check).assign_attrs(units="year")
    length = durations.convert_time(durations.duration(given, name), "year").reset_coords(drop=True)
    if STEP in length.dims:
        raise DemogError(f"{name} cannot vary along {STEP!r}.")
    return length


def _assess(size: Floats, risk: Floats, years: Floats, steps: Floats, generation: Floats) -> tuple[Floats, ...]:
    """The reduction, the ranks by A3 and by E, and a horizon that the run does not cover (else NaN)."""
    shape = np.broadcast_shapes(size.shape, years.shape, (*generation.shape, 1))
    size, risk, years, steps = (np.broadcast_to(x, shape) for x in (size, risk, years, steps))
    short, middle = (np.clip(k * generation, least, _LONGEST) for k, least in ((3, 10), (5, 20)))
    uncovered, risks, sizes = np.where(steps[..., 0] == 0, np.nan, 0.0), [], []
    for horizon in np.broadcast_arrays(short, middle, _LONGEST + 0 * short):
        # A calendar's years may fall a little short of the unit.
        horizon = np.where(np.abs(years[..., -1] / horizon - 1) < 1e-3, np.minimum(horizon, years[..., -1]), horizon)
        before = np.maximum((years <= horizon[..., None] * (1 + _SLACK)).sum(axis=-1, keepdims=True) - 1, 0)
        places = np.concatenate([before, np.minimum(before + 1, shape[-1] - 1)], axis=-1)
        n, p, t, k = (np.moveaxis(np.take_along_axis(x, places, -1), -1, 0) for x in (size, risk, years, steps))
        on_a_step = np.abs(horizon - t[0]) <= _SLACK * horizon
        share = np.where(on_a_step, 0, (horizon - t[0]) / (t[1] - t[0]))
        uncovered = np.where(~on_a_step & (k[1] - k[0] != 1) & ~np.isnan(t[0]), horizon, uncovered)
        risks.append(p[0] + share * (p[1] - p[0]))
        sizes.append(n[0] ** (1 - share) * n[1] ** share)
    reduction = 1 - sizes[0] / size[..., 0]
    by_size = sum(1.0 * (reduction >= limit - _SLACK) for limit in (0.3, 0.5, 0.8))
    by_risk = np.select([risk >= limit - _SLACK for risk, limit in zip(risks, (0.5, 0.2, 0.1), strict=True)], [3, 2, 1])
    return reduction, np.where(np.isnan(reduction), np.nan, by_size), by_risk + 0 * sum(risks), uncovered
