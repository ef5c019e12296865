"""The arguments of a simulation, read once and aligned with the model. They may still be lazy."""

import functools
import itertools
from collections.abc import Callable, Hashable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from xr_demog.analysis import density_rules
from xr_demog.analysis.environments.joint import read_random
from xr_demog.analysis.environments.sampler import CellSampler, EnvironmentSampler
from xr_demog.analysis.simulation.births import Births, read_births
from xr_demog.analysis.simulation.environment import TimeDims
from xr_demog.analysis.simulation.event import read_events
from xr_demog.analysis.simulation.options import Options
from xr_demog.analysis.simulation.timeline import Timeline
from xr_demog.analysis.space import grid, kernel
from xr_demog.analysis.space.grid import Grid
from xr_demog.constructors.recipe import Recipe, parameter_dims, read_recipe
from xr_demog.model import chunks, durations, entries, units
from xr_demog.model.apply import Output
from xr_demog.model.errors import DemogError, listing, warn
from xr_demog.model.find import Field, Inputs, Matrices, Model
from xr_demog.model.labels import depending_on, has_labels, index_of, refuse, warn_if_any
from xr_demog.model.names import ENTRY, INTERVAL, REPLICATE, STAGE
from xr_demog.model.projection_matrix import projection_matrix
from xr_demog.model.running.mapping import chunks_of
from xr_demog.model.stage_values import starting_numbers
from xr_demog.numerics import Bools, Floats
from xr_demog.numerics.individuals.lifetime_sums import above_one


class RunSettings(NamedTuple):
    """What all the chunks of a run have in common. It travels with each task, so holds nothing that varies by cell."""

    time: TimeDims
    space: Sequence[Hashable]
    parameters: list[str]  # the fields in which a NaN makes a population unknown
    event_fields: list[str]  # those of events, and any others whose own dims are scenarios
    births: Births | None  # under demographic stochasticity
    patches: bool  # whether the places of `space` are patches, and not the cells of a grid
    shared: bool  # whether all cells have the same random numbers for their weather
    rebuilt: bool  # whether the matrices are made anew at each step, so that the stored ones need not be kept
    parts: list[str]  # of the matrices, such as U and F; or just A, if nothing needs to tell them apart
    regulated: Bools  # (rules, parts, n, n): the entries that each density rule scales
    dispersed: Bools  # (kernels, parts, n, n): the entries that each dispersal kernel moves
    stages: xr.DataArray  # with the coords by stage, and the units of the numbers


class RuleFieldNames(NamedTuple):
    """A density rule, with the names of the fields that hold its strength or capacity, and its weights."""

    kind: str
    value: str
    weights: str


