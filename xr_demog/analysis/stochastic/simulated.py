"""Long-run growth and its derivatives where ``random=`` or ``feedback=`` makes the matrices anew at each step."""

import functools
from collections.abc import Callable, Hashable, Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from xr_demog.analysis.derivatives import through_constructor
from xr_demog.analysis.simulation import runner
from xr_demog.analysis.simulation.inputs import SimulationInputs
from xr_demog.analysis.simulation.options import Options
from xr_demog.analysis.simulation.simulator import SimulationPlan
from xr_demog.analysis.stochastic import frequencies
from xr_demog.analysis.stochastic.drawn_sequence import DrawnSequence, StepBlock
from xr_demog.analysis.stochastic.effects import NOISE, Effects
from xr_demog.model.apply import Output
from xr_demog.model.chunks import Chunk
from xr_demog.model.errors import DemogError
from xr_demog.model.limits import check_size
from xr_demog.model.names import ENTRY, REPLICATE
from xr_demog.model.running import threads
from xr_demog.model.running.mapping import Variable
from xr_demog.numerics import Floats
from xr_demog.numerics.dynamics import products, random_growth, random_slopes

ENTRIES = "the entries"  # in place of the name of a parameter


def growth(options: Options, steps: int, outputs: Sequence[Output]) -> xr.Dataset:
    """The two outputs of `stochastic_growth`."""
    inputs = SimulationInputs(options, timed=False, random=True)
    task = frequencies.growth if options.has("feedback") else _growth

    def run(chunk: Chunk, plan: SimulationPlan) -> dict[str, Variable]:
        found = task(chunk, plan, steps).reshape(2, *chunk.sizes.values())
        return {output.name: xr.Variable(list(chunk.sizes), own) for output, own in zip(outputs, found, strict=True)}

    return _map(inputs, run, outputs)


def effects(options: Options, steps: int, wrt: Any) -> tuple[dict[str, Effects], xr.DataArray]:
    """The effects of each name in `wrt`, or else of the `ENTRIES`; and the noise of the run."""
    inputs = SimulationInputs(options, timed=False, random=True)
    model, names, values = inputs.model, {ENTRIES: ENTRIES}, {}
    if wrt is not None:
        recipe, names = through_constructor.read_wrt(model, wrt, options.constructor)
        values = {name: through_constructor.plain_value(model, recipe, name) for name in names.values()}
    # The outputs' own dims get other names, since they need not have the labels of the model's.
    own = {name: [dim for dim in value.dims if dim not in model.batch] for name, value in values.items()}
    own = own or {ENTRIES: [*ENTRY]}
    sizes = {f"place along {dim}": np.arange(model.dataset.sizes[dim]) for dims in own.values() for dim in dims}
    outputs = [
        Output(f"{kind} of {name}", "", tuple(f"place along {dim}" for dim in dims))
        for name, dims in own.items()
        for kind in ("shift", "total", "mean")
    ]
    found = _map(inputs, functools.partial(_effects, steps=steps, own=own), [*outputs, NOISE], coords=sizes)

    def effects_of(name: str) -> Effects:
        labels = {dim: model.dataset[dim].variable for dim in own[name] if dim in model.dataset.xindexes}
        shift, total, mean = (
            found[f"{kind} of {name}"]
            .drop_vars(list(sizes), errors="ignore")
            .rename({f"place along {dim}": dim for dim in own[name]})
            .assign_coords(labels)
            for kind in ("shift", "total", "mean")
        )
        return Effects(values.get(name, shift), shift, total, mean, total - mean)

    return {given: effects_of(name) for given, name in names.items()}, found[NOISE.name]


def _map(inputs: SimulationInputs, task: Callable[..., Any], outputs: Sequence[Output], **options: Any) -> xr.Dataset:
    if inputs.random is not None and abs(inputs.random.autocorrelation) == 1:
        raise DemogError(
            "With an autocorrelation of 1 or -1, a run keeps its first draw for ever, so there is no one long-run "
            "rate. Use simulate or viability."
        )
    processes = runner.read_processes(inputs)
    inputs.add_random_streams(long_run=True)
    found = runner.map_chunks(inputs, processes, task, outputs, **options)
    return inputs.sampler.with_interval(found, inputs.matrices()[0]) if inputs.sampler and inputs.time.drawn else found


def _growth(chunk: Chunk, plan: SimulationPlan, steps: int) -> Floats:
    margin, edges = random_growth.burn_in(steps), random_growth.batch_edges(steps)
    sequence = DrawnSequence(chunk, plan, margin + steps)
    w, sums = sequence.present.astype(np.float64), np.zeros((len(sequence.known), len(edges) - 1))
    w /= np.maximum(w.sum(axis=1, keepdims=True), 1)
    with threads.progress_bar(sequence.length, plan.progress) as move_to, threads.stoppable():
        for block in sequence.blocks():
            states, logs = products.forward(sequence.matrices(block, sequence.draw(block)), w)
            w, times = states[-1], block.conditions.number + np.arange(len(logs)) - margin
            counted = (times >= 0) & (times < steps)
            np.add.at(sums.T, np.searchsorted(edges, times[counted], "right") - 1, logs[counted])
            move_to(block.conditions.number)
    found = random_growth.from_batches(sums, edges)
    sequence.report(np.isnan(found[0]))
    return np.where(sequence.known, found, np.nan)


