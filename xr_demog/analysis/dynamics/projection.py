"""Numbers over time."""

from collections.abc import Callable, Hashable, Mapping, Sequence
from typing import Any, TypeGuard

import xarray as xr

from xr_demog.analysis.density.rules import Density, sort
from xr_demog.analysis.dynamics.regulation import regulated
from xr_demog.analysis.dynamics.timeline import Timeline
from xr_demog.analysis.populations import runs
from xr_demog.analysis.populations.course import Course
from xr_demog.analysis.populations.forces import Forces, Options
from xr_demog.analysis.space.kernel import Dispersal
from xr_demog.constructors.registry import Constructor
from xr_demog.model import stage_values, units
from xr_demog.model.door import labelled
from xr_demog.model.find import Data, Field, Model
from xr_demog.model.names import STAGE
from xr_demog.model.whole import whole


def starting_numbers(model: Model, n0: Any) -> Field:
    """The population at step 0, as an input of a kernel."""
    return Field(stage_values.read(model, n0, "n0", complete=False), (STAGE,))


def project(
    obj: Data,
    n0: Any,
    *,
    steps: int | None = None,
    along: Hashable | None = None,
    density: Density | None = None,
    feedback: Mapping[str, Any] | None = None,
    constructor: str | Constructor | None = None,
    dispersal: Dispersal | None = None,
    space: Hashable | Sequence[Hashable] = None,
    progress: bool = False,
) -> xr.DataArray:
    """Project a population: n(t+1) = A n(t).

    Parameters
    ----------
    n0
        The numbers at step 0: a list in the stage order, a mapping by label (stages left out are 0), or a
        DataArray on ``stage``, which may have batch dims of its own. Absent stages are ignored, and a list may stop
        short of them. For COMPADRE, a mapping may use the authors' names for the stages.
    steps
        How many steps to take; with `along`, by default all that there are.
    along
        A dim whose matrices are applied in turn. Its labels become a coord on ``step``, each at the state
        that its matrix acts on; the last state gets the next label where that can be told. An ``interval``
        that varies along it becomes a coord on ``step`` too. Numbers are NaN from the first missing matrix on.
    density
        A rule of `xr_demog.density`, a function, or a list of those, which all apply.

        A function f of the total size N scales the vector: n(t+1) = f(N(t)) A n(t). It gets N as a
        DataArray over all batch dims, so clones share one regulation with
        ``lambda N: 1 / (1 + c * N.sum("clone"))``. If its result has the dim ``stage``, each stage arrived at
        gets its own factor; if it has `along` or ``step``, each step does. Any other dim that it adds is a
        batch dim. For lazy input, all cells are then regulated in one task.
    feedback
        For a model made by `build`: parameters of its constructor that follow from the numbers at the start of each
        step, when the model is built anew. Each maps to weights by stage, given as `n0` is, for a weighted sum; to 1
        for the total, as in ``{"N": 1}``; or to a function, such as ``lambda n: n.sel(stage="male") / n.sum("stage")``.
        A function gets the numbers on ``stage`` and all batch dims, with 0 for absent stages, and may join cells as one
        in `density` may. Where a rate is 0/0 because some stages are empty, those count as equally and vanishingly
        rare.
    constructor
        For `feedback`, if the Dataset's record of its constructor is lost or names a function that is not registered.
    dispersal
        A kernel of `xr_demog.dispersal`, or a list of them. In each step, individuals first survive, grow and breed by
        the matrix of the cell that they are in, and then those of the kernel's entries move. Whoever leaves the grid or
        lands in a missing cell is lost. Numbers are for the whole of a cell, not for each unit of its area.
    space
        The one or two dims of the grid, as in ``("lat", "lon")``. Their coords must be evenly spaced, with ``units`` of
        length or of degrees north and east. In degrees, distances are on the sphere, cells have their true areas, and a
        full circle of longitude is closed.

    Returns
    -------
    xarray.DataArray
        On the batch dims, ``step`` (from 0) and ``stage``, in the units of `n0`.

    References
    ----------
    Caswell (2001), Matrix Population Models, 2nd edition, chapter 2.

    Examples
    --------
    >>> whales = xd.examples.killer_whale()
    >>> whales.demog.project([10, 60, 110, 70], steps=50).sum("stage").sel(step=[0, 50]).round().values
    array([250., 980.])
    """
    options = Options(density, feedback, constructor, dispersal, space)
    model = options.model(Model(obj, progress), along)
    timeline, start = Timeline(model, steps, along), starting_numbers(model, n0)
    states = None
    if not options._replace(density=None if _is_function(density) else density).given():
        matrices = whole(model) if along is None else model.over(along, whole(model))
        if _is_function(density):
            states = regulated(timeline, matrices, start, density)
        else:
            states = timeline.project(matrices, start, rescale=False)["abundance"]
    if states is None:
        course = Course.of(model, timeline.steps, [] if along is None else [along])
        forces = Forces(model, options, course, {"n0": start}, units.stated(start.array))
        states = timeline.label(runs.states(forces, timeline.coords))[runs.RESULT]
    return labelled(states, "abundance", "projected abundance", units.portable(units.stated(start.array)))


def _is_function(density: Any) -> TypeGuard[Callable[..., Any]]:
    return callable(density) and bool(sort(density)[1])
