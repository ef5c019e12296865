"""Matrix population models for xarray. Importing this package adds ``.demog`` to Datasets and DataArrays."""

from xr_demog import accessor as _accessor  # noqa: F401
from xr_demog import constructors, density, dispersal, events, examples, plot, random, testing
from xr_demog.analysis.cycles import periodic_product
from xr_demog.analysis.derivatives.ltre import ltre
from xr_demog.analysis.derivatives.perturbation import (
    reproductive_value_sensitivity,
    second_derivative,
    stable_stage_sensitivity,
    transfer_function,
)
from xr_demog.analysis.derivatives.sensitivity import elasticity, sensitivity
from xr_demog.analysis.diagnosis import classes, diagnose
from xr_demog.analysis.equilibrium.api import equilibrium
from xr_demog.analysis.individuals.age_structure import renewal
from xr_demog.analysis.individuals.life_history import (
    age_at_maturity,
    entropy,
    first_breeding_stage,
    fundamental_matrix,
    generation_time,
    life_expectancy,
    lifespan_variance,
    longevity,
    maturity_probability,
    net_reproductive_rate,
    next_generation_matrix,
)
from xr_demog.analysis.individuals.life_tables import life_table
from xr_demog.analysis.individuals.processes import process_elasticity, vital_rates
from xr_demog.analysis.individuals.renewal import euler_lotka
from xr_demog.analysis.landscape import landscape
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
from xr_demog.analysis.red_list import red_list
from xr_demog.analysis.reshape import bypass, collapse, matrix, split
from xr_demog.analysis.samples.averaging import average
from xr_demog.analysis.samples.resampling import resample
from xr_demog.analysis.simulation.api import project, quasi_extinction, simulate
from xr_demog.analysis.simulation.viability import viability
from xr_demog.analysis.space.distances import distances
from xr_demog.analysis.space.spread import wave_speed
from xr_demog.analysis.stochastic.growth import (
    stochastic_elasticity,
    stochastic_growth,
    stochastic_ltre,
    stochastic_sensitivity,
)
from xr_demog.analysis.transient import modes, transients
from xr_demog.constructors.building import build
from xr_demog.constructors.expectations import expects
from xr_demog.constructors.registry import hookimpl, list_constructors, register_constructor
from xr_demog.io.census import from_census
from xr_demog.io.compadre import open_compadre
from xr_demog.io.tables.layouts import read_table
from xr_demog.model.assembly import assemble
from xr_demog.model.errors import DemogError, DemogWarning
from xr_demog.model.make import concat, from_matrices
from xr_demog.model.seasons import from_seasons
from xr_demog.regressions.coefficients import coefficients
from xr_demog.regressions.prediction import predict

__version__ = "0.1.0"

__all__ = [
    "DemogError",
    "DemogWarning",
    "age_at_maturity",
    "assemble",
    "average",
    "build",
    "bypass",
    "classes",
    "coefficients",
    "collapse",
    "concat",
    "constructors",
    "damping_ratio",
    "density",
    "diagnose",
    "dispersal",
    "distances",
    "eigenvalues",
    "elasticity",
    "entropy",
    "equilibrium",
    "euler_lotka",
    "events",
    "examples",
    "expects",
    "first_breeding_stage",
    "from_census",
    "from_matrices",
    "from_seasons",
    "fundamental_matrix",
    "generation_time",
    "growth_rate",
    "hookimpl",
    "lambda_",
    "landscape",
    "life_expectancy",
    "life_table",
    "lifespan_variance",
    "list_constructors",
    "longevity",
    "ltre",
    "matrix",
    "maturity_probability",
    "modes",
    "net_reproductive_rate",
    "next_generation_matrix",
    "open_compadre",
    "oscillation_period",
    "periodic_product",
    "plot",
    "predict",
    "process_elasticity",
    "project",
    "quasi_extinction",
    "random",
    "read_table",
    "red_list",
    "register_constructor",
    "renewal",
    "reproductive_value",
    "reproductive_value_sensitivity",
    "resample",
    "second_derivative",
    "sensitivity",
    "simulate",
    "split",
    "stable_stage",
    "stable_stage_sensitivity",
    "stochastic_elasticity",
    "stochastic_growth",
    "stochastic_ltre",
    "stochastic_sensitivity",
    "summary",
    "testing",
    "transfer_function",
    "transients",
    "viability",
    "vital_rates",
    "wave_speed",
]
