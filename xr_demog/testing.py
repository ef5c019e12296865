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
from xr_demog.constructors.recipe import TO_ARGUMENT_DIMS, read_recipe, renamed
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
    with _checking("inputs", "it changed the Dataset that it was given"):
        xr.testing.assert_identical(given, before)
    with _checking("round trip", "its call cannot be recorded"):
        case = _BuiltModel(built, constructor)
        _assert_close(case.growth_of(case.inputs), case.growth)
    known = case.growth.to_numpy()[case.growth.notnull().to_numpy()]
    if len(np.unique(known)) < 2:
        raise DemogError("check_constructor needs a Dataset with at least two cells whose λ is known and differs.")
    for check in _independent_cells, _labels, _missing_cells, _laziness, _round_trip, _derivatives:
        check(case)


@contextlib.contextmanager
def _checking(name: str, fault: str) -> Iterator[None]:
    try:
        yield
    except (ImportError, Warning):
        raise
    except Exception as error:
        raise AssertionError(f"The constructor fails the check of {name}: {fault}. {error}") from error


class _BuiltModel:
    def __init__(self, built: xr.Dataset, constructor: str | Constructor) -> None:
        model = Model(built)
        self.built, self.constructor, self.recipe = built, constructor, read_recipe(built, constructor)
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


def _assert_close(found: xr.DataArray, expected: xr.DataArray, rtol: float = 1e-9, atol: float = 0) -> None:
    np.testing.assert_allclose(found.transpose(*expected.dims), expected, rtol=rtol, atol=atol)


def _independent_cells(case: _BuiltModel) -> None:
    for dim in case.batch:
        for place in {0, case.growth.sizes[dim] - 1}:
            with _checking("independent cells", f"a cell alone along {dim!r} has another λ than among the others"):
                _assert_close(case.growth_of(case.inputs.isel({dim: [place]})), case.growth.isel({dim: [place]}))


def _labels(case: _BuiltModel) -> None:
    inputs = case.inputs
    with _checking("labels", "λ depends on the order of the dims"):
        _assert_close(case.growth_of(inputs.transpose(*list(inputs.dims)[::-1])), case.growth)
    # The order of stages, ages or months has a meaning; that of cells, terms and destinations has none.
    unordered = [
        dim for dim in inputs.xindexes if dim in inputs.dims and str(dim).endswith(("term", "covariate", "_to"))
    ]
    for dim in *case.batch, *unordered:
        turn: dict[Hashable, Any] = {dim: np.roll(np.arange(inputs.sizes[dim]), 1)}
        with _checking("labels", f"λ depends on the order along {dim!r}"):
            _assert_close(case.growth_of(inputs.isel(turn)), case.growth.isel(turn, missing_dims="ignore"))


def _missing_cells(case: _BuiltModel) -> None:
    cell = case.growth.notnull().argmax(...)
    assert isinstance(cell, dict)
    for name, key in case.floats.items():
        values = convert.without_quantity(case.inputs[key], name)
        if not (here := {dim: int(cell[dim]) for dim in case.batch if dim in values.dims}):
            continue
        gap, expected = values.copy(deep=True), case.growth.copy(deep=True)
        gap[here] = expected[here] = np.nan
        with _checking("missing cells", f"NaN in one cell of {name!r} must make λ NaN there, and only there"):
            found = case.changed(key, gap.data)
            others = (values.roll(dict.fromkeys(here, 1)).data, 0.5 * values.data)
            if found[here].notnull().any() and all(case.changed(key, x).equals(case.growth) for x in others):
                continue  # the parameter has no effect
            _assert_close(found, expected)


def _laziness(case: _BuiltModel) -> None:
    dask = require("dask", extra="parallel", purpose="check_constructor")

    def refuse(*args: Any, **kwargs: Any) -> None:
        raise RuntimeError("Use xarray's operations, not .values or a test with if.")

    with _checking("laziness", "lazy input is computed early, or gives another λ"):
        with dask.config.set(scheduler=refuse):
            lazy = case.growth_of(case.inputs.chunk(dict.fromkeys(case.batch, 1)))
        _assert_close(lazy.compute(), case.growth)


def _round_trip(case: _BuiltModel) -> None:
    require("netCDF4", extra="io", purpose="check_constructor")
    with tempfile.TemporaryDirectory() as folder, _checking("round trip", "the model does not survive netCDF"):
        case.built.to_netcdf(path := Path(folder) / "model.nc")
        again = _BuiltModel(xr.load_dataset(path), case.constructor)
        _assert_close(again.growth, case.growth)
        _assert_close(again.growth_of(again.inputs), case.growth)


def _derivatives(case: _BuiltModel) -> None:
    """Compare slopes along one random direction for each parameter. It keeps zeros at 0 and moves towards 0."""
    random = np.random.default_rng(0)
    for name, key in case.floats.items():
        values = convert.without_quantity(case.inputs[key], name).astype(np.float64)
        direction = -values.where(np.isfinite(values), 0) * random.uniform(0.5, 1, values.shape)
        with _checking("derivatives", f"sensitivity(wrt={name!r}) is not the slope of λ"):
            slope = renamed(sensitivity(case.built, wrt=name, constructor=case.constructor), TO_ARGUMENT_DIMS)
            moves: Any = slope.variable * direction.variable
            moves = moves.where(direction.variable != 0, 0)
            expected = moves.sum([dim for dim in moves.dims if dim not in case.growth.dims], skipna=False)
            near, far = (
                case.changed(key, (values + step * direction).data) - case.growth for step in (_STEP, 2 * _STEP)
            )
            found = (4 * near - far) / (2 * _STEP)
            _assert_close(
                xr.DataArray(expected).where(found.notnull().variable), found, 1e-3, 1e-7 * float(case.growth.max())
            )
