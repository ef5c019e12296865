"""Pictures for stages that are the classes of a continuous size: surfaces and curves, with a panel for each state."""

import copy
import itertools
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from xr_demog.model.names import STAGE, STEP
from xr_demog.numerics import Floats
from xr_demog.plot import panels

_MIN_CLASSES = 17  # With fewer stages than this, each is drawn and labelled by itself.
_DISCRETE_WIDTH, _GAP = 0.18, 0.1  # as shares of the width of a continuous state


class SizeState(NamedTuple):
    """One state of an integral projection model: consecutive size classes, or one discrete stage."""

    name: str
    stages: slice
    sizes: Floats | None  # the midpoints; None if it is discrete

    @property
    def edges(self) -> Floats:
        """The boundaries of the size classes."""
        if self.sizes is None:
            return np.array([-0.5, 0.5])
        half = (self.sizes[1] - self.sizes[0]) / 2
        return np.linspace(self.sizes[0] - half, self.sizes[-1] + half, len(self.sizes) + 1)

    def label_axis(self, axis: Any, suffix: str = "") -> None:
        """Write the name of the state on a matplotlib Axis."""
        if self.sizes is None:
            axis.set_ticks([0], [self.name], parse_math=False)
        else:
            axis.set_label_text(f"{self.name} size{suffix}".strip(), parse_math=False)


def states_of(labels: Any) -> list[SizeState] | None:
    """The states, if many stages are labelled by evenly spaced midpoints, alone or as "plant/2.5"; else None."""
    if len(labels) < _MIN_CLASSES or labels.dtype.kind not in "fOUT":
        return None
    pairs = [("", float(label)) if labels.dtype.kind == "f" else _split_label(str(label)) for label in labels]
    states, start = [], 0
    for name, run in itertools.groupby(pairs, key=lambda pair: pair[0]):
        sizes = np.array([size for _, size in run])
        gaps = np.diff(sizes)
        if len(gaps) and not (gaps[0] > 0 and np.allclose(gaps, gaps[0], rtol=0.01)):
            return None
        states.append(SizeState(name, slice(start, start := start + len(sizes)), sizes if len(gaps) else None))
    return states if 4 * len(states) <= len(labels) else None


def _split_label(label: str) -> tuple[str, float]:
    name, slash, size = label.rpartition("/")
    try:
        return (name, float(size)) if slash else (label, np.nan)
    except ValueError:
        return label, np.nan


def _axis_spans(states: list[SizeState], gap: float = _GAP) -> list[tuple[float, float]]:
    """The start and length of each state's share of an axis."""
    lengths = np.array([_DISCRETE_WIDTH if state.sizes is None else 1 for state in states])
    starts = np.append(0, np.cumsum(lengths + gap)[:-1])
    return [(float(a), float(b)) for a, b in np.column_stack([starts, lengths]) / (starts[-1] + lengths[-1])]


def _inset_axes(ax: Any, box: tuple[float, ...]) -> Any:
    if box == (0, 0, 1, 1):
        return ax
    ax.set_axis_off()
    return ax.inset_axes(box)


def kernel(ax: Any, values: Floats, states: list[SizeState], label: str, cmap: str, norm: Any) -> None:
    """A surface for each pair of states, with sizes rising to the right and upwards.

    With several states, each has its own scale of colour: one seed bank can outweigh a thousand entries by size.
    """
    placed, alone = list(zip(states, _axis_spans(states), strict=True)), len(states) == 1
    if not alone:
        norm, label = copy.copy(norm), f"{label}, relative to the largest in its panel"
        norm.vmin, norm.vmax = norm.vmin / norm.vmax, 1
    for (to, (bottom, height)), (origin, (left, width)) in itertools.product(placed, placed):
        own = _inset_axes(ax, (left, bottom, width, height))
        block = np.ma.masked_equal(values[to.stages, origin.stages], 0)
        if not alone and block.count():
            block = block / (top := np.abs(block).max())
            background = {"facecolor": "white", "edgecolor": "none", "pad": 1, "alpha": 0.8}
            own.text(
                0.04, 0.96, panels.format_number(top), fontsize=8, va="top", transform=own.transAxes, bbox=background
            )
        surface = own.pcolormesh(origin.edges, to.edges, block, rasterized=True, cmap=cmap, norm=norm)
        for state, axis, suffix, outer in (origin, own.xaxis, " now", not bottom), (to, own.yaxis, " next", not left):
            state.label_axis(axis, suffix) if outer else axis.set_ticks([])
    ax.get_figure().colorbar(surface, ax=ax).set_label(panels.wrap_labels([label], 50)[0], parse_math=False)


def curves(ax: Any, vectors: dict[str, Floats], states: list[SizeState]) -> None:
    """Vectors by stage as curves over size, or as bars for a discrete state. Each state has its own scale."""
    for state, (left, width) in zip(states, _axis_spans(states, 2.5 * _GAP), strict=True):
        own, handles = _inset_axes(ax, (left, 0, width, 1)), []
        for number, values in enumerate(vectors.values()):
            if state.sizes is None:
                own.bar(0.4 * number - 0.2, values[state.stages], 0.4, color=f"C{number}")
            else:
                handles += own.plot(state.sizes, values[state.stages], color=f"C{number}")
        own.set(ylim=(0, 1.15 * own.get_ylim()[1]), ylabel="" if left else "share in each class")
        state.label_axis(own.xaxis)
        if handles:
            panels.legend(own, handles, list(vectors), loc="upper center")


def totals(numbers: xr.DataArray, states: list[SizeState]) -> xr.DataArray:
    """The numbers in each state, in place of those in each stage."""
    sums = [numbers.isel({STAGE: state.stages}).sum(STAGE, min_count=1).variable for state in states]
    coords = {name: coord for name, coord in numbers.coords.items() if STAGE not in coord.dims}
    joined = xr.concat([xr.DataArray(total) for total in sums], STAGE)
    return joined.assign_coords(coords | {STAGE: [state.name or "total" for state in states]})


def size_distribution(ax: Any, numbers: xr.DataArray, time: xr.DataArray, states: list[SizeState]) -> None:
    """The distribution of sizes over time, as each class's share of its state. A discrete state is a line."""
    values = numbers.transpose(STAGE, STEP).to_numpy()
    equal_heights = [state._replace(sizes=np.zeros(2)) for state in states]
    for state, (bottom, height) in zip(states, _axis_spans(equal_heights), strict=True):
        own, block = _inset_axes(ax, (0, bottom, 0.82 if len(states) > 1 else 1, height)), values[state.stages]
        if state.sizes is None:
            own.plot(time, block[0])
            own.set_ylabel(state.name, parse_math=False)
        else:
            total = block.sum(axis=0)
            surface = own.pcolormesh(time, state.sizes, block / np.where(total > 0, total, np.nan), cmap="YlGnBu")
            state.label_axis(own.yaxis)
            place = {"cax": own.inset_axes((1.03, 0, 0.03, 1))}
            ax.get_figure().colorbar(surface, label="share in each class", **place)
        own.margins(x=0)
        own.set_xlabel("" if bottom else str(time.name), parse_math=False)
        own.tick_params(labelbottom=not bottom)
