"""Whatever meaning an input holds in its type or metadata reaches the answer."""

import datetime
import warnings
from decimal import Decimal
from fractions import Fraction

import dask.array
import netCDF4
import numpy as np
import pandas as pd
import pint
import pytest
import scipy.io
import scipy.sparse
import xarray as xr
import zarr
from dateutil.relativedelta import relativedelta

import xr_demog as xd
from tests.support import ANALYSES, ENTRY, NAN, as_dataset, close, lapack, no_compute

UNITS = pint.UnitRegistry()
A = np.array([[0.25, 1, 5], [0.5, 0, 0], [0.125, 0.25, 0.5]])
ROOT, NAMES = lapack(A)[0], ["young", "adult", "aged"]
PACKING = {"scale_factor": 0.125, "add_offset": 1.0, "_FillValue": -99}


def pack(values):
    return np.where(np.isnan(values), -99, (np.nan_to_num(values) - 1) * 8).astype(np.int16)


def axes(values):
    return [f"axis{i}" for i in range(values.ndim)]


def masked(values):
    return np.ma.masked_array(np.nan_to_num(values, nan=7), np.isnan(values))


def items(values, function):
    return [items(row, function) for row in values] if np.ndim(values) else function(values)


def in_netcdf4(values, folder, decode=True):
    file = netCDF4.Dataset(folder / f"{values.ndim}.nc", "w", diskless=True)
    for dim, size in zip(axes(values), values.shape, strict=True):
        file.createDimension(dim, size)
    variable = file.createVariable("x", "i2", axes(values), fill_value=-99)
    variable[...] = pack(values)
    variable.setncatts({"scale_factor": 0.125, "add_offset": 1.0})
    variable.set_auto_maskandscale(decode)
    return variable


def in_scipy(values, folder):
    xr.DataArray(pack(values), dims=axes(values), attrs=PACKING).to_dataset(name="x").to_netcdf(
        folder / "x.nc", engine="scipy"
    )
    with scipy.io.netcdf_file(folder / "x.nc", mmap=False) as file:
        return file.variables["x"]


def in_zarr(values, folder):
    array = zarr.create_array({}, shape=values.shape, dtype="i2", attributes=PACKING)
    array[...] = pack(values)
    return array


def in_pandas(values, dtype):
    return (pd.Series if values.ndim == 1 else pd.DataFrame)(values).astype(dtype)


ARRAYS = {
    "tuples": lambda x, _: tuple(map(tuple, x)) if x.ndim > 1 else tuple(x),
    "None": lambda x, _: items(x, lambda v: None if np.isnan(v) else v),
    "pd.NA": lambda x, _: items(x, lambda v: pd.NA if np.isnan(v) else v),
    "np.ma.masked": lambda x, _: items(x, lambda v: np.ma.masked if np.isnan(v) else v),
    "exact numbers": lambda x, _: items(x, lambda v: Decimal(v) if not v > 0.3 else Fraction(v)),
    "objects": lambda x, _: x.astype(object),
    "big-endian float32": lambda x, _: x.astype(">f4"),
    "masked": lambda x, _: masked(x),
    "list of masked": lambda x, _: list(masked(x)),
    "masked chunks": lambda x, _: dask.array.from_array(masked(x), chunks=2, asarray=False),
    "quantity": lambda x, _: 100 * x * UNITS.percent,
    "masked quantity": lambda x, _: UNITS.Quantity(100 * masked(x), "percent"),
    "quantities": lambda x, _: items(x, lambda v: v if v == 1 else 100 * v * UNITS.percent),
    "mixed quantities": lambda x, _: items(x, lambda v: 1e6 * v * UNITS.ppm if v > 0.3 else 100 * v * UNITS.percent),
    "nullable": lambda x, _: in_pandas(x, "Float64"),
    "categorical": lambda x, _: in_pandas(x, "category"),
    "pandas sparse": lambda x, _: in_pandas(x, pd.SparseDtype(float, 0)),
    "netCDF4": in_netcdf4,
    "netCDF4, undecoded": lambda x, folder: in_netcdf4(x, folder, decode=False),
    "SciPy's netCDF": in_scipy,
    "Zarr": in_zarr,
}


