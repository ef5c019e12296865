"""Finite differences of any function of a model, on data in memory."""

import contextlib
import functools
import math
import operator
from collections.abc import Callable, Hashable
from typing import Any

import numpy as np
import xarray as xr

from xr_demog.analysis.derivatives.perturbed_parameter import PerturbedParameter, progress_counter, relaxed_limits
from xr_demog.analysis.derivatives.variants import ByEntry, ByParameter, Variants
from xr_demog.model.errors import DemogError, listing, quiet, warn
from xr_demog.model.find import Model
from xr_demog.model.labels import align_to, index_of
from xr_demog.model.names import ENTRY, MATRICES
from xr_demog.model.running.mapping import Variable, laid_out
from xr_demog.numerics import Bools, Floats

Result = Callable[[xr.Dataset], xr.DataArray]

BASELINE, SLOPE = "the result for the whole model", "the slope"
COMPLEX = "real or imaginary"
_SOURCE = "model or the analysis in of="  # How messages name the function that is differentiated.

_TINY_CHANGE = 1e-9  # A relative change in the entries that moves any result which has a slope.
_LARGE_CHANGES = -0.25, -0.05, -0.01, 0.01, 0.05, 0.25  # These cross several steps of a stepwise result.


def as_real(result: xr.DataArray, cells: list[Hashable]) -> Variable:
    """A result as real numbers, on `cells` and then its other dims, which are renamed so as not to clash."""
    variable = result.variable.transpose(*cells, ...)
    variable = xr.Variable([*cells, *(f"result {i}" for i in range(variable.ndim - len(cells)))], variable.data)
    if variable.dtype.kind == "c":
        return xr.Variable([*variable.dims, COMPLEX], np.stack([variable.data.real, variable.data.imag], axis=-1))
    return variable.astype(np.float64)


