"""``ds.demog``: every analysis as a method."""

import functools
from collections.abc import Callable
from typing import Any

import xarray as xr

from xr_demog.analysis import diagnosis, long_run, reshape, sensitivity
from xr_demog.constructors import building
from xr_demog.model.errors import DemogError, listing
from xr_demog.model.find import Data, Model
from xr_demog.model.names import ENTRY


def _method(function: Callable[..., Any]) -> Callable[..., Any]:
    """The function as a method, with its signature and docstring."""

    @functools.wraps(function)
    def method(self: "DemogAccessor", *args: Any, **kwargs: Any) -> Any:
        return function(self._obj, *args, **kwargs)

    return method


@xr.register_dataarray_accessor("demog")  # type: ignore[no-untyped-call]
@xr.register_dataset_accessor("demog")  # type: ignore[no-untyped-call]
class DemogAccessor:
    """Matrix population models. Each method is the function of that name in `xr_demog`."""

    def __init__(self, obj: Data) -> None:
        self._obj = obj

    build = _method(building.build)

    matrix = _method(reshape.matrix)
    split = _method(reshape.split)
    collapse = _method(reshape.collapse)
    bypass = _method(reshape.bypass)
    periodic_product = _method(reshape.periodic_product)

    lambda_ = _method(long_run.lambda_)
    growth_rate = _method(long_run.growth_rate)
    stable_stage = _method(long_run.stable_stage)
    reproductive_value = _method(long_run.reproductive_value)
    eigenvalues = _method(long_run.eigenvalues)
    damping_ratio = _method(long_run.damping_ratio)
    oscillation_period = _method(long_run.oscillation_period)
    summary = _method(long_run.summary)
    diagnose = _method(diagnosis.diagnose)

    elasticity = _method(sensitivity.elasticity)
    sensitivity = _method(sensitivity.sensitivity)

    def __repr__(self) -> str:
        try:
            model = Model(self._obj)
            step = model.interval
        except DemogError as error:
            return f"<xr_demog: no model>\n{error}"
        arrays = model.variables.values()
        batch = {dim: size for array in arrays for dim, size in array.sizes.items() if dim not in ENTRY}
        if step is None:
            interval = "not given; times are counted in steps"
        elif step.ndim or step.chunks is not None:
            interval = (
                f"in {step.attrs['units']}, by {listing(step.dims)}" if step.ndim else f"in {step.attrs['units']}"
            )
        else:
            interval = f"{float(step):g} {step.attrs['units']}"
        rows = {
            "matrices": ", ".join(model.variables) + (" (lazy)" if any(a.chunks is not None for a in arrays) else ""),
            "stages": f"{len(model.stages)}: {listing(model.stages, 8)}",
            "batch": ", ".join(f"{dim}: {size}" for dim, size in batch.items()) or "one matrix",
            "interval": interval,
        }
        return "\n".join(["<xr_demog model>", *(f"  {key:<13}{value}" for key, value in rows.items())])