@pytest.mark.parametrize("kind", ARRAYS)
@pytest.mark.parametrize("gap", [0, NAN])
def test_every_array_serves_as_a_matrix_and_as_a_rate(kind, gap, tmp_path):
    given = A + np.where(A == 0.125, gap, 0)
    close(xd.from_matrices(ARRAYS[kind](given, tmp_path))["A"], given)
    survival = np.array([0.5, 0.25 + gap, 0.125])
    found = xd.constructors.leslie(ARRAYS[kind](survival, tmp_path), [0, 1, 5])
    close(found["U"].values[[1, 2, 2], [0, 1, 2]], survival)


@pytest.mark.parametrize("kind", [kind for kind in ARRAYS if "quantit" not in kind])
def test_every_array_serves_as_an_argument_along_a_dim(kind, tmp_path):
    ds, values = xd.from_matrices(A), np.array([2, 0.5, NAN])
    given = ARRAYS[kind](values, tmp_path)
    assert ds.demog.project(given, steps=1).isnull().all()
    expected = [lapack(A + np.eye(3, k=2) * delta)[0] for delta in values[:2]]
    close(ds.demog.transfer_function((0, 2), delta=given), [*expected, NAN])
    years = xd.from_matrices(np.multiply.outer([1, 2, 9], [[1.0]]), dims="year")
    close(years.demog.ltre(dim="year", covariate=given)["contribution"], [[1 / -1.5]])


@pytest.mark.parametrize("kind", ["csr_array", "coo_matrix", "dok_array", "dia_matrix", "lil_array"])
def test_sparse_matrices(kind):
    make = getattr(scipy.sparse, kind)
    close(xd.from_matrices([make(A), make(2 * A)], dims="year").demog.lambda_(), [ROOT, 2 * ROOT])
    close(xd.from_matrices(A).demog.split(fertility=make(A > 0.9))["F"], A * (A > 0.9))


def test_labelled_items_of_a_list_are_aligned_or_refused():
    frame = pd.DataFrame(A, NAMES, NAMES)
    close(xd.from_matrices([frame, frame.iloc[[2, 0, 1], [1, 0, 2]]], dims="year")["A"], [A, A])
    close(xd.from_matrices([frame.iloc[0], frame.iloc[1, ::-1], frame.iloc[2]])["A"], A)
    rows = [xr.DataArray(row, {"x": labels}) for row, labels in zip(A, [NAMES, NAMES[::-1], NAMES], strict=True)]
    with pytest.raises(xd.DemogError, match="differ in their labels"):
        xd.from_matrices(rows)


def test_units_in_lists_and_mappings():
    ds = xd.from_matrices(A, stages=NAMES)
    for start in [1 / UNITS.m**2, 0, 2e4 / UNITS.hectare], {"young": 1 / UNITS.m**2, "aged": 2e4 / UNITS.hectare}:
        found = ds.demog.project(start, steps=1)
        close(found[1], A @ [1, 0, 2])
        assert UNITS.Unit(found.units) == UNITS.m**-2
    close(ds.demog.transfer_function(("young", "aged"), delta=50 * UNITS.percent), lapack(A + np.eye(3, k=2) / 2)[0])
    timed = xr.Dataset(coords={"interval": "1 week"})
    for lengths in [pd.Timedelta(days=14), datetime.timedelta(weeks=3)], [2 * UNITS.week, 21 * UNITS.day]:
        built = timed.demog.build("stage_duration", sigma=[1, 1], duration=lengths, fertility=1, method="flat")
        close(built["U"], [[1 / 2, 0], [1 / 2, 2 / 3]])


