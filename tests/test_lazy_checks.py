"""A lazy call refuses and warns of what the same call in memory does, at the latest when it is computed."""

import re
import warnings

import dask
import numpy as np
import pytest
import xarray as xr

import xr_demog as xd
from tests.support import ANALYSES, NAN, SHORT, as_dataset, close, no_compute

SITES, YEARS = {"site": ["a", "b"]}, {"units": "year"}
SIGMA, GAMMA, FERTILITY = np.array([[0.5, 0.8, 0.95], [0.4, 0.7, 0.9]]), np.array([0.4, 0.25, 0]), [0, 0.5, 3]
BUILT = xr.Dataset({"sigma": (("site", "stage"), SIGMA)}, SITES).demog.build(
    "size_based", gamma=GAMMA, fertility=FERTILITY
)
PLAIN = xd.from_matrices(U=BUILT["U"], F=BUILT["F"])
EDITED = BUILT.assign(F=BUILT["F"] * 0.1)


def with_entry(name, row, column, value):
    part = PLAIN[name].broadcast_like(PLAIN["U"]).copy()
    part.loc[{"site": "b", "stage_to": row, "stage_from": column}] = value
    return PLAIN.assign({name: part})


def with_interval(ds, *years):
    return ds.assign_coords(interval=("site", list(years), YEARS))


def complaints(call):
    """The error of a call, or else its warnings, without the counts and places that depend on the chunks."""
    with warnings.catch_warnings(record=True) as caught, dask.config.set(scheduler="sync"):
        warnings.simplefilter("always", xd.DemogWarning)
        try:
            call()
        except xd.DemogError as error:
            return {"error: " + re.split(r" at \w+=", str(error))[0]}
    return {re.sub(r"\d+ cells?( of one chunk)?", "cells", str(warning.message)) for warning in caught}


FAULTS = {
    "negative entry": with_entry("U", 1, 0, -0.1),
    "negative interval": with_interval(PLAIN, 1, -2),
    "doubts": with_interval(with_entry("F", 2, 2, 50).assign(A=PLAIN["U"] + PLAIN["F"]), 1, NAN),
}


@pytest.mark.parametrize("fault", FAULTS)
@pytest.mark.parametrize("name", ANALYSES)
def test_every_analysis(name, fault):
    analysis, ds = ANALYSES[name], FAULTS[fault]
    assert complaints(lambda: analysis(ds.chunk(site=1)).compute()) == complaints(lambda: analysis(ds))


def ltre(**options):
    return lambda ds: ds.demog.ltre(dim="site", **options)


def against(reference, **options):
    """The reference is lazy if the model is."""
    return lambda ds: ds.demog.ltre(reference=reference.chunk() if ds.chunks else reference, **options)


def by_site(*values):
    return xr.DataArray(list(values), SITES)


