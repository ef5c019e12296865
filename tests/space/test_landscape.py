"""The growth of a landscape whose matrix is too large to write out: periodic, dying, and in islands."""

import numpy as np
import xarray as xr

import xr_demog as xd
from tests.support import NAN, close
from xr_demog.dispersal import from_function, gaussian

X = xr.DataArray(np.arange(90.0), dims="x", attrs={"units": "km"})


def biennial(seeds):
    model = xd.from_matrices(U=[[0, 0], [0.5, 0]], F=[[0, 1], [0, 0]])
    return model.assign(F=model["F"] * xr.DataArray(seeds, {"x": X}))


def test_a_biennial_keeps_the_stable_map_and_grows_by_lambda():
    model, options = biennial(4 * np.exp(-(((X.values - 30) / 20) ** 2))), {"dispersal": gaussian("2 km"), "space": "x"}
    found = model.demog.landscape(**options)
    later = model.demog.project(found.stable_stage, steps=1, **options).isel(step=1)
    close(later, found.lambda_ * found.stable_stage, 0, 1e-12)
    worth = (model.demog.project([3, 1], steps=5, **options) * found.reproductive_value).sum(["x", "stage"])
    close(worth[1:].values / worth[:-1].values, found.lambda_)
    assert 1.3 < found.lambda_ < 2**0.5
    assert found.stable_stage.min() >= 0


def test_islands_that_share_the_root_have_no_one_map_and_a_better_one_takes_all():
    kernel, island = from_function(lambda r: 1, "2 km"), [3.0] * 40
    alone = biennial([*island, *[NAN] * 50]).demog.landscape(kernel, space="x")
    twins = biennial([*island, *[NAN] * 10, *island]).demog.landscape(kernel, space="x")
    close(twins.lambda_, alone.lambda_)
    assert twins.stable_stage.isnull().all()
    unequal = biennial([*island, *[NAN] * 10, *[2.9] * 40]).demog.landscape(kernel, space="x")
    close(unequal.elasticity.fillna(0), alone.elasticity.fillna(0), 0, 1e-10)


def test_a_landscape_without_births_or_without_cells():
    for seeds, root in (0.0, 0), (NAN, NAN):
        found = biennial([seeds] * 90).demog.landscape(gaussian("2 km"), space="x")
        close(found.lambda_, root)
        assert found.elasticity.isnull().all()
