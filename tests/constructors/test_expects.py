import numpy as np
import pint
import pytest
import xarray as xr
from scipy.special import expit

import xr_demog as xd
from tests.support import close, lapack, no_compute


@xd.expects(tas="degC", pr="mm/day")
def annual(tas, pr):
    return xd.constructors.leslie([0], 0.1 * tas + pr)


def climate(tas, tas_units, pr, pr_units):
    return xr.Dataset({"tas": ("site", [tas], {"units": tas_units}), "pr": ("site", [pr], {"units": pr_units})})


@pytest.mark.parametrize("lazy", [False, True])
@pytest.mark.parametrize(
    ("ds", "per_degree", "per_rain"),
    [
        (climate(20, "degrees_Celsius", 2, "mm d-1"), 1, 1),
        (climate(293.15, "K", 2 / 86400, "kg m-2 s-1"), 1, 86400),
        (climate(68, "degF", 0.014, "m/week"), 5 / 9, 1000 / 7),
        (climate(200, "0.1 °C", 2, "kg/m2/day"), 0.1, 1),
    ],
)
def test_values_are_converted_and_derivatives_are_per_unit_as_held(ds, per_degree, per_rain, lazy):
    with no_compute():
        model = (ds.chunk() if lazy else ds).demog.build(annual)
        slopes = model.demog.sensitivity(wrt=["tas", "pr"], constructor=annual)
    close(model.demog.lambda_(), 4)
    close([slopes["tas"], slopes["pr"]], [[0.1 * per_degree], [per_rain]], rtol=1e-7)
    xr.testing.assert_identical(model["tas"], ds["tas"])


def test_a_direct_call_with_quantities():
    units = pint.UnitRegistry()
    close(annual(units.Quantity(293.15, "K"), pr=1.4 * units.cm / units.week).demog.lambda_(), 4)


@pytest.mark.parametrize(("value", "units"), [(2, "K"), (2, "degC"), (3.6, "degF"), (3.6, "delta_degF")])
def test_an_anomaly_has_no_offset(value, units):
    constructor = xd.expects(warming="delta_degC")(lambda warming: xd.constructors.leslie([0], warming))
    close(xr.DataArray(value, name="warming", attrs={"units": units}).demog.build(constructor).demog.lambda_(), 2)


def test_a_variable_without_units_is_warned_of():
    with pytest.warns(xd.DemogWarning, match="tas has no units.*'degC'"):
        close(climate(20, "", 2, "mm/day").demog.build(annual).demog.lambda_(), 4)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: climate(20, "degC", 60, "mm").demog.build(annual), "pr has the units 'mm'.*'mm/day'"),
        (lambda: climate(20, "delta_degC", 2, "mm/day").demog.build(annual), "do not convert"),
        (lambda: climate(20, "K", 2, "mm/day").demog.build(annual), "no population lives"),
        (lambda: climate(293, "degC", 2, "mm/day").demog.build(annual), "no population lives"),
        (lambda: xd.expects(tas="degrees of frost"), "unknown"),
        (lambda: xd.expects(temperature="K")(annual), "Unknown parameter"),
    ],
)
def test_refusals(call, message):
    with pytest.raises(xd.DemogError, match=message):
        call()


@pytest.mark.parametrize("run", ["ACCESS1-0", "BNU-ESM", "CNRM-CM5"])
def test_real_runs_in_kelvin_go_through_a_constructor_in_celsius(data, run):
    def plant(tas):
        sigma = xr.DataArray([0.5, 0.8, 0.95], dims="stage") * expit(4.6 - 0.2 * tas)
        return xd.constructors.size_based(sigma, [0.4, 0.25, 0], [0, 0.5, 3])

    kelvin = xr.load_dataset(data / "studies" / "climate" / f"{run}.nc")
    found = kelvin.demog.build(xd.expects(tas="degC")(plant), tas="tg_mean").demog.lambda_()
    celsius = kelvin["tg_mean"].astype(float).drop_attrs() - 273.15
    close(found, plant(celsius).demog.lambda_(), rtol=1e-12)
    s = np.array([0.5, 0.8, 0.95]) * expit(4.6 - 0.2 * celsius[9, 9, 9].item())
    close(found[9, 9, 9], lapack([[0.6 * s[0], 0.5, 3], [0.4 * s[0], 0.75 * s[1], 0], [0, 0.25 * s[1], s[2]]])[0])


def test_a_variable_that_says_it_is_a_difference():
    anomaly = xr.DataArray(3.6, name="tas", attrs={"units": "degF", "units_metadata": "temperature: difference"})
    close(anomaly.demog.build(xd.expects(tas="delta_degC")(lambda tas: xd.constructors.leslie([0], tas)))["F"], [[2]])
    with pytest.raises(xd.DemogError, match="do not convert"):
        anomaly.demog.build(annual, pr=xr.DataArray(1, attrs={"units": "mm/day"}))


FILLS = [9.969209968386869e36, np.float32(9.96921e36), np.float32(1e20), -1e30, -9999, -999, np.int16(32767)]


def clipped(tas):
    return xd.constructors.leslie([0], tas.clip(1, 30))


@pytest.mark.parametrize("lazy", [False, True])
@pytest.mark.parametrize("fill", FILLS)
def test_a_fill_value_is_named_as_one(fill, lazy):
    values = xr.DataArray(np.array([1, fill], type(fill)), {"site": ["land", "sea"]}, name="tas")
    values = values.chunk(site=1) if lazy else values
    tas, pr = values.assign_attrs(units="degC"), values.assign_attrs(units="mm/day")
    message = "is .*site='sea'.*fill value"
    for refused in lambda: annual(tas, pr[0]), lambda: xd.constructors.leslie(values.expand_dims(stage=1), [1]):
        with pytest.warns(xd.DemogWarning, match=message), pytest.raises(xd.DemogError, match=message):
            refused().demog.lambda_().compute()
    with pytest.warns(xd.DemogWarning, match="tas " + message):
        values.demog.build(clipped).demog.lambda_().compute()
    if fill > 0:
        with pytest.warns(xd.DemogWarning, match="pr " + message):
            annual(tas[0].drop_vars("site"), pr).demog.lambda_().compute()
        with pytest.warns(xd.DemogWarning, match="fertility " + message):
            xd.constructors.leslie([0], values).demog.lambda_().compute()
    close(values.where(values != fill).demog.build(clipped).demog.lambda_(), [1, np.nan])


def test_a_fill_value_in_a_quantity():
    tas = xr.DataArray(pint.UnitRegistry().Quantity([2.0, -9999], "mm"), dims="site", name="tas")
    with pytest.warns(xd.DemogWarning, match="tas is -9999.*fill value"):
        close(tas.demog.build(lambda tas: clipped(tas.copy(data=tas.data.m_as("mm")))).demog.lambda_(), [2, 1])


def test_a_number_among_its_neighbours_is_no_fill_value():
    depth = xr.DataArray(np.arange(-999.0, 40), dims="site", name="tas")
    close(depth.demog.build(clipped).demog.lambda_(), depth.clip(1, 30))


def test_units_that_nobody_knows_convert_to_nothing():
    with pytest.raises(xd.DemogError, match="pr has the units 'buckets', which do not convert to the 'mm/day'"):
        climate(10.0, "degC", 2.0, "buckets").demog.build(annual)
