"""``events=``: the description of an event, before it meets a model."""

import copy
import inspect
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
import xarray as xr

from xr_demog.analysis.density_rules import parameter
from xr_demog.analysis.environments.distributions import Distribution
from xr_demog.model import convert
from xr_demog.model.errors import DemogError, check_count, listing, show, warn
from xr_demog.model.find import NEGATIVE_OR_INFINITE, is_negative_or_infinite
from xr_demog.model.labels import Outside, refuse
from xr_demog.model.names import STAGE_DIMS


@dataclass(frozen=True, eq=False, repr=False)
class Event:
    """An event, as the functions of `xr_demog.events` return it."""

    kind: str
    arguments: Mapping[str, Any]
    when: xr.DataArray | tuple[int, ...] | None  # flags, or the steps; None for all

    @classmethod
    def checked(cls, kind: str, when: Any, **arguments: Any) -> "Event":
        """Make an event from copies of its arguments, so that later changes do not affect it."""
        given = {name: copy.deepcopy(value) for name, value in arguments.items() if value is not None}
        return cls(kind, given, _read_when(when))

    @property
    def values(self) -> list[Any]:
        """All that it was given, with the arguments of any distribution."""
        distributions = [value for value in self.arguments.values() if isinstance(value, Distribution)]
        return [self.when, *self.arguments.values(), *(a for one in distributions for a in one.arguments.values())]

    def __repr__(self) -> str:
        def shown(value: Any) -> str:
            if not isinstance(value, xr.DataArray):
                return repr(value)
            if value.ndim:
                return f"by {listing(value.dims)}"
            return f"{float(value):g}" if value.dtype.kind in "iuf" else show(value.to_numpy()[()])

        given = {**self.arguments, **({} if self.when is None else {"when": self.when})}
        return f"{self.kind}({', '.join(f'{name}={shown(value)}' for name, value in given.items())})"


EventList: TypeAlias = Event | Callable[..., Any] | Sequence[Event | Callable[..., Any]]


def read_events(events: Any) -> list[Event]:
    """The events in order. A user's function becomes one of the kind "function"."""
    given = [] if events is None else list(events) if isinstance(events, list | tuple) else [events]
    for item in given:
        if getattr(item, "__module__", None) == "xr_demog.events":
            raise DemogError(f"Call the event with its arguments, as in xd.events.{item.__name__}(...).")
        if not isinstance(item, Event) and not callable(item):
            raise DemogError(
                "events must be a list of events such as xd.events.harvest(10), or of functions (numbers, step) that "
                f"return the new numbers, but it holds a {type(item).__name__}."
            )
        if not isinstance(item, Event):
            _check_signature(item)
    return [item if isinstance(item, Event) else Event("function", {"function": item}, None) for item in given]


def _check_signature(function: Callable[..., Any]) -> None:
    try:
        inspect.signature(function).bind("numbers", "step")
    except TypeError as error:
        raise DemogError(f"A function in events must take the two arguments (numbers, step): {error}.") from error
    except ValueError:  # It has no signature to check.
        pass


def amount(value: Any, name: str) -> xr.DataArray:
    """A number of individuals, for all the chosen stages together."""
    return refuse(_for_all_stages(value, name), is_negative_or_infinite, name, NEGATIVE_OR_INFINITE)


def fraction(value: Any, name: str) -> xr.DataArray:
    """A share or a probability, for all the chosen stages together."""
    array = convert.pure_number(_for_all_stages(value, name), name).rename(name)
    return refuse(array, Outside(0, 1), name, "It is a fraction, from 0 to 1.")


def number_or_share(number: Any, share: Any, kind: str) -> dict[str, xr.DataArray]:
    """The one of the two that was given."""
    if (number is None) == (share is None):
        raise DemogError(
            f"{kind} needs either a number of individuals or share=, and not both. To compare a quota with a share, "
            "give an event for each, with 0 in the other's plan."
        )
    if isinstance(number, float) and 0 < number < 1:
        warn(
            f"This {kind} takes {number:g} individuals. For {100 * number:g}% of them, write share={number:g}; "
            f"if a number is meant, write xr.DataArray({number:g})."
        )
    return {"number": amount(number, "number")} if share is None else {"share": fraction(share, "share")}


def _for_all_stages(value: Any, name: str) -> xr.DataArray:
    if isinstance(value, Mapping | list | tuple) or {*getattr(value, "dims", ())} & {*STAGE_DIMS}:
        raise DemogError(
            f"{name} is for all the chosen stages together, so it is a number or a DataArray without stage dims. For "
            "stages that differ, give an event for each. For scenarios, give a DataArray with a dim of its own."
        )
    return parameter(value, name)


def _read_when(when: Any) -> xr.DataArray | tuple[int, ...] | None:
    if isinstance(when, pd.Series) and when.dtype == bool and when.index.name is not None:
        when = xr.DataArray(when)
    if when is None or (isinstance(when, xr.DataArray) and when.dtype == bool):
        return None if when is None else when.copy(deep=True).rename("when")
    steps = when.to_numpy().tolist() if isinstance(when, xr.DataArray) and when.ndim < 2 else when
    steps = list(steps) if isinstance(steps, Iterable) and not isinstance(steps, str | Mapping) else [steps]
    if not all(
        isinstance(step, int | float | np.integer | np.floating) and not isinstance(step, bool) for step in steps
    ):
        raise DemogError(
            "when must be a list or a range of steps, as in range(5, 51, 5), or a DataArray of True and False on "
            f"'step' or on the dim of along=, but it holds {show(steps[0])}."
        )
    return tuple(check_count("Each step in when (1 is the first; to change the start, change n0)", s) for s in steps)
