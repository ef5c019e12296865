"""The effect on long-run growth of an entry or a parameter in each environment, and sums of these effects."""

from collections.abc import Iterable
from typing import Any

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


class ParameterEffects:
    """∂ log λₛ / ∂θ for the θ of each environment on its own, from one run."""

    def __init__(
        self, model: Model, sampler: EnvironmentSampler, steps: int, wrt: str | Iterable[str] | None, constructor: Any
    ) -> None:
        from xr_demog.numerics.dynamics import random_slopes

        shape = (-1, *sampler.sizes.values())

        def kernel(cells: CellSampler, a: Floats) -> tuple[Floats, ...]:
            slopes, frequency, noise = random_slopes.by_environment(a, cells.long_run_chain(a), steps)
            return slopes.reshape(*shape, *a.shape[-2:]), frequency.reshape(shape), noise

        recipe, names = through_constructor.read_wrt(model, wrt, constructor)
        outputs = [Output("gradient", "", (*sampler.dims, *ENTRY)), Output("frequency", "", tuple(sampler.dims))]
        work = 6 * steps * len(model.stages) ** 2
        run = sampler.apply(kernel, [sampler.matrices()], [*outputs, NOISE], passes=2, work=work)
        self.noise = run[NOISE.name]
        gradient, frequency = run["gradient"], run["frequency"]
        slopes = through_constructor.slopes(model, recipe, names.values(), gradient)[1]
        self.dims, self.frequency, self.listed = sampler.dims, frequency.variable, not isinstance(wrt, str)
        self.slopes = {given: slopes[name] for given, name in names.items()}
        self.values = {given: through_constructor.plain_value(model, recipe, name) for given, name in names.items()}

    def _sum(self, effects: Any) -> Any:
        """Sum over the environments that occurred in the run."""
        return effects.where(self.frequency != 0, 0).sum(self.dims, skipna=False)

    def _scaled(self, slope: xr.DataArray, by: Any) -> Any:
        """The effect of changes in proportion to `by`. A value of 0 stays 0, and has none even if it has no slope."""
        return self._sum((slope * by).where(by != 0, 0 * self.frequency))

    def _noise(self, name: str) -> xr.DataArray:
        """The noise is in the entries of 0, which a parameter is likely to move only where it is 0 itself."""
        zero = self.values[name].variable == 0
        return self.noise.where(zero.any([dim for dim in zero.dims if dim not in self.noise.dims]), 0)

    def sensitivities(self) -> dict[str, xr.DataArray]:
        """For each parameter, the effect of one shift in every environment."""
        return {
            name: labelled(
                renamed(warn_if_noisy(self._sum(slope), self._noise(name)), TO_ENTRY_DIMS),
                "stochastic_sensitivity",
                f"sensitivity of the stochastic log growth rate to {name}",
                units.reciprocal(units.stated(self.values[name])),
            )
            for name, slope in self.slopes.items()
        }

    def elasticities(self, outputs: list[Output]) -> xr.Dataset:
        """The three `outputs`: in total, to the mean and to the variability. A list is on the dim ``parameter``."""
        found = {}
        for name, slope in self.slopes.items():
            value = through_constructor.elasticity_factor(self.values[name])
            # Use the run's own mean, or sampling error in that mean would be mistaken for an effect of variability.
            level = self._sum(value * self.frequency) if set(value.dims) & set(self.dims) else value
            found[name] = [renamed(self._scaled(slope, by), TO_ENTRY_DIMS) for by in (value, level, value - level)]
        what = "each parameter" if self.listed else next(iter(found))
        results = {}
        for number, output in enumerate(outputs):
            parts = {name: three[number] for name, three in found.items()}
            result = self._side_by_side(parts) if self.listed else parts[what]
            results[output.name] = labelled(result, output.name, f"{output.long_name}, for {what}")
        return xr.Dataset(results)

    def _side_by_side(self, parts: dict[str, xr.DataArray]) -> xr.DataArray:
        """As in `ltre`, each is summed over the dims that the others lack, and over the stages present only."""
        if any(PARAMETER in part.dims or PARAMETER in part.coords for part in parts.values()):
            raise DemogError(f"This analysis uses the dim {PARAMETER!r} itself. Rename that dim of the input.")
        pieces = []
        for name, part in parts.items():
            own = [dim for dim in part.dims if any(dim not in other.dims for other in parts.values())]
            known = renamed(self.values[name], TO_ENTRY_DIMS).variable.notnull()
            known = known.any([dim for dim in known.dims if dim not in part.dims])
            total = part.where(known, 0).sum(own, skipna=False)
            pieces.append(total.where(known.any([dim for dim in own if dim in known.dims])))
        joined = xr.concat(pieces, PARAMETER, coords="minimal", compat="override", join="exact")
        return joined.assign_coords({PARAMETER: list(parts)}).transpose(..., PARAMETER)
