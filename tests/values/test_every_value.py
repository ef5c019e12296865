"""Nothing that the accessor returns goes without a test of its value."""

import importlib
import inspect
import typing
from pathlib import Path

import xarray as xr

import xr_demog as xd
from tests.values.plain import CLAIMS, GARDEN, MODEL, N0, garden

RANDOM = {"dim": "year", "steps": 20, "seed": 1}
ENTRY = ("flowering", "juvenile")
TABLE = xr.Dataset({"survivorship": ("age", [1, 0.5, 0.2]), "maternity": ("age", [0, 1.0, 4])}, {"age": [0, 1, 2]})
LINE = MODEL.rename(year="x").assign_coords(x=("x", [0, 1, 2], {"units": "m"}))
OBJECTS = {"landscape": LINE, "build": GARDEN, "euler_lotka": TABLE, "renewal": TABLE}
# The arguments for each form of a method's result, where it needs any. An option's value may need its own.
ARGUMENTS = {
    "build": [{"constructor": garden}],
    "split": [{"fertility": [ENTRY]}],
    "collapse": [{"groups": [list(ENTRY)]}],
    "bypass": [{"stage": "runner"}],
    "periodic_product": [{"dim": "year"}],
    "average": [{"dim": "year"}],
    "resample": [{"sample_size": 10, "draws": 2}],
    "renewal": [{"n0": [1, 1, 1], "until": 1}],
    "second_derivative": [{"entry": ENTRY}],
    "transfer_function": [{"entry": ENTRY, "delta": 0.1}],
    "ltre": [{"dim": "year"}],
    ("ltre", "regression"): [{"dim": "year", "covariate": "year"}],
    "project": [{"n0": N0, "steps": 1}],
    "equilibrium": [{"density": xd.density.ricker(0.1)}],
    "wave_speed": [{"dispersal": xd.dispersal.gaussian("1 m")}],
    "landscape": [{"dispersal": xd.dispersal.gaussian("1 m"), "space": "x"}],
    "modes": [{"n0": N0}],
    "transients": [{}, {"n0": N0}],
    "stochastic_growth": [RANDOM],
    "stochastic_elasticity": [RANDOM],
    "stochastic_sensitivity": [RANDOM],
    "stochastic_ltre": [RANDOM | {"reference": MODEL}],
    "simulate": [RANDOM | {"n0": N0}],
    "quasi_extinction": [RANDOM | {"n0": N0, "threshold": 1}],
    "viability": [RANDOM | {"n0": N0, "threshold": 1, "events": [xd.events.harvest(1)]}],
}


def choices(annotation):
    if typing.get_origin(annotation) is typing.Literal:
        return typing.get_args(annotation)
    return [value for part in typing.get_args(annotation) for value in choices(part)]


def variables(method, options):
    call = getattr(OBJECTS.get(method, MODEL).demog, method)
    for arguments in ARGUMENTS.get((method, *options.values()), ARGUMENTS.get(method, [{}])):
        result = call(**arguments, **options)
        yield from result.data_vars if isinstance(result, xr.Dataset) else [result.name]


def untested(method, function):
    claims = [(options, names) for claimed, options, names in CLAIMS if claimed == method]
    if not claims:
        yield method
        return
    parameters = inspect.signature(function, eval_str=True).parameters.items()
    settings = [{name: value} for name, parameter in parameters for value in choices(parameter.annotation)]
    for setting in settings or [{}]:
        fitting = [names for options, names in claims if all(v in options.get(k, ()) for k, v in setting.items())]
        yield from (f"{method}({setting}): {name}" for name in set(variables(method, setting)).difference(*fitting))


def test_every_variable_of_every_method_has_a_value_test():
    for path in Path(__file__).parent.glob("test_*_values.py"):
        importlib.import_module(f"tests.values.{path.stem}")
    methods = [item for item in inspect.getmembers(type(MODEL.demog), inspect.isfunction) if item[0][0] != "_"]
    assert {name for name, _ in methods} >= {method for method, _, _ in CLAIMS}
    lacking = [gap for name, function in methods for gap in untested(name, function)]
    assert not lacking, "Write a test of these against plain NumPy, and mark it with @covers."
