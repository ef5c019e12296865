from pathlib import Path

import pytest
import xarray as xr

import xr_demog as xd
from tests.support import close


@pytest.mark.filterwarnings("ignore:Consolidated metadata", "ignore:.*Zarr (V3|format 3) specification")
@pytest.mark.parametrize("engine", ["netcdf4", "zarr"])
def test_a_built_model_survives(tmp_path, engine):
    rates = xr.Dataset(
        coords={"stage": ["œuf", "adult"], "site": ["north", "south"], "interval": ("site", [7, 14], {"units": "d"})}
    )
    ds = rates.demog.build(
        "stage_duration", sigma=[0.4, 0.9], duration=[2, 9], fertility=rates["interval"].drop_attrs() / 7, method="flat"
    )
    ds.to_zarr(tmp_path / "model") if engine == "zarr" else ds.to_netcdf(tmp_path / "model")
    again = xr.load_dataset(tmp_path / "model", engine=engine)
    xr.testing.assert_identical(again, ds)
    for analysis in xd.growth_rate, lambda ds: xd.sensitivity(ds, wrt="sigma"):
        xr.testing.assert_identical(analysis(again), analysis(ds))


def test_a_file_in_format_1_opens_whole():
    """The file was saved once and must never be made anew: every release has to read it."""
    ds = xr.load_dataset(Path(__file__).with_name("format_1.nc"))
    assert list(ds["stage_from"].values) == ["small", "medium", "large"]
    close(ds.demog.lambda_(per="year").sel(site="meadow"), 1.2119606607**2)
    close(ds.demog.sensitivity(wrt="sigma").sel(site="meadow"), [0.453262, 0.383969, 0.534339], atol=1e-6)
    assert ds.demog.lambda_().sel(site="lake").isnull()
