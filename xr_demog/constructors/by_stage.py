"""Constructors from vital rates by stage."""

from __future__ import annotations  # so that help() shows the short names of the types

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Literal, TypeAlias

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from xr_demog.constructors import parameters
from xr_demog.model import direct
from xr_demog.model.assembly import assembled
from xr_demog.model.errors import DemogError, check_choice, listing, show, warn
from xr_demog.model.find import with_interval_record
from xr_demog.model.labels import batch_coords, check_unique, index_of, map_cells, self_contained
from xr_demog.model.names import INTERVAL, STAGE, matrix_attrs
from xr_demog.model.running.on_demand import Banded
from xr_demog.numerics import Floats
from xr_demog.numerics.construction import padding, stage_matrices
from xr_demog.numerics.entries.bands import Band

Rate: TypeAlias = xr.DataArray | ArrayLike


def leslie(survival: Rate, fertility: Rate, offspring: Rate | None = None) -> xr.Dataset:
    """Age classes: survivors move up one class each step.

    Parameters
    ----------
    survival
        The probability of surviving a step, by ``stage``, with a value for the last class too. Its survivors stay
        in it, so give 0 there if nobody lives longer.
    fertility
        The offspring alive at the next census for each individual at this one. It must include the
        survival of parent or young in between; `birth_pulse` and `birth_flow` work that out for you.
    offspring
        The share of the offspring that starts in each stage; by default all start in the first.

    Returns
    -------
    xarray.Dataset
        ``U`` and ``F``. Last stages that are NaN in every parameter are absent.
    """
    given = parameters.read(STAGE, survival=survival, fertility=fertility, offspring=offspring)
    return _model(given, stage_matrices.leslie, [parameters.probability(given["survival"], "survival")])


def lefkovitch(stasis: Rate, growth: Rate, fertility: Rate, offspring: Rate | None = None) -> xr.Dataset:
    """Stages, from the entries themselves: `stasis` on the diagonal, `growth` below it, `fertility` on top.

    Parameters
    ----------
    stasis, growth
        The probabilities of surviving and staying, and of surviving and moving up, by ``stage``. They
        add up to 1 at most. The last stage's growth must be 0 or NaN, or left off a list.
    fertility, offspring
        As for `leslie`, which also says what is returned.
    """
    given = parameters.read(STAGE, stasis=stasis, growth=growth, fertility=fertility, offspring=offspring)
    stay, advance = (parameters.probability(given[name], name) for name in ("stasis", "growth"))
    too_many = stay + advance > 1 + parameters.ROUNDING
    if STAGE in advance.dims:
        by_stage = [given[name] for name in ("stasis", "growth", "fertility") if STAGE in given[name].dims]
        sizes = {STAGE: advance.sizes[STAGE]}
        (last,) = map_cells(lambda *x: padding.is_last(padding.reached(*x)) * 1.0, by_stage, [STAGE], [sizes])
        reason = "The last stage has no stage to grow into: make it 0, and count its survivors in stasis."
        advance = parameters.limit(advance, last * advance > 0, "growth", reason)
    stay = parameters.limit(stay, too_many, "stasis", "With growth, that makes a survival above 1.")
    return _model(given, stage_matrices.lefkovitch, [stay, advance])


def size_based(sigma: Rate, gamma: Rate, fertility: Rate, offspring: Rate | None = None) -> xr.Dataset:
    """Size classes, from survival σ and the probability γ that a survivor grows: growth σγ, stasis σ(1 − γ).

    Parameters
    ----------
    sigma, gamma
        Probabilities by ``stage``. The last class keeps all its survivors, whatever its γ.
    fertility, offspring
        As for `leslie`, which also says what is returned.
    """
    given = parameters.read(STAGE, sigma=sigma, gamma=gamma, fertility=fertility, offspring=offspring)
    rates = [parameters.probability(given[name], name) for name in ("sigma", "gamma")]
    return _model(given, stage_matrices.size_based, rates)


