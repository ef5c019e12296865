"""The sampling error of a published matrix."""

import functools
from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from xr_demog.analysis.environments.sampler import CellSampler, EnvironmentSampler
from xr_demog.model import convert, stage_values
from xr_demog.model.apply import Output, apply_one
from xr_demog.model.find import Data, Field, Matrices, Model
from xr_demog.model.labels import align_to, refuse, warn_if_any
from xr_demog.model.limits import check_length
from xr_demog.model.names import DRAW, ENTRY, MATRIX_LONG_NAMES, STAGE
from xr_demog.numerics import Floats
from xr_demog.numerics.tolerances import MAX_COUNT, STORED

_ROUNDED = 1.02 + STORED  # the most that four shares of a whole can add up to, if printed with two decimals


def resample(
    obj: Data, sample_size: Any, *, draws: int = 1000, seed: int | None = None, progress: bool = False
) -> xr.Dataset:
    """Matrices that repeats of the study might have found: a parametric bootstrap, on a new dim ``draw``.

    Of the n individuals followed in stage j, the fates are multinomial, by column j of U with death as one more
    class. Their offspring in stage i are Poisson with mean n fᵢⱼ, and likewise for C. The counts are divided by n
    again (Caswell 2001, Matrix Population Models, chapter 12). A confidence interval for any analysis is then
    ``.quantile([0.025, 0.975], dim="draw")``.

    An entry of 0 stays 0, and a survival of 1 stays 1, so intervals are too narrow where samples are small. They
    are too narrow also if offspring vary more among parents than Poisson counts do, as seeds usually do. With the
    records of individuals, ``from_census(bootstrap=)`` needs no such assumption.

    Published figures are rounded, so a column of U that sums to between 1 and 1.02 is scaled down to 1. One with
    a larger sum holds no probabilities, and its draws are NaN. Both come with a warning.

    Parameters
    ----------
    sample_size
        The individuals followed in each stage: one whole number for every stage, a list in the stage order, a
        mapping by label or by the names of COMPADRE's authors, or a DataArray, which may have batch dims. A list
        or mapping need not cover absent stages. A stage with 0 or NaN has an unknown (NaN) column.
    draws
        The number of matrices for each cell.
    seed
        For the same draws again, whatever the chunks. Each cell has draws of its own, which depend on its place
        in the batch. A part that several cells share, such as one ``F`` for all sites, is drawn once for all of
        them, unless their sample sizes are given separately.

    Returns
    -------
    xarray.Dataset
        Those of ``U``, ``F`` and ``C`` that the model has, with its ``interval``. There is no ``A``.

    Examples
    --------
    >>> import xr_demog as xd
    >>> whales = xd.examples.killer_whale().demog.resample([80, 600, 900, 400], draws=2000, seed=1)
    >>> whales.demog.lambda_().quantile([0.025, 0.975], dim="draw").round(2).values
    array([1.01, 1.04])
    """
    from xr_demog.numerics.individuals import sampling

    model = Model(obj, progress)
    parts = model.parts.parts if model.has_split else model.survival.parts
    count, sizes = check_length("draws", draws), _sample_sizes(model, sample_size, MAX_COUNT)
    sampler = EnvironmentSampler(model, None, None, None, seed, shared=False)

    def kernel(name: str, cells: CellSampler, part: Floats, size: Floats, *_: Floats) -> Floats:
        part = _with_possible_survival(part[:, 0]) if name == "U" else part[:, 0]
        return sampling.estimates(part, name, size, cells.demographic_streams, count)

    results, work = [], 30 * count * len(model.stages) ** 2
    for name, part in parts.items():
        output = Output(name, MATRIX_LONG_NAMES[name], (DRAW, *ENTRY))
        inputs: list[Matrices | Field] = [Matrices({name: part}), sizes]
        if name == "U":  # as an input, so that each lazy chunk gives its own warnings
            inputs.append(_survival_above_one(model))
        drawn = sampler.apply(
            functools.partial(kernel, name), inputs, [output], coords={DRAW: np.arange(count)}, work=work
        )
        results.append(drawn)
    for other in results[1:]:
        results[0].update(other)
    return _with_stage_coords(results[0], model)


def _with_stage_coords(result: xr.Dataset, model: Model) -> xr.Dataset:
    """A model with the coords by stage that it came with, such as the authors' names."""
    if STAGE not in model.dataset.dims or not model.shares_stages:
        return result
    source = align_to(model.dataset.coords.to_dataset(), STAGE, model.stages, "the model")
    dims = {STAGE, *result.dims}
    return result.assign_coords({k: c for k, c in source.variables.items() if STAGE in c.dims and set(c.dims) <= dims})


def _with_possible_survival(u: Floats) -> Floats:
    """U, with the columns that rounding has carried above 1 scaled down to 1."""
    survival = u.sum(axis=1, keepdims=True)
    return np.asarray(u / np.where((survival > 1) & (survival <= _ROUNDED), survival, 1))


def _survival_above_one(model: Model) -> Field:
    """Warn of cells that have a survival above 1, and return 1 for those cells."""
    highest = apply_one(model, lambda u: u.sum(axis=1).max(axis=1), [model.survival], Output("survival", ""))
    rounded = (
        "a column of U sums to a little more than 1, as rounded figures do. It was scaled down to 1 for the draws."
    )
    impossible = (
        f"a column of U sums to more than {_ROUNDED:.2f}, which is no survival, so its draws are NaN. If it includes "
        "offspring, move them to F or C. Or scale it down first: ds.assign(U=ds.U / ds.U.sum('stage_to').clip(min=1))."
    )
    slightly = warn_if_any((highest > 1 + STORED) & (highest <= _ROUNDED), lambda cells: f"In {cells}, {rounded}")
    far = warn_if_any(highest > _ROUNDED, lambda cells: f"In {cells}, {impossible}")
    return Field((slightly | far) * 1.0)


def _sample_sizes(model: Model, given: Any, most: float) -> Field:
    name = "sample_size"
    if not isinstance(given, Mapping):
        array = convert.as_array(given, name, [STAGE])
        if STAGE not in array.dims:
            given = array.drop_vars(STAGE, errors="ignore").expand_dims({STAGE: len(model.stages)})
    sizes = stage_values.read(model, given, name, complete=True)
    reason = f"It counts individuals, so it must be a whole number, up to {most:g}. Round it."
    return Field(refuse(sizes, lambda n: (n % 1 > 0) | (n > most), name, reason), (STAGE,))
