"""The built-in constructors: plain functions from rates or a life table to ``U`` and ``F``.

Every parameter may be a number, a list or a DataArray with any batch dims, and stays lazy.
"""

from xr_demog.constructors.by_age import birth_flow, birth_pulse
from xr_demog.constructors.by_rates import development, from_rates
from xr_demog.constructors.by_stage import lefkovitch, leslie, size_based, stage_duration

__all__ = [
    "birth_flow",
    "birth_pulse",
    "development",
    "from_rates",
    "lefkovitch",
    "leslie",
    "size_based",
    "stage_duration",
]
