"""`renewal`: a population by age through continuous time."""

import numpy as np
import pandas as pd
import pint
import pytest
import xarray as xr
from scipy.integrate import quad

import xr_demog as xd
from tests.support import NAN, close, no_compute

AGES, L, M = np.arange(6), [1, 0.62, 0.45, 0.27, 0.11, 0.03], [0, 0.3, 1.7, 2.4, 0.9, 0.2]
START = [5.0, 0, 9, 2, 4, 1]


def table(survivorship=L, maternity=M, ages=AGES, **attrs):
    columns = {"survivorship": ("age", survivorship), "maternity": ("age", maternity)}
    return xr.Dataset(columns, {"age": ("age", ages, attrs)})


def test_the_error_falls_with_the_square_of_the_step():
    """All live to age 2 and breed at rate β. Then B′ = β (B(t) − n(2, t)), which is solved piece by piece."""
    rate, ds = 0.8, table([1, 1, 1], [0.8] * 3, [0, 1, 2])

    def early(t):  # from a density of 3 at every age
        return 3 + (6 * rate - 3) * np.exp(rate * t)

    exact = np.exp(rate) * (early(2) - rate * quad(lambda s: np.exp(-rate * s) * early(s), 0, 1)[0])
    ends = [ds.demog.renewal([3, 3, 3], until=3, step=step).isel(time=-1) for step in (1 / 200, 1 / 400, 1 / 800, None)]
    errors = np.array([[end["births"] / exact - 1, end["total"] * rate / exact - 1] for end in ends])
    close(errors[:2] / errors[1:3], 4, rtol=0.01)
    assert abs(errors[3]).max() < 2e-5


@pytest.mark.parametrize("ages", [AGES, [0, 0.5, 2, 3.25, 6, 7.1]], ids=["even", "uneven"])
@pytest.mark.parametrize("last", [0.03, 0])
@pytest.mark.parametrize("fertility", [1, 0.4])
def test_it_tends_to_the_stable_ages_and_growth_of_euler_lotka(ages, last, fertility):
    ds = table([*L[:-1], last], fertility * np.array(M), ages)
    found, stable = ds.demog.renewal(START, until=80), ds.demog.euler_lotka(method="continuous")
    end = found["density"].sel(time=80)
    close(end / end.integrate("age"), stable["stable_age"], rtol=2e-4)
    close(np.log(found["total"].sel(time=80) / found["total"].sel(time=79)), stable["growth_rate"], atol=2e-5)


@pytest.mark.parametrize(("step", "times"), [(1, [0, 1, 2]), (1.5, [0, 1.5, 2]), (7, [0, 2])])
@pytest.mark.parametrize("rows", [3, 400], ids=["alone", "padded"])
def test_neither_a_long_step_nor_a_long_lived_neighbour_costs_accuracy(step, times, rows):
    """All live to age 2 and breed at rate β, so that B′ = β (B − 3) until the founders are gone."""
    ds = table([1, 1, 1], [0.8] * 3, [0, 1, 2]).reindex(age=np.arange(rows))
    found = ds.demog.renewal([3] * rows, until=2, step=step)
    close(found["time"], times)
    close(found["births"], 3 + 1.8 * np.exp(0.8 * np.array(times)), rtol=2e-5)


def test_a_narrow_first_row_is_not_stepped_over():
    ds = table([1, 0.1, 0.05, 0.01], [0, 0, 0, 0], [0, 0.1, 10, 100])
    close(ds.demog.renewal({0: 1000}, until=0)["total"], 50, rtol=2e-3)
    ds = ds.assign_coords(age=[0, 0.008, 10, 100])
    with pytest.warns(xd.DemogWarning, match=r"only 0.008 apart.*step=0.001\."):
        ds.demog.renewal({0: 1000}, until=0)
    close(ds.demog.renewal({0: 1000}, until=0, step=0.001)["total"], 4)


def test_the_founders_only_age_and_die_if_nobody_breeds():
    found = table(maternity=np.zeros(6)).demog.renewal(START, until=6)
    close(found["density"].sel(time=2), [0, 0, 5 * 0.45, 0, 9 * 0.11 / 0.45, 2 * 0.03 / 0.27])

    def left(age):
        return np.interp(age, AGES, START) * np.interp(age + 2, AGES, L) / np.interp(age, AGES, L)

    expected = [np.trapezoid(START), quad(left, 0, 3, points=[1, 2])[0], 0, 0]
    close(found["total"].sel(time=[0, 2, 5, 6]), expected, rtol=1e-4)
    assert not found["births"].any()


