"""Matrix population models for xarray. Importing this package adds ``.demog`` to Datasets and DataArrays."""

from xr_demog import accessor as _accessor  # noqa: F401
from xr_demog import examples
from xr_demog.analysis.diagnosis import diagnose
from xr_demog.analysis.long_run import (
    damping_ratio,
    eigenvalues,
    growth_rate,
    lambda_,
    oscillation_period,
    reproductive_value,
    stable_stage,
    summary,
)
from xr_demog.analysis.reshape import bypass, collapse, matrix, periodic_product, split
from xr_demog.analysis.sensitivity import elasticity, sensitivity
from xr_demog.model.errors import DemogError, DemogWarning
from xr_demog.model.make import concat, from_matrices

__version__ = "0.1.0"

__all__ = [
    "DemogError",
    "DemogWarning",
    "bypass",
    "collapse",
    "concat",
    "damping_ratio",
    "diagnose",
    "eigenvalues",
    "elasticity",
    "examples",
    "from_matrices",
    "growth_rate",
    "lambda_",
    "matrix",
    "oscillation_period",
    "periodic_product",
    "reproductive_value",
    "sensitivity",
    "split",
    "stable_stage",
    "summary",
]
