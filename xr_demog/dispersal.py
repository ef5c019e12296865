"""Dispersal kernels, for ``dispersal=`` in `project`, `simulate` and `quasi_extinction`, `wave_speed` and `landscape`.

A kernel gives the distribution of where an individual lands, which is the same in all directions. Its first argument is
the mean distance moved, on a line and on a plane alike: text such as ``"200 m"``, a pint quantity, or a DataArray with
``units``, which may vary over batch dims such as species. `wave_speed` also takes a plain number.

A list of kernels applies them all. Kernels on the same entries form a mixture, whose shares must not add up to more
than 1: ``[exponential("20 m", share=0.99), exponential("2 km", share=0.01)]``.
"""

import math
import numbers
from collections.abc import Callable
from typing import Any

from xr_demog.analysis.space.kernel import Kernel, checked_function
from xr_demog.model.errors import DemogError, show
from xr_demog.numerics.space import profiles

__all__ = ["exponential", "from_function", "gaussian", "student"]


def exponential(mean: Any, *, on: Any = "F", share: Any = 1) -> Kernel:
    """A density ∝ exp(−r/a) at the distance r. The mean distance is a on a line, and 2a on a plane.

    Parameters
    ----------
    mean
        The mean distance of those that disperse.
    on
        The entries whose individuals disperse, as in `xr_demog.density.ricker`: by default the sexual offspring.
    share
        The fraction of them that does. It may vary over batch dims, from cell to cell of the grid, and in time.

    Examples
    --------
    >>> annual = xd.from_matrices(U=[[0.0]], F=[[2.0]], interval="1 year")
    >>> speed = annual.demog.wave_speed(xd.dispersal.exponential("200 m"))
    >>> float(speed.round(1)), speed.units
    (224.1, 'm/year')
    """
    return Kernel.checked(profiles.ExponentialProfile(), "mean", mean, on, share)


def gaussian(mean: Any, *, on: Any = "F", share: Any = 1) -> Kernel:
    """A density ∝ exp(−r²/2σ²), as from diffusion. The mean distance is σ√(2/π) on a line, and σ√(π/2) on a plane.

    The arguments are as for `exponential`.
    """
    return Kernel.checked(profiles.GaussianProfile(), "mean", mean, on, share)


def student(mean: Any, shape: float, *, on: Any = "F", share: Any = 1) -> Kernel:
    """The fat-tailed 2Dt kernel of Clark et al. (1999), with a density ∝ (1 + r²/u)^−(shape + 1) on a plane.

    It is Student's t with 2 · `shape` degrees of freedom, on a line too. `shape` must be above ½ for there to be a
    mean, and a large one gives a `gaussian`. A front under this kernel keeps speeding up, so `wave_speed` is inf. The
    other arguments are as for `exponential`.
    """
    if not isinstance(shape, numbers.Real) or isinstance(shape, bool) or not 0.5 < shape < math.inf:
        raise DemogError(f"shape must be one finite number above 0.5, or there is no mean distance, not {show(shape)}.")
    return Kernel.checked(profiles.StudentProfile(float(shape)), "mean", mean, on, share)


def from_function(function: Callable[[Any], Any], reach: Any, *, on: Any = "F", share: Any = 1) -> Kernel:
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
    on, share
        As for `exponential`.

    Examples
    --------
    >>> seeds = xd.dispersal.from_function(lambda r: np.exp(-r / 100), "5000 m")
    >>> float(xd.from_matrices(U=[[0.0]], F=[[2.0]]).demog.wave_speed(seeds).round(1))
    224.1
    """
    kernel = Kernel.checked(profiles.ExponentialProfile(), "reach", reach, on, share)
    if kernel.length.ndim:
        raise DemogError("reach must be one distance, such as '5 km'.")
    return kernel.shaped(checked_function(function, float(kernel.length)))