def _effects(chunk: Chunk, plan: SimulationPlan, steps: int, own: Mapping[str, list[Hashable]]) -> dict[str, Variable]:
    """Take the structure forward through the run, and the reproductive value back, and add up the slopes between."""
    margin = random_growth.burn_in(steps)
    sequence = DrawnSequence(chunk, plan, steps + 2 * margin)
    if ENTRIES not in own and sequence.transition.builder is None:
        raise DemogError(
            "random= draws the entries of the matrices, so no parameter of a constructor sets them. Leave out wrt=."
        )
    size = 8 * sequence.present.size * sequence.length // sequence.block_size
    check_size("The states of the run", size, "Ask for fewer steps, or make the model lazy with .chunk().")
    totals = _SlopeSums(sequence, steps, list(own))
    with threads.progress_bar(3 * sequence.length, plan.progress) as move_to, threads.stoppable():
        starts: list[tuple[StepBlock, Floats]] = []
        w, growth = sequence.present.astype(np.float64), np.zeros(len(sequence.known))
        for block in sequence.blocks():
            starts.append((block, w))
            states, logs = products.forward(
                sequence.matrices(block, sequence.draw(block))[: sequence.length - block.conditions.number], w
            )
            w, growth = states[-1].copy(), growth + logs.sum(axis=0)
            move_to(block.conditions.number)
        v = sequence.present.astype(np.float64)
        for block, w in reversed(starts):
            drawn, first = sequence.draw(block), block.conditions.number
            a = sequence.matrices(block, drawn)
            states = products.forward(within := a[: sequence.length - first], w)[0]
            weights, v = products.backward(within, states, v)
            counted = slice(max(margin - first, 0), min(max(margin + steps - first, 0), len(within)))
            if counted.start < counted.stop:
                gradient = np.zeros(a.shape)
                gradient[counted] = weights[counted, :, :, None] * states[counted, :, None, :] / steps
                totals.add(block, drawn, a, gradient, counted, first - margin)
            move_to(3 * sequence.length - 2 * first)
    sequence.report(np.isnan(growth))
    alive = xr.Variable(list(chunk.sizes), (sequence.known & np.isfinite(growth)).reshape(tuple(chunk.sizes.values())))
    return {name: result.where(alive) for name, result in totals.results(own, list(chunk.sizes)).items()}


class _SlopeSums:
    """The sums over the steps of each slope, of the slope times its value, and of the value."""

    def __init__(self, sequence: DrawnSequence, steps: int, names: list[str]) -> None:
        self.sequence, self.steps, self.names = sequence, steps, names
        self.sums: dict[str, list[Any]] = {name: [0.0, 0.0, 0.0] for name in names}
        self.batches = np.zeros((random_slopes.BATCHES, *sequence.present.shape, sequence.n))

    def add(
        self, block: StepBlock, drawn: dict[str, xr.DataArray], a: Floats, gradient: Floats, counted: slice, first: int
    ) -> None:
        """Add the `counted` steps of a block, whose first step is number `first` of those that count."""
        sequence, by_entry = self.sequence, self.sequence.labelled(gradient)
        if self.names == [ENTRIES]:
            found = {ENTRIES: (by_entry, sequence.labelled(a))}
        else:
            found = sequence.parameter_slopes(block, drawn, by_entry, self.names)
        for name, (slope, value) in found.items():
            # A value of 0 or inf stays as it is when scaled, and has no effect even if it has no slope.
            value = value.where(abs(value) != np.inf, 0).set_dims(dict(slope.sizes))
            terms = slope, (slope * value).where(value != 0, 0), value / self.steps
            for k, term in enumerate(terms):
                self.sums[name][k] += term.isel({REPLICATE: counted}).sum(REPLICATE, skipna=False)
        batch = (first + np.arange(len(a))[counted]) * len(self.batches) // self.steps
        for number in np.unique(batch):
            self.batches[number] += gradient[counted][batch == number].sum(axis=0)

    def results(self, own: Mapping[str, list[Hashable]], cells: list[Hashable]) -> dict[str, Variable]:
        """The outputs that `effects` names."""
        sequence, found = self.sequence, {}
        for name, (shift, total, level) in self.sums.items():
            for kind, result in ("shift", shift), ("total", total), ("mean", (shift * level).where(level != 0, 0)):
                result = result.sum([dim for dim in result.dims if dim not in (*cells, *own[name])], skipna=False)
                data = result.transpose(*cells, *own[name]).data
                if name == ENTRIES:
                    present = sequence.present[:, :, None] & sequence.present[:, None, :]
                    data = np.where(present.reshape(data.shape), data, np.nan)
                found[f"{kind} of {name}"] = xr.Variable([*cells, *(f"place along {dim}" for dim in own[name])], data)
        enough = self.steps >= random_slopes.BATCHES * random_slopes.LEAST_STEPS
        noise = random_slopes.relative_noise(self.batches.cumsum(axis=0).swapaxes(0, 1)) * enough
        return found | {NOISE.name: xr.Variable(cells, noise.reshape([sequence.index.sizes[dim] for dim in cells]))}
