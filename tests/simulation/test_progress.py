"""The progress bar of a simulation, or of a derivative, shows the share of the work that is done."""

import numpy as np
import pytest
import tqdm.auto
import xarray as xr

import xr_demog as xd
from tests.simulation.reference import START, plants
from xr_demog.analysis.simulation import recorders, runner

RUN = {"steps": 4, "density": xd.density.ceiling(70), "progress": True}
RISK = {"dim": "year", "threshold": 1, "replicates": 4, "seed": 1} | RUN
EIGHTHS = [12, 25, 37, 50, 62, 75, 87, 99, 100]


@pytest.fixture
def shown(monkeypatch):
    """The percentages that bars are moved to."""
    found = []

    class Bar(tqdm.auto.tqdm):
        def update(self, n=1):
            super().update(n)
            found.append(self.n)

    monkeypatch.setattr(tqdm.auto, "tqdm", Bar)
    return found


def test_the_bar_moves_with_each_step(shown):
    plants().demog.project(START, **RUN)
    assert shown[-5:] == [25, 50, 75, 99, 100]


def test_groups_of_replicates_share_the_bar(shown, monkeypatch):
    monkeypatch.setattr(recorders, "_NUMBERS_AT_ONCE", 2 * 3 * 5)  # replicates, stages and sites
    plants(site=5, year=2).demog.quasi_extinction(START, **RISK)
    assert shown[-9:] == EIGHTHS


def test_a_group_of_replicates_counts_all_the_places_of_a_map(shown, monkeypatch):
    monkeypatch.setattr(recorders, "_NUMBERS_AT_ONCE", 2 * 3 * 5)
    moving = xd.dispersal.between(0.1 * (1 - np.eye(5)))
    plants(patch=5, year=2).demog.quasi_extinction(START, space="patch", dispersal=moving, **RISK)
    assert shown[-9:] == EIGHTHS


def test_parts_of_the_cells_share_the_bar(shown, monkeypatch):
    monkeypatch.setattr(runner, "_NUMBERS_IN_A_PART", 4 * 3 * 2)  # two of the eight sites
    plants(site=8, year=2).demog.viability(START, **RISK | {"steps": 2})
    assert shown[-9:] == EIGHTHS


@pytest.mark.parametrize("of", [None, lambda m: m.demog.lambda_()], ids=["of λ", "of a function"])
def test_a_derivative_moves_the_bar_once_to_set_up_and_once_for_each_stage_of_the_parameter(shown, of):
    rates = xr.Dataset({"survival": (("site", "stage"), [[0.2, 0.5, 0.7], [0.3, 0.6, 0.1]])})
    rates.demog.build("leslie", fertility=[0, 1, 3]).demog.sensitivity(wrt="survival", of=of, progress=True)
    assert shown[-5:] == [25, 50, 75, 99, 100]
