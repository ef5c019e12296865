"""A fat-tailed kernel on the sphere, as a table of polynomials in the haversine of the distance.

Such a kernel reaches across the whole grid, so its integral over all pairs of cells takes up to 10⁹ values. The table
gives each to ten digits, without the arcsine, logarithm and exponential that it would otherwise take.
"""

import numpy as np

from xr_demog.numerics import Floats, Ints
from xr_demog.numerics.jit.decorators import compiled
from xr_demog.numerics.jit.lanes import numbers_of, offset
from xr_demog.numerics.space.profiles import Profile

_PIECE_BITS = 6  # the leading bits of a haversine's mantissa, which with its exponent choose the piece
_SHIFT, _TERMS = 52 - _PIECE_BITS, 6
_LEAST = 2.0**-100  # the haversine below which the density is taken as level
_FIRST = int(np.float64(_LEAST).view(np.int64)) >> _SHIFT
LARGEST = 0.9  # Towards the antipode, at 1, the distance is no smooth function of the haversine.


def tabulated(profile: Profile, radius: float) -> Floats:
    """The coefficients of each piece, for a sphere whose radius is in units of the kernel's length."""
    edges = (np.arange(_FIRST, _FIRST + (100 << _PIECE_BITS) + 1) << _SHIFT).view(np.float64)
    nodes = (np.polynomial.chebyshev.chebpts1(_TERMS) + 1) / 2
    haversines = edges[:-1, None] + np.diff(edges)[:, None] * nodes
    values = profile.density(2 * radius * np.arcsin(np.sqrt(haversines)), 2)
    return np.ascontiguousarray(np.linalg.solve(np.vander(nodes), values.T).T, np.float64)


@compiled
def add_densities(
    table: Floats, north: Floats, cosines: Floats, east: Floats, shares: Floats, rows: Ints, result: Floats
) -> None:
    """Add ``shares[i]`` times the density at the haversine ``north[i] + cosines[i] * east`` to ``result[rows[i]]``."""
    coefficients, sideways = numbers_of(table), numbers_of(east)
    for i in range(len(north)):
        row, start, cosine, share = offset(numbers_of(result), rows[i] * len(east)), north[i], cosines[i], shares[i]
        for j in range(len(east) if share != 0 else 0):
            haversine = max(start + cosine * sideways[j], _LEAST)
            bits = np.float64(haversine).view(np.int64)
            own, x = offset(coefficients, ((bits >> _SHIFT) - _FIRST) * _TERMS), (bits & (2**_SHIFT - 1)) * 2.0**-_SHIFT
            value = own[0]
            for k in range(1, _TERMS):
                value = value * x + own[k]
            row[j] += share * value
