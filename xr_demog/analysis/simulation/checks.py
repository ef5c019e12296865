"""Checks that need a simulator with its data: of a user's functions, and of gaps in a map."""

import math
from collections import Counter
from collections.abc import Hashable, Iterable

import numpy as np
import xarray as xr

from xr_demog.analysis.simulation.environment import TIMELESS
from xr_demog.analysis.simulation.processes.density import DensityDependence
from xr_demog.analysis.simulation.processes.transition import Transition
from xr_demog.analysis.simulation.simulator import Simulator
from xr_demog.analysis.simulation.state import PopulationState
from xr_demog.analysis.simulation.user_functions import RESULT_OF_DENSITY
from xr_demog.model.errors import DemogError, listing, warn
from xr_demog.model.names import STAGE
from xr_demog.numerics import Bools, Floats


def check_independent(simulator: Simulator, numbers: Floats, known: Bools, dims: Iterable[Hashable], fix: str) -> None:
    """Refuse a function or constructor by which the numbers at one position along these dims act on those at another.

    It lowers the numbers at every other position, takes one step, and looks for a change at the positions in between.
    Functions are compared at all the times that they give a result for, since crowding may act in one season alone.
    """
    inputs, density, transition = simulator.inputs, simulator.process(DensityDependence), simulator.process(Transition)
    index, step = inputs.index, inputs.first_step
    assert transition is not None
    dims = [dim for dim in dims if index.sizes.get(dim, 1) > 1]
    if not dims or not (transition.feedback or (density and density.functions)):
        return

    def outcome(numbers: Floats) -> Floats:
        seen, arrays = np.where(known, numbers, np.nan), []
        if feedback := transition.feedback:
            for name, source in feedback.sources.items():
                arrays.append(feedback.value(name, inputs, seen, step if source.function is None else TIMELESS).values)
        for function in density.functions if density else ():
            returned = function(index.labelled(seen.sum(axis=0)))
            factor = index.aligned(returned, RESULT_OF_DENSITY, [STAGE, *inputs.settings.time.dims]).variable
            arrays.append(index.flat(factor, [dim for dim in factor.dims if dim not in index.sizes], full=True))
        state = PopulationState.of(numbers, inputs.still_known(known, step))
        for process in filter(None, (density, transition)):
            process.apply(state, step)
        arrays += [state.numbers, state.dispersers.numbers]
        return np.vstack([array.reshape(-1, index.count) for array in arrays])

    numbers = numbers + inputs.present * np.maximum(1e-6 * numbers.sum(axis=0), 1e-6)
    before, fewer = outcome(numbers), np.linspace(0.5, 0.9, len(numbers))[:, None]
    for dim in dims:
        for parity in 0, 1:
            changed = index.flat(xr.Variable([dim], np.arange(index.sizes[dim]) % 2 == parity), full=True)
            after = outcome(np.where(changed, fewer * numbers, numbers))
            if (np.abs(after - before) > 1e-11 * np.abs(before))[:, ~changed].any():
                raise DemogError(
                    f"Through density or feedback, the numbers at one place along {listing([dim])} act on those at "
                    f"another, as with n.sum() or N.mean() over all dims. {fix}"
                )


def lost_habitat(simulator: Simulator, known_at_end: Bools) -> Counter[str]:
    """Count the cells that missing data takes out of a map, since their neighbours then get too few."""
    inputs = simulator.inputs
    shape = len(inputs.index.replicates), -1, math.prod(inputs.chunk.sizes[dim] for dim in inputs.settings.space)
    start = inputs.index.flat(inputs.chunk.fields["n0"], [STAGE])
    no_start = (np.isnan(start) & inputs.present).any(axis=0)
    started = (inputs.habitat & ~no_start).reshape(shape)
    # A map that is wholly without a start is wholly NaN, which misleads nobody.
    unstarted = (inputs.habitat & no_start).reshape(shape)[0] & started[0].any(axis=1, keepdims=True)
    some_known = np.asarray(inputs.known.reshape(shape).any(axis=2, keepdims=True))
    unfinished = (started & some_known & ~known_at_end.reshape(shape)).any(axis=0)
    # On a grid, one n0 for all the cells is usual, and so is sea.
    dropped = (~inputs.habitat & (start > 0).any(axis=0)).reshape(shape) & some_known & inputs.settings.patches
    return Counter(unstarted=int(unstarted.sum()), unfinished=int(unfinished.sum()), dropped=int(dropped[0].sum()))


def warn_of_lost_habitat(tally: Counter[str]) -> None:
    """Warn of what `lost_habitat` has counted."""
    if count := tally["unstarted"]:
        warn(
            f"n0 is NaN in {count} of the cells in space that have a matrix. They count as missing cells, where nobody "
            "can settle, so the numbers elsewhere may be too low. If they are empty at first, use n0.fillna(0). If "
            "they are no habitat, make the model NaN there too, with .where."
        )
    if count := tally["dropped"]:
        warn(
            f"{count} of the patches have individuals in n0, but a NaN in their matrix or in a parameter such as their "
            "capacity. They count as missing, and hold nobody. Fill in the gap; or, if they are no habitat, start them "
            "with 0."
        )
    if count := tally["unfinished"]:
        warn(
            f"{count} of the cells in space become unknown on the way, by a gap in the matrices or parameters, or by a "
            "survival above 1 under demographic chance. From then on they count as missing cells, which hold nobody, "
            "so the numbers elsewhere may be too low. For cells that are no habitat at some steps, use .fillna(0)."
        )
