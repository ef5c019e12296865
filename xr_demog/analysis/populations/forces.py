"""All that acts on a population besides its matrices, read and checked: density, feedback and dispersal."""

from collections.abc import Callable, Hashable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from xr_demog.analysis.density import factors, rules
from xr_demog.analysis.density import feedback as feedbacks
from xr_demog.analysis.populations.course import Course
from xr_demog.analysis.space import grid, kernel
from xr_demog.kernels import Bools
from xr_demog.kernels.space.profiles import Profile
from xr_demog.model import chunks, entries
from xr_demog.model.door import Output
from xr_demog.model.errors import DemogError, listing
from xr_demog.model.find import Field, Model
from xr_demog.model.labels import after, caution
from xr_demog.model.names import ENTRY, REPLICATE, STAGE
from xr_demog.model.running.mapping import Variable, chunks_of
from xr_demog.model.running.snapshots import snapshot


def _is_given(option: Any) -> bool:
    return not (option is None or (isinstance(option, list | tuple | Mapping) and not option))


class Options(NamedTuple):
    """The arguments of those names, as the user gave them."""

    density: Any = None
    feedback: Any = None
    constructor: Any = None
    dispersal: Any = None
    space: Any = None

    def given(self) -> bool:
        """Whether any of them makes a difference. An empty list does not."""
        if self.constructor is not None and self.feedback is None:
            raise DemogError("constructor= is for feedback=, which builds the model anew at each step. Give both.")
        return any(map(_is_given, self[:2] + self[3:]))

    @property
    def kernels(self) -> list[kernel.Kernel]:
        """Those of `dispersal`."""
        return kernel.listed(self.dispersal) if _is_given(self.dispersal) else []

    def model(self, model: Model, dims: Any) -> Model:
        """The model with any of these dims that only a parameter has, such as the years of a changing capacity."""
        for dim in dims if isinstance(dims, list | tuple) else [dims]:
            if dim is not None and isinstance(dim, Hashable) and dim not in model.batch:
                shares = [one.share for one in self.kernels]
                found = [rules.varying_along(dim, self.density), *(share for share in shares if dim in share.dims)]
                model = next((model.repeated(dim, array) for array in found if array is not None), model)
        return model


class Plan(NamedTuple):
    """What a task needs besides its chunk. It holds nothing that varies from cell to cell."""

    course: Course
    parts: list[str]  # ["A"] if they need not be told apart
    demographic: bool
    kinds: list[str]  # of the rules, whose inputs are "value k" and "weights k"
    regulated: Bools  # (rules but ceilings, parts, n, n)
    factors: list[factors.Factor]
    feedback: feedbacks.Feedback | None
    profiles: list[Profile]  # of the dispersal kernels, whose inputs are "length k" and "share k"
    dispersed: Bools  # (kernels, parts, n, n)
    space: Sequence[Hashable]
    grid: grid.Grid | None
    stages: xr.DataArray  # for their coords, and the units of the numbers


