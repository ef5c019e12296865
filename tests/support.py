"""What many tests share: awkward models, every analysis, plain references and generators."""

import contextlib
import json

import dask
import numpy as np
import pytest
import xarray as xr
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import xr_demog as xd

ENTRY = ("stage_to", "stage_from")
NAN = np.nan

LESLIE = [[0, 1, 5], [0.5, 0, 0], [0, 0.3, 0]]
PERIODIC = [[0, 0, 6], [0.5, 0, 0], [0, 1 / 3, 0]]
POST_REPRODUCTIVE = [[0.5, 3, 0, 0], [0.4, 0, 0, 0], [0, 0.7, 0, 0], [0, 0, 0.2, 0]]
REPEATED = [[0.9, 0], [0.05, 0.9]]
NILPOTENT = [[0, 0], [0.5, 0]]
DEFECTIVE = [[0, 0.75 / 0.5, 0.25 / 0.25], [0.5, 0, 0], [0, 0.5, 0]]  # (x - 1)(x + 1/2)²


def top_row_births(a, **options):
    a = np.array(a, float)
    f = np.zeros_like(a)
    f[..., 0, 1:] = a[..., 0, 1:]
    return xd.from_matrices(U=a - f, F=f, **options)


AWKWARD = {
    "plain": top_row_births(LESLIE),
    "periodic": top_row_births(PERIODIC),
    "reducible": top_row_births(POST_REPRODUCTIVE),
    "repeated": top_row_births(REPEATED),
    "nilpotent": top_row_births(NILPOTENT),
    "defective": top_row_births(DEFECTIVE),
    "zero": top_row_births(np.zeros((2, 2))),
    "one stage": xd.from_matrices(U=[[0.5]], F=[[0.7]]),
    "immortal": top_row_births([[0, 2], [0.5, 1]]),
    "survival above one": top_row_births([[0.6, 2], [0.7, 0.2]]),
    "badly scaled": top_row_births([[0.2, 0, 1e4], [1e-7, 0, 0], [0, 0.4, 0.5]]),
    "first stage worthless": xd.from_matrices(U=[[0.2, 0.3], [0, 0.5]], F=[[0, 0], [0, 0.8]]),
    "gap in the stages": top_row_births([[0, 2], [0.5, 0.3]], stages=[0, 3]),
    "missing": xd.from_matrices(U=[[0, 0], [NAN, 0.5]], F=[[0, 2], [0, 0]]),
}


def with_years(ds):
    """The same models in three years of different quality."""
    quality = xr.DataArray([1.0, 0.7, 0.9], {"year": [2001, 2002, 2003]}, "year")
    return (ds[["U", "F"]] * quality).transpose(..., *ENTRY)


def on_a_line(ds):
    """The same models in three places of different quality."""
    return with_years(ds).rename(year="x").assign_coords(x=("x", [0, 100, 200], {"units": "m"}))


def ones(ds):
    return np.ones(ds.sizes["stage_from"])


def last(ds):
    return ds["stage_from"].values[-1]


# For tests of the default cohort on models whose newborns start elsewhere.
any_first_stage = pytest.mark.filterwarnings("ignore:.*most newborns do not start in the first stage")

