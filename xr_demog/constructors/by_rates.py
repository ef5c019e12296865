"""Constructors from rates in continuous time."""

from __future__ import annotations  # so that help() shows the short names of the types

from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xr_demog.constructors import parameters
from xr_demog.constructors.by_stage import Rate
from xr_demog.model import convert, direct
from xr_demog.model.assembly import assembled
from xr_demog.model.errors import DemogError, check_count, listing, show, warn
from xr_demog.model.find import with_interval_record
from xr_demog.model.labels import (
    align_to,
    align_together,
    batch_coords,
    check_unique,
    index_of,
    position,
    self_contained,
)
from xr_demog.model.names import ENTRY, FROM, INTERVAL, LIFE_STAGE, STAGE, STAGE_DIMS, TO, matrix_attrs
from xr_demog.numerics import Floats

_DEATH = -1
# The stage arrived at, the stage left, the number of a rate, the index of a value within it, and a factor.
_Flow = tuple[int, int, int, tuple[int, ...], float]


def from_rates(stages: Any, transitions: Any = None, mortality: Any = None, births: Any = None) -> xr.Dataset:
    """Stages that are left, and births that come, at rates in continuous time which are constant within a step.

    With Q the transitions, less all exits and deaths on its diagonal, and B the births, the projection matrix is
    exp(Q + B). ``U`` is exp(Q), and ``F`` is the rest: all the descendants that are alive at the end of the step. No
    entry is negative, however stiff the rates are. The relative error is about 1e-16 times the fastest rate in a step.

    Parameters
    ----------
    stages
        The stage labels, in order.
    transitions, births
        Mappings from (to, from) pairs of stages to rates, or DataArrays on ``stage_to`` and ``stage_from``. A rate is a
        number or a DataArray. It is for one step, unless it has units such as ``"1/day"``.
    mortality
        A mapping from stages to death rates; or one rate for all, or one for each along ``stage``. It is a hazard,
        −ln(survival), and not a probability.

    Returns
    -------
    xarray.Dataset
        ``U`` and ``F``. `xr_demog.build` stores a mapping as a DataArray, so a derivative by it is on its stage dims.

    Examples
    --------
    >>> midge = xd.constructors.from_rates(
    ...     ["larva", "adult"], {("adult", "larva"): 0.1}, {"larva": 0.05, "adult": 0.2}, {("larva", "adult"): 2}
    ... )
    >>> float(np.log(midge.demog.lambda_()).round(4))  # the largest eigenvalue of Q + B
    0.2729
    """
    order = _stages(stages)
    arrays: dict[str, xr.DataArray] = {}
    flows: dict[str, list[_Flow]] = {"transitions": [], "mortality": [], "births": []}
    for name, given in ("transitions", transitions), ("mortality", mortality), ("births", births):
        if isinstance(given, Mapping):
            for key, value in given.items():
                flows[name].append((*_place(order, key, name), len(arrays), (), 1.0))
                arrays[f"{name}[{key!r}]"] = rate = parameters.rate_array(value, name, f"{name}[{key!r}]")
                if stray := [dim for dim in rate.dims if dim in STAGE_DIMS]:
                    raise DemogError(f"{name}[{key!r}] is one rate, so it cannot vary along {listing(stray)}.")
        elif given is not None:
            arrays[name], places = _by_stages(order, given, name)
            flows[name] += [(to, source, len(arrays) - 1, index, 1.0) for to, source, index in places]
    if not arrays:
        raise DemogError("from_rates needs some transitions=, mortality= or births=.")
    return _model(order, arrays, [*flows["transitions"], *flows["mortality"]], flows["births"])


def _stages(stages: Any) -> pd.Index[Any]:
    order: pd.Index[Any] = pd.Index(convert.in_order(stages, "stages"), tupleize_cols=False)
    check_count("The number of stages", len(order))
    check_unique(order, "stages")
    return order


def _place(order: pd.Index[Any], key: Any, name: str) -> tuple[int, int]:
    if name == "mortality":
        return _DEATH, position(order, key, f"stage in {name}:")
    if not isinstance(key, tuple) or len(key) != 2:
        raise DemogError(f"The keys of {name} must be (to, from) pairs of stages, not {show(key)}.")
    to, source = (position(order, label, f"stage in {name}:") for label in key)
    if name == "transitions" and to == source:
        raise DemogError(
            f"transitions has a rate from {show(key[1])} to itself. Whoever does not leave stays: drop it."
        )
    return to, source


