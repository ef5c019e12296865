"""Selection on survival weakens with age, even in a population that does not age."""

import numpy as np
import xarray as xr

import xr_demog  # noqa: F401

age = np.arange(1, 13)
rates = xr.Dataset(
    {"survival": ("stage", np.where(age < 12, 0.8, 0)), "fertility": ("stage", np.where(age >= 4, 0.6, 0))},
    {"stage": age},
)
# A gene that scales survival at one age feels the elasticity of λ to that survival.
force = rates.demog.build("leslie").demog.elasticity(wrt="survival")
print(force.to_series().round(4).to_string())

assert np.allclose(force.sel(stage=[2, 3]), force.sel(stage=1)), "it is level until breeding starts"
assert (force.sel(stage=slice(3, None)).diff("stage") < 0).all(), "and falls from then on"
