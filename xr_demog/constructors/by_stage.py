"""Constructors from vital rates by stage."""

import functools
from collections.abc import Callable, Mapping
from typing import Literal, TypeAlias

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from xr_demog.constructors import parameters
from xr_demog.kernels import Bools, Floats, construction
from xr_demog.model.errors import DemogError, check_choice
from xr_demog.model.labels import index_of, map_cells
from xr_demog.model.make import from_matrices
from xr_demog.model.names import ENTRY, STAGE

Parameter: TypeAlias = xr.DataArray | ArrayLike


def leslie(survival: Parameter, fertility: Parameter, offspring: Parameter | None = None) -> xr.Dataset:
    """Age classes: survivors move up one class each step.

    Parameters
    ----------
    survival
        The probability of surviving a step, by ``stage``. Survivors of the last class stay in it, so a
        last value of 0 closes the life cycle.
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

    def moves(present: Bools, survival: Floats) -> tuple[Floats, Floats]:
        return survival * construction.is_last(present), survival

    return _model(given, moves, [parameters.probability(given["survival"], "survival")])


def lefkovitch(
    stasis: Parameter, growth: Parameter, fertility: Parameter, offspring: Parameter | None = None
) -> xr.Dataset:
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
        (last,) = map_cells(lambda *x: construction.is_last(construction.reached(*x)) * 1.0, by_stage, [STAGE], [sizes])
        reason = "The last stage has no stage to grow into: make it 0, and count its survivors in stasis."
        advance = parameters.limit(advance, last * advance > 0, "growth", reason)
    stay = parameters.limit(stay, too_many, "stasis", "With growth, that makes a survival above 1.")
    return _model(given, lambda present, stay, advance: (stay, advance), [stay, advance])


def size_based(
    sigma: Parameter, gamma: Parameter, fertility: Parameter, offspring: Parameter | None = None
) -> xr.Dataset:
    """Size classes, from survival σ and the chance γ that a survivor grows: growth σγ, stasis σ(1 − γ).

    Parameters
    ----------
    sigma, gamma
        Probabilities by ``stage``. The last class keeps all its survivors, whatever its γ.
    fertility, offspring
        As for `leslie`, which also says what is returned.
    """
    given = parameters.read(STAGE, sigma=sigma, gamma=gamma, fertility=fertility, offspring=offspring)

    def moves(present: Bools, sigma: Floats, gamma: Floats) -> tuple[Floats, Floats]:
        gamma = np.where(construction.is_last(present), 0, gamma)
        return sigma * (1 - np.minimum(gamma, 1)), sigma * gamma

    return _model(given, moves, [parameters.probability(given[name], name) for name in ("sigma", "gamma")])


def stage_duration(
    sigma: Parameter,
    duration: Parameter,
    fertility: Parameter,
    offspring: Parameter | None = None,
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

    def moves(present: Bools, sigma: Floats, steps: Floats, *births: Floats) -> tuple[Floats, Floats]:
        log_x = 0 * sigma if method == "flat" else np.log(sigma)
        if births:
            sigma, steps, fertility, offspring, present = np.broadcast_arrays(sigma, steps, *births, present)
            log_x = log_x - construction.staged_log_growth(sigma, steps, fertility, offspring, present)[..., None]
        gamma = construction.graduation(log_x, steps)
        return sigma * (1 - np.where(gamma < 1 + parameters.ROUNDING, np.minimum(gamma, 1), gamma)), sigma * gamma

    rates = [parameters.probability(given["sigma"], "sigma"), steps]
    return _model(given, moves, [*rates, *_births(given)] if method == "asymptotic" else rates)


def _births(given: Mapping[str, xr.DataArray]) -> list[xr.DataArray]:
    """The checked fertility, and the shares of the offspring by stage."""
    fertility = parameters.births(given["fertility"], "fertility", parameters.step_of(given))
    if "offspring" not in given:
        n = max(array.sizes.get(STAGE, 0) for array in given.values())
        return [fertility, xr.DataArray(np.eye(n)[0], dims=STAGE)]
    shares = parameters.probability(given["offspring"], "offspring")
    if STAGE not in shares.dims:
        raise DemogError(f"offspring needs a share for each stage: a list, or a DataArray with the dim {STAGE!r}.")
    total = shares.sum(STAGE)
    known = (shares.notnull() | given["fertility"].isnull()).all(STAGE) & (shares.count(STAGE) > 0)  # but for padding
    wrong = (total > 1 + 1e-6) | ((total < 1 - 1e-6) & known)
    total = parameters.limit(total, wrong, "The sum of offspring", "It must be 1; early deaths belong in fertility.")
    return [fertility, shares + 0 * total]


def _model(
    given: Mapping[str, xr.DataArray], moves: Callable[..., tuple[Floats, Floats]], rates: list[xr.DataArray]
) -> xr.Dataset:
    """U from ``moves(present, *rates)``, the chances of staying and of moving up; and F."""
    by_stage = [array for name, array in given.items() if STAGE in array.dims and name != "offspring"]
    by_stage = by_stage or [given["offspring"]]
    named = next((array for array in given.values() if STAGE in array.xindexes), by_stage[0])
    stages = index_of(named, STAGE)
    square = [dict.fromkeys(ENTRY, len(stages))]

    def assemble(
        function: Callable[..., Floats], inputs: list[xr.DataArray], marks: list[xr.DataArray]
    ) -> xr.DataArray:
        columns = [array if STAGE in array.dims else array.expand_dims({STAGE: len(stages)}) for array in inputs]
        call = functools.partial(_with_presence, function, len(columns))
        return map_cells(call, [*columns, *marks], [STAGE], square)[0]

    def survival(present: Bools, *rates: Floats) -> Floats:
        return construction.survival_matrix(*moves(present, *rates), present)

    def reproduction(present: Bools, fertility: Floats, offspring: Floats) -> Floats:
        return construction.birth_matrix(fertility, offspring, present)

    # F marks its own padding where it can, so that it does not take on the batch dims of U.
    fertility = given["fertility"]
    u = assemble(survival, rates, by_stage)
    f = assemble(reproduction, _births(given), [fertility] if STAGE in fertility.dims else by_stage)
    return from_matrices(U=u, F=f, stages=stages)


def _with_presence(function: Callable[..., Floats], count: int, *arrays: Floats) -> Floats:
    return function(construction.reached(*arrays[count:]), *arrays[:count])
