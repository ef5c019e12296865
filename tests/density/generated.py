"""Random models with one rule on births, whose equilibrium has a closed form."""

import numpy as np
import xarray as xr

import xr_demog as xd


def one_rule_on_births(seed, cells, n, rule):
    """A model, a rule with its own weights in each cell, and the equilibrium. R₀ is from 0.5 to 1,000.

    All offspring enter the stages in the shares b. So the equilibrium is in proportion to (I − U)⁻¹ b, at the size at
    which the rule multiplies births by 1 / R₀. The life cycles are by size, by age (some periodic) or with shrinkage.
    """
    random, i = np.random.default_rng([seed, n]), np.arange(n)
    kind = random.integers(3, size=(cells, 1))
    survival = random.uniform(0.2, 0.995, (cells, n))
    growth = np.where(kind == 1, 1, 10 ** random.uniform(-1.7, 0, (cells, n)))
    u = np.zeros((cells, n, n))
    u[:, i, i], u[:, i[1:], i[:-1]] = survival * (1 - growth), (survival * growth)[:, :-1]
    u[:, -1, -1] = survival[:, -1] * (random.random(cells) < 0.7)
    shrinking = (kind == 2) * random.uniform(0, 0.5, (cells, n - 1)) * u[:, i[1:], i[1:]]
    u[:, i[:-1], i[1:]] += shrinking
    u[:, i[1:], i[1:]] -= shrinking

    def sparse():
        values = 10 ** random.uniform(-2, 1, (cells, n)) * (random.random((cells, n)) < random.random((cells, 1)))
        values[np.arange(cells), random.integers(n // 2, n, cells)] = 1
        return values

    fertility, weights, born = sparse(), sparse(), np.eye(n)[0] + (kind == 2) * np.eye(n)[1] * random.random((cells, 1))
    lifetime = np.linalg.solve(np.eye(n) - u, born[:, :, None])[:, :, 0]
    r0, strength = 0.5 * 2000 ** random.random(cells), 10 ** random.uniform(-6, 1, cells)
    fertility *= (r0 / (fertility * lifetime).sum(axis=1))[:, None]
    crowding = np.maximum(np.log(r0) if rule is xd.density.ricker else r0 - 1, 0)
    return (
        xd.from_matrices(U=u, F=born[:, :, None] * fertility[:, None, :], dims="cell"),
        rule(xr.DataArray(strength, dims="cell"), on="F", weights=xr.DataArray(weights, dims=("cell", "stage"))),
        lifetime * (crowding / strength / (weights * lifetime).sum(axis=1))[:, None],
    )