class ResultDifferences:
    """Differentiates the result of ``of=``. Arrays have one axis for a cell's results, then the axes of `cells`.

    `cells` are the batch dims that the result keeps. They are perturbed at once, and checked for independence.
    """

    def __init__(self, ds: xr.Dataset, of: Result, variants: Variants, name: str, cells: list[Hashable]) -> None:
        self.ds, self.of, self.variants, self.cells = ds.drop_vars(BASELINE), of, variants, cells
        self.expected = ds.variables[BASELINE].transpose(*cells, ...)
        self.shape = self.expected.shape[: len(cells)]
        self.parameter = PerturbedParameter(variants.value(self.ds), name, cells)
        self.labels = {dim: index_of(ds, dim) for dim in cells}
        may_round = not isinstance(variants, ByEntry)  # A constructor may round its parameters.
        self.options: dict[str, Any] = {"source": _SOURCE, "solved": True, "may_round": may_round}
        if isinstance(variants, ByParameter):
            variants.check(self.ds)
        self._check_repeatable()
        self.base = self._numbers(variants.model(self.ds, self.parameter.with_numbers(self.parameter.numbers)))
        size = np.abs(self.base)
        largest = np.where(np.isfinite(size), size, 0).max(axis=0, initial=0)
        self.stepwise = self._find_steps()
        self.size = np.where(self.stepwise, np.nan, np.where(size == 0, np.where(largest > 0, largest, 1), size))

    def _flat(self, variable: Variable) -> Floats:
        own = math.prod(self.expected.shape[len(self.cells) :])
        return np.moveaxis(np.asarray(variable).reshape(*self.shape, own), -1, 0)

    def _numbers(self, ds: xr.Dataset) -> Floats:
        result = self.of(ds)
        for dim in result.dims:  # a function that sorts by value may change its order
            result = align_to(result, dim, self.labels.setdefault(dim, index_of(result, dim)), "the result of of=")
        if set(result.dims) != set(self.labels) or (found := as_real(result, self.cells)).shape != self.expected.shape:
            raise DemogError(f"The result of of= has changed its shape, to {dict(result.sizes)}.")
        return self._flat(found)

    def _check_repeatable(self) -> None:
        try:
            if not _differ(self._numbers(self.ds), self._flat(self.expected), 1e-8).any():
                return
            detail = ""
        except Exception as error:
            detail = f" The second call failed: {error}"
        raise DemogError(
            "of= gives one result for the whole model, and another when it is called again or on one chunk. A "
            "derivative would be wrong. If it draws random numbers, give it a seed. If it compares cells, or draws "
            f"with shared=False, compute a lazy model first, or put those dims in one chunk.{detail}"
        )

    def _find_steps(self) -> Bools:
        """Flag the results that are step functions of the model, as a count of time steps or of replicates is."""
        stages = len(Model(self.ds).stages)
        pattern = xr.Variable(ENTRY, np.random.default_rng(0).uniform(0.5, 1, (stages, stages)))

        def scaled(by: float) -> Floats:
            parts = {name: self.ds.variables[name] * (1 + by * pattern) for name in MATRICES if name in self.ds}
            return self._numbers(self.ds.assign(parts))

        def shifted(by: float) -> Floats:
            numbers, from_0 = self.parameter.numbers, 0 if isinstance(self.variants, ByEntry) else abs(by)
            moved = np.where(numbers == 0, from_0, numbers * (1 + by))
            return self.base + self._change(self.parameter.with_numbers(moved))

        def tried(perturb: Callable[[float], Floats], by: float) -> Floats:
            with contextlib.suppress(Exception):  # A long step may pass a limit of the function.
                return perturb(by)
            return np.full(self.base.shape, np.nan)

        def if_level(perturb: Callable[[float], Floats], by: float) -> Floats:
            return np.where((found := tried(perturb, by)) == tried(perturb, by + _TINY_CHANGE), found, np.nan)

        if not (still := tried(shifted, -_TINY_CHANGE) == self.base).any():
            return np.asarray(still)
        # A function that builds the model again, as feedback does, refuses other entries or takes no notice of them.
        perturb = scaled if (np.abs(tried(scaled, _LARGE_CHANGES[0]) - self.base) > 0).any() else shifted
        if not (still := still & np.isfinite(start := if_level(perturb, 0))).any():
            return np.asarray(still)
        levels = np.sort([start, *(if_level(perturb, by) for by in _LARGE_CHANGES)], axis=0)
        jumps = np.diff(levels, axis=0) > 1e-6 * np.abs(levels[1:])
        # Two levels may be a floor and a ceiling, on which the slope is truly 0.
        return np.asarray(still & (jumps.sum(axis=0) > 1))

    @quiet()  # Warnings would be about values that the user never gave.
    def _change(self, value: xr.DataArray) -> Floats:
        """How far the result moves. It is NaN in the cells where an entry falls below 0, which no analysis takes."""
        ds = self.variants.model(self.ds, value)
        try:
            return self._numbers(ds) - self.base
        except DemogError:
            flags = ((part.variable < 0).any(ENTRY) for part in Model(ds).variables.values())
            negative: Variable = functools.reduce(operator.or_, flags)
            if not negative.any():
                raise
        ds = ds.assign({name: ds[name].where(~negative).variable for name in MATRICES if name in ds})
        lost = negative.any([dim for dim in negative.dims if dim not in self.cells])
        return np.where(laid_out(lost, self.cells, ()), np.nan, self._numbers(ds) - self.base)

    def _disturbs(self, value: xr.DataArray, others: Bools) -> bool:
        change = self._change(value)
        return bool((others & np.isfinite(change) & _differ(self.base + change, self.base, 1e-10)).any())

    def check_independence(self) -> None:
        """Raise an error if perturbing some cells changes the results of the others."""
        if self.parameter.mixes_cells(self._disturbs, every_pair=True):
            dims = self.parameter.varying
            raise DemogError(
                f"Changing {self.parameter.name!r} in one cell along {listing(dims)} changes the result of "
                "another, so of= or the constructor mixes batch cells, and no derivative belongs to one cell. For "
                "the effect of each cell on every other, let the function rename that dim of its result: "
                f".rename({dims[0]}='affected')."
            )

    def slopes(self, zeros: bool, advance: Callable[[], Any]) -> Variable:
        """The derivatives, on the dims of `as_real` and then the parameter's. Unless `zeros`, they are NaN at 0."""
        found = self.parameter.slopes(
            lambda value, where: self._change(value)[where], self.size, advance=advance, zeros=zeros, **self.options
        )
        data = np.moveaxis(found, 0, len(self.cells)).reshape(self.expected.shape + self.parameter.shape)
        return xr.Variable([*self.expected.dims, *self.parameter.own], data)


def _differ(one: Floats, other: Floats, tolerance: float) -> Bools:
    floor = 1e-13 * np.abs(other[np.isfinite(other)]).max(initial=0)
    return ~np.isclose(one, other, tolerance, floor, equal_nan=True)


def warn_of_steps() -> None:
    """Say why a result that is `ResultDifferences.stepwise` has no derivative."""
    warn(
        "The result in of= moves in jumps, as a count of steps or of simulated populations does, so it has no slope "
        "and the derivative is NaN. Build the model for a few values of the parameter, and compare the results."
    )


def slopes(
    ds: xr.Dataset,
    *,
    of: Result,
    variants: Variants,
    name: str,
    cells: list[Hashable],
    zeros: bool,
    attrs: dict[Any, Any],
    progress: bool,
) -> xr.Dataset:
    """The derivatives for a model or a chunk. `ds` holds the `BASELINE` result; `attrs` restores a chunk's attrs."""
    ds = ds.assign_attrs(attrs)
    with progress_counter([variants.value(ds)], cells, progress) as advance, relaxed_limits():
        with quiet():  # The call on the whole model has already given any warnings.
            differences = ResultDifferences(ds, of, variants, name, cells)
        differences.check_independence()
        if differences.stepwise.any():
            warn_of_steps()
        advance()
        return xr.Dataset({SLOPE: differences.slopes(zeros, advance)})