class SimulationInputs:
    """The model, the steps, and the `fields`: all other arrays, to which each process and recorder adds its own.

    A run that is `random` has replicates and a seed. One that is not `timed`, as for an equilibrium, has no steps and
    may lack ``n0``.
    """

    def __init__(self, options: Options, *, timed: bool = True, random: bool = False) -> None:
        self.options = o = options
        self.kernels = kernel.listed(o.dispersal) if o.has("dispersal") else []
        self.random = read_random(o.random) if o.has("random") else None
        self.events = read_events(o.events)
        self.model = model = self._with_dims_of_parameters(Model(o.obj, o.progress))
        self.fields = {"n0": starting_numbers(model, o.n0)} if timed or o.n0 is not None else {}
        self.units = units.stated(self.fields["n0"].array) if self.fields else "1"
        self.births, self.sampler = read_births(o.demographic, model), None
        if random:
            self.sampler = EnvironmentSampler(model, o.dim, o.weights, o.transition, o.seed, o.shared, o.first)
        self.timeline = Timeline(model, o.steps if timed else 0, o.along, o.cycle, o.at)
        sequence, drawn = self.timeline.sequence, self.sampler.dims if self.sampler else []
        labels = {dim: model.index(dim) for dim in [*([] if sequence is None else [sequence]), *drawn]}
        steps = self.timeline.steps if timed else None
        self.time = TimeDims(steps, sequence, drawn, labels, frozenset(model.dataset.xindexes))
        if random and timed:
            self._check_random()

        # The processes fill these in.
        self.parameters: list[str] = []
        self.event_fields: list[str] = []
        self.drawn_parameters: list[str] = []
        self.drawn_matrices: list[str] = []
        self.recipe: Recipe | None = None  # if the constructor is called at each step
        self.regulated: list[entries.Target] = []
        self.dispersed: list[entries.Target] = []
        self.variables: list[str] = []  # of the model's Dataset, which are needed besides the matrices
        self.rebuilt = False
        self.space: Sequence[Hashable] = []
        self.joined: list[Hashable] = []  # batch dims whose cells act on one another, besides those of `space`
        self.calls_functions = False  # a user's function may join any cells, so they then all go into one task

    def _with_dims_of_parameters(self, model: Model) -> Model:
        """The model with any time dim that only a parameter has, such as the years of a changing capacity."""
        o = self.options
        arrays = [array for rule in density_rules.sort(o.density)[0] for array in (rule.value, rule.weights)]
        arrays += [*(one.share for one in self.kernels), *(value for event in self.events for value in event.values)]
        for distribution in self.random.distributions.values() if self.random else ():
            arrays += distribution.arguments.values()
        arrays = [array for array in arrays if isinstance(array, xr.DataArray)]
        for dim in o.along, o.cycle, *(o.dim if isinstance(o.dim, list | tuple) else [o.dim]):
            if dim is not None and isinstance(dim, Hashable) and dim not in model.batch:
                model = next((model.repeated(dim, array) for array in arrays if dim in array.dims), model)
        return model

    def _check_random(self) -> None:
        time, start, interval = self.time, self.fields["n0"].array, self.model.interval
        if time.sequence in time.drawn:
            raise DemogError(f"{time.sequence!r} cannot be both drawn at random and taken in order. Name it once.")
        if self.births is not None:
            start = self.whole_individuals(start, "n0")
            if (litters := self.births.checked_litters(self.model)) is not None:
                start = depending_on(start, litters.any(STAGE))
        if interval is not None and (dims := [dim for dim in time.drawn if dim in interval.dims]):
            if time.sequence in interval.dims:
                raise DemogError(
                    f"{INTERVAL} varies along both {time.sequence!r} and {listing(dims)}, so the steps have no one "
                    f"length. Give all the environments of a step the same {INTERVAL}."
                )
            unequal = interval.fillna(0).max(dims) > (1 + durations.CALENDAR) * interval.fillna(np.inf).min(dims)
            message = (
                f"the {INTERVAL} differs along {listing(dims)}, so replicates reach the same step at different times. "
                f"The result's {INTERVAL} is the mean. For a risk by time, draw from matrices with one {INTERVAL}."
            )
            start = depending_on(start, warn_if_any(unequal, lambda cells: f"In {cells}, {message}"))
        self.fields["n0"] = Field(start, (STAGE,))

    def whole_individuals(self, numbers: xr.DataArray, name: str) -> xr.DataArray:
        """The numbers, which under demographic stochasticity must be whole."""
        reason = "Demographic chance needs whole individuals: round it."
        return numbers if self.births is None else refuse(numbers, lambda n: n % 1 > 0, name, reason)

    def in_units_of_size(self, numbers: xr.DataArray, size: str) -> xr.DataArray:
        """A quota or a threshold in the units of a size. A plain number is in those already."""
        if (stated := units.stated(numbers)) == "1":
            return numbers
        if (scale := units.factor(stated, size)) is None:
            raise DemogError(f"{numbers.name} has units {stated!r}, but the size that it is set against has {size!r}.")
        return (numbers * scale).rename(numbers.name)

    def use_constructor(self) -> Recipe:
        """Have the model's constructor called at each step."""
        if self.recipe is None:
            self.recipe = read_recipe(self.model.dataset, self.options.constructor)
            self.rebuilt, self.variables = True, list(self.recipe.variables.values())
        return self.recipe

    def check_interval(self) -> None:
        """Make a lazy run check its interval, as one in memory does, though no number depends on that."""
        if (self.sampler or self.time.labels) and self.is_lazy and (interval := self.model.interval) is not None:
            self.fields["n0"] = Field(depending_on(self.fields["n0"].array, interval), (STAGE,))

    def add_field(self, array: xr.DataArray, *core: Hashable) -> str:
        """Add a field that may vary by cell, by step and along the `core` dims. This returns its name."""
        array = self.time.ordered(self.model.align(array, str(array.name)), str(array.name))
        name = f"{array.name} ({len(self.fields)})"
        self.fields[name] = Field(array, (*(dim for dim in self.time.dims if dim in array.dims), *core))
        return name

    def add_parameter(self, array: xr.DataArray, *core: Hashable) -> str:
        """Like `add_field`, for a field in which a NaN makes the population unknown."""
        self.parameters.append(self.add_field(array, *core))
        return self.parameters[-1]

    @functools.cached_property
    def density_rules(self) -> list[tuple[RuleFieldNames, Any]]:
        """The rules and ceilings of ``density=``, each with its ``on``. Their fields are added in the user's order."""
        found = []
        for rule in density_rules.sort(self.options.density)[0]:
            weights = density_rules.stage_weights(self.model, rule.weights, "weights")
            value = density_rules.per_size(rule, density_rules.size_units(self.units, weights)).rename(rule.value.name)
            found.append(
                (RuleFieldNames(rule.kind, self.add_parameter(value), self.add_parameter(weights, STAGE)), rule.on)
            )
        return found

    @property
    def is_lazy(self) -> bool:
        """Whether the work is left to dask."""
        arrays = [*self.model.variables.values(), *(self.model.dataset[name] for name in self.variables)]
        return chunks_of([*arrays, *(field.array for field in self.fields.values())]) is not None

    @property
    def zeros(self) -> xr.DataArray:
        """Zeros that take no memory, with the dims and coords of all the cells and of ``stage``."""
        return chunks.aligned(self.model, self.fields, self.time.labels)

    @property
    def cells(self) -> xr.DataArray:
        """`zeros` without ``stage``."""
        return self.zeros.isel({STAGE: 0}, drop=True)

    @functools.cached_property
    def grid(self) -> Grid:
        """The regular grid that ``space=`` names. This needs all the batch dims."""
        cells, n0 = self.cells, self.options.n0
        arrays = [field.array for field in self.fields.values()]
        arrays += [value for value in n0.values() if isinstance(value, xr.DataArray)] if isinstance(n0, Mapping) else []
        return grid.read(grid.named(self.options.space, cells), cells, [self.model.dataset, *arrays])

    def try_function(self, function: Callable[[xr.DataArray], xr.DataArray], own: Sequence[Hashable]) -> None:
        """Call a user's function on one individual in each stage, and add the batch dims that its result brings."""
        self.calls_functions, zeros = True, self.zeros
        ones = (zeros + 1).drop_vars([name for name, coord in zeros.coords.items() if coord.chunks is not None])
        with np.errstate(all="ignore"):
            trial = function(ones)
        if stray := [dim for dim in trial.dims if dim in (*ENTRY, REPLICATE) and dim not in ones.dims]:
            raise DemogError(f"The result of a function in density or feedback cannot vary along {listing(stray)}.")
        if new := [dim for dim in trial.dims if dim not in (*ones.dims, *own, *self.time.dims)]:
            cells = trial.isel({dim: 0 for dim in trial.dims if dim not in new}, drop=True)
            cells = cells.copy(data=np.zeros(cells.shape)).rename("The result of a function")
            self.fields[f"dims ({len(self.fields)})"] = Field(cells)

    def warn_of_joined_dims(self) -> None:
        """Warn of a field along a dim, such as ``patch``, that the constructor has put inside one matrix."""
        inside = parameter_dims(self.model.dataset) - self.model.dims
        inside |= {str(dim).removesuffix("_to") for dim in inside if str(dim).endswith("_to")}
        inside -= {dim for name in self.variables for dim in self.model.dataset[name].dims}  # those are refused
        for field in self.fields.values():
            if dims := [dim for dim in field.array.dims if dim in inside and dim not in field.core]:
                warn(
                    f"{field.array.name} varies along {listing(dims)}, which the model's constructor has joined into "
                    "one matrix. So each of its values gets a separate run of the whole model. To give a value to some "
                    "of the stages alone, choose those by weights, as in a list of ceilings with weights= for each "
                    "patch. If separate runs are meant, rename that dim of the argument."
                )

    def warn_of_misnamed_dims(self) -> None:
        """Warn of a field whose dim has the labels of the stages or of the patches, but another name."""
        known = {STAGE: self.model.stages} | {dim: index_of(self.cells, dim) for dim in self.space}
        for array in (field.array for field in self.fields.values()):
            new = [dim for dim in array.dims if dim not in self.model.dims and dim not in known]
            for dim, meant in itertools.product(new, known):
                if meant not in array.dims and has_labels(array, dim, known[meant]):
                    warn(
                        f"{array.name} runs along {dim!r}, which has the labels of {meant!r}. So each of its values "
                        f"gets a separate run of the whole model. For one value in each {meant}, rename that dim, or "
                        f"the index of a Series, to {meant!r}."
                    )

    def matrices(self) -> list[Matrices]:
        """A, or under demographic stochasticity U and the births, along all the time dims."""
        model = self.model
        parts = [model.survival, model.reproduction] if self.births else [projection_matrix(model)]
        return [model.over(list(self.time.labels), part) for part in parts]

    def add_random_streams(self, *, long_run: bool = False) -> None:
        """Add the fields that `RandomStreams` and `EnvironmentSequence` need, once all the batch dims are known.

        Along a dim that only events have, the streams are the same. See `CellSampler.long_run_chain` for `long_run`.
        """
        assert self.sampler is not None
        if REPLICATE in self.zeros.dims:
            raise DemogError(f"This analysis uses the dim {REPLICATE!r} itself. Rename that dim of the input.")
        outputs = [Output(f"{name} streams", "", fill=np.uint64(0)) for name in ("demographic", "environment")]
        coords: dict[Hashable, Any] = {}
        if self.time.drawn:
            count, markov = self.sampler.count, {"first", "transition"} & {*self.sampler.fields}
            coords = {
                "environment before": np.arange(count + 1 if markov else 1),
                "environment after": np.arange(count),
            }
            outputs.append(Output("environment chances", "", tuple(coords)))
        # A survival above 1 makes a cell unknown whether it is drawn or not, unless something might lower it first.
        steps, may_lower = self.timeline.steps, self.regulated or self.calls_functions or self.rebuilt or self.space
        check_survival = self.births is not None and not may_lower

        def streams(sampler: CellSampler, _: Floats, *parts: Floats) -> Any:
            if not parts:
                return sampler.demographic_streams, sampler.environment_streams
            a = sum(parts[1:], parts[0])
            chain = sampler.long_run_chain(a) if long_run else sampler.chain(a, steps)
            if check_survival:
                chain = chain.undefined_if_met(np.asarray(above_one(parts[0]).any(axis=2)), steps)
            return sampler.demographic_streams, sampler.environment_streams, chain.thresholds

        others = {name: field for name, field in self.fields.items() if name not in self.event_fields}
        kept, zeros = {*chunks.aligned(self.model, others, self.time.labels).dims, *self.space} - {STAGE}, self.zeros
        cells = Field(_without(zeros, [dim for dim in zeros.dims if dim not in kept]))
        given: Inputs = [cells, *(self.matrices() if self.time.drawn else [])]
        found = self.sampler.apply(streams, given, outputs, coords=coords)
        self.fields |= {output.name: Field(found[output.name], output.dims) for output in outputs}

    def settings(self) -> RunSettings:
        """What the processes have asked for."""
        zeros, apart = self.zeros, self.births is not None or self.drawn_matrices not in ([], ["A"])
        parts, masks = entries.by_part(self.model, [*self.regulated, *self.dispersed], apart=apart)
        if self.drawn_matrices == ["A"] and parts != ["A"]:
            raise DemogError(f"This run needs {listing(parts)} apart, so random= must name those in place of 'A'.")
        stages = _without(zeros, zeros.dims[:-1]).reset_coords(drop=True)
        by_stage = {name: c.variable for name, c in zeros.coords.items() if c.dims == (STAGE,) and name != STAGE}
        stages = stages.assign_coords(by_stage).drop_attrs(deep=False)
        stages.attrs = {} if self.units == "1" else {"units": self.units}
        regulated, dispersed = np.split(masks, [len(self.regulated)])
        return RunSettings(
            self.time,
            self.space,
            self.parameters,
            self.event_fields,
            self.births,
            len(self.space) == 1 and not any(isinstance(one, kernel.Kernel) for one in self.kernels),
            bool(self.options.shared),
            self.rebuilt,
            parts,
            regulated,
            dispersed,
            stages,
        )


def _without(zeros: xr.DataArray, dims: Sequence[Hashable]) -> xr.DataArray:
    """Zeros without some of their dims, which may be empty."""
    return zeros.isel(dict.fromkeys(dims, slice(0))).sum(dims)
