"""A beetle that breeds only at age three cycles for ever; its mean over a cycle is the stable stage."""

import numpy as np

import xr_demog as xd

beetle = xd.constructors.leslie(survival=[1 / 2, 1 / 3, 0], fertility=[0, 0, 6])
period = int(beetle.demog.diagnose()["period"])
numbers = beetle.demog.project([600, 0, 0], steps=2 * period)
print(f"The period is {period}.")
print(numbers.to_pandas())

discounted = numbers / beetle.demog.lambda_() ** numbers["step"]
mean = discounted.isel(step=slice(period)).mean("step")
assert np.allclose(mean / mean.sum(), beetle.demog.stable_stage())
