"""The dim ``step`` of a projection, and the labels that it takes from a sequence of matrices."""

from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from xr_demog.kernels import Floats
from xr_demog.model import durations
from xr_demog.model.door import Output, apply
from xr_demog.model.errors import DemogError, check_count
from xr_demog.model.find import Field, Matrices, Model
from xr_demog.model.labels import self_contained
from xr_demog.model.limits import check_length
from xr_demog.model.names import INTERVAL, STAGE, STEP
from xr_demog.model.running.mapping import Variable, map_with_labels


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
        self.steps = check_length("steps", steps, 0)
        attrs = {"long_name": "steps since the start", "units": "1"}
        self.coords: dict[Hashable, Any] = {STEP: xr.Variable(STEP, np.arange(self.steps + 1), attrs)}

    def project(self, matrices: Matrices, start: Field, *, rescale: bool) -> xr.Dataset:
        """The ``abundance`` and its ``total`` at each step; with `rescale`, the shares and the growth factors."""
        from xr_demog.kernels.dynamics import trajectories

        steps, constant = self.steps, self.along is None

        def kernel(a: Floats, start: Floats) -> tuple[Floats, Floats]:
            return trajectories.project(a[:, None] if constant else a, start, steps, rescale)

        outputs = [Output("abundance", "", (STEP, STAGE)), Output("total", "", (STEP,))]
        work = steps * len(self.model.stages) ** 2
        return self.label(apply(self.model, kernel, [matrices, start], outputs, coords=self.coords, work=work))

    def label(self, result: xr.Dataset) -> xr.Dataset:
        """Add the labels and any intervals along the sequence, each at the state that its matrix acts on."""
        if self.along is None:
            return result
        step = self.model.interval
        lengths = step.variable.transpose(..., self.along) if step is not None and self.along in step.dims else None
        if lengths is not None and set(lengths.dims[:-1]) <= set(result.dims):
            padded = lengths.pad({self.along: (0, 1)}).isel({self.along: slice(self.steps + 1)})
            result = result.assign_coords({INTERVAL: ((*lengths.dims[:-1], STEP), padded.data, lengths.attrs)})
        if self.along not in self.model.dataset.xindexes:
            return result
        index = self.model.index(self.along)
        columns = (
            {name: index.get_level_values(i) for i, name in enumerate(index.names)}
            if index.nlevels > 1
            else {self.along: index}
        )
        for name, labels in columns.items():
            extended = _extended(labels, lengths)[: self.steps + 1]
            result = result.assign_coords({name: (STEP, extended, self.model.dataset[name].attrs)})
        return self_contained(result)


def _extended(labels: "pd.Index[Any]", lengths: Variable | None) -> Any:
    """The labels with that of the last state, which is lazy if the lengths of the steps are."""
    labels = labels.astype(np.int64) if labels.dtype.kind in "iu" else labels
    even = np.concatenate([labels.to_numpy(), _next_label(labels)])
    if lengths is None:
        return even
    kind = np.dtype(np.float64) if even.dtype.kind in "iu" else even.dtype

    def extend(arrays: Sequence[NDArray[Any]], _: Any) -> list[NDArray[Any]]:
        rows = arrays[0].reshape(-1, len(labels))
        if not (np.abs(rows / np.fmax.reduce(rows, axis=1, keepdims=True) - 1) > durations.CALENDAR).any():
            return [even if lengths.chunks is None else even.astype(kind)]
        return [np.concatenate([labels.to_numpy(), _after_unequal_steps(labels, rows)]).astype(kind)]

    return map_with_labels(extend, [lengths], [lengths.dims], {}, [({STEP: len(even)}, kind)])[0].data


def _after_unequal_steps(labels: "pd.Index[Any]", lengths: NDArray[np.float64]) -> Any:
    """The last label moved on by the last step, if the labels follow the lengths of the steps; else a blank."""
    values = labels.to_numpy()
    if values.dtype.kind not in "iufmM" and not isinstance(labels, xr.CFTimeIndex):
        return np.array([""], dtype=object)
    gaps = np.diff(values)
    pace = (gaps / gaps[0]).astype(np.float64) * lengths[:, :1] / lengths[:, :-1]
    share = lengths[:, -1] / lengths[:, :-1].sum(axis=1)
    fits = (np.abs(pace - 1) <= durations.CALENDAR).all() and np.allclose(share, share[0])
    if fits or isinstance(labels, xr.CFTimeIndex):  # which has no blank
        return values[-1:] + (values[-1] - values[0]) * np.nan_to_num(share[0])
    return np.array(["NaT"], values.dtype) if values.dtype.kind in "mM" else np.array([np.nan])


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
