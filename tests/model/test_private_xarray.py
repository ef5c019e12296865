"""Only `direct.py` uses private parts of xarray, and results are the same when those are missing."""

import ast
import inspect
from pathlib import Path

import numpy as np
import pint
import pytest
import xarray as xr

import xr_demog as xd
from tests.model.test_on_demand import climate, plant, roots, written_out
from tests.support import ANALYSES, AWKWARD, as_dataset, close, no_compute
from xr_demog.model import assembly, direct
from xr_demog.model.running.on_demand import OnDemand

ROOT = Path(xd.__file__).parents[1]
FOR_BACKENDS = {"explicit_indexing_adapter", "IndexingSupport", "LazilyIndexedArray"}  # in xarray's API reference
PROBES = direct.shortcuts_work, assembly._xarray_holds_on_demand


def private_uses(path):
    classes = xr.Dataset, xr.DataArray, xr.Variable, xr.Coordinates
    private = {name for kind in classes for name in dir(kind) if name[0] == "_" != name[1]}
    private -= {"_replace", "_cache"}  # named tuples and numba have these too
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Attribute):
            owner = ast.unparse(node.value)
            if (node.attr in private and owner != "self") or (owner, node.attr) == ("xr", "core"):
                yield node.attr
            if owner == "indexing" and node.attr not in FOR_BACKENDS:
                yield node.attr
        elif isinstance(node, ast.keyword) and node.arg == "fastpath":
            yield node.arg
        elif isinstance(node, ast.Import | ast.ImportFrom) and "xarray.core" in (line := ast.unparse(node)):
            yield from {line} - ({"from xarray.core import indexing"} if path.parent.name == "io" else set())


def test_no_other_file_uses_private_parts():
    files = [*ROOT.glob("xr_demog/**/*.py"), *ROOT.glob("plugins/*/xr_demog_*/**/*.py")]
    found = {path.name: uses for path in files if (uses := set(private_uses(path)))}
    assert found.pop(Path(direct.__file__).name) >= {"_data", "_construct_direct", "fastpath"}
    assert not found


def test_the_installed_xarray_allows_the_fast_ways():
    assert all(probe() for probe in PROBES)


@pytest.fixture
def probe_again():
    def forget():
        for probe in PROBES:
            probe.cache_clear()

    yield forget
    forget()


@pytest.fixture
def hide_private_parts(monkeypatch, probe_again):
    """Private attributes of xarray's objects go missing for this package, as if a release had renamed them."""

    def get(self, name):
        if name[0] == "_" != name[1] and inspect.currentframe().f_back.f_globals["__name__"].startswith("xr_demog"):
            raise RuntimeError(f"{name} is gone")
        return object.__getattribute__(self, name)

    def hide():
        for kind in xr.Dataset, xr.DataArray, xr.Variable:
            monkeypatch.setattr(kind, "__getattribute__", get, raising=False)
        probe_again()
        assert not any(probe() for probe in PROBES)

    return hide


@pytest.mark.parametrize("lazy", [False, True])
def test_climate_to_lambda_and_its_derivative_without_private_parts(hide_private_parts, lazy):
    hide_private_parts()
    ds = climate(100, 90)
    with no_compute():
        built = (ds.chunk(lat=50) if lazy else ds).demog.build(plant)
        found, slope = built.demog.lambda_(), built.demog.sensitivity(wrt="tas", constructor=plant)
    below, at, above = (roots(sum(written_out(ds["tas"].values + by))) for by in (-1e-4, 0, 1e-4))
    close(found, at)
    close(slope, (above - below) / 2e-4, 1e-5, 1e-9)
    assert found.indexes["lat"].equals(ds.indexes["lat"])


@pytest.mark.parametrize("name", ["summary", "life_table", "rules", "equilibrium", "ltre_fixed", "mean_model"])
def test_analyses_without_private_parts(hide_private_parts, name):
    ds = AWKWARD["plain"].expand_dims(site=["b", "a"], soil=[1]).stack(place=["site", "soil"])
    ds = ds.assign_coords(interval=((), 2, {"units": "year"}))
    expected = as_dataset(ANALYSES[name](ds))
    hide_private_parts()
    xr.testing.assert_identical(as_dataset(ANALYSES[name](ds)), expected)


def test_quantities_and_encodings_without_private_parts(hide_private_parts):
    hide_private_parts()
    survival = xr.DataArray(pint.Quantity(np.array([50.0, 30, 0]), "percent"), dims="stage")
    close(xd.constructors.leslie(survival, [0, 1, 5]).demog.lambda_(), roots([[0, 1, 5], [0.5, 0, 0], [0, 0.3, 0]]))
    array = direct.array(xr.Variable("x", [1, 2], {"units": "m"}, {"zlib": True}), name="v")
    assert (array.name, array.attrs, array.encoding) == ("v", {"units": "m"}, {"zlib": True})


def test_matrices_are_written_out_if_xarray_would_hand_out_no_numpy_array(monkeypatch, probe_again):
    monkeypatch.setattr(OnDemand, "__array_ufunc__", None, raising=False)  # xarray then takes it for any duck array
    probe_again()
    ds = climate(100, 90)
    built = ds.demog.build(plant)
    assert type(built["U"].data) is np.ndarray
    close(built.demog.lambda_(), roots(sum(written_out(ds["tas"].values))))
