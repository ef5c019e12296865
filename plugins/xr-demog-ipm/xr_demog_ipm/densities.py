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
Eviction: TypeAlias = Literal["rescale", "truncate", "edges"] | None

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(5)


@dataclass(frozen=True)
class Classes:
    """Equal classes between two sizes."""

    lower: float
    upper: float
    count: int

    @property
    def width(self) -> float:
        """Of one class."""
        return (self.upper - self.lower) / self.count

    @property
    def midpoints(self) -> Floats:
        """Of each class."""
        return self.lower + (np.arange(self.count) + 0.5) * (self.upper - self.lower) / self.count


class Family(ABC):
    """A kind of distribution. Its parameters are (cells, columns), and a column is a size of origin."""

    @abstractmethod
    def log_density(self, sizes: Floats, *parameters: Floats) -> Floats:
        """On (cells, sizes, columns), given arguments that broadcast to that."""

    @abstractmethod
    def tails(self, classes: Classes, *parameters: Floats) -> tuple[Floats, Floats, Floats]:
        """The mass below the limits, between them and above them."""

    def add(
        self, target: Floats, corner: tuple[int, int], classes: Classes, eviction: Eviction, *rates: Floats
    ) -> None:
        """Add the density by the midpoint rule, times the last of `rates`, to the block of `target` at a corner."""
        *parameters, times = rates
        logs = self.log_density(classes.midpoints[:, None], *(_once(p)[:, None, :] for p in parameters))
        if eviction == "rescale":  # relative to the peak, so that a mean far off the mesh lands in the nearest class
            mass = np.exp(logs - logs.max(axis=-2, keepdims=True))
            mass /= mass.sum(axis=-2, keepdims=True)
            mass = np.where(np.isneginf(logs).all(axis=-2, keepdims=True) & (times[:, None] == 0), 0, mass)
        else:
            mass = classes.width * np.exp(logs)
        block = _block(target, corner, classes, times)
        block += mass * self.evict(block, classes, eviction, parameters, times)[:, None, :]

    def evict(
        self, block: Floats, classes: Classes, eviction: Eviction, parameters: list[Floats], times: Floats
    ) -> Floats:
        """Put any mass from beyond the limits in the end classes, and return the factor for the rest."""
        if eviction not in ("truncate", "edges"):
            return times
        below, inside, above = self.tails(classes, *map(_once, parameters))
        if eviction == "truncate":
            return np.where(times == 0, 0 * inside, times / inside)
        block[:, 0] += times * below
        block[:, -1] += times * above
        return times


def _once(rate: Floats) -> Floats:
    """Without the repeats of broadcasting."""
    return rate[tuple(slice(None) if stride else slice(1) for stride in rate.strides)]


def _block(target: Floats, corner: tuple[int, int], classes: Classes, times: Floats) -> Floats:
    return target[:, corner[0] : corner[0] + classes.count, corner[1] : corner[1] + times.shape[1]]


def _symmetric_tails(cdf: Callable[[Floats], Floats], low: Floats, high: Floats) -> tuple[Floats, Floats, Floats]:
    """The mass between the limits is taken from the nearer tail, where it does not vanish in rounding."""
    below, above, flip = cdf(low), cdf(-high), low + high > 0
    return below, cdf(np.where(flip, -low, high)) - np.where(flip, above, below), above


@dataclass(frozen=True)
class Normal(Family):
    """By mean and standard deviation."""

    def log_density(self, sizes: Floats, *parameters: Floats) -> Floats:
        mean, sd = parameters
        return np.asarray(-0.5 * ((sizes - mean) / sd) ** 2 - np.log(sd * np.sqrt(2 * np.pi)))

    def tails(self, classes: Classes, *parameters: Floats) -> tuple[Floats, Floats, Floats]:
        mean, sd = parameters
        return _symmetric_tails(special.ndtr, (classes.lower - mean) / sd, (classes.upper - mean) / sd)

    def add(
        self, target: Floats, corner: tuple[int, int], classes: Classes, eviction: Eviction, *rates: Floats
    ) -> None:
        from xr_demog_ipm.gaussian import add_normal

        mean, sd, times = rates
        if eviction != "rescale":
            times = self.evict(_block(target, corner, classes, times), classes, eviction, [mean, sd], times)
            times = times * (classes.width / np.sqrt(2 * np.pi) / _once(sd))
        add_normal(target, *corner, classes.midpoints, [mean, sd, times], eviction == "rescale")


