"""Distributions of next size, on arrays of cells: where their mass falls, and what becomes of the mass outside."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Literal, TypeAlias

import numpy as np
from numpy.typing import NDArray
from scipy import special

import xr_demog as xd

Floats: TypeAlias = NDArray[np.float64]
Corner: TypeAlias = tuple[int, int]  # the first row and column of a block of a matrix
Eviction: TypeAlias = Literal["rescale", "truncate", "edges"] | None

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(5)
LONGEST_COUNT = 10_000  # the widest range of sizes over which a function is tried as a probability of whole numbers


@dataclass(frozen=True)
class SizeClasses:
    """Equal classes between two sizes."""

    lower: float
    upper: float
    count: int

    @property
    def width(self) -> float:
        """The width of one class."""
        return (self.upper - self.lower) / self.count

    @property
    def midpoints(self) -> Floats:
        """The size at the middle of each class."""
        return self.lower + (np.arange(self.count) + 0.5) * (self.upper - self.lower) / self.count


class Family(ABC):
    """A kind of distribution. Its parameters are (cells, columns), and a column is a size of origin."""

    @abstractmethod
    def log_density(self, sizes: Floats, *parameters: Floats) -> Floats:
        """The log of the density on (cells, sizes, columns), from arguments that broadcast to that shape."""

    @abstractmethod
    def tails(self, classes: SizeClasses, *parameters: Floats) -> tuple[Floats, Floats, Floats]:
        """The mass below the limits, between them and above them."""

    def add(
        self,
        target: Floats,
        corner: Corner,
        classes: SizeClasses,
        rates: list[Floats],
        scale: Floats | None,
        capped: bool,
    ) -> None:
        """Add the density at the midpoints, times the last of `rates`, to the block of `target` at `corner`.

        Each column of the density is first multiplied by `scale`, or by less if it is `capped` and would sum to
        more than 1. Without a `scale`, it is made to sum to 1.
        """
        *parameters, times = rates
        logs = self.log_density(classes.midpoints[:, None], *(unbroadcast(p)[:, None, :] for p in parameters))
        if scale is None:  # Relative to the peak, so that a mean far off the mesh lands in the nearest class.
            mass = np.exp(logs - logs.max(axis=-2, keepdims=True))
            mass /= mass.sum(axis=-2, keepdims=True)
            mass = np.where(np.isneginf(logs).all(axis=-2, keepdims=True) & (times[:, None] == 0), 0, mass)
        else:
            mass = scale[:, None, :] * np.exp(logs)
            mass /= np.maximum(mass.sum(axis=-2, keepdims=True), 1) if capped else 1
        target[:, corner[0] : corner[0] + classes.count, corner[1] : corner[1] + times.shape[1]] += (
            mass * times[:, None, :]
        )


def unbroadcast(rate: Floats) -> Floats:
    """The array with length 1 along each axis that broadcasting has repeated."""
    return rate[tuple(slice(None) if stride else slice(1) for stride in rate.strides)]


def _symmetric_tails(cdf: Callable[[Floats], Floats], low: Floats, high: Floats) -> tuple[Floats, Floats, Floats]:
    """The mass between the limits is taken from the nearer tail, where it does not vanish in rounding."""
    below, above, flip = cdf(low), cdf(-high), low + high > 0
    return below, cdf(np.where(flip, -low, high)) - np.where(flip, above, below), above


@dataclass(frozen=True)
class Normal(Family):
    """The normal distribution, given its mean and standard deviation."""

    def log_density(self, sizes: Floats, *parameters: Floats) -> Floats:
        mean, sd = parameters
        return np.asarray(-0.5 * ((sizes - mean) / sd) ** 2 - np.log(sd * np.sqrt(2 * np.pi)))

    def tails(self, classes: SizeClasses, *parameters: Floats) -> tuple[Floats, Floats, Floats]:
        mean, sd = parameters
        return _symmetric_tails(special.ndtr, (classes.lower - mean) / sd, (classes.upper - mean) / sd)

    def add(
        self,
        target: Floats,
        corner: Corner,
        classes: SizeClasses,
        rates: list[Floats],
        scale: Floats | None,
        capped: bool,
    ) -> None:
        from xr_demog_ipm.gaussian import add_normal

        heights = None if scale is None else scale / (np.sqrt(2 * np.pi) * unbroadcast(rates[1]))
        add_normal(target, *corner, classes.midpoints, rates, heights, capped)


@dataclass(frozen=True)
class Lognormal(Family):
    """The lognormal distribution, given the mean and standard deviation of the logarithm."""

    def log_density(self, sizes: Floats, *parameters: Floats) -> Floats:
        logs = np.log(np.where(sizes > 0, sizes, 1))
        return np.asarray(Normal().log_density(logs, *parameters) - logs + np.where(sizes > 0, 0, -np.inf))

    def tails(self, classes: SizeClasses, *parameters: Floats) -> tuple[Floats, Floats, Floats]:
        mean, sd = parameters
        low, high = np.log(np.maximum([classes.lower, classes.upper], 0))
        return _symmetric_tails(special.ndtr, (low - mean) / sd, (high - mean) / sd)


@dataclass(frozen=True)
class Student(Family):
    """Student's t distribution, given its location, scale and degrees of freedom."""

    def log_density(self, sizes: Floats, *parameters: Floats) -> Floats:
        mean, scale, df = parameters
        constant = special.betaln(df / 2, 0.5) + np.log(scale * np.sqrt(df))
        return np.asarray(-(df + 1) / 2 * np.log1p(((sizes - mean) / scale) ** 2 / df) - constant)

    def tails(self, classes: SizeClasses, *parameters: Floats) -> tuple[Floats, Floats, Floats]:
        mean, scale, df = parameters
        low, high = (classes.lower - mean) / scale, (classes.upper - mean) / scale
        return _symmetric_tails(lambda x: special.stdtr(df, x), low, high)


