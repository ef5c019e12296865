"""Plots of the stable stage distribution, the reproductive value and the eigenvalues."""

from typing import Any, Unpack

import numpy as np
import xarray as xr

from xr_demog.analysis import long_run
from xr_demog.model.apply import Output, apply
from xr_demog.model.find import Data, Model
from xr_demog.model.names import MODE, STAGE
from xr_demog.model.projection_matrix import projection_matrix
from xr_demog.numerics import Floats
from xr_demog.plot import panels, sizes


def stages(obj: Data, **layout: Unpack[panels.FacetLayout]) -> Any:
    """Bars of the stable stage distribution and the reproductive value, each scaled to sum to 1.

    Over a continuous size they are curves, with a panel for each state.

    Parameters
    ----------
    **layout
        ``col=`` or ``row=``, a dim to draw a panel for each label of; or ``ax=``, the Axes to draw on.

    Examples
    --------
    >>> ax = xd.examples.killer_whale().demog.plot.stages()
    """
    from xr_demog.numerics.eigen import perron

    def kernel(a: Floats) -> tuple[Floats, Floats]:
        found = perron.solve(a)
        return found.w, found.rescaled_v("sum")

    model, vectors = Model(obj), ["stable stage", "reproductive value"]
    data = apply(model, kernel, [projection_matrix(model)], [Output(name, name, (STAGE,)) for name in vectors])
    data = panels.prepare(data, [STAGE], layout)
    if states := sizes.states_of(data[STAGE].to_numpy()):

        def curves(ax: Any, cell: xr.Dataset) -> None:
            sizes.curves(ax, {name: cell[name].to_numpy() for name in vectors}, states)

        return panels.draw(data, curves, (3.5 + 1.7 * len(states), 3.8), layout)

    def panel(ax: Any, cell: xr.Dataset) -> None:
        cell = panels.drop_absent_stages(cell, [STAGE])
        places, bars = np.arange(cell.sizes[STAGE]), []
        for shift, values in zip((-0.2, 0.2), cell.values(), strict=True):
            bars.append(ax.barh(places + shift, values, 0.4))
            if len(places) <= 25:
                ax.bar_label(bars[-1], list(map(panels.format_number, values.to_numpy())), padding=2, fontsize=8)
        every = -(-len(places) // 25)
        ax.set_yticks(places[::every], panels.wrap_labels(panels.stage_names(cell, STAGE)[::every]), parse_math=False)
        ax.set(xlabel="share", xlim=(0, 1.15 * float(data.to_dataarray().max())), ylim=(len(places) - 0.4, -0.6))
        panels.legend(ax, bars, vectors, loc="upper center", bbox_to_anchor=(0.5, 1), ncols=2)
        ax.set_ylim(top=-0.6 - max(0.8, len(places) / 15))

    names = panels.wrap_labels(panels.stage_names(panels.drop_absent_stages(data, [STAGE]), STAGE))
    return panels.draw(data, panel, (4.6 + 0.08 * panels.longest_line(names), 1.4 + 0.42 * min(len(names), 25)), layout)


def spectrum(obj: Data, **layout: Unpack[panels.FacetLayout]) -> Any:
    """The eigenvalues in the complex plane, with the circles of radius λ and 1.

    Parameters
    ----------
    **layout
        ``col=`` or ``row=``, a dim to draw a panel for each label of; or ``ax=``, the Axes to draw on.

    Examples
    --------
    >>> ax = xd.examples.teasel().demog.plot.spectrum()
    """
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
