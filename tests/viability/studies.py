"""Two published studies with random vital rates, each from its file of parameters."""

import json

import numpy as np
import xarray as xr
from scipy import linalg, special, stats

import xr_demog as xd


def hudsonia(file, **options):
    """Mountain golden heather (Frost 1990; Morris and Doak 2002, box 8.10): the risk of falling to 500 in 50 years."""
    study = json.loads(file.read_text())
    mean, sd = np.array(study["mean"]), np.sqrt(study["var"])

    def matrices(plants, seeds, seedlings):
        v = dict(enumerate(np.hstack([plants, seeds, seedlings]).T, 1))
        rows = [
            [v[14], 0, v[15], v[16], v[17], v[18]],
            [v[19], 0, v[20], v[21], v[22], v[23]],
            [0, v[24], v[10] * (1 - v[1]), v[11] * (1 - v[2]), v[12] * (1 - v[5]), 0],
            [0, 0, v[10] * v[1], v[11] * (v[2] - v[3]), v[12] * (v[5] - v[6]), v[13] * (1 - v[8])],
            [0, 0, 0, v[11] * (v[3] - v[4]), v[12] * (v[6] - v[7]), v[13] * (v[8] - v[9])],
            [0, 0, 0, v[11] * v[4], v[12] * v[7], v[13] * v[9]],
        ]
        return np.array([np.broadcast_arrays(*row) for row in rows]).transpose(2, 0, 1).clip(0)

    def heather(plants, seeds, seedlings):
        return xd.from_matrices(A=xd.assemble(matrices, plants, seeds, seedlings, stages=6, core_dims=list("psl")))

    rates = xr.Dataset({"plants": ("p", mean[:13]), "seeds": ("s", mean[13:18]), "seedlings": ("l", mean[18:])})
    weather = xd.random.joint(
        {
            "plants": xd.random.beta(sd=sd[:13]),
            "seeds": xd.random.lognormal(sd=sd[13:18]),
            "seedlings": xd.random.beta(sd=sd[18:]),
        },
        correlation=linalg.block_diag(study["corrin"], np.eye(11)),
    )
    model = rates.demog.build(heather)
    return model.demog.viability(study["n0"], threshold=500, steps=50, random=weather, constructor=heather, **options)


def cholla(file, **options):
    """Tree cholla (Czachura and Miller 2020): λ in each year, and the stochastic growth in the years from 1971 on."""
    study = json.loads(file.read_text())
    p, rates = study["params"], ["surv", "grow", "flow", "fert"]
    edges = np.linspace(p["min.size"] - 0.2, p["max.size"] + 1, 201)
    size, h = (edges[1:] + edges[:-1]) / 2, edges[1] - edges[0]
    x = size.clip(p["min.size"], p["max.size"])

    def matrices(now, before, effect):
        eta = {k: p[f"{k}.mu"] + p[f"{k}.bsize"] * x + effect[:, [i]] for i, k in enumerate(rates)}
        b = {k: np.array(p[f"{k}.bclim"]) for k in rates}
        survival = special.expit(eta["surv"] + now @ b["surv"][:1].T)
        flowering = special.expit(eta["flow"] + before @ b["flow"][:1].T + x * (before[:, 1:] @ b["flow"][2:, 1:].T))
        buds = np.exp(eta["fert"] + before[:, 1:] @ b["fert"][:1, 1:].T + x * before[:, [1]] * b["fert"][2, 1])
        recruits = p["precenus_surv"] * h * stats.norm.pdf(size, p["mu_sdlgsize"], p["sigma_sdlgsize"])
        a = np.zeros((len(now), 202, 202))
        a[:, 2:, 2:] = (
            h * survival[:, None] * stats.norm.pdf(size[:, None], (x + eta["grow"])[:, None], p["grow.sigma.eps"])
        )
        a[:, 0, 2:], a[:, 1, 0] = flowering * buds * p["mu_spf"] * p["seedsurv"], 1 - p["germ1"]
        a[:, 2:, :2] = np.outer(recruits, [p["germ1"], p["germ2"]])
        return a

    def cactus(now, before, effect):
        return xd.from_matrices(A=xd.assemble(matrices, now, before, effect, stages=202, core_dims=["pc", "rate"]))

    climate = xr.DataArray([study[f"PC{k}"] for k in (1, 2, 3)], {"pc": [1, 2, 3], "year": study["year"]})
    ds = xr.Dataset({"now": climate, "before": climate.shift(year=1), "effect": ("rate", np.zeros(4))})
    model = ds.sel(year=slice(1971, None)).demog.build(cactus)
    years = {"effect": xd.random.normal(sd=[p[f"{k}.sigma.year"] for k in rates])}
    return model.demog.lambda_(), model.demog.stochastic_growth("year", random=years, constructor=cactus, **options)
