"""The Red List criteria, on futures whose decline and risk are known."""

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import xr_demog as xd
from tests.support import no_compute


def future(growth=1.0, risk=0.0, steps=100, interval="1 year"):
    """The size grows by a factor each step, and the risk rises by an amount."""
    step = xr.DataArray(np.arange(steps + 1), dims="step")
    growth, risk = xr.broadcast(*(xr.DataArray(x, dims=["case"] * np.ndim(x)) for x in (growth, risk)))
    found = xr.Dataset({"mean_size": 100 * growth**step, "probability": (risk * step).clip(max=1)}, {"step": step})
    return found.assign_coords(interval=interval)


@pytest.mark.parametrize(("generation", "horizon"), [(2, 10), (5, 15), (4.2, 12.6), (50, 100)])
def test_a3_goes_by_the_fall_in_three_generations_within_10_to_100_years(generation, horizon):
    falls = np.array([-0.5, 0.29, 0.3, 0.49, 0.5, 0.79, 0.8])
    found = xd.red_list(future((1 - falls) ** (1 / horizon)), generation)
    assert_allclose(found["reduction"], falls)
    assert found["criterion_A3"].to_numpy().tolist() == ["none", "none", "VU", "VU", "EN", "EN", "CR"]
    assert (found["category"] == found["criterion_A3"]).all()


@pytest.mark.parametrize(("generation", "short", "middle"), [(2, 10, 20), (6.5, 19.5, 32.5), (18, 54, 90)])
def test_e_goes_by_the_risk_at_three_horizons(generation, short, middle):
    limits = np.array([0.1 / 100, 0.2 / middle, 0.5 / short])
    found = xd.red_list(future(risk=np.outer(limits, [0.995, 1]).ravel()), f"{generation} years")
    assert found["criterion_E"].to_numpy().tolist() == ["none", "VU", "VU", "EN", "EN", "CR"]
    assert (found["category"] == found["criterion_E"]).all()


def test_units_cells_and_gaps(tmp_path):
    months = xr.DataArray([48.0, 96.0, np.nan], dims="case", attrs={"units": "month"})
    with no_compute():
        found = xd.red_list(future([0.9] * 3, steps=20, interval="5 years").chunk(case=1), months)
    assert_allclose(found["reduction"], 1 - 0.9 ** np.array([12 / 5, 24 / 5, np.nan]))
    assert found["category"].to_numpy().tolist() == ["none", "VU", ""]
    found.to_netcdf(tmp_path / "found.nc")


def test_steps_of_unequal_length_are_counted_in_years():
    interval = xr.DataArray([3.0, 9.0], dims="season", attrs={"units": "month"})
    model = xd.from_matrices(A=[[[0.5]], [[1.9]]], dims="season", interval=interval)
    found = xd.red_list(model.demog.viability([1], threshold=1e-9, cycle="season", steps=200, replicates=1), "4 years")
    assert found["reduction"] == pytest.approx(1 - 0.95**12)


@pytest.mark.parametrize(
    ("result", "generation", "message"),
    [
        (future(steps=99), 5, "is 100.0. The run must"),
        (future().sel(step=range(0, 101, 10)), 5, "is 25.0. The run must"),
        (future().sel(step=slice(1, None)), 5, "must start at step 0"),
        (future().drop_vars("interval"), 5, "interval='1 year'"),
        (future(interval="5 years"), 5, "years or steps"),
        (future(), -1, "positive"),
        (future()[["probability"]], 5, "result of viability"),
    ],
)
def test_a_run_that_cannot_answer_is_refused(result, generation, message):
    with pytest.raises(xd.DemogError, match=message):
        xd.red_list(result, generation)


def test_lengths_that_vary_by_step_are_refused_where_they_cannot_be_added_up():
    lengths = xr.DataArray(np.linspace(1, 2, 101), dims="step", attrs={"units": "year"})
    with pytest.raises(xd.DemogError, match="the coord 'elapsed' from viability has been dropped"):
        xd.red_list(future(interval=lengths), "5 years")
    with pytest.raises(xd.DemogError, match="generation_length cannot vary along 'step'"):
        xd.red_list(future(), lengths)
