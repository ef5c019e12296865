"""MATLAB's matrices, cell arrays and structs, through SciPy."""

import io
import struct
from collections.abc import Hashable
from typing import Any

import numpy as np

from xr_demog.io import limits
from xr_demog.io.objects import arrays, mat_check
from xr_demog.io.objects.picking import UnusableObject
from xr_demog.model.errors import DemogError

_SAVE_AGAIN = "Save it again in MATLAB or Octave, as in save('model.mat', 'A', '-v7')."


def is_matlab(content: bytes) -> bool:
    """Whether a file has the header of a .mat file of version 4 or later."""
    return _is_version_4(content) or (
        content[124:128] in (b"\0\1IM", b"\1\0MI", b"\0\2IM", b"\2\0MI") and b"\0" not in content[:4]
    )


def _is_version_4(content: bytes) -> bool:
    """Whether it starts with the type, shape and name of a variable, since that version has no header of its own."""
    for order, machine in ("<", 0), (">", 1000):
        kind, rows, columns, imaginary, length = struct.unpack(f"{order}5i", content[:20].ljust(20, b"\xff"))
        if 0 <= kind - machine <= 52 and min(rows, columns) >= 0 and imaginary in (0, 1) and 1 < length <= 64:
            return (
                content[19 + length : 20 + length] == b"\0"
                and content[20 : 19 + length].decode("latin-1").isidentifier()
            )
    return False


def objects_of(content: bytes) -> dict[Hashable, Any]:
    """The variables of a .mat file, by name."""
    from scipy.io import loadmat

    old = _is_version_4(content)  # which SciPy reads without compiled code
    if not old and 2 in content[124:126]:
        raise DemogError(f"This MATLAB file is in the format of version 7.3, which SciPy cannot read. {_SAVE_AGAIN}")
    try:
        variables = loadmat(io.BytesIO(content if old else mat_check.checked(content)))  # type: ignore[arg-type]
        return {name: _converted(value) for name, value in variables.items() if not name.startswith("__")}
    except (DemogError, Warning):
        raise
    except Exception as error:  # on a damaged file, SciPy raises errors of any class
        raise DemogError(f"This MATLAB file is damaged ({type(error).__name__}: {error}). {_SAVE_AGAIN}") from error


def _converted(value: Any) -> Any:
    if hasattr(value, "toarray"):
        limits.check_shape(*value.shape)
        value = value.tocsc()
        value.check_format(full_check=True)
        value = value.toarray()
    if type(value) is not np.ndarray or not value.size:
        return UnusableObject("empty, text, or an object that only MATLAB can read (save a table with writetable)")
    if value.dtype.kind in "iuf":
        return arrays.convert_array(value.astype(np.float64)) if value.size > 1 else UnusableObject("a number")
    if value.dtype.kind not in "OV":
        return UnusableObject("not made of real numbers")
    value = value.squeeze()
    if value.ndim:
        return {place: _converted(value[place : place + 1]) for place in range(len(value))}
    if value.dtype.names:
        return {name: _converted(value[name].item()) for name in value.dtype.names}
    return _converted(value.item())
