"""``ds.demog``: every analysis as a method."""

import functools
from collections.abc import Callable
from typing import Any

import xarray as xr

from xr_demog import plot
from xr_demog.analysis import cycles, diagnosis, landscape, long_run, reshape, transient
from xr_demog.analysis.derivatives import ltre, perturbation, sensitivity
from xr_demog.analysis.equilibrium.api import equilibrium
from xr_demog.analysis.individuals import age_structure, life_history, life_tables, processes, renewal
from xr_demog.analysis.samples import averaging, resampling
from xr_demog.analysis.simulation import api as simulation
from xr_demog.analysis.simulation import viability
from xr_demog.analysis.space import spread
from xr_demog.analysis.stochastic import growth as stochastic
from xr_demog.constructors import building
from xr_demog.model.errors import DemogError, listing
from xr_demog.model.find import Data, Model


def _method(function: Callable[..., Any]) -> Callable[..., Any]:
    """The function as a method, with its signature and docstring."""

    @functools.wraps(function)
    def method(self: "DemogAccessor | DemogPlots", *args: Any, **kwargs: Any) -> Any:
        return function(self._obj, *args, **kwargs)

    return method


class DemogPlots:
    """``ds.demog.plot``. Each method is the function of that name in `xr_demog.plot`."""

    def __init__(self, obj: Data) -> None:
        self._obj = obj

    life_cycle = _method(plot.life_cycle)
    matrix = _method(plot.matrix)
    stages = _method(plot.stages)
    spectrum = _method(plot.spectrum)
    projection = _method(plot.projection)
    extinction = _method(plot.extinction)
    viability = _method(plot.viability)
    ltre = _method(plot.ltre)
    triangle = _method(plot.triangle)


@xr.register_dataarray_accessor("demog")  # type: ignore[no-untyped-call]
@xr.register_dataset_accessor("demog")  # type: ignore[no-untyped-call]
class DemogAccessor:
    """Matrix population models. Each method is the function of that name in `xr_demog`."""

    def __init__(self, obj: Data) -> None:
        self._obj = obj

    build = _method(building.build)

    matrix = _method(reshape.matrix)
    split = _method(reshape.split)
    collapse = _method(reshape.collapse)
    bypass = _method(reshape.bypass)
    periodic_product = _method(cycles.periodic_product)
    average = _method(averaging.average)
    resample = _method(resampling.resample)

    lambda_ = _method(long_run.lambda_)
    growth_rate = _method(long_run.growth_rate)
    stable_stage = _method(long_run.stable_stage)
    reproductive_value = _method(long_run.reproductive_value)
    eigenvalues = _method(long_run.eigenvalues)
    damping_ratio = _method(long_run.damping_ratio)
    oscillation_period = _method(long_run.oscillation_period)
    summary = _method(long_run.summary)
    diagnose = _method(diagnosis.diagnose)
    classes = _method(diagnosis.classes)

    elasticity = _method(sensitivity.elasticity)
    sensitivity = _method(sensitivity.sensitivity)
    stable_stage_sensitivity = _method(perturbation.stable_stage_sensitivity)
    reproductive_value_sensitivity = _method(perturbation.reproductive_value_sensitivity)
    second_derivative = _method(perturbation.second_derivative)
    transfer_function = _method(perturbation.transfer_function)
    ltre = _method(ltre.ltre)

    fundamental_matrix = _method(life_history.fundamental_matrix)
    life_expectancy = _method(life_history.life_expectancy)
    lifespan_variance = _method(life_history.lifespan_variance)
    longevity = _method(life_history.longevity)
    next_generation_matrix = _method(life_history.next_generation_matrix)
    net_reproductive_rate = _method(life_history.net_reproductive_rate)
    generation_time = _method(life_history.generation_time)
    maturity_probability = _method(life_history.maturity_probability)
    age_at_maturity = _method(life_history.age_at_maturity)
    first_breeding_stage = _method(life_history.first_breeding_stage)
    life_table = _method(life_tables.life_table)
    entropy = _method(life_history.entropy)
    vital_rates = _method(processes.vital_rates)
    process_elasticity = _method(processes.process_elasticity)
    euler_lotka = _method(renewal.euler_lotka)
    renewal = _method(age_structure.renewal)

    project = _method(simulation.project)
    modes = _method(transient.modes)
    transients = _method(transient.transients)

    equilibrium = _method(equilibrium)
    wave_speed = _method(spread.wave_speed)
    landscape = _method(landscape.landscape)

    stochastic_growth = _method(stochastic.stochastic_growth)
    stochastic_sensitivity = _method(stochastic.stochastic_sensitivity)
    stochastic_elasticity = _method(stochastic.stochastic_elasticity)
    stochastic_ltre = _method(stochastic.stochastic_ltre)
    simulate = _method(simulation.simulate)
    quasi_extinction = _method(simulation.quasi_extinction)
    viability = _method(viability.viability)

    @property
    def plot(self) -> DemogPlots:
        """Pictures of the model, or of a result."""
        return DemogPlots(self._obj)

    def __repr__(self) -> str:
        try:
            model = Model(self._obj)
            step = model.interval
        except DemogError as error:
            return f"<xr_demog: no model>\n{error}"
        arrays = model.variables.values()
        if step is None:
            interval = "not given; times are counted in steps"
        elif step.ndim or step.chunks is not None:
            interval = (
                f"in {step.attrs['units']}, by {listing(step.dims)}" if step.ndim else f"in {step.attrs['units']}"
            )
        else:
            interval = f"{float(step):g} {step.attrs['units']}"
        rows = {
            "matrices": ", ".join(model.variables) + (" (lazy)" if any(a.chunks is not None for a in arrays) else ""),
            "stages": f"{len(model.stages)}: {listing(model.stages, 8)}",
            "batch": ", ".join(f"{dim}: {size}" for dim, size in model.batch.items()) or "one matrix",
            "interval": interval,
        }
        return "\n".join(["<xr_demog model>", *(f"  {key:<13}{value}" for key, value in rows.items())])
