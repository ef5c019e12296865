"""What the labels around a square matrix mean."""

import itertools
import re
from collections.abc import Sequence

from xr_demog.io.sheets.sheet import simplified

# The headings of other layouts, which make a square of numbers under them no matrix.
HEADINGS = re.compile(
    r"(stage|class)?(from|to)|(from|to)(stage|class)|source|origin|target|destination|x|xage|age(x|class|years?)?|"
    r"[lmbfpqs]x|survival|survivorship|maternity|fecundity|fertility"
)
# What stands beside or below a matrix without being a stage.
ASIDES = re.compile(
    r"n[0t]?|start|initial\w*|abundance|popula\w+|vector|notes?|comments?|lambda|λ|[wv]|ssd|stable\w*|"
    r"reproductivevalue|samplesize"
)
# The titles of matrices that are results, or errors, and not models.
RESULTS = re.compile(
    r"sensitiv|elastic|variance|correlation|fundamental|standard.?(error|dev)|identity|inverse|"
    r"^\W*(s\.?[ed]\.?|sens|elas|cov|[a-z] ?(\^ ?\d+|[²³]))\W*$",
    re.IGNORECASE,
)


def key(label: str) -> str:
    """A label as R's column names leave it: punctuation gone, and an X before a digit."""
    name = simplified(label)
    return name[1:] if name.startswith("x") and name[1:2].isdecimal() else name


def counts(labels: Sequence[str]) -> bool:
    """Whether labels only count, as 1, 2, 3 and V1, V2, V3 do."""
    matches = [re.fullmatch(r"(\D{0,20})(\d{1,6})\W*", label) for label in labels]
    found = [(match[1], int(match[2])) for match in matches if match and match[1] not in (".", ",")]
    steps = all(a[0] == b[0] and a[1] + 1 == b[1] for a, b in itertools.pairwise(found))
    return len(found) == len(labels) > 1 and steps and found[0][1] <= 2