class Forces:
    """The `plan` for a model, and the `fields` that go with it."""

    def __init__(
        self,
        model: Model,
        options: Options,
        course: Course,
        fields: Mapping[str, Field],
        individuals: str,
        *,
        demographic: bool = False,
    ) -> None:
        self.model, self.course, self.fields = model, course, dict(fields)
        given, functions = rules.sort(options.density)
        for number, rule in enumerate(given):
            weights = rules.stage_weights(model, rule.weights, "weights")
            value = rules.per_size(rule, rules.size_units(individuals, weights)).rename(rule.value.name)
            self.fields[f"value {number}"] = course.field(model, value)
            self.fields[f"weights {number}"] = course.field(model, weights, STAGE)
        feedback = None
        joined: list[Hashable] = []
        if feedbacks.is_given(options.feedback):
            feedback, inputs, joined = feedbacks.read(model, options.feedback, options.constructor, course, individuals)
            self.fields |= inputs
        kernels = options.kernels
        moved = [entries.target(model, one.on) for one in kernels]
        for number, one in enumerate(kernels):
            self.fields[f"share {number}"] = course.field(model, one.share.rename("share"))
            length = one.length_in("m")
            self.fields[f"length {number}"] = Field(model.align(length, str(length.name)))

        self.variables = [] if feedback is None else list(feedback.recipe.variables.values())
        arrays = [*model.variables.values(), *(field.array for field in self.fields.values())]
        if chunks_of([*arrays, *(model.dataset[name] for name in self.variables)]) is not None:
            functions = [snapshot(function) for function in functions]
            if feedback is not None:
                sources = {k: one._replace(function=snapshot(one.function)) for k, one in feedback.sources.items()}
                feedback = feedbacks.Feedback(feedback.recipe.snapshot(), sources)
        scales = [factors.Factor(function, course, model.stages) for function in functions]
        self._add_dims(scales, feedback, individuals)
        cells = self.cells
        stages = cells.isel(dict.fromkeys(cells.dims[:-1], slice(0))).sum(cells.dims[:-1]).reset_coords(drop=True)
        stages = stages.assign_coords(
            {k: c.variable for k, c in cells.coords.items() if c.dims == (STAGE,) and k != STAGE}
        )
        cells = cells.isel({STAGE: 0}, drop=True)
        space = grid.named(options.space, cells) if kernels or options.space is not None else []
        layout = grid.read(space, cells) if kernels else None
        if layout is not None:
            self._check_lengths(kernels, layout)

        regulated = [entries.target(model, rule.on) for rule in given if rule.kind != "ceiling"]
        apart = demographic or any(target.parts for target in [*regulated, *moved])
        parts, n = list(model.parts.parts) if apart else ["A"], len(model.stages)
        self.plan = Plan(
            course,
            parts,
            demographic,
            [rule.kind for rule in given],
            entries.by_part(regulated, parts, n),
            scales,
            feedback,
            [one.profile for one in kernels],
            entries.by_part(moved, parts, n),
            space if layout is None else layout.dims,
            layout,
            stages.drop_attrs(deep=False).assign_attrs({} if individuals == "1" else {"units": individuals}),
        )
        free = scales or (feedback and any(source.function for source in feedback.sources.values()))
        self.together = None if free else [*space, *joined]  # a user's function may join any cells

    @property
    def cells(self) -> xr.DataArray:
        """Zeros on the batch dims and ``stage``."""
        return chunks.aligned(self.model, self.fields, self.course.over)

    def _add_dims(self, scales: list[factors.Factor], feedback: feedbacks.Feedback | None, individuals: str) -> None:
        """A trial of each function shows the batch dims that it adds, such as that of a range of capacities."""
        sources = {} if feedback is None else {k: one for k, one in feedback.sources.items() if one.function}
        if not scales and not sources:
            return
        ones = (self.cells + 1).drop_vars([k for k, coord in self.cells.coords.items() if coord.chunks is not None])
        total = ones.isel({STAGE: 0}, drop=True)
        with np.errstate(all="ignore"):
            trials: list[tuple[xr.DataArray, Sequence[Hashable]]] = [(scale(total), [STAGE]) for scale in scales]
            for name, source in sources.items():
                assert source.function is not None
                others = {STAGE: self.model.stages, **self.course.over}
                returned = source.function(ones.assign_attrs({} if individuals == "1" else {"units": individuals}))
                trial = factors.numbers_from(returned, f"feedback[{name!r}]", total, others)
                feedbacks.check_units(trial, source, individuals, name)
                trials.append((trial, source.own))
        for number, (trial, own) in enumerate(trials):
            if stray := [dim for dim in trial.dims if dim in (*ENTRY, REPLICATE) and dim not in ones.dims]:
                raise DemogError(f"The result of a function in density or feedback cannot vary along {listing(stray)}.")
            if new := [dim for dim in trial.dims if dim not in (*ones.dims, *own, *self.course.dims)]:
                place = trial.isel({dim: 0 for dim in trial.dims if dim not in new}, drop=True)
                self.fields[f"dims {number}"] = Field(place.copy(data=np.zeros(place.shape)))

    def _check_lengths(self, kernels: Sequence[kernel.Kernel], cells: grid.Grid) -> None:
        for number, one in enumerate(kernels):
            length = self.fields[f"length {number}"].array
            if stray := [dim for dim in length.dims if dim in (*cells.dims, *self.course.dims)]:
                raise DemogError(
                    f"The {one.length.name} distance of a kernel cannot vary along {listing(stray)}. Give a list of "
                    "kernels, whose share= may vary from place to place and in time."
                )
            message = (
                f"The mean dispersal distance is under half a cell, whose side is {cells.widest / 1000:.3g} km. "
                "Whoever crosses into a cell counts as spread over all of it, so the grid, and not the kernel, sets "
                "the speed of spread. Use a finer grid, or wave_speed, which needs none."
            )
            short = length * one.profile.mean(len(cells.dims)) < cells.widest / 2 * (1 - 1e-9)
            self.fields[f"length {number}"] = Field(after(length, caution(short, lambda _, text=message: text)))  # type: ignore[misc]

    def apply(
        self, task: Callable[[chunks.Chunk], Mapping[str, Variable]], outputs: Sequence[Output], **options: Any
    ) -> xr.Dataset:
        """`chunks.apply_to_chunks` with these inputs."""
        return chunks.apply_to_chunks(
            self.model,
            task,
            self.fields,
            outputs,
            over=self.course.over,
            together=self.together,
            variables=self.variables,
            **options,
        )

    @property
    def shows_progress(self) -> bool:
        """Whether a bar is wanted, and the work is done now."""
        arrays = [*self.model.variables.values(), *(field.array for field in self.fields.values())]
        return self.model.progress and chunks_of(arrays) is None
