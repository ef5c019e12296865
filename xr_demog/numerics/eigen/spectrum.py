"""All the eigenvalues, from LAPACK, and the structure of the life cycle."""

import numpy as np

from xr_demog.numerics import Bools, Complex, Floats, Ints
from xr_demog.numerics.eigen import graph, perron
from xr_demog.numerics.jit.decorators import as_contiguous

_SAME_MODULUS = 1e-10  # relative to the root
_NOISE = 1e-14  # relative to the root: LAPACK cannot tell a smaller eigenvalue from 0
_SPLIT = 1e-7  # rounding turns a double real eigenvalue into a pair at about this angle


def mode_order(values: Complex) -> Ints:
    """The order by falling modulus; among equals, by real part and then imaginary part."""
    modulus = np.abs(values)
    order = np.argsort(-modulus, axis=1)
    falling = np.take_along_axis(modulus, order, axis=1)
    steps = -np.diff(falling, axis=1, prepend=falling[:, :1]) > _SAME_MODULUS * falling
    rank = np.empty_like(order)
    np.put_along_axis(rank, order, steps.cumsum(axis=1), axis=1)
    return np.lexsort((-values.imag, -values.real, rank), axis=1)


def eigenvalues(a: Floats) -> Complex:
    """The eigenvalues in `mode_order`, which puts the Perron root first."""
    label, root = graph.labels(as_contiguous(a)), perron.root(a)
    # Links between classes move no eigenvalue, but make repeated ones ill-conditioned.
    values = np.linalg.eigvals(a * (label[:, :, None] == label[:, None, :])).astype(np.complex128)
    alone = (label[:, :, None] == label[:, None, :]).sum(axis=2) == 1
    exact = (values[:, :, None] == np.where(alone, np.einsum("cii->ci", a), np.nan)[:, None, :]).any(axis=2)
    values[(np.abs(values) < _NOISE * root[:, None]) & ~exact] = 0
    values[np.arange(len(a)), values.real.argmax(axis=1)] = root
    return np.take_along_axis(values, mode_order(values), axis=1)


def _leading_pair(a: Floats) -> tuple[Floats, Complex]:
    values = eigenvalues(a)
    return values[:, 0].real, values[:, 1] if a.shape[1] > 1 else np.full(len(a), np.nan + 0j)


def damping_ratio(a: Floats) -> Floats:
    """The damping ratio, λ₁ / |λ₂|."""
    first, second = _leading_pair(a)
    ratio = first / np.abs(second)
    return np.where(ratio < 1 + _SAME_MODULUS, 1.0, ratio)


def oscillation_period(a: Floats) -> Floats:
    """The period of oscillation, 2π / |arg λ₂|."""
    _, second = _leading_pair(a)
    angle = np.abs(np.angle(second))
    angle = np.select([second == 0, angle < _SPLIT, angle > np.pi - _SPLIT], [np.nan, 0, np.pi], angle)
    return 2 * np.pi / angle


def structure(a: Floats) -> tuple[Bools, Bools, Ints, Bools, Bools, Bools]:
    """Whether irreducible; primitive; the period; whether ergodic; with a simple root; a Leslie matrix."""
    n = a.shape[1]
    classes, v = perron.classes(a), perron.solve(a).v
    irreducible = classes.label.max(axis=1) == 0
    period = graph.periods(as_contiguous(a), classes.label, classes.dominant)
    by_age = np.eye(n, k=-1, dtype=np.bool_)
    by_age[0] = by_age[-1, -1] = True
    simple = ~np.isnan(v[:, 0])
    ergodic = simple & (irreducible | (v > 0).all(axis=1))
    return irreducible, irreducible & (period == 1), period, ergodic, simple, a[:, ~by_age].sum(axis=1) == 0
