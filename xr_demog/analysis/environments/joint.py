"""``random=``: the distributions of several rates, and the correlations among their normal scores."""

import numbers
from collections.abc import Collection, Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
import xarray as xr

from xr_demog.analysis.environments.distributions import Distribution, read_distribution
from xr_demog.analysis.space.kernel import read_length
from xr_demog.analysis.space.place_matrices import Places, read_matrix
from xr_demog.model import convert, units
from xr_demog.model.errors import DemogError, listing, show, warn
from xr_demog.model.labels import is_labelled
from xr_demog.numerics import Floats

_ROUNDING = 1e-8  # what a correlation matrix may lack in symmetry, or in being positive semidefinite


@dataclass(frozen=True, eq=False, repr=False)
class Joint:
    """Random rates with their correlations, as `xr_demog.random.joint` returns them."""

    distributions: dict[str, Distribution]
    correlation: float | Floats = 0.0
    autocorrelation: float = 0.0
    between: float | tuple[Floats, Places] | None = None  # a length in metres, or correlations
    labels: list[Hashable] | None = None  # of the rows and columns of `correlation`

    @classmethod
    def checked(cls, mapping: Any, correlation: Any = 0.0, autocorrelation: Any = 0.0, between: Any = None) -> "Joint":
        """Check the arguments, and repair the correlations if need be."""
        if not isinstance(mapping, Mapping) or not mapping:
            raise DemogError(
                "random must map parameters of the constructor, or matrices, to distributions, as in "
                "random={'fertility': xd.random.lognormal(cv=0.3)}."
            )
        found = {}
        for key, given in mapping.items():
            if (distribution := read_distribution(given)) is None:
                raise DemogError(
                    f"random[{key!r}] must be a distribution such as xd.random.beta(sd=0.05), or a frozen one such as "
                    f"scipy.stats.uniform(0.2, 0.6), not a {type(given).__name__}."
                )
            found[key] = distribution
        if np.ndim(correlation) == 0:
            correlation, labels = _coefficient(correlation, "correlation"), None
        else:
            correlation, labels = _correlation_matrix(correlation)
        return cls(found, correlation, _coefficient(autocorrelation, "autocorrelation"), _between(between), labels)

    @property
    def needs_count(self) -> bool:
        """Whether the scores depend on the number of elements. With one positive correlation for all, they do not."""
        return not isinstance(self.correlation, float) or self.correlation < 0

    def matrix(self, names: Mapping[str, Sequence[Collection[Hashable]]]) -> Floats:
        """The correlations. `names` has, for each element of each rate, the labels that would stand for it."""
        counts = {name: len(own) for name, own in names.items()}
        count = sum(counts.values())
        if isinstance(self.correlation, float):
            return repaired(np.where(np.eye(count), 1, self.correlation), "correlation")
        if len(self.correlation) != count:
            elements = ", ".join(f"{own} of {name}" for name, own in counts.items())
            raise DemogError(
                f"correlation has {len(self.correlation)} rows, but needs one for each of the {count} elements that "
                f"are drawn, in this order: {elements}. To leave some uncorrelated, use scipy.linalg.block_diag."
            )
        elements_named = [element for own in names.values() for element in own]
        meant = [[k for k, own in enumerate(elements_named) if label in own] for label in self.labels or ()]
        if all(row in places or not places for row, places in enumerate(meant)):
            return self.correlation
        if any(len(places) != 1 for places in meant) or len({places[0] for places in meant}) < count:
            raise DemogError(
                f"The labels of correlation ({listing(self.labels or ())}) are not in the order of the elements that "
                f"are drawn, and do not each name one. Label them by (parameter, label) pairs, or give a plain array."
            )
        order = np.argsort([places[0] for places in meant])
        return self.correlation[np.ix_(order, order)]

    def __repr__(self) -> str:
        correlation = self.correlation if isinstance(self.correlation, float) else f"{self.correlation.shape} matrix"
        return f"joint({self.distributions}, correlation={correlation}, autocorrelation={self.autocorrelation})"


