"""The derivatives of an analysis by all the entries at once: each entry of each cell gets a model of its own.

A user's function may count on the model's dims and labels, so this is used only when ``of=`` names an analysis.
"""

import itertools
import math
from collections.abc import Hashable
from typing import Any

import numpy as np
import xarray as xr

from xr_demog.analysis.derivatives import result_differences
from xr_demog.analysis.derivatives.perturbed_parameter import PerturbedParameter, relaxed_limits
from xr_demog.analysis.derivatives.result_differences import BASELINE, SLOPE, Result, ResultDifferences
from xr_demog.analysis.derivatives.variants import ByEntry
from xr_demog.model.errors import quiet
from xr_demog.model.find import Model
from xr_demog.model.names import ENTRY, INTERVAL, STAGE_DIMS
from xr_demog.model.running.mapping import Variable
from xr_demog.model.running.threads import progress_bar
from xr_demog.numerics import Bools, Floats, Ints

_CELL = "cell"
_NUMBERS = 2**20  # The number of matrix entries to analyse at a time.


def slopes(
    ds: xr.Dataset,
    *,
    of: Result,
    variants: ByEntry,
    cells: list[Hashable],
    zeros: bool,
    dims: list[Hashable],
    progress: bool,
) -> xr.Dataset:
    """Like `result_differences.slopes`, for a result that has all the batch dims and the further dims `dims`."""
    model, expected = Model(ds), ds.variables[BASELINE].transpose(*cells, ...)
    sizes, n = {dim: expected.sizes[dim] for dim in cells}, len(model.stages)
    count, own = math.prod(sizes.values()), expected.shape[len(cells) :]

    def flat(variable: Variable, core: dict[Any, int]) -> Any:
        return variable.set_dims(sizes | core).to_numpy().reshape(count, *core.values())

    parts = {name: flat(part.variable, dict.fromkeys(ENTRY, n)) for name, part in model.variables.items()}
    step = model.interval
    lengths = None if step is None else xr.Variable(_CELL, flat(step.variable, {}), step.attrs)
    present = np.any([~np.isnan(part).all(axis=axis) for part in parts.values() for axis in (1, 2)], axis=0)
    result, stepwise, done = np.full((count, *own, n, n), np.nan), False, 0
    with progress_bar(count, progress) as move_to, relaxed_limits():
        for stages in (np.flatnonzero(flags) for flags in np.unique(present, axis=0) if flags.any()):
            alike = np.flatnonzero((present == np.isin(np.arange(n), stages)).all(axis=1))
            for members in np.array_split(alike, math.ceil(len(alike) / max(1, _NUMBERS // len(stages) ** 3))):
                place = np.ix_(members, stages, stages)
                group = xr.Dataset({name: ((_CELL, *ENTRY), part[place]) for name, part in parts.items()})
                group = group if lengths is None else group.assign_coords({INTERVAL: lengths[members]})
                with quiet():  # The call on the whole model has already given any warnings.
                    group = group.assign({BASELINE: result_differences.as_real(of(group), [_CELL])})
                    differences = ResultDifferences(group, of, variants, "A", [_CELL])
                found = _all_entries(differences, zeros)
                # Modes, unlike stages, fill the first places. A complex result has one more axis than `dims`.
                shape = itertools.zip_longest(dims, found.shape[1:-2])
                axes = [stages if dim in STAGE_DIMS else np.arange(size) for dim, size in shape]
                result[np.ix_(members, *axes, stages, stages)] = found
                stepwise |= bool(differences.stepwise.any())
                move_to(done := done + len(members))
    if stepwise:
        result_differences.warn_of_steps()
    return xr.Dataset({SLOPE: ([*expected.dims, *ENTRY], result.reshape(*expected.shape, n, n))})


def _all_entries(differences: ResultDifferences, zeros: bool) -> Floats:
    """The slopes of cells that have all their stages, as (cells, *the result's own dims, n, n)."""
    entries = differences.parameter.numbers
    wanted = np.argwhere(
        differences.parameter.wanted(zeros) & np.isfinite(differences.size[..., None, None]).any(axis=0)
    )
    result = np.full(differences.base.shape + entries.shape[1:], np.nan)
    at_a_time = max(1, _NUMBERS // entries[0].size)
    for start in range(0, len(wanted), at_a_time):
        cell, row, column = wanted[start : start + at_a_time].T
        result[:, cell, row, column] = _some_entries(differences, cell, row, column)
    return np.moveaxis(result, 0, 1).reshape(differences.expected.shape + entries.shape[1:])


def _some_entries(differences: ResultDifferences, cell: Ints, row: Ints, column: Ints) -> Floats:
    entries, size = differences.parameter.numbers, differences.size[:, cell]
    at = entries[cell, row, column]

    @quiet()  # Warnings would be about values that the user never gave.
    def change(value: xr.DataArray, where: Bools) -> Floats:
        moved = np.flatnonzero(value.to_numpy() != at)
        changed, result = entries[cell[moved]], np.zeros(size.shape)
        changed[np.arange(len(moved)), row[moved], column[moved]] = value.to_numpy()[moved]
        ds = differences.variants.model(
            differences.ds.isel({_CELL: cell[moved]}), xr.DataArray(changed, dims=(_CELL, *ENTRY))
        )
        found = result_differences.as_real(differences.of(ds), [_CELL]).to_numpy().reshape(len(moved), -1).T
        result[:, moved] = found - differences.base[:, cell[moved]]
        return np.asarray(result[where])

    parameter = PerturbedParameter(xr.DataArray(at, dims=_CELL), "an entry", [_CELL])
    return parameter.slopes(change, size, **differences.options)
