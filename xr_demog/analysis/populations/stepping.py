"""One step for all the populations of a chunk: density, then births and deaths, then dispersal, then ceilings."""

import functools
import itertools
from collections.abc import Hashable
from typing import Any

import numpy as np
import xarray as xr

from xr_demog.analysis.populations.cells import Cells
from xr_demog.analysis.populations.course import Moment
from xr_demog.analysis.populations.drawing import Drawing, can_occur
from xr_demog.analysis.populations.forces import Plan
from xr_demog.analysis.populations.matrices import Slabs, Stored
from xr_demog.analysis.populations.responses import Causes, Responses
from xr_demog.analysis.space.movement import Movement
from xr_demog.kernels import Bools, Floats, Ints
from xr_demog.kernels.dynamics import sequences
from xr_demog.kernels.machine import meter
from xr_demog.kernels.populations import ceilings, step
from xr_demog.kernels.populations.flows import Flows, Layout
from xr_demog.kernels.populations.luck import Luck
from xr_demog.kernels.populations.step import Crowding, Movers, State
from xr_demog.model.chunks import Chunk
from xr_demog.model.errors import DemogError, listing
from xr_demog.model.names import REPLICATE, STAGE, STEP
from xr_demog.model.running import threads

FEW = 1e-100  # stands for nobody, where a rate is 0/0 or the logarithm of 0
_TASK = 2**15  # populations
_PARAMETERS = ("value", "weights", "share", "length")  # how the names of their fields begin


