"""A rare mutant with a higher λ takes over when both clones feel the same crowding."""

import numpy as np
import xarray as xr

import xr_demog as xd

clones = {"clone": ["resident", "mutant"]}
fertility = xr.DataArray([[0, 1, 5], [0, 2, 4]], clones, ("clone", "stage"))
model = xd.constructors.leslie([0.5, 0.3, 0], fertility)
start = xr.DataArray([[60, 30, 10], [0.1, 0, 0]], clones, ("clone", "stage"))

numbers = model.demog.project(start, steps=200, density=lambda total: 1 / (1 + 0.001 * total.sum("clone")))
sizes = numbers.sum("stage")
print(sizes.sel(step=slice(None, None, 25)).T.to_pandas().round(1))

equilibrium = (model.demog.lambda_().sel(clone="mutant") - 1) / 0.001
assert np.allclose(sizes.sel(step=200), [0, equilibrium], atol=0.1)
