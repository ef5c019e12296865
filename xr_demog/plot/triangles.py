"""Life histories as points in the triangle of survival, growth and fecundity."""

from collections.abc import Hashable
from typing import Any, Unpack

import numpy as np
import pandas as pd
import xarray as xr

from xr_demog.analysis.individuals.processes import PROCESS, PROCESSES, Kind, process_elasticity
from xr_demog.model.errors import DemogError, check_choice, listing, unknown
from xr_demog.model.find import Data
from xr_demog.model.labels import align_together
from xr_demog.model.running.mapping import Variable
from xr_demog.numerics import Floats
from xr_demog.plot import panels

_CORNERS = {"survival": (1.0, 0.0), "growth": (0.5, 3**0.5 / 2), "fecundity": (0.0, 0.0)}
_PLACES = np.array(list(_CORNERS.values()))
_PARTS = {
    "transition": [["stasis", "retrogression"], ["progression"], ["fecundity", "clonality"]],
    "vital_rate": [["survival"], ["growth", "shrinkage"], ["fecundity", "clonality"]],
}
_MARKERS = "o^sD"  # each with ten colours


def triangle(
    obj: Data,
    *,
    kind: Kind | None = None,
    hue: Hashable | xr.DataArray | None = None,
    **layout: Unpack[panels.FacetLayout],
) -> Any:
    """A point for each matrix, by the shares of `process_elasticity` that go to survival, growth and fecundity.

    This is the demographic triangle of Silvertown, Franco, Pisanty and Mendoza (1993). All matrices are drawn in
    one panel, unless ``col`` or ``row`` parts them. Those with no elasticities are left out, and counted in a note.

    Parameters
    ----------
    obj
        A model, or a result of `process_elasticity`.
    kind
        With ``"transition"``, the default, survival is stasis and retrogression, and growth is progression. With
        ``"vital_rate"``, growth is growth and shrinkage, each without its sign, and the three are scaled to sum
        to 1. Fecundity includes clonality in both.
    hue
        What to colour the points by: the name of a dim or coord, or a DataArray such as λ. Numbers get a colour
        bar, and other labels a legend.
    **layout
        ``col=`` or ``row=``, a dim to draw a panel for each label of; or ``ax=``, the Axes to draw on.

    Examples
    --------
    >>> ax = xd.examples.synthetic().demog.plot.triangle(hue="site")
    """
    elasticities, found = _elasticities(obj, kind)
    sizes = [abs(elasticities.sel({PROCESS: names})).sum(PROCESS, skipna=False) for names in _PARTS[found]]
    total = sizes[0] + sizes[1] + sizes[2]
    data = xr.Dataset({f"_{name}": size / total for name, size in zip(_CORNERS, sizes, strict=True)})
    colour = _hue(total, hue)
    facets = layout.get("col"), layout.get("row")
    for facet in facets:
        if facet is not None and facet not in data.dims:
            raise unknown("dim for col= or row=:", facet, list(data.dims))
    within = [dim for dim in data.dims if dim not in facets]
    data = data if colour is None else data.assign_coords(_hue=colour.variable.to_base_variable())
    data = panels.prepare(data, within, layout)

    drawn = data["_survival"].notnull()
    values = np.zeros(0) if colour is None else _flat(data, "_hue")[drawn.to_numpy().ravel()]
    graded = colour is not None and values.dtype.kind in "iuf"
    groups = [] if colour is None or graded else list(pd.unique(values))
    if len(groups) > 10 * len(_MARKERS):
        raise DemogError(f"hue has {len(groups)} labels, too many to tell apart. Use {10 * len(_MARKERS)} at most.")
    title = "" if colour is None or colour.name is None else str(colour.name)
    names = [text or "(blank)" for text in panels.wrap_labels(groups, 30)]

    def panel(ax: Any, cell: xr.Dataset) -> None:
        from matplotlib import colormaps

        shares = np.column_stack([_flat(cell, f"_{name}") for name in _CORNERS])
        known = ~np.isnan(shares[:, 0])
        x, y = (shares[known] @ _PLACES).T
        style = {"s": float(np.clip(4000 / max(len(x), 1) ** 0.75, 6, 40)), "linewidths": 0, "alpha": 0.8, "zorder": 3}
        _draw_frame(ax)
        if colour is None:
            ax.scatter(x, y, **style)
        elif graded:
            finite = values[np.isfinite(values)]
            limits = {"vmin": finite.min(), "vmax": finite.max()} if finite.size else {}
            palette = colormaps["viridis"].with_extremes(bad="0.6")
            points = ax.scatter(x, y, c=_flat(cell, "_hue")[known], cmap=palette, plotnonfinite=True, **limits, **style)
            ax.get_figure().colorbar(points, ax=ax, shrink=0.7).set_label(title, parse_math=False)
        else:
            codes = pd.Index(groups).get_indexer(pd.Index(_flat(cell, "_hue")[known]))
            handles = [
                ax.scatter(x[codes == i], y[codes == i], color=f"C{i % 10}", marker=_MARKERS[i // 10], **style)
                for i in range(len(groups))
            ]
            place = {"loc": "upper left", "bbox_to_anchor": (0.95, 1), "ncols": 1 + len(groups) // 21}
            panels.legend(ax, handles, names, markerscale=(40 / style["s"]) ** 0.5, **place)
            ax.set_anchor("W")  # Centred in its space, the triangle would push a wide legend off the figure.
        if not known.all():
            note = f"{np.count_nonzero(~known):,} of {len(known):,}\nnot defined"
            ax.text(-0.12, 0.97, note, fontsize=8, color="0.4", va="top")

    extra = 0.9 if graded else (0.5 + 0.075 * panels.longest_line(names)) * (1 + len(groups) // 21) if groups else 0
    return panels.draw(data, panel, (5 + extra, 4.5), layout)


def _elasticities(obj: Data, kind: Kind | None) -> tuple[xr.DataArray, str]:
    if kind is not None:
        check_choice("kind", kind, PROCESSES)
    if not isinstance(obj, xr.DataArray) or PROCESS not in obj.dims:
        return process_elasticity(obj, kind=kind or "transition"), kind or "transition"
    given = set(obj[PROCESS].to_numpy().tolist())
    fitting = [name for name, processes in PROCESSES.items() if set(processes) == given and kind in (None, name)]
    if not fitting:
        raise DemogError(
            f"The triangle needs the processes {listing(PROCESSES[kind or 'transition'])}, but got: "
            f"{listing(obj[PROCESS].to_numpy())}. Pass a whole result of process_elasticity, without kind=."
        )
    return obj, fitting[0]


def _hue(cells: xr.DataArray, hue: Hashable | xr.DataArray | None) -> xr.DataArray | None:
    if hue is None:
        return None
    if not isinstance(hue, xr.DataArray):
        choices = list(dict.fromkeys([*cells.dims, *cells.coords]))
        if not isinstance(hue, Hashable) or hue not in choices:
            raise unknown("dim or coord for hue=:", hue, choices)
        return cells[hue]
    if stray := [dim for dim in hue.dims if dim not in cells.dims]:
        raise DemogError(
            f"hue needs one value for each matrix, but varies along {listing(stray)}. Select one of those."
        )
    return align_together({"the model": cells, "hue": hue})["hue"]


def _flat(data: xr.Dataset, name: str) -> Any:
    sizes = data["_survival"].sizes
    variable: Variable = data.variables[name]
    return variable.set_dims(sizes).transpose(*sizes).to_numpy().ravel()


def _draw_frame(ax: Any) -> None:
    """The sides, and a grid. Each side is the scale of the corner that it runs to, anticlockwise."""
    ax.set(aspect=1, xlim=(-0.13, 1.13), ylim=(-0.15, 0.98))
    ax.set_axis_off()
    ax.plot(*_PLACES[[0, 1, 2, 0]].T, color="0.2", linewidth=1)
    for i, name in enumerate(_CORNERS):
        corner, origin, other = _PLACES[i], _PLACES[i - 1], _PLACES[i - 2]
        outward: Floats = origin - other  # along the lines of equal share
        for share in 0.2, 0.4, 0.6, 0.8:
            tick = origin + share * (corner - origin)
            ends = np.array([tick + 0.02 * outward, other + share * (corner - other)])
            ax.plot(*ends.T, color="0.8", linewidth=0.6, zorder=1)
            ax.text(*(tick + 0.055 * outward), f"{share:g}", fontsize=8, color="0.3", ha="center", va="center")
        middle = (corner + origin) / 2
        angle = (0, -60, 60)[i]
        label = f"{name} →" if i == 0 else f"← {name}"
        place = middle + 0.135 * (middle - other)
        ax.text(*place, label, rotation=angle, rotation_mode="anchor", ha="center", va="center")
