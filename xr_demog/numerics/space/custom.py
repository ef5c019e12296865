"""A dispersal kernel whose shape is a user's function, which may have steps, rings or a pole at distance 0."""

# ruff: noqa: D102  (the methods are described once, in their base class)

import math
from collections.abc import Callable

import numpy as np

from xr_demog.numerics import Floats
from xr_demog.numerics.space.profiles import Profile, gauss, halvings

Function = Callable[[Floats], Floats]

_ORDER = 8
_LAST_KNOT = 28.0  # of ln(1 + s · end); beyond it, ln M(s) is proportional to s to ten digits
_PANELS = 4000  # at most, give or take a halving, for a function that is rough everywhere
_CENTRE = 1e-10  # the distance within which the quadrature does not resolve the function's shape


class CustomProfile(Profile):
    """∝ a function of distances from 0 to 1."""

    smooth = False

    def __init__(self, function: Function) -> None:
        edges = _panels(function)
        self.end = float(edges[np.flatnonzero(function(gauss(edges, _ORDER)[0])).max(initial=0) // _ORDER + 1])
        edges = np.union1d(edges, self.end * (1 - halvings(2**-8, 1e-9)))  # a steep front rests on the longest moves
        self.function, (self.nodes, weights) = function, gauss(edges, _ORDER)
        along = function(self.nodes) * weights
        masses = {1: 2 * along, 2: 2 * math.pi * self.nodes * along}
        self.totals = {ndim: float(mass.sum()) for ndim, mass in masses.items()}
        self.masses = {ndim: mass / (self.totals[ndim] or 1) for ndim, mass in masses.items()}
        self.core = float(self.nodes[(self.masses[2].cumsum() > 0.01).argmax()])
        self._moments: dict[int, Function] = {}

    def piles_up(self, ndim: int) -> bool:
        """Whether it rises so steeply towards distance 0 that its integral is infinite, or cannot be told from that."""
        return bool(self.masses[ndim][self.nodes < _CENTRE].sum() > 1e-3)

    def density(self, r: Floats, ndim: int) -> Floats:
        result = np.zeros(r.shape)
        result[r <= 1] = self.function(r[r <= 1]) / self.totals[ndim]
        return result

    def reach(self, ndim: int) -> float:
        return self.end

    def mean(self, ndim: int) -> float:
        return float(self.masses[ndim] @ self.nodes)

    def rings(self, end: float) -> tuple[Floats, Floats]:
        return self.nodes, self.masses[2] * (self.nodes <= end)

    def log_moment(self, s: Floats, ndim: int) -> Floats:
        x = s * self.end
        return np.maximum(self._spline(ndim)(np.minimum(np.log1p(x), _LAST_KNOT)) * x**2 / (1 + x), 0)

    def _spline(self, ndim: int) -> Function:
        """A spline of (1 + x) ln M / x² over ln(1 + x), where x = s · end. Each cell asks for dozens of values."""
        from scipy.interpolate import CubicSpline

        if ndim in self._moments:
            return self._moments[ndim]
        knots = np.linspace(0, _LAST_KNOT, 129)
        x, at_zero = np.expm1(knots[1:]), self.masses[ndim] @ (self.nodes / self.end) ** 2 / (2 * ndim)
        values = np.append(at_zero, self._exact(x / self.end, ndim) * (1 + x) / x**2)
        spline, trials, half = CubicSpline(knots, values), (knots[1:] + knots[:-1]) / 2, knots[1] / 2
        while trials.size and len(knots) < _PANELS:
            x, half = np.expm1(trials), half / 2
            exact, scale = self._exact(x / self.end, ndim), x**2 / (1 + x)
            wrong = trials[np.abs(spline(trials) * scale - exact) > 1e-8 * exact + 1e-14]
            order = np.argsort(knots := np.append(knots, trials))
            knots, values = knots[order], np.append(values, exact / scale)[order]
            spline, trials = CubicSpline(knots, values), np.append(wrong - half, wrong + half)
        self._moments[ndim] = spline
        return self._moments[ndim]

    def _exact(self, s: Floats, ndim: int) -> Floats:
        from scipy.special import i0e, logsumexp

        used, found = self.masses[ndim] > 0, []
        for some in np.array_split(s, len(s) // 64 + 1):
            x = some[:, None] * self.nodes[used]
            around = (1 + np.exp(-2 * x)) / 2 if ndim == 1 else i0e(x)  # the mean of exp(x cos θ − x) over directions
            found.append(logsumexp(x + np.log(around) + np.log(self.masses[ndim][used]), axis=1))
        return np.asarray(np.maximum(np.concatenate(found), 0))


def _panels(function: Function) -> Floats:
    """Edges from 0 to 1, between which Gauss's rule holds. Panels are halved around any step or narrow peak.

    The rule is checked against Lobatto's, whose nodes include the edges, so that no step hides beside one.
    """
    polynomial = np.polynomial.Legendre.basis(_ORDER)
    places = np.array([-1, *polynomial.deriv().roots().real, 1])
    shares = 1 / (_ORDER * (_ORDER + 1) * polynomial(places) ** 2)
    edges = np.unique(np.concatenate([np.geomspace(1e-13, 1e-6, 24), np.geomspace(1e-6, 1, 140), np.arange(201) / 200]))
    for _ in range(40):
        nodes, weights = gauss(edges[1:], _ORDER)
        widths = np.diff(edges[1:])[:, None]
        others = np.minimum(edges[1:-1, None] + widths * (places + 1) / 2, 1)
        values, checks = function(nodes) * weights, function(others.ravel()).reshape(others.shape) * widths * shares
        rough = np.zeros(len(widths), np.bool_)
        for power in 0, 1:  # on a line and on a plane
            masses = (values * nodes**power).reshape(-1, _ORDER).sum(axis=1)
            rough |= np.abs(masses - (checks * others**power).sum(axis=1)) > 1e-11 * masses.sum()
        if not rough.any() or len(edges) > _PANELS:
            break
        edges = np.union1d(edges, (edges[1:-1] + widths[:, 0] / 2)[rough])
    return edges
