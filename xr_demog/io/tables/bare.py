"""Detect what adjoins an unlabelled matrix without being part of it: totals, a vector, or a column of years."""

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from xr_demog.io.sheets.sheet import as_text
from xr_demog.model.errors import DemogError, warn

Floats = NDArray[np.float64]


def values_in(cells: NDArray[np.object_]) -> Floats:
    """The numbers, as far as they can be read without knowing the decimal mark; else NaN."""
    try:
        return cells.astype(np.float64)
    except (TypeError, ValueError):
        texts = pd.Series([as_text(cell).replace(",", ".") for cell in cells.flat])
        return pd.to_numeric(texts, errors="coerce").to_numpy(np.float64).reshape(cells.shape)


def _are_rates(values: Floats) -> bool:
    """Whether these could be a projection matrix with births in its top row alone."""
    return len(values) > 1 and bool((values[1:] <= 1).all() and (values % 1).any())


def _ends_with_sums(values: Floats) -> bool:
    return bool(values[-1].all() and np.allclose(values[-1], values[:-1].sum(axis=0), rtol=0.002, atol=0.006))


@np.errstate(all="ignore")
def margins_of(values: Floats) -> tuple[int, int, str]:
    """The rows and the columns at the end that are no part of the matrix, and what they are."""
    height, width = values.shape
    if height == width > 2 and _ends_with_sums(values) and _ends_with_sums(values.T):
        if not (values % 1).any():
            raise DemogError(
                "The last row and column add up whole numbers, so the table seems to count individuals. Remove them, "
                "and divide the counts by the number that started in each stage."
            )
        return 1, 1, "totals"
    if abs(height - width) == 1 and _are_rates(values[: min(values.shape), : min(values.shape)]):
        along = values if height > width else values.T
        kind = "totals" if _ends_with_sums(along) else "numbers of individuals" if (along[-1] > 1).all() else ""
        if kind:
            return int(height > width), int(width > height), kind
    return 0, 0, ""


@np.errstate(all="ignore")
def has_years(values: Floats) -> bool:
    """Whether the first column has one whole number, such as a year, on all the rows of each of several matrices."""
    n = values.shape[1] - 1
    if n < 2 or len(values) % n or len(values) < 2 * n:
        return False
    runs = values[:, 0].reshape(-1, n)
    return bool((runs == runs[:, :1]).all() and not (runs % 1).any() and len(set(runs[:, 0])) == len(runs))


@np.errstate(all="ignore")
def refuse_ages(values: Floats) -> None:
    """Refuse, or warn of, an unlabelled square whose first column rises from 0 or 1 as ages or site numbers do."""
    if len(values) > 2 and values[0, 0] in (0, 1) and ((steps := np.diff(values[:, 0])) >= 1).all():
        doubt = (
            f"The first column counts from {values[0, 0]:g}, so this seems to be a table and no projection matrix. If "
            "it is a life table, head it age, lx, mx or the like. If it is a matrix, label its rows and columns."
        )
        if (steps == 1).all() and (values != values.round()).any():
            raise DemogError(doubt)
        if not (steps % 1).any():
            warn(f"{doubt} It was read as a matrix.")
