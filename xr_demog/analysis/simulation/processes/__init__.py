"""What happens to a population in one step, a file for each process."""

import pkgutil

from xr_demog.analysis.simulation.processes.base import Process

# In the order in which they act, as "module:Class".
STEP_ORDER = [
    "random_rates:RandomRates",
    "density:DensityDependence",
    "transition:Transition",
    "dispersal:Dispersal",
    "ceiling:Ceiling",
    "events:Events",
]


def process_classes() -> list[type[Process]]:
    """The classes that `STEP_ORDER` names."""
    return [pkgutil.resolve_name(f"{__name__}.{name}") for name in STEP_ORDER]
