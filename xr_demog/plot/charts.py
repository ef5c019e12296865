"""Vectors, eigenvalues and trajectories."""

from typing import Any, Unpack

import numpy as np
import xarray as xr

from xr_demog.analysis import long_run
from xr_demog.analysis.dynamics.projection import project
from xr_demog.model.errors import DemogError
from xr_demog.model.find import Data
from xr_demog.model.names import INTERVAL, MODE, REPLICATE, STAGE, STEP
from xr_demog.plot import panels, sizes


def stages(obj: Data, **layout: Unpack[panels.Layout]) -> Any:
    """Bars of the stable stage distribution and the reproductive value, each scaled to sum to 1.

    Over a continuous size they are curves, with a panel for each state.
    """
    vectors = {
        "stable stage": long_run.stable_stage(obj),
        "reproductive value": long_run.reproductive_value(obj, scale="sum"),
    }
    data = panels.prepare(xr.Dataset(vectors), [STAGE], layout)
    if states := sizes.states_of(data[STAGE].to_numpy()):

        def curves(ax: Any, cell: xr.Dataset) -> None:
            sizes.curves(ax, {name: cell[name].to_numpy() for name in vectors}, states)

        return panels.draw(data, curves, (3.5 + 1.7 * len(states), 3.8), layout)

    def panel(ax: Any, cell: xr.Dataset) -> None:
        cell = panels.present(cell, [STAGE])
        places, bars = np.arange(cell.sizes[STAGE]), []
        for shift, values in zip((-0.2, 0.2), cell.values(), strict=True):
            bars.append(ax.barh(places + shift, values, 0.4))
            if len(places) <= 25:
                ax.bar_label(bars[-1], list(map(panels.number, values.to_numpy())), padding=2, fontsize=8)
        every = -(-len(places) // 25)
        ax.set_yticks(places[::every], panels.texts(cell[STAGE].to_numpy()[::every]), parse_math=False)
        ax.set(xlabel="share", xlim=(0, 1.15 * float(data.to_dataarray().max())), ylim=(len(places) - 0.4, -0.6))
        panels.legend(ax, bars, list(vectors), loc="upper center", bbox_to_anchor=(0.5, 1), ncols=2)
        ax.set_ylim(top=-0.6 - max(0.8, len(places) / 15))

    names = panels.texts(panels.present(data, [STAGE])[STAGE].to_numpy())
    return panels.draw(data, panel, (4.6 + 0.08 * panels.longest(names), 1.4 + 0.42 * min(len(names), 25)), layout)


def spectrum(obj: Data, **layout: Unpack[panels.Layout]) -> Any:
    """The eigenvalues in the complex plane, with the circles of radius λ and 1."""
    data = panels.prepare(long_run.eigenvalues(obj).to_dataset(), [MODE], layout)
    circle = np.exp(1j * np.linspace(0, 2 * np.pi, 200))

    def panel(ax: Any, cell: xr.Dataset) -> None:
        values = cell["eigenvalues"].to_numpy()
        root = values[0].real
        (unit,) = ax.plot(circle.real, circle.imag, ":", color="0.5", linewidth=1)
        ax.plot(root * circle.real, root * circle.imag, color="C1", linewidth=1)
        ax.scatter(values[1:].real, values[1:].imag, color="C0", zorder=3)
        first = ax.scatter(root, 0, color="C1", zorder=3)
        limit = 1.1 * max(root, 1)
        ax.set(xlabel="real part", ylabel="imaginary part", xlim=(-limit, limit), ylim=(-limit, 1.25 * limit), aspect=1)
        panels.legend(ax, [first, unit], [f"λ = {root:.4g}", "modulus 1"], loc="upper center", ncols=2)

    return panels.draw(data, panel, (4.2, 4.2), layout)


def projection(obj: Data, n0: Any = None, *, surface: bool = False, **options: Any) -> Any:
    """The numbers in each stage over time. Replicates are shown by their median, in a band from 5% to 95%.

    Parameters
    ----------
    obj
        A result of `project` or `simulate`, perhaps summed over stages; or a model.
    surface
        Stages that are classes of a continuous size are shown as a total for each state. With this, the
        distribution of sizes is shown instead, as a surface over time; for replicates, that of their mean.
    n0, **options
        The layout, and for a model the arguments of `project`.
    """
    layout: Any = {key: options.pop(key) for key in panels.Layout.__annotations__ if key in options}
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
    times = [c for c in data.coords.values() if c.dims == (STEP,) and c.dtype.kind in "iufM" and c.notnull().all()]
    time = next((c for c in times if c.name not in (STEP, INTERVAL)), data[STEP])
    if states and surface:

        def course(ax: Any, cell: xr.Dataset) -> None:
            shown = cell["numbers"]
            sizes.course(ax, shown.mean(REPLICATE) if REPLICATE in shown.dims else shown, time, states)

        return panels.draw(data, course, (6.5, 2 + 1.8 * len(states)), layout)

    def panel(ax: Any, cell: xr.Dataset) -> None:
        from matplotlib import colormaps, ticker

        shown = panels.present(cell, [STAGE])["numbers"].transpose(STAGE, ..., STEP)
        palette = (
            colormaps["tab10"](range(10)) if len(shown) <= 10 else colormaps["turbo"](np.linspace(0, 1, len(shown)))
        )
        lines = []
        for values, color in zip(shown.to_numpy(), palette, strict=False):
            if values.ndim > 1:
                low, values, high = np.quantile(values, [0.05, 0.5, 0.95], axis=0, method="nearest")
                ax.fill_between(time, low, high, color=color, alpha=0.2, linewidth=0)
            lines += ax.plot(time, values, color=color)
        totals = shown.sum(STAGE).to_numpy()
        if totals.max() > 1e3 * totals.min() > 0:
            ax.set_yscale("log")
        if time.dtype.kind in "iu":
            ax.xaxis.set_major_locator(ticker.MaxNLocator(6, integer=True))
        ax.set_xlabel(str(time.name), parse_math=False)
        ax.set_ylabel("abundance" + ", median and 5–95%" * (REPLICATE in shown.dims))
        every = -(-len(lines) // 14)
        panels.legend(
            ax,
            lines[::every],
            panels.texts(shown[STAGE].to_numpy()[::every], 40),
            loc="upper left",
            bbox_to_anchor=(1, 1),
        )

    return panels.draw(
        data, panel, (5.4 + 0.07 * panels.longest(panels.texts(data[STAGE].to_numpy(), 40)), 3.8), layout
    )
