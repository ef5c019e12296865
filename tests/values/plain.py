"""One model with no symmetry to hide behind, and what plain NumPy makes of it.

The arrays here are in the order of STAGES and YEARS. What the package gets has its rows in another order, and every
other input in a third. No order is sorted, and none is its own inverse.
"""

import functools
import itertools

import numpy as np
import xarray as xr
from numpy.testing import assert_allclose

import xr_demog  # noqa: F401

STAGES = ["seedling", "juvenile", "runner", "flowering", "old"]
YEARS = [2003, 2001, 2002]
ROW_ORDER, INPUT_ORDER, YEAR_ORDER = [2, 0, 4, 1, 3], [3, 4, 1, 0, 2], [1, 2, 0]
ENTRY = ("stage_to", "stage_from")
STEP = 1.5  # years
N = len(STAGES)
EYE = np.eye(N)

# Seedlings and juveniles do not reproduce, and runners only clonally.
U0 = np.array(
    [
        [0.08, 0.03, 0.00, 0.00, 0.00],
        [0.36, 0.17, 0.05, 0.02, 0.00],
        [0.06, 0.21, 0.22, 0.07, 0.04],
        [0.02, 0.30, 0.34, 0.26, 0.11],
        [0.00, 0.01, 0.09, 0.33, 0.41],
    ]
)
F0, C0 = np.zeros((2, N, N))
F0[0, 3:], F0[1, 3:] = (2.6, 1.5), (0.12, 0.05)
C0[1, 2:], C0[2, 2], C0[2, 4] = (0.45, 0.1, 0.2), 0.15, 0.3


def varied(seed, quality):
    """U, F and C in years of some quality, in which each entry also goes its own way."""
    random, quality = np.random.default_rng(seed), np.array(quality)[:, None, None]
    u, f, c = (part * random.uniform(0.7, 1.2, (len(quality), N, N)) for part in (U0, F0, C0))
    return u * quality**0.3, f * quality, c * quality**0.5


def model(u, f, c, years=YEARS, rows=ROW_ORDER, columns=range(N)):
    """The Dataset, made without the package so that nothing puts it in order."""
    parts = {"U": u, "F": f, "C": c}
    dims = ("year", *ENTRY)[-u.ndim :]
    coords = {"stage_to": STAGES, "stage_from": STAGES, "interval": ((), STEP, {"units": "year"})}
    ds = xr.Dataset({name: (dims, part) for name, part in parts.items()}, coords)
    ds = ds.assign_coords(year=years) if "year" in dims else ds
    return ds.isel(stage_to=rows, stage_from=list(columns)).assign(C=lambda ds: ds["C"].transpose())


def shuffled_model(u, f, c):
    """A model to compare with, in an order of its own along every dim."""
    ds = model(u, f, c, rows=[1, 3, 0, 4, 2], columns=INPUT_ORDER)
    return ds.isel(year=YEAR_ORDER, missing_dims="ignore")


def by_stage(values, **attrs):
    return xr.DataArray(np.array(values, float), {"stage": STAGES}, "stage", attrs=attrs).isel(stage=INPUT_ORDER)


def by_year(values, **attrs):
    return xr.DataArray(np.array(values, float), {"year": YEARS}, "year", attrs=attrs).isel(year=YEAR_ORDER)


U, F, C = varied(1, [1.3, 0.25, 0.8])
R, A = F + C, U + F + C
MODEL = model(U, F, C)
N0 = np.array([30.0, 4, 11, 2, 7])

# Laws of the environment: the arguments, and the chance of each year (row) after each year (column).
WEIGHTS = np.array([0.2, 0.5, 0.3])
MARKOV = np.array([[0.7, 0.05, 0.35], [0.25, 0.75, 0.1], [0.05, 0.2, 0.55]])
TRANSITION = xr.DataArray(MARKOV, {"year_to": YEARS, "year_from": YEARS}, ("year_to", "year_from"))
LAWS = {
    "equal": ({}, np.full((3, 3), 1 / 3)),
    "weights": ({"weights": by_year(7 * WEIGHTS)}, np.tile(WEIGHTS[:, None], 3)),
    "markov": ({"transition": TRANSITION.isel(year_to=YEAR_ORDER, year_from=[2, 0, 1]).transpose()}, MARKOV),
}


def garden_parts(vigour, rain):
    """U, F and C as curved functions of a parameter by stage and of one with units."""
    return U0 * vigour * rain / (rain + 40), F0 * vigour**2 * (rain / 300) ** 1.5, C0 * np.exp(-rain / 500)


def garden(vigour, rain):
    """`garden_parts` as a constructor."""
    vigour, rain = xr.broadcast(vigour.sel(stage=STAGES), rain)
    rates = (rate.transpose(..., "stage").values[..., None, :] for rate in (vigour, rain))
    parts = zip("UFC", garden_parts(*rates), strict=True)
    dims = [dim for dim in vigour.dims if dim != "stage"]
    coords = {dim: vigour[dim].values for dim in dims if dim in vigour.coords} | dict.fromkeys(ENTRY, STAGES)
    return xr.Dataset({name: ([*dims, *ENTRY], part) for name, part in parts}, coords)


