"""Models made from vital rates, and other forms of a model."""

import numpy as np
import pytest
import xarray as xr

from tests.values.plain import (
    ENTRY,
    EYE,
    GARDEN,
    INPUT_ORDER,
    MODEL,
    RAIN,
    STAGES,
    STEP,
    VIGOUR,
    A,
    C,
    F,
    N,
    U,
    by_stage,
    by_year,
    check,
    course,
    covers,
    each,
    garden,
    garden_parts,
    numbers,
    right,
    root,
    solve,
)


def check_model(result, expected, dims="year entry", stages=STAGES, interval=STEP):
    assert list(result["stage_from"].values) == list(stages)
    for name, part in expected.items():
        check(result[name], part, dims, stage_to=stages, stage_from=stages)
    check(result["interval"], interval, "", "year")


def by_paths(whole):
    """The parts of a matrix of paths: F if a sexual birth is on the path, else C if a clonal one is, else U."""
    return {"U": whole(U), "C": whole(U + C) - whole(U), "F": whole(A) - whole(U + C)}


@covers("matrix", "A")
def test_matrix():
    check(MODEL.demog.matrix(), A, "year entry")


@covers("split", "U", "F")
@pytest.mark.parametrize("form", ["pairs", "plain mask", "labelled mask"])
def test_split(form):
    births = F[0] > 0
    labelled = xr.DataArray(births, dict.fromkeys(ENTRY, STAGES), ENTRY)
    fertility = {
        "pairs": [(STAGES[i], STAGES[j]) for i, j in np.argwhere(births)],
        "plain mask": births,
        "labelled mask": labelled.isel(stage_to=INPUT_ORDER, stage_from=[1, 3, 0, 4, 2]).transpose(),
    }
    result = MODEL.demog.split(fertility=fertility[form])
    assert "C" not in result
    check_model(result, {"U": np.where(births, 0, A), "F": np.where(births, A, 0)})


@covers("collapse", "U", "F", "C")
def test_collapse():
    groups = [[0], [1, 3], [2, 4]]

    def merged(part, a):
        w = right(a)
        return [[sum(part[i, j] * w[j] for i in to for j in of) / w[of].sum() for of in groups] for to in groups]

    result = MODEL.demog.collapse({"creeping": ["old", "runner"], "upright": ["flowering", "juvenile"]})
    expected = {name: each(merged, part, A) for name, part in {"U": U, "F": F, "C": C}.items()}
    check_model(result, expected, stages=["seedling", "upright", "creeping"])


@covers("bypass", "U", "F", "C")
@pytest.mark.parametrize("k", [0, 2, 3])
def test_bypass(k):
    kept = [i for i in range(N) if i != k]

    def without(a):
        stays = sum(a[k, k] ** times for times in range(200))
        return [[a[i, j] + a[i, k] * stays * a[k, j] for j in kept] for i in kept]

    check_model(MODEL.demog.bypass(STAGES[k]), by_paths(lambda x: each(without, x)), stages=[STAGES[i] for i in kept])


@covers("periodic_product", "U", "F", "C")
@pytest.mark.parametrize(
    ("interval", "cycle"),
    [(MODEL["interval"], 3 * STEP), (by_year([0.25, 0.6, 1.4], units="year"), 2.25)],
    ids=["one interval", "intervals by season"],
)
def test_periodic_product(interval, cycle):
    result = MODEL.drop_vars("interval").assign_coords(interval=interval).demog.periodic_product("year")
    check_model(result, by_paths(lambda seasons: course(seasons, EYE)[-1]), "entry", interval=cycle)


@covers("build", "U", "F", "C", "vigour", "rain")
def test_build_with_a_function():
    result = GARDEN.demog.build(garden)
    check_model(result, dict(zip("UFC", each(garden_parts, VIGOUR, RAIN).swapaxes(0, 1), strict=True)))
    check(result["rain"], RAIN, units="millimeter")
    assert (numbers(result["vigour"], "year stage") == VIGOUR).all()


SIGMA, GAMMA = np.array([0.4, 0.6, 0.75, 0.85, 0.7]), np.array([0.8, 0.5, 0.3, 0.2, 0])
FERTILITY, OFFSPRING = np.array([0, 0, 0.7, 3.1, 1.9]), np.array([0.7, 0.2, 0.1, 0, 0])


def staged(stay, advance):
    return {"U": np.diag(stay) + np.diag(advance[:-1], -1), "F": np.outer(OFFSPRING, FERTILITY)}


def built(constructor, **arguments):
    rates = xr.Dataset({"fertility": ("stage", FERTILITY)}, {"stage": STAGES, "interval": MODEL["interval"]})
    return rates.demog.build(constructor, offspring=by_stage(OFFSPRING), **arguments)


@covers("build", "U", "F")
def test_build_by_stage():
    stay, advance = SIGMA * (1 - GAMMA), SIGMA * GAMMA
    check_model(built("leslie", survival=by_stage(SIGMA)), staged(SIGMA * EYE[-1], SIGMA), "entry")
    check_model(built("lefkovitch", stasis=by_stage(stay), growth=by_stage(advance)), staged(stay, advance), "entry")
    check_model(built("size_based", sigma=by_stage(SIGMA), gamma=by_stage(GAMMA)), staged(stay, advance), "entry")


@covers("build", "U", "F")
@pytest.mark.parametrize("method", ["asymptotic", "stationary", "flat"])
def test_build_from_stage_durations(method):
    steps = np.array([1, 2, 4, 3, 5])

    def parts(ratios):
        gamma = each(lambda x, t: x ** (t - 1) / sum(x**age for age in range(t)), ratios, steps)
        return staged(SIGMA * (1 - gamma), SIGMA * gamma)

    growth = solve(lambda x: root(sum(parts(SIGMA / x).values())) - x, 0.1, 5)
    ratios = {"asymptotic": SIGMA / growth, "stationary": SIGMA, "flat": np.ones(N)}[method]
    duration = by_stage(STEP * steps, units="year")
    check_model(
        built("stage_duration", sigma=by_stage(SIGMA), duration=duration, method=method), parts(ratios), "entry"
    )
