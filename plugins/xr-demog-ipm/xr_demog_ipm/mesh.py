"""A continuous size, cut into classes, and the distributions of next size on it."""

import numbers
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

import xr_demog as xd
from xr_demog_ipm.densities import Custom, Eviction, Family, Lognormal, Normal, SizeClasses, Student

SIZE = "size"  # the dim of the size that an individual has now

Rate = float | xr.DataArray


@dataclass(frozen=True, eq=False)
class Density:
    """A flow into the classes of a mesh, for `compose`."""

    family: Family
    classes: SizeClasses
    eviction: Eviction
    rates: dict[str, Rate]  # the family's parameters, and last `times`

    def __post_init__(self) -> None:
        if not isinstance(self.eviction, str | None) or self.eviction not in ("rescale", "truncate", "edges", None):
            raise xd.DemogError(f"eviction must be 'rescale', 'truncate', 'edges' or None, not {self.eviction!r}.")


class Mesh:
    """Sizes from `lower` to `upper` in `classes` equal classes.

    Attributes
    ----------
    z
        The midpoints, as a DataArray on the dim ``size``. Work out vital rates from it.
    h
        The width of a class.
    """

    def __init__(self, lower: float, upper: float, classes: int) -> None:
        given: list[Any] = [
            x.item() if isinstance(x, xr.DataArray | np.ndarray) and x.size == 1 else x for x in (lower, upper, classes)
        ]
        lower, upper, classes = given
        real = all(isinstance(x, numbers.Real) for x in given)
        if not (real and -np.inf < lower < upper < np.inf and 2 <= classes <= 10**5 and classes == int(classes)):
            raise xd.DemogError(
                f"A mesh needs lower < upper, and 2 to 100,000 classes, not {lower}, {upper} and {classes}."
            )
        self._classes = SizeClasses(float(lower), float(upper), int(classes))
        self.lower, self.upper, self.classes = self._classes.lower, self._classes.upper, self._classes.count
        self.h = self._classes.width
        self.z = xr.DataArray(self._classes.midpoints, {SIZE: self._classes.midpoints}, SIZE)

    def __repr__(self) -> str:
        return f"Mesh({self.lower:g}, {self.upper:g}, {self.classes})"

    def normal(self, mean: Rate, sd: Rate, times: Rate = 1, *, eviction: Eviction = "rescale") -> Density:
        """Next size is normal. The flow into the class at z′ is times · h · φ(z′; mean, sd).

        Parameters
        ----------
        mean, sd, times
            Numbers or DataArrays, which may vary with the present size and over any batch dims. `times` is how
            many arrive for each individual: a probability of survival, or a number of offspring.
        eviction
            What becomes of the mass beyond the limits. ``"rescale"``: each column of the density is made to sum to 1.
            ``"truncate"``: it is divided by the mass between the limits. ``"edges"``: the mass beyond each limit
            goes to the class at that end, and the column sums to 1 (for `density`, to the integral of the function,
            found numerically). ``None``: it is lost. In ``U``, a column of the density that the midpoint rule would
            make sum to more than 1 is scaled down to 1.
        """
        return Density(Normal(), self._classes, eviction, {"mean": mean, "sd": sd, "times": times})

    def lognormal(self, mean: Rate, sd: Rate, times: Rate = 1, *, eviction: Eviction = "rescale") -> Density:
        """As `normal`, where `mean` and `sd` are those of the logarithm of next size."""
        return Density(Lognormal(), self._classes, eviction, {"mean": mean, "sd": sd, "times": times})

    def student(self, mean: Rate, sd: Rate, df: Rate, times: Rate = 1, *, eviction: Eviction = "rescale") -> Density:
        """As `normal`, where (z′ − mean) / sd follows Student's t with `df` degrees of freedom.

        So `sd` is the scale that a t regression reports. The standard deviation is √(df / (df − 2)) times that.
        """
        return Density(Student(), self._classes, eviction, {"mean": mean, "sd": sd, "df": df, "times": times})

    def density(
        self,
        function: Callable[..., Any],
        /,
        *args: Rate,
        times: Rate = 1,
        eviction: Eviction = "rescale",
        **kwargs: Rate,
    ) -> Density:
        """As `normal`, for any density ``function(next_size, *args, **kwargs)``, such as ``scipy.stats.gamma.pdf``.

        The function gets NumPy arrays that broadcast against one another. Pass whatever varies with the present size
        or over batch dims as one of its arguments. For a count, give probabilities such as ``scipy.stats.poisson.pmf``
        on a mesh whose midpoints are the whole numbers, such as ``Mesh(-0.5, 60.5, 61)``.
        """
        if not callable(function):
            raise xd.DemogError(
                "density takes a function of next size, such as scipy.stats.gamma.pdf, and its arguments."
            )
        rates = {f"argument {number}": value for number, value in enumerate(args, 1)}
        rates |= {f"{name}=": value for name, value in kwargs.items()}
        return Density(Custom(function, tuple(kwargs)), self._classes, eviction, rates | {"times": times})
