"""A test of a constructor in one line, for the authors of plugins. It needs the ``parallel`` and ``io`` extras."""

import contextlib
import tempfile
from collections.abc import Hashable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from xr_demog.analysis.derivatives.sensitivity import sensitivity
from xr_demog.analysis.long_run import lambda_
from xr_demog.constructors.building import build, with_matrices
from xr_demog.constructors.recipe import SET_ASIDE, recall, renamed
from xr_demog.constructors.registry import Constructor
from xr_demog.model import convert
from xr_demog.model.errors import DemogError, require
from xr_demog.model.find import Model
from xr_demog.model.names import ENTRY

__all__ = ["check_constructor"]

_STEP = 2e-7  # relative: small enough to stay within the slack of a sum that must be 1


def check_constructor(constructor: str | Constructor, dataset: xr.Dataset, **arguments: Any) -> None:
    """Check that a constructor keeps the promises that users of `build` rely on, or raise an AssertionError.

    ==================  ==============================================================================
    inputs              It does not change its arguments.
    labels              The order of dims, of cells and of terms makes no difference.
    independent cells   A cell alone has the λ that it has among others.
    missing cells       NaN in a parameter makes that cell's λ NaN, and no other's.
    laziness            Lazy input is not computed, and gives the same λ.
    round trip          The model can be saved to netCDF, and built again from what the file holds.
    derivatives         ``sensitivity(wrt=)`` agrees with differences of λ, for each parameter of floats.
    ==================  ==============================================================================

    Parameters
    ----------
    constructor, dataset, **arguments
        As for `build`. The Dataset should be small, with at least two cells (sites or years, say) that differ.
        Choose values at which the rates are smooth, and not, for example, at the limit of a ``clip``.
    """
    before = dataset.compute().copy(deep=True)
    built = build(given := before.copy(deep=True), constructor, **arguments)
    with _promise("inputs", "it changed the Dataset that it was given"):
        xr.testing.assert_identical(given, before)
    with _promise("round trip", "its call cannot be recorded"):
        subject = _Subject(built, constructor)
        _same(subject.growth_of(subject.inputs), subject.growth)
    known = subject.growth.to_numpy()[subject.growth.notnull().to_numpy()]
    if len(np.unique(known)) < 2:
        raise DemogError("check_constructor needs a Dataset with at least two cells whose λ is known and differs.")
    for check in _independent_cells, _labels, _missing_cells, _laziness, _round_trip, _derivatives:
        check(subject)


@contextlib.contextmanager
def _promise(name: str, fault: str) -> Iterator[None]:
    try:
        yield
    except (ImportError, Warning):
        raise
    except Exception as error:
        raise AssertionError(f"The constructor fails the check of {name}: {fault}. {error}") from error


class _Subject:
    def __init__(self, built: xr.Dataset, constructor: str | Constructor) -> None:
        model = Model(built)
        self.built, self.constructor, self.recipe = built, constructor, recall(built, constructor)
        self.inputs = built.drop_vars(list(model.variables)).drop_dims(ENTRY, errors="ignore")
        self.growth, self.batch = lambda_(built), [dim for dim in model.batch if dim in self.inputs.dims]
        floats = {name: key for name, key in self.recipe.variables.items() if built[key].dtype.kind == "f"}
        self.floats = {name: key for name, key in floats.items() if key not in built.xindexes}

    def growth_of(self, inputs: xr.Dataset) -> xr.DataArray:
        return lambda_(with_matrices(inputs.copy(deep=True), self.recipe))

    def changed(self, key: str, values: Any) -> xr.DataArray:
        """λ when one variable holds other numbers."""
        old = self.inputs[key]
        return self.growth_of(self.inputs.assign({key: convert.like(old, old.copy(data=values)).variable}))


def _same(found: xr.DataArray, expected: xr.DataArray, rtol: float = 1e-9, atol: float = 0) -> None:
    np.testing.assert_allclose(found.transpose(*expected.dims), expected, rtol=rtol, atol=atol)