def test_a_census_time_with_units():
    table = xd.examples.life_table().assign(maternity=("age", [0, 0, 2, 6, 3.0]))
    expected = table.demog.build("birth_pulse", census=0.25)["F"]
    for census in 3 * UNITS.month, 25 * UNITS.percent:
        close(xd.constructors.birth_pulse(table["survivorship"], table["maternity"], census=census)["F"], expected)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: xd.from_matrices(A, stages=set(NAMES)), "in order, not a set"),
        (lambda: xd.constructors.leslie({0.5, 0.25}, 1), "not a set"),
        (lambda: xd.constructors.leslie([0.5 * UNITS.m, 0.3], 1), "different units"),
        (lambda: xd.from_matrices([[1 * UNITS.m]]), "pure numbers"),
        (lambda: xd.from_matrices([[1, 2], [3]]), "equal length"),
        (lambda: xr.DataArray(A, dims=ENTRY, attrs={"units": "0.01"}).demog.lambda_(), "multiply it by 0.01"),
        (lambda: xd.from_matrices(A).demog.split(fertility=masked(np.where(A, A, NAN)) > 0.9), "True and False"),
    ],
)
def test_what_has_no_one_meaning_is_refused(call, message):
    with pytest.raises(xd.DemogError, match=message):
        call()


@pytest.mark.parametrize("lazy", [False, True])
def test_variables_opened_without_decoding(lazy):
    values = np.array([A, np.where(A == 5, NAN, A)])
    ds = xr.Dataset({"A": (("site", *ENTRY), pack(values), PACKING)})
    ds.coords["interval"] = "site", [8, 8], PACKING | {"units": "year"}
    rates = xr.Dataset({"x": ("site", pack(np.array([0.5, NAN])), PACKING)})
    ds, rates = (x.chunk(site=1) if lazy else x for x in (ds, rates))

    def annual(x):
        return xd.constructors.leslie([0], 3 * x)

    with no_compute():
        rate, built, joined = ds.demog.growth_rate(), rates.demog.build(annual), xd.concat([ds, ds], "copy")
    close(rate, [np.log(ROOT) / 2, NAN])
    close(joined.demog.growth_rate(), [rate, rate])
    close(built.demog.lambda_(), [1.5, NAN])
    close(built.demog.sensitivity(wrt="x", constructor=annual), [3, NAN], rtol=1e-7)


def test_units_that_start_with_a_number():
    survival = xr.DataArray([500, 250, 0], dims="stage", attrs={"units": "1e-3"})
    fertility = xr.DataArray([0, 10, 50], dims="stage", attrs={"units": "0.1"})
    ds = xd.constructors.leslie(survival, fertility)
    close(ds.demog.matrix(), [[0, 1, 5], [0.5, 0, 0], [0, 0.25, 0]])
    found = ds.demog.project(xr.DataArray([1, 2, 3], dims="stage", attrs={"units": "1e3 m-2"}), steps=0)
    close(UNITS.Quantity(found.values, found.units).m_as("m**-2"), [[1000, 2000, 3000]])


@pytest.mark.parametrize(("stated", "meant"), [("m-2", "m**-2"), ("ind ha-1", "count/hectare"), ("kg", "kg")])
def test_the_units_of_a_start_come_out_as_pint_spells_them(stated, meant):
    ds, start = xd.from_matrices([A, A], dims="year"), xr.DataArray([1, 2, 3], dims="stage", attrs={"units": stated})
    results = (
        xd.project(ds, start, steps=1),
        xd.simulate(ds, start, dim="year", steps=1),
        xd.modes(ds, start)["coefficient"],
    )
    assert {UNITS.Unit(result.units) for result in results} == {UNITS.Unit(meant)}


