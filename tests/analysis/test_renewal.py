import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import quad
from scipy.optimize import brentq

import xr_demog as xd
from tests.support import NAN, close, no_compute, seeds


def table(survivorship, maternity, age=None, units=None):
    coords = {} if age is None else {"age": ("age", age, {"units": units} if units else {})}
    return xr.Dataset({"survivorship": ("age", survivorship), "maternity": ("age", maternity)}, coords)


@given(seeds, st.integers(2, 15), st.floats(0, 1))
def test_the_root_is_that_of_a_birth_pulse_for_every_census(seed, rows, census):
    random = np.random.default_rng(seed)
    alive, births = np.cumprod(random.uniform(0.3, 1, rows)), np.r_[0, random.uniform(0.1, 3, rows - 1)]
    root = brentq(lambda x: (alive / alive[0] * births / x ** np.arange(rows)).sum() - 1, 1e-3, 10, xtol=1e-15)
    ds = table(alive, births)
    found = ds.demog.euler_lotka()
    close([found["lambda_"], ds.demog.build("birth_pulse", census=census).demog.lambda_()], root, rtol=1e-12)
    before = ds.demog.build("birth_pulse", census="pre").demog.summary()  # its classes are aged 1, 2, ...
    value, stable = found["reproductive_value"][1:], found["stable_age"][1:]
    close(value / value[0], before["reproductive_value"])
    close(stable / stable.sum(), before["stable_stage"])


def test_continuous_with_constant_rates_on_uneven_ages():
    age = 120 * np.linspace(0, 1, 4000) ** 2
    found = table(np.exp(-0.2 * age), np.full(4000, 0.5), age).demog.euler_lotka(method="continuous")
    close([found[name] for name in list(found)[1:5]], [0.3, 2.5, np.log(2.5) / 0.3, 5], rtol=1e-5)
    close(found["stable_age"][:2000], 0.5 * np.exp(-0.5 * age[:2000]), rtol=1e-4)
    close(found["reproductive_value"][:2000], 1, rtol=1e-4)


def test_birth_flow_converges_to_the_continuous_rate():
    def rates(rows):
        age = np.linspace(0, 10, rows)
        ds = table(np.exp(-0.02 * age**2), age * (10 - age) / 20, age, "year")
        ds["maternity"].attrs["units"] = "yr-1"
        return ds.demog.build("birth_flow").demog.growth_rate(), ds.demog.euler_lotka(method="continuous")[
            "growth_rate"
        ]

    errors = [abs(float(rates(rows)[0] - rates(1001)[1])) for rows in (11, 41, 161)]
    assert errors[0] > 3 * errors[1] > 9 * errors[2]


def test_padded_missing_and_barren_tables_lazily():
    rows = [([1, 0.5, NAN], [0, 2, NAN]), ([1, NAN, 0.2], [0, 1, 1]), ([1, 0.5, 0.2], [0, 0, 0])]
    with no_compute():
        found = xr.concat([table(*row) for row in rows], "species").chunk(species=1).demog.euler_lotka()
    close(found["lambda_"], [1, NAN, 0])
    close(found["generation_time"], [1, NAN, NAN])
    close(found["stable_age"], [[2 / 3, 1 / 3, NAN], [NAN] * 3, [NAN] * 3])


def test_a_matrix_is_no_life_table():
    with pytest.raises(xd.DemogError, match="survivorship"):
        xd.examples.teasel().demog.euler_lotka()


def test_ages_without_units_beside_an_interval_are_a_step_apart():
    ds = table([1, 0.8, 0.5, 0], [0, 1, 2, 0], [0, 5, 10, 15]).assign_coords(interval="5 years")
    close(ds.demog.euler_lotka(method="continuous")["life_expectancy"], 9)


@pytest.mark.parametrize("rate", [0.5, 1 / 1.2, 2, 3000])
def test_continuous_on_a_coarse_table_with_births_from_age_0(rate):
    age, alive = np.arange(4), [1, 0.5, 0.2, 0]

    def births(r, power=0):
        return quad(lambda x: x**power * np.exp(-r * x) * rate * np.interp(x, age, alive), 0, 3, points=[0.003, 1, 2])[
            0
        ]

    found = table(alive, [rate] * 4, age).demog.euler_lotka(method="continuous")
    close([births(float(found["growth_rate"])), found["reproductive_value"][0]], 1, rtol=1e-3 if rate > 9 else 1e-9)
    assert found["growth_rate"] < rate
    assert rate != 1 / 1.2 or np.isclose(found["generation_time"], births(0, 1))


def test_an_interval_that_contradicts_the_ages_is_refused():
    ds = table([1, 0.5], [0, 3], [0, 1], "year").assign_coords(interval="6 months")
    for call in ds.demog.euler_lotka, lambda: ds.demog.build("birth_pulse", census="pre"):
        with pytest.raises(xd.DemogError, match=r"interval \(year\) is 0.5. But the ages are 1 apart"):
            call()


@pytest.mark.parametrize(
    ("maternity", "expected"),
    [([1, 0, 4], np.inf), ([1.5, 0, 4], np.inf), ([0.5, 0, 0], 0), ([1 - 2**-50, 0, 4], 2**25), ([0.75, 0, 4], 2)],
)
def test_births_at_age_0_may_leave_the_equation_without_a_root(maternity, expected):
    table = xr.Dataset({"survivorship": ("age", [1, 0.5, 0.25]), "maternity": ("age", maternity)}, {"age": [0, 1, 2]})
    close(table.demog.euler_lotka().lambda_, expected)


def test_a_very_wide_bracket_costs_no_digits():
    """The births are a triangle of area 4 and half width 1 around age 10, among very few survivors."""
    columns = {"survivorship": ("age", [1, 1e-19, 1e-19, 1e-19]), "maternity": ("age", [0, 0, 4e19, 0])}
    r = float(xr.Dataset(columns, {"age": [0, 9, 10, 11]}).demog.euler_lotka(method="continuous").growth_rate)
    close(4 * np.exp(-10 * r) * (np.sinh(r / 2) / (r / 2)) ** 2, 1)
