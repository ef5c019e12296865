"""The life-cycle graph."""

import itertools
from typing import Any, Unpack

import numpy as np
import xarray as xr

from xr_demog.model.find import Data, Model
from xr_demog.model.names import ENTRY, FROM
from xr_demog.model.projection_matrix import projection_matrix, summed
from xr_demog.plot import panels

# The drawing is laid out in inches. Stages stand in a column, and an arrow bulges sideways in proportion
# to its length. That gives each label its own point of a lattice, so that no two overlap.
_ROW, _BULGE, _LETTER, _LINE = 0.54, 0.31, 0.092, 0.18
_STYLES: dict[str, dict[str, Any]] = {
    "survival and growth": {"color": "0.25", "linestyle": "-"},
    "reproduction": {"color": "#c2410c", "linestyle": (0, (4, 1.5))},
}


def life_cycle(obj: Data, **layout: Unpack[panels.FacetLayout]) -> Any:
    """The life-cycle graph: the stages from the top down, with an arrow and its rate for each entry that is not 0.

    Arrows to later stages run on the left, and to earlier ones on the right. If the model has ``U`` and ``F``,
    reproduction is dashed and coloured. An unknown rate is marked "?".

    Parameters
    ----------
    **layout
        ``col=`` or ``row=``, a dim to draw a panel for each label of; or ``ax=``, the Axes to draw on.

    Examples
    --------
    >>> ax = xd.examples.killer_whale().demog.plot.life_cycle()
    """
    model = Model(obj)
    parts = [model.survival, model.reproduction] if model.has_split else [projection_matrix(model)]
    data = xr.Dataset({name: summed(model, part) for name, part in zip(_STYLES, parts, strict=False)})
    data = panels.prepare(panels.with_author_names(data, obj, FROM), ENTRY, layout)
    return panels.draw(data, _panel, _Geometry(panels.drop_absent_stages(data, ENTRY)).size, layout)


class _Geometry:
    def __init__(self, data: xr.Dataset) -> None:
        self.names = panels.wrap_labels(panels.stage_names(data, FROM))
        lines = max((name.count("\n") + 1 for name in self.names), default=1)
        self.half_width = max(0.25, _LETTER * panels.longest_line(self.names) / 2 + 0.1)
        self.half_height = _LINE * lines / 2 + 0.05
        self.row = _ROW + _LINE * (lines - 1)
        arrows = (data.to_dataarray("_part") > 0).any([d for d in ("_part", *data.dims) if d not in ENTRY])
        spans = np.subtract(*np.nonzero(arrows.transpose(*ENTRY).to_numpy()))
        if any(variable.isnull().any() for variable in data.values()) and data.sizes.keys() == set(ENTRY):
            spans = np.array([1 - len(self.names), len(self.names) - 1])
        twice = (data.to_dataarray("_part") != 0).sum("_part").transpose(..., *ENTRY).to_numpy() > 1
        self.bulge = _BULGE * (1.6 if (twice & ~np.eye(len(self.names), dtype=bool)).any() else 1)
        self.left, self.right = (self.half_width + self.bulge * (s.max(initial=0) + 1) + 0.7 for s in (spans, -spans))
        self.size = max(self.left + self.right, 3.6), self.row * len(self.names) + 0.7


def _panel(ax: Any, cell: xr.Dataset) -> None:
    from matplotlib.lines import Line2D
    from matplotlib.patches import FancyArrowPatch, FancyBboxPatch
    from matplotlib.path import Path

    cell = panels.drop_absent_stages(cell, ENTRY)
    shape = _Geometry(cell)
    scale, n = panels.text_scale(ax, shape.size), len(shape.names)
    text_style = {"ha": "center", "va": "center", "parse_math": False, "zorder": 3}
    for i, name in enumerate(shape.names):
        corner = -shape.half_width, -i * shape.row - shape.half_height
        box = FancyBboxPatch(corner, 2 * shape.half_width, 2 * shape.half_height, "round,pad=0,rounding_size=0.08")
        ax.add_patch(box).set(facecolor="#e8f0e4", edgecolor="0.3")
        ax.text(0, -i * shape.row, name, fontsize=11 * scale, **text_style)

    rates = [cell[name].transpose(*ENTRY).to_numpy() for name in cell]
    for (part, style), to, from_ in itertools.product(
        enumerate(list(_STYLES.values())[: len(rates)]), range(n), range(n)
    ):
        if (rate := rates[part][to, from_]) == 0:
            continue
        points, at = _arrow_path(shape, to, from_, is_birth=part == 1, second=part == 1 and rates[0][to, from_] != 0)
        ax.add_patch(FancyArrowPatch(path=Path(points), arrowstyle="-", linewidth=scale, **style))
        head = FancyArrowPatch(points[-3], points[-1], arrowstyle="-|>", shrinkA=0, shrinkB=0, mutation_scale=9 * scale)
        ax.add_patch(head).set(color=style["color"], linewidth=0.5 * scale)
        background = {"facecolor": "white", "edgecolor": "none", "pad": 0.8}
        label = "?" if np.isnan(rate) else panels.format_number(rate)
        ax.text(*at, label, fontsize=10 * scale, color=style["color"], bbox=background, **text_style)

    if len(rates) > 1:
        handles = [Line2D([], [], linewidth=1, **style) for style in _STYLES.values()]
        panels.legend(ax, handles, list(_STYLES), loc="upper center", bbox_to_anchor=(0.5, 0), ncols=2)
    ax.set(xlim=(-shape.left, shape.right), ylim=(-(n - 0.5) * shape.row, shape.row / 2))
    ax.set_axis_off()


def _arrow_path(
    shape: _Geometry, to: int, from_: int, *, is_birth: bool, second: bool
) -> tuple[Any, tuple[float, float]]:
    """The points of an arrow, and the place of its label. A `second` arrow between two stages bulges more."""
    start, end, along = -from_ * shape.row, -to * shape.row, np.linspace(0, 1, 61)
    if to == from_ + 1 and not is_birth:
        heights = start - shape.half_height + along * (end - start + 2 * shape.half_height)
        return np.column_stack([0 * along, heights]), (-0.28, (start + end) / 2)
    side = 1 if to < from_ or (to == from_ and is_birth) else -1
    if to == from_:
        start, end, bulge, beside = start + 0.06, end - 0.06, 0.16, 0.26
    else:
        inset = 0.8 * shape.half_height * np.sign(end - start)
        span = abs(to - from_)  # from two stages on, it has to clear the labels of the loops
        start, end, bulge, beside = start + inset, end - inset, shape.bulge * (span + second) + 0.4 * (span > 1), 0
    across = side * (shape.half_width + bulge * np.sin(np.pi * along))
    share = (1 - np.cos(np.pi * along)) / 2  # half an ellipse, so that arrows to one stage nest
    return np.column_stack([across, start + share * (end - start)]), (across[30] + side * beside, (start + end) / 2)
