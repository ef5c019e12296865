"""Each strongly connected class of a matrix on its own."""

import numpy as np

from xr_demog.numerics import Bools, Floats, Ints
from xr_demog.numerics.eigen import graph, perron
from xr_demog.numerics.jit.decorators import as_contiguous
from xr_demog.numerics.tolerances import TIE


def by_stage(a: Floats) -> tuple[Ints, Floats, Bools, Bools]:
    """The number of each stage's class, its root, whether that is the highest, and whether nothing leaves it."""
    label = graph.labels(as_contiguous(a))
    together = label[:, :, None] == label[:, None, :]
    first = together.argmax(axis=2)
    number = np.take_along_axis((first == np.arange(a.shape[1])).cumsum(axis=1) - 1, first, axis=1)

    roots, several = np.einsum("cii->ci", a).copy(), together.sum(axis=2) > 1
    for chosen in np.unique(number[several]):
        inside = (number == chosen) & several
        cells = np.flatnonzero(inside.any(axis=1))
        inside = inside[cells]
        found = perron.root(a[cells] * inside[:, :, None] * inside[:, None, :])
        roots[cells] = np.where(inside, found[:, None], roots[cells])

    leaks = ((a > 0) & ~together).any(axis=1)
    absorbing = ~(together & leaks[:, None, :]).any(axis=2)
    return number, roots, roots >= roots.max(axis=1, keepdims=True) * (1 - TIE), absorbing
