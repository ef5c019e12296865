"""Whether the rates of a model are possible, and its meshes fine and long enough."""

import dataclasses
import math
import warnings
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import xarray as xr

import xr_demog as xd
from xr_demog_ipm.densities import LONGEST_COUNT, Custom, Floats, Lognormal
from xr_demog_ipm.flows import Flow, PartBuilder

# The widest class, in standard deviations. The mean of a normal density on the mesh is then right to 0.001 of one.
MAX_WIDTH = 1.5
MAX_EVICTED = 0.005  # the share of λ, by elasticity, that may pass beyond the limits
MAX_MISCOUNTED = 0.005  # the share of λ that the midpoint rule may add or miss, for a lognormal or a custom density


@dataclass(frozen=True)
class ModelCheck:
    """A check of the rates and meshes of U, F and C, as a function for `xarray.apply_ufunc`."""

    parts: Sequence[PartBuilder]
    by_size: Sequence[bool]

    def __call__(self, *given: Floats) -> Floats:
        """Check the rates of all flows, in order, each with any sizes on its last axis. Return 0 for each cell."""
        rates = [
            np.asarray(r if sized else np.expand_dims(r, -1), float)
            for r, sized in zip(given, self.by_size, strict=True)
        ]
        batch = np.broadcast_shapes(*(rate.shape[:-1] for rate in rates))
        if math.prod(batch):
            names = [
                (flow, name)
                for part in self.parts
                for flow in part.flows or [None]
                for name in (flow.rates if flow else [""])
            ]
            for (flow, name), rate in zip(names, rates, strict=True):
                if flow is not None:
                    _check_rate(flow, name, rate)
            with np.errstate(all="ignore"):
                self._check_limits(list(_extreme_cells(rates, batch)))
        return np.zeros(batch)

    def _check_limits(self, rates: list[Floats]) -> None:
        """Warn of evicted or miscounted mass, weighted by elasticity, since sizes that nobody reaches do not matter."""
        flows: list[tuple[Flow, list[Floats]]] = []
        rest, candidates = iter(rates), []
        for part in self.parts:
            flows += part.with_rates([next(rest) for _ in range(sum(len(flow.rates) for flow in part.flows) or 1)])
        for flow, own in flows:
            if flow.family is None or flow.classes is None:
                continue
            below, inside, above = flow.family.tails(flow.classes, *own[:-1])
            lost, whole = below + above, below + inside + above
            if isinstance(flow.family, Custom) and (empty := (whole == 0) & (own[-1] > 0)).any():
                counts = np.arange(np.floor(flow.classes.lower), flow.classes.upper + 1)[:LONGEST_COUNT, None]
                if (empty & (flow.family.density(counts, *(rate[:, None] for rate in own[:-1])) > 0).any(axis=1)).any():
                    raise xd.DemogError(
                        f"The density of {flow.name} has its mass at whole numbers, and none at the midpoints. For "
                        "counts, the midpoints must be whole numbers, as in Mesh(-0.5, 40.5, 41)."
                    )
            rescaled = flow.eviction == "truncate" or (flow.eviction == "rescale" and isinstance(flow.family, Custom))
            if rescaled and ((inside == 0) & (own[-1] > 0)).any():
                raise xd.DemogError(f"For some sizes, {flow.name} has no mass between the limits. Widen them.")
            span = f"the sizes from {flow.classes.lower:g} to {flow.classes.upper:g}"
            fate = "is lost" if flow.eviction is None else "is put back inside them"
            message = f"passes beyond {span} in {flow.name}, and {fate}, which changes λ. Widen the limits."
            candidates.append((flow, own, np.nan_to_num(lost / whole), MAX_EVICTED, message))
            if isinstance(flow.family, Custom | Lognormal):
                logs = flow.family.log_density(flow.classes.midpoints[:, None], *(rate[:, None] for rate in own[:-1]))
                miss = np.abs(flow.classes.width * np.exp(logs).sum(axis=1) - inside) / whole
                message = (
                    f"is miscounted in {flow.name}, whose density is too narrow for the classes. Use more of them."
                )
                candidates.append((flow, own, np.nan_to_num(miss), MAX_MISCOUNTED, message))
        candidates = [entry for entry in candidates if (entry[2] > entry[3]).any()]
        if not candidates or not len(rates[0]):
            return
        matrices = self._matrices(flows)
        slopes = xd.sensitivity(xr.DataArray(matrices, dims=["cell", "stage_to", "stage_from"])).to_numpy()
        roots = (matrices * slopes).sum(axis=(1, 2))
        for flow, own, share, limit, message in candidates:
            moved = self._matrices([(flow, [*own[:-1], own[-1] * share])]) * slopes
            if (worst := np.nan_to_num(moved.sum(axis=(1, 2)) / roots).max()) > limit:
                _warn(f"Up to {worst:.1%} of the population's growth {message}")

    def _matrices(self, flows: list[tuple[Flow, list[Floats]]]) -> Floats:
        """The matrices of these flows, with each density rescaled so that no mass is lost beyond the limits."""
        result = np.zeros((len(flows[0][1][0]), self.parts[0].n, self.parts[0].n))
        for flow, own in flows:
            dataclasses.replace(flow, eviction="rescale").add(result, own)
        return result


def _check_rate(flow: Flow, name: str, rate: Floats) -> None:
    lowest, highest = np.fmin.reduce(rate, None), np.fmax.reduce(rate, None)
    what = flow.name if flow.family is None else f"{name} of {flow.name}"
    if name in ("sd", "df") and lowest <= 0:
        raise xd.DemogError(f"{what} must be positive, but has the value {lowest:g}.")
    if name in ("sd", "df", "mean", "times") and np.isinf([lowest, highest]).any():
        raise xd.DemogError(f"{what} must be finite. Did an exponential overflow?")
    # The tolerance lets sensitivity(wrt=...) perturb a rate that is at its limit.
    if name == "times" and (lowest < -1e-3 or (flow.is_survival and highest > 1.001)):
        limit = "be a probability" if flow.is_survival else "not be negative"
        raise xd.DemogError(f"{what} must {limit}, but has the value {lowest if lowest < 0 else highest:g}.")
    if (
        name == "sd"
        and flow.classes
        and not isinstance(flow.family, Lognormal)
        and flow.classes.width > MAX_WIDTH * lowest
    ):
        enough = math.ceil((flow.classes.upper - flow.classes.lower) / lowest)
        _warn(
            f"The classes are {flow.classes.width:.3g} wide, and {what} is only {lowest:.3g}, so sizes stick to the "
            f"midpoints and λ is wrong. Use a mesh of {enough} classes or more."
        )


def _extreme_cells(rates: list[Floats], batch: tuple[int, ...]) -> Iterator[Floats]:
    """The rates in a few cells that have no NaN: those where the mean of some rate is least or greatest."""
    means = [rate.mean(axis=-1) for rate in rates]
    unknown = np.broadcast_to(sum(0 * mean for mean in means), batch)
    known = np.flatnonzero(unknown == 0)
    columns = [np.broadcast_to(mean, batch).flat[known] for mean in means if mean.size > 1 and known.size]
    cells = np.unique([*known[:1], *(known[pick(column)] for column in columns for pick in (np.argmin, np.argmax))])
    places = np.unravel_index(cells.astype(int), batch or (1,))
    for rate in rates:
        yield np.broadcast_to(rate, (*(batch or (1,)), rate.shape[-1]))[places]


def _warn(message: str) -> None:
    warnings.warn(message, xd.DemogWarning, stacklevel=2)
