"""The effect on long-run growth of an entry or a parameter in each environment, and sums of these effects."""

from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import xarray as xr

from xr_demog.analysis.derivatives import through_constructor
from xr_demog.analysis.environments.sampler import CellSampler, EnvironmentSampler
from xr_demog.constructors.recipe import TO_ENTRY_DIMS, renamed
from xr_demog.model import units
from xr_demog.model.apply import Output, labelled
from xr_demog.model.errors import DemogError
from xr_demog.model.find import Model
from xr_demog.model.labels import depending_on, warn_if_any
from xr_demog.model.names import ENTRY
from xr_demog.numerics import Floats

PARAMETER = "parameter"
NOISE = Output("noise of the run", "")  # the largest standard error of a sensitivity, over the largest sensitivity

_TOO_NOISY = 0.05


def warn_if_noisy(result: xr.DataArray, noise: xr.DataArray) -> xr.DataArray:
    """Return the sensitivities, with a warning if the run was too short to estimate them well."""
    message = (
        f"the largest sensitivities have a standard error of more than {_TOO_NOISY:.0%}. That is usual for an entry "
        "of 0 in a life cycle that is nearly periodic, or whose parts grow at nearly the same rate. Raise steps=, and "
        "compare the results of a few seeds."
    )
    return depending_on(result, warn_if_any(noise > _TOO_NOISY, lambda cells: f"In {cells}, {message}"))


class Effects(NamedTuple):
    """The change in log λₛ from a parameter: for one shift in every environment, and for three kinds of scaling."""

    value: xr.DataArray  # of the parameter in the model
    shift: xr.DataArray
    total: xr.DataArray
    mean: xr.DataArray
    variability: xr.DataArray


def among_environments(
    model: Model, sampler: EnvironmentSampler, steps: int, wrt: str | Iterable[str] | None, constructor: Any
) -> tuple[dict[str, Effects], xr.DataArray]:
    """The effects of each name in `wrt`, from ∂ log λₛ / ∂θ in each stored environment; and the noise of the run."""
    from xr_demog.numerics.dynamics import random_slopes

    shape, dims = (-1, *sampler.sizes.values()), sampler.dims

    def kernel(cells: CellSampler, a: Floats) -> tuple[Floats, ...]:
        slopes, frequency, noise = random_slopes.by_environment(a, cells.long_run_chain(a), steps)
        return slopes.reshape(*shape, *a.shape[-2:]), frequency.reshape(shape), noise

    recipe, names = through_constructor.read_wrt(model, wrt, constructor)
    outputs = [Output("gradient", "", (*dims, *ENTRY)), Output("frequency", "", tuple(dims))]
    work = 6 * steps * len(model.stages) ** 2
    run = sampler.apply(kernel, [sampler.matrices()], [*outputs, NOISE], passes=2, work=work)
    slopes = through_constructor.slopes(model, recipe, names.values(), run["gradient"])[1]
    frequency = run["frequency"].variable

    def over_the_run(effects: Any) -> Any:
        return effects.where(frequency != 0, 0).sum(dims, skipna=False)

    def effects_of(name: str) -> Effects:
        slope, value = slopes[name], through_constructor.plain_value(model, recipe, name)
        factor = through_constructor.elasticity_factor(value)
        # Use the run's own mean, or sampling error in that mean would be mistaken for an effect of variability.
        level = over_the_run(factor * frequency) if set(factor.dims) & set(dims) else factor
        # A value of 0 stays 0, and has no effect even if it has no slope.
        scaled = [over_the_run((slope * by).where(by != 0, 0 * frequency)) for by in (factor, level, factor - level)]
        return Effects(value, over_the_run(slope), *scaled)

    return {given: effects_of(name) for given, name in names.items()}, run[NOISE.name]


def sensitivities(found: Mapping[str, Effects], noise: xr.DataArray) -> dict[str, xr.DataArray]:
    """For each parameter, the effect of one shift in every environment."""
    results = {}
    for name, effects in found.items():
        # The noise is in the entries of 0, which a parameter is likely to move only where it is 0 itself.
        zero = effects.value.variable == 0
        own = noise.where(zero.any([dim for dim in zero.dims if dim not in noise.dims]), 0)
        results[name] = labelled(
            renamed(warn_if_noisy(effects.shift, own), TO_ENTRY_DIMS),
            "stochastic_sensitivity",
            f"sensitivity of the stochastic log growth rate to {name}",
            units.reciprocal(units.stated(effects.value)),
        )
    return results


def elasticities(found: Mapping[str, Effects], outputs: list[Output], *, listed: bool) -> xr.Dataset:
    """The `outputs`, which are named for fields of `Effects`. If the names were `listed`, on the dim ``parameter``."""
    what, results = "each parameter" if listed else next(iter(found)), {}
    for output in outputs:
        parts = {name: renamed(getattr(effects, output.name), TO_ENTRY_DIMS) for name, effects in found.items()}
        result = _side_by_side(parts, found) if listed else parts[what]
        results[output.name] = labelled(result, output.name, f"{output.long_name}, for {what}")
    return xr.Dataset(results)


def _side_by_side(parts: dict[str, xr.DataArray], found: Mapping[str, Effects]) -> xr.DataArray:
    """As in `ltre`, each is summed over the dims that the others lack, and over the stages present only."""
    if any(PARAMETER in part.dims or PARAMETER in part.coords for part in parts.values()):
        raise DemogError(f"This analysis uses the dim {PARAMETER!r} itself. Rename that dim of the input.")
    pieces = []
    for name, part in parts.items():
        own = [dim for dim in part.dims if any(dim not in other.dims for other in parts.values())]
        known = renamed(found[name].value, TO_ENTRY_DIMS).variable.notnull()
        known = known.any([dim for dim in known.dims if dim not in part.dims])
        total = part.where(known, 0).sum(own, skipna=False)
        pieces.append(total.where(known.any([dim for dim in own if dim in known.dims])))
    joined = xr.concat(pieces, PARAMETER, coords="minimal", compat="override", join="exact")
    return joined.assign_coords({PARAMETER: list(parts)}).transpose(..., PARAMETER)
