"""One long run of matrices with random rates for each cell, built a block of steps at a time."""

import copy
import math
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np
import xarray as xr

from xr_demog.analysis.derivatives import through_constructor
from xr_demog.analysis.simulation.environment import TimeStep
from xr_demog.analysis.simulation.processes.random_rates import RandomRates
from xr_demog.analysis.simulation.processes.transition import Transition
from xr_demog.analysis.simulation.scores import NormalScores
from xr_demog.analysis.simulation.simulator import SimulationPlan, Simulator
from xr_demog.constructors.building import with_matrices
from xr_demog.constructors.recipe import Recipe
from xr_demog.model import convert
from xr_demog.model.apply import Output, apply_one
from xr_demog.model.chunks import Chunk
from xr_demog.model.errors import DemogError
from xr_demog.model.find import Matrices, Model
from xr_demog.model.names import ENTRY
from xr_demog.model.running import threads
from xr_demog.model.running.mapping import Variable
from xr_demog.numerics import Bools, Floats

_NUMBERS_IN_A_BLOCK, _LONGEST_BLOCK = 2**22, 2048


class StepBlock(NamedTuple):
    """Consecutive steps, with all that is needed to build their matrices, and to build them again."""

    conditions: TimeStep  # its number is that of the first step
    scores: NormalScores  # as they stand before that step


class DrawnSequence:
    """The steps of a block take the place of a simulator's replicates, so one call of the constructor makes all."""

    def __init__(self, chunk: Chunk, plan: SimulationPlan, length: int) -> None:
        self.length, self.n = length, len(chunk.model.stages)
        numbers = math.prod(chunk.sizes.values()) * self.n**2
        self.block_size = max(1, min(_NUMBERS_IN_A_BLOCK // numbers, _LONGEST_BLOCK, length))
        self.single, self.builder = (Simulator(chunk, plan, range(size), 0) for size in (1, self.block_size))
        rates, transition = self.builder.process(RandomRates), self.builder.process(Transition)
        assert rates is not None
        assert transition is not None
        self.rates, self.transition, self.index = rates, transition, self.builder.inputs.index
        self.present, self.known = self.single.inputs.present.T, self.single.inputs.known

    def blocks(self) -> Iterator[StepBlock]:
        """All the blocks in turn. The last may reach past the end of the run."""
        rates, environments = self.single.process(RandomRates), self.single.inputs.environments
        assert rates is not None
        for first in range(0, self.length, self.block_size):
            steps = [environments.step(number).drawn for number in range(first, first + self.block_size)]
            drawn = {
                dim: xr.Variable(positions.dims, np.concatenate([step[dim].data for step in steps]))
                for dim, positions in steps[0].items()
            }
            yield StepBlock(TimeStep(first, {}, drawn), copy.copy(rates.scores))
            rates.scores.draw(self.block_size)

    def draw(self, block: StepBlock) -> dict[str, xr.DataArray]:
        """The random rates in a block."""
        threads.check_stopped()
        return self.rates.values(copy.copy(block.scores).draw(self.block_size)[:, 0], block.conditions)

    def matrices(self, block: StepBlock, drawn: dict[str, xr.DataArray]) -> Floats:
        """(steps, cells, n, n), with zeros for absent stages."""
        step, model = block.conditions, self.builder.inputs.chunk.model
        with self.transition.explaining_errors({}, drawn, step, f"After step {step.number}"):
            parts = self.transition.matrices({}, drawn, step)
            summands = Matrices({name: step.select(array) for part in parts for name, array in part.items()})
            found: Variable = apply_one(model, lambda a: a, [summands], Output("", "", ENTRY)).variable
        a = found.set_dims(self.index.sizes | dict.fromkeys(ENTRY, self.n)).data
        a = np.asarray(a.reshape(self.block_size, -1, self.n, self.n))
        return a if self.present.all() else np.where(self.present[:, :, None] & self.present[:, None, :], a, 0)

    def report(self, unknown: Bools) -> None:
        """Give the warnings of the random rates, at the end of a run that leaves these cells unknown."""
        tally = self.builder.inputs.tally
        tally["lost to a draw"] = int((unknown & self.known).sum())
        self.rates.report(tally)

    def labelled(self, entries: Floats) -> Variable:
        """Something by step, cell and entry, on the dims of the builder's populations."""
        return xr.Variable([*self.index.sizes, *ENTRY], entries.reshape(*self.index.sizes.values(), self.n, self.n))

    def parameter_slopes(
        self, block: StepBlock, drawn: dict[str, xr.DataArray], gradient: Variable, names: Iterable[str]
    ) -> dict[str, tuple[Variable, Variable]]:
        """For each parameter, the derivative by its value in each step, given that by the entries; and that value."""
        builder = self.transition.builder
        assert builder is not None
        arguments, recipe = builder.arguments_at({}, block.conditions, drawn), builder.recipe
        if not builder.by_step:
            raise DemogError(
                f"wrt= needs a constructor that treats each environment on its own, and the {recipe.constructor} "
                "does not. Work out any lags or anomalies beforehand."
            )
        variables = {name: f"parameter {name}" for name in arguments}
        recipe = Recipe(recipe.constructor, variables, {k: v for k, v in recipe.options.items() if k not in variables})
        model = Model(with_matrices(xr.Dataset({variables[k]: value for k, value in arguments.items()}), recipe))
        by_entry = xr.DataArray(gradient, self.index.zeros.coords)
        slopes = through_constructor.slopes(model, recipe, names, by_entry)[1]
        return {k: (slope.variable, convert.without_quantity(arguments[k], k).variable) for k, slope in slopes.items()}
