"""Density dependence: the factors by which crowding scales the entries of this step's matrices."""

import functools
import operator

import numpy as np

from xr_demog.analysis import density_rules
from xr_demog.analysis.simulation.environment import TimeStep
from xr_demog.analysis.simulation.inputs import SimulationInputs
from xr_demog.analysis.simulation.populations import stacked
from xr_demog.analysis.simulation.processes.base import Process
from xr_demog.analysis.simulation.state import PopulationState
from xr_demog.analysis.simulation.user_functions import NEARLY_ZERO, RESULT_OF_DENSITY, DensityFunction, check_factor
from xr_demog.model import entries
from xr_demog.model.names import STAGE
from xr_demog.model.running.snapshots import snapshot
from xr_demog.numerics import Floats
from xr_demog.numerics.populations.step import DensityFactors


class DensityDependence(Process):
    """The Ricker and Beverton-Holt rules of ``density=``, and a user's functions of the total size.

    It only sets ``state.density``. The transition applies that while it multiplies, which saves a pass over memory.
    """

    _constant: DensityFactors | None = None

    def read(self, inputs: SimulationInputs) -> bool:
        given = [(rule, on) for rule, on in inputs.density_rules if rule.kind != "ceiling"]
        self.rules = [rule for rule, _ in given]
        inputs.regulated += [entries.target(inputs.model, on) for _, on in given]
        functions = density_rules.sort(inputs.options.density)[1]
        self.functions = [DensityFunction(function, inputs.time, inputs.model.stages) for function in functions]
        self.blockwise = not self.functions
        return bool(self.rules or self.functions)

    def check(self, inputs: SimulationInputs) -> None:
        for one in self.functions:
            one.function = snapshot(one.function) if inputs.is_lazy else one.function
            inputs.try_function(lambda n, one=one: one(n.isel({STAGE: 0}, drop=True)), [STAGE])  # type: ignore[misc]

    def apply(self, state: PopulationState, step: TimeStep) -> None:
        state.density = self.rule_factors(step)
        if self.functions:
            total = state.numbers.sum(axis=0)
            total = np.where(state.known, np.where(total == 0, NEARLY_ZERO, total), np.nan)
            state.density = state.density._replace(scale=self.scale(total, step))

    def rule_factors(self, step: TimeStep) -> DensityFactors:
        """The rules with their parameters at a step."""
        if self._constant is not None:
            return self._constant
        values = self.inputs.values
        pressure = [values(rule.value, step) * values(rule.weights, step) for rule in self.rules]
        is_ricker = np.array([rule.kind == "ricker" for rule in self.rules], np.bool_)
        factors = DensityFactors(is_ricker, stacked(pressure, len(self.inputs.present), 1), np.empty((0, 1)))
        self._constant = None if self.inputs.varying else factors
        return factors

    def scale(self, total: Floats, step: TimeStep, *, checked: bool = True) -> Floats:
        """What the functions multiply each stage by, as (stages, populations). An invalid factor is an error or NaN."""
        index, others = self.inputs.index, [STAGE, *self.inputs.settings.time.dims]
        size, factors = index.labelled(total.copy()), []
        for function in self.functions:
            factor = step.select(index.aligned(function(size), RESULT_OF_DENSITY, others))
            if checked:
                check_factor(factor, size, step.number)
            else:
                factor = factor.where((factor >= 0) & (factor < np.inf))
            factors.append(index.flat(factor.variable, [STAGE] if STAGE in factor.dims else []))
        return functools.reduce(operator.mul, factors, np.ones((len(self.inputs.present), 1)))
