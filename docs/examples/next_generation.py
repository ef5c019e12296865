"""With two kinds of offspring, R₀ is the Perron root of the next-generation matrix, not its first entry."""

import numpy as np

import xr_demog as xd

plant = xd.from_matrices(
    U=[[0, 0, 0], [0, 0, 0], [0.5, 0.25, 0]],
    F=[[0, 0, 1], [0, 0, 2], [0, 0, 0]],
    stages=["large_seed", "small_seed", "adult"],
)
generations = plant.demog.next_generation_matrix()
rate = plant.demog.net_reproductive_rate()
print(generations.to_pandas())
print(f"R0 is {rate:.2f}, though the first entry is {generations[0, 0]:.2f}.")

assert np.allclose([rate, plant.demog.lambda_()], 1)