STALE, UNKNOWN = "The matrices are not what", "only because the interval is unknown"
DOUBLED = PLAIN.assign(A=PLAIN["U"] + 2 * PLAIN["F"])
CALLS = {
    "fixed ltre": (EDITED, ltre(reference="a", wrt="sigma"), STALE),
    "exact ltre": (EDITED, ltre(reference="a", wrt=["sigma", "gamma"], method="exact"), STALE),
    "ltre about the mean": (EDITED, ltre(wrt="sigma", method="fixed"), STALE),
    "random ltre": (EDITED, ltre(wrt="sigma"), STALE),
    "regression ltre": (EDITED, ltre(wrt="sigma", covariate=[1, 2]), STALE),
    "ltre of an edited model": (EDITED, against(BUILT, wrt="sigma"), STALE),
    "ltre with an edited reference": (BUILT, against(EDITED, wrt="sigma"), STALE),
    "ltre by parameter with an A": (
        EDITED.assign(A=BUILT["U"] + BUILT["F"]),
        ltre(reference="a", wrt="sigma"),
        "do not add up",
    ),
    "ltre with a negative reference": (PLAIN, against(FAULTS["negative entry"]), "U is -0.1"),
    "ltre with two intervals": (with_interval(PLAIN, 1, 2), ltre(), "difference in interval"),
    "sensitivity": (EDITED, lambda ds: ds.demog.sensitivity(wrt=["sigma", "gamma"]), STALE),
    "elasticity": (EDITED, lambda ds: ds.demog.elasticity(wrt="sigma"), STALE),
    "of another mode": (EDITED, lambda ds: ds.demog.sensitivity(wrt="sigma", mode=1), STALE),
    "of another result": (EDITED, lambda ds: ds.demog.sensitivity(wrt="sigma", of="net_reproductive_rate"), STALE),
    "stochastic": (EDITED, lambda ds: ds.demog.stochastic_sensitivity("site", wrt="sigma", **SHORT), STALE),
    "of a part": (DOUBLED, lambda ds: ds.demog.elasticity(wrt="F"), "do not add up"),
    "of a time": (
        with_interval(PLAIN, 1, NAN),
        lambda ds: ds.demog.sensitivity(wrt="U", of="life_expectancy"),
        UNKNOWN,
    ),
    "a time": (with_interval(PLAIN, 1, NAN), xd.life_expectancy, UNKNOWN),
    "a lazy interval alone": (
        with_interval(PLAIN, 1, NAN),
        lambda ds: xd.growth_rate(PLAIN.assign_coords(interval=ds["interval"].variable)),
        UNKNOWN,
    ),
    "an interval in memory": (
        PLAIN,
        lambda ds: xd.generation_time(with_interval(ds, 1, NAN)),
        UNKNOWN,
    ),
    "per": (
        PLAIN.assign(k=by_site(1, -1).assign_attrs(YEARS)),
        lambda ds: xd.lambda_(with_interval(ds, 1, 1), per=ds["k"]),
        "per is",
    ),
    "start": (PLAIN.assign(k=by_site(1, 0)), lambda ds: ds.demog.life_table(start={0: ds["k"]}), "sum of start"),
    "weights": (PLAIN.assign(k=by_site(0, 0)), lambda ds: ds.demog.average("site", weights=ds["k"]), "sum of weights"),
    "n0": (PLAIN.assign(k=by_site(1, -1)), lambda ds: ds.demog.project({0: ds["k"]}, steps=2), "n0 is -1"),
    "delta": (
        PLAIN.assign(k=by_site(1, np.inf)),
        lambda ds: ds.demog.transfer_function((0, 0), delta=ds["k"].rename(site="delta").drop_vars("delta")),
        "delta is inf",
    ),
    "collapse": (FAULTS["negative entry"], lambda ds: ds.demog.collapse([[0], [1, 2]]), "U is -0.1"),
    "a rate": (
        xr.Dataset({"k": by_site(0.5, 1.5)}),
        lambda ds: xd.constructors.leslie(ds["k"], [0, 2])[["U"]],
        "is 1.5",
    ),
}


@pytest.mark.parametrize("name", CALLS)
def test_each_variable_of_a_result_is_checked_on_its_own(name):
    ds, call, words = CALLS[name]
    expected = complaints(lambda: call(ds))
    assert any(words in message for message in expected)
    with no_compute():
        result = as_dataset(call(ds.chunk(site=1)))
    for variable in result.values():
        assert complaints(variable.variable.compute) == expected


@pytest.mark.parametrize("lazy", [False, True])
@pytest.mark.parametrize("soils", [("rich", "poor"), (True, False)])
def test_an_ltre_sees_that_the_reference_has_another_text_or_flag(soils, lazy):
    def plant(x, soil):
        rich = soil == "rich" if soil.dtype.kind in "OU" else soil > 0.5
        sigma = x * xr.where(rich, 1, 0.6) * xr.DataArray(SIGMA[0], dims="stage")
        return xd.constructors.size_based(sigma, GAMMA, FERTILITY)

    def growth(quality):
        u = quality * SIGMA[0] * (np.diag(1 - GAMMA) + np.diag(GAMMA[:2], -1))
        return np.linalg.eigvals(u + np.outer([1, 0, 0], FERTILITY)).real.max()

    rates = [
        xr.Dataset({"x": ("site", [x]), "soil": ("site", [soil])}) for x, soil in zip((1, 0.8), soils, strict=True)
    ]
    model, reference = ((ds.chunk() if lazy else ds).demog.build(plant) for ds in rates)
    with no_compute():
        found = model.demog.ltre(reference=reference, wrt="x", constructor=plant, method="exact")
    close(found["contribution"], [np.mean([growth(q) - growth(0.8 * q) for q in (1, 0.6)])], rtol=1e-6)
