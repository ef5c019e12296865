"""What all pictures share: one panel or a grid of them, and labels that stay plain text."""

import textwrap
from collections.abc import Callable, Collection, Hashable, Iterable
from typing import Any, TypedDict

import numpy as np
import xarray as xr

from xr_demog.model.errors import DemogError, check_choice, listing, require, show, unknown
from xr_demog.model.labels import with_plain_labels
from xr_demog.model.names import AUTHORS_NAMES, STAGE


class FacetLayout(TypedDict, total=False):
    """The Axes to draw on, or the dims to draw a grid of panels along."""

    ax: Any
    col: Hashable
    row: Hashable
    col_wrap: int


def prepare(
    data: xr.Dataset, drawn: Collection[Hashable], layout: FacetLayout, *, free_hue: bool = False
) -> xr.Dataset:
    """Check that each dim is drawn within a panel or has a panel for each label, and load the data.

    `drawn` are the dims within a panel. `free_hue` says that the picture has a ``hue=`` which could take one more.
    """
    require("matplotlib", extra="plot", purpose="Plotting")
    for key in layout:
        check_choice("option", key, FacetLayout.__annotations__)
    batch = [dim for dim in data.dims if dim not in drawn]
    facets = [dim for dim in (layout.get("col"), layout.get("row")) if dim is not None]
    for dim in facets:
        if dim not in batch:
            raise unknown("dim for col= or row=:", dim, batch)
    if facets and layout.get("ax") is not None:
        raise DemogError("ax= is for one panel, so it cannot go with col= or row=.")
    if left := [dim for dim in batch if dim not in facets and data.sizes[dim] != 1]:
        dim = left[0]
        by_label = dim in data.xindexes and data[dim].dtype.kind != "f"
        ways = [f"select one with .sel({dim}=...)" if by_label else f"select one by position with .isel({dim}=0)"]
        if layout.get("ax") is None and len(facets) < 2:
            ways.append(f"draw a panel for each with {'col' if layout.get('col') is None else 'row'}={dim!r}")
        ways += [f"draw a curve for each with hue={dim!r}"] * free_hue
        raise DemogError(
            f"A panel shows one population, but the data vary along {listing(left)}. You can {', or '.join(ways)}."
        )
    return with_plain_labels(data).isel({dim: 0 for dim in batch if dim not in facets}).compute()


def draw(
    data: xr.Dataset, panel: Callable[[Any, xr.Dataset], None], size: tuple[float, float], layout: FacetLayout
) -> Any:
    """Call ``panel(ax, cell)`` for each cell of prepared data, in panels of `size` inches."""
    import matplotlib.pyplot as plt
    from xarray.plot import FacetGrid

    def fill(ax: Any, cell: xr.Dataset) -> None:
        if any(variable.notnull().any() for variable in cell.values()):
            panel(ax, cell)
        else:
            ax.text(0.5, 0.5, "missing or undefined", ha="center", va="center", color="0.4", transform=ax.transAxes)
            ax.set_axis_off()

    col, row = layout.get("col"), layout.get("row")
    if col is None and row is None:
        ax = layout.get("ax") or plt.subplots(figsize=size, layout="constrained")[1]
        fill(ax, data)
        return ax
    labels = {dim: data.get_index(dim).to_flat_index() for dim in (row, col) if dim is not None}
    frame = xr.DataArray(
        np.zeros([len(index) for index in labels.values()]), {d: i.to_numpy() for d, i in labels.items()}, list(labels)
    )
    grid = FacetGrid(frame, col, row, layout.get("col_wrap"), False, False, size=size[1], aspect=size[0] / size[1])
    grid.fig.set_layout_engine("constrained")
    for ax in grid.axs.flat[frame.size :]:
        ax.set_visible(False)
    for ax, place in zip(grid.axs.flat, np.ndindex(frame.shape), strict=False):
        cell = dict(zip(labels, place, strict=True))
        fill(ax, data.isel(cell))
        names = [f"{dim} = {_label_text(frame[dim].to_numpy()[i])}" for dim, i in cell.items()]
        title = (", " if len(", ".join(names)) <= 10 * size[0] else "\n").join(names)  # ten letters to an inch
        ax.set_title("\n".join(filter(None, [title, ax.get_title()])), fontsize="medium", parse_math=False)
    return grid


def _label_text(label: object) -> str:
    if isinstance(label, np.datetime64):
        return show(label)
    return f"{label:g}" if isinstance(label, float) else str(label)


def with_author_names(data: xr.Dataset, obj: xr.Dataset | xr.DataArray, dim: Hashable) -> xr.Dataset:
    """The data with the names that the authors of each model gave its stages, if `obj` has them, along `dim`."""
    if AUTHORS_NAMES not in obj.coords or STAGE not in obj[AUTHORS_NAMES].dims:
        return data
    names = obj[AUTHORS_NAMES].reset_coords(drop=True).rename({STAGE: dim})
    if not set(names.dims) <= set(data.dims) or not data.get_index(dim).isin(names.get_index(dim)).all():
        return data
    return data.assign_coords({AUTHORS_NAMES: names.sel({dim: data[dim].to_numpy()}).variable})


def stage_names(data: xr.Dataset | xr.DataArray, dim: Hashable) -> list[Any]:
    """The authors' name for each stage, or else its label. If the models differ, the longest name is taken."""
    labels = list(data[dim].to_numpy())
    if AUTHORS_NAMES not in data.coords or dim not in data[AUTHORS_NAMES].dims:
        return labels
    rows = data[AUTHORS_NAMES].transpose(dim, ...).to_numpy()
    given = [max((name for name in np.ravel(row) if isinstance(name, str)), key=len, default="") for row in rows]
    return [name.strip() or label for name, label in zip(given, labels, strict=True)]


def wrap_labels(labels: Iterable[object], width: int = 24) -> list[str]:
    """Labels as text, long ones on several lines."""
    return [textwrap.fill(_label_text(label), width, break_long_words=False) for label in labels]


def longest_line(labels: Iterable[str]) -> int:
    """The characters in the longest line of some labels."""
    return max((len(line) for label in labels for line in label.splitlines()), default=1)


def format_number(value: float) -> str:
    """A number in few characters."""
    if value == 0 or 1e-3 <= abs(value) < 1e5:
        return f"{value:.0f}" if abs(value) >= 100 else f"{value:.3g}" if abs(value) >= 0.1 else f"{value:.2g}"
    return f"{value:.1e}".replace(".0e", "e").replace("e-0", "e-").replace("e+0", "e").replace("e+", "e")


def legend(ax: Any, handles: list[Any], labels: list[str], **options: Any) -> None:
    """A legend whose labels are taken literally, even with a leading underscore."""
    box = ax.legend(handles, ["x"] * len(handles), frameon=False, fontsize="small", **options)
    box.get_title().set_parse_math(False)
    for text, label in zip(box.get_texts(), labels, strict=True):
        text.set(text=label, parse_math=False)


def drop_absent_stages(cell: xr.Dataset, dims: Iterable[Hashable]) -> xr.Dataset:
    """The cell without its absent stages."""
    dims, known = list(dims), cell.notnull().to_dataarray("_variable")
    used = np.logical_or.reduce([known.any([d for d in known.dims if d != dim]).to_numpy() for dim in dims])
    return cell.isel(dict.fromkeys(dims, used))


def text_scale(ax: Any, size: tuple[float, float]) -> float:
    """The factor, at most 1, by which to shrink text when the Axes is smaller than `size` inches."""
    figure = ax.get_figure()
    inches = ax.get_position().size * figure.bbox.size / figure.dpi
    return float(min(1, *(1.3 * inches / size)))
