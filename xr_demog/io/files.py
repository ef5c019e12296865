"""The content of a path or an open file, up to a limit."""

import os
from typing import Any

from xr_demog.io import limits
from xr_demog.model.errors import DemogError

_BLOCK = 2**22


def content_of(source: Any, limit: int, fix: str) -> bytes | str:
    """All that `source` holds. Reading stops past `limit`, so an endless stream is refused."""
    if isinstance(source, str | os.PathLike):
        path = os.path.expanduser(os.fsdecode(source))
        if "\0" in path or ("\n" in path and not os.path.exists(path)):
            raise DemogError(f"{path[:40]!r} is not a path. If it is the table itself, wrap it in io.StringIO.")
        with open(path, "rb") as file:
            return content_of(file, limit, fix)
    if not callable(getattr(source, "read", None)):
        hint = " Wrap a file's content in io.BytesIO." if isinstance(source, bytes | bytearray) else ""
        raise DemogError(f"Expected a path or an open file, not {type(source).__name__}.{hint}")
    pieces, size = [], 0
    try:
        while size <= limit and (piece := source.read(_BLOCK)):
            pieces.append(piece)
            size += len(piece)
    except ValueError as error:  # closed, open for writing only, or opened with the wrong encoding
        raise DemogError(f"The open file cannot be read: {error}. Pass its path, or open it in mode 'rb'.") from error
    limits.check("The file", size, limit, "bytes", fix)
    return "".join(pieces) if pieces and isinstance(pieces[0], str) else b"".join(pieces)