class Populations:
    """The replicates in the cells of a chunk. Its fields are those of `Forces`, and for chance those of `runs`."""

    def __init__(self, chunk: Chunk, plan: Plan, replicates: range | None = None, budget: int | None = None) -> None:
        self.chunk, self.plan, self.fields = chunk, plan, chunk.fields
        self.cells = cells = Cells(chunk, plan.space, replicates)
        births = [plan.demographic and part != "U" for part in plan.parts]
        self.layout = Layout(births, plan.regulated, plan.dispersed)
        self.slabs = Slabs(chunk.model, cells, plan.course, self.layout)
        self.stored = Stored(self.slabs, plan.parts, 0 if plan.feedback else budget)
        self.responses = Responses(chunk, plan, cells, self.values) if plan.feedback or plan.factors else None
        self.fates = self._streams("fates") if plan.demographic else None
        self._constant: dict[str, Floats] = {}
        self._drawn = Drawing(cells, plan.course, self.fields) if plan.course.drawn else None
        self.first = self.moment(0)
        self.present, known = self._survey()
        self.known = known & self._has_parameters(self.first)
        if self._drawn is not None:
            self.known &= ~np.isnan(cells.flat(self.fields["laws"][..., 0, -1])) & ~self._may_draw_a_gap()
        lengths = [self.values(f"length {k}", self.first) for k in range(len(plan.profiles))]
        self.movement = None if plan.grid is None else Movement(plan.grid, plan.profiles, lengths)

    def _streams(self, name: str) -> Any:
        streams = self.cells.flat(self.fields[name], full=True)
        sequences.branch(streams, self.cells.flat(xr.Variable(REPLICATE, np.array(self.cells.replicates)), full=True))
        return streams

    def moment(self, step: int) -> Moment:
        """Ask for the steps in order, since the environment of one may depend on the last."""
        if self._drawn is None:
            return Moment(step, dict.fromkeys(self.plan.course.dims, step))
        return Moment(step, {STEP: step, **self._drawn.places(step + 1)})

    def _survey(self) -> tuple[Bools, Bools]:
        """The stages of each population, and whether its first matrix is known."""
        n, repeats = len(self.chunk.model.stages), len(self.cells.replicates)
        present = np.zeros((n, repeats, self.cells.count // repeats), np.bool_)

        def note(flows: Flows, _: int, environment: Ints) -> None:
            own = environment.reshape(repeats, -1)[:, flows.cells] if len(environment) > 1 else environment[:, None]
            known = flows.known[own, np.arange(len(flows.cells))]
            for stage in flows.stages:
                present[stage][:, flows.cells] = known

        self.stored.visit(self.first, note)
        return present.reshape(n, -1), present.any(axis=0).ravel()

    def values(self, name: str, moment: Moment) -> Floats:
        """A parameter at one step, as (populations) or (stages, populations). It is 0 for absent stages."""
        if name in self._constant:
            return self._constant[name]
        variable = moment.of(self.fields[name])
        values = self.cells.flat(variable, [STAGE] if STAGE in variable.dims else [])
        if STAGE in variable.dims and np.isnan(values).any():
            values = np.where(self.present, values, 0)
        if variable is self.fields[name]:
            self._constant[name] = values
        return values

    def _may_draw_a_gap(self) -> Bools:
        """Whether a parameter is unknown in an environment that can occur, be that drawn with this seed or not."""
        over, found = self.plan.course.over, np.zeros(self.cells.count, np.bool_)
        sizes = {dim: len(labels) for dim, labels in over.items()}
        gaps = [field.isnull() for name, field in self.fields.items() if name.startswith(_PARAMETERS)]
        for gap in [gap for gap in gaps if {*gap.dims} & {*over} and gap.any()]:
            laws = self.fields["laws"]
            possible = can_occur(laws.data).reshape(*laws.shape[:-2], *sizes.values())
            met = gap & xr.Variable([*laws.dims[:-2], *over], possible)
            met = met.any([dim for dim in met.dims if dim in self.plan.course.dims])
            by_stage = self.cells.flat(met, [STAGE] if STAGE in met.dims else [])
            found |= (by_stage & self.present).any(axis=0)
        return found

    def _has_parameters(self, moment: Moment, *, changing: bool = False) -> Bools:
        known = np.ones(1, np.bool_)
        for name in self.fields:
            if name.startswith(_PARAMETERS) and not (changing and name in self._constant):
                known = known & ~np.isnan(np.atleast_2d(self.values(name, moment))).any(axis=0)
        return known

    def start(self) -> State:
        """At step 0."""
        numbers = np.where(self.present, self.cells.flat(self.fields["n0"], [STAGE]), 0)
        known = self.known & ~np.isnan(numbers).any(axis=0)
        return State(np.where(known, numbers, 0), known)

    def rules(self, moment: Moment) -> tuple[Crowding, ceilings.Ceilings]:
        """The parameters of the rules at one step."""
        if moment.step and all(
            name in self._constant for name in self.fields if name.startswith(("value", "weights "))
        ):
            return self._first_rules
        return self._rules(moment)

    @functools.cached_property
    def _first_rules(self) -> tuple[Crowding, ceilings.Ceilings]:
        return self._rules(self.first)

    def _rules(self, moment: Moment) -> tuple[Crowding, ceilings.Ceilings]:
        kinds, n = self.plan.kinds, len(self.present)
        values, weights = (
            [self.values(f"{name} {k}", moment) for k in range(len(kinds))] for name in ("value", "weights")
        )
        factors, caps = ([k for k, kind in enumerate(kinds) if (kind == "ceiling") == cap] for cap in (False, True))

        def stacked(arrays: list[Floats], *shape: int) -> Floats:
            return np.stack(np.broadcast_arrays(*arrays)) if arrays else np.empty((0, *shape))

        ricker = np.array([kinds[k] == "ricker" for k in factors], np.bool_)
        return (
            Crowding(ricker, stacked([values[k] * weights[k] for k in factors], n, 1), np.empty((0, 1))),
            ceilings.Ceilings(stacked([values[k] for k in caps], 1), stacked([weights[k] for k in caps], n, 1)),
        )

    def step(self, now: State, moment: Moment, numbers: Floats | None = None, *, signed: bool = False) -> State:
        """The next state. Its `numbers` may be given, as zeros. If they are `signed`, they are any vector."""
        crowding, caps = self.rules(moment)
        now = now._replace(known=now.known & self._has_parameters(moment, changing=True))
        shares = [np.nan_to_num(self.values(f"share {k}", moment)) for k in range(len(self.plan.profiles))]
        occasions = 1 + len(self.layout.routes) * len(shares) + len(caps.capacity)
        luck = None if self.fates is None else Luck(self.fates, moment.step * occasions)
        then = State(np.zeros(now.numbers.shape) if numbers is None else numbers, np.zeros_like(now.known))
        movers = Movers(
            np.zeros((len(self.layout.routes), self.cells.count)), np.zeros(len(self.layout.routes), np.bool_)
        )

        if self.responses is None:
            self.advance(now, then, movers, moment, crowding, None, luck)
        else:
            self._respond(now, then, movers, moment, crowding, luck)
        if self.movement is not None:
            for number in np.flatnonzero(movers.taken):
                route = self.layout.routes[number]
                moving, target = movers.numbers[number], then.numbers[route.stage]
                if luck is None:
                    self.movement.expected(route, moving, shares, target, signed=signed)
                else:
                    own = luck._replace(occasion=luck.occasion + 1 + int(number) * len(shares))
                    self.movement.individuals(route, moving, shares, target, own)
                if not (habitable := then.known & self.present[route.stage]).all():
                    target[~habitable] = 0
        if len(caps.capacity):
            own_luck = luck and luck._replace(occasion=luck.occasion + occasions - len(caps.capacity))
            tasks = [range(first, min(first + _TASK, self.cells.count)) for first in range(0, self.cells.count, _TASK)]
            threads.each(lambda some: ceilings.cap(then.numbers, caps, some, own_luck), tasks)
        return then

    def run_ahead(self, numbers: Floats) -> Ints | None:
        """Fill in all the steps of a plain projection, a slab at a time, so that its entries stay in the cache.

        This gives the number of steps for which each population is known; or None, where they must keep in step.
        """
        slabs = sorted(self.stored.kept or [], key=lambda flows: flows.cells[0])
        steady = all(name in self._constant for name in self.fields if name.startswith(_PARAMETERS))
        apart = all(one.cells[-1] < other.cells[0] for one, other in itertools.pairwise(slabs))
        if (
            len(slabs) < 2
            or not (steady and apart)
            or self.responses
            or self.plan.space
            or REPLICATE in self.cells.sizes
        ):
            return None
        (crowding, caps), (numbers[0], start) = self.rules(self.first), self.start()
        known, lasts, stopped = np.array([start, start]), start.astype(np.int64), meter.current()
        nobody = Movers(np.zeros((0, len(start))), np.zeros(0, np.bool_))

        def run(flows: Flows) -> None:
            own = range(flows.cells[0], flows.cells[-1] + 1)
            for t in range(len(numbers) - 1):
                now, then = (State(numbers[k], known[k % 2]) for k in (t, t + 1))
                step.advance(flows, 1, np.array([t * self.stored.changes]), crowding, now, then, nobody, None)
                if len(caps.capacity):
                    ceilings.cap(then.numbers, caps, own, None)
                lasts[own.start : own.stop] += then.known[own.start : own.stop]
                if stopped[meter.STOP]:
                    return

        threads.each(run, slabs)
        threads.check_stopped()
        return lasts

    def _respond(
        self, now: State, then: State, movers: Movers, moment: Moment, crowding: Crowding, luck: Luck | None
    ) -> None:
        """Where the functions give NaN for empty stages, as a sex ratio does, they are asked again about very few."""
        assert self.responses is not None
        seen = np.where(self.present & ~now.numbers.any(axis=0), FEW, now.numbers)
        self.advance(now, then, movers, moment, crowding, self.responses.causes(seen, now.known, moment), luck)
        if (failed := now.known & ~then.known & (self.present & (seen == 0)).any(axis=0)).any():
            seen = np.where(self.present & failed & (seen == 0), FEW, seen)
            self.advance(now, then, movers, moment, crowding, self.responses.causes(seen, now.known, moment), luck)

    def advance(
        self,
        now: State,
        then: State,
        movers: Movers,
        moment: Moment,
        crowding: Crowding,
        causes: Causes | None,
        luck: Luck | None = None,
    ) -> None:
        """Births, deaths and growth."""
        parts = None
        if self.responses is not None and causes is not None:
            scale = self.responses.scale(causes, moment)
            if np.isnan(scale).any():
                now = now._replace(known=now.known & ~(np.isnan(scale) & self.present).any(axis=0))
            crowding = crowding._replace(scale=scale)

        def visitor(flows: Flows, repeats: int, environment: Ints) -> None:
            same = self._with_these_stages(flows, now.known) if self.stored.kept is None else now.known
            step.advance(flows, repeats, environment, crowding, now._replace(known=same), then, movers, luck)

        try:
            parts = self.responses.matrices(causes, moment) if self.responses and causes is not None else None
            if parts is not None:
                self.slabs.visit(parts, moment, visitor)
        except DemogError as error:
            raise DemogError(f"At step {moment.step}, with the numbers fed back: {error}") from error
        if parts is None:
            self.stored.visit(moment, visitor)

    def _with_these_stages(self, flows: Flows, known: Bools) -> Bools:
        """A population whose matrix has other stages than at first is not known any more."""
        stages = np.zeros((len(self.present), 1), np.bool_)
        stages[flows.stages] = True
        if not (other := (self.present[:, flows.cells] != stages).any(axis=0)).any():
            return known
        known, cells = known.copy(), self.cells.count // len(self.cells.replicates)
        known.reshape(-1, cells)[:, flows.cells[other & self.present[:, flows.cells].any(axis=0)] % cells] = False
        return known

    def check_apart(self, now: State, dims: list[Hashable], fix: str) -> None:
        """Refuse functions by which the numbers at one place along these dims act on those at another."""
        dims = [dim for dim in dims if self.cells.sizes.get(dim, 1) > 1]
        if self.responses is None or not dims:
            return
        responses, crowding = self.responses, self.rules(self.first)[0]

        def outcome(numbers: Floats) -> Floats:
            causes = responses.causes(numbers, now.known, self.first)
            then = State(np.zeros(numbers.shape), np.zeros_like(now.known))
            movers = Movers(
                np.zeros((len(self.layout.routes), self.cells.count)), np.zeros(len(self.layout.routes), np.bool_)
            )
            self.advance(now._replace(numbers=numbers), then, movers, self.first, crowding, causes)
            return np.vstack(
                [then.numbers, movers.numbers, *(c.values.reshape(-1, self.cells.count) for c in causes.values())]
            )

        numbers = now.numbers + self.present * np.maximum(1e-6 * now.numbers.sum(axis=0), 1e-6)
        before, fewer = outcome(numbers), np.linspace(0.5, 0.9, len(numbers))[:, None]
        for dim in dims:
            for parity in 0, 1:
                changed = self.cells.flat(xr.Variable([dim], np.arange(self.cells.sizes[dim]) % 2 == parity), full=True)
                after = outcome(np.where(changed, fewer * numbers, numbers))
                if (np.abs(after - before) > 1e-11 * np.abs(before))[:, ~changed].any():
                    raise DemogError(
                        f"Through density or feedback, the numbers at one place along {listing([dim])} act on those at "
                        f"another, as with n.sum() or N.mean() over all dims. {fix}"
                    )
