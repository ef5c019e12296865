"""Constructors that users write: a curve for each stage, and missing climate."""

import dask
import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from scipy.linalg import expm

import xr_demog as xd

TAS = xr.DataArray([15.0, 8, np.nan, 21], {"cell": list("abcd")}, name="tas", attrs={"units": "degC"})


@pytest.mark.parametrize("lazy", [False, True])
def test_each_stage_may_have_its_own_curve(lazy):
    @xd.expects(tas="degC")
    def moth(tas):
        return xd.constructors.development({"egg": tas / 70, "adult": 0.02}, [0.1, tas / 300], {"egg": 0, "adult": tas})

    weather = TAS.assign_coords(interval="1 day")
    model = (weather.chunk(cell=2) if lazy else weather).demog.build(moth)
    found = model.demog.matrix().transpose("cell", ...)
    for t, matrix in zip(TAS.values, found.values, strict=True):
        expected = np.nan if np.isnan(t) else expm([[-t / 70 - 0.1, t], [t / 70, -0.02 - t / 300]])
        assert_allclose(matrix, expected, rtol=1e-12)
    assert found["stage_from"].values.tolist() == ["egg", "adult"]


def test_curves_are_matched_by_label_and_put_in_one_unit():
    slow = xr.DataArray([0.7, 1.4], {"site": ["a", "b"], "interval": "1 day"}, "site", attrs={"units": "1/week"})
    fast = xr.DataArray([0.5, 0.3], {"site": ["b", "a"]}, attrs={"units": "1/day"})
    model = xd.constructors.development([slow, fast], 0, 0)
    assert_allclose(np.diagonal(model["U"].sel(site="b").values), np.exp([-0.2, -0.5]))


def test_a_fertility_for_all_life_stages_is_warned_of():
    with pytest.warns(xd.DemogWarning, match="all of 'egg', 'adult' breed"):
        xd.constructors.development({"egg": 0.2, "adult": 0.1}, 0.05, 3)


def by_threshold(eggs):
    return xd.constructors.size_based([0.5, 0.6, 0.8], [1, 0.5, 0], [0, 0, eggs])


def test_missing_climate_that_a_comparison_turns_into_a_number_is_warned_of():
    with pytest.warns(xd.DemogWarning, match="tas is NaN at cell='c', but the constructor gives a complete matrix"):
        TAS.demog.build(lambda tas: by_threshold(xr.where(tas > 10, 2.0, 0)))
    mended = TAS.demog.build(lambda tas: by_threshold(xr.where(tas > 10, 2.0, 0).where(tas.notnull())))
    assert mended.demog.lambda_().isnull().values.tolist() == [False, False, True, False]


def test_a_lag_moves_a_gap_and_does_not_fill_it():
    def lagged(tas):
        return by_threshold(tas.shift(year=1, fill_value=10) / 10)

    years = TAS.rename(cell="year")
    assert years.demog.build(lagged).demog.lambda_().isnull().values.tolist() == [False, False, False, True]
    assert years[:3].demog.build(lagged).demog.lambda_().notnull().all()


def test_a_gap_in_another_parameter_does_not_hide_one_that_is_filled():
    ds = TAS.to_dataset().assign(soil=("cell", [1, 1, 1, np.nan]))
    with pytest.warns(xd.DemogWarning, match="tas is NaN at cell='c'"):
        ds.demog.build(lambda tas, soil: by_threshold(soil * xr.where(tas > 10, 2.0, 0)))


@pytest.mark.parametrize("cells", [0, slice(None)])
def test_a_rate_in_a_list_keeps_its_units_in_one_cell_or_many(cells):
    eggs = xr.DataArray([52.0, 104], {"site": ["a", "b"], "interval": "1 week"}, "site", "eggs", {"units": "1/year"})
    model = eggs[cells].demog.build(lambda eggs: xd.constructors.leslie([0.5, 0.8], [0, eggs]))
    assert_allclose(model["F"].isel(stage_to=0, stage_from=1), eggs[cells] * 7 / 365.25)


def test_a_percentage_in_a_list_is_converted():
    share = xr.DataArray([20, 45], dims="site", name="share", attrs={"units": "%"})
    model = share.demog.build(lambda share: xd.constructors.size_based([0.5, 0.8], [share, 0], [0, 2]))
    assert_allclose(model["U"].isel(stage_to=1, stage_from=0), [0.1, 0.225])


def test_a_rate_from_a_temperature_may_stand_beside_plain_numbers():
    rate = (TAS / 100).assign_attrs(units="degC")
    assert_allclose(xd.constructors.leslie([rate, 0.8], [0, 2])["U"].isel(stage_to=1, stage_from=0), TAS / 100)


def test_items_that_differ_in_a_coord_give_the_model_none():
    survival = xr.DataArray([[0.5, 0.6], [0.7, 0.9]], {"kind": ["young", "old"], "site": ["a", "b"]})
    model = xd.constructors.leslie(list(survival), [0, 2])
    assert "kind" not in model.coords
    assert_allclose(model["U"].sel(site="b"), [[0, 0], [0.6, 0.9]])


def test_a_gap_at_the_last_time_does_not_hide_a_masked_site():
    tas = xr.DataArray([[10, 11, np.nan], [np.nan] * 3], dims=["site", "Year"], name="tas")
    with pytest.warns(xd.DemogWarning, match="tas is NaN at site=1, Year=0"):
        tas.demog.build(lambda tas: by_threshold(xr.where(tas > 10, 2.0, 0)))


def test_the_items_of_a_list_may_be_stacked_or_have_lazy_coords():
    stacked = xr.DataArray([[0.3, 0.5]], {"a": [1], "b": [1, 2]}).stack(cell=["a", "b"])
    assert xd.constructors.leslie([stacked, 0.6], [0, 2])["U"].sel(a=1, b=2)[1, 0] == 0.5
    lazy = xr.DataArray([0.3, 0.5], {"lat": ("site", [50, 51])}, "site").chunk(1)
    with dask.config.set(scheduler=lambda *_, **__: pytest.fail("It computed.")):
        model = xd.constructors.leslie([lazy, lazy.assign_coords(lat=lazy["lat"] + 0)], [0, 2])
    assert model["lat"].values.tolist() == [50, 51]


def test_the_items_of_a_list_must_share_their_interval():
    daily, weekly = (xr.DataArray([0.3, 0.5], {"interval": step}, "site") for step in ("1 day", "1 week"))
    with pytest.raises(xd.DemogError, match=r"survival\[1\] has another interval"):
        xd.constructors.leslie([daily, weekly], [0, 2])
