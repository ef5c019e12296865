"""Constructors with density inside their rates."""

import numpy as np
import xarray as xr

import xr_demog as xd

BEETLE_STAGES = ["larva", "pupa", "adult"]


def by_stage(stages, *values):
    values = xr.broadcast(*(xr.DataArray(value) if np.isscalar(value) else value for value in values))
    return xr.concat([v.reset_coords(drop=True) for v in values], "stage").assign_coords(stage=stages)


def beetles(L, A, eggs):
    return xd.constructors.leslie(
        survival=by_stage(BEETLE_STAGES, 0.7945, np.exp(-0.0047 * A), 0.992271),
        fertility=by_stage(BEETLE_STAGES, 0, 0, eggs * np.exp(-0.01209 * L - 0.01155 * A)),
    )


BEETLES = xr.Dataset().demog.build(beetles, L=0, A=0, eggs=6.598)
BEETLE_FEEDBACK = {"feedback": {"L": {"larva": 1}, "A": {"adult": 1}}, "constructor": beetles}
BEETLE_RULES = [
    xd.density.ricker(1, on="F", weights={"larva": 0.01209, "adult": 0.01155}),
    xd.density.ricker(0.0047, on=("adult", "pupa"), weights={"adult": 1}),
]

SEXES = ["young", "female", "male"]


def two_sexes(males):
    """`males` is their share of the adults."""
    u = xd.from_matrices(A=[[0, 0, 0], [0.25, 0.8, 0], [0.25, 0, 0.5]], stages=SEXES)["A"]
    f = xd.from_matrices(A=[[0, 6, 0], [0, 0, 0], [0, 0, 0]], stages=SEXES)["A"]
    return xr.Dataset({"U": u, "F": f * males})


MATING = {
    "feedback": {"males": lambda n: n.sel(stage="male") / n.sel(stage=["female", "male"]).sum("stage")},
    "constructor": two_sexes,
}


def allee(N, most):
    """Young mature with chance ½, and adults survive with 0.6. So R₀ = 1.25 × fertility."""
    fertility = most * N / (20 + N) / (1 + N / 100)
    return xd.constructors.leslie(survival=by_stage([0, 1], 0.5, 0.6), fertility=by_stage([0, 1], 0, fertility))


def allee_sizes(most):
    """The roots of (20 + N)(1 + N/100) = 1.25 most N."""
    return np.sort(np.roots([0.01, 1.2 - 1.25 * most, 20]))