HALF_A_YEAR = [
    *["6 months", "1/2 year", " 0.5  yr ", b"6 months", np.str_("6 mo"), np.array("6 months"), "P6M"],
    *[datetime.timedelta(days=182.625), pd.Timedelta(hours=4383), np.timedelta64(4383, "h"), np.timedelta64(6, "M")],
    *[np.array(6, "m8[M]"), np.timedelta64(2, "3M"), pd.offsets.Hour(4383), pd.offsets.MonthBegin(6)],
    *[
        pd.offsets.QuarterEnd(2),
        pd.DateOffset(months=6),
        2 * pd.DateOffset(months=3),
        pd.DateOffset(years=1, months=-6),
    ],
    *[
        relativedelta(months=6),
        pd.DateOffset(days=182, milliseconds=54_000_000),
        relativedelta(days=182, hours=15),
        6 * UNITS.month,
        xr.DataArray(np.array(0.5) * UNITS.year),
    ],
    *[xr.DataArray(2, attrs={"units": "3 months"}), xr.DataArray(np.array(pd.DateOffset(months=6), object))],
]


@pytest.mark.parametrize("step", HALF_A_YEAR, ids=repr)
def test_every_length_of_time(step):
    close(xd.from_matrices(A, interval=step).demog.lambda_(per="year"), ROOT**2)
    close(xd.from_matrices(A, interval="1 year").demog.lambda_(per=step), ROOT**0.5)


with warnings.catch_warnings(action="ignore", category=DeprecationWarning):  # from NumPy 2.5
    NO_UNIT = np.timedelta64(1)


@pytest.mark.parametrize(
    "step", ["1,5 years", "½ year", "1 year 6 months", "6MS", "?", 1, NO_UNIT, pd.offsets.BDay(), ["1 year"]]
)
def test_what_is_no_length_of_time_is_refused(step):
    with pytest.raises(xd.DemogError, match="interval"):
        xd.from_matrices(A, interval=step)
    if isinstance(step, str):
        with pytest.raises(xd.DemogError, match="interval"):
            xd.from_matrices(A).assign_coords(interval=step).demog.growth_rate()


def test_text_intervals_stay_lazy():
    ds = xd.from_matrices([A] * 3, dims="site").assign_coords(interval=("site", ["1 year", "6 months", ""]))
    with no_compute():
        lazy = ds.chunk(site=1).demog.growth_rate()
    with pytest.warns(xd.DemogWarning, match="interval is unknown"):
        eager = ds.demog.growth_rate()
    with pytest.warns(xd.DemogWarning, match="interval is unknown"):
        lazy = lazy.compute()
    for rate in lazy, eager:
        close(rate, np.log(ROOT) * np.array([1, 2, NAN]))
        assert rate.units == "1/year"


def test_labels_without_an_index_are_aligned_all_the_same():
    def bare(x):
        return x.drop_indexes(list(x.xindexes))

    ds = bare(xd.from_matrices(A, stages=NAMES).sortby("stage_to"))
    start = bare(xr.DataArray([3, 2, 1], {"stage": NAMES[::-1]}))
    close(ds.demog.project(start, steps=1)[1], A @ [1, 2, 3])
    close(xd.from_matrices(ds["A"])["A"], A)
    close(xd.concat([ds, ds], "copy")["A"], [A, A])
    rates = xr.Dataset({"survival": ("stage", [0.5, 0.25, 0])}, {"stage": NAMES})
    close(bare(rates).demog.build("leslie", fertility=start)["F"][0], [1, 2, 3])
    close(xd.constructors.leslie(bare(rates)["survival"], start)["F"][0], [1, 2, 3])


def test_joined_models_are_saved_whole(tmp_path):
    first = xd.from_matrices(np.round(A)).assign_coords(site="bog", altitude=100)
    first.to_netcdf(tmp_path / "a.nc", encoding={"A": {"dtype": "i2", "_FillValue": -1}, "site": {"dtype": "S1"}})
    other = xd.from_matrices(A).assign_coords(site="bog_north", altitude=2.5)
    xd.concat([xr.load_dataset(tmp_path / "a.nc"), other], "model").to_netcdf(tmp_path / "b.nc")
    again = xr.load_dataset(tmp_path / "b.nc")
    close(again["A"][1], A)
    assert (list(again["site"].values), list(again["altitude"].values)) == (["bog", "bog_north"], [100, 2.5])