Random: TypeAlias = Joint | Mapping[str, Any]


def read_random(random: Any) -> Joint:
    """The argument ``random=``."""
    return random if isinstance(random, Joint) else Joint.checked(random)


def _coefficient(value: Any, name: str) -> float:
    value = value.item() if isinstance(value, xr.DataArray | np.ndarray) and not value.ndim else value
    if value is None:
        return 0.0
    if not isinstance(value, numbers.Real) or not -1 <= float(value) <= 1:
        raise DemogError(f"{name} must be one number from -1 to 1, not {show(value)}.")
    return float(value)


def _between(given: Any) -> float | tuple[Floats, Places] | None:
    if given is None:
        return None
    if isinstance(given, str) or not len(getattr(given, "shape", None) or np.shape(getattr(given, "magnitude", given))):
        length = read_length(given, "between")
        if (scale := units.factor(units.stated(length), "m")) is None or np.isnan(length):
            raise DemogError("between must be a length such as '50 km', or a matrix of correlations between places.")
        return float(length) * scale
    matrix, places = read_matrix(given, "between")
    if matrix.ndim > 2:
        raise DemogError(f"between must be one matrix, but has the shape {matrix.shape}.")
    return repaired(matrix.to_numpy(), "between"), places


def _correlation_matrix(given: Any) -> tuple[Floats, list[Hashable] | None]:
    """The matrix, repaired if need be, and its labels."""
    given, labels = given.to_pandas() if isinstance(given, xr.DataArray) and given.ndim == 2 else given, None
    if isinstance(given, pd.DataFrame) and (is_labelled(given.columns) or is_labelled(given.index)):
        labels = list(given.columns if is_labelled(given.columns) else given.index)
        if given.index.is_unique and given.columns.is_unique and set(given.columns) == set(given.index):
            given = given.loc[labels, labels]
    matrix = convert.as_array(given, "correlation", ["row", "column"]).to_numpy().astype(np.float64)
    if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1]:
        raise DemogError(f"correlation must be one number or a square matrix, but has the shape {matrix.shape}.")
    return repaired(matrix, "correlation"), labels


def repaired(matrix: Floats, name: str) -> Floats:
    """A valid correlation matrix: any negative eigenvalues are set to 0, and the diagonal is scaled back to 1."""
    if not (np.abs(matrix) <= 1 + _ROUNDING).all() or (np.abs(matrix.diagonal() - 1) > 1e-6).any():
        raise DemogError(
            f"{name} must have 1 on its diagonal, and numbers from -1 to 1 elsewhere. Give correlations, not "
            "covariances, and 0 for a pair that has none."
        )
    if (np.abs(matrix - matrix.T) > 1e-6).any():
        row, column = np.unravel_index(np.abs(matrix - matrix.T).argmax(), matrix.shape)
        raise DemogError(f"{name} must be symmetric, but differs between [{row}, {column}] and [{column}, {row}].")
    values, vectors = np.linalg.eigh(matrix := (matrix + matrix.T) / 2)
    if values.min(initial=0) >= -_ROUNDING:
        return matrix
    valid = (vectors * values.clip(0)) @ vectors.T
    valid /= np.sqrt(np.outer(valid.diagonal(), valid.diagonal()))
    warn(
        f"No random numbers can have these correlations: {name} has the eigenvalue {values.min():.3g}. It is repaired "
        f"by setting the negative eigenvalues to 0, which changes a correlation by up to "
        f"{np.abs(valid - matrix).max():.3g}."
    )
    return np.asarray(valid)


def square_root(correlation: Floats) -> Floats:
    """The symmetric matrix that turns independent scores into ones with these correlations."""
    values, vectors = np.linalg.eigh(correlation)
    return np.asarray((vectors * np.sqrt(np.where(values > 1e-13 * len(values), values, 0))) @ vectors.T)