def stage_duration(
    sigma: Rate,
    duration: Rate,
    fertility: Rate,
    offspring: Rate | None = None,
    *,
    method: Literal["asymptotic", "stationary", "flat"] = "asymptotic",
) -> xr.Dataset:
    """Stages of fixed length T, of which a share γ = x^(T−1) / (1 + x + … + x^(T−1)) moves up each step.

    Parameters
    ----------
    sigma
        The probability of surviving a step, by ``stage``.
    duration
        T, at least one step, or inf for a stage that is never left. It counts steps unless it has units
        of time. Whoever completes a last stage of finite length dies.
    fertility, offspring
        As for `leslie`, which also says what is returned.
    method
        The ages assumed within a stage. ``"asymptotic"``: x = σ/λ, which gives the λ of the full age
        model. ``"stationary"``: x = σ. ``"flat"``: x = 1, so γ = 1/T, which matures too many.
    """
    check_choice("method", method, ("asymptotic", "stationary", "flat"))
    given = parameters.read(STAGE, sigma=sigma, duration=duration, fertility=fertility, offspring=offspring)
    steps = parameters.in_steps(given["duration"], "duration", parameters.step_of(given), 1)
    steps = parameters.limit(
        steps, lambda t: t < 1 - parameters.ROUNDING, "duration (in steps)", "A stage lasts one step at least."
    )
    rates = [parameters.probability(given["sigma"], "sigma"), steps]
    births = _births(given)
    if method == "asymptotic":  # solved here once, not whenever the matrices are made
        columns = [*rates, *births, *_by_stage(given)]
        (log_growth,) = map_cells(_log_growth, _with_stage_dim(columns), [STAGE], [{}])
        rates.append(log_growth)
    return _model(given, stage_matrices.flat_stages if method == "flat" else stage_matrices.timed_stages, rates, births)


def _log_growth(sigma: Floats, steps: Floats, fertility: Floats, offspring: Floats, *marks: Floats) -> Floats:
    return stage_matrices.staged_log_growth(
        *np.broadcast_arrays(sigma, steps, fertility, offspring, padding.reached(*marks))
    )


def _births(given: Mapping[str, xr.DataArray]) -> list[xr.DataArray]:
    """The checked fertility, and the shares of the offspring by stage."""
    fertility = parameters.births(given["fertility"], "fertility", parameters.step_of(given))
    if "offspring" not in given:
        n = next(array.sizes[STAGE] for array in given.values() if STAGE in array.dims)
        return [fertility, direct.array(xr.Variable(STAGE, np.eye(1, n)[0]))]
    shares = parameters.probability(given["offspring"], "offspring")
    if STAGE not in shares.dims:
        raise DemogError(f"offspring needs a share for each stage: a list, or a DataArray with the dim {STAGE!r}.")
    total = shares.sum(STAGE)
    known = (shares.notnull() | given["fertility"].isnull()).all(STAGE) & (shares.count(STAGE) > 0)  # Padding aside.
    wrong = (total > 1 + 1e-6) | ((total < 1 - 1e-6) & known)
    total = parameters.limit(total, wrong, "The sum of offspring", "It must be 1; early deaths belong in fertility.")
    return [fertility, shares + 0 * total]


def _by_stage(given: Mapping[str, xr.DataArray]) -> list[xr.DataArray]:
    """The parameters whose last known values say how many stages a cell has."""
    found = [array for name, array in given.items() if STAGE in array.dims and name != "offspring"]
    return found or [given["offspring"]]


def _with_stage_dim(arrays: list[xr.DataArray]) -> list[xr.DataArray]:
    n = max(array.sizes.get(STAGE, 0) for array in arrays)
    return [array if STAGE in array.dims else array.expand_dims({STAGE: n}) for array in arrays]