@pytest.mark.parametrize("name", ANALYSES)
def test_no_result_names_bounds_that_it_lacks(name):
    ds = xd.from_matrices(U=np.tril(A), F=np.triu(A, 1)).expand_dims(lat=[44.0, 45.0])
    ds["lat"].attrs = {"bounds": "lat_bounds", "units": "degrees_north"}
    ds["lat_bounds"] = ("lat", "side"), [[43.5, 44.5], [44.5, 45.5]]
    assert as_dataset(ANALYSES[name](ds))["lat"].attrs == {"units": "degrees_north"}
    assert "bounds" in ds["lat"].attrs


def test_a_built_model_keeps_its_bounds_and_its_derivatives_do_not_name_them():
    ds = xr.Dataset({"fertility": ("lat", [1.0, 2]), "edges": (("lat", "side"), [[0, 1], [1, 2]])})
    built = ds.assign_coords(lat=("lat", [0.5, 1.5], {"bounds": "edges"})).demog.build("leslie", survival=[0.5, 0])
    assert built["lat"].attrs == {"bounds": "edges"}
    assert not built.demog.sensitivity(wrt="fertility")["lat"].attrs
    assert not built.demog.ltre(dim="lat", reference=0.5, wrt="fertility")["lat"].attrs
    assert not built.demog.project([1, 1], along="lat")["lat"].attrs


def test_a_list_of_models_keeps_their_intervals_and_a_list_of_rows_their_labels():
    items = [xd.from_matrices(A, interval=step)["A"] for step in ("2 years", "6 months")]
    close(xd.from_matrices(items, dims="site").demog.growth_rate(), np.log(ROOT) / np.array([2, 0.5]))
    close(xd.from_matrices([pd.Series(row, NAMES)[::-1] for row in A], stages=NAMES)["A"], A)


def test_a_missing_value_that_is_no_fill_value():
    assert np.isnan(xr.DataArray(A, dims=ENTRY, attrs={"missing_value": 5.0}).demog.lambda_())


def test_a_variable_serves_as_a_matrix_and_as_a_rate():
    close(xd.from_matrices(xr.Variable(ENTRY[::-1], [[0, 0.5], [2, 0.1]]))["A"], [[0, 2], [0.5, 0.1]])
    survival = xr.Variable(("stage", "site"), [[50, 40], [10, 20]], {"units": "percent"})
    close(xd.constructors.leslie(survival, [0, 2])["U"].sel(stage_to=1), [[0.5, 0.1], [0.4, 0.2]])


def test_masked_chunks_are_missing_values():
    values = np.ma.masked_equal([[[0, 8], [2, 0]], [[0, 99], [1, 0]]], 99)
    chunks = dask.array.from_array(values, (1, 2, 2), asarray=False)
    with no_compute():
        found = xd.from_matrices(xr.DataArray(chunks, dims=["site", *ENTRY])).demog.lambda_()
    close(found, [4, NAN])


def test_a_packed_variable_that_is_scaled_without_its_mask_is_refused(tmp_path):
    with netCDF4.Dataset(tmp_path / "packed.nc", "w") as file:
        file.createDimension("stage", 2)
        plain, packed = (file.createVariable(name, "i2", ["stage"]) for name in ("plain", "packed"))
        packed.scale_factor = 0.5
        plain[:] = packed[:] = [0, 3]
        file.set_auto_mask(False)
        close(xd.constructors.leslie(0.5, plain)["F"][0], [0, 3])
        with pytest.raises(xd.DemogError, match="fertility is read without its mask"):
            xd.constructors.leslie(0.5, packed)


def test_a_unit_that_only_the_users_registry_knows_is_converted():
    own = pint.UnitRegistry()
    own.define("moult = 36 hour")
    step = xd.from_matrices([[1.0]], interval=own.Quantity(2, "moult"))["interval"]
    close(own.Quantity(float(step), step.attrs["units"]).m_as("day"), 3)