@dataclass(frozen=True)
class Lognormal(Family):
    """By the mean and standard deviation of the logarithm."""

    def log_density(self, sizes: Floats, *parameters: Floats) -> Floats:
        logs = np.log(np.where(sizes > 0, sizes, 1))
        return np.asarray(Normal().log_density(logs, *parameters) - logs + np.where(sizes > 0, 0, -np.inf))

    def tails(self, classes: Classes, *parameters: Floats) -> tuple[Floats, Floats, Floats]:
        mean, sd = parameters
        low, high = np.log(np.maximum([classes.lower, classes.upper], 0))
        return _symmetric_tails(special.ndtr, (low - mean) / sd, (high - mean) / sd)


@dataclass(frozen=True)
class Student(Family):
    """By location, scale and degrees of freedom."""

    def log_density(self, sizes: Floats, *parameters: Floats) -> Floats:
        mean, scale, df = parameters
        constant = special.betaln(df / 2, 0.5) + np.log(scale * np.sqrt(df))
        return np.asarray(-(df + 1) / 2 * np.log1p(((sizes - mean) / scale) ** 2 / df) - constant)

    def tails(self, classes: Classes, *parameters: Floats) -> tuple[Floats, Floats, Floats]:
        mean, scale, df = parameters
        low, high = (classes.lower - mean) / scale, (classes.upper - mean) / scale
        return _symmetric_tails(lambda x: special.stdtr(df, x), low, high)


@dataclass(frozen=True)
class Custom(Family):
    """A user's function of the next size. The last parameters go to it by keyword."""

    function: Callable[..., Any]
    keywords: tuple[str, ...]

    def density(self, sizes: Floats, *parameters: Floats) -> Floats:
        """On (cells, sizes, columns), of which the first and last may have length 1."""
        split = len(parameters) - len(self.keywords)
        found = self.function(sizes, *parameters[:split], **dict(zip(self.keywords, parameters[split:], strict=True)))
        shape = np.broadcast_shapes((1, *sizes.shape), *(parameter.shape for parameter in parameters))
        if np.any(np.asarray(found) < 0):
            raise xd.DemogError(f"A density cannot be negative, but the function gave {np.nanmin(found):g}.")
        return np.asarray(np.broadcast_to(found, shape) + sum(np.where(np.isnan(p), np.nan, 0) for p in parameters))

    def log_density(self, sizes: Floats, *parameters: Floats) -> Floats:
        return np.log(self.density(sizes, *parameters))

    def tails(self, classes: Classes, *parameters: Floats) -> tuple[Floats, Floats, Floats]:
        """By quadrature: within each class, and beyond each limit out to a thousand times the range."""
        given, span = [parameter[:, None, :] for parameter in parameters], classes.upper - classes.lower
        beyond = np.append(0, np.geomspace(classes.width / 8, 1000 * span, 80))

        def mass(edges: Floats) -> Floats:
            half, total = np.diff(edges)[:, None] / 2, 0.0
            for node, weight in zip(_NODES, _WEIGHTS, strict=True):
                found = self.density(edges[:-1, None] + (1 + node) * half, *given)
                total += (np.nan_to_num(found, nan=0, posinf=0) * weight * np.abs(half)).sum(axis=1)
            return np.asarray(total)

        inside = mass(np.linspace(classes.lower, classes.upper, classes.count + 1))
        return mass(classes.lower - beyond), inside, mass(classes.upper + beyond)
