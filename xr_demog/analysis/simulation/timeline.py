"""The dim ``step`` of a result, and the labels that it takes from a sequence of matrices."""

from collections.abc import Hashable, Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from xr_demog.model import durations
from xr_demog.model.errors import DemogError, check_count, show
from xr_demog.model.find import Model
from xr_demog.model.labels import self_contained
from xr_demog.model.limits import check_length
from xr_demog.model.names import ELAPSED, INTERVAL, STEP
from xr_demog.model.running.mapping import Variable, map_with_labels
from xr_demog.numerics import Ints


class Timeline:
    """Reads ``steps=``, ``along=``, ``cycle=`` and ``at=``: how many steps to take, and which of them to keep."""

    def __init__(self, model: Model, steps: int | None, along: Hashable, cycle: Hashable, at: Any) -> None:
        if along is not None and cycle is not None:
            raise DemogError("Give along= to take the matrices once, or cycle= to take them again and again, not both.")
        self.model, self.cyclic, self.sequence = model, cycle is not None, cycle if along is None else along
        if self.sequence is not None:
            model.check_dim(self.sequence)
        chosen = None if at is None else _chosen_steps(at)
        if along is not None:
            available = model.dataset.sizes[along]
            steps = available if steps is None else check_count("steps", steps, 0)
            if steps > available:
                raise DemogError(
                    f"steps is {steps}, but there are only {available} matrices along {along!r}. To repeat them, "
                    f"use cycle={along!r}."
                )
        elif steps is None and chosen is not None:
            steps = int(chosen[-1])
        elif steps is None:
            other = "" if self.cyclic else ", or name a sequence of matrices with along="
            raise DemogError(f"Say how far to go with steps={other}.")
        self.steps = check_length("steps", steps, 0)
        self.kept = np.arange(self.steps + 1) if chosen is None else chosen
        if self.kept[-1] > self.steps:
            raise DemogError(f"at asks for step {self.kept[-1]}, but the run ends at step {self.steps}.")
        self.coord = xr.Variable(STEP, self.kept, {"long_name": "steps since the start", "units": "1"})

    def label(self, result: xr.Dataset) -> xr.Dataset:
        """Add the labels and any intervals along the sequence, each at the state that its matrix acts on."""
        if (dim := self.sequence) is None:
            return result
        positions = self.kept % self.model.dataset.sizes[dim] if self.cyclic else self.kept
        interval = self.model.interval
        lengths = interval.variable.transpose(..., dim) if interval is not None and dim in interval.dims else None
        if lengths is not None and set(lengths.dims[:-1]) <= set(result.dims):
            padded = lengths.pad({dim: (0, 1)}).isel({dim: positions})
            result = result.assign_coords({INTERVAL: ((*lengths.dims[:-1], STEP), padded.data, lengths.attrs)})
        if dim not in self.model.dataset.xindexes:
            return result
        index = self.model.index(dim)
        for level, name in enumerate(index.names if index.nlevels > 1 else [dim]):
            labels = index.get_level_values(level)
            values = labels.to_numpy() if self.cyclic else _extended(labels, lengths)
            result = result.assign_coords({name: (STEP, values[positions], self.model.dataset[name].attrs)})
        return self_contained(result)

    def _elapsed(self) -> Variable | None:
        """The time since the start at every step, if the interval varies along the sequence."""
        interval, dim = self.model.interval, self.sequence
        if interval is None or dim not in interval.dims:
            return None
        lengths = interval.variable.isel({dim: xr.Variable(STEP, np.arange(self.steps) % interval.sizes[dim])})
        total = lengths.pad({STEP: (1, 0)}, constant_values=0).cumsum(STEP, skipna=False)
        return xr.Variable(
            total.dims, total.data, {"long_name": "time since the start", "units": interval.attrs["units"]}
        )

    def with_elapsed_time(self, result: xr.Dataset) -> xr.Dataset:
        """The result with the coord ``elapsed``, if the steps may differ in length."""
        elapsed = self._elapsed()
        return result if elapsed is None else result.assign_coords({ELAPSED: elapsed.isel({STEP: self.kept})})

    def as_time(self, steps: xr.DataArray) -> tuple[Variable, str]:
        """Numbers of steps from the start, which may be inf, as lengths of time; and their units."""
        if (elapsed := self._elapsed()) is not None:
            time = elapsed.where(xr.Variable(STEP, np.arange(self.steps + 1)) == steps.variable, 0).sum(
                STEP, skipna=False
            )
            return time.where(np.isfinite(steps.variable), steps.variable).transpose(*steps.dims), elapsed.attrs[
                "units"
            ]
        if self.model.interval is None:
            return steps.variable, "1"
        # The result's own interval is the mean over any environments that are drawn.
        interval = self.model.interval if {*self.model.interval.dims} <= {*steps.dims} else steps[INTERVAL]
        return steps.variable * interval.variable, self.model.interval.attrs["units"]


def _chosen_steps(at: Any) -> Ints:
    """The steps of ``at=`` in rising order, each once."""
    at = at.to_numpy() if isinstance(at, xr.DataArray) else at
    at = at.tolist() if isinstance(at, np.ndarray) and at.dtype.kind not in "mM" else at
    if isinstance(at, slice | str | bytes | Mapping | np.ndarray):
        raise DemogError(f"at must be a list or a range of steps, as in at=range(0, 101, 10), not {show(at)}.")
    steps = [check_length("Each step in at", step, 0) for step in (at if isinstance(at, Iterable) else [at])]
    if not steps:
        raise DemogError("at is empty. Name the steps to keep, as in at=[0, 50], or leave it out to keep them all.")
    return np.unique(np.array(steps, np.int64))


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
