"""Long-run growth in environments that vary, and what it depends on."""

from collections.abc import Hashable
from typing import Any, Literal

import numpy as np
import xarray as xr

from xr_demog.analysis.chance.environments import Chance, Draws
from xr_demog.analysis.derivatives.ltre import on_one_step, reference_model
from xr_demog.kernels import Floats
from xr_demog.model.door import Output
from xr_demog.model.errors import DemogError, check_choice
from xr_demog.model.find import Data, Model
from xr_demog.model.limits import MAX_STEPS, check_length, check_size
from xr_demog.model.names import ENTRY
from xr_demog.model.whole import whole


def stochastic_growth(
    obj: Data,
    dim: Hashable,
    *,
    method: Literal["simulation", "sequence", "tuljapurkar"] = "simulation",
    weights: Any = None,
    transition: xr.DataArray | None = None,
    steps: int = 10_000,
    seed: int | None = None,
    shared: bool = True,
    progress: bool = False,
) -> xr.Dataset:
    """The stochastic growth rate, log λₛ = lim (1/t) ln ‖Aₜ … A₁ n‖, per step.

    An environment that is missing in a cell is left out there, and the weights are renormalised. The cell
    is NaN if that happens in a Markov chain or inside an observed sequence, if its environments differ in
    their stages, or if the chain has no single stationary distribution.

    Parameters
    ----------
    dim
        The dim of environments, such as years. Every other dim stays a batch dim.
    method
        ``"simulation"`` draws environments. ``"sequence"`` takes them once, in order, from the stable stage
        of their mean. ``"tuljapurkar"`` is the approximation ln λ − τ² / 2λ² at the mean matrix, for small
        and independent variation. τ² is the variance of Σ sᵢⱼ aᵢⱼ: with the divisor k − 1 for a sample of k
        environments, or with `weights` as known probabilities. Each class of a reducible life cycle is taken
        on its own and the fastest counts, and so is each cohort of a periodic one.
    weights
        How likely each environment is, in proportion: a list, a mapping by label, or a DataArray, which may
        have batch dims. By default all are equally likely.
    transition
        For a Markov chain: the probabilities on the dims ``<dim>_to`` and ``<dim>_from``, and any batch dims.
    steps
        The steps simulated, after a tenth as many (2,000 at most) to forget the start.
    seed
        One seed gives the same numbers whatever the chunks or threads.
    shared
        Whether all cells draw their environments with the same random numbers, which keeps maps and
        comparisons smooth. Cells with the same weights and no gaps then see the same sequence.
    progress
        Show a progress bar for data in memory. It needs the ``progress`` extra.

    Returns
    -------
    xarray.Dataset
        ``log_lambda``, which is -inf where the population dies out, and the ``standard_error`` of a
        simulation, which allows for autocorrelation and is otherwise NaN. Both have units "1". If ``interval``
        varies along `dim`, the result's is the mean step, so ``log_lambda / interval`` is the rate in time.
    """
    from xr_demog.kernels.dynamics import random_growth

    check_choice("method", method, ("simulation", "sequence", "tuljapurkar"))
    if method != "simulation" and (transition is not None or (method == "sequence" and weights is not None)):
        given = "weights" if transition is None else "transition"
        raise DemogError(f"method={method!r} cannot use {given}=. Use method='simulation'.")
    model, steps = Model(obj, progress), check_length("steps", steps, limit=MAX_STEPS)
    chance = Chance(model, dim, weights, transition, seed, shared)

    sample = weights is None

    def kernel(draws: Draws, a: Floats) -> tuple[Floats, Any]:
        if method == "sequence":
            return random_growth.observed(a), np.nan
        chain = draws.chain(a)
        if method == "tuljapurkar":
            return random_growth.small_noise(a, chain.shares, sample), np.nan
        return random_growth.simulated(a, chain, steps)

    outputs = [
        Output("log_lambda", "stochastic log growth rate per step"),
        Output("standard_error", "standard error of the stochastic log growth rate"),
    ]
    work = steps * len(model.stages) ** 2 if method == "simulation" else 0
    matrices = model.over(dim, whole(model))
    return chance.with_step(chance.apply(kernel, [matrices], outputs, work=work), matrices)


def _stored_steps(model: Model, steps: int) -> int:
    """The length of a run whose states are all kept, for the pass back through them."""
    steps = check_length("steps", steps, limit=MAX_STEPS)
    check_size("The states of the run", 8 * steps * (len(model.stages) + 2), "Ask for fewer steps.")
    return steps