def _independent_cells(subject: _Subject) -> None:
    for dim in subject.batch:
        for place in {0, subject.growth.sizes[dim] - 1}:
            with _promise("independent cells", f"a cell alone along {dim!r} has another λ than among the others"):
                _same(subject.growth_of(subject.inputs.isel({dim: [place]})), subject.growth.isel({dim: [place]}))


def _labels(subject: _Subject) -> None:
    inputs = subject.inputs
    with _promise("labels", "λ depends on the order of the dims"):
        _same(subject.growth_of(inputs.transpose(*list(inputs.dims)[::-1])), subject.growth)
    # The order of stages, ages or months has a meaning; that of cells, terms and destinations has none.
    unordered = [
        dim for dim in inputs.xindexes if dim in inputs.dims and str(dim).endswith(("term", "covariate", "_to"))
    ]
    for dim in *subject.batch, *unordered:
        turn: dict[Hashable, Any] = {dim: np.roll(np.arange(inputs.sizes[dim]), 1)}
        with _promise("labels", f"λ depends on the order along {dim!r}"):
            _same(subject.growth_of(inputs.isel(turn)), subject.growth.isel(turn, missing_dims="ignore"))


def _missing_cells(subject: _Subject) -> None:
    cell = subject.growth.notnull().argmax(...)
    assert isinstance(cell, dict)
    for name, key in subject.floats.items():
        values = convert.without_quantity(subject.inputs[key], name)
        if not (here := {dim: int(cell[dim]) for dim in subject.batch if dim in values.dims}):
            continue
        gap, expected = values.copy(deep=True), subject.growth.copy(deep=True)
        gap[here] = expected[here] = np.nan
        with _promise("missing cells", f"NaN in one cell of {name!r} must make λ NaN there, and only there"):
            found = subject.changed(key, gap.data)
            others = (values.roll(dict.fromkeys(here, 1)).data, 0.5 * values.data)
            if found[here].notnull().any() and all(subject.changed(key, x).equals(subject.growth) for x in others):
                continue  # the parameter has no effect
            _same(found, expected)


def _laziness(subject: _Subject) -> None:
    dask = require("dask", extra="parallel", purpose="check_constructor")

    def refuse(*args: Any, **kwargs: Any) -> None:
        raise RuntimeError("Use xarray's operations, not .values or a test with if.")

    with _promise("laziness", "lazy input is computed early, or gives another λ"):
        with dask.config.set(scheduler=refuse):
            lazy = subject.growth_of(subject.inputs.chunk(dict.fromkeys(subject.batch, 1)))
        _same(lazy.compute(), subject.growth)


def _round_trip(subject: _Subject) -> None:
    require("netCDF4", extra="io", purpose="check_constructor")
    with tempfile.TemporaryDirectory() as folder, _promise("round trip", "the model does not survive netCDF"):
        subject.built.to_netcdf(path := Path(folder) / "model.nc")
        again = _Subject(xr.load_dataset(path), subject.constructor)
        _same(again.growth, subject.growth)
        _same(again.growth_of(again.inputs), subject.growth)


def _derivatives(subject: _Subject) -> None:
    """Along one random direction for each parameter, which keeps its zeros and leads inwards from a limit."""
    random = np.random.default_rng(0)
    for name, key in subject.floats.items():
        values = convert.without_quantity(subject.inputs[key], name).astype(np.float64)
        way = -values.where(np.isfinite(values), 0) * random.uniform(0.5, 1, values.shape)
        with _promise("derivatives", f"sensitivity(wrt={name!r}) is not the slope of λ"):
            slope = renamed(sensitivity(subject.built, wrt=name, constructor=subject.constructor), SET_ASIDE)
            moves: Any = slope.variable * way.variable
            moves = moves.where(way.variable != 0, 0)
            expected = moves.sum([dim for dim in moves.dims if dim not in subject.growth.dims], skipna=False)
            near, far = (
                subject.changed(key, (values + step * way).data) - subject.growth for step in (_STEP, 2 * _STEP)
            )
            found = (4 * near - far) / (2 * _STEP)
            _same(
                xr.DataArray(expected).where(found.notnull().variable), found, 1e-3, 1e-7 * float(subject.growth.max())
            )