@dataclass(frozen=True)
class _MatrixFromRates(Banded):
    """Makes U or F as ``function(present, *rates)``. NaN padding in the arrays at `marks` shows the absent stages."""

    function: Callable[..., list[Band]]
    rates: int
    marks: tuple[int, ...]

    def _arguments(self, arrays: Sequence[Floats]) -> list[Any]:
        present = padding.reached(*(arrays[place] for place in self.marks))
        return [present, *(rate[:, None] if rate.ndim == 1 else rate for rate in arrays[: self.rates])]

    def __call__(self, *arrays: Floats) -> Floats:
        arguments = self._arguments(arrays)
        if self.function is stage_matrices.birth_bands:  # unknown births make a whole column unknown
            return stage_matrices.births(*arguments)
        return stage_matrices.matrices(self.function(*arguments), len(arrays[0]), arguments[0])

    def bands(self, *arrays: Floats) -> list[Band] | None:
        present, *rates = self._arguments(arrays)
        whole = present.all(axis=-1)
        # A cell with no stage at all is missing, which its NaN rates say as well.
        return self.function(np.ones(present.shape[-1], np.bool_), *rates) if (whole | ~present[..., 0]).all() else None


def _model(
    given: Mapping[str, xr.DataArray],
    survival: Callable[..., list[Band]],
    rates: list[xr.DataArray],
    births: list[xr.DataArray] | None = None,
) -> xr.Dataset:
    """U from ``survival(present, *rates)``, and F."""
    by_stage, fertility, births = _by_stage(given), given["fertility"], births or _births(given)
    stages = index_of(next((array for array in given.values() if direct.has_index(array, STAGE)), by_stage[0]), STAGE)
    check_unique(stages, "stages")
    _warn_if_sorted_by_name(stages, given)

    def part(name: str, function: Any, inputs: list[xr.DataArray], marks: list[xr.DataArray]) -> Any:
        # Checks and conversions leave NaN where it was, so a rate can stand for the parameter that it came from.
        arrays = inputs + [mark for mark in marks if not any(_comes_from(rate, mark) for rate in inputs)]
        places = tuple(next(i for i, array in enumerate(arrays) if _comes_from(array, mark)) for mark in marks)
        variable = assembled(_MatrixFromRates(function, len(inputs), places), arrays, [STAGE], len(stages))
        variable.attrs = matrix_attrs(name)
        return variable

    # If possible, F finds its absent stages from fertility alone, so that it does not take on the batch dims of U.
    u = part("U", survival, rates, by_stage)
    f = part("F", stage_matrices.birth_bands, births, [fertility] if STAGE in fertility.dims else by_stage)
    coords = batch_coords([*rates, *births, *by_stage], [STAGE], stages)
    model = self_contained(direct.dataset({"U": u, "F": f}, coords))
    return with_interval_record(model, INTERVAL in coords.variables and coords.variables[INTERVAL].ndim > 0)


def _warn_if_sorted_by_name(stages: pd.Index[Any], given: Mapping[str, xr.DataArray]) -> None:
    """A pivot or a groupby sorts the stages by name. The adults then usually come first, or lead nowhere."""
    words = all(isinstance(label, str) and len(label) > 1 and not any(map(str.isdigit, label)) for label in stages)
    if not words or not stages.is_monotonic_increasing or "offspring" in given:
        return

    def most(rate: xr.DataArray) -> Floats:
        """The highest value in each stage, or NaN if that is not at hand."""
        if STAGE not in rate.dims or rate.chunks is not None or not rate.size:
            return np.full(len(stages), np.nan)
        values = 1 / rate.variable if rate.name == "duration" else rate.variable
        return np.asarray(values.max([dim for dim in rate.dims if dim != STAGE]).data)

    moving = most(next(given[name] for name in ("gamma", "growth", "survival", "duration") if name in given))
    births = most(given["fertility"])
    if (stuck := np.flatnonzero((moving[:-1] == 0) & (births[1:] >= 0))).size:
        sign = f"nobody moves on from {show(stages[stuck[0]])}"
    elif births[0] > 0 and (births == 0).any() and not (births > births[0]).any():
        sign = f"{show(stages[0])} breeds before {show(stages[(births == 0).argmax()])}, which does not"
    else:
        return
    warn(
        f"The stages are in alphabetical order ({listing(stages)}), and {sign}. If a pivot has sorted them, put them "
        "in the order of life first, as with ds.sel(stage=[...])."
    )


def _comes_from(rate: xr.DataArray, parameter: xr.DataArray) -> bool:
    return rate is parameter or (rate.name is not None and rate.name == parameter.name and STAGE in rate.dims)
