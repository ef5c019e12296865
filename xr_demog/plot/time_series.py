"""Plots of abundance and extinction risk over time."""

import functools
from collections.abc import Hashable
from typing import Any, Unpack

import numpy as np
import xarray as xr

from xr_demog.analysis.simulation.api import project
from xr_demog.model.errors import DemogError, unknown
from xr_demog.model.find import Data
from xr_demog.model.names import INTERVAL, QUANTILE, REPLICATE, STAGE, STEP
from xr_demog.plot import panels, sizes

_LOG_AXIS_RATIO = 30  # a stage that peaks this many times lower than another cannot be read on a linear axis


def projection(
    obj: Data, n0: Any = None, *, log: bool | None = None, total: bool = False, surface: bool = False, **options: Any
) -> Any:
    """The numbers in each stage over time. Replicates are shown by their median, in a band from 5% to 95%.

    Parameters
    ----------
    obj
        A result of `project` or `simulate`, perhaps summed over stages; or a model.
    log
        Whether the numbers are on a logarithmic axis. By default they are if one stage, such as the seeds, would hide
        the others, or if the total changes more than 1,000-fold.
    total
        Add a line for the sum of the stages.
    surface
        Stages that are classes of a continuous size are shown as a total for each state. With this, the
        distribution of sizes is shown instead, as a surface over time; for replicates, that of their mean.
    n0, **options
        For a model, the arguments of `project`. Also ``col=``, ``row=`` or ``ax=``, as for `matrix`.

    Examples
    --------
    >>> ax = xd.examples.teasel().demog.plot.projection({"seed": 1000}, steps=10, total=True)
    """
    layout: Any = {key: options.pop(key) for key in panels.FacetLayout.__annotations__ if key in options}
    if n0 is not None:
        obj = project(obj, n0, **options)
    elif options or not isinstance(obj, xr.DataArray) or STEP not in obj.dims:
        raise DemogError("Plot a result of project or simulate as it is, or pass a model with n0 and steps=.")
    assert isinstance(obj, xr.DataArray)
    numbers = obj if STAGE in obj.dims else obj.drop_vars(STAGE, errors="ignore").expand_dims({STAGE: ["total"]})
    states = sizes.states_of(numbers[STAGE].to_numpy())
    if surface and not states:
        raise DemogError("surface=True needs stages that are the classes of a continuous size.")
    numbers = sizes.totals(numbers, states) if states and not surface else numbers
    data = panels.prepare(numbers.to_dataset(name="numbers"), [REPLICATE, STEP, STAGE], layout)
    time = _time(data)
    if states and surface:

        def size_distribution(ax: Any, cell: xr.Dataset) -> None:
            shown = cell["numbers"]
            sizes.size_distribution(ax, shown.mean(REPLICATE) if REPLICATE in shown.dims else shown, time, states)

        return panels.draw(data, size_distribution, (6.5, 2 + 1.8 * len(states)), layout)

    def panel(ax: Any, cell: xr.Dataset) -> None:
        shown = panels.drop_absent_stages(cell, [STAGE])["numbers"].transpose(STAGE, ..., STEP)
        curves, names, colors = list(shown.to_numpy()), panels.stage_names(shown, STAGE), _palette(len(shown))
        totals, peaks = np.sum(curves, axis=0), [peak for curve in curves if (peak := np.nanmax(curve)) > 0]
        if total and len(curves) > 1:
            curves, names, colors = [*curves, totals], [*names, "total"], [*colors, "black"]
        wide = np.nanmax(totals) > 1e3 * np.nanmin(totals) > 0 or max(peaks, default=0) > _LOG_AXIS_RATIO * min(
            peaks, default=0
        )
        if wide if log is None else log:
            ax.set_yscale("log", nonpositive="mask")
        lines = []
        for values, color in zip(curves, colors, strict=True):
            if values.ndim > 1:
                low, values, high = np.quantile(values, [0.05, 0.5, 0.95], axis=0, method="nearest")
                floor = np.min(high[high > 0], initial=1) / 2 if ax.get_yscale() == "log" else 0
                ax.fill_between(time, np.where(low > 0, low, floor), high, color=color, alpha=0.2, linewidth=0)
            alone = np.convolve(values > 0, [1, 0, 1], "full")[1:-1] == 0  # a log axis leaves out the zeros around it
            lines += ax.plot(
                time,
                values,
                color=color,
                **({"marker": ".", "markevery": alone} if alone.any() and ax.get_yscale() == "log" else {}),
            )
        _label_time(ax, time)
        ax.set_ylabel("abundance" + ", median and 5–95%" * (REPLICATE in shown.dims))
        _legend(ax, lines, panels.wrap_labels(names, 40))

    longest = panels.longest_line(panels.wrap_labels(panels.stage_names(data, STAGE), 40))
    return panels.draw(data, panel, (5.4 + 0.07 * longest, 3.8), layout)


