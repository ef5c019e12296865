"""The dim ``step`` of a projection, and the labels that it takes from a sequence of matrices."""

from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xr_demog.model.errors import DemogError, check_count
from xr_demog.model.find import Model
from xr_demog.model.names import STEP


class Timeline:
    """A number of steps, given outright or by the length of the dim `along`."""

    def __init__(self, model: Model, steps: int | None, along: Hashable | None) -> None:
        self.model, self.along = model, along
        if along is not None:
            model.check_dim(along)
            available = model.dataset.sizes[along]
            steps = available if steps is None else check_count("steps", steps, 0)
            if steps > available:
                raise DemogError(f"steps is {steps}, but there are only {available} matrices along {along!r}.")
        elif steps is None:
            raise DemogError("Say how far to go with steps=, or name a sequence of matrices with along=.")
        self.steps = check_count("steps", steps, 0)
        attrs = {"long_name": "steps since the start", "units": "1"}
        self.coords: dict[Hashable, Any] = {STEP: xr.Variable(STEP, np.arange(self.steps + 1), attrs)}

    def label(self, result: xr.Dataset) -> xr.Dataset:
        """Add the labels along the sequence, each at the state that its matrix acts on."""
        if self.along is None or self.along not in self.model.dataset.xindexes:
            return result
        index = self.model.index(self.along)
        columns = (
            {name: index.get_level_values(i) for i, name in enumerate(index.names)}
            if index.nlevels > 1
            else {self.along: index}
        )
        for name, labels in columns.items():
            extended = np.concatenate([labels.to_numpy(), _next_label(labels)])[: self.steps + 1]
            result = result.assign_coords({name: (STEP, extended, self.model.dataset[name].attrs)})
        return result


def _next_label(labels: "pd.Index[Any]") -> Any:
    """What follows evenly spaced labels, in an array; else a blank."""
    values = labels.to_numpy()
    if isinstance(labels, pd.DatetimeIndex | xr.CFTimeIndex):
        cftime = isinstance(labels, xr.CFTimeIndex)
        frequency = xr.infer_freq(labels) if len(labels) > 2 else None  # type: ignore[no-untyped-call]
        if frequency and cftime:
            return labels[-1:].shift(1, frequency).to_numpy()
        if frequency:
            return (labels[-1:] + pd.tseries.frequencies.to_offset(frequency)).to_numpy()
        if cftime:  # it has no blank
            return np.array([values[-1] + (values[-1] - values[max(-2, -len(values))])])
    if values.dtype.kind not in "iufmM":
        return np.array([""], dtype=object)
    gaps = np.diff(values)
    if len(gaps) and np.allclose(gaps.astype(np.float64), gaps[0].astype(np.float64), rtol=1e-9, atol=0):
        return values[-1:] + gaps[0]
    return np.array(["NaT"], values.dtype) if values.dtype.kind in "mM" else np.array([np.nan])
