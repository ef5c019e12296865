"""How many more young must an annual have to match a perennial? Adult over juvenile survival."""

import numpy as np
import xarray as xr

import xr_demog as xd

adult, young = 0.9, 10
juvenile = xr.DataArray([0.05, 0.3, 0.9], dims="juvenile_survival")
extra = adult / juvenile

perennial = xd.constructors.leslie(survival=[adult], fertility=juvenile * young).demog.lambda_()
annual = xd.constructors.leslie(survival=[0], fertility=juvenile * (young + extra)).demog.lambda_()
for survival, more, growth in zip(juvenile, extra, annual, strict=True):
    print(f"With juvenile survival {survival:.2f}, {more:.0f} more young give both λ = {growth:.2f}.")

assert np.allclose(annual, perennial)