def _by_stages(order: pd.Index[Any], given: Any, name: str) -> tuple[xr.DataArray, list[tuple[int, int, Any]]]:
    """Rates that are one array, with the stages that each of its elements is for."""
    n, dims = len(order), [STAGE] if name == "mortality" else list(ENTRY)
    if isinstance(given, pd.DataFrame):
        given = xr.DataArray(given.to_numpy(), {TO: given.index.to_numpy(), FROM: given.columns.to_numpy()})
    array = parameters.rate_array(given, name, name, dims)
    if (own := [dim for dim in STAGE_DIMS if dim in array.dims]) != dims and (own or name != "mortality"):
        raise DemogError(f"{name} must be a mapping, or run along {listing(dims)}.")
    for dim in own:
        array = align_to(array, dim, order, name)
    if name == "mortality":
        return array, [(_DEATH, j, (j,) if own else ()) for j in range(n)]
    if name == "transitions":
        stays = xr.DataArray(np.eye(n, dtype=bool), dims=ENTRY) & (array > 0)
        array = parameters.limit(array, stays, name, "Whoever does not leave stays, so the diagonal must be 0.")
    return array, [(i, j, (i, j)) for i, j in np.ndindex(n, n) if i != j or name == "births"]


def stored_arguments(values: Mapping[str, Any], ds: xr.Dataset, variables: Mapping[str, str]) -> dict[str, Any]:
    """The arguments of `from_rates` in the forms that `build` can keep: a DataArray for each."""
    order = _stages(values["stages"] if "stages" in values else ds[variables["stages"]])
    found = dict(values) | ({"stages": xr.DataArray(order, {STAGE: order.to_numpy()})} if "stages" in values else {})
    for name, given in values.items():
        if isinstance(given, Mapping) and name != "stages":
            items = {f"{name}[{key!r}]": convert.as_array(value, f"{name}[{key!r}]") for key, value in given.items()}
            items = align_together(items)
            step, rates = parameters.shared_step(items), [rate.reset_coords(drop=True) for rate in items.values()]
            rates, unit = convert.in_one_unit(rates, [rate.attrs.get("units") for rate in rates], name)
            labels = {dim: order.to_numpy() for dim in ([STAGE] if name == "mortality" else ENTRY)}
            total = xr.DataArray(np.zeros([len(order)] * len(labels)), labels)
            nowhere = total != 0
            for key, rate in zip(given, rates, strict=True):
                here = nowhere.copy()
                here[_place(order, key, name)[-len(labels) :]] = True
                total = total.where(~here, rate)
            total = total.transpose(..., *labels).drop_attrs(deep=False).assign_attrs(units=unit or "1")
            found[name] = total if step is None else total.assign_coords({INTERVAL: step.variable})
        elif name in ("transitions", "births") and not isinstance(given, xr.DataArray):
            found[name] = _by_stages(order, given, name)[0].assign_coords(dict.fromkeys(ENTRY, order.to_numpy()))
    parameters.shared_step({name: value for name, value in found.items() if isinstance(value, xr.DataArray)})
    return found