@dataclass(frozen=True)
class Custom(Family):
    """A user's function of the next size. The last parameters go to it by keyword."""

    function: Callable[..., Any]
    keywords: tuple[str, ...]

    def density(self, sizes: Floats, *parameters: Floats) -> Floats:
        """The density on (cells, sizes, columns), of which the first and last may have length 1."""
        split = len(parameters) - len(self.keywords)
        found = self.function(sizes, *parameters[:split], **dict(zip(self.keywords, parameters[split:], strict=True)))
        shape = np.broadcast_shapes((1, *sizes.shape), *(parameter.shape for parameter in parameters))
        if np.any(np.asarray(found) < 0):
            raise xd.DemogError(f"A density cannot be negative, but the function gave {np.nanmin(found):g}.")
        return np.asarray(np.broadcast_to(found, shape) + sum(np.where(np.isnan(p), np.nan, 0) for p in parameters))

    def log_density(self, sizes: Floats, *parameters: Floats) -> Floats:
        density = self.density(sizes, *parameters)
        if (infinite := np.isposinf(density).any(axis=(0, 2))).any():
            raise xd.DemogError(
                f"A density is infinite at the size {sizes[infinite][0, 0]:g}, which is the midpoint of a class. Move "
                "the limits of the mesh, so that this size is a limit or lies outside."
            )
        return np.log(density)

    def tails(self, classes: SizeClasses, *parameters: Floats) -> tuple[Floats, Floats, Floats]:
        """Integrate within each class, and beyond each limit out to a thousand times the range.

        A function that does not integrate to 1 but sums to 1 over the whole numbers, as a Poisson does, is summed.
        """
        given, span = [parameter[:, None, :] for parameter in parameters], classes.upper - classes.lower
        beyond = np.append(0, np.geomspace(classes.width / 8, 1000 * span, 80))

        def total(sizes: Floats, weights: Floats | float) -> Floats:
            found = np.nan_to_num(self.density(sizes[:, None], *given), nan=0, posinf=0)
            return np.asarray((found * weights).sum(axis=1))

        def integral(edges: Floats) -> Floats:
            half = np.diff(edges) / 2
            nodes = zip(_NODES, _WEIGHTS, strict=True)
            return np.asarray(sum(total(edges[:-1] + (1 + x) * half, w * np.abs(half)[:, None]) for x, w in nodes))

        def tail_sum(counts: Floats, side: int, most: int) -> Floats:
            found = np.zeros(())
            for ranges in range(1, most + 1):
                found = found + (added := total(counts + side * ranges * len(counts), 1))
                if ranges >= 10 and (added < 1e-13).all():
                    break
            return found

        inside = integral(np.linspace(classes.lower, classes.upper, classes.count + 1))
        masses = np.array([integral(classes.lower - beyond), inside, integral(classes.upper + beyond)])
        error = np.abs(masses.sum(axis=0) - 1)
        if span <= LONGEST_COUNT and not (classes.midpoints % 1).any() and (error > 1e-6).any():
            counts = np.arange(np.ceil(classes.lower), classes.upper)
            only_whole = (total(counts + 0.5, 1) == 0) & ((within := total(counts, 1)) > 0)
            most = 100 if only_whole.any() else 10  # times the range of the mesh, beyond each limit
            sums = np.array([tail_sum(counts, -1, most), within, tail_sum(counts, 1, most)])
            sums_to_one = np.abs(sums.sum(axis=0) - 1) < np.minimum(error, 1e-3)
            masses = np.where((error > 1e-6) & (only_whole | sums_to_one), sums, masses)
        return masses[0], masses[1], masses[2]