CROWDING = [xd.density.ricker(0.01, on="F"), xd.density.ceiling(40)]
SEEDS = xd.dispersal.exponential("80 m")
MANAGEMENT = [xd.events.catastrophe(0.3, survival=0.5), xd.events.harvest(xr.DataArray(0.2))]
SHORT = {"steps": 50, "seed": 1}
ANALYSES = {
    name: getattr(xd, name)
    for name in """matrix lambda_ growth_rate stable_stage reproductive_value eigenvalues damping_ratio
    oscillation_period summary diagnose sensitivity elasticity stable_stage_sensitivity
    reproductive_value_sensitivity fundamental_matrix life_expectancy lifespan_variance longevity
    next_generation_matrix net_reproductive_rate generation_time maturity_probability age_at_maturity
    life_table entropy transients""".split()  # noqa: SIM905
} | {
    "age_difference": lambda ds: xd.generation_time(ds, method="age_difference"),
    "cohort": lambda ds: xd.generation_time(ds, method="cohort"),
    "keyfitz_by_stage": lambda ds: xd.entropy(ds, kind="keyfitz_by_stage"),
    "newborn": lambda ds: xd.life_table(ds, start="newborn"),
    "demetrius": lambda ds: xd.entropy(ds, kind="demetrius"),
    "second_derivative": lambda ds: xd.second_derivative(ds, (0, 0)),
    "transfer_function": lambda ds: xd.transfer_function(ds, (0, 0), delta=[0, 0.1]),
    "project": lambda ds: xd.project(ds, ones(ds), steps=4),
    "project_along": lambda ds: xd.project(with_years(ds), ones(ds), along="year"),
    "regulated": lambda ds: xd.project(ds, ones(ds), steps=4, density=lambda n: 1 / (1 + n)),
    "rules": lambda ds: xd.project(with_years(ds), ones(ds), along="year", density=CROWDING),
    "equilibrium": lambda ds: xd.equilibrium(ds, density=CROWDING),
    "equilibrium_from": lambda ds: xd.equilibrium(ds, density=CROWDING, n0=ones(ds)),
    "equilibrium_by_function": lambda ds: xd.equilibrium(ds, density=lambda n: 1 / (1 + n)),
    "regulated_replicates": lambda ds: xd.simulate(
        with_years(ds), ones(ds), dim="year", replicates=3, density=CROWDING, steps=5, seed=1
    ),
    "wave_speed": lambda ds: xd.wave_speed(ds, SEEDS),
    "dispersing": lambda ds: xd.project(on_a_line(ds), ones(ds), steps=3, dispersal=SEEDS, space="x"),
    "landscape": lambda ds: xd.landscape(on_a_line(ds), SEEDS, space="x"),
    "modes": lambda ds: xd.modes(ds, ones(ds)),
    "transients_from": lambda ds: xd.transients(ds, n0=ones(ds)),
    "periodic_product": lambda ds: xd.periodic_product(with_years(ds), "year"),
    "ltre_fixed": lambda ds: xd.ltre(with_years(ds), reference=2001, dim="year"),
    "ltre_exact": lambda ds: xd.ltre(with_years(ds), reference=2001, dim="year", method="exact"),
    "ltre_random": lambda ds: xd.ltre(with_years(ds), dim="year"),
    "ltre_regression": lambda ds: xd.ltre(with_years(ds), dim="year", covariate="year"),
    "stochastic_growth": lambda ds: xd.stochastic_growth(with_years(ds), "year", **SHORT),
    "sequence": lambda ds: xd.stochastic_growth(with_years(ds), "year", method="sequence"),
    "tuljapurkar": lambda ds: xd.stochastic_growth(with_years(ds), "year", method="tuljapurkar"),
    "stochastic_elasticity": lambda ds: xd.stochastic_elasticity(with_years(ds), "year", **SHORT),
    "stochastic_sensitivity": lambda ds: xd.stochastic_sensitivity(with_years(ds), "year", **SHORT),
    "of_r0": lambda ds: xd.elasticity(ds, of="net_reproductive_rate"),
    "stochastic_ltre": lambda ds: xd.stochastic_ltre(with_years(ds), "year", reference=ds, **SHORT),
    "simulate": lambda ds: xd.simulate(with_years(ds), ones(ds), dim="year", replicates=3, **SHORT),
    "quasi_extinction": lambda ds: xd.quasi_extinction(
        with_years(ds), ones(ds), dim="year", threshold=0.5, replicates=20, **SHORT
    ),
    "viability": lambda ds: xd.viability(
        with_years(ds), ones(ds), dim="year", threshold=0.5, steps=4, replicates=5, seed=1, events=MANAGEMENT
    ),
}
TRAITS = {
    name: getattr(xd, name)
    for name in """fundamental_matrix life_expectancy lifespan_variance longevity next_generation_matrix
    net_reproductive_rate maturity_probability age_at_maturity first_breeding_stage life_table entropy""".split()  # noqa: SIM905
} | {"generation_time": lambda ds, start: xd.generation_time(ds, method="cohort", start=start)}
ANALYSES |= {
    "classes": xd.classes,
    "vital_rates": xd.vital_rates,
    "process_elasticity": xd.process_elasticity,
    "vital_rate_elasticity": lambda ds: xd.process_elasticity(ds, kind="vital_rate"),
    "first_breeding_stage": xd.first_breeding_stage,
    "mixed_cohort": lambda ds: xd.lifespan_variance(ds, start=ones(ds)),
    "first_breeders": lambda ds: xd.next_generation_matrix(ds, start="first_breeding"),
    "mean_model": lambda ds: xd.average(with_years(ds), "year", weights=[3, 1, 2]),
}


def as_dataset(result):
    return result if isinstance(result, xr.Dataset) else result.to_dataset()


def close(actual, expected, rtol=1e-9, atol=0):
    assert_allclose(np.asarray(actual), np.asarray(expected), rtol=rtol, atol=atol)


@contextlib.contextmanager
def no_compute():
    def refuse(*args, **kwargs):
        raise AssertionError("something was computed")

    with dask.config.set(scheduler=refuse):
        yield


def lapack(a):
    """λ, w (sum 1) and v (v·w = 1) of one matrix."""
    a = np.asarray(a, float)
    (values, right), (others, left) = np.linalg.eig(a), np.linalg.eig(a.T)
    w, v = right[:, values.real.argmax()].real, left[:, others.real.argmax()].real
    return values.real.max(), w / w.sum(), v / (v @ w) * w.sum()


def random_parts(seed, n, cells=()):
    """A valid, irreducible U and F with some zeros."""
    random, shape = np.random.default_rng(seed), (*cells, n, n)
    u = random.random(shape) * (random.random(shape) < 0.5) + 0.3 * np.eye(n, k=-1) + 0.01 * np.eye(n)
    u *= random.uniform(0.3, 0.95, (*cells, 1, n)) / u.sum(axis=-2, keepdims=True)
    f = random.random(shape) * (random.random(shape) < 0.2)
    f[..., 0, -1] += 0.5
    return u, f * random.uniform(0.1, 3, (*cells, 1, 1))


seeds = st.integers(0, 2**31)
models = st.builds(
    lambda seed, n: xd.from_matrices(**dict(zip("UF", random_parts(seed, n), strict=True))), seeds, st.integers(1, 7)
)


@st.composite
def sparse_matrices(draw, cells=1):
    """Matrices with any graph: reducible, periodic or empty."""
    n, random = draw(st.integers(1, 8)), np.random.default_rng(draw(seeds))
    return 10 ** random.uniform(-2, 1, (cells, n, n)) * (random.random((cells, n, n)) < draw(st.floats(0.1, 0.8)))


def peer_answers(data):
    return json.loads((data / "peer_answers.json").read_text())


def padded(sizes, flat, square=True):
    """Matrices or vectors that follow one another in `flat`, padded with NaN."""
    result = np.full((len(sizes), *[sizes.max()] * (1 + square)), NAN)
    for cell, (n, values) in enumerate(zip(sizes, np.split(flat, np.cumsum(sizes ** (1 + square))[:-1]), strict=True)):
        result[cell][(slice(n),) * (1 + square)] = values.reshape((n,) * (1 + square))
    return result
