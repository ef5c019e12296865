"""The arguments of the public functions, as the user gave them."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from xr_demog.model.errors import DemogError


@dataclass(frozen=True)
class Options:
    """Each is described in the docstring of `project`, `simulate`, `quasi_extinction` or `viability`."""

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
    random: Any = None
    demographic: Any = False
    seed: Any = None
    shared: bool = True

    density: Any = None
    feedback: Any = None
    constructor: Any = None
    dispersal: Any = None
    space: Any = None
    events: Any = None

    threshold: Any = None
    stage_weights: Any = None
    quantiles: Any = None

    def __post_init__(self) -> None:
        if self.constructor is not None and self.feedback is None and self.random is None:
            raise DemogError(
                "constructor= is for feedback= or random=, which build the model anew at each step. Give both."
            )

    def has(self, name: str) -> bool:
        """Whether an option was given. An empty list or mapping counts as none."""
        value = getattr(self, name)
        return not (value is None or (isinstance(value, list | tuple | Mapping) and not value))
