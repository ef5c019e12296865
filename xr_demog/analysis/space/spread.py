"""How fast a population spreads into empty habitat."""

from typing import Any

import numpy as np
import xarray as xr

from xr_demog.analysis.space import kernel as kernels
from xr_demog.model import entries, units
from xr_demog.model.apply import Output, apply_one, labelled
from xr_demog.model.errors import DemogError, check_choice, warn
from xr_demog.model.find import Data, Field, Inputs, Matrices, Model
from xr_demog.model.names import ENTRY
from xr_demog.model.projection_matrix import projection_matrix
from xr_demog.numerics import Floats


def wave_speed(obj: Data, dispersal: kernels.Kernels, *, ndim: int = 2, progress: bool = False) -> xr.DataArray:
    """The speed at which a front would advance through empty habitat that is everywhere like this cell.

    It is the minimum over s > 0 of ln ρ(A ∘ M(s)) / s, where ρ is the dominant eigenvalue, and M(s) is the moment
    generating function of the kernel along one axis for the entries that disperse, and 1 for the rest (Neubert and
    Caswell 2000). It holds under density dependence too, so long as a population does best when rare: an Allee effect
    slows a front, and so does demographic stochasticity among the few individuals at its edge.

    Parameters
    ----------
    dispersal
        A kernel of `xr_demog.dispersal`, or a list of them.
    ndim
        2 for a straight front on a plane, 1 for spread along a line such as a coast or a river.

    Returns
    -------
    xarray.DataArray
        In the unit of the (first) kernel's distance for each unit of ``interval``, or for each step if there is none.
        It is NaN where λ ≤ 1, since the population then does not spread; inf for a kernel with a fat tail, under which
        a front keeps speeding up; and 0 where nobody disperses. Any other NaN in a known cell comes with a warning.

    Examples
    --------
    >>> annual = xd.from_matrices(U=[[0.0]], F=[[2.0]], interval="1 year")
    >>> speed = annual.demog.wave_speed(xd.dispersal.gaussian("1 km"), ndim=1)
    >>> float(speed.round(3)), speed.units
    (1.476, 'km/year')
    """
    from xr_demog.numerics.space import fronts

    check_choice("ndim", ndim, [1, 2])
    model, listed = Model(obj, progress), kernels.listed(dispersal)
    if len(given := [one for one in listed if isinstance(one, kernels.Kernel)]) < len(listed):
        raise DemogError("wave_speed needs kernels. Rates between patches have no distances, and so make no front.")
    targets, unit = [entries.target(model, one.on) for one in given], units.stated(given[0].length)
    names, masks = entries.by_part(model, targets)
    matrices = (
        [projection_matrix(model)] if names == ["A"] else [Matrices({name: model.variables[name]}) for name in names]
    )
    inputs: Inputs = [
        *matrices,
        *(Field(model.align(one.length_in(unit), "the mean distance")) for one in given),
        *(Field(model.align(one.share.rename("share"), "share")) for one in given),
        *(Field(xr.DataArray(mask, dims=ENTRY), ENTRY) for own in masks for mask in own),
    ]
    profiles, parts, count, axes = [one.profile for one in given], len(names), len(given), int(ndim)

    for profile in profiles:
        kernels.check_integral(profile, axes)

    def kernel(*arrays: Any) -> Floats:
        a, rest = arrays[:parts], arrays[parts:]
        chosen = np.array([mask[0] for mask in rest[2 * count :]]).reshape(count, parts, 1, *a[0].shape[1:])
        shares = chosen * np.array(rest[count : 2 * count])[:, None, :, None, None]
        if count > 1:
            kernels.check_mixture(shares.sum(axis=0) * (np.array(a) > 0))
        flows = (shares * np.array(a)).sum(axis=1)
        dispersed = [fronts.DispersedPart(*fields) for fields in zip(profiles, rest, flows, strict=False)]
        speed, failed = fronts.wave_speed(sum(a[1:], a[0]), dispersed, axes)
        if failed.any():
            warn(f"The search for the wave speed failed in {failed.sum()} of the cells, so it is NaN there.")
        return speed

    output = Output("wave_speed", "", time=-1)
    speed = apply_one(model, kernel, inputs, output, work=fronts.CALLS * 20 * len(model.stages) ** 2)
    per_time = units.stated(speed)
    stated = per_time if unit == "1" else units.portable(unit) + per_time.removeprefix("1")
    return labelled(speed, output.name, "speed of an invasion front", stated)
