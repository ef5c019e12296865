"""Kernels for grids, and rates `between` patches, for ``dispersal=`` in the projections, `landscape` and `wave_speed`.

A kernel gives the distribution of where an individual lands, which is the same in all directions. Its first argument is
the mean distance moved, on a line and on a plane alike: text such as ``"200 m"``, a pint quantity, or a DataArray with
``units``, which may vary over batch dims such as species. `wave_speed` also takes a plain number.

A list of kernels applies them all. Kernels on the same entries form a mixture, whose shares must not add up to more
than 1: ``[exponential("20 m", share=0.99), exponential("2 km", share=0.01)]``.
"""

import math
import numbers
from collections.abc import Callable
from typing import Any, Literal, TypeAlias

from xr_demog.analysis.space.kernel import Kernel, checked_function
from xr_demog.analysis.space.network import Network
from xr_demog.model.errors import DemogError, show
from xr_demog.numerics.space import profiles

__all__ = ["between", "exponential", "from_function", "gaussian", "student"]

Edges: TypeAlias = Literal["absorb", "redistribute"]


def exponential(mean: Any, *, on: Any = "F", share: Any = 1, edges: Edges = "absorb") -> Kernel:
    """A density ∝ exp(−r/a) at the distance r. The mean distance is a on a line, and 2a on a plane.

    Parameters
    ----------
    mean
        The mean distance of those that disperse.
    on
        The entries whose individuals disperse, as in `xr_demog.density.ricker`: by default the sexual offspring.
    share
        The fraction of them that does. It may vary over batch dims, from cell to cell of the grid, and in time.
    edges
        What becomes of those who would leave the map or land in a missing cell. With ``"absorb"`` they are lost, as
        seeds are. With ``"redistribute"`` they are shared among the habitat in proportion to the kernel, as for animals
        that search until they find some.

    Examples
    --------
    >>> annual = xd.from_matrices(U=[[0.0]], F=[[2.0]], interval="1 year")
    >>> speed = annual.demog.wave_speed(xd.dispersal.exponential("200 m"))
    >>> float(speed.round(1)), speed.units
    (224.1, 'm/year')
    """
    return Kernel.checked(profiles.ExponentialProfile(), "mean", mean, on, share, edges)


def gaussian(mean: Any, *, on: Any = "F", share: Any = 1, edges: Edges = "absorb") -> Kernel:
    """A density ∝ exp(−r²/2σ²), as from diffusion. The mean distance is σ√(2/π) on a line, and σ√(π/2) on a plane.

    The arguments are as for `exponential`.
    """
    return Kernel.checked(profiles.GaussianProfile(), "mean", mean, on, share, edges)


def student(mean: Any, shape: float, *, on: Any = "F", share: Any = 1, edges: Edges = "absorb") -> Kernel:
    """The fat-tailed 2Dt kernel of Clark et al. (1999), with a density ∝ (1 + r²/u)^−(shape + 1) on a plane.

    It is Student's t with 2 · `shape` degrees of freedom, on a line too. `shape` must be above ½ for there to be a
    mean, and a large one gives a `gaussian`. A front under this kernel keeps speeding up, so `wave_speed` is inf. The
    other arguments are as for `exponential`.
    """
    if not isinstance(shape, numbers.Real) or isinstance(shape, bool) or not 0.5 < shape < math.inf:
        raise DemogError(f"shape must be one finite number above 0.5, or there is no mean distance, not {show(shape)}.")
    return Kernel.checked(profiles.StudentProfile(float(shape)), "mean", mean, on, share, edges)


def from_function(
    function: Callable[[Any], Any], reach: Any, *, on: Any = "F", share: Any = 1, edges: Edges = "absorb"
) -> Kernel:
    """A kernel of any shape.

    Parameters
    ----------
    function
        Takes a NumPy array of distances, in the unit of `reach`, and returns the density of arrivals there for each
        unit of area (of length, on a line), up to a constant factor. That is what seed traps measure. If you have the
        distribution of the distances moved on a plane, divide it by the distance. A function that is infinite at 0
        must have a finite integral there, which 1/r has on a plane, and 1/r² has not.
    reach
        The longest distance that anyone moves, such as ``"5 km"``. The function is cut off there, so a fat tail gives
        a wave speed that depends on it.
    on, share, edges
        As for `exponential`.

    Examples
    --------
    >>> seeds = xd.dispersal.from_function(lambda r: np.exp(-r / 100), "5000 m")
    >>> float(xd.from_matrices(U=[[0.0]], F=[[2.0]]).demog.wave_speed(seeds).round(1))
    224.1
    """
    kernel = Kernel.checked(profiles.ExponentialProfile(), "reach", reach, on, share, edges)
    if kernel.length.ndim:
        raise DemogError("reach must be one distance, such as '5 km'.")
    return kernel.shaped(checked_function(function, float(kernel.length)))


def between(rates: Any, on: Any = "F", survival: Any = 1) -> Network:
    """Movement between patches, such as reserves, islands or ponds, which ``space=`` names by their one dim.

    It goes wherever a kernel goes, except to `wave_speed`. Whoever arrives in a missing patch is lost.

    Parameters
    ----------
    rates
        The chance of moving in a step, on dims such as ``patch_to`` and ``patch_from``, whose labels are matched with
        the model's. Any further dim is a batch dim, or that of ``along=`` or ``dim=``. A DataFrame has a column for
        each source, unless the names of its axes say "from" or "source" for the rows. So have an array and a
        sparse matrix of SciPy's, which are in the model's order. Whoever does not move stays, so the diagonal must be 0
        or that remainder.
    on
        As for `exponential`.
    survival
        That of the movers: a number, a DataArray over batch dims, or a matrix like `rates`.

    Examples
    --------
    >>> ponds = xd.from_matrices(U=[[0.0]], F=[[1.0]])
    >>> rates = xr.DataArray([[0, 0.1], [0.4, 0]], {"pond_to": ["a", "b"], "pond_from": ["a", "b"]})
    >>> moving = xd.dispersal.between(rates, survival=0.5)
    >>> ponds.demog.project([100], at=[1], dispersal=moving, space="pond").squeeze().values
    array([ 65., 110.])
    """
    return Network.checked(rates, on, survival)