VIGOUR = np.array([[0.9, 0.7, 0.8, 0.95, 0.6], [0.6, 0.85, 0.5, 0.7, 0.9], [0.75, 0.9, 0.65, 0.8, 0.55]])
RAIN = np.array([420.0, 180, 310])
GARDEN = xr.Dataset(
    {"vigour": (("year", "stage"), VIGOUR), "rain": ("year", RAIN, {"units": "millimeter"})},
    {"year": YEARS, "stage": STAGES, "interval": MODEL["interval"]},
).isel(stage=INPUT_ORDER)


def root(a):
    return np.linalg.eigvals(a).real.max()


def right(a):
    """The right Perron vector, summing to 1."""
    values, vectors = np.linalg.eig(a)
    vector = vectors[:, values.real.argmax()].real
    return vector / vector.sum()


def left(a, scale="dot"):
    """The left Perron vector on a named scale, or relative to a stage."""
    v = right(a.T)
    return v / ({"first": v[0], "dot": v @ right(a), "sum": v.sum()} | dict(zip(STAGES, v, strict=True)))[scale]


def spectrum(a):
    """Eigenvalues and their vectors (rows) by falling modulus, the upper one of a complex pair first."""
    values, vectors = np.linalg.eig(a)
    order = sorted(range(len(a)), key=lambda k: (-round(abs(values[k]), 10), -values[k].imag))
    return values[order], vectors.T[order]


def slopes(function, x, h=1e-5):
    """Central differences by each element of x, whose axes come last."""
    x = np.asarray(x, float)
    nudges = h * np.eye(x.size).reshape(x.size, *x.shape)
    found = np.array([(function(x + nudge) - function(x - nudge)) / (2 * h) for nudge in nudges])
    return np.moveaxis(found, 0, -1).reshape(found.shape[1:] + x.shape)


def solve(falling, low, high):
    """Where a falling function is 0, by bisection."""
    for _ in range(60):
        middle = (low + high) / 2
        low, high = (middle, high) if falling(middle) > 0 else (low, middle)
    return middle


def integral(function, low=0.0, high=1.0, points=20):
    nodes, weights = np.polynomial.legendre.leggauss(points)
    half = (high - low) / 2
    return half * sum(weight * function(low + half * (node + 1)) for node, weight in zip(nodes, weights, strict=True))


def course(matrices, start):
    """The start, and the state after each matrix in turn."""
    return np.array(list(itertools.accumulate(matrices, lambda n, a: a @ n, initial=start)))


def sequences(law, length):
    """Every sequence of environments, and its probability in the stationary chain."""
    paths = np.indices([len(law)] * length).reshape(length, -1).T
    return paths, right(law)[paths[:, 0]] * law[paths[:, 1:], paths[:, :-1]].prod(axis=1)


def each(function, *arrays):
    """The function of each year's arrays."""
    return np.array([function(*items) for items in zip(*arrays, strict=True)])


LABELS = {"stage": STAGES, "stage_to": STAGES, "stage_from": STAGES, "year": YEARS}
CLAIMS = []  # (accessor method, options, variables) of each value test
_compared = set()


def numbers(result, dims, **labels):
    """A result's numbers in the order of the plain arrays. It must have just these dims and labels."""
    dims = dims.replace("entry", " ".join(ENTRY)).split()
    assert set(result.dims) == set(dims)
    wanted = {dim: list(values) for dim, values in (LABELS | labels).items() if dim in dims}
    for dim, values in wanted.items():
        assert sorted(result[dim].values) == sorted(values)
    _compared.add(result.name)
    return result.sel(wanted).transpose(*dims).values


def check(result, expected, dims="year", units="1", *, rtol=1e-9, atol=1e-12, **labels):
    """Compare dims, labels, units and values. `atol` may differ from element to element."""
    actual, expected = numbers(result, dims, **labels), np.asarray(expected)
    assert result.attrs["units"] == units
    assert actual.shape == expected.shape
    assert not np.isnan(expected).all()
    scale = np.asarray(atol) + 1e-12
    assert_allclose(actual / scale, expected / scale, rtol=rtol, atol=1, err_msg=f"{result.name}, in units of atol")


def covers(method, /, *variables, **options):
    """Claim that a test checks these variables of a method's result, under each listed value of an option.

    The variable is by default the method's namesake. The test fails if it does not look at them all.
    """
    variables = set(variables or [method])
    CLAIMS.append((method, options, variables))

    def decorate(test):
        @functools.wraps(test)
        def run(*args, **kwargs):
            _compared.clear()
            test(*args, **kwargs)
            assert variables <= _compared, f"claimed but not checked: {variables - _compared}"

        return run

    return decorate
