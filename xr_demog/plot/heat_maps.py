"""Matrices as annotated heat maps."""

import itertools
from typing import Any, Literal, Unpack

import numpy as np
import xarray as xr

from xr_demog.analysis import reshape
from xr_demog.analysis.derivatives import ltre as comparison
from xr_demog.analysis.derivatives import sensitivity
from xr_demog.model.errors import DemogError, check_choice
from xr_demog.model.find import Data
from xr_demog.model.names import ENTRY, FROM, STAGE_DIMS
from xr_demog.plot import panels, sizes

_MAX_ANNOTATED = 16  # With more stages than this, the numbers do not fit in their squares.
_MAX_TICKS = 25
_KINDS: dict[str, Any] = {
    "A": reshape.matrix,
    "sensitivity": sensitivity.sensitivity,
    "elasticity": sensitivity.elasticity,
}


def matrix(
    obj: Data, *, kind: Literal["A", "sensitivity", "elasticity"] = "A", **layout: Unpack[panels.FacetLayout]
) -> Any:
    """A heat map of a matrix, or of its sensitivities or elasticities, with the first stage at the top left.

    Zeros are blank. Colours are on a logarithmic scale if the values span over 1,000-fold, except for elasticities.
    The kernel of an integral projection model is a surface over size, rising upwards, with a panel for each pair
    of states.

    Parameters
    ----------
    obj
        A model, or any result on ``stage_to`` and ``stage_from``.
    kind
        What to show of a model. For COMPADRE, use this in place of plotting ``elasticity()``, whose result does not
        hold the authors' names for the stages.
    **layout
        ``col=`` or ``row=``, a dim to draw a panel for each label of; or ``ax=``, the Axes to draw on.

    Examples
    --------
    >>> ax = xd.examples.teasel().demog.plot.matrix(kind="elasticity")
    """
    check_choice("kind", kind, _KINDS)
    is_result = isinstance(obj, xr.DataArray) and kind == "A" and set(ENTRY) <= set(obj.dims)
    values = obj if isinstance(obj, xr.DataArray) and is_result else _KINDS[kind](obj)
    data = panels.with_author_names(values.to_dataset(name="values"), obj, FROM)
    return _heat_map(panels.prepare(data, ENTRY, layout), layout, signed=False)


def ltre(obj: Data, **options: Any) -> Any:
    """The contributions of an LTRE: a heat map by entry, or bars by parameter. The title gives the residual.

    Parameters
    ----------
    obj
        A result of `ltre` or `stochastic_ltre`, or a model.
    **options
        For a model, the arguments of `ltre`. Also ``col=``, ``row=`` or ``ax=``, as for `matrix`.

    Examples
    --------
    >>> means = xd.examples.synthetic().sel(species="early").demog.average("year")
    >>> panels = means.demog.plot.ltre(reference="valley", dim="site", col="site")
    """
    layout: Any = {key: options.pop(key) for key in panels.FacetLayout.__annotations__ if key in options}
    given = obj
    if not (isinstance(obj, xr.Dataset) and "contribution" in obj):
        obj = comparison.ltre(obj, **options)
    elif options:
        raise DemogError(f"This is an LTRE's result already, so it takes no {next(iter(options))}=.")
    drawn = [dim for dim in obj["contribution"].dims if dim not in obj["residual"].dims or dim in STAGE_DIMS]
    data = obj[["contribution", "residual"]].rename(contribution="values")
    data = panels.prepare(panels.with_author_names(data, given, FROM) if FROM in drawn else data, drawn, layout)
    if set(drawn) == set(ENTRY):
        return _heat_map(data, layout, signed=True)

    def panel(ax: Any, cell: xr.Dataset) -> None:
        values = cell["values"].transpose(*drawn)
        places = np.ndindex(values.shape)
        names = [", ".join(str(values[d].to_numpy()[i]) for d, i in zip(drawn, at, strict=True)) for at in places]
        heights = values.to_numpy().ravel()
        ax.barh(range(len(names)), heights, color=np.where(heights < 0, "#b2182b", "#2166ac"))
        ax.set_yticks(range(len(names)), panels.wrap_labels(names, 40), parse_math=False)
        ax.axvline(0, color="0.3", linewidth=0.8)
        ax.set_xlabel(values.attrs.get("long_name", ""), parse_math=False)
        ax.set(ylim=(len(names) - 0.5, -0.5), title=_residual_title(cell))

    return panels.draw(data, panel, (6, 1.4 + 0.32 * np.prod([data.sizes[dim] for dim in drawn])), layout)


