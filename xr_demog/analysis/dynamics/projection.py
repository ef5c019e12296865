"""Numbers over time."""

from collections.abc import Callable, Hashable
from typing import Any

import xarray as xr

from xr_demog.analysis.dynamics.regulation import regulated
from xr_demog.analysis.dynamics.timeline import Timeline
from xr_demog.model import units
from xr_demog.model.door import labelled
from xr_demog.model.find import Data, Field, Model
from xr_demog.model.names import STAGE
from xr_demog.model.whole import whole


def starting_numbers(model: Model, n0: Any) -> Field:
    """The population at step 0, as an input of a kernel."""
    return Field(model.along(n0, STAGE, "n0"), (STAGE,))


def project(
    obj: Data,
    n0: Any,
    *,
    steps: int | None = None,
    along: Hashable | None = None,
    density: Callable[[xr.DataArray], Any] | None = None,
    progress: bool = False,
) -> xr.DataArray:
    """Project a population: n(t+1) = A n(t).

    Parameters
    ----------
    n0
        The numbers at step 0: a list in the stage order, a mapping by label (stages left out are 0), or a
        DataArray on ``stage``, which may have batch dims of its own. Absent stages are ignored.
    steps
        How many steps to take; with `along`, by default all that there are.
    along
        A dim whose matrices are applied in turn. Its labels become a coord on ``step``, each at the state
        that its matrix acts on; the last state gets the next label where that can be told. An ``interval``
        that varies along it becomes a coord on ``step`` too. Numbers are NaN from the first missing matrix on.
    density
        A function f of the total size N that scales the vector: n(t+1) = f(N(t)) A n(t). It gets N as a
        DataArray over all batch dims, so clones share one regulation with
        ``lambda N: 1 / (1 + c * N.sum("clone"))``. If its result has the dim ``stage``, each stage arrived at
        gets its own factor; if it has `along` or ``step``, each step does. Any other dim that it adds is a
        batch dim. For lazy input, all cells are regulated in one task.

    Returns
    -------
    xarray.DataArray
        On the batch dims, ``step`` (from 0) and ``stage``, in the units of `n0`.
    """
    model = Model(obj, progress)
    timeline, start = Timeline(model, steps, along), starting_numbers(model, n0)
    matrices = whole(model) if along is None else model.over(along, whole(model))
    if density is None:
        states = timeline.project(matrices, start, rescale=False)["abundance"]
    else:
        states = regulated(timeline, matrices, start, density)
    return labelled(states, "abundance", "projected abundance", units.portable(units.stated(start.array)))
