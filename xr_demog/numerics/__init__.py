"""Numerical routines on NumPy arrays with a leading axis of cells (one for each site, year or the like).

These modules import numba, so the layers above import them inside the functions that use them.
"""

from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.float64]
Ints: TypeAlias = NDArray[np.int64]
Complex: TypeAlias = NDArray[np.complex128]
Bools: TypeAlias = NDArray[np.bool_]
