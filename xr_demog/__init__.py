"""Matrix population models for xarray. Importing this package adds ``.demog`` to Datasets and DataArrays."""

from xr_demog import accessor as _accessor  # noqa: F401
from xr_demog import constructors, examples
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
from xr_demog.constructors.building import build
from xr_demog.constructors.registry import hookimpl, list_constructors, register_constructor
from xr_demog.model.errors import DemogError, DemogWarning
from xr_demog.model.make import concat, from_matrices

__version__ = "0.1.0"

__all__ = [
    "DemogError",
    "DemogWarning",
    "build",
    "bypass",
    "collapse",
    "concat",
    "constructors",
    "damping_ratio",
    "diagnose",
    "eigenvalues",
    "elasticity",
    "examples",
    "from_matrices",
    "growth_rate",
    "hookimpl",
    "lambda_",
    "list_constructors",
    "matrix",
    "oscillation_period",
    "periodic_product",
    "register_constructor",
    "reproductive_value",
    "sensitivity",
    "split",
    "stable_stage",
    "summary",
]
