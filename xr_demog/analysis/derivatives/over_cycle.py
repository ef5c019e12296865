"""The derivatives of the λ of a whole cycle, by the entries or the parameters of each season."""

from collections.abc import Hashable
from typing import Any

import xarray as xr

from xr_demog.analysis.derivatives import through_constructor
from xr_demog.analysis.long_run import ELASTICITY
from xr_demog.constructors.recipe import TO_ENTRY_DIMS, renamed
from xr_demog.model import units
from xr_demog.model.apply import Output, apply, apply_one, labelled
from xr_demog.model.errors import DemogError
from xr_demog.model.find import Data, Matrices, Model
from xr_demog.model.names import ENTRY, FROM, TO
from xr_demog.model.projection_matrix import projection_matrix
from xr_demog.numerics import Floats


def derivatives(model: Model, cycle: Hashable, wrt: Any, constructor: Any, kind: str) -> Data:
    """The sensitivities or the elasticities, as `kind` says. It takes one pass each way through the seasons."""
    from xr_demog.numerics.dynamics import cycles  # it imports numba

    a, proportional = model.over([cycle], projection_matrix(model)), kind == ELASTICITY.name
    if (wrt is None and constructor is None) or through_constructor.names_matrix(model, wrt):
        if not isinstance(wrt, str | None):
            raise DemogError("With cycle=, wrt= names one matrix, or any number of the constructor's parameters.")
        parts = [] if wrt in (None, "A") else [model.over([cycle], Matrices({wrt: model.variables[wrt]}))]

        def by_entry(*matrices: Floats) -> Floats:
            root, v, w = cycles.vectors(matrices[0])
            return v[..., None] * w[..., None, :] * (matrices[-1] if proportional else root[:, None, None, None])

        output = Output(kind, f"{kind} of the cycle's lambda to each entry", (cycle, *ENTRY))
        return apply_one(model, by_entry, [a, *parts], output)

    recipe, names = through_constructor.read_wrt(model, wrt, constructor)
    outputs = [Output("root", ""), Output("v", "", (cycle, TO)), Output("w", "", (cycle, FROM))]
    found = apply(model, lambda a: cycles.vectors(a), [a], outputs)
    slopes = through_constructor.slopes(model, recipe, names.values(), vectors=(found["v"], found["w"]))[1]
    results: dict[str, xr.DataArray] = {}
    for given, name in names.items():
        value = through_constructor.plain_value(model, recipe, name)
        factor = through_constructor.elasticity_factor(value) if proportional else found["root"].variable
        unit = "1" if proportional else units.reciprocal(units.stated(value))
        result = renamed(slopes[name] * factor, TO_ENTRY_DIMS)
        results[given] = labelled(result, kind, f"{kind} of the cycle's lambda to {given}", unit)
    return through_constructor.one_or_dataset(results, wrt)