def extinction(obj: Data, *, hue: Hashable = None, **layout: Unpack[panels.FacetLayout]) -> Any:
    """The cumulative risk of quasi-extinction over time, in a band of two standard errors of the simulation.

    Parameters
    ----------
    obj
        A result of `quasi_extinction`, or its ``probability``.
    hue
        A dim, such as sites or thresholds, that gets a curve for each of its labels.
    **layout
        ``col=`` or ``row=``, a dim to draw a panel for each label of; or ``ax=``, the Axes to draw on.

    Examples
    --------
    >>> plants = xd.examples.synthetic().sel(species="early")
    >>> risk = plants.demog.quasi_extinction([100, 40, 20], dim="year", threshold=20, steps=20, seed=1)
    >>> ax = risk.demog.plot.extinction(hue="site")
    """
    given = obj.to_dataset(name="probability") if isinstance(obj, xr.DataArray) else obj
    if "probability" not in given or STEP not in given["probability"].dims or STAGE in given["probability"].dims:
        raise DemogError("Plot a result of quasi_extinction: ds.demog.quasi_extinction(...).demog.plot.extinction().")
    given = given[[name for name in ("probability", "standard_error") if name in given]]
    data, time, names = _with_hue(given, hue, [STEP], layout)
    panel = functools.partial(_draw_risk, time=time, names=names, hue=hue)
    return panels.draw(data, panel, (5.4 + 0.07 * panels.longest_line(names), 3.8), layout)


def viability(obj: xr.Dataset, *, hue: Hashable = None, log: bool = False, **layout: Unpack[panels.FacetLayout]) -> Any:
    """The size of a population over time and, beside it, its risk of quasi-extinction as `extinction` draws it.

    The size is a line for the median, or for the mean if that is not among the quantiles, in a band from the lowest
    quantile to the highest. This returns the two Axes, or for ``col=`` or ``row=`` the FacetGrid.

    Parameters
    ----------
    obj
        A result of `xr_demog.viability`.
    hue
        A dim, such as management plans, that gets a colour for each of its labels.
    log
        Whether the sizes are on a logarithmic axis.
    **layout
        ``col=`` or ``row=``, a dim to draw a pair of panels for each label of; or ``ax=``, an Axes to divide in two.

    Examples
    --------
    >>> plants = xd.examples.synthetic().sel(species="early")
    >>> future = plants.demog.viability([100, 40, 20], dim="year", threshold=20, steps=20, seed=1)
    >>> sizes, risks = future.demog.plot.viability(hue="site")
    """
    needed = ["probability", "standard_error", "mean_size", "size"]
    if not isinstance(obj, xr.Dataset) or not set(needed) <= set(obj.data_vars) or STEP not in obj.dims:
        raise DemogError("Plot a result of viability: ds.demog.viability(...).demog.plot.viability().")
    given = obj[needed] if QUANTILE in obj.dims else obj[needed].assign(size=obj["size"].expand_dims(QUANTILE))
    data, time, names = _with_hue(given, hue, [STEP, QUANTILE], layout)
    levels, pairs = data[QUANTILE].to_numpy(), []
    label = "median size" if 0.5 in levels else "mean size"
    label += f", and {100 * levels.min():g}–{100 * levels.max():g}%" if len(levels) > 1 else ""

    def panel(ax: Any, cell: xr.Dataset) -> None:
        ax.set_axis_off()
        grid = ax.get_subplotspec().subgridspec(1, 2)
        left, right = (ax.figure.add_subplot(place) for place in grid)
        cell = cell.transpose(..., STEP)
        middles = np.atleast_2d(
            cell["size"].isel({QUANTILE: list(levels).index(0.5)}) if 0.5 in levels else cell["mean_size"]
        )
        for number, (middle, color) in enumerate(zip(middles, _palette(len(middles)), strict=True)):
            if len(levels) > 1:
                ends = (
                    np.atleast_2d(cell["size"].isel({QUANTILE: k}))[number] for k in (levels.argmin(), levels.argmax())
                )
                left.fill_between(time, *ends, color=color, alpha=0.2, lw=0)
            left.plot(time, middle, color=color)
        left.set(ylabel=label, **({"yscale": "log"} if log else {"ylim": (0, None)}))
        _label_time(left, time)
        _draw_risk(right, cell, time, names, hue)
        pairs.append((left, right))

    drawn = panels.draw(data, panel, (9 + 0.07 * panels.longest_line(names), 3.6), layout)
    return drawn if hasattr(drawn, "axs") else pairs[0] if pairs else (drawn, drawn)