def _residual_title(cell: xr.Dataset) -> str:
    return f"residual {panels.format_number(float(cell['residual']))}" if "residual" in cell else ""


def _heat_map(data: xr.Dataset, layout: panels.FacetLayout, *, signed: bool) -> Any:
    from matplotlib import colors

    if FROM in data.xindexes:
        data = data.sel({ENTRY[0]: data[FROM].to_numpy()})
    numbers = data["values"].to_numpy()
    magnitudes = np.abs(numbers[np.isfinite(numbers) & (numbers != 0)])
    top, signed = magnitudes.max() if magnitudes.size else 1.0, signed or bool((numbers < 0).any())
    norm = colors.Normalize(-top if signed else 0, top)
    shares = "elasticity" in str(data["values"].attrs.get("long_name"))  # shares read best on a linear scale
    if not signed and not shares and magnitudes.size and top > 1e3 * magnitudes.min():
        norm = colors.LogNorm(max(magnitudes.min(), top * 1e-12), top)
    colours: dict[str, Any] = {"cmap": "RdBu" if signed else "YlGnBu", "norm": norm}
    if states := sizes.states_of(data[FROM].to_numpy()):
        if isinstance(norm, colors.LogNorm):  # the tails of densities fall without end; a root shows growth and births
            colours["norm"] = colors.PowerNorm(0.5, 0, top)

        def surfaces(ax: Any, cell: xr.Dataset) -> None:
            shown = cell["values"].transpose(*ENTRY)
            sizes.kernel(ax, shown.to_numpy(), states, shown.attrs.get("long_name", "value"), **colours)
            ax.set_title(_residual_title(cell))

        return panels.draw(data, surfaces, (6, 4.8), layout)
    names = _tick_labels(panels.drop_absent_stages(data[["values"]], ENTRY))
    side, margin = (
        float(np.clip(0.58 * len(names), 2, 0.58 * _MAX_ANNOTATED if len(names) <= _MAX_ANNOTATED else 6)),
        0.075 * panels.longest_line(names),
    )

    def panel(ax: Any, cell: xr.Dataset) -> None:
        shown = panels.drop_absent_stages(cell[["values"]], ENTRY)["values"].transpose(*ENTRY)
        values, labels = shown.to_numpy(), _tick_labels(shown)
        image = ax.imshow(np.ma.masked_equal(values, 0), origin="upper", aspect="auto", **colours)
        font = 8 * panels.text_scale(ax, (side, side))
        for (i, j), value in np.ndenumerate(values if len(values) <= _MAX_ANNOTATED else []):
            if value != 0:
                dark = np.isfinite(value) and np.dot(image.to_rgba(value)[:3], [0.3, 0.6, 0.1]) < 0.5
                text = "?" if np.isnan(value) else panels.format_number(value)
                ax.text(j, i, text, ha="center", va="center", fontsize=font, color="white" if dark else "black")
        every = -(-len(labels) // _MAX_TICKS) or 1
        ticks, text_style = range(0, len(labels), every), {"fontsize": font + 1, "parse_math": False}
        slant = (
            {"rotation": 45, "ha": "right", "rotation_mode": "anchor"}
            if panels.longest_line(labels) > 6 or every > 1
            else {}
        )
        ax.set_xticks(ticks, labels[::every], **text_style, **slant)
        ax.set_yticks(ticks, labels[::every], **text_style)
        ax.set(xlabel="from", ylabel="to", title=_residual_title(cell))
        images.append(image)

    images: list[Any] = []
    alone = layout.get("col") is None and layout.get("row") is None
    drawn = panels.draw(data, panel, (side + margin + (1.9 if alone else 1.1), side + 0.75 * margin + 1), layout)
    if images:  # All panels have one scale, so they share a colour bar.
        axes, rows = (drawn, 1) if alone else (drawn.axs, len(drawn.axs))
        figure = images[0].axes.get_figure()
        bar = figure.colorbar(images[0], ax=axes, aspect=8 * side, shrink=1 / rows, pad=0.05 if alone else 0.02)
        label = data["values"].attrs.get("long_name", "")
        bar.set_label(panels.wrap_labels([label], 30 if side < 3 else 50)[0], parse_math=False)
    return drawn


def _tick_labels(data: xr.Dataset | xr.DataArray) -> list[str]:
    """The names of the stages, on no more lines than fit between two slanting labels."""
    names = panels.stage_names(data, FROM)
    lines = 2 if len(names) <= _MAX_ANNOTATED else 1
    wrapped = (panels.wrap_labels(names, width) for width in itertools.count(24, 4))
    return next(labels for labels in wrapped if all(label.count("\n") < lines for label in labels))
