"""The shapes of dispersal kernels, on a line (``ndim`` 1) or on a plane (2).

Distances are in units of the kernel's own length, which is its mean, or for a user's function its reach.
"""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from xr_demog.numerics import Floats

_TAIL = 1e-16  # the share that goes beyond a kernel's reach, which float64 cannot tell from none


class Profile(ABC):
    """A distribution of the distance moved, the same in all directions."""

    smooth = True  # away from distance 0
    core = 0.0  # for one that is not smooth, a distance within which few land

    @property
    def has_fat_tail(self) -> bool:
        """Whether it falls off as a low power of the distance, and so reaches across a whole grid."""
        return False

    @abstractmethod
    def density(self, r: Floats, ndim: int) -> Floats:
        """The chance of arriving at a distance r, for each unit of length or area there."""

    @abstractmethod
    def reach(self, ndim: int) -> float:
        """The longest distance that anyone moves."""

    def mean(self, ndim: int) -> float:
        """The mean distance."""
        return 1.0

    def rings(self, end: float) -> tuple[Floats, Floats]:
        """A quadrature rule over the plane: distances up to `end`, and the share that lands at each."""
        distances, weights = gauss(np.union1d(halvings(end, 1e-12 * min(end, 1)), np.linspace(0, end, 201)), 8)
        return distances, 2 * math.pi * distances * self.density(distances, 2) * weights

    def moment_limit(self, ndim: int) -> float:
        """The s from which the moment generating function is infinite; 0 for a fat tail."""
        return math.inf

    def log_moment(self, s: Floats, ndim: int) -> Floats:
        """The logarithm of the moment generating function along one axis."""
        return np.where(s > 0, np.inf, 0)


@dataclass(frozen=True)
class ExponentialProfile(Profile):
    """∝ exp(−r/a), where a = 1/ndim."""

    def density(self, r: Floats, ndim: int) -> Floats:
        return np.exp(-ndim * r) * (0.5 if ndim == 1 else 2 / math.pi)

    def reach(self, ndim: int) -> float:
        return (4 * (ndim - 1) - math.log(_TAIL)) / ndim

    def moment_limit(self, ndim: int) -> float:
        return ndim

    def log_moment(self, s: Floats, ndim: int) -> Floats:
        return -(ndim + 1) / 2 * np.log1p(-((s / ndim) ** 2))


@dataclass(frozen=True)
class GaussianProfile(Profile):
    """∝ exp(−r²/2σ²)."""

    @staticmethod
    def _variance(ndim: int) -> float:
        return math.pi / 2 if ndim == 1 else 2 / math.pi

    def density(self, r: Floats, ndim: int) -> Floats:
        return np.exp(-(r**2) / (2 * self._variance(ndim))) / math.sqrt(2 * math.pi * self._variance(ndim)) ** ndim

    def reach(self, ndim: int) -> float:
        return math.sqrt(-2 * self._variance(ndim) * math.log(_TAIL))

    def log_moment(self, s: Floats, ndim: int) -> Floats:
        return self._variance(ndim) * s**2 / 2


@dataclass(frozen=True)
class StudentProfile(Profile):
    """∝ (1 + r²/u)^−(shape + ndim/2)."""

    shape: float

    @property
    def has_fat_tail(self) -> bool:
        return self.shape <= 8  # Beyond that it is close to a gaussian.

    def _u(self, ndim: int) -> float:
        from scipy.special import poch

        return float(poch(self.shape - 0.5, 0.5)) ** 2 * (math.pi if ndim == 1 else 4 / math.pi)

    def density(self, r: Floats, ndim: int) -> Floats:
        from scipy.special import poch

        u, power = self._u(ndim), self.shape + ndim / 2
        peak = float(poch(self.shape, ndim / 2)) / math.sqrt(math.pi * u) ** ndim
        return peak * np.exp(-power * np.log1p(r**2 / u))

    def reach(self, ndim: int) -> float:
        return math.sqrt(self._u(ndim) * math.expm1(-math.log(_TAIL) / self.shape))

    def moment_limit(self, ndim: int) -> float:
        return 0.0


def gauss(edges: Floats, order: int) -> tuple[Floats, Floats]:
    """The nodes and weights of a Gauss-Legendre rule on each panel between the edges."""
    from scipy.special import roots_legendre

    (nodes, weights), half = roots_legendre(order), np.diff(edges)[:, None] / 2
    return (edges[:-1, None] + half * (nodes + 1)).ravel(), (half * weights).ravel()


def halvings(longest: float, shortest: float) -> Floats:
    """Edges from 0 to `longest`, with panels that halve towards 0, where a kernel has its peak."""
    return np.append(0, longest / 2.0 ** np.arange(max(math.ceil(math.log2(longest / shortest)), 0), -1, -1))