def development(
    rate: Rate, mortality: Rate, fertility: Rate, *, substages: int | Sequence[int] | Mapping[Hashable, int] = 1
) -> xr.Dataset:
    """A chain of life stages that are passed through in turn, as an insect's are by degree-days.

    Each life stage is a chain of k substages, and each of those is left at k times the rate. The share of a cohort that
    has completed the life stage is then the gamma distribution function P(k, k Σ rate), however the rate varies from
    step to step. So its duration has the mean 1/rate and the cv 1/√k. Completing the last life stage is death.

    Parameters
    ----------
    rate
        The share of a life stage that is completed in a step, by ``stage``: the step's degree-days over those that the
        stage needs. It may have units such as ``"1/day"``, or be a mapping with a DataArray for each life stage, and so
        may the others.
    mortality
        The death rate, as a hazard: −ln(survival).
    fertility
        The rate of births, by ``stage``. All of them enter the first substage.
    substages
        k: one number, or a list or a mapping with one for each life stage.

    Returns
    -------
    xarray.Dataset
        As for `from_rates`. A substage is labelled with its life stage and its number, as in ``"larva 2"``, and the
        coord ``life_stage`` groups them. In ``stages=`` and weights, a life stage stands for all its substages;
        in numbers of individuals, such as ``n0``, it stands for the first.

    Examples
    --------
    >>> moth = xd.constructors.development({"egg": 0.2, "larva": 0}, 0, 0, substages={"egg": 10, "larva": 1})
    >>> numbers = moth.demog.project({"egg": 100}, steps=8)
    >>> numbers.groupby("life_stage").sum().sel(life_stage="larva").round().values
    array([ 0.,  0.,  1.,  8., 28., 54., 76., 89., 96.])
    """
    given = parameters.read(STAGE, rate=rate, mortality=mortality, fertility=fertility)
    by_stage = [array for array in given.values() if STAGE in array.dims]
    names = index_of(next((array for array in by_stage if direct.has_index(array, STAGE)), by_stage[0]), STAGE)
    check_unique(names, "stages")
    if len(names) > 1 and STAGE not in (births := given["fertility"]).dims and (births.ndim or births.chunks or births):
        warn(
            f"fertility does not vary by stage, so all of {listing(names)} breed. If only some do, give a value for "
            f"each, as in {{{show(names[0])}: 0, ...}}."
        )
    counts = _substages(substages, names)
    owners = np.repeat(np.arange(len(names)), counts)
    labels = [
        f"{name} {k + 1}" if count > 1 else str(name)
        for name, count in zip(names, counts, strict=True)
        for k in range(count)
    ]
    order = _stages(names if len(owners) == len(names) else labels)

    def flows(number: int, targets: Iterable[int], factors: Sequence[int]) -> list[_Flow]:
        along = STAGE in list(given.values())[number].dims
        return [
            (to, source, number, (int(owner),) if along else (), float(factors[int(owner)]))
            for source, (to, owner) in enumerate(zip(targets, owners, strict=True))
        ]

    n, ones = len(order), [1] * len(names)
    moves = flows(0, [*range(1, n), _DEATH], counts) + flows(1, [_DEATH] * n, ones)
    model = _model(order, given, moves, flows(2, [0] * n, ones))
    return model.assign_coords({LIFE_STAGE: (FROM, names.to_numpy()[owners])})


def _substages(given: Any, names: pd.Index[Any]) -> list[int]:
    if isinstance(given, xr.DataArray | pd.Series) and given.ndim:
        given = pd.Series(given.to_pandas() if isinstance(given, xr.DataArray) else given)
        given = (
            given.to_dict()
            if set(given.index) == set(names) or not isinstance(given.index, pd.RangeIndex)
            else list(given)
        )
    if isinstance(given, Mapping):
        for name in given:
            position(names, name, "life stage in substages:")
        given = [given[name] for name in names if name in given]
    counts = list(given) if np.ndim(given) else [given] * len(names)
    if len(counts) != len(names):
        raise DemogError(f"substages must be one number, or have one for each of {listing(names)}.")
    return [check_count("substages", count) for count in counts]


@dataclass(frozen=True)
class _ExponentialOfRates:
    """Makes U from the `flows` between stages and to death, or with `births`, F."""

    n: int
    flows: tuple[_Flow, ...]
    births: tuple[_Flow, ...] | None

    def __call__(self, *arrays: Floats) -> Floats:
        from xr_demog.numerics.construction import exponentials  # it imports numba

        def with_rates(flows: Iterable[_Flow]) -> list[exponentials.Flow]:
            found = (
                (to, source, factor * np.moveaxis(arrays[k], 0, -1)[index]) for to, source, k, index, factor in flows
            )
            return [flow for flow in found if flow[2].any()]

        if self.births is None:
            return exponentials.survival(self.n, len(arrays[0]), with_rates(self.flows))
        return exponentials.offspring(self.n, len(arrays[0]), with_rates(self.flows), with_rates(self.births))


def _model(
    order: pd.Index[Any], given: Mapping[str, xr.DataArray], flows: list[_Flow], births: list[_Flow]
) -> xr.Dataset:
    """The rates of births are the last that are `given`, so that U does not take on their batch dims."""
    given, n = align_together(given), len(order)
    if (step := parameters.shared_step(given)) is None:
        step = parameters.step_of(parameters.inputs())
    rates = [parameters.births(array, name, step) for name, array in given.items()]
    for_survival = rates[: min((flow[2] for flow in births), default=len(rates))] or [xr.DataArray(0.0)]
    parts = {
        "U": assembled(_ExponentialOfRates(n, tuple(flows), None), for_survival, STAGE_DIMS, n),
        "F": assembled(_ExponentialOfRates(n, tuple(flows), tuple(births)), rates, STAGE_DIMS, n),
    }
    for name, part in parts.items():
        part.attrs = matrix_attrs(name)
    coords = batch_coords(rates, STAGE_DIMS, order)
    model = self_contained(direct.dataset(parts, coords))
    return with_interval_record(model, INTERVAL in coords.variables and coords.variables[INTERVAL].ndim > 0)