def test_the_start_is_whole_where_survivorship_ends_at_zero():
    found = table([1, 0.5, 0], [2, 2, 2], [0, 1, 2]).demog.renewal([1, 1, 1], until=0)
    close([found["total"], found["births"]], [[2], [4]], rtol=1e-6)
    close(found["density"], [[1, 1, 1]])


def test_padded_and_missing_cells_lazily(tmp_path):
    short = table(L[:4], M[:4], AGES[:4])
    cells = [table(), short, table(maternity=[0, NAN, 1, 1, 1, 1]), table() * NAN]
    ds = xr.concat(cells, pd.Index(list("abcd"), name="species"), join="outer")
    starts = xr.DataArray(START, dims="age") * xr.DataArray([1, 4, 3, 2], {"species": list("dcba")})
    with no_compute():
        lazy = ds.chunk(species=1, age=2).demog.renewal(starts.chunk(), until=2.55, step=0.1)
    found = ds.demog.renewal(starts, until=2.55, step=0.1)
    xr.testing.assert_identical(lazy.compute(), found)
    for name, alone, start in ("a", table(), 2 * np.array(START)), ("b", short, 3 * np.array(START[:4])):
        cell = found.sel(species=name, age=alone["age"], drop=True)
        xr.testing.assert_allclose(cell, alone.demog.renewal(start, until=2.55, step=0.1))
    assert found["time"][-1] == 2.55
    assert found["density"].sel(species="b", age=[4, 5]).isnull().all()
    assert found.sel(species=["c", "d"]).to_dataarray().isnull().all()
    found.to_netcdf(tmp_path / "future.nc")
    xr.testing.assert_identical(xr.load_dataset(tmp_path / "future.nc"), found)


def test_units_of_age_time_and_density():
    steps = table().demog.renewal(START, until=3, step=0.25)
    fives = table(ages=5 * AGES, units="year")
    fives["maternity"] = (fives["maternity"] / 5).assign_attrs(units="1/year")
    by_month = xr.DataArray(np.array(START) / 60, {"age": ("age", 60 * AGES, {"units": "month"})})
    counted = table(ages=5 * AGES).assign_coords(interval="5 years")
    for ds, n0 in (fives, by_month.assign_attrs(units="1/month")), (counted, np.array(START) / 5):
        found = ds.demog.renewal(n0, until="180 months", step=1.25)
        close(found["time"], 5 * steps["time"])
        close(found["total"], steps["total"])
        close(found["births"], steps["births"] / 5)
        close(found["density"], steps["density"] / 5)
        assert [found[name].units for name in ("time", "births", "total")] == ["year", "1/year", "1"]
    crowded = fives.demog.renewal(by_month.assign_attrs(units="1/hectare/year"), until=1)
    assert pint.Unit(crowded["total"].units) == pint.Unit("1/hectare")


def test_a_start_by_age_and_a_table_from_age_one():
    found = table(L[1:], M[1:], AGES[1:]).demog.renewal({2: 9, 0: 5}, until=2)
    xr.testing.assert_allclose(found, table().demog.renewal([5, 0, 9, 0, 0, 0], until=2))


def test_individuals_that_cannot_exist_are_warned_of():
    ds = table([1, 0.5, 0, 0], [0, 2, 0, 0], AGES[:4])
    with pytest.warns(xd.DemogWarning, match="nobody reaches"):
        found = ds.demog.renewal([1, 1, 1, 7], until=1)
    xr.testing.assert_identical(found, ds.demog.renewal([1, 1, 1, 0], until=1))


@pytest.mark.parametrize(
    ("ds", "options", "message"),
    [
        (xd.examples.teasel(), {}, "renewal takes a Dataset with 'survivorship'"),
        (table(), {"n0": [1, 2]}, "n0 has 2 values along 'age', but needs 6"),
        (table(), {"n0": 1}, "n0 needs a value for each age"),
        (table(), {"n0": {9: 1}}, "Unknown age in n0 9"),
        (table(), {"n0": [-1] * 6}, "n0 is -1"),
        (table(), {"until": -1}, "until must be finite and not negative"),
        (table(), {"until": "3 years"}, "the ages have no units"),
        (table(), {"step": 0}, "step must be above 0"),
        (table(), {"step": 1e-6}, "too much work"),
        (table(maternity=[300] * 6), {"step": 1}, "shorter step"),
        (table().expand_dims(time=2), {}, "varies along 'time'"),
        (table().expand_dims(site=2).assign_coords(interval=("site", ["1 year", "2 years"])), {}, "interval varies"),
    ],
)
def test_refusals(ds, options, message):
    with pytest.raises(xd.DemogError, match=message):
        ds.demog.renewal(**{"n0": START, "until": 3} | options)
