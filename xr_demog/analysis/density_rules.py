"""A rule of density dependence, and its parameters as inputs for one model."""

import copy
import re
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
import xarray as xr

from xr_demog.model import convert, units
from xr_demog.model.errors import DemogError, listing, show
from xr_demog.model.find import NEGATIVE_OR_INFINITE, Model, is_negative_or_infinite
from xr_demog.model.labels import Outside, refuse
from xr_demog.model.names import FROM, STAGE, STAGE_DIMS


@dataclass(frozen=True, eq=False, repr=False)
class Rule:
    """A rule of density dependence, as the functions of `xr_demog.density` return it."""

    kind: str
    value: xr.DataArray  # the strength or the capacity
    on: Any
    weights: Any

    @classmethod
    def checked(cls, kind: str, value: Any, on: Any, weights: Any) -> "Rule":
        """Check the arguments and make a rule from copies of them, so that later changes do not affect it."""
        name = "capacity" if kind == "ceiling" else "strength"
        value = parameter(value, name)
        if stray := [dim for dim in value.dims if dim in STAGE_DIMS]:
            raise DemogError(
                f"{name} cannot vary along {listing(stray)}. Say who crowds with weights=, and give a list of rules "
                "for stages that are affected differently."
            )
        if kind == "ceiling":
            value = refuse(value, Outside(0, np.inf), name, "It cannot be negative. For no limit, use inf.")
        else:
            value = refuse(
                value, is_negative_or_infinite, name, f"{NEGATIVE_OR_INFINITE} For an Allee effect, use feedback=."
            )
        return cls(kind, value, copy.deepcopy(on), copy.deepcopy(weights))

    def __repr__(self) -> str:
        value = f"by {listing(self.value.dims)}" if self.value.ndim or self.value.chunks else f"{float(self.value):g}"
        on = "" if self.kind == "ceiling" else f", on={self.on!r}"
        return f"{self.kind}({value}{on}{'' if self.weights is None else f', weights={self.weights!r}'})"

    @property
    def power(self) -> int:
        """The exponent of population size in the units of `value`: 1 for a capacity, and -1 for a strength."""
        return 1 if self.kind == "ceiling" else -1


Rules: TypeAlias = Rule | Callable[[xr.DataArray], Any] | Sequence[Rule | Callable[[xr.DataArray], Any]]


def parameter(value: Any, name: str) -> xr.DataArray:
    """A parameter as a new DataArray of float64. A Series runs along the dim that its index is named for."""
    if value is None:
        raise DemogError(f"{name} must be a number or a DataArray, not None.")
    if isinstance(value, str):
        raise DemogError(
            f"{name} must be a number or a DataArray, not {value!r}. For one with units, write "
            "xr.DataArray(100, attrs={'units': '1/ha'})."
        )
    return convert.as_array(value, name).astype(np.float64).rename(name).copy(deep=True)


def sort(density: Any) -> tuple[list[Rule], list[Callable[..., Any]]]:
    """The rules and the functions in ``density=``."""
    given = [] if density is None else list(density) if isinstance(density, list | tuple) else [density]
    for item in given:
        if getattr(item, "__module__", None) == "xr_demog.density":
            raise DemogError(f"Call the rule with its parameter, as in density=xd.density.{item.__name__}(...).")
        if not isinstance(item, Rule) and not callable(item):
            what = show(item) if np.isscalar(item) else f"a {type(item).__name__}"
            raise DemogError(
                "density must be a rule such as xd.density.ricker(0.01), a function of the total size N such as "
                f"lambda N: 1 / (1 + 0.01 * N), or a list of those, not {what}. For a carrying capacity K, use "
                "xd.density.ceiling(K)."
            )
    return [item for item in given if isinstance(item, Rule)], [item for item in given if not isinstance(item, Rule)]


def stage_weights(model: Model, weights: Any, name: str) -> xr.DataArray:
    """What an individual of each stage adds to a size. None is 1, and one number serves all the stages."""
    words = weights if isinstance(weights, list | tuple | set) else [weights]
    if words and all(isinstance(word, str) for word in words):
        counted = [word for word in words if word in model.stages] or model.stages[-1:].tolist()
        raise DemogError(
            f"{name} must give a number for each stage, not {weights!r}. To count only some stages, write "
            f"{dict.fromkeys(counted, 1)}; to count them all, write 1."
        )
    if isinstance(weights, xr.DataArray) and {*weights.dims} & {*STAGE_DIMS} == {FROM}:  # as from a sum over a column
        weights = weights.reset_coords(drop=True).rename({FROM: STAGE})
    if weights is None or np.isscalar(weights) or getattr(weights, "ndim", 1) == 0:
        weights = convert.as_array(1 if weights is None else weights, name).expand_dims({STAGE: len(model.stages)})
    return model.along(weights, STAGE, name)


def size_units(individuals: str, weights: xr.DataArray) -> str:
    """The units of Σ weights · n."""
    factors = [unit for unit in (individuals, units.stated(weights)) if unit != "1"]
    return factors[0] if len(factors) == 1 else " * ".join(f"({unit})" for unit in factors) or "1"


def per_size(rule: Rule, size: str) -> xr.DataArray:
    """Convert the rule's value for a population size in the units `size`. A plain number is left as it is."""
    stated, wanted = units.stated(rule.value), units.power(size, rule.power)
    if not _is_intended(stated):
        return rule.value
    if (scale := units.factor(stated, wanted)) is None:
        raise DemogError(
            f"{rule.value.name} has units {stated!r}, but the size that it acts on has {size!r}. Give n0 its units "
            "too; or, if arithmetic only handed those units on, remove them with .drop_attrs()."
        )
    return rule.value * scale


def implied_units(model: Model, rules: Iterable[Rule]) -> str:
    """The units of abundance if ``n0`` states none: those implied by the first rule that has units."""
    found = (units_behind(rule.value, stage_weights(model, rule.weights, "weights"), rule.power) for rule in rules)
    return next((unit for unit in found if unit != "1"), "1")


def units_behind(value: xr.DataArray, weights: xr.DataArray, power: int = 1) -> str:
    """The units of n, if the value has those of (Σ weights · n) to this power."""
    if not _is_intended(stated := units.stated(value)) or units.factor(stated, "1") is not None:
        return "1"
    size, weight = units.simplified(units.power(units.without_scale(stated)[1], power)), units.stated(weights)
    if weight == "1":
        return size
    # Kilograms of individuals that are weighed in grams are individuals, and not thousands of them.
    weight = next((word for word in re.findall(r"[^\W\d]\w*", size) if units.factor(word, weight)), weight)
    unit = units.simplified(f"({size}) / ({weight})")
    return unit if units.factor(unit, "1") is None else "1"


def _is_intended(stated: str) -> bool:
    """Whether the units were intended. A temperature is not: xarray copied it from what the value was made from."""
    return stated != "1" and not units.is_temperature(stated)
