"""The promises of the data model, kept by every analysis on one set of awkward models."""

import functools
import inspect

import numpy as np
import pint
import pytest
import xarray as xr

import xr_demog as xd
from tests.support import ANALYSES, AWKWARD, ENTRY, any_first_stage, as_dataset, no_compute

pytestmark = any_first_stage

UNITS = pint.UnitRegistry()


def assert_close_in_any_order(found, expected):
    order = list(expected.dims)
    xr.testing.assert_allclose(found.transpose(*order), expected.transpose(*order), rtol=1e-9, atol=1e-12)


@pytest.fixture(params=ANALYSES)
def analysis(request):
    return lambda ds: as_dataset(ANALYSES[request.param](ds))


@pytest.fixture(scope="module")
def batch():
    ds = xd.concat(AWKWARD, "case")
    return ds.assign_coords(interval="6 months", code=("case", np.arange(len(AWKWARD))))


def test_a_padded_cell_among_others_has_the_answer_that_it_has_alone(analysis, batch):
    together = analysis(batch)
    for name, model in AWKWARD.items():
        alone = analysis(model.assign_coords(interval="6 months"))
        cell = together.sel(case=name, drop=True).drop_vars("code", errors="ignore")
        stages = {dim: alone[dim] for dim in ("stage", "mode", *ENTRY) if dim in alone.dims}
        xr.testing.assert_allclose(cell.sel(stages), alone, rtol=1e-9, atol=1e-12)
        for dim, present in stages.items():
            absent = [v for v in cell.drop_sel({dim: present.values}).values() if dim in v.dims]
            assert all(not v.any() if v.dtype == bool else v.isnull().all() for v in absent)


def test_lazy_input_stays_lazy_and_gives_the_same(analysis, batch):
    with no_compute():
        lazy = analysis(batch.chunk(case=5, stage_to=2, stage_from=3))
    assert all(variable.chunks for variable in lazy.values())
    expected = analysis(batch)
    assert lazy.dtypes == expected.dtypes
    xr.testing.assert_allclose(lazy.compute(), expected, rtol=1e-9, atol=1e-12)


def test_order_of_dims_and_of_rows_is_immaterial_and_input_is_untouched(analysis, batch):
    shuffled = batch.isel(stage_to=[2, 0, 3, 1]).transpose("stage_from", "case", "stage_to")
    before = shuffled.copy(deep=True)
    assert_close_in_any_order(analysis(shuffled), analysis(batch))
    xr.testing.assert_identical(shuffled, before)


def test_results_are_labelled_and_can_be_saved(analysis, batch, tmp_path):
    marked = batch.assign({name: batch[name].assign_attrs(history="input") for name in "UF"}).assign_attrs(a=1)
    result = analysis(marked)
    assert not result.attrs
    assert (result["code"] == batch["code"]).all()
    for variable in result.values():
        assert set(variable.attrs) == {"long_name", "units"}
        assert variable.attrs["long_name"]
        UNITS.parse_units(variable.attrs["units"])
    options = {"auto_complex": True} if any(v.dtype.kind == "c" for v in result.values()) else {}
    result.to_netcdf(tmp_path / "result.nc", **options)
    xr.testing.assert_equal(xr.load_dataset(tmp_path / "result.nc", **options), result)
    result.to_zarr(tmp_path / "result.zarr", zarr_format=2)
    xr.testing.assert_equal(xr.open_zarr(tmp_path / "result.zarr").compute(), result)


def test_a_negative_entry_is_refused(analysis):
    ds = AWKWARD["plain"].copy(deep=True)
    ds["U"][1, 0] = -0.5
    with pytest.raises(xd.DemogError, match=r"U is -0\.5 at .*stage_to=1, stage_from=0"):
        analysis(ds)


def test_a_multiindex_reaches_the_result(analysis):
    ds = xd.examples.synthetic().isel(year=0, drop=True).assign_coords(stage_to=[0, 1, 2], stage_from=[0, 1, 2])
    expected = analysis(ds)
    for stacked in ds.stack(place=["species", "site"]), ds.stack(place=["species", "site"]).chunk(place=4):
        result = analysis(stacked).compute().unstack("place").reindex_like(expected)
        assert_close_in_any_order(result, expected)


def test_an_empty_batch_gives_an_empty_result(analysis, batch):
    assert analysis(batch.isel(case=[])).sizes["case"] == 0


def test_every_method_is_a_public_function_with_its_signature_and_docstring():
    accessor = AWKWARD["plain"].demog
    methods = [name for name in dir(accessor) if not name.startswith("_") and name != "plot"]
    others = {
        "DemogError",
        "DemogWarning",
        "concat",
        "constructors",
        "examples",
        "from_census",
        "from_matrices",
        "from_seasons",
    }
    others |= {
        "assemble",
        "hookimpl",
        "list_constructors",
        "open_compadre",
        "plot",
        "read_table",
        "register_constructor",
    }
    others |= {
        "coefficients",
        "density",
        "dispersal",
        "distances",
        "events",
        "expects",
        "predict",
        "random",
        "red_list",
        "testing",
    }
    assert set(xd.__all__) == set(methods) | others
    for name in methods:
        method, function = getattr(accessor, name), getattr(xd, name)
        assert method.__wrapped__ is function
        assert method.__doc__ == function.__doc__
        assert list(inspect.signature(method).parameters) == list(inspect.signature(function).parameters)[1:]
    xr.testing.assert_identical(
        accessor.reproductive_value(scale="sum"), xd.reproductive_value(AWKWARD["plain"], scale="sum")
    )


def test_the_repr_shows_what_was_recognised():
    text = repr(xd.examples.synthetic().demog)
    assert all(part in text for part in ("U, F", "'juvenile'", "site: 3", "1 year"))
    assert "No matrices found" in repr(xr.Dataset().demog)


@pytest.mark.parametrize("name", [name for name in ANALYSES if hasattr(xd, name) and name != "matrix"])
def test_every_analysis_can_show_its_progress(name, monkeypatch, capsys):
    function = getattr(xd, name)
    monkeypatch.setattr(xd, name, shown := functools.partial(function, progress=True))
    (shown if ANALYSES[name] is function else ANALYSES[name])(AWKWARD["plain"])
    assert "100%" in capsys.readouterr().err
