"""Vital rates, classes, means, sampling error and renewal, against plain NumPy."""

import numpy as np
import pytest
import xarray as xr

from tests.values.plain import (
    EYE,
    MODEL,
    STEP,
    WEIGHTS,
    A,
    C,
    F,
    N,
    U,
    by_stage,
    by_year,
    check,
    covers,
    each,
    model,
    numbers,
    root,
    slopes,
)

LATER, EARLIER = np.tri(N, k=-1), np.tri(N, k=-1).T


@covers("vital_rates", "survival", "growth", "stasis", "shrinkage", "fecundity", "clonality")
def test_vital_rates():
    found, survival = MODEL.demog.vital_rates(), U.sum(axis=1)
    check(found["survival"], survival, "year stage")
    parts = {"growth": U * LATER, "stasis": U * EYE, "shrinkage": U * EARLIER, "fecundity": F, "clonality": C}
    for name, part in parts.items():
        check(found[name], part.sum(axis=1) / survival, "year stage")


def changes(u, f, c, kind):
    """What each process adds to A when it rises by its own size."""
    if kind == "transition":
        return {
            "stasis": u * EYE,
            "retrogression": u * EARLIER,
            "progression": u * LATER,
            "fecundity": f,
            "clonality": c,
        }
    choice = np.count_nonzero(u, axis=0) > 1
    up, down = (u * side * choice - np.diag((u * side * choice).sum(axis=0)) for side in (LATER, EARLIER))
    return {"survival": (u + f + c) * u.any(axis=0), "growth": up, "shrinkage": down, "fecundity": f, "clonality": c}


@covers("process_elasticity", kind=["transition", "vital_rate"])
@pytest.mark.parametrize("kind", ["transition", "vital_rate"])
@pytest.mark.parametrize("plain_stages", [False, True])
def test_process_elasticity(kind, plain_stages):
    u = U.copy()
    if plain_stages:  # seedlings have one fate, and the old none
        u[:, :, 0], u[:, :, 4] = u[:, :, 0] * EYE[1], 0

    def elasticities(u, f, c):
        steps = np.array(list(changes(u, f, c, kind).values()))
        return slopes(lambda x: np.log(root(u + f + c + np.tensordot(x, steps, 1))), np.zeros(5))

    found, names = model(u, F, C).demog.process_elasticity(kind=kind), list(changes(u[0], F[0], C[0], kind))
    assert list(found["process"].values) == names
    check(found, each(elasticities, u, F, C), "year process", atol=1e-8, process=names)


@covers("classes", "class_", "lambda_", "dominant", "absorbing")
def test_classes():
    """Seedlings and the flowering feed juveniles and the old, who never return. Runners only come from the first."""
    members = [[0, 3], [1, 4], [2]]
    number = np.array([0, 1, 2, 0, 1])
    kept = (number[:, None] == number) | (number == 0)
    found = model(U * kept, F * kept, C * kept).demog.classes()
    roots = np.array([[root(a[np.ix_(m, m)]) for m in members] for a in A])[:, number]
    check(found["class_"], [number] * 3, "year stage")
    check(found["lambda_"], roots, "year stage")
    check(found["dominant"], np.isclose(roots, each(root, A * kept)[:, None]), "year stage")
    check(found["absorbing"], [number > 0] * 3, "year stage")


@covers("average", "U", "F", "C")
@pytest.mark.parametrize("weights", [None, WEIGHTS])
def test_average(weights):
    found = MODEL.demog.average("year", weights=None if weights is None else by_year(9 * weights))
    for name, part in {"U": U, "F": F, "C": C}.items():
        check(found[name], np.average(part, axis=0, weights=weights), "entry")
    assert (found["interval"].item(), found["interval"].units) == (STEP, "year")


@covers("resample", "U", "F", "C")
def test_resample():
    """The means and covariances of all the entries are those of independent multinomial and Poisson counts."""
    sizes, draws = np.array([40, 7, 120, 15, 60]), 20_000
    found = MODEL.demog.resample(by_stage(sizes), draws=draws, seed=1)
    drawn = np.stack([numbers(found[name], "draw year entry") for name in "UFC"], axis=1)
    np.testing.assert_allclose(drawn * sizes, np.round(drawn * sizes), atol=1e-9)

    means = np.array([U, F, C])
    covariance = np.diag((means / sizes).ravel()).reshape(means.shape * 2)
    for year, j in np.ndindex(3, N):
        covariance[0, year, :, j, 0, year, :, j] -= np.outer(U[year, :, j], U[year, :, j]) / sizes[j]
    covariance, drawn, varies = covariance.reshape(means.size, -1), drawn.reshape(draws, -1), means.ravel() > 0
    assert not drawn[:, ~varies].any()
    deviation = np.sqrt(covariance.diagonal())[varies]
    scores = (drawn - means.ravel())[:, varies] / deviation
    assert abs(scores.mean(axis=0)).max() < 4.5 / draws**0.5
    error = scores.T @ scores / draws - covariance[np.ix_(varies, varies)] / np.outer(deviation, deviation)
    assert (abs(error) < 5 * np.sqrt((scores**2).T @ scores**2) / draws).all()


@covers("renewal", "density", "births", "total")
def test_renewal_with_constant_rates():
    """From any start, N = N(0) e^((β − μ)t) and B = βN. This one is far from the stable ages, and jumps at age 0."""
    death, birth, ages = 0.6, 0.9, np.arange(1201) / 40
    columns = {"survivorship": ("age", 500 * np.exp(-death * ages)), "maternity": ("age", birth / 12 + 0 * ages)}
    table = xr.Dataset(columns, {"age": ("age", ages, {"units": "year"})})
    table["maternity"].attrs["units"] = "1/month"

    def start(age):  # its integral is 7
        return (1 + 6 * age) * np.exp(-np.abs(age))

    found = table.demog.renewal(xr.DataArray(start(ages), {"age": ages})[::-1], until="48 months")
    times = np.arange(161) / 40
    total = 7 * np.exp((birth - death) * times)
    t, a = times[:, None], ages
    density = np.where(a < t, birth * total[:, None] * np.exp(-birth * a), start(a - t) * np.exp(-death * t))
    check(found["time"], times, "time", "year")
    check(found["total"], total, "time", rtol=5e-4)
    check(found["births"], birth * total, "time", "1/year", rtol=5e-4)
    check(found["density"], density, "time age", "1/year", rtol=5e-4)
