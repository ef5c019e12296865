"""Constructors that users write: a curve for each stage, and missing climate."""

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
    model = TAS.demog.build(lambda tas: by_threshold(tas.shift(cell=1, fill_value=10) / 10))
    assert model.demog.lambda_().isnull().values.tolist() == [False, False, False, True]
