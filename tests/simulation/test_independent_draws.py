"""What one process draws says nothing about what another draws, or about what it draws in the next step."""

import numpy as np
import pytest
import xarray as xr

import xr_demog as xd
from xr_demog.events import catastrophe, harvest, move

COUNT = 4000
RUN = {"replicates": COUNT, "demographic": True, "seed": 1}
STILL = xd.from_matrices(U=np.eye(3), F=np.zeros((3, 3)))


def assert_uncorrelated(*samples):
    found = np.corrcoef([np.ravel(one) for one in samples])
    assert np.abs(found - np.eye(len(samples))).max() < 4.5 / np.sqrt(np.size(samples[0]))


@pytest.mark.parametrize("density", [None, xd.density.ceiling(1e9)], ids=["shortcut", "loop"])
def test_deaths_are_drawn_apart_from_the_weather(density):
    # The first stage dies out in a bad year, and the others take no notice of the weather.
    u = [np.diag([own, 0.5, 0.7]) for own in (0, 1)]
    model = xd.from_matrices(U=u, F=np.zeros((2, 3, 3)), dims="year")
    n = model.demog.simulate([1, 400, 300], dim="year", steps=2, density=density, **RUN).to_numpy()
    assert_uncorrelated(n[:, 1, 0], *(n[:, 1:, 1:] - [0.5, 0.7] * n[:, :-1, 1:]).reshape(COUNT, -1).T)


def test_cells_have_their_own_deaths_and_share_their_weather_only_if_asked():
    u = [np.diag([own, 0.5]) for own in (0, 1)]
    model = xd.from_matrices(U=u, F=np.zeros((2, 2, 2)), dims="year").expand_dims(site=2, plot=2)

    def run(shared):
        found = model.demog.simulate([1, 400], dim="year", at=[1], shared=shared, **RUN).squeeze("step")
        return found.transpose("stage", "site", "plot", "replicate").to_numpy().reshape(2, 4, COUNT)

    weather, survivors = run(shared=True)
    assert (weather == weather[0]).all()
    assert_uncorrelated(weather[0], *survivors)
    assert_uncorrelated(*run(shared=False).reshape(8, COUNT))


def test_a_harvest_rounds_its_number_apart_from_whom_it_takes_and_anew_in_each_step():
    n = STILL.demog.simulate([300, 200, 500], steps=2, events=[harvest(100.5)], **RUN).to_numpy()
    taken = n[:, :-1] - n[:, 1:]
    total = taken.sum(axis=2)
    surprise = taken[..., 0] - total * n[:, :-1, 0] / n[:, :-1].sum(axis=2)
    assert_uncorrelated(*total.T, *surprise.T)


def test_a_move_rounds_chooses_and_loses_individuals_apart():
    start = xr.DataArray([[300, 200, 500], [0, 0, 0]], dims=["patch", "stage"])
    event = move(100.5, source={"patch": 0}, target={"patch": 1}, survival=0.5)
    runs = STILL.demog.simulate(start, steps=2, events=[event], space="patch", **RUN)
    home, away = runs.transpose("patch", "replicate", "step", "stage").to_numpy()
    taken, arrived = home[:, :-1] - home[:, 1:], away[:, 1:] - away[:, :-1]
    total = taken.sum(axis=2)
    chosen = taken[..., 0] - total * home[:, :-1, 0] / home[:, :-1].sum(axis=2)
    assert_uncorrelated(*total.T, *chosen.T, *(arrived - taken / 2).reshape(COUNT, -1).T)


def test_two_ceilings_thin_apart_from_each_other_and_from_the_next_step():
    model = xd.from_matrices(U=np.diag([0.5, 1, 1, 1, 1]), F=np.zeros((5, 5)))
    limit = xr.DataArray([200, 100], dims="step")
    rules = [xd.density.ceiling(limit, weights=weights) for weights in ([0, 1, 1, 0, 0], [0, 0, 0, 1, 1])]
    n = model.demog.simulate([200] * 5, steps=2, density=rules, **RUN).to_numpy()[..., [0, 1, 3]]
    assert_uncorrelated(*(n[:, 1:] - n[:, :-1] / 2).reshape(COUNT, -1).T)


def test_the_severity_of_a_catastrophe_is_drawn_apart_from_the_next_strike():
    event = catastrophe(0.5, survival=xd.random.beta(mean=0.5, sd=0.1))
    n = STILL.demog.simulate([1, 1, 1], steps=3, events=[event], replicates=COUNT, seed=1).to_numpy()[..., 0]
    share = n[:, 1:] / n[:, :-1]
    assert_uncorrelated(*(share < 1).T, *np.where(share < 1, share - 0.5, 0).T)
