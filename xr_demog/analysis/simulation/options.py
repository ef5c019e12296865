"""The arguments of the public functions, as the user gave them."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from xr_demog.model.errors import DemogError


@dataclass(frozen=True)
class Options:
    """Each is described in the docstring of `project`, `simulate` or `quasi_extinction`."""

    obj: Any
    n0: Any = None
    progress: bool = False

    steps: Any = None
    along: Any = None
    cycle: Any = None
    at: Any = None

    dim: Any = None
    weights: Any = None
    transition: Any = None
    first: Any = None
    replicates: Any = None
    demographic: bool = False
    seed: Any = None
    shared: bool = True

    density: Any = None
    feedback: Any = None
    constructor: Any = None
    dispersal: Any = None
    space: Any = None

    threshold: Any = None
    stage_weights: Any = None

    def __post_init__(self) -> None:
        if isinstance(self.demographic, str):
            raise DemogError(f"demographic must be True or False, not {self.demographic!r}.")
        if self.constructor is not None and self.feedback is None:
            raise DemogError("constructor= is for feedback=, which builds the model anew at each step. Give both.")

    def has(self, name: str) -> bool:
        """Whether an option was given. An empty list or mapping counts as none."""
        value = getattr(self, name)
        return not (value is None or (isinstance(value, list | tuple | Mapping) and not value))