def stochastic_elasticity(
    obj: Data,
    dim: Hashable,
    *,
    weights: Any = None,
    transition: xr.DataArray | None = None,
    steps: int = 10_000,
    seed: int | None = None,
    shared: bool = True,
    progress: bool = False,
) -> xr.Dataset:
    """The elasticity of λₛ to each entry: the mean over time of vᵢ(t+1) aᵢⱼ(t) wⱼ(t) / v(t+1)·A(t)w(t).

    The arguments are those of `stochastic_growth`. The result is NaN where that is NaN or -inf.

    Returns
    -------
    xarray.Dataset
        Pure numbers on (``stage_to``, ``stage_from``). ``total`` scales an entry in every environment, and
        sums to 1. It is the sum of ``mean``, which scales the entry's mean alone, and ``variability``, which
        scales its departures from that mean. Write ``result["mean"]``, since ``.mean`` is a method.
    """
    from xr_demog.kernels.dynamics import random_growth

    model = Model(obj, progress)
    steps = _stored_steps(model, steps)
    chance = Chance(model, dim, weights, transition, seed, shared)

    def kernel(draws: Draws, a: Floats) -> tuple[Floats, ...]:
        return random_growth.elasticities(a, draws.chain(a), steps)

    outputs = [
        Output("total", "stochastic elasticity", ENTRY),
        Output("mean", "stochastic elasticity to the mean", ENTRY),
        Output("variability", "stochastic elasticity to the variability", ENTRY),
    ]
    return chance.apply(kernel, [model.over(dim, whole(model))], outputs, work=5 * steps * len(model.stages) ** 2)


def stochastic_ltre(
    obj: Data,
    dim: Hashable,
    *,
    reference: Data,
    weights: Any = None,
    transition: xr.DataArray | None = None,
    steps: int = 10_000,
    seed: int | None = None,
    shared: bool = True,
    progress: bool = False,
) -> xr.Dataset:
    """Divide a difference in log λₛ among the means and the variability of the entries.

    Each matrix is its mean plus a departure. Both move in a straight line from the reference's to the
    model's, and the stochastic sensitivities are integrated along the way. The result is NaN where
    `stochastic_growth` is for either model, and the other arguments are as there.

    Parameters
    ----------
    reference
        The model to compare with, such as ``ds.sel(site="control")``. It may be constant or, unless there
        are `weights` or a `transition`, cover other years along `dim`.

    Returns
    -------
    xarray.Dataset
        Pure numbers: ``mean``, ``variability`` (covariances included) and their sum ``contribution``, on
        (``stage_to``, ``stage_from``); and the ``residual`` of the simulated difference, noise included.
    """
    from xr_demog.kernels.dynamics import random_growth

    model = Model(obj, progress)
    steps = _stored_steps(model, steps)
    model.check_dim(dim)
    other = Model(reference).dataset
    if dim not in other.dims:
        other = other.drop_vars([dim], errors="ignore").expand_dims({dim: model.dataset.sizes[dim]})
    elif dim in other.xindexes and dim in model.dataset.xindexes and weights is None and transition is None:
        labels = model.index(dim).union(other.get_index(dim), sort=False)
        if (
            model.index(dim).is_unique
            and other.get_index(dim).is_unique
            and len(labels) > min(other.sizes[dim], model.dataset.sizes[dim])
        ):
            model, other = Model(model.dataset.reindex({dim: labels}), progress), other.reindex({dim: labels})
    base = reference_model(model, other, None)
    chance = Chance(model, dim, weights, transition, seed, shared)

    def kernel(draws: Draws, a: Floats, b: Floats) -> tuple[Floats, ...]:
        return random_growth.contributions(a, draws.chain(a), b, draws.chain(b), steps)

    outputs = [
        Output("contribution", "contribution to the change in stochastic log growth", ENTRY),
        Output("mean", "contribution of the mean", ENTRY),
        Output("variability", "contribution of the variability", ENTRY),
        Output("residual", "part of the change that the contributions leave"),
    ]
    inputs = model.over(dim, whole(model)), base.over(dim, whole(base))
    results = chance.apply(kernel, inputs, outputs, passes=5, work=20 * steps * len(model.stages) ** 2)
    steps_of = chance.mean_step(inputs[0]), Chance(base, dim, weights, transition, seed, shared).mean_step(inputs[1])
    return on_one_step(results, *steps_of, None)