def _with_hue(
    given: xr.Dataset, hue: Hashable, drawn: list[Hashable], layout: panels.FacetLayout
) -> tuple[xr.Dataset, xr.DataArray, list[str]]:
    """The prepared data, its times, and the name of each curve along `hue`."""
    if hue is not None and hue not in (batch := [dim for dim in given.dims if dim not in drawn]):
        raise unknown("dim for hue=:", hue, batch)
    if hue is not None and hue in (layout.get("col"), layout.get("row")):
        raise DemogError(f"{hue!r} can have a curve for each label (hue=) or a panel for each (col=, row=), not both.")
    data = panels.prepare(given, [*drawn, hue], layout, free_hue=hue is None)
    return data, _time(data), [] if hue is None else panels.wrap_labels(data.get_index(hue).to_flat_index(), 40)


def _draw_risk(ax: Any, cell: xr.Dataset, time: xr.DataArray, names: list[str], hue: Hashable) -> None:
    cell, lines = cell.transpose(..., STEP), []
    risks = np.atleast_2d(cell["probability"])
    errors = np.atleast_2d(cell.get("standard_error", 0 * risks))
    for risk, error, color in zip(risks, errors, _palette(len(risks)), strict=False):
        ax.fill_between(time, *np.clip([risk - 2 * error, risk + 2 * error], 0, 1), color=color, alpha=0.2, lw=0)
        lines += ax.plot(time, risk, color=color)
    _label_time(ax, time)
    ax.set(ylabel="cumulative risk of quasi-extinction", ylim=(-0.02, 1.02))
    if names:
        _legend(ax, lines, names, title=str(hue))


def _time(data: xr.Dataset) -> xr.DataArray:
    """The years or dates of a sequence, if there are any; else the steps."""
    times = [c for c in data.coords.values() if c.dims == (STEP,) and c.dtype.kind in "iufM" and c.notnull().all()]
    return next((c for c in times if c.name not in (STEP, INTERVAL)), data[STEP])


def _label_time(ax: Any, time: xr.DataArray) -> None:
    from matplotlib import ticker

    if time.dtype.kind in "iu":
        ax.xaxis.set_major_locator(ticker.MaxNLocator(6, integer=True))
    ax.set_xlabel(str(time.name), parse_math=False)


def _palette(count: int) -> list[Any]:
    from matplotlib import colormaps

    return list(colormaps["tab10"](range(count)) if count <= 10 else colormaps["turbo"](np.linspace(0, 1, count)))


def _legend(ax: Any, lines: list[Any], names: list[str], **options: Any) -> None:
    """Put a legend beside the panel. Of many lines it names an evenly spaced sample, and the last."""
    shown = sorted({*range(0, len(lines), -(-len(lines) // 18)), len(lines) - 1})
    panels.legend(
        ax, [lines[i] for i in shown], [names[i] for i in shown], loc="upper left", bbox_to_anchor=(1, 1), **options
    )
