"""Every analysis of a model beside its version in batched NumPy.

``python -m tests.benchmarks.analyses 20 1000 [words]`` runs those with some words on 1,000 matrices of 20 stages.
"""

import functools
import sys
import time
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import xarray as xr
from numpy.testing import assert_allclose

import xr_demog as xd
from tests.benchmarks import batched as plain
from tests.benchmarks.harness import Comparison, assemble, numpy_lambda, print_row, ratio, seconds, size_based, timed

STEPS = {"steps": 50, "seed": 1}
SLOW = (
    "resample",
    "renewal",
    "wave_speed",
    "equilibrium",
    "transients",
    "stochastic_ltre",
)  # These get fewer matrices.


def long_lived(count, n):
    """Few die or stay behind in a stage. Else the vectors of many stages span more digits than LAPACK gets right."""
    random = np.random.default_rng(n)
    sigma, gamma = random.uniform(1 - 4 / n, 1, (count, n)), random.uniform(0.7, 0.9, (count, n))
    return assemble(sigma * (1 - gamma), sigma * gamma, random.uniform(0.1, 3, (count, n)) * (np.arange(n) > 0))


class Models:
    """Synthetic size-based matrices: side by side, or as the 10 years or 25 seasons of fewer sites."""

    def __init__(self, n, count):
        self.n, self.start, self.ds = n, np.full(n, 5.0), size_based(count, n) if n <= 6 else long_lived(count, n)
        # About half of the populations are to grow, and none is to be exactly stationary.
        self.ds["F"] /= 1.01 * float(self.ds.isel(cell=slice(200)).demog.net_reproductive_rate().median())
        self.u, self.f = self.ds["U"].values, self.ds["F"].values
        self.a, self.demog = self.u + self.f, self.ds.demog

    @functools.cache  # noqa: B019
    def over(self, years):
        u, f = (np.resize(part, (years, -(-len(part) // years), self.n, self.n)) for part in (self.u, self.f))
        return Years(xd.from_matrices(U=u, F=f, dims=("year", "site")).demog, u, f, u + f)

    @functools.cached_property
    def whole(self):
        return xd.from_matrices(self.a, dims="cell")

    @functools.cached_property
    def schedule(self):
        alive = np.cumprod(self.u.sum(axis=1), axis=1)
        columns = {"survivorship": alive / alive[:, :1], "maternity": self.f[:, 0].copy()}
        return xr.Dataset({k: (("cell", "age"), v) for k, v in columns.items()}, {"age": np.arange(self.n)})


class Years(NamedTuple):
    demog: object
    u: np.ndarray
    f: np.ndarray
    a: np.ndarray


class Job(NamedTuple):
    ours: Callable
    theirs: Callable
    rtol: float = 1e-7
    means: bool = False  # Random results are compared by their means over the cells.


def named(name, theirs, variable=None, **options):
    def ours(m):
        found = getattr(m.demog, name)(**options)
        return found if variable is None else found[variable]

    return {f"`{name}`": Job(ours, theirs)}


def risk(m, analysis, replicates, **options):
    run = getattr(m.over(10).demog, analysis)
    return run(m.start, dim="year", threshold=m.start.sum() / 2, replicates=replicates, **STEPS, **options).probability


def stochastic(name, m, **options):
    return getattr(m.over(10).demog, f"stochastic_{name}")("year", steps=500, seed=1, **options)


def net_reproductive_rate(m):
    return numpy_lambda(m.f @ plain.fundamental(m.u))


def stochastic_ltre(m):
    a = m.over(10).a
    return 0.1 * a.mean(axis=0) * sum(plain.stochastic_slopes(a * scale, 500) for scale in (0.92, 0.95, 0.98)) / 3


JOBS = {
    **named("matrix", lambda m: m.u + m.f),
    "`split`": Job(
        lambda m: m.whole.demog.split(fertility=m.f[0] > 0)["F"],
        lambda m: [np.where(x, m.a, 0) for x in (m.f[0] == 0, m.f[0] > 0)][1],
    ),
    "`collapse`": Job(
        lambda m: m.demog.collapse([[m.n - 2, m.n - 1]])["U"], lambda m: plain.collapse(m.a, [m.u, m.f])[0]
    ),
    **named("bypass", lambda m: plain.bypass(m.u, m.f)[1], "U", stage=1),
    "`periodic_product` of 25, U and F": Job(
        lambda m: m.over(25).demog.periodic_product("year")["F"],
        lambda m: plain.product(m.over(25).a) - plain.product(m.over(25).u),
    ),
    "`average` over 25 years": Job(
        lambda m: m.over(25).demog.average("year")["F"], lambda m: [x.mean(axis=0) for x in m.over(25)[1:3]][1]
    ),
    "`resample`, 5 draws": Job(
        lambda m: m.demog.resample(50, draws=5, seed=1)["U"], lambda m: plain.resample(m.u, m.f, 50, 5)[0], 0.02, True
    ),
    **named("lambda_", lambda m: numpy_lambda(m.a)),
    **named("growth_rate", lambda m: np.log(numpy_lambda(m.a))),
    **named("stable_stage", lambda m: plain.right(m.a)[1]),
    **named("reproductive_value", lambda m: plain.reproductive_value(m.a)),
    "`eigenvalues`": Job(lambda m: abs(m.demog.eigenvalues()[:, :2]), lambda m: abs(plain.spectrum(m.a)[:, :2])),
    **named("damping_ratio", lambda m: plain.damping_ratio(m.a)),
    **named("oscillation_period", lambda m: 2 * np.pi / abs(np.angle(plain.spectrum(m.a)[:, 1]))),
    **named("summary", lambda m: plain.elasticity(m.a), "elasticity"),
    **named("diagnose", lambda m: plain.diagnose(m.a, m.u), "ergodic"),
    "`classes`": Job(lambda m: m.demog.classes()["lambda_"][:, 0], lambda m: plain.classes(m.a)),
    **named("sensitivity", lambda m: plain.sensitivity(m.a)),
    **named("elasticity", lambda m: plain.elasticity(m.a)),
    **named("stable_stage_sensitivity", lambda m: plain.vector_sensitivity(m.a)),
    **named(
        "reproductive_value_sensitivity",
        lambda m: plain.vector_sensitivity(m.a.swapaxes(1, 2)).swapaxes(2, 3),
        scale="sum",
    ),
    **named("second_derivative", lambda m: plain.second_derivative(m.a), entry=(1, 0)),
    **named("transfer_function", lambda m: numpy_lambda(plain.with_entry(m.a, 0.1)), entry=(1, 0), delta=0.1),
    "`ltre`": Job(
        lambda m: m.demog.ltre(reference=m.ds.isel(cell=0))["contribution"],
        lambda m: (m.a - m.a[0]) * plain.sensitivity((m.a + m.a[0]) / 2) + 0 * numpy_lambda(m.a)[:, None, None],
    ),
    **named("fundamental_matrix", lambda m: plain.fundamental(m.u)),
    **named("life_expectancy", lambda m: plain.lifetime(1.0, m.u)),
    **named("lifespan_variance", lambda m: plain.lifespan_variance(m.u)),
    **named("longevity", lambda m: plain.longevity(m.u)),
    **named("next_generation_matrix", lambda m: m.f @ plain.fundamental(m.u)),
    **named("net_reproductive_rate", net_reproductive_rate),
    **named("generation_time", lambda m: np.log(net_reproductive_rate(m)) / np.log(numpy_lambda(m.a))),
    **named("maturity_probability", lambda m: plain.lifetime(*plain.until_mature(m.u, m.f))),
    **named("age_at_maturity", lambda m: plain.age_at_maturity(m.u, m.f)),
    **named("first_breeding_stage", lambda m: plain.first_breeding_stage(m.u, m.f)),
    "`life_table` to age 50": Job(
        lambda m: m.demog.life_table(max_age=50)["life_expectancy"], lambda m: plain.life_table(m.u, m.f, 50)[3].T
    ),
    **named("entropy", lambda m: plain.entropy(m.u)),
    **named("vital_rates", lambda m: plain.vital_rates(m.u, m.f)[0], "growth"),
    "`process_elasticity`": Job(
        lambda m: m.demog.process_elasticity()[:, 3], lambda m: plain.elasticity(m.a, m.f).sum(axis=(1, 2))
    ),
    "`euler_lotka`": Job(
        lambda m: m.schedule.demog.euler_lotka()["lambda_"],
        lambda m: plain.euler_lotka(m.schedule["survivorship"].values, m.schedule["maternity"].values),
    ),
    "`renewal`, one unit of time": Job(
        lambda m: m.schedule.demog.renewal(np.ones(m.n), until=1, step=1)["births"].isel(time=-1),
        lambda m: plain.renewal(m.schedule["survivorship"].values, m.schedule["maternity"].values),
        1e-3,
    ),
    "`project`, 50 steps, keeping the last": Job(
        lambda m: m.demog.project(m.start, at=[50]).squeeze("step"), lambda m: plain.project(m.a, m.start, 50)
    ),
    "`modes`": Job(lambda m: abs(m.demog.modes(m.start)["coefficient"][:, 0]), lambda m: plain.modes(m.a, m.start)),
    "`transients` of one start": Job(
        lambda m: m.demog.transients(n0=m.start)["max_amplification"], lambda m: plain.transients(m.a, m.start), 1e-6
    ),
    "`equilibrium`": Job(
        lambda m: m.demog.equilibrium(density=xd.density.ricker(0.01, on="F"))["abundance"],
        lambda m: plain.equilibrium(m.u, m.f, 0.01),
    ),
    "`wave_speed`": Job(
        lambda m: m.demog.wave_speed(xd.dispersal.exponential("1 m"), ndim=1),
        lambda m: plain.wave_speed(m.u, m.f),
        1e-3,
    ),
    "`stochastic_growth`, 500 steps": Job(
        lambda m: np.exp(stochastic("growth", m)["log_lambda"]),
        lambda m: np.exp(plain.stochastic_growth(m.over(10).a, 500)),
        0.02,
        True,
    ),
    "`stochastic_sensitivity`": Job(
        lambda m: stochastic("sensitivity", m)[:, 1, 0],
        lambda m: plain.stochastic_slopes(m.over(10).a, 500)[:, 1, 0],
        0.05,
        True,
    ),
    "`stochastic_elasticity`": Job(
        lambda m: stochastic("elasticity", m)["total"][:, 1, 0],
        lambda m: plain.stochastic_slopes(m.over(10).a, 500, scaled=True)[:, 1, 0],
        0.05,
        True,
    ),
    "`stochastic_ltre`": Job(
        lambda m: stochastic("ltre", m, reference=xd.from_matrices(0.9 * m.over(10).a, dims=("year", "site")))["mean"],
        stochastic_ltre,
        0.05,
        True,
    ),
    "`simulate`, 5 replicates of 50 steps": Job(
        lambda m: m.over(10).demog.simulate(m.start, dim="year", replicates=5, **STEPS).isel(step=1),
        lambda m: plain.simulate(m.over(10).a, m.start, 50, 5)[:, 0],
        0.1,
        True,
    ),
    "`quasi_extinction`, 100 replicates of 50 steps": Job(
        lambda m: 1 - risk(m, "quasi_extinction", 100).isel(step=-1),
        lambda m: 1 - plain.quasi_extinction(m.over(10).a, m.start, m.start.sum() / 2, 50, 100),
        0.1,
        True,
    ),
    "`viability`, 20 replicates": Job(
        lambda m: 1 - risk(m, "viability", 20).isel(step=-1),
        lambda m: 1 - plain.viability(m.over(10).a, m.start, m.start.sum() / 2, 50, 20),
        0.15,
        True,
    ),
    "demographic chance under a ceiling, 5 replicates": Job(
        lambda m: 1 - risk(m, "quasi_extinction", 5, demographic=True, density=xd.density.ceiling(20 * m.n))[..., -1],
        lambda m: 1 - plain.demographic_risk(*m.over(10)[1:3], m.start, m.start.sum() / 2, 20 * m.n, 50, 5),
        0.3,
        True,
    ),
}


def best_time(function):
    """The least time of as many calls as take about a third of a second, up to nine; and the result."""
    start = time.perf_counter()
    once, result = timed(function, 1)
    for _ in range(8):
        if time.perf_counter() - start > 0.3:
            break
        result = None
        again, result = timed(function, 1)
        once = min(once, again)
    return once, result


def compare(name, models):
    """Our time and NumPy's, once their answers are seen to agree."""
    job = JOBS[name]
    job.ours(models)  # It may have to be compiled.
    with np.errstate(all="ignore"):
        (ours, found), (theirs, expected) = best_time(lambda: job.ours(models)), best_time(lambda: job.theirs(models))
    found, expected = (np.mean(x) if job.means else x for x in (np.asarray(found, float), np.asarray(expected, float)))
    # LAPACK's vectors are accurate relative to their largest entry only, and a mean over few sites is noisy.
    noise = 1 / len(models.a) ** 0.5 if job.means else 1e-9 * np.nan_to_num(found, posinf=0).max()
    assert_allclose(found, expected, job.rtol, noise, err_msg=name)
    return ours, theirs


def run():
    many, fewer = Models(6, 100_000), Models(6, 10_000)
    for name in JOBS:
        slow = any(f"`{word}`" in name for word in SLOW)
        ours, theirs = compare(name, fewer if slow else many)
        yield Comparison(name + " (10,000)" * slow, ours, "NumPy", theirs)


if __name__ == "__main__":
    models, words = Models(*map(int, sys.argv[1:3])), sys.argv[3:]
    for name in (name for name in JOBS if not words or any(word in name for word in words)):
        ours, theirs = compare(name, models)
        print_row(name, seconds(ours), seconds(theirs), ratio(theirs / ours))
