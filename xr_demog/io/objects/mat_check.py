"""Validate the structure of a .mat file. SciPy's compiled reader trusts it, and can crash on a damaged file."""

import math
import struct
import zlib
from collections.abc import Iterator

from xr_demog.io import limits

_HEADER = 128
_ARRAY, _PACKED = 14, 15  # types of element
_NUMBERS = frozenset([1, 2, 3, 4, 5, 6, 7, 9, 12, 13, 16, 17, 18])  # the element types of numbers and text
_CELL, _STRUCT, _SPARSE, _LAST_NUMERIC = 1, 2, 5, 15  # classes of array
_COMPLEX = 1 << 11
_MAX_DEPTH = 32


def checked(content: bytes) -> bytes:
    """The file unpacked, with an empty array for each text, object or function. A ValueError if it is damaged."""
    order, pieces, room = "<" if content[126:128] == b"IM" else ">", [content[:_HEADER]], limits.MAX_BYTES
    for kind, data in _elements(memoryview(content)[_HEADER:], order):
        if kind == _PACKED:
            unpacked = zlib.decompressobj().decompress(data, room + 1)
            room -= len(unpacked)
            limits.check("The file", limits.MAX_BYTES - room, limits.MAX_BYTES, "bytes", "Save fewer variables.")
            ((kind, data),) = _elements(memoryview(unpacked), order)
        pieces.append(_array(kind, data, order, 0))
    return b"".join(pieces)


def _elements(data: memoryview, order: str) -> Iterator[tuple[int, memoryview]]:
    at = 0
    while at < len(data):
        kind, size = struct.unpack_from(f"{order}II", data, at)
        start, step = at + 8, 8 + size + (0 if kind == _PACKED else -size % 8)
        if kind >> 16:  # Data of up to four bytes is stored inside the tag.
            kind, size, start, step = kind & 0xFFFF, kind >> 16, at + 4, 8
        if start + size > min(len(data), at + step):
            raise ValueError("it ends within a variable")
        yield kind, data[start : start + size]
        at += step


def _element(kind: int, data: bytes | memoryview, order: str) -> bytes:
    return struct.pack(f"{order}II", kind, len(data)) + bytes(data) + bytes(-len(data) % 8)


def _array(kind: int, data: memoryview, order: str, depth: int) -> bytes:
    if kind != _ARRAY or depth > _MAX_DEPTH:
        raise ValueError("a variable is no array, or is nested too deep")
    parts = list(_elements(data, order))
    if not parts:
        return _element(_ARRAY, b"", order)
    flags, _ = struct.unpack(f"{order}II", parts[0][1])
    group, head = flags & 0xFF, 3
    if group not in (_CELL, _STRUCT) and not _SPARSE <= group <= _LAST_NUMERIC:  # text, objects and functions
        name = parts[1 if parts[1][0] == 1 else 2][1]
        empty = [(6, struct.pack(f"{order}II", 6, 0)), (5, bytes(8)), (1, bytes(name)), (9, b"")]
        return _element(_ARRAY, b"".join(_element(*part, order) for part in empty), order)
    shape = struct.unpack(f"{order}{len(parts[1][1]) // 4}i", parts[1][1])
    if group == _STRUCT:
        (width,), head = struct.unpack(f"{order}i", parts[3][1]), 5
        count = math.prod(shape) * (len(parts[4][1]) // width)
    else:
        count = math.prod(shape) if group == _CELL else 1 + 2 * (group == _SPARSE) + bool(flags & _COMPLEX)
    plain = head if group in (_CELL, _STRUCT) else len(parts)
    fits = len(parts) == head + count and 2 <= len(shape) <= 32 and min(shape) >= 0
    if not fits or math.prod(shape) > limits.MAX_CELLS or not _NUMBERS.issuperset(kind for kind, _ in parts[:plain]):
        raise ValueError("the parts of a variable do not fit together, or it is too large")
    pieces = [_element(*part, order) for part in parts[:plain]]
    return _element(_ARRAY, b"".join(pieces + [_array(*part, order, depth + 1) for part in parts[plain:]]), order)
