"""Which names in a list of matrices stand for the parts of one model, and which for models of their own."""

import contextlib
import re
from collections.abc import Hashable, Iterable, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from xr_demog.model.errors import DemogError, listing

_WORDS = {
    "A": "projection",
    "U": r"surv(?:ival)?(?:\W{0,3}(?:and\W)?growth)?|growth\W{1,3}(?:and\W)?survival|transitions?",
    "F": r"fec(?:undity|undities)?|fert(?:ility|ilities)|reproduction|births",
    "C": r"clonal(?:ity)?",
}
_LETTERS = {"T": "U", "P": "U"}  # as popbio and integral projection models call it
_NAME = rf"(?P<before>mat(?:rix)?)?[\W_]*(?P<name>[aufctp]|{'|'.join(_WORDS.values())})[\W_]*(?P<after>mat(?:rix)?)?"
_PART = re.compile(_NAME, re.IGNORECASE)
_BESIDE_A_LABEL = [
    re.compile(pattern, re.IGNORECASE)
    for pattern in (
        rf"(?P<part>{_NAME})(?:[\W_]+|(?=\d))(?P<label>\w.*)",
        rf"(?P<label>.*?\w)(?:[\W_]+|(?<=\d))(?P<part>{_NAME})",
    )
]
_LONGEST = 100  # characters in a name that is taken apart


def _part(name: str) -> str:
    worded = (part for part, words in _WORDS.items() if re.fullmatch(words, name, re.IGNORECASE))
    return next(worded, _LETTERS.get(name.upper(), name.upper()))


def parts_among(keys: Iterable[Hashable]) -> dict[Hashable, str]:
    """The keys that name the parts of one model, such as matU and matF, with those parts. Sites A, B and C do not."""
    keys = list(keys)
    matches = {key: match for key in keys if isinstance(key, str) and (match := _PART.fullmatch(key[:_LONGEST]))}
    parts: dict[Hashable, str] = {key: _part(match["name"]) for key, match in matches.items()}
    spelt = all(
        (match["before"] or match["after"]) and match["name"].upper() in "AUFCTP" for match in matches.values()
    ) and not any(
        _PART.fullmatch(re.sub("[b-z]$", "a", str(key), flags=re.IGNORECASE)) and len(str(key)) == 4
        for key in keys
        if key not in parts
    )  # matA, matB and matC are three models
    worded = any(len(match["name"]) > 1 for match in matches.values())  # then any other may be a part too
    split = {"U", "F"} <= set(parts.values()) and (1 if worded else 2) * len(parts) >= len(keys)
    return parts if (spelt or split) and len(set(parts.values())) == len(parts) else {}


def regrouped(matrices: Mapping[Any, Any]) -> Mapping[Any, Any]:
    """Matrices with names such as U2001 and F2001, as a mapping of parts for each label; any others as they are.

    S for survival and R for births are as often seasons or strains, so they need births in the top row alone.
    """
    if parts_among(matrices):
        return matrices
    for survival, births in "SF", "SR", "UR", "TR", "PR":
        if matrices.keys() == {survival, births} and _is_top_row(matrices[births]):
            return {"U": matrices[survival], "F": matrices[births]}
    for pattern in _BESIDE_A_LABEL:
        groups: dict[str, dict[str, Any]] = {}
        for key, matrix in matrices.items():
            if not (isinstance(key, str) and len(key) <= _LONGEST and (match := pattern.fullmatch(key))):
                break
            groups.setdefault(match["label"], {})[match["part"]] = matrix
        whole = sum(len(parts_among(group)) for group in groups.values()) == len(matrices)
        if whole and all(map(_is_split, groups.values())):
            numbered = all(re.fullmatch("0|[1-9][0-9]{0,8}", label) for label in groups)
            return {int(label) if numbered else label: group for label, group in groups.items()}
    return matrices


def _is_split(group: Mapping[str, Any]) -> bool:
    parts = {part: group[str(key)] for key, part in parts_among(group).items()}
    return {"U", "F"} <= parts.keys() and not _has_growth(_numbers(parts["F"]))


def _has_growth(values: NDArray[np.float64]) -> bool:
    """Whether each stage leads to the next, as in a whole model, and some entry is 0, unlike births on a fine mesh."""
    below = np.diagonal(values, -1, -2, -1)
    return bool(below.size and (below > 0).all() and (values == 0).any())


def _numbers(matrix: Any) -> NDArray[np.float64]:
    """The entries of matrices in memory. Anything else gives a matrix of unknowns, which shows nothing."""
    if not getattr(matrix, "chunks", None):
        with contextlib.suppress(TypeError, ValueError):
            if (values := np.asarray(matrix, np.float64)).ndim >= 2:
                return values
    return np.full((1, 1), np.nan)


def _is_top_row(matrix: Any) -> bool:
    values = _numbers(matrix)
    return bool((values[..., 0, :] > 0).any() and not values[..., 1:, :].any()) if values.size else False


def check_parts(matrices: Mapping[Any, Any], parts: Mapping[Hashable, str], place: str) -> None:
    """Refuse whole models whose names only look like those of parts, as those of sites F and P do."""
    names = {part: str(key) for key, part in parts.items()}
    plain = names.get("U", "").upper() == "U" and "C" not in names  # the package's own names; C may be a control
    if not {"U", "F"} <= names.keys() or plain or re.fullmatch(r"mat(rix)?.?[utp]|[utp].?mat", names["U"].lower()):
        return
    survival, births = (_numbers(matrices[names[part]]) for part in "UF")
    if survival.shape != births.shape:
        return
    large, born = (survival > 1.01).any(), births > 0
    if len(names["U"]) > 4:  # a word such as "transition", which may head the whole matrix
        whole = large or (born.any() and (survival == births)[born].all())
    else:
        whole = _has_growth(births) and (large or (_has_growth(survival) and births.shape[-1] > 2))
    if whole:
        raise DemogError(
            f"In {place}, {listing(parts)} are named as the parts of one model, but one seems to be a whole model "
            "itself. If they are to be added up, name them matU and matF. If they are models of their own, give "
            "them other names; or, in a file, choose one with name= or sheet=."
        )
