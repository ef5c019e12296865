"""Daily climate and rates in continuous time, against loops of NumPy and SciPy's exponential."""

import tempfile

import numpy as np
import xarray as xr
from scipy import linalg

import xr_demog as xd
from tests.benchmarks.harness import Comparison, in_new_process, memory_of_matrices, numpy_lambda, timed

RATES = {"sigma": np.linspace(0.9, 0.99, 6), "gamma": [0.2, 0.1, 0.1, 0.05, 0.05, 0], "eggs": [0, 0, 0, 0.05, 0.1, 0.2]}

FROM_FILES = """
    import numpy as np, xarray as xr
    from distributed import Client
    from tests.benchmarks.seasons import RATES, insect
    if __name__ == "__main__":
        with Client(n_workers=2, threads_per_worker=1, memory_limit="1GB", dashboard_address=None) as client:
            before = set(client.scheduler_info()["workers"])
            daily = xr.open_mfdataset({files!r}).demog.build(insect, **RATES)
            growth = daily.demog.periodic_product("time", by="time.year").demog.lambda_().compute()
            assert before == set(client.scheduler_info()["workers"])
            print(max(client.run(megabytes).values()), float(growth[-1, -1, -1]))
"""


def insect(tas, sigma, gamma, eggs):
    return xd.constructors.size_based(sigma * np.exp(-((tas - 15) ** 2) / 2000), gamma, eggs)


def temperature(days, cells):
    tas = 15 + 10 * np.sin(np.arange(days) / 57.3)[:, None] + np.random.default_rng(0).normal(0, 3, (days, cells))
    return xr.DataArray(tas, dims=["time", "cell"], name="tas")


def annual(tas):
    return tas.demog.build(insect, **RATES).demog.periodic_product("time").demog.lambda_().to_numpy()


def plain_annual(tas):
    sigma, gamma, eggs = map(np.array, RATES.values())
    a, total, i = np.zeros((tas.shape[1], 6, 6)), np.eye(6), np.arange(6)
    a[:, 0] = eggs
    for day in tas:
        alive = sigma * np.exp(-((day[:, None] - 15) ** 2) / 2000)
        a[:, i, i], a[:, i[1:], i[:-1]] = alive * (1 - gamma), (alive * gamma)[:, :-1]
        total = a @ total
    return numpy_lambda(total)


def by_rates(moves, deaths, eggs):
    transitions = {(k + 1, k): xr.DataArray(rate, dims="cell") for k, rate in enumerate(moves)}
    mortality, births = xr.DataArray(deaths, dims=["stage", "cell"]), {(0, 4): xr.DataArray(eggs, dims="cell")}
    return xd.constructors.from_rates(range(5), transitions, mortality, births).demog.lambda_().to_numpy()


def plain_by_rates(moves, deaths, eggs):
    q, i = np.zeros((len(eggs), 5, 5)), np.arange(5)
    q[:, i[1:], i[:-1]] = moves.T
    q[:, i, i], q[:, 0, 4] = -q.sum(axis=1) - deaths.T, eggs
    return numpy_lambda(linalg.expm(q))


def by_day(tas):
    return tas.demog.build(insect, **RATES).demog.sensitivity(wrt="tas", cycle="time", constructor=insect)


def from_files(years):
    """The peak memory of a worker that takes yearly files of 100 × 100 cells to annual λ."""
    with tempfile.TemporaryDirectory() as folder:
        for year in range(years):
            times = xr.date_range(str(1991 + year), periods=365, calendar="noleap")
            last = temperature(365, 10_000).to_numpy().astype(np.float32) + np.float32(year / 30)
            grid = xr.DataArray(last.reshape(365, 100, 100), {"time": times}, ["time", "y", "x"], "tas")
            grid.to_netcdf(f"{folder}/{year}.nc")
        peak, found = in_new_process(FROM_FILES.format(files=f"{folder}/*.nc"))
    np.testing.assert_allclose(found, plain_annual(last[:, -1:].astype(float)), rtol=1e-9)
    return peak


def run():
    tas = temperature(360, 10_000)
    (time, found), (plain, expected) = timed(lambda: annual(tas), 4), timed(lambda: plain_annual(tas.to_numpy()), 2)
    np.testing.assert_allclose(found, expected, rtol=1e-9)
    yield Comparison("360 days × 10,000 cells → annual λ", time, "NumPy", plain)
    yield Comparison("the same → dλ/dT of each day", timed(lambda: by_day(tas), 1)[0], "our λ", time)
    yield memory_of_matrices("10 yearly files of them → λ", from_files(10), 10 * 365 * 10_000, 6)

    random = np.random.default_rng(0)
    rates = (
        random.uniform(0.05, 1, (4, 100_000)),
        random.uniform(0.01, 0.3, (5, 100_000)),
        random.uniform(1, 20, 100_000),
    )
    (time, found), (plain, expected) = timed(lambda: by_rates(*rates), 4), timed(lambda: plain_by_rates(*rates), 1)
    np.testing.assert_allclose(found, expected, rtol=1e-9)
    yield Comparison("100,000 × five-stage rates → λ", time, "`expm`", plain)
